"""The doubly nonnegative relaxation: a guarantee from second moments, of polynomial size, not always tight.

At a vertex x ≥ 0, the slack t[i] = x[i + 1] + delay[i] − x[i] ≥ 0, and x[i]·t[i] = 0. That is all that the
relaxation, in bounds/moments/doubly_nonnegative.py, knows about the vertices.
Source: Natarajan, Teo and Zheng (2011); Kong, Lee, Teo and Zheng (2013).
"""

from dataclasses import replace

import numpy as np

from dsopt.appointments.auto import sparse
from dsopt.appointments.delays.linear_program import prices_of, time_unit
from dsopt.appointments.methods import LARGE_SDP_PEOPLE
from dsopt.appointments.problem import Problem, arrivals_of, slots_of
from dsopt.appointments.result import Answer
from dsopt.arguments import Floats, as_count
from dsopt.bounds.moments.block_terms import AnyReal, blocks_of, groups_of
from dsopt.bounds.moments.doubly_nonnegative import Relaxation, noise_of, relax
from dsopt.solvers.choice import OWN
from dsopt.solvers.limits import Limits
from dsopt.uncertainty import MeanCovariance, PartialCorrelation


def best_schedule(problem: Problem, limits: Limits, *, iterations: int | None) -> Answer:
    return worst_case(problem, None, limits, iterations=iterations)


def worst_case(
    problem: Problem, arrivals: Floats | None, limits: Limits, *, iterations: int | None
) -> Answer:
    """The guarantee for `arrivals`, or for the schedule with the best one if that is None."""
    if iterations is None:
        iterations = int(np.clip(1e7 / problem.size**2, 1000, 10_000))
    steps = as_count("iterations", iterations)
    scale = prices_of(problem).unit * time_unit(problem)
    reserve = _from_pairs(problem, arrivals, limits)
    found = relax(_relaxation_of(problem, arrivals), steps, limits, scale)
    message = (
        "This is the doubly nonnegative relaxation: its value is a guarantee and may not be tight. The exact "
        f"method 'large_sdp' takes up to {LARGE_SDP_PEOPLE} people."
    )
    if not found.settled and found.steps == steps:
        message += (
            f" It had not settled after {steps} steps; raising options['iterations'] may lower the value."
        )
    if not found.settled and reserve is not None and (reserve.objective or 0.0) < found.upper * scale:
        message += (
            " So far the covariances of neighbouring pairs alone guarantee more, and that is the value given."
        )
        return replace(reserve, bound=None, witness=None, message=message)
    return Answer(
        solver=OWN,
        arrivals=arrivals_of(problem, found.slots) if arrivals is None else arrivals,
        objective=found.upper * scale,
        message=message,
    )


def _from_pairs(problem: Problem, arrivals: Floats | None, limits: Limits) -> Answer | None:
    """A quick guarantee from less knowledge, for a large model that is stopped in its first, wild steps."""
    known = problem.durations
    if problem.size <= LARGE_SDP_PEOPLE or not isinstance(known, MeanCovariance | PartialCorrelation):
        return None
    pairs = [
        (job, job + 1) for group in groups_of(known) for job in group if job % 2 == 0 and job + 1 in group
    ]
    less = PartialCorrelation(known.mean, known.cov, pairs)
    return sparse.worst_case(replace(problem, durations=less), arrivals, limits.phase())


def _relaxation_of(problem: Problem, arrivals: Floats | None) -> Relaxation:
    prices = prices_of(problem)
    unit = time_unit(problem)
    size = problem.size
    blocks = [block for block in blocks_of(problem.durations, unit) if isinstance(block, AnyReal)]
    x = np.eye(size, size + 1, k=1)
    t = np.eye(size, size + 1, k=2) - x + np.outer(prices.delay, np.eye(1, size + 1))
    jobs = np.arange(1, size + 1)
    # A first guess at x and t, as shares of the largest value that x can have.
    reach = np.maximum(0.4 * np.cumsum(prices.delay[::-1])[::-1], 1.0)
    slots = 0.0 if arrivals is None else slots_of(problem, arrivals)
    return Relaxation(
        lift=np.vstack([np.eye(1, size + 1), x, t]),
        zeros=(jobs, jobs + size),
        typical=np.append(0.5 * reach, 0.3 * reach),
        noise=noise_of(blocks, size),
        overrun=(problem.durations.mean - slots) / unit,
        rebate=prices.rebate,
        horizon=problem.horizon / unit if arrivals is None else None,
    )
