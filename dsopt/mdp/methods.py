"""The methods. Each is a function `(problem, settings, limits)` that returns a `Found`."""

from functools import partial

from dsopt.arguments import as_choice, as_count, as_flag, as_number, as_probability
from dsopt.mdp.auto.rules import ORDERS
from dsopt.mdp.auto.value_iteration import SIZE_LIMIT
from dsopt.mdp.evaluate import MOST_PERIODS, MOST_RUNS
from dsopt.mdp.policy import as_node_limit
from dsopt.mdp.problem import Problem
from dsopt.mdp.result import Found
from dsopt.mdp.scoring import NODE_LIMIT
from dsopt.solvers.limits import Limits
from dsopt.solvers.method_table import OURS, Method, MethodTable, Option, Settings

_PAPER = "Gocgun and Ghate"
_from_zero = partial(as_count, least=0)
_nonnegative = partial(as_number, nonnegative=True)
_SCORING = {
    "runs": Option(200, partial(as_count, most=MOST_RUNS)),
    "periods": Option(None, partial(as_count, most=MOST_PERIODS)),
    "node_limit": Option(NODE_LIMIT, lambda name, value: as_node_limit(value)),
    "perfect_information": Option(None, as_flag),
}

TABLE = MethodTable(
    "mdp",
    auto=Method(
        home="auto.choose:best_policy",
        source=OURS,
        summary="`exact` within its `size_limit`; otherwise the best of bid prices and booking rules, by simulation",
        options={
            "tuning_runs": Option(None, partial(as_count, most=10_000)),
            "generations": Option(64, _from_zero),
            "size_limit": Option(20_000, _from_zero),
        }
        | _SCORING,
        solvers=("HIGHS",),
    ),
    myopic=Method(
        home="paper.myopic:find",
        source=_PAPER,
        summary="The best decision for the current period alone",
        options=_SCORING,
        solvers=("HIGHS",),
    ),
    lagrangian=Method(
        home="paper.lagrangian:find",
        source=_PAPER,
        summary="An affine value function, fitted by constraint generation on a warm LP",
        options={
            "weights": Option("midpoint"),
            "tolerance": Option(0.005, _nonnegative),
            "artificial_cost": Option(None, _nonnegative),
        }
        | _SCORING,
        solvers=("HIGHS",),
    ),
    exact=Method(
        home="auto.choose:optimal_policy",
        source=OURS,
        summary="Value iteration",
        size_limit="`size_limit` states, or pairs of a calendar and a decision",
        options={"size_limit": Option(SIZE_LIMIT, _from_zero)} | _SCORING,
        solvers=("HIGHS",),
    ),
    target_rule=Method(
        home="auto.rules:find",
        source="After Patrick, Puterman and Queyranne",
        summary="A baseline: book within each type's waiting target, or reject",
        options={
            "order": Option("latest", partial(as_choice, choices=ORDERS)),
            "soon": Option(1, _from_zero),
            "book_late": Option(False, as_flag),
            "reserve": Option(0.0, as_probability),
        }
        | _SCORING,
        solvers=("HIGHS",),
    ),
)
METHODS = tuple(TABLE)


def find_policy(problem: Problem, method: str, settings: Settings, limits: Limits) -> Found:
    return TABLE.load(method)(problem, settings, limits)
