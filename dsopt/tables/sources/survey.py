"""What is learnt of a sheet before its values are read, and the limits on what a file may unpack to.

Calamine holds a sheet as one full rectangle, with a copy of each cell's text, and ends the process if that does not
fit in memory. So each format is measured first. That pass also finds what calamine does not report.
"""

from dataclasses import dataclass, field

from dsopt.errors import Finding, InputError
from dsopt.tables.sources.grid import Looks

MAX_CELLS = 25_000_000
MAX_LINES = 5_000_000
MAX_UNPACKED_BYTES = 750_000_000
_ALWAYS_ALLOWED_BYTES = 100_000_000
# Real workbooks shrink 5 to 30 times.
_MAX_PACKING = 200


@dataclass
class Survey:
    """`negative` has the values below 0 of cells that may be shown as times, by line and column."""

    lines: int = 0
    columns: int = 0
    looks: Looks = field(default_factory=Looks)
    negative: dict[tuple[int, int], float] = field(default_factory=dict)

    @property
    def cells(self) -> int:
        return self.lines * self.columns


def allowance(file_bytes: int) -> int:
    """The most bytes that a workbook of this size may unpack to."""
    return min(MAX_UNPACKED_BYTES, max(_MAX_PACKING * file_bytes, _ALWAYS_ALLOWED_BYTES))


def require_unpacks(size: int, file_bytes: int) -> None:
    if size > allowance(file_bytes):
        raise too_large(
            f"it unpacks to {size / 1e6:,.0f} MB or more. The limit is {MAX_UNPACKED_BYTES // 10**6} MB, and above "
            f"{_ALWAYS_ALLOWED_BYTES // 10**6} MB also {_MAX_PACKING} times the file's size"
        )


def require_room(survey: Survey, cells_before: int = 0) -> None:
    """`cells_before` are those of the other sheets that are held at the same time."""
    if survey.cells + cells_before > MAX_CELLS or survey.lines > MAX_LINES:
        raise too_large(
            f"a sheet spans {survey.lines:,} rows and {survey.columns:,} columns. The limit is {MAX_LINES:,} rows, "
            f"and {MAX_CELLS:,} cells in all sheets together"
        )


def too_large(why: str) -> InputError:
    problem = f"The workbook is too large: {why}."
    return InputError(Finding("too_large", problem, otherwise="Save the sheet that you need as CSV."))
