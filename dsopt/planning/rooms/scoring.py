"""Score ways of planning rooms on history that they were not fitted to."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.estimate import Estimate
from dsopt.multiserver.lists.play import play, under_a_cap
from dsopt.multiserver.lists.theatre import Theatre, cost_of, opened
from dsopt.multiserver.scaled_day import Timetable
from dsopt.planning.evidence import Holdout, Measure, Scores
from dsopt.planning.rooms.request import Draws

COST = Measure("cost", "Cost of the rooms")
TOTAL = Measure("total", "Cost of rooms and overtime")
CASES = Measure("cases", "Cases booked", more_is_better=True)
ROOMS = Measure("rooms", "Rooms opened")
OVERTIME = Measure("overtime", "Overtime in all rooms", "min")
ANY_OVER = Measure("overtime_chance", "Days when any room runs over", kind="chance")
ROOMS_OVER = Measure("rooms_over", "Open rooms that run over", kind="share")
WAIT = Measure("wait", "Wait past the booked time", "min", per_person=True)
USED = Measure("hours_used", "Open hours used", kind="share", more_is_better=True)
# Not a measure: whether each capped room or date failed, as days × ranks in risk.
_FAILED = "failed"

# A way of planning. It is shown days drawn from some rows of the history, and no others.
Method = Callable[[Draws], Timetable]


def figures_of(theatre: Theatre, timetable: Timetable, overtime_cost: float) -> dict[str, Floats]:
    """Each measure of the timetable, on each of the theatre's days."""
    sequences, arrivals = timetable
    played = play(theatre, sequences, arrivals)
    rooms = opened(sequences)
    cases = sum(map(len, sequences))
    cost = cost_of(theatre, sequences)
    overtime = played.overtimes.sum(axis=1)
    # Only work inside a room's hours uses them.
    closes = np.zeros(theatre.size)
    for room in rooms:
        closes[sequences[room]] = theatre.closes[room]
    busy = np.nansum(np.minimum(played.finishes, closes) - np.minimum(played.starts, closes), axis=1)
    always = np.ones(len(theatre.days))
    return {
        COST.name: cost * always,
        TOTAL.name: cost + overtime_cost * overtime,
        CASES.name: cases * always,
        ROOMS.name: len(rooms) * always,
        OVERTIME.name: overtime,
        ANY_OVER.name: played.over.any(axis=1),
        ROOMS_OVER.name: played.over.sum(axis=1) / max(len(rooms), 1),
        WAIT.name: np.nansum(played.starts - arrivals, axis=1) / max(cases, 1),
        USED.name: busy / (theatre.hours[rooms].sum() or 1.0),
        _FAILED: under_a_cap(theatre, played.failed),
    }


def means_of(theatre: Theatre, timetable: Timetable, overtime_cost: float = 0.0) -> dict[str, float]:
    figures = figures_of(theatre, timetable, overtime_cost)
    return {name: float(values.mean()) for name, values in figures.items() if name != _FAILED}


class _Decision(NamedTuple):
    """A room's list differs from fold to fold, so rooms are matched by their rank in risk on the days fitted to."""

    timetable: Timetable
    by_risk: Ints


@dataclass(frozen=True, eq=False)
class Scorer:
    """Each fold of `holdout` has days drawn from its fitting rows, and held-out days as parts × days × cases.

    The history is worth so many `lists` of one room.
    """

    theatre: Theatre
    holdout: Holdout[Draws, Floats]
    overtime_cost: float
    lists: int

    def scores(self, method: Method) -> Scores:
        def decide(draws: Draws) -> _Decision:
            timetable = method(draws)
            risks = under_a_cap(draws.check, play(draws.check, *timetable).failed).mean(axis=0)
            return _Decision(timetable, np.argsort(risks, kind="stable"))

        return self.holdout.score(self.holdout.fit(decide), self._play)

    def _play(self, decision: _Decision, days: Floats) -> Mapping[str, Floats]:
        theatre = replace(self.theatre, days=days.reshape(-1, self.theatre.size))
        figures = figures_of(theatre, decision.timetable, self.overtime_cost)
        figures[_FAILED] = figures[_FAILED][:, decision.by_risk]
        return {name: values.reshape(*days.shape[:2], *values.shape[1:]) for name, values in figures.items()}

    def estimate(self, measure: Measure, scores: Scores) -> Estimate:
        return self.holdout.estimate(measure, scores[measure.name])

    def failure_chance(self, scores: Scores) -> Estimate:
        """The chance that `risk` caps: that of the riskiest room, or of the riskiest date."""
        holdout = self.holdout
        if not self.theatre.joint:
            holdout = replace(holdout, whole_days=max(holdout.whole_days, self.lists))
        chances = [holdout.chance(one) for one in np.moveaxis(scores[_FAILED], 2, 0)]
        return Estimate(*np.max([(x.mean, x.low, x.high) for x in chances], axis=0).tolist())
