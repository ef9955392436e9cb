"""Some columns of a user's table as they were typed, with each row's line in the file."""

import numbers
import re
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dsopt.arguments import Flags, Ints
from dsopt.errors import Remedy
from dsopt.tables.cells import Cell, as_text, distinct, group_key, quoted
from dsopt.tables.options import NO_OPTIONS, FileOptions


@dataclass(frozen=True, eq=False)
class Table:
    """`cells` and `headings` go by role: the name of the argument that asked for the column.

    `others` has further columns by heading, `samples` the first cells of every column, and `units` what a row of
    units says. `prints` has a hash of each whole row. `number_format(role, line)` is a cell's format, or ''.

    `broken` gives the reason for each line that could not be split into its columns, and `passed` the lines that
    are left out on purpose, by reason. `maybe_totals` are rows that only their figures can show to be totals.
    `beside` gives, for a role whose cells are mostly empty, the position of a full neighbour with no heading.

    `notes` say how the file was read, and `doubts` what the user should be warned of. `described` lists the columns
    for a message, and `hints` are what to try if one seems to be missing.
    """

    cells: dict[str, list[Cell]]
    headings: dict[str, str]
    all_headings: list[str]
    lines: Ints
    delimiter: str | None = None
    options: FileOptions = NO_OPTIONS
    source: str = ""
    sheet: str | None = None
    in_a_file: bool = True
    others: dict[str, list[Cell]] = field(default_factory=dict)
    samples: dict[str, list[str]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    prints: Ints | None = None
    number_format: Callable[[str, int], str] = lambda role, line: ""
    broken: dict[int, str] = field(default_factory=dict)
    passed: dict[str, list[int]] = field(default_factory=dict)
    maybe_totals: dict[int, bool] = field(default_factory=dict)
    beside: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    described: str = ""
    hints: tuple[Remedy, ...] = ()

    @property
    def place(self) -> str:
        """The file, and the sheet if it has sheets."""
        return self.source if self.sheet is None else f"{self.source}, sheet {self.sheet}"

    def labels(self, role: str) -> np.ndarray:
        """A column as text, with None for an empty cell, or throughout if there is no such column."""
        if role not in self.cells:
            return np.full(len(self.lines), None, dtype=object)
        values, codes = distinct(self.cells[role])
        return np.array([as_text(value) or None for value in values], dtype=object)[codes]

    def cite(self, role: str, row: int | np.integer) -> str:
        """One cell, for a message."""
        cell = quoted(self.cells[role][row])
        return f"{cell} (line {self.lines[row]})" if self.in_a_file else cell

    def cite_row(self, row: int | np.integer) -> str:
        """One row, by its name if it has one."""
        has_name = "name" in self.cells and as_text(self.cells["name"][row])
        return self.cite("name", row) if has_name else f"line {self.lines[row]}"

    def clear_missing(self, role: str) -> None:
        """Empty the cells that hold one of the user's codes for no value."""
        if not self.options.missing_codes:
            return
        values, codes = distinct(self.cells[role])
        coded = np.any([equal_to(values, _as_number(code)) for code in self.options.missing_codes], axis=0)
        for row in np.flatnonzero(coded[codes]).tolist():
            self.cells[role][row] = None

    def only(self, kept: Flags, reason: str = "") -> "Table":
        """The rows where `kept` is true. With a `reason`, the others are listed in `passed`."""
        if kept.all():
            return self
        rows = np.flatnonzero(kept).tolist()
        return replace(
            self,
            cells={role: [cells[row] for row in rows] for role, cells in self.cells.items()},
            others={name: [cells[row] for row in rows] for name, cells in self.others.items()},
            lines=self.lines[kept],
            prints=None if self.prints is None else self.prints[kept],
            maybe_totals={bisect_left(rows, row): x for row, x in self.maybe_totals.items() if kept[row]},
            passed=self.passed | ({reason: self.lines[~kept].tolist()} if reason else {}),
        )


def equal_to(cells: Sequence[object], value: object) -> Flags:
    """Which cells are `value`, whatever their case and spacing. The number 110 matches 0110; text does not."""
    key = group_key(as_text(value))
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)

    def matches(label: str) -> bool:
        figure = is_number and re.fullmatch(r"-?\d+([.,]\d*)?", label)
        return float(label.replace(",", ".")) == value if figure else group_key(label) == key

    return np.array([matches(as_text(cell)) for cell in cells], dtype=bool)


def _as_number(code: object) -> object:
    """999 comes as text from a command line, and must still match 999.0."""
    return float(code) if isinstance(code, str) and re.fullmatch(r"-?\d+(\.\d+)?", code) else code
