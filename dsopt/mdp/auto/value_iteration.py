"""The optimal policy of a small problem, by value iteration.

Values are kept for *calendars*: states without their new requests. One step takes, for each calendar and
each count of jobs placed, the best decision; a running maximum turns that into the best for each count of
requests, and the arrival probabilities average it. In admission the jobs of each type and age then end
independently, so the expectation is a chain of small binomial thinnings.

After each step the least and greatest change in value bracket the optimum (MacQueen's bounds), and the
policy that is greedy for the old values lies in the same bracket.

A rejection cost is added only where it is paid, and a change counts as rounding only against its own calendar's
value. So a huge cost, or one of inf, does not blur the value of a policy that avoids it.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dsopt.arguments import Floats, Ints, StaysReadOnly
from dsopt.errors import InputError
from dsopt.mdp.decisions import payoffs
from dsopt.mdp.policy import Explanation, as_decision, explained
from dsopt.mdp.problem import (
    ROUNDING,
    AdmissionProblem,
    Problem,
    capacity_shares,
    check_state,
    finite_reject_cost,
    money_amounts,
)
from dsopt.mdp.relaxation.affine import Flows, flows
from dsopt.solvers.limits import Limits

if TYPE_CHECKING:
    from scipy.sparse import csr_array

SIZE_LIMIT = 2_000_000
_ROUNDING = 4e-15
_MOST_NUMBERS = 200_000_000

# Named arrays, of whole numbers or floats, that all have one row for each calendar or decision being listed.
_Rows = dict[str, np.ndarray]


class TooLargeError(InputError):
    """The problem is past the limit on states or on pairs of a calendar and a decision."""


def _refuse(problem: Problem, flow: Flows, limit: int, what: str) -> TooLargeError:
    size = Decimal(10) ** Decimal(np.log10(flow.most[:, : flow.width] + 1).sum().clip(max=999_999))
    if isinstance(problem, AdmissionProblem):
        parts = zip(
            *(row.tolist() for row in (problem.most_arrivals, problem.most_served, problem.longest)),
            strict=True,
        )
        digits = sum(
            math.log10((new + 1) * math.comb(most + last - 1, last - 1)) for new, most, last in parts
        )
        size = Decimal(10) ** Decimal(min(digits, 999_999))
    return TooLargeError(
        f"method 'exact' cannot take this problem: it is too large, with more than size_limit={limit:,} {what}. "
        f"The types' state spaces multiply to {size:.3g} states. Use 'auto', 'lagrangian' or 'myopic'."
    )


@dataclass(frozen=True)
class _Space:
    """Lists vectors of counts that fit. A vector is known by its key, a random linear form modulo 2⁶⁴."""

    problem: Problem
    flow: Flows
    key: Ints  # Of one job in each column of the state, by type.
    most: Floats  # The largest count listed in each column of the state, by type.
    limit: int

    def extend(
        self, rows: _Rows, kind: int, entry: int, most: Ints | float, limit: int
    ) -> tuple[_Rows, Ints]:
        """Each row repeated for every count of this entry that fits, and those counts."""
        shares = capacity_shares(self.problem)[kind]
        day = self.flow.day[entry]
        room = (1 + ROUNDING - rows["load"][:, day, shares > 0]) / shares[shares > 0]
        choices = np.clip(room.min(axis=1, initial=np.inf), 0, most).astype(np.int64) + 1
        width = sum(math.prod(table.shape[1:]) for table in rows.values())
        if choices.sum(dtype=np.float64) > min(limit, _MOST_NUMBERS // width):
            what = "states" if entry < self.flow.width else "pairs of a calendar and a decision"
            raise _refuse(self.problem, self.flow, self.limit, what)
        rows = {name: np.repeat(table, choices, axis=0) for name, table in rows.items()}
        counts = np.arange(choices.sum()) - np.repeat(np.cumsum(choices) - choices, choices)
        rows["load"][:, day] += counts[:, None] * shares
        if self.flow.carry[kind, entry] > 0:
            rows["next"] += counts * self.key[kind, self.flow.target[entry]]
        return rows, counts

    def decisions(self, rows: _Rows, requests: Ints, *, keep: bool = False) -> _Rows:
        """Each row repeated for every decision, with its earnings and its counts per type as one index."""
        gain = payoffs.gains(self.problem)
        earned = payoffs.earnings(self.problem)
        size = len(rows["load"])
        rows = rows | {"earned": np.zeros(size), "placed": np.zeros(size, np.int64)}
        if keep:
            rows["booked"] = np.zeros((size, *gain.shape), np.int64)
        for kind, most in enumerate(requests):
            rows["placed"] *= most + 1
            for day in np.flatnonzero(gain[kind] > 0).tolist():
                left = most - rows["placed"] % (most + 1)
                rows, counts = self.extend(rows, kind, self.flow.width + day, left, self.limit)
                rows["earned"] += earned[kind, day] * counts
                rows["placed"] += counts
                if keep:
                    rows["booked"][:, kind, day] = counts
        return rows


@dataclass(frozen=True, eq=False)
class ExactPolicy(StaysReadOnly):
    """The optimal policy. It looks up what each calendar that a decision leaves behind is worth.

    If only the calendars that can be reached from the empty state were solved, a fuller one is valued as the
    nearest of those. Its decision fits, but is not proven best. `node_limit` has no effect: it is accepted so
    that this policy can stand wherever a `Policy` does.
    """

    problem: Problem = field(repr=False)
    _space: _Space = field(repr=False)
    _keys: Ints = field(repr=False)
    _worth: Floats = field(repr=False)
    _known: dict[bytes, Ints] = field(default_factory=dict, repr=False)

    def decide(self, state: ArrayLike, *, node_limit: int | None = None) -> Ints:
        """The jobs to start per type (admission), or to book per type and day (booking)."""
        state = check_state(self.problem, state)[0]
        if state.tobytes() not in self._known:
            rows, later = self._choices(state, state[:, 0])
            rejected = state[:, 0] - rows["booked"].sum(axis=2)
            worth = (
                rows["earned"]
                + later
                - (np.where(rejected, self.problem.reject_cost, 0) * rejected).sum(axis=1)
            )
            if worth.max() == -np.inf:  # A cost of inf cannot be ruled out from here, so it is put off.
                worth = rows["earned"] - rejected @ finite_reject_cost(self.problem)
            best = np.flatnonzero(
                worth >= worth.max() - 1e-12 * (abs(worth.max()) + money_amounts(self.problem)[0])
            )
            booked = rows["booked"][best]
            ties = (booked.sum(axis=1) @ np.arange(booked.shape[2]), booked.sum(axis=(1, 2)))
            self._known[state.tobytes()] = booked[np.lexsort(ties)[0]].copy()
        return as_decision(self.problem, self._known[state.tobytes()].copy())

    def explain(self, state: ArrayLike, *, node_limit: int | None = None) -> Explanation:
        """The decision, with the exact charge for a first job of each type on each day (inf without room).

        This policy uses no prices. Those shown are the ones that come closest to the charges.
        """
        from scipy.optimize import nnls

        problem = self.problem
        state = check_state(self.problem, state)[0]
        gains = payoffs.gains(problem)
        charges = np.where(gains > 0, np.inf, 0.0)
        for request in np.diag(np.minimum(problem.most_arrivals, 1)):
            rows, later = self._choices(state, request)
            row, kind, day = np.nonzero(rows["booked"])
            charges[kind, day] = later[0] - later[row] if later[0] > -np.inf else 0.0
        shape = (gains.shape[1], problem.resources)
        seen = np.isfinite(charges) & (gains > 0)
        units = np.eye(math.prod(shape)).reshape(-1, *shape)
        effects = np.array(
            [payoffs.charges(problem, payoffs.prices_from(problem, unit))[seen] for unit in units]
        )
        multipliers = nnls(effects.T, charges[seen])[0].reshape(shape) if seen.any() else np.zeros(shape)
        return explained(
            problem,
            state,
            self.decide(state).reshape(gains.shape),
            charges=charges,
            prices=payoffs.prices_from(problem, multipliers),
            scarcity=np.full(shape, np.nan),
            proven=bool(np.all(state <= self._space.most)),
        )

    def _choices(self, state: Ints, requests: Ints) -> tuple[_Rows, Floats]:
        """Every decision for these requests, the empty one first, and the worth of the calendar that it leaves."""
        flow = self._space.flow
        jobs = state[:, 1:]
        load = np.zeros((1, flow.days, self.problem.resources))
        np.add.at(load[0], flow.day[1 : flow.width], jobs.T @ capacity_shares(self.problem))
        listed = np.minimum(jobs, self._space.most[:, 1:]).astype(np.int64)
        carried = (
            listed * (flow.carry[:, 1 : flow.width] > 0) * self._space.key[:, flow.target[1 : flow.width]]
        )
        rows = self._space.decisions({"load": load, "next": np.array([carried.sum()])}, requests, keep=True)
        return rows, self._worth[np.searchsorted(self._keys, rows["next"])]


def stored_tables(policy: ExactPolicy) -> dict[str, object]:
    """What a file keeps of an exact policy: the arguments of `from_stored_tables`."""
    space = policy._space
    tables = {"key": space.key, "most": space.most, "calendars": policy._keys, "worth": policy._worth}
    return {"problem": policy.problem, "size_limit": space.limit, **tables}


def from_stored_tables(
    *, problem: Problem, size_limit: int, key: Ints, most: Floats, calendars: Ints, worth: Floats
) -> ExactPolicy:
    if not key.shape == most.shape == problem.empty_state().shape or calendars.shape != worth.shape:
        raise ValueError("the tables of an exact policy do not fit its problem")
    return ExactPolicy(problem, _Space(problem, flows(problem), key, most, size_limit), calendars, worth)


def _calendars(space: _Space, outcomes: int) -> tuple[_Rows, list[tuple[int, int]]]:
    """Every calendar in the order of its key, and the (type, column) of each of its counts."""
    problem = space.problem
    flow = space.flow
    # The last day of a booking calendar is always empty: it was out of reach the day before.
    columns = range(1, flow.width if isinstance(problem, AdmissionProblem) else flow.width - 1)
    cells = [(kind, column) for kind in range(problem.types) for column in columns if flow.most[kind, column]]
    rows: _Rows = {"load": np.zeros((1, flow.days, problem.resources))}
    rows |= {
        "key": np.zeros(1, np.int64),
        "next": np.zeros(1, np.int64),
        "counts": np.zeros((1, 0), np.int32),
    }
    for kind, column in cells:
        rows, counts = space.extend(rows, kind, column, space.most[kind, column], space.limit // outcomes)
        rows["key"] += counts * space.key[kind, column]
        rows["counts"] = np.column_stack([rows["counts"], counts.astype(np.int32)])
    order = np.argsort(rows["key"])
    if not np.diff(rows["key"][order]).all():
        raise RuntimeError("Two calendars drew the same 64-bit key; reorder the types and solve again.")
    return {name: table[order] for name, table in rows.items()}, cells


def _thinnings(space: _Space, keys: Ints, counts: Ints, cells: list[tuple[int, int]]) -> list["csr_array"]:
    """For each type and age, the matrix that averages values over how many of those jobs carry on."""
    import scipy.sparse as sp
    from scipy.special import gammaln, xlog1py, xlogy

    if not isinstance(space.problem, AdmissionProblem):
        return []
    if counts.sum() > 10 * space.limit:
        raise _refuse(space.problem, space.flow, space.limit, "transitions, ten times over")
    matrices = []
    hazard = payoffs.hazard(space.problem)
    for (kind, column), jobs in zip(cells, counts.T, strict=True):
        row = np.repeat(np.arange(len(keys)), jobs + 1)
        ended = np.arange(len(row)) - np.searchsorted(row, row)
        chance = hazard[kind, column - 1]
        kept = jobs[row] - ended
        ways = gammaln(kept + ended + 1) - gammaln(kept + 1) - gammaln(ended + 1)
        chances = np.exp(ways + xlogy(ended, chance) + xlog1py(kept, -chance))
        after = np.searchsorted(keys, keys[row] - ended * space.key[kind, column])
        matrices.append(sp.csr_array((chances, (row, after)), shape=(len(keys), len(keys))))
        matrices[-1].eliminate_zeros()  # 0 × inf is no number.
    return matrices


def exact_policy(
    problem: Problem, limits: Limits, size_limit: int
) -> tuple[ExactPolicy, float, float] | None:
    """The policy, a value from the empty state that it surely reaches, and a bound. None if stopped first.

    If every policy can be made to pay a cost of inf, both figures are infinite.
    """
    flow = flows(problem)
    key = np.random.default_rng(0).integers(-(2**63), 2**63, (problem.types, flow.width))
    fitting = flow.most[:, : flow.width]
    # Where capacity is ample, far fewer calendars can be reached than would fit.
    chances_to_fill = 1 if isinstance(problem, AdmissionProblem) else np.r_[1, np.arange(problem.days)[::-1]]
    reachable = np.minimum(fitting, problem.most_arrivals[:, None] * chances_to_fill)
    with suppress(TooLargeError):
        return _iterate(_Space(problem, flow, key, fitting, size_limit), limits)
    return _iterate(_Space(problem, flow, key, reachable, size_limit), limits)


def _iterate(space: _Space, limits: Limits) -> tuple[ExactPolicy, float, float] | None:
    problem = space.problem
    discount = space.problem.discount
    sign = payoffs.sense(space.problem)
    shape = (problem.most_arrivals + 1).tolist()
    if (outcomes := math.prod(shape)) > space.limit:
        raise _refuse(problem, space.flow, space.limit, "states")
    calendars, cells = _calendars(space, outcomes)
    keys = calendars.pop("key")
    thinnings = _thinnings(space, keys, calendars.pop("counts"), cells)
    pairs = space.decisions(calendars | {"calendar": np.arange(len(keys))}, problem.most_arrivals)
    cell = pairs["placed"] * len(keys) + pairs["calendar"]
    following = np.searchsorted(keys, pairs["next"])

    values = np.zeros(len(keys))
    empty = np.searchsorted(keys, 0)
    reach = discount / (1 - discount)
    found = None
    steps = 0
    while not limits.stopped:
        worth = discount * values
        for matrix in thinnings:
            worth = matrix @ worth
        best = np.full(outcomes * len(keys), -np.inf)
        np.maximum.at(best, cell, pairs["earned"] + worth[following])
        updated, size = _averaged(problem, best, shape)
        policy = ExactPolicy(problem, space, keys, worth)
        safe = updated > -np.inf
        if not safe[empty]:
            return policy, -sign * np.inf, -sign * np.inf
        # Until the calendars that can lead to a cost of inf are all known, there is no bracket.
        if np.array_equal(safe, values > -np.inf):
            change = updated[safe] - values[safe]
            blur = _ROUNDING * (size[safe] + np.abs(values[safe]))
            ends = ((change + blur).min(), (change - blur).max())
            low, high = (float(discount * (updated[empty] + reach * end)) for end in ends)
            if high - low <= 1e-11 * abs(low):
                # Only rounding is left between the two ends. The empty calendar's own change has the least.
                value = np.clip(discount * updated[empty] * (1 + reach), min(low, high), max(low, high))
                return policy, float(sign * value) + 0.0, float(sign * value) + 0.0
            found = policy, sign * low + 0.0, sign * high + 0.0
            limits.record(*found[1:])
            if discount ** (steps := steps + 1) < 1e-40:
                break
        values = updated - updated[empty]
    return found


def _averaged(problem: Problem, best: Floats, shape: list[int]) -> tuple[Floats, Floats]:
    """Each calendar's mean value over the requests, from its best for each count placed, and the mean size."""
    for kind, count in enumerate(shape):
        best = best.reshape(math.prod(shape[:kind]), count, -1)
        for requests in range(1, count):
            np.maximum(
                best[:, requests], best[:, requests - 1] - problem.reject_cost[kind], out=best[:, requests]
            )
    both = np.stack([best.ravel(), np.abs(best.ravel())])
    for chances, count in zip(problem.arrivals, shape, strict=True):
        possible = np.flatnonzero(chances)
        both = chances[possible] @ both.reshape(2, count, -1)[:, possible]
    return both[0], both[1]
