"""Spans of the day, weekdays, and clock times within a working day."""

import re

import numpy as np

from dsopt.arguments import Flags, Floats
from dsopt.tables.cells import as_text, as_value_text
from dsopt.tables.stamps import minute_of_day

DAY_MINUTES = 24 * 60
_NOON = 12 * 60
# A time this long before opening is no early start.
_LONG_BEFORE = 120
_WINDOW_FORMS = (
    r"(?:from |between )?(?P<first>.+?) ?(?:[-–—]|\bto\b|\band\b) ?(?P<last>.+)",
    r"(?:from|after|not before|>=?) ?(?P<first>.+)",
    r"(?:by|before|until|not after|<=?|[-–—]) ?(?P<last>.+)",
    r"(?P<first>.+?) ?[-–—]",
)
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def window_of(cell: object) -> tuple[float, float]:
    """The ends of a span such as 8-10am or "after 13:00", in minutes since midnight. An open end is NaN."""
    for form in _WINDOW_FORMS:
        found = re.fullmatch(form, as_text(cell).lower()[:100])
        texts = found.groupdict() if found else {}
        if len(texts) == 2:
            texts["first"] = _with_meridiem(texts["first"].strip(), texts["last"])
        ends = {end: minute_of_day(text) for end, text in texts.items()}
        if ends and not np.isnan(list(ends.values())).any():
            return ends.get("first", np.nan), ends.get("last", np.nan)
    return np.nan, np.nan


def ends_of(text: str) -> list[str]:
    """The parts of a range such as 12:00-12:30 or "60 to 75", unread."""
    return re.split(r"[-–—]|\bto\b", text)


def _with_meridiem(first: str, last: str) -> str:
    """The start of a range such as 1-3pm or 11-1pm, with the AM or PM that puts it before the end."""
    if re.search(r"[ap]\.? ?m?\.?$", last) and re.fullmatch(r"([1-9]|1[0-2])([:.]\d\d)?", first):
        for half in ("pm", "am"):
            if minute_of_day(first + half) <= minute_of_day(last):
                return first + half
    return first


def weekday_of(cell: object) -> int | None:
    """0 for Monday or Mon, up to 6 for Sunday."""
    text = as_value_text(cell).rstrip(".")
    return next(
        (day for day, name in enumerate(WEEKDAYS) if len(text) >= 3 and f"{name}s".startswith(text)), None
    )


def weekdays_of(cell: object) -> Flags:
    """Seven flags from Monday for text such as "Mon-Wed, Fri". None is set if the text is no such list."""
    days = np.zeros(7, dtype=bool)
    text = re.sub(r" ?([-–—]|\bto\b) ?", "-", as_value_text(cell).replace("weekdays", "mon-fri"))
    for part in filter(None, re.split(r"\band\b|[,;/&+ ]", text)):
        ends = [weekday_of(end) for end in part.split("-")]
        first = ends[0]
        last = ends[-1]
        if first is None or last is None or len(ends) > 2:
            return np.zeros(7, dtype=bool)
        days[np.arange(first, first + (last - first) % 7 + 1) % 7] = True
    return days


def since_opening(times: Floats, opens: float, length: float) -> tuple[Floats, Flags]:
    """Minutes since midnight as minutes since `opens`, in a day of `length` minutes that may pass midnight.

    Also which times were read as PM: those such as 1:30, which lie hours before opening, and in the day if PM.
    """
    after = times - opens
    after = np.where((after < 0) & (after + DAY_MINUTES <= length), after + DAY_MINUTES, after)
    as_pm = after + _NOON
    meant_pm = (after <= -_LONG_BEFORE) & (times >= 60) & (times < _NOON) & (as_pm >= 0) & (as_pm <= length)
    return np.where(meant_pm, as_pm, after), meant_pm
