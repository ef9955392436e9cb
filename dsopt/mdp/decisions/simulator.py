"""The compiled simulator of admission and booking policies. `advance` is the way in.

In each period requests of several types (`kind` in the code) arrive. The policy books those with the largest
total score that fit, each on a day counted from today, and rejects the rest. In booking a job takes capacity on
its day only. In admission the only day is today, and a job goes on holding capacity for a random number of days.

Amounts of a resource are shares of its daily capacity, so 1 is full. Costs are negative profits.

Numba compiles the kernels, and they can make no arrays. So the caller, `machine.py`, builds the tuples below and
resets them before each run. A new field must be added there too.
Random numbers are hashed from what they are for. So the k-th job of a type started in a period lasts equally long
under every policy, and a run does not depend on how many others there are.
"""

import math
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.mdp.decisions.hashing import as_uniform, stir
from dsopt.mdp.decisions.knapsack import Shortlist, Workspace, decide
from dsopt.mdp.decisions.simplex import inner_kernel, outer_kernel
from dsopt.mdp.problem import ROUNDING


class Model(NamedTuple):
    """The problem. It never changes."""

    usage: Floats  # Types × resources: what one job holds.
    earnings: Floats  # Types × days: the profit of booking one job.
    reject_cost: Floats  # For each type. It may be inf.
    arrivals: Floats  # [kind, n] is the chance that at most n requests arrive in a period.
    durations: Floats  # [kind, n] is the chance that a job lasts at most n + 1 days. Booking has one column.
    discount: float  # What money in the next period is worth in this one.


class Rule(NamedTuple):
    """The policy. It never changes. Its scores only steer decisions: profit is counted from `Model`.

    Types are grouped in tiers, which book one after the other, tier 0 first.
    """

    scores: Floats  # Types × days, on an empty calendar. A job is booked only where its score is above 0.
    prices: Floats  # Days × resources: the price of capacity that those scores already allow for.
    ceilings: Floats  # Tiers × days: a tier may fill a day up to this share.
    tier: Ints  # For each type.
    order: Ints  # The types, best score for their size first, which speeds up the knapsack.
    own_rise: float  # A day's price is multiplied by exp(own_rise × its load + overall_rise × the mean load).
    overall_rise: float
    tie: float  # Differences in score below this are rounding.


class Calendar(NamedTuple):
    """Where the run stands. The caller sets `load`, `left` and `scores` before a run, and the kernels do the rest."""

    load: (
        Floats  # Days × resources held, today first. In admission, only this array has more days than today.
    )
    left: (
        Ints  # For each type, this period's requests that are not booked. Those left at its end are rejected.
    )
    scores: Floats  # The rule's scores at this load. If prices never rise, the caller's copy stays as it is.
    waiting: Ints  # `left` for the tier whose turn it is, and 0 for the other types.
    room: Floats  # Days × resources that are open to that tier.


class Counts(NamedTuple):
    """What the run has added up, undiscounted. The caller clears these before a run."""

    requests: Ints  # For each type.
    booked: Ints  # Types × days ahead.
    used: Floats  # For each resource, the sum over periods of today's load.
    scarcity: Floats  # Days × resources: the score that more room would add, in period 0 only. For `explain`.


@inner_kernel
def _draw(cumulative: Floats, period_key: np.uint64, kind: int, job: int) -> int:
    """A random column of row `kind`. `job` is 0 for the type's arrivals, and k for its k-th job's duration."""
    uniform = as_uniform(stir(stir(period_key, kind), job))
    column = 0
    while cumulative[kind, column] <= uniform:
        column += 1
    return column


@inner_kernel
def _reprice(rule: Rule, usage: Floats, load: Floats, scores: Floats) -> None:
    """Set `scores` to the rule's, less what the rise of the prices with the load adds to each job's charge."""
    types, days = scores.shape
    for kind in range(types):
        for day in range(days):
            scores[kind, day] = rule.scores[kind, day]
    for resource in range(usage.shape[1]):
        mean_load = 0.0
        for day in range(days):
            mean_load += load[day, resource] / days
        for day in range(days):
            growth = math.exp(rule.own_rise * load[day, resource] + rule.overall_rise * mean_load)
            extra_price = rule.prices[day, resource] * (growth - 1)
            for kind in range(types):
                scores[kind, day] -= extra_price * usage[kind, resource]


@inner_kernel
def _open_to_tier(tier: int, rule: Rule, calendar: Calendar) -> None:
    """Set `calendar.waiting` and `calendar.room` for this tier's turn."""
    for kind in range(len(rule.tier)):
        calendar.waiting[kind] = calendar.left[kind] if rule.tier[kind] == tier else 0
    days, resources = calendar.room.shape
    for day in range(days):
        for resource in range(resources):
            # ROUNDING is a tiny allowance, so that three jobs of 0.1 fit into 0.3.
            room = rule.ceilings[tier, day] + ROUNDING - calendar.load[day, resource]
            calendar.room[day, resource] = max(room, 0.0)


@inner_kernel
def _hold(model: Model, load: Floats, period_key: np.uint64, kind: int, day: int, jobs: int) -> None:
    """Add to `load` what these jobs, just booked on `day`, will hold.

    Durations are drawn only in admission, where this is called once for a type in a period, so no draw is repeated.
    """
    if model.durations.shape[1] == 1:  # Every job lasts one day, so nothing is drawn.
        for resource in range(load.shape[1]):
            load[day, resource] += jobs * model.usage[kind, resource]
        return
    for job in range(1, jobs + 1):
        for held in range(_draw(model.durations, period_key, kind, job) + 1):
            for resource in range(load.shape[1]):
                load[day + held, resource] += model.usage[kind, resource]


@inner_kernel
def _note_scarcity(decision: Shortlist, columns: int, scarcity: Floats) -> None:
    """Add the prices that the knapsack found for the days that it weighed."""
    for column in range(columns):
        for resource in range(scarcity.shape[1]):
            scarcity[decision.days[column], resource] += decision.scarcity[column, resource]


@inner_kernel
def _end_period(load: Floats, used: Floats) -> None:
    """Count today's load as used, and move the calendar on by a day."""
    for resource in range(load.shape[1]):
        used[resource] += load[0, resource]
        for day in range(len(load) - 1):
            load[day, resource] = load[day + 1, resource]
        load[len(load) - 1, resource] = 0.0


@outer_kernel
def advance(
    model: Model,
    rule: Rule,
    calendar: Calendar,
    counts: Counts,
    work: Workspace,
    node_limit: int,
    stream: int,
    run: int,
    first: int,
    last: int,
    weight: float,
) -> tuple[float, int]:
    """Simulate periods `first` to `last` - 1 of a run. A long run takes several calls, so that it can be stopped.

    `work` is the knapsack's scratch space, and `node_limit` caps its search for each decision. `stream` (the seed)
    and `run` pick the random numbers. `weight` is the discount of period `first`. Returns the discounted profit,
    and the number of periods in which a search gave up before it had proven its decision best.
    """
    left = calendar.left
    decision = work.shortlist
    run_key = stir(np.uint64(stream), run)
    total = 0.0
    unproven = 0
    for period in range(first, last):
        period_key = stir(run_key, period)
        for kind in range(len(left)):
            if period > 0:  # Period 0's requests are part of the starting state.
                # A plain 0 would make Numba compile `_draw` a second time, for that one value.
                left[kind] = _draw(model.arrivals, period_key, kind, np.int64(0))  # type: ignore[arg-type]
            counts.requests[kind] += left[kind]
        if rule.own_rise != 0 or rule.overall_rise != 0:
            _reprice(rule, model.usage, calendar.load, calendar.scores)
        profit = 0.0
        all_proven = True
        for tier in range(len(rule.ceilings)):
            _open_to_tier(tier, rule, calendar)
            # This fills `decision` in, for the types (its rows) and the days (its columns) that could matter.
            rows, columns, proven = decide(
                calendar.scores,
                model.usage,
                rule.order,
                calendar.waiting,
                calendar.room,
                rule.tie,
                node_limit,
                work,
            )
            all_proven &= proven
            if period == 0:
                _note_scarcity(decision, columns, counts.scarcity)
            for column in range(columns):
                for row in range(rows):
                    jobs = decision.booked[row, column]
                    if jobs:
                        kind = decision.kinds[row]
                        day = decision.days[column]
                        profit += jobs * model.earnings[kind, day]
                        left[kind] -= jobs
                        counts.booked[kind, day] += jobs
                        _hold(model, calendar.load, period_key, kind, day, jobs)
        for kind in range(len(left)):
            if left[kind]:  # Without this test, a cost of inf times no rejections would be NaN.
                profit -= model.reject_cost[kind] * left[kind]
        _end_period(calendar.load, counts.used)
        total += weight * profit
        weight *= model.discount
        if not all_proven:
            unproven += 1
    return total, unproven
