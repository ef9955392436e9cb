"""Prove that a fleet cannot take the jobs, or pack it, by trying every set for its fullest server.

Give each job a positive price and each server a share of the total. In any packing some server holds at least
its share. So it is enough to list the sets that fit a server and are worth its share, and to pack what each
leaves on the other servers in the same way. With dual prices there are few such sets, and often none.

Fleets are tried cheapest first, so each one that fails raises the bound, and the first that succeeds is best.
The functions are generators that pause every few milliseconds, which lets other work take turns with them.
"""

from collections.abc import Generator, Iterator

import numpy as np

from dsopt.allocation.auto.fleet_bounds import Fleets
from dsopt.allocation.auto.job_prices import dual_prices, rough_prices
from dsopt.allocation.packing.servers import Servers
from dsopt.allocation.packing.subsets import dear_sets
from dsopt.allocation.result import Findings
from dsopt.arguments import Floats, Ints
from dsopt.solvers.limits import Limits

# Easy proofs end within this many pauses, before better prices could be found.
_ROUGH_PAUSES = 12
_SETS_PER_PAUSE = 30


def prove(servers: Servers, fleets: Fleets, found: Findings, limits: Limits) -> Iterator[None]:
    """Raise the bound until it meets the cost."""
    rough = rough_prices(servers, 1 if found.assignment is None else len(np.unique(found.assignment)))
    for pauses, _ in enumerate(_Enumeration(servers, rough).climb(fleets, found, limits)):
        yield
        if pauses == _ROUGH_PAUSES:
            break
    enumeration = _Enumeration(servers, (yield from dual_prices(servers, rough, limits)))
    if len(servers.ladders) > 1:
        fleets.require((yield from enumeration.measure()), 1.0)
    yield from enumeration.climb(fleets, found, limits)


class _Enumeration:
    def __init__(self, servers: Servers, prices: Floats) -> None:
        self._servers = servers
        self._prices = prices
        # Once the variable jobs are decided, the underestimates of the load are nearly exact.
        self._order = np.lexsort((servers.twins, -prices, -servers.variances.mean(axis=0)))
        self._worth = servers.loose_room
        self._sets = 0

    def measure(self) -> Generator[None, None, Floats]:
        """The most that each server can hold, which from now on sets its share."""
        worth = np.full(self._servers.count, 1e-9)
        for ladder in self._servers.ladders:
            for chosen in dear_sets(self._servers, ladder[0], self._order, self._prices, 0.0, rising=True):
                if chosen is None:
                    yield
                else:
                    worth[ladder] = self._prices[chosen].sum() * (1 + 2e-6)
        self._worth = worth
        return worth

    def climb(self, fleets: Fleets, found: Findings, limits: Limits) -> Iterator[None]:
        while True:
            found.prove(fleets.bound(limits))
            fleet = fleets.cheapest
            yield
            if fleet is None or found.settled:
                return
            assignment = np.zeros(self._servers.jobs, dtype=np.int64)
            if (yield from self._fill(np.flatnonzero(fleet).tolist(), self._order, assignment)):
                found.offer(assignment)
                return
            fleets.rule_out(fleet)

    def _fill(self, fleet: list[int], jobs: Ints, assignment: Ints) -> Generator[None, None, bool]:
        """Whether `jobs` can go on `fleet`. If so, `assignment` says how."""
        servers = self._servers
        if len(fleet) == 1 or len(jobs) == 0:
            assignment[jobs] = fleet[0]
            return servers.fits(fleet[0], np.sort(jobs))
        if not servers.eligible[fleet][:, jobs].any(axis=0).all():
            return False
        rate = self._prices[jobs].sum() / self._worth[fleet].sum() * (1 - 1e-9)
        for server in {servers.kind[server]: server for server in fleet}.values():
            others = [other for other in fleet if other != server]
            for chosen in dear_sets(servers, server, jobs, self._prices, float(rate * self._worth[server])):
                self._sets += 1
                if chosen is None or self._sets % _SETS_PER_PAUSE == 0:
                    yield
                if chosen is None:
                    continue
                left = np.ones(servers.jobs, dtype=bool)
                left[chosen] = False
                packed = yield from self._fill(others, jobs[left[jobs]], assignment)
                if packed and servers.fits(server, np.sort(chosen)):
                    assignment[chosen] = server
                    return True
        return False
