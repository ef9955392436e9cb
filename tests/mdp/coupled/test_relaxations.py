import dataclasses
import itertools
from functools import reduce

import numpy as np
import pytest

from dsopt import InputError, mdp
from tests.mdp.oracles import known_case, type_moves


def joint_value(problem):
    """The optimal value from all-new machines, by value iteration on the product space."""
    parts, choices = problem.components, []
    for actions in itertools.product((0, 1), repeat=len(parts)):
        if sum(actions) <= problem.capacity[0]:
            taken = list(zip(parts, actions, strict=True))
            reward = reduce(np.add.outer, [part.reward[:, action] for part, action in taken]).ravel()
            choices.append((reward, reduce(np.kron, [part.transition[:, action] for part, action in taken])))
    values = np.zeros(len(choices[0][0]))
    for _ in range(200):
        values = np.max([reward + problem.discount * moves @ values for reward, moves in choices], axis=0)
    return values[0]


def with_parts(problem, **changes):
    return dataclasses.replace(
        problem, components=[dataclasses.replace(p, **changes) for p in problem.components]
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_relaxations_nest(seed):
    problem = mdp.instances.repair_shop(machines=4, levels=3, seed=seed)
    llp, allp = mdp.solve_llp(problem), mdp.solve_allp(problem)
    assert joint_value(problem) <= llp.bound <= allp.bound + 1e-6
    assert np.all(allp.history["lower"] <= allp.bound + 1e-6) and np.all(
        allp.history["upper"] >= allp.bound - 1e-3
    )
    # Indicator functions can express any value function.
    full = mdp.solve_allp(with_parts(problem, basis=np.eye(3)), signed=True)
    assert full.converged and full.bound == pytest.approx(llp.bound)
    assert llp.decide([2, 2, 2, 2]).sum() == 1


def test_the_llp_is_exact_when_the_link_is_slack():
    problem = mdp.instances.repair_shop(machines=2, crews=2)
    assert mdp.solve_llp(problem).bound == pytest.approx(joint_value(problem))


def test_a_researchers_own_pricing_gives_the_papers_allp():
    problem = known_case("admission")

    def component(kind, most):
        pairs = []
        for row in itertools.product(
            range(problem.most_arrivals[kind] + 1), range(most + 1), range(kind + 1)
        ):
            for _, profit, held, following in type_moves(problem, kind, row):
                if held[0] <= most:
                    expected = sum(chance * np.array(after) for after, chance in following.items())
                    pairs.append(mdp.StateAction(profit, held[0] * problem.usage[kind], row, expected))

        def pricing(prices, weights, discount):
            return max(
                pairs,
                key=lambda p: p.reward - prices @ p.usage - weights @ (p.basis - discount * p.next_basis),
            )

        return mdp.BasisComponent(np.zeros(3), pricing)

    coupled = mdp.CoupledProblem([component(0, 3), component(1, 1)], problem.capacity)
    assert mdp.solve_allp(coupled).bound == pytest.approx(123.18625)
    stopped = mdp.solve_allp(coupled, time_limit=0)
    assert not stopped.converged and stopped.bound >= 123.18625
    with pytest.raises(InputError, match="TabularComponent"):
        mdp.solve_llp(coupled)


def test_bad_components_are_refused():
    problem = mdp.instances.repair_shop(levels=2)
    with pytest.raises(InputError, match=r"sum of transition\[0, 0\] is 0.8"):
        with_parts(problem, transition=np.full((2, 2, 2), 0.4))
    with pytest.raises(InputError, match="has no basis"):
        mdp.solve_allp(with_parts(problem, basis=None))
    with pytest.raises(InputError, match=r"state\[3\] is 2"):
        mdp.solve_llp(problem).decide([0, 0, 0, 2])
    for solve in (mdp.solve_llp, mdp.solve_allp):
        with pytest.raises(InputError, match="unbounded"):
            solve(with_parts(problem, usage=np.ones((2, 2))))
