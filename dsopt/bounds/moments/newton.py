"""Maximise a smooth concave function over {w ≥ 0: rows·w = rows·start} by a primal-dual interior method.

A general solver gives a block of r costs a matrix inequality of order 2r + 1, and factors a dense system with
about 2r² rows for it at every step. With the matrix solved for (covariance_term.py), only the weights are left.
Nothing rests on this method's accuracy: callers prove their bounds from the point that it returns.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from dsopt.arguments import Floats
from dsopt.solvers.limits import Limits

Matrix: TypeAlias = Floats | sp.sparray
# Gives the gradient and minus the Hessian. They are slow to compute, and a rejected trial point needs neither.
Derivatives: TypeAlias = Callable[[], tuple[Floats, Matrix]]
_Concave: TypeAlias = Callable[[Floats], tuple[float, Derivatives]]

_MOST_STEPS = 150
_TO_BOUNDARY = 0.99


def maximise(function: _Concave, rows: Matrix, start: Floats, limits: Limits) -> tuple[Floats, Floats]:
    """The point and the rows' duals, to within `limits.gap`. `start` is positive and `rows` independent."""
    point = start
    duals = np.zeros(rows.shape[0])
    target = rows @ start
    value, derivatives = function(point)
    gradient, curvature = derivatives()
    barrier = (np.abs(gradient) @ point + 1e-6) / len(point)
    slack = barrier / point
    for _ in range(_MOST_STEPS):
        excess = gradient - rows.T @ duals
        gap = point @ np.abs(excess) + max(excess.max(), 0.0)
        if gap <= limits.gap * abs(value) + 1e-11 or limits.stopped:
            break
        barrier = min(barrier, 0.15 * gap / len(point))
        uphill = excess + barrier / point
        try:
            step, change = _newton_step(curvature, slack / point, rows, uphill, target - rows @ point)
        except (np.linalg.LinAlgError, RuntimeError):  # Singular to working precision: no more can be gained.
            break
        slack_step = barrier / point - slack - slack / point * step
        length = _longest(point, step)
        merit = value + barrier * np.log(point).sum()
        for _ in range(25):
            trial = point + length * step
            value, derivatives = function(trial)
            gained = value + barrier * np.log(trial).sum() - merit
            if gained >= 0.05 * length * (uphill @ step) - 1e-12 * (1 + abs(merit)):
                break
            length /= 2
        else:
            break
        point = trial
        duals = duals + change
        slack = np.maximum(slack + _longest(slack, slack_step) * slack_step, 0.01 * barrier / point)
        gradient, curvature = derivatives()
    return point, duals


def _longest(positive: Floats, step: Floats) -> float:
    return _TO_BOUNDARY / max((-step / positive).max(), _TO_BOUNDARY)


def _newton_step(
    curvature: Matrix, diagonal: Floats, rows: Matrix, uphill: Floats, shortfall: Floats
) -> tuple[Floats, Floats]:
    """Solve (curvature + diagonal)·step + rows'·change = uphill and rows·step = shortfall."""
    size = len(diagonal)
    diagonal = diagonal + 1e-13 * curvature.diagonal()
    if sp.issparse(curvature):
        system = sp.block_array([[curvature + sp.diags_array(diagonal), rows.T], [rows, None]], format="csc")
        factor = splu(system)
        wanted = np.append(uphill, shortfall)
        both = factor.solve(wanted)
        both += factor.solve(wanted - system @ both)
        return both[:size], both[size:]
    curvature[np.diag_indices(size)] += diagonal
    upper = scipy.linalg.cholesky(curvature.T, overwrite_a=True, check_finite=False)
    half = scipy.linalg.solve_triangular(upper, np.vstack([rows, uphill]).T, trans="T", check_finite=False)
    basis, small = np.linalg.qr(half[:, :-1])
    along = basis.T @ half[:, -1] - np.linalg.solve(small.T, shortfall)
    step = scipy.linalg.solve_triangular(upper, half[:, -1] - basis @ along, check_finite=False)
    return step, np.linalg.solve(small, along)
