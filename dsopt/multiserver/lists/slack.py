"""The rule that theatres use: go by each case's mean duration, and leave some slack at the end of each room.

It is the rival of our searches, so its slack is tuned on the drawn days that they are fitted to. For a day, the
annealer gives the open rooms as much slack as it can (`levelled`), and the same `Chooser` picks the rooms. For a
waiting list, `fill_with_slack` finds the least slack that keeps the caps, for each set of rooms that shares its cases.
"""

from dataclasses import replace

import numpy as np

from dsopt.arguments import Floats
from dsopt.multiserver.lists.fill import fill, separate_parts
from dsopt.multiserver.lists.play import book, keeps_caps, play, total_cost
from dsopt.multiserver.lists.theatre import Sequences, Theatre, kept_by_level, opened
from dsopt.multiserver.scaled_day import Timetable
from dsopt.solvers.limits import Limits

# Slack is tuned in steps of this many minutes.
_STEP = 10
# A slack that no room with a real list reaches, as a share of the shortest room's hours.
_OUT_OF_REACH = 0.8


def on_means(theatre: Theatre, slack: Floats | float = 0.0) -> Theatre:
    """The theatre as the rule sees it: every case takes its mean time, and the rooms close `slack` minutes early."""
    closes = np.maximum(theatre.closes - slack, theatre.opens + 1)
    return replace(theatre, days=theatre.mean[None], closes=closes, joint=False)


def levelled(theatre: Theatre) -> Theatre:
    """Every room falls short of this slack, and the annealer's cost of that is convex, so it evens the slack out."""
    return on_means(theatre, _OUT_OF_REACH * theatre.hours.min())


def booked_by_means(theatre: Theatre, sequences: Sequences) -> Timetable:
    """Each case is booked for when the last one would end, if all took their mean time."""
    return Timetable(sequences, book(on_means(theatre), sequences, None))


def rule_keeps_caps(theatre: Theatre, sequences: Sequences, caps: Floats | float) -> bool:
    return keeps_caps(theatre, sequences, caps, booked_by_means(theatre, sequences).arrivals)


def least_slack(theatre: Theatre, sequences: Sequences) -> float:
    """The minutes that the fullest room has left, if every case takes its mean time."""
    finishes = play(on_means(theatre), sequences, theatre.earliest).finishes[0]
    left = [theatre.closes[room] - finishes[sequences[room][-1]] for room in opened(sequences)]
    return float(min(left, default=0.0))


def fill_with_slack(
    theatre: Theatre, caps: Floats, limits: Limits, overtime_cost: float = 0.0
) -> tuple[Sequences, Floats]:
    """The rule's lists for a waiting list, and each room's slack."""
    sequences: Sequences = [[] for _ in range(theatre.rooms)]
    slack = np.zeros(theatre.rooms)
    parts = separate_parts(theatre)
    for number, (rooms, cases) in enumerate(parts):
        own_limits = limits.phase(limits.remaining / (len(parts) - number))
        lists, slack[rooms] = _tuned(theatre.part(rooms, cases), caps[cases], own_limits, overtime_cost)
        for room, own in zip(rooms, lists, strict=True):
            sequences[room] = cases[own].tolist()
    return sequences, slack


def _tuned(theatre: Theatre, caps: Floats, limits: Limits, overtime_cost: float) -> tuple[Sequences, float]:
    """A bisection for the least slack that keeps the caps. If overtime has a price, more is added while that pays."""
    too_little = -1
    enough = int(theatre.hours.max() // _STEP) + 1
    seconds = limits.remaining / (np.log2(enough) + 1)

    def lists_with(steps: int) -> Sequences:
        return fill(on_means(theatre, steps * _STEP), np.zeros(theatre.size), limits.phase(seconds)).sequences

    def merit(lists: Sequences) -> tuple[list[int], float]:
        return kept_by_level(theatre, lists), -total_cost(theatre, lists, overtime_cost)

    best: Sequences = [[] for _ in range(theatre.rooms)]
    while enough - too_little > 1:
        middle = (too_little + enough) // 2
        if rule_keeps_caps(theatre, lists := lists_with(middle), caps):
            best = lists
            enough = middle
        else:
            too_little = middle
    while overtime_cost:
        # One step seldom changes the lists, so a few are looked ahead.
        ahead = {steps: lists_with(steps) for steps in (enough + 1, enough + 3, enough + 6)}
        better = [
            x for x in ahead if merit(ahead[x]) > merit(best) and rule_keeps_caps(theatre, ahead[x], caps)
        ]
        if not better:
            break
        enough = better[0]
        best = ahead[enough]
    # A range of slacks gives these same lists. Its middle is the safest against an error in the means.
    spare_steps = max(least_slack(theatre, best) // _STEP - enough, 0)
    return best, float((enough + spare_steps // 2) * _STEP)
