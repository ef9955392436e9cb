"""The rules that booking offices use: book within each type's waiting target, and hold room for urgent requests.

The target rule is in the style of Patrick, Puterman and Queyranne (2008). Each rule is a `Policy` whose scores
are the gains, lowered very slightly to put the days in order of preference.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from dsopt.arguments import as_choice, as_count, as_flag, as_probability, as_vector, as_whole
from dsopt.mdp.decisions import payoffs
from dsopt.mdp.policy import Policy
from dsopt.mdp.problem import MOST_DAYS, BookingProblem, Problem, check_problem
from dsopt.mdp.result import Found
from dsopt.solvers.choice import OWN
from dsopt.solvers.limits import Limits
from dsopt.solvers.method_table import Settings

ORDERS = ("latest", "earliest")


def target_rule(
    problem: Problem,
    *,
    order: str = "latest",
    soon: int = 1,
    book_late: bool = False,
    reserve: float = 0.0,
    targets: ArrayLike | None = None,
) -> Policy:
    """Book each request within its type's waiting target, or reject it.

    The urgent types, those with the shortest target, get their earliest day. With order="latest" the others get
    one of the first `soon` days if it has room, and otherwise the latest day within their target, which keeps
    the near days free. With "earliest" they too get their earliest day. `book_late` books past the target where
    that is cheaper than rejecting. `reserve` is the share of each day after day 0 that only urgent types may use.
    `targets` replaces `problem.targets`. Admission has no days to choose from, so there the rule starts the jobs
    that gain most and fit.
    """
    check_problem(problem)
    order = as_choice("order", order, ORDERS)
    book_late = as_flag("book_late", book_late)
    soon = min(as_count("soon", soon, least=0), MOST_DAYS)
    reserve = as_probability("reserve", reserve)
    gains = payoffs.gains(problem)
    free = np.zeros((payoffs.horizon(problem), problem.resources))
    if not isinstance(problem, BookingProblem):
        return Policy(problem, gains, free)
    given = problem.targets if targets is None else targets
    target = as_whole("targets", as_vector("targets", given, problem.types, per="type", nonnegative=True))[
        :, None
    ]
    day = np.arange(problem.days)
    urgent = target == target.min()
    rank = np.where(urgent | (order == "earliest") | (day < soon) | (day > target), day, target + soon - day)
    # The others' preference weighs more: one that misses day 0 moves far ahead, and an urgent one only a day.
    scores = gains * (1 - np.where(urgent, 1e-5, 1e-3) * np.minimum(rank / problem.days, 2))
    # A type that may never be rejected has to be booked late.
    allowed = (day <= target) | book_late | np.isinf(problem.reject_cost)[:, None]
    return Policy(problem, scores * allowed, free, ceilings=1 - reserve * (~urgent & (day > 0)))


def variants(problem: BookingProblem) -> Iterator[Policy]:
    """The rules that `auto` races, the usual one first."""
    for book_late in (False, True):
        for soon in (1, 3):
            yield target_rule(problem, soon=soon, book_late=book_late)
        yield target_rule(problem, order="earliest", book_late=book_late)
    yield target_rule(problem, soon=2)
    for order, reserve in (("latest", 0.2), ("earliest", 0.25), ("earliest", 0.5)):
        yield target_rule(problem, order=order, reserve=reserve)


def find(problem: Problem, settings: Settings, limits: Limits) -> Found:
    policy = target_rule(
        problem, **{name: settings[name] for name in ("order", "soon", "book_late", "reserve")}
    )
    return Found(policy, OWN, "The target rule is a baseline; method='auto' races it against other policies.")
