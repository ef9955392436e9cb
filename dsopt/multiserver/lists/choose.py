"""Choose one day's rooms. Lists are fitted to one set of drawn days, and judged on another."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from dsopt.arguments import Flags, Floats
from dsopt.multiserver.lists.anneal import Goal, anneal
from dsopt.multiserver.lists.play import keeps_caps, least_overtime, total_cost
from dsopt.multiserver.lists.slack import levelled
from dsopt.multiserver.lists.theatre import NO_SERVICE, Sequences, Theatre, cost_of, in_use, left_out, opened
from dsopt.solvers.limits import Limits

_MOST_BUDGETS = 4096
_FEWER_ROOMS = 3
_MORE_ROOMS = 4
# A budget this share of a cost rules that cost out, and no other.
_JUST_UNDER = 1 - 1e-12

Passes = Callable[[Sequences], bool]


@dataclass(frozen=True, eq=False)
class Chooser:
    """Each search fits lists to the days of `fitting`, aims at the chance `cap`, and takes at most `seconds`.

    The choice among its results is made on the days of `check`. With `by_means`, a search sees only the cases' mean
    durations and gives the rooms equal slack: see `slack`. `tried` collects the lists that `cheapest` has met.
    """

    fitting: Theatre
    check: Theatre
    cap: float
    seconds: float
    limits: Limits
    rng: np.random.Generator
    by_means: bool = False
    tried: list[Sequences] = field(default_factory=list)

    def on(self, fitting: Theatre, check: Theatre | None = None) -> "Chooser":
        return replace(self, fitting=fitting, check=check or fitting, tried=[])

    def slack_rule(self) -> "Chooser":
        return replace(self, by_means=True, tried=[])

    def search(
        self,
        start: Sequences | None = None,
        *,
        usable: Flags | None = None,
        count: int | None = None,
        budget: float = math.inf,
        overtime: bool = False,
    ) -> Sequences | None:
        """The safest lists, or with `overtime` those with least of it. With no `start`, they hold every case.

        They open exactly `count` of the `usable` rooms, or else any that cost at most `budget`.
        """
        goal = Goal(self.cap, usable, self.fitting.cost, budget, overtime=overtime and not self.by_means)
        if count is not None:
            goal = goal._replace(prices=None, budget=count, fewest=count)
        seen = levelled(self.check) if self.by_means else self.fitting
        return anneal(seen, goal, start or _first_lists(seen), self.rng, self.limits, self.seconds)

    def in_same_rooms(self, start: Sequences, *, overtime: bool = False) -> Sequences:
        found = self.search(start, usable=in_use(start), count=len(opened(start)), overtime=overtime)
        return found or start

    def with_least_overtime(self, start: Sequences) -> Sequences:
        """In as many rooms as `start`. The lists of near rivals differ by less than the noise in the days fitted to.

        So they are searched again on the longer `check`, and the slack rule's own lists are a candidate too.
        """
        count = len(opened(start))
        again = self.on(self.check).search(start, count=count, overtime=True)
        candidates = [start, again or start, self.slack_rule().search(start, count=count) or start]
        # A window that is missed counts in the search, so with windows only the search can judge.
        if np.isfinite(self.check.latest).any():
            return again or start
        return min(candidates, key=lambda sequences: least_overtime(self.check, sequences))

    def within(self, caps: Floats | float) -> Passes:
        return lambda sequences: keeps_caps(self.check, sequences, caps)

    def cheapest(self, start: Sequences, passes: Passes) -> Sequences:
        """The cheapest rooms found for the cases of `start`, which passes: a bisection on the budget."""
        best = start
        budgets = _budgets(self.fitting, start)
        while len(budgets := budgets[budgets < cost_of(self.fitting, best) * _JUST_UNDER]):
            middle = 2 * len(budgets) // 3
            found = self.search(best, budget=budgets[middle])
            if found is not None:
                self.tried.append(found)
            if found is not None and passes(found):
                best = found
            else:
                budgets = budgets[middle + 1 :]
        return best

    def least_total(self, start: Sequences, passes: Passes, overtime_cost: float) -> Sequences:
        """From `start`, spend a room more or less for as long as that lowers the cost of rooms and overtime."""
        costs = self.fitting.cost
        searched: set[float] = set()

        def total(sequences: Sequences) -> float:
            return total_cost(self.check, sequences, overtime_cost)

        best = start
        while True:
            spent = cost_of(self.fitting, best)
            near = {spent * (1 - 1e-9), spent - costs.max(), spent, spent + costs.min(), spent + costs.max()}
            candidates = [best]
            for budget in sorted(near - searched):
                found = self.search(best, budget=budget, overtime=True) if budget >= costs.min() else None
                if found is not None and not passes(found):
                    found = self.search(found, budget=budget)
                if found is not None and passes(found):
                    candidates.append(found)
            searched |= near
            if (better := min(candidates, key=total)) is best:
                return best
            best = better

    def around(self, middle: Sequences, *, overtime: bool = False) -> dict[int, Sequences]:
        """By their number of rooms: `middle`, and the best lists found with a few rooms more and fewer."""
        lists = {len(opened(middle)): middle}
        most = min(self.fitting.rooms, len(self.fitting.runs))
        for way, steps in ((1, _MORE_ROOMS), (-1, _FEWER_ROOMS)):
            last = middle
            for _ in range(steps):
                count = len(opened(last)) + way
                found = self.search(last, count=count, overtime=overtime) if 1 <= count <= most else None
                if found is None:
                    break
                lists[count] = last = found
        return dict(sorted(lists.items()))


def _first_lists(theatre: Theatre) -> Sequences:
    """Longest run first, into the room with most time left. No service takes more than its share of the hours."""
    mean = theatre.mean
    hours = theatre.hours
    sequences: Sequences = [[] for _ in hours]
    left = hours.copy()
    taken = np.full(len(hours), NO_SERVICE)
    for members in sorted(theatre.runs, key=lambda members: -mean[members].sum()):
        service = theatre.service[members].max()
        share = hours.sum() * mean[theatre.service == service].sum() / mean.sum()
        may_spread = not (taken == service).any() or hours[taken == service].sum() + hours.mean() / 2 < share
        suits = (taken == service) | (service == NO_SERVICE) | ((taken == NO_SERVICE) & may_spread)
        room = np.lexsort((left, suits, theatre.allowed[:, members].all(axis=1)))[-1]
        sequences[room] += members.tolist()
        left[room] -= mean[members].sum()
        taken[room] = service if taken[room] == NO_SERVICE else taken[room]
    return sequences


def _budgets(theatre: Theatre, sequences: Sequences) -> Floats:
    """What sets of rooms can cost, in rising order, leaving out those with far too few hours."""
    costs = np.zeros(1)
    hours = np.zeros(1)
    for cost, length in zip(theatre.cost, theatre.hours, strict=True):
        costs = np.append(costs, costs + cost)
        hours = np.append(hours, hours + length)
        order = np.lexsort((-hours, costs))
        kept = order[np.append(True, np.diff(costs[order]) > 1e-12 * costs[order][1:])]
        kept = kept[:: -1 - len(kept) // _MOST_BUDGETS][::-1]
        costs = costs[kept]
        hours = hours[kept]
    work = np.delete(theatre.days, left_out(theatre, sequences), axis=1).sum(axis=1)
    return costs[np.maximum.accumulate(hours) >= np.quantile(work, 0.1) * (1 - 1e-9)]
