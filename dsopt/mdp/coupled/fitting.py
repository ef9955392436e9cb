"""Approximate policy iteration: fit Σ_i v_i to a policy's own simulated future, and act on it.

The relaxation's v_i suppose that capacity can always be bought at one price. Under a real policy it runs out, and
the more so when many components are in bad states at once. Least-squares temporal differences (LSTD) find the v_i
whose error in Bellman's equation, on the periods that the policy really meets, is uncorrelated with each *feature*.
The features are the basis functions, or for a tabular component an indicator of each state.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from dsopt.arguments import Floats, Ints
from dsopt.mdp.coupled.evaluate import steps
from dsopt.mdp.coupled.policy import CoupledPolicy
from dsopt.mdp.coupled.problem import (
    CoupledProblem,
    NoActionFitsError,
    TabularComponent,
    is_tabular,
    options_in,
)
from dsopt.mdp.coupled.scoring import Runner, Setting
from dsopt.mdp.coupled.tables import flat_values, tables_of, transitions
from dsopt.solvers.limits import Limits

# The linear system is dense, so it is kept to this many features.
MOST_FEATURES = 1500
# A feature that the runs hardly touch stays near its old value. This is the pull, as a share of all the weight.
_PULL = 1e-5
# For each ordinary run, a short one starts from random states, so that states which the policy avoids get a value.
_STRAY_PERIODS = 3
# The weight of such a run against an ordinary one: just enough for that, or most of the fit.
FEW_STRAYS = 0.1
MOSTLY_STRAYS = 20.0


class Sample(NamedTuple):
    """A row for each simulated period."""

    now: sp.csr_array  # The features.
    ahead: sp.csr_array  # Their expected values in the next period.
    reward: Floats
    weight: Floats


def feature_count(problem: CoupledProblem) -> int:
    if is_tabular(problem):
        return len(tables_of(problem).weights)
    return sum(
        len(p.reward) if isinstance(p, TabularComponent) else len(p.basis_means) for p in problem.components
    )


def sample_of(
    problem: CoupledProblem, policy: CoupledPolicy, setting: Setting, runs: range, limits: Limits
) -> Sample | None:
    """None if the limits stop the simulation."""
    if not is_tabular(problem):
        return _plain_sample(problem, policy, setting, runs, limits)
    if (visited := visited_pairs(problem, policy, setting, runs, limits, FEW_STRAYS)) is None:
        return None
    taken, weight = visited
    tables = tables_of(problem)
    rows = np.arange(0, taken.size + 1, taken.shape[1])
    now = sp.csr_array(
        (np.ones(taken.size), tables.state[taken].ravel(), rows), (len(taken), len(tables.weights))
    )
    now.sum_duplicates()  # Copies of a component may be in the same state.
    chosen = sp.csr_array((np.ones(taken.size), taken.ravel(), rows), (len(taken), len(tables.reward)))
    return Sample(now, chosen @ transitions(tables), chosen @ tables.reward, weight)


def visited_pairs(
    problem: CoupledProblem,
    policy: CoupledPolicy,
    setting: Setting,
    runs: range,
    limits: Limits,
    stray_weight: float,
) -> tuple[Ints, Floats] | None:
    """For each simulated period, the tabular components' pairs and the period's weight. None if stopped."""
    tables = tables_of(problem)
    ordinary = Runner(problem, policy, setting, limits)
    stray = Runner(problem, policy, setting._replace(periods=_STRAY_PERIODS), limits)
    random = np.random.default_rng([setting.stream, runs.start])
    starts = random.integers(
        tables.first_state[tables.table], tables.first_state[tables.table + 1], (len(runs), len(tables.table))
    )
    pairs = []
    weights = []
    strays_fit = True
    for run, start in zip(runs, starts, strict=True):
        if (played := ordinary.play_compiled(run)) is None:
            return None
        pairs.append(played.pairs)
        weights.append(ordinary.weights)
        try:
            if strays_fit and (played := stray.play_compiled(run, start)) is not None:
                pairs.append(played.pairs)
                weights.append(stray_weight * stray.weights)
        except NoActionFitsError:  # Random states need not be ones that can occur.
            strays_fit = False
    return np.concatenate(pairs), np.concatenate(weights)


def _plain_sample(
    problem: CoupledProblem, policy: CoupledPolicy, setting: Setting, runs: range, limits: Limits
) -> Sample | None:
    runner = Runner(problem, policy, setting, limits)
    now = []
    ahead = []
    rewards = []
    for run in runs:
        for step in steps(problem, runner.decide, setting.stream, run, setting.periods, None):
            if limits.stopped:
                return None
            rewards.append(step.reward)
            for index, (part, state, action) in enumerate(
                zip(problem.components, step.states, step.actions, strict=True)
            ):
                if isinstance(part, TabularComponent):
                    now.append(np.arange(len(part.reward)) == state)
                    ahead.append(part.transition[state, action])
                else:
                    options = options_in(problem, index, state)
                    now.append(options.basis)
                    ahead.append(options.next_basis[options.actions.index(action)])
    matrices = [
        sp.csr_array(np.concatenate(rows, dtype=float).reshape(len(rewards), -1)) for rows in (now, ahead)
    ]
    return Sample(matrices[0], matrices[1], np.array(rewards), np.tile(runner.weights, len(runs)))


def flat_terms(problem: CoupledProblem, terms: Sequence[Floats]) -> Floats:
    """A coefficient for each feature, from `value_terms`' vector for each component."""
    return flat_values(tables_of(problem), terms) if is_tabular(problem) else np.concatenate(terms)


def split_terms(problem: CoupledProblem, coefficients: Floats) -> list[Floats]:
    """The reverse of `flat_terms`."""
    if is_tabular(problem):
        tables = tables_of(problem)
        own = np.split(coefficients, tables.first_state[1:-1])
        return [own[place] for place in tables.table]
    sizes = [
        len(p.reward) if isinstance(p, TabularComponent) else len(p.basis_means) for p in problem.components
    ]
    return np.split(coefficients, np.cumsum(sizes)[:-1])


def errors(sample: Sample, discount: float, coefficients: Floats) -> Floats:
    """Each period's error in Bellman's equation."""
    return sample.reward + discount * (sample.ahead @ coefficients) - sample.now @ coefficients


def refit(sample: Sample, discount: float, old: Floats) -> Floats:
    """New coefficients for the features."""
    weight = sample.weight / sample.weight.sum()
    columns = sp.hstack([sample.now - discount * sample.ahead, errors(sample, discount, old)[:, None]], "csr")
    weighted = sample.now.T @ sp.diags_array(weight)
    moments = np.vstack([(weighted @ columns).toarray(), columns.T @ weight])
    sizes = np.maximum(abs(sample.now).max(axis=0).toarray().ravel(), 1e-6)
    return old + solve_lstd(moments, weighted.sum(axis=1), sizes)


def solve_lstd(moments: Floats, means: Floats, sizes: Floats) -> Floats:
    """The change to the coefficients that leaves the error uncorrelated with each feature.

    `moments` holds the means of products. Its rows are the features and then 1. Its columns are the features' drifts
    (a feature less its discounted next value) and then the error. `means` and `sizes` are the features' own.
    """
    covariances = moments[:-1] - np.outer(means, moments[-1])
    return np.linalg.solve(covariances[:, :-1] + np.diag(_PULL * sizes**2), covariances[:, -1])
