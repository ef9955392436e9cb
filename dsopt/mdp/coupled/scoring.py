"""`play` and `evaluate` for a `CoupledProblem`.

A `CoupledPolicy` on tabular components runs on the compiled simulator, and anything else on the plain evaluator.
Both meet the same random numbers and give the same totals.
"""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dsopt.arguments import Floats, Ints, read_only, require_size
from dsopt.mdp.coupled.evaluate import Decide, steps
from dsopt.mdp.coupled.policy import CoupledPolicy, joint_scores
from dsopt.mdp.coupled.problem import (
    CoupledProblem,
    State,
    TabularComponent,
    as_row,
    is_tabular,
    tabular_components,
)
from dsopt.mdp.coupled.relaxation import Relaxation
from dsopt.mdp.coupled.tables import tables_of
from dsopt.mdp.evaluate import MOST_KEPT, Decides, Evaluation, Run, mean_of, parts_of_run
from dsopt.mdp.tally import Tally
from dsopt.solvers.limits import Limits

if TYPE_CHECKING:
    from dsopt.mdp.coupled.simulator import Played, Rule, Simulator


class Setting(NamedTuple):
    """How policies are simulated. A `start` of None is drawn from the weights in each run."""

    stream: int
    periods: int
    node_limit: int
    start: list[State] | None = None


@dataclass
class Outcome:
    """The runs finished: each one's total and mean usage, and the count of unproven decisions."""

    totals: list[float] = field(default_factory=list)
    usage: list[Floats] = field(default_factory=list)
    unproven: int = 0


def _same_choices(own: CoupledProblem, other: CoupledProblem) -> bool:
    """Whether a policy that was made for one tabular problem faces the same knapsacks in the other."""
    return own is other or (
        len(own.components) == len(other.components)
        and np.array_equal(own.capacity, other.capacity)
        and all(
            isinstance(a, TabularComponent)
            and np.array_equal(a.allowed, b.allowed)
            and np.array_equal(a.usage, b.usage)
            for a, b in zip(own.components, tabular_components(other, "This"), strict=True)
        )
    )


def _rule_of(problem: CoupledProblem, policy: CoupledPolicy) -> "Rule":
    from dsopt.mdp.coupled.simulator import Rule

    tables = tables_of(problem)
    first_pairs = tables.first_pair[tables.first_state[tables.table]]
    places: dict[tuple[int, int], int] = {}
    pieces = []
    begins = []
    length = 0
    for part, scores in zip(tabular_components(problem, "This"), policy.scores, strict=True):
        key = (id(part), id(scores))
        if key not in places or policy.together is not None:
            places[key] = length
            pieces.append(scores[part.allowed])
            length += len(pieces[-1])
        begins.append(places[key])
    joint = np.empty((0, 0))
    if policy.together is not None:
        parts = tabular_components(policy.problem, "together")
        joint = joint_scores(policy, [part.transition[part.allowed] for part in parts])
    return Rule(np.concatenate(pieces), np.array(begins, np.int64) - first_pairs, joint)


class Runner:
    """Simulates one policy on one problem, a run at a time."""

    def __init__(self, problem: CoupledProblem, policy: Decides, setting: Setting, limits: Limits) -> None:
        self._problem = problem
        self._policy = policy.policy if type(policy) is Relaxation else policy
        self._setting = setting
        self._limits = limits
        self.weights = problem.discount ** np.arange(setting.periods)

    @cached_property
    def _compiled(self) -> "Simulator | None":
        problem = self._problem
        policy = self._policy
        if not (
            type(policy) is CoupledPolicy and is_tabular(problem) and _same_choices(policy.problem, problem)
        ):
            return None
        from dsopt.mdp.coupled.simulator import Simulator

        require_size("periods × components", self._setting.periods * len(problem.components), MOST_KEPT)
        return Simulator(problem, _rule_of(problem, policy), self._setting.node_limit, self._limits)

    @property
    def decide(self) -> Decide:
        if type(self._policy) is CoupledPolicy:
            return partial(self._policy.decide, node_limit=self._setting.node_limit)
        return self._policy.decide

    def play_compiled(self, run: int, start: Ints | None = None) -> "Played | None":
        """None if the limits stop it. `start` is numbered as in `Tables`, and overrides the setting's."""
        from dsopt.mdp.coupled.simulator import Played, StuckError

        simulator = self._compiled
        assert simulator is not None
        setting = self._setting
        tables = tables_of(self._problem)
        first_states = tables.first_state[tables.table]
        if start is None and setting.start is not None:
            start = first_states + setting.start
        elif start is None:
            start = simulator.drawn_start(setting.stream, run)
        try:
            return simulator.play(setting.stream, run, setting.periods, start)
        except StuckError:  # `decide` then asks HiGHS, and finds a decision or says that there is none.
            pairs = []
            for step in steps(
                self._problem, self.decide, setting.stream, run, setting.periods, list(start - first_states)
            ):
                if self._limits.stopped:
                    return None
                parts = zip(tabular_components(self._problem, "This"), step.states, step.actions, strict=True)
                skipped = [part.allowed[state, :action].sum() for part, state, action in parts]
                pairs.append(tables.first_pair[first_states + step.states] + skipped)
            return Played(np.array(pairs), 0)

    def add_runs(self, runs: range, outcome: Outcome) -> Outcome:
        """Once stopped, it keeps the runs finished."""
        for run in runs:
            if not (self._add_compiled(run, outcome) if self._compiled else self._add_plain(run, outcome)):
                break
        return outcome

    def _add_compiled(self, run: int, outcome: Outcome) -> bool:
        if (played := self.play_compiled(run)) is None:
            return False
        tables = tables_of(self._problem)
        outcome.totals.append(float(self.weights @ tables.reward[played.pairs].sum(axis=1)))
        taken = np.bincount(played.pairs.ravel(), minlength=len(tables.usage))
        outcome.usage.append(taken @ tables.usage / len(played.pairs))
        outcome.unproven += played.unproven
        return True

    def _add_plain(self, run: int, outcome: Outcome) -> bool:
        setting = self._setting
        rewards = []
        used = np.zeros(len(self._problem.capacity))
        for step in steps(self._problem, self.decide, setting.stream, run, setting.periods, setting.start):
            if self._limits.stopped:
                return False
            rewards.append(step.reward)
            used += step.usage
        outcome.totals.append(float(self.weights @ rewards))
        outcome.usage.append(used / setting.periods)
        return True


def _tally(problem: CoupledProblem, usage: list[Floats]) -> Tally:
    """There are no requests to count, so only the load has columns."""
    load = np.divide(usage, problem.capacity, out=np.zeros_like(usage), where=problem.capacity > 0)
    nothing = read_only(np.zeros((len(usage), 0)))
    return Tally(nothing, nothing, nothing, nothing, read_only(load))


def summarised(problem: CoupledProblem, outcome: Outcome, setting: Setting) -> Evaluation:
    totals = np.array(outcome.totals)
    return Evaluation(
        value=mean_of(totals),
        totals=read_only(totals),
        periods=setting.periods,
        node_limit=setting.node_limit,
        unproven=outcome.unproven / (len(totals) * setting.periods),
        tally=_tally(problem, outcome.usage),
    )


def evaluate(problem: CoupledProblem, policy: Decides, setting: Setting, runs: int) -> Evaluation:
    runner = Runner(problem, policy, setting, Limits(progress=False))
    return summarised(problem, runner.add_runs(range(runs), Outcome()), setting)


def play(problem: CoupledProblem, decide: Decide, setting: Setting, run: int) -> Run:
    """One run of the plain evaluator, with every state and decision kept."""
    require_size("periods × components", setting.periods * len(problem.components), MOST_KEPT)
    played = list(steps(problem, decide, setting.stream, run, setting.periods, setting.start))
    values = np.array([step.reward for step in played])
    usage = np.array([step.usage for step in played])
    return Run(
        states=np.array([as_row(step.states) for step in played]),
        decisions=np.array([as_row(step.actions) for step in played]),
        values=values,
        total=float(problem.discount ** np.arange(setting.periods) @ values),
        tally=_tally(problem, [usage[part].mean(axis=0) for part in parts_of_run(0, setting.periods)]),
    )
