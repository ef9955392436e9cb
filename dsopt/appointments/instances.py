"""The sources' test beds."""

import numpy as np

from dsopt.appointments.problem import Problem
from dsopt.arguments import as_count, require_size
from dsopt.uncertainty import MOST_WITH_COVARIANCE, DelageYe, MeanVariance, PartialCorrelation, Scenarios

__all__ = ["equal_patients", "lognormal_days", "mixed_day", "patients_in_blocks", "random_pairs"]

_MEAN = 2.0
_STD = 0.5
_SLOT = 2.25
_MOST_PEOPLE = MOST_WITH_COVARIANCE
_MOST_DURATIONS = 50_000_000


def equal_patients(size: int = 20, *, correlation: float | None = None, nonnegative: bool = True) -> Problem:
    """The slides' patients: mean 2, standard deviation 0.5, and a horizon of 2.25 each.

    Neighbouring pairs have `correlation`. With None only means and variances are known, on the support that
    `nonnegative` gives.
    """
    mean = np.full(as_count("size", size, most=_MOST_PEOPLE), _MEAN)
    if correlation is None:
        return Problem(MeanVariance(mean, _STD, nonnegative=nonnegative), _SLOT * size)
    return Problem(PartialCorrelation.pairs(mean, _STD, correlation), _SLOT * size)


def patients_in_blocks(size: int, block: int) -> Problem:
    """The slides' patients, known to be uncorrelated inside each run of `block` neighbours."""
    size = as_count("size", size, most=_MOST_PEOPLE)
    block = as_count("block", block)
    blocks = [range(first, min(first + block, size)) for first in range(0, size, block)]
    return Problem(PartialCorrelation(_MEAN, _STD**2 * np.eye(size), blocks), _SLOT * size)


def random_pairs(size: int, correlation: float, *, seed: int = 0) -> Problem:
    """The slides' random pairs: means in [0, 4] and standard deviations in (0, 5], to be given equal slots.

    The slides draw means from [−2, 2] and fix the slots at 0, which is the same problem as slots of 2 here.
    """
    mean, std = np.random.default_rng(seed).uniform(size=(2, as_count("size", size, most=_MOST_PEOPLE)))
    return Problem(PartialCorrelation.pairs(4 * mean, 5 * (1 - std), correlation), 2.0 * size)


def lognormal_days(size: int, days: int, *, seed: int = 0) -> Problem:
    """Synthetic days of independent lognormal jobs: mean 13.4, standard deviation 6.2, a horizon of 15 each."""
    variance = np.log1p((6.2 / 13.4) ** 2)
    shape = as_count("days", days), as_count("size", size, most=_MOST_PEOPLE)
    require_size("size × days", shape[0] * shape[1], _MOST_DURATIONS)
    samples = np.random.default_rng(seed).lognormal(np.log(13.4) - variance / 2, np.sqrt(variance), shape)
    return Problem(Scenarios(samples), 15.0 * size)


def mixed_day(
    *, gamma1: float = 0, gamma2: float = 1, risk: float | None = 0.1, reverse: bool = False
) -> Problem:
    """Zhang, Shen and Erdogan's ten jobs in 480 minutes: 4 long and variable, 3 long, 3 short, or the reverse.

    The slides give ranges for the means; these are their midpoints. The jobs are uncorrelated.
    """
    order = slice(None, None, -1 if reverse else 1)
    mean, std = np.repeat([[25, 25, 12.5], [25, 7.5, 3.75]], [4, 3, 3], axis=1)[:, order]
    return Problem(DelageYe(mean, np.diag(std**2), gamma1, gamma2), 480, overtime_cost=0, risk=risk)
