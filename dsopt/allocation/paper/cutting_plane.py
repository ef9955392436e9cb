"""The cutting-plane algorithm for the 0-1 semidefinite program. Source: Zhang, Shen and Erdogan.

A master problem assigns the jobs under the cuts so far. For each server, a semidefinite program then looks for
a distribution with a part, of mass u = risk, whose mean load exceeds the capacity T. Write the durations as
mean + F ξ with F F' the covariance. Let (Q, d, u) be the moments of ξ on that part, and m the mean of ξ:

    maximise y'F d + (y'mean − T) u  subject to  0 ⪯ [Q d; d' u] ⪯ [γ₂ I  m; m' 1],  ‖m‖² ≤ γ₁.

A positive value gives the cut (F d + u mean)'y ≤ u T. With no cut left the master's solution is optimal, and
until then there is no valid assignment. Exact.

The slides fix m = 0, which drops γ₁, and have [Q d; d' u − risk] ⪰ 0 in place of u ≥ risk, which accepts too
little room. Both are corrected here. A larger u finds no further violation, and gives weaker cuts.
"""

import math

import numpy as np
import scipy.sparse as sp
from scipy.linalg import orth

from dsopt.allocation.packing.servers import Servers, exclusion
from dsopt.allocation.problem import Durations, gammas
from dsopt.allocation.result import Findings
from dsopt.arguments import Flags, Floats
from dsopt.solvers.choice import choose_solver
from dsopt.solvers.conic import ConeProgram, triangle
from dsopt.solvers.cost_scale import in_units, rising_units
from dsopt.solvers.highs import LinearProgram
from dsopt.solvers.limits import Limits

# The master's tolerances could let a point through a cut that it breaks by less than this share of the capacity.
_CLEAR_BREACH = 1e-5

# The coefficients of a server's jobs, and their limit.
_Cut = tuple[Floats, float]


def allocate(servers: Servers, found: Findings, limits: Limits) -> None:
    found.solver = f"HIGHS + {choose_solver(limits.solver, 'conic')}"
    master = _master(servers)
    first = servers.count * servers.jobs
    for unit in rising_units(servers.cost, lambda: found.bound):
        if not found.settled:
            master.set_costs(first + np.arange(servers.count), in_units(servers.cost, unit))
            _cut_until_safe(master, servers, found, limits, unit)


def _cut_until_safe(
    master: LinearProgram, servers: Servers, found: Findings, limits: Limits, unit: float
) -> None:
    count = servers.count
    size = servers.jobs
    floor = -math.inf
    # The master tends to try the same jobs on one equal server after another.
    known: dict[tuple[int, bytes], _Cut | None] = {}
    while True:
        # Cuts only raise the optimum, so the master need not prove again what it has proven before.
        master.highs.setOptionValue("objective_target", floor + 1e-9)
        solution = master.solve(limits)
        floor = math.inf if solution.ending == "infeasible" else max(floor, solution.bound)
        found.prove(floor * unit)
        if solution.x is None:
            return
        assignment = solution.x[: count * size].reshape(count, size).argmax(axis=0)
        safe = True
        for server in np.unique(assignment).tolist():
            chosen = assignment == server
            if (key := (int(servers.kind[server]), chosen.tobytes())) not in known:
                known[key] = _cut(servers, server, chosen, limits)
            if (cut := known[key]) is not None:
                master.add_rows(np.concatenate([np.zeros(server * size), cut[0]]), high=cut[1])
                safe = False
        if safe:
            found.offer(assignment)
            return


def _master(servers: Servers) -> LinearProgram:
    """Columns: each server's jobs in turn, then the servers."""
    count = servers.count
    size = servers.jobs
    master = LinearProgram(mip_abs_gap=0.0)
    master.add_columns(np.zeros(count * size), 0, servers.eligible.ravel(), integer=True)
    master.add_columns(np.zeros(count), 0, 1, integer=True)
    master.add_rows(sp.kron(np.ones((1, count)), sp.eye(size)), 1, 1)
    master.add_rows(sp.hstack([sp.eye(count * size), -sp.kron(sp.eye(count), np.ones((size, 1)))]), high=0)
    return master


def _cut(servers: Servers, server: int, chosen: Flags, limits: Limits) -> _Cut | None:
    """An inequality on a server's jobs that `chosen` breaks, or None if they are safe."""
    problem = servers.problem
    durations = problem.durations_on(server)
    kappa = float(servers.kappa[server])
    weights = tail_means(durations, problem.risk[server], chosen, limits, farthest=kappa)
    room = servers.loose_room[server]
    if weights is not None and weights[chosen].sum() > room * (1 + _CLEAR_BREACH):
        return weights * servers.eligible[server] / room, 1.0
    # Within the accuracy of the subproblem, or where it failed, the closed form decides.
    return None if servers.fits(server, np.flatnonzero(chosen)) else exclusion(chosen)


def tail_means(
    durations: Durations, risk: float, chosen: Flags, limits: Limits, *, farthest: float = math.inf
) -> Floats | None:
    """Each job's mean, mean + F d / u, on the part that is worst for the `chosen` jobs. None if unsolved.

    A cut is valid exactly if d / u is no longer than κ. With that as `farthest`, no error of the solver can spoil it.
    """
    # Only the directions of ξ that move the chosen jobs matter, which keeps the matrices small.
    own = durations.factor[chosen]
    if not own.any():
        return durations.mean
    factor = durations.factor @ orth(own.T)
    slope = factor[chosen].sum(axis=0)
    rank = factor.shape[1]
    gamma1, gamma2 = gammas(durations)
    row, column, weight = triangle(rank + 1)
    entries = np.arange(len(row) - 1)
    edge = np.flatnonzero((column == rank) & (row < rank))
    cost = np.zeros(len(entries))
    cost[edge] = -slope / (np.linalg.norm(slope) or 1.0) / risk

    program = ConeProgram()
    part = program.variables(cost)
    corner = 1.0 * (row == rank)
    program.constrain("psd", risk * corner, (entries, part, weight[entries]))
    rest = np.where(row == rank, 1 - risk, gamma2 * (row == column))
    if gamma1 > 0:
        mean = program.variables(np.zeros(rank))
        program.constrain("psd", rest, (entries, part, -weight[entries]), (edge, mean, weight[edge]))
        radius = np.append(math.sqrt(gamma1), np.zeros(rank))
        program.constrain("second-order", radius, (1 + np.arange(rank), mean, 1.0))
    else:
        program.constrain("psd", rest, (entries, part, -weight[entries]))
    solution = program.solve(limits)
    if solution.ending != "optimal":
        return None
    shift = solution.x[edge] / risk
    return durations.mean + factor @ shift / max(float(np.linalg.norm(shift)) / farthest, 1.0)
