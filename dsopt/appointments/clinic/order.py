"""The order of service: a rule, a local search, and branch and bound.

The rule is least variance first. One long visit delays everybody after it, so the least predictable go last.

Branch and bound fixes the order from the front. Its bound treats everybody not yet placed as one long visit, and
solves that shorter day exactly. Of people who are alike, only one order is tried.
"""

import math
from collections.abc import Iterator

import numpy as np

from dsopt.appointments.clinic.grid import Grid, on_the_clock, working_time
from dsopt.appointments.clinic.problem import Clinic
from dsopt.appointments.clinic.timing import Booking, Timing, solve_plain
from dsopt.arguments import Floats, Ints
from dsopt.uncertainty import Scenarios

EXACT_PEOPLE = 8
# The quick search moves a person by at most this many places, or else to the end.
_REACH = 4
_ROUNDS = 3
_BETTER = 1 - 1e-4


def variance_ranks(clinic: Clinic, mean: Floats, std: Floats) -> Floats:
    """The variance of the time that each person takes, absence included, per unit of the price of their wait."""
    variance = clinic.show * std**2 + clinic.show * (1 - clinic.show) * (mean + clinic.turnover) ** 2
    return variance / np.maximum(clinic.wait_cost, 1e-12 * (clinic.wait_cost.max() or 1.0))


def by_rank(clinic: Clinic, ranks: Floats) -> Ints:
    """Lowest rank first, but somebody with a window is placed where the day is expected to reach it."""
    waiting = np.argsort(ranks, kind="stable")
    if not clinic.has_windows:
        return waiting
    grid = Grid(clinic)
    opens = grid.times[grid.up[:, 0]]
    closes = grid.times[grid.down[:, -1]]
    slots = (clinic.durations.mean + clinic.turnover) * clinic.show + 1e-9 * clinic.horizon
    slots *= working_time(clinic) / slots.sum()
    order = []
    worked = 0.0
    place = 0
    while len(waiting):
        now = float(on_the_clock(clinic, np.array(worked + slots.mean() / 2)))
        # Nobody may be placed so late that another's window would have closed.
        safe = waiting[grid.up[waiting, place] <= grid.down[waiting, -1].min()]
        due = safe[opens[safe] <= max(now, opens[safe].min())]
        pressed = due[(closes[due] <= now) & (clinic.latest[due] < clinic.horizon)]
        person = pressed[np.argmin(closes[pressed])] if len(pressed) else due[0]
        order.append(person)
        worked = worked + slots[person]
        place = grid.up[person, place]
        waiting = waiting[waiting != person]
    return np.array(order)


def searched(timing: Timing, best: Booking) -> Booking:
    """Move people while that lowers the cost. On scenarios a move is judged before the times are tuned to it."""
    if not isinstance(timing.clinic.durations, Scenarios):
        return swapped(timing, best)
    for _ in range(_ROUNDS):
        if best.arrivals is None:
            break
        order, arrivals = _quick_moves(timing, best.order, best.arrivals)
        if np.array_equal(order, best.order):
            break
        found = timing.improved(order, arrivals)
        if found.cost >= best.cost * _BETTER:
            break
        best = found
    return best


def swapped(timing: Timing, best: Booking) -> Booking:
    """Swap neighbours, with the best times for each order, until no swap helps."""
    size = len(best.order)
    position = 0
    failures = 0
    while failures < size - 1 and not timing.limits.stopped:
        found = timing.best(_moved(best.order, position, position + 1))
        best, failures = (found, 1) if found.cost < best.cost * _BETTER else (best, failures + 1)
        position = (position + 1) % (size - 1)
    return best


def exact(timing: Timing, best: Booking) -> Booking:
    """The best of all orders. Its `bound` holds for every order."""
    clinic = timing.clinic
    limits = timing.limits
    twins = _earlier_twins(timing.clinic)
    floor = math.inf
    # Depth first. Each entry is a bound, the people placed, and the rest in the best order so far.
    stack: list[tuple[float, list[int], list[int]]] = [(0.0, [], best.order.tolist())]
    while stack and not limits.stopped:
        bound, placed, rest = stack.pop()
        # A full order has its own bound, unless its times come from the local search.
        if placed and not clinic.disruptions and (len(rest) > 1 or clinic.step or clinic.has_windows):
            relaxed = solve_plain(timing.plain(np.array(placed + rest), lumped=len(rest)), limits)
            bound = max(bound, relaxed.bound or 0.0)
        if bound >= best.cost * (1 - limits.gap):
            floor = min(floor, bound)
        elif len(rest) > 1:
            stack += [
                (bound, [*placed, person], [other for other in rest if other != person])
                for person in reversed(rest)
                if twins[person] not in rest
            ]
        else:
            found = timing.best(np.array(placed + rest))
            floor = min(floor, max(bound, found.bound))
            best = min(best, found, key=lambda booking: booking.cost)
            limits.record(best.cost, None)
    return best._replace(bound=min([floor, *(entry[0] for entry in stack)]))


def _earlier_twins(clinic: Clinic) -> list[int]:
    """For each person, the last one before them in the list who is alike in every way, or -1."""
    known = clinic.durations
    durations = known.samples if isinstance(known, Scenarios) else [known.mean, known.std]
    traits = np.vstack([durations, clinic.wait_cost, clinic.show, clinic.earliest, clinic.latest]).T
    return [
        max((other for other in range(person) if np.array_equal(traits[other], traits[person])), default=-1)
        for person in range(clinic.size)
    ]


def _quick_moves(timing: Timing, order: Ints, arrivals: Floats) -> tuple[Ints, Floats]:
    """One pass. A person takes their mean work with them, and each place in the day keeps its spare time."""
    clinic = timing.clinic
    grid = timing.grid
    work = timing.mean_work
    spare = np.diff(arrivals) - work[order[:-1]]
    constrained = clinic.has_windows or len(clinic.breaks)
    best = timing.score(order, arrivals, roughly=True)[1]
    for source, target in _pairs(len(order)):
        if timing.limits.stopped:
            break
        trial = _moved(order, source, target)
        if not timing.possible(trial):
            continue
        times = np.append(0.0, np.cumsum(np.maximum(work[trial[:-1]] + spare, 0.0))).clip(max=clinic.horizon)
        times = grid.times[grid.snap(trial, times + arrivals[0])] if constrained else times
        if (cost := timing.score(trial, times, roughly=True)[1]) < best * _BETTER:
            best = cost
            order = trial
            arrivals = times
    return order, arrivals


def _pairs(size: int) -> Iterator[tuple[int, int]]:
    for source in range(size):
        near = range(max(source - _REACH, 0), min(source + _REACH + 1, size))
        yield from ((source, target) for target in sorted({*near, size - 1} - {source, source - 1}))


def _moved(order: Ints, source: int, target: int) -> Ints:
    people = order.tolist()
    people.insert(target, people.pop(source))
    return np.array(people)
