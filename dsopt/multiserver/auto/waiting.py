"""Time the assignments that the exact search finds, when waiting is limited or priced.

Waiting limits alone are settled by `orders`, at once. Otherwise an assignment is timed by local search and then
queued, least bound first. Each of its servers is solved alone with the whole risk to itself, which bounds that
server's cost in every assignment that gives it those jobs. The joint program runs only if those timetables
together exceed the risk.
"""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dsopt.multiserver.auto.orders import Orders, best_timing, possible_orders
from dsopt.multiserver.auto.patterns import culprits
from dsopt.multiserver.auto.retime import retime
from dsopt.multiserver.programs.timing import Timing, TimingModel, combined
from dsopt.multiserver.record import Record
from dsopt.multiserver.scaled_day import ScaledDay, Timetable, assignment_of, fixed_cost, play_server
from dsopt.solvers.limits import Limits

# In jobs × scenarios: below the first the programs take moments, and above the second they would never end.
_QUICK = 1_000
_HOPELESS = 25_000
_SCALE = 1e4
_ILL_SCALED = (
    "The times or the prices differ too much in size for a proof about waiting. Use inf, not a huge number, for "
    "no limit."
)

# A server and its jobs.
_Key = tuple[int, tuple[int, ...]]


class _Screening(NamedTuple):
    """A bound on a server's recourse cost, and its possible orders where they could be listed."""

    cost: float
    orders: Orders | None


class Waiting:
    def __init__(self, record: Record, limits: Limits) -> None:
        self._record = record
        self._day = record.day
        self._limits = limits
        self._culprits = culprits(record.day)
        self._screened: dict[_Key, _Screening] = {}
        self._alone: dict[_Key, Timing] = {}
        self._seen: set[tuple[_Key, ...]] = set()
        self._queue: list[tuple[float, float, tuple[_Key, ...]]] = []
        self._floor = np.inf

    @property
    def bound(self) -> float:
        """No assignment that has been considered can be timed for less."""
        return min(self._floor, self._queue[0][0] if self._queue else np.inf)

    def consider(self, sequences: list[list[int]]) -> list[int]:
        """Take in an assignment. Returns servers whose jobs no order can serve within the risk."""
        day = self._day
        record = self._record
        keys = tuple((server, tuple(jobs)) for server, jobs in enumerate(sequences) if jobs)
        for key in sorted(keys, key=lambda key: (key not in self._screened, len(key[1]))):
            if key not in self._screened:
                self._screened[key] = self._screen(*key)
            if self._least_cost(key) == np.inf:
                return [key[0]]
        listed = {key[0]: orders for key in keys if (orders := self._screened[key].orders)}
        blame = sum(orders[0][0] for orders in listed.values())
        if keys in self._seen or blame > day.allowance[0] + 1e-11:
            return []
        self._seen.add(keys)
        fixed = fixed_cost(day, assignment_of(sequences))
        bound = fixed + sum(map(self._least_cost, keys))
        if bound < record.cutoff and len(listed) == len(keys) and not day.prices_waiting:
            groups = [listed] if day.joint else [{server: orders} for server, orders in listed.items()]
            timing = combined(
                day, [best_timing(day, own, record.cost - fixed, self._stopped) for own in groups]
            )
            bound = max(bound, fixed + timing.bound)
            if timing.timetable is not None:
                record.offer(timing.timetable)
        if bound < record.cutoff:
            record.offer(retime(day, self._first_timetable(sequences, listed), 6, self._stopped))
            heapq.heappush(self._queue, (bound, fixed, keys))
        else:
            self._floor = min(self._floor, bound)
        return []

    def catch_up(self) -> Iterator[None]:
        """Settle the queue now if that is quick: what it teaches prunes the rest of the search."""
        if self._day.durations.size <= _QUICK:
            yield from self.settle()

    def settle(self) -> Iterator[None]:
        """Work through the queue, pausing after each program."""
        record = self._record
        while self._queue and self._queue[0][0] < record.cutoff and self._day.durations.size <= _HOPELESS:
            known, fixed, keys = heapq.heappop(self._queue)
            bound = max(known, fixed + sum(map(self._least_cost, keys)))
            unsolved = [key for key in keys if key not in self._alone]
            if bound > known:
                heapq.heappush(self._queue, (bound, fixed, keys))
                continue
            if unsolved:
                key = min(unsolved, key=lambda key: len(key[1]))
                self._alone[key] = self._solve((key,), np.inf)
                heapq.heappush(self._queue, (bound, fixed, keys))
            else:
                timing = combined(self._day, [self._alone[key] for key in keys])
                if timing.timetable is None and self._day.joint:
                    timing = self._solve(keys, record.cost - fixed)
                if timing.timetable is not None:
                    record.offer(timing.timetable)
                self._floor = min(self._floor, max(bound, fixed + timing.bound))
            yield

    def _stopped(self) -> bool:
        return self._limits.stopped

    def _screen(self, server: int, jobs: tuple[int, ...]) -> _Screening:
        day = self._day
        orders = None
        if day.limits_waiting:
            blamed = day.weights * np.isin(self._culprits, jobs) * day.joint
            orders = possible_orders(day, server, jobs, blamed, self._stopped)
        overtime = play_server(day._replace(wait_cost=0 * day.wait_cost), server, list(jobs), day.earliest)[1]
        return _Screening(np.inf if orders == [] else overtime, orders)

    def _first_timetable(self, sequences: list[list[int]], listed: dict[int, Orders]) -> Timetable:
        """The least blamed orders, with each job booked for when the last should end, less its limit."""
        day = self._day
        orders = [
            list(listed[server][0][1]) if server in listed else jobs for server, jobs in enumerate(sequences)
        ]
        arrivals = day.earliest.copy()
        for jobs in orders:
            free = previous = 0.0
            for place, job in enumerate(jobs):
                wanted = min(free - day.max_wait[job] / 2, day.latest[jobs[place:]].min())
                previous = arrivals[job] = max(wanted, day.earliest[job], previous)
                free = max(free, previous) + day.mean[job]
        return Timetable(orders, arrivals)

    def _least_cost(self, key: _Key) -> float:
        return max(self._screened[key].cost, self._alone[key].bound if key in self._alone else 0.0)

    def _solve(self, keys: tuple[_Key, ...], cutoff: float) -> Timing:
        self._record.effort["separations"] += 1
        with self._record.timing("separation"):
            loads = {server: list(jobs) for server, jobs in keys}
            if _well_scaled(self._day):
                return TimingModel(self._day, loads).best(self._limits, cutoff)
        self._record.message = _ILL_SCALED
        return Timing(None, np.inf, 0.0)


def _well_scaled(day: ScaledDay) -> bool:
    """Whether a mixed-integer program's bound can be believed: its tolerances are absolute, and hide small terms."""
    prices = np.append(day.overtime_cost, day.wait_cost)
    prices = prices[prices > 0]
    times = np.concatenate([day.durations.max(axis=1), day.capacity])
    return all(np.all((sizes > 1 / _SCALE) & (sizes < _SCALE)) for sizes in (prices, times[times > 0]))
