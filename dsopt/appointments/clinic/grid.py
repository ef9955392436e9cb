"""The times at which each person may be booked. A schedule is a rising list of places in `Grid.times`."""

import math

import numpy as np

from dsopt.appointments.clinic.problem import Clinic
from dsopt.arguments import Flags, Floats, Ints

_MOST_TIMES = 5000
# With no step, the day is cut into at least this many parts.
_LEAST_PARTS = 300


class Grid:
    """`up[person, place]` is that person's first allowed place from there on, and `down` their last up to there.

    Where there is none, they hold len(times) and -1. Nobody is booked in a break. With `clear`, nobody is booked
    so shortly before one that their mean duration would run into it. A window overrides that rule, and the
    step, where it must.
    """

    def __init__(self, clinic: Clinic, *, clear: bool = True) -> None:
        self._clinic = clinic
        horizon = clinic.horizon
        step = clinic.step or 10.0 ** math.floor(math.log10(horizon / _LEAST_PARTS))
        self.spacing = step * math.ceil(horizon / step / _MOST_TIMES)
        regular = np.minimum(self.spacing * np.arange(int(horizon / self.spacing + 1e-9) + 1), horizon)
        first = clinic.earliest.clip(0, horizon)
        last = clinic.latest.clip(0, horizon)
        edges = np.concatenate([first, last, clinic.breaks[:, 1]])
        # A multiple that misses an edge by rounding alone is that edge.
        nearest = np.rint(edges / self.spacing).astype(int).clip(max=len(regular) - 1)
        same = np.abs(regular[nearest] - edges) <= 1e-9 * horizon
        regular[nearest[same]] = edges[same]

        times = np.union1d(regular, edges)
        usual = np.isin(times, regular) | (clinic.step is None)
        possible = (times >= first[:, None]) & (times <= last[:, None])
        roomy = np.full(possible.shape, True)
        for start, end in clinic.breaks:
            possible &= (times < start) | (times >= end)
            if clear:
                roomy &= (times + clinic.durations.mean[:, None] <= start) | (times >= end)
        allowed = _narrowed(_narrowed(possible, usual), roomy)
        used = allowed.any(axis=0)
        self.times: Floats = times[used]
        places = np.arange(len(self.times))
        allowed = allowed[:, used]
        self.down: Ints = np.ascontiguousarray(np.maximum.accumulate(np.where(allowed, places, -1), axis=1))
        later = np.minimum.accumulate(np.where(allowed, places, len(places))[:, ::-1], axis=1)
        self.up: Ints = np.ascontiguousarray(later[:, ::-1])

    def soonest(self, order: Ints) -> Ints | None:
        """Everybody as early as they may be booked, or None if the windows rule out this order."""
        places = np.empty(len(order), dtype=np.int64)
        place = 0
        for position, person in enumerate(order):
            place = places[position] = self.up[person, place]
            if place == len(self.times):
                return None
        return places

    def conflict(self, order: Ints) -> str:
        """Why the windows rule out this order, or "" if they do not."""
        place = 0
        holder = order[0]
        for person in order:
            if self.up[person, place] == len(self.times):
                names = self._clinic.names
                opens = self.times[self.up[holder, 0]]
                cause = ""
                if Grid(self._clinic, clear=False).soonest(order) is not None:
                    cause = " That is because no visit is booked whose mean duration would run into a break."
                return (
                    f"The windows cannot all be met in this order: {names[holder]} cannot be booked before "
                    f"minute {opens:g}, but comes before {names[person]}, who must be booked by minute "
                    f"{self.times[self.down[person, -1]]:g}.{cause}"
                )
            holder = person if self.up[person, 0] > place else holder
            place = self.up[person, place]
        return ""

    def snap(self, order: Ints, arrivals: Floats, *, down: bool = False) -> Ints:
        """The allowed schedule nearest to `arrivals`, for a possible order. The first person comes soonest."""
        marks = self.times[1:] - 1e-6 * self.spacing if down else (self.times[1:] + self.times[:-1]) / 2
        places = np.searchsorted(marks, arrivals, side="right")
        places[0] = 0
        ceiling = len(self.times) - 1
        floor = 0
        ceilings = np.empty_like(places)
        for position in reversed(range(len(order))):
            ceiling = ceilings[position] = self.down[order[position], ceiling]
        for position, person in enumerate(order):
            floor = places[position] = self.up[person, min(max(places[position], floor), ceilings[position])]
        return places

    def leeway(self, order: Ints, places: Ints) -> tuple[Floats, Floats]:
        """The first and last time to which each booking could slide, within its window and crossing no break.

        The first person stays.
        """
        pauses = self._clinic.breaks[:, 0]
        stretch = np.searchsorted(pauses, self.times, side="right")
        first = self.up[order, np.searchsorted(stretch, stretch[places])]
        last = self.down[order, np.searchsorted(stretch, stretch[places], side="right") - 1]
        first[0] = last[0] = places[0]
        return self.times[np.maximum.accumulate(first)], self.times[np.minimum.accumulate(last[::-1])[::-1]]

    def allows(self, order: Ints, arrivals: Floats) -> bool:
        places = np.searchsorted(self.times, arrivals - 1e-6 * self.spacing).clip(max=len(self.times) - 1)
        slack = self.spacing * (1.0 if self._clinic.step is None else 1e-5)
        on_grid = (np.abs(self.times[places] - arrivals) <= slack).all()
        return bool(on_grid and (self.up[order, places] == places).all())


def working_time(clinic: Clinic) -> float:
    return clinic.horizon - float(np.diff(clinic.breaks).sum())


def on_the_clock(clinic: Clinic, worked: Floats) -> Floats:
    """The times by which the server has been on duty for so long."""
    for start, end in clinic.breaks:
        worked = np.where(worked >= start, worked + end - start, worked)
    return worked


def _narrowed(allowed: Flags, wish: Flags) -> Flags:
    """Apply `wish` to each person for whom it leaves some time."""
    both = allowed & wish
    return np.where(both.any(axis=1, keepdims=True), both, allowed)
