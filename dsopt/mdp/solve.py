"""Run a method, score its policy, and say what is proven."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from dsopt.arguments import as_flag, as_number
from dsopt.errors import DsoptWarning, InputError
from dsopt.estimate import Estimate
from dsopt.mdp.coupled import solve as coupled
from dsopt.mdp.coupled.problem import CoupledProblem
from dsopt.mdp.decisions import payoffs
from dsopt.mdp.evaluate import Draws, Evaluation, follow, periods_for, require_runs
from dsopt.mdp.methods import TABLE, find_policy
from dsopt.mdp.paper.lagrangian import default_artificial_cost
from dsopt.mdp.policy import Policy
from dsopt.mdp.problem import BookingProblem, Problem, check_problem
from dsopt.mdp.relaxation.affine import state_means
from dsopt.mdp.relaxation.perfect_information import (
    foresight,
    mean_path_bound,
    planner_size,
    unlimited_value,
)
from dsopt.mdp.result import Found, Solution, chance_excess, simulation_caveats
from dsopt.mdp.scoring import AnyProblem, check_any_problem, simulate, summarised
from dsopt.solvers.limits import Limits
from dsopt.solvers.method_table import Options, Settings
from dsopt.solvers.verdict import judge

# With at most this many cells in a state, the ALLP takes milliseconds, and is solved even if time is up.
_QUICK_CELLS = 2000
# When time is up, the first two runs may still take this many seconds.
_GRACE = 0.4
# A bound below this share of the cost says too little, so perfect information is estimated unasked. Its linear
# program is then kept to this many coefficients, and to this many over all the paths solved.
_NEAR_ZERO = 0.1
_PATH_SIZE = 30_000
_PATHS_SIZE = 450_000


def solve(
    problem: AnyProblem,
    *,
    method: str = "auto",
    time_limit: float | None = None,
    gap: float = 1e-4,
    solver: str | None = None,
    seed: int = 0,
    progress: bool | None = None,
    options: Options | None = None,
) -> Solution:
    """A policy, its value, and a proven bound on the best value.

    Admission and booking start from the empty state, and take the methods in `METHODS`. A `CoupledProblem` starts
    from a state drawn from its components' weights, and takes those in `COUPLED_METHODS`.
    """
    check_any_problem(problem)
    with Limits(time_limit=time_limit, gap=gap, solver=solver, seed=seed, progress=progress) as limits:
        if isinstance(problem, CoupledProblem):
            return coupled.solve(problem, method, options, limits)
        return _solve(problem, method, _checked_settings(problem, method, options), limits)


def _checked_settings(problem: Problem, method: str, options: Options | None) -> Settings:
    if isinstance(method, str) and method == "whittle":
        raise InputError(
            "method 'whittle' takes a CoupledProblem that is a restless bandit; use method 'auto'."
        )
    settings = TABLE.settings(method, options)
    require_runs(
        settings["runs"], periods_for(problem, settings["periods"]), problem.types + problem.resources
    )
    if settings.get("artificial_cost") is not None and not isinstance(problem, BookingProblem):
        warnings.warn(
            "artificial_cost has no effect: only booking has an artificial action.", DsoptWarning, 3
        )
    return settings


def _solve(problem: Problem, method: str, settings: Settings, limits: Limits) -> Solution:
    TABLE.require(method, problem, limits.solver)
    # Value iteration needs no simulation afterwards, so it may have all the time.
    share = 1.0 if method == "exact" else 0.7
    search = limits.main_phase(share * limits.remaining)
    found = find_policy(problem, method, settings, limits if method == "exact" else search)
    cut_short = search.stopped
    objective = found.value
    bound = found.bound
    evaluation = None
    if bound is None or objective != bound:
        bound = _tightest(problem, bound, _bound(problem, limits.phase(0.5 * limits.remaining)))
    if objective is None and np.isfinite(bound):
        evaluation = _score(problem, found, settings, limits)
        objective = evaluation.value.mean
        if np.isfinite(objective) and abs(objective - bound) <= chance_excess(problem, evaluation, bound):
            objective = _tightest(problem, objective, bound)
    stop = limits.why_stopped if cut_short or limits.stopped else ""
    if objective is None or np.isinf(objective):
        objective = None
        estimate = None
        remarks = [stop, _forbidden(bound)]
    else:
        estimate = _foresight(problem, settings, evaluation, bound, limits)
        remarks = [stop, _caveats(problem, evaluation, objective, bound, estimate), found.note]
    verdict = judge(
        objective,
        bound,
        limits,
        " ".join(filter(None, remarks)),
        maximise=payoffs.sense(problem) > 0,
        estimated=evaluation is not None,
    )
    return Solution(
        **verdict.fields(limits),
        method=method,
        solver=found.solver,
        policy=found.policy,
        evaluation=evaluation,
        perfect_information=estimate,
        history=found.history,
    )


def allp_value(
    problem: Problem,
    *,
    weights: str | ArrayLike = "empty",
    signed: bool = False,
    artificial_cost: float | None = None,
) -> float:
    """The value of the paper's ALLP1 or ALLP2, from the compact linear program.

    `weights` and `artificial_cost` are as for method "lagrangian". `signed` drops the paper's c ≥ 0, and with
    it the artificial action. With weights="empty" the value is a bound from the empty state.
    """
    from dsopt.mdp.relaxation.compact_program import CompactProgram

    check_problem(problem)
    means = state_means(problem, weights)
    signed = as_flag("signed", signed)
    given = (
        None if artificial_cost is None else as_number("artificial_cost", artificial_cost, nonnegative=True)
    )
    artificial = isinstance(problem, BookingProblem) and not signed
    cost = default_artificial_cost(problem, given) if artificial else None
    # The bound is certified, and a huge cost is also tried at lower values, where the solver can see the others.
    versions = [problem] if means.any() else payoffs.softened(problem)
    programs = (CompactProgram(version, signed=signed, artificial_cost=cost) for version in versions)
    solutions = [found for program in programs if (found := program.solve(means, Limits(progress=False)))]
    if not solutions:
        raise InputError("weights make the ALLP unbounded: their mean state must fit within the capacity.")
    if means.any():
        return solutions[0].value
    floor = 0.0 if isinstance(problem, BookingProblem) else None
    return _tightest(problem, floor, *(found.bound for found in solutions))


def _tightest(problem: Problem, *values: float | None) -> float:
    """The least of profits, or the greatest of costs."""
    known = [value for value in values if value is not None]
    return min(known) if payoffs.sense(problem) > 0 else max(known)


def _bound(problem: Problem, limits: Limits) -> float:
    from dsopt.mdp.relaxation.compact_program import CompactProgram

    empty = problem.empty_state().astype(float)
    bounds = list[float | None]([unlimited_value(problem)])
    clock = Limits(progress=False) if empty.size <= _QUICK_CELLS else limits
    for version in payoffs.softened(problem):
        allp = None if clock.stopped else CompactProgram(version).solve(empty, clock)
        bounds += [allp.bound if allp else None, None if limits.stopped else mean_path_bound(version, limits)]
    return _tightest(problem, *bounds)


def _score(problem: Problem, found: Found, settings: Settings, limits: Limits) -> Evaluation:
    """Simulate for as long as the limits allow, but for two runs at least: short ones, if need be."""
    policy = found.policy
    draws = Draws(problem, limits.seed)
    nodes = settings["node_limit"]
    assert isinstance(policy, Policy)
    periods = periods_for(problem, settings["periods"])
    first = min(settings["runs"], 2)
    # The plain simulator refuses any decision that overbooks. This also compiles the kernels.
    checked = min(periods, 12 if draws.start.size <= _QUICK_CELLS else 2)
    follow(problem, lambda state: policy.decide(state, node_limit=nodes), draws, 0, checked)
    early = simulate(problem, policy, draws, range(first), periods, nodes, limits)
    if len(early.totals) < first:
        grace = Limits(time_limit=_GRACE, progress=False)
        early = simulate(problem, policy, draws, range(first), periods, nodes, grace)
    if len(early.totals) < first:
        periods = checked
        early = simulate(problem, policy, draws, range(first), periods, nodes, Limits(progress=False))
    late = simulate(problem, policy, draws, range(first, settings["runs"]), periods, nodes, limits)
    return summarised(problem, [early, late], periods, nodes)


def _foresight(
    problem: Problem, settings: Settings, evaluation: Evaluation | None, bound: float, limits: Limits
) -> Estimate | None:
    """The perfect-information estimate: in full if asked for, and at a modest size if the bound is near 0."""
    runs = settings["runs"]
    periods = max(periods_for(problem, settings["periods"]), 2)
    draws = Draws(problem, limits.seed)
    wanted = settings["perfect_information"]
    if wanted is False or limits.stopped:
        return None
    if wanted:
        return foresight(problem, draws, runs, periods, limits)
    periods = min(periods, _PATH_SIZE // planner_size(problem, 1))
    weak = evaluation is not None and 0 <= bound < _NEAR_ZERO * evaluation.value.mean
    if evaluation is None or not weak or periods < 8 or not isinstance(problem, BookingProblem):
        return None
    free = set(np.flatnonzero(evaluation.totals == 0).tolist())
    solves = _PATHS_SIZE // planner_size(problem, periods)
    return foresight(problem, draws, runs, periods, limits, free=free, most_solves=solves)


def _forbidden(bound: float) -> str:
    if np.isinf(bound):
        return (
            "Every policy can be made to pay a cost of inf. Add capacity or days, or make that cost finite."
        )
    return (
        "In simulation this policy paid a cost of inf, and it is not known whether another avoids that. "
        "Add capacity or days, or make that cost finite."
    )


def _caveats(
    problem: Problem, evaluation: Evaluation | None, objective: float, bound: float, estimate: Estimate | None
) -> str:
    if evaluation is None:
        return "The policy is at least as good as the objective says."
    text = simulation_caveats(problem, evaluation, objective)
    if np.isinf(problem.reject_cost).any():
        text += " No run rejected a request whose reject_cost is inf, but that is not proven for all runs."
    if bound == 0 != objective:
        text += " A bound of 0 makes the gap 100% for any policy; " + (
            "see estimated_gap, which is measured against perfect information."
            if estimate
            else "options={'perfect_information': True} estimates a tighter one."
        )
    return text
