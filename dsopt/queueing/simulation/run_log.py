"""What one solve has learnt: the runs made, the best point, the bound, and any breach of monotonicity."""

import math

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.queueing.evaluate import mean_measures
from dsopt.queueing.problem import CustomProblem, Problem, box_of, call_simulator, capacities_at, limits_of
from dsopt.solvers.limits import Limits


class Stopped(Exception):
    """The time limit, the budget of simulations or Ctrl-C. The log holds all that was found."""


class RunLog:
    """A point is feasible when its `values` are at most `allowed`. `runs` counts the points simulated."""

    def __init__(self, problem: Problem | CustomProblem, limits: Limits, budget: int | None = None) -> None:
        self.problem = problem
        self.limits = limits
        self.budget = math.inf if budget is None else budget
        self.improvements: list[tuple[int, float]] = []
        self.lower, self.upper, self.cost = box_of(problem)
        if isinstance(problem, Problem):
            self.capped, self.allowed = limits_of(problem)
        else:
            self.capped = np.arange(len(problem.target))
            self.allowed = problem.target
        self.best: Ints | None = None
        self.objective = math.inf
        self.bound = self.price(self.lower)
        self.runs = 0
        self.breach = ""
        self._known: dict[bytes, Floats] = {}
        self._seen = np.empty((0, len(self.lower) + len(self.allowed)))

    def price(self, point: Ints) -> float:
        return float(self.cost @ point)

    def check_clock(self) -> None:
        if self.limits.stopped or self.runs >= self.budget:
            raise Stopped

    def has_run(self, point: Ints) -> bool:
        return point.astype(np.int64).tobytes() in self._known

    def values(self, point: Ints) -> Floats:
        """The limited measures at a point, simulated once. The first run is made whatever the clock says."""
        key = point.astype(np.int64).tobytes()
        if key not in self._known:
            if self._known:
                self.check_clock()
            self._known[key] = self.simulate(point)
            self.runs += 1
            if isinstance(self.problem, CustomProblem):
                self._watch_monotonicity(point, self._known[key])
        return self._known[key]

    def simulate(self, point: Ints) -> Floats:
        """A run that changes nothing here. For a line or network it may be made in any thread."""
        problem = self.problem
        if isinstance(problem, Problem):
            return mean_measures(problem.line, capacities_at(problem, point))[self.capped]
        return call_simulator(problem, point)

    def excess(self, values: Floats) -> Floats:
        """How far `values` lie above their limits: -inf where there is no limit."""
        return np.where(np.isinf(self.allowed), 0.0, values) - self.allowed

    def feasible(self, point: Ints) -> bool:
        return bool(np.all(self.values(point) <= self.allowed))

    def offer(self, point: Ints) -> bool:
        """Whether a point is feasible. It is kept if it is the cheapest so far."""
        feasible = self.feasible(point)
        if feasible and self.price(point) <= self.objective:
            if self.price(point) < self.objective:
                self.improvements.append((self.runs, self.price(point)))
            self.best = point.copy()
            self.objective = self.price(point)
            self.raise_bound(self.bound)
        return feasible

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, min(bound, self.objective))
        self.limits.record(self.objective, self.bound)

    @property
    def closed(self) -> bool:
        return self.best is not None and self.limits.closed(self.objective, self.bound)

    def _watch_monotonicity(self, point: Ints, values: Floats) -> None:
        """Compare a run with every earlier one, and describe the first pair in which more capacity hurt."""
        if self.breach:
            return
        count = len(self._known) - 1
        points, found = np.split(self._seen[:count], [len(point)], axis=1)
        with np.errstate(invalid="ignore"):
            differs = ~np.isclose(found, values, rtol=1e-9, atol=0)
        differs |= (found <= self.allowed) != (values <= self.allowed)
        wrong = (points <= point).all(axis=1) & (differs & (found < values)).any(axis=1)
        wrong |= (points >= point).all(axis=1) & (differs & (found > values)).any(axis=1)
        if wrong.any():
            other = int(np.argmax(wrong))
            pair = [(points[other].astype(np.int64).tolist(), found[other].tolist())]
            less, more = sorted([*pair, (point.tolist(), values.tolist())])
            self.breach = f"it gave {less[1]} at {less[0]} but {more[1]} at {more[0]}"
        if count == len(self._seen):
            self._seen = np.resize(self._seen, (2 * count + 16, self._seen.shape[1]))
        self._seen[count] = np.concatenate([point, values])
