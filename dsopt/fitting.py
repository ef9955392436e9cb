"""Moments fitted to past durations, with the room for error that so little history leaves.

Variances are the sample's. Correlations are shrunk towards their average, or towards 0 if that is negative, by
the share that minimises their estimated squared error (Schäfer and Strimmer, 2005). The result is invertible
however few the days, does not depend on any job's unit, and keeps the tendency of a slow day to slow every job.

γ₁ and γ₂ come from the bootstrap. The history stands in for the truth; each resample of it is fitted afresh, and
gives the least γ₁ and γ₂ whose set about that fit holds the truth. The pair returned covers the share `confidence`
of the resamples, both at once. A resample is as long as the history, so γ reflects how much there really is.

A resample never holds a duration longer than the longest seen, so for skewed durations it makes the variance look
better known than it is. Each job is therefore also simulated from Box-Cox curves, from normal to lognormal, that
fit its history. The larger of the two answers is kept.
"""

import warnings
from collections.abc import Iterable, Iterator
from functools import cache
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from dsopt.arguments import Floats, Ints, as_count, as_matrix, as_probability, require_size
from dsopt.errors import DataWarning, InputError
from dsopt.uncertainty import DelageYe, MeanCovariance, Scenarios

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["fit_delage_ye", "fit_mean_covariance"]

_Moments = tuple[Floats, Floats]
# What a `History` takes as `jobs`: a count, the group of each job, or a table. The `History` checks it.
_Jobs = Any

_FEWEST_DAYS = 3
# With fewer shifts than this, resampling them whole would show too little variation.
_FEWEST_SHIFTS = 10
_MOST_JOBS = 2000
_MOST_RESAMPLES = 100_000
_MOST_DRAWS = 100_000_000
# Box-Cox powers, and their chances before the data are seen: half on the lognormal, the usual model of a duration.
_POWERS = np.array([0, 0.125, 0.25, 0.375, 0.5, 0.75, 1])
_PRIOR = np.array([6, 1, 1, 1, 1, 1, 1])


@runtime_checkable
class _History(Protocol):
    """What is used of a `History`, which cannot be imported: it lies in a layer above."""

    def __init__(self, table: "pd.DataFrame") -> None: ...

    @property
    def table(self) -> "pd.DataFrame": ...

    def summary(self) -> "pd.DataFrame": ...

    def scenarios(self, jobs: _Jobs, *, size: int, seed: int) -> Scenarios: ...

    def mean_covariance(self, jobs: _Jobs) -> MeanCovariance: ...


def fit_mean_covariance(samples: ArrayLike) -> MeanCovariance:
    """The mean and the shrunk covariance of `samples`: one row per past day, one column per job."""
    return MeanCovariance(*_shrunk_moments(_as_days(samples)))


def fit_delage_ye(
    samples: ArrayLike | _History,
    *,
    jobs: _Jobs = None,
    confidence: float = 0.9,
    resamples: int = 300,
    seed: int = 0,
) -> DelageYe:
    """A `DelageYe` set that holds the true distribution with a chance of about `confidence`.

    `samples` has one row per past day and one column per job. Or it is a `History`, and `jobs` is a count or the
    group of each job. Pass days that happened: days drawn from a fit would make γ too small.

    A short history of durations with a long tail is covered less often than asked: about 86% for 90%, with 30
    days of a lognormal job whose standard deviation equals its mean. Tails heavier than the lognormal's are not
    allowed for. There may be at most 2,000 jobs and 100,000 resamples.
    """
    confidence = as_probability("confidence", confidence, zero=False, one=False)
    fewest = int(np.ceil(round(1 / (1 - confidence), 6)))
    resamples = as_count("resamples", resamples, least=fewest, most=_MOST_RESAMPLES)
    rng = np.random.default_rng(as_count("seed", seed, least=0))
    refits: Iterable[_Moments]
    if isinstance(samples, _History):
        jobs = list(jobs) if isinstance(jobs, Iterator) else jobs
        fitted = samples.mean_covariance(jobs)
        truth = estimate = fitted.mean, fitted.cov
        require_size("resamples × durations", resamples * len(samples.table), _MOST_DRAWS, "Lower resamples.")
        refits = _refit_history(samples, jobs, resamples, rng)
        columns = _own_durations(samples, jobs)
    elif jobs is not None:
        raise InputError(
            "jobs is given, but samples is no History; a table has a column for each job already."
        )
    else:
        days = _as_days(samples)
        estimate = _shrunk_moments(days)
        columns = list(days.T)
        truth = estimate[0], np.atleast_2d(np.cov(days, rowvar=False))
        refits = (_shrunk_moments(days[rng.integers(len(days), size=len(days))]) for _ in range(resamples))

    varies = np.sqrt(np.diag(estimate[1])) > 1e-12 * np.abs(estimate[0])
    if not varies.any():
        return DelageYe(*estimate, 0.0, 1.0)
    needed = np.array([_least_gammas(truth, refit, varies) for refit in refits])
    by_curves = [_gammas_from_curves(each, resamples, rng) for each in columns if 0 < each.min() < each.max()]
    if by_curves:  # A set that holds all jobs together holds each alone. Compare quantile with quantile.
        ranks = needed.argsort(axis=0).argsort(axis=0)
        needed = np.maximum(needed, np.take_along_axis(np.sort(np.max(by_curves, axis=0), axis=0), ranks, 0))
    gamma1, gamma2 = _joint_quantile(needed, confidence)
    if not np.isfinite(gamma2):
        raise InputError(
            f"samples is too short for confidence {confidence:g}: in {np.isinf(needed[:, 1]).mean():.0%} of "
            "resamples some job's duration never varies. Add days, or lower confidence."
        )
    return DelageYe(*estimate, gamma1, max(gamma2, 1.0))


def _as_days(samples: object) -> Floats:
    if isinstance(samples, _History):
        raise InputError("samples is a History; it must be a table. Use history.mean_covariance(jobs).")
    if isinstance(samples, Scenarios):
        raise InputError(
            "samples is a Scenarios; it must be a table of days that happened, because drawn days overstate how "
            "much is known. Pass the History itself to fit_delage_ye, or scenarios.samples if they are real days."
        )
    if type(samples).__module__ == Scenarios.__module__:
        raise InputError(f"samples is a {type(samples).__name__}; it must be a table of days that happened.")
    days = as_matrix("samples", samples, layout="one row per day, one column per job")
    if len(days) < _FEWEST_DAYS:
        raise InputError(f"samples has {len(days)} rows; it must have {_FEWEST_DAYS} or more, one per day.")
    require_size("The number of jobs (columns of samples)", days.shape[1], _MOST_JOBS)
    return days


def _shrunk_moments(days: Floats) -> _Moments:
    count = len(days)
    varies = np.ptp(days, axis=0) > 0
    mean = np.where(varies, days.mean(axis=0), days[0])
    std = np.where(varies, days.std(axis=0, ddof=1), 0.0)
    scores = (days - mean) / np.where(varies, std, 1.0)
    correlation = scores.T @ scores / (count - 1)
    pairs = np.outer(varies, varies) & ~np.eye(len(mean), dtype=bool)
    if pairs.any():
        seen = correlation[pairs]
        target = np.clip(seen.mean(), 0.0, 1 - 1 / count)
        squares = ((scores**2).T @ scores**2)[pairs]
        noise = np.sum(squares - seen**2 * (count - 1) ** 2 / count) * count / (count - 1) ** 3
        share = np.clip(noise / max(np.sum((seen - target) ** 2), 1e-300), 1 / count, 1.0)
        correlation[pairs] = seen + share * (target - seen)
    return mean, correlation * np.outer(std, std)


def _least_gammas(truth: _Moments, fit: _Moments, varies: np.ndarray) -> tuple[float, float]:
    from scipy.linalg import solve_triangular

    block = np.ix_(varies, varies)
    error = (truth[0] - fit[0])[varies]
    try:
        root = np.linalg.cholesky(fit[1][block])
    except np.linalg.LinAlgError:
        return np.inf, np.inf
    second_moment = truth[1][block] + np.outer(error, error)
    whitened = solve_triangular(root, solve_triangular(root, second_moment, lower=True).T, lower=True)
    return float(np.sum(solve_triangular(root, error, lower=True) ** 2)), float(
        np.linalg.eigvalsh(whitened)[-1]
    )


def _gammas_from_curves(durations: Floats, resamples: int, rng: np.random.Generator) -> Floats:
    """The least γ₁ and γ₂ for one job, in histories as long as its own, each from a curve that could be its truth."""
    from scipy.special import boxcox

    count = len(durations)
    logs = np.log(durations)
    bent = boxcox(np.exp(logs - logs.mean()), _POWERS[:, None])
    centres = bent.mean(axis=1)
    spreads = bent.std(axis=1, ddof=1)
    chances = _PRIOR * (spreads.min() / spreads) ** (count - 1)
    (nodes, weights) = _normal_quadrature()
    needed = np.empty((resamples, 2))
    for row, curve in zip(
        needed, rng.choice(len(_POWERS), resamples, p=chances / chances.sum()), strict=True
    ):
        spread = spreads[curve] * np.sqrt((count - 1) / rng.chisquare(count - 1))
        power = _POWERS[curve]
        normal = centres[curve] + spread * np.append(nodes, rng.standard_normal(count))
        values = (
            np.maximum(1 + power * normal, 0) ** (1 / power) if power else np.exp(np.minimum(normal, 100))
        )
        truth = values[: len(nodes)] - values[len(nodes) :].mean()
        seen = values[len(nodes) :].var(ddof=1)
        row[:] = np.array([(weights @ truth) ** 2, weights @ truth**2]) / seen if seen else np.inf
    return needed


@cache
def _normal_quadrature() -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    return nodes, weights / weights.sum()


def _own_durations(history: _History, jobs: _Jobs) -> list[Floats]:
    """The past durations of each group that `jobs` uses, but for the groups that borrow their shape."""
    table = history.table
    summary = history.summary()
    if not isinstance(jobs, Iterable):
        return [table["minutes"].to_numpy(dtype=float)]
    own = summary.loc[~summary["borrows"] & summary["group"].isin(list(jobs)), "group"]
    return [table.loc[table["group"] == group, "minutes"].to_numpy(dtype=float) for group in own]


def _joint_quantile(needed: Floats, confidence: float) -> Floats:
    """The same quantile of each column: the lowest at which the share `confidence` of rows is under both."""
    ranks = needed.argsort(axis=0).argsort(axis=0).max(axis=1)
    covered = min(int(np.ceil(confidence * (len(needed) + 1))), len(needed))
    return np.sort(needed, axis=0)[np.sort(ranks)[covered - 1]]


def _refit_history(
    history: _History, jobs: _Jobs, resamples: int, rng: np.random.Generator
) -> list[_Moments]:
    """Moments from histories of resampled shifts."""
    table = history.table.reset_index(drop=True)
    summary = history.summary()
    if len(table) < _FEWEST_DAYS:
        raise InputError(f"samples has {len(table)} durations; it must have {_FEWEST_DAYS} or more.")
    shifts = _rows_by(table["shift"]) + [[row] for row in np.flatnonzero(table["shift"].isna())]
    whole = len(shifts) >= _FEWEST_SHIFTS
    units = shifts if whole else [[row] for row in range(len(table))]
    # A few rows say little about their own error, so a group that borrows is drawn from its borrowed shape.
    thin = table["group"].isin(summary.loc[summary["borrows"], "group"]).to_numpy()
    groups = _rows_by(table["group"])
    refits = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # The fit to the history itself has warned.
        drawn = np.tile(table["minutes"].to_numpy(dtype=float), (resamples, 1))
        if thin.any():
            seed = int(rng.integers(2**31))
            drawn[:, thin] = history.scenarios(table["group"][thin], size=resamples, seed=seed).samples
        for minutes in drawn:
            picked = [units[unit] for unit in rng.integers(len(units), size=len(units))]
            rows = np.concatenate(picked)
            labels = np.repeat(np.arange(len(picked)), [len(unit) for unit in picked])[~thin[rows]]
            rows = rows[~thin[rows]]
            # Thin groups, and any that the resample missed, come back in full and belong to no shift.
            present = np.bincount(rows, minlength=len(table)) > 0
            absent = [group for group in groups if not present[group].any()]
            rows = np.concatenate([rows, *(x if thin[x[0]] else rng.choice(x, len(x)) for x in absent)])
            resample = table.iloc[rows].assign(minutes=minutes[rows])
            if whole:
                resample["shift"] = np.append(labels, np.full(len(rows) - len(labels), np.nan))
            refit = type(history)(resample).mean_covariance(jobs)
            refits.append((refit.mean, refit.cov))
    return refits


def _rows_by(column: "pd.Series") -> list[Ints]:
    return list(column.groupby(column).indices.values())
