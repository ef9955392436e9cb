"""The least mean cost over scenarios when only a share `risk` of them may run into overtime.

A day ends on time exactly when, for every k, arrival k plus the durations from k on fits the horizon. So a choice
of days that may be late leaves a latest time for each arrival, and the rest is the plain sample average.

A greedy pass chooses those days by the cost saved per unit of risk. Branch and bound then proves or improves the
choice. A branch lets one day go or holds it on time. Its bound lets each arrival spend all the risk that is left,
and comes from the cuts found so far, so it is proven as they are (delays/cutting_planes.py).
"""

import heapq
import itertools
from dataclasses import replace

import numpy as np

from dsopt.appointments.auto import sample_average
from dsopt.appointments.auto.sample_average import MeanCost
from dsopt.appointments.delays.cutting_planes import CutModel, descend, minimise
from dsopt.appointments.problem import Problem
from dsopt.appointments.result import Answer
from dsopt.arguments import Flags, Floats, Ints
from dsopt.solvers.limits import Limits

_GREEDY_ROUNDS = 12


class _Days:
    """`room[day, k]` is the latest time at which person k + 1 can come if that day is to end on time.

    Days that are late whatever the schedule are left out, and `budget` is the risk that remains.
    """

    def __init__(self, problem: Problem, unit: float) -> None:
        assert problem.risk is not None
        days = problem.durations
        room = problem.horizon - np.cumsum(days.samples[:, ::-1], axis=1)
        room = np.minimum.accumulate(room, axis=1)[:, ::-1]
        possible = room[:, 0] >= -1e-9 * problem.horizon
        self.budget = problem.risk - days.weights[~possible].sum() + 1e-12
        counted = possible & (days.weights > 0)
        # A last day that can never be let go holds arrivals to the horizon.
        self.room = (
            np.vstack([room[counted, 1:], np.full(problem.size - 1, np.inf)]).clip(0, problem.horizon) / unit
        )
        self.weights = np.append(days.weights[counted], 2.0)
        order = np.argsort(self.room, axis=0, kind="stable").T
        self.tightest = [self._within(days, self.budget) for days in order]
        self._order = order[:, : max(map(len, self.tightest))]

    def _within(self, order: Ints, budget: float) -> Ints:
        """The first days of `order` that fit the budget, and the one after them."""
        return order[: np.searchsorted(np.cumsum(self.weights[order]), budget, side="right") + 1]

    def latest(self, late: Flags) -> Floats:
        return self.room[~late].min(axis=0)

    def loosest(self, late: Flags, held: Flags) -> Floats:
        """No choice that has these days `late`, and those `held` on time, lets anyone come later than this."""
        spent = np.cumsum(np.where(late, 0.0, np.where(held, 2.0, self.weights))[self._order], axis=1)
        people = np.arange(len(spent))
        place = np.argmax(spent > self.left(late), axis=1)
        return self.room[self._order[people, place], people]

    def left(self, late: Flags) -> float:
        """The risk that remains when these days are late."""
        return float(self.budget - self.weights[late].sum())

    def late_under(self, times: Floats) -> Flags:
        return (times > self.room).any(axis=1)

    def let_go(self, late: Flags, worth: Floats, most: float) -> bool:
        """Mark more days late, up to `most` in weight or one day, where later arrivals are `worth` most."""
        left = self.left(late)
        before = self.latest(late)
        queues = [order[~late[order]] for order in self.tightest]
        near = np.zeros(len(late), dtype=bool)
        near[np.concatenate(queues)] = True
        best_rate = 0.0
        best_days = None
        for queue in (queues[person] for person in np.flatnonzero(worth > 0)):
            run = self._within(queue, min(max(most, self.weights[queue[0]]), left))[:-1]
            if not len(run):
                continue
            near[run] = False
            others = self.room[near].min(axis=0)
            near[run] = True
            after = np.minimum.accumulate(np.vstack([others, self.room[run[:0:-1]]]))[::-1]
            rates = (after - before) @ worth / np.cumsum(self.weights[run])
            # The longest run that is nearly as good as the best: fewer rounds, and ties do not stall it.
            length = np.flatnonzero(rates >= 0.5 * rates.max())[-1] + 1
            if best_days is None or rates.max() > best_rate:
                best_rate = rates.max()
                best_days = run[:length]
        if best_days is not None:
            late[best_days] = True
        return best_days is not None


def best_schedule(problem: Problem, limits: Limits, safest: None, *, exact_up_to: int) -> Answer:
    """Branch and bound runs if at most `exact_up_to` scenarios are in question."""
    if problem.size == 1 or problem.risk is None:
        return sample_average.best_schedule(problem, limits)
    mean_cost = MeanCost(problem)
    days = _Days(problem, mean_cost.unit)
    none = np.zeros(len(days.weights), dtype=bool)
    times, upper, lower = minimise(
        mean_cost, mean_cost.even_spread(), days.loosest(none, none), limits.phase(gap=limits.gap / 4)
    )
    if days.left(days.late_under(times)) >= 0:
        return mean_cost.answer(problem, times, upper, lower)

    times = _choose_greedily(days, mean_cost, times, limits)
    upper = mean_cost(times)[0]
    in_question = np.unique(np.concatenate([order[:-1] for order in days.tightest]))
    if len(in_question) > exact_up_to:
        message = (
            f"The {len(in_question)} scenarios that could run late were chosen among greedily. "
            f"For a proof, raise options['exact_up_to'] to that many and set a time_limit."
        )
        return replace(mean_cost.answer(problem, times, upper, lower), message=message)
    return mean_cost.answer(problem, *_branch_and_bound(days, mean_cost, times, lower, limits))


def _branch_and_bound(
    days: _Days, mean_cost: MeanCost, times: Floats, lower: float, limits: Limits
) -> tuple[Floats, float, float]:
    """From `times`, which meet the cap, to the best times, their cost and a bound. The lowest branch goes first."""
    fine = limits.phase(gap=limits.gap / 4)
    first = len(mean_cost.cuts)
    times, upper, _ = minimise(mean_cost, times, days.latest(days.late_under(times)), fine)
    if upper <= mean_cost.negligible:
        return times, upper, lower
    model = CutModel(mean_cost, times, upper)
    none = np.zeros(len(days.weights), dtype=bool)
    numbers = itertools.count(1)
    settled = upper
    branches = [(lower, 0, none, none)]
    while (
        branches and branches[0][0] < upper and not (limits.closed(upper, branches[0][0]) or limits.stopped)
    ):
        limits.record(upper * mean_cost.scale, min(settled, branches[0][0]) * mean_cost.scale)
        for cut in mean_cost.cuts[first:]:
            model.add(cut)
        mean_cost.cuts.clear()
        first = 0
        bound, _, late, held = heapq.heappop(branches)
        latest = np.minimum(days.loosest(late, held), mean_cost.latest)
        point, _, proven = model.lowest(latest, limits) or (np.minimum(times, latest), 0.0, 0.0)
        bound = max(bound, proven)
        if bound >= upper or limits.closed(upper, bound):
            settled = min(settled, bound)
            continue
        if days.left(late | days.late_under(point)) >= 0:
            # The cuts alone give no reason to branch, so the true cost must decide.
            point, cost, proven = minimise(mean_cost, point, latest, fine)
            bound = max(bound, proven)
            if days.left(days.late_under(point)) >= 0:
                times, upper = (point, cost) if cost < upper else (times, upper)
                settled = min(settled, bound)
                continue
        day = np.arange(len(late)) == np.argmax(np.maximum(point - days.room, 0.0).sum(axis=1) * ~late)
        heapq.heappush(branches, (bound, next(numbers), late, held | day))
        if days.left(late | day) >= 0:
            heapq.heappush(branches, (bound, next(numbers), late | day, held))
    return times, upper, min(upper, settled, *(branch[0] for branch in branches[:1]))


def _choose_greedily(days: _Days, mean_cost: MeanCost, times: Floats, limits: Limits) -> Floats:
    late = np.zeros(len(days.weights), dtype=bool)
    for turn in itertools.count():
        if turn % 2:  # The other arrivals move little in one turn.
            times = descend(mean_cost, times, days.latest(late), limits, steps=3)
        times = np.minimum(times, days.latest(late))
        # Days that the schedule did not make late after all give their risk back, though not for ever.
        if turn % 4 == 3 and turn < 200:
            late &= days.late_under(times)
        latest = days.latest(late)
        worth = np.maximum(-mean_cost(times)[1], 0.0) * (times >= latest - 1e-2)
        if limits.stopped or not days.let_go(late, worth, days.budget / _GREEDY_ROUNDS):
            break
        times = np.where(worth > 0, days.latest(late), times)
    return descend(mean_cost, times, days.latest(late), limits)
