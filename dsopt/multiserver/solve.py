"""Run a method, check what it found, and say what is proven."""

import math
from collections.abc import Mapping
from typing import Any, TypedDict

import numpy as np

from dsopt.arguments import Floats, Ints, read_only, require_type
from dsopt.multiserver.evaluate import evaluate
from dsopt.multiserver.methods import TABLE
from dsopt.multiserver.problem import RISK_ROUNDING, Problem
from dsopt.multiserver.record import Record
from dsopt.multiserver.result import Effort, Plan
from dsopt.multiserver.scaled_day import ScaledDay, Timetable, assignment_of, day_of, fits_alone
from dsopt.solvers.choice import OWN
from dsopt.solvers.limits import Limits
from dsopt.solvers.verdict import judge

_INEXACT = "The solver could not reach the accuracy asked for; raise gap or change method."
_NO_PLAN = (
    "No plan keeps the risk within its limit. Add a server or hours, raise risk, or loosen the windows or "
    "max_wait."
)


class _Decision(TypedDict, total=False):
    """The fields of `Plan` that describe a timetable."""

    assignment: Ints
    opened: Ints
    arrivals: Floats
    sequences: list[list[int]]
    risk: float
    wait: float
    least_risky: tuple[list[list[int]], Floats] | None


def solve(
    problem: Problem,
    *,
    method: str = "auto",
    time_limit: float | None = None,
    gap: float = 1e-4,
    solver: str | None = None,
    seed: int = 0,
    progress: bool | None = None,
    options: Mapping[str, Any] | None = None,
) -> Plan:
    """The cheapest plan within the risk: servers, assignment, order and arrival times.

    With no `time_limit`, `auto` gives up its proof after two minutes; the paper's methods run to the end.
    """
    require_type("problem", problem, Problem)
    settings = TABLE.settings(method, options)
    with Limits(time_limit=time_limit, gap=gap, solver=solver, seed=seed, progress=progress) as limits:
        TABLE.require(method, problem, limits.solver)
        record = Record(day_of(problem), limits)
        homeless = np.sort(record.day.jobs[~fits_alone(record.day).any(axis=0)])
        barred = np.flatnonzero(~problem.allowed.any(axis=0))
        if len(barred):
            record.bound = np.inf
            record.message = f"No server is eligible for {_named(barred.tolist())}."
        elif len(homeless):
            record.bound = np.inf
            record.message = _fits_nowhere(homeless.tolist())
        else:
            TABLE.load(method)(record, **settings)
        return _plan(problem, record, method)


def _named(jobs: list[int]) -> str:
    return ", ".join(f"job {job}" for job in jobs)


def _fits_nowhere(jobs: list[int]) -> str:
    return (
        f"No server can take {_named(jobs)}: even alone, and booked at the start of its window, it ends late more "
        "often than the risk allows. Open its window earlier, add hours or raise risk."
    )


def _plan(problem: Problem, record: Record, method: str) -> Plan:
    limits = record.limits
    bound = float(record.bound * record.day.cost_unit)
    objective, decision = _decision(problem, record)
    reason = record.message or (limits.why_stopped if limits.stopped else _INEXACT)
    if objective is None:
        undecided = f"No plan was found, and none was ruled out. {reason}"
        reason = record.message or _NO_PLAN if bound == np.inf else undecided
    elif math.isclose(record.bound, record.cost):
        bound = objective  # The two differ only in how the same costs were added up.
    fields = judge(objective, bound, limits, reason).fields(limits)
    effort = record.effort
    effort["master_seconds"] = (
        fields["seconds"] - effort["strengthening_seconds"] - effort["separation_seconds"]
    )
    solver = (*TABLE[method].solvers, OWN)[0]
    return Plan(**fields, method=method, solver=solver, effort=Effort(**effort), **decision)


def _in_users_terms(day: ScaledDay, timetable: Timetable) -> tuple[list[list[int]], Floats]:
    sequences = [day.jobs[jobs].tolist() for jobs in timetable.sequences]
    return sequences, read_only(timetable.arrivals[np.argsort(day.jobs)] * day.time_unit)


def _decision(problem: Problem, record: Record) -> tuple[float | None, _Decision]:
    """The best timetable's cost, and the timetable in the user's terms, once a simulation has confirmed it."""
    day = record.day
    if record.best is None:
        closest = record.least_risky
        return None, {"least_risky": None if closest is None else _in_users_terms(day, closest)}
    sequences, arrivals = _in_users_terms(day, record.best)
    played = evaluate(problem, (sequences, arrivals))
    risks = np.array([played.risk.mean] if problem.joint else [risk.mean for risk in played.server_risks])
    claimed = record.cost * day.cost_unit
    mispriced = abs(played.cost.mean - claimed) > 1e-7 * (claimed + day.cost_unit)
    if mispriced or np.any(risks > problem.risk + 2 * RISK_ROUNDING):
        raise RuntimeError(
            f"A method claimed the cost {claimed:g} within the risk, but simulation gives the cost "
            f"{played.cost.mean:g} and the risk {risks.max():g}. This is a bug in dsopt."
        )
    assignment = assignment_of(sequences)
    return played.cost.mean, {
        "assignment": read_only(assignment),
        "opened": read_only(np.unique(assignment)),
        "arrivals": arrivals,
        "sequences": sequences,
        "risk": float(risks.max()),
        "wait": played.wait.mean,
    }
