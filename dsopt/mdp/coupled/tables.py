"""A problem's tabular components in flat arrays, as the methods and the compiled kernels take them.

A *pair* is a state with one of its allowed actions. States and pairs are numbered straight through all components.
A component that occurs several times (the same object) is laid out once, and its copies share those numbers.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from dsopt.arguments import Flags, Floats, Ints
from dsopt.mdp.coupled.problem import CoupledProblem, TabularComponent, tabular_components

if TYPE_CHECKING:
    import scipy.sparse as sp


class Tables(NamedTuple):
    """Each `first_*` has one more entry than there are things, so that k's run from `first[k]` to `first[k + 1]`."""

    table: Ints  # For each component, which of the distinct ones it is.
    first_state: Ints  # For each distinct component.
    first_pair: Ints  # For each state.
    first_move: Ints  # For each pair. A move is a next state that has some chance.
    weights: Floats  # For each state, the chance that one copy starts in it.
    copies: Floats  # For each state, how many components share it.
    state: Ints  # For each pair.
    action: Ints  # For each pair.
    reward: Floats  # For each pair.
    usage: Floats  # Pairs × resources.
    target: Ints  # For each move, the next state.
    chance: Floats  # For each move.


_LAID_OUT: WeakKeyDictionary[CoupledProblem, Tables] = WeakKeyDictionary()


def distinct(components: Sequence[TabularComponent]) -> tuple[list[TabularComponent], Ints]:
    """The different objects among the components, and each component's place in that list."""
    unique = {id(component): component for component in components}
    places = {key: place for place, key in enumerate(unique)}
    return list(unique.values()), np.array([places[id(component)] for component in components], np.int64)


def tables_of(problem: CoupledProblem) -> Tables:
    if problem not in _LAID_OUT:
        _LAID_OUT[problem] = _lay_out(tabular_components(problem, "This"))
    return _LAID_OUT[problem]


def _firsts(counts: Sequence[int] | Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def _lay_out(components: Sequence[TabularComponent]) -> Tables:
    parts, table = distinct(components)
    sizes = [len(part.reward) for part in parts]
    first_state = _firsts(sizes)
    moves = []
    targets = []
    chances = []
    for part, first in zip(parts, first_state, strict=False):
        rows = part.transition[part.allowed]
        possible = rows > 0
        moves.append(possible.sum(axis=1))
        targets.append(first + np.nonzero(possible)[1])
        chances.append((rows / rows.sum(axis=1, keepdims=True))[possible])
    actions_in_state = np.concatenate([part.allowed.sum(axis=1) for part in parts])
    return Tables(
        table=table,
        first_state=first_state,
        first_pair=_firsts(actions_in_state),
        first_move=_firsts(np.concatenate(moves)),
        weights=np.concatenate([part.weights / part.weights.sum() for part in parts]),
        copies=np.repeat(np.bincount(table), sizes).astype(float),
        state=np.repeat(np.arange(first_state[-1], dtype=np.int64), actions_in_state),
        action=np.concatenate([np.nonzero(part.allowed)[1] for part in parts]).astype(np.int64),
        reward=np.concatenate([part.reward[part.allowed] for part in parts]),
        usage=np.concatenate([part.usage[part.allowed] for part in parts]),
        target=np.concatenate(targets).astype(np.int64),
        chance=np.concatenate(chances),
    )


def transitions(tables: Tables) -> "sp.csr_array":
    """Pairs × states: the chance of each next state."""
    import scipy.sparse as sp

    shape = (len(tables.reward), len(tables.weights))
    return sp.csr_array((tables.chance, tables.target, tables.first_move), shape=shape)


def flat_values(tables: Tables, values: Sequence[Floats]) -> Floats:
    """A figure for each state, from a vector for each component."""
    return np.concatenate([values[index] for index in np.unique(tables.table, return_index=True)[1]])


def score_tables(problem: CoupledProblem, scores: Floats) -> list[Floats]:
    """A table of states × actions for each component, from a figure for each pair."""
    tables = tables_of(problem)
    parts, _ = distinct(tabular_components(problem, "This"))
    ends = tables.first_pair[tables.first_state[1:-1]]
    filled = []
    for part, own in zip(parts, np.split(scores, ends), strict=True):
        filled.append(np.zeros(part.reward.shape))
        filled[-1][part.allowed] = own
    return [filled[place] for place in tables.table]


def could_fit(tables: Tables, limit: Floats) -> Flags:
    """For each pair, False if it breaks the limit whatever the others do. A state keeps all if it would keep none."""
    first_pairs = tables.first_pair[tables.first_state]
    least = np.minimum.reduceat(tables.usage, first_pairs[:-1])
    others = np.repeat(least[tables.table].sum(axis=0) - least, np.diff(first_pairs), axis=0)
    fits = (tables.usage + others <= limit).all(axis=1)
    return fits | ~np.logical_or.reduceat(fits, tables.first_pair[:-1])[tables.state]
