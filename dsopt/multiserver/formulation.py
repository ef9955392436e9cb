"""The whole day as one mixed-integer linear program, to be read beside (1) to (4) of Deng and Shen.

`before[i, k]` = 1 puts job i ahead of job k on one server. In scenario w, job j waits for `wait[w, j]`, and
`fails[w]` = 1 excuses that scenario from the capacities and the waiting limits. Each big M is worked out from the
data. Exact. No symmetry is broken, so a user's constraints may tell equal servers apart.
"""

from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from dsopt.arguments import Floats, read_only, require_size, require_type
from dsopt.multiserver.checking import check
from dsopt.multiserver.evaluate import evaluate
from dsopt.multiserver.problem import RISK_ROUNDING, Problem
from dsopt.multiserver.result import Effort, Plan
from dsopt.solvers.additions import Additions
from dsopt.solvers.formulation import MOST_ROWS, Decision, Formulation, Reader

Timetable = tuple[list[list[int]], Floats]


class _Clock(NamedTuple):
    """The problem's times in multiples of `unit`, a typical duration. In each scenario all is over by `last_end`."""

    unit: float
    days: Floats
    earliest: Floats
    latest: Floats
    last_end: Floats


class _Unknowns(NamedTuple):
    opened: Decision
    assign: Decision
    times: Decision
    before: cp.Variable
    wait: Decision
    fails: cp.Variable
    overtime: Decision

    @property
    def start(self) -> cp.Expression:
        return self.times[None] + self.wait


def formulate(problem: Problem) -> Formulation[Plan]:
    """The problem as a cvxpy model, to read, to give constraints or an objective, or to hand to any solver.

    `variables` has the binary `opened` (per server; 1 exactly if it has a job) and `assign` (servers × jobs),
    `arrivals` (per job), `waits` (scenarios × jobs) and `overtime` (scenarios × servers).
    `solve(constraints, objective=...)` returns a checked `Plan`, and `to_cvxpy` a `cvxpy.Problem`. The model has
    about scenarios × jobs² rows, and is far slower than `solve`.
    """
    require_type("problem", problem, Problem)
    scenarios, jobs = problem.durations.samples.shape
    size = scenarios * jobs * (jobs + problem.servers) + problem.servers * jobs**2
    require_size(
        "The number of rows of this model", size, MOST_ROWS, "Use fewer scenarios, or solve instead."
    )
    clock = _clock_of(problem)
    x = _unknowns(problem)
    constraints = _day_rows(problem, clock, x) + (_order_rows(clock, x) if jobs > 1 else [])
    for server in range(problem.servers):
        constraints += _server_rows(problem, clock, x, server)
    variables: dict[str, cp.Expression] = {
        "opened": x.opened,
        "assign": x.assign,
        "arrivals": clock.unit * x.times,
        "waits": clock.unit * x.wait,
        "overtime": clock.unit * x.overtime,
    }
    prices = np.where(problem.allowed, problem.assign_cost, 0.0)
    delays = variables["overtime"] @ problem.overtime_cost + variables["waits"] @ problem.wait_cost
    cost = (
        problem.cost @ x.opened + cp.sum(cp.multiply(prices, x.assign)) + problem.durations.weights @ delays
    )
    time_prices = clock.unit * np.append(problem.overtime_cost, problem.wait_cost)
    money = np.concatenate([problem.cost, prices.ravel(), time_prices])
    # In any larger unit, the smallest prices could sink below the solver's tolerance.
    cost_unit = float(money[money > 0].min()) if money.any() else 1.0
    reader = Reader(
        decision=partial(_read_timetable, problem, clock, x),
        check=partial(check, problem),
        replay=partial(_replay, problem, clock, x),
        result=partial(_result, problem),
        unproven=partial(_unproven, problem, x),
        cost_unit=cost_unit,
        negligible=1e-7 * cost_unit,
        duration=clock.unit,
    )
    return Formulation(variables, cost, constraints, reader)


def _windows(problem: Problem) -> Floats:
    return np.full(problem.size, np.inf) if problem.latest is None else problem.latest


def _clock_of(problem: Problem) -> _Clock:
    unit = float(problem.durations.mean.mean()) or 1.0
    days = problem.durations.samples / unit
    latest = np.minimum(_windows(problem), _horizon(problem)) / unit
    return _Clock(unit, days, problem.earliest / unit, latest, latest.max() + days.sum(axis=1))


def _unknowns(problem: Problem) -> _Unknowns:
    scenarios, jobs = problem.durations.samples.shape
    return _Unknowns(
        opened=Decision(problem.servers, boolean=True, name="opened"),
        assign=Decision((problem.servers, jobs), boolean=True, name="assign"),
        times=Decision(jobs, name="arrivals"),
        before=cp.Variable((jobs, jobs), boolean=True, name="before"),
        wait=Decision((scenarios, jobs), nonneg=True, name="waits"),
        fails=cp.Variable((scenarios, 1 if problem.joint else problem.servers), boolean=True, name="fails"),
        overtime=Decision((scenarios, problem.servers), nonneg=True, name="overtime"),
    )


def _day_rows(problem: Problem, clock: _Clock, x: _Unknowns) -> list[cp.Constraint]:
    """Each job has one server and arrives in its window, and few enough scenarios fail."""
    scenarios = len(clock.days)
    return [
        cp.sum(x.assign, axis=0) == 1,
        x.assign <= cp.multiply(problem.allowed, x.opened[:, None]),
        x.opened <= cp.sum(x.assign, axis=1),
        x.times >= clock.earliest,
        x.times <= clock.latest,
        x.start + clock.days <= clock.last_end[:, None],
        x.before + x.before.T <= 1,
        scenarios * problem.durations.weights @ x.fails <= scenarios * (problem.risk + RISK_ROUNDING),
    ]


def _order_rows(clock: _Clock, x: _Unknowns) -> list[cp.Constraint]:
    """Of two jobs on one server, one is ahead. It arrives no later, and ends before the other starts."""
    one, other = np.nonzero(~np.eye(len(clock.earliest), dtype=bool))
    free = 1 - x.before[one, other]
    finish = x.start + clock.days
    most_later = (clock.latest[one] - clock.earliest[other]).clip(0)
    most_overlap = clock.last_end[:, None] - clock.earliest[other]
    return [
        (x.before[one, other] + x.before[other, one])[None] >= x.assign[:, one] + x.assign[:, other] - 1,
        x.times[one] <= x.times[other] + cp.multiply(most_later, free),
        finish[:, one] <= x.start[:, other] + cp.multiply(most_overlap, free[None]),
    ]


def _server_rows(problem: Problem, clock: _Clock, x: _Unknowns, server: int) -> list[cp.Constraint]:
    """Overtime, and a wait past its limit, are allowed only in scenarios that fail."""
    capacity = min(problem.capacity[server] / clock.unit, clock.last_end.max())
    elsewhere = 1 - x.assign[server][None]
    failed = x.fails[:, [0 if problem.joint else server]]
    over = x.overtime[:, [server]]
    most = (clock.last_end - capacity).clip(0)[:, None]
    rows = [
        x.start + clock.days <= capacity + over + cp.multiply(most, elsewhere),
        over <= cp.multiply(most, failed),
        # Implied by the rest, but it makes the relaxation far tighter.
        clock.days @ x.assign[server] <= capacity * x.opened[server] + x.overtime[:, server],
    ]
    if problem.max_wait is not None and not (problem.joint and server):
        work = clock.days.sum(axis=1)
        patience = np.minimum(problem.max_wait / clock.unit, work.max())
        excused = failed if problem.joint else failed + elsewhere
        rows.append(x.wait <= patience[None] + cp.multiply(work[:, None], excused))
    return rows


def _read_timetable(problem: Problem, clock: _Clock, x: _Unknowns) -> Timetable:
    sequences = []
    arrivals = (clock.unit * x.times.value).clip(problem.earliest, _windows(problem))
    for own in map(np.flatnonzero, x.assign.value > 0.5):
        order = own[np.argsort(x.before.value[np.ix_(own, own)].sum(axis=0))]
        arrivals[order] = np.maximum.accumulate(arrivals[order])
        sequences.append(order.tolist())
    x.times.value = arrivals / clock.unit
    return sequences, arrivals


def _replay(problem: Problem, clock: _Clock, x: _Unknowns, timetable: Timetable) -> None:
    played = evaluate(problem, timetable)
    x.wait.value = played.waits / clock.unit
    x.overtime.value = played.overtimes / clock.unit


def _unproven(problem: Problem, x: _Unknowns, added: Additions) -> str:
    """Any plan can be drawn in to end by the horizon, with the same waits and no more overtime."""
    horizon = _horizon(problem)
    may_end_later = np.any(problem.capacity > horizon) or np.any(problem.risk + RISK_ROUNDING >= 1)
    may_want_to = added.uses(x.times) or added.may_reward(x.overtime)
    if not (may_want_to and may_end_later and np.any(_windows(problem) > horizon)):
        return ""
    return (
        f"The model has no arrival after {horizon:g}, which your constraints or objective may need. "
        "For a proof, give each job a `latest`."
    )


def _horizon(problem: Problem) -> float:
    """A time by which some best plan has every arrival. A limit far beyond the day would spoil the big Ms."""
    enough = problem.earliest.max() + problem.durations.samples.max(axis=0).sum()
    limits = np.append(problem.capacity, [] if problem.latest is None else problem.latest)
    return float(limits[limits <= 1000 * enough].max(initial=enough))


def _result(problem: Problem, timetable: Timetable | None, nodes: int, **fields: Any) -> Plan:
    effort = Effort(nodes=nodes, master_seconds=fields["seconds"])
    if timetable is None:
        return Plan(**fields, effort=effort)
    (sequences, arrivals) = timetable
    played = evaluate(problem, timetable)
    assignment = np.empty(problem.size, dtype=np.int64)
    for server, jobs in enumerate(sequences):
        assignment[jobs] = server
    return Plan(
        **fields,
        effort=effort,
        assignment=read_only(assignment),
        opened=read_only(np.unique(assignment)),
        arrivals=read_only(arrivals),
        sequences=sequences,
        risk=max(risk.mean for risk in ([played.risk] if problem.joint else played.server_risks)),
        wait=played.wait.mean,
    )
