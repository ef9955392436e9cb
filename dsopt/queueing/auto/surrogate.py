"""A cheap guess at any point's excess. It steers the search, and no proof rests on it.

Each decision has a harm: what the excess gains when it alone is lowered from the upper corner. With s the square
roots of the harms, the guess is c + b's + s'Qs. It starts as the sum of the harms, and is refitted by ridge
regression to the runs that came out near the limit.
"""

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.queueing.auto.batch_judge import Screen

# Up to this many decisions all pairs interact; beyond it, only near neighbours.
_DENSE = 24
# The pull of the weights towards their start, which keeps the fit defined before there are enough runs.
_RIDGE = 1e-3
# A hopeless level counts as only this harmful, so that it does not swamp the fit.
_MOST_HARM = 4.0
# A run whose excess is this far from 0 counts a quarter as much as one on the limit, where the guess matters.
_NEAR = 0.2
# The error so far counts as this many runs, when a new batch updates it.
_MEMORY = 20


def measure_harms(screen: Screen, lower: Ints, upper: Ints) -> tuple[Ints, list[Floats]]:
    """A lower corner raised past what fails on its own, and each decision's harm at every level from there up."""
    tried = [low + _ladder(high - low) for low, high in zip(lower, upper, strict=True)]
    counts = [len(levels) for levels in tried]
    points = np.tile(upper, (sum(counts), 1))
    lowered = np.repeat(np.arange(len(upper)), counts)
    points[np.arange(len(points)), lowered] = np.concatenate(tried)
    scores = np.split(screen.excess(points), np.cumsum(counts)[:-1])
    raised = lower.copy()
    harms = []
    for decision, (levels, excess) in enumerate(zip(tried, scores, strict=True)):
        raised[decision] = levels[excess > 0].max(initial=lower[decision] - 1) + 1
        harm = np.append(np.minimum(excess + 1, _MOST_HARM), 0.0)
        every = np.arange(raised[decision], upper[decision] + 1)
        curve = np.interp(every, np.append(levels, upper[decision]), harm)
        harms.append(np.minimum.accumulate(curve))
    return raised, harms


def _ladder(width: int) -> Ints:
    """Steps 0, 1, 2, 3, 4, 6, 9, ... below `width`."""
    steps = []
    step = 0
    while step < width:
        steps.append(step)
        step = max(step + 1, step * 3 // 2)
    return np.array(steps, dtype=np.int64)


class Surrogate:
    """`roots[first[j] + level]` is s for decision j. `error` is the recent spread of the guesses near the limit."""

    def __init__(self, harms: list[Floats]) -> None:
        size = len(harms)
        self.roots = np.sqrt(np.concatenate(harms))
        self.first = np.cumsum([0, *map(len, harms)])[:-1]
        self.error = 0.05
        rows, columns = np.triu_indices(size)
        near = columns - rows <= (size if size <= _DENSE else 2)
        self._pairs = rows[near], columns[near]
        self._weights = np.concatenate([[-1.0], np.zeros(size), rows[near] == columns[near]])
        self._gram = _RIDGE * np.eye(len(self._weights))
        self._moment = _RIDGE * self._weights

    def coefficients(self) -> tuple[float, Floats, Floats]:
        """c, b and the symmetric Q."""
        size = len(self.first)
        square = np.zeros((size, size))
        square[self._pairs] = self._weights[size + 1 :]
        return float(self._weights[0]), self._weights[1 : size + 1].copy(), (square + square.T) / 2

    def learn(self, levels: Ints, excess: Floats) -> None:
        roots = self.roots[self.first + levels]
        features = np.column_stack(
            [np.ones(len(roots)), roots, roots[:, self._pairs[0]] * roots[:, self._pairs[1]]]
        )
        excess = np.minimum(excess, 1.0)
        trust = 1 / (1 + (excess / _NEAR) ** 2) ** 2
        misses = features @ self._weights - excess
        self.error = float(np.sqrt((_MEMORY * self.error**2 + trust @ misses**2) / (_MEMORY + trust.sum())))
        self._gram += (features.T * trust) @ features
        self._moment += features.T @ (trust * excess)
        self._weights = np.linalg.solve(self._gram, self._moment)
