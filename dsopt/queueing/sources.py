"""Where the times of a sample path come from: a distribution, a record of past times, or one number."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Protocol, TypeAlias, cast, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from dsopt.arguments import Floats, as_vector
from dsopt.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# Drawing holds two copies of the times, of 8 bytes each.
MOST_TIMES = 150_000_000
# Each stream of random numbers has a fixed cost too.
MOST_STREAMS = 2_000_000


@runtime_checkable
class FrozenDistribution(Protocol):
    """SciPy's classic distributions, such as `stats.expon(scale=2)`."""

    def rvs(self, *, size: int, random_state: np.random.Generator) -> Floats: ...


class RandomVariable(Protocol):
    """SciPy's newer ones, such as `stats.Uniform(a=1, b=2)`."""

    def sample(self, shape: int, /, *, rng: np.random.Generator) -> Floats: ...


Source: TypeAlias = FrozenDistribution | RandomVariable | Floats
SourceLike: TypeAlias = FrozenDistribution | RandomVariable | ArrayLike
SourcesLike: TypeAlias = "SourceLike | Iterable[SourceLike] | Mapping[str, SourceLike] | pd.DataFrame"


def is_distribution(source: object) -> bool:
    return hasattr(source, "rvs") or hasattr(source, "icdf")


def labelled_sources(services: SourcesLike, count: int) -> dict[Hashable, SourceLike]:
    """The sources under their keys, column headings or places. A single source is repeated `count` times."""
    if is_distribution(services) or not np.iterable(services):
        return dict.fromkeys(range(count), cast(SourceLike, services))
    if not hasattr(services, "items"):
        return dict(enumerate(services))
    columns = list(cast(Mapping[Hashable, SourceLike], services).items())
    labelled = dict(columns)
    # A table may repeat a heading. Its columns are then known by their places alone.
    return labelled if len(labelled) == len(columns) else dict(enumerate(column for _, column in columns))


def as_source(name: str, source: SourceLike) -> Source:
    if is_distribution(source):
        return source  # type: ignore[return-value]
    return as_vector(name, source, per="recorded time", nonnegative=True)


def stream(seed: int, generation: int, path: int, *purpose: int) -> np.random.Generator:
    """Random numbers for one purpose, so that more stages or replicates leave the earlier numbers as they were."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(generation, path, *purpose)))


def draw(name: str, source: Source, count: int, random: np.random.Generator) -> Floats:
    if isinstance(source, np.ndarray):
        return random.choice(source, count)
    try:
        if isinstance(source, FrozenDistribution):
            times = source.rvs(size=count, random_state=random)
        else:
            times = source.sample(count, rng=random)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} cannot be drawn from ({error}); give it valid parameters.") from None
    if np.shape(times) != (count,):
        raise InputError(f"{name} draws arrays; it must be a distribution of one number.")
    valid = np.isfinite(times) & (times >= 0)
    if not valid.all():
        raise InputError(
            f"{name} drew {times[np.argmin(valid)]:g}; times must be finite and not negative. "
            "Cut the distribution at 0, as scipy.stats.truncnorm does."
        )
    return times
