"""A price for each job, such that no server can hold much more than its share of the total.

The prices are the duals of the linear program that covers the jobs with sets that fit, by column generation
(Gilmore and Gomory, 1961). Annealing finds the columns. Proofs hold for any prices; good ones make them short.
"""

from collections.abc import Generator

import numpy as np

from dsopt.allocation.auto.annealing import Run, Server, dear_set
from dsopt.allocation.packing.servers import Servers
from dsopt.arguments import Flags, Floats
from dsopt.solvers.highs import LinearProgram
from dsopt.solvers.limits import Limits

_TRIES = 10


def rough_prices(servers: Servers, opened: int) -> Floats:
    """About what each job adds to the load of one of `opened` servers. All are positive, and they sum to 1."""
    cov = servers.covs.mean(axis=0)
    added = np.diag(cov) + (cov.sum(axis=1) - np.diag(cov)) / opened
    typical = np.sqrt(max(added.sum() / opened, 1e-12 * servers.unit**2))
    prices = np.maximum(
        servers.means.mean(axis=0) + servers.kappa.mean() * added / (2 * typical), 0.01 * servers.unit
    )
    return prices[servers.twins] / prices[servers.twins].sum()


def dual_prices(servers: Servers, rough: Floats, limits: Limits) -> Generator[None, None, Floats]:
    """Prices that are positive, equal for twins, and sum to 1. Pauses after each linear program."""
    rng = np.random.default_rng(limits.seed)
    _, group, sizes = np.unique(servers.twins, return_inverse=True, return_counts=True)
    # The program is the dual: a price per group of twins, a rent per kind of server, and a row per set.
    costs = np.array([servers.cost[ladder].mean() for ladder in servers.ladders])
    costs = np.maximum(costs / (costs.max() or 1.0), 1e-3)
    program = LinearProgram(presolve="off")
    program.add_columns(-sizes, 0, 10.0)
    program.add_columns([len(ladder) if len(costs) > 1 else servers.jobs for ladder in servers.ladders])
    prices = rough
    worth = np.zeros(len(costs))
    fruitless = 0
    while fruitless < 3:
        rows = []
        limit = []
        for kind, ladder in enumerate(servers.ladders):
            for chosen in _dear_sets(
                servers, ladder[0], prices, rng, 1 + 2 * fruitless, max(_TRIES // len(costs), 2)
            ):
                if prices[chosen].sum() > worth[kind] * (1 + 1e-3):
                    rent = -1.0 * (np.arange(len(costs)) == kind)
                    rows.append(np.concatenate([np.bincount(group[chosen], minlength=len(sizes)), rent]))
                    limit.append(costs[kind])
        fruitless = 0 if rows else fruitless + 1
        if rows:
            program.add_rows(np.array(rows), high=limit)
            solution = program.solve(limits)
            if solution.x is None:
                break
            prices = np.maximum(solution.x[group], 0.0)
            worth = costs + solution.x[len(sizes) :]
        yield
    return 0.99 * prices / prices.sum() + 0.01 * rough if prices.any() else rough


def _dear_sets(
    servers: Servers, server: int, prices: Floats, rng: np.random.Generator, effort: int, tries: int
) -> Flags:
    moments = servers.moments[server]
    jobs = np.flatnonzero(servers.eligible[server])
    own = Server(servers.means[moments], servers.covs[moments], servers.kappa[server], servers.room[server])
    typical = float(prices.mean())
    run = Run(steps=80 * effort * servers.jobs, heat=0.3 * typical)
    sets = np.zeros((tries, servers.jobs), dtype=bool)
    for chosen in sets:
        fine = typical / servers.unit * rng.uniform(1, 4)
        dear_set(own, jobs, prices, fine, run, rng, chosen)
    return np.unique(sets, axis=0)
