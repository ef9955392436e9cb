"""The ALLP as one small linear program.

The ALLP's dual puts a discounted frequency on every state and decision of each type. Everything in it is
linear in those (see `affine.py`), and their polytope has whole vertices, so only the mean v_i matters:

    maximise  Σ_i reward_i'v_i / (1 - α)
    subject to  the mean load of each day within capacity                      (duals: λ)
                x_i - α E[next state of v_i] = (1 - α) (mean state under β)    (duals: c)
                v_i in its polytope.

The paper's c ≥ 0 turns the equation into an inequality. The value is the one that constraint generation
converges to.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from dsopt.arguments import Floats
from dsopt.mdp.decisions import payoffs
from dsopt.mdp.problem import Problem, capacity_shares
from dsopt.mdp.relaxation.affine import flows, in_users_units
from dsopt.mdp.relaxation.certificate import certified_maximum
from dsopt.solvers.highs import LinearProgram
from dsopt.solvers.limits import Limits


@dataclass(frozen=True)
class CompactSolution:
    """The ALLP's value as a profit or cost, and its λ (days × resources), in the user's units.

    `value` is the solver's word. `bound` is certified from its duals, and limits every policy's mean value
    from states with those means.
    """

    value: float
    bound: float
    multipliers: Floats


class CompactProgram:
    """The ALLP of a problem, kept warm so that other state weights cost little.

    `signed` lets c take either sign, which can only tighten the bound. `artificial_cost` adds ALLP2's
    artificial action, which clears a type's calendar at that cost.
    """

    def __init__(
        self, problem: Problem, *, signed: bool = True, artificial_cost: float | None = None
    ) -> None:
        self._problem = problem
        self._signed = signed
        flow = flows(problem)
        types = problem.types
        resources = problem.resources
        width = flow.width
        days = flow.days
        size = len(flow.day)
        entry = np.arange(types * size).reshape(types, size)
        self._capacities = days * resources
        load, drift, daily, requested, offered = np.split(
            np.arange(self._capacities + types * (width + days + 2)),
            np.cumsum([self._capacities, types * width, types * days, types]),
        )
        load = load.reshape(days, -1)
        drift = drift.reshape(types, -1)
        daily = daily.reshape(types, -1)
        self._drift = drift.ravel().astype(np.int32)
        clearing = entry.size + np.arange(types)[:, None]
        entries: list[tuple[ArrayLike, ArrayLike, ArrayLike]] = [
            (load[flow.day[1:]], entry[:, 1:, None], capacity_shares(problem)[:, None]),
            (drift, entry[:, :width], 1.0),
            (drift[:, flow.target], entry, -problem.discount * flow.carry),
            (daily[:, flow.day[1:]], entry[:, 1:], 1.0),
            (requested[:, None], entry[:, width:], 1.0),
            (requested, entry[:, 0], -1.0),
            (offered, entry[:, 0], 1.0),
            # The artificial action is taken in the fullest state, in a share of the periods.
            (drift, clearing, flow.most[:, :width]),
            (daily, clearing, problem.most_served[:, None]),
            (offered[:, None], clearing, flow.most[:, :1]),
        ]
        triples = ([np.ravel(part) for part in np.broadcast_arrays(*triple)] for triple in entries)
        rows, columns, values = (np.concatenate(part) for part in zip(*triples, strict=True))
        high = np.zeros(offered[-1] + 1)
        high[load] = 1.0
        high[daily] = problem.most_served[:, None]
        high[offered] = problem.most_arrivals
        self._program = LinearProgram()
        self._program.add_columns(-flow.reward.ravel(), high=np.where(flow.most > 0, np.inf, 0).ravel())
        penalty = np.full(types, (artificial_cost or 0.0) / payoffs.money_unit(problem))
        self._program.add_columns(penalty, high=float(artificial_cost is not None))
        self._rows = sp.csr_array((values, (rows, columns)))
        self._high = high
        self._reward = np.r_[flow.reward.ravel(), -penalty]
        self._most = flow.most
        self._program.add_rows(self._rows, high=high)

    def solve(self, means: Floats, limits: Limits) -> CompactSolution | None:
        """The optimum for a mean state, or None if stopped or if those means cannot fit the capacity."""
        problem = self._problem
        sign = payoffs.sense(self._problem)
        level = (1 - problem.discount) * means
        level[:, 0] += problem.discount * problem.mean_arrivals
        low = level.ravel() if self._signed or sign < 0 else np.full(level.size, -np.inf)
        high = level.ravel() if self._signed or sign > 0 else np.full(level.size, np.inf)
        self._program.highs.changeRowsBounds(level.size, self._drift, low, high)
        solution = self._program.solve(limits)
        if solution.duals is None:
            return None
        lows = np.full(len(self._high), -np.inf)
        highs = self._high.copy()
        lows[self._drift] = low
        highs[self._drift] = high
        # No policy takes the artificial action, and no count's mean can pass what arrives or was there.
        most = np.minimum(self._most, (problem.most_arrivals + means.sum(axis=1))[:, None])
        ranges = np.r_[most.ravel(), np.zeros(problem.types)]
        bound = certified_maximum(self._reward, self._rows, lows, highs, ranges, -solution.duals)
        scale = sign * payoffs.money_unit(problem) / (1 - problem.discount)
        multipliers = in_users_units(problem, -solution.duals[: self._capacities])
        return CompactSolution(-scale * solution.bound + 0.0, scale * bound + 0.0, multipliers)
