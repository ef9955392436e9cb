"""A mixed-integer program written in whole arrays, for HiGHS or SCIP."""

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from dsopt.arguments import Floats, Ints
from dsopt.multiserver.scaled_day import ScaledDay
from dsopt.solvers.highs import LinearProgram
from dsopt.solvers.limits import Limits

if TYPE_CHECKING:
    from pyscipopt import Variable

    from dsopt.solvers.scip import BranchAndCut

# (coefficients, variables): the two broadcast, and their last axis is summed.
_Term = tuple[ArrayLike, Ints]

# The programs here are small and many. Heuristics and strong branching would take most of their time.
_HIGHS = {"mip_abs_gap": 0.0, "mip_pscost_minreliable": 0, "mip_pool_soft_limit": 1} | {
    f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
}


def each(coefficients: ArrayLike, variables: ArrayLike) -> _Term:
    """A term with one variable in each row."""
    return np.asarray(coefficients)[..., None], np.asarray(variables)[..., None]


class Model:
    """Minimise cost'x over 0 ≤ x ≤ high and rows x ≤ limits. `scenario` labels each row, or holds -1."""

    def __init__(self) -> None:
        self.cost = np.empty(0)
        self.high = np.empty(0)
        self.integer = np.empty(0, dtype=bool)
        self.limits = np.empty(0)
        self.scenario = np.empty(0, dtype=np.int64)
        self._entries: list[tuple[Ints, Ints, Floats]] = []

    def variables(
        self,
        shape: int | tuple[int, ...],
        *,
        cost: ArrayLike = 0.0,
        high: ArrayLike = np.inf,
        binary: bool = False,
    ) -> Ints:
        columns = len(self.cost) + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self.cost = np.append(self.cost, np.broadcast_to(cost, columns.shape))
        self.high = np.append(
            self.high, np.broadcast_to(np.minimum(high, 1) if binary else high, columns.shape)
        )
        self.integer = np.append(self.integer, np.full(columns.size, binary))
        return columns

    def at_most(self, limit: ArrayLike, *terms: _Term, scenario: ArrayLike = -1) -> None:
        """Add sum(terms) ≤ limit, a row for each entry of the shape that they broadcast to."""
        pairs = [np.broadcast_arrays(*term) for term in terms]
        shape = np.broadcast_shapes(np.shape(limit), *(values.shape[:-1] for values, _ in pairs))
        rows = len(self.limits) + np.arange(np.prod(shape, dtype=int)).reshape(*shape, 1)
        for values, columns in pairs:
            spread = np.broadcast_arrays(rows, columns, values)
            self._entries.append((spread[0].ravel(), spread[1].ravel(), spread[2].ravel()))
        self.limits = np.append(self.limits, np.broadcast_to(limit, shape))
        self.scenario = np.append(self.scenario, np.broadcast_to(scenario, shape))

    def sum_to_one(self, variables: Ints) -> None:
        self.at_most(1, (1, variables))
        self.at_most(-1, (-1, variables))

    def within_allowance(self, day: ScaledDay, dropped: Ints, allowance: ArrayLike) -> None:
        """Cap the weight of the scenarios whose variable in `dropped` is 1. Equal weights are counted."""
        unit = day.weights.max()
        budget = np.asarray(allowance) / unit
        self.at_most(np.floor(budget) if day.equal_weights else budget, (day.weights / unit, dropped))

    def matrix(self) -> sp.csr_array:
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = sp.csr_array((values.astype(float), (rows, columns)), (len(self.limits), len(self.cost)))
        matrix.eliminate_zeros()
        return matrix

    def to_highs(self, *, relaxed: bool = False, **options: float | str) -> LinearProgram:
        program = LinearProgram(**(_HIGHS | options))
        integer = self.integer & (not relaxed)
        for run in np.split(np.arange(len(integer)), np.flatnonzero(np.diff(integer)) + 1):
            program.add_columns(self.cost[run], 0.0, self.high[run], integer=bool(integer[run[0]]))
        program.add_rows(self.matrix(), high=self.limits)
        return program

    def to_scip(self, limits: Limits) -> tuple["BranchAndCut", list["Variable"]]:
        """The search and its variables. If the limits stop the building, the search will not start."""
        from pyscipopt import Expr

        from dsopt.solvers.scip import BranchAndCut

        search = BranchAndCut(limits)
        made: list[Variable] = []
        for cost, high, binary in zip(self.cost, self.high, self.integer, strict=True):
            if len(made) % 1000 == 0 and limits.stopped:
                return search, made
            made.append(search.model.addVar(vtype="B" if binary else "C", ub=high, obj=cost))
        matrix = self.matrix()
        terms = [next(iter(variable.terms)) for variable in made]
        for row, limit in enumerate(self.limits):
            if row % 200 == 0 and limits.stopped:
                break
            span = slice(*matrix.indptr[row : row + 2])
            entries = zip(matrix.data[span].tolist(), matrix.indices[span].tolist(), strict=True)
            search.model.addCons(Expr({terms[column]: value for value, column in entries}) <= float(limit))
        return search, made


def add_assignment(model: Model, day: ScaledDay) -> tuple[Ints, Ints]:
    """The paper's x (per server) and y (servers × jobs) with their costs, under (3a) and eligibility."""
    opened = model.variables(len(day.cost), cost=day.cost, binary=True)
    placed = model.variables(day.assign_cost.shape, cost=day.assign_cost, high=day.eligible, binary=True)
    model.sum_to_one(placed.T)
    model.at_most(0, each(1, placed), each(-1, opened[:, None]))
    return opened, placed
