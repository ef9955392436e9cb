"""What `solve` returns, and the record that methods keep on the way."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dsopt.allocation.packing.servers import Servers
from dsopt.arguments import Floats, Ints
from dsopt.result import Result
from dsopt.solvers.limits import Limits

if TYPE_CHECKING:
    import pandas as pd


class Findings:
    """The cheapest valid assignment so far, and the best proven bound: inf once there can be no assignment.

    `message` says why the two differ, where the time limit is not the reason.
    """

    def __init__(self, servers: Servers, limits: Limits) -> None:
        self.assignment: Ints | None = None
        self.cost = math.inf
        self.bound = 0.0
        self.solver = ""
        self.message = ""
        self._servers = servers
        self._limits = limits

    @property
    def settled(self) -> bool:
        # A solver does not see a server that costs under a billionth of the bound, so no proof gets closer than this.
        closest = self.cost * (1 - 1e-9 * self._servers.count)
        return self.bound >= closest or self._limits.closed(self.cost, self.bound)

    def offer(self, assignment: Ints) -> bool:
        """Keep `assignment` if it is valid and costs no more than the best, and say whether it was kept."""
        cost = float(self._servers.cost[np.unique(assignment)].sum())
        if cost > self.cost * (1 + 1e-12) or self._servers.overloaded(assignment):
            return False
        self.assignment = assignment.copy()
        self.cost = cost
        self._limits.record(self.cost, min(self.bound, self.cost))
        return True

    def prove(self, bound: float) -> None:
        """Note that no assignment cheaper than the best one costs less than `bound`."""
        self.bound = max(self.bound, min(bound, self.cost))
        self._limits.record(self.cost, self.bound)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Allocation(Result):
    """`assignment` holds the server of each job, and `opened` the servers that have any.

    `objective` is the cost of those servers. `worst_risk` is each server's largest chance of overtime over all
    distributions that fit what is known, and 0 for a closed one.
    """

    assignment: Ints | None
    opened: Ints | None
    worst_risk: Floats | None

    def to_frame(self) -> "pd.DataFrame":
        """One row per job, with its server."""
        import pandas as pd

        return pd.DataFrame(self.assignment, columns=["server"]).rename_axis("job")

    def _facts(self) -> dict[str, str]:
        facts = super()._facts()
        if self.opened is not None and self.worst_risk is not None:
            facts |= {"servers opened": str(len(self.opened)), "worst risk": f"{self.worst_risk.max():.3g}"}
        return facts
