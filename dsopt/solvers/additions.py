"""What a user adds to a `Formulation`, constraints and an objective, and whether a solved model honours them."""

from dataclasses import dataclass
from functools import reduce
from typing import TypeAlias

import cvxpy as cp
import numpy as np

from dsopt.errors import InputError

Objective: TypeAlias = cp.Minimize | cp.Maximize

# A user's constraint may be missed by this share of the figures in it.
_ROUNDING = 1e-6
# A coefficient this far below an objective's largest is too small to set its unit.
_WIDEST_SPREAD = 1e-7


@dataclass(frozen=True)
class Additions:
    """`constraints` are keyed by the names that messages give them. Without an `objective`, the cost is minimised."""

    constraints: dict[str, cp.Constraint]
    objective: Objective | None

    def __post_init__(self) -> None:
        for name, constraint in self.constraints.items():
            if not constraint.is_dcp():
                raise InputError(
                    f"{name} is not convex by cvxpy's rules. For a choice between two conditions, add a "
                    "cvxpy.Variable(boolean=True) that switches between them."
                )
        if self.objective is not None and not self.objective.is_dcp():
            raise InputError(
                "objective is not convex by cvxpy's rules: minimise a convex expression, or maximise a concave one."
            )

    @property
    def sign(self) -> float:
        """The factor that turns the objective into one to minimise."""
        return -1.0 if isinstance(self.objective, cp.Maximize) else 1.0

    @property
    def _parts(self) -> list[cp.Constraint | Objective]:
        return [*self.constraints.values(), *([] if self.objective is None else [self.objective])]

    @property
    def variables(self) -> list[cp.Variable]:
        return list({variable.id: variable for part in self._parts for variable in part.variables()}.values())

    def uses(self, variable: cp.Variable) -> bool:
        return any(each is variable for each in self.variables)

    def may_reward(self, variable: cp.Variable) -> bool:
        """False only if cvxpy's rules prove that lowering `variable` keeps every constraint and loses nothing."""
        for part in self._parts:
            if isinstance(part, cp.constraints.Inequality | cp.Minimize):
                harmless = _moves_with(part.expr, variable, rising=True)
            elif isinstance(part, cp.Maximize):
                harmless = _moves_with(part.expr, variable, rising=False)
            else:
                harmless = all(each is not variable for each in part.variables())
            if not harmless:
                return True
        return False

    def breach(self, named: list[cp.Expression], duration: float) -> str:
        """The first constraint that the variables' values break, or "".

        `named` are the model's public variables. A time is rounded like a typical `duration`, even where it is 0.
        """
        for name, constraint in self.constraints.items():
            used = {variable.id for variable in constraint.variables()}
            decisions = [each for each in named if used & {x.id for x in each.variables()}]
            size = max((np.abs(each.value).max(initial=0.0) for each in decisions), default=0.0)
            if any(not x.attributes["boolean"] for each in decisions for x in each.variables()):
                size = max(size, duration)
            sides = [np.abs(np.nan_to_num(part.value, posinf=0.0, neginf=0.0)) for part in constraint.args]
            # Each entry has its own tolerance, so that one huge limit does not excuse the others.
            if not isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality):
                sides = [side.max(initial=0.0) for side in sides]
            sizes = reduce(np.maximum, sides, size)
            misses = constraint.violation()
            if np.any(broken := misses > _ROUNDING * np.where(sizes > 0, sizes, 1.0)):
                return f"It misses {name} by {np.max(np.where(broken, misses, 0.0)):.3g}."
        return ""


def _moves_with(expression: cp.Expression, variable: cp.Variable, *, rising: bool) -> bool:
    """Whether `expression` provably never falls as `variable` grows. With `rising=False`, never rises."""
    if expression is variable:
        return rising
    for place, argument in enumerate(expression.args):
        if all(each is not variable for each in argument.variables()):
            continue
        along = expression.is_incr(place) and _moves_with(argument, variable, rising=rising)
        if not along and not (
            expression.is_decr(place) and _moves_with(argument, variable, rising=not rising)
        ):
            return False
    return True


def unit_of(convex: cp.Expression) -> float:
    """The smallest coefficient that a solver would see in this objective. Its tolerances are absolute."""
    continuous = {
        id(variable): cp.Variable(variable.shape, nonneg=variable.is_nonneg())
        for variable in convex.variables()
        if variable.attributes["boolean"] or variable.attributes["integer"]
    }
    if convex.is_constant():
        return 1.0
    model = cp.Problem(cp.Minimize(convex.tree_copy(continuous)))
    sizes = np.abs(model.get_problem_data("CLARABEL", solver_opts={"use_quad_obj": False})[0]["c"])
    if not sizes.any():
        return 1.0
    return float(max(sizes[sizes > 0].min(), _WIDEST_SPREAD * sizes.max()))
