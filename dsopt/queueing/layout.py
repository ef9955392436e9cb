"""How a network's stations are joined: its routing, checked, and what follows from it on any sample path."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dsopt.arguments import (
    Flags,
    Floats,
    Ints,
    as_count,
    as_matrix,
    as_vector,
    read_only,
    require,
    suggestion,
)
from dsopt.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# A station is given by its name, or by its place counted from 0.
Station: TypeAlias = int | str
Names: TypeAlias = tuple[str, ...] | None
EntryLike: TypeAlias = Station | ArrayLike | Mapping[Station, float]
RoutingLike: TypeAlias = "ArrayLike | Mapping[Station, Mapping[Station, float]] | pd.DataFrame"

# In place of a station in a route: the job leaves the network, or sends a part along every link.
LEAVES, EVERYWHERE = -1, -2
# Chances that sum to within this of 1 are taken to sum to 1.
_ROUNDING = 1e-9
# Beyond this many visits a job, a loop is as good as closed, and drawing its routes would take minutes.
_MOST_VISITS = 10_000


def label_of(station: int, names: Names) -> str:
    return f"station {station}" if names is None else f"station {names[station]!r}"


def as_names(names: Iterable[str] | None, stations: int) -> Names:
    if names is None:
        return None
    listed = tuple(names) if np.iterable(names) and not isinstance(names, str) else ()
    if len(listed) != stations or not all(isinstance(name, str) for name in listed):
        raise InputError(f"names is {names!r}; it must list {stations} pieces of text, one per station.")
    if len(set(listed)) < stations:
        raise InputError(f"names is {list(listed)}; each station must have a name of its own.")
    return tuple(map(str, listed))


def as_station(name: str, value: object, stations: int, names: Names) -> int:
    if not isinstance(value, str):
        station = as_count(name, value, least=0)
        require(name, station, station < stations, f"a station, from 0 to {stations - 1}")
        return station
    if names is None:
        raise InputError(f"{name} is {value!r}, but the stations have no names; give names=, or a number.")
    if value not in names:
        listed = ", ".join(map(repr, names))
        raise InputError(f"{name} is {value!r}; the stations are {listed}.{suggestion(value, names)}")
    return names.index(value)


def as_stations(
    name: str, value: Station | Iterable[Station], stations: int, names: Names
) -> tuple[int, ...]:
    listed = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return tuple(sorted({as_station(f"An entry of {name}", each, stations, names) for each in listed}))


def in_station_order(name: str, value: object, stations: int, names: Names, missing: float | None) -> object:
    """A dict or labelled Series by station as a list, with `missing` for those left out. Anything else as it is."""
    if not hasattr(value, "items"):
        return value
    given = {as_station(f"A key of {name}", key, stations, names): entry for key, entry in value.items()}
    absent = [station for station in range(stations) if station not in given]
    if absent and missing is None:
        raise InputError(f"{name} has no entry for {label_of(absent[0], names)}; it must have one for each.")
    return [given.get(station, missing) for station in range(stations)]


def _as_routing(routing: RoutingLike, stations: int, names: Names) -> Floats:
    if hasattr(routing, "columns"):  # A DataFrame, with a row for each station that jobs come from.
        routing = routing.to_dict("index")  # type: ignore[union-attr]
    if isinstance(routing, Mapping):
        rows = [[0.0] * stations] * stations
        for key, row in routing.items():
            if not isinstance(row, Mapping):
                raise InputError(f"routing[{key!r}] is {row!r}; it must be a dict of chances by station.")
            source = as_station("A key of routing", key, stations, names)
            rows[source] = in_station_order(f"routing[{key!r}]", row, stations, names, 0.0)  # type: ignore[call-overload]
        routing = rows
    return as_matrix("routing", routing, (stations, stations), layout="from × to", nonnegative=True)


def _as_entry(entry: EntryLike, stations: int, names: Names) -> Floats:
    if isinstance(entry, str) or not np.iterable(entry):
        return read_only(np.eye(stations)[as_station("entry", entry, stations, names)])
    ordered = in_station_order("entry", entry, stations, names, 0.0)
    chances = as_vector(
        "entry", ordered, stations, per="station: the chance of entering there", nonnegative=True
    )
    if abs(chances.sum() - 1) > _ROUNDING and not (chances.any() and np.isin(chances, (0, 1)).all()):
        raise InputError(f"entry sums to {chances.sum():g}; the chances of entering must sum to 1.")
    return chances


@dataclass(frozen=True, eq=False)
class Layout:
    """`chances[i, j]` is for going from i to station j. Its last row is the outside, from which jobs arrive.

    A row that `splits` sends a part along each of its links. A station that `joins` needs a part from each feeder.
    """

    chances: Floats
    splits: Flags
    joins: Flags
    names: Names

    @classmethod
    def checked(
        cls,
        routing: RoutingLike,
        entry: EntryLike,
        assembly: Station | Iterable[Station],
        disassembly: Station | Iterable[Station],
        stations: int,
        names: Names,
    ) -> "Layout":
        chances = np.vstack([_as_routing(routing, stations, names), _as_entry(entry, stations, names)])
        splits = np.isin(np.arange(stations + 1), as_stations("disassembly", disassembly, stations, names))
        splits[stations] = chances[stations].sum() > 1 + _ROUNDING
        joins = np.isin(np.arange(stations), as_stations("assembly", assembly, stations, names))
        layout = cls(chances, splits, joins, names)
        layout._require_chances()
        layout._require_way_out()
        layout._require_balance()
        return layout

    @property
    def stations(self) -> int:
        return len(self.joins)

    @cached_property
    def links(self) -> Flags:
        """Where jobs can go. The links of a station that no job reaches are left out."""
        links = self.chances > 0
        from_outside = np.arange(self.stations + 1) == self.stations
        return links & _spread(from_outside, _square(links))[:, None]

    @cached_property
    def leaving(self) -> Floats:
        """The chance of leaving the network from each row."""
        rest = 1 - self.chances.sum(axis=1)
        return np.where(rest > _ROUNDING, rest, 0.0)

    @cached_property
    def visits(self) -> Floats:
        """The mean visits of a job to each station, then 1 for the outside. They solve the traffic equations."""
        shares = np.where(self.joins, 1 / np.maximum(self.links.sum(axis=0), 1), 1.0)
        onward = _square(self.chances * self.links * shares)
        try:
            return np.linalg.solve(np.eye(len(onward)) - onward.T, np.eye(len(onward))[-1])
        except np.linalg.LinAlgError:
            return np.full(len(onward), np.inf)

    @property
    def parts(self) -> int:
        """How many parts leave the network for each job that arrives."""
        return max(round(float(self.visits @ self.leaving)), 1)

    def label(self, row: int) -> str:
        return "the outside" if row == self.stations else label_of(row, self.names)

    def merge_with_limit(self, limited: Flags) -> int | None:
        """A station whose buffer is `limited` and is competed for by several feeders, if there is one."""
        contested = np.flatnonzero(limited & ~self.joins & (self.links.sum(axis=0) > 1))
        return int(contested[0]) if len(contested) else None

    def visits_given(self, sent: Ints) -> Ints:
        """The services at each station, if `sent[i, j]` parts go from i to j."""
        complete = np.where(self.links, sent, sent.max()).min(axis=0) * self.links.any(axis=0)
        return np.where(self.joins, complete, sent.sum(axis=0))

    def require_matched(self, sent: Floats | Ints, counted: str) -> None:
        """Refuse an assembly at which some parts would wait for ever. `counted` says what `sent` counts."""
        for station in np.flatnonzero(self.joins).tolist():
            feeders = np.flatnonzero(self.links[:, station]).tolist()
            if len(feeders) and np.ptp(sent[feeders, station]) > 1e-8 * sent[feeders, station].min():
                listed = ", ".join(f"{sent[row, station]:g} from {self.label(row)}" for row in feeders)
                raise InputError(
                    f"Some jobs can never leave: the assembly at {self.label(station)} takes one part from each "
                    f"feeder, but {counted} it gets {listed}. Each feeder must deliver exactly one part per job."
                )

    def _require_chances(self) -> None:
        for station, row in enumerate(self.chances[:-1]):
            if self.splits[station] and not (row.any() and np.isin(row, (0, 1)).all()):
                raise InputError(
                    f"routing[{station}] is {row.tolist()}, but {self.label(station)} is a disassembly; its row must "
                    "have a 1 for each station that gets a part, and otherwise 0."
                )
            if not self.splits[station] and row.sum() > 1 + _ROUNDING:
                raise InputError(
                    f"routing[{station}] sums to {row.sum():.10g}; the chances of going on from {self.label(station)} "
                    "must sum to at most 1. If it sends a part to each of several stations, list it in disassembly."
                )

    def _require_way_out(self) -> None:
        can_leave = _spread(self.leaving > 0, _square(self.links).T)
        trapped = np.flatnonzero(self.links.any(axis=0) & ~can_leave[:-1]).tolist()
        if trapped:
            raise InputError(
                f"A job can never leave once it is at {' or '.join(map(self.label, trapped))}: routing always sends "
                "it on from there. Let one of those rows sum to less than 1."
            )
        if not np.all((self.visits > -_ROUNDING) & (self.visits <= _MOST_VISITS)):
            raise InputError(
                f"A job can never leave, or only after more than {_MOST_VISITS:,} visits to one station: a loop in "
                "routing takes back too many jobs, or makes parts faster than they leave."
            )

    def _require_balance(self) -> None:
        self.require_matched(self.visits[:, None] * self.chances, "for each job")
        parts = float(self.visits @ self.leaving)
        if self.splits[-1] and self.parts > 1:
            raise InputError(
                f"entry sums to {self.chances[-1].sum():g}; the chances of entering must sum to 1. A 1 at several "
                "stations sends a part of each job to each, and those must then meet at an assembly."
            )
        if abs(parts - self.parts) > 1e-6:
            raise InputError(
                f"A job leaves as {parts:.4g} parts on average; every job must leave as the same number of parts. "
                "Join the parts of each disassembly at an assembly."
            )


def _square(rows: Floats | Flags) -> Floats:
    """With a column for the outside, to which nothing goes."""
    return np.pad(rows.astype(np.float64), ((0, 0), (0, 1)))


def _spread(marked: Flags, arcs: Floats) -> Flags:
    """All that can be reached along `arcs` from what is `marked`."""
    newest = marked
    while newest.any():
        newest = arcs[newest].any(axis=0) & ~marked
        marked = marked | newest
    return marked


def sent_along(layout: Layout, routes: Sequence[Ints]) -> Ints:
    """How many parts go from each row to each station, given the routes taken from each row."""
    sent = np.zeros(layout.chances.shape, np.int64)
    for row, taken in enumerate(routes):
        if layout.splits[row]:
            sent[row] = len(taken) * layout.links[row]
        elif len(taken):
            sent[row] = np.bincount(taken - LEAVES, minlength=layout.stations + 1)[1:]
    return sent


def draw_routes(layout: Layout, jobs: int, streams: Sequence[np.random.Generator]) -> list[Ints]:
    """For each row of the layout, where its k-th finished job goes, until all `jobs` have left.

    Routes belong to stations and not to jobs, so the number of visits to a station is the same in whatever order
    jobs are served. It is found here by passing all jobs on, round after round, with no clock.
    """
    edges = np.cumsum(layout.chances * layout.links, axis=1)
    # Rounding must not let a job out of a station that has no exit.
    edges[(layout.leaving == 0)[:, None] & (edges == edges[:, -1:])] = np.inf
    destinations = np.append(np.arange(layout.stations), LEAVES)
    routes: list[list[Ints]] = [[np.zeros(0, np.int64)] for _ in streams]
    sent = np.zeros(layout.chances.shape, np.int64)
    served = np.zeros(len(streams), np.int64)
    while (due := np.append(layout.visits_given(sent), jobs) - served).any():
        for row in np.flatnonzero(due).tolist():
            if layout.splits[row]:
                taken = np.full(due[row], EVERYWHERE)
                sent[row] += due[row] * layout.links[row]
            else:
                places = np.searchsorted(edges[row], streams[row].random(due[row]), side="right")
                taken = destinations[places]
                sent[row] += np.bincount(places, minlength=len(destinations))[:-1]
            routes[row].append(taken)
        served += due
    return [np.concatenate(parts) for parts in routes]
