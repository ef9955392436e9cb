"""Try a staffing on paths that it was not chosen for.

A proof holds for the problem's own paths, and the cheapest staffing tends to be one that was lucky on them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import Literal, NamedTuple

import numpy as np

from dsopt.arguments import Floats, Ints, StaysReadOnly, as_count, read_only, require_type
from dsopt.errors import InputError
from dsopt.estimate import Estimate, estimate_chance, estimate_mean
from dsopt.queueing.evaluate import PerStation, System, check_capacities, measures, path_weights
from dsopt.queueing.line import as_counts
from dsopt.queueing.problem import (
    CustomProblem,
    Problem,
    box_of,
    call_simulator,
    capacities_at,
    limits_of,
    seed_parameter,
)
from dsopt.queueing.result import Staffing

Verdict = Literal["safe", "doubtful", "likely missed"]

# An infinite result counts as this, so that differences stay defined.
_ENDLESS = 1e100
_OUTLOOK = {
    "safe": "Every limit is met on average.",
    "doubtful": "A limit may be missed on average.",
    "likely missed": "A limit is likely to be missed on average.",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Validation(StaysReadOnly):
    """How a staffing did on fresh paths.

    `verdict` is "safe" if every limit's 95% interval is within it, "likely missed" if some mean is not, and
    "doubtful" in between. It judges the mean over paths, as the limits do. `miss_chance` is the share of single
    paths that go over a limit, which can be large for a safe staffing if paths are short. `safe_servers` and
    `safe_buffers` are the staffing itself if it is safe, else the first safe one reached by adding the most useful
    unit at a time, or None if the upper bounds allow none. For a CustomProblem, the two times are its first result.
    """

    verdict: Verdict
    system_time: Estimate
    miss_chance: Estimate
    safe_servers: Ints | None
    safe_buffers: Floats | None
    safe_cost: float | None
    safe_system_time: Estimate | None
    message: str

    def __repr__(self) -> str:
        return f"Validation(verdict={self.verdict!r}, message={self.message!r})"

    def _repr_html_(self) -> str:
        return f"<p><b>{self.verdict}</b> · {escape(self.message)}</p>"


class _Trial(NamedTuple):
    """Some paths. `run` gives a row for each and a column for each limit. `weights` are their numbers of jobs."""

    run: Callable[[Ints], Floats]
    weights: Floats | None = None

    def estimates(self, found: Floats) -> list[Estimate]:
        endless = Estimate(np.inf, np.inf, np.inf)
        return [endless if np.inf in column else estimate_mean(column, self.weights) for column in found.T]


class _Trials(NamedTuple):
    """The problem's `own` paths, `fresh` ones, and a way to get `further` ones. All have the limits `allowed`."""

    allowed: Floats
    own: _Trial
    fresh: _Trial
    further: Callable[[], _Trial]


def validate(
    problem: Problem | CustomProblem,
    servers: Staffing | PerStation,
    *,
    buffers: PerStation | None = None,
    fresh: System | None = None,
    replicates: int = 20,
    seed: int = 0,
) -> Validation:
    """Run a result, or `servers`, on `replicates` paths from `problem.line.resample`, or on those of `fresh`.

    A CustomProblem's simulator must have a parameter named `seed`. It is called with `replicates` fresh ones.
    """
    require_type("problem", problem, Problem, CustomProblem)
    point = _point(problem, servers, buffers)
    if isinstance(problem, Problem):
        trials = _on_paths(problem, fresh, replicates, seed)
    else:
        trials = _on_seeds(problem, fresh, replicates, seed)
    found = trials.fresh.run(point)
    estimates = trials.fresh.estimates(found)
    verdict = _judge(estimates, trials.allowed)
    missed = (found > trials.allowed).any(axis=1)
    message = _summary(problem, found, estimates[0], verdict, int(missed.sum()))
    safe = point if verdict == "safe" else _next_safe(problem, trials, point, estimates)
    safe_servers = safe_buffers = safe_cost = safe_time = None
    if safe is None:
        message += " No staffing within the upper bounds is safe; raise them, or relax the limit."
    else:
        count = len(problem.lower)
        safe_servers = read_only(safe[:count])
        safe_buffers = (
            read_only(capacities_at(problem, safe).buffers) if isinstance(problem, Problem) else None
        )
        safe_cost = float(box_of(problem).cost @ safe)
        safe_time = estimates[0]
        if verdict != "safe":
            # The fresh paths have now helped to choose, so score on others where there are any.
            further = trials.further()
            safe_time = further.estimates(further.run(safe))[0]
            places = f" with buffers {safe[count:].tolist()}" if len(safe) > count else ""
            message += f" The next safe staffing is {safe_servers.tolist()}{places}, at cost {safe_cost:g}."
    return Validation(
        verdict=verdict,
        system_time=estimates[0],
        miss_chance=estimate_chance(missed),
        safe_servers=safe_servers,
        safe_buffers=safe_buffers,
        safe_cost=safe_cost,
        safe_system_time=safe_time,
        message=message,
    )


def _summary(
    problem: Problem | CustomProblem, found: Floats, first: Estimate, verdict: Verdict, missed: int
) -> str:
    if isinstance(problem, CustomProblem):
        measure = f"With {len(found)} fresh seeds the first result"
    elif stuck := np.isinf(found[:, 0]).sum():
        return (
            f"On {stuck} of {len(found)} fresh paths some jobs never leave: there is a deadlock, or a station with "
            "nobody on its last shift."
        )
    else:
        measure = f"On {len(found)} fresh paths the mean system time"
    opening = f"{measure} is {first}, against a target of {np.ravel(problem.target)[0]:.4g}."
    singles = f" Single paths vary around that average: {missed} of them went over a limit." if missed else ""
    return f"{opening} {_OUTLOOK[verdict]}{singles}"


def _point(
    problem: Problem | CustomProblem, servers: Staffing | PerStation, buffers: PerStation | None
) -> Ints:
    chosen = isinstance(problem, Problem) and problem.buffer_upper is not None
    if buffers is not None and not chosen:
        raise InputError("buffers is given, but the problem does not choose them; leave it None.")
    if isinstance(servers, Staffing):
        if servers.servers is None:
            raise InputError(f"servers is a result that is {servers.status}; it must hold a staffing.")
        buffers = servers.buffers if buffers is None else buffers
        servers = servers.servers
    if isinstance(problem, CustomProblem):
        return as_counts("servers", servers, len(problem.lower), per="resource", least=0)
    counts, places, _ = check_capacities(problem.line, servers, buffers, problem.shifts)
    if chosen and (buffers is None or not np.isfinite(places).all()):
        raise InputError("buffers must give a finite size for each buffer, since the problem chooses them.")
    return np.append(counts, places if chosen else []).astype(np.int64)


def _on_paths(problem: Problem, fresh: System | None, replicates: int, seed: int) -> _Trials:
    own = problem.line
    capped, allowed = limits_of(problem)

    def trial(paths: System) -> _Trial:
        return _Trial(
            lambda point: measures(paths, *capacities_at(problem, point))[:, capped], path_weights(paths)
        )

    if fresh is None:
        drawn = own.resample(replicates=as_count("replicates", replicates, least=2), seed=seed)
        return _Trials(
            allowed, trial(own), trial(drawn), lambda: trial(drawn.resample(replicates=replicates, seed=seed))
        )
    require_type("fresh", fresh, type(own))
    if fresh.stages != own.stages or fresh.replicates < 2:
        raise InputError(f"fresh is {fresh}; it must have {own.stages} stages and 2 or more replicates.")
    return _Trials(allowed, trial(own), trial(fresh), lambda: trial(fresh))


def _on_seeds(problem: CustomProblem, fresh: System | None, replicates: int, seed: int) -> _Trials:
    if fresh is not None:
        raise InputError("fresh is given, but a CustomProblem draws its own paths; leave it None.")
    if seed_parameter(problem) is None:
        raise InputError(
            "The simulator has no parameter named seed, so it cannot be run on fresh random numbers. "
            "Write it as simulator(capacities, seed=0)."
        )
    count = as_count("replicates", replicates, least=2)
    # Large seeds, so that none is the one with which the problem was solved. They fit 32 bits, as some generators need.
    seeds = 2**30 + np.random.default_rng(as_count("seed", seed, least=0)).choice(
        2**30, (2, count), replace=False
    )

    def trial(chosen: list[int] | list[None]) -> _Trial:
        return _Trial(lambda point: np.array([call_simulator(problem, point, each) for each in chosen]))

    return _Trials(problem.target, trial([None]), trial(seeds[0].tolist()), lambda: trial(seeds[1].tolist()))


def _judge(estimates: list[Estimate], allowed: Floats) -> Verdict:
    if np.any([estimate.mean for estimate in estimates] > allowed):
        return "likely missed"
    return "safe" if np.all([estimate.high for estimate in estimates] <= allowed) else "doubtful"


def _next_safe(
    problem: Problem | CustomProblem, trials: _Trials, point: Ints, estimates: list[Estimate]
) -> Ints | None:
    _, upper, cost = box_of(problem)
    allowed, own, fresh, _ = trials
    if _judge(fresh.estimates(fresh.run(np.maximum(upper, point))), allowed) != "safe":
        return None
    sizes = np.where((allowed > 0) & np.isfinite(allowed), allowed, 1)
    while _judge(estimates, allowed) != "safe":
        highs = np.where(np.isinf(allowed), 0, [estimate.high for estimate in estimates])
        limit = int(np.argmax((highs - allowed) / sizes))
        growing = np.flatnonzero(point < upper)
        steps = point + np.eye(len(point), dtype=np.int64)[growing]
        # The problem's own paths are enough to rank the steps, and far fewer.
        now, *after = (np.average(own.run(each)[:, limit], weights=own.weights) for each in (point, *steps))
        gains = np.minimum(now, _ENDLESS) - np.minimum(after, _ENDLESS)
        worth = gains / (cost[growing] + 1e-9 * (cost.max() or 1))
        point = steps[np.lexsort((point[growing], -worth))[0]]
        estimates = fresh.estimates(fresh.run(point))
    return point
