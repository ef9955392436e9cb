"""The usual way to staff by the shift, as a rival: each station alone, by the Erlang C formula.

The formula gives the chance of waiting and the mean wait of one station in a steady state, with Poisson arrivals and
exponential services. Each period gets the fewest people who meet a standard of service, and the cheapest shifts
that cover those needs are chosen. The standard is then tuned by simulation, until the problem's limits are just met.
"""

import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dsopt.arguments import Flags, Floats, Ints, require_type
from dsopt.errors import InputError
from dsopt.queueing.evaluate import simulate
from dsopt.queueing.network import Network, work_of
from dsopt.queueing.problem import Problem
from dsopt.queueing.shifts import Roster, periods_of, roster_of
from dsopt.queueing.simulation.run_log import RunLog
from dsopt.solvers.limits import Limits

if TYPE_CHECKING:
    import pandas as pd

# Loads are worked out on this many steps of time to a period.
_STEPS = 6
# The standard is bisected on a logarithmic scale, this many times, within this factor of its natural unit.
_BISECTIONS = 12
_WIDEST = 1e4
_STANDARDS = ("mean wait", "mean wait over mean service", "chance of waiting")


class _Slots(NamedTuple):
    """Stretches of the day that are staffed as if steady: the roster's interval for each, and each station's load."""

    intervals: Ints
    loads: Floats


def erlang_c_staffings(problem: Problem) -> "pd.DataFrame":
    """A network staffed by Erlang C in twelve usual ways, each tuned to the problem's limits. The cheapest is first.

    `load` is the mean number of busy servers: from the "arrivals" at the door in the same period, or "lagged" by the
    time that jobs take to reach the station and be served, if nobody waits. It is `averaged` over each "period", or
    between "changes of shift". `standard` is what each station must keep to, and `level` the tuned limit on it.
    `servers`, `cost` and `system_time` describe the staffing. A way that cannot meet the limits has no row.
    """
    import pandas as pd

    require_type("problem", problem, Problem)
    network = problem.line
    if not isinstance(network, Network) or problem.buffer_upper is not None:
        raise InputError("problem must be on a Network, and must not choose buffers: Erlang C knows of none.")
    roster = roster_of(network.stations, problem.shifts)
    service = work_of(network) / np.maximum(network.visits.sum(axis=0), 1)
    period, periods = periods_of(network, None)
    step = period / _STEPS
    times = step * (np.arange(periods * _STEPS) + 0.5)
    intervals = np.searchsorted(roster.starts, times, side="right") - 1
    groupings = {
        "period": intervals * periods + np.arange(len(times)) // _STEPS,
        "changes of shift": intervals,
    }
    loads = {
        "arrivals": _door_loads(network, step, len(times)),
        "lagged": _lagged_loads(network, step, len(times)),
    }
    log = RunLog(problem, Limits(progress=False))
    rows = []
    for load, averaged, standard in itertools.product(loads, groupings, _STANDARDS):
        _, first, group = np.unique(groupings[averaged], return_index=True, return_inverse=True)
        means = pd.DataFrame(loads[load]).groupby(group).mean().to_numpy()
        rule = _rule(problem, roster, _Slots(intervals[first], means), service, standard)
        if tuned := _tune(log, rule, float(service.mean()) if standard == "mean wait" else 1.0):
            level, people = tuned
            rows.append((load, averaged, standard, level, log.price(people), log.values(people)[0], people))
    table = pd.DataFrame(
        rows, columns=["load", "averaged", "standard", "level", "cost", "system_time", "servers"]
    )
    return table.sort_values(["cost", "system_time"], ignore_index=True)


def _door_loads(network: Network, step: float, steps: int) -> Floats:
    arrivals = np.histogram(network.arrivals, steps, (0, steps * step))[0] / network.replicates
    return np.outer(arrivals / step, work_of(network) / network.job_counts.sum())


def _lagged_loads(network: Network, step: float, steps: int) -> Floats:
    """The mean number in service if there were no limit on servers, which is known as the offered load."""
    joined = simulate(network, max(int(network.visits.max()), 1), buffers=np.inf, period=step).period_visits
    assert joined is not None
    owners = np.repeat(np.tile(np.arange(network.stations), network.replicates), network.visits.ravel())
    loads = np.zeros((steps, network.stations))
    for station in np.unique(owners):
        services = np.sort(network.services[owners == station])
        # A visit joins in the middle of its step. This is the mean service that it has had by the end of each step.
        ends = step * (np.arange(steps) + 0.5)
        over = np.searchsorted(services, ends)
        served = (np.append(0, services.cumsum())[over] + ends * (len(services) - over)) / len(services)
        loads[:, station] = np.convolve(joined[:steps, station], np.diff(served, prepend=0))[:steps] / step
    return loads


def chance_of_waiting(servers: Ints, loads: Floats) -> Floats:
    """Erlang C, for more servers than the load. It is written through Erlang B, a ratio of Poisson chances."""
    from scipy.stats import poisson

    lost = poisson.pmf(servers, loads) / poisson.cdf(servers, loads)
    return servers * lost / (servers - loads * (1 - lost))


def _rule(
    problem: Problem, roster: Roster, slots: _Slots, service: Floats, standard: str
) -> Callable[[float], Ints]:
    """The staffing for each level of a standard."""

    def misses(servers: Ints, level: float) -> Flags:
        chance = chance_of_waiting(servers, slots.loads)
        relative_wait = chance / (servers - slots.loads)
        figures = dict(zip(_STANDARDS, (relative_wait * service, relative_wait, chance), strict=True))
        return figures[standard] > level

    def staffing(level: float) -> Ints:
        servers = slots.loads.astype(np.int64) + 1
        while (short := misses(servers, level)).any():
            servers += short
        needs = np.zeros((len(roster.starts), len(service)), np.int64)
        np.maximum.at(needs, slots.intervals, np.where(slots.loads > 0, servers, 0))
        needs[-1] = np.maximum(needs[-1], service > 0)  # Somebody must see the last jobs out.
        return _cheapest_cover(problem, roster, np.minimum(needs, roster.on_duty(problem.upper)))

    return staffing


def _cheapest_cover(problem: Problem, roster: Roster, needs: Ints) -> Ints:
    from scipy.optimize import milp

    covering = (roster.covers[:, None, :] & roster.posts.T).reshape(-1, len(problem.cost))
    constraint = (covering.astype(np.float64), needs.ravel(), np.inf)
    found = milp(problem.cost, integrality=1, bounds=(problem.lower, problem.upper), constraints=constraint)
    return found.x.round().astype(np.int64)


def _tune(log: RunLog, rule: Callable[[float], Ints], unit: float) -> tuple[float, Ints] | None:
    """The level with the cheapest feasible staffing that bisection meets, and that staffing."""
    strict = unit / _WIDEST
    loose = unit * _WIDEST
    feasible = []
    for _ in range(_BISECTIONS):
        level = float(np.sqrt(strict * loose))
        people = rule(level)
        if log.feasible(people):
            feasible.append((level, people))
            strict = level
        else:
            loose = level
    return min(feasible, key=lambda pair: (log.price(pair[1]), log.values(pair[1])[0]), default=None)
