"""The allocation problem as a 0-1 second-order cone program, to be read beside Zhang, Shen and Erdogan.

    minimise    Σ cost[i]·opened[i]
    subject to  Σ_i assign[i, j] = 1                                    each job has one server
                assign[i, j] ≤ eligible[i, j]·opened[i]
                mean'assign[i] + κ‖F'assign[i]‖ ≤ capacity[i]·opened[i]    with F F' the covariance

κ is the safety factor of the server's risk. Exact. No symmetry is broken, so a user's constraints may tell equal
servers apart.
"""

from functools import partial
from typing import Unpack

import cvxpy as cp
import numpy as np

from dsopt.allocation.checking import check
from dsopt.allocation.evaluate import evaluate
from dsopt.allocation.problem import Problem, kappa_at
from dsopt.allocation.result import Allocation
from dsopt.arguments import Ints, read_only, require_size, require_type
from dsopt.solvers.formulation import MOST_ROWS, Decision, Formulation, Reader
from dsopt.solvers.verdict import ResultFields


def formulate(problem: Problem) -> Formulation[Allocation]:
    """The problem as a cvxpy model, to read, to add constraints to, or to hand to any solver.

    `variables` has the binary `opened` (per server; 1 exactly if it has a job) and `assign` (servers × jobs).
    `solve(constraints)` returns a checked `Allocation`, and `to_cvxpy(constraints)` a `cvxpy.Problem`.
    """
    require_type("problem", problem, Problem)
    require_size("servers × jobs", problem.servers * problem.size, MOST_ROWS, "Use solve instead.")
    opened = Decision(problem.servers, boolean=True, name="opened")
    assign = Decision((problem.servers, problem.size), boolean=True, name="assign")
    usable = np.isfinite(problem.cost)
    prices = np.where(usable, problem.cost, 0.0)
    constraints = [
        cp.sum(assign, axis=0) == 1,
        assign <= cp.multiply(problem.eligible & usable[:, None], opened[:, None]),
        opened <= cp.sum(assign, axis=1),
    ]
    for server, capacity in enumerate(problem.capacity):
        known = problem.durations_on(server)
        jobs = assign[server]
        kappa = kappa_at(known, problem.risk[server])
        if (everything := known.mean.sum() + kappa * known.std.sum()) <= capacity:
            continue
        # In shares of the capacity, so that the solver's tolerance means the same in minutes as in hours.
        unit = capacity or everything
        spread = cp.norm(kappa / unit * known.factor.T @ jobs) if known.factor.size else 0.0
        constraints.append(known.mean / unit @ jobs + spread <= capacity / unit * opened[server])

    unit = float(prices[prices > 0].min()) if prices.any() else 1.0
    reader = Reader(
        decision=lambda: assign.value.argmax(axis=0),
        check=partial(check, problem),
        result=partial(_result, problem),
        exclude=partial(_exclude, problem, assign),
        cost_unit=unit,
        negligible=1e-7 * unit,
    )
    return Formulation({"opened": opened, "assign": assign}, prices @ opened, constraints, reader)


def _exclude(problem: Problem, assign: cp.Variable, assignment: Ints) -> list[cp.Constraint]:
    """The solver's tolerance may pass a set of jobs that is just too large for its server."""
    if not problem.eligible[assignment, np.arange(problem.size)].all():
        return []
    overloaded = np.flatnonzero(evaluate(problem, assignment).worst_risk > problem.risk * (1 + 1e-6))
    sets = {server: assignment == server for server in overloaded.tolist()}
    return [(2.0 * jobs - 1) @ assign[server] <= jobs.sum() - 1 for server, jobs in sets.items()]


def _result(
    problem: Problem, assignment: Ints | None, nodes: int, **fields: Unpack[ResultFields]
) -> Allocation:
    if assignment is None:
        return Allocation(**fields, assignment=None, opened=None, worst_risk=None)
    scored = evaluate(problem, assignment)
    return Allocation(
        **fields, assignment=read_only(assignment), opened=scored.opened, worst_risk=scored.worst_risk
    )
