"""Move as few courses as a closure allows, and find who could start sooner in room that was freed.

A course that has not begun moves whole, to the first day from its old start on which one of its machines has room
for all of its visits. One that is under way keeps its visits before the closure, and the rest move likewise. If
that would break off its treatment for long, the rest are placed one by one, on any of its machines.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Flags, Floats, Ints
from dsopt.errors import Finding, InputError
from dsopt.mdp.office.model import Office
from dsopt.planning.bookings.ledger import (
    Course,
    Ledger,
    Stretch,
    Visits,
    shown_date,
    stretches_of,
)
from dsopt.planning.bookings.room import Places, Room, fitting_starts, one_by_one
from dsopt.tables.cells import listed, quoted

# A course has nowhere to go if it finds no room within so many calendar days. One that is under way also has none
# if its machines stay closed for over so many.
LONGEST_DELAY = 366
LONGEST_CLOSURE = 28
# The rest of a course stays together on one machine, unless a visit is then over so many working days later.
_WORTH_KEEPING_TOGETHER = 5
# The search for the fewest courses is bounded in nodes and not in seconds, so that it is the same on any computer.
_MOST_NODES = 2000


class Move(NamedTuple):
    """A course before and after."""

    old: Course
    new: Course

    @property
    def longest_break(self) -> int:
        """The most calendar days that the move adds to the wait from one visit to the next."""
        shifts = self.new.visits().dates - self.old.visits().dates
        return int(np.diff(shifts, prepend=shifts[0] if self.new.start != self.old.start else 0).max())


def make_way(office: Office, ledger: Ledger, weight: Callable[[Course], float]) -> tuple[list[Move], bool]:
    """The moves after which the ledger fits its closures and holidays, and whether they are proven the fewest.

    Courses under way, and then those of most `weight`, are the last to be displaced and the first to be placed.
    """
    longest = max((course.visits_to_come for course in ledger.booked.values()), default=0)
    room = Room(office, ledger, spare_days=LONGEST_DELAY + 2 * longest)
    tight = (room.free() < 0) & (room.open < room.usual)
    names, visits = ledger.visits()
    hit = set(names[_in_trouble(room, tight, visits)])
    courses = [course for course in ledger.booked.values() if course.name in hit]
    courses.sort(key=lambda course: (course.start >= ledger.today, -weight(course), course.start))
    _require_names(room, ledger, tight)
    displaced, proven = _fewest(room, tight, courses)
    for course in displaced:
        if course.start >= ledger.today:
            room.release(course.stretches)
    moves = []
    stranded = []
    for course in displaced:
        # Until its turn, a course under way holds on to the visits that it still has.
        if course.start < ledger.today:
            room.release(course.stretches)
        if (move := _moved(room, tight, ledger, course)) is None:
            stranded.append(course)
        else:
            room.take(move.new.stretches)
            moves.append(move)
    if stranded:
        raise InputError(_nowhere_to_go(stranded, ledger.today))
    return moves, proven


def _in_trouble(room: Room, tight: Flags, visits: Visits) -> Flags:
    """Which visits fall on a holiday, or where a closure has left too little."""
    days = room.day(visits.dates)
    return (room.dates[days] != visits.dates) | tight[days, visits.machine]


def _require_names(room: Room, ledger: Ledger, tight: Flags) -> None:
    unnamed = np.zeros(tight.shape)
    for stretch in ledger.unnamed:
        np.add.at(unnamed[:, stretch.machine], room.day(stretch.dates), stretch.minutes)
    stuck = np.argwhere(tight & (room.free() + room.used - unnamed < 0))
    if len(stuck):
        places = [
            f"{unnamed[day, machine]:g} on {quoted(ledger.machines[machine])} on {shown_date(room.dates[day])}"
            for day, machine in stuck
        ]
        problem = (
            "Nothing was changed. The closure falls on minutes that are booked without a name, so nobody can be "
            f"moved out of them: {listed(places, 5)}."
        )
        by_hand = "Give those rows of the calendar a name each, or move them yourself."
        raise InputError(Finding("unnamed_minutes", problem, otherwise=by_hand, table="booked"))


def _fewest(room: Room, tight: Flags, courses: list[Course]) -> tuple[list[Course], bool]:
    """The fewest of these courses without which the rest fit. Among as few, those that come last are taken."""
    cells = np.full(tight.shape, -1)
    cells[tight] = np.arange(tight.sum())
    shut = room.open[tight] == 0
    needs = np.zeros((len(shut), len(courses)))
    must = np.zeros(len(courses), bool)
    for place, course in enumerate(courses):
        visits = course.visits()
        days = room.day(visits.dates)
        working = room.dates[days] == visits.dates
        own = working & tight[days, visits.machine]
        np.add.at(needs[:, place], cells[days, visits.machine][own], visits.minutes[own])
        must[place] = not working.all() or needs[shut, place].any()
    excess = -room.free()[tight] - needs[:, must].sum(axis=1)
    proven = True
    if (excess > 0).any():
        must[~must], proven = _smallest_cover(needs[excess > 0][:, ~must], excess[excess > 0])
    return [course for course, moves in zip(courses, must, strict=True) if moves], proven


def _smallest_cover(needs: Floats, excess: Floats) -> tuple[Flags, bool]:
    """The fewest columns of `needs` that add up to `excess` in every row, and whether that is proven."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    count = needs.shape[1]
    # Earlier columns cost a little more. Those extras add up to under 1, so they only break ties.
    reluctance = np.arange(count, 0, -1.0) ** 2
    found = milp(
        1 + reluctance / (2 * reluctance.sum()),
        integrality=np.ones(count),
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(needs, excess),
        options={"node_limit": _MOST_NODES, "mip_rel_gap": 0},
    )
    chosen = np.zeros(count, bool) if found.x is None else found.x > 0.5
    # The solver may stop with no answer, or with one that is short by its tolerance.
    while (short := needs @ chosen < excess).any() and not chosen.all():
        chosen[np.where(chosen, -1, needs[short].sum(axis=0)).argmax()] = True
    return chosen, found.x is not None and bool(found.mip_dual_bound > chosen.sum() - 0.5 + 1e-6)


def _moved(room: Room, tight: Flags, ledger: Ledger, course: Course) -> Move | None:
    """Where a course goes, once its own minutes are released. None if it has nowhere to go."""
    visits = course.visits()
    under_way = course.start < ledger.today
    kept = int(_in_trouble(room, tight, visits).argmax()) if under_way else 0
    rest = visits.take(slice(kept, None))
    first = int(room.day(rest.dates[0]))
    offsets = _offsets(room, course, rest)
    allowed = ledger.allowed(course.asked.machines)
    open_again = room.open[first : room.day(rest.dates[0] + 1 + LONGEST_CLOSURE), allowed] >= rest.minutes[0]
    if under_way and not open_again.any():
        return None
    free = room.free(slice(first, room.day(rest.dates[0] + 1 + LONGEST_DELAY) + offsets[-1]))
    placed = _earliest(fitting_starts(free, offsets, rest.minutes) & allowed, offsets, int(rest.machine[0]))
    if under_way and course.asked.made is not None:
        apart = one_by_one(free, rest.minutes, allowed, int(rest.machine[0]))
        if placed is None or (
            apart is not None and (placed.days - apart.days).max() > _WORTH_KEEPING_TOGETHER
        ):
            placed = apart
    if placed is None:
        return None
    days, machines = placed
    dates = np.concatenate([visits.dates[:kept], room.dates[first + days]])
    machines = np.concatenate([visits.machine[:kept], machines])
    new = course._replace(
        start=course.start if under_way else int(dates[0]),
        end=int(dates[-1]),
        stretches=_as_stretches(dates, machines, visits.minutes),
    )
    return Move(course, new)


def _offsets(room: Room, course: Course, visits: Visits) -> Ints:
    """Each visit's working days after the first. A course known only from a calendar keeps its spacing."""
    in_a_row = np.arange(len(visits.dates))
    if course.asked.made is not None:
        return in_a_row
    days = room.day(visits.dates)
    return in_a_row + np.maximum.accumulate(days - days[0] - in_a_row)


def _earliest(fits: Flags, offsets: Ints, machine: int) -> Places | None:
    """The first start that fits, on the same `machine` if that has room then."""
    if not fits.any():
        return None
    start = int(fits.any(axis=1).argmax())
    chosen = machine if fits[start, machine] else fits[start].argmax()
    return Places(start + offsets, np.full(len(offsets), chosen))


def _as_stretches(dates: Ints, machines: Ints, minutes: Floats) -> tuple[Stretch, ...]:
    return stretches_of(np.zeros(len(dates), np.int64), dates, machines, minutes)[0]


def _nowhere_to_go(courses: list[Course], today: int) -> Finding:
    clauses = []
    for course in courses:
        when = "go on soon enough" if course.start < today else "start within a year of its date"
        where = f" on {' or '.join(map(quoted, course.asked.machines))}" if course.asked.machines else ""
        clauses.append(f"{quoted(course.name)} cannot {when}{where}")
    return Finding(
        "nowhere_to_go",
        f"Nothing was changed, as the closure leaves some with nowhere to go: {listed(clauses, 20)}.",
        otherwise="Cancel them, allow them another machine in the sheet Courses, or shorten the closure.",
        table="closed",
    )


def sooner(room: Room, ledger: Ledger, course: Course, freed: Floats | None = None) -> Move | None:
    """The earliest start that a course could have instead of its own. With `freed`, it must need those minutes."""
    made, ready = course.asked.made, course.asked.ready
    if made is None or ready is None or course.start <= max(ledger.today, made, ready):
        return None
    visits = course.visits()
    first = int(room.day(max(ledger.today, made, ready)))
    offsets = np.arange(len(visits.dates))
    window = slice(first, int(room.day(course.start)) + len(offsets) - 1)
    if freed is not None and not freed[window].any():
        return None
    free = room.free(window)
    own = room.day(visits.dates) - first
    inside = own < len(free)
    free[own[inside], visits.machine[inside]] += visits.minutes[inside]
    fits = fitting_starts(free, offsets, visits.minutes) & ledger.allowed(course.asked.machines)
    if freed is not None and fits.any():
        fits &= ~fitting_starts(free - freed[window], offsets, visits.minutes)
    if (placed := _earliest(fits, offsets, int(visits.machine[0]))) is None:
        return None
    days, machines = placed
    dates = room.dates[first + days]
    stretches = _as_stretches(dates, machines, visits.minutes)
    return Move(course, course._replace(start=int(dates[0]), end=int(dates[-1]), stretches=stretches))
