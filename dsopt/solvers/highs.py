"""A linear or mixed-integer program in HiGHS that stays warm between solves."""

import os
from dataclasses import dataclass
from typing import Literal

import highspy
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from dsopt.arguments import Floats, Ints
from dsopt.solvers.limits import Limits

Ending = Literal["optimal", "stopped", "infeasible", "unbounded", "failed"]

_ENDINGS: dict[str, Ending] = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kTimeLimit": "stopped",
    "kInterrupt": "stopped",
}
# Below this many coefficients an LP ends long before anyone can press Ctrl-C, and callbacks only slow it.
_QUICK_LP = 50_000

# A forked child would inherit HiGHS's pool without its threads, and wait for them for ever.
# So the pool is closed first, and the next solve makes a new one.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=lambda: highspy.Highs.resetGlobalScheduler(True))


def _repeat(value: ArrayLike, size: int) -> Floats:
    return np.full(size, value, dtype=np.float64)


@dataclass(frozen=True)
class LinearSolution:
    """`x` and `objective` are None without a feasible point; `bound` is -inf without a proven one.

    `duals` (one per row, the objective's slope in its active limit) are given for an optimal LP.
    """

    ending: Ending
    x: Floats | None
    objective: float | None
    bound: float
    duals: Floats | None


class LinearProgram:
    """Minimise cost'x subject to low ≤ rows x ≤ high. `highs` is the solver itself, for anything else."""

    def __init__(self, **options: float | str) -> None:
        self.highs = highspy.Highs()
        for name, value in ({"output_flag": False} | options).items():
            self.highs.setOptionValue(name, value)
        self._mixed = False

    def add_columns(
        self, cost: ArrayLike, low: ArrayLike = 0.0, high: ArrayLike = np.inf, *, integer: bool = False
    ) -> Ints:
        """Add a variable for each entry of `cost`, and return their indices."""
        size = np.size(cost)
        first = self.highs.getNumCol()
        columns = np.arange(first, first + size)
        self.highs.addVars(size, _repeat(low, size), _repeat(high, size))
        self.set_costs(columns, cost)
        if integer:
            self._mixed = True
            self.highs.changeColsIntegrality(size, columns.astype(np.int32), np.ones(size, dtype=np.uint8))
        return columns

    def add_rows(
        self, rows: "ArrayLike | sp.sparray", low: ArrayLike = -np.inf, high: ArrayLike = np.inf
    ) -> Ints:
        """Add the rows of a dense or sparse matrix over the first columns, and return their indices."""
        if sp.issparse(rows):
            rows = sp.csr_array(rows)
            starts = rows.indptr[:-1]
            columns = rows.indices
            values = rows.data
        else:
            rows = np.atleast_2d(rows)
            where, columns = np.nonzero(rows)
            starts = np.searchsorted(where, np.arange(len(rows)))
            values = rows[where, columns]
        size = rows.shape[0]
        first = self.highs.getNumRow()
        status = self.highs.addRows(
            size,
            _repeat(low, size),
            _repeat(high, size),
            len(values),
            starts.astype(np.int32),
            columns.astype(np.int32),
            values.astype(np.float64),
        )
        if status == highspy.HighsStatus.kError:
            raise RuntimeError("HiGHS refused a row: it has too many columns, or a value that is too large.")
        return np.arange(first, first + size)

    def set_costs(self, columns: Ints, cost: ArrayLike) -> None:
        self.highs.changeColsCost(len(columns), columns.astype(np.int32), _repeat(cost, len(columns)))

    def set_bounds(self, columns: Ints, low: ArrayLike, high: ArrayLike) -> None:
        size = len(columns)
        self.highs.changeColsBounds(size, columns.astype(np.int32), _repeat(low, size), _repeat(high, size))

    def solve(self, limits: Limits) -> LinearSolution:
        """Solve from the last basis. A MIP stops at `limits.gap`."""
        highs = self.highs
        if limits.stopped:
            return LinearSolution("stopped", None, None, -np.inf, None)
        if self._mixed:
            highs.setOptionValue("mip_rel_gap", limits.gap)
            self._run_watched(limits, [highs.cbMipInterrupt])
        elif highs.getNumNz() > _QUICK_LP:
            self._run_watched(limits, [highs.cbSimplexInterrupt, highs.cbIpmInterrupt])
        else:
            highs.run()
        ending = _ENDINGS.get(highs.getModelStatus().name, "failed")
        solution = highs.getSolution()
        if self._mixed:
            info = highs.getInfo()
            bound = info.mip_dual_bound if ending in ("optimal", "stopped") else -np.inf
            if info.primal_solution_status != int(highspy.SolutionStatus.kSolutionStatusFeasible):
                return LinearSolution(ending, None, None, bound, None)
            return LinearSolution(
                ending, np.array(solution.col_value), highs.getObjectiveValue(), bound, None
            )
        if ending != "optimal":
            return LinearSolution(ending, None, None, -np.inf, None)
        value = highs.getObjectiveValue()
        return LinearSolution(ending, np.array(solution.col_value), value, value, np.array(solution.row_dual))

    def _run_watched(self, limits: Limits, callbacks: "list[highspy.HighsCallback]") -> None:
        def check(event: "highspy.HighsCallbackEvent") -> None:
            event.interrupt(limits.stopped)

        # A MIP's clock starts again with each run; an LP's goes on from the last.
        elapsed = 0.0 if self._mixed else self.highs.getRunTime()
        self.highs.setOptionValue("time_limit", elapsed + limits.remaining)
        for callback in callbacks:
            callback.subscribe(check)
        try:
            self.highs.run()
        finally:
            for callback in callbacks:
                callback.unsubscribe(check)
            self.highs.setOptionValue("time_limit", np.inf)
