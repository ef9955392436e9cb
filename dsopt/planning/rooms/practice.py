"""The timetables that a day's plan is set beside: the hospital's own, and lists filled by average times."""

import numpy as np

from dsopt.arguments import Floats
from dsopt.errors import Finding
from dsopt.multiserver.lists.choose import Chooser
from dsopt.multiserver.lists.slack import on_means, rule_keeps_caps
from dsopt.multiserver.lists.theatre import Sequences
from dsopt.multiserver.scaled_day import Timetable
from dsopt.planning.rooms.hours import on_the_days_clock
from dsopt.planning.rooms.request import Request
from dsopt.tables import Keys
from dsopt.tables.cells import listed, quoted


def hospitals_own(request: Request, doubts: list[str]) -> Timetable | None:
    """Rooms that the list calls by other names can be matched only if all rooms are alike."""
    cases = request.cases
    rooms = request.rooms
    if cases.current_rooms is None or cases.current_starts is None:
        return None
    if len(set(rooms.names)) < len(rooms.names) or request.theatre.date.any():
        problem = (
            "The hospital's own plan is not scored, since a room and a start do not say which block is meant."
        )
        doubts.append(Finding("own_plan_unscored", problem, table="cases"))
        return None
    keys = Keys(rooms.names)
    places = {name: keys.find(name) for name in cases.current_rooms}
    unknown = [name for name, room in places.items() if room is None]
    spare = [room for room in range(len(rooms.names)) if room not in places.values()]
    alike = (
        not np.ptp([rooms.opens, rooms.closes, rooms.cost], axis=1).any() and request.theatre.allowed.all()
    )
    if unknown and not (alike and len(unknown) <= len(spare)):
        problem = (
            f"The hospital's own plan is not scored, since it uses {listed([quoted(name) for name in unknown])}, "
            f"and the rooms are {listed([quoted(name) for name in rooms.names], 20)}."
        )
        doubts.append(Finding("own_plan_unscored", problem, table="cases"))
        return None
    places |= dict(zip(unknown, spare, strict=False))
    arrivals = on_the_days_clock(
        cases.current_starts, rooms, cases, "The start in the hospital's plan", doubts
    )
    order = np.argsort(arrivals, kind="stable").tolist()
    sequences = [
        [x for x in order if places[cases.current_rooms[x]] == room] for room in range(len(rooms.names))
    ]
    return Timetable(sequences, arrivals)


def by_averages(chooser: Chooser, start: Sequences) -> Sequences:
    """The cheapest rooms if every case took its average time."""
    plain = chooser.on(on_means(chooser.check))
    sequences = plain.search(start, overtime=True) or start
    fits = plain.within(0.0)
    return plain.cheapest(sequences, fits) if fits(sequences) else sequences


def with_slack(
    chooser: Chooser, start: Sequences, caps: Floats, overtime_cost: float
) -> tuple[Sequences, bool]:
    """The slack rule's lists of least cost within the caps, and whether it has any. If not, those with most slack."""
    rule = chooser.slack_rule()

    def passes(sequences: Sequences) -> bool:
        return rule_keeps_caps(chooser.check, sequences, caps)

    roomiest = rule.search(start) or start
    if not passes(roomiest):
        return roomiest, False
    cheapest = rule.cheapest(roomiest, passes)
    return rule.least_total(cheapest, passes, overtime_cost) if overtime_cost else cheapest, True
