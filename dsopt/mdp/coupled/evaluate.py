"""The plain evaluator for a `CoupledProblem`: the components followed step by step, with each decision checked.

It takes any function from a state to a decision, and shares no code with the methods or with the compiled
simulator, so it can catch their mistakes.
"""

import itertools
import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats
from dsopt.errors import InputError
from dsopt.mdp.coupled.problem import (
    Action,
    BasisComponent,
    CoupledProblem,
    State,
    TabularComponent,
    as_row,
    limit_of,
    options_in,
)
from dsopt.mdp.evaluate import InvalidDecisionError
from dsopt.mdp.randomness import stirred, uniform

Decide = Callable[[np.ndarray], object]
# A policy is valued exactly only if its chain has at most this many states, and transitions.
_MOST_STATES = 5000
_MOST_TRANSITIONS = 1_000_000


class Step(NamedTuple):
    """One period."""

    states: list[State]
    actions: list[Action]
    reward: float
    usage: Floats


def _drawn(chances: Floats, number: float) -> int:
    (possible,) = chances.nonzero()
    sums = (chances[possible] / chances.sum()).cumsum().tolist()
    return int(possible[min(bisect_right(sums, number), len(sums) - 1)])


def drawn_start(problem: CoupledProblem, stream: int, run: int) -> list[State]:
    key = stirred(stream, run, 0)
    return [
        _drawn(part.weights, uniform(key, index)) if isinstance(part, TabularComponent) else part.initial
        for index, part in enumerate(problem.components)
    ]


def likeliest_start(problem: CoupledProblem) -> list[State]:
    return [
        int(part.weights.argmax()) if isinstance(part, TabularComponent) else part.initial
        for part in problem.components
    ]


def _moved(part: BasisComponent, index: int, state: State, action: Action, key: int) -> State:
    assert part.move is not None
    try:
        return part.move(state, action, np.random.default_rng(stirred(key, index)))
    except Exception as error:
        raise InputError(
            f"The move of components[{index}] failed in the state {state!r} with the action {action!r}. "
            f"{type(error).__name__}: {error}."
        ) from error


def steps(
    problem: CoupledProblem, decide: Decide, stream: int, run: int, periods: int, start: list[State] | None
) -> Iterator[Step]:
    """Each period of one run, from `start` or else from a state drawn from the weights."""
    states = drawn_start(problem, stream, run) if start is None else start
    for period in range(periods):
        step = checked_step(problem, states, decide(as_row(states)))
        yield step
        key = stirred(stream, run, period + 1)
        states = [
            _drawn(part.transition[state, action], uniform(key, index))
            if isinstance(part, TabularComponent)
            else _moved(part, index, state, action, key)
            for index, (part, state, action) in enumerate(
                zip(problem.components, states, step.actions, strict=True)
            )
        ]


def _own_action(
    problem: CoupledProblem, index: int, state: State, given: object
) -> tuple[Action, float, Floats]:
    """A component's action in its own form, with its reward and usage."""
    part = problem.components[index]
    if isinstance(part, TabularComponent):
        actions = part.allowed[state].nonzero()[0].tolist()
        if isinstance(given, int | float | np.number | np.bool_) and given in actions:
            action = int(given)
            return action, part.reward[state, action], part.usage[state, action]
    else:
        options = options_in(problem, index, state)
        actions = options.actions
        given = tuple(given) if isinstance(given, list | np.ndarray) else given
        if given in actions:
            place = actions.index(given)
            return actions[place], options.reward[place], options.usage[place]
    listed = ", ".join(map(repr, actions[:10])) + (", ..." if len(actions) > 10 else "")
    raise InvalidDecisionError(
        f"policy gave components[{index}] the action {given!r} in its state {state!r}; it must be one of {listed}."
    )


def usage_by_component(problem: CoupledProblem, states: list[State], actions: list[Action]) -> Floats:
    """Components × resources."""
    taken = enumerate(zip(states, actions, strict=True))
    return np.array([_own_action(problem, index, state, action)[2] for index, (state, action) in taken])


def checked_step(problem: CoupledProblem, states: list[State], decision: object) -> Step:
    given = decision.tolist() if isinstance(decision, np.ndarray) else decision
    if not isinstance(given, list | tuple) or len(given) != len(states):
        raise InvalidDecisionError(
            f"policy decided {decision!r}; it must give a list of {len(states)} actions, one per component."
        )
    actions, rewards, usages = zip(
        *(_own_action(problem, index, states[index], given[index]) for index in range(len(states))),
        strict=True,
    )
    used = np.array(usages)
    total = used.sum(axis=0)
    # Twice the allowance, as a policy may have added up in another order.
    over = total > 2 * limit_of(problem) - problem.capacity
    if over.any():
        resource = int(over.argmax())
        index = int(used[:, resource].argmax())
        raise InvalidDecisionError(
            f"policy uses {total[resource]:g} of resource {resource}, against a capacity of "
            f"{problem.capacity[resource]:g}. The largest part, {used[index, resource]:g}, is the action "
            f"{actions[index]!r} of components[{index}] in its state {states[index]!r}."
        )
    return Step(states, list(actions), float(sum(rewards)), total)


def _outcomes(rows: list[Floats]) -> Iterator[tuple[tuple[int, ...], float]]:
    """Each joint state that independent draws from these rows can give, and its chance."""
    possible = [
        [(state, chance) for state, chance in enumerate((row / row.sum()).tolist()) if chance] for row in rows
    ]
    for outcome in itertools.product(*possible):
        states, chances = zip(*outcome, strict=True)
        yield states, math.prod(chances)


def exact_value(problem: CoupledProblem, parts: list[TabularComponent], decide: Decide) -> float | None:
    """The value from the policy's Markov chain on the states that it can reach, or None if that is too large."""
    import scipy.sparse as sp

    if math.prod(len(part.reward) for part in parts) > _MOST_STATES:
        return None
    start = dict(_outcomes([part.weights for part in parts]))
    reached = list(start)
    places = {states: place for place, states in enumerate(reached)}
    rewards = []
    moves = defaultdict[tuple[int, int], float](float)
    for place, states in enumerate(reached):  # The list grows meanwhile.
        step = checked_step(problem, list(states), decide(np.array(states)))
        rewards.append(step.reward)
        rows = [part.transition[x, u] for part, x, u in zip(parts, states, step.actions, strict=True)]
        for following, chance in _outcomes(rows):
            if following not in places:
                places[following] = len(reached)
                reached.append(following)
            moves[place, places[following]] = chance
        if len(moves) > _MOST_TRANSITIONS:
            return None
    chain = sp.csc_array((list(moves.values()), tuple(zip(*moves, strict=True))), shape=(len(reached),) * 2)
    values = sp.linalg.spsolve(
        sp.eye(len(reached), format="csc") - problem.discount * chain, np.array(rewards)
    )
    return float(np.dot(list(start.values()), values[: len(start)]))
