"""Checks for lesson 4. A cut is tested against days played out, and a cover by trying its subsets."""

from collections.abc import Iterable
from functools import partial
from itertools import product

import numpy as np

from dsopt.arguments import Floats
from dsopt.course.averages import as_slots, clinic_days, played
from dsopt.course.marking import Answer, Exercise, ask, close, expect, hint, number, numbers, pair


def _cut(answer: Answer) -> str:
    days = clinic_days(30, 4, seed=3)
    for overtime_cost, slots in product(
        (1.0, 5.0), (np.array([9.0, 12, 17, 22]), np.array([14.0, 19, 15, 12]))
    ):
        cost, slope = pair(ask(answer, slots, days, overtime_cost), "the cost and the slope")
        cost = number(cost, "The cost")
        slope = numbers(slope, (4,), "The slope")
        clock = played(slots, days, overtime_cost)
        case = f"With overtime_cost={overtime_cost:g}"
        expect(
            close(cost, clock.cost.mean),
            f"{case} your cost is {cost:.4g}, but played out it is {clock.cost.mean:.4g}. It is the mean over "
            "the days of the waits plus the priced overtime.",
        )
        steps = 1e-6 * np.eye(4)
        measured = np.array([played(slots + step, days, overtime_cost).cost.mean for step in steps])
        measured = (measured - clock.cost.mean) / 1e-6
        delayed = np.c_[clock.waits[:, 1:] > 0, overtime_cost * (clock.overtimes > 0)].mean(axis=0)
        mistakes = {
            "The sign is wrong: a longer slot never adds waiting.": -measured,
            "Average the multipliers over the days; do not sum them.": measured * len(days),
            "A longer slot helps everybody until the doctor is next idle, not only the next person.": -delayed,
        }
        worst = int(np.abs(slope - measured).argmax())
        expect(
            close(slope, measured, 1e-3),
            f"{case}, lengthening slot {worst} changes the cost by {measured[worst]:.4g} a minute, and your "
            f"slope says {slope[worst]:.4g}. "
            + hint(slope, mistakes, "Go backwards from the overtime, and reset to 0 where a wait is 0."),
        )
    return "Your plane touches the cost and has its slope, so by convexity it is a valid cut."


def _master(answer: Answer) -> str:
    horizon = 30.0
    steps = 300
    first, second = np.triu_indices(steps + 1)
    grid = np.c_[first, second - first, steps - second] * horizon / steps
    random = np.random.default_rng(4)
    for count, highest in ((1, 90), (6, 90), (3, 10)):
        slopes = -random.uniform(0, 4, (count, 3))
        intercepts = random.uniform(0.8, 1, count) * highest
        slots, bound = pair(ask(answer, intercepts, slopes, horizon), "the slots and the bound")
        slots = as_slots(slots, 3, horizon)
        bound = number(bound, "The bound")
        expect(bound > -1e-6, f"Your bound is {bound:.4g}. No day costs less than 0, so require θ ≥ 0.")
        height = max(np.max(intercepts + slopes @ slots), 0)
        expect(
            close(bound, height),
            f"Your bound is {bound:.4g}, but at your slots the highest cut is {height:.4g}. For linprog, a cut "
            "reads slope @ slots − θ ≤ −intercept.",
        )
        least = max((intercepts + grid @ slopes.T).max(axis=1).min(), 0)
        expect(
            bound <= least + 1e-4,
            f"Your bound is {bound:.4g}, but other slots bring every cut down to {least:.4g}, so it is no lower "
            "bound. Minimise θ over the slots, under all the cuts at once.",
        )
    return "Your bound is the highest cut at your slots, and no slots on a fine grid do better."


def _fits(sizes: Floats, jobs: Iterable[int]) -> bool:
    return bool(sizes[list(jobs)].sum() <= 100)


def _minimal_cover(answer: Answer) -> str:
    random = np.random.default_rng(5)
    for _ in range(12):
        sizes = random.uniform(10, 60, 12)
        jobs = random.permutation(12)[:8].tolist()
        fits = partial(_fits, sizes)
        if fits(jobs):
            continue
        given = numbers(ask(answer, jobs, fits), None, "The cover")
        expect(
            np.isin(given, jobs).all() and len(set(given)) == len(given),
            f"From the jobs {jobs} you returned {given.tolist()}. Return some of those jobs, each once, and not "
            "their positions in the list.",
        )
        cover = given.astype(int).tolist()
        expect(
            not fits(cover),
            f"The jobs {cover} fit into a room, so your cut would remove valid plans. Drop a job only if what is "
            "left of the cover still does not fit.",
        )
        for job in cover:
            expect(
                fits(other for other in cover if other != job),
                f"The cover {cover} is valid but not minimal: it still does not fit without job {job}. Give "
                "every job its turn, and do not change a list while you loop over it.",
            )
    return "Each cover fails to fit, and fits as soon as any one job leaves."


EXERCISES = (
    Exercise(_cut, "go forwards for the waits, as in lesson 1, and then backwards for the multipliers."),
    Exercise(_master, "the variables are the slots and then θ. Each cut is one row of A_ub."),
    Exercise(_minimal_cover, "try each job in turn, and leave it out for good if the rest still do not fit."),
)
