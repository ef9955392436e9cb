"""Say, by name, why there is no plan or why a case waits, and what would help."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from dsopt.arguments import Flags, Floats, Ints
from dsopt.errors import Finding, Remedy
from dsopt.export.handout import long_date
from dsopt.multiserver.lists.choose import Chooser
from dsopt.multiserver.lists.judge import Judge
from dsopt.multiserver.lists.theatre import GRACE, NO_SERVICE, Sequences, Theatre
from dsopt.planning.rooms.blocks import ready_in_time
from dsopt.planning.rooms.cases import Cases
from dsopt.planning.rooms.request import Request
from dsopt.planning.rooms.rules import named_rooms, of_their_service
from dsopt.tables.cells import listed, quoted

_MOST_SENTENCES = 5
_MOST_ORDERED = 5
_MOST_WINDOWS_TRIED = 8
NO_SPACE = "No space within the cap"


def doubts_on_dates(request: Request) -> list[Finding]:
    """Warnings on the cases that no block can take, and on those that are overdue before the first block."""
    cases = request.cases
    dates = request.rooms.dates
    if dates is None:
        problem = "The cases have ready dates, but the rooms have no date, so every case counts as ready."
        unused = Finding("ready_unused", problem, otherwise="Give the rooms a column Date.", table="rooms")
        return [unused] if cases.ready is not None and not np.isnat(cases.ready).all() else []

    def naming(code: str, problem: str, members: Ints) -> Finding:
        names = listed([cases.cite(case) for case in members.tolist()], 12)
        return Finding(code, f"{problem}: {names}.", table="cases", lines=cases.lines[members])

    shut_out = _shut_out(request)
    doubts = [
        naming("no_block", f"{reason}, so these cases must wait", np.flatnonzero(shut_out == reason))
        for reason in dict.fromkeys(filter(None, shut_out))
    ]
    if cases.due is not None and len(early := np.flatnonzero(cases.due < dates.min())):
        problem = f"These cases are due before the first block, on {long_date(dates.min().item())}"
        doubts.append(naming("due_before_every_block", f"{problem}, so they are late in any plan", early))
    return doubts


def _shut_out(request: Request) -> np.ndarray:
    """For each case, the rule that leaves it no room, or "" if it has one."""
    cases = request.cases
    rooms = request.rooms
    room = "room" if rooms.dates is None else "block"
    services = [
        f"The service {quoted(name or '')} has no {room}" for name in cases.services or [""] * len(cases)
    ]
    checks: list[tuple[Flags, list[str] | str]] = [
        (of_their_service(cases, rooms), services),
        (named_rooms(cases, rooms), f"No {room} of the service is in an allowed room"),
        (ready_in_time(cases, rooms), "The ready date is after the last block that would do"),
        (request.theatre.allowed, f"The surgeon has no {room} that would do"),
    ]
    reasons = np.full(len(cases), "", dtype=object)
    left = np.ones_like(request.theatre.allowed)
    for allowed, reason in checks:
        left &= allowed
        reasons = np.where((reasons == "") & ~left.any(axis=0), reason, reasons)
    return reasons


def reasons_for_waiting(
    request: Request, check: Theatre, caps: Floats, postponed: list[int]
) -> tuple[str, ...]:
    shut_out = _shut_out(request)
    judge = Judge(check, caps)

    def fits_alone(case: int) -> bool:
        return any(judge.fits(room, [case]) for room in np.flatnonzero(check.allowed[:, case]).tolist())

    return tuple(
        shut_out[case] or (NO_SPACE if fits_alone(case) else "Over the cap even with a room to itself")
        for case in postponed
    )


def against_the_rules(theatre: Theatre, request: Request) -> str:
    """Sentences on what the rules of a day forbid however short the cases are, or ''."""
    cases = request.cases
    sentences = [
        f"{cases.cite(case)} has no allowed room. {reason}."
        for case, reason in enumerate(_shut_out(request))
        if reason
    ]
    for members in theatre.runs:
        services = dict.fromkeys(cases.services[case] for case in members) if cases.services else {}
        allowed = theatre.allowed[:, members]
        if len(named := [quoted(service) for service in services if service]) > 1:
            why = f"it has cases of the services {listed(named)}"
            sentences.append(f"{_list_of(cases, members)} fits in no room: {why}.")
        elif allowed.any(axis=0).all() and not allowed.all(axis=1).any():
            sentences.append(
                f"{_list_of(cases, members)} fits in no room: none is allowed for all of its cases."
            )
    if (count := len(set(theatre.service) - {NO_SERVICE})) > theatre.rooms:
        sentences.append(f"The {count} services need a room each, and the day has only {theatre.rooms}.")
    return _first_few("against_the_rules", sentences, "Change the list or the rooms.")


def fitting_nowhere(theatre: Theatre, request: Request) -> str:
    """Sentences on the cases and surgeons' lists that break the cap even with a room to themselves, or ''."""
    cases = request.cases
    sentences = []
    for members in theatre.runs:
        sentences += [_alone(theatre, request, np.array([case]), cases.cite(case)) for case in members]
        if len(members) > 1:
            sentences.append(_alone(theatre, request, members, _list_of(cases, members)))
    shared = "share a long list between surgeons, " if cases.surgeons else ""
    cap = f"{100 * request.options.risk:g}%"
    advice = f"Open the window earlier, {shared}keep a room open later, or raise the cap from {cap}."
    return _first_few("fits_nowhere", list(filter(None, sentences)), advice)


def _alone(theatre: Theatre, request: Request, members: Ints, subject: str) -> str:
    """With too many orders to try, latest starts are left out, and the order of windows is then the best."""
    usable = np.flatnonzero(theatre.allowed[:, members].all(axis=1))
    timed = np.isfinite(theatre.latest[members]).any() and len(members) <= _MOST_ORDERED
    outcomes = []
    for opens, closes in {(theatre.opens[room], theatre.closes[room]) for room in usable}:
        for order in permutations(members) if timed else [members[np.argsort(theatre.earliest[members])]]:
            clock = np.full(len(theatre.days), opens)
            missed = np.zeros(len(theatre.days), dtype=bool)
            for case in order:
                clock = np.maximum(clock, theatre.earliest[case])
                missed |= clock > (theatre.latest[case] + GRACE if timed else np.inf)
                clock = clock + theatre.days[:, case]
            chance = np.mean(missed | (clock > closes + GRACE))
            if chance <= request.options.risk:
                return ""
            start = max(opens, theatre.earliest[order[0]])
            outcomes.append((chance, missed.any(), start - closes, start, closes))
    chance, late, _, start, closes = min(outcomes)
    failure = "misses a window or runs past" if late else "runs past"
    return (
        f"{subject} fits in no room: it takes {theatre.mean[members].sum():.0f} minutes on average, and even alone "
        f"from {request.rooms.clock(start)} it {failure} {request.rooms.clock(closes)} on {chance:.0%} of days."
    )


def _list_of(cases: Cases, members: Ints) -> str:
    assert cases.surgeons is not None
    return f"The list of {quoted(cases.surgeons[members[0]])} ({listed([cases.names[case] for case in members], 6)})"


def _first_few(code: str, sentences: list[str], advice: str) -> str:
    if not sentences:
        return ""
    left_off = len(sentences) - _MOST_SENTENCES
    more = [f"There are {left_off} more like these."] if left_off > 0 else []
    return Finding(code, " ".join([*sentences[:_MOST_SENTENCES], *more, advice]), table="cases")


def why_no_plan(
    chooser: Chooser, cases: Cases, risk: float, proven: bool, safest: Sequences | None, postponed: list[int]
) -> Finding:
    """`safest` are the least risky lists found, if any keep the rules."""
    theatre = chooser.fitting
    verdict = "No plan keeps" if proven else "No plan was found, though none was ruled out, that keeps"
    sentences = [
        f"{verdict} the day within the cap of {100 * risk:g}%. The cases take {theatre.mean.sum():,.0f} minutes on "
        f"average, and the rooms are open for {theatre.hours.sum():,.0f}."
    ]
    if safest is None:
        sentences.append(
            "No way was found to give each service its own rooms among those that its cases may use."
        )
    elif freed := _windows_in_the_way(chooser, safest, risk):
        sentences.append(f"It fits without the window of {listed([cases.cite(case) for case in freed], 20)}.")
        postponed = []
    if 0 < len(postponed) < len(cases):
        names = listed([cases.cite(case) for case in postponed], 20)
        sentences.append(f"The rest fit without {names}; other choices may do as well.")
    sentences.append(f"Or add a room or hours, or raise the cap{'' if proven else ' or the time limit'}.")
    remedies = []
    if theatre.joint and safest is not None:
        apart = replace(
            chooser.on(replace(theatre, joint=False), replace(chooser.check, joint=False)), cap=risk
        )
        if (found := apart.search(safest)) and apart.within(risk)(found):
            sentences.append(
                "The cap is on all rooms together. With a cap on each room's own chance, every case fits."
            )
            remedies.append(Remedy("joint", (False,), purpose="for that"))
    return Finding("too_full", " ".join(sentences), remedies)


def _windows_in_the_way(chooser: Chooser, start: Sequences, risk: float) -> list[int]:
    """Cases whose windows must go, found by lifting all and putting each back if the day still fits."""
    day = chooser.fitting

    def fits_without(freed: list[int]) -> bool:
        lifted = np.isin(np.arange(day.size), freed)
        earliest = np.where(lifted, 0.0, day.earliest)
        latest = np.where(lifted, np.inf, day.latest)
        freer = chooser.on(*(replace(x, earliest=earliest, latest=latest) for x in (day, chooser.check)))
        found = freer.search(start)
        return found is not None and freer.within(risk)(found)

    freed = np.flatnonzero((day.earliest > 0) | np.isfinite(day.latest)).tolist()
    if not freed or not fits_without(freed):
        return []
    for part in np.array_split(freed, min(len(freed), _MOST_WINDOWS_TRIED)):
        fewer = [case for case in freed if case not in part]
        if fewer and fits_without(fewer):
            freed = fewer
    return freed
