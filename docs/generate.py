"""Rewrite the generated part of a page: `python docs/generate.py api|app|methods|replication`.

What stands above the marker in each page is written by hand and kept.
"""

import csv
import dataclasses
import importlib
import inspect
import os
import platform
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import nbformat

from dsopt.batch.parameters import declared_parameters
from dsopt.batch.recorded import FOLDER, INDEX
from dsopt.planning.catalogue import planners
from dsopt.planning.planner import Setting
from dsopt.planning.typed import as_typed

ROOT = Path(__file__).parents[1]
MARKER = "<!-- Below this line the page is written by a script in docs/. Do not edit it by hand. -->"
PACKAGES = (
    "appointments bounds allocation multiserver mdp queueing "
    "history planning comparison export plots widgets app batch course solvers solvers.formulation"
)


def table(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    cells = ((" ".join(str(cell).split()).replace("|", r"\|") for cell in line) for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def public_modules() -> Iterator[ModuleType]:
    plots = sorted(
        f"plots.{path.stem}"
        for path in (ROOT / "dsopt" / "plots").glob("[a-z]*.py")
        if "__all__" in path.read_text("utf-8")
    )
    yield importlib.import_module("dsopt")
    for name in [*PACKAGES.split(), *plots]:
        module = importlib.import_module(f"dsopt.{name}")
        yield module
        yield from (member for name in module.__all__ if inspect.ismodule(member := getattr(module, name)))


def signature(name: str, function: Callable[..., Any]) -> str:
    parameters = inspect.signature(function).parameters.values()
    bare = [
        p.replace(annotation=p.empty) for p in parameters if p.name != "self" and not p.name.startswith("_")
    ]
    return f"`{name}{inspect.Signature(bare)}`"


def describe(name: str, value: Any) -> tuple[str, str]:
    if not callable(value):
        return f"`{name}`", f"`{value!r}`"
    summary = (inspect.getdoc(value) or "").split("\n\n")[0]
    summary = "" if summary.startswith(f"{name}(") else summary  # A dataclass's stand-in for a docstring.
    if not inspect.isclass(value):
        return signature(name, value), summary
    if issubclass(value, BaseException):
        return f"`{name}`", summary
    fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    listed = [f"`{key}`" for key in fields if not key.startswith("_")]
    listed += [
        signature(key, member) if callable(member) else f"`{key}`" for key, member in own_members(value)
    ]
    heading = f"`{name}`" if is_handed_out(value) else signature(name, value)
    return heading, f"{summary} {'Has ' * bool(listed)}{', '.join(listed)}"


def own_members(kind: type) -> list[tuple[str, Any]]:
    """The public methods and properties that dsopt gave a class."""
    fields = {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    own = {key for base in kind.__mro__ if base.__module__.startswith("dsopt") for key in vars(base)}
    return [(key, getattr(kind, key)) for key in sorted(own - fields) if not key.startswith("_")]


def is_handed_out(kind: Any) -> bool:
    """Users are handed, and do not build, values whose constructor is only the dataclass's own."""
    generated = dataclasses.is_dataclass(kind) and kind.__init__.__code__.co_filename.startswith("<")
    return generated and "__post_init__" not in vars(kind)


def api() -> str:
    parts = []
    for module in public_modules():
        values = {name: getattr(module, name) for name in module.__all__}
        rows = [describe(name, value) for name, value in values.items() if not inspect.ismodule(value)]
        parts.append(f"## `{module.__name__}`\n\n{table(['Name', 'What it is'], rows)}")
    notebooks = sorted(
        path for path in (ROOT / "notebooks").rglob("*.ipynb") if not path.parent.name.startswith(".")
    )
    declared = {
        path.stem: declared_parameters(nbformat.read(path, 4))
        for path in notebooks
        if path.parent.name != "exercises"
    }
    rows = [
        (f"`{name}`", ", ".join(f"`{word}`" for word in words)) for name, words in declared.items() if words
    ]
    return "\n\n".join([*parts, f"## Notebook parameters\n\n{table(['Notebook', 'Parameters'], rows)}"])


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return f"{os.cpu_count()} cores ({names[0] if names else platform.machine()})"


def _recorded(path: Path) -> list[list[str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))[1:]


def replication() -> str:
    results, misprints, tallies = [], [], []
    for name, settings, machine, commit, _ in _recorded(INDEX):
        rows = _recorded(FOLDER / f"{name}.replication.csv")
        verdicts = Counter(row[3] for row in rows)
        link = f"[`{name}`](../notebooks/papers/{name.removesuffix('-races')}.ipynb)"
        tallies.append((link, *(verdicts[word] for word in ("matches", "differs", "cannot be compared"))))
        results.append(
            f"### `{name}`\n\nRun with `{settings}`, on {machine}, at commit {commit}.\n\n"
            + table(["Item", "Published", "Ours", "Verdict", "Why"], rows)
        )
        if (path := FOLDER / f"{name}.misprints.csv").exists():
            misprints += [(f"`{name}`", *row) for row in _recorded(path)]
    overview = table(["Notebook", "Matches", "Differs", "Cannot be compared"], tallies)
    listed = table(["Notebook", "Where", "As printed", "Corrected", "Why it matters"], misprints)
    return "\n\n".join(["## Results", overview, *results, "## Misprints", listed])


def method_table(family: str) -> str:
    header = ["Method", "Source", "What it does", "Takes", "Options, with their defaults", "Size limit"]
    rows = [
        (f"`{name}`", row.source, row.summary, row.takes, options, row.size_limit)
        for name, row in importlib.import_module(f"dsopt.{family}.methods").TABLE.items()
        for options in [", ".join(f"`{key}={option.default!r}`" for key, option in row.options.items())]
    ]
    telling = [column for column in zip(header, *rows, strict=True) if len(set(column[1:])) > 1]
    header, *rows = zip(*telling, strict=True)
    return table(header, rows)


def with_methods(family: str) -> str:
    """A family's page, with the table that follows its marker written anew."""
    marker = f"<!-- This table is written by `make api`, from dsopt/{family}/methods.py. -->\n\n"
    before, after = (ROOT / "docs" / f"{family}.md").read_text(encoding="utf-8").split(marker)
    return before + marker + method_table(family) + "\n" + re.sub(r"\A(\|.*\n)*", "", after)


def planner_settings() -> str:
    """For each tab of the app, its controls beside the notebook's parameters."""
    parts = []
    for planner in planners():
        rows = [
            (f"{x.label} (file)", f"`{x.name}`", "needed" if x.required else "", x.help)
            for x in planner.tables
        ]
        defaults = {name: setting.default for name, setting in planner.settings.items()}
        rows += [
            (x.full_label, f"`{x.name}`", _as_on_the_page(x, defaults), x.help)
            for x in planner.settings.values()
        ]
        controls = table(["Control", "Parameter", "Starts at", "Meaning"], rows)
        parts.append(f"### {planner.title}\n\nThe notebook is `{planner.notebook}`.\n\n{controls}")
    return "\n\n".join(parts)


def _as_on_the_page(setting: Setting, defaults: dict[str, object]) -> str:
    if isinstance(setting.default, dict):
        return ", ".join(f"{key} {number}" for key, number in setting.default.items())
    return str(setting.default) if setting.keys else as_typed(setting, setting.default, defaults)


FAMILIES = sorted(path.parent.name for path in (ROOT / "dsopt").glob("*/methods.py"))
PAGES = {"api": api, "app": planner_settings, "replication": replication}


def page(name: str) -> str:
    by_hand = (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8").split(MARKER)[0]
    return f"{by_hand}{MARKER}\n\n{PAGES[name]()}\n"


if __name__ == "__main__":
    for wanted in sys.argv[1:]:
        texts = (
            {name: with_methods(name) for name in FAMILIES} if wanted == "methods" else {wanted: page(wanted)}
        )
        for name, text in texts.items():
            (ROOT / "docs" / f"{name}.md").write_text(text, encoding="utf-8")
