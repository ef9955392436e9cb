"""The general weakly coupled MDP of sections 2 and 3 of Gocgun and Ghate (2011).

Components move independently and their rewards add up. They are linked only by Σ_i usage_i ≤ capacity in each
period. A value is an expected discounted reward, from a start that is drawn from each component's `weights`.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dsopt.arguments import (
    Flags,
    Floats,
    StaysReadOnly,
    as_array,
    as_matrix,
    as_number,
    as_probability,
    as_vector,
    read_only,
    require,
    require_type,
    set_fields,
)
from dsopt.errors import InputError

# The total usage may pass the capacity by this share, so that three uses of 0.1 fit into 0.3.
ALLOWANCE = 1e-11

# A tabular component's states and actions are whole numbers. A `BasisComponent`'s are whatever its user likes.
State = Any
Action = Any


@dataclass(frozen=True, eq=False, init=False)
class TabularComponent(StaysReadOnly):
    """A component given in full: `reward[x, u]`, `transition[x, u, y]` and `usage[x, u, j]` of resource j.

    `allowed[x, u]` marks the actions that exist (all by default). `weights` is the paper's β over the states
    (uniform by default). `basis[x, k]` is the k-th basis function, which only `solve_allp` needs.
    """

    reward: Floats
    transition: Floats
    usage: Floats
    allowed: Flags
    weights: Floats
    basis: Floats | None

    def __init__(
        self,
        reward: ArrayLike,
        transition: ArrayLike,
        usage: ArrayLike,
        *,
        allowed: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        basis: ArrayLike | None = None,
    ) -> None:
        reward = as_matrix("reward", reward, layout="states × actions")
        states, actions = reward.shape
        transition = as_array("transition", transition, nonnegative=True)
        usage = as_array("usage", usage)
        if transition.shape != (states, actions, states):
            raise InputError(
                f"transition has shape {transition.shape}; it must be {(states, actions, states)}."
            )
        if usage.ndim not in (2, 3) or usage.shape[:2] != reward.shape:
            raise InputError(f"usage has shape {usage.shape}; it must be ({states}, {actions}, resources).")
        given: ArrayLike = 1 if allowed is None else allowed
        exists = as_matrix("allowed", given, (states, actions), layout="states × actions") != 0
        require("the count of actions in allowed", exists.sum(axis=1), exists.any(axis=1), "1 or more")
        total = transition.sum(axis=2)
        require("the sum of transition", total, ~exists | (np.abs(total - 1) <= 1e-6), "1")
        given = 1 / states if weights is None else weights
        weights = as_vector("weights", given, states, per="state", nonnegative=True)
        require("the sum of weights", weights.sum(), abs(weights.sum() - 1) <= 1e-6, "1")
        basis = None if basis is None else as_matrix("basis", basis, layout="states × functions")
        if basis is not None and len(basis) != states:
            raise InputError(f"basis has {len(basis)} rows; it must have {states}, one per state.")
        set_fields(
            self,
            reward=reward,
            transition=transition,
            usage=usage.reshape(states, actions, -1),
            allowed=read_only(exists),
            weights=weights,
            basis=basis,
        )


@dataclass(frozen=True, eq=False, init=False)
class StateAction(StaysReadOnly):
    """One state and action of a component, and so one constraint of the ALLP.

    `basis` holds the basis functions at the state, and `next_basis` their expected values at the next one.
    """

    reward: float
    usage: Floats
    basis: Floats
    next_basis: Floats

    def __init__(self, reward: float, usage: ArrayLike, basis: ArrayLike, next_basis: ArrayLike) -> None:
        basis = _quick_vector("basis", basis, "basis function")
        set_fields(
            self,
            reward=float(reward) if _is_plain_number(reward) else as_number("reward", reward),
            usage=_quick_vector("usage", usage, "resource"),
            basis=basis,
            next_basis=_quick_vector("next_basis", next_basis, "basis function", len(basis)),
        )


def _is_plain_number(value: object) -> bool:
    return isinstance(value, float | int) and abs(value) < 1e300


def _quick_vector(name: str, value: ArrayLike, per: str, size: int | None = None) -> Floats:
    """`as_vector`, with a short cut for what is plainly right: a simulation makes millions of pairs."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.empty(0)
    plain = array.dtype.kind in "fi" and array.ndim == 1 and len(array) == (size or len(array) or 1)
    if not (plain and math.isfinite(sum(array.tolist()))):
        return as_vector(name, value, size, per=per)
    array = array.astype(np.float64)
    array.setflags(write=False)
    return array


@dataclass(frozen=True, eq=False, init=False)
class BasisComponent(StaysReadOnly):
    """A component too large to list. `basis_means` holds each basis function's mean under the state weights.

    `pricing(prices, coefficients, discount)` returns the `StateAction` that maximises

        reward - prices @ usage - coefficients @ (basis - discount * next_basis).

    The bounds hold only if that maximum is exact. `start` may list pairs to begin with.

    That is enough for `solve_allp`. To decide and simulate, give three more. `actions(state)` returns a dict from
    each action of the state to its `StateAction`. `move(state, action, random)` draws the next state with the NumPy
    generator `random`. `initial` is the state in period 0. A state must be hashable, such as a tuple.
    """

    basis_means: Floats
    pricing: Callable[[Floats, Floats, float], StateAction]
    start: Sequence[StateAction]
    actions: Callable[[State], Mapping[Action, StateAction]] | None = None
    move: Callable[[State, Action, np.random.Generator], State] | None = None
    initial: State = None

    def __init__(
        self,
        basis_means: ArrayLike,
        pricing: Callable[[Floats, Floats, float], StateAction],
        *,
        start: Sequence[StateAction] = (),
        actions: Callable[[State], Mapping[Action, StateAction]] | None = None,
        move: Callable[[State, Action, np.random.Generator], State] | None = None,
        initial: State = None,
    ) -> None:
        if not callable(pricing):
            raise InputError("pricing must be a function of (prices, coefficients, discount).")
        means = as_vector("basis_means", basis_means, per="basis function")
        if any(given is not None for given in (actions, move, initial)) and not (
            callable(actions) and callable(move) and initial is not None
        ):
            raise InputError(
                "actions, move and initial go together: a function of (state), a function of "
                "(state, action, random), and the state in period 0."
            )
        set_fields(self, basis_means=means, pricing=pricing, start=tuple(start))
        set_fields(self, actions=actions, move=move, initial=initial)


@dataclass(frozen=True, eq=False, init=False)
class CoupledProblem(StaysReadOnly):
    """Components whose total usage must stay within `capacity` in each period. Reward is maximised."""

    components: Sequence[TabularComponent | BasisComponent]
    capacity: Floats
    discount: float

    def __init__(
        self,
        components: Sequence[TabularComponent | BasisComponent],
        capacity: ArrayLike,
        *,
        discount: float = 0.85,
    ) -> None:
        if not np.iterable(components) or not (components := tuple(components)):
            raise InputError("components must be a list of one or more TabularComponent or BasisComponent.")
        capacity = as_vector("capacity", capacity, per="resource")
        for index, component in enumerate(components):
            require_type(f"components[{index}]", component, TabularComponent, BasisComponent)
            if isinstance(component, TabularComponent) and component.usage.shape[2] != len(capacity):
                raise InputError(
                    f"components[{index}] uses {component.usage.shape[2]} resources; capacity has {len(capacity)}."
                )
        discount = as_probability("discount", discount, zero=False, one=False)
        set_fields(self, components=components, capacity=capacity, discount=discount)


def limit_of(problem: CoupledProblem) -> Floats:
    """The capacity, with its allowance for rounding."""
    return problem.capacity + ALLOWANCE * np.maximum(np.abs(problem.capacity), 1e-3)


def is_tabular(problem: CoupledProblem) -> bool:
    return all(isinstance(part, TabularComponent) for part in problem.components)


def tabular_components(problem: CoupledProblem, purpose: str) -> list[TabularComponent]:
    for index, part in enumerate(problem.components):
        if not isinstance(part, TabularComponent):
            raise InputError(
                f"{purpose} needs every component to be a TabularComponent, and components[{index}] is not."
            )
    return list(problem.components)  # type: ignore[arg-type]


def require_playable(problem: CoupledProblem) -> None:
    """Refuse a problem that can be bounded but not simulated."""
    _asked.cache_clear()  # The user's functions may read values that have changed since the last call.
    for index, part in enumerate(problem.components):
        if isinstance(part, BasisComponent) and part.actions is None:
            raise InputError(
                f"components[{index}] cannot be decided or simulated: give this BasisComponent its actions, move "
                "and initial. Without them, solve_allp still gives a bound."
            )


def checked_state(problem: CoupledProblem, state: object, name: str = "state") -> list[State]:
    """One state for each component. Those of tabular components become plain integers."""
    count = len(problem.components)
    listed = state.tolist() if isinstance(state, np.ndarray) else state
    if not np.iterable(listed) or isinstance(listed, str | Mapping):
        listed = [listed] * (count if isinstance(listed, int | float | np.number) else 1)
    states = list(listed)
    if len(states) != count:
        raise InputError(f"{name} has length {len(states)}; it must have one entry per component, {count}.")
    for index, (part, own) in enumerate(zip(problem.components, states, strict=True)):
        if isinstance(part, TabularComponent):
            if not (
                isinstance(own, int | float | np.integer) and 0 <= own < len(part.reward) and own % 1 == 0
            ):
                raise InputError(
                    f"{name}[{index}] is {own}; it must be a state of components[{index}], which is a whole "
                    f"number from 0 to {len(part.reward) - 1}."
                )
            states[index] = int(own)
    return states


def as_row(entries: list[State]) -> np.ndarray:
    """An entry for each component: integers if all are, and objects otherwise."""
    if all(isinstance(entry, int | np.integer) for entry in entries):
        return np.array(entries, np.int64)
    return np.fromiter(entries, object, len(entries))


class Options(NamedTuple):
    """What a `BasisComponent` can do in one state, with a row for each action."""

    actions: list[Action]
    reward: Floats
    usage: Floats
    basis: Floats  # One row only, as it belongs to the state.
    next_basis: Floats


def options_in(problem: CoupledProblem, index: int, state: State) -> Options:
    """Ask the user's `actions`, and check the answer."""
    part = problem.components[index]
    try:
        hash(state)
    except TypeError:
        raise InputError(
            f"components[{index}] is in the state {state!r}; a state must be hashable, such as a tuple."
        ) from None
    try:
        return _asked(part, state, len(problem.capacity))
    except Exception as error:
        reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}."
        raise InputError(
            f"The actions of components[{index}] failed in the state {state!r}. {reason}"
        ) from error


@lru_cache(maxsize=4096)
def _asked(part: BasisComponent, state: Hashable, resources: int) -> Options:
    assert part.actions is not None
    answer = part.actions(state)
    pairs = list(answer.values()) if isinstance(answer, Mapping) else []
    if not pairs or not all(isinstance(pair, StateAction) for pair in pairs):
        raise InputError(
            f"It gave {answer!r}; it must give a dict from one or more actions to their StateAction."
        )
    for pair in pairs:
        if (len(pair.usage), len(pair.basis)) != (resources, len(part.basis_means)):
            raise InputError(
                f"It gave a pair with {len(pair.usage)} resources and {len(pair.basis)} basis functions; it "
                f"must have {resources} and {len(part.basis_means)}."
            )
    return Options(
        actions=list(answer),
        reward=np.array([pair.reward for pair in pairs]),
        usage=np.array([pair.usage for pair in pairs]),
        basis=pairs[0].basis,
        next_basis=np.array([pair.next_basis for pair in pairs]),
    )


class NoActionFitsError(InputError):
    """In some state, every choice of actions breaks the capacity."""


def no_action_fits(problem: CoupledProblem, states: Sequence[State]) -> NoActionFitsError:
    """The error for such a state. It names the components that ask for most."""
    least = np.array(
        [
            part.usage[own, part.allowed[own]].min(axis=0)
            if isinstance(part, TabularComponent)
            else options_in(problem, index, own).usage.min(axis=0)
            for index, (part, own) in enumerate(zip(problem.components, states, strict=True))
        ]
    )
    shown = f"the state {list(states)}" if len(states) <= 12 else f"a state of the {len(states):,} components"
    excess = least.sum(axis=0) - limit_of(problem)
    resource = int(excess.argmax())
    if excess[resource] > 0:
        needs = ", ".join(
            f"components[{index}] needs at least {least[index, resource]:g} in its state {states[index]!r}"
            for index in np.argsort(-least[:, resource], kind="stable")[:3]
            if least[index, resource] > 0 or index == least[:, resource].argmax()
        )
        cause = (
            f"Resource {resource} has a capacity of {problem.capacity[resource]:g}, and the least that can be used "
            f"is {least[:, resource].sum():g}: {needs}."
        )
    else:
        cause = f"Each resource alone would suffice, but the {len(states):,} components cannot keep within all at once."
    return NoActionFitsError(
        f"No choice of actions fits the capacity in {shown}. {cause} Add capacity, or give each state an action "
        "that uses nothing."
    )
