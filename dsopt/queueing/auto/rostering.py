"""A good roster, quickly. There are usually too many shifts for a proof, so this is what `auto` returns in time.

The one-run gradient builds a first roster. Each round then simulates every small change at each station on its own.
Stations affect each other little, so the effects of one change at each roughly add up. The cheapest combinations that
promise to meet the limits are simulated, and the first that keeps its promise starts the next round.
"""

import itertools
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.queueing.auto.batch_judge import Screen
from dsopt.queueing.paper.deo import slope_at
from dsopt.queueing.problem import Problem
from dsopt.queueing.simulation.run_log import RunLog

# The first roster grows by this share of a shift's people at a time, so that large teams take few steps.
_GROWTH = 0.1
# The combinations that a round simulates, and those kept while they are built.
_TRIED, _KEPT = 12, 400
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


def improve_roster(log: RunLog, screen: Screen, lower: Ints) -> None:
    """Lower the log's best cost until no round gains anything."""
    _climb_by_gradient(log, lower)
    assert isinstance(log.problem, Problem) and log.problem.shifts is not None and log.best is not None
    posts = [station for station, _, _ in log.problem.shifts]
    # Any buffers follow the shifts, one for each station.
    owners = np.append(posts, np.arange(len(lower) - len(posts))).astype(np.int64)
    teams = [np.flatnonzero((owners == station) & (lower < log.upper)) for station in np.unique(owners)]
    point = np.maximum(log.best, lower)
    stride = max(int(_GROWTH * point[: len(posts)].max() / 2), 1)
    while stride:
        # Single steps are few, so use them up before trying swaps.
        for swaps in (False, True):
            while (
                better := _round(
                    log, screen, point, [stride * _steps(len(point), team, swaps) for team in teams], lower
                )
            ) is not None:
                point = better
        stride //= 2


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


def _steps(size: int, team: Ints, swaps: bool) -> Ints:
    """One more or one fewer on each shift of a station, and with `swaps` one moved between any two."""
    units = np.eye(size, dtype=np.int64)[team]
    moved = [take - give for take, give in itertools.permutations(units, 2)] if swaps else []
    return np.vstack([units, -units, *moved])


def _round(
    log: RunLog, screen: Screen, point: Ints, steps_by_station: list[Ints], lower: Ints
) -> Ints | None:
    """A feasible point that is cheaper than `point`, or as cheap with more room under the limits."""
    now = screen.excess(point[None])[0]
    unchanged = np.zeros((1, len(point)), np.int64)
    combined = _Changes(unchanged, np.zeros(1), np.zeros(1))
    alone = []
    for every in steps_by_station:
        steps = every[((point + every >= lower) & (point + every <= log.upper)).all(axis=1)]
        effects = np.append(0.0, screen.excess(point + steps) - now)
        steps = np.vstack([unchanged, steps])
        alone.append(_efficient(_Changes(steps, steps @ log.cost, effects)))
        combined = _efficient(_sums(combined, alone[-1]))
    # If no combination works, a change at one station may. Its effect is known exactly.
    for changes in (combined, _Changes(*map(np.concatenate, zip(*alone, strict=True)))):
        hopeful = np.flatnonzero(
            (now + changes.effects <= _HOPEFUL) & (changes.costs <= 0) & changes.steps.any(axis=1)
        )
        for row in hopeful[np.lexsort((changes.effects[hopeful], changes.costs[hopeful]))][:_TRIED]:
            trial = point + changes.steps[row]
            cheaper = log.price(trial) < log.price(point)
            if (cheaper or screen.excess(trial[None])[0] < now - _LEAST_GAIN) and log.offer(trial):
                return trial
    return None


def _sums(first: _Changes, second: _Changes) -> _Changes:
    """Each of the first together with each of the second."""
    return _Changes(
        (first.steps[:, None] + second.steps).reshape(-1, first.steps.shape[1]),
        np.add.outer(first.costs, second.costs).ravel(),
        np.add.outer(first.effects, second.effects).ravel(),
    )


def _efficient(changes: _Changes) -> _Changes:
    """The changes that no other beats in both cost and effect, thinned evenly if they are many."""
    order = np.lexsort((changes.effects, changes.costs))
    effects = changes.effects[order]
    best_so_far = np.append(np.inf, np.minimum.accumulate(effects)[:-1])
    kept = order[effects < best_so_far]
    return changes.chosen(kept[:: -(-len(kept) // _KEPT)])
