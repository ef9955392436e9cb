"""A notebook's parameters: what its tagged cell declares, and command-line text read as those types.

Papermill itself accepts any name and guesses types, so both are settled here before anything runs.
"""

import ast
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

from IPython.core.inputtransformer2 import TransformerManager
from nbformat import NotebookNode

from dsopt.errors import InputError

# Parameters by name. A value is whatever a literal in a notebook can be.
Values = dict[str, object]

_WORDS = {"true": True, "false": False, "none": None, "null": None}
_SEQUENCES = ("list", "List", "Sequence", "tuple", "Tuple")
_SCALARS = {"int": int, "float": float, "bool": bool, "str": str, "Path": str, "None": type(None)}


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: ast.expr  # its annotation, or one inferred from its default
    default: object  # the source text, where the default is not a literal


class _MismatchError(Exception):
    """The text is not of the type tried."""


@lru_cache(maxsize=1024)
def parse_cell(source: str) -> ast.Module:
    """A code cell's syntax tree, with IPython's magics turned into Python."""
    return ast.parse(TransformerManager().transform_cell(source))


def declared_parameters(notebook: NotebookNode) -> dict[str, Parameter]:
    """The assignments in the parameter cells. A name keeps its first type, and takes its last value."""
    declared: dict[str, Parameter] = {}
    for cell in filter(holds_parameters, notebook.cells):
        for parameter in _assignments(cell.source):
            declared[parameter.name] = replace(
                declared.get(parameter.name, parameter), default=parameter.default
            )
    return declared


def holds_parameters(cell: NotebookNode) -> bool:
    """A notebook that has been run before also has a cell with the values that it was run with."""
    tags = cell.metadata.get("tags", [])
    return cell.cell_type == "code" and ("parameters" in tags or "injected-parameters" in tags)


def _assignments(source: str) -> Iterator[Parameter]:
    for statement in parse_cell(source).body:
        match statement:
            case ast.AnnAssign(target=ast.Name(id=name), annotation=kind, value=value):
                yield Parameter(name, kind, _default(value)[0] if value else None)
            case ast.Assign(targets=[ast.Name(id=name)], value=value):
                default, kind_text = _default(value)
                yield Parameter(name, ast.parse(kind_text, mode="eval").body, default)


def read_value(parameter: Parameter, text: str) -> object:
    """The value that `text` stands for, in the parameter's type."""
    try:
        return _read(text, parameter.kind)
    except _MismatchError:
        raise InputError(
            f"{parameter.name} is {text!r}; it must be of type {ast.unparse(parameter.kind)}"
            f" (its default is {parameter.default!r})."
        ) from None


def split_values(text: str) -> list[str]:
    """Split at the commas that are outside brackets and outside a quoted value."""
    pieces = [""]
    depth = 0
    quote = ""
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "'\"" and pieces[-1].rstrip()[-1:] in "[({,:":
            quote = character
        elif character == "," and depth == 0:
            pieces.append("")
            continue
        else:
            depth = max(0, depth + (character in "[({") - (character in "])}"))
        pieces[-1] += character
    return [piece.strip() for piece in pieces]


def _default(node: ast.expr) -> tuple[object, str]:
    try:
        value = ast.literal_eval(node)
    except (ValueError, TypeError):
        return ast.unparse(node), "Any"
    return value, _inferred_kind(value)


def _inferred_kind(value: object) -> str:
    if isinstance(value, list | tuple):
        return f"list[{' | '.join(sorted({_inferred_kind(entry) for entry in value})) or 'Any'}]"
    return "Any" if value is None else type(value).__name__


def _alternatives(kind: ast.expr) -> list[ast.expr]:
    match kind:
        case ast.BinOp(left=left, right=right):
            return _alternatives(left) + _alternatives(right)
        case ast.Constant(value=str(quoted)):
            return _alternatives(ast.parse(quoted, mode="eval").body)
        case ast.Subscript() if _head(kind) in ("Optional", "Union"):
            optional = [ast.Constant(None)] if _head(kind) == "Optional" else []
            return [choice for member in _members(kind) for choice in _alternatives(member)] + [*optional]
    return [kind]


def _head(kind: ast.expr) -> str:
    """`list` for list[int], and `Optional` for typing.Optional[int]."""
    return ast.unparse(kind).partition("[")[0].rpartition(".")[2]


def _members(kind: ast.expr) -> list[ast.expr]:
    if not isinstance(kind, ast.Subscript):
        return []
    members = kind.slice.elts if isinstance(kind.slice, ast.Tuple) else [kind.slice]
    return [member for member in members if ast.unparse(member) != "..."]


def _read(text: str, kind: ast.expr) -> object:
    # Nearly anything reads as text or as a list of one, so those are tried last.
    listed = text.lstrip().startswith("[")

    def lateness(choice: ast.expr) -> int:
        head = _head(choice)
        return (0 if listed else 3) if head in _SEQUENCES else {"str": 2, "Path": 2, "float": 1}.get(head, 0)

    choices = sorted(_alternatives(kind), key=lateness)
    alone = sum(_head(choice) != "None" for choice in choices) == 1
    for choice in choices:
        try:
            return _read_one(text, choice, alone)
        except _MismatchError:
            continue
    raise _MismatchError


def _read_one(text: str, kind: ast.expr, alone: bool) -> object:
    head = _head(kind)
    value = _literal(text)
    if head in _SEQUENCES:
        # `-p jobs many` is a mistake for `int | list[str]`, not a list with one name in it.
        if not alone and "," not in text and "[" not in text:
            raise _MismatchError
        return _read_list(text.strip(), kind)
    if head == "Literal":
        allowed = [ast.literal_eval(member) for member in _members(kind)]
        if value not in allowed and text not in allowed:
            raise _MismatchError
        return text if text in allowed else value
    wanted = dict if head in ("dict", "Dict", "Mapping") else _SCALARS.get(head)
    if wanted is None and re.fullmatch(r"0\d+", text):  # A code such as 0110 is no number.
        return text
    if wanted is None or type(value) is wanted:
        return value
    if wanted is dict:
        return _read_plain_dict(text.strip())
    if wanted is str:
        return text
    if wanted is float and type(value) is int:
        return float(value)
    if wanted is int and type(value) is float and value.is_integer():
        return int(value)
    raise _MismatchError


def _read_list(text: str, kind: ast.expr) -> list[object]:
    if not text or (text[0] == "[") != (text[-1] == "]"):
        raise _MismatchError
    entries = split_values(text)
    if len(entries) == 1 and text[0] + text[-1] in ("[]", "()"):
        entries = split_values(text[1:-1])
    entries = entries[:-1] if entries[-1] == "" else entries
    members = _members(kind) or [ast.Name("Any")]
    if len(members) > 1 and len(members) != len(entries):
        raise _MismatchError
    return [_read(entry, members[index % len(members)]) for index, entry in enumerate(entries)]


def _read_plain_dict(text: str) -> Values:
    """A dict written without quotes, such as {Clinic: [North, South], Code: 0110}."""
    if text[:1] + text[-1:] != "{}":
        raise _MismatchError
    pairs = [entry.partition(":") for entry in split_values(text[1:-1]) if entry]
    if not all(key.strip() and value.strip() for key, _, value in pairs):
        raise _MismatchError
    return {str(_as_typed(key)): _as_typed(value) for key, _, value in pairs}


def _as_typed(text: str) -> object:
    """A number only if that loses nothing of what was typed: 0110 and 81.50 stay text."""
    text = text.strip()
    if text[:1] + text[-1:] == "[]":
        return [_as_typed(entry) for entry in split_values(text[1:-1]) if entry]
    value = _literal(text)
    return text if type(value) in (int, float) and str(value) != text else value


def _literal(text: str) -> object:
    """A number, a word such as `false` or a Python literal; failing those, the text itself."""
    if text.strip().lower() in _WORDS:
        return _WORDS[text.strip().lower()]
    for read in (int, float, ast.literal_eval):
        try:
            value = read(text)
        except (ValueError, SyntaxError, TypeError):
            continue
        if isinstance(value, tuple):
            return list(value)
        if isinstance(value, int | str | list | dict) or (isinstance(value, float) and not math.isnan(value)):
            return value
    return text
