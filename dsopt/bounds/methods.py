"""The methods, what each can take, and which one `auto` picks. Each takes a `Task` and returns a `Finding`."""

from typing import TYPE_CHECKING

import numpy as np

from dsopt.bounds.feasible_set import MOST_VARIABLES, FeasibleSet, highest_values
from dsopt.bounds.polytopes import Listed, Polytope
from dsopt.errors import InputError
from dsopt.solvers.method_table import OURS, Method, MethodTable

if TYPE_CHECKING:  # It loads the solvers, which only a solve needs.
    from dsopt.bounds.task import Task

_SLIDES = "Padmanabhan, Natarajan and Murthy"
_LARGEST_BLOCK = 100
_MOST_LISTED_ENTRIES = 10_000_000
_MOST_MOMENTS = 1400
_MOST_LISTED_PRODUCTS = 3_000_000
_LARGEST_ORDER = 1300
# The exact search takes minutes once a block has this many products of 0-1 variables, or of any others.
_QUICK_BINARY_PRODUCTS = 200
_QUICK_OTHER_PRODUCTS = 40


def _unfit_for_compact(task: "Task") -> str:
    polytope = task.region
    if not isinstance(polytope, Polytope):
        return "method 'compact' works on the paths of pert and the matchings of assignment only."
    for block in task.blocks:
        if len(block.jobs) > _LARGEST_BLOCK or not polytope.exclusive(block.jobs):
            return (
                f"method 'compact' needs each block to hold at most {_LARGEST_BLOCK} {polytope.structure}, "
                f"and the block {np.array2string(block.jobs, separator=', ', threshold=8)} does not."
            )
    return ""


def can_list(task: "Task") -> bool:
    """Whether `large_sdp` scores every point in each round. Otherwise it searches by solving programs."""
    if isinstance(task.region, FeasibleSet):
        return False
    count = task.region.count()
    if isinstance(task.region, Polytope) and count * task.region.size > _MOST_LISTED_ENTRIES:
        return False
    return task.moments <= _MOST_MOMENTS or task.moments * count <= _MOST_LISTED_PRODUCTS


def _too_large_for_large_sdp(task: "Task") -> str:
    if can_list(task):
        return ""
    if isinstance(task.region, Listed):
        return (
            f"The blocks hold {task.moments:,} moments and there are {task.region.count():,} points. The size "
            f"limit is {_MOST_MOMENTS:,} moments (a block of rank r holds r(r + 3)/2), or "
            f"{_MOST_LISTED_PRODUCTS:,} for moments × points."
        )
    if task.region.size > MOST_VARIABLES:
        return (
            f"There are too many points to list, and the size limit of a search is {MOST_VARIABLES:,} costs."
        )
    # Counting the distinct moments of a huge block would itself be slow, and there are at least `rank`.
    if task.rank > _MOST_MOMENTS or task.distinct_moments > _MOST_MOMENTS:
        return (
            f"The blocks hold more than {_MOST_MOMENTS:,} moments, which is the size limit of 'large_sdp' (a block "
            "of rank r holds up to r(r + 3)/2)."
        )
    return ""


def _unfit_for_dnn(task: "Task") -> str:
    listed = isinstance(task.region, Listed)
    return "method 'dnn' needs the points as a FeasibleSet, not as a list." if listed else ""


def dnn_order(task: "Task") -> int:
    """The order of the relaxation's matrix: 1, each variable and its slack, the noise, and the rows' slacks."""
    order = 1 + 2 * task.region.size + task.rank
    if not isinstance(task.region, FeasibleSet):
        return order
    rows = task.region
    return order + int(np.isfinite([rows.low, rows.high])[:, rows.low < rows.high].sum())


def _too_large_for_dnn(task: "Task") -> str:
    if (order := dnn_order(task)) <= _LARGEST_ORDER:
        return ""
    return (
        f"The relaxation 'dnn' needs a matrix of order {order:,} (three per cost and one per inequality), and "
        f"its size limit is {_LARGEST_ORDER:,}."
    )


TABLE = MethodTable(
    "bounds",
    auto=Method(
        home="",
        source=OURS,
        summary="The first method below that can take the problem. `dnn` comes before a search by `large_sdp` if "
        f"a block has over {_QUICK_BINARY_PRODUCTS} products of 0-1 variables, or {_QUICK_OTHER_PRODUCTS} of others",
    ),
    compact=Method(
        home="paper.compact:worst_case",
        source=_SLIDES,
        summary="Exact. It works on the hull of the paths or matchings, and enumerates nothing",
        takes="`pert` and `assignment`, with blocks of which no path or matching holds two entries: single costs; "
        "activities that end at one event, start at one event, or otherwise share no path; entries of one row or "
        "one column",
        unfit=_unfit_for_compact,
        size_limit=f"{_LARGEST_BLOCK} costs in a block",
    ),
    large_sdp=Method(
        home="paper.large_sdp:worst_case",
        source=_SLIDES,
        summary="Exact. It generates the points that matter: from a list if there is a short one, and otherwise by "
        "solving programs over the set",
        size_limit=f"{_MOST_MOMENTS:,} moments (a block of rank r has up to r(r + 3)/2), unless the points can be "
        "listed and moments × points ≤ 3 million",
        too_large=_too_large_for_large_sdp,
    ),
    dnn=Method(
        home="paper.dnn:worst_case",
        source=_SLIDES,
        summary="A guarantee that may not be tight. The doubly nonnegative relaxation, with a lower bound from "
        "sampled points",
        takes="Anything but listed points",
        unfit=_unfit_for_dnn,
        size_limit=f"3 × costs + inequalities ≤ {_LARGEST_ORDER - 1:,}",
        too_large=_too_large_for_dnn,
    ),
)
METHODS = tuple(TABLE)


def choose_method(task: "Task", method: str) -> str:
    """The method that `method` stands for, if it can take the task."""
    if method in ("auto", "compact") and not TABLE["compact"].obstacle(task):
        return "compact"
    obstacles = {name: TABLE[name].obstacle(task) for name in METHODS[1:]}
    able = [name for name, why in obstacles.items() if not why]
    if method in able:
        return method
    if method == "auto" and able:
        return "dnn" if able == ["large_sdp", "dnn"] and _search_is_slow(task) else able[0]
    if able:
        raise InputError(f"{obstacles[method]} Use {' or '.join(map(repr, ['auto', *able]))}.")
    causes = [obstacles["large_sdp"], obstacles["dnn"]] if method == "auto" else [obstacles[method]]
    if method == "auto" and isinstance(task.region, Polytope):
        causes.append(obstacles["compact"])
    if any(len(block.jobs) > 1 for block in task.blocks):
        causes.append("State smaller blocks with PartialCorrelation: the bound stays a guarantee.")
    raise InputError(" ".join(causes))


def _search_is_slow(task: "Task") -> bool:
    if can_list(task):
        return False
    binary = task.feasible.integer & (highest_values(task.feasible) <= 1)
    return any(
        products > (_QUICK_BINARY_PRODUCTS if binary[block.jobs].all() else _QUICK_OTHER_PRODUCTS)
        for block, products in zip(task.blocks, task.products, strict=True)
    )
