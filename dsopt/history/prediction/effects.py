"""An additive model whose terms must each earn their place on held-out rows.

A term gives each row a code and a number x, and predicts x times an effect for that code. A category has a code per
value and x = 1; a straight line has one code. Effects are ridge estimates, Σxr ÷ (Σx² + σ²/τ²), where σ² is the
variance left over and τ² that of the effects, so a value with few rows stays near 0.

The rows are cut into five folds, and a row's prediction comes from the other four. Terms are added greedily while
they lower that error by more than chance would. Each is centred within groups, so a missing value, which adds
nothing, means a typical member of the group.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from dsopt.arguments import Floats, Ints

_FOLDS = 5
_LEAST_ROWS = 20
_BANDS = 12
_PASSES = 3
# A gain counts if it is over this many standard errors.
_ERRORS = 2

Coded = tuple[Ints, Floats]


@dataclass(frozen=True, eq=False)
class Term:
    """`encode` turns the values of one `column` into codes and x. A missing or unseen value has x = 0."""

    column: int
    encode: Callable[[Floats], Coded]
    is_line: bool = False


@dataclass(frozen=True, eq=False)
class Effect:
    """A fitted term. `offsets` centre it within each group; the last is for any group.

    `gain` is the fall in the held-out sum of squares when it was added, and `variance` that of its predictions.
    """

    term: Term
    effects: Floats
    offsets: Floats
    gain: float
    variance: float

    def predict(self, values: Floats, groups: Ints) -> tuple[Floats, np.ndarray]:
        """Each row's effect, and whether its value is a known one."""
        codes, x = self.term.encode(values[:, self.term.column])
        offsets = self.offsets[np.where(groups < len(self.offsets) - 1, groups, -1)]
        return np.where(x != 0, x * self.effects[codes] - offsets, 0.0), x != 0


def terms_for(column: int, values: Floats, numeric: bool) -> Iterator[Term]:
    """The shapes that one feature's effect may take: by value, and for numbers a line, a logarithm or bands."""
    seen = values[~np.isnan(values)]
    levels = np.unique(seen)
    if len(levels) < 2:
        return
    if not numeric or len(levels) <= max(_BANDS, len(seen) // 4):
        yield Term(column, partial(_by_value, levels))
    if numeric and len(levels) > 2:
        # Beyond these ends a line would rest on a few rows, or on none.
        low, high = np.quantile(seen, [0.005, 0.995])
        for scale in (np.positive, np.log)[: 1 + int(low > 0)] if low < high else ():
            scaled = scale(seen.clip(low, high))
            yield Term(column, partial(_line, scale, low, high, scaled.mean(), scaled.std()), is_line=True)
    if numeric and len(levels) > _BANDS:
        edges = np.unique(np.quantile(seen, np.arange(1, _BANDS) / _BANDS, method="lower"))
        yield Term(column, partial(_by_band, edges[edges < levels[-1]]))


def through_zero(column: int) -> Term:
    """A line on values that are effects already."""
    return Term(column, _as_it_is)


class Fitter:
    """Fits terms to rows in `groups`. Rows of one shift share a fold, and count as one piece of evidence."""

    def __init__(self, groups: Ints, shifts: Ints) -> None:
        shifts = np.unique(shifts, return_inverse=True)[1]
        self._groups = groups
        self._units = shifts if shifts.max() >= 2 * _FOLDS else np.arange(len(shifts))
        self._folds = (np.random.default_rng(0).permutation(self._units.max() + 1) % _FOLDS)[self._units]

    def fit(self, terms: list[Term], values: Floats, target: Floats) -> tuple[list[Effect], Floats]:
        """The terms whose gain is more than chance, and each row's held-out prediction."""
        left = {term: term.encode(values[:, term.column]) for term in terms if len(target) >= _LEAST_ROWS}
        chosen: dict[Term, tuple[Coded, float]] = {}
        fits: dict[Term, tuple[Floats, Floats]] = {}
        rest = target
        while left:
            gains = {term: self._gain(coded, rest) for term, coded in left.items()}
            left = {term: coded for term, coded in left.items() if gains[term] > 0}
            if left:
                best = max(left, key=gains.__getitem__)
                chosen[best] = left.pop(best), gains[best]
                fits[best] = self._ridge(chosen[best][0], rest)
                rest = rest - self._centred(fits[best][1], chosen[best][0])[0]
        # Each term is fitted again to what the others, and the groups, leave over.
        for term, (coded, _) in list(chosen.items()) * _PASSES:
            before = fits[term][1]
            fits[term] = self._ridge(coded, rest + before)
            rest = rest + self._centred(before - fits[term][1], coded)[0]
        effects = []
        for term, ((codes, x), gain) in chosen.items():
            centred, offsets = self._centred(x * fits[term][0][codes], (codes, x))
            effects.append(Effect(term, fits[term][0], offsets, gain, float(centred.var())))
        return effects, target - rest

    def _gain(self, coded: Coded, target: Floats) -> float:
        predicted = self._centred(self._ridge(coded, target)[1], coded)[0]
        gains = np.bincount(self._units, target**2 - (target - predicted) ** 2)
        chance = _ERRORS * gains.std() * np.sqrt(len(gains))
        return float(gains.sum()) if gains.sum() > chance + 1e-9 * len(target) else 0.0

    def _ridge(self, coded: Coded, target: Floats) -> tuple[Floats, Floats]:
        """Each code's effect from all rows, and each row's prediction from the other folds."""
        codes, x = coded
        cells = codes * _FOLDS + self._folds
        size = (codes.max() + 1) * _FOLDS
        sums, weights = (np.bincount(cells, x * y, size).reshape(-1, _FOLDS) for y in (target, x))
        total = sums.sum(axis=1)
        weight = weights.sum(axis=1)
        explained = np.sum(total**2 / np.maximum(weight, 1e-300))
        count = np.count_nonzero(weight)
        spare = np.count_nonzero(x) - count
        noise = max(float(np.sum(target[x != 0] ** 2) - explained), 0.0) / max(int(spare), 1)
        if spare < 2 or explained <= count * noise:
            return np.zeros(len(total)), np.zeros(len(x))
        ridge = max(noise / (explained - count * noise), 1e-12) * weight.sum()
        held_out = (total[:, None] - sums) / (weight[:, None] - weights + ridge)
        return total / (weight + ridge), x * held_out.ravel()[cells]

    def _centred(self, predicted: Floats, coded: Coded) -> tuple[Floats, Floats]:
        known = coded[1] != 0
        sums = np.bincount(self._groups, predicted)
        counts = np.bincount(self._groups, known)
        overall = sums.sum() / max(counts.sum(), 1)
        offsets = np.append(np.where(counts > 0, sums / np.maximum(counts, 1), overall), overall)
        return predicted - known * offsets[self._groups], offsets


def _by_value(levels: Floats, values: Floats) -> Coded:
    codes = np.searchsorted(levels, values).clip(max=len(levels) - 1)
    return codes, (levels[codes] == values).astype(float)


def _by_band(edges: Floats, values: Floats) -> Coded:
    return np.searchsorted(edges, values), (~np.isnan(values)).astype(float)


def _line(
    scale: Callable[[Floats], Floats], low: float, high: float, mean: float, std: float, values: Floats
) -> Coded:
    # The tiny shift keeps a value at the mean apart from a missing one.
    return _as_it_is((scale(values.clip(low, high)) - mean) / std + 1e-12)


def _as_it_is(values: Floats) -> Coded:
    return np.zeros(len(values), dtype=np.int64), np.nan_to_num(values)
