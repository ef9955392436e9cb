"""Score a clinic's schedule by playing out each day on the clock. Shares no model code with the searches."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dsopt.appointments.clinic.problem import Clinic, Days, as_order, draw_days
from dsopt.appointments.evaluate import Evaluation
from dsopt.arguments import Floats, Ints, as_count, as_vector, read_only, require, require_type
from dsopt.errors import InputError
from dsopt.estimate import estimate_chance, estimate_mean
from dsopt.uncertainty import Scenarios


class Played(NamedTuple):
    """Each day's figures. `waits` has a column per appointment, in booked order."""

    costs: Floats
    waits: Floats
    idle: Floats
    overtimes: Floats
    ran_over: np.ndarray


def evaluate_clinic(
    clinic: Clinic,
    arrivals: ArrayLike,
    samples: ArrayLike | Scenarios,
    *,
    order: ArrayLike | None = None,
    seed: int = 0,
) -> Evaluation:
    """How a schedule does on `samples` of durations: a row per day, and a column per person as in `clinic`.

    `arrivals`, and the columns of the result's `waits`, follow `order`. Absences and lateness are drawn once for
    each day, from `seed`. Any rising times are scored, whether or not they keep to the step and the windows.
    """
    require_type("clinic", clinic, Clinic)
    people = np.arange(clinic.size) if order is None else as_order("order", order, clinic.size)
    times = as_vector("arrivals", arrivals, clinic.size, per="person", nonnegative=True)
    require("arrivals", times, np.diff(times, prepend=0) >= 0, "no earlier than the one before it")
    given = samples if isinstance(samples, Scenarios) else Scenarios(samples)
    if given.size != clinic.size:
        raise InputError(f"samples has {given.size} columns; it must have {clinic.size}, one per person.")
    # A stream of its own, so that equal seeds do not repeat the absences that a schedule was fitted to.
    rng = np.random.default_rng([as_count("seed", seed, least=0), 1])
    played = play(clinic, people, times, draw_days(clinic, given.samples, given.weights, rng))
    return Evaluation(
        cost=estimate_mean(played.costs, given.weights),
        wait=estimate_mean(played.waits.sum(axis=1), given.weights),
        idle=estimate_mean(played.idle, given.weights),
        overtime=estimate_mean(played.overtimes, given.weights),
        overtime_chance=estimate_chance(played.ran_over, given.weights),
        costs=read_only(played.costs),
        waits=read_only(played.waits),
        overtimes=read_only(played.overtimes),
        weights=given.weights,
    )


def play(clinic: Clinic, order: Ints, arrivals: Floats, days: Days) -> Played:
    """All days at once. In each turn, every day's server takes any break that is due, and then sees one person."""
    work = days.work[:, order]
    rows = np.arange(len(days.work))
    ready = np.where(days.came[:, order], arrivals + days.late[:, order], np.inf)
    counted_from = np.maximum(ready, arrivals)
    waits = np.zeros(ready.shape)
    free, idle, breaks_taken = np.zeros((3, len(rows)))
    for turn in range(len(order)):
        next_ready = ready[:, turn] if clinic.lateness is None else ready.min(axis=1)
        somebody = np.isfinite(next_ready)
        for number, (begin, end) in enumerate(clinic.breaks):
            due = somebody & (breaks_taken == number) & (np.maximum(free, next_ready) >= begin)
            idle[due] += np.maximum(begin - free[due], 0.0)
            free[due] = np.maximum(free[due], begin) + end - begin
            breaks_taken += due
        start = np.where(somebody, np.maximum(free, next_ready), free)
        seen = (
            (slice(None), turn)
            if clinic.lateness is None
            else (rows, (ready <= start[:, None]).argmax(axis=1))
        )
        waits[seen] += np.where(somebody, np.maximum(start - counted_from[seen], 0.0), 0.0)
        idle += start - free
        free = start + somebody * work[seen]
        ready[seen] = np.inf
    overtimes = np.maximum(free - clinic.horizon, 0.0)
    costs = waits @ clinic.wait_cost[order] + clinic.idle_cost * idle + clinic.overtime_cost * overtimes
    return Played(costs, waits, idle, overtimes, overtimes > 1e-9 * clinic.horizon)
