"""From a checked decision and a bound to a status: the one place where any family claims a proof."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypedDict

from dsopt.result import Status
from dsopt.solvers.limits import Limits

if TYPE_CHECKING:
    import pandas as pd

# Solvers work to about eight digits, so a bound may pass the decision's value by this share of it.
_ROUNDING = 1e-6


class VerdictFields(TypedDict):
    """The arguments of `Result` that follow from a verdict and the limits."""

    status: Status
    objective: float | None
    bound: float | None
    message: str
    timed_out: bool
    seconds: float
    trace: "pd.DataFrame"


class ResultFields(VerdictFields):
    """All the arguments of `Result`. A family adds those of its decision."""

    method: str
    solver: str


@dataclass(frozen=True)
class Verdict:
    """`refuted` says that the method's bound contradicted its decision, and was dropped."""

    status: Status
    objective: float | None
    bound: float | None
    message: str
    refuted: bool = False

    def fields(self, limits: Limits) -> VerdictFields:
        """The fields that every result has, but for `method` and `solver`. The result works out the gap."""
        limits.record(self.objective, self.bound)
        trace = limits.trace()
        return {
            "status": self.status,
            "objective": self.objective,
            "bound": self.bound,
            "message": f"{self.message} {limits.overrun_note}".strip(),
            "timed_out": limits.timed_out and self.status in ("feasible", "unknown"),
            "seconds": limits.seconds,
            "trace": trace.assign(bound=math.nan) if self.refuted else trace,
        }


def judge(
    objective: float | None,
    bound: float | None,
    limits: Limits,
    reason: str,
    *,
    maximise: bool = False,
    rounding: float = 0.0,
    estimated: bool = False,
) -> Verdict:
    """Say what is proven.

    `objective` is the value of a decision that has passed its check, or None if there is none. `bound` is the
    method's limit on the optimum; with no decision, an infinite one proves that there can be none. `reason` is
    the message for any status but "optimal". `rounding` is the absolute error that the two figures may carry.
    An `estimated` objective comes from a simulation, and proves nothing.
    """
    sign = -1.0 if maximise else 1.0
    if objective is None:
        impossible = bound is not None and sign * bound == math.inf
        return Verdict("infeasible" if impossible else "unknown", None, None if impossible else bound, reason)
    if bound is not None and (excess := sign * (bound - objective)) > 0:
        if excess > rounding + _ROUNDING * abs(objective):
            message = (
                f"The method's bound, {bound:.6g}, contradicts the checked value of its own decision, "
                f"{objective:.6g}. The decision is valid, but the bound is dropped and nothing is proven. "
                "Try another method."
            )
            return Verdict("feasible", objective, None, message, refuted=True)
        bound = objective
    if not estimated and limits.closed(objective, bound):
        return Verdict("optimal", objective, bound, "")
    return Verdict("feasible", objective, bound, reason)
