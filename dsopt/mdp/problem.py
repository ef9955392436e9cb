"""The two scheduling problems, their states, and the checks on both."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsopt.arguments import (
    Flags,
    Floats,
    Ints,
    StaysReadOnly,
    as_array,
    as_matrix,
    as_probability,
    as_vector,
    as_whole,
    read_only,
    require,
    require_size,
    require_type,
    set_fields,
)
from dsopt.errors import InputError

# A load may pass its capacity by this share, so that three jobs of 0.1 fit into 0.3.
ROUNDING = 1e-13
MOST_TYPES = 2000
MOST_RESOURCES = 1000
MOST_DAYS = 20_000
MOST_ARRIVALS = 100_000
MOST_CELLS = 2_000_000
# To the methods that need a number, a rejection cost of inf is this many times the largest other amount.
_NEVER = 1e5


def _rows(name: str, value: object, meaning: str) -> list[Floats]:
    """A list of flat lists that may differ in length."""
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if isinstance(value, str | dict) or not np.iterable(value) or not (value := list(value)):
        raise InputError(f"{name} is {value!r}; it must have one row per type, {meaning}.")
    require_size(f"The number of rows in {name}", len(value), MOST_TYPES)
    rows = [as_array(f"{name}[{kind}]", row, nonnegative=True) for kind, row in enumerate(value)]
    for kind, row in enumerate(rows):
        if row.ndim != 1 or not len(row):
            raise InputError(f"{name}[{kind}] is {row.tolist()}; it must be a flat list {meaning}.")
    return rows


def _padded(rows: list[Floats], width: int) -> Floats:
    table = np.zeros((len(rows), width))
    for kind, row in enumerate(rows):
        table[kind, : len(row)] = row
    return table


def _distributions(name: str, value: ArrayLike, meaning: str) -> Floats:
    rows = _rows(name, value, meaning)
    for kind, row in enumerate(rows):
        if abs(row.sum() - 1) > 1e-6:
            raise InputError(f"{name}[{kind}] sums to {row.sum():.8g}; its probabilities must sum to 1.")
    require_size(f"The length of a row in {name}", max(map(len, rows)), MOST_ARRIVALS + 1)
    require_size(f"The size of {name}", len(rows) * max(map(len, rows)), MOST_CELLS)
    return read_only(_padded([row / row.sum() for row in rows], max(map(len, rows))))


def _last_possible(distributions: Floats) -> Ints:
    return distributions.shape[1] - 1 - np.argmax(distributions[:, ::-1] > 0, axis=1)


def _one_row_per_type(name: str, table: Floats, types: int) -> Floats:
    if len(table) != types:
        raise InputError(f"{name} has {len(table)} rows; it must have {types}, one per type as in arrivals.")
    return table


def _largest_counts(problem: "_Requests", exists: Flags) -> NDArray[np.uint64]:
    """The largest count in each cell of a state, before capacity has its say."""
    ceiling = np.where(exists, 10**18, 0).astype(np.uint64)
    ceiling[:, 0] = problem.most_arrivals
    return ceiling


class _Requests(StaysReadOnly):
    """What the two problems share: random requests of several types that compete for resources."""

    arrivals: Floats
    usage: Floats
    capacity: Floats
    reject_cost: Floats
    discount: float

    def __init__(
        self,
        arrivals: ArrayLike,
        usage: ArrayLike,
        capacity: ArrayLike,
        reject_cost: ArrayLike,
        discount: float,
    ) -> None:
        arrivals = _distributions("arrivals", arrivals, "with the chance that 0, 1, 2, ... arrive")
        types = len(arrivals)
        usage = as_array("usage", usage, nonnegative=True)
        if usage.ndim == 0:
            usage = np.full(
                (types, len(as_vector("capacity", capacity, per="resource", infinite=True))), usage
            )
        usage = as_matrix("usage", usage[:, None] if usage.ndim == 1 else usage, layout="types × resources")
        require_size("The number of resources", usage.shape[1], MOST_RESOURCES)
        idle = np.flatnonzero(~_one_row_per_type("usage", usage, types).any(axis=1))
        if len(idle):
            raise InputError(f"usage[{idle[0]}] is all 0; type {idle[0]} must use at least one resource.")
        set_fields(
            self,
            arrivals=arrivals,
            usage=usage,
            capacity=as_vector(
                "capacity", capacity, usage.shape[1], per="resource", nonnegative=True, infinite=True
            ),
            reject_cost=as_vector(
                "reject_cost", reject_cost, types, per="type", nonnegative=True, infinite=True
            ),
            discount=as_probability("discount", discount, zero=False, one=False),
        )

    @property
    def types(self) -> int:
        """The number of types of request."""
        return len(self.usage)

    @property
    def resources(self) -> int:
        """The number of resources."""
        return len(self.capacity)

    @cached_property
    def mean_arrivals(self) -> Floats:
        """The mean requests of each type in one period."""
        return read_only(self.arrivals @ np.arange(self.arrivals.shape[1]))

    @cached_property
    def most_arrivals(self) -> Ints:
        """The most requests of each type in one period: the paper's N."""
        return read_only(_last_possible(self.arrivals))

    @cached_property
    def most_served(self) -> Ints:
        """The most jobs of each type that fit into one period: the paper's M."""
        most = (1 + ROUNDING) / np.maximum(self._shares.max(axis=1), 1e-13)
        return read_only(np.floor(np.minimum(most, 1e12)).astype(np.int64))

    @cached_property
    def _shares(self) -> Floats:
        shares = 2.0 * (self.usage > 0)
        return np.divide(self.usage, self.capacity, out=shares, where=self.usage / 2 < self.capacity)

    @cached_property
    def _cumulative(self) -> tuple[Floats, Floats]:
        lasting = getattr(self, "durations", np.ones((self.types, 1)))
        arrivals = np.cumsum(self.arrivals, axis=1)
        durations = np.cumsum(lasting, axis=1)
        return arrivals / arrivals[:, -1:], durations / durations[:, -1:]

    @cached_property
    def _amounts(self) -> Floats:
        other = np.ravel(getattr(self, "delay_cost", getattr(self, "reward", 0.0)))
        amounts = np.unique(np.r_[self.reject_cost, other])
        amounts = amounts[(amounts > 0) & (amounts < np.inf)]
        return amounts if len(amounts) else np.ones(1)

    @cached_property
    def _finite_reject_cost(self) -> Floats:
        return np.minimum(self.reject_cost, _NEVER * self._amounts[-1])

    @cached_property
    def _tie(self) -> float:
        # One huge cost must not hide the others.
        largest = max(self._amounts[-1], self._finite_reject_cost.max())
        return float(np.clip(1e-5 * self._amounts[0] / largest, 1e-14, 1e-9))

    def _require_horizon(self, what: str, periods: int) -> None:
        require_size(what, periods, MOST_DAYS)
        require_size(f"{what} × types × resources", periods * self.types * self.resources, MOST_CELLS)


@dataclass(frozen=True, eq=False, init=False)
class AdmissionProblem(_Requests):
    """Allocation scheduling: each request starts at once or is rejected. Profit is maximised.

    `arrivals[i][n]` is the chance that n requests of type i arrive in a period, and `durations[i][t]` the
    chance that one takes t + 1 periods. Until it ends a job holds `usage[i]` (types × resources) of
    `capacity`; it earns `reward[i]` at the end of its last period. A rejection costs `reject_cost[i]`.
    A cost of inf means never, and a capacity of inf no limit.

    A state has a row per type: column 0 holds the new requests, column k the jobs served for k periods.
    """

    arrivals: Floats
    durations: Floats
    usage: Floats
    capacity: Floats
    reward: Floats
    reject_cost: Floats
    discount: float

    def __init__(
        self,
        arrivals: ArrayLike,
        durations: ArrayLike,
        usage: ArrayLike,
        capacity: ArrayLike,
        reward: ArrayLike,
        reject_cost: ArrayLike,
        *,
        discount: float = 0.85,
    ) -> None:
        super().__init__(arrivals, usage, capacity, reject_cost, discount)
        durations = _distributions("durations", durations, "with the chance of 1, 2, ... periods")
        self._require_horizon("The longest duration", durations.shape[1])
        set_fields(
            self,
            durations=_one_row_per_type("durations", durations, self.types),
            reward=as_vector("reward", reward, self.types, per="type", nonnegative=True),
        )

    @cached_property
    def longest(self) -> Ints:
        """The longest duration of each type: the paper's T."""
        return read_only(_last_possible(self.durations) + 1)

    def empty_state(self) -> Ints:
        """The state with no requests and no jobs in service."""
        return np.zeros(self.durations.shape, dtype=np.int64)

    @cached_property
    def _ceiling(self) -> NDArray[np.uint64]:
        return _largest_counts(self, np.arange(self.durations.shape[1]) < self.longest[:, None])


@dataclass(frozen=True, eq=False, init=False)
class BookingProblem(_Requests):
    """Advance scheduling: each request is booked on one of the next days or rejected. Cost is minimised.

    `arrivals[i][n]` is the chance that n requests of type i arrive in a day. A job takes `usage[i]` (types ×
    resources) of its day's `capacity`. Booking it on day t costs `delay_cost[i][t]`, and rejecting it
    `reject_cost[i]`; both are paid at once. A cost of inf means never, and a capacity of inf no limit.

    A state has a row per type: column 0 holds the new requests, column t + 1 the jobs booked on day t.
    """

    arrivals: Floats
    usage: Floats
    capacity: Floats
    delay_cost: Floats
    reject_cost: Floats
    discount: float

    def __init__(
        self,
        arrivals: ArrayLike,
        usage: ArrayLike,
        capacity: ArrayLike,
        delay_cost: ArrayLike,
        reject_cost: ArrayLike,
        *,
        discount: float = 0.85,
    ) -> None:
        super().__init__(arrivals, usage, capacity, reject_cost, discount)
        delay_cost = as_matrix(
            "delay_cost", delay_cost, layout="types × days", nonnegative=True, infinite=True
        )
        self._require_horizon("The number of days", delay_cost.shape[1])
        set_fields(self, delay_cost=_one_row_per_type("delay_cost", delay_cost, self.types))

    @property
    def days(self) -> int:
        """The length of the booking horizon."""
        return self.delay_cost.shape[1]

    @cached_property
    def targets(self) -> Ints:
        """Each type's waiting target: the last day, from day 0, on which its delay cost is at its lowest."""
        return read_only(
            _last_possible(1.0 * (self.delay_cost == self.delay_cost.min(axis=1, keepdims=True)))
        )

    def empty_state(self) -> Ints:
        """The state with no requests and no bookings."""
        return np.zeros((self.types, self.days + 1), dtype=np.int64)

    @cached_property
    def _ceiling(self) -> NDArray[np.uint64]:
        return _largest_counts(self, self.empty_state() == 0)


Problem = AdmissionProblem | BookingProblem


def check_problem(problem: object) -> None:
    require_type("problem", problem, AdmissionProblem, BookingProblem)


# The problems work these out once and keep them, but they are no part of the public interface.


def capacity_shares(problem: Problem) -> Floats:
    """Usage as a share of capacity, types × resources. Above 1, a job never fits."""
    return problem._shares


def cumulative_chances(problem: Problem) -> tuple[Floats, Floats]:
    """The distribution functions of the arrivals and of the durations, each with a row per type."""
    return problem._cumulative


def money_amounts(problem: Problem) -> Floats:
    """Each different amount of money that is neither 0 nor inf, rising."""
    return problem._amounts


def finite_reject_cost(problem: Problem) -> Floats:
    """The rejection costs, with a very large number in place of inf."""
    return problem._finite_reject_cost


def tie_share(problem: Problem) -> float:
    """The share of the largest score that counts as rounding."""
    return problem._tie


def committed(problem: Problem, state: Ints) -> Ints:
    """The jobs that already hold resources on each day open to a decision, as types × days."""
    return state[:, 1:] if isinstance(problem, BookingProblem) else state[:, 1:].sum(axis=1, keepdims=True)


def state_table(problem: Problem, name: str, value: ArrayLike) -> Floats:
    """Numbers laid out like a state. In admission a type's row may stop at its own longest duration."""
    types, width = problem.empty_state().shape
    rows = _rows(name, value, "with the new requests first")
    shortest = problem.longest if isinstance(problem, AdmissionProblem) else np.full(types, width)
    for kind, (row, least) in enumerate(zip(rows, shortest, strict=False)):
        if not least <= len(row) <= width:
            raise InputError(
                f"{name}[{kind}] has length {len(row)}; {name} must have shape {(types, width)}."
            )
    return _one_row_per_type(name, _padded(rows, width), types)


def check_state(problem: Problem, state: ArrayLike, name: str = "state") -> tuple[Ints, Floats]:
    """The state as whole numbers, and the share of each resource held on each day open to a decision."""
    ceiling = problem._ceiling
    try:
        counts = np.asarray(state)
    except ValueError:  # Ragged rows.
        counts = np.empty(0)
    # Every decision passes here, so a plainly valid state takes one comparison: unsigned, negatives are huge.
    if counts.dtype != np.int64 or counts.shape != ceiling.shape or (counts.view(np.uint64) > ceiling).any():
        counts = as_whole(name, np.minimum(state_table(problem, name, state), 1e18))
        for kind, most in enumerate(problem.most_arrivals):
            require(
                f"{name}[{kind}, 0]",
                counts[kind, 0],
                counts[kind, 0] <= most,
                f"at most {most}, the most that arrive",
            )
        require(name, counts, counts <= ceiling, "0, as no job of that type lasts so long")
    load = committed(problem, counts).T @ problem._shares
    if load.max() > 1 + 5 * ROUNDING:
        day, resource = np.argwhere(load > 1 + 5 * ROUNDING)[0]
        where = f" on day {day} (column {day + 1})" if isinstance(problem, BookingProblem) else ""
        raise InputError(
            f"{name} uses {committed(problem, counts)[:, day] @ problem.usage[:, resource]:g} of resource "
            f"{resource}{where}; it must stay within the capacity, {problem.capacity[resource]:g}."
        )
    return counts, load
