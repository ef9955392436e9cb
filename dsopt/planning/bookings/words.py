"""A booking plan in plain words."""

from typing import TYPE_CHECKING

import numpy as np

from dsopt.planning.wording import Change, compared_with
from dsopt.tables.cells import quoted

if TYPE_CHECKING:
    from dsopt.planning.bookings.plan import BookingPlan

POLICIES = {"first_available": "first available", "reserved_share": "reserved share", "prices": "prices"}
_HOW = {
    "first_available": "each request gets the first day with room",
    "reserved_share": "part of each day is kept for urgent requests",
    "prices": "the fuller a day is, the more pressing a request must be to get it",
}
_USUAL = "first_available"
_MOST_PRIORITIES = 5


def paragraphs(plan: "BookingPlan") -> list[str]:
    policy = f"The policy is '{POLICIES[plan.policy]}': {_HOW[plan.policy]}."
    if plan.costs.empty:
        return [_outcome(plan), f"{policy} The past was too short to compare it with others."]
    tested = f"It was tested in simulations of the next {plan.weeks} weeks, on past requests that it was not tuned on."
    evidence = [policy, tested, _against_the_usual(plan), _verdicts(plan)]
    return [_outcome(plan), " ".join(filter(None, evidence)), _one_more_machine(plan)]


def _outcome(plan: "BookingPlan") -> str:
    late = plan.bookings["days_late"]
    if not late.any():
        return f"Requests booked: {len(late):,}. All start by their due date."
    return (
        f"Requests booked: {len(late):,}. Of these, {(late == 0).mean():.0%} start by their due date. The delay "
        f"past the due date is {late.mean():.1f} days on average, and {late.max()} at most."
    )


def _against_the_usual(plan: "BookingPlan") -> str:
    """The overall figures, and those of the priorities that change most."""
    if plan.policy == _USUAL:
        return ""
    old, new = (plan.held_out[plan.held_out["policy"] == name] for name in (_USUAL, plan.policy))
    *own, overall = zip(new["priority"], old["days_late"], new["days_late"], strict=True)
    own = sorted((x for x in own if np.isfinite(x[1:]).all()), key=lambda x: -abs(x[1] - x[2]))
    longest = old["longest_delay"].iloc[-1], new["longest_delay"].iloc[-1]
    changes = [
        Change("the mean delay", overall[1], overall[2], ".1f", " days"),
        *(
            Change(f"the mean delay for {quoted(priority)}", before, after, ".1f", " days")
            for priority, before, after in own[:_MOST_PRIORITIES]
        ),
        Change("the longest delay", *longest, ".0f", " days"),
    ]
    return compared_with("booking the first available day", changes)


def _verdicts(plan: "BookingPlan") -> str:
    verdicts = {1: "does better than", 0: "does not clearly differ from", -1: "does worse than"}
    compared = (
        f"{verdicts[(x.extra_cost_low > 0) - (x.extra_cost_high < 0)]} '{POLICIES[x.policy]}'"
        for x in plan.costs[plan.costs["policy"] != plan.policy].itertuples()
    )
    return f"With delays weighted by priority, it {' and '.join(compared)}."


def _one_more_machine(plan: "BookingPlan") -> str:
    more = plan.extra_machine.iloc[-1]
    if not more["days_saved"] >= 0.05:
        return "One more machine would hardly change the mean delay."
    return (
        f"One more machine would cut the mean delay by {more['days_saved']:.1f} days "
        f"(95% interval {more['days_saved_low']:.1f} to {more['days_saved_high']:.1f})."
    )
