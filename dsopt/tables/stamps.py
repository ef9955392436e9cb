"""Read dates and clock times, with or without a time zone."""

import datetime
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from dsopt.arguments import Floats, Ints
from dsopt.tables.cells import Cell, as_value_text, distinct, zone_names

DAY = 86400.0
UNIX_DAY_0 = datetime.date(1970, 1, 1).toordinal()
_SPREADSHEET_DAY_0 = datetime.date(1899, 12, 30).toordinal()
# With no dates, an end up to this long after the start has crossed midnight. A later one is a slip.
LONGEST_NIGHT = 14 * 3600
# The columns of an array of stamps. The day is NaN where there is no date, and -1 where that order of day and
# month gives no real date. The offset is in seconds, the zone is a place in `zone_names()`, and either may be NaN.
DAY_FIRST, MONTH_FIRST, SECONDS, OFFSET, ZONE = range(5)
_Stamp = tuple[float, float, float, float, float]
_NOTHING = (np.nan,) * 5

_ZONE = (
    r" ?(z|(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?|utc|gmt|(?<= )(?:[a-z]{1,3}[sd]t|[cew]et|me[sz]z?|msk)"
    r"|(?<= )[a-z]+(?:/[a-z_-]+){1,2})?(?: ?[\[(][a-z_/ -]+[\])])?"
)
_CLOCK = r"(\d{1,2}(?:[:.h]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?|h|(?= ?[ap]\.? ?m))(?: ?[ap]\.? ?m?\.?| ?h| uhr)?)"
# Each gives a date, a time and a zone. None looks at which digits it meets, so cells of one shape split alike.
_FORMS = [
    re.compile(form + _ZONE)
    for form in (
        r"(?:(.{6,40}?)(?:t|,? (?:at |- )?))??" + _CLOCK,
        r"(\d\d[a-z]{3}\d{2,4}):" + _CLOCK,
        r"(\d{8}|\d+[-/.]\w+[-/.]\d+(?=[t ]))[t _]?(\d{4}(?:\d\d(?:[.,]\d+)?)?)",
    )
]
_WITH_SECONDS = re.compile(r"(?:\d+[:.h]\d\d[:.]|\d{4})(\d\d(?:[.,]\d+)?)")
_TIME = re.compile(r"(\d\d?)(?:[:.h]?([0-5]\d)(?:[:.]?([0-5]\d(?:[.,]\d+)?))?)? ?(?:([ap])\.? ?m?\.?|h|uhr)?")
# Hours ahead of UTC. IST is left out, since India, Ireland and Israel all use it.
_ABBREVIATIONS = {
    name: hours
    for hours, names in {
        -10: "hst", -9: "akst", -8: "pst akdt", -7: "mst pdt", -6: "cst mdt", -5: "est cdt", -4: "ast edt",
        -3.5: "nst", -3: "adt", -2.5: "ndt", 0: "z utc gmt wet", 1: "bst west cet mez", 2: "cest mesz eet sast",
        3: "eest msk", 8: "awst", 9: "jst kst", 9.5: "acst", 10: "aest", 10.5: "acdt", 11: "aedt", 12: "nzst",
        13: "nzdt",
    }.items()
    for name in names.split()
}  # fmt: skip
# How each month's name starts in English, German, French and Spanish.
_MONTHS = re.compile(
    "(jan|ene)|(feb|fév)|(m[aä]r|mrz)|(a[pvb]r)|(ma[yi])|(jun|juin)"
    "|(jul|juil)|(aug|aoû|ago)|(sep)|(o[ck]t)|(nov)|(d[eéi][cz])"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
BARE_CLOCK = re.compile(r"([01]?\d|2[0-4])\.?([0-5]\d)")
_FEW_CELLS = 200
_BATCH_CELLS = 20_000
_LONGEST_STAMP = 64


def read_stamps(cells: Sequence[Cell]) -> Floats:
    """A row per cell, with the columns named above."""
    stamps = np.full((len(cells), 5), np.nan)
    done = np.zeros(len(cells), dtype=bool)
    for top in range(0, len(cells), _BATCH_CELLS):
        batch = slice(top, top + _BATCH_CELLS)
        done[batch] = _read_by_shape(cells[batch], stamps[batch])
    rest = np.flatnonzero(~done)
    values, codes = distinct(cells if len(rest) == len(cells) else [cells[row] for row in rest.tolist()])
    stamps[rest] = np.array([_stamp(value) for value in values]).reshape(-1, 5)[codes]
    return stamps


def read_days(cells: Sequence[Cell]) -> Floats:
    """Like `read_stamps`, for a column that is known to hold dates, where 45322 is a spreadsheet's day."""
    stamps = read_stamps(cells)
    for row in np.flatnonzero(~(stamps[:, :SECONDS] > 0).any(axis=1)).tolist():
        if re.fullmatch(r"[3-6]\d{4}(\.\d+)?", text := as_value_text(cells[row])):
            day, part = divmod(float(text), 1)
            stamps[row, :OFFSET] = day + _SPREADSHEET_DAY_0, day + _SPREADSHEET_DAY_0, round(part * DAY)
    return stamps


def minute_of_day(cell: Cell) -> float:
    """Whole minutes since midnight for a lone cell that holds a clock time in any form, else NaN."""
    text = as_value_text(cell)
    if re.fullmatch(r"0[.,]\d+", text):  # A spreadsheet's fraction of a day.
        seconds = float(text.replace(",", ".")) * DAY
    elif re.fullmatch(r"\d\d?", text):
        seconds = _seconds_of_day(text)
    else:
        seconds = _stamp(cell)[SECONDS] if text else np.nan
    return float(np.round(seconds / 60))


def with_two_digits(cell: Cell) -> str | None:
    """A stamp such as 12:7 or 9:5:30 with its zeros put back. None for any other cell."""
    text = as_value_text(cell)
    padded = re.sub(r"(?<=\d:)(\d)(?!\d)", r"0\1", text)
    return padded if padded != text and _split(padded) else None


def date_of(cell: Cell) -> str | None:
    """The date as written, if the cell holds a date and a time."""
    stamp = _split(as_value_text(cell))
    return stamp[1] if stamp else None


def _split(text: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)


def _stamp(cell: Cell) -> _Stamp:
    if isinstance(cell, datetime.datetime) and cell == cell and cell.year > 1900:  # NaT is unequal.
        seconds = cell.hour * 3600 + cell.minute * 60 + cell.second + cell.microsecond / 1e6
        day = cell.toordinal()
        offset = cell.utcoffset()
        return day, day, seconds, np.nan if offset is None else offset.total_seconds(), np.nan
    if isinstance(cell, datetime.timedelta):
        return np.nan, np.nan, cell.total_seconds(), np.nan, np.nan
    if type(cell) is datetime.date and cell.year <= 1900:  # 24:00 in a spreadsheet.
        cell = datetime.time()
    text = as_value_text(cell.time() if isinstance(cell, datetime.datetime) and cell == cell else cell)
    if len(text) <= 4 and (bare := BARE_CLOCK.fullmatch(text)):
        text = f"{bare[1]}:{bare[2]}"
    if stamp := _split(text):
        date, time, zone = stamp.groups()
        return *(_days(date) if date else (np.nan, np.nan)), _seconds_of_day(time), *_zone(zone or "")
    days = _days(text)
    # Exports leave out a time of 00:00.
    return (*days, 0.0, np.nan, np.nan) if max(days) > 0 else _NOTHING


def _read_by_shape(cells: Sequence[Cell], stamps: Floats) -> np.ndarray:
    """Fill in the stamps of cells that differ only in their digits, and say which those are.

    A million different stamps have few shapes, dates and times. So each shape is split once, as a matrix of
    bytes, and each different part is read once.
    """
    done = np.zeros(len(cells), dtype=bool)
    if len(cells) < _FEW_CELLS:
        return done
    letters = _as_bytes(cells)
    shapes, _ = _distinct_rows(np.where(letters - ord("0") < 10, np.uint8(ord("0")), letters))
    order = np.argsort(shapes, kind="stable")
    sizes = np.bincount(shapes)
    for shape, end in zip(np.flatnonzero(sizes >= 20), np.cumsum(sizes)[sizes >= 20], strict=True):
        rows = order[end - sizes[shape] : end]
        text = letters[rows[0]].tobytes().rstrip(b"\0").decode().lower()
        if len(text) <= 4 or text != as_value_text(text) or not (stamp := _split(text)):
            continue
        block = letters[rows]
        time = block[:, slice(*stamp.span(2))]
        seconds: float | Floats = 0.0
        if found := _WITH_SECONDS.match(stamp[2]):  # Without them, there are only 1,440 times.
            places = [place for place in range(*found.span(1)) if stamp[2][place].isdigit()]
            seconds = (time[:, places] - ord("0")) @ 10.0 ** (1 - np.arange(len(places)))
            seconds[seconds >= 60] = np.nan
            time[:, places] = ord("0")
        stamps[rows, SECONDS] = _each_once(time, _seconds_of_day) + seconds
        if stamp[1]:
            stamps[rows, :SECONDS] = _each_once(block[:, slice(*stamp.span(1))], _days)
        if stamp[3]:
            stamps[rows, OFFSET:] = _each_once(block[:, slice(*stamp.span(3))], _zone)
        done[rows] = True
    return done


def _as_bytes(cells: Sequence[Any]) -> np.ndarray:
    """A row of bytes for each cell, which is empty unless the cell is short ASCII text."""
    # The cells are taken for text, since to check each would be slow. `join` refuses anything else.
    with suppress(TypeError, UnicodeError):
        joined = np.frombuffer("\n".join([*cells, ""]).encode("ascii"), np.uint8)
        width = len(cells[0]) + 1
        ends = joined == ord("\n")
        # Most exports give every stamp the same length, and then the text is the matrix already.
        even = len(joined) == width * len(cells) and ends.sum() == ends[width - 1 :: width].sum() == len(
            cells
        )
        if even and 1 < width <= _LONGEST_STAMP:
            return joined.reshape(-1, width)[:, :-1]
    texts = [x if type(x) is str and len(x) <= _LONGEST_STAMP and x.isascii() else "" for x in cells]
    return np.array(texts, dtype="S").view(np.uint8).reshape(len(texts), -1)


def _distinct_rows(letters: np.ndarray) -> tuple[Ints, Ints]:
    """A number for each row of bytes that equal rows share, and a row for each number."""
    padded = np.zeros((len(letters), -(-letters.shape[1] // 8) * 8), np.uint8)
    padded[:, : letters.shape[1]] = letters
    codes = np.zeros(len(letters), np.int64)
    for word in padded.view(np.uint64).T:
        if (word == word[0]).all():
            continue
        more, values = pd.factorize(word)
        codes = pd.factorize(codes * len(values) + more)[0] if codes.any() else more
    examples = np.empty(codes.max() + 1, dtype=np.int64)
    examples[codes] = np.arange(len(codes))
    return codes, examples


def _each_once(letters: np.ndarray, read: Callable[[str], float | tuple[float, float]]) -> Floats:
    codes, examples = _distinct_rows(letters)
    texts = np.ascontiguousarray(letters[examples]).view(f"S{letters.shape[1]}").ravel().tolist()
    return np.array([read(text.decode().lower()) for text in texts], dtype=float)[codes]


@lru_cache(maxsize=2**17)
def _seconds_of_day(text: str) -> float:
    """Seconds since midnight for a lower-case time such as 8:30, 20.30.15, 083015 or 8:30 pm, else NaN."""
    parts = _TIME.fullmatch(text)
    if parts is None or int(parts[1]) > (12 if parts[4] else 24):
        return np.nan
    hour = int(parts[1]) % 12 + 12 * (parts[4] == "p") if parts[4] else int(parts[1])
    return hour * 3600 + int(parts[2] or 0) * 60 + float((parts[3] or "0").replace(",", "."))


def _zone(text: str) -> tuple[float, float]:
    """A zone's offset if it is fixed, and its place in `zone_names()` if it has summer time to look up."""
    if "/" in text:
        return np.nan, zone_names().get(text, (np.nan,))[0]
    if figures := re.search(r"([-+])(\d\d?):?(\d\d)?$", text):
        return (int(figures[2]) * 3600 + int(figures[3] or 0) * 60) * (-1 if figures[1] == "-" else 1), np.nan
    return _ABBREVIATIONS.get(text, np.nan) * 3600, np.nan


@lru_cache(maxsize=2**15)
def _days(text: str) -> tuple[float, float]:
    """The day's number if days come before months, and if months come first. -1 is no date."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text))
    parts = re.findall(r"\d{1,8}|[^\W\d年月日]+", text)
    if len(parts) == 1 and len(text) == 8:
        parts = [text[:4], text[4:6], text[6:]]
    figures = [part for part in parts if part.isdecimal()]
    if len(parts) != 3 or len(figures) < 2 or ":" in text:
        return -1, -1
    if len(figures) == 2:
        month = _MONTHS.match(next(part for part in parts if part not in figures))
        day, year = figures[::-1] if len(figures[0]) == 4 else figures
        return (_ordinal(year, (month and month.lastindex) or 0, day),) * 2
    first, second, third = figures
    if len(first) == 4:
        return (_ordinal(first, int(second), third),) * 2
    return _ordinal(third, int(second), first), _ordinal(third, int(first), second)


def _ordinal(year: str, month: int, day: str) -> float:
    try:
        date = datetime.date(int(year) + 2000 * (len(year) <= 2), month, int(day))
    except ValueError:
        return -1
    return date.toordinal() if date.year > 1900 else np.nan  # A spreadsheet's day 0 stands for no date.
