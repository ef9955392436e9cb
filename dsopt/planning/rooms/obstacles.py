"""Say, by name, why a day has no plan and what would give it one."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from dsopt.arguments import Ints
from dsopt.planning.rooms.cases import Cases
from dsopt.planning.rooms.choose import Chooser
from dsopt.planning.rooms.lists import GRACE, Day, least_risk
from dsopt.planning.rooms.rules import NO_SERVICE, Sequences
from dsopt.tables.cells import listed, quoted

_MOST_SENTENCES = 5
_MOST_ORDERED = 5
_MOST_WINDOWS_TRIED = 8


def against_the_rules(day: Day, cases: Cases) -> str:
    """Sentences on what the rules forbid however short the cases are, or ''."""
    rules, sentences = day.rules, []
    for case in np.flatnonzero(~rules.allowed.any(axis=0)).tolist():
        service = quoted(cases.services[case]) if cases.services else ""
        which = "it may use" if cases.rooms and cases.rooms[case] else "there is"
        sentences.append(
            f"{cases.cite(case)} has no allowed room: every room that {which} is kept for "
            f"a service other than {service}."
        )
    for members in rules.blocks:
        services = (
            list(dict.fromkeys(filter(None, (cases.services[case] for case in members))))
            if cases.services
            else []
        )
        if len(services) > 1:
            named = listed([quoted(service) for service in services])
            sentences.append(
                f"{_list_of(cases, members)} fits in no room: it has cases of the services {named}."
            )
        elif rules.allowed[:, members].any(axis=0).all() and not rules.allowed[:, members].all(axis=1).any():
            sentences.append(
                f"{_list_of(cases, members)} fits in no room: none is allowed for all of its cases."
            )
    if (count := len(set(rules.service) - {NO_SERVICE})) > len(day.rooms.names):
        sentences.append(
            f"The {count} services need a room each, and the day has only {len(day.rooms.names)}."
        )
    return _first_few(sentences, "Change the list or the rooms.")


def fitting_nowhere(day: Day, cases: Cases, risk: float) -> str:
    """Sentences on the cases and surgeons' lists that break the cap even with a room to themselves, or ''."""
    sentences: list[str] = []
    for members in day.rules.blocks:
        alone = [_alone(day, members[[k]], cases.cite(case), risk) for k, case in enumerate(members)]
        sentences += filter(None, alone)
        if len(members) > 1 and (together := _alone(day, members, _list_of(cases, members), risk)):
            sentences.append(together)
    shared = "share a long list between surgeons, " * bool(cases.surgeons)
    return _first_few(
        sentences, f"Open the window earlier, {shared}keep a room open later, or raise risk from {risk:g}."
    )


def _alone(day: Day, members: Ints, subject: str, risk: float) -> str:
    """With too many orders to try, latest starts are left out, and the order of windows is then the best."""
    rooms, usable = day.rooms, np.flatnonzero(day.rules.allowed[:, members].all(axis=1))
    timed = np.isfinite(day.latest[members]).any() and len(members) <= _MOST_ORDERED
    outcomes = []
    for opens, closes in {(rooms.opens[room], rooms.closes[room]) for room in usable}:
        for order in permutations(members) if timed else [members[np.argsort(day.earliest[members])]]:
            clock, missed = np.full(len(day.days), opens), np.zeros(len(day.days), dtype=bool)
            for case in order:
                clock = np.maximum(clock, day.earliest[case])
                missed |= clock > (day.latest[case] + GRACE if timed else np.inf)
                clock = clock + day.days[:, case]
            start = max(opens, day.earliest[order[0]])
            outcomes.append(
                (np.mean(missed | (clock > closes + GRACE)), missed.any(), start - closes, start, closes)
            )
            if outcomes[-1][0] <= risk:
                return ""
    chance, late, _, start, closes = min(outcomes)
    return (
        f"{subject} fits in no room: it takes {day.days[:, members].sum(axis=1).mean():.0f} minutes on average, and "
        f"even alone from {rooms.clock(start)} it {'misses a window or ' * bool(late)}runs past {rooms.clock(closes)} "
        f"on {chance:.0%} of days."
    )


def _list_of(cases: Cases, members: Ints) -> str:
    assert cases.surgeons is not None
    return f"The list of {quoted(cases.surgeons[members[0]])} ({listed([cases.names[case] for case in members], 6)})"


def _first_few(sentences: list[str], advice: str) -> str:
    more = [f"There are {len(sentences) - _MOST_SENTENCES} more like these."] * (
        len(sentences) > _MOST_SENTENCES
    )
    return " ".join([*sentences[:_MOST_SENTENCES], *more, advice]) if sentences else ""


def why_no_plan(
    chooser: Chooser, cases: Cases, risk: float, proven: bool, safest: Sequences | None, postponed: list[int]
) -> str:
    """`safest` are the least risky lists found, if any keep the rules."""
    day, rooms = chooser.day, chooser.day.rooms
    verdict = "No plan keeps" if proven else "No plan was found, though none was ruled out, that keeps"
    sentences = [
        f"{verdict} the day within risk={risk:g}. The cases take {day.days.mean(axis=0).sum():,.0f} minutes on "
        f"average, and the rooms are open for {(rooms.closes - rooms.opens).sum():,.0f}."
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
    sentences.append(f"Or add a room or hours, or raise risk{'' if proven else ' or time_limit'}.")
    if day.joint and safest is not None:
        apart = replace(chooser.on(replace(day, joint=False), replace(chooser.check, joint=False)), aim=risk)
        if (found := apart.search(safest)) and least_risk(apart.check, found) <= risk:
            sentences.append(
                "The cap is on all rooms together, and that is the obstacle: with joint=False, which caps each "
                "room's own chance, every case fits."
            )
    return " ".join(sentences)


def _windows_in_the_way(chooser: Chooser, start: Sequences, risk: float) -> list[int]:
    """Cases whose windows must go, found by lifting all and putting each back if the day still fits."""
    day = chooser.day

    def fits_without(freed: list[int]) -> bool:
        lifted = np.isin(np.arange(len(day.earliest)), freed)
        ends = {
            "earliest": np.where(lifted, 0.0, day.earliest),
            "latest": np.where(lifted, np.inf, day.latest),
        }
        freer = chooser.on(replace(day, **ends), replace(chooser.check, **ends))  # type: ignore[arg-type]
        found = freer.search(start)
        return found is not None and least_risk(freer.check, found) <= risk

    freed = np.flatnonzero((day.earliest > 0) | np.isfinite(day.latest)).tolist()
    if not freed or not fits_without(freed):
        return []
    for part in np.array_split(freed, min(len(freed), _MOST_WINDOWS_TRIED)):
        fewer = [case for case in freed if case not in part]
        if fewer and fits_without(fewer):
            freed = fewer
    return freed
