"""The Python that reproduces a view. It is the source of the functions that made it, so they cannot drift.

A script runs inside a function, so that it changes none of the notebook's variables.
"""

import ast
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from textwrap import dedent, indent
from types import ModuleType

from dsopt.widgets.frame.readout import Fact

Step = Callable[..., object]


def call_of(name: str, settings: Mapping[str, object]) -> str:
    arguments = "".join(f"    {key}={value!r},\n" for key, value in settings.items())
    return f"import dsopt\n\ndsopt.widgets.{name}(\n{arguments})\n"


def statements_of(steps: Sequence[Step], settings: Mapping[str, object]) -> str:
    """Imports, the settings as variables, and the body of each step up to its closing `return`."""
    imports = sorted({line for step in steps for line in _imports(step)}, key=lambda x: (x[0] == "f", x))
    variables = [f"{key} = {value!r}" for key, value in settings.items()]
    return "\n\n".join(["\n".join(imports), "\n".join(variables), *map(_body, steps)]) + "\n"


def prints_of(facts: Iterable[Fact]) -> str:
    """Statements that print each fact as its tile shows it."""
    lines = []
    for fact in facts:
        number = f"{fact.code} + {fact.counted_from}" if fact.counted_from else fact.code
        lines.append(f'print("{fact.label}:", format({number}, "{fact.style}"))\n')
    return "".join(lines)


def script_to_show(statements: str) -> str:
    return f"def _explorer_script():\n{indent(statements, '    ')}\n\n_explorer_script()\n"


def script_for_a_program(statements: str) -> str:
    """The same, but a program that runs it with `exec` can also read its variables."""
    function = f"def _explorer_script():\n{indent(statements, '    ')}    return locals()\n"
    return f"{function}\n\n{inspect.getsource(_lend)}\n\n_lend(_explorer_script(), locals())\n"


def _lend(variables: dict, names: dict) -> None:
    """Give a program the script's variables, but for those whose names it uses itself."""
    lent = names.setdefault("_lent", {})
    for name, value in variables.items():
        if name not in names or (name in lent and names[name] is lent[name]):
            names[name] = lent[name] = value


@cache
def _body(step: Step) -> str:
    source = inspect.getsource(step)
    statements = ast.parse(source).body[0].body  # type: ignore[attr-defined]
    return dedent("\n".join(source.splitlines()[statements[0].lineno - 1 : statements[-1].lineno - 1]))


@cache
def _imports(step: Step) -> list[str]:
    lines = []
    for name in {node.id for node in ast.walk(ast.parse(_body(step))) if isinstance(node, ast.Name)}:
        if isinstance(module := step.__globals__.get(name), ModuleType):
            package, _, own = module.__name__.rpartition(".")
            line = f"from {package} import {own}" if package else f"import {own}"
            lines.append(line if own == name else f"{line} as {name}")
    return lines
