"""Solve a cvxpy model with integer variables, with the status and the bound taken from the solver itself.

cvxpy compiles the model, but does not call the solver: it would hide the bound, call a time-out
"optimal_inaccurate" and shut out Ctrl-C. The model minimises. Its variables are set to the best point found.
"""

import heapq
import math
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from dsopt.arguments import Floats
from dsopt.solvers.convex import solve_model
from dsopt.solvers.highs import LinearProgram
from dsopt.solvers.limits import Limits


@dataclass(frozen=True)
class Search:
    """`bound` is proven: -inf if nothing is, and inf if the model has no solution."""

    solver: str
    found: bool
    bound: float
    nodes: int = 0


def solve_continuous(model: cp.Problem, limits: Limits) -> Search:
    outcome = solve_model(model, limits)
    if outcome.ending == "inaccurate" and outcome.solver == "CLARABEL":
        # It has stalled short of eight digits, which proves nothing. Six are enough for the usual gap.
        rough = solve_model(model, limits, tol_gap_abs=1e-6, tol_gap_rel=1e-6, tol_feas=1e-6)
        if rough.ending == "optimal" and rough.value is not None:
            return Search(rough.solver, True, rough.value - 1e-5 * max(abs(rough.value), 1.0))
        return Search(rough.solver, model.objective.value is not None, -math.inf)
    bounds = {"optimal": outcome.value, "infeasible": math.inf}
    bound = bounds.get(outcome.ending)
    return Search(outcome.solver, outcome.value is not None, -math.inf if bound is None else bound)


class _Matrices:
    """Minimise cost'x + constant, where limit − rows x is 0, then nonnegative, then in second-order cones."""

    def __init__(self, model: cp.Problem) -> None:
        self._model = model
        data, self._chain, self._inverse = model.get_problem_data("SCIP", solver_opts={})
        self.cost = np.asarray(data["c"])
        self.rows = sp.csr_array(data["A"])
        self.limit = data["b"]
        self.constant = float(self._inverse[-1]["offset"])
        self.cones = data["dims"].soc
        self.equal = data["dims"].zero
        self.linear = data["dims"].zero + data["dims"].nonneg
        self.low, self.high = (
            np.full(len(self.cost), absent if data.get(name) is None else data[name])
            for name, absent in (("lower_bounds", -np.inf), ("upper_bounds", np.inf))
        )
        binary = list(data["bool_vars_idx"])
        self.low[binary] = self.low[binary].clip(0)
        self.high[binary] = self.high[binary].clip(None, 1)
        self.whole = np.array([*binary, *data["int_vars_idx"]], dtype=np.int64)

    def unpack(self, point: Floats) -> None:
        point[self.whole] = point[self.whole].round()
        raw = {
            "status": "optimal",
            "value": self.cost @ point,
            "primal": point,
            "solve_time": 0,
            "num_iters": 0,
        }
        self._model.unpack_results(raw, self._chain, self._inverse)

    def in_highs(self, *, integer: bool, **options: float | str) -> LinearProgram:
        program = LinearProgram(**options)
        columns = program.add_columns(self.cost, self.low, self.high, integer=integer)
        real = np.setdiff1d(columns, self.whole).astype(np.int32)
        program.highs.changeColsIntegrality(len(real), real, np.zeros(len(real), dtype=np.uint8))
        program.add_rows(
            self.rows, np.where(np.arange(self.linear) < self.equal, self.limit, -np.inf), self.limit
        )
        return program

    def polished(self, point: Floats) -> Floats:
        """An integer that is off by the solver's tolerance, times a big M, can break a limit. So fix them all."""
        if self.cones:
            return point
        program = self.in_highs(integer=False, primal_feasibility_tolerance=1e-10)
        program.set_bounds(self.whole, point[self.whole].round(), point[self.whole].round())
        exact = program.solve(Limits(progress=False)).x
        return point if exact is None else exact


def solve_on_highs(model: cp.Problem, limits: Limits) -> Search:
    matrices = _Matrices(model)
    program = matrices.in_highs(integer=True, mip_feasibility_tolerance=1e-8, mip_abs_gap=1e-9)
    program.highs.changeObjectiveOffset(matrices.constant)
    solution = program.solve(limits)
    if solution.x is not None:
        matrices.unpack(matrices.polished(solution.x))
    bound = math.inf if solution.ending == "infeasible" else solution.bound
    return Search("HIGHS", solution.x is not None, bound, max(program.highs.getInfo().mip_node_count, 0))


def solve_on_scip(model: cp.Problem, limits: Limits) -> Search:
    from pyscipopt import quicksum

    from dsopt.solvers.scip import BranchAndCut

    matrices = _Matrices(model)
    search = BranchAndCut(limits)
    scip = search.model
    rows = matrices.rows
    whole = set(matrices.whole.tolist())
    x = [
        scip.addVar(obj=cost, lb=max(low, -1e20), ub=min(high, 1e20), vtype="I" if column in whole else "C")
        for column, (cost, low, high) in enumerate(
            zip(matrices.cost, matrices.low, matrices.high, strict=True)
        )
    ]
    scip.addObjoffset(matrices.constant)
    apexes = set((matrices.linear + np.cumsum([0, *matrices.cones])).tolist())
    entries = []
    for row, limit in enumerate(matrices.limit.tolist()):
        if row % 256 == 0 and limits.stopped:
            return Search("SCIP", False, -math.inf)
        terms = slice(rows.indptr[row], rows.indptr[row + 1])
        total = quicksum(
            weight * x[column] for column, weight in zip(rows.indices[terms], rows.data[terms], strict=True)
        )
        if row >= matrices.linear:
            entries.append(scip.addVar(lb=0.0 if row in apexes else None))
            total += entries[-1]
        scip.addCons(total <= limit if matrices.equal <= row < matrices.linear else total == limit)
    remaining = iter(entries)
    for size in matrices.cones:
        apex, *rest = (next(remaining) for _ in range(size))
        scip.addCons(quicksum(entry * entry for entry in rest) <= apex * apex)
    solution = search.solve(record=False)
    if solution.objective is not None:
        matrices.unpack(matrices.polished(search.values(x)))
    bound = {"infeasible": math.inf, "failed": -math.inf}.get(solution.ending, solution.bound)
    return Search("SCIP", solution.objective is not None, bound, solution.nodes)


def solve_by_branching(model: cp.Problem, limits: Limits) -> Search:
    """Plain branch and bound, for a few integers beside many cones. No open solver takes them with an SDP."""
    wholes = [x for x in model.variables() if x.attributes["boolean"] or x.attributes["integer"]]
    relaxed = {id(x): cp.Variable(x.shape) for x in wholes}
    flat = cp.hstack([cp.vec(x, order="C") for x in relaxed.values()])
    rows = [constraint.tree_copy(relaxed) for constraint in model.constraints]
    loose = cp.Problem(cp.Minimize(model.objective.expr.tree_copy(relaxed)), rows)
    low, high = (np.concatenate(ends) for ends in zip(*map(_range_of, wholes), strict=True))
    # The least bound of the nodes that are closed, and the open ones: best bound first, then newest first.
    best = math.inf
    values = None
    closed = math.inf
    nodes = 0
    solver = "CLARABEL"
    waiting = [(-math.inf, 0, low, high)]
    while waiting and not limits.stopped and not (values and limits.closed(best, min(waiting[0][0], best))):
        bound, _, low, high = heapq.heappop(waiting)
        fixed = low == high
        below, above = (np.flatnonzero(np.isfinite(ends) & ~fixed) for ends in (low, high))
        box = [flat[fixed] == low[fixed], flat[below] >= low[below], flat[above] <= high[above]]
        node = cp.Problem(loose.objective, loose.constraints + [side for side in box if side.size])
        outcome = solve_continuous(node, limits)
        nodes = nodes + 1
        bound = max(bound, outcome.bound)
        solver = outcome.solver
        if not outcome.found or bound >= best:
            closed = min(closed, bound)
        elif fixed.all():
            closed = min(closed, bound)
            if node.value < best:
                best = node.value
                values = {x: x.value for x in node.variables()}
        else:
            for order, child in enumerate(_split(flat.value, low, high)):
                heapq.heappush(waiting, (bound, -3 * nodes - order, *child))
    for variable, value in (values or {}).items():
        variable.save_value(value)
    for x in wholes if values else ():
        x.save_value(np.round(relaxed[id(x)].value) + 0.0)
    return Search(solver, values is not None, min([closed, *(node[0] for node in waiting)]), nodes)


def _range_of(variable: cp.Variable) -> tuple[Floats, Floats]:
    traits = variable.attributes
    low, high = (np.broadcast_to(end, variable.shape).ravel() for end in variable.bounds or (-np.inf, np.inf))
    low = np.maximum(low, 0.0 if traits["boolean"] or traits["nonneg"] else -np.inf)
    high = np.minimum(high, 0.0 if traits["nonpos"] else 1.0 if traits["boolean"] else np.inf)
    return np.ceil(low), np.floor(high)


def _split(point: Floats, low: Floats, high: Floats) -> list[tuple[Floats, Floats]]:
    """Boxes that hold every whole point of this one. The last is tried first."""
    point = point.clip(low, high)
    nearest = point.round()
    entries = np.arange(len(point))
    chosen = entries == np.argmax(np.where(low < high, np.abs(point - nearest), -1))
    # A point that looks whole is not trusted until it has been solved with its integers fixed.
    value = nearest[chosen][0]
    boxes = [
        (low, np.where(chosen, value - 1, high)),
        (np.where(chosen, value + 1, low), high),
        (np.where(chosen, value, low), np.where(chosen, value, high)),
    ]
    return [(first, last) for first, last in boxes if np.all(first <= last)]
