"""The backtest of a day's plan: each past shift is planned from earlier ones, for the people who came, and played.

Fitting every model in every fold of every shift would take many minutes. So the models compete afresh only now and
then, and a shift's promise comes from one fold of its own split. That makes each promise noisier, but not biased.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from dsopt.appointments.clinic.problem import MOST_PEOPLE, Clinic, Days
from dsopt.arguments import Ints, as_number
from dsopt.history.history import History, match_jobs
from dsopt.history.pools import ANY, Past
from dsopt.history.prediction.people import traits_of
from dsopt.history.prediction.predicted import TOMORROW, Predicted
from dsopt.planning.backtest.replay import Outcome, Replayed, Skipped, run_backtest
from dsopt.planning.backtest.result import Backtest
from dsopt.planning.backtest.timeline import Period, Timeline, shifts_of
from dsopt.planning.day.candidates import GAP, RULES, Fitted, fit, soonest
from dsopt.planning.day.choice import USUAL_PRACTICES, choose
from dsopt.planning.day.pacing import PaceSetting, occasions_on, with_pace
from dsopt.planning.day.request import Request, Timetable
from dsopt.planning.day.slots import AS_LISTED, slot_rules, tuned_slots
from dsopt.planning.day.study import MEASURES, DayStudy, figures_of
from dsopt.planning.evidence import OURS, Rule
from dsopt.solvers.limits import Limits
from dsopt.uncertainty import Scenarios

# Minutes until closing: one number, or a function of a shift's number of people that gives None to leave it out.
Horizon: TypeAlias = float | Callable[[int], float | None] | None

# The models compete afresh after so many tested shifts.
_CHOSEN_FOR = 25
# Past shifts with this many times the plan's people, or this many times fewer, are another kind of day.
_UNLIKE = 1.25


def backtest_day(
    request: Request,
    pace: PaceSetting,
    history: History,
    later: History | None,
    *,
    horizon: Horizon,
    last: int | None,
    time_limit: float | None,
    progress: bool | None,
) -> Backtest:
    """As `DayPlan.backtest`."""
    timeline = _in_time_order(shifts_of(history, later))
    replayer = _Replayer(
        request, pace, _past_of(replace(history, table=timeline.table), timeline, request), horizon
    )
    ours = Rule(OURS, "Recommended", "in the best order found" if request.reorder else AS_LISTED)
    rules = [ours, *(rule for rule in USUAL_PRACTICES if rule.name in RULES), *slot_rules(request)]
    rules = [x._replace(order="in the records' order") if x.order == AS_LISTED else x for x in rules]
    check = run_backtest(
        timeline, replayer.replay, rules, MEASURES, last=last, time_limit=time_limit, progress=progress
    )
    people = check.periods.drop_duplicates("number")["people"].to_numpy()
    return replace(check, notes=(*check.notes, *_limits_of_the_records(request, people, horizon)))


def _in_time_order(timeline: Timeline) -> Timeline:
    """Rows sorted and numbered afresh, so that not even a group's number depends on a later row."""
    table = timeline.table
    within = np.arange(len(table))
    if "when" in table and table["when"].notna().all():
        within = table["when"].to_numpy()
    rows = np.lexsort((within, timeline.times))
    return replace(
        timeline,
        table=table.iloc[rows].reset_index(drop=True),
        labels=timeline.labels[rows],
        times=timeline.times[rows],
        is_later=None if timeline.is_later is None else timeline.is_later[rows],
    )


def _past_of(history: History, timeline: Timeline, request: Request) -> Past:
    """All rows as arrays, with their traits if the plan predicts people one by one. Nothing is fitted yet."""
    past = match_jobs(history, 1)[0]
    occasions = occasions_on(timeline, len(history))
    if not isinstance(request.past, Predicted):
        return replace(past, occasions=occasions)
    traits = traits_of(history, None)[0]
    return Predicted(past.minutes, past.groups, past.shifts, traits, traits, occasions=occasions)


class _Replayer:
    """Plans a shift as the `planned` day was planned. Only `_request_for` reads `records`."""

    def __init__(self, planned: Request, pace: PaceSetting, records: Past, horizon: Horizon) -> None:
        self._planned = planned
        self._pace = pace
        self._records = records
        self._horizon = planned.clinic.horizon if horizon is None else horizon
        self._model = ""
        self._played = 0

    def replay(self, period: Period) -> Replayed | Skipped:
        people = len(period.rows)
        if people > MOST_PEOPLE:
            return Skipped(f"a day may have at most {MOST_PEOPLE} people")
        horizon = self._horizon(people) if callable(self._horizon) else self._horizon
        if horizon is None:
            return Skipped("no closing time was given for that number of people")
        request = self._request_for(period, as_number("horizon", horizon, positive=True))
        rngs = np.random.default_rng([request.seed, len(period.earlier)]).spawn(3)
        with Limits(gap=GAP, seed=request.seed, progress=False) as limits:
            if self._played % _CHOSEN_FOR == 0:
                self._model = choose(request, rngs, limits).model
            timetables = self._timetables(Fitted.to(request.paced, request, rngs[0]), request, limits)
            study = DayStudy.of(request, rngs[1], rngs[2], one_fold=True)
            (fold,) = study.holdout.fit(lambda fitted: self._timetables(fitted, request, limits))
        self._played += 1

        work = period.rows["minutes"].to_numpy(float)[None] + request.clinic.turnover
        day = Days(work, np.full(work.shape, True), np.zeros(work.shape), np.ones(1))
        outcomes = {}
        for rule, timetable in timetables.items():
            both = study.score([fold[rule]]), figures_of(request.clinic, timetable, day)
            outcomes[rule] = Outcome(
                *({x.name: float(score[x.name].mean()) for x in MEASURES} for score in both)
            )
        return Replayed(people, outcomes)

    def _request_for(self, period: Period, horizon: float) -> Request:
        """The earlier rows in full, and of the shift's own rows only what was known beforehand."""
        planned = self._planned
        records = self._records
        own = period.rows.index.to_numpy()
        past = records.take(period.earlier.index.to_numpy())
        if isinstance(records, Predicted) and isinstance(past, Predicted):
            past = replace(past, wanted=replace(records.traits.take(own), times=np.full(len(own), TOMORROW)))
        groups = records.groups[own]
        known = np.isin(groups, past.groups) & period.rows["group"].notna().to_numpy()
        jobs: Ints = np.where(known & (planned.jobs != ANY).any(), groups, ANY)
        clinic = _clinic_like(planned.clinic, len(own), horizon)
        order = np.arange(len(own))
        return with_pace(
            replace(planned, past=past, jobs=jobs, clinic=clinic, order=order, current=None), self._pace
        )

    def _timetables(self, fitted: Fitted, request: Request, limits: Limits) -> dict[str, Timetable]:
        """Ours and each rival's. Where the cap is out of reach, ours is the safest that there is."""
        found = fit(fitted, request, [self._model, *RULES], request.clinic.risk, limits)
        safest = soonest(request.clinic, request.order)
        timetables = {name: found[name] or safest for name in RULES}
        return {OURS: found[self._model] or safest, **timetables, **tuned_slots(fitted, request)}


def _clinic_like(planned: Clinic, people: int, horizon: float) -> Clinic:
    """The same prices and rules, for so many people who all come on time. `with_pace` fills in their durations."""
    return Clinic(
        Scenarios(np.ones((1, people))),
        horizon,
        wait_cost=planned.wait_cost.mean(),
        idle_cost=planned.idle_cost,
        overtime_cost=planned.overtime_cost,
        risk=planned.risk,
        breaks=planned.breaks[planned.breaks[:, 1] < horizon],
        turnover=planned.turnover,
        step=planned.step,
    )


def _limits_of_the_records(request: Request, people: Ints, horizon: Horizon) -> list[str]:
    clinic = request.clinic
    notes = [
        "The records hold only those who came, and not when they arrived. So each shift was planned and played with "
        "nobody absent and nobody late, and the waits are those that its real durations would have caused.",
        "Each visit is taken to last as long as it really did, whatever the timetable.",
        f"The model was chosen afresh every {_CHOSEN_FOR} shifts, from earlier records, and refitted for each shift.",
        "A day's cost adds up its minutes of waiting, idle time and overtime, each times its price.",
    ]
    expected = float(clinic.show.sum())
    if horizon is None:
        notes.append(
            f"Every shift had the plan's {clinic.horizon:g} minutes, whether it had {people.min()} people or "
            f"{people.max()}."
            if np.ptp(people)
            else f"Every shift had the plan's {clinic.horizon:g} minutes."
        )
    if not expected / _UNLIKE <= people.mean() <= expected * _UNLIKE:
        notes.append(
            f"These shifts had {people.mean():.0f} people on average, and the plan expects {expected:.0f}. So they "
            "test the way of planning, and their figures are not those of the planned day."
        )
    if clinic.has_windows or request.current is not None or np.ptp(clinic.wait_cost):
        notes.append(
            "Windows, the current timetable and a person's own price of waiting belong to the planned day's people, "
            "and were left out."
        )
    return notes
