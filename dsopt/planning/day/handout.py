"""A planned day for a manager: the workbook's and the report's words, tables and pictures."""

import datetime
from functools import partial

import pandas as pd

from dsopt.export.handout import Chart, Handout, Section
from dsopt.planning.day import advice, pictures
from dsopt.planning.day.candidates import LABELS, MEANINGS
from dsopt.planning.day.figures import DayFigures, Evidence
from dsopt.planning.day.study import COST, OVERTIME, RAN_OVER, WAIT
from dsopt.planning.wording import clock_time, counted

# Each heading of the sheet Comparison: its column in `DayPlan.comparison`, and its format.
_MEASURES = {
    "Cost per day": ("cost", ".1f"),
    "Extra cost": ("extra", "+.1f"),
    "Wait per person (min)": ("wait", ".1f"),
    "Overtime (min)": ("overtime", ".1f"),
    "Chance of overtime": ("overtime_chance", ".0%"),
}
_ENDS = {"": "", ", low": "_low", ", high": "_high"}
_FORMATS = {heading + end: style for heading, (_, style) in _MEASURES.items() for end in _ENDS} | {
    "Chance of coming": ".0%",
    "Variation explained": ".1%",
    "Extra wait (min)": "+.1f",
    RAN_OVER.heading: RAN_OVER.style,
}
# The columns of the timetable that the front desk needs.
_FOR_THE_DESK = ["Appointment", "Time", "Name", "Row in the list", "Group", "Slot (min)", "Mean wait (min)"]
_VERDICTS = {"ours": "", "worse": "The plan is better", "tie": "A tie", "better": "The rule is better"}
_CAPTIONS = {
    "Comparison": "Each schedule on past days that it was not fitted to. Brackets, or the columns low and high, hold "
    "95% intervals.",
    "Features": "A feature is used only if it improves the predictions of rows that were held out.",
}
_TERMS = {
    "Cost per day": "The minutes of waiting, idle time and overtime in a day, each times its price under Settings.",
    "Extra cost": "A schedule's cost less that of the recommended one, on the same days.",
    "95% interval": "The range that the true figure probably lies in, given how much history there is.",
}


def handout_of(plan: DayFigures, opens: str | datetime.time, evidence: Evidence | None) -> Handout:
    """Without `evidence`, there are no tuned rivals and no curve."""
    size = len(plan.arrivals)
    tables = _tables(plan, opens, evidence)
    captions = {name: caption for name, caption in _CAPTIONS.items() if name in tables}
    if plan.extra_waits is not None:
        captions["Timetable"] = "Extra wait is how much longer a person waits than in the list's own order."
    timeline = Chart(
        "Each person is booked at the dot. On average they wait through the orange and are seen in the blue.",
        partial(pictures.plot_timeline, plan, opens=opens),
        (8.5, min(2.0 + 0.24 * size, 11)),
    )
    pauses = " and ".join(f"{clock_time(opens, a)} to {clock_time(opens, b)}" for a, b in plan.breaks)
    desk = tables["Timetable"].filter(_FOR_THE_DESK).rename(columns={"Group": "Kind of visit"})
    rival = advice.usual_practices(plan)[0]
    details = [Section("The evidence", text="\n\n".join(advice.paragraphs(plan, evidence)))]
    if evidence is not None:
        details.append(_rivals(evidence))
    return Handout(
        title=f"Timetable for {counted(size, 'appointment')}, {clock_time(opens, 0)} to "
        f"{clock_time(opens, plan.horizon)}",
        recommendation="\n\n".join(advice.for_a_manager(plan, evidence)),
        rival=advice.in_words(rival),
        changes=advice.changes(plan, rival, evidence),
        cautions=() if evidence is None else evidence.cautions,
        front=[Section("Timetable", desk, f"No visit is booked from {pauses}." if pauses else "", timeline)],
        tables=tables,
        readable={"Comparison": plan.report()},
        details=details,
        charts=[timeline, *_further_charts(plan, evidence)],
        formats=_FORMATS,
        captions=captions,
        notes=[*plan.notes, plan.basis],
        settings=plan.settings,
        terms={LABELS[model]: MEANINGS[model] for model in plan.comparison["model"]} | _TERMS,
    )


def _tables(
    plan: DayFigures, opens: str | datetime.time, evidence: Evidence | None
) -> dict[str, pd.DataFrame]:
    tables = {"Timetable": plan.timetable(opens), "Comparison": _numbers(plan)}
    if plan.predictors is not None:
        tables["Features"] = pd.DataFrame(
            {
                "Feature": plan.predictors["feature"],
                "Used": plan.predictors["used"].map({True: "yes", False: "no"}),
                "Variation explained": plan.predictors["explained"],
            }
        )
    return tables


def _further_charts(plan: DayFigures, evidence: Evidence | None) -> list[Chart]:
    waits = Chart(
        "One person in ten waits longer than the top of the bar.", partial(pictures.plot_waits, plan)
    )
    if evidence is None:
        return [waits]
    caption = (
        "Each point on the line is the best timetable for one price of overtime. Lower and further left is better: "
        "along the line, fewer late days cost longer waits."
    )
    return [Chart(caption, partial(pictures.plot_trade_off, plan), (8.5, 4.4)), waits]


def _rivals(evidence: Evidence) -> Section:
    rivals = evidence.choice.rivals
    table = pd.DataFrame(
        {
            "Rule": rivals["label"],
            "Order": rivals["order"],
            **{measure.heading: rivals[measure.name] for measure in (COST, WAIT, OVERTIME, RAN_OVER)},
            "Verdict": rivals["verdict"].map(_VERDICTS),
        }
    )
    text = "Simple rules on the same days. The lengths of slots were tuned on the rows that the plan was fitted to."
    return Section("Rivals", table, text)


def _numbers(plan: DayFigures) -> pd.DataFrame:
    table = plan.comparison
    found = {"Schedule": plan.comparison["model"].map(LABELS)}
    for ends in ([""], [", low", ", high"]):
        for heading, (column, _) in _MEASURES.items():
            people = plan.people_expected if column == "wait" else 1
            found |= {heading + end: table[column + _ENDS[end]] / people for end in ends}
    return pd.DataFrame(found)
