"""Pbnd and Dbnd, Algorithms 1 and 2 of Deng and Shen: bound MP* by one program per scenario.

Each round tests the assignments that the programs return and then excludes them, so the bound on the rest
rises until it meets the best plan. The upper bound keeps the cheaper plan, where the paper overwrites it.
Assignments of equal cost leave one at a time, so both methods can stall.

Where overtime or waiting has a price, the programs minimise c¹x + c²y + δ, as in section 4.3. An assignment gets its
optimality cut as soon as it has been timed, so the later programs of the same round see its full cost.
"""

from contextlib import suppress
from typing import Unpack

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.multiserver.paper import big_m
from dsopt.multiserver.paper.master import packs, point_of
from dsopt.multiserver.paper.projection import Projection
from dsopt.multiserver.paper.scenario import Stopped, Subproblems
from dsopt.multiserver.paper.separation import Separation, SeparationOptions
from dsopt.multiserver.paper.units import in_trusted_units
from dsopt.multiserver.record import Record
from dsopt.multiserver.scaled_day import fixed_cost, joint_allowance, kept_maximum

_MOST_SUBGRADIENT_STEPS = 50
# In costs of the dearest assignment. Longer steps, from a subgradient near 0, would drown the costs in rounding.
_LONGEST_STEP = 100.0


class _Rounds:
    """What the two algorithms share: the programs, the test of a solution, and the set S."""

    def __init__(self, record: Record, **separation: Unpack[SeparationOptions]) -> None:
        self.record = record
        self.programs = Subproblems(record)
        self.projection: Projection | None = None
        self._separation = Separation(record, **separation)
        self._found: dict[bytes, Ints] = {}

    def start(self) -> None:
        """The first upper bound is that of the plan which fits every scenario, if there is one."""
        self.test(self.programs.minimise(self.programs.cost, range(len(self.record.day.weights)))[1])

    def test(self, assignment: Ints | None) -> None:
        record = self.record
        day = self.record.day
        if assignment is None or assignment.tobytes() in self._found:
            return
        self._found[assignment.tobytes()] = assignment
        if not packs(day, assignment):
            if self.projection is not None:
                self.projection.cut(*point_of(day, assignment))
        elif fixed_cost(day, assignment) < record.cost:
            recourse = self._separation.recourse(assignment)
            if 0 < recourse < np.inf:
                self.programs.charge(assignment, recourse)

    def finish(self, bound: float) -> None:
        """End a round whose programs gave `bound`."""
        self.record.prove(min(bound, self._separation.doubt))
        self.record.effort["rounds"] += 1
        if bound >= self.record.cutoff:
            raise Stopped
        for assignment in self._found.values():
            self.programs.exclude(assignment)
        self._found.clear()


@in_trusted_units
def primal(record: Record, **separation: Unpack[SeparationOptions]) -> None:
    with suppress(Stopped):
        _primal_rounds(_Rounds(record, **separation))


@in_trusted_units
def projected(record: Record, *, tolerance: float, **separation: Unpack[SeparationOptions]) -> None:
    rounds = _Rounds(record, **separation)
    with suppress(Stopped):
        with record.timing("strengthening"):
            coefficients = big_m.iterated(record, tolerance)
        big_m.note_strength(record, coefficients)
        rounds.projection = Projection(record, coefficients, rounds.programs)
        rounds.projection.cut_relaxation()
        _primal_rounds(rounds)


def _primal_rounds(rounds: _Rounds) -> None:
    day = rounds.record.day
    programs = rounds.programs
    allowance = joint_allowance(day)
    # Where a plan may fail in every scenario, only the program with no scenario bounds it.
    cases = [[scenario] for scenario in range(len(day.weights))] if allowance < 1 else [[]]
    values = np.zeros(len(cases))
    rounds.start()
    while True:
        for index, case in enumerate(cases):
            # A value never falls, so one that has reached the cutoff has done its part.
            if values[index] < rounds.record.cutoff:
                values[index], assignment = programs.minimise(programs.cost, case)
                rounds.test(assignment)
        rounds.finish(kept_maximum(values, day.weights, allowance) if allowance < 1 else values[0])


@in_trusted_units
def dual(record: Record, *, improvement: float, **separation: Unpack[SeparationOptions]) -> None:
    """The copies of y are tied to their mean, so the multipliers average to 0. Steps follow Polyak's rule."""
    day = record.day
    rounds = _Rounds(record, **separation)
    dearest = day.cost.sum() + day.assign_cost.max(axis=0).sum()
    with suppress(Stopped):
        rounds.start()
        while True:
            multipliers = np.zeros((len(day.weights), day.assign_cost.size))
            bound = -np.inf
            for _ in range(_MOST_SUBGRADIENT_STEPS):
                value, slope = _lagrangian(rounds, multipliers)
                gain = (value - bound) * day.cost_unit
                bound = max(bound, value)
                length = day.weights @ (slope**2).sum(axis=1)
                if gain < improvement or bound >= record.cutoff or length < 1e-12:
                    break
                step = max(min(record.cost, dearest) - value, 0.0) / length
                multipliers += min(step, _LONGEST_STEP * dearest / np.abs(slope).max()) * slope
            rounds.finish(bound)


def _lagrangian(rounds: _Rounds, multipliers: Floats) -> tuple[float, Floats]:
    """Proposition 3's value, in which the scenarios that gain most are dropped, and a subgradient."""
    day = rounds.record.day
    programs = rounds.programs
    values = np.zeros((2, len(multipliers)))
    points = np.zeros((2, *multipliers.shape))
    unfitted: dict[bytes, tuple[float, Ints | None]] = {}
    for scenario, prices in enumerate(multipliers):
        cost = programs.cost + np.concatenate([np.zeros(len(day.cost)), prices, [0.0]])
        if prices.tobytes() not in unfitted:
            unfitted[prices.tobytes()] = programs.minimise(cost, [])
        solved = programs.minimise(cost, [scenario]), unfitted[prices.tobytes()]
        for dropped, (value, assignment) in enumerate(solved):
            values[dropped, scenario] = value
            rounds.test(assignment)
            if assignment is not None:
                points[dropped, scenario] = point_of(day, assignment)[1].ravel()
    hopeless = np.isinf(values[0])
    allowance = joint_allowance(day)
    if np.isinf(values[1]).any() or day.weights @ hopeless > allowance:
        return np.inf, np.zeros(multipliers.shape)
    order = np.argsort(values[1] - values[0])
    share = np.empty(len(order))
    share[order] = (
        np.diff(np.minimum(np.cumsum(day.weights[order]), allowance), prepend=0.0) / day.weights[order]
    )
    share[hopeless] = 1.0
    values[0, hopeless] = 0.0
    mixed = points[0] + share[:, None] * (points[1] - points[0])
    return float(day.weights @ (values[0] + share * (values[1] - values[0]))), mixed - day.weights @ mixed
