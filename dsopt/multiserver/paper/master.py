"""The pieces of the master problem MP*, (10) of Deng and Shen.

κ[g, w] = 1 drops scenario w from chance constraint g. The excess of server j in scenario w is
Σᵢ ξ[i, w] y[j, i] − T[j] x[j]; it may be positive, up to M[j, w], only where the scenario is dropped.
"""

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.errors import InputError
from dsopt.multiserver.methods import MOST_COEFFICIENTS
from dsopt.multiserver.programs.linear import Model, add_assignment, each
from dsopt.multiserver.scaled_day import ScaledDay


def refuse_huge(coefficients: int) -> None:
    if coefficients > MOST_COEFFICIENTS:
        raise InputError(
            f"method cannot take this problem: its model would hold about {coefficients:,} coefficients, and "
            f"the limit is {MOST_COEFFICIENTS:,}. Use method='auto', or fewer scenarios."
        )


def default_big_m(day: ScaledDay) -> Floats:
    """Servers × scenarios: the excess if one server took every job."""
    return (day.durations.sum(axis=0) - day.capacity[:, None]).clip(0)


def add_dropped(model: Model, day: ScaledDay) -> Ints:
    """κ, under (10b)."""
    dropped = model.variables((len(day.allowance), len(day.weights)), binary=True)
    model.within_allowance(day, dropped, day.allowance)
    return dropped


def extended_master(day: ScaledDay, big_m: Floats) -> tuple[Model, Ints, Ints]:
    """MP* with these coefficients, and its x and y."""
    refuse_huge(big_m.size * (len(day.mean) + 2))
    model = Model()
    opened, placed = add_assignment(model, day)
    dropped = add_dropped(model, day)
    excess = (day.durations.T, placed[:, None]), each(-day.capacity[:, None], opened[:, None])
    model.at_most(0, *excess, each(-big_m, dropped[day.group]))
    return model, opened, placed


def excess_of(day: ScaledDay, opened: Floats, placed: Floats) -> Floats:
    """Servers × scenarios, at the point (x, y)."""
    return placed @ day.durations - (day.capacity * opened)[:, None]


def point_of(day: ScaledDay, assignment: Ints) -> tuple[Floats, Floats]:
    placed = (assignment == np.arange(len(day.capacity))[:, None]).astype(float)
    return placed.max(axis=1), placed


def packs(day: ScaledDay, assignment: Ints) -> bool:
    """Whether the assignment satisfies (9), which ignores idle time."""
    over = excess_of(day, *point_of(day, assignment)) > (day.deadline - day.capacity)[:, None]
    return bool(np.all((over.any(axis=0) if day.joint else over) @ day.weights <= day.allowance))
