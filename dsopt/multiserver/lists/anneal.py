"""Simulated annealing on one day's theatre lists: which room each case is in, and in what order.

The search makes a random move, and keeps it if the lists get better, or by chance if they get only a little worse.
That chance falls as the search *cools*. Lists are judged by two numbers:

- Their *trouble*, which is to be lowered: each room's chance of failure plus its expected overtime, over days of
  sampled durations, weighed more steeply near the cap (`_room_trouble`). A room fails if it ends after closing, or
  a case starts after its latest time. So the cap only steers this search, and the caller must check it.
- Their *breaches*: a case in a room that it may not use, two services (specialties) in one room, too few rooms, or
  too dear ones (`_count_breaches`). The start may have some. No move may add to them, and only lists with none
  are returned.

A *run* is a surgeon's cases, or one case with no surgeon. A run stays together in one room, so moves move whole runs.

`anneal`, at the end, is the way in. It draws all random numbers beforehand (`_draw_moves`), and hands them to the
`_walk`. Numba compiles each function that is marked as a kernel. Kernels may make no array, so all their state is in
the records declared below, of which `rooms[i]` and the like are views. They use `&` and `|`, which compile faster.
Python calls a `vector_kernel`, and kernels call an `inner_kernel`. A `step_kernel` is pasted into its one caller.

To add a move: give it a number and a weight in `_MoveKind` and `_WEIGHTS`, write its function, and call that in
`_make_move`. A random number that it needs is a new field in `_draw_moves`. If it changes only the order within a
room, list it in `_ORDER_ONLY` too.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Flags, Floats, Ints
from dsopt.multiserver.auto.play_server import (
    Records,
    inner_kernel,
    record_type,
    records,
    step_kernel,
    vector_kernel,
)
from dsopt.multiserver.lists.theatre import GRACE, NO_SERVICE, Sequences, Theatre
from dsopt.solvers.limits import Limits


class Goal(NamedTuple):
    """What one search is after.

    Only the rooms that are `usable` may open (None: all), and at least `fewest` must. Their `prices` (None: 1 each)
    may add up to `budget`. With `overtime`, the chance of failure is left out of the trouble. `cap` is the chance of
    failure that each room should stay under; it is not used if the theatre has one joint cap for all rooms.
    """

    cap: float
    usable: Flags | None = None
    prices: Floats | None = None
    budget: float = math.inf
    fewest: int = 0
    overtime: bool = False


class _MoveKind(IntEnum):
    RELOCATE = 0
    SWAP = 1
    TWO_FOR_ONE = 2
    EXCHANGE_ROOMS = 3
    REGROUP = 4
    REORDER = 5


# How often each move is drawn, relative to the others. Swaps lead because full rooms can seldom take one more run.
_WEIGHTS = {
    _MoveKind.RELOCATE: 4.0,
    _MoveKind.SWAP: 6.0,
    _MoveKind.TWO_FOR_ONE: 3.0,
    _MoveKind.EXCHANGE_ROOMS: 1.5,
    _MoveKind.REGROUP: 2.0,
    _MoveKind.REORDER: 4.0,
}
# Moves that are not drawn where no case has a window for its start, since the order then changes nothing.
_ORDER_ONLY = (_MoveKind.REORDER,)
# The share of relocations that go to any usable room, which may be shut. The rest go to another case's room.
_TO_ANY_ROOM = 0.3
# The shares of regroupings that then split a list into the room just emptied, and into any usable room.
_SPLIT_INTO_EMPTIED = 0.4
_SPLIT_INTO_ANY = 0.2
# The share of reorderings that move a case within its run. The rest move the run within its room.
_WITHIN_RUN = 0.5
# How often a move's second case is of the first one's service. Rooms take one service, so most other pairs are
# wasted. Regrouping is the exception: it is how a room passes from one service to another.
_SAME_SERVICE = 0.8
_SAME_SERVICE_IN_REGROUP = 0.2

# The length of a search: so many moves for each pair of a case and a run, within these limits.
_MOVES_PER_PAIR = 14
_LEAST_MOVES = 600
_MOST_MOVES = 200_000
# Compiled code cannot see the clock or Ctrl-C, so it returns to Python after this much work. A move's work is one
# for each drawn day, and _WORK_PER_CASE for each case.
_WORK_PER_CALL = 5_000_000
_WORK_PER_CASE = 10
# A small day is searched again from random starts, since its rules can wall one part of the search off from
# another. A day of n cases is searched _RESTART_CASES // n times.
_RESTART_CASES = 40
_MOST_SEARCHES = 6
# The heat is the rise in log(trouble) that a move is allowed on average. It starts at _FIRST_HEAT over the number
# of runs, since one move changes less of a larger day, and falls steadily to the share _COOLING of that.
_FIRST_HEAT = 1.5
_COOLING = 0.004
# While there are breaches the search is this many times hotter, since a repair may need a detour.
_HEAT_WHILE_BREACHED = 10.0
# The reward for mending a breach doubles this many times over a search. So the gentlest repair is the first to be
# taken, and in the end any is.
_REWARD_DOUBLINGS = 70

# Minutes of expected overtime that weigh as much as certain failure.
_OVERTIME_PER_FAILURE = 60.0
# The minutes of overtime that each minute past a case's latest start counts as.
_LATE_WEIGHT = 10.0
# A day goes from "not failed" to "failed" over this many standard deviations of the list's length.
_BLUR = 0.8
# Under a joint cap no room has a limit of its own, so only a hopeless room's trouble is to count double.
_JOINT_KNEE = 2.0
_LEAST_KNEE = 0.01
# Small enough to settle only ties, in favour of rooms that are evenly full.
_EVENNESS = 1e-4
# Added to the trouble, so that its logarithm exists where no room has any.
_LEAST_TROUBLE = 1e-4
# Any overspending counts as at least this much of a breach, so that removing the last of it is worth something.
_OVER_BUDGET = 0.1
# A lateness that stands for "nowhere near late", and the trouble of a room that has yet to be played.
_NOT_LATE = -1e9
_UNSCORED = -1.0

# Where a case is. A room's runs go in order of `rank`, and a run's cases in order of `place`. Both lie in [0, 1).
# Two runs in a room must differ in rank, or their cases would mix. That is why ranks are drawn at random.
_SPOT = record_type(room=np.int64, rank=float, place=float)
# `next_in_run` leads round the case's run in a circle, downwards: from its lowest case it leads to its highest.
# `run_mean` is the mean minutes of that whole run.
_CASE = record_type(
    next_in_run=np.int64,
    service=np.int64,
    earliest=float,
    latest=float,
    mean=float,
    run_mean=float,
    variance=float,
)
# `is_open`, `load` (mean minutes) and `service` describe the lists last given to `_count_breaches`. `trouble` is
# the room's share in the current lists, and `trial_trouble` its share in the lists being tried.
_ROOM = record_type(
    number=np.int64,
    opens=float,
    closes=float,
    price=float,
    is_open=np.bool_,
    load=float,
    service=np.int64,
    trouble=float,
    trial_trouble=float,
)


class _Aim(NamedTuple):
    """A `Goal` as plain numbers. A room's trouble counts double where it reaches `knee`, and far more beyond."""

    budget: float
    fewest: int
    counts_failures: bool
    knee: float


class _Tables(NamedTuple):
    """The day: `_CASE` and `_ROOM` records, `allowed` as rooms × cases, and `durations` as cases × drawn days."""

    cases: Records
    rooms: Records
    allowed: Flags
    durations: Floats


class _Lists(NamedTuple):
    """Three sets of lists, each a `_SPOT` per case: the current ones, those being tried, and the best so far."""

    current: Records
    trial: Records
    best: Records


class _Scratch(NamedTuple):
    """Space to play one room in: its cases in order, and per drawn day its clock and its worst lateness."""

    members: Ints
    clock: Floats
    lateness: Floats


# The moves. Each changes `spots` in place, and takes its random choices from `move`: see `_draw_moves`.


@inner_kernel
def _send_run(spots: Records, cases: Records, case: int, room: int, rank: float) -> None:
    """Put the whole run of `case` into `room`, at `rank`."""
    member = case
    while True:
        spots[member].room = room
        spots[member].rank = rank
        member = cases[member].next_in_run
        if member == case:
            break


@step_kernel
def _swap(spots: Records, cases: Records, move: np.record, second: int) -> None:
    """The runs of two cases change places. In a two-for-one, a random run of the first one's room goes along."""
    source = spots[move.first].room
    source_rank = spots[move.first].rank
    target = spots[second].room
    target_rank = spots[second].rank
    if move.kind == _MoveKind.TWO_FOR_ONE:
        companion = move.third
        while spots[companion].room != source:
            companion = (companion + 1) % len(spots)
        _send_run(spots, cases, companion, target, move.rank)
    _send_run(spots, cases, move.first, target, target_rank)
    _send_run(spots, cases, second, source, source_rank)


@step_kernel
def _exchange_rooms(spots: Records, one: int, other: int) -> None:
    """Two rooms exchange their whole lists. That is how a list gets to a cheaper or a longer room."""
    for spot in spots:
        if spot.room == one:
            spot.room = other
        elif spot.room == other:
            spot.room = one


@step_kernel
def _empty_room(spots: Records, cases: Records, rooms: Records, allowed: Flags, source: int) -> None:
    """Send each run of room `source` to the open room with most time left that may take it, if there is one."""
    for case in range(len(spots)):
        if spots[case].room != source:
            continue
        service = cases[case].service
        roomiest = source
        most_left = -np.inf
        for room in rooms:
            left = room.closes - room.opens - room.load
            suits = (service == NO_SERVICE) | (room.service == NO_SERVICE) | (service == room.service)
            if (
                suits
                & allowed[room.number, case]
                & room.is_open
                & (room.number != source)
                & (left > most_left)
            ):
                roomiest = room.number
                most_left = left
        rooms[roomiest].load += cases[case].run_mean
        _send_run(spots, cases, case, roomiest, spots[case].rank)


@step_kernel
def _split_room(spots: Records, cases: Records, source: int, target: int, coins: int) -> None:
    """Toss a coin for each run of room `source`, and send those with heads to `target`. `coins` are random bits."""
    for case in range(len(spots)):
        # Only from a run's lowest case does the circle not lead downwards, so each run gets one toss.
        if (spots[case].room == source) & (cases[case].next_in_run >= case):
            heads = coins & 1
            coins >>= 1
            if heads:
                _send_run(spots, cases, case, target, spots[case].rank)


@inner_kernel
def _make_move(spots: Records, cases: Records, rooms: Records, allowed: Flags, move: np.record) -> None:
    """Apply one move. For a regrouping, `rooms` must describe `spots`: see `_count_breaches`."""
    second = move.second
    while move.same_service and cases[second].service != cases[move.first].service:
        second = (second + 1) % len(spots)
    source = spots[move.first].room
    if move.kind == _MoveKind.RELOCATE:
        target = move.room if move.variant < _TO_ANY_ROOM else spots[second].room
        _send_run(spots, cases, move.first, target, move.rank)
    elif (move.kind == _MoveKind.SWAP) | (move.kind == _MoveKind.TWO_FOR_ONE):
        _swap(spots, cases, move, second)
    elif move.kind == _MoveKind.EXCHANGE_ROOMS:
        _exchange_rooms(spots, source, move.room)
    elif move.kind == _MoveKind.REGROUP:
        # Shut one room, and perhaps open one for half of another list. Run by run, that would pass through breaches.
        _empty_room(spots, cases, rooms, allowed, source)
        if move.variant < _SPLIT_INTO_EMPTIED + _SPLIT_INTO_ANY:
            target = source if move.variant < _SPLIT_INTO_EMPTIED else move.room
            _split_room(spots, cases, spots[second].room, target, move.coins)
    elif move.kind == _MoveKind.REORDER:
        if move.variant < _WITHIN_RUN:
            spots[move.first].place = move.rank
        else:
            _send_run(spots, cases, move.first, source, move.rank)


# Judging a set of lists.


@inner_kernel
def _count_breaches(spots: Records, cases: Records, rooms: Records, allowed: Flags, aim: _Aim) -> float:
    """Count cases in a room that they may not use or of another service, rooms too few, and overspending.

    On the way it fills in each room's `is_open`, `load` and `service`.
    """
    for room in rooms:
        room.is_open = False
        room.load = 0.0
        room.service = NO_SERVICE
    breaches = spent = 0.0
    open_rooms = 0
    for number in range(len(cases)):
        case = cases[number]
        room = rooms[spots[number].room]
        if not room.is_open:
            room.is_open = True
            spent += room.price
            open_rooms += 1
        room.load += case.mean
        if room.service == NO_SERVICE:
            room.service = case.service
        if not allowed[room.number, number]:
            breaches += 1
        if (case.service != NO_SERVICE) & (case.service != room.service):
            breaches += 1
    if spent > aim.budget:
        breaches += _OVER_BUDGET + spent - aim.budget
    if open_rooms < aim.fewest:
        breaches += aim.fewest - open_rooms
    return breaches


@step_kernel
def _list_in_order(spots: Records, room: int, members: Ints) -> int:
    """Write the cases of `room` into `members`, sorted by rank and then place. Returns how many there are."""
    count = 0
    for case in range(len(spots)):
        spot = spots[case]
        if spot.room != room:
            continue
        position = count
        while position:
            before = spots[members[position - 1]]
            if (before.rank < spot.rank) | ((before.rank == spot.rank) & (before.place < spot.place)):
                break
            members[position] = members[position - 1]
            position -= 1
        members[position] = case
        count += 1
    return count


@inner_kernel
def _room_trouble(
    spots: Records, cases: Records, room: np.record, durations: Floats, aim: _Aim, scratch: _Scratch
) -> float:
    """Play one room's list through every drawn day, with each case starting as soon as it may.

    The chance of failure is blurred: a day that ends just in time counts as partly failed. A plain count would let
    the search fit the luck of the days drawn.
    """
    members, clock, lateness = scratch
    count = _list_in_order(spots, room.number, members)
    if count == 0:
        return 0.0
    days = len(clock)
    opens, closes = room.opens, room.closes
    for day in range(days):
        clock[day] = opens
        lateness[day] = _NOT_LATE
    variance = 0.0
    for position in range(count):
        case = cases[members[position]]
        minutes = durations[members[position]]
        earliest = case.earliest
        latest = case.latest
        variance += case.variance
        if latest < np.inf:
            # A case that starts the moment that its room or its window opens ran no risk, so it gets no blur.
            soonest = earliest if earliest > opens else opens
            for day in range(days):
                late = clock[day] - latest if (clock[day] > soonest) | (soonest > latest) else _NOT_LATE
                lateness[day] = late if late > lateness[day] else lateness[day]
        for day in range(days):
            clock[day] = (clock[day] if clock[day] > earliest else earliest) + minutes[day]
    steepness = 1 / (_BLUR * variance**0.5 + GRACE / 10)
    failures = overtime = 0.0
    for day in range(days):
        over = clock[day] - closes
        late = lateness[day]
        failed = 0.5 + steepness * ((over if over > late else late) - GRACE)
        failures += 0.0 if failed < 0 else 1.0 if failed > 1 else failed
        overtime += (over if over > 0 else 0.0) + (_LATE_WEIGHT * late if late > 0 else 0.0)
    trouble = ((failures if aim.counts_failures else 0.0) + overtime / _OVERTIME_PER_FAILURE) / days
    excess = trouble / aim.knee
    fullness = room.load / (closes - opens)
    return trouble * (1 + excess * excess * excess) + _EVENNESS * fullness * fullness


@vector_kernel
def _walk(
    tables: _Tables, aim: _Aim, lists: _Lists, scratch: _Scratch, moves: Records, least: float
) -> float:
    """Try each of `moves` on `lists.current`. Lists with no breach and less trouble than `least` go to `lists.best`.

    Returns the new `least`. The first move is not made: its turn is used to score the lists as they were given.
    """
    cases, rooms, allowed, durations = tables
    current, trial, best = lists
    breaches = trouble = 0.0
    for step in range(len(moves)):
        move = moves[step]
        for case in range(len(cases)):
            trial[case] = current[case]
        most = np.inf  # The most trouble with which the trial is kept.
        if step > 0:
            if move.kind == _MoveKind.REGROUP:
                _count_breaches(trial, cases, rooms, allowed, aim)
            _make_move(trial, cases, rooms, allowed, move)
        trial_breaches = _count_breaches(trial, cases, rooms, allowed, aim)
        if step > 0:
            if trial_breaches > breaches + 1e-9:
                continue
            leeway = move.uphill * (_HEAT_WHILE_BREACHED if breaches else 1.0)
            most = trouble * math.exp(leeway + move.reward * (breaches - trial_breaches))
        # Only the rooms that the move touched are played again, and only while the trial can still be kept.
        for room in rooms:
            room.trial_trouble = room.trouble if step > 0 else _UNSCORED
        for case in range(len(cases)):
            old, new = current[case], trial[case]
            if (old.room != new.room) | (old.rank != new.rank) | (old.place != new.place):
                rooms[old.room].trial_trouble = rooms[new.room].trial_trouble = _UNSCORED
        trial_trouble = _LEAST_TROUBLE
        for room in rooms:
            trial_trouble += 0.0 if room.trial_trouble == _UNSCORED else room.trial_trouble
        for room in rooms:
            if room.trial_trouble == _UNSCORED and trial_trouble <= most:
                room.trial_trouble = _room_trouble(trial, cases, room, durations, aim, scratch)
                trial_trouble += room.trial_trouble
        if trial_trouble > most:
            continue
        breaches = trial_breaches
        trouble = trial_trouble
        for room in rooms:
            room.trouble = room.trial_trouble
        is_best = breaches == 0 and trouble < least
        least = trouble if is_best else least
        for case in range(len(cases)):
            current[case] = trial[case]
            if is_best:
                best[case] = trial[case]
    return least


# Plain Python: setting a search up, and running it against the clock.


def _draw_moves(theatre: Theatre, usable: Ints, progress: Floats, rng: np.random.Generator) -> Records:
    """A random move for each entry of `progress`, which runs from 0 at the start of a search to 1 at its end."""
    count = len(progress)
    kinds = [kind for kind in _MoveKind if kind not in _ORDER_ONLY or _has_windows(theatre)]
    weights = np.array([_WEIGHTS[kind] for kind in kinds])
    kind = rng.choice(np.array(kinds, dtype=np.int64), count, p=weights / weights.sum())
    same_service = np.where(kind == _MoveKind.REGROUP, _SAME_SERVICE_IN_REGROUP, _SAME_SERVICE)
    heat = _FIRST_HEAT / max(_movable(theatre), 3) * _COOLING**progress
    return records(
        kind=kind,
        # Three cases and a room, for the move to use as it needs.
        first=rng.integers(theatre.size, size=count),
        second=rng.integers(theatre.size, size=count),
        third=rng.integers(theatre.size, size=count),
        room=rng.choice(usable, count),
        same_service=rng.random(count) < same_service,
        variant=rng.random(count),  # Chooses among the forms of one kind of move.
        rank=rng.random(count),  # The new rank, or place, of whatever is moved.
        coins=rng.integers(2**62, size=count),
        uphill=heat * rng.standard_exponential(count),  # The rise in log(trouble) that this move is allowed,
        reward=heat
        * 2 ** (_REWARD_DOUBLINGS * progress),  # and the further rise for each breach that it mends.
    )


def _has_windows(theatre: Theatre) -> bool:
    return bool(theatre.earliest.any() or np.isfinite(theatre.latest).any())


def _movable(theatre: Theatre) -> int:
    """The number of things that can be moved: runs, or single cases if their order matters."""
    return theatre.size if _has_windows(theatre) else len(theatre.runs)


def _set_up(theatre: Theatre, goal: Goal, usable: Ints) -> tuple[_Tables, _Aim]:
    """The day and the goal in the form that compiled code takes."""
    cases = np.zeros(theatre.size, _CASE)
    for members in theatre.runs:
        cases["next_in_run"][members] = np.roll(members, 1)
        cases["run_mean"][members] = theatre.mean[members].sum()
    for name in ("service", "earliest", "latest", "mean"):
        cases[name] = getattr(theatre, name)
    cases["variance"] = theatre.days.var(axis=0)

    prices = np.ones(theatre.rooms) if goal.prices is None else goal.prices
    # Prices are counted in typical rooms, so that one room too many is about one breach.
    typical = float(np.median(prices[prices > 0])) if prices.any() else 1.0
    rooms = np.zeros(theatre.rooms, _ROOM)
    rooms["number"] = np.arange(theatre.rooms)
    rooms["opens"] = theatre.opens
    rooms["closes"] = theatre.closes
    rooms["price"] = prices / typical

    allowed = np.zeros(theatre.allowed.shape, dtype=bool)
    allowed[usable] = theatre.allowed[usable]
    knee = _JOINT_KNEE if theatre.joint else max(float(goal.cap), _LEAST_KNEE)
    aim = _Aim(
        budget=float(goal.budget / typical * (1 + 1e-13)),  # Rounding must not refuse an exact fit.
        fewest=int(goal.fewest),
        counts_failures=not goal.overtime,
        knee=np.inf if goal.overtime else knee,
    )
    return _Tables(cases, rooms, allowed, np.ascontiguousarray(theatre.days.T)), aim


def _spots_of(theatre: Theatre, sequences: Sequences, rng: np.random.Generator) -> Records:
    """A `_SPOT` per case, with random ranks and places that keep the order of `sequences`."""
    spots = np.zeros(theatre.size, _SPOT)
    for room, cases in enumerate(sequences):
        for case, position in zip(cases, np.sort(rng.random(len(cases))), strict=True):
            run = theatre.runs[theatre.run[case]]
            spots["room"][run] = room
            spots["rank"][run] = position
            spots["place"][case] = position
    return spots


def _search(
    theatre: Theatre, goal: Goal, start: Sequences, rng: np.random.Generator, limits: Limits, seconds: float
) -> Sequences | None:
    """`anneal`, for a `start` that holds every case."""
    usable = np.arange(theatre.rooms) if goal.usable is None else np.flatnonzero(goal.usable)
    tables, aim = _set_up(theatre, goal, usable)
    lists = _Lists(*np.zeros((3, theatre.size), _SPOT))
    scratch = _Scratch(np.zeros(theatre.size, dtype=np.int64), *np.zeros((2, len(theatre.days))))
    move_count = min(_MOVES_PER_PAIR * theatre.size * _movable(theatre) + _LEAST_MOVES, _MOST_MOVES)
    calls = 1 + move_count * (len(theatre.days) + _WORK_PER_CASE * theatre.size) // _WORK_PER_CALL

    def walk(progress: Floats, least: float) -> float:
        return _walk(tables, aim, lists, scratch, _draw_moves(theatre, usable, progress, rng), least)

    least = walk(np.zeros(0), np.inf)  # This compiles, which must not count as time spent cooling.
    limits = limits.phase(seconds)
    allowed_seconds = limits.remaining
    for search in range(min(max(_RESTART_CASES // theatre.size, 1), _MOST_SEARCHES)):
        lists.current[:] = _spots_of(theatre, start, rng)
        if search > 0:
            lists.current["room"] = rng.choice(usable, theatre.size)[theatre.run]
        # With no time at all, only the last and coldest stretch is walked.
        done = 1 - 1 / calls if limits.stopped else 0.0
        while done < 1 - 1e-9:
            least = walk(np.linspace(done, done + 1 / calls, move_count // calls), least)
            # Short of time, it cools faster rather than stop while hot.
            done = 1.0 if limits.stopped else max(done + 1 / calls, 1 - limits.remaining / allowed_seconds)
        if limits.stopped:
            break
    if least == np.inf:
        return None
    order = np.lexsort((lists.best["place"], lists.best["rank"]))
    return [order[lists.best["room"][order] == room].tolist() for room in range(theatre.rooms)]


def anneal(
    theatre: Theatre, goal: Goal, start: Sequences, rng: np.random.Generator, limits: Limits, seconds: float
) -> Sequences | None:
    """The lists with least trouble among those met that have no breach, or None if all had one.

    Cases that `start` leaves out stay out. The search takes about `seconds` at most, compiling aside, and ends
    early if `limits` say so. Even with no time left it tries one batch of moves.
    """
    kept = np.array(sorted(case for cases in start for case in cases), dtype=np.int64)
    if not len(kept):
        return start
    if len(kept) == theatre.size:
        return _search(theatre, goal, start, rng, limits, seconds)
    renumbered = [np.searchsorted(kept, cases).tolist() for cases in start]
    found = _search(theatre.part(np.arange(theatre.rooms), kept), goal, renumbered, rng, limits, seconds)
    return None if found is None else [kept[cases].tolist() for cases in found]
