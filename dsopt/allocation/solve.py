"""Run a method, check what it found, and say what is proven."""

import math

from dsopt.allocation.evaluate import check_claim
from dsopt.allocation.methods import TABLE
from dsopt.allocation.packing.misfits import name_misfit
from dsopt.allocation.packing.servers import Servers
from dsopt.allocation.problem import Problem
from dsopt.allocation.result import Allocation, Findings
from dsopt.arguments import read_only, require_type
from dsopt.solvers.limits import Limits
from dsopt.solvers.method_table import Options
from dsopt.solvers.verdict import judge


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
) -> Allocation:
    """The cheapest servers that can take every job within their risks, and the server of each job.

    With no `time_limit`, "auto" gives a problem of more than 40 jobs a minute. Otherwise a method runs until it
    has a proof, or until Ctrl-C.
    """
    require_type("problem", problem, Problem)
    settings = TABLE.settings(method, options)
    with Limits(time_limit=time_limit, gap=gap, solver=solver, seed=seed, progress=progress) as limits:
        TABLE.require(method, problem, limits.solver)
        servers = Servers(problem)
        found = Findings(servers, limits)
        TABLE.load(method)(servers, found, limits, **settings)

        assignment = opened = worst_risk = None
        if found.assignment is not None:
            scored = check_claim(problem, found.assignment, found.cost)
            assignment, opened, worst_risk = map(
                read_only, (found.assignment, scored.opened, scored.worst_risk)
            )
        objective = None if assignment is None else found.cost
        verdict = judge(objective, found.bound, limits, _reason(servers, found, limits))
        return Allocation(
            **verdict.fields(limits),
            method=method,
            solver=found.solver,
            assignment=assignment,
            opened=opened,
            worst_risk=worst_risk,
        )


def _reason(servers: Servers, found: Findings, limits: Limits) -> str:
    if found.bound == math.inf:
        return name_misfit(servers, limits) or (
            "The jobs do not fit, even with every server open. Add servers, raise capacity or risk, "
            "or make more servers eligible."
        )
    failure = f"{found.solver} could not finish the proof; raise gap or change method."
    reason = found.message or (limits.why_stopped if limits.stopped else failure)
    if found.assignment is None:
        return f"No valid assignment was found, and none is ruled out. {reason}"
    return reason
