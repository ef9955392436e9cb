"""Score a schedule by playing out each day on the clock. Shares no model code with the methods."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dsopt.appointments.problem import Problem, check_arrivals
from dsopt.arguments import Floats, StaysReadOnly, as_vector, read_only, require, require_type
from dsopt.errors import InputError
from dsopt.estimate import Estimate, estimate_chance, estimate_mean, quantiles
from dsopt.uncertainty import Scenarios

if TYPE_CHECKING:
    import pandas as pd

_LEVELS = (0.5, 0.9, 0.99)


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(StaysReadOnly):
    """Means per day with 95% intervals, and each day's own figures.

    `wait` is the total over all people. `waits` has a row per day and a column per person.
    """

    cost: Estimate
    wait: Estimate
    idle: Estimate
    overtime: Estimate
    overtime_chance: Estimate
    costs: Floats
    waits: Floats
    overtimes: Floats
    weights: Floats

    def wait_quantiles(self, levels: ArrayLike = _LEVELS) -> "pd.DataFrame":
        """A row per person and a column per level."""
        import pandas as pd

        checked = _as_levels(levels)
        return pd.DataFrame(quantiles(self.waits, checked, self.weights).T, columns=checked).rename_axis(
            "person"
        )

    def overtime_quantiles(self, levels: ArrayLike = _LEVELS) -> "pd.Series":
        """An entry per level."""
        import pandas as pd

        checked = _as_levels(levels)
        return pd.Series(quantiles(self.overtimes, checked, self.weights), index=checked, name="overtime")

    def to_frame(self) -> "pd.DataFrame":
        """A row per measure, with its mean and the ends of its interval."""
        import pandas as pd

        measures = {name: vars(value) for name, value in vars(self).items() if isinstance(value, Estimate)}
        return pd.DataFrame(measures).T.rename_axis("measure")

    def __repr__(self) -> str:
        return f"Evaluation on {len(self.costs)} days\n{self.to_frame()}"

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(float_format="{:.4g}".format, border=0)


def _as_levels(levels: ArrayLike) -> Floats:
    checked = as_vector("levels", levels, per="quantile")
    require("levels", checked, (checked >= 0) & (checked <= 1), "in [0, 1]")
    return checked


def evaluate(problem: Problem, arrivals: ArrayLike, samples: ArrayLike | Scenarios) -> Evaluation:
    """How `arrivals` does on `samples`: one row per day, one column per person."""
    require_type("problem", problem, Problem)
    times = check_arrivals(problem, arrivals)
    if type(samples).__module__ == Scenarios.__module__ and not isinstance(samples, Scenarios):
        raise InputError(
            f"samples is a {type(samples).__name__}; it must be a table of days or a Scenarios. "
            "worst_case scores a schedule against a set of distributions."
        )
    days = samples if isinstance(samples, Scenarios) else Scenarios(samples)
    if days.size != problem.size:
        raise InputError(f"samples has {days.size} columns; it must have {problem.size}, one per person.")
    costs, waits, idle, overtimes = _play(problem, times, days.samples)
    return Evaluation(
        cost=estimate_mean(costs, days.weights),
        wait=estimate_mean(waits.sum(axis=1), days.weights),
        idle=estimate_mean(idle, days.weights),
        overtime=estimate_mean(overtimes, days.weights),
        # A day that ends on the horizon but for rounding is not late.
        overtime_chance=estimate_chance(overtimes > 1e-9 * problem.horizon, days.weights),
        costs=read_only(costs),
        waits=read_only(waits),
        overtimes=read_only(overtimes),
        weights=days.weights,
    )


def _play(problem: Problem, arrivals: Floats, days: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    waits = np.empty(days.shape)
    free = np.zeros(len(days))
    idle = np.zeros(len(days))
    for person, arrival in enumerate(arrivals):
        start = np.maximum(free, arrival)
        waits[:, person] = start - arrival
        idle += start - free
        free = start + days[:, person]
    overtimes = np.maximum(free - problem.horizon, 0.0)
    costs = waits @ problem.wait_cost + problem.idle_cost * idle + problem.overtime_cost * overtimes
    return costs, waits, idle, overtimes


def check_claim(problem: Problem, arrivals: Floats, objective: float, rounding: float) -> float:
    """The cost to report. Raise if a method's cost contradicts a simulation, which would be a bug in dsopt.

    On scenarios the cost is known. Otherwise it is convex, so no distribution costs less than the mean day.
    """
    check_arrivals(problem, arrivals)
    durations = problem.durations
    slack = 100 * rounding + 1e-5 * abs(objective)
    if isinstance(durations, Scenarios):
        least = most = float(durations.weights @ _play(problem, arrivals, durations.samples)[0])
    elif np.all(getattr(durations, "show", 1) == 1):
        least = float(_play(problem, arrivals, durations.mean[None])[0][0])
        most = np.inf
    else:  # With no-shows the mean time served is not fixed.
        least = 0.0
        most = np.inf
    if not least - slack <= objective <= most + slack:
        raise RuntimeError(
            f"A method claimed the cost {objective:g}, but simulation gives {least:g}. "
            "This is a bug in dsopt."
        )
    return min(max(objective, least), most)
