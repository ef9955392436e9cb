"""The data of a one-server day, and its validation."""

import math
import numbers
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from dsopt.arguments import (
    Floats,
    StaysReadOnly,
    as_number,
    as_probability,
    as_vector,
    require,
    require_type,
    set_fields,
)
from dsopt.errors import InputError
from dsopt.uncertainty import (
    DelageYe,
    MeanCovariance,
    MeanSupport,
    MeanTotalVariance,
    MeanVariance,
    PartialCorrelation,
    Scenarios,
    Wasserstein,
)

Durations: TypeAlias = (
    MeanVariance
    | PartialCorrelation
    | MeanCovariance
    | DelageYe
    | MeanTotalVariance
    | MeanSupport
    | Scenarios
    | Wasserstein
)
# The durations whose chance of overtime can be capped.
CAPPABLE = (Scenarios, MeanCovariance, DelageYe)


@dataclass(frozen=True, eq=False, init=False)
class Problem(StaysReadOnly):
    """People are served in order by one server. The first arrives at 0 and nobody after `horizon`.

    `wait_cost[i]` prices a unit of person i's wait, so entry 0 has no effect. `idle_cost` prices the gaps
    between jobs, and `overtime_cost` the last finish past `horizon`. `risk` caps the chance of overtime.

    `horizon=inf` is a day with no closing time. `overtime_cost=inf` means "never run over": it is stored as
    `risk=0` with an overtime cost of 0.
    """

    # One of `Durations`. The table of methods sees to it that each method gets only the kinds that it can read.
    durations: Any
    horizon: float
    wait_cost: Floats
    idle_cost: float
    overtime_cost: float
    risk: float | None

    def __init__(
        self,
        durations: Durations,
        horizon: float,
        *,
        wait_cost: ArrayLike = 1,
        idle_cost: float = 0,
        overtime_cost: float = 1,
        risk: float | None = None,
    ) -> None:
        require_type("durations", durations, *get_args(Durations))
        require("The mean of durations", durations.mean, durations.mean >= 0, "0 or more, not negative")
        if _is_infinite(overtime_cost):
            if not isinstance(durations, CAPPABLE):
                raise InputError(
                    "overtime_cost is inf, which stands for risk=0 and needs Scenarios, MeanCovariance or DelageYe "
                    f"durations, not {type(durations).__name__}. Give a large finite cost instead."
                )
            overtime_cost = 0
            risk = 0
        set_fields(
            self,
            durations=durations,
            horizon=math.inf if _is_infinite(horizon) else as_number("horizon", horizon, nonnegative=True),
            wait_cost=as_vector("wait_cost", wait_cost, durations.size, nonnegative=True),
            idle_cost=as_number("idle_cost", idle_cost, nonnegative=True),
            overtime_cost=as_number("overtime_cost", overtime_cost, nonnegative=True),
            risk=None if risk is None else as_probability("risk", risk),
        )

    @property
    def size(self) -> int:
        """The number of people."""
        return self.durations.size


def _is_infinite(value: object) -> bool:
    return isinstance(value, numbers.Real) and value == math.inf


def longest_durations(problem: Problem) -> Floats:
    """The most time that each job can take, which is inf where only moments are known."""
    known = problem.durations
    if isinstance(known, Scenarios) or (isinstance(known, Wasserstein) and known.radius == 0):
        return np.maximum(known.samples.max(axis=0), 0.0)
    if isinstance(known, MeanSupport | Wasserstein):
        return np.maximum(known.high, 0.0)
    return np.where(known.std > 0, np.inf, known.mean)


def with_finite_horizon(problem: Problem, arrivals: Floats | None = None) -> Problem:
    """For `horizon=inf`, a problem with free overtime in which `arrivals`, or the best schedule, costs the same."""
    if problem.horizon < math.inf:
        return problem
    known = problem.durations
    horizon = longest_durations(problem)[:-1].sum() if arrivals is None else arrivals[-1]
    if arrivals is None and problem.idle_cost > 0 and not isinstance(known, MeanSupport):
        # Slots of the mean length cost at most this, and a last arrival past the new horizon idles for more.
        deviation = known.std.sum() * getattr(known, "gamma2", 1.0) ** 0.5 + getattr(known, "radius", 0.0)
        most = (problem.wait_cost[1:].sum() + problem.idle_cost) * deviation
        horizon = min(horizon, known.mean.sum() + most / problem.idle_cost)
    if horizon == math.inf:
        raise InputError(
            "horizon is inf and idle_cost is 0, so nothing stops the slots from growing for ever, and these "
            "durations have no upper limit. Give a finite horizon, or an idle_cost above 0."
        )
    return replace(problem, horizon=horizon, overtime_cost=0, risk=None)


def within_reach(problem: Problem, arrivals: Floats | None = None) -> Problem:
    """As `with_finite_horizon`, but a horizon so far off that it cannot matter is brought in too.

    People type a huge horizon for "no limit", and beside it a solver would not see the durations.
    """
    longest = longest_durations(problem).sum()
    if problem.horizon < math.inf and problem.risk is None:
        if arrivals is None and longest == math.inf and problem.idle_cost == 0:
            return problem
        if problem.horizon > 100 * (longest if problem.overtime_cost else problem.durations.mean.sum()):
            near = with_finite_horizon(replace(problem, horizon=math.inf), arrivals)
            return near if 10 * near.horizon < problem.horizon else problem
    return with_finite_horizon(problem, arrivals)


def check_arrivals(problem: Problem, arrivals: ArrayLike) -> Floats:
    """A user's schedule, with errors of rounding removed."""
    times = as_vector("arrivals", arrivals, problem.size, per="person")
    # A horizon far beyond the day must not let arrivals that are out of order pass for rounding.
    rounding = 1e-7 * min(problem.horizon, max(np.abs(times).max(), problem.durations.mean.sum()))
    require("arrivals[0]", times[0], abs(times[0]) <= rounding, "0: the first person arrives at the start")
    require("arrivals", times, np.diff(times, prepend=0) >= -rounding, "no earlier than the one before it")
    require(
        "arrivals", times, times <= problem.horizon + rounding, f"at most the horizon, {problem.horizon:g}"
    )
    return tidy_arrivals(problem, times)


def tidy_arrivals(problem: Problem, times: Floats) -> Floats:
    """Times that start at 0, never fall and never pass the horizon."""
    return np.minimum(np.maximum.accumulate(np.append(0.0, times[1:])), problem.horizon)


def slots_of(problem: Problem, arrivals: Floats) -> Floats:
    return np.diff(arrivals, append=problem.horizon)


def arrivals_of(problem: Problem, slots: Floats) -> Floats:
    """The schedule for a solver's slots, in any unit: they are stretched to fill the horizon."""
    slots = np.maximum(slots, 0.0)
    return tidy_arrivals(
        problem, np.append(0.0, np.cumsum(slots[:-1])) * (problem.horizon / (slots.sum() or 1.0))
    )
