"""A good roster, quickly. There are usually too many shifts for a proof, so this is what `auto` returns in time.

The one-run gradient builds a first roster. Each round then simulates every small change at each station on its own.
Stations affect each other little, so the effects of one change at each roughly add up. The cheapest combinations that
promise to meet the limits are simulated, and the first that keeps its promise starts the next round.
"""

import itertools
from enum import IntEnum
from functools import reduce
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Flags, Floats, Ints
from dsopt.queueing.auto.batch_judge import Screen
from dsopt.queueing.paper.deo import slope_at
from dsopt.queueing.problem import Problem
from dsopt.queueing.shifts import Shifts
from dsopt.queueing.simulation.run_log import RunLog

# The first roster grows by this share of a shift's people at a time, so that large teams take few steps.
_GROWTH = 0.1
# A person is moved only between shifts that are at most this far apart, in the order of their starts.
_FARTHEST = 5
# The widest rounds take a second step from this many of each station's best first steps.
_SECOND_STEPS = 3
# The combinations that a round simulates.
_TRIED = 12
# The combinations that are kept while they are built.
_KEPT = 400
# A combination is tried if its promised excess is below this. It is above 0, since effects do not add up exactly.
_HOPEFUL = 0.01
# A change that saves nothing must lower the excess by this much, so that the search cannot wander on a plateau.
_LEAST_GAIN = 1e-3


class _Changes(NamedTuple):
    """Steps from the current point, with what each adds to the cost and to the excess."""

    steps: Ints
    costs: Floats
    effects: Floats

    def chosen(self, rows: Ints) -> "_Changes":
        return _Changes(self.steps[rows], self.costs[rows], self.effects[rows])


class _Reach(IntEnum):
    """How far a round looks at each station. A wider one takes several times as many runs."""

    ONE_PERSON = 0
    SWAP = 1
    TWO_STEPS = 2


def improve_roster(log: RunLog, screen: Screen, lower: Ints) -> None:
    """Lower the log's best cost until no round gains anything."""
    _climb_by_gradient(log, lower)
    assert isinstance(log.problem, Problem) and log.problem.shifts is not None and log.best is not None
    shifts = log.problem.shifts
    search = _Rounds(log, screen, lower, _teams(shifts, lower < log.upper))
    point = np.maximum(log.best, lower)
    stride = max(int(_GROWTH * point[: len(shifts)].max() / 2), 1)
    while stride:
        for reach in _Reach if stride == 1 else [_Reach.ONE_PERSON]:
            while (better := search.round(point, stride, reach)) is not None:
                point = better
        stride //= 2


def _teams(shifts: Shifts, changeable: Flags) -> list[Ints]:
    """Each station's decisions: its shifts in the order of their starts, and then its buffer if that is one."""
    teams: dict[int, list[int]] = {}
    for decision in sorted(range(len(shifts)), key=shifts.__getitem__):
        teams.setdefault(shifts[decision][0], []).append(decision)
    for station, decision in enumerate(range(len(shifts), len(changeable))):
        teams[station].append(decision)
    return [np.array(team)[changeable[team]] for team in teams.values()]


def _climb_by_gradient(log: RunLog, lower: Ints) -> None:
    """Add people where the gradient gains most for the cost, until the roster is feasible or no longer cheap."""
    point = lower.copy()
    while log.price(point) < log.objective and not log.offer(point):
        open_decisions = np.flatnonzero(point < log.upper)
        slope = slope_at(log, point, int(np.argmax(log.excess(log.values(point)) > 0)))
        worth = -slope[open_decisions] / log.cost[open_decisions]
        if not worth.any():
            return
        chosen = open_decisions[np.argmax(worth)]
        point[chosen] = min(point[chosen] + max(int(_GROWTH * point[chosen]), 1), log.upper[chosen])


class _Rounds(NamedTuple):
    log: RunLog
    screen: Screen
    lower: Ints
    teams: list[Ints]

    def round(self, point: Ints, stride: int, reach: _Reach) -> Ints | None:
        """A feasible point that is cheaper than `point`, or as cheap with more room under the limits."""
        now = self.screen.excess(point[None])[0]
        alone = [
            self._best_changes(point, now, stride * _steps(len(point), team, reach), reach)
            for team in self.teams
        ]
        # If no combination works, a change at one station may. Its effect is known exactly.
        for changes in (reduce(_sums, alone), _together(alone)):
            hopeful = (now + changes.effects <= _HOPEFUL) & (changes.costs <= 0) & changes.steps.any(axis=1)
            for step in changes.steps[hopeful][np.argsort(changes.costs[hopeful], kind="stable")][:_TRIED]:
                trial = point + step
                cheaper = self.log.price(trial) < self.log.price(point)
                if (cheaper or self.screen.excess(trial[None])[0] < now - _LEAST_GAIN) and self.log.offer(
                    trial
                ):
                    return trial
        return None

    def _best_changes(self, point: Ints, now: float, steps: Ints, reach: _Reach) -> _Changes:
        """The efficient changes at one station. Changing nothing may be among them."""
        unchanged = _Changes(np.zeros((1, len(point)), np.int64), np.zeros(1), np.zeros(1))
        first = self._simulated(point, now, steps)
        tried = [unchanged, first]
        if reach == _Reach.TWO_STEPS and len(first.steps):
            best = _efficient(first)
            anchors = best.steps[np.argsort(np.abs(best.costs), kind="stable")[:_SECOND_STEPS]]
            further = {tuple(anchor + step) for anchor in anchors for step in steps}
            further -= {tuple(step) for changes in tried for step in changes.steps}
            tried.append(
                self._simulated(point, now, np.array(sorted(further), np.int64).reshape(-1, len(point)))
            )
        return _efficient(_together(tried))

    def _simulated(self, point: Ints, now: float, steps: Ints) -> _Changes:
        allowed = steps[((point + steps >= self.lower) & (point + steps <= self.log.upper)).all(axis=1)]
        return _Changes(allowed, allowed @ self.log.cost, self.screen.excess(point + allowed) - now)


def _steps(size: int, team: Ints, reach: _Reach) -> Ints:
    """One more or one fewer on each shift of a station, and beyond that one moved between two of them."""
    units = np.eye(size, dtype=np.int64)[team]
    pairs = itertools.permutations(range(len(team)), 2) if reach >= _Reach.SWAP else ()
    moved = [units[take] - units[give] for take, give in pairs if abs(take - give) <= _FARTHEST]
    return np.vstack([units, -units, *moved])


def _together(parts: list[_Changes]) -> _Changes:
    return _Changes(*map(np.concatenate, zip(*parts, strict=True)))


def _sums(first: _Changes, second: _Changes) -> _Changes:
    """The efficient ones among the sums of one change from each."""
    sums = _Changes(
        (first.steps[:, None] + second.steps).reshape(-1, first.steps.shape[1]),
        np.add.outer(first.costs, second.costs).ravel(),
        np.add.outer(first.effects, second.effects).ravel(),
    )
    return _efficient(sums)


def _efficient(changes: _Changes) -> _Changes:
    """The changes that no other beats in both cost and effect, thinned evenly if they are many."""
    order = np.lexsort((changes.effects, changes.costs))
    effects = changes.effects[order]
    best_so_far = np.append(np.inf, np.minimum.accumulate(effects)[:-1])
    kept = order[effects < best_so_far]
    return changes.chosen(kept[:: -(-len(kept) // _KEPT)])
