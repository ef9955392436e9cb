"""The methods, what each can take, and which one `auto` picks.

A model is a module with `best_schedule(problem, limits, **options)` and
`worst_case(problem, arrivals, limits, **options)`, each of which returns an `Answer`. A method for a cap on risk
has `best_schedule(problem, limits, safest, **options)` only. A rule is a function from a problem to arrivals.
"""

from collections.abc import Callable
from functools import partial
from typing import TypedDict

from dsopt.appointments.problem import CAPPABLE, Durations, Problem
from dsopt.appointments.result import Answer
from dsopt.arguments import as_choice, as_count
from dsopt.errors import InputError
from dsopt.solvers.method_table import OURS, Method, MethodTable, Option, Options
from dsopt.uncertainty import (
    DelageYe,
    MeanCovariance,
    MeanSupport,
    MeanTotalVariance,
    MeanVariance,
    PartialCorrelation,
    Scenarios,
    Wasserstein,
)

MODEL = "model"
CAPPED = "capped"
RULE = "rule"
CAP_PEOPLE = 40
LARGE_SDP_PEOPLE = 26
_MOST_ENTRIES = 10_000_000
# Beyond blocks of this size, generating whole vertices is faster than the chain.
_QUICK_BLOCK = 7


class _Takes(TypedDict):
    takes: str
    unfit: Callable[[Problem], str]


class _SizeLimit(TypedDict):
    size_limit: str
    too_large: Callable[[Problem], str]


def _needs(words: str, fits: Callable[[Durations], bool]) -> _Takes:
    return {"takes": words, "unfit": lambda problem: "" if fits(problem.durations) else f"needs {words}"}


def _at_most(people: int) -> _SizeLimit:
    return {
        "size_limit": f"{people} people",
        "too_large": lambda day: f"at most {people} people, not {day.size}" if day.size > people else "",
    }


def _sampled(people: int, entries: int, *, squared: bool = False) -> _SizeLimit:
    product = "people² × days" if squared else "people × days"
    power = 2 if squared else 1
    limit = f"{people:,} people, and {product} ≤ {entries:,}"

    def too_large(day: Problem) -> str:
        days = len(day.durations.samples)
        fits = day.size <= people and day.size**power * days <= entries
        return "" if fits else f"at most {limit}, not {day.size:,} people and {days:,} days"

    return {"size_limit": limit, "too_large": too_large}


def _neighbouring(durations: Durations, largest: int) -> bool:
    return isinstance(durations, PartialCorrelation) and all(
        block[-1] - block[0] + 1 == len(block) <= largest for block in durations.blocks
    )


def _chain_limit(problem: Problem) -> str:
    """A block of b has 2^b arcs for each later job and one more, and each arc holds b prices."""
    blocks = getattr(problem.durations, "blocks", [(job,) for job in range(problem.size)])
    if sum((problem.size - block[-1]) * 2 ** len(block) * len(block) for block in blocks) <= _MOST_ENTRIES:
        return ""
    return (
        f"a chain of at most {_MOST_ENTRIES:,} entries (about people² × 2^block / 2), which {problem.size} "
        f"people in blocks of up to {max(map(len, blocks))} exceed"
    )


def _second_moments(durations: Durations) -> bool:
    real = isinstance(durations, MeanVariance) and not durations.nonnegative
    return real or isinstance(durations, MeanCovariance | PartialCorrelation | DelageYe)


_SLIDES = "Padmanabhan, Natarajan and Murthy"
_SECOND_MOMENTS = _needs(
    "MeanCovariance, PartialCorrelation, DelageYe, or MeanVariance with nonnegative=False", _second_moments
)
_COVARIANCE = _needs("MeanCovariance or DelageYe", lambda known: isinstance(known, MeanCovariance | DelageYe))
_SCENARIOS = _needs("Scenarios", lambda known: isinstance(known, Scenarios))

TABLE = MethodTable(
    "appointments",
    auto=Method(
        home="",
        source=OURS,
        summary="The first method below that can take the problem; `large_sdp` first for blocks of 8 or more",
    ),
    sparse=Method(
        home="auto.sparse",
        source=OURS,
        summary="Exact. A flow over the day's busy periods, with one small cone per block",
        role=MODEL,
        **_needs(
            "MeanVariance, MeanSupport, or PartialCorrelation on blocks of neighbours",
            lambda known: isinstance(known, MeanVariance | MeanSupport) or _neighbouring(known, known.size),
        ),
        size_limit="About people² × 2^block ≤ 20 million: 2,000 people in pairs, 130 in tens, 30 in fifteens",
        too_large=_chain_limit,
    ),
    interval=Method(
        home="paper.interval",
        source=_SLIDES,
        summary="Exact. The reduced semidefinite program, in cvxpy",
        role=MODEL,
        **_needs("PartialCorrelation on neighbouring pairs", lambda known: _neighbouring(known, 2)),
        **_at_most(200),
    ),
    large_sdp=Method(
        home="paper.large_sdp",
        source=_SLIDES,
        summary="Exact. The Large SDP, with its vertices generated as they are needed",
        role=MODEL,
        **_SECOND_MOMENTS,
        **_at_most(LARGE_SDP_PEOPLE),
    ),
    dnn=Method(
        home="paper.dnn",
        source=_SLIDES,
        summary="A guarantee that may not be tight. The doubly nonnegative relaxation",
        role=MODEL,
        options={"iterations": Option(None)},
        **_SECOND_MOMENTS,
        **_at_most(120),
    ),
    decision_rule=Method(
        home="paper.decision_rule",
        source="Bertsimas, Sim and Zhang",
        summary="A guarantee that may not be tight. A second-order cone program",
        role=MODEL,
        **_needs("MeanTotalVariance", lambda known: isinstance(known, MeanTotalVariance)),
        **_at_most(100),
    ),
    sample_average=Method(
        home="auto.sample_average",
        source=OURS,
        summary="Exact. Quasi-Newton descent, then cutting planes for the proof",
        role=MODEL,
        **_SCENARIOS,
        **_sampled(2000, 50_000_000),
    ),
    sample_lp=Method(
        home="paper.sample_lp",
        source="Denton and Gupta",
        summary="Exact. The textbook linear program",
        role=MODEL,
        **_SCENARIOS,
        **_sampled(2000, 2_000_000),
    ),
    wasserstein=Method(
        home="auto.wasserstein",
        source=OURS,
        summary="Exact. Cutting planes, with a longest path over the busy periods of each past day",
        role=MODEL,
        **_needs("Wasserstein", lambda known: isinstance(known, Wasserstein)),
        **_sampled(1000, 200_000_000, squared=True),
    ),
    refit=Method(
        home="auto.refit",
        source=OURS,
        summary="Under a cap on risk. A safe CVaR condition, re-fitted to the exact chance until the cap is used up",
        role=CAPPED,
        options={"rounds": Option(12, as_count)},
        **_COVARIANCE,
        **_at_most(CAP_PEOPLE),
    ),
    single_sdp=Method(
        home="paper.single_sdp",
        source="Zhang, Shen and Erdogan",
        summary="Under a cap on risk. One semidefinite program over all vertices, with no re-fitting",
        role=CAPPED,
        **_COVARIANCE,
        **_at_most(12),
    ),
    late_days=Method(
        home="auto.late_days",
        source=OURS,
        summary="Under a cap on risk. Chooses greedily which scenarios may be late. Branch and bound then "
        "proves or improves the choice, if at most `exact_up_to` scenarios are in question",
        role=CAPPED,
        options={"exact_up_to": Option(50, partial(as_count, least=0))},
        **_SCENARIOS,
        **_sampled(2000, 20_000_000),
    ),
    equal_slots=Method(
        home="baselines:equal_slots",
        source="Common practice",
        summary="A baseline, scored by `auto`: the horizon in equal parts",
        role=RULE,
    ),
    bailey=Method(
        home="baselines:bailey",
        source="Bailey",
        summary="A baseline, scored by `auto`: two people at the start, then one per mean duration",
        role=RULE,
    ),
)
METHODS = tuple(TABLE)


def run_model(model: str, task: str, options: Options | None, *arguments: object) -> Answer:
    settings = TABLE.settings(model, options)
    return TABLE.load(model, task)(*arguments, **settings)


def choose_model(problem: Problem, method: str, role: str = MODEL) -> str:
    """The method of this role that `method` stands for, if it can take the problem."""
    rows = TABLE.with_role(role)
    kind = type(problem.durations).__name__
    if role == CAPPED:
        require_known_chance(problem)
    else:
        as_choice("method", method, ("auto", *rows))
    beyond = {name: row.too_large(problem) for name, row in rows.items() if not row.unfit(problem)}
    able = [name for name, limit in beyond.items() if not limit]
    if not able:
        stated = "; ".join(f"{name!r} takes {limit}" for name, limit in beyond.items())
        sampled = hasattr(problem.durations, "samples")
        less = "use fewer days" if sampled else "state smaller blocks of neighbours with PartialCorrelation"
        raise InputError(
            f"These {kind} durations are past every method's size limit: {stated}. Split the day, or {less}."
        )
    if method == "auto" or (method == "sample_average" and "late_days" in able):
        durations = problem.durations
        wide = isinstance(durations, PartialCorrelation) and not _neighbouring(durations, _QUICK_BLOCK)
        return "large_sdp" if wide and "large_sdp" in able else able[0]
    if method in able:
        return method
    limit, subject = (
        ("takes", "This problem") if role == CAPPED else ("has a size limit:", f"These {kind} durations")
    )
    why = (
        rows[method].unfit(problem) or f"{limit} {beyond[method]}"
        if method in rows
        else "cannot take a cap on risk"
    )
    raise InputError(f"method {method!r} {why}. {subject} can go to {', '.join(map(repr, ['auto', *able]))}.")


def require_known_chance(problem: Problem) -> None:
    durations = problem.durations
    if not isinstance(durations, CAPPABLE):
        raise InputError(
            "The risk of overtime needs Scenarios, MeanCovariance or DelageYe durations, "
            f"not {type(durations).__name__}."
        )
    if not isinstance(durations, Scenarios) and problem.size > CAP_PEOPLE:
        raise InputError(
            f"The worst-case risk of overtime has a size limit of {CAP_PEOPLE} people, not {problem.size}. "
            "Split the day, or use Scenarios."
        )
