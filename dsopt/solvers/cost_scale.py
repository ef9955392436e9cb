"""Costs of any size, in a form in which a mixed-integer solver's bound can be trusted.

A solver's tolerances are absolute. They hide a cost of 1e-9, and a cost of 1e12 drowns the others in rounding. So a
model gets its costs `in_units`: those too small to be seen become 0, and those too large are capped. Neither raises a
cost, so the model's bound holds for the true costs too. If the model's optimum pays a capped cost, that bound is
large, and `rising_units` asks for another solve in a larger unit. Ordinary costs need one solve.
"""

from collections.abc import Callable, Iterator

import numpy as np

from dsopt.arguments import Floats

_SMALLEST = 1e-6
_LARGEST = 1e6
# A known bound is at most this many units, which leaves nine digits below it and three above.
_BOUND_IN_UNITS = 1e3


def unit_for(cost: Floats, bound: float) -> float:
    """The unit for costs that are not negative, where the optimum is known to be at least `bound`."""
    positive = cost[cost > 0]
    return max(float(positive.min()), bound / _BOUND_IN_UNITS) if len(positive) else 1.0


def in_units(cost: Floats, unit: float) -> Floats:
    """At most cost / unit, and within the range that a solver can take."""
    scaled = np.minimum(cost, _LARGEST * unit) / unit
    return np.where(scaled < _SMALLEST, 0.0, scaled)


def rising_units(cost: Floats, bound: Callable[[], float]) -> Iterator[float]:
    """A unit for each solve, for as long as the last one has raised `bound()` far. Stop once it is settled."""
    unit = 0.0
    while 10 * unit < (larger := unit_for(cost, bound())) < np.inf:
        unit = larger
        yield unit
