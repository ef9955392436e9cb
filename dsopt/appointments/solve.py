"""Run a method, check what it found, and say what is proven."""

import math

from numpy.typing import ArrayLike

from dsopt.appointments import risk_cap
from dsopt.appointments.delays.linear_program import negligible_cost, prices_of, time_unit
from dsopt.appointments.evaluate import check_claim
from dsopt.appointments.fallback import fell_short, or_equal_slots, or_linear_program, with_quick_guarantee
from dsopt.appointments.methods import CAPPED, METHODS, RULE, TABLE, choose_model, run_model
from dsopt.appointments.problem import Problem, check_arrivals, slots_of, within_reach
from dsopt.appointments.result import Answer, Schedule, WorstCase
from dsopt.arguments import Floats, as_choice, read_only, require_type, set_fields
from dsopt.solvers.limits import Limits
from dsopt.solvers.method_table import Options
from dsopt.solvers.verdict import ResultFields, judge


def solve(
    problem: Problem,
    *,
    method: str = "auto",
    time_limit: float | None = None,
    gap: float = 1e-4,
    solver: str | None = None,
    seed: int = 0,
    progress: bool | None = None,
    options: Options | None = None,
) -> Schedule:
    """The arrival times with the least worst-case expected cost, or those of a rule of thumb."""
    require_type("problem", problem, Problem)
    as_choice("method", method, METHODS)
    with Limits(time_limit=time_limit, gap=gap, solver=solver, seed=seed, progress=progress) as limits:
        if TABLE[method].role == RULE:
            TABLE.settings(method, options)
            answer = risk_cap.checked(problem, _follow_rule(problem, method, limits), limits)
        else:
            finite = within_reach(problem)
            if finite.risk is not None or TABLE[method].role == CAPPED:
                method = choose_model(finite, method, CAPPED)
                answer = risk_cap.best_schedule(finite, method, options, limits)
            else:
                method = choose_model(finite, method)
                answer = run_model(method, "best_schedule", options, finite, limits)
            if method == "sample_average" and fell_short(answer, limits):
                answer = or_linear_program(finite, answer, limits)
            if fell_short(answer, limits):
                answer = or_equal_slots(finite, answer, limits)
        return Schedule(
            **_fields(problem, answer, method, limits), risk=answer.risk, least_risk=answer.least_risk
        )


def worst_case(
    problem: Problem,
    arrivals: ArrayLike,
    *,
    method: str = "auto",
    time_limit: float | None = None,
    gap: float = 1e-4,
    solver: str | None = None,
    seed: int = 0,
    progress: bool | None = None,
    options: Options | None = None,
) -> WorstCase:
    """The largest expected cost of `arrivals` over all distributions that fit what is known."""
    require_type("problem", problem, Problem)
    times = check_arrivals(problem, arrivals)
    method = choose_model(problem, method)
    with Limits(time_limit=time_limit, gap=gap, solver=solver, seed=seed, progress=progress) as limits:
        answer = _score(problem, times, method, options, limits)
        worst = WorstCase(**_fields(problem, answer, method, limits), witness=answer.witness)
    if worst.negative_chance:
        note = (
            f"The witness uses negative durations on {100 * worst.negative_chance:.2g}% of its days, which "
            f"{type(problem.durations).__name__} allows here. Real days may not be as bad."
        )
        set_fields(worst, message=f"{worst.message} {note}".strip())
    return worst


def _score(
    problem: Problem, arrivals: Floats, method: str, options: Options | None, limits: Limits
) -> Answer:
    finite = within_reach(problem, arrivals)
    answer = run_model(method, "worst_case", options, finite, arrivals, limits)
    return with_quick_guarantee(finite, answer, arrivals) if fell_short(answer, limits) else answer


def _follow_rule(problem: Problem, rule: str, limits: Limits) -> Answer:
    arrivals: Floats = TABLE.load(rule)(problem)
    scored = _score(problem, arrivals, choose_model(problem, "auto"), None, limits.phase())
    message = f"A rule of thumb, not optimised; method='auto' finds the best schedule. {scored.message}"
    return Answer(
        solver=scored.solver, arrivals=arrivals, objective=scored.objective, message=message.strip()
    )


class _TimesFields(ResultFields):
    """The arguments that `Schedule` and `WorstCase` share."""

    arrivals: Floats | None
    slots: Floats | None


def _fields(problem: Problem, answer: Answer, method: str, limits: Limits) -> _TimesFields:
    arrivals = answer.arrivals
    objective = answer.objective
    bound = answer.bound
    nothing = negligible_cost(problem)
    if bound is not None:
        bound = max(bound, 0.0)
    if arrivals is not None and objective is not None:
        rounding = 1e-7 * problem.size * prices_of(problem).unit * time_unit(problem)
        objective = max(check_claim(problem, arrivals, objective, rounding), 0.0)
        if bound is not None and (answer.bound == answer.objective or objective <= nothing):
            bound = objective
    verdict = judge(
        objective,
        math.inf if answer.infeasible else bound,
        limits,
        _reason(answer, limits),
        rounding=nothing,
    )
    return {
        **verdict.fields(limits),
        "method": method,
        "solver": answer.solver,
        "arrivals": None if arrivals is None else read_only(arrivals),
        "slots": None if arrivals is None else read_only(slots_of(problem, arrivals)),
    }


def _reason(answer: Answer, limits: Limits) -> str:
    if limits.stopped and not answer.infeasible:
        return f"{limits.why_stopped} {answer.message}".strip()
    return (
        answer.message
        or f"{answer.solver} could not reach the accuracy asked for; raise gap or change method."
    )
