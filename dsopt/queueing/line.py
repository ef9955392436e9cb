"""A serial line and the sample paths on which it is run."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dsopt.arguments import (
    Floats,
    Ints,
    StaysReadOnly,
    as_array,
    as_count,
    as_flag,
    as_vector,
    as_whole,
    require,
    require_size,
    set_fields,
)
from dsopt.errors import InputError
from dsopt.queueing.sources import (
    MOST_STREAMS,
    MOST_TIMES,
    Source,
    SourceLike,
    SourcesLike,
    as_source,
    draw,
    labelled_sources,
    stream,
)

_LARGEST_COUNT = 10**9
MOST_STAGES = 1_000
# None, alone or as an entry, means no limit.
BuffersLike: TypeAlias = ArrayLike | Sequence[float | None] | None
# Marks a field that the constructor does not take, but that a saved file keeps.
_KEPT = {"kept": True}


class _Origin(NamedTuple):
    sources: dict[str, Source]
    generation: int
    shared: bool


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Line(StaysReadOnly):
    """Stages in series, each with parallel servers. A finished job keeps its server while the next buffer is full.

    `arrivals` are times, in order. `services[j, k]` is the length of the k-th service begun at stage j. A
    leading axis on both holds replicates. `buffers[j]` counts the waiting places between stages j and j + 1,
    without jobs in service; inf or None means no limit. The queue before stage 0 has no limit.
    """

    arrivals: Floats
    services: Floats
    buffers: Floats
    # What `resample` draws from, how often that was done, and whether one stream feeds all sources.
    sources: dict[str, Source] | None = field(default=None, init=False, metadata=_KEPT)
    generation: int = field(default=0, init=False, metadata=_KEPT)
    shared: bool = field(default=False, init=False, metadata=_KEPT)

    def __init__(self, arrivals: ArrayLike, services: ArrayLike, buffers: BuffersLike) -> None:
        times = as_array("arrivals", arrivals, nonnegative=True)
        lengths = as_array("services", services, nonnegative=True)
        if times.ndim not in (1, 2) or times.size == 0:
            raise InputError(
                f"arrivals has shape {times.shape}; it must list at least one time, or be replicates × jobs."
            )
        matching = lengths.ndim == times.ndim + 1 and (*lengths.shape[:-2], lengths.shape[-1]) == times.shape
        if not matching or lengths.size == 0:
            wanted = ", ".join(map(str, (*times.shape[:-1], "stages", times.shape[-1])))
            raise InputError(
                f"services has shape {lengths.shape}; to match arrivals it must have shape ({wanted}). "
                "For records of unequal length use Line.sample."
            )
        require_size("The number of stages", lengths.shape[-2], MOST_STAGES)
        in_order = np.diff(times, prepend=0.0) >= 0
        require("arrivals", times, in_order, "no earlier than the one before: arrivals are sorted times")
        places = as_buffers("buffers", buffers, lengths.shape[-2])
        set_fields(self, arrivals=times, services=lengths, buffers=places)

    @classmethod
    def sample(
        cls,
        interarrival: SourceLike,
        services: SourcesLike,
        buffers: BuffersLike,
        jobs: int,
        *,
        replicates: int = 1,
        seed: int = 0,
        shared: bool = False,
    ) -> "Line":
        """Draw paths. `services` lists one source per stage.

        A source is a SciPy distribution, an array of recorded times (drawn from with replacement) or one number.
        A single distribution in place of the list serves every stage, and `buffers` then sets their number.

        With `shared`, every source is fed the same random numbers, so the k-th gap and the k-th service of each
        stage are long or short together. Otherwise all are independent.
        """
        gaps = len(buffers) if np.ndim(buffers) else 0  # type: ignore[arg-type]
        listed = labelled_sources(services, gaps + 1).values()
        named = {"interarrival": interarrival} | {f"services[{j}]": each for j, each in enumerate(listed)}
        if len(named) == 1:
            raise InputError("services is empty; it must have one entry per stage.")
        require_size("The number of stages", len(named) - 1, MOST_STAGES)
        sources = {name: as_source(name, source) for name, source in named.items()}
        origin = _Origin(sources, 0, as_flag("shared", shared))
        return _draw_line(origin, buffers, as_count("jobs", jobs), replicates, seed)

    def resample(self, *, replicates: int = 1, seed: int = 0) -> "Line":
        """New paths of the same length, independent of these whatever the seed.

        They come from the sources given to `sample`, or else from this line's own times, with replacement.
        """
        sources = self.sources
        if sources is None:
            arrivals, services = paths_of(self)
            gaps = np.diff(arrivals).ravel() if self.jobs > 1 else np.zeros(1)
            sources = {"interarrival": gaps}
            sources |= {f"services[{j}]": services[:, j].ravel() for j in range(self.stages)}
        origin = _Origin(sources, self.generation + 1, self.shared)
        return _draw_line(origin, self.buffers, self.jobs, replicates, seed)

    @property
    def stages(self) -> int:
        return self.services.shape[-2]

    @property
    def jobs(self) -> int:
        """The number of jobs on each path."""
        return self.arrivals.shape[-1]

    @property
    def replicates(self) -> int:
        return self.arrivals.size // self.jobs

    def __repr__(self) -> str:
        return f"Line({self.stages} stages, {self.replicates} × {self.jobs} jobs)"


def paths_of(line: Line) -> tuple[Floats, Floats]:
    """Arrivals and services, always with the axis of replicates."""
    return line.arrivals.reshape(-1, line.jobs), line.services.reshape(-1, line.stages, line.jobs)


def as_counts(name: str, value: object, size: int, *, per: str, least: int) -> Ints:
    counts = as_vector(name, value, size, per=per)
    require(name, counts, counts >= least, f"{least} or more")
    require(name, counts, counts <= _LARGEST_COUNT, f"at most {_LARGEST_COUNT:,}")
    return as_whole(name, counts)


def as_buffers(name: str, value: object, stages: int) -> Floats:
    return as_places(name, value, stages - 1, per="gap between stages")


def as_places(name: str, value: object, size: int, *, per: str) -> Floats:
    if isinstance(value, list | tuple):
        value = [np.inf if entry is None else entry for entry in value]
    given = np.inf if value is None else value
    places = as_vector(name, given, size, per=per, nonnegative=True, infinite=True)
    require(name, places, places == np.round(places), "a whole number, or inf for no limit")
    return places


def _draw_line(origin: _Origin, buffers: BuffersLike, jobs: int, replicates: int, seed: int) -> Line:
    sources, generation, shared = origin
    replicates = as_count("replicates", replicates)
    seed = as_count("seed", seed, least=0)
    streams = replicates * len(sources)
    require_size("replicates × (stages + 1)", streams, MOST_STREAMS)
    require_size(
        "replicates × (stages + 1) × jobs", streams * jobs, MOST_TIMES, "Use fewer jobs or replicates."
    )
    times = np.empty((replicates, len(sources), jobs))
    for path in range(replicates):
        for row, (name, source) in enumerate(sources.items()):
            times[path, row] = draw(name, source, jobs, stream(seed, generation, path, 0 if shared else row))
    if replicates == 1:
        times = times[0]
    line = Line(np.cumsum(times[..., 0, :], axis=-1), times[..., 1:, :], buffers)
    set_fields(line, sources=sources, generation=generation, shared=shared)
    return line
