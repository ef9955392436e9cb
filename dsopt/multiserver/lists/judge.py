"""The risk, overtime and best order of one room's list, remembered for every list with the same mix of cases.

Cases of one *kind* have the same law and the same window, so they are interchangeable. The first case of a kind
in a list is always played on the kind's first column of draws, the second on its second, and so on. Two lists with
the same mix then get the same verdict, and a search cannot profit from the luck of particular columns.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Flags, Floats
from dsopt.multiserver.lists.theatre import GRACE, NO_SERVICE, NO_SURGEON, Theatre

# The steps × drawn days that the search for one list's order may take.
_ORDER_WORK = 2_000_000
RISK_ROUNDING = 1e-9


class Verdict(NamedTuple):
    """A list's chance of failure and expected minutes of overtime, if no case waits for its booked time."""

    risk: float
    overtime: float

    @property
    def strain(self) -> float:
        return strain_of(self.risk)


def strain_of(risk: float) -> float:
    """Strains add up over independent rooms, to the strain of the chance that any of them fails."""
    return -math.log1p(-min(risk, 1 - 1e-12))


class Judge:
    """`caps` has an entry per case, and a list must keep the least among its cases. A joint cap is the least of all.

    `exact` turns false once a list was too long for all of its orders to be tried.
    """

    def __init__(self, theatre: Theatre, caps: Floats) -> None:
        self.theatre = theatre
        self.caps = np.full(theatre.size, caps.min()) if theatre.joint else caps
        self.exact = True
        traits = np.column_stack([theatre.earliest, theatre.latest, theatre.law])
        self.kind = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
        by_kind = np.argsort(self.kind, kind="stable")
        days = theatre.days if np.ptp(theatre.days, axis=0).any() else theatre.days[:1]
        self.durations = np.ascontiguousarray(days.T[by_kind])
        # The row of `durations` at which each case's kind begins.
        self.first_row = np.searchsorted(self.kind[by_kind], self.kind)
        self.least_minutes = self._least_minutes()
        # A joint cap as the most strain that one date's rooms may have.
        self.most_strain = (
            strain_of(caps.min()) + RISK_ROUNDING if theatre.joint and caps.min() < 1 else math.inf
        )

        # Plain lists, since the searches look up one case at a time.
        self._rows = self.first_row.tolist()
        self._caps = self.caps.tolist()
        self._services = theatre.service.tolist()
        self._surgeons = theatre.surgeon.tolist()
        self._timed = ((theatre.earliest > 0) | np.isfinite(theatre.latest)).tolist()
        self._hours = list(zip(theatre.opens.tolist(), theatre.closes.tolist(), strict=True))
        self._by_mix: dict[tuple[object, ...], Verdict] = {}
        self._by_cases: dict[tuple[object, ...], tuple[Verdict, list[int]]] = {}

    def _least_minutes(self) -> Floats:
        """Each case's mean over its shortest draws. In a list that keeps its cap, these fit into the room's hours."""
        draws = self.durations.shape[1]
        kept = math.floor(draws * (1 - self.caps.max()))
        if kept == 0:
            kept = int(self.caps.max() < 1)
        means = np.sort(self.durations, axis=1)[:, :kept].sum(axis=1) / max(kept, 1)
        return np.minimum.reduceat(means, np.unique(self.first_row))[self.kind] * (1 - 1e-12)

    def keeps_rules(self, room: int, cases: list[int]) -> bool:
        """Whether the cases may all use the room, and are of one service."""
        services = {self._services[case] for case in cases} - {NO_SERVICE}
        allowed = self.theatre.allowed[room]
        return len(services) <= 1 and all(allowed[case] for case in cases)

    def fits(self, room: int, cases: list[int]) -> bool:
        """Whether the cases could be the room's list, if there were no other rooms."""
        if not cases:
            return True
        cap = min(self._caps[case] for case in cases)
        return self.keeps_rules(room, cases) and self.verdict(room, cases).risk <= cap + RISK_ROUNDING

    def verdict(self, room: int, cases: list[int]) -> Verdict:
        if any(self._timed[case] for case in cases):
            return self._timed_list(room, cases)[0]
        key = (self._hours[room], *sorted(self._rows[case] for case in cases))
        if key not in self._by_mix:
            self._by_mix[key] = self._play(room, cases, heed_latest=False)
        return self._by_mix[key]

    def in_order(self, room: int, cases: list[int]) -> list[int]:
        """The order that `verdict` is for. With no windows any will do, and steady cases go first to spare waits."""
        if any(self._timed[case] for case in cases):
            return self._timed_list(room, cases)[1]
        return self._in_runs(sorted(cases, key=lambda case: (self.durations[self._rows[case]].std(), case)))

    def _in_runs(self, cases: list[int]) -> list[int]:
        """Each surgeon's later cases are brought forward to follow the first."""
        run = self.theatre.run
        first = {run[case]: place for place, case in reversed(list(enumerate(cases)))}
        return sorted(cases, key=lambda case: first[run[case]])

    def _minutes(self, case: int, before: Iterable[int]) -> Floats:
        row = self._rows[case]
        return self.durations[row + sum(self._rows[other] == row for other in before)]

    def _play(self, room: int, order: list[int], *, heed_latest: bool) -> Verdict:
        theatre = self.theatre
        opens, closes = self._hours[room]
        clock = np.full(self.durations.shape[1], opens)
        failed = np.zeros(len(clock), dtype=bool)
        for place, case in enumerate(order):
            if self._timed[case]:
                np.maximum(clock, theatre.earliest[case], out=clock)
                if heed_latest:
                    failed |= clock > theatre.latest[case] + GRACE
            clock += self._minutes(case, order[:place])
        failed |= clock > closes + GRACE
        overtime = np.maximum(clock - closes, 0.0).sum()
        return Verdict(np.count_nonzero(failed) / len(clock), float(overtime) / len(clock))

    def _timed_list(self, room: int, cases: list[int]) -> tuple[Verdict, list[int]]:
        key = (self._hours[room], *sorted(cases))
        if key not in self._by_cases:
            order = self._best_order(room, cases)
            self._by_cases[key] = self._play(room, order, heed_latest=True), order
        return self._by_cases[key]

    def _best_order(self, room: int, cases: list[int]) -> list[int]:
        """The order with least risk, by branch and bound. If none keeps the cap, it is merely a sensible one."""
        theatre = self.theatre
        opens, closes = self._hours[room]
        draws = self.durations.shape[1]
        # No order ends sooner than that of the earliest starts.
        floor = self._play(
            room, sorted(cases, key=lambda case: theatre.earliest[case]), heed_latest=False
        ).risk
        pressing = sorted(cases, key=lambda case: (theatre.latest[case], theatre.earliest[case], case))
        best = self._in_runs(pressing)
        cap = min(self._caps[case] for case in cases) + 2 * RISK_ROUNDING
        to_beat = min(self._play(room, best, heed_latest=True).risk, cap)
        steps = _ORDER_WORK // (draws + 500)

        def extend(order: list[int], rest: list[int], clock: Floats, failed: Flags) -> None:
            nonlocal best, to_beat, steps
            for case in self._may_follow(order, rest):
                if to_beat <= floor:
                    return
                if steps == 0:
                    self.exact = False
                    return
                steps -= 1
                others = [other for other in rest if other != case]
                start = np.maximum(clock, theatre.earliest[case])
                end = start + self._minutes(case, order)
                next_limit = min([closes, *theatre.latest[others]])
                doomed = failed | (start > theatre.latest[case] + GRACE) | (end > next_limit + GRACE)
                risk = np.count_nonzero(doomed) / draws
                if risk < to_beat and others:
                    extend([*order, case], others, end, doomed)
                elif risk < to_beat:
                    best = [*order, case]
                    to_beat = risk

        extend([], pressing, np.full(draws, opens), np.zeros(draws, dtype=bool))
        return best

    def _may_follow(self, order: list[int], rest: list[int]) -> list[int]:
        """The cases that may come next: a surgeon finishes first, and of interchangeable cases one is enough."""
        surgeon = self._surgeons[order[-1]] if order else NO_SURGEON
        own = [case for case in rest if self._surgeons[case] == surgeon != NO_SURGEON]
        distinct: dict[tuple[int, int], int] = {}
        for case in own or rest:
            distinct.setdefault((self._rows[case], self._surgeons[case]), case)
        return list(distinct.values())
