"""The best order and arrivals for servers whose jobs are known: the paper's separation problem, (5) to (7).

u[i, k] = 1 puts job i in position k, r[k] is that position's arrival, and γ[w, k] its start in scenario w.
q[w] = 1 drops scenario w from the chance constraint. Each position is filled once, which (5a) leaves out. The
big-M values come from the data. The objective is the expected cost of overtime and waiting.
"""

from typing import NamedTuple

import numpy as np

from dsopt.arguments import Flags, Floats, Ints
from dsopt.multiserver.programs.linear import Model, each
from dsopt.multiserver.scaled_day import ScaledDay, Timetable, recourse_cost
from dsopt.solvers.limits import Limits

# The jobs of some servers that share a chance constraint.
Loads = dict[int, list[int]]


class Timing(NamedTuple):
    """A timetable of some servers with its recourse cost, or None and inf, and a bound on the least cost."""

    timetable: Timetable | None
    cost: float
    bound: float


IMPOSSIBLE = Timing(None, np.inf, np.inf)
_UNDECIDED = Timing(None, np.inf, 0.0)


def loads_by_group(day: ScaledDay, sequences: list[list[int]]) -> list[Loads]:
    loads = {server: jobs for server, jobs in enumerate(sequences) if jobs}
    return [loads] if day.joint else [{server: jobs} for server, jobs in loads.items()]


def combined(day: ScaledDay, parts: list[Timing]) -> Timing:
    """The timings of disjoint sets of servers as one."""
    bound = sum(part.bound for part in parts)
    sequences: list[list[int]] = [[] for _ in day.capacity]
    arrivals = day.earliest.copy()
    for part in parts:
        if part.timetable is None:
            return Timing(None, np.inf, bound)
        for server, jobs in enumerate(part.timetable.sequences):
            sequences[server] += jobs
            arrivals[jobs] = part.timetable.arrivals[jobs]
    timetable = Timetable(sequences, arrivals)
    cost = recourse_cost(day, timetable)
    return Timing(timetable if cost < np.inf else None, cost, bound)


class TimingModel(Model):
    """`dropped` fixes q, where it is given; otherwise the model chooses it, within the risk."""

    def __init__(self, day: ScaledDay, loads: Loads, dropped: Flags | None = None) -> None:
        super().__init__()
        self.day = day
        self.loads = loads
        self._chosen = self.variables(len(day.weights), binary=True, high=float(dropped is None))
        self._excused = np.zeros(len(day.weights)) if dropped is None else dropped.astype(float)
        if dropped is None:
            self.within_allowance(day, self._chosen, day.allowance[day.group[next(iter(loads))]])
        self._servers = {server: self._add_server(server, jobs) for server, jobs in loads.items()}

    def _add_server(self, server: int, jobs: list[int]) -> tuple[Ints, Ints]:
        day = self.day
        size = len(jobs)
        durations = day.durations[jobs].T
        capacity = day.capacity[server]
        scenario = np.arange(len(durations))
        rows = scenario[:, None]
        total = durations.sum(axis=1)
        latest = np.minimum(day.latest[jobs], day.earliest[jobs].max() + durations.max(axis=0).sum())
        place = self.variables((size, size), binary=True)  # positions × jobs
        arrival = self.variables(size)
        start = self.variables((len(durations), size))
        self.sum_to_one(place)
        self.sum_to_one(place.T)
        self.at_most(0, (day.earliest[jobs], place), each(-1, arrival))
        self.at_most(0, (-latest, place), each(1, arrival))
        self.at_most(0, each(1, arrival[:-1]), each(-1, arrival[1:]))
        self.at_most(0, each(1, arrival), each(-1, start), scenario=rows)
        served = (durations[:, None], place[:-1])
        self.at_most(0, each(1, start[:, :-1]), served, each(-1, start[:, 1:]), scenario=rows)
        finish = each(1, start[:, -1]), (durations, place[-1])
        slack = np.maximum(latest.max() + total - capacity, 0.0)
        self.at_most(capacity + slack * self._excused, *finish, each(-slack, self._chosen), scenario=scenario)
        wait = each(1, start), each(-1, arrival)
        if day.limits_waiting:
            patience = (-np.minimum(day.max_wait[jobs], total.max()), place)
            excuse = each(-total[:, None], self._chosen[:, None])
            self.at_most((total * self._excused)[:, None], *wait, patience, excuse, scenario=rows)
        if day.overtime_cost[server]:
            overtime = self.variables(len(durations), cost=day.overtime_cost[server] * day.weights)
            self.at_most(capacity, *finish, each(-1, overtime), scenario=scenario)
        prices = day.wait_cost[jobs]
        if prices.any():
            paid = self.variables(start.shape, cost=day.weights[:, None])
            for price in np.unique(prices[prices > 0]):
                # The price applies unless the position holds a job with a lower one.
                waived = (-(price - prices).clip(0) * total[:, None, None], place)
                self.at_most(
                    0, each(price, start), each(-price, arrival), waived, each(-1, paid), scenario=rows
                )
        return place, arrival

    def best(self, limits: Limits, cutoff: float = np.inf) -> Timing:
        """The cheapest timing. If there is none below `cutoff`, the bound is `cutoff`."""
        if limits.stopped:
            return _UNDECIDED
        program = self.to_highs(mip_feasibility_tolerance=1e-8)
        if cutoff < np.inf:
            program.add_rows(self.cost, high=cutoff)
        solution = program.solve(limits.phase(gap=0.0))
        if solution.ending == "infeasible":
            return Timing(None, np.inf, cutoff)
        bound = max(solution.bound, 0.0)
        if solution.x is None:
            return Timing(None, np.inf, bound)
        return self._read(solution.x, bound)

    def in_order(self) -> Timing:
        """The best arrivals for the jobs in the order given, once `dropped` is fixed."""
        point = np.zeros(len(self.cost))
        for place, _ in self._servers.values():
            point[np.diag(place)] = 1
        return self._read(point, 0.0)

    def _read(self, point: Floats, bound: float) -> Timing:
        timing = self._timing_at(point, bound)
        if timing.cost <= bound + 1e-11:
            return timing
        # An integer that is off by the solver's tolerance, times a big M, can break a limit. So round the
        # integers and find the times again.
        program = self.to_highs(relaxed=True, primal_feasibility_tolerance=1e-10)
        whole = np.flatnonzero(self.integer)
        program.set_bounds(whole, point[whole].round(), point[whole].round())
        exact = program.solve(Limits(time_limit=1.0, progress=False)).x
        return timing if exact is None else min(self._timing_at(exact, bound), timing, key=lambda t: t.cost)

    def _timing_at(self, point: Floats, bound: float) -> Timing:
        day = self.day
        sequences: list[list[int]] = [[] for _ in day.capacity]
        arrivals = day.earliest.copy()
        for server, (place, arrival) in self._servers.items():
            jobs = sequences[server] = [self.loads[server][k] for k in point[place].argmax(axis=1)]
            arrivals[jobs] = np.maximum.accumulate(point[arrival].clip(day.earliest[jobs], day.latest[jobs]))
        timetable = Timetable(sequences, arrivals)
        cost = recourse_cost(day, timetable)
        return Timing(timetable if cost < np.inf else None, cost, min(bound, cost))
