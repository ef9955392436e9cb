"""The methods for a `CoupledProblem`. Each is a function `(problem, settings, limits)` that returns a `Found`."""

from functools import partial

from dsopt.arguments import as_count, as_flag, as_number
from dsopt.mdp.coupled.problem import CoupledProblem, TabularComponent
from dsopt.mdp.coupled.whittle import why_no_bandit
from dsopt.mdp.evaluate import MOST_PERIODS, MOST_RUNS
from dsopt.mdp.policy import as_node_limit
from dsopt.mdp.scoring import NODE_LIMIT
from dsopt.solvers.method_table import OURS, Method, MethodTable, Option

_PAPER = "Gocgun and Ghate"
_from_zero = partial(as_count, least=0)
_SCORING = {
    "runs": Option(None, partial(as_count, most=MOST_RUNS)),
    "periods": Option(None, partial(as_count, most=MOST_PERIODS)),
    "node_limit": Option(NODE_LIMIT, lambda name, value: as_node_limit(value)),
}


def _why_not_listed(problem: CoupledProblem) -> str:
    for index, part in enumerate(problem.components):
        if not isinstance(part, TabularComponent):
            return f"takes tabular components, and components[{index}] is too large to list"
    return ""


TABLE = MethodTable(
    "mdp.coupled",
    auto=Method(
        home="auto:best_policy",
        source=OURS,
        summary="`exact` within its `size_limit`; otherwise the best of the other methods and of fitted values",
        options={"size_limit": Option(200_000, _from_zero)} | _SCORING,
        solvers=("HIGHS",),
    ),
    myopic=Method(
        home="baselines:myopic",
        source=_PAPER,
        summary="The best decision for the current period alone",
        options=_SCORING,
        solvers=("HIGHS",),
    ),
    lagrangian=Method(
        home="baselines:lagrangian",
        source=_PAPER,
        summary="The LLP's values if all components are tabular, and otherwise the ALLP's",
        options={
            "signed": Option(False, as_flag),
            "tolerance": Option(0.005, partial(as_number, nonnegative=True)),
        }
        | _SCORING,
        solvers=("HIGHS",),
    ),
    exact=Method(
        home="baselines:exact",
        source=OURS,
        summary="Value iteration",
        takes="Tabular components",
        unfit=_why_not_listed,
        size_limit="`size_limit` joint states × joint actions",
        options={"size_limit": Option(5_000_000, _from_zero)} | _SCORING,
        solvers=("HIGHS",),
    ),
    whittle=Method(
        home="baselines:whittle",
        source="Whittle",
        summary="The components with the highest indices work",
        takes="Indexable restless bandits",
        unfit=why_no_bandit,
        options=_SCORING,
        solvers=("HIGHS",),
    ),
)
COUPLED_METHODS = tuple(TABLE)
