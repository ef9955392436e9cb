"""Read the file and plan the day. The bodies of these functions are the script that users see."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

import dsopt
from dsopt.history import History
from dsopt.planning import DayPlan
from dsopt.widgets.frame.files import Upload


class Answer(NamedTuple):
    history: History
    plan: DayPlan
    timetable: pd.DataFrame
    file_is_own: bool = True


def read_history(
    file: str | Upload,
    duration: str | None,
    start: str | None,
    end: str | None,
    unit: str,
    group: str | None,
    shift: str | None,
    sheet: str | None,
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    dayfirst: bool | None,
    clock: str | None,
    person: str | None,
    features: Sequence[str] | None,
    where_column: str | None,
    where_value: Sequence[str] | None,
    missing: Sequence[str] | None,
    hidden: bool | None,
    timezone: str | None,
) -> History:
    history = dsopt.read_durations(
        file,
        duration=duration,
        start=start,
        end=end,
        unit=None if unit == "min" else unit,
        group=group,
        shift=shift,
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        dayfirst=dayfirst,
        clock=clock,
        person=person,
        features=features,
        where={where_column: where_value} if where_column and where_value else None,
        missing=missing,
        hidden=hidden,
        timezone=timezone,
    )
    return history  # noqa: RET504 (the script that users see needs the name)


def make_plan(
    history: History,
    jobs: int | str | list[str | None],
    horizon: float,
    opens: str,
    wait_cost: float,
    idle_cost: float,
    overtime_cost: float,
    risk: float | None,
    order: str,
    show: float,
    lateness: list[float] | None,
    breaks: list[str] | None,
    turnover: float,
) -> Answer:
    plan = dsopt.plan_day(
        history,
        jobs,
        horizon,
        wait_cost=wait_cost,
        idle_cost=idle_cost,
        overtime_cost=overtime_cost,
        risk=risk,
        step=1,
        order=order,
        show=show,
        lateness=lateness,
        breaks=breaks,
        turnover=turnover,
        opens=opens,
    )
    timetable = plan.timetable()
    return Answer(history, plan, timetable)
