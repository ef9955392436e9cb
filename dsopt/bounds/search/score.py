"""The score mean'x + Σ ceiling(x), written out so that a solver can maximise it over a `FeasibleSet`.

The score is convex, so this is the hard direction. But any function of one 0-1 variable is linear, and a product
of two takes one more variable. Where a variable takes other values, SCIP branches on its range.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyscipopt
import scipy.sparse as sp
from pyscipopt import quicksum

from dsopt.arguments import Flags, Floats
from dsopt.bounds.moments.block_terms import Block, Ceiling, Quadratic
from dsopt.bounds.moments.point_generation import Found, Round
from dsopt.bounds.search.linear import LinearSearch
from dsopt.solvers.limits import Limits
from dsopt.solvers.scip import BranchAndCut


class Curve(NamedTuple):
    """The ceiling of one variable that is not 0-1. It is quadratic between neighbouring `knots`."""

    entry: int
    ceiling: Ceiling
    knots: Floats
    size: float

    def at(self, values: Floats) -> Floats:
        return self.ceiling(values[:, None] / self.size)


@dataclass(frozen=True)
class Score:
    """constant + linear'x + x'·products·x + the curves. `products` is symmetric."""

    constant: float
    linear: Floats
    products: sp.csr_array
    curves: list[Curve]

    def at(self, point: Floats) -> float:
        curved = sum(curve.at(point[[curve.entry]])[0] for curve in self.curves)
        return float(self.constant + (self.linear + self.products @ point) @ point + curved)

    def slope(self, point: Floats) -> Floats:
        """The gradient. For a 0-1 variable it is exactly what changing that variable alone gains."""
        slope = self.linear + 2 * self.products @ point
        for curve in self.curves:
            step = 1e-6 * (np.ptp(curve.knots) or 1.0)
            below, above = curve.at(point[curve.entry] + np.array([-step, step]))
            slope[curve.entry] += (above - below) / (2 * step)
        return slope


def score_of(
    search: LinearSearch, turn: Round, blocks: list[Block], rivals: list[Flags], size: float
) -> Score:
    """The score of the set's own points. The ceilings take them in multiples of `size`.

    `rivals` says, for each block, which pairs of its variables have a product of 0 at every point.
    """
    constant = 0.0
    linear = turn.overrun / size
    products = sp.lil_array((len(linear),) * 2)
    curves = []
    for block, ceiling, apart in zip(blocks, turn.ceilings, rivals, strict=True):
        binary = search.binary[block.jobs]
        entry = int(block.jobs[0])
        if len(block.jobs) == 1 and binary[0]:
            at_zero, at_one = ceiling(np.array([[0.0], [1 / size]]))
            constant += at_zero
            linear[entry] += at_one - at_zero
        elif isinstance(ceiling, Quadratic):
            matrix = ceiling.matrix / size
            square = np.where(apart, 0.0, matrix @ matrix.T)
            own = np.diag(square) * binary  # x² = x
            constant += ceiling.constant + float(ceiling.offset @ ceiling.offset)
            linear[block.jobs] += own - 2 * matrix @ ceiling.offset
            products[np.ix_(block.jobs, block.jobs)] = square - np.diag(own)
        else:
            ends = [search.least[entry], search.most[entry]]
            knots = np.unique(np.append(ends, np.clip(size * ceiling.kinks, *ends)))
            curves.append(Curve(entry, ceiling, knots, size))
    return Score(float(constant), linear, sp.csr_array(products), curves)


def maximise(score: Score, search: LinearSearch, within: float, limits: Limits, *, nodes: int) -> Found:
    """The points that SCIP meets, and its proven bound. It stops at `within` of the best, or after `nodes`."""
    solver = BranchAndCut(limits.phase(gap=0.0))
    model = solver.model
    x = _add_set(model, search)
    value = score.constant + quicksum(gain * variable for gain, variable in zip(score.linear, x, strict=True))
    value += _add_products(model, x, score.products, search.binary)
    value += quicksum(_add_curve(model, x[curve.entry], curve) for curve in score.curves)
    model.setObjective(-value)
    # These programs are small and many, so their set-up would otherwise take most of the time.
    model.setPresolve(pyscipopt.SCIP_PARAMSETTING.FAST)
    model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.FAST)
    model.setSeparating(pyscipopt.SCIP_PARAMSETTING.FAST)
    model.setParams({"limits/absgap": within, "limits/totalnodes": nodes, "numerics/feastol": 1e-7})
    solution = solver.solve(record=False)
    if solution.objective is None:
        met = np.zeros((0, len(x)))
    else:
        met = search.tidy(np.array([[found[variable] for variable in x] for found in model.getSols()]))
    proven = solution.ending in ("optimal", "stopped")
    return Found(met[search.contains(met)], -solution.bound if proven else np.inf)


def _add_set(model: pyscipopt.Model, search: LinearSearch) -> list[pyscipopt.Variable]:
    kinds = np.where(search.binary, "B", np.where(search.feasible.integer, "I", "C")).tolist()
    ranges = zip(search.least, search.most, kinds, strict=True)
    x = [model.addVar(lb=least, ub=most, vtype=kind) for least, most, kind in ranges]
    rows = search.rows
    for (first, last), low, high in zip(
        itertools.pairwise(rows.indptr), search.low, search.high, strict=True
    ):
        if last > first and (np.isfinite(low) or np.isfinite(high)):
            terms = zip(rows.data[first:last], rows.indices[first:last], strict=True)
            activity = quicksum(weight * x[column] for weight, column in terms)
            model.addCons(pyscipopt.ExprCons(activity, max(low, -1e20), min(high, 1e20)))
    return x


def _add_products(
    model: pyscipopt.Model, x: list[pyscipopt.Variable], products: sp.csr_array, binary: Flags
) -> pyscipopt.Expr:
    """A linear expression that can rise as high as x'·products·x, and no higher."""
    entries = sp.coo_array(sp.triu(products) + sp.triu(products, k=1))
    linear = []
    nonlinear = []
    for first, second, weight in zip(entries.row, entries.col, entries.data, strict=True):
        if not (binary[first] and binary[second]):
            nonlinear.append(weight * x[first] * x[second])
            continue
        both = model.addVar(ub=1.0)
        linear.append(weight * both)
        # Only the side that the objective presses against is needed.
        if weight > 0:
            model.addCons(both <= x[first])
            model.addCons(both <= x[second])
        else:
            model.addCons(both >= x[first] + x[second] - 1)
    if nonlinear:
        linear.append(_below(model, quicksum(nonlinear)))
    return quicksum(linear)


def _add_curve(model: pyscipopt.Model, variable: pyscipopt.Variable, curve: Curve) -> pyscipopt.Expr:
    """The variable fills the pieces between the knots from left to right, and each piece adds its own rise."""
    heights = curve.at(curve.knots)
    rises = np.diff(heights)
    # How far each piece's middle hangs below its chord.
    sags = heights[:-1] + rises / 2 - curve.at((curve.knots[:-1] + curve.knots[1:]) / 2)
    fills = [model.addVar(ub=1.0) for _ in rises]
    lengths = zip(np.diff(curve.knots), fills, strict=True)
    model.addCons(variable == curve.knots[0] + quicksum(length * fill for length, fill in lengths))
    for fill, following in itertools.pairwise(fills):
        full = model.addVar(vtype="B")
        model.addCons(following <= full)
        model.addCons(full <= fill)
    value = heights[0] + quicksum(rise * fill for rise, fill in zip(rises, fills, strict=True))
    for fill, sag in zip(fills, sags, strict=True):
        if sag > 1e-10:
            value += 4 * sag * (_below(model, fill * fill) - fill)
    return value


def _below(model: pyscipopt.Model, quadratic: pyscipopt.Expr) -> pyscipopt.Variable:
    """A variable that is at most `quadratic`. SCIP takes only linear objectives."""
    variable = model.addVar(lb=None)
    model.addCons(variable <= quadratic)
    return variable
