"""Lower bounds on cost, from what any fleet (set of open servers) must satisfy.

Each fact is a cover: the open servers' worths add up to at least a need. The bound is the cost of the cheapest
fleet that meets them all. Three kinds are known at the start.

- Every job needs an eligible server.
- Standard deviations are subadditive, so the loads add up to at least the load of all jobs on one server.
- Let variances add, and let jobs be split. Pour the jobs, in falling order of variance over mean, into the
  servers in falling order of capacity. By induction no t servers of any packing hold more variance than the
  first t do here. The square root is concave, so no packing has fewer servers, or less load in all.
"""

import math

import numpy as np
import scipy.sparse as sp

from dsopt.allocation.packing.servers import Servers
from dsopt.arguments import Flags, Floats
from dsopt.solvers.cost_scale import in_units, rising_units
from dsopt.solvers.highs import LinearProgram
from dsopt.solvers.limits import Limits


class Fleets:
    """Covers, which hold for fleets that open each ladder from its foot.

    `cheapest` is the cheapest such fleet that met them when `bound` last ran, if it found one.
    """

    def __init__(self, servers: Servers) -> None:
        self._servers = servers
        # Each row is scaled to a need of 1.
        self.covers = np.unique(servers.eligible.T, axis=0).astype(np.float64)
        self.cheapest: Flags | None = None
        kappa = float(servers.kappa.min())
        means = np.where(servers.eligible, servers.means[servers.moments], np.inf).min(axis=0)
        variance = servers.covs[0].sum() if len(servers.covs) == 1 else 0.0
        self.require(servers.loose_room, means.sum() + kappa * math.sqrt(max(variance, 0.0)))
        count, load = _pour(means, servers.sure_variances.min(axis=0), kappa, servers.loose_room)
        self.require(np.ones(servers.count), count)
        self.require(servers.loose_room, load)

    def require(self, worth: Floats, need: float) -> None:
        if need > 0:
            self.covers = np.vstack([self.covers, np.minimum(worth / need, 1.0)])

    @property
    def visible_covers(self) -> Floats:
        """The covers for a solver, which would drop a tiny worth and so ask too much of the other servers."""
        return np.where(self.covers > 0, np.maximum(self.covers, 1e-6), 0.0)

    def rule_out(self, fleet: Flags) -> None:
        """Note that neither this fleet nor any part of it can take the jobs."""
        self.require(np.where(fleet, 0.0, 1.0), 1.0)

    def allows(self, fleet: Flags) -> bool:
        lowered = np.zeros(len(fleet))
        for ladder in self._servers.ladders:
            lowered[ladder[: fleet[ladder].sum()]] = 1.0
        return self._met(lowered)

    def _met(self, fleet: Floats) -> bool:
        return bool((self.covers @ fleet).min() >= 1 - 1e-9)

    def bound(self, limits: Limits) -> float:
        """A limit on the cost of any fleet that meets the covers: inf if none does."""
        servers = self._servers
        self.cheapest = None
        if not self._met(np.ones(servers.count)):
            return math.inf
        if len(servers.ladders) == 1:
            ladder = servers.ladders[0]
            count = 1 + int(np.argmax(self.covers[:, ladder].cumsum(axis=1).min(axis=0) >= 1 - 1e-9))
            self.cheapest = np.isin(np.arange(servers.count), ladder[:count])
            return float(servers.cost[self.cheapest].sum())

        program = LinearProgram(mip_abs_gap=0.0, mip_feasibility_tolerance=1e-8)
        opens = program.add_columns(np.zeros(servers.count), 0, 1, integer=True)
        program.add_rows(self.visible_covers, low=1 - 1e-7)
        each = sp.eye_array(servers.count, format="csr")
        lower, upper = (
            np.concatenate([ladder[part] for ladder in servers.ladders]) for part in np.s_[:-1, 1:]
        )
        program.add_rows(each[lower] - each[upper], low=0)
        bound = 0.0
        for unit in rising_units(servers.cost, lambda: bound):  # noqa: B023 - It must see the latest bound.
            costs = in_units(servers.cost, unit)
            program.set_costs(opens, costs)
            solution = program.solve(limits.phase(1.0, gap=0.0))
            if solution.ending != "optimal" or solution.x is None:
                self.cheapest = None
                return max(bound, solution.bound * unit)
            self.cheapest = solution.x > 0.5
            bound = float(costs[self.cheapest].sum() * unit)
            paid = float(servers.cost[self.cheapest].sum())
            if math.isclose(bound, paid, rel_tol=1e-13):
                return paid
        return bound


def _pour(means: Floats, variances: Floats, kappa: float, room: Floats) -> tuple[int, float]:
    """The servers that split jobs fill (one more than there are, if they run out), and their load in all."""
    rooms = np.sort(room)[::-1].tolist()
    count = 1
    total = 0.0
    mean = 0.0
    variance = 0.0
    for job in np.argsort(-np.arctan2(variances / (variances.max() or 1.0), means / (means.max() or 1.0))):
        job_mean = float(means[job])
        job_variance = float(variances[job])
        while mean + job_mean + kappa * math.sqrt(variance + job_variance) > rooms[count - 1]:
            if count == len(rooms):
                return count + 1, total
            low, high = 0.0, 1.0
            for _ in range(50):
                share = (low + high) / 2
                load = mean + share * job_mean + kappa * math.sqrt(variance + share * job_variance)
                low, high = (share, high) if load <= rooms[count - 1] else (low, share)
            total += rooms[count - 1]
            job_mean = (1 - high) * job_mean
            job_variance = (1 - high) * job_variance
            count = count + 1
            mean = 0.0
            variance = 0.0
        mean = mean + job_mean
        variance = variance + job_variance
    return count, total + mean + kappa * math.sqrt(variance)
