"""The best arrival times for one order of people.

With no absence, lateness, break or window this is `appointments.solve`. Otherwise, and on a grid, runs of
neighbouring arrivals are moved earlier or later, in strides that halve, until no move lowers the mean cost over the
sampled days. That is a local search: it proves nothing. Double bookings arise wherever they lower the cost.

A sweep of such moves takes time in the square of the number of people, and with lateness it cannot be vectorised. So a
large day with lateness slides all its times at once, along slopes that one simulation gives.
"""

import math
from functools import cache, cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dsopt.appointments.clinic.grid import Grid, on_the_clock, working_time
from dsopt.appointments.clinic.problem import Clinic, Days, draw_days, scenarios_of
from dsopt.appointments.problem import Problem
from dsopt.appointments.result import Schedule
from dsopt.appointments.solve import solve
from dsopt.arguments import Floats, Ints
from dsopt.solvers.limits import Limits
from dsopt.uncertainty import MeanVariance, Scenarios

if TYPE_CHECKING:
    from dsopt.appointments.clinic.kernels import SampledDays, Terms

# Scenarios are repeated up to this many days, each with its own absences and lateness.
_LEAST_DAYS = 1000
# Up to this many people, the last sweeps try every run of neighbours.
_ALL_RUNS = 20
# With no step, the finest stride is about this share of a mean duration.
_FINEST = 1 / 64
# A kernel returns to Python after about this many simulated visits.
_VISITS_PER_CALL = 50_000_000
# A cap that every chance meets.
_NO_CAP = 2.0
# Sweeps end when one saves less than this share of the cost: as a rule, when they are slow for overtaking, and when
# every run is tried.
_ENOUGH = 1e-3
_ENOUGH_IF_SLOW = 3e-3
_ENOUGH_IF_THOROUGH = 1e-9
# After the quick sweeps in booked order, only the widest few strides are swept again with overtaking.
_SLOW_STRIDES = 4
# Sliding ends after so many simulations. By then it gains far less than the sampling error.
_MOST_SLIDES = 60
# After sliding, so many moves are tried in each of so many rounds, however large the day.
_NUDGES = 20
_NUDGE_ROUNDS = 6
# The search for the price of overtime that meets a cap: the most tries, its growth, and the ratio at which it ends.
_MOST_PRICES = 12
_PRICE_GROWTH = 4
_CLOSE_PRICES = 1.2
# Further starts put this many people more, and fewer, before each break.
_BREAK_SHIFT = 0.7


class Booking(NamedTuple):
    """`arrivals` follow `order`. They are None, at an infinite cost, if none were found within the cap.

    No schedule in this order costs less than `bound`.
    """

    order: Ints
    arrivals: Floats | None
    cost: float
    bound: float = 0.0


class Timing:
    """One clinic's sampled days, and the searches on them."""

    def __init__(self, clinic: Clinic, limits: Limits) -> None:
        self.clinic = clinic
        self.limits = limits
        self.mean_work = (clinic.durations.mean + clinic.turnover) * clinic.show

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.clinic)

    @cached_property
    def days(self) -> Days:
        clinic = self.clinic
        given = scenarios_of(self.clinic)
        random = (clinic.show < 1).any() or clinic.lateness is not None
        repeats = math.ceil(_LEAST_DAYS / len(given.samples)) if random else 1
        durations = np.tile(given.samples, (repeats, 1))
        weights = np.tile(given.weights, repeats) / repeats
        return draw_days(clinic, durations, weights, np.random.default_rng(self.limits.seed))

    def possible(self, order: Ints) -> bool:
        constrained = self.clinic.has_windows or len(self.clinic.breaks)
        return not constrained or self.grid.soonest(order) is not None

    def best(self, order: Ints) -> Booking:
        """The best schedule that can be found in this order."""
        clinic = self.clinic
        if not self.possible(order):
            return Booking(order, None, math.inf, math.inf)
        # On a grid, a small day is searched faster than it is solved without one.
        small_grid = clinic.step is not None and clinic.size <= _ALL_RUNS
        if clinic.disruptions or clinic.has_windows or small_grid:
            return self.improved(order, None)
        found, bound = self.relaxed(order)
        if found.arrivals is None or found.objective is None:
            return Booking(order, None, math.inf, bound)
        if clinic.step is None:
            return Booking(order, found.arrivals, found.objective, bound)
        # Rounding down keeps a cap, since an earlier arrival never makes the day end later.
        places = self.grid.snap(order, found.arrivals, down=clinic.risk is not None)
        return self._polished(order, places)._replace(bound=bound)

    def relaxed(self, order: Ints) -> tuple[Schedule, float]:
        """The solve of the plain day. With no disruption, its bound holds for this order on any grid."""
        # Proving the best choice of late days would only fit the sample more closely.
        options = None if self.clinic.risk is None else {"exact_up_to": 0}
        found = solve_plain(self.plain(order, self.clinic.risk), self.limits, options)
        return found, math.inf if found.status == "infeasible" else found.bound or 0.0

    def improved(self, order: Ints, start: Floats | None) -> Booking:
        """The local search alone, from `start` or from an even spread."""
        grid = self.grid
        price = self.clinic.overtime_cost
        starts = self._spreads(order) if start is None else [start]
        trials = [grid.snap(order, arrivals) for arrivals in starts]
        costs = [self._descend(order, places, price) for places in trials]
        places = trials[int(np.argmin(costs))]
        if self.score(order, grid.times[places])[0] > 0:
            places = self._within_cap(order, places)
        return self._polished(order, places)

    def plain(self, order: Ints, risk: float | None = None, lumped: int = 0) -> Problem:
        """The day with no disruption, grid or window. Its last `lumped` people can count as one long visit.

        Lumping ignores their waits for each other, so it costs no more than any order of them.
        """
        clinic = self.clinic
        known = self.clinic.durations
        cuts = np.arange(len(order) - max(lumped - 1, 0))
        durations: Scenarios | MeanVariance
        if isinstance(known, Scenarios):
            samples = np.add.reduceat(known.samples[:, order] + clinic.turnover, cuts, axis=1)
            durations = Scenarios(samples, weights=known.weights)
        else:
            mean = np.add.reduceat(known.mean[order], cuts)
            std = np.add.reduceat(known.std[order], cuts)
            if known.nonnegative and lumped > 1:
                # Durations that move together in proportion stay nonnegative, and more spread only adds cost.
                rest = order[-lumped:][known.mean[order[-lumped:]] > 0]
                std[-1] = mean[-1] * min(known.std[rest] / known.mean[rest], default=0.0)
            durations = MeanVariance(mean, std, nonnegative=known.nonnegative)
        return Problem(
            durations,
            clinic.horizon,
            wait_cost=np.minimum.reduceat(clinic.wait_cost[order], cuts),
            idle_cost=clinic.idle_cost,
            overtime_cost=clinic.overtime_cost,
            risk=risk,
        )

    def score(self, order: Ints, arrivals: Floats, *, roughly: bool = False) -> tuple[float, float]:
        """The excess over the cap, and the cost. `roughly` is much faster: nobody passes a late person."""
        from dsopt.appointments.clinic.kernels import score

        terms = self._terms(self.clinic.overtime_cost, self.clinic.risk, self._overtaking and not roughly)
        return score(np.array(arrivals), np.array(order), self._arrays, terms)[:2]

    @property
    def _overtaking(self) -> bool:
        return self.clinic.lateness is not None

    @property
    def _slides(self) -> bool:
        return self._overtaking and self.clinic.size > _ALL_RUNS

    @cached_property
    def _arrays(self) -> "SampledDays":
        from dsopt.appointments.clinic.kernels import ABSENT, SampledDays

        days = self.days
        charge = days.came * self.clinic.wait_cost * days.weights[:, None]
        tables = (days.work, np.where(days.came, days.late, ABSENT), charge)
        work, late, charge = (np.array(table.T, order="C") for table in tables)
        return SampledDays(work, late, charge, np.array(days.weights))

    def _terms(self, price: float, cap: float | None, overtaking: bool) -> "Terms":
        from dsopt.appointments.clinic.kernels import Terms

        clinic = self.clinic
        return Terms(
            horizon=clinic.horizon,
            breaks=np.array(clinic.breaks),
            idle_cost=float(clinic.idle_cost),
            overtime_cost=float(price),
            cap=_NO_CAP if cap is None else float(cap),
            least_lateness=0.0 if clinic.lateness is None else float(clinic.lateness[0]),
            overtaking=overtaking,
        )

    def _spreads(self, order: Ints) -> list[Floats]:
        """Slots in proportion to the mean work. Near a break, who comes before it depends on the start."""
        work = self.mean_work[order] + 1e-9 * self.clinic.horizon
        shares = (np.cumsum(work) - work) / work.sum()
        shifts = (0.0, -_BREAK_SHIFT, _BREAK_SHIFT) if len(self.clinic.breaks) else (0.0,)
        return [
            on_the_clock(self.clinic, (shares + x / len(order)) * working_time(self.clinic)) for x in shifts
        ]

    @cached_property
    def _typical_work(self) -> float:
        """A mean visit, or a quarter of a mean slot on a day with little to do."""
        return max(float(self.mean_work.mean()), working_time(self.clinic) / self.clinic.size / 4)

    @cached_property
    def _strides(self) -> list[int]:
        """Places on the grid, halving from about half a visit."""
        typical = self._typical_work
        widest, finest = (max(share * typical / self.grid.spacing, 1) for share in (0.5, _FINEST))
        return [2**power for power in range(int(math.log2(widest)), int(math.log2(finest)) - 1, -1)]

    def _descend(self, order: Ints, places: Ints, price: float) -> float:
        """Move `places` downhill at this price of overtime, with no cap."""
        if self._slides:
            return self._slide(order, places, price)
        cost = 0.0
        quick = self._terms(price, None, overtaking=False)
        for stride in self._strides:
            cost = self._settle(order, places, _moves(len(order), stride), quick, _ENOUGH)
        if self._overtaking:
            slow = self._terms(price, None, overtaking=True)
            for stride in self._strides[:_SLOW_STRIDES]:
                cost = self._settle(order, places, _moves(len(order), stride), slow, _ENOUGH_IF_SLOW)
        return cost

    def _slide(self, order: Ints, places: Ints, price: float) -> float:
        """As `_descend`, by a quasi-Newton method on all times at once. Windows and breaks are kept."""
        from scipy.optimize import Bounds, minimize

        from dsopt.appointments.clinic.kernels import score

        grid = self.grid
        order = np.array(order)
        terms = self._terms(price, None, overtaking=True)
        # In units of a mean visit, the method's first step is of a sensible length.
        unit = self._typical_work

        def cost_and_slopes(scaled: Floats) -> tuple[float, Floats]:
            if self.limits.stopped:
                return math.inf, np.zeros(len(order))
            times = np.maximum.accumulate(scaled)
            _, cost, slopes = score(unit * times, order, self._arrays, terms)
            # Whoever was pushed along moves with the one who pushed.
            pusher = np.maximum.accumulate(np.where(scaled == times, np.arange(len(order)), 0))
            return cost / unit, np.bincount(pusher, slopes, len(order)).astype(float)

        low, high = grid.leeway(order, places)
        found = minimize(
            cost_and_slopes,
            grid.times[places] / unit,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(low / unit, high / unit),
            options={"maxfun": _MOST_SLIDES, "maxls": 5, "ftol": 1e-6},
        )
        places[:] = grid.snap(order, unit * np.maximum.accumulate(found.x))
        return score(grid.times[places], order, self._arrays, terms)[1]

    def _within_cap(self, order: Ints, places: Ints) -> Ints:
        """Raise the price of overtime until the cap is just met, or else book everybody as early as can be."""
        clinic = self.clinic
        safe = self.grid.soonest(order)
        assert safe is not None
        if self.score(order, self.grid.times[safe])[0] > 0:
            return safe
        low = max(clinic.overtime_cost, float(clinic.wait_cost.mean()) / _PRICE_GROWTH, 1e-9)
        high = math.inf
        for _ in range(_MOST_PRICES):
            price = _PRICE_GROWTH * low if high == math.inf else math.sqrt(low * high)
            self._descend(order, places, price)
            if self.score(order, self.grid.times[places])[0] > 0:
                low = price
            else:
                high = price
                safe = places.copy()
            if high < _CLOSE_PRICES * low:
                break
        return safe

    def _polished(self, order: Ints, places: Ints) -> Booking:
        """The last sweeps, at the finest stride and under the cap."""
        clinic = self.clinic
        size = len(order)
        terms = self._terms(clinic.overtime_cost, clinic.risk, self._overtaking)
        if self._slides:
            self._nudge(order, places, terms)
        else:
            thorough = size <= _ALL_RUNS and not self._overtaking
            enough = _ENOUGH_IF_THOROUGH if thorough else _ENOUGH
            for stride in sorted({self._strides[-1], *([1] if clinic.step else [])}, reverse=True):
                self._settle(order, places, _moves(size, stride, thorough), terms, enough)
        arrivals = self.grid.times[places]
        excess, cost = self.score(order, arrivals)
        return Booking(order, None, math.inf) if excess > 0 else Booking(order, arrivals, cost)

    def _nudge(self, order: Ints, places: Ints, terms: "Terms") -> None:
        """Try only the moves with the steepest slopes. They win back what a coarse grid or a cap has cost."""
        from dsopt.appointments.clinic.kernels import score

        moves = _moves(len(order), self._strides[-1])
        first, last, stride = moves.T
        tried = np.full(len(moves), False)
        for _ in range(_NUDGE_ROUNDS):
            slopes = score(self.grid.times[places], np.array(order), self._arrays, terms)[2]
            sums = np.append(0.0, np.cumsum(slopes))
            gains = np.where(tried, 0.0, (sums[first] - sums[last + 1]) * stride)
            steepest = np.argsort(-gains)[:_NUDGES]
            steepest = steepest[gains[steepest] > 0]
            self._settle(order, places, moves[steepest], terms, enough=1.0)
            tried[steepest] = True

    def _settle(self, order: Ints, places: Ints, moves: Ints, terms: "Terms", enough: float) -> float:
        """Sweep until a whole sweep saves less than the share `enough` of the cost."""
        from dsopt.appointments.clinic.kernels import Allowed, sweep

        order = np.array(order)
        allowed = Allowed(self.grid.times, self.grid.up, self.grid.down)
        terms = terms._replace(with_slopes=False)
        batch = max(_VISITS_PER_CALL // self._arrays.work.size, 1)
        excess, cost = sweep(places, order, moves[:0], allowed, self._arrays, terms)
        while True:
            before = excess, cost * (1 - enough)
            for first in range(0, len(moves), batch):
                if not self.limits.stopped:
                    some = moves[first : first + batch]
                    excess, cost = sweep(places, order, some, allowed, self._arrays, terms)
            if (excess, cost) >= before:
                return cost


def solve_plain(problem: Problem, limits: Limits, options: dict[str, int] | None = None) -> Schedule:
    return solve(
        problem,
        gap=limits.gap,
        time_limit=limits.remaining,
        solver=limits.solver,
        progress=False,
        options=options,
    )


@cache
def _moves(size: int, stride: int, thorough: bool = False) -> Ints:
    """Everybody from one person on, everybody up to one, and each alone; or else every run. The first stays."""
    runs = [
        (first, last)
        for first in range(1, size)
        for last in range(size - 1, first - 1, -1)
        if thorough or first == 1 or last in (first, size - 1)
    ]
    return np.array([(*run, sign * stride) for run in runs for sign in (1, -1)], dtype=np.int64).reshape(
        -1, 3
    )
