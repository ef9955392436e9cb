"""The policy of every method but "exact": a score for each action, and the largest total score that fits."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsopt.arguments import Floats, StaysReadOnly, as_matrix, as_vector, require, require_type, set_fields
from dsopt.errors import InputError
from dsopt.mdp.coupled.decision import Offer, best_choice, explanation
from dsopt.mdp.coupled.problem import (
    BasisComponent,
    CoupledProblem,
    State,
    TabularComponent,
    as_row,
    checked_state,
    options_in,
    require_playable,
    tabular_components,
)
from dsopt.mdp.policy import as_node_limit

if TYPE_CHECKING:
    import pandas as pd

_NODE_LIMIT = 10_000
# An action for each component: integers if all are tabular, and objects otherwise.
Decision = NDArray


@dataclass(frozen=True, eq=False, init=False)
class CoupledPolicy(StaysReadOnly):
    """Gives each component the action that makes the total score largest within the capacity.

    `scores[i]` is a table of states × actions for a tabular component. For a `BasisComponent` it holds a coefficient
    for each basis function, and an action's score is its reward + discount × scores[i] @ next_basis.

    `together` has a row and a column for each state of each component in turn, all tabular. It holds what two
    components' states are worth together, beyond their own values. Its discounted mean in the next period is added
    to the total score, and only among few decisions is the largest total then certain to be found.
    """

    problem: CoupledProblem = field(repr=False)
    scores: tuple[Floats, ...] = field(repr=False)
    together: Floats | None = field(repr=False)

    def __init__(
        self, problem: CoupledProblem, scores: Sequence[ArrayLike], *, together: ArrayLike | None = None
    ) -> None:
        require_type("problem", problem, CoupledProblem)
        if not np.iterable(scores) or len(scores := list(scores)) != len(problem.components):
            raise InputError(
                f"scores must be a list with one entry per component, {len(problem.components)}."
            )
        keys = [(id(part), id(own)) for part, own in zip(problem.components, scores, strict=True)]
        checked: dict[tuple[int, int], Floats] = {}  # Copies of a component go on sharing one table.
        for index, (key, part, own) in enumerate(zip(keys, problem.components, scores, strict=True)):
            if key in checked:
                continue
            name = f"scores[{index}]"
            if isinstance(part, BasisComponent):
                checked[key] = as_vector(name, own, len(part.basis_means), per="basis function")
            else:
                states, actions = part.reward.shape
                checked[key] = as_matrix(name, own, (states, actions), layout="states × actions")
        set_fields(self, problem=problem, scores=tuple(checked[key] for key in keys))
        set_fields(self, together=None if together is None else _as_together(problem, together))

    def decide(self, state: object, *, node_limit: int | None = _NODE_LIMIT) -> Decision:
        """An action for each component, given the state of each.

        The search gives up its proof after `node_limit` nodes. With None, HiGHS then finishes it.
        """
        states = checked_state(self.problem, state)
        offers = self._offers(states)
        choice = best_choice(self.problem, states, offers, _checked(node_limit), self._joint(states))
        return as_row([offer.actions[place] for offer, place in zip(offers, choice, strict=True)])

    def explain(self, state: object, *, node_limit: int | None = _NODE_LIMIT) -> "pd.DataFrame":
        """A row for each component and action: its `reward`, its `score`, its `charge`, and whether it is `chosen`.

        The `price` of a resource is what one more unit would add to the total score, if actions could be split.
        The charge is the price of what the action uses, and `net` is the score less the charge. A component takes
        its best net, except where whole actions do not fill the capacity exactly.
        """
        states = checked_state(self.problem, state)
        offers = self._offers(states)
        joint = self._joint(states)
        choice = best_choice(self.problem, states, offers, _checked(node_limit), joint)
        if joint is not None:  # Each score is shown with the other components acting as decided.
            firsts = np.cumsum([0, *(len(offer.score) for offer in offers)])
            extras = np.split(joint[:, firsts[:-1] + choice].sum(axis=1), firsts[1:-1])
            offers = [
                own._replace(score=own.score + extra) for own, extra in zip(offers, extras, strict=True)
            ]
        return explanation(self.problem, states, offers, choice)

    def _joint(self, states: list[State]) -> Floats | None:
        if self.together is None:
            return None
        parts = zip(tabular_components(self.problem, "together"), states, strict=True)
        return joint_scores(self, [part.transition[state, part.allowed[state]] for part, state in parts])

    def _offers(self, states: list[State]) -> list[Offer]:
        offers = []
        for index, (part, state) in enumerate(zip(self.problem.components, states, strict=True)):
            scores = self.scores[index]
            if isinstance(part, TabularComponent):
                (actions,) = part.allowed[state].nonzero()
                reward = part.reward[state][actions]
                usage = part.usage[state][actions]
                offers.append(Offer(actions.tolist(), reward, usage, scores[state][actions]))
                continue
            if part.actions is None:
                require_playable(self.problem)
            options = options_in(self.problem, index, state)
            worth = options.reward + self.problem.discount * options.next_basis @ scores
            offers.append(Offer(options.actions, options.reward, options.usage, worth))
        return offers


def _as_together(problem: CoupledProblem, together: ArrayLike) -> Floats:
    sizes = [len(part.reward) for part in tabular_components(problem, "together")]
    table = as_matrix("together", together, (sum(sizes), sum(sizes)), layout="all states × all states")
    owner = np.repeat(np.arange(len(sizes)), sizes)
    require("together", table, table == table.T, "equal to its mirror image across the diagonal")
    require("together", table, (table == 0) | (owner[:, None] != owner), "0 for two states of one component")
    return table


def joint_scores(policy: CoupledPolicy, chances: list[Floats]) -> Floats:
    """What each two options add together. `chances[i]` has a row of next states for each option of component i."""
    assert policy.together is not None
    moves = np.zeros((sum(len(rows) for rows in chances), len(policy.together)))
    row = column = 0
    for rows in chances:
        moves[row : row + len(rows), column : column + rows.shape[1]] = rows
        row += len(rows)
        column += rows.shape[1]
    joint = moves @ policy.together @ moves.T
    return policy.problem.discount * (joint + joint.T) / 2


def _checked(node_limit: int | None) -> int | None:
    return None if node_limit is None else as_node_limit(node_limit)


def greedy_policy(problem: CoupledProblem, terms: Sequence[Floats]) -> CoupledPolicy:
    """Bellman's equation with Σ_i v_i for the future. `terms[i]` holds v_i by state, or its coefficients."""
    tables: dict[tuple[int, int], Floats] = {}
    scores = []
    for part, own in zip(problem.components, terms, strict=True):
        key = (id(part), id(own))
        if isinstance(part, TabularComponent) and key not in tables:
            tables[key] = part.reward + problem.discount * part.transition @ own
        scores.append(tables.get(key, own))
    return CoupledPolicy(problem, scores)


def myopic_policy(problem: CoupledProblem) -> CoupledPolicy:
    """The best decision for the current period alone."""
    return CoupledPolicy(
        problem, [part.reward if isinstance(part, TabularComponent) else 0.0 for part in problem.components]
    )
