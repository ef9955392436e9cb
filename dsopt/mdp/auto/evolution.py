"""An evolution strategy, for a few parameters whose cost can only be simulated."""

from collections.abc import Callable

import numpy as np

from dsopt.arguments import Floats


def evolve(
    costs: Callable[[Floats], Floats | None],
    start: Floats,
    spread: Floats,
    *,
    pairs: int,
    generations: int,
    random: np.random.Generator,
) -> Floats:
    """The centre of a cloud of points that moves towards its cheaper half, and slowly shrinks.

    `costs` scores one generation's points (a row each) on the same random numbers, and may use new ones for the
    next. Only ranks count, so one disastrous point does no harm. If it returns None, the search ends.
    """
    weights = np.log(pairs + 0.5) - np.log(np.arange(1, pairs + 1))
    weights /= weights.sum()
    centre = start.astype(float)
    spread = spread.astype(float)
    for _ in range(generations):
        steps = random.standard_normal((pairs, len(start)))
        steps = np.vstack([steps, -steps])
        scored = costs(centre + spread * steps)
        if scored is None:
            break
        if np.ptp(scored) > 0:
            chosen = steps[np.argsort(scored, kind="stable")[:pairs]]
            centre = centre + spread * (weights @ chosen)
            # A parameter that the best points agree on is searched more finely from now on.
            spread = spread * np.sqrt(0.8 + 0.2 * weights @ chosen**2)
        spread = spread * 0.5 ** (1 / generations)
    return centre
