"""The data of a day: which servers to open, who goes where, in what order and at what time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsopt.arguments import (
    Flags,
    Floats,
    Pickled,
    StaysReadOnly,
    as_array,
    as_flag,
    as_matrix,
    as_vector,
    read_only,
    require,
    require_size,
    set_fields,
)
from dsopt.errors import InputError
from dsopt.uncertainty import Scenarios

# A time is late only beyond this share of its own limit, and a risk too high only beyond this much.
TIME_ROUNDING = 1e-9
RISK_ROUNDING = 1e-10
MOST_JOBS = 2_000
MOST_SERVERS = 1_000
MOST_ENTRIES = 50_000_000


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem(StaysReadOnly):
    """Jobs with scenario `durations`, on servers that work from 0 to their `capacity`.

    A plan costs `cost` per open server and `assign_cost` (servers × jobs) per job, plus `overtime_cost` (per
    server) and `wait_cost` (per job) for each unit of expected overtime and waiting. Each arrival lies in
    [`earliest`, `latest`], and a server takes its jobs in order of arrival.

    A server fails in a scenario if it ends past its capacity or one of its jobs waits longer than `max_wait`.
    `risk` caps the weight of the scenarios in which any server fails. With `joint=False` it caps each server's
    own failures, and may have one entry per server. None, or an entry of inf, means no limit.

    `eligible` (servers × jobs) says which servers may take each job. An `assign_cost` of inf bars a pair too.
    """

    durations: Scenarios
    capacity: Floats
    cost: Floats
    earliest: Floats
    latest: Floats | None
    assign_cost: Floats
    risk: float | Floats
    joint: bool
    max_wait: Floats | None
    overtime_cost: Floats
    wait_cost: Floats
    eligible: Flags

    def __init__(
        self,
        durations: Scenarios | ArrayLike,
        capacity: ArrayLike,
        *,
        cost: ArrayLike = 1,
        earliest: ArrayLike = 0,
        latest: ArrayLike | None = None,
        assign_cost: ArrayLike = 0,
        risk: ArrayLike = 0.1,
        joint: bool = True,
        max_wait: ArrayLike | None = None,
        overtime_cost: ArrayLike = 0,
        wait_cost: ArrayLike = 0,
        eligible: ArrayLike | None = None,
    ) -> None:
        scenarios = as_scenarios("durations", durations)
        hours = as_vector("capacity", capacity, per="server", nonnegative=True, infinite=True)
        jobs = scenarios.size
        servers = len(hours)
        require_day_size(jobs, servers, len(scenarios.samples))
        joint = as_flag("joint", joint)
        set_fields(
            self,
            durations=scenarios,
            capacity=hours,
            cost=as_vector("cost", cost, servers, per="server", nonnegative=True),
            earliest=as_vector("earliest", earliest, jobs, nonnegative=True),
            latest=_as_limits("latest", latest, jobs),
            assign_cost=as_matrix(
                "assign_cost",
                assign_cost,
                (servers, jobs),
                layout="servers × jobs",
                nonnegative=True,
                infinite=True,
            ),
            risk=_as_risk(risk, servers, joint),
            joint=joint,
            max_wait=_as_limits("max_wait", max_wait, jobs),
            overtime_cost=as_vector("overtime_cost", overtime_cost, servers, per="server", nonnegative=True),
            wait_cost=as_vector("wait_cost", wait_cost, jobs, nonnegative=True),
            eligible=_as_eligible(eligible, servers, jobs),
        )
        if self.latest is not None:
            job = int(np.argmax(self.latest < self.earliest))
            rule = f"at least earliest[{job}], which is {self.earliest[job]:g}: the window is reversed"
            require("latest", self.latest, self.latest >= self.earliest, rule)

    @property
    def size(self) -> int:
        """The number of jobs."""
        return self.durations.size

    @property
    def servers(self) -> int:
        """The number of servers that could be opened."""
        return len(self.capacity)

    @property
    def allowed(self) -> Flags:
        """Servers × jobs: the pairs that are eligible and whose assignment cost is finite."""
        return self.eligible & np.isfinite(self.assign_cost)

    def __setstate__(self, state: Pickled | dict[str, object]) -> None:
        super().__setstate__(state)
        if "eligible" not in vars(self):  # A pickle from before that argument.
            set_fields(self, eligible=_as_eligible(None, self.servers, self.size))

    def replace(self, **changes: Any) -> "Problem":
        """The same problem with some arguments changed."""
        # Where nothing is barred, the changes may alter the numbers of jobs and servers.
        unbarred: dict[str, Any] = {"eligible": None} if self.eligible.all() else {}
        return Problem(**(vars(self) | unbarred | changes))

    def __repr__(self) -> str:
        scenarios = len(self.durations.samples)
        return f"Problem({self.size} jobs × {self.servers} servers × {scenarios} scenarios, risk={self.risk})"


def require_day_size(jobs: int, servers: int, scenarios: int) -> None:
    require_size("The number of jobs", jobs, MOST_JOBS)
    require_size("The number of servers", servers, MOST_SERVERS)
    for what, count in (("jobs", jobs), ("servers", servers)):
        require_size(f"scenarios × {what}", scenarios * count, MOST_ENTRIES, "Use fewer scenarios.")


def as_scenarios(name: str, value: Scenarios | ArrayLike) -> Scenarios:
    """Scenarios, or a table of them, with no negative duration."""
    if not isinstance(value, Scenarios):
        if type(value).__module__ == Scenarios.__module__:
            raise InputError(
                f"{name} is a {type(value).__name__}; it must be a Scenarios, or a table of them."
            )
        value = Scenarios(as_matrix(name, value, layout="one row per scenario, one column per job"))
    require(name, value.samples, value.samples >= 0, "0 or more, as durations cannot be negative")
    return value


def _as_eligible(value: ArrayLike | None, servers: int, jobs: int) -> Flags:
    table = as_matrix("eligible", 1 if value is None else value, (servers, jobs), layout="servers × jobs")
    require("eligible", table, (table == 0) | (table == 1), "True or False (1 or 0)")
    return read_only(table == 1)


def _as_limits(name: str, value: ArrayLike | None, jobs: int) -> Floats | None:
    if value is None:
        return None
    if isinstance(value, list | tuple):
        value = [np.inf if entry is None else entry for entry in value]
    return as_vector(name, value, jobs, nonnegative=True, infinite=True)


def _as_risk(value: ArrayLike, servers: int, joint: bool) -> float | Floats:
    risk = as_array("risk", value)
    require("risk", risk, (risk >= 0) & (risk <= 1), "a probability, in [0, 1]")
    if risk.ndim == 0:
        return float(risk)
    if joint:
        raise InputError(f"risk has shape {risk.shape}; it must be one number unless joint=False.")
    return read_only(as_vector("risk", risk, servers, per="server"))
