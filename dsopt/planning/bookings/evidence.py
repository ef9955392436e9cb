"""Score booking policies on past requests that they were not tuned on."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dsopt.arguments import Flags, Floats
from dsopt.mdp.office.futures import Trials
from dsopt.mdp.office.model import Booked, CoursePolicy, Diary, Office, Requests
from dsopt.planning.evidence import Measure

ALL = "all"
RESAMPLES = 20
# The share of a search's budget that scoring may take, the policies that it scores (three, and one of them again
# with one more machine), and the most futures from each resample.
_SHARE_OF_BUDGET = 0.15
_RUNS = 4
_MOST_FUTURES = 6
# The columns of `sums`.
_REQUESTS, _LATE, _ON_TIME, _WAITED, _LONGEST = range(5)

MEASURES = (
    Measure("cost", "Weighted delay", "per request", per_person=True),
    Measure("days_late", "Mean delay", "days", per_person=True),
    Measure("urgent_days_late", "Mean delay of urgent requests", "days", per_person=True),
    Measure("on_time", "Starts by the due date", kind="share", per_person=True, more_is_better=True),
)


class Scored(NamedTuple):
    """A policy's cost per request and its mean `sums`, each with an entry for every resample."""

    costs: Floats
    tallies: Floats


def sums(requests: Requests, booked: Booked, priorities: int) -> Floats:
    """For each priority and then for all: requests, days late, those on time, days waited, and the longest delay."""
    late = np.maximum(booked.start - requests.due, 0)
    kind = requests.priority
    added = np.array(
        [np.bincount(kind, x, priorities) for x in (None, late, late == 0, booked.start - requests.made)]
    )
    longest = np.zeros(priorities)
    np.maximum.at(longest, kind, late)
    return np.vstack([np.c_[added, added.sum(axis=1)], np.r_[longest, longest.max()]]).T


def figures(cost: float | Floats, tally: Floats, urgent: Flags) -> dict[str, Floats]:
    """Each of `MEASURES`, from a cost per request and `sums`. A mean over no requests is NaN."""
    overall = _means(tally[..., -1, :])
    return {
        "cost": np.asarray(cost),
        "days_late": overall[..., 0],
        "urgent_days_late": _means(tally[..., :-1, :][..., urgent, :].sum(axis=-2))[..., 0],
        "on_time": overall[..., 1],
    }


class HeldOutFutures:
    """The same simulated futures for any policy and office.

    The held-out days are resampled many times, and futures are drawn from each resample. So an interval allows for
    how few days were held out, and not only for the simulation's noise.
    """

    def __init__(self, trials: Trials) -> None:
        futures = (
            1 if trials.stopped() else trials.affordable(_SHARE_OF_BUDGET, _RUNS * RESAMPLES, _MOST_FUTURES)
        )
        pasts = [trials.past.resampled(trials.random) for _ in range(RESAMPLES)]
        self._futures = [
            [past.future(trials.office.first, trials.days, trials.random) for _ in range(futures)]
            for past in pasts
        ]

    def score(self, office: Office, policy: CoursePolicy) -> Scored:
        return _scored(office, policy, self._futures)

    def score_with_one_more_machine(self, office: Office, policy: CoursePolicy) -> Scored:
        """It is empty, has the hours of the one that has most, and takes the requests that may use any machine."""
        hours = np.c_[office.hours, office.hours[:, office.hours.sum(axis=0).argmax()]]
        larger = replace(office, hours=hours, taken=np.c_[office.taken, np.zeros(len(office.taken))])
        policy = replace(
            policy, premium=np.append(policy.premium, 0), own_share=np.append(policy.own_share, 0)
        )
        futures = [
            [replace(x, choices=np.c_[x.choices, x.choices.all(axis=1)]) for x in own]
            for own in self._futures
        ]
        return _scored(larger, policy, futures)


def _scored(office: Office, policy: CoursePolicy, resamples: list[list[Requests]]) -> Scored:
    diary = Diary(office)
    costs = []
    tallies = []
    for futures in resamples:
        booked = [diary.copy().book(future, policy) for future in futures]
        costs.append(sum(x.cost for x in booked) / max(sum(map(len, futures)), 1))
        rows = [sums(future, x, len(office.weights)) for future, x in zip(futures, booked, strict=True)]
        tallies.append(np.mean(rows, axis=0))
    return Scored(np.array(costs), np.array(tallies))


def interval(name: str, resampled: Floats, least: float = 0.0, most: float = np.inf) -> dict[str, float]:
    """The mean over the resamples, with a 95% interval from their spread."""
    from scipy.special import stdtrit

    known = resampled[~np.isnan(resampled)]
    mean = float(known.mean()) if len(known) else np.nan
    half = float(stdtrit(len(known) - 1, 0.975) * known.std(ddof=1)) if len(known) > 1 else np.nan
    return {name: mean, f"{name}_low": max(mean - half, least), f"{name}_high": min(mean + half, most)}


def _means(tally: Floats) -> Floats:
    """The days late, the share on time and the days waited, from the last axis of `sums`."""
    requests = tally[..., [_REQUESTS]]
    return tally[..., [_LATE, _ON_TIME, _WAITED]] / np.where(requests > 0, requests, np.nan)


def _labelled(priorities: Sequence[str]) -> list[tuple[int, str]]:
    """A lone priority needs no row beside the one for all."""
    rows = list(enumerate([*priorities, ALL]))
    return rows[1:] if len(priorities) == 1 else rows


def lateness_table(tallies: Mapping[str, Floats], priorities: Sequence[str]) -> pd.DataFrame:
    """One row per policy and priority, from `HeldOutFutures.score`."""
    rows = []
    for policy, tally in tallies.items():
        for place, priority in _labelled(priorities):
            late, timely, waited = _means(tally[:, place]).T
            rows.append(
                {"policy": policy, "priority": priority}
                | interval("days_late", late)
                | {"longest_delay": tally[:, place, _LONGEST].mean()}
                | interval("on_time", timely, most=1.0)
                | interval("days_waited", waited)
            )
    return pd.DataFrame(rows)


def ties_between(one: Floats, other: Floats, priorities: Sequence[str]) -> set[tuple[str, str]]:
    """The columns and priorities of `lateness_table` in which the resamples cannot tell two tallies apart."""
    ties = set()
    for place, priority in _labelled(priorities):
        late, timely, _ = (_means(one[:, place]) - _means(other[:, place])).T
        longest = one[:, place, _LONGEST] - other[:, place, _LONGEST]
        for column, differences in (("days_late", late), ("on_time", timely), ("longest_delay", longest)):
            _, low, high = interval(column, differences, -np.inf).values()
            if not (low > 0 or high < 0):
                ties.add((column, priority))
    return ties


def outcome_table(tallies: Mapping[str, Floats], priorities: Sequence[str]) -> pd.DataFrame:
    """One row per policy and priority, from `sums` on the new requests."""
    rows = []
    for policy, tally in tallies.items():
        for place, priority in _labelled(priorities):
            if requests := int(tally[place, _REQUESTS]):
                late, timely, waited = _means(tally[place])
                rows.append((policy, priority, requests, late, int(tally[place, _LONGEST]), timely, waited))
    names = ["policy", "priority", "requests", "days_late", "longest_delay", "on_time", "days_waited"]
    return pd.DataFrame(rows, columns=names)


def cost_table(costs: Mapping[str, Floats], chosen: str) -> pd.DataFrame:
    """Each policy's cost per request, and its paired excess over the chosen one's."""
    return pd.DataFrame(
        {"policy": policy} | interval("cost", cost) | interval("extra_cost", cost - costs[chosen], -np.inf)
        for policy, cost in costs.items()
    )


def machine_table(now: Floats, more: Floats, priorities: Sequence[str]) -> pd.DataFrame:
    """What one more machine changes, by priority."""
    rows = []
    for place, priority in _labelled(priorities):
        late, timely, _ = _means(now[:, place]).T
        then_late, then_timely, _ = _means(more[:, place]).T
        columns = {
            "days_late": late,
            "days_late_with_it": then_late,
            "on_time": timely,
            "on_time_with_it": then_timely,
        }
        means = {name: interval(name, values)[name] for name, values in columns.items()}
        rows.append({"priority": priority} | means | interval("days_saved", late - then_late, -np.inf))
    return pd.DataFrame(rows)
