"""A booking plan in words, tables and pictures, for its workbook and its report."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from dsopt.errors import as_finding
from dsopt.export.handout import Chart, Handout, Section, long_date
from dsopt.mdp.office.model import POWER
from dsopt.planning.bookings import ledger_sheets, words
from dsopt.planning.bookings.daybook import Daybook
from dsopt.planning.bookings.ledger import shown_date
from dsopt.planning.bookings.ledger_folder import stamp_of
from dsopt.planning.bookings.office import WEEKDAYS
from dsopt.planning.bookings.results import BookingResults
from dsopt.planning.bookings.tuning import OVERLOADED, PRICES, RESERVED_SHARE, STOPPED, Tuned
from dsopt.planning.wording import counted

# The daily page lists so many of those who could start sooner. Their sheet has them all.
_MOST_OFFERS = 10
# The codes of notes that give no warning in Python, but that whoever holds the daily page must know.
_ON_PAPER = (STOPPED, OVERLOADED)
_BOOKINGS = ["name", "priority", "due", "start", "machine", "visits", "minutes", "days_late", "reason"]
_MEANS = {
    f"{column}{suffix}": f"Mean {column.replace('_', ' ')}{ending}"
    for column in ("days_late", "days_waited")
    for suffix, ending in (("", ""), ("_low", ", low"), ("_high", ", high"))
}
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
    return _HEADINGS.get(column, column.replace("_", " ").capitalize())


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """A plan's table with headings and policies in words."""
    if "policy" in table:
        table = table.assign(policy=table["policy"].str.replace("_", " "))
    if "under_way" in table:
        table = table.assign(under_way=table["under_way"].map({True: "yes", False: "no"}))
    return table.rename(columns=_heading)


def handout_of(plan: BookingResults, daybook: Daybook, tuned: Tuned) -> Handout:
    """The manager's page has the day's bookings, moves and warnings. The tables of the policies stand behind it."""
    bookings = readable(plan.bookings[_BOOKINGS])
    evidence = _filled(
        {
            "These requests": plan.outcomes.rename(columns=_MEANS),
            "Held-out test": plan.held_out[[x for x in plan.held_out if "waited" not in x]].rename(
                columns=_MEANS
            ),
            "Costs": plan.costs,
            "One more machine": plan.extra_machine.rename(columns=_MEANS),
        }
    )
    changes = _filled(
        {
            "Moved": plan.moved,
            "Brought forward": plan.brought_forward,
            "Cancelled": plan.cancelled,
            "Could start sooner": plan.sooner,
            "Already booked": plan.repeated,
        }
    )
    calendar = plan.calendar()
    ledger = ledger_sheets.sheets_for(daybook.ledger, float(calendar["minutes"].sum()))
    tables = {"Bookings": bookings, **evidence, "Calendar": readable(calendar), **changes, **ledger}
    return Handout(
        title=f"Bookings from {shown_date(daybook.ledger.today)}",
        date=long_date(plan.today),
        recommendation="\n\n".join(words.for_a_manager(plan)),
        rival=f"{words.THE_USUAL}, in simulations of the next {counted(plan.weeks, 'week')}",
        changes=words.changes(plan, tuned.ties(tuple(plan.late_cost))),
        cautions=[*daybook.cautions, *(note for note in plan.notes if as_finding(note).code in _ON_PAPER)],
        front=_daily_page(bookings, changes),
        tables=tables,
        workbook_only=[name for name in tables if name not in evidence],
        details=[Section("How the days were chosen", text="\n\n".join(words.the_evidence(plan)))],
        charts=_charts(plan),
        formats=_formats(list(evidence.values())),
        captions={name: text for name, text in _captions(plan).items() if name in tables},
        notes=plan.notes,
        settings=_settings(plan, daybook),
        terms=_terms(plan, tuned),
        keywords=str(stamp_of(daybook.ledger)),
    )


def _filled(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    return {name: readable(table) for name, table in tables.items() if not table.empty}


def _daily_page(bookings: pd.DataFrame, changes: dict[str, pd.DataFrame]) -> list[Section]:
    """The tables stand below each other, so each ends with its one column of sentences."""
    if bookings.empty:
        sections = [Section("New bookings", text="There are none.")]
    else:
        sections = [Section("New bookings", bookings)]
    moved = ["Request", "Priority", "Old date", "New date", "Old machine", "Under way", "Old end", "New end"]
    sooner = [
        "Request",
        "Priority",
        "Old date",
        "New date",
        "Old machine",
        "Old days late",
        "New days late",
        "New end",
    ]
    if "Moved" in changes:
        text = "The old and the new date are those of the first visit that changes."
        sections.append(Section("Moved because of a closure", changes["Moved"][[*moved, "New visits"]], text))
    if "Brought forward" in changes:
        sections.append(Section("Brought forward", changes["Brought forward"][[*sooner, "New visits"]]))
    if "Cancelled" in changes:
        sections.append(Section("Cancelled", changes["Cancelled"]))
    if "Could start sooner" in changes:
        offers = changes["Could start sooner"][[*sooner, "New visits"]]
        text = (
            "Nobody here has been moved. They may compete for the same room, so the most pressing come first."
        )
        if len(offers) > _MOST_OFFERS:
            text += f" The workbook lists all {len(offers):,}."
        sections.append(Section("Could start sooner, if you choose", offers.head(_MOST_OFFERS), text))
    return sections


def _formats(tables: Sequence[pd.DataFrame]) -> dict[str, str]:
    headings = {heading for table in tables for heading in table}
    formats = {
        x: ".1f" for x in headings if x.startswith(("Mean", "Days saved", "Days late with", "Cost", "Extra"))
    }
    return formats | {x: ".0%" for x in headings if x.startswith("On time")} | {"Longest delay (days)": ".0f"}


def _tested(plan: BookingResults) -> str:
    return f"Simulations of the next {plan.weeks} weeks, with past requests that were not used for tuning."


def _captions(plan: BookingResults) -> dict[str, str]:
    return {
        # The report leaves this sheet to the manager's page, and has these words under a heading of their own.
        "Bookings": " ".join(words.the_evidence(plan)),
        "These requests": "How each policy would have served the new requests. Days are calendar days.",
        "Held-out test": f"{_tested(plan)} Low and high are the ends of a 95% interval.",
        "Costs": "The same simulations, with delays weighted by priority. Extra cost is over the policy used.",
        "One more machine": "The same simulations, with an empty machine added and the policy unchanged.",
        "Calendar": "The sheet Ledger, added up by day and machine. Give the whole workbook to the next plan.",
        **ledger_sheets.CAPTIONS,
    }


def _charts(plan: BookingResults) -> list[Chart]:
    def draw(name: str, **axes: object) -> object:
        # Matplotlib is slow to load, and the workbook has no picture.
        from dsopt.planning.bookings import pictures

        return getattr(pictures, name)(plan, **axes)

    captions = {
        "plot_booked_days": "How full each working day is, over all machines, before and after these bookings."
    }
    if not plan.bookings.empty:
        captions["plot_booking_waits"] = (
            "Each dot is a request. Those right of the line start after their due date."
        )
    if not plan.held_out.empty:
        captions["plot_booking_policies"] = f"{_tested(plan)} Lines are 95% intervals."
    return [Chart(caption, partial(draw, name)) for name, caption in captions.items()]


def _settings(plan: BookingResults, daybook: Daybook) -> dict[str, object]:
    office = daybook.office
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


def _terms(plan: BookingResults, tuned: Tuned) -> dict[str, str]:
    terms = {
        "Days late": "Calendar days from the due date to the first visit, or 0 if that is on time.",
        "Cost": f"Days late to the power {POWER}, times the priority's weight, plus a little for each day waited.",
        "First available": "Each request gets the first day on which a machine has room for all of its visits.",
    }
    if (rule := tuned.policies.get(RESERVED_SHARE)) is not None:
        urgent = ", ".join(
            name for name, most in zip(plan.late_cost, rule.ceilings, strict=True) if most == 1
        )
        wait = " The others wait until halfway to their due date." if rule.halfway.any() else ""
        terms["Reserved share"] = (
            f"As first available, but {1 - rule.ceilings.min():.0%} of each machine's day is kept for urgent requests "
            f"({urgent or 'there are none'}).{wait}"
        )
    if PRICES in tuned.policies:
        terms["Prices"] = (
            "Each minute has a price that rises as its day fills. A request goes where the cost of its delay plus the "
            "price of its minutes is least, so long courses leave the near days to urgent and short ones."
        )
    return terms
