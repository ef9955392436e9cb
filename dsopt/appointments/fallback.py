"""What a solve falls back on when it ends before its proof: a closed-form guarantee, or another schedule."""

from dataclasses import replace

from dsopt.appointments import risk_cap
from dsopt.appointments.baselines import equal_slots
from dsopt.appointments.delays.certificate import quick_guarantee
from dsopt.appointments.methods import choose_model, run_model
from dsopt.appointments.problem import Problem
from dsopt.appointments.result import Answer, tighter
from dsopt.arguments import Floats
from dsopt.solvers.choice import OWN
from dsopt.solvers.limits import Limits

# Equal slots are scored for at most this many seconds past the time limit.
_GRACE = 0.8
# Past this many people, the first pass of large_sdp would alone use that up.
_QUICK_VERTICES = 22
# Up to this many people × scenarios, the textbook linear program takes seconds.
_QUICK_PROGRAM = 50_000


def fell_short(answer: Answer, limits: Limits) -> bool:
    """Whether a method was stopped, or is exact and could not close its gap."""
    unproven = not answer.infeasible and not limits.closed(answer.objective, answer.bound)
    return unproven and (limits.stopped or answer.bound is not None)


def with_quick_guarantee(problem: Problem, answer: Answer, arrivals: Floats | None) -> Answer:
    """`answer` for `arrivals`, with the closed-form guarantee if that is lower or it has none."""
    if arrivals is None or hasattr(problem.durations, "samples"):  # Days are always scored exactly.
        return answer
    quick = quick_guarantee(problem, arrivals)
    if answer.objective is not None and answer.objective <= quick:
        return answer
    return replace(answer, arrivals=arrivals, objective=quick)


def or_linear_program(problem: Problem, answer: Answer, limits: Limits) -> Answer:
    """Cuts cannot resolve prices that are many orders of magnitude apart, but the whole linear program can."""
    if limits.stopped or problem.durations.samples.size > _QUICK_PROGRAM:
        return answer
    return tighter(answer, run_model("sample_lp", "best_schedule", None, problem, limits))


def or_equal_slots(problem: Problem, answer: Answer, limits: Limits) -> Answer:
    """`answer`, or equal slots if they have the lower guarantee and meet any cap. The bound stays."""
    answer = with_quick_guarantee(problem, answer, answer.arrivals)
    if problem.risk is not None and not limits.stopped:
        return answer  # The gap is the cap's doing.
    arrivals = equal_slots(problem)
    model = choose_model(problem, "auto")
    rule = Answer(solver=OWN)
    seconds = None if limits.time_limit is None else max(limits.time_limit + _GRACE - limits.seconds, 0.0)
    with Limits(time_limit=seconds, gap=limits.gap, progress=False) as grace:
        slow = model in ("large_sdp", "dnn", "decision_rule") and problem.size > _QUICK_VERTICES
        if hasattr(problem.durations, "samples") or not (slow or grace.stopped):
            rule = run_model(model, "worst_case", None, problem, arrivals, grace)
        rule = with_quick_guarantee(problem, rule, arrivals)
        assert rule.objective is not None
        if answer.objective is not None and answer.objective <= rule.objective:
            return answer
        if problem.risk is not None:
            rule = risk_cap.checked(
                problem, replace(rule, risk=risk_cap.chance(problem, arrivals, grace)), grace
            )
    if rule.arrivals is None:
        return answer
    note = "These are equal slots, whose guarantee is lower than that of any schedule found so far."
    return replace(
        answer,
        arrivals=arrivals,
        objective=rule.objective,
        risk=rule.risk,
        message=f"{note} {answer.message}".strip(),
    )
