"""Book requests under a fitted policy, and say why each got its day."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dsopt.arguments import as_count, as_number
from dsopt.errors import InputError
from dsopt.mdp.office.model import MOST_DAYS, Booked, CoursePolicy, Diary, Office, Requests
from dsopt.planning.bookings.office import listed_dates, shown_date
from dsopt.planning.bookings.requests import MOST_VISITS
from dsopt.tables.cells import as_text, listed, quoted

_ISO, _EPOCH = re.compile(r"\d{4}-\d\d-\d\d"), datetime.date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Booking:
    """One request's first and last visit, its machine, and the reason for that day."""

    start: pd.Timestamp
    end: pd.Timestamp
    machine: Any
    days_late: int
    reason: str


def priority_key(priority: Any) -> str:
    return as_text(priority).casefold()


def unknown_priority(priority: Any, known: Any) -> str:
    return f"the priority {quoted(priority)} is unknown: it is none of {listed([quoted(name) for name in known])}"


def too_long(request: Requests, office: Office) -> str:
    minutes, visits = request.minutes[0], request.visits[0]
    days = "a day" if visits == 1 else f"each of {visits} working days in a row"
    longest = office.longest_visit(request)[0]
    return f"a visit of {minutes:g} minutes is longer than the capacity of any machine, {longest:g} on {days}"


def reasons(requests: Requests, booked: Booked, policy: CoursePolicy, office: Office) -> list[str]:
    could = office.dates[np.searchsorted(office.dates, np.maximum(requests.made, requests.ready))]
    texts = []
    for row, (start, soonest) in enumerate(zip(booked.start.tolist(), booked.soonest.tolist(), strict=True)):
        visits, kind = requests.visits[row], requests.priority[row]
        room = "room" if visits == 1 else f"room for all {visits} visits"
        if start == could[row]:
            text = "As soon as it is ready."
        elif start > soonest:
            text = f"Room from {shown_date(soonest)} is kept for later requests."
        else:
            since = ", from halfway to its due date," if policy.halfway[kind] else ""
            kept = f" outside the {1 - policy.ceilings[kind]:.0%} kept for urgent requests" * bool(
                policy.ceilings[kind] < 1
            )
            text = f"The first day{since} with {room}{kept}."
        texts.append(text)
    return texts


class Desk:
    """Books further requests, one at a time, with a plan's policy. Its calendar starts with the plan's bookings."""

    def __init__(
        self, diary: Diary, policy: CoursePolicy, machines: tuple[Any, ...], priorities: tuple[str, ...]
    ) -> None:
        self._diary, self._policy, self._machines, self._priorities = diary, policy, machines, priorities
        self._codes: Mapping[str, int] = {priority_key(name): code for code, name in enumerate(priorities)}

    def book(
        self, *, made: Any, due: Any, minutes: float, ready: Any = None, priority: Any = None, visits: int = 1
    ) -> Booking:
        """Book one request, which is ready when made unless `ready` is given. Dates may be text."""
        office = self._diary.office
        made, due = _day("made", made), _day("due", due)
        ready = min(made, due) if ready is None else _day("ready", ready)
        visits, minutes = (
            as_count("visits", visits, most=MOST_VISITS),
            as_number("minutes", minutes, positive=True),
        )
        code = 0 if priority is None and len(self._codes) == 1 else self._codes.get(priority_key(priority))
        everywhere = np.ones((1, len(self._machines)), bool)
        columns = np.array([[made], [ready], [due], [code or 0], [visits]])
        request = Requests(*columns, np.array([minutes]), np.zeros(1, int), everywhere)
        if not 0 <= made - office.first <= MOST_DAYS:
            fault = (
                f"it must be made in the ten years from {shown_date(office.first)}, when the calendar starts"
            )
        elif due < ready:
            fault = f"the due date, {shown_date(due)}, is before the ready date"
        elif max(abs(due - made), abs(ready - made)) > MOST_DAYS:
            fault = "its ready and due dates must be within ten years of the request"
        elif code is None:
            fault = unknown_priority(priority, self._priorities)
        elif minutes > office.longest_visit(request)[0]:
            fault = too_long(request, office)
        else:
            booked = self._diary.book(request, self._policy)
            start, end = (pd.Timestamp(int(day[0]), unit="D") for day in (booked.start, booked.end))
            late, why = (
                max(int(booked.start[0] - due), 0),
                reasons(request, booked, self._policy, office)[0],
            )
            return Booking(start, end, self._machines[booked.machine[0]], late, why)
        raise InputError(f"The request cannot be booked: {fault}.")


def _day(name: str, date: Any) -> int:
    try:
        plain = datetime.date.fromisoformat(date) if isinstance(date, str) and _ISO.fullmatch(date) else date
        if isinstance(plain, datetime.date) and plain is not pd.NaT:  # Reading every other form takes longer.
            return plain.toordinal() - _EPOCH
        return int(listed_dates(name, [date], None)[0])
    except ValueError:
        raise InputError(f"{name} is {date!r}; it must be a date, such as '2024-01-31'.") from None
