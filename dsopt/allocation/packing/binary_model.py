"""The part that both models in SCIP share: a 0-1 variable for each server, and for each server and job."""

import math
from collections.abc import Iterable

import numpy as np
from pyscipopt import Expr, quicksum

from dsopt.allocation.packing.servers import Servers
from dsopt.allocation.result import Findings
from dsopt.arguments import Flags, Floats, Ints
from dsopt.solvers.cost_scale import in_units
from dsopt.solvers.limits import Limits
from dsopt.solvers.scip import BranchAndCut


class OutOfTime(Exception):
    """The limits ended the building of a model."""


class BinaryModel:
    """Minimise the cost of `opens`, with each job on one open server that `allowed` (servers × jobs) permits.

    SCIP counts costs in `unit`, one of `cost_scale.rising_units`.
    """

    def __init__(self, servers: Servers, allowed: Flags, limits: Limits, unit: float) -> None:
        self._unit = unit
        self.search = BranchAndCut(limits)
        model = self.model = self.search.model
        self.opens = [model.addVar(vtype="B", obj=cost) for cost in in_units(servers.cost, unit)]
        self.takes = np.empty(allowed.shape, dtype=object)
        for server, row in enumerate(allowed):
            self.check_clock()
            self.takes[server] = [model.addVar(vtype="B", ub=float(may)) for may in row]
        for column in self.takes.T:
            self.check_clock()
            model.addCons(quicksum(column) == 1)
        for server, row in enumerate(allowed):
            self.check_clock()
            for variable in self.takes[server, row]:
                model.addCons(variable <= self.opens[server])

    def check_clock(self) -> None:
        if self.search.limits.stopped:
            raise OutOfTime

    @staticmethod
    def total(weights: Floats, variables: Iterable[Expr]) -> Expr:
        pairs = zip(weights.tolist(), variables, strict=True)
        return quicksum(weight * variable for weight, variable in pairs if weight)

    def solve(self, found: Findings) -> Ints | None:
        """Pass SCIP's bound and best assignment to `found`, and return that assignment."""
        solution = self.search.solve(record=False)
        assignment = None
        if solution.objective is not None:
            assignment = self.search.values(self.takes.ravel()).reshape(self.takes.shape).argmax(axis=0)
            found.offer(assignment)
        if solution.ending == "failed":
            found.message = "SCIP failed on this model; try another method."
        else:
            found.prove(math.inf if solution.ending == "infeasible" else solution.bound * self._unit)
        return assignment
