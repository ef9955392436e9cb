"""Score an assignment by tail bounds and on sample days. Shares no model code with the methods."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dsopt.allocation.problem import Durations, Problem, check_assignment, gammas
from dsopt.arguments import Floats, Ints, StaysReadOnly, as_array, read_only, require_size, require_type
from dsopt.errors import InputError
from dsopt.estimate import Estimate, estimate_chance
from dsopt.uncertainty import Gaussian, Scenarios

if TYPE_CHECKING:
    import pandas as pd

# A load this close to its capacity, relative to their size, is on time.
_ROUNDING = 2e-9
_MOST_LOADS = 100_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(StaysReadOnly):
    """Each server's chance of no overtime. Arrays have an entry for every server; a closed one is never late.

    `worst_reliability` is the least chance over all distributions that fit what is known. `reliability` is the
    share of the sample days, with its 95% interval, and `all_on_time` that on which no server is late. `loads`
    has a row per day and a column per server. The last three are None without samples.
    """

    cost: float
    opened: Ints
    jobs: Ints
    capacity: Floats
    risk: Floats
    mean_load: Floats
    std_load: Floats
    worst_risk: Floats
    reliability: tuple[Estimate, ...] | None
    all_on_time: Estimate | None
    loads: Floats | None

    @property
    def worst_reliability(self) -> Floats:
        """Each server's least chance of no overtime."""
        return 1 - self.worst_risk

    def to_frame(self) -> "pd.DataFrame":
        """A row per open server."""
        import pandas as pd

        names = ("jobs", "capacity", "mean_load", "std_load")
        columns = {name: getattr(self, name) for name in names}
        columns |= {"required": 1 - self.risk, "worst_reliability": self.worst_reliability}
        if self.reliability is not None:
            for column, end in (("reliability", "mean"), ("low", "low"), ("high", "high")):
                columns[column] = [getattr(estimate, end) for estimate in self.reliability]
        return pd.DataFrame(columns).iloc[self.opened].rename_axis("server")

    def __repr__(self) -> str:
        return f"Evaluation of an allocation that costs {self.cost:g}\n{self.to_frame().round(4).to_string()}"

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(float_format="{:.4g}".format, border=0)


def evaluate(
    problem: Problem,
    assignment: ArrayLike,
    samples: ArrayLike | Scenarios | Sequence[Scenarios] | None = None,
) -> Evaluation:
    """How reliable `assignment` (the server of each job) is, at worst and on `samples`.

    `samples` has a row per day and a column per job. Where durations differ by server, pass one such table for
    each server, all of the same days.
    """
    require_type("problem", problem, Problem)
    servers = check_assignment(problem, assignment)
    opened = np.unique(servers)
    mean, std, worst, rounding = np.zeros((4, problem.servers))
    for server in opened:
        durations = problem.durations_on(server)
        jobs = np.flatnonzero(servers == server)
        mean[server] = durations.mean[jobs].sum()
        block = durations.cov[np.ix_(jobs, jobs)]
        std[server] = math.sqrt(block.sum()) if block.sum() > 1e-14 * block.trace() else 0.0
        rounding[server] = _ROUNDING * (problem.capacity[server] + mean[server])
        room = problem.capacity[server] - mean[server]
        worst[server] = _worst_risk(durations, room + rounding[server], std[server])

    reliability = all_on_time = loads = None
    if samples is not None:
        tables = _tables(problem, samples)
        require_size("sample days × servers", len(tables[0].samples) * problem.servers, _MOST_LOADS)
        loads = np.column_stack(
            [days.samples[:, servers == at].sum(axis=1) for at, days in enumerate(tables)]
        )
        loads.setflags(write=False)
        on_time = loads <= problem.capacity + rounding
        reliability = tuple(estimate_chance(column, tables[0].weights) for column in on_time.T)
        all_on_time = estimate_chance(on_time.all(axis=1), tables[0].weights)
    return Evaluation(
        cost=float(problem.cost[opened].sum()),
        opened=read_only(opened),
        jobs=read_only(np.bincount(servers, minlength=problem.servers)),
        capacity=problem.capacity,
        risk=problem.risk,
        mean_load=read_only(mean),
        std_load=read_only(std),
        worst_risk=read_only(worst),
        reliability=reliability,
        all_on_time=all_on_time,
        loads=loads,
    )


def _worst_risk(durations: Durations, room: float, std: float) -> float:
    """The largest chance that a load exceeds its mean by more than `room`."""
    if std == 0:
        return float(room < 0)
    margin = room / std
    if isinstance(durations, Gaussian):
        return math.erfc(margin / math.sqrt(2)) / 2
    gamma1, gamma2 = gammas(durations)
    # Cantelli's inequality, after the shift of the mean that does most harm.
    if margin <= math.sqrt(min(gamma1, gamma2)):
        return 1.0
    shift = min(math.sqrt(gamma1), gamma2 / margin)
    variance = gamma2 - shift**2
    return variance / (variance + (margin - shift) ** 2)


def _tables(problem: Problem, samples: object) -> list[Scenarios]:
    """The sample days of each server."""
    if isinstance(samples, Scenarios):
        tables = [samples] * problem.servers
    elif isinstance(samples, list | tuple) and samples and all(isinstance(x, Scenarios) for x in samples):
        tables = list(samples)
    elif (array := as_array("samples", samples)).ndim == 3:
        tables = [Scenarios(table) for table in array]
    else:
        tables = [Scenarios(array)] * problem.servers
    if len(tables) != problem.servers:
        raise InputError(
            f"samples holds {len(tables)} tables; it must be one table, or {problem.servers} (one per server)."
        )
    for server, days in enumerate(tables):
        if days.size != problem.size:
            raise InputError(f"samples has {days.size} columns; it must have {problem.size}, one per job.")
        if not np.array_equal(days.weights, tables[0].weights):
            raise InputError(f"samples[{server}] must have the same days and weights as samples[0].")
    return tables


def check_claim(problem: Problem, assignment: Ints, objective: float) -> Evaluation:
    """Raise if a method's claims contradict the tail bounds. That would be a bug in dsopt."""
    scored = evaluate(problem, assignment)
    safe = np.all(scored.worst_risk <= problem.risk * (1 + 1e-6))
    if not safe or not math.isclose(scored.cost, objective):
        raise RuntimeError(
            f"A method claimed the cost {objective:g} for an allocation that costs "
            f"{scored.cost:g}, with risks {scored.worst_risk[scored.opened]}. This is a bug in dsopt."
        )
    return scored
