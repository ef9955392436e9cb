"""Worst-case cost from a whole covariance matrix, from blocks that are not neighbours, or from estimates.

Exact: the semidefinite program over the hull of all 2ⁿ vertices (Natarajan and Teo, 2017). The vertices are
generated (bounds/point_generation.py), and each round searches all of them (vertices.py), which sets the size limit.
`DelageYe` durations only change each mixture's value (bounds/covariance_term.py).
"""

import itertools

import numpy as np

from dsopt.appointments.delays.linear_program import prices_of, time_unit
from dsopt.appointments.delays.vertices import best_vertices, first_vertices
from dsopt.appointments.problem import Problem, arrivals_of, slots_of
from dsopt.appointments.result import Answer
from dsopt.arguments import Floats
from dsopt.bounds.moments.block_terms import Quadratic, blocks_of
from dsopt.bounds.moments.point_generation import Found, Generated, Round, generate
from dsopt.bounds.moments.witness import witness_of
from dsopt.solvers.limits import Limits


def best_schedule(problem: Problem, limits: Limits) -> Answer:
    return worst_case(problem, None, limits)


def mixture(problem: Problem, arrivals: Floats | None, start: Floats, limits: Limits) -> Generated:
    """The worst mixture of vertices (less the rebate), generated from those in `start`, in scaled units."""
    durations = problem.durations
    prices = prices_of(problem)
    unit = time_unit(problem)
    blocks = blocks_of(durations, unit)
    scale = prices.unit * unit
    # The first search always runs to its end, about a second at most: without it there is no guarantee.
    clocks = itertools.chain([Limits(progress=False)], itertools.repeat(limits))

    def search(turn: Round) -> Found | None:
        linear = turn.overrun.copy()
        quadratic = np.zeros((problem.size, problem.size))
        for block, ceiling in zip(blocks, turn.ceilings, strict=True):
            assert isinstance(ceiling, Quadratic)
            quadratic[np.ix_(block.jobs, block.jobs)] = ceiling.matrix @ ceiling.matrix.T
            linear[block.jobs] -= 2 * ceiling.matrix @ ceiling.offset
        found = best_vertices(prices.delay, linear - 2 * quadratic @ prices.rebate, quadratic, next(clocks))
        return None if found is None else Found(found - prices.rebate)

    overrun = durations.mean if arrivals is None else durations.mean - slots_of(problem, arrivals)
    horizon = problem.horizon / unit if arrivals is None else None
    return generate(blocks, overrun / unit, start, search, limits, horizon=horizon, scale=scale)


def worst_case(problem: Problem, arrivals: Floats | None, limits: Limits) -> Answer:
    """The worst case of `arrivals`, or of the best schedule if that is None."""
    durations = problem.durations
    prices = prices_of(problem)
    unit = time_unit(problem)
    found = mixture(problem, arrivals, first_vertices(prices.delay) - prices.rebate, limits)
    scale = prices.unit * unit
    witness = None
    if arrivals is not None:
        overrun = (durations.mean - slots_of(problem, arrivals)) / unit
        witness = witness_of(durations, found.points, found.weights, overrun, unit)
    return Answer(
        solver=found.solver,
        arrivals=arrivals_of(problem, found.slots) if arrivals is None else arrivals,
        objective=found.upper * scale,
        bound=found.lower * scale,
        witness=witness,
    )
