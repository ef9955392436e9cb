"""The moment problem over weights: maximise gain'w plus each block's term, with rows·w = rows·start, w ≥ 0.

Source: Natarajan and Teo (2017); for several blocks, Padmanabhan, Natarajan and Murthy (2019).
"""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np
import scipy.sparse as sp

from dsopt.arguments import Floats, Ints
from dsopt.bounds.moments.block_terms import AnyReal, Block, Bounded, Ceiling
from dsopt.bounds.moments.covariance_term import Whitening
from dsopt.bounds.moments.newton import Derivatives, Matrix, maximise
from dsopt.solvers.choice import OWN
from dsopt.solvers.conic import ConeProgram, ConeSolution
from dsopt.solvers.limits import Limits


class _Tolerances(TypedDict):
    tol_gap_abs: float
    tol_gap_rel: float
    tol_feas: float


# Tighter than the gap, since turning the solver's point into proven bounds costs two digits or so.
TOLERANCES: _Tolerances = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}


@dataclass(frozen=True)
class Term:
    """A block, its patterns, and the weight that stands for the chance of each."""

    block: Block
    x: Floats
    weights: Ints


@dataclass(frozen=True)
class Master:
    """A solver's rough point, the duals of the rows, and a ceiling for each term."""

    solver: str
    weights: Floats
    duals: Floats
    ceilings: list[Ceiling]


def solve_cones(program: ConeProgram, blocks: list[Block], limits: Limits) -> ConeSolution:
    """A point and duals that are finite. Any such will do: where the solver gave none, the bounds are loose."""
    if limits.solver in ("HIGHS", "SCIP") and all(isinstance(block, Bounded) for block in blocks):
        found = program.solve_in_cvxpy(limits, limits.solver)
    else:
        found = program.solve(limits, direct_solve_method="qdldl", **TOLERANCES)
    x, duals = (np.where(np.isfinite(part), part, 1.0) for part in (found.x, found.duals))
    return ConeSolution(found.ending, found.solver, x, duals)


def by_cones(gain: Floats, rows: Matrix, start: Floats, terms: list[Term], limits: Limits) -> Master:
    program = ConeProgram()
    entries = sp.coo_array(rows)
    weights = program.variables(-gain)
    equalities = program.constrain("zero", rows @ start, (entries.row, entries.col, -entries.data))
    program.constrain("nonnegative", np.zeros(len(gain)), (weights, weights, 1.0))
    readers = [term.block.add(program, term.x, term.weights) for term in terms]
    found = solve_cones(program, [term.block for term in terms], limits)
    ceilings = [read(found.duals) for read in readers]
    return Master(found.solver, np.maximum(found.x[weights], 1e-300), found.duals[equalities], ceilings)


def by_newton(gain: Floats, rows: Matrix, start: Floats, terms: list[Term], limits: Limits) -> Master:
    """For `AnyReal` blocks. With dense `rows`, all terms share the first weights. With sparse, none do."""
    blocks = [term.block for term in terms if isinstance(term.block, AnyReal)]
    effects = [term.x @ block.factor for term, block in zip(terms, blocks, strict=True)]

    def fits_at(point: Floats) -> list[Whitening]:
        return [block.fit(term.x, point[term.weights]) for term, block in zip(terms, blocks, strict=True)]

    def function(point: Floats) -> tuple[float, Derivatives]:
        fits = fits_at(point)

        def derivatives() -> tuple[Floats, Matrix]:
            gradient = gain.copy()
            bends = []
            for term, fit, effect in zip(terms, fits, effects, strict=True):
                slope, bend = fit.derivatives(effect)
                gradient[term.weights] += slope
                bends.append(bend)
            return gradient, _curvature(bends, terms, len(gain), sparse=sp.issparse(rows))

        return float(gain @ point) + sum(fit.value for fit in fits), derivatives

    point, duals = maximise(function, rows, start, limits)
    ceilings: list[Ceiling] = [
        block.ceiling_of(fit) for block, fit in zip(blocks, fits_at(point), strict=True)
    ]
    return Master(OWN, point, duals, ceilings)


def _curvature(bends: list[Floats], terms: list[Term], size: int, *, sparse: bool) -> Matrix:
    if sparse:
        packed = sp.block_diag([bend @ bend.T for bend in bends], format="coo")
        place = np.concatenate([term.weights for term in terms])
        return sp.csc_array((packed.data, (place[packed.row], place[packed.col])), shape=(size, size))
    curvature = np.zeros((size, size))
    if bends:
        bend = np.hstack(bends)
        curvature[: len(bend), : len(bend)] = bend @ bend.T
    return curvature
