"""From past requests, a standing calendar and new requests to a start date and a machine for each."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dsopt.arguments import Floats, as_choice, as_count, as_number, as_probability, read_only, require_size
from dsopt.errors import DataWarning, InputError
from dsopt.mdp.office.fitting import (
    best_prices,
    best_reserve,
    tuning_trials,
    urgent_priorities,
)
from dsopt.mdp.office.futures import Past, Trials
from dsopt.mdp.office.model import MOST_DAYS, CoursePolicy, Diary, Office, Requests, reserving
from dsopt.planning.bookings import evidence
from dsopt.planning.bookings.desk import priority_key, reasons, too_long, unknown_priority
from dsopt.planning.bookings.office import (
    listed_dates,
    machine_names,
    minutes_taken,
    read_calendar,
    shown_date,
    weekly_hours,
)
from dsopt.planning.bookings.plan import BookingPlan
from dsopt.planning.bookings.requests import RequestLog, as_days, read_requests, source_name
from dsopt.planning.bookings.words import POLICIES
from dsopt.tables.cells import as_text
from dsopt.tables.reading import described

_MOST_REQUESTS, _MOST_PRIORITIES = 200_000, 100
# The most recent days of the past are used, less any longer gap without a request. The last share is held out.
_MOST_PAST_DAYS, _LONGEST_GAP, _HELD_OUT = 730, 28, 0.3
# A past with more faulty rows than this share has been misread.
_FAULTY = 0.05
# The length of a simulated future when scoring, and the kernel's steps in one past which it is shortened.
_SCORING_WEEKS, _SCORING_STEPS = 8, 5e6


def plan_bookings(
    past: Any,
    requests: Any,
    machines: Any,
    capacity: Any,
    *,
    booked: Any = None,
    late_cost: float | Mapping[Any, float] = 1,
    seed: int = 0,
    holidays: Any = (),
    policy: str = "auto",
    reserve: float | None = None,
    dayfirst: bool | None = None,
) -> BookingPlan:
    """A start date and a machine for each request, booked in the order made and knowing nothing of later ones.

    `past` and `requests` are files, DataFrames or results of `read_requests`, with the columns made, ready, due,
    priority, visits and minutes. `machines` is a count or a list of names. `capacity` is the minutes of a machine
    on a day: one number for Monday to Friday, a dict by weekday, or a list or dict of either for each machine.
    `booked` has the columns date, machine and minutes. `late_cost` weighs lateness: one weight, or one by priority.

    Prices and a reserved share are tuned on the earlier part of `past`. With policy="auto", whichever of "prices",
    "reserved_share" and "first_available" costs least on the later part is used. `reserve` fixes the reserved
    share, and routine requests then also wait until halfway to their due date.
    """
    as_choice("policy", policy, ("auto", *POLICIES))
    random = np.random.default_rng(as_count("seed", seed, least=0))
    reserve = None if reserve is None else as_probability("reserve", reserve, one=False)
    calendar = _from("booked", read_calendar, booked)
    names = machine_names(machines, calendar)
    hours, closed = weekly_hours(capacity, names), listed_dates("holidays", holidays, dayfirst)
    old, new = (
        x if isinstance(x, RequestLog) else _from(name, read_requests, x, dayfirst=dayfirst)
        for name, x in (("past", past), ("requests", requests))
    )
    require_size("The number of new requests", len(new), _MOST_REQUESTS)
    weights = _weights(late_cost, old)
    priorities, first = tuple(weights), int(as_days(new.table["made"]).min()) if len(new) else 0
    office = Office(hours, closed, first, np.zeros((0, len(names))), read_only(np.array([*weights.values()])))
    notes: list[str] = []
    history = _history(old, office, priorities, notes)
    coming = _new_requests(new, office, priorities)
    _warn_of_hindsight(old, new, notes)
    office = replace(office, taken=minutes_taken(calendar, office, names, dayfirst))
    policies, trials = _fitted(office, history, policy, reserve, random, notes)
    chosen, tables = _compared(office, policies, trials, policy, priorities)

    order = np.argsort(coming.made, kind="stable")
    queue, diaries = coming.take(order), {name: Diary(office) for name in policies}
    made = {name: diaries[name].book(queue, policies[name]) for name in policies}
    tallies = {name: evidence.sums(queue, x, len(priorities)) for name, x in made.items()}
    ours = made[chosen]
    results = pd.DataFrame(
        {
            "start": ours.start.astype("datetime64[D]").astype("datetime64[s]"),
            "end": ours.end.astype("datetime64[D]").astype("datetime64[s]"),
            "machine": [names[machine] for machine in ours.machine],
            "days_late": np.maximum(ours.start - queue.due, 0),
            "days_waited": ours.start - queue.made,
            "reason": reasons(queue, ours, policies[chosen], office),
        },
        index=order,
    )
    settings = {
        "past": old.source,
        "requests": new.source,
        "booked": "none" if calendar is None else source_name(booked),
    }
    return BookingPlan(
        bookings=new.table.assign(priority=np.array(priorities, dtype=object)[coming.priority]).join(results),
        policy=chosen,
        outcomes=evidence.outcome_table(tallies, priorities),
        **tables,
        machines=names,
        late_cost=weights,
        notes=(*old.notes, *new.notes, *notes),
        settings=settings | {"policy": policy, "seed": seed},
        _rules=policies,
        _diary=diaries[chosen],
    )


def _from(name: str, read: Any, source: Any, **settings: Any) -> Any:
    """There are three files, so an error says which it is about."""
    try:
        return read(source, **settings)
    except InputError as error:
        raise (error if str(error).startswith(name) else InputError(f"In {name}: {error}")) from None


def _weights(late_cost: Any, past: RequestLog) -> dict[str, float]:
    """The known priorities and their weights. They never depend on the new requests."""
    if isinstance(late_cost, Mapping | pd.Series):
        weights = {
            as_text(name): as_number(f"late_cost[{name!r}]", x, nonnegative=True)
            for name, x in late_cost.items()
        }
        if not weights or len({priority_key(name) for name in weights}) < len(late_cost):
            raise InputError(
                f"late_cost has the keys {list(late_cost.keys())}; it must name each priority once."
            )
    else:
        spellings = {
            priority_key(name): name for name in sorted(past.table["priority"].unique(), reverse=True)
        }
        weights = dict.fromkeys(
            sorted(spellings.values()), as_number("late_cost", late_cost, nonnegative=True)
        )
    require_size("The number of priorities", len(weights), _MOST_PRIORITIES, "Is that the right column?")
    positive = [weight for weight in weights.values() if weight]
    if positive and not 1e-100 <= min(positive) <= max(positive) <= 1e100:
        raise InputError("late_cost must have weights from 1e-100 to 1e100, or 0. Only their ratios matter.")
    return weights


def _coded(log: RequestLog, office: Office, priorities: tuple[str, ...]) -> tuple[Requests, dict[int, str]]:
    """The log's requests, and the faults that the office and the priorities add to those found in reading."""
    table, codes = log.table, {priority_key(name): code for code, name in enumerate(priorities)}
    kinds = table["priority"].map(
        {name: codes.get(priority_key(name), -1) for name in table["priority"].unique()}
    )
    made, ready, due = (as_days(table[role]) for role in ("made", "ready", "due"))
    visits, minutes, lines = (
        table["visits"].to_numpy(),
        table["minutes"].to_numpy(float),
        table["line"].tolist(),
    )
    requests, faults = (
        Requests(
            made,
            ready,
            due,
            kinds.to_numpy(np.int64),
            visits,
            minutes,
            0 * made,
            np.ones((1, office.hours.shape[1]), bool),
        ),
        dict(log.faults),
    )
    for row in np.flatnonzero(minutes > office.longest_visit(requests)):
        faults[lines[row]] = too_long(requests.take(np.array([row])), office)
    for row in np.flatnonzero(requests.priority < 0):
        faults[lines[row]] = unknown_priority(table["priority"].iloc[row], priorities)
    return requests, faults


def _new_requests(log: RequestLog, office: Office, priorities: tuple[str, ...]) -> Requests:
    requests, faults = _coded(log, office, priorities)
    for line in log.table["line"][requests.made > office.first + MOST_DAYS]:
        faults[line] = f"the request is made over ten years after the first, on {shown_date(office.first)}"
    if faults:
        advice = " To add a priority, give late_cost a weight for each." * bool((requests.priority < 0).any())
        raise InputError(
            f"Nothing was booked, as not every row of requests can be. {described(faults)}{advice}"
        )
    return requests


def _history(log: RequestLog, office: Office, priorities: tuple[str, ...], notes: list[str]) -> Past:
    requests, faults = _coded(log, office, priorities)
    requests = requests.take(~log.table["line"].isin(faults).to_numpy())
    if len(faults) > _FAULTY * (len(faults) + len(requests)):
        raise InputError(f"Too many rows of past cannot be used: {len(faults):,}. {described(faults)}")
    if faults:
        _warn(notes, f"Past requests left out: {len(faults):,}. {described(faults)}")
    requests = requests.take(np.argsort(requests.made, kind="stable"))
    busy = np.unique(requests.made)
    stretches = np.split(busy, np.flatnonzero(np.diff(busy) > _LONGEST_GAP) + 1)
    days = np.concatenate([np.arange(stretch[0], stretch[-1] + 1) for stretch in stretches])
    if len(days) > _MOST_PAST_DAYS:
        notes.append("Only the last two years of the past were used.")
    if len(stretches) > 1:
        notes.append(
            f"Gaps of over {_LONGEST_GAP} days without a request were taken to be gaps in the records."
        )
    return Past(requests, days[-_MOST_PAST_DAYS:])


def _warn_of_hindsight(past: RequestLog, new: RequestLog, notes: list[str]) -> None:
    columns = ["made", "ready", "due", "priority", "visits", "minutes"]
    repeated = len(new.table[columns].merge(past.table[columns].drop_duplicates()))
    if repeated > max(len(new) / 2, 5):
        _warn(
            notes,
            f"{repeated:,} of the new requests are also in past. The policy is then tuned on what it is about to "
            "meet, so its results on them are flattered. Leave them out of past.",
        )


def _warn(notes: list[str], text: str) -> None:
    notes.append(text)
    warnings.warn(text, DataWarning, stacklevel=4)


def _fitted(
    office: Office,
    past: Past,
    wanted: str,
    reserve: float | None,
    random: np.random.Generator,
    notes: list[str],
) -> tuple[dict[str, CoursePolicy], Trials | None]:
    """The policies, simplest first, and the held-out part of the past to score them on, if there is one."""
    held = 7 * max(round(_HELD_OUT * len(past.days) / 7), 1)
    tuning, scoring = past.part(past.days[:-held]), past.part(past.days[-held:])
    urgent = urgent_priorities(office, tuning.requests if len(tuning.requests) else past.requests)
    policies = {"first_available": reserving(urgent, past.claims(office))}
    if reserve is not None:
        policies["reserved_share"] = reserving(urgent, past.claims(office), reserve, halfway=True)
    if not (tuning.has_every_weekday and scoring.has_every_weekday and len(tuning.requests)):
        if wanted != "auto" and wanted not in policies:
            raise InputError(f"policy {wanted!r} is tuned on the past, which must span two weeks at least.")
        _warn(notes, "The past spans under two weeks, which is too little to tune or test a policy on.")
        return policies, None
    weekly = 7 * (past.part(past.days).requests.work.sum() / len(past.days)) / office.hours.sum()
    notes.append(
        f"The policies were tuned on {len(tuning.requests):,} past requests and tested on the "
        f"{len(scoring.requests):,} made from {shown_date(scoring.days[0])}. "
        f"Past demand was {weekly:.0%} of the capacity."
    )
    if weekly > 1:
        notes.append("Demand is above capacity, so delays will keep growing under any policy.")
    if held < 28:
        notes.append(
            "Under four weeks were held out, so the intervals understate how much the future may differ."
        )
    trials = tuning_trials(office, tuning, urgent, random)
    # Each search has its own random numbers, so that leaving one out changes nothing else.
    streams = random.spawn(3)
    if reserve is None:
        policies["reserved_share"] = best_reserve(trials.on(streams[0]))
    if wanted in ("auto", "prices"):
        policies["prices"] = best_prices(trials.on(streams[1]), lambda: False)
    return policies, Trials(office, scoring, urgent, streams[2], _SCORING_WEEKS, _SCORING_STEPS)


def _compared(
    office: Office,
    policies: dict[str, CoursePolicy],
    trials: Trials | None,
    wanted: str,
    priorities: tuple[str, ...],
) -> tuple[str, dict[str, Any]]:
    """The policy to use, and the plan's tables of evidence."""
    if trials is None:
        empty = {name: pd.DataFrame() for name in ("held_out", "costs", "extra_machine")}
        return "first_available" if wanted == "auto" else wanted, empty | {"weeks": 0}
    study = evidence.Study(trials, priorities)
    costs: dict[str, Floats] = {}
    tallies: dict[str, Floats] = {}
    for name, policy in policies.items():
        costs[name], tallies[name] = study.run(office, policy)
    chosen = min(costs, key=lambda name: costs[name].mean()) if wanted == "auto" else wanted
    more = study.run(evidence.with_one_more_machine(office), policies[chosen])[1]
    return chosen, {
        "held_out": evidence.lateness_table(tallies, priorities),
        "costs": evidence.cost_table(costs, chosen),
        "extra_machine": evidence.machine_table(tallies[chosen], more, priorities),
        "weeks": trials.days // 7,
    }
