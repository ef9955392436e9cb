"""Check a ledger when it comes back, since a person may have edited it.

What cannot be carried out is an error. What may have been meant, such as a visit fewer, is kept with a warning.
"""

import numpy as np
import pandas as pd

from dsopt.arguments import Flags
from dsopt.errors import Finding, InputError, Remedy
from dsopt.mdp.office.model import MOST_DAYS, Office, weekday
from dsopt.mdp.problem import ROUNDING
from dsopt.planning.bookings.ledger import BOOKED, CANCELLED, Closures, Ledger, shown_date
from dsopt.planning.bookings.ledger_file import Rows
from dsopt.tables import Reading
from dsopt.tables.cells import label_key, listed, quoted
from dsopt.tables.reading import described


def require_possible(
    rows: Rows, ledger: Ledger, office: Office, closed: Closures, *, is_ledger: bool
) -> None:
    """Refuse visits that cannot take place. Today's new closures and holidays move people, so they do not count."""
    faults: dict[int, str] = {}
    for row in np.flatnonzero(rows.dates > office.first + 2 * MOST_DAYS):
        faults[int(rows.lines[row])] = f"the date, {shown_date(rows.dates[row])}, is over twenty years ahead"
    if is_ledger:
        faults |= _against_the_requests(rows, ledger)
    if faults:
        raise _refused("bad_rows", "The calendar cannot be carried out.", faults, rows)
    ahead = rows.only(rows.dates >= office.first)
    if faults := _overbooked(ahead, ledger, office, closed):
        longer = Remedy(
            "capacity",
            purpose="if the machines have more time. To have people moved, give the day as a closure",
            python="Mend it, or raise the machines' minutes. To have people moved, give the day as a closure.",
        )
        raise _refused("overbooked", "The calendar is overbooked.", faults, rows, longer)


def _refused(code: str, opening: str, faults: dict[int, str], rows: Rows, *remedies: Remedy) -> InputError:
    names = dict(zip(rows.lines.tolist(), rows.names, strict=True))
    problem = f"{opening} {described(faults, names=names)}"
    return InputError(Finding(code, problem, remedies, table="booked", lines=sorted(faults)))


def _against_the_requests(rows: Rows, ledger: Ledger) -> dict[int, str]:
    codes, spellings = pd.factorize(rows.names)
    keys = [label_key(name) for name in spellings]
    asked = [ledger.booked[key].asked if key else None for key in keys]
    masks = {limit: ledger.allowed(limit) for limit in {x.machines for x in asked if x} | {()}}
    allowed = np.array([masks[x.machines if x else ()] for x in asked], bool).reshape(
        -1, len(ledger.machines)
    )
    ready = np.array([x.ready if x and x.ready is not None else ledger.today for x in asked], np.int64)
    # A bare calendar may well have had two visits of one name on a day.
    is_request = np.array([x is not None and x.made is not None for x in asked], bool)
    owners = pd.factorize(np.array(keys, dtype=object))[0]
    again = pd.DataFrame({"owner": owners[codes], "date": rows.dates}).duplicated().to_numpy()
    checks: list[tuple[Flags, str]] = [
        (rows.dates < ledger.today, f"is before the ledger's own day, {shown_date(ledger.today)}"),
        (rows.dates < ready[codes], "is before the request is ready"),
        (again & is_request[codes], "is that request's second on that day"),
        (~allowed[codes, rows.machine], "is on a machine that the request may not use"),
    ]
    faults: dict[int, str] = {}
    for wrong, words in checks:
        for row in np.flatnonzero(wrong):
            visit = (
                f"the visit to {quoted(ledger.machines[rows.machine[row]])} on {shown_date(rows.dates[row])}"
            )
            faults.setdefault(int(rows.lines[row]), f"{visit} {words}")
    return faults


def _overbooked(rows: Rows, ledger: Ledger, office: Office, closed: Closures) -> dict[int, str]:
    usual = office.hours[weekday(rows.dates), rows.machine]
    on_a_holiday = np.isin(rows.dates, list(ledger.holidays))
    # Nobody can be moved out of minutes that have no name.
    on_a_holiday |= np.isin(rows.dates, office.holidays) & (rows.names == "")
    room = np.where(on_a_holiday, 0.0, usual)
    if standing := {cell: left for cell, left in ledger.closures.items() if cell not in closed}:
        cells = zip(rows.dates.tolist(), rows.machine.tolist(), strict=True)
        room = np.minimum(room, [standing.get(cell, np.inf) for cell in cells])
    running = pd.Series(rows.minutes).groupby([rows.dates, rows.machine]).cumsum().to_numpy()
    faults = {}
    for row in np.flatnonzero(running > room + 5 * ROUNDING * usual):
        limit = f"has only {room[row]:g}" if room[row] else "is closed that day"
        faults[int(rows.lines[row])] = (
            f"machine {quoted(ledger.machines[rows.machine[row]])} has {running[row]:g} minutes booked on "
            f"{shown_date(rows.dates[row])}, but {limit}"
        )
    return faults


def accept_edits(ledger: Ledger, courses: Reading) -> list[Finding]:
    """Say where the visits differ from the sheet Courses. A course with none left is from now on cancelled."""
    written = {
        label_key(name): int(count)
        for name, state, count in zip(
            courses["name"], courses["state"], courses["visits_to_come"], strict=True
        )
        if label_key(state) == BOOKED
    }
    ended = {label_key(course.name): course.status for course in ledger.ended}
    edits = []
    for key, course in list(ledger.booked.items()):
        name = quoted(course.name)
        if key not in written and key in ended:
            edits.append(
                f"{name} is marked as {ended[key]}, but keeps its visits until it is cancelled by name"
            )
        elif key not in written:
            edits.append(f"{name} was added")
        elif not course.stretches:
            edits.append(f"{name} has no visits left, and counts as cancelled")
            ledger.ended.append(ledger.booked.pop(key)._replace(status=CANCELLED))
        elif course.visits_to_come != written[key]:
            edits.append(f"{name} now has {course.visits_to_come} visits to come in place of {written[key]}")
    if not edits:
        return []
    problem = f"The ledger was edited by hand, and is taken as it stands: {listed(edits, 10)}."
    return [Finding("ledger_edited", problem, table="booked")]
