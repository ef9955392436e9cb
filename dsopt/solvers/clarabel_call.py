"""One call to Clarabel, which the time limit and Ctrl-C can stop."""

import os
from typing import Literal

import clarabel
import scipy.sparse as sp

from dsopt.arguments import Floats
from dsopt.solvers.limits import Limits

# "inaccurate" and "stopped" may still carry a point, which proves nothing until it is checked.
Ending = Literal["optimal", "inaccurate", "stopped", "infeasible", "unbounded", "failed"]
# The value of one of Clarabel's own settings.
Setting = float | bool | str

_CLARABEL_ENDINGS: dict[str, Ending] = {
    "Solved": "optimal",
    "AlmostSolved": "inaccurate",
    "InsufficientProgress": "inaccurate",
    "MaxIterations": "inaccurate",
    "MaxTime": "stopped",
    "CallbackTerminated": "stopped",
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
}
_LOADED_IN = os.getpid()


def run_clarabel(
    quadratic: sp.csc_matrix,
    cost: Floats,
    rows: sp.csc_matrix,
    offset: Floats,
    cones: list[object],
    limits: Limits,
    **settings: Setting,
) -> tuple[Ending, "clarabel.DefaultSolution"]:
    """Clarabel on its own standard form, asked after each iteration whether to stop."""
    chosen = clarabel.DefaultSettings()
    chosen.verbose = False
    if os.getpid() != _LOADED_IN:  # A forked child has none of the threads of its parent's pool.
        chosen.max_threads = 1
    for name, value in settings.items():
        setattr(chosen, name, value)
    solver = clarabel.DefaultSolver(quadratic, cost, rows, offset, cones, chosen)
    raised: list[BaseException] = []

    def should_stop(_: object) -> bool:
        try:
            return limits.stopped
        except BaseException as error:  # Clarabel would print it and carry on.
            raised.append(error)
            return True

    solver.set_termination_callback(should_stop)
    solution = solver.solve()
    if raised:
        raise raised[0]
    return _CLARABEL_ENDINGS.get(str(solution.status), "failed"), solution
