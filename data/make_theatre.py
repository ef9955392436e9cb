"""Write the synthetic theatre samples in this folder: `python data/make_theatre.py`. No row describes a real person."""

import datetime
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from dsopt.export import write_csv

# Each kind of operation: its share of the rows, its median in minutes, and the spread of its logarithm.
OPERATIONS = {
    "cataract": (0.3, 35, 0.25),
    "hernia": (0.24, 70, 0.3),
    "gallbladder": (0.2, 95, 0.3),
    "knee": (0.16, 125, 0.22),
    "hip": (0.085, 145, 0.25),
    "thyroid": (0.015, 120, 0.3),
}
# The spread of the logarithm of a factor that slows all of one room's operations on one day.
SLOW_DAYS = 0.06
# Each surgeon's service, room in the hospital's own plan, and operations. The history has no shoulder.
LISTS = {
    "Surgeon A": ("Orthopaedics", "Theatre 1", ["hip", "knee"]),
    "Surgeon B": ("Orthopaedics", "Theatre 1", ["knee"]),
    "Surgeon C": ("Orthopaedics", "Theatre 2", ["hip", "shoulder"]),
    "Surgeon D": ("General", "Theatre 3", ["gallbladder", "hernia", "hernia"]),
    "Surgeon E": ("General", "Theatre 3", ["gallbladder", "hernia"]),
    "Surgeon F": ("Eyes", "Day unit", ["cataract"] * 3),
    "Surgeon G": ("Eyes", "Day unit", ["cataract"] * 2),
}


def theatre(rng):
    shares, medians, spreads = np.array(list(OPERATIONS.values())).T
    rows = []
    for day in pd.bdate_range("2024-01-08", periods=60):
        for room in ("A", "B"):
            start = day + datetime.timedelta(hours=8)
            drawn = rng.choice(len(OPERATIONS), rng.integers(4, 7), p=shares)
            durations = medians[drawn] * np.exp(rng.normal(0, spreads[drawn]) + rng.normal(0, SLOW_DAYS))
            for operation, minutes in zip(np.array(list(OPERATIONS))[drawn], durations, strict=True):
                end = start + datetime.timedelta(minutes=round(minutes))
                rows.append((f"{day:%Y-%m-%d}", room, operation, f"{start:%H:%M}", f"{end:%H:%M}"))
                start = end + datetime.timedelta(minutes=int(rng.integers(0, 10)))
    return pd.DataFrame(rows, columns=["date", "room", "operation", "start", "end"])


def cases(rng):
    counts = {"hip": 2, "knee": 2, "gallbladder": 2, "hernia": 2, "cataract": 4}
    groups = rng.permutation(np.repeat(list(counts), list(counts.values())))
    table = pd.DataFrame({"name": [f"Case {x + 1:02d}" for x in range(len(groups))], "group": groups})
    windows = {"hip": ("", "09:00"), "hernia": ("13:00", ""), "cataract": ("10:00", "12:30")}
    first = ~table["group"].duplicated()
    table[["earliest", "latest"]] = [
        windows.get(group, ("", "")) if is_first else ("", "")
        for group, is_first in zip(groups, first, strict=True)
    ]
    return table


def rooms(_):
    rows = [
        ("Theatre 1", "08:00", "17:00", 3000),
        ("Theatre 2", "08:00", "17:00", 3000),
        ("Theatre 3", "08:00", "17:00", 3400),
        ("Day unit", "08:00", "14:00", 2200),
    ]
    return pd.DataFrame(rows, columns=["room", "opens", "closes", "cost"])


def surgeon_cases(rng):
    """The hospital's own plan books each case for its median time, and ten minutes of turnover."""
    rows, free = [], {}
    for surgeon, (service, room, operations) in LISTS.items():
        for operation in operations:
            minutes, start = OPERATIONS.get(operation, (0, 100))[1], free.get(room, 8 * 60)
            free[room] = start + minutes + 10
            allowed = "Theatre 1; Theatre 2" if operation == "hip" else ""
            rules = surgeon, service, allowed, rng.choice([1, 2, 3], p=[0.2, 0.4, 0.4]), minutes
            rows.append(
                (f"Case {len(rows) + 1:02d}", operation, *rules, room, f"{start // 60:02d}:{start % 60:02d}")
            )
    rules = ["surgeon", "service", "allowed rooms", "priority", "booked minutes"]
    return pd.DataFrame(rows, columns=["name", "group", *rules, "planned room", "planned start"])


def service_rooms(rng):
    table = rooms(rng)
    table.loc[len(table)] = ("Theatre 4", "08:00", "17:00", 3400)
    return table.assign(service=np.where(table["room"] == "Day unit", "Eyes", ""))


def waiting_list(rng):
    """More cases than the week of `blocks` has room for. The most urgent are due soonest."""
    monday, rows = pd.Timestamp("2024-04-08"), []
    surgeons = rng.choice(list(LISTS), 64, p=[0.14, 0.1, 0.1, 0.19, 0.19, 0.16, 0.12])
    for number, surgeon in enumerate(surgeons, start=1):
        service, _, operations = LISTS[surgeon]
        operation = rng.choice([name for name in operations if name in OPERATIONS])
        priority = rng.choice([1, 2, 3], p=[0.15, 0.35, 0.5])
        due = monday + pd.Timedelta(days=rng.integers(1, (6, 20, 60)[priority - 1]))
        ready = min(monday + pd.Timedelta(days=rng.integers(1, 4)), due) if rng.random() < 0.15 else None
        dates = ["" if date is None else f"{date:%Y-%m-%d}" for date in (ready, due)]
        rows.append((f"Case {number:02d}", operation, surgeon, service, priority, *dates))
    return pd.DataFrame(rows, columns=["name", "group", "surgeon", "service", "priority", "ready", "due"])


def blocks(_):
    rows = [
        ("2024-04-08", "Theatre 1", "17:00", "Orthopaedics", "Surgeon A; Surgeon B", 0),
        ("2024-04-08", "Theatre 2", "17:00", "General", "", 60),
        ("2024-04-09", "Theatre 1", "17:00", "Orthopaedics", "Surgeon B; Surgeon C", 0),
        ("2024-04-09", "Day unit", "14:00", "Eyes", "", 0),
        ("2024-04-10", "Theatre 1", "17:00", "Orthopaedics", "Surgeon A; Surgeon C", 0),
        ("2024-04-10", "Theatre 2", "17:00", "General", "", 60),
        ("2024-04-11", "Theatre 1", "17:00", "Orthopaedics", "Surgeon A; Surgeon B", 0),
        ("2024-04-11", "Theatre 2", "17:00", "General", "", 60),
        ("2024-04-11", "Day unit", "14:00", "Eyes", "", 0),
        ("2024-04-12", "Theatre 1", "17:00", "Orthopaedics", "Surgeon A; Surgeon C", 0),
        ("2024-04-12", "Theatre 2", "17:00", "General", "", 60),
    ]
    table = pd.DataFrame(rows, columns=["date", "room", "closes", "service", "surgeons", "reserve"])
    table.insert(2, "opens", "08:00")
    return table.assign(cost=1)


def write_samples(folder):
    samples = theatre, cases, rooms, surgeon_cases, service_rooms, waiting_list, blocks
    for seed, make in enumerate(samples, start=1):
        table = make(np.random.default_rng(seed)).assign(source="synthetic")
        path = write_csv(table, Path(folder) / f"{make.__name__}.csv")
        path.write_bytes(path.read_bytes().replace(b"\r\n", b"\n"))


if __name__ == "__main__":
    write_samples(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parent)
