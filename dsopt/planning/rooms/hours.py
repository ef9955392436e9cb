"""The rooms with their hours and costs, and the cases' windows on the same clock."""

import datetime
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from dsopt.arguments import Flags, Floats, Ints, as_count, as_vector, require
from dsopt.errors import Finding, InputError
from dsopt.planning.rooms.cases import SERVICE, Cases
from dsopt.planning.wording import clock_time
from dsopt.tables import (
    Column,
    Kind,
    Layout,
    Reading,
    TableLike,
    Taken,
    in_order_of,
    is_table,
    read_cells,
    read_columns,
)
from dsopt.tables.cells import as_text, listed, quoted
from dsopt.tables.clock import since_opening
from dsopt.tables.stamps import LONGEST_NIGHT

RoomsLike: TypeAlias = int | Sequence[str] | TableLike
ClockTimes: TypeAlias = str | datetime.time | Sequence[str | datetime.time]
Costs: TypeAlias = float | Sequence[float]
MOST_BLOCKS = 400
_DAY = 24 * 60
_MOST_ROOMS = 50
_PM_HINT = "Afternoon times need PM or a 24-hour clock."
_FROM_ARGUMENT = "the settings stand in for it"
ROOMS = Layout(
    "rooms",
    "the table of rooms",
    (
        Column(
            "name",
            Kind.TEXT,
            "name|(room|theatre|theater)(name)?",
            "the room's name",
            required=True,
            filled=True,
        ),
        Column(
            "opens",
            Kind.TIME,
            "(opens?|opening|starts?)(at|time)?|from",
            "the opening time",
            like=".*",
            without=_FROM_ARGUMENT,
        ),
        Column(
            "closes",
            Kind.TIME,
            "(closes?|closing|ends?|finish)(at|time)?|to|until",
            "the closing time",
            like=".*",
            without=_FROM_ARGUMENT,
        ),
        Column(
            "cost",
            Kind.NUMBER,
            "(cost|price).*",
            large=True,
            filled=True,
            least=0,
            like=".*",
            without=_FROM_ARGUMENT,
        ),
        Column("service", Kind.LABEL, SERVICE, taken=Taken.IF_ALONE, blank=("any", "all")),
        Column("date", Kind.DATE, "(block|session|list)?date", filled=True),
        Column(
            "weekday",
            Kind.WEEKDAYS,
            "(week)?days?|dayof(the)?week",
            filled=True,
            taken=Taken.IF_ALONE,
            without="the rooms are no weekly pattern",
        ),
        Column("surgeons", Kind.LABELS, "(surgeon|consultant)s?", taken=Taken.IF_ALONE, blank=("any", "all")),
        Column(
            "reserve",
            Kind.DURATION,
            "(reserved?|emergency|emergencies|keptfree)(time|min|mins|minutes)?",
            "the time kept free",
            least=0,
            clock="h:mm",
        ),
    ),
)


@dataclass(frozen=True, eq=False)
class Rooms:
    """`start` is the first opening, in minutes since midnight. `opens` and `closes` count from it.

    `services` has the service that each room is kept for and `surgeons` those who may use it, as typed, or None.
    `reserve` is the minutes kept free, or NaN. With `dates` (datetime64), each room is a block. `weekdays` has seven
    flags per row from Monday, for a weekly pattern that has yet to be dated. `lines` are those of the file.
    """

    names: tuple[str, ...]
    start: float
    opens: Floats
    closes: Floats
    cost: Floats
    services: tuple[str | None, ...]
    surgeons: tuple[str | None, ...]
    reserve: Floats
    lines: Ints
    dates: np.ndarray | None = None
    weekdays: Flags | None = None

    def clock(self, minutes: float) -> str:
        return clock_time("0:00", self.start + minutes)


def as_rooms(
    rooms: RoomsLike, opens: ClockTimes, closes: ClockTimes, cost: Costs, doubts: list[str]
) -> Rooms:
    """From a count, a list of names or a table. The other arguments fill what a table leaves out."""
    table = read_columns(rooms, ROOMS) if is_table(rooms) else None
    if table is None:
        names = _names(rooms)
    else:
        table.require_no_faults()
        names = tuple(table["name"])
        doubts += table.doubts
    cited = [quoted(name) if table is None else table.table.cite_row(row) for row, name in enumerate(names)]
    if table is not None and ("date" in table or "weekday" in table):
        require("The number of blocks", len(names), len(names) <= MOST_BLOCKS, f"at most {MOST_BLOCKS}")
    else:
        _require_one_day(names, cited)
    opening = _times("opens", opens, table, names)
    length = _lengths(opening, _times("closes", closes, table, names), cited)
    start = float(opening.min())
    costs = as_vector("cost", in_order_of(names, "cost", cost), len(names), per="room", nonnegative=True)
    blank = (None,) * len(names)
    lines = np.arange(len(names)) + 1
    plain = Rooms(
        names,
        start,
        opening - start,
        opening - start + length,
        costs,
        blank,
        blank,
        np.full(len(names), np.nan),
        lines,
    )
    if table is None:
        return plain
    return replace(
        plain,
        cost=table.get("cost", costs),
        services=tuple(table["service"]),
        surgeons=tuple(table["surgeons"]),
        reserve=table["reserve"],
        lines=table.lines,
        dates=table.optional("date"),
        weekdays=None if "date" in table else table.optional("weekday"),
    )


def _require_one_day(names: tuple[str, ...], cited: list[str]) -> None:
    week = "For a week of blocks, give the table a column Date or Weekday."
    if repeated := [room for room, name in enumerate(names[: _MOST_ROOMS + 1]) if name in names[:room]]:
        problem = f"The room {cited[repeated[0]]} is listed twice; each must have a name of its own."
        raise InputError(Finding("repeated_room", problem, otherwise=week, table="rooms"))
    require("The number of rooms", len(names), len(names) <= _MOST_ROOMS, f"at most {_MOST_ROOMS}")


def _lengths(opening: Floats, closing: Floats, cited: list[str]) -> Floats:
    """The minutes for which each room is open. It may close after midnight."""
    length = np.where(closing > opening, closing - opening, closing - opening + _DAY)
    if len(backwards := np.flatnonzero((closing <= opening) & (length > LONGEST_NIGHT / 60))):
        room = backwards[0]
        problem = (
            f"The room {cited[room]} opens at {clock_time('0:00', opening[room])} and closes at "
            f"{clock_time('0:00', closing[room])}; it must close later. Afternoon times need PM or a 24-hour "
            f"clock, and a night may last {LONGEST_NIGHT // 3600} hours."
        )
        raise InputError(Finding("closes_before_opening", problem, table="rooms"))
    return length


def _names(rooms: RoomsLike) -> tuple[str, ...]:
    if isinstance(rooms, numbers.Real):
        count = as_count("rooms", rooms)
        require("rooms", float(count), count <= _MOST_ROOMS, f"at most {_MOST_ROOMS}")
        return tuple(f"Room {number + 1}" for number in range(count))
    entries = list(rooms) if isinstance(rooms, Iterable) and not isinstance(rooms, Mapping) else []
    names = tuple(map(as_text, entries))
    if not (names and all(names) and all(map(pd.api.types.is_scalar, entries))):
        raise InputError(
            "rooms must be a count, a list of names, or a file or DataFrame with the columns room, opens, "
            "closes and cost."
        )
    return names


def _times(role: str, given: ClockTimes, table: Reading | None, names: tuple[str, ...]) -> Floats:
    """A room's own cell beats the argument."""
    times = np.asarray(in_order_of(names, role, given), dtype=object)
    cells = times.tolist() if times.ndim else [given] * len(names)
    if len(cells) != len(names):
        raise InputError(
            f"{role} has {len(cells)} entries; it must be one time, or {len(names)}, one per room."
        )
    minutes = np.full(len(names), np.nan) if table is None else table[role].copy()
    unsaid = np.flatnonzero(np.isnan(minutes))
    minutes[unsaid] = read_cells([cells[room] for room in unsaid], Column(role, Kind.TIME, filled=True))
    return minutes


def on_the_days_clock(times: Floats, rooms: Rooms, cases: Cases, what: str, doubts: list[str]) -> Floats:
    """A time per case, as minutes from the first opening. One such as 1:30 may be read as PM, with a warning."""
    minutes, as_pm = since_opening(times, rooms.start, rooms.closes.max())
    if as_pm.any():
        read = [
            f"{rooms.clock(minutes[case])} for {cases.cite(case)}" for case in np.flatnonzero(as_pm).tolist()
        ]
        problem = f"{what} was read as a time in the afternoon: {listed(read)}."
        doubts.append(Finding("read_as_pm", problem, table="cases", lines=cases.lines[as_pm]))
    return minutes


def windows(cases: Cases, rooms: Rooms, doubts: list[str]) -> tuple[Floats, Floats]:
    """Each case's earliest and latest start, in minutes from the first opening. No latest start is inf."""
    end = rooms.closes.max()
    earliest = on_the_days_clock(cases.earliest, rooms, cases, "The earliest start", doubts)
    latest, as_pm = since_opening(cases.latest, rooms.start, end)
    # A deadline is not moved on a guess, unless the start of its window was moved too.
    latest[as_pm & ~since_opening(cases.earliest, rooms.start, end)[1]] -= _DAY / 2
    day = f"the rooms are open from {rooms.clock(0)} to {rooms.clock(end)}"
    for case, (first, last) in enumerate(zip(earliest, latest, strict=True)):
        problem = ""
        if first > last:
            problem = (
                f"has the window {rooms.clock(first)} to {rooms.clock(last)}, which ends before it begins."
            )
            problem += f" {_PM_HINT}"
        elif first >= end:
            problem = f"cannot start before {rooms.clock(first)}, but {day}."
            problem += " Move its window, or keep a room open later."
        elif last < 0:
            problem = f"must start by {rooms.clock(last)}, but {day}. {_PM_HINT}"
        line = [cases.lines[case]]
        if problem:
            raise InputError(
                Finding("bad_window", f"{cases.cite(case)} {problem}", table="cases", lines=line)
            )
        if first < 0:
            problem = f"{cases.cite(case)} may start from {rooms.clock(first)}, which limits nothing: {day}. {_PM_HINT}"
            doubts.append(Finding("idle_window", problem, table="cases", lines=line))
    return np.fmax(earliest, 0.0), np.where(latest < end, latest, np.inf)
