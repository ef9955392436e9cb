"""Branch-and-cut in SCIP, with the traps of its callbacks closed.

Status and bound come from SCIP itself. An exception in a callback stops the solve and is raised again. Lazy
constraints lock their variables and turn off the reductions that assume SCIP can see the whole model.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_RESULT

from dsopt.arguments import Floats, Ints
from dsopt.solvers.limits import Limits

Ending = Literal["optimal", "stopped", "infeasible", "failed"]

_ENDINGS: dict[str, Ending] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "timelimit": "stopped",
    "userinterrupt": "stopped",
    "nodelimit": "stopped",
    "sollimit": "stopped",
    "memlimit": "stopped",
}
_Outcome = TypeVar("_Outcome")
# What SCIP expects from a callback: one of its SCIP_RESULT codes, under the key "result".
_Reply = dict[str, int]


@dataclass(frozen=True)
class Cut:
    """coefficients · (the watched variables at `columns`) ≤ limit."""

    columns: Ints | Sequence[int]
    coefficients: Floats | Sequence[float]
    limit: float


# Takes the watched variables' values, and returns cuts that they break.
Separator = Callable[[Floats], Iterable[Cut]]


@dataclass(frozen=True)
class MipSolution:
    """`objective` is None without a solution, and `bound` is -inf without a proven one."""

    ending: Ending
    objective: float | None
    bound: float
    nodes: int


class BranchAndCut:
    """A minimising SCIP model. Build it on `model`, add lazy constraints, then `solve` once."""

    def __init__(self, limits: Limits, model: "pyscipopt.Model | None" = None) -> None:
        self.model = pyscipopt.Model() if model is None else model
        self.model.hideOutput()
        self.model.setParam("randomization/randomseedshift", limits.seed % 2**31)
        self.limits = limits
        self.cuts = 0
        self._raised: list[BaseException] = []
        self._handlers = 0

    def add_lazy(
        self,
        variables: Sequence[pyscipopt.Variable],
        separate: Separator,
        *,
        fractional: Separator | None = None,
    ) -> None:
        """Accept an integer point only if `separate` returns no cut for it.

        `separate` also vets the candidates of heuristics, so it can meet one point many times: cache what is
        slow. It sees only points that satisfy every other constraint, earlier lazy ones included. If
        `fractional` is given it is offered LP points too, and may return any valid cuts.
        """
        for setting in ("misc/allowstrongdualreds", "misc/allowweakdualreds"):
            self.model.setParam(setting, False)
        self.model.setParam("misc/usesymmetry", 0)
        self.model.setParam("presolving/maxrestarts", 0)
        self.model.setParam("estimation/restarts/restartpolicy", "n")
        self.model.setParam("constraints/components/maxprerounds", 0)
        self._handlers += 1
        name = f"lazy{self._handlers}"
        last = -6_000_000 - self._handlers
        handler = _Lazy(self, list(variables), separate, fractional)
        self.model.includeConshdlr(
            handler,
            name,
            "cuts from Python",
            sepapriority=1,
            enfopriority=last,
            chckpriority=last,
            sepafreq=1 if fractional else -1,
        )
        self.model.addPyCons(self.model.createCons(handler, name, propagate=False))

    def guarded(self, action: Callable[[], _Outcome], fallback: _Outcome) -> _Outcome:
        """Run the body of a callback. SCIP would swallow its exception, so keep that for `solve` to raise."""
        if self._raised:
            return fallback
        try:
            return action()
        except BaseException as error:
            self._raised.append(error)
            self.model.interruptSolve()
            return fallback

    def solve(self, *, record: bool = True) -> MipSolution:
        """Solve within the limits. With `record`, SCIP's objective and bound go into their trace."""
        model = self.model
        limits = self.limits
        if limits.stopped:
            return MipSolution("stopped", None, -math.inf, 0)
        model.setParam("limits/gap", limits.gap)
        model.setParam("limits/time", min(limits.remaining, 1e20))
        # Python's handler runs at the next callback; SCIP's own would print, and exit on the fifth press.
        model.setParam("misc/catchctrlc", False)
        model.includeEventhdlr(_Watch(self, record), "watch", "limits and trace")
        model.optimize()
        if self._raised:
            raise self._raised[0]
        ending = _ENDINGS.get(model.getStatus(), "failed")
        objective = model.getSolObjVal(model.getBestSol()) if model.getNSols() else None
        return MipSolution(
            ending, objective, self.with_infinity(model.getDualbound()), model.getNTotalNodes()
        )

    def values(self, variables: Iterable[pyscipopt.Variable]) -> Floats:
        """The variables' values in the best solution."""
        best = self.model.getBestSol()
        return np.array([self.model.getSolVal(best, variable) for variable in variables])

    def with_infinity(self, value: float) -> float:
        """SCIP writes infinity as a large number."""
        return math.copysign(math.inf, value) if self.model.isInfinity(abs(value)) else value


class _Watch(pyscipopt.Eventhdlr):
    def __init__(self, search: BranchAndCut, record: bool) -> None:
        self._search = search
        self._record = record

    def eventinit(self) -> None:
        for name in ("PRESOLVEROUND", "LPEVENT", "NODESOLVED", "BESTSOLFOUND", "ROWADDEDLP"):
            self.model.catchEvent(getattr(SCIP_EVENTTYPE, name), self)

    def eventexec(self, event: "pyscipopt.scip.Event") -> None:
        self._search.guarded(lambda: self._look(event), None)

    def _look(self, event: "pyscipopt.scip.Event") -> None:
        search = self._search
        if self._record and event.getType() & SCIP_EVENTTYPE.NODESOLVED:
            search.limits.record(
                *map(search.with_infinity, (self.model.getPrimalbound(), self.model.getDualbound()))
            )
        if search.limits.stopped and self.model.getStage() != pyscipopt.SCIP_STAGE.INITSOLVE:
            self.model.interruptSolve()


class _Lazy(pyscipopt.Conshdlr):
    def __init__(
        self,
        search: BranchAndCut,
        variables: list[pyscipopt.Variable],
        separate: Separator,
        fractional: Separator | None,
    ) -> None:
        self._search = search
        self._variables = variables
        self._separate = separate
        self._fractional = fractional

    def _point(self, solution: "pyscipopt.scip.Solution | None") -> Floats:
        return np.array([self.model.getSolVal(solution, variable) for variable in self._variables])

    def _reply(self, action: Callable[[], int], fallback: int) -> _Reply:
        return {"result": self._search.guarded(action, fallback)}

    def _enforce(self) -> int:
        cuts = list(self._separate(self._point(None)))
        for cut in cuts:
            terms = zip(cut.columns, cut.coefficients, strict=True)
            total = pyscipopt.quicksum(float(weight) * self._variables[column] for column, weight in terms)
            self.model.addCons(total <= float(cut.limit))
        self._search.cuts += len(cuts)
        return SCIP_RESULT.CONSADDED if cuts else SCIP_RESULT.FEASIBLE

    def _tighten(self) -> int:
        assert self._fractional is not None
        model = self.model
        result = SCIP_RESULT.DIDNOTFIND
        for cut in self._fractional(self._point(None)):
            row = model.createEmptyRowUnspec(lhs=None, rhs=float(cut.limit), local=False)
            model.cacheRowExtensions(row)
            for column, weight in zip(cut.columns, cut.coefficients, strict=True):
                model.addVarToRow(row, model.getTransformedVar(self._variables[column]), float(weight))
            model.flushRowExtensions(row)
            useful = model.isCutEfficacious(row)
            empties_node = useful and model.addCut(row)
            model.releaseRow(row)
            if empties_node:
                return SCIP_RESULT.CUTOFF
            if useful:
                self._search.cuts += 1
                result = SCIP_RESULT.SEPARATED
        return result

    def conscheck(
        self, constraints: object, solution: "pyscipopt.scip.Solution | None", *_: object
    ) -> _Reply:
        def check() -> int:
            broken = any(True for _ in self._separate(self._point(solution)))
            return SCIP_RESULT.INFEASIBLE if broken else SCIP_RESULT.FEASIBLE

        return self._reply(check, SCIP_RESULT.INFEASIBLE)

    def consenfolp(self, constraints: object, useful: int, already_infeasible: bool) -> _Reply:
        if already_infeasible:
            return {"result": SCIP_RESULT.INFEASIBLE}
        return self._reply(self._enforce, SCIP_RESULT.CUTOFF)

    def consenfops(self, constraints: object, useful: int, already_infeasible: bool, *_: object) -> _Reply:
        return self.consenfolp(constraints, useful, already_infeasible)

    def conssepalp(self, *_: object) -> _Reply:
        return self._reply(self._tighten, SCIP_RESULT.DIDNOTRUN)

    def conslock(self, constraint: "pyscipopt.Constraint | None", kind: int, up: int, down: int) -> None:
        for variable in self._variables:
            if constraint is not None and not constraint.isOriginal():
                variable = self.model.getTransformedVar(variable)
            self.model.addVarLocksType(variable, kind, up + down, up + down)
