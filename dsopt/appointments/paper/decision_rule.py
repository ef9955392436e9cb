"""A guarantee from the means of nonnegative durations and caps on each variance and on that of the sum.

Each delay is replaced by a rule that is affine in the durations, in a cap u[i] on each squared deviation, and in
a cap on the squared deviation of the sum. The rules must obey the waiting-time recursion everywhere, so their
mean cost, which the known moments fix, is at least the true worst case. It need not be tight.

With deviations std·η ≥ −mean, the rule a₀ + a'η + b'u + c·u_sum is nonnegative everywhere exactly when

    a₀ − λ'mean ≥ Σ (a[i] − std[i]·(λ[i] + τ))² / 4b[i] + (total_std·τ)² / 4c   for some λ ≥ 0 and τ,

which is a second-order cone program. Source: Bertsimas, Sim and Zhang (2018).

The solver's value is not reported. The rules' constants are worked out again from that inequality, so the
guarantee holds however rough the solve.
"""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from dsopt.appointments.delays.linear_program import prices_of, time_unit
from dsopt.appointments.problem import Problem, arrivals_of, slots_of
from dsopt.appointments.result import Answer
from dsopt.arguments import Floats
from dsopt.solvers.convex import solve_model
from dsopt.solvers.limits import Limits


def best_schedule(problem: Problem, limits: Limits) -> Answer:
    return worst_case(problem, None, limits)


def worst_case(problem: Problem, arrivals: Floats | None, limits: Limits) -> Answer:
    """The guarantee for `arrivals`, or for the schedule with the best one if that is None."""
    prices = prices_of(problem)
    unit = time_unit(problem)
    size = problem.size
    mean, std, _ = _moments(problem)
    slots = cp.Variable(size, nonneg=True) if arrivals is None else slots_of(problem, arrivals) / unit
    constraints = [cp.sum(slots) == problem.horizon / unit] if arrivals is None else []

    cost, rules, conditions = rule_model(problem, slots)
    constraints += rules
    outcome = solve_model(cp.Problem(cp.Minimize(cost), constraints), limits)
    if outcome.value is None:
        return Answer(solver=outcome.solver, message="MeanVariance gives a weaker guarantee much faster.")
    booked = arrivals_of(problem, slots.value) if isinstance(slots, cp.Variable) else arrivals
    assert booked is not None
    overrun = mean - slots_of(problem, booked) / unit
    values = [[part.value for part in condition] for condition in conditions]
    delays = (_mean_delays(values, mean, std, overrun, least) for least in np.logspace(-14, -4, 11))
    return Answer(
        solver=outcome.solver,
        arrivals=booked,
        objective=float(min(prices.delay @ each for each in delays) - prices.rebate @ overrun)
        * prices.unit
        * unit,
        message="This is a decision-rule approximation: its value is a guarantee and may not be tight. "
        "MeanVariance and MeanCovariance have exact methods.",
    )


def rule_model(
    problem: Problem, slots: cp.Expression | Floats
) -> tuple[cp.Expression, list[cp.Constraint], list[tuple[cp.Expression, ...]]]:
    """The rules' mean cost and constraints for these slots, in scaled units, and the terms that certify them."""
    prices = prices_of(problem)
    size = problem.size
    (mean, std, total) = _moments(problem)
    # Row i is the delay that job i leaves behind. It is at least 0, and at least the last plus the overrun.
    constant = cp.Variable(size)
    linear = cp.Variable((size, size))
    square = cp.Variable((size, size + 1))
    growth = sp.eye_array(size) - sp.eye_array(size, k=-1)
    steps = (growth @ constant - mean + slots, growth @ linear - np.diag(std), growth @ square)
    constraints: list[cp.Constraint] = []
    conditions: list[tuple[cp.Expression, ...]] = []
    for level, slope, curvature in [(constant, linear, square), steps]:
        floor = cp.Variable((size, size), nonneg=True)
        shared = cp.Variable((size, 1))
        dip = cp.Variable((size, size + 1))
        tilt = cp.hstack([slope - floor @ sp.diags_array(std) - shared @ std[None], total * shared])
        sides = [cp.vec(part, order="F") for part in (dip + curvature, dip - curvature, tilt)]
        constraints += [cp.SOC(sides[0], cp.vstack(sides[1:])), level - floor @ mean >= cp.sum(dip, axis=1)]
        conditions.append((floor, slope - shared @ std[None], total * shared, curvature))
    cost = prices.delay @ (constant + cp.sum(square, axis=1)) - prices.rebate @ (mean - slots)
    return cost, constraints, conditions


def _moments(problem: Problem) -> tuple[Floats, Floats, float]:
    durations = problem.durations
    unit = time_unit(problem)
    std = np.where(durations.mean > 0, durations.std, 0.0)
    return durations.mean / unit, std / unit, durations.total_std / unit


def _mean_delays(
    values: list[list[Floats]], mean: Floats, std: Floats, overrun: Floats, least: float
) -> Floats:
    """The mean of each rule with these slopes, and constants that make it valid. Curvatures are at least `least`."""
    added = np.maximum(values[1][-1], least)
    square = np.cumsum(added, axis=0)
    needed = []
    for (floor, slope, shared, _), curvature in zip(values, (square, added), strict=True):
        floor = np.maximum(floor, 0.0)
        tilt = np.hstack([slope - floor * std, shared])
        needed.append(floor @ mean + (tilt**2 / (4 * curvature)).sum(axis=1))
    constants = [0.0]
    for alone, step in zip(needed[0], needed[1] + overrun, strict=True):
        constants.append(max(alone, constants[-1] + step))
    return np.array(constants[1:]) + square.sum(axis=1)
