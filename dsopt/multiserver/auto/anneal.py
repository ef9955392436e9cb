"""Simulated annealing on the assignment, for a fixed set of servers.

The search makes a random move, and keeps it if the plan's *energy* falls, or by chance if it rises only a little.
That chance falls as the search cools. Until the plan is within the risk, the energy is its *distance*: the logarithm
of risk plus overshoot (see `SCORE`). After that it is the cost, and only moves that stay within the risk are taken.
Where all plans cost the same, `ease` goes on lowering the distance instead.

There are three moves. In a *relocation* one job goes to another server, in a *swap* two jobs change servers, and in
a *two-for-one* two jobs of one server change places with one job of another. A server takes its jobs in the day's
order. `anneal`, at the end, is the way in: it draws the random numbers, and hands them to the compiled `_walk`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from dsopt.arguments import Floats, Ints
from dsopt.multiserver.auto.play_server import (
    SCORE,
    Counts,
    Marks,
    Records,
    Tables,
    Waits,
    inner_kernel,
    play,
    record_type,
    shift_failures,
    step_kernel,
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

# The heat is the rise in distance that a move is allowed on average. It falls from _HOT to _COLD in at least
# _STAGES steps. A day of more than _FULL_HEAT_JOBS is searched cooler in proportion, as one move changes less of it.
_HOT = 0.04
_COLD = 0.002
_STAGES = 12
_FULL_HEAT_JOBS = 20
# A move may raise the cost by this many times its allowed rise in distance, counted in the mean cost of a job.
_COST_HEAT = 2
# Compiled code cannot see the clock or Ctrl-C, so a long search has more stages, each of about this much work.
_SCENARIO_MOVES_PER_CALL = 20_000_000

# A walk ends once its energy is at most its goal: at the first plan within the risk, at one that is free, or never.
_ANY_PLAN = 1e300
_NO_COST = 0.0
_EASE = -1e300

# A move's `kind` is uniform on [0, 1): a relocation below the first of these, a two-for-one above the second, and
# a swap in between. Swaps lead because full servers can seldom take one more job.
_RELOCATE_BELOW = 0.25
_TWO_FOR_ONE_ABOVE = 0.75
# A move is not played if it cuts the lesser `_margin` of its two servers by more than this, to less than is safe.
_MOST_MARGIN_LOST = 0.7
# A safe margin is this much more than a normal load would need to meet the risk, and _MOST_SAFE_MARGIN at most.
_EXTRA_MARGIN = 0.5
_MOST_SAFE_MARGIN = 2.0

# The weight of overshoot in the distance, under a joint risk and under separate ones. Risk changes only when a whole
# scenario does, so overshoot is what gives the search a slope between those steps.
_JOINT_OVERSHOOT = 0.5
_SEPARATE_OVERSHOOT = 0.2
# Separate risks count only by their excess, which falls to 0. Without this base, the logarithm would magnify the
# last small changes so much that no move uphill was taken.
_SEPARATE_BASE = 0.1
# Added so that the logarithm exists where nothing fails.
_LEAST_TROUBLE = 1e-3

# Each search multiplies its `caution` by a random factor in this range, so that a second try books other arrivals.
_CAUTION_FACTORS = (1.0, 1.5)
_MOST_CAUTION = 4
# An allowance of 1 has no normal quantile.
_MOST_ALLOWANCE = 0.99

# The random numbers of one move. `first` picks the job that leaves, `second` the job that comes back (or in a
# relocation the server to go to), and `third` the job that goes along in a two-for-one. All are uniform on [0, 1)
# but `uphill`, which is exponential: times the heat, it is the rise in distance that this move is allowed.
_DRAW = record_type(kind=float, first=float, second=float, third=float, uphill=float)


class _Rules(NamedTuple):
    """What stays the same through one search.

    `joint` says that all servers share one risk, and `waits` tells `play` how to book the arrivals. A move that leaves
    a `_margin` of `safe_margin` is always played. `goal` is the energy at which to stop.
    """

    joint: bool
    waits: Waits
    safe_margin: float
    goal: float


class _State(NamedTuple):
    """The current plan (each job's server and arrival), how it fares, and the `best` assignment of this walk.

    Server s has the rows 2s and 2s + 1 of `failed` (a mark per scenario) and of `scores`. `rows[s]` is the current one.
    The other, `rows[s] ^ 1`, is spare: a move is scored there, so that undoing it copies nothing. `counts` has the
    number of servers that fail in each scenario. `clock` and `members` are space to play one server in.
    """

    assignment: Ints
    arrivals: Floats
    rows: Ints
    failed: Marks
    scores: Records
    counts: Counts
    clock: Floats
    members: Ints
    best: Ints


class _Move(NamedTuple):
    """The jobs `first` and `third` go from the server `source` to `target`. In a `swap`, `second` goes the other way.

    `third` is the same job as `first`, except in a two-for-one.
    """

    first: int
    second: int
    third: int
    source: int
    target: int
    swap: bool


class _Standing(NamedTuple):
    """How a plan fares: whether it is `within` the risk, its distance and its cost."""

    within: bool
    distance: float
    cost: float


@inner_kernel
def _margin(spare: float, variance: float) -> float:
    """Spare time in standard deviations, which rules out most bad moves before any scenario is played."""
    return spare / (abs(variance) + 1e-12) ** 0.5


@step_kernel
def _choose_move(draw: np.record, assignment: Ints, servers: Ints) -> _Move:
    """The move that the random numbers in `draw` stand for. A relocation goes to one of `servers`."""
    jobs = len(assignment)
    first = third = int(draw.first * jobs)
    second = int(draw.second * jobs)
    swap = draw.kind >= _RELOCATE_BELOW
    source = assignment[first]
    target = assignment[second] if swap else servers[int(draw.second * len(servers))]
    if draw.kind > _TWO_FOR_ONE_ABOVE:
        third = int(draw.third * jobs)
        while assignment[third] != source:
            third = (third + 1) % jobs
    return _Move(first, second, third, source, target, swap)


@step_kernel
def _is_worth_playing(
    move: _Move, prices: Floats, of_job: Records, rows: Ints, scores: Records, safe_margin: float
) -> bool:
    """Whether the move is eligible, and the mean and variance that it passes on leave both servers enough margin."""
    first, second, third, source, target, swap = move
    price = prices[target, first] + prices[target, third] + (prices[source, second] if swap else 0.0)
    if source == target or price == np.inf:
        return False
    one = of_job[first]
    two = of_job[third]
    back = of_job[second]
    load = one.average + two.average * (third != first) - back.average * swap
    spread = one.variance + two.variance * (third != first) - back.variance * swap
    giver = scores[rows[source]]
    taker = scores[rows[target]]
    before = min(_margin(giver.spare, giver.variance), _margin(taker.spare, taker.variance))
    after = _margin(giver.spare + load, giver.variance - spread)
    after = min(after, _margin(taker.spare - load, taker.variance + spread))
    return not after < min(before - _MOST_MARGIN_LOST, safe_margin)


@step_kernel
def _send(assignment: Ints, move: _Move, source: int, target: int) -> None:
    """Make the move, or undo it if `source` and `target` are given the other way round."""
    assignment[move.first] = assignment[move.third] = target
    if move.swap:
        assignment[move.second] = source


@step_kernel
def _switch_row(rows: Ints, server: int, failed: Marks, counts: Counts, weights: Floats) -> float:
    """Make a server's spare row its current one, or switch back. Returns the chance that any server then fails."""
    old = rows[server]
    new = rows[server] = old ^ 1
    return shift_failures(counts, failed[old], failed[new], weights)


@step_kernel
def _score_server(tables: Tables, prices: Floats, waits: Waits, state: _State, server: int) -> None:
    """Play the jobs that the server now has, into its spare row of `failed` and `scores`."""
    assignment, arrivals, rows, failed, scores, _, clock, members, _ = state
    _, _, of_job, of_server = tables
    row = rows[server] ^ 1
    own = of_server[server]
    count = 0
    price = 0.0
    spare = own.capacity
    variance = 0.0
    for job in range(len(assignment)):
        if assignment[job] == server:
            members[count] = job
            count += 1
            price += prices[server, job]
            spare -= of_job[job].average
            variance += of_job[job].variance
    score = scores[row]
    play(tables, server, members[:count], arrivals, waits, clock, failed[row], score)
    score.cost += price + own.cost * (count > 0)
    score.spare = spare
    score.variance = variance


@step_kernel
def _judge(of_server: Records, rows: Ints, scores: Records, joint: bool, risk: float) -> _Standing:
    """Add up the servers' scores. `risk` is the chance that any of them fails."""
    excess = max(risk - of_server[0].allowance, 0.0) if joint else 0.0  # The risk beyond what is allowed.
    overshoot = cost = 0.0
    for server in range(len(of_server)):
        score = scores[rows[server]]
        overshoot += score.overshoot
        cost += score.cost
        if not joint:
            excess += max(score.risk - of_server[server].allowance, 0.0)
    if joint:
        trouble = risk + _JOINT_OVERSHOOT * overshoot
    else:
        trouble = _SEPARATE_BASE + excess + _SEPARATE_OVERSHOOT * overshoot
    return _Standing(excess == 0, math.log(trouble + _LEAST_TROUBLE), cost)


@step_kernel
def _is_taken(old: _Standing, new: _Standing, uphill: float, easing: bool, jobs: int) -> bool:
    """Whether to go on from the `new` plan, by a move that is allowed to raise the distance by `uphill`."""
    nearer = new.distance <= old.distance + uphill
    if not old.within:
        return new.within | nearer
    cheap_enough = new.cost <= old.cost * (1 + _COST_HEAT * uphill / jobs)
    return new.within & (nearer if easing else cheap_enough)


@vector_kernel
def _walk(
    tables: Tables, prices: Floats, rules: _Rules, state: _State, servers: Ints, draws: Records, heat: float
) -> float:
    """Try a move for each of `draws`. Returns the least energy within the risk, with its plan in `state.best`.

    `prices` are the assignment costs, with inf for a pair that is not eligible. Relocations go to one of `servers`.
    """
    joint, waits, safe_margin, goal = rules
    assignment, _, rows, failed, scores, counts, _, _, best = state
    _, weights, of_job, of_server = tables
    easing = goal == _EASE
    least = np.inf
    standing = _Standing(False, np.inf, np.inf)  # Worse than any plan, so that the given one is taken.
    move = _Move(0, 0, 0, 0, 0, False)
    # Turn -1 makes no move, and scores the given plan. Doing that before the loop would compile the steps twice.
    for turn in range(-1, len(draws)):
        uphill = 0.0
        if turn >= 0:
            move = _choose_move(draws[turn], assignment, servers)
            if not _is_worth_playing(move, prices, of_job, rows, scores, safe_margin):
                continue
            _send(assignment, move, move.source, move.target)
            uphill = heat * draws[turn].uphill

        risk = 0.0
        for server in range(len(of_server)):
            if (turn < 0) | (server == move.source) | (server == move.target):
                _score_server(tables, prices, waits, state, server)
                risk = _switch_row(rows, server, failed, counts, weights)
        trial = _judge(of_server, rows, scores, joint, risk)
        if not _is_taken(standing, trial, uphill, easing, len(assignment)):
            _send(assignment, move, move.target, move.source)
            for server in range(len(of_server)):
                if (server == move.source) | (server == move.target):
                    _switch_row(rows, server, failed, counts, weights)
            continue

        standing = trial
        energy = standing.distance if easing else standing.cost
        if standing.within and energy < least:
            least = energy
            for job in range(len(assignment)):
                best[job] = assignment[job]
            if least <= goal:
                break
    return least


def _new_state(day: ScaledDay, start: Ints) -> _State:
    jobs, scenarios = day.durations.shape
    rows = 2 * len(day.capacity)
    return _State(
        assignment=start.copy(),
        arrivals=day.earliest.copy(),
        rows=np.arange(0, rows, 2),
        failed=np.zeros((rows, scenarios), dtype=np.uint8),
        scores=np.zeros(rows, SCORE),
        counts=np.zeros(scenarios, dtype=np.int32),
        clock=np.zeros(scenarios),
        members=np.zeros(jobs, dtype=np.int64),
        best=start.copy(),
    )


def _rules_of(day: ScaledDay, servers: Ints, random: np.random.Generator, *, ease: bool) -> _Rules:
    allowance = min(day.allowance.min(), _MOST_ALLOWANCE)
    # Any job may wait too long, so each gets an equal part of the allowance that it shares with others.
    sharers = len(day.mean) if day.joint else len(day.mean) / len(servers)
    caution = np.clip(-ndtri(allowance / sharers), 0, _MOST_CAUTION)
    return _Rules(
        joint=day.joint,
        waits=Waits(matter=has_waiting(day), caution=float(caution * random.uniform(*_CAUTION_FACTORS))),
        safe_margin=float(min(_EXTRA_MARGIN - ndtri(allowance), _MOST_SAFE_MARGIN)),
        goal=_EASE if ease else _ANY_PLAN if only_servers_cost(day) else _NO_COST,
    )


def _draw_moves(count: int, random: np.random.Generator) -> Records:
    numbers_per_move = len(_DRAW.descr)
    draws = random.random(count * numbers_per_move).view(_DRAW)
    draws["uphill"] = -np.log1p(-draws["uphill"])
    return draws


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
    tables = tables_of(day)
    prices = pair_prices(day)
    rules = _rules_of(day, servers, random, ease=ease)
    state = _new_state(day, start)
    stages = max(_STAGES, moves * (scenarios + jobs) // _SCENARIO_MOVES_PER_CALL)
    least = np.inf
    best = state.assignment  # No copy: until a plan is within the risk, this follows the walk.
    for heat in np.geomspace(_HOT, _COLD, stages) * min(1, _FULL_HEAT_JOBS / jobs):
        draws = _draw_moves(moves // stages, random)
        energy = _walk(tables, prices, rules, state, servers, draws, float(heat))
        if energy < least:
            least = energy
            best = state.best.copy()
        if least <= rules.goal or stopped():
            break
    # With no moves, a walk only books the arrivals.
    _walk(tables, prices, rules, state._replace(assignment=best), servers, np.empty(0, _DRAW), 0.0)
    return Timetable(sequences_of(day, best), state.arrivals), least < np.inf
