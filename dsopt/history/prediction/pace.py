"""Whether durations depend on how many people a shift has, and whether they have drifted over time.

A shift's mean log duration is regressed on the logarithm of its number of people. So a duration from a shift of n
people stands for (m / n)^slope times as much on a day of m. The date and the people's own predicted durations are held
fixed, so that neither a growing clinic nor a change in who comes passes for pace.

Pace counts only if it lowers the error on shifts that are left out one at a time, and the slope is further from 0 than
chance would take it in 1 history of 500.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import stdtrit

from dsopt.arguments import Floats
from dsopt.history.pools import Past

AnyPast = TypeVar("AnyPast", bound=Past)

_LEAST_SHIFTS = 12
# The quantile of Student's distribution that a finding must pass, on either side.
_SURE = 0.999
# The latest shifts, which are set against the rest, as a share of all. A smaller drift is not worth a warning.
_RECENT = 0.25
_LEAST_DRIFT = 0.05


@dataclass(frozen=True)
class Pace:
    """A line through log duration against log people, for a day of so many `people`.

    `error` is the `slope`'s standard error. Shifts had from `fewest` to `most` people, and a typical row's had `usual`.
    Beyond those ends the pace is taken to change no further. Without `by_group`, tomorrow's groups are not known, so a
    change in their mix counts as pace too.
    """

    people: float
    by_group: bool
    slope: float
    error: float
    usual: float
    fewest: float
    most: float
    is_clear: bool

    @classmethod
    def of(cls, past: Past, people: float, by_group: bool) -> "Pace | None":
        """None if the shifts are too few, or all of one size."""
        shifts = _shifts_of(past, by_group)
        if shifts is None or (line := _regress(shifts, np.log(shifts.people), shifts.times)) is None:
            return None
        usual = float(np.exp(np.average(np.log(shifts.people), weights=shifts.rows)))
        ends = float(shifts.people.min()), float(shifts.people.max())
        return cls(people, by_group, line.slope, line.error, usual, *ends, line.is_clear)

    def refitted(self, past: Past) -> "Pace":
        """From these rows alone. If they cannot tell, there is no slope."""
        return Pace.of(past, self.people, self.by_group) or replace(self, slope=0.0)

    def applied(self, past: AnyPast) -> AnyPast:
        """The rows as they would have been on this day."""
        assert past.occasions is not None
        people = np.nan_to_num(past.occasions.people, nan=self.usual)
        return replace(past, minutes=past.minutes * (self._within_ends / people) ** self.slope)

    @property
    def factor(self) -> float:
        """How long a job takes on this day, over how long on a usual one."""
        return float((self._within_ends / self.usual) ** self.slope)

    @property
    def doubt(self) -> float:
        """The standard error of the logarithm of `factor`."""
        return float(abs(np.log(self._within_ends / self.usual)) * self.error)

    @property
    def _within_ends(self) -> float:
        return min(max(self.people, self.fewest), self.most)


class Drift(NamedTuple):
    """In the latest so many `shifts`, durations were longer than before by the share `change`."""

    shifts: int
    change: float


def find_drift(past: Past, by_group: bool) -> Drift | None:
    """None unless the latest quarter of the shifts clearly differs from the rest. Apply any pace first."""
    shifts = _shifts_of(past, by_group)
    if shifts is None or np.isnan(shifts.times).any():
        return None
    recent = shifts.times > np.quantile(shifts.times, 1 - _RECENT)
    line = _regress(shifts, recent.astype(float), np.zeros(len(recent)))
    if line is None or not line.is_clear or abs(np.expm1(line.slope)) < _LEAST_DRIFT:
        return None
    return Drift(int(recent.sum()), float(np.expm1(line.slope)))


class _Shifts(NamedTuple):
    """For each shift: its `rows` here, its `people` in all, its time, and its rows' mean actual and predicted logs."""

    rows: Floats
    people: Floats
    times: Floats
    actual: Floats
    predicted: Floats


class _Line(NamedTuple):
    slope: float
    error: float
    is_clear: bool


def _shifts_of(past: Past, by_group: bool) -> _Shifts | None:
    if past.occasions is None:
        return None
    known = ~np.isnan(past.occasions.people)
    _, shifts, rows = np.unique(past.occasions.shifts[known], return_inverse=True, return_counts=True)
    if len(rows) < _LEAST_SHIFTS:
        return None
    logs = np.log(past.minutes)
    if by_group:
        logs = logs - (np.bincount(past.groups, logs) / np.maximum(np.bincount(past.groups), 1))[past.groups]
    figures = past.occasions.people, past.occasions.times, logs, past.levels()
    return _Shifts(rows.astype(float), *(np.bincount(shifts, values[known]) / rows for values in figures))


def _regress(shifts: _Shifts, cause: Floats, control: Floats) -> _Line | None:
    """Weighted least squares, with the slope's error from leaving out each shift in turn (HC3)."""
    roots = np.sqrt(shifts.rows)
    controls = [np.ones(len(roots))]
    controls += [(x - x.mean()) / x.std() for x in (control, shifts.predicted) if x.std() > 1e-9]
    design = roots[:, None] * np.column_stack(controls)
    inverse = np.linalg.pinv(design)
    # What the controls leave unexplained, of the cause and of the durations.
    spare, target = (x - design @ (inverse @ x) for x in (roots * cause, roots * shifts.actual))
    squares = float(spare @ spare)
    # A slope that rests mostly on one shift, such as a last one that the export cut short, cannot be checked.
    if squares < 1e-9 * shifts.rows.sum() or (spare**2).max() > squares / 2:
        return None
    slope = float(spare @ target) / squares
    leverage = np.einsum("ij,ji->i", design, inverse)
    without = target / np.maximum(1 - leverage, 1e-9)
    with_cause = (target - slope * spare) / np.maximum(1 - leverage - spare**2 / squares, 1e-9)
    # Where few shifts differ in size, their own errors may be small by luck, so the others' count too.
    error = float(max(np.linalg.norm(spare * with_cause) / squares, with_cause.std() / np.sqrt(squares)))
    # Where all durations are equal, both the slope and its error are rounding.
    beyond_chance = abs(slope) > stdtrit(len(roots) - len(controls) - 1, _SURE) * error + 1e-9
    return _Line(slope, error, bool(beyond_chance and with_cause @ with_cause < without @ without))
