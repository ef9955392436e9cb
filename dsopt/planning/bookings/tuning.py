"""Tune the policies on the earlier part of the past, and choose among them on the later part."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from dsopt.arguments import Flags
from dsopt.errors import Finding, InputError
from dsopt.mdp.office.fitting import best_prices, best_reserve, tuning_trials, urgent_priorities
from dsopt.mdp.office.futures import Past, Trials
from dsopt.mdp.office.model import CoursePolicy, Office, reserving
from dsopt.planning.bookings.evidence import (
    MEASURES,
    RESAMPLES,
    HeldOutFutures,
    Scored,
    figures,
    ties_between,
)
from dsopt.planning.bookings.ledger import shown_date
from dsopt.planning.evidence import OURS, Rule, resampled, rivals_table

FIRST_AVAILABLE = "first_available"
RESERVED_SHARE = "reserved_share"
PRICES = "prices"
POLICIES = {FIRST_AVAILABLE: "first available", RESERVED_SHARE: "reserved share", PRICES: "prices"}
OVERLOADED = "overloaded"
STOPPED = "stopped_early"

# The last share of the past is held out. Under so many days of it say too little about how weeks differ.
_HELD_OUT = 0.3
_FEW_DAYS = 28
# The length of a simulated future when scoring, and the kernel's steps in one past which it is shortened.
_SCORING_WEEKS = 8
_SCORING_STEPS = 5e6


class Wishes(NamedTuple):
    """The user's `policy`, `reserve` and `seed`."""

    policy: str
    reserve: float | None
    seed: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Tuned:
    """The `policies`, simplest first, and the name of the one `chosen`.

    `scores` are from simulations of so many `weeks` with held-out requests, and `with_one_more` from the same with
    one more machine. There are none if the past was too short.
    """

    policies: dict[str, CoursePolicy]
    chosen: str
    wishes: Wishes
    scores: dict[str, Scored] = field(default_factory=dict)
    with_one_more: Scored | None = None
    weeks: int = 0
    notes: tuple[Finding, ...] = ()
    cautions: tuple[Finding, ...] = ()

    @property
    def policy(self) -> CoursePolicy:
        return self.policies[self.chosen]

    def rule(self, name: str) -> Rule:
        """A policy as a rival."""
        return Rule(name, POLICIES[name].capitalize(), tuning=self._how_tuned(name))

    def rivals(self) -> pd.DataFrame:
        """As `BookingPlan.rivals`."""
        if not self.scores:
            problem = (
                "The past spans under two weeks, so no requests could be held out to compare policies on."
            )
            raise InputError(Finding("short_past", problem, table="past"))
        tuning = self._how_tuned(self.chosen)
        if self.wishes.policy == "auto":
            tuning += " It was picked as the cheapest on these held-out days, which flatters a narrow lead."
        rules = {self.chosen: Rule(OURS, f"Recommended: {POLICIES[self.chosen]}", tuning=tuning)}
        rules |= {name: self.rule(name) for name in self.policies if name != self.chosen}
        scores = {}
        for name, rule in rules.items():
            found = figures(*self.scores[name], self.policy.urgent)
            scores[rule._replace(order="as requests are made")] = {x: found[x][:, None] for x in found}
        ours = next(iter(scores.values()))
        measures = [measure for measure in MEASURES if np.isfinite(ours[measure.name]).all()]
        return rivals_table(resampled(None, None, RESAMPLES), scores, measures)

    def ties(self, priorities: Sequence[str]) -> set[tuple[str, str]]:
        """As `ties_between`, for the chosen policy and first available."""
        if not self.scores:
            return set()
        return ties_between(
            self.scores[self.chosen].tallies, self.scores[FIRST_AVAILABLE].tallies, priorities
        )

    def _how_tuned(self, name: str) -> str:
        if name == FIRST_AVAILABLE:
            return "It has nothing to tune."
        if name == PRICES:
            return "Its prices were tuned by simulation on the earlier part of the past."
        policy = self.policies[name]
        wait = ", and others wait until halfway to their due date" if policy.halfway.any() else ""
        source = (
            "as was asked"
            if self.wishes.reserve is not None
            else "as did best on the earlier part of the past"
        )
        return f"{1 - policy.ceilings.min():.0%} of each day is kept for urgent requests{wait}, {source}."


def tune(office: Office, past: Past, wishes: Wishes, stopped: Callable[[], bool]) -> Tuned:
    """Once `stopped()` is true, each search ends with the best that it has."""
    held = 7 * max(round(_HELD_OUT * len(past.days) / 7), 1)
    tuning = past.part(past.days[:-held])
    scoring = past.part(past.days[-held:])
    is_long_enough = tuning.has_every_weekday and scoring.has_every_weekday and len(tuning.requests) > 0
    known = tuning if len(tuning.requests) else past
    urgent = urgent_priorities(office, known.requests)
    policies = {FIRST_AVAILABLE: reserving(urgent, known.claims(office))}
    if wishes.reserve is not None:
        policies[RESERVED_SHARE] = reserving(urgent, known.claims(office), wishes.reserve, halfway=True)
    if not is_long_enough:
        return _untested(policies, wishes)

    random = np.random.default_rng(wishes.seed)
    trials = tuning_trials(office, tuning, urgent, random, stopped)
    # Each search has its own random numbers, so that leaving one out changes nothing else.
    for_reserve, for_prices, for_scoring = random.spawn(3)
    if wishes.reserve is None:
        policies[RESERVED_SHARE] = best_reserve(trials.on(for_reserve))
    if wishes.policy in ("auto", PRICES):
        policies[PRICES] = best_prices(trials.on(for_prices))

    held_out = Trials(office, scoring, urgent, for_scoring, _SCORING_WEEKS, _SCORING_STEPS, stopped)
    futures = HeldOutFutures(held_out)
    scores = {name: futures.score(office, policy) for name, policy in policies.items()}
    chosen = (
        min(scores, key=lambda name: scores[name].costs.mean()) if wishes.policy == "auto" else wishes.policy
    )
    return Tuned(
        policies=policies,
        chosen=chosen,
        wishes=wishes,
        scores=scores,
        with_one_more=futures.score_with_one_more_machine(office, policies[chosen]),
        weeks=held_out.days // 7,
        notes=_notes(office, tuning, scoring),
    )


def tuned_reserve(office: Office, past: Past, urgent: Flags, seed: int) -> CoursePolicy:
    """The reserved share alone, tuned on all of `past`."""
    return best_reserve(tuning_trials(office, past, urgent, np.random.default_rng(seed), lambda: False))


def _untested(policies: dict[str, CoursePolicy], wishes: Wishes) -> Tuned:
    if wishes.policy != "auto" and wishes.policy not in policies:
        problem = ", which is tuned on the past, and that must span two weeks at least."
        raise InputError(Finding("short_past", problem, argument="policy", given=repr(wishes.policy)))
    problem = "The past spans under two weeks, which is too little to tune or test a policy on."
    return Tuned(
        policies=policies,
        chosen=FIRST_AVAILABLE if wishes.policy == "auto" else wishes.policy,
        wishes=wishes,
        cautions=(Finding("short_past", problem, table="past"),),
    )


def _notes(office: Office, tuning: Past, scoring: Past) -> tuple[Finding, ...]:
    work = tuning.requests.work.sum() + scoring.requests.work.sum()
    demand = 7 * work / (len(tuning.days) + len(scoring.days)) / office.hours.sum()
    split = (
        f"The policies were tuned on {len(tuning.requests):,} past requests and tested on the "
        f"{len(scoring.requests):,} made from {shown_date(scoring.days[0])}. "
        f"Past demand was {demand:.0%} of the capacity."
    )
    notes = [Finding("split", split)]
    if demand > 1:
        problem = (
            f"Demand is above capacity: past requests needed {demand:.0%} of the machines' time. "
            "At that rate, delays will keep growing under any policy."
        )
        notes.append(Finding(OVERLOADED, problem))
    if len(scoring.days) < _FEW_DAYS:
        problem = (
            "Under four weeks were held out, so the intervals understate how much the future may differ."
        )
        notes.append(Finding("few_held_out", problem))
    return tuple(notes)
