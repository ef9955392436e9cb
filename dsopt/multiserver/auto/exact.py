"""The exact search: take the sets of servers in order of cost, and refute or solve each one.

A set is passed over if its hours are too few, if a roomier set has no plan, or if the job prices of an earlier
set show that its blame exceeds the risk. The rest get prices of their own, and then a search for a cover.
Where that search drags on, the blame is fitted to the set, and the search starts again with less room.
"""

from collections.abc import Generator, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.multiserver.auto import cover as covers
from dsopt.multiserver.auto import partition
from dsopt.multiserver.auto.large.cuts import ROUNDING, Cut
from dsopt.multiserver.auto.pattern_bounds import best_prices, net_values
from dsopt.multiserver.auto.patterns import Patterns, culprits, list_patterns
from dsopt.multiserver.auto.play_server import tables_of
from dsopt.multiserver.auto.reblame import Reblaming, blames_of
from dsopt.multiserver.auto.server_sets import hours_needed, no_roomier, server_sets, twin_labels
from dsopt.multiserver.auto.waiting import Waiting
from dsopt.multiserver.record import Record
from dsopt.multiserver.scaled_day import Timetable, fits_alone, has_waiting, only_servers_cost
from dsopt.solvers.limits import Limits

_STEPS_PER_CALL = 15_000_000
# With fewer patterns than this, the search ends sooner than a linear program would.
_WORTH_PRICING = 2_500
_ROUNDING = 1e-11
# Where `partition` suits the day, it gets half of the time left if this search has not ended by then.
_PAUSES_BEFORE_PROGRAM = 5
# The pauses that a search for a cover may take before each new fit of the blame.
_PATIENCE = (20, 20, 40)
# After the last fit, a plan is sought among so many of the least blamed patterns, for so many pauses.
_CORE_SIZES = (1_000, 2_000, 4_000)
_CORE_PATIENCE = 60


def _cores(columns: list[tuple[np.ndarray, ...]]) -> Iterator[list[tuple[np.ndarray, ...]]]:
    """Ever larger parts of `columns`. A plan that barely fits is likely to lie in a small one."""
    reduced_blame = np.sort(np.concatenate([column[2] for column in columns]))
    for size in _CORE_SIZES:
        if size < len(reduced_blame):
            yield [tuple(values[column[2] <= reduced_blame[size]] for values in column) for column in columns]


class ExactSearch:
    def __init__(self, record: Record, limits: Limits, cuts: Sequence[Cut] = ()) -> None:
        self._record = record
        self._day = record.day
        self._limits = limits
        day = self._day
        self._tables = tables_of(day)
        self._patterns: list[Patterns] = []
        self._owned = covers.owned_scenarios(day, culprits(day))
        self._twins = twin_labels(day)
        self._waiting = Waiting(record, limits) if has_waiting(day) else None
        self._patience = (*_PATIENCE, np.inf) if day.joint and self._waiting is None else (np.inf,)
        self._risk = (day.allowance[0] if day.joint else 0.0) + _ROUNDING
        # For each set of prices: their total, and each server's least net blame.
        self._blame_bounds: list[tuple[float, Floats]] = []
        self._cuts = [cut for cut in cuts if not cut.priced]
        self._refuted: list[Floats] = []
        # The least cost that a part of the search which was cut short could have held.
        self._floor = np.inf

    def steps(self) -> Iterator[None]:
        """Run the search, pausing several times a second."""
        yield from list_patterns(self._day, self._patterns)
        if not self._patterns:
            return
        for pauses, _ in enumerate(self._take_sets()):
            if pauses == _PAUSES_BEFORE_PROGRAM and partition.suits(self._day):
                partition.partition(
                    self._record, self._patterns, self._limits.phase(self._limits.remaining / 2)
                )
            yield

    def _take_sets(self) -> Iterator[None]:
        record = self._record
        day = self._day
        rows, needed = hours_needed(day)
        rows = np.vstack([rows, *(cut.worth for cut in self._cuts)]) * (1 + ROUNDING)
        needed = np.append(needed, [cut.need for cut in self._cuts])
        prices = np.where(fits_alone(day), day.assign_cost, np.inf)
        cheapest = prices.min(axis=0).sum()
        plain = (
            only_servers_cost(day) and day.eligible.all() and not (has_waiting(day) or np.ptp(day.allowance))
        )
        for count, (cost, servers) in enumerate(server_sets(day)):
            if cost + cheapest >= record.cutoff:
                self._floor = min(self._floor, cost + cheapest)
                break
            if count % 500 == 499:
                self._prove(cost + cheapest)
                yield
            if np.any(rows[:, servers].sum(axis=1) < needed) or np.isinf(prices[servers].min(axis=0)).any():
                continue
            hours = np.sort(day.capacity[servers])[::-1]
            if any(total + least[servers].sum() > self._risk for total, least in self._blame_bounds):
                continue
            if any(no_roomier(hours, other) for other in self._refuted):
                continue
            self._prove(cost + cheapest)
            yield from self._search(cost, servers)
            if plain and cost + cheapest < record.cutoff:
                self._refuted.append(hours)
            if self._waiting is not None:
                yield from self._waiting.catch_up()
        if self._waiting is not None:
            for _ in self._waiting.settle():
                self._prove(np.inf)
                yield
        self._prove(np.inf)

    def _prove(self, bound: float) -> None:
        pending = np.inf if self._waiting is None else self._waiting.bound
        self._record.prove(min(bound, self._floor, pending))

    def _reduced(
        self, masks: list[Ints], values: list[Floats], enough: float
    ) -> tuple[Floats, float, list[Floats]]:
        """Job prices, their bound on the sum of `values`, and what each pattern adds to that bound."""
        prices = np.zeros(len(self._day.mean))
        if sum(map(len, masks)) > _WORTH_PRICING:
            prices = best_prices(masks, values, len(prices), enough, self._limits)
        nets = net_values(masks, values, prices)
        # Large prices cancel in the sum, and leave their rounding behind.
        bound = prices.sum() + sum(net.min() for net in nets) - 1e-14 * np.abs(prices).sum()
        return prices, bound, [net - net.min() for net in nets]

    def _search(self, fixed: float, servers: Ints) -> Iterator[None]:
        record = self._record
        day = self._day
        patterns = [self._patterns[server] for server in servers]
        masks = [own.masks for own in patterns]
        prices, blame, reduced_blame = self._reduced(masks, [own.blame for own in patterns], self._risk)
        if prices.any():
            nets = net_values(
                [own.masks for own in self._patterns], [own.blame for own in self._patterns], prices
            )
            self._blame_bounds.append((prices.sum(), np.array([net.min() for net in nets])))
            yield
        if blame > self._risk:
            return
        if not (day.overtime_cost.any() or np.ptp(day.assign_cost, axis=0).any()):
            floor = day.assign_cost[0].sum()
            reduced_cost = [np.zeros(len(mask)) for mask in masks]
        else:
            _, floor, reduced_cost = self._reduced(
                masks, [np.minimum(own.cost, 2 * record.cost) for own in patterns], record.cutoff - fixed
            )
        floor += fixed
        owned = self._owned
        blames = [own.blame for own in patterns]
        for fits, patience in enumerate(self._patience):
            spare = self._risk - blame
            columns = list[tuple[np.ndarray, ...]]()
            for own in zip(masks, blames, reduced_blame, reduced_cost, strict=True):
                extra_blame, extra_cost = own[2:]
                kept = np.flatnonzero((extra_blame <= spare) & (extra_cost < self._ceiling - floor))
                kept = kept[np.lexsort((extra_cost[kept], extra_blame[kept]))]
                columns.append(tuple(values[kept] for values in own))
            cover_of = partial(covers.new_cover, day, owned, servers, self._twins[servers])
            if fits == len(_PATIENCE):
                for core in _cores(columns):
                    yield from self._cover(cover_of(core), spare, floor, _CORE_PATIENCE)
            if (yield from self._cover(cover_of(columns), spare, floor, patience)):
                return
            # The patterns struck out so far are in no plan, whoever is blamed.
            masks, _, _, reduced_cost = map(list, zip(*columns, strict=True))
            culprit = yield from self._reblaming.fit(servers, masks, prices)
            owned = covers.owned_scenarios(day, culprit)
            blames = []
            for server, mask in zip(servers, masks, strict=True):
                blames.append(blames_of(day, culprit, server, mask))
                yield
            prices, blame, reduced_blame = self._reduced(masks, blames, self._risk)
            if blame > self._risk:
                return

    def _cover(
        self, cover: covers.Cover, spare_blame: float, floor: float, patience: float
    ) -> Generator[None, None, bool]:
        """Whether the search came to its end within `patience` pauses."""
        record = self._record
        while floor < record.cutoff:
            before = covers.nodes_of(cover)
            outcome = covers.advance(self._tables, cover, spare_blame, self._ceiling - floor, _STEPS_PER_CALL)
            record.effort["nodes"] += covers.nodes_of(cover) - before
            if outcome == covers.FINISHED:
                return True
            if outcome == covers.FOUND:
                self._take(cover)
            yield
            patience -= outcome == covers.PAUSED
            if patience < 0:
                return False
        self._floor = min(self._floor, floor)
        return True

    @cached_property
    def _reblaming(self) -> Reblaming:
        return Reblaming(self._day)

    @property
    def _ceiling(self) -> float:
        return self._record.cost * (1 - 1e-10)

    def _take(self, cover: covers.Cover) -> None:
        day = self._day
        sequences: list[list[int]] = [[] for _ in day.capacity]
        servers = cover.places["server"]
        chosen = cover.places["chosen"]
        for server, mask in zip(servers, cover.tree.patterns["mask"][chosen].tolist(), strict=True):
            sequences[server] = [job for job in range(len(day.mean)) if mask >> job & 1]
        if self._waiting is None:
            self._record.offer(Timetable(sequences, day.earliest))
            return
        hopeless = self._waiting.consider(sequences)
        cover.tree.patterns["reduced_cost"][chosen[np.isin(servers, hopeless)]] = np.inf
