"""Synthetic requests, and a small office to book them in."""

import warnings

import numpy as np
import pandas as pd

import dsopt

MONDAY, DAY = pd.Timestamp("2024-01-01"), pd.Timedelta(days=1)
WEIGHTS = {"urgent": 10, "routine": 1}


def log(first, days, seed, rate=2.0):
    random = np.random.default_rng(seed)
    made = first + DAY * np.sort(random.integers(0, days, int(rate * days)))
    urgent = random.random(len(made)) < 0.4
    ready = made + DAY * np.where(urgent, 0, random.integers(0, 8, len(made)))
    return pd.DataFrame(
        {
            "made": made,
            "ready": ready,
            "due": ready + DAY * np.where(urgent, 2, 10),
            "priority": np.where(urgent, "urgent", "routine"),
            "visits": np.where(urgent, random.integers(1, 3, len(made)), random.integers(1, 14, len(made))),
            "minutes": random.choice([15, 22.5, 40, 60], len(made)),
        }
    )


PAST, NEW = log(MONDAY - 84 * DAY, 84, 0), log(MONDAY, 20, 1)


def plan_for(requests=NEW, past=PAST, machines=2, capacity=240, **settings):
    return dsopt.plan_bookings(past, requests, machines, capacity, **{"late_cost": WEIGHTS} | settings)


def request(name, made=0, visits=1, minutes=60, priority="routine", ready=None, due=None, **others):
    """Dates are days after MONDAY."""
    ready = made if ready is None else ready
    dates = {"made": made, "ready": ready, "due": ready if due is None else due}
    row = {"name": name, "priority": priority, "visits": visits, "minutes": minutes}
    return row | {role: MONDAY + days * DAY for role, days in dates.items()} | others


def day_at(*rows, machines=("A", "B"), capacity=60, today=None, **settings):
    """A day at an office that takes the first day with room, and has too short a past to spend time on tuning."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dsopt.DataWarning)
        return plan_for(
            pd.DataFrame(rows) if rows else None,
            pd.DataFrame([request("old", -9, minutes=1)]),
            machines,
            capacity,
            today=None if today is None else MONDAY + today * DAY,
            **settings,
        )


def closure(machine, first, last=None, left=None):
    until = MONDAY + (first if last is None else last) * DAY
    return pd.DataFrame([{"date": MONDAY + first * DAY, "until": until, "machine": machine, "minutes": left}])


def visits(plan, name):
    """Each visit as its days after MONDAY and its machine."""
    own = plan.ledger[plan.ledger["name"] == name]
    return list(zip((own["date"] - MONDAY).dt.days, own["machine"], strict=True))


def said(plan):
    """A plan's notes by their codes."""
    return {note.code: note for note in plan.notes}
