"""A good feasible point, quickly: greedy steps to reach one, and local search from there."""

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.queueing.auto.batch_judge import Screen
from dsopt.queueing.simulation.run_log import RunLog

# Moves are tried between this many of the least missed units and as many of the most wanted, and between neighbours.
_SWAPS = 6
# A move that saves nothing must lower the excess by this much, so that the search cannot wander on a plateau.
_LEAST_GAIN = 1e-3


def climb_evenly(log: RunLog, lower: Ints) -> None:
    """Add 0, 1, 2, 4, ... to every decision until the point is feasible, as the upper corner is."""
    extra = 0
    while not log.offer(np.minimum(lower + extra, log.upper)):
        extra = max(2 * extra, 1)


def climb_by_harm(log: RunLog, lower: Ints, harms: list[Floats]) -> None:
    """Order all unit steps by the harm that they remove per cost, and bisect for the fewest that are feasible."""
    gains = [np.maximum.accumulate(-np.diff(harm)[::-1])[::-1] for harm in harms]
    owners = np.repeat(np.arange(len(lower)), list(map(len, gains)))
    owners = owners[np.argsort(-np.concatenate(gains) / log.cost[owners], kind="stable")]
    too_few = -1
    enough = len(owners) + 1
    while enough - too_few > 1:
        steps = (too_few + enough) // 2
        point = lower + np.bincount(owners[:steps], minlength=len(lower))
        if log.price(point) > log.objective or log.offer(point):
            enough = steps
        else:
            too_few = steps


def descend(log: RunLog, screen: Screen, lower: Ints, upper: Ints) -> None:
    """Drop a unit where possible. Otherwise move one, if that is cheaper or leaves more room under the limits."""
    assert log.best is not None
    point = np.clip(log.best, lower, upper)
    unit = np.eye(len(lower), dtype=np.int64)
    if not log.offer(point):
        return
    while (down := np.flatnonzero(point > lower)).size:
        scores = screen.excess(np.vstack([point, point - unit[down]]))
        now = scores[0]
        after_drop = scores[1:]
        order = np.argsort((after_drop - now) / log.cost[down], kind="stable")
        least_missed = down[order]
        moves = point - unit[least_missed[after_drop[order] <= 0]]
        if not len(moves):
            moves = _swaps(log, screen, point, now, least_missed, np.flatnonzero(point < upper))
        moved = next((move for move in moves if log.offer(move)), None)
        if moved is None:
            return
        point = moved


def _swaps(log: RunLog, screen: Screen, point: Ints, now: float, down: Ints, up: Ints) -> Ints:
    """Promising points, best first, that move a unit from one of `down` to one of `up`. `now` is the point's excess."""
    cost = log.cost
    unit = np.eye(len(point), dtype=np.int64)
    gain = (now - screen.excess(point + unit[up])) / cost[up]
    wanted = up[np.argsort(-gain, kind="stable")[:_SWAPS]]
    swaps = {(give, take) for give in down[:_SWAPS] for take in wanted}
    swaps |= {(give, take) for give in down for take in up if abs(give - take) == 1}
    kept = [(give, take) for give, take in sorted(swaps) if give != take and cost[take] <= cost[give]]
    give, take = np.array(kept, dtype=np.int64).reshape(-1, 2).T
    moves = point - unit[give] + unit[take]
    saving = cost[give] - cost[take]
    scores = screen.excess(moves)
    better = (scores <= 0) & ((saving > 0) | (scores < now - _LEAST_GAIN))
    order = np.lexsort((scores, -saving))
    return moves[order[better[order]]]
