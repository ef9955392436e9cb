"""A one-server day as a cvxpy model, for each kind of durations that has a compact one.

With `Scenarios` it is the textbook linear program in the delays (Denton and Gupta, 2003).

Otherwise the cost of a day is written as its dual, max y'(durations − slots), where y[i] is what one more unit of
job i costs (delays/linear_program.py). y[i] depends only on where the busy period that job i is in comes to an end,
so the maximum is a longest path through the jobs. Each fact that is known about the durations gets a multiplier.
The worst case is the least, over the multipliers, of what the facts cost plus the longest path, on which each job
gains the most that its duration can add once the multipliers are paid.

Inside the model, time and money are in multiples of a typical duration and a typical price.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Unpack

import cvxpy as cp
import numpy as np

from dsopt.appointments.checking import check
from dsopt.appointments.delays.linear_program import Prices, negligible_cost, prices_of, time_unit
from dsopt.appointments.evaluate import evaluate
from dsopt.appointments.problem import Problem, slots_of, tidy_arrivals, with_finite_horizon
from dsopt.appointments.result import Schedule
from dsopt.appointments.risk_cap import overtime_risk
from dsopt.arguments import Floats, read_only, require_size, require_type
from dsopt.errors import InputError
from dsopt.solvers.formulation import MOST_ROWS, Decision, Formulation, Reader
from dsopt.solvers.verdict import ResultFields
from dsopt.uncertainty import (
    MeanSupport,
    MeanTotalVariance,
    MeanVariance,
    PartialCorrelation,
    Scenarios,
    Wasserstein,
)

Rows = list[cp.Constraint]
# What the facts about a block of jobs cost, and the gain of each way through the block, by day.
Priced = tuple[cp.Expression | float, cp.Expression | Floats]
# It takes the block, and a row of y for each way through it.
Gains = Callable[[list[int], Floats, Rows], Priced]
_LARGEST_BLOCK = 8
_GUARANTEE = (
    "MeanTotalVariance has only a decision rule, so the objective is a guarantee that may not be tight."
)


def formulate(problem: Problem) -> Formulation[Schedule]:
    """The problem as a cvxpy model, to read, to give constraints or an objective, or to hand to any solver.

    `variables` has `arrivals`, one per person. With `Scenarios` it also has `waits` (scenarios × people) and
    `overtime` (per scenario). `solve(constraints, objective=...)` returns a checked `Schedule`, and `to_cvxpy` a
    `cvxpy.Problem`. `MeanCovariance` and `DelageYe` have no compact model and are refused, as is
    `PartialCorrelation` unless its blocks are runs of up to 8 neighbours.
    """
    require_type("problem", problem, Problem)
    _require_compact(problem)
    with_finite_horizon(problem)  # Refuses a day whose slots would grow for ever.
    unit = time_unit(problem)
    closes = problem.horizon < math.inf
    priced = problem if closes else replace(problem, overtime_cost=0, risk=None)
    prices = prices_of(priced)
    times = Decision(problem.size, name="arrivals")
    slots = cp.diff(cp.hstack([times, np.array([problem.horizon / unit]) if closes else times[-1:]]))
    rows = [times[0] == 0, slots >= 0]
    variables = {"arrivals": unit * times}
    reader = Reader(
        decision=partial(_read_arrivals, problem, times),
        check=partial(check, problem),
        result=partial(_result, problem),
        unproven=lambda added: _GUARANTEE if isinstance(problem.durations, MeanTotalVariance) else "",
        cost_unit=prices.unit * unit,
        negligible=min(negligible_cost(problem), prices.unit * unit),
        duration=unit,
    )
    if isinstance(problem.durations, Scenarios):
        delay = Decision(problem.durations.samples.shape, nonneg=True, name="waits")
        cost = _sample_average(priced, prices, slots, delay, rows)
        variables["waits"] = unit * _waits(delay)
        variables["overtime"] = (unit if closes else 0.0) * delay[:, -1]
        # In the mean price, a huge one would sink the others below a linear solver's tolerance.
        cost_unit = reader.cost_unit * prices.least
        reader = replace(reader, replay=partial(_replay, problem, delay), cost_unit=cost_unit)
    else:
        cost = _worst_case(priced, prices, slots, rows)
    return Formulation(variables, prices.unit * unit * cost, rows, reader)


def _read_arrivals(problem: Problem, times: cp.Variable) -> Floats:
    arrivals = tidy_arrivals(problem, time_unit(problem) * times.value)
    times.value = arrivals / time_unit(problem)
    return arrivals


def _replay(problem: Problem, delay: cp.Variable, arrivals: Floats) -> None:
    played = evaluate(problem, arrivals, problem.durations)
    last = played.overtimes
    if problem.horizon == math.inf:  # The model's day then ends at the last arrival.
        last = np.maximum(played.waits[:, -1] + problem.durations.samples[:, -1], 0.0)
    delay.value = np.column_stack([played.waits[:, 1:], last]) / time_unit(problem)


def _require_compact(problem: Problem) -> None:
    known = problem.durations
    kind = type(problem.durations).__name__
    if not isinstance(
        known, Scenarios | Wasserstein | MeanVariance | MeanSupport | MeanTotalVariance | PartialCorrelation
    ):
        raise InputError(
            f"{kind} durations have no compact model: an exact one has a row for each of the 2ⁿ patterns of busy "
            "periods. Use solve, or state the covariances inside blocks of neighbours with PartialCorrelation."
        )
    if problem.risk is not None and not isinstance(known, Scenarios):
        raise InputError(f"A cap on risk has a compact model for Scenarios only, not for {kind}.")
    for block in _blocks(problem):
        if block[-1] - block[0] + 1 != len(block) or len(block) > _LARGEST_BLOCK:
            raise InputError(
                f"PartialCorrelation has a compact model only for blocks of up to {_LARGEST_BLOCK} neighbours, "
                f"and the block {block} is not one. Use solve."
            )
    ways = sum((problem.size - block[-1]) * 2 ** len(block) for block in _blocks(problem))
    size = len(getattr(known, "samples", [0])) * (problem.size if isinstance(known, Scenarios) else ways)
    require_size("The number of rows of this model", size, MOST_ROWS, "Use solve instead.")
    if isinstance(known, MeanTotalVariance):
        require_size("The number of people, with MeanTotalVariance,", problem.size, 100)


def _blocks(problem: Problem) -> list[list[int]]:
    return [list(block) for block in getattr(problem.durations, "blocks", zip(range(problem.size)))]


def _waits(delay: cp.Variable) -> cp.Expression:
    """Each person waits for the delay that the one before leaves, and the first for nothing."""
    people = np.arange(delay.shape[1])
    return cp.multiply((people > 0)[None], delay[:, people - 1])


def _sample_average(
    problem: Problem, prices: Prices, slots: cp.Expression, delay: cp.Variable, rows: Rows
) -> cp.Expression:
    """`delay[d, i]` is the wait that job i leaves to the next person on day d. The last is the overtime."""
    days = problem.durations.samples / time_unit(problem)
    weights = problem.durations.weights
    rows.append(delay >= _waits(delay) + days - slots[None])
    if problem.risk is not None:
        late = cp.Variable(len(days), boolean=True, name="late")
        rows.append(delay[:, -1] <= cp.multiply(days.clip(0).sum(axis=1), late))
        rows.append(len(days) * weights @ late <= len(days) * problem.risk)
    return weights @ delay @ prices.delay - prices.rebate @ (weights @ days - slots)


def _worst_case(problem: Problem, prices: Prices, slots: cp.Expression, rows: Rows) -> cp.Expression:
    known = problem.durations
    unit = time_unit(problem)
    if isinstance(known, MeanTotalVariance):
        from dsopt.appointments.paper.decision_rule import rule_model

        cost, more, _ = rule_model(problem, slots)
        rows += more
        return cost
    if isinstance(known, Wasserstein):
        toll = cp.Variable(nonneg=True, name="toll")  # The price of moving a past duration by one unit.
        paths = _longest_path(problem, prices, slots, partial(_wasserstein, known, unit, toll), rows)
        return known.radius / unit * toll + known.weights @ paths
    gains: Gains
    if isinstance(known, MeanVariance):
        gains = partial(_mean_variance, known, unit)
    elif isinstance(known, MeanSupport):
        gains = partial(_mean_support, known, unit)
    else:
        gains = partial(_block_covariance, known, unit)
    return cp.sum(_longest_path(problem, prices, slots, gains, rows))


def _longest_path(
    problem: Problem, prices: Prices, slots: cp.Expression, gains: Gains, rows: Rows
) -> cp.Expression:
    """For each past day, or just once for moments: the longest path, plus what the facts cost.

    In the state j, the delay that job i leaves behind is felt up to job j, so y[i] sums the prices i to j − 1.
    `ahead[j − i]` is the longest path from job i onwards in that state.
    """
    days = len(getattr(problem.durations, "samples", [0]))
    size = problem.size
    total = np.append(0.0, np.cumsum(prices.delay))
    ahead = np.zeros((1, days))
    paid = 0.0
    for block in reversed(_blocks(problem)):
        # A way through the block: the state after it, and which of its jobs delay the next person.
        ways = np.array(list(product(range(block[-1] + 1, size + 1), *[(0, 1)] * len(block))))
        state = ways[:, 0]
        y = np.empty((len(ways), len(block)))
        for place, job in reversed(list(enumerate(block))):
            state = np.where(ways[:, 1 + place], state, job)
            y[:, place] = total[state] - total[job] - prices.rebate[job]
        facts, gain = gains(block, y, rows)
        following = ahead[ways[:, 0] - block[-1] - 1]
        ahead = cp.Variable((size - block[0] + 1, days))
        rows.append(ahead[state - block[0]] >= gain - (y @ slots[block])[:, None] + following)
        paid += facts
    longest = cp.Variable(days, name="longest")
    rows.append(longest[None] >= ahead)
    return longest + paid


def _mean_variance(known: MeanVariance, unit: float, block: list[int], y: Floats, rows: Rows) -> Priced:
    """Mak, Rong and Zhang (2015). With the duration as mean + std·z, z costs α·z + β·z², and E z² = 1.

    The most that y·std·z − α·z − β·z² can be is (y·std − α)² / 4β. A multiplier on duration ≥ 0 adds to y.
    """
    mean, std = known.mean[block[0]] / unit, known.std[block[0]] / unit
    if std == 0:
        return 0.0, y * mean
    alpha = cp.Variable()
    beta = cp.Variable()
    peak = cp.Variable(len(y))
    price = y[:, 0] + (cp.Variable(len(y), nonneg=True) if known.nonnegative else 0.0)
    rows.append(cp.SOC(peak + beta, cp.vstack([peak - beta, price * std - alpha])))
    return beta, (price * mean + peak)[:, None]


def _block_covariance(
    known: PartialCorrelation, unit: float, block: list[int], y: Floats, rows: Rows
) -> Priced:
    """The dual of the reduced SDP of Padmanabhan, Natarajan and Murthy (2019), for blocks of any size.

    The durations are mean + F·z with E z = 0 and E zz' = I, and z costs a quadratic with the curvature B. By
    Schur's complement, the most that y'F·z less that quadratic can be is at most (y'F, 1)·peak·(y'F, 1)'.
    """
    mean = known.mean[block] / unit
    factor = known.factors[known.blocks.index(tuple(block))] / unit
    if not (rank := factor.shape[1]):
        return 0.0, y @ mean[:, None]
    slopes = y @ factor
    scale = np.abs(slopes).mean() or 1.0  # It keeps B and peak of one size.
    slopes = np.column_stack([slopes / scale, np.ones(len(y))])
    matrix = cp.Variable((2 * rank + 1,) * 2, PSD=True)
    curvature = matrix[:rank, :rank]
    peak = matrix[rank:, rank:]
    rows.append(matrix[:rank, rank:-1] == np.eye(rank) / 2)
    products = (slopes[:, :, None] * slopes[:, None, :]).reshape(len(y), -1)
    return scale * cp.trace(curvature), (y @ mean + scale * products @ cp.vec(peak, order="C"))[:, None]


def _mean_support(known: MeanSupport, unit: float, block: list[int], y: Floats, rows: Rows) -> Priced:
    """Jiang, Shen and Zhang (2017). The person comes or not, and the duration is at one end of its range."""
    job = block[0]
    alpha = cp.Variable()
    beta = cp.Variable()
    gain = cp.Variable((len(y), 1))
    for came, duration in product((0, 1), (known.low[job] / unit, known.high[job] / unit)):
        rows.append(gain >= y * came * duration - alpha * came - beta * duration)
    return alpha * known.show[job] + beta * known.mean[job] / unit, gain


def _wasserstein(
    known: Wasserstein, unit: float, toll: cp.Variable, block: list[int], y: Floats, rows: Rows
) -> Priced:
    """A past duration stays, or moves to an end of the box if what it gains per unit is more than the toll."""
    past, low, high = (part[..., block] / unit for part in (known.samples, known.low, known.high))
    up, down = (cp.Variable((len(y), 1), nonneg=True) for _ in range(2))
    rows += [up >= y - toll, down >= -y - toll]
    if np.isinf(high).any():
        rows.append(up == 0)
    return 0.0, y @ past.T + up @ np.where(np.isinf(high), 0.0, high - past).T + down @ (past - low).T


def _result(
    problem: Problem, arrivals: Floats | None, nodes: int, **fields: Unpack[ResultFields]
) -> Schedule:
    if arrivals is None:
        return Schedule(**fields, arrivals=None, slots=None, risk=None, least_risk=None)
    risk, least = (
        None if problem.risk is None else overtime_risk(problem, times) for times in (arrivals, 0 * arrivals)
    )
    slots = read_only(slots_of(problem, arrivals))
    return Schedule(**fields, arrivals=read_only(arrivals), slots=slots, risk=risk, least_risk=least)
