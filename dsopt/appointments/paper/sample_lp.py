"""The sample average as one linear program, with a waiting time for each scenario and job.

Exact, and the textbook form (Denton and Gupta, 2003). It is here to be compared with sample_average.py.
The schedule is scored afresh, and the bound is worked out from the duals once they have been made feasible.
"""

import numpy as np
import scipy.sparse as sp

from dsopt.appointments.auto.sample_average import MeanCost, worst_case
from dsopt.appointments.delays.cutting_planes import least_of_plane
from dsopt.appointments.delays.linear_program import prices_of, time_unit
from dsopt.appointments.problem import Problem, arrivals_of
from dsopt.appointments.result import Answer
from dsopt.solvers.highs import LinearProgram
from dsopt.solvers.limits import Limits

__all__ = ["best_schedule", "worst_case"]


def best_schedule(problem: Problem, limits: Limits) -> Answer:
    days = problem.durations
    prices = prices_of(problem)
    unit = time_unit(problem)
    count, size = days.samples.shape
    program = LinearProgram()
    # In multiples of the lowest price, which would otherwise drown in HiGHS's tolerance beside a huge one.
    slots = program.add_columns(prices.rebate / prices.least)
    program.add_columns(np.outer(days.weights, prices.delay / prices.least).ravel())
    program.add_rows(np.ones(size), problem.horizon / unit, problem.horizon / unit)
    # The delay that a job leaves is at least the one that it met, plus its duration, less its slot.
    delays = sp.kron(sp.eye(count), sp.eye(size) - sp.eye(size, k=-1))
    rows = sp.hstack([sp.kron(np.ones((count, 1)), sp.eye(size)), delays])
    program.add_rows(rows, days.samples.ravel() / unit)
    solution = program.solve(limits)
    if solution.x is None or solution.duals is None:
        return Answer(solver="HIGHS", message="method='sample_average' solves the same model faster.")

    # A day's duals, over its weight, must lie in the hull of the vertices: 0 ≤ x[i] ≤ x[i + 1] + delay[i].
    duals = solution.duals[1:].reshape(count, size) * prices.least
    later = np.zeros(count)
    for job in reversed(range(size)):
        later = duals[:, job] = np.clip(duals[:, job], 0.0, later + days.weights * prices.delay[job])
    cost = MeanCost(problem)
    arrivals = arrivals_of(problem, solution.x[slots])
    times = arrivals[1:] / unit
    value = np.sum(
        (duals - np.outer(days.weights, prices.rebate)) * (days.samples / unit - cost.slots(times))
    )
    slope = cost.keep_cut(times, value, duals.sum(axis=0))
    lower = cost.cuts[-1].value - slope @ times + least_of_plane(slope, cost.latest)
    return cost.answer(problem, times, cost(times)[0], float(lower))
