"""A tighter bound than the LLP's, from a price for each period.

The LLP keeps within capacity only on average over all time, so it may use on quiet days what it needs on busy ones.
Prices λ_t for the first T periods, with the LLP's after them, hold it to the capacity in each period on average:

    V(x) ≤ Σ_t α^t λ_t'capacity + Σ_i v_i0(x_i),   v_it(x) = max_u {reward - λ_t'usage + α E v_i,t+1(next state)}.

Any prices of 0 or more give a valid bound. They are found by L-BFGS, with the maximum softened so that the bound
is smooth in them, and the bound that is reported is worked out again with the true maximum.
"""

import math
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Flags, Floats
from dsopt.mdp.coupled.problem import limit_of
from dsopt.mdp.coupled.relaxation import Relaxation, value_terms
from dsopt.mdp.coupled.tables import Tables, could_fit, flat_values, tables_of
from dsopt.mdp.decisions.simplex import outer_kernel
from dsopt.solvers.limits import Limits

# Periods get prices of their own until this share of the discounted weight is left.
_TAIL = 0.005
_MOST_PERIODS = 400
# The search may visit this many moves in all, which takes a few seconds, and keep this many pairs × periods.
_WORK = 3e9
_MOST_KEPT = 20_000_000
_MOST_STEPS = 60
_FEWEST_STEPS = 6
# How soft the maximum is in each stage, as a share of the usual difference between a state's actions.
_SOFTNESS = (0.1, 0.02, 0.003)


class PeriodPrices(NamedTuple):
    bound: float
    prices: Floats  # Periods × resources.
    scores: Floats  # For each pair, its reward and later value, averaged over the periods in which its state occurs.


class _Sweep(NamedTuple):
    """What the two passes fill in."""

    values: Floats  # (Periods + 1) × states. The last row is given.
    shares: Floats  # Periods × pairs: the chance that the softened policy takes the pair in its state.
    present: Floats  # (Periods + 1) × states: the expected number of components. The first row is given.
    used: Floats  # Periods × resources, expected.


@outer_kernel
def _backward(
    tables: Tables, fits: Flags, discount: float, prices: Floats, soft: float, sweep: _Sweep
) -> None:
    """Fill `values`, and `shares` too if the maximum is softened."""
    values = sweep.values
    shares = sweep.shares
    for period in range(len(prices) - 1, -1, -1):
        for state in range(values.shape[1]):
            first, last = tables.first_pair[state], tables.first_pair[state + 1]
            best = -np.inf
            for pair in range(first, last):
                worth = -np.inf
                if fits[pair]:
                    later = 0.0
                    for move in range(tables.first_move[pair], tables.first_move[pair + 1]):
                        later += tables.chance[move] * values[period + 1, tables.target[move]]
                    worth = tables.reward[pair] + discount * later
                    for resource in range(prices.shape[1]):
                        worth -= prices[period, resource] * tables.usage[pair, resource]
                shares[period, pair] = worth
                best = max(best, worth)
            values[period, state] = best
            if soft > 0:
                total = 0.0
                for pair in range(first, last):
                    behind = (best - shares[period, pair]) / soft
                    shares[period, pair] = math.exp(-behind) if behind < 30 else 0.0
                    total += shares[period, pair]
                for pair in range(first, last):
                    shares[period, pair] /= total
                values[period, state] += soft * math.log(total)


@outer_kernel
def _forward(tables: Tables, sweep: _Sweep) -> None:
    """Add to `present` and `used`, which start at 0, what the policy in `shares` leads to."""
    for period in range(len(sweep.used)):
        for pair in range(len(tables.state)):
            flow = sweep.present[period, tables.state[pair]] * sweep.shares[period, pair]
            if flow > 0:
                for resource in range(sweep.used.shape[1]):
                    sweep.used[period, resource] += flow * tables.usage[pair, resource]
                for move in range(tables.first_move[pair], tables.first_move[pair + 1]):
                    sweep.present[period + 1, tables.target[move]] += flow * tables.chance[move]


class _Dual:
    """The bound as a function of the periods' prices."""

    def __init__(self, relaxation: Relaxation, periods: int) -> None:
        self._problem = problem = relaxation.problem
        self._tables = tables = tables_of(problem)
        self._fits = could_fit(tables, limit_of(problem))
        self.weights = problem.discount ** np.arange(periods)[:, None]
        self._tail = problem.discount**periods * relaxation.prices @ problem.capacity / (1 - problem.discount)
        self._sweep = _Sweep(
            values=np.empty((periods + 1, len(tables.weights))),
            shares=np.empty((periods, len(tables.reward))),
            present=np.empty((periods + 1, len(tables.weights))),
            used=np.empty((periods, len(problem.capacity))),
        )
        self._sweep.values[-1] = flat_values(tables, value_terms(relaxation))
        self._sweep.present[0] = tables.weights * tables.copies

    def bound(self, prices: Floats, soft: float = 0.0) -> float:
        _backward(self._tables, self._fits, self._problem.discount, prices, soft, self._sweep)
        refund = (self.weights * prices).sum(axis=0) @ self._problem.capacity + self._tail
        return float(refund + self._sweep.present[0] @ self._sweep.values[0])

    def softened(self, prices: Floats, soft: float) -> tuple[float, Floats]:
        """The softened bound, and its slope in each price."""
        bound = self.bound(prices, soft)
        self._sweep.present[1:] = 0.0
        self._sweep.used[:] = 0.0
        _forward(self._tables, self._sweep)
        return bound, self.weights * (self._problem.capacity - self._sweep.used)

    def usual_difference(self, prices: Floats) -> float:
        """The mean distance of a pair's worth from its state's best, in period 0."""
        self.bound(prices)
        behind = self._sweep.values[0, self._tables.state] - self._sweep.shares[0]
        return float(behind[self._fits].mean())

    def scores(self, prices: Floats, soft: float) -> Floats:
        self.softened(prices, soft)
        self.bound(prices)
        tables = self._tables
        sweep = self._sweep
        total = np.zeros(len(tables.reward))
        # A state that never occurs still needs scores, so every period counts a little.
        occurs = self.weights * (sweep.present[:-1] + 1e-9)
        for period, worth in enumerate(sweep.shares):
            ahead = np.where(self._fits, worth - sweep.values[period, tables.state], 0.0)
            total += occurs[period, tables.state] * (ahead + tables.usage @ prices[period])
        return total / occurs.sum(axis=0)[tables.state]


def period_prices(relaxation: Relaxation, limits: Limits) -> PeriodPrices | None:
    """From a solved LLP. None if the problem is too large for this to be cheap, or has nothing to choose."""
    problem = relaxation.problem
    tables = tables_of(problem)
    periods = min(math.ceil(math.log(_TAIL) / math.log(problem.discount)), _MOST_PERIODS)
    sweep_work = 2 * periods * (len(tables.chance) + 10 * len(tables.reward))
    steps = min(int(_WORK / (sweep_work * len(_SOFTNESS))), _MOST_STEPS)
    if steps < _FEWEST_STEPS or periods * len(tables.reward) > _MOST_KEPT or limits.stopped:
        return None
    dual = _Dual(relaxation, periods)
    best = prices = np.tile(relaxation.prices, (periods, 1))
    least = dual.bound(prices)
    difference = dual.usual_difference(prices)
    if not difference > 0:
        return None
    amounts = np.abs(tables.usage).mean(axis=0)
    # In these units the bound curves about equally in every price.
    unit = difference / np.where(amounts > 0, amounts, 1.0) / np.sqrt(dual.weights)
    for softness in _SOFTNESS:
        prices = _descend(dual, prices, unit, softness * difference, steps, limits)
        if (bound := dual.bound(prices)) < least:
            best = prices
            least = bound
        if limits.stopped:
            break
    return PeriodPrices(least, best, dual.scores(best, _SOFTNESS[1] * difference))


def _descend(dual: _Dual, start: Floats, unit: Floats, soft: float, steps: int, limits: Limits) -> Floats:
    from scipy.optimize import Bounds, minimize

    def bound_and_slope(point: Floats) -> tuple[float, Floats]:
        if limits.stopped:  # A slope of 0 ends the search.
            return math.inf, np.zeros_like(point)
        bound, slope = dual.softened(point.reshape(start.shape) * unit, soft)
        return bound / soft, (slope * unit).ravel() / soft

    found = minimize(
        bound_and_slope,
        (start / unit).ravel(),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(0, np.inf),
        options={"maxfun": steps, "maxiter": steps},
    )
    prices = np.maximum(found.x, 0).reshape(start.shape) * unit
    return prices if np.isfinite(prices).all() else start
