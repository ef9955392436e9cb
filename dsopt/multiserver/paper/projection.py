"""Projection cuts, (18) of Deng and Shen: what MP*'s relaxation implies for (x, y) alone."""

import numpy as np

from dsopt.arguments import Floats
from dsopt.multiserver.paper.master import excess_of
from dsopt.multiserver.paper.scenario import Subproblems
from dsopt.multiserver.programs.linear import Model, add_assignment
from dsopt.multiserver.record import Record

_PARALLEL = 0.99


class Projection:
    """Finds cuts, and adds to `programs` those that pass the parallel check."""

    def __init__(self, record: Record, big_m: Floats, programs: Subproblems) -> None:
        self._record = record
        self._big_m = big_m
        self._programs = programs
        self._directions: list[Floats] = []

    def cut_relaxation(self) -> None:
        """The first phase: cut the linear relaxation until no new cut passes."""
        model = Model()
        opened, placed = add_assignment(model, self._record.day)
        relaxation = model.to_highs(relaxed=True)
        while (point := relaxation.solve(self._record.limits).x) is not None:
            cuts = self.cut(point[opened], point[placed])
            if not cuts:
                return
            for row, limit in cuts:
                relaxation.add_rows(row, high=limit)

    def cut(self, opened: Floats, placed: Floats) -> list[tuple[Floats, float]]:
        """For each chance constraint, the cut that the point breaks the most."""
        day = self._record.day
        cuts = []
        with self._record.timing("projection"):
            # A coefficient that is all but 0 would blow up the cut, and a larger one is as valid.
            big_m = np.maximum(self._big_m, 1e-3)
            shares = excess_of(day, opened, placed) / big_m
            for group, allowance in enumerate(day.allowance):
                own = np.where((day.group == group)[:, None], shares, -np.inf)
                worst = (own.argmax(axis=0) == np.arange(len(own))[:, None]) & (own > 0)
                factors = worst * day.weights / big_m
                row = np.append(-factors.sum(axis=1) * day.capacity, factors @ day.durations.T)
                if row @ np.append(opened, placed) > allowance + 1e-7 and self._is_new(row):
                    self._programs.restrict(row, allowance)
                    cuts.append((row, float(allowance)))
        self._record.effort["projection_cuts"] += len(cuts)
        return cuts

    def _is_new(self, row: Floats) -> bool:
        direction = row / np.linalg.norm(row)
        if any(direction @ other > _PARALLEL for other in self._directions):
            return False
        self._directions.append(direction)
        return True
