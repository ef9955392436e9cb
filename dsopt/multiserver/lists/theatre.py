"""What the searches for theatre lists are given: rooms, cases, the rules between them, and drawn durations."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dsopt.arguments import Flags, Floats, Ints

# Each room's cases, in order. A case that is in none of them is postponed.
Sequences = list[list[int]]
NO_SERVICE = NO_SURGEON = -1
# Minutes by which a time may pass its limit, for rounding.
GRACE = 1e-6

_PER_ROOM = ("opens", "closes", "cost", "date")
_PER_CASE = ("surgeon", "service", "level", "due", "law", "earliest", "latest")


@dataclass(frozen=True, eq=False, kw_only=True)
class Theatre:
    """A day of rooms, or a week of them. In a week each "room" is a block: one room on one `date`.

    Times are minutes from the first opening, and dates are days from the first date.

    A room takes one `service`. A `surgeon`'s cases on one date follow one another in one room. `allowed` is rooms ×
    cases. A case must start between `earliest` and `latest`. Its `level` of priority counts from 0, the most
    urgent, and its `due` date is inf if it has none.

    `days` holds drawn durations, with a row per draw and a column per case. Cases with the same `law` are drawn from
    the same distribution. `independent` says that one case's draw tells nothing of another's.

    A room fails if it ends after closing, or one of its cases starts late. With `joint`, a cap is on the chance that
    any room of a date fails, and otherwise on each room's own chance. Cases are booked on multiples of `step` on
    a clock that shows `first_opening` at time 0.
    """

    opens: Floats
    closes: Floats
    cost: Floats
    date: Ints
    allowed: Flags
    surgeon: Ints
    service: Ints
    level: Ints
    due: Floats
    law: Ints
    earliest: Floats
    latest: Floats
    days: Floats
    joint: bool
    independent: bool = True
    step: float = 5
    first_opening: float = 0

    @property
    def size(self) -> int:
        """The number of cases."""
        return len(self.level)

    @property
    def rooms(self) -> int:
        return len(self.opens)

    @property
    def hours(self) -> Floats:
        """The minutes for which each room is open."""
        return self.closes - self.opens

    @cached_property
    def mean(self) -> Floats:
        return self.days.mean(axis=0)

    @cached_property
    def run(self) -> Ints:
        """Each case's run on a single day: a surgeon's cases are one run, and a case with no surgeon is its own."""
        numbers: dict[int, int] = {}
        owners = np.where(self.surgeon == NO_SURGEON, -1 - np.arange(self.size), self.surgeon)
        return np.array([numbers.setdefault(owner, len(numbers)) for owner in owners.tolist()])

    @cached_property
    def runs(self) -> list[Ints]:
        return [np.flatnonzero(self.run == run) for run in range(self.run.max() + 1)]

    def part(self, rooms: Ints, cases: Ints) -> "Theatre":
        """Only these rooms and cases, numbered afresh."""
        fields = {name: getattr(self, name)[rooms] for name in _PER_ROOM}
        fields |= {name: getattr(self, name)[cases] for name in _PER_CASE}
        return replace(self, allowed=self.allowed[np.ix_(rooms, cases)], days=self.days[:, cases], **fields)


def opened(sequences: Sequences) -> Ints:
    return np.flatnonzero([len(cases) for cases in sequences])


def in_use(sequences: Sequences) -> Flags:
    """For each room, whether it has a case."""
    return np.array([bool(cases) for cases in sequences])


def cost_of(theatre: Theatre, sequences: Sequences) -> float:
    """The cost of the open rooms."""
    return float(theatre.cost[opened(sequences)].sum())


def left_out(theatre: Theatre, sequences: Sequences) -> list[int]:
    return sorted(set(range(theatre.size)).difference(*sequences))


def kept_by_level(theatre: Theatre, sequences: Sequences) -> list[int]:
    """The number of cases kept at each level of priority. The greater of two such lists is the better."""
    kept = [case for cases in sequences for case in cases]
    return np.bincount(theatre.level[kept], minlength=theatre.level.max() + 1).tolist()
