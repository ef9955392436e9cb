"""Columns of dates: the order of day and month, and time zones."""

import datetime
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd

from dsopt.arguments import Floats
from dsopt.errors import Finding, InputError, Remedy
from dsopt.tables.cells import distinct, quoted, zone_names
from dsopt.tables.misdated import SETTLE_ORDER, mend_dates
from dsopt.tables.stamps import (
    DAY,
    DAY_FIRST,
    MONTH_FIRST,
    OFFSET,
    SECONDS,
    UNIX_DAY_0,
    ZONE,
    minute_of_day,
    read_days,
)
from dsopt.tables.table import Table

# `minute` counts from midnight, and `offset` is the minutes ahead of UTC. Each part may be unknown.
MOMENT = np.dtype([("date", "datetime64[D]"), ("minute", float), ("offset", float)])
_ROLE = "dates"
_SAMPLE = 200


def read_moments(table: Table, roles: Sequence[str]) -> dict[str, np.ndarray]:
    """Records of `MOMENT` for each role. The columns are read as one, so any of them can settle the order."""
    joined = _as_one(table, roles)
    stamps = _stamps(joined.cells[_ROLE])
    mend_dates(joined, [_ROLE], [stamps])
    days = _settled_days(joined, stamps)
    moments = np.empty(len(stamps), MOMENT)
    known = days > 0
    since_1970 = np.where(known, days - UNIX_DAY_0, 0).astype(np.int64)
    moments["date"] = np.where(known, since_1970.astype("datetime64[D]"), np.datetime64("NaT"))
    moments["minute"] = np.where(days < 0, np.nan, stamps[:, SECONDS] / 60)
    moments["offset"] = offsets_of(stamps, np.where(known, days, np.nan), summer=True) / 60
    if table.options.timezone is not None:
        _move_to_zone(moments, zone_names()[table.options.timezone.lower()][1])
    return dict(zip(roles, np.split(moments, len(roles)), strict=True))


def _stamps(cells: list[object]) -> Floats:
    """Dates and times of day repeat, so each is read once."""
    # Stored times in different zones may be equal, and yet not alike.
    is_zoned = any(getattr(cell, "tzinfo", None) for cell in cells[:: len(cells) // _SAMPLE + 1])
    values, codes = (cells, np.arange(len(cells))) if is_zoned else distinct(cells)
    stamps = read_days(values)
    for row in np.flatnonzero(np.isnan(stamps[:, SECONDS])).tolist():  # Such as 8, or a fraction of a day.
        stamps[row, SECONDS] = 60 * minute_of_day(values[row])
    return stamps[codes]


def plain_date(cell: object) -> datetime.date | None:
    """A date, or text like 2024-01-31, for a caller that cannot wait for `read_cell`. None for any other form."""
    if isinstance(cell, str) and len(cell) == len("2024-01-31") and cell[4] == cell[7] == "-":
        with suppress(ValueError):
            cell = datetime.date.fromisoformat(cell)
    return cell if isinstance(cell, datetime.date) and cell is not pd.NaT and cell.year < 2200 else None


def datetimes_if_known(table: Table, role: str) -> np.ndarray:
    """A column as datetime64[s], with NaT where a cell has no date, and throughout if the order is not settled."""
    try:
        return as_datetimes(read_moments(table, [role])[role])
    except InputError as error:
        problem = f"The dates under {quoted(table.headings[role])} can be read in more than one way, and are not used."
        table.notes.append(Finding("date_order", problem, error.finding.remedies, argument=role))
        return np.full(len(table.lines), "NaT", "datetime64[s]")


def _as_one(table: Table, roles: Sequence[str]) -> Table:
    cells = list(chain.from_iterable(table.cells[role] for role in roles))
    return replace(table, cells={_ROLE: cells}, lines=np.tile(table.lines, len(roles)))


def as_datetimes(moments: np.ndarray) -> np.ndarray:
    """Records of `MOMENT` as datetime64[s] on their own clock, with NaT where there is no date."""
    seconds = (np.nan_to_num(moments["minute"]) * 60).round(3).astype(np.int64)
    return moments["date"] + seconds.astype("timedelta64[s]")


def minutes_between(first: np.ndarray, last: np.ndarray) -> Floats:
    """From some moments to others. Where either has no date, it is the nearer way round the clock."""
    on_clock = last["minute"] - first["minute"] - np.nan_to_num(last["offset"] - first["offset"])
    days = (last["date"] - first["date"]) / np.timedelta64(1, "D")
    return np.where(np.isnan(days), (on_clock + 720) % 1440 - 720, days * 1440 + on_clock)


def order_needed(stamps: Floats, order: int) -> np.ndarray:
    """Which stamps are dates in this order only."""
    return (stamps[:, order] > 0) & (stamps[:, 1 - order] < 0)


def order_shown(needs_day: str, needs_month: str, dayfirst: bool | None) -> int | None:
    """The order that the user or the file settles, given a cell that needs each order, or ''."""
    if dayfirst is not None:
        if against := needs_month if dayfirst else needs_day:
            problem = f", but {against} is a date only with the {'month' if dayfirst else 'day'} first."
            remedy = Remedy("dayfirst", (not dayfirst,))
            raise InputError(Finding("date_order", problem, remedy, argument="dayfirst", given=str(dayfirst)))
        return DAY_FIRST if dayfirst else MONTH_FIRST
    if needs_day and needs_month:
        problem = f"The dates are in two orders: {needs_day} has the day first, and {needs_month} the month."
        raise InputError(Finding("two_date_orders", problem, otherwise="Write them all one way."))
    return DAY_FIRST if needs_day else MONTH_FIRST if needs_month else None


def _settled_days(table: Table, stamps: Floats) -> Floats:
    """Each row's day number: NaN if it has no date, and -1 if that is impossible."""
    needing = [order_needed(stamps, order) for order in (DAY_FIRST, MONTH_FIRST)]
    needs_day, needs_month = (table.cite(_ROLE, rows.argmax()) if rows.any() else "" for rows in needing)
    order = order_shown(needs_day, needs_month, table.options.dayfirst)
    disputed = (stamps[:, :SECONDS] > 0).all(axis=1) & (stamps[:, DAY_FIRST] != stamps[:, MONTH_FIRST])
    if order is None and disputed.any():
        problem = (
            f"{table.cite(_ROLE, disputed.argmax())} may have the day or the month first, and the file does not "
            "settle which."
        )
        by_hand = "Write dates like 2024-01-31."
        lines = table.lines[disputed][:1]
        raise InputError(Finding("date_order", problem, SETTLE_ORDER, otherwise=by_hand, lines=lines))
    return stamps[:, order or DAY_FIRST]


def offsets_of(stamps: Floats, days: Floats, *, summer: bool) -> Floats:
    """Each stamp's offset in seconds, looked up where it names a zone. `summer` settles an hour that comes twice."""
    offsets = stamps[:, OFFSET].copy()
    local = (days - UNIX_DAY_0) * DAY + stamps[:, SECONDS]
    known = (stamps[:, ZONE] >= 0) & (np.abs(local) < 9e9)
    for zone in np.unique(stamps[known, ZONE]):
        rows = known & (stamps[:, ZONE] == zone)
        offsets[rows] = _offsets_in(dict(zone_names().values())[int(zone)], local[rows], summer)
    return offsets


def _offsets_in(zone: str, seconds: Floats, summer: bool) -> Floats:
    written = pd.DatetimeIndex(seconds.astype(np.int64).astype("datetime64[s]"))
    placed = written.tz_localize(
        zone, ambiguous=np.full(len(written), summer), nonexistent=pd.Timedelta(hours=1)
    )
    return (written - placed.tz_convert(None)).total_seconds().to_numpy()


def _move_to_zone(moments: np.ndarray, zone: str) -> None:
    """Put every dated moment on the clock of `zone`, which is also that of the moments that name none."""
    seconds = as_datetimes(moments).astype(np.int64).astype(float)
    dated = np.abs(seconds) < 9e9
    plain = dated & np.isnan(moments["offset"])
    moments["offset"][plain] = _offsets_in(zone, seconds[plain], summer=True) / 60
    in_utc = (seconds[dated] - moments["offset"][dated] * 60).astype(np.int64).astype("datetime64[s]")
    local = pd.DatetimeIndex(in_utc, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy()
    moments["date"][dated] = local.astype("datetime64[D]")
    moments["minute"][dated] = (local - local.astype("datetime64[D]")) / np.timedelta64(1, "m")
    moments["offset"][dated] = (local - in_utc) / np.timedelta64(1, "m")
