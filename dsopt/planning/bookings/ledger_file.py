"""Read what is booked already: a workbook with a ledger, an older workbook, or a bare calendar."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from dsopt.arguments import Flags, Floats, Ints
from dsopt.errors import Finding, InputError
from dsopt.planning.bookings import ledger_sheets as sheets
from dsopt.planning.bookings.ledger import (
    BOOKED,
    CANCELLED,
    FINISHED,
    Asked,
    Course,
    Ledger,
    MachineName,
    Stretch,
    as_days,
    stretches_of,
)
from dsopt.planning.bookings.office import closures_in, machines_in
from dsopt.tables import FileOptions, Keys, Layout, Reading, TableFile, TableLike, read_columns, read_table
from dsopt.tables.cells import label_key, listed, quoted
from dsopt.tables.dates import minutes_between
from dsopt.tables.reader import no_column
from dsopt.tables.reading import placed
from dsopt.tables.sources.workbooks import Workbook

_STATES = (BOOKED, FINISHED, CANCELLED)


@dataclass(frozen=True, kw_only=True)
class CalendarFile:
    """The sheets of the file, read but not yet checked against the office.

    Nothing is known of the days before `today`. That is None for a bare calendar, whose missing days are empty.
    `courses`, `closures` and `holidays` come from a workbook with a ledger, and `bookings` from an older one.
    """

    visits: Reading
    machines: list[str]
    today: int | None = None
    revision: int = 0
    courses: Reading | None = None
    closures: Reading | None = None
    holidays: frozenset[int] = frozenset()
    bookings: Reading | None = None
    doubts: list[Finding] = field(default_factory=list)

    @property
    def has_ledger(self) -> bool:
        return self.courses is not None


class Rows(NamedTuple):
    """The visits of a file, a row each. A row with no name has the name ""."""

    lines: Ints
    names: np.ndarray
    dates: Ints
    machine: Ints
    minutes: Floats

    def only(self, kept: Flags) -> "Rows":
        return Rows(
            self.lines[kept], self.names[kept], self.dates[kept], self.machine[kept], self.minutes[kept]
        )


def read_calendar(booked: TableLike | None, dayfirst: bool | None) -> CalendarFile | None:
    """None if nothing is booked."""
    if booked is None or (isinstance(booked, pd.DataFrame) and booked.empty):
        return None
    file = read_table(booked, dayfirst=dayfirst)
    content = file.sources[0].content
    titles = content.titles if isinstance(content, Workbook) else []
    if sheets.LEDGER in titles and (sheets.OFFICE in titles or sheets.COURSES in titles):
        return _with_a_ledger(file, titles)
    if {sheets.OFFICE, sheets.COURSES} <= set(titles):
        raise _damaged(f"it has no sheet {sheets.LEDGER}")
    is_ours = {sheets.CALENDAR, sheets.BOOKINGS, "Settings"} <= set(titles)
    chosen = sheets.CALENDAR if is_ours and file.options.sheet is None else None
    visits = read_columns(file, sheets.CALENDAR_LAYOUT, options=FileOptions(sheet=chosen))
    _complete_diary(visits)
    visits.require_no_faults()
    # A calendar that a plan wrote starts on that plan's first day.
    is_a_plans = "added" in visits and len(visits) > 0
    return CalendarFile(
        visits=visits,
        machines=list(dict.fromkeys(visits["machine"])),
        today=int(as_days(visits["date"]).min()) if is_a_plans else None,
        bookings=_sheet(file, sheets.BOOKINGS, sheets.BOOKINGS_LAYOUT) if is_ours and is_a_plans else None,
        doubts=[doubt for doubt in visits.doubts if not (is_a_plans and doubt.code == "unused_limit")],
    )


def _complete_diary(visits: Reading) -> None:
    """Take the dates from the starts, and the minutes from the starts and ends, where they have no column."""
    for name, stand_ins in (("date", ["start"]), ("minutes", ["start", "end"])):
        if name not in visits and not all(x in visits for x in stand_ins):
            raise InputError(
                placed(no_column(visits.table, visits.layout, visits.layout[name]), visits.layout)
            )
    if "date" not in visits:
        visits.values["date"] = visits["start"]["date"].copy()
        visits.reject("start", np.isnat(visits["date"]), "has no date")
    if "minutes" not in visits:
        visits.values["minutes"] = minutes_between(visits["start"], visits["end"])
        visits.reject("end", ~(visits["minutes"] >= 0), "is no time after the start")


def _sheet(file: TableFile, title: str, layout: Layout) -> Reading:
    """One of our own sheets. Hidden rows count, as somebody may have left a filter on."""
    options = FileOptions(sheet=title, hidden=True, dayfirst=file.options.dayfirst)
    return read_columns(TableFile(file.name, file.sources, options), layout)


def _checked_sheet(file: TableFile, title: str, layout: Layout) -> Reading:
    try:
        reading = _sheet(file, title, layout)
        reading.require_no_faults()
    except InputError as error:
        # Only the closures' layout does not name its sheet, as it serves for any list of them.
        source = f"the sheet {title}" if title == sheets.CLOSURES else ""
        raise InputError(error.finding.but(source=source, table="booked", remedies=())) from None
    return reading


def _damaged(why: str) -> InputError:
    problem = f"The workbook's ledger is not whole: {why}."
    by_hand = "Undo that edit, or go back to a copy from before it."
    return InputError(Finding("damaged_ledger", problem, otherwise=by_hand, table="booked"))


def _with_a_ledger(file: TableFile, titles: list[str]) -> CalendarFile:
    if sheets.OFFICE in titles:
        _require_known_format(_checked_sheet(file, sheets.OFFICE, sheets.FORMAT_LAYOUT))
    if missing := [title for title in sheets.SHEETS if title not in titles]:
        raise _damaged(f"it has no sheet {missing[0]}")
    office = _checked_sheet(file, sheets.OFFICE, sheets.OFFICE_LAYOUT)
    for name in ("today", "revision"):
        if not office.filled[name][0]:
            raise _damaged(f"the sheet {sheets.OFFICE} has nothing under {name.capitalize()}")
    visits = _checked_sheet(file, sheets.LEDGER, sheets.LEDGER_LAYOUT)
    doubts = visits.doubts
    if sheets.CALENDAR in titles:
        doubts += _edited_calendar(file, office["calendar_minutes"][0])
    holidays = _checked_sheet(file, sheets.HOLIDAYS, sheets.HOLIDAYS_LAYOUT)
    return CalendarFile(
        visits=visits,
        machines=[name for name in office["machine"] if name],
        today=int(as_days(office["today"])[0]),
        revision=int(office["revision"][0]),
        courses=_checked_sheet(file, sheets.COURSES, sheets.COURSES_LAYOUT),
        closures=_checked_sheet(file, sheets.CLOSURES, sheets.CLOSURES_LAYOUT),
        holidays=frozenset(as_days(holidays["date"]).tolist()),
        doubts=doubts,
    )


def _require_known_format(office: Reading) -> None:
    if not len(office) or not office.filled["format_version"][0]:
        raise _damaged(f"the sheet {sheets.OFFICE} has nothing under Format version")
    if (version := office["format_version"][0]) > sheets.FORMAT:
        problem = f"The workbook's ledger has format version {version:g}, and this dsopt reads up to {sheets.FORMAT}."
        raise InputError(Finding("newer_format", problem, otherwise="Upgrade dsopt.", table="booked"))


def _edited_calendar(file: TableFile, written: float) -> list[Finding]:
    try:
        total = np.nansum(_sheet(file, sheets.CALENDAR, sheets.CALENDAR_LAYOUT)["minutes"])
    except InputError:
        total = np.nan
    if abs(total - written) < 0.01:
        return []
    problem = (
        f"The sheet {sheets.CALENDAR} was edited, and that has no effect: it only adds up the sheet {sheets.LEDGER}. "
        "Make the change there."
    )
    return [Finding("calendar_edited", problem, table="booked")]


def rows_of(calendar: CalendarFile, machines: tuple[MachineName, ...]) -> Rows:
    reading = calendar.visits
    machine = machines_in(reading, machines)
    kept = reading["minutes"] > 0
    names = np.array([name or "" for name in reading["name"]], dtype=object)
    rows = Rows(reading.lines, names, as_days(reading["date"]), machine, reading["minutes"])
    return rows.only(kept)


def ledger_of(calendar: CalendarFile, rows: Rows, machines: tuple[MachineName, ...]) -> Ledger:
    """The ledger as the file has it. A course that is recorded as booked has no stretches if its visits are gone."""
    codes, spellings = pd.factorize(rows.names)
    owners, keys = pd.factorize(np.array([label_key(name) for name in spellings], dtype=object))
    found = stretches_of(owners[codes], rows.dates, rows.machine, rows.minutes)
    stretches = {key: found[owner] for owner, key in enumerate(keys)}
    ledger = Ledger(
        today=int(rows.dates.min(initial=0)) if calendar.today is None else calendar.today,
        machines=machines,
        revision=calendar.revision,
        unnamed=stretches.pop("", ()),
        closures={} if calendar.closures is None else closures_in(calendar.closures, machines),
        holidays=calendar.holidays,
    )
    for course in [] if calendar.courses is None else _recorded(calendar.courses, machines):
        if course.status == BOOKED:
            key = label_key(course.name)
            ledger.booked[key] = _with_visits(course, stretches.pop(key, ()), ledger.today)
        else:
            ledger.ended.append(course)
    spelled = {label_key(name): name for name in spellings[::-1]}
    for key, own in stretches.items():
        ledger.booked[key] = _bare_course(spelled[key], own)
    if calendar.bookings is not None:
        _name_old_bookings(ledger, calendar.bookings, as_days(calendar.visits["date"]))
    return ledger


def _recorded(reading: Reading, machines: tuple[MachineName, ...]) -> list[Course]:
    """The sheet Courses, without their visits."""
    states = np.array([label_key(state) for state in reading["state"]], dtype=object)
    reading.reject("state", ~np.isin(states, _STATES), f"is none of {listed([quoted(x) for x in _STATES])}")
    booked_keys = pd.Series([label_key(name) for name in reading["name"]], dtype=object).where(
        states == BOOKED
    )
    reading.reject("name", (booked_keys.duplicated() & booked_keys.notna()).to_numpy(), "is booked twice")
    reading.require_no_faults()
    keys = Keys(machines)
    limits: dict[str | None, tuple[str, ...]] = {None: ()}
    for text in set(reading["machines"]) - {None}:
        places, unknown = keys.find_all(text)
        limits[text] = (*(keys.names[place] for place in places), *unknown)
    made, ready, due, start, end = (
        _days_or_none(reading[x]) for x in ("made", "ready", "due", "start", "end")
    )
    return [
        Course(
            name=name,
            given=reading["given_as"][row] or name,
            asked=Asked(
                made=made[row],
                ready=ready[row],
                due=due[row],
                priority=reading["priority"][row] or "",
                visits=int(reading["visits"][row]),
                minutes=float(reading["minutes"][row]),
                machines=limits[reading["machines"][row]],
            ),
            start=start[row],
            end=end[row],
            stretches=(),
            status=states[row],
        )
        for row, name in enumerate(reading["name"])
    ]


def _days_or_none(dates: np.ndarray) -> list:
    return np.where(np.isnat(dates), None, as_days(dates)).tolist()  # type: ignore[call-overload]


def _with_visits(course: Course, stretches: tuple[Stretch, ...], today: int) -> Course:
    """The visits count for more than the recorded start and end, as they may have been moved by hand."""
    if not stretches:
        return course
    first = int(stretches[0].dates[0])
    last = max(int(stretch.dates[-1]) for stretch in stretches)
    return course._replace(
        stretches=stretches, start=course.start if course.start < today else first, end=last
    )


def _bare_course(name: str, stretches: tuple[Stretch, ...]) -> Course:
    visits = sum(len(stretch.dates) for stretch in stretches)
    asked = Asked(None, None, None, "", visits, stretches[0].minutes, ())
    first = int(stretches[0].dates[0])
    return _with_visits(Course(name, name, asked, first, first, ()), stretches, first)


def _name_old_bookings(ledger: Ledger, bookings: Reading, dates: Ints) -> None:
    """An older workbook names only the requests that it booked. Give those their share of its calendar.

    One whose minutes are no longer there was cancelled by hand, and is left out.
    """
    working = np.unique(dates)
    left = np.zeros((len(working), len(ledger.machines)))
    for stretch in ledger.unnamed:
        np.add.at(left[:, stretch.machine], np.searchsorted(working, stretch.dates), stretch.minutes)
    machines = Keys(ledger.machines).places(bookings["machine"])
    due = _days_or_none(bookings["due"])
    whole = (machines >= 0) & (bookings["visits"] >= 1) & (bookings["minutes"] > 0) & bookings.filled["name"]
    for row in np.flatnonzero(whole & np.isin(as_days(bookings["start"]), working)):
        visits = int(bookings["visits"][row])
        minutes = float(bookings["minutes"][row])
        first = int(np.searchsorted(working, as_days(bookings["start"][row])))
        own = left[first : first + visits, machines[row]]
        if len(own) < visits or own.min() < minutes - 1e-6:
            continue
        own -= minutes
        given = bookings["name"][row]
        stretch = Stretch(int(machines[row]), minutes, working[first : first + visits])
        course = _bare_course(ledger.free_name(given), (stretch,))
        asked = course.asked._replace(due=due[row], priority=bookings["priority"][row] or "")
        ledger.booked[label_key(course.name)] = course._replace(given=given, asked=asked)
    days, machine = np.nonzero(left > 1e-6)
    ledger.unnamed = stretches_of(0 * days, working[days], machine, left[days, machine]).get(0, ())
