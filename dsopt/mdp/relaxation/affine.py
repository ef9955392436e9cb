"""Each type as a linear system, which is all that an affine value function can see of it.

Write v for a type's state x followed by its decision u. The period's reward, the resources held and the
expected next state are all linear in v. The pairs allowed are the whole points of

    0 ≤ Σ u ≤ x_0 ≤ N,    (jobs held on day t) ≤ M for each day t,

a polytope with whole vertices. Money is in units of `money_unit` and resources are shares of capacity.
Costs are negated, so that both problems maximise.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dsopt.arguments import Flags, Floats, Ints, as_choice, require
from dsopt.mdp.decisions import payoffs
from dsopt.mdp.problem import AdmissionProblem, Problem, capacity_shares, finite_reject_cost, state_table

_WEIGHTS = ("midpoint", "uniform", "steady", "empty")


@dataclass(frozen=True)
class Flows:
    """The first `width` entries of v are the state. Arrays run over the entries, by type where they differ.

    A job in entry k earns `reward[i, k]`, holds resources on `day[k]`, and with chance `carry[i, k]` is next
    in column `target[k]` of the state. Entry 0, the new requests, holds nothing. `most` bounds each entry.
    """

    width: int
    reward: Floats
    day: Ints
    target: Ints
    carry: Floats
    most: Floats

    @property
    def days(self) -> int:
        return len(self.day) - self.width


def flows(problem: Problem) -> Flows:
    width = problem.empty_state().shape[1]
    rejection = -finite_reject_cost(problem)[:, None]
    if isinstance(problem, AdmissionProblem):
        ending = payoffs.hazard(problem)
        serving = problem.discount * problem.reward[:, None] * ending[:, 1:]
        day = np.zeros(width + 1, dtype=np.int64)
        target = np.r_[0, np.arange(2, width + 1), 1] % width
        carry = np.hstack([0 * rejection, 1 - ending[:, 1:], 1 - ending[:, :1]])
        exists: Flags = np.r_[np.arange(width), 0] < problem.longest[:, None]
    else:
        serving = np.zeros((problem.types, problem.days))
        day = target = np.r_[0, np.arange(problem.days), np.arange(problem.days)]
        carry = np.tile(1.0 * (day > 0), (problem.types, 1))
        exists = np.ones(carry.shape, dtype=bool)
    reward = np.hstack([rejection, serving, payoffs.immediate_gains(problem)]) / payoffs.money_unit(problem)
    most = 1.0 * exists * problem.most_served[:, None]
    most[:, 0] = problem.most_arrivals
    return Flows(width, reward, day, target, carry, most)


def state_means(problem: Problem, weights: str | ArrayLike) -> Floats:
    """The mean state under the state weights β, which is all of β that the ALLP uses."""
    flow = flows(problem)
    most = flow.most[:, : flow.width]
    if not isinstance(weights, str):
        means = state_table(problem, "weights", weights)
        require("weights", means, means <= most, "a mean state, so at most the largest count possible there")
        return means
    if as_choice("weights", weights, _WEIGHTS) == "steady":
        return steady_means(problem, 0.5)
    means = most / 2 if weights != "empty" else 0 * most
    if weights == "uniform" and isinstance(problem, AdmissionProblem):
        # The T - 1 counts in service and the room left over share M evenly.
        means[:, 1:] = most[:, 1:] / problem.longest[:, None]
    return means


def steady_means(problem: Problem, fullness: float) -> Floats:
    """A typical state: the usual mix of requests, filling that share of the scarcest resource."""
    arriving = problem.mean_arrivals[:, None]
    if isinstance(problem, AdmissionProblem):
        mix = arriving * payoffs.survival(problem)[:, 1:]
        daily = mix.sum(axis=1)
    else:
        mix = np.tile(arriving, problem.days)
        daily = arriving[:, 0]
    load = ((daily * (problem.most_served > 0)) @ capacity_shares(problem)).max()
    wanted = fullness / load if load > 0 else 0.0
    ceiling = np.divide(problem.most_served, daily, out=np.zeros(problem.types), where=daily > 0)
    return np.hstack([arriving, mix * np.minimum(wanted, ceiling)[:, None]])


def in_users_units(problem: Problem, multipliers: Floats) -> Floats:
    """Multipliers of the scaled model as money per unit of resource, days × resources."""
    daily = np.maximum(multipliers, 0.0).reshape(-1, problem.resources)
    return daily * payoffs.money_unit(problem) / payoffs.capacity_unit(problem)
