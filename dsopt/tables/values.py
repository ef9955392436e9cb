"""The cells of a declared column as the values of its kind."""

import numbers
import re
from collections.abc import Callable

import numpy as np

from dsopt.arguments import Flags, Floats
from dsopt.errors import Finding, Remedy
from dsopt.tables.cells import as_text, as_value_text, distinct, name_key, quoted
from dsopt.tables.clock import weekdays_of, window_of
from dsopt.tables.columns import Column, Kind
from dsopt.tables.labels import read_labels
from dsopt.tables.numbers import read_number, read_numbers
from dsopt.tables.spans import UNIT_NAMES, read_spans, stated_unit
from dsopt.tables.stamps import minute_of_day
from dsopt.tables.table import Table

YES = ("yes", "y", "true", "1", "x", "✓", "✔", "ja", "j", "oui", "si", "sí")
_ANSWERS = dict.fromkeys(YES, 1.0) | dict.fromkeys(("no", "n", "false", "0", "nein", "non"), 0.0)
_URGENCIES = (
    "immediate emergency emergent",
    "urgent high",
    "expedited soon semiurgent medium",
    "routine elective normal",
    "low",
)
_URGENCY = {word: level for level, words in enumerate(_URGENCIES) for word in words.split()}
_NO_LIMIT = ("any", "any time", "anytime")
_BLANK = {
    Kind.TIME: _NO_LIMIT,
    Kind.WINDOW: _NO_LIMIT,
    Kind.TIME_OR_MINUTES: _NO_LIMIT,
    Kind.WEEKDAYS: ("any", "all", "daily", "every day"),
}
_WORDS = (Kind.TEXT, Kind.LABEL)


def filled_cells(table: Table, column: Column, unread: Flags) -> Flags:
    """Which cells hold something. Words such as n/a are nothing, except in a name. `unread` cells gave no value."""
    cells = table.cells[column.name]
    text_of = as_text if column.kind in _WORDS else as_value_text
    blank = {"", *column.blank, *_BLANK.get(column.kind, ())}
    suspects = np.flatnonzero(unread | bool(column.blank) | (column.kind is Kind.LABELS))
    values, codes = distinct([cells[row] for row in suspects.tolist()])
    filled = np.ones(len(cells), dtype=bool)
    filled[suspects] = np.array([text_of(value).lower() not in blank for value in values], dtype=bool)[codes]
    return filled


def read_values(table: Table, column: Column) -> np.ndarray:
    """Any kind but dates and moments, which are read together. What cannot be read is NaN, as if it were empty."""
    role = column.name
    match column.kind:
        case Kind.TEXT:
            return table.labels(role)
        case Kind.LABEL:
            return read_labels(table, role, may_be_empty=not column.filled)
        case Kind.LABELS:
            return _each(
                table, role, lambda cell: as_text(re.sub(r"\s*\n\s*", "; ", str(cell).strip())), object
            )
        case Kind.NUMBER | Kind.COUNT:
            return read_numbers(table, role, large=column.large)
        case Kind.SHARE:
            return _each(table, role, _share)
        case Kind.RANK:
            return _ranks(table, role)
        case Kind.YES_NO:
            return _each(table, role, lambda cell: _ANSWERS.get(as_value_text(cell), np.nan))
        case Kind.DURATION:
            return _minutes(table, column)
        case Kind.TIME:
            return _each(table, role, minute_of_day)
        case Kind.WINDOW:
            return _each(table, role, window_of).reshape(-1, 2)
        case Kind.TIME_OR_MINUTES:
            return _each(table, role, _time_or_number).reshape(-1, 2)
        case Kind.WEEKDAYS:
            return _each(table, role, weekdays_of, bool).reshape(-1, 7)
    raise NotImplementedError(column.kind)


def _each(table: Table, role: str, read: Callable[[object], object], dtype: type = float) -> np.ndarray:
    values, codes = distinct(table.cells[role])
    return np.array([read(value) for value in values], dtype=dtype)[codes]


def _time_or_number(cell: object) -> tuple[float, float]:
    """Digits with a leading zero, such as 0830, are a time of day."""
    if isinstance(cell, numbers.Real):
        return np.nan, float(cell)
    if isinstance(cell, str) and re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?", text := as_value_text(cell)):
        return np.nan, float(text)
    return minute_of_day(cell), np.nan


def _share(cell: object) -> float:
    found = re.fullmatch(r"(\d*[.,]?\d+) ?(%?)", as_value_text(cell))
    share = float(found[1].replace(",", ".")) / (100 if found[2] else 1) if found else np.nan
    return share if share <= 1 else np.nan


def _ranks(table: Table, role: str) -> Floats:
    """Numbers, words or letters: whichever reads most of the column."""
    values, codes = distinct(table.cells[role])
    texts = [as_value_text(value) for value in values]
    bare = [re.sub(r"^(p|priority|cat|category) ?|(?<=\d) *[-:] *[a-z].*", "", text) for text in texts]
    readings = [
        [read_number(text, ".") for text in bare],
        [_URGENCY.get(name_key(text), np.nan) for text in texts],
        [ord(text) - ord("a") + 1 if re.fullmatch("[a-f]", text) else np.nan for text in texts],
    ]
    return min(np.array(readings, dtype=float)[:, codes], key=lambda ranks: np.isnan(ranks).sum())


def _minutes(table: Table, column: Column) -> Floats:
    """Plain numbers have the unit that was given, or else that of the heading, or else they are minutes."""
    role = column.name
    options = table.options
    heading = f"{table.headings[role]} {table.units.get(role, '')}".strip()
    # In "Length each day", the day is no unit.
    stated = stated_unit(re.sub(r"(?i)days?", "", heading))
    unit = options.unit or stated or "min"
    spans = read_spans(table, role, unit=unit, clock=options.clock or column.clock)
    minutes = np.round(spans.seconds, 6) / 60
    numbers = minutes[spans.plain & (minutes > 0)]
    if not len(numbers) or options.unit:
        return minutes
    if unit != "min":
        problem = f"The numbers under {quoted(heading)} are {UNIT_NAMES[unit]}, as the heading says."
        table.notes.append(Finding("unit_from_heading", problem, argument=role))
    elif not stated and numbers.max() <= 12 and (numbers % 1).any():
        problem = (
            f"The numbers under {quoted(heading)} were read as minutes, but none is over {numbers.max():g}."
        )
        remedy = Remedy("unit", ("h", "min"), purpose="to say whether they are hours")
        table.doubts.append(Finding("unit", problem, remedy, argument=role))
    return minutes
