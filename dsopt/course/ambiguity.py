"""Checks for lesson 2. Worst cases come from enumeration or from `bounds`, never from Scarf's formula."""

from itertools import combinations

import numpy as np

from dsopt import bounds
from dsopt.arguments import Floats
from dsopt.course.marking import Answer, Exercise, ask, close, expect, hint, number, numbers, pair
from dsopt.uncertainty import MeanVariance

# Mean, standard deviation and slot.
_CASES = ((15.0, 6.0, 20.0), (30.0, 4.0, 27.0), (8.0, 2.0, 8.0))


def _worst_overrun(mean: float, std: float, slot: float) -> float:
    excess = MeanVariance([mean - slot], std, nonnegative=False)
    worst = bounds.worst_case([[1], [0]], excess, gap=1e-8).objective
    assert worst is not None
    return worst


def _as_chances(returned: object, points: Floats, mean: float, std: float) -> Floats:
    chances = numbers(returned, points.shape, "The chances")
    expect(chances.min() > -1e-6, f"One chance is {chances.min():.3g}. Chances cannot be negative.")
    expect(close(chances.sum(), 1), f"Your chances add up to {chances.sum():.4g}. They must add up to 1.")
    expect(close(chances @ points, mean), f"Your distribution has mean {chances @ points:.4g}, not {mean:g}.")
    variance = chances @ (points - mean) ** 2
    advice = hint(variance, {"The variance is the square of std.": std}, "E[D²] must be mean² + std².")
    expect(
        close(variance, std**2, 1e-3),
        f"Your distribution has variance {variance:.4g}, not {std**2:g}. {advice}",
    )
    return chances


def _worst_on_grid(answer: Answer) -> str:
    grid = np.linspace(0, 40, 21)
    # A basic solution has three points, so trying every three finds the extremes.
    supports = np.array(list(combinations(range(len(grid)), 3)))
    powers = grid[supports][:, None, :] ** np.arange(3)[:, None]
    for mean, std, cost in ((15.0, 6.0, np.maximum(grid - 19, 0)), (20.0, 5.0, 1.0 * (grid > 27))):
        value = _as_chances(ask(answer, grid, cost, mean, std), grid, mean, std) @ cost
        chances = np.linalg.inv(powers) @ [1, mean, mean**2 + std**2]
        values = (chances * cost[supports]).sum(axis=1)[chances.min(axis=1) > -1e-9]
        mistakes = {"You found the best case: linprog minimises, so negate the cost.": values.min()}
        expect(
            close(value, values.max()),
            f"Your distribution fits and costs {value:.4g}, but another costs {values.max():.4g}. "
            + hint(value, mistakes, "Maximise cost @ chances."),
        )
    return "It has the right moments, and no distribution on three points of the grid costs more."


def _two_points(answer: Answer) -> str:
    for mean, std, slot in _CASES:
        points, chances = pair(ask(answer, mean, std, slot), "the points and their chances")
        points = numbers(points, (2,), "The points")
        overrun = _as_chances(chances, points, mean, std) @ np.maximum(points - slot, 0)
        worst = _worst_overrun(mean, std, slot)
        expect(
            close(overrun, worst),
            f"The moments are right, but the expected overrun is {overrun:.4g}, and {worst:.4g} is possible. "
            "The two points lie either side of the slot at equal distances, and not of the mean.",
        )
    return "Your two points have the right moments and reach the worst case."


def _certificate(answer: Answer) -> str:
    for mean, std, slot in _CASES:
        parabola = numbers(ask(answer, mean, std, slot), (3,), "The coefficients (a, b, c)")
        durations = np.linspace(mean - 30 * std, mean + 30 * std, 60_001)
        room = np.polynomial.polynomial.polyval(durations, parabola) - np.maximum(durations - slot, 0)
        expect(
            room.min() > -1e-5,
            f"Your parabola is below the overrun at a duration of {durations[room.argmin()]:.4g}, so it proves "
            "nothing. Is the constant first, and the coefficient of d² last?",
        )
        bound = parabola @ [1, mean, mean**2 + std**2]
        worst = _worst_overrun(mean, std, slot)
        expect(
            close(bound, worst),
            f"Your parabola proves the bound {bound:.4g}, which is valid but not tight: {worst:.4g} can be proven. "
            "It must touch the overrun at both points of the worst distribution.",
        )
    return "Your parabola lies above the overrun, and its expectation equals the worst case."


def _robust_slot(answer: Answer) -> str:
    for mean, std, wait_cost, idle_cost in ((15.0, 6.0, 4.0, 1.0), (30.0, 5.0, 1.0, 3.0)):
        slot = number(ask(answer, mean, std, wait_cost, idle_cost), "The slot")
        tried = slot + std * np.array([0, -0.02, 0.02])
        overruns = np.array([_worst_overrun(mean, std, each) for each in tried])
        costs = (wait_cost + idle_cost) * overruns + idle_cost * (tried - mean)
        advice = (
            "Dear waiting calls for a slot above the mean, and dear idling for one below it."
            if (slot - mean) * (wait_cost - idle_cost) <= 0
            else "It is on the right side of the mean. Set the derivative of the worst cost to 0."
        )
        expect(
            costs.argmin() == 0,
            f"With mean={mean:g}, wait_cost={wait_cost:g} and idle_cost={idle_cost:g}, a slot a little "
            f"{'shorter' if costs.argmin() == 1 else 'longer'} than your {slot:.4g} has a lower worst cost. {advice}",
        )
    return "The worst cost rises on both sides of your slot, and it is convex."


EXERCISES = (
    Exercise(_worst_on_grid, "the unknowns are the chances. There are three equations, for 1, d and d²."),
    Exercise(_two_points, "put the points at slot ± r. Then E[(D − slot)²] = r², which the moments fix."),
    Exercise(
        _certificate, "touching 0 at the lower point makes it c (d − lower)². Its slope is 1 at the upper."
    ),
    Exercise(_robust_slot, "write z = slot − mean, and differentiate the worst cost with respect to z."),
)
