"""The worst case over 0-1 points of which each has at most one entry in any block, with no enumeration.

A block's part of the point is then a unit vector or 0, so the chances p of the entries fix its distribution, and
the hull that the exact bound needs is the points' own. The worst case is the largest mean'p + Σ terms over it.
Each ceiling is linear in the point, so one longest path or one best matching proves the bound.
Source: Padmanabhan, Natarajan and Murthy (2019); for marginal moments, Bertsimas, Natarajan and Teo (2004).
"""

import numpy as np
import scipy.sparse as sp

from dsopt.arguments import Floats
from dsopt.bounds.moments.block_terms import AnyReal, Block
from dsopt.bounds.moments.master import Term, by_cones, by_newton
from dsopt.bounds.polytopes import Polytope
from dsopt.bounds.result import Finding
from dsopt.bounds.task import Task
from dsopt.solvers.limits import Limits

# Up to this rank a general solver's matrix inequalities are small enough to be the faster way.
_CONE_RANK = 6


def worst_case(task: Task, limits: Limits) -> Finding:
    polytope = task.region
    assert isinstance(polytope, Polytope)
    blocks = task.blocks
    mean = task.mean
    size = polytope.size
    inside, optional = _inner_point(polytope, blocks)
    # A block that some point misses gets a weight of its own for that.
    terms = []
    members = sp.lil_array((sum(optional), size))
    for block, missed, row in zip(blocks, optional, np.cumsum(optional) - 1, strict=True):
        weights = np.append(block.jobs, size + row) if missed else block.jobs
        terms.append(Term(block, np.eye(len(weights), len(block.jobs)), weights))
        if missed:
            members[row, block.jobs] = 1.0
    rows = sp.csr_array(sp.block_array([[polytope.rows, None], [members, sp.eye_array(sum(optional))]]))

    def completed(point: Floats) -> Floats:
        return np.append(point, np.maximum(1 - members @ point, 0.0))

    wide = any(isinstance(block, AnyReal) and block.factor.shape[1] > _CONE_RANK for block in blocks)
    master = (by_newton if wide else by_cones)(
        np.append(mean, np.zeros(sum(optional))),
        rows,
        completed(inside),
        terms,
        limits.phase(gap=max(limits.gap / 100, 1e-10)),
    )
    expected = polytope.repair(master.weights[:size])
    weights = completed(expected)
    lower = float(mean @ expected)
    gains = mean.copy()
    upper = 0.0
    for term, ceiling in zip(terms, master.ceilings, strict=True):
        lower += term.block.draws(term.x, weights[term.weights]).gain(term.x)
        heights = ceiling(term.x)
        gains[term.block.jobs] += heights[: len(term.block.jobs)] - heights[-1]
        upper += heights[-1]
    upper += float(gains @ polytope.best(gains))
    return Finding(
        method="compact",
        solver=master.solver,
        upper=upper * task.unit,
        lower=lower * task.unit,
        expected=expected,
    )


def _inner_point(polytope: Polytope, blocks: list[Block]) -> tuple[Floats, list[bool]]:
    """A point well inside the hull, and for each block whether some point has none of its entries."""
    even = polytope.repair(np.ones(polytope.size))
    corners = [even]
    optional = []
    for block in blocks:
        optional.append(even[block.jobs].sum() < 1 - 1e-6)
        if not optional[-1]:
            corner = polytope.best(-np.bincount(block.jobs, minlength=polytope.size).astype(np.float64))
            optional[-1] = not corner[block.jobs].any()
            corners += [corner] * int(optional[-1])
    rare = even < 1e-6
    while rare.any():
        corners.append(polytope.best(rare.astype(np.float64)))
        rare &= corners[-1] == 0
    return np.mean(corners, axis=0), optional
