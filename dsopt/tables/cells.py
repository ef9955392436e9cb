"""What one cell holds, whether it came from text, a workbook or a DataFrame."""

import datetime
import re
import unicodedata
import zoneinfo
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import count
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from dsopt.arguments import Ints

# Text from a file, or whatever a workbook or a DataFrame holds: a number, a date, a time, None, even a list.
Cell: TypeAlias = object

JOINER = " / "
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a\0"))
_NO_VALUE = re.compile(r"[-–—.?]*|n\.?/?a\.?|nan|nat|null|none|<na>|\\n|missing|unknown|#[\w/]+[!?]?")
_VALUE = re.compile(r"[-+]?[.,]?\d(?!\d*(st|nd|rd|th)\b)")
_SPELLINGS = {
    "ms": "ms msec millisecond milliseconds",
    "s": "s sec secs second seconds sek sekunden secondes segundos",
    "min": "m min mins mn minute minutes minuten minutos minuti",
    "h": "h hr hrs hour hours std stunde stunden heure heures hora horas",
    "d": "d day days",
}
UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}


def as_text(cell: Cell) -> str:
    """The cell as a spreadsheet would save it, without padding. An empty cell gives ''."""
    if isinstance(cell, str):
        if cell.isascii() and cell.isprintable():
            return cell.strip()
        return " ".join(unicodedata.normalize("NFC", cell).translate(_INVISIBLE).split())
    if type(cell) is int:
        return str(cell)
    if type(cell) is float and cell == cell:
        return str(int(cell) if cell.is_integer() else cell)
    if cell is None or (pd.api.types.is_scalar(cell) and pd.isna(cell)):
        return ""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    return str(cell)


def as_value_text(cell: Cell) -> str:
    """Lower-case text to read a number or a time from. The usual ways to write 'no value' give ''."""
    text = as_text(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")
    # Spreadsheets keep a value as text with a leading apostrophe, or as ="value".
    text = text.lower().removeprefix("'").removeprefix("=").strip('"')
    return "" if _NO_VALUE.fullmatch(text) else text


def is_value(text: str) -> bool:
    """Whether text starts like a number, a time or a date, and not like a heading or a name."""
    return bool(_VALUE.match(text))


def has_clock(text: str) -> bool:
    """Whether text holds something like 8:30."""
    return bool(re.search(r"\d:\d\d", text))


def name_key(name: Cell) -> str:
    """What is left of a heading when case, spacing and punctuation do not count."""
    text = unicodedata.normalize("NFKC", as_text(name)).casefold()
    if text.isascii():
        return re.sub(r"[\W_]+", "", text) or text
    # In many scripts a vowel is a mark, which `\W` would match.
    return "".join(letter for letter in text if unicodedata.category(letter)[0] in "LMN") or text


def label_key(label: object) -> str:
    """What two spellings of one label share. Only case and spacing do not count."""
    return "".join(unicodedata.normalize("NFKC", as_text(label)).casefold().split())


def group_key(name: str) -> str:
    """What two spellings of one group share. Other punctuation counts (A+ and A-), as does a lone letter's case."""
    text = "".join(unicodedata.normalize("NFKC", name).split()).rstrip(".")
    return text.casefold() if len(text) > 1 else text


def as_list(values: object) -> list[Any]:
    """One value or several, as a list."""
    if isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping):
        return list(values)
    return [values]


@cache
def zone_names() -> dict[str, tuple[int, str]]:
    """The place and the proper name of each zone such as Europe/London, by its name in lower case."""
    return {name.lower(): (place, name) for place, name in enumerate(sorted(zoneinfo.available_timezones()))}


def distinct(cells: Sequence[Cell] | np.ndarray) -> tuple[list[Any], Ints]:
    """The different values in order of appearance, and each cell's place among them."""
    places: dict[Cell, int] = defaultdict(count().__next__)
    try:
        codes = np.fromiter(map(places.__getitem__, cells), np.int64, len(cells))
    except TypeError:  # A DataFrame can hold lists.
        return distinct([as_text(cell) for cell in cells])
    return list(places), codes


def quoted(cell: Cell) -> str:
    """A cell for a message, cut short if it is long."""
    text = as_text(cell)
    return repr(text if len(text) <= 40 else text[:39] + "…")


def listed(items: Sequence[object], most: int = 8) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


def rows_that(number: int, verb: str) -> str:
    """Such as "1 row repeats" or "4 rows repeat"."""
    return f"1 row {verb}s" if number == 1 else f"{number:,} rows {verb}"


def on_lines(lines: Sequence[object]) -> str:
    """Such as "line 4", "lines 4 and 7" or "lines 4, 7, 9 and 20 more"."""
    if len(lines) == 2:
        return f"lines {lines[0]} and {lines[1]}"
    return f"{'lines' if len(lines) > 1 else 'line'} {listed(lines, 5)}"


def joint_label(parts: Iterable[str | None]) -> str | None:
    """The name of a group or shift that is made of several columns, or None if all are empty."""
    texts = [part or "" for part in parts]
    return JOINER.join(texts).strip() if any(texts) else None
