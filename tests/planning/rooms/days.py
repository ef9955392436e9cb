"""Days that can be checked by hand, a checker of the rules, and enumeration. None of it uses the planner's code."""

from functools import cache
from itertools import groupby, permutations, product

import numpy as np
import pandas as pd

import dsopt
from dsopt.history import History

# Every duration is its group's name.
FIXED = History(
    pd.DataFrame(
        [(x, f"m{x}", None) for x in (60, 120, 180, 600)] * 60, columns=["minutes", "group", "shift"]
    )
)
PATIENT = {"time_limit": 600}
RULES = ("surgeon", "service", "rooms", "priority", "minutes")


def planned(cases, rooms, history=FIXED, **arguments):
    """`cases` is a table or a dict of columns. Every rule that it has a column for is named."""
    table = pd.DataFrame(cases)
    if "name" not in table:
        table.insert(0, "name", [f"c{x}" for x in range(len(table))])
    listing = dsopt.read_cases(table, **{rule: rule for rule in RULES if rule in table})
    return dsopt.plan_rooms(
        history, listing, rooms, **{"scenarios": 5 if history is FIXED else 1000} | PATIENT | arguments
    )


def random_day(seed, size=5):
    """Cases and rooms as tables, with times in hours. Each rule is in force on about half of the days."""
    rng = np.random.default_rng(seed)

    def sometimes(values, otherwise, count=size, chance=0.5):
        return (
            rng.choice(np.array(values, dtype=object), count)
            if rng.random() < chance
            else [otherwise] * count
        )

    surgeon, hours = sometimes(["X", "Y", "Z", "", ""], "", chance=0.7), rng.integers(1, 4, size)
    service = sometimes(["eye", "hip", "hip", ""], "", chance=0.6)
    if seed % 5:
        service = [
            service[list(surgeon).index(who)] if who else own
            for who, own in zip(surgeon, service, strict=True)
        ]
    earliest = np.array(sometimes([8, 8, 9, 10], 8, chance=0.3))
    cases = pd.DataFrame(
        {
            "group": [f"m{60 * x}" for x in hours],
            "hours": hours,
            "earliest": earliest,
            "latest": earliest + sometimes([0, 2, 12, 12], 12, chance=0.3),
            "surgeon": surgeon,
            "service": service,
            "rooms": sometimes(["A", "B; C", "A;C", "", ""], ""),
            "priority": sometimes([1, 2, 3], 1, chance=0.7),
        }
    )
    opens = np.array([8, *sometimes([8, 9], 8, 2, 0.3)])
    rooms = {
        "room": list("ABC"),
        "opens": opens,
        "closes": np.maximum(opens + rng.integers(2, 8, 3), [11, 0, 0]),
    }
    return cases, pd.DataFrame(
        rooms | {"cost": rng.integers(1, 6, 3), "service": sometimes(["eye", "", ""], "", 3, 0.3)}
    )


def keeps_the_rules(room, cases):
    """Whether these cases, in this order, may be one room's list."""
    stints = [surgeon for surgeon, _ in groupby(case.surgeon for case in cases) if surgeon]
    services = {room.service, *(case.service for case in cases)} - {""}
    allowed = all(not case.rooms or room.room in case.rooms for case in cases)
    return allowed and len(services) <= 1 and len(stints) == len(set(stints))


def surgeons_stay_put(cases, assignment):
    places = {
        (case.surgeon, room)
        for case, room in zip(cases, assignment, strict=True)
        if case.surgeon and room >= 0
    }
    return len(places) == len({surgeon for surgeon, _ in places})


def trouble(room, cases):
    """The hours of overtime, and the hours by which cases start after their windows."""
    clock, late = room.opens, 0
    for case in cases:
        clock = max(clock, case.earliest)
        late += max(clock - case.latest, 0)
        clock += case.hours
    return max(clock - room.closes, 0) if cases else 0, late


def check(plan, cases, rooms):
    """Assert that the plan keeps every rule. Returns its hours of overtime plus ten times its hours of lateness."""
    cases, rooms, total = list(cases.itertuples()), list(rooms.itertuples()), 0
    assert sorted([*plan.postponed, *(case for own in plan.sequences for case in own)]) == list(
        range(len(cases))
    )
    assert surgeons_stay_put(cases, plan.assignment) and np.all(plan.assignment[plan.postponed] == -1)
    assert plan.cost == sum(room.cost for room, own in zip(rooms, plan.sequences, strict=True) if own)
    for room, own in zip(rooms, plan.sequences, strict=True):
        members, starts = [cases[case] for case in own], 8 + plan.arrivals[own] / 60
        assert keeps_the_rules(room, members) and np.all(plan.assignment[own] == room.Index)
        booked = [case._replace(earliest=start) for case, start in zip(members, starts, strict=True)]
        assert all(
            start >= max(case.earliest, room.opens) for case, start in zip(members, starts, strict=True)
        )
        total += np.dot(trouble(room, booked), (1, 10))
    return total


def enumerated(cases, rooms):
    """The least cost, the least weighted overtime, and the fewest postponed by level. The first two may be inf."""
    cases, rooms = list(cases.itertuples()), list(rooms.itertuples())
    levels = sorted({case.priority for case in cases})

    @cache
    def least(room, members):
        orders = ([cases[case] for case in order] for order in permutations(members))
        valid = (order for order in orders if keeps_the_rules(rooms[room], order))
        return min((np.dot(trouble(rooms[room], order), (1, 10)) for order in valid), default=np.inf)

    cost, overtime, fewest = np.inf, np.inf, [np.inf]
    for assignment in product(range(-1, len(rooms)), repeat=len(cases)):
        if not surgeons_stay_put(cases, assignment):
            continue
        lists = {
            room: tuple(x for x, own in enumerate(assignment) if own == room) for room in set(assignment)
        }
        out = [cases[case].priority for case in lists.pop(-1, ())]
        total = sum(least(*entry) for entry in lists.items())
        overtime = overtime if out else min(overtime, total)
        if total == 0:
            fewest = min(fewest, [out.count(level) for level in levels])
            cost = cost if out else min(cost, sum(rooms[room].cost for room in lists))
    return cost, overtime, fewest


def lognormal_day(seed, size, rooms, rows=3000, services=1, surgeons=None, load=0.7):
    """A history and a case list from a known law, the rooms' closing time, and a function that draws true days."""
    rng = np.random.default_rng(seed)
    medians, spreads = rng.uniform(40, 180, 8), rng.uniform(0.15, 0.35, 8)
    past = rng.integers(8, size=rows)
    minutes = medians[past] * np.exp(rng.normal(0, spreads[past]))
    history = History(pd.DataFrame({"minutes": minutes, "group": [f"g{x}" for x in past], "shift": None}))
    groups = rng.integers(8, size=size)
    cases = pd.DataFrame({"group": [f"g{x}" for x in groups]})
    if surgeons:
        who = np.arange(size) % surgeons
        cases["surgeon"], cases["service"] = [f"S{x}" for x in who], [f"V{x % services}" for x in who]
    length = round(medians[groups].sum() / rooms / load)

    def true_days(count):
        return medians[groups] * np.exp(rng.normal(0, spreads[groups], (count, size)))

    return (
        history,
        cases,
        {"opens": "06:00", "closes": f"{6 + length // 60}:{length % 60:02d}"},
        length,
        true_days,
    )


def ends(plan, days):
    """Days × rooms: the minute at which the room ends."""
    clocks = np.zeros((len(plan.sequences), len(days)))
    for clock, cases in zip(clocks, plan.sequences, strict=True):
        for case in cases:
            clock[:] = np.maximum(clock, plan.arrivals[case]) + days[:, case]
    return clocks.T


def overruns(plan, days, length):
    """Days × rooms: whether the room ends after `length` minutes."""
    return ends(plan, days) > length
