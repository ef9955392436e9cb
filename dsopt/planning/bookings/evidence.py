"""Score booking policies on past requests that they were not tuned on."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dsopt.arguments import Floats
from dsopt.mdp.office.futures import Trials
from dsopt.mdp.office.model import Booked, CoursePolicy, Diary, Office, Requests

ALL = "all"
_RESAMPLES = 20


def sums(requests: Requests, booked: Booked, priorities: int) -> Floats:
    """For each priority and then for all: requests, days late, those on time, days waited, and the longest delay."""
    late, kind = np.maximum(booked.start - requests.due, 0), requests.priority
    added = np.array(
        [np.bincount(kind, x, priorities) for x in (None, late, late == 0, booked.start - requests.made)]
    )
    longest = np.zeros(priorities)
    np.maximum.at(longest, kind, late)
    return np.vstack([np.c_[added, added.sum(axis=1)], np.r_[longest, longest.max()]]).T


def with_one_more_machine(office: Office) -> Office:
    """An empty machine is added, with the hours of the one that has most."""
    hours = np.c_[office.hours, office.hours[:, office.hours.sum(axis=0).argmax()]]
    return replace(office, hours=hours, taken=np.c_[office.taken, np.zeros(len(office.taken))])


class Study:
    """The same simulated futures for any policy and office.

    The held-out days are resampled many times, and futures are drawn from each resample. So an interval allows for
    how few days were held out, and not only for the simulation's noise.
    """

    def __init__(self, trials: Trials, priorities: Sequence[str]) -> None:
        self._priorities = priorities
        futures = trials.affordable(0.15, 4 * _RESAMPLES, 6)
        pasts = [trials.past.resampled(trials.random) for _ in range(_RESAMPLES)]
        first, days, random = trials.office.first, trials.days, trials.random
        self._futures = [[past.future(first, days, random) for _ in range(futures)] for past in pasts]

    def run(self, office: Office, policy: CoursePolicy) -> tuple[Floats, Floats]:
        """For each resample, the cost per request, and the mean of `sums` over its futures."""
        diary, costs, tallies = Diary(office), [], []
        for futures in self._futures:
            booked = [diary.copy().book(future, policy) for future in futures]
            costs.append(sum(x.cost for x in booked) / max(sum(map(len, futures)), 1))
            rows = [sums(future, x, len(self._priorities)) for future, x in zip(futures, booked, strict=True)]
            tallies.append(np.mean(rows, axis=0))
        return np.array(costs), np.array(tallies)


def interval(name: str, resampled: Floats, least: float = 0.0, most: float = np.inf) -> dict[str, float]:
    """The mean over the resamples, with a 95% interval from their spread."""
    from scipy.special import stdtrit

    known = resampled[~np.isnan(resampled)]
    mean = float(known.mean()) if len(known) else np.nan
    half = float(stdtrit(len(known) - 1, 0.975) * known.std(ddof=1)) if len(known) > 1 else np.nan
    return {name: mean, f"{name}_low": max(mean - half, least), f"{name}_high": min(mean + half, most)}


def _means(tally: Floats) -> Floats:
    """The days late, the share on time and the days waited, from the last axis of `sums`."""
    return tally[..., 1:4] / np.where(tally[..., :1] > 0, tally[..., :1], np.nan)


def _labelled(priorities: Sequence[str]) -> list[tuple[int, str]]:
    """A lone priority needs no row beside the one for all."""
    rows = list(enumerate([*priorities, ALL]))
    return rows[1:] if len(priorities) == 1 else rows


def lateness_table(tallies: Mapping[str, Floats], priorities: Sequence[str]) -> pd.DataFrame:
    """One row per policy and priority, from `Study.run`."""
    rows = []
    for policy, tally in tallies.items():
        for place, priority in _labelled(priorities):
            late, timely, waited = _means(tally[:, place]).T
            rows.append(
                {"policy": policy, "priority": priority}
                | interval("days_late", late)
                | {"longest_delay": tally[:, place, 4].mean()}
                | interval("on_time", timely, most=1.0)
                | interval("days_waited", waited)
            )
    return pd.DataFrame(rows)


def outcome_table(tallies: Mapping[str, Floats], priorities: Sequence[str]) -> pd.DataFrame:
    """One row per policy and priority, from `sums` on the new requests."""
    rows = []
    for policy, tally in tallies.items():
        for place, priority in _labelled(priorities):
            if tally[place, 0]:
                late, timely, waited = _means(tally[place])
                rows.append(
                    (policy, priority, int(tally[place, 0]), late, int(tally[place, 4]), timely, waited)
                )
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
        (late, timely, _), (then_late, then_timely, _) = _means(now[:, place]).T, _means(more[:, place]).T
        figures = {
            "days_late": late,
            "days_late_with_it": then_late,
            "on_time": timely,
            "on_time_with_it": then_timely,
        }
        means = {name: interval(name, values)[name] for name, values in figures.items()}
        rows.append({"priority": priority} | means | interval("days_saved", late - then_late, -np.inf))
    return pd.DataFrame(rows)
