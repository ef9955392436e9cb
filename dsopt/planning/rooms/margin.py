"""How far under the cap to aim, so that lists fitted to a history keep the cap on new days.

The margin is two standard errors of an estimated risk (`splits.with_margin`). That error depends on how many whole
copies of the capped thing the history is *worth*. A joint cap is on a date's cases together. A cap on each room is on
one list, whose few cases the same history covers many more times.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from dsopt.arguments import Floats, Ints
from dsopt.history.pools import SMALL_GROUP
from dsopt.multiserver.lists.play import book, book_for_least_overtime, play, under_a_cap
from dsopt.multiserver.lists.theatre import Sequences, Theatre
from dsopt.multiserver.scaled_day import Timetable
from dsopt.planning.rooms.durations import Durations
from dsopt.planning.splits import with_margin


class Margin(NamedTuple):
    """For a cap of `risk`. The history is `worth` so many copies of each case's list, and `draws` days are drawn."""

    risk: float
    worth: Floats
    draws: int

    @property
    def caps(self) -> Floats:
        """For each case, the risk that its list aims at."""
        return np.array([with_margin(self.risk, 0.0, worth, self.draws) for worth in self.worth])

    def for_booking(self, theatre: Theatre, sequences: Sequences) -> Floats:
        """For each room, the risk that later bookings may bring it, or its date, up to."""
        least = under_a_cap(theatre, play(theatre, sequences, theatre.earliest).failed).mean(axis=0)
        if theatre.joint:
            least = least[np.unique(theatre.date, return_inverse=True)[1]]
        return np.array(
            [
                with_margin(self.risk, own, self.worth[cases].min(), self.draws) if cases else 0.0
                for own, cases in zip(least, sequences, strict=True)
            ]
        )


def booked(check: Theatre, sequences: Sequences, margin: Margin, least_overtime: bool) -> Timetable:
    """Start times that use the margin's spare risk to shorten waits, or that add next to no overtime."""
    if least_overtime:
        return Timetable(sequences, book_for_least_overtime(check, sequences))
    return Timetable(sequences, book(check, sequences, margin.for_booking(check, sequences)))


def margin_of(theatre: Theatre, durations: Durations, risk: float) -> Margin:
    """`theatre` has the days that lists are judged on."""
    worth = np.empty(theatre.size)
    if theatre.joint:
        on_one_date = np.bincount(theatre.date, theatre.hours).max() / theatre.mean.mean()
        worth[:] = len(durations.past.minutes) / np.clip(on_one_date, 1, theatre.size)
    else:
        for service in np.unique(theatre.service):
            cases = np.flatnonzero(theatre.service == service)
            worth[cases] = _lists_worth(theatre, durations, cases, risk)
    return Margin(risk, worth, len(theatre.days))


def _lists_worth(theatre: Theatre, durations: Durations, cases: Ints, risk: float) -> float:
    """How many typical lists of these cases the history is worth.

    A list of k cases from a group with n rows is worth n / k. In a mixed list, each case counts the cases of its own
    group that it is likely to be with, and weighs by its variance, since that is its part in the list's risk.
    """
    variance = theatre.days[:, cases].var(axis=0) + 1e-9
    length = _list_length(theatre.hours.max(), theatre.mean[cases].mean(), variance.mean(), risk)
    groups, places, counts = np.unique(durations.groups[cases], return_inverse=True, return_counts=True)
    # A small group borrows from the others, so its evidence is never less than that of SMALL_GROUP rows.
    least_rows = min(SMALL_GROUP, len(durations.past.minutes))
    rows = np.array([max(durations.past.members(group).sum(), least_rows) for group in groups])
    alike = 1 + (min(length, len(cases)) - 1) * (counts - 1) / max(len(cases) - 1, 1)
    return float(1 / np.average((alike / rows)[places], weights=variance))


def _list_length(hours: float, mean: float, variance: float, risk: float) -> int:
    """The most cases k with k × mean + z √(k × variance) within the hours, by the normal approximation."""
    spread = -ndtri(np.clip(risk, 1e-3, 0.5)) * math.sqrt(variance)
    root = (math.sqrt(spread**2 + 4 * mean * hours) - spread) / (2 * mean)
    return max(int(root**2), 1)
