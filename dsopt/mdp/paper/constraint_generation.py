"""The approximate Lagrangian linear program (ALLP), by constraint generation.

With v_i = γ_i + c_i'basis, the LLP of `coupled/llp.py` has few variables and a constraint for each state and
action. Solve with some of them, add the most violated one, and solve again from the last basis. If the
restricted value is H_C and the largest violation over the I components is Z, then the ALLP's value lies in
[H_C, H_C + I Z / (1 - α)]. Source: section 3 and Proposition 3.1 of Gocgun and Ghate (2011).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dsopt.arguments import Floats
from dsopt.errors import InputError
from dsopt.solvers.limits import Limits

if TYPE_CHECKING:
    import pandas as pd

# Reward, usage, and the drift: basis - α next_basis.
Constraint = tuple[float, Floats, Floats]
# From the prices and all coefficients end to end: each component's largest reward - prices'usage - c'drift,
# and a function that gives the constraint at which a component reaches it.
Pricing = Callable[[Floats, Floats], tuple[Floats, Callable[[int], Constraint]]]

# While too few constraints are known to bound the program, its variables are held this close to 0.
_BOX = 1e7


class UnboundedError(InputError):
    """The relaxation has no least value."""

    def __init__(self, message: str = "") -> None:
        super().__init__(
            message
            or "The relaxation is unbounded: from the states that the weights favour, no policy keeps within "
            "capacity. Change the weights, or give each state an action that uses nothing."
        )


@dataclass(frozen=True)
class Generated:
    """The last iterate. `constants` are raised by the violation, so that every constraint holds."""

    prices: Floats
    constants: Floats
    coefficients: Floats
    bound: float
    converged: bool
    history: "pd.DataFrame"


def generate(
    capacity: Floats,
    discount: float,
    basis_means: Sequence[Floats],
    start: Sequence[tuple[int, Constraint]],
    pricing: Pricing,
    limits: Limits,
    *,
    tolerance: float,
    signed: bool = False,
) -> Generated:
    """Add constraints until the two limits are within `tolerance` of H_C. Rewards should be of size about 1."""
    import pandas as pd

    from dsopt.solvers.highs import LinearProgram

    count = len(basis_means)
    means = np.concatenate(basis_means)
    program = LinearProgram(presolve="off")
    cost = np.concatenate([capacity / (1 - discount), np.ones(count), means])
    low = np.repeat([0, -np.inf, -np.inf if signed else 0], [len(capacity), count, len(means)])
    columns = program.add_columns(cost, low=low)
    prices, constants, coefficients = np.split(columns, [len(capacity), len(capacity) + count])
    own = np.split(coefficients, np.cumsum([len(row) for row in basis_means])[:-1])

    def add(component: int, constraint: Constraint) -> None:
        row = np.zeros(len(cost))
        reward, row[prices], row[own[component]] = constraint
        row[constants[component]] = 1 - discount
        program.add_rows(row, low=reward)

    for component, constraint in start:
        add(component, constraint)
    point = np.zeros(len(cost))
    rows: list[tuple[float, float, float]] = []
    converged = False
    best, constraint_of = pricing(point[prices], point[coefficients])
    while not converged:
        solution = program.solve(limits)
        lower = solution.bound
        if solution.ending not in ("optimal", "stopped"):
            program.set_bounds(columns, np.maximum(low, -_BOX), _BOX)
            solution = program.solve(limits)
            program.set_bounds(columns, low, np.inf)
        if solution.x is None:
            break
        # The bound needs prices of 0 or more exactly, and the solver keeps to that only within its tolerance.
        solved = np.maximum(solution.x, low)
        stalled = bool(rows) and np.array_equal(solved, point)
        point = solved
        best, constraint_of = pricing(point[prices], point[coefficients])
        violation = best - (1 - discount) * point[constants]
        slack = count * max(violation.max(), 0.0) / (1 - discount)
        rows.append((limits.seconds, lower, float(cost @ point + slack)))
        converged = (
            stalled or violation.max() <= 1e-9 or (lower > -np.inf and slack <= tolerance * abs(lower))
        )
        if converged and lower == -np.inf:
            raise UnboundedError
        if not converged:
            add(int(violation.argmax()), constraint_of(int(violation.argmax())))
    point[constants] = best / (1 - discount)
    history = pd.DataFrame(rows, columns=["seconds", "lower", "upper"], dtype=float).rename_axis("iteration")
    return Generated(
        point[prices], point[constants], point[coefficients], float(cost @ point), bool(converged), history
    )
