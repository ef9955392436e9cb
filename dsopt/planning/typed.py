"""What is typed into a form, read as a setting's plain value, and the way back.

The cells' own parsers do the reading. What is added here is what only a form knows: that a closing time follows
the opening time, and that a chance is typed as a percentage. Whatever is assumed is said.
"""

import csv
import datetime
import io
import math
import re
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import NamedTuple

from dsopt.errors import Finding, InputError
from dsopt.planning.planner import Kind, Setting
from dsopt.planning.wording import clock_time
from dsopt.tables import Column, FileOptions, read_cell
from dsopt.tables import Kind as CellKind
from dsopt.tables.clock import window_of
from dsopt.tables.stamps import minute_of_day

Values = Mapping[str, object]

_DAY = 24 * 60
_NOON = 12 * 60
# Nobody who types 1:30 for the start of a day's work means the night.
_DAWN = 6 * 60
# An hour with no leading zero and no AM or PM, which may be in either half of the day.
_EITHER_HALF = re.compile(r"([1-9]|1[01])([:.h]\d\d)?")


class Parsed(NamedTuple):
    """A setting's value, and what was assumed to get it."""

    value: object
    said: tuple[Finding, ...] = ()


def parsed(setting: Setting, typed: str, values: Values) -> Parsed:
    """The value of a box's text or a menu's label. `values` has the setting that a time may follow."""
    if setting.kind is Kind.CHOICE:
        return Parsed(setting.choices[typed])
    if not typed.strip():
        if setting.default is None and not setting.required:
            return Parsed(None)
        raise InputError(Finding("empty", "; fill it in.", argument=setting.name, given="empty"))
    box = _Box(setting, values)
    value = _READERS[setting.kind](box, typed.strip())
    return Parsed(value, tuple(box.said))


def as_typed(setting: Setting, value: object, values: Values) -> str:
    """The text or label that `parsed` reads as `value`. A value that the control cannot hold is refused."""
    if setting.kind is Kind.CHOICE:
        labels = [label for label, choice in setting.choices.items() if choice == value]
        if labels:
            return labels[0]
    elif value is None:
        return ""
    elif (text := _text_of(setting, value, values)) is not None:
        return text
    problem = ", which its control cannot hold."
    raise InputError(Finding("bad_setting", problem, argument=setting.name, given=repr(value)))


def entries(text: str) -> list[str]:
    """The parts of a list, split at semicolons if it has any, and else at commas. Quotes keep a part whole."""
    line = " ".join(text.splitlines())[: csv.field_size_limit()]
    mark = ";" if ";" in re.sub(r'"[^"]*"', "", line) else ","
    return [entry.strip() for entry in next(csv.reader([line], delimiter=mark, skipinitialspace=True))]


def joined(parts: Sequence[str]) -> str:
    """The text that `entries` splits into these parts."""
    # Quoted, a lone name such as 7 is not a count.
    lone_number = len(parts) == 1 and parts[0].isdecimal()
    return ", ".join(_in_quotes(x) if lone_number or re.search('[,;"]', x) else x for x in parts)


def _in_quotes(part: str) -> str:
    line = io.StringIO()
    csv.writer(line, quoting=csv.QUOTE_ALL, lineterminator="").writerow([part])
    return line.getvalue()


class _Box:
    """Reads the text of one box, and gathers what was assumed."""

    def __init__(self, setting: Setting, values: Values) -> None:
        self._setting = setting
        self._after = minute_of_day(values[setting.after]) if values.get(setting.after) else None
        self.said: list[Finding] = []

    def number(self, text: str) -> float:
        number = self._figure(text)
        if not self._setting.least <= number <= self._setting.most:
            raise self._refusal(text, f"a number{self._range(1)}")
        return int(number) if number.is_integer() else number

    def count(self, text: str) -> int:
        number = self._figure(text)
        if not (number.is_integer() and self._setting.least <= number <= self._setting.most):
            raise self._refusal(text, f"a whole number{self._range(1)}")
        return int(number)

    def share(self, text: str) -> float:
        percent = self._figure(text.removesuffix("%"))
        is_fraction = 0 < percent < 1 and not text.endswith("%")
        share = percent if is_fraction else round(percent / 100, 12)
        if not self._setting.least <= share <= min(self._setting.most, 1):
            raise self._refusal(text, f"a percentage{self._range(100)}")
        if is_fraction:
            self._assume(text, f"was read as {100 * share:g}%")
        return share

    def time(self, text: str) -> str:
        minute = self._minute(text)
        if self._after is not None and minute < self._after:
            self._assume(text, "was read as a time on the next day")
        return _clock(minute)

    def end(self, text: str) -> int:
        start = self._after or 0
        minutes = (minute_of_day(self.time(text)) - start) % _DAY
        if not minutes:
            raise self._refusal(text, f"later than {_clock(start)}")
        return int(minutes)

    def spans(self, text: str) -> list[str]:
        return [self._span(entry) for entry in self.names(text)]

    def date(self, text: str) -> str:
        readings = (_cell(text, CellKind.DATE, dayfirst=dayfirst) for dayfirst in (True, False))
        dates = sorted({str(date) for date in readings if date is not None})
        if len(dates) > 1:
            raise self._refusal(text, f"written as {dates[0]} or as {dates[1]}, since it could be either")
        if not dates:
            raise self._refusal(text, "a date, such as 2025-03-04")
        return dates[0]

    def dates(self, text: str) -> list[str]:
        return [self.date(entry) for entry in self.names(text)]

    def names(self, text: str) -> list[str]:
        return [entry for entry in entries(text) if entry]

    def numbers(self, text: str) -> list[float]:
        return [self.number(entry) for entry in self.names(text)]

    def count_or_names(self, text: str) -> int | list[str]:
        return self.count(text) if re.fullmatch(r"[-+]?\d+(\.\d*)?", text) else self.names(text)

    def times_or_heading(self, text: str) -> str | list[str]:
        parts = self.names(text)
        if len(parts) == 1 and math.isnan(minute_of_day(parts[0])):
            return parts[0]
        return [self.time(part) for part in parts]

    def _span(self, text: str) -> str:
        first, last = window_of(text)
        if math.isnan(first + last):
            raise self._refusal(text, "a start and an end, such as 12:00-12:30")
        ends = [end.strip() for end in re.split(r"[-–—]|\bto\b", text)]
        start = _as_meant(ends[0], first, self._after)
        end = _as_meant(ends[-1], last, start)
        span = f"{_clock(start)}-{_clock(end)}"
        if (start, end) != (first, last):
            self._assume(text, f"was read as {span}")
        return span

    def _minute(self, text: str) -> float:
        minute = minute_of_day(text)
        if math.isnan(minute):
            raise self._refusal(text, "a time of day, such as 08:30 or 1:30 PM")
        meant = _as_meant(text, minute, self._after)
        if meant != minute:
            self._assume(text, f"was read as {_clock(meant)}")
        return meant

    def _figure(self, text: str) -> float:
        """NaN for what is no number."""
        readings = (_cell(text, CellKind.NUMBER, decimal=mark) for mark in ".,")
        return next((float(number) for number in readings if isinstance(number, Real)), math.nan)

    def _range(self, scale: int) -> str:
        least = scale * self._setting.least
        most = 100 * min(self._setting.most, 1) if scale == 100 else self._setting.most
        return f", at least {least:g}" if most == Setting.most else f" from {least:g} to {most:g}"

    def _refusal(self, text: str, wanted: str) -> InputError:
        name = self._setting.name
        return InputError(Finding("bad_setting", f"; it must be {wanted}.", argument=name, given=f"“{text}”"))

    def _assume(self, text: str, reading: str) -> None:
        name = self._setting.name
        self.said.append(Finding("assumed", f", which {reading}.", argument=name, given=f"“{text}”"))


_READERS: dict[Kind, Callable[[_Box, str], object]] = {
    Kind.NUMBER: _Box.number,
    Kind.COUNT: _Box.count,
    Kind.SHARE: _Box.share,
    Kind.TIME: _Box.time,
    Kind.END: _Box.end,
    Kind.SPANS: _Box.spans,
    Kind.DATE: _Box.date,
    Kind.DATES: _Box.dates,
    Kind.TEXT: lambda _, text: text,
    Kind.NAMES: _Box.names,
    Kind.NUMBERS: _Box.numbers,
    Kind.COUNT_OR_NAMES: _Box.count_or_names,
    Kind.TIMES_OR_HEADING: _Box.times_or_heading,
}


def _cell(text: str, kind: CellKind, *, decimal: str | None = None, dayfirst: bool | None = None) -> object:
    """None for text that is not of this kind."""
    try:
        options = FileOptions(decimal=decimal, dayfirst=dayfirst)
        return read_cell(text, Column("typed", kind, filled=True), options)
    except InputError:
        return None


def _as_meant(text: str, minute: float, after: float | None) -> float:
    """A time such as 1:30 is in the afternoon if only that puts it after the time that it follows."""
    earliest = _DAWN if after is None else after
    is_afternoon = _EITHER_HALF.fullmatch(text) and minute < earliest <= minute + _NOON
    return minute + _NOON if is_afternoon else minute


def _clock(minute: float) -> str:
    return clock_time("00:00", minute)


def _text_of(setting: Setting, value: object, values: Values) -> str | None:
    """None where no text stands for the value."""
    kind = setting.kind
    if isinstance(value, list | tuple):
        return _list_text(kind, value)
    if isinstance(value, str | datetime.date):
        if kind in (Kind.NAMES, Kind.TIMES_OR_HEADING):
            return joined([str(value)])
        return str(value) if kind in (Kind.TEXT, Kind.TIME, Kind.DATE, Kind.DATES, Kind.SPANS) else None
    if isinstance(value, bool) or not isinstance(value, Real):
        return None
    number = float(value)
    if kind is Kind.SHARE:
        return f"{100 * number:.10g}%" if 0 < number < 0.01 else f"{100 * number:.10g}"
    if kind is Kind.END:
        start = minute_of_day(values.get(setting.after) or "00:00")
        return _clock(start + number) if 0 < number < _DAY and not math.isnan(start) else None
    counts = (Kind.NUMBER, Kind.COUNT, Kind.NUMBERS, Kind.COUNT_OR_NAMES, Kind.NAMES)
    return f"{number:.12g}" if kind in counts else None


def _list_text(kind: Kind, items: Sequence[object]) -> str | None:
    # A number among times would be minutes after opening in Python, and an hour on a page.
    takes: dict[Kind, tuple[type, ...]] = {
        Kind.NUMBERS: (Real,),
        Kind.NAMES: (str, Real),
        Kind.COUNT_OR_NAMES: (str, int),
        Kind.DATES: (str, datetime.date),
        Kind.SPANS: (str,),
        Kind.TIMES_OR_HEADING: (str,),
    }
    if kind not in takes or not all(isinstance(item, takes[kind]) for item in items):
        return None
    return joined([str(item) for item in items])
