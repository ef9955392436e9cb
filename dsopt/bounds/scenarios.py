"""The mean of the best value over given scenarios of the costs. No worst case is involved."""

from collections.abc import Callable

import numpy as np

from dsopt.arguments import Floats
from dsopt.bounds.feasible_set import FeasibleSet
from dsopt.bounds.result import Finding
from dsopt.estimate import estimate_mean
from dsopt.solvers.choice import OWN
from dsopt.solvers.limits import Limits
from dsopt.uncertainty import Scenarios

_METHOD = "simulation"
# Past the time limit, scenarios are bounded by linear programs for this long, and then by the variables' ranges.
_GRACE_SECONDS = 0.5


def solve_each(best: Callable[[Floats], Floats], known: Scenarios) -> Finding:
    """`best` gives the best point for one scenario's costs, and is quick."""
    values = np.empty(len(known.weights))
    expected = np.zeros(known.size)
    for number, (costs, weight) in enumerate(zip(known.samples, known.weights, strict=True)):
        point = best(costs)
        values[number] = point @ costs
        expected += weight * point
    estimate = estimate_mean(values, known.weights)
    return Finding(
        method=_METHOD,
        solver=OWN,
        upper=estimate.mean,
        lower=estimate.mean,
        expected=expected,
        witness=known,
        estimate=estimate,
    )


def search_each(feasible: FeasibleSet, known: Scenarios, limits: Limits) -> Finding:
    """A mixed-integer program for each scenario. One that is left unsolved is bounded from both sides."""
    from dsopt.bounds.search.guarantee import without_points
    from dsopt.bounds.search.linear import LinearSearch

    search = LinearSearch(feasible, limits)
    highest = np.maximum(known.samples * search.least, known.samples * search.most).sum(axis=1)
    if search.first is None:
        return without_points(_METHOD, float(known.weights @ highest), feasible.size)

    points = np.tile(search.first, (len(highest), 1))
    solved = np.zeros(len(highest), dtype=bool)
    exact = limits.phase(gap=0.0)
    for number, costs in enumerate(known.samples):
        if (point := search.best(costs, exact)) is None:
            break
        points[number] = point
        highest[number] = point @ costs
        solved[number] = True

    grace = Limits(time_limit=_GRACE_SECONDS, progress=False)
    for number in np.flatnonzero(~solved).tolist():
        if grace.stopped:
            break
        costs = known.samples[number]
        highest[number] = search.upper_limit(costs)
        if (point := search.good(costs, grace)) is not None:
            points[number] = point
    return Finding(
        method=_METHOD,
        solver="HIGHS",
        upper=float(known.weights @ highest),
        lower=float(known.weights @ (highest if solved.all() else (points * known.samples).sum(axis=1))),
        expected=known.weights @ points,
        witness=known,
        estimate=estimate_mean(highest, known.weights) if solved.all() else None,
    )
