"""The problem as the methods see it: in units near 1, with no infinite limit, and with its jobs sorted."""

from typing import NamedTuple

import numpy as np

from dsopt.arguments import Flags, Floats, Ints
from dsopt.multiserver.problem import RISK_ROUNDING, TIME_ROUNDING, Problem

ANY_KIND = -1
# The longest capacity comes to about this many units of time, so that a working day is counted in hours.
_UNITS_PER_DAY = 8


class ScaledDay(NamedTuple):
    """`durations` is jobs × scenarios. Job k is the user's `jobs[k]`.

    Jobs are sorted by the start of their window. Without waiting terms that is the best order on any server,
    and the start of the window is the best arrival: together they give the earliest finish in every scenario.

    Servers of one `group` share a chance constraint, whose `allowance` is the risk and a guard for rounding.
    A server fails if it ends after its `deadline`: its capacity and its own guard for rounding. Where a pair is
    not `eligible`, `assign_cost` holds the job's cheapest real price, so that every entry is finite.

    Jobs may share a server only if their `kinds` have a bit in common. That is for the room planner's proofs: a
    `Problem` has no kinds, and only `auto.proof` heeds them.
    """

    durations: Floats
    weights: Floats
    capacity: Floats
    deadline: Floats
    eligible: Flags
    cost: Floats
    assign_cost: Floats
    earliest: Floats
    latest: Floats
    max_wait: Floats
    overtime_cost: Floats
    wait_cost: Floats
    group: Ints
    allowance: Floats
    mean: Floats
    variance: Floats
    kinds: Ints
    jobs: Ints
    joint: bool
    equal_weights: bool
    limits_waiting: bool
    prices_waiting: bool
    time_unit: float
    cost_unit: float


class Timetable(NamedTuple):
    """Each server's jobs in service order, and each job's arrival."""

    sequences: list[list[int]]
    arrivals: Floats


def day_of(problem: Problem) -> ScaledDay:
    """The problem in the methods' form. Scenarios of no weight are left out."""
    counted = problem.durations.weights > 0
    weights = problem.durations.weights[counted]
    samples = problem.durations.samples[counted]
    longest = samples.max(axis=0).sum()
    capacity, latest, max_wait = _finite_limits(problem, longest)
    allowed = problem.allowed
    assign_cost = _finite_assign_cost(problem, allowed)
    time_unit = _power_of_two(capacity.max() / _UNITS_PER_DAY or problem.durations.mean.max())
    cost_unit = _cost_unit(problem, assign_cost, time_unit)
    jobs = np.lexsort((problem.durations.std, latest + max_wait, problem.earliest))
    risk = np.full(1 if problem.joint else problem.servers, problem.risk)
    return ScaledDay(
        durations=np.ascontiguousarray(samples.T[jobs] / time_unit),
        weights=weights,
        capacity=capacity / time_unit,
        deadline=capacity * (1 + TIME_ROUNDING) / time_unit,
        eligible=np.ascontiguousarray(allowed[:, jobs]),
        cost=problem.cost / cost_unit,
        assign_cost=np.ascontiguousarray(assign_cost[:, jobs] / cost_unit),
        earliest=problem.earliest[jobs] / time_unit,
        latest=latest[jobs] / time_unit,
        max_wait=max_wait[jobs] / time_unit,
        overtime_cost=problem.overtime_cost * time_unit / cost_unit,
        wait_cost=problem.wait_cost[jobs] * time_unit / cost_unit,
        group=np.zeros(problem.servers, dtype=np.int64) if problem.joint else np.arange(problem.servers),
        allowance=risk + RISK_ROUNDING,
        mean=problem.durations.mean[jobs] / time_unit,
        variance=(problem.durations.std[jobs] / time_unit) ** 2,
        kinds=np.full(problem.size, ANY_KIND),
        jobs=jobs,
        joint=problem.joint,
        equal_weights=bool(np.ptp(weights) == 0),
        limits_waiting=bool((max_wait < longest).any()),
        prices_waiting=bool(problem.wait_cost.any()),
        time_unit=time_unit,
        cost_unit=cost_unit,
    )


def _finite_limits(problem: Problem, longest: float) -> tuple[Floats, Floats, Floats]:
    """The capacities, latest arrivals and longest waits, each cut down to where it can no longer bind.

    `longest` is the time of all jobs end to end, each at its worst. No arrival gains from being more than that after
    the last window opens, and no wait can be longer.
    """
    last_opening = problem.earliest.max()
    capacity = np.minimum(problem.capacity, last_opening + 2 * longest)
    latest = np.full(problem.size, last_opening + longest)
    if problem.latest is not None:
        latest = np.minimum(latest, problem.latest)
    max_wait = np.full(problem.size, longest)
    if problem.max_wait is not None:
        max_wait = np.minimum(max_wait, problem.max_wait)
    return capacity, latest, max_wait


def _finite_assign_cost(problem: Problem, allowed: Flags) -> Floats:
    """A pair that is not allowed gets its job's cheapest real price, or 0 if the job has none."""
    cheapest = np.where(allowed, problem.assign_cost, np.inf).min(axis=0)
    return np.where(allowed, problem.assign_cost, np.where(allowed.any(axis=0), cheapest, 0.0))


def _cost_unit(problem: Problem, assign_cost: Floats, time_unit: float) -> float:
    """A typical price, of the first of these that is not free: servers, assignments, overtime and waiting."""
    for prices in (
        problem.cost,
        assign_cost,
        problem.overtime_cost * time_unit,
        problem.wait_cost * time_unit,
    ):
        if prices.any():
            return _power_of_two(float(np.median(prices[prices > 0])))
    return 1.0


def _power_of_two(size: float) -> float:
    """Dividing by a power of two rounds nothing."""
    return float(2.0 ** np.round(np.log2(size))) if size > 0 else 1.0


def has_waiting(day: ScaledDay) -> bool:
    """Whether order and arrivals are a real decision."""
    return day.limits_waiting or day.prices_waiting


def has_recourse_cost(day: ScaledDay) -> bool:
    return day.prices_waiting or bool(day.overtime_cost.any())


def only_servers_cost(day: ScaledDay) -> bool:
    """Whether all plans on the same servers cost the same."""
    return not has_recourse_cost(day) and not np.ptp(day.assign_cost, axis=0).any()


def pair_prices(day: ScaledDay) -> Floats:
    """The assignment costs, with inf where a pair is not eligible."""
    return np.where(day.eligible, day.assign_cost, np.inf)


def sequences_of(day: ScaledDay, assignment: Ints) -> list[list[int]]:
    return [np.flatnonzero(assignment == server).tolist() for server in range(len(day.capacity))]


def assignment_of(sequences: list[list[int]]) -> Ints:
    assignment = np.empty(sum(map(len, sequences)), dtype=np.int64)
    for server, jobs in enumerate(sequences):
        assignment[jobs] = server
    return assignment


def fixed_cost(day: ScaledDay, assignment: Ints) -> float:
    """The cost of servers and assignments, which no scenario changes. It is inf if a pair is not eligible."""
    pairs = assignment, np.arange(len(assignment))
    if not day.eligible[pairs].all():
        return np.inf
    return float(day.cost[np.unique(assignment)].sum() + day.assign_cost[pairs].sum())


def play_server(day: ScaledDay, server: int, jobs: list[int], arrivals: Floats) -> tuple[Flags, float]:
    """The scenarios in which the server fails, and its expected cost of overtime and waiting."""
    clock = np.zeros(len(day.weights))
    failed = np.zeros(len(day.weights), dtype=bool)
    cost = 0.0
    for job in jobs:
        wait = np.maximum(clock - arrivals[job], 0.0)
        failed |= clock > (arrivals[job] + day.max_wait[job]) * (1 + TIME_ROUNDING)
        cost += day.wait_cost[job] * (day.weights @ wait)
        clock = np.maximum(clock, arrivals[job]) + day.durations[job]
    overtime = np.maximum(clock - day.capacity[server], 0.0)
    cost += day.overtime_cost[server] * (day.weights @ overtime)
    return failed | (clock > day.deadline[server]), cost


def risks_and_cost(day: ScaledDay, timetable: Timetable) -> tuple[Floats, float]:
    """The risk of each chance constraint, and the expected cost of overtime and waiting."""
    failed = np.zeros((len(day.allowance), len(day.weights)), dtype=bool)
    total = 0.0
    for server, jobs in enumerate(timetable.sequences):
        if jobs:
            failures, cost = play_server(day, server, jobs, timetable.arrivals)
            failed[day.group[server]] |= failures
            total += cost
    return failed @ day.weights, float(total)


def recourse_cost(day: ScaledDay, timetable: Timetable) -> float:
    """The expected cost of overtime and waiting, or inf if the risk is exceeded."""
    risks, cost = risks_and_cost(day, timetable)
    return cost if np.all(risks <= day.allowance) else np.inf


def fits_alone(day: ScaledDay) -> Flags:
    """Servers × jobs: whether the job is eligible, and could be the server's only one."""
    ends = day.earliest[:, None] + day.durations
    risks = np.array([(ends > deadline) @ day.weights for deadline in day.deadline])
    return day.eligible & (risks <= day.allowance[day.group, None])


def kept_maximum(values: Floats, weights: Floats, allowance: float) -> float:
    """The least that the largest value can be once scenarios within the allowance are dropped, or -inf."""
    order = np.argsort(-values)
    dropped = np.searchsorted(np.cumsum(weights[order]), allowance, side="right")
    return float(values[order[dropped]]) if dropped < len(values) else -np.inf


def joint_allowance(day: ScaledDay) -> float:
    """The weight of the scenarios in which some server may fail: Boole's bound where the risks are separate."""
    if day.equal_weights:
        return float(np.floor(day.allowance / day.weights[0]).sum() * day.weights[0] + RISK_ROUNDING)
    return float(day.allowance.sum())
