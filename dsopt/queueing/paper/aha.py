"""Adaptive hyperbox search with a penalty sequence: the benchmark of Zhang, Matta and Alfieri.

Each iteration samples the largest box around the best point that has, in each coordinate, no other visited value
inside it (Xu, Nelson and Hong, 2013). A point scores its cost plus a penalty for each broken limit, and the
penalty grows at each visit (Park and Kim, 2015). On fixed paths a limit that holds once always holds, so the
sequence's discount for such visits has no effect. The search is local, and proves nothing.
"""

import heapq
from collections import Counter

import numpy as np

from dsopt.arguments import Ints
from dsopt.queueing.simulation.run_log import RunLog

# By default, missing a limit by this share costs as much as going from the lower corner to the upper. Under a weak
# penalty there is always a new infeasible point that beats the feasible ones, and the search never leaves them.
_DEAR_MISS = 1e-3
# The penalty stops growing after this many visits, which keeps it finite at the default growth.
_MOST_VISITS_COUNTED = 200


def search(log: RunLog, *, samples: int, penalty: float | None, growth: float, patience: int | None) -> None:
    """Offer the log `samples` points an iteration, until `patience` iterations in a row gain nothing."""
    random = np.random.default_rng(log.limits.seed)
    weight = log.price(log.upper - log.lower) / _DEAR_MISS if penalty is None else penalty * log.cost.max()
    visited = _Visited(log, weight, growth)
    visited.add(random.integers(log.lower, log.upper + 1))
    idle = 0
    while not log.closed and (patience is None or idle < patience):
        log.check_clock()
        before = log.objective
        centre = visited.leader()
        low, high = visited.box_around(centre)
        drawn = random.integers(low, high + 1, (samples, len(centre)))
        for point in np.unique(np.vstack([centre, drawn]), axis=0):
            visited.add(point)
        idle = 0 if log.objective < before else idle + 1


class _Visited:
    """The points drawn so far, ranked by cost plus penalty. `weight` is the first penalty per relative excess."""

    def __init__(self, log: RunLog, weight: float, growth: float) -> None:
        self._log = log
        self._weight = weight
        self._growth = growth
        self._sizes = np.where((log.allowed == 0) | np.isinf(log.allowed), 1.0, np.abs(log.allowed))
        self._values = [{int(low), int(high)} for low, high in zip(log.lower, log.upper, strict=True)]
        self._visits: Counter[tuple[int, ...]] = Counter()
        self._ranking: list[tuple[float, tuple[int, ...], int]] = []

    def add(self, point: Ints) -> None:
        key = tuple(point.tolist())
        self._visits[key] += 1
        score = self._log.price(point)
        # A point that is dearer than a feasible one can never lead, whatever its run would show. That spares the run.
        hopeless = score > self._log.objective and not self._log.has_run(point)
        if not hopeless and not self._log.offer(point):
            score += self._penalty(point, self._visits[key])
        heapq.heappush(self._ranking, (score, key, self._visits[key]))
        for values, value in zip(self._values, key, strict=True):
            values.add(value)

    def leader(self) -> Ints:
        """The point with the best score at its latest visit."""
        while True:
            _, key, visit = self._ranking[0]
            if visit == self._visits[key]:
                return np.array(key)
            heapq.heappop(self._ranking)

    def box_around(self, centre: Ints) -> tuple[Ints, Ints]:
        """In each coordinate, the nearest visited values below and above `centre`."""
        pairs = list(zip(self._values, centre, strict=True))
        low = [max((value for value in seen if value < at), default=at) for seen, at in pairs]
        high = [min((value for value in seen if value > at), default=at) for seen, at in pairs]
        return np.array(low), np.array(high)

    def _penalty(self, point: Ints, visits: int) -> float:
        excess = np.maximum(self._log.excess(self._log.values(point)), 0) / self._sizes
        with np.errstate(over="ignore"):
            grown = np.power(self._growth, min(visits - 1, _MOST_VISITS_COUNTED))
            return float(self._weight * grown * excess.sum())
