"""Choose anew which job each scenario is blamed on, to suit one set of servers.

Any choice gives a valid bound (see `patterns`), so nothing here needs to be exact. The bound is highest if a
scenario is blamed on a job of the patterns that the bound's own solution would let it fail. So two players take
turns: one prices the jobs until the cheapest patterns cover each once, and the other moves blame onto those patterns.
"""

from collections.abc import Generator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import softmax

from dsopt.arguments import Floats, Ints
from dsopt.multiserver.auto.pattern_bounds import members_of
from dsopt.multiserver.auto.patterns import by_culprit, overruns
from dsopt.multiserver.auto.play_server import vector_kernel
from dsopt.multiserver.scaled_day import ScaledDay

# Patterns × scenarios that the players look at.
_POOL_ENTRIES = 24_000_000
_TURNS = 100
_TURNS_PER_PAUSE = 20
_PRICE_STEPS = 4
# A pattern whose blame is higher by this share of the risk is chosen e times less often.
_SOFTNESS = 1 / 400
_TRUST_IN_OVERRUNS = 3.0
_BLAME_STEP = 4.0
_PRICE_STEP = 0.3
_MOMENTUM = 0.7


@vector_kernel
def _add_blames(
    durations: Floats,
    weights: Floats,
    earliest: Floats,
    stretches: Ints,
    masks: Ints,
    deadline: float,
    clock: Floats,
    blames: Floats,
) -> None:
    """Scenarios are sorted by the job that they are blamed on, so a pattern is played on its jobs' stretches only."""
    for number in range(len(masks)):
        mask = masks[number]
        for owner in range(len(earliest)):
            if mask >> owner & 1:
                low, high = stretches[owner], stretches[owner + 1]
                for w in range(high - low):
                    clock[w] = 0.0
                for job in range(len(earliest)):
                    if mask >> job & 1:
                        arrival = earliest[job]
                        own = durations[job, low:high]
                        for w in range(len(own)):
                            clock[w] = (clock[w] if clock[w] > arrival else arrival) + own[w]
                blame = 0.0
                own = weights[low:high]
                for w in range(len(own)):
                    blame += own[w] * np.float64(clock[w] > deadline)
                blames[number] += blame


def blames_of(day: ScaledDay, culprit: Ints, server: int, masks: Ints) -> Floats:
    """The blame of each of a server's patterns, with scenario w blamed on job `culprit[w]`."""
    order, stretches = by_culprit(day, culprit)
    durations = np.ascontiguousarray(day.durations[:, order])
    blames = np.zeros(len(masks))
    deadline = day.deadline[server]
    clock = np.zeros(len(order))
    _add_blames(durations, day.weights[order], day.earliest, stretches, masks, deadline, clock, blames)
    return blames


def _failures(day: ScaledDay, server: int, members: NDArray[np.float32]) -> sparse.csr_array:
    """A row per pattern and a column per job and scenario: 1 where the pattern has the job and fails the scenario."""
    durations = day.durations.astype(np.float32)
    scenarios = len(day.weights)
    finish = np.zeros((len(members), scenarios), dtype=np.float32)
    for job, column in enumerate(members.T):
        rows = np.flatnonzero(column)
        finish[rows] = np.maximum(finish[rows], np.float32(day.earliest[job])) + durations[job]
    failed = sparse.csr_array(finish > day.deadline[server], dtype=np.float32)
    patterns, jobs = np.nonzero(members)
    copies = failed[patterns]
    columns = copies.indices + scenarios * np.repeat(jobs, np.diff(copies.indptr))
    starts = copies.indptr[np.searchsorted(patterns, np.arange(len(members) + 1))]
    return sparse.csr_array((copies.data, columns, starts), shape=(len(members), durations.size))


class Reblaming:
    """Each fit starts where the last one ended."""

    def __init__(self, day: ScaledDay) -> None:
        self._day = day
        scores = overruns(day)
        self._scores = (_TRUST_IN_OVERRUNS * scores / (scores.std() or 1.0)).astype(np.float32)

    def fit(self, servers: Ints, masks: list[Ints], prices: Floats) -> Generator[None, None, Ints]:
        """The job to blame for each scenario. Each server's `masks` are in order of reduced blame at `prices`."""
        day = self._day
        quota = max(_POOL_ENTRIES // (len(day.weights) * len(servers)), 1)
        parts = [members_of(own[:quota], len(day.mean)).astype(np.float32) for own in masks]
        failures = sparse.vstack([_failures(day, *own) for own in zip(servers, parts, strict=True)], "csr")
        members = np.vstack(parts)
        sizes = np.array([len(part) for part in parts])
        starts = np.cumsum(sizes) - sizes
        unit = _SOFTNESS * day.allowance[0]
        prices = (prices / unit).astype(np.float32)
        drift = np.zeros(len(prices), dtype=np.float32)
        weights = (day.weights / unit).astype(np.float32)
        for turn in range(_TURNS):
            if turn % _TURNS_PER_PAUSE == 0:
                yield
            blames = failures @ (softmax(self._scores, axis=0) * weights).ravel()
            for _ in range(_PRICE_STEPS):
                net = blames - members @ prices
                shares = np.exp(np.repeat(np.minimum.reduceat(net, starts), sizes) - net)
                shares /= np.repeat(np.add.reduceat(shares, starts), sizes)
                drift = _MOMENTUM * drift + 1 - shares @ members
                prices += _PRICE_STEP * drift
            self._scores += _BLAME_STEP * (shares @ failures).reshape(self._scores.shape)
        return self._scores.argmax(axis=0)
