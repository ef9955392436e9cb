"""The capped problem as one semidefinite program, with no re-fitting: the nearest we can get to the slides.

Zhang, Shen and Erdogan give no formulas. They say that the cost becomes an SDP through the vertices of the
waiting-time dual, and the chance constraint several more. Here the cost is exact, over all 2ⁿ vertices. The cap
is replaced by a worst-case CVaR of the overtime of at most 0, which is safe but cautious.

The solver's value is not reported. The schedule is scored afresh, and the bound is the cost of the mixture of
vertices that the duals describe.
"""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from dsopt.appointments.delays.certificate import attained
from dsopt.appointments.delays.linear_program import prices_of, time_unit
from dsopt.appointments.delays.overtime_chance import noise_of, tails
from dsopt.appointments.delays.vertices import vertices_of
from dsopt.appointments.paper import large_sdp
from dsopt.appointments.problem import Problem, arrivals_of
from dsopt.appointments.result import Answer, tighter
from dsopt.arguments import Floats
from dsopt.bounds.moments.block_terms import AnyReal
from dsopt.bounds.moments.master import TOLERANCES
from dsopt.solvers.convex import solve_model
from dsopt.solvers.limits import Limits


def best_schedule(problem: Problem, limits: Limits, safest: object) -> Answer:
    found = _solve(problem, 1.0, limits)
    capped = problem.risk is not None and problem.risk < 1
    size = (found.objective or 0.0) / (prices_of(problem).unit * time_unit(problem))
    # A cost that is small beside the prices drowns in the solver's tolerance, so it gets a unit of its own.
    if 0 < size < 0.01 and not limits.closed(found.objective, found.bound):
        found = tighter(found, _solve(problem, size, limits))
    if capped and found.arrivals is not None:
        return replace(found, message="The cap is met with room to spare; method='refit' uses that room.")
    return found


def _solve(problem: Problem, size: float, limits: Limits) -> Answer:
    """The semidefinite program, with its cost in multiples of `size`."""
    prices = prices_of(problem)
    unit = time_unit(problem)
    noise = noise_of(problem)
    slots = cp.Variable(problem.size, nonneg=True)
    overrun = problem.durations.mean / unit - slots
    points = np.unique(vertices_of(prices.delay, np.arange(1 << problem.size)), axis=0) - prices.rebate
    divisors = np.maximum(np.abs(points).sum(axis=1) / size / 10, 1.0)
    cost, constraints = _worst_mean(noise, points / size, points / size @ overrun, divisors)
    above_vertices = constraints[-1]
    constraints.append(cp.sum(slots) == problem.horizon / unit)
    if problem.risk is not None and problem.risk < 1:
        level = cp.Variable(nonneg=True)
        picks = tails(problem.size)
        pieces = np.vstack([picks, np.zeros(problem.size)])
        excess, more = _worst_mean(noise, pieces, cp.hstack([picks @ overrun + level, np.zeros(1)]), 1.0)
        # A hair inside the cap, so that the solver's tolerance cannot carry the schedule over it.
        constraints += [*more, excess <= problem.risk * (1 - 1e-5) * level]
    outcome = solve_model(cp.Problem(cp.Minimize(cost), constraints), limits, **TOLERANCES)
    if outcome.value is None:
        message = (
            "The single SDP, which is more cautious than the cap, found no schedule; try method='refit'."
        )
        return Answer(solver=outcome.solver, message=message)
    scored = large_sdp.worst_case(
        problem, arrivals_of(problem, slots.value), limits.phase(gap=limits.gap / 10)
    )
    bound = attained(problem, None, points, np.maximum(above_vertices.dual_value / divisors, 1e-300))
    return replace(scored, solver=outcome.solver, bound=bound, witness=None)


def _worst_mean(
    noise: AnyReal, points: Floats, offsets: cp.Expression, divisors: Floats | float
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """sup E[max of offset + x'·factor·noise], as the cheapest quadratic in the noise that lies above each piece.

    Each piece's row is divided by its entry of `divisors`, to bring the rows to one size.
    """
    rank = noise.factor.shape[1]
    matrix = cp.Variable((2 * rank + 1,) * 2, PSD=True)
    constant = cp.Variable()
    # The quadratic is constant + linear'noise + noise'·curvature·noise. `dip` bounds, by Schur's complement, how
    # far a piece can rise above it.
    curvature = matrix[:rank, :rank]
    linear = -2 * matrix[:rank, -1]
    dip = matrix[rank:, rank:]
    slopes = np.column_stack([points @ noise.factor, np.ones(len(points))])
    products = (slopes[:, :, None] * slopes[:, None, :]).reshape(len(points), -1)
    constraints = [
        matrix[:rank, rank:-1] == np.eye(rank) / 2,
        (constant - offsets - products @ cp.vec(dip, order="C")) / divisors >= 0,
    ]
    return constant + cp.trace(curvature) + noise.radius * cp.norm(linear), constraints
