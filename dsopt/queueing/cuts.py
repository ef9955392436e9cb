"""The three cuts that `deo` can make at one point, for study."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from dsopt.arguments import Floats, Ints, StaysReadOnly, as_probability, read_only, require, require_type
from dsopt.errors import InputError
from dsopt.queueing.line import as_counts
from dsopt.queueing.problem import CustomProblem, Problem
from dsopt.queueing.simulation.run_log import RunLog
from dsopt.solvers.limits import Limits


@dataclass(frozen=True, kw_only=True, eq=False)
class Cuts(StaysReadOnly):
    """The approximate cut keeps x if slope · (x − point) + excess ≤ 0.

    The exact cut removes all that is at most `point`, and the dominating one all that is at most `dominating`.
    """

    point: Ints
    slope: Floats
    excess: float
    dominating: Ints


def cuts_at(problem: Problem | CustomProblem, point: ArrayLike, *, threshold: float = 0.3) -> Cuts:
    """The cuts from the first limit that `point` breaks. It lists servers, then any buffers that are decisions."""
    from dsopt.queueing.paper.deo import dominating, slope_at

    require_type("problem", problem, Problem, CustomProblem)
    threshold = as_probability("threshold", threshold)
    log = RunLog(problem, Limits(progress=False))
    at = as_counts("point", point, len(log.lower), per="decision", least=0)
    require("point", at, (log.lower <= at) & (at <= log.upper), "between its lower and upper bounds")
    if log.feasible(at):
        raise InputError(f"point {at.tolist()} is feasible; cuts are made at an infeasible one.")
    excess = log.excess(log.values(at))
    limit = int((excess > 0).argmax())
    slope = slope_at(log, at, limit)
    raised = dominating(log, at, slope, threshold)
    return Cuts(point=at, slope=read_only(slope), excess=float(excess[limit]), dominating=read_only(raised))
