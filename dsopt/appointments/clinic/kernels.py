"""The compiled inner loops: a schedule's mean cost and its slopes, and one sweep of moves over it.

A schedule is `order`, the people as they are booked, and `times`, their booked times. A position is an index of those.
"""

from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.solvers.compiled import kernel, kernel_with

# The lateness of somebody who does not come.
ABSENT = -1e300
# When somebody is ready who is absent, or has been seen.
_NEVER = 1e300
# Differences below these shares, of the horizon, of a chance and of a cost, are rounding.
_TIME_ROUNDING = 1e-9
_CHANCE_ROUNDING = 1e-11
_COST_ROUNDING = 1e-12

# The two simulations compile faster as part of `score` than on their own.
_inlined = kernel_with(inline="always")


class SampledDays(NamedTuple):
    """The first three have a row per person and a column per day. `charge` is the day's weight times the price of
    that person's wait."""

    work: Floats
    late: Floats
    charge: Floats
    weights: Floats


class Terms(NamedTuple):
    """The rules and prices of the day. With `overtaking`, a late person is passed by those who are there."""

    horizon: float
    breaks: Floats
    idle_cost: float
    overtime_cost: float
    cap: float
    least_lateness: float
    overtaking: bool
    with_slopes: bool = True  # If False, `score` is quicker, and its slopes mean nothing.


class Allowed(NamedTuple):
    """The arrays of a `Grid`."""

    times: Floats
    up: Ints
    down: Ints


class _Totals(NamedTuple):
    """For each day: when the server is next free, the weighted cost of waiting, and the idle time."""

    free: Floats
    waiting: Floats
    idle: Floats


@_inlined
def _in_booked_order(times: Floats, order: Ints, days: SampledDays, terms: Terms, totals: _Totals) -> None:
    """The server keeps to the booked order. The days are independent, so the inner loops use vector instructions."""
    free, waiting, idle = totals
    breaks_taken = np.zeros(len(free))
    for position in range(len(order)):
        booked = times[position]
        work = days.work[order[position]]
        late = days.late[order[position]]
        charge = days.charge[order[position]]
        for pause in range(len(terms.breaks)):
            begin = terms.breaks[pause, 0]
            length = terms.breaks[pause, 1] - begin
            for day in range(len(free)):
                # Multiplying by `due` stands for an `if`, which could not be vectorised.
                due = (
                    (breaks_taken[day] == pause)
                    & (late[day] > ABSENT)
                    & (max(free[day], booked + late[day]) >= begin)
                )
                gap = max(begin - free[day], 0.0)
                idle[day] += due * gap
                free[day] += due * (gap + length)
                breaks_taken[day] += due
        for day in range(len(free)):
            start = max(free[day], booked + late[day])
            idle[day] += start - free[day]
            waiting[day] += charge[day] * max(start - booked - max(late[day], 0.0), 0.0)
            free[day] = start + work[day]


@_inlined
def _of_those_there(
    times: Floats, order: Ints, days: SampledDays, terms: Terms, totals: _Totals, slopes: Floats
) -> None:
    """A free server takes the earliest booked of those who are there, or else the next to arrive.

    The `leader` is the position whose arrival ended the server's last idle spell. Booking the leader later would delay
    every start since then, so each wait adds its price to the leader's slope, and takes it from the waiter's own. The
    last entry of `slopes` takes what no booking can move, such as the delay after a break that began on time.
    """
    size = len(order)
    breaks = terms.breaks
    ready = np.empty(size)
    for day in range(len(totals.free)):
        for position in range(size):
            lateness = days.late[order[position], day]
            ready[position] = times[position] + lateness if lateness > ABSENT else _NEVER
        first_unseen = breaks_taken = 0
        free = waiting = idle = 0.0
        leader = size
        while first_unseen < size:
            if ready[first_unseen] == _NEVER:
                first_unseen += 1
                continue
            chosen = first_unseen
            for other in range(first_unseen + 1, size):
                if ready[chosen] <= free or times[other] + terms.least_lateness >= ready[chosen]:
                    break
                if ready[other] < ready[chosen]:
                    chosen = other
            start = max(free, ready[chosen])
            if breaks_taken < len(breaks) and start >= breaks[breaks_taken, 0]:
                start = max(free, breaks[breaks_taken, 0])
                leader = size if start > free else leader
                idle += start - free
                free = start + breaks[breaks_taken, 1] - breaks[breaks_taken, 0]
                breaks_taken += 1
                continue
            leader = chosen if start > free else leader
            wait = max(start - max(ready[chosen], times[chosen]), 0.0)
            charge = days.charge[order[chosen], day]
            if terms.with_slopes and wait > 0:
                slopes[leader] += charge
                slopes[chosen] -= charge
            waiting += charge * wait
            idle += start - free
            free = start + days.work[order[chosen], day]
            ready[chosen] = _NEVER
        slopes[leader] += days.weights[day] * (terms.idle_cost + terms.overtime_cost * (free > terms.horizon))
        totals.free[day] = free
        totals.waiting[day] = waiting
        totals.idle[day] = idle


@kernel
def score(times: Floats, order: Ints, days: SampledDays, terms: Terms) -> tuple[float, float, Floats]:
    """How far the chance of overtime passes the cap, and the mean cost: less is better, in that order. Then, with
    overtaking only, the cost's slope in each booked time."""
    weights = days.weights
    totals = _Totals(np.zeros(len(weights)), np.zeros(len(weights)), np.zeros(len(weights)))
    slopes = np.zeros(len(order) + 1)
    if terms.overtaking:
        _of_those_there(times, order, days, terms, totals, slopes)
    else:
        _in_booked_order(times, order, days, terms, totals)
    cost = chance = 0.0
    for day in range(len(weights)):
        over = max(totals.free[day] - terms.horizon, 0.0)
        cost += totals.waiting[day] + weights[day] * (
            terms.idle_cost * totals.idle[day] + terms.overtime_cost * over
        )
        chance += weights[day] * (over > _TIME_ROUNDING * terms.horizon)
    return max(chance - terms.cap - _CHANCE_ROUNDING, 0.0), cost, slopes[:-1]


@kernel
def _shift(places: Ints, order: Ints, move: Ints, allowed: Allowed, trial: Ints) -> bool:
    """Write into `trial` the places after a move, which pushes along whoever is in its way.

    False if the windows forbid that, or if nobody would move.
    """
    first, last, stride = move[0], move[1], move[2]
    clock, up, down = allowed
    size = len(order)
    # People are placed in the direction of the move, and nobody may pass back over the one before.
    place = 0 if stride > 0 else len(clock) - 1
    differs = False
    for turn in range(size):
        position = turn if stride > 0 else size - 1 - turn
        person = order[position]
        wish = places[position] + (stride if first <= position <= last else 0)
        if stride > 0:
            place = up[person, max(min(wish, down[person, -1]), place)]
        else:
            place = down[person, min(max(wish, up[person, 0], places[0]), place)]
        if not 0 <= place < len(clock):
            return False
        trial[position] = place
        differs |= place != places[position]
    return differs


@kernel
def sweep(
    places: Ints, order: Ints, moves: Ints, allowed: Allowed, days: SampledDays, terms: Terms
) -> tuple[float, float]:
    """Try each move, and repeat it while it helps. `places` is changed in place; its excess and cost are returned.

    A move (first, last, stride) shifts the positions from first to last by so many places on the grid.
    """
    size = len(order)
    trial = np.empty(size, dtype=np.int64)
    times = np.empty(size)
    # Loops compile far faster than NumPy's indexing by an array.
    for position in range(size):
        times[position] = allowed.times[places[position]]
    excess, cost, _ = score(times, order, days, terms)
    for move in range(len(moves)):
        while _shift(places, order, moves[move], allowed, trial):
            for position in range(size):
                times[position] = allowed.times[trial[position]]
            new_excess, new_cost, _ = score(times, order, days, terms)
            safer = new_excess < excess - _CHANCE_ROUNDING / 10
            cheaper = new_excess <= excess and new_cost < cost * (1 - _COST_ROUNDING)
            if not (safer or cheaper):
                break
            excess = new_excess
            cost = new_cost
            for position in range(size):
                places[position] = trial[position]
    return excess, cost
