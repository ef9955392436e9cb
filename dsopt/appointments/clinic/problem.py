"""The data of a clinic's day, its validation, and the random days that a schedule is played on."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from dsopt.arguments import (
    Flags,
    Floats,
    Ints,
    StaysReadOnly,
    as_array,
    as_number,
    as_probability,
    as_vector,
    as_whole,
    read_only,
    require,
    require_size,
    require_type,
    set_fields,
)
from dsopt.errors import Finding, InputError
from dsopt.uncertainty import MeanVariance, Scenarios

MOST_PEOPLE = 200
MOST_DURATIONS = 20_000_000
_MOST_BREAKS = 20
_LATENESS_QUANTILES = 1000


@runtime_checkable
class _Distribution(Protocol):
    """What is needed of a SciPy distribution."""

    def ppf(self, levels: Floats, /) -> Floats: ...


Lateness: TypeAlias = ArrayLike | _Distribution | None


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Clinic(StaysReadOnly):
    """One server, and people who may be absent or late. Every list has an entry per person, in any order.

    `durations` are `Scenarios`, or `MeanVariance` if only the order is to be chosen. The prices and `risk` are
    those of `Problem`. `show` is each person's chance of coming: somebody absent takes no time and does not
    wait. `lateness` is a number, a list of observed values or a SciPy distribution; early is negative. A free
    server sees the earliest booked of those who are there, and a wait counts from the later of the booked
    time and the arrival. Each visit holds the server for `turnover` longer.

    `breaks` are (start, end) pairs. A visit under way is finished first, and the break then lasts its full
    length. Bookings are multiples of `step`, between `earliest` and `latest`; if those are equal, the time is
    fixed. `names` are what messages call the people.
    """

    durations: Scenarios | MeanVariance
    horizon: float
    wait_cost: Floats
    idle_cost: float
    overtime_cost: float
    risk: float | None
    show: Floats
    lateness: Floats | None
    breaks: Floats
    turnover: float
    step: float | None
    earliest: Floats
    latest: Floats
    names: tuple[str, ...]

    def __init__(
        self,
        durations: Scenarios | MeanVariance,
        horizon: float,
        *,
        wait_cost: ArrayLike = 1,
        idle_cost: float = 0,
        overtime_cost: float = 1,
        risk: float | None = None,
        show: ArrayLike = 1.0,
        lateness: Lateness = None,
        breaks: ArrayLike = (),
        turnover: float = 0,
        step: float | None = None,
        earliest: ArrayLike = 0,
        latest: ArrayLike = np.inf,
        names: Sequence[str] | None = None,
    ) -> None:
        require_type("durations", durations, Scenarios, MeanVariance)
        size = durations.size
        horizon = as_number("horizon", horizon, positive=True)
        require_size("The number of people", size, MOST_PEOPLE, "Split the day.")
        known = durations.samples if isinstance(durations, Scenarios) else durations.mean
        require("durations", known, known >= 0, "0 or more, not negative")
        chances = as_vector("show", show, size, per="person")
        require("show", chances if np.ndim(show) else chances[0], _is_chance(chances, show), "in [0, 1]")
        if names is not None and len(names) != size:
            raise InputError(f"names has length {len(names)}; it must have {size}, one per person.")
        if isinstance(overtime_cost, float) and overtime_cost == np.inf:  # "Never", as in `Problem`.
            overtime_cost = 0
            risk = 0
        set_fields(
            self,
            durations=durations,
            horizon=horizon,
            wait_cost=as_vector("wait_cost", wait_cost, size, nonnegative=True),
            idle_cost=as_number("idle_cost", idle_cost, nonnegative=True),
            overtime_cost=as_number("overtime_cost", overtime_cost, nonnegative=True),
            risk=None if risk is None else as_probability("risk", risk),
            show=chances,
            lateness=_as_lateness(lateness),
            breaks=_as_breaks(breaks, horizon),
            turnover=as_number("turnover", turnover, nonnegative=True),
            step=None if step is None else as_number("step", step, positive=True),
            earliest=as_vector("earliest", earliest, size, per="person", infinite=True),
            latest=as_vector("latest", latest, size, per="person", infinite=True),
            names=tuple(f"person {x + 1}" for x in range(size)) if names is None else tuple(map(str, names)),
        )
        self._check_windows()
        self._check_moments_suffice()

    @property
    def size(self) -> int:
        """The number of people."""
        return self.durations.size

    @property
    def disruptions(self) -> list[str]:
        """Which of show, lateness and breaks are in use. With none, a day unfolds as in `Problem`."""
        used = {
            "show": (self.show < 1).any(),
            "lateness": self.lateness is not None,
            "breaks": len(self.breaks),
        }
        return [name for name, is_used in used.items() if is_used]

    @property
    def has_windows(self) -> bool:
        """Whether `earliest` or `latest` restricts anybody."""
        return bool((self.earliest > 0).any() or (self.latest < self.horizon).any())

    def _check_moments_suffice(self) -> None:
        used = {
            "earliest or latest": self.has_windows,
            "turnover": self.turnover,
            "step": self.step,
            "risk": self.risk is not None,
        }
        extras = self.disruptions + [name for name, is_used in used.items() if is_used]
        if extras and isinstance(self.durations, MeanVariance):
            raise InputError(f"{extras[0]} needs Scenarios as durations, not MeanVariance.")

    def _check_windows(self) -> None:
        for name, first, last in zip(self.names, self.earliest, self.latest, strict=True):
            pause = [pair for pair in self.breaks if pair[0] <= max(first, 0) and last < pair[1]]
            if first > last:
                why = f"its earliest time, minute {first:g}, is after its latest, minute {last:g}"
            elif first > self.horizon:
                why = f"it opens at minute {first:g}, after the horizon of {self.horizon:g}"
            elif last < 0:
                why = f"it closes {-last:g} minutes before the day starts"
            elif pause:
                why = f"it lies inside the break from minute {pause[0][0]:g} to {pause[0][1]:g}"
            else:
                continue
            raise InputError(f"The window of {name} cannot be met: {why}.")

    def __repr__(self) -> str:
        return f"Clinic({self.size} people, horizon {self.horizon:g}, {self.durations!r})"


def changed(clinic: Clinic, **fields: object) -> Clinic:
    """A copy with other fields, which the caller has checked."""
    other = copy.copy(clinic)
    set_fields(other, **fields)
    return other


def scenarios_of(clinic: Clinic) -> Scenarios:
    """The durations of a clinic that the caller knows to be sampled."""
    assert isinstance(clinic.durations, Scenarios)
    return clinic.durations


def as_order(name: str, order: ArrayLike, size: int) -> Ints:
    people = as_whole(name, as_vector(name, order, size, per="person"))
    if not np.array_equal(np.sort(people), np.arange(size)):
        raise InputError(f"{name} must list each of the people 0 to {size - 1} once.")
    return people


class Days(NamedTuple):
    """A row per day and a column per person. `work` includes turnover, and is 0 for somebody absent."""

    work: Floats
    came: Flags
    late: Floats
    weights: Floats


def draw_days(clinic: Clinic, durations: Floats, weights: Floats, rng: np.random.Generator) -> Days:
    """Add who comes, and how late. Each person's draws cover their distribution evenly."""

    def levels() -> Floats:
        ranks = rng.permuted(np.broadcast_to(np.arange(len(durations))[:, None], durations.shape), axis=0)
        return (ranks + rng.random(durations.shape)) / len(durations)

    came = levels() < clinic.show if (clinic.show < 1).any() else np.full(durations.shape, True)
    late = np.zeros(durations.shape)
    if clinic.lateness is not None:
        late = clinic.lateness[
            (levels() * len(clinic.lateness)).astype(int).clip(max=len(clinic.lateness) - 1)
        ]
    return Days((durations + clinic.turnover) * came, came, late, weights)


def _is_chance(chances: Floats, given: ArrayLike) -> Flags:
    inside = (chances >= 0) & (chances <= 1)
    return inside if np.ndim(given) else inside[0]


def _as_lateness(lateness: Lateness) -> Floats | None:
    """Equally likely values in rising order, or None if everybody is on time."""
    if lateness is None:
        return None
    if isinstance(lateness, _Distribution):
        try:
            lateness = lateness.ppf((np.arange(_LATENESS_QUANTILES) + 0.5) / _LATENESS_QUANTILES)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"lateness must be one distribution with its parameters set ({error})."
            ) from None
    values = np.sort(as_vector("lateness", lateness, per="observed arrival"))
    return read_only(values) if values.any() else None


def _as_breaks(breaks: ArrayLike | None, horizon: float) -> Floats:
    pairs = as_array("breaks", () if breaks is None else breaks)
    if pairs.shape == (2,) or not pairs.size:
        pairs = pairs.reshape(-1, 2)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise InputError("breaks must be a list of (start, end) pairs, such as [(120, 135)].")
    require_size("The number of breaks", len(pairs), _MOST_BREAKS)
    for start, end in pairs:
        if not 0 <= start < end <= horizon:
            raise _bad_breaks(
                f"One of the breaks is from minute {start:g} to {end:g} after opening; it must end after it starts, "
                f"and lie within the day's {horizon:g} minutes."
            )
    pairs = pairs[np.argsort(pairs[:, 0])]
    for one, other in pairwise(pairs):
        if other[0] < one[1]:
            raise _bad_breaks(
                f"Two breaks overlap: one is from minute {one[0]:g} to {one[1]:g} after opening, and another from "
                f"{other[0]:g} to {other[1]:g}. Join them into one."
            )
    if np.diff(pairs).sum() >= horizon:
        raise _bad_breaks("The breaks fill the whole day; they must leave some time for work.")
    return read_only(pairs)


def _bad_breaks(problem: str) -> InputError:
    return InputError(Finding("bad_breaks", problem, argument="breaks"))
