"""Seeded synthetic `CoupledProblem`s: the extensions that section 6 of Gocgun and Ghate (2011) proposes, and bandits.

The paper gives no model or data for them, so these are ours. Each is short, and is meant to be copied and changed.
Costs are negative rewards. `load` is the mean demand for the one resource, as a share of its capacity.
"""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from dsopt.arguments import Floats, as_count, as_flag, as_number, as_probability, require_size
from dsopt.mdp.coupled.problem import BasisComponent, CoupledProblem, StateAction, TabularComponent
from dsopt.mdp.coupled.whittle import are_indexable

_MOST_COMPONENTS = 100_000
# Of all transition tables together.
_MOST_ENTRIES = 50_000_000
_State = TypeVar("_State", bound=Hashable)


class _Effect(NamedTuple):
    """What an action does. A next state may occur in `following` more than once."""

    reward: float
    usage: float
    following: Iterable[tuple[Hashable, float]]


def _tabulate(
    states: Sequence[_State], actions: int, effect: Callable[[_State, int], _Effect | None], start: _State
) -> TabularComponent:
    """A component from `effect(state, action)`, which is None for an action that the state does not have."""
    place: dict[Hashable, int] = {state: number for number, state in enumerate(states)}
    reward, usage, allowed = np.zeros((3, len(states), actions))
    transition = np.zeros((len(states), actions, len(states)))
    for (number, state), action in itertools.product(enumerate(states), range(actions)):
        if (done := effect(state, action)) is not None:
            allowed[number, action] = 1
            reward[number, action] = done.reward
            usage[number, action] = done.usage
            for following, chance in done.following:
                transition[number, action, place[following]] += chance
    weights = np.arange(len(states)) == place[start]
    return TabularComponent(reward, transition, usage, allowed=allowed, weights=weights)


def _binomial(trials: int, chance: float) -> list[tuple[int, float]]:
    return [(k, math.comb(trials, k) * chance**k * (1 - chance) ** (trials - k)) for k in range(trials + 1)]


def _generator(name: str, count: int, states: int, actions: int, seed: int) -> np.random.Generator:
    count = as_count(name, count, most=_MOST_COMPONENTS)
    require_size(f"{name} × states² × actions", count * states**2 * actions, _MOST_ENTRIES)
    return np.random.default_rng(as_count("seed", seed, least=0))


def _shared(
    components: Sequence[TabularComponent | BasisComponent], demand: float, load: float, discount: float
) -> CoupledProblem:
    """The capacity is whole, and holds the largest job of 3 units."""
    capacity = max(round(demand / as_number("load", load, positive=True)), 3)
    return CoupledProblem(components, capacity, discount=discount)


class _Queue(NamedTuple):
    longest: int
    units: int  # Of the resource, to serve one job.
    hold: float  # For each job left waiting.
    leave: float  # The chance that such a job gives up.
    penalty: float  # For each that does, or that finds the queue full.

    def serve(self, length: int, served: int, busy: float) -> _Effect | None:
        """Two people each send a new job with the chance `busy`."""
        if served > length:
            return None
        left = length - served
        lengths = [
            (staying + new, stay_chance * new_chance)
            for staying, stay_chance in _binomial(left, 1 - self.leave)
            for new, new_chance in _binomial(2, busy)
        ]
        lost = left * self.leave + sum(max(jobs - self.longest, 0) * chance for jobs, chance in lengths)
        following = [(min(jobs, self.longest), chance) for jobs, chance in lengths]
        return _Effect(-self.hold * left - self.penalty * lost, served * self.units, following)


def _random_queue(random: np.random.Generator, longest: int) -> _Queue:
    hold, leave, penalty = random.uniform([1, 0.05, 10], [6, 0.3, 25])
    return _Queue(longest, int(random.integers(1, 4)), hold, leave, penalty)


def waiting_list(
    *, queues: int = 3, longest: int = 6, load: float = 1.1, discount: float = 0.9, seed: int = 0
) -> CoupledProblem:
    """Queues whose jobs may leave. A state is a queue's length, from 0 to `longest`, and starts at 2.

    An action serves that many jobs. Each job left pays a holding cost, and may leave at a penalty. Then up to two
    new jobs come, and any that find the queue full pay the penalty too.
    """
    longest = as_count("longest", longest, least=2, most=100)
    random = _generator("queues", queues, longest + 1, longest + 1, seed)
    components = []
    demand = 0.0
    for _ in range(int(queues)):
        queue = _random_queue(random, longest)
        busy = random.uniform(0.3, 0.7)
        components.append(
            _tabulate(range(longest + 1), longest + 1, partial(queue.serve, busy=busy), start=2)
        )
        demand += 2 * busy * queue.units
    return _shared(components, demand, load, discount)


def weekly_demand(
    *,
    queues: int = 3,
    days: int = 5,
    longest: int = 3,
    load: float = 1.0,
    discount: float = 0.9,
    seed: int = 0,
) -> CoupledProblem:
    """The waiting list with demand that peaks once in a cycle of `days`, on the same day for all queues.

    Each queue keeps the day in its state, which is day × (`longest` + 1) + length. All start empty on day 0.
    """
    days = as_count("days", days, most=100)
    longest = as_count("longest", longest, least=2, most=100)
    random = _generator("queues", queues, days * (longest + 1), longest + 1, seed)
    states = list(itertools.product(range(days), range(longest + 1)))
    season = 1 + 0.6 * np.sin(2 * np.pi * (np.arange(days) + 0.5) / days)

    def serve(queue: _Queue, busy: Floats, state: tuple[int, int], served: int) -> _Effect | None:
        day, length = state
        if (done := queue.serve(length, served, busy[day])) is None:
            return None
        return done._replace(
            following=[(((day + 1) % days, jobs), chance) for jobs, chance in done.following]
        )

    components = []
    demand = 0.0
    for _ in range(int(queues)):
        queue = _random_queue(random, longest)
        busy = random.uniform(0.3, 0.6) * season
        components.append(_tabulate(states, longest + 1, partial(serve, queue, busy), start=(0, 0)))
        demand += 2 * busy.mean() * queue.units
    return _shared(components, demand, load, discount)


class _Bookings(NamedTuple):
    most: int  # New requests in a day.
    busy: float  # The chance of each.
    units: int
    cancel: float  # The chance that a booking is cancelled before its day.
    delay: float  # For each booking.
    reject: float
    outsource: float  # For each booked job that is not served on its day.

    def decide(self, state: tuple[int, int], action: int) -> _Effect | None:
        new, due = state
        served, booked = divmod(action, self.most + 1)
        if booked > new or served > due + new - booked:
            return None
        rejected = new - booked - max(served - due, 0)
        cost = self.delay * booked + self.reject * rejected + self.outsource * max(due - served, 0)
        outcomes = itertools.product(_binomial(self.most, self.busy), _binomial(booked, 1 - self.cancel))
        return _Effect(-cost, served * self.units, [((n, kept), p * q) for (n, p), (kept, q) in outcomes])


def cancellations(
    *, types: int = 3, most_arrivals: int = 2, load: float = 1.1, discount: float = 0.9, seed: int = 0
) -> CoupledProblem:
    """Requests are served today, booked for tomorrow or rejected. Bookings may be cancelled, so overbooking can pay.

    With m = `most_arrivals` + 1, a state is new requests × m + jobs due today, and an action is jobs served × m +
    requests booked. Those due are served first, and any that are not are outsourced, which costs most.
    """
    most = as_count("most_arrivals", most_arrivals, most=20)
    states = list(itertools.product(range(most + 1), range(most + 1)))
    actions = (2 * most + 1) * (most + 1)
    random = _generator("types", types, len(states), actions, seed)
    components = []
    demand = 0.0
    for _ in range(int(types)):
        busy, cancel, delay, reject, markup = random.uniform([0.3, 0.1, 1, 8, 1.5], [0.7, 0.4, 4, 25, 3])
        kind = _Bookings(most, busy, int(random.integers(1, 4)), cancel, delay, reject, markup * reject)
        components.append(_tabulate(states, actions, kind.decide, start=(0, 0)))
        demand += most * busy * kind.units
    return _shared(components, demand, load, discount)


class _AgeingQueue(NamedTuple):
    """A state counts the jobs of each age, youngest first. An action serves that many, oldest first."""

    most: int  # New jobs in a period.
    busy: float  # The chance of each.
    units: int
    most_served: int
    hold: tuple[float, ...]  # For a job of each age that is left. After the last age it is outsourced.

    def left(self, state: Sequence[int], served: int) -> list[int]:
        left = list(state)
        for age in reversed(range(len(left))):
            taken = min(left[age], served)
            left[age] -= taken
            served -= taken
        return left

    def pair(self, state: Sequence[int], served: int) -> StateAction:
        """The basis functions are the counts, negated, as the paper's coefficients cannot be negative."""
        left = self.left(state, served)
        cost = sum(hold * jobs for hold, jobs in zip(self.hold, left, strict=True))
        ahead = np.array([self.most * self.busy, *left[:-1]])
        return StateAction(-cost, [served * self.units], -np.array(state), -ahead)

    def actions(self, state: tuple[int, ...]) -> dict[int, StateAction]:
        return {served: self.pair(state, served) for served in range(min(sum(state), self.most_served) + 1)}

    def move(self, state: tuple[int, ...], served: int, random: np.random.Generator) -> tuple[int, ...]:
        return (int(random.binomial(self.most, self.busy)), *self.left(state, served)[:-1])

    def effect(self, state: tuple[int, ...], served: int) -> _Effect | None:
        if served > sum(state):
            return None
        older = self.left(state, served)[:-1]
        following = [((new, *older), chance) for new, chance in _binomial(self.most, self.busy)]
        return _Effect(self.pair(state, served).reward, served * self.units, following)

    def pricing(self, prices: Floats, coefficients: Floats, discount: float) -> StateAction:
        """Each of the `most` places of an age is empty, or holds a job that is served or one that is left."""
        serving = (coefficients - prices[0] * self.units).tolist()
        leaving = (coefficients - self.hold - discount * np.append(coefficients[1:], 0)).tolist()
        _, state, served = max(self._candidates(serving, leaving))
        return self.pair(state, served)

    def _candidates(
        self, serving: list[float], leaving: list[float]
    ) -> Iterator[tuple[float, list[int], int]]:
        """The best state and action for each age at which service stops, with its worth."""
        for stop in range(len(serving)):
            state = [self.most if age <= stop and gain > 0 else 0 for age, gain in enumerate(leaving)]
            worth = sum(gain * jobs for gain, jobs in zip(leaving, state, strict=True))
            rises = [(serving[age], age) for age in range(stop + 1, len(serving))]
            rises.append((serving[stop] - max(leaving[stop], 0), stop))
            served = 0
            for rise, age in sorted(rises, reverse=True):
                if rise <= 0 or served == self.most_served:
                    break
                jobs = min(self.most, self.most_served - served)
                state[age] = max(state[age], jobs)
                worth += rise * jobs
                served += jobs
            yield worth, state, served


def ageing_list(
    *,
    queues: int = 3,
    ages: int = 2,
    most_arrivals: int = 2,
    listed: bool = True,
    load: float = 1.1,
    discount: float = 0.9,
    seed: int = 0,
) -> CoupledProblem:
    """Queues whose holding cost grows with the square of a job's wait. After `ages` periods a job is outsourced.

    A state counts the jobs of each age, youngest first, and starts empty. An action serves that many, oldest first.
    A queue has (`most_arrivals` + 1) ** `ages` states. If `listed`, they are numbered in lexical order. Otherwise the
    queues are `BasisComponent`s, whose states are tuples.
    """
    ages = as_count("ages", ages, most=100)
    most = as_count("most_arrivals", most_arrivals, most=100)
    listed = as_flag("listed", listed)
    if listed:
        require_size("The number of states in a queue", (most + 1) ** ages, 2000, "Pass listed=False.")
    random = _generator("queues", queues, (most + 1) ** ages if listed else 1, 2 * most + 1, seed)
    empty = (0,) * ages
    components: list[TabularComponent | BasisComponent] = []
    demand = 0.0
    for _ in range(int(queues)):
        busy, first_hold, markup = random.uniform([0.3, 1, 2], [0.7, 4, 5])
        hold = first_hold * np.arange(1, ages + 1) ** 2
        hold[-1] *= markup
        queue = _AgeingQueue(most, busy, int(random.integers(1, 4)), 2 * most, tuple(hold.tolist()))
        if listed:
            states = list(itertools.product(range(most + 1), repeat=ages))
            components.append(_tabulate(states, queue.most_served + 1, queue.effect, start=empty))
        else:
            # The state weights expect half of the jobs to stay for each further period.
            means = -most * busy * 0.5 ** np.arange(ages)
            components.append(
                BasisComponent(means, queue.pricing, actions=queue.actions, move=queue.move, initial=empty)
            )
        demand += most * busy * queue.units
    return _shared(components, demand, load, discount)


def restless_bandit(
    *, arms: int = 5, states: int = 4, active: int | None = None, discount: float = 0.9, seed: int = 0
) -> CoupledProblem:
    """Arms that rest (action 0) or work (action 1), and move either way. At most `active` work, a third by default.

    Work earns between 0 and 1, depending on the state, and rest nothing. The transitions are random, and every
    starting state is equally likely. With up to 20 states, the rare arm that has no Whittle indices is drawn again.
    """
    states = as_count("states", states)
    random = _generator("arms", arms, states, 2, seed)
    usage = np.tile([0.0, 1.0], (states, 1))
    discount = as_probability("discount", discount, zero=False, one=False)

    def arm() -> TabularComponent:
        # Below 1, the Dirichlet parameter makes a few next states much likelier than the rest.
        transition = random.dirichlet(np.full(states, 0.5), (states, 2))
        return TabularComponent(usage * random.random((states, 1)), transition, usage)

    components = [arm() for _ in range(int(arms))]
    while states <= 20 and not (indexable := are_indexable(components, discount)).all():
        components = [own if kept else arm() for own, kept in zip(components, indexable, strict=True)]
    capacity = max(round(arms / 3), 1) if active is None else as_count("active", active, least=0)
    return CoupledProblem(components, capacity, discount=discount)
