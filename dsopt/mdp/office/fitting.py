"""Tune an office's two booking policies, a reserved share and prices, by simulating its coming weeks.

A request asks for a *course*: some visits on one machine, each of the same `minutes`. Its `work` is their sum.
Under prices, a request goes where the cost of its delay plus the price of its minutes is least. A minute's price
depends on its day's *load*, which is the share of all machines' minutes that is taken, and has two parts:

- the *rise* grows smoothly with the load, and steers long courses towards emptier days;
- the *wall* is near 0 up to a load called the knee and steep beyond it, and so keeps room for urgent requests.

`Genes` holds the numbers that shape them, and `best_prices` searches for good ones. `Trials` simulates: its
`costs` books the same random futures under each of several policies.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Flags, Floats, Ints
from dsopt.mdp.auto.evolution import evolve
from dsopt.mdp.office.arrays import Packing
from dsopt.mdp.office.futures import BUDGET, Past, Trials, scaled_down
from dsopt.mdp.office.model import CoursePolicy, Office, Requests, reserving

# Genes are tuned on short futures, which suit the calendar as it stands and are cheap. Only long ones show what a
# policy costs by letting a backlog build up. A future is shortened if it would take more than so many steps.
_SHORT_WEEKS = 5
_SHORT_STEPS = BUDGET / 1000
_LONG_WEEKS = 26
_LONG_STEPS = BUDGET / 300

# The evolution tries this many mirrored pairs of genes in each generation. It runs the most generations, and then
# the most futures in each, that fit into its share of the budget.
_PAIRS = 12
_GENERATIONS = 64
_FUTURES = 4
_EVOLUTION_SHARE = 0.7
# The same for picking the best of a short list of policies.
_LIST_FUTURES = 8
_LIST_SHARE = 0.15

# The shares of each machine's day that a reserved share may keep for urgent requests.
_RESERVES = (0.05, 0.1, 0.15, 0.2, 0.3, 0.45)

# A table of prices has a row for each working day ahead and a column for each load. Later days use the last row.
_AHEAD = np.arange(80.0)[:, None]
_LOADS = np.linspace(0, 1, 201)


class Genes(NamedTuple):
    """The numbers that shape the prices, which are in the unit of `_price_unit`.

    A `log_` gene is the natural logarithm of what its comment describes.

    To add one, name it here, give it a value in `_FIRST_GUESS` and in `_SPREAD`, and use it in `_rise`, `_wall`
    or `_policy`. The long-run walls in `best_prices` inherit a gene of the wall, unless it is reset there.
    """

    log_level: float  # The rise's price on a full day.
    log_steepness: float  # How fast the rise falls away as a day gets emptier.
    # Each day ahead multiplies the rise by exp(-fading), as far days are less sought after. Below 0 it counts as 0.
    fading: float
    bulk: float  # A course of k times the mean work pays k ** bulk times the rise, as it blocks more people.
    log_height: float  # The wall's rise in price over each of its widths beyond the knee.
    knee: float  # The load at which the wall begins, on days that are not near.
    drift: float  # How far the knee moves in `_DRIFT_DAYS` days ahead, as the room to keep may vary with distance.
    log_width: float  # The wall's width: the range of load over which it bends from flat to steep.
    log_release: float  # The kept room is let go within about so many days, when it is too late to need it.
    # These four choose among the machines that have room. A *gap* is what a machine has left on a day.
    mean_gap: float  # The cost of a minute of the course's mean gap, so that machines fill in turn.
    least_gap: float  # The same on the course's fullest day, which prefers a machine where it only just fits.
    gap_before: float  # The same on the day before it, which prefers to start where another course has ended.
    sliver: float  # The cost of a minute left in a gap too short for most visits, which is as good as lost.
    # The last two matter only if some requests are tied to certain machines. A machine's *claim* is the share of
    # its minutes that such requests need.
    log_premium: float  # The extra price of a minute for each unit of claim, if one could go elsewhere.
    log_own_share: (
        float  # For each unit of claim, the weight of a machine's own load in the load that prices it.
    )


_TIE_GENES = ("log_premium", "log_own_share")
_DRIFT_DAYS = 50

# Where the search starts. `_first_guess` lowers the knee by the urgent requests' share of the work.
_FIRST_GUESS = Genes(
    log_level=0.6,
    log_steepness=0.9,
    fading=0.01,
    bulk=1.2,
    log_height=0.7,
    knee=1.0,
    drift=0.0,
    log_width=-4.1,
    log_release=1.0,
    mean_gap=0.1,
    least_gap=0.05,
    gap_before=0.1,
    sliver=0.3,
    log_premium=0.0,
    log_own_share=0.0,
)
# The standard deviation of each gene in the first generation.
_SPREAD = Genes(
    log_level=0.6,
    log_steepness=0.5,
    fading=0.015,
    bulk=0.4,
    log_height=0.7,
    knee=0.04,
    drift=0.02,
    log_width=0.4,
    log_release=0.6,
    mean_gap=0.1,
    least_gap=0.1,
    gap_before=0.15,
    sliver=0.3,
    log_premium=0.8,
    log_own_share=0.8,
)
# However much of the work is urgent, the first guess keeps at most this share of a day for it.
_MOST_KEPT = 0.5
# A larger power than this could overflow.
_MOST_BULK = 4

# Each priority pays the prices times a factor of its own, whose logarithm is tuned along with the genes. At first,
# urgent requests pay almost nothing. Priorities beyond the `_MOST_FACTORS` weightiest share the last factor.
_URGENT_LOG_FACTOR = -3.3
_ROUTINE_LOG_FACTOR = 0.5
_LOG_FACTOR_SPREAD = 0.4
_MOST_FACTORS = 8

# The long-run walls to try: each height with each drop of the knee below its first guess. They are all narrow.
_LONG_RUN_LOG_HEIGHTS = (0.5, 1.25)
_LONG_RUN_DROPS = (0.01, 0.03, 0.05, 0.07)
_LONG_RUN_LOG_WIDTH = -4.8
# A machine that some requests are tied to gets a longer backlog than the rest, so higher walls are tried too.
_TIED_LOG_HEIGHTS = (1.25, 2.5, 3.75)


def urgent_priorities(office: Office, past: Requests) -> Flags:
    """Which priorities are urgent: those that weigh more than the geometric mean of the least and greatest weight.

    With equal weights, they are those whose mean time to the due date is under half of the overall mean.
    """
    weights = office.weights
    if np.ptp(weights) > 0:
        return weights > np.sqrt(weights.min() * weights.max())
    notice = past.due - past.made
    counts = np.bincount(past.priority, minlength=len(weights))
    mean_notice = np.bincount(past.priority, notice, len(weights)) / np.maximum(counts, 1)
    return mean_notice < 0.5 * notice.mean()


def tuning_trials(
    office: Office, past: Past, urgent: Flags, random: np.random.Generator, stopped: Callable[[], bool]
) -> Trials:
    """The short futures that `best_reserve` and `best_prices` start from. A large office is scaled down first."""
    trials = Trials(*scaled_down(office, past, random), urgent, random, _SHORT_WEEKS, _SHORT_STEPS, stopped)
    # The policies are for the whole office, and need an entry for each of its machines. In a sample all are 0.
    trials.claims = past.claims(office)
    return trials


def best_reserve(trials: Trials) -> CoursePolicy:
    """The best of `_RESERVES`, with or without making routine requests wait until halfway to their due date."""
    candidates = [
        reserving(trials.urgent, trials.claims, share, halfway=halfway)
        for halfway in (False, True)
        for share in _RESERVES
    ]
    return _best_in_the_long_run(trials, candidates)


def best_prices(trials: Trials) -> CoursePolicy:
    """Evolve the genes on short futures, and then pick the wall that takes over in the long run.

    Once `trials.stopped()` is true, the evolution ends with the genes that it has reached.

    The evolved wall suits today's backlog. Under a longer one, routine courses would rather pay it than wait, and
    urgent requests would lose their room. So requests that are made after the calendar's first weeks
    (`_SETTLING_DAYS` in kernel.py) meet a second wall.
    Without it, nine months of a real, overloaded centre's requests cost 2.5 times as much.
    """
    genes, log_factors = _evolved(trials)
    policy = _policy(trials, genes, log_factors)
    first_knee = _first_guess(trials).knee
    has_ties = trials.claims.any()
    # With ties, the evolved wall has already met a long backlog on their machines, and may be the best.
    candidates = [policy] if has_ties else []
    for log_height in _TIED_LOG_HEIGHTS if has_ties else _LONG_RUN_LOG_HEIGHTS:
        for drop in _LONG_RUN_DROPS:
            # Drift suits today's calendar alone, so it is reset. The release of room near today always applies.
            later = genes._replace(
                log_height=log_height, knee=first_knee - drop, drift=0.0, log_width=_LONG_RUN_LOG_WIDTH
            )
            candidates.append(replace(policy, long_run_wall=_price_unit(trials) * _wall(later)))
    return _best_in_the_long_run(trials, candidates)


def _best_in_the_long_run(trials: Trials, candidates: list[CoursePolicy]) -> CoursePolicy:
    """The candidate that costs least over the same few long futures."""
    long_trials = trials.lasting(_LONG_WEEKS, _LONG_STEPS)
    futures = long_trials.affordable(_LIST_SHARE, runs=len(candidates), most=_LIST_FUTURES)
    return candidates[int(long_trials.costs(candidates, futures).argmin())]


def _evolved(trials: Trials) -> tuple[Genes, Floats]:
    """The genes that the evolution ends with, and the logarithms of the factors, weightiest priority first.

    A point of the search is the genes that matter in this office, followed by those logarithms.
    """
    guess = _first_guess(trials)
    names = [name for name in Genes._fields if trials.claims.any() or name not in _TIE_GENES]
    ranks = _factor_ranks(trials.office)
    log_factors = np.zeros(ranks.max() + 1)
    log_factors[ranks] = np.where(trials.urgent, _URGENT_LOG_FACTOR, _ROUTINE_LOG_FACTOR)
    start = np.array([*(getattr(guess, name) for name in names), *log_factors])
    spread = np.array([getattr(_SPREAD, name) for name in names] + [_LOG_FACTOR_SPREAD] * len(log_factors))
    generations = trials.affordable(_EVOLUTION_SHARE, runs=2 * _PAIRS, most=_GENERATIONS)
    futures = trials.affordable(_EVOLUTION_SHARE, runs=2 * _PAIRS * generations, most=_FUTURES)

    def decoded(point: Floats) -> tuple[Genes, Floats]:
        genes = guess._replace(**dict(zip(names, point[: len(names)].tolist(), strict=True)))
        return genes, point[len(names) :]

    def costs(points: Floats) -> Floats | None:
        """The cost of each point of a generation, or None to end the evolution."""
        if trials.stopped():
            return None
        return trials.costs([_policy(trials, *decoded(point)) for point in points], futures)

    return decoded(evolve(costs, start, spread, pairs=_PAIRS, generations=generations, random=trials.random))


def _first_guess(trials: Trials) -> Genes:
    """`_FIRST_GUESS`, with a knee that keeps about as much room as urgent requests have needed."""
    urgent_share = _urgent_work(trials) / trials.past.requests.work.sum()
    return _FIRST_GUESS._replace(knee=_FIRST_GUESS.knee - min(urgent_share, _MOST_KEPT))


def _policy(trials: Trials, genes: Genes, log_factors: Floats) -> CoursePolicy:
    """The policy that these genes describe. It has the same wall in the long run as now."""
    office = trials.office
    unit = _price_unit(trials)
    wall = unit * _wall(genes)
    packing = Packing(
        mean_gap=unit * genes.mean_gap,
        least_gap=unit * genes.least_gap,
        gap_before=unit * genes.gap_before,
        sliver=unit * max(genes.sliver, 0.0),
        sliver_minutes=trials.past.short_visit,
    )
    weekly_urgent_work = 7 * _urgent_work(trials) / len(trials.past.days)
    return CoursePolicy(
        rise=unit * _rise(genes),
        wall=wall,
        long_run_wall=wall,
        factors=np.exp(log_factors)[_factor_ranks(office)],
        premium=unit * np.exp(genes.log_premium) * trials.claims,
        own_share=np.minimum(np.exp(genes.log_own_share) * trials.claims, 1.0),
        # Prices alone keep the room: any priority may fill a machine, and none is made to wait.
        ceilings=np.ones(len(office.weights)),
        halfway=np.zeros(len(office.weights), bool),
        urgent=trials.urgent,
        packing=packing,
        usual=float(trials.past.requests.work.mean()),
        bulk=float(np.clip(genes.bulk, -_MOST_BULK, _MOST_BULK)),
        # The share of a week's minutes that urgent requests are expected to take.
        expected=float(weekly_urgent_work / office.hours.sum()),
    )


def _rise(genes: Genes) -> Floats:
    """The smooth part of the price, by days ahead and load."""
    log_price = genes.log_level + np.exp(genes.log_steepness) * (_LOADS - 1)
    return np.exp(log_price - max(genes.fading, 0) * _AHEAD)


def _wall(genes: Genes) -> Floats:
    """The steep part of the price, by days ahead and load."""
    # This is near 1 for today, which moves the knee up to a full day, and falls to 0 for far days.
    released = np.exp(-(_AHEAD + 0.5) / np.exp(genes.log_release))
    knee = genes.knee + genes.drift * _AHEAD / _DRIFT_DAYS + (1 - genes.knee) * released
    beyond = (_LOADS - knee) / np.exp(genes.log_width)
    # log(1 + exp(beyond)), which is a smooth max(beyond, 0), in a form that cannot overflow.
    bend = np.maximum(beyond, 0) + np.log1p(np.exp(-np.minimum(np.abs(beyond), 40)))
    return np.exp(genes.log_height) * bend


def _price_unit(trials: Trials) -> float:
    """The price of a minute at which a visit of mean length costs as much as a day late at the least weight.

    In this unit, the same first guess suits any weights and any length of visit.
    """
    return trials.office.least_weight / float(trials.past.requests.minutes.mean())


def _urgent_work(trials: Trials) -> float:
    """The minutes of all the urgent requests of the past."""
    requests = trials.past.requests
    return float(requests.work[trials.urgent[requests.priority]].sum())


def _factor_ranks(office: Office) -> Ints:
    """For each priority, which factor it pays: 0 for the weightiest, 1 for the next, and so on."""
    weightiest_first = np.argsort(-office.weights, kind="stable")
    return np.minimum(np.argsort(weightiest_first), _MOST_FACTORS - 1)
