"""A daybook as tables: what was booked, moved, cancelled and asked for again, and who could start sooner."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from dsopt.planning.bookings.daybook import Daybook
from dsopt.planning.bookings.ledger import Course, MachineName, as_dates, shown_date, visits_of
from dsopt.planning.bookings.moves import Move


def bookings_table(daybook: Daybook) -> pd.DataFrame:
    # Those from a file come first and in its order, and then those made at the desk.
    entries = sorted(daybook.entries.values(), key=lambda entry: entry.line or np.inf)
    courses = [entry.course for entry in entries]
    table = pd.DataFrame(
        {
            "line": np.array([entry.line for entry in entries], np.int64),
            "name": pd.Series([x.name for x in courses], dtype=str),
            "made": as_dates([x.asked.made for x in courses]),
            "ready": as_dates([x.asked.ready for x in courses]),
            "due": as_dates([x.asked.due for x in courses]),
            "priority": pd.Series([x.asked.priority for x in courses], dtype=str),
            "visits": np.array([x.asked.visits for x in courses], np.int64),
            "minutes": np.array([x.asked.minutes for x in courses], float),
            "start": as_dates([x.start for x in courses]),
            "end": as_dates([x.end for x in courses]),
            "machine": [daybook.ledger.machines[x.stretches[0].machine] for x in courses],
        }
    )
    return table.assign(
        days_late=(table["start"] - table["due"]).dt.days.clip(lower=0),
        days_waited=(table["start"] - table["made"]).dt.days,
        reason=pd.Series([entry.reason for entry in entries], dtype=str),
    )


def moves_table(moves: Iterable[Move], daybook: Daybook) -> pd.DataFrame:
    """As `BookingPlan.moved`."""
    machines = daybook.ledger.machines
    rows = []
    for move in moves:
        old = move.old.visits()
        new = move.new.visits()
        first = int(((old.dates != new.dates) | (old.machine != new.machine)).argmax())
        due = move.old.asked.due
        rows.append(
            {
                "name": move.new.name,
                "priority": move.new.asked.priority,
                "under_way": move.old.start < daybook.ledger.today,
                "old_date": int(old.dates[first]),
                "new_date": int(new.dates[first]),
                "old_end": move.old.end,
                "new_end": move.new.end,
                "old_machine": machines[old.machine[first]],
                "new_machine": machines[new.machine[first]],
                "old_days_late": np.nan if due is None else max(move.old.start - due, 0),
                "new_days_late": np.nan if due is None else max(move.new.start - due, 0),
                "new_visits": _in_words(new.dates[first:], new.machine[first:], daybook),
            }
        )
    paired = [f"{age}_{what}" for what in ("date", "end", "machine", "days_late") for age in ("old", "new")]
    table = pd.DataFrame(rows, columns=["name", "priority", "under_way", *paired, "new_visits"])
    return table.assign(
        **{x: as_dates(table[x].tolist()) for x in ("old_date", "new_date", "old_end", "new_end")}
    )


def _in_words(dates: np.ndarray, machine: np.ndarray, daybook: Daybook) -> str:
    """Such as "2025-03-05 to 2025-03-20 on North; 2025-03-24 on South". A span has a visit on each working day."""
    days = np.searchsorted(daybook.office.dates, dates)
    breaks = np.flatnonzero((np.diff(days) != 1) | (np.diff(machine) != 0)) + 1
    clauses = []
    for run in np.split(np.arange(len(dates)), breaks):
        span = " to ".join(dict.fromkeys(shown_date(dates[x]) for x in (run[0], run[-1])))
        clauses.append(f"{span} on {_named(daybook.ledger.machines[machine[run[0]]])}")
    return "; ".join(clauses)


def _named(machine: MachineName) -> str:
    return f"machine {machine}" if str(machine).isdecimal() else str(machine)


def cancelled_table(courses: Sequence[Course]) -> pd.DataFrame:
    """As `BookingPlan.cancelled`."""
    return pd.DataFrame(
        {
            "name": [x.name for x in courses],
            "priority": [x.asked.priority for x in courses],
            "next_visit": as_dates([int(x.stretches[0].dates[0]) if x.stretches else None for x in courses]),
            "visits_freed": [x.visits_to_come for x in courses],
            "minutes_freed": [float(x.visits().minutes.sum()) for x in courses],
        }
    )


def repeated_table(courses: Sequence[Course]) -> pd.DataFrame:
    """As `BookingPlan.repeated`."""
    return pd.DataFrame(
        {
            "name": [x.name for x in courses],
            "state": [x.status for x in courses],
            "start": as_dates([x.start for x in courses]),
            "end": as_dates([x.end for x in courses]),
        }
    )


def calendar_table(daybook: Daybook) -> pd.DataFrame:
    """As `BookingPlan.calendar`."""
    room = daybook.room(spare_days=1)
    added = room.minutes_of(
        visits_of(x for entry in daybook.entries.values() for x in entry.course.stretches)
    )
    days = np.flatnonzero(room.used.any(axis=1)).max(initial=0) + 1
    machines = daybook.ledger.machines
    return pd.DataFrame(
        {
            "date": as_dates(np.repeat(room.dates[:days], len(machines))),
            "machine": list(machines) * days,
            "minutes": room.used[:days].ravel(),
            "added": added[:days].ravel(),
            "capacity": room.open[:days].ravel(),
        }
    )
