"""Checks for lesson 3. Risks are simulated, or come from the tail bounds in `allocation.evaluate`."""

from statistics import NormalDist

import numpy as np

from dsopt import allocation
from dsopt.arguments import Floats
from dsopt.course.marking import Answer, Exercise, ask, close, expect, hint, number, numbers
from dsopt.uncertainty import MeanCovariance


def _operations(size: int, seed: int) -> MeanCovariance:
    """Synthetic operations whose durations are positively correlated."""
    mean, std = np.random.default_rng(seed).uniform((40, 10), (130, 35), (size, 2)).T
    return MeanCovariance(mean, np.outer(std, std) * (0.35 + 0.65 * np.eye(size)))


def _worst_risk(durations: MeanCovariance, jobs: Floats, capacity: float) -> float:
    """The worst chance of overtime in a room that holds the `jobs` that are flagged."""
    problem = allocation.Problem(durations, [capacity, capacity])
    return float(allocation.evaluate(problem, np.where(jobs, 0, 1)).worst_risk[0])


def _normal_hours(answer: Answer) -> str:
    known = _operations(4, seed=0)
    loads = np.random.default_rng(0).multivariate_normal(known.mean, known.cov, 200_000).sum(axis=1)
    for risk in (0.05, 0.2):
        minutes = number(ask(answer, known.mean, known.cov, risk), "The time needed")
        late = np.mean(loads > minutes)
        z = NormalDist().inv_cdf(1 - risk)
        mistakes = {
            "Standard deviations do not add; variances and covariances do.": z * known.std.sum(),
            "You left out the covariances: sum the whole matrix.": z * np.sqrt(known.cov.trace()),
            "That is the variance of the load. Take its square root.": z * known.cov.sum(),
            "Only one tail is overtime, so do not halve the risk.": (
                NormalDist().inv_cdf(1 - risk / 2) * np.sqrt(known.cov.sum())
            ),
        }
        expect(
            abs(late - risk) < 4 * np.sqrt(risk / len(loads)),
            f"With risk={risk:g} you allow {minutes:.4g} minutes, and {late:.1%} of simulated days run over. "
            + hint(minutes - known.mean.sum(), mistakes, "You need the load's quantile at 1 − risk."),
        )
    return "On simulated days the room runs over as often as the risk allows."


def _safety_factor(answer: Answer) -> str:
    for risk in (0.2, 0.05, 0.01):
        kappa = number(ask(answer, risk), "κ")
        worst = _worst_risk(MeanCovariance([10], [[1]]), np.ones(1), max(10 + kappa, 0))
        mistakes = {
            "That is Chebyshev's two-sided bound. It is safe, but only one tail matters.": risk**-0.5,
            "That holds for a normal load only.": NormalDist().inv_cdf(1 - risk),
        }
        expect(
            close(worst / risk, 1, 1e-3),
            f"With risk={risk:g} your κ is {kappa:.4g}, at which the worst chance of overtime is {worst:.3g}. "
            + hint(kappa, mistakes, "Set Cantelli's bound equal to the risk, and solve for κ."),
        )
    return "At your κ the worst distribution runs over with exactly the risk allowed."


def _first_fit(answer: Answer) -> str:
    capacity = 480.0
    risk = 0.1
    size = 14
    for seed in (1, 2):
        known = _operations(size, seed)
        kappa = allocation.safety_factor(known, risk)
        rooms = numbers(ask(answer, known.mean, known.cov, capacity, kappa), (size,), "The assignment")
        expect(np.isin(rooms, range(size)).all(), "Give each job the number of its room: 0, 1, 2 and so on.")
        for room in range(int(rooms.max()) + 1):
            worst = _worst_risk(known, rooms == room, capacity)
            expect(
                worst <= risk + 1e-9,
                f"Room {room} runs over with a chance of up to {worst:.3g}, and the cap is {risk:g}. Test the "
                "mean plus κ standard deviations of the whole load, with the new job and the covariances.",
            )
        for job in range(size):
            so_far = known.mean > known.mean[job]
            for room in range(int(rooms[job])):
                joined = (so_far & (rooms == room)) | (np.arange(size) == job)
                expect(
                    _worst_risk(known, joined, capacity) > risk,
                    f"Job {job} is in room {rooms[job]:g}, but at its turn it fitted into room {room}. Take the "
                    "jobs by falling mean, and pool their spread: a margin for each job wastes room.",
                )
    return "Every room is safe, and no job passed over a room that could take it."


def _days_needed(answer: Answer) -> str:
    from scipy.stats import beta

    for risk, confidence in ((0.05, 0.9), (0.2, 0.99), (0.01, 0.95)):
        days = number(ask(answer, risk, confidence), "The number of days")
        expect(
            days >= 1 and days.is_integer(), f"You gave {days:g} days. Round up to a positive whole number."
        )
        # The true risk beyond the largest of N days is distributed as the least of N uniform numbers.
        reached = beta.cdf(risk, 1, days)
        with_fewer = beta.cdf(risk, 1, days - 1) if days > 1 else 0
        case = f"With risk={risk:g} and confidence={confidence:g}"
        expect(
            reached >= confidence,
            f"{case}, your {days:g} days give a confidence of only {reached:.4f}. The plan fails if every "
            "one of the days falls below the true quantile: make that rare enough, and round up.",
        )
        expect(with_fewer < confidence, f"{case}, your {days:g} days are enough, but so are fewer.")
    return "That many days are enough, and one fewer is not."


EXERCISES = (
    Exercise(_normal_hours, "a sum of jointly normal durations is normal. Find its mean and its variance."),
    Exercise(_safety_factor, "Cantelli's bound at κ standard deviations must equal the risk."),
    Exercise(
        _first_fit, "keep a list of jobs for each room. cov[np.ix_(jobs, jobs)].sum() is a load's variance."
    ),
    Exercise(_days_needed, "one day falls below the true quantile with chance 1 − risk. What of all N days?"),
)
