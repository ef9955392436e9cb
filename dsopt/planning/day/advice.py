"""A plan in words: what it gains and gives up, what it assumes, and what is odd about it."""

import numpy as np
import pandas as pd

from dsopt.appointments.clinic.grid import working_time
from dsopt.appointments.clinic.problem import Clinic
from dsopt.errors import Finding, Remedy
from dsopt.estimate import Estimate
from dsopt.export.handout import Change
from dsopt.history.prediction.predicted import EARLIER_VISITS, Predicted
from dsopt.planning.day.candidates import RULES
from dsopt.planning.day.figures import DayFigures, Evidence
from dsopt.planning.day.pacing import about_pace
from dsopt.planning.day.request import Request
from dsopt.planning.day.slots import AS_LISTED, BY_KIND, TUNED
from dsopt.planning.wording import bracketed, compared_with
from dsopt.tables.cells import listed

# Arrivals closer than this share of a mean duration are, in practice, at the same time.
_TOGETHER = 0.1
_IN_WORDS = {
    "current": "the current timetable",
    "equal_slots": "equal slots",
    "bailey": "Bailey's rule (two people at the start)",
    "sample_average": "times fitted to the history (sample average)",
    "cautious": "times fitted to the history, with a margin on the cap on overtime",
    "robust": "times that guard against the worst case (robust)",
    "least_variance": "times fitted to the history, with the most predictable visits first",
    "searched": "times and an order fitted to the history",
}
# Each column of the comparison that a manager cares for: its name in a sentence, its format and its unit.
_CHANGES = {
    "overtime_chance": ("the share of days that run over", ".0%", ""),
    "overtime": ("overtime", ".1f", " minutes a day"),
    "wait": ("the mean wait", ".1f", " minutes a person"),
    "idle": ("idle time", ".0f", " minutes a day"),
}
_LATER_CLOSING = Remedy("horizon", what="a later time", python="Book fewer jobs, or raise horizon.")
_DEARER_OVERTIME = Remedy(
    "overtime_cost", what="a higher price", python="To end earlier, raise overtime_cost, or set risk."
)


def paragraphs(plan: DayFigures, evidence: Evidence | None) -> list[str]:
    """The recommendation, then the usual practice and the tuned rivals against it, then what it counts on."""
    found = [
        f"Recommended: {_IN_WORDS[plan.model]}. On past days that it was not fitted to, people wait "
        f"{plan.mean_wait:.1f} minutes on average, {bracketed(plan.overtime_chance, '.0%')} of days run over, "
        f"and overtime averages {plan.overtimes.mean():.1f} minutes a day. Brackets hold 95% intervals."
    ]
    found += [_against(plan, model) for model in usual_practices(plan)]
    if evidence is not None:
        found.append(_against_slots(evidence.choice.rivals, plan.risk))
    return list(filter(None, [*found, _about_pace(evidence), _about_order(plan), _about_features(plan)]))


def for_a_manager(plan: DayFigures, evidence: Evidence | None) -> list[str]:
    """The same in minutes and days alone. What gets better and worse is left to `changes`."""
    found = [
        f"Recommended: {_IN_WORDS[plan.model].split(' (')[0]}. Expect a mean wait of {plan.mean_wait:.1f} minutes. "
        f"About {plan.overtime_chance.mean:.0%} of such days run past closing time, and overtime averages "
        f"{plan.overtimes.mean():.1f} minutes a day."
    ]
    if evidence is not None:
        best = _best_slots(evidence.choice.rivals, plan.risk)
        if best["verdict"] != "worse" and not _breaks_cap(best, plan.risk):
            found.append(
                f"A simpler timetable did {'about as well' if best['verdict'] == 'tie' else 'better'} on past days: "
                f"{best['label'].lower()}, {AS_LISTED if best['order'] == AS_LISTED else 'in a well-chosen order'}."
            )
    return list(filter(None, [*found, _about_pace(evidence), _about_order(plan)]))


def usual_practices(plan: DayFigures) -> list[str]:
    """The model that stands for today's practice. A current timetable is followed by a rule, if that differs."""
    first, *others = (x for x in ("current", *RULES) if x in plan.schedules and x != plan.model)
    if first == "current" and not np.array_equal(plan.schedules[first], plan.schedules[others[0]]):
        return [first, others[0]]
    return [first]


def in_words(model: str) -> str:
    return _IN_WORDS[model]


def changes(plan: DayFigures, model: str, evidence: Evidence | None = None) -> list[Change]:
    """From `model` to the plan. With `evidence`, those that may be chance are marked."""
    found = []
    for name, (what, style, unit) in _CHANGES.items():
        people = plan.people_expected if name == "wait" else 1
        old, new = (plan.estimate(x, name).mean / people for x in (model, plan.model))
        tied = evidence is not None and evidence.choice.is_tied(model, name)
        found.append(Change(what, old, new, style, unit, tied=tied))
    return found


def _against(plan: DayFigures, model: str) -> str:
    name = _IN_WORDS[model].split(" (")[0]
    extra = plan.estimate(model, "extra")
    if extra.low > 0:
        cost = f"{name} would cost {bracketed(extra)} more a day"
    elif extra.high < 0:
        cost = f"{name} would cost {bracketed(Estimate(-extra.mean, -extra.high, -extra.low))} less a day"
    else:
        cost = "it is a tie: this history cannot tell which of the two costs less"
    text = f"{compared_with(_IN_WORDS[model], changes(plan, model))} At the prices given, {cost}."
    if plan.risk is not None and plan.estimate(model, "overtime_chance").mean > plan.risk:
        text += f" With {name}, the cap on overtime would be broken."
    return text


def _best_slots(rivals: pd.DataFrame, risk: float | None) -> pd.Series:
    """The cheapest of the tuned rivals, within the cap if one is."""
    rows = [row for _, row in rivals[rivals["rule"].isin([TUNED, BY_KIND])].iterrows()]
    return min(rows, key=lambda row: (_breaks_cap(row, risk), row["cost"]))


def _breaks_cap(rival: pd.Series, risk: float | None) -> bool:
    return risk is not None and rival["overtime_chance"] > risk


def _against_slots(rivals: pd.DataFrame, risk: float | None) -> str:
    best = _best_slots(rivals, risk)
    extra = bracketed(Estimate(best["extra"], best["extra_low"], best["extra_high"]), "+.1f")
    verdicts = {"worse": "the plan is better", "tie": "it is a tie", "better": "the simple rule is better"}
    broken = " But that rule would break the cap on overtime." if _breaks_cap(best, risk) else ""
    return (
        f"The best simple rule, tuned on the same rows, is {best['label'].lower()} ({best['order']}). Its cost a "
        f"day differs from the plan's by {extra}, so {verdicts[best['verdict']]}.{broken}"
    )


def _about_pace(evidence: Evidence | None) -> str:
    pace = None if evidence is None else evidence.choice.study.request.pace
    return "" if pace is None else about_pace(pace)


def _about_order(plan: DayFigures) -> str:
    if plan.extra_waits is None:
        moved = (np.diff(plan.order) < 0).any()
        cause = "as in the current timetable" if plan.model == "current" else "to meet the windows"
        return f"The order differs from the list's, {cause}." if moved else ""
    losers = [place for place in np.argsort(-plan.extra_waits) if plan.extra_waits[place] >= 0.5]
    names = plan.names or [f"row {row + 1}" for row in plan.order]
    who = listed([f"{names[place]} (+{plan.extra_waits[place]:.1f} min)" for place in losers], 4)
    losses = f"These wait longer for it: {who}" if who else "Nobody waits noticeably longer for it"
    return (
        f"The order differs from the list's. {losses}. Whether people may be ordered by their kind of visit or by "
        "a personal feature is your decision."
    )


def _about_features(plan: DayFigures) -> str:
    if plan.predictors is None:
        return ""
    used = plan.predictors[plan.predictors["used"]]
    if used.empty:
        return "No feature improved the predictions on held-out rows, so each person has their group's durations."
    names = [name.lower() if name == EARLIER_VISITS else name for name in used["feature"]]
    return (
        f"Each person's duration is predicted from: {listed(names)}. That explains "
        f"{used['explained'].sum():.0%} of the variation within groups."
    )


def assumptions(request: Request) -> str:
    """What the held-out days are made of, beyond the history's own rows."""
    text = ""
    disruptions = request.clinic.disruptions
    if isinstance(request.past, Predicted):
        text += " Each person's prediction was fitted afresh each time, and given a held-out row's own error."
    if request.pace is not None:
        text += (
            " The pace was fitted afresh each time too, and all rows were rescaled by it to this day's size."
        )
    if {"show", "lateness"} & set(disruptions):
        text += " Absences and lateness were drawn as given, for each person independently."
    if "lateness" in disruptions:
        text += " A free server sees the earliest booked of those who are there, and nobody is turned away."
    if "breaks" in disruptions:
        text += " A visit under way at a break is finished first, and the break then lasts its full length."
    return text


def oddities(plan: DayFigures, clinic: Clinic, least_risk: float) -> list[Finding]:
    """What makes a day valid at the prices given, but probably not what was wanted."""
    found = (
        _overbooked(clinic),
        _booked_at_closing(plan, clinic),
        _bunched(plan, clinic),
        _over_cap(plan, least_risk),
    )
    return [finding for finding in found if finding is not None]


def _overbooked(clinic: Clinic) -> Finding | None:
    work = float((clinic.durations.mean + clinic.turnover) @ clinic.show)
    if work <= working_time(clinic) * (1 + 1e-9):
        return None
    less = f", or {working_time(clinic):g} without the breaks" if len(clinic.breaks) else ""
    problem = (
        f"The day is overbooked: {clinic.size} jobs take {work:.0f} minutes on average, and the day has "
        f"{clinic.horizon:g} minutes{less}."
    )
    return Finding("overbooked", problem, _LATER_CLOSING, otherwise="Book fewer people, or close later.")


def _booked_at_closing(plan: DayFigures, clinic: Clinic) -> Finding | None:
    """Less than half of a mean duration is left, and no window is the cause."""
    left = plan.horizon - plan.arrivals
    free = plan.arrivals > clinic.earliest[plan.order]
    if not ((left < plan.durations / 2) & free)[1:].any():
        return None
    when = "at closing time" if left[-1] < 0.5 else f"{left[-1]:.0f} min before closing time"
    problem = (
        f"The last person is booked {when}, so the day will usually run over. At these prices overtime is cheaper "
        "than waiting."
    )
    return Finding("booked_at_closing", problem, _DEARER_OVERTIME)


def _bunched(plan: DayFigures, clinic: Clinic) -> Finding | None:
    arrivals = plan.arrivals
    bunched = arrivals[2:] - arrivals[:-2] < _TOGETHER * plan.durations[:-2]
    # Where people may be absent or late, booking them together is how the server is kept busy.
    if not bunched.any() or {"show", "lateness"} & set(clinic.disruptions):
        return None
    first = int(np.argmax(bunched))
    together = int(np.sum(arrivals[first:] - arrivals[first] < _TOGETHER * plan.durations[first]))
    problem = f"{together} people are booked at the same time, {arrivals[first]:.0f} minutes in."
    if _booked_at_closing(plan, clinic):
        argument = "overtime_cost"
        cure = "raise overtime_cost or horizon"
    elif clinic.latest[plan.order[first + 2]] <= arrivals[first + 2]:
        return Finding("bunched", problem, otherwise="To spread them out, widen their windows.")
    else:
        argument = "wait_cost"
        cure = "raise wait_cost" if plan.risk is None else "raise wait_cost, or loosen risk"
    remedy = Remedy(
        argument, what="a higher price", purpose="to spread them out", python=f"To spread them out, {cure}."
    )
    return Finding("bunched", problem, remedy)


def _over_cap(plan: DayFigures, least_risk: float) -> Finding | None:
    if plan.meets_risk:
        return None
    problem = (
        f"No schedule tried keeps the chance of overtime within the cap of {plan.risk:.1%} on held-out history. The "
        f"safest is recommended, with a chance of {plan.overtime_chance.mean:.1%}; even with everybody there from "
        f"the start it would be {least_risk:.1%}."
    )
    python = f"Book fewer jobs, or raise horizon, or loosen risk={plan.risk:g}."
    return Finding(
        "cap_out_of_reach",
        problem,
        _LATER_CLOSING._replace(python=python),
        otherwise="Book fewer people, or close later.",
    )
