"""The timetables that ours is set beside: the hospital's own, and the usual practice of going by average times."""

from dataclasses import replace

import numpy as np

from dsopt.arguments import Floats
from dsopt.planning.rooms.cases import Cases
from dsopt.planning.rooms.choose import Chooser
from dsopt.planning.rooms.hours import on_the_days_clock
from dsopt.planning.rooms.lists import Day, book
from dsopt.planning.rooms.rules import Sequences, room_named
from dsopt.tables.cells import listed, quoted


def hospitals_own(day: Day, cases: Cases, doubts: list[str]) -> tuple[Sequences, Floats] | None:
    """Rooms that the list calls by other names can be matched only if all rooms are alike."""
    if cases.current_rooms is None or cases.current_starts is None:
        return None
    rooms = day.rooms
    places = {name: room_named(name, rooms) for name in cases.current_rooms}
    unknown = [name for name, room in places.items() if room is None]
    spare = [room for room in range(len(rooms.names)) if room not in places.values()]
    alike = not np.ptp([rooms.opens, rooms.closes, rooms.cost], axis=1).any() and day.rules.allowed.all()
    if unknown and not (alike and len(unknown) <= len(spare)):
        doubts.append(
            f"The hospital's own plan is not scored, since it uses {listed([quoted(name) for name in unknown])}, "
            f"and the rooms are {listed([quoted(name) for name in rooms.names], 20)}."
        )
        return None
    places |= dict(zip(unknown, spare, strict=False))
    arrivals = on_the_days_clock(cases.current_starts, rooms)
    order = np.argsort(arrivals, kind="stable").tolist()
    sequences = [
        [x for x in order if places[cases.current_rooms[x]] == room] for room in range(len(rooms.names))
    ]
    return sequences, arrivals


def by_averages(chooser: Chooser, start: Sequences) -> tuple[Sequences, Floats]:
    """The cheapest rooms if every case took its average time, with each case booked for when the last would end."""
    day = replace(chooser.day, days=chooser.check.days.mean(axis=0, keepdims=True))
    plain = chooser.on(day)
    sequences, fits = plain.search(start, overtime=True) or start, plain.within(0.0)
    sequences = plain.cheapest(sequences, fits) if fits(sequences) else sequences
    return sequences, book(day, sequences, None)
