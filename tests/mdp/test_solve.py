import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from dsopt import InputError, mdp
from dsopt.mdp.auto import tuning
from tests.mdp.oracles import FAMILIES, NO_EXACT, bellman_value, known_case, small_case

SIGN = {"admission": 1, "booking": -1}


@pytest.mark.parametrize(
    ("family", "exact", "allp"), [("admission", 75.062798, 123.18625), ("booking", 34.545369, 9.3)]
)
def test_known_values(family, exact, allp):
    problem = known_case(family)
    result = mdp.solve(problem, method="exact")
    assert (result.status, result.objective) == ("optimal", pytest.approx(exact, abs=1e-6))
    assert mdp.allp_value(problem) == pytest.approx(allp)
    history = mdp.solve(problem, method="lagrangian", options={"weights": "empty", "tolerance": 0}).history
    assert history.iloc[-1][["lower", "upper"]].tolist() == pytest.approx([allp, allp])
    simulated = mdp.evaluate(problem, result.policy, runs=150, periods=40).value
    assert simulated.mean == pytest.approx(exact, abs=simulated.high - simulated.low)
    assert "<table" in result._repr_html_()
    assert result.policy.explain([[1, 0, 0], [1, 0, 0]]).prices[1, 0] > 0


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(8))
def test_exact_is_optimal_and_the_bounds_bracket_it(family, seed):
    problem, sign = small_case(family, seed), SIGN[family]
    exact, best = mdp.solve(problem, method="exact"), bellman_value(problem)
    assert exact.objective == pytest.approx(best, abs=1e-6)
    assert bellman_value(problem, exact.policy.decide) == pytest.approx(best, abs=1e-6)
    result = mdp.solve(problem, method="lagrangian", options={"runs": 60, "perfect_information": True})
    chain = [bellman_value(problem, result.policy.decide), best, result.bound, mdp.allp_value(problem)]
    assert np.all(sign * np.diff(chain) >= -1e-6)
    foresight = result.perfect_information
    assert sign * (foresight.mean - best) >= foresight.low - foresight.high - 1e-6
    assert result.status == "feasible" and "estimate" in result.message
    assert "statistical estimate" in repr(result)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("weights", ["empty", "midpoint", "uniform", "steady"])
def test_the_compact_program_equals_constraint_generation(family, weights):
    larger = getattr(mdp.instances, family)(types=3, resources=2, seed=1)
    for problem in [*(small_case(family, seed) for seed in range(6)), larger]:
        options = {"weights": weights, "tolerance": 0, "runs": 2}
        history = mdp.solve(problem, method="lagrangian", options=options).history
        value = mdp.allp_value(problem, weights=weights)
        rounding = 1e-6 * (1 + abs(value))
        assert np.all(history["lower"] <= value + rounding) and np.all(history["upper"] >= value - rounding)
        assert history["upper"].iloc[-1] - history["lower"].iloc[-1] <= 10 * rounding


def test_perfect_information_is_exact_when_nothing_is_random():
    problem = mdp.BookingProblem([[0, 0, 0, 1]], 1, 2, [[0, 1]], 5)
    exact = mdp.solve(problem, method="exact").objective
    assert mdp.perfect_information_bound(problem, runs=2, periods=90).mean == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(("family", "least"), [("admission", 4), ("booking", 25)])
def test_auto_beats_myopic_on_the_test_bed(family, least):
    sets = [{"resources": 1}, {"resources": 2}]
    results = mdp.experiments.run_test_bed(
        family, methods=["myopic", "auto"], sets=sets, instances=4, runs=40
    )
    assert mdp.experiments.set_means(results).loc["average", "auto gain %"] > least


def test_auto_keeps_myopic_when_its_prices_lose(monkeypatch):
    monkeypatch.setattr(tuning._Track, "race", lambda self, candidates, runs: np.full((1, 1), 1e6))
    result = mdp.solve(known_case("admission", durations=[[0.5, 0.5]] * 2), options=NO_EXACT)
    assert not result.policy.prices.any() and "myopic" in result.message


@pytest.mark.parametrize("family", FAMILIES)
def test_exact_lists_only_reachable_states_when_capacity_is_ample(family):
    problem = known_case(family, capacity=10**6)
    result = mdp.solve(problem, method="exact")
    assert result.objective == pytest.approx(bellman_value(problem), abs=1e-6)
    assert result.policy.explain([[1, 1, 0], [1, 0, 0]], node_limit=None).proven
    # A calendar inherited from elsewhere may be fuller than any that the policy would make.
    for held, placed in ((50, 1), (10**6 - 1, 0)):
        columns = [held, held] if family == "booking" else [held, 0]
        inherited = result.policy.explain([[0, *columns], [1, 0, 0]])
        assert not inherited.proven and inherited.booked.sum() == placed


def test_the_message_owns_up_to_a_moved_objective_and_an_empty_bound():
    steady = mdp.BookingProblem([[0, 0, 0, 1]], 1, 2, [[0]], 5)
    moved = mdp.solve(steady, method="myopic", options={"periods": 4})
    assert moved.evaluation.value.mean < moved.objective == moved.bound
    assert "past the bound" in moved.message
    bursts = mdp.solve(mdp.BookingProblem([[0.7, 0, 0, 0.3]], 1, 2, [[0]], 5), method="myopic")
    assert bursts.bound == 0 and "bound of 0" in bursts.message and "past the bound" not in bursts.message


@pytest.mark.parametrize("family", FAMILIES)
def test_exact_refuses_a_large_problem_and_gives_its_size(family):
    with pytest.raises(
        InputError, match=r"size_limit=2,000,000 .* multiply to \d.*e\+\d+ states. Use 'auto'"
    ):
        mdp.solve(getattr(mdp.instances, family)(types=15), method="exact")


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("method", mdp.METHODS)
def test_no_time_still_gives_a_policy_and_a_bound(family, method):
    problem = known_case(family)
    result = mdp.solve(problem, method=method, time_limit=0)
    assert result.status == "feasible" and "time limit" in result.message and result.timed_out
    assert result.bound == pytest.approx(mdp.allp_value(problem, signed=True))
    assert result.policy.decide([[0, 0, 0], [1, 0, 0]]).sum() == 1


def test_ctrl_c_returns_the_best_policy_so_far(monkeypatch):
    variations = tuning._variations

    def press(*arguments):
        signal.raise_signal(signal.SIGINT)
        return variations(*arguments)

    monkeypatch.setattr(tuning, "_variations", press)
    result = mdp.solve(mdp.instances.booking(types=10))
    assert result.status == "feasible" and "Interrupted" in result.message
    assert result.policy.prices.any()


@pytest.mark.parametrize("method", mdp.METHODS)
def test_units_do_not_matter(method):
    options = NO_EXACT if method == "auto" else None
    money, size = 2.0**-30, 2.0**25
    base = known_case("booking")
    changes = {name: money * getattr(base, name) for name in ("delay_cost", "reject_cost")}
    changes |= {name: size * getattr(base, name) for name in ("usage", "capacity")}
    plain, scaled = (
        mdp.solve(p, method=method, options=options) for p in (base, known_case("booking", **changes))
    )
    assert [scaled.objective / money, scaled.bound / money] == pytest.approx([plain.objective, plain.bound])


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "changes",
    [{"capacity": 0}, {"capacity": 9}, {"reject_cost": 0}, {"arrivals": [[1], [1]]}, {"discount": 0.01}],
)
def test_edge_cases(family, changes):
    problem = known_case(family, **changes)
    best = mdp.solve(problem, method="exact").objective
    for method, options in (("myopic", None), ("lagrangian", None), ("auto", NO_EXACT)):
        result = mdp.solve(problem, method=method, options=options)
        assert SIGN[family] * (result.bound - best) >= -1e-7
        assert np.isfinite(result.objective) and result.to_frame().shape[0] == 2


def test_a_seed_repeats_in_a_worker_thread():
    problem = mdp.instances.booking(types=3, days=4)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(mdp.solve, problem).result().objective == mdp.solve(problem).objective


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "lagrange"}, "Did you mean 'lagrangian'"),
        ({"options": {"weights": "empty"}}, "unknown key 'weights'"),
        ({"method": "lagrangian", "options": {"weights": "full"}}, "weights is 'full'"),
        ({"method": "lagrangian", "options": {"weights": [[1, 9, 0], [0, 0, 0]]}}, r"weights\[0, 1\] is 9"),
        ({"options": {"runs": 0}}, "runs is 0"),
        ({"solver": "SCIP"}, "solver is 'SCIP'"),
    ],
)
def test_bad_settings_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        mdp.solve(known_case("booking"), **arguments)
