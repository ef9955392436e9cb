"""Choose the radius of a Wasserstein ball by cross-validation.

The past days are dealt into folds. For each radius, each fold is scored under the schedule that is best for the
other folds, so every day gets a cost from a schedule that was not fitted to it.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dsopt.appointments.evaluate import evaluate
from dsopt.appointments.problem import Problem
from dsopt.appointments.solve import solve
from dsopt.arguments import Floats, as_count, as_probability, as_vector, require_size, require_type
from dsopt.errors import InputError
from dsopt.estimate import estimate_mean
from dsopt.solvers.limits import Limits
from dsopt.uncertainty import Wasserstein

if TYPE_CHECKING:
    import pandas as pd

# The default radii, as shares of the sum of the jobs' standard deviations.
_SHARES = np.array([0, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32, 0.64, 1.28])
_MOST_SOLVES = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class RadiusChoice:
    """`radius` is the least radius that does as well as any on held-out days, to within one standard error of
    the difference. `problem` is the given one with that radius.

    `safe_radius` is the least radius whose promised cost is above the held-out cost with the confidence asked for,
    or None if no radius tried is large enough. `table` has a row per radius: the mean `promised` cost, and the
    `held_out` cost with the ends of its 95% interval, `low` and `high`.
    """

    radius: float
    safe_radius: float | None
    problem: Problem
    table: "pd.DataFrame"

    def __repr__(self) -> str:
        safe = "None" if self.safe_radius is None else f"{self.safe_radius:.4g}"
        return f"RadiusChoice(radius={self.radius:.4g}, safe_radius={safe})\n{self.table}"


def choose_radius(
    problem: Problem,
    *,
    radii: ArrayLike | None = None,
    folds: int = 5,
    confidence: float = 0.9,
    gap: float = 1e-3,
    seed: int = 0,
    progress: bool | None = None,
) -> RadiusChoice:
    """Cross-validate the radius of a problem with `Wasserstein` durations. Its own radius is not read.

    By default `radii` are 0, and 1% to 128% of the sum of the jobs' standard deviations, doubling. This takes one
    solve, to within `gap`, for each radius and fold.
    """
    require_type("problem", problem, Problem)
    require_type("problem.durations", problem.durations, Wasserstein)
    ball = problem.durations
    confidence = as_probability("confidence", confidence, zero=False, one=False)
    given = _SHARES * ball.std.sum() if radii is None else radii
    tried = np.unique(as_vector("radii", given, per="radius", nonnegative=True))
    days = ball.samples[ball.weights > 0]
    weights = ball.weights[ball.weights > 0]
    folds = as_count("folds", folds, least=2)
    if folds > len(days):
        raise InputError(f"folds is {folds}; it must be at most the number of past days, {len(days)}.")
    require_size("radii × folds", len(tried) * folds, _MOST_SOLVES)

    costs, promised = np.empty((2, len(tried), len(days)))
    with Limits(seed=seed, progress=progress, label="cross-validating") as limits:
        dealt = np.random.default_rng(limits.seed).permutation(len(days)) % folds
        for row, fold in np.ndindex(len(tried), folds):
            held = dealt == fold
            fitted = _around(problem, days[~held], weights[~held], float(tried[row]))
            schedule = solve(fitted, gap=gap, progress=False)
            if limits.stopped:  # Half a table would choose among the small radii only.
                raise KeyboardInterrupt
            assert schedule.arrivals is not None
            costs[row, held] = evaluate(problem, schedule.arrivals, days[held]).costs
            promised[row, held] = schedule.objective

    table = _table(tried, costs, promised, weights)
    radius = float(tried[_least_as_good(costs, weights, gap)])
    safe = _safe_radius(table, weights, confidence)
    return RadiusChoice(radius, safe, _around(problem, ball.samples, ball.weights, radius), table)


def _around(problem: Problem, days: Floats, weights: Floats, radius: float) -> Problem:
    ball = problem.durations
    return replace(problem, durations=Wasserstein(days, radius, ball.low, ball.high, weights=weights))


def _table(radii: Floats, costs: Floats, promised: Floats, weights: Floats) -> "pd.DataFrame":
    """`costs` and `promised` have a row per radius and a column per held-out day."""
    import pandas as pd

    scores = [vars(estimate_mean(row, weights)) for row in costs]
    table = pd.DataFrame(scores, index=pd.Index(radii, name="radius")).rename(columns={"mean": "held_out"})
    table.insert(0, "promised", promised @ weights)
    return table


def _freedom(weights: Floats) -> float:
    """The degrees of freedom of a weighted mean."""
    return max(float(1 / (weights @ weights)) - 1, 1.0)


def _least_as_good(costs: Floats, weights: Floats, gap: float) -> int:
    """The first row within one standard error of the best. Noise alone must not pick a large radius."""
    best = costs[(costs @ weights).argmin()]
    extra = (costs - best) @ weights
    error = np.sqrt((costs - best - extra[:, None]) ** 2 @ weights / _freedom(weights))
    return int(np.argmax(extra <= error + gap * (best @ weights)))


def _safe_radius(table: "pd.DataFrame", weights: Floats, confidence: float) -> float | None:
    from scipy.special import stdtrit

    stretch = stdtrit(_freedom(weights), confidence) / stdtrit(_freedom(weights), 0.975)
    highest = table["held_out"] + (table["high"] - table["held_out"]) * stretch
    safe = table.index[table["promised"] >= highest * (1 - 1e-9)]
    return float(safe[0]) if len(safe) else None
