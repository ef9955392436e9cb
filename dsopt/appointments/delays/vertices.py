"""Search all 2ⁿ vertices of the day's linear program for those at which a quadratic is largest.

A vertex is coded by its busy flags: bit i says that job i delays the next person. Counting upwards changes few
bits at a time, and job i's entry depends only on the higher bits, so a vertex costs O(1) on average.
"""

from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.solvers.compiled import kernel
from dsopt.solvers.limits import Limits

_CHUNK = 1 << 23
# The best vertex is kept for each pattern of this many flags at the start, middle and end of the day.
_WINDOW = 7


class _Latest(NamedTuple):
    """Row i is the latest vertex whose lowest busy job is i, and row n the idle day.

    It has the quadratic's `values` and `slopes` there, and in `prices` its own entry of x.
    """

    values: Floats
    slopes: Floats
    prices: Floats


class _Best(NamedTuple):
    """For the window that begins at each of `starts`, and each pattern of flags in it: the best value and its code."""

    starts: Ints
    values: Floats
    codes: Ints


def vertices_of(delay: Floats, codes: Ints) -> Floats:
    """A row for each code."""
    x = np.zeros((len(codes), len(delay) + 1))
    for job in reversed(range(len(delay))):
        x[:, job] = (codes >> job & 1) * (x[:, job + 1] + delay[job])
    return x[:, :-1]


def first_vertices(delay: Floats) -> Floats:
    """The days with at most one busy period. They span all vertices, so generation can start from them."""
    first, last = np.triu_indices(len(delay) + 1)
    return np.unique(vertices_of(delay, (1 << last) - (1 << first)), axis=0)


def best_vertices(delay: Floats, linear: Floats, quadratic: Floats, limits: Limits) -> Floats | None:
    """Varied vertices with a large linear'x + x'·quadratic·x, the largest among them. None if stopped first.

    `quadratic` is symmetric. The first few million vertices are searched whatever the limits.
    """
    size = len(delay)
    if size <= _WINDOW:
        return vertices_of(delay, np.arange(1 << size))
    latest = _Latest(values=np.zeros(size + 1), slopes=np.zeros((size + 1, size)), prices=np.zeros(size + 1))
    latest.slopes[size] = linear
    best = _Best(
        starts=np.array([0, (size - _WINDOW) // 2, size - _WINDOW]),
        values=np.full((3, 1 << _WINDOW), -np.inf),
        codes=np.zeros((3, 1 << _WINDOW), dtype=np.int64),
    )
    best.values[:, 0] = 0.0
    # Writable copies in one layout, so that the kernel is compiled only once.
    delay = np.array(delay)
    quadratic = np.array(quadratic, order="C")
    for first in range(1, 1 << size, _CHUNK):
        if first > 1 and limits.stopped:
            return None
        _scan(first, min(first + _CHUNK, 1 << size), delay, quadratic, latest, best)
    return vertices_of(delay, np.unique(best.codes))


@kernel
def _scan(first: int, last: int, delay: Floats, quadratic: Floats, latest: _Latest, best: _Best) -> None:
    """Score the codes from `first` up to `last`. Each is its `parent` vertex with one more busy job."""
    values, slopes, prices = latest
    size = len(delay)
    mask = (1 << _WINDOW) - 1
    for code in range(first, last):
        job = 0
        while not code >> job & 1:
            job += 1
        parent = job + 1
        while parent < size and not code >> parent & 1:
            parent += 1
        price = delay[job] + (prices[parent] if parent == job + 1 else 0.0)
        value = values[parent] + price * (slopes[parent, job] + price * quadratic[job, job])
        prices[job] = price
        values[job] = value
        for earlier in range(job):
            slopes[job, earlier] = slopes[parent, earlier] + 2 * price * quadratic[job, earlier]
        for window in range(3):
            pattern = code >> best.starts[window] & mask
            if value > best.values[window, pattern]:
                best.values[window, pattern] = value
                best.codes[window, pattern] = code
