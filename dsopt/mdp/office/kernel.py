"""Book requests one at a time, compiled. Days are indices of working days, and dates count calendar days."""

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.mdp.decisions.simplex import inner_kernel, outer_kernel
from dsopt.mdp.problem import ROUNDING

# Past the last booked day the calendar repeats weekly, so a search may stop this many days beyond it.
_WEEK = 7
# After this many working days, prices tuned for the long run take over.
_SETTLING_DAYS = 40
# Urgent demand is estimated from about so many recent working days, with the past's worth so many more.
_MEMORY, _PRIOR = 60.0, 10.0


@inner_kernel
def _price(
    prices: Floats, totals: Floats, day: int, today: int, minutes: float, size: float, surplus: float
) -> float:
    """The price of a minute on a day, at the load that the day has halfway through adding this visit."""
    load, row = (totals[0, day] + minutes / 2) * totals[1, day], min(day - today, len(prices) - 1)
    column = int(min(load, 1.0) * (prices.shape[1] - 1) + 0.5)
    if today < _SETTLING_DAYS:
        return size * prices[row, column, 0] + prices[row, column, 1]
    shifted = int(min(max(load + surplus, 0.0), 1.0) * (prices.shape[1] - 1) + 0.5)
    return size * prices[row, column, 0] + prices[row, shifted, 2]


@inner_kernel
def _gaps(
    capacity: Floats, used: Floats, machine: int, start: int, end: int, minutes: float, packing: Floats
) -> tuple[float, float]:
    """For a machine with room: how loosely the course fits, and the cost of the gaps too short to be used."""
    mean, least, slivers = 0.0, np.inf, 0.0
    for day in range(start, end):
        left = capacity[day, machine] - used[day, machine] - minutes
        mean, least = mean + left, min(least, left)
        if left < packing[4]:
            slivers += left
    before = min(capacity[start - 1, machine] - used[start - 1, machine], minutes) if start else 0.0
    return packing[0] * mean / (end - start) + packing[1] * least + packing[2] * before, packing[3] * slivers


@outer_kernel
def book(
    requests: Ints,
    lengths: Floats,
    dates: Ints,
    capacity: Floats,
    used: Floats,
    totals: Floats,
    prices: Floats,
    by_priority: Floats,
    packing: Floats,
    usual: float,
    bulk: float,
    expected: float,
    seen: Floats,
    delay_cost: Floats,
    waiting: float,
    not_before: Ints,
    booked: Ints,
    first: int,
    top: int,
    most_steps: int,
) -> tuple[int, int, int, float, bool]:
    """Book the requests from `first` on, each where its cost of delay plus the price of its minutes is least.

    A row of `requests` is: the day made, the earliest day, the date made, the date due, the visits and the
    priority. A row of `by_priority` is: the weight of lateness, a factor on the prices, the share of a machine
    that it may fill, and the share of a day's capacity that one of its minutes adds to urgent demand. `seen` has
    that demand's fading sum and its day. `totals` has each day's minutes used, and 1 over its capacity. No day
    from `top` on has a booking. `booked` gets each request's start, machine and first day with room.

    It returns the next request, the new `top`, the steps taken, the cost, and whether the calendar was too short.
    """
    machines, steps, total = capacity.shape[1], 0, 0.0
    for request in range(first, len(requests)):
        if steps > most_steps:
            return request, top, steps, total, False
        today, earliest, made = requests[request, 0], requests[request, 1], requests[request, 2]
        due, visits, priority = requests[request, 3], requests[request, 4], requests[request, 5]
        minutes, weight, ceiling = lengths[request], by_priority[priority, 0], by_priority[priority, 2]
        rate, size = minutes * by_priority[priority, 1], (minutes * visits / usual) ** bulk
        if earliest + visits >= len(dates):
            return request, top, steps, total, True
        recent = seen[0] * np.exp(min(seen[1] - today, 0.0) / _MEMORY)
        surplus = (recent + _PRIOR * expected) / (
            _MEMORY * (1 - np.exp(-today / _MEMORY)) + _PRIOR
        ) - expected
        window = 0.0
        for day in range(earliest, earliest + visits):
            window += _price(prices, totals, day, today, minutes, size, surplus)
        for machine in range(machines):
            not_before[machine] = 0
        best, paid, chosen, chosen_machine, soonest, start = np.inf, 0.0, -1, -1, -1, earliest
        while chosen < 0 or start <= max(top, earliest) + _WEEK:
            end = start + visits
            delay = (
                weight * delay_cost[max(dates[start] - due, 0)] + waiting * delay_cost[dates[start] - made]
            )
            if delay >= best:
                break
            if end >= len(dates):
                return request, top, steps, total, True
            # The prices settle the day, and the packing settles the machine.
            offer, tightest, pick, with_waste = delay + rate * max(window, 0.0), np.inf, -1, np.inf
            for machine in range(machines if offer < best else 0):
                steps += 1
                if not_before[machine] > start:
                    continue
                day = end - 1
                while day >= start:
                    # A visit longer than the unreserved share may still have an empty day to itself.
                    limit = min(max(ceiling * capacity[day, machine], minutes), capacity[day, machine])
                    if used[day, machine] + minutes > limit * (1 + ROUNDING):
                        break
                    day -= 1
                steps += end - day
                if day >= start:
                    not_before[machine] = day + 1
                    continue
                looseness, waste = _gaps(capacity, used, machine, start, end, minutes, packing)
                soonest, steps = start if soonest < 0 else soonest, steps + visits
                if looseness + waste < tightest:
                    tightest, pick, with_waste = looseness + waste, machine, offer + waste
            if with_waste < best:
                best, paid, chosen, chosen_machine = with_waste, delay, start, pick
            window += _price(prices, totals, end, today, minutes, size, surplus) - _price(
                prices, totals, start, today, minutes, size, surplus
            )
            start, steps = start + 1, steps + 8
        for day in range(chosen, chosen + visits):
            used[day, chosen_machine] += minutes
            totals[0, day] += minutes
        seen[0], seen[1] = recent + minutes * visits * by_priority[priority, 3], max(seen[1], 1.0 * today)
        booked[request, 0], booked[request, 1], booked[request, 2] = chosen, chosen_machine, soonest
        top, total, steps = max(top, chosen + visits), total + paid, steps + 4 * visits + 20
    return len(requests), top, steps, total, False
