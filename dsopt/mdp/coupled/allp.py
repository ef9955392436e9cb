"""The paper's approximate Lagrangian linear program (ALLP) for a `CoupledProblem`.

`paper/constraint_generation.py` has the mathematics and the loop. This file asks the components for their constraints.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dsopt.arguments import Floats, as_flag, as_number, read_only, require_type
from dsopt.errors import DsoptWarning, InputError
from dsopt.mdp.coupled.problem import BasisComponent, CoupledProblem, StateAction, TabularComponent
from dsopt.mdp.coupled.relaxation import Relaxation
from dsopt.mdp.paper.constraint_generation import Constraint, UnboundedError, generate
from dsopt.result import relative_gap
from dsopt.solvers.limits import Limits

# The restriction to c ≥ 0 is reported if it loosens the bound by this share, or by the second where it leaves a
# component with no coefficient at all.
_MUCH_LOOSER = 0.1
_LOOSER = 0.01


def solve_allp(
    problem: CoupledProblem,
    *,
    tolerance: float = 1e-6,
    signed: bool = False,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Relaxation:
    """The ALLP by constraint generation. A time limit or Ctrl-C still gives a valid, looser bound.

    The coefficients are 0 or more, as in the paper, unless `signed`. Where that restriction spoils the approximation,
    a warning and `message` say so. The paper's `tolerance` is 0.005.
    """
    require_type("problem", problem, CoupledProblem)
    tolerance = as_number("tolerance", tolerance, nonnegative=True)
    signed = as_flag("signed", signed)
    for index, part in enumerate(problem.components):
        if isinstance(part, TabularComponent) and part.basis is None:
            raise InputError(f"components[{index}] has no basis; give it basis functions, or use solve_llp.")
    with Limits(time_limit=time_limit, progress=progress) as limits:
        relaxation = approximate(problem, limits, tolerance=tolerance, signed=signed)
        trouble = "" if signed else sign_trouble(relaxation, limits, "signed=True")
    if trouble:
        warnings.warn(trouble, DsoptWarning, 2)
    return replace(relaxation, message=trouble)


def sign_trouble(restricted: Relaxation, limits: Limits, remedy: str) -> str:
    """What the paper's c ≥ 0 has cost, if that is much. It is found by solving again without the restriction."""
    coefficients = restricted.coefficients or ()
    if not restricted.converged or all(own.all() for own in coefficients):
        return ""
    try:
        free = approximate(restricted.problem, limits, tolerance=0.005, signed=True)
    except UnboundedError:
        return ""
    flat = [index for index, own in enumerate(coefficients) if not own.any()]
    gap = relative_gap(restricted.bound, min(free.bound, restricted.bound)) or 0.0
    if gap < (_LOOSER if flat else _MUCH_LOOSER):
        return ""
    effect = "some of them are held at 0"
    if flat:
        others = f" and {len(flat) - 1} more" if len(flat) > 1 else ""
        effect = f"all those of components[{flat[0]}]{others} are 0, so the policy ignores their future"
    return (
        f"The paper keeps the coefficients at 0 or more, and here {effect}. The bound is {restricted.bound + 0.0:.6g}, "
        f"against {free.bound:.6g} without that restriction. Pass {remedy}, or negate each basis function that grows "
        "as the state gets worse, such as a queue's length."
    )


def basis_of(part: TabularComponent) -> Floats:
    """Without a basis, a table gets an indicator for each state, which can express any values."""
    return np.eye(len(part.reward)) if part.basis is None else part.basis


def _with_pricing(component: TabularComponent | BasisComponent) -> BasisComponent:
    """A table is priced by looking at all of it."""
    if isinstance(component, BasisComponent):
        return component
    basis = basis_of(component)
    reward = component.reward[component.allowed]
    usage = component.usage[component.allowed]
    now = basis[np.nonzero(component.allowed)[0]]
    following = component.transition[component.allowed] @ basis

    def pricing(prices: Floats, coefficients: Floats, discount: float) -> StateAction:
        best = np.argmax(reward - usage @ prices - (now - discount * following) @ coefficients)
        return StateAction(reward[best], usage[best], now[best], following[best])

    return BasisComponent(component.weights @ basis, pricing)


class _Pricer:
    """The components' constraints, checked, with the largest starting reward as the unit of money."""

    def __init__(self, problem: CoupledProblem) -> None:
        self._problem = problem
        self.parts = [_with_pricing(component) for component in problem.components]
        self.splits = np.cumsum([len(part.basis_means) for part in self.parts])[:-1]
        pairs = [(index, pair) for index, part in enumerate(self.parts) for pair in part.start]
        for index, part in enumerate(self.parts):
            for level in (0.0, 1.0):
                prices = np.full(len(problem.capacity), level)
                pairs.append((index, part.pricing(prices, np.zeros(len(part.basis_means)), problem.discount)))
        self.unit = 1.0
        self.unit = max(abs(self._constraint(index, pair)[0]) for index, pair in pairs) or 1.0
        self.start = [(index, self._constraint(index, pair)) for index, pair in pairs]

    def _constraint(self, index: int, pair: StateAction) -> Constraint:
        require_type(f"a pair from components[{index}]", pair, StateAction)
        resources = len(self._problem.capacity)
        functions = len(self.parts[index].basis_means)
        if (len(pair.usage), len(pair.basis)) != (resources, functions):
            raise InputError(
                f"components[{index}] gave a pair with {len(pair.usage)} resources and {len(pair.basis)} basis "
                f"functions; it must have {resources} and {functions}."
            )
        return pair.reward / self.unit, pair.usage, pair.basis - self._problem.discount * pair.next_basis

    def __call__(self, prices: Floats, coefficients: Floats) -> tuple[Floats, Callable[[int], Constraint]]:
        found = []
        best = []
        for index, own in enumerate(np.split(coefficients, self.splits)):
            pair = self.parts[index].pricing(self.unit * prices, self.unit * own, self._problem.discount)
            found.append(self._constraint(index, pair))
            reward, usage, drift = found[-1]
            best.append(reward - prices @ usage - own @ drift)
        return np.array(best), found.__getitem__


def approximate(
    problem: CoupledProblem,
    limits: Limits,
    *,
    tolerance: float,
    signed: bool,
    means: Sequence[Floats] | None = None,
) -> Relaxation:
    """The ALLP. `means` stand in for the components' own means of their basis functions."""
    pricer = _Pricer(problem)
    last = generate(
        problem.capacity,
        problem.discount,
        [part.basis_means for part in pricer.parts] if means is None else means,
        pricer.start,
        pricer,
        limits,
        tolerance=tolerance,
        signed=signed,
    )
    unit = pricer.unit
    coefficients = tuple(map(read_only, np.split(unit * last.coefficients, pricer.splits)))
    return Relaxation(
        problem=problem,
        bound=float(unit * last.bound),
        prices=read_only(unit * last.prices),
        converged=last.converged,
        values=tuple(
            read_only(unit * constant + basis_of(part) @ own) if isinstance(part, TabularComponent) else None
            for part, constant, own in zip(problem.components, last.constants, coefficients, strict=True)
        ),
        constants=read_only(unit * last.constants),
        coefficients=coefficients,
        history=last.history * [1, unit, unit],
    )
