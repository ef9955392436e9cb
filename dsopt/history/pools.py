"""What a set of past rows says about each group's durations, and about how one shift's durations go together.

A group with `SMALL_GROUP` rows or more is its own empirical distribution. A smaller one borrows:

- its level. On the log scale its mean moves towards that of all groups by the share σ²/n ÷ (σ²/n + τ²), where
  σ² is the variance within groups and τ² that between them. Groups that plainly differ hardly move.
- its shape. With weight 1 − n / `SMALL_GROUP`, a draw is its level times any row's ratio to its group's mean.

Durations in one shift share a Gaussian copula whose correlation is the intraclass correlation of their
normal scores. It is taken to be 0 unless a one-way analysis of variance finds it at the 5% level.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, ndtri

from dsopt.arguments import Floats, Ints

SMALL_GROUP = 20
# The group of a job that may be of any kind.
ANY = -1


@dataclass(frozen=True, eq=False)
class Pool:
    """A distribution: values in rising order, and their weights."""

    values: Floats
    weights: Floats

    @property
    def mean(self) -> float:
        return float(self.weights @ self.values)

    @property
    def std(self) -> float:
        return float(np.sqrt(self.weights @ (self.values - self.mean) ** 2))

    def quantiles(self, levels: Floats) -> Floats:
        return self.values[np.searchsorted(np.cumsum(self.weights)[:-1], levels)]


class Occasions(NamedTuple):
    """Each row's shift as a number, how many people that shift had, and its place in time. NaN is unknown."""

    shifts: Floats
    people: Floats
    times: Floats


@dataclass(frozen=True, eq=False)
class Past:
    """Rows as arrays. Groups and shifts are numbered from 0; a row with no shift has one to itself."""

    minutes: Floats
    groups: Ints
    shifts: Ints
    occasions: Occasions | None = field(default=None, kw_only=True)

    def take(self, rows: np.ndarray) -> "Past":
        occasions = self.occasions and Occasions(*(values[rows] for values in self.occasions))
        return Past(self.minutes[rows], self.groups[rows], self.shifts[rows], occasions=occasions)

    def plus(self, minutes: Floats, group: int) -> "Past":
        """With further rows of one group, each in a shift of its own."""
        unknown = np.full(len(minutes), np.nan)
        return Past(
            np.append(self.minutes, minutes),
            np.append(self.groups, np.full(len(minutes), group)),
            np.append(self.shifts, self.shifts.max() + 1 + np.arange(len(minutes))),
            occasions=self.occasions and Occasions(*(np.append(x, unknown) for x in self.occasions)),
        )

    def for_jobs(self, kept: Ints) -> "Past":
        """For only some of the jobs. That matters once each job has a prediction of its own."""
        return self

    def held_out(self, testing: "Past", rows: Ints, jobs: Ints) -> Floats:
        """The durations that `rows` of `testing` stand for. The last axis of `rows` is that of `jobs`."""
        return testing.minutes[rows]

    def levels(self) -> Floats:
        """What is predicted of each row's log duration, beyond its group."""
        return np.zeros(len(self.minutes))

    def doubt(self, jobs: Ints) -> Floats:
        """A row for each independent error of prediction: one standard deviation of it, in each job's log duration.

        The error in a group's mean is not among them, since held-out rows show that one.
        """
        return np.zeros((0, len(jobs)))

    def pools(self, jobs: Ints) -> Iterator[tuple[Ints, Pool]]:
        """Each distribution, after the places of the jobs that have it."""
        return ((np.flatnonzero(jobs == group), self.pool(group)) for group in np.unique(jobs))

    def members(self, group: int) -> np.ndarray:
        return np.full(len(self.groups), True) if group == ANY else self.groups == group

    def pool(self, group: int) -> Pool:
        """The durations of a group that has at least one row here."""
        own = self.minutes[self.members(group)]
        if len(own) >= SMALL_GROUP or len(own) == len(self.minutes):
            return Pool(np.sort(own), np.full(len(own), 1 / len(own)))
        ratios = self.ratios
        level = own.mean() * np.exp(self._pulls[group])
        share = len(own) / SMALL_GROUP
        values = level * np.concatenate([own / own.mean(), ratios])
        weights = np.repeat([share / len(own), (1 - share) / len(ratios)], [len(own), len(ratios)])
        order = np.argsort(values)
        return Pool(values[order], weights[order])

    def sample(self, jobs: Ints, size: int, rng: np.random.Generator) -> Floats:
        """`size` days with a column per job. Each column covers its pool evenly (a Latin hypercube)."""
        correlation = self.correlation(jobs)
        scores = np.sqrt(1 - correlation) * rng.standard_normal((size, len(jobs)))
        scores += np.sqrt(correlation) * rng.standard_normal((size, 1))
        # Levels are looked up in rising order, which is several times as fast, and then put back on their days.
        rising = scores.argsort(axis=0)
        levels = (np.arange(size)[:, None] + np.take_along_axis(rng.random(scores.shape), rising, 0)) / size
        days = np.empty(scores.shape)
        for places, pool in self.pools(jobs):
            days[rising[:, places], places] = pool.quantiles(levels[:, places])
        return days

    def moments(self, jobs: Ints) -> tuple[Floats, Floats]:
        """Each job's mean and standard deviation."""
        mean, std = np.empty((2, len(jobs)))
        for places, pool in self.pools(jobs):
            mean[places] = pool.mean
            std[places] = pool.std
        return mean, std

    def covariance(self, jobs: Ints) -> Floats:
        std = self.moments(jobs)[1]
        correlation = self.correlation(jobs)
        return np.outer(std, std) * (correlation + (1 - correlation) * np.eye(len(jobs)))

    def correlation(self, jobs: Ints) -> float:
        """Between two durations in one shift. Where the jobs' groups are known, it is net of the groups."""
        _, shifts, sizes = np.unique(self.shifts, return_inverse=True, return_counts=True)
        rows = len(shifts)
        count = len(sizes)
        if count < 3 or rows - count < 3:
            return 0.0
        values = self.minutes if (jobs == ANY).all() else self.relative
        _, places, ties = np.unique(values, return_inverse=True, return_counts=True)
        scores = ndtri((np.cumsum(ties) - ties / 2) / rows)[places]
        means = np.bincount(shifts, scores) / sizes
        between = sizes @ (means - scores.mean()) ** 2 / (count - 1)
        within = np.sum((scores - means[shifts]) ** 2) / (rows - count)
        if between < 1e-12 or fdtrc(count - 1, rows - count, between / max(within, 1e-12)) > 0.05:
            return 0.0
        typical_size = (rows - sizes @ sizes / rows) / (count - 1)
        return float((between - within) / (between + (typical_size - 1) * within))

    @property
    def relative(self) -> Floats:
        """Each row over its group's mean."""
        return self.minutes / self._group_means[self.groups]

    @cached_property
    def ratios(self) -> Floats:
        """Rows over their group's mean. A mean fitted to few rows hides spread, which is put back."""
        sizes = self._sizes[self.groups]
        if sizes.max() == 1:
            return self.minutes / self.minutes.mean()
        ratios = self.relative[sizes > 1]
        sizes = sizes[sizes > 1]
        ratios = ratios ** np.sqrt(sizes / (sizes - 1))
        return ratios / ratios.mean()

    @cached_property
    def _sizes(self) -> Ints:
        return np.bincount(self.groups)

    @cached_property
    def _group_means(self) -> Floats:
        return np.bincount(self.groups, self.minutes) / np.maximum(self._sizes, 1)

    @cached_property
    def _pulls(self) -> Floats:
        """How far each group's log mean moves towards the others."""
        present = self._sizes > 0
        logs = np.log(np.where(present, self._group_means, 1.0))
        noise = np.log(self.ratios).var() / np.maximum(self._sizes, 1)
        between = max(logs[present].var(ddof=1) - noise[present].mean(), 0.0)
        doubt = np.maximum(noise + between, 1e-12)
        centre = np.average(logs[present], weights=1 / doubt[present])
        # One odd group among many alike is still odd: none moves by more than a standard error.
        return np.clip(noise / doubt * (centre - logs), -np.sqrt(noise), np.sqrt(noise))
