"""One decision from Python: the compiled knapsack, HiGHS where that is not enough, and the prices behind it."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.mdp.coupled.problem import Action, CoupledProblem, State, limit_of, no_action_fits
from dsopt.solvers.limits import Limits

if TYPE_CHECKING:
    import pandas as pd

    from dsopt.solvers.highs import LinearSolution

# Where no node limit is set, the compiled search gets this many before HiGHS takes over.
_NODES_BEFORE_HIGHS = 10_000


class Offer(NamedTuple):
    """One component's actions in its state, with a row for each."""

    actions: list[Action]
    reward: Floats
    usage: Floats
    score: Floats


def best_choice(
    problem: CoupledProblem,
    states: list[State],
    offers: list[Offer],
    node_limit: int | None,
    joint: Floats | None,
) -> Ints:
    """For each component the row of its offer to take. `joint` holds what each two options add together."""
    from dsopt.mdp.coupled import knapsack
    from dsopt.mdp.coupled.exchange import exchange

    menu = knapsack.Menu(
        first=np.cumsum([0, *(len(offer.score) for offer in offers)], dtype=np.int64),
        score=np.concatenate([offer.score for offer in offers]),
        usage=np.concatenate([offer.usage for offer in offers]),
        limit=limit_of(problem),
    )
    work = knapsack.make_workspace(len(offers), len(menu.score), len(menu.limit))
    outcome = knapsack.choose(menu, work, _NODES_BEFORE_HIGHS if node_limit is None else node_limit)
    if outcome == knapsack.STUCK or (outcome == knapsack.UNPROVEN and node_limit is None):
        solution, _ = _in_highs(problem, offers, integer=True)
        if solution.ending == "stopped":
            raise KeyboardInterrupt
        # HiGHS has a wider tolerance for the capacity.
        if solution.x is not None and np.all(menu.usage[solution.x > 0.5].sum(axis=0) <= menu.limit):
            work.choice[:] = np.flatnonzero(solution.x > 0.5)
        elif outcome == knapsack.STUCK:
            raise no_action_fits(problem, states)
    if joint is not None:
        exchange(menu, joint, work)
    return work.choice - menu.first[:-1]


def _in_highs(
    problem: CoupledProblem, offers: list[Offer], *, integer: bool
) -> tuple["LinearSolution", Floats]:
    """The knapsack or its linear relaxation, and for the latter the price of each resource."""
    import scipy.sparse as sp

    from dsopt.solvers.highs import LinearProgram

    loss = np.concatenate([offer.score.max() - offer.score for offer in offers])
    unit = loss.max() or 1.0
    owner = np.repeat(np.arange(len(offers)), [len(offer.score) for offer in offers])
    program = LinearProgram(mip_feasibility_tolerance=1e-9, mip_abs_gap=1e-10)
    columns = program.add_columns(loss / unit, integer=integer)
    program.add_rows(sp.csr_array((np.ones(len(owner)), (owner, columns))), 1, 1)
    rows = program.add_rows(np.concatenate([offer.usage for offer in offers]).T, high=problem.capacity)
    with Limits(gap=0, progress=False) as limits:
        solution = program.solve(limits)
    prices = np.zeros(len(rows)) if solution.duals is None else np.maximum(-unit * solution.duals[rows], 0)
    return solution, prices + 0.0


def explanation(
    problem: CoupledProblem, states: list[State], offers: list[Offer], choice: Ints
) -> "pd.DataFrame":
    """The table of `explain`. A score is shown as its lead over the component's first action."""
    import pandas as pd

    _, prices = _in_highs(problem, offers, integer=False)
    rows = []
    for component, offer in enumerate(offers):
        for place, action in enumerate(offer.actions):
            score = offer.score[place] - offer.score[0]
            charge = offer.usage[place] @ prices
            row = {"component": component, "action": action, "state": states[component]}
            row |= {"reward": offer.reward[place], "score": score}
            for resource, price in enumerate(prices):
                suffix = f" {resource}" if len(prices) > 1 else ""
                row |= {f"usage{suffix}": offer.usage[place, resource], f"price{suffix}": price}
            rows.append(row | {"charge": charge, "net": score - charge, "chosen": place == choice[component]})
    return pd.DataFrame(rows).set_index(["component", "action"])
