"""The sheets in which a workbook holds a ledger. docs/bookings.md describes them for those who edit one."""

import datetime
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from dsopt.planning.bookings.ledger import Ledger, as_dates
from dsopt.tables import Column, Kind, Layout, Taken
from dsopt.tables.cells import as_text

# Raise this when a sheet below changes its meaning, and keep reading the older ones.
FORMAT = 1

LEDGER = "Ledger"
COURSES = "Courses"
CLOSURES = "Closures"
HOLIDAYS = "Holidays"
OFFICE = "Office"
SHEETS = (LEDGER, COURSES, CLOSURES, HOLIDAYS, OFFICE)
# These two were there before workbooks held a ledger.
CALENDAR = "Calendar"
BOOKINGS = "Bookings"

CAPTIONS = {
    LEDGER: "Every visit still to come. The next plan starts from this sheet, so make any change by hand here.",
    COURSES: "What each request asked for. Ended ones are kept for a year, so that they are not booked again.",
    CLOSURES: "The minutes that a machine has left on a day. Delete a row to open it again.",
    HOLIDAYS: "The days on which nothing runs.",
    OFFICE: "What the next plan needs in order to read this workbook. Leave it as it is.",
}

_DATE = Column("date", Kind.DATE, "date|day", required=True, filled=True)
_MACHINE = Column(
    "machine",
    Kind.TEXT,
    "(machine|linac|room|resource|scanner)(name|id|no|number)?",
    required=True,
    filled=True,
)
_MINUTES = "(booked|taken|used)?(minutes|mins?)(booked|taken|used)?|duration|booked"

_NAME = Column("name", Kind.TEXT, "name|(request|patient|case)(name|id|no|number|ref)?", taken=Taken.IF_ALONE)
_BOOKED_MINUTES = Column("minutes", Kind.DURATION, _MINUTES, filled=True, least=0, clock="h:mm")

# Any calendar. A diary of appointments has a start, and perhaps an end, in place of the date and the minutes.
CALENDAR_LAYOUT = Layout(
    "booked",
    "the calendar",
    (
        _NAME,
        replace(_DATE, required=False),
        _MACHINE,
        _BOOKED_MINUTES,
        Column("start", Kind.MOMENT, "(start|begin)s?(time|date|datetime|at)?|from", taken=Taken.IF_ALONE),
        Column("end", Kind.MOMENT, "(end|finish)s?(time|date|datetime|at)?|to|until", taken=Taken.IF_ALONE),
        # Only `plan.calendar()` and its sheet have this column.
        Column("added", Kind.NUMBER, "added|ofwhichnew", taken=Taken.IF_ALONE),
    ),
    may_be_empty=True,
)
CLOSURES_LAYOUT = Layout(
    "closed",
    "the list of closures",
    (
        _DATE,
        Column("until", Kind.DATE, "until|through|to|last(date|day)|end(date)?", "the last date"),
        _MACHINE,
        Column(
            "minutes",
            Kind.DURATION,
            "(minutes|mins?|hours|time)(left|open|remaining|available)?|(remaining|available)?minutes|capacity|left",
            "the time left",
            least=0,
            clock="h:mm",
        ),
    ),
    may_be_empty=True,
)


def _own_sheet(sheet: str, *columns: Column) -> Layout:
    return Layout("booked", f"the sheet {sheet}", columns, call="", may_be_empty=True)


def _column(name: str, kind: Kind, *, filled: bool = False, least: float = -np.inf) -> Column:
    return Column(name, kind, name.replace("_", ""), required=True, filled=filled, least=least)


LEDGER_LAYOUT = _own_sheet(
    LEDGER, _column("name", Kind.TEXT), _DATE, _MACHINE, replace(_BOOKED_MINUTES, required=True)
)
COURSES_LAYOUT = _own_sheet(
    COURSES,
    _column("name", Kind.TEXT, filled=True),
    _column("state", Kind.TEXT, filled=True),
    _column("priority", Kind.TEXT),
    *(_column(name, Kind.DATE) for name in ("made", "ready", "due")),
    _column("visits", Kind.COUNT, filled=True, least=0),
    _column("minutes", Kind.NUMBER, filled=True, least=0),
    _column("machines", Kind.LABELS),
    *(_column(name, Kind.DATE, filled=True) for name in ("start", "end")),
    _column("visits_to_come", Kind.COUNT, filled=True, least=0),
    _column("given_as", Kind.TEXT),
)
HOLIDAYS_LAYOUT = _own_sheet(HOLIDAYS, _DATE)
OFFICE_LAYOUT = _own_sheet(
    OFFICE,
    _column("format_version", Kind.COUNT, least=1),
    _column("today", Kind.DATE),
    _column("revision", Kind.COUNT, least=0),
    _column("calendar_minutes", Kind.NUMBER),
    _column("machine", Kind.TEXT),
)
FORMAT_LAYOUT = _own_sheet(OFFICE, OFFICE_LAYOUT["format_version"])
BOOKINGS_LAYOUT = _own_sheet(
    BOOKINGS,
    Column("name", Kind.TEXT, "request"),
    *(Column(name, Kind.TEXT, name) for name in ("priority", "machine")),
    *(Column(name, Kind.DATE, name) for name in ("due", "start")),
    *(Column(name, Kind.NUMBER, name) for name in ("visits", "minutes")),
)


def sheets_for(ledger: Ledger, calendar_minutes: float) -> dict[str, pd.DataFrame]:
    """`calendar_minutes` is the total of the sheet Calendar, by which an edit of that sheet is noticed."""
    cells = sorted(ledger.closures)
    closures = {
        "Date": as_dates([date for date, _ in cells]),
        "Machine": [ledger.machines[machine] for _, machine in cells],
        "Minutes left": [ledger.closures[cell] for cell in cells],
    }
    office = {
        "Format version": [FORMAT],
        "Today": [datetime.date(1970, 1, 1) + datetime.timedelta(ledger.today)],
        "Revision": [ledger.revision],
        "Calendar minutes": [calendar_minutes],
        "Machine": ledger.machines,
    }
    return {
        # A row that starts with a date is read fastest, as it cannot be a total or a remark.
        LEDGER: ledger.to_frame()[["date", "name", "machine", "minutes"]].rename(columns=str.capitalize),
        COURSES: _courses(ledger),
        CLOSURES: pd.DataFrame(closures),
        HOLIDAYS: pd.DataFrame({"Date": as_dates(sorted(ledger.holidays))}),
        OFFICE: pd.DataFrame({name: pd.Series(values, dtype=object) for name, values in office.items()}),
    }


def _courses(ledger: Ledger) -> pd.DataFrame:
    courses = [*ledger.booked.values(), *ledger.ended]
    return pd.DataFrame(
        {
            "Name": [x.name for x in courses],
            "State": [x.status for x in courses],
            "Priority": [x.asked.priority for x in courses],
            "Made": as_dates([x.asked.made for x in courses]),
            "Ready": as_dates([x.asked.ready for x in courses]),
            "Due": as_dates([x.asked.due for x in courses]),
            "Visits": [x.asked.visits for x in courses],
            "Minutes": [x.asked.minutes for x in courses],
            "Machines": [_joined(x.asked.machines) for x in courses],
            "Start": as_dates([x.start for x in courses]),
            "End": as_dates([x.end for x in courses]),
            "Visits to come": [x.visits_to_come for x in courses],
            "Given as": ["" if x.given == x.name else x.given for x in courses],
        }
    )


def _joined(machines: Iterable[object]) -> str:
    return "; ".join(map(as_text, machines))
