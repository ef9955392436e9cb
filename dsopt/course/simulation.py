"""Checks for lesson 6: against the compiled simulator, by an interval's coverage, and by enumeration."""

from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from dsopt import queueing
from dsopt.arguments import Floats
from dsopt.course.marking import Answer, Exercise, ask, close, expect, hint, number, numbers


def _mean_system_time(answer: Answer) -> str:
    random = np.random.default_rng(7)
    for servers in (1, 3):
        arrivals = np.cumsum(random.exponential(1, 200))
        services = random.exponential(0.8 * servers, 200)
        given = number(ask(answer, arrivals, services, servers), "The mean system time")
        run = queueing.simulate(queueing.Line(arrivals, [services], None), [servers])
        mistakes = {"That is the wait alone. System time includes the service.": run.waiting[0]}
        advice = (
            "Service starts at the later of the arrival and the time that the server is free."
            if servers == 1
            else "It was right with one server. Each job takes the server that is free first, not the next in turn."
        )
        expect(
            close(given, run.system_time),
            f"With servers={servers} you have {given:.5g}, and dsopt's simulator {run.system_time:.5g}. "
            + hint(given, mistakes, advice),
        )
    return "It agrees with dsopt's simulator on the same path."


def _paired_interval(answer: Answer) -> str:
    random = np.random.default_rng(8)
    trials = 1000
    difference = 2.0
    for runs in (25, 4):
        luck = random.normal(50, 4, (trials, runs))
        firsts, seconds = luck + random.normal(0, 1, (2, trials, runs))
        both = zip(firsts + difference, seconds, strict=True)
        low, high = np.array(
            [numbers(ask(answer, *each), (2,), "The interval (low, high)") for each in both]
        ).T
        expect(np.all(low <= high), "Return the low end first.")
        expect(np.mean(low + high) > 0, "The sign is wrong: the interval is for the mean of first − second.")
        covered = np.mean((low <= difference) & (difference <= high))
        case = f"With {runs} runs, {covered:.1%} of your intervals hold the true difference, and 95% should."
        expect(
            covered <= 0.975,
            f"{case} They are too wide. Subtract run by run first, so that the shared luck cancels, and divide "
            "the spread of the differences by √n.",
        )
        expect(
            covered >= 0.93,
            f"{case} They are too narrow. Use Student's t at 0.975 with n − 1 degrees of freedom, and ddof=1.",
        )
    return f"In {trials} experiments about 95% of your intervals held the truth, with many runs and with few."


class _Simulator:
    """A monotone test of a staffing, which counts its runs. Delay grows as a stage nears its load."""

    def __init__(self, loads: Floats, target: float) -> None:
        self.loads = loads
        self.target = target
        self.runs = 0

    def delay(self, servers: ArrayLike) -> Floats:
        return (self.loads / np.maximum(np.asarray(servers) - self.loads, 1e-9)).sum(axis=-1)

    def __call__(self, servers: ArrayLike) -> bool:
        self.runs += 1
        return bool(self.delay(numbers(servers, self.loads.shape, "A staffing")) <= self.target)


def _cheapest(answer: Answer) -> str:
    random = np.random.default_rng(9)
    lower = np.ones(3, dtype=int)
    upper = np.full(3, 12)
    points = np.array(list(product(range(1, 13), repeat=3)))
    runs = 0
    cheaper = 0
    for _ in range(6):
        feasible = _Simulator(random.uniform(3, 7, 3), 5.0)
        cost = random.permutation([1, 3, 9])
        given = numbers(ask(answer, feasible, lower, upper, cost), (3,), "The staffing")
        expect((points == given).all(axis=1).any(), "Give whole numbers of servers, from lower to upper.")
        shown = given.astype(int).tolist()
        expect(feasible.delay(given) <= feasible.target, f"Your staffing {shown} misses the target.")
        least = (points[feasible.delay(points) <= feasible.target] @ cost).min()
        expect(
            given @ cost == least,
            f"Your staffing {shown} costs {given @ cost:g}, and one that costs {least} meets the target. Always "
            "try the cheapest candidate left, and strike out only those that are nowhere above a failure.",
        )
        runs = runs + feasible.runs
        cheaper = cheaper + int(np.sum(points @ cost < least))
    expect(
        runs <= cheaper / 3,
        f"Your staffings are optimal, but took {runs} runs, and {cheaper // 3} are allowed. A failure strikes out "
        "only what lies below it, so raise it as far as it still fails before you cut.",
    )
    return f"Every staffing is optimal. You needed {runs} runs to rule out {cheaper} cheaper staffings."


EXERCISES = (
    Exercise(
        _mean_system_time, "keep the time at which each server is next free, and take the jobs in order."
    ),
    Exercise(
        _paired_interval, "reduce the two samples to one, first − second. stats.t.ppf gives Student's t."
    ),
    Exercise(_cheapest, "(candidates <= failure).all(axis=1) flags the candidates that a failure rules out."),
)
