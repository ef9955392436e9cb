"""A booking plan in plain words."""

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
_MOST_PRIORITIES = 5
_MOST_NAMES = 5


def the_day(plan: BookingResults) -> list[str]:
    """Paragraphs on what was booked, cancelled and moved."""
    return [text for text in (_outcome(plan), _changes(plan), _offers(plan)) if text]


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
    """The overall figures, and those of the priorities that change most."""
    if plan.policy == FIRST_AVAILABLE:
        return ""
    old, new = (plan.held_out[plan.held_out["policy"] == name] for name in (FIRST_AVAILABLE, plan.policy))
    *own, overall = zip(new["priority"], old["days_late"], new["days_late"], strict=True)
    own = sorted((x for x in own if np.isfinite(x[1:]).all()), key=lambda x: -abs(x[1] - x[2]))
    longest = [table["longest_delay"].iloc[-1] for table in (old, new)]
    changes = [
        Change("the mean delay", overall[1], overall[2], ".1f", " days"),
        *(
            Change(f"the mean delay for {quoted(priority)}", before, after, ".1f", " days")
            for priority, before, after in own[:_MOST_PRIORITIES]
        ),
        Change("the longest delay", longest[0], longest[1], ".0f", " days"),
    ]
    return compared_with("booking the first available day", changes)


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
