"""An office run for thirty days through its own workbook, against a replay that knows only dates and sums."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from tests.planning.bookings.support import DAY, MONDAY, log, plan_for

MACHINES, MINUTES = ["North", "South", "West"], 120
PAST = log(MONDAY - 21 * DAY, 21, 0).assign(machines=["North", "", "", ""] * 10 + ["", ""])


class Replay:
    """What a clerk with a paper diary would know."""

    def __init__(self):
        self.asked, self.cancelled, self.closed, self.holidays = {}, set(), {}, set()
        self.had = Counter()
        self.ahead = {}

    def begin(self, today):
        for name, visits in self.ahead.items():
            self.had[name] += sum(date < today for date, _ in visits)
        self.ahead = {
            name: rest
            for name, visits in self.ahead.items()
            if (rest := [x for x in visits if x[0] >= today])
        }

    def check(self, path, today, moved, brought_forward):
        ahead, load = {}, Counter()
        _, *rows = CalamineWorkbook.from_path(path).get_sheet_by_name("Ledger").to_python()
        for date, name, machine, minutes in rows:
            date, asked = pd.Timestamp(date), self.asked[name]
            assert date >= max(today, asked["ready"]), "in the past"
            assert date.weekday() < 5 and date not in self.holidays
            assert machine in (asked["machines"].split(", ") if asked["machines"] else MACHINES), (
                "on a wrong machine"
            )
            assert minutes == asked["minutes"]
            ahead.setdefault(name, []).append((date, machine))
            load[date, machine] += minutes
        assert all(total <= self.closed.get(cell, MINUTES) for cell, total in load.items()), "overbooked"
        for name, asked in self.asked.items():
            visits = ahead.get(name, [])
            assert len(visits) == (0 if name in self.cancelled else asked["visits"] - self.had[name]), (
                "lost or doubled"
            )
            assert len({date for date, _ in visits}) == len(visits), "twice on one day"
        changed = {name for name in ahead.keys() & self.ahead.keys() if ahead[name] != self.ahead[name]}
        assert changed == {*moved, *brought_forward}
        for name in moved:
            assert any(
                date in self.holidays or (date, machine) in self.closed for date, machine in self.ahead[name]
            )
        for name in ahead.keys() - self.ahead.keys():
            dates, machines = zip(*ahead[name], strict=True)
            assert list(dates) == [x for x in pd.bdate_range(dates[0], dates[-1]) if x not in self.holidays]
            assert len(set(machines)) == 1
        self.ahead = ahead


def arrivals(today, random):
    rows = log(today, 1, random.integers(1 << 30), rate=random.integers(0, 4)).to_dict("records")
    for number, row in enumerate(rows):
        late = DAY * random.choice([0, 0, 0, 2, 9])
        row |= {role: row[role] - late for role in ("made", "ready", "due")}
        row |= {
            "name": f"{today:%m%d}-{number}",
            "machines": random.choice(["", "", "", "North", "South, West"]),
        }
    return rows


@pytest.mark.filterwarnings("ignore::dsopt.DataWarning")
@pytest.mark.parametrize("seed", [0])
def test_no_visit_is_in_the_past_lost_doubled_overbooked_or_on_a_wrong_machine(seed, tmp_path):
    random, replay, path, seen = np.random.default_rng(seed), Replay(), tmp_path / "ledger.xlsx", Counter()
    offered = []
    for today in pd.bdate_range(MONDAY, periods=30):
        replay.begin(today)
        new = arrivals(today, random)
        again = [
            replay.asked[name] for name in random.permutation(list(replay.asked))[: random.integers(0, 3)]
        ]
        gone = list(random.permutation(list(replay.ahead))[: random.choice([0, 0, 1])])
        by_status = random.random() < 0.5
        rows = [*new, *again, *({"name": name, "status": "Cancelled"} for name in gone if by_status)]
        closed = [
            {"date": today + DAY * day, "machine": machine, "minutes": left}
            for machine, first, left in [
                (random.choice(MACHINES), random.integers(0, 9), random.choice([0, 60]))
            ]
            for day in range(first, first + random.choice([0, 0, 0, 1, 3]))
        ]
        holidays = [today + DAY * random.integers(1, 12)] if random.random() < 0.15 else []
        sooner = [name for name in offered[:1] if name in replay.ahead and name not in gone]
        plan = plan_for(
            pd.DataFrame(rows, columns=[*PAST, "name", "status"]),
            PAST,
            MACHINES,
            MINUTES,
            booked=path if path.exists() else None,
            today=today,
            cancel=() if by_status else gone,
            closed=closed,
            holidays=holidays,
            bring_forward=sooner,
            reserve=0.2,
            policy=str(random.choice(["prices", "reserved_share", "first_available"])),
        )
        plan.to_xlsx(path)
        replay.asked |= {row["name"]: row for row in new}
        replay.cancelled |= set(gone)
        replay.closed |= {(row["date"], row["machine"]): row["minutes"] for row in closed}
        replay.holidays |= set(holidays)
        replay.check(path, today, plan.moved["name"], plan.brought_forward["name"])
        assert plan.bookings["name"].tolist() == [row["name"] for row in new]
        assert set(plan.repeated["name"]) == {row["name"] for row in again}
        offered = plan.sooner["name"].tolist()
        seen.update(
            late=sum(row["made"] < today for row in new),
            repeated=len(again),
            cancelled=len(gone),
            holidays=len(holidays),
            under_way=plan.moved["under_way"].sum(),
            not_begun=len(plan.moved) - plan.moved["under_way"].sum(),
            brought_forward=len(plan.brought_forward),
        )
    assert len(seen) == 7 and min(seen.values()) > 0, seen
