"""Set up the event simulation of a network, run it, and say why jobs are stuck if they are."""

from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.queueing.layout import Layout
from dsopt.queueing.network import Network, layout_of
from dsopt.queueing.shifts import Roster
from dsopt.queueing.simulation import events
from dsopt.queueing.simulation.events import NONE, Duty, Lists, Log, Paths, Records, Run, Wiring

# More places than any path has parts.
_UNLIMITED = 2**60


class Staffed(NamedTuple):
    """A network with `people` on each shift of the roster, and these `buffers` in place of its own."""

    network: Network
    roster: Roster
    people: Ints
    buffers: Floats


class Outcome(NamedTuple):
    """For each path, the sum of its jobs' system times, and its time from first arrival to last departure."""

    elapsed: Floats
    spans: Floats
    ends: Floats
    log: Log

    @property
    def stuck(self) -> bool:
        return bool(np.isinf(self.elapsed).any())


def new_log(
    staffed: Staffed,
    *,
    kept: bool = True,
    period: float = 1.0,
    periods: int = 0,
    weights: tuple[float, float] | None = None,
) -> Log:
    """A log with a row for each period and one for all that is later. With `weights` it traces the flows too.

    They are the weights in the measure of every departure, and of each path's last.
    """
    network = staffed.network
    visits = int(network.visits.sum(axis=1).max()) if kept else 0
    each_weight, last_weight = weights or (0.0, 0.0)
    return Log(
        kept=kept,
        period=period,
        joined_at=np.empty(visits),
        finished_at=np.empty(visits),
        by_period=np.zeros((periods + 1, network.stations), events.PERIOD_TOTALS),
        by_interval=np.zeros((len(staffed.roster.starts), network.stations), events.INTERVAL_TOTALS),
        by_station=np.zeros(network.stations, events.STATION_TOTALS),
        nodes=np.empty(visits + _most_moves(network) if weights else 0, events.NODE),
        each_weight=each_weight,
        last_weight=last_weight,
    )


def run_network(staffed: Staffed, log: Log | None = None) -> Outcome:
    network = staffed.network
    run = _set_up(staffed, log or new_log(staffed, kept=False))
    by_path = np.zeros(network.replicates, events.PATH_TOTALS)
    events.play(run, np.arange(network.replicates), by_path)
    first_arrivals = network.arrivals[np.minimum(run.paths.first_job[:-1], len(network.arrivals) - 1)]
    spans = np.where(network.job_counts > 0, by_path["last"] - first_arrivals, 0.0)
    return Outcome(by_path["elapsed"], spans, by_path["last"], run.log)


def why_stuck(staffed: Staffed, outcome: Outcome) -> str:
    """A sentence on the first path whose jobs do not all leave, read from the state in which it comes to rest."""
    network = staffed.network
    layout = layout_of(network)
    path = int(np.argmax(np.isinf(outcome.elapsed)))
    run = _set_up(staffed, new_log(staffed, kept=False))
    events.play(run, np.array([path]), np.zeros(network.replicates, events.PATH_TOTALS))
    stations = run.wiring.stations[:-1]
    deserted = np.flatnonzero((stations["on_duty"] == 0) & (stations["started"] < network.visits[path]))
    if len(deserted):
        listed = " or ".join(map(layout.label, deserted.tolist()))
        return f"Jobs can never leave: nobody is on the last shift of {listed}, and jobs are still to be served there."
    waits = "; ".join(
        f"{layout.label(source)} is blocked by {layout.label(target)}" for source, target in _blockings(run)
    )
    return (
        f"The network ends in a deadlock on replicate {path}: {waits}. "
        "Give one of these stations a larger buffer, or none with a limit."
    )


def _blockings(run: Run) -> list[tuple[int, int]]:
    """Which station holds a part for which. If some form a circle, those that merely queue behind it are left out."""
    pairs = set()
    for inlet in run.wiring.inlets:
        place = inlet["first_blocked"]
        while place != NONE:
            part = run.lists.blocked[place]
            pairs.add((int(run.wiring.links[part["link"]]["source"]), int(inlet["station"])))
            place = part["next"]
    circle = pairs
    for _ in pairs:
        awaited = {target for _, target in circle}
        circle = {(source, target) for source, target in circle if source in awaited}
    return sorted(circle or pairs)


def _most_moves(network: Network) -> int:
    """At least the number of parts that enter a station on any one path."""
    return int((network.visits @ _inlet_counts(layout_of(network))).max())


def _inlet_counts(layout: Layout) -> Ints:
    return np.where(layout.joins, np.maximum(layout.links.sum(axis=0), 1), 1)


def _set_up(staffed: Staffed, log: Log) -> Run:
    network = staffed.network
    layout = layout_of(network)
    visits = network.visits
    paths = Paths(
        arrivals=network.arrivals,
        entries=network.entries,
        services=network.services,
        routes=network.routes,
        first_job=np.append(0, network.job_counts.cumsum()),
        first_visit=visits.cumsum().reshape(visits.shape) - visits,
        parts=layout.parts,
    )
    duty = Duty(np.append(staffed.roster.starts[1:], np.inf), staffed.roster.on_duty(staffed.people))
    most_serving = int(np.minimum(duty.people.max(axis=0), visits.max(axis=0)).sum())
    lists = Lists(
        counters=np.zeros(1, events.COUNTERS),
        serving=np.zeros(most_serving + 1, events.SERVICE),
        listed=np.zeros(network.stations, np.int64),
        blocked=np.empty(_most_moves(network) if np.isfinite(staffed.buffers).any() else 0, events.BLOCKED),
    )
    return Run(paths, _wire(layout, staffed.buffers), duty, lists, log)


def _wire(layout: Layout, buffers: Floats) -> Wiring:
    stations: Records = np.zeros(layout.stations + 1, events.STATION)
    inlet_counts = np.append(_inlet_counts(layout), 0)
    stations["end_inlet"] = inlet_counts.cumsum()
    stations["first_inlet"] = stations["end_inlet"] - inlet_counts
    link_counts = layout.links.sum(axis=1)
    stations["end_link"] = link_counts.cumsum()
    stations["first_link"] = stations["end_link"] - link_counts
    stations["buffer"][:-1] = np.minimum(buffers, _UNLIMITED)
    inlets: Records = np.zeros(inlet_counts.sum(), events.INLET)
    inlets["station"] = np.repeat(np.arange(len(stations)), inlet_counts)
    sources, targets = np.nonzero(layout.links)
    place_among_feeders = layout.links.cumsum(axis=0)[sources, targets] - 1
    links: Records = np.zeros(len(sources), events.LINK)
    links["source"] = sources
    links["inlet"] = stations["first_inlet"][targets] + np.where(
        layout.joins[targets], place_among_feeders, 0
    )
    link_of = np.full(layout.links.shape, NONE)
    link_of[sources, targets] = np.arange(len(links))
    return Wiring(stations, inlets, links, link_of)
