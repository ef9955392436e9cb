"""The single-scenario programs behind (12), (15) and (17): an assignment that fits one scenario, or none."""

from collections.abc import Sequence

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.multiserver.paper import small_programs
from dsopt.multiserver.programs.linear import Model, add_assignment, each
from dsopt.multiserver.record import Record
from dsopt.multiserver.scaled_day import has_recourse_cost


class Stopped(Exception):
    """A limit ended a step that has nothing to show until it is complete."""


class Subproblems:
    """Programs over (x, y, δ), in that order, that share the cuts added so far.

    δ stands for the cost of overtime and waiting, as in section 4.3. It is 0 on a day that prices neither.
    A small program is solved by `small_programs`. Once that gives up, this one and all later ones go to HiGHS.
    """

    def __init__(self, record: Record) -> None:
        self._record = record
        self._day = record.day
        model = Model()
        self._opened, self._placed = add_assignment(model, record.day)
        model.variables(1, cost=1.0, high=np.inf if has_recourse_cost(record.day) else 0.0)
        self.cost = model.cost
        self._program = model.to_highs()
        self._charges: dict[bytes, float] = {}
        self._floors: dict[tuple[int, ...], float] = {}
        self._is_small = small_programs.is_small(*self._placed.shape)
        self._small = small_programs.SmallProgram(
            server_price=np.empty(0),
            job_price=np.empty((0, 0)),
            durations=np.empty((0, 0)),
            deadline=np.array(record.day.deadline),
            charged=np.empty(0, dtype=np.int64),
            charges=np.empty(0),
            rows=np.empty((0, len(self.cost) - 1)),
            limits=np.empty(0),
        )

    def exclude(self, assignment: Ints) -> None:
        """The no-good cut (8)."""
        self._add_cut(self._agreement(assignment), len(assignment) - 1)
        self._list_charge(assignment, np.inf)

    def charge(self, assignment: Ints, recourse: float) -> None:
        """The optimality cut of section 4.3, with L = 0: δ is at least `recourse` at this assignment."""
        row = recourse * self._agreement(assignment)
        row[-1] = -1.0
        self._add_cut(row, recourse * (len(assignment) - 1))
        self._charges[assignment.tobytes()] = recourse
        self._list_charge(assignment, recourse)

    def restrict(self, row: Floats, limit: float) -> None:
        """Add a constraint on (x, y)."""
        self._program.add_rows(row, high=limit)
        rows = np.vstack([self._small.rows, row])
        limits = np.append(self._small.limits, limit)
        self._small = self._small._replace(rows=rows, limits=limits)

    def excess_row(self, server: int, scenario: int) -> Floats:
        row = np.zeros(len(self.cost))
        row[self._placed[server]] = self._day.durations[:, scenario]
        row[self._opened[server]] = -self._day.capacity[server]
        return row

    def minimise(self, cost: Floats, scenarios: Sequence[int]) -> tuple[float, Ints | None]:
        """The least `cost` over the assignments that fit all `scenarios`, with one that has it; or inf."""
        if self._record.limits.stopped:
            raise Stopped
        self._record.effort["subproblems"] += 1
        with self._record.timing("subproblem"):
            if self._is_small:
                best = self._search(cost, scenarios)
                if best.complete:
                    return best.value, best.assignment if best.value < np.inf else None
                self._is_small = False
            return self._solve_in_highs(cost, scenarios)

    def _search(self, cost: Floats, scenarios: Sequence[int]) -> small_programs.Best:
        program = self._small._replace(
            server_price=cost[self._opened],
            job_price=np.where(self._day.eligible, cost[self._placed], np.inf),
            durations=self._day.durations.take(list(scenarios), axis=1),
        )
        return small_programs.search(program)

    def _solve_in_highs(self, cost: Floats, scenarios: Sequence[int]) -> tuple[float, Ints | None]:
        day = self._day
        program = self._program
        key = tuple(scenarios)
        # Cuts only raise an optimum, so a solve may stop at any point that is as cheap as the last one was.
        repeated = np.array_equal(cost, self.cost)
        floor = self._floors.get(key, -np.inf) if repeated else -np.inf
        program.set_costs(np.arange(len(cost)), cost)
        fits = Model()
        fits.variables(len(cost))
        loads = (day.durations.T[list(scenarios), None], self._placed)
        fits.at_most(0, loads, each(-day.capacity, self._opened))
        rows = program.add_rows(fits.matrix(), high=fits.limits)
        program.highs.setOptionValue("objective_target", floor + 1e-9)
        solution = program.solve(self._record.limits.phase(gap=0.0))
        program.highs.deleteRows(len(rows), rows.astype(np.int32))
        if solution.ending == "infeasible":
            return np.inf, None
        if solution.x is None or not (solution.ending == "optimal" or cost @ solution.x <= floor + 2e-9):
            raise Stopped
        point = solution.x.round()
        assignment = point[self._placed].argmax(axis=0)
        point[-1] = self._charges.get(assignment.tobytes(), 0.0)
        # Rounding the point can add a tolerance times a large price, which the solver's own bound does not hold.
        value = float(cost @ point)
        proven = max(solution.bound, floor)
        value = proven if value > proven + 1e-7 else value
        if repeated:
            self._floors[key] = value
        return value, assignment

    def _agreement(self, assignment: Ints) -> Floats:
        """The row that counts the jobs which y places as `assignment` does."""
        row = np.zeros(len(self.cost))
        row[self._placed[assignment, np.arange(len(assignment))]] = 1
        return row

    def _add_cut(self, row: Floats, limit: float) -> None:
        self._program.add_rows(row, high=limit)
        self._record.effort["cuts"] += 1

    def _list_charge(self, assignment: Ints, charge: float) -> None:
        """A later charge on an assignment goes in front of an earlier one, and so is the one that is found."""
        if self._is_small:
            code = small_programs.code_of(assignment, len(self._opened))
            place = self._small.charged.searchsorted(code)
            self._small = self._small._replace(
                charged=np.insert(self._small.charged, place, code),
                charges=np.insert(self._small.charges, place, charge),
            )
