"""The least mean cost over scenarios, by cutting planes on the arrival times alone (delays/cutting_planes.py).

Exact. One pass of the waiting-time recursion gives the cost, and one pass back a subgradient.
"""

import numpy as np

from dsopt.appointments.delays.cutting_planes import ConvexCost, minimise
from dsopt.appointments.problem import Problem
from dsopt.appointments.result import Answer
from dsopt.arguments import Floats
from dsopt.solvers.choice import OWN
from dsopt.solvers.limits import Limits


class MeanCost(ConvexCost):
    """The mean cost over the scenarios."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._days = np.ascontiguousarray(problem.durations.samples.T) / self.unit
        self._weights = problem.durations.weights
        self._delays = np.empty_like(self._days)

    def __call__(self, times: Floats) -> tuple[float, Floats]:
        prices = self.prices
        delays = self._delays
        slots = self.slots(times)
        np.subtract(self._days, slots[:, None], out=delays)
        met = np.zeros(delays.shape[1])
        for left in delays:
            left += met
            met = np.maximum(left, 0.0, out=left)
        cost = float(prices.delay @ delays @ self._weights - prices.rebate @ (self.mean - slots))
        # Backwards, each row turns into that job's entry of the vertex.
        later = np.zeros(delays.shape[1])
        for left, price in zip(delays[::-1], prices.delay[::-1], strict=True):
            later = np.multiply(later + price, left > 0, out=left)
        return cost, self.keep_cut(times, cost, delays @ self._weights)


def worst_case(problem: Problem, arrivals: Floats, limits: Limits) -> Answer:
    mean_cost = MeanCost(problem)
    cost = mean_cost(arrivals[1:] / mean_cost.unit)[0] * mean_cost.scale
    return Answer(solver=OWN, arrivals=arrivals, objective=cost, bound=cost, witness=problem.durations)


def best_schedule(problem: Problem, limits: Limits) -> Answer:
    if problem.size == 1:
        return worst_case(problem, np.zeros(1), limits)
    cost = MeanCost(problem)
    return cost.answer(problem, *minimise(cost, cost.even_spread(), cost.latest, limits))
