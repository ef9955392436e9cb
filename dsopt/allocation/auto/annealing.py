"""Simulated annealing kernels: all jobs onto given servers, and the dearest set of jobs for one server.

Both keep each job's covariance with each server's load, so that trying a move or a swap takes constant time.
"""

import math
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Flags, Floats, Ints
from dsopt.solvers.compiled import LEAN, kernel, kernel_with

# A light charge on all load, not only overflow, herds variable jobs together and so frees room.
_LOAD_CHARGE = 0.2
# A run ends at this share of the heat with which it began.
_COOLING = 0.05
# A step that is worse by this many times the heat is accepted too rarely to be worth a random number.
_HOPELESS = 12
# Steps come in cycles of this length. Most are swaps, which keep full servers nearly full.
_CYCLE = 4
_NOBODY = -1


class Fleet(NamedTuple):
    """Servers to pack. Server i sees the durations `means[moments[i]]` and `covs[moments[i]]`."""

    means: Floats
    covs: Floats
    moments: Ints
    kappa: Floats
    room: Floats
    eligible: Flags


class Server(NamedTuple):
    """One server, and the durations on it."""

    means: Floats
    cov: Floats
    kappa: float
    room: float


class Run(NamedTuple):
    """How many steps to try, and the heat at first: a step that is worse by that much has a chance of 1/e."""

    steps: int
    heat: float


class _Loads(NamedTuple):
    """Each server's load, and its `excess` over the room. `cross[i, j]` is job j's covariance with load i."""

    mean: Floats
    variance: Floats
    excess: Floats
    cross: Floats


class _Set(NamedTuple):
    """The first `held` of `members` are in the set. `cross` is each job's covariance with it, and `best` the answer."""

    members: Ints
    cross: Floats
    best: Flags


@kernel
def _excess(mean: float, variance: float, kappa: float, room: float) -> float:
    return mean + kappa * math.sqrt(max(variance, 0.0)) - room


@kernel_with(**LEAN)
def _shift(cross: Floats, row: Floats, sign: float) -> None:
    for job in range(len(cross)):
        cross[job] += sign * row[job]


def pack(fleet: Fleet, order: Ints, home: Ints, run: Run, rng: np.random.Generator) -> bool:
    """Change `home`, the server of each job, until no server overflows, and say whether that was reached.

    Jobs whose home is -1 are first placed in `order`, each on the first server where it adds least overflow.
    Every job must have an eligible server.
    """
    mean, variance, excess = np.zeros((3, len(fleet.room)))
    loads = _Loads(mean, variance, excess, np.zeros(fleet.eligible.shape))
    late = _place(fleet, order, home, loads)
    return late == 0 or _anneal(fleet, home, loads, late, run, rng)


@kernel_with(**LEAN)
def _place(fleet: Fleet, order: Ints, home: Ints, loads: _Loads) -> int:
    """Add the jobs that have a home to `loads`, and then find one for each of the others. Counts the late servers."""
    means, covs, moments, kappa, room, eligible = fleet
    mean, variance, excess, cross = loads
    for homeless in range(2):
        for job in order:
            if (home[job] < 0) != (homeless == 1):
                continue
            least = np.inf
            for at in range(len(room) if homeless else 0):
                if eligible[at, job] and least > 0:
                    grown = variance[at] + 2 * cross[at, job] + covs[moments[at], job, job]
                    before = _excess(mean[at], variance[at], kappa[at], room[at])
                    after = _excess(mean[at] + means[moments[at], job], grown, kappa[at], room[at])
                    added = max(after, 0.0) - max(before, 0.0)
                    if added < least:
                        least = added
                        home[job] = at
            at = home[job]
            mean[at] += means[moments[at], job]
            variance[at] += 2 * cross[at, job] + covs[moments[at], job, job]
            _shift(cross[at], covs[moments[at], job], 1.0)
    late = 0
    for at in range(len(room)):
        excess[at] = _excess(mean[at], variance[at], kappa[at], room[at])
        late += excess[at] > 0
    return late


@kernel_with(**LEAN)
def _anneal(fleet: Fleet, home: Ints, loads: _Loads, late: int, run: Run, rng: np.random.Generator) -> bool:
    """A step sends `job` from `source` to `target`. In a swap, `other` goes the opposite way."""
    means, covs, moments, kappa, room, eligible = fleet
    mean, variance, excess, cross = loads
    heat = run.heat
    cooling = _COOLING ** (1 / max(run.steps, 1))
    for step in range(run.steps):
        if late == 0:
            break
        heat *= cooling
        job = int(rng.random() * len(home))
        other = int(rng.random() * len(home)) if step % _CYCLE else _NOBODY
        target = home[other] if other != _NOBODY else int(rng.random() * len(room))
        source = home[job]
        if (
            source == target
            or not eligible[target, job]
            or (other != _NOBODY and not eligible[source, other])
        ):
            continue
        here = moments[source]
        there = moments[target]
        mean_here = mean[source] - means[here, job]
        mean_there = mean[target] + means[there, job]
        variance_here = variance[source] - 2 * cross[source, job] + covs[here, job, job]
        variance_there = variance[target] + 2 * cross[target, job] + covs[there, job, job]
        if other != _NOBODY:
            mean_here += means[here, other]
            mean_there -= means[there, other]
            variance_here += 2 * (cross[source, other] - covs[here, job, other]) + covs[here, other, other]
            variance_there += covs[there, other, other] - 2 * (cross[target, other] + covs[there, job, other])
        excess_here = _excess(mean_here, variance_here, kappa[source], room[source])
        excess_there = _excess(mean_there, variance_there, kappa[target], room[target])
        change = _harm(excess[source], excess[target], excess_here, excess_there)
        if change > 0 and (change > _HOPELESS * heat or rng.random() > math.exp(-change / heat)):
            continue
        late += (excess_here > 0) + (excess_there > 0) - (excess[source] > 0) - (excess[target] > 0)
        mean[source] = mean_here
        variance[source] = variance_here
        excess[source] = excess_here
        mean[target] = mean_there
        variance[target] = variance_there
        excess[target] = excess_there
        home[job] = target
        _shift(cross[source], covs[here, job], -1.0)
        _shift(cross[target], covs[there, job], 1.0)
        if other != _NOBODY:
            home[other] = source
            _shift(cross[source], covs[here, other], 1.0)
            _shift(cross[target], covs[there, other], -1.0)
    return late == 0


@kernel
def _harm(old_here: float, old_there: float, new_here: float, new_there: float) -> float:
    """How much worse it is that two servers pass their room by the new amounts than by the old."""
    overflow = max(new_here, 0.0) + max(new_there, 0.0) - (max(old_here, 0.0) + max(old_there, 0.0))
    return overflow + _LOAD_CHARGE * (new_here + new_there - old_here - old_there)


def dear_set(
    server: Server, jobs: Ints, prices: Floats, fine: float, run: Run, rng: np.random.Generator, best: Flags
) -> None:
    """Mark in `best` the dearest set of `jobs` met that fits. On the way, overflow costs `fine` a unit."""
    _anneal_set(server, _Set(jobs.copy(), np.zeros(len(prices)), best), prices, fine, run, rng)


@kernel_with(**LEAN)
def _anneal_set(
    server: Server, chosen: _Set, prices: Floats, fine: float, run: Run, rng: np.random.Generator
) -> None:
    means, cov, kappa, room = server
    members, cross, best = chosen
    mean = variance = overflow = price = best_price = 0.0
    heat = run.heat
    cooling = _COOLING ** (1 / run.steps)
    held = 0
    for step in range(run.steps):
        heat *= cooling
        # Of each cycle, the first step only adds a job, the second only drops one, and the rest do both.
        leaves = held > 0 and step % _CYCLE != 0
        joins = held < len(members) and step % _CYCLE != 1
        leaving = int(rng.random() * held) if leaves else 0
        joining = held + int(rng.random() * (len(members) - held)) if joins else 0
        new_mean = mean
        new_variance = variance
        gain = 0.0
        if leaves:
            job = members[leaving]
            new_mean -= means[job]
            new_variance += cov[job, job] - 2 * cross[job]
            gain -= prices[job]
        if joins:
            job = members[joining]
            new_mean += means[job]
            new_variance += cov[job, job] + 2 * (cross[job] - (cov[job, members[leaving]] if leaves else 0))
            gain += prices[job]
        new_overflow = max(_excess(new_mean, new_variance, kappa, room), 0.0)
        change = fine * (new_overflow - overflow) - gain
        if change > 0 and (change > _HOPELESS * heat or rng.random() > math.exp(-change / heat)):
            continue
        mean = new_mean
        variance = new_variance
        overflow = new_overflow
        price = price + gain
        if joins:
            _shift(cross, cov[members[joining]], 1.0)
            members[joining], members[held] = members[held], members[joining]
            held += 1
        if leaves:
            held -= 1
            _shift(cross, cov[members[leaving]], -1.0)
            members[leaving], members[held] = members[held], members[leaving]
        if overflow == 0 and price > best_price:
            best_price = price
            for place in range(len(members)):
                best[members[place]] = place < held
