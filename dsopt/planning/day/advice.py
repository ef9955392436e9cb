"""A plan in words: what it gains and gives up, what it assumes, and what is odd about it."""

from typing import TYPE_CHECKING

import numpy as np

from dsopt.appointments.clinic.grid import working_time
from dsopt.appointments.clinic.problem import Clinic
from dsopt.estimate import Estimate
from dsopt.history.prediction.predicted import EARLIER_VISITS, Predicted
from dsopt.planning.day.candidates import RULES
from dsopt.planning.day.request import Request
from dsopt.planning.wording import Change, bracketed, compared_with
from dsopt.tables.cells import listed

if TYPE_CHECKING:
    from dsopt.planning.day.plan import DayPlan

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


def paragraphs(plan: "DayPlan") -> list[str]:
    """The recommendation, then each usual practice against it, then what the order and the features do."""
    found = [
        f"Recommended: {_IN_WORDS[plan.model]}. On past days that it was not fitted to, people wait "
        f"{plan.mean_wait:.1f} minutes on average, {bracketed(plan.overtime_chance, '.0%')} of days run over, "
        f"and overtime averages {plan.overtimes.mean():.1f} minutes a day. Brackets hold 95% intervals."
    ]
    usual = [model for model in ("current", *RULES) if model in plan.schedules and model != plan.model]
    twice = usual[0] == "current" and not np.array_equal(plan.schedules["current"], plan.schedules[usual[1]])
    found += [_against(plan, model) for model in usual[: 1 + twice]]
    return [*found, *filter(None, [_about_order(plan), _about_features(plan)])]


def _against(plan: "DayPlan", model: str) -> str:
    table = plan.comparison.set_index("model")
    table["wait"] /= plan.people_expected
    measures = [
        ("overtime_chance", "the share of days that run over", ".0%", ""),
        ("overtime", "overtime", ".1f", " minutes a day"),
        ("wait", "the mean wait", ".1f", " minutes a person"),
        ("idle", "idle time", ".0f", " minutes a day"),
    ]
    changes = (Change(what, table[x][model], table[x][plan.model], *shown) for x, what, *shown in measures)
    name, extra = _IN_WORDS[model].split(" (")[0], plan.estimate(model, "extra")
    if extra.low > 0:
        cost = f"{name} would cost {bracketed(extra)} more a day"
    elif extra.high < 0:
        cost = f"{name} would cost {bracketed(Estimate(-extra.mean, -extra.high, -extra.low))} less a day"
    else:
        cost = "this history cannot tell which of the two costs less"
    over = plan.risk is not None and table["overtime_chance"][model] > plan.risk
    broken = f" With {name}, the cap on overtime would be broken." * bool(over)
    return f"{compared_with(_IN_WORDS[model], changes)} At the prices given, {cost}.{broken}"


def _about_order(plan: "DayPlan") -> str:
    if plan.extra_waits is None:
        return "The order differs from the list's, to meet the windows." * bool(
            (np.diff(plan.order) < 0).any()
        )
    losers = [place for place in np.argsort(-plan.extra_waits) if plan.extra_waits[place] >= 0.5]
    names = plan.names or [f"row {row + 1}" for row in plan.order]
    who = listed([f"{names[place]} (+{plan.extra_waits[place]:.1f} min)" for place in losers], 4)
    losses = f"These wait longer for it: {who}" if who else "Nobody waits noticeably longer for it"
    return (
        f"The order differs from the list's. {losses}. Whether people may be ordered by their kind of visit or by "
        "a personal feature is your decision."
    )


def _about_features(plan: "DayPlan") -> str:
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
    text, disruptions = "", request.clinic.disruptions
    if isinstance(request.past, Predicted):
        text += " Each person's prediction was fitted afresh each time, and given a held-out row's own error."
    if {"show", "lateness"} & set(disruptions):
        text += " Absences and lateness were drawn as given, for each person independently."
    if "lateness" in disruptions:
        text += " A free server sees the earliest booked of those who are there, and nobody is turned away."
    if "breaks" in disruptions:
        text += " A visit under way at a break is finished first, and the break then lasts its full length."
    return text


def oddities(plan: "DayPlan", clinic: Clinic, least_risk: float) -> list[str]:
    """Sentences for a day that is valid at the prices given, but probably not what was wanted."""
    arrivals, horizon = plan.arrivals, plan.horizon
    work, found = float((clinic.durations.mean + clinic.turnover) @ clinic.show), []
    if work > working_time(clinic) * (1 + 1e-9):
        less = f", or {working_time(clinic):g} without the breaks" * bool(len(clinic.breaks))
        found.append(
            f"The day is overbooked: {len(arrivals)} jobs take {work:.0f} minutes on average, and the horizon "
            f"is {horizon:g} minutes{less}. Book fewer jobs, or raise horizon."
        )
    # Less than half of a mean duration is left, and no window is the cause.
    free = arrivals > clinic.earliest[plan.order]
    late = int(np.sum(((horizon - arrivals < plan.durations / 2) & free)[1:]))
    if late:
        left = horizon - arrivals[-1]
        when = "at closing time" if left < 0.5 else f"{left:.0f} min before closing time"
        found.append(
            f"The last person is booked {when}, so the day will usually run over. At these prices overtime "
            "is cheaper than waiting: raise overtime_cost, or set risk."
        )
    bunched = arrivals[2:] - arrivals[:-2] < _TOGETHER * plan.durations[:-2]
    # Where people may be absent or late, booking them together is how the server is kept busy.
    if bunched.any() and not {"show", "lateness"} & set(clinic.disruptions):
        first = int(np.argmax(bunched))
        together = int(np.sum(arrivals[first:] - arrivals[first] < _TOGETHER * plan.durations[first]))
        cure = "raise wait_cost, or loosen risk" if plan.risk is not None else "raise wait_cost"
        cure = "widen their windows" if clinic.latest[plan.order[first + 2]] <= arrivals[first + 2] else cure
        found.append(
            f"{together} people are booked at the same time, {arrivals[first]:.0f} minutes in. To spread them "
            f"out, {'raise overtime_cost or horizon' if late else cure}."
        )
    if not plan.meets_risk:
        found.append(
            f"No schedule tried keeps the chance of overtime within risk={plan.risk:g} on held-out history. "
            f"The safest is recommended, with a chance of {plan.overtime_chance.mean:.1%}; even with everybody "
            f"there from the start it would be {least_risk:.1%}. Book fewer jobs, or raise horizon or risk."
        )
    return found
