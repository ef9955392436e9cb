"""A week of rooms. Each row of its table is a block: one room on one date."""

import datetime
from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import TypeAlias

import numpy as np

from dsopt.arguments import Flags, require, suggestion
from dsopt.errors import Finding, InputError, Remedy
from dsopt.export.handout import long_date
from dsopt.planning.rooms.cases import Cases
from dsopt.planning.rooms.hours import MOST_BLOCKS, Rooms
from dsopt.tables import Column, Keys, Kind, read_cell
from dsopt.tables.cells import label_key, listed, quoted
from dsopt.tables.clock import weekdays_of

DateLike: TypeAlias = str | datetime.date
SurgeonDays: TypeAlias = Mapping[str, DateLike | Iterable[DateLike]]
_DAY = 24 * 60


def dated(rooms: Rooms, first_day: DateLike | None, remarks: list[str]) -> Rooms:
    """A weekly pattern is laid on the seven days from `first_day`, or from the coming Monday."""
    if rooms.weekdays is not None:
        today = datetime.date.today()
        first = today + datetime.timedelta(7 - today.weekday())
        if first_day is None:
            problem = f"The weekly pattern was laid on the week from {long_date(first)}."
            remarks.append(Finding("week_assumed", problem, Remedy("first_day", purpose="for another week")))
        else:
            first = _as_date("first_day", first_day).astype(datetime.date)
        rooms = _laid_out(rooms, rooms.weekdays, first)
    elif first_day is not None:
        remarks.append("The first day of the week was not used, since the rooms are no weekly pattern.")
    if rooms.dates is not None:
        _refuse_overlaps(rooms, rooms.dates)
    return rooms


def _as_date(name: str, given: DateLike) -> np.datetime64:
    return read_cell(given, Column(name, Kind.DATE, filled=True))


def _laid_out(pattern: Rooms, weekdays: Flags, first: datetime.date) -> Rooms:
    """A block for each row on each of its weekdays, row by row."""
    rows, days = np.nonzero(np.roll(weekdays, -first.weekday(), axis=1))
    require("The number of blocks", len(rows), len(rows) <= MOST_BLOCKS, f"at most {MOST_BLOCKS}")
    return Rooms(
        names=tuple(pattern.names[row] for row in rows),
        start=pattern.start,
        opens=pattern.opens[rows],
        closes=pattern.closes[rows],
        cost=pattern.cost[rows],
        services=tuple(pattern.services[row] for row in rows),
        surgeons=tuple(pattern.surgeons[row] for row in rows),
        reserve=pattern.reserve[rows],
        lines=pattern.lines[rows],
        dates=np.datetime64(first) + days,
    )


def _refuse_overlaps(rooms: Rooms, dates: np.ndarray) -> None:
    midnights = _DAY * dates.astype(np.int64)
    begins = midnights + rooms.opens
    ends = midnights + rooms.closes
    keys = [label_key(name) for name in rooms.names]
    for one, other in combinations(range(len(keys)), 2):
        if keys[one] == keys[other] and begins[one] < ends[other] and begins[other] < ends[one]:
            first, second = (f"line {rooms.lines[x]} ({hours_of(rooms, x)})" for x in (one, other))
            problem = (
                f"Two blocks of the room {quoted(rooms.names[one])} overlap on {long_date(dates[other].item())}: "
                f"{first} and {second}."
            )
            remedy = "Shorten one, or move it to another room."
            lines = rooms.lines[[one, other]]
            raise InputError(Finding("blocks_overlap", problem, otherwise=remedy, table="rooms", lines=lines))


def hours_of(rooms: Rooms, room: int) -> str:
    return f"{rooms.clock(rooms.opens[room])} to {rooms.clock(rooms.closes[room])}"


def short_date(date: np.datetime64) -> str:
    """Such as "Mon 3 Mar"."""
    day: datetime.date = date.astype(datetime.date)
    return f"{day:%a} {day.day} {day:%b}"


def labels_of(rooms: Rooms) -> list[str]:
    """What to call each room. A block has its date, and its opening time if its room has two on that date."""
    if rooms.dates is None:
        return list(rooms.names)
    labels = [f"{short_date(date)}, {name}" for date, name in zip(rooms.dates, rooms.names, strict=True)]
    return [
        label if labels.count(label) == 1 else f"{label} {rooms.clock(opens)}"
        for label, opens in zip(labels, rooms.opens, strict=True)
    ]


def ready_in_time(cases: Cases, rooms: Rooms) -> Flags:
    """Rooms × cases: whether the case is ready by the room's date."""
    if rooms.dates is None or cases.ready is None:
        return np.ones((len(rooms.names), len(cases)), dtype=bool)
    return ~(rooms.dates[:, None] < cases.ready)


def surgeon_present(cases: Cases, rooms: Rooms, days: SurgeonDays | None, doubts: list[str]) -> Flags:
    """Rooms × cases: whether the case's surgeon may work in the room.

    A block that names surgeons takes no others. A surgeon whom a block names works only on such blocks' dates, and one
    in `days` only on the dates or weekdays given there.
    """
    if days is not None and not isinstance(days, Mapping):
        problem = "; it must be a dict, such as {'Surgeon A': 'Mon, Thu'}."
        raise InputError(Finding("bad_argument", problem, argument="surgeon_days", given=repr(days)))
    if days and rooms.dates is None:
        raise InputError("surgeon_days is given, so the rooms must have a column date or weekday.")
    keys = Keys(dict.fromkeys(filter(None, cases.surgeons or ())))
    surgeon = keys.places([name or "" for name in cases.surgeons or [""] * len(cases)])
    dates = np.zeros(len(rooms.names)) if rooms.dates is None else rooms.dates
    found = [keys.find_all(text or "") for text in rooms.surgeons]
    present = np.ones((len(rooms.names), len(cases)), dtype=bool)
    for room, (named, unknown) in enumerate(found):
        if named or unknown:
            present[room] &= np.isin(surgeon, [-1, *named])
    for own in {own for named, _ in found for own in named}:
        present[:, surgeon == own] &= np.isin(dates, dates[[own in named for named, _ in found]])[:, None]
    for name, given in (days or {}).items():
        present[:, surgeon == keys.find(name)] &= _among(dates, name, given)[:, None]
    idle = [name for _, unknown in found for name in unknown] + [
        x for x in days or {} if keys.find(x) is None
    ]
    if idle:
        problem = (
            f"These surgeons have days or blocks, but no case: {listed([*map(quoted, dict.fromkeys(idle))])}."
        )
        problem += suggestion(idle[0], keys.names)
        remedies = [Remedy("surgeon", what="the column of surgeons")] if cases.surgeons is None else []
        doubts.append(Finding("idle_surgeon", problem, remedies, table="cases", call="dsopt.read_cases"))
    return present


def _among(dates: np.ndarray, surgeon: str, given: DateLike | Iterable[DateLike]) -> Flags:
    """Which dates are among these weekdays and dates."""
    found = np.zeros(len(dates), dtype=bool)
    for day in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        if (weekdays := weekdays_of(day)).any():
            found |= weekdays[[date.weekday() for date in dates.tolist()]]
        else:
            found |= dates == _as_date(f"A day in surgeon_days[{surgeon!r}] that is no weekday", day)
    return found
