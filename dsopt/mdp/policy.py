"""Policies: what to do in a state, and why."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dsopt.arguments import (
    Floats,
    Ints,
    Pickled,
    StaysReadOnly,
    as_count,
    as_matrix,
    as_vector,
    require,
    set_fields,
)
from dsopt.mdp.decisions import payoffs
from dsopt.mdp.decisions.machine import Machine, ScaledPolicy
from dsopt.mdp.problem import (
    ROUNDING,
    BookingProblem,
    Problem,
    capacity_shares,
    check_problem,
    check_state,
    committed,
    tie_share,
)

if TYPE_CHECKING:
    import pandas as pd

_NODE_LIMIT = 10_000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Explanation(StaysReadOnly):
    """A decision with its reasons. Money is discounted to now; admission decides on day 0 only.

    `booked`, `gains` and `charges` are types × days: the jobs placed, what each is worth over rejection, and
    what the policy charges it for the future. `requests` and `rejected` have one entry per type.

    The rest are days × resources. `prices` is what a unit is worth to later requests, so day 0 is free.
    `scarcity` is what one more unit would be worth to today's requests, if jobs could be split. `free` is
    what the decision leaves. `proven` says that no decision has a larger total of gain less charge.
    """

    requests: Ints
    booked: Ints
    rejected: Ints
    gains: Floats
    charges: Floats
    prices: Floats
    scarcity: Floats
    free: Floats
    proven: bool

    def to_frame(self) -> "pd.DataFrame":
        """One row per type: what is booked on which day, what is rejected, and why."""
        import pandas as pd

        reason = np.select(
            [self.rejected == 0, self.gains.max(axis=1) <= 0, (self.gains - self.charges).max(axis=1) <= 0],
            ["", "rejecting costs no more", "the capacity is worth more to later requests"],
            "no room is left where it would pay",
        )
        days = {f"day {day}": column for day, column in enumerate(self.booked.T)}
        columns = {"requests": self.requests, **days, "rejected": self.rejected, "why rejected": reason}
        return pd.DataFrame(columns).rename_axis("type")

    def price_frame(self) -> "pd.DataFrame":
        """One row per day and resource. In admission, `scarcity` and `free` are known for day 0 only."""
        import pandas as pd

        tables = {"price": self.prices, "scarcity": self.scarcity, "free": self.free}
        columns = {name: pd.DataFrame(table).stack() for name, table in tables.items()}
        return pd.DataFrame(columns).rename_axis(["day", "resource"])

    def __repr__(self) -> str:
        return f"{self.to_frame()}\n\n{self.price_frame().unstack()}"

    def _repr_html_(self) -> str:
        frames = (self.to_frame(), self.price_frame().unstack().T)
        return "".join(frame.to_html(float_format="{:.4g}".format, na_rep="", border=0) for frame in frames)


def as_decision(problem: Problem, booked: Ints) -> Ints:
    """Types × days for booking, and one count per type for admission."""
    return booked if isinstance(problem, BookingProblem) else booked[:, 0]


def explained(
    problem: Problem,
    state: Ints,
    booked: Ints,
    *,
    charges: Floats,
    prices: Floats,
    scarcity: Floats,
    proven: bool,
) -> Explanation:
    return Explanation(
        requests=state[:, 0].copy(),
        booked=booked,
        rejected=state[:, 0] - booked.sum(axis=1),
        free=np.maximum(problem.capacity - (committed(problem, state) + booked).T @ problem.usage, 0),
        gains=payoffs.gains(problem),
        charges=charges,
        prices=prices,
        scarcity=scarcity,
        proven=proven,
    )


@dataclass(frozen=True, eq=False, init=False)
class Policy(StaysReadOnly):
    """Places the requests with the largest total score that fit.

    `scores` (types × days) is a job's gain less the policy's charge for the future. `prices` (days ×
    resources) is what the policy takes a unit of capacity to be worth to later requests.

    In booking, both are for an empty calendar. A day's price of a resource is multiplied by
    exp(rise[0] × that day's load + rise[1] × the mean load of all days), where a load is a share of capacity,
    and the scores fall by the added charge.

    `ceilings` (types × days) are booking limits: a job is placed only if its day is then at most that share
    full. Types with equal ceilings are placed together, and those with the highest go first.
    """

    problem: Problem = field(repr=False)
    scores: Floats
    prices: Floats
    rise: Floats
    ceilings: Floats

    def __init__(
        self,
        problem: Problem,
        scores: ArrayLike,
        prices: ArrayLike,
        *,
        rise: ArrayLike = (0.0, 0.0),
        ceilings: ArrayLike = 1.0,
    ) -> None:
        check_problem(problem)
        booking = isinstance(problem, BookingProblem)
        cells = (problem.types, payoffs.horizon(problem) if booking else 1)
        rise = as_vector("rise", rise, 2, per="kind of load")
        require(
            "rise",
            rise,
            np.abs(rise) <= (100 if booking else 0),
            "within ±100" if booking else "0 in admission",
        )
        ceilings = as_matrix("ceilings", ceilings, cells, layout="types × days", nonnegative=True)
        require("ceilings", ceilings, ceilings <= 1, "a share of capacity, so at most 1")
        units = (payoffs.horizon(problem), problem.resources)
        set_fields(
            self,
            problem=problem,
            scores=as_matrix("scores", scores, cells, layout="types × days"),
            prices=as_matrix("prices", prices, units, layout="days × resources"),
            rise=rise,
            ceilings=ceilings,
        )

    def __getstate__(self) -> Pickled:
        fields, locked = super().__getstate__()
        return {name: value for name, value in fields.items() if name != "_idle"}, locked

    def __setstate__(self, state: Pickled | dict[str, object]) -> None:
        super().__setstate__(state)
        if "rise" not in vars(self):  # A pickle from before prices could rise.
            vars(self).pop("_scaled", None)
            Policy.__init__(self, self.problem, self.scores, self.prices)

    def decide(self, state: ArrayLike, *, node_limit: int | None = _NODE_LIMIT) -> Ints:
        """The jobs to start per type (admission), or to book per type and day (booking).

        The search gives up its proof after `node_limit` nodes, under a millisecond by default. With None,
        HiGHS then finishes it, however long that takes.
        """
        return as_decision(self.problem, self._solve(*check_state(self.problem, state), node_limit)[0])

    def explain(self, state: ArrayLike, *, node_limit: int | None = _NODE_LIMIT) -> Explanation:
        """What `decide` books and rejects, with the prices behind it."""
        problem = self.problem
        state, load = check_state(problem, state)
        booked, scarcity, proven = self._solve(state, load, node_limit)
        scores, prices = self._risen(load)
        return explained(
            problem,
            state,
            booked,
            charges=payoffs.gains(problem) - scores,
            prices=prices,
            scarcity=scarcity * self._unit / payoffs.capacity_unit(problem),
            proven=proven,
        )

    def _risen(self, load: Floats) -> tuple[Floats, Floats]:
        """The scores and prices at this load."""
        if not self.rise.any():
            return self.scores, self.prices
        prices = self.prices * np.exp(self.rise[0] * load + self.rise[1] * load.mean(axis=0))
        limited = self.problem.capacity < np.inf
        return self.scores - self.problem.usage * limited @ (prices - self.prices).T, prices

    @cached_property
    def _unit(self) -> float:
        return float(self.scores.max()) if self.scores.max() > 0 else payoffs.money_unit(self.problem)

    @cached_property
    def _scaled(self) -> ScaledPolicy:
        problem = self.problem
        # A gain and a charge that cancel leave rounding, which must not count as a reason to book.
        scores = np.where(np.abs(self.scores) < 1e-11 * np.abs(payoffs.gains(problem)), 0.0, self.scores)
        scores /= self._unit
        density = np.maximum(scores.max(axis=1), 0) / np.maximum(capacity_shares(problem).sum(axis=1), 1e-100)
        rows = [row.tobytes() for row in self.ceilings]
        tiers = list(
            dict.fromkeys(rows[kind] for kind in np.argsort(-self.ceilings.sum(axis=1), kind="stable"))
        )
        return ScaledPolicy(
            scores=scores,
            prices=self.prices * payoffs.capacity_unit(problem) / self._unit,
            ceilings=self.ceilings[[rows.index(row) for row in tiers]],
            tier=np.array([tiers.index(row) for row in rows], np.int64),
            order=np.argsort(-density, kind="stable"),
            own_rise=float(self.rise[0]),
            overall_rise=float(self.rise[1]),
            tie=tie_share(problem),
        )

    @cached_property
    def _idle(self) -> list[Machine]:
        """Machines that no thread is using."""
        return []

    def _solve(self, state: Ints, load: Floats, node_limit: int | None) -> tuple[Ints, Floats, bool]:
        nodes = _NODE_LIMIT if node_limit is None else as_node_limit(node_limit)
        try:
            machine = self._idle.pop()
        except IndexError:
            machine = Machine(self.problem, self._scaled)
        machine.reset(state[:, 0], load)
        _, unproven = machine.advance(nodes, stream=0, run=0, first=0, last=1)
        proven = not unproven
        booked = machine.counts.booked.copy()
        scarcity = machine.counts.scarcity.copy()
        self._idle.append(machine)
        if node_limit is None and not proven:
            booked, proven = self._finish(state[:, 0], load, booked)
        return booked, scarcity, proven

    def _finish(self, waiting: Ints, load: Floats, booked: Ints) -> tuple[Ints, bool]:
        """Have HiGHS finish each tier's search."""
        shares = capacity_shares(self.problem)
        scores = np.maximum(self._risen(load)[0], 0) / self._unit
        finished = np.zeros_like(booked)
        changed = False
        for tier, ceiling in enumerate(self._scaled.ceilings):
            own = self._scaled.tier == tier
            free = np.maximum(ceiling[:, None] + ROUNDING - load - finished.T @ shares, 0)
            best = _finish_in_highs(scores, shares, np.where(own, waiting, 0), free)
            if best is None:
                return booked, False
            changed = changed or np.vdot(scores[own], (best - booked)[own]) > 1e-9
            finished[own] = (_earliest(scores, shares, free, best) if changed else booked)[own]
        # HiGHS cannot tell apart scores that differ only in their tenth digit.
        return finished, tie_share(self.problem) >= 1e-11


def scaled(policy: Policy) -> ScaledPolicy:
    """The policy as the compiled simulator takes it."""
    return policy._scaled


def as_node_limit(node_limit: object) -> int:
    return min(as_count("node_limit", node_limit, least=0), 2**62)


def _earliest(scores: Floats, shares: Floats, free: Floats, booked: Ints) -> Ints:
    """The rule for ties: no job stays on a day if it fits on an earlier one that is as good."""
    for day, kind in np.argwhere(booked.T):
        for earlier in np.flatnonzero(scores[kind, :day] >= scores[kind, day]):
            while booked[kind, day] and np.all(booked[:, earlier] @ shares + shares[kind] <= free[earlier]):
                booked[kind, [earlier, day]] += 1, -1
    return booked


def _finish_in_highs(scores: Floats, shares: Floats, waiting: Ints, free: Floats) -> Ints | None:
    """The optimal decision, or None after Ctrl-C or an answer that fits only within HiGHS's tolerance."""
    import scipy.sparse as sp

    from dsopt.solvers.highs import LinearProgram
    from dsopt.solvers.limits import Limits

    types, days = scores.shape
    program = LinearProgram(mip_feasibility_tolerance=1e-9, mip_abs_gap=1e-9)
    program.add_columns(-scores.ravel(), high=np.where(scores > 0, np.inf, 0).ravel(), integer=True)
    program.add_rows(sp.kron(sp.eye(types), np.ones((1, days))), high=waiting)
    program.add_rows(sp.kron(shares.T, sp.eye(days)), high=np.maximum(free.T.ravel(), 0))
    with Limits(gap=0, progress=False) as limits:
        solution = program.solve(limits)
    if solution.ending != "optimal" or solution.x is None:
        return None
    booked = np.round(solution.x).astype(np.int64).reshape(types, days)
    return booked if np.all(booked.T @ shares <= np.maximum(free, 0)) else None


def myopic_policy(problem: Problem) -> Policy:
    """The best decision for the current period alone."""
    return Policy(
        problem, payoffs.immediate_gains(problem), np.zeros((payoffs.horizon(problem), problem.resources))
    )


def priced_policy(
    problem: Problem, prices: Floats, *, rise: ArrayLike = (0.0, 0.0), ceilings: ArrayLike = 1.0
) -> Policy:
    """Each job is charged the price of the resources that it would hold."""
    scores = payoffs.gains(problem) - payoffs.charges(problem, prices)
    return Policy(problem, scores, prices, rise=rise, ceilings=ceilings)
