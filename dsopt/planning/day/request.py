"""From `plan_day`'s arguments, in whatever form they come, to one checked description of the day."""

import datetime
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dsopt.appointments.clinic.grid import Grid
from dsopt.appointments.clinic.order import by_rank
from dsopt.appointments.clinic.problem import MOST_PEOPLE, Clinic
from dsopt.arguments import Floats, Ints, as_choice, as_count, as_number, require, require_size
from dsopt.errors import InputError
from dsopt.history.history import History, Jobs, groups_in, is_people_list, match_jobs
from dsopt.history.pools import Past
from dsopt.history.prediction.people import read_people
from dsopt.planning.day.attendance import Attendance
from dsopt.planning.wording import opening_minute
from dsopt.tables.cells import as_text, as_value_text, group_key, listed, name_key, quoted
from dsopt.tables.stamps import minute_of_day
from dsopt.tables.table import Table
from dsopt.uncertainty import Scenarios

_MOST_DURATIONS = 10_000_000
_WINDOWS = {
    "earliest": "earliest(start|time)?|notbefore",
    "latest": "latest(start|time)?|notafter",
    "fixed": "fixed(start|time|at)?",
}
_TIME_LIKE = re.compile("window|before|after|deadline|earliest|latest")
_DAY = 24 * 60


class _Unsaid(str):
    """The default opening time, which gives way to the one that the day was planned with."""


OPENS = _Unsaid("08:00")


class Timetable(NamedTuple):
    """The rows of the list in booked order, and their times."""

    order: Ints
    arrivals: Floats


@dataclass(frozen=True, eq=False)
class Request:
    """The day to plan. `jobs` are the people's groups as numbers, and `clinic` has their mean durations.

    `order` is the list's own, as far as the windows allow. `reorder` says whether others may be tried.
    """

    past: Past
    jobs: Ints
    clinic: Clinic
    order: Ints
    reorder: bool
    current: Timetable | None
    scenarios: int
    seed: int


class Described(NamedTuple):
    """A request, with what to call its people and what to tell the user of it."""

    request: Request
    groups: tuple[str | None, ...]
    names: tuple[str, ...]
    doubts: list[str]
    notes: list[str]


def describe_day(history: History, jobs: Jobs, horizon: float, given: Mapping[str, Any]) -> Described:
    """`given` holds the other arguments of `plan_day`."""
    horizon = as_number("horizon", horizon, positive=True)
    reorder = as_choice("order", given["order"], ("given", "best")) == "best"
    people = _read_list(history, jobs, given)
    wanted, cited = (jobs, []) if people is None else groups_in(people)
    past, numbered, groups, doubt = match_jobs(history, wanted, cited, people=people)
    size, scenarios = len(numbered), as_count("scenarios", given["scenarios"])
    require("The number of jobs", size, size <= MOST_PEOPLE, f"at most {MOST_PEOPLE}")
    require_size("scenarios × jobs", scenarios * size, _MOST_DURATIONS, "Lower scenarios.")

    names = () if people is None else _names(people)
    called = [quoted(name) for name in names] or [f"person {row + 1}" for row in range(size)]
    clock = _Clock(opening_minute(given["opens"]), horizon, people, called, [])
    earliest, latest = _windows(clock, given)
    lateness = given["lateness"]
    clinic = Clinic(
        Scenarios(past.moments(numbered)[0][None]),
        horizon,
        **{
            name: given[name]
            for name in ("wait_cost", "idle_cost", "overtime_cost", "risk", "turnover", "step")
        },
        show=_chances(given["show"], groups, people, called),
        lateness=lateness.lateness() if isinstance(lateness, Attendance) else lateness,
        breaks=_breaks(clock, given["breaks"]),
        earliest=earliest,
        latest=latest,
        names=called,
    )
    order = np.arange(size)
    if reorder and clinic.has_windows and Grid(clinic).soonest(order) is None:
        order = by_rank(clinic, order.astype(float))
    if clinic.has_windows:
        Grid(clinic).require_possible(order, "Change the list's order or a window, or pass order='best'.")
    seed = as_count("seed", given["seed"], least=0)
    request = Request(
        past, numbered, clinic, order, reorder, _current(clock, given["current"]), scenarios, seed
    )
    doubts, notes = [doubt] * bool(doubt), clock.notes
    if people is not None:
        doubts, notes = [*doubts, *people.doubts], [*notes, *people.notes]
    return Described(request, groups, names, doubts, notes)


def _read_list(history: History, jobs: Jobs, given: Mapping[str, Any]) -> Table | None:
    named = {
        name: given[name]
        for name in ("show", "current", "earliest", "latest")
        if isinstance(given[name], str)
    }
    if not is_people_list(jobs):
        for name, heading in named.items():
            raise InputError(
                f"{name} is {heading!r}. Text names a column of the list of people, but jobs is no such list; "
                f"give {name} as {'a number from 0 to 1' if name == 'show' else 'a list with a time per person'}."
            )
        return None
    people = read_people(history, jobs, named=named, usual=_WINDOWS)
    unused = [
        x for x in people.all_headings if x not in (*people.headings.values(), *history.headings.values())
    ]
    if missed := [quoted(heading) for heading in unused if _TIME_LIKE.search(name_key(heading))]:
        people.doubts.append(
            f"The list's column {listed(missed)} is not used. To limit a booking, head a column Earliest, Latest or "
            "Fixed."
        )
    return people


def _names(people: Table) -> tuple[str, ...]:
    rows = zip(*(people.labels(role) for role in ("name", "person", "label")), strict=True)
    return tuple(next(filter(None, labels), f"Row {row}") for row, labels in enumerate(rows, start=1))


@dataclass(frozen=True)
class _Clock:
    """Reads times. A number is minutes after opening, and anything else a time of day."""

    opening: float
    horizon: float
    people: Table | None
    called: list[str]
    notes: list[str]

    def minutes(self, cell: Any, what: str) -> float:
        """NaN for an empty cell."""
        if _is_number(cell):
            return float(as_value_text(cell) if isinstance(cell, str) else cell)
        if as_value_text(cell) in ("", "any", "any time"):
            return np.nan
        minute = minute_of_day(cell)
        if np.isnan(minute):
            raise InputError(
                f"{what} is {quoted(cell)}; it must be a time of day such as '09:30', or minutes after opening."
            )
        after = minute - self.opening
        return after + _DAY if after + _DAY <= self.horizon else after

    def _check_numbers(self, people: Table, name: str) -> None:
        """In a list, 9.30 and 830 are far more likely to be clock times than minutes."""
        heading, rows = quoted(people.headings[name]), []
        for row, cell in enumerate(people.cells[name]):
            if _is_number(cell) and as_text(cell):
                rows.append(row)
                number = self.minutes(cell, heading)
                if number > self.horizon or (name != "current" and number < 24 and number % 1):
                    raise InputError(
                        f"Under {heading}, {people.cite(name, row)} may be a time of day or minutes after opening. "
                        f"Write a time as '09:30', or whole minutes up to the horizon of {self.horizon:g}."
                    )
        if rows:
            self.notes.append(f"Plain numbers under {heading} are minutes after opening.")

    def column(self, name: str, given: Any) -> Floats:
        """A time per person, from an argument or else from the list of people."""
        if given is None or isinstance(given, str):
            cells = self.people.cells.get(name) if self.people else None
            if self.people and cells:
                self._check_numbers(self.people, name)
        else:
            cells = list(given) if isinstance(given, Iterable) else [given]
        if cells is None:
            return np.full(len(self.called), np.nan)
        if len(cells) != len(self.called):
            raise InputError(
                f"{name} has length {len(cells)}; it must have {len(self.called)}, one time per person."
            )
        return np.array(
            [self.minutes(x, f"The {name} time of {who}") for x, who in zip(cells, self.called, strict=True)]
        )


def _is_number(cell: Any) -> bool:
    """Digits with a leading zero, such as 0830, are a time of day."""
    if isinstance(cell, str):
        return bool(re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?", as_value_text(cell)))
    return isinstance(cell, numbers.Real)


def _windows(clock: _Clock, given: Mapping[str, Any]) -> tuple[Floats, Floats]:
    fixed = clock.column("fixed", None)
    earliest = np.fmax(np.fmax(clock.column("earliest", given["earliest"]), fixed), -np.inf)
    return earliest, np.fmin(np.fmin(clock.column("latest", given["latest"]), fixed), np.inf)


def _breaks(clock: _Clock, breaks: Any) -> list[list[float]]:
    """Pairs, or text such as '12:00-12:30'."""
    entries = [] if breaks is None else list(breaks) if isinstance(breaks, Iterable) else [breaks]
    lone = len(entries) == 2 and all(isinstance(x, numbers.Real | datetime.time) for x in entries)
    pairs = []
    for entry in [breaks] if (isinstance(breaks, str) and breaks) or lone else entries:
        pair = re.split(r"[-–—]|\bto\b", entry) if isinstance(entry, str) else entry
        if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
            raise InputError(
                f"breaks has {entry!r}; each must be a pair (start, end), or text such as '12:00-12:30'."
            )
        pairs.append([clock.minutes(cell, "One end of a break") for cell in pair])
    return pairs


def _current(clock: _Clock, current: Any) -> Timetable | None:
    if current is None:
        return None
    times = clock.column("current", current)
    for who, time in zip(clock.called, times, strict=True):
        if not 0 <= time <= clock.horizon:
            raise InputError(
                f"The current time of {who} is {'missing' if np.isnan(time) else f'at minute {time:g}'}; it must "
                f"be within the horizon of {clock.horizon:g} minutes. Clock times count from opens."
            )
    order = np.argsort(times, kind="stable")
    return Timetable(order, times[order])


def _chances(show: Any, groups: tuple[str | None, ...], people: Table | None, called: list[str]) -> Any:
    if isinstance(show, Attendance):
        return show.chances(groups, None if people is None else list(people.labels("person")))
    if isinstance(show, Mapping):
        by_group = {group_key(as_text(group)): chance for group, chance in show.items()}
        for group in groups:
            if group_key(group or "") not in by_group:
                raise InputError(f"show has no chance for the group {group!r}.")
        return [_chance(by_group[group_key(group or "")], f"show[{group!r}]") for group in groups]
    if isinstance(show, str) and people is not None:
        return [_chance(x, f"show for {who}") for x, who in zip(people.cells["show"], called, strict=True)]
    return show


def _chance(cell: Any, what: str) -> float:
    found = re.fullmatch(r"(\d*[.,]?\d+) ?(%?)", as_value_text(cell))
    chance = float(found[1].replace(",", ".")) / (100 if found[2] else 1) if found else np.nan
    if not 0 <= chance <= 1:
        raise InputError(f"{what} is {quoted(cell)}; it must be a chance in [0, 1], such as 0.9 or 90%.")
    return chance
