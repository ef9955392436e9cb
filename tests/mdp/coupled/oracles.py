"""Plain versions of what `mdp.coupled` does, which share no code with it."""

import itertools
from functools import reduce

import numpy as np
import scipy.sparse as sp
from scipy import optimize, stats

from dsopt import mdp


def three_queues(**keywords):
    """A waiting list whose optimum is -134.034. Jobs that find a queue full are lost at no cost."""

    def queue(arrivals, units, hold, leave, penalty):
        left = np.arange(9)[:, None] - np.arange(9)
        transition = np.zeros((9, 9, 9))
        for length, served in np.argwhere(left >= 0):
            staying = stats.binom.pmf(np.arange(9), left[length, served], 1 - leave)
            for jobs, chance in enumerate(np.convolve(staying, arrivals)):
                transition[length, served, min(jobs, 8)] += chance
        reward, usage = -(hold + leave * penalty) * left, np.tile(units * np.arange(9), (9, 1))
        return mdp.TabularComponent(
            reward, transition, usage, allowed=left >= 0, weights=np.eye(9)[2], **keywords
        )

    data = [
        ([0.2, 0.4, 0.4], 1, 1, 0.05, 10),
        ([0.3, 0.4, 0.3], 2, 2, 0.3, 25),
        ([0.5, 0.3, 0.2], 3, 6, 0.1, 15),
    ]
    return mdp.CoupledProblem([queue(*row) for row in data], 5, discount=0.9)


def random_problem(seed, components=3, resources=2):
    """Uneven shapes, missing actions, fractional and negative usage. Action 0 uses nothing."""
    random = np.random.default_rng(seed)
    parts = []
    for _ in range(components):
        states, actions = random.integers(1, 4), random.integers(2, 5)
        usage = random.integers(-1, 8, (states, actions, resources)) / 10
        allowed = random.random((states, actions)) < 0.8
        usage[:, 0], allowed[:, 0] = 0, True
        reward = random.normal(size=(states, actions)) + 4 * usage.sum(axis=2)
        transition = random.dirichlet(np.full(states, 0.4), (states, actions))
        weights = random.dirichlet(np.ones(states))
        parts.append(mdp.TabularComponent(reward, transition, usage, allowed=allowed, weights=weights))
    capacity = np.round(random.uniform(0.1, 0.3, resources) * components, 1)
    return mdp.CoupledProblem(parts, capacity, discount=random.uniform(0.5, 0.92))


def joint_states(problem):
    return list(itertools.product(*(range(len(part.reward)) for part in problem.components)))


def fitting_actions(problem, state):
    parts = problem.components
    for actions in itertools.product(
        *(np.flatnonzero(p.allowed[x]) for p, x in zip(parts, state, strict=True))
    ):
        if np.all(
            sum(p.usage[x, u] for p, x, u in zip(parts, state, actions, strict=True))
            <= problem.capacity + 1e-9
        ):
            yield actions


def _row(problem, state, actions):
    taken = list(zip(problem.components, state, actions, strict=True))
    chances = reduce(np.multiply.outer, [part.transition[x, u] for part, x, u in taken])
    return sum(part.reward[x, u] for part, x, u in taken), chances.ravel()


def _start(problem):
    return reduce(np.kron, [part.weights for part in problem.components])


def optimum(problem):
    """Value iteration with a row for every joint state and every joint action that fits there."""
    listed = [[_row(problem, x, u) for u in fitting_actions(problem, x)] for x in joint_states(problem)]
    first = np.cumsum([0, *map(len, listed)])[:-1]
    rewards, chances = zip(*itertools.chain(*listed), strict=True)
    rewards, chances = np.array(rewards), sp.csr_array(np.array(chances))
    values = np.zeros(len(listed))
    for _ in range(int(np.log(1e-13) / np.log(problem.discount))):
        values = np.maximum.reduceat(rewards + problem.discount * (chances @ values), first)
    return _start(problem) @ values


def value_of(problem, policy):
    """A policy's exact value. It must keep within the capacity in every state that it can reach."""
    states, start = joint_states(problem), _start(problem)
    reached, rows = list(np.flatnonzero(start)), []
    seen = set(reached)
    for place in reached:
        actions = policy.decide(states[place])
        taken = list(zip(problem.components, states[place], actions, strict=True))
        assert all(part.allowed[x, u] for part, x, u in taken)
        assert np.all(sum(part.usage[x, u] for part, x, u in taken) <= problem.capacity + 1e-9)
        rows.append(_row(problem, states[place], actions))
        reached += sorted(set(np.flatnonzero(rows[-1][1])) - seen)
        seen.update(reached[len(seen) :])
    rewards, chances = map(np.array, zip(*rows, strict=True))
    return start[reached] @ np.linalg.solve(
        np.eye(len(reached)) - problem.discount * chances[:, reached], rewards
    )


def single_lp(problem):
    """The LLP's value from one linear program in HiGHS, with a variable for every state."""
    parts, discount = problem.components, problem.discount
    drifts = [
        sp.csr_array((np.eye(len(p.reward))[:, None] - discount * p.transition)[p.allowed]) for p in parts
    ]
    rows = sp.hstack(
        [sp.csr_array(np.concatenate([p.usage[p.allowed] for p in parts])), sp.block_diag(drifts)]
    )
    cost = np.concatenate([problem.capacity / (1 - discount), *(p.weights for p in parts)])
    bounds = [(0 if column < len(problem.capacity) else None, None) for column in range(len(cost))]
    return optimize.linprog(
        cost, -rows, -np.concatenate([p.reward[p.allowed] for p in parts]), bounds=bounds
    ).fun


def knapsack_program(policy, state):
    """The arguments of `scipy.optimize.milp` for one decision. Its value is the total score, negated."""
    taken = list(zip(policy.problem.components, policy.scores, state, strict=True))
    scores = [table[x, part.allowed[x]] for part, table, x in taken]
    usage = np.concatenate([part.usage[x, part.allowed[x]] for part, _, x in taken])
    one_each = sp.block_diag([np.ones((1, len(row))) for row in scores], format="csr")
    rows = [
        optimize.LinearConstraint(one_each, 1, 1),
        optimize.LinearConstraint(usage.T, ub=policy.problem.capacity),
    ]
    return {"c": -np.concatenate(scores), "constraints": rows, "integrality": 1, "bounds": (0, 1)}


def total_score(policy, state, actions):
    return sum(table[x, u] for table, x, u in zip(policy.scores, state, actions, strict=True))
