"""What is known about the durations. Each value is frozen and checked when it is made.

Every value has `size` (the number of jobs) and `mean`. Durations may be any real number unless a class says
otherwise.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dsopt.arguments import (
    Floats,
    StaysReadOnly,
    as_array,
    as_count,
    as_flag,
    as_matrix,
    as_number,
    as_vector,
    covariance_factor,
    read_only,
    require,
    require_size,
    set_fields,
)
from dsopt.errors import InputError

__all__ = [
    "DelageYe",
    "Gaussian",
    "MeanCovariance",
    "MeanSupport",
    "MeanTotalVariance",
    "MeanVariance",
    "PartialCorrelation",
    "Scenarios",
    "Wasserstein",
]

# The most jobs for which dsopt itself builds a covariance matrix.
MOST_WITH_COVARIANCE = 5000


def _per_job(**values: ArrayLike) -> dict[str, Floats]:
    """Vectors of one length, which the first argument that is not a scalar sets."""
    arrays = {name: as_array(name, value) for name, value in values.items()}
    leader = next((name for name, array in arrays.items() if array.ndim), next(iter(arrays)))
    size = len(as_vector(leader, arrays[leader]))
    return {name: as_vector(name, array, size, per=f"entry of {leader}") for name, array in arrays.items()}


def _mean_and_std(mean: ArrayLike, std: ArrayLike, *, nonnegative: bool) -> dict[str, Floats]:
    fields = _per_job(mean=mean, std=std)
    require("std", fields["std"], fields["std"] >= 0, "0 or more, not negative")
    if nonnegative:
        require("mean", fields["mean"], fields["mean"] >= 0, "0 or more, as durations cannot be negative")
    return fields


def _mean_and_cov(mean: ArrayLike, cov: ArrayLike) -> tuple[Floats, Floats]:
    square = as_matrix("cov", cov, layout="jobs × jobs")
    if square.shape[0] != square.shape[1]:
        raise InputError(f"cov has shape {square.shape}; it must be square (jobs × jobs).")
    return as_vector("mean", mean, len(square), per="row of cov"), square


@dataclass(frozen=True, eq=False, init=False)
class _Durations(StaysReadOnly):
    mean: Floats

    @property
    def size(self) -> int:
        """The number of jobs."""
        return len(self.mean)


@dataclass(frozen=True, eq=False, init=False)
class MeanVariance(_Durations):
    """Each duration's mean and standard deviation. Any correlation is possible."""

    std: Floats
    nonnegative: bool

    def __init__(self, mean: ArrayLike, std: ArrayLike, *, nonnegative: bool = True) -> None:
        nonnegative = as_flag("nonnegative", nonnegative)
        set_fields(self, **_mean_and_std(mean, std, nonnegative=nonnegative), nonnegative=nonnegative)
        if nonnegative:
            possible = (self.mean > 0) | (self.std == 0)
            require("std", self.std, possible, "0, since a nonnegative duration with mean 0 cannot vary")


@dataclass(frozen=True, eq=False, init=False)
class PartialCorrelation(_Durations):
    """Means, and covariances inside disjoint blocks of jobs. Between blocks any dependence is possible.

    Entries of `cov` outside the blocks are not read (they may be NaN) and are stored as 0. A job that is in
    no block becomes a block of its own.
    """

    cov: Floats
    blocks: tuple[tuple[int, ...], ...]

    def __init__(self, mean: ArrayLike, cov: ArrayLike, blocks: Sequence[Sequence[int]]) -> None:
        try:
            given = np.array(cov, dtype=np.float64)
        except (TypeError, ValueError):
            given = as_array("cov", cov)
        mean, _ = _mean_and_cov(mean, np.zeros(given.shape))
        partition = _partition(blocks, len(mean))
        inside = np.zeros(given.shape, dtype=bool)
        for block in partition:
            inside[np.ix_(block, block)] = True
        known = as_array("cov", np.where(inside, given, 0.0))
        set_fields(self, mean=mean, cov=known, blocks=partition)
        factors = [covariance_factor(f"cov on block {b}", known[np.ix_(b, b)]) for b in partition]
        set_fields(self, _factors=tuple(factors))

    @classmethod
    def pairs(cls, mean: ArrayLike, std: ArrayLike, correlation: ArrayLike) -> "PartialCorrelation":
        """Blocks (0, 1), (2, 3), ... with one correlation for all, or one per pair. An odd job is alone."""
        fields = _mean_and_std(mean, std, nonnegative=False)
        spread = fields["std"]
        require_size("The number of jobs", len(spread), MOST_WITH_COVARIANCE)
        first = np.arange(0, len(spread) - 1, 2)
        given = as_array("correlation", correlation)
        require("correlation", given, np.abs(given) <= 1, "between -1 and 1")
        within = as_vector("correlation", given, len(first), per="pair") * spread[first] * spread[first + 1]
        cov = np.diag(spread**2)
        cov[first, first + 1] = cov[first + 1, first] = within
        return cls(fields["mean"], cov, [(job, job + 1) for job in first.tolist()])

    @property
    def std(self) -> Floats:
        """Each duration's standard deviation."""
        return np.sqrt(np.diag(self.cov))

    @property
    def factors(self) -> tuple[Floats, ...]:
        """For each block, F with F F' its covariance and as many columns as that has rank."""
        return self.__dict__["_factors"]


def _partition(blocks: Sequence[Sequence[int]], size: int) -> tuple[tuple[int, ...], ...]:
    """The blocks and the jobs left over, each sorted, in order of their first job."""
    try:
        listed = [list(block) for block in blocks]
    except TypeError:
        raise InputError("blocks must be a list of lists of job indices, such as [[0, 1], [2, 3]].") from None
    home: dict[int, int] = {}
    for number, block in enumerate(listed):
        if not block:
            raise InputError(f"blocks[{number}] is empty; it must hold at least one job.")
        for entry in block:
            job = as_count(f"An entry of blocks[{number}]", entry, least=0)
            if job >= size:
                raise InputError(f"blocks[{number}] holds job {job}; jobs are numbered 0 to {size - 1}.")
            if job in home:
                raise InputError(
                    f"blocks overlap: job {job} is in blocks[{home[job]}] and in blocks[{number}]. "
                    "They must be disjoint."
                )
            home[job] = number
    alone = [[job] for job in range(size) if job not in home]
    return tuple(sorted(tuple(sorted(map(int, block))) for block in listed + alone))


@dataclass(frozen=True, eq=False, init=False)
class _TwoMoments(_Durations):
    cov: Floats

    def __init__(self, mean: ArrayLike, cov: ArrayLike) -> None:
        mean, cov = _mean_and_cov(mean, cov)
        set_fields(self, mean=mean, cov=read_only((cov + cov.T) / 2), _factor=covariance_factor("cov", cov))

    @property
    def std(self) -> Floats:
        """Each duration's standard deviation."""
        return np.sqrt(np.diag(self.cov))

    @property
    def factor(self) -> Floats:
        """F with F F' = cov and as many columns as cov has rank."""
        return self.__dict__["_factor"]


@dataclass(frozen=True, eq=False, init=False)
class MeanCovariance(_TwoMoments):
    """The means and the whole covariance matrix, which may be singular."""


@dataclass(frozen=True, eq=False, init=False)
class Gaussian(_TwoMoments):
    """Jointly normal durations."""


@dataclass(frozen=True, eq=False, init=False)
class DelageYe(_TwoMoments):
    """Estimated moments, with room for error (Delage and Ye, 2010).

    The true mean m has (m − mean)' cov⁻¹ (m − mean) ≤ gamma1, and the second moment about `mean` is at most
    gamma2 · cov.
    """

    gamma1: float
    gamma2: float

    def __init__(self, mean: ArrayLike, cov: ArrayLike, gamma1: float, gamma2: float) -> None:
        super().__init__(mean, cov)
        set_fields(
            self,
            gamma1=as_number("gamma1", gamma1, nonnegative=True),
            gamma2=as_number("gamma2", gamma2, positive=True),
        )


@dataclass(frozen=True, eq=False, init=False)
class MeanTotalVariance(_Durations):
    """Means of nonnegative durations, and upper bounds on each one's spread and on that of their sum."""

    std: Floats
    total_std: float

    def __init__(self, mean: ArrayLike, std: ArrayLike, total_std: float) -> None:
        set_fields(
            self,
            **_mean_and_std(mean, std, nonnegative=True),
            total_std=as_number("total_std", total_std, nonnegative=True),
        )


@dataclass(frozen=True, eq=False, init=False)
class MeanSupport(_Durations):
    """Each duration's mean and range, and the chance `show` that each person comes.

    `mean` is the duration's mean whether or not the person comes. The two may depend on each other.
    """

    low: Floats
    high: Floats
    show: Floats

    def __init__(self, mean: ArrayLike, low: ArrayLike, high: ArrayLike, *, show: ArrayLike = 1.0) -> None:
        set_fields(self, **_per_job(mean=mean, low=low, high=high, show=show))
        require("high", self.high, self.high >= self.low, "at least its entry of low")
        inside = (self.low <= self.mean) & (self.mean <= self.high)
        job = int(np.argmin(inside))
        require(
            "mean", self.mean, inside, f"inside its support, low {self.low[job]:g} to high {self.high[job]:g}"
        )
        require("show", self.show, (self.show >= 0) & (self.show <= 1), "a probability, in [0, 1]")


@dataclass(frozen=True, eq=False, init=False)
class Scenarios(_Durations):
    """A finite distribution: one row per scenario, one column per job. `weights` are scaled to sum to 1."""

    samples: Floats
    weights: Floats

    def __init__(self, samples: ArrayLike, *, weights: ArrayLike | None = None) -> None:
        table = as_matrix("samples", samples, layout="one row per scenario, one column per job")
        given = 1.0 if weights is None else weights
        shares = as_vector("weights", given, len(table), per="scenario", nonnegative=True)
        if shares.sum() == 0:
            raise InputError("weights are all 0; at least one must be more than 0.")
        shares = read_only(shares / shares.sum())
        set_fields(self, samples=table, weights=shares, mean=read_only(shares @ table))

    @property
    def std(self) -> Floats:
        """Each duration's standard deviation."""
        return np.sqrt(self.weights @ (self.samples - self.mean) ** 2)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self.samples)} scenarios × {self.size} jobs)"


@dataclass(frozen=True, eq=False, init=False)
class Wasserstein(_Durations):
    """Every distribution on the box [`low`, `high`] that lies within `radius` of the past days in `samples`.

    The distance is the type-1 Wasserstein distance in the 1-norm: the durations of the past days may be changed,
    by at most `radius` in total per day on average. So `radius` is in the unit of the durations, and 0 leaves the
    sample itself. `samples` has one row per day and one column per job, or is a `Scenarios`. `low` and `high` are
    one number or one per job, and `high` may be inf. `mean` and `std` are those of the sample.
    """

    samples: Floats
    radius: float
    low: Floats
    high: Floats
    weights: Floats

    def __init__(
        self,
        samples: ArrayLike | Scenarios,
        radius: float,
        low: ArrayLike,
        high: ArrayLike,
        *,
        weights: ArrayLike | None = None,
    ) -> None:
        if isinstance(samples, Scenarios):
            days = Scenarios(samples.samples, weights=samples.weights if weights is None else weights)
        else:
            days = Scenarios(samples, weights=weights)
        set_fields(
            self,
            mean=days.mean,
            samples=days.samples,
            radius=as_number("radius", radius, nonnegative=True),
            low=as_vector("low", low, days.size, per="column of samples"),
            high=as_vector("high", high, days.size, per="column of samples", infinite=True),
            weights=days.weights,
        )
        require("high", self.high, self.high >= self.low, "at least its entry of low")
        inside = (self.low <= self.samples) & (self.samples <= self.high)
        job = int(np.argmin(inside)) % self.size
        box = f"inside the box, low {self.low[job]:g} to high {self.high[job]:g}"
        require("samples", self.samples, inside, box)

    @property
    def std(self) -> Floats:
        """Each duration's standard deviation in the sample."""
        return np.sqrt(self.weights @ (self.samples - self.mean) ** 2)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self.samples)} days × {self.size} jobs, radius={self.radius:g})"
