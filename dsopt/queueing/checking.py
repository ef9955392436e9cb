"""Is a staffing valid, and what does it cost?"""

import numpy as np

from dsopt.arguments import Ints, as_vector, require, require_type
from dsopt.errors import InputError
from dsopt.queueing.evaluate import PACE, SYSTEM_TIME, PerStation, mean_measures, why_never_empty
from dsopt.queueing.line import as_counts
from dsopt.queueing.network import Network
from dsopt.queueing.problem import (
    Box,
    CustomProblem,
    Problem,
    box_of,
    buffer_box_of,
    call_simulator,
    capacities_at,
    limits_of,
)
from dsopt.queueing.result import Staffing
from dsopt.queueing.shifts import in_decision_order
from dsopt.result import Check


def check(problem: Problem | CustomProblem, decision: Staffing | PerStation) -> Check:
    """Whether `decision`, a result or the servers at each stage or shift, meets every limit on the problem's paths.

    Where the buffers are decisions too, give a pair (servers, buffers), or one list with the servers first.
    `objective` is the cost. To judge a staffing on paths that it was not fitted to, use `validate`.
    """
    require_type("problem", problem, Problem, CustomProblem)
    if isinstance(decision, Staffing) and decision.servers is None:
        return Check(False, None, f"The result is {decision.status!r} and holds no staffing.")
    try:
        point = _point_of(problem, decision)
    except InputError as error:
        return Check(False, None, str(error))
    breaches = _missed(problem, point) if isinstance(problem, Problem) else _missed_by_own(problem, point)
    return Check(not breaches, float(box_of(problem).cost @ point), " ".join(breaches))


def _point_of(problem: Problem | CustomProblem, decision: object) -> Ints:
    places = buffer_box_of(problem)
    servers: object = decision
    buffers: object = None
    if isinstance(decision, Staffing):
        servers, buffers = decision.servers, decision.buffers
    elif places is not None:
        servers, buffers = _servers_and_buffers(decision, len(problem.lower), len(places.lower))
    if isinstance(problem, Problem) and isinstance(problem.line, Network):
        servers = in_decision_order("servers", servers, problem.line, problem.shifts)
        buffers = in_decision_order("buffers", buffers, problem.line, None)
    point = _within("servers", servers, "", Box(problem.lower, problem.upper, problem.cost))
    return point if places is None else np.append(point, _within("buffers", buffers, "buffer_", places))


def _servers_and_buffers(decision: object, stages: int, buffers: int) -> tuple[object, object]:
    if isinstance(decision, list | tuple) and len(decision) == 2 and np.iterable(decision[0]):
        return decision[0], decision[1]
    flat = as_vector("decision", decision, stages + buffers, per="stage, then one per buffer")
    return flat[:stages], flat[stages:]


def _within(name: str, value: object, prefix: str, box: Box) -> Ints:
    counts = as_counts(name, value, len(box.lower), per=f"entry of {prefix}lower", least=0)
    require(name, counts, counts >= box.lower, f"at least its entry of {prefix}lower")
    require(name, counts, counts <= box.upper, f"at most its entry of {prefix}upper")
    return counts


def _missed(problem: Problem, point: Ints) -> list[str]:
    capacities = capacities_at(problem, point)
    values = mean_measures(problem.line, capacities)
    if np.isinf(values).any():
        return [why_never_empty(problem.line, capacities)]
    breaches = []
    for measure, cap in zip(*limits_of(problem), strict=True):
        value = values[measure]
        if value <= cap:
            continue
        if measure == SYSTEM_TIME:
            breaches.append(f"The mean system time is {value:.6g}, above target={cap:g}.")
        elif measure == PACE:
            breaches.append(f"The throughput is {1 / value:.6g}, below min_throughput={1 / cap:g}.")
        else:
            limit = f"stage_targets[{measure}]={cap:g}"
            breaches.append(f"The mean time to leave stage {measure} is {value:.6g}, above {limit}.")
    return breaches


def _missed_by_own(problem: CustomProblem, point: Ints) -> list[str]:
    values = call_simulator(problem, point)
    return [
        f"The simulator's result {index} is {values[index]:.6g}, above target[{index}]={problem.target[index]:g}."
        for index in np.flatnonzero(values > problem.target)
    ]
