"""The cheapest capacities that keep performance within limits."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dsopt.arguments import (
    Floats,
    Ints,
    StaysReadOnly,
    as_array,
    as_number,
    as_vector,
    read_only,
    require,
    require_size,
    require_type,
    set_fields,
)
from dsopt.errors import InputError
from dsopt.queueing.evaluate import PACE, SYSTEM_TIME, Capacities, PerStation, System
from dsopt.queueing.layout import in_station_order
from dsopt.queueing.line import MOST_STAGES, Line, as_counts, paths_of
from dsopt.queueing.network import Network, layout_of, work_of
from dsopt.queueing.shifts import Shifts, ShiftsLike, as_shifts, in_decision_order

_WIDEST_RANGE = 100_000
# A measure may pass its limit by this share, and by the rounding of the clock.
_ROUNDING = 1e-9
# The rounding of the clock must stay below this share of a limit.
_COARSEST_CLOCK = 1e-5
# Longer than any run that ends.
_FOR_EVER = 1e100


class Box(NamedTuple):
    """The range and the unit cost of each of some decisions."""

    lower: Ints
    upper: Ints
    cost: Floats


class _Decisions(NamedTuple):
    """A kind of decision: its arguments' `prefix`, how many there are, and what there is one `per`.

    None may be below `least`, and more than `enough` would change nothing.
    """

    prefix: str
    size: int
    per: str
    least: int = 0
    enough: float = np.inf


@dataclass(frozen=True, eq=False, init=False)
class Problem(StaysReadOnly):
    """Choose between `lower` and `upper` servers at each stage, so that mean system time is at most `target`.

    With `buffer_upper`, the buffers are decisions too, from `buffer_lower` up and at `buffer_cost` a place, and
    the line's own are not read. Further limits: `stage_targets[j]` caps the mean time from arrival until leaving
    stage j (inf for no cap), and `min_throughput` is a floor on jobs per unit of time.

    A `target` of inf is no limit. An upper bound of inf stands for the number of jobs, as more would change nothing.

    `line` may be a `Network`. It has no `stage_targets`, and values per station may be dicts by name. With
    `shifts`, a list of (station, start, end), the decisions are the people on each shift, and may be 0.
    """

    line: System
    target: float
    lower: Ints
    upper: Ints
    cost: Floats
    buffer_lower: Ints | None
    buffer_upper: Ints | None
    buffer_cost: Floats | None
    stage_targets: Floats
    min_throughput: float | None
    shifts: Shifts | None = None

    def __init__(
        self,
        line: System,
        target: float,
        lower: PerStation,
        upper: PerStation,
        *,
        cost: PerStation = 1,
        buffer_lower: PerStation | None = None,
        buffer_upper: PerStation | None = None,
        buffer_cost: PerStation | None = None,
        stage_targets: ArrayLike | None = None,
        min_throughput: float | None = None,
        shifts: ShiftsLike | None = None,
    ) -> None:
        require_type("line", line, Line, Network)
        floor = None if min_throughput is None else as_number("min_throughput", min_throughput, positive=True)
        checked_shifts = as_shifts(shifts, line)
        set_fields(
            self,
            line=line,
            target=_as_target(target),
            stage_targets=_as_stage_targets(stage_targets, line),
            min_throughput=floor,
            shifts=checked_shifts,
        )
        servers = _server_box(line, checked_shifts, lower, upper, cost)
        set_fields(self, lower=servers.lower, upper=servers.upper, cost=servers.cost)
        if buffer_upper is not None:
            places = _buffer_box(line, buffer_lower, buffer_upper, buffer_cost)
            set_fields(self, buffer_lower=places.lower, buffer_upper=places.upper, buffer_cost=places.cost)
        elif buffer_lower is None and buffer_cost is None:
            set_fields(self, buffer_lower=None, buffer_upper=None, buffer_cost=None)
        else:
            raise InputError("buffer_upper is None; buffer_lower and buffer_cost need it, to choose buffers.")
        _require_fine_clock(self)


@dataclass(frozen=True, eq=False, init=False)
class CustomProblem(StaysReadOnly):
    """Choose whole numbers between `lower` and `upper`, so that `simulator(capacities)` is at most `target`.

    `simulator` returns one number, or one per entry of `target`. It must use the same random numbers on every
    call, and none of its results may rise when a capacity does. If it has a parameter named `seed`, then
    `validate` passes fresh seeds there. A solve leaves that at its default, or gives 0 if it has none.
    """

    simulator: Callable[..., ArrayLike]
    target: Floats
    lower: Ints
    upper: Ints
    cost: Floats

    def __init__(
        self,
        simulator: Callable[..., ArrayLike],
        target: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        cost: ArrayLike = 1,
    ) -> None:
        if not callable(simulator):
            raise InputError(f"simulator is a {type(simulator).__name__}; it must be a function.")
        given = {"lower": lower, "upper": upper, "cost": cost}
        leader = next(
            (name for name, value in given.items() if as_array(name, value, infinite=True).ndim), "lower"
        )
        size = len(as_vector(leader, given[leader], per="resource", infinite=True))
        require_size("The number of resources", size, MOST_STAGES)
        limits = as_vector("target", target, per="limit", infinite=True)
        require("target", limits, limits > -np.inf, "a number, or inf for no limit")
        box = _as_box(_Decisions("", size, "resource"), lower, upper, cost)
        set_fields(self, simulator=simulator, target=limits, lower=box.lower, upper=box.upper, cost=box.cost)


def seed_parameter(problem: CustomProblem) -> inspect.Parameter | None:
    try:
        return inspect.signature(problem.simulator).parameters.get("seed")
    except (TypeError, ValueError):  # Some built-in functions do not tell.
        return None


def call_simulator(problem: CustomProblem, point: Ints, seed: int | None = None) -> Floats:
    """The simulator's results, checked. With no `seed`, they are on the problem's own random numbers."""
    parameter = seed_parameter(problem)
    if seed is None and parameter is not None and parameter.default is parameter.empty:
        seed = 0
    found = problem.simulator(point.copy()) if seed is None else problem.simulator(point.copy(), seed=seed)
    name = f"simulator({point.tolist()})"
    values = np.atleast_1d(as_array(name, found, infinite=True))
    if values.shape != problem.target.shape:
        raise InputError(
            f"{name} has length {values.size}; it must be flat, with one number per entry of target "
            f"({len(problem.target)})."
        )
    return values


def _as_target(target: object) -> float:
    unlimited = np.array_equal(as_array("target", target, infinite=True), np.inf)
    return np.inf if unlimited else as_number("target", target, nonnegative=True)


def _as_stage_targets(stage_targets: ArrayLike | None, line: System) -> Floats:
    given = np.inf if stage_targets is None else stage_targets
    caps = as_vector("stage_targets", given, line.stages, per="stage", nonnegative=True, infinite=True)
    if isinstance(line, Network) and np.isfinite(caps).any():
        raise InputError(
            "stage_targets is for a Line. In a Network a job may skip a station or return to it, so there is no one "
            "time at which it leaves it. Use lower to keep a station staffed."
        )
    return caps


def _server_box(line: System, shifts: Shifts | None, lower: object, upper: object, cost: object) -> Box:
    if isinstance(line, Line):
        return _as_box(_Decisions("", line.stages, "stage", 1, line.jobs), lower, upper, cost)
    given = {"lower": lower, "upper": upper, "cost": cost}
    ordered = [in_decision_order(name, value, line, shifts) for name, value in given.items()]
    enough = int(line.visits.max())
    if shifts is None:
        return _as_box(_Decisions("", line.stations, "station", 1, enough), *ordered)
    return _as_box(_Decisions("", len(shifts), "shift", 0, enough), *ordered)


def _buffer_box(line: System, lower: object, upper: object, cost: object) -> Box:
    lower = 0 if lower is None else lower
    cost = 1 if cost is None else cost
    if isinstance(line, Line):
        kind = _Decisions("buffer_", line.stages - 1, "gap between stages", enough=line.jobs)
        return _as_box(kind, lower, upper, cost)
    kind = _Decisions("buffer_", line.stations, "station", enough=int(line.visits.max()))
    lower = in_station_order("buffer_lower", lower, line.stations, line.names, 0)
    cost = in_station_order("buffer_cost", cost, line.stations, line.names, 1)
    if not isinstance(upper, Mapping):
        return _as_box(
            kind, lower, in_station_order("buffer_upper", upper, line.stations, line.names, None), cost
        )
    # A station that the dict leaves out keeps the network's own buffer, free of charge.
    chosen = np.array(
        in_station_order("buffer_upper", dict.fromkeys(upper, 1), line.stations, line.names, 0), bool
    )
    own = np.minimum(line.buffers, kind.enough)
    fewest = as_counts("buffer_lower", lower, kind.size, per=kind.per, least=0)
    listed = in_station_order("buffer_upper", upper, line.stations, line.names, 0)
    most = as_vector("buffer_upper", listed, kind.size, per=kind.per, infinite=True)
    prices = as_vector("buffer_cost", cost, kind.size, per=kind.per, infinite=True)
    return _as_box(
        kind, np.where(chosen, fewest, own), np.where(chosen, most, own), np.where(chosen, prices, 0)
    )


def _as_box(kind: _Decisions, lower: object, upper: object, cost: object) -> Box:
    """An upper bound of inf becomes `enough`. A unit that costs inf is never bought."""
    prefix, size, per, least, enough = kind
    low = as_counts(f"{prefix}lower", lower, size, per=per, least=least)
    most = as_vector(f"{prefix}upper", upper, size, per=per, infinite=True)
    prices = as_vector(f"{prefix}cost", cost, size, per=per, nonnegative=True, infinite=True)
    barred = np.isinf(prices)
    rule = (
        f"finite where {prefix}lower is above 0. To buy no more than that, set {prefix}upper to {prefix}lower"
    )
    require(f"{prefix}cost", prices, ~barred | (low == 0), rule)
    high = np.where(barred, np.minimum(most, 0), np.where(most == np.inf, np.maximum(low, enough), most))
    require(f"{prefix}upper", most, high - low <= _WIDEST_RANGE, f"within {_WIDEST_RANGE:,} of {prefix}lower")
    high = as_counts(f"{prefix}upper", high, size, per=per, least=least)
    require(f"{prefix}lower", low, low <= high, f"at most its entry of {prefix}upper")
    return Box(low, high, read_only(np.where(barred, 0.0, prices)))


def service_alone(line: System) -> Floats:
    """For each of `evaluate.measures`, the mean service time that it adds up."""
    if isinstance(line, Network):
        return np.array([work_of(line).sum() / line.job_counts.sum(), 0.0])
    return np.append(paths_of(line)[1].mean(axis=(0, 2)).cumsum(), 0.0)


def _clock_rounding(line: System) -> Floats:
    """For each measure, the error from adding its services to a clock that runs up to the last arrival."""
    if isinstance(line, Network):
        visits = line.visits.sum() / line.job_counts.sum()
        return np.array([visits, visits / line.jobs]) * np.spacing(line.arrivals.max())
    steps = np.append(np.arange(1, line.stages + 1), line.stages / line.jobs)
    return steps * np.spacing(paths_of(line)[0][:, -1].max())


def _require_fine_clock(problem: Problem) -> None:
    line = problem.line
    measures, caps = limits_of(problem)
    serving = service_alone(line)[measures]
    coarse = (serving > 0) & (_clock_rounding(line)[measures] > _COARSEST_CLOCK * np.maximum(caps, serving))
    if coarse.any():
        raise InputError(
            f"line has arrivals as late as {line.arrivals.max():g}, where a limit of {caps[coarse][0]:g} is lost in "
            "the rounding of the clock. Count time from the first arrival, and shorten the gaps in which the line "
            "stands empty."
        )


def buffer_box_of(problem: Problem | CustomProblem) -> Box | None:
    """None unless the buffers are decisions."""
    if isinstance(problem, CustomProblem) or problem.buffer_upper is None:
        return None
    assert problem.buffer_lower is not None and problem.buffer_cost is not None
    return Box(problem.buffer_lower, problem.buffer_upper, problem.buffer_cost)


def box_of(problem: Problem | CustomProblem) -> Box:
    """All decisions. A point lists servers, then any buffers."""
    servers = Box(problem.lower, problem.upper, problem.cost)
    places = buffer_box_of(problem)
    lower, upper, cost = servers if places is None else map(np.append, servers, places)
    return Box(lower.astype(np.int64), upper.astype(np.int64), cost.astype(np.float64))


def capacities_at(problem: Problem, point: Ints) -> Capacities:
    """The servers and the buffers that a point stands for."""
    servers, places = np.split(point, [len(problem.lower)])
    buffers = problem.line.buffers if problem.buffer_upper is None else places.astype(np.float64)
    return Capacities(servers, buffers, problem.shifts)


def limits_of(problem: Problem) -> tuple[Ints, Floats]:
    """Which of `evaluate.measures` are capped, and their caps: system time, any stages, and then any pace.

    Each cap includes its own allowance for rounding, so that a tie meets it.
    """
    limits = {SYSTEM_TIME: problem.target}
    limits |= {stage: cap for stage, cap in enumerate(problem.stage_targets) if np.isfinite(cap)}
    if problem.min_throughput is not None:
        limits[PACE] = 1 / problem.min_throughput
    measures = np.array(list(limits))
    caps = np.array(list(limits.values()))
    clock = np.minimum(_clock_rounding(problem.line)[measures], _COARSEST_CLOCK * caps)
    allowed = caps * (1 + _ROUNDING) + clock
    # Even with no target, a network's jobs must all leave.
    return measures, np.minimum(allowed, _FOR_EVER) if isinstance(problem.line, Network) else allowed


def why_unprovable(problem: Problem | CustomProblem) -> str:
    """Why more capacity may hurt in this network. It is "" where docs/queueing-networks.md proves that it cannot."""
    if isinstance(problem, CustomProblem) or isinstance(problem.line, Line):
        return ""
    network = problem.line
    layout = layout_of(network)
    smallest = network.buffers if problem.buffer_lower is None else problem.buffer_lower
    merge = layout.merge_with_limit(smallest < network.visits.max(axis=0))
    if merge is None:
        return ""
    return (
        f"Nothing is proven: streams merge at {layout.label(merge)}, whose buffer has a limit. They compete for its "
        "places, so more capacity can lengthen the system time, and a staffing that fails does not rule out smaller "
        "ones. With no limit on that buffer, this obstacle to a proof would go."
    )
