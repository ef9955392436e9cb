"""Book requests one at a time, compiled. A `day` is an index of the working days, and a `date` counts calendar days.

Each request goes where the cost of its delay plus the price of its minutes is least. `CoursePolicy` in model.py
explains the prices, and arrays.py the arguments.
"""

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.mdp.office.arrays import Answers, Calendar, Queue, Rules
from dsopt.mdp.problem import ROUNDING
from dsopt.solvers.compiled import LEAN, kernel_with

outer_kernel = kernel_with(**LEAN)
# Numba would otherwise copy the named tuples at every call.
inner_kernel = kernel_with(no_cpython_wrapper=True, forceinline=True, **LEAN)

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


@inner_kernel
def _column(prices: Floats, load: float) -> int:
    """The column of a table of prices that is nearest to a load."""
    return int(min(max(load, 0.0), 1.0) * (prices.shape[1] - 1) + 0.5)


@inner_kernel
def _price(rules: Rules, today: int, day: int, load: float, size: float, surplus: float) -> float:
    """The price of a minute on a day with this load, for a course of this `size`."""
    row = min(day - today, len(rules.rise) - 1)
    column = _column(rules.rise, load)
    rise = size * rules.rise[row, column]
    if today < _SETTLING_DAYS:
        return rise + rules.wall[row, column]
    return rise + rules.long_run_wall[row, _column(rules.rise, load + surplus)]


@inner_kernel
def _load(calendar: Calendar, day: int, minutes: float) -> float:
    """The share of all machines' minutes that is taken, halfway through adding a visit."""
    return (calendar.total_used[day] + minutes / 2) * calendar.share_of_a_minute[day]


@inner_kernel
def _last_full_day(
    calendar: Calendar, machine: int, start: int, end: int, minutes: float, ceiling: float
) -> int:
    """The last day before `end` that has no room for a visit, or `start - 1` if all from `start` have room."""
    day = end - 1
    while day >= start:
        capacity = calendar.capacity[day, machine]
        # A visit longer than the unreserved share may still have an empty day to itself.
        limit = min(max(ceiling * capacity, minutes), capacity)
        if calendar.used[day, machine] + minutes > limit * (1 + ROUNDING):
            break
        day -= 1
    return day


@inner_kernel
def _gaps(
    calendar: Calendar, rules: Rules, machine: int, start: int, end: int, minutes: float
) -> tuple[float, float]:
    """For a machine with room: how loosely the course fits, and the cost of the gaps too short to be used."""
    packing = rules.packing
    total = 0.0
    least = np.inf
    slivers = 0.0
    for day in range(start, end):
        left = calendar.capacity[day, machine] - calendar.used[day, machine] - minutes
        total += left
        least = min(least, left)
        if left < packing.sliver_minutes:
            slivers += left
    before = 0.0
    if start > 0:
        before = min(calendar.capacity[start - 1, machine] - calendar.used[start - 1, machine], minutes)
    looseness = (
        packing.mean_gap * total / (end - start) + packing.least_gap * least + packing.gap_before * before
    )
    return looseness, packing.sliver * slivers


@inner_kernel
def _own_prices(
    calendar: Calendar,
    rules: Rules,
    machine: int,
    today: int,
    start: int,
    end: int,
    minutes: float,
    size: float,
    surplus: float,
) -> float:
    """The sum of a course's prices, read at the load of its machine alone."""
    total = 0.0
    for day in range(start, end):
        load = (calendar.used[day, machine] + minutes / 2) / calendar.capacity[day, machine]
        total += _price(rules, today, day, load, size, surplus)
    return total


@inner_kernel
def _search(
    queue: Queue,
    request: int,
    calendar: Calendar,
    rules: Rules,
    surplus: float,
    answers: Answers,
    not_before: Ints,
) -> tuple[int, float]:
    """Fill in one request's answer, and return the steps taken and the cost of its delay.

    The answer's start is -1 if the calendar ended before the search did.
    """
    today = queue.today[request]
    earliest = queue.earliest[request]
    visits = queue.visits[request]
    minutes = queue.minutes[request]
    priority = queue.priority[request]
    choice = queue.choice[request]
    rate = minutes * rules.factors[priority]
    size = (minutes * visits / rules.usual) ** rules.bulk
    answers.start[request] = -1
    answers.soonest[request] = -1
    if earliest + visits >= len(calendar.dates):
        return 0, 0.0

    least_premium = np.inf
    for machine in range(len(not_before)):
        not_before[machine] = len(calendar.dates)
        if queue.choices[choice, machine]:
            not_before[machine] = 0
            least_premium = min(least_premium, rules.premium[machine])
    # The sum of the prices over the course's days. It slides along with `start`.
    prices = 0.0
    for day in range(earliest, earliest + visits):
        prices += _price(rules, today, day, _load(calendar, day, minutes), size, surplus)

    steps = 0
    best = np.inf
    best_delay = 0.0
    start = earliest
    while answers.start[request] < 0 or start <= max(calendar.tally[0].empty_from, earliest) + _WEEK:
        end = start + visits
        date = calendar.dates[start]
        delay = rules.weights[priority] * rules.delay_cost[max(date - queue.due[request], 0)]
        delay += rules.waiting * rules.delay_cost[date - queue.made[request]]
        if delay >= best:
            break
        if end >= len(calendar.dates):
            answers.start[request] = -1
            break
        offer = delay + rate * max(prices, 0.0)
        # The prices settle the day. On that day, the machine is the one that the course fits best.
        best_fit = np.inf
        full_offer = np.inf
        pick = -1
        for machine in range(len(not_before) if offer < best else 0):
            steps += 1
            if not_before[machine] > start:
                continue
            full_day = _last_full_day(calendar, machine, start, end, minutes, rules.ceilings[priority])
            steps += end - full_day
            if full_day >= start:
                not_before[machine] = full_day + 1
                continue
            if answers.soonest[request] < 0:
                answers.soonest[request] = start
            looseness, waste = _gaps(calendar, rules, machine, start, end, minutes)
            steps += visits
            surcharge = visits * (rules.premium[machine] - least_premium)
            if rules.own_share[machine] > 0:
                own = _own_prices(calendar, rules, machine, today, start, end, minutes, size, surplus)
                surcharge += rules.own_share[machine] * max(own - prices, 0.0)
                steps += visits
            fit = looseness + waste + minutes * surcharge
            if fit < best_fit:
                best_fit = fit
                full_offer = offer + waste + rate * surcharge
                pick = machine
        if full_offer < best:
            best = full_offer
            best_delay = delay
            answers.start[request] = start
            answers.machine[request] = pick
        entering = _price(rules, today, end, _load(calendar, end, minutes), size, surplus)
        leaving = _price(rules, today, start, _load(calendar, start, minutes), size, surplus)
        prices += entering - leaving
        start += 1
        steps += _STEPS_A_START
    return steps, best_delay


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
    tally = calendar.tally[0]
    steps = 0
    cost = 0.0
    for request in range(first, len(queue.today)):
        if steps > most_steps:
            return request, steps, cost, False
        today = queue.today[request]
        recent = tally.urgent_demand * np.exp(min(tally.urgent_day - today, 0.0) / _MEMORY)
        days_seen = _MEMORY * (1 - np.exp(-today / _MEMORY))
        surplus = (recent + _PRIOR * rules.expected) / (days_seen + _PRIOR) - rules.expected
        searched, delay = _search(queue, request, calendar, rules, surplus, answers, not_before)
        steps += searched
        start = answers.start[request]
        if start < 0:
            return request, steps, cost, True

        visits = queue.visits[request]
        minutes = queue.minutes[request]
        for day in range(start, start + visits):
            calendar.used[day, answers.machine[request]] += minutes
            calendar.total_used[day] += minutes
        tally.urgent_demand = recent + minutes * visits * rules.urgent_share[queue.priority[request]]
        tally.urgent_day = max(tally.urgent_day, 1.0 * today)
        tally.empty_from = max(tally.empty_from, start + visits)
        cost += delay
        steps += _STEPS_A_VISIT * visits + _STEPS_A_REQUEST
    return len(queue.today), steps, cost, False
