"""Fill rooms from a waiting list: keep the most urgent cases, then the most of the next priority, and so on.

Rooms and cases that have nothing to do with each other are separate problems. In each, a greedy draft is improved
one level of priority at a time by column generation (`columns`), which also bounds how many more could be kept.
Where all cases are kept, or overtime has a price, a last stage lowers the cost. Then `Draft.settle` sorts out dates.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dsopt.arguments import Floats, Ints
from dsopt.multiserver.lists.columns import ListProgram
from dsopt.multiserver.lists.draft import WAITING, Draft, delays_of
from dsopt.multiserver.lists.judge import Judge
from dsopt.multiserver.lists.theatre import NO_SERVICE, Sequences, Theatre, left_out
from dsopt.solvers.limits import Limits

# The share of a part's time that is kept back for `Draft.settle`.
_SETTLING = 0.15
# Dives differ by chance, so one that falls short of the bound is tried again.
_DIVES = 3
# Beyond this many cases, the integer program takes long and seldom improves on the dives.
_MOST_CASES_FOR_WHOLE = 60


class Filled(NamedTuple):
    """Lists that keep every rule and cap, on the days drawn.

    No plan that keeps as many cases at each level keeps more than `could_fit` others. With 0, the lists are proven
    best by priority. If they are also proven to cost least, they are `cheapest`.
    """

    sequences: Sequences
    could_fit: int
    cheapest: bool


def fill(
    theatre: Theatre,
    caps: Floats,
    limits: Limits,
    *,
    overtime_cost: float = 0.0,
    start: Sequences | None = None,
    count_only: bool = False,
) -> Filled:
    """`caps` are as for `Judge`. The result keeps no less than `start`. `count_only` ignores cost and dates."""
    sequences: Sequences = [[] for _ in range(theatre.rooms)]
    could_fit = 0
    cheapest = True
    parts = separate_parts(theatre)
    for number, (rooms, cases) in enumerate(parts):
        share = len(cases) / sum(len(later) for _, later in parts[number:])
        own_limits = limits.phase(limits.remaining * min(1.5 * share, 1.0))
        judge = Judge(theatre.part(rooms, cases), caps[cases])
        given = [] if start is None else [np.searchsorted(cases, start[room]).tolist() for room in rooms]
        search = _PartSearch(Draft(judge, enumerate(given)), overtime_cost, own_limits)
        could_fit += search.keep_most()
        if not count_only:
            cheapest &= search.finish()
        for room, own in zip(rooms, search.best.sequences, strict=True):
            sequences[room] = cases[own].tolist()
    return Filled(sequences, could_fit, cheapest and not count_only)


def separate_parts(theatre: Theatre) -> list[tuple[Ints, Ints]]:
    """Rooms and cases that share no allowed room, surgeon or joint cap with the rest, smallest first."""
    rooms, cases = np.nonzero(theatre.allowed)
    links = [np.column_stack([rooms, theatre.rooms + cases])]
    links += [theatre.rooms + np.column_stack([run[:-1], run[1:]]) for run in theatre.runs]
    if theatre.joint:
        _, first, date = np.unique(theatre.date, return_index=True, return_inverse=True)
        links.append(np.column_stack([np.arange(theatre.rooms), first[date]]))
    ends = np.vstack(links).T
    nodes = theatre.rooms + theatre.size
    count, label = connected_components(
        sparse.coo_array((np.ones(ends.shape[1]), ends), (nodes, nodes)), False
    )
    parts = [
        (np.flatnonzero(label[: theatre.rooms] == part), np.flatnonzero(label[theatre.rooms :] == part))
        for part in range(count)
    ]
    return sorted((part for part in parts if len(part[0]) and len(part[1])), key=lambda part: len(part[1]))


class _PartSearch:
    """The stages for one part. `best` is the best draft so far."""

    def __init__(self, start: Draft, overtime_cost: float, limits: Limits) -> None:
        self.best = start
        self.best.top_up()
        self._judge = judge = start.judge
        self._theatre = theatre = start.theatre
        self._overtime_cost = overtime_cost
        self._limits = limits
        self._searching = limits.phase(limits.remaining * (1 - _SETTLING))
        self._program = ListProgram(judge, overtime_cost, self._searching)
        self._placeable = np.array(
            [
                any(judge.fits(room, [case]) for room in np.flatnonzero(theatre.allowed[:, case]).tolist())
                for case in range(theatre.size)
            ]
        )
        # Strains add up only for independent rooms. For others that is a safe way to plan, but proves nothing.
        self._strain_is_exact = theatre.independent or not theatre.joint

    def keep_most(self) -> int:
        """Run the stage of each level, and return how many more cases could be kept at best."""
        level = self._theatre.level
        most = np.bincount(level[self._placeable], minlength=level.max() + 1)
        for own in range(len(most)):
            if self.best.kept[own] < most[own] and not self._searching.stopped:
                most[own] = -self._stage(own, -float(most[own]))
        return int(np.maximum(most - self.best.kept, 0).sum())

    def finish(self) -> bool:
        """Lower the cost, and sort out the dates. Returns whether no plan that keeps as many can cost less."""
        floor = 0.0
        if self._overtime_cost or not self._placeable[self.best.waiting].any():
            floor = self._stage(None, 0.0)
        self.best.settle(self._limits)
        self._keep_due_dates()
        return self._value(self.best, None) <= floor * (1 + 1e-4) + 1e-9

    def _value(self, draft: Draft, level: int | None) -> float:
        """The objective of a stage, in the program's units."""
        return (
            draft.cost(self._overtime_cost) / self._program.cost_unit if level is None else -draft.kept[level]
        )

    def _stage(self, level: int | None, floor: float) -> float:
        """Improve `best`, and return a value that the stage's objective cannot go below."""
        program = self._program
        program.begin(self.best, level)
        safe_floor = floor
        if not self._strain_is_exact:
            program.heed_joint_cap(False)
            safe_floor = floor = program.bound(floor, self._value(self.best, level))
            program.heed_joint_cap(True)
        floor = program.bound(floor, self._value(self.best, level))

        def open_question() -> bool:
            return self._value(self.best, level) > floor + 1e-6 and not self._searching.stopped

        for _ in range(_DIVES):
            if open_question():
                self._consider(program.dive(), level)
        if open_question() and self._theatre.size <= _MOST_CASES_FOR_WHOLE:
            found, proven = program.solve_whole(
                self._value(self.best, level) - (1e-4 if level is None else 1)
            )
            if found is not None:
                self._consider(found, level)
            floor = self._value(self.best, level) if proven else floor
        return floor if self._strain_is_exact else safe_floor

    def _consider(self, draft: Draft, level: int | None) -> None:
        draft.top_up()
        self._program.learn(draft)
        cheaper = level is None and self._value(draft, None) < self._value(self.best, None)
        if draft.kept > self.best.kept or (draft.kept == self.best.kept and cheaper):
            self.best = draft

    def _keep_due_dates(self) -> None:
        """If a case is booked past a due date that some room could meet, plan again with that forbidden."""
        theatre = self._theatre
        late = theatre.date[:, None] > theatre.due
        late &= (theatre.allowed & ~late).any(axis=0)
        kept = np.flatnonzero(self.best.room_of != WAITING)
        if not late[self.best.room_of[kept], kept].any() or self._searching.stopped:
            return
        strict = Judge(replace(theatre, allowed=theatre.allowed & ~late), self._judge.caps)
        search = _PartSearch(Draft(strict, enumerate(self.best.lists)), self._overtime_cost, self._searching)
        search.keep_most()
        other = Draft(self._judge, enumerate(search.best.lists))
        other.settle(self._limits)
        delays = delays_of(theatre)
        old, new = (delays[np.arange(theatre.size), draft.room_of].sum() for draft in (self.best, other))
        if other.kept > self.best.kept or (other.kept == self.best.kept and new < old - 0.5):
            self.best = other


def refit(theatre: Theatre, caps: Floats, sequences: Sequences) -> Sequences:
    """The lists made to suit other days: each sheds cases until it keeps its cap, and open rooms take any that fit."""
    is_open = np.array([bool(cases) for cases in sequences])
    draft = Draft(
        Judge(replace(theatre, allowed=theatre.allowed & is_open[:, None]), caps), enumerate(sequences)
    )
    draft.top_up()
    return draft.sequences


def with_every_case(theatre: Theatre, sequences: Sequences, limits: Limits) -> Sequences | None:
    """The lists with each waiting case put where most time is left, whatever the risk. None if the rules forbid it."""
    draft = Draft(Judge(replace(theatre, joint=False), np.ones(theatre.size)), enumerate(sequences))
    left = theatre.hours - [theatre.mean[cases].sum() for cases in sequences]
    for case in sorted(draft.waiting.tolist(), key=lambda case: -theatre.mean[case]):
        rooms = (room for room in np.argsort(-left, kind="stable").tolist() if theatre.allowed[room, case])
        room = next((room for room in rooms if draft.attempt({room: [*draft.lists[room], case]})), None)
        if room is None:
            return None
        left[room] -= theatre.mean[case]
    draft.even_out(limits)
    return draft.sequences


def one_more_room(
    theatre: Theatre, caps: Floats, sequences: Sequences, service: int
) -> tuple[int, list[int]]:
    """A room like the service's usual one, and the waiting cases that it would take, on a date of its own."""
    of_service = theatre.service == service
    used = [room for room, cases in enumerate(sequences) if of_service[cases].any()]
    rooms = (
        used or np.flatnonzero(theatre.allowed[:, of_service].any(axis=1)).tolist() or range(theatre.rooms)
    )
    like = sorted(rooms, key=lambda room: theatre.hours[room])[len(rooms) // 2]
    waiting = np.array([case for case in left_out(theatre, sequences) if of_service[case]], dtype=np.int64)
    if not len(waiting):
        return like, []
    alone = theatre.part(np.array([like]), waiting)
    alone = replace(alone, allowed=np.ones_like(alone.allowed), service=np.full(len(waiting), NO_SERVICE))
    draft = Draft(Judge(alone, caps[waiting]))
    draft.top_up()
    return like, waiting[draft.lists[0]].tolist()
