"""Lists that keep every rule and cap, and the small steps that improve them: add a case, move one, swap two."""

from collections.abc import Iterable
from itertools import combinations

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.multiserver.lists.judge import Judge
from dsopt.multiserver.lists.theatre import GRACE, NO_SURGEON, Sequences, Theatre, kept_by_level
from dsopt.solvers.limits import Limits

# The new lists of the rooms that a step changes.
Change = dict[int, list[int]]
WAITING = -1
# Smaller differences in delay or in minutes of overtime are rounding.
_NOTHING = 1e-12
# Evening out tries so many partners for each case, and goes over the cases so many times.
_MOST_PARTNERS = 25
_EVENING_PASSES = 3


def delays_of(theatre: Theatre) -> Floats:
    """Cases × rooms, with a last column for waiting: how bad that date is for the case.

    It is the days past the due date, with waiting counted as the day after the last. Far smaller terms settle ties:
    the more urgent goes sooner, then whoever is due sooner, and of equals the longest waits, or the last listed.
    """
    dates = np.append(theatre.date, theatre.date.max() + 1)
    overdue = np.maximum(dates - theatre.due[:, None], 0.0)
    rank = np.unique(np.column_stack([theatre.level, theatre.due]), axis=0, return_inverse=True)[1].ravel()
    haste = 1 - rank / (rank.max() + 1)
    delays = overdue + 1e-4 * haste[:, None] * dates
    minutes = np.bincount(theatre.law, theatre.mean)[theatre.law] / np.bincount(theatre.law)[theatre.law]
    turn = np.argsort(minutes, kind="stable").argsort()
    delays[:, WAITING] += 1e-8 * (1 - turn / theatre.size)
    return delays


class Draft:
    """`lists` has each room's cases in no particular order, and `room_of` each case's room or `WAITING`."""

    def __init__(self, judge: Judge, start: Iterable[tuple[int, list[int]]] = ()) -> None:
        """Each room of `start` gets as many of its cases as it can take, in the order given."""
        self.judge = judge
        self.theatre = theatre = judge.theatre
        self.lists: Sequences = [[] for _ in range(theatre.rooms)]
        self.room_of = np.full(theatre.size, WAITING)
        self._spare = theatre.hours + GRACE
        self._strain = np.zeros(theatre.rooms)
        # The room of each surgeon on each date.
        self._surgeon_in: dict[tuple[int, int], int] = {}
        for room, cases in start:
            if not self.attempt({room: cases}):
                for case in cases:
                    self.attempt({room: [*self.lists[room], case]})

    @property
    def sequences(self) -> Sequences:
        return [self.judge.in_order(room, cases) for room, cases in enumerate(self.lists)]

    @property
    def waiting(self) -> Ints:
        return np.flatnonzero(self.room_of == WAITING)

    @property
    def kept(self) -> list[int]:
        return kept_by_level(self.theatre, self.lists)

    def cost(self, overtime_cost: float) -> float:
        return sum(
            self.theatre.cost[room] + overtime_cost * self.judge.verdict(room, cases).overtime
            for room, cases in enumerate(self.lists)
            if cases
        )

    def attempt(self, change: Change) -> bool:
        """Make the change if it keeps every rule and cap."""
        judge = self.judge
        if not all(judge.fits(room, cases) for room, cases in change.items()):
            return False
        if not (self._surgeons_stay_put(change) and self._dates_keep_cap(change)):
            return False
        for room in change:
            self.room_of[self.lists[room]] = WAITING
            for stint in self._stints(room, self.lists[room]):
                del self._surgeon_in[stint]
        for room, cases in change.items():
            self.lists[room] = cases
            self.room_of[cases] = room
            self._surgeon_in |= dict.fromkeys(self._stints(room, cases), room)
            self._spare[room] = self.theatre.hours[room] + GRACE - judge.least_minutes[cases].sum()
            self._strain[room] = judge.verdict(room, cases).strain
        return True

    def _stints(self, room: int, cases: list[int]) -> set[tuple[int, int]]:
        date = int(self.theatre.date[room])
        return {(surgeon, date) for surgeon in self.theatre.surgeon[cases].tolist() if surgeon != NO_SURGEON}

    def _surgeons_stay_put(self, change: Change) -> bool:
        stints = [stint for room, cases in change.items() for stint in self._stints(room, cases)]
        elsewhere = any(
            self._surgeon_in[stint] not in change for stint in stints if stint in self._surgeon_in
        )
        return not elsewhere and len(set(stints)) == len(stints)

    def _dates_keep_cap(self, change: Change) -> bool:
        if not self.theatre.joint:
            return True
        strain = self._strain.copy()
        for room, cases in change.items():
            strain[room] = self.judge.verdict(room, cases).strain
        return bool(np.bincount(self.theatre.date, strain).max() <= self.judge.most_strain)

    def _with_space_for(self, case: int) -> Ints:
        return np.flatnonzero(self.theatre.allowed[:, case] & (self._spare >= self.judge.least_minutes[case]))

    def top_up(self) -> bool:
        """Add each waiting case that fits anywhere: the most urgent first, and of those the shortest."""
        theatre = self.theatre
        waiting = self.waiting
        for case in waiting[np.lexsort((theatre.mean[waiting], theatre.level[waiting]))].tolist():
            rooms = self._with_space_for(case)
            # The tightest fit leaves most space for others, but a joint cap is best kept by even lists.
            spare = -self._spare[rooms] if theatre.joint else self._spare[rooms]
            for room in rooms[np.argsort(spare, kind="stable")].tolist():
                if self.attempt({room: [*self.lists[room], case]}):
                    break
        return len(self.waiting) < len(waiting)

    def settle(self, limits: Limits) -> None:
        """Bring forward whoever is more urgent or due sooner, even out the lists, and use any space that frees."""
        delays = delays_of(self.theatre)
        in_turn = np.lexsort((self.theatre.due, self.theatre.level)).tolist()
        passes = 0
        changed = True
        while changed and not limits.stopped:
            changed = self._exchange_dates(delays)
            for case in in_turn:
                changed |= not limits.stopped and self._bring_forward(case, delays)
            if passes < _EVENING_PASSES:
                passes += 1
                for case in in_turn:
                    changed |= not limits.stopped and self._even_out(case, delays)
            changed |= self.top_up()

    def even_out(self, limits: Limits) -> None:
        """Lower the expected overtime by moves and swaps, whatever they do to the dates."""
        indifferent = np.zeros((self.theatre.size, self.theatre.rooms + 1))
        for case in list(range(self.theatre.size)) * _EVENING_PASSES:
            if not limits.stopped:
                self._even_out(case, indifferent)

    def _swap(self, case: int, other: int) -> Change:
        change = {}
        for leaves, comes in ((case, other), (other, case)):
            if (room := int(self.room_of[leaves])) != WAITING:
                change[room] = [comes if member == leaves else member for member in self.lists[room]]
        return change

    def _move(self, case: int, room: int) -> Change:
        source = int(self.room_of[case])
        return {source: [x for x in self.lists[source] if x != case], room: [*self.lists[room], case]}

    def _partners(self, case: int, delays: Floats) -> tuple[Ints, Floats]:
        """The kept cases in other rooms that `case` might change places with, and the delay that each swap saves."""
        theatre = self.theatre
        least = self.judge.least_minutes
        own = self.room_of[case]
        rooms = self.room_of
        may = (rooms != WAITING) & (rooms != own) & theatre.allowed[rooms, case]
        may &= self._spare[rooms] + least >= least[case]
        if own == WAITING:
            may &= theatre.level >= theatre.level[case]
        else:
            may &= theatre.allowed[own] & (self._spare[own] + least[case] >= least)
        others = np.flatnonzero(may)
        saved = (delays[case, own] - delays[case, rooms[others]]) + (
            delays[others, rooms[others]] - delays[others, own]
        )
        if own == WAITING:
            saved[theatre.level[others] > theatre.level[case]] = np.inf
        return others, saved

    def _bring_forward(self, case: int, delays: Floats) -> bool:
        """Make the move or swap that saves most delay. A shut room is opened only to keep nearer to a due date."""
        own = self.room_of[case]
        if own != WAITING:
            rooms = self._with_space_for(case)
            for room in rooms[np.argsort(delays[case, rooms], kind="stable")].tolist():
                saved = delays[case, own] - delays[case, room]
                if saved > (_NOTHING if self.lists[room] else 0.5) and self.attempt(self._move(case, room)):
                    return True
        others, saved = self._partners(case, delays)
        best_first = np.argsort(-saved, kind="stable")[: np.count_nonzero(saved > _NOTHING)]
        return any(self.attempt(self._swap(case, other)) for other in others[best_first].tolist())

    def _exchange_dates(self, delays: Floats) -> bool:
        """Let two rooms of different dates exchange their whole lists, where that saves delay and costs no more."""
        theatre = self.theatre
        if not np.ptp(theatre.date):
            return False
        changed = False
        delay_in = np.array([delays[cases].sum(axis=0) for cases in self.lists])
        for one, other in combinations(range(theatre.rooms), 2):
            saved = delay_in[one, one] + delay_in[other, other] - delay_in[one, other] - delay_in[other, one]
            if saved < 1e-9:
                continue
            first, second = self.lists[one], self.lists[other]
            dearer = (theatre.cost[other] - theatre.cost[one]) * (bool(first) - bool(second)) > 0
            if not dearer and self.attempt({one: second, other: first}):
                delay_in[[one, other]] = delay_in[[other, one]]
                changed = True
        return changed

    def _even_out(self, case: int, delays: Floats) -> bool:
        """Move the case, or swap it for a shorter one, if that lowers expected overtime and delays nobody."""
        own = int(self.room_of[case])
        if own == WAITING or self.judge.verdict(own, self.lists[own]).overtime == 0:
            return False
        rooms = self._with_space_for(case)
        rooms = rooms[(rooms != own) & (delays[case, rooms] <= delays[case, own])]
        rooms = rooms[np.argsort(-self._spare[rooms], kind="stable")]
        changes = [self._move(case, room) for room in rooms.tolist() if self.lists[room]][:_MOST_PARTNERS]
        others, saved = self._partners(case, delays)
        others = others[(saved >= -_NOTHING / 2) & (self.theatre.mean[others] < self.theatre.mean[case])]
        others = others[np.argsort(self._strain[self.room_of[others]], kind="stable")]
        changes += [self._swap(case, other) for other in others[:_MOST_PARTNERS].tolist()]
        return any(self._lowers_overtime(change) and self.attempt(change) for change in changes)

    def _lowers_overtime(self, change: Change) -> bool:
        judge = self.judge
        if not all(judge.keeps_rules(room, cases) for room, cases in change.items()):
            return False
        before = sum(judge.verdict(room, self.lists[room]).overtime for room in change)
        return sum(judge.verdict(room, cases).overtime for room, cases in change.items()) < before - 1e-9
