"""Checks for lesson 1. Answers are played out on the clock, which uses no recursion in the waits."""

import numpy as np

from dsopt import appointments
from dsopt.arguments import Floats
from dsopt.course.marking import Answer, Exercise, ask, close, expect, hint, number, numbers
from dsopt.uncertainty import Scenarios


def clinic_days(days: int, people: int, seed: int) -> Floats:
    """Synthetic durations whose means differ from person to person."""
    return np.random.default_rng(seed).gamma(4, np.linspace(2.5, 5, people), (days, people))


def played(slots: Floats, days: Floats, overtime_cost: float = 1) -> appointments.Evaluation:
    ends = np.cumsum(slots)
    problem = appointments.Problem(Scenarios(days), ends[-1], overtime_cost=overtime_cost)
    return appointments.evaluate(problem, np.append(0, ends[:-1]), days)


def as_slots(returned: object, people: int, horizon: float) -> Floats:
    slots = numbers(returned, (people,), "The slots")
    expect(slots.min() > -1e-4, f"One slot is {slots.min():.3g}. Slots cannot be negative.")
    expect(
        close(slots.sum(), horizon),
        f"Your slots add up to {slots.sum():.4g}. They must fill the horizon, {horizon:g}, exactly.",
    )
    return np.maximum(slots, 0)


def _waits(answer: Answer) -> str:
    for people in (3, 7):
        days = clinic_days(40, people, people)
        slots = np.linspace(13, 16, people)
        given = numbers(ask(answer, slots, days), (40, people + 1), "The table (its last column is overtime)")
        clock = played(slots, days)
        seen = np.c_[clock.waits, clock.overtimes]
        mistakes = {
            "Time saved early on cannot be banked: take the maximum with 0 at every step, not at the end.": (
                np.maximum(np.cumsum(days - slots, axis=1), 0)
            ),
            "A delay carries over: a person who started late ends late too.": np.maximum(days - slots, 0),
        }
        expect(given.min() >= 0, "Some waits are negative. If the doctor is free early, the wait is 0.")
        day, person = np.unravel_index(np.abs(given - seen).argmax(), seen.shape)
        expect(
            close(given, seen),
            f"On one day column {person} is {seen[day, person]:.3g} by the clock, and {given[day, person]:.3g} "
            f"by your function. {hint(given[:, 1:], mistakes, 'Column i + 1 depends on duration i and slot i.')}",
        )
    return "Every wait agrees with a day played out on the clock."


def _best_slot(answer: Answer) -> str:
    durations = clinic_days(1001, 1, seed=1).ravel()
    for wait_cost, idle_cost in ((4.0, 1.0), (1.0, 2.0), (3.0, 3.0)):
        slot = number(ask(answer, durations, wait_cost, idle_cost), "The slot")
        tried = np.append(slot, durations)
        over = durations - tried[:, None]
        costs = np.maximum(wait_cost * over, -idle_cost * over).mean(axis=1)
        mistakes = {
            "That is the mean, which ignores the prices.": durations.mean(),
            "The prices are the wrong way round: dear waiting calls for a long slot.": np.quantile(
                durations, idle_cost / (wait_cost + idle_cost)
            ),
        }
        advice = hint(slot, mistakes, "At the best slot the slope of the expected cost is 0.", 0.01)
        expect(
            costs[0] <= costs.min() * (1 + 1e-4),
            f"With wait_cost={wait_cost:g} and idle_cost={idle_cost:g} your slot, {slot:.4g}, costs "
            f"{costs[0]:.5g}, but another costs {costs.min():.5g}. {advice}",
        )
    return "No other slot costs less, at three sets of prices."


def _sample_average_slots(answer: Answer) -> str:
    days = clinic_days(60, 5, seed=2)
    horizon = 80.0
    for overtime_cost in (1.0, 6.0):
        slots = as_slots(ask(answer, days, horizon, overtime_cost), 5, horizon)
        cost = played(slots, days, overtime_cost).cost.mean
        best = appointments.solve(appointments.Problem(Scenarios(days), horizon, overtime_cost=overtime_cost))
        assert best.objective is not None
        advice = (
            "Each day needs waits of its own, all of them 0 or more, and only the slots are shared."
            if overtime_cost == 1
            else "It was right at overtime_cost=1, so look at how the last column is priced."
        )
        expect(
            cost <= best.objective * (1 + 1e-3),
            f"Played out, your slots cost {cost:.4g} a day, and {best.objective:.4g} is possible. {advice}",
        )
    return "Played out, your slots cost as little as the proven optimum."


EXERCISES = (
    Exercise(_waits, "make a table of zeros, and fill column i + 1 from column i for all days at once."),
    Exercise(_best_slot, "one more minute saves wait_cost if D > s, and costs idle_cost if not."),
    Exercise(
        _sample_average_slots,
        "use a variable for the slots and a days × people variable for W₁ … Wₙ. Each max becomes two inequalities.",
    ),
)
