"""The compiled simulator, and the flows on its tree of triggering events.

Count each stage's events in time order. With x[j] servers and b[j] places after stage j,

    start[j][k] = max(leave[j-1][k], leave[j][k - x[j]])
    leave[j][k] = max(k-th smallest of start[j] + service[j], leave[j+1][k - b[j] - x[j+1]])

so no event comes later when a capacity grows. The k-th smallest finish is known once service k + x[j] - 1 has
begun. At each tick every stage therefore begins one service and releases one job, x[j] - 1 behind, and the
event that can block it was released by the next stage b[j] + 1 ticks before.

The kernels allocate nothing and are handed their working arrays, which makes them far quicker to compile.
"""

from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.solvers.compiled import LEAN, kernel_with

# Up to this many servers, a stage's finishes are kept sorted. A heap is faster beyond it.
_SORTED = 64
# The rows of the totals that `play` returns: time before service, time held after it, and time since arrival.
WAITING, BLOCKING, ELAPSED = range(3)
# The rows of the flows that `trace_flows` returns.
WAITED_FOR_SERVER, WAS_BLOCKED = range(2)


class StaffedPath(NamedTuple):
    """One sample path of a line, with its capacities. A buffer of -1 has no limit, and `buffers` ends with one."""

    arrivals: Floats
    services: Floats
    servers: Ints
    buffers: Ints


class EventTimes(NamedTuple):
    """The k-th start and the k-th departure at each stage, as stages × jobs. Empty arrays are not filled."""

    start: Floats
    leave: Floats


class _Recent(NamedTuple):
    """All that the recursion must remember, with a row per stage."""

    released: Floats  # The latest departures, in a ring whose length is a power of 2.
    finishes: Floats  # Of the x - 1 services not yet released, then inf.


class _Tree(NamedTuple):
    """The state of the walk back through the triggering events, as stages × jobs."""

    finisher: Ints  # Which service was the k-th to finish.
    at_leave: Floats  # The flow that has reached each departure.
    at_start: Floats  # The flow that has reached each start.


def play(path: StaffedPath, events: EventTimes) -> tuple[Floats, float]:
    """Per stage, the totals over all jobs; and the time of the last departure."""
    stages = len(path.servers)
    ring = 1 << max(int(path.buffers.max()), 0).bit_length()
    finishes = np.zeros((stages, path.servers.max() + 1))
    finishes[np.arange(stages), path.servers - 1] = np.inf
    finishes[np.arange(stages), path.servers] = np.inf
    totals = np.zeros((3, stages))
    ticks = len(path.arrivals) + _lag(path)
    return totals, _play(path, events, _Recent(np.zeros((stages + 1, ring)), finishes), totals, ticks)


def _lag(path: StaffedPath) -> int:
    """The ticks by which the last stage's departures run behind the arrivals."""
    return int(path.servers.sum()) - len(path.servers)


@kernel_with(**LEAN)
def _play(path: StaffedPath, events: EventTimes, recent: _Recent, totals: Floats, ticks: int) -> float:
    arrivals, services, servers, buffers = path
    released, finishes = recent
    stages, jobs = services.shape
    keep = len(events.start) > 0
    wrap = released.shape[1] - 1
    time = 0.0
    # Indices are unsigned, which spares the test for counting from the end.
    for tick in range(ticks):
        job = tick
        time = arrivals[job] if job < jobs else np.inf
        for stage in range(stages):
            finish = 0.0 if job < 0 else np.inf
            if 0 <= job < jobs:
                free = released[stage, np.uint64((tick - 1) & wrap)]
                begun = time if time > free else free
                totals[WAITING, stage] += begun - time
                finish = begun + services[stage, np.uint64(job)]
                if keep:
                    events.start[stage, job] = begun
            done = _swap_for_earliest(finishes, stage, servers[stage] - 1, finish)
            time = done
            if buffers[stage] >= 0:
                room = released[stage + 1, np.uint64((tick - 1 - buffers[stage]) & wrap)]
                time = done if done > room else room
            released[stage, np.uint64(tick & wrap)] = time
            job -= servers[stage] - 1
            if 0 <= job < jobs:
                totals[BLOCKING, stage] += time - done
                totals[ELAPSED, stage] += time - arrivals[np.uint64(job)]
                if keep:
                    events.leave[stage, job] = time
    return time


@kernel_with(**LEAN, inline="always")
def _swap_for_earliest(finishes: Floats, stage: int, pending: int, finish: float) -> float:
    """Add `finish` to the stage's `pending` finishes, and take out the earliest."""
    here = finishes[stage, 0]
    earliest = finish if finish < here else here
    if pending < _SORTED:
        for place in range(pending):  # No branch here, so none is mispredicted.
            following = finishes[stage, np.uint64(place + 1)]
            later = here if here > finish else finish
            finishes[stage, np.uint64(place)] = later if later < following else following
            here = following
    elif here < finish:
        parent = 0
        while 2 * parent + 1 < pending:
            child = 2 * parent + 1
            child += finishes[stage, child + 1] < finishes[stage, child]
            if finishes[stage, child] >= finish:
                break
            finishes[stage, parent] = finishes[stage, child]
            parent = child
        finishes[stage, parent] = finish
    return earliest


def trace_flows(path: StaffedPath, events: EventTimes, demand: Floats) -> Floats:
    """Per stage, the flow on the arcs 'waited for a server' and 'was blocked'.

    `demand` holds each departure's weight in the measure, and is used up. Each event passes all that it has
    received to the one that triggered it. A tie goes to the trigger that no capacity can move.
    """
    flows = np.zeros((2, len(path.servers)))
    finisher = (events.start + path.services).argsort(kind="stable")
    _trace_flows(path, events, _Tree(finisher, demand, np.zeros(demand.shape)), flows, _lag(path))
    return flows


@kernel_with(**LEAN)
def _trace_flows(path: StaffedPath, events: EventTimes, tree: _Tree, flows: Floats, lag: int) -> None:
    """The ticks of `_play` in reverse, so that an event has all its flow before it passes it on."""
    arrivals, services, servers, buffers = path
    start, leave = events
    finisher, at_leave, at_start = tree
    stages, jobs = services.shape
    for tick in range(jobs + lag - 1, -1, -1):
        job = tick - lag
        for stage in range(stages - 1, -1, -1):
            if 0 <= job < jobs:
                flow = at_leave[stage, job]
                served = finisher[stage, job]
                if leave[stage, job] > start[stage, served] + services[stage, served]:
                    flows[WAS_BLOCKED, stage] += flow
                    at_leave[stage + 1, job - buffers[stage] - servers[stage + 1]] += flow
                else:
                    at_start[stage, served] += flow
            job += servers[stage] - 1
            if 0 <= job < jobs:
                flow = at_start[stage, job]
                if start[stage, job] > (leave[stage - 1, job] if stage else arrivals[job]):
                    flows[WAITED_FOR_SERVER, stage] += flow
                    at_leave[stage, job - servers[stage]] += flow
                elif stage:
                    at_leave[stage - 1, job] += flow
