"""Score policies by simulation from the empty state or a given one, on common random numbers.

`play` runs the plain evaluator of `evaluate.py`. So do `evaluate` and `compare`, except for dsopt's own policies,
which run on the compiled simulator. That meets the same random numbers and gives the same totals. A
`CoupledProblem` has two such simulators too, in `coupled/`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dsopt.arguments import Floats, as_choice, as_count, read_only, require_size, require_type
from dsopt.errors import InputError
from dsopt.mdp.coupled import scoring as coupled
from dsopt.mdp.coupled.problem import CoupledProblem, State, checked_state, require_playable
from dsopt.mdp.decisions import payoffs
from dsopt.mdp.decisions.machine import Machine
from dsopt.mdp.evaluate import (
    MOST_KEPT,
    Decides,
    Draws,
    Evaluation,
    Run,
    follow,
    mean_of,
    periods_for,
    require_runs,
    steps,
    tally_of_sums,
)
from dsopt.mdp.policy import Policy, as_node_limit, scaled
from dsopt.mdp.problem import AdmissionProblem, BookingProblem, Problem, capacity_shares
from dsopt.mdp.randomness import stream_of
from dsopt.mdp.tally import tally_of, tally_row
from dsopt.solvers.limits import Limits

if TYPE_CHECKING:
    import pandas as pd

AnyProblem = Problem | CoupledProblem
# A table of counts, or for a `CoupledProblem` the state of each component.
Start = ArrayLike | Sequence[State]
NODE_LIMIT = 200
# The compiled simulator returns to Python after about this many periods × cells in a state.
_STRIDE = 20_000


def play(
    problem: AnyProblem,
    policy: Decides,
    *,
    periods: int | None = None,
    seed: int = 0,
    run: int = 0,
    start: Start | None = None,
) -> Run:
    """Follow a policy through one run, from the state `start` if given. A decision that breaks a limit is refused."""
    _check_policy(problem, policy)
    run = as_count("run", run, least=0, most=2**62)
    periods = periods_for(problem, periods)
    if isinstance(problem, CoupledProblem):
        return coupled.play(problem, policy.decide, _setting(problem, seed, periods, NODE_LIMIT, start), run)
    draws = Draws(problem, seed, start=start)
    require_size("periods × the cells in a state", periods * draws.start.size, MOST_KEPT)
    return follow(problem, policy.decide, draws, run, periods)


def check_any_problem(problem: object) -> None:
    require_type("problem", problem, AdmissionProblem, BookingProblem, CoupledProblem)


def _setting(
    problem: CoupledProblem, seed: int, periods: int, node_limit: int, start: object
) -> coupled.Setting:
    require_playable(problem)
    states = None if start is None else checked_state(problem, start, "start")
    return coupled.Setting(stream_of(seed), periods, node_limit, states)


def _check_policy(problem: AnyProblem, policy: object) -> None:
    check_any_problem(problem)
    if not callable(getattr(policy, "decide", None)):
        raise InputError(
            f"policy is a {type(policy).__name__}; it must have decide(state), as result.policy has."
        )


def _compiled(problem: Problem, policy: Policy) -> bool:
    """Whether the compiled simulator would decide as `policy.decide` does."""
    return (
        type(policy) is Policy
        and policy.problem.empty_state().shape == problem.empty_state().shape
        and type(policy.problem) is type(problem)
        and np.array_equal(capacity_shares(policy.problem), capacity_shares(problem))
    )


@dataclass
class Outcome:
    """The runs finished: each one's total and row of a tally, and the count of unproven decisions."""

    totals: list[float] = field(default_factory=list)
    rows: list[Floats] = field(default_factory=list)
    unproven: int = 0


def simulate(
    problem: Problem,
    policy: Decides,
    draws: Draws,
    runs: range,
    periods: int,
    node_limit: int,
    limits: Limits,
    *,
    tallied: bool = True,
) -> Outcome:
    """Once stopped, it gives the runs finished."""
    if not (isinstance(policy, Policy) and _compiled(problem, policy)):
        return _simulate_plainly(problem, policy, draws, runs, periods, limits)
    outcome = Outcome()
    machine = Machine(problem, scaled(policy))
    owed = draws.owed()
    stride = max(_STRIDE // (draws.start.size * problem.resources * (1 + node_limit // 2000)), 1)
    for run in runs:
        machine.reset(draws.start[:, 0], 0.0 if draws.first else _starting_load(problem, draws, run))
        total = owed
        for first in range(draws.first, periods, stride):
            if limits.stopped:
                return outcome
            last = min(first + stride, periods)
            profit, unproven = machine.advance(node_limit, draws.stream, run, first, last)
            total += profit
            outcome.unproven += unproven
        outcome.totals.append(payoffs.sense(problem) * total + 0.0)
        if tallied:
            counts = machine.counts
            load = counts.used / max(periods - draws.first, 1)
            outcome.rows.append(tally_row(problem, counts.requests, counts.booked, load))
    return outcome


def _starting_load(problem: Problem, draws: Draws, run: int) -> Floats:
    """The share of each resource that the starting state will hold on each day."""
    shares = capacity_shares(problem)
    if not isinstance(problem, AdmissionProblem):
        return draws.start[:, 1:].T @ shares
    load = np.zeros((payoffs.horizon(problem), problem.resources))
    for kind, age, last in draws.inherited(run):
        load[: last - age + 1] += shares[kind]
    return load


def _simulate_plainly(
    problem: Problem, policy: Decides, draws: Draws, runs: range, periods: int, limits: Limits
) -> Outcome:
    outcome = Outcome()
    for run in runs:
        total = draws.owed()
        weight = 1.0
        states = np.zeros_like(draws.start)
        decisions = np.zeros(1, np.int64)
        for state, decision, value in steps(problem, policy.decide, draws, run, periods):
            if limits.stopped:
                return outcome
            total += weight * value
            weight = max(weight * problem.discount, 1e-300)
            states += state
            decisions = decisions + decision
        outcome.totals.append(total)
        outcome.rows.append(tally_of_sums(problem, states, decisions, max(periods - draws.first, 1)))
    return outcome


def summarised(problem: Problem, parts: list[Outcome], periods: int, node_limit: int) -> Evaluation:
    totals = np.array([total for part in parts for total in part.totals])
    return Evaluation(
        value=mean_of(totals),
        totals=read_only(totals),
        periods=periods,
        node_limit=node_limit,
        unproven=min(sum(part.unproven for part in parts) / (len(totals) * max(periods - 1, 1)), 1.0),
        tally=tally_of(problem, [row for part in parts for row in part.rows]),
    )


def evaluate(
    problem: AnyProblem,
    policy: Decides,
    *,
    runs: int = 200,
    periods: int | None = None,
    seed: int = 0,
    node_limit: int = NODE_LIMIT,
    start: Start | None = None,
) -> Evaluation:
    """A policy's value with a 95% interval. One seed gives all policies the same runs.

    Every run begins in the state `start`, such as today's calendar with today's requests, or else in the empty one.
    For a `CoupledProblem` the default is a state drawn from the weights.
    """
    _check_policy(problem, policy)
    periods = periods_for(problem, periods)
    node_limit = as_node_limit(node_limit)
    if isinstance(problem, CoupledProblem):
        runs = require_runs(runs, periods, len(problem.capacity))
        return coupled.evaluate(problem, policy, _setting(problem, seed, periods, node_limit, start), runs)
    chosen = range(require_runs(runs, periods, problem.types + problem.resources))
    draws = Draws(problem, seed, start=start)
    outcome = simulate(problem, policy, draws, chosen, periods, node_limit, Limits(progress=False))
    return summarised(problem, [outcome], periods, node_limit)


def compare(
    problem: AnyProblem,
    policies: Mapping[str, Decides],
    *,
    runs: int = 200,
    periods: int | None = None,
    seed: int = 0,
    node_limit: int = NODE_LIMIT,
    start: Start | None = None,
    by: str = "policy",
) -> "pd.DataFrame":
    """One row per policy: its value, and its gain over the first policy with a paired 95% interval.

    A gain is more profit or less cost. With by="type" or by="resource", the table instead has each policy's
    `Evaluation.by_type()` or `by_resource()`: waits, shares within target and rejected, or utilisation.
    """
    import pandas as pd

    if not isinstance(policies, Mapping) or not policies:
        raise InputError("policies must be a dict from names to policies, with the baseline first.")
    as_choice("by", by, ("policy", "type", "resource"))
    scored = [
        evaluate(problem, policy, runs=runs, periods=periods, seed=seed, node_limit=node_limit, start=start)
        for policy in policies.values()
    ]
    if by != "policy":
        tables = [score.by_type() if by == "type" else score.by_resource() for score in scored]
        return pd.concat(tables, keys=list(policies), names=["policy"])
    sense = -1.0 if isinstance(problem, BookingProblem) else 1.0
    rows = []
    for score in scored:
        with np.errstate(invalid="ignore"):
            gain = mean_of(sense * (score.totals - scored[0].totals) + 0.0)
        percent = 100 * gain.mean / abs(scored[0].value.mean) if scored[0].value.mean else math.nan
        rows.append([*vars(score.value).values(), *vars(gain).values(), percent, score.unproven])
    columns = ["value", "low", "high", "gain", "gain_low", "gain_high", "gain_percent", "unproven"]
    return pd.DataFrame(rows, index=pd.Index(list(policies), name="policy"), columns=columns)
