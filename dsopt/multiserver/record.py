"""The best plan and bound of one solve so far, and the effort spent."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from dsopt.multiserver.scaled_day import (
    ScaledDay,
    Timetable,
    assignment_of,
    fixed_cost,
    recourse_cost,
    risks_and_cost,
)
from dsopt.solvers.limits import Limits


class Record:
    """Costs are in the day's units. A bound of inf with no plan proves that there is none.

    `effort` holds the fields of `Effort`. `message` says why a method ended early, if the limits did not.
    Until there is a plan, `least_risky` is the timetable that came closest, with the risk `least_risk`.
    """

    def __init__(self, day: ScaledDay, limits: Limits) -> None:
        self.day = day
        self.limits = limits
        self.best: Timetable | None = None
        self.cost = np.inf
        self.least_risky: Timetable | None = None
        self.least_risk = np.inf
        self.bound = 0.0
        self.message = ""
        self.effort: dict[str, Any] = defaultdict(int)

    def offer(self, timetable: Timetable, *, ties: bool = False) -> bool:
        """Keep the timetable if it is within the risk and the cheapest so far, or with `ties` as cheap."""
        cost = fixed_cost(self.day, assignment_of(timetable.sequences)) + recourse_cost(self.day, timetable)
        if cost == np.inf or (cost > self.cost * (1 + 1e-12) if ties else cost >= self.cost * (1 - 1e-12)):
            return False
        self.best = timetable
        self.cost = cost
        self.prove(self.bound)
        return True

    def note_miss(self, timetable: Timetable) -> None:
        """Keep a timetable that is over the risk, if none has come closer."""
        risk = risks_and_cost(self.day, timetable)[0].max()
        if risk < self.least_risk and fixed_cost(self.day, assignment_of(timetable.sequences)) < np.inf:
            self.least_risky = timetable
            self.least_risk = risk

    def prove(self, bound: float) -> None:
        """Note that no plan cheaper than the best one costs less than `bound`."""
        self.bound = max(self.bound, min(bound, self.cost))
        self.limits.record(self.cost * self.day.cost_unit, self.bound * self.day.cost_unit)

    @property
    def cutoff(self) -> float:
        """Plans that cost this much or more need not be looked at."""
        return self.cost * (1 - max(min(self.limits.gap, 1.0) * 0.99, 1e-10))

    @property
    def settled(self) -> bool:
        return self.bound >= self.cutoff

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.effort[f"{name}_seconds"] += time.perf_counter() - start
