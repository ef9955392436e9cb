"""Simulate many staffings in one pass, in 32-bit integers, for proven lower bounds on their measures.

Event times never fall when an arrival or a service grows. So a run with every time rounded down to a grid, and
cut off at a ceiling, is nowhere later than the true one: if it misses a limit, so does the true run.

The recursion is that of `recursion.py`, with each stage one further tick behind the one before. Within a tick
the stages then do not depend on each other, and every step is a plain loop over all (stage, staffing) pairs,
which the compiler turns into vector instructions.
"""

from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from dsopt.arguments import Floats, Ints
from dsopt.queueing.line import Line, paths_of
from dsopt.solvers.compiled import LEAN, kernel_with

# Times are cut off here, so that a start plus a service still fits in 32 bits.
_CEILING = 2**30 - 1
# Stands in for the finish of a server that a staffing does not have. It is later than any real one.
_EMPTY = 2**31 - 1
# Pairs of stage and staffing in a pass. Their state then fits the fastest cache.
PAIRS = 256
# A larger buffer counts as unlimited, which keeps the history short and the result a lower bound.
_DEEPEST = 1000

# Values of `_Layout.shared_buffer` that are no size. Buffers of 0 count as mixed, since they block within a tick.
_UNLIMITED, _MIXED = -1, 0
_CACHE_LINE = 64

_Times = NDArray[np.int32]
_Whole = TypeVar("_Whole", np.int32, np.int64)


class _Layout(NamedTuple):
    """The staffings of one pass. Pair p is stage p // lanes of staffing p % lanes."""

    first: NDArray[np.uint64]  # The service of pair p at tick t is services[first[p] + t].
    buffers: Ints  # The places after each pair, but for the last stage.
    shared_buffer: int  # The size that all buffers have, which allows a faster loop.
    final: Ints  # The tick at which each lane releases its last job.
    ticks: int


class _Registers(NamedTuple):
    """The working arrays of one pass."""

    finishes: _Times  # The pending finishes in order: a run of `PAIRS` entries for each server.
    released: _Times  # The next arrival in each lane, then each pair's latest release.
    history: _Times  # A ring of earlier releases, for blocking.
    finish: _Times  # Of the service that each pair begins at this tick,
    length: _Times  # and its length.
    sums: Ints  # Result: the sum of each pair's releases.
    last: Ints  # Result: each lane's release at its final tick.


class Lanes:
    """A line on an integer grid of spacing `grain`. `count` staffings share a pass.

    `system_time` is a typical one. It only sets how far past the last arrival the grid reaches.
    """

    def __init__(self, line: Line, upper: Ints, system_time: float) -> None:
        arrivals, services = paths_of(line)
        arrivals = arrivals - arrivals[:, :1]
        horizon = 2 * arrivals.max() + 16 * system_time + 2 * services.max(axis=(0, 2)).sum()
        self.grain = float(horizon) / _CEILING or 1.0
        self.count = PAIRS // line.stages
        self._jobs = line.jobs
        self._arrivals = (arrivals / self.grain).astype(np.int32)
        self._mean_arrival = float(arrivals.mean())
        # Jobs of no length lead each stage's services, for the ticks before its first real one.
        self._margin = int(np.minimum(upper, line.jobs).sum())
        self._row = self._margin + line.jobs
        self._services = np.zeros((line.replicates, line.stages * self._row + self._margin), np.int32)
        for stage in range(line.stages):
            end = (stage + 1) * self._row
            self._services[:, end - line.jobs : end] = services[:, stage] / self.grain

    def lower_bounds(self, servers: Ints, buffers: Floats) -> Floats:
        """For each row of `servers` and `buffers`, at most the mean of `evaluate.measures`."""
        servers = np.minimum(servers, self._jobs).T
        stages, lanes = servers.shape
        lag = np.cumsum(servers, axis=0)
        first = np.arange(stages)[:, None] * self._row + self._margin - (lag - servers)
        places = np.where(buffers.T <= _DEEPEST, buffers.T, _UNLIMITED).astype(np.int64).ravel()
        ticks = self._jobs + int(lag.max()) - 1
        final = self._jobs + lag[-1] - 2
        shared = int(places[0]) if len(places) and np.ptp(places) == 0 else _MIXED
        layout = _Layout(first.ravel().astype(np.uint64), places, shared, final, ticks)
        after_last_job = ticks - self._jobs - (lag - 1)
        found = np.zeros((stages + 1, lanes))
        for arrivals, services in zip(self._arrivals, self._services, strict=True):
            registers = _empty_line(servers, places)
            _play_lanes(arrivals, services, layout, registers)
            found[:-1] += registers.sums[: servers.size].reshape(stages, lanes) - after_last_job * _CEILING
            found[-1] += registers.last
        found *= self.grain / self._arrivals.size
        found[:-1] -= self._mean_arrival
        return found.T - 1e-3 * self.grain  # More than floating point can have added.


def _empty_line(servers: Ints, places: Ints) -> _Registers:
    """The registers before the first arrival. `servers` is stages × lanes."""
    depth = int(servers.max())
    ring = 1 << int(places.max(initial=1)).bit_length()
    finishes = _aligned(depth * PAIRS, np.int32)
    absent = np.arange(depth)[:, None] >= servers.ravel() - 1
    finishes.reshape(depth, PAIRS)[:, : servers.size][absent] = _EMPTY
    return _Registers(
        finishes=finishes,
        released=_aligned(2 * PAIRS, np.int32),
        history=_aligned(ring * 2 * PAIRS, np.int32).reshape(ring, -1),
        finish=_aligned(PAIRS, np.int32),
        length=_aligned(PAIRS, np.int32),
        sums=_aligned(PAIRS, np.int64),
        last=np.zeros(servers.shape[1], np.int64),
    )


def _aligned(size: int, kind: type[_Whole]) -> NDArray[_Whole]:
    """Zeros that start on a cache line. NumPy's own may not, which slows vector instructions by a fifth."""
    block = np.zeros(size + _CACHE_LINE, kind)
    first = -block.ctypes.data % _CACHE_LINE // block.itemsize
    return block[first : first + size]


@kernel_with(**LEAN)
def _play_lanes(arrivals: _Times, services: _Times, layout: _Layout, registers: _Registers) -> None:
    """Run one path under every staffing of the layout, and fill the registers' `sums` and `last`."""
    first, buffers, shared_buffer, final, ticks = layout
    finishes, released, history, finish, length, sums, last = registers
    pairs = len(first)
    wrap = len(history) - 1
    # Loops have a constant length, read one array and write another, and use unsigned indices. Otherwise the
    # compiler cannot rule out overlap, and falls back on scalar code.
    lanes = np.uint64(len(final))
    width = np.uint64(PAIRS)
    ceiling = np.int32(_CEILING)
    for tick in range(ticks):
        now = np.uint64(tick & wrap)
        arrival = arrivals[tick] if tick < len(arrivals) else ceiling
        for p in range(lanes):
            released[p] = arrival
        for p in range(np.uint64(pairs)):
            length[p] = services[first[p] + np.uint64(tick)]
        for p in range(width):  # Begin a service, once there is a job and a server.
            finish[p] = min(np.int32(max(released[p], released[p + lanes]) + length[p]), ceiling)
        for p in range(width):  # Release the earliest finish.
            released[p + lanes] = min(finish[p], finishes[p])
        if shared_buffer == _MIXED:
            for pair in range(len(buffers) - 1, -1, -1):  # Backwards: with no buffer, blocking is at once.
                own = np.uint64(pair) + lanes
                history[now, own] = released[own + lanes]
                if buffers[pair] != _UNLIMITED:
                    room = history[np.uint64((tick - buffers[pair]) & wrap), own]
                    released[own] = max(released[own], room)
        elif shared_buffer != _UNLIMITED:
            blocker = np.uint64((tick - shared_buffer) & wrap)
            for p in range(width):
                released[p + lanes] = max(released[p + lanes], history[blocker, p + lanes])
            for p in range(width):
                history[now, p] = released[p + lanes]
            for p in range(np.uint64(pairs), width):  # Nothing stands behind the last stage.
                history[now, p] = 0
        for place in range(len(finishes) // PAIRS - 1):  # Sort the new finish in among those pending.
            row = np.uint64(place * PAIRS)
            for p in range(width):
                finishes[row + p] = min(max(finishes[row + p], finish[p]), finishes[row + p + width])
        for p in range(width):
            sums[p] += released[p + lanes]
        if tick >= len(arrivals) - 1:
            for lane in range(len(final)):
                if tick == final[lane]:
                    last[lane] = released[pairs + lane]
