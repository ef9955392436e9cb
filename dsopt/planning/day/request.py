"""From `plan_day`'s arguments, in whatever form they come, to one checked description of the day."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dsopt.appointments.clinic.grid import Grid
from dsopt.appointments.clinic.order import by_rank
from dsopt.appointments.clinic.problem import MOST_PEOPLE, Clinic
from dsopt.arguments import Floats, Ints, as_choice, as_count, as_number, require, require_size
from dsopt.errors import Finding, InputError
from dsopt.history.history import History, Jobs, groups_in, match_jobs
from dsopt.history.pools import Past
from dsopt.planning.day.attendance import Attendance
from dsopt.planning.day.people import DayClock, chances_of, names_of, read_list
from dsopt.planning.wording import opening_minute
from dsopt.tables.cells import quoted
from dsopt.uncertainty import Scenarios

_MOST_DURATIONS = 10_000_000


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
    people = read_list(history, jobs, given)
    wanted, cited = (jobs, []) if people is None else groups_in(people)
    past, numbered, groups, doubt = match_jobs(history, wanted, cited, people=people)
    size, scenarios = len(numbered), as_count("scenarios", given["scenarios"])
    require("The number of jobs", size, size <= MOST_PEOPLE, f"at most {MOST_PEOPLE}")
    require_size("scenarios × jobs", scenarios * size, _MOST_DURATIONS, "Lower scenarios.")

    names = () if people is None else names_of(people)
    called = [quoted(name) for name in names] or [f"person {row + 1}" for row in range(size)]
    clock = DayClock(opening_minute(given["opens"]), horizon, people, called)
    earliest, latest = _windows(clock, given)
    lateness = given["lateness"]
    clinic = Clinic(
        Scenarios(past.moments(numbered)[0][None]),
        horizon,
        **{
            name: given[name]
            for name in ("wait_cost", "idle_cost", "overtime_cost", "risk", "turnover", "step")
        },
        show=chances_of(given["show"], groups, people, clock.doubts),
        lateness=lateness.lateness() if isinstance(lateness, Attendance) else lateness,
        breaks=clock.breaks(given["breaks"]),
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
    doubts = [doubt, *clock.doubts] if doubt else clock.doubts
    notes = clock.notes
    if people is not None:
        doubts += people.doubts
        notes += [note for note in people.notes if note not in doubts]
    return Described(request, groups, names, doubts, notes)


def _windows(clock: DayClock, given: Mapping[str, Any]) -> tuple[Floats, Floats]:
    fixed = clock.column("fixed", None)
    earliest = np.fmax(np.fmax(clock.column("earliest", given["earliest"]), fixed), -np.inf)
    return earliest, np.fmin(np.fmin(clock.column("latest", given["latest"]), fixed), np.inf)


def _current(clock: DayClock, current: Any) -> Timetable | None:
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
