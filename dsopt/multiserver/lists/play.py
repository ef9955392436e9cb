"""Play the rooms' lists through drawn days, and book their times.

A room fails on a day if it ends after closing, or one of its cases starts after its window. Each case is booked at
a quantile of the time when its room comes free. The rooms take turns to raise their quantile while the cap allows.
"""

from typing import NamedTuple

import numpy as np

from dsopt.arguments import Flags, Floats
from dsopt.multiserver.lists.theatre import GRACE, Sequences, Theatre, cost_of, opened

# Above the last of these, rooms would mostly stand idle between cases.
_QUANTILES = (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7)
# The share by which shorter waits may raise a room's least overtime, or its least chance of missing a window.
_SLIGHT = 0.01


class Played(NamedTuple):
    """`starts` and `finishes` are days × cases, NaN for a case left out. The others are days × rooms."""

    starts: Floats
    finishes: Floats
    overtimes: Floats
    late: Flags

    @property
    def over(self) -> Flags:
        return self.overtimes > GRACE

    @property
    def failed(self) -> Flags:
        return self.over | self.late


def by_date(theatre: Theatre, happened: Flags) -> Flags:
    """From days × rooms to days × dates: whether it happened in any room of the date."""
    dates = np.unique(theatre.date)
    return np.column_stack([happened[:, theatre.date == date].any(axis=1) for date in dates])


def under_a_cap(theatre: Theatre, failed: Flags) -> Flags:
    """From days × rooms, a column for each thing that has a cap: each date if the cap is joint, or else each room."""
    return by_date(theatre, failed) if theatre.joint else failed


def capped(theatre: Theatre, failed: Flags) -> float:
    """The chance that `risk` caps: that of the riskiest date, or of the riskiest room."""
    return float(under_a_cap(theatre, failed).mean(axis=0).max())


def least_risk(theatre: Theatre, sequences: Sequences) -> float:
    """The capped chance if no room ever waits for a booking."""
    return capped(theatre, play(theatre, sequences, theatre.earliest).failed)


def keeps_caps(
    theatre: Theatre, sequences: Sequences, caps: Floats | float, arrivals: Floats | None = None
) -> bool:
    """`caps` is one chance, or one per case. A list keeps the least of its cases', and a joint cap the least of all.

    With no `arrivals`, no room ever waits for a booking.
    """
    failed = play(theatre, sequences, theatre.earliest if arrivals is None else arrivals).failed
    caps = np.broadcast_to(caps, theatre.size)
    if theatre.joint:
        return bool(capped(theatre, failed) <= caps.min())
    return all(failed[:, room].mean() <= caps[sequences[room]].min() for room in opened(sequences))


def least_overtime(theatre: Theatre, sequences: Sequences) -> float:
    """The expected minutes of overtime in all rooms together, if no room ever waits for a booking."""
    return float(play(theatre, sequences, theatre.earliest).overtimes.sum(axis=1).mean())


def total_cost(theatre: Theatre, sequences: Sequences, overtime_cost: float) -> float:
    """The cost of the open rooms, and of that overtime at `overtime_cost` a minute."""
    return cost_of(theatre, sequences) + overtime_cost * least_overtime(theatre, sequences)


def play(theatre: Theatre, sequences: Sequences, arrivals: Floats) -> Played:
    draws = len(theatre.days)
    starts, finishes = np.full((2, theatre.size, draws), np.nan)
    overtimes = np.zeros((theatre.rooms, draws))
    late = np.zeros((theatre.rooms, draws), dtype=bool)
    for room in opened(sequences):
        free = np.full(draws, theatre.opens[room])
        for case in sequences[room]:
            starts[case] = np.maximum(free, arrivals[case])
            finishes[case] = free = starts[case] + theatre.days[:, case]
            late[room] |= starts[case] > theatre.latest[case] + GRACE
        overtimes[room] = np.maximum(free - theatre.closes[room], 0.0)
    return Played(starts.T, finishes.T, overtimes.T, late.T)


def book(theatre: Theatre, sequences: Sequences, caps: Floats | None) -> Floats:
    """Start times that keep waits short within each room's entry of `caps`. With None, they leave no room idle."""
    arrivals = np.full(theatre.size, np.nan)
    failed = np.zeros((theatre.rooms, len(theatre.days)), dtype=bool)
    rising = opened(sequences).tolist()
    for room in rising:
        arrivals[sequences[room]], failed[room] = _bookings(theatre, room, sequences[room], 0.0)
    if caps is None:
        return arrivals
    for level in _QUANTILES:
        for room in list(rising):
            before = failed[room].copy()
            times, failed[room] = _bookings(theatre, room, sequences[room], level)
            sharing = theatre.date == theatre.date[room] if theatre.joint else [room]
            if failed[sharing].any(axis=0).mean() <= caps[room]:
                arrivals[sequences[room]] = times
            else:
                failed[room] = before
                rising.remove(room)
    return arrivals


def book_for_least_overtime(theatre: Theatre, sequences: Sequences) -> Floats:
    """Start times where overtime matters most. A room books later only where that adds next to nothing to it."""
    arrivals = book(theatre, sequences, None)
    soonest = play(theatre, sequences, arrivals)
    most_overtime = (1 + _SLIGHT) * soonest.overtimes.mean(axis=0)
    most_late = (1 + _SLIGHT) * soonest.late.mean(axis=0)
    for level in _QUANTILES:
        later = arrivals.copy()
        for room in opened(sequences):
            later[sequences[room]] = _bookings(theatre, room, sequences[room], level)[0]
        played = play(theatre, sequences, later)
        harmless = (played.overtimes.mean(axis=0) <= most_overtime) & (played.late.mean(axis=0) <= most_late)
        for room in np.flatnonzero(harmless):
            arrivals[sequences[room]] = later[sequences[room]]
    return arrivals


def _bookings(theatre: Theatre, room: int, cases: list[int], level: float) -> tuple[list[float], Flags]:
    """Each case's time, at the quantile `level` of when the room comes free, and the days on which the room fails."""
    times = []
    booked = theatre.opens[room]
    free = np.full(len(theatre.days), booked)
    failed = np.zeros(len(theatre.days), dtype=bool)
    for case in cases:
        place = int(level * len(free))
        ready = np.partition(free, place)[place]
        on_the_step = ready - (ready + theatre.first_opening) % theatre.step
        booked = max(on_the_step, theatre.earliest[case], booked)
        times.append(booked)
        start = np.maximum(free, booked)
        failed |= start > theatre.latest[case] + GRACE
        free = start + theatre.days[:, case]
    return times, failed | (free > theatre.closes[room] + GRACE)
