"""Durations from starts and ends: clock times, with or without dates and zones, or numbers."""

import re
from collections.abc import Callable, Collection, Sequence

import numpy as np

from dsopt.arguments import Floats
from dsopt.errors import Finding, InputError, Remedy
from dsopt.tables.cells import Cell, as_text, as_value_text, distinct, on_lines, zone_names
from dsopt.tables.dates import offsets_of, order_needed, order_shown
from dsopt.tables.misdated import SETTLE_ORDER, mend_dates
from dsopt.tables.numbers import NUMBER
from dsopt.tables.spans import UNIT_NAMES, read_spans
from dsopt.tables.stamps import (
    BARE_CLOCK,
    DAY,
    DAY_FIRST,
    LONGEST_NIGHT,
    MONTH_FIRST,
    OFFSET,
    SECONDS,
    UNIX_DAY_0,
    ZONE,
    minute_of_day,
    read_days,
    read_stamps,
    with_two_digits,
)
from dsopt.tables.table import Table

_ENDS = ("start", "end")
_HOUR = 3600
_NOON = 12 * 3600
_SAMPLE = 500
_DIGITS_WITH_DATE = re.compile(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d([0-5]\d([.,]\d+)?)?")
_HHMMSS = re.compile(r"([01]\d|2[0-4])([0-5]\d)([0-5]\d)")
_DOTTED = re.compile(r"([01]?\d|2[0-4])(?:[.,]([0-5]\d?))?")
_LOST_HOUR = re.compile(r"[0-5]\d:[0-5]\d[.,]\d")


class Intervals:
    """`seconds` from each row's start to its end, NaN where either is no time, and a sentence on their `form`.

    `dated` marks the rows whose start has a date, and `explained` those that a warning has spoken of. `named` are
    the roles whose columns the user chose; a "start date" or an "end date" that is not among them was guessed.
    """

    def __init__(self, table: Table, named: Collection[str] = ()) -> None:
        self._table = table
        self._options = table.options
        self._named = named
        self.dated, self.explained = np.zeros((2, len(table.lines)), dtype=bool)
        self._dates = {role: role for role in _ENDS}
        self._start: Floats | None = None
        cells = [table.cells[role] for role in _ENDS]
        texts = [text for column in cells for text in map(as_value_text, _sample(column)) if text]
        bare = [
            x
            for x in texts
            if re.fullmatch(NUMBER, x) and " " not in x and not _DIGITS_WITH_DATE.fullmatch(x)
        ]
        if sum(bool(_LOST_HOUR.fullmatch(text)) for text in texts) > len(texts) / 2:
            self._within_the_hour()
        elif len(bare) <= len(texts) / 2:
            self._between_stamps(*cells)
        elif (respell := _clock_spelling(bare)) and self._takes_as_clock(bare):
            self._between_stamps(*(_respelled(column, respell) for column in cells))
        else:
            self._between_numbers(bare)

    def starts(self) -> np.ndarray | None:
        """When each job started, as datetime64[s], if the file has dates in a known order."""
        if self._start is None or not self.dated.any():
            return None
        seconds = np.where(self.dated, np.nan_to_num(self._start), 0).astype(np.int64)
        return np.where(self.dated, seconds.astype("datetime64[s]"), np.datetime64("NaT"))

    def _within_the_hour(self) -> None:
        if self._options.clock != "m:ss":
            problem = (
                f"Starts and ends such as {self._table.cite('start', 0)} are minutes and seconds (mm:ss.0), with "
                "no hour or date: a spreadsheet cuts time stamps so when it saves them as CSV. Export the file again."
            )
            remedy = Remedy("clock", ("m:ss",), purpose="instead if every job took less than an hour")
            raise InputError(Finding("lost_hour", problem, remedy))
        start, end = (read_spans(self._table, x, unit="min", clock="m:ss").seconds for x in _ENDS)
        self.seconds = (end - start) % _HOUR
        self.form = "Starts and ends are minutes and seconds past the hour."

    def _takes_as_clock(self, numbers: list[str]) -> bool:
        unit = self._options.unit or "min"
        clock = self._options.clock
        example = max(numbers[:20], key=len)
        if clock == "h:mm" and unit == "min":
            return True
        # unit="min" has always let 830 be a time, and callers pass it as a matter of course.
        if unit == "min" and (self._options.unit is None or _are_hhmm(numbers)):
            problem = f"Starts and ends such as {example!r} were read as hours and minutes on the clock."
            remedies = [
                Remedy("clock", ("h:mm",), purpose="to confirm that"),
                Remedy("unit", what="their unit", purpose="if they are amounts of time"),
            ]
            self._table.doubts.append(Finding("numbers_as_times", problem, remedies))
            return True
        if unit == "min" or (len(set(numbers)) >= 12 and unit != "h"):
            problem = (
                f"Starts and ends such as {example!r} were read as {UNIT_NAMES[unit]}, but they all look like "
                "times on the clock."
            )
            remedy = Remedy("clock", ("h:mm",), purpose="if they are, and give no unit")
            self._table.doubts.append(Finding("times_as_numbers", problem, remedy))
        return False

    def _between_numbers(self, examples: list[str]) -> None:
        """Numbers count units from any origin, unless they are a spreadsheet's days shown as numbers."""
        table = self._table
        unit = self._options.unit or "min"
        in_days = all(re.fullmatch(r"0|[3-6]\d{4}|(0|[3-6]\d{4})[.,]\d+", text) for text in examples)
        if in_days and unit == "min" and any(re.search(r"[.,]\d{4}", text) for text in examples):
            unit = "d"
            problem = f"Starts and ends such as {examples[0]!r} were read as a spreadsheet's days."
            table.doubts.append(Finding("unit", problem, Remedy("unit", ("d",), purpose="to confirm that")))
        start, end = (read_spans(table, x, unit=unit, clock="h:mm")[0] for x in _ENDS)
        self.seconds = end - start
        self.form = f"Starts and ends are numbers of {UNIT_NAMES[unit]}."
        if unit == "d":
            self.seconds = np.where(
                np.maximum(start, end) <= DAY, _over_midnight(end - start), end - start
            ).round()

    def _between_stamps(self, *cells: Sequence[Cell]) -> None:
        start, end = stamps = [read_stamps(column) for column in cells]
        self._put_zeros_back(cells, stamps)
        self._add_dates(start, end)
        mend_dates(self._table, list(self._dates.values()), stamps)
        for code in self._options.missing_codes:
            for role, side in zip(_ENDS, stamps, strict=True):
                for row in (
                    np.flatnonzero(side[:, SECONDS] == 60 * minute_of_day(code)) if ":" in str(code) else ()
                ):
                    side[row] = np.nan
                    self._table.cells[role][row] = None
        order = self._order(start, end)
        self.dated = start[:, order] > 0
        if self._knows_order(start, end):
            self._start = (start[:, order] - UNIX_DAY_0) * DAY + start[:, SECONDS]
        self.seconds = _elapsed(start, end, order, self._change_of_offset(start, end, order))
        self.form = "Each duration is the time from the start to the end" + (
            "." if self.dated.any() else ", which may be after midnight."
        )
        self._afternoons(start, end)
        self._midnights(start, end)

    def _put_zeros_back(self, cells: Sequence[Sequence[Cell]], stamps: list[Floats]) -> None:
        """Some programs write 12:07 as 12:7."""
        examples: dict[int, str] = {}
        for column, own in zip(cells, stamps, strict=True):
            unread = np.flatnonzero(np.isnan(own[:, SECONDS])).tolist()
            padded = {row: text for row in unread if (text := with_two_digits(column[row]))}
            own[list(padded)] = read_stamps(list(padded.values()))
            examples |= {
                row: f"{as_text(column[row])!r} was read as {text!r}" for row, text in padded.items()
            }
        if examples:
            lines = self._table.lines[sorted(examples)].tolist()
            problem = (
                f"Times with one digit for the minutes stand on {on_lines(lines)}. {examples[min(examples)]}."
            )
            self._table.doubts.append(Finding("short_minutes", problem, lines=lines))

    def _add_dates(self, start: Floats, end: Floats) -> None:
        """Take the dates from columns of their own. If both share one, an end may lie after midnight."""
        table = self._table
        roles = [role for role in _ENDS if f"{role} date" in table.cells]
        if roles == ["end"] and "end date" not in self._named:
            roles = []
        if len(roles) == 2 and table.headings["start date"] == table.headings["end date"]:
            roles = ["start"]
        for role, stamps in zip(_ENDS, (start, end), strict=True):
            undated = np.isnan(stamps[:, DAY_FIRST])
            if role in roles and undated.mean() > 0.5:
                stamps[undated, :SECONDS] = read_days(table.cells[f"{role} date"])[undated, :SECONDS]
                self._dates[role] = f"{role} date"
            elif f"{role} date" not in self._named:
                table.headings.pop(f"{role} date", None)
        if self._dates["end"] != "end" and "end date" not in self._named:
            # A column that was only guessed may hold the list's date, which stays the same past midnight.
            same_day = (start[:, :SECONDS] == end[:, :SECONDS]).all(axis=1)
            end[same_day, :SECONDS] = np.nan

    def _needing(self, order: int, start: Floats, end: Floats) -> str:
        """A cell that is a date in this order only, or ''."""
        for role, stamps in zip(_ENDS, (start, end), strict=True):
            rows = np.flatnonzero(order_needed(stamps, order))
            if len(rows):
                return self._table.cite(self._dates[role], rows[0])
        return ""

    def _knows_order(self, start: Floats, end: Floats) -> bool:
        same = not (np.abs(start[:, DAY_FIRST] - start[:, MONTH_FIRST]) > 0).any()
        return same or self._options.dayfirst is not None or any(self._needing(x, start, end) for x in (0, 1))

    def _order(self, start: Floats, end: Floats) -> int:
        """Whether days or months come first. It matters only where a job ends on another date than it starts."""
        table = self._table
        needs_day, needs_month = (self._needing(order, start, end) for order in (DAY_FIRST, MONTH_FIRST))
        shown = order_shown(needs_day, needs_month, self._options.dayfirst)
        if shown is not None or self._knows_order(start, end):
            return shown or DAY_FIRST
        readings = [_elapsed(start, end, order, 0.0) for order in (DAY_FIRST, MONTH_FIRST)]
        disputed = np.abs(readings[0] - readings[1]) > 0
        if not disputed.any():
            return DAY_FIRST
        overnight = [bool(((x[disputed] > 0) & (x[disputed] < DAY)).all()) for x in readings]
        row = int(np.argmax(disputed))
        example = (
            f"{as_text(table.cells[self._dates['start']][row])!r} to {table.cite(self._dates['end'], row)}"
        )
        if overnight[0] == overnight[1]:
            problem = f"{example} depends on whether the day or the month comes first, which nothing settles."
            raise InputError(Finding("date_order", problem, SETTLE_ORDER))
        first = "day" if overnight[0] else "month"
        problem = f"{example} was read with the {first} first, since it would otherwise span weeks."
        table.doubts.append(
            Finding("date_order", problem, Remedy("dayfirst", (overnight[0],), purpose="to confirm that"))
        )
        return DAY_FIRST if overnight[0] else MONTH_FIRST

    def _change_of_offset(self, start: Floats, end: Floats, order: int) -> Floats:
        """How far the clock moved between each start and its end."""
        table = self._table
        zone = self._options.timezone
        if zone is not None and not self.dated.any():
            problem = ", but the starts have no dates. Leave it out, or name the column of dates too."
            remedy = Remedy("start", also="end", what="two headings each: the date's, then the time's")
            raise InputError(Finding("bad_argument", problem, remedy, argument="timezone", given=repr(zone)))
        for stamps in (start, end) if zone is not None else ():
            stamps[np.isnan(stamps[:, OFFSET:]).all(axis=1), ZONE] = zone_names()[str(zone).lower()][0]
        if np.isnan(start[:, OFFSET:]).all() and np.isnan(end[:, OFFSET:]).all():
            return np.zeros(len(start))
        first_day = np.where(self.dated, start[:, order], np.nan)
        last_day = np.where(
            end[:, order] > 0, end[:, order], first_day + (end[:, SECONDS] < start[:, SECONDS])
        )
        before, after = offsets_of(start, first_day, summer=True), offsets_of(end, last_day, summer=True)
        # When the clocks go back an hour comes twice, and an end before its start is in the second.
        backwards = (last_day - first_day) * DAY + end[:, SECONDS] - start[:, SECONDS] - (after - before) <= 0
        after[backwards] = offsets_of(end[backwards], last_day[backwards], summer=False)
        timed = ~np.isnan(start[:, SECONDS] + end[:, SECONDS])
        if (lopsided := timed & (np.isnan(before) != np.isnan(after))).any():
            row = int(np.argmax(lopsided))
            has, lacks = _ENDS if np.isnan(after[row]) else _ENDS[::-1]
            lines = table.lines[lopsided].tolist()
            problem = (
                f"On {on_lines(lines)} only the {has} has a known offset from UTC, as in {table.cite(has, row)}. "
                f"The {lacks} was taken to be on the same clock."
            )
            remedy = Remedy("timezone", what="its zone, such as UTC,", purpose="if it is not")
            table.doubts.append(Finding("one_sided_zone", problem, remedy, lines=lines))
        return np.nan_to_num(after - before)

    def _afternoons(self, start: Floats, end: Floats) -> None:
        """13:00 to 2:30 is an afternoon on a 12-hour clock, if the other jobs show that none lasts a night."""
        table = self._table
        seconds = self.seconds
        nights = np.isnan(end[:, DAY_FIRST]) & (end[:, SECONDS] < start[:, SECONDS]) & (seconds > _NOON)
        nights &= start[:, SECONDS] < 18 * _HOUR
        others = seconds[(seconds > 0) & ~nights]
        if not nights.any() or len(others) <= nights.sum() or np.quantile(others, 0.9) > _NOON / 2:
            return
        seconds[nights] -= _NOON
        row = int(np.argmax(nights))
        problem = (
            f"{as_text(table.cells['start'][row])!r} to {as_text(table.cells['end'][row])!r} would cross midnight "
            f"and last over 12 hours, unlike the other jobs. So the end was read as PM on "
            f"{on_lines(table.lines[nights].tolist())}. If such jobs do last the night, give their times dates."
        )
        table.doubts.append(Finding("read_as_pm", problem, lines=table.lines[nights]))

    def _midnights(self, start: Floats, end: Floats) -> None:
        """Many systems write 00:00 for a time that nobody recorded."""
        at_midnight = (start[:, SECONDS] == 0) | (end[:, SECONDS] == 0)
        others = self.seconds[(self.seconds > 0) & ~at_midnight]
        if not at_midnight.any() or len(others) < 3:
            return
        odd = at_midnight & (self.seconds > max(3 * np.median(others), np.quantile(others, 0.999)))
        if odd.any():
            self.explained |= odd
            lines = self._table.lines[odd].tolist()
            problem = (
                f"The jobs on {on_lines(lines)} start or end at exactly 00:00, and are far longer than the rest. "
                "They were kept."
            )
            remedy = Remedy("missing", ("00:00",), purpose="if that stands for no time")
            self._table.doubts.append(Finding("missing_code", problem, remedy, lines=lines))


def _sample(cells: Sequence[Cell]) -> list[Cell]:
    """Different cells from all over a column."""
    return distinct([*cells[:_SAMPLE], *cells[_SAMPLE :: len(cells) // _SAMPLE + 1]])[0]


def _clock_spelling(numbers: list[str]) -> Callable[[str], str] | None:
    """How to write numbers such as 830, 8.3 or 80500 as times, if that is what they are.

    By chance, only six amounts in ten would end in 00 to 59. A spreadsheet drops zeros from either end.
    """
    values = [float(text.replace(",", ".")) for text in numbers if re.fullmatch(r"\d+([.,]\d+)?", text)] or [
        0.0
    ]
    # Amounts of time tend to count from 0, and clocks to show a working day.
    in_daytime = min(values) > 0 and np.median(values) >= 6
    if _share(numbers, _DOTTED) >= 0.9 and in_daytime and any(value % 1 for value in values):
        return lambda text: f"{x[1]}:{(x[2] or '').ljust(2, '0')}" if (x := _DOTTED.fullmatch(text)) else text
    if _are_hhmm(numbers):
        return lambda text: text.zfill(4) if text.isdecimal() else text
    is_long = sum(len(text) >= 5 for text in numbers) >= 0.7 * len(numbers)
    if _share(numbers, _HHMMSS, 6) >= 0.95 and is_long and max(values) - min(values) >= 500:
        return lambda text: ":".join(x.groups()) if text and (x := _HHMMSS.fullmatch(text.zfill(6))) else text
    return None


def _are_hhmm(numbers: list[str]) -> bool:
    return _share(numbers, BARE_CLOCK) >= 0.7 and _share(numbers, BARE_CLOCK, 4) >= 0.9


def _share(numbers: list[str], pattern: re.Pattern[str], width: int = 0) -> float:
    return sum(bool(pattern.fullmatch(text.zfill(width))) for text in numbers) / len(numbers)


def _respelled(cells: Sequence[Cell], respell: Callable[[str], str]) -> list[str]:
    values, codes = distinct(cells)
    return np.array([respell(as_value_text(value)) for value in values], dtype=object)[codes].tolist()


def _over_midnight(seconds: Floats) -> Floats:
    return np.where((seconds < 0) & (seconds + DAY <= LONGEST_NIGHT), seconds + DAY, seconds)


def _elapsed(start: Floats, end: Floats, order: int, clock_change: Floats | float) -> Floats:
    on_clock = end[:, SECONDS] - start[:, SECONDS] - clock_change
    days = end[:, order] - start[:, order]
    undated = _over_midnight(on_clock)
    # 12:50 to 1:05 is a quarter of an hour on a 12-hour clock, not a night's work.
    undated = np.where((undated > _NOON) & (start[:, SECONDS] < _NOON + _HOUR), on_clock, undated)
    seconds = np.where(np.isnan(days), undated, days * DAY + on_clock)
    return np.where((start[:, order] < 0) | (end[:, order] < 0), np.nan, seconds)
