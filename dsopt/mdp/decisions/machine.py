"""A policy laid out in arrays for the compiled simulator, with the scratch space that it works in."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.mdp.decisions import payoffs
from dsopt.mdp.problem import Problem, capacity_shares, cumulative_chances

# The simplex method's work grows with the square of days × resources, so one decision weighs at most this many.
_MOST_PRICES = 1000

_Kernel = Callable[..., tuple[float, int]]


class ScaledPolicy(NamedTuple):
    """A policy with its largest score as the unit of money. The fields are those of the simulator's `Rule`."""

    scores: Floats
    prices: Floats
    ceilings: Floats
    tier: Ints
    order: Ints
    own_rise: float
    overall_rise: float
    tie: float


def _without_dispatch(kernel: _Kernel) -> _Kernel:
    """The kernel's machine code, once it is compiled and for as long as it has one signature only.

    Numba otherwise works out the type of every field of every tuple on each call, which takes longer than a
    decision. `Machine` always passes the same types: float64 and int64, in C order.
    """
    return _only_entry_point(kernel) if len(getattr(kernel, "overloads", ())) == 1 else kernel


@cache
def _only_entry_point(kernel: _Kernel) -> _Kernel:
    """Looking it up hashes the whole signature, which is too slow to do for every policy that tuning tries."""
    (compiled,) = kernel.overloads.values()  # type: ignore[attr-defined]
    return compiled.entry_point


class Machine:
    """Runs one policy on one problem. It is not for two threads at once.

    `counts` has what the run has added up since the last `reset`.
    """

    def __init__(self, problem: Problem, policy: ScaledPolicy) -> None:
        from dsopt.mdp.decisions import knapsack, simulator

        types, days = policy.scores.shape
        resources = problem.resources
        arrivals, durations = cumulative_chances(problem)
        model = simulator.Model(
            usage=np.ascontiguousarray(capacity_shares(problem)),
            earnings=np.ascontiguousarray(payoffs.earnings(problem)),
            reject_cost=problem.reject_cost.copy(),
            arrivals=arrivals,
            durations=durations,
            discount=problem.discount,
        )
        self._calendar = simulator.Calendar(
            load=np.zeros((payoffs.horizon(problem), resources)),
            left=np.zeros(types, np.int64),
            scores=policy.scores.copy(),
            waiting=np.zeros(types, np.int64),
            room=np.zeros((days, resources)),
        )
        self.counts = simulator.Counts(
            requests=np.zeros(types, np.int64),
            booked=np.zeros((types, days), np.int64),
            used=np.zeros(resources),
            scarcity=np.zeros((days, resources)),
        )
        columns = min(days, max(_MOST_PRICES // resources, 1))
        work = knapsack.make_workspace(types, days, columns, resources)
        self._arguments = (model, simulator.Rule(**policy._asdict()), self._calendar, self.counts, work)
        self._discount = problem.discount
        self._advance = _without_dispatch(simulator.advance)

    def reset(self, waiting: Ints, load: Floats | float) -> None:
        """Start a run with these requests in period 0, and this share of capacity held on each day ahead."""
        self._calendar.left[:] = waiting
        self._calendar.load[:] = load
        for table in self.counts:
            table.fill(0)

    def advance(self, node_limit: int, stream: int, run: int, first: int, last: int) -> tuple[float, int]:
        """The discounted profit of periods `first` to `last` - 1, and how many decisions went unproven."""
        # A weight of 0 times a cost of inf would be NaN.
        weight = max(self._discount**first, 1e-300)
        return self._advance(*self._arguments, node_limit, stream, run, first, last, weight)
