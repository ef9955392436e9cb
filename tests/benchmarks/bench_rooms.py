"""`plan_rooms` at hospital size, against a tuned slack rule, and the honesty of its interval. All synthetic."""

import warnings
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dsopt.history import History
from dsopt.multiserver import instances
from tests.benchmarks.harness import Row, isolated, timed
from tests.planning.rooms import weeks
from tests.planning.rooms.days import ends, lognormal_day, overruns, planned

DEFAULTS = {"time_limit": 10}


def _quietly(*arguments, **settings):
    with warnings.catch_warnings(action="ignore"):
        return planned(*arguments, **DEFAULTS | settings)


def bench_theatre_day():
    """How long do 60 cases in 20 rooms take, with surgeons, services and alternatives?"""
    _quietly({"group": ["m60"] * 3}, 2)
    for load, joint in ((0.5, True), (0.7, True), (0.7, False), (0.9, False)):
        history, cases, hours, *_ = lognormal_day(0, 60, 20, services=6, surgeons=30, load=load)
        cases["priority"] = np.arange(60) % 3
        plan, seconds = timed(lambda: _quietly(cases, 20, history, joint=joint, **hours))  # noqa: B023
        postponed = f", {len(plan.alternatives['postpone'].postponed)} postponed" if plan.alternatives else ""
        name = f"60 cases, 20 rooms {load:.0%} full, {'joint cap' if joint else 'cap per room'}: time"
        yield Row(name, seconds, "s", at_most=30, note=plan.status + postponed)


def bench_interval_covers_the_true_risk(days=50):
    """How often does the reported 95% interval hold the true risk of the plan shown?"""
    covered, errors = 0, []
    for seed in range(days):
        size, joint = 10 + 2 * (seed % 5), seed % 3 > 0
        rows, load = (600, 1500, 4000)[seed // 3 % 3], (0.6, 0.68, 0.76, 0.84)[seed % 4]
        history, cases, hours, length, true_days = lognormal_day(seed, size, size // 3, rows, load=load)
        plan = _quietly(cases, size // 3, history, joint=joint, time_limit=2, **hours)
        plan = plan if plan.sequences is not None else plan.alternatives["postpone"]
        over = overruns(plan, true_days(40_000), length)
        truth = over.any(axis=1).mean() if joint else over.mean(axis=0).max()
        covered += plan.failure_chance.low <= truth <= plan.failure_chance.high
        errors.append(plan.failure_chance.mean - truth)
    yield Row(f"Days of {days} whose interval covers the true risk", covered, at_least=0.88 * days)
    yield Row("Reported risk minus true risk, on average", 100 * np.mean(errors), "points")


def bench_test_bed_days_get_a_timetable(days=10):
    """Does each 60 × 20 day of the test bed get lists for every case? Over the cap, those are no plan."""
    answered, statuses = 0, []
    for seed in range(days):
        problem = instances.operating_rooms(60, 20, 200, seed=seed)
        names = [f"g{job}" for job in range(60)]
        past = {"minutes": 60 * problem.durations.samples.ravel(), "group": names * 200, "shift": None}
        cases = {"group": names, "earliest": [f"{6 + x:.0f}:00" for x in problem.earliest]}
        rooms = {
            "opens": "06:00",
            "closes": [f"{6 + x:.0f}:00" for x in problem.capacity],
            "cost": problem.cost,
        }
        plan = _quietly(cases, 20, History(pd.DataFrame(past)), time_limit=1, **rooms)
        answered += plan.sequences is not None or plan.alternatives["overtime"].sequences is not None
        statuses.append(plan.status)
    note = "within the cap or not: " + ", ".join(
        f"{statuses.count(status)} {status}" for status in dict.fromkeys(statuses)
    )
    yield Row(f"60 × 20: days of {days} with a timetable for every case", answered, at_least=days, note=note)


def _week(history, cases, blocks, **settings):
    with warnings.catch_warnings(action="ignore"):
        plan = weeks.planned(history, cases, blocks, turnover=15, **DEFAULTS | settings)
    weeks.check(plan, cases, blocks)
    return plan


def bench_who_waits(histories=10):
    """How many of 88 cases wait in a week of 27 blocks, where the true laws say that 15 must?"""
    with_margin, without, riskiest = [], [], []
    for seed in range(histories):
        history, cases, blocks = weeks.five_services(seed)
        plan = _week(history, cases, blocks)
        with_margin.append(len(plan.postponed))
        without.append(len(plan.postponed) - plan.lost_to_margin)
        riskiest.append(weeks.true_risks(plan, cases, blocks, weeks.SERVICES, 15).max())
    what = f"over {histories} histories"
    yield Row(f"Most cases that wait, {what}", max(with_margin), at_most=19, note=str(with_margin))
    yield Row(f"The same with no margin, {what}", max(without), at_most=15, note=str(without))
    yield Row(f"True risk of the riskiest block, {what}", 100 * max(riskiest), "%", at_most=10)


def _busy_week(size, count, time_limit):
    history, cases, blocks, laws = weeks.busy_week(0, size, count, surgeons=max(count // 12, 3))
    plan = _week(history, cases, blocks, time_limit=time_limit)
    risks = weeks.true_risks(plan, cases, blocks, laws, 15)
    rivals = plan.rivals().set_index("rule")["cases"]
    return len(plan.postponed), plan.could_fit, risks.max(), rivals["recommended"] - rivals["slack"]


def _rows_of_a_week(size, count, time_limit, most_seconds, most_gap):
    (waiting, gap, risk, gain), seconds, peak = isolated(
        _busy_week, size, count, time_limit, warm_up=(30, 5, 60)
    )
    name = f"{size:,} cases into {count} blocks"
    yield Row(
        f"{name}: time", seconds, "s", at_most=most_seconds, note=f"time_limit={time_limit}, joint=False"
    )
    yield Row(f"{name}: cases short of the bound", gap, at_most=most_gap, note=f"{waiting} wait")
    yield Row(f"{name}: held-out cases booked, less the tuned slack rule's", gain)
    yield Row(f"{name}: true risk of the riskiest block", 100 * risk, "%", at_most=10)
    yield Row(f"{name}: peak memory", peak, "MB", at_most=2000)


def bench_week():
    """How well is a week filled, with surgeons, services, priorities and dates?"""
    yield from _rows_of_a_week(200, 40, 10, most_seconds=30, most_gap=3)


def bench_large_week():
    """And the week of a very large hospital?"""
    yield from _rows_of_a_week(1000, 200, 40, most_seconds=180, most_gap=None)


def _overtime(lists, days, length):
    return sum(np.maximum(days[:, cases].sum(axis=1) - length, 0) for cases in lists)


def _tuned_slack_lists(days, count, length):
    """The rule's best lists on these days: first fit by falling mean for each slack, or loads levelled by swaps."""
    mean = days.mean(axis=0)
    candidates = []
    for slack in [*range(-120, length // 2, 5), length]:
        lists = [[] for _ in range(count)]
        for case in np.argsort(-mean):
            fitting = [own for own in lists if mean[own].sum() + mean[case] <= length - slack]
            (fitting[0] if fitting else min(lists, key=lambda own: mean[own].sum())).append(case)
        candidates.append([list(own) for own in lists])
    for one, other in list(combinations(lists, 2)) * 5:
        for a, b in np.ndindex(len(one), len(other)):
            if 0 < (mean[one[a]] - mean[other[b]]) / (mean[one].sum() - mean[other].sum() + 1e-9) < 1:
                one[a], other[b] = other[b], one[a]
    return min([*candidates, lists], key=lambda lists: _overtime(lists, days, length).mean())


def bench_against_slack(days=50):
    """In as many rooms, is our expected overtime ever above that of mean durations with a tuned slack?

    The rule is written out here, and tuned on 4,000 days drawn from the same history. Both are scored on 2,000 days
    from the true law. The rule's rooms never wait for a booking, while ours are played as booked.
    """
    ours, theirs, above, below = [], [], 0, 0
    for seed in range(days):
        size, load = 12 + 3 * (seed % 5), (0.7, 0.8, 0.9)[seed % 3]
        history, cases, hours, length, true_days = lognormal_day(seed, size, size // 3, load=load)
        plan = _quietly(cases, size // 3, history, open_rooms=size // 3, joint=False, **hours)
        rule = _tuned_slack_lists(history.scenarios(cases["group"], size=4000).samples, size // 3, length)
        new = true_days(2000)
        ours.append(np.maximum(ends(plan, new) - length, 0).sum(axis=1))
        theirs.append(_overtime(rule, new, length))
        extra = ours[-1] - theirs[-1]
        # A 5% level for all days together.
        doubt = -ndtri(0.05 / days) * extra.std(ddof=1) / np.sqrt(len(extra))
        above += extra.mean() > doubt
        below += extra.mean() < -doubt
    gains = np.mean(theirs, axis=1) - np.mean(ours, axis=1)
    note = f"{below} significantly below, {days - above - below} ties; one-sided, at 5% for all days together"
    yield Row(
        f"Days of {days} with overtime significantly above the slack rule's", above, at_most=0, note=note
    )
    half = 2 * gains.std(ddof=1) / np.sqrt(days)
    note = f"± {half:.2f}; {np.mean(ours):.1f} against {np.mean(theirs):.1f} minutes; worst day {gains.min():+.2f}"
    yield Row("Overtime saved a day, against the slack rule", gains.mean(), "min", note=note)
