"""Bounds for moment sets that need no solver: one from any mixture of vertices, and one in closed form."""

import numpy as np

from dsopt.appointments.delays.linear_program import prices_of, time_unit
from dsopt.appointments.problem import Problem, slots_of
from dsopt.arguments import Floats
from dsopt.uncertainty import MeanSupport


def attained(problem: Problem, arrivals: Floats | None, points: Floats, weights: Floats) -> float:
    """A lower bound on the worst case of `arrivals`, or of every schedule if that is None.

    `points` are vertices less the rebate. The bound is what the worst durations for that mixture of them cost.
    """
    from dsopt.bounds.moments.block_terms import blocks_of

    unit = time_unit(problem)
    weights = weights / weights.sum()
    expected = weights @ points
    booked = problem.horizon * expected.max() if arrivals is None else expected @ slots_of(problem, arrivals)
    parts = ((block, points[:, block.jobs]) for block in blocks_of(problem.durations, unit))
    spread = sum(block.draws(x, weights).gain(x) for block, x in parts)
    return float(expected @ problem.durations.mean - booked + spread * unit) * prices_of(problem).unit


def quick_guarantee(problem: Problem, arrivals: Floats) -> float:
    """An upper bound on the worst case: every overrun is charged as if it delayed all who come later.

    The mean overrun of each job is bounded from its own moments, as in Scarf's newsvendor bound.
    """
    known = problem.durations
    prices = prices_of(problem)
    slots = slots_of(problem, arrivals)
    overrun = known.mean - slots
    if isinstance(known, MeanSupport):
        below, above = (np.maximum(end - slots, 0.0) for end in (known.low, known.high))
        width = np.where(known.high > known.low, known.high - known.low, 1.0)
        excess = below + (above - below) * (known.mean - known.low) / width
        drift = (1 - known.show) * np.maximum(known.high, 0.0)
    else:
        gamma1 = getattr(known, "gamma1", 0.0)
        gamma2 = getattr(known, "gamma2", 1.0)
        drift = known.std * min(gamma1, gamma2) ** 0.5
        square = gamma2 * known.std**2 + 2 * np.abs(overrun) * drift
        # √(overrun² + square) − |overrun|, written so that a long slot loses no digits.
        spare = square / np.maximum(np.sqrt(overrun**2 + square) + np.abs(overrun), 1e-300)
        excess = np.maximum(overrun, 0.0) + (drift + spare) / 2
    steepest = np.cumsum(prices.delay[::-1])[::-1]
    return float(steepest @ excess - prices.rebate @ (overrun - drift)) * prices.unit
