"""Check the input, pick the method, and say what is proven."""

import numpy as np
from numpy.typing import ArrayLike

from dsopt.arguments import Floats, as_choice, as_count, as_matrix, require_size, require_type
from dsopt.bounds.feasible_set import FeasibleSet
from dsopt.bounds.methods import METHODS, TABLE, choose_method
from dsopt.bounds.polytopes import MOST_COSTS, ArcsLike, Listed, Matchings, Paths, Polytope
from dsopt.bounds.result import AssignmentBound, Bound, BoundFields, ProjectBound, fields_of
from dsopt.bounds.scenarios import search_each, solve_each
from dsopt.errors import InputError
from dsopt.solvers.limits import Limits
from dsopt.uncertainty import (
    MeanCovariance,
    MeanSupport,
    MeanVariance,
    PartialCorrelation,
    Scenarios,
)

Known = MeanVariance | PartialCorrelation | MeanCovariance | MeanSupport | Scenarios


def worst_case(
    points: FeasibleSet | ArrayLike,
    uncertainty: Known,
    *,
    method: str = "auto",
    time_limit: float | None = None,
    gap: float = 1e-4,
    solver: str | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Bound:
    """The largest E[max x'c] over the points x, for costs c that fit what is known.

    `points` is a `FeasibleSet`, or a table with a row for each point.
    """
    region: FeasibleSet | Listed
    if isinstance(points, FeasibleSet):
        region = points
        _check_known("uncertainty", uncertainty, region.size, "variable of the set (column of A)")
    else:
        region = Listed(as_matrix("points", points, layout="one row per point, one column per cost"))
        _check_known("uncertainty", uncertainty, region.size, "column of points")
    with Limits(time_limit=time_limit, gap=gap, solver=solver, seed=seed, progress=progress) as limits:
        return Bound(**_bound_fields(region, uncertainty, method, limits))


def pert(
    arcs: ArcsLike,
    durations: Known,
    *,
    method: str = "auto",
    time_limit: float | None = None,
    gap: float = 1e-4,
    solver: str | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> ProjectBound:
    """The worst expected length of a project whose activities are `arcs`, given as (tail, head) pairs."""
    paths = Paths(arcs)
    _check_known("durations", durations, paths.size, "arc")
    with Limits(time_limit=time_limit, gap=gap, solver=solver, seed=seed, progress=progress) as limits:
        return ProjectBound(**_bound_fields(paths, durations, method, limits), arcs=paths.arcs)


def assignment(
    profits: Known,
    size: int,
    *,
    method: str = "auto",
    time_limit: float | None = None,
    gap: float = 1e-4,
    solver: str | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> AssignmentBound:
    """The largest expected profit of the best assignment. `profits` is size × size, row by row."""
    matchings = Matchings(as_count("size", size))
    _check_known("profits", profits, matchings.size, f"entry of the {size} × {size} square")
    with Limits(time_limit=time_limit, gap=gap, solver=solver, seed=seed, progress=progress) as limits:
        return AssignmentBound(**_bound_fields(matchings, profits, method, limits))


def _check_known(name: str, known: Known, size: int, per: str) -> None:
    require_type(name, known, *Known.__args__)
    if known.size != size:
        raise InputError(f"{name} has {known.size} entries; it must have {size}, one per {per}.")
    require_size(f"The number of entries in {name}", size, MOST_COSTS)


def _spread(known: Known) -> Floats:
    return known.high - known.low if isinstance(known, MeanSupport) else known.std


def _unit(known: Known) -> float:
    """A typical cost. Methods divide by it, so that any unit gives the same answer."""
    return float(max(np.abs(known.mean).mean(), _spread(known).mean())) or 1.0


def _rounding(known: Known) -> float:
    """A difference this small is a solver's rounding. It follows the smallest cost, which a huge one must not hide."""
    return 1e-7 * _least(np.append(np.abs(known.mean), _spread(known)))


def _least(sizes: Floats) -> float:
    return float(sizes[sizes > 0].min()) if sizes.any() else 1.0


def _bound_fields(
    region: Polytope | Listed | FeasibleSet, known: Known, method: str, limits: Limits
) -> BoundFields:
    from dsopt.bounds.task import Task

    as_choice("method", method, METHODS)
    if isinstance(known, Scenarios):
        if isinstance(region, FeasibleSet):
            return fields_of(search_each(region, known, limits), 0.0, limits)
        return fields_of(solve_each(region.best, known), 0.0, limits)
    task = Task(region, known, _unit(known))
    found = TABLE.load(choose_method(task, method))(task, limits)
    size = _least(np.abs(region.table)) if isinstance(region, Listed) else np.nansum(found.expected)
    return fields_of(found, _rounding(known) * (size or 1.0), limits)
