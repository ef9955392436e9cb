"""Is a schedule valid, and what does it cost?"""

from numpy.typing import ArrayLike

from dsopt.appointments.evaluate import evaluate
from dsopt.appointments.problem import Problem, check_arrivals
from dsopt.appointments.result import Schedule, WorstCase
from dsopt.appointments.risk_cap import overtime_risk
from dsopt.appointments.solve import worst_case
from dsopt.arguments import Floats, require_type
from dsopt.errors import InputError
from dsopt.result import Check
from dsopt.uncertainty import Scenarios

# Weights that add up to the cap may pass it by rounding, and a worst case comes from a solver.
_SAMPLE_ROUNDING = 1e-11
_SOLVER_ROUNDING = 1e-6


def check(problem: Problem, decision: Schedule | WorstCase | ArrayLike) -> Check:
    """Whether `decision`, a result or the arrival times, is in order, inside the horizon and within `risk`.

    `objective` is its expected cost under the worst distribution that fits what is known. Where only an upper
    limit on that cost can be computed, `message` says so. Nothing that a result claims is taken on trust.
    """
    require_type("problem", problem, Problem)
    if isinstance(decision, Schedule | WorstCase):
        if decision.arrivals is None:
            return Check(False, None, f"The result is {decision.status!r} and holds no schedule.")
        decision = decision.arrivals
    try:
        arrivals = check_arrivals(problem, decision)
    except InputError as error:
        return Check(False, None, str(error))
    objective, caveat = _cost(problem, arrivals)
    if problem.risk is not None:
        chance = overtime_risk(problem, arrivals)
        sampled = isinstance(problem.durations, Scenarios)
        if chance > problem.risk + (_SAMPLE_ROUNDING if sampled else _SOLVER_ROUNDING):
            kind = "chance" if sampled else "worst-case chance"
            return Check(
                False, objective, f"The {kind} of overtime is {chance:.6g}, above risk={problem.risk:g}."
            )
    return Check(True, objective, caveat)


def _cost(problem: Problem, arrivals: Floats) -> tuple[float | None, str]:
    if isinstance(problem.durations, Scenarios):
        return evaluate(problem, arrivals, problem.durations).cost.mean, ""
    worst = worst_case(problem, arrivals, gap=1e-6, progress=False)
    if worst.objective is None:
        return None, f"The cost could not be computed. {worst.message}"
    if worst.gap is not None and worst.gap <= 1e-4:
        return worst.objective, ""
    return (
        worst.objective,
        f"The objective is an upper limit on the worst case, from method {worst.method!r}.",
    )
