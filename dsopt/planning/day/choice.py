"""Fit every model, score each on held-out history, and choose one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dsopt.appointments.clinic.grid import Grid
from dsopt.planning.day.candidates import CAUTIOUS, LABELS, Fitted, fit, models_for
from dsopt.planning.day.request import Request, Timetable
from dsopt.planning.day.slots import AS_LISTED, PREDICTABLE_FIRST, slot_rules, tuned_slots
from dsopt.planning.day.study import MEASURES, DayStudy
from dsopt.planning.evidence import OURS, Rule, Scores, columns, rivals_table
from dsopt.solvers.limits import Limits

USUAL_PRACTICES = (
    Rule("current", LABELS["current"], "in its own order", "The times are as given."),
    Rule("equal_slots", LABELS["equal_slots"], AS_LISTED, "The working time is cut into equal parts."),
    Rule(
        "bailey", LABELS["bailey"], AS_LISTED, "The mean durations of the rows that our plan was fitted to."
    ),
)
_ORDERS = {
    "current": "in its own order",
    "least_variance": PREDICTABLE_FIRST,
    "searched": "in a searched order",
}


@dataclass(frozen=True, eq=False)
class Choice:
    """The recommended `model`, and every model's timetable on the whole history and in each of the study's `folds`.

    `unfinished` folds ran out of time, and have the whole history's timetables.
    """

    study: DayStudy
    timetables: dict[str, Timetable]
    folds: list[dict[str, Timetable | None]]
    unfinished: int

    def scores(self, model: str) -> Scores:
        return self.study.score([fold[model] for fold in self.folds])

    @cached_property
    def _figures(self) -> dict[str, Scores]:
        """Each model's scores, without the bulky ones for each person."""
        return {
            model: {name: x for name, x in self.scores(model).items() if x.ndim == 2}
            for model in self.timetables
        }

    @cached_property
    def model(self) -> str:
        """The cheapest model within the cap, or else the safest. A tie goes to the simpler model.

        Being within the cap may be luck, so a model with a margin, built in or measured, comes first.
        """
        request = self.study.request
        cap = 1.0 if request.clinic.risk is None else request.clinic.risk
        chances = {
            model: self.study.holdout.chance(score["overtime_chance"])
            for model, score in self._figures.items()
            if model != "current" or _may_stay(request)
        }
        if "sample_average" in chances and chances["sample_average"].high <= cap:
            chances.pop("cautious", None)

        def rank(model: str) -> tuple[float, bool, float]:
            has_margin = model in CAUTIOUS or chances[model].high <= cap
            cost = round(self._figures[model]["cost"].mean(), 6)
            return max(chances[model].mean - cap, 0.0), not has_margin, cost

        return min(chances, key=rank)

    def comparison(self) -> pd.DataFrame:
        """As `DayPlan.comparison`."""
        holdout = self.study.holdout
        rows = []
        for model, score in self._figures.items():
            estimates = {
                "cost": holdout.amount(score["cost"]),
                "extra": holdout.mean(score["cost"] - self._figures[self.model]["cost"]),
                "wait": holdout.amount(score["total_wait"]),
                "idle": holdout.amount(score["idle"]),
                "overtime": holdout.amount(score["overtime"]),
                "overtime_chance": holdout.chance(score["overtime_chance"]),
            }
            rows.append({"model": model, "recommended": model == self.model, **columns(estimates)})
        frame = pd.DataFrame(rows)
        return frame.sort_values(["recommended", "cost"], ascending=[False, True], ignore_index=True)

    def is_tied(self, model: str, name: str) -> bool:
        """Whether the held-out days cannot tell a model's figure from the recommended one's."""
        difference = self.study.holdout.mean(self._figures[model][name] - self._figures[self.model][name])
        return difference.low <= 0 <= difference.high

    @cached_property
    def rivals(self) -> pd.DataFrame:
        """As `DayPlan.rivals`."""
        study = self.study
        tuning = f"{LABELS[self.model]}: the best of {len(self.timetables)} schedules on the held-out days."
        scores = {
            Rule(OURS, "Recommended", _ORDERS.get(self.model, AS_LISTED), tuning): self._figures[self.model]
        }
        scores |= {rule: self._figures[rule.name] for rule in USUAL_PRACTICES if rule.name in self.timetables}
        folds = study.holdout.fit(lambda fitted: tuned_slots(fitted, study.request))
        scores |= {
            rule: study.score([fold[rule.name] for fold in folds]) for rule in slot_rules(study.request)
        }
        return rivals_table(study.holdout, scores, MEASURES)


def choose(request: Request, rngs: list[np.random.Generator], limits: Limits) -> Choice:
    """`rngs` are for the final fit, the split and the folds' fits."""
    final_rng, split_rng, fold_rng = rngs
    study = DayStudy.of(request, split_rng, fold_rng)
    timetables, cap = _final_timetables(Fitted.to(request.paced, request, final_rng), request, limits)

    def fit_in_time(fitted: Fitted) -> dict[str, Timetable | None] | None:
        found = None if limits.stopped else fit(fitted, request, list(timetables), cap, limits)
        # A search that was cut short would be no evidence of what a finished one does.
        return None if limits.stopped else found

    folds = study.holdout.fit(fit_in_time)
    return Choice(study, timetables, [fold or dict(timetables) for fold in folds], folds.count(None))


def _final_timetables(
    fitted: Fitted, request: Request, limits: Limits
) -> tuple[dict[str, Timetable], float | None]:
    """Each model's timetable on the whole history, and the cap that it was fitted to, if any can meet it."""
    cap = request.clinic.risk
    found = {} if cap is None else fit(fitted, request, models_for(request, fitted, True), cap, limits)
    if found.get("sample_average") is None:
        cap = None
        found = fit(fitted, request, models_for(request, fitted, False), None, limits)
    return {model: timetable for model, timetable in found.items() if timetable is not None}, cap


def _may_stay(request: Request) -> bool:
    """Whether the current timetable keeps to everything that was asked for."""
    assert request.current is not None
    in_order = request.reorder or np.array_equal(request.current.order, request.order)
    return in_order and Grid(request.clinic, clear=False).allows(*request.current)
