"""Improve the order and the arrivals of a plan, leaving each job on its server.

A pattern search with a halving step. It first gets within the risk, then cuts the cost, and then, at no extra
cost, the expected waiting. It is a local search: it proves nothing.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.multiserver.auto.play_server import (
    AS_BOOKED,
    SCORE,
    Counts,
    Marks,
    Records,
    Tables,
    Waits,
    play,
    shift_failures,
    step_kernel,
    tables_of,
    vector_kernel,
)
from dsopt.multiserver.scaled_day import ScaledDay, Timetable

_SWEEPS_PER_STEP = 12
# A job is tried up to _REACH places earlier and later. That takes longer than a shift, so it is done only in the first
# sweeps of the first halvings.
_REACH = 3
_REORDERING_SWEEPS = 2
_REORDERING_HALVINGS = 4
# Moves are numbered in pairs: an even one goes later, and the next odd one earlier. Those below _TAIL_SHIFTS shift a
# job's arrival and all after it by the step. The others below _SHIFTS shift it alone. Each further pair moves the
# job one more place in the order.
_TAIL_SHIFTS = 2
_SHIFTS = 4
# When the order changes, a job's slot is cut to this many times its mean, so that idle time does not travel with it.
_LONGEST_SLOT = 2
# Beyond the risk, overshoot counts this much beside it. Risk changes only when a whole scenario does, so overshoot
# is what gives the search a slope between those steps.
_OVERSHOOT_WEIGHT = 0.1
# Smaller gains than these are rounding, and taking them could go round in circles.
_LEAST_GAIN = 1e-12
_LEAST_WAIT_GAIN = 1e-9
_SAME_COST = 1 + 1e-14


class _State(NamedTuple):
    """The current arrivals and how they fare, and space to play a trial in.

    `failed` (a mark per scenario) and `scores` have a row per server, and a spare one for the trial. Each chance
    constraint has its entry of `risks`, and a row of `counts`: how many of its servers fail in each scenario.
    """

    arrivals: Floats
    failed: Marks
    scores: Records
    counts: Counts
    risks: Floats
    clock: Floats
    trial_jobs: Ints
    trial_arrivals: Floats


@step_kernel
def _shift(
    jobs: Ints, arrivals: Floats, position: int, change: float, with_tail: bool, trial: Ints, times: Floats
) -> None:
    """Make a trial in which the arrival at `position` is `change` later, and `with_tail` all those after it too."""
    for k in range(len(jobs)):
        job = trial[k] = jobs[k]
        times[job] = arrivals[job] + change * ((k == position) | ((k > position) & with_tail))


@step_kernel
def _reorder(
    of_job: Records, jobs: Ints, arrivals: Floats, position: int, target: int, trial: Ints, times: Floats
) -> None:
    """Make a trial in which the job at `position` goes to `target`. Each job keeps the length of its slot."""
    way = 1 if target > position else -1
    time = 0.0
    for k in range(len(jobs)):
        closes_up = (k - position) * (k - target) <= 0
        was = position if k == target else k + way * closes_up
        job = trial[k] = jobs[was]
        times[job] = time = max(time, of_job[job].earliest)
        slot = of_job[job].average
        if was < len(jobs) - 1:
            slot = min(arrivals[jobs[was + 1]] - arrivals[job], _LONGEST_SLOT * slot)
        time += slot


@step_kernel
def _make_legal(of_job: Records, trial: Ints, times: Floats) -> bool:
    """Bring the trial's arrivals into order and into their windows. Returns whether that could be done."""
    # Backwards: nobody comes after a later job's window has shut.
    limit = np.inf
    for back in range(len(trial)):
        job = trial[len(trial) - 1 - back]
        limit = min(limit, of_job[job].latest)
        times[job] = min(times[job], limit)
    # Forwards: nobody comes before their own window or the job before, and the first job comes as early as it may.
    previous = 0.0
    legal = True
    for k in range(len(trial)):
        job = trial[k]
        previous = times[job] = max(max(times[job] if k else 0.0, of_job[job].earliest), previous)
        legal &= previous <= of_job[job].latest
    return legal


@step_kernel
def _is_better(old: np.record, new: np.record, old_risk: float, risk: float, allowance: float) -> bool:
    """Whether the `new` score comes nearer to the allowance or, within that, costs less or waits less."""
    if old_risk > allowance:
        nearer = risk - old_risk + _OVERSHOOT_WEIGHT * (new.overshoot - old.overshoot) < -_LEAST_GAIN
        return nearer | (risk <= allowance)
    kinder = (new.cost <= old.cost * _SAME_COST) & (new.wait < old.wait - _LEAST_WAIT_GAIN)
    return (risk <= allowance) & (kinder | (new.cost < old.cost - _LEAST_GAIN))


@vector_kernel
def _sweep(
    tables: Tables, state: _State, server: int, jobs: Ints, position: int, step: float, reach: int
) -> bool:
    """Try each move on the job at `position` of the server's `jobs`, and keep those that help. Returns if any did.

    Arrivals shift by `step`, and the job moves up to `reach` places. A step of 0 only scores the plan.
    """
    arrivals, failed, scores, counts, risks, clock, trial_jobs, times = state
    _, weights, of_job, of_server = tables
    size = len(jobs)
    trial = trial_jobs[:size]
    spare = len(of_server)
    group = of_server[server].group
    count = counts[group]
    before = failed[server]
    after = failed[spare]
    only_scoring = step == 0
    improved = False
    for move in range(1 if only_scoring else _SHIFTS + 2 * reach):
        way = 1 - 2 * (move & 1)  # 1 for later, and -1 for earlier.
        if move < _SHIFTS:
            _shift(jobs, arrivals, position, way * step, move < _TAIL_SHIFTS, trial, times)
        else:
            target = position + way * (1 + ((move - _SHIFTS) >> 1))
            if not 0 <= target < size:
                continue
            _reorder(of_job, jobs, arrivals, position, target, trial, times)
        if not _make_legal(of_job, trial, times):
            continue
        changed = False
        for k in range(size):
            job = trial[k]
            changed |= (job != jobs[k]) | (times[job] != arrivals[job])
        if not (changed | only_scoring):
            continue

        play(tables, server, trial, times, Waits(size > 1, AS_BOOKED), clock, after, scores[spare])
        risk = shift_failures(count, before, after, weights)
        better = _is_better(scores[server], scores[spare], risks[group], risk, of_server[server].allowance)
        if not (better | only_scoring):
            shift_failures(count, after, before, weights)
            continue
        risks[group] = risk
        scores[server] = scores[spare]
        improved = True
        for k in range(size):
            job = jobs[k] = trial[k]
            arrivals[job] = times[job]
        for w in range(len(weights)):
            before[w] = after[w]
    return improved


def retime(day: ScaledDay, timetable: Timetable, halvings: int, stopped: Callable[[], bool]) -> Timetable:
    """A timetable that is no worse. The last step is the mean duration, halved `halvings` times."""
    jobs, scenarios = day.durations.shape
    rows = len(day.capacity) + 1
    state = _State(
        arrivals=timetable.arrivals.copy(),
        failed=np.zeros((rows, scenarios), dtype=np.uint8),
        scores=np.zeros(rows, SCORE),
        counts=np.zeros((len(day.allowance), scenarios), dtype=np.int32),
        risks=np.zeros(len(day.allowance)),
        clock=np.zeros(scenarios),
        trial_jobs=np.zeros(jobs, dtype=np.int64),
        trial_arrivals=np.zeros(jobs),
    )
    tables = tables_of(day)
    orders = [np.array(sequence, dtype=np.int64) for sequence in timetable.sequences]
    used = [(server, order) for server, order in enumerate(orders) if len(order)]
    for server, order in used:
        _sweep(tables, state, server, order, 0, 0.0, 0)
    # Last positions go first: they gain the most from each unit of the risk that is left.
    places = [(back, server, order) for server, order in used for back in range(1, len(order))]
    places.sort(key=lambda place: place[0])
    for halving in range(1, halvings + 1):
        step = float(day.mean.mean()) / 2**halving or 1.0
        for sweep in range(_SWEEPS_PER_STEP):
            reach = _REACH if sweep < _REORDERING_SWEEPS and halving <= _REORDERING_HALVINGS else 0
            moved = [
                _sweep(tables, state, server, order, len(order) - back, step, reach)
                for back, server, order in places
                if not stopped()
            ]
            if not any(moved):
                break
    return Timetable([order.tolist() for order in orders], state.arrivals)
