"""A booking plan in words, tables and pictures, for its workbook and its report."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from dsopt.export.handout import Chart, Handout
from dsopt.mdp.office.model import POWER
from dsopt.planning.bookings.office import WEEKDAYS, shown_date

if TYPE_CHECKING:
    from dsopt.planning.bookings.plan import BookingPlan

_HEADINGS = {
    "name": "Request",
    "days_late": "Days late",
    "days_waited": "Days waited",
    "days_saved": "Days saved",
    "longest_delay": "Longest delay (days)",
    "on_time": "On time",
    "days_late_with_it": "Days late with it",
    "on_time_with_it": "On time with it",
    "cost": "Cost per request",
    "extra_cost": "Extra cost",
    "added": "Of which new",
}


def _heading(column: str) -> str:
    for end in ("low", "high"):
        if column.endswith(f"_{end}"):
            return f"{_heading(column.removesuffix(f'_{end}'))}, {end}"
    return _HEADINGS.get(column, column.capitalize())


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """A plan's table with headings and policies in words."""
    if "policy" in table:
        table = table.assign(policy=table["policy"].str.replace("_", " "))
    return table.rename(columns=_heading)


def handout_of(plan: "BookingPlan", *, calendar: bool = True) -> Handout:
    """`calendar` adds the long table of every day and machine, which suits a workbook and not a web page."""
    from dsopt.planning.bookings import pictures

    columns = ["name", "priority", "due", "start", "machine", "visits", "minutes", "days_late", "reason"]
    means = {"days_late": "Mean days late", "days_waited": "Mean days waited"}
    means |= {f"{name}_{end}": f"{words}, {end}" for name, words in means.items() for end in ("low", "high")}
    tables = {
        "Bookings": plan.bookings[columns],
        "These requests": plan.outcomes.rename(columns=means),
        "Held-out test": plan.held_out[[x for x in plan.held_out if "waited" not in x]].rename(columns=means),
        "Costs": plan.costs,
        "One more machine": plan.extra_machine.rename(columns=means),
        "Calendar": plan.calendar() if calendar else pd.DataFrame(),
    }
    tables = {name: readable(table) for name, table in tables.items() if not table.empty}
    headings = {heading for table in tables.values() for heading in table}
    formats = {
        x: ".1f" for x in headings if x.startswith(("Mean", "Days saved", "Days late with", "Cost", "Extra"))
    }
    formats |= {x: ".0%" for x in headings if x.startswith("On time")} | {"Longest delay (days)": ".0f"}
    tested = f"Simulations of the next {plan.weeks} weeks, with past requests that were not used for tuning."
    captions = {
        "These requests": "How each policy would have served the new requests. Days are calendar days.",
        "Held-out test": f"{tested} Low and high are the ends of a 95% interval.",
        "Costs": "The same simulations, with delays weighted by priority. Extra cost is over the policy used.",
        "One more machine": "The same simulations, with an empty machine added and the policy unchanged.",
        "Calendar": "The minutes taken once the new requests are booked. Give this sheet as the next plan's calendar.",
    }
    charts = [
        Chart(
            "How full each working day is, over all machines, before and after these bookings.",
            partial(pictures.plot_booked_days, plan),
        ),
        Chart(
            "Each dot is a request. Those right of the line start after their due date.",
            partial(pictures.plot_booking_waits, plan),
        ),
    ]
    if not plan.held_out.empty:
        charts.append(
            Chart(f"{tested} Lines are 95% intervals.", partial(pictures.plot_booking_policies, plan))
        )
    return Handout(
        title=f"Bookings from {shown_date(plan._diary.office.first)}",
        recommendation=plan.summary().replace("\n", "\n\n"),
        tables=tables,
        charts=charts,
        formats=formats,
        captions={name: text for name, text in captions.items() if name in tables},
        notes=plan.notes,
        settings=_settings(plan),
        terms=_terms(plan),
    )


def _settings(plan: "BookingPlan") -> dict[str, object]:
    office = plan._diary.office
    hours = {
        f"minutes of machine {name}": ", ".join(
            f"{day[:3].title()} {x:g}" for day, x in zip(WEEKDAYS, week, strict=True) if x
        )
        for name, week in zip(plan.machines, office.hours.T, strict=True)
    }
    weights = ", ".join(f"{name}: {weight:g}" for name, weight in plan.late_cost.items())
    return (
        plan.settings
        | {"late_cost": weights, "holidays": ", ".join(map(shown_date, office.holidays)) or "none"}
        | hours
    )


def _terms(plan: "BookingPlan") -> dict[str, str]:
    terms = {
        "Days late": "Calendar days from the due date to the first visit, or 0 if that is on time.",
        "Cost": f"Days late to the power {POWER}, times the priority's weight, plus a little for each day waited.",
        "First available": "Each request gets the first day on which a machine has room for all of its visits.",
    }
    if (rule := plan._rules.get("reserved_share")) is not None:
        urgent = ", ".join(
            name for name, most in zip(plan.late_cost, rule.ceilings, strict=True) if most == 1
        )
        terms["Reserved share"] = (
            f"As first available, but {1 - rule.ceilings.min():.0%} of each machine's day is kept for urgent requests "
            f"({urgent or 'there are none'})."
            + " The others wait until halfway to their due date."
            * bool(rule.halfway.any())
        )
    if "prices" in plan._rules:
        terms["Prices"] = (
            "Each minute has a price that rises as its day fills. A request goes where the cost of its delay plus the "
            "price of its minutes is least, so long courses leave the near days to urgent and short ones."
        )
    return terms
