"""The default method: the optimal policy where the problem is small enough, and otherwise the winner of a race.

The field holds the paper's policy, Whittle's and the myopic one, the policies of period prices and of steady state
weights, and those of approximate policy iteration. They are simulated on common random numbers, which are not the
ones that results are scored on. After each heat the worse half drops out, but not the paper's or Whittle's.

Runs are compared by their discounted errors in Bellman's equation for one fixed value function. These add up to
a run's reward less a term whose mean is the same for all policies, and vary far less.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.mdp.coupled import baselines, fitting
from dsopt.mdp.coupled.allp import approximate
from dsopt.mdp.coupled.exact import TooLargeError
from dsopt.mdp.coupled.llp import cut_prices
from dsopt.mdp.coupled.pairing import PairedValues, can_pair
from dsopt.mdp.coupled.period_prices import period_prices
from dsopt.mdp.coupled.policy import CoupledPolicy, greedy_policy, myopic_policy
from dsopt.mdp.coupled.problem import CoupledProblem, NoActionFitsError, is_tabular
from dsopt.mdp.coupled.relaxation import value_terms
from dsopt.mdp.coupled.scoring import Runner, Setting
from dsopt.mdp.coupled.tables import score_tables, tables_of, transitions
from dsopt.mdp.coupled.whittle import NotIndexableError, whittle_policy, why_no_bandit
from dsopt.mdp.evaluate import periods_for
from dsopt.mdp.paper.constraint_generation import UnboundedError
from dsopt.mdp.randomness import stream_of
from dsopt.mdp.result import Found
from dsopt.solvers.limits import Limits

_OWN_ROUNDS = 2
# Policy iteration with fitted values does not settle, so each round's policy enters the race. There are more rounds
# where they are cheap.
_PAIRED_ROUNDS = 4
_CHEAP_PAIRED_ROUNDS = 13
_CHEAP_WEIGHTS = 500
# Tuning's runs end when this share of the discounted weight is left.
_TAIL = 0.02
_BASELINES = ("the Lagrangian policy", "Whittle's index policy")


class _Budget(NamedTuple):
    """How many periods one step simulates: at most `periods`, and at most `moves` periods × components."""

    periods: int
    moves: int


_FIT = _Budget(12_000, 1_000_000)
_FIRST_HEAT = _Budget(8000, 400_000)
# Components that are simulated in Python are about a hundred times slower.
_PLAIN_FIT = _Budget(1200, 6000)
_PLAIN_FIRST_HEAT = _Budget(300, 1500)
# A fit takes periods × components × features steps. It is left out if that allows too few periods.
_FIT_STEPS = 3e8
_FEWEST_PERIODS = 1000


def best_policy(problem: CoupledProblem, settings: baselines.Settings, limits: Limits) -> Found:
    if is_tabular(problem):
        with suppress(TooLargeError):
            return baselines.exact(problem, settings, limits)
    setting = Setting(
        stream_of(limits.seed, tuning=True), periods_for(problem, None, _TAIL), settings["node_limit"]
    )
    tuning = _Tuning(problem, setting)
    # Each stage leaves time for those after it.
    enter_relaxations = tuning.enter_llp if is_tabular(problem) else tuning.enter_allp
    bound, fault = enter_relaxations(limits.phase(0.5 * limits.remaining))
    tuning.field["the myopic policy"] = myopic_policy(problem)
    with suppress(NoActionFitsError, UnboundedError):
        if is_tabular(problem):
            tuning.enter_steady(limits.phase(0.3 * limits.remaining))
        tuning.enter_fitted(limits.phase(0.5 * limits.remaining))
    winner = tuning.race(limits)
    note = f"{fault} Of {len(tuning.field)} candidates, it is {winner}.".strip()
    return Found(tuning.field[winner], "HIGHS", note, bound=bound)


class _Tuning:
    """`field` holds the candidates by name. Every simulation takes runs that none before it has used."""

    def __init__(self, problem: CoupledProblem, setting: Setting) -> None:
        self._problem = problem
        self._setting = setting
        self._runs_used = 0
        self._coefficients = np.empty(0)  # Of the best Σ_i v_i so far.
        self._paired_errors: Callable[[Ints], Floats] | None = None
        self.field: dict[str, CoupledPolicy] = {}

    def _fresh_runs(self, periods: float) -> range:
        first = self._runs_used
        self._runs_used += max(int(periods / self._setting.periods), 3)
        return range(first, self._runs_used)

    def _affordable(self, compiled: _Budget, plain: _Budget) -> float:
        budget = compiled if is_tabular(self._problem) else plain
        return min(budget.periods, budget.moves / len(self._problem.components))

    def enter_llp(self, limits: Limits) -> tuple[float | None, str]:
        """Returns the bound, as `baselines.bound_from_start` does."""
        problem = self._problem
        relaxation = cut_prices(problem, limits)
        self.field[_BASELINES[0]] = relaxation.policy
        self._coefficients = fitting.flat_terms(problem, value_terms(relaxation))
        with suppress(NotIndexableError):
            if not why_no_bandit(problem) and (policy := whittle_policy(problem, limits)):
                self.field[_BASELINES[1]] = policy
        if (periodic := period_prices(relaxation, limits)) is None:
            return relaxation.bound, ""
        self.field["the policy of the period prices"] = CoupledPolicy(
            problem, score_tables(problem, periodic.scores)
        )
        return min(relaxation.bound, periodic.bound), ""

    def enter_steady(self, limits: Limits) -> None:
        """The LLP again, with its weights on the states that its policy meets and not on the start."""
        problem = self._problem
        tables = tables_of(self._problem)
        runner = Runner(problem, self.field[_BASELINES[0]], self._setting, limits)
        visits = np.zeros(len(tables.weights))
        for run in self._fresh_runs(self._affordable(_FIRST_HEAT, _PLAIN_FIRST_HEAT) / 4):
            if (played := runner.play_compiled(run)) is None:
                return
            visits += np.bincount(tables.state[played.pairs].ravel(), minlength=len(visits))
        relaxation = cut_prices(problem, limits, np.split(visits, tables.first_state[1:-1]))
        self.field["the Lagrangian policy with steady weights"] = relaxation.policy

    def enter_allp(self, limits: Limits) -> tuple[float | None, str]:
        problem = self._problem
        self._coefficients = np.zeros(fitting.feature_count(problem))
        for name, signed in (
            (_BASELINES[0], False),
            ("the Lagrangian policy with signed coefficients", True),
        ):
            with suppress(UnboundedError):  # The state weights may ask for more than fits.
                relaxation = approximate(
                    problem, limits.phase(0.4 * limits.remaining), tolerance=0.005, signed=signed
                )
                self.field[name] = relaxation.policy
                self._coefficients = fitting.flat_terms(problem, value_terms(relaxation))
        return baselines.bound_from_start(problem, limits)

    def enter_fitted(self, limits: Limits) -> None:
        """Approximate policy iteration, first with the components' own values, and then with those of each two."""
        problem = self._problem
        features = len(self._coefficients)
        affordable = _FIT_STEPS / (len(problem.components) * features)
        if features > fitting.MOST_FEATURES or affordable < _FEWEST_PERIODS:
            return
        periods = min(self._affordable(_FIT, _PLAIN_FIT), affordable)
        terms = fitting.split_terms(problem, self._coefficients)
        policy = greedy_policy(problem, terms)
        for number in range(1, _OWN_ROUNDS + 1):
            if (
                sample := fitting.sample_of(problem, policy, self._setting, self._fresh_runs(periods), limits)
            ) is None:
                return
            self._coefficients = fitting.refit(sample, problem.discount, self._coefficients)
            terms = fitting.split_terms(problem, self._coefficients)
            policy = greedy_policy(problem, terms)
            self.field[f"the policy of values fitted to each component (round {number})"] = policy
        if can_pair(problem):
            self._enter_paired(PairedValues(problem, terms), policy, periods, limits)

    def _enter_paired(
        self, values: PairedValues, policy: CoupledPolicy, periods: float, limits: Limits
    ) -> None:
        for number in range(
            1, 1 + (_CHEAP_PAIRED_ROUNDS if values.size <= _CHEAP_WEIGHTS else _PAIRED_ROUNDS)
        ):
            # A fit to the policy's own states says little of those that a better policy would go to.
            strays = fitting.FEW_STRAYS if number % 3 == 1 else fitting.MOSTLY_STRAYS
            runs = self._fresh_runs(periods)
            visited = fitting.visited_pairs(self._problem, policy, self._setting, runs, limits, strays)
            if visited is None:
                return
            values.refit(*visited)
            policy = values.policy()
            if strays == fitting.FEW_STRAYS:
                self._paired_errors = values.errors()
            self.field[f"the policy of values fitted to each two components (round {number})"] = policy

    def _errors(self, policy: CoupledPolicy, runs: range, limits: Limits) -> Iterator[float]:
        """Each run's discounted errors in Bellman's equation, until the limits stop it."""
        problem = self._problem
        values = self._coefficients
        if not is_tabular(problem):
            for run in runs:
                if (
                    sample := fitting.sample_of(problem, policy, self._setting, range(run, run + 1), limits)
                ) is None:
                    return
                yield float(sample.weight @ fitting.errors(sample, problem.discount, values))
            return
        tables = tables_of(problem)
        error: Floats = (
            tables.reward + problem.discount * (transitions(tables) @ values) - values[tables.state]
        )
        runner = Runner(problem, policy, self._setting, limits)
        for run in runs:
            if (played := runner.play_compiled(run)) is None:
                return
            paired = self._paired_errors
            yield float(
                runner.weights @ (paired(played.pairs) if paired else error[played.pairs].sum(axis=1))
            )

    def race(self, limits: Limits) -> str:
        """The winner's name. A heat that is cut short does not count, and a tie goes to the earlier entry."""
        totals = dict.fromkeys(self.field, 0.0)
        periods = self._affordable(_FIRST_HEAT, _PLAIN_FIRST_HEAT)
        if self._paired_errors:  # Those vary less again.
            periods /= 4
        leader = next(iter(totals))
        while True:
            runs = self._fresh_runs(periods)
            for name in totals:
                try:
                    totals[name] += sum(self._errors(self.field[name], runs, limits))
                except NoActionFitsError:
                    totals[name] = -np.inf
            if limits.stopped:
                return leader
            ranked = sorted(totals, key=lambda name: -totals[name])
            leader = ranked[0]
            challengers = [name for name in ranked if name not in _BASELINES]
            if len(challengers) == 1:
                return leader
            for name in challengers[len(challengers) // 2 :]:
                del totals[name]
            periods *= 2
