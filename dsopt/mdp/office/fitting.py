"""Tune prices and a reserved share by simulating the coming weeks, from the calendar as it stands.

A simulated future gives each coming day the requests of a past day with the same weekday, so it keeps the weekly
cycle of demand. Effort is counted in the kernel's steps and not in seconds, so a seed gives the same policy on
any machine.
"""

import copy
from dataclasses import dataclass, replace

import numpy as np

from dsopt.arguments import Flags, Floats, Ints
from dsopt.mdp.auto.evolution import evolve
from dsopt.mdp.office.model import CoursePolicy, Diary, Office, Requests, reserving, weekday

# The weeks simulated to tune prices for the standing calendar, and to tune for the long run.
_SOON, _LONG_RUN = 5, 26
_PAIRS, _GENERATIONS, _FUTURES, _BUDGET = 12, 64, 4, 1.6e9
# A larger office is tuned on a sample of its machines, with a like share of the requests.
_MOST_MACHINES = 16
_RESERVES = (0.05, 0.1, 0.15, 0.2, 0.3, 0.45)
_AHEAD, _LOADS = np.arange(80.0)[:, None], np.linspace(0, 1, 201)
# Priorities past this many share the last one's factor on the prices.
_MOST_FACTORS = 8


@dataclass(frozen=True)
class Past:
    """Past `requests` in the order made, and the `days` to draw from, those without a request included."""

    requests: Requests
    days: Ints

    @property
    def has_every_weekday(self) -> bool:
        return len(set(weekday(self.days).tolist())) == 7

    @property
    def work(self) -> float:
        """The minutes that all the requests take."""
        return float(self.requests.visits @ self.requests.minutes)

    def part(self, days: Ints) -> "Past":
        return Past(self.requests.take(np.isin(self.requests.made, days)), days)

    def resampled(self, random: np.random.Generator) -> "Past":
        """Another past that might have been, for the bootstrap."""
        return Past(self.requests, self._like(self.days, random))

    def future(self, first: int, days: int, random: np.random.Generator) -> Requests:
        coming = first + np.arange(days)
        drawn = self._like(coming, random)
        begin, end = (np.searchsorted(self.requests.made, drawn, side) for side in ("left", "right"))
        rows = np.arange((end - begin).sum()) + np.repeat(end - np.cumsum(end - begin), end - begin)
        return self.requests.take(rows, np.repeat(coming - drawn, end - begin))

    def _like(self, dates: Ints, random: np.random.Generator) -> Ints:
        """For each date, a past day with the same weekday."""
        pool = self.days[np.argsort(weekday(self.days), kind="stable")]
        counts = np.bincount(weekday(pool), minlength=7)
        return pool[(np.cumsum(counts) - counts)[weekday(dates)] + random.integers(counts[weekday(dates)])]


def urgent_priorities(office: Office, past: Requests) -> Flags:
    """Those whose lateness weighs most, or with equal weights those due in under half of the mean time."""
    weights = office.weights
    if np.ptp(weights) > 0:
        return weights > np.sqrt(weights.min() * weights.max())
    counts = np.bincount(past.priority, minlength=len(weights))
    notice = np.bincount(past.priority, past.due - past.made, len(weights)) / np.maximum(counts, 1)
    return notice < 0.5 * np.mean(past.due - past.made)


class Trials:
    """Simulates futures of `days` days from the standing calendar. `steps` is the work in one."""

    def __init__(
        self,
        office: Office,
        past: Past,
        urgent: Flags,
        random: np.random.Generator,
        weeks: int,
        most_steps: float,
    ) -> None:
        self.office, self.past, self.urgent, self.random = office, past, urgent, random
        # In a very large or very overloaded office, the futures are shorter.
        for length in [*(x for x in (1, 2, 4, 12) if x < weeks), weeks]:
            self.days, diary = 7 * length, Diary(office)
            self.steps = 2 * diary.book(self.future(), reserving(self.urgent)).steps + 10_000
            if self.steps > most_steps:
                break
        self.diary = Diary(office, 2 * len(diary.dates))

    def on(self, random: np.random.Generator) -> "Trials":
        """The same trials with other random numbers."""
        twin = copy.copy(self)
        twin.random = random
        return twin

    def in_the_long_run(self) -> "Trials":
        """A few weeks do not show what a policy costs by letting a backlog build up."""
        return Trials(self.office, self.past, self.urgent, self.random, _LONG_RUN, _BUDGET / 300)

    def best(self, field: list[CoursePolicy]) -> CoursePolicy:
        return field[int(self.costs(field, self.affordable(0.15, len(field), 8)).argmin())]

    def future(self) -> Requests:
        return self.past.future(self.office.first, self.days, self.random)

    def costs(self, policies: list[CoursePolicy], futures: int) -> Floats:
        """Each policy's total cost over the same new futures."""
        totals = np.zeros(len(policies))
        for _ in range(futures):
            future = self.future()
            plain = self.diary.layout(future)
            for index, policy in enumerate(policies):
                table = self.diary.layout(future, policy.halfway) if policy.halfway.any() else plain
                totals[index] += self.diary.copy().run(table, future.minutes, policy)[1]
        return totals

    def affordable(self, share: float, runs: int, most: int) -> int:
        """How many times `runs` simulations fit into a share of the budget, from 1 to `most`."""
        return int(np.clip(share * _BUDGET / (self.steps * runs), 1, most))


def tuning_trials(office: Office, past: Past, urgent: Flags, random: np.random.Generator) -> Trials:
    machines = office.hours.shape[1]
    kept = np.argsort(office.taken.sum(axis=0), kind="stable")
    kept = kept[((np.arange(_MOST_MACHINES) + 0.5) * machines / _MOST_MACHINES).astype(int)]
    sample = replace(office, hours=office.hours[:, kept], taken=office.taken[:, kept])
    if machines > _MOST_MACHINES and np.array_equal(sample.hours.any(axis=1), office.hours.any(axis=1)):
        requests = past.requests
        drawn = random.random(len(requests)) < sample.hours.sum() / office.hours.sum()
        if (drawn := drawn & (requests.minutes <= sample.longest_visit(requests.visits))).any():
            office, past = sample, Past(requests.take(drawn), past.days)
    return Trials(office, past, urgent, random, _SOON, _BUDGET / 1000)


def best_reserve(trials: Trials) -> CoursePolicy:
    field = [reserving(trials.urgent, share, halfway=wait) for wait in (False, True) for share in _RESERVES]
    return trials.in_the_long_run().best(field)


def _wall(height: float, knee: float, drift: float, width: float, release: float) -> Floats:
    """A price that is near 0 below a load, and rises steeply past it. Height, width and release are logarithms."""
    # The wall moves towards a full day as the day draws near, since fewer urgent requests can still come.
    edge = knee + drift * _AHEAD / 50 + (1 - knee) * np.exp(-(_AHEAD + 0.5) / np.exp(release))
    past = (_LOADS - edge) / np.exp(width)
    return np.exp(height) * (np.maximum(past, 0) + np.log1p(np.exp(-np.minimum(np.abs(past), 40))))


def best_prices(trials: Trials) -> CoursePolicy:
    """A price has two parts: a wall that keeps room for urgent requests, and a smooth rise with the load."""
    past, weights, urgent = trials.past.requests, trials.office.weights, trials.urgent
    work = past.visits * past.minutes
    # At a price of 1 unit, a routine visit costs about what one more day of lateness would.
    unit, sliver = 100 * trials.office.waiting / past.minutes.mean(), np.quantile(past.minutes, 0.1)
    ranks = np.minimum(np.argsort(np.argsort(-weights, kind="stable")), _MOST_FACTORS - 1)
    factors = np.zeros(ranks.max() + 1)
    factors[ranks] = np.where(urgent, -3.3, 0.5)
    expected = float(
        7 * work[urgent[past.priority]].sum() / len(trials.past.days) / trials.office.hours.sum()
    )
    # Each gene's first value and spread. Levels, widths and factors are logarithms.
    genes = {
        "level": (0.6, 0.6),
        "steepness": (0.9, 0.5),
        "fading": (0.01, 0.015),
        "bulk": (1.2, 0.4),
        "height": (0.7, 0.7),
        "knee": (1 - min(work[urgent[past.priority]].sum() / work.sum(), 0.5), 0.04),
        "drift": (0.0, 0.02),
        "width": (-4.1, 0.4),
        "release": (1.0, 0.6),
        "mean gap": (0.1, 0.1),
        "least gap": (0.05, 0.1),
        "gap before": (0.1, 0.15),
        "sliver": (0.3, 0.3),
    }

    def policy(point: Floats, later: Floats | None = None) -> CoursePolicy:
        level, steepness, fading, bulk, *shape = point[:9]
        *gaps, waste = point[9 : len(genes)]
        smooth, wall = (
            np.exp(level + np.exp(steepness) * (_LOADS - 1) - max(fading, 0) * _AHEAD),
            _wall(*shape),
        )
        return CoursePolicy(
            prices=unit * np.stack([smooth, wall, wall if later is None else later], axis=2),
            factors=np.exp(point[len(genes) :])[ranks],
            ceilings=np.ones(len(weights)),
            halfway=np.zeros(len(weights), bool),
            urgent=urgent,
            packing=np.array([*(unit * gap for gap in gaps), unit * max(waste, 0), sliver]),
            usual=float(work.mean()),
            bulk=float(np.clip(bulk, -4, 4)),
            expected=expected,
        )

    start, spread = np.array([*genes.values(), *((factor, 0.4) for factor in factors)]).T
    generations = trials.affordable(0.7, 2 * _PAIRS, _GENERATIONS)
    futures = trials.affordable(0.7, 2 * _PAIRS * generations, _FUTURES)

    def costs(points: Floats) -> Floats:
        return trials.costs([policy(point) for point in points], futures)

    best = evolve(costs, start, spread, pairs=_PAIRS, generations=generations, random=trials.random)
    # Once the backlog has outgrown the standing calendar's, waiting courses would pay their way through that wall.
    knee, release = genes["knee"][0], best[list(genes).index("release")]
    walls = [
        _wall(height, knee - drop, 0.0, -4.8, release)
        for height in (0.5, 1.25)
        for drop in (0.01, 0.03, 0.05, 0.07)
    ]
    return trials.in_the_long_run().best([policy(best, wall) for wall in walls])
