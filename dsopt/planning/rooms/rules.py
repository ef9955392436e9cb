"""The rules of a theatre as numbers, and a check of any lists against them that no search takes part in."""

import re
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from dsopt.arguments import Flags, Ints, suggestion
from dsopt.errors import InputError
from dsopt.planning.rooms.cases import Cases
from dsopt.planning.rooms.hours import Rooms
from dsopt.tables.cells import listed, name_key, quoted

Sequences = list[list[int]]
NO_SERVICE = -1


@dataclass(frozen=True, eq=False)
class Rules:
    """Cases of one `block` follow one another in one room: they are a surgeon's list, or a case with no surgeon.

    `allowed` is rooms × cases. `level` counts from 0, the most urgent.
    """

    block: Ints
    service: Ints
    allowed: Flags
    level: Ints

    @property
    def blocks(self) -> list[Ints]:
        return [np.flatnonzero(self.block == block) for block in range(self.block.max() + 1)]


def rules_of(cases: Cases, rooms: Rooms, doubts: list[str]) -> Rules:
    blank = (None,) * len(cases)
    blocks: dict[object, int] = {}
    block = [
        blocks.setdefault(name or case, len(blocks)) for case, name in enumerate(cases.surgeons or blank)
    ]
    codes: dict[str, int] = {}
    service = np.array(
        [codes.setdefault(name_key(x), len(codes)) if x else NO_SERVICE for x in cases.services or blank]
    )
    allowed = np.array([_may_use(cases, case, rooms) for case in range(len(cases))]).T
    if any(rooms.services) and cases.services is None:
        doubts.append(
            "The rooms have services, but the cases have none, so any case may be put in any room. Name the "
            "case list's column as service= in dsopt.read_cases."
        )
    for room, fixed in enumerate(rooms.services):
        if fixed and cases.services is not None:
            allowed[room] &= np.isin(service, [NO_SERVICE, codes.get(name_key(fixed), NO_SERVICE)])
            if name_key(fixed) not in codes:
                doubts.append(
                    f"The room {quoted(rooms.names[room])} is kept for {quoted(fixed)}, which is no case's service."
                    + suggestion(fixed, filter(None, cases.services))
                )
    urgency = (
        np.zeros(len(cases)) if cases.priorities is None else np.nan_to_num(cases.priorities, nan=np.inf)
    )
    level = np.unique(urgency, return_inverse=True)[1]
    return Rules(np.array(block), service, np.ascontiguousarray(allowed), level)


def room_named(name: str, rooms: Rooms) -> int | None:
    """The room with this name, whatever its case and spacing. A bare 3 will do for Room 3."""
    if name in rooms.names:
        return rooms.names.index(name)
    for keys in (list(map(name_key, rooms.names)), [re.sub(r"^\D+0*", "", name_key(x)) for x in rooms.names]):
        if keys.count(name_key(name)) == 1:
            return keys.index(name_key(name))
    return None


def _may_use(cases: Cases, case: int, rooms: Rooms) -> Flags:
    text = cases.rooms[case] if cases.rooms else None
    if text is None or (text.lower() in ("any", "all") and room_named(text, rooms) is None):
        return np.ones(len(rooms.names), dtype=bool)
    # A room's own name may hold a separator, so the text is split no further than it must be.
    names = [text]
    for separator in (r"[;|\n]", r",|/| or | and ", r"(?<=\d) +(?=\d)"):
        parts = ([name] if _is_room(name, rooms) else re.split(separator, name) for name in names)
        names = [name.strip() for split in parts for name in split if name.strip()]
    for name in names:
        if not _is_room(name, rooms):
            raise InputError(
                f"{cases.cite(case)} may use the room {quoted(name)}, but there is no such room. The rooms are "
                f"{listed([quoted(x) for x in rooms.names], 20)}.{suggestion(name, rooms.names)}"
            )
    return np.isin(np.arange(len(rooms.names)), [room_named(name, rooms) or 0 for name in names])


def _is_room(name: str, rooms: Rooms) -> bool:
    """Without its comma, "1, 2" would read as room 12."""
    return name in rooms.names or (room_named(name, rooms) is not None and not re.search(r"\d\W+\d", name))


def broken_rules(cases: Cases, rooms: Rooms, rules: Rules, sequences: Sequences) -> list[str]:
    """A phrase for each rule that the lists break."""
    broken, stints = [], list[str | None]()
    for room, members in enumerate(sequences):
        name = quoted(rooms.names[room])
        broken += [
            f"{cases.cite(case)} may not use {name}" for case in members if not rules.allowed[room, case]
        ]
        if cases.services and len({cases.services[case] for case in members} - {None}) > 1:
            broken.append(f"{name} mixes services")
        if cases.surgeons:
            stints += [surgeon for surgeon, _ in groupby(cases.surgeons[case] for case in members)]
    split = [surgeon for surgeon in dict.fromkeys(stints) if surgeon and stints.count(surgeon) > 1]
    return broken + [f"the list of {quoted(surgeon)} is split" for surgeon in split]
