"""The worst expected cost over a Wasserstein ball around past days, and the schedule that makes it least.

Put a toll λ on each unit by which a past day's durations are changed. By duality (Mohajerin Esfahani and Kuhn,
2018) the worst expected cost is the least, over λ ≥ 0, of

    λ·radius + the mean over past days d of  max (x − rebate)'(u − slots) − λ‖u − d‖₁,

where x runs over the vertices and u over the box. Given x, a duration goes to the top of its range if its entry of
x − rebate is above λ, to the bottom if that is below −λ, and otherwise stays. So each day is a longest path over
busy periods, which takes about people² / 2 steps.

Exact, and both bounds are our own arithmetic. Any λ gives an upper bound. The changed days of a toll that is too
low and of one that is too high, mixed so that they use up the radius, are a distribution in the ball. It is the
witness, and its cost is a cut for delays/cutting_planes.py.
"""

from typing import NamedTuple

import numpy as np

from dsopt.appointments.delays.cutting_planes import ConvexCost, minimise
from dsopt.appointments.problem import Problem
from dsopt.appointments.result import Answer
from dsopt.arguments import Floats
from dsopt.solvers.choice import OWN
from dsopt.solvers.compiled import kernel
from dsopt.solvers.limits import Limits
from dsopt.uncertainty import Scenarios

_MOST_TOLLS = 200
# With no top to the box, the worst case is a limit of ever rarer and longer days. The witness stops at days that
# are this many times longer than the rest.
_FAR = 1e8


class _Past(NamedTuple):
    """A row per past day: its durations, and how far the box lets each `rise` and `fall`."""

    days: Floats
    rise: Floats
    fall: Floats


class _Worst(NamedTuple):
    """For each past day: its best vertex, its cost once changed, and how far it was changed."""

    vertices: Floats
    costs: Floats
    moved: Floats


class _Reply(NamedTuple):
    """The worst days at one toll: a row of x for each, their mean cost, and the radius that they leave unused."""

    toll: float
    vertices: Floats
    cost: float
    unused: float

    @property
    def upper(self) -> float:
        # Far outside the ball the two terms nearly cancel, so their rounding error is added.
        return self.cost + self.toll * (self.unused + 1e-14 * max(-self.unused, 0.0))


class WorstCost(ConvexCost):
    """The worst expected cost, with `high` as the top of the box. `mixture` holds the last call's worst days."""

    def __init__(self, problem: Problem, high: Floats, limits: Limits) -> None:
        super().__init__(problem)
        ball = problem.durations
        self._limits = limits
        self._weights = ball.weights
        self._radius = ball.radius / self.unit
        # At radius 0 no day can change, whatever the box.
        movable = ball.radius > 0
        self._past = _Past(
            days=ball.samples / self.unit,
            rise=np.where(movable & np.isfinite(high), high - ball.samples, 0.0) / self.unit,
            fall=movable * (ball.samples - ball.low) / self.unit,
        )
        # Row i, column e: job i's entry of x if its busy period ends before job e.
        self._entries = np.zeros((problem.size, problem.size + 1))
        for job in range(problem.size):
            self._entries[job, job + 1 :] = np.cumsum(self.prices.delay[job:])
        steepest = self._entries[:, -1] - self.prices.rebate
        self._least_toll = float(steepest[movable & np.isinf(high)].max(initial=0.0))
        self._most_toll = float(max(steepest.max(), self.prices.rebate.max()))
        self._toll = (self._least_toll + self._most_toll) / 2 if movable else 0.0
        self.mixture: list[tuple[float, _Reply]] = []

    def __call__(self, times: Floats) -> tuple[float, Floats]:
        slots = self.slots(times)
        stride = 0.02
        upper = np.inf
        sides: dict[bool, _Reply] = {}
        self.mixture = []
        lower = 0.0
        for _ in range(_MOST_TOLLS):
            reply = self._reply(slots, self._toll)
            upper = min(upper, reply.upper)
            sides[reply.unused >= 0] = reply
            over = sides.get(False)
            under = sides.get(True)
            if over and under:
                # The two lines in the toll cross at the best toll that they allow, and at their mixture's cost.
                share = under.unused / (under.unused - over.unused)
                self.mixture = [(share, over), (1 - share, under)]
                toll = min(
                    max((over.cost - under.cost) / (under.unused - over.unused), over.toll), under.toll
                )
            elif under:
                self.mixture = [(1.0, under)]
                toll = max(under.toll * (1 - stride), self._least_toll)
            else:
                toll = min(reply.toll * (1 + stride) or stride * self._most_toll, self._most_toll)
            lower = sum(share * part.cost for share, part in self.mixture)
            if under and not over and under.toll == self._least_toll:
                lower = under.upper  # The rest of the radius goes to one very long day, at that toll.
            close = upper - lower <= max(self._limits.gap / 50, 1e-13) * abs(upper)
            if self.mixture and (
                close or toll in [side.toll for side in sides.values()] or self._limits.stopped
            ):
                break
            self._toll = toll
            stride = 4 * stride
        expected = sum(share * (self._weights @ part.vertices) for share, part in self.mixture)
        return float(upper), self.keep_cut(times, lower, np.asarray(expected))

    def _reply(self, slots: Floats, toll: float) -> _Reply:
        totals = np.empty((2, len(self._weights)))
        worst = _Worst(np.empty_like(self._past.days), costs=totals[0], moved=totals[1])
        _worst_days(self._entries, self.prices.rebate, self._past, slots, toll, worst)
        cost, moved = totals @ self._weights
        return _Reply(toll, worst.vertices, float(cost), float(self._radius - moved))


def worst_case(problem: Problem, arrivals: Floats, limits: Limits) -> Answer:
    ball = problem.durations
    exact = limits.phase(gap=0.0)
    cost = WorstCost(problem, ball.high, exact)
    upper = cost(arrivals[1:] / cost.unit)[0]
    high = ball.high
    if np.isinf(high).any():
        far = _FAR * (problem.horizon + np.abs(ball.samples).sum(axis=1).max() + ball.radius)
        high = np.where(np.isinf(high), far, high)
        cost = WorstCost(problem, high, exact)
        cost(arrivals[1:] / cost.unit)
    days = []
    weights = []
    for share, reply in cost.mixture:
        net = (reply.vertices - cost.prices.rebate) * (ball.radius > 0)
        days.append(np.where(net > reply.toll, high, np.where(net < -reply.toll, ball.low, ball.samples)))
        weights.append(share * ball.weights)
    distinct, which = np.unique(np.vstack(days), axis=0, return_inverse=True)
    chances = np.bincount(which.ravel(), np.concatenate(weights))
    return Answer(
        solver=OWN,
        arrivals=arrivals,
        objective=upper * cost.scale,
        bound=sum(share * reply.cost for share, reply in cost.mixture) * cost.scale,
        witness=Scenarios(distinct[chances > 0], weights=chances[chances > 0]),
    )


def best_schedule(problem: Problem, limits: Limits) -> Answer:
    if problem.size == 1:
        return worst_case(problem, np.zeros(1), limits)
    cost = WorstCost(problem, problem.durations.high, limits)
    return cost.answer(problem, *minimise(cost, cost.even_spread(), cost.latest, limits))


@kernel
def _worst_days(
    entries: Floats, rebate: Floats, past: _Past, slots: Floats, toll: float, worst: _Worst
) -> None:
    """Fill in `worst`, by a longest path for each day."""
    days, rise, fall = past
    size = len(slots)
    # longest[e]: the best value of the jobs from here on, if the current busy period ends before job e.
    longest = np.empty(size + 1)
    then = np.empty(size, dtype=np.int64)
    for day in range(len(days)):
        longest[size] = 0.0
        best = size
        for job in range(size - 1, -1, -1):
            longest[job] = longest[best]
            then[job] = best
            overrun = days[day, job] - slots[job]
            up = rise[day, job]
            down = fall[day, job]
            best = job
            top = -np.inf
            for end in range(job, size + 1):
                net = entries[job, end] - rebate[job]
                value = (
                    longest[end] + net * overrun + max(net - toll, 0.0) * up + max(-net - toll, 0.0) * down
                )
                longest[end] = value
                if value > top:
                    best = end
                    top = value
        cost = moved = 0.0
        for job in range(size):
            worst.vertices[day, job] = entries[job, best]
            net = entries[job, best] - rebate[job]
            change = rise[day, job] if net > toll else -fall[day, job] if net < -toll else 0.0
            cost += net * (days[day, job] - slots[job] + change)
            moved += abs(change)
            if best == job:
                best = then[job]
        worst.costs[day] = cost
        worst.moved[day] = moved
