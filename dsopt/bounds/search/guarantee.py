"""What can be said about a `FeasibleSet` at once, for a method that is stopped before its own first bound."""

import numpy as np

from dsopt.bounds.moments.block_terms import as_any_real
from dsopt.bounds.result import Finding
from dsopt.bounds.search.linear import LinearSearch
from dsopt.bounds.task import Task


def quick_guarantee(task: Task, search: LinearSearch) -> float:
    """An upper bound, in multiples of the task's unit: the best that the means allow, plus each cost's spread.

    A variable's standard deviation is at most half of its range, which limits its covariance with its cost.
    """
    blocks, mean = as_any_real(task.blocks, task.mean)
    ranges = search.most - search.least
    spread = sum(np.linalg.norm(block.factor, axis=1) @ ranges[block.jobs] for block in blocks)
    return search.upper_limit(mean) + float(spread) / 2


def without_points(method: str, upper: float, size: int) -> Finding:
    """The finding when the limits ran out before any point of the set was found."""
    return Finding(
        method=method,
        solver="HIGHS",
        upper=upper,
        lower=None,
        expected=np.full(size, np.nan),
        caveat="No point of the set was found, so it may be empty.",
    )
