"""A `Past` that gives each of tomorrow's jobs a distribution of its own.

On the log scale, a duration is its group's mean, plus a level, plus a spread times a residual. Level and spread are
additive in the features (effects.py). The level also has a term for the person: the sum of what the features left
unexplained at their k earlier visits, over k + 2. Only visits in earlier shifts count, in fitting as in predicting.

A job's distribution is made of its group's held-out residuals, so it is as wide as the prediction is uncertain: wider
for a stranger than for a regular. A job of which nothing useful is known has exactly its group's distribution.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from dsopt.arguments import Flags, Floats, Ints
from dsopt.history.pools import Past, Pool
from dsopt.history.prediction.effects import Fitter, Term, terms_for, through_zero

EARLIER_VISITS = "Earlier visits"
NOBODY = -1
# Later than the time of any row.
TOMORROW = 2**31 - 1
_PRIOR_VISITS = 2
_SPREADS = (0.3, 3.0)
# Before any row is seen, an effect that was left out is as well known to be near 0 as so many rows would make it.
_PRIOR_ROWS = 10


@dataclass(frozen=True, eq=False)
class Traits:
    """What is known before each job starts. `values` has a column per feature, with text as codes and NaN for
    no value. `persons` are codes or `NOBODY`, and `times` rank the rows' shifts from the earliest."""

    names: tuple[str, ...]
    numeric: tuple[bool, ...]
    values: Floats
    persons: Ints
    times: Ints

    def take(self, rows: np.ndarray) -> "Traits":
        return replace(self, values=self.values[rows], persons=self.persons[rows], times=self.times[rows])


class _Prediction(NamedTuple):
    level: Floats
    spread: Floats
    known: Flags


class _Model:
    def __init__(self, past: Past, traits: Traits) -> None:
        logs = np.log(past.minutes)
        sizes = np.bincount(past.groups)
        # The last centre is for any group, and for one with no rows here.
        means = np.bincount(past.groups, logs) / np.maximum(sizes, 1)
        self._centres = np.append(np.where(sizes > 0, means, logs.mean()), logs.mean())
        fitter = Fitter(past.groups, past.shifts)
        target = logs - self.centres(past.groups)
        terms = [
            term
            for column, numeric in enumerate(traits.numeric)
            for term in terms_for(column, traits.values[:, column], numeric)
        ]
        self.total = float(target @ target)
        self.levels, level = fitter.fit(terms, traits.values, target)

        keys = traits.persons * (TOMORROW + 1) + traits.times
        order = np.argsort(keys, kind="stable")
        self._keys = keys[order]
        self._sums = np.append(0.0, np.cumsum((target - level)[order]))
        earlier, strangeness = self._earlier(traits)
        self.visits, own = fitter.fit([through_zero(0)], earlier, target - level)

        self.predicted = level + own
        self._errors = target - self.predicted
        self._terms = terms
        self._fit_spreads(past, traits, fitter, strangeness)
        self.useful = bool(self.levels or self.visits or self.spreads)

    def _fit_spreads(self, past: Past, traits: Traits, fitter: Fitter, strangeness: Floats) -> None:
        residuals = self._errors
        sizes = np.bincount(past.groups)
        typical = (np.bincount(past.groups, np.abs(residuals)) / np.maximum(sizes, 1))[past.groups]
        sizes_of_error = np.where(typical > 1e-9, np.abs(residuals) / np.maximum(typical, 1e-9) - 1, 0.0)
        self.spreads, wider = fitter.fit(self._terms, traits.values, sizes_of_error)
        self._variance = max(float(residuals.var()), 1e-6)
        self._usual_strangeness = float(strangeness.mean())
        centred = strangeness - self._usual_strangeness
        # The variance that knowing a person well takes away.
        personal = max(float(centred @ residuals**2 / (centred @ centred + 1e-9)), 0.0)
        self._personal = personal if self.visits else 0.0
        residuals = residuals / self._spread(wider, strangeness, 0.0)
        # The history as it would be if everybody were a typical member of their group.
        self.typical = Past(np.exp(self.centres(past.groups) + residuals), past.groups, past.shifts)

    def centres(self, groups: Ints) -> Floats:
        return self._centres[np.where(groups < len(self._centres) - 1, groups, -1)]

    def predict(self, traits: Traits, groups: Ints) -> _Prediction:
        level, wider, unknown = np.zeros((3, len(groups)))
        known = np.full(len(groups), False)
        earlier, strangeness = self._earlier(traits)
        for effect in self.levels:
            change, seen = effect.predict(traits.values, groups)
            level += change
            known |= seen
            unknown += np.where(seen, 0.0, effect.variance)
        for effect in self.visits:
            change, seen = effect.predict(earlier, groups)
            level += change
            known |= seen
        for effect in self.spreads:
            change, seen = effect.predict(traits.values, groups)
            wider += change
            known |= seen
        return _Prediction(level, self._spread(wider, strangeness, unknown), known)

    def doubt(self, rows: Traits, wanted: Traits) -> Floats:
        """Each feature's effect may be wrong, whether or not it was used."""
        simplest: dict[int, Term] = {}
        for term in self._terms:
            if term.is_line or term.column not in simplest:
                simplest[term.column] = term
        used = {effect.term.column: effect.term for effect in self.levels}
        shared = [self._left_in(term, rows, wanted) for term in (simplest | used).values()]
        return np.vstack([np.zeros((0, len(wanted.values))), *shared])

    def _left_in(self, term: Term, rows: Traits, wanted: Traits) -> Floats:
        """A row per code that some job has: how much of its effect may be left in the errors, job by job."""
        codes, x = term.encode(rows.values[:, term.column])
        their_codes, their_x = term.encode(wanted.values[:, term.column])
        present = np.unique(their_codes)
        weight, total, share = (
            np.bincount(codes, values, present.max() + 1)[present]
            for values in (x * x, x * self._errors, x / len(x))
        )
        weight = weight + _PRIOR_ROWS
        size = np.sqrt((total / weight) ** 2 + self._variance / weight)
        exposure = np.where(their_codes == present[:, None], their_x, 0.0) - share[:, None]
        return size[:, None] * np.where(their_x != 0, exposure, 0.0)

    def _spread(self, wider: Floats, strangeness: Floats, unknown: Floats | float) -> Floats:
        """What missing values and unseen visits would have explained goes back into the spread."""
        extra = (unknown + self._personal * (strangeness - self._usual_strangeness)) / self._variance
        return np.sqrt(np.clip(np.maximum(1 + wider, 0) ** 2 + extra, *np.square(_SPREADS)))

    def _earlier(self, traits: Traits) -> tuple[Floats, Floats]:
        """From each person's visits before this row's time: their shrunken mean residual, as one column, and the
        share of it that is still unknown."""
        person = traits.persons * (TOMORROW + 1)
        first = np.searchsorted(self._keys, person)
        last = np.searchsorted(self._keys, person + traits.times)
        last = np.where(traits.persons == NOBODY, first, last)
        weights = last - first + _PRIOR_VISITS
        return ((self._sums[last] - self._sums[first]) / weights)[:, None], _PRIOR_VISITS / weights


@dataclass(frozen=True, eq=False)
class Predicted(Past):
    """`traits` are those of the rows, and `wanted` those of the jobs that every method is asked about."""

    traits: Traits
    wanted: Traits

    def take(self, rows: np.ndarray) -> "Predicted":
        return self._with(super().take(rows), self.traits.take(rows))

    def plus(self, minutes: Floats, group: int) -> "Predicted":
        past = super().plus(minutes, group)
        size = len(self.minutes)
        traits = self.traits.take(np.arange(len(past.minutes)).clip(max=size - 1))
        traits.values[size:] = np.nan
        traits.persons[size:] = NOBODY
        return self._with(past, traits)

    def _with(self, past: Past, traits: Traits) -> "Predicted":
        return Predicted(
            past.minutes, past.groups, past.shifts, traits, self.wanted, occasions=past.occasions
        )

    def levels(self) -> Floats:
        return self._model.predicted

    def doubt(self, jobs: Ints) -> Floats:
        return self._model.doubt(self.traits, self.wanted)

    def for_jobs(self, kept: Ints) -> "Predicted":
        other = replace(self, wanted=self.wanted.take(np.asarray(kept)))
        vars(other)["_model"] = self._model
        return other

    def pools(self, jobs: Ints) -> Iterator[tuple[Ints, Pool]]:
        level, spread, known = self._predict(jobs)
        centres = self._model.centres(jobs)
        for group in np.unique(jobs):
            if len(unknown := np.flatnonzero((jobs == group) & ~known)):
                yield unknown, self.pool(group)
            if len(own := np.flatnonzero((jobs == group) & known)):
                typical = self._model.typical.pool(group)
                residuals = np.log(typical.values) - centres[own[0]]
                for job in own:
                    values = np.exp(centres[job] + level[job] + spread[job] * residuals)
                    yield np.array([job]), Pool(values, typical.weights)

    def correlation(self, jobs: Ints) -> float:
        return self._model.typical.correlation(jobs) if self._model.useful else super().correlation(jobs)

    def held_out(self, testing: Past, rows: Ints, jobs: Ints) -> Floats:
        """Each job gets a held-out row's own error of prediction.

        Predicted differences count only as far as the held-out rows bear them out: they are multiplied by the
        slope of those rows on their predictions. So a fit to noise earns nothing.
        """
        assert isinstance(testing, Predicted)
        model = self._model
        ours = self._predict(jobs)
        theirs = model.predict(testing.traits, testing.groups)
        centres = model.centres(testing.groups)
        actual = np.log(testing.minutes) - centres
        centred = theirs.level - theirs.level.mean()
        slope = np.clip(centred @ actual / max(centred @ centred, 1e-12), 0.0, 1.5)
        residuals = (actual - slope * theirs.level) / theirs.spread
        personal = np.exp(centres[rows] + slope * ours.level + ours.spread * residuals[rows])
        return np.where(ours.known, personal, testing.minutes[rows])

    def predictors(self) -> pd.DataFrame:
        """As `History.predictors`."""
        model = self._model
        found = [
            (
                name,
                [x for x in model.levels if x.term.column == column],
                any(x.term.column == column for x in model.spreads),
            )
            for column, name in enumerate(self.traits.names)
        ]
        if (self.traits.persons != NOBODY).any():
            found.append((EARLIER_VISITS, model.visits, False))
        rows = [
            (name, bool(effects) or spread, sum(x.gain for x in effects) / (model.total or 1.0), spread)
            for name, effects, spread in found
        ]
        frame = pd.DataFrame(rows, columns=["feature", "used", "explained", "spread"])
        return frame.sort_values(["explained", "used"], ascending=False, kind="stable", ignore_index=True)

    def _predict(self, jobs: Ints) -> _Prediction:
        assert len(jobs) == len(self.wanted.persons), "Use for_jobs to ask about some of the jobs."
        return self._model.predict(self.wanted, jobs)

    @cached_property
    def _model(self) -> _Model:
        return _Model(self, self.traits)
