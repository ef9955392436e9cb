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
# A violation this small is the solver's rounding.
_NO_VIOLATION = 1e-9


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


class _Restricted:
    """The ALLP with only the constraints added so far.

    `prices`, `constants` (the γ_i) and `coefficients` (the c_i, end to end) are the columns of those variables.
    """

    def __init__(
        self, capacity: Floats, discount: float, basis_means: Sequence[Floats], *, signed: bool
    ) -> None:
        from dsopt.solvers.highs import LinearProgram

        count = len(basis_means)
        means = np.concatenate(basis_means)
        self.cost = np.concatenate([capacity / (1 - discount), np.ones(count), means])
        self._discount = discount
        self._low = np.repeat([0, -np.inf, -np.inf if signed else 0], [len(capacity), count, len(means)])
        self._program = LinearProgram(presolve="off")
        self._columns = self._program.add_columns(self.cost, low=self._low)
        self.prices, self.constants, self.coefficients = np.split(
            self._columns, [len(capacity), len(capacity) + count]
        )
        self._coefficients_of = np.split(self.coefficients, np.cumsum([len(row) for row in basis_means])[:-1])

    def add(self, component: int, constraint: Constraint) -> None:
        reward, usage, drift = constraint
        row = np.zeros(len(self.cost))
        row[self.prices] = usage
        row[self.constants[component]] = 1 - self._discount
        row[self._coefficients_of[component]] = drift
        self._program.add_rows(row, low=reward)

    def solve(self, limits: Limits) -> tuple[Floats | None, float]:
        """The solution, if one was found in time, and H_C. An unbounded program gives a point in the box, and -inf."""
        solution = self._program.solve(limits)
        lower = solution.bound
        if solution.ending not in ("optimal", "stopped"):
            self._program.set_bounds(self._columns, np.maximum(self._low, -_BOX), _BOX)
            solution = self._program.solve(limits)
            self._program.set_bounds(self._columns, self._low, np.inf)
        if solution.x is None:
            return None, lower
        # The bound needs prices of 0 or more exactly, and the solver keeps to that only within its tolerance.
        return np.maximum(solution.x, self._low), lower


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

    program = _Restricted(capacity, discount, basis_means, signed=signed)
    prices = program.prices
    constants = program.constants
    coefficients = program.coefficients
    for component, constraint in start:
        program.add(component, constraint)
    point = np.zeros(len(program.cost))
    rows: list[tuple[float, float, float]] = []
    converged = False
    best, constraint_of = pricing(point[prices], point[coefficients])
    while not converged:
        solved, lower = program.solve(limits)
        if solved is None:
            break
        stalled = bool(rows) and np.array_equal(solved, point)
        point = solved
        best, constraint_of = pricing(point[prices], point[coefficients])
        violation = best - (1 - discount) * point[constants]
        worst = int(violation.argmax())
        slack = len(constants) * max(violation[worst], 0.0) / (1 - discount)
        rows.append((limits.seconds, lower, float(program.cost @ point + slack)))
        close_enough = lower > -np.inf and slack <= tolerance * abs(lower)
        converged = bool(stalled or violation[worst] <= _NO_VIOLATION or close_enough)
        if converged and lower == -np.inf:
            raise UnboundedError
        if not converged:
            program.add(worst, constraint_of(worst))
    point[constants] = best / (1 - discount)
    bound = float(program.cost @ point)
    history = pd.DataFrame(rows, columns=["seconds", "lower", "upper"], dtype=float).rename_axis("iteration")
    return Generated(point[prices], point[constants], point[coefficients], bound, converged, history)
