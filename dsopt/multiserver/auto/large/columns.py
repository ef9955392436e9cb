"""Column generation: a bound that knows how much slack each server needs, for days too large to list.

A linear program covers the jobs with patterns (sets of jobs that one server can take), on servers that may be opened
in part. Under the joint cap, one more row keeps the patterns' blame within the risk (see `patterns`). Its duals
price the jobs, and `pricing` looks for patterns that are worth more than a server costs. Guesses on a few jobs at a
time do most of that. Each exact pricing gives a `Cut`, and so a bound, however far the program is from its optimum.

Patterns ignore waiting terms, so they relax a problem that has any.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from dsopt.arguments import Floats, Ints
from dsopt.multiserver.auto.large.cuts import ROUNDING, Cut, extra_prices, least_cost, without_extras
from dsopt.multiserver.auto.large.pricing import Pricer
from dsopt.multiserver.auto.large.relaxation import DEAREST, least_means
from dsopt.multiserver.auto.patterns import culprits, pattern_counts
from dsopt.multiserver.auto.server_sets import twin_labels
from dsopt.multiserver.record import Record
from dsopt.multiserver.scaled_day import ScaledDay, fits_alone, only_servers_cost
from dsopt.solvers.highs import LinearProgram
from dsopt.solvers.limits import Limits

# The sets that a round of guesses may play, over all kinds of server. Each step is taken once the last has stalled.
_EFFORTS = (10_000, 60_000, 360_000)
# A round has stalled if it lowers the program's value by less than this share.
_PROGRESS = 3e-4
_FIRST_SUBSET = 14
_ROUNDS_PER_DIVE_STEP = 2
_QUICK_JOBS = 22
# Patterns × scenarios that an exact pricing gets through, counting those that its bound lets it skip.
_STEPS_PER_SECOND = 2e10


def worth_pricing(day: ScaledDay, limits: Limits) -> bool:
    """Whether the day is too large to be quick for the exact search, yet an exact pricing might end in time."""
    if len(day.mean) <= _QUICK_JOBS:
        return False
    patterns = pattern_counts(day)[np.unique(twin_labels(day), return_index=True)[1]].sum()
    return patterns * (len(day.weights) + 500) < _STEPS_PER_SECOND * limits.remaining


class _Duals(NamedTuple):
    """The program's value, the price of each job and of blame, and the worth of each kind of server."""

    value: float
    prices: Floats
    per_blame: float
    worth: Floats


class Columns:
    """Servers that differ only in cost are of one kind, and share their patterns."""

    def __init__(self, record: Record, limits: Limits) -> None:
        # Only a cut without prices can show that there is no plan.
        day = self._day = record.day if record.cost < np.inf else without_extras(record.day)
        self._record = record
        self._limits = limits
        self._random = np.random.default_rng(limits.seed)
        self._kind = twin_labels(day)
        self._examples = np.unique(self._kind, return_index=True)[1]
        self._fits = fits_alone(day)
        self._extra = extra_prices(day)
        self._least = least_means(day)
        self._pricer = Pricer(day, limits)
        self._culprits = culprits(day)
        self._subset = np.full(len(self._examples), float(_FIRST_SUBSET))
        self._columns: list[tuple[int, Ints]] = []
        self._seen: set[tuple[int, bytes]] = set()
        self._shares = np.zeros(0)
        self.cuts: list[Cut] = []

        jobs = len(day.mean)
        kinds = len(self._examples)
        cost = np.minimum(day.cost, DEAREST)
        dearest = cost.max() + min(self._extra.max() + day.overtime_cost.max() * day.mean.max(), DEAREST)
        self._program = LinearProgram(presolve="off", simplex_strategy=4)
        self._program.add_columns(cost, 0.0, 1.0)
        # A job may stay out at a price, so that the program always has a solution.
        self._program.add_columns(np.full(jobs, 20 * dearest or 1.0))
        self._first = len(cost) + jobs
        self._program.add_rows(np.eye(jobs, self._first, len(cost)), low=1.0)
        self._program.add_rows(-1.0 * (self._kind == np.arange(kinds)[:, None]), high=0.0)
        self._program.add_rows(np.zeros(1), high=1.0)
        if record.best is not None:
            for server, members in enumerate(record.best.sequences):
                self._add(self._kind[server], [np.array(members)] if members else [])

    def converge(self) -> None:
        """Add patterns by guesses, until they stop helping."""
        for effort in _EFFORTS:
            value = np.inf
            stalls = 0
            while stalls < 3 and (duals := self._solve()) is not None:
                stalls = stalls + 1 if duals.value >= value * (1 - _PROGRESS) - 1e-9 else 0
                value = duals.value
                self._guess(duals, effort)

    def prove(self) -> None:
        """Price exactly, in turn with guesses, for as long as that could raise the bound."""
        day = self._day
        record = self._record
        priced = not only_servers_cost(self._day)
        while not record.settled and (duals := self._solve()) is not None:
            need = duals.prices.sum() * (1 - ROUNDING) - duals.per_blame * day.allowance[0] * (1 + ROUNDING)
            if least_cost(day, Cut(need, duals.worth[self._kind], priced)) <= record.bound * (1 + 1e-9):
                return
            worth = np.zeros(len(self._examples))
            added = 0
            for kind, server in enumerate(self._examples):
                net = duals.prices - self._extra[server]
                jobs = self._in_order(np.flatnonzero(self._fits[server] & (net > 0)), -day.mean)
                known = duals.worth[kind] * (1 + 1e-9)
                found = self._pricer.search(
                    server, jobs, net, duals.per_blame, self._least[server], known, True
                )
                worth[kind] = found.most + ROUNDING * duals.prices.sum()
                added += self._add(kind, found.patterns)
            if self._limits.stopped:
                return
            self.cuts.append(Cut(need, worth[self._kind], priced))
            record.prove(least_cost(day, self.cuts[-1]))
            if not added:
                return
            for _ in range(3):
                if not record.settled and (duals := self._solve()) is not None:
                    self._guess(duals, _EFFORTS[-1])

    def dive(self) -> Ints:
        """An assignment from fixing the most used patterns, one after another. A job that is left out has -1."""
        day = self._day
        fixed = list[int]()
        assignment = np.full(len(day.mean), -1)
        free = np.argsort(day.cost, kind="stable").tolist()
        while (assignment < 0).any() and self._solve() is not None:
            before = len(fixed)
            for column in np.argsort(-self._shares).tolist():
                if self._shares[column] < (0.99 if len(fixed) > before else 1e-6):
                    break
                kind, members = self._columns[column]
                server = next((server for server in free if self._kind[server] == kind), None)
                if server is not None and (assignment[members] < 0).any():
                    assignment[members[assignment[members] < 0]] = server
                    free.remove(server)
                    fixed.append(self._first + column)
            if len(fixed) == before:
                break
            self._program.set_bounds(np.array(fixed), 1.0, np.inf)
            for _ in range(_ROUNDS_PER_DIVE_STEP):
                if (duals := self._solve()) is None or not self._guess(duals, _EFFORTS[0]):
                    break
        self._program.set_bounds(np.array(fixed, dtype=np.int64), 0.0, np.inf)
        return assignment

    def _solve(self) -> _Duals | None:
        solution = self._program.solve(self._limits)
        jobs = len(self._day.mean)
        if solution.duals is None or solution.x is None:
            return None
        self._record.effort["rounds"] += 1
        self._shares = solution.x[self._first :]
        duals = solution.duals
        per_blame = max(-duals[-1], 0.0) / self._day.allowance[0] * self._day.joint
        return _Duals(solution.bound, duals[:jobs].clip(0), per_blame, (-duals[jobs:-1]).clip(0))

    def _guess(self, duals: _Duals, effort: int) -> int:
        """Search some jobs for each kind: those of a pattern in use, and as many others as the effort allows."""
        day = self._day
        added = 0
        used = [self._columns[column] for column in np.flatnonzero(self._shares > 1e-6)]
        for kind, server in enumerate(self._examples):
            net = duals.prices - self._extra[server]
            luck = self._random.random(len(day.mean))
            if own := [members for other, members in used if other == kind]:
                luck[own[self._random.integers(len(own))]] = 0.0
            # Jobs whose price is high for their length are the likeliest to help.
            jobs = np.flatnonzero(self._fits[server] & (net > 0))
            ranked = jobs[np.argsort(np.sqrt(luck[jobs]) * day.mean[jobs] / net[jobs])]
            jobs = self._in_order(ranked[: int(self._subset[kind])], luck)
            known = duals.worth[kind] * (1 + 1e-6) + 1e-9
            found = self._pricer.search(
                server, jobs, net, duals.per_blame, self._lengths(server), known, False
            )
            added += self._add(kind, found.patterns)
            growth = np.clip((effort / len(self._examples) / (found.plays + 1)) ** 0.15, 0.7, 1.2)
            self._subset[kind] = np.clip(self._subset[kind] * growth, 4, len(day.mean))
        return added

    def _lengths(self, server: int) -> Floats:
        """Each job's mean, and somewhat less than its usual share of the slack that a full server needs."""
        day = self._day
        risk = day.allowance[day.group[server]] * (min(3 / len(day.cost), 1) if day.joint else 1)
        spread = np.sqrt(day.capacity[server] * day.variance.sum() / (day.mean.sum() or 1.0)) or 1.0
        slack = -0.8 * ndtri(np.clip(risk, 0.01, 0.5)) * day.variance / spread
        lengths = day.mean + slack if risk < 0.5 else self._least[server]
        return np.minimum(lengths, (day.capacity[server] - day.earliest).clip(0))

    def _in_order(self, jobs: Ints, ties: Floats) -> Ints:
        return jobs[np.lexsort((ties[jobs], self._day.earliest[jobs]))]

    def _add(self, kind: int, patterns: list[Ints]) -> int:
        day = self._day
        server = self._examples[kind]
        before = len(self._columns)
        for members in map(np.sort, patterns):
            if (key := (int(kind), members.tobytes())) in self._seen:
                continue
            self._seen.add(key)
            self._columns.append((kind, members))
            finish = np.zeros(len(day.weights))
            own = np.zeros(len(day.mean), dtype=bool)
            for job in members:
                finish = np.maximum(finish, day.earliest[job]) + day.durations[job]
            own[members] = day.joint
            blame = day.weights @ (own[self._culprits] & (finish > day.deadline[server]))
            overtime = day.weights @ np.maximum(finish - day.capacity[server], 0.0)
            cost = min(self._extra[server, members].sum() + day.overtime_cost[server] * overtime, DEAREST)
            rows = np.append(members, len(day.mean) + np.array([kind, len(self._examples)])).astype(np.int32)
            entries = np.append(np.ones(len(members) + 1), blame / day.allowance[0])
            self._program.highs.addCol(cost, 0.0, np.inf, len(rows), rows, entries)
        return len(self._columns) - before
