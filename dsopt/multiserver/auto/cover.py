"""Give each server of a set one pattern, so that every job is in exactly one and the risk holds.

A depth-first search. It branches on the server with the fewest patterns left, and then strikes from the other
lists those that overlap, or whose reduced blame or reduced cost no longer fits. Failed scenarios are bit sets,
worked out when a pattern is first used.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsopt.arguments import Floats, Ints
from dsopt.multiserver.auto.play_server import (
    Records,
    Tables,
    inner_kernel,
    record_type,
    records,
    step_kernel,
    vector_kernel,
)
from dsopt.multiserver.scaled_day import ScaledDay

Words = NDArray[np.uint64]

PAUSED, FOUND, FINISHED = range(3)
_POOL_BYTES = 300_000_000
# The entries of `Cover.counters`.
_DEPTH, _POOL_USED, _NODES = range(3)
# As the `begin` of a span: the server has its pattern.
_SETTLED = -1
# As a pattern's `slot`: it has no row of the pool. This row is used in passing, once the pool is full.
_SCRATCH_SLOT = 0
_SPAN = record_type(begin=np.int64, end=np.int64)
_LEVEL = record_type(
    branch=np.int64, left=np.int64, top=np.int64, reduced_blame=float, reduced_cost=float, blame=float
)


class _Tree(NamedTuple):
    """The patterns of all the servers in one list, and which of them are still open at each depth.

    At each depth, a server may still use the patterns `lists[begin:end]` of its entry in `spans`. `levels` has each
    depth's server to branch on, its jobs left, the `top` of the part of `lists` in use, and the totals spent so far.
    """

    patterns: Records
    lists: NDArray[np.int32]
    spans: Records
    levels: Records


class _Failures(NamedTuple):
    """Bit sets of scenarios, for a joint risk. `clock` is space to play a pattern in.

    In `pool` are those that a pattern fails (its row is its `slot`), and in `owned` those blamed on each job. For each
    depth there are those `failed` so far, and those `counted`, which are blamed on a job that is placed.
    """

    pool: Words
    owned: Words
    failed: Words
    counted: Words
    clock: Floats


class Cover(NamedTuple):
    """The state of the search.

    `places` has each server, the pattern chosen for it, and a label that it shares with its twins.
    """

    places: Records
    tree: _Tree
    failures: _Failures
    counters: Ints
    joint: bool
    equal_weights: bool


@inner_kernel
def _count(word: np.uint64) -> np.uint64:
    """The compiler turns this into one instruction."""
    word = word - ((word >> np.uint64(1)) & np.uint64(0x5555555555555555))
    word = (word & np.uint64(0x3333333333333333)) + ((word >> np.uint64(2)) & np.uint64(0x3333333333333333))
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return (word * np.uint64(0x0101010101010101)) >> np.uint64(56)


@inner_kernel
def _weigh(first: Words, second: Words, weights: Floats, equal: bool) -> float:
    """The weight of the scenarios that are in both sets."""
    if equal:
        count = np.uint64(0)
        for index in range(len(first)):
            count += _count(first[index] & second[index])
        return count * weights[0]
    total = 0.0
    for index in range(len(first)):
        word = first[index] & second[index]
        while word:
            rest = word & (word - np.uint64(1))
            total += weights[64 * index + np.int64(_count((word ^ rest) - np.uint64(1)))]
            word = rest
    return total


@inner_kernel
def _mark_failures(tables: Tables, mask: int, server: int, clock: Floats, bits: Words) -> None:
    durations, _, jobs, servers = tables
    for w in range(len(clock)):
        clock[w] = 0.0
    for job in range(len(jobs)):
        if mask >> job & 1:
            arrival = jobs[job].earliest
            for w in range(len(clock)):
                free = clock[w]
                clock[w] = (free if free > arrival else arrival) + durations[job, w]
    limit = servers[server].deadline
    for index in range(len(bits)):
        word = np.uint64(0)
        for bit in range(min(64, len(clock) - 64 * index)):
            word |= np.uint64(clock[64 * index + bit] > limit) << np.uint64(bit)
        bits[index] = word


@step_kernel
def _add_failures(
    tables: Tables, failures: _Failures, counters: Ints, depth: int, server: int, pattern: np.record
) -> int:
    """Fill the next depth's `failed` and `counted`, for the server taking this pattern. Returns the steps taken."""
    pool, owned, failed, counted, clock = failures
    words = pool.shape[1]
    steps = 2 * words
    slot = pattern.slot
    if slot == _SCRATCH_SLOT:
        if counters[_POOL_USED] + 1 < len(pool):
            counters[_POOL_USED] += 1
            slot = pattern.slot = counters[_POOL_USED]
        _mark_failures(tables, pattern.mask, server, clock, pool[slot])
        steps += len(clock)
    now_failed = failed[depth + 1]
    now_counted = counted[depth + 1]
    for index in range(words):
        now_failed[index] = failed[depth, index] | pool[slot, index]
        now_counted[index] = counted[depth, index]
    rest = pattern.mask
    while rest:  # Each turn takes the lowest job off the mask.
        own = owned[_count(np.uint64((rest & -rest) - 1))]
        for index in range(words):
            now_counted[index] |= own[index]
        rest &= rest - 1
    return steps


@step_kernel
def _mask_range(
    places: Records, server: int, other: int, mask: int, left: int, is_last: bool
) -> tuple[int, int]:
    """The least and the greatest mask that the `other` server may take, once `server` has taken `mask`."""
    # The last server must take exactly the jobs that are left.
    low = left * is_last
    high = left
    # Twins take their patterns in order of mask.
    if places[other].twin == places[server].twin:
        if other < server:
            low = mask if mask > low else low
        else:
            high = mask if mask < high else high
    return low, high


@step_kernel
def _narrow_lists(
    tree: _Tree, places: Records, depth: int, mask: int, room_blame: float, room_cost: float
) -> tuple[bool, int]:
    """Set up the next depth, now that this depth's server has taken the jobs in `mask`.

    Each other server's patterns that still fit are copied to the top of `lists`, and the shortest list is the next to
    branch on. Returns whether the jobs that are left may yet be covered, and the steps taken.
    """
    patterns, lists, spans, levels = tree
    level = levels[depth]
    deeper = levels[depth + 1]
    server = level.branch
    left = deeper.left
    top = level.top
    fewest = len(lists) + 1
    reachable = 0  # The jobs that some kept pattern has.
    steps = 0
    for other in range(len(places)):
        span = spans[depth, other]
        kept = spans[depth + 1, other]
        if other == server or span.begin < 0:
            kept.begin = _SETTLED
            continue
        kept.begin = top
        low, high = _mask_range(places, server, other, mask, left, depth + 2 == len(places))
        least_blame = least_cost = np.inf
        for place in range(span.begin, span.end):
            number = lists[place]
            candidate = patterns[number]
            steps += 1
            blame = candidate.reduced_blame
            cost = candidate.reduced_cost
            members = candidate.mask
            if blame > room_blame:  # The list is sorted by this.
                break
            if members & ~left == 0 and (low <= members) & (members <= high) & (cost < room_cost):
                lists[top] = number
                top += 1
                reachable |= members
                least_blame = min(least_blame, blame)
                least_cost = min(least_cost, cost)
        kept.end = top
        if top - kept.begin < fewest:
            fewest = top - kept.begin
            deeper.branch = other
        if fewest == 0:
            break
        # This server will spend at least so much, which leaves less for the next ones.
        room_blame -= least_blame
        room_cost -= least_cost
    deeper.top = top
    return (fewest > 0) & (reachable == left), steps


@vector_kernel
def advance(tables: Tables, cover: Cover, spare_blame: float, spare_cost: float, steps: int) -> int:
    """Search on until a plan is FOUND (its patterns are in `chosen`), the steps are used up, or the end.

    A plan's reduced blames may add up to `spare_blame`, and its reduced costs must stay below `spare_cost`. `steps`
    is a budget of work: a pattern looked at, a scenario played and a word of bits each count as about one.
    """
    places, tree, failures, counters, joint, equal = cover
    patterns, lists, spans, levels = tree
    weights = tables.weights
    allowance = tables.servers[0].allowance
    while steps > 0:
        depth = counters[_DEPTH]
        if depth < 0:
            return FINISHED

        # Take the next pattern of this depth's server, or go back up if it has none left.
        level = levels[depth]
        deeper = levels[depth + 1]
        server = level.branch
        span = spans[depth, server]
        if span.begin == span.end:
            counters[_DEPTH] = depth - 1
            continue
        number = lists[span.begin]
        span.begin += 1
        counters[_NODES] += 1
        steps -= 1
        pattern = patterns[number]
        deeper.left = level.left & ~pattern.mask
        deeper.reduced_blame = level.reduced_blame + pattern.reduced_blame
        deeper.reduced_cost = level.reduced_cost + pattern.reduced_cost
        deeper.blame = level.blame + pattern.blame
        room_blame = spare_blame - deeper.reduced_blame
        room_cost = spare_cost - deeper.reduced_cost
        if not ((room_blame >= 0) & (room_cost > 0)):
            continue

        if joint:
            steps -= _add_failures(tables, failures, counters, depth, places[server].server, pattern)
            failed = failures.failed[depth + 1]
            # A failure that is blamed on a job already placed can be charged to no later pattern.
            room_blame -= _weigh(failed, failures.counted[depth + 1], weights, equal) - deeper.blame
            if room_blame < 0 or _weigh(failed, failed, weights, equal) > allowance:
                continue
        places[server].chosen = number
        if depth + 1 < len(places):
            coverable, looked_at = _narrow_lists(tree, places, depth, pattern.mask, room_blame, room_cost)
            steps -= looked_at
            if coverable:
                counters[_DEPTH] = depth + 1
        elif deeper.left == 0:
            return FOUND
    return PAUSED


def nodes_of(cover: Cover) -> int:
    return int(cover.counters[_NODES])


def owned_scenarios(day: ScaledDay, culprit: Ints) -> Words:
    """For each job, the bit set of the scenarios that are blamed on it."""
    jobs, scenarios = day.durations.shape
    flags = np.zeros((jobs, -(-scenarios // 64) * 64), dtype=bool)
    flags[culprit, np.arange(scenarios)] = True
    return np.packbits(flags, axis=1, bitorder="little").view("<u8").astype(np.uint64)


def new_cover(
    day: ScaledDay, owned: Words, servers: Ints, twins: Ints, columns: list[tuple[np.ndarray, ...]]
) -> Cover:
    """`columns` holds each server's masks, blame, reduced blame and reduced cost, sorted by reduced blame."""
    masks, blame, reduced_blame, reduced_cost = map(np.concatenate, zip(*columns, strict=True))
    sizes = np.array([len(column[0]) for column in columns])
    count = len(servers)
    total = len(masks)
    words = owned.shape[1]
    lists = np.empty(int(np.cumsum(np.sort(sizes)[::-1]).sum()), dtype=np.int32)
    lists[:total] = np.arange(total)
    spans = np.zeros((count + 1, count), _SPAN)
    spans["end"][0] = np.cumsum(sizes)
    spans["begin"][0] = spans["end"][0] - sizes
    levels = np.zeros(count + 1, _LEVEL)
    levels["branch"] = np.argmin(sizes)
    levels["left"] = 2 ** len(day.mean) - 1
    levels["top"] = total
    patterns = records(
        mask=masks,
        reduced_blame=reduced_blame,
        reduced_cost=reduced_cost,
        blame=blame,
        slot=np.full(total, _SCRATCH_SLOT, dtype=np.int64),
    )
    return Cover(
        places=records(server=servers, twin=twins, chosen=np.zeros(count, dtype=np.int64)),
        tree=_Tree(patterns, lists, spans, levels),
        failures=_Failures(
            pool=np.empty((1 + min(total, _POOL_BYTES // (8 * words)), words), dtype=np.uint64),
            owned=owned,
            failed=np.zeros((count + 1, words), dtype=np.uint64),
            counted=np.zeros((count + 1, words), dtype=np.uint64),
            clock=np.zeros(len(day.weights)),
        ),
        counters=np.zeros(3, dtype=np.int64),
        joint=day.joint,
        equal_weights=day.equal_weights,
    )
