"""The arguments of the booking kernel. They are apart from it so that importing them does not load Numba."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsopt.arguments import Flags, Floats, Ints

# What a diary remembers between requests. No day from `empty_from` on has a booking. `urgent_demand` is a fading
# sum of the urgent requests' work, in days of capacity, as it stood on `urgent_day`.
TALLY = np.dtype([("empty_from", np.int64), ("urgent_demand", float), ("urgent_day", float)])


class Queue(NamedTuple):
    """Requests in the order of booking. `today` and `earliest` are working days, and the rest is as in `Requests`."""

    today: Ints
    earliest: Ints
    made: Ints
    due: Ints
    visits: Ints
    minutes: Floats
    priority: Ints
    choice: Ints
    choices: Flags


class Calendar(NamedTuple):
    """A row for each working day. `capacity` and `used` are minutes, with a column for each machine."""

    dates: Ints
    capacity: Floats
    used: Floats
    total_used: Floats
    share_of_a_minute: Floats  # 1 over the day's minutes on all machines.
    tally: NDArray[np.void]  # One record of the type TALLY.


class Packing(NamedTuple):
    """Chooses among machines with room. A gap is what a machine has left on a day once the course is booked.

    The first four are costs of a minute: of the course's mean gap, of its least gap, of the gap on the day before
    it, and of a sliver. A sliver is a gap under `sliver_minutes`, which hardly any visit could use.
    """

    mean_gap: float = 0.0
    least_gap: float = 0.0
    gap_before: float = 0.0
    sliver: float = 0.0
    sliver_minutes: float = 0.0


class Rules(NamedTuple):
    """A `CoursePolicy`, with the office's costs of delay."""

    rise: Floats
    wall: Floats
    long_run_wall: Floats
    factors: Floats
    ceilings: Floats
    premium: Floats
    own_share: Floats
    packing: Packing
    usual: float
    bulk: float
    expected: float
    urgent_share: Floats  # By priority: the share of a day's capacity that one minute adds to urgent demand.
    weights: Floats
    waiting: float
    delay_cost: Floats  # By the number of calendar days.


class Answers(NamedTuple):
    """For each request: the working day of its first visit, its machine, and the first working day with room."""

    start: Ints
    machine: Ints
    soonest: Ints
