"""The masters MP and MP* as branch-and-cut in SCIP: sections 3.1 to 3.3.1 and 4.3 of Deng and Shen.

Each integer point goes to the separation problem. One that cannot be timed gets the no-good cut (8); one whose
recourse cost exceeds δ gets the optimality cut of Laporte and Louveaux, with L = 0.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from typing import Unpack

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.multiserver.paper import big_m
from dsopt.multiserver.paper.master import add_dropped, default_big_m, excess_of, extended_master, point_of
from dsopt.multiserver.paper.scenario import Stopped, Subproblems
from dsopt.multiserver.paper.separation import Separation, SeparationOptions
from dsopt.multiserver.paper.units import in_trusted_units
from dsopt.multiserver.programs.linear import Model, add_assignment
from dsopt.multiserver.record import Record
from dsopt.multiserver.scaled_day import has_recourse_cost
from dsopt.solvers.scip import Cut, Separator

# A cut must be broken by more than SCIP's tolerance, or SCIP would offer the same point again.
_BROKEN = 1e-5


@in_trusted_units
def plain(record: Record, **separation: Unpack[SeparationOptions]) -> None:
    """MP: the assignment alone."""
    model = Model()
    _branch_and_cut(record, model, add_assignment(model, record.day)[1], Separation(record, **separation))


@in_trusted_units
def extended(record: Record, **separation: Unpack[SeparationOptions]) -> None:
    """MP* with the default coefficients."""
    _strengthened(record, lambda: default_big_m(record.day), separation)


@in_trusted_units
def iterative(record: Record, *, tolerance: float, **separation: Unpack[SeparationOptions]) -> None:
    _strengthened(record, lambda: big_m.iterated(record, tolerance), separation)


@in_trusted_units
def by_scenario(record: Record, **separation: Unpack[SeparationOptions]) -> None:
    _strengthened(record, lambda: big_m.from_scenarios(record, knapsack=False), separation)


@in_trusted_units
def by_knapsack(record: Record, **separation: Unpack[SeparationOptions]) -> None:
    _strengthened(record, lambda: big_m.from_scenarios(record, knapsack=True), separation)


def _strengthened(record: Record, coefficients: Callable[[], Floats], settings: SeparationOptions) -> None:
    separation = Separation(record, **settings)
    with suppress(Stopped):
        with record.timing("strengthening"):
            values = coefficients()
        big_m.note_strength(record, values)
        model, _, placed = extended_master(record.day, values)
        _branch_and_cut(record, model, placed, separation)


@in_trusted_units
def lifted(record: Record, **settings: Unpack[SeparationOptions]) -> None:
    """MP* without (10a): a kept scenario that an integer point does not fit gets the lifted cut (14)."""
    day = record.day
    model = Model()
    programs = Subproblems(record)
    opened, placed = add_assignment(model, day)
    dropped = add_dropped(model, day)

    @cache
    def cut_for(server: int, scenario: int) -> Cut:
        switch = dropped[day.group[server], scenario]
        excesses = big_m.largest_excesses(record, programs, server, scenario)
        always = big_m.valid_excess(day, server, scenario, excesses)
        own = min(excesses[scenario], 0.0)
        record.effort["lifted_cuts"] += 1
        if own == -np.inf or always == -np.inf:  # No plan fits this scenario, or there is no plan at all.
            return Cut([switch], [-1.0], -1.0)
        columns = [*placed[server], opened[server], switch]
        return Cut(columns, [*day.durations[:, scenario], -day.capacity[server], own - always], own)

    def separate(point: Floats) -> Iterator[Cut]:
        excess = excess_of(day, point[opened].round(), point[placed].round())
        excess[point[dropped[day.group]] > 0.5] = 0.0
        server, scenario = np.unravel_index(excess.argmax(), excess.shape)
        if excess[server, scenario] > _BROKEN * (1 + day.capacity[server]):
            try:
                cut = cut_for(int(server), int(scenario))
            except Stopped:  # The search is ending. The plain row (10a) is valid and costs nothing.
                columns = [*placed[server], opened[server], dropped[day.group[server], scenario]]
                default = default_big_m(day)[server, scenario]
                cut = Cut(columns, [*day.durations[:, scenario], -day.capacity[server], -default], 0.0)
            # A κ that is 0 only to within SCIP's tolerance may satisfy the cut. The no-good cut then removes the point.
            if point[cut.columns] @ cut.coefficients > cut.limit + _BROKEN * (1 + abs(cut.limit)):
                yield cut

    _branch_and_cut(record, model, placed, Separation(record, **settings), separate)


def _branch_and_cut(
    record: Record, model: Model, placed: Ints, separation: Separation, lifting: Separator | None = None
) -> None:
    day = record.day
    jobs = np.arange(len(day.mean))
    recourse = model.variables(1, cost=1.0, high=np.inf if has_recourse_cost(day) else 0.0)[0]
    search, variables = model.to_scip(record.limits)
    if record.limits.stopped:
        return
    # Only y and δ are watched, so that SCIP reads few values at each candidate.
    watched = [variables[column] for column in (*placed.ravel(), recourse)]
    added: set[bytes] = set()

    def separate(point: Floats) -> Iterator[Cut]:
        assignment = point[:-1].reshape(placed.shape).argmax(axis=0)
        cost = separation.recourse(assignment)
        columns = np.flatnonzero(point_of(day, assignment)[1])
        if cost == np.inf:
            cut = Cut(columns, np.ones(len(jobs)), len(jobs) - 1)
        elif cost > point[-1] + _BROKEN * (1 + cost * len(jobs)) / 5:
            cut = Cut([*columns, placed.size], [*np.full(len(jobs), cost), -1.0], cost * (len(jobs) - 1))
        else:
            return
        added.add(assignment.tobytes())
        yield cut

    if lifting is not None:
        search.add_lazy(variables, lifting)
    search.add_lazy(watched, separate)
    solution = search.solve(record=False)
    record.effort["nodes"] = solution.nodes
    record.effort["cuts"] = len(added)
    record.prove(min(solution.bound, separation.doubt))
