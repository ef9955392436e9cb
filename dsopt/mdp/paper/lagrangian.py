"""The Lagrangian policy as published: an affine value function, fitted by constraint generation.

Source: sections 4.3 to 4.5 (ALLP1) and 5.3 to 5.5 (ALLP2) of Gocgun and Ghate (2011), with their starting
constraints, one new constraint per iteration, and their stopping rule. The integer programs (15) and (24)
that find the most violated constraint are solved in closed form: each day is filled with its most rewarding
kind of job, and then the N requests go to the days where they improve on it most, M to a day.

ALLP2 starts from the states (N, s, ..., s) for s = 0, ..., M. Those constraints are linear in s, so the two
ends stand for all. Once they are in, no constraint of an artificial action can be violated.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dsopt.arguments import Floats
from dsopt.mdp.decisions import payoffs
from dsopt.mdp.paper.constraint_generation import Constraint, generate
from dsopt.mdp.policy import Policy
from dsopt.mdp.problem import BookingProblem, Problem, capacity_shares
from dsopt.mdp.relaxation.affine import Flows, flows, in_users_units, state_means
from dsopt.mdp.result import Found
from dsopt.solvers.limits import Limits
from dsopt.solvers.method_table import Settings

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Fitted:
    """`history` has the limits of Proposition 3.1 at each iteration, as profits or as costs."""

    policy: Policy
    history: "pd.DataFrame"
    converged: bool


def lagrangian_policy(
    problem: Problem, means: Floats, limits: Limits, *, tolerance: float, artificial_cost: float | None
) -> Fitted:
    flow = flows(problem)
    sign = payoffs.sense(problem)
    unit = payoffs.money_unit(problem)
    empty = np.zeros(len(flow.day))
    start = [(kind, _constraint(problem, flow, kind, empty)) for kind in range(problem.types)]
    if isinstance(problem, BookingProblem):
        start = _booking_start(problem, flow, default_artificial_cost(problem, artificial_cost) / unit)

    def pricing(multipliers: Floats, coefficients: Floats) -> tuple[Floats, Callable[[int], Constraint]]:
        best, points = _best_pairs(problem, flow, multipliers, sign * coefficients.reshape(means.shape))
        return best, lambda kind: _constraint(problem, flow, kind, points[kind])

    # Booking's basis functions are the negated counts, as its coefficients are costs.
    capacity = np.ones(flow.days * problem.resources)
    last = generate(
        capacity, problem.discount, list(sign * means), start, pricing, limits, tolerance=tolerance
    )
    values = sign * unit * last.coefficients.reshape(means.shape)
    future = problem.discount * (flow.carry * values[:, flow.target])[:, flow.width :]
    prices = payoffs.prices_from(problem, in_users_units(problem, last.prices))
    history = last.history * [1, sign * unit, sign * unit]
    if sign < 0:
        history["lower"], history["upper"] = history["upper"].copy(), history["lower"].copy()
    return Fitted(Policy(problem, payoffs.immediate_gains(problem) + future, prices), history, last.converged)


def default_artificial_cost(problem: Problem, given: float | None) -> float:
    """The paper's B, which it leaves open. A thousand rejections is about 10⁶ on its test bed."""
    return 1000 * payoffs.money_unit(problem) if given is None else given


def _constraint(problem: Problem, flow: Flows, kind: int, point: Floats) -> Constraint:
    held = np.bincount(flow.day[1:], point[1:], flow.days).astype(float, copy=False)
    following = np.bincount(flow.target, flow.carry[kind] * point, flow.width)
    following[0] = problem.mean_arrivals[kind]
    drift = payoffs.sense(problem) * (point[: flow.width] - problem.discount * following)
    return float(flow.reward[kind] @ point), np.outer(held, capacity_shares(problem)[kind]).ravel(), drift


def _booking_start(problem: Problem, flow: Flows, artificial_cost: float) -> list[tuple[int, Constraint]]:
    start = []
    for kind in range(problem.types):
        for booked in (0, problem.most_served[kind]):
            point = np.zeros(len(flow.day))
            point[0] = problem.most_arrivals[kind]
            point[1 : flow.width] = booked
            reward, usage, drift = _constraint(problem, flow, kind, point)
            cleared = np.r_[drift[0], -point[1 : flow.width]]
            start += [(kind, (reward, usage, drift)), (kind, (-artificial_cost, 0 * usage, cleared))]
    return start


def _best_pairs(problem: Problem, flow: Flows, multipliers: Floats, values: Floats) -> tuple[Floats, Floats]:
    """For each type the largest reward - λ'usage - c'drift, and the state and decision that reach it."""
    width = flow.width
    kinds = np.arange(problem.types)[:, None]
    rent = capacity_shares(problem) @ multipliers.reshape(flow.days, -1).T
    slope = flow.reward + problem.discount * flow.carry * values[:, flow.target]
    slope[:, 1:] -= rent[:, flow.day[1:]]
    slope[:, :width] -= values
    slope[flow.most == 0] = 0.0

    # Entry 0 stands for an empty place; its count is overwritten below.
    holders = np.concatenate([np.zeros((problem.types, 1)), slope[:, 1:width]], axis=1)
    if isinstance(problem, BookingProblem):
        holder = np.arange(1, width) * (holders[:, 1:] > 0)
    else:
        holder = holders.argmax(axis=1)[:, None]
    rise = slope[:, width:] + np.minimum(slope[:, :1], 0) - holders[kinds, holder]
    ranks = np.argsort(-rise, axis=1, kind="stable")
    most = problem.most_served[:, None]
    requests = problem.most_arrivals[:, None]
    placed = np.zeros(rise.shape)
    placed[kinds, ranks] = np.minimum(np.maximum(requests - most * np.arange(flow.days), 0), most)
    placed *= rise > 0

    points = np.zeros(slope.shape)
    points[kinds, holder] = most - placed
    points[:, width:] = placed
    points[:, 0] = np.where(slope[:, 0] > 0, requests[:, 0], placed.sum(axis=1))
    return (slope * points).sum(axis=1) + problem.discount * problem.mean_arrivals * values[:, 0], points


def find(problem: Problem, settings: Settings, limits: Limits) -> Found:
    fitted = lagrangian_policy(
        problem,
        state_means(problem, settings["weights"]),
        limits,
        tolerance=settings["tolerance"],
        artificial_cost=settings["artificial_cost"],
    )
    note = "method='auto' is usually better." if fitted.converged else "Constraint generation was cut short."
    return Found(fitted.policy, "HIGHS", note, fitted.history)
