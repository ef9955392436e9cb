"""A family's model in cvxpy, open to a user's own constraints and objective. Each family's `formulate` builds one.

A model says only that a wait is *at least* what the schedule makes it. That is exact while nobody gains from a
longer one. So after a solve the waits are replayed from the decision, and the user's additions are judged on those.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import cvxpy as cp
import numpy as np
from cvxpy.reductions import Dcp2Cone

from dsopt.errors import InputError
from dsopt.result import Check, Result
from dsopt.solvers import mixed_integer
from dsopt.solvers.additions import Additions, Objective, unit_of
from dsopt.solvers.choice import choose_solver
from dsopt.solvers.limits import Limits
from dsopt.solvers.mixed_integer import Search
from dsopt.solvers.verdict import judge

__all__ = ["Formulation"]

_Result = TypeVar("_Result", bound=Result)
# A decision in its family's own form, such as arrival times. Only that family's `Reader` looks into it.
_Choice: TypeAlias = Any
Constraints: TypeAlias = Iterable[cp.Constraint] | cp.Constraint
MOST_ROWS = 1_000_000
# Two values of an objective are equal if they differ by this share of their size, or of the objective's unit.
_ROUNDING = 1e-6
# However late it is, the variables that follow from a decision get this long to be worked out.
_REFIT_SECONDS = 2.0
_REWARDED = (
    "Your model rewards a wait, an overtime or a cost for being larger than it really is, so nothing is proven. "
    "Limit them from above only, and give them no negative price."
)


@dataclass(frozen=True, kw_only=True)
class Reader(Generic[_Result]):
    """How a family turns a solved model into its own result.

    `decision()` reads the variables, tidies them, and sets them to what it returns. `replay(decision)` sets the
    waits and overtime to what a simulation of it gives. `result(decision, nodes, **fields)` builds the result, with
    None for no decision. `exclude(decision)` gives constraints that rule out an invalid decision and no valid one.
    `unproven(additions)` says why the solver's bound would prove nothing about the problem with these, or "". The
    solver sees costs in multiples of `cost_unit`, and those up to `negligible` are its rounding. `duration` is a
    typical one, in a model that has times.
    """

    decision: Callable[[], _Choice]
    check: Callable[[_Choice], Check]
    result: Callable[..., _Result]
    cost_unit: float
    negligible: float
    duration: float = 0.0
    replay: Callable[[_Choice], None] | None = None
    exclude: Callable[[_Choice], list[cp.Constraint]] = lambda decision: []
    unproven: Callable[[Additions], str] = lambda additions: ""


class _Goal(NamedTuple):
    """What is minimised. The solver sees it in multiples of `unit`, and amounts up to `negligible` are rounding."""

    cost: cp.Expression
    unit: float
    negligible: float

    def problem(self, rows: list[cp.Constraint]) -> cp.Problem:
        return cp.Problem(cp.Minimize(self.cost / self.unit), rows)

    @property
    def value(self) -> float:
        return float(np.sum(self.cost.value))

    def exceeds(self, value: float, other: float) -> bool:
        return value > other + self.negligible + _ROUNDING * abs(other)


class _Judged(NamedTuple):
    """The goal's true value at a decision, or None if it is thrown out for a `fault`.

    `inflated` says that the solver's answer rested on a wait or a cost above the true one.
    """

    value: float | None
    fault: str = ""
    inflated: bool = False


class _Variables(dict[str, cp.Expression]):
    def __missing__(self, name: str) -> cp.Expression:
        hint = " Only a model with Scenarios has waits and overtime." if name in ("waits", "overtime") else ""
        raise KeyError(f"This model has no variable {name!r}. It has {', '.join(self)}.{hint}")


class Formulation(Generic[_Result]):
    """A problem as a cvxpy model.

    `variables` holds the decisions, and with scenarios their waits and overtime, as cvxpy expressions in the
    problem's own units. `objective` is a `cvxpy.Minimize` of the cost, and `constraints` is the list of the model's
    own constraints.
    """

    def __init__(
        self,
        variables: dict[str, cp.Expression],
        cost: cp.Expression,
        constraints: list[cp.Constraint],
        reader: Reader[_Result],
    ) -> None:
        self.variables: dict[str, cp.Expression] = _Variables(variables)
        self.constraints = constraints
        self._objective = cp.Minimize(cost)
        self._own = tuple(constraints)
        self._own_rows = {row.id for row in constraints}
        self._own_variables = {variable.id for row in constraints for variable in row.variables()}
        self._reader = reader

    @property
    def objective(self) -> cp.Minimize:
        """The cost to minimise. `objective.expr` is the cost itself, for an objective or a model of your own."""
        return self._objective

    def to_cvxpy(self, constraints: Constraints = (), *, objective: Objective | None = None) -> cp.Problem:
        """The model with `constraints` added, for any solver. Its answer is not checked: use the family's `check`."""
        rows = [*self.constraints, *self._as_constraints(constraints)]
        return cp.Problem(self._as_objective(objective) or self.objective, rows)

    def solve(
        self,
        constraints: Constraints = (),
        *,
        objective: Objective | None = None,
        time_limit: float | None = None,
        gap: float = 1e-4,
        solver: str | None = None,
        progress: bool | None = None,
    ) -> _Result:
        """The family's usual result for the problem with `constraints` added, and `objective` in place of its cost.

        The decision has passed the family's `check`. Its waits and overtime are recomputed, and `constraints` and
        `objective` are evaluated on those. `status`, `objective` and `bound` speak of the problem with your
        additions. Afterwards every variable, a user's own too, has its `value`.
        """
        added = self._additions(constraints, objective)
        reader = self._reader
        with Limits(time_limit=time_limit, gap=gap, solver=solver, progress=progress) as limits:
            goal = self._goal(added)
            search, decision, (value, fault, inflated) = self._best_valid(added, goal, limits)
            unproven = reader.unproven(added)
            bound = None if unproven or inflated else _bound(search, goal, added, value)
            verdict = judge(
                None if value is None else added.sign * value,
                None if bound is None else added.sign * bound,
                limits,
                fault or _reason(search, added, unproven, limits),
                maximise=added.sign < 0,
                rounding=goal.negligible,
            )
            fields = verdict.fields(limits)
            return reader.result(decision, search.nodes, **fields, method="formulation", solver=search.solver)

    def _additions(self, constraints: Constraints, objective: Objective | None) -> Additions:
        """Constraints that were appended to `self.constraints` are additions too."""
        given = {
            f"constraints[{place}]": each for place, each in enumerate(self._as_constraints(constraints))
        }
        given |= {
            f"model.constraints[{place}]": each
            for place, each in enumerate(self.constraints)
            if each.id not in self._own_rows
        }
        return Additions(given, self._as_objective(objective))

    def _goal(self, added: Additions) -> _Goal:
        if added.objective is None:
            return _Goal(self.objective.expr, self._reader.cost_unit, self._reader.negligible)
        cost = added.sign * added.objective.expr
        unit = unit_of(cost)
        return _Goal(cost, unit, _ROUNDING * unit)

    def _best_valid(self, added: Additions, goal: _Goal, limits: Limits) -> tuple[Search, _Choice, _Judged]:
        """The search, its decision unless that was thrown out, and how the decision was judged."""
        rows = [
            *(each for each in self.constraints if each.id in self._own_rows),
            *added.constraints.values(),
        ]
        bound = -math.inf
        while True:
            model = goal.problem(rows)
            # Half of the gap is left for the difference between the solver's value and the checked one.
            search = self._search(model, limits.phase(gap=limits.gap / 2))
            bound = max(bound, search.bound)
            search = replace(search, bound=bound)
            judged = _Judged(None)
            cuts = []
            if search.found:
                decision = self._reader.decision()
                checked = self._reader.check(decision)
                if checked.valid and checked.objective is not None:
                    judged = self._judge(decision, checked.objective, added, goal, search.solver, limits)
                else:
                    judged = _failed(search.solver, checked.message)
                    cuts = [] if checked.valid else self._reader.exclude(decision)
                if judged.value is not None:
                    return search, decision, judged
            for variable in model.variables():
                variable.value = None
            if not cuts:
                return search, None, judged
            rows = [*rows, *cuts]

    def _judge(
        self, decision: _Choice, cost: float, added: Additions, goal: _Goal, solver: str, limits: Limits
    ) -> _Judged:
        """Hold a valid decision, whose true cost is `cost`, against the additions."""
        breach = partial(added.breach, list(self.variables.values()), self._reader.duration)
        if missed := breach():
            return _failed(solver, missed)
        claimed = goal.value
        tempted = self._make_true(decision, cost, added, limits)
        # The user's variables were fitted to the solver's waits, which may have been longer.
        if added.objective is not None or breach():
            theirs = [variable for variable in added.variables if variable.id not in self._own_variables]
            self._refit(theirs, goal.problem(list(added.constraints.values())), limits)
        if (missed := breach()) and tempted:
            return _Judged(None, f"{_REWARDED} The solver's decision is thrown out. {missed}", inflated=True)
        if missed:
            return _failed(solver, missed)
        if added.objective is None:
            return _Judged(cost)
        if tempted and goal.exceeds(goal.value, claimed + limits.gap / 2 * abs(claimed)):
            figures = f"The solver's objective was {added.sign * claimed:.6g}; the one given is the true one."
            return _Judged(goal.value, f"{_REWARDED} {figures}", inflated=True)
        return _Judged(goal.value)

    def _make_true(self, decision: _Choice, cost: float, added: Additions, limits: Limits) -> bool:
        """Set the model's variables to what follows from the decision. True if that moves one that may be rewarded."""
        ours = [variable for variable in added.variables if variable.id in self._own_variables]
        before = [variable.value for variable in ours]
        if self._reader.replay is not None:
            self._reader.replay(decision)
        elif added.objective is not None:
            self._lower_cost(cost, added, limits)
        return any(
            added.may_reward(variable) and not np.allclose(variable.value, value, rtol=0, atol=_ROUNDING)
            for variable, value in zip(ours, before, strict=True)
        )

    def _lower_cost(self, cost: float, added: Additions, limits: Limits) -> None:
        """A worst case is the least over some multipliers. Another objective may have left them anywhere."""
        own = self._goal(Additions({}, None))
        least = own.problem(list(self._own))
        multipliers = [variable for variable in least.variables() if not isinstance(variable, Decision)]
        if any(map(added.uses, multipliers)) and own.exceeds(own.value, cost):
            self._refit(multipliers, least, limits)

    def _refit(self, free: list[cp.Variable], model: cp.Problem, limits: Limits) -> None:
        """Solve `model` for `free`, with its other variables held. If that fails, nothing changes."""
        if not free:
            return
        before = [variable.value for variable in free]
        loose = {variable.id for variable in free}
        held = {id(each): cp.Constant(each.value) for each in model.variables() if each.id not in loose}
        rows = [
            row.tree_copy(held) for row in model.constraints if loose & {each.id for each in row.variables()}
        ]
        smaller = cp.Problem(cp.Minimize(model.objective.expr.tree_copy(held)), rows)
        patient = Limits(
            time_limit=max(limits.remaining, _REFIT_SECONDS) if limits.remaining < math.inf else None,
            gap=limits.gap / 10,
            solver=limits.solver,
            progress=False,
        )
        if not self._search(smaller, patient).found:
            for variable, value in zip(free, before, strict=True):
                variable.save_value(value)

    def _search(self, model: cp.Problem, limits: Limits) -> Search:
        theirs = [model.objective, *(row for row in model.constraints if row.id not in self._own_rows)]
        if not all(side.is_affine() for part in theirs for side in part.args):
            # Left to write out max or abs for HiGHS or SCIP, cvxpy 1.9 guesses the range of their arguments. It
            # takes 2 * (A @ x) for 0 where x is unbounded, and so proves wrong answers.
            model = Dcp2Cone(model).reduce()
        if not model.is_mixed_integer():
            return mixed_integer.solve_continuous(model, limits)
        if model.is_lp():
            solver = choose_solver(limits.solver, "mixed-integer linear")
        elif not cp.Problem(self.objective, list(self._own)).is_mixed_integer() and limits.solver != "SCIP":
            return mixed_integer.solve_by_branching(model, limits)
        else:
            solver = choose_solver(limits.solver, "mixed-integer conic")
        if solver == "MOSEK":
            raise InputError(
                "solver is 'MOSEK', whose bound on an integer model dsopt cannot read. Leave solver=None, or use "
                "model.to_cvxpy(constraints).solve(solver='MOSEK') and check the decision."
            )
        try:
            return (mixed_integer.solve_on_highs if solver == "HIGHS" else mixed_integer.solve_on_scip)(
                model, limits
            )
        except cp.SolverError as error:
            raise InputError(
                f"{solver} takes linear and second-order cone constraints only, and this model has others. "
                "Use model.to_cvxpy(constraints) with a solver that takes them."
            ) from error

    def _as_constraints(self, constraints: Constraints) -> list[cp.Constraint]:
        single = isinstance(constraints, cp.Constraint | cp.Expression) or not np.iterable(constraints)
        listed = [constraints] if single else list(constraints)
        for place, constraint in enumerate(listed):
            if not isinstance(constraint, cp.Constraint):
                raise InputError(
                    f"constraints[{place}] is a {type(constraint).__name__}; it must be a cvxpy constraint on "
                    f"model.variables, such as model.variables[{next(iter(self.variables))!r}][0] <= 1."
                )
        self._refuse_strays({f"constraints[{place}]": each for place, each in enumerate(listed)})
        return listed

    def _as_objective(self, objective: Objective | None) -> Objective | None:
        """None stands for the model's own."""
        if objective is None or objective is self.objective:
            return None
        if not isinstance(objective, Objective):
            raise InputError(
                f"objective is a {type(objective).__name__}; it must be cvxpy.Minimize(...) or cvxpy.Maximize(...) "
                "of an expression in model.variables."
            )
        self._refuse_strays({"objective": objective})
        return objective

    def _refuse_strays(self, parts: dict[str, cp.Constraint | Objective]) -> None:
        """A constraint on an earlier model's variables would hold, and change nothing. Notebooks invite that."""
        for name, part in parts.items():
            for variable in part.variables():
                if variable.id not in self._own_variables and isinstance(variable, Decision):
                    raise InputError(
                        f"{name} uses {variable.name()!r} of another model. Build it again from this model's "
                        "variables."
                    )

    def __repr__(self) -> str:
        shapes = ", ".join(f"{name} {each.shape}" for name, each in self.variables.items())
        rows = sum(constraint.size for constraint in self.constraints)
        return f"Formulation(variables: {shapes}; {rows:,} rows of constraints)"


class Decision(cp.Variable):
    """A variable behind `Formulation.variables`, as opposed to one that a user has made."""


def _failed(solver: str, why: str) -> _Judged:
    advice = "Try another solver, or scale the figures in your constraints nearer to 1."
    return _Judged(None, f"{solver}'s answer failed its check. {why} {advice}")


def _bound(search: Search, goal: _Goal, added: Additions, value: float | None) -> float | None:
    """The search's lower limit on the goal. No cost is negative, but a user's objective may be."""
    bound = search.bound * goal.unit
    if added.objective is None:
        bound = max(bound, 0.0)
    if value is not None and value <= bound + goal.negligible:
        bound = max(bound, value)
    return None if bound == -math.inf else bound


def _reason(search: Search, added: Additions, unproven: str, limits: Limits) -> str:
    if search.bound == math.inf and not unproven:
        together = " together with the constraints that were added" if added.constraints else ""
        return f"No decision meets the problem's own limits{together}."
    if limits.stopped:
        reason = limits.why_stopped
    elif added.objective is not None and search.bound == -math.inf:
        reason = (
            f"{search.solver} found no limit to the objective, which may be unbounded. Check whether a variable needs "
            "a limit, or your model rewards a wait or an overtime for being larger than it really is."
        )
    else:
        reason = (
            unproven or f"{search.solver} could not reach the accuracy asked for; raise gap or change solver."
        )
    return reason if search.found else f"No decision was found, and none is ruled out. {reason}"
