"""The methods. Each is a function `(log, **options)` that simulates points, and reports, through a `RunLog`."""

from functools import partial

from dsopt.arguments import as_count, as_number, as_probability, require
from dsopt.solvers.method_table import OURS, Method, MethodTable, Option

_PAPER = "Zhang, Matta and Alfieri"
# Every method takes a budget of simulations. `solve` hands it to the log, which counts them.
_BUDGET = {"simulations": Option(None, as_count)}


def _above_one(name: str, value: object) -> float:
    number = as_number(name, value)
    require(name, number, number > 1, "more than 1")
    return number


TABLE = MethodTable(
    "queueing",
    auto=Method(
        home="auto.search:search",
        source=OURS,
        summary="Exact. Local search, then a proof that every cheaper staffing fails, by splitting boxes. "
        "`workers` is the number of threads: all cores by default, of which at most 4 are used",
        options={"workers": Option(None, partial(as_count, most=1024)), **_BUDGET},
    ),
    deo=Method(
        home="paper.deo:search",
        source=_PAPER,
        summary="Exact. Algorithm 1, with its master problem on HiGHS. `threshold` is the paper's α, and "
        "`tolerance` its ε, in units of cost",
        options={
            "threshold": Option(0.3, as_probability),
            "tolerance": Option(0.0, partial(as_number, nonnegative=True)),
            **_BUDGET,
        },
        solvers=("HIGHS",),
    ),
    aha=Method(
        home="paper.aha:search",
        source=_PAPER,
        summary="The paper's benchmark: adaptive hyperbox search with a growing penalty. It proves nothing",
        options={
            "samples": Option(10, partial(as_count, most=10_000)),
            "penalty": Option(None, partial(as_number, positive=True)),
            "growth": Option(2.0, _above_one),
            "patience": Option(200, lambda name, value: None if value is None else as_count(name, value)),
            **_BUDGET,
        },
    ),
)
METHODS = tuple(TABLE)
