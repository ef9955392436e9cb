"""From past requests, yesterday's ledger and new requests to a start date and a machine for each."""

import warnings
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from dsopt.arguments import as_choice, as_count, as_probability, require_size
from dsopt.errors import DataWarning, Finding, InputError
from dsopt.mdp.office.model import Diary, Office
from dsopt.planning.bookings import daily, evidence
from dsopt.planning.bookings.backtest import Records
from dsopt.planning.bookings.daybook import Daybook
from dsopt.planning.bookings.desk import reasons
from dsopt.planning.bookings.intake import (
    Intake,
    Terms,
    as_past,
    hindsight,
    listed_rows,
    priority_weights,
    sort_out,
    usable_past,
    withdrawn_rows,
)
from dsopt.planning.bookings.ledger import MachineName, as_days, shown_date
from dsopt.planning.bookings.office import ClosuresLike, DateLike, Hours, Names, listed_names
from dsopt.planning.bookings.opening import open_office
from dsopt.planning.bookings.plan import BookingPlan
from dsopt.planning.bookings.requests import RequestLog, no_requests, read_requests
from dsopt.planning.bookings.tuning import POLICIES, STOPPED, Tuned, Wishes, tune
from dsopt.planning.plan import STOPPED_EARLY
from dsopt.solvers.limits import Limits
from dsopt.tables import TableLike
from dsopt.tables.cells import listed, quoted

_MOST_REQUESTS = 200_000


def plan_bookings(
    past: TableLike | RequestLog,
    requests: TableLike | RequestLog | None,
    machines: int | Iterable[MachineName],
    capacity: Hours,
    *,
    booked: TableLike | None = None,
    today: DateLike | None = None,
    cancel: Names = (),
    closed: ClosuresLike | None = None,
    bring_forward: Names = (),
    late_cost: float | Mapping[str, float] = 1,
    seed: int = 0,
    holidays: DateLike | Iterable[DateLike] | None = (),
    policy: str = "auto",
    reserve: float | None = None,
    dayfirst: bool | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> BookingPlan:
    """A start date and a machine for each request, booked in the order made and knowing nothing of later ones.

    `past` and `requests` are files, DataFrames or results of `read_requests`, with the columns made, ready, due,
    priority, visits and minutes. `requests` is None on a day without any. `machines` is a count or a list of names.
    `capacity` is the minutes of a machine on a day: one number for Monday to Friday, a dict by weekday, or a list or
    dict of either for each machine. `late_cost` weighs lateness: one weight, or one by priority.

    `booked` is the last plan's workbook, or a table with date, machine and minutes. A request that it has already is
    not booked again. Nothing is booked before `today`, which defaults to the date of the earliest request, or to the
    workbook's own day if that is later.

    Before anything is booked, the names in `cancel` lose their remaining visits. Then the machines in `closed` are
    closed, and as few people as possible moved: it is a table with date and machine, and perhaps until and the
    minutes left. Then the names in `bring_forward` get the earliest start that has room.

    Prices and a reserved share are tuned on the earlier part of `past`. With policy="auto", whichever of "prices",
    "reserved_share" and "first_available" costs least on the later part is used. `reserve` fixes the reserved
    share, and routine requests then also wait until halfway to their due date. Ctrl-C, or `time_limit` in seconds,
    ends the tuning early. Every request is still booked.
    """
    wishes = _wishes(policy, reserve, seed)
    limits = Limits(time_limit=time_limit, progress=progress, label="tuning the booking policy")
    old = _log("past", past, dayfirst)
    new = _log("requests", requests, dayfirst)
    require_size("The number of new requests", len(new), _MOST_REQUESTS)
    daybook, source, stamp, closures = open_office(
        machines,
        capacity,
        priority_weights(late_cost, old),
        booked=booked,
        closed=closed,
        holidays=holidays,
        today=today,
        made=as_days(new.table["made"]),
        dayfirst=dayfirst,
    )
    terms = Terms(daybook.office, daybook.ledger.machines, tuple(daybook.weights))
    history, doubts = usable_past(old, terms)

    replaying = today is None and stamp is None
    intake = listed_rows(new, terms)
    intake = sort_out(daybook, intake, withdrawn_rows(new, terms), listed_names(cancel), replaying=replaying)
    daybook.close(closures)
    daybook.bring_forward(listed_names(bring_forward))

    office = daybook.room().as_office()
    days, notes = as_past(history, terms)
    with limits:
        tuned = tune(office, days, wishes, lambda: limits.stopped)
        if limits.stopped and tuned.scores:
            notes.append(Finding(STOPPED, STOPPED_EARLY))
    diary, outcomes = _book(daybook, office, intake, tuned)
    fresh = new.table[new.table["line"].isin(intake.lines)]
    daybook.cautions += [*doubts, *hindsight(old.table, fresh), *tuned.cautions]
    for caution in daybook.cautions:
        warnings.warn(caution, DataWarning, stacklevel=2)
    notes += _remarks(daybook, intake, is_tuned_for_ties=bool(days.claims(office).any()))
    return BookingPlan(
        bookings=daily.bookings_table(daybook),
        policy=tuned.chosen,
        outcomes=outcomes,
        **_evidence_tables(tuned, terms.priorities),
        weeks=tuned.weeks,
        machines=terms.machines,
        late_cost=dict(daybook.weights),
        notes=(*old.notes, *new.notes, *daybook.cautions, *notes, *tuned.notes),
        settings={
            "past": old.source,
            "requests": new.source,
            "booked": source,
            "today": shown_date(office.first),
            "policy": policy,
            "seed": seed,
        },
        _daybook=daybook,
        _tuned=tuned,
        _diary=diary,
        _records=Records(history, terms._replace(office=office), wishes),
        _given=stamp,
    )


def _wishes(policy: str, reserve: float | None, seed: int) -> Wishes:
    return Wishes(
        policy=as_choice("policy", policy, ("auto", *POLICIES)),
        reserve=None if reserve is None else as_probability("reserve", reserve, one=False),
        seed=as_count("seed", seed, least=0),
    )


def _log(argument: str, source: TableLike | RequestLog | None, dayfirst: bool | None) -> RequestLog:
    if isinstance(source, RequestLog):
        return source
    if source is None or (isinstance(source, pd.DataFrame) and source.empty):
        return no_requests()
    try:
        return read_requests(source, dayfirst=dayfirst)
    except InputError as error:
        # Two files have the same columns, so an error says which it is about.
        raise InputError(error.finding.but(source=argument, table=argument)) from None


def _book(daybook: Daybook, office: Office, intake: Intake, tuned: Tuned) -> tuple[Diary, pd.DataFrame]:
    """Enter the bookings of the chosen policy. It returns their diary, and how each policy would have done."""
    order = np.argsort(intake.requests.made, kind="stable")
    queue = intake.requests.take(order)
    diaries = {name: Diary(office) for name in tuned.policies}
    made = {name: diaries[name].book(queue, policy) for name, policy in tuned.policies.items()}
    ours = made[tuned.chosen]
    why = reasons(queue, ours, tuned.policy, office)
    for row, place in enumerate(np.argsort(order).tolist()):
        name, _, asked = intake.rows[row]
        daybook.enter(
            name, asked, int(ours.start[place]), int(ours.machine[place]), why[place], intake.lines[row]
        )
    tallies = {name: evidence.sums(queue, booked, len(office.weights)) for name, booked in made.items()}
    return diaries[tuned.chosen], evidence.outcome_table(tallies, tuple(daybook.weights))


def _remarks(daybook: Daybook, intake: Intake, *, is_tuned_for_ties: bool) -> list[Finding]:
    """What is worth knowing about the new bookings."""
    notes = []
    today = daybook.ledger.today
    if late := [
        quoted(row.name) for row in intake.rows if row.asked.made is not None and row.asked.made < today
    ]:
        problem = f"Made before today, {shown_date(today)}, and booked from today on: {listed(late)}."
        notes.append(Finding("made_before_today", problem, table="requests"))
    if numbered := [
        quoted(x.course.name) for x in daybook.entries.values() if x.course.name != x.course.given
    ]:
        problem = f"Where a name was taken already, a number was added to it: {listed(numbered)}."
        notes.append(Finding("name_taken", problem, table="requests"))
    if not is_tuned_for_ties and any(row.asked.machines for row in intake.rows):
        problem = (
            "Some new requests may use only certain machines, but no past request says so. Their limits are kept. "
            "To have room kept on those machines too, give the past requests the same column."
        )
        notes.append(Finding("untuned_limits", problem, table="past"))
    return notes


def _evidence_tables(tuned: Tuned, priorities: tuple[str, ...]) -> dict[str, pd.DataFrame]:
    if tuned.with_one_more is None:
        return {name: pd.DataFrame() for name in ("held_out", "costs", "extra_machine")}
    tallies = {name: scored.tallies for name, scored in tuned.scores.items()}
    return {
        "held_out": evidence.lateness_table(tallies, priorities),
        "costs": evidence.cost_table(
            {name: scored.costs for name, scored in tuned.scores.items()}, tuned.chosen
        ),
        "extra_machine": evidence.machine_table(
            tallies[tuned.chosen], tuned.with_one_more.tallies, priorities
        ),
    }
