"""An exact search with no MIP.

If a point fails, so does every point below it. To show that nothing within a budget is feasible, it is therefore
enough to cover those points with failed ones. The search splits the range into boxes, simulates a point above
each, and splits again where that passes. Rising budgets give a proven bound at any time, and the last, just under
the best cost known, gives the proof. Runs from one budget serve the next.
"""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np

from dsopt.arguments import Flags, Floats, Ints
from dsopt.queueing.auto.batch_judge import Screen
from dsopt.queueing.auto.boxes import (
    FRESH,
    WORD_BITS,
    Batch,
    FailedPoints,
    Guide,
    Region,
    Scratch,
    mark_failed,
    next_probes,
)
from dsopt.queueing.auto.descent import climb_by_harm, climb_evenly, descend
from dsopt.queueing.auto.rostering import improve_roster
from dsopt.queueing.auto.surrogate import Surrogate, measure_harms
from dsopt.queueing.problem import Problem
from dsopt.queueing.simulation.run_log import RunLog

# The index of failed points holds at most this many 64-bit words a row and in all; then it forgets the oldest.
_ROW_WORDS = 2**12
_ALL_WORDS = 2**22
# The most boxes that may wait for one batch of runs.
_WAITING = 2_000
# The room on the stack for new splits, per decision.
_SPLITS = 16
# A range of up to this many levels is measured finely enough the first time.
_NARROW = 12
# In units of the surrogate's error: the guess above which a corner is simulated, and that down to which it is lifted.
_LIKELY = -0.5
_SURE = 0.7


def search(log: RunLog, *, workers: int | None) -> None:
    """Lower the log's best cost and raise its bound until they meet."""
    # A decision that costs nothing may as well be at its largest while the others are chosen.
    lower = np.where(log.cost > 0, log.lower, log.upper)
    climb_evenly(log, lower)
    if not log.closed:
        with ThreadPoolExecutor(workers or os.cpu_count()) as threads:
            if isinstance(log.problem, Problem) and log.problem.shifts is not None:
                improve_roster(log, Screen(log, threads, log.upper), lower)
            _improve_and_prove(log, Screen(log, threads, _affordable(log, lower)), lower)
    _trim_free_decisions(log)


def _improve_and_prove(log: RunLog, screen: Screen, lower: Ints) -> None:
    upper = _affordable(log, lower)
    while True:
        widest = (upper - lower).max()
        lower, harms = measure_harms(screen, lower, upper)
        log.raise_bound(log.price(lower))
        if log.closed:
            return
        climb_by_harm(log, lower, harms)
        # A wide range is measured coarsely, so measure again for as long as the ranges keep halving.
        narrower = _affordable(log, lower)
        if widest <= _NARROW or 2 * (narrower - lower).max() > widest:
            break
        upper = narrower
    descend(log, screen, lower, upper)
    cover = _Cover(log, screen, Surrogate(harms), lower, upper)
    cheapest = step = float(log.cost[log.cost > 0].min())
    while not log.closed:
        before = log.runs
        log.raise_bound(cover.clear_below(log.bound + step))
        # Cheap rounds take longer strides. Dear ones take short ones, so that the bound keeps moving.
        step = 2 * step if log.runs - before <= screen.batch else max(step / 2, cheapest)


def _affordable(log: RunLog, lower: Ints) -> Ints:
    """An upper corner above every point that is at least `lower` and no dearer than the best."""
    spare = max(log.objective - log.price(lower), 0.0)
    extra = np.ceil(spare / np.where(log.cost > 0, log.cost, np.inf))
    return np.minimum(lower + extra, log.upper).astype(np.int64)


class _Cover:
    """The failed points so far, and the search for more."""

    def __init__(self, log: RunLog, screen: Screen, surrogate: Surrogate, lower: Ints, upper: Ints) -> None:
        self._log = log
        self._screen = screen
        self._surrogate = surrogate
        self._lower = lower
        self._top = upper - lower
        self._unit = _common_unit(log.cost)
        words = max(min(_ROW_WORDS, _ALL_WORDS // len(surrogate.roots)), 1)
        # A spare cache line keeps the rows from all falling into one set of the cache.
        self._failed = np.zeros((len(surrogate.roots), words + 8), np.uint64)
        self._words = words
        self._count = 0

    def clear_below(self, goal: float) -> float:
        """Find any feasible point that costs less than `goal`, and return the bound that is then proven."""
        size = len(self._top)
        columns = 2 * size + 1
        stack = np.concatenate([0 * self._top, self._top, [FRESH]])[None]
        batch = Batch(
            probes=np.empty((self._screen.batch, size), np.int64),
            waiting=np.empty((_WAITING, columns), np.int64),
            awaited=np.empty(_WAITING, np.int64),
        )
        scratch = Scratch(np.empty(size, np.int64), np.empty(size))
        while len(stack):
            self._log.check_clock()
            height = len(stack)
            stack = np.vstack([stack, np.empty((_SPLITS * size, columns), np.int64)])
            region = Region(self._top, self._log.cost, self._budget(goal)[0] - self._log.price(self._lower))
            failed = FailedPoints(self._failed, min(math.ceil(self._count / WORD_BITS), self._words))
            height, found, waits = next_probes(stack, height, region, failed, self._guide(), batch, scratch)
            unsettled = self._run(batch.probes[:found])[batch.awaited[:waits]]
            stack = np.vstack([stack[:height], batch.waiting[:waits][unsettled][::-1]])
        return self._budget(goal)[1]

    def _guide(self) -> Guide:
        surrogate = self._surrogate
        constant, linear, square = surrogate.coefficients()
        likely = _LIKELY * surrogate.error - constant
        sure = _SURE * surrogate.error - constant
        return Guide(surrogate.first, surrogate.roots, linear, square, likely, sure)

    def _budget(self, goal: float) -> tuple[float, float]:
        """The most that a point of interest costs, and the bound if no such point is feasible."""
        log = self._log
        # Just inside the gap, so that rounding cannot leave the proof open.
        goal = min(goal, log.objective * (1 - 0.999 * max(log.limits.gap, 1e-9)))
        if not self._unit:
            return goal, goal
        bound = self._unit * math.ceil(goal / self._unit - 1e-10)
        return bound - self._unit / 2, log.objective if math.isclose(bound, log.objective) else bound

    def _run(self, probes: Ints) -> Flags:
        """Simulate the probes, and say which may be feasible."""
        if not len(probes):
            return np.zeros(0, bool)
        log = self._log
        points = self._lower + probes
        excess = self._screen.excess(points)
        self._surrogate.learn(probes, excess)
        passed = excess <= 0
        for index in sorted(np.flatnonzero(passed), key=lambda index: log.price(points[index])):
            if log.price(points[index]) < log.objective:
                passed[index] = log.offer(points[index])
        mark_failed(self._failed, self._surrogate.first, probes[~passed], self._count, self._words)
        self._count += int((~passed).sum())
        return passed


def _common_unit(cost: Floats) -> float:
    """The largest amount of which every cost is a whole multiple, or 0 if there is none of a useful size."""
    cheapest = float(cost[cost > 0].min())
    ratios = [Fraction(ratio).limit_denominator(1000) for ratio in cost / cheapest]
    parts = math.lcm(*(ratio.denominator for ratio in ratios))
    exact = np.allclose([float(ratio) for ratio in ratios], cost / cheapest, rtol=1e-14, atol=0)
    return cheapest / parts if exact and parts <= 1000 and cost.max() <= 1e6 * cheapest else 0.0


def _trim_free_decisions(log: RunLog) -> None:
    for decision in np.flatnonzero(log.cost == 0):
        assert log.best is not None
        point = log.best.copy()
        too_few = log.lower[decision] - 1
        while log.best[decision] - too_few > 1:
            point[decision] = (too_few + log.best[decision]) // 2
            if not log.offer(point):
                too_few = point[decision]
