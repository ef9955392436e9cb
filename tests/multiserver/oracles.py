"""Brute force that shares no code with the package, and the small random days that it can solve."""

from functools import cache
from itertools import combinations, permutations, product

import numpy as np
from scipy.optimize import LinearConstraint, linprog, milp
from scipy.sparse import csc_array

from dsopt import Scenarios
from dsopt.multiserver import Problem, instances

VARIANTS = {
    "base": (),
    "individual": ("individual",),
    "limits": ("limits",),
    "overtime": ("overtime",),
    "waiting": ("waiting",),
    "joint_all": ("limits", "overtime", "waiting", "weights"),
    "all": ("individual", "limits", "overtime", "waiting", "weights"),
    "weights": ("weights",),
}


def random_day(seed, variant, jobs=4, servers=2, scenarios=5):
    random, features = np.random.default_rng(seed), VARIANTS[variant]
    samples = random.lognormal(0.4, 0.45, (scenarios, jobs))
    if seed % 2:  # Whole numbers put plans exactly on their limits.
        samples = samples.round()
    if seed % 5 == 4:
        samples[0, 0] = 30.0
    earliest = random.choice([0.0, 0.0, 1.0, 3.0], jobs)
    individual = "individual" in features
    weights = random.integers(1, 5, scenarios) if "weights" in features else None
    return Problem(
        Scenarios(samples, weights=weights),
        (random.uniform(2.2, 4.6, servers) * jobs / servers + 0.5).round(),
        cost=random.integers(1, 6, servers),
        earliest=earliest,
        latest=earliest + random.choice([0.0, 2.0, 4.0, np.inf], jobs),
        assign_cost=random.integers(0, 3, (servers, jobs)) * (seed % 3 == 0),
        risk=random.choice([0, 0.2, 0.25, 0.4], servers if individual else None),
        joint=not individual,
        max_wait=random.choice([0.5, 1.0, 2.0, np.inf], jobs) if "limits" in features else None,
        overtime_cost=random.uniform(0, 4, servers) * ("overtime" in features),
        wait_cost=random.choice([0, 0.5, 2.0], jobs) * ("waiting" in features),
    )


def cheapest(problem):
    """The least cost over every assignment, order and choice of dropped scenarios, or None."""
    weights = problem.durations.weights
    risks = np.broadcast_to(problem.risk, problem.servers)
    waits = problem.max_wait is not None or problem.wait_cost.any()

    @cache
    def choices(risk):
        everyone = range(len(weights))
        sets = [set(c) for size in range(len(weights) + 1) for c in combinations(everyone, size)]
        allowed = [s for s in sets if weights[list(s)].sum() <= risk + 1e-9]
        return [frozenset(s) for s in allowed if not any(s < other for other in allowed)]

    @cache
    def server_cost(server, jobs, dropped):
        timed = best_arrivals_cost if waits else _at_once
        fixed = problem.cost[server] + problem.assign_cost[server, list(jobs)].sum()
        return fixed + min(timed(problem, server, order, dropped) for order in permutations(jobs))

    best = np.inf
    for assignment in product(range(problem.servers), repeat=problem.size):
        loads = [(s, tuple(j for j, own in enumerate(assignment) if own == s)) for s in set(assignment)]
        if sum(problem.cost[s] for s, _ in loads) >= best:
            continue
        if problem.joint:
            cost = min(sum(server_cost(*load, dropped) for load in loads) for dropped in choices(risks[0]))
        else:
            cost = sum(
                min(server_cost(*load, dropped) for dropped in choices(risks[load[0]])) for load in loads
            )
        best = min(best, cost)
    return None if best == np.inf else best


def _at_once(problem, server, order, dropped):
    """Everyone comes as early as the order allows. Infinite if a window or a kept scenario is missed."""
    arrival, clock = 0.0, 0.0
    for job in order:
        arrival = max(arrival, problem.earliest[job])
        if problem.latest is not None and arrival > problem.latest[job]:
            return np.inf
        clock = np.maximum(clock, arrival) + problem.durations.samples[:, job]
    overtime = np.maximum(clock - problem.capacity[server], 0)
    if np.any(np.delete(overtime, list(dropped)) > 1e-9):
        return np.inf
    return problem.overtime_cost[server] * (problem.durations.weights @ overtime)


def best_arrivals_cost(problem, server, order, dropped):
    """The variables are the arrivals, then for each scenario the waits and the overtime."""
    if _at_once(problem, server, order, dropped) == np.inf:
        return np.inf
    samples, weights, size = problem.durations.samples, problem.durations.weights, len(order)
    unit = np.eye(size + len(weights) * (size + 1))
    latest = np.full(problem.size, np.inf) if problem.latest is None else problem.latest
    patience = np.full(problem.size, np.inf) if problem.max_wait is None else problem.max_wait
    cost, bounds = [0.0] * size, [(problem.earliest[job], latest[job]) for job in order]
    rows = [(unit[k] - unit[k + 1], 0.0) for k in range(size - 1)]
    for scenario, weight in enumerate(weights):
        own, kept = unit[size + scenario * (size + 1) :], scenario not in dropped
        cost += [weight * problem.wait_cost[job] for job in order] + [weight * problem.overtime_cost[server]]
        bounds += [(0, patience[job] if kept else None) for job in order] + [(0, 0 if kept else None)]
        for k, job in enumerate(order):
            row, limit = unit[k] + own[k] - own[k + 1], -samples[scenario, job]
            rows.append(
                (row - unit[k + 1], limit) if k + 1 < size else (row, limit + problem.capacity[server])
            )
    solved = linprog(cost, *zip(*rows, strict=True), bounds=bounds)
    return solved.fun if solved.status == 0 else np.inf


def replay(problem, plan):
    """Check the plan scenario by scenario, and return its cost."""
    assert sorted(job for jobs in plan.sequences for job in jobs) == list(range(problem.size))
    assert plan.opened.tolist() == [server for server, jobs in enumerate(plan.sequences) if jobs]
    assert np.all(plan.arrivals >= problem.earliest - 1e-9)
    assert problem.latest is None or np.all(plan.arrivals <= problem.latest + 1e-9)
    weights, slack = problem.durations.weights, 1e-8 * problem.capacity.max()
    failed, cost = np.zeros((problem.servers, len(weights)), dtype=bool), problem.cost[plan.opened].sum()
    for server, jobs in enumerate(plan.sequences):
        assert np.all(plan.assignment[jobs] == server) and np.all(np.diff(plan.arrivals[jobs]) >= -slack)
        cost += problem.assign_cost[server, jobs].sum()
        for scenario, durations in enumerate(problem.durations.samples):
            clock = 0.0
            for job in jobs:
                wait = max(clock - plan.arrivals[job], 0.0)
                failed[server, scenario] |= (
                    problem.max_wait is not None and wait > problem.max_wait[job] + slack
                )
                cost += weights[scenario] * problem.wait_cost[job] * wait
                clock = plan.arrivals[job] + wait + durations[job]
            failed[server, scenario] |= clock > problem.capacity[server] + slack
            cost += (
                weights[scenario] * problem.overtime_cost[server] * max(clock - problem.capacity[server], 0)
            )
    assert np.all((failed.any(axis=0) if problem.joint else failed) @ weights <= problem.risk + 1e-9)
    return cost


def cheapest_without_waiting(problem):
    """The least cost over all assignments at once, serving in order of window; inf if there is none."""
    samples, weights = problem.durations.samples, problem.durations.weights
    members = np.arange(2**problem.size)[:, None] >> np.arange(problem.size) & 1
    finish = np.zeros((len(members), len(weights)))
    for job in np.argsort(problem.earliest):
        finish = np.where(
            members[:, [job]], np.maximum(finish, problem.earliest[job]) + samples[:, job], finish
        )
    assignments = np.indices([problem.servers] * problem.size).reshape(problem.size, -1).T
    cost, failed = np.zeros(len(assignments)), np.zeros((len(assignments), len(weights)), dtype=bool)
    for server, capacity in enumerate(problem.capacity):
        subset = (assignments == server) @ 2 ** np.arange(problem.size)
        own = problem.cost[server] * members.any(axis=1) + members @ problem.assign_cost[server]
        own += problem.overtime_cost[server] * (finish - capacity).clip(0) @ weights
        own[(finish > capacity) @ weights > problem.risk + 1e-9] = np.inf
        cost += own[subset]
        failed |= (finish > capacity)[subset] & problem.joint
    return cost[failed @ weights <= problem.risk + 1e-9].min(initial=np.inf)


def sparse_day(seed, jobs, servers, **changes):
    """Unequal rooms with a risk each and 40 scenarios. Each job may use about a third of the rooms."""
    random = np.random.default_rng(seed)
    eligible = random.random((servers, jobs)) < 0.35
    eligible[random.integers(servers, size=jobs), np.arange(jobs)] = True
    hours = random.uniform(7, 12, servers)
    settings = {"cost": hours + random.uniform(2, 4, servers), "eligible": eligible, "joint": False}
    return Problem(instances.surgery_durations(jobs, 40, seed=seed), hours, **settings | changes)


def plain_partition(problem, time_limit=600):
    """The least cost by an integer program over every valid list, for a risk per server and no windows.

    It is inf if there is no plan, and NaN if the time ran out.
    """
    samples, columns, costs = problem.durations.samples, [], []

    def extend(server, jobs, load):
        for job in range(jobs[-1] + 1 if jobs else 0, problem.size):
            over = load + samples[:, job] - problem.capacity[server]
            if problem.eligible[server, job] and np.mean(over > 0) <= np.max(problem.risk) + 1e-9:
                columns.append([*jobs, job, problem.size + server])
                extra = problem.assign_cost[server, [*jobs, job]].sum()
                costs.append(
                    problem.cost[server] + extra + problem.overtime_cost[server] * over.clip(0).mean()
                )
                extend(server, [*jobs, job], load + samples[:, job])

    for server in range(problem.servers):
        extend(server, [], 0)
    starts = np.cumsum([0, *map(len, columns)])
    shape = problem.size + problem.servers, len(columns)
    rows = csc_array((np.ones(starts[-1]), np.concatenate(columns), starts), shape)
    once = LinearConstraint(rows, np.arange(shape[0]) < problem.size, 1)
    found = milp(costs, constraints=once, integrality=1, bounds=(0, 1), options={"time_limit": time_limit})
    return {0: found.fun, 2: np.inf}.get(found.status, np.nan)
