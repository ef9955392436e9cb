"""The one loop that fits on some rows and scores on others, and the table of rivals that it gives.

A planner cuts its past into folds. Each fold has rows to fit to, and days made only of other rows. `Holdout.fit` shows
a planner's fitting function the first and never the second, and `Holdout.score` plays what it decided on the second.
`splits.py` cuts a history of durations in this way.

A figure is an array of parts × days. Days in one part may share rows, so an interval rests on the parts' means.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from dsopt.arguments import Floats
from dsopt.estimate import Estimate, estimate_chance

# What a planner fits to, what it is scored on, and what it decides.
Rows = TypeVar("Rows")
Days = TypeVar("Days")
Decision = TypeVar("Decision")
OtherRows = TypeVar("OtherRows")
OtherDays = TypeVar("OtherDays")
# Each measure's figures, as parts × days and perhaps further axes.
Scores: TypeAlias = dict[str, Floats]

# The name of our own rule, in `rivals()` and in a backtest.
OURS = "recommended"
# A difference below this share of the figures compared is rounding.
_ROUNDING = 1e-9
# Closer than this, the jobs of a day could not be told apart in a regression.
_MOST_CORRELATION = 0.9


class Measure(NamedTuple):
    """A figure by which rules are compared. `name` heads its columns, and `label` is what a reader sees.

    An "amount" is never negative, a "chance" is 0 or 1 on each day, and a "share" lies between 0 and 1. A figure that
    is `per_person` is averaged over people, so that a busy day counts for more than a quiet one.
    """

    name: str
    label: str
    unit: str = ""
    kind: Literal["amount", "chance", "share"] = "amount"
    per_person: bool = False
    more_is_better: bool = False

    @property
    def style(self) -> str:
        """The format in which it is shown."""
        return ".1f" if self.kind == "amount" else ".0%"

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label


class Rule(NamedTuple):
    """A way to plan. `order` says in which order it takes people, and `tuning` how its settings were chosen."""

    name: str
    label: str
    order: str = ""
    tuning: str = ""


@dataclass(frozen=True, eq=False)
class Fold(Generic[Rows, Days]):
    """Rows to fit to, and the days to score on."""

    fitting: Rows
    days: Days


@dataclass(frozen=True, eq=False)
class Sway:
    """How far the errors in the jobs' predictions could move the mean of a figure.

    Every part gives a job the same prediction, so such an error leaves no trace in the spread between parts. The
    figure's slope in each job's log duration is read off the held-out days by regression: it is `weights` (jobs × days)
    times the figure. The slopes then turn `doubt` (errors × jobs) into a variance (the delta method).
    """

    weights: Floats
    doubt: Floats

    @classmethod
    def of(cls, durations: Floats, doubt: Floats) -> "Sway":
        """`durations` has a row for each held-out day. Any two jobs are taken to be equally correlated."""
        logs = np.log(durations)
        days, jobs = logs.shape
        spread = np.where(logs.std(axis=0) > _ROUNDING, logs.std(axis=0), np.inf)
        scores = (logs - logs.mean(axis=0)) / spread
        totals = scores.sum(axis=1, keepdims=True)
        correlation = float(np.clip((totals.var() / jobs - 1) / max(jobs - 1, 1), 0.0, _MOST_CORRELATION))
        common = correlation / (1 + (jobs - 1) * correlation)
        return cls(((scores - common * totals) / (1 - correlation) / spread / days).T, doubt)

    def variance(self, values: Floats) -> float:
        slopes = self.weights @ values.ravel()
        return float(np.sum((self.doubt @ slopes) ** 2))


@dataclass(frozen=True, eq=False)
class Holdout(Generic[Rows, Days]):
    """The folds, and how to turn a figure per part and day into an estimate."""

    folds: list[Fold[Rows, Days]]
    # Whether the parts overlap, as halves or resamples of the same rows do. Each then errs about as much as their mean.
    halved: bool
    by_shift: bool
    independent_parts: int
    # The whole days that the history is worth.
    whole_days: int
    # Whether some group was too rare for both sides of a split, so that its mean had to come from all rows.
    shared_levels: bool
    sway: Sway | None = field(default=None, kw_only=True)

    def prepared(
        self, fitting: Callable[[Rows], OtherRows], days: Callable[[Days], OtherDays]
    ) -> "Holdout[OtherRows, OtherDays]":
        """The same folds, with work done once on each side. Neither function sees the other side."""
        fitted = [fitting(fold.fitting) for fold in self.folds]
        folds = [Fold(rows, days(fold.days)) for rows, fold in zip(fitted, self.folds, strict=True)]
        facts = self.halved, self.by_shift, self.independent_parts, self.whole_days, self.shared_levels
        return Holdout(folds, *facts, sway=self.sway)

    def fit(self, decide: Callable[[Rows], Decision]) -> list[Decision]:
        """Each fold's decision, from its fitting rows alone."""
        return [decide(fold.fitting) for fold in self.folds]

    def score(
        self, decisions: Sequence[Decision], play: Callable[[Decision, Days], Mapping[str, Floats]]
    ) -> Scores:
        """Play each fold's decision on its held-out days. `play` gives each measure as parts × days."""
        played = [play(decision, fold.days) for decision, fold in zip(decisions, self.folds, strict=True)]
        return {name: np.concatenate([figures[name] for figures in played]) for name in played[0]}

    def mean(self, values: Floats) -> Estimate:
        means = values.mean(axis=1)
        variance = means.var(ddof=1) * (1 / len(means) + self.halved)
        if self.sway is not None:
            variance += self.sway.variance(values)
        half = float(stdtrit(self.independent_parts - 1, 0.975) * np.sqrt(variance))
        return Estimate(float(means.mean()), float(means.mean() - half), float(means.mean() + half))

    def amount(self, values: Floats) -> Estimate:
        """For a figure that is never negative."""
        return long_tailed(self.mean(values))

    def chance(self, happened: np.ndarray) -> Estimate:
        """A rare event may show no spread between parts, so the interval also covers Wilson's for none."""
        found = self.mean(happened)
        unseen = estimate_chance(np.zeros(self.whole_days)).high
        return Estimate(found.mean, max(min(found.low, 1 - unseen), 0.0), min(max(found.high, unseen), 1.0))

    def estimate(self, measure: Measure, values: Floats) -> Estimate:
        """The kind of interval that suits the measure."""
        if measure.kind == "share":
            return between_0_and_1(self.mean(values))
        return self.chance(values) if measure.kind == "chance" else self.amount(values)


def resampled(fitting: Rows, days: Days, resamples: int) -> Holdout[Rows, Days]:
    """One split, whose parts are so many bootstrap `resamples` of the held-out rows."""
    fold = Fold(fitting, days)
    return Holdout(
        [fold],
        halved=True,
        by_shift=True,
        independent_parts=resamples,
        whole_days=resamples,
        shared_levels=False,
    )


def long_tailed(found: Estimate) -> Estimate:
    """Student's interval on a logarithmic scale, since bad days give a wait or an overtime a long tail."""
    if found.mean <= 0:
        return found
    reach = found.high / found.mean - 1
    # One bad day among none would otherwise stretch the interval a thousandfold.
    high = max(found.high, found.mean * math.exp(min(reach, 2)))
    return Estimate(found.mean, found.mean * math.exp(-reach), high)


def between_0_and_1(found: Estimate) -> Estimate:
    return Estimate(found.mean, max(found.low, 0.0), min(found.high, 1.0))


def columns(estimates: Mapping[str, Estimate]) -> dict[str, float]:
    """Each estimate as three columns: its name, and that with _low and _high."""
    return {
        name + end: value
        for name, estimate in estimates.items()
        for end, value in (("", estimate.mean), ("_low", estimate.low), ("_high", estimate.high))
    }


def verdict(difference: Estimate, measure: Measure, size: float = 1.0) -> str:
    """How a rival stands, from its figure less ours: "worse", "better" or "tie". The figures are of about `size`."""
    rounding = _ROUNDING * abs(size)
    if difference.low > rounding:
        return "better" if measure.more_is_better else "worse"
    if difference.high < -rounding:
        return "worse" if measure.more_is_better else "better"
    return "tie"


def rivals_table(
    holdout: Holdout[Rows, Days], scores: Mapping[Rule, Scores], measures: Sequence[Measure]
) -> pd.DataFrame:
    """What `plan.rivals()` returns. The first rule is ours, and the first measure decides the verdict.

    The columns are rule, label, each measure, extra (the rule's first measure less ours, day by day), verdict ("ours",
    or whether the rival is "worse", "better" or in a "tie"), order and tuning. Those that end in _low and _high are the
    ends of 95% intervals.
    """
    deciding = measures[0]
    ours = next(iter(scores.values()))[deciding.name]
    rows = []
    for place, (rule, score) in enumerate(scores.items()):
        extra = holdout.mean(score[deciding.name] - ours)
        figures = {measure.name: holdout.estimate(measure, score[measure.name]) for measure in measures}
        rows.append(
            {
                "rule": rule.name,
                "label": rule.label,
                **columns(figures | {"extra": extra}),
                "verdict": verdict(extra, deciding, float(ours.mean())) if place else "ours",
                "order": rule.order,
                "tuning": rule.tuning,
            }
        )
    return pd.DataFrame(rows)
