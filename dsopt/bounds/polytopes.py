"""Paths through a project and matchings of a square, as 0-1 points with a compact hull.

Both give the hull's independent equations `rows`, and can

- find the `best` point for some gains;
- `repair` a positive vector that is nearly in the hull, so that it is in it;
- say whether a set of entries is `exclusive`: no point has two of them;
- `count` their points, list them as `points`, and describe them `as_set`.
"""

import itertools
import math
from collections.abc import Hashable, Iterable
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np
import scipy.sparse as sp

from dsopt.arguments import Floats, Ints, require_size
from dsopt.bounds.feasible_set import FeasibleSet
from dsopt.errors import InputError

MOST_COSTS = 50_000
# An activity's tail and head events.
Arc = tuple[Hashable, Hashable]
ArcsLike = Iterable[Iterable[Hashable]]


def _read_arcs(arcs: ArcsLike) -> tuple[Arc, ...]:
    if isinstance(arcs, str) or not isinstance(arcs, Iterable):
        raise InputError(f"arcs is a {type(arcs).__name__}; it must be a list of (tail, head) pairs.")
    pairs = []
    for number, arc in enumerate(arcs.tolist() if isinstance(arcs, np.ndarray) else arcs):
        pair = tuple(arc) if isinstance(arc, Iterable) and not isinstance(arc, str) else ()
        if len(pair) != 2 or not all(isinstance(node, Hashable) and node == node for node in pair):
            raise InputError(
                f"arcs[{number}] is {arc!r}; it must be a (tail, head) pair of names or numbers."
            )
        pairs.append((pair[0], pair[1]))
        require_size("The number of arcs read so far", len(pairs), MOST_COSTS)
    if not pairs:
        raise InputError("arcs is empty; it must hold a (tail, head) pair for each activity.")
    return tuple(pairs)


class Paths:
    """Paths from an event with no arc in to one with no arc out. Those are merged into node 0 and the last."""

    structure = "activities of which no two lie on one path, such as those that end at one event"

    def __init__(self, arcs: ArcsLike) -> None:
        self.arcs = _read_arcs(arcs)
        sorter: TopologicalSorter[Hashable] = TopologicalSorter()
        for tail, head in self.arcs:
            sorter.add(head, tail)
        try:
            events = list(sorter.static_order())
        except CycleError as error:
            cycle = " → ".join(map(repr, error.args[1]))
            raise InputError(f"arcs has the cycle {cycle}; a project must be acyclic.") from None
        inner = {tail for tail, _ in self.arcs} & {head for _, head in self.arcs}
        self.node = {
            event: k for k, event in enumerate((event for event in events if event in inner), start=1)
        }
        self.size = len(self.arcs)
        self.end = len(inner) + 1
        self.tails = np.array([self.node.get(tail, 0) for tail, _ in self.arcs])
        self.heads = np.array([self.node.get(head, self.end) for _, head in self.arcs])
        # (arc, tail, head), each after all that lead to it.
        self._steps = [(int(a), int(self.tails[a]), int(self.heads[a])) for a in np.argsort(self.tails)]
        self._reach = [1 << node for node in range(self.end + 1)]
        for _, tail, head in reversed(self._steps):
            self._reach[tail] |= self._reach[head]

    @property
    def rows(self) -> sp.csr_array:
        places = np.append(self.tails, self.heads), np.tile(np.arange(self.size), 2)
        return sp.csr_array((np.repeat([1.0, -1.0], self.size), places))[:-1]

    def best(self, gains: Floats) -> Floats:
        gain = gains.tolist()
        longest = [0.0] + [-math.inf] * self.end
        via = [0] * (self.end + 1)
        for arc, tail, head in self._steps:
            if longest[tail] + gain[arc] > longest[head]:
                longest[head] = longest[tail] + gain[arc]
                via[head] = arc
        path = np.zeros(self.size)
        node = self.end
        while node:
            path[via[node]] = 1.0
            node = self.tails[via[node]]
        return path

    def repair(self, rough: Floats) -> Floats:
        flow = rough / np.bincount(self.tails, rough)[self.tails]
        mass = np.eye(1, self.end + 1)[0]
        for arc, tail, head in self._steps:
            flow[arc] *= mass[tail]
            mass[head] += flow[arc]
        return flow

    def exclusive(self, entries: Ints) -> bool:
        later = 0
        for head in self.heads[entries]:
            later |= self._reach[head]
        return not any(later >> tail & 1 for tail in self.tails[entries].tolist())

    def as_set(self) -> FeasibleSet:
        leaving = np.eye(1, self.end)[0]
        return FeasibleSet(self.rows, low=leaving, high=leaving)

    def count(self) -> int:
        ways = [1] + [0] * self.end
        for _, tail, head in self._steps:
            ways[head] += ways[tail]
        return ways[-1]

    def points(self) -> Floats:
        partial: list[list[tuple[int, ...]]] = [[()], *([] for _ in range(self.end))]
        for arc, tail, head in self._steps:
            partial[head] += [(*path, arc) for path in partial[tail]]
        return np.array([np.bincount(path, minlength=self.size) for path in partial[-1]], dtype=np.float64)


class Matchings:
    """Permutation matrices, row by row."""

    structure = "entries of one row or of one column"

    def __init__(self, side: int) -> None:
        self.side = side
        self.size = side * side

    @property
    def rows(self) -> sp.csr_array:
        return self._lines()[:-1]

    def _lines(self) -> sp.csr_array:
        """The sum of each row of the square, and then of each column."""
        each = sp.eye_array(self.side)
        total = np.ones((1, self.side))
        return sp.csr_array(sp.vstack([sp.kron(each, total), sp.kron(total, each)]))

    def best(self, gains: Floats) -> Floats:
        from scipy.optimize import linear_sum_assignment

        _, columns = linear_sum_assignment(gains.reshape(self.side, self.side), maximize=True)
        return np.eye(self.side)[columns].ravel()

    def repair(self, rough: Floats) -> Floats:
        """Scale down the lines that are too full, and spread what is missing over the others."""
        square = rough.reshape(self.side, self.side)
        square = square / np.maximum(square.sum(axis=1, keepdims=True), 1.0)
        square = square / np.maximum(square.sum(axis=0), 1.0)
        down, across = (np.maximum(1 - square.sum(axis=axis), 0.0) for axis in (1, 0))
        return (square + np.outer(down, across) / (down.sum() or 1.0)).ravel()

    def exclusive(self, entries: Ints) -> bool:
        return any(np.ptp(line) == 0 for line in np.divmod(entries, self.side))

    def as_set(self) -> FeasibleSet:
        return FeasibleSet(self._lines(), low=1, high=1)

    def count(self) -> int:
        return math.factorial(self.side)

    def points(self) -> Floats:
        return np.eye(self.side)[list(itertools.permutations(range(self.side)))].reshape(-1, self.size)


class Listed:
    """Points that a user has listed one by one. Their hull is not known."""

    def __init__(self, table: Floats) -> None:
        self.table = table
        self.size = table.shape[1]

    def best(self, gains: Floats) -> Floats:
        return self.table[(self.table @ gains).argmax()]

    def count(self) -> int:
        return len(self.distinct)

    @cached_property
    def distinct(self) -> Floats:
        return np.unique(self.table, axis=0)


Polytope = Paths | Matchings
