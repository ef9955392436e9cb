"""Every set of jobs that fits one server and is worth at least a target, by depth-first search.

Adding a job can lower a load, so a branch is cut only if a linear underestimate of the load shows, by a
fractional knapsack, that no completion reaches the target. With S chosen and A still to add, there are two:

- the tangent at S:  std(S ∪ A) ≥ std(S) + cov(S, A) / std(S);
- var(S ∪ A) ≥ var(S) + 2 cov(S, A) + the sure variances of A, under a chord of the square root.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dsopt.allocation.packing.servers import Servers
from dsopt.arguments import Floats, Ints
from dsopt.solvers.compiled import LEAN, kernel_with

_FOUND = 0
_PAUSED = 1
_DONE = 2
# Nodes times jobs between two returns to Python: a few milliseconds.
_STRIDE = 300_000


class _Items(NamedTuple):
    """The jobs on offer, by their place in the order of the search. `cov` alone is indexed by job.

    `sure` is the variance that a job adds whatever else is added. `worth_from` sums the prices from a place on.
    `next_kind` is the next place that holds no twin. `weights` is room for `_hopeless` to work in.
    """

    jobs: Ints
    cov: Floats
    means: Floats
    prices: Floats
    sure: Floats
    worth_from: Floats
    next_kind: Ints
    weights: Floats


class _Stack(NamedTuple):
    """Entry d is about the first d `places` chosen: their totals, and each later job's covariance with them."""

    places: Ints
    mean: Floats
    variance: Floats
    price: Floats
    cross: Floats


@kernel_with(fastmath={"reassoc", "nsz"}, error_model="numpy")
def _lightest(weights: Floats, prices: Floats, first: int, need: float, enough: float) -> float:
    """A limit on the weight of entries from `first` on whose prices reach `need`. It stops above `enough`."""
    best = -np.inf
    low = -1.0
    high = np.inf
    for pivot in range(first - 1, len(weights)):
        rate = 0.0
        if pivot >= first:
            if not low * prices[pivot] < weights[pivot] < high * prices[pivot]:
                continue
            rate = weights[pivot] / prices[pivot]
        value = rate * need
        reached = 0.0
        for place in range(np.uint64(first), np.uint64(len(weights))):
            net = weights[place] - rate * prices[place]
            value += net if net < 0 else 0.0
            reached += prices[place] if net < 0 else 0.0
        best = max(best, value)
        if best > enough or (rate == 0 and reached >= need):
            break
        if reached >= need:
            high = rate
        else:
            low = rate
    return best


@kernel_with(**LEAN)
def _hopeless(
    items: _Items, cross: Floats, first: int, kappa: float, room: float, variance: float, need: float
) -> bool:
    """Whether no jobs from `first` on are worth `need` and fit. `room` is net of the mean so far."""
    means = items.means
    prices = items.prices
    sure = items.sure
    weights = items.weights
    std = math.sqrt(variance) if variance > 1e-12 * room * room else 0.0
    slope = kappa / std if std > 0 else 0.0
    for place in range(first, len(means)):
        weights[place] = means[place] + slope * cross[place]
    if _lightest(weights, prices, first, need, room - kappa * std) > room - kappa * std:
        return True
    if kappa == 0 or sure[first] == 0:
        return False
    most = (room - _lightest(means, prices, first, need, np.inf)) / kappa
    for place in range(first, len(means)):
        weights[place] = 2 * cross[place] + sure[place]
    least = math.sqrt(max(variance + _lightest(weights, prices, first, need, np.inf), 0.0))
    if least >= most:
        return least > most
    slope = kappa / (least + most)
    for place in range(first, len(means)):
        weights[place] = means[place] + slope * weights[place]
    left = room - kappa * least - slope * (variance - least * least)
    return _lightest(weights, prices, first, need, left) > left


@kernel_with(**LEAN)
def _walk(
    items: _Items, stack: _Stack, kappa: float, room: float, target: float, depth: int, place: int
) -> tuple[int, int, int]:
    """With `depth` jobs chosen, go on from `place` to the next set. Returns the ending, and the new depth and place."""
    size = len(items.jobs)
    for _ in range(_STRIDE // (size + 1)):
        mean = stack.mean[depth]
        variance = stack.variance[depth]
        price = stack.price[depth]
        if (
            place == size
            or price + items.worth_from[place] < target
            or _hopeless(items, stack.cross[depth], place, kappa, room - mean, variance, target - price)
        ):
            if depth == 0:
                return _DONE, depth, place
            depth -= 1
            place = items.next_kind[stack.places[depth]]
            continue
        row = items.cov[items.jobs[place]]
        mean += items.means[place]
        price += items.prices[place]
        variance += 2 * stack.cross[depth, place] + row[items.jobs[place]]
        for later in range(place + 1, size):
            stack.cross[depth + 1, later] = stack.cross[depth, later] + row[items.jobs[later]]
        stack.places[depth] = place
        depth += 1
        place += 1
        stack.mean[depth] = mean
        stack.variance[depth] = variance
        stack.price[depth] = price
        if price >= target and mean + kappa * math.sqrt(max(variance, 0.0)) <= room:
            return _FOUND, depth, place
    return _PAUSED, depth, place


def dear_sets(
    servers: Servers, server: int, jobs: Ints, prices: Floats, target: float, *, rising: bool = False
) -> Iterator[Ints | None]:
    """The non-empty sets of `jobs` that fit `loose_room` and whose prices reach `target`; None marks a pause.

    Prices are not negative. Of twins that are next to each other in `jobs`, which must have one price, the first
    are taken first. With `rising`, each set is dearer than the last by more than a millionth.
    """
    jobs = jobs[servers.eligible[server, jobs]]
    size = len(jobs)
    moments = servers.moments[server]
    twins = servers.twins[jobs]
    ends = np.append(np.flatnonzero(twins[1:] != twins[:-1]) + 1, size)
    items = _Items(
        jobs=jobs,
        cov=servers.covs[moments],
        means=servers.means[moments, jobs],
        prices=prices[jobs],
        sure=servers.sure_variances[moments, jobs],
        worth_from=prices[jobs][::-1].cumsum()[::-1].copy(),
        next_kind=ends[np.searchsorted(ends[:-1], np.arange(size), side="right")],
        weights=np.empty(size),
    )
    mean, variance, price = np.zeros((3, size + 1))
    stack = _Stack(np.zeros(size, dtype=np.int64), mean, variance, price, np.zeros((size + 1, size)))
    kappa = servers.kappa[server]
    room = servers.loose_room[server]
    depth = place = 0
    while True:
        ending, depth, place = _walk(items, stack, kappa, room, target, depth, place)
        if ending == _DONE:
            return
        chosen = jobs[stack.places[:depth]] if ending == _FOUND else None
        if rising and chosen is not None:
            target = float(prices[chosen].sum()) * (1 + 1e-6)
        yield chosen
