"""A compiled branch and bound for the one-scenario programs, where they are small.

The bounding methods solve thousands of these programs, which differ by a few no-good cuts. A general solver spends
about 20 ms on each, and longer with every cut. Here a cut is one entry of a sorted list.

The search takes each set of open servers in turn, the cheapest first, and places the jobs on it one by one.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Flags, Floats, Ints
from dsopt.solvers.compiled import kernel

# The search lists all sets of servers, and writes an assignment as one 64-bit number.
_MOST_SERVERS = 10
_MOST_ASSIGNMENTS = 2**62
# About a tenth of a second. Past that, a general solver's bounds are worth their cost.
MOST_NODES = 5_000_000
_ROUNDING = 1e-9


class SmallProgram(NamedTuple):
    """Minimise the prices of the open servers and of the jobs' places, plus the charge on the assignment."""

    server_price: Floats  # not negative
    job_price: Floats  # servers × jobs, inf where the pair is not eligible
    durations: Floats  # jobs × the scenarios that must fit
    deadline: Floats
    charged: Ints  # the codes of assignments that cost more, in rising order
    charges: Floats  # what each of those costs more: inf for one that is forbidden
    rows: Floats  # further constraints over (x, y): rows @ point ≤ limits
    limits: Floats


class _OpenServers(NamedTuple):
    opened: Flags
    cheapest: Floats  # each job's least price on them
    floor: float  # the cost if each job had that price


class Best(NamedTuple):
    """`assignment` means nothing while `value` is inf. Unless `complete`, the search gave up."""

    value: float
    assignment: Ints
    complete: bool


def is_small(servers: int, jobs: int) -> bool:
    return servers <= _MOST_SERVERS and servers**jobs <= _MOST_ASSIGNMENTS


@kernel
def code_of(assignment: Ints, servers: int) -> int:
    """The assignment as a number whose digits are the jobs' servers."""
    code = 0
    for server in assignment:
        code = code * servers + server
    return code


def search(program: SmallProgram) -> Best:
    """The cheapest assignment that meets the program's constraints."""
    opened = _sets_of(len(program.deadline))
    cheapest = np.where(opened[:, :, None], program.job_price, np.inf).min(axis=1)
    floors = opened @ program.server_price + cheapest.sum(axis=1)
    too_few_hours = opened @ program.deadline < program.durations.sum(axis=0).max(initial=0.0)
    floors[too_few_hours] = np.inf
    longest_first = np.argsort(-program.durations.sum(axis=1))
    best = np.zeros(len(longest_first), dtype=np.int64)
    value = np.inf
    nodes = MOST_NODES
    for row in np.argsort(floors):
        if floors[row] >= value - _ROUNDING or nodes < 0:
            break
        servers = _OpenServers(opened[row], cheapest[row], floors[row])
        value, nodes = _place_jobs(program, servers, longest_first, value, best, nodes)
    return Best(value, best, complete=nodes >= 0)


@cache
def _sets_of(servers: int) -> Flags:
    """A row for each set of servers."""
    return (np.arange(2**servers)[:, None] >> np.arange(servers) & 1).astype(bool)


@kernel
def _place_jobs(
    program: SmallProgram, choice: _OpenServers, order: Ints, value: float, best: Ints, nodes: int
) -> tuple[float, int]:
    """Go depth first. An assignment below `value` is written to `best`. Returns the value and the nodes left."""
    servers, jobs = program.job_price.shape
    assignment = np.full(jobs, -1)
    # For each depth, with the jobs before it placed: the servers' loads, and the least that the whole can cost.
    loads = np.zeros((jobs + 1, servers, program.durations.shape[1]))
    floors = np.full(jobs + 1, choice.floor)
    depth = 0
    while depth >= 0 and nodes >= 0 and choice.floor < value - _ROUNDING:
        nodes -= 1
        job = order[depth]
        assignment[job] += 1
        server = assignment[job]
        if server == servers:
            assignment[job] = -1
            depth -= 1
            continue
        cost = floors[depth] + program.job_price[server, job] - choice.cheapest[job]
        if not choice.opened[server] or cost >= value - _ROUNDING:
            continue
        if not _add(program, loads, depth, server, job):
            continue
        if depth + 1 < jobs:
            depth += 1
            floors[depth] = cost
            continue
        cost += _charge(program, assignment)
        if cost < value - _ROUNDING and _meets_rows(program, choice.opened, assignment):
            value = cost
            for each in range(jobs):
                best[each] = assignment[each]
    return value, nodes


@kernel
def _add(program: SmallProgram, loads: Floats, depth: int, server: int, job: int) -> bool:
    """If the job fits the server, fill in the loads of the next depth."""
    for scenario in range(loads.shape[2]):
        if loads[depth, server, scenario] + program.durations[job, scenario] > program.deadline[server]:
            return False
    for scenario in range(loads.shape[2]):
        for each in range(loads.shape[1]):
            loads[depth + 1, each, scenario] = loads[depth, each, scenario]
        loads[depth + 1, server, scenario] += program.durations[job, scenario]
    return True


@kernel
def _charge(program: SmallProgram, assignment: Ints) -> float:
    code = code_of(assignment, len(program.deadline))
    place = np.searchsorted(program.charged, code)
    if place < len(program.charged) and program.charged[place] == code:
        return program.charges[place]
    return 0.0


@kernel
def _meets_rows(program: SmallProgram, opened: Flags, assignment: Ints) -> bool:
    servers, jobs = program.job_price.shape
    for row in range(len(program.limits)):
        total = 0.0
        for server in range(servers):
            if opened[server]:
                total += program.rows[row, server]
        for job in range(jobs):
            total += program.rows[row, servers + assignment[job] * jobs + job]
        if total > program.limits[row] + _ROUNDING:
            return False
    return True
