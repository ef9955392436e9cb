"""The separation problem by server-wise branch-and-cut: Algorithms 3 and 4 of Deng and Shen.

A linear program picks the scenarios to drop (q), and each server is timed alone on the rest. If one cannot
be, the rest form a cover, (20), of which some scenario must go. With recourse costs, η and the cuts (22) bound
the cost; their L is the cost with every scenario dropped.
"""

import numpy as np
import scipy.sparse as sp

from dsopt.arguments import Flags, Ints
from dsopt.multiserver.programs.linear import Model
from dsopt.multiserver.programs.timing import IMPOSSIBLE, Loads, Timing, TimingModel, combined
from dsopt.multiserver.record import Record
from dsopt.multiserver.scaled_day import has_recourse_cost
from dsopt.solvers.highs import LinearProgram

# G[j](q) by server, jobs and q. Assignments that differ on one server share the others' subproblems.
Timings = dict[tuple[int, tuple[int, ...], bytes], Timing]


def serverwise(record: Record, loads: Loads, iis: bool, known: Timings) -> Timing:
    day = record.day
    scenarios = len(day.weights)
    allowance = day.allowance[day.group[min(loads)]]
    floor = 0.0
    if has_recourse_cost(day):
        floor = sum(part.bound for part in _servers(record, loads, np.ones(scenarios, dtype=bool), known))
    if floor == np.inf:
        return IMPOSSIBLE
    program, dropped = _choice_of_scenarios(record, allowance)
    for cover in iis_covers(record, loads) if iis else []:
        _add_cover(record, program, cover)
    best = IMPOSSIBLE
    seen = set()
    nodes = [(np.zeros(scenarios), np.ones(scenarios))]
    while nodes:
        low, high = nodes[-1]
        program.set_bounds(dropped, low, high)
        solution = program.solve(record.limits)
        if solution.ending not in ("optimal", "infeasible"):
            return best._replace(bound=floor)
        if solution.x is None or floor + solution.x[-1] >= best.cost - 1e-9:
            nodes.pop()
            continue
        point = solution.x[dropped]
        fractional = np.abs(point - point.round())
        if fractional.max() > 1e-7:
            pick = np.arange(scenarios) == fractional.argmax()
            nodes[-1:] = [(low, high - pick), (low + pick, high)]
            continue
        chosen = _filled(point > 0.5, day.weights, allowance)
        if chosen.tobytes() in seen:  # Its cut is in place, so η is its cost but for rounding.
            nodes.pop()
            continue
        seen.add(chosen.tobytes())
        timing = combined(day, _servers(record, loads, chosen, known))
        if timing.bound == np.inf:
            _add_cover(record, program, ~chosen)
        elif timing.timetable is None:
            return best._replace(bound=floor)
        else:
            best = min(best, timing._replace(bound=timing.cost), key=lambda found: found.cost)
            if best.cost <= floor + 1e-9:
                break
            rise = max(timing.bound - floor, 0.0)
            program.add_rows(np.append(rise * ~chosen, 1.0), low=rise)
    return best


def _choice_of_scenarios(record: Record, allowance: float) -> tuple[LinearProgram, Ints]:
    """The linear program before any cut, and its columns for q. Its last column is η − L."""
    day = record.day
    model = Model()
    dropped = model.variables(len(day.weights), cost=0.0 if has_recourse_cost(day) else -1.0, high=1.0)
    model.variables(1, cost=1.0)
    model.within_allowance(day, dropped, allowance)
    return model.to_highs(), dropped


def _filled(dropped: Flags, weights: np.ndarray, allowance: float) -> Flags:
    """Drop further scenarios while the risk allows: a larger support gives a stronger cut."""
    free = np.flatnonzero(~dropped)
    filled = dropped.copy()
    filled[free[np.cumsum(weights[free]) <= allowance - weights @ dropped]] = True
    return filled


def _servers(record: Record, loads: Loads, dropped: Flags, known: Timings) -> list[Timing]:
    """G[j](q) for each server, up to the first that has no timing."""
    parts = []
    for server, jobs in loads.items():
        key = server, tuple(jobs), np.packbits(dropped).tobytes()
        if key not in known:
            known[key] = TimingModel(record.day, {server: jobs}, dropped).best(record.limits)
        parts.append(known[key])
        if parts[-1].timetable is None:
            break
    return parts


def _add_cover(record: Record, program: LinearProgram, cover: Flags) -> None:
    program.add_rows(cover.astype(float), low=1.0)
    record.effort["covers"] += 1


def iis_covers(record: Record, loads: Loads) -> list[Flags]:
    """Algorithm 4: covers from the vertices of the alternative polyhedron of the relaxed timing program."""
    day = record.day
    scenarios = len(day.weights)
    unpriced = day._replace(overtime_cost=0 * day.overtime_cost, wait_cost=0 * day.wait_cost)
    system = TimingModel(unpriced, loads, np.zeros(scenarios, dtype=bool))
    matrix = system.matrix()[:, system.high > 0]
    labels = system.scenario
    owned = np.flatnonzero(labels >= 0)
    program = LinearProgram()
    multipliers = program.add_columns(np.zeros(len(labels)))
    sizes = program.add_columns(np.ones(scenarios))
    program.add_rows(matrix.T, low=0.0)
    program.add_rows(system.limits, high=-1.0)
    entries = np.tile(np.arange(len(owned)), 2), np.append(owned, sizes[labels[owned]])
    program.add_rows(sp.csr_array((np.repeat([1.0, -1.0], len(owned)), entries)), high=0.0)
    covers: list[Flags] = []
    while (point := program.solve(record.limits).x) is not None:
        cover = np.isin(np.arange(scenarios), labels[point[multipliers] > 1e-12])
        covers.append(cover)
        if not cover.any():
            break
        program.set_bounds(multipliers[labels == point[sizes].argmax()], 0.0, 0.0)
    return covers
