"""Approximate policy iteration with a value for each two components' states together.

A sum of the components' own values cannot say that a long queue costs more when another is long too. With few
components that matters, so this adds Σ_{i<j} w_ij(x_i, x_j), and fits it by LSTD as in `fitting.py`. The components
move independently, so the expected w_ij in the next period is p_i' w_ij p_j, where p holds the chances of their moves.
"""

import itertools
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from dsopt.arguments import Floats, Ints
from dsopt.mdp.coupled.fitting import solve_lstd
from dsopt.mdp.coupled.policy import CoupledPolicy, greedy_policy, joint_scores
from dsopt.mdp.coupled.problem import CoupledProblem, is_tabular, tabular_components
from dsopt.mdp.coupled.tables import flat_values, tables_of, transitions

# The fit solves a dense system in the weights, and a decision looks at every two options.
_MOST_WEIGHTS = 2000
_MOST_COMPONENTS = 12
_MOST_PAIRS = 2000
_ROWS_AT_ONCE = 2000


def can_pair(problem: CoupledProblem) -> bool:
    if not (2 <= len(problem.components) <= _MOST_COMPONENTS and is_tabular(problem)):
        return False
    tables = tables_of(problem)
    sizes = np.diff(tables.first_state)[tables.table]
    weights = (sizes.sum() ** 2 - sizes @ sizes) // 2
    return weights <= _MOST_WEIGHTS and tables.copies[tables.state].sum() <= _MOST_PAIRS


class PairedValues:
    """The components' own values `terms`, which stay as they are, and the weights w that are added to them."""

    def __init__(self, problem: CoupledProblem, terms: list[Floats]) -> None:
        self._problem = problem
        self._tables = tables = tables_of(problem)
        self._scores = greedy_policy(problem, terms).scores
        self._sizes = np.diff(tables.first_state)[tables.table]
        self._couples = list(itertools.combinations(range(len(self._sizes)), 2))
        self._firsts = np.cumsum([0, *(self._sizes[i] * self._sizes[j] for i, j in self._couples)])
        self._weights = np.zeros(self._firsts[-1])
        self.size = len(self._weights)
        self._chances = transitions(tables).toarray()
        own = flat_values(tables, terms)
        self._own_error = tables.reward + problem.discount * self._chances @ own - own[tables.state]

    def _features(self, taken: Ints) -> tuple[sp.csr_array, Floats]:
        """For periods with these pairs, the indicators of each two states, and their drift."""
        first_states = self._tables.first_state[self._tables.table]
        states = self._tables.state[taken] - first_states
        chances = [
            self._chances[pairs, first : first + size]
            for pairs, first, size in zip(taken.T, first_states, self._sizes, strict=True)
        ]
        columns = np.column_stack(
            [
                first + states[:, i] * self._sizes[j] + states[:, j]
                for (i, j), first in zip(self._couples, self._firsts, strict=False)
            ]
        )
        ahead = [
            (chances[i][:, :, None] * chances[j][:, None]).reshape(len(taken), -1) for i, j in self._couples
        ]
        drift = -self._problem.discount * np.hstack(ahead)
        drift[np.arange(len(taken))[:, None], columns] += 1
        rows = np.arange(0, columns.size + 1, columns.shape[1])
        return sp.csr_array((np.ones(columns.size), columns.ravel(), rows), drift.shape), drift

    def refit(self, taken: Ints, weight: Floats) -> None:
        """Fit w to simulated periods: the pairs `taken` in each, and its `weight`."""
        taken, which = np.unique(taken, axis=0, return_inverse=True)
        weight = np.bincount(which.ravel(), weight) / weight.sum()
        # The last row is that of a constant feature, and the last column holds the errors.
        moments = np.zeros((len(self._weights) + 1,) * 2)
        means = np.zeros(len(self._weights))
        for first in range(0, len(taken), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            now, drift = self._features(taken[rows])
            error = self._own_error[taken[rows]].sum(axis=1) - drift @ self._weights
            weighted = weight[rows, None] * np.column_stack([drift, error])
            moments[:-1] += now.T @ weighted
            moments[-1] += weighted.sum(axis=0)
            means += now.T @ weight[rows]
        self._weights += solve_lstd(moments, means, np.ones(len(means)))

    def policy(self) -> CoupledPolicy:
        ends = np.cumsum([0, *self._sizes])
        together = np.zeros((ends[-1], ends[-1]))
        for (i, j), block in zip(self._couples, np.split(self._weights, self._firsts[1:-1]), strict=True):
            together[ends[i] : ends[i + 1], ends[j] : ends[j + 1]] = block.reshape(self._sizes[i], -1)
        return CoupledPolicy(self._problem, self._scores, together=together + together.T)

    def errors(self) -> Callable[[Ints], Floats]:
        """A function from the pairs taken in some periods to each period's error in Bellman's equation."""
        policy = self.policy()
        tables = self._tables
        assert policy.together is not None
        parts = tabular_components(self._problem, "together")
        # Here every component has its own numbers for its states and pairs, even if it is a copy.
        first_states = np.cumsum([0, *self._sizes[:-1]])
        states = np.concatenate(
            [first + part.allowed.nonzero()[0] for first, part in zip(first_states, parts, strict=True)]
        )
        ahead = joint_scores(policy, [part.transition[part.allowed] for part in parts])
        joint = ahead - policy.together[np.ix_(states, states)]
        shift = np.searchsorted(states, first_states) - tables.first_pair[tables.first_state[tables.table]]
        ones, others = np.transpose(self._couples)

        def of(taken: Ints) -> Floats:
            own = taken + shift
            return self._own_error[taken].sum(axis=1) + joint[own[:, ones], own[:, others]].sum(axis=1)

        return of
