"""Smaller big-M coefficients for MP*: section 3.2 of Deng and Shen.

m[j, w](v) is the largest excess of server j in scenario w over the assignments that fit scenario v. A plan
fits at least one of any scenarios that weigh more than the risk, so the matching quantile of m is a valid M.
"""

import numpy as np

from dsopt.arguments import Floats
from dsopt.multiserver.paper.master import default_big_m, extended_master
from dsopt.multiserver.paper.scenario import Stopped, Subproblems
from dsopt.multiserver.record import Record
from dsopt.multiserver.scaled_day import ScaledDay, kept_maximum

# Added to what a solver returns, so that its rounding cannot make a coefficient too small.
_SAFETY = 1e-6
_MOST_KNAPSACK_SETS = 100_000


def iterated(record: Record, tolerance: float) -> Floats:
    """Qiu's method, (11): maximise each excess over the relaxation, until M moves by under `tolerance` of it."""
    day = record.day
    big_m = default_big_m(day)
    while True:
        model, opened, placed = extended_master(day, big_m)
        program = model.to_highs(relaxed=True, presolve="off", simplex_strategy=4)
        better = big_m.copy()
        for server, scenario in np.ndindex(big_m.shape):
            if scenario == 0:
                program.set_costs(np.append(opened, placed), 0.0)
            columns = np.append(placed[server], opened[server])
            program.set_costs(columns, np.append(-day.durations[:, scenario], day.capacity[server]))
            solution = program.solve(record.limits)
            if solution.ending == "stopped":
                raise Stopped
            if solution.ending == "infeasible":  # The master will find the same.
                return big_m
            better[server, scenario] = np.clip(_SAFETY - solution.bound, 0.0, big_m[server, scenario])
        if np.linalg.norm(better - big_m) <= tolerance * np.linalg.norm(big_m):
            return better
        big_m = better


def largest_excesses(record: Record, programs: Subproblems, server: int, scenario: int) -> Floats:
    """(12) for every v: -inf where no assignment fits v."""
    day = record.day
    if not day.joint:  # A server's own constraint promises nothing of the other servers.
        return _knapsack_excesses(record, server, scenario)
    cost = -programs.excess_row(server, scenario)
    return np.array([_SAFETY - programs.minimise(cost, [other])[0] for other in range(len(day.weights))])


def _knapsack_excesses(record: Record, server: int, scenario: int) -> Floats:
    """Remark 1: an upper bound on (12) that looks at one server alone."""
    day = record.day
    excesses = []
    durations = day.durations[day.eligible[server]]
    with record.timing("subproblem"):
        for sizes in durations.T:
            if record.limits.stopped:
                raise Stopped
            most = knapsack_value(durations[:, scenario], sizes, day.deadline[server])
            excesses.append(max(most - day.capacity[server], 0.0))
            record.effort["subproblems"] += 1
    return np.array(excesses)


def knapsack_value(values: Floats, sizes: Floats, room: float) -> float:
    """The most value that fits, from the list of sets that no smaller set beats (Nemhauser and Ullmann).

    Should that list grow too long, the items that are left count in full, which gives an upper bound.
    """
    taken = np.zeros(1)
    worth = np.zeros(1)
    for item, (value, size) in enumerate(zip(values, sizes, strict=True)):
        if len(taken) > _MOST_KNAPSACK_SETS:
            return float(worth[-1] + values[item:].sum())
        fitting = taken.searchsorted(room - size, side="right")
        taken = np.concatenate([taken, taken[:fitting] + size])
        order = taken.argsort(kind="stable")
        worth = np.concatenate([worth, worth[:fitting] + value])[order]
        unbeaten = np.concatenate([[True], worth[1:] > np.maximum.accumulate(worth)[:-1]])
        taken = taken[order[unbeaten]]
        worth = worth[unbeaten]
    return float(worth[-1])


def valid_excess(day: ScaledDay, server: int, scenario: int, excesses: Floats) -> float:
    """(13): what the excess never exceeds, or -inf if too many scenarios fit no assignment."""
    quantile = -kept_maximum(-excesses, day.weights, day.allowance[day.group[server]])
    return min(quantile, max(day.durations[:, scenario].sum() - day.capacity[server], 0.0))


def from_scenarios(record: Record, *, knapsack: bool) -> Floats:
    """Song's method, with (12) itself or with Remark 1's knapsacks."""
    programs = Subproblems(record)
    big_m = default_big_m(record.day)
    for server, scenario in np.ndindex(big_m.shape):
        if knapsack:
            excesses = _knapsack_excesses(record, server, scenario)
        else:
            excesses = largest_excesses(record, programs, server, scenario)
        big_m[server, scenario] = max(valid_excess(record.day, server, scenario, excesses), 0.0)
    return big_m


def note_strength(record: Record, big_m: Floats) -> None:
    record.effort["big_m_share"] = float(big_m.sum() / (default_big_m(record.day).sum() or np.inf))
