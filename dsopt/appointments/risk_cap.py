"""Schedules with a cap on the chance of overtime: what all their methods share.

Booking everybody at 0 gives the earliest finish on every day. If that breaks the cap, nothing meets it. So this
is tried first, and every schedule's own chance is worked out again before it is returned.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dsopt.appointments.evaluate import evaluate
from dsopt.appointments.methods import TABLE, require_known_chance, run_model
from dsopt.appointments.problem import Problem, check_arrivals
from dsopt.appointments.result import Answer
from dsopt.arguments import Floats, require_type
from dsopt.solvers.choice import OWN
from dsopt.solvers.limits import Limits
from dsopt.solvers.method_table import Options
from dsopt.uncertainty import Scenarios

# Weights that add up to the cap may pass it by rounding.
_ROUNDING = 1e-11


def overtime_risk(problem: Problem, arrivals: ArrayLike, *, solver: str | None = None) -> float:
    """The chance that `arrivals` ends in overtime: on `Scenarios`, or at worst for `MeanCovariance` and `DelageYe`."""
    require_type("problem", problem, Problem)
    if problem.horizon == np.inf:
        check_arrivals(problem, arrivals)
        return 0.0
    require_known_chance(problem)
    return chance(problem, check_arrivals(problem, arrivals), Limits(solver=solver, progress=False))


def chance(problem: Problem, arrivals: Floats, limits: Limits) -> float:
    """The (worst) chance of overtime. If `limits` cut it short it may be too high, but never too low."""
    if isinstance(problem.durations, Scenarios):
        return evaluate(problem, arrivals, problem.durations).overtime_chance.mean
    from dsopt.appointments.delays.overtime_chance import worst_chance

    return worst_chance(problem, arrivals, limits).most


def best_schedule(problem: Problem, method: str, options: Options | None, limits: Limits) -> Answer:
    """Run `method`, unless booking everybody at 0 shows that the cap cannot be met."""
    TABLE.settings(method, options)
    cap = 1.0 if problem.risk is None else problem.risk
    at_once = np.zeros(problem.size)
    safest = None
    if isinstance(problem.durations, Scenarios):
        least = most = overtime_risk(problem, at_once)
    else:
        from dsopt.appointments.delays.overtime_chance import worst_chance

        safest = worst_chance(problem, at_once, limits)
        least, most = safest.least, safest.most
    # A solve that was cut short has only bracketed the least risk.
    least_risk = None if limits.stopped and least < most else most
    if most <= cap + _ROUNDING:
        answer = checked(
            problem, run_model(method, "best_schedule", options, problem, limits, safest), limits
        )
        return replace(answer, least_risk=least_risk)
    bracket = f"between {least:.6g} and {most:.6g}"
    if least <= cap + _ROUNDING:
        return Answer(solver=OWN, message=f"The least risk that can be had is {bracket}.")
    figure = bracket if least_risk is None else f"{least_risk:.4g}"
    message = (
        f"No schedule meets risk={cap:g}. The least risk that can be had is {figure}, with everybody "
        "booked at 0. Raise risk or horizon, or book fewer people."
    )
    return Answer(solver=OWN, message=message, least_risk=least_risk, infeasible=True)


def checked(problem: Problem, answer: Answer, limits: Limits) -> Answer:
    """`answer` with its chance of overtime, or without its schedule if that breaks the cap."""
    if problem.risk is None or answer.arrivals is None:
        return answer
    # With no time limit: a schedule must not be lost to a clock that ran out while it was being checked.
    risk = (
        overtime_risk(problem, answer.arrivals, solver=limits.solver) if answer.risk is None else answer.risk
    )
    if risk <= problem.risk + _ROUNDING:
        return replace(answer, risk=risk)
    message = f"This method's schedule has a risk of {risk:.4g}, above the cap of {problem.risk:g}; use method='auto'."
    return Answer(solver=answer.solver, message=message)
