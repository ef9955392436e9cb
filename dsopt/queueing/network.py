"""A network of stations and the sample paths on which it is run."""

from collections.abc import Iterable, Mapping, Sized
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dsopt.arguments import (
    Floats,
    Ints,
    StaysReadOnly,
    as_array,
    as_count,
    as_matrix,
    as_number,
    as_vector,
    as_whole,
    read_only,
    require,
    require_size,
    set_fields,
)
from dsopt.errors import InputError
from dsopt.queueing.layout import (
    EVERYWHERE,
    LEAVES,
    EntryLike,
    Layout,
    Names,
    RoutingLike,
    Station,
    as_names,
    draw_routes,
    in_station_order,
    sent_along,
)
from dsopt.queueing.line import MOST_STAGES, BuffersLike, as_places
from dsopt.queueing.sources import (
    MOST_STREAMS,
    MOST_TIMES,
    Source,
    SourceLike,
    SourcesLike,
    as_source,
    draw,
    labelled_sources,
    stream,
)

# Streams of times are numbered as a line's are, so a serial network draws the same ones. Routes add this mark.
_ROUTE_STREAM = 1
# A visit has a route as well as a time, and is copied once more than a line's times are.
_MOST_VISITS = MOST_TIMES // 3


@dataclass(frozen=True, eq=False, init=False)
class Rates(StaysReadOnly):
    """Poisson arrivals: `rates[k]` jobs per unit of time from k × `period` until (k + 1) × `period`, then none."""

    rates: Floats
    period: float

    def __init__(self, rates: ArrayLike, period: float) -> None:
        checked = as_vector("rates", rates, per="period", nonnegative=True)
        if not checked.any():
            raise InputError("rates is 0 in every period; some jobs must arrive.")
        set_fields(self, rates=checked, period=as_number("period", period, positive=True))


class SamplePath(NamedTuple):
    """One replicate. `services[j][k]` is the k-th service begun at station j, and `routes[j][k]` the next station
    of the k-th job to finish there. `entries[k]` is the first station of the k-th arrival.
    """

    arrivals: Floats
    entries: Ints
    services: list[Floats]
    routes: list[Ints]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Network(StaysReadOnly):
    """Stations with parallel servers, between which jobs move by chance. Build one with `Network.sample`.

    `routing[i, j]` is the chance that a job goes from station i to j, and `entry[j]` that it begins at j.
    `buffers[j]` counts the waiting places in front of station j. A finished job keeps its server while the
    buffer that it needs is full. An arrival from outside is never lost: it waits outside.

    The sample paths are held end to end, by replicate and then by station. Replicate r has `job_counts[r]` of the
    `arrivals` and `entries`, and its station j has `visits[r, j]` of the `services` and `routes`. A route of -1
    leaves the network, and one of -2 sends a part along every link. `path(r)` takes one replicate apart.
    """

    routing: Floats
    entry: Floats
    buffers: Floats
    assembly: tuple[int, ...]
    disassembly: tuple[int, ...]
    names: Names
    job_counts: Ints
    arrivals: Floats
    entries: Ints
    visits: Ints
    services: Floats
    routes: Ints
    # What `resample` draws from: the arrivals' source and then each station's, and how often that was done.
    sources: tuple[Source | Rates, ...] | None = field(default=None)
    generation: int = field(default=0)

    def __init__(
        self,
        *,
        routing: RoutingLike,
        job_counts: ArrayLike,
        arrivals: ArrayLike,
        entries: ArrayLike,
        visits: ArrayLike,
        services: ArrayLike,
        routes: ArrayLike,
        entry: EntryLike = 0,
        buffers: BuffersLike | Mapping[Station, float] = None,
        assembly: Station | Iterable[Station] = (),
        disassembly: Station | Iterable[Station] = (),
        names: Iterable[str] | None = None,
        sources: tuple[Source | Rates, ...] | None = None,
        generation: int = 0,
    ) -> None:
        counts = as_whole(
            "visits", as_matrix("visits", visits, layout="replicates × stations", nonnegative=True)
        )
        replicates, stations = counts.shape
        require_size("The number of stations", stations, MOST_STAGES)
        layout = Layout.checked(routing, entry, assembly, disassembly, stations, as_names(names, stations))
        jobs = as_whole(
            "job_counts", as_vector("job_counts", job_counts, replicates, per="replicate", nonnegative=True)
        )
        if not jobs.any():
            raise InputError("No job arrives on any path; raise the rates, or draw more replicates.")
        set_fields(
            self,
            routing=read_only(layout.chances[:-1]),
            entry=read_only(layout.chances[-1]),
            buffers=as_station_buffers("buffers", buffers, stations, layout.names),
            assembly=tuple(np.flatnonzero(layout.joins).tolist()),
            disassembly=tuple(np.flatnonzero(layout.splits[:-1]).tolist()),
            names=layout.names,
            job_counts=jobs,
            arrivals=_end_to_end("arrivals", arrivals, jobs, nonnegative=True),
            entries=as_whole("entries", _end_to_end("entries", entries, jobs)),
            visits=counts,
            services=_end_to_end("services", services, counts, nonnegative=True),
            routes=as_whole("routes", _end_to_end("routes", routes, counts)),
            sources=sources,
            generation=as_count("generation", generation, least=0),
            _layout=layout,
        )
        for replicate in range(replicates):
            _require_complete(layout, self.path(replicate), replicate)

    @classmethod
    def sample(
        cls,
        interarrival: SourceLike | Rates,
        services: SourcesLike,
        routing: RoutingLike,
        jobs: int | None = None,
        *,
        entry: EntryLike = 0,
        buffers: BuffersLike | Mapping[Station, float] = None,
        replicates: int = 1,
        seed: int = 0,
        names: Iterable[str] | None = None,
        assembly: Station | Iterable[Station] = (),
        disassembly: Station | Iterable[Station] = (),
    ) -> "Network":
        """Draw paths of `jobs` jobs each, or whole days if `interarrival` is a `Rates`.

        Sources are as in `Line.sample`. The keys of a dict of `services` name the stations, and so does `names`.
        `routing[i][j]` is the chance that a job goes from station i to j; the rest leave. `entry` is a station,
        or each station's chance. A station in `disassembly` sends a part to every station with a 1 in its row,
        and one in `assembly` begins a service with one part from each station that feeds it.
        """
        labelled = labelled_sources(services, _stations_in(routing, names))
        if not labelled:
            raise InputError("services is empty; it must have one entry per station.")
        stations = len(labelled)
        require_size("The number of stations", stations, MOST_STAGES)
        keys = [key for key in labelled if isinstance(key, str)]
        named = as_names(keys if names is None and len(keys) == stations else names, stations)
        if named is not None and set(keys) == set(named):
            labelled = {name: labelled[name] for name in named}
        layout = Layout.checked(routing, entry, assembly, disassembly, stations, named)
        if isinstance(interarrival, Rates) != (jobs is None):
            raise InputError(
                f"jobs is {jobs!r}; give the number of jobs with a source of interarrival times, and none with Rates, "
                "where it is random."
            )
        sources = (
            interarrival if isinstance(interarrival, Rates) else as_source("interarrival", interarrival),
            *(as_source(f"services[{key!r}]", source) for key, source in labelled.items()),
        )
        places = as_station_buffers("buffers", buffers, stations, named)
        return _draw_network(
            layout, places, sources, 0 if jobs is None else as_count("jobs", jobs), replicates, seed, 0
        )

    def resample(self, *, replicates: int = 1, seed: int = 0) -> "Network":
        """New paths from the same sources, independent of these whatever the seed."""
        if self.sources is None:
            raise InputError("This network has no sources to draw from; build it with Network.sample.")
        jobs = int(self.job_counts[0])
        return _draw_network(
            layout_of(self), self.buffers, self.sources, jobs, replicates, seed, self.generation + 1
        )

    def path(self, replicate: int = 0) -> SamplePath:
        """The `arrivals`, `entries`, `services` and `routes` of one replicate, the last two by station."""
        replicate = as_count("replicate", replicate, least=0, most=self.replicates - 1)
        first_job = self.job_counts[:replicate].sum()
        jobs = slice(first_job, first_job + self.job_counts[replicate])
        ends = self.visits[:replicate].sum() + self.visits[replicate].cumsum()
        visits = [slice(end - count, end) for end, count in zip(ends, self.visits[replicate], strict=True)]
        return SamplePath(
            self.arrivals[jobs],
            self.entries[jobs],
            [self.services[own] for own in visits],
            [self.routes[own] for own in visits],
        )

    @property
    def stations(self) -> int:
        return len(self.routing)

    @property
    def stages(self) -> int:
        """The number of stations, under the name that a line has for it."""
        return self.stations

    @property
    def jobs(self) -> int:
        """The number of jobs on each path. Where that is random, it is the largest; see `job_counts`."""
        return int(self.job_counts.max())

    @property
    def replicates(self) -> int:
        return len(self.job_counts)

    def __repr__(self) -> str:
        jobs = f"{self.job_counts.min()} to {self.jobs}" if np.ptp(self.job_counts) else self.jobs
        return f"Network({self.stations} stations, {self.replicates} × {jobs} jobs)"


def layout_of(network: Network) -> Layout:
    return vars(network)["_layout"]


def rates_of(network: Network) -> Rates | None:
    source = network.sources[0] if network.sources else None
    return source if isinstance(source, Rates) else None


def work_of(network: Network) -> Floats:
    """The time of all services at each station, over all paths."""
    counts = network.visits.ravel()
    totals = np.zeros(len(counts))
    totals[counts > 0] = np.add.reduceat(network.services, (counts.cumsum() - counts)[counts > 0])
    return totals.reshape(network.visits.shape).sum(axis=0)


def as_station_buffers(name: str, value: object, stations: int, names: Names) -> Floats:
    return as_places(name, in_station_order(name, value, stations, names, np.inf), stations, per="station")


def _stations_in(routing: RoutingLike, names: Iterable[str] | None) -> int:
    """The number of stations, for one source that serves them all."""
    sized = routing if names is None else names
    return len(sized) if isinstance(sized, Sized) else 1


def _end_to_end(name: str, value: ArrayLike, counts: Ints, *, nonnegative: bool = False) -> Floats:
    array = as_array(name, value, nonnegative=nonnegative)
    if array.shape != (counts.sum(),):
        raise InputError(f"{name} has shape {array.shape}; it must be a flat list of length {counts.sum()}.")
    return array


def _require_complete(layout: Layout, path: SamplePath, replicate: int) -> None:
    """Every job must find a service and a route at each visit. The compiled simulator relies on it."""
    in_order = np.diff(path.arrivals, prepend=0.0) >= 0
    require("arrivals", path.arrivals, in_order, "no earlier than the one before: arrivals are sorted times")
    routes = [*path.routes, path.entries]
    for row, taken in enumerate(routes):
        allowed = np.append(np.flatnonzero(layout.links[row]), [LEAVES] if layout.leaving[row] else [])
        if not np.isin(taken, [EVERYWHERE] if layout.splits[row] else allowed.astype(np.int64)).all():
            raise InputError(
                f"Replicate {replicate} has a route from {layout.label(row)} that routing forbids."
            )
    sent = sent_along(layout, routes)
    layout.require_matched(sent, f"on replicate {replicate}")
    if layout.visits_given(sent).tolist() != [len(taken) for taken in path.routes]:
        raise InputError(
            f"visits[{replicate}] does not agree with the jobs that routes sends to each station."
        )
    leaving = sum(np.count_nonzero(taken == LEAVES) for taken in routes)
    if leaving != layout.parts * len(path.arrivals):
        raise InputError(
            f"On replicate {replicate}, {len(path.arrivals)} jobs leave as {leaving} parts; every job must leave as "
            "the same number of parts. Join the parts of each disassembly at an assembly."
        )


def _draw_arrivals(source: Source | Rates, jobs: int, random: np.random.Generator) -> Floats:
    if not isinstance(source, Rates):
        return np.cumsum(draw("interarrival", source, jobs, random), dtype=np.float64)
    periods = np.repeat(np.arange(len(source.rates)), random.poisson(source.rates * source.period))
    return np.sort(periods + random.random(len(periods))) * source.period


def _draw_network(
    layout: Layout,
    buffers: Floats,
    sources: tuple[Source | Rates, ...],
    jobs: int,
    replicates: int,
    seed: int,
    generation: int,
) -> Network:
    replicates = as_count("replicates", replicates)
    seed = as_count("seed", seed, least=0)
    inflow = sources[0]
    expected = inflow.rates.sum() * inflow.period if isinstance(inflow, Rates) else jobs
    require_size("replicates × (stations + 1)", replicates * len(sources), MOST_STREAMS // 2)
    visits = round(replicates * expected * layout.visits.sum())
    require_size("The number of arrivals and visits", visits, _MOST_VISITS, "Use fewer jobs or replicates.")
    paths = []
    for path in range(replicates):
        arrivals = _draw_arrivals(inflow, jobs, stream(seed, generation, path, 0))
        # The outside is the last row of the layout, but the first of the streams.
        streams = [stream(seed, generation, path, row, _ROUTE_STREAM) for row in (*range(1, len(sources)), 0)]
        *routes, entries = draw_routes(layout, len(arrivals), streams)
        services = [
            draw(
                f"services[{station}]",
                source,
                len(routes[station]),
                stream(seed, generation, path, station + 1),
            )
            for station, source in enumerate(sources[1:])
            if not isinstance(source, Rates)
        ]
        paths.append(SamplePath(arrivals, entries, services, routes))
    return Network(
        routing=layout.chances[:-1],
        entry=layout.chances[-1],
        buffers=buffers,
        assembly=np.flatnonzero(layout.joins).tolist(),
        disassembly=np.flatnonzero(layout.splits[:-1]).tolist(),
        names=layout.names,
        job_counts=[len(path.arrivals) for path in paths],
        arrivals=np.concatenate([path.arrivals for path in paths]),
        entries=np.concatenate([path.entries for path in paths]),
        visits=[[len(times) for times in path.services] for path in paths],
        services=np.concatenate([times for path in paths for times in path.services]),
        routes=np.concatenate([taken for path in paths for taken in path.routes]),
        sources=sources,
        generation=generation,
    )
