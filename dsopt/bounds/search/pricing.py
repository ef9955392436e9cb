"""One round's search for the points of a `FeasibleSet` that score highest, for moments/point_generation.py.

A worst case mixes about as many points as there are moments, and an exact search finds only a few each time. So
two quick searches supply most of them. The exact one proves the bound.
"""

import numpy as np

from dsopt.arguments import Floats
from dsopt.bounds.feasible_set import rivals
from dsopt.bounds.moments.block_terms import Block
from dsopt.bounds.moments.point_generation import Found, Round, scores
from dsopt.bounds.search.linear import LinearSearch
from dsopt.bounds.search.score import Score, maximise, score_of
from dsopt.solvers.limits import Limits

# While the quick searches still find better points, a tight bound is of no use yet.
_QUICK_NODES = 50
_NO_NODE_LIMIT = -1
_SWAPS = 4
# Trying every swap takes an array of (variables at 1) × (variables at 0) × rows.
_MOST_SWAP_ENTRIES = 200_000
_NUDGE_FACTOR = 1.3


class Pricing:
    """A `Search` over a feasible set. The master sees points in multiples of `size`.

    Each quick search starts from `tries` points.
    """

    def __init__(
        self, search: LinearSearch, blocks: list[Block], size: float, tries: int, limits: Limits
    ) -> None:
        self._search = search
        self._blocks = blocks
        self._size = size
        self._tries = tries
        self._limits = limits
        self._rivals = [rivals(search.feasible, block.jobs) for block in blocks]
        self._rng = np.random.default_rng(limits.seed)
        self._nudge = 0.05

    def __call__(self, turn: Round) -> Found:
        score = score_of(self._search, turn, self._blocks, self._rivals, self._size)
        known = scores(turn.points, turn.overrun, self._blocks, turn.ceilings).max()
        starts = self._search.tidy(self._size * turn.points[np.argsort(-turn.weights)[: self._tries]])
        found = [starts, *self._nudged(score, starts, known), *self._swapped(score, starts)]
        points = np.unique(np.vstack(found), axis=0) / self._size
        progress = scores(points, turn.overrun, self._blocks, turn.ceilings).max() - known
        nodes = _QUICK_NODES if progress > turn.tolerance else _NO_NODE_LIMIT
        within = max(progress / 4, turn.tolerance / 4)
        exact = maximise(score, self._search, within, self._limits, nodes=nodes)
        return Found(np.vstack([points, exact.points / self._size]), exact.bound)

    def _nudged(self, score: Score, starts: Floats, known: float) -> list[Floats]:
        """Good points for the score's slope plus a little noise, which tells apart points that nearly tie.

        The noise grows when a point comes up twice, and shrinks when a point is no better than those known.
        """
        found: dict[bytes, Floats] = {}
        widths = self._search.widths
        for start in starts[self._rng.integers(len(starts), size=self._tries)]:
            noise = self._nudge * self._rng.standard_normal(len(start)) / widths
            point = self._search.good(score.slope(start) + noise, self._limits)
            if point is None:
                break
            if point.tobytes() in found:
                self._nudge = min(self._nudge * _NUDGE_FACTOR, 1.0)
            elif score.at(point) <= known:
                self._nudge /= _NUDGE_FACTOR
            found[point.tobytes()] = point
        return list(found.values())

    def _swapped(self, score: Score, starts: Floats) -> list[Floats]:
        """The points met by climbing from each start: drop one 0-1 variable, add one, or do both."""
        search = self._search
        binary = np.flatnonzero(search.binary)
        if not len(binary) or len(binary) ** 2 / 4 * len(search.low) > _MOST_SWAP_ENTRIES:
            return []
        # A last variable that touches nothing stands for "none".
        columns = np.vstack([search.rows[:, binary].toarray().T, np.zeros(len(search.low))])
        products = np.pad(score.products[np.ix_(binary, binary)].toarray(), (0, 1))
        found = []
        for point in starts:
            for _ in range(_SWAPS):
                held = point[binary] == 1
                drops = np.flatnonzero(np.append(held, True))
                adds = np.flatnonzero(np.append(~held & (search.most[binary] == 1), True))
                slope = np.append(score.slope(point)[binary], 0.0)
                gains = slope[adds] - slope[drops, None] - 2 * products[np.ix_(drops, adds)]
                activity = search.rows @ point + columns[adds] - columns[drops, None]
                fits = ((search.low - 1e-10 <= activity) & (activity <= search.high + 1e-10)).all(axis=2)
                drop, add = np.unravel_index(np.argmax(np.where(fits, gains, 0.0)), gains.shape)
                if not fits[drop, add] or gains[drop, add] <= 0:
                    break
                values = np.append(point[binary], 0.0)
                values[[drops[drop], adds[add]]] = 0.0, 1.0
                point = point.copy()
                point[binary] = values[:-1]
                found.append(point)
        return found
