"""A booking plan in plain words."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from dsopt.export.handout import Change
from dsopt.planning.bookings.results import BookingResults
from dsopt.planning.bookings.tuning import FIRST_AVAILABLE, POLICIES
from dsopt.planning.wording import compared_with, counted
from dsopt.tables.cells import listed, quoted

_HOW = {
    "first_available": "each request gets the first day with room",
    "reserved_share": "part of each day is kept for urgent requests",
    "prices": "the fuller a day is, the more pressing a request must be to get it",
}
THE_USUAL = "booking the first available day"
_MOST_PRIORITIES = 5
_MOST_NAMES = 5


def the_day(plan: BookingResults) -> list[str]:
    """Paragraphs on what was booked, cancelled and moved."""
    return [text for text in (_outcome(plan), _changes(plan), _offers(plan)) if text]


def for_a_manager(plan: BookingResults) -> list[str]:
    """The same, and the way of booking in one sentence. What gets better and worse is left to `changes`."""
    how = f"Days are chosen by this rule: {_HOW[plan.policy]}."
    if plan.policy == FIRST_AVAILABLE and len(plan.costs) > 1 and plan.costs["extra_cost"].min() >= 0:
        how += " No other rule did better in simulations of the coming weeks."
    return [*the_day(plan), how]


def the_evidence(plan: BookingResults) -> list[str]:
    """Paragraphs on the policy."""
    policy = f"The policy is '{POLICIES[plan.policy]}': {_HOW[plan.policy]}."
    if plan.costs.empty:
        return [f"{policy} The past was too short to compare it with others."]
    tested = f"It was tested in simulations of the next {plan.weeks} weeks, on past requests that it was not tuned on."
    evidence = [policy, tested, _against_the_usual(plan), _verdicts(plan)]
    return [" ".join(filter(None, evidence)), _one_more_machine(plan)]


def _outcome(plan: BookingResults) -> str:
    late = plan.bookings["days_late"]
    if late.empty:
        return "No new request was booked."
    if not late.any():
        return f"Requests booked: {len(late):,}. All start by their due date."
    return (
        f"Requests booked: {len(late):,}. Of these, {(late == 0).mean():.0%} start by their due date. The delay "
        f"past the due date is {late.mean():.1f} days on average, and {late.max()} at most."
    )


def _changes(plan: BookingResults) -> str:
    sentences = []
    if len(plan.repeated):
        sentences.append(
            f"Already in the ledger, and not booked again: {counted(len(plan.repeated), 'request')}."
        )
    if len(plan.cancelled):
        visits = counted(int(plan.cancelled["visits_freed"].sum()), "visit")
        sentences.append(f"Cancelled: {_names(plan.cancelled)}, which frees {visits}.")
    if len(plan.moved):
        under_way = int(plan.moved["under_way"].sum())
        sentences.append(
            f"Moved because of a closure: {counted(len(plan.moved), 'request')} ({_names(plan.moved)}), with "
            f"{under_way or 'none'} under way. Tell them their new dates."
        )
    if len(plan.brought_forward):
        sentences.append(f"Brought forward: {_names(plan.brought_forward)}.")
    return " ".join(sentences)


def _offers(plan: BookingResults) -> str:
    if plan.sooner.empty:
        return ""
    return (
        f"In the room that was freed, {counted(len(plan.sooner), 'request')} could start sooner: "
        f"{_names(plan.sooner)}. They keep their dates unless you bring them forward."
    )


def _names(table: pd.DataFrame) -> str:
    return listed(table["name"].tolist(), _MOST_NAMES)


def _against_the_usual(plan: BookingResults) -> str:
    found = changes(plan)
    return compared_with(THE_USUAL, found) if found else ""


def changes(plan: BookingResults, ties: Collection[tuple[str, str]] = ()) -> list[Change]:
    """From the usual practice to the plan: the overall figures, and those of the priorities that change most.

    `ties` are the figures that may differ by chance, each as a column of `held_out` and a priority.
    """
    if plan.policy == FIRST_AVAILABLE or plan.held_out.empty:
        return []
    old, new = (plan.held_out[plan.held_out["policy"] == name] for name in (FIRST_AVAILABLE, plan.policy))

    def change(what: str, column: str, row: int, style: str, unit: str = " days") -> Change:
        tied = (column, new["priority"].iloc[row]) in ties
        figures = old[column].iloc[row], new[column].iloc[row]
        return Change(what, *figures, style, unit, more_is_better=column == "on_time", tied=tied)

    overall = len(new) - 1  # The last row is for all priorities together.
    own = [
        change(f"the mean delay for {quoted(priority)}", "days_late", row, ".1f")
        for row, priority in enumerate(new["priority"].iloc[:overall])
    ]
    own = sorted((x for x in own if np.isfinite(x.new - x.old)), key=lambda x: -abs(x.new - x.old))
    found = [
        change("the mean delay", "days_late", overall, ".1f"),
        *own[:_MOST_PRIORITIES],
        change("the longest delay", "longest_delay", overall, ".0f"),
        change("the share that start by their due date", "on_time", overall, ".0%", unit=""),
    ]
    return [x for x in found if np.isfinite(x.new - x.old)]


def _verdicts(plan: BookingResults) -> str:
    verdicts = {1: "does better than", 0: "ties with", -1: "does worse than"}
    compared = (
        f"{verdicts[(x.extra_cost_low > 0) - (x.extra_cost_high < 0)]} '{POLICIES[x.policy]}'"
        for x in plan.costs[plan.costs["policy"] != plan.policy].itertuples()
    )
    return f"With delays weighted by priority, it {' and '.join(compared)}."


def _one_more_machine(plan: BookingResults) -> str:
    more = plan.extra_machine.iloc[-1]
    if not more["days_saved"] >= 0.05:
        return "One more machine would hardly change the mean delay."
    return (
        f"One more machine would cut the mean delay by {more['days_saved']:.1f} days "
        f"(95% interval {more['days_saved_low']:.1f} to {more['days_saved_high']:.1f})."
    )
