"""A quick bound from hours alone, for any day.

In the scenarios that a server survives, its jobs fit into it, so their means over those scenarios do too. No
such mean is less than the job's mean over its shortest scenarios. Overtime is at least mean load less capacity
(Jensen). `hours_needed` adds what all servers together must offer. A linear program of these rows supplies
multipliers, from which `cuts` works out the bound.
"""

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.multiserver.auto.large.cuts import ROUNDING, Cut, extra_prices, least_cost, without_extras
from dsopt.multiserver.auto.server_sets import hours_needed
from dsopt.multiserver.programs.linear import Model, each
from dsopt.multiserver.scaled_day import ScaledDay, fits_alone, only_servers_cost
from dsopt.solvers.limits import Limits

# In the day's units. A linear program sees no higher price, as it would lose the small ones.
DEAREST = 1e6


def least_means(day: ScaledDay) -> Floats:
    """Servers × jobs: the job's mean over its shortest scenarios, leaving out the server's risk."""
    order = np.argsort(day.durations, axis=1)
    rising = np.take_along_axis(day.durations, order, axis=1)
    reached = np.cumsum(day.weights[order], axis=1)
    means = {}
    for allowance in np.unique(day.allowance):
        kept = 1 - allowance
        shares = np.diff(np.minimum(reached, kept), axis=1, prepend=0.0)
        means[allowance] = (shares * rising).sum(axis=1) / kept if kept > 0 else np.zeros(len(day.mean))
    return np.array([means[allowance] for allowance in day.allowance[day.group]]) * (1 - ROUNDING)


class _Relaxation(Model):
    """Its last rows are, in order: each job is placed, each server's hours, its overtime, and all hours."""

    def __init__(self, day: ScaledDay) -> None:
        super().__init__()
        self.day = day
        self.fits = fits_alone(day)
        self.least = least_means(day)
        self.hours, self.needed = hours_needed(day)
        self.opened = opened = self.variables(len(day.cost), cost=day.cost, binary=True)
        self.placed = placed = self.variables(self.fits.shape, cost=extra_prices(day), high=self.fits)
        overtime = self.variables(len(opened), cost=day.overtime_cost)
        self.cost = np.minimum(self.cost, DEAREST)
        # A job may stay out at a price, so that a day that is too full still gives multipliers.
        left_out = self.variables(len(day.mean), cost=100 * (self.cost.max() + 1))
        self.at_most(0, each(1, placed), each(-1, opened[:, None]))
        self._first = len(self.limits)
        self.at_most(-1, (-1, placed.T), each(-1, left_out))
        self.at_most(0, (self.least * self.fits, placed), each(-day.deadline, opened))
        self.at_most(0, (day.mean * self.fits, placed), each(-day.capacity, opened), each(-1, overtime))
        self.at_most(-self.needed, (-self.hours, opened))

    def bound(self, limits: Limits) -> float:
        day = self.day
        (servers, jobs) = self.fits.shape
        cuts = [Cut(need * (1 - ROUNDING), row) for row, need in zip(self.hours, self.needed, strict=True)]
        bound = max(least_cost(day, cut) for cut in cuts)
        if bound == np.inf or limits.stopped:
            return bound
        duals = self.to_highs(relaxed=True).solve(limits).duals
        if duals is None:
            return bound
        parts = np.split(np.maximum(-duals[self._first :], 0.0), np.cumsum([jobs, servers, servers]))
        prices, per_hour, per_overtime, per_release = parts
        per_overtime = np.minimum(per_overtime, day.overtime_cost)
        net = prices - extra_prices(day) - per_hour[:, None] * self.least - per_overtime[:, None] * day.mean
        worth = (net.clip(0) * self.fits).sum(axis=1) + per_release @ self.hours
        worth += per_hour * day.deadline + per_overtime * day.capacity
        need = (prices.sum() + per_release @ self.needed) * (1 - ROUNDING)
        return max(bound, least_cost(day, Cut(need, worth, not only_servers_cost(day))))


def hours_bound(day: ScaledDay, limits: Limits) -> float:
    """No plan costs less. It is inf if there is no plan."""
    variants = [day] if only_servers_cost(day) else [without_extras(day), day]
    return max(
        (_Relaxation(variant).bound(limits) for variant in variants if not limits.stopped), default=0.0
    )


def relaxed_plan(day: ScaledDay, limits: Limits) -> Ints | None:
    """The relaxation's cheapest assignment, as a starting point."""
    if limits.stopped:
        return None
    model = _Relaxation(day)
    model.integer[model.placed] = not only_servers_cost(day)
    point = model.to_highs().solve(limits).x
    return None if point is None else np.where(model.fits, point[model.placed], -1).argmax(axis=0)
