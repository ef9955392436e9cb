"""Give a day the pace that its number of people calls for, and tell the user of pace and of drift."""

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from dsopt.appointments.clinic.problem import changed
from dsopt.errors import Finding, InputError, Remedy
from dsopt.history.history import History
from dsopt.history.pools import ANY, Occasions
from dsopt.history.prediction.pace import Pace, find_drift
from dsopt.planning.backtest.timeline import Timeline, shifts_of
from dsopt.planning.day.request import Request, possible_order
from dsopt.uncertainty import Scenarios

PaceSetting: TypeAlias = Literal["auto"] | bool


def as_pace_setting(pace: object) -> PaceSetting:
    if isinstance(pace, bool | np.bool_):
        return bool(pace)
    if isinstance(pace, str) and pace == "auto":
        return "auto"
    raise InputError(
        Finding("bad_value", "; it must be 'auto', True or False.", argument="pace", given=repr(pace))
    )


def occasions_in(history: History) -> Occasions | None:
    """Each row's shift, with its size and, if the shifts have an order, its time. None if there are no shifts."""
    table = history.table.reset_index(drop=True)
    try:
        return occasions_on(shifts_of(replace(history, table=table)), len(table))
    except InputError:
        if table["shift"].isna().all():
            return None
    shifts = table.groupby("shift", sort=False)["minutes"]
    numbers = shifts.ngroup().where(table["shift"].notna())
    return Occasions(
        numbers.to_numpy(float), shifts.transform("size").to_numpy(float), np.full(len(table), np.nan)
    )


def occasions_on(timeline: Timeline, size: int) -> Occasions:
    """The index of the timeline's table must say which of so many rows each is."""
    rows = pd.DataFrame({"label": timeline.labels, "time": timeline.times}, index=timeline.table.index)
    shifts = rows.groupby(["time", "label"])["time"]
    found = shifts.ngroup(), shifts.transform("size"), rows["time"]
    return Occasions(*(values.reindex(range(size)).to_numpy(float) for values in found))


def with_pace(request: Request, setting: PaceSetting) -> Request:
    """The day at the pace of shifts with as many people as are expected, if the setting and the history allow."""
    people = max(float(request.clinic.show.sum()), 1.0)
    pace = None if setting is False else Pace.of(request.past, people, _by_group(request))
    if pace is not None and not (pace.is_clear or setting is True):
        pace = None
    means = (request.past if pace is None else pace.applied(request.past)).moments(request.jobs)[0]
    clinic = changed(request.clinic, durations=Scenarios(means[None]))
    # At another pace, a visit may no longer fit between its window and a break.
    order = possible_order(clinic, request.order, request.reorder)
    return replace(request, pace=pace, clinic=clinic, order=order)


def about_pace(pace: Pace) -> str:
    """What a plan with this pace counts on."""
    doubling = 2**pace.slope - 1
    change = pace.factor - 1
    finding = (
        f"Visits have been {'shorter' if doubling < 0 else 'longer'} on fuller days: by {abs(doubling):.0%} with "
        "twice the people."
    )
    usual = f"a usual day of {pace.usual:.0f}"
    if f"{abs(change):.0%}" == "0%":
        return f"{finding} With {pace.people:.0f} people, this day is planned at the pace of {usual}."
    day = f"With {pace.people:.0f} people, each visit is planned {abs(change):.0%}"
    if change > 0:
        return f"{finding} {day} longer than on {usual}."
    return (
        f"{finding} {day} shorter than on {usual}. So the plan counts on staff hurrying as they did before, which "
        "may not be what you want."
    )


def doubts_of_pace(request: Request, setting: PaceSetting) -> list[Finding]:
    """What the history cannot say of this day's pace, and any drift."""
    pace = request.pace
    found = []
    if pace is None and setting is True:
        problem = "No pace could be found: that needs at least 12 shifts, with different numbers of people."
        found.append(Finding("no_pace", problem, table="history"))
    if pace is not None and not pace.fewest <= round(pace.people) <= pace.most:
        nearest = pace.fewest if pace.people < pace.fewest else pace.most
        problem = (
            f"This day has {pace.people:.0f} people, and past shifts had {pace.fewest:.0f} to {pace.most:.0f}. It is "
            f"planned at the pace of a shift with {nearest:.0f}."
        )
        remedy = Remedy("pace", (False,), purpose="if a shift in the history is not one server's whole day")
        found.append(Finding("pace_beyond_history", problem, remedy, table="history"))
    if drift := find_drift(request.paced, _by_group(request)):
        problem = (
            f"Durations have drifted: in the latest {drift.shifts} shifts they were {abs(drift.change):.0%} "
            f"{'longer' if drift.change > 0 else 'shorter'} than before. The plan weighs all shifts alike, so its "
            f"figures may be too {'hopeful' if drift.change > 0 else 'gloomy'}. If the change will last, keep only "
            "the recent rows of the history."
        )
        found.append(Finding("drift", problem, table="history"))
    return found


def _by_group(request: Request) -> bool:
    return bool((request.jobs != ANY).any())
