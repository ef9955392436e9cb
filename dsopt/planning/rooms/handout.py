"""What a manager is handed of a plan of rooms: the content of its workbook and its report."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from dsopt.errors import InputError
from dsopt.export.handout import Chart, Handout, Section, long_date
from dsopt.planning.rooms import words
from dsopt.planning.rooms.record import RoomRecord, evidence_of, room_figures, with_alternatives

_SHEETS = {"overtime": "With overtime", "postpone": "With postponement"}
_CHANCES = ("Any room runs over", "Riskiest room runs over", "A window is missed", "Runs over (not held out)")
_MINUTES = ("Expected overtime (min)", "Overtime (low)", "Overtime (high)", "Mean wait (min)", "Slack (min)")
FORMATS = {
    **dict.fromkeys((*_CHANCES, "Chance (low)", "Chance (high)", "Chance that is capped"), ".1%"),
    **dict.fromkeys(_MINUTES, ".0f"),
    "Hours used": ".0%",
}
# What the people in a theatre need on paper.
_PRINTED = ("Room", "Start", "Case", "Group", "Surgeon", "Window", "Due", "Mean time in room (min)")
_PRINTED_WAITING = ("Name", "Group", "Service", "Priority", "Due", "Reason")
_CAPTIONS = {
    "With overtime": "Alternative 1: every case is done, with the least expected overtime.",
    "With postponement": "Alternative 2: the rooms keep the cap, without the cases under Postponed.",
    "Rooms": "Each room's hours and load, and when it ends on days drawn from the history.",
    "Overdue": "Cases that are booked after their due date, or that wait and are due by the last date of the plan.",
    "One more block": "The waiting cases that one more block with these hours would take, if no other list changed.",
    "Rooms against risk": (
        "What one more room buys. Each row has the safest lists found for so many rooms, with each case starting as "
        "soon as its room is free. The figures are from new draws of the whole history, and are not held out."
    ),
    "Rooms against overtime": (
        "The least expected overtime found for so many rooms, and that of lists filled by average times with as much "
        "slack as those rooms allow. The figures are from new draws of the whole history, and are not held out."
    ),
    "Comparison": "Each timetable on held-out history. Low and high are the ends of a 95% interval.",
    "Rivals": "Each rule on the same held-out history. The verdict is on the rival, by the first figure.",
}
_TERMS = {
    "Runs over": "The room's last case, with its turnover, ends after the room closes, or in the time kept free.",
    "Cap": "The largest chance allowed that a room runs over or a case starts after its window: for all rooms of a "
    "date together, or for each room.",
    "Safety margin": "The plan aims a little under the cap, because a history tells the risk only roughly.",
    "Block": "One room on one date.",
    "Held-out history": "Past cases that were set aside while the plan was made, and then used to score it.",
    "Lists filled by average times": "The cheapest rooms that would do if every case took its average time, under "
    "the same rules.",
    "Slack": "Minutes left empty at the end of a list that is filled by average times. Tuned slack is the amount "
    "that does best on this history.",
    "Wait": "The time from a case's booked start to its real one.",
}
_LISTS = (
    "Each case is booked at its arrowhead and usually holds the room for the light blue bar. The orange band is "
    "when it ends on 8 days in 10, and the red line is closing time."
)
_WEEK = "Each bar is a case on an average day. A block whose black line passes its hours often runs over."
_CURVE = "Each dot is the least overtime found with so many rooms. The plan books a little later, to shorten waits."


def handout_of(plan: RoomRecord) -> Handout:
    """Cases that do not fit give no sheet Timetable, so that nobody takes an alternative for a plan."""
    tables = _tables(plan)
    if not tables:
        raise InputError(f"There is no timetable. {plan.message}")
    others = {
        "Rooms against risk": plan.rooms_against_risk,
        "Comparison": plan.comparison(),
        "Rooms against overtime": plan.rooms_against_overtime,
        "Rivals": evidence_of(plan).rivals,
    }
    tables |= {name: table for name, table in others.items() if len(table)}
    evidence = evidence_of(plan)
    rival, changes = next(iter(evidence.changes.items()), ("", []))
    front = _front(plan, "Timetable") if plan.sequences is not None else []
    for number, other in words.numbered(plan):
        heading = f"Alternative {number}: {_SHEETS.get(other.kind, 'timetable').lower()}"
        sections = _front(other, heading)
        if front and sections:
            # On paper, one timetable's picture must not stand above the next one's heading.
            sections[0] = replace(sections[0], new_page=True)
        front += sections
    basis = next((one.basis for one in with_alternatives(plan) if one.basis), "")
    return Handout(
        title=_title(plan),
        date=_dates(plan),
        recommendation=words.recommendation(plan),
        rival=rival,
        changes=changes,
        cautions=evidence.cautions,
        front=front,
        tables={name: table.reset_index(drop=True) for name, table in tables.items()},
        workbook_only=("Timetable", *_SHEETS.values(), "Postponed", "Rivals"),
        details=_rivals(plan),
        charts=_charts(plan),
        formats=FORMATS,
        captions={name: text for name, text in _CAPTIONS.items() if name in tables},
        notes=[*(note for note in plan.notes if note not in evidence.cautions), basis],
        settings=plan.settings,
        terms=_TERMS,
    )


def _title(plan: RoomRecord) -> str:
    span = "week" if plan.is_week else "day"
    if plan.sequences is None:
        return f"The {span} does not fit: two alternatives"
    return "Plan of the week's blocks" if plan.is_week else "Plan of the rooms"


def _dates(plan: RoomRecord) -> str:
    if plan.dates is None:
        return ""
    return " to ".join(long_date(date.item()) for date in np.unique([plan.dates.min(), plan.dates.max()]))


def _tables(plan: RoomRecord) -> dict[str, pd.DataFrame]:
    tables = {}
    shown = {"Timetable": plan} | {_SHEETS[name]: other for name, other in plan.alternatives.items()}
    for name, one in shown.items():
        if one.sequences is not None and any(one.sequences):
            tables[name] = one.timetable()
            if one is plan:
                tables["Rooms"] = room_figures(plan)
        if one.postponed:
            tables["Postponed"] = one.waiting_list()
        if len(one.one_more_block):
            tables["One more block"] = one.one_more_block
        if one.overdue and one.kind != "overtime":
            tables["Overdue"] = _overdue(one)
    return tables


def _overdue(plan: RoomRecord) -> pd.DataFrame:
    assert plan.assignment is not None and plan.dates is not None
    table = plan.cases.to_frame().iloc[plan.overdue].rename(columns=str.capitalize)
    booked = ["waits" if room < 0 else str(plan.dates[room]) for room in plan.assignment[plan.overdue]]
    return _filled_in(table, _PRINTED_WAITING).assign(Booked=booked)


def _filled_in(table: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
    """Those of these columns that the table has, and that are not empty throughout."""
    return table[[name for name in names if name in table and (table[name] != "").any()]].reset_index(
        drop=True
    )


def _on_paper(table: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
    return _filled_in(table, names).rename(columns={"Group": "Operation"})


def _front(plan: RoomRecord, heading: str) -> list[Section]:
    """A day's timetable, or a week's calendar and a page for each date. Then the cases that wait."""
    from dsopt.planning.rooms.pictures import lists_size, plot_rooms

    sections = []
    if plan.sequences is not None and any(plan.sequences):
        table = plan.timetable()
        chart = Chart(_WEEK if plan.is_week else _LISTS, partial(plot_rooms, plan), lists_size(plan))
        sections.append(Section(heading, None if plan.is_week else _on_paper(table, _PRINTED), chart=chart))
        for date, rows in table.groupby("Date") if plan.is_week else ():
            day = long_date(np.datetime64(date).item())
            sections.append(Section(f"{heading} for {day}", _on_paper(rows, _PRINTED), new_page=True))
    if plan.postponed:
        waiting = _on_paper(plan.waiting_list(), _PRINTED_WAITING)
        sections.append(Section("Cases that wait", waiting, new_page=plan.is_week))
    return sections


def _rivals(plan: RoomRecord) -> list[Section]:
    rivals = evidence_of(plan).rivals
    if rivals.empty:
        return []
    columns = {
        "Rule": rivals["label"],
        "Cases": rivals["cases"].round(1),
        "Rooms": rivals["rooms"].round(1),
        "Hours used": rivals["hours_used"],
        "Expected overtime (min)": rivals["overtime"],
        "Mean wait (min)": rivals["wait"],
        "Chance that is capped": rivals["failure_chance"],
        "Settings": rivals["tuning"],
    }
    text = "Each rule was fitted to a part of the history and scored on the rest, several times. These are the means."
    return [Section("Beside other rules", pd.DataFrame(columns), text)]


def curve_of(plan: RoomRecord) -> Chart:
    from dsopt.planning.rooms.pictures import plot_rooms_against_overtime

    return Chart(_CURVE, partial(plot_rooms_against_overtime, plan))


def _charts(plan: RoomRecord) -> list[Chart]:
    from dsopt.planning.rooms.pictures import plot_room_risk, risk_size

    charts = [curve_of(plan)] if len(plan.rooms_against_overtime) else []
    if plan.sequences is not None and any(plan.sequences):
        caption = "The dark bars are held out. The light bars show which room to watch."
        charts.append(Chart(caption, partial(plot_room_risk, plan), risk_size(plan)))
    return charts
