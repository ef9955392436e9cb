"""What a booking office knows between one day and the next: whose visits are to come, and what is closed.

Dates are whole days since 1970-01-01, and a machine is its place in `Ledger.machines`.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dsopt.arguments import Flags, Floats, Ints
from dsopt.tables.cells import label_key

BOOKED = "booked"
FINISHED = "finished"
CANCELLED = "cancelled"
# A course is remembered for so many days after its last date, so that an old list of requests cannot book it again.
REMEMBERED_DAYS = 366

MachineName: TypeAlias = str | int
# The minutes that a machine has left, by date and machine.
Closures: TypeAlias = Mapping[tuple[int, int], float]


def shown_date(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


def as_days(dates: ArrayLike) -> Ints:
    """Whole days since 1970-01-01."""
    return np.asarray(dates).astype("datetime64[D]").astype(np.int64)


def as_dates(days: Ints | Sequence[int | None]) -> np.ndarray:
    """A column of a table. None gives an empty cell."""
    return np.asarray(days, dtype="datetime64[D]").astype("datetime64[s]")


class Asked(NamedTuple):
    """What a request asked for. `machines` names those that it may use, and is empty if it may use any.

    A course that came from a bare calendar has None or "" for what the calendar did not say.
    """

    made: int | None
    ready: int | None
    due: int | None
    priority: str
    visits: int
    minutes: float
    machines: tuple[str, ...]


class Stretch(NamedTuple):
    """Visits of one length on one machine. `dates` rise."""

    machine: int
    minutes: float
    dates: Ints


class Visits(NamedTuple):
    """An entry per visit. `stretch` is the place of its stretch among those that were given."""

    stretch: Ints
    dates: Ints
    machine: Ints
    minutes: Floats

    def take(self, rows: Ints | slice) -> "Visits":
        return Visits(self.stretch[rows], self.dates[rows], self.machine[rows], self.minutes[rows])


def visits_of(stretches: Iterable[Stretch]) -> Visits:
    stretches = list(stretches)
    owner = np.repeat(np.arange(len(stretches)), np.array([len(x.dates) for x in stretches], np.int64))
    return Visits(
        stretch=owner,
        dates=np.concatenate([np.zeros(0, np.int64), *(x.dates for x in stretches)]),
        machine=np.array([x.machine for x in stretches], np.int64)[owner],
        minutes=np.array([x.minutes for x in stretches], float)[owner],
    )


def stretches_of(owner: Ints, dates: Ints, machine: Ints, minutes: Floats) -> dict[int, tuple[Stretch, ...]]:
    """Visits gathered into stretches, by their `owner`. Each owner's earliest stretch comes first."""
    order = np.lexsort((dates, minutes, machine, owner))
    owner, dates, machine, minutes = Visits(owner, dates, machine, minutes).take(order)
    begins = np.ones(len(order), bool)
    begins[1:] = (np.diff(owner) != 0) | (np.diff(machine) != 0) | (np.diff(minutes) != 0)
    firsts = np.flatnonzero(begins)
    ends = np.append(firsts[1:], len(order))
    found: dict[int, list[Stretch]] = {}
    for place in np.argsort(dates[firsts], kind="stable").tolist():
        first = firsts[place]
        stretch = Stretch(int(machine[first]), float(minutes[first]), dates[first : ends[place]])
        found.setdefault(int(owner[first]), []).append(stretch)
    return {whose: tuple(stretches) for whose, stretches in found.items()}


class Course(NamedTuple):
    """A request that was booked, with the `stretches` still to come. It has one, unless it was moved or edited.

    No two booked courses share a `name`, so it may have a number added to the name that it was `given`.
    `start` and `end` are the dates of its first and last visit, past ones included.
    """

    name: str
    given: str
    asked: Asked
    start: int
    end: int
    stretches: tuple[Stretch, ...]
    status: str = BOOKED

    @property
    def visits_to_come(self) -> int:
        return sum(len(stretch.dates) for stretch in self.stretches)

    def visits(self) -> Visits:
        """Those still to come, earliest first."""
        found = visits_of(self.stretches)
        return found.take(np.argsort(found.dates, kind="stable"))


@dataclass(eq=False, kw_only=True)
class Ledger:
    """Every visit from `today` on. `revision` counts the plans and changes that led to it.

    `booked` has the courses with visits to come, by the `label_key` their names, and `ended` those that are finished or
    cancelled. `unnamed` are minutes that a calendar gave without saying whose they are.
    """

    today: int
    machines: tuple[MachineName, ...]
    revision: int = 0
    booked: dict[str, Course] = field(default_factory=dict)
    ended: list[Course] = field(default_factory=list)
    unnamed: tuple[Stretch, ...] = ()
    closures: Closures = field(default_factory=dict)
    holidays: frozenset[int] = frozenset()

    def copy(self) -> "Ledger":
        return replace(self, booked=dict(self.booked), ended=list(self.ended))

    def on(self, today: int) -> "Ledger":
        """The ledger on a later day, when the visits before it have taken place."""
        booked = {}
        ended = list(self.ended)
        for key, course in self.booked.items():
            if stretches := _from(today, course.stretches):
                booked[key] = course._replace(stretches=stretches)
            else:
                ended.append(course._replace(stretches=(), status=FINISHED))
        return replace(
            self,
            today=today,
            booked=booked,
            ended=[course for course in ended if course.end >= today - REMEMBERED_DAYS],
            unnamed=_from(today, self.unnamed),
            closures={cell: left for cell, left in self.closures.items() if cell[0] >= today},
            holidays=frozenset(date for date in self.holidays if date >= today),
        )

    def free_name(self, given: str) -> str:
        """`given`, with a number added if a booked course has that name."""
        if label_key(given) not in self.booked:
            return given
        # Doubling and then halving finds a free number quickly, however many share the name.
        taken = 1
        free = 2
        while label_key(f"{given} ({free})") in self.booked:
            taken = free
            free *= 2
        while free - taken > 1:
            middle = (taken + free) // 2
            if label_key(f"{given} ({middle})") in self.booked:
                taken = middle
            else:
                free = middle
        return f"{given} ({free})"

    def allowed(self, labels: Iterable[str]) -> Flags:
        """Which machines a request that names these may use."""
        keys = set(map(label_key, labels))
        return np.array([not keys or label_key(name) in keys for name in self.machines])

    def visits(self) -> tuple[np.ndarray, Visits]:
        """All visits to come, and the name for each, which is "" if it has none."""
        names = [course.name for course in self.booked.values() for _ in course.stretches]
        stretches = [stretch for course in self.booked.values() for stretch in course.stretches]
        visits = visits_of([*stretches, *self.unnamed])
        return np.array(names + [""] * len(self.unnamed), dtype=object)[visits.stretch], visits

    def to_frame(self) -> pd.DataFrame:
        """A row per visit, by date and machine."""
        names, visits = self.visits()
        order = np.lexsort((visits.machine, visits.dates))
        return pd.DataFrame(
            {
                "name": pd.Series(names[order], dtype=str),
                "date": as_dates(visits.dates[order]),
                "machine": pd.Index(list(self.machines))[visits.machine[order]],
                "minutes": visits.minutes[order],
            }
        )


def _from(today: int, stretches: tuple[Stretch, ...]) -> tuple[Stretch, ...]:
    return tuple(
        stretch
        if stretch.dates[0] >= today
        else stretch._replace(dates=stretch.dates[stretch.dates >= today])
        for stretch in stretches
        if stretch.dates[-1] >= today
    )
