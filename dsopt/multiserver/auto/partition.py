"""An integer program over every pattern, for days whose `eligible` leaves few of them.

    minimise    Σ cost[j, p] z[j, p]
    subject to  each job is in one chosen pattern, and each server has at most one

With a risk per server and no waiting terms, that is the whole problem. Sparse eligibility makes servers unlike each
other, so `exact` has very many sets of them to refute, while this program stays small. The proof is HiGHS's, so it is
not attempted where prices are far apart.
"""

import numpy as np
from scipy import sparse

from dsopt.arguments import Ints
from dsopt.multiserver.auto.patterns import Patterns
from dsopt.multiserver.record import Record
from dsopt.multiserver.scaled_day import ScaledDay, Timetable, has_waiting, only_servers_cost, sequences_of
from dsopt.solvers.highs import LinearProgram
from dsopt.solvers.limits import Limits

# Up to this many jobs, the compiled search ends before HiGHS has started.
_FEW_JOBS = 12
_MOST_PATTERNS = 150_000
# In the day's units, which are near 1.
_DEAREST = 1e4
_SOLVER_ROUNDING = 1e-6


def suits(day: ScaledDay) -> bool:
    return not (day.joint or has_waiting(day) or day.eligible.all()) and len(day.mean) > _FEW_JOBS


def partition(record: Record, patterns: list[Patterns], limits: Limits) -> None:
    """Give `record` the program's plan and bound, unless there are too many patterns."""
    day = record.day
    if sum(len(own.masks) for own in patterns) > _MOST_PATTERNS:
        return
    servers, masks, costs = _columns(day, patterns)
    if not len(costs) or costs.max() > _DEAREST or 0 < costs[costs > 0].min(initial=1) < 1 / _DEAREST:
        return
    members = masks >> np.arange(len(day.mean))[:, None] & 1
    program = LinearProgram(presolve="off")
    program.add_columns(costs, 0.0, 1.0, integer=True)
    # Taking a job out of a pattern adds neither risk nor cost, so a job may be covered twice.
    program.add_rows(sparse.csr_array(members), low=1.0)
    program.add_rows(sparse.csr_array(servers == np.arange(len(patterns))[:, None]), high=1.0)
    shared = day.assign_cost[0].sum() if only_servers_cost(day) else 0.0
    solution = program.solve(limits.phase(gap=limits.gap / 2))
    if solution.x is not None:
        chosen = np.flatnonzero(solution.x > 0.5)
        assignment = servers[chosen][members[:, chosen].argmax(axis=1)]
        record.offer(Timetable(sequences_of(day, assignment), day.earliest))
    if solution.ending == "infeasible" and record.best is None:
        record.prove(np.inf)
    elif solution.ending == "optimal" and record.cost <= solution.bound + shared + _SOLVER_ROUNDING:
        record.prove(record.cost)
    elif np.isfinite(solution.bound):
        record.prove(solution.bound + shared - _SOLVER_ROUNDING)


def _columns(day: ScaledDay, patterns: list[Patterns]) -> tuple[Ints, Ints, np.ndarray]:
    """Each column's server, mask and cost. Where only servers cost, a pattern that could take more is left out."""
    plain = only_servers_cost(day)
    columns = []
    for server, own in enumerate(patterns):
        kept = own.masks != 0
        for bit in 1 << np.arange(len(day.mean)) if plain else ():
            kept &= ~np.isin(own.masks, own.masks[own.masks & bit != 0] ^ bit)
        extra = np.zeros(kept.sum()) if plain else own.cost[kept]
        columns.append((np.full(kept.sum(), server), own.masks[kept], day.cost[server] + extra))
    servers, masks, costs = map(np.concatenate, zip(*columns, strict=True))
    return servers, masks, costs
