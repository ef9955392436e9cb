"""Dates that cannot be what was meant: the year first, day and month swapped, or another era's year."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats
from dsopt.errors import Finding, InputError, Remedy
from dsopt.tables.cells import as_value_text, distinct, on_lines
from dsopt.tables.stamps import DAY_FIRST, MONTH_FIRST, SECONDS, read_days
from dsopt.tables.table import Table

SETTLE_ORDER = Remedy("dayfirst", (True, False))
_BUDDHIST_ERA = 543
_BUDDHIST_DAYS = datetime.date(2500, 1, 1).toordinal(), datetime.date(2700, 1, 1).toordinal()
_SHORT_DATE = re.compile(r"(\d\d)[-/.](\d\d?)[-/.](\d\d?)(?!\d)")
_SAMPLE = 200


class _Dates(NamedTuple):
    """The cells of some columns, one column after the other. `days` has each cell's day in either order."""

    table: Table
    roles: Sequence[str]
    days: Floats

    def cell(self, place: int) -> object:
        column, row = divmod(place, len(self.table.lines))
        return self.table.cells[self.roles[column]][row]

    def cite(self, place: int | np.integer) -> str:
        column, row = divmod(int(place), len(self.table.lines))
        return self.table.cite(self.roles[column], row)

    def lines(self, places: np.ndarray) -> list[int]:
        return np.unique(self.table.lines[places % len(self.table.lines)]).tolist()


def mend_dates(table: Table, roles: Sequence[str], stamps: Sequence[Floats]) -> None:
    """Change the days in the `stamps` of these columns to those that were meant, with a warning."""
    days = np.concatenate([own[:, :SECONDS] for own in stamps])
    dated = np.flatnonzero((days[:, DAY_FIRST] > 0) | (days[:, MONTH_FIRST] > 0))
    if not len(dated):
        return
    dates = _Dates(table, roles, days)
    mended = False
    if table.options.dayfirst is None:
        mended = _year_first(dates, dated)
    mended = mended or _swap_back(dates, dated)
    if _to_common_era(dates, dated) or mended:
        for own, part in zip(stamps, np.split(days, len(stamps)), strict=True):
            own[:, :SECONDS] = part


def _year_first(dates: _Dates, dated: np.ndarray) -> bool:
    """25/06/02 and 25/06/09 are a week apart, not seven years."""
    for places in (dated[:: len(dated) // _SAMPLE + 1], dated):
        values, codes = distinct([dates.cell(place) for place in places.tolist()])
        parts = [_SHORT_DATE.match(as_value_text(value)) for value in values]
        if not all(parts):
            return False
        days = read_days([f"20{x[1]}-{x[2]}-{x[3]}" for x in parts if x])[codes, DAY_FIRST]
        span = np.ptp(dates.days[places].max(axis=1))
        if not (days > 0).all() or span < 365 or 4 * np.ptp(days) > span:
            return False
    example = dates.cite(dated[0])
    remedy = SETTLE_ORDER._replace(purpose="if the year comes last")
    if span < 3 * 365:
        problem = f"{example} may have the year first or last. If it is first, write it with four digits."
        raise InputError(Finding("year_first", problem, remedy))
    problem = (
        f"{example} and its like were read with the year first, or they would span {span / 365:.0f} years."
    )
    dates.table.doubts.append(Finding("year_first", problem, remedy))
    dates.days[dated] = days[:, None]
    return True


def _swap_back(dates: _Dates, dated: np.ndarray) -> bool:
    """A spreadsheet of another country stores 03/06 as March 6, and leaves 16/06 as text."""
    # Such a column has about as many of each, so a sample shows them.
    if not any(
        isinstance(dates.cell(x), datetime.date) for x in dated[:: len(dated) // _SAMPLE + 1].tolist()
    ):
        return False
    one_way = dates.days[:, DAY_FIRST] * dates.days[:, MONTH_FIRST] < 0
    if (
        not one_way.any()
        or ((dates.days[:, DAY_FIRST] != dates.days[:, MONTH_FIRST]) & ~one_way)[dated].any()
    ):
        return False
    stored = np.array([x for x in dated.tolist() if isinstance(dates.cell(x), datetime.date)], dtype=np.int64)
    days = dates.days.max(axis=1)
    written = [datetime.date.fromordinal(int(day)) for day in days[stored]]
    if any(date.day > 12 for date in written) or all(date.day == date.month for date in written):
        return False
    swapped = days.copy()
    swapped[stored] = [date.replace(month=date.day, day=date.month).toordinal() for date in written]
    # Chance alone gives eight such dates less than once in a thousand.
    evident = bool(np.ptp(swapped[dated]) < np.ptp(days[dated]) / 2) or len(set(written)) >= 8
    problem = (
        "Every cell that is stored as a date has a day up to 12, and every date that is text, such as "
        f"{dates.cite(one_way.argmax())}, a day over 12. A spreadsheet may have swapped day and month on "
        f"{on_lines(dates.lines(stored))}. They were {'swapped back' if evident else 'read as stored'}."
    )
    by_hand = "To settle it, type them again like 2024-01-31."
    dates.table.doubts.append(Finding("swapped_dates", problem, otherwise=by_hand, lines=dates.lines(stored)))
    if evident:
        dates.days[stored] = swapped[stored, None]
    return evident


def _to_common_era(dates: _Dates, dated: np.ndarray) -> bool:
    """Thailand's years are 543 ahead, and a date in such a year would fall on the wrong weekday."""
    ahead = (dates.days >= _BUDDHIST_DAYS[0]) & (dates.days < _BUDDHIST_DAYS[1])
    if not ahead.any() or 2 * ahead.any(axis=1).sum() <= len(dated):  # A few such years are slips.
        return False
    days, codes = np.unique(dates.days[ahead], return_inverse=True)
    written = [datetime.date.fromordinal(int(day)) for day in days]
    moved = read_days([f"{date.year - _BUDDHIST_ERA}-{date.month}-{date.day}" for date in written])
    dates.days[ahead] = np.nan_to_num(moved[codes, DAY_FIRST], nan=-1)
    year = written[codes[0]].year
    problem = (
        f"The year {year}, as in {dates.cite(ahead.any(axis=1).argmax())}, was taken for the Buddhist era's, and "
        f"read as {year - _BUDDHIST_ERA}."
    )
    dates.table.doubts.append(Finding("buddhist_year", problem))
    return True
