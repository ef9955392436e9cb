"""Solve a continuous cvxpy model on a named solver, within the limits."""

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import dsopt.solvers.highs  # noqa: F401 - cvxpy's calls of HiGHS need its guard against forks too.
from dsopt.errors import InputError
from dsopt.solvers.choice import Kind, choose_solver, default_for_cvxpy
from dsopt.solvers.clarabel_call import Ending, Setting, run_clarabel
from dsopt.solvers.limits import Limits

_CVXPY_ENDINGS: dict[str, Ending] = {
    "optimal": "optimal",
    "optimal_inaccurate": "inaccurate",
    "user_limit": "stopped",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
}


@dataclass(frozen=True)
class Outcome:
    """How a solve ended. `value` and the model's variables are set after "optimal" and "inaccurate" only."""

    ending: Ending
    solver: str
    value: float | None


def solve_model(
    model: cp.Problem, limits: Limits, *, solver: str | None = None, **clarabel_settings: Setting
) -> Outcome:
    """Where nobody named a solver, a licensed MOSEK that fails or stalls gives way to the open one."""
    kind: Kind = "linear" if model.is_lp() else "conic"
    if solver is None and limits.solver is None and default_for_cvxpy(kind) == "MOSEK":
        with suppress(InputError):
            outcome = _solve_on("MOSEK", model, limits, {})
            if outcome.ending not in ("failed", "inaccurate"):
                return outcome
    return _solve_on(solver or choose_solver(limits.solver, kind), model, limits, clarabel_settings)


def _solve_on(
    solver: str, model: cp.Problem, limits: Limits, clarabel_settings: dict[str, Setting]
) -> Outcome:
    if limits.stopped:
        return Outcome("stopped", solver, None)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Solution may be inaccurate")  # The ending says so.
        try:
            if solver == "CLARABEL":
                ending = _solve_on_clarabel(model, limits, clarabel_settings)
            elif solver == "MOSEK":
                ending = _solve_on_mosek(model, limits)
            else:
                model.solve(solver=solver, **_time_limit(solver, limits.remaining))
                ending = _CVXPY_ENDINGS.get(model.status, "failed")
        except cp.SolverError:
            ending = "failed"
    if ending in ("inaccurate", "failed") and limits.stopped:
        ending = "stopped"
    return Outcome(ending, solver, float(model.value) if ending in ("optimal", "inaccurate") else None)


def _solve_on_mosek(model: cp.Problem, limits: Limits) -> Ending:
    import mosek

    try:  # Without `accept_unknown`, cvxpy discards the point at which MOSEK stalled.
        model.solve(solver="MOSEK", accept_unknown=True, **_time_limit("MOSEK", limits.remaining))
    except mosek.Error as error:
        raise InputError(f"MOSEK failed: {error}. Leave solver=None to use the open solvers.") from error
    return _CVXPY_ENDINGS.get(model.status, "failed")


def _solve_on_clarabel(model: cp.Problem, limits: Limits, settings: dict[str, Setting]) -> Ending:
    """cvxpy compiles the model, but Clarabel is called directly: only then can Ctrl-C reach it."""
    data, chain, inverse = model.get_problem_data("CLARABEL", solver_opts={})
    try:
        from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones
    except ImportError:  # cvxpy does not promise this function. Its own call keeps the time limit, at least.
        model.solve(solver="CLARABEL", **settings, **_time_limit("CLARABEL", limits.remaining))
        return _CVXPY_ENDINGS.get(model.status, "failed")
    quadratic = sp.csc_matrix(sp.triu(data["P"]) if "P" in data else (len(data["c"]),) * 2)
    cones = dims_to_solver_cones(data["dims"])
    ending, solution = run_clarabel(
        quadratic, np.asarray(data["c"]), data["A"], data["b"], cones, limits, **settings
    )
    if ending == "inaccurate":
        if not np.isfinite(solution.x).all():
            return "failed"
        # cvxpy would discard the point at which Clarabel stalled, or ran out of iterations.
        fields = {name: getattr(solution, name) for name in dir(solution) if not name.startswith("_")}
        solution = SimpleNamespace(**fields | {"status": "AlmostSolved"})
    if ending in ("optimal", "inaccurate"):
        model.unpack_results(solution, chain, inverse)
    return ending


def _time_limit(solver: str, seconds: float) -> dict[str, object]:
    if math.isinf(seconds):
        return {}
    settings: dict[str, dict[str, object]] = {
        "CLARABEL": {"time_limit": seconds},
        "HIGHS": {"time_limit": seconds},
        "SCIP": {"scip_params": {"limits/time": seconds}},
        "MOSEK": {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": seconds}},
    }
    return settings[solver]
