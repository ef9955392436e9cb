"""The second stage: can an assignment be timed within the risk, and at what cost?"""

from typing import TypedDict

import numpy as np

from dsopt.arguments import Ints
from dsopt.multiserver.paper.master import refuse_huge
from dsopt.multiserver.paper.serverwise import Timings, serverwise
from dsopt.multiserver.programs.timing import Timing, TimingModel, combined, loads_by_group
from dsopt.multiserver.record import Record
from dsopt.multiserver.scaled_day import fixed_cost, sequences_of


class SeparationOptions(TypedDict):
    """The options that a method hands on to `Separation`."""

    separation: str
    iis: bool


class Separation:
    """Solves each assignment once, and offers its plan to the record.

    `doubt` is the least that an assignment which was left undecided could cost. A master cuts those off too, so
    its bound holds only up to there.
    """

    def __init__(self, record: Record, separation: str, iis: bool) -> None:
        jobs, scenarios = record.day.durations.shape
        refuse_huge(scenarios * jobs * 10)
        self._record = record
        self._serverwise = separation == "serverwise"
        self._iis = iis
        self._known: dict[bytes, float] = {}
        self._groups: dict[str, Timing] = {}
        self._servers: Timings = {}
        self.doubt = np.inf

    def recourse(self, assignment: Ints) -> float:
        """The paper's Δ: the least expected cost of overtime and waiting, or inf."""
        record = self._record
        key = assignment.tobytes()
        if key not in self._known:
            record.effort["separations"] += 1
            with record.timing("separation"):
                timing = self._solve(assignment)
            self._known[key] = timing.cost
            if timing.timetable is not None:
                record.offer(timing.timetable)
            self.doubt = min(self.doubt, fixed_cost(record.day, assignment) + timing.bound)
        return self._known[key]

    def _solve(self, assignment: Ints) -> Timing:
        record = self._record
        day = self._record.day
        parts = []
        for loads in loads_by_group(day, sequences_of(day, assignment)):
            # With a risk per server, the same jobs on the same server come up in many assignments.
            if (key := repr(loads)) not in self._groups:
                if self._serverwise:
                    self._groups[key] = serverwise(record, loads, self._iis, self._servers)
                else:
                    self._groups[key] = TimingModel(day, loads).best(record.limits)
            parts.append(self._groups[key])
            if parts[-1].timetable is None:
                break
        return combined(day, parts)
