"""The reduced semidefinite program for neighbouring pairs, as on the slides.

A vertex is a partition of the jobs into busy intervals. With t[k, j] the chance that k..j is one of them,
E x[i], E x[i]² and E x[i]x[i + 1] are sums over the intervals that hold i, and each pair gets a 5 × 5 matrix
inequality. Exact. Durations are written as mean + factor × noise, so that a correlation of ±1 leaves an interior.
Source: Padmanabhan, Natarajan and Murthy (2019).

The solver's value is not reported. Each matrix's dual gives a quadratic that lies above its pair's share of the
cost, and the longest path under those is the guarantee. The partitions that t describes give the lower bound.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from dsopt.appointments.delays.certificate import attained
from dsopt.appointments.delays.chain import build_chain, longest_path
from dsopt.appointments.delays.linear_program import prices_of, time_unit
from dsopt.appointments.problem import Problem, arrivals_of, slots_of
from dsopt.appointments.result import Answer
from dsopt.arguments import Flags, Floats, Ints
from dsopt.bounds.moments.block_terms import Quadratic
from dsopt.bounds.moments.master import TOLERANCES
from dsopt.bounds.moments.witness import NEGLIGIBLE, couple, witness_of
from dsopt.solvers.convex import solve_model
from dsopt.solvers.limits import Limits


class _Model(NamedTuple):
    """Each interval's `chance`, E x as `expected`, and E x'u as `value`. `constraints` include the pairs' `cones`."""

    chance: cp.Variable
    expected: cp.Variable
    value: cp.Expression
    cones: list[cp.Constraint]
    constraints: list[cp.Constraint]


def best_schedule(problem: Problem, limits: Limits) -> Answer:
    return worst_case(problem, None, limits)


def worst_case(problem: Problem, arrivals: Floats | None, limits: Limits) -> Answer:
    """The worst case of `arrivals`, or of the best schedule if that is None."""
    durations = problem.durations
    prices = prices_of(problem)
    unit = time_unit(problem)
    first, last = np.triu_indices(problem.size + 1)
    jobs = np.arange(problem.size)[:, None]
    holds = (first <= jobs) & (jobs <= last)
    x = np.zeros(holds.shape)
    for job in range(problem.size):
        x[job, holds[job]] = np.append(0.0, np.cumsum(prices.delay[job:]))[last[holds[job]] - job]

    chance, expected, value, cones, constraints = _moment_model(problem, x, holds, last == problem.size)
    if arrivals is None:
        ceiling = cp.Variable()
        constraints.append(expected - prices.rebate <= ceiling)
        value -= problem.horizon / unit * ceiling
    else:
        value -= (expected - prices.rebate) @ slots_of(problem, arrivals) / unit

    outcome = solve_model(cp.Problem(cp.Maximize(value), constraints), limits, **TOLERANCES)
    if outcome.value is None:
        return Answer(solver=outcome.solver, message="method='sparse' solves the same model faster.")
    vertices, weights = _partitions(first, last, x, chance.value)
    points = vertices - prices.rebate
    witness = None
    booked = arrivals_of(problem, constraints[-1].dual_value) if arrivals is None else arrivals
    overrun = (durations.mean - slots_of(problem, booked)) / unit
    duals = [cone.dual_value for cone in cones]
    if arrivals is not None:
        witness = witness_of(durations, points, weights, overrun, unit)
    return Answer(
        solver=outcome.solver,
        arrivals=booked,
        objective=min(_guarantee(problem, overrun, duals, floor) for floor in (1e-14, 1e-11, 1e-8)),
        bound=attained(problem, arrivals, points, weights),
        witness=witness,
    )


def _moment_model(problem: Problem, x: Floats, holds: Flags, ends_day: Flags) -> _Model:
    """The SDP but for its slots. Each interval is a column: its `x`, the jobs that it `holds`, and if it `ends_day`."""
    durations = problem.durations
    unit = time_unit(problem)
    intervals = len(ends_day)
    chance = cp.Variable(intervals, nonneg=True)
    expected = cp.Variable(problem.size)
    value = (expected - prices_of(problem).rebate) @ durations.mean / unit
    cones = []
    entries = []
    products = []
    for block, factor in zip(durations.blocks, durations.factors, strict=True):
        # The second moments of (1, noise, x). Those of x alone are sums over the intervals.
        rank = factor.shape[1]
        jobs_in = slice(block[0], block[-1] + 1)
        cross = cp.Variable((len(block), 1 + rank))
        second = cp.Variable((len(block),) * 2, symmetric=True)
        cones.append(cp.bmat([[np.eye(1 + rank), cross.T], [cross, second]]) >> 0)
        row, column = np.triu_indices(len(block))
        entries += [cross[:, 0] - expected[jobs_in], second[row, column]]
        products += [
            sp.csr_array((len(block), intervals)),
            sp.csr_array(x[jobs_in][row] * x[jobs_in][column]),
        ]
        if rank:
            value += cp.sum(cp.multiply(factor / unit, cross[:, 1:]))
    constraints = [
        *cones,
        cp.hstack(entries) == sp.vstack(products) @ chance,
        sp.csr_array(np.vstack([holds, ends_day]).astype(float)) @ chance == 1,
        expected == sp.csr_array(x) @ chance,
    ]
    return _Model(chance, expected, value, cones, constraints)


def _guarantee(problem: Problem, overrun: Floats, duals: list[Floats], floor: float) -> float:
    """For any Q ≻ 0 and m, E x'·factor·noise ≤ E (x − m)'Q(x − m) + trace(factor'Q⁻¹factor) / 4.

    Q and m come from the duals. A singular Q has its eigenvalues raised to `floor`.
    """
    durations = problem.durations
    prices = prices_of(problem)
    unit = time_unit(problem)
    chain = build_chain(prices.delay, durations.blocks)
    gains = []
    for stage, factor, dual in zip(chain, durations.factors[::-1], duals[::-1], strict=True):
        gains.append(stage.x @ overrun[stage.jobs])
        if factor.size:
            inner = slice(-len(stage.jobs), None)
            values, axes = np.linalg.eigh(dual[inner, inner])
            roots = np.sqrt(np.maximum(values, floor))
            constant = np.sum((factor.T @ axes / unit / roots) ** 2) / 4
            gains[-1] += Quadratic(axes * roots, -dual[0, inner] @ axes / roots, constant)(stage.x)
    return float(longest_path(chain, gains) - prices.rebate @ overrun) * prices.unit * unit


def _partitions(first: Ints, last: Ints, x: Floats, chance: Floats) -> tuple[Floats, Floats]:
    """Whole vertices and their chances: each interval is followed by one that starts where it ended."""
    size = len(x)
    vertices = np.zeros((1, size))
    weights = np.ones(1)
    opens = np.zeros(1, dtype=np.int64)
    for job in range(size):
        used = np.flatnonzero((first == job) & ((chance > NEGLIGIBLE) | (last == job)))
        # Group 0 is in the middle of an interval and has one option, to go on. Group 1 opens a new one.
        offered = np.append(0, np.ones_like(used))
        shares = np.append(1.0, np.maximum(chance[used], NEGLIGIBLE))
        path, option, weights = couple((opens == job).astype(np.int64), weights, offered, shares)
        vertices = vertices[path] + np.vstack([np.zeros(size), x.T[used]])[option]
        opens = np.maximum(opens[path], np.append(0, last[used] + 1)[option])
    return vertices, weights
