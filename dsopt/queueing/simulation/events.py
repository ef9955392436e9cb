"""The compiled event simulation of a network, and the flows on its tree of triggering events.

Three things happen by the clock: a change of shift, an arrival and the end of a service. Each puts the stations
that it touches on a list, and those are then settled at the same instant: parts move in where there is room, and
services begin where there are parts and people. A part that moves in frees a server upstream, which lists that
station in turn.

A station takes its parts through inlets. An assembly has one for each feeder, and any other station has one.

For the gradient, each start of a service and each delayed move is a node, whose parent is the event that
triggered it. The arc to the parent records the capacity that the event had waited for, if any.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsopt.arguments import Floats, Ints
from dsopt.queueing.layout import EVERYWHERE, LEAVES
from dsopt.solvers.compiled import LEAN, kernel_with

Records = NDArray[np.void]

# The end of a list of blocked parts, and the parent of an event that an arrival or a change of shift triggered.
NONE = -1
# What an event waited for.
_NOTHING, _SERVER, _PLACE = range(3)


def _record(wholes: str, times: str = "") -> np.dtype[np.void]:
    return np.dtype(
        [(name, np.int64) for name in wholes.split()] + [(name, np.float64) for name in times.split()]
    )


# `started`, `finished` and `left` count a station's services; a server is held from the first until the third.
# Its times and routes begin at `first_visit`, and its entries in the log at `first_logged`. `fed_by` is the node that
# last brought it a part, and `freed_by` the one that last freed a server, in the roster's interval `freed_in`.
STATION = _record(
    "first_inlet end_inlet first_link end_link buffer on_duty first_visit first_logged "
    "started finished left listed fed_by freed_by freed_in",
    "first_leave last_leave",
)
# Parts have `joined` an inlet once they count as waiting there, and `entered` once they have a place. The two differ
# by the arrivals still `outside`. Parts blocked upstream are in a list, from `first_blocked` to `last_blocked`.
INLET = _record("station joined entered outside first_blocked last_blocked")
LINK = _record("source inlet moved")
BLOCKED = _record("link node next", "since")
SERVICE = _record("station node", "end")
NODE = _record("parent station waited_for interval", "flow")
# The counters of one path: the roster's interval, the next arrival, parts that have left, and the lengths of lists.
COUNTERS = _record(
    "interval first_job arrived departed serving listed blocked nodes last_node", "now elapsed last"
)

PATH_TOTALS = _record("", "elapsed last")
PERIOD_TOTALS = _record("visits", "waiting")
INTERVAL_TOTALS = _record("leaves", "server_flow place_flow")
STATION_TOTALS = _record("gaps", "blocking between_leaves last_leaves")


class Paths(NamedTuple):
    """The fields of a `Network`. Path r has the jobs from `first_job[r]`, and the visits from `first_visit[r, j]`."""

    arrivals: Floats
    entries: Ints
    services: Floats
    routes: Ints
    first_job: Ints
    first_visit: Ints
    parts: int


class Wiring(NamedTuple):
    """`link_of[i, j]` is the link from i to station j. The outside is the last row, and the last of `stations`."""

    stations: Records
    inlets: Records
    links: Records
    link_of: Ints


class Duty(NamedTuple):
    """`people[i, j]` are at station j until `ends[i]`."""

    ends: Floats
    people: Ints


class Lists(NamedTuple):
    counters: Records
    serving: Records  # A heap of the services under way, by their end.
    listed: Ints  # The stations to settle.
    blocked: Records


class Log(NamedTuple):
    """What only reports and gradients need. It is not `kept` in a search, and `nodes` may be empty."""

    kept: bool
    period: float
    joined_at: Floats
    finished_at: Floats
    by_period: Records
    by_interval: Records
    by_station: Records
    nodes: Records
    each_weight: float  # The weight in the measure of every departure,
    last_weight: float  # and the further weight of a path's last.


class Run(NamedTuple):
    paths: Paths
    wiring: Wiring
    duty: Duty
    lists: Lists
    log: Log


# The steps are inlined, since a call would copy every array of the run.
_step = kernel_with(**LEAN, no_cpython_wrapper=True, forceinline=True)


@kernel_with(**LEAN)
def play(run: Run, chosen: Ints, by_path: Records) -> None:
    """Run the `chosen` paths. One on which some job never leaves gets times of inf."""
    counters = run.lists.counters[0]
    for path in chosen:
        jobs = run.paths.first_job[path + 1] - run.paths.first_job[path]
        _begin_path(run, path)
        while _next_event(run, jobs):
            while counters.listed:
                counters.listed -= 1
                station = run.lists.listed[counters.listed]
                run.wiring.stations[station].listed = False
                _let_in(run, station)
                _begin_services(run, station)
        stuck = counters.departed < jobs * run.paths.parts
        by_path[path].elapsed = np.inf if stuck else counters.elapsed / run.paths.parts
        by_path[path].last = np.inf if stuck else counters.last
        if run.log.kept:
            _sum_up_path(run)


@_step
def _begin_path(run: Run, path: int) -> None:
    counters = run.lists.counters[0]
    counters.first_job = run.paths.first_job[path]
    counters.interval = counters.arrived = counters.departed = counters.blocked = counters.nodes = 0
    counters.elapsed = counters.last = 0.0
    counters.last_node = NONE
    for index in range(len(run.wiring.stations) - 1):
        station = run.wiring.stations[index]
        station.first_visit = run.paths.first_visit[path, index]
        station.first_logged = station.first_visit - run.paths.first_visit[path, 0]
        station.on_duty = run.duty.people[0, index]
        station.started = station.finished = station.left = station.freed_in = 0
        station.fed_by = station.freed_by = NONE
    for index in range(len(run.wiring.inlets)):
        inlet = run.wiring.inlets[index]
        inlet.joined = inlet.entered = inlet.outside = 0
        inlet.first_blocked = NONE
    for index in range(len(run.wiring.links)):
        run.wiring.links[index].moved = 0


@_step
def _next_event(run: Run, jobs: int) -> bool:
    """Let the next thing happen, if any will. A change of shift goes first in a tie: at its end a shift is off duty."""
    counters = run.lists.counters[0]
    change = run.duty.ends[counters.interval]
    finish = run.lists.serving[0].end if counters.serving else np.inf
    arrival = run.paths.arrivals[counters.first_job + counters.arrived] if counters.arrived < jobs else np.inf
    counters.now = min(change, min(finish, arrival))
    if counters.now == np.inf:
        return False
    if change == counters.now:
        _change_shift(run)
    elif finish == counters.now:
        _finish_service(run)
    else:
        _arrive(run)
    return True


@_step
def _change_shift(run: Run) -> None:
    counters = run.lists.counters[0]
    for index in range(len(run.wiring.stations) - 1):
        station = run.wiring.stations[index]
        station.on_duty = run.duty.people[counters.interval + 1, index]
        # Whoever starts now had waited for want of people in the interval that ends.
        station.freed_by = NONE
        station.freed_in = counters.interval
        _list(run, index)
    counters.interval += 1


@_step
def _arrive(run: Run) -> None:
    counters = run.lists.counters[0]
    route = run.paths.entries[counters.first_job + counters.arrived]
    counters.arrived += 1
    first, end = _links_taken(run, len(run.wiring.stations) - 1, route)
    for link in range(first, end):
        inlet = run.wiring.links[link].inlet
        run.wiring.inlets[inlet].outside += 1
        _join(run, inlet, NONE)


@_step
def _finish_service(run: Run) -> None:
    counters = run.lists.counters[0]
    index = run.lists.serving[0].station
    node = run.lists.serving[0].node
    _pop_service(run)
    station = run.wiring.stations[index]
    route = run.paths.routes[station.first_visit + station.finished]
    if run.log.kept:
        run.log.finished_at[station.first_logged + station.finished] = counters.now
    station.finished += 1
    if route == LEAVES:
        _depart(run, node)
        _free_server(run, index, node)
        return
    first, end = _links_taken(run, index, route)
    for link in range(first, end):
        if _has_room(run, run.wiring.links[link].inlet):
            _move(run, link, node)
        else:
            _block(run, link, node)


@_step
def _links_taken(run: Run, source: int, route: int) -> tuple[int, int]:
    if route == EVERYWHERE:
        return run.wiring.stations[source].first_link, run.wiring.stations[source].end_link
    link = run.wiring.link_of[source, route]
    return link, link + 1


@_step
def _depart(run: Run, node: int) -> None:
    """The k-th departure is set against the k-th arrival. Whose it is makes no difference to the sum."""
    counters = run.lists.counters[0]
    job = counters.departed if run.paths.parts == 1 else counters.departed // run.paths.parts
    counters.elapsed += counters.now - run.paths.arrivals[counters.first_job + job]
    counters.departed += 1
    counters.last = counters.now
    counters.last_node = node
    if len(run.log.nodes):
        run.log.nodes[node].flow += run.log.each_weight


@_step
def _has_room(run: Run, inlet: int) -> bool:
    """There is a place in the buffer, or one at a server. People who finish a service after hours keep theirs."""
    station = run.wiring.stations[run.wiring.inlets[inlet].station]
    at_servers = max(station.on_duty, station.started - station.left)
    return run.wiring.inlets[inlet].entered - station.left < station.buffer + at_servers


@_step
def _block(run: Run, link: int, node: int) -> None:
    counters = run.lists.counters[0]
    inlet = run.wiring.inlets[run.wiring.links[link].inlet]
    part = run.lists.blocked[counters.blocked]
    part.link = link
    part.node = node
    part.since = counters.now
    part.next = NONE
    if inlet.first_blocked == NONE:
        inlet.first_blocked = counters.blocked
    else:
        run.lists.blocked[inlet.last_blocked].next = counters.blocked
    inlet.last_blocked = counters.blocked
    counters.blocked += 1


@_step
def _move(run: Run, index: int, node: int) -> None:
    """A part goes along a link. Its server is free, unless other parts of a disassembly are still there."""
    link = run.wiring.links[index]
    link.moved += 1
    run.wiring.inlets[link.inlet].entered += 1
    _join(run, link.inlet, node)
    source = run.wiring.stations[link.source]
    if run.paths.routes[source.first_visit] == EVERYWHERE:
        for other in range(source.first_link, source.end_link):
            if run.wiring.links[other].moved == source.left:
                return
    _free_server(run, link.source, node)


@_step
def _join(run: Run, index: int, node: int) -> None:
    """At an assembly the k-th entry of the log is written by each inlet, so the wait counts from the last part."""
    inlet = run.wiring.inlets[index]
    station = run.wiring.stations[inlet.station]
    if run.log.kept:
        run.log.joined_at[station.first_logged + inlet.joined] = run.lists.counters[0].now
        station.fed_by = node
    inlet.joined += 1
    _list(run, inlet.station)


@_step
def _free_server(run: Run, index: int, node: int) -> None:
    counters = run.lists.counters[0]
    station = run.wiring.stations[index]
    if run.log.kept:
        run.log.by_station[index].blocking += (
            counters.now - run.log.finished_at[station.first_logged + station.left]
        )
        run.log.by_interval[counters.interval, index].leaves += 1
        if station.left == 0:
            station.first_leave = counters.now
        station.last_leave = counters.now
        station.freed_by = node
        station.freed_in = counters.interval
    station.left += 1
    _list(run, index)


@_step
def _list(run: Run, index: int) -> None:
    counters = run.lists.counters[0]
    if not run.wiring.stations[index].listed:
        run.wiring.stations[index].listed = True
        run.lists.listed[counters.listed] = index
        counters.listed += 1


@_step
def _let_in(run: Run, index: int) -> None:
    """Free places go to the parts that have been blocked longest, and only then to arrivals from outside."""
    station = run.wiring.stations[index]
    for own in range(station.first_inlet, station.end_inlet):
        inlet = run.wiring.inlets[own]
        while inlet.first_blocked != NONE and _has_room(run, own):
            part = run.lists.blocked[inlet.first_blocked]
            inlet.first_blocked = part.next
            node = part.node
            if len(run.log.nodes) and part.since < run.lists.counters[0].now:
                node = _add_node(run, station.freed_by, index, _PLACE)
            _move(run, part.link, node)
        while inlet.outside and _has_room(run, own):
            inlet.outside -= 1
            inlet.entered += 1


@_step
def _begin_services(run: Run, index: int) -> None:
    station = run.wiring.stations[index]
    possible = station.left + station.on_duty
    for inlet in range(station.first_inlet, station.end_inlet):
        possible = min(possible, run.wiring.inlets[inlet].entered)
    while station.started < possible:
        node = _log_start(run, index) if run.log.kept else NONE
        end = run.lists.counters[0].now + run.paths.services[station.first_visit + station.started]
        _push_service(run, index, node, end)
        station.started += 1


@_step
def _log_start(run: Run, index: int) -> int:
    """Count the wait that ends, and return the start's node. In a tie the trigger is the part, not the server."""
    station = run.wiring.stations[index]
    joined = run.log.joined_at[station.first_logged + station.started]
    wait = run.lists.counters[0].now - joined
    totals = run.log.by_period[np.int64(min(joined / run.log.period, len(run.log.by_period) - 1)), index]
    totals.visits += 1
    totals.waiting += wait
    if not len(run.log.nodes):
        return NONE
    parent = station.freed_by if wait > 0 else station.fed_by
    return _add_node(run, parent, index, _SERVER if wait > 0 else _NOTHING)


@_step
def _add_node(run: Run, parent: int, station: int, waited_for: int) -> int:
    counters = run.lists.counters[0]
    node = run.log.nodes[counters.nodes]
    node.parent = parent
    node.station = station
    node.waited_for = waited_for
    node.interval = run.wiring.stations[station].freed_in
    node.flow = 0.0
    counters.nodes += 1
    return counters.nodes - 1


@_step
def _push_service(run: Run, station: int, node: int, end: float) -> None:
    heap = run.lists.serving
    place = run.lists.counters[0].serving
    run.lists.counters[0].serving += 1
    while place and heap[(place - 1) >> 1].end > end:
        heap[place] = heap[(place - 1) >> 1]
        place = (place - 1) >> 1
    heap[place].station = station
    heap[place].node = node
    heap[place].end = end


@_step
def _pop_service(run: Run) -> None:
    heap = run.lists.serving
    run.lists.counters[0].serving -= 1
    size = run.lists.counters[0].serving
    end = heap[size].end
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += heap[child + 1].end < heap[child].end
        if heap[child].end >= end:
            break
        heap[place] = heap[child]
        place = child
    heap[place] = heap[size]


@_step
def _sum_up_path(run: Run) -> None:
    """Add up the times between departures, and pass each node's flow to its parent, from the last to the first."""
    counters = run.lists.counters[0]
    for index in range(len(run.log.by_station)):
        station = run.wiring.stations[index]
        if station.left:
            run.log.by_station[index].gaps += station.left - 1
            run.log.by_station[index].between_leaves += station.last_leave - station.first_leave
            run.log.by_station[index].last_leaves += station.last_leave
    if counters.last_node != NONE:
        run.log.nodes[counters.last_node].flow += run.log.last_weight
    for index in range(counters.nodes - 1, -1, -1):
        node = run.log.nodes[index]
        if node.waited_for == _SERVER:
            run.log.by_interval[node.interval, node.station].server_flow += node.flow
        elif node.waited_for == _PLACE:
            run.log.by_interval[node.interval, node.station].place_flow += node.flow
        if node.parent != NONE:
            run.log.nodes[node.parent].flow += node.flow
