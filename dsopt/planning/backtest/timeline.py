"""Records cut into periods, such as shifts or weeks, in the order in which they happened."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dsopt.arguments import Floats, Ints
from dsopt.errors import Finding, InputError, Remedy
from dsopt.history.history import History
from dsopt.tables.cells import JOINER, as_text, distinct, listed, quoted
from dsopt.tables.stamps import UNIX_DAY_0, read_days

# Day 0, 1970-01-01, was a Thursday.
_DAYS_SINCE_MONDAY = 3
_NUMBERED = re.compile(r"(\D*)(\d+)(\D*)")
_SHIFTS = Remedy("shift", what="a column of dates, or one that numbers the shifts from the earliest")


class Period(NamedTuple):
    """One shift or week: its `rows`, and the `earlier` rows, which are all that its plan may know."""

    label: str
    rows: pd.DataFrame
    earlier: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each row of `table` has a period's `labels` and its `times`, which are NaN if unknown.

    `unit` is what a period is called. Periods with the same time, such as two shifts on one date, know nothing of each
    other. `is_later` marks the rows that were given as `later`.
    """

    table: pd.DataFrame
    labels: np.ndarray
    times: Floats
    unit: str
    is_later: np.ndarray | None = None
    notes: tuple[str, ...] = ()

    def order(self) -> pd.DataFrame:
        """A row per period, earliest first: its label, its time and whether it is one of the later records."""
        later = False if self.is_later is None else self.is_later
        rows = pd.DataFrame({"label": self.labels, "time": self.times, "later": later}).dropna()
        return rows.drop_duplicates(["label", "time"]).sort_values("time", kind="stable", ignore_index=True)

    def periods(self, chosen: pd.DataFrame) -> Iterator[Period]:
        """The periods of some rows of `order()`."""
        for label, time in zip(chosen["label"], chosen["time"], strict=True):
            own = (self.times == time) & (self.labels == label)
            yield Period(label, self.table[own], self.table[self.times < time])


def weeks_of(
    table: pd.DataFrame, dates: np.ndarray, later: tuple[pd.DataFrame, np.ndarray] | None = None
) -> Timeline:
    """Weeks from Monday to Sunday, labelled by their Monday. `dates` are datetime64; `later` is rows and dates too."""
    is_later = None
    if later is not None:
        is_later = np.arange(len(table) + len(later[0])) >= len(table)
        table = pd.concat([table, later[0]], ignore_index=True)
        dates = np.concatenate([dates, later[1]])
    days = _day_numbers(dates)
    timeline = _without_overlap(Timeline(table, _dates_as_text(days), days, "week", is_later))
    mondays = timeline.times - (timeline.times + _DAYS_SINCE_MONDAY) % 7
    if timeline.is_later is not None:
        # A week that the later records only finish begins where they begin, so that no old row is tested.
        first = np.nanmin(timeline.times[timeline.is_later])
        mondays = np.where(timeline.is_later, np.maximum(mondays, first), mondays)
    return replace(timeline, labels=_dates_as_text(mondays), times=mondays)


def shifts_of(history: History, later: History | None = None, *, whole_dates: bool = False) -> Timeline:
    """A history's shifts, by date or else by number. With `whole_dates`, all shifts of one date are one period."""
    table = history.table
    is_later = None
    if later is not None:
        _require_alike(history, later)
        is_later = np.arange(len(history) + len(later)) >= len(history)
        table = pd.concat([table, later.table], ignore_index=True)[table.columns]
    shifts, codes = distinct(table["shift"].tolist())
    labels = np.array([as_text(shift) for shift in shifts], dtype=object)[codes]
    days = _dates_of(table, labels)
    if days is not None and (whole_dates or not labels.any()):
        timeline = Timeline(table, _dates_as_text(days), days, "day", is_later)
    else:
        times = _numbers_of(labels) if days is None else days
        timeline = Timeline(table, labels, np.where(labels == "", np.nan, times), "shift", is_later)
    return _without_overlap(timeline)


def _require_alike(history: History, later: History) -> None:
    if not isinstance(later, History):
        raise InputError(
            f"later is a {type(later).__name__}; it must come from dsopt.read_durations, with the same columns as "
            "the history."
        )
    missing = [name for name in history.table if name not in later.table]
    missing += [
        name
        for name in ("group", "shift")
        if history.table[name].notna().any() > later.table[name].notna().any()
    ]
    if missing:
        raise InputError(
            f"The later records lack what the history has: {listed([quoted(name) for name in missing])}. Read "
            "them with the same columns as the history."
        )


def _without_overlap(timeline: Timeline) -> Timeline:
    """Leave out rows with no place in time, and later records that are not later, with a note for each."""
    times = timeline.times
    is_later = timeline.is_later
    notes = []
    kept = ~np.isnan(times)
    if not kept.all():
        notes.append(f"Rows with no date or shift were left out: {np.sum(~kept):,}.")
    if is_later is not None:
        overlap = is_later & (times <= times[kept & ~is_later].max(initial=-np.inf))
        kept &= ~overlap
        if not (kept & is_later).any():
            raise InputError(
                "None of the later records is later than the history. They must have dates, or numbers of shifts, "
                "that come after the history's last."
            )
        if overlap.any():
            notes.append(
                f"Later records from before the end of the history were left out: {overlap.sum():,}."
            )
        is_later = is_later[kept]
    return Timeline(
        timeline.table[kept], timeline.labels[kept], times[kept], timeline.unit, is_later, tuple(notes)
    )


def _dates_of(table: pd.DataFrame, labels: np.ndarray) -> Floats | None:
    """The day on which each row's shift began, if most rows have one."""
    codes, names = pd.factorize(labels)
    days = None
    if "when" in table and table["when"].notna().mean() > 0.5:
        days = _day_numbers(table["when"].to_numpy())
        # A night shift stays whole. A label that comes round again, such as a room, is a new shift on each date.
        by_shift = pd.Series(days).groupby(codes)
        first = by_shift.transform("min").to_numpy()
        last = by_shift.transform("max").to_numpy()
        return np.where((last - first <= 1) & (labels != ""), first, days)
    for part in _parts(list(names)):
        if days is None and (dated := _read_dates(part)) is not None:
            days = dated[codes]
    return days


def _parts(names: list[str]) -> Iterator[list[str]]:
    """A shift may be joined from several columns, such as a date and a room. Each of those in turn."""
    pieces = [name.split(JOINER) for name in names]
    for place in range(max(map(len, pieces))):
        yield [piece[place] if place < len(piece) else "" for piece in pieces]


def _read_dates(names: list[str]) -> Floats | None:
    if all(name.isdigit() and len(name) < len("yyyymmdd") for name in names if name):
        return None
    stamps = read_days(names)
    day_first, month_first = (np.where(stamps[:, x] > 0, stamps[:, x] - UNIX_DAY_0, np.nan) for x in (0, 1))
    counts = np.isfinite(day_first).sum(), np.isfinite(month_first).sum()
    if max(counts) <= len(names) / 2:
        return None
    if counts[0] == counts[1] and not np.array_equal(day_first, month_first, equal_nan=True):
        raise InputError(
            f"The shifts' dates, such as {quoted(names[0])}, may have the day or the month first, so their order is "
            "not known. Write them like 2024-01-31."
        )
    return day_first if counts[0] >= counts[1] else month_first


def _numbers_of(labels: np.ndarray) -> Floats:
    """Each row's shift as a number, where the labels differ in one number only, as 'S7' and 'S12' do."""
    codes, names = pd.factorize(labels)
    if not any(names):
        raise _unordered("A backtest needs to know which rows were one day's work, and when.")
    part = next(_parts(list(names)))
    found = [_NUMBERED.fullmatch(name) for name in part if name]
    if not all(found) or len({(match[1], match[3]) for match in found if match}) > 1:
        examples = listed([quoted(name) for name in names], 3)
        raise _unordered(f"A backtest needs the shifts in time order, and {examples} have none.")
    numbers = [float(match[2]) if (match := _NUMBERED.fullmatch(name)) else np.nan for name in part]
    return np.array(numbers)[codes]


def _unordered(problem: str) -> InputError:
    by_hand = "Add a column of dates to the history."
    return InputError(
        Finding(
            "no_time_order", problem, _SHIFTS, otherwise=by_hand, table="history", call="dsopt.read_durations"
        )
    )


def _day_numbers(dates: np.ndarray) -> Floats:
    days: Ints = dates.astype("datetime64[D]").astype(np.int64)
    return np.where(np.isnat(dates), np.nan, days)


def _dates_as_text(days: Floats) -> np.ndarray:
    return np.nan_to_num(days).astype(np.int64).astype("datetime64[D]").astype(str).astype(object)
