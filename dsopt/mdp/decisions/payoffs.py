"""Both problems in one vocabulary, which the methods share.

Rejecting every request costs the same under any policy. Against that, placing a job of type i on day t (in
admission there is only day 0) brings a *gain*, and holds resources on some days ahead. A bid-price policy
*charges* it the *price* of what it holds, and places the jobs with the largest total of gain less charge.
"""

import dataclasses

import numpy as np

from dsopt.arguments import Floats
from dsopt.mdp.problem import AdmissionProblem, BookingProblem, Problem, finite_reject_cost, money_amounts


def sense(problem: Problem) -> float:
    """1 where the objective is a profit, and -1 where it is a cost. The methods all maximise."""
    return 1.0 if isinstance(problem, AdmissionProblem) else -1.0


def money_unit(problem: Problem) -> float:
    """The size of the largest amount at stake, by which linear programs are scaled."""
    return float(max(gains(problem).max(), finite_reject_cost(problem).max())) or 1.0


def capacity_unit(problem: Problem) -> Floats:
    return np.where((problem.capacity > 0) & (problem.capacity < np.inf), problem.capacity, 1.0)


def survival(problem: AdmissionProblem) -> Floats:
    """The chance that a job is still in service k periods after it starts, as types × k."""
    return np.cumsum(problem.durations[:, ::-1], axis=1)[:, ::-1]


def hazard(problem: AdmissionProblem) -> Floats:
    """The chance that a job served for k periods ends in the next: the paper's q."""
    alive = survival(problem)
    return np.divide(problem.durations, alive, out=np.ones_like(alive), where=alive > 0)


def earnings(problem: Problem) -> Floats:
    """What placing a job brings, discounted to now, as types × days: its reward, or its delay cost negated."""
    if isinstance(problem, BookingProblem):
        return -problem.delay_cost
    ending = problem.discount ** np.arange(1, problem.durations.shape[1] + 1)
    return (problem.reward * (problem.durations @ ending))[:, None]


def gains(problem: Problem) -> Floats:
    """What placing a job is worth over rejecting it, as types × days. It is finite even where a cost is inf."""
    earned = earnings(problem)
    return np.where(
        earned > -np.inf, finite_reject_cost(problem)[:, None] + earned, -money_amounts(problem)[-1]
    )


def softened(problem: Problem) -> list[Problem]:
    """The problem with its huge costs capped, at each scale from the lowest, and last with only inf capped.

    A linear program cannot see a cost of 1 beside one of 10¹⁰. Lowering costs keeps every bound valid, and loses
    nothing while the capped costs are not paid.
    """
    amounts = money_amounts(problem)
    largest = finite_reject_cost(problem).max()
    steps = amounts[np.r_[amounts[1:] > 1e4 * amounts[:-1], True]]
    caps = [cap for cap in 1e3 * steps if cap < largest][:3]
    if np.isinf(problem.reject_cost).any():
        caps.append(largest)
    versions = [
        dataclasses.replace(problem, reject_cost=np.minimum(problem.reject_cost, cap)) for cap in caps
    ]
    return versions if largest in caps else [*versions, problem]


def immediate_gains(problem: Problem) -> Floats:
    """The part of `gains` that falls in the current period, which is all that the myopic policy sees."""
    if isinstance(problem, BookingProblem):
        return gains(problem)
    return (finite_reject_cost(problem) + problem.discount * problem.reward * problem.durations[:, 0])[
        :, None
    ]


def horizon(problem: Problem) -> int:
    """The number of days, from today, on which a job placed now can hold resources."""
    return problem.days if isinstance(problem, BookingProblem) else problem.durations.shape[1]


def prices_from(problem: Problem, multipliers: Floats) -> Floats:
    """What a unit of each resource on each day is worth to later requests, discounted to now.

    `multipliers` has a row for each day open to a decision. A job placed now on day t pays the multipliers of
    the days that it passes through as its day draws near. Day 0 is free: no later request can use it.
    """
    prices = np.zeros((horizon(problem), problem.resources))
    if isinstance(problem, BookingProblem):
        # prices[t] = α (prices[t - 1] + multipliers[t - 1]), summed by doubling.
        prices[1:] = problem.discount * multipliers[:-1]
        span = 1
        while span < len(prices):
            prices[span:] += problem.discount**span * prices[:-span]
            span *= 2
    else:
        prices[1:] = problem.discount ** np.arange(1, len(prices))[:, None] * multipliers[0]
    return prices * (problem.capacity < np.inf)


def charges(problem: Problem, prices: Floats) -> Floats:
    """The expected price of the resources that a job would hold, as types × days."""
    daily = problem.usage @ prices.T
    if isinstance(problem, BookingProblem):
        return daily
    return (daily * survival(problem)).sum(axis=1, keepdims=True)
