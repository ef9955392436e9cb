"""`plan_day`: fit several schedules, score them on held-out history, and recommend one."""

import datetime
import os
import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dsopt.appointments.clinic.evaluate import play
from dsopt.appointments.clinic.problem import Lateness, draw_days
from dsopt.arguments import Floats, read_only
from dsopt.errors import DataWarning, Finding, Remedy, ScheduleWarning
from dsopt.history.history import History, Jobs, is_people_list
from dsopt.history.prediction.predicted import Predicted
from dsopt.planning.day.advice import assumptions, oddities
from dsopt.planning.day.attendance import Attendance
from dsopt.planning.day.candidates import GAP, REORDERED, least_risk
from dsopt.planning.day.choice import Choice, choose
from dsopt.planning.day.figures import Evidence
from dsopt.planning.day.pacing import PaceSetting, as_pace_setting, doubts_of_pace, occasions_in, with_pace
from dsopt.planning.day.people import Breaks, Show, Times
from dsopt.planning.day.plan import DayPlan
from dsopt.planning.day.request import Arguments, Described, Request, describe_day
from dsopt.planning.plan import STOPPED_EARLY
from dsopt.planning.splits import describe, require_history, scarcity
from dsopt.planning.wording import clock_time
from dsopt.solvers.limits import Limits

_FRESH_DAYS = 2000


def plan_day(
    history: History,
    jobs: Jobs,
    horizon: float,
    *,
    wait_cost: ArrayLike = 1,
    idle_cost: float = 0,
    overtime_cost: float = 1,
    risk: float | None = None,
    step: float | None = None,
    scenarios: int = 1000,
    seed: int = 0,
    order: str = "given",
    show: Show = 1.0,
    lateness: Lateness | Attendance = None,
    breaks: Breaks = (),
    turnover: float = 0,
    current: Times = None,
    earliest: Times = None,
    latest: Times = None,
    opens: str | datetime.time = "08:00",
    pace: PaceSetting = "auto",
    time_limit: float | None = None,
    progress: bool | None = None,
) -> DayPlan:
    """Book `jobs` into `horizon` minutes on one server.

    `jobs` is a count, the group of each job in order, or a file or DataFrame with a row per person under the
    history's own headings. Each person in such a list gets a duration of their own. With `order="best"`, other
    orders compete with the list's.

    The prices and `risk` are those of `appointments.Problem`. The model with the least held-out cost is
    recommended, among those whose held-out chance of overtime is within `risk`, and is fitted again to the
    whole history. With `step`, arrivals are whole multiples of that many minutes. `scenarios` is the number of
    days that the sample average is taken over.

    `show` is the chance of coming: one number, one per person, one per group in a dict, the heading of a column
    of the list, or the result of `read_attendance`. `lateness` is in minutes: observed values, a SciPy
    distribution, or that same result. `breaks` are (start, end) pairs, and `turnover` minutes follow each visit.
    `appointments.Clinic` states the rules of such a day.

    `current` is the timetable in use today, to be scored too, and `earliest` and `latest` limit each booking.
    Each is a time per person, or a heading of the list, whose columns Earliest, Latest and Fixed are found
    unasked. A time is minutes after `opens`, or a time of day such as "09:30".

    With `pace="auto"`, durations depend on how many people the day has, if the history's shifts clearly show that.
    False never lets them, and True always does. `time_limit` (seconds) or Ctrl-C gives the best plan so far.
    """
    given = Arguments(
        horizon=horizon,
        wait_cost=wait_cost,
        idle_cost=idle_cost,
        overtime_cost=overtime_cost,
        risk=risk,
        step=step,
        scenarios=scenarios,
        seed=seed,
        order=order,
        show=show,
        lateness=lateness,
        breaks=breaks,
        turnover=turnover,
        current=current,
        earliest=earliest,
        latest=latest,
        opens=opens,
    )
    require_history(history)
    pace = as_pace_setting(pace)
    with Limits(label="planning", gap=GAP, seed=seed, time_limit=time_limit, progress=progress) as limits:
        described = describe_day(history, jobs, given)
        past = replace(described.request.past, occasions=occasions_in(history))
        request = with_pace(replace(described.request, past=past), pace)
        rngs = np.random.default_rng(request.seed).spawn(3)
        evidence = Evidence(choose(request, rngs, limits), history, pace)
        plan = _plan_of(evidence, described, clock_time(opens, 0), rngs[0])
    settings = _settings(history, jobs, request, opens)
    return _with_notes(replace(plan, settings=settings), evidence, described)


def _plan_of(evidence: Evidence, described: Described, opens: str, rng: np.random.Generator) -> DayPlan:
    choice = evidence.choice
    request = choice.study.request
    clinic = request.clinic
    rows, arrivals = choice.timetables[choice.model]
    scores = choice.scores(choice.model)
    return DayPlan(
        arrivals=read_only(arrivals),
        model=choice.model,
        comparison=choice.comparison(),
        schedules={name: read_only(timetable.arrivals) for name, timetable in choice.timetables.items()},
        groups=tuple(described.groups[row] for row in rows),
        durations=read_only(clinic.durations.mean[rows]),
        horizon=clinic.horizon,
        risk=clinic.risk,
        waits=read_only(scores["waits"].reshape(-1, clinic.size)),
        overtimes=read_only(scores["overtime"].ravel()),
        basis=describe(evidence.history, choice.study.holdout, "Each schedule") + assumptions(request),
        notes=(),
        order=read_only(rows),
        orders={name: read_only(timetable.order) for name, timetable in choice.timetables.items()},
        names=tuple(described.names[row] for row in rows) if described.names else (),
        show=read_only(clinic.show[rows]),
        came=read_only(scores["came"].reshape(-1, clinic.size)),
        breaks=tuple((float(start), float(end)) for start, end in clinic.breaks),
        opens=opens,
        extra_waits=_extra_waits(choice, rng),
        predictors=request.paced.predictors() if isinstance(request.paced, Predicted) else None,
    )


def _with_notes(plan: DayPlan, evidence: Evidence, described: Described) -> DayPlan:
    """Give the warnings, and keep them with the plan."""
    study = evidence.choice.study
    clinic = study.request.clinic
    doubts = [*described.doubts, *doubts_of_pace(study.request, evidence.pace)]
    if scarce := scarcity(study.holdout):
        doubts.append(scarce)
    least = 0.0
    if not plan.meets_risk:
        least = float(
            np.mean([least_risk(clinic, plan.order, fold.days.days) for fold in study.holdout.folds])
        )
    strange = oddities(plan, clinic, least)
    for category, findings in ((DataWarning, doubts), (ScheduleWarning, strange)):
        for finding in findings:
            warnings.warn(finding, category, stacklevel=3)
    cautions = (*_stopped_early(evidence.choice), *doubts, *strange)
    notes = (*cautions, *described.notes, *evidence.history.notes)
    return replace(plan, notes=notes, _evidence=replace(evidence, cautions=cautions))


def _stopped_early(choice: Choice) -> list[str]:
    if not choice.unfinished:
        return []
    problem = (
        f"There was no time for {choice.unfinished} of the {len(choice.folds)} fits to part of the history. Those "
        "parts were scored with timetables that had seen their rows, so the figures are a little too hopeful."
    )
    return [STOPPED_EARLY, Finding("unfinished", problem, Remedy("time_limit", what="more seconds"))]


def _extra_waits(choice: Choice, rng: np.random.Generator) -> Floats | None:
    """How much longer each person waits than in the list's order. Folds differ in order, so fresh days are drawn."""
    if choice.model not in REORDERED:
        return None
    request = choice.study.request
    timetables = choice.timetables
    durations = request.paced.sample(request.jobs, _FRESH_DAYS, rng)
    days = draw_days(request.clinic, durations, np.full(_FRESH_DAYS, 1 / _FRESH_DAYS), rng)
    new = timetables[choice.model]
    old = next(timetables[x] for x in ("cautious", "sample_average", "equal_slots") if x in timetables)
    after, before = (
        play(request.clinic, *x, days).waits.sum(axis=0)[np.argsort(x.order)] for x in (new, old)
    )
    return read_only(((after - before) / np.maximum(days.came.sum(axis=0), 1))[new.order])


def _settings(
    history: History, jobs: Jobs, request: Request, opens: str | datetime.time
) -> dict[str, object]:
    """The source and the arguments, for the reader of a workbook."""
    clinic = request.clinic

    def span(values: Floats) -> float | str:
        return f"{values.min():.3g} to {values.max():.3g}" if np.ptp(values) else float(values[0])

    def late(minutes: Floats) -> str:
        low, middle, high = np.quantile(minutes, [0.1, 0.5, 0.9])
        return f"median {middle:.0f}; 8 in 10 are between {low:.0f} and {high:.0f}"

    source = jobs if isinstance(jobs, str | os.PathLike) else getattr(jobs, "name", None)
    listed = os.path.basename(source) if isinstance(source, str | os.PathLike) else "a table"
    settings = {
        "History": history.source or "a table",
        "Past durations": len(history),
        "Columns read": "; ".join(f"{role}: {name}" for role, name in history.headings.items()),
        "Features offered": ", ".join(history.features),
        "List of people": listed if is_people_list(jobs) else "",
        "People booked": clinic.size,
        "Minutes until closing (horizon)": clinic.horizon,
        "Price of a minute's wait (wait_cost)": span(clinic.wait_cost),
        "Price of an idle minute (idle_cost)": clinic.idle_cost,
        "Price of a minute of overtime (overtime_cost)": clinic.overtime_cost,
        "Cap on the chance of overtime (risk)": clinic.risk,
        "Booked on multiples of, in minutes (step)": clinic.step,
        "Order of people (order)": "best" if request.reorder else "given",
        "Chance of coming (show)": span(clinic.show),
        "Minutes late (lateness)": "" if clinic.lateness is None else late(clinic.lateness),
        "Breaks": ", ".join(f"{clock_time(opens, a)} to {clock_time(opens, b)}" for a, b in clinic.breaks),
        "Minutes after each visit (turnover)": clinic.turnover,
        "Durations over those of a usual day (pace)": request.pace and round(request.pace.factor, 3),
        "Days drawn (scenarios)": request.scenarios,
        "Random seed (seed)": request.seed,
    }
    return {name: value for name, value in settings.items() if value not in ("", None)}
