"""A plan of rooms in plain words."""

from typing import TYPE_CHECKING

from dsopt.estimate import Estimate
from dsopt.planning.wording import Change, better_and_worse, bracketed
from dsopt.tables.cells import listed

if TYPE_CHECKING:
    from dsopt.planning.rooms.plan import RoomPlan

TITLES = {
    "recommended": "This plan",
    "overtime": "Every case, with overtime",
    "postpone": "Some cases postponed",
    "current": "The hospital's own plan",
    "usual": "Lists filled by average times",
}


def summary(plan: "RoomPlan") -> str:
    paragraphs = [plan.message if plan.sequences is None else " ".join(_sentences(plan))]
    for number, other in enumerate(plan.alternatives.values(), start=1):
        sentences = (
            ["No timetable for every case keeps the rules."] if other.sequences is None else _sentences(other)
        )
        paragraphs.append(f"Alternative {number}. {' '.join(sentences)}")
    if "(" in "".join(paragraphs[plan.sequences is None :]):
        paragraphs[-1] += " Brackets hold 95% intervals."
    return "\n".join(paragraphs)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _sentences(plan: "RoomPlan") -> list[str]:
    assert plan.opened is not None and plan.overtime_chance and plan.failure_chance and plan.overtime
    sentences, kept = [], len(plan.cases) - len(plan.postponed)
    if plan.postponed:
        names = listed([plan.cases.names[case] for case in plan.postponed], 20)
        sentences.append(f"Postpone {_count(len(plan.postponed), 'case')}: {names}.")
    if not kept:
        return [*sentences, "No case fits within the cap."]
    if plan.kind == "overtime":
        sentences.append(
            f"Do every case, and expect {bracketed(plan.overtime, '.0f')} minutes of overtime in all."
        )
    verb = {"current": "The hospital's own plan opens", "usual": "Going by average times opens"}.get(
        plan.kind, "Open"
    )
    rooms = (
        f"{listed([plan.rooms[room] for room in plan.opened], 50)} ({len(plan.opened)} of {len(plan.rooms)})"
    )
    rooms = f"all {len(plan.rooms)} rooms" if len(plan.opened) == len(plan.rooms) > 3 else rooms
    sentences.append(
        f"{verb} {rooms} "
        f"for {_count(kept, 'case')}, at a cost of {plan.cost:,.10g}. On held-out history, the chance that any room "
        f"runs over is {bracketed(plan.overtime_chance, '.1%')}."
    )
    chance, cap = bracketed(plan.failure_chance, ".1%"), f"the cap of {100 * plan.risk:g}%"
    if not plan.joint:
        sentences.append(
            f"The cap is on each room: the riskiest runs over or misses a window on {chance} of days."
        )
    elif plan.failure_chance != plan.overtime_chance:
        sentences.append(f"Counting days when a case starts after its window, it is {chance}.")
    if not plan.meets_risk:
        sentences.append(f"That misses {cap}.")
    elif plan.failure_chance.high > plan.risk:
        sentences.append(f"That is within {cap}, though this much history cannot rule out a miss.")
    else:
        sentences.append(f"The whole interval is within {cap}.")
    if other := plan.current or plan.usual:
        sentences.append(_against(plan, other))
    return sentences + [plan.message] * (plan.kind == "current" and bool(plan.message))


def _against(plan: "RoomPlan", other: "RoomPlan") -> str:
    assert plan.opened is not None and other.opened is not None
    measures: list[tuple[str, Estimate | float | None, Estimate | float | None, str, str]] = [
        ("the number of rooms", len(other.opened), len(plan.opened), ".0f", ""),
        ("the cost", other.cost, plan.cost, ",.10g", ""),
        ("the share of days with overtime", other.overtime_chance, plan.overtime_chance, ".0%", ""),
        ("overtime", other.overtime, plan.overtime, ".0f", " minutes a day"),
        ("the wait past the booked time", other.wait, plan.wait, ".0f", " minutes a case"),
    ]
    if (other.cost, plan.cost) == (len(other.opened), len(plan.opened)):
        del measures[1]
    figures = (Change(name, float(old or 0), float(new or 0), *shown) for name, old, new, *shown in measures)
    changes = dict(zip(("Better", "Worse"), better_and_worse(figures), strict=True))
    whose = "the hospital's own plan" if other.kind == "current" else "filling the rooms by average times"
    parts = [f"{verdict}: {'; '.join(phrases)}." for verdict, phrases in changes.items() if phrases]
    broken = f" {other.message}" * bool(other.message)
    return (
        f"Here is how it compares with {whose}. {' '.join(parts)}"
        if parts
        else f"It does as well as {whose}."
    ) + broken
