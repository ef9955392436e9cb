"""One day's work on a ledger: what is cancelled, closed, brought forward and booked."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsopt.arguments import suggestion
from dsopt.errors import Finding, InputError
from dsopt.mdp.office.model import Office
from dsopt.planning.bookings.ledger import (
    CANCELLED,
    Asked,
    Closures,
    Course,
    Ledger,
    Stretch,
    visits_of,
)
from dsopt.planning.bookings.moves import Move, make_way, sooner
from dsopt.planning.bookings.room import Room
from dsopt.tables.cells import label_key, listed, quoted

# A warning names the courses in which a closure makes a break of over so many calendar days.
_LONG_BREAK = 7
_UNPROVEN = Finding(
    "fewest_unproven",
    "The closure moves few people, but the search could not prove that they are the fewest.",
)


class Entry(NamedTuple):
    """A new booking, with the `line` of its request in the file, which is 0 if it had none."""

    line: int
    course: Course
    reason: str


class Daybook:
    """A ledger, and what has been done to it today. The `office` gives its hours and working days.

    `entries`, `displaced` and `brought_forward` are by the `label_key` a course's name. `cancelled` has each course as
    it was before, and `repeated` those that were asked for again. `cautions` are what the user must be warned of.
    """

    def __init__(self, office: Office, ledger: Ledger, weights: Mapping[str, float]) -> None:
        self.office = office
        self.ledger = ledger
        self.weights = weights
        self.entries: dict[str, Entry] = {}
        self.displaced: dict[str, Move] = {}
        self.brought_forward: dict[str, Move] = {}
        self.cancelled: list[Course] = []
        self.repeated: list[Course] = []
        self.cautions: list[Finding] = []
        self._released: list[Stretch] = []
        self._weight_by_key = {label_key(name): weight for name, weight in weights.items()}

    def copy(self) -> "Daybook":
        twin = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, dict | list | Ledger):
                setattr(twin, name, value.copy())
        return twin

    def on(self, today: int) -> "Daybook":
        """A new daybook for a later day."""
        return Daybook(replace(self.office, first=today), self.ledger.on(today), self.weights)

    def room(self, spare_days: int = 0) -> Room:
        return Room(self.office, self.ledger, spare_days)

    def weight(self, course: Course) -> float:
        """A priority that is not known counts least."""
        return self._weight_by_key.get(label_key(course.asked.priority), 0.0)

    def enter(self, given: str, asked: Asked, start: int, machine: int, reason: str, line: int = 0) -> Course:
        """Record a booking that starts on the date `start`."""
        first = self.office.dates.searchsorted(start)
        dates = self.office.dates[first : first + asked.visits]
        stretch = Stretch(machine, asked.minutes, dates)
        course = Course(self.ledger.free_name(given), given, asked, int(dates[0]), int(dates[-1]), (stretch,))
        key = label_key(course.name)
        self.ledger.booked[key] = course
        self.entries[key] = Entry(line, course, reason)
        return course

    def withdraw(self, name: str, asked: Asked) -> None:
        """Record a request that is cancelled before it was booked."""
        today = self.ledger.today
        self.ledger.ended.append(Course(name, name, asked, today, today, (), CANCELLED))
        self.cancelled.append(self.ledger.ended[-1])

    def cancel(self, names: Iterable[str]) -> None:
        """Free the remaining visits of these courses. One that has ended already is only remarked on."""
        courses, ended = self._find("cancel", names)
        for course in courses:
            key = label_key(course.name)
            self.ledger.ended.append(self.ledger.booked.pop(key)._replace(stretches=(), status=CANCELLED))
            self.cancelled.append(course)
            self._released += course.stretches
            for record in (self.entries, self.displaced, self.brought_forward):
                record.pop(key, None)
        if ended:
            problem = f"There was nothing left to cancel for {listed(ended)}."
            self.cautions.append(Finding("nothing_to_cancel", problem))

    def close(self, closures: Closures) -> list[Move]:
        """Add closures, which replace any of the same day and machine. Move whoever they, or a holiday, displace."""
        ahead = {cell: left for cell, left in closures.items() if cell[0] >= self.ledger.today}
        if len(ahead) < len(closures):
            problem = f"Closed days before today were left out: {len(closures) - len(ahead):,}."
            self.cautions.append(Finding("closed_in_the_past", problem, table="closed"))
        self.ledger.closures = {**self.ledger.closures, **ahead}
        moves, proven = make_way(self.office, self.ledger, self.weight)
        for move in moves:
            self._record(move, self.displaced, "Moved by a closure.")
        breaks = [(move.new.name, move.longest_break) for move in moves]
        if long := [f"{quoted(name)} ({days} days)" for name, days in breaks if days > _LONG_BREAK]:
            problem = (
                f"For want of room, some courses under way get a break of over a week: {listed(long, 20)}. "
                "Extra hours or a cancellation could shorten it."
            )
            self.cautions.append(Finding("long_break", problem))
        if not proven:
            self.cautions.append(_UNPROVEN)
        return moves

    def bring_forward(self, names: Iterable[str]) -> list[Move]:
        """Give each of these courses in turn the earliest start that has room."""
        courses, stuck = self._find("bring_forward", names)
        room = self.room()
        moves = []
        for course in courses:
            if (move := sooner(room, self.ledger, course)) is None:
                stuck.append(quoted(course.name))
                continue
            room.release(move.old.stretches)
            room.take(move.new.stretches)
            self._record(move, self.brought_forward, "Brought forward.")
            moves.append(move)
        if stuck:
            problem = f"No earlier start is possible for {listed(stuck)}, so nothing changes for them."
            self.cautions.append(Finding("no_earlier_start", problem))
        return moves

    def offers(self) -> list[Move]:
        """Who could start sooner in the room that was freed today, if they alone moved. The most pressing are first."""
        if not self._released:
            return []
        room = self.room()
        freed = room.minutes_of(visits_of(self._released))
        found = (sooner(room, self.ledger, course, freed) for course in self.ledger.booked.values())
        return sorted(filter(None, found), key=self._least_pressing)

    def _least_pressing(self, move: Move) -> tuple[float, int]:
        """A key to sort by: the weighted days of lateness that a move saves, and then the days that it gains."""
        due = move.old.asked.due
        saved = 0 if due is None else max(move.old.start - due, 0) - max(move.new.start - due, 0)
        return -self.weight(move.old) * saved, move.new.start - move.old.start

    def _record(self, move: Move, record: dict[str, Move], reason: str) -> None:
        key = label_key(move.new.name)
        self.ledger.booked[key] = move.new
        self._released += _given_up(move)
        record[key] = Move(record[key].old, move.new) if key in record else move
        if key in self.entries:
            self.entries[key] = self.entries[key]._replace(course=move.new, reason=reason)

    def _find(self, argument: str, names: Iterable[str]) -> tuple[list[Course], list[str]]:
        """The booked courses of these names, and in words those that have ended. Any other name is an error."""
        courses: dict[str, Course] = {}
        ended = []
        unknown = []
        states = {label_key(name): x.status for x in self.ledger.ended for name in (x.given, x.name)}
        for name in names:
            if found := self._booked_as(label_key(name)):
                courses |= {course.name: course for course in found}
            elif label_key(name) in states:
                ended.append(f"{quoted(name)} ({states[label_key(name)]})")
            else:
                unknown.append(name)
        if unknown:
            raise InputError(self._unknown(argument, unknown))
        return list(courses.values()), ended

    def _booked_as(self, key: str) -> list[Course]:
        if key in self.ledger.booked:
            return [self.ledger.booked[key]]
        return [course for course in self.ledger.booked.values() if label_key(course.given) == key]

    def _unknown(self, argument: str, names: Sequence[str]) -> Finding:
        near = suggestion(names[0], [course.name for course in self.ledger.booked.values()])
        verb = argument.replace("_", " ")
        strangers = listed([quoted(x) for x in names], 20)
        problem = f"Nothing was changed. The ledger has no request {strangers} to {verb}.{near}"
        return Finding("unknown_name", problem, argument=argument)


def _given_up(move: Move) -> list[Stretch]:
    """The visits that a course had before a move, and has no longer."""
    new = move.new.visits()
    return [
        old._replace(dates=np.setdiff1d(old.dates, new.dates[new.machine == old.machine]))
        for old in move.old.stretches
    ]
