"""The methods. Each is a function `(servers, found, limits, **options)` that reports to a `Findings`."""

import numpy as np

from dsopt.allocation.problem import Problem
from dsopt.arguments import as_flag
from dsopt.solvers.method_table import OURS, Method, MethodTable, Option
from dsopt.uncertainty import Gaussian

_SLIDES = "Zhang, Shen and Erdogan"
_MOST_COEFFICIENTS = 2_000_000
_LARGEST_RANK = 60
_MOST_PAIRS = 200_000
_ON = Option(True, lambda name, value: as_flag(f"options[{name!r}]", value))


def _factors(problem: Problem) -> list[np.ndarray]:
    return [problem.durations_on(server).factor for server in range(len(problem.capacity))]


def _too_many_coefficients(problem: Problem) -> str:
    count = sum(np.count_nonzero(factor) + 10 * len(factor) for factor in _factors(problem))
    if count <= _MOST_COEFFICIENTS:
        return ""
    return f"takes models of up to {_MOST_COEFFICIENTS:,} coefficients, and this one has about {count:,}"


def _gaussian(problem: Problem) -> str:
    found = any(isinstance(problem.durations_on(server), Gaussian) for server in range(len(problem.capacity)))
    return "takes MeanCovariance or DelageYe durations, not Gaussian" if found else ""


def _too_large_for_cuts(problem: Problem) -> str:
    if (pairs := problem.eligible.size) > _MOST_PAIRS:
        return f"takes up to {_MOST_PAIRS:,} pairs of a server and a job, and this problem has {pairs:,}"
    rank = max(factor.shape[1] for factor in _factors(problem))
    if rank <= _LARGEST_RANK:
        return ""
    return f"takes covariances of rank up to {_LARGEST_RANK}, and this one has rank {rank}"


TABLE = MethodTable(
    "allocation",
    auto=Method(
        home="auto.allocate:allocate",
        source=OURS,
        summary="A compiled search, with three kinds of proof",
        options={"enumeration": _ON, "spread": _ON},
        solvers=("SCIP",),
    ),
    socp=Method(
        home="paper.socp:allocate",
        source=_SLIDES,
        summary="The 0-1 second-order cone program, in SCIP",
        size_limit=f"{_MOST_COEFFICIENTS:,} coefficients",
        too_large=_too_many_coefficients,
        solvers=("SCIP",),
    ),
    cutting_plane=Method(
        home="paper.cutting_plane:allocate",
        source=_SLIDES,
        summary="A master problem in HiGHS, and a semidefinite program per server in Clarabel or MOSEK",
        takes="MeanCovariance or DelageYe",
        unfit=_gaussian,
        size_limit=f"Covariances of rank {_LARGEST_RANK}, and {_MOST_PAIRS:,} servers × jobs",
        too_large=_too_large_for_cuts,
        solvers=("CLARABEL", "MOSEK"),
    ),
)
METHODS = tuple(TABLE)
