"""The synthetic test bed of Zhang, Shen and Erdogan, at any size.

A job's type is two letters: its mean is low (10 to 15 minutes) or high (20 to 30), and its coefficient of
variation is low (0.3) or high (1). The mix "eq" has equal numbers of each. In the others one type dominates, which
the slides do not quantify: here it has five eighths of the jobs, and each other type one eighth.
"""

from dataclasses import dataclass

import numpy as np

from dsopt.allocation.problem import MOST_SERVERS, Problem
from dsopt.arguments import Floats, StaysReadOnly, as_choice, as_count, read_only, require_size
from dsopt.uncertainty import MeanCovariance

__all__ = ["CAPACITY", "MIXES", "SERVERS", "Jobs", "independent", "job_mix"]

MIXES = ("eq", "ll", "hl", "lh", "hh")
CAPACITY = 480.0
SERVERS = 6
_MOST_JOBS = 5_000
_MOST_DURATIONS = 100_000_000


@dataclass(frozen=True, eq=False)
class Jobs(StaysReadOnly):
    """Independent jobs: the type, true mean and true standard deviation of each."""

    types: tuple[str, ...]
    mean: Floats
    std: Floats

    def sample(self, days: int, *, shape: str = "gamma", seed: int = 0) -> Floats:
        """Days × jobs, from a "gamma" or a "lognormal" distribution with the true moments."""
        rng = np.random.default_rng([as_count("seed", seed, least=0), 1])
        size = (as_count("days", days), len(self.mean))
        squared = (self.std / self.mean) ** 2
        require_size("days × jobs", size[0] * size[1], _MOST_DURATIONS)
        if as_choice("shape", shape, ("gamma", "lognormal")) == "gamma":
            return rng.gamma(1 / squared, self.mean * squared, size)
        return self.mean * rng.lognormal(-np.log1p(squared) / 2, np.sqrt(np.log1p(squared)), size)


def job_mix(mix: str = "eq", *, size: int = 32, seed: int = 0) -> Jobs:
    """`size` jobs of one of the `MIXES`, with means drawn evenly from their ranges."""
    as_choice("mix", mix, MIXES)
    cycle = MIXES[1:] + (MIXES[1:] if mix == "eq" else (mix,) * 4)
    types = tuple(sorted(cycle[job % len(cycle)] for job in range(as_count("size", size, most=_MOST_JOBS))))
    rng = np.random.default_rng(as_count("seed", seed, least=0))
    mean = rng.uniform(10, 15, len(types)) * [2 if kind[0] == "h" else 1 for kind in types]
    return Jobs(types, read_only(mean), read_only(mean * [1 if kind[1] == "h" else 0.3 for kind in types]))


def independent(
    size: int = 32,
    servers: int = SERVERS,
    *,
    mix: str = "eq",
    capacity: float = CAPACITY,
    risk: float = 0.05,
    seed: int = 0,
) -> Problem:
    """Equal servers of cost 1, and uncorrelated jobs whose true means and variances are known."""
    jobs = job_mix(mix, size=size, seed=seed)
    capacities = [capacity] * as_count("servers", servers, most=MOST_SERVERS)
    return Problem(MeanCovariance(jobs.mean, np.diag(jobs.std**2)), capacities, risk=risk)
