"""Shifts, and the people that they put on duty at each station through the day."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from dsopt.arguments import Flags, Floats, Ints, as_array, as_number, require_size
from dsopt.errors import InputError
from dsopt.queueing.layout import Station, as_station, in_station_order, label_of
from dsopt.queueing.line import MOST_STAGES
from dsopt.queueing.network import Network, rates_of

# Each is (station, start, end).
Shifts: TypeAlias = tuple[tuple[int, float, float], ...]
ShiftsLike: TypeAlias = Iterable[tuple[Station, float, float]]

# A day with no period of its own is reported in this many parts.
_PERIODS = 24
_MOST_PERIODS = 100_000


class Roster(NamedTuple):
    """The day cut into intervals at every change of shift. Interval i begins at `starts[i]`, and the last has no end.

    `covers[i, s]` says that shift s is on duty in interval i, and `posts[s, j]` that it works at station j.
    """

    starts: Floats
    covers: Flags
    posts: Flags

    def on_duty(self, people: Ints) -> Ints:
        """The people at each station in each interval."""
        return (self.covers * people) @ self.posts

    def lengths(self, closing: float) -> Floats:
        """The length of each interval, if the last ends at `closing`."""
        return np.diff(self.starts, append=max(closing, self.starts[-1]))

    def by_shift(self, amounts: Floats) -> Floats:
        """For each shift, the sum of `amounts[interval, station]` over the time and place that it covers."""
        return ((amounts @ self.posts.T) * self.covers).sum(axis=0)


def roster_of(stations: int, shifts: Shifts | None) -> Roster:
    """With no shifts, each station has one that lasts for ever. A station's last shifts never end either."""
    if shifts is None:
        return Roster(np.zeros(1), np.ones((1, stations), bool), np.eye(stations, dtype=bool))
    station, start, end = (np.array(column) for column in zip(*shifts, strict=True))
    posts = station[:, None] == np.arange(stations)
    closing = np.where(posts, end[:, None], 0).max(axis=0)
    until = np.where(end == closing[station], np.inf, end)
    starts = np.unique([0.0, *start, *until[np.isfinite(until)]])
    return Roster(starts, (start <= starts[:, None]) & (starts[:, None] < until), posts)


def as_shifts(shifts: ShiftsLike | None, network: object) -> Shifts | None:
    if shifts is None:
        return None
    if not isinstance(network, Network):
        raise InputError("shifts is given, but a Line has none; build the same stages with Network.sample.")
    if not np.iterable(shifts):
        raise InputError(f"shifts is {shifts!r}; it must be a list of (station, start, end).")
    rows = shifts.itertuples(index=False) if hasattr(shifts, "itertuples") else shifts
    checked = tuple(_as_shift(f"shifts[{place}]", row, network) for place, row in enumerate(rows))
    require_size("The number of shifts", len(checked), MOST_STAGES)
    unstaffed = sorted(set(range(network.stations)) - {station for station, _, _ in checked})
    if unstaffed:
        listed = " or ".join(label_of(station, network.names) for station in unstaffed)
        raise InputError(f"shifts has no shift for {listed}; every station needs at least one.")
    return checked


def _as_shift(name: str, row: object, network: Network) -> tuple[int, float, float]:
    entries = list(row) if isinstance(row, Iterable) and not isinstance(row, str) else []
    if len(entries) != 3:
        raise InputError(f"{name} is {row!r}; it must be (station, start, end).")
    station = as_station(f"The station of {name}", entries[0], network.stations, network.names)
    start = as_number(f"The start of {name}", entries[1], nonnegative=True)
    end = as_array(f"The end of {name}", entries[2], infinite=True)
    if end.ndim or end <= start:
        raise InputError(
            f"{name} runs from {start:g} to {entries[2]}; it must end after it starts. Time counts from the start "
            "of the day and does not wrap: a night shift from hour 22 ends at hour 30."
        )
    return station, start, float(end)


def in_decision_order(name: str, value: object, network: Network, shifts: Shifts | None) -> object:
    """A dict by station as a list with an entry per station, or per shift. Anything else as it is."""
    if shifts is None:
        return in_station_order(name, value, network.stations, network.names, None)
    if not isinstance(value, Mapping):  # A Series is a column of the table of shifts.
        return value
    listed = in_station_order(name, value, network.stations, network.names, None)
    assert isinstance(listed, list)
    return [listed[station] for station, _, _ in shifts]


def periods_of(network: Network, period: float | None) -> tuple[float, int]:
    """The length of a period of the day for reports, and how many it takes to hold all arrivals."""
    rates = rates_of(network)
    day = len(rates.rates) * rates.period if rates else float(network.arrivals.max()) * (1 + 1e-12) or 1.0
    if period is None:
        return (rates.period, len(rates.rates)) if rates else (day / _PERIODS, _PERIODS)
    length = as_number("period", period, positive=True)
    count = max(int(np.ceil(min(day / length, 1e18))), 1)
    require_size("The number of periods", count, _MOST_PERIODS, "Use a longer period.")
    return length, count
