"""The whole problem as one mixed-integer program: (1) to (4) of Deng and Shen, solved by SCIP.

z[i, k] = 1 puts job i ahead of job k on one server, s holds the arrivals, and t[w] the starts in scenario w.
The paper's big-M values assume that every scenario ends within 24 hours; these are worked out from the data.
"""

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.multiserver.paper.master import add_dropped, refuse_huge
from dsopt.multiserver.paper.units import in_trusted_units
from dsopt.multiserver.programs.linear import Model, add_assignment, each
from dsopt.multiserver.programs.timing import TimingModel, combined, loads_by_group
from dsopt.multiserver.record import Record
from dsopt.multiserver.scaled_day import ScaledDay, Timetable, recourse_cost, sequences_of
from dsopt.solvers.scip import BranchAndCut


@in_trusted_units
def direct(record: Record) -> None:
    day = record.day
    jobs, scenarios = day.durations.shape
    refuse_huge(3 * scenarios * jobs * (jobs + 4 * len(day.capacity)))
    model = Model()
    _, placed = add_assignment(model, day)
    ahead, arrival = _add_order(model, day, placed)
    dropped = add_dropped(model, day)
    _add_scenarios(model, day, placed, ahead, arrival, dropped)
    search, variables = model.to_scip(record.limits)
    search.model.setParam("numerics/feastol", 1e-7)
    solution = search.solve(record=False)
    record.effort["nodes"] = solution.nodes
    if solution.objective is not None:
        _offer(record, search, variables, placed, ahead, arrival, dropped)
    record.prove(solution.bound)


def _add_order(model: Model, day: ScaledDay, placed: Ints) -> tuple[Ints, Ints]:
    """(3b) to (3d)."""
    jobs = len(day.mean)
    ahead = model.variables((jobs, jobs), binary=True, high=1 - np.eye(jobs))
    arrival = model.variables(jobs, high=day.latest)
    first, second = np.nonzero(1 - np.eye(jobs))
    forward = ahead[first, second]
    backward = ahead[second, first]
    model.at_most(
        1, each(1, placed[:, first]), each(1, placed[:, second]), each(-1, forward), each(-1, backward)
    )
    model.at_most(1, each(1, forward), each(1, backward))
    model.at_most(1, each(1, forward), each(1, placed[:, first]), each(-1, placed[:, second]))
    model.at_most(-day.earliest, each(-1, arrival))
    big = (day.latest[first] - day.earliest[second]).clip(0)
    model.at_most(big, each(1, arrival[first]), each(-1, arrival[second]), each(big, forward))
    # Jobs that take no time could otherwise be ahead of each other in a circle.
    if np.any(day.durations.min(axis=1) < 1e-4):
        rank = model.variables(jobs, high=jobs)
        model.at_most(jobs - 1, each(1, rank[first]), each(-1, rank[second]), each(jobs, forward))
    return ahead, arrival


def _add_scenarios(
    model: Model, day: ScaledDay, placed: Ints, ahead: Ints, arrival: Ints, dropped: Ints
) -> None:
    """(4a) to (4d), and the costs of section 4.3."""
    durations = day.durations.T
    weights = day.weights
    total = durations.sum(axis=1, keepdims=True)
    horizon = day.latest.max() + total
    start = model.variables(durations.shape, cost=weights[:, None] * day.wait_cost, high=horizon - durations)
    model.cost[arrival] = -day.wait_cost
    model.at_most(0, each(1, arrival), each(-1, start))
    first, second = np.nonzero(1 - np.eye(len(arrival)))
    big = horizon - day.earliest[second]
    follows = each(1, start[:, first]), each(-1, start[:, second]), each(big, ahead[first, second])
    model.at_most(big - durations[:, first], *follows)
    for server, capacity in enumerate(day.capacity):
        big = (horizon - capacity).clip(0)
        excused = dropped[day.group[server], :, None]
        ends = each(1, start), each(big, placed[server])
        model.at_most(capacity + big - durations, *ends, each(-big, excused))
        if day.overtime_cost[server]:
            overtime = model.variables(len(weights), cost=day.overtime_cost[server] * weights)
            model.at_most(capacity + big - durations, *ends, each(-1, overtime[:, None]))
        if day.limits_waiting:
            wait = each(1, start), each(-1, arrival), each(total, placed[server])
            model.at_most(day.max_wait + total, *wait, each(-total, excused))


def _offer(
    record: Record,
    search: BranchAndCut,
    variables: list,
    placed: Ints,
    ahead: Ints,
    arrival: Ints,
    dropped: Ints,
) -> None:
    day = record.day
    point = search.values(variables)
    before: Floats = point[ahead].round().sum(axis=0)
    sequences = [
        sorted(jobs, key=before.__getitem__) for jobs in sequences_of(day, point[placed].argmax(axis=0))
    ]
    arrivals = point[arrival].clip(day.earliest, day.latest)
    for jobs in sequences:
        arrivals[jobs] = np.maximum.accumulate(arrivals[jobs])
    timetable: Timetable | None = Timetable(sequences, arrivals)
    if recourse_cost(day, Timetable(sequences, arrivals)) == np.inf:
        # SCIP's tolerance, times a big M, broke a limit: keep its choices and find exact times for them.
        timings = [
            TimingModel(day, loads, point[dropped[day.group[min(loads)]]] > 0.5).in_order()
            for loads in loads_by_group(day, sequences)
        ]
        timetable = combined(day, timings).timetable
    if timetable is None:
        record.message = "SCIP's plan holds only within its tolerances; use method='auto'."
    else:
        record.offer(timetable)
