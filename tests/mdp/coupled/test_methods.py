import dataclasses

import numpy as np
import pytest
from scipy.optimize import milp

import dsopt
from dsopt import InputError, mdp
from dsopt.mdp import instances
from tests.mdp.coupled import oracles

NO_EXACT = {"size_limit": 0, "runs": 30}
FEW = {"runs": 30}


@pytest.fixture(scope="module")
def queues():
    problem = oracles.three_queues()
    return problem, mdp.solve(problem, options=NO_EXACT)


def test_the_checked_values_of_the_waiting_list(queues):
    problem, raced = queues
    best = mdp.solve(problem)
    assert best.status == "optimal" and best.objective == pytest.approx(-134.034, abs=1e-3)
    assert mdp.check(problem, best).objective == pytest.approx(best.objective)
    published = mdp.solve(problem, method="lagrangian", options=FEW)
    assert published.bound == pytest.approx(-68.848, abs=1e-3)
    assert oracles.value_of(problem, published.policy) == pytest.approx(-141.027, abs=1e-3)
    assert oracles.value_of(problem, raced.policy) >= 1.02 * best.objective
    assert raced.status == "feasible" and best.objective < raced.bound < -90


@pytest.mark.parametrize("seed", range(8))
def test_no_bound_is_below_the_optimum_and_no_policy_breaks_a_capacity(seed):
    problem = oracles.random_problem(seed, resources=1 + seed % 3)
    optimum = oracles.optimum(problem)
    exact = mdp.solve(problem, method="exact")
    assert exact.status == "optimal" and exact.objective == pytest.approx(optimum)
    assert oracles.value_of(problem, exact.policy) == pytest.approx(optimum)
    assert mdp.solve_llp(problem).bound == pytest.approx(oracles.single_lp(problem))
    for method, options in (("myopic", FEW), ("lagrangian", FEW), ("auto", NO_EXACT)):
        result = mdp.solve(problem, method=method, options=options)
        assert oracles.value_of(problem, result.policy) <= optimum + 1e-9
        assert optimum <= result.bound + 1e-9


@pytest.mark.parametrize(
    "problem",
    [
        instances.waiting_list(longest=3),
        instances.ageing_list(queues=2, seed=1),
        instances.cancellations(types=2),
        instances.weekly_demand(queues=2, days=3, seed=3),
        instances.restless_bandit(arms=3),
    ],
)
def test_the_default_is_near_the_optimum_without_value_iteration(problem):
    optimum, result = oracles.optimum(problem), mdp.solve(problem, options=NO_EXACT)
    assert optimum - 0.02 * abs(optimum) <= oracles.value_of(problem, result.policy)
    assert optimum <= result.bound + 1e-9


def test_the_default_holds_its_own_on_a_larger_problem():
    problem = instances.restless_bandit(arms=30)
    rivals = {
        name: mdp.solve(problem, method=name, options=FEW).policy
        for name in ("auto", "lagrangian", "whittle")
    }
    assert (mdp.compare(problem, rivals, seed=1)["gain_low"] <= 0).all()


@pytest.mark.parametrize(("components", "resources"), [(1, 1), (6, 1), (6, 3), (25, 1), (25, 2)])
def test_a_decision_is_as_good_as_an_integer_programs(components, resources):
    for seed in range(6):
        problem = oracles.random_problem(seed, components, resources)
        policy = mdp.CoupledPolicy(problem, [part.reward for part in problem.components])
        state = [seed % len(part.reward) for part in problem.components]
        best = -milp(**oracles.knapsack_program(policy, state), options={"mip_rel_gap": 0}).fun
        for nodes in (None, 10**7):
            assert oracles.total_score(
                policy, state, policy.decide(state, node_limit=nodes)
            ) == pytest.approx(best)
        hasty = policy.decide(state, node_limit=0)
        used = sum(part.usage[x, u] for part, x, u in zip(problem.components, state, hasty, strict=True))
        assert np.all(used <= problem.capacity + 1e-9)


def test_the_whittle_indices_are_those_of_markovianbandit():
    with np.errstate():  # Importing it changes NumPy's settings.
        peer = pytest.importorskip("markovianbandit.whittle_computation")
    problem = instances.restless_bandit(arms=12, states=6, seed=4)
    policy = mdp.solve(problem, method="whittle", options=FEW).policy
    for part, scores in zip(problem.components, policy.scores, strict=True):
        _, indices = peer.compute_whittle_indices(*part.transition.swapaxes(0, 1), *part.reward.T, beta=0.9)
        assert scores[:, 1] == pytest.approx(indices)
    state = np.arange(12) % 6
    now = [scores[x, 1] for scores, x in zip(policy.scores, state, strict=True)]
    assert set(np.flatnonzero(policy.decide(state))) == set(np.argsort(now)[-4:])


def test_whittle_refuses_what_has_no_indices():
    # Alone, this arm rests in state 0 at a charge of 3, and works there at 6.
    moves = [[[0.1, 0.9, 0], [0.1, 0, 0.9]], [[0.2, 0, 0.8], [0.1, 0.9, 0]], [[0.6, 0.1, 0.3], [1, 0, 0]]]
    arm = mdp.TabularComponent([[0, 8], [0, 7], [0, 1]], moves, [[0, 1]] * 3)
    problem = mdp.CoupledProblem([instances.restless_bandit().components[0], arm], 1, discount=0.99)
    with pytest.raises(InputError, match=r"indexable components, and components\[1\] is not"):
        mdp.solve(problem, method="whittle")
    assert mdp.solve(problem, options=NO_EXACT).status == "feasible"
    with pytest.raises(InputError, match=r"components\[0\] has 7; use method 'auto'"):
        mdp.solve(instances.waiting_list(), method="whittle")
    with pytest.raises(InputError, match="takes a CoupledProblem"):
        mdp.solve(instances.booking(), method="whittle")


def test_both_simulators_give_the_same_runs():
    single = instances.cancellations(types=1).components[0]
    copies = mdp.CoupledProblem([single] * 3, 4)
    random = np.random.default_rng(0)
    together = np.triu(random.normal(size=(27, 27))) * (np.arange(27)[:, None] // 9 != np.arange(27) // 9)
    mixed = oracles.random_problem(1, components=12)
    for policy in (
        mdp.solve_llp(mixed).policy,
        mdp.CoupledPolicy(copies, [single.reward, single.reward, -single.reward]),
        mdp.CoupledPolicy(copies, [single.reward] * 3, together=10 * (together + together.T)),
    ):
        for start in (None, [0] * len(policy.scores)):
            size = {"periods": 15, "seed": 3, "start": start}
            compiled = mdp.evaluate(policy.problem, policy, runs=3, node_limit=10_000, **size)
            plain = [mdp.play(policy.problem, policy, run=run, **size).total for run in range(3)]
            assert compiled.totals == pytest.approx(plain)


def test_a_simulated_value_is_near_the_exact_one(queues):
    problem, result = queues
    score = mdp.evaluate(problem, result.policy, runs=3000)
    assert score.value.low < oracles.value_of(problem, result.policy) < score.value.high
    assert 0.5 < score.by_resource().loc[0, "utilisation"] <= 1
    table = mdp.compare(problem, {"a": result.policy, "b": mdp.solve_llp(problem)}, runs=500)
    assert table.loc["b", "gain_high"] < 0
    with pytest.raises(InputError, match="no types of request"):
        score.by_type()


def test_a_decision_is_explained_by_its_prices():
    arm = mdp.TabularComponent([[0, 1], [0, 3], [0, 7]], np.full((3, 2, 3), 1 / 3), [[0, 2]] * 3)
    problem = mdp.CoupledProblem([arm] * 3, 3)
    for method in ("myopic", "exact"):
        table = mdp.solve(problem, method=method, options=FEW).policy.explain([0, 1, 2]).xs(1, level="action")
        # One more unit would serve half of the second arm.
        assert table["price"].tolist() == pytest.approx([1.5] * 3)
        assert table["net"].tolist() == pytest.approx([-2, 0, 4])
        assert table["chosen"].tolist() == [False, False, True]


def test_exact_names_the_size_that_it_refuses():
    with pytest.raises(InputError, match=r"about 10\^60 joint states"):
        mdp.solve(instances.restless_bandit(arms=100), method="exact")
    with pytest.raises(InputError, match=r"1,024 joint states.*size_limit of 2,000"):
        mdp.solve(instances.restless_bandit(), method="exact", options={"size_limit": 2000})


def machine(repair_allowed):
    """Running earns most, but may break it for good, and then it needs 3 units."""
    transition = [[[0.5, 0.5], [1, 0]], [[0, 1], [0, 1]]]
    allowed = [[1, repair_allowed], [1, 0]]
    return mdp.TabularComponent(
        [[5, 1], [5, 0]], transition, [[0, 0], [3, 0]], allowed=allowed, weights=[1, 0]
    )


def test_a_state_in_which_no_action_fits_is_named():
    idle = mdp.TabularComponent([[0]], [[[1]]], [[0]])
    named = r"components\[1\] needs at least 3 in its state 1"
    avoidable = mdp.CoupledProblem([idle, machine(True)], 2, discount=0.5)
    best, greedy = mdp.solve(avoidable), mdp.solve(avoidable, method="myopic")
    assert best.status == "optimal" and best.objective == pytest.approx(2)
    assert greedy.status == "unknown" and "components[1] needs" in greedy.message and greedy.to_frame().empty
    assert not mdp.check(avoidable, greedy).valid
    for policy in (best.policy, greedy.policy):
        with pytest.raises(InputError, match=named):
            policy.decide([0, 1])
    with pytest.raises(InputError, match=named):
        mdp.evaluate(avoidable, greedy.policy)
    for method, capacity in (("exact", 2), ("lagrangian", 0.5), ("auto", -1)):
        doomed = mdp.solve(mdp.CoupledProblem([idle, machine(False)], capacity, discount=0.5), method=method)
        assert doomed.status == "infeasible" and "needs at least" in doomed.message


@pytest.mark.parametrize(
    ("decision", "message"),
    [
        ([0, 3, 0], r"components[1] the action 3 in its state 2; it must be one of 0, 1, 2"),
        ([0, 0.5, 0], "components[1] the action 0.5"),
        ([0, 0], "a list of 3 actions"),
        (None, "a list of 3 actions"),
        ([0, 0, 2], "uses 6 of resource 0, against a capacity of 5"),
    ],
)
def test_a_bad_decision_is_named(queues, decision, message):
    checked = mdp.check(queues[0], lambda state: decision)
    assert not checked.valid and message in checked.message


@pytest.mark.parametrize("method", mdp.COUPLED_METHODS)
def test_a_time_limit_still_gives_a_policy_and_a_true_bound(method):
    problem = instances.restless_bandit(arms=3, states=3)
    result = mdp.solve(problem, method=method, time_limit=0)
    assert result.status == "feasible" and result.timed_out and result.bound >= oracles.optimum(problem)
    assert mdp.check(problem, result, runs=2).valid


def test_results_are_saved_and_compared(tmp_path):
    problem = instances.cancellations(types=2)
    for options in ({}, NO_EXACT):
        result = mdp.solve(problem, options=options)
        dsopt.save(result, tmp_path / "result.dsopt")
        loaded = dsopt.load(tmp_path / "result.dsopt")
        assert loaded.to_frame().equals(result.to_frame())
        assert mdp.check(problem, loaded, runs=5) == mdp.check(problem, result, runs=5)
    bandit = dataclasses.replace(instances.restless_bandit(arms=3), discount=0.5)
    methods = {"exact": "exact", "whittle": "whittle", "rest": lambda problem: lambda state: [0, 0, 0]}
    table = dsopt.compare_methods({"bandit": bandit}, methods, time_limit=None, progress=False).table
    assert table.set_index("method")["gap_to_best"].idxmax() == "rest"
