"""Run a line or a network with given capacities, and report how it did."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dsopt.arguments import Floats, Ints, StaysReadOnly, read_only, require_type
from dsopt.errors import InputError
from dsopt.estimate import Estimate, estimate_mean
from dsopt.queueing.layout import Names, Station
from dsopt.queueing.line import BuffersLike, Line, as_buffers, as_counts, paths_of
from dsopt.queueing.network import Network, as_station_buffers, work_of
from dsopt.queueing.shifts import Shifts, ShiftsLike, as_shifts, in_decision_order, periods_of, roster_of

if TYPE_CHECKING:
    import pandas as pd

    from dsopt.queueing.simulation.network_run import Staffed
    from dsopt.queueing.simulation.recursion import StaffedPath

System: TypeAlias = Line | Network
PerStation: TypeAlias = ArrayLike | Mapping[Station, float]
# The last two columns of `measures`. The pace is the length of the run per job, which is 1 / throughput.
SYSTEM_TIME, PACE = -2, -1


class Capacities(NamedTuple):
    """`servers` has an entry per shift if there are `shifts`, and otherwise one per stage or station."""

    servers: Ints
    buffers: Floats
    shifts: Shifts | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Simulation(StaysReadOnly):
    """Means over all jobs and replicates.

    `throughput` is jobs per unit of time, from the first arrival to the last departure. Per stage: `utilization`
    is the share of that time that a server spends serving; `waiting`, `service` and `blocking` are a job's time
    before service, in it and held after it. The three add up to `system_time`. `system_times` has the mean of
    each replicate.

    A network's times are summed over a job's `visits` to the station. Parts that are served side by side all count,
    so with a disassembly the three add up to more. `period_waits[k, j]` is the mean wait of the visits that joined
    station j in the k-th `period` of the day, and `period_visits[k, j]` is their number per replicate. A last row
    holds those that joined after the day's end.
    """

    servers: Ints
    buffers: Floats
    system_time: float
    system_times: Floats
    throughput: float
    utilization: Floats
    waiting: Floats
    service: Floats
    blocking: Floats
    visits: Floats | None = None
    names: Names = None
    shifts: Shifts | None = None
    job_counts: Ints | None = None
    period: float | None = None
    period_waits: Floats | None = None
    period_visits: Floats | None = None

    @property
    def interval(self) -> Estimate:
        """Mean system time with a 95% interval over the replicates, which is unbounded if there is one."""
        weights = None if self.job_counts is None else self.job_counts.astype(np.float64)
        return estimate_mean(self.system_times, weights)

    def to_frame(self) -> "pd.DataFrame":
        """One row per stage or station. With shifts, `servers` is the most people on duty at once."""
        import pandas as pd

        times = {name: getattr(self, name) for name in ("utilization", "waiting", "service", "blocking")}
        if self.visits is None:
            columns = {"servers": self.servers, "buffer_after": np.append(self.buffers, np.nan)}
            return pd.DataFrame(columns | times).rename_axis("stage")
        most = roster_of(len(self.visits), self.shifts).on_duty(self.servers).max(axis=0)
        columns = {"servers": most, "buffer": self.buffers, "visits": self.visits}
        return pd.DataFrame(columns | times, index=self.names).rename_axis("station")

    def waits(self) -> "pd.DataFrame":
        """A network's mean wait per visit, by station and by the period in which the wait began.

        A row is labelled by its period's start. The last is for all waits that began after the day's end. An entry is
        NaN where nobody came.
        """
        import pandas as pd

        if self.period is None or self.period_waits is None:
            raise InputError("A Line has no waits by period; build the same stages with Network.sample.")
        starts = pd.Index(self.period * np.arange(len(self.period_waits)), name="from")
        return pd.DataFrame(self.period_waits, index=starts, columns=self.names).rename_axis(
            columns="station"
        )

    def __repr__(self) -> str:
        return f"Simulation(system_time={self.system_time:.6g}, throughput={self.throughput:.6g})"

    def _repr_html_(self) -> str:
        return f"<p>{self!r}</p>{self.to_frame().to_html(float_format='{:.4g}'.format, border=0, na_rep='')}"


def simulate(
    line: System,
    servers: PerStation,
    *,
    buffers: BuffersLike | PerStation = None,
    shifts: ShiftsLike | None = None,
    period: float | None = None,
) -> Simulation:
    """Run every path of a line or network with `servers` at each stage. `buffers` replaces its own.

    With a network's `shifts`, as in `Problem`, `servers` is the people on each shift. Its waits are also reported
    for each `period` of time: by default that of its `Rates`, or else a 24th of the time in which jobs arrive.
    """
    capacities = check_capacities(line, servers, buffers, shifts)
    if isinstance(line, Network):
        return _simulate_network(line, capacities, period)
    if period is not None:
        raise InputError("period is given, but a Line has none; build the same stages with Network.sample.")
    totals, spans = _play_paths(line, capacities)
    waiting, blocking, elapsed = totals.mean(axis=0)
    service = paths_of(line)[1].mean(axis=(0, 2))
    span = float(spans.mean())
    return Simulation(
        servers=capacities.servers,
        buffers=capacities.buffers,
        system_time=float(elapsed[-1]),
        system_times=read_only(totals[:, -1, -1]),
        throughput=1 / span if span else np.inf,
        utilization=read_only(service / capacities.servers / (span or 1.0)),
        waiting=read_only(waiting),
        service=read_only(service),
        blocking=read_only(blocking),
    )


def _simulate_network(network: Network, capacities: Capacities, period: float | None) -> Simulation:
    from dsopt.queueing.simulation.network_run import new_log, run_network, why_stuck

    staffed = staffed_with(network, capacities)
    length, periods = periods_of(network, period)
    outcome = run_network(staffed, new_log(staffed, period=length, periods=periods))
    if outcome.stuck:
        raise InputError(why_stuck(staffed, outcome))
    jobs = network.job_counts.sum()
    span = outcome.spans.sum()
    work = work_of(network)
    if capacities.shifts is None:
        on_duty = capacities.servers * span
    else:
        on_duty = _time_on_duty(network, capacities.servers, capacities.shifts, outcome.ends)
    by_period = outcome.log.by_period
    with np.errstate(invalid="ignore"):
        period_waits = by_period["waiting"] / by_period["visits"]
    return Simulation(
        servers=capacities.servers,
        buffers=capacities.buffers,
        system_time=float(outcome.elapsed.sum() / jobs),
        system_times=read_only(outcome.elapsed / np.maximum(network.job_counts, 1)),
        throughput=float(jobs / span) if span else np.inf,
        utilization=read_only(work / np.where(on_duty > 0, on_duty, 1.0)),
        waiting=read_only(by_period["waiting"].sum(axis=0) / jobs),
        service=read_only(work / jobs),
        blocking=read_only(outcome.log.by_station["blocking"] / jobs),
        visits=read_only(network.visits.sum(axis=0) / jobs),
        names=network.names,
        shifts=capacities.shifts,
        job_counts=network.job_counts,
        period=length,
        period_waits=read_only(period_waits),
        period_visits=read_only(by_period["visits"] / network.replicates),
    )


def _time_on_duty(network: Network, people: Ints, shifts: Shifts, empty_at: Floats) -> Floats:
    """Per station, over all paths. The last shifts count until their end, or until the network is empty."""
    roster = roster_of(network.stations, shifts)
    total = np.zeros(network.stations)
    for count, stays, (station, start, end) in zip(people, roster.covers[-1], shifts, strict=True):
        leaves = np.maximum(empty_at, end if np.isfinite(end) else start) if stays else end
        total[station] += count * network.replicates * (np.mean(leaves) - start)
    return total


def measures(line: System, servers: Ints, buffers: Floats, shifts: Shifts | None = None) -> Floats:
    """A row per replicate: a line's mean time until leaving each earlier stage, then `SYSTEM_TIME` and `PACE`.

    A path on which jobs are stuck has inf.
    """
    capacities = Capacities(servers, buffers, shifts)
    if isinstance(line, Line):
        totals, spans = _play_paths(line, capacities)
        return np.column_stack([totals[:, -1], spans])
    from dsopt.queueing.simulation.network_run import run_network

    outcome = run_network(staffed_with(line, capacities))
    return np.column_stack([outcome.elapsed, outcome.spans]) / np.maximum(line.job_counts, 1)[:, None]


def path_weights(line: System) -> Floats | None:
    """What makes a mean over paths a mean over jobs, where paths differ in their number of jobs."""
    return line.job_counts.astype(np.float64) if isinstance(line, Network) else None


def mean_measures(line: System, capacities: Capacities) -> Floats:
    return np.average(measures(line, *capacities), axis=0, weights=path_weights(line))


def why_never_empty(line: System, capacities: Capacities) -> str:
    """A sentence on the deadlock or the deserted station that keeps some job from leaving, or "" if all leave."""
    if isinstance(line, Line):
        return ""
    from dsopt.queueing.simulation.network_run import run_network, why_stuck

    staffed = staffed_with(line, capacities)
    outcome = run_network(staffed)
    return why_stuck(staffed, outcome) if outcome.stuck else ""


def check_capacities(line: System, servers: object, buffers: object, shifts: ShiftsLike | None) -> Capacities:
    require_type("line", line, Line, Network)
    checked = as_shifts(shifts, line)
    if isinstance(line, Line):
        counts = as_counts("servers", servers, line.stages, per="stage", least=1)
        return Capacities(
            counts, line.buffers if buffers is None else as_buffers("buffers", buffers, line.stages)
        )
    listed = in_decision_order("servers", servers, line, checked)
    if checked is None:
        counts = as_counts("servers", listed, line.stations, per="station, unless shifts is given", least=1)
    else:
        counts = as_counts("servers", listed, len(checked), per="shift", least=0)
    places = (
        line.buffers if buffers is None else as_station_buffers("buffers", buffers, line.stations, line.names)
    )
    return Capacities(counts, places, checked)


def staffed_with(network: Network, capacities: Capacities) -> "Staffed":
    from dsopt.queueing.simulation.network_run import Staffed

    return Staffed(
        network, roster_of(network.stations, capacities.shifts), capacities.servers, capacities.buffers
    )


def staffed_paths(line: Line, capacities: Capacities) -> list["StaffedPath"]:
    """Each path as the kernels take it. More servers or places than there are jobs change nothing."""
    from dsopt.queueing.simulation.recursion import StaffedPath

    servers = np.minimum(capacities.servers, line.jobs)
    places = np.append(np.where(capacities.buffers < line.jobs, capacities.buffers, -1), -1).astype(np.int64)
    return [StaffedPath(*times, servers, places) for times in zip(*paths_of(line), strict=True)]


def _play_paths(line: Line, capacities: Capacities) -> tuple[Floats, Floats]:
    """Per job: each path's waiting, blocking and time since arrival at each stage, and its length."""
    from dsopt.queueing.simulation.recursion import EventTimes, play

    unrecorded = EventTimes(np.empty((0, 0)), np.empty((0, 0)))
    totals = np.empty((line.replicates, 3, line.stages))
    spans = np.empty(line.replicates)
    for replicate, path in enumerate(staffed_paths(line, capacities)):
        totals[replicate], last = play(path, unrecorded)
        spans[replicate] = last - path.arrivals[0]
    return totals / line.jobs, spans / line.jobs
