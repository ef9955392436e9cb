"""Book requests one at a time, compiled. A `day` is an index of the working days, and a `date` counts calendar days.

Each request goes where the cost of its delay plus the price of its minutes is least. `CoursePolicy` in model.py
explains the prices, and arrays.py the arguments.
"""

from typing import NamedTuple

import numpy as np

from dsopt.arguments import Flags, Floats, Ints
from dsopt.mdp.office.arrays import Answers, Calendar, Packing, Queue, Rules
from dsopt.mdp.problem import ROUNDING
from dsopt.solvers.compiled import LEAN, kernel_with

outer_kernel = kernel_with(**LEAN)
# Numba would otherwise copy the named tuples at every call.
inner_kernel = kernel_with(no_cpython_wrapper=True, forceinline=True, **LEAN)
# For one step of a kernel. It is pasted into its only caller, which would otherwise compile it a second time.
# `_pick_machine` is called instead: pasting it along with its own steps takes longer than it saves.
step_kernel = kernel_with(inline="always", **LEAN)

# Past the last booked day the calendar repeats weekly, so a search may stop this many days beyond it.
_WEEK = 7
# After this many working days, the wall that was tuned for the long run takes over.
_SETTLING_DAYS = 40
# Urgent demand is estimated from about so many recent working days, with the past's worth so many more.
_MEMORY = 60.0
_PRIOR = 10.0
# Effort is counted in steps, of which looking at one machine on one day is one. These are the rough sizes of the rest.
_STEPS_A_START = 8
_STEPS_A_VISIT = 4
_STEPS_A_REQUEST = 20
# Stands where a day or a machine would.
_NONE = -1


class _Course(NamedTuple):
    """The request in hand, on the day `today`: so many `visits`, of so many `minutes` each.

    Its `size` scales the rise in prices. `surplus` is the recent urgent demand beyond what was expected, as a share of
    a day's capacity. It may fill a machine up to the share `ceiling`.
    """

    today: int
    visits: int
    minutes: float
    size: float
    surplus: float
    ceiling: float


class _Tariff(NamedTuple):
    """The tables of prices in `Rules`. A kernel compiles faster for each array that it is not handed."""

    rise: Floats
    wall: Floats
    long_run_wall: Floats


class _Machines(NamedTuple):
    """The parts of `Calendar` and `Rules` that tell the machines apart, and `not_before` as in `book`."""

    capacity: Floats
    used: Floats
    premium: Floats
    own_share: Floats
    packing: Packing
    not_before: Ints


class _Pick(NamedTuple):
    """The `machine` that fits a course best from some start, or _NONE if none has room.

    `waste` is the cost of the slivers that it leaves, and `surcharge` what the machine adds to the sum of the prices.
    """

    machine: int
    waste: float
    surcharge: float


class _Found(NamedTuple):
    """A request's entries of `Answers`, and the cost of its `delay`. `start` is _NONE if the calendar is too short."""

    start: int
    machine: int
    soonest: int
    delay: float


@inner_kernel
def _column(columns: int, load: float) -> int:
    """The column of a table of prices that is nearest to a load."""
    return int(min(max(load, 0.0), 1.0) * (columns - 1) + 0.5)


@inner_kernel
def _price(tariff: _Tariff, course: _Course, day: int, load: float) -> float:
    """The price of one of the course's minutes, on a day with this load."""
    rise, wall, long_run_wall = tariff
    rows, columns = rise.shape
    row = min(day - course.today, rows - 1)
    column = _column(columns, load)
    if course.today < _SETTLING_DAYS:
        return course.size * rise[row, column] + wall[row, column]
    return course.size * rise[row, column] + long_run_wall[row, _column(columns, load + course.surplus)]


@inner_kernel
def _load(total_used: Floats, share_of_a_minute: Floats, day: int, minutes: float) -> float:
    """The share of all machines' minutes that is taken, halfway through adding a visit."""
    return (total_used[day] + minutes / 2) * share_of_a_minute[day]


@step_kernel
def _last_full_day(capacity: Floats, used: Floats, course: _Course, machine: int, start: int) -> int:
    """The last of the course's days that has no room for a visit, or `start - 1` if all have room."""
    day = start + course.visits - 1
    while day >= start:
        whole = capacity[day, machine]
        # A visit longer than the unreserved share may still have an empty day to itself.
        limit = min(max(course.ceiling * whole, course.minutes), whole)
        if used[day, machine] + course.minutes > limit * (1 + ROUNDING):
            break
        day -= 1
    return day


@step_kernel
def _gaps(
    capacity: Floats, used: Floats, packing: Packing, course: _Course, machine: int, start: int
) -> tuple[float, float]:
    """For a machine with room: how loosely the course fits, and the cost of the gaps too short to be used."""
    total = 0.0
    least = np.inf
    slivers = 0.0
    for day in range(start, start + course.visits):
        left = capacity[day, machine] - used[day, machine] - course.minutes
        total += left
        least = min(least, left)
        if left < packing.sliver_minutes:
            slivers += left
    before = 0.0
    if start > 0:
        before = min(capacity[start - 1, machine] - used[start - 1, machine], course.minutes)
    looseness = (
        packing.mean_gap * total / course.visits + packing.least_gap * least + packing.gap_before * before
    )
    return looseness, packing.sliver * slivers


@step_kernel
def _own_prices(
    capacity: Floats, used: Floats, tariff: _Tariff, course: _Course, machine: int, start: int
) -> float:
    """The sum of a course's prices, read at the load of its machine alone."""
    total = 0.0
    for day in range(start, start + course.visits):
        load = (used[day, machine] + course.minutes / 2) / capacity[day, machine]
        total += _price(tariff, course, day, load)
    return total


@step_kernel
def _open_machines(allowed: Flags, premium: Floats, days: int, not_before: Ints) -> float:
    """Let the `allowed` machines start on any of the `days`, and the others on none. Returns their least premium."""
    least_premium = np.inf
    for machine in range(len(not_before)):
        not_before[machine] = days
        if allowed[machine]:
            not_before[machine] = 0
            least_premium = min(least_premium, premium[machine])
    return least_premium


@inner_kernel
def _pick_machine(
    machines: _Machines, tariff: _Tariff, course: _Course, start: int, prices: float, least_premium: float
) -> tuple[_Pick, int]:
    """The best machine for a course from `start`, whose days' `prices` are summed, and the steps taken.

    A machine that turns out to be full gets a later `not_before`.
    """
    capacity, used, premium, own_share, packing, not_before = machines
    visits = course.visits
    pick = _Pick(_NONE, 0.0, 0.0)
    best_fit = np.inf
    steps = len(not_before)
    for machine in range(len(not_before)):
        if not_before[machine] > start:
            continue
        full_day = _last_full_day(capacity, used, course, machine, start)
        steps += start + visits - full_day
        if full_day >= start:
            not_before[machine] = full_day + 1
            continue
        looseness, waste = _gaps(capacity, used, packing, course, machine, start)
        steps += visits
        surcharge = visits * (premium[machine] - least_premium)
        if own_share[machine] > 0:
            own = _own_prices(capacity, used, tariff, course, machine, start)
            surcharge += own_share[machine] * max(own - prices, 0.0)
            steps += visits
        fit = looseness + waste + course.minutes * surcharge
        if fit < best_fit:
            best_fit = fit
            pick = _Pick(machine, waste, surcharge)
    return pick, steps


@step_kernel
def _search(
    queue: Queue, request: int, course: _Course, calendar: Calendar, rules: Rules, machines: _Machines
) -> tuple[_Found, int]:
    """The best start and machine for one request, and the steps taken."""
    dates, _, _, total_used, shares, tally = calendar
    visits = course.visits
    minutes = course.minutes
    tariff = _Tariff(rules.rise, rules.wall, rules.long_run_wall)
    delay_cost = rules.delay_cost
    earliest = queue.earliest[request]
    made = queue.made[request]
    due = queue.due[request]
    priority = queue.priority[request]
    weight = rules.weights[priority]
    rate = minutes * rules.factors[priority]
    nothing = _Found(_NONE, _NONE, _NONE, 0.0)
    if earliest + visits >= len(dates):
        return nothing, 0

    allowed = queue.choices[queue.choice[request]]
    least_premium = _open_machines(allowed, machines.premium, len(dates), machines.not_before)
    # The sum of the prices over the course's days. It slides along with `start`.
    prices = 0.0
    for day in range(earliest, earliest + visits):
        prices += _price(tariff, course, day, _load(total_used, shares, day, minutes))

    found = nothing
    best = np.inf
    steps = 0
    start = earliest
    while found.start == _NONE or start <= max(tally[0].empty_from, earliest) + _WEEK:
        end = start + visits
        date = dates[start]
        delay = weight * delay_cost[max(date - due, 0)] + rules.waiting * delay_cost[date - made]
        if delay >= best:
            break
        if end >= len(dates):
            return nothing, steps
        # The prices settle the day. On that day, the machine is the one that the course fits best.
        offer = delay + rate * max(prices, 0.0)
        if offer < best:
            pick, searched = _pick_machine(machines, tariff, course, start, prices, least_premium)
            steps += searched
            offer = offer + pick.waste + rate * pick.surcharge
            if pick.machine != _NONE and offer < best:
                best = offer
                soonest = start if found.start == _NONE else found.soonest
                found = _Found(start, pick.machine, soonest, delay)
        entering = _price(tariff, course, end, _load(total_used, shares, end, minutes))
        leaving = _price(tariff, course, start, _load(total_used, shares, start, minutes))
        prices += entering - leaving
        start += 1
        steps += _STEPS_A_START
    return found, steps


@outer_kernel
def book(
    queue: Queue,
    calendar: Calendar,
    rules: Rules,
    answers: Answers,
    not_before: Ints,
    first: int,
    most_steps: int,
) -> tuple[int, int, float, bool]:
    """Book the requests from `first` on, until `most_steps` are spent or the calendar is too short.

    `not_before` is working space: for each machine, the first start that is not yet known to be impossible.
    It returns the next request, the steps taken, the cost of the delays, and whether the calendar was too short.
    """
    _, capacity, used, total_used, _, tallies = calendar
    machines = _Machines(capacity, used, rules.premium, rules.own_share, rules.packing, not_before)
    tally = tallies[0]
    expected = rules.expected
    steps = 0
    cost = 0.0
    for request in range(first, len(queue.today)):
        if steps > most_steps:
            return request, steps, cost, False
        today = queue.today[request]
        visits = queue.visits[request]
        minutes = queue.minutes[request]
        priority = queue.priority[request]
        recent = tally.urgent_demand * np.exp(min(tally.urgent_day - today, 0.0) / _MEMORY)
        days_seen = _MEMORY * (1 - np.exp(-today / _MEMORY))
        surplus = (recent + _PRIOR * expected) / (days_seen + _PRIOR) - expected
        size = (minutes * visits / rules.usual) ** rules.bulk
        course = _Course(today, visits, minutes, size, surplus, rules.ceilings[priority])
        found, searched = _search(queue, request, course, calendar, rules, machines)
        steps += searched
        if found.start == _NONE:
            return request, steps, cost, True

        answers.start[request] = found.start
        answers.machine[request] = found.machine
        answers.soonest[request] = found.soonest
        for day in range(found.start, found.start + visits):
            used[day, found.machine] += minutes
            total_used[day] += minutes
        tally.urgent_demand = recent + minutes * visits * rules.urgent_share[priority]
        tally.urgent_day = max(tally.urgent_day, 1.0 * today)
        tally.empty_from = max(tally.empty_from, found.start + visits)
        cost += found.delay
        steps += _STEPS_A_VISIT * visits + _STEPS_A_REQUEST
    return len(queue.today), steps, cost, False
