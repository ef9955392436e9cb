"""The rooms with their hours and costs, and the cases' windows on the same clock."""

import numbers
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dsopt.arguments import Floats, as_count, as_vector, require
from dsopt.errors import InputError
from dsopt.planning.rooms.cases import Cases, names_in
from dsopt.planning.rooms.columns import RULES, labels_in
from dsopt.planning.wording import clock_time
from dsopt.tables.cells import as_text, as_value_text, listed, quoted
from dsopt.tables.numbers import read_number, settle_decimal
from dsopt.tables.stamps import LONGEST_NIGHT, minute_of_day
from dsopt.tables.table import Table, read_table

_DAY = 24 * 60
_MOST_ROOMS = 50
_USUAL = {
    "name": "name|(room|theatre|theater)(name)?",
    "opens": "(opens?|opening|starts?)(at|time)?|from",
    "closes": "(closes?|closing|ends?|finish)(at|time)?|to|until",
    "cost": "(cost|price).*",
}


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
    table = None
    if isinstance(rooms, numbers.Real):
        count = as_count("rooms", rooms)
        require("rooms", float(count), count <= _MOST_ROOMS, f"at most {_MOST_ROOMS}")
        names = tuple(f"Room {number + 1}" for number in range(count))
    elif isinstance(rooms, str | os.PathLike | pd.DataFrame) or hasattr(rooms, "read"):
        table = read_table(rooms, {}, usual=_USUAL, handy={"service": RULES["service"][0]}, roster=True)
        names = names_in(table, "room", "Head it Room.")
        doubts += table.doubts
        unused = [quoted(heading) for heading in table.all_headings if heading not in table.headings.values()]
        if unused and (absent := [role for role in _USUAL if role not in table.cells]):
            doubts.append(
                f"The rooms have no column headed {' or '.join(absent)}, so that comes from the arguments. "
                f"These columns are not used: {listed(unused)}."
            )
    else:
        entries = list(rooms) if isinstance(rooms, Iterable) and not isinstance(rooms, Mapping) else []
        names = tuple(map(as_text, entries))
        if not (names and all(names) and all(map(pd.api.types.is_scalar, entries))):
            raise InputError(
                "rooms must be a count, a list of names, or a file or DataFrame with the columns room, opens, "
                "closes and cost."
            )
    require("The number of rooms", len(names), len(names) <= _MOST_ROOMS, f"at most {_MOST_ROOMS}")
    cited = [quoted(name) if table is None else table.cite("name", row) for row, name in enumerate(names)]
    for room, name in enumerate(names):
        if name in names[:room]:
            raise InputError(f"The room {cited[room]} is listed twice; each must have a name of its own.")
    opening, closing = _times("opens", opens, table, cited), _times("closes", closes, table, cited)
    length = np.where(closing > opening, closing - opening, closing - opening + _DAY)
    for room in np.flatnonzero((closing <= opening) & (length > LONGEST_NIGHT / 60)).tolist():
        raise InputError(
            f"The room {cited[room]} opens at {clock_time('0:00', opening[room])} and closes at "
            f"{clock_time('0:00', closing[room])}; it must close later. Afternoon times need PM or a 24-hour "
            f"clock, and a night may last {LONGEST_NIGHT // 3600} hours."
        )
    start = float(opening.min())
    services = (table and labels_in(table, "service")) or (None,) * len(names)
    services = tuple(None if str(name).lower() in ("any", "all") else name for name in services)
    return Rooms(
        names, start, opening - start, opening - start + length, _costs(cost, table, cited), services
    )


def _times(role: str, given: Any, table: Table | None, cited: list[str]) -> Floats:
    cells = [given] * len(cited) if np.ndim(given) == 0 else list(given)
    if len(cells) != len(cited):
        raise InputError(
            f"{role} has {len(cells)} entries; it must be one time, or {len(cited)}, one per room."
        )
    if table is not None and role in table.cells:
        cells = [
            own if as_value_text(own) else cell for own, cell in zip(table.cells[role], cells, strict=True)
        ]
    minutes = np.array([minute_of_day(cell) for cell in cells])
    for room in np.flatnonzero(np.isnan(minutes)):
        raise InputError(
            f"{role} is {quoted(cells[room])} for the room {cited[room]}; it must be a time of day, such as "
            "'08:30' or '4:30 PM'."
        )
    return minutes


def _costs(given: Any, table: Table | None, cited: list[str]) -> Floats:
    costs = as_vector("cost", given, len(cited), per="room", nonnegative=True)
    if table is None or "cost" not in table.cells:
        return costs
    cells = table.cells["cost"]
    texts = [as_value_text(cell).strip("$€£¥ ") for cell in cells]
    point = np.array([read_number(text, ".") if text else np.nan for text in texts])
    comma = np.array([read_number(text, ",") if text else np.nan for text in texts])
    comma = np.where([isinstance(cell, str) for cell in cells], comma, point)
    try:
        costs = settle_decimal(point, comma, table, "cost", None)
    except InputError:
        # Only the ratios matter, so a column that can be read two ways throughout gives the same plan.
        if np.ptp(point / comma) > 1e-6:
            raise InputError(
                "The rooms' costs can be read two ways; write them with no separators."
            ) from None
        costs = np.maximum(point, comma)
    for room in np.flatnonzero(~(np.isfinite(costs) & (costs >= 0))):
        raise InputError(
            f"cost is {quoted(cells[room])} for the room {cited[room]}; it must be a number, 0 or more."
        )
    return costs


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
