"""The default method: local search for a plan, interleaved with an exact search for the proof.

The plan is then eased to an equally cheap one with less risk, and its arrivals are spread to cut expected
waiting, at no extra cost and within the risk.
"""

import math

import numpy as np

from dsopt.multiserver.auto.exact import ExactSearch
from dsopt.multiserver.auto.large.columns import Columns, worth_pricing
from dsopt.multiserver.auto.large.cuts import Cut
from dsopt.multiserver.auto.large.late_jobs import refute_late_jobs
from dsopt.multiserver.auto.large.relaxation import hours_bound, relaxed_plan
from dsopt.multiserver.auto.local import LocalSearch
from dsopt.multiserver.auto.patterns import within_reach
from dsopt.multiserver.auto.retime import retime
from dsopt.multiserver.record import Record
from dsopt.multiserver.scaled_day import ScaledDay, has_waiting, risks_and_cost
from dsopt.solvers.limits import Limits

_PATIENCE_SECONDS = 120.0
_RELAXATION_SECONDS = 5.0
_LATE_JOBS_SECONDS = 10.0
_SPREAD_SECONDS_PER_ENTRY = 2e-6
_SPREAD_HALVINGS = 10
# Up to this many jobs the exact search ends before local search has warmed up.
_FEW_JOBS = 12
_FIRST_FAILURES = 3
_LAST_FAILURES = 60
# One pause of the exact search takes about as long as this many moves × scenarios of local search.
_WORK_PER_PAUSE = 10_000_000


def search(record: Record, *, spread: bool) -> None:
    day = record.day
    limits = record.limits
    # Time is kept back for spreading, and a third of it for the final check.
    reserve = min(0.15 + _SPREAD_SECONDS_PER_ENTRY * day.durations.size, 0.2 * limits.remaining)
    spreading = limits.phase(limits.remaining - reserve / 3)
    searching = limits.main_phase(
        _PATIENCE_SECONDS if limits.time_limit is None else limits.remaining - reserve
    )
    local = LocalSearch(record, searching)
    local.attempt()
    _warm_up(record, local, searching)
    reachable = within_reach(day)
    cuts: list[Cut] = []
    if record.best is None and not record.settled and len(day.mean) > _FEW_JOBS:
        refute_late_jobs(record, searching.phase(min(_LATE_JOBS_SECONDS, searching.remaining / 2)))
    pricing = searching.phase(searching.remaining * (0.3 if reachable else 0.7))
    if not record.settled and worth_pricing(day, pricing):
        cuts = _generate_columns(record, local, pricing)
    if reachable and not record.settled:
        _prove(record, local, searching, cuts)
    if not (record.settled or searching.stopped):
        _improve(record, local, searching)
    if not record.settled:
        record.message = record.message or _reason(day, limits, searching)
        if record.best is None and record.least_risky is not None:
            record.message += (
                f" With every server open the lowest risk reached was {record.least_risk:.3g}, by the timetable "
                "in least_risky; adding hours or raising risk may give a plan."
            )
    found = record.best
    local.ease(spreading.phase(spreading.remaining / 3))
    if spread and found is not None and record.best is not None:
        # More spare risk usually means less waiting, but not always.
        starts = [record.best] if record.best.sequences == found.sequences else [record.best, found]
        spreads = [retime(day, start, _SPREAD_HALVINGS, lambda: spreading.stopped) for start in starts]
        waits_only = day._replace(wait_cost=np.ones(len(day.mean)), overtime_cost=0 * day.overtime_cost)
        record.offer(min(spreads, key=lambda timetable: risks_and_cost(waits_only, timetable)[1]), ties=True)


def _warm_up(record: Record, local: LocalSearch, limits: Limits) -> None:
    """A quick bound, and local search for as long as it keeps gaining."""
    few = len(record.day.mean) <= _FEW_JOBS
    if not few:
        record.prove(hours_bound(record.day, limits.phase(min(_RELAXATION_SECONDS, limits.remaining / 5))))
    first = limits.phase(limits.remaining / 4)
    while (has_waiting(record.day) or not few) and local.failures < _FIRST_FAILURES:
        if record.settled or first.stopped:
            return
        local.attempt()


def _generate_columns(record: Record, local: LocalSearch, limits: Limits) -> list[Cut]:
    columns = Columns(record, limits)
    columns.converge()
    if not record.day.joint:
        local.attempt_from(columns.dive())
    columns.prove()
    if not (record.day.joint or record.settled or limits.stopped):
        local.attempt_from(columns.dive())
    return columns.cuts


def _prove(record: Record, local: LocalSearch, limits: Limits, cuts: list[Cut]) -> None:
    day = record.day
    due = 50.0 if len(day.mean) <= _FEW_JOBS else 0.0
    for pauses, _ in enumerate(ExactSearch(record, limits, cuts).steps()):
        if record.settled or limits.stopped:
            return
        if pauses >= due:
            work = local.attempt() * (len(day.weights) + 100)
            due = pauses + (1 + work / _WORK_PER_PAUSE) * math.sqrt(1 + local.failures)


def _improve(record: Record, local: LocalSearch, limits: Limits) -> None:
    start = relaxed_plan(record.day, limits.phase(min(_RELAXATION_SECONDS, limits.remaining / 10)))
    if start is not None:
        local.attempt_from(start)
    while not (record.settled or limits.stopped) and local.failures < _LAST_FAILURES:
        local.attempt()


def _reason(day: ScaledDay, limits: Limits, searching: Limits) -> str:
    if limits.interrupted:
        return limits.why_stopped
    if searching.stopped and limits.time_limit is not None:
        if within_reach(day):
            return limits.why_stopped
        return (
            "The time limit ran out. More time may help local search, but the day is too large for a proof."
        )
    if searching.stopped:
        return f"With no time_limit the search ends after {_PATIENCE_SECONDS:g} s; give one to search longer."
    smaller = "scenarios" if has_waiting(day) and within_reach(day) else "jobs"
    return f"The day is too large for a proof, and local search has stalled. Try another seed, or fewer {smaller}."
