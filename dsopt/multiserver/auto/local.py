"""Look for cheaper plans: choose a promising set of servers, and anneal the assignment on it."""

from collections import Counter
from itertools import combinations

import numpy as np

from dsopt.arguments import Flags, Ints
from dsopt.multiserver.auto.anneal import anneal
from dsopt.multiserver.auto.retime import retime
from dsopt.multiserver.record import Record
from dsopt.multiserver.scaled_day import ScaledDay, assignment_of, has_waiting, only_servers_cost
from dsopt.solvers.limits import Limits

_MOVES_PER_PAIR = 8
_MOST_MOVES = 300_000
_MOST_CHOICES = 60
_SAMPLE = 2_500


class LocalSearch:
    """Each `attempt` tries one set of servers. `failures` counts the attempts since the last success."""

    def __init__(self, record: Record, limits: Limits) -> None:
        self._record = record
        self._day = record.day
        self._limits = limits
        self._random = np.random.default_rng(limits.seed)
        self._tries: Counter[bytes] = Counter()
        self._shrinking = True
        self.failures = 0
        day = self._day
        # What a server can be filled with, once it has kept two standard deviations in hand.
        spread = np.sqrt(day.capacity * day.variance.sum() / (day.mean.sum() or 1.0))
        self._usable = np.maximum(day.capacity - 1.8 * spread, 0.05 * day.capacity) + 1e-9

    def attempt(self, opened: Flags | None = None, start: Ints | None = None) -> int:
        """Try the given servers, or the most promising ones. Returns the number of moves allowed."""
        record = self._record
        day = self._day
        opened = self._promising() if opened is None else opened
        if opened is None:
            self.failures += 1
            return 1
        self._tries[opened.tobytes()] += 1
        tries = self._tries[opened.tobytes()]
        opened = self._with_homes(opened)
        effort = min(tries + self.failures // 8, 12)
        moves = min(_MOVES_PER_PAIR * len(day.mean) ** 2 * effort, _MOST_MOVES)
        start = self._start(opened, start)
        servers = np.flatnonzero(opened)
        if len(day.weights) > 2 * _SAMPLE:
            # Most of the way is walked on a sample, where moves are cheap.
            rough, _ = anneal(self._sampled(), servers, start, moves, self._random, self._stopped)
            start = assignment_of(rough.sequences)
            moves = moves * _SAMPLE // len(day.weights)
        timetable, within = anneal(day, servers, start, moves, self._random, self._stopped)
        if has_waiting(day) and (day.prices_waiting or not within):
            timetable = retime(day, timetable, 6, self._stopped)
        before = record.cost
        improved = record.offer(timetable)
        if record.best is None:
            record.note_miss(timetable)
        self.failures = 0 if record.cost < before * 0.999 else self.failures + 1
        self._shrinking = self._shrinking and (improved or record.best is None)
        return moves

    def attempt_from(self, start: Ints) -> None:
        """Try the servers of an assignment, in which a job may have none: -1."""
        if (start >= 0).any():
            self.attempt(np.isin(np.arange(len(self._day.capacity)), start), start)

    def ease(self, limits: Limits) -> None:
        """Among the equally cheap plans on the best one's servers, move to one with less risk."""
        record = self._record
        day = self._day
        if record.best is None or has_waiting(day) or not only_servers_cost(day) or limits.stopped:
            return
        start = assignment_of(record.best.sequences)
        moves = min(2 * _MOVES_PER_PAIR * len(start) ** 2, _MOST_MOVES)
        random = np.random.default_rng(limits.seed)
        timetable, _ = anneal(day, np.unique(start), start, moves, random, lambda: limits.stopped, ease=True)
        record.offer(timetable, ties=True)

    def _with_homes(self, opened: Flags) -> Flags:
        """These servers, and the best value per hour for each job that none of them may take."""
        day = self._day
        opened = opened.copy()
        for job in np.flatnonzero(~day.eligible[opened].any(axis=0)):
            if not day.eligible[opened, job].any():
                opened[np.argmin(np.where(day.eligible[:, job], day.cost / self._usable, np.inf))] = True
        return opened

    def _sampled(self) -> ScaledDay:
        """A sample of the scenarios, with a little less risk allowed, since a plan will overfit it."""
        day = self._day
        picked = self._random.choice(len(day.weights), _SAMPLE, p=day.weights)
        return day._replace(
            durations=np.ascontiguousarray(day.durations[:, picked]),
            weights=np.full(_SAMPLE, 1 / _SAMPLE),
            allowance=0.9 * day.allowance,
        )

    def _stopped(self) -> bool:
        return self._limits.stopped

    def _promising(self) -> Flags | None:
        day = self._day
        record = self._record
        if record.best is None:
            return np.ones(len(day.capacity), dtype=bool)
        current = np.array([bool(jobs) for jobs in record.best.sequences])
        if self._shrinking:
            return self._shrunk(current)
        sets = self._neighbours(current)
        floor = sets @ day.cost + self._assignment_floor(sets)
        keep = (sets @ day.eligible).all(axis=1) & (floor < record.cutoff)
        sets = sets[keep]
        floor = floor[keep]
        if not len(sets):
            return None
        # Roomy sets are the likeliest to work; where the assignment has a price too, so are cheap ones.
        if only_servers_cost(day) or self._random.random() < 0.3:
            merit = sets @ self._usable / (day.mean.mean() or 1.0)
        else:
            merit = -floor / (day.cost.mean() or 1.0) - 9 * (sets @ self._usable < 0.9 * day.mean.sum())
        ranked = np.argsort(-merit)[:200]
        return sets[max(ranked, key=lambda k: merit[k] - 0.25 * self._tries[sets[k].tobytes()])]

    def _shrunk(self, current: Flags) -> Flags:
        """The best value per hour, with two thirds of the spare time that the current servers have."""
        needed = self._day.mean.sum()
        held = current @ self._usable
        order = np.argsort(self._day.cost / self._usable)
        target = min(held - (held - needed) / 3, held * 0.98)
        opened = np.zeros(len(current), dtype=bool)
        opened[order[: max(np.searchsorted(np.cumsum(self._usable[order]), target), 1)]] = True
        return opened

    def _neighbours(self, current: Flags) -> Flags:
        """The sets that close up to two servers and open up to two."""
        changes = []
        for side in (np.flatnonzero(current), np.flatnonzero(~current)):
            picks = [(), *combinations(side, 1), *combinations(side, 2)]
            if len(picks) > _MOST_CHOICES:
                picks = [
                    (),
                    *(picks[k] for k in self._random.choice(len(picks), _MOST_CHOICES, replace=False)),
                ]
            flips = np.zeros((len(picks), len(current)), dtype=bool)
            for row, pick in enumerate(picks):
                flips[row, list(pick)] = True
            changes.append(flips)
        return (current ^ changes[0][:, None] ^ changes[1]).reshape(-1, len(current))

    def _assignment_floor(self, sets: Flags) -> float | np.ndarray:
        prices = self._day.assign_cost
        if only_servers_cost(self._day):
            return float(prices[0].sum())
        return sum(np.where(sets, column, column.max()).min(axis=1) for column in prices.T)

    def _start(self, opened: Flags, given: Ints | None) -> Ints:
        """The given or best plan. Jobs with no open server go where most time is left, longest first."""
        day = self._day
        best = self._record.best
        assignment = np.full(len(day.mean), -1) if best is None else assignment_of(best.sequences)
        assignment = assignment if given is None else given.copy()
        assignment[~opened[assignment]] = -1
        placed = assignment >= 0
        left = self._usable - np.bincount(assignment[placed], day.mean[placed], len(opened))
        for job in sorted(np.flatnonzero(~placed), key=lambda job: -day.mean[job] - day.earliest[job]):
            room = np.minimum(left, self._usable - day.earliest[job])
            assignment[job] = np.argmax(np.where(opened & day.eligible[:, job], room, -np.inf))
            left[assignment[job]] -= day.mean[job]
        return assignment
