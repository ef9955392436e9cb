"""Read a column of durations: numbers, 1:30, 0:12:30, 45 min, 1h 30m, PT45M or spreadsheet times."""

import datetime
import numbers
import re
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats
from dsopt.errors import Finding, InputError, Remedy
from dsopt.tables.cells import UNITS, Cell, as_text, as_value_text, distinct
from dsopt.tables.numbers import NUMBER, read_number, settle_decimal
from dsopt.tables.table import Table

SECONDS = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
UNIT_NAMES = {"ms": "milliseconds", "s": "seconds", "min": "minutes", "h": "hours", "d": "days"}
_PART = re.compile(rf"({NUMBER}) ?([a-z]+)?\.?(?:,? and |, | )?")
_COLONS = re.compile(
    r"(?:(-?\d{1,6}(?= ?d)|\d{1,6}(?=[.: ]\d\d:\d\d:\d\d))(?: ?d(?:ays?)?,? ?\+?|[.: ])"
    r"|(?:1899-12-3[01]|1900-01-00)[ t])?"
    r"(\d{1,6}):([0-5]?\d)(?::([0-5]?\d))?([.,]\d+)? ?([a-z]+)?"
)
# Nearly every cell is such a number. One with three decimals may have a second reading.
_PLAIN = re.compile(r"[0-9]{1,9}(\.([0-9]{1,2}|[0-9]{4,20}))?")
_TIMES = (datetime.time, datetime.date, datetime.timedelta, np.timedelta64)
# How a cell gives its duration.
_NUMBER, _TWO_PARTS, _TYPED, _WITH_UNIT = range(4)
_NOTHING = (np.nan, np.nan, _WITH_UNIT)
_SETTLE_CLOCK = Remedy("clock", ("h:mm", "m:ss"), purpose="to settle it")


class Spans(NamedTuple):
    """Each row's seconds (NaN if it has none), a sentence on how they were read, and which were plain numbers."""

    seconds: Floats
    form: str
    plain: np.ndarray


def read_spans(table: Table, role: str, *, unit: str, clock: str | None) -> Spans:
    """`unit` is that of plain numbers."""
    values, codes = distinct(table.cells[role])
    readings = np.array([_readings(value, SECONDS[unit]) for value in values], dtype=float)
    readings = readings.reshape(-1, 3)[codes]
    seconds = settle_decimal(readings[:, 0], readings[:, 1], table, role)
    kinds = np.where(np.isnan(seconds), np.nan, readings[:, 2])
    two_parts = kinds == _TWO_PARTS
    typed = kinds == _TYPED
    plain = kinds == _NUMBER
    forms = [f"plain numbers are {UNIT_NAMES[unit]}"] if plain.any() else []
    if two_parts.any():
        settled = clock or _settle_clock(seconds, two_parts, table, role, unit)
        seconds = np.where(two_parts & (settled == "m:ss"), seconds / 60, seconds)
        forms.append(f"1:30 is {'a minute' if settled == 'm:ss' else 'an hour'} and a half")
    if typed.any():
        scale = _typed_scale(seconds, typed, table, role, clock)
        seconds = seconds * scale
        forms.append(
            "cells that hold a time are taken at their value"
            if (scale == 1).all()
            else f"a time that shows as 1:30 is {'a minute' if scale.min() < 1 else 'an hour'} and a half"
        )
    if (kinds == _WITH_UNIT).any():
        forms.append("text such as 0:12:30 or 45 min carries its own unit")
    form = "; ".join(forms)
    return Spans(seconds, f"{form[:1].upper()}{form[1:]}.", plain)


def stated_unit(text: str) -> str | None:
    """The one unit that a heading such as "Duration (s)" names."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", text)
    units = {
        UNITS[word.lower()]
        for word in words
        if word.lower() in UNITS and (len(word) > 1 or word == words[-1])
    }
    return units.pop() if len(units) == 1 else None


def _stated_clock(table: Table, role: str) -> str | None:
    heading = f"{table.headings[role]} {table.units.get(role, '')}".lower()
    in_hours = re.search(r"h+\W?mm|\bhours?\b", heading)
    in_minutes = re.search(r"m+\W?ss|min\W?sec", heading)
    return None if bool(in_hours) == bool(in_minutes) else "h:mm" if in_hours else "m:ss"


def _typed_scale(seconds: Floats, typed: np.ndarray, table: Table, role: str, clock: str | None) -> Floats:
    """A spreadsheet stores 3:20 as hours and minutes, whatever was meant. What each row must be multiplied by."""
    row = int(np.argmax(typed))
    same = np.ones(len(seconds))
    whole = typed & (np.round(seconds) % 60 == 0)
    in_whole_minutes = whole.sum() >= 0.9 * typed.sum()
    if type(table.cells[role][row]).__module__.startswith(
        ("pandas", "numpy")
    ):  # No spreadsheet guessed at these.
        return same
    meant = clock or ("m:ss" if _stated_clock(table, role) == "m:ss" else None)
    if meant is None:
        if in_whole_minutes and (hours := np.median(seconds[typed]) / 3600) > 8:
            problem = f"Times such as {table.cite(role, row)} typically last {hours:.3g} hours."
            remedies = [
                Remedy("clock", ("m:ss",), purpose="if they were typed as minutes and seconds"),
                Remedy("clock", ("h:mm",), purpose="if they are right"),
            ]
            table.doubts.append(Finding("clock", problem, remedies))
        return same
    letters = set(
        re.sub(r'".*?"|\[[^hms].*?\]', "", table.number_format(role, int(table.lines[row])).lower())
    )
    shows = {"h": "h:mm", "s": "m:ss"}.get("".join(letters & {"h", "s"}))
    if meant == "h:mm":
        return np.where(typed, 60.0, 1.0) if shows == "m:ss" else same
    # 0:05:00 is five minutes either way, unless the sheet shows it as 0:05.
    if shows == "m:ss" or not in_whole_minutes or (shows is None and np.median(seconds[typed]) < 3600):
        return same
    if clock is None:
        problem = (
            f"{table.cite(role, row)} and its like are stored as hours and minutes, but were read as minutes and "
            "seconds, as the heading says."
        )
        table.doubts.append(Finding("clock", problem, _SETTLE_CLOCK))
    return np.where(whole, 1 / 60, 1.0)


def _readings(cell: Cell, unit: float) -> tuple[float, float, int]:
    """Seconds with a decimal point, seconds with a decimal comma, and how the cell gives them."""
    if not isinstance(cell, str):
        seconds = _typed_seconds(cell, unit)
        return seconds, seconds, _TYPED if isinstance(cell, _TIMES) else _NUMBER
    if _PLAIN.fullmatch(cell):
        return float(cell) * unit, np.nan if "." in cell else float(cell) * unit, _NUMBER
    text = as_value_text(cell)
    if text.startswith("(") and text.endswith(")"):  # An accountant's minus sign.
        text = "-" + text[1:-1]
    if colons := _COLONS.fullmatch(text):
        return _from_colons(colons, 1)
    sign = -1 if text.startswith("-") else 1
    text = text.lstrip("+-").strip()
    if colons := _COLONS.fullmatch(text):
        return _from_colons(colons, sign)
    if re.fullmatch(r"p(\d+d)?t[\d.,hms]+", text):
        text = text[1:].replace("t", "")
    point = comma = 0.0
    end = 0
    previous = np.inf
    while part := _PART.match(text, end):
        # A bare number has the column's unit, or the next smaller one as in 1h30.
        bare = unit if end == 0 else {3600: 60, 60: 1}.get(int(previous), np.nan)
        size = SECONDS.get(UNITS.get(part[2], ""), np.nan) if part[2] else bare
        if not size < previous or (not part[2] and part.end() < len(text)):
            return _NOTHING
        point += read_number(part[1], ".") * size
        comma += read_number(part[1], ",") * size
        end = part.end()
        previous = size
    kind = _NUMBER if re.fullmatch(NUMBER, text) else _WITH_UNIT
    return (sign * point, sign * comma, kind) if text and end == len(text) else _NOTHING


def _typed_seconds(cell: Cell, unit: float) -> float:
    if isinstance(cell, float):
        return cell * unit
    if isinstance(cell, bool) or not as_text(cell):
        return np.nan
    if isinstance(cell, np.timedelta64):
        return float(cell / np.timedelta64(1, "s"))
    if isinstance(cell, numbers.Number):
        return read_number(str(cell).lower(), ".") * unit
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    if isinstance(cell, datetime.time):
        return cell.hour * 3600 + cell.minute * 60 + cell.second + cell.microsecond / 1e6
    if isinstance(cell, datetime.date) and (cell.year <= 1900 or cell.year == 1904):
        # A day or more, in a time-of-day format, comes as a date just after the workbook's day 0.
        day_0 = datetime.date(1904, 1, 1) if cell.year == 1904 else datetime.date(1899, 12, 31)
        time = _typed_seconds(cell.time(), unit) if isinstance(cell, datetime.datetime) else 0
        return max(cell.toordinal() - day_0.toordinal(), 0) * 86400 + time
    return np.nan


def _from_colons(match: re.Match[str], sign: int) -> tuple[float, float, int]:
    days, first, second, third, fraction, word = match.groups()
    lead = int(first)
    unit = UNITS.get(word)
    if word in ("am", "pm") and lead <= 12:  # A duration in a time-of-day format: 12:45 AM is 45 minutes.
        lead = lead % 12 + 12 * (word == "pm")
        unit = "h"
    if word and unit not in ("h", "min", "s"):
        return _NOTHING
    rest = float("0." + fraction[1:]) if fraction else 0.0
    if third is None and not days and (fraction or unit in ("min", "s")):
        seconds = lead * 60 + int(second) + rest
    else:
        seconds = int(days or 0) * 86400 + lead * 3600 + int(second) * 60 + int(third or 0) + rest
    return sign * seconds, sign * seconds, _WITH_UNIT if third or fraction or word or days else _TWO_PARTS


def _settle_clock(seconds: Floats, two_parts: np.ndarray, table: Table, role: str, unit: str) -> str:
    """Whether 1:30 is an hour and a half or a minute and a half."""
    if stated := _stated_clock(table, role):
        return stated
    if unit in ("h", "s"):
        return "h:mm" if unit == "h" else "m:ss"
    hours = float(np.median(np.abs(seconds[two_parts]))) / 3600
    others = seconds[~two_parts & (seconds > 0)]
    # Beside other forms the nearer reading must be near. Alone, the other one must be absurd for a job:
    # typically under 3 minutes, or over 12 hours.
    ratio = hours * 3600 / np.median(others) if len(others) else np.nan
    if hours == 0 or 0.2 < ratio < 5 or (hours < 3 and not ratio > 12):
        clock = "h:mm"
    elif hours > 12 or (0.2 < ratio / 60 < 5 and hours >= 3):
        clock = "m:ss"
    else:
        clock = ""
    example = table.cite(role, int(np.argmax(two_parts)))
    if not clock:
        problem = f"{example} is either hours and minutes or minutes and seconds, and the file does not settle which."
        raise InputError(Finding("clock", problem, _SETTLE_CLOCK))
    if hours > 0:
        problem = (
            f"{example} and its like were read as {clock}, since the other reading gives unlikely durations."
        )
        table.doubts.append(Finding("clock", problem, _SETTLE_CLOCK))
    return clock
