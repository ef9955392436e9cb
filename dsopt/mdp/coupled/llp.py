"""The Lagrangian linear program (LLP) of section 2.1 of Gocgun and Ghate (2011), by cutting planes on its prices.

Pricing the capacity at λ ≥ 0 gives an upper bound on the best discounted reward from any state x:

    V(x) ≤ λ'capacity / (1 - α) + Σ_i v_i(x_i),  whenever  v_i(x) ≥ reward - λ'usage + α E v_i(next state)

for all states and actions of each component. The LLP finds the λ and v that make a weighted mean of this bound least.

For given prices each component is a small MDP, which policy iteration solves. Its policy's value is linear in the
prices, and lies below the component's value at all of them. So it is a cut for a master program in the prices
alone. There are finitely many policies, so the cuts reach the LLP's optimum.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats, Ints, read_only, require_type
from dsopt.mdp.coupled.problem import CoupledProblem, TabularComponent, tabular_components
from dsopt.mdp.coupled.relaxation import Relaxation
from dsopt.mdp.coupled.tables import distinct
from dsopt.mdp.paper.constraint_generation import UnboundedError
from dsopt.solvers.limits import Limits

# The components are cut in this many groups. More groups take fewer rounds, and a larger master program.
_GROUPS = 40
# The cuts stop when the master's value is this close to the bound, as a share of the largest possible reward.
_TOLERANCE = 1e-11
_MOST_ROUNDS = 5000
_MOST_IMPROVEMENTS = 200


class _Stack:
    """Components of one shape, which are solved together. `policy` is kept from one price to the next."""

    def __init__(self, parts: list[TabularComponent], discount: float) -> None:
        self._allowed = np.stack([part.allowed for part in parts])
        # The reward and the usage of each resource, side by side.
        self._flows = np.stack([np.dstack([part.reward, part.usage]) for part in parts])
        self._ahead = np.stack([part.transition for part in parts])
        self._ahead *= discount / np.where(self._allowed, self._ahead.sum(axis=3), np.inf)[..., None]
        self._discount = discount
        self.policy = self._allowed.argmax(axis=2)
        # Components × states × flows: the discounted total of each flow under `policy`.
        self.totals = self._evaluate(np.arange(len(parts)))

    def _evaluate(self, which: Ints) -> Floats:
        states = np.arange(self.policy.shape[1])
        taken = (which[:, None], states, self.policy[which])
        return np.linalg.solve(np.eye(len(states)) - self._ahead[taken], self._flows[taken])

    def optimise(self, prices: Floats) -> Floats:
        """Components × states: values that meet every constraint of the LLP at these prices."""
        count, states, actions = self._allowed.shape
        signs = np.r_[1.0, -prices]
        net = np.where(self._allowed, self._flows @ signs, -np.inf)
        for _ in range(_MOST_IMPROVEMENTS):
            values = self.totals @ signs
            later = self._ahead.reshape(count, -1, states) @ values[..., None]
            worth = net + later.reshape(count, states, actions)
            shortfall = worth.max(axis=2) - values
            better = shortfall > 1e-13 * np.abs(values).max(axis=1, keepdims=True)
            better &= worth.argmax(axis=2) != self.policy
            if not better.any():
                break
            self.policy = np.where(better, worth.argmax(axis=2), self.policy)
            changed = np.flatnonzero(better.any(axis=1))
            self.totals[changed] = self._evaluate(changed)
        # Raising each v by what rounding left makes the bound hold exactly.
        return values + np.maximum(shortfall.max(axis=1, keepdims=True), 0) / (1 - self._discount)


class _Priced(NamedTuple):
    prices: Floats
    bound: float
    values: list[Floats]  # For each stack.
    cuts: Floats  # Groups × flows: the discounted totals of the best policies at these prices.


class _Components:
    """All of a problem's components, each optimised alone at given prices."""

    def __init__(self, problem: CoupledProblem, weights: list[Floats] | None) -> None:
        parts, self._table = distinct(tabular_components(problem, "solve_llp"))
        by_shape = defaultdict(list)
        for place, part in enumerate(parts):
            by_shape[part.reward.shape].append(place)
        self._places = [np.array(places) for places in by_shape.values()]
        self._stacks = [_Stack([parts[k] for k in places], problem.discount) for places in self._places]
        self._copies = np.bincount(self._table)
        weights = weights or [part.weights for part in parts]
        self._weights = [
            np.stack([self._copies[k] * weights[k] / weights[k].sum() for k in places])
            for places in self._places
        ]
        self._refund = problem.capacity / (1 - problem.discount)
        self.groups = min(len(parts), _GROUPS)
        rewards = [part.reward[part.allowed] for part in parts]
        # No policy earns less than `floor`. `money` and `amounts` are the sizes of a reward and of a usage.
        self.floor = float(self._copies @ [own.min() for own in rewards]) / (1 - problem.discount)
        self.money = float(self._copies @ [np.abs(own).max() for own in rewards]) or 1.0
        amounts = self._copies @ [np.abs(part.usage[part.allowed]).max(axis=0) for part in parts]
        self.amounts = np.where(amounts > 0, amounts, 1.0)

    def at(self, prices: Floats) -> _Priced:
        cuts = np.zeros((self.groups, 1 + len(prices)))
        bound = float(prices @ self._refund)
        values = []
        for stack, places, weights in zip(self._stacks, self._places, self._weights, strict=True):
            values.append(stack.optimise(prices))
            bound += float(np.vdot(weights, values[-1]))
            np.add.at(cuts, places % self.groups, np.einsum("cs,csf->cf", weights, stack.totals))
        return _Priced(prices, bound, values, cuts)

    def values_of(self, priced: _Priced) -> tuple[Floats, ...]:
        by_place = {
            place: read_only(own)
            for places, values in zip(self._places, priced.values, strict=True)
            for place, own in zip(places, values, strict=True)
        }
        return tuple(by_place[place] for place in self._table)


def cut_prices(problem: CoupledProblem, limits: Limits, weights: list[Floats] | None = None) -> Relaxation:
    """The LLP. Once stopped, it gives the best prices so far, whose bound is valid too.

    `weights`, with an entry for each distinct component, stand in for the components' own.
    """
    from dsopt.solvers.highs import LinearProgram

    components = _Components(problem, weights)
    # The master counts in shares of the largest reward and usage, per period.
    money = components.money / (1 - problem.discount)
    price_unit = components.money / components.amounts
    master = LinearProgram(
        presolve="off", primal_feasibility_tolerance=1e-10, dual_feasibility_tolerance=1e-10
    )
    prices = master.add_columns(problem.capacity / components.amounts)
    master.add_columns(np.ones(components.groups), low=-np.inf)
    # While too few cuts are known to bound the master, its prices are held below this. It grows as needed.
    ceiling = 1.0
    best = latest = components.at(np.zeros(len(prices)))
    converged = False
    for _ in range(_MOST_ROUNDS):
        slopes = latest.cuts[:, 1:] * price_unit / money
        master.add_rows(np.hstack([slopes, np.eye(components.groups)]), low=latest.cuts[:, 0] / money)
        solution = master.solve(limits)
        bounded = solution.ending == "optimal"
        if not bounded:
            master.set_bounds(prices, 0, ceiling)
            solution = master.solve(limits)
            master.set_bounds(prices, 0, np.inf)
            ceiling = min(4 * ceiling, 1e12)
        if solution.x is None:
            break
        proposed = np.maximum(solution.x[prices], 0) * price_unit
        repeated = np.array_equal(proposed, latest.prices)
        latest = components.at(proposed)
        best = min(best, latest, key=lambda priced: priced.bound)
        if best.bound < components.floor - 1e-3 * money:
            raise UnboundedError
        converged = bounded and (repeated or best.bound / money - solution.bound <= _TOLERANCE)
        if converged or repeated:
            break
    return Relaxation(
        problem=problem,
        bound=best.bound,
        prices=read_only(best.prices),
        converged=converged,
        values=components.values_of(best),
    )


def solve_llp(
    problem: CoupledProblem, *, time_limit: float | None = None, progress: bool | None = None
) -> Relaxation:
    """The Lagrangian linear program, with a value for every state of every component.

    A time limit or Ctrl-C still gives a valid, looser bound.
    """
    require_type("problem", problem, CoupledProblem)
    with Limits(time_limit=time_limit, progress=progress) as limits:
        return cut_prices(problem, limits)
