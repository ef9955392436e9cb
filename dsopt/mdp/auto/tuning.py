"""The default policy of a large problem: bid prices and booking rules, raced for the instance by simulation.

The state weights decide the ALLP's prices, and no one choice suits every instance. So the first candidates are
the prices for several steady states, from nearly empty to nearly full, each at several scales. They race on
common random numbers: after each heat the worse half drops out and the rest run twice as far. Variations on
the winner then race in the same way.

In booking the prices also race the rules of `rules.py`, for longer where costs come from rare events. An
evolution strategy then lets the prices rise with the calendar's load, and protects a share of later days.

Last, the winner meets the baselines on fresh runs, and is kept only if it is ahead of them: the myopic policy,
and in booking the target rule. All of this uses a random stream that no reported figure is scored on.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats
from dsopt.mdp.auto import rules
from dsopt.mdp.auto.evolution import evolve
from dsopt.mdp.decisions import payoffs
from dsopt.mdp.evaluate import Draws, periods_for
from dsopt.mdp.policy import Policy, myopic_policy, priced_policy, scaled
from dsopt.mdp.problem import BookingProblem, Problem, capacity_shares
from dsopt.mdp.relaxation.affine import steady_means
from dsopt.mdp.relaxation.compact_program import CompactProgram
from dsopt.mdp.scoring import simulate
from dsopt.solvers.limits import Limits

# How full the steady states are, and the factors on their prices. The likeliest comes first, as it wins a tie.
_FULLNESS = (0.5, 0.2, 0.8, 1.0)
_SCALES = (0.97, 0.7, 0.4, 1.25)
# Short runs rank candidates as well as long ones: these leave out this share of the discounted weight.
_TAIL = 0.05
# Ranking does not need proven decisions either.
_NODE_LIMIT = 20
# Races are lengthened by the square of a run's relative spread over this, and at most so many times.
_USUAL_SPREAD = 0.5
_MOST_EFFORT = 8


class _Track:
    """Runs policies on the tuning stream. Each race starts on runs that no earlier one has used."""

    def __init__(self, problem: Problem, limits: Limits) -> None:
        self.problem = problem
        self.limits = limits
        self._used = 0
        self._draws = Draws(problem, limits.seed, tuning=True)
        self._periods = min(periods_for(problem, None, _TAIL), 300)
        # Runs that pay a cost of inf could not be ranked.
        self._scored = payoffs.softened(problem)[-1]

    def profits(self, policies: list[Policy], runs: int) -> Floats | None:
        """Policies × fresh runs, or None if stopped."""
        chosen = range(self._used, self._used + runs)
        self._used += runs
        totals = []
        for policy in policies:
            run = simulate(
                self._scored,
                policy,
                self._draws,
                chosen,
                self._periods,
                _NODE_LIMIT,
                self.limits,
                tallied=False,
            )
            if len(run.totals) < runs:
                return None
            totals.append(run.totals)
        return payoffs.sense(self.problem) * np.array(totals)

    def winner(self, policies: list[Policy], runs: int) -> int:
        """The index of the best policy, by successive halving. If stopped, the leader so far."""
        distinct: dict[bytes, int] = {}
        for index, policy in enumerate(policies):
            scores = np.maximum(scaled(policy).scores, 0).round(9)
            distinct.setdefault(scores.tobytes() + policy.ceilings.tobytes() + policy.rise.tobytes(), index)
        field = np.array(list(distinct.values()))
        totals = np.zeros(len(distinct))
        while (
            len(field) > 1 and (heat := self.profits([policies[index] for index in field], runs)) is not None
        ):
            totals += heat.sum(axis=1)
            kept = np.argsort(-totals, kind="stable")[: (len(field) + 1) // 2]
            field = field[kept]
            totals = totals[kept]
            runs *= 2
        return int(field[0])

    def race(self, candidates: list[Floats], runs: int) -> Floats:
        """The best multipliers."""
        return candidates[self.winner([self.policy(multipliers) for multipliers in candidates], runs)]

    def policy(self, multipliers: Floats) -> Policy:
        return priced_policy(self.problem, payoffs.prices_from(self.problem, multipliers))

    def effort(self, policies: list[Policy], runs: int) -> int:
        """How many times longer a race must be, judging by the noise in the best of these policies' cost."""
        profits = self.profits(policies, 4 * runs)
        if profits is None:
            return 1
        best = profits[profits.mean(axis=1).argmax()]
        spread = best.std() / abs(best.mean()) if best.any() else np.inf
        return int(np.clip((spread / _USUAL_SPREAD) ** 2, 1, _MOST_EFFORT))


def _typical(problem: Problem) -> Floats:
    """Multipliers at which a job's longest claim on the future costs about what a job gains."""
    gains = np.maximum(payoffs.gains(problem), 0)
    flat = np.tile(1 / payoffs.capacity_unit(problem), (gains.shape[1], 1))
    charged = problem.mean_arrivals @ payoffs.charges(problem, payoffs.prices_from(problem, flat)).max(axis=1)
    return flat * (problem.mean_arrivals @ gains.max(axis=1)) / charged if charged > 0 else 0 * flat


def _variations(problem: Problem, multipliers: Floats) -> Iterator[Floats]:
    """The multipliers as they are, then scaled, tilted over the days and shifted among the resources."""
    typical = _typical(problem)
    for scale in (1.0, 0.85, 1.12):
        yield scale * multipliers
    yield multipliers + 0.1 * typical
    if len(multipliers) > 1:
        for factor in (0.6, 1.3):
            yield multipliers * factor ** np.minimum(np.arange(len(multipliers)), 4)[:, None]
        yield 0.8 * multipliers + 0.2 * np.roll(multipliers, 1, axis=0)
    if problem.resources > 1:
        shares = multipliers * payoffs.capacity_unit(problem)
        for resource in np.eye(problem.resources)[np.argsort(-shares.sum(axis=0))[:4]]:
            yield (0.6 * shares + 0.4 * shares.sum(axis=1, keepdims=True) * resource) / payoffs.capacity_unit(
                problem
            )


class _Shape(NamedTuple):
    """What the evolution strategy tunes, beside a factor on each resource's price and each type's charge.

    The first four are added to the logarithm of a day's price.
    """

    level: float  # On every day: the ALLP's prices may be too high or too low throughout.
    tilt: float  # In proportion to how far ahead the day is.
    near: float  # On tomorrow, and halving from there: urgent requests compete for those days.
    last: float  # On the last day, which no earlier decision has filled.
    floor: float  # This share of a typical price is added, so that a price of 0 can grow.
    own_rise: float  # How fast a day's price grows with its own load.
    overall_rise: float  # How fast it grows with the whole calendar's.
    kept_near: float  # The share of tomorrow that is kept free for later requests.
    kept_far: float  # The same for the last day. The days between are interpolated.
    patience: float  # The share of its gain that a job gives up for being booked before its target.
    bulk: float  # A job's charge is multiplied by its relative size to this power: large jobs pack badly.


_FIRST_SHAPE = _Shape(
    level=0,
    tilt=0,
    near=0,
    last=0,
    floor=0,
    own_rise=0.5,
    overall_rise=0.5,
    kept_near=0,
    kept_far=0,
    patience=0,
    bulk=0,
)
# The standard deviation of the first generation around it.
_SHAPE_SPREAD = _Shape(
    level=0.2,
    tilt=0.4,
    near=0.25,
    last=0.2,
    floor=0.05,
    own_rise=1,
    overall_rise=1,
    kept_near=0.12,
    kept_far=0.25,
    patience=0.05,
    bulk=0.2,
)


def _shaped(problem: BookingProblem, prices: Floats, typical: Floats, genes: Floats) -> Policy:
    """The prices reshaped over the days and resources, rising with the load, and with later days protected."""
    named = len(_Shape._fields)
    shape = _Shape(*genes[:named])
    by_resource = genes[named : named + problem.resources]
    by_type = genes[named + problem.resources :]
    day = np.arange(problem.days)[:, None]
    beyond = np.maximum(day - 1, 0)
    far = beyond / max(problem.days - 2, 1)
    by_day = (
        shape.level + shape.tilt * (far - 0.3) + shape.near * 0.5**beyond + np.where(far == 1, shape.last, 0)
    )
    # The level is that of a calendar half full, so that a steeper rise does not also make the prices dearer.
    by_day -= (shape.own_rise + shape.overall_rise) / 2
    prices = (prices + max(shape.floor, 0) * typical) * np.exp(by_day + by_resource - by_resource.mean())
    protected = np.clip(shape.kept_near + (shape.kept_far - shape.kept_near) * far, 0, 1) * (day > 0)
    early = np.maximum(problem.targets[:, None] - day.T, 0) * (day.T > 0) / problem.days
    size = capacity_shares(problem).sum(axis=1, keepdims=True) + 1e-12
    charges = payoffs.charges(problem, prices) * (size / size.mean()) ** shape.bulk * np.exp(by_type)[:, None]
    scores = payoffs.gains(problem) * (1 - min(max(shape.patience, 0), 1) * early) - charges
    ceilings = np.tile(1 - protected.T, (problem.types, 1))
    return Policy(problem, scores, prices, rise=(shape.own_rise, shape.overall_rise), ceilings=ceilings)


def _evolved(problem: BookingProblem, track: _Track, priced: Policy, runs: int, generations: int) -> Policy:
    typical = payoffs.prices_from(problem, _typical(problem))

    def costs(points: Floats) -> Floats | None:
        profits = track.profits([_shaped(problem, priced.prices, typical, genes) for genes in points], runs)
        return None if profits is None else -profits.sum(axis=1)

    start = np.r_[_FIRST_SHAPE, np.zeros(problem.resources + problem.types)]
    # With many types, each one's factor is searched more narrowly, or their noise would drown the other genes.
    type_spread = 0.1 * min(1, 15 / problem.types)
    spread = np.r_[_SHAPE_SPREAD, np.full(problem.resources, 0.2), np.full(problem.types, type_spread)]
    random = np.random.default_rng(track.limits.seed)
    best = evolve(costs, start, spread, pairs=6, generations=generations, random=random)
    return _shaped(problem, priced.prices, typical, best)


def _best_booking(
    problem: BookingProblem, track: _Track, multipliers: Floats, runs: int, generations: int
) -> tuple[Policy, int]:
    """The best of the prices, the rules and the prices' refinements, and the length of a first heat among them."""
    field = [track.policy(multipliers), *rules.variants(problem)]
    effort = track.effort(field[:2], runs)
    leader = field[track.winner(field, runs * effort)]
    if leader is not field[0] and effort > _MOST_EFFORT // 2:
        # A rule has beaten the prices, and costs are too rare for the few runs of a generation to teach anything.
        return leader, runs * effort
    priced = track.policy(track.race(list(_variations(problem, multipliers)), 2 * runs))
    field = [priced, leader]
    if generations:
        field.append(_evolved(problem, track, priced, runs, generations))
    return field[track.winner(field, 8 * runs * effort)], runs * effort


def tuned_policy(problem: Problem, limits: Limits, runs: int, generations: int) -> tuple[Policy, str]:
    """The best policy found, and the baseline's name if it is one. `runs` is the length of a race's first heat."""
    # A share of any time limit is kept back for the meeting with the baselines.
    track = _Track(problem, limits.phase(0.75 * limits.remaining))
    programs = [CompactProgram(version) for version in payoffs.softened(problem)]
    pricing = limits.phase(0.3 * limits.remaining)
    solutions = [
        x.solve(steady_means(problem, fullness), pricing) for x in programs for fullness in _FULLNESS
    ]
    candidates = [scale * found.multipliers for scale in _SCALES for found in solutions if found]
    candidates += [scale * _typical(problem) for scale in (0.0, 0.02, 0.2, 0.6)]
    multipliers = track.race(candidates, runs)
    baselines = {"myopic policy": myopic_policy(problem)}
    if isinstance(problem, BookingProblem):
        baselines["target rule"] = rules.target_rule(problem)
        best, runs = _best_booking(problem, track, multipliers, runs, generations)
    else:
        best = track.policy(track.race(list(_variations(problem, multipliers)), 2 * runs))
    # Ctrl-C leaves time for the shortest of meetings, which is better than losing the winner.
    track.limits = Limits(time_limit=0.3, progress=False) if limits.interrupted else limits
    return _meeting(track, best, baselines, runs)


def _meeting(
    track: _Track, challenger: Policy, baselines: dict[str, Policy], runs: int
) -> tuple[Policy, str]:
    """A clear lead is settled in a few runs. A doubtful one gets more, and must reach one standard error."""
    names = list(baselines)
    profits = np.zeros((1 + len(baselines), 0))
    for heat in (4, 4, 8, 16):
        if (more := track.profits([challenger, *(baselines[name] for name in names)], heat * runs)) is None:
            break
        profits = np.hstack([profits, more])
        best = profits[1:][profits[1:].mean(axis=1).argmax()]
        beaten = [(best - row).mean() > 3 * _error(best - row) for row in profits[1:]]
        names = [name for name, out in zip(names, beaten, strict=True) if not out]
        profits = profits[~np.array([False, *beaten])]
        if all(lead.mean() > 3 * _error(lead) or not lead.any() for lead in profits[0] - profits[1:]):
            break
    if profits.size and all(lead.mean() > _error(lead) for lead in profits[0] - profits[1:]):
        return challenger, ""
    name = names[profits[1:].sum(axis=1).argmax()]
    return baselines[name], name


def _error(sample: Floats) -> float:
    return float(sample.std(ddof=1) / np.sqrt(len(sample)))
