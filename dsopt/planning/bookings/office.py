"""The machines, their hours, the holidays and the closures, as a user gives them."""

import datetime
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dsopt.arguments import Floats, Ints, as_array, as_count, read_only, require, require_size, suggestion
from dsopt.errors import Finding, InputError
from dsopt.mdp.office.model import MOST_DAYS
from dsopt.planning.bookings.ledger import Closures, MachineName, as_days, shown_date
from dsopt.planning.bookings.ledger_sheets import CLOSURES_LAYOUT
from dsopt.tables import (
    Column,
    FileOptions,
    Keys,
    Kind,
    Reading,
    TableLike,
    is_table,
    read_cells,
    read_columns,
)
from dsopt.tables.cells import as_text, label_key, listed, quoted
from dsopt.tables.dates import plain_date

MOST_MACHINES = 500
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_EPOCH = datetime.date(1970, 1, 1).toordinal()

DateLike: TypeAlias = str | datetime.date | np.datetime64
Names: TypeAlias = str | int | Iterable[str | int]
Week: TypeAlias = ArrayLike | Mapping[str, float]
Hours: TypeAlias = Week | Sequence[Week] | Mapping[MachineName, Week] | pd.DataFrame
# A table, or its rows or columns as plain values.
ClosuresLike: TypeAlias = TableLike | Sequence[Mapping[str, object]] | Mapping[str, object]


def machine_names(
    machines: int | Iterable[MachineName], seen: Sequence[str], *, are_all: bool = False
) -> tuple[MachineName, ...]:
    """A count is numbered from 0, unless the calendar's machines, `seen`, are numbered from 1 or all named.

    With `are_all`, those were all the machines when the calendar was written.
    """
    if isinstance(machines, numbers.Real):
        return _counted(as_count("machines", machines, most=MOST_MACHINES), seen, are_all)
    if isinstance(machines, str) or not isinstance(machines, Iterable) or not (names := tuple(machines)):
        raise _refused("machines", repr(machines), "; it must be a count, or a list of names.")
    require_size("The number of machines", len(names), MOST_MACHINES)
    if len({label_key(name) for name in names}) < len(names):
        raise _refused("machines", listed([quoted(name) for name in names]), "; the names must all differ.")
    return names


def _counted(count: int, seen: Sequence[str], are_all: bool) -> tuple[MachineName, ...]:
    spellings = list({label_key(name): name for name in reversed(seen)}.values())
    if all(label.isdecimal() for label in spellings):
        first = int((are_all or str(count) in seen) and "0" not in seen)
        return tuple(range(first, first + count))
    if len(spellings) != count:
        problem = (
            f", but the calendar names {len(spellings)}: {listed([quoted(x) for x in sorted(spellings)], 20)}. "
            "Give the names of all the machines in place of their number."
        )
        raise _refused("machines", str(count), problem)
    return tuple(sorted(spellings))


def _refused(argument: str, given: str, problem: str) -> InputError:
    return InputError(Finding("bad_argument", problem, argument=argument, given=given))


def machines_in(reading: Reading, machines: tuple[MachineName, ...]) -> Ints:
    """The place of each row's machine. An unknown one is an error."""
    keys = Keys(machines)
    places = keys.places(reading["machine"])
    stranger = reading["machine"][places < 0][:1]
    reading.reject("machine", places < 0, f"is {keys.described(*stranger)}")
    reading.require_no_faults()
    return places


def read_closures(closed: ClosuresLike, dayfirst: bool | None) -> Reading | None:
    """None if there are none."""
    if not is_table(closed):
        try:
            is_one_row = isinstance(closed, Mapping) and all(
                not pd.api.types.is_list_like(x) for x in closed.values()
            )
            closed = pd.DataFrame([closed] if is_one_row else closed)
        except (TypeError, ValueError):
            raise _refused("closed", quoted(closed), "; it must be a table with date and machine.") from None
    if isinstance(closed, pd.DataFrame) and closed.empty:
        return None
    return read_columns(closed, CLOSURES_LAYOUT, options=FileOptions(dayfirst=dayfirst))


def closures_in(reading: Reading, machines: tuple[MachineName, ...]) -> Closures:
    """An empty cell leaves no minutes. Of two rows for one day and machine, the one that leaves less counts."""
    until = np.where(reading.filled["until"], reading["until"], reading["date"])
    reading.reject("until", until < reading["date"], "is before the first")
    too_long = until - reading["date"] > np.timedelta64(MOST_DAYS, "D")
    reading.reject("until", too_long, "is over ten years after the first")
    places = machines_in(reading, machines)
    columns = as_days(reading["date"]), as_days(until), places, np.nan_to_num(reading["minutes"])
    closures: dict[tuple[int, int], float] = {}
    for first, last, machine, left in zip(*(column.tolist() for column in columns), strict=True):
        for date in range(first, last + 1):
            closures[date, machine] = min(left, closures.get((date, machine), np.inf))
    return closures


def listed_names(given: Names | None) -> list[str]:
    """One name or several, as text."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return [text for name in (given if several else [given]) if (text := as_text(name))]  # type: ignore[union-attr]


def listed_dates(name: str, given: DateLike | Iterable[DateLike] | None, dayfirst: bool | None) -> Ints:
    cells = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if given is None or not cells:
        return np.zeros(0, np.int64)
    return as_days(read_cells(cells, Column(name, Kind.DATE, filled=True), FileOptions(dayfirst=dayfirst)))


def holiday_dates(holidays: DateLike | Iterable[DateLike] | None, dayfirst: bool | None) -> Ints:
    try:
        return listed_dates("holidays", holidays, dayfirst)
    except InputError as error:
        if not (wrong := error.finding.given):
            raise
        problem = f"The list of holidays has {wrong}; each must be a date, such as '2024-12-25'."
        raise InputError(Finding("bad_argument", problem, argument="holidays")) from None


def one_date(name: str, given: DateLike, dayfirst: bool | None = None) -> int:
    # The reader of every other form takes longer than a booking does.
    if date := plain_date(given):
        return date.toordinal() - _EPOCH
    return int(listed_dates(name, [given], dayfirst)[0])


def require_not_behind(today: int, ledgers_day: int) -> None:
    if today < ledgers_day:
        problem = (
            f", but the ledger is of {shown_date(ledgers_day)} and knows nothing of the days before that. Give that "
            "day or a later one, or start from an earlier workbook."
        )
        raise InputError(Finding("today_behind", problem, argument="today", given=shown_date(today)))


def weekly_hours(capacity: Hours, names: tuple[MachineName, ...]) -> Floats:
    """Minutes, as weekdays from Monday × machines."""
    keys = [label_key(name) for name in names]
    if isinstance(capacity, pd.DataFrame):
        capacity = capacity.to_dict("index")
    elif isinstance(capacity, pd.Series):
        capacity = capacity.to_dict()
    if isinstance(capacity, Mapping) and not all(_weekday(key) is not None for key in capacity):
        given = {label_key(name): hours for name, hours in capacity.items()}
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
        raise _refused("capacity", "0", " on every day; some machine must have minutes to book.")
    return read_only(np.transpose(weeks))


def _weekday(name: object) -> int | None:
    text = label_key(name)
    return next((day for day, full in enumerate(WEEKDAYS) if len(text) >= 3 and full.startswith(text)), None)


def _week(name: str, hours: object) -> Floats:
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
