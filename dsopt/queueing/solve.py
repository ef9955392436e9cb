"""Run a method, check what it found, and say what is proven."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from dsopt.arguments import (
    Floats,
    read_only,
    require_type,
)
from dsopt.errors import DsoptWarning, InputError
from dsopt.queueing.methods import TABLE
from dsopt.queueing.problem import CustomProblem, Problem, limits_of, split_point
from dsopt.queueing.result import Staffing
from dsopt.queueing.simulation.run_log import RunLog, Stopped
from dsopt.solvers.choice import OWN, warn_unused_solver
from dsopt.solvers.limits import Limits
from dsopt.solvers.verdict import judge


def solve(
    problem: Problem | CustomProblem,
    *,
    method: str = "auto",
    time_limit: float | None = None,
    gap: float = 1e-4,
    solver: str | None = None,
    seed: int = 0,
    progress: bool | None = None,
    options: Mapping[str, Any] | None = None,
) -> Staffing:
    """The cheapest capacities that meet every limit on the problem's sample paths.

    A proof can take hours beyond about 15 decisions: give a `time_limit` there, or press Ctrl-C.
    """
    require_type("problem", problem, Problem, CustomProblem)
    settings = TABLE.settings(method, options)
    with Limits(time_limit=time_limit, gap=gap, solver=solver, seed=seed, progress=progress) as limits:
        TABLE.require(method, problem, limits.solver)
        if not TABLE[method].solvers:
            warn_unused_solver(limits.solver, method)
        if settings.get("workers") and isinstance(problem, CustomProblem):
            warnings.warn(
                "workers has no effect: a simulator is called from one thread.", DsoptWarning, stacklevel=2
            )
        if method == "aha" and settings["patience"] is None and limits.time_limit is None:
            raise InputError("patience is None; 'aha' then needs a time_limit, or it would never stop.")
        log = RunLog(problem, limits, settings.pop("simulations"))
        with suppress(Stopped):
            if log.offer(log.upper):
                TABLE.load(method)(log, **settings)
            elif isinstance(problem, CustomProblem):
                _test_premise(log)
        fields = _decision(log)
        objective = None if log.best is None else log.objective
        bound = None if log.breach else np.inf if log.best is None else log.bound
        verdict = judge(objective, bound, limits, _reason(log, method, settings))
        return Staffing(
            **replace(verdict, refuted=verdict.refuted or bool(log.breach)).fields(limits),
            method=method,
            solver=(*TABLE[method].solvers, OWN)[0],
            best_time=float(log.values(log.upper)[0]),
            simulations=log.runs,
            improvements=read_only(np.reshape(log.improvements, (-1, 2))),
            **fields,
        )


def _test_premise(log: RunLog) -> None:
    """One failed run proves infeasibility only for a monotone function, so give it some chances not to be."""
    below = np.maximum(log.upper - np.eye(len(log.upper), dtype=np.int64), log.lower)
    for point in (log.lower, (log.lower + log.upper) // 2, *below):
        log.offer(point)


def _decision(log: RunLog) -> dict[str, Any]:
    """The result's decision fields, after a new run of the best point."""
    problem, point = log.problem, log.best
    if point is None:
        return dict.fromkeys(("servers", "buffers", "system_time", "performance"))
    values, again = log.values(point), log.simulate(point)
    if not np.allclose(again, values, rtol=1e-9, atol=0):
        if isinstance(problem, Problem):
            raise RuntimeError(f"Two runs of {point} gave {values} and {again}. This is a bug in dsopt.")
        log.breach = f"it gave {values.tolist()} and then {again.tolist()} at {point.tolist()}"
    servers, buffers = split_point(problem, point) if isinstance(problem, Problem) else (point, None)
    return {
        "servers": read_only(servers),
        "buffers": None if buffers is None else read_only(buffers),
        "system_time": float(values[0]),
        "performance": read_only(_as_stated(problem, values)),
    }


def _as_stated(problem: Problem | CustomProblem, values: Floats) -> Floats:
    """Measures as the user states them: throughput, where the search has its reciprocal."""
    if isinstance(problem, Problem) and problem.min_throughput is not None:
        return np.append(values[:-1], 1 / values[-1] if values[-1] else np.inf)
    return values


def _reason(log: RunLog, method: str, settings: dict[str, Any]) -> str:
    if log.breach:
        return (
            f"The simulator is not monotone: {log.breach}. Nothing is proven. Use the same random numbers on "
            "every call, and measures that more capacity cannot worsen."
        )
    if log.best is None:
        return _out_of_reach(log)
    if method == "aha" and not log.limits.interrupted:
        return "'aha' is a local search and proves nothing; method='auto' does."
    if log.runs >= log.budget:
        return "The budget of simulations ran out before the proof was complete; raise `simulations`."
    if method != "deo" or log.limits.stopped:
        return log.limits.why_stopped
    if log.objective - log.bound <= settings["tolerance"]:
        return "The bounds are within `tolerance` of each other; lower it for a proof."
    return "HiGHS could not solve the master problem to within gap; raise gap, or try method='auto'."


def _out_of_reach(log: RunLog) -> str:
    problem, values = log.problem, log.values(log.upper)
    names = [f"result {index}" for index in range(len(values))]
    advice = "Relax the limit or raise the upper bounds."
    if isinstance(problem, Problem):
        names = [f"mean time to leave stage {stage}" for stage in limits_of(problem)[0]]
        names[0] = "mean system time"
        if problem.min_throughput is not None:
            names[-1] = "throughput"
        serving = float(problem.line.services.mean()) * problem.line.stages
        if serving > problem.target:
            advice = f"Service alone takes {serving:.6g}, so no staffing can help: raise target."
    best, wanted = _as_stated(problem, values), _as_stated(problem, log.allowed)
    missed = "; ".join(
        f"the best {names[index]} is {best[index]:.6g}, against a limit of {wanted[index]:.6g}"
        for index in np.flatnonzero(values > log.allowed)
    )
    return f"Even at the upper bounds {missed}. {advice}"
