"""Algorithm 1 of Zhang, Matta and Alfieri: a MIP over feasibility cuts.

An infeasible point x̄ gives an approximate cut h(x̄) + λ'(x − x̄) ≤ p from the gradient λ of each broken limit.
Once a feasible point is reached, each of those is replaced by an exact cut, 'some x[j] exceeds x̄[j]', made at a
dominating infeasible solution if there is one. With only exact cuts, the MIP's optimum is a lower bound.

The paper leaves out three cases. `solve` tests the upper corner first. A feasible lower corner ends the search.
When approximate cuts leave no point, they are replaced as if a feasible one had been reached.
"""

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from dsopt.arguments import Floats, Ints
from dsopt.queueing.problem import Problem, capacities_at
from dsopt.queueing.simulation.run_log import RunLog, Stopped
from dsopt.queueing.simulation.sensitivity import gradient_of
from dsopt.solvers.cost_scale import in_units, unit_for
from dsopt.solvers.highs import LinearProgram

# The masters are small and many. Heuristics and strong branching would take most of their time.
_HIGHS = {"mip_abs_gap": 0.0, "mip_pscost_minreliable": 0, "mip_pool_soft_limit": 1} | {
    f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
}
# A constraint's columns, and their coefficients.
_Row = tuple[ArrayLike, ArrayLike]


def search(log: RunLog, *, threshold: float, tolerance: float) -> None:
    """Alternate between approximate and exact cuts until the log's bounds are within `tolerance`."""
    if log.offer(log.lower):
        return
    master = _Master(log)
    point: Ints | None = log.lower
    while not log.closed and log.objective - log.bound > tolerance:
        visited: list[tuple[Ints, Floats]] = []
        while point is not None and not log.offer(point):
            excess = log.excess(log.values(point))
            for limit in np.flatnonzero(excess > 0).tolist():
                slope = slope_at(log, point, limit)
                master.add_approximate_cut(point, slope, excess[limit])
                visited.append((point, slope))
            point = master.solve()
            if point is not None and any(np.array_equal(point, earlier) for earlier, _ in visited):
                point = None  # The cut was shallower than the MIP's tolerance.
        master.drop_approximate_cuts()
        for infeasible, slope in visited:
            master.add_exact_cut(dominating(log, infeasible, slope, threshold))
        before = log.bound
        point = master.solve()
        log.raise_bound(master.bound)
        if point is None or (log.offer(point) and log.bound == before):
            return  # Any gap that is left comes from costs too small for the MIP to see.


def slope_at(log: RunLog, point: Ints, limit: int) -> Floats:
    """The gradient of one limited measure: from one run, or by forward differences for a function."""
    problem = log.problem
    if isinstance(problem, Problem):
        found = gradient_of(problem.line, capacities_at(problem, point), int(log.capped[limit]))
        if (
            found is None
        ):  # Jobs are stuck, so there is no slope. Blame the decisions that are at their least.
            return np.where(point == log.lower, -1.0, 0.0)
        return np.concatenate([found.servers, found.buffers])[: len(point)]
    raised = np.minimum(point + np.eye(len(point), dtype=np.int64), log.upper)
    with np.errstate(invalid="ignore"):
        slope = np.array([log.values(other)[limit] for other in raised]) - log.values(point)[limit]
    return np.minimum(np.nan_to_num(slope, posinf=0, neginf=0), 0)


def dominating(log: RunLog, point: Ints, slope: Floats, threshold: float) -> Ints:
    """`point` with all but its bottlenecks at their upper bounds, if that is still infeasible."""
    raised = np.where(np.abs(slope) >= threshold * np.abs(slope).max(), point, log.upper)
    return point if log.feasible(raised) else raised


class _Master:
    """The columns are x − lower, then binaries y[j, k] that say that x[j] is above k.

    Only the y that some exact cut names are built, so a wide range costs nothing. `bound` is the optimum that the last
    solve with no approximate cuts found.
    """

    def __init__(self, log: RunLog) -> None:
        self._log = log
        self._widths = log.upper - log.lower
        self._failed = np.empty((0, len(log.lower)), dtype=np.int64)
        self._approximate: list[tuple[Floats, float]] = []
        # Cuts only raise the optimum, so a solve may stop at any point that is as cheap as the last one was.
        self.bound = self._floor = log.price(log.lower)

    def add_approximate_cut(self, point: Ints, slope: Floats, excess: float) -> None:
        size = np.abs(slope).max()
        if excess > size * self._widths.sum():
            self._approximate.append((np.ones(len(point)), -1.0))  # No point satisfies the cut, or this row.
        else:
            self._approximate.append((slope / size, (slope @ (point - self._log.lower) - excess) / size))

    def drop_approximate_cuts(self) -> None:
        self._approximate = []
        self._floor = self.bound

    def add_exact_cut(self, point: Ints) -> None:
        """A cut that another one dominates is left out."""
        levels = point - self._log.lower
        if not (self._failed >= levels).all(axis=1).any():
            self._failed = np.vstack([self._failed[(self._failed > levels).any(axis=1)], levels])

    def solve(self) -> Ints | None:
        """The cheapest point that the cuts allow, if any."""
        log = self._log
        unit = unit_for(log.cost, log.bound)
        costs = in_units(log.cost, unit)
        base = log.price(log.lower)
        target = (self._floor - base) / unit + 1e-9
        model = LinearProgram(random_seed=log.limits.seed % 2**31, objective_target=target, **_HIGHS)
        model.add_columns(costs, 0, self._widths, integer=True)
        self._add_exact_cuts(model)
        for row, limit in self._approximate:
            model.add_rows(row, high=limit)
        solution = model.solve(log.limits.phase(gap=0.0))
        extra = None if solution.x is None else solution.x[: len(costs)].round().astype(np.int64)
        value = np.inf if extra is None else float(costs @ extra)
        if solution.ending not in ("optimal", "infeasible") and value > target:
            raise Stopped
        self._floor = base + value * unit
        if not self._approximate:
            self.bound = self._floor
        return None if extra is None else log.lower + extra

    def _add_exact_cuts(self, model: LinearProgram) -> None:
        if not len(self._failed):
            return
        named = np.full(self._failed.shape, -1)
        ties: list[_Row] = []
        for decision, (failed, width) in enumerate(zip(self._failed.T, self._widths, strict=True)):
            levels = np.unique(failed[failed < width])
            steps = model.add_columns(np.zeros(len(levels)), 0, 1, integer=True)
            named[failed < width, decision] = steps[np.searchsorted(levels, failed[failed < width])]
            ties.append(([decision, *steps], [1, *-np.diff(levels, prepend=-1)]))
            ties += [([step - 1, step], [1, -1]) for step in steps[1:]]
        model.add_rows(_rows(ties), low=0)
        cuts: list[_Row] = [(row[row >= 0], np.ones((row >= 0).sum())) for row in named]
        model.add_rows(_rows(cuts), low=1)


def _rows(entries: list[_Row]) -> sp.csr_array:
    columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
    return sp.csr_array((values, columns, np.cumsum([0, *(np.size(row[0]) for row in entries)])))
