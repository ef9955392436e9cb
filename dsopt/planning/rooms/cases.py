"""Read a case list or a waiting list: a name, a group and perhaps a window for the start of each case."""

from collections import Counter
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dsopt.arguments import Floats, Ints, StaysReadOnly, read_only
from dsopt.errors import Finding, InputError, Remedy
from dsopt.planning.wording import clock_time
from dsopt.tables import Column, FileOptions, Kind, Layout, Reading, TableLike, Taken, read_columns
from dsopt.tables.cells import as_text, listed, quoted
from dsopt.tables.options import Sheets, Where
from dsopt.tables.reading import account, columns_used, placed

_MOST_CASES = 2000
_ROOM = r"(operating|or)?(room|theat(re|er)|suite)"
_PLANNED = r"(booked|planned|scheduled|sched|current|estimated|expected|est)"
_ANY_START = "it limits no case's start"
SERVICE = r"(surgical)?(service|speciali?ty|department|discipline)(line|name|code)?"
_WHAT_AND_WHEN = (
    Column(
        "name",
        Kind.TEXT,
        "name|(case|patient)(name|id|no|number|ref)?",
        "the case's name",
        required=True,
        filled=True,
    ),
    Column("group", Kind.TEXT, "(case)?(group|type|kind)|(operation|procedure|surgery|visit)(type|name)?"),
    Column(
        "earliest",
        Kind.TIME,
        "earliest(start)?(time)?|from|notbefore|(start)?after|window(start|from|opens)",
        "the earliest start",
        like=".*(earl|start|after).*",
        without=_ANY_START,
    ),
    Column(
        "latest",
        Kind.TIME,
        "latest(start)?(time)?|to|until|notafter|(start)?(before|by)|window(end|to|closes)",
        "the latest start",
        like="late.*|.*(before|deadline).*",
        without=_ANY_START,
    ),
    Column("window", Kind.WINDOW, "(start|time)?window", like=".*(window|time).*", without=_ANY_START),
)
_RULES = (
    Column(
        "surgeon",
        Kind.LABEL,
        ".*(surgeon|consultant|operator).*|doctor|physician",
        taken=Taken.NEVER,
        without="a surgeon may be put in two rooms at once",
    ),
    Column("service", Kind.LABEL, SERVICE, taken=Taken.NEVER, without="a room may mix services"),
    Column(
        "rooms",
        Kind.LABELS,
        f"(allowed|eligible|permitted|possible|suitable)?{_ROOM}s?(allowed)?",
        "the rooms that a case may use",
        taken=Taken.NEVER,
        without="a case may be put in any room",
    ),
    Column(
        "priority",
        Kind.RANK,
        "(clinical|case)?(priority|urgency).*",
        taken=Taken.NEVER,
        without="all cases count as equally urgent",
    ),
    Column(
        "minutes",
        Kind.DURATION,
        f"{_PLANNED}?(minutes|mins?|dur(ation)?|length|hours)(min|mins|minutes|hours|h)?|(booked|estimated)time(min|mins|minutes)?",
        "the booked time",
        taken=Taken.NEVER,
        least=1,
        most=24 * 60,
        clock="h:mm",
        without="every duration comes from the history",
    ),
    Column(
        "ready",
        Kind.DATE,
        "(date)?ready(on|date|from)?",
        "the ready date",
        taken=Taken.NEVER,
        without="a case may be put on any date",
    ),
    Column(
        "due",
        Kind.DATE,
        "(date)?due(by|on|date)?|(target|breach)date",
        "the due date",
        taken=Taken.NEVER,
        without="no case has a due date",
    ),
)
_OWN_PLAN = (
    Column(
        "current_room",
        Kind.TEXT,
        f"{_PLANNED}?({_ROOM}(name|no|number)?|or)",
        "the room in the hospital's own plan",
        filled=True,
        taken=Taken.IF_ALONE,
        needs="current_start",
    ),
    Column(
        "current_start",
        Kind.TIME,
        f"{_PLANNED}?start(time)?|(planned|scheduled|or)?time|orschedule",
        "the start in the hospital's own plan",
        filled=True,
        taken=Taken.IF_ALONE,
        needs="current_room",
    ),
)
CASES = Layout(
    "cases",
    "the case list",
    (*_WHAT_AND_WHEN, *_RULES, *_OWN_PLAN),
    call="dsopt.read_cases",
    keeps_all=True,
    one_day=True,
)


@dataclass(frozen=True, eq=False, repr=False)
class Cases(StaysReadOnly):
    """A case list, as `read_cases` returns it.

    `earliest` and `latest` are minutes since midnight, or NaN for no limit. `groups` is None if the list has
    no such column. `lines` are those of the file, and `notes` say how it was read.

    Each rule's field is None unless its column was named, and holds None or NaN for an empty cell. `rooms` is as
    typed, and a lower entry of `priorities` is more urgent. `headings` maps arguments to the columns used, `cells`
    holds every column as read, and `source` names the file. `ready` and `due` are datetime64[D], or NaT.
    """

    names: tuple[str, ...]
    groups: tuple[str | None, ...] | None
    earliest: Floats
    latest: Floats
    lines: Ints
    notes: tuple[str, ...]
    _: KW_ONLY
    surgeons: tuple[str | None, ...] | None = None
    services: tuple[str | None, ...] | None = None
    rooms: tuple[str | None, ...] | None = None
    priorities: Floats | None = None
    minutes: Floats | None = None
    current_rooms: tuple[str, ...] | None = None
    current_starts: Floats | None = None
    headings: dict[str, str] = field(default_factory=dict)
    cells: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    source: str = ""
    ready: np.ndarray | None = None
    due: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.names)

    def cite(self, case: int) -> str:
        """One case, for a message."""
        return f"{quoted(self.names[case])} (line {self.lines[case]})"

    def to_frame(self) -> pd.DataFrame:
        """A row per case, with its window in clock times, and a column for each rule that was named."""
        ends = {
            name: ["" if np.isnan(minute) else clock_time("0:00", minute) for minute in minutes]
            for name, minutes in (("earliest", self.earliest), ("latest", self.latest))
        }
        groups = [group or "" for group in self.groups or [None] * len(self)]
        rules: dict[str, Any] = {"surgeon": self.surgeons, "service": self.services, "rooms": self.rooms}
        if self.priorities is not None:
            rules["priority"] = self.cells.get(self.headings.get("priority", ""), self.priorities)
        rules = {
            rule: list(map(as_text, cells))
            for rule, cells in (rules | {"minutes": self.minutes}).items()
            if cells is not None
        }
        dates = {"ready": self.ready, "due": self.due}
        rules |= {name: dates_as_text(days) for name, days in dates.items() if days is not None}
        return pd.DataFrame({"name": self.names, "group": groups, **ends, **rules})

    def __repr__(self) -> str:
        return f"Cases({listed([quoted(name) for name in self.names])})"

    def _repr_html_(self) -> str:
        return account(f"{len(self)} cases. {columns_used(self.headings)}", self.to_frame(), self.notes)


def dates_as_text(dates: np.ndarray) -> list[str]:
    return ["" if np.isnat(date) else str(date) for date in dates]


def read_cases(
    path: TableLike,
    *,
    name: str | None = None,
    group: str | None = None,
    earliest: str | None = None,
    latest: str | None = None,
    window: str | None = None,
    surgeon: str | None = None,
    service: str | None = None,
    rooms: str | None = None,
    priority: str | None = None,
    minutes: str | None = None,
    current_room: str | None = None,
    current_start: str | None = None,
    ready: str | None = None,
    due: str | None = None,
    where: Where | None = None,
    sheet: Sheets | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    hidden: bool | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    clock: str | None = None,
    unit: str | None = None,
    missing: object = None,
    timezone: str | None = None,
) -> Cases:
    """Read a case list from a text file, a workbook, an open file or a DataFrame.

    The arguments up to `due` name columns. For the first five, the usual headings are looked for. A case
    may start between its `earliest` and `latest` clock times. A `window` column holds both, as in 08:00-10:00.

    A rule applies only if its column is named. A `surgeon`'s cases follow one another in one room. A room takes one
    `service` in a day. `rooms` lists the rooms that a case may use. `priority` says who is postponed last: 1 is the
    most urgent. `minutes` is the booked time, used for a procedure with little or no history.

    `current_room` and `current_start` hold the hospital's own plan, which is then scored too; their usual headings
    are looked for. In a week, a case is booked no sooner than its `ready` date, and by its `due` date where it can
    be. The rest are the file options of `read_durations`.
    """
    named = {"name": name, "group": group, "earliest": earliest, "latest": latest, "window": window}
    named |= {"surgeon": surgeon, "service": service, "rooms": rooms, "priority": priority}
    named |= {"minutes": minutes, "ready": ready, "due": due}
    named |= {"current_room": current_room, "current_start": current_start}
    options = FileOptions(
        where, sheet, encoding, delimiter, hidden, decimal, dayfirst, clock, unit, missing, timezone
    )
    reading = read_columns(path, CASES, named, options)
    _check(reading)
    reading.warn()
    return Cases(
        tuple(reading["name"]),
        reading.labels("group"),
        read_only(np.fmin(reading["earliest"], reading["window"][:, 0])),
        read_only(np.fmin(reading["latest"], reading["window"][:, 1])),
        read_only(reading.lines),
        reading.notes,
        surgeons=reading.labels("surgeon"),
        services=reading.labels("service"),
        rooms=reading.labels("rooms"),
        priorities=reading.optional("priority"),
        minutes=reading.optional("minutes"),
        current_rooms=reading.labels("current_room"),
        current_starts=reading.optional("current_start"),
        headings=reading.headings,
        cells={heading: tuple(cells) for heading, cells in reading.table.others.items()},
        source=reading.source,
        ready=reading.optional("ready"),
        due=reading.optional("due"),
    )


def _check(reading: Reading) -> None:
    if len(reading) > _MOST_CASES:
        problem = f"The list has {len(reading):,} cases; it must have at most {_MOST_CASES:,}."
        remedy = Remedy("where", purpose="to choose a part of a longer list")
        raise InputError(placed(Finding("too_many_cases", problem, remedy), CASES))
    filled = reading.filled
    twice = filled["window"] & (filled["earliest"] | filled["latest"])
    reading.reject("window", twice, "stands beside an earliest or latest start; keep one of them")
    reading.reject("due", reading["due"] < reading["ready"], "is before the ready date")
    reading.require_no_faults()
    if repeated := [quoted(name) for name, count in Counter(reading["name"]).items() if count > 1]:
        problem = f"Each row is planned as a case, though some share a name: {listed(repeated)}."
        reading.doubt(Finding("repeated_names", problem))
