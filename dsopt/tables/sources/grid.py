"""A source seen as numbered rows of cells."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from dsopt.tables.cells import Cell

Rows = Iterator[tuple[int, Sequence[Cell]]]
# Splits nothing: how a file with one column, perhaps of decimal commas, is read.
ONE_COLUMN = "\x1f"


@dataclass(frozen=True)
class Looks:
    """What a source shows beside its values. Lines count from 1, and columns from 0.

    Each of `merged` is a first line, a last line and a column. `struck` and `lost` are cells, as a line and a column:
    the first are struck out, and the second hold an error or a formula with no saved value. A quote that opens on one
    of the lines `swallowing` runs over what look like rows.
    """

    hidden: list[int] = field(default_factory=list)
    merged: list[tuple[int, int, int]] = field(default_factory=list)
    struck: list[tuple[int, int]] = field(default_factory=list)
    lost: list[tuple[int, int]] = field(default_factory=list)
    swallowing: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class Grid:
    """One way to see the source: a sheet, or the text split at one delimiter. `rows()` starts afresh.

    `number_format(line, column)` is a cell's format in a spreadsheet, or '' if that is not known.
    """

    rows: Callable[[], Rows]
    sheet: str | None = None
    delimiter: str | None = None
    headed: bool = False  # Its first row is known to be headings.
    looks: Callable[[], Looks] = Looks
    number_format: Callable[[int, int], str] = lambda line, column: ""
