"""Score timetables on held-out days."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsopt.appointments.clinic.evaluate import play
from dsopt.appointments.clinic.problem import Clinic, Days, draw_days
from dsopt.arguments import Floats
from dsopt.planning.day.candidates import Fitted, soonest
from dsopt.planning.day.request import Request, Timetable
from dsopt.planning.evidence import Holdout, Measure, Scores
from dsopt.planning.splits import hold_out

COST = Measure("cost", "Cost per day")
WAIT = Measure("wait", "Wait per person", "min", per_person=True)
OVERTIME = Measure("overtime", "Overtime", "min")
RAN_OVER = Measure("overtime_chance", "Days that run over", kind="chance")
IDLE = Measure("idle", "Idle time", "min")
MEASURES = (COST, WAIT, OVERTIME, RAN_OVER, IDLE)


def figures_of(clinic: Clinic, timetable: Timetable, days: Days) -> Scores:
    """Each of `MEASURES` on each day. "total_wait" is everybody's; "waits" and "came" have a column per appointment."""
    played = play(clinic, *timetable, days)
    total_wait = played.waits.sum(axis=1)
    return {
        "cost": played.costs,
        "wait": total_wait / (clinic.show.sum() or 1.0),
        "overtime": played.overtimes,
        "overtime_chance": played.ran_over.astype(float),
        "idle": played.idle,
        "total_wait": total_wait,
        "waits": played.waits,
        "came": days.came[:, timetable.order],
    }


@dataclass(frozen=True, eq=False)
class _HeldOutDays:
    """A fold's `days`, which are so many `parts` one after another."""

    days: Days
    parts: int


@dataclass(frozen=True, eq=False)
class DayStudy:
    """A day's folds: what was fitted to some rows, and the days that were made of the others."""

    request: Request
    holdout: Holdout[Fitted, _HeldOutDays]

    @classmethod
    def of(
        cls,
        request: Request,
        split_rng: np.random.Generator,
        fold_rng: np.random.Generator,
        *,
        one_fold: bool = False,
    ) -> "DayStudy":
        def disrupted(durations: Floats) -> _HeldOutDays:
            table = durations.reshape(-1, len(request.jobs))
            weights = np.full(len(table), 1 / len(table))
            return _HeldOutDays(draw_days(request.clinic, table, weights, split_rng), len(durations))

        holdout = hold_out(request.past, request.jobs, split_rng, request.pace, one_fold=one_fold)
        return cls(request, holdout.prepared(lambda past: Fitted.to(past, request, fold_rng), disrupted))

    def score(self, timetables: Sequence[Timetable | None]) -> Scores:
        """A timetable per fold. Where a fold found none within the cap, everybody is booked at the start."""
        clinic = self.request.clinic

        def on_its_days(timetable: Timetable | None, held_out: _HeldOutDays) -> Scores:
            figures = figures_of(clinic, timetable or soonest(clinic, self.request.order), held_out.days)
            return {name: x.reshape(held_out.parts, -1, *x.shape[1:]) for name, x in figures.items()}

        return self.holdout.score(timetables, on_its_days)
