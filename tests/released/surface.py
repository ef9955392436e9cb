"""Describe the public surface, and find what a later one has broken.

`python -m tests.released.surface NAME` freezes today's surface as NAME.json in this folder.
"""

import argparse
import ast
import dataclasses
import importlib
import inspect
import json
import runpy
import sys
from pathlib import Path

import nbformat

import dsopt
from dsopt import cli

ROOT = Path(dsopt.__file__).parents[1]
RECORDS = Path(__file__).parent
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def arguments_of(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self" and not p.name.startswith("_")
    ]


def members_of(kind):
    own = {key for base in kind.__mro__ if base.__module__.startswith("dsopt") for key in vars(base)}
    fields = {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    return {
        key: {"arguments": arguments_of(member)} if inspect.isroutine(member) and callable(member) else {}
        for key in sorted(own | fields)
        if not key.startswith("_")
        for member in [None if key in fields else getattr(kind, key)]
    }


def describe(value):
    if inspect.ismodule(value):
        return {}
    if isinstance(value, tuple):
        return {"holds": list(value)}
    if not inspect.isclass(value):
        return {"arguments": arguments_of(value)} if callable(value) else {}
    parents = {"holds": [base.__name__ for base in value.__mro__[1:] if not base.__name__.startswith("_")]}
    if issubclass(value, BaseException):
        return parents
    return parents | {"arguments": arguments_of(value), "members": members_of(value)}


def find(dotted):
    module, _, name = dotted.partition(":")
    home = importlib.import_module(module)
    return getattr(home, name) if hasattr(home, name) else importlib.import_module(f"{module}.{name}")


def notebooks():
    paths = sorted(
        path for path in (ROOT / "notebooks").rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts
    )
    return {
        path.relative_to(ROOT / "notebooks").as_posix(): [
            cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"
        ]
        for path in paths
    }


def used_by(cells):
    """The dsopt names that a notebook imports, or reaches through a module that it imports."""
    lines = [line for cell in cells for line in cell.source.splitlines() if not line.startswith(("%", "!"))]
    nodes = list(ast.walk(ast.parse("\n".join(lines))))
    imported = {
        alias.asname or alias.name: f"{node.module}:{alias.name}"
        for node in nodes
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "dsopt"
        for alias in node.names
    }
    modules = {name: value for name, dotted in imported.items() if inspect.ismodule(value := find(dotted))}
    modules["dsopt"] = dsopt
    reached = {
        f"{modules[node.value.id].__name__}:{node.attr}"
        for node in nodes
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in modules
    }
    return {*imported.values(), *reached}


def parameters_of(cells):
    source = "\n".join(cell.source for cell in cells if "parameters" in cell.metadata.get("tags", []))
    return {
        (node.target if isinstance(node, ast.AnnAssign) else node.targets[0]).id: ast.unparse(node.value)
        for node in ast.parse(source).body
        if isinstance(node, ast.Assign | ast.AnnAssign)
    }


def flags_of(parser, command="dsopt"):
    flags = {}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, child in action.choices.items():
                flags |= flags_of(child, f"{command} {name}")
            continue
        for flag in action.option_strings or [action.metavar]:
            flags[f"{command} {flag}"] = {
                "takes": str(action.nargs),
                "default": str(action.default),
                "holds": list(action.choices or ()),
            }
    return flags


def surface(names=None):
    """Today's surface. With `names`, only those of them that still exist are described."""
    cells = notebooks()
    if names is None:
        modules = runpy.run_path(str(ROOT / "docs" / "generate.py"))["public_modules"]()
        names = {f"{module.__name__}:{name}" for module in modules for name in module.__all__}
        names = names.union(*map(used_by, cells.values()))
    described = {}
    for name in sorted(names):
        try:
            described[name] = describe(find(name))
        except ImportError:
            continue
    return {
        "names": described,
        "notebooks": {path: parameters_of(code) for path, code in cells.items()},
        "command": flags_of(cli._parser()),
    }


def broken_arguments(then, now):
    places = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    for place, (name, kind, default) in enumerate(then):
        if name not in places:
            yield f"argument {name} is gone"
            continue
        new_place, new_kind, new_default = places.pop(name)
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD") or (kind in POSITIONAL and place != new_place):
            yield f"argument {name} has moved"
        if default not in (None, new_default):
            yield f"the default of {name} was {default} and is {new_default}"
    for name, (_, kind, default) in places.items():
        if default is None and not kind.startswith("VAR"):
            yield f"the new argument {name} has no default"


def breaks(then, now, where=""):
    """A sentence for each thing in `then` on which a program can no longer rely. Additions are free."""
    for key, old in then.items():
        if key not in now:
            yield f"{where}{key} is gone"
        elif key == "arguments" and isinstance(old, list):
            yield from (where + text for text in broken_arguments(old, now[key]))
        elif isinstance(old, list):
            yield from (f"{where}{item!r} is gone" for item in old if item not in now[key])
        elif isinstance(old, dict):
            yield from breaks(old, now[key], f"{where}{key}: ")
        elif old != now[key]:
            yield f"{where}{key} was {old} and is {now[key]}"


def freeze(name):
    """One line per name, so that the record can be read and searched."""
    sections = [
        f'"{title}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for title, entries in surface().items()
    ]
    with (RECORDS / f"{name}.json").open("x", encoding="utf-8") as file:
        file.write("{\n" + ",\n".join(sections) + "\n}\n")


if __name__ == "__main__":
    freeze(sys.argv[1])
