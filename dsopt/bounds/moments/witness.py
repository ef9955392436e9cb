"""A finite distribution that fits what is known and attains a bound, so that anyone can check the bound.

Given a distribution of the optimal point x, each block takes the values that do most harm for its part of x.
Spread that this leaves unused is added with mean 0, which cannot lower a convex cost.
"""

from dataclasses import dataclass

import numpy as np

from dsopt.arguments import Flags, Floats, Ints, read_only, set_fields
from dsopt.bounds.moments.block_terms import AnyReal, Block, Moments, Nonnegative, blocks_of
from dsopt.uncertainty import DelageYe, MeanSupport, MeanVariance, Scenarios

# Chances below this are a solver's rounding.
NEGLIGIBLE = 1e-10
# Chances below this often are too. Their points are dropped if that loses at most this share of the value.
_RARE = 1e-5
_LOSS = 1e-6


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Attendance(Scenarios):
    """Scenarios with no-shows. `samples` is the time served: `durations` where `came`, and 0 elsewhere."""

    durations: Floats
    came: Flags

    def __init__(self, durations: Floats, came: Flags, *, weights: Floats | None = None) -> None:
        super().__init__(np.where(came, durations, 0.0), weights=weights)
        set_fields(self, durations=read_only(durations), came=read_only(came))


def couple(group: Ints, weights: Floats, offered: Ints, shares: Floats) -> tuple[Ints, Ints, Floats]:
    """Split each item over the options of its group, so that they are taken in proportion to `shares`.

    `group` is each item's and `offered`, which is sorted, each option's. Returns item, option and weight for
    each piece. Items and options are laid side by side, so there are no more pieces than both together.
    """
    groups = max(group.max(), offered.max()) + 1
    mass = np.bincount(group, weights, groups)
    total = np.bincount(offered, shares, groups)
    order = np.argsort(group, kind="stable")
    item_ends = np.cumsum((weights * (total[group] > 0))[order])
    option_ends = np.cumsum(shares / np.maximum(total[offered], 1e-300) * mass[offered])
    ends = np.union1d(item_ends, option_ends)
    pieces = np.diff(ends, prepend=0.0)
    kept = pieces > NEGLIGIBLE / 1000
    middles = (ends - pieces / 2)[kept]
    item = order[np.minimum(np.searchsorted(item_ends, middles), len(order) - 1)]
    return item, np.minimum(np.searchsorted(option_ends, middles), len(offered) - 1), pieces[kept]


def witness_of(
    uncertainty: Moments, points: Floats, weights: Floats, overrun: Floats, unit: float
) -> Scenarios:
    """The worst costs when the optimal point is row k of `points` with chance `weights[k]`.

    `overrun` is the mean of what the points multiply, in multiples of `unit`.
    """
    points, weights = _above(NEGLIGIBLE, points, weights)
    blocks = blocks_of(uncertainty, unit)
    if isinstance(uncertainty, MeanSupport):
        return _attendance(uncertainty, blocks, points, weights)
    shifts, value = _worst_shifts(blocks, points, weights, overrun)
    if weights.min() <= _RARE < weights.max():
        likely, shares = _above(_RARE, points, weights)
        fewer, kept = _worst_shifts(blocks, likely, shares, overrun)
        if kept >= value - _LOSS * abs(value):
            shifts = fewer
            weights = shares
    if isinstance(uncertainty, MeanVariance) and uncertainty.nonnegative:
        shifts, weights = _fill_variances(blocks, shifts, weights)
        return Scenarios(np.maximum(uncertainty.mean + unit * shifts, 0.0), weights=weights)
    if not isinstance(uncertainty, DelageYe):  # Its second moment is only capped.
        shifts, weights = _fill_covariances(blocks, shifts, weights)
    return Scenarios(uncertainty.mean + unit * shifts, weights=weights)


def _above(chance: float, points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    kept = weights > chance
    return points[kept], weights[kept] / weights[kept].sum()


def _worst_shifts(
    blocks: list[Block], points: Floats, weights: Floats, overrun: Floats
) -> tuple[Floats, float]:
    """For each point, the costs less their means that do most harm, and the value that they attain."""
    shifts = np.zeros(points.shape)
    for block in blocks:
        shifts[:, block.jobs] = block.draws(points[:, block.jobs], weights).shift
    return shifts, float(weights @ (points * (overrun + shifts)).sum(axis=1))


def _attendance(known: MeanSupport, blocks: list[Block], points: Floats, weights: Floats) -> Attendance:
    came, high = np.zeros((2, *points.shape), dtype=bool)
    origin = np.arange(len(points))
    for job, block in enumerate(blocks):
        prices, level = np.unique(points[origin, job], return_inverse=True)
        draws = block.draws(prices[:, None], np.bincount(level, weights) / weights.sum())
        assert draws.came is not None and draws.high is not None
        item, option, weights = couple(level, weights, draws.pattern, draws.weight)
        origin = origin[item]
        came = came[item]
        high = high[item]
        came[:, job] = draws.came[option]
        high[:, job] = draws.high[option]
    return Attendance(np.where(high, known.high, known.low), came, weights=weights)


def _fill_covariances(blocks: list[Block], shifts: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Replace the likeliest scenario by symmetric pairs around it that carry the covariance left over."""
    moves = []
    for block in blocks:
        assert isinstance(block, AnyReal)
        noise = shifts[:, block.jobs] @ np.linalg.pinv(block.factor).T
        values, vectors = np.linalg.eigh(np.eye(noise.shape[1]) - noise.T * weights @ noise)
        for value, vector in zip(values[values > 1e-8], vectors.T[values > 1e-8], strict=True):
            moves.append(np.zeros(shifts.shape[1]))
            moves[-1][block.jobs] = block.factor @ vector * np.sqrt(value)
    if not moves:
        return shifts, weights
    host = weights.argmax()
    others = np.arange(len(weights)) != weights.argmax()
    reach = np.array(moves) * np.sqrt(len(moves) / weights[host])
    shares = np.full(2 * len(moves), weights[host] / (2 * len(moves)))
    days = np.vstack([shifts[others], shifts[host] + reach, shifts[host] - reach])
    return days, np.append(weights[others], shares)


def _fill_variances(blocks: list[Block], shifts: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Where variance is left over, split one scenario into one with a cost of 0 and one with a high cost."""
    for block in blocks:
        assert isinstance(block, Nonnegative)
        job = block.jobs[0]
        left = block.std**2 - weights @ shifts[:, job] ** 2
        if left > 1e-8 * block.std**2:
            host = (weights * (block.mean + shifts[:, job])).argmax()
            cost = block.mean + shifts[host, job]
            raised = cost + left / (weights[host] * cost)
            shifts = np.vstack([shifts, shifts[host]])
            weights = np.append(weights, weights[host] * cost / raised)
            shifts[host, job] = -block.mean
            shifts[-1, job] = raised - block.mean
            weights[host] -= weights[-1]
    return shifts, weights
