"""The sets of servers that are worth opening, cheapest first."""

import heapq
from collections.abc import Iterator

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.multiserver.scaled_day import ScaledDay, joint_allowance, kept_maximum, pair_prices

_MOST_RELEASES = 8


def _merits(day: ScaledDay) -> Floats:
    """A row per server of everything about it but its cost, signed so that less is better."""
    return np.column_stack([-day.capacity, -day.allowance[day.group], day.overtime_cost, pair_prices(day)])


def twin_labels(day: ScaledDay) -> Ints:
    """Equal for servers that, once open, can be exchanged."""
    return np.unique(_merits(day), axis=0, return_inverse=True)[1].ravel().astype(np.int64)


def server_sets(day: ScaledDay) -> Iterator[tuple[float, Ints]]:
    """Sets with their cost. A server is opened only with all those that are no worse in any respect."""
    traits = np.column_stack([day.cost, _merits(day)])
    order = np.lexsort(traits.T[::-1])
    traits = traits[order]
    cost = day.cost[order].tolist()
    betters = [set(np.flatnonzero((traits[:k] <= traits[k]).all(axis=1)).tolist()) for k in range(len(order))]
    queue: list[tuple[float, tuple[int, ...]]] = []

    def push(held: tuple[int, ...], after: int) -> None:
        added = next((k for k in range(after + 1, len(order)) if betters[k].issubset(held)), None)
        if added is not None and len(held) < len(day.mean) + len(free):
            heapq.heappush(queue, (sum(cost[k] for k in held) + cost[added], (*held, added)))

    # A free server may as well be in every set, since it need not be used.
    free = tuple(range(cost.count(0.0))) if cost.count(0.0) <= len(day.mean) else ()
    if free:
        yield 0.0, order[list(free)]
    push(free, len(free) - 1)
    while queue:
        total, held = heapq.heappop(queue)
        push(held, held[-1])
        push(held[:-1], held[-1])
        yield total, order[list(held)]


def release_times(day: ScaledDay) -> Floats:
    """A few of the times at which windows open, in order, with the first and the last."""
    releases = np.unique(day.earliest)
    return releases[np.unique(np.linspace(0, len(releases) - 1, _MOST_RELEASES).astype(int))]


def hours_needed(day: ScaledDay) -> tuple[Floats, Floats]:
    """Rows and floors with rows @ opened ≥ floors: the work that comes after a time must fit after it."""
    releases = release_times(day)
    allowance = joint_allowance(day)
    work = [
        kept_maximum(day.durations[day.earliest >= t].sum(axis=0), day.weights, allowance) for t in releases
    ]
    return (day.deadline - releases[:, None]).clip(0), np.maximum(work, 0.0)


def no_roomier(first: Floats, second: Floats) -> bool:
    """Whether each of the first capacities, sorted downwards, has its own match among the second."""
    return len(first) <= len(second) and bool(np.all(first <= second[: len(first)]))
