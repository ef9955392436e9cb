"""The rooms with their hours and costs, and the cases' windows on the same clock."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dsopt.arguments import Floats, as_count, as_vector, require
from dsopt.errors import InputError
from dsopt.planning.rooms.cases import SERVICE, Cases
from dsopt.planning.wording import clock_time
from dsopt.tables import Column, Kind, Layout, Reading, Taken, in_order_of, is_table, read_cells, read_columns
from dsopt.tables.cells import as_text, quoted
from dsopt.tables.stamps import LONGEST_NIGHT

_DAY = 24 * 60
_MOST_ROOMS = 50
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
            "cost", Kind.NUMBER, "(cost|price).*", filled=True, least=0, like=".*", without=_FROM_ARGUMENT
        ),
        Column("service", Kind.LABEL, SERVICE, taken=Taken.IF_ALONE, blank=("any", "all")),
    ),
)


@dataclass(frozen=True, eq=False)
class Rooms:
    """`start` is the first opening, in minutes since midnight. `opens` and `closes` count from it.

    `services` has the service that each room is kept for, or None.
    """

    names: tuple[str, ...]
    start: float
    opens: Floats
    closes: Floats
    cost: Floats
    services: tuple[str | None, ...]

    def clock(self, minutes: float) -> str:
        return clock_time("0:00", self.start + minutes)


def as_rooms(rooms: Any, opens: Any, closes: Any, cost: Any, doubts: list[str]) -> Rooms:
    """From a count, a list of names or a table. The other arguments fill what a table leaves out."""
    table = read_columns(rooms, ROOMS) if is_table(rooms) else None
    if table is None:
        names = _names(rooms)
    else:
        table.require_no_faults()
        names = tuple(table["name"])
        doubts += table.doubts
    require("The number of rooms", len(names), len(names) <= _MOST_ROOMS, f"at most {_MOST_ROOMS}")
    cited = [quoted(name) if table is None else table.table.cite_row(row) for row, name in enumerate(names)]
    for room, name in enumerate(names):
        if name in names[:room]:
            raise InputError(f"The room {cited[room]} is listed twice; each must have a name of its own.")
    opening = _times("opens", opens, table, names)
    closing = _times("closes", closes, table, names)
    length = np.where(closing > opening, closing - opening, closing - opening + _DAY)
    for room in np.flatnonzero((closing <= opening) & (length > LONGEST_NIGHT / 60)).tolist():
        raise InputError(
            f"The room {cited[room]} opens at {clock_time('0:00', opening[room])} and closes at "
            f"{clock_time('0:00', closing[room])}; it must close later. Afternoon times need PM or a 24-hour "
            f"clock, and a night may last {LONGEST_NIGHT // 3600} hours."
        )
    start = float(opening.min())
    services = (None,) * len(names) if table is None else tuple(table["service"])
    costs = as_vector("cost", in_order_of(names, "cost", cost), len(names), per="room", nonnegative=True)
    if table is not None and "cost" in table:
        costs = table["cost"]
    return Rooms(names, start, opening - start, opening - start + length, costs, services)


def _names(rooms: Any) -> tuple[str, ...]:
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


def _times(role: str, given: Any, table: Reading | None, names: tuple[str, ...]) -> Floats:
    """A room's own cell beats the argument."""
    given = in_order_of(names, role, given)
    cells = [given] * len(names) if np.ndim(given) == 0 else list(given)
    if len(cells) != len(names):
        raise InputError(
            f"{role} has {len(cells)} entries; it must be one time, or {len(names)}, one per room."
        )
    minutes = np.full(len(names), np.nan) if table is None else table[role].copy()
    unsaid = np.flatnonzero(np.isnan(minutes))
    minutes[unsaid] = read_cells([cells[room] for room in unsaid], Column(role, Kind.TIME, filled=True))
    return minutes


def on_the_days_clock(times: Floats, rooms: Rooms) -> Floats:
    """Minutes since midnight as minutes from the first opening, in a day that may pass midnight."""
    times = times - rooms.start
    return np.where((times < 0) & (times + _DAY <= rooms.closes.max()), times + _DAY, times)


def windows(cases: Cases, rooms: Rooms, doubts: list[str]) -> tuple[Floats, Floats]:
    """Each case's earliest and latest start, in minutes from the first opening. No latest start is inf."""
    end = rooms.closes.max()
    earliest, latest = on_the_days_clock(cases.earliest, rooms), on_the_days_clock(cases.latest, rooms)
    day = f"the rooms are open from {rooms.clock(0)} to {rooms.clock(end)}"
    hint = "Afternoon times need PM or a 24-hour clock."
    for case in range(len(cases)):
        first, last = earliest[case], latest[case]
        if first > last:
            raise InputError(
                f"{cases.cite(case)} has the window {rooms.clock(first)} to {rooms.clock(last)}, which ends "
                f"before it begins. {hint}"
            )
        if first >= end:
            raise InputError(
                f"{cases.cite(case)} cannot start before {rooms.clock(first)}, but {day}. "
                "Move its window, or keep a room open later."
            )
        if last < 0:
            raise InputError(f"{cases.cite(case)} must start by {rooms.clock(last)}, but {day}. {hint}")
        if first < 0:
            doubts.append(
                f"{cases.cite(case)} may start from {rooms.clock(first)}, which limits nothing: {day}. {hint}"
            )
    return np.fmax(earliest, 0.0), np.where(latest < end, latest, np.inf)
