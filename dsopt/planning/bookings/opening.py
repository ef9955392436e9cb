"""Open the office for a day: settle which day it is, and check yesterday's ledger against today's machines."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats, Ints, read_only
from dsopt.errors import Finding, InputError, Remedy
from dsopt.mdp.office.model import Office
from dsopt.planning.bookings.daybook import Daybook
from dsopt.planning.bookings.ledger import Closures, Ledger, MachineName, shown_date
from dsopt.planning.bookings.ledger_checks import accept_edits, require_possible
from dsopt.planning.bookings.ledger_file import CalendarFile, ledger_of, read_calendar, rows_of
from dsopt.planning.bookings.ledger_folder import Stamp, newer_than_given, stamp_of
from dsopt.planning.bookings.office import (
    ClosuresLike,
    DateLike,
    Hours,
    closures_in,
    holiday_dates,
    machine_names,
    one_date,
    read_closures,
    require_not_behind,
    weekly_hours,
)
from dsopt.planning.bookings.requests import source_name
from dsopt.tables import TableLike

# A ledger is usually a day or a weekend old. If today is over so many days later, a date may have been mistyped.
_LONG_JUMP = 31


class Opened(NamedTuple):
    """Today's daybook, the name and stamp of the ledger that it starts from, and the closures still to carry out."""

    daybook: Daybook
    source: str
    stamp: Stamp | None
    closures: Closures


def open_office(
    machines: int | Iterable[MachineName],
    capacity: Hours,
    weights: Mapping[str, float],
    *,
    booked: TableLike | None,
    closed: ClosuresLike | None,
    holidays: DateLike | Iterable[DateLike] | None,
    today: DateLike | None,
    made: Ints,
    dayfirst: bool | None,
) -> Opened:
    """Read the arguments of `plan_bookings` that describe the office. `made` are the new requests' dates."""
    calendar = read_calendar(booked, dayfirst)
    seen = [] if calendar is None else calendar.machines
    names = machine_names(machines, seen, are_all=calendar is not None and calendar.has_ledger)
    hours = weekly_hours(capacity, names)
    closing = None if closed is None else read_closures(closed, dayfirst)
    closures = {} if closing is None else closures_in(closing, names)
    given_day = None if today is None else one_date("today", today, dayfirst)
    daybook, stamp = _open_daybook(
        calendar,
        names,
        hours,
        weights,
        today=_first_day(given_day, calendar, made),
        holidays=holiday_dates(holidays, dayfirst),
        closures=closures,
    )
    daybook.cautions += [*_older_ledger(booked, stamp), *([] if closing is None else closing.doubts)]
    return Opened(daybook, "none" if calendar is None else source_name(booked), stamp, closures)


def _first_day(today: int | None, calendar: CalendarFile | None, made: Ints) -> int:
    """The day before which nothing is booked. Unless it is given, it is that of the earliest request.

    It is never before a ledger's own day, nor before the first day of a calendar that a plan wrote.
    """
    known_from = None if calendar is None else calendar.today
    if today is None:
        days = [day for day in (known_from, int(made.min()) if len(made) else None) if day is not None]
        if not days:
            problem = "There are no new requests and no ledger, so nothing says which day it is."
            raise InputError(Finding("no_today", problem, Remedy("today", what="today's date")))
        return max(days)
    if calendar is not None and known_from is not None:
        if calendar.has_ledger:
            require_not_behind(today, known_from)
        return max(today, known_from)
    return today


def _open_daybook(
    calendar: CalendarFile | None,
    machines: tuple[MachineName, ...],
    hours: Floats,
    weights: Mapping[str, float],
    *,
    today: int,
    holidays: Ints,
    closures: Closures,
) -> tuple[Daybook, Stamp | None]:
    """Today's daybook, and the stamp of the ledger that it starts from. `closures` are not yet carried out."""
    known = frozenset() if calendar is None else calendar.holidays
    all_holidays = np.array(sorted({*holidays.tolist(), *known}), np.int64)
    office = Office(
        hours, all_holidays, today, np.zeros((0, len(machines))), read_only(np.array([*weights.values()]))
    )
    ledger = Ledger(today=today, machines=machines)
    cautions = []
    stamp = None
    if calendar is not None:
        rows = rows_of(calendar, machines)
        ledger = ledger_of(calendar, rows, machines)
        require_possible(rows, ledger, office, closures, is_ledger=calendar.has_ledger)
        cautions += calendar.doubts
        if calendar.courses is not None:
            cautions += accept_edits(ledger, calendar.courses)
            cautions += _long_jump(ledger, today)
        stamp = None if calendar.today is None else stamp_of(ledger)
    ledger.holidays = frozenset(all_holidays.tolist())
    ledger.revision += 1
    daybook = Daybook(office, ledger.on(today), weights)
    daybook.cautions += cautions
    return daybook, stamp


def _long_jump(ledger: Ledger, today: int) -> list[Finding]:
    if today - ledger.today <= _LONG_JUMP:
        return []
    gone = int((ledger.visits()[1].dates < today).sum())
    problem = (
        f"The ledger is of {shown_date(ledger.today)} and today is taken to be {shown_date(today)}, so {gone:,} "
        "visits count as having taken place, and are dropped."
    )
    return (
        [Finding("long_jump", problem, Remedy("today", purpose="if that is the wrong day"))] if gone else []
    )


def _older_ledger(booked: object, given: Stamp | None) -> list[Finding]:
    """A warning if `booked` is the path of a ledger, and its folder has a newer one."""
    if given is None or not isinstance(booked, str | os.PathLike):
        return []
    return newer_than_given(Path(booked).expanduser(), given)
