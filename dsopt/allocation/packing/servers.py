"""The problem as plain arrays, with the structure that methods exploit: what is alike, and what adds up."""

import math
from collections.abc import Hashable, Iterable
from functools import cached_property

import numpy as np

from dsopt.allocation.problem import Durations, Problem, kappa_at
from dsopt.arguments import Flags, Floats, Ints

# A capacity of this many times all the work is as good as unlimited, even at a far smaller risk.
_ROOMIEST = 1000.0


def _labels(keys: Iterable[Hashable]) -> Ints:
    """For each key, the position of the first that equals it."""
    first: dict[Hashable, int] = {}
    return np.array([first.setdefault(key, place) for place, key in enumerate(keys)])


def _same_moments(first: Durations, second: Durations) -> bool:
    return first is second or (
        np.array_equal(first.mean, second.mean) and np.array_equal(first.cov, second.cov)
    )


def independent_variance(cov: Floats) -> Floats:
    """A share of each variance that can be taken off the diagonal and leave a covariance."""
    variance = np.diag(cov)
    varies = variance > 0
    if np.count_nonzero(cov) == varies.sum():
        return variance.copy()
    std = np.sqrt(variance[varies])
    least = np.linalg.eigvalsh(cov[np.ix_(varies, varies)] / np.outer(std, std))[0]
    return variance * max(least - 1e-9, 0.0)


def exclusion(chosen: Flags) -> tuple[Floats, float]:
    """Coefficients and limit of the inequality that every 0-1 vector meets, except `chosen`."""
    return np.where(chosen, 1.0, -1.0), float(chosen.sum() - 1)


class Servers:
    """`means` and `covs` hold each distinct set of moments once; `moments` says which a server has.

    A set of jobs fits if its load is within `room`, which is the capacity but for rounding. Proofs use the wider
    `loose_room`, so that their own rounding cannot rule out a set that fits. Each server's tolerance comes from its
    own capacity and the jobs that it could take, so a huge server or job does not loosen the others.

    All is finite here. `offered` holds the pairs that the user allows, and `eligible` those of them that could fit.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.count = problem.servers
        self.jobs = problem.size
        distinct: list[Durations] = []
        self.moments = np.zeros(self.count, dtype=np.int64)
        for server in range(self.count):
            own = problem.durations_on(server)
            known = (place for place, other in enumerate(distinct) if _same_moments(own, other))
            self.moments[server] = next(known, len(distinct))
            if self.moments[server] == len(distinct):
                distinct.append(own)
        self.means = np.array([durations.mean for durations in distinct])
        self.covs = np.array([durations.cov for durations in distinct])
        for_hire = np.isfinite(problem.cost)
        self.cost = np.where(for_hire, problem.cost, 0.0)
        self.kappa = self.kappa_for(problem.risk)
        self.variances = np.maximum(np.diagonal(self.covs, axis1=1, axis2=2), 0.0)
        # The size of a typical job, by which the searches scale their prices and temperatures.
        sizes = self.means + np.sqrt(self.variances)
        self.unit = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
        margins = self.kappa[:, None] * np.sqrt(self.variances[self.moments])
        # Servers × jobs: the load of each job on its own.
        self.alone = self.means[self.moments] + margins
        self.room = for_hire * np.minimum(problem.capacity, _ROOMIEST * self.alone.sum(axis=1)) * (1 + 1e-9)
        # Company can cancel a job's spread only through a negative covariance.
        lightest = np.where((self.covs.min(axis=2) < 0)[self.moments], self.means[self.moments], self.alone)
        self.offered = problem.eligible & for_hire[:, None]
        self.eligible = self.offered & (lightest <= self.room[:, None] * (1 + 1e-9))
        slack = 1e-6 * (self.room + (margins * self.eligible).max(axis=1))
        self.loose_room = self.room + np.where(slack > 0, slack, 1e-9 * self.unit)
        traits = zip(self.moments, self.kappa, self.room, map(bytes, self.eligible), strict=True)
        # Servers of one kind take the same sets of jobs. A kind is named after its first server.
        self.kind = _labels(traits)

    def kappa_for(self, risk: Floats) -> Floats:
        return np.array([kappa_at(self.problem.durations_on(at), risk[at]) for at in range(self.count)])

    def load(self, server: int, jobs: Ints) -> float:
        """Mean plus κ standard deviations."""
        block = self.covs[self.moments[server]][jobs[:, None], jobs]
        variance = block.sum()
        spread = math.sqrt(variance) if variance > 1e-14 * block.trace() else 0.0
        return float(self.means[self.moments[server], jobs].sum() + self.kappa[server] * spread)

    def fits(self, server: int, jobs: Ints) -> bool:
        return bool(self.eligible[server, jobs].all() and self.load(server, jobs) <= self.room[server])

    def overloaded(self, assignment: Ints) -> list[int]:
        """The servers whose jobs do not fit."""
        return [
            int(at) for at in np.unique(assignment) if not self.fits(at, np.flatnonzero(assignment == at))
        ]

    @cached_property
    def ladders(self) -> list[Ints]:
        """The servers of each kind, cheapest first. Some best plan opens only the foot of each ladder."""
        by_cost = np.argsort(self.cost, kind="stable")
        return [by_cost[self.kind[by_cost] == kind] for kind in np.unique(self.kind)]

    @cached_property
    def sure_variances(self) -> Floats:
        """For each set of moments, amounts whose sum over any jobs is at most the variance of their total."""
        rows = []
        for cov, variance in zip(self.covs, self.variances, strict=True):
            dominant = variance + np.minimum(cov, 0.0).sum(axis=1)
            options = [dominant] if dominant.min() >= 0 else []
            if cov.min() < 0:
                options.append(independent_variance(cov))
            rows.append(max(options, key=np.sum))
        return np.array(rows)

    @cached_property
    def twins(self) -> Ints:
        """For each job, the first job that could change places with it in any plan."""
        columns = np.vstack([self.means, self.variances, self.eligible]).T
        first = _labels(map(bytes, columns))
        for job in np.flatnonzero(first != np.arange(self.jobs)):
            differs: Flags = (self.covs[:, job] != self.covs[:, first[job]]).any(axis=0)
            differs[[job, first[job]]] = False
            if differs.any():
                first[job] = job
        return first
