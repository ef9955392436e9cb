"""Components that are too large to list."""

import dataclasses
import itertools

import numpy as np
import pytest

from dsopt import DsoptWarning, InputError, mdp
from dsopt.mdp import instances
from tests.mdp.coupled import oracles

FEW = {"runs": 4, "periods": 10}


def with_second(problem, **changes):
    first, second = problem.components
    return dataclasses.replace(problem, components=[first, dataclasses.replace(second, **changes)])


@pytest.fixture(scope="module")
def small():
    return instances.ageing_list(queues=2, listed=False, discount=0.7)


def test_the_ageing_lists_pricing_is_the_true_maximum():
    part = instances.ageing_list(queues=1, ages=4, listed=False).components[0]
    pairs = [pair for state in itertools.product(range(3), repeat=4) for pair in part.actions(state).values()]
    random = np.random.default_rng(0)
    for _ in range(30):
        prices, weights = random.exponential(10, 1), random.normal(20, 40, 4)
        found, *others = (
            pair.reward - prices @ pair.usage - weights @ (pair.basis - 0.9 * pair.next_basis)
            for pair in [part.pricing(prices, weights, 0.9), *pairs]
        )
        assert found == pytest.approx(max(others))


def test_they_agree_with_the_same_queues_listed(small):
    listed = instances.ageing_list(queues=2, discount=0.7)
    optimum = oracles.optimum(listed)
    mixed = dataclasses.replace(small, components=[small.components[0], listed.components[1]])
    for problem in (small, mixed):
        result = mdp.solve(problem, options={"runs": 100})

        class Numbered:
            def decide(self, state, problem=problem, policy=result.policy):
                return policy.decide(
                    [divmod(state[0], 3), divmod(state[1], 3) if problem is small else state[1]]
                )

        value = oracles.value_of(listed, Numbered())
        assert result.evaluation.value.low < value < result.evaluation.value.high
        assert 1.1 * optimum < value <= optimum + 1e-9 and optimum <= result.bound


def test_a_problem_with_ten_to_the_twenty_states_in_each_component():
    problem = instances.ageing_list(queues=2, ages=20, most_arrivals=9, listed=False, load=1.5)
    result = mdp.solve(problem, method="lagrangian", options=FEW)
    assert result.status == "feasible" and result.bound < 0 and mdp.check(problem, result, **FEW).valid
    run = mdp.play(problem, result.policy, periods=30)
    assert run.states.shape == (30, 2) and any(sum(state[2:]) for state in run.states[-1])
    assert result.policy.explain(run.states[-1])["chosen"].sum() == 2

    class Idle:
        def decide(self, state):
            return [0, 0]

    # Both policies meet the same new jobs.
    idle = mdp.play(problem, Idle(), periods=30)
    assert [state[0] for state in run.states.flat] == [state[0] for state in idle.states.flat]
    with pytest.raises(InputError, match=r"components\[0\] is too large to list"):
        mdp.solve(problem, method="exact")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"move": lambda state, action, random: [0, 0]},
            r"components\[1\] is in the state \[0, 0\].*hashable",
        ),
        (
            {"move": lambda state, action, random: None},
            r"actions of components\[1\] failed in the state None",
        ),
        ({"move": lambda state, action, random: 1 / 0}, r"move of components\[1\].*ZeroDivisionError"),
        ({"actions": lambda state: {}}, r"components\[1\].*one or more actions"),
        ({"actions": lambda state: {0: mdp.StateAction(0, 0, 0, 0)}}, r"components\[1\].*1 basis functions"),
        ({"actions": lambda state: {0: mdp.StateAction(np.nan, 0, 0, 0)}}, r"components\[1\].*reward is NaN"),
        ({"actions": None, "move": None, "initial": None}, r"components\[1\] cannot be decided or simulated"),
        ({"move": None}, "go together"),
    ],
)
def test_a_fault_in_a_users_function_names_the_component(small, changes, message):
    with pytest.raises(InputError, match=message):
        mdp.solve(with_second(small, **changes), method="lagrangian", options=FEW)


def test_a_pricing_that_misses_the_maximum_gives_no_bound(small):
    worst = small.components[1].actions((2, 2))[0]
    result = mdp.solve(
        with_second(small, pricing=lambda *_: dataclasses.replace(worst, basis=[0, 0], next_basis=[0, 0])),
        method="myopic",
        options=FEW,
    )
    assert result.bound is None and "pricing of components[1]" in result.message


def test_the_papers_sign_restriction_is_reported_where_it_spoils_the_fit():
    length = np.arange(9.0)[:, None]
    with pytest.warns(DsoptWarning, match=r"components\[0\] and 2 more are 0.*signed=True"):
        useless = mdp.solve_allp(oracles.three_queues(basis=length))
    assert useless.bound == 0 and "signed=True" in useless.message
    signed = mdp.solve_allp(oracles.three_queues(basis=length), signed=True)
    negated = mdp.solve_allp(oracles.three_queues(basis=-length))
    assert negated.bound == pytest.approx(signed.bound) and signed.bound < -10
    assert not signed.message and not negated.message


def test_solve_names_its_own_remedy_for_the_sign(small):
    queue = dataclasses.replace(oracles.three_queues(basis=np.arange(9.0)[:, None]).components[2])
    problem = dataclasses.replace(small, components=[small.components[0], queue])
    with pytest.warns(DsoptWarning, match="options={'signed': True}"):
        assert "'signed'" in mdp.solve(problem, method="lagrangian", options=FEW).message
