"""Find the directions in which a block's part of the points can vary at all.

In any other direction the block's spread is worth nothing, and its ceiling is so steep that no solver could
search under it. Such directions are common: each equation of the set makes one.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from dsopt.arguments import Floats, Ints
from dsopt.bounds.moments.block_terms import AnyReal, Block, Bounded
from dsopt.bounds.search.linear import LinearSearch
from dsopt.solvers.limits import Limits

# A move of less than this share of the variables' ranges is a solver's rounding.
_STILL = 1e-8


def spanned(
    search: LinearSearch, blocks: list[Block], points: Floats, limits: Limits
) -> tuple[list[Block], Floats]:
    """The blocks less the spread that is worth nothing, and `points` with enough others to span the rest."""
    kept: list[Block] = []
    for block in blocks:
        constant, points = _constant_directions(search, block.jobs, points, limits.phase(gap=0.0))
        # A bounded block always counts: a no-show lowers even a cost that is always paid.
        if not len(constant) or isinstance(block, Bounded):
            kept.append(block)
        elif isinstance(block, AnyReal):
            varying = scipy.linalg.null_space(constant)
            axes, spreads, _ = np.linalg.svd(varying @ (varying.T @ block.factor), full_matrices=False)
            useful = spreads > 1e-12 * np.abs(block.factor).max()
            if useful.any():
                kept.append(replace(block, factor=axes[:, useful] * spreads[useful]))
    return kept, points


def _constant_directions(
    search: LinearSearch, jobs: Ints, points: Floats, limits: Limits
) -> tuple[Floats, Floats]:
    """Rows d for which d'x[jobs] is proven to be the same at all points, and the points that the proof met."""
    widths = search.widths[jobs]
    constant = np.zeros((0, len(jobs)))
    while not limits.stopped:
        # The last rows make the matrix tall, so that every direction gets a singular value.
        seen = np.vstack([(points[:, jobs] - points[0, jobs]) / widths, constant, 0 * np.eye(len(jobs))])
        _, sizes, directions = np.linalg.svd(seen, full_matrices=False)
        if sizes[-1] > _STILL / 2:
            break
        gains = np.zeros(points.shape[1])
        gains[jobs] = directions[-1] / widths
        point = _moved(search, gains, points[0], limits)
        if point is None:
            break
        if abs(gains @ (point - points[0])) > _STILL:
            points = np.vstack([points, point])
        else:
            constant = np.vstack([constant, directions[-1]])
    return constant / widths, points


def _moved(search: LinearSearch, gains: Floats, start: Floats, limits: Limits) -> Floats | None:
    """A point whose gain differs from that of `start`. `start` itself if there is none, and None if stopped."""
    for find in (search.good, search.best):
        for sign in (1, -1):
            point = find(sign * gains, limits)
            if point is None or abs(gains @ (point - start)) > _STILL:
                return point
    return start
