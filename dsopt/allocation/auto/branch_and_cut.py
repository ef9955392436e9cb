"""Branch-and-cut in SCIP, on a linear model that learns the loads from cuts.

Split a covariance into a diagonal D and a covariance R. For a 0-1 vector y the standard deviation is the norm of
(√(y'Ry), √(d'y)). The first entry is convex, so it is at least its tangent. The second is submodular, so it is at
least any vertex of its polymatroid (Atamtürk and Narayanan, 2008); sorting y finds the best. The tangent of the
norm joins the two into one cut, which is exact at the 0-1 point where it is made, for any signs of correlation.

Servers of one kind open in order, and the k-th largest job may use only the first k of them.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import pairwise

import numpy as np

from dsopt.allocation.auto.fleet_bounds import Fleets
from dsopt.allocation.packing.binary_model import BinaryModel, OutOfTime
from dsopt.allocation.packing.servers import Servers, exclusion, independent_variance
from dsopt.allocation.result import Findings
from dsopt.arguments import Floats
from dsopt.solvers.cost_scale import rising_units
from dsopt.solvers.limits import Limits
from dsopt.solvers.scip import Cut

# SCIP's tolerances could let a point through a cut that it breaks by less than this share of the capacity.
_CLEAR_BREACH = 1e-4


def prove(servers: Servers, fleets: Fleets, found: Findings, limits: Limits) -> None:
    """Look for a packing that is cheaper than the best one, or prove that there is none."""
    with suppress(OutOfTime):
        for unit in rising_units(servers.cost, lambda: found.bound):
            if not found.settled:
                _search(servers, fleets, found, limits, unit)


def _search(servers: Servers, fleets: Fleets, found: Findings, limits: Limits, unit: float) -> None:
    rank = np.argsort(np.argsort(-servers.alone.mean(axis=0)))
    allowed = servers.eligible.copy()
    for ladder in servers.ladders:
        allowed[ladder] &= np.arange(len(ladder))[:, None] <= rank
    binary = BinaryModel(servers, allowed, limits, unit)
    model = binary.model
    opens = binary.opens
    for ladder in servers.ladders:
        for lower, upper in pairwise(ladder):
            model.addCons(opens[upper] <= opens[lower])
    for cover in fleets.visible_covers:
        model.addCons(binary.total(cover, opens) >= 1 - 1e-7)
    for variable in opens:
        model.chgVarBranchPriority(variable, 1)
    cuts = _LoadCuts(servers)
    for server in range(servers.count):
        binary.check_clock()
        weights = cuts.weights(server, np.ones(servers.jobs))
        model.addCons(binary.total(weights, binary.takes[server]) <= opens[server])
    if found.assignment is not None:
        model.setObjlimit(min(found.cost / unit, 1e15))
    variables = [*binary.takes.ravel(), *opens]
    binary.search.add_lazy(variables, partial(cuts.separate, True), fractional=partial(cuts.separate, False))
    model.setParam("separating/maxrounds", 1)
    model.setParam("separating/maxroundsroot", 20)
    binary.solve(found)


class _LoadCuts:
    def __init__(self, servers: Servers) -> None:
        self._servers = servers
        self._diagonals = [independent_variance(cov) for cov in servers.covs]

    def weights(self, server: int, point: Floats) -> Floats:
        """Weights that add up to at most 1 over any set that fits, and to as much as possible at `point`."""
        servers = self._servers
        moments = servers.moments[server]
        diagonal = self._diagonals[moments]
        point = point * servers.eligible[server]
        order = np.argsort(-point, kind="stable")
        vertex = np.empty(servers.jobs)
        vertex[order] = np.diff(np.sqrt(diagonal[order].cumsum()), prepend=0.0)
        shared = servers.covs[moments] @ point - diagonal * point
        own = vertex @ point
        std = np.sqrt(max(shared @ point, 0.0) + own**2)
        # Where spreads all but cancel, the tangent's direction is lost in rounding.
        slope = (shared + own * vertex) / std if std**2 > 1e-8 * (servers.variances[moments] @ point) else 0.0
        loads = servers.means[moments] + servers.kappa[server] * slope
        return loads * servers.eligible[server] / servers.loose_room[server]

    def separate(self, whole: bool, values: Floats) -> Iterator[Cut]:
        servers = self._servers
        pairs = servers.count * servers.jobs
        columns = np.arange(pairs).reshape(servers.count, servers.jobs)
        for server, point in enumerate(values[:pairs].reshape(columns.shape)):
            point = point.round() if whole else point.clip(0, 1)
            if point.max() < 1e-6 or (whole and servers.fits(server, np.flatnonzero(point))):
                continue
            weights = self.weights(server, point)
            if weights @ point > values[pairs + server] + _CLEAR_BREACH:
                yield Cut(np.append(columns[server], pairs + server), np.append(weights, -1.0), 0.0)
            elif whole:
                yield Cut(columns[server], *exclusion(point > 0))
