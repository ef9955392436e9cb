"""The methods. Each is a function `(record, **options)` that reports plans and bounds to a `Record`."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from dsopt.arguments import as_choice, as_flag, as_number
from dsopt.errors import DsoptWarning
from dsopt.multiserver.problem import Problem
from dsopt.solvers.choice import warn_unused_solver
from dsopt.solvers.method_table import OURS, Method, MethodTable, Option

# A model's size depends on how far a method gets, so each one checks this limit before it builds.
MOST_COEFFICIENTS = 12_000_000
# A solver rounds to about a millionth, which a big M beyond this ratio would turn into a large part of a day.
_WIDEST_SPAN = 10_000

_ON = Option(True, lambda name, value: as_flag(f"options[{name!r}]", value))
_SHARE = Option(0.05, lambda name, value: as_number(f"options[{name!r}]", value, positive=True))
_SEPARATION = {
    "separation": Option(
        "direct", lambda name, value: as_choice(f"options[{name!r}]", value, ("direct", "serverwise"))
    ),
    "iis": _ON,
}


class _Table(MethodTable):
    def settings(self, name: str, options: Mapping[str, Any] | None) -> dict[str, Any]:
        settings = super().settings(name, options)
        if "iis" in (options or {}) and settings["separation"] != "serverwise":
            message = "options['iis'] has no effect unless options['separation'] is 'serverwise'."
            warnings.warn(message, DsoptWarning, stacklevel=3)
        return settings

    def require(self, name: str, problem: Problem, solver: str | None) -> None:
        super().require(name, problem, solver)
        if not self[name].solvers:
            warn_unused_solver(solver, name)


def _span_too_wide(problem: Problem) -> str:
    samples = problem.durations.samples[problem.durations.weights > 0]
    horizon = problem.earliest.max() + samples.max(axis=0).sum()
    usable = problem.capacity[problem.capacity >= samples[samples > 0].min(initial=np.inf)]
    if horizon <= _WIDEST_SPAN * usable.min(initial=np.inf):
        return ""
    return (
        f"takes days whose jobs, end to end, last up to {_WIDEST_SPAN:,} times the shortest capacity, as its big-M "
        f"rows are unreliable beyond that; these can last until {horizon:g}, and a capacity is {usable.min():g}"
    )


def _published(home: str, called: str, solver: str, summary: str, **options: Option) -> Method:
    return Method(
        home=f"paper.{home}",
        source=f"Deng and Shen's {called}",
        summary=summary,
        takes=f"Jobs that last up to {_WIDEST_SPAN:,} times the shortest capacity",
        unfit=_span_too_wide,
        size_limit=f"{MOST_COEFFICIENTS:,} coefficients",
        options=options,
        solvers=(solver,),
    )


TABLE = _Table(
    "multiserver",
    auto=Method(
        home="auto.search:search",
        source=OURS,
        summary="Local search for a plan, taking turns with an exact search for the proof",
        options={"spread": _ON},
    ),
    direct=_published("direct:direct", "Direct", "SCIP", "The whole model, in SCIP"),
    mp=_published(
        "two_stage:plain",
        "MP+SP",
        "SCIP",
        "Branch-and-cut in SCIP on the assignment, with lazy no-good cuts",
        **_SEPARATION,
    ),
    mp_star=_published(
        "two_stage:extended",
        r"MP\*+SP",
        "SCIP",
        "The same, with the packing chance constraint",
        **_SEPARATION,
    ),
    mp_iter=_published(
        "two_stage:iterative",
        r"MP\*iter+SP",
        "SCIP",
        "Big M from repeated linear programs, until it moves by less than `tolerance` of its size",
        **_SEPARATION,
        tolerance=_SHARE,
    ),
    mp_scen=_published(
        "two_stage:by_scenario",
        r"MP\*scen+SP",
        "SCIP",
        "Big M from one integer program per server and pair of scenarios",
        **_SEPARATION,
    ),
    mp_knapsack=_published(
        "two_stage:by_knapsack", "Remark 1", "SCIP", "The same, from single knapsacks", **_SEPARATION
    ),
    lifted=_published(
        "two_stage:lifted",
        "B&C+SP",
        "SCIP",
        "Branch-and-cut with the lifted inequalities (14)",
        **_SEPARATION,
    ),
    pbnd=_published(
        "bounding:primal", "Pbnd+SP", "HIGHS", "Algorithm 1, with its subproblems in HiGHS", **_SEPARATION
    ),
    pbnd_projection=_published(
        "bounding:projected",
        "Pbnd⊥+SP",
        "HIGHS",
        "Algorithm 1 with projection cuts and the parallel check",
        **_SEPARATION,
        tolerance=_SHARE,
    ),
    dbnd=_published(
        "bounding:dual",
        "Dbnd+SP",
        "HIGHS",
        "Algorithm 2, with Polyak steps until the bound gains less than `improvement`",
        **_SEPARATION,
        improvement=_SHARE,
    ),
)
METHODS = tuple(TABLE)
