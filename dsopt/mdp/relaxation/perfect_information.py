"""Bounds from a planner who knows the future.

Given the requests of every period in advance, and allowed to split jobs, the best plan is a linear program:
place u[s, i, t] of period s's requests on day t, within each day's capacity. No policy does better on that
path, so the mean over sampled paths estimates a bound. In admission the planner does not see durations, and
keeps the *expected* load within capacity, as every policy must. Requests after the last period are given
their best day free of capacity, so that cutting the horizon keeps the bound valid.

The program's value is concave in the requests. By Jensen's inequality its value at the *mean* requests is
therefore a bound too: weaker, but proven, and not an estimate.
"""

from collections.abc import Container
from dataclasses import replace

import numpy as np

from dsopt.arguments import Floats, require_size
from dsopt.estimate import Estimate, estimate_mean
from dsopt.mdp.decisions import payoffs
from dsopt.mdp.evaluate import Draws, periods_for, require_runs
from dsopt.mdp.problem import AdmissionProblem, Problem, capacity_shares, check_problem
from dsopt.mdp.relaxation.certificate import SLACK, certified_maximum
from dsopt.solvers.limits import Limits

# The bound at the mean requests comes with every result, so its program is kept small: to the first of these
# if that leaves it enough periods, and always to the second.
_FEW_COLUMNS = 6000
_MOST_COLUMNS = 40_000
_MOST_COEFFICIENTS = 10_000_000


def _useful_gains(problem: Problem) -> Floats:
    return np.maximum(payoffs.gains(problem), 0) * (problem.most_served > 0)[:, None]


def unlimited_value(problem: Problem) -> float:
    """The profit or cost from the empty state if jobs never competed for capacity."""
    placed = np.where(problem.most_served > 0, payoffs.earnings(problem).max(axis=1), -np.inf)
    coming = problem.mean_arrivals > 0
    daily = problem.mean_arrivals[coming] @ np.maximum(placed, -problem.reject_cost)[coming]
    return float(payoffs.sense(problem) * daily * problem.discount / (1 - problem.discount)) + 0.0


class _Planner:
    """The linear program over periods 1 to `periods` - 1, kept warm from one path to the next."""

    def __init__(self, problem: Problem, periods: int) -> None:
        import scipy.sparse as sp

        from dsopt.solvers.highs import LinearProgram

        self._problem = problem
        self._weights = problem.discount ** np.arange(1, periods)
        gain = _useful_gains(problem)
        kind, day = np.nonzero(gain)
        period = np.arange(periods - 1)[:, None]
        column = period * len(kind) + np.arange(len(kind))
        held = (
            payoffs.survival(problem)
            if isinstance(problem, AdmissionProblem)
            else np.ones((problem.types, 1))
        )
        date = (period + day)[:, :, None, None] + np.arange(held.shape[1])[:, None]
        load = held[kind, :, None] * capacity_shares(problem)[kind, None, :]
        parts = np.broadcast_arrays(
            date * problem.resources + np.arange(problem.resources), column[:, :, None, None], load
        )
        dates, columns, loads = (part.ravel() for part in parts)
        self._cost = -np.outer(self._weights, gain[kind, day]).ravel() / payoffs.money_unit(problem)
        self._program = LinearProgram(presolve="off", dual_feasibility_tolerance=1e-9)
        self._program.add_columns(self._cost)
        requests = (np.ones(column.size), ((period * problem.types + kind).ravel(), column.ravel()))
        shape = ((periods - 1) * problem.types, column.size)
        self._rows = sp.csr_array(requests, shape=shape)
        self._asker = (period * problem.types + kind).ravel()
        if column.size:
            self._rows = sp.vstack([self._rows, sp.csr_array((loads, (dates, columns)))], format="csr")
        self._program.add_rows(self._rows, high=1.0)

    def value(self, requests: Floats, limits: Limits) -> float | None:
        """A certified limit on the profit or cost for these requests (periods × types), or None if stopped."""
        problem = self._problem
        asked = requests.ravel()
        gain = 0.0
        if len(self._cost):
            low = np.full(self._rows.shape[0], -np.inf)
            high = np.ones(self._rows.shape[0])
            high[: asked.size] = asked
            changed = np.arange(asked.size, dtype=np.int32)
            self._program.highs.changeRowsBounds(asked.size, changed, low[: asked.size], asked)
            solution = self._program.solve(limits)
            if solution.duals is None:
                return None
            gain = certified_maximum(-self._cost, self._rows, low, high, asked[self._asker], -solution.duals)
        refusals = self._weights @ requests @ problem.reject_cost
        profit = gain * payoffs.money_unit(problem) - (1 - SLACK) * refusals
        later = problem.discount ** len(self._weights) * unlimited_value(problem)
        value = float(payoffs.sense(problem) * profit + later)
        return value if isinstance(problem, AdmissionProblem) else max(value, 0.0)


def planner_size(problem: Problem, periods: int) -> int:
    """The number of coefficients in the planner's linear program, at most."""
    return periods * problem.types * payoffs.horizon(problem) * problem.resources


def mean_path_bound(problem: Problem, limits: Limits) -> float | None:
    """The proven bound from the mean requests, or None if stopped or too large to be quick. Costs are finite."""
    cells = max(int(np.count_nonzero(_useful_gains(problem))), problem.types)
    periods = min(
        periods_for(problem, None, 2e-3), max(_FEW_COLUMNS // cells, 24), _MOST_COLUMNS // cells, 300
    )
    if periods < 8 or planner_size(problem, periods) > _MOST_COEFFICIENTS // 10:
        return None
    return _Planner(problem, periods).value(np.tile(problem.mean_arrivals, (periods - 1, 1)), limits)


def perfect_information_bound(
    problem: Problem,
    *,
    runs: int = 100,
    periods: int | None = None,
    seed: int = 0,
    time_limit: float | None = None,
) -> Estimate:
    """A statistical estimate, with its 95% interval, of a limit on any policy's value from the empty state.

    It is not a proof. The paths are those that `evaluate` meets with the same seed. A time limit or Ctrl-C
    gives the estimate from the paths solved so far, the first at least.
    """
    check_problem(problem)
    periods = max(periods_for(problem, periods), 2)
    draws = Draws(problem, seed)
    runs = require_runs(runs, periods, problem.types + problem.resources)
    with Limits(time_limit=time_limit, progress=False) as limits:
        estimate = foresight(problem, draws, runs, periods, limits, insist=True)
    assert estimate is not None
    return estimate


def foresight(
    problem: Problem,
    draws: Draws,
    runs: int,
    periods: int,
    limits: Limits,
    *,
    insist: bool = False,
    free: Container[int] = (),
    most_solves: float = np.inf,
) -> Estimate | None:
    """The estimate from the paths solved in time. If there is none, `insist` solves the first all the same.

    On the `free` runs some booking policy paid nothing, so they need no solving. It stops before it would solve
    more than `most_solves` of the others.
    """
    size = planner_size(problem, periods)
    require_size("periods × types × days × resources", size, _MOST_COEFFICIENTS, "Ask for fewer periods.")
    planners = [_Planner(version, periods) for version in payoffs.softened(problem)]
    values: list[float] = []
    for run in range(runs):
        if run in free:
            values.append(0.0)
            continue
        if (most_solves := most_solves - 1) < 0:
            break
        requests = np.array([draws.requests(run, period) for period in range(1, periods)], dtype=float)
        clock = Limits(progress=False) if insist and not values else limits
        known = [value for planner in planners if (value := planner.value(requests, clock)) is not None]
        if not known and clock.stopped:
            break
        if not known:
            raise RuntimeError("HiGHS could not solve the planner's linear program; try fewer periods.")
        values.append(min(known) if isinstance(problem, AdmissionProblem) else max(known))
    if not values:
        return None
    estimate = estimate_mean(values)
    return (
        estimate if isinstance(problem, AdmissionProblem) else replace(estimate, low=max(estimate.low, 0.0))
    )
