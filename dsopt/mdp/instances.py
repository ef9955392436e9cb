"""Seeded synthetic instances: those of sections 4.5 and 5.5 of Gocgun and Ghate (2011), and some of ours."""

import numpy as np
from numpy.typing import ArrayLike

from dsopt.arguments import Floats, Ints, Keywords, as_count, as_number, as_vector, require_size
from dsopt.mdp.coupled.instances import (
    ageing_list,
    cancellations,
    restless_bandit,
    waiting_list,
    weekly_demand,
)
from dsopt.mdp.coupled.problem import CoupledProblem, TabularComponent
from dsopt.mdp.problem import (
    MOST_ARRIVALS,
    MOST_CELLS,
    MOST_DAYS,
    MOST_RESOURCES,
    MOST_TYPES,
    AdmissionProblem,
    BookingProblem,
)

__all__ = [
    "ADMISSION_SETS",
    "BOOKING_SETS",
    "admission",
    "ageing_list",
    "booking",
    "cancellations",
    "clinic",
    "repair_shop",
    "restless_bandit",
    "waiting_list",
    "weekly_demand",
]

# The rows of Tables 1 and 2, as arguments of `admission` and `booking`.
ADMISSION_SETS: tuple[Keywords, ...] = tuple(
    {"types": 5, "resources": resources, "tightness": tightness}
    for resources in (1, 2)
    for tightness in (0.25, 0.5)
)
BOOKING_SETS: tuple[Keywords, ...] = tuple(
    {"types": types, "resources": resources, "tightness": tightness}
    for types in (5, 10, 15)
    for resources in (1, 2)
    for tightness in ((0.25,) if types == 15 else (0.25, 0.5))
)


def admission(
    *,
    types: int = 5,
    resources: int = 1,
    tightness: float = 0.25,
    discount: float = 0.85,
    most_arrivals: int = 5,
    longest: int = 11,
    seed: int = 0,
) -> AdmissionProblem:
    """An allocation scheduling instance. For one seed, `tightness` changes the capacity and nothing else."""
    random, shared = _requests(types, resources, tightness, most_arrivals, seed)
    longest = as_count("longest", longest, most=MOST_DAYS)
    require_size("types × longest", int(types) * longest, MOST_CELLS)
    return AdmissionProblem(
        durations=_distributions(random, random.integers(min(2, longest), longest + 1, int(types))),
        reward=random.integers(1, 1001, int(types)).astype(float),
        reject_cost=random.integers(1, 101, int(types)).astype(float),
        discount=discount,
        **shared,
    )


def booking(
    *,
    types: int = 5,
    resources: int = 1,
    tightness: float = 0.25,
    discount: float = 0.85,
    most_arrivals: int = 20,
    days: int = 10,
    seed: int = 0,
) -> BookingProblem:
    """An advance scheduling instance. For one seed, `tightness` changes the capacity and nothing else."""
    random, shared = _requests(types, resources, tightness, most_arrivals, seed)
    days = as_count("days", days, most=MOST_DAYS)
    column = (int(types), 1)
    require_size("types × days", int(types) * days, MOST_CELLS)
    days_late = np.maximum(np.arange(1.0, days + 1) - random.integers(1, days + 1, column), 0)
    delay_cost = (random.integers(1, 101, column) * days_late).astype(float)
    reject_cost = random.uniform(0, 2, int(types)) * delay_cost[:, -1]
    return BookingProblem(delay_cost=delay_cost, reject_cost=reject_cost, discount=discount, **shared)


def clinic(
    *,
    demand: ArrayLike = (5, 3, 2),
    targets: ArrayLike = (7, 14, 21),
    late_cost: ArrayLike = (20, 10, 5),
    reject_cost: ArrayLike = 100,
    slots: int = 10,
    days: int = 30,
    discount: float = 0.99,
) -> BookingProblem:
    """A clinic with waiting targets, in the style of Patrick, Puterman and Queyranne (2008).

    Each type's daily requests are Poisson with the mean `demand`, cut at three times that mean, and take one of
    `slots` a day. A request booked within the first `targets` days is free, and each further day costs `late_cost`.
    Day 0 is the first of those days, so `problem.targets` is one less.
    """
    from scipy.special import gammaln, xlogy

    demand = as_vector("demand", demand, per="type", nonnegative=True)
    days = as_count("days", days, most=MOST_DAYS)
    require_size("types × days", len(demand) * days, MOST_CELLS)
    require_size("The total demand", int(demand.sum()), MOST_ARRIVALS // 3)
    targets, late_cost = (
        as_vector(name, value, len(demand), per="type", nonnegative=True)[:, None]
        for name, value in (("targets", targets), ("late_cost", late_cost))
    )
    counts = [np.arange(np.ceil(3 * mean) + 1) for mean in demand]
    chances = [np.exp(xlogy(n, mean) - mean - gammaln(n + 1)) for n, mean in zip(counts, demand, strict=True)]
    delay_cost = late_cost * np.maximum(np.arange(1, days + 1) - targets, 0)
    arrivals = [row / row.sum() for row in chances]
    return BookingProblem(
        arrivals, 1, as_count("slots", slots, least=0), delay_cost, reject_cost, discount=discount
    )


def repair_shop(
    *, machines: int = 4, levels: int = 5, crews: int = 1, discount: float = 0.85, seed: int = 0
) -> CoupledProblem:
    """A model that is not in the paper. Machines earn less as they wear, and share a few repair crews.

    A state is a level of wear. Action 0 runs the machine; action 1 takes a crew for the period and makes it
    new. The basis functions are the life left and its square, and all weight is on new machines.
    """
    random = np.random.default_rng(as_count("seed", seed, least=0))
    levels = as_count("levels", levels, least=2, most=1000)
    life = np.linspace(1, 0, levels)
    new = np.eye(levels)[0]
    worse = np.eye(levels)[np.minimum(np.arange(1, levels + 1), levels - 1)]
    components = []
    require_size("machines × levels²", as_count("machines", machines, most=100_000) * levels**2, 10**7)
    for _ in range(as_count("machines", machines)):
        output, wear, parts = random.uniform([60, 0.4, 5], [140, 0.9, 20])
        transition = np.stack([wear * worse + (1 - wear) * np.eye(levels), np.tile(new, (levels, 1))], axis=1)
        reward = np.c_[output * life, np.full(levels, -parts)]
        usage = np.tile([0.0, 1.0], (levels, 1))
        components.append(
            TabularComponent(reward, transition, usage, weights=new, basis=np.c_[life, life**2])
        )
    return CoupledProblem(components, as_count("crews", crews, least=0), discount=discount)


def _requests(
    types: int, resources: int, tightness: float, most_arrivals: int, seed: int
) -> tuple[np.random.Generator, Keywords]:
    types = as_count("types", types, most=MOST_TYPES)
    resources = as_count("resources", resources, most=MOST_RESOURCES)
    require_size(
        "types × most_arrivals",
        types * as_count("most_arrivals", most_arrivals, most=MOST_ARRIVALS),
        MOST_CELLS,
    )
    random = np.random.default_rng(as_count("seed", seed, least=0))
    arrivals = _distributions(random, random.integers(2, as_count("most_arrivals", most_arrivals) + 2, types))
    usage = random.integers(1, 101, (types, resources))
    capacity = np.floor(types * as_number("tightness", tightness, positive=True) * usage.sum(axis=0))
    return random, {"arrivals": arrivals, "usage": usage, "capacity": capacity}


def _distributions(random: np.random.Generator, sizes: Ints) -> list[Floats]:
    draws = [random.random(size) for size in sizes]
    return [row / row.sum() for row in draws]
