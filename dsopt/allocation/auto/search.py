"""Find cheap packings, and spread the risk of the cheapest. Nothing here proves anything.

The search proposes a fleet (a set of servers) that is cheaper than the best so far, and anneals the jobs onto it.
"""

import math

import numpy as np

from dsopt.allocation.auto.annealing import Fleet, Run, pack
from dsopt.allocation.auto.fleet_bounds import Fleets
from dsopt.allocation.evaluate import evaluate
from dsopt.allocation.packing.servers import Servers
from dsopt.allocation.result import Findings
from dsopt.arguments import Flags, Floats, Ints
from dsopt.solvers.limits import Limits

# One run of the kernel stays well under a second.
_LONGEST_RUN = 2_000_000
_PROPOSALS = 12


class Search:
    def __init__(self, servers: Servers, fleets: Fleets, found: Findings, seed: int) -> None:
        self._servers = servers
        self._fleets = fleets
        self._found = found
        self._rng = np.random.default_rng(seed)
        # Spread pools best where variable jobs share a server.
        ratio = servers.variances.mean(axis=0) / np.maximum(servers.means.mean(axis=0), 1e-9 * servers.unit)
        self._orders = (
            np.argsort(-ratio, kind="stable"),
            np.argsort(-servers.alone.mean(axis=0), kind="stable"),
        )
        self._value = servers.cost / servers.loose_room

    def start(self) -> None:
        """First fit, on the servers with the cheapest capacity first."""
        fleet = np.lexsort((-self._servers.room, self._value))
        for order in self._orders:
            if (assignment := self._pack(fleet, self._servers.kappa, None, 0, order)) is not None:
                self._found.offer(assignment)

    def improve(self, steps: int, limits: Limits) -> None:
        """Look for cheaper packings until about `steps` moves have been tried in vain."""
        found = self._found
        left = steps
        run = min(steps // 3, _LONGEST_RUN)
        while left > 0 and not found.settled and not limits.stopped:
            fleet = self._propose(found.cost * (1 - 1e-9))
            if fleet is None:
                return
            start = found.assignment if self._rng.random() < 0.6 else None
            assignment = self._pack(fleet, self._servers.kappa, start, run, self._orders[0])
            before = found.cost
            if assignment is None or not found.offer(assignment) or found.cost >= before:
                left -= run

    def spread(self, limits: Limits) -> None:
        """At no more cost, lower the largest share of its allowed risk that any server uses."""
        servers = self._servers
        found = self._found
        assert found.assignment is not None
        used = self._risk_used(found.assignment)
        factor = 0.5
        steps = min(3000 + 400 * servers.jobs, _LONGEST_RUN // 10)
        while factor < 0.998 and used > 1e-9 and not limits.stopped:
            kappa = servers.kappa_for(servers.problem.risk * used * factor)
            own = np.union1d(found.assignment, np.flatnonzero(servers.cost == 0))
            others = [self._propose(found.cost * (1 + 1e-12)) for _ in range(3 * (len(servers.ladders) > 1))]
            for fleet in (own, *(fleet for fleet in others if fleet is not None)):
                assignment = self._pack(fleet, kappa, found.assignment, steps, self._orders[0])
                if assignment is None:
                    continue
                if (lower := self._risk_used(assignment)) < used * 0.999 and found.offer(assignment):
                    used = lower
                    break
            else:
                factor = math.sqrt(factor)

    def _risk_used(self, assignment: Ints) -> float:
        problem = self._servers.problem
        return float((evaluate(problem, assignment).worst_risk / problem.risk).max())

    def _propose(self, ceiling: float) -> Ints | None:
        """A fleet near the best one that costs at most `ceiling` and is not yet ruled out."""
        servers = self._servers
        rng = self._rng
        best = self._found.assignment
        if best is None:
            return np.argsort(-servers.room, kind="stable")
        candidates = [self._neighbour(np.unique(best), ceiling) for _ in range(_PROPOSALS)]
        if self._fleets.cheapest is not None and servers.cost[self._fleets.cheapest].sum() <= ceiling:
            candidates.append(self._fleets.cheapest)
        hopeful = [np.flatnonzero(fleet) for fleet in candidates if self._fleets.allows(fleet)]
        if not hopeful:
            return None
        if rng.random() < 0.5:
            hopeful = [max(hopeful, key=lambda fleet: servers.room[fleet].sum())]
        fleet = hopeful[rng.integers(len(hopeful))]
        return fleet[np.argsort(-servers.room[fleet], kind="stable")]

    def _neighbour(self, opened: Ints, ceiling: float) -> Flags:
        """Close a few servers, then open others for as long as the money lasts."""
        servers = self._servers
        rng = self._rng
        fleet = np.zeros(servers.count, dtype=bool)
        fleet[rng.permutation(opened)[rng.integers(1, 4) :]] = True
        left = ceiling - servers.cost[fleet].sum()
        for server in np.argsort(self._value * rng.lognormal(0, 0.5, servers.count)).tolist():
            if not fleet[server] and servers.cost[server] <= left:
                fleet[server] = True
                left -= servers.cost[server]
        return fleet & (left >= 0)

    def _pack(self, fleet: Ints, kappa: Floats, start: Ints | None, steps: int, order: Ints) -> Ints | None:
        servers = self._servers
        place = np.full(servers.count, -1)
        place[fleet] = np.arange(len(fleet))
        home = np.full(servers.jobs, -1) if start is None else place[start]
        heat = servers.unit * 10 ** self._rng.uniform(-2, -0.7)
        chosen = Fleet(
            servers.means,
            servers.covs,
            servers.moments[fleet],
            kappa[fleet],
            servers.room[fleet],
            servers.eligible[fleet],
        )
        packed = pack(chosen, order, home, Run(steps, float(heat)), self._rng)
        return fleet[home] if packed else None
