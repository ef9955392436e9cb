"""Turn prices into a bound on the cost of the day, by our own arithmetic.

Give each job a price, and let a server's `worth` be at least the most that it can collect from jobs that it can take.
The open servers collect every price, so their worths cover the total. Finding the cheapest such servers is a
knapsack problem. The bound holds for any prices, so a solver that supplied poor ones can only make it weak.
"""

from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats
from dsopt.multiserver.scaled_day import ScaledDay

_MOST_STATES = 2_000
# A sum of many terms may be off by this share of their sizes.
ROUNDING = 1e-12


class Cut(NamedTuple):
    """In every plan, the open servers' `worth` adds up to `need`.

    If the cut is `priced`, worths are net of extra costs (see `extra_prices`, and overtime), and any shortfall is a
    bound on those costs.
    """

    need: float
    worth: Floats
    priced: bool = False


def extra_prices(day: ScaledDay) -> Floats:
    """Servers × jobs: the assignment cost beyond the job's cheapest, which every plan pays."""
    return day.assign_cost - day.assign_cost.min(axis=0)


def without_extras(day: ScaledDay) -> ScaledDay:
    """The day with each job at its cheapest price, and with no price on overtime or waiting."""
    return day._replace(
        assign_cost=np.tile(day.assign_cost.min(axis=0), (len(day.cost), 1)),
        overtime_cost=0 * day.overtime_cost,
        wait_cost=0 * day.wait_cost,
        prices_waiting=False,
    )


def least_cost(day: ScaledDay, cut: Cut) -> float:
    """No plan costs less than this. It is inf if there can be no plan."""
    costs = np.zeros(1)
    worths = np.zeros(1)
    for cost, worth in zip(day.cost, cut.worth * (1 + ROUNDING), strict=True):
        costs = np.append(costs, costs + cost)
        worths = np.append(worths, np.minimum(worths + worth, cut.need))
        order = np.lexsort((-worths, costs))
        costs = costs[order]
        worths = worths[order]
        better = np.append(True, worths[1:] > np.maximum.accumulate(worths)[:-1])
        costs = costs[better]
        worths = worths[better]
        if len(costs) > _MOST_STATES:
            # Two neighbours become one with the best of both, which can only lower the bound.
            costs = costs[::2]
            worths = np.append(worths[1::2], worths[-1:])[: (len(worths) + 1) // 2]
    short = np.maximum(cut.need - worths, 0.0)
    extra = short if cut.priced else np.where(short > 0, np.inf, 0.0)
    return float((costs + extra).min() + day.assign_cost.min(axis=0).sum())
