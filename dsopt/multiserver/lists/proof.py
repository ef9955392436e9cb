"""Ask the exact parts of `auto` whether any cheaper rooms keep a cap on the days drawn.

A surgeon's list becomes one job, which may start when its first window opens and must start before its first one
closes. That job arrives in its window and may wait for the window's length. Servers all open at 0, so a room that
opens later is either made shorter, with the windows dropped, or begins with a stand-in job. Each of these only
relaxes the day, so a bound holds, but a plan must be checked.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from dsopt.multiserver.auto.proof import prove
from dsopt.multiserver.lists.theatre import NO_SERVICE, Sequences, Theatre
from dsopt.multiserver.problem import Problem
from dsopt.multiserver.record import Record
from dsopt.multiserver.scaled_day import ANY_KIND, day_of
from dsopt.solvers.limits import Limits

_KIND_BITS = 62


class Bound(NamedTuple):
    """No plan costs less than `cost`. `lead` is a cheaper plan of the relaxation, if one was met."""

    cost: float
    lead: Sequences | None


def bounds(theatre: Theatre, cap: float, ceiling: float, limits: Limits) -> Iterator[Bound]:
    """Bounds on plans that cost less than `ceiling`, quickest first. With inf, any plan is looked for."""
    runs = theatre.runs
    timed = np.isfinite(theatre.latest).any() or (theatre.opens.any() and theatre.earliest.any())
    for exact in (False, True) if timed else (False,):
        problem = _relaxation(theatre, cap, ceiling < np.inf, exact)
        scaled = day_of(problem)
        services = np.full(problem.size, NO_SERVICE)
        services[: len(runs)] = [theatre.service[members].max() for members in runs]
        kinds = np.where(services == NO_SERVICE, ANY_KIND, 1 << services % _KIND_BITS)
        share = limits.remaining / (2 if timed and not exact else 1)
        record = Record(scaled._replace(kinds=kinds[scaled.jobs]), limits.phase(share, gap=0.0))
        record.cost = ceiling / scaled.cost_unit
        prove(record)
        lead = None
        if record.best is not None:
            jobs = [[job for job in scaled.jobs[own] if job < len(runs)] for own in record.best.sequences]
            in_order = [members[np.argsort(theatre.earliest[members])].tolist() for members in runs]
            lead = [[case for job in own for case in in_order[job]] for own in jobs]
        yield Bound(record.bound * scaled.cost_unit, lead)


def _relaxation(theatre: Theatre, cap: float, priced: bool, timed: bool) -> Problem:
    runs = theatre.runs
    days = np.column_stack([theatre.days[:, members].sum(axis=1) for members in runs])
    eligible = np.column_stack([theatre.allowed[:, members].all(axis=1) for members in runs])
    earliest = np.array([theatre.earliest[members].min() for members in runs])
    latest = np.array([theatre.latest[members].min() for members in runs])
    problem = partial(Problem, cost=theatre.cost if priced else 0.0, risk=cap, joint=theatre.joint)
    if not timed:
        return problem(
            days, theatre.hours, earliest=0.0 if theatre.opens.any() else earliest, eligible=eligible
        )
    # A stand-in would make its room's cost unavoidable, so with prices a room is taken to open at 0.
    late = np.flatnonzero((theatre.opens > 0) & (not priced))
    earliest = np.append(earliest, np.zeros(len(late)))
    latest = np.append(latest, np.zeros(len(late)))
    return problem(
        np.hstack([days, np.tile(theatre.opens[late], (len(days), 1))]),
        theatre.closes,
        earliest=earliest,
        latest=latest,
        max_wait=latest - earliest,
        eligible=np.hstack([eligible, np.arange(theatre.rooms)[:, None] == late]),
    )
