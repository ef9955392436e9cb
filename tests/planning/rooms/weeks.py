"""Synthetic weeks as a user's tables, a checker of every rule, and enumeration. None of it uses the planner's code."""

from itertools import groupby, product

import numpy as np
import pandas as pd

import dsopt
from dsopt.history import History

MONDAY = pd.Timestamp("2025-03-03")
RULES = ("surgeon", "service", "rooms", "priority", "ready", "due")
# Each service's median minutes, the spread of their logarithm, its blocks and its cases. 15 cases must wait.
SERVICES = {
    "A": (65, 0.65, 7, 26),
    "B": (115, 0.45, 6, 17),
    "C": (130, 0.4, 5, 14),
    "D": (62, 0.45, 5, 18),
    "E": (85, 0.5, 4, 13),
}


def day(number):
    return MONDAY + pd.Timedelta(days=int(number))


def history_of(laws, rows, rng):
    """`laws` maps each group to its median and spread."""
    past = {group: median * rng.lognormal(0, spread, rows) for group, (median, spread, *_) in laws.items()}
    return History(pd.DataFrame(past).melt(var_name="group", value_name="minutes").assign(shift=None))


def exact_history(lengths):
    """Every duration is its group's name."""
    return history_of({f"m{x}": (x, 0) for x in set(lengths)}, 60, np.random.default_rng(0))


def planned(history, cases, blocks, **arguments):
    table = pd.DataFrame(cases)
    table.insert(0, "name", [f"c{x}" for x in range(len(table))])
    listing = dsopt.read_cases(table, **{rule: rule for rule in RULES if rule in table})
    settings = {"joint": False, "postpone": True, "time_limit": 600} | arguments
    return dsopt.plan_rooms(history, listing, pd.DataFrame(blocks), **settings)


def five_services(seed):
    """The history, cases and blocks of `SERVICES`."""
    groups = np.repeat(list(SERVICES), [law[3] for law in SERVICES.values()])
    kept_for = np.repeat(list(SERVICES), [law[2] for law in SERVICES.values()])
    numbers = np.arange(len(kept_for))
    blocks = {
        "date": [day(x % 5) for x in numbers],
        "room": [f"T{x // 5}" for x in numbers],
        "service": kept_for,
    }
    history = history_of(SERVICES, 1200, np.random.default_rng(seed))
    return history, pd.DataFrame({"group": groups, "service": groups}), pd.DataFrame(blocks)


def busy_week(seed, size, blocks, services=5, groups=6, surgeons=3):
    """The history, the cases with every rule, the blocks, and each group's law."""
    rng = np.random.default_rng(seed)
    laws = {f"g{x}": (rng.uniform(35, 150), rng.uniform(0.2, 0.45)) for x in range(services * groups)}
    service = np.arange(size) % services
    ready = rng.choice([0, 0, 0, 1, 2, 3], size)
    cases = {
        "group": [f"g{x}" for x in service * groups + rng.integers(groups, size=size)],
        "service": [f"V{x}" for x in service],
        "surgeon": [f"S{x}" for x in service * surgeons + rng.integers(surgeons, size=size)],
        "priority": rng.integers(1, 4, size),
        "ready": [day(x) for x in ready],
        "due": [day(x) for x in ready + rng.integers(0, 30, size)],
    }
    numbers = np.arange(blocks)
    table = {
        "date": [day(x // services % 5) for x in numbers],
        "room": [f"T{x % services}-{x // (5 * services)}" for x in numbers],
        "service": [f"V{x % services}" for x in numbers],
    }
    return history_of(laws, 400, rng), pd.DataFrame(cases), pd.DataFrame(table), laws


def small_week(seed, size=6):
    """Cases of fixed length and three blocks. Each rule is in force in about half of the weeks."""
    rng = np.random.default_rng(seed)

    def sometimes(values, otherwise, count=size):
        return (
            rng.choice(np.array(values, dtype=object), count) if rng.random() < 0.5 else [otherwise] * count
        )

    minutes = rng.choice([40, 65, 90, 130, 185], size)
    ready = np.array(sometimes([0, 0, 1], 0))
    cases = {
        "group": [f"m{x}" for x in minutes],
        "length": minutes,
        "surgeon": sometimes(["X", "Y", ""], ""),
        "service": sometimes(["eye", "hip", ""], ""),
        "rooms": sometimes(["A", "B; C", "", ""], ""),
        "priority": rng.integers(1, 4, size),
        "ready": [day(x) for x in ready],
        "due": [day(x) for x in ready + rng.integers(0, 4, size)],
    }
    blocks = {
        "date": [day(x) for x in ([0, 0, 0] if seed % 3 == 0 else [0, *rng.integers(0, 3, 2)])],
        "room": list("ABC"),
        "closes": [f"{8 + x}:00" for x in rng.integers(2, 6, 3)],
        "service": sometimes(["eye", "hip", ""], "", 3),
        "surgeons": sometimes(["X", "", ""], "", 3),
        "reserve": sometimes([0, 30], 0, 3),
    }
    return pd.DataFrame(cases), pd.DataFrame(blocks)


def minutes_of(block):
    return 60 * (int(block.get("closes", "16:00").split(":")[0]) - 8) - block.get("reserve", 0)


def may_use(case, block, blocks):
    surgeon = case.get("surgeon", "")
    own_dates = [other["date"] for other in blocks if surgeon and surgeon == other.get("surgeons")]
    return (
        case.get("ready", MONDAY) <= block["date"]
        and (not case.get("rooms") or block["room"] in case["rooms"])
        and (not surgeon or block.get("surgeons", "") in ("", surgeon))
        and (not own_dates or block["date"] in own_dates)
    )


def keeps_the_rules(lists, cases, blocks, in_order=True):
    """`cases` and `blocks` are lists of dicts, and `lists` has each block's cases."""
    stints = []
    for own, block in zip(lists, blocks, strict=True):
        members = [cases[case] for case in own]
        if len({block.get("service", ""), *(case.get("service", "") for case in members)} - {""}) > 1 and own:
            return False
        if not all(may_use(case, block, blocks) for case in members):
            return False
        surgeons = [case.get("surgeon", "") for case in members]
        stints += [
            (who, block["date"]) for who, _ in groupby(surgeons if in_order else sorted(surgeons)) if who
        ]
    return len(stints) == len(set(stints))


def check(plan, cases, blocks):
    cases, blocks = cases.to_dict("records"), blocks.to_dict("records")
    assert sorted([*plan.postponed, *(case for own in plan.sequences for case in own)]) == list(
        range(len(cases))
    )
    assert keeps_the_rules(plan.sequences, cases, blocks)
    assert np.all(plan.assignment[plan.postponed] == -1)
    assert all(np.all(plan.assignment[own] == block) for block, own in enumerate(plan.sequences))
    last = max(block["date"] for block in blocks)
    dates = [blocks[x]["date"] if x >= 0 else last + pd.Timedelta(days=1) for x in plan.assignment]
    assert plan.overdue == [x for x, case in enumerate(cases) if dates[x] > case.get("due", dates[x])]


def is_feasible(lists, cases, blocks):
    """For cases of fixed length, in any order."""
    in_time = all(
        sum(cases[x]["length"] for x in own) <= minutes_of(block)
        for own, block in zip(lists, blocks, strict=True)
    )
    return in_time and keeps_the_rules(lists, cases, blocks, in_order=False)


def kept(cases, waiting):
    """The cases kept at each priority, the most urgent first."""
    return [
        sum(case["priority"] == level for x, case in enumerate(cases) if x not in waiting)
        for level in (1, 2, 3)
    ]


def most_kept(cases, blocks):
    best = [0, 0, 0]
    for places in product(range(-1, len(blocks)), repeat=len(cases)):
        lists = [[x for x, place in enumerate(places) if place == block] for block in range(-1, len(blocks))]
        if (count := kept(cases, lists[0])) > best and is_feasible(lists[1:], cases, blocks):
            best = count
    return best


def true_risks(plan, cases, blocks, laws, turnover, draws=20_000):
    """Each open block's chance of running over, as booked, on new draws from the true laws."""
    rng = np.random.default_rng(1)
    risks = []
    for own, block in zip(plan.sequences, blocks.to_dict("records"), strict=True):
        clock = np.zeros(draws)
        for case in own:
            median, spread, *_ = laws[cases["group"][case]]
            clock = (
                np.maximum(clock, plan.arrivals[case]) + median * rng.lognormal(0, spread, draws) + turnover
            )
        risks += [np.mean(clock > minutes_of(block))] if own else []
    return np.array(risks)
