"""Cone programs handed to the solver as matrices, for models where cvxpy's compile time would dominate.

minimise cost'x  subject to  (rows x + offset) in a cone, for each constraint.
"""

import math
from dataclasses import dataclass
from typing import Literal

import clarabel
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from dsopt.arguments import Floats, Ints
from dsopt.solvers.choice import choose_solver
from dsopt.solvers.clarabel_call import Ending, Setting, run_clarabel
from dsopt.solvers.limits import Limits

Cone = Literal["zero", "nonnegative", "second-order", "psd"]
# Coefficients, as (row in the constraint, variable, value). The three broadcast against each other.
Entries = tuple[ArrayLike, ArrayLike, ArrayLike]


def triangle(order: int) -> tuple[Ints, Ints, Floats]:
    """Row, column and weight of each entry of a symmetric matrix, in the order of a "psd" constraint."""
    column, row = np.tril_indices(order)
    return row, column, np.where(row == column, 1.0, math.sqrt(2))


def _order(entries: int) -> int:
    return (math.isqrt(8 * entries + 1) - 1) // 2


def symmetric(packed: Floats) -> Floats:
    """The matrix that the rows, or the duals, of a "psd" constraint stand for."""
    order = _order(len(packed))
    row, column, weight = triangle(order)
    matrix = np.empty((order, order))
    matrix[row, column] = matrix[column, row] = packed / weight
    return matrix


@dataclass(frozen=True)
class ConeSolution:
    """`duals` lie in the dual cones, with cost = rows' duals at the optimum."""

    ending: Ending
    solver: str
    x: Floats
    duals: Floats


class ConeProgram:
    """A cone program, built up a group of variables and a constraint at a time."""

    def __init__(self) -> None:
        self._costs: list[Floats] = []
        self._entries: list[Floats] = []
        self._offsets: list[Floats] = []
        self._cones: list[tuple[Cone, int]] = []
        self._width = self._height = 0

    def variables(self, cost: ArrayLike) -> Ints:
        """Add a free variable for each entry of `cost`, and return their indices."""
        self._costs.append(np.asarray(cost, dtype=np.float64))
        self._width += len(self._costs[-1])
        return np.arange(self._width - len(self._costs[-1]), self._width)

    def constrain(self, cone: Cone, offset: ArrayLike, *entries: Entries, each: int | None = None) -> slice:
        """Add one row per entry of `offset`, and return their place in `duals`.

        "second-order" means row 0 ≥ the norm of the rest. "psd" rows are the entries of a matrix, ordered and
        weighted as `triangle` says. With `each`, every run of that many rows is a cone of its own.
        """
        offset = np.asarray(offset, dtype=np.float64)
        for row, column, value in entries:
            # Filling one table is several times faster than broadcasting each part.
            table = np.empty((3, *np.broadcast(row, column, value).shape))
            table[0] = np.add(row, self._height)
            table[1] = column
            table[2] = value
            self._entries.append(table.reshape(3, -1))
        self._offsets.append(offset)
        if len(offset):
            size = each or len(offset)
            self._cones += [(cone, size)] * (len(offset) // size)
        self._height += len(offset)
        return slice(self._height - len(offset), self._height)

    def solve(self, limits: Limits, **clarabel_settings: Setting) -> ConeSolution:
        solver = choose_solver(limits.solver, "conic")
        if solver != "CLARABEL":
            return self.solve_in_cvxpy(limits, solver)
        cost, rows, offset = self._matrices()
        makers = {
            "zero": clarabel.ZeroConeT,
            "nonnegative": clarabel.NonnegativeConeT,
            "second-order": clarabel.SecondOrderConeT,
            "psd": lambda size: clarabel.PSDTriangleConeT(_order(size)),
        }
        cones = [makers[cone](size) for cone, size in self._cones]
        nothing = sp.csc_matrix((self._width, self._width))
        settings = {"chordal_decomposition_enable": False} | clarabel_settings
        ending, solution = run_clarabel(nothing, cost, -rows, offset, cones, limits, **settings)
        return ConeSolution(ending, solver, np.array(solution.x), np.array(solution.z))

    def solve_in_cvxpy(self, limits: Limits, solver: str) -> ConeSolution:
        """The same program through cvxpy, which is how it reaches MOSEK."""
        import cvxpy as cp

        from dsopt.solvers.convex import solve_model

        cost, rows, offset = self._matrices()
        x = cp.Variable(self._width)
        slack = cp.Variable(self._height)
        link = slack == rows @ x + offset
        constraints = [link]
        first = 0
        for cone, size in self._cones:
            part = slack[first : first + size]
            first += size
            if cone == "psd":
                row, column, weight = triangle(_order(size))
                matrix = cp.Variable((_order(size),) * 2, PSD=True)
                constraints.append(part == cp.multiply(weight, matrix[row, column]))
            elif cone == "second-order":
                constraints.append(cp.SOC(part[0], part[1:]))
            else:
                constraints.append(part == 0 if cone == "zero" else part >= 0)
        outcome = solve_model(cp.Problem(cp.Minimize(cost @ x), constraints), limits, solver=solver)
        if x.value is None or link.dual_value is None:
            return ConeSolution(outcome.ending, solver, np.full(x.size, np.nan), np.full(slack.size, np.nan))
        return ConeSolution(outcome.ending, solver, x.value, link.dual_value)

    def _matrices(self) -> tuple[Floats, sp.csc_matrix, Floats]:
        table = np.concatenate(self._entries, axis=1)
        table = table[:, table[2] != 0]
        places = tuple(table[:2].astype(np.int64))
        rows = sp.csc_matrix((table[2], places), shape=(self._height, self._width))
        return np.concatenate(self._costs), rows, np.concatenate(self._offsets)
