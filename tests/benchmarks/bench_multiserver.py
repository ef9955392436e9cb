"""Multi-server scheduling on the synthetic operating rooms."""

from functools import partial

import numpy as np

from dsopt.multiserver import METHODS, Problem, evaluate, instances, solve
from tests.benchmarks.harness import Row, isolated, timed
from tests.multiserver.oracles import plain_partition, sparse_day

SETTLED = ("optimal", "infeasible")


def _warm_up():
    for changes in ({}, {"max_wait": 0.2}):
        solve(instances.operating_rooms(8, 4, 20, seed=1, **changes))


def bench_against_the_paper(days=3, ratio=150):
    """Each of the paper's methods, with its defaults, gets `ratio` times as long as `auto` took."""
    _warm_up()
    for method in METHODS:
        solve(instances.appendix_c(), method=method)
    for seed in range(days):
        problem = instances.operating_rooms(10, 5, 2000, seed=seed)
        plan, seconds = timed(lambda problem=problem: solve(problem), repeat=3)
        assert plan.status in SETTLED
        others = [solve(problem, method=method, time_limit=ratio * seconds) for method in METHODS[1:]]
        finished = [other for other in others if other.status in SETTLED]
        assert all(other.status == plan.status and other.objective == plan.objective for other in finished)
        best = min((other.seconds for other in finished), default=ratio * seconds)
        note = f"{len(finished)} of {len(others)} finished" + ("" if finished else ", so at least this")
        yield Row(f"10 × 5 × 2,000, day {seed}: auto", seconds, "s")
        yield Row(
            f"10 × 5 × 2,000, day {seed}: the paper's best over auto", best / seconds, "×", 100, note=note
        )


def bench_twenty_jobs(days=10, time_limit=120):
    """How long does a proof take for 20 jobs in 10 rooms?"""
    _warm_up()
    settled = 0
    for seed in range(days):
        plan = solve(instances.operating_rooms(20, 10, 2000, seed=seed), time_limit=time_limit)
        settled += plan.status in SETTLED
        yield Row(f"20 × 10 × 2,000, day {seed}", plan.seconds, "s", note=plan.status)
    yield Row(f"20 × 10 × 2,000: days of {days} settled within {time_limit} s", settled, at_least=0.8 * days)


def _large_day(size, time_limit):
    """Of the first ten days, the one with most room hours per hour of work: most days of 60 jobs are too full."""
    jobs, servers, _ = size
    days = [instances.operating_rooms(jobs, servers, 2000, seed=seed) for seed in range(10)]
    seed = max(range(10), key=lambda seed: days[seed].capacity.sum() / days[seed].durations.mean.sum())
    problem = instances.operating_rooms(*size, seed=seed)
    plan = solve(problem, time_limit=time_limit)
    valid = plan.objective is not None and evaluate(problem, plan).risk.mean <= problem.risk + 1e-9
    return valid and plan.bound <= plan.objective, plan.gap, plan.seconds


def bench_large_days(time_limit=20):
    """Do very large days keep to the time limit, and in how much memory?"""
    _warm_up()
    for size in ((60, 20, 2000), (20, 10, 20_000), (60, 20, 20_000)):
        (valid, gap, seconds), _, peak = isolated(_large_day, size, time_limit, warm_up=((14, 7, 20), 5))
        name = " × ".join(f"{number:,}" for number in size)
        yield Row(f"{name}: a valid plan and a bound (1 is yes)", valid, at_least=1)
        yield Row(f"{name}: gap", 100 * gap if valid else float("nan"), "%")
        yield Row(f"{name}: time over the limit of {time_limit} s", seconds / time_limit, "×", at_most=1)
        yield Row(f"{name}: peak memory", peak, "MB", at_most=2000)


def bench_full_days(days=10, time_limit=4):
    """What does `auto` say of days with 60 jobs in 20 rooms, most of which are too full?"""
    _warm_up()
    problems = (instances.operating_rooms(60, 20, 2000, seed=seed) for seed in range(days))
    plans = [solve(problem, time_limit=time_limit) for problem in problems]
    planned, refuted = (sum(plan.status == status for plan in plans) for status in ("feasible", "infeasible"))
    closest = sum(plan.status == "unknown" and plan.least_risky is not None for plan in plans)
    unknown = f"{days - planned - refuted} unknown ({closest} of them with the least risky plan found)"
    note = f"{planned} with a plan, {refuted} proven infeasible, {unknown}"
    yield Row(
        f"60 × 20 × 2,000: days of {days} with a plan or a proof of none in {time_limit} s",
        planned + refuted,
        note=note,
    )


def bench_sparse_eligibility(days=6, time_limit=6):
    """Does `auto` keep up with a plain integer program over all valid lists, where each job may use few servers?"""
    solve(sparse_day(0, 24, 11), time_limit=time_limit)
    ours, theirs, proven, lost = 0.0, 0.0, [0, 0], 0
    for seed in range(days):
        problem = sparse_day(seed, 24 + seed % 3, 11 + seed % 4)
        plan, seconds = timed(partial(solve, problem, time_limit=time_limit))
        least, plain_seconds = timed(partial(plain_partition, problem, time_limit))
        cost = np.inf if plan.objective is None else plan.objective
        lost += not np.isnan(least) and (plan.status not in SETTLED or cost > least * (1 + 2e-4))
        proven = np.add(proven, [plan.status in SETTLED, not np.isnan(least)])
        ours += seconds
        theirs += plain_seconds
    note = (
        f"of {days} days, auto proved {proven[0]} and the program {proven[1]}, each in {time_limit} s at most"
    )
    yield Row("Sparse eligibility: days that only the plain program settles", lost, at_most=0, note=note)
    note = f"{ours:.1f} s against {theirs:.1f} s in all, listing included; HiGHS with its defaults"
    yield Row("Sparse eligibility: time over the plain program's", ours / theirs, "×", at_most=1, note=note)


def bench_variants(time_limit=15):
    """What do a risk per room, overtime costs and waiting do to the time?"""
    _warm_up()
    for changes in ({"joint": False}, {"overtime_cost": 1}, {"max_wait": 1}, {"wait_cost": 1}):
        plan = solve(instances.operating_rooms(10, 5, 200, **changes), time_limit=time_limit)
        [(name, value)] = changes.items()
        yield Row(
            f"10 × 5 × 200 with {name}={value}", plan.seconds, "s", note=f"{plan.status}, gap {plan.gap:.1%}"
        )


def _ten_hour_rooms(jobs, time_limit):
    random = np.random.default_rng(jobs)
    mean, variance = random.uniform(1, 6, jobs), np.log1p(random.uniform(0.1, 0.4, jobs) ** 2)
    hours = random.lognormal(np.log(mean) - variance / 2, np.sqrt(variance), (1000, jobs))
    plan = solve(Problem(hours, [10] * (2 * jobs // 3), joint=False), time_limit=time_limit)
    return plan.gap, f"{plan.objective:g} rooms, bound {plan.bound:g}"


def bench_risk_per_room():
    """How long does a day of 80 or 150 cases take, with a cap on each room's own risk?"""
    for jobs, time_limit in ((80, 20), (150, 90)):
        (gap, note), seconds, peak = isolated(_ten_hour_rooms, jobs, time_limit, warm_up=(30, 60))
        yield Row(f"Risk per room, n = {jobs}: time", seconds, "s", at_most=time_limit)
        yield Row(f"Risk per room, n = {jobs}: gap", 100 * gap, "%", at_most=3, note=note)
        yield Row(f"Risk per room, n = {jobs}: peak memory", peak, "MB", at_most=2000)


def bench_joint_thirty_jobs(days=10, time_limit=120):
    """How many days of 30 jobs in 15 rooms are settled under the joint cap?"""
    _warm_up()
    settled = 0
    for seed in range(days):
        plan = solve(instances.operating_rooms(30, 15, 2000, seed=seed), time_limit=time_limit)
        settled += plan.status in SETTLED
        note = plan.status + (f", gap {plan.gap:.1%}" if plan.gap else "")
        yield Row(f"30 × 15 × 2,000, day {seed}", plan.seconds, "s", note=note)
    yield Row(f"30 × 15 × 2,000: days of {days} settled within {time_limit} s", settled, at_least=0.8 * days)


def bench_joint_forty_jobs(days=10, time_limit=120):
    """How close is the bound for 40 jobs in 20 rooms under the joint cap? The search ends at a gap of 8%."""
    _warm_up()
    gaps = []
    for seed in range(days):
        plan = solve(instances.operating_rooms(40, 20, 2000, seed=seed), time_limit=time_limit, gap=0.08)
        gaps.append({"infeasible": 0.0, "unknown": 1.0}.get(plan.status, plan.gap))
        note = f"{plan.seconds:.0f} s" + f", {plan.status}" * (plan.objective is None)
        yield Row(f"40 × 20 × 2,000, day {seed}: gap", 100 * gaps[-1], "%", note=note)
    yield Row(f"40 × 20 × 2,000: median gap within {time_limit} s", 100 * np.median(gaps), "%", at_most=10)
