"""The linear relaxation of one period's decision, by a small compiled simplex method.

A call to a general solver costs hundreds of times more than this whole problem. The method is the revised
primal simplex with an explicit inverse, which prices one type at a time. Nothing rests on its reaching the
optimum: any prices of 0 or more give a valid bound, and the amounts are only a hint for rounding.

There is a row for each type's requests, and after those one for each day and resource.
"""

from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.solvers.compiled import LEAN, kernel_with

outer_kernel = kernel_with(**LEAN)
# For kernels that only other kernels call, and so need no way in from Python.
inner_kernel = kernel_with(no_cpython_wrapper=True, **LEAN)

_SLACK = -1
# The method has no rule against cycling, so it gives up after this many pivots for each row.
_PIVOTS_PER_ROW = 30
# A smaller pivot would magnify rounding, and a smaller entry of the inverse is rounding.
_LEAST_PIVOT = 1e-9
_LEAST_ENTRY = 1e-14


class Basis(NamedTuple):
    """Working arrays, with an entry for each row."""

    inverse: Floats  # Kept transposed, so that its columns are contiguous.
    basic: Ints  # The row's variable: type × days + day, or _SLACK.
    level: Floats  # That variable's value.
    dual: Floats  # The row's price.
    column: Floats  # The entering variable's column, times the inverse.


@inner_kernel
def _pivot(rows: int, basis: Basis, variable: int, profit: float) -> bool:
    """Bring in the `variable` whose column is `basis.column`, and which earns `profit` a unit. False if it cannot."""
    inverse, basic, level, dual, column = basis
    step = np.inf
    leaving = -1
    for row in range(rows):
        if column[row] > _LEAST_PIVOT and level[row] < step * column[row]:
            step = level[row] / column[row]
            leaving = row
    if leaving < 0:
        return False
    for row in range(rows):
        level[row] -= step * column[row]
    level[leaving] = step
    basic[leaving] = variable
    for source in range(rows):
        if abs(inverse[source, leaving]) > _LEAST_ENTRY:
            factor = inverse[source, leaving] / column[leaving]
            for row in range(rows):
                inverse[source, row] -= factor * column[row]
            inverse[source, leaving] = factor
            dual[source] += profit * factor
    return True


@inner_kernel
def start_basis(types: int, days: int, waiting: Ints, free: Floats, basis: Basis) -> None:
    """Begin with nothing booked, so that every row's slack is basic."""
    inverse, basic, level, dual, _ = basis
    resources = free.shape[1]
    rows = types + days * resources
    for row in range(rows):
        for source in range(rows):
            inverse[row, source] = 0.0
        inverse[row, row] = 1.0
        basic[row] = _SLACK
        dual[row] = 0.0
    for kind in range(types):
        level[kind] = waiting[kind]
    for day in range(days):
        for resource in range(resources):
            level[types + day * resources + resource] = free[day, resource]


@inner_kernel
def optimise(types: int, days: int, gain: Floats, usage: Floats, zero: float, basis: Basis) -> None:
    """Pivot until a whole round of the types and the slacks finds no profit above `zero`."""
    inverse, _, _, dual, column = basis
    resources = usage.shape[1]
    rows = types + days * resources
    kind = idle = pivots = 0
    while idle <= types and pivots < _PIVOTS_PER_ROW * rows:
        profit = zero
        entering = -1  # A day of this type, or the row of a slack.
        if kind < types:
            for day in range(days):
                margin = gain[kind, day] - dual[kind]
                if margin > profit and gain[kind, day] > 0:
                    for resource in range(resources):
                        margin -= usage[kind, resource] * dual[types + day * resources + resource]
                    if margin > profit + zero:
                        profit = margin
                        entering = day
        else:  # After the last type, it is the slacks' turn.
            for row in range(rows):
                if -dual[row] > profit:
                    profit = -dual[row]
                    entering = row
        if entering < 0:
            idle += 1
            kind = kind + 1 if kind < types else 0
            continue

        source = kind if kind < types else entering
        for row in range(rows):
            column[row] = inverse[source, row]
        if kind < types:
            for resource in range(resources):
                source = types + entering * resources + resource
                weight = usage[kind, resource]
                for row in range(rows):
                    column[row] += weight * inverse[source, row]
        if not _pivot(rows, basis, kind * days + entering if kind < types else _SLACK, profit):
            return
        idle = 0
        pivots += 1


@inner_kernel
def read_solution(types: int, days: int, basis: Basis, amount: Floats, scarcity: Floats) -> None:
    """Fill `amount` (types × days, given as zeros) and the capacities' dual prices, `scarcity`."""
    _, basic, level, dual, _ = basis
    resources = scarcity.shape[1]
    for row in range(types + days * resources):
        if basic[row] != _SLACK:
            amount[basic[row] // days, basic[row] % days] = level[row]
    for day in range(days):
        for resource in range(resources):
            scarcity[day, resource] = max(dual[types + day * resources + resource], 0.0)
