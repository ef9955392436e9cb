"""Open the cheapest servers that can take every job, each with a capped chance of overtime.

A server meets its cap under every distribution that fits what is known exactly when

    mean of its load + κ · standard deviation of its load ≤ capacity,

where κ depends on the risk and on what is known. Source: Zhang, Shen and Erdogan, "Moment-based
distributionally robust server allocation and scheduling problems" (slides).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from dsopt.arguments import (
    Flags,
    Floats,
    Ints,
    StaysReadOnly,
    as_array,
    as_matrix,
    as_probability,
    as_vector,
    as_whole,
    read_only,
    require,
    require_size,
    require_type,
    set_fields,
)
from dsopt.errors import InputError
from dsopt.uncertainty import DelageYe, Gaussian, MeanCovariance

Durations = Gaussian | MeanCovariance | DelageYe
_KINDS = (Gaussian, MeanCovariance, DelageYe)
MOST_SERVERS = 5_000
_MOST_PAIRS = 10_000_000


def gammas(durations: Durations) -> tuple[float, float]:
    """γ₁ and γ₂. Exact moments have the same worst case as (0, 1)."""
    return (durations.gamma1, durations.gamma2) if isinstance(durations, DelageYe) else (0.0, 1.0)


def safety_factor(durations: Durations, risk: float) -> float:
    """κ: the standard deviations of room that keep the chance of overtime at `risk` or less."""
    require_type("durations", durations, *_KINDS)
    return kappa_at(durations, as_probability("risk", risk, zero=False, one=False))


def kappa_at(durations: Durations, risk: float) -> float:
    if isinstance(durations, Gaussian):
        return 0.0 - NormalDist().inv_cdf(risk)
    gamma1, gamma2 = gammas(durations)
    if gamma1 > risk * gamma2:
        return math.sqrt(gamma2 / risk)
    return math.sqrt(gamma1) + math.sqrt((1 - risk) * (gamma2 - gamma1) / risk)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem(StaysReadOnly):
    """Jobs, and the servers that could take them.

    `durations` is one `Gaussian`, `MeanCovariance` or `DelageYe`, or one for each server. `capacity`, `cost`
    and `risk` have an entry per server, and `eligible` (servers × jobs) says who may serve whom. A capacity of
    inf has no limit, and a server that costs inf is never opened.
    """

    durations: Durations | tuple[Durations, ...]
    capacity: Floats
    cost: Floats
    risk: Floats
    eligible: Flags

    def __init__(
        self,
        durations: Durations | Sequence[Durations],
        capacity: ArrayLike,
        *,
        cost: ArrayLike = 1,
        risk: ArrayLike = 0.05,
        eligible: ArrayLike | None = None,
    ) -> None:
        given = {"capacity": capacity, "cost": cost, "risk": risk}
        arrays = {name: as_array(name, x, nonnegative=True, infinite=True) for name, x in given.items()}
        require("risk", arrays["risk"], (arrays["risk"] > 0) & (arrays["risk"] < 1), "in (0, 1)")
        allowed = as_array("eligible", 1 if eligible is None else eligible)
        require("eligible", allowed, (allowed == 0) | (allowed == 1), "True or False (1 or 0)")

        lengths = [len(array) for array in arrays.values() if array.ndim]
        if isinstance(durations, list | tuple):
            lengths.append(len(durations))
        servers = next(iter(lengths), len(allowed) if allowed.ndim == 2 else 1)
        if servers == 0:
            raise InputError("There are no servers: capacity, cost, risk and durations must not be empty.")
        require_size("The number of servers", servers, MOST_SERVERS)
        for name, array in arrays.items():
            set_fields(self, **{name: as_vector(name, array, servers, per="server", infinite=True)})
        set_fields(self, durations=_checked_durations(durations, servers))
        require_size("servers × jobs", servers * self.size, _MOST_PAIRS)
        table = as_matrix("eligible", allowed, (servers, self.size), layout="servers × jobs")
        set_fields(self, eligible=read_only(table == 1))
        normal = np.array([isinstance(self.durations_on(server), Gaussian) for server in range(servers)])
        rule = "at most 0.5 with Gaussian durations, or spread would count in a server's favour"
        require("risk", self.risk, ~normal | (self.risk <= 0.5), rule)

    @property
    def size(self) -> int:
        """The number of jobs."""
        return self.durations_on(0).size

    @property
    def servers(self) -> int:
        """The number of servers that could be opened."""
        return len(self.capacity)

    def durations_on(self, server: int) -> Durations:
        """What is known about the durations on one server."""
        return self.durations[server] if isinstance(self.durations, tuple) else self.durations

    def __repr__(self) -> str:
        return f"Problem({self.size} jobs, {self.servers} servers)"


def _checked_durations(
    durations: Durations | Sequence[Durations], servers: int
) -> Durations | tuple[Durations, ...]:
    rule = "0 or more, not negative"
    if isinstance(durations, _KINDS):
        require("durations.mean", durations.mean, durations.mean >= 0, rule)
        return durations
    if not isinstance(durations, list | tuple):
        raise InputError(
            f"durations is a {type(durations).__name__}; it must be a Gaussian, MeanCovariance or DelageYe, or "
            "a list with one per server. dsopt.fit_delage_ye fits one to a table of past days."
        )
    if len(durations) != servers:
        raise InputError(
            f"durations has length {len(durations)}; it must have length {servers} (one entry per server), "
            "or be one uncertainty."
        )
    for server, entry in enumerate(durations):
        require_type(f"durations[{server}]", entry, *_KINDS)
        require(f"durations[{server}].mean", entry.mean, entry.mean >= 0, rule)
        if entry.size != durations[0].size:
            raise InputError(
                f"durations[{server}] has {entry.size} jobs; it must have {durations[0].size}, as durations[0] does."
            )
    return tuple(durations)


def check_assignment(problem: Problem, assignment: ArrayLike) -> Ints:
    """The server of each job, if every one of them exists and is eligible."""
    given = as_vector("assignment", assignment, problem.size)
    exists = (given >= 0) & (given < problem.servers)
    require("assignment", given, exists, f"a server, 0 to {problem.servers - 1}")
    servers = as_whole("assignment", given)
    allowed = problem.eligible[servers, np.arange(problem.size)]
    require("assignment", servers, allowed, "a server that is eligible for the job")
    return servers
