"""Book requests under a fitted policy, and say why each got its day."""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from dsopt.arguments import as_count, as_number
from dsopt.errors import DataWarning, Finding, InputError
from dsopt.mdp.office.model import MOST_DAYS, Booked, CoursePolicy, Diary, Office, Requests
from dsopt.planning.bookings import daily
from dsopt.planning.bookings.daybook import Daybook
from dsopt.planning.bookings.intake import Terms, asked_for, report_repeats, too_long, unknown_priority
from dsopt.planning.bookings.ledger import BOOKED, Course, MachineName, shown_date
from dsopt.planning.bookings.office import (
    ClosuresLike,
    DateLike,
    Names,
    closures_in,
    listed_names,
    one_date,
    read_closures,
)
from dsopt.planning.bookings.repeats import Listed, recognised
from dsopt.planning.bookings.requests import MOST_VISITS
from dsopt.tables import Keys
from dsopt.tables.cells import as_text, label_key, quoted

_UNNAMED = "at the desk"


@dataclass(frozen=True)
class Booking:
    """One request's first and last visit, its machine, the reason for that day, and its name in the ledger."""

    start: pd.Timestamp
    end: pd.Timestamp
    machine: MachineName
    days_late: int
    reason: str
    name: str = ""


def reasons(requests: Requests, booked: Booked, policy: CoursePolicy, office: Office) -> list[str]:
    could = office.dates[np.searchsorted(office.dates, np.maximum(requests.made, requests.ready))]
    tied = (requests.choices.sum(axis=1) < office.hours.shape[1])[requests.choice]
    texts = []
    for row, (start, soonest) in enumerate(zip(booked.start.tolist(), booked.soonest.tolist(), strict=True)):
        visits = requests.visits[row]
        kind = requests.priority[row]
        if start == could[row]:
            was_ready = max(requests.made[row], requests.ready[row]) < office.first
            text = "The first working day from today." if was_ready else "As soon as it is ready."
        elif start > soonest:
            text = f"Room from {shown_date(soonest)} is kept for later requests."
        else:
            since = ", from halfway to its due date," if policy.halfway[kind] else ""
            room = "room" if visits == 1 else f"room for all {visits} visits"
            where = " on a machine that it may use" if tied[row] else ""
            share = 1 - policy.ceilings[kind]
            kept = f" outside the {share:.0%} kept for urgent requests" if share else ""
            text = f"The first day{since} with {room}{where}{kept}."
        texts.append(text)
    return texts


class Desk:
    """Books, cancels and closes one step at a time, with a plan's policy. It starts from the plan's ledger.

    Get one from `BookingPlan.desk`. A step that fails changes nothing. `to_xlsx` keeps the work for tomorrow.
    """

    def __init__(
        self,
        diary: Diary,
        policy: CoursePolicy,
        machines: tuple[MachineName, ...],
        priorities: tuple[str, ...],
        *,
        _daybook: Daybook,
        _write: Callable[[Daybook, str | os.PathLike[str]], Path],
    ) -> None:
        self._diary = diary
        self._policy = policy
        self._terms = Terms(_daybook.office, machines, priorities)
        self._codes = {label_key(name): code for code, name in enumerate(priorities)}
        self._machines = Keys(machines)
        self._daybook = _daybook
        self._write = _write
        # Only a name among these can be a repeat, which spares most bookings a search of the ledger.
        self._names = {label_key(x.given) for x in (*_daybook.ledger.booked.values(), *_daybook.ledger.ended)}

    @property
    def ledger(self) -> pd.DataFrame:
        """As `BookingPlan.ledger`, with all that was done here."""
        return self._daybook.ledger.to_frame()

    @property
    def moved(self) -> pd.DataFrame:
        """As `BookingPlan.moved`, for all of today's closures."""
        return daily.moves_table(self._daybook.displaced.values(), self._daybook)

    @property
    def sooner(self) -> pd.DataFrame:
        """As `BookingPlan.sooner`, for all the room that was freed today."""
        return daily.moves_table(self._daybook.offers(), self._daybook)

    def book(
        self,
        *,
        made: DateLike,
        due: DateLike,
        minutes: float,
        ready: DateLike | None = None,
        priority: str | None = None,
        visits: int = 1,
        name: str | int | None = None,
        machines: Names | None = None,
    ) -> Booking:
        """Book one request, which is ready when made unless `ready` is given. Dates may be text.

        `machines` names those that it may use. If the ledger has this `name` already, a warning says so, and the
        booking that it has is returned.
        """
        made_on = one_date("made", made)
        due_on = one_date("due", due)
        request = Requests(
            made=np.array([made_on]),
            ready=np.array([min(made_on, due_on) if ready is None else one_date("ready", ready)]),
            due=np.array([due_on]),
            priority=np.array([self._code(priority)]),
            visits=np.array([as_count("visits", visits, most=MOST_VISITS)]),
            minutes=np.array([as_number("minutes", minutes, positive=True)]),
            choice=np.zeros(1, np.int64),
            choices=self._allowed(listed_names(machines))[None],
        )
        self._require_possible(request)
        given = as_text(name)
        row = Listed(given or _UNNAMED, bool(given), asked_for(request, self._terms)[0])
        if (
            row.named
            and label_key(given) in self._names
            and (found := recognised(self._daybook.ledger, [row]))
        ):
            return self._repeated(row, found[0])
        office = self._diary.office
        booked = self._diary.book(request, self._policy)
        reason = reasons(request, booked, self._policy, office)[0]
        course = self._daybook.enter(
            row.name, row.asked, int(booked.start[0]), int(booked.machine[0]), reason
        )
        self._names.add(label_key(row.name))
        self._daybook.ledger.revision += 1
        return self._booking(course, reason)

    def cancel(self, names: Names) -> pd.DataFrame:
        """Free the remaining visits of one request or several. It returns their rows of `BookingPlan.cancelled`."""
        earlier = len(self._daybook.cancelled)
        with self._changing() as daybook:
            daybook.cancel(listed_names(names))
        return daily.cancelled_table(self._daybook.cancelled[earlier:])

    def close(self, closed: ClosuresLike, *, dayfirst: bool | None = None) -> pd.DataFrame:
        """Close machines as `plan_bookings` does, such as {"date": "2025-03-10", "machine": "North"}.

        It returns a row for each request that this displaces, like those of `moved`.
        """
        reading = read_closures(closed, dayfirst)
        with self._changing() as daybook:
            daybook.cautions += [] if reading is None else reading.doubts
            moves = daybook.close({} if reading is None else closures_in(reading, self._terms.machines))
        return daily.moves_table(moves, self._daybook)

    def bring_forward(self, names: Names) -> pd.DataFrame:
        """Give each of these requests in turn the earliest start that has room. It returns rows like `moved`."""
        with self._changing() as daybook:
            moves = daybook.bring_forward(listed_names(names))
        return daily.moves_table(moves, self._daybook)

    def to_xlsx(self, path: str | os.PathLike[str]) -> Path:
        """Write the plan's workbook with all that was done here. It is the next plan's `booked`."""
        return self._write(self._daybook.copy(), path)

    @contextmanager
    def _changing(self) -> Iterator[Daybook]:
        """A copy of the daybook, which takes its place if nothing goes wrong."""
        draft = self._daybook.copy()
        yield draft
        _warn(draft.cautions[len(self._daybook.cautions) :], stacklevel=5)
        draft.ledger.revision += 1
        self._diary = self._diary.on(draft.room().as_office())
        self._daybook = draft

    def _code(self, priority: str | None) -> int:
        code = 0 if priority is None and len(self._codes) == 1 else self._codes.get(label_key(priority))
        if code is None:
            raise _refused(unknown_priority(priority, self._terms.priorities))
        return code

    def _allowed(self, names: Sequence[str]) -> np.ndarray:
        allowed = np.full(len(self._terms.machines), not names)
        for text in names:
            places, unknown = self._machines.find_all(text)
            if unknown:
                raise _refused(f"the machine {quoted(unknown[0])} is {self._machines.described(unknown[0])}")
            allowed[places] = True
        return allowed

    def _require_possible(self, request: Requests) -> None:
        office = self._terms.office
        made, ready, due = (int(dates[0]) for dates in (request.made, request.ready, request.due))
        if abs(made - office.first) > MOST_DAYS:
            raise _refused(f"it must be made within ten years of today, {shown_date(office.first)}")
        if due < ready:
            raise _refused(f"the due date, {shown_date(due)}, is before the ready date")
        if max(abs(due - made), abs(ready - made)) > MOST_DAYS:
            raise _refused("its ready and due dates must be within ten years of the request")
        if request.minutes[0] > office.longest_visit(request)[0]:
            raise _refused(too_long(request, office))

    def _repeated(self, row: Listed, course: Course) -> Booking:
        if course.status != BOOKED:
            raise _refused(
                f"the ledger has {quoted(course.name)} as {course.status}. For a new request, give its own date "
                "or another name"
            )
        earlier = len(self._daybook.cautions)
        report_repeats(self._daybook, [(row, course)])
        _warn(self._daybook.cautions[earlier:], stacklevel=4)
        return self._booking(course, "It was booked already.")

    def _booking(self, course: Course, reason: str) -> Booking:
        return Booking(
            start=pd.Timestamp(course.start, unit="D"),
            end=pd.Timestamp(course.end, unit="D"),
            machine=self._terms.machines[course.stretches[0].machine],
            days_late=0 if course.asked.due is None else max(course.start - course.asked.due, 0),
            reason=reason,
            name=course.name,
        )


def _refused(fault: str) -> InputError:
    ending = "" if fault[-1] in ".?" else "."
    return InputError(Finding("bad_request", f"The request cannot be booked: {fault}{ending}"))


def _warn(findings: Sequence[Finding], stacklevel: int) -> None:
    for finding in findings:
        warnings.warn(finding, DataWarning, stacklevel=stacklevel)
