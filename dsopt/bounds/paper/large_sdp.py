"""The Large SDP, with a witness: exact for any blocks and any bounded set of points.

It is a semidefinite program over the hull of (x, each block's xx'). That hull is built up from the points that
matter (moments/point_generation.py). They are picked from a list where there is a short one, and otherwise found
by solving programs over the set (search/pricing.py).
Source: Natarajan and Teo (2017); for several blocks, Padmanabhan, Natarajan and Murthy (2019).
"""

from dataclasses import replace

import numpy as np

from dsopt.arguments import Floats
from dsopt.bounds.feasible_set import FeasibleSet
from dsopt.bounds.methods import can_list
from dsopt.bounds.moments.block_terms import as_any_real
from dsopt.bounds.moments.point_generation import Found, Generated, Round, generate, scores
from dsopt.bounds.moments.witness import witness_of
from dsopt.bounds.polytopes import Listed
from dsopt.bounds.result import Finding
from dsopt.bounds.task import Task
from dsopt.solvers.limits import Limits


def worst_case(task: Task, limits: Limits) -> Finding:
    if isinstance(task.region, FeasibleSet) or not can_list(task):
        return _by_search(task, limits)
    if isinstance(task.region, Listed):
        return _from_list(task, task.region.distinct, limits)
    return _from_list(task, np.unique(task.region.points(), axis=0), limits)


def _from_list(task: Task, points: Floats, limits: Limits) -> Finding:
    size = np.abs(points).max() or 1.0
    points = points / size

    def search(turn: Round) -> Found:
        order = np.argsort(-scores(points, turn.overrun, task.blocks, turn.ceilings))
        return Found(points[order[: task.moments + 50]])

    drawn = np.random.default_rng(limits.seed).permutation(len(points))[: task.moments + 200]
    found = generate(task.blocks, task.mean, points[drawn], search, limits, scale=size * task.unit)
    return _finding(task, found, size)


def _by_search(task: Task, limits: Limits) -> Finding:
    # These load HiGHS and SCIP, which a list does not need.
    from dsopt.bounds.search.guarantee import quick_guarantee, without_points
    from dsopt.bounds.search.linear import LinearSearch
    from dsopt.bounds.search.pricing import Pricing
    from dsopt.bounds.search.sampling import drawn_points
    from dsopt.bounds.search.span import spanned

    search = LinearSearch(task.feasible, limits)
    guarantee = quick_guarantee(task, search)
    if search.first is None:
        return without_points("large_sdp", guarantee * task.unit, task.region.size)
    room = task.distinct_moments + 20
    noise, mean = as_any_real(task.blocks, task.mean)
    rng = np.random.default_rng(limits.seed)
    # Worst cases have heavier tails than normal draws, so these are drawn wider.
    drawn = drawn_points(search.good, noise, np.tile(mean, (room, 1)), 1.5, rng, limits)
    blocks, points = spanned(search, task.blocks, np.unique(np.vstack([search.first, drawn]), axis=0), limits)
    size = float(search.most.max()) or 1.0
    pricing = Pricing(search, blocks, size, room // 2, limits)
    found = generate(blocks, task.mean, points / size, pricing, limits, scale=size * task.unit, room=room)
    return _finding(task, replace(found, upper=min(found.upper, guarantee / size)), size)


def _finding(task: Task, found: Generated, size: float) -> Finding:
    """`found` holds points in multiples of `size`."""
    return Finding(
        method="large_sdp",
        solver=found.solver,
        upper=found.upper * size * task.unit,
        lower=found.lower * size * task.unit,
        expected=found.weights @ found.points * size,
        witness=witness_of(task.known, found.points, found.weights, task.mean, task.unit),
    )
