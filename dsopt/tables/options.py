"""The file options that every reader takes, and a file bundled with them."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import IO, Any, TypeAlias

import pandas as pd

from dsopt.arguments import as_choice, as_flag, suggestion
from dsopt.errors import Finding, InputError
from dsopt.tables.cells import UNITS, as_list, zone_names

Sheets: TypeAlias = str | int | Iterable[str | int]
Where: TypeAlias = Mapping[str, object]
Heading: TypeAlias = str | int | None


@dataclass(frozen=True)
class FileOptions:
    """What settles how a file is read. None leaves a matter to the file. docs/files.md explains each."""

    where: Where | None = None
    sheet: Sheets | None = None
    encoding: str | None = None
    delimiter: str | None = None
    hidden: bool | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    clock: str | None = None
    unit: str | None = None
    missing: object = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        for name, choices in (("decimal", (".", ",")), ("clock", ("h:mm", "m:ss"))):
            if getattr(self, name) is not None:
                as_choice(name, getattr(self, name), choices)
        for name in ("hidden", "dayfirst"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, as_flag(name, getattr(self, name)))
        if self.unit is not None:
            object.__setattr__(self, "unit", _as_unit(self.unit))
        if self.timezone is not None and str(self.timezone).lower() not in zone_names():
            near = suggestion(self.timezone, [name for _, name in zone_names().values()])
            raise refused(
                "timezone", self.timezone, f"; it must name a zone, such as 'Europe/Berlin' or 'UTC'.{near}"
            )

    @property
    def missing_codes(self) -> list[object]:
        return [] if self.missing is None else as_list(self.missing)

    def over(self, others: "FileOptions") -> "FileOptions":
        """These options, with `others` for each that is None."""
        return replace(others, **{name: value for name, value in vars(self).items() if value is not None})


FILE_OPTIONS = tuple(option.name for option in fields(FileOptions))
NO_OPTIONS = FileOptions()


def refused(argument: str, value: object, problem: str) -> InputError:
    """The error "<argument> is <value>", which `problem` carries on."""
    return InputError(Finding("bad_argument", problem, argument=argument, given=repr(value)))


def _as_unit(unit: object) -> str:
    if not isinstance(unit, str) or unit.strip().lower() not in UNITS:
        known = ", ".join(map(repr, dict.fromkeys(UNITS.values())))
        raise refused("unit", unit, f"; it must be one of {known}.{suggestion(unit, UNITS)}")
    return UNITS[unit.strip().lower()]


@dataclass(frozen=True, eq=False, repr=False)
class TableFile:
    """A file in memory with its options and chosen headings, as `read_table` returns it. It stands for a path."""

    name: str
    # Each is a `Source`. That class cannot be named here, since its module imports this one.
    sources: tuple[Any, ...]
    options: FileOptions = NO_OPTIONS
    headings: Mapping[str, Heading] = field(default_factory=dict)

    def __repr__(self) -> str:
        chosen = {**self.headings, **vars(self.options)}
        given = "".join(f", {name}={value!r}" for name, value in chosen.items() if value is not None)
        return f"TableFile({self.name!r}{given})"


TableLike: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes] | pd.DataFrame | TableFile


def is_table(value: object) -> bool:
    """Whether `value` is a path, an open file, a DataFrame or what `read_table` returns."""
    return isinstance(value, str | os.PathLike | pd.DataFrame | TableFile) or hasattr(value, "read")
