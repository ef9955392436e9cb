"""The schedules that `plan_day` compares, each fitted to whatever rows it is given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsopt import appointments
from dsopt.appointments.clinic.evaluate import play
from dsopt.appointments.clinic.grid import Grid, on_the_clock, working_time
from dsopt.appointments.clinic.order import by_rank, searched, variance_ranks
from dsopt.appointments.clinic.problem import Clinic, Days, changed, scenarios_of
from dsopt.appointments.clinic.timing import Timing
from dsopt.arguments import Floats, Ints
from dsopt.history.pools import Past
from dsopt.planning.day.request import Request, Timetable
from dsopt.planning.splits import with_margin
from dsopt.solvers.limits import Limits
from dsopt.uncertainty import MeanVariance, Scenarios

LABELS = {
    "current": "Current timetable",
    "equal_slots": "Equal slots",
    "bailey": "Bailey's rule",
    "sample_average": "Sample average",
    "cautious": "Sample average, with a margin on the cap",
    "robust": "Robust",
    "least_variance": "Sample average, most predictable first",
    "searched": "Sample average, in a searched order",
}
MEANINGS = {
    "current": "The times in use today.",
    "equal_slots": "The working time cut into equal parts.",
    "bailey": "Two people at the start, then one more as each visit is expected to end.",
    "sample_average": "The times with the least mean cost over days drawn from the history, in the list's order.",
    "cautious": "As the sample average, but aiming below the cap on overtime, so that new days meet it too.",
    "robust": "The times with the least cost if durations rise and fall together in the worst way.",
    "least_variance": "As the sample average, with people ordered from the most predictable duration to the least.",
    "searched": "As the sample average, with people moved in the order for as long as that lowers the cost.",
}
RULES = ("equal_slots", "bailey")
REORDERED = ("least_variance", "searched")
# Under a cap on overtime, these aim below it.
CAUTIOUS = ("cautious", *REORDERED)
# Sampling error in a schedule is far larger than this.
GAP = 1e-3


@dataclass(frozen=True, eq=False)
class Fitted:
    """What some rows say about the day: `clinic` has days drawn from them, and they are `worth` so many real ones."""

    clinic: Clinic
    mean: Floats
    std: Floats
    worth: float

    @classmethod
    def to(cls, past: Past, request: Request, rng: np.random.Generator) -> "Fitted":
        days = Scenarios(past.sample(request.jobs, request.scenarios, rng))
        return cls(
            changed(request.clinic, durations=days),
            *past.moments(request.jobs),
            len(past.minutes) / days.size,
        )

    def timing(self, limits: Limits, risk: float | None, **prices: object) -> Timing:
        return Timing(changed(self.clinic, risk=risk, **prices), limits)

    def margin(self, risk: float | None, order: Ints, limits: Limits) -> float | None:
        """The cap to aim for, if new days are to meet `risk`."""
        if risk is None:
            return None
        least = least_risk(self.clinic, order, self.timing(limits, None).days)
        return with_margin(risk, least, self.worth, len(scenarios_of(self.clinic).samples))

    @cached_property
    def predictable_first(self) -> Ints:
        return by_rank(self.clinic, variance_ranks(self.clinic, self.mean, self.std))


def models_for(request: Request, fitted: Fitted, capped: bool) -> list[str]:
    clinic = request.clinic
    traits = np.column_stack([fitted.mean, fitted.std, clinic.show, clinic.wait_cost])
    differ = clinic.has_windows or bool(np.ptp(traits, axis=0).any())
    left_out = {
        "current": request.current is None,
        "cautious": not capped,
        "robust": bool(clinic.disruptions) or clinic.has_windows,
    } | dict.fromkeys(REORDERED, not (request.reorder and differ))
    return [model for model in LABELS if not left_out.get(model)]


def fit(
    fitted: Fitted, request: Request, models: list[str], risk: float | None, limits: Limits
) -> dict[str, Timetable | None]:
    """Each model's timetable, or None where it finds none that meets `risk`."""
    found = _sample_averages(fitted, request, models, risk, limits) | _rules(fitted, request, models, limits)
    return {model: request.current if model == "current" else found.get(model) for model in models}


def _sample_averages(
    fitted: Fitted, request: Request, models: list[str], risk: float | None, limits: Limits
) -> dict[str, Timetable]:
    order = request.order
    bookings = {}
    if "sample_average" in models:
        bookings["sample_average"] = fitted.timing(limits, risk).best(order)
    careful = fitted.timing(limits, fitted.margin(risk, order, limits))
    if "cautious" in models:
        bookings["cautious"] = careful.best(order)
    if "least_variance" in models or "searched" in models:
        bookings["least_variance"] = careful.best(fitted.predictable_first)
    if "searched" in models:
        bookings["searched"] = searched(careful, bookings["least_variance"])
    return {model: Timetable(x.order, x.arrivals) for model, x in bookings.items() if x.arrivals is not None}


def _rules(fitted: Fitted, request: Request, models: list[str], limits: Limits) -> dict[str, Timetable]:
    """The rules of thumb and the robust schedule, on the grid. They face the cap only when they are scored."""
    clinic = fitted.clinic
    order = request.order
    work = ((fitted.mean + clinic.turnover) * clinic.show)[order]
    times = {
        "equal_slots": _equal_slots(clinic),
        "bailey": on_the_clock(clinic, np.append([0.0, 0.0], np.cumsum(work))[: len(work)]),
    }
    if "robust" in models and not limits.stopped:
        prices = {name: getattr(clinic, name) for name in ("wait_cost", "idle_cost", "overtime_cost")}
        problem = appointments.Problem(MeanVariance(work, fitted.std), clinic.horizon, **prices)
        found = appointments.solve(problem, gap=GAP, time_limit=limits.remaining, progress=False)
        if found.arrivals is not None:
            times["robust"] = found.arrivals
    if clinic.step or clinic.has_windows or len(clinic.breaks):
        grid = Grid(clinic, clear=False)
        return {model: Timetable(order, grid.times[grid.snap(order, x)]) for model, x in times.items()}
    return {model: Timetable(order, x.clip(max=clinic.horizon)) for model, x in times.items()}


def soonest(clinic: Clinic, order: Ints) -> Timetable:
    """Everybody as early as their window allows."""
    return Timetable(order, np.maximum.accumulate(clinic.earliest[order].clip(0)))


def least_risk(clinic: Clinic, order: Ints, days: Days) -> float:
    """The share of days that run over even if everybody is there from the start."""
    return float(play(clinic, *soonest(clinic, order), days).ran_over.mean())


def _equal_slots(clinic: Clinic) -> Floats:
    """Each stretch between breaks gets its share of the people, and is cut into equal parts."""
    starts, ends = np.concatenate([[0.0], clinic.breaks.ravel(), [clinic.horizon]]).reshape(-1, 2).T
    counts = np.diff(np.rint(np.cumsum(ends - starts) / working_time(clinic) * clinic.size), prepend=0)
    parts = zip(starts, ends, counts.astype(int), strict=True)
    return np.concatenate([np.linspace(start, end, count, endpoint=False) for start, end, count in parts])
