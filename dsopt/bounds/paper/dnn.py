"""The doubly nonnegative relaxation over a `FeasibleSet`: a guarantee of polynomial size, not always tight.

With a slack for each inequality and each upper limit, the set is {v ≥ 0: a'v = b for each row, some v are 0-1}. The
slides' completely positive program asks that E a'v = b and E (a'v)² = b² for each row, and that E v² = E v for each
0-1 variable. The first two say that the second moments lie in a subspace, and the last that a variable times its
slack is 0. moments/doubly_nonnegative.py relaxes that program and solves it. Other whole variables count as
continuous. Source: Natarajan, Teo and Zheng (2011), as derived by Padmanabhan, Natarajan and Murthy (2019).

The relaxation yields no distribution. The lower bound and the witness come from search/sampling.py.
"""

import numpy as np
import scipy.linalg

from dsopt.arguments import Floats
from dsopt.bounds.feasible_set import rivals
from dsopt.bounds.methods import dnn_order
from dsopt.bounds.moments.block_terms import AnyReal, as_any_real
from dsopt.bounds.moments.doubly_nonnegative import Relaxation, noise_of, relax
from dsopt.bounds.moments.point_generation import attained
from dsopt.bounds.moments.witness import witness_of
from dsopt.bounds.result import Finding
from dsopt.bounds.search.guarantee import quick_guarantee, without_points
from dsopt.bounds.search.linear import LinearSearch
from dsopt.bounds.search.sampling import harmful_mixture
from dsopt.bounds.task import Task
from dsopt.solvers.choice import OWN
from dsopt.solvers.limits import Limits

# The lower bound draws this many costs a round for each source of noise, and may use this share of the time.
_DRAWS_PER_RANK = 15
_MOST_DRAWS = 1500
_LOWER_SHARE = 1 / 3


def worst_case(task: Task, limits: Limits) -> Finding:
    search = LinearSearch(task.feasible, limits)
    guarantee = quick_guarantee(task, search)
    if search.first is None:
        return without_points("dnn", guarantee * task.unit, task.region.size)
    blocks, mean = as_any_real(task.blocks, task.mean)
    draws = min(_DRAWS_PER_RANK * (task.rank + 1), _MOST_DRAWS)
    points, weights = harmful_mixture(
        search.good, blocks, mean, search.first, draws, limits.phase(_LOWER_SHARE * limits.remaining)
    )
    lower = attained(points, weights, task.mean, task.blocks)

    size = float(search.most.max()) or 1.0
    # A step takes time in proportion to the order cubed, so larger models get fewer of them.
    steps = int(np.clip(3e8 / dnn_order(task) ** 2, 1000, 10_000))
    model = _relaxation_of(search, blocks, mean, size)
    found = relax(model, steps, limits, size * task.unit, lower=lower / size, upper=guarantee / size)
    caveat = "This is the doubly nonnegative relaxation: its objective is a guarantee and may not be tight."
    if not all(isinstance(block, AnyReal) for block in task.blocks):
        caveat += " It uses means and variances only, and not the limits on the costs' values."
    if not found.settled and found.steps == steps:
        caveat += f" It had not settled after {steps:,} steps, so the relaxation's own value may be lower."
    return Finding(
        method="dnn",
        solver=OWN,
        upper=found.upper * size * task.unit,
        lower=lower * task.unit,
        expected=weights @ points,
        witness=witness_of(task.known, points, weights, task.mean, task.unit),
        caveat=caveat,
    )


def _relaxation_of(search: LinearSearch, blocks: list[AnyReal], mean: Floats, size: float) -> Relaxation:
    """Each variable is measured as a share of its range, and the value in multiples of `size`."""
    count = len(mean)
    lift = _lift(search)
    binary = np.flatnonzero(search.feasible.integer & (search.widths == 1))
    # Rivals are 0 only from their lowest value up, which must then be 0 itself.
    from_zero = np.flatnonzero(search.least == 0)
    first, second = from_zero[np.array(np.nonzero(np.triu(rivals(search.feasible, from_zero))))]
    noise = noise_of(blocks, count)
    stretch = search.widths / size
    return Relaxation(
        lift=lift,
        zeros=(1 + np.append(binary, first), 1 + np.append(binary + count, second)),
        typical=np.full(len(lift) - 1, 0.5),
        noise=noise._replace(factor=stretch[:, None] * noise.factor),
        overrun=stretch * mean,
        rebate=-search.least / search.widths,
    )


def _lift(search: LinearSearch) -> Floats:
    """The rows 1, x, 1 − x and each inequality's slack, in terms of 1 and coordinates that keep the equations."""
    assert search.first is not None
    rows = search.rows.toarray() * search.widths
    lengths = np.linalg.norm(rows, axis=1)
    equal = (search.low == search.high) & (lengths > 0)
    fixed = np.eye(rows.shape[1])[search.most == search.least]
    equations = np.vstack([rows[equal] / lengths[equal, None], fixed, np.zeros(rows.shape[1])])
    free = scipy.linalg.null_space(equations, rcond=1e-9)
    start = (search.first - search.least) / search.widths
    x = np.column_stack([start - free @ (free.T @ start), free])
    one = np.eye(1, x.shape[1])
    activity = rows @ x + np.outer(search.rows @ search.least, one)
    slacks = []
    for sign, limit in ((1, search.high), (-1, search.low)):
        used = np.isfinite(limit) & ~equal & (lengths > 0)
        slack = sign * (limit[used, None] * one - activity[used])
        slacks.append(slack / np.maximum(np.abs(slack[:, :1]), lengths[used, None]))
    return np.vstack([one, x, one - x, *slacks])
