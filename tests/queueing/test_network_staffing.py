"""Staffing a network: proofs where they hold, honest words where they do not, shifts, and the Erlang C rival."""

import numpy as np
import pytest
from scipy import stats

from dsopt import InputError, compare_methods
from dsopt.queueing import (
    METHODS,
    CustomProblem,
    Network,
    Problem,
    Rates,
    check,
    erlang_c_staffings,
    instances,
    simulate,
    solve,
    validate,
)
from tests.queueing.peers import SHAPES, PlainNetwork, cheapest, jackson, random_network

REWORK = [[0, 0.7, 0.3, 0], [0, 0, 0, 1], [0, 0, 0, 1], [0.2, 0, 0, 0]]
SERVICES = [stats.expon(scale=mean) for mean in (2, 6, 9, 3)]


def plain_time(network, shifts, people):
    return (
        PlainNetwork(network, [(*shift, count) for shift, count in zip(shifts, people, strict=True)])
        .run()
        .system_time
    )


def assert_all_methods_find(problem, least):
    for method in METHODS:
        result = solve(problem, method=method)
        assert check(problem, result).valid
        if method == "aha":
            assert result.objective >= least
        else:
            assert (result.status, result.objective) == ("optimal", pytest.approx(least)), method


@pytest.mark.parametrize(("seed", "shape"), list(enumerate(SHAPES)))
def test_the_exact_methods_equal_enumeration(seed, shape):
    network = random_network(shape, seed, provable=True)
    size = network.stations
    cost = np.random.default_rng(seed).integers(1, 4, size)
    target = 1.2 * simulate(network, 4).system_time
    all_day = [(station, 0, np.inf) for station in range(size)]
    least = cheapest(lambda x: plain_time(network, all_day, x) <= target, [1] * size, [4] * size, cost)
    assert_all_methods_find(Problem(network, target, 1, 4, cost=cost), least)


@pytest.mark.parametrize("seed", range(3))
def test_with_shifts_too_and_where_some_rosters_strand_jobs(seed):
    days = Network.sample(
        Rates([0.4, 1.2], 10), [stats.expon()] * 2, [[0, 0.8], [0.2, 0]], buffers=[None, 1], seed=seed
    )
    shifts, cost = [(0, 0, 10), (0, 10, 20), (1, 0, 14), (1, 8, 20), (0, 6, 14)], np.array([5, 5, 7, 6, 4])
    target = 1.4 * simulate(days, 3, shifts=shifts).system_time
    least = cheapest(lambda x: plain_time(days, shifts, x) <= target, [0] * 5, [3] * 5, cost)
    assert_all_methods_find(Problem(days, target, 0, 3, cost=cost, shifts=shifts), least)


def test_buffers_and_throughput_can_be_chosen_by_name():
    network = Network.sample(
        stats.expon(), {"a": stats.expon(), "b": stats.expon()}, {"a": {"a": 0.2, "b": 0.8}}, 200
    )
    settings = {"buffer_upper": {"b": 4}, "buffer_cost": 0.1, "min_throughput": 0.8}
    problem = Problem(network, 3.5, 1, {"b": 3, "a": 4}, **settings)

    def feasible(point):
        run = simulate(network, point[:2], buffers={"b": point[2]})
        return run.system_time <= 3.5 and run.throughput >= 0.8

    assert_all_methods_find(problem, cheapest(feasible, [1, 1, 0], [4, 3, 4], [1, 1, 0.1]))
    assert solve(problem).to_frame().index.tolist() == ["a", "b"]


def test_the_cheapest_staffing_by_jacksons_formula_is_found_and_is_safe():
    network = Network.sample(stats.expon(), SERVICES, REWORK, 40_000, replicates=2)
    problem = Problem(network, 19.3, [3, 6, 4, 4], 9, cost=[1, 3, 4, 1])
    result = solve(problem)
    assert (result.status, result.objective) == ("optimal", 50)
    assert jackson(1, [2, 6, 9, 3], REWORK, result.servers) <= 19.3
    assert validate(problem, result, replicates=8).verdict == "safe"


@pytest.mark.parametrize("method", METHODS)
def test_nothing_is_proven_where_streams_merge_at_a_limited_buffer(method):
    network = Network.sample(stats.expon(), SERVICES, REWORK, 200, buffers={3: 2})
    result = solve(Problem(network, 20, 3, 8), method=method)
    assert (result.status, result.bound) == ("feasible", None)
    assert result.trace["bound"].isna().all()
    assert "streams merge at station 3" in result.message
    assert solve(Problem(network, 1, 3, 8), method=method).status == "unknown"


def test_choosing_the_buffer_at_a_merge_forfeits_the_proof_too():
    network = Network.sample(stats.expon(), SERVICES, REWORK, 100)
    assert solve(Problem(network, 20, 3, 8, buffer_upper={3: 2})).status == "feasible"
    assert solve(Problem(network, 20, 3, 8, buffer_upper={2: 2})).status == "optimal"


@pytest.mark.parametrize("method", METHODS)
def test_a_deadlock_is_named_and_never_meets_a_target(method):
    network = Network.sample(1, [3, 3], [[0, 1], [0.5, 0]], 40, buffers=0)
    problem = Problem(network, np.inf, 1, 2)
    result = solve(problem, method=method)
    assert result.status == "unknown"
    assert all("deadlock" in each.message for each in (result, check(problem, 2), validate(problem, 2)))
    roomy = Problem(network, np.inf, 1, 16)
    assert simulate(network, solve(roomy, method=method).servers).system_time < np.inf


def test_a_study_takes_a_network():
    problem = Problem(Network.sample(stats.expon(), SERVICES, REWORK, 100), 20, 3, 8)
    table = compare_methods({"rework": problem}, {"deo": "deo"}).table
    assert table[["status", "objective", "flagged"]].values.tolist() == [
        ["optimal", solve(problem).objective, False]
    ]


def test_an_unreachable_target_is_proven_so():
    result = solve(Problem(Network.sample(stats.expon(), SERVICES, REWORK, 200), 5, 1, 9))
    assert result.status == "infeasible"
    assert "Service alone" in result.message


def test_what_a_network_cannot_have_is_refused():
    network = Network.sample(1, [1, 1], [[0, 1], [0, 0]], 10)
    with pytest.raises(InputError, match="stage_targets is for a Line"):
        Problem(network, 5, 1, 3, stage_targets=[2, 4])
    with pytest.raises(InputError, match="no shift for station 1"):
        Problem(network, 5, 1, 3, shifts=[(0, 0, 5)])
    with pytest.raises(InputError, match="one entry per shift"):
        Problem(network, 5, [1, 1], 3, shifts=[(0, 0, 5), (0, 5, 9), (1, 0, 9)])


def test_a_roster_found_on_a_budget_beats_tuned_erlang_c():
    problem = instances.emergency_department(days=4)
    rivals = erlang_c_staffings(problem)
    assert all(check(problem, servers).valid for servers in rivals["servers"])
    result = solve(problem, options={"simulations": 900})
    assert result.status == "feasible"
    assert result.bound < result.objective < rivals["cost"].min()
    assert result.to_frame().iloc[6].tolist() == ["doctor", 0, 480, result.servers[6]]


def test_on_one_steady_station_erlang_c_is_the_formula():
    network = Network.sample(stats.expon(scale=2), [stats.expon(scale=10)], [[0]], 20_000)
    rivals = erlang_c_staffings(Problem(network, 11, 1, 15)).query("averaged == 'changes of shift'")
    assert rivals["cost"].tolist() == [8] * 6
    waits = [jackson(0.5, [10], [[0]], [count]) - 10 for count in (8, 7)]
    assert rivals.query("standard == 'mean wait'")["level"].between(0.9 * waits[0], 1.1 * waits[1]).all()


def noisy(capacities, seed=0):
    return 12 / capacities[0] + np.random.default_rng(seed).normal(0, 0.1) - 0.5 * (seed == 0)


@pytest.mark.parametrize(("target", "status"), [(2.9, "optimal"), (0.1, "infeasible")])
def test_a_custom_proof_states_its_assumption(target, status):
    result = solve(CustomProblem(noisy, target, [1], [9]))
    assert result.status == status
    assert "assumes that the simulator is monotone" in result.message


def test_a_simulator_with_a_seed_is_validated_on_other_seeds():
    problem = CustomProblem(noisy, 2.9, [1], [9])
    found = validate(problem, solve(problem))
    assert (found.verdict, found.safe_servers.tolist()) == ("likely missed", [5])
    assert found.system_time.low < 3 < found.system_time.high
    assert solve(CustomProblem(lambda x, seed: noisy(x, seed), 2.9, [1], [9])).objective == 4
    with pytest.raises(InputError, match="no parameter named seed"):
        validate(CustomProblem(lambda x: 1, 2, [1], [9]), [1])
