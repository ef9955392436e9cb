"""Simulated annealing on the assignment, for a fixed set of servers.

Until the plan is within the risk, the energy is the logarithm of risk plus overshoot. After that it is the
cost, and only moves that stay within the risk are taken. Where all plans cost the same, `ease` goes on lowering
the first energy instead.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from dsopt.arguments import Floats, Ints
from dsopt.multiserver.auto.play_server import (
    SCORE,
    Marks,
    Records,
    Tables,
    inner_kernel,
    play,
    shift_failures,
    tables_of,
    vector_kernel,
)
from dsopt.multiserver.scaled_day import (
    ScaledDay,
    Timetable,
    has_waiting,
    only_servers_cost,
    pair_prices,
    sequences_of,
)

_HOT = 0.04
_COLD = 0.002
_STAGES = 12
# A walk ends once its energy is at most its goal.
_ANY_PLAN = 1e300
_NO_COST = 0.0
_EASE = -1e300
_SCENARIO_MOVES_PER_CALL = 20_000_000


class _State(NamedTuple):
    """Server s has the row `rows[s]` of `failed` and `scores`. Two spare rows hold what a move would change."""

    assignment: Ints
    arrivals: Floats
    rows: Ints
    failed: Marks
    scores: Records
    counts: NDArray[np.int32]
    clock: Floats
    members: Ints
    best: Ints


@inner_kernel
def _margin(spare: float, variance: float) -> float:
    """Spare time in standard deviations, which rules out most bad moves before any scenario is played."""
    return spare / (abs(variance) + 1e-12) ** 0.5


@vector_kernel
def _walk(
    tables: Tables,
    prices: Floats,
    joint: bool,
    waiting: bool,
    state: _State,
    servers: Ints,
    draws: Floats,
    heat: float,
    caution: float,
    safe: float,
    goal: float,
) -> float:
    """One move per row of `draws`. Returns the least energy within the risk, with its plan in `state.best`.

    `prices` are the assignment costs, with inf for a pair that is not eligible.
    """
    assignment, arrivals, rows, failed, scores, counts, clock, members, best = state
    _, weights, of_job, of_server = tables
    jobs = len(assignment)
    size = len(of_server)
    easing = goal == _EASE
    least = np.inf
    within = False
    distance = 0.0
    cost = 0.0
    # The moves below 0 change nothing: each scores one server of the plan that was given.
    for move in range(-size, len(draws)):
        first = second = third = 0
        source = target = -1 - move
        swap = False
        sides = 1
        uphill = 0.0
        if move >= 0:
            kind = draws[move, 0]
            first = int(draws[move, 1] * jobs)
            second = int(draws[move, 2] * jobs)
            # One job moves, two change places, or two change places with one.
            swap = kind >= 0.25
            third = first
            source = assignment[first]
            target = assignment[second] if swap else servers[int(draws[move, 2] * len(servers))]
            if kind > 0.75:
                third = int(draws[move, 3] * jobs)
                while assignment[third] != source:
                    third = (third + 1) % jobs
            price = prices[target, first] + prices[target, third] + (prices[source, second] if swap else 0.0)
            if source == target or price == np.inf:
                continue
            one = of_job[first]
            two = of_job[third]
            back = of_job[second]
            load = one.average + two.average * (third != first) - back.average * swap
            spread = one.variance + two.variance * (third != first) - back.variance * swap
            giver = scores[rows[source]]
            taker = scores[rows[target]]
            before = min(_margin(giver.spare, giver.variance), _margin(taker.spare, taker.variance))
            after = _margin(giver.spare + load, giver.variance - spread)
            if min(after, _margin(taker.spare - load, taker.variance + spread)) < min(before - 0.7, safe):
                continue
            assignment[first] = assignment[third] = target
            if swap:
                assignment[second] = source
            sides = 2
            uphill = heat * draws[move, 4]
        risk = 0.0
        for side in range(sides):
            server = target if side else source
            old, new = rows[server], rows[size + side]
            rows[server] = new
            rows[size + side] = old
            count = 0
            price = 0.0
            spare = of_server[server].capacity
            spread = 0.0
            for job in range(jobs):
                if assignment[job] == server:
                    members[count] = job
                    count += 1
                    price += prices[server, job]
                    spare -= of_job[job].average
                    spread += of_job[job].variance
            score = scores[new]
            play(tables, server, members[:count], arrivals, waiting, caution, clock, failed[new], score)
            score.cost += price + of_server[server].cost * (count > 0)
            score.spare = spare
            score.variance = spread
            risk = shift_failures(counts, failed[old], failed[new], weights)
        if move < -1:
            continue
        excess = max(risk - of_server[0].allowance, 0.0) if joint else 0.0
        overshoot = new_cost = 0.0
        for server in range(size):
            score = scores[rows[server]]
            overshoot += score.overshoot
            new_cost += score.cost
            if not joint:
                excess += max(score.risk - of_server[server].allowance, 0.0)
        new_distance = math.log((risk + 0.5 * overshoot if joint else 0.1 + excess + 0.2 * overshoot) + 1e-3)
        nearer = new_distance <= distance + uphill
        if within:
            taken = excess == 0 and (nearer if easing else new_cost <= cost * (1 + 2 * uphill / jobs))
        else:
            taken = excess == 0 or nearer or move < 0
        if not taken:
            for side in range(sides):
                server = target if side else source
                new = rows[server]
                old = rows[size + side]
                rows[server] = old
                rows[size + side] = new
                shift_failures(counts, failed[new], failed[old], weights)
            assignment[first] = assignment[third] = source
            if swap:
                assignment[second] = target
            continue
        within = excess == 0
        distance = new_distance
        cost = new_cost
        energy = distance if easing else cost
        if within and energy < least:
            least = energy
            for job in range(jobs):
                best[job] = assignment[job]
            if least <= goal:
                break
    return least


def anneal(
    day: ScaledDay,
    servers: Ints,
    start: Ints,
    moves: int,
    random: np.random.Generator,
    stopped: Callable[[], bool],
    *,
    ease: bool = False,
) -> tuple[Timetable, bool]:
    """The best timetable met, and whether it is within the risk. If none is, the last one."""
    jobs, scenarios = day.durations.shape
    rows = len(day.capacity) + 2
    state = _State(
        assignment=start.copy(),
        arrivals=day.earliest.copy(),
        rows=np.arange(rows),
        failed=np.zeros((rows, scenarios), dtype=np.uint8),
        scores=np.zeros(rows, SCORE),
        counts=np.zeros(scenarios, dtype=np.int32),
        clock=np.zeros(scenarios),
        members=np.zeros(jobs, dtype=np.int64),
        best=start.copy(),
    )
    allowance = min(day.allowance.min(), 0.99)
    sharers = jobs if day.joint else jobs / len(servers)
    caution = float(np.clip(-ndtri(allowance / sharers), 0, 4) * random.uniform(1.0, 1.5))
    safe = float(min(0.5 - ndtri(allowance), 2.0))
    goal = _EASE if ease else _ANY_PLAN if only_servers_cost(day) else _NO_COST
    stages = max(_STAGES, moves * (scenarios + jobs) // _SCENARIO_MOVES_PER_CALL)
    given = tables_of(day), pair_prices(day), day.joint, has_waiting(day)
    least = np.inf
    best = state.assignment
    for heat in np.geomspace(_HOT, _COLD, stages) * min(1, 20 / jobs):
        draws = random.random((moves // stages, 5))
        draws[:, 4] = -np.log1p(-draws[:, 4])
        energy = _walk(*given, state, servers, draws, float(heat), caution, safe, goal)
        if energy < least:
            least = energy
            best = state.best.copy()
        if least <= goal or stopped():
            break
    # With no moves, a walk only books the arrivals.
    _walk(*given, state._replace(assignment=best), servers, np.empty((0, 5)), 0.0, caution, safe, goal)
    return Timetable(sequences_of(day, best), state.arrivals), least < np.inf
