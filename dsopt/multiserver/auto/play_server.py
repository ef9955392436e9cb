"""Play one server through every scenario: the inner loop of both local searches.

The time to compile a kernel grows with the number of arrays that it is handed, so kernels see a day as a few
`Tables` of records. For the same reason they count no references, and so can make no array.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from dsopt.arguments import Floats, Ints
from dsopt.multiserver.problem import TIME_ROUNDING
from dsopt.multiserver.scaled_day import ScaledDay
from dsopt.solvers.compiled import LEAN, kernel_with

Marks = NDArray[np.uint8]
Counts = NDArray[np.int32]
# NumPy's types cannot name a record's fields.
Records = NDArray[Any]

# Sums may be regrouped, so that the loops over scenarios run on vector units.
_SETTINGS = LEAN | {"fastmath": {"reassoc", "nsz"}}
vector_kernel = kernel_with(**_SETTINGS)
# For a kernel that only other kernels call.
inner_kernel = kernel_with(**_SETTINGS, no_cpython_wrapper=True)
# For one step of a kernel. It is pasted into its caller, because a kernel that is called is compiled twice: by itself,
# and again with its caller.
step_kernel = kernel_with(**_SETTINGS, inline="always")


def record_type(**fields: DTypeLike) -> np.dtype[np.void]:
    """Records whose fields are attributes, in kernels and in plain Python alike."""
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


# A server's score. `overshoot` is the expected time by which its limits are broken, and `spare` is its capacity
# less its mean load.
SCORE = record_type(risk=float, overshoot=float, cost=float, wait=float, spare=float, variance=float)


class Tables(NamedTuple):
    """A day's durations and weights, with a record for each job and each server."""

    durations: Floats
    weights: Floats
    jobs: Records
    servers: Records


def records(**fields: NDArray[np.generic]) -> Records:
    kind = record_type(**{name: values.dtype for name, values in fields.items()})
    table = np.empty(len(next(iter(fields.values()))), kind)
    for name, values in fields.items():
        table[name] = values
    return table


def tables_of(day: ScaledDay) -> Tables:
    per_job = ("earliest", "latest", "wait_cost", "variance", "kinds")
    per_server = ("capacity", "deadline", "cost", "overtime_cost", "group")
    max_wait = day.max_wait if day.limits_waiting else np.full(len(day.mean), np.inf)
    return Tables(
        day.durations,
        day.weights,
        records(max_wait=max_wait, average=day.mean, **{name: getattr(day, name) for name in per_job}),
        records(allowance=day.allowance[day.group], **{name: getattr(day, name) for name in per_server}),
    )


class Waits(NamedTuple):
    """How `play` treats waiting. It looks at waits only if they `matter`.

    With a `caution` of 0 or more it books the arrivals itself (see `_wanted_arrival`). With `AS_BOOKED` it takes them
    as they are.
    """

    matter: bool
    caution: float


AS_BOOKED = -1.0


@step_kernel
def _wanted_arrival(
    jobs: Records, members: Ints, position: int, caution: float, clock: Floats, weights: Floats
) -> float:
    """A rule of thumb for when the job at `position` should come, to a server that frees at `clock`.

    Its waiting limit should hold if the server frees `caution` standard deviations late. If its wait has a price, it
    comes no sooner than the server frees on average. It never comes after its own or a later job's window has shut.
    """
    job = jobs[members[position]]
    mean = square = 0.0
    for w in range(len(weights)):
        free = clock[w]
        mean += weights[w] * free
        square += weights[w] * free * free
    last = 0.0
    for free in clock:
        last = free if free > last else last
    wanted = min(mean + caution * abs(square - mean * mean) ** 0.5, last) - job.max_wait
    if job.wait_cost > 0:
        wanted = max(wanted, mean)
    for later in range(position, len(members)):
        wanted = min(wanted, jobs[members[later]].latest)
    return wanted


@inner_kernel
def play(
    tables: Tables,
    server: int,
    members: Ints,
    arrivals: Floats,
    waits: Waits,
    clock: Floats,
    failed: Marks,
    score: np.record,
) -> None:
    """Serve `members` in turn in every scenario, and fill `failed` and `score`. `clock` is space to work in."""
    durations, weights, jobs, servers = tables
    scenarios = len(weights)
    for w in range(scenarios):
        clock[w] = failed[w] = 0
    overshoot = cost = waited = arrival = 0.0
    for position in range(len(members)):
        member = members[position]
        job = jobs[member]
        may_wait = waits.matter and position > 0
        if waits.caution >= 0:
            if may_wait:
                wanted = _wanted_arrival(jobs, members, position, waits.caution, clock, weights)
                arrival = max(wanted, arrival)
            arrivals[member] = max(arrival, job.earliest)
        arrival = arrivals[member]
        if may_wait:
            wait = 0.0
            limit = (arrival + job.max_wait) * (1 + TIME_ROUNDING)
            for w in range(scenarios):
                free = clock[w]
                weight = weights[w]
                wait += weight * (free - arrival if free > arrival else 0.0)
                overshoot += weight * (free - limit if free > limit else 0.0)
                failed[w] |= free > limit
            waited += wait
            cost += job.wait_cost * wait
        for w in range(scenarios):
            free = clock[w]
            clock[w] = (free if free > arrival else arrival) + durations[member, w]
    own = servers[server]
    capacity = own.capacity
    limit = own.deadline
    risk = overtime = 0.0
    for w in range(scenarios):
        free = clock[w]
        weight = weights[w]
        mark = failed[w] = failed[w] | (free > limit)
        risk += weight if mark else 0.0
        overtime += weight * (free - capacity if free > capacity else 0.0)
    score.risk = risk
    score.overshoot = overshoot + overtime
    score.cost = cost + own.overtime_cost * overtime
    score.wait = waited


@inner_kernel
def shift_failures(counts: Counts, old: Marks, new: Marks, weights: Floats) -> float:
    """Replace a server's failures in the count per scenario, and return the weight with any failure."""
    risk = 0.0
    for w in range(len(counts)):
        count = counts[w] + np.int32(new[w]) - np.int32(old[w])
        counts[w] = count
        risk += weights[w] * (count > 0)
    return risk
