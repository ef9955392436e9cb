"""The office, its requests, a booking policy, and the diary in which a policy books.

A request takes `visits` consecutive working days on one machine. It is booked when it is made, or on the
calendar's first day if that is later, and the policy never moves or refuses it.

A delay of d calendar days costs d to the power 1.1, so that one long delay costs more than two of half
the length. The days past the due date count with the priority's weight, and the days since the request with a
hundredth of the least weight. The setting is that of Pham, Legrain, De Causmaecker and Rousseau (2023).

Dates are whole days since 1970-01-01.
"""

import copy
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from dsopt.arguments import Flags, Floats, Ints, StaysReadOnly
from dsopt.errors import InputError
from dsopt.mdp.office.arrays import TALLY, Answers, Calendar, Packing, Queue, Rules

POWER = 1.1
# The most days from the calendar's first to any request, and from a request to its ready or due date.
MOST_DAYS = 3660
_CALENDAR_DAYS = 6 * MOST_DAYS
_MOST_CELLS = 20_000_000
# A new diary has this many empty working days after the last booking.
_SPARE_DAYS = 64
# The kernel returns to Python, where Ctrl-C can reach it, after this many steps.
_STRIDE = 20_000_000


def weekday(dates: Ints) -> Ints:
    """0 for Monday."""
    return (dates + 3) % 7


@cache
def delay_costs() -> Floats:
    return np.arange(_CALENDAR_DAYS + 2 * MOST_DAYS + 1.0) ** POWER


@dataclass(frozen=True, eq=False)
class Requests(StaysReadOnly):
    """One entry per request. `priority` indexes the office's weights, and `minutes` is the length of each visit.

    A request may use the machines that are marked in its row, `choice`, of `choices`. Requests share those rows.
    """

    made: Ints
    ready: Ints
    due: Ints
    priority: Ints
    visits: Ints
    minutes: Floats
    choice: Ints
    choices: Flags

    def __len__(self) -> int:
        return len(self.made)

    @property
    def work(self) -> Floats:
        """The minutes of all of each request's visits."""
        return self.visits * self.minutes

    def take(self, rows: Ints | Flags, shift: Ints | int = 0) -> "Requests":
        """These rows, moved later by `shift` days."""
        return Requests(
            made=self.made[rows] + shift,
            ready=self.ready[rows] + shift,
            due=self.due[rows] + shift,
            priority=self.priority[rows],
            visits=self.visits[rows],
            minutes=self.minutes[rows],
            choice=self.choice[rows],
            choices=self.choices,
        )


@dataclass(frozen=True, eq=False)
class Office(StaysReadOnly):
    """`hours` (weekdays from Monday × machines) are minutes, and `weights` each priority's cost of lateness.

    The calendar starts on the date `first`. `taken` (working days × machines) has the minutes that are booked
    already, or lost to a closure.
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
    def least_weight(self) -> float:
        """The least of the weights above 0, or 1 if there is none."""
        return float(self.weights[self.weights > 0].min()) if self.weights.any() else 1.0

    @property
    def waiting(self) -> float:
        """The weight of the days since a request was made."""
        return 0.01 * self.least_weight

    @cached_property
    def daily(self) -> float:
        """The mean minutes of all machines on a working day."""
        return float(self.hours.sum() / self.hours.any(axis=1).sum())

    def longest_visit(self, requests: Requests) -> Floats:
        """For each request, the longest visit that one of its machines, if empty, can take on all of its days."""
        by_choice = np.array(
            [self._longest[:, allowed].max(axis=1, initial=0) for allowed in requests.choices]
        )
        return by_choice[requests.choice, np.minimum(requests.visits, len(self._longest)) - 1]

    @cached_property
    def _longest(self) -> Floats:
        """The longest visit by the number of working days in a row, from 1 to a week's, and by machine."""
        week = self.hours[self.hours.any(axis=1)]
        from_each_weekday = [np.roll(week, -day, axis=0) for day in range(len(week))]
        return np.minimum.accumulate(from_each_weekday).max(axis=1)


@dataclass(frozen=True, eq=False, kw_only=True)
class CoursePolicy(StaysReadOnly):
    """Books where the cost of the delay plus the price of the minutes is least.

    The price of a minute is a `rise` plus a `wall`, times the priority's entry of `factors`. Both are tables by
    working days ahead and by that day's load over all machines, from empty to full. The rise is multiplied by the
    course's total minutes over `usual`, to the power `bulk`. After the calendar's first 40 working days,
    `long_run_wall` replaces the wall. It is read at a load shifted by how far the `urgent` requests' recent share
    of capacity is from `expected`.

    A machine that some requests cannot do without costs more, in two ways. A request pays the `premium` of its
    machine over the least that it could have had. Where the machine's own load gives a higher price than the load
    of all machines, it also pays `own_share` of the difference. `packing` chooses among the machines with room.

    A priority may fill only its share of a machine in `ceilings`, and one marked `halfway` starts no earlier than
    halfway to its due date.
    """

    rise: Floats
    wall: Floats
    long_run_wall: Floats
    factors: Floats
    premium: Floats
    own_share: Floats
    ceilings: Floats
    halfway: Flags
    urgent: Flags
    packing: Packing
    usual: float = 1.0
    bulk: float = 0.0
    expected: float = 0.0


def reserving(urgent: Flags, claims: Floats, reserve: float = 0.0, *, halfway: bool = False) -> CoursePolicy:
    """The first day with room. All but the `urgent` leave the share `reserve` of each machine free.

    On that day it takes the first of the machines with the least `claims`, as a clerk would spare a machine that
    others cannot do without.
    """
    free = np.zeros((1, 1))
    return CoursePolicy(
        rise=free,
        wall=free,
        long_run_wall=free,
        factors=np.zeros(len(urgent)),
        premium=claims,
        own_share=np.zeros(len(claims)),
        ceilings=np.where(urgent, 1.0, 1.0 - reserve),
        halfway=~urgent & halfway,
        urgent=urgent,
        packing=Packing(),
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
    """An office's calendar as it fills. It starts with at least `days` working days, and grows when it must."""

    def __init__(self, office: Office, days: int = 0) -> None:
        self.office = office
        tally = np.zeros(1, TALLY)
        tally["empty_from"] = len(office.taken)
        self.calendar = self._extended(office.taken, tally, max(days, len(office.taken) + _SPARE_DAYS))

    def copy(self) -> "Diary":
        twin = copy.copy(self)
        old = self.calendar
        twin.calendar = old._replace(
            used=old.used.copy(), total_used=old.total_used.copy(), tally=old.tally.copy()
        )
        return twin

    def on(self, office: Office) -> "Diary":
        """A diary of a changed calendar, which remembers the urgent demand that this one has seen."""
        twin = Diary(office)
        for field in ("urgent_demand", "urgent_day"):
            twin.calendar.tally[field] = self.calendar.tally[field]
        return twin

    def book(self, requests: Requests, policy: CoursePolicy) -> Booked:
        """Book the requests in the order given, each knowing nothing of the next."""
        answers, cost, steps = self.run(self.queue(requests, policy.halfway), policy)
        dates = self.calendar.dates
        last = dates[answers.start + requests.visits - 1]
        return Booked(dates[answers.start], last, answers.machine, dates[answers.soonest], cost, steps)

    def queue(self, requests: Requests, halfway: Flags | None = None) -> Queue:
        """The requests as the kernel takes them. It checks no index, so their dates must keep to `MOST_DAYS`."""
        dates = self.office.dates
        today = np.searchsorted(dates, requests.made)
        earliest = np.maximum(today, np.searchsorted(dates, requests.ready))
        if halfway is not None:
            middle = (today + np.searchsorted(dates, requests.due)) // 2
            earliest = np.where(halfway[requests.priority], np.maximum(earliest, middle), earliest)
        # The copies are all writable. Numba would compile the kernel again for each mix of read-only arrays.
        return Queue(
            today=today,
            earliest=earliest,
            made=requests.made.copy(),
            due=requests.due.copy(),
            visits=requests.visits.copy(),
            minutes=requests.minutes.copy(),
            priority=requests.priority.copy(),
            choice=requests.choice.copy(),
            choices=requests.choices.copy(),
        )

    def run(self, queue: Queue, policy: CoursePolicy) -> tuple[Answers, float, int]:
        """Book a queue. It returns the answers, the cost of the delays, and the steps taken."""
        from dsopt.mdp.office.kernel import book

        machines = self.office.hours.shape[1]
        if min(len(policy.premium), len(policy.own_share)) < machines:  # The kernel checks no index.
            raise RuntimeError(
                "A policy was tuned for fewer machines than the office has. This is a bug in dsopt."
            )
        count = len(queue.today)
        answers = Answers(*np.empty((3, count), np.int64))
        rules = self._rules(policy)
        not_before = np.empty(machines, np.int64)
        done = 0
        total_cost = 0.0
        total_steps = 0
        while done < count:
            done, steps, cost, too_short = book(
                queue, self.calendar, rules, answers, not_before, done, _STRIDE
            )
            total_cost += cost
            total_steps += steps
            if too_short:
                self._double()
        return answers, total_cost, total_steps

    def _rules(self, policy: CoursePolicy) -> Rules:
        return Rules(
            rise=policy.rise,
            wall=policy.wall,
            long_run_wall=policy.long_run_wall,
            factors=policy.factors,
            ceilings=policy.ceilings,
            premium=policy.premium,
            own_share=policy.own_share,
            packing=policy.packing,
            usual=policy.usual,
            bulk=policy.bulk,
            expected=policy.expected,
            urgent_share=policy.urgent / self.office.daily,
            weights=self.office.weights.copy(),
            waiting=self.office.waiting,
            delay_cost=delay_costs(),
        )

    def _double(self) -> None:
        old = self.calendar
        days = len(old.dates)
        if days == len(self.office.dates):
            raise InputError(
                f"The requests do not fit into the next {days:,} working days. Check that the machines, their "
                "hours and the requests' minutes are right."
            )
        self.calendar = self._extended(old.used, old.tally, 2 * days)
        # Summing afresh could round differently, and a booking must not depend on when the calendar grew.
        self.calendar.total_used[:days] = old.total_used

    def _extended(self, used: Floats, tally: NDArray[np.void], days: int) -> Calendar:
        """A calendar of so many working days, which begins with `used`."""
        dates = self.office.dates[:days].copy()
        capacity = self.office.hours[weekday(dates)]
        longer = np.zeros(capacity.shape)
        longer[: len(used)] = used
        return Calendar(dates, capacity, longer, longer.sum(axis=1), 1 / capacity.sum(axis=1), tally)
