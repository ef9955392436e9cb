"""Maximise linear gains over a `FeasibleSet`, many times over, in HiGHS models that stay warm."""

import numpy as np
import scipy.sparse as sp

from dsopt.arguments import Flags, Floats
from dsopt.bounds.feasible_set import FeasibleSet, highest_values
from dsopt.errors import InputError
from dsopt.solvers.highs import LinearProgram, LinearSolution
from dsopt.solvers.limits import Limits

_WHOLE_ROUNDING = 1e-9
# A row may be missed by this share of its terms. Where all its variables are whole, only sums are rounded.
_REAL_ROW_ROUNDING = 1e-6
_WHOLE_ROW_ROUNDING = 1e-11
# However short the time limit, the search for a first point gets this long. Without one there is no lower bound.
_FIRST_POINT_SECONDS = 1.0
# Where rounding fails, a point this close to the best will do.
_GOOD_GAP = 0.02


class LinearSearch:
    """Refuses a set that is empty or unbounded. All points lie between `least` and `most`.

    `first` is a point of the set, or None if the limits ran out before one was found.
    """

    def __init__(self, feasible: FeasibleSet, limits: Limits) -> None:
        self.feasible = feasible
        scales = _row_scales(feasible.A)
        self.rows = sp.csr_array(feasible.A / scales[:, None])
        self.low = feasible.low / scales
        self.high = feasible.high / scales
        self.least = np.zeros(feasible.size)
        self.most = highest_values(feasible)
        on_reals = feasible.A[:, ~feasible.integer].any(axis=1)
        self._row_rounding = np.where(on_reals, _REAL_ROW_ROUNDING, _WHOLE_ROW_ROUNDING)
        self._columns = np.arange(feasible.size)
        self._relaxed = self._program(np.zeros(feasible.size, dtype=bool), presolve="off")
        self._mixed = self._program(feasible.integer, mip_feasibility_tolerance=1e-9, mip_abs_gap=1e-9)
        # These linear programs are quick, and no bound holds without them.
        self._unhurried = Limits(progress=False)
        self._require_bounded()
        self._tighten_ranges()
        patient = limits.remaining >= _FIRST_POINT_SECONDS
        self.first = self._first_point(
            limits if patient else Limits(time_limit=_FIRST_POINT_SECONDS, progress=False)
        )

    @property
    def widths(self) -> Floats:
        """The length of each variable's range, or 1 where it is fixed."""
        return np.where(self.most > self.least, self.most - self.least, 1.0)

    @property
    def binary(self) -> Flags:
        """The variables that can only be 0 or 1."""
        return self.feasible.integer & (self.most <= 1)

    def contains(self, points: Floats) -> Flags:
        """For each tidy point, whether it keeps to the rows."""
        activity = points @ self.rows.T
        slack = self._row_rounding * (points @ abs(self.rows).T + 1)
        return ((self.low - slack <= activity) & (activity <= self.high + slack)).all(axis=1)

    def tidy(self, points: Floats) -> Floats:
        """A solver's points, inside their ranges and exactly whole."""
        return np.clip(np.where(self.feasible.integer, np.round(points), points), self.least, self.most) + 0.0

    def upper_limit(self, gains: Floats) -> float:
        """No point gains more than this: the linear relaxation's value."""
        point = self._solve(self._relaxed, gains, self._unhurried).x
        if point is None:
            point = np.where(gains > 0, self.most, self.least)
        return float(gains @ point)

    def best(self, gains: Floats, limits: Limits) -> Floats | None:
        """A point that is best to within `limits.gap`. None if that could not be proven in time."""
        point = self._solve(self._relaxed, gains, limits).x
        if point is None or self._fractional(point).any():
            solution = self._solve(self._mixed, gains, limits)
            point = solution.x if solution.ending == "optimal" else None
        return None if point is None else self.tidy(point)

    def good(self, gains: Floats, limits: Limits) -> Floats | None:
        """A point that gains much, and is far quicker to find than the best. None if the limits ran out."""
        point = self._dive(gains, limits)
        return self.best(gains, limits.phase(gap=_GOOD_GAP)) if point is None else point

    def _dive(self, gains: Floats, limits: Limits) -> Floats | None:
        """Round one variable of the linear relaxation at a time, and solve again. None at a dead end."""
        least = self.least.copy()
        most = self.most.copy()
        point = self._solve(self._relaxed, gains, limits).x
        rounded = False
        while point is not None and (fractional := self._fractional(point)).any():
            entry = np.argmin(np.where(fractional, np.abs(point - np.round(point)), np.inf))
            below = np.floor(point[entry])
            rounded = True
            for value in (below, below + 1) if point[entry] - below < 0.5 else (below + 1, below):
                least[entry] = most[entry] = value
                self._relaxed.set_bounds(self._columns, least, most)
                if (point := self._relaxed.solve(limits).x) is not None:
                    break
        if rounded:
            self._relaxed.set_bounds(self._columns, self.least, self.most)
        return None if point is None else self.tidy(point)

    def _fractional(self, point: Floats) -> Flags:
        return self.feasible.integer & (np.abs(point - np.round(point)) > _WHOLE_ROUNDING)

    def _solve(self, program: LinearProgram, gains: Floats, limits: Limits) -> LinearSolution:
        # HiGHS's tolerances are absolute. The median is a unit that one huge gain does not move.
        sizes = np.abs(gains[gains != 0])
        unit = max(np.median(sizes), 1e-12 * sizes.max()) if len(sizes) else 1.0
        program.set_costs(self._columns, -gains / unit)
        return program.solve(limits)

    def _program(self, whole: Flags, **options: str | float) -> LinearProgram:
        program = LinearProgram(primal_feasibility_tolerance=1e-9, **options)
        program.add_columns(np.zeros(len(whole)), self.least, self.most, integer=bool(whole.any()))
        reals = np.flatnonzero(~whole).astype(np.int32)
        program.highs.changeColsIntegrality(len(reals), reals, np.zeros(len(reals), dtype=np.uint8))
        program.add_rows(self.rows, self.low, self.high)
        return program

    def _require_bounded(self) -> None:
        if self._solve(self._relaxed, np.zeros(self.feasible.size), self._unhurried).ending == "infeasible":
            raise InputError("The set is empty: no x between 0 and upper has low ≤ A x ≤ high.")
        # No variable is negative, so their sum is bounded exactly if each of them is.
        open_ended = np.isinf(self.most)
        if self._solve(self._relaxed, 1.0 * open_ended, self._unhurried).x is not None:
            return
        for entry in np.flatnonzero(open_ended):
            if self._solve(self._relaxed, 1.0 * (self._columns == entry), self._unhurried).x is None:
                raise InputError(
                    f"The set is unbounded: upper[{entry}] is inf, and no row stops variable {entry} from "
                    "growing. Give it a finite upper."
                )

    def _tighten_ranges(self) -> None:
        """A range far wider than the rows allow would weaken every relaxation."""
        for entry in np.flatnonzero(~self.binary):
            alone = 1.0 * (self._columns == entry)
            least = -self.upper_limit(-alone)
            most = self.upper_limit(alone)
            if self.feasible.integer[entry]:
                least = np.ceil(least - 1e-6)
                most = np.floor(most + 1e-6)
            if self.feasible.integer[entry] and least > most:
                raise InputError(f"The set is empty: the rows leave variable {entry} no whole value.")
            self.least[entry] = max(least, 0.0)
            self.most[entry] = max(most, self.least[entry])

    def _first_point(self, limits: Limits) -> Floats | None:
        nothing = np.zeros(self.feasible.size)
        if (point := self._dive(nothing, limits)) is not None:
            return point
        solution = self._solve(self._mixed, nothing, limits)
        if solution.ending == "infeasible":
            raise InputError(
                "The set is empty: low ≤ A x ≤ high can be met only by giving fractions to variables that "
                "integer says are whole."
            )
        return None if solution.x is None else self.tidy(solution.x)


def _row_scales(matrix: Floats) -> Floats:
    """Each row's smallest coefficient, so that a solver's absolute tolerance excuses none of them."""
    sizes = np.abs(matrix)
    largest = sizes.max(axis=1)
    smallest = sizes.min(axis=1, where=sizes > 0, initial=np.inf)
    return np.where(largest > 0, np.maximum(smallest, 1e-6 * largest), 1.0)
