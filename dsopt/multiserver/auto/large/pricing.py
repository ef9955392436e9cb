"""The most valuable set of jobs that one server can take: the pricing step of column generation.

A depth-first search adds jobs in order of window. It passes over a job that did not fit a subset of the present set,
and a branch that cannot beat the best set even if every job took only its `length`. That knapsack is tabulated
beforehand. With `relaxation.least_means` as lengths the search is exact, and with longer ones it is a quick guess.

Scenarios are played in single precision, with every doubt settled in the set's favour, so that no value is too low.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsopt.arguments import Flags, Floats, Ints
from dsopt.multiserver.auto.patterns import by_culprit, culprits
from dsopt.multiserver.auto.play_server import Records, inner_kernel, record_type, step_kernel, vector_kernel
from dsopt.multiserver.scaled_day import ANY_KIND, ScaledDay
from dsopt.solvers.limits import Limits

Singles = NDArray[np.float32]

# The knapsack counts time in this many ticks up to the server's deadline.
_TICKS = 1024
_SCENARIO_STEPS_PER_CALL = 200_000_000
_SINGLE_ROUNDING = 1.2e-7

# A job on offer, at a `price`. Its durations are in `row`. Jobs with the same `row` are interchangeable: the second
# of them in a set takes the next row, and so on. One that `follows_twin` is taken only along with the job before it,
# which is as good. A set pays a job's `fee` once, however many jobs with that `payee` it has. Scenarios `begin` to
# `end` are those blamed on the job. `length` and `release` are in ticks, and `SetSearch.best` fills them in.
OFFER = record_type(
    row=np.int64,
    price=float,
    earliest=np.float32,
    kinds=np.int64,
    follows_twin=np.bool_,
    payee=np.int64,
    fee=float,
    begin=np.int64,
    end=np.int64,
    length=np.int64,
    release=np.int64,
)
# A depth of the search: the `job` added last, and the set's common `kinds`, least `time`, `prices` and `charge`. Of
# its `length` candidates for the next job it has `tried` some, and `kept` those that could not be ruled out.
_NODE = record_type(
    job=np.int64,
    tried=np.int64,
    length=np.int64,
    kept=np.int64,
    kinds=np.int64,
    time=np.int64,
    prices=float,
    charge=float,
)


class Terms(NamedTuple):
    """A set may end after `deadline` with at most the weight `allowance`.

    It is charged for its blame, for its expected time past `capacity`, and for its strain, -log(1 - risk).
    """

    deadline: float
    capacity: float
    allowance: float
    per_blame: float = 0.0
    per_overtime: float = 0.0
    per_strain: float = 0.0


class Priced(NamedTuple):
    """Valuable sets of jobs, and the work of finding them. No set is worth more than `most`."""

    patterns: list[Ints]
    most: float
    plays: int


class _Offers(NamedTuple):
    """`promise[k, t]` is the most that the jobs from k on could add to a set that has used t ticks."""

    durations: Singles
    weights: Singles
    jobs: Records
    promise: Floats


class _Progress(NamedTuple):
    """Depth d tries the jobs `candidates[d, :length]`, last in order first, and `finishes[d]` is when its set ends.

    For each first job, `values` and `members` hold the best set found. `values[-1]` is the best value of all.
    """

    path: Records
    candidates: Ints
    finishes: Singles
    values: Floats
    members: Flags


@vector_kernel
def _tabulate(jobs: Records, promise: Floats) -> None:
    for number in range(len(jobs) - 1, -1, -1):
        job = jobs[number]
        for time in range(_TICKS + 1):
            end = (time if time > job.release else job.release) + job.length
            without = promise[number + 1, time]
            taken = job.price + promise[number + 1, end] if end <= _TICKS else 0.0
            promise[number, time] = taken if taken > without else without


@inner_kernel
def _charge(
    weights: Singles, jobs: Records, path: Records, size: int, finish: Singles, risk: np.float32, terms: Terms
) -> np.floating:
    """What the set of the first `size` jobs on the path is charged. Adding a job never lowers it."""
    deadline = np.float32(terms.deadline)
    capacity = np.float32(terms.capacity)
    blame = overtime = zero = np.float32(0)
    if terms.per_blame > 0:
        for level in range(size):
            member = jobs[path[level + 1].job]
            ends = finish[member.begin : member.end]
            shares = weights[member.begin : member.end]
            for w in range(len(ends)):
                blame += shares[w] if ends[w] > deadline else zero
    if terms.per_overtime > 0:
        for w in range(len(weights)):
            overtime += weights[w] * (finish[w] - capacity if finish[w] > capacity else zero)
    charge = terms.per_blame * blame + terms.per_overtime * overtime
    if terms.per_strain > 0:
        charge -= terms.per_strain * math.log1p(-risk)
    return charge


@step_kernel
def _row_and_fee(jobs: Records, path: Records, size: int, job: np.record) -> tuple[int, float]:
    """For a job that joins the first `size` on the path: its next unused row of durations, and the fee still due."""
    row = job.row
    fee = job.fee
    for level in range(size):
        member = jobs[path[level + 1].job]
        row += member.row == job.row
        fee = 0.0 if member.payee == job.payee else fee
    return row, fee


@step_kernel
def _play_job(
    before: Singles,
    arrival: np.float32,
    durations: Singles,
    weights: Singles,
    deadline: np.float32,
    finish: Singles,
) -> np.float32:
    """Fill `finish` for a job that follows a set which ends at `before`. Returns the weight past the deadline."""
    risk = zero = np.float32(0)
    for w in range(len(weights)):
        end = finish[w] = (before[w] if before[w] > arrival else arrival) + durations[w]
        risk += weights[w] if end > deadline else zero
    return risk


@step_kernel
def _note_best(path: Records, size: int, value: float, values: Floats, members: Flags) -> None:
    """Keep the first `size` jobs on the path as the best set that has their first job."""
    first = path[1].job
    values[first] = value
    values[-1] = value if value > values[-1] else values[-1]
    for other in range(len(members)):
        members[first, other] = False
    for level in range(size):
        members[first, path[level + 1].job] = True


@vector_kernel
def _descend(
    offers: _Offers, progress: _Progress, terms: Terms, best_only: bool, depth: int, plays: int
) -> tuple[int, int]:
    """Go on until `plays` sets have been played. Returns the depth, which is -1 at the end, and the plays left.

    A set has to beat the best of all if `best_only`, and otherwise the best with the same first job.
    """
    durations, weights, jobs, promise = offers
    path, candidates, finishes, values, members = progress
    deadline = np.float32(terms.deadline)
    while depth >= 0 and plays > 0:
        # `child` is the set of `node` and its next candidate. One that cannot fit is not kept, since it cannot
        # fit a larger set either.
        node = path[depth]
        child = path[depth + 1]
        if node.tried == node.length:
            depth -= 1
            continue
        number = child.job = candidates[depth, node.tried]
        node.tried += 1
        job = jobs[number]
        child.time = (node.time if node.time > job.release else job.release) + job.length
        child.kinds = node.kinds & job.kinds
        if child.time > _TICKS or child.kinds == 0:
            continue
        row, fee = _row_and_fee(jobs, path, depth, job)
        child.prices = node.prices + job.price - fee
        child.length = 0

        # Play the set only if it could lead to a better one. `hope` is the most that its prices could grow to.
        hope = child.prices + promise[number + 1, child.time]
        best = values[-1 if best_only else path[1].job]
        in_turn = node.job == number - 1 or not job.follows_twin
        if in_turn and hope - node.charge > best:
            plays -= 1
            finish = finishes[depth + 1]
            risk = _play_job(finishes[depth], job.earliest, durations[row], weights, deadline, finish)
            if risk > terms.allowance:
                continue
            child.charge = _charge(weights, jobs, path, depth + 1, finish, risk, terms)
            value = child.prices - child.charge
            if value > best:
                _note_best(path, depth + 1, value, values, members)
            if hope - child.charge > best:
                # The jobs kept so far come later in order, so they are the ones that may extend this set.
                child.length = node.kept

        # Keep the job as a candidate for the sets tried after this one, and go down if this one has any of its own.
        candidates[depth, node.kept] = number
        node.kept += 1
        if child.length:
            for place in range(child.length):
                candidates[depth + 1, place] = candidates[depth, place]
            child.tried = child.kept = 0
            depth += 1
    return depth, plays


class SetSearch:
    """The search, on `durations` (rows × scenarios) that stay the same from one call to the next."""

    def __init__(self, durations: Floats, weights: Floats, limits: Limits) -> None:
        self._limits = limits
        self._durations = np.ascontiguousarray(durations, dtype=np.float32)
        self._weights = weights.astype(np.float32)
        self._finishes = np.zeros((len(durations) + 2, len(weights)), dtype=np.float32)
        self._time_doubt = 1 + _SINGLE_ROUNDING * (len(durations) + 4)
        self._weight_doubt = 1 + _SINGLE_ROUNDING * (len(weights) + 4)

    def best(
        self,
        jobs: Records,
        lengths: Floats,
        terms: Terms,
        known: float,
        *,
        best_only: bool,
        most_plays: float = math.inf,
    ) -> Priced:
        """Sets of `jobs`, which are `OFFER`s in order of window, that are worth more than `known`.

        Each set is given as places in `jobs`. Unless `best_only`, there is the best set for each first job.
        """
        size = len(jobs)
        terms = self._with_doubts(terms)
        tick = max(terms.deadline, 1e-30) / _TICKS
        jobs["length"] = np.minimum(lengths / tick, _TICKS + 1)
        # Where a server may always fail, even a job that starts after closing is allowed.
        jobs["release"] = 0 if terms.allowance >= 1 else np.minimum(jobs["earliest"] / tick, _TICKS + 1)
        offers = _Offers(self._durations, self._weights, jobs, np.zeros((size + 1, _TICKS + 1)))
        _tabulate(jobs, offers.promise)
        progress = _Progress(
            path=np.zeros(size + 2, _NODE),
            candidates=np.empty((size + 1, size), dtype=np.int64),
            finishes=self._finishes,
            values=np.full(size + 1, known, dtype=float),
            members=np.zeros((size, size), dtype=bool),
        )
        progress.path["length"][0] = size
        progress.path["kinds"][0] = ANY_KIND
        progress.candidates[0] = np.arange(size)[::-1]
        batch = int(min(max(_SCENARIO_STEPS_PER_CALL // (len(self._weights) + 1000), 1), most_plays))
        depth = plays = 0
        while depth >= 0 and plays < most_plays and not self._limits.stopped:
            depth, left = _descend(offers, progress, terms, best_only, depth, batch)
            plays += batch - left
        patterns = [np.flatnonzero(row) for row in progress.members[progress.members.any(axis=1)]]
        most = progress.values[-1] if depth < 0 else max(offers.promise[0, 0], known)
        return Priced(patterns, float(most), plays)

    def _with_doubts(self, terms: Terms) -> Terms:
        return Terms(
            deadline=float(terms.deadline * self._time_doubt),
            capacity=float(terms.capacity * self._time_doubt),
            allowance=float(terms.allowance * self._weight_doubt),
            per_blame=float(terms.per_blame / self._weight_doubt),
            per_overtime=float(terms.per_overtime / self._weight_doubt / self._time_doubt),
            per_strain=float(terms.per_strain / self._weight_doubt),
        )


class Pricer:
    """The search for the servers of a `ScaledDay`."""

    def __init__(self, day: ScaledDay, limits: Limits) -> None:
        self._day = day
        order, stretches = by_culprit(day, culprits(day))
        self._search = SetSearch(day.durations[:, order], day.weights[order], limits)
        self._offers = np.zeros(len(day.mean), OFFER)
        self._offers["row"] = np.arange(len(day.mean))
        self._offers["earliest"] = day.earliest
        self._offers["kinds"] = day.kinds
        self._offers["begin"] = stretches[:-1]
        self._offers["end"] = stretches[1:]

    def search(
        self,
        server: int,
        jobs: Ints,
        prices: Floats,
        per_blame: float,
        lengths: Floats,
        known: float,
        exact: bool,
    ) -> Priced:
        """Sets of `jobs`, which are in order of window, that are worth more than `known`.

        A set's value is its `prices`, less its overtime cost and `per_blame` times its blame. A search that is
        not `exact` returns the best set for each first job.
        """
        day = self._day
        offers = self._offers[jobs]
        offers["price"] = prices[jobs]
        terms = Terms(
            deadline=day.deadline[server],
            capacity=day.capacity[server],
            allowance=day.allowance[day.group[server]],
            per_blame=per_blame,
            per_overtime=day.overtime_cost[server],
        )
        found = self._search.best(offers, lengths[jobs], terms, known, best_only=exact)
        return found._replace(patterns=[jobs[places] for places in found.patterns])
