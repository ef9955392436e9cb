"""The office, its requests, a booking policy, and the diary in which a policy books.

A request takes `visits` consecutive working days on one machine. It is booked when it is made, and never moved or
refused. A delay of d calendar days costs d to the power 1.1, so that one long delay costs more than two of half
the length. The days past the due date count with the priority's weight, and the days since the request with a
hundredth of the least weight. The setting is that of Pham, Legrain, De Causmaecker and Rousseau (2023).

Dates are whole days since 1970-01-01.
"""

from dataclasses import dataclass, fields
from functools import cache, cached_property
from typing import Any

import numpy as np

from dsopt.arguments import Flags, Floats, Ints, StaysReadOnly
from dsopt.errors import InputError

POWER = 1.1
# The most days from the first request to any other, and from a request to its ready or due date.
MOST_DAYS = 3660
_CALENDAR_DAYS = 6 * MOST_DAYS
_MOST_CELLS = 20_000_000
# The kernel returns to Python, where Ctrl-C can reach it, after this many steps.
_STRIDE = 20_000_000


def weekday(dates: Any) -> Any:
    """0 for Monday."""
    return (dates + 3) % 7


@cache
def delay_costs() -> Floats:
    return np.arange(_CALENDAR_DAYS + MOST_DAYS + 1.0) ** POWER


@dataclass(frozen=True, eq=False)
class Requests(StaysReadOnly):
    """One entry per request. `priority` indexes the office's weights, and `minutes` is the length of each visit."""

    made: Ints
    ready: Ints
    due: Ints
    priority: Ints
    visits: Ints
    minutes: Floats

    def __len__(self) -> int:
        return len(self.made)

    def take(self, rows: Any, shift: Any = 0) -> "Requests":
        """These rows, moved later by `shift` days."""
        made, ready, due, *rest = (getattr(self, field.name)[rows] for field in fields(self))
        return Requests(made + shift, ready + shift, due + shift, *rest)


@dataclass(frozen=True, eq=False)
class Office(StaysReadOnly):
    """`hours` (weekdays from Monday × machines) are minutes, and `weights` each priority's cost of lateness.

    The calendar starts on the date `first`. `taken` (working days × machines) has the minutes booked already.
    """

    hours: Floats
    holidays: Ints
    first: int
    taken: Floats
    weights: Floats

    def is_open(self, dates: Ints) -> Flags:
        return (self.hours.sum(axis=1)[weekday(dates)] > 0) & ~np.isin(dates, self.holidays)

    @cached_property
    def dates(self) -> Ints:
        """Every working day on which a booking may fall."""
        days = self.first + np.arange(_CALENDAR_DAYS)
        return days[self.is_open(days)][: _MOST_CELLS // self.hours.shape[1]]

    @cached_property
    def waiting(self) -> float:
        """The weight of the days since a request was made."""
        return 0.01 * float(self.weights[self.weights > 0].min(initial=np.inf) if self.weights.any() else 1)

    @cached_property
    def daily(self) -> float:
        """The mean minutes of all machines on a working day."""
        return float(self.hours.sum() / self.hours.any(axis=1).sum())

    def longest_visit(self, visits: Ints) -> Floats:
        """The longest visit that an empty machine can take on so many consecutive working days."""
        return self._longest[np.minimum(visits, len(self._longest)) - 1]

    @cached_property
    def _longest(self) -> Floats:
        week = self.hours[self.hours.any(axis=1)]
        return np.minimum.accumulate([np.roll(week, -day, axis=0) for day in range(len(week))]).max(
            axis=(1, 2)
        )


@dataclass(frozen=True, eq=False)
class CoursePolicy(StaysReadOnly):
    """Books where the cost of the delay plus the price of the minutes is least.

    `prices` is the price of a minute by working days ahead, by that day's load over all machines (from empty to
    full), and by part. Part 0 is multiplied by the course's total minutes over `usual` to the power `bulk`. Part 1
    is added in the calendar's first 40 working days, and part 2 after them. Part 2 is read at a load shifted by how far
    the `urgent` requests' recent share of capacity is from `expected`. The sum is multiplied by the priority's
    `factors`. `packing` chooses among machines: it has the cost of a minute of mean gap, of least gap, of gap on
    the day before and of sliver, and then the length below which a gap is a sliver. A priority may fill only its
    share of a machine in `ceilings`, and one marked `halfway` starts no earlier than halfway to its due date.
    """

    prices: Floats
    factors: Floats
    ceilings: Floats
    halfway: Flags
    urgent: Flags
    packing: Floats
    usual: float = 1.0
    bulk: float = 0.0
    expected: float = 0.0


def reserving(urgent: Flags, reserve: float = 0.0, *, halfway: bool = False) -> CoursePolicy:
    """The first day with room, on the first machine. All but the `urgent` leave a share of each machine free."""
    ceilings = np.where(urgent, 1.0, 1.0 - reserve)
    return CoursePolicy(
        np.zeros((1, 1, 3)), np.zeros(len(urgent)), ceilings, ~urgent & halfway, urgent, np.zeros(5)
    )


@dataclass(frozen=True, eq=False)
class Booked:
    """For each request: the date of its first and last visit, its machine, and the first date that had room.

    `cost` is that of all their delays, and `steps` the work done.
    """

    start: Ints
    end: Ints
    machine: Ints
    soonest: Ints
    cost: float
    steps: int


class Diary:
    """An office's calendar as it fills. `used` is working days × machines, and grows when it must."""

    def __init__(self, office: Office, days: int = 0) -> None:
        self.office, self.used, self._top = office, office.taken, len(office.taken)
        self._totals, self._seen = np.zeros((2, 0)), np.zeros(2)
        self._grow(max(days, self._top + 64))

    def copy(self) -> "Diary":
        twin = object.__new__(Diary)
        vars(twin).update(
            vars(self), used=self.used.copy(), _totals=self._totals.copy(), _seen=self._seen.copy()
        )
        return twin

    def _grow(self, days: int) -> None:
        self.dates = self.office.dates[:days].copy()
        self.capacity = self.office.hours[weekday(self.dates)]
        self.used = np.vstack([self.used, np.zeros((len(self.dates) - len(self.used), self.used.shape[1]))])
        earlier = self._totals
        self._totals = np.array([self.used.sum(axis=1), 1 / self.capacity.sum(axis=1)])
        # Summing afresh could round differently, and a booking must not depend on when the calendar grew.
        self._totals[:, : earlier.shape[1]] = earlier

    def book(self, requests: Requests, policy: CoursePolicy) -> Booked:
        """Book the requests in the order given, each knowing nothing of the next."""
        table = self.layout(requests, policy.halfway)
        booked, cost, steps = self.run(table, np.array(requests.minutes), policy)
        start, machine, soonest = booked.T
        last = self.dates[start + requests.visits - 1]
        return Booked(self.dates[start], last, machine, self.dates[soonest], cost, steps)

    def layout(self, requests: Requests, halfway: Flags | None = None) -> Ints:
        """The requests as the kernel takes them. It checks no index, so their dates must keep to `MOST_DAYS`."""
        today, ready, due = (
            np.searchsorted(self.office.dates, x) for x in (requests.made, requests.ready, requests.due)
        )
        earliest = np.maximum(today, ready)
        if halfway is not None:
            earliest = np.maximum(earliest, (today + due) // 2 * halfway[requests.priority])
        return np.column_stack(
            [today, earliest, requests.made, requests.due, requests.visits, requests.priority]
        )

    def run(self, table: Ints, minutes: Floats, policy: CoursePolicy) -> tuple[Ints, float, int]:
        """Each request's start, machine and first day with room; the cost; and the steps taken."""
        from dsopt.mdp.office.kernel import book

        office, booked = self.office, np.empty((len(table), 3), np.int64)
        by_priority = np.array(
            [office.weights, policy.factors, policy.ceilings, policy.urgent / office.daily]
        ).T.copy()
        rules: Any = (
            policy.prices,
            by_priority,
            policy.packing,
            policy.usual,
            policy.bulk,
            policy.expected,
            self._seen,
            delay_costs(),
            office.waiting,
        )
        scratch, done, cost, steps = np.empty(self.used.shape[1], np.int64), 0, 0.0, 0
        while done < len(table):
            calendar: Any = (self.dates, self.capacity, self.used, self._totals)
            done, self._top, work, paid, short = book(  # type: ignore[call-arg]
                table, minutes, *calendar, *rules, scratch, booked, done, self._top, _STRIDE
            )
            cost, steps = cost + paid, steps + work
            if short and len(self.dates) == len(office.dates):
                raise InputError(
                    f"The requests do not fit into the next {len(self.dates):,} working days. Check that machines, "
                    "capacity and the requests' minutes are right."
                )
            if short:
                self._grow(2 * len(self.dates))
        return booked, cost, steps
