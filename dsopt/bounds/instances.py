"""Synthetic, seeded projects, assignments and knapsacks, and independent draws to compare the bounds with."""

import numpy as np

from dsopt.arguments import Floats, as_count, as_number, require, require_size, require_type
from dsopt.bounds.feasible_set import MOST_VARIABLES, FeasibleSet
from dsopt.uncertainty import MOST_WITH_COVARIANCE, PartialCorrelation, Scenarios

__all__ = ["independent_blocks", "random_assignment", "random_knapsack", "random_project"]

_MOST_DRAWN = 50_000_000


def _equally_correlated(mean: Floats, std: Floats, group: Floats, correlation: float) -> PartialCorrelation:
    correlation = as_number("correlation", correlation)
    require("correlation", correlation, abs(correlation) <= 1, "between -1 and 1")
    cov = np.outer(std, std) * np.where(np.eye(len(std), dtype=bool), 1.0, correlation)
    return PartialCorrelation(
        mean, cov, [np.flatnonzero(group == each).tolist() for each in np.unique(group)]
    )


def random_project(
    activities: int, *, correlation: float = 0.0, seed: int = 0
) -> tuple[list[tuple[int, int]], PartialCorrelation]:
    """Arcs and durations. Up to three activities end at each event, and form a block with this correlation.

    Means lie in [5, 15], and standard deviations are 10% to 40% of them.
    """
    rng = np.random.default_rng(seed)
    size = as_count("activities", activities, most=MOST_WITH_COVARIANCE)
    arcs: list[tuple[int, int]] = []
    while len(arcs) < size:
        head = arcs[-1][1] + 1 if arcs else 1
        recent = np.arange(max(head - 3 - int(size**0.5) // 2, 0), head)
        arcs += [(int(tail), head) for tail in rng.choice(recent, min(3, len(recent)), replace=False)]
    arcs = arcs[:size]
    mean = rng.uniform(5, 15, size)
    return arcs, _equally_correlated(
        mean, mean * rng.uniform(0.1, 0.4, size), np.array(arcs)[:, 1], correlation
    )


def random_assignment(size: int, *, correlation: float = 0.0, seed: int = 0) -> PartialCorrelation:
    """Profits with means in [5, 15] and standard deviations in [1, 4]. A row is a block with this correlation."""
    rng = np.random.default_rng(seed)
    count = as_count("size", size, most=int(MOST_WITH_COVARIANCE**0.5)) ** 2
    rows = np.arange(count, dtype=np.float64) // size
    return _equally_correlated(rng.uniform(5, 15, count), rng.uniform(1, 4, count), rows, correlation)


def independent_blocks(known: PartialCorrelation, draws: int, *, seed: int = 0) -> Scenarios:
    """Normal draws with these moments, in which the blocks are independent of each other."""
    require_type("known", known, PartialCorrelation)
    draws = as_count("draws", draws)
    require_size("draws × costs", draws * known.size, _MOST_DRAWN)
    rng = np.random.default_rng(seed)
    samples = np.tile(known.mean, (draws, 1))
    for block, factor in zip(known.blocks, known.factors, strict=True):
        samples[:, block] += rng.standard_normal((len(samples), factor.shape[1])) @ factor.T
    return Scenarios(samples)


def random_knapsack(
    items: int, *, correlation: float = 0.0, seed: int = 0
) -> tuple[FeasibleSet, PartialCorrelation]:
    """A knapsack that holds 40% of the items' weight, and their values. Neighbouring pairs have this correlation.

    Weights are whole numbers from 3 to 20. A value's mean is within 20% of its weight plus 1, and its standard
    deviation is 20% to 50% of that.
    """
    rng = np.random.default_rng(seed)
    weights = rng.integers(3, 21, as_count("items", items, most=MOST_VARIABLES))
    mean = (weights + 1) * rng.uniform(0.8, 1.2, len(weights))
    values = PartialCorrelation.pairs(mean, mean * rng.uniform(0.2, 0.5, len(weights)), correlation)
    return FeasibleSet(weights, high=np.floor(0.4 * weights.sum())), values
