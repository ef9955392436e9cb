"""Every set of jobs that a server could take on its own: its patterns, as bit masks.

The joint risk is not a sum over servers, but it has a lower bound that is. Each scenario is blamed on the job
with the largest overrun. A pattern's `blame` is the weight of the scenarios that it fails and that are
blamed on its own jobs. Disjoint patterns share no such scenario, so their blames add up to at most the risk.

Patterns ignore waiting terms, so they relax a problem that has any.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.multiserver.auto.play_server import (
    Records,
    Tables,
    record_type,
    records,
    step_kernel,
    tables_of,
    vector_kernel,
)
from dsopt.multiserver.scaled_day import ANY_KIND, ScaledDay, pair_prices

_MOST_JOBS = 62
_MOST_PATTERNS = 12_000_000
_SCENARIO_STEPS_PER_CALL = 20_000_000
_ENTRY = record_type(server=np.int64, mask=np.int64, blame=float, cost=float)


class Patterns(NamedTuple):
    """One server's patterns, the empty one included. `cost` is for assignment and overtime."""

    masks: Ints
    blame: Floats
    cost: Floats


class _Walk(NamedTuple):
    """A depth-first walk over subsets. `path` has each depth's last job tried, its mask and its common kinds.

    `spent` has each server's assignment costs so far, or inf once the server cannot take the subset.
    """

    path: Records
    finish: Floats
    blamed: Floats
    spent: Floats


def overruns(day: ScaledDay) -> Floats:
    """Each duration less its mean, over the root of its standard deviation.

    Unscaled, steady jobs would never be blamed. Scaled in full, they would be blamed for overruns that harm nobody.
    """
    scale = np.where(day.variance > 0, day.variance, 1.0) ** 0.25
    return (day.durations - day.mean[:, None]) / scale[:, None]


def culprits(day: ScaledDay) -> Ints:
    """The job that each scenario is blamed on."""
    return np.argmax(overruns(day), axis=0)


def by_culprit(day: ScaledDay, culprit: Ints) -> tuple[Ints, Ints]:
    """The scenarios in order of the job that they are blamed on, and where each job's stretch of them begins."""
    order = np.argsort(culprit, kind="stable")
    return order, np.searchsorted(culprit[order], np.arange(len(day.mean) + 1))


@step_kernel
def _play_job(tables: Tables, culprit: Ints, finishes: Floats, blames: Floats, depth: int, job: int) -> None:
    """Fill the next depth's row of `finishes` and of `blames`, for this depth's subset with the job added."""
    durations, weights, jobs, _ = tables
    finish = finishes[depth + 1]
    blamed = blames[depth + 1]
    arrival = jobs[job].earliest
    for w in range(len(weights)):
        free = finishes[depth, w]
        finish[w] = (free if free > arrival else arrival) + durations[job, w]
    for w in range(len(weights)):
        blamed[w] = blames[depth, w] + weights[w] * (culprit[w] == job)


@step_kernel
def _judge_subset(
    own: np.record, weights: Floats, finish: Floats, blamed: Floats
) -> tuple[bool, float, float]:
    """Whether the server `own` can take a subset within its risk, and if so the blame and the overtime cost."""
    capacity = own.capacity
    limit = own.deadline
    risk = blame = overtime = 0.0
    for w in range(len(weights)):
        late = np.float64(finish[w] > limit)
        risk += weights[w] * late
        blame += blamed[w] * late
    fits = risk <= own.allowance
    if fits and own.overtime_cost > 0:
        for w in range(len(weights)):
            over = finish[w] - capacity
            overtime += weights[w] * (over if over > 0 else 0.0)
    return fits, blame, own.overtime_cost * overtime


@vector_kernel
def _extend(
    tables: Tables, prices: Floats, culprit: Ints, walk: _Walk, depth: int, found: Records
) -> tuple[int, int]:
    """Write patterns until `found` is full. Returns the depth and the count."""
    _, weights, jobs, servers = tables
    path, finishes, blames, spent = walk
    count = 0
    for _ in range(len(found)):
        if depth < 0 or count + len(servers) > len(found):
            break
        node = path[depth]
        job = node.job = node.job + 1
        if job >= len(jobs):
            depth -= 1
            continue
        if node.kinds & jobs[job].kinds == 0:
            continue
        child = path[depth + 1]
        child.job = job
        child.mask = node.mask | 1 << job
        child.kinds = node.kinds & jobs[job].kinds
        _play_job(tables, culprit, finishes, blames, depth, job)
        before = count
        for server in range(len(servers)):
            cost = spent[depth, server] + prices[server, job]
            spent[depth + 1, server] = np.inf
            if cost == np.inf:
                continue
            fits, blame, overtime_cost = _judge_subset(
                servers[server], weights, finishes[depth + 1], blames[depth + 1]
            )
            if fits:
                spent[depth + 1, server] = cost
                entry = found[count]
                entry.server = server
                entry.mask = child.mask
                entry.blame = blame
                entry.cost = cost + overtime_cost
                count += 1
        # A subset that no server can take is not extended.
        depth += count > before
    return depth, count


def pattern_counts(day: ScaledDay) -> Floats:
    """A cheap guess at each server's number of patterns, from the subsets of a small mean load."""
    grid = 400
    counts = np.zeros(len(day.capacity))
    unit = (day.capacity.max() or 1.0) / grid
    sizes = np.round(day.mean / unit).clip(0, grid + 1).astype(int)
    for kinds in np.unique(day.kinds):
        subsets = np.zeros(grid + 1)
        subsets[0] = 1
        for size in sizes[day.kinds & kinds != 0]:
            subsets[size:] = np.minimum(subsets[size:] + subsets[: grid + 1 - size], 1e30)
        counts += np.cumsum(subsets)[(0.75 * day.capacity / unit).astype(int)]
    return counts


def within_reach(day: ScaledDay) -> bool:
    """Whether all the patterns are likely to fit in memory."""
    return len(day.mean) <= _MOST_JOBS and pattern_counts(day).sum() < _MOST_PATTERNS


def list_patterns(day: ScaledDay, found: list[Patterns]) -> Iterator[None]:
    """Fill `found` with an entry per server, pausing often. It stays empty if there are too many."""
    (jobs, scenarios) = day.durations.shape
    servers = len(day.capacity)
    walk = _Walk(
        path=records(
            job=np.full(jobs + 1, -1),
            mask=np.zeros(jobs + 1, dtype=np.int64),
            kinds=np.full(jobs + 1, ANY_KIND),
        ),
        finish=np.zeros((jobs + 1, scenarios)),
        blamed=np.zeros((jobs + 1, scenarios)),
        spent=np.zeros((jobs + 1, servers)),
    )
    size = min(_SCENARIO_STEPS_PER_CALL // scenarios, 100_000) + 2 * servers
    written = np.empty(size, _ENTRY)
    tables = tables_of(day)
    prices = pair_prices(day)
    parts = [[Patterns(np.zeros(1, dtype=np.int64), np.zeros(1), np.zeros(1))] for _ in range(servers)]
    culprit = culprits(day)
    depth = 0
    total = 0
    while depth >= 0:
        depth, count = _extend(tables, prices, culprit, walk, depth, written)
        total += count
        if total > _MOST_PATTERNS:
            return
        for server, part in enumerate(parts):
            rows = np.flatnonzero(written["server"][:count] == server)
            part.append(
                Patterns(written["mask"][rows], written["blame"][rows] * day.joint, written["cost"][rows])
            )
        yield
    while parts:  # Each server's pieces are freed as soon as they are joined.
        found.append(Patterns(*map(np.concatenate, zip(*parts.pop(0), strict=True))))
