"""Hold what each method claims against the checked decisions of all methods on the same problem.

One valid decision is enough to refute a bound, or a claim of "optimal" or "infeasible". A claim that nothing
refutes stands, which does not prove it.
"""

import math
from collections.abc import Hashable
from dataclasses import replace

from dsopt.arguments import Keywords
from dsopt.comparison.record import Record

# Solvers work to about this share of a value, and a value near 0 to about this much.
_RELATIVE = 1e-5
_ABSOLUTE = 1e-6


def audit(runs: list[tuple[Hashable, Record]], sign: float) -> list[tuple[Record, bool]]:
    """For each (method, record) of one problem: the record without its false claims, and whether it had any."""
    valid = [(method, record) for method, record in runs if record.valid and record.objective is not None]
    winner = min(valid, key=lambda run: _as_costs(run[1], sign)[1], default=None)
    return [_audited(record, winner, sign) for _, record in runs]


def _as_costs(record: Record, sign: float) -> tuple[float, float]:
    """The least and the most that the decision may cost. A profit is a negative cost."""
    return (record.low, record.high) if sign > 0 else (-record.high, -record.low)


def _exceeds(cost: float, limit: float, share: float = 0.0) -> bool:
    if math.isinf(cost) or math.isinf(limit):
        return cost > limit
    return cost - limit > (share + _RELATIVE) * max(abs(cost), abs(limit)) + _ABSOLUTE


def _audited(record: Record, winner: tuple[Hashable, Record] | None, sign: float) -> tuple[Record, bool]:
    faults = []
    changes: Keywords = {}
    least = _as_costs(record, sign)[0]
    claimed = record.claimed_objective
    if record.status == "invalid" and record.claimed_status == "optimal":
        faults.append("False claim of optimal: the decision is not valid.")
    if record.valid and claimed is not None and _exceeds(least, sign * claimed):
        faults.append(f"False objective: the method claimed {claimed:.6g}.")
    if winner is not None:
        best = _as_costs(winner[1], sign)[1]
        evidence = f"{winner[0]!r} found a valid decision with the objective {winner[1].objective:.6g}."
        if least == -math.inf and claimed is not None:
            least = sign * claimed
        if record.status == "optimal" and _exceeds(least, best, record.gap):
            faults.append(f"False claim of optimal: {evidence}")
            changes["status"] = "feasible"
        if record.claimed_status == "infeasible":
            faults.append(f"False claim of infeasible: {evidence}")
            changes["status"] = "unknown" if record.status == "infeasible" else record.status
        if record.bound is not None and _exceeds(sign * record.bound, best):
            faults.append(f"False bound of {record.bound:.6g}: {evidence}")
            changes["bound"] = None
    return replace(record, message=" ".join([*faults, record.message]).strip(), **changes), bool(faults)
