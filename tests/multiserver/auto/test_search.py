"""`auto`: its exact search on days big enough to need its bounds, its limits, and its spreading."""

import signal

import numpy as np
import pytest

from dsopt import Scenarios, load, save
from dsopt.multiserver import METHODS, Problem, check, evaluate, instances, solve
from dsopt.multiserver.auto import cover, exact, partition, patterns
from dsopt.multiserver.auto.large.late_jobs import refute_late_jobs
from dsopt.multiserver.auto.large.relaxation import hours_bound
from dsopt.multiserver.record import Record
from dsopt.multiserver.scaled_day import day_of
from dsopt.solvers.limits import Limits
from tests.multiserver.oracles import (
    best_arrivals_cost,
    cheapest,
    cheapest_without_waiting,
    plain_partition,
    random_day,
    replay,
    sparse_day,
)


def middling_day(seed):
    random = np.random.default_rng(seed)
    problem = instances.operating_rooms(8, 4, 70, seed=seed)
    hours = random.integers(7, 12, 4)
    weights = random.random(70) if seed % 3 == 0 else None
    return problem.replace(
        durations=Scenarios(problem.durations.samples, weights=weights),
        capacity=hours,
        cost=hours + random.integers(0, 3, 4),
        earliest=problem.earliest / 2,
        risk=random.choice([0.05, 0.1, 0.3]),
        joint=seed % 5 != 0,
        assign_cost=random.random((4, 8)) * (seed % 4 == 1),
        overtime_cost=5 * (seed % 4 == 2),
    )


@pytest.mark.parametrize("seed", range(24))
def test_the_exact_search_alone_agrees_with_enumeration(seed, monkeypatch):
    monkeypatch.setattr(exact, "_WORTH_PRICING", 0)
    monkeypatch.setattr(exact, "_STEPS_PER_CALL", 500)
    monkeypatch.setattr(cover, "_POOL_BYTES", 400)
    problem = middling_day(seed)
    expected, limits = cheapest_without_waiting(problem), Limits(gap=0)
    record = Record(day_of(problem), limits)
    unit = record.day.cost_unit
    for _ in exact.ExactSearch(record, limits).steps():
        assert record.bound * unit <= expected + 1e-9
    assert record.cost * unit == pytest.approx(expected) and record.settled
    assert hours_bound(record.day, limits) * unit <= expected + 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_branching_on_arrivals_agrees_with_the_mixed_integer_program(seed):
    problem = instances.operating_rooms(
        5, 3, 12, seed=seed, capacity=[9, 11, 6], earliest=0, max_wait=0.2, risk=0.2
    )
    plan = solve(problem)
    assert plan.status == "optimal" and plan.effort.separations == 0
    assert plan.objective == pytest.approx(solve(problem, method="mp_star").objective)


@pytest.mark.parametrize("changes", [{}, {"overtime_cost": 1}, {"joint": False}, {"max_wait": 3}])
def test_spreading_cuts_waiting_at_no_cost_and_within_the_risk(changes):
    problem = instances.operating_rooms(8, 4, 100, seed=1, **changes)
    packed, spread = solve(problem, options={"spread": False}), solve(problem)
    assert replay(problem, spread) == pytest.approx(packed.objective)
    assert spread.wait < packed.wait


@pytest.mark.parametrize("seed", range(3))
def test_spreading_is_within_a_percent_of_the_best_arrivals_for_its_order_and_failures(seed):
    problem = instances.operating_rooms(9, 5, 50, seed=seed)
    plan = solve(problem)
    dropped = set(np.flatnonzero((evaluate(problem, plan).overtimes > 1e-7).any(axis=1)))
    priced = problem.replace(wait_cost=1)
    least = sum(best_arrivals_cost(priced, server, plan.sequences[server], dropped) for server in plan.opened)
    assert least - 1e-6 <= plan.wait <= 1.01 * least + 1e-3


def test_a_day_too_large_to_list_gets_a_valid_plan_and_a_bound():
    problem = Problem(np.random.default_rng(0).lognormal(-1, 0.3, (30, 70)), [16, 16, 16], cost=[3, 1, 2])
    plan = solve(problem)
    assert plan.status == "optimal" and replay(problem, plan) == plan.bound == 3


def test_many_scenarios_are_sampled_for_speed_but_all_count():
    problem = instances.operating_rooms(8, 4, 6000, seed=1)
    plan = solve(problem)
    assert plan.status == "optimal" and replay(problem, plan) == plan.objective


@pytest.mark.parametrize("variant", ["base", "individual", "weights"])
def test_late_jobs_are_refuted_exactly_when_they_have_no_plan_of_their_own(variant):
    outcomes = set()
    for seed in range(20):
        problem = random_day(seed, variant, jobs=5).replace(
            earliest=[0, 2, 2, 3, 2], latest=None, assign_cost=0, capacity=[5, 6 + seed % 3]
        )
        late = Scenarios(problem.durations.samples[:, 1:], weights=problem.durations.weights)
        alone = problem.replace(durations=late, earliest=problem.earliest[1:], assign_cost=0, wait_cost=0)
        record = Record(day_of(problem.replace(max_wait=0, wait_cost=1)), Limits())
        refute_late_jobs(record, record.limits)
        assert record.bound == (np.inf if cheapest(alone) is None else 0) and record.best is None
        outcomes.add(record.bound)
    assert len(outcomes) == 2


def test_a_large_day_whose_late_jobs_do_not_fit_is_infeasible():
    problem = instances.operating_rooms(60, 20, 200, seed=7)
    plan = solve(problem)
    assert plan.status == "infeasible" and plan.bound is None
    assert f"The {np.sum(problem.earliest == 6)} jobs whose windows open at 6 or later" in plan.message


def test_a_large_day_that_is_out_of_reach_says_how_near_it_came():
    problem = instances.operating_rooms(60, 20, 200, seed=2, risk=0.02, earliest=0)
    plan = solve(problem, time_limit=0.3)
    assert plan.status == "unknown" and plan.sequences is None and "too large for a proof" in plan.message
    risk = evaluate(problem, plan.least_risky).risk.mean
    assert risk > problem.risk and f"lowest risk reached was {risk:.3g}," in plan.message


@pytest.mark.parametrize("joint", [True, False])
def test_the_least_risky_timetable_keeps_every_limit_but_the_risk(joint, tmp_path):
    eligible = np.random.default_rng(0).random((4, 14)) < 0.6
    eligible[0] = True
    hours = instances.surgery_durations(14, 100)
    earliest, latest = np.arange(14)[::-1] % 3, np.arange(14)[::-1] % 3 + 1
    limits = {"eligible": eligible, "earliest": earliest, "latest": latest, "joint": joint}
    problem = Problem(hours, [7.5] * 4, **limits)
    plan = load(save(solve(problem, time_limit=5), tmp_path / "plan.dsopt"))
    assert plan.objective is None and "above risk=0.1" in check(problem, plan.least_risky).message
    assert check(problem.replace(risk=1), plan.least_risky).valid
    assert solve(problem.replace(capacity=[24] * 4)).least_risky is None


@pytest.mark.parametrize("method", METHODS)
def test_no_time_claims_nothing(method):
    problem = instances.operating_rooms(10, 5, 20)
    plan = solve(problem, method=method, time_limit=0)
    assert plan.status in ("feasible", "unknown") and "time limit" in plan.message
    assert plan.bound <= solve(problem).objective


@pytest.mark.parametrize("method", ["auto", "mp_star", "pbnd", "dbnd"])
def test_ctrl_c_returns_the_best_plan_so_far(method, monkeypatch):
    offer = Record.offer

    def offer_then_interrupt(record, *arguments, **settings):
        kept = offer(record, *arguments, **settings)
        if kept and not record.limits.interrupted:
            signal.raise_signal(signal.SIGINT)
        return kept

    problem = instances.operating_rooms(10, 5, 20)
    best = solve(problem).objective
    monkeypatch.setattr(Record, "offer", offer_then_interrupt)
    plan = solve(problem, method=method)
    assert plan.status == "feasible" and "Interrupted" in plan.message
    assert plan.bound <= best <= replay(problem, plan)


def test_a_seed_fixes_the_plan_and_the_trace_closes_in():
    problem = instances.operating_rooms(14, 7, 100, seed=2)
    first, second = solve(problem, seed=5), solve(problem, seed=5)
    assert first.sequences == second.sequences and np.array_equal(first.arrivals, second.arrivals)
    assert first.trace["bound"].is_monotonic_increasing
    assert first.trace["objective"].dropna().is_monotonic_decreasing
    assert evaluate(problem, first).risk.mean == first.risk <= 0.1


@pytest.mark.parametrize("seed", range(8))
def test_the_program_over_all_patterns_alone_settles_a_sparse_day(seed):
    extras = {1: {"overtime_cost": 20}, 2: {"assign_cost": np.random.default_rng(seed).random((6, 14))}}
    problem = sparse_day(seed, 14, 6, **extras.get(seed % 4, {"assign_cost": 1}))
    limits, listed = Limits(gap=0), []
    record = Record(day_of(problem), limits)
    list(patterns.list_patterns(record.day, listed))
    assert partition.suits(record.day) and not partition.suits(record.day._replace(joint=True))
    partition.partition(record, listed, limits)
    assert record.settled and record.cost * record.day.cost_unit == pytest.approx(
        plain_partition(problem), rel=1e-4
    )
