"""`solve_clinic`: choose the order and the times, check them by simulation, and say what is proven."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dsopt.appointments.clinic import order as ordering
from dsopt.appointments.clinic.evaluate import play
from dsopt.appointments.clinic.problem import MOST_DURATIONS, Clinic, as_order, scenarios_of
from dsopt.appointments.clinic.timing import Booking, Timing
from dsopt.arguments import Floats, Ints, as_choice, read_only, require_size, require_type
from dsopt.errors import InputError
from dsopt.result import Result
from dsopt.solvers.choice import OWN
from dsopt.solvers.limits import Limits
from dsopt.solvers.verdict import judge
from dsopt.uncertainty import Scenarios

if TYPE_CHECKING:
    import pandas as pd

ORDERS = ("given", "variance", "search", "exact")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ClinicSchedule(Result):
    """`order` lists the people as they are booked, and `arrivals` follows it.

    `objective` is the mean cost over the days that the schedule was fitted to (for `MeanVariance`, the worst
    expected cost), and `risk` the share of those days that run over. New days cost a little more.
    """

    order: Ints | None
    arrivals: Floats | None
    risk: float | None

    def to_frame(self) -> "pd.DataFrame":
        """A row per appointment: the person, counting from 0, and their booked time."""
        import pandas as pd

        columns = {"person": self.order, "arrival": self.arrivals}
        return pd.DataFrame(None if self.order is None else columns, columns=list(columns))


def solve_clinic(
    clinic: Clinic,
    *,
    order: str | ArrayLike = "given",
    time_limit: float | None = None,
    gap: float = 1e-4,
    solver: str | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> ClinicSchedule:
    """The booked times with the least mean cost, and the order if asked.

    `order` is "given", a list of the people, "variance" (least variance first), "search" (a local search from
    there) or "exact" (branch and bound, for at most 8 people). For the first two, `status` and `bound` speak of
    that order alone; for the others, of all orders. `seed` fixes the absences and lateness that are drawn.
    """
    require_type("clinic", clinic, Clinic)
    method = as_choice("order", order, ORDERS) if isinstance(order, str) else "given"
    people = np.arange(clinic.size) if isinstance(order, str) else as_order("order", order, clinic.size)
    sampled = isinstance(clinic.durations, Scenarios)
    if sampled:
        require_size("scenarios × people", scenarios_of(clinic).samples.size, MOST_DURATIONS)
    if method == "exact":
        remedy = "Use order='search' for a larger day."
        require_size("With order='exact', the number of people", clinic.size, ordering.EXACT_PEOPLE, remedy)
    with Limits(time_limit=time_limit, gap=gap, solver=solver, seed=seed, progress=progress) as limits:
        timing = Timing(clinic, limits.phase(gap=limits.gap / 2))
        booking = _in_order(timing, people) if method == "given" else _in_any_order(timing, method)
        cost = None if booking.arrivals is None else booking.cost
        risk = None
        if booking.arrivals is not None and sampled:
            cost, risk = _checked(timing, booking.order, booking.arrivals, booking.cost)
        bound = booking.bound if booking.bound > 0 or cost == 0 else None
        verdict = judge(cost, bound, limits, _reason(timing, booking, method), rounding=1e-9 * clinic.horizon)
        return ClinicSchedule(
            **verdict.fields(limits),
            method=method,
            solver=OWN,
            order=None if booking.arrivals is None else read_only(booking.order),
            arrivals=None if booking.arrivals is None else read_only(booking.arrivals),
            risk=risk,
        )


def _in_order(timing: Timing, order: Ints) -> Booking:
    if not timing.possible(order):
        raise InputError(
            f"{timing.grid.conflict(order)} Change the order or a window, or use order='search'."
        )
    booking = timing.best(order)
    if not booking.bound and not timing.clinic.disruptions:
        return booking._replace(bound=timing.relaxed(order)[1])
    return booking


def _in_any_order(timing: Timing, method: str) -> Booking:
    clinic = timing.clinic
    ranks = ordering.variance_ranks(clinic, clinic.durations.mean, clinic.durations.std)
    booking = timing.best(ordering.by_rank(clinic, ranks))
    if method != "variance":
        booking = ordering.searched(timing, booking)
        if isinstance(clinic.durations, Scenarios) and clinic.size <= 2 * ordering.EXACT_PEOPLE:
            booking = ordering.swapped(timing, booking)
    if method == "exact":
        return ordering.exact(timing, booking)
    return booking if clinic.size == 1 else booking._replace(bound=0.0)


def _checked(timing: Timing, order: Ints, arrivals: Floats, claimed: float) -> tuple[float, float]:
    """The cost and the chance of overtime by plain simulation. A search that disagrees has a bug."""
    clinic = timing.clinic
    weights = timing.days.weights
    played = play(clinic, order, arrivals, timing.days)
    cost = float(weights @ played.costs)
    risk = float(weights @ played.ran_over)
    dearest = max(clinic.wait_cost.max(), clinic.idle_cost, clinic.overtime_cost)
    inside = (arrivals >= clinic.earliest[order]) & (arrivals <= clinic.latest[order])
    agrees = math.isclose(cost, claimed, rel_tol=1e-5, abs_tol=1e-6 * dearest * clinic.horizon)
    if not (agrees and inside.all() and (clinic.risk is None or risk <= clinic.risk + 1e-9)):
        raise RuntimeError(
            f"A schedule with the claimed cost {claimed:g} failed its check, at a cost of {cost:g}. "
            "This is a bug in dsopt."
        )
    return cost, risk


def _reason(timing: Timing, booking: Booking, method: str) -> str:
    clinic = timing.clinic
    if timing.limits.stopped:
        return timing.limits.why_stopped
    if booking.arrivals is None:
        return (
            f"No schedule was found within risk={clinic.risk}, even with everybody booked as early as possible. "
            "Raise risk or horizon, or book fewer people."
        )
    if method == "variance":
        return "Least variance first is a rule of thumb: other orders were not tried."
    if method == "search":
        return "The order comes from a local search; order='exact' tries all orders of a small day."
    return "The times come from a local search, so better ones may exist."
