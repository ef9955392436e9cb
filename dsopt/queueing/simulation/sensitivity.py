"""What one more server or place is worth, estimated from a single run.

The run is the solution of a linear program whose active constraints form a tree of triggering events. The dual
of a constraint is the flow on its arc. One more unit of capacity relaxes that resource's constraints by about
one inter-departure time τ, so the slope is −τ times the total flow on them. It is an estimate, not a bound.
A shift relaxes the constraints of its own hours alone, and τ is then measured between each two changes of shift.
Source: Zhang, Matta and Alfieri, section 3.1.
"""

from dataclasses import dataclass

import numpy as np

from dsopt.arguments import Floats, StaysReadOnly, read_only
from dsopt.errors import InputError
from dsopt.queueing.evaluate import (
    PACE,
    SYSTEM_TIME,
    Capacities,
    PerStation,
    System,
    check_capacities,
    staffed_paths,
    staffed_with,
    why_never_empty,
)
from dsopt.queueing.line import BuffersLike, Line
from dsopt.queueing.network import Network, layout_of
from dsopt.queueing.shifts import ShiftsLike


@dataclass(frozen=True, kw_only=True, eq=False)
class Gradient(StaysReadOnly):
    """The estimated change in mean system time per extra server and per extra place. No entry is positive.

    `server_flow` and `buffer_flow` are the duals of each resource's capacity constraints, summed. With shifts,
    `servers` and `server_flow` have an entry per shift.
    """

    servers: Floats
    buffers: Floats
    server_flow: Floats
    buffer_flow: Floats

    @property
    def bottleneck(self) -> int | None:
        """The stage, station or shift where a server is worth most, or None if no job ever waits."""
        return int(np.argmin(self.servers)) if self.servers.any() else None


def gradient(
    line: System,
    servers: PerStation,
    *,
    buffers: BuffersLike | PerStation = None,
    shifts: ShiftsLike | None = None,
) -> Gradient:
    """The gradient of mean system time at `servers`. The other arguments are as in `simulate`."""
    capacities = check_capacities(line, servers, buffers, shifts)
    found = gradient_of(line, capacities, SYSTEM_TIME)
    if found is None:
        raise InputError(why_never_empty(line, capacities))
    return found


def gradient_of(line: System, capacities: Capacities, measure: int) -> Gradient | None:
    """The gradient of one of the columns of `evaluate.measures`, or None if some job never leaves."""
    if isinstance(line, Network):
        return _of_network(line, capacities, measure)
    return _of_line(line, capacities, measure)


def _of_line(line: Line, capacities: Capacities, measure: int) -> Gradient:
    from dsopt.queueing.simulation.recursion import (
        WAITED_FOR_SERVER,
        WAS_BLOCKED,
        EventTimes,
        play,
        trace_flows,
    )

    shape = (line.stages, line.jobs)
    events = EventTimes(np.empty(shape), np.empty(shape))
    stage = -1 if measure in (SYSTEM_TIME, PACE) else measure
    first_counted = -1 if measure == PACE else 0
    flows = np.zeros((2, line.stages))
    gaps = np.zeros(line.stages)
    for path in staffed_paths(line, capacities):
        play(path, events)
        demand = np.zeros(shape)
        demand[stage, first_counted:] = 1 / line.arrivals.size
        flows += trace_flows(path, events, demand)
        gaps += (events.leave[:, -1] - events.leave[:, 0]) / max(line.jobs - 1, 1) / line.replicates
    # A blocked job waits for a place, and that place for a server of the next stage: the flow crosses both.
    buffer_flow = flows[WAS_BLOCKED, :-1]
    server_flow = flows[WAITED_FOR_SERVER] + np.append(0.0, buffer_flow)
    return _from_savings(gaps * server_flow, gaps[1:] * buffer_flow, server_flow, buffer_flow)


def _of_network(network: Network, capacities: Capacities, measure: int) -> Gradient | None:
    from dsopt.queueing.simulation.network_run import new_log, run_network

    staffed = staffed_with(network, capacities)
    share = 1 / float(network.job_counts.sum())
    weights = (0.0, share) if measure == PACE else (share / layout_of(network).parts, 0.0)
    outcome = run_network(staffed, new_log(staffed, weights=weights))
    if outcome.stuck:
        return None
    by_interval = outcome.log.by_interval
    by_station = outcome.log.by_station
    roster = staffed.roster
    if len(roster.starts) == 1:
        gaps = (by_station["between_leaves"] / np.maximum(by_station["gaps"], 1))[None]
    else:
        closings = by_station["last_leaves"] / network.replicates
        lengths = np.column_stack([roster.lengths(closing) for closing in closings])
        # Where hardly anybody leaves, one more person gains no more than the interval's length.
        gaps = lengths / np.maximum(by_interval["leaves"] / network.replicates, 1)
    place_flow = by_interval["place_flow"]
    server_flow = by_interval["server_flow"] + place_flow
    return _from_savings(
        roster.by_shift(gaps * server_flow),
        (gaps * place_flow).sum(axis=0),
        roster.by_shift(server_flow),
        place_flow.sum(axis=0),
    )


def _from_savings(
    per_server: Floats, per_place: Floats, server_flow: Floats, buffer_flow: Floats
) -> Gradient:
    return Gradient(
        servers=read_only(0.0 - per_server),
        buffers=read_only(0.0 - per_place),
        server_flow=read_only(server_flow),
        buffer_flow=read_only(buffer_flow),
    )
