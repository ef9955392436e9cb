"""Whittle's index policy for restless bandits: components that either rest (action 0) or work (action 1).

Charge a component λ for each period of work. A state's *index* is the λ at which resting and working are equally
good there. It exists if the component is *indexable*: as λ rises, no state goes back from resting to working. The
policy gives the capacity to the components with the highest indices, and leaves those at 0 or less resting.

Under a fixed policy, the advantage of working in a state is gain - λ × work. Starting with work everywhere, the
state whose advantage first reaches 0 is switched to rest, which changes the linear system by one row.
"""

from collections import defaultdict

import numpy as np

from dsopt.arguments import Flags, Floats
from dsopt.errors import InputError
from dsopt.mdp.coupled.policy import CoupledPolicy
from dsopt.mdp.coupled.problem import CoupledProblem, TabularComponent, tabular_components
from dsopt.mdp.coupled.tables import distinct
from dsopt.solvers.limits import Limits


class NotIndexableError(InputError):
    """A component has no Whittle indices."""


def why_no_bandit(problem: CoupledProblem) -> str:
    """Why the problem is not a restless bandit, or ""."""
    if len(problem.capacity) != 1:
        return f"takes one resource, and this problem has {len(problem.capacity)}"
    for index, part in enumerate(problem.components):
        if not isinstance(part, TabularComponent):
            return f"takes tabular components, and components[{index}] is not one"
        if part.reward.shape[1] != 2:
            return f"takes components with 2 actions, and components[{index}] has {part.reward.shape[1]}"
        resting = part.usage[part.allowed[:, 0], 0]
        working = part.usage[part.allowed[:, 1], 1]
        if resting.any() or not np.all((working > 0) & (working == working[:1])):
            return (
                "needs action 0 to use nothing and action 1 the same amount in every state, "
                f"unlike components[{index}]"
            )
    return ""


def whittle_policy(problem: CoupledProblem, limits: Limits) -> CoupledPolicy | None:
    """Action 1's score is the state's index. None if the limits stop the work."""
    parts, table = distinct(tabular_components(problem, "whittle"))
    by_size = defaultdict(list)
    for place, part in enumerate(parts):
        by_size[len(part.reward)].append(place)
    scores: dict[int, Floats] = {}
    for places in by_size.values():
        found = _indices([parts[place] for place in places], problem.discount, limits)
        if found is None:
            return None
        indices, indexable = found
        if not indexable.all():
            component = np.flatnonzero(table == places[indexable.argmin()])[0]
            raise NotIndexableError(
                f"method 'whittle' needs indexable components, and components[{component}] is not: as the charge "
                "for work rises, one of its states goes from resting back to working. Use method 'auto' or "
                "'lagrangian'."
            )
        scores |= dict(zip(places, np.stack([np.zeros_like(indices), indices], axis=2), strict=True))
    return CoupledPolicy(problem, [scores[place] for place in table])


def are_indexable(parts: list[TabularComponent], discount: float) -> Flags:
    """For bandits with equally many states."""
    found = _indices(parts, discount, Limits(progress=False))
    assert found is not None
    return found[1]


def _indices(parts: list[TabularComponent], discount: float, limits: Limits) -> tuple[Floats, Flags] | None:
    """Components × states: the indices, with 0 where a state has no choice. And whether each is indexable."""
    reward = np.stack([part.reward for part in parts])
    ahead = discount * np.stack([part.transition for part in parts])
    allowed = np.stack([part.allowed for part in parts])
    count, states, _ = reward.shape
    every = np.arange(count)
    works = allowed[:, :, 1]
    free = works & allowed[:, :, 0]
    system = np.eye(states) - np.where(works[..., None], ahead[:, :, 1], ahead[:, :, 0])
    # effect[x, y]: the discounted visits to y that working in x adds, over resting there.
    difference = (ahead[:, :, 1] - ahead[:, :, 0]).transpose(0, 2, 1)
    effect = np.linalg.solve(system.transpose(0, 2, 1), difference).transpose(0, 2, 1).copy()
    earned = np.where(works, reward[:, :, 1], reward[:, :, 0])
    gain = reward[:, :, 1] - reward[:, :, 0] + np.einsum("cxy,cy->cx", effect, earned)
    work = 1 + np.einsum("cxy,cy->cx", effect, works.astype(float))
    rounding = 1e-9 * np.abs(reward).max(axis=(1, 2))[:, None] / (1 - discount)

    indices = np.zeros((count, states))
    indexable = np.ones(count, bool)
    working = free.copy()
    while working.any():
        if limits.stopped:
            return None
        crossing = np.divide(gain, work, out=np.full_like(gain, np.inf), where=working & (work > 1e-12))
        state = crossing.argmin(axis=1)
        charge = crossing[every, state]
        moving = np.isfinite(charge)
        indexable &= moving | ~working.any(axis=1)
        working[~moving] = False
        charge = np.where(moving, charge, 0.0)
        returns = free & ~working & (gain - charge[:, None] * work > rounding)
        indexable &= ~(moving & returns.any(axis=1))
        indices[moving, state[moving]] = charge[moving]
        working[every, state] = False
        # Sherman and Morrison's formula, for the row of `state`.
        pivot = np.where(moving, 1 + effect[every, state, state], np.inf)
        column = effect[every, :, state] / pivot[:, None]
        gain -= column * gain[every, state, None]
        work -= column * work[every, state, None]
        effect -= column[:, :, None] * effect[every, state, None, :]
    return indices, indexable
