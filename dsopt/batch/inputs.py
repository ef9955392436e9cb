"""The user's files that a run reads, found from its parameters and its code.

They decide whether a finished run still stands, and they are what goes out to a cluster.
"""

import ast
import os
import re
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from nbformat import NotebookNode

from dsopt.batch.parameters import Values, holds_parameters, parse_cell
from dsopt.batch.shipped import init_folder, visible_files

_MOST_FILES = 2000


@dataclass(frozen=True)
class Inputs:
    data: dict[str, Path]  # by the path that the notebook uses
    samples: dict[str, Path]  # from the data/ of a folder made by `dsopt init`, by name
    modules: dict[str, Path]  # the user's own Python files, by their path from the import root
    packages: tuple[str, ...]  # the other imports, the standard library aside
    unlisted: tuple[str, ...]  # folders too large to follow

    def digests(self, digest: Callable[[Path], str]) -> dict[str, str]:
        groups = {"": self.data, "sample:": self.samples, "module:": self.modules}
        known = {
            prefix + name: digest(path) for prefix, group in groups.items() for name, path in group.items()
        }
        # Nothing is known of these, so they never compare equal.
        return known | {name: f"unknown-{uuid.uuid4().hex}" for name in self.unlisted}


def texts_in(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from texts_in(entry)


def find_inputs(notebook: NotebookNode, home: Path, parameters: Values, out: Path) -> Inputs:
    """Files and folders that a parameter names, files that the code names, and modules that it imports."""
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    nodes = [node for cell in cells for node in _nodes(cell.source)]
    # A default that has been overridden is not read.
    body = [cell for cell in cells if not holds_parameters(cell)]
    constants = [
        node.value for cell in body for node in _nodes(cell.source) if isinstance(node, ast.Constant)
    ]
    # "." and "/" are far more often separators than folders.
    values = [text for text in texts_in(parameters) if re.search(r"\w", text)]
    texts = {*values, *texts_in(constants)}

    data = {text: _expanded(text) for text in sorted(texts) if _is_readable(_expanded(text))}
    unlisted = []
    for text in values:
        if os.path.isdir(folder := _expanded(text)):
            files = visible_files(folder, _MOST_FILES)
            if len(files) > _MOST_FILES:
                unlisted.append(text)
                continue
            for path in filter(_is_readable, files):
                if folder.resolve().is_relative_to(out) or not path.resolve().is_relative_to(out):
                    data[os.path.join(text, path.relative_to(folder))] = path

    own = init_folder()
    copies = {path.name: path for path in (own / "data").glob("*")} if own else {}
    samples = {name: path for name, path in copies.items() if name in texts and _is_readable(path)}
    modules, packages = _follow_imports(nodes, home)
    return Inputs(data, samples, modules, packages, tuple(unlisted))


def _follow_imports(nodes: list[ast.AST], home: Path) -> tuple[dict[str, Path], tuple[str, ...]]:
    roots = [Path(), home, *map(Path, filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep)))]
    modules: dict[str, Path] = {}
    packages = []
    seen = {"dsopt", *sys.stdlib_module_names}
    waiting = _imported(nodes)
    while waiting := waiting - seen:
        name = waiting.pop()
        seen.add(name)
        files = next(filter(None, (_module_files(root, name) for root in roots)), {})
        modules |= files
        if not files:
            packages.append(name)
        for path in files.values():
            waiting |= _imported(_nodes(path.read_text("utf-8-sig", errors="replace")))
    return modules, tuple(sorted(packages))


def _module_files(root: Path, name: str) -> dict[str, Path]:
    paths = [root / f"{name}.py", *visible_files(root / name, _MOST_FILES)]
    sources = [path for path in paths if path.suffix == ".py" and _is_readable(path)]
    return {path.relative_to(root).as_posix(): path for path in sources}


def _imported(nodes: list[ast.AST]) -> set[str]:
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [
        node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module and not node.level
    ]
    return {name.partition(".")[0] for name in names}


def _nodes(source: str) -> list[ast.AST]:
    # Code that does not parse is the kernel's to report, with its cell.
    with suppress(SyntaxError, ValueError):
        return list(ast.walk(parse_cell(source)))
    return []


def _expanded(text: str) -> Path:
    return Path(os.path.expanduser(text) if text.startswith("~/") else text)


def _is_readable(path: Path) -> bool:
    return os.path.isfile(path) and os.access(path, os.R_OK)
