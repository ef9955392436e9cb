"""The optimal policy of a small `CoupledProblem`, by value iteration on all components' states together.

A *joint state* is a state for each component, and a *joint action* an action for each. The components move
independently, so an expectation is taken one component at a time, and joint actions that begin alike share that work.

If an iteration changes the values by between a and b, then both the optimum and the value of its best actions lie
between the new values plus α a / (1 - α) and plus α b / (1 - α). So a solve that is cut short still proves something.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dsopt.arguments import Flags, Floats, Ints, StaysReadOnly, read_only
from dsopt.errors import InputError
from dsopt.mdp.coupled.decision import Offer, explanation
from dsopt.mdp.coupled.problem import (
    CoupledProblem,
    NoActionFitsError,
    TabularComponent,
    checked_state,
    limit_of,
    no_action_fits,
    tabular_components,
)
from dsopt.solvers.limits import Limits

if TYPE_CHECKING:
    import pandas as pd

# A joint action takes about as long to handle as this many states do, however few there are.
_LEAST_STATES = 50
_PRECISION = 1e-11


class TooLargeError(InputError):
    """The problem is past `size_limit`."""


@dataclass(frozen=True, eq=False)
class ExactCoupledPolicy(StaysReadOnly):
    """The optimal policy of a `CoupledProblem`, as tables over the joint states.

    Joint states are in the order of `numpy.ravel_multi_index`. State k takes the joint action `actions[choices[k]]`
    and is worth `values[k]`. A choice of -1, with a value of -inf, marks a state in which no action fits.
    """

    problem: CoupledProblem = field(repr=False)
    actions: Ints = field(repr=False)
    choices: Ints = field(repr=False)
    values: Floats = field(repr=False)

    def __post_init__(self) -> None:
        parts = tabular_components(self.problem, "An exact policy")
        states = math.prod(len(part.reward) for part in parts)
        fitting = self.choices.shape == self.values.shape == (states,) and self.actions.shape[1:] == (
            len(parts),
        )
        if not fitting or self.choices.max() >= len(self.actions):
            raise InputError("The tables of an exact policy do not fit its problem.")

    def decide(self, state: object) -> Ints:
        """An action for each component, given the state of each."""
        states = checked_state(self.problem, state)
        joint = 0
        for part, own in zip(self._parts, states, strict=True):
            joint = joint * len(part.reward) + own
        if self.choices[joint] < 0:
            raise no_action_fits(self.problem, states)
        return self.actions[self.choices[joint]].copy()

    def explain(self, state: object) -> "pd.DataFrame":
        """The table of `CoupledPolicy.explain`.

        An action's score is its reward and the exact value that follows, if the other components act as decided. The
        optimal policy uses no prices, so those shown are the ones that fit these scores.
        """
        states = checked_state(self.problem, state)
        decision = self.decide(states)
        rows = [part.transition[x, u] for part, x, u in zip(self._parts, states, decision, strict=True)]
        viable = np.isfinite(self.values)
        offers = []
        for index, (part, own) in enumerate(zip(self._parts, states, strict=True)):
            (actions,) = part.allowed[own].nonzero()
            chances = np.array(
                [
                    reduce(np.kron, [*rows[:index], row, *rows[index + 1 :]])
                    for row in part.transition[own, actions]
                ]
            )
            # An action that may lead to a dead end has no value, and is left out.
            safe = ~chances[:, ~viable].any(axis=1) | (actions == decision[index])
            actions = actions[safe]
            score = (
                part.reward[own, actions]
                + self.problem.discount * chances[safe][:, viable] @ self.values[viable]
            )
            offers.append(Offer(actions.tolist(), part.reward[own, actions], part.usage[own, actions], score))
        choice = np.array(
            [offer.actions.index(action) for offer, action in zip(offers, decision, strict=True)]
        )
        return explanation(self.problem, states, offers, choice)

    @property
    def _parts(self) -> list[TabularComponent]:
        return tabular_components(self.problem, "An exact policy")


class Exact(NamedTuple):
    """The policy is proven to earn `value` at least, and no policy more than `bound`."""

    policy: ExactCoupledPolicy
    value: float
    bound: float


def _joint_actions(problem: CoupledProblem, parts: list[TabularComponent], size_limit: int) -> Ints:
    """Those that could fit in some state, in lexical order."""
    states = math.prod(len(part.reward) for part in parts)
    shown = f"{states:,}" if states < 10**15 else f"about 10^{math.log10(states):.0f}"
    remedy = f"is past its size_limit of {size_limit:,}. Raise options={{'size_limit': ...}}, or use method 'auto'."
    if states > size_limit:
        raise TooLargeError(f"method 'exact' would list {shown} joint states, which {remedy}")
    least = [np.where(part.allowed[..., None], part.usage, np.inf).min(axis=0) for part in parts]
    room = limit_of(problem) - sum(own.min(axis=0) for own in least)
    listed = np.zeros((1, 0), np.int64)
    used = np.zeros((1, len(room)))
    for own in least:
        totals = used[:, None] + (own - own.min(axis=0))
        earlier, action = np.nonzero((totals <= room).all(axis=2))
        if len(action) * max(states, _LEAST_STATES) > size_limit:
            raise TooLargeError(
                f"method 'exact' would list {shown} joint states (counted as {_LEAST_STATES} at least) with "
                f"{len(action):,} or more joint actions, and their product {remedy}"
            )
        listed = np.column_stack([listed[earlier], action])
        used = totals[earlier, action]
    return listed


def _over_joint_states(figures: list[Floats]) -> Floats:
    """The sum of a figure of each component's state, for each joint state."""
    return reduce(lambda total, own: np.add.outer(total, own).ravel(), figures)


class _JointModel:
    def __init__(self, problem: CoupledProblem, size_limit: int) -> None:
        parts = tabular_components(problem, "method 'exact'")
        self.actions = _joint_actions(problem, parts, size_limit)
        self.sizes = [len(part.reward) for part in parts]
        self.start = reduce(np.kron, [part.weights / part.weights.sum() for part in parts])
        self._moves = []  # For each component, actions × states × next states.
        for part in parts:
            totals = np.where(part.allowed, part.transition.sum(axis=2), np.inf)
            self._moves.append(np.ascontiguousarray((part.transition / totals[..., None]).transpose(1, 0, 2)))
        # Joint actions × joint states, with -inf where the action does not exist or does not fit.
        self.rewards = np.empty((len(self.actions), len(self.start)))
        own_rewards = [np.where(part.allowed, part.reward, -np.inf) for part in parts]
        for row, joint in zip(self.rewards, self.actions, strict=True):
            row[:] = _over_joint_states([own[:, u] for own, u in zip(own_rewards, joint, strict=True)])
            for resource, limit in enumerate(limit_of(problem)):
                usage = [part.usage[:, u, resource] for part, u in zip(parts, joint, strict=True)]
                row[_over_joint_states(usage) > limit] = -np.inf
        # For each joint action, the first component in which it differs from the one before.
        self._fresh = [0, *(self.actions[1:] != self.actions[:-1]).argmax(axis=1).tolist()]

    def expected(self, values: Floats) -> Iterator[Floats]:
        """For each joint action in turn, the mean of `values` in the next period, from each joint state."""
        partial = [values]
        for joint, fresh in zip(self.actions.tolist(), self._fresh, strict=False):
            del partial[fresh + 1 :]
            for index in range(fresh, len(joint)):
                # The component in hand has the first axis. The product moves it to the last.
                table = partial[-1].reshape(self.sizes[index], -1)
                partial.append(table.T @ self._moves[index][joint[index]].T)
            yield partial[-1].ravel()

    def has_action(self) -> Flags:
        return self.rewards.max(axis=0, initial=-np.inf) > -np.inf

    def close_dead_ends(self) -> Flags:
        """Forbid the actions that may lead to a state where none fits. Returns the states that still have one."""
        viable: Flags = np.ones(len(self.start), bool)
        while not np.array_equal(left := self.has_action(), viable):
            viable = left
            for row, risk in zip(self.rewards, self.expected(np.where(viable, 0.0, 1.0)), strict=True):
                row[risk > 0] = -np.inf
        return viable


def solve_exactly(problem: CoupledProblem, limits: Limits, size_limit: int) -> Exact | None:
    """None if the limits allow no iteration. Raises `NoActionFitsError` if every policy can meet a dead end."""
    model = _JointModel(problem, size_limit)
    # In a doomed state, an action that fits now is still better than none.
    fits_now = model.has_action()
    fallback = np.where(fits_now, model.rewards.argmax(axis=0) if len(model.actions) else 0, -1)
    viable = model.close_dead_ends()
    if model.start[~viable].any():
        raise _doomed(problem, model, fits_now)
    horizon = problem.discount / (1 - problem.discount)
    values = np.zeros(len(viable))
    worth = np.empty_like(model.rewards)
    found = None
    narrowest = np.inf
    while not limits.stopped:
        for row, later in zip(worth, model.expected(problem.discount * values), strict=True):
            row[:] = later
        worth += model.rewards
        improved = np.where(viable, worth.max(axis=0), 0.0)
        change = (improved - values)[viable]
        values = improved
        low, high = horizon * change.min(), horizon * change.max()
        found = float(model.start @ values + low), float(model.start @ values + high)
        limits.record(*found)
        # The range shrinks with every iteration, until only rounding is left.
        if high - low <= _PRECISION * abs(found[0]) or high - low >= narrowest:
            break
        narrowest = high - low
    if found is None:
        return None
    if (
        high - low <= _PRECISION * np.abs(values).max()
    ):  # Beside an optimum of 0, rounding would be a gap of 100%.
        found = found[1], found[1]
    choices = np.where(viable, worth.argmax(axis=0), fallback).astype(np.int64)
    values = np.where(viable, values + low, -np.inf)
    return Exact(ExactCoupledPolicy(problem, *map(read_only, (model.actions, choices, values))), *found)


def _doomed(problem: CoupledProblem, model: _JointModel, fits_now: Flags) -> NoActionFitsError:
    # A dead end that the start itself may be in is the best example.
    dead_end = int(np.where(fits_now, -1.0, model.start).argmax())
    states: list[int] = []
    for size in reversed(model.sizes):
        dead_end, own = divmod(dead_end, size)
        states.insert(0, own)
    return NoActionFitsError(
        f"Every policy may come to a state in which no action fits. Here is one. {no_action_fits(problem, states)}"
    )
