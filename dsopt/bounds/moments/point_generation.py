"""The Large SDP, sup E[max x'(costs − slots)] over a finite set of points, by generating the points.

The master problem mixes the points found so far. Its value is attained by a distribution, so it is a lower
bound. Its ceilings bound the worst case by the largest of x'(mean − slots) + Σ ceiling(x) over *all* points,
and the points that score highest join the master. Early masters are solved loosely: their ceilings are then
well centred, and far fewer rounds are needed.

With a `horizon` the slots are chosen too, nonnegative and with that sum, to make the worst case least. They are
the duals of E x ≤ z in the largest value − horizon·z.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats
from dsopt.bounds.moments.block_terms import AnyReal, Block, Ceiling
from dsopt.bounds.moments.master import Term, by_cones, by_newton
from dsopt.solvers.limits import Limits

_MOST_ROUNDS = 200
# Give up once the gap has not shrunk in this many rounds.
_PATIENCE = 8


class Round(NamedTuple):
    """A solved master. `overrun` is mean − slots. Scores that differ by less than `tolerance` are as good as equal."""

    solver: str
    points: Floats
    weights: Floats
    value: float
    slots: Floats
    overrun: Floats
    ceilings: list[Ceiling]
    tolerance: float


class Found(NamedTuple):
    """Points that score high. Either the best of all is among them, or no point scores more than `bound`."""

    points: Floats
    bound: float = -np.inf


# A search returns None if it was stopped before it found anything.
Search = Callable[[Round], Found | None]


@dataclass(frozen=True)
class Generated:
    """The worst case of `slots` is at most `upper`. Mixing `points` by `weights` attains `lower`."""

    solver: str
    upper: float
    slots: Floats
    lower: float
    points: Floats
    weights: Floats


def moment_count(blocks: Sequence[Block]) -> int:
    """How many moments of x the blocks depend on, and so about how many points a worst case mixes."""
    ranks = [block.factor.shape[1] if isinstance(block, AnyReal) else 1 for block in blocks]
    return sum(rank * (rank + 3) // 2 for rank in ranks)


def scores(points: Floats, overrun: Floats, blocks: Sequence[Block], ceilings: Sequence[Ceiling]) -> Floats:
    pairs = zip(blocks, ceilings, strict=True)
    return points @ overrun + sum(ceiling(points[:, block.jobs]) for block, ceiling in pairs)


def attained(points: Floats, weights: Floats, mean: Floats, blocks: Sequence[Block]) -> float:
    """What the worst costs for this mixture of points give, which is a lower bound on the worst case."""
    parts = ((block, points[:, block.jobs]) for block in blocks)
    return float(weights @ points @ mean + sum(block.draws(x, weights).gain(x) for block, x in parts))


def generate(
    blocks: list[Block],
    mean: Floats,
    points: Floats,
    search: Search,
    limits: Limits,
    *,
    horizon: float | None = None,
    scale: float = 1.0,
    room: int | None = None,
) -> Generated:
    """Start from `points`. With a horizon their last entry must not be negative. `scale` is for the trace.

    `room` is about how many points a worst case may need. No more than that join in one round.
    """
    room = room or moment_count(blocks) + len(mean) + 20
    best = Generated("", np.inf, np.zeros(len(mean)), -np.inf, points, np.ones(len(points)))
    wanted = max(limits.gap / 20, 1e-9)
    accuracy = 1e-2
    gaps = [np.inf] * _PATIENCE
    for _ in range(_MOST_ROUNDS):
        turn = _solve_master(blocks, mean, points, horizon, wanted, limits.phase(gap=accuracy))
        best = replace(best, solver=turn.solver)
        if turn.value > best.lower:
            best = replace(best, lower=turn.value, points=points, weights=turn.weights)
        found = search(turn)
        if found is None:
            break
        score = scores(found.points, turn.overrun, blocks, turn.ceilings)
        if (upper := float(max(score.max(), found.bound))) < best.upper:
            best = replace(best, upper=upper, slots=turn.slots)
        limits.record(best.upper * scale, best.lower * scale)
        gaps.append(best.upper - best.lower)
        gap = gaps[-1] / max(abs(best.upper), abs(best.lower), 1e-9) if np.isfinite(best.upper) else 1.0
        if gap <= wanted or gaps[-1] <= 1e-10 or gaps[-1] >= gaps[-1 - _PATIENCE] or limits.stopped:
            break
        known = scores(points, turn.overrun, blocks, turn.ceilings).max()
        fresh = np.flatnonzero(score > known + 1e-12 * (1 + abs(known)))
        if len(fresh):
            accuracy = max(min(accuracy, gap / 20), wanted / 4)
            kept = np.argsort(-turn.weights)[: room + room // 2]
            joining = found.points[fresh[np.argsort(-score[fresh])[:room]]]
            points = np.unique(np.vstack([points[kept], joining]), axis=0)
        elif accuracy > wanted / 4:
            accuracy = wanted / 4
        else:
            break
    return best


def _solve_master(
    blocks: list[Block], mean: Floats, points: Floats, horizon: float | None, wanted: float, limits: Limits
) -> Round:
    """The best mixture of `points`. `wanted` is the relative gap at which the rounds will end."""
    solve = by_newton if all(isinstance(block, AnyReal) for block in blocks) else by_cones
    terms = [Term(block, points[:, block.jobs], np.arange(len(points))) for block in blocks]
    master = solve(*linear_part(points, mean, horizon), terms, limits)
    weights = master.weights[: len(points)] / master.weights[: len(points)].sum()
    value = attained(points, weights, mean, blocks)
    slots = np.zeros(len(mean))
    if horizon is not None:
        value -= horizon * (weights @ points).max()
        slots = np.maximum(master.duals[1:], 0.0)
        slots *= horizon / max(slots.sum(), horizon, 1e-300)
        slots[-1] += horizon - slots.sum()
    return Round(
        master.solver, points, weights, value, slots, mean - slots, master.ceilings, wanted * abs(value)
    )


def linear_part(points: Floats, mean: Floats, horizon: float | None) -> tuple[Floats, Floats, Floats]:
    """The gain, rows and start for the weights and, with a horizon, for the slacks of E x ≤ z and for z."""
    count, size = points.shape
    gain = points @ mean
    rows = np.ones((1, count))
    start = np.full(count, 1 / count)
    if horizon is None:
        return gain, rows, start
    expected = start @ points
    top = expected.max() + 1.0
    rows = np.block([[rows, np.zeros((1, size + 1))], [points.T, np.eye(size), -np.ones((size, 1))]])
    # At a horizon of 0 nothing else would hold z down.
    gain = np.concatenate([gain, np.zeros(size), [-max(horizon, 1e-12)]])
    return gain, rows, np.concatenate([start, top - expected, [top]])
