"""The plain evaluator: the paper's states and costs, followed step by step in Python, with each decision checked.

It takes any function from a state to a decision, and shares no code with the methods or with the compiled
simulator, so it can catch their mistakes. A job's reward is counted when it starts, at its expected discounted
value: that has the paper's mean and less noise.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from dsopt.arguments import Floats, Ints, StaysReadOnly, as_count, require_size
from dsopt.errors import InputError
from dsopt.estimate import Estimate, estimate_mean
from dsopt.mdp.problem import ROUNDING, AdmissionProblem, Problem, check_state, committed
from dsopt.mdp.randomness import stirred, stream_of, uniform
from dsopt.mdp.tally import Reports, Tally, tally_of, tally_row

_USUAL_PERIODS = 20_000
MOST_RUNS = 1_000_000
MOST_PERIODS = 10_000_000
MOST_KEPT = 50_000_000
_MOST_SIMULATED = 10**10
# A single run is cut into this many parts, to give its reports an interval.
_BATCHES = 10

Decide = Callable[[Ints], ArrayLike]


class InvalidDecisionError(InputError):
    """A policy gave a decision that is malformed or breaks a limit."""


class Decides(Protocol):
    """A policy. Its states and decisions are arrays, or for a `CoupledProblem` whatever its components use."""

    def decide(self, state: Any) -> Any: ...


class Discounted(Protocol):
    @property
    def discount(self) -> float: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class Evaluation(Reports, StaysReadOnly):
    """`value` is the discounted profit (admission) or cost (booking), and `totals` has it for each run.

    `unproven` is the share of decisions whose search stopped at `node_limit`. `by_type()` and `by_resource()`
    report waits, rejections and utilisation.
    """

    value: Estimate
    totals: Floats = field(repr=False)
    periods: int
    node_limit: int
    unproven: float
    tally: Tally | None = field(default=None, repr=False)


@dataclass(frozen=True, kw_only=True, eq=False)
class Run(Reports, StaysReadOnly):
    """One simulated run: for each period the state, the decision, and the undiscounted profit or cost.

    The intervals of `by_type()` and `by_resource()` treat the run's ten parts as independent, so they are rough.
    """

    states: Ints
    decisions: Ints
    values: Floats
    total: float
    tally: Tally | None = field(default=None, repr=False)


def periods_for(problem: Discounted, periods: int | None, tail: float = 3e-4) -> int:
    """The user's count, or enough that later periods carry `tail` of the weight: 50 at a discount of 0.85."""
    if periods is not None:
        return as_count("periods", periods, most=MOST_PERIODS)
    return min(max(math.ceil(math.log(tail) / math.log(problem.discount)), 8), _USUAL_PERIODS)


def require_runs(runs: int, periods: int, columns: int) -> int:
    """`columns` is the number of types and resources, for each of which every run keeps some counts."""
    runs = as_count("runs", runs, most=MOST_RUNS)
    require_size("runs × periods", runs * periods, _MOST_SIMULATED)
    require_size("runs × types and resources", runs * columns, MOST_KEPT // 4)
    return runs


def mean_of(totals: Floats) -> Estimate:
    """A run that pays a cost of inf settles the mean."""
    return estimate_mean(totals) if np.isfinite(totals).all() else Estimate(*[float(totals.sum())] * 3)


def parts_of_run(first: int, periods: int) -> list[Ints]:
    """The periods from `first` on, in the parts that a single run's reports treat as independent."""
    counted = np.arange(min(first, periods - 1), periods)
    return np.array_split(counted, min(_BATCHES, len(counted)))


def _at_most(chances: Floats) -> list[float]:
    """The distribution function, for chances that need not sum to 1."""
    sums = np.cumsum(chances)
    return (sums / sums[-1]).tolist()


class Draws:
    """The requests and durations of a seed, and the state in period 0."""

    def __init__(
        self, problem: Problem, seed: int, *, tuning: bool = False, start: ArrayLike | None = None
    ) -> None:
        self.problem = problem
        self.stream = stream_of(seed, tuning=tuning)
        self.start = (
            problem.empty_state() if start is None else check_state(problem, start, "start")[0].copy()
        )
        self._arrivals = [_at_most(row) for row in problem.arrivals]
        if isinstance(problem, AdmissionProblem):
            require_size("The number of jobs in start", int(self.start[:, 1:].sum()), 1_000_000)
            self._durations = [_at_most(row) for row in problem.durations]
        # In the empty state nothing can happen, so that period counts in no report.
        self.first = int(not self.start.any())

    def requests(self, run: int, period: int) -> list[int]:
        """The new requests of each type."""
        if not period:
            return self.start[:, 0].tolist()
        key = stirred(self.stream, run, period)
        return [bisect_right(row, uniform(key, kind, 0)) for kind, row in enumerate(self._arrivals)]

    def started(self, run: int, period: int, counts: Ints) -> list[tuple[int, int, int]]:
        """The type, age and duration - 1 of each of the jobs that an admission decision starts."""
        key = stirred(self.stream, run, period)
        return [
            (kind, 0, bisect_right(self._durations[kind], uniform(key, kind, job)))
            for kind, count in enumerate(counts.tolist())
            for job in range(1, count + 1)
        ]

    def inherited(self, run: int) -> list[tuple[int, int, int]]:
        """The same for the jobs that are in service at the start of an admission run."""
        assert isinstance(self.problem, AdmissionProblem)
        jobs = []
        for kind, age in (np.argwhere(self.start[:, 1:]) + np.array([0, 1])).tolist():
            further = _at_most(self.problem.durations[kind, age:])
            for job in range(1, self.start[kind, age] + 1):
                jobs.append(
                    (kind, age, age + bisect_right(further, uniform(self.stream, run, -age, kind, job)))
                )
        return jobs

    def owed(self) -> float:
        """The expected discounted reward of the jobs that are in service at the start."""
        problem = self.problem
        total = 0.0
        if isinstance(problem, AdmissionProblem):
            for kind, age in np.argwhere(self.start[:, 1:]) + np.array([0, 1]):
                lasting = problem.durations[kind, age:]
                ending = lasting @ problem.discount ** np.arange(1, len(lasting) + 1) / lasting.sum()
                total += self.start[kind, age] * problem.reward[kind] * ending
        return float(total)


def follow(problem: Problem, decide: Decide, draws: Draws, run: int, periods: int) -> Run:
    """One run, with every state and decision kept."""
    states, decisions, values = map(np.array, zip(*steps(problem, decide, draws, run, periods), strict=True))
    values[0] += draws.owed()
    rows = [
        tally_of_sums(problem, states[part].sum(axis=0), decisions[part].sum(axis=0), len(part))
        for part in parts_of_run(draws.first, periods)
    ]
    total = float(np.maximum(problem.discount ** np.arange(periods), 1e-300) @ values)
    return Run(states=states, decisions=decisions, values=values, total=total, tally=tally_of(problem, rows))


def tally_of_sums(problem: Problem, states: Ints, decisions: Ints, periods: int) -> Floats:
    """A row of a tally, from the sums of some periods' states and decisions."""
    booked = decisions.reshape(problem.types, -1)
    used = (committed(problem, states) + booked)[:, 0] @ problem.usage / max(periods, 1)
    load = np.divide(used, problem.capacity, out=np.zeros(problem.resources), where=problem.capacity > 0)
    return tally_row(problem, states[:, 0], booked, load)


def steps(
    problem: Problem, decide: Decide, draws: Draws, run: int, periods: int
) -> Iterator[tuple[Ints, Ints, float]]:
    """Each period's state, checked decision and value."""
    state = draws.start.copy()
    serving = draws.inherited(run) if isinstance(problem, AdmissionProblem) else []
    for period in range(periods):
        state[:, 0] = draws.requests(run, period)
        decision = checked_decision(problem, state, decide(state.copy()))
        yield state, decision, period_value(problem, state, decision)
        following = np.zeros_like(state)
        if isinstance(problem, AdmissionProblem):
            serving += draws.started(run, period, decision)
            serving = [(kind, age + 1, last) for kind, age, last in serving if age < last]
            for kind, age, _ in serving:
                following[kind, age] += 1
        else:
            following[:, 1:-1] = (state[:, 1:] + decision)[:, 1:]
        state = following


def period_value(problem: Problem, state: Ints, decision: Ints) -> float:
    """A decision's profit (admission) or cost (booking). A cost of inf counts only if it is paid."""
    rejected = state[:, 0] - decision.reshape(problem.types, -1).sum(axis=1)
    refusals = problem.reject_cost[rejected > 0] @ rejected[rejected > 0]
    if isinstance(problem, AdmissionProblem):
        ending = problem.discount ** np.arange(1, state.shape[1] + 1)
        return float(problem.reward * (problem.durations @ ending) @ decision - refusals)
    return float(problem.delay_cost[decision > 0] @ decision[decision > 0] + refusals)


def checked_decision(problem: Problem, state: Ints, decision: ArrayLike) -> Ints:
    admission = isinstance(problem, AdmissionProblem)
    shape = (problem.types,) if admission else state[:, 1:].shape
    try:
        counts = np.asarray(decision)
    except ValueError:  # Ragged rows.
        counts = np.empty(0)
    whole = counts.dtype.kind in "iu" or (counts.dtype.kind == "f" and np.all(counts == np.round(counts)))
    if counts.shape != shape or not whole or counts.min() < 0:
        raise InvalidDecisionError(
            f"policy decided {decision!r}; it must give whole numbers from 0, in shape {shape}."
        )
    placed = counts.reshape(problem.types, -1).astype(float)
    if (extra := placed.sum(axis=1) > state[:, 0]).any():
        fault = f"places more jobs than were requested of type {extra.argmax()}"
    else:
        load = (committed(problem, state) + placed).T @ problem.usage
        over = load > problem.capacity * (1 + 5 * ROUNDING)
        if not over.any():
            return counts.astype(np.int64)
        day, resource = np.argwhere(over)[0]
        fault = (
            f"overbooks resource {resource}{'' if admission else f' on day {day}'}: "
            f"{load[day, resource]:g} against a capacity of {problem.capacity[resource]:g}"
        )
    raise InvalidDecisionError(f"policy decided {counts.tolist()} in state {state.tolist()}, which {fault}.")
