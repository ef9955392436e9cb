"""Score a plan by playing out each scenario on the clock. Shares no model code with the methods."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dsopt.arguments import Floats, StaysReadOnly, as_count, as_probability, as_vector, require, require_type
from dsopt.errors import InputError
from dsopt.estimate import Estimate, estimate_chance, estimate_mean
from dsopt.multiserver.problem import TIME_ROUNDING, Problem, as_scenarios, require_day_size
from dsopt.multiserver.result import Plan
from dsopt.uncertainty import Scenarios

if TYPE_CHECKING:
    import pandas as pd

PlanLike = Plan | tuple[Sequence[Sequence[int]], ArrayLike]


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(StaysReadOnly):
    """Means per day with 95% intervals, and each scenario's own figures.

    `risk` is the chance that any server fails, by overtime or by a wait past its limit, and `server_risks`
    has each server's own. `overtime` and `wait` are totals. `waits` and `finishes` have a row per scenario and
    a column per job; `overtimes` has a column per server.
    """

    cost: Estimate
    risk: Estimate
    overtime_chance: Estimate
    overtime: Estimate
    wait: Estimate
    server_risks: tuple[Estimate, ...]
    waits: Floats
    finishes: Floats
    overtimes: Floats
    weights: Floats

    def to_frame(self) -> "pd.DataFrame":
        """A row per measure, with its mean and the ends of its interval."""
        import pandas as pd

        names = ("cost", "risk", "overtime_chance", "overtime", "wait")
        return pd.DataFrame([vars(getattr(self, name)) for name in names], pd.Index(names, name="measure"))

    def __repr__(self) -> str:
        return f"Evaluation on {len(self.weights)} scenarios\n{self.to_frame()}"

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(float_format="{:.4g}".format, border=0)


def evaluate(problem: Problem, plan: PlanLike, samples: ArrayLike | Scenarios | None = None) -> Evaluation:
    """How `plan`, a result of `solve` or a pair (sequences, arrivals), does on `samples`.

    Without `samples` it is scored on the scenarios that it was fitted to, which flatters it.
    """
    sequences, arrivals = check_plan(problem, plan)
    days = problem.durations if samples is None else as_scenarios("samples", samples)
    if days.size != problem.size:
        raise InputError(f"samples has {days.size} columns; it must have {problem.size}, one per job.")
    require_day_size(problem.size, problem.servers, len(days.samples))
    patience = np.full(problem.size, np.inf) if problem.max_wait is None else problem.max_wait
    waits = np.empty(days.samples.shape)
    finishes = np.empty(days.samples.shape)
    overtimes = np.zeros((len(waits), problem.servers))
    failed, late = np.zeros((2, *overtimes.shape), dtype=bool)
    fixed = 0.0
    for server, jobs in enumerate(sequences):
        free = np.zeros(len(waits))
        for job in jobs:
            start = np.maximum(free, arrivals[job])
            waits[:, job] = start - arrivals[job]
            finishes[:, job] = free = start + days.samples[:, job]
            failed[:, server] |= start > (arrivals[job] + patience[job]) * (1 + TIME_ROUNDING)
        overtimes[:, server] = np.maximum(free - problem.capacity[server], 0.0)
        late[:, server] = free > problem.capacity[server] * (1 + TIME_ROUNDING)
        if jobs:
            fixed += problem.cost[server] + problem.assign_cost[server, jobs].sum()
    failed |= late
    weights = days.weights
    shares = weights if np.ptp(weights) else None
    recourse = estimate_mean(overtimes @ problem.overtime_cost + waits @ problem.wait_cost, weights)
    return Evaluation(
        cost=Estimate(*(float(fixed + part) for part in vars(recourse).values())),
        risk=estimate_chance(failed.any(axis=1), shares),
        overtime_chance=estimate_chance(late.any(axis=1), shares),
        overtime=estimate_mean(overtimes.sum(axis=1), weights),
        wait=estimate_mean(waits.sum(axis=1), weights),
        server_risks=tuple(estimate_chance(column, shares) for column in failed.T),
        waits=waits,
        finishes=finishes,
        overtimes=overtimes,
        weights=weights,
    )


def check_plan(problem: Problem, plan: PlanLike) -> tuple[list[list[int]], Floats]:
    """The plan's sequences and arrivals, if each job is served once, where and when it may be, in order of arrival."""
    require_type("problem", problem, Problem)
    if isinstance(plan, Plan) and plan.sequences is None:
        raise InputError(f"plan has the status {plan.status!r} and holds no decision. {plan.message}")
    try:
        listed, times = (plan.sequences, plan.arrivals) if isinstance(plan, Plan) else plan
        rows = [list(jobs) for jobs in listed]  # type: ignore[union-attr]
    except (TypeError, ValueError):
        raise InputError("plan must be a result of solve, or a pair (sequences, arrivals).") from None
    sequences = [[as_count("An entry of sequences", job, least=0) for job in jobs] for jobs in rows]
    if len(sequences) != problem.servers:
        raise InputError(
            f"sequences has {len(rows)} entries; it must have {problem.servers}, one per server."
        )
    if sorted(job for jobs in sequences for job in jobs) != list(range(problem.size)):
        raise InputError(f"sequences must list each job from 0 to {problem.size - 1} exactly once.")
    allowed = problem.allowed
    for server, jobs in enumerate(sequences):
        if barred := [job for job in jobs if not allowed[server, job]]:
            raise InputError(
                f"sequences puts job {barred[0]} on server {server}, which is not eligible for it."
            )
    arrivals = as_vector("arrivals", times, problem.size)
    rounding = TIME_ROUNDING * (np.abs(arrivals) + problem.durations.mean)
    latest = np.inf if problem.latest is None else problem.latest
    inside = (arrivals >= problem.earliest - rounding) & (arrivals <= latest + rounding)
    require("arrivals", arrivals, inside, "inside its window, from earliest to latest")
    in_order = np.ones(problem.size, dtype=bool)
    for jobs in sequences:
        in_order[jobs[1:]] = np.diff(arrivals[jobs]) >= -rounding[jobs[1:]]
    require("arrivals", arrivals, in_order, "no earlier than that of the job before it in its sequence")
    return sequences, arrivals


def scenarios_needed(problem: Problem, *, margin: float = 0.02, confidence: float = 0.95) -> int:
    """So many independent scenarios make every assignment's true risk at most `margin` above its fitted one.

    This is Hoeffding's inequality over all servers^jobs assignments, so it is safe and generous. It covers
    arrivals at the start of their windows (options={"spread": False}, no waiting terms).
    """
    require_type("problem", problem, Problem)
    margin = as_probability("margin", margin, zero=False)
    confidence = as_probability("confidence", confidence, zero=False, one=False)
    constraints = problem.size + (not problem.joint)
    return math.ceil((constraints * math.log(problem.servers) - math.log1p(-confidence)) / (2 * margin**2))
