"""The questions that follow a plan: what would another price bring, and how many people fit?"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dsopt.appointments.clinic.grid import working_time
from dsopt.appointments.clinic.problem import MOST_PEOPLE, changed, scenarios_of
from dsopt.appointments.clinic.timing import Booking
from dsopt.planning.day.candidates import GAP, Fitted
from dsopt.planning.day.choice import Choice
from dsopt.planning.day.pacing import PaceSetting, with_pace
from dsopt.planning.day.request import Request, Timetable
from dsopt.planning.day.study import OVERTIME, RAN_OVER, WAIT, DayStudy
from dsopt.planning.evidence import columns
from dsopt.solvers.limits import Limits
from dsopt.uncertainty import Scenarios

# The prices of overtime along the curve, in minutes of one person's wait.
_PRICES = (1, 2, 5, 10, 20, 50, 100, 300)


@contextmanager
def _to_the_end(seed: int) -> Iterator[Limits]:
    """Ctrl-C raises on the way out, since half a search answers neither question."""
    with Limits(label="planning", gap=GAP, seed=seed) as limits:
        yield limits
        if limits.interrupted:
            raise KeyboardInterrupt


def _outcome(study: DayStudy, bookings: Sequence[Booking]) -> dict[str, float]:
    """The held-out wait, overtime and chance of overtime, for a booking per fold."""
    score = study.score([None if x.arrivals is None else Timetable(x.order, x.arrivals) for x in bookings])
    return columns({x.name: study.holdout.estimate(x, score[x.name]) for x in (WAIT, OVERTIME, RAN_OVER)})


def curve(choice: Choice) -> pd.DataFrame:
    """As `DayPlan.trade_off`. Each fold keeps the order that the recommended model gave it."""
    study = choice.study
    rows = []
    clinic = study.request.clinic
    orders = [(fold[choice.model] or choice.timetables[choice.model]).order for fold in choice.folds]
    unit = float(clinic.wait_cost.mean()) or 1.0
    with _to_the_end(study.request.seed) as limits:
        for price in sorted({clinic.overtime_cost, *(unit * x for x in _PRICES)}):
            bookings = [
                fold.fitting.timing(limits, None, overtime_cost=price).best(order)
                for fold, order in zip(study.holdout.folds, orders, strict=True)
            ]
            rows.append({"overtime_cost": price} | _outcome(study, bookings))
    return pd.DataFrame(rows)


@dataclass(frozen=True, eq=False, repr=False)
class Capacity:
    """The most `people` who can be booked with a mean wait within `wait` and a chance of overtime within `risk`.

    `table` has a row for each number that was tried: people, fits, and the held-out wait (minutes per person who
    comes), overtime and overtime_chance, each with the ends of its 95% interval.
    """

    people: int
    wait: float
    risk: float
    table: pd.DataFrame

    def summary(self) -> str:
        """The answer in words, with what one more person would bring."""
        rows = self.table.set_index("people")
        outcomes = []
        for count in rows.index.intersection([self.people, self.people + 1]):
            wait = f"wait {rows['wait'][count]:.1f} minutes"
            chance = rows["overtime_chance"][count]
            late = f"{chance:.1%} of days run over"
            # A timetable that misses the cap books people early in trying to meet it, so explain its long wait.
            outcomes.append(
                f"With {count}, {late}, even if people are booked so early that they {wait}."
                if chance > self.risk
                else f"With {count}, people {wait} and {late}."
            )
        who = {0: "Nobody fits", 1: "1 person fits"}.get(self.people, f"{self.people} people fit")
        caps = f"the mean wait is to stay within {self.wait:g} minutes and at most {self.risk:.0%} of days may run over"
        return " ".join([f"{who} if {caps}.", *outcomes])

    def __repr__(self) -> str:
        return self.summary()


def capacity(request: Request, pace: PaceSetting, wait: float, risk: float) -> Capacity:
    """Bisection on the number of people, since one more never makes the day easier."""
    clinic = request.clinic
    rows = {}
    work = float(np.mean((clinic.durations.mean + clinic.turnover) * clinic.show))
    count = int(np.clip(working_time(clinic) / max(work, 1e-9), 1, MOST_PEOPLE))
    fitting = 0
    failing = MOST_PEOPLE + 1
    with _to_the_end(request.seed) as limits:
        while failing - fitting > 1 and not limits.stopped:
            outcome = _least_wait(with_pace(_resized(request, count), pace), wait, risk, limits)
            fits = outcome["wait"] <= wait and outcome["overtime_chance"] <= risk
            rows[count] = {"people": count, "fits": fits} | outcome
            fitting, failing = (count, failing) if fits else (fitting, count)
            # The answer is usually a little under the first guess, so the first strides are short.
            stride = min(max(count // 8, 1) * len(rows), max((failing - fitting) // 2, 1))
            count += stride if fits else -stride
    return Capacity(fitting, wait, risk, pd.DataFrame([rows[count] for count in sorted(rows)]))


def _resized(request: Request, count: int) -> Request:
    """The list cut short, or repeated. Only waiting has a price, and windows are left out."""
    rows = np.arange(count) % len(request.jobs)
    clinic = request.clinic
    clinic = changed(
        clinic,
        durations=Scenarios(scenarios_of(clinic).samples[:, rows]),
        show=clinic.show[rows],
        wait_cost=np.ones(count),
        idle_cost=0.0,
        overtime_cost=0.0,
        earliest=np.zeros(count),
        latest=np.full(count, np.inf),
    )
    past = request.past.for_jobs(rows)
    jobs = request.jobs[rows]
    return replace(request, past=past, jobs=jobs, clinic=clinic, order=np.arange(count), current=None)


def _least_wait(request: Request, wait: float, risk: float, limits: Limits) -> dict[str, float]:
    study = DayStudy.of(request, *np.random.default_rng(request.seed).spawn(2))

    def outcome(with_margin: bool) -> dict[str, float]:
        def book(fitted: Fitted) -> Booking:
            order = fitted.predictable_first if request.reorder else request.order
            return fitted.timing(limits, fitted.margin(risk, order, limits) if with_margin else risk).best(
                order
            )

        return _outcome(study, study.holdout.fit(book))

    careful = outcome(with_margin=True)
    if careful["wait"] > wait and careful["overtime_chance"] <= risk:
        # The margin on the cap may be what makes the waits too long.
        bare = outcome(with_margin=False)
        return bare if bare["overtime_chance"] <= risk else careful
    return careful
