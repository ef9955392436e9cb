"""Read tomorrow's case list: a name, a group and perhaps a window for the start of each case."""

import io
import os
import re
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from dsopt.arguments import Floats, Ints, StaysReadOnly, read_only
from dsopt.errors import DataWarning, InputError
from dsopt.planning.rooms import columns
from dsopt.planning.wording import clock_time
from dsopt.tables.cells import as_text, as_value_text, listed, name_key, quoted
from dsopt.tables.stamps import minute_of_day, share_meridiem
from dsopt.tables.table import Table, read_table

_USUAL = {
    "name": "name|(case|patient)(name|id|no|number|ref)?",
    "group": "(case)?(group|type|kind)|(operation|procedure|surgery|visit)(type|name)?",
    "earliest": "earliest(start)?(time)?|from|notbefore|(start)?after|window(start|from|opens)",
    "latest": "latest(start)?(time)?|to|until|notafter|(start)?(before|by)|window(end|to|closes)",
    "window": "(start|time)?window",
}
_TIME_LIKE = re.compile("earl|late|window|start|time|before|after|deadline")
_WINDOW_FORMS = (
    r"(?:from |between )?(?P<earliest>.+?) ?(?:[-–—]|\bto\b|\band\b) ?(?P<latest>.+)",
    r"(?:from|after|not before|>=?) ?(?P<earliest>.+)",
    r"(?:by|before|until|not after|<=?|[-–—]) ?(?P<latest>.+)",
    r"(?P<earliest>.+?) ?[-–—]",
)
_ANY_TIME = ("", "any", "any time", "anytime")
_MOST_CASES = 200
# Past the size of any file that the reader takes.
_MOST_BYTES = 2**30


@dataclass(frozen=True, eq=False, repr=False)
class Cases(StaysReadOnly):
    """A case list, as `read_cases` returns it.

    `earliest` and `latest` are minutes since midnight, or NaN for no limit. `groups` is None if the list has
    no such column. `lines` are those of the file, and `notes` say how it was read.

    Each rule's field is None unless its column was named, and holds None or NaN for an empty cell. `rooms` is as
    typed, and a lower entry of `priorities` is more urgent. `headings` maps arguments to the columns used, `cells`
    holds every column as read, and `source` names the file.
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
        return pd.DataFrame({"name": self.names, "group": groups, **ends, **rules})

    def __repr__(self) -> str:
        return f"Cases({listed([quoted(name) for name in self.names])})"

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        table = self.to_frame().to_html(index=False, border=0)
        used = ", ".join(
            f"{quoted(heading)} as {role.replace('_', ' ')}" for role, heading in self.headings.items()
        )
        table = f"<p>{len(self)} cases. Columns used: {escape(used)}.</p>{table}"
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}<ul>{notes}</ul></div>'


def read_cases(
    path: Any,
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
    where: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    hidden: bool | None = None,
) -> Cases:
    """Read a case list from a text file, a workbook, an open file or a DataFrame.

    The arguments up to `current_start` name columns. For the first five, the usual headings are looked for. A case
    may start between its `earliest` and `latest` clock times. A `window` column holds both, as in 08:00-10:00.

    A rule applies only if its column is named. A `surgeon`'s cases follow one another in one room. A room takes one
    `service` in a day. `rooms` lists the rooms that a case may use. `priority` says who is postponed last: 1 is the
    most urgent. `minutes` is the booked time, used for a procedure with little or no history.

    `current_room` and `current_start` hold the hospital's own plan, which is then scored too; their usual headings
    are looked for. `where` keeps only the rows that match, such as {"Date": "2024-03-04"}.
    """
    named = {"name": name, "group": group, "earliest": earliest, "latest": latest, "window": window}
    named |= {
        "surgeon": surgeon,
        "service": service,
        "rooms": rooms,
        "priority": priority,
        "minutes": minutes,
    }
    named |= {"current_room": current_room, "current_start": current_start}
    form: dict[str, Any] = {"sheet": sheet, "encoding": encoding, "delimiter": delimiter, "hidden": hidden}
    form |= {"roster": True, "where": where, "call": "dsopt.read_cases"}
    source = _reopener(path)
    table = read_table(source(), named, usual=_USUAL, handy=columns.OWN_PLAN, **form)
    names = names_in(table, "case", "Head it Name, or pass name= to dsopt.read_cases.")
    if len(names) > _MOST_CASES:
        raise InputError(
            f"The list has {len(names):,} cases; it must have at most {_MOST_CASES}, for one day. To choose a day "
            "from a longer list, pass where= to dsopt.read_cases."
        )
    if repeated := [quoted(text) for text, count in Counter(names).items() if count > 1]:
        table.doubts.append(f"Each row is planned as a case, though some share a name: {listed(repeated)}.")
    keys = Counter(map(name_key, table.all_headings))
    every = {heading: heading for heading in table.all_headings if keys[name_key(heading)] == 1}
    whole = read_table(source(), every, **form)
    cells = {x: tuple(whole.cells[x]) for x in every} if np.array_equal(whole.lines, table.lines) else {}
    own = columns.own_plan_in(table, asked=current_room is not None or current_start is not None)
    headings = {role: x for role, x in table.headings.items() if own or role not in columns.OWN_PLAN}
    _report_unused(table, [heading for heading in table.all_headings if heading not in headings.values()])
    cited = [f"{quoted(text)} (line {line})" for text, line in zip(names, table.lines, strict=True)]
    timed = [table.headings[role] for role in ("earliest", "current_start") if role in table.headings]
    table.doubts.extend(columns.not_one_day(pd.DataFrame(cells, dtype=object), cited, timed))
    starts = np.array([_window(table, row, names[row]) for row in range(len(names))])
    table.notes.extend(
        f"Rows left out, as {why}: {len(lines):,}." for why, lines in table.passed.items() if "where" in why
    )
    cases = Cases(
        names,
        tuple(table.labels("group")) if "group" in table.cells else None,
        read_only(starts[:, 0]),
        read_only(starts[:, 1]),
        read_only(table.lines),
        (*table.notes, *table.doubts),
        surgeons=columns.labels_in(table, "surgeon"),
        services=columns.labels_in(table, "service"),
        rooms=tuple(as_text(x) if as_value_text(x) else None for x in table.cells["rooms"])
        if rooms
        else None,
        priorities=columns.priorities_in(table),
        minutes=columns.minutes_in(table),
        current_rooms=own and own[0],
        current_starts=read_only(own[1]) if own else None,
        headings={role: heading for role, heading in headings.items() if role in named},
        cells=cells,
        source=os.path.basename(path if isinstance(path, str | os.PathLike) else _name_of(path)),
    )
    for doubt in table.doubts:
        warnings.warn(doubt, DataWarning, stacklevel=2)
    return cases


def _name_of(source: Any) -> str:
    return "" if isinstance(source, pd.DataFrame) else str(getattr(source, "name", ""))


def _reopener(source: Any) -> Callable[[], Any]:
    """The list is read twice, and an open file can be read only once."""
    if isinstance(source, pd.DataFrame) or not hasattr(source, "read"):
        return lambda: source
    data = source.read(_MOST_BYTES)
    return lambda: io.StringIO(data, newline="") if isinstance(data, str) else io.BytesIO(data)


def _report_unused(table: Table, unused: list[str]) -> None:
    rules = columns.unnamed_rules(table, unused)
    table.doubts.extend(rules.values())
    if unused := [heading for heading in unused if heading not in rules]:
        missed = any(_TIME_LIKE.search(name_key(heading)) for heading in unused)
        advice = " If one limits a case's start, head it Earliest, Latest or Window." * missed
        sentence = f"The case list's other columns are not used: {listed([quoted(x) for x in unused])}."
        (table.doubts if missed else table.notes).append(sentence + advice)


def names_in(table: Table, what: str, advice: str) -> tuple[str, ...]:
    """Each row's name. Unlike a past duration, no case or room may be dropped."""
    if "name" not in table.cells:
        columns = listed([quoted(heading) for heading in table.all_headings], 30)
        raise InputError(f"No column holds the {what}s' names; the columns are {columns}. {advice}")
    for line, reason in table.broken.items():
        raise InputError(f"Line {line} {reason}. A cell that holds {table.delimiter!r} must be in quotes.")
    names = tuple(table.labels("name"))
    if None in names:
        raise InputError(f"The {what} on line {table.lines[names.index(None)]} has no name; give it one.")
    return names


def _window(table: Table, row: int, name: str) -> tuple[float, float]:
    cells: dict[str, Any] = {
        role: table.cells[role][row] for role in ("earliest", "latest", "window") if role in table.cells
    }
    cells = {role: cell for role, cell in cells.items() if as_value_text(cell) not in _ANY_TIME}
    case = f"{quoted(name)} (line {table.lines[row]})"
    if "window" in cells:
        if len(cells) > 1:
            raise InputError(f"{case} has both a window and an earliest or latest start; keep one of them.")
        for form in _WINDOW_FORMS:
            found = re.fullmatch(form, as_text(cells["window"]).lower())
            texts = found.groupdict() if found else {}
            if len(texts) == 2:
                texts = dict(zip(texts, share_meridiem(*texts.values()), strict=True))
            ends = {role: minute_of_day(text) for role, text in texts.items()}
            if ends and not np.isnan(list(ends.values())).any():
                return ends.get("earliest", np.nan), ends.get("latest", np.nan)
        raise InputError(
            f"{case} has the window {quoted(cells['window'])}; it must look like '08:00-10:00', "
            "'after 13:00' or 'before 10:00', or be empty."
        )
    ends = {role: minute_of_day(cell) for role, cell in cells.items()}
    for role, minute in ends.items():
        if np.isnan(minute):
            raise InputError(
                f"{case} has the {role} start {quoted(cells[role])}; it must be a time of day, such as "
                "'08:30' or '1:30 PM', or be empty."
            )
    return ends.get("earliest", np.nan), ends.get("latest", np.nan)
