"""The machines, their hours, the holidays and the standing calendar, as a user gives them."""

import numbers
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dsopt.arguments import Floats, Ints, as_array, as_count, read_only, require, require_size, suggestion
from dsopt.errors import DataWarning, InputError
from dsopt.mdp.office.model import MOST_DAYS, Office, weekday
from dsopt.mdp.problem import ROUNDING
from dsopt.planning.bookings.requests import as_days
from dsopt.tables.cells import as_text, listed, quoted
from dsopt.tables.reading import described
from dsopt.tables.spans import read_spans
from dsopt.tables.stamps import read_dates
from dsopt.tables.table import Table, read_table

MOST_MACHINES = 500
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_USUAL = {
    "date": "date|day",
    "machine": "(machine|linac|room|resource|scanner)(name|id|no|number)?",
    "minutes": "(booked|taken|used)?(minutes|mins?)(booked|taken|used)?|duration|booked",
}


def shown_date(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


def read_calendar(booked: Any) -> Table | None:
    """The table of minutes booked already, or None if there are none."""
    if booked is None or (isinstance(booked, pd.DataFrame) and booked.empty):
        return None
    table = read_table(booked, {}, usual=_USUAL, roster=True, offers=("dayfirst",))
    if missing := [role for role in _USUAL if role not in table.cells]:
        raise InputError(
            f"booked has no column {missing[0]!r}; it must have date, machine and minutes. Its columns are "
            f"{listed([quoted(heading) for heading in table.all_headings], 30)}."
        )
    return table


def machine_names(machines: Any, calendar: Table | None) -> tuple[Any, ...]:
    """A count is numbered from 0, unless the calendar numbers its machines from 1 or names them all."""
    if isinstance(machines, numbers.Real):
        count = as_count("machines", machines, most=MOST_MACHINES)
        seen = list(dict.fromkeys(filter(None, calendar.labels("machine")))) if calendar else []
        if len(seen) == count and not all(label.isdecimal() for label in seen):
            return tuple(sorted(seen))
        first = int(str(count) in seen and "0" not in seen)
        return tuple(range(first, first + count))
    if isinstance(machines, str) or not np.iterable(machines) or not (names := tuple(machines)):
        raise InputError(f"machines is {machines!r}; it must be a count, or a list of names.")
    require_size("The number of machines", len(names), MOST_MACHINES)
    if len({_key(name) for name in names}) < len(names):
        raise InputError(
            f"machines is {listed([quoted(name) for name in names])}; the names must all differ."
        )
    return names


def _key(name: Any) -> str:
    return as_text(name).casefold()


def weekly_hours(capacity: Any, names: tuple[Any, ...]) -> Floats:
    """Minutes, as weekdays from Monday × machines."""
    keys = [_key(name) for name in names]
    if isinstance(capacity, pd.DataFrame):
        capacity = capacity.to_dict("index")
    elif isinstance(capacity, pd.Series):
        capacity = capacity.to_dict()
    if isinstance(capacity, Mapping) and not all(_weekday(key) is not None for key in capacity):
        given = {_key(name): hours for name, hours in capacity.items()}
        if set(given) != set(keys):
            raise InputError(
                f"capacity has the keys {listed([quoted(key) for key in capacity])}; they must be weekdays, or "
                f"all the machines: {listed([quoted(name) for name in names])}."
            )
        weeks = [_week(f"capacity[{name!r}]", given[key]) for name, key in zip(names, keys, strict=True)]
    elif np.iterable(capacity) and not isinstance(capacity, str | Mapping):
        if len(rows := list(capacity)) != len(names):
            raise InputError(
                f"capacity has {len(rows)} entries; a list must have one for each of the {len(names)} machines. "
                "For hours by weekday, pass a dict such as {'Mon': 600, 'Tue': 480}."
            )
        weeks = [_week(f"capacity[{place}]", row) for place, row in enumerate(rows)]
    else:
        weeks = [_week("capacity", capacity)] * len(names)
    if not np.any(weeks):
        raise InputError("capacity is 0 on every day; some machine must have minutes to book.")
    return read_only(np.transpose(weeks))


def _weekday(name: Any) -> int | None:
    text = _key(name)
    return next((day for day, full in enumerate(WEEKDAYS) if len(text) >= 3 and full.startswith(text)), None)


def _week(name: str, hours: Any) -> Floats:
    """One machine's minutes: a number for Monday to Friday, five or seven from Monday, or a dict by weekday."""
    if isinstance(hours, Mapping):
        if unknown := [key for key in hours if _weekday(key) is None]:
            raise InputError(
                f"{name} has the key {unknown[0]!r}; it must be a weekday.{suggestion(unknown[0], WEEKDAYS)}"
            )
        by_day = {_weekday(key): minutes for key, minutes in hours.items()}
        hours = [by_day.get(day, 0) for day in range(7)]
    minutes = as_array(name, hours, nonnegative=True, infinite=True)
    if minutes.shape not in ((), (5,), (7,)):
        raise InputError(
            f"{name} has shape {minutes.shape}; it must be one number, or five or seven from Monday."
        )
    require(name, minutes, (minutes == 0) | (minutes >= 1e-6), "0, or a number of minutes")
    week = np.zeros(7)
    week[: minutes.size if minutes.ndim else 5] = np.minimum(minutes, 1e12)
    return week


def listed_dates(name: str, given: Any, dayfirst: bool | None) -> Ints:
    cells = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if given is None or not cells:
        return np.zeros(0, np.int64)
    table = Table({name: cells}, {name: name}, [], np.arange(1, len(cells) + 1), None)
    dates = read_dates(table, name, dayfirst=dayfirst)
    if np.isnat(dates).any():
        raise InputError(
            f"{name} has {cells[np.isnat(dates).argmax()]!r}; each must be a date, such as '2024-12-25'."
        )
    return as_days(dates)


def minutes_taken(
    calendar: Table | None, office: Office, names: tuple[Any, ...], dayfirst: bool | None
) -> Floats:
    """Working days × machines, from the office's first day. Rows for one day and machine add up."""
    if calendar is None:
        return np.zeros((0, len(names)))
    dates = read_dates(calendar, "date", dayfirst=dayfirst)
    minutes = read_spans(calendar, "minutes", unit="min", decimal=None, clock="h:mm").seconds / 60
    places = {_key(name): place for place, name in enumerate(names)}
    machine = np.array([places.get(_key(label), -1) for label in calendar.labels("machine")])
    days, faults = as_days(dates), {line: f"the row {reason}" for line, reason in calendar.broken.items()}
    for role, wrong, words in (
        ("date", np.isnat(dates), "is no date"),
        ("date", days > office.first + 2 * MOST_DAYS, "is over twenty years ahead"),
        ("machine", machine < 0, f"is none of {listed([quoted(name) for name in names])}"),
        ("minutes", ~((minutes >= 0) & np.isfinite(minutes)), "is no number of 0 or more"),
    ):
        for row in np.flatnonzero(wrong):
            faults.setdefault(
                int(calendar.lines[row]), f"the {role}, {quoted(calendar.cells[role][row])}, {words}"
            )
    if faults:
        raise InputError(f"booked cannot be read. {described(faults)}")
    for doubt in calendar.doubts:
        warnings.warn(doubt, DataWarning, stacklevel=3)
    ahead = (days >= office.first) & (minutes > 0)
    days, machine, minutes, lines = days[ahead], machine[ahead], minutes[ahead], calendar.lines[ahead]
    room = office.hours[weekday(days), machine] * office.is_open(days)
    running = pd.Series(minutes).groupby([days, machine]).cumsum().to_numpy()
    for row in np.flatnonzero(running > room * (1 + 5 * ROUNDING)):
        limit = f"has only {room[row]:g}" if room[row] else "is closed that day"
        where = f"machine {quoted(names[machine[row]])} has {running[row]:g} minutes booked on {shown_date(days[row])}"
        faults[int(lines[row])] = f"{where}, but {limit}"
    if faults:
        raise InputError(
            f"The calendar in booked is overbooked. {described(faults)} Mend it, or raise capacity."
        )
    index = np.searchsorted(office.dates, days)
    taken = np.zeros((index.max(initial=-1) + 1, len(names)))
    np.add.at(taken, (index, machine), minutes)
    return read_only(taken)
