"""Lagrangian bounds on a sum over the patterns of a plan, such as its blame or its cost.

For any price per job, the sum is at least the total of the prices plus each server's least value net of the
prices in its pattern. The best prices solve a linear program, found here by generating its rows. The bound is
computed from the prices, so it holds however inexact they are.
"""

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.solvers.highs import LinearProgram
from dsopt.solvers.limits import Limits

_CHUNK = 11
_ROWS_PER_SERVER = 12
_ROUNDS = 80
_WIDEST = 1e6


def members_of(masks: Ints, jobs: int) -> Ints:
    return masks[:, None] >> np.arange(jobs) & 1


_CHUNK_MEMBERS = members_of(np.arange(2**_CHUNK), _CHUNK).astype(float)


def net_values(masks: list[Ints], values: list[Floats], prices: Floats) -> list[Floats]:
    """Each pattern's value less the prices of its jobs."""
    nets = [value.copy() for value in values]
    for first in range(0, len(prices), _CHUNK):
        chunk = prices[first : first + _CHUNK]
        table = _CHUNK_MEMBERS[:, : len(chunk)] @ chunk
        for net, mask in zip(nets, masks, strict=True):
            net -= table[mask >> first & (2**_CHUNK - 1)]
    return nets


def best_prices(masks: list[Ints], values: list[Floats], jobs: int, enough: float, limits: Limits) -> Floats:
    """Prices for servers with these patterns. The search ends early once the bound exceeds `enough`."""
    servers = len(masks)
    widest = min(max(value.max() for value in values) * servers + 0.1, _WIDEST)
    program = LinearProgram(presolve="off")
    program.add_columns(-np.ones(jobs), -widest, widest)
    program.add_columns(-np.ones(servers), -np.inf, 0.0)
    best = np.zeros(jobs)
    highest = 0.0
    if not any(value.any() for value in values):
        # Only feasibility is at stake, and prices of 0 would say nothing of it. With a fixed total they size the
        # jobs, and the bound falls short of 0 by the room that a plan may waste.
        program.add_rows(np.ones(jobs), widest, widest)
        highest = -np.inf
    for _ in range(_ROUNDS):
        point = program.solve(limits).x
        if point is None:
            break
        nets = net_values(masks, values, point[:jobs])
        bound = point[:jobs].sum() + sum(net.min() for net in nets)
        if bound > highest:
            best = point[:jobs]
            highest = bound
        if highest > enough or point.sum() - highest < 1e-5 * widest:
            break
        for server, net in enumerate(nets):
            broken = np.flatnonzero(net < point[jobs + server] - 1e-9)
            if len(broken) > _ROWS_PER_SERVER:
                broken = broken[np.argpartition(net[broken], _ROWS_PER_SERVER)[:_ROWS_PER_SERVER]]
            if len(broken):
                own = np.tile(np.eye(servers)[server], (len(broken), 1))
                program.add_rows(
                    np.hstack([members_of(masks[server][broken], jobs), own]), high=values[server][broken]
                )
    return best
