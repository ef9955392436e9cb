"""A mixture of points that does much harm, found with linear programs alone. It proves only a lower bound.

Draw costs and take the best point for each. Weight those points so that the worst costs for that mixture do
most harm. Then draw again, near those worst costs.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats
from dsopt.bounds.moments.block_terms import AnyReal
from dsopt.bounds.moments.point_generation import scores
from dsopt.solvers.limits import Limits

# From gains to a point that gains much, or to None once the limits have run out.
Finder = Callable[[Floats, Limits], Floats | None]

_ROUNDS = 8
_WEIGHT_STEPS = 30
# New noise of this size is added to the worst costs. With none, the same points would be found again.
_JITTER = 0.4


class Mixture(NamedTuple):
    """Row k of `points` is the best point with chance `weights[k]`."""

    points: Floats
    weights: Floats


def drawn_points(
    find: Finder,
    blocks: list[AnyReal],
    centres: Floats,
    spread: float,
    rng: np.random.Generator,
    limits: Limits,
) -> Floats:
    """A point for each row of costs in `centres`, once `spread` times the blocks' noise has been added."""
    costs = centres.copy()
    for block in blocks:
        costs[:, block.jobs] += (
            spread * rng.standard_normal((len(costs), block.factor.shape[1])) @ block.factor.T
        )
    points = (find(row, limits) for row in costs)
    return np.reshape([point for point in points if point is not None], (-1, costs.shape[1]))


def harmful_mixture(
    find: Finder, blocks: list[AnyReal], mean: Floats, first: Floats, draws: int, limits: Limits
) -> Mixture:
    """Start from the point `first`, and draw `draws` costs in each round."""
    rng = np.random.default_rng(limits.seed)
    best = Mixture(first[None], np.ones(1))
    best_value = float(first @ mean)
    centres = np.tile(mean, (draws, 1))
    for turn in range(_ROUNDS):
        found = drawn_points(find, blocks, centres, _JITTER if turn else 1.0, rng, limits)
        heaviest = best.points[np.argsort(-best.weights)[: 2 * draws]]
        mixture, value = _weighted(np.unique(np.vstack([heaviest, found]), axis=0), blocks, mean, limits)
        if value <= best_value + limits.gap * abs(best_value):
            return mixture if value > best_value else best
        best = mixture
        best_value = value
        worst_costs = np.tile(mean, (len(best.points), 1))
        for block in blocks:
            worst_costs[:, block.jobs] += block.draws(best.points[:, block.jobs], best.weights).shift
        centres = worst_costs[rng.choice(len(worst_costs), draws, p=best.weights)]
    return best


def _weighted(points: Floats, blocks: list[AnyReal], mean: Floats, limits: Limits) -> tuple[Mixture, float]:
    """Weights that nearly maximise the mixture's value, and that value, by exponentiated gradient ascent.

    Newton's method would be exact, but its steps are cubic in the thousands of points that a large block needs.
    """

    def value_and_slopes(weights: Floats) -> tuple[float, Floats]:
        fits = [block.fit(points[:, block.jobs], weights) for block in blocks]
        ceilings = [block.ceiling_of(fit) for block, fit in zip(blocks, fits, strict=True)]
        value = weights @ points @ mean + sum(fit.value for fit in fits)
        return float(value), scores(points, mean, blocks, ceilings)

    weights = np.full(len(points), 1 / len(points))
    value, slopes = value_and_slopes(weights)
    step = 1 / (np.std(slopes) or 1.0)
    for _ in range(_WEIGHT_STEPS):
        if limits.stopped:
            break
        trial = weights * np.exp(np.clip(step * (slopes - weights @ slopes), -3, 3))
        trial /= trial.sum()
        trial_value, trial_slopes = value_and_slopes(trial)
        if trial_value > value:
            weights = trial
            value = trial_value
            slopes = trial_slopes
            step *= 1.3
        else:
            step /= 3
    return Mixture(points, weights), value
