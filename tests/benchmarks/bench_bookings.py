"""Booking policies against the field's own rules, and `plan_bookings` on a radiotherapy centre's requests."""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import dsopt
from dsopt import mdp
from dsopt.mdp.office.model import Diary, reserving
from dsopt.planning.bookings import recommend
from dsopt.planning.bookings.intake import coded
from tests.benchmarks.harness import ROOT, Row, isolated, timed

RADIOTHERAPY = ROOT.parent / "shared" / "data" / "radiotherapy"
WEIGHTS = {"P1": 10, "P2": 10, "P3": 1, "P4": 1}
# Machines, the greedy rule's reserve, and Pham et al.'s mean days late (all, P2) for that rule and their predictor.
FOLDERS = {
    "4-machines-6-a-day": (4, 0.15, (18.97, 14.21), (12.81, 1.55)),
    "6-machines-7-a-day": (6, 0.15, (0.95, 1.21), (0.57, 0.83)),
    "8-machines-12-a-day": (8, 0.15, (13.62, 12.86), (8.35, 1.07)),
    "real": (7, 0.10, (17.80, 3.91), (17.69, 1.99)),
}
NO_DATA = Row(
    "Radiotherapy", np.nan, note="skipped: the requests of Pham et al. are not beside this checkout"
)


def _on_two_cores(function, cases):
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        return np.array(list(pool.map(function, *zip(*cases, strict=True))))


def random_clinic(seed):
    random = np.random.default_rng(seed)
    slots, types = int(random.integers(6, 17)), int(random.integers(2, 5))
    targets = np.cumsum(random.integers(3, 8, types))
    return mdp.instances.clinic(
        demand=random.uniform(0.9, 1.05) * slots * random.dirichlet(np.full(types, 4)),
        targets=targets,
        late_cost=np.sort(random.uniform(2, 25, types))[::-1],
        reject_cost=random.uniform(50, 200),
        slots=slots,
        days=int(targets[-1]) + 7,
    )


def _against_the_rule(seed):
    clinic = random_clinic(seed)
    policy = mdp.solve(clinic, options={"runs": 2, "perfect_information": False}).policy
    table = mdp.compare(clinic, {"rule": mdp.target_rule(clinic), "auto": policy})
    return *table["value"], table.loc["auto", "gain_high"] < 0


def bench_clinics(count=20):
    """On clinics with waiting targets, does `auto` beat the rule that such clinics use?"""
    clinic = mdp.instances.clinic()
    for method, most in (("myopic", None), ("target_rule", None), ("auto", 70)):
        cost = mdp.solve(clinic, method=method, options={"perfect_information": False}).evaluation.value
        note = f"95% interval {cost.low:.0f} to {cost.high:.0f}"
        yield Row(f"The textbook clinic: cost of {method}", cost.mean, at_most=most, note=note)
    rule, auto, worse = _on_two_cores(_against_the_rule, [(seed,) for seed in range(count)]).T
    note = f"{count} clinics with loads from 90% to 105%"
    yield Row(
        "Random clinics where auto costs significantly more than the rule", worse.sum(), at_most=0, note=note
    )
    yield Row(
        "Random clinics: auto's saving on the rule", 100 * (1 - auto.sum() / rule.sum()), "%", note=note
    )


def _instance(folder, instance):
    """Its requests and its calendar."""
    tables = (pd.read_csv(RADIOTHERAPY / folder / f"{name}.csv") for name in ("requests", "booked"))
    return [x if instance is None else x[x["instance"] == instance].drop(columns="instance") for x in tables]


def _instances(each):
    cases = [("real", None)]
    for folder in list(FOLDERS)[:3]:
        cases += [
            (folder, x) for x in pd.read_csv(RADIOTHERAPY / folder / "booked.csv")["instance"].unique()[:each]
        ]
    return cases


def _lateness(folder, instance):
    machines, reserve, *_ = FOLDERS[folder]
    requests, booked = _instance(folder, instance)
    start = time.process_time()
    plan = dsopt.plan_bookings(
        RADIOTHERAPY / folder / "past.csv",
        requests,
        machines,
        600,
        booked=booked,
        late_cost=WEIGHTS,
        reserve=reserve,
    )
    outcomes = plan.outcomes.set_index(["policy", "priority"])
    late = [
        outcomes["days_late"][policy, kind]
        for policy in ("reserved_share", plan.policy)
        for kind in ("all", "P2")
    ]
    return *late, plan.bookings["days_late"].max(), time.process_time() - start


def bench_radiotherapy(each=20):
    """How late do a radiotherapy centre's patients start, against the best published policy?"""
    if not RADIOTHERAPY.exists():
        yield NO_DATA
        return
    cases = _instances(each)
    results = pd.DataFrame(_on_two_cores(_lateness, cases), index=[folder for folder, _ in cases])
    means, theirs = (
        results.groupby(level=0).mean(),
        np.mean([x[3] for x in list(FOLDERS.values())[:3]], axis=0),
    )
    for column, kind in enumerate(("all", "P2")):
        for folder, (_, _, greedy, predictor) in FOLDERS.items():
            near = {"at_least": round(greedy[column] - 0.005, 3), "at_most": round(greedy[column] + 0.005, 3)}
            yield Row(f"{folder}, {kind}: days late, greedy", means.loc[folder, column], "days", **near)
            note = f"their predictor {predictor[column]}; our longest delay of all {means.loc[folder, 4]:.0f} days"
            most = predictor[column] if folder == "real" else None
            what = f"{folder}, {kind}: days late, plan_bookings"
            yield Row(what, means.loc[folder, 2 + column], "days", at_most=most, note=note)
        what = f"Mean of the generated folders, {kind}: days late, plan_bookings"
        yield Row(what, means.drop("real")[2 + column].mean(), "days", at_most=round(theirs[column], 3))
    yield Row("The slowest fit", results[5].max(), "s", at_most=20, note="CPU time")


def _against_our_rivals(folder, instance, tied):
    """Mean days late, with urgent days counted ten times: ours, first available, reserved share, and its best case."""
    random = np.random.default_rng(0)
    requests, booked = _instance(folder, instance)
    past, requests = (
        table.assign(machines=np.where(random.random(len(table)) < tied, "0", ""))
        for table in (pd.read_csv(RADIOTHERAPY / folder / "past.csv"), requests)
    )
    plan = dsopt.plan_bookings(past, requests, FOLDERS[folder][0], 600, booked=booked, late_cost=WEIGHTS)
    own = plan.outcomes[plan.outcomes["priority"] != "all"]
    weighted = own["days_late"] * own["requests"] * own["priority"].map(WEIGHTS) / len(requests)
    by_policy = weighted.groupby(own["policy"]).sum()

    terms, usual = plan._records.terms, plan._tuned.policies["first_available"]
    queue, _ = coded(dsopt.read_requests(requests).table, terms)
    weights = terms.office.weights[queue.priority]
    shares = [
        reserving(usual.urgent, usual.premium, x, halfway=y)
        for x in np.arange(0, 0.5, 0.01)
        for y in (False, True)
    ]
    starts = (Diary(terms.office).book(queue, share).start for share in shares)
    hindsight = min(np.mean(weights * np.maximum(start - queue.due, 0)) for start in starts)
    return *by_policy[[plan.policy, "first_available", "reserved_share"]], hindsight


def bench_tuned_rivals(each=2):
    """Does the default beat rivals that are tuned on the same past, also with a fifth of requests tied to a machine?"""
    if not RADIOTHERAPY.exists():
        yield NO_DATA
        return
    cases = [("real", None, 0.0), *((*case, 0.2) for case in _instances(each))]
    results = pd.DataFrame(_on_two_cores(_against_our_rivals, cases), index=[case[::2] for case in cases])
    for (folder, tied), rows in results.groupby(level=0, sort=False):
        ours, first, share, hindsight = rows.mean()
        what = f"{folder}, a fifth tied to one machine" if tied else folder
        note = f"mean days late, urgent ones counted ten times; instances: {len(rows)}"
        yield Row(f"{what}: weighted delay, default", ours, "days", note=note)
        yield Row(f"{what}: over first available's", ours / first, at_most=1, note=f"which has {first:.2f}")
        note = f"which has {share:.2f}; the best of 100 settings, picked with hindsight, has {hindsight:.2f}"
        yield Row(f"{what}: over the tuned reserved share's", ours / share, at_most=1, note=note)


def bench_radiotherapy_backtest():
    """How late do the real centre's patients start if each rule is tuned again every four weeks, as in daily use?"""
    if not RADIOTHERAPY.exists():
        yield NO_DATA
        return
    requests, booked = _instance("real", None)
    plan = dsopt.plan_bookings(
        RADIOTHERAPY / "real" / "past.csv", None, 7, 600, booked=booked, late_cost=WEIGHTS, today="2024-01-01"
    )
    check = plan.backtest(later=requests)
    for row in check.table[check.table["measure"] != "on_time"].itertuples():
        note = f"promised {row.promised:.2f}; {row.days} weeks"
        yield Row(f"{row.rule}: {row.measure.replace('_', ' ')}", row.happened, note=note)
    for row in check.differences[check.differences["measure"] == "cost"].itertuples():
        note = f"95% interval {row.low:.1f} to {row.high:.1f}: {row.verdict}"
        yield Row(f"{row.rule}: cost over the recommended policy's", row.extra, note=note)


def _courses(count, first, days, random, prefix):
    made = np.busday_offset(first, np.sort(random.integers(0, days, count)))
    columns = {
        "name": [f"{prefix}{x}" for x in range(count)],
        "made": made,
        "due": made + np.timedelta64(14, "D"),
    }
    priority = random.choice(["urgent", "routine"], count, p=[0.2, 0.8])
    return pd.DataFrame(
        columns | {"priority": priority, "visits": 20, "minutes": random.choice([20, 25, 30], count)}
    )


def _one_day(visits):
    """The seconds beyond the tuning, from reading yesterday's workbook to writing today's, and the people moved."""
    random, courses, tuning = np.random.default_rng(0), visits // 20, []
    office = {"machines": courses // 70, "capacity": 600, "late_cost": {"urgent": 10, "routine": 1}}
    # The policy makes no difference to the time beyond its tuning, and this one is the quickest to tune.
    office |= {
        "past": _courses(500, "2024-11-04", 40, random, "P"),
        "policy": "first_available",
        "reserve": 0.1,
    }

    def tune(*arguments, tune=recommend.tune):
        tuned, seconds = timed(lambda: tune(*arguments))
        tuning.append(seconds)
        return tuned

    def day():
        plan = dsopt.plan_bookings(
            requests=new,
            booked=path,
            today="2025-01-07",
            cancel=[f"R{x}" for x in range(5)],
            closed=closed,
            **office,
        )
        plan.to_xlsx(path.parent / "today" / "ledger.xlsx")
        return len(plan.moved)

    with tempfile.TemporaryDirectory() as folder, mock.patch.object(recommend, "tune", tune):
        first = dsopt.plan_bookings(requests=_courses(courses, "2025-01-06", 1, random, "R"), **office)
        assert len(first.ledger) == visits
        path = first.to_xlsx(Path(folder, "ledger.xlsx"))
        (path.parent / "today").mkdir()
        new = _courses(50, "2025-01-07", 1, random, "N")
        closed = {"date": "2025-01-08", "until": "2025-01-09", "machine": 1}
        runs = [(*timed(day), tuning[-1]) for _ in range(2)]
    return min(seconds - tuned for _, seconds, tuned in runs), runs[0][0]


def bench_ledger():
    """How long does a day with 50 new requests, 5 cancellations and a closure take, on a small and a large ledger?"""
    (small, moved), (large, _) = _one_day(20_000), _one_day(200_000)
    note = f"reading and writing the workbook included; {moved} people moved"
    yield Row("A day on a ledger of 20,000 visits, beyond the tuning", small, "s", at_most=2, note=note)
    yield Row("The same on 200,000 visits, over that", large / small, "×", at_most=12, note=f"{large:.1f} s")


def _large(copies):
    """The sample centre, so many times as large."""
    past, requests = (pd.read_csv(ROOT / "data" / f"bookings_{name}.csv") for name in ("past", "requests"))
    plan = dsopt.plan_bookings(pd.concat([past] * copies), pd.concat([requests] * copies), 3 * copies, 600)
    desk, rows, start = plan.desk(), requests.drop(columns="name").to_dict("records"), time.perf_counter()
    for row in rows:
        desk.book(**row)
    return len(past) * copies, (time.perf_counter() - start) / len(rows)


def bench_booking_speed():
    """How long does `plan_bookings` take, for a small centre and for 100,000 past requests?"""
    for copies in (1, 104):
        (size, each), seconds, megabytes = isolated(_large, copies, warm_up=None if copies > 1 else (1,))
        what = f"{size:,} past requests, {3 * copies} machines"
        yield Row(f"{what}: fitting and booking", seconds, "s", at_most=20)
        yield Row(f"{what}: one more booking", 1e3 * each, "ms", at_most=1)
        yield Row(f"{what}: peak memory", megabytes, "MB", at_most=2000)
