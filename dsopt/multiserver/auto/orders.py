"""Exact order and arrivals under waiting limits, when waiting itself has no price.

In a given order, later arrivals only delay the finishes, so the one reason to book a job later is to meet its
limit in more scenarios. Branch and bound splits each arrival's range at such a time. Within a box, scenarios
that fail at the earliest arrivals, or whose wait is too long even for the latest, are certain to fail.
"""

import math
from collections.abc import Callable, Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.multiserver.auto.play_server import Records, Tables, step_kernel, tables_of, vector_kernel
from dsopt.multiserver.problem import TIME_ROUNDING
from dsopt.multiserver.programs.timing import Timing
from dsopt.multiserver.scaled_day import ScaledDay, Timetable, recourse_cost

_DEEPEST = 200
# Work is counted in jobs × scenarios played.
_MOST_ORDER_WORK = 12_000_000
_SCREEN_WORK = 3_000_000
_TIMING_WORK = 400_000_000
_MOST_JOBS = 7
# A box leaves its upper end out, so this keeps one open whose times are all 0.
_LEAST_WIDTH = 1e-300
# A box is searched only if its bound is below this share of the best value: less of a gain is rounding.
_WORTH_SEARCHING = 1 - 1e-12
# A split lies just below the time that it aims at, so that a scenario which needs exactly that time is certain to
# fail in the earlier half.
_JUST_BELOW = 1 - 1e-13

# Orders that may be feasible, each after a bound on its blame, least first.
Orders = list[tuple[float, tuple[int, ...]]]


class _Boxes(NamedTuple):
    """A stack of boxes low ≤ arrival < high, the best `arrivals` found, and room to work in.

    The box on top is played at its earliest arrivals. `needs[k, w]` is then the arrival that the k-th job would need
    to meet its waiting limit in scenario w. `failed` is 1 for a scenario in which some job waits too long, and
    `certain` for one that fails everywhere in the box. They are floats so that the loops run on vector units.
    """

    low: Floats
    high: Floats
    needs: Floats
    clock: Floats
    certain: Floats
    failed: Floats
    arrivals: Floats


class _Failures(NamedTuple):
    """The weight and the price of the scenarios that fail at a box's earliest arrivals.

    `least_risk` and `least_price` are those of the scenarios that are certain to fail, and so hold for the whole box.
    """

    risk: float
    price: float
    least_risk: float
    least_price: float


@step_kernel
def _play_box(tables: Tables, boxes: _Boxes, top: int, jobs: Ints, servers: Ints) -> tuple[bool, float]:
    """Play the box `top` at its earliest arrivals, which fills `needs`, `certain` and `failed`.

    Returns whether the box has any arrivals that are in order, and the overtime cost, which is least at those.
    """
    low, high, needs, clock, certain, failed, _ = boxes
    durations, weights, of_job, of_server = tables
    scenarios = len(weights)
    cost = 0.0
    for w in range(scenarios):
        certain[w] = failed[w] = 0.0
    for k in range(len(jobs)):
        first = k == 0 or servers[k] != servers[k - 1]
        arrival = low[top, k] = low[top, k] if first else max(low[top, k], low[top, k - 1])
        limit = high[top, k]
        if not arrival < limit:
            return False, cost
        job = jobs[k]
        patience = of_job[job].max_wait
        carried = 0.0 if first else 1.0  # A server's first job starts a new clock.
        need = needs[k]
        met = arrival + TIME_ROUNDING / 2 * (arrival + patience)
        for w in range(scenarios):
            free = clock[w] * carried
            need[w] = free - patience
            certain[w] = 1.0 if free - patience >= limit else certain[w]
            failed[w] = 1.0 if free - patience > met else failed[w]
            clock[w] = (free if free > arrival else arrival) + durations[job, w]
        if k == len(jobs) - 1 or servers[k] != servers[k + 1]:
            own = of_server[servers[k]]
            capacity = own.capacity
            deadline = own.deadline
            overtime = 0.0
            for w in range(scenarios):
                certain[w] = 1.0 if clock[w] > deadline else certain[w]
                overtime += weights[w] * (clock[w] - capacity if clock[w] > capacity else 0.0)
            cost += own.overtime_cost * overtime
    return True, cost


@step_kernel
def _weigh_failures(certain: Floats, failed: Floats, weights: Floats, prices: Floats) -> _Failures:
    least_risk = risk = least_price = price = 0.0
    for w in range(len(weights)):
        either = certain[w] if certain[w] > failed[w] else failed[w]
        least_risk += weights[w] * certain[w]
        least_price += prices[w] * certain[w]
        risk += weights[w] * either
        price += prices[w] * either
    return _Failures(risk, price, least_risk, least_price)


@step_kernel
def _split_box(boxes: _Boxes, top: int, jobs: Ints, of_job: Records, weights: Floats) -> None:
    """Split the arrival with the most scenarios in doubt, at the mean of the times that they need.

    The earlier half stays at `top`, and the later half goes above it.
    """
    low, high, needs, _, certain, _, _ = boxes
    chosen = 0
    most = 0.0
    split = 0.0
    for k in range(len(jobs)):
        doubt = total = 0.0
        need = needs[k]
        arrival = low[top, k] + TIME_ROUNDING / 2 * (low[top, k] + of_job[jobs[k]].max_wait)
        for w in range(len(weights)):
            share = weights[w] * (1.0 - certain[w]) if need[w] > arrival else 0.0
            doubt += share
            total += share * need[w]
        if doubt > most:
            chosen = k
            most = doubt
            split = total / doubt * _JUST_BELOW
        low[top + 1, k] = low[top, k]
        high[top + 1, k] = high[top, k]
    high[top, chosen] = low[top + 1, chosen] = split


@vector_kernel
def _branch(
    tables: Tables,
    boxes: _Boxes,
    jobs: Ints,
    servers: Ints,
    prices: Floats,
    costed: bool,
    best: float,
    nodes: int,
) -> tuple[float, float]:
    """The least of prices · failures (+ overtime cost, if `costed`) below `best`, and a bound on it.

    `jobs` are in service order, server by server, and `servers` has the server of each. `prices` has one per scenario.
    Once `nodes` boxes have been played no more are split, and the bound may then be less than the value.
    """
    _, weights, of_job, of_server = tables
    low, high, _, _, certain, failed, arrivals = boxes
    allowance = of_server[servers[0]].allowance
    for k in range(len(jobs)):
        job = of_job[jobs[k]]
        low[0, k] = job.earliest
        high[0, k] = job.latest + TIME_ROUNDING * (job.latest + job.max_wait) + _LEAST_WIDTH
    top = 0
    floor = np.inf  # The least bound of the boxes that were given up.
    while top >= 0:
        nodes -= 1
        possible, overtime_cost = _play_box(tables, boxes, top, jobs, servers)
        if not possible:
            top -= 1
            continue
        failures = _weigh_failures(certain, failed, weights, prices)
        cost = overtime_cost if costed else 0.0
        if failures.risk <= allowance and cost + failures.price < best:
            best = cost + failures.price
            for k in range(len(jobs)):
                arrivals[k] = low[top, k]
        bound = cost + failures.least_price
        if failures.least_risk > allowance or bound >= best * _WORTH_SEARCHING:
            top -= 1
        elif nodes <= 0 or top + 1 == len(low):
            floor = min(floor, bound)
            top -= 1
        else:
            _split_box(boxes, top, jobs, of_job, weights)
            top += 1
    return best, min(best, floor)


def _boxes(day: ScaledDay, size: int) -> _Boxes:
    scenarios = len(day.weights)
    return _Boxes(
        low=np.zeros((_DEEPEST, size)),
        high=np.zeros((_DEEPEST, size)),
        needs=np.zeros((size, scenarios)),
        clock=np.zeros(scenarios),
        certain=np.zeros(scenarios),
        failed=np.zeros(scenarios),
        arrivals=np.zeros(size),
    )


def possible_orders(
    day: ScaledDay, server: int, jobs: tuple[int, ...], blamed: Floats, stopped: Callable[[], bool]
) -> Orders | None:
    """None if there are too many orders to try. `blamed` holds the weights of the scenarios blamed on `jobs`."""
    work = len(jobs) * len(day.weights)
    if len(jobs) > _MOST_JOBS or math.factorial(len(jobs)) * work > _MOST_ORDER_WORK:
        return None
    tables = tables_of(day)
    boxes = _boxes(day, len(jobs))
    servers = np.full(len(jobs), server)
    orders = []
    for order in permutations(jobs):
        if stopped():
            return None
        blame = _branch(tables, boxes, np.array(order), servers, blamed, False, np.inf, _SCREEN_WORK // work)[
            1
        ]
        if blame < np.inf:
            orders.append((blame, order))
    return sorted(orders)


def best_timing(
    day: ScaledDay, choices: dict[int, Orders], cutoff: float, stopped: Callable[[], bool]
) -> Timing:
    """The cheapest timing below `cutoff` of servers that share a chance constraint."""
    servers = np.concatenate([np.full(len(orders[0][1]), server) for server, orders in choices.items()])
    tables = tables_of(day)
    boxes = _boxes(day, len(servers))
    unpriced = np.zeros(len(day.weights))
    nodes = _TIMING_WORK // (len(servers) * (len(day.weights) + 50))
    timetable = None
    best = cutoff
    bound = cutoff
    for chosen in _combinations(list(choices.values()), day.allowance[day.group[servers[0]]] + 1e-11):
        if best == 0 or stopped():
            bound = 0.0
            break
        jobs = np.concatenate(chosen)
        cost, floor = _branch(tables, boxes, jobs, servers, unpriced, True, best, nodes)
        bound = min(bound, floor)
        if cost < best:
            arrivals = day.earliest.copy()
            arrivals[jobs] = np.minimum(boxes.arrivals, day.latest[jobs])
            sequences = [jobs[servers == server].tolist() for server in range(len(day.capacity))]
            timetable = Timetable(sequences, arrivals)
            best = cost
    return Timing(timetable, np.inf if timetable is None else recourse_cost(day, timetable), bound)


def _combinations(choices: list[Orders], spare: float) -> Iterator[list[tuple[int, ...]]]:
    """An order for each server, such that their blames add up to at most `spare`."""
    if not choices:
        yield []
        return
    rest = sum(orders[0][0] for orders in choices[1:])
    for blame, order in choices[0]:
        if blame + rest > spare:
            return
        for others in _combinations(choices[1:], spare - blame):
            yield [order, *others]
