"""From a log of requests to what a policy books, and from today's list to those that are really new."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dsopt.arguments import Flags, Ints, as_number, require_size
from dsopt.errors import Finding, InputError
from dsopt.mdp.office.futures import Past
from dsopt.mdp.office.model import MOST_DAYS, Office, Requests
from dsopt.planning.bookings.daybook import Daybook
from dsopt.planning.bookings.ledger import BOOKED, Asked, Course, MachineName, as_days, shown_date
from dsopt.planning.bookings.repeats import Listed, comparable, differences, recognised
from dsopt.planning.bookings.requests import RequestLog, name_of_line
from dsopt.tables import Keys
from dsopt.tables.cells import as_text, label_key, listed, quoted
from dsopt.tables.reading import described

_MOST_PRIORITIES = 100
# The most recent days of the past are used, less any longer gap without a request.
_MOST_PAST_DAYS = 730
_LONGEST_GAP = 28
# A past with more faulty rows than this share has been misread.
_FAULTY = 0.05


class Terms(NamedTuple):
    """What turns a request's words into numbers: the office, its machines' names and its priorities."""

    office: Office
    machines: tuple[MachineName, ...]
    priorities: tuple[str, ...]


def priority_weights(late_cost: float | Mapping[str, float], past: RequestLog) -> dict[str, float]:
    """The known priorities and their weights. They never depend on the new requests."""
    if isinstance(late_cost, Mapping | pd.Series):
        weights = {
            as_text(name): as_number(f"late_cost[{name!r}]", x, nonnegative=True)
            for name, x in late_cost.items()
        }
        if not weights or len({label_key(name) for name in weights}) < len(late_cost):
            raise InputError(
                f"late_cost has the keys {list(late_cost.keys())}; it must name each priority once."
            )
    else:
        spellings = {label_key(name): name for name in sorted(past.table["priority"].unique(), reverse=True)}
        weights = dict.fromkeys(
            sorted(spellings.values()), as_number("late_cost", late_cost, nonnegative=True)
        )
    require_size("The number of priorities", len(weights), _MOST_PRIORITIES, "Is that the right column?")
    positive = [weight for weight in weights.values() if weight]
    if positive and not 1e-100 <= min(positive) <= max(positive) <= 1e100:
        raise InputError("late_cost must have weights from 1e-100 to 1e100, or 0. Only their ratios matter.")
    return weights


def unknown_priority(priority: object, known: Sequence[str]) -> str:
    return f"the priority {quoted(priority)} is unknown: it is none of {listed([quoted(name) for name in known])}"


def too_long(request: Requests, office: Office) -> str:
    visits = request.visits[0]
    days = "a day" if visits == 1 else f"each of {visits} working days in a row"
    machine = "any machine" if request.choices[request.choice[0]].all() else "any machine that it may use"
    longest = office.longest_visit(request)[0]
    return f"a visit of {request.minutes[0]:g} minutes is longer than the capacity of {machine}, {longest:g} on {days}"


def _limits(table: pd.DataFrame, machines: tuple[MachineName, ...]) -> tuple[Ints, Flags, list[list[str]]]:
    """Each request's row among the sets of machines, those sets, and the unknown names in each."""
    typed = table["machines"].fillna("") if "machines" in table else pd.Series("", table.index)
    choice, texts = pd.factorize(typed)
    keys = Keys(machines)
    # A row for "any machine" comes last, so that there is one even with no requests.
    choices = np.ones((len(texts) + 1, len(machines)), bool)
    strangers: list[list[str]] = [[] for _ in choices]
    for row, text in enumerate(texts):
        if text and not (label_key(text) in ("any", "all") and keys.find(text) is None):
            places, strangers[row] = keys.find_all(text)
            choices[row] = np.isin(np.arange(len(machines)), places)
    return choice.astype(np.int64), choices, strangers


def coded(table: pd.DataFrame, terms: Terms, *, strict: bool = True) -> tuple[Requests, dict[int, str]]:
    """A log's requests, and by line what the office finds wrong with them.

    Unless `strict`, a request may name machines that the office has no longer, so long as one is left.
    """
    codes = {label_key(name): code for code, name in enumerate(terms.priorities)}
    kinds = table["priority"].map(
        {name: codes.get(label_key(name), -1) for name in table["priority"].unique()}
    )
    choice, choices, strangers = _limits(table, terms.machines)
    requests = Requests(
        made=as_days(table["made"]),
        ready=as_days(table["ready"]),
        due=as_days(table["due"]),
        priority=kinds.to_numpy(np.int64),
        visits=table["visits"].to_numpy(np.int64),
        minutes=table["minutes"].to_numpy(float),
        choice=choice,
        choices=choices,
    )
    lines = table["line"].tolist()
    faults = {}
    for row in np.flatnonzero(requests.minutes > terms.office.longest_visit(requests)):
        faults[lines[row]] = too_long(requests.take(np.array([row])), terms.office)
    for kind, unknown in enumerate(strangers):
        if unknown and (strict or not choices[kind].any()):
            fault = f"the machine {quoted(unknown[0])} is {Keys(terms.machines).described(unknown[0])}"
            faults |= {lines[row]: fault for row in np.flatnonzero(choice == kind)}
    for row in np.flatnonzero(requests.priority < 0):
        faults[lines[row]] = unknown_priority(table["priority"].iloc[row], terms.priorities)
    return requests, faults


def usable_past(log: RequestLog, terms: Terms, argument: str = "past") -> tuple[pd.DataFrame, list[Finding]]:
    """The rows that could have been booked, in the order made, and a warning of any others."""
    faults = log.faults | coded(log.table, terms, strict=False)[1]
    table = log.table[~log.table["line"].isin(faults)]
    if not len(table) or len(faults) > _FAULTY * (len(faults) + len(table)):
        problem = f"Too many rows of past requests cannot be used: {len(faults):,}. {described(faults)}"
        problem = problem if faults else "There are no past requests to learn from."
        raise InputError(Finding("bad_rows", problem, table=argument, lines=sorted(faults)))
    problem = f"Past requests left out: {len(faults):,}. {described(faults)}"
    doubts = [Finding("rows_left_out", problem, table=argument, lines=sorted(faults))] if faults else []
    return table.sort_values("made", kind="stable"), doubts


def as_past(table: pd.DataFrame, terms: Terms) -> tuple[Past, list[Finding]]:
    """Rows of `usable_past` as the days that simulations draw on, and notes on those that are left out."""
    requests, _ = coded(table, terms, strict=False)
    busy = np.unique(requests.made)
    stretches = np.split(busy, np.flatnonzero(np.diff(busy) > _LONGEST_GAP) + 1)
    days = np.concatenate([np.arange(stretch[0], stretch[-1] + 1) for stretch in stretches])
    notes = []
    if len(days) > _MOST_PAST_DAYS:
        notes.append(Finding("long_past", "Only the last two years of the past were used."))
    if len(stretches) > 1:
        problem = f"Gaps of over {_LONGEST_GAP} days without a request were taken to be gaps in the records."
        notes.append(Finding("gaps", problem))
    return Past(requests, days[-_MOST_PAST_DAYS:]), notes


def hindsight(past: pd.DataFrame, new: pd.DataFrame) -> list[Finding]:
    """A warning if most of the new requests are among the past ones."""
    columns = ["made", "ready", "due", "priority", "visits", "minutes"]
    repeated = len(new[columns].merge(past[columns].drop_duplicates())) if len(new) else 0
    if repeated <= max(len(new) / 2, 5):
        return []
    problem = (
        f"{repeated:,} of the new requests are also in past requests. The policy is then tuned on what it is about "
        "to meet, so its results on them are flattered. Leave them out of the past requests."
    )
    return [Finding("hindsight", problem, table="past")]


class Intake(NamedTuple):
    """The requests to book, in the order given: as a policy takes them, and as they were listed on their `lines`."""

    requests: Requests
    rows: list[Listed]
    lines: list[int]


def listed_rows(log: RequestLog, terms: Terms) -> Intake:
    """All of today's requests but the cancelled ones. One that cannot be booked is an error."""
    requests, faults = coded(log.table, terms)
    faults = log.faults | faults
    first = terms.office.first
    for line in log.table["line"][np.abs(requests.made - first) > MOST_DAYS]:
        faults[line] = f"the request is made over ten years from the plan's first day, {shown_date(first)}"
    if faults:
        advice = "To add a priority, give each priority a weight." if (requests.priority < 0).any() else ""
        problem = f"Nothing was booked, as not every new request can be. {described(faults)}"
        raise InputError(
            Finding("bad_rows", problem, otherwise=advice, table="requests", lines=sorted(faults))
        )
    return Intake(requests, _listed(log.table, asked_for(requests, terms)), log.table["line"].tolist())


def _listed(table: pd.DataFrame, asked: list[Asked]) -> list[Listed]:
    rows = zip(table["name"].tolist(), table["line"].tolist(), asked, strict=True)
    return [Listed(name, name != name_of_line(line), details) for name, line, details in rows]


def asked_for(requests: Requests, terms: Terms) -> list[Asked]:
    limits = [
        () if allowed.all() else tuple(as_text(terms.machines[place]) for place in np.flatnonzero(allowed))
        for allowed in requests.choices
    ]
    columns = (
        requests.made.tolist(),
        requests.ready.tolist(),
        requests.due.tolist(),
        [terms.priorities[code] for code in requests.priority.tolist()],
        requests.visits.tolist(),
        requests.minutes.tolist(),
        [limits[choice] for choice in requests.choice.tolist()],
    )
    return [Asked(*row) for row in zip(*columns, strict=True)]


def sort_out(
    daybook: Daybook, intake: Intake, withdrawn: Sequence[Listed], cancel: Sequence[str], *, replaying: bool
) -> Intake:
    """Carry out the cancellations, and return the requests that are left to book.

    `withdrawn` are the file's rows that are marked as cancelled, and `cancel` further names. When `replaying` old
    requests with no ledger, rows that are alike are so many requests. Otherwise they are one that was typed twice.
    """
    ledger = daybook.ledger
    by_status = recognised(ledger, [*withdrawn, *intake.rows])
    known = {label_key(name) for x in (*ledger.booked.values(), *ledger.ended) for name in (x.name, x.given)}
    # A request can be cancelled on the very day that it comes.
    unborn = (set(map(label_key, cancel)) - known) & {label_key(row.name) for row in intake.rows}
    marked = [x.name for place, x in by_status.items() if place < len(withdrawn) and x.status == BOOKED]
    daybook.cancel([*(name for name in cancel if label_key(name) not in unborn), *marked])
    if strangers := [quoted(row.name) for row in withdrawn if label_key(row.name) not in known]:
        problem = (
            f"Marked as cancelled, but not in the ledger, so that nothing was freed: {listed(strangers, 20)}."
        )
        daybook.cautions.append(Finding("unknown_name", problem, table="requests"))

    repeats = recognised(ledger, intake.rows)
    report_repeats(daybook, [(intake.rows[place], course) for place, course in sorted(repeats.items())])
    twice = set() if replaying else _typed_twice(daybook, intake.rows)
    fresh = []
    for place, row in enumerate(intake.rows):
        if place in repeats or place in twice:
            continue
        if label_key(row.name) in unborn:
            daybook.withdraw(row.name, row.asked)
        else:
            fresh.append(place)
    requests = intake.requests.take(np.array(fresh, np.int64))
    return Intake(requests, [intake.rows[x] for x in fresh], [intake.lines[x] for x in fresh])


def _typed_twice(daybook: Daybook, rows: Sequence[Listed]) -> set[int]:
    """The places of named rows that are just like an earlier one."""
    seen = set()
    twice = set()
    for place, row in enumerate(rows):
        key = label_key(row.name), comparable(row.asked)
        if row.named and key in seen:
            twice.add(place)
        seen.add(key)
    if twice:
        names = dict.fromkeys(quoted(rows[place].name) for place in sorted(twice))
        problem = f"Listed more than once with the same details, and counted once: {listed(list(names), 20)}."
        daybook.cautions.append(Finding("listed_twice", problem, table="requests"))
    return twice


def report_repeats(daybook: Daybook, repeats: Sequence[tuple[Listed, Course]]) -> None:
    if not repeats:
        return
    daybook.repeated += [course for _, course in repeats]
    names = [quoted(x.name) if x.status == BOOKED else f"{quoted(x.name)} ({x.status})" for _, x in repeats]
    problem = f"Already in the ledger, and not booked again: {listed(names, 20)}."
    if not all(row.named for row, _ in repeats):
        problem += " A request with no name is known by its line and its details. If it is a new one, give it a name."
    daybook.cautions.append(Finding("already_booked", problem, table="requests"))
    changed = [
        f"{quoted(course.name)} ({', '.join(words)})"
        for row, course in repeats
        if course.status == BOOKED and (words := differences(course.asked, row.asked))
    ]
    if changed:
        problem = (
            f"The ledger has other details for {listed(changed, 10)}. The booking stays as it was. To book the new "
            "details, cancel the request and list it again. For a second course, use another name."
        )
        daybook.cautions.append(Finding("details_differ", problem, table="requests"))


def withdrawn_rows(log: RequestLog, terms: Terms) -> list[Listed]:
    """The rows that are marked as cancelled. Those that are complete can be told from a namesake by their details."""
    table = log.cancelled
    if not len(table):
        return []
    whole = table.dropna(subset=["made", "ready", "due", "priority", "visits", "minutes"]).query(
        "visits >= 1"
    )
    requests, faults = coded(whole, terms, strict=False)
    details = {
        x: asked
        for x, asked in zip(whole["line"], asked_for(requests, terms), strict=True)
        if x not in faults
    }
    unsaid = Asked(None, None, None, "", 0, 0.0, ())
    return _listed(table, [details.get(line, unsaid) for line in table["line"]])
