"""Tell a new request from one that the ledger has already."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from dsopt.planning.bookings.ledger import BOOKED, CANCELLED, Asked, Course, Ledger
from dsopt.tables.cells import label_key

_WORDS = {
    "made": "date of the request",
    "ready": "earliest start",
    "due": "due date",
    "priority": "priority",
    "visits": "number of visits",
    "minutes": "length of a visit",
    "machines": "machines",
}


class Listed(NamedTuple):
    """A row of today's requests. If it is not `named`, its `name` only says where it stands in the file."""

    name: str
    named: bool
    asked: Asked


def differences(known: Asked, asked: Asked) -> list[str]:
    """What differs, in words. What either side does not say does not count."""
    if known.made is None:
        # A bare calendar says nothing about what was asked for.
        return []
    return [
        _WORDS[field]
        for field, old, new in zip(Asked._fields, comparable(known), comparable(asked), strict=True)
        if old != new and new is not None
    ]


def comparable(asked: Asked) -> Asked:
    """Without what a spreadsheet or a typist may change: case, order and the last digits."""
    return asked._replace(
        priority=label_key(asked.priority),
        minutes=round(asked.minutes, 6),
        machines=tuple(sorted(map(label_key, asked.machines))),
    )


def recognised(ledger: Ledger, rows: Sequence[Listed]) -> dict[int, Course]:
    """The course that a row repeats, by the row's place. One course accounts for one row at most.

    A row repeats a course of its name that asked for just the same. Failing that, a named row repeats one that is
    still booked, or a finished one that was made on the same day. So a patient may come back, and a cancelled
    request may be given again with other details.
    """
    unclaimed: dict[str, list[Course]] = defaultdict(list)
    for course in (*ledger.booked.values(), *ledger.ended):
        unclaimed[label_key(course.given)].append(course)
    found: dict[int, Course] = {}
    if not unclaimed:
        return found
    for is_repeat in (_is_identical, _is_amended):
        for place, row in enumerate(rows):
            namesakes = [] if place in found else unclaimed.get(label_key(row.name), [])
            match = next((index for index, x in enumerate(namesakes) if is_repeat(x, row)), None)
            if match is not None:
                found[place] = namesakes.pop(match)
    return found


def _is_identical(course: Course, row: Listed) -> bool:
    return comparable(course.asked) == comparable(row.asked)


def _is_amended(course: Course, row: Listed) -> bool:
    if not row.named:
        return False
    if course.status == BOOKED:
        return True
    if course.asked.made is None:
        # The date of its request is not known, but it was no later than its first visit.
        return row.asked.made is not None and row.asked.made <= course.start
    return course.status != CANCELLED and course.asked.made == row.asked.made
