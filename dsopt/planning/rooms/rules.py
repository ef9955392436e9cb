"""The rules of a theatre as numbers, and a check of any lists against them that no search takes part in."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from dsopt.arguments import Flags, Floats, Ints, suggestion
from dsopt.errors import Finding, InputError, Remedy
from dsopt.multiserver.lists.theatre import NO_SERVICE, NO_SURGEON, Sequences, Theatre
from dsopt.planning.rooms.blocks import SurgeonDays, labels_of, ready_in_time, surgeon_present
from dsopt.planning.rooms.cases import Cases
from dsopt.planning.rooms.hours import Rooms, windows
from dsopt.tables import Keys
from dsopt.tables.cells import label_key, quoted

# On a day with no date, due dates only rank the cases. The first is taken to be this many days away.
_NOT_YET_DUE = 1000


def theatre_of(
    cases: Cases, rooms: Rooms, reserve: Floats, surgeon_days: SurgeonDays | None, doubts: list[str]
) -> Theatre:
    """The rooms and the rules, with no days drawn yet. A room's `reserve` is taken off the end of its hours."""
    earliest, latest = windows(cases, rooms, doubts)
    allowed = named_rooms(cases, rooms) & of_their_service(cases, rooms)
    allowed &= ready_in_time(cases, rooms) & surgeon_present(cases, rooms, surgeon_days, doubts)
    doubts += _doubts_on_services(cases, rooms)
    urgency = np.zeros(len(cases)) if cases.priorities is None else cases.priorities
    dates = np.zeros(len(rooms.names)) if rooms.dates is None else rooms.dates - rooms.dates.min()
    return Theatre(
        opens=rooms.opens,
        closes=rooms.closes - reserve,
        cost=rooms.cost,
        date=dates.astype(np.int64),
        allowed=allowed,
        surgeon=_numbered(cases.surgeons or [None] * len(cases), NO_SURGEON),
        service=_numbered(cases.services or [None] * len(cases), NO_SERVICE),
        level=np.unique(np.nan_to_num(urgency, nan=np.inf), return_inverse=True)[1],
        due=_days_until_due(cases, rooms),
        law=np.arange(len(cases)),
        earliest=earliest,
        latest=latest,
        days=np.zeros((1, len(cases))),
        joint=True,
        first_opening=rooms.start,
    )


def _numbered(names: Sequence[str | None], nobody: int) -> Ints:
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(label_key(name), len(numbers)) if name else nobody for name in names])


def _days_until_due(cases: Cases, rooms: Rooms) -> Floats:
    if cases.due is None or np.isnat(cases.due).all():
        return np.full(len(cases), np.inf)
    first = np.nanmin(cases.due) - _NOT_YET_DUE if rooms.dates is None else rooms.dates.min()
    return np.where(np.isnat(cases.due), np.inf, (cases.due - first).astype(float))


def of_their_service(cases: Cases, rooms: Rooms) -> Flags:
    """Rooms × cases: whether the room is kept for the case's service, or either has none."""
    kept_for = np.array([label_key(name or "") for name in rooms.services])[:, None]
    own = np.array([label_key(name or "") for name in cases.services or [None] * len(cases)])
    return (kept_for == own) | (kept_for == "") | (own == "")


def _doubts_on_services(cases: Cases, rooms: Rooms) -> list[Finding]:
    if cases.services is None:
        problem = "The rooms have services, but the cases have none, so any case may be put in any room."
        remedy = Remedy("service", what="the case list's column of services")
        finding = Finding("no_services", problem, remedy, table="cases", call="dsopt.read_cases")
        return [finding] if any(rooms.services) else []
    known = {label_key(name) for name in cases.services if name}
    strangers = {
        name: room for room, name in enumerate(rooms.services) if name and label_key(name) not in known
    }
    return [
        Finding(
            "idle_service",
            f"The room {quoted(rooms.names[room])} is kept for {quoted(name)}, which is no case's service."
            + suggestion(name, filter(None, cases.services)),
            table="rooms",
            lines=[rooms.lines[room]],
        )
        for name, room in strangers.items()
    ]


def named_rooms(cases: Cases, rooms: Rooms) -> Flags:
    """Rooms × cases: whether the case's own list of rooms has the room."""
    # In a week, a room has a row for each of its blocks.
    keys = Keys(
        rooms.names if rooms.dates is None else {label_key(name): name for name in rooms.names}.values()
    )
    places = keys.places(rooms.names)
    texts = cases.rooms or (None,) * len(cases)
    allowed: dict[str | None, Flags] = {}
    for case, text in enumerate(texts):
        if text in allowed:
            continue
        if text is None or (text.lower() in ("any", "all") and keys.find(text) is None):
            allowed[text] = np.ones(len(places), dtype=bool)
            continue
        found, unknown = keys.find_all(text)
        if unknown:
            problem = f"{cases.cite(case)} may use the room {quoted(unknown[0])}, which is {keys.described(unknown[0])}"
            raise InputError(Finding("unknown_room", problem, table="cases", lines=[cases.lines[case]]))
        allowed[text] = np.isin(places, found)
    return np.column_stack([allowed[text] for text in texts])


def broken_rules(cases: Cases, rooms: Rooms, theatre: Theatre, sequences: Sequences) -> list[str]:
    """A phrase for each rule that the lists break."""
    broken = []
    stints = Counter[tuple[str | None, int]]()
    for room, (label, members) in enumerate(zip(labels_of(rooms), sequences, strict=True)):
        name = quoted(label)
        broken += [
            f"{cases.cite(case)} may not use {name}" for case in members if not theatre.allowed[room, case]
        ]
        if cases.services and len({cases.services[case] for case in members} - {None}) > 1:
            broken.append(f"{name} mixes services")
        if cases.surgeons:
            surgeons = groupby(cases.surgeons[case] for case in members)
            stints.update((surgeon, theatre.date[room]) for surgeon, _ in surgeons)
    split = dict.fromkeys(surgeon for (surgeon, _), count in stints.items() if surgeon and count > 1)
    return broken + [f"the list of {quoted(surgeon)} is split" for surgeon in split]
