"""Run a method, check what it found, and say what is proven."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats, Ints, read_only, require_type
from dsopt.errors import DsoptWarning, InputError
from dsopt.queueing.evaluate import PACE, SYSTEM_TIME, why_never_empty
from dsopt.queueing.methods import TABLE
from dsopt.queueing.network import Network, layout_of
from dsopt.queueing.problem import CustomProblem, Problem, capacities_at, service_alone, why_unprovable
from dsopt.queueing.result import Staffing
from dsopt.queueing.simulation.run_log import RunLog, Stopped
from dsopt.solvers.choice import OWN, warn_unused_solver
from dsopt.solvers.limits import Limits
from dsopt.solvers.verdict import Verdict, judge

_ASSUMED = (
    "assumes that the simulator is monotone: no result rises when a capacity does. The points that were run agree "
    "with that, but the others were not checked. It holds only for the simulator's own random numbers."
)


class _Decision(NamedTuple):
    servers: Ints | None = None
    buffers: Floats | None = None
    system_time: float | None = None
    performance: Floats | None = None


def solve(
    problem: Problem | CustomProblem,
    *,
    method: str = "auto",
    time_limit: float | None = None,
    gap: float = 1e-4,
    solver: str | None = None,
    seed: int = 0,
    progress: bool | None = None,
    options: Mapping[str, object] | None = None,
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
        best_time = float(log.values(log.upper)[0])
        with suppress(Stopped):
            if _can_start(log):
                TABLE.load(method)(log, **settings)
        decision = _decision(log)
        network = problem.line if isinstance(problem, Problem) else None
        return Staffing(
            **_verdict(log, method, settings.get("tolerance", 0.0)).fields(limits),
            method=method,
            solver=(*TABLE[method].solvers, OWN)[0],
            servers=decision.servers,
            buffers=decision.buffers,
            system_time=decision.system_time,
            performance=decision.performance,
            best_time=best_time,
            simulations=log.runs,
            improvements=read_only(np.reshape(log.improvements, (-1, 2))),
            names=network.names if isinstance(network, Network) else None,
            shifts=problem.shifts if isinstance(problem, Problem) else None,
        )


def _can_start(log: RunLog) -> bool:
    """Whether the log has a feasible upper corner, which every method starts from."""
    if log.offer(log.upper):
        return True
    own = isinstance(log.problem, CustomProblem)
    if not own and not why_unprovable(log.problem):
        return False
    # One failed run proves infeasibility only where more capacity never hurts, so try some other points.
    below = np.maximum(log.upper - np.eye(len(log.upper), dtype=np.int64), log.lower)
    for point in (log.lower, (log.lower + log.upper) // 2, *below):
        log.offer(point)
    if own or log.best is None:
        return False
    log.upper = log.best.copy()
    return True


def _decision(log: RunLog) -> _Decision:
    """The best point, after a new run of it."""
    problem = log.problem
    point = log.best
    if point is None:
        return _Decision()
    values = log.values(point)
    again = log.simulate(point)
    if not np.allclose(again, values, rtol=1e-9, atol=0):
        if isinstance(problem, Problem):
            raise RuntimeError(f"Two runs of {point} gave {values} and {again}. This is a bug in dsopt.")
        log.breach = f"it gave {values.tolist()} and then {again.tolist()} at {point.tolist()}"
    performance = read_only(_as_stated(problem, values))
    if isinstance(problem, CustomProblem):
        return _Decision(read_only(point), None, float(values[0]), performance)
    servers, buffers, _ = capacities_at(problem, point)
    return _Decision(read_only(servers), read_only(buffers), float(values[0]), performance)


def _verdict(log: RunLog, method: str, tolerance: float) -> Verdict:
    """A bound is kept only where more capacity never hurts: provably so, or by a CustomProblem's promise."""
    objective = None if log.best is None else log.objective
    doubt = why_unprovable(log.problem)
    if log.breach:
        doubt = (
            f"The simulator is not monotone: {log.breach}. Nothing is proven. Use the same random numbers on "
            "every call, and measures that more capacity cannot worsen."
        )
    elif doubt and objective is None:
        doubt = f"{_out_of_reach(log)} {doubt}"
    if doubt:
        return replace(judge(objective, None, log.limits, doubt), refuted=True)
    if objective is None:
        verdict = judge(None, np.inf, log.limits, _out_of_reach(log))
    else:
        verdict = judge(objective, log.bound, log.limits, _why_open(log, method, tolerance))
    if isinstance(log.problem, CustomProblem) and (verdict.status != "feasible" or method != "aha"):
        subject = "The bound" if verdict.status == "feasible" else "The proof"
        return replace(verdict, message=f"{verdict.message} {subject} {_ASSUMED}".strip())
    return verdict


def _as_stated(problem: Problem | CustomProblem, values: Floats) -> Floats:
    """Measures as the user states them: throughput, where the search has its reciprocal."""
    if isinstance(problem, Problem) and problem.min_throughput is not None:
        return np.append(values[:-1], 1 / values[-1] if values[-1] else np.inf)
    return values


def _why_open(log: RunLog, method: str, tolerance: float) -> str:
    if method == "aha" and not log.limits.interrupted:
        return "'aha' is a local search and proves nothing; method='auto' does."
    if log.runs >= log.budget:
        return "The budget of simulations ran out before the proof was complete; raise `simulations`."
    if method != "deo" or log.limits.stopped:
        return log.limits.why_stopped
    if log.objective - log.bound <= tolerance:
        return "The bounds are within `tolerance` of each other; lower it for a proof."
    return "HiGHS could not solve the master problem to within gap; raise gap, or try method='auto'."


def _out_of_reach(log: RunLog) -> str:
    problem = log.problem
    values = log.values(log.upper)
    names = [f"result {index}" for index in range(len(values))]
    advice = "Relax the limit or raise the upper bounds."
    if isinstance(problem, Problem):
        if stuck := why_never_empty(problem.line, capacities_at(problem, log.upper)):
            return f"Even the upper bounds fail. {stuck}"
        special = {SYSTEM_TIME: "mean system time", PACE: "throughput"}
        names = [special.get(measure, f"mean time to leave stage {measure}") for measure in log.capped]
        serving = float(service_alone(problem.line)[SYSTEM_TIME])
        side_by_side = isinstance(problem.line, Network) and layout_of(problem.line).splits.any()
        if serving > problem.target and not side_by_side:
            advice = f"Service alone takes {serving:.6g}, so no staffing can help: raise target."
    best = _as_stated(problem, values)
    wanted = _as_stated(problem, log.allowed)
    missed = "; ".join(
        f"the best {names[index]} is {best[index]:.6g}, against a limit of {wanted[index]:.6g}"
        for index in np.flatnonzero(values > log.allowed)
    )
    return f"Even at the upper bounds {missed}. {advice}"
