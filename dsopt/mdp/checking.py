"""Is a policy valid, and what is it worth?"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from dsopt.arguments import Ints, as_count
from dsopt.errors import InputError
from dsopt.estimate import Estimate
from dsopt.mdp.auto.value_iteration import ExactPolicy
from dsopt.mdp.coupled.evaluate import exact_value as exact_coupled_value
from dsopt.mdp.coupled.exact import ExactCoupledPolicy
from dsopt.mdp.coupled.policy import CoupledPolicy
from dsopt.mdp.coupled.problem import CoupledProblem, NoActionFitsError, TabularComponent, tabular_components
from dsopt.mdp.evaluate import Decides, InvalidDecisionError, checked_decision, period_value
from dsopt.mdp.policy import Policy
from dsopt.mdp.problem import BookingProblem, Problem
from dsopt.mdp.result import AnyPolicy, Solution
from dsopt.mdp.scoring import NODE_LIMIT, AnyProblem, check_any_problem, evaluate, play
from dsopt.result import Check

_MOST_STATES = 20_000
_MOST_TRANSITIONS = 500_000
_AUDITED_PERIODS = 50

PolicyLike = Solution | Decides | Callable[..., object]


@dataclass(frozen=True)
class PolicyCheck(Check):
    """A `Check` whose `objective` may be a simulated mean. `estimate` then has its 95% interval."""

    estimate: Estimate | None = None


def check(
    problem: AnyProblem, decision: PolicyLike, *, runs: int = 200, periods: int | None = None, seed: int = 0
) -> PolicyCheck:
    """Whether a policy keeps within every limit, and its value as `evaluate` defines it.

    `decision` is a result, an object with `decide(state)`, or a plain function of the state. It is tried in
    every state of the simulated runs, which are the same for all policies. The policy of method "exact" is
    tried in every state that it can reach and valued exactly, if those are few enough.
    """
    check_any_problem(problem)
    runs = as_count("runs", runs)
    policy = _as_policy(decision)
    estimate = None
    try:
        if isinstance(policy, AnyPolicy):
            _require_same_layout(problem, policy.problem)
        value = None if periods else _value_if_exact(problem, policy)
        if value is None:
            if isinstance(policy, Policy | CoupledPolicy) and not _simulators_agree(
                problem, policy, periods, seed
            ):
                policy = _Function(policy.decide)
            estimate = evaluate(problem, policy, runs=runs, periods=periods, seed=seed).value
            value = estimate.mean
    except (InvalidDecisionError, NoActionFitsError) as fault:
        return PolicyCheck(False, None, str(fault))
    if math.isinf(value):
        return PolicyCheck(False, value, "The policy pays a reject_cost or delay_cost that is inf.")
    message = f"The objective is an estimate from {runs} runs: {estimate}." if estimate else ""
    return PolicyCheck(True, value, message, estimate)


@dataclass(frozen=True)
class _Function:
    """A policy that only the plain evaluator can run."""

    decide: Callable[..., object]


def _value_if_exact(problem: AnyProblem, policy: Decides) -> float | None:
    if isinstance(problem, CoupledProblem):
        if not isinstance(policy, ExactCoupledPolicy):
            return None
        return exact_coupled_value(problem, tabular_components(problem, "An exact policy"), policy.decide)
    return _exact_value(problem, policy) if isinstance(policy, ExactPolicy) else None


def _simulators_agree(
    problem: AnyProblem, policy: Policy | CoupledPolicy, periods: int | None, seed: int
) -> bool:
    """Whether the plain evaluator confirms the compiled simulator's total for the start of the first run."""
    periods = min(periods or _AUDITED_PERIODS, _AUDITED_PERIODS)
    capped = _Function(partial(policy.decide, node_limit=NODE_LIMIT))
    plain = play(problem, capped, periods=periods, seed=seed).total
    compiled = evaluate(problem, policy, runs=1, periods=periods, seed=seed).totals[0]
    return math.isclose(plain, compiled, rel_tol=1e-9, abs_tol=1e-12)


def _as_policy(decision: PolicyLike) -> Decides:
    if isinstance(decision, Solution):
        return decision.policy
    if hasattr(decision, "decide") and callable(decision.decide):
        return decision
    if callable(decision):
        return _Function(decision)
    raise InputError(
        f"decision is a {type(decision).__name__}; it must be a result of mdp.solve, an object with "
        "decide(state), or a function of the state."
    )


def _shapes(problem: AnyProblem) -> list[tuple[int, ...]]:
    parts = problem.components if isinstance(problem, CoupledProblem) else ()
    return [
        part.reward.shape if isinstance(part, TabularComponent) else part.basis_means.shape for part in parts
    ]


def _require_same_layout(problem: AnyProblem, own: AnyProblem) -> None:
    if isinstance(problem, CoupledProblem) or isinstance(own, CoupledProblem):
        if _shapes(own) != _shapes(problem):
            raise InvalidDecisionError(
                "The policy was made for a problem with other components, states or actions."
            )
        return
    if type(own) is not type(problem) or own.empty_state().shape != problem.empty_state().shape:
        raise InvalidDecisionError(
            f"The policy was made for a {type(own).__name__} with states of shape {own.empty_state().shape}, "
            f"and this is a {type(problem).__name__} with states of shape {problem.empty_state().shape}."
        )
    if np.any(own.most_arrivals < problem.most_arrivals):
        raise InvalidDecisionError("The policy was made for a problem in which fewer requests can arrive.")


def _exact_value(problem: Problem, policy: ExactPolicy) -> float | None:
    """The value from the policy's Markov chain on calendars, or None if that chain is too large."""
    import scipy.sparse as sp

    possible = [np.flatnonzero(row) for row in problem.arrivals]
    if (outcomes := math.prod(map(len, possible))) > _MOST_STATES:
        return None
    requests = np.array(list(itertools.product(*possible)))
    chances = problem.arrivals[np.arange(problem.types), requests].prod(axis=1)
    calendars = [problem.empty_state()]
    places = {calendars[0].tobytes(): 0}
    values = []
    moves = defaultdict[tuple[int, int], float](float)
    steps = 0
    for place, calendar in enumerate(calendars):
        values.append(0.0)
        for new, chance in zip(requests, chances, strict=True):
            state = np.c_[new, calendar[:, 1:]]
            decision = checked_decision(problem, state, policy.decide(state))
            values[-1] += chance * period_value(problem, state, decision)
            for following, share in _next_calendars(problem, state, decision):
                if following.tobytes() not in places:
                    places[following.tobytes()] = len(calendars)
                    calendars.append(following)
                moves[place, places[following.tobytes()]] += chance * share
                steps += 1
                if len(calendars) * outcomes > _MOST_STATES or steps > _MOST_TRANSITIONS:
                    return None
    if not np.isfinite(values).all():
        return float(sum(values))
    # The discounted visits to each calendar, summed by doubling: with no subtraction, a rare one stays exact.
    step = sp.csr_array((list(moves.values()), tuple(zip(*moves, strict=True))), shape=(len(values),) * 2)
    total = np.array(values)
    weight = problem.discount
    if len(values) > 500:
        return float(weight * sp.linalg.spsolve(sp.eye(len(values), format="csr") - weight * step, total)[0])
    power = step.toarray()
    while weight > 1e-40:
        total = total + weight * (power @ total)
        power = power @ power
        weight = weight**2
    return float(problem.discount * total[0])


def _next_calendars(problem: Problem, state: Ints, decision: Ints) -> Iterator[tuple[Ints, float]]:
    """Each state that can follow, without its new requests, and its chance."""
    following = np.zeros_like(state)
    if isinstance(problem, BookingProblem):
        following[:, 1:-1] = (state[:, 1:] + decision)[:, 1:]
        yield following, 1.0
        return
    serving = np.c_[decision, state[:, 1:]]
    cells = np.argwhere(serving).tolist()
    options = []
    for kind, age in cells:
        jobs = int(serving[kind, age])
        lasting = problem.durations[kind, age:]
        stays = lasting[1:].sum() / lasting.sum()
        ways = [(n, math.comb(jobs, n) * stays**n * (1 - stays) ** (jobs - n)) for n in range(jobs + 1)]
        options.append([way for way in ways if way[1] > 0])
    for outcome in itertools.product(*options):
        following = np.zeros_like(state)
        for (kind, age), (staying, _) in zip(cells, outcome, strict=True):
            if staying:
                following[kind, age + 1] = staying
        yield following, math.prod(chance for _, chance in outcome)
