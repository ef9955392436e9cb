"""Minimise a convex cost of the arrival times, given its value and a subgradient at any point.

With many days the cost is nearly smooth, so a quasi-Newton descent gets close in a few dozen calls. Kelley's
method then finishes the job: each new cut is taken part of the way towards the lowest point of the cuts so far.

The lower bound does not rest on HiGHS. Any mixture of cuts is a plane below the cost, and a plane's lowest point
over ordered arrivals has a closed form. HiGHS only suggests the mixture.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from dsopt.appointments.delays.linear_program import negligible_cost, prices_of, time_unit
from dsopt.appointments.problem import Problem, longest_durations, tidy_arrivals
from dsopt.appointments.result import Answer
from dsopt.arguments import Floats
from dsopt.solvers.highs import LinearProgram
from dsopt.solvers.limits import Limits

_ROUNDING = 1e-9
_FLOAT_ERROR = 2 * np.finfo(float).eps
# Give up after this many cuts in a row that are too fine for HiGHS to act on.
_PATIENCE = 20
# A row is divided down to coefficients of this size, which HiGHS can take.
_STEEPEST = 1e9


class Cut(NamedTuple):
    """A plane below the cost: `value` at `point`, rising by `slope`."""

    point: Floats
    value: float
    slope: Floats

    def at(self, times: Floats) -> float:
        return float(self.value + self.slope @ (times - self.point))


class ConvexCost:
    """A cost as a function of the arrivals after the first, in scaled units. `cuts` keeps each call's plane."""

    def __init__(self, problem: Problem) -> None:
        self.prices = prices_of(problem)
        self.unit = time_unit(problem)
        self.scale = self.prices.unit * self.unit
        self.horizon = problem.horizon / self.unit
        self.mean = problem.durations.mean / self.unit
        self.negligible = negligible_cost(problem) / self.scale
        # By then everybody before is sure to be done, so booking later can only add to the cost.
        self.latest = np.minimum(np.cumsum(longest_durations(problem))[:-1], problem.horizon) / self.unit
        self.cuts: list[Cut] = []

    def __call__(self, times: Floats) -> tuple[float, Floats]:
        """The cost and a subgradient."""
        raise NotImplementedError

    def even_spread(self) -> Floats:
        """Slots in proportion to the mean durations."""
        served = np.cumsum(self.mean) + 1e-30 * np.arange(1, len(self.mean) + 1)
        return np.minimum(served[:-1] / served[-1] * self.horizon, self.latest)

    def slots(self, times: Floats) -> Floats:
        return np.diff(np.concatenate([[0.0], times, [self.horizon]]))

    def keep_cut(self, times: Floats, value: float, expected: Floats) -> Floats:
        """Keep the plane of the mean vertex `expected`, lowered by its own rounding error, and return its slope."""
        spans = np.abs(np.append(times, self.horizon)) + self.mean
        error = _FLOAT_ERROR * (expected + self.prices.rebate) @ spans
        self.cuts.append(Cut(times.copy(), value - error, np.diff(expected - self.prices.rebate)))
        return self.cuts[-1].slope

    def answer(self, problem: Problem, times: Floats, upper: float, lower: float) -> Answer:
        arrivals = tidy_arrivals(problem, np.append(0.0, times) * self.unit)
        return Answer(
            solver="HIGHS", arrivals=arrivals, objective=upper * self.scale, bound=lower * self.scale
        )


def least_of_plane(slope: Floats, latest: Floats) -> float:
    """The least slope'times over times that rise from 0 and keep under the rising limits `latest`.

    Each stretch between two limits is added to all arrivals from some person on, among those that it fits.
    """
    best = np.minimum.accumulate(np.cumsum(slope[::-1]))[::-1]
    return float(np.minimum(best, 0.0) @ np.diff(latest, prepend=0.0))


class CutModel:
    """The linear program over some cuts. HiGHS's tolerances are absolute, so it works about `centre`, in units
    that suit a cost of about `size`."""

    def __init__(self, cost: ConvexCost, centre: Floats, size: float) -> None:
        prices = cost.prices.delay[cost.prices.delay > 0]
        self.size = size
        self._centre = centre
        self._step = min(1.0, size / (float(np.median(prices)) if len(prices) else 1.0))
        self._program = LinearProgram()
        self._latest = np.full(len(centre), np.nan)
        self._times = self._program.add_columns(np.zeros(len(centre)))
        self._program.add_columns([1.0])
        self._program.add_rows(np.diff(np.eye(len(centre)), axis=0), low=-np.diff(centre) / self._step)
        self._planes: list[Floats] = []
        self._divisors: list[float] = []

    def add(self, cut: Cut) -> None:
        row = np.append(-cut.slope * self._step / self.size, 1.0)
        level = cut.at(self._centre)
        divisor = max(1.0, np.abs(row).max() / _STEEPEST)
        self._program.add_rows(row / divisor, level / self.size / divisor)
        self._planes.append(np.append(cut.slope, level))
        self._divisors.append(divisor)

    def lowest(self, latest: Floats, limits: Limits) -> tuple[Floats, float, float] | None:
        """HiGHS's lowest point under `latest`, its height, and a proven bound. None if HiGHS found none."""
        if not np.array_equal(latest, self._latest):
            low, high = -self._centre / self._step, (latest - self._centre) / self._step
            self._program.set_bounds(self._times, low, high)
            self._latest = latest
        solution = self._program.solve(limits)
        if solution.x is None or solution.duals is None:
            return None
        duals = solution.duals[len(latest) - 1 :]
        used = np.flatnonzero(duals > 0).tolist()
        shares = duals[used] / np.array([self._divisors[cut] for cut in used])
        # Shares that sum to less than 1 leave the rest to the plane 0, as no cost is negative.
        planes = np.reshape([self._planes[cut] for cut in used], (-1, len(latest) + 1))
        mixed = shares @ planes / max(shares.sum(), 1.0)
        bound = mixed[-1] - mixed[:-1] @ self._centre + least_of_plane(mixed[:-1], latest)
        point = np.maximum.accumulate(np.clip(self._centre + solution.x[:-1] * self._step, 0.0, latest))
        return point, solution.bound * self.size, float(bound)


def minimise(cost: ConvexCost, start: Floats, latest: Floats, limits: Limits) -> tuple[Floats, float, float]:
    """The best times under the rising limits `latest`, their cost, and a proven lower bound on it."""
    latest = np.minimum(latest, cost.latest)
    best = descend(cost, start, latest, limits)
    upper = cost(best)[0]
    lower = 0.0
    step = 0.01
    model = None
    far = best
    stalls = 0
    while not limits.closed(upper, lower) and upper > cost.negligible:
        limits.record(upper * cost.scale, lower * cost.scale)
        if model is None or upper < 0.01 * model.size:
            model = CutModel(cost, best, upper)
        model.add(cost.cuts[-1])
        found = model.lowest(latest, limits)
        if found is None or stalls == _PATIENCE:
            break
        stalls = stalls + 1 if np.array_equal(far, found[0]) else 0
        far = found[0]
        floor = found[1]
        lower = max(lower, found[2])
        while True:
            point = np.minimum(best + step * (far - best), latest)
            value = cost(point)[0]
            cuts_off = cost.cuts[-1].at(far) > floor + _ROUNDING * upper
            if cuts_off or step == 1:
                break
            step = min(3 * step, 1.0)
        # Cuts prove most where the cost has risen by a small part of the gap.
        step = min(step * 1.5, 1.0) if value < upper * (1 + 0.3 * max(limits.gap, _ROUNDING)) else step / 2
        if value < upper:
            best = point
            upper = value
        elif not cuts_off:
            break
    return best, upper, lower


def descend(
    cost: ConvexCost, start: Floats, latest: Floats, limits: Limits, *, steps: int = 15_000
) -> Floats:
    """A good point. The order of arrivals is restored afterwards: booking out of order never helps."""

    def check_limits(_: Floats) -> None:
        if limits.stopped:
            raise StopIteration

    found = minimize(
        cost,
        np.minimum(start, latest),
        jac=True,
        method="L-BFGS-B",
        bounds=np.column_stack([np.zeros_like(latest), latest]),
        callback=check_limits,
        options={"ftol": 1e-7, "maxiter": steps, "maxcor": 30, "maxls": 8},
    )
    return np.maximum.accumulate(found.x)
