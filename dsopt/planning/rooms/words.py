"""A plan of rooms in plain words."""

from dsopt.errors import as_finding
from dsopt.planning.rooms.record import RoomRecord, evidence_of, names_of_rooms, with_alternatives
from dsopt.planning.wording import bracketed, compared_with, counted
from dsopt.tables.cells import listed

_OPENINGS = {"current": "The hospital's own plan opens", "usual": "Going by average times opens"}
_MOST_NAMED = 12


def summary(plan: RoomRecord) -> str:
    """A paragraph for the plan, or for the reason that there is none, and one for each alternative."""
    paragraphs = [plan.message if plan.sequences is None else _in_full(plan)]
    paragraphs += [f"Alternative {number}. {_in_full(other)}" for number, other in numbered(plan)]
    if _has_figures(plan):
        paragraphs[-1] += " Brackets hold 95% intervals."
    return "\n".join(paragraphs)


def recommendation(plan: RoomRecord) -> str:
    """For the manager's page, which has the comparison in a table of its own, and no controls or arguments."""
    paragraphs = [as_finding(plan.message).on_a_page({})] if plan.sequences is None else _paragraphs(plan)
    paragraphs += [
        f"Alternative {number}. {' '.join(_paragraphs(other))}" for number, other in numbered(plan)
    ]
    if _has_figures(plan):
        paragraphs.append(
            "These figures come from held-out history: past cases that were set aside while the plan was made. "
            "Brackets hold the range that each probably lies in."
        )
    return "\n\n".join(paragraphs)


def _has_figures(plan: RoomRecord) -> bool:
    return any(one.sequences and any(one.sequences) for one in with_alternatives(plan))


def numbered(plan: RoomRecord) -> list[tuple[int, RoomRecord]]:
    return list(enumerate(plan.alternatives.values(), start=1))


def _in_full(plan: RoomRecord) -> str:
    sentences = _paragraphs(plan)
    if plan.sequences and any(plan.sequences):
        sentences += [compared_with(rival, changes) for rival, changes in evidence_of(plan).changes.items()]
        sentences += [one.message for one in (plan, plan.current) if one and one.kind == "current"]
    return " ".join(filter(None, sentences))


def _paragraphs(plan: RoomRecord) -> list[str]:
    if plan.sequences is None:
        return ["No timetable for every case keeps the rules."]
    if not any(plan.sequences):
        return [f"{_postponed(plan)} No case fits within the cap."]
    who = "Do every case." if plan.kind == "overtime" else _postponed(plan)
    decision = [who, _opened(plan), _overtime(plan)]
    waiting = [*_bound(plan), _overdue(plan), _one_more_block(plan)]
    paragraphs = (" ".join(filter(None, sentences)) for sentences in (decision, _risk(plan), waiting))
    return list(filter(None, paragraphs))


def _postponed(plan: RoomRecord) -> str:
    if not plan.postponed:
        return ""
    names = listed([plan.cases.names[case] for case in plan.postponed], _MOST_NAMED)
    return f"Postpone {counted(len(plan.postponed), 'case')}: {names}."


def _opened(plan: RoomRecord) -> str:
    assert plan.opened is not None and plan.hours_used is not None
    count = len(plan.opened)
    noun = "blocks" if plan.is_week else "rooms"
    if count == len(plan.rooms) > 2:
        rooms = f"all {count} {noun}"
    elif plan.is_week:
        rooms = f"{count} of the {len(plan.rooms)} {noun}"
    else:
        names = names_of_rooms(plan) if len(set(plan.rooms)) < len(plan.rooms) else plan.rooms
        rooms = f"{listed([names[room] for room in plan.opened], 50)} ({count} of {len(plan.rooms)})"
    # Where every room costs 1, the cost only repeats their number.
    cost = "" if plan.cost == count else f" At the costs that you gave, that comes to {plan.cost:,.10g}."
    return (
        f"{_OPENINGS.get(plan.kind, 'Open')} {rooms} for {counted(len(plan.cases) - len(plan.postponed), 'case')}"
        f".{cost} The cases use {plan.hours_used.mean:.0%} of the open hours."
    )


def _overtime(plan: RoomRecord) -> str:
    assert plan.overtime is not None
    price = plan.overtime_cost * plan.overtime.mean
    priced = f", which cost {price:,.{0 if price >= 100 else 2}f}" if plan.overtime_cost else ""
    return f"Expect {bracketed(plan.overtime, '.0f')} minutes of overtime in all{priced}."


def _risk(plan: RoomRecord) -> list[str]:
    assert plan.overtime_chance is not None and plan.failure_chance is not None
    chance = bracketed(plan.failure_chance, ".1%")
    if plan.is_week:
        subject = "the riskiest date has a block that" if plan.joint else "the riskiest block"
        sentences = [
            f"On held-out history, the chance that {subject} runs over or misses a window is {chance}."
        ]
    else:
        any_over = bracketed(plan.overtime_chance, ".1%")
        sentences = [f"On held-out history, the chance that any room runs over is {any_over}."]
        if not plan.joint:
            sentences.append(
                f"The cap is on each room: the riskiest runs over or misses a window on {chance} of days."
            )
        elif plan.failure_chance != plan.overtime_chance:
            sentences.append(f"Counting days when a case starts after its window, it is {chance}.")
    cap = f"the cap of {100 * plan.risk:g}%"
    if plan.risk == 1:
        return sentences
    if not plan.meets_risk:
        return [*sentences, f"That misses {cap}."]
    if plan.failure_chance.high > plan.risk:
        return [*sentences, f"That is within {cap}, though this much history cannot rule out a miss."]
    return [*sentences, f"The whole interval is within {cap}."]


def _bound(plan: RoomRecord) -> list[str]:
    if plan.kind != "postpone" or not plan.postponed:
        return []
    same = " without giving up a more urgent one" if evidence_of(plan).fresh.level.any() else ""
    more = (
        f"At best {counted(plan.could_fit, 'more case')} could fit"
        if plan.could_fit
        else "No more cases can fit"
    )
    cost = counted(plan.lost_to_margin, "case") if plan.lost_to_margin else "no case"
    margin = [f"The safety margin under the cap costs {cost}."] if plan.settings.get("margin") else []
    return [f"{more}{same}.", *margin]


def _overdue(plan: RoomRecord) -> str:
    if plan.dates is None or plan.cases.due is None:
        return ""
    if not (overdue := plan.overdue):
        return "No case misses its due date in this time."
    names = listed([plan.cases.names[case] for case in overdue], _MOST_NAMED)
    return f"{counted(len(overdue), 'case')} will miss {'its' if len(overdue) == 1 else 'their'} due date: {names}."


def _one_more_block(plan: RoomRecord) -> str:
    if plan.one_more_block.empty:
        return ""
    table = plan.one_more_block.sort_values("Cases gained", ascending=False, kind="stable")
    gains = [
        counted(gained, "case") + ("" if plan.cases.services is None else f" for {service}")
        for service, gained in zip(table["Service"], table["Cases gained"], strict=True)
        if gained
    ]
    return (
        f"One more {'block' if plan.is_week else 'room'} would take {', or '.join(gains[:6])}."
        if gains
        else ""
    )
