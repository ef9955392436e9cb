"""From `plan_day`'s arguments, in whatever form they come, to one checked description of the day."""

import datetime
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dsopt.appointments.clinic.grid import Grid
from dsopt.appointments.clinic.order import by_rank
from dsopt.appointments.clinic.problem import MOST_PEOPLE, Clinic, Lateness
from dsopt.arguments import Floats, Ints, as_choice, as_count, as_number, require, require_size
from dsopt.errors import Finding, InputError, Remedy
from dsopt.history.history import History, Jobs, groups_in, match_jobs
from dsopt.history.pools import Past
from dsopt.history.prediction.pace import Pace
from dsopt.planning.day.attendance import Attendance
from dsopt.planning.day.people import Breaks, DayClock, Show, Times, chances_of, names_of, read_list
from dsopt.planning.wording import opening_minute
from dsopt.tables.cells import quoted
from dsopt.uncertainty import Scenarios

_MOST_DURATIONS = 10_000_000


class _Unsaid(str):
    """The default opening time, which gives way to the one that the day was planned with."""


OPENS = _Unsaid("08:00")


class Arguments(NamedTuple):
    """Those of `plan_day` that describe the day, as they were given."""

    horizon: float
    wait_cost: ArrayLike
    idle_cost: float
    overtime_cost: float
    risk: float | None
    step: float | None
    scenarios: int
    seed: int
    order: str
    show: Show
    lateness: Lateness | Attendance
    breaks: Breaks
    turnover: float
    current: Times
    earliest: Times
    latest: Times
    opens: str | datetime.time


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
    pace: Pace | None = None

    @cached_property
    def paced(self) -> Past:
        """The rows of `past` as they would have been on this day."""
        return self.past if self.pace is None else self.pace.applied(self.past)


class Described(NamedTuple):
    """A request, with what to call its people and what to tell the user of it."""

    request: Request
    groups: tuple[str | None, ...]
    names: tuple[str, ...]
    doubts: list[str]
    notes: list[str]


def describe_day(history: History, jobs: Jobs, given: Arguments) -> Described:
    horizon = as_number("horizon", given.horizon, positive=True)
    reorder = as_choice("order", given.order, ("given", "best")) == "best"
    people = read_list(history, jobs, given._asdict())
    wanted, cited = (jobs, []) if people is None else groups_in(people)
    past, numbered, groups, doubt = match_jobs(history, wanted, cited, people=people)
    size = len(numbered)
    scenarios = as_count("scenarios", given.scenarios)
    require("The number of jobs", size, size <= MOST_PEOPLE, f"at most {MOST_PEOPLE}")
    require_size("scenarios × jobs", scenarios * size, _MOST_DURATIONS, "Lower scenarios.")

    names = () if people is None else names_of(people)
    called = [quoted(name) for name in names] or [f"person {row + 1}" for row in range(size)]
    clock = DayClock(opening_minute(given.opens), horizon, people, called)
    clinic = _clinic_of(given, past.moments(numbered)[0], groups, clock)
    order = possible_order(clinic, np.arange(size), reorder)
    seed = as_count("seed", given.seed, least=0)
    request = Request(past, numbered, clinic, order, reorder, _current(clock, given.current), scenarios, seed)
    doubts = [doubt, *clock.doubts] if doubt else clock.doubts
    notes = clock.notes
    if people is not None:
        doubts += people.doubts
        notes += [note for note in people.notes if note not in doubts]
    return Described(request, groups, names, doubts, notes)


def possible_order(clinic: Clinic, order: Ints, reorder: bool) -> Ints:
    """`order`, or if the windows rule it out and others may be tried, the nearest that they allow."""
    if not clinic.has_windows:
        return order
    grid = Grid(clinic)
    if reorder and grid.soonest(order) is None:
        order = by_rank(clinic, np.argsort(order).astype(float))
    if conflict := grid.conflict(order):
        python = "Change the list's order or a window, or pass order='best'."
        remedy = Remedy(
            "order", ("best",), purpose="to let it change, or else change a window", python=python
        )
        raise InputError(
            Finding(
                "windows_conflict",
                conflict,
                () if reorder else remedy,
                otherwise="Change a window.",
                table="jobs",
            )
        )
    return order


def _clinic_of(given: Arguments, means: Floats, groups: tuple[str | None, ...], clock: DayClock) -> Clinic:
    fixed = clock.column("fixed", None)
    earliest = np.fmax(np.fmax(clock.column("earliest", given.earliest), fixed), -np.inf)
    latest = np.fmin(np.fmin(clock.column("latest", given.latest), fixed), np.inf)
    return Clinic(
        Scenarios(means[None]),
        clock.horizon,
        wait_cost=given.wait_cost,
        idle_cost=given.idle_cost,
        overtime_cost=given.overtime_cost,
        risk=given.risk,
        turnover=given.turnover,
        step=given.step,
        show=chances_of(given.show, groups, clock.people, clock.doubts),
        lateness=given.lateness.lateness() if isinstance(given.lateness, Attendance) else given.lateness,
        breaks=clock.breaks(given.breaks),
        earliest=earliest,
        latest=latest,
        names=clock.called,
    )


def _current(clock: DayClock, current: Times) -> Timetable | None:
    if current is None:
        return None
    times = clock.column("current", current)
    for who, time in zip(clock.called, times, strict=True):
        if not 0 <= time <= clock.horizon:
            problem = (
                f"The current time of {who} is {'missing' if np.isnan(time) else f'at minute {time:g}'}; it must "
                f"be within the horizon of {clock.horizon:g} minutes. Clock times count from the opening."
            )
            raise InputError(Finding("outside_the_day", problem, argument="current"))
    order = np.argsort(times, kind="stable")
    return Timetable(order, times[order])
