"""The 0-1 second-order cone program, handed whole to SCIP.

With F F' the covariance and y the jobs of a server:  κ ‖F'y‖ ≤ capacity − mean'y.  Exact.
Source: Zhang, Shen and Erdogan, who use it for exact moments and for normal durations; κ extends it to `DelageYe`.
"""

from contextlib import suppress

import numpy as np

from dsopt.allocation.packing.binary_model import BinaryModel, OutOfTime
from dsopt.allocation.packing.servers import Servers, exclusion
from dsopt.allocation.result import Findings
from dsopt.arguments import Flags
from dsopt.solvers.cost_scale import rising_units
from dsopt.solvers.limits import Limits

# Each server's rows count its capacity as this many units, and leave out what is smaller than SCIP can see.
_CAPACITY = 16.0
_SMALLEST = 1e-8


def allocate(servers: Servers, found: Findings, limits: Limits) -> None:
    found.solver = "SCIP"
    with suppress(OutOfTime):
        for unit in rising_units(servers.cost, lambda: found.bound):
            if not found.settled:
                _search(servers, found, limits, unit)


def _search(servers: Servers, found: Findings, limits: Limits, unit: float) -> None:
    # SCIP's tolerance may pass a set of jobs that is just too large. It is then excluded, and SCIP runs again.
    excluded: list[tuple[int, Flags]] = []
    while not limits.stopped:
        binary = BinaryModel(servers, servers.eligible, limits, unit)
        for server in range(servers.count):
            _add_cone(binary, servers, server)
        for server, chosen in excluded:
            weights, limit = exclusion(chosen)
            binary.model.addCons(binary.total(weights, binary.takes[server]) <= limit)
        assignment = binary.solve(found)
        if assignment is None or not (overloaded := servers.overloaded(assignment)):
            return
        for server in overloaded:
            alike = np.flatnonzero(servers.kind == servers.kind[server])
            excluded += [(other, assignment == server) for other in alike.tolist()]


def _add_cone(binary: BinaryModel, servers: Servers, server: int) -> None:
    model = binary.model
    takes = binary.takes[server]
    durations = servers.problem.durations_on(server)
    rows = np.vstack([durations.mean, servers.kappa[server] * durations.factor.T])
    rows *= servers.eligible[server] * _CAPACITY / servers.loose_room[server]
    if len(rows) > 1:  # A triangular factor has the same norms with half the coefficients, and solves faster.
        rows[1:] = np.linalg.qr(rows[1:], mode="r")
    rows[np.abs(rows) < _SMALLEST] = 0.0
    spare = model.addVar(lb=0.0)
    model.addCons(spare + binary.total(rows[0], takes) == _CAPACITY)
    parts = []
    for row in rows[1:][rows[1:].any(axis=1)]:
        binary.check_clock()
        parts.append(model.addVar(lb=None))
        model.addCons(parts[-1] == binary.total(row[row != 0], takes[row != 0]))
    if parts:
        model.addCons(binary.total(np.ones(len(parts)), (part * part for part in parts)) <= spare * spare)
