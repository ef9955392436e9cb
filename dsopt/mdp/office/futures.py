"""Simulate an office's coming weeks, from its calendar as it stands and from its past requests.

A simulated future gives each coming day the requests of a past day with the same weekday, so it keeps the weekly
cycle of demand. Effort is counted in the kernel's steps and not in seconds, so a seed gives the same policy on
any computer.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dsopt.arguments import Flags, Floats, Ints
from dsopt.mdp.office.model import CoursePolicy, Diary, Office, Requests, reserving, weekday

# The kernel's steps that one search may take, which is a few seconds.
BUDGET = 1.6e9
# Lengths in weeks to fall back on, where a future of the full length would take too many steps.
_SHORTER_WEEKS = (1, 2, 4, 12)
# What starting a simulation costs, in steps.
_STARTING_STEPS = 10_000
# A larger office is tuned on a sample of its machines, with a like share of the requests.
_MOST_MACHINES = 16


@dataclass(frozen=True)
class Past:
    """Past `requests` in the order made, and the `days` to draw from, those without a request included."""

    requests: Requests
    days: Ints

    @property
    def has_every_weekday(self) -> bool:
        return len(set(weekday(self.days).tolist())) == 7

    @cached_property
    def short_visit(self) -> float:
        """Minutes that nine visits in ten need at least. A shorter gap is a sliver, which can seldom be used."""
        return float(np.quantile(self.requests.minutes, 0.1))

    def part(self, days: Ints) -> "Past":
        return Past(self.requests.take(np.isin(self.requests.made, days)), days)

    def resampled(self, random: np.random.Generator) -> "Past":
        """Another past that might have been, for the bootstrap."""
        if len(self.days) > 7:
            return Past(self.requests, self._like(self.days, random))
        # One week has one of each weekday, and would come back unchanged. So its busy days stand in for each other.
        drawn = self.days.copy()
        busy = np.isin(drawn, self.requests.made)
        drawn[busy] = random.choice(drawn[busy], busy.sum())
        return Past(self._moved(drawn, self.days), self.days)

    def future(self, first: int, days: int, random: np.random.Generator) -> Requests:
        """Requests for so many calendar days from the date `first`."""
        coming = first + np.arange(days)
        return self._moved(self._like(coming, random), coming)

    def _moved(self, drawn: Ints, dates: Ints) -> Requests:
        """The requests of each of the `drawn` days, as if they were made on the date in the same place."""
        end = np.searchsorted(self.requests.made, drawn, "right")
        counts = end - np.searchsorted(self.requests.made, drawn, "left")
        # The rows of the drawn days, laid end to end.
        rows = np.arange(counts.sum()) + np.repeat(end - np.cumsum(counts), counts)
        return self.requests.take(rows, np.repeat(dates - drawn, counts))

    def claims(self, office: Office) -> Floats:
        """For each machine, the share of its minutes that is needed by requests which may not use every machine.

        Such a request's work is spread over its machines in proportion to their hours.
        """
        requests = self.requests
        work = np.bincount(requests.choice, requests.work, len(requests.choices))
        tied = ~requests.choices.all(axis=1) & (work > 0)
        weekly_work = 7 * work[tied] / len(self.days)
        weekly_minutes = requests.choices[tied] @ office.hours.sum(axis=0)
        return (weekly_work / weekly_minutes) @ requests.choices[tied]

    def _like(self, dates: Ints, random: np.random.Generator) -> Ints:
        """For each date, a past day with the same weekday."""
        pool = self.days[np.argsort(weekday(self.days), kind="stable")]
        counts = np.bincount(weekday(pool), minlength=7)
        return pool[(np.cumsum(counts) - counts)[weekday(dates)] + random.integers(counts[weekday(dates)])]


class Trials:
    """Simulates futures of `days` calendar days. `steps` is roughly the work in one.

    They last `weeks` weeks, or fewer in an office so large or overloaded that one would take over `most_steps`.
    `urgent` marks the urgent priorities, and `claims` is that of `Past.claims`. Once `stopped()` is true, time is up.
    """

    def __init__(
        self,
        office: Office,
        past: Past,
        urgent: Flags,
        random: np.random.Generator,
        weeks: int,
        most_steps: float,
        stopped: Callable[[], bool] = lambda: False,
    ) -> None:
        self.stopped = stopped
        self.office = office
        self.past = past
        self.urgent = urgent
        self.random = random
        self.claims = past.claims(office)
        for length in [*(x for x in _SHORTER_WEEKS if x < weeks), weeks]:
            self.days = 7 * length
            diary = Diary(office)
            plain = diary.book(self.future(), reserving(urgent, self.claims))
            # Prices search about twice as long as the first day with room does.
            self.steps = 2 * plain.steps + _STARTING_STEPS
            if self.steps > most_steps:
                break
        self._diary = Diary(office, 2 * len(diary.calendar.dates))

    def on(self, random: np.random.Generator) -> "Trials":
        """The same trials with other random numbers."""
        twin = copy.copy(self)
        twin.random = random
        return twin

    def lasting(self, weeks: int, most_steps: float) -> "Trials":
        """Trials of another length, which draw on the same random numbers."""
        return Trials(self.office, self.past, self.urgent, self.random, weeks, most_steps, self.stopped)

    def future(self) -> Requests:
        return self.past.future(self.office.first, self.days, self.random)

    def costs(self, policies: list[CoursePolicy], futures: int) -> Floats:
        """Each policy's total cost over the same new futures. Only one is simulated once time is up."""
        totals = np.zeros(len(policies))
        for _ in range(futures):
            future = self.future()
            plain = self._diary.queue(future)
            for index, policy in enumerate(policies):
                queue = self._diary.queue(future, policy.halfway) if policy.halfway.any() else plain
                _, cost, _ = self._diary.copy().run(queue, policy)
                totals[index] += cost
            if self.stopped():
                break
        return totals

    def affordable(self, share: float, runs: int, most: int) -> int:
        """How many times `runs` simulations fit into a share of the budget, from 1 to `most`."""
        return int(np.clip(share * BUDGET / (self.steps * runs), 1, most))


def scaled_down(office: Office, past: Past, random: np.random.Generator) -> tuple[Office, Past]:
    """A sample of a large office's machines, from the emptiest to the fullest, and a like share of its requests.

    An office stays whole if it is small, or if a sample would lose a working weekday or a tie to some machines.
    """
    machines = office.hours.shape[1]
    if machines <= _MOST_MACHINES or past.claims(office).any():
        return office, past
    by_load = np.argsort(office.taken.sum(axis=0), kind="stable")
    kept = by_load[((np.arange(_MOST_MACHINES) + 0.5) * machines / _MOST_MACHINES).astype(int)]
    sample = replace(office, hours=office.hours[:, kept], taken=office.taken[:, kept])
    if not np.array_equal(sample.hours.any(axis=1), office.hours.any(axis=1)):
        return office, past
    requests = replace(past.requests, choices=past.requests.choices[:, kept])
    drawn = random.random(len(requests)) < sample.hours.sum() / office.hours.sum()
    drawn &= requests.minutes <= sample.longest_visit(requests)
    if not drawn.any():
        return office, past
    return sample, Past(requests.take(drawn), past.days)
