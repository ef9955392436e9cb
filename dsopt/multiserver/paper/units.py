"""Run one of the paper's methods on prices that its solvers can be trusted with.

These methods take their bounds from SCIP and HiGHS. So each runs on a copy of the day whose prices are in the range
that `solvers.cost_scale` allows, and never above the true ones. Its plans are priced again on the true day.
"""

from collections.abc import Callable
from functools import wraps

import numpy as np

from dsopt.multiserver.record import Record
from dsopt.multiserver.scaled_day import Timetable
from dsopt.solvers.cost_scale import in_units, rising_units

# A solver's bound is off by about 1e-7 units, so one of fewer units than this is not passed on.
_TRUSTED = 0.1


class _Pass(Record):
    """The record of one run, in which a cost of 1 is `unit` in the true record."""

    def __init__(self, true: Record, unit: float) -> None:
        day = true.day._replace(
            cost=in_units(true.day.cost, unit),
            assign_cost=in_units(true.day.assign_cost, unit),
            overtime_cost=in_units(true.day.overtime_cost, unit),
            wait_cost=in_units(true.day.wait_cost, unit),
            cost_unit=true.day.cost_unit * unit,
        )
        super().__init__(day._replace(prices_waiting=bool(day.wait_cost.any())), true.limits)
        self.effort = true.effort
        self._true = true
        self._unit = unit

    def offer(self, timetable: Timetable, *, ties: bool = False) -> bool:
        self._true.offer(timetable)
        return super().offer(timetable, ties=ties)

    def prove(self, bound: float) -> None:
        self.bound = max(self.bound, min(bound, self.cost))
        if self.bound >= _TRUSTED:
            self._true.prove(self.bound * self._unit)


def in_trusted_units(method: Callable[..., None]) -> Callable[..., None]:
    """Ordinary prices need one run. Prices that lie more than a factor of a million apart may need several."""

    @wraps(method)
    def run(record: Record, **options: object) -> None:
        def is_last(unit: float) -> bool:
            own = _Pass(record, unit)
            method(own, **options)
            record.message = own.message
            return record.settled or record.limits.stopped

        day = record.day
        prices = np.concatenate([day.cost, day.assign_cost.ravel(), day.overtime_cost, day.wait_cost])
        floor = np.where(day.eligible, day.cost[:, None] + day.assign_cost, np.inf).min(axis=0).max()
        for unit in rising_units(prices, lambda: max(record.bound, floor)):
            if is_last(unit):
                return
        # A price per unit of time can add up to far less than itself, so the best plan's cost may be a better unit.
        if record.cost < np.inf and not _TRUSTED <= record.cost / unit <= 1 / _TRUSTED**4:
            is_last(record.cost * _TRUSTED)

    return run
