"""The compiled part of the exact search: split boxes until each is settled or has a point worth simulating.

A box is a row [low, high, state] of levels counted from the lower corner. It is settled once its high corner,
cut down to what the budget can buy, lies below a point that is known to fail. An index holds those points:
bit i of row first[j] + level says that point i has at least that level of decision j.

The steps of `next_probes` are inlined into it, since one function compiles faster than seven.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsopt.arguments import Floats, Ints
from dsopt.solvers.compiled import LEAN, kernel_with

Bits = NDArray[np.uint64]

# A box's state: whether a probe above its corner, and then the corner itself, has passed.
FRESH, LIFT_PASSED, CORNER_PASSED = 0, 1, 2
# Boxes looked at in one call, after which Python checks the clock.
_STEPS = 5_000
WORD_BITS = 64


class Region(NamedTuple):
    """The points to be covered: levels up to `top`, which cost no more than `budget` at `cost` a level."""

    top: Ints
    cost: Floats
    budget: float


class FailedPoints(NamedTuple):
    """The index of failed points, of which the first `words` columns are in use."""

    bits: Bits
    words: int


class Guide(NamedTuple):
    """The surrogate's guess b's + s'Qs at a point's excess, where s[j] is roots[first[j] + level]."""

    first: Ints
    roots: Floats
    linear: Floats
    square: Floats
    likely: float  # A corner whose guess is below this would probably pass, so it is split without a run.
    sure: float  # One above this is lifted until the guess falls to it, to settle later boxes too.


class Batch(NamedTuple):
    """What one call hands back. Box `waiting[i]` is settled if `probes[awaited[i]]` fails."""

    probes: Ints
    waiting: Ints
    awaited: Ints


class Scratch(NamedTuple):
    """Working space, with an entry per decision: a box's corner, and the guess's gradient in s there."""

    corner: Ints
    slope: Floats


def mark_failed(failed: Bits, first: Ints, points: Ints, count: int, words: int) -> None:
    """Index `points` after the `count` earlier ones. Once `words` are full, they replace the oldest."""
    owner = np.repeat(np.arange(len(first)), np.diff(first, append=len(failed)))
    level = np.arange(len(failed)) - first[owner]
    while len(points):
        word, bit = divmod(count, WORD_BITS)
        part, points = np.split(points, [WORD_BITS - bit])
        bits = np.uint64(1) << np.arange(bit, bit + len(part), dtype=np.uint64)
        failed[:, word % words] &= ~bits.sum()
        failed[:, word % words] |= bits @ (part[:, owner] >= level)
        count += len(part)


@kernel_with(**LEAN, inline="always")
def _is_known_to_fail(failed: FailedPoints, first: Ints, point: Ints) -> bool:
    bits, words = failed
    for word in range(words - 1, -1, -1):
        above = bits[first[0] + point[0], word]
        for decision in range(1, len(point)):
            above &= bits[first[decision] + point[decision], word]
        if above:
            return True
    return False


@kernel_with(**LEAN, inline="always")
def _guess(point: Ints, guide: Guide, slope: Floats) -> float:
    """The guess at `point`. Its gradient in s goes into `slope`."""
    first, roots, linear, square, _, _ = guide
    total = 0.0
    for decision in range(len(point)):
        mixed = 0.0
        for other in range(len(point)):
            mixed += square[decision, other] * roots[first[other] + point[other]]
        slope[decision] = linear[decision] + 2 * mixed
        total += (linear[decision] + mixed) * roots[first[decision] + point[decision]]
    return total


@kernel_with(**LEAN, inline="always")
def _lift(point: Ints, top: Ints, spare: float, guide: Guide, slope: Floats) -> None:
    """Raise `point` by the largest steps that fit, while the guess falls by no more than `spare`."""
    first, roots, _, square, _, _ = guide
    while True:
        chosen = -1
        largest_fall = -1.0
        chosen_step = 0.0
        for decision in range(len(point)):
            if point[decision] < top[decision]:
                at = first[decision] + point[decision]
                step = roots[at + 1] - roots[at]
                fall = -step * (slope[decision] + step * square[decision, decision])
                fall = fall if fall > 0 else 0.0
                if largest_fall < fall < spare:
                    chosen = decision
                    largest_fall = fall
                    chosen_step = step
        if chosen < 0:
            return
        point[chosen] += 1
        spare -= largest_fall
        for decision in range(len(point)):
            slope[decision] += 2 * chosen_step * square[chosen, decision]


@kernel_with(**LEAN, inline="always")
def _split(box: Ints, copy: Ints, first: Ints, roots: Floats) -> None:
    """Halve the harm of the decision whose range hides most. `box` keeps the upper part, and `copy` the lower."""
    size = len(first)
    box[2 * size] = FRESH
    for column in range(len(box)):
        copy[column] = box[column]
    chosen = 0
    most_hidden = -1.0
    halfway = 0.0
    for decision in range(size):
        at_low = roots[first[decision] + box[decision]]
        at_high = roots[first[decision] + box[size + decision]]
        hidden = at_low * at_low - at_high * at_high
        if box[decision] < box[size + decision] and hidden > most_hidden:
            chosen = decision
            most_hidden = hidden
            halfway = math.sqrt((at_low * at_low + at_high * at_high) / 2)
    level = box[chosen]
    high = box[size + chosen]
    if most_hidden <= 0:
        level = (level + high) >> 1
    while most_hidden > 0 and level + 1 < high and roots[first[chosen] + level + 1] > halfway:
        level += 1
    box[chosen] = level + 1
    copy[size + chosen] = level


@kernel_with(**LEAN, inline="always")
def _trim_to_budget(box: Ints, region: Region, corner: Ints) -> tuple[bool, bool]:
    """Lower the box's high corner to what the budget can buy, and copy it to `corner`.

    Returns whether the box holds any point within the budget, and whether it may be split: it has several
    points, and its corner is too dear to be an answer.
    """
    _, cost, budget = region
    size = len(cost)
    left = budget
    for decision in range(size):
        left -= cost[decision] * box[decision]
    if left < 0:
        return False, False
    price = 0.0
    single = True
    for decision in range(size):
        if cost[decision] * (box[size + decision] - box[decision]) > left:
            box[size + decision] = box[decision] + np.int64(left / cost[decision])
        corner[decision] = box[size + decision]
        price += cost[decision] * corner[decision]
        single &= box[decision] == corner[decision]
    return True, price > budget and not single


@kernel_with(**LEAN, inline="always")
def _probe_above(probes: Ints, count: int, corner: Ints) -> int:
    """The latest of the first `count` probes that is at least `corner`, or `count` if there is none."""
    for probe in range(count - 1, -1, -1):
        covers = True
        for decision in range(len(corner)):
            covers &= probes[probe, decision] >= corner[decision]
        if covers:
            return probe
    return count


@kernel_with(**LEAN)
def next_probes(
    stack: Ints,
    height: int,
    region: Region,
    failed: FailedPoints,
    guide: Guide,
    batch: Batch,
    scratch: Scratch,
) -> tuple[int, int, int]:
    """Work on `stack` until the batch is full, and return the new height and the counts of probes and waiting boxes.

    A waiting box is given the state that it has if its probe passes.
    """
    probes, waiting, awaited = batch
    corner, slope = scratch
    size = len(corner)
    state = 2 * size
    found = waits = 0
    for _ in range(_STEPS):
        if height == 0 or height == len(stack) or found == len(probes) or waits == len(waiting):
            break
        height -= 1
        box = stack[height]
        affordable, divisible = _trim_to_budget(box, region, corner)
        if not affordable or _is_known_to_fail(failed, guide.first, corner):
            continue
        probe = _probe_above(probes, found, corner)
        if probe == found:
            guess = _guess(corner, guide, slope)
            if divisible and (box[state] == CORNER_PASSED or guess < guide.likely):
                _split(box, stack[height + 1], guide.first, guide.roots)
                height += 2
                continue
            if box[state] == FRESH:
                _lift(corner, region.top, guess - guide.sure, guide, slope)
            box[state] = CORNER_PASSED
            for decision in range(size):
                probes[found, decision] = corner[decision]
                if corner[decision] > box[size + decision]:
                    box[state] = LIFT_PASSED
            found += 1
        for column in range(len(box)):
            waiting[waits, column] = box[column]
        awaited[waits] = probe
        waits += 1
    return height, found, waits
