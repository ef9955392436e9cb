"""The columns of a case list beyond names and windows: its rules, its dates, and the hospital's own plan."""

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from dsopt.arguments import Floats, read_only
from dsopt.errors import InputError
from dsopt.tables.cells import as_text, as_value_text, listed, name_key, quoted
from dsopt.tables.numbers import read_number
from dsopt.tables.stamps import date_of, minute_of_day
from dsopt.tables.table import Table

_ROOM = r"(operating|or)?(room|theat(re|er)|suite)"
_PLANNED = r"(booked|planned|scheduled|sched|current|estimated|expected|est)"
# For each rule, the headings that suggest it, and what a plan may do without it.
RULES = {
    "surgeon": (
        r".*(surgeon|consultant|operator).*|doctor|physician",
        "a surgeon may be put in two rooms at once",
    ),
    "service": (
        r"(surgical)?(service|speciali?ty|department|discipline)(line|name|code)?",
        "a room may mix services",
    ),
    "rooms": (
        rf"(allowed|eligible|permitted|possible|suitable)?{_ROOM}s?(allowed)?",
        "a case may be put in any room",
    ),
    "priority": (r"(clinical|case)?(priority|urgency).*", "all cases count as equally urgent"),
    "minutes": (
        rf"{_PLANNED}?(minutes|mins?|dur(ation)?|length)(min|mins|minutes)?|(booked|estimated)time(min|mins|minutes)?",
        "every duration comes from the history",
    ),
}
OWN_PLAN = {
    "current_room": rf"{_PLANNED}?({_ROOM}(name|no|number)?|or)",
    "current_start": rf"{_PLANNED}?start(time)?|(planned|scheduled|or)?time|orschedule",
}
_DATE = re.compile(
    rf"({_PLANNED}|case|list|surgery|operation|procedure|or|{_ROOM})?(date|day)|dateof(surgery|operation)"
)
_STATUS = re.compile(r".*(status|state|outcome|cancel|comment|note|remark).*")
_CANCELLED = re.compile(r"(cancel|cxl|postponed|withdrawn|annul|storn|abgesagt).*")
_URGENCY = {
    word: level
    for level, words in enumerate(
        (
            "immediate emergency emergent",
            "urgent high",
            "expedited soon semiurgent medium",
            "routine elective normal",
            "low",
        )
    )
    for word in words.split()
}


def labels_in(table: Table, role: str) -> tuple[str | None, ...] | None:
    """A column of names, in the first spelling of each. A cell such as n/a is empty."""
    if role not in table.cells:
        return None
    spellings: dict[str, str] = {}
    return tuple(
        spellings.setdefault(name_key(cell), as_text(cell))
        if as_value_text(cell) not in ("", "tbc", "tbd")
        else None
        for cell in table.cells[role]
    )


def priorities_in(table: Table) -> Floats | None:
    """Lower is more urgent. An empty cell is NaN."""
    if "priority" not in table.cells:
        return None
    texts = [as_value_text(cell) for cell in table.cells["priority"]]
    numbers = [
        read_number(re.sub(r"^(p|priority|cat|category) ?|(?<=\d) *[-:] *[a-z].*", "", x), ".") for x in texts
    ]
    letters = [ord(text) - ord("a") + 1 if re.fullmatch("[a-f]", text) else np.nan for text in texts]
    words = [_URGENCY.get(name_key(text), np.nan) for text in texts]
    filled = np.array([bool(text) for text in texts])
    levels = min(np.array([numbers, words, letters], dtype=float), key=lambda x: np.isnan(x[filled]).sum())
    for row in np.flatnonzero(filled & np.isnan(levels)).tolist():
        raise InputError(
            f"The priority {table.cite('priority', row)} is not understood. Use numbers throughout (1 is the most "
            "urgent), or letters (A is), or the words emergency, urgent, soon, routine and low."
        )
    return read_only(levels)


def minutes_in(table: Table) -> Floats | None:
    """Booked times, as minutes or as h:mm. An empty cell is NaN."""
    if "minutes" not in table.cells:
        return None
    minutes = np.full(len(table.lines), np.nan)
    for row, cell in enumerate(table.cells["minutes"]):
        if text := re.sub(r" ?min(ute)?s?$", "", as_value_text(cell)):
            minutes[row] = minute_of_day(text) if ":" in text else read_number(text.replace(",", "."), ".")
            if not 1 <= minutes[row] <= 24 * 60:
                raise InputError(
                    f"The booked time {table.cite('minutes', row)} must be from 1 to 1,440 minutes, written "
                    "like 90 or 1:30, or be empty."
                )
    return read_only(minutes)


def own_plan_in(table: Table, asked: bool) -> tuple[tuple[str, ...], Floats] | None:
    """Each case's room and start in the hospital's plan. Columns that were only guessed may be given up."""
    if not set(OWN_PLAN) <= set(table.cells):
        if asked:
            raise InputError("The hospital's own plan needs both current_room= and current_start=.")
        return None
    rooms = tuple(as_text(cell) for cell in table.cells["current_room"])
    starts = np.array([minute_of_day(cell) for cell in table.cells["current_start"]])
    for row in np.flatnonzero(np.isnan(starts) | [not room for room in rooms]).tolist():
        trouble = (
            f"The hospital's own plan cannot be scored: line {table.lines[row]} needs a room under "
            f"{quoted(table.headings['current_room'])} and a time of day under "
            f"{quoted(table.headings['current_start'])}."
        )
        if asked:
            raise InputError(trouble)
        table.doubts.append(trouble)
        return None
    return rooms, starts


def unnamed_rules(table: Table, unused: list[str]) -> dict[str, str]:
    """A warning for each heading that looks like a rule which was not named."""
    return {
        heading: f"The case list has a column {quoted(heading)} that is not used, so {otherwise}. To use it, "
        f"pass {rule}={heading!r} to dsopt.read_cases."
        for rule, (pattern, otherwise) in RULES.items()
        for heading in unused
        if rule not in table.cells and re.fullmatch(pattern, name_key(heading))
    }


def not_one_day(cells: pd.DataFrame, cited: list[str], timed: list[str]) -> list[str]:
    """Warnings that the rows, which are all planned, span several dates or include cancelled cases."""
    doubts = []
    for heading, column in cells.items():
        key, texts = name_key(heading), [as_value_text(cell) for cell in column]
        dates = Counter(filter(None, (_date(cell, bool(_DATE.fullmatch(key))) for cell in column)))
        if len(dates) > 1 and (_DATE.fullmatch(key) or heading in timed):
            day = next(as_text(cell) for cell in column if as_text(cell))
            remedy = f"pass where={ {heading: day} } to dsopt.read_cases"
            doubts.append(
                f"The list spans {len(dates)} dates under {quoted(heading)} ({listed(list(dates), 4)}), and all its "
                f"rows are planned as one day. To plan one date, {'delete the other rows' if date_of(day) else remedy}."
            )
        ticked = ("yes", "y", "true", "1", "x") if key.startswith("cancel") or key == "iscancelled" else ()
        gone = [row for row, text in enumerate(texts) if _CANCELLED.fullmatch(text) or text in ticked]
        if gone and _STATUS.fullmatch(key):
            kept = list(dict.fromkeys(as_text(cell) for row, cell in enumerate(column) if row not in gone))
            remedy = f", or pass where={ {heading: kept} } to dsopt.read_cases" * (0 < len(kept) <= 5)
            doubts.append(
                f"Cases marked {quoted(column.iloc[gone[0]])} under {quoted(heading)} are planned like the rest: "
                f"{listed([cited[row] for row in gone])}. If they are cancelled, delete their rows{remedy}."
            )
    return doubts


def _date(cell: Any, whole: bool) -> str:
    """The date in a time stamp. In a column of dates, any other text is one too."""
    return date_of(cell) or (as_text(cell) if whole and as_value_text(cell) else "")
