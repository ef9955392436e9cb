"""The minutes that are free on each day and machine, and where a course that has to move can go."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Flags, Floats, Ints, read_only
from dsopt.mdp.office.model import Office, weekday
from dsopt.mdp.problem import ROUNDING
from dsopt.planning.bookings.ledger import Ledger, Stretch, Visits, visits_of


class Places(NamedTuple):
    """A day and a machine for each visit of a course."""

    days: Ints
    machines: Ints


class Room:
    """Arrays of working days × machines, from today. A `day` is a row of them, and a `date` counts calendar days.

    `usual` has the machines' minutes, `open` those that closures leave, and `used` those that are booked.
    There are `spare_days` rows beyond the last visit or closure. A visit on no working day is not counted.
    """

    def __init__(self, office: Office, ledger: Ledger, spare_days: int = 0) -> None:
        self._office = office
        _, visits = ledger.visits()
        closed = np.array(list(ledger.closures), np.int64).reshape(-1, 2)
        last = max(visits.dates.max(initial=office.first - 1), closed[:, 0].max(initial=office.first - 1))
        self.dates = office.dates[: np.searchsorted(office.dates, last, "right") + spare_days]
        self.usual = office.hours[weekday(self.dates)]
        self.open = self.usual.copy()
        working = office.is_open(closed[:, 0])
        cells = self.day(closed[working, 0]), closed[working, 1]
        self.open[cells] = np.minimum(self.open[cells], np.array(list(ledger.closures.values()))[working])
        self.used = self.minutes_of(visits)

    def day(self, dates: Ints | int) -> Ints:
        """The first working day on or after each date."""
        return np.asarray(np.searchsorted(self.dates, dates))

    def minutes_of(self, visits: Visits) -> Floats:
        """These visits' minutes, laid out like `used`."""
        minutes = np.zeros(self.usual.shape)
        self._add(minutes, visits, 1)
        return minutes

    def take(self, stretches: tuple[Stretch, ...]) -> None:
        self._add(self.used, visits_of(stretches), 1)

    def release(self, stretches: tuple[Stretch, ...]) -> None:
        self._add(self.used, visits_of(stretches), -1)

    def free(self, days: slice = slice(None)) -> Floats:
        """The minutes left, with a little allowed for rounding. They are negative where too much is booked."""
        return self.open[days] + 2 * ROUNDING * self.usual[days] - self.used[days]

    def as_office(self) -> Office:
        """The office as a policy sees it, for which closed minutes are simply taken."""
        taken = self.used + (self.usual - self.open)
        days = np.flatnonzero(taken.any(axis=1)).max(initial=-1) + 1
        return replace(self._office, taken=read_only(taken[:days]))

    def _add(self, minutes: Floats, visits: Visits, sign: int) -> None:
        days = self.day(visits.dates)
        counted = days < len(self.dates)
        counted[counted] = self.dates[days[counted]] == visits.dates[counted]
        np.add.at(minutes, (days[counted], visits.machine[counted]), sign * visits.minutes[counted])


def fitting_starts(free: Floats, offsets: Ints, minutes: Floats) -> Flags:
    """By first day and machine: whether visits of these `minutes`, so many days after the first, all have room."""
    starts = max(len(free) - int(offsets[-1]), 0)
    return (free[np.arange(starts)[:, None] + offsets] >= minutes[:, None]).all(axis=1)


def one_by_one(free: Floats, minutes: Floats, allowed: Flags, machine: int) -> Places | None:
    """Each visit in turn takes the next day with room, on the last visit's machine if it can be."""
    days = []
    machines = []
    day = 0
    for length in minutes:
        while day < len(free) and not (fits := allowed & (free[day] >= length)).any():
            day += 1
        if day == len(free):
            return None
        machine = machine if fits[machine] else int(fits.argmax())
        days.append(day)
        machines.append(machine)
        day += 1
    return Places(np.array(days), np.array(machines))
