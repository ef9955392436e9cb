"""What `plan_day` returns."""

import datetime
import os
from dataclasses import dataclass
from html import escape
from pathlib import Path

import pandas as pd

from dsopt.arguments import as_number, as_probability
from dsopt.export.handout import Handout
from dsopt.export.report import write_report
from dsopt.export.workbook import write_workbook
from dsopt.history.history import History
from dsopt.planning.backtest.result import Backtest
from dsopt.planning.day.advice import paragraphs
from dsopt.planning.day.figures import DayFigures
from dsopt.planning.day.questions import Capacity, capacity
from dsopt.planning.day.replay import Horizon, backtest_day
from dsopt.planning.day.request import OPENS
from dsopt.planning.plan import Checked, Plan, completed


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DayPlan(DayFigures, Plan):
    """A recommended day, and the evidence for it. Times are minutes from opening.

    `order` lists the rows of `jobs` as they are booked. `arrivals`, `groups`, `names`, `durations` (each job's
    mean) and `show` follow it. They are the schedule of `model`, fitted to the whole history; `schedules` and
    `orders` have every model's. `comparison` has a row per model, scored on held-out history, and `basis` says
    how that was done. `waits` and `came` (days × appointments) and `overtimes` are those of `model` on the
    held-out days; somebody absent waits 0.

    If the order was changed, `extra_waits` says how much longer each person waits for that. `predictors` is
    `History.predictors()`, if people were predicted one by one. `notes` repeat the warnings, and then the
    history's notes.
    """

    def summary(self) -> str:
        """The recommendation, and what gets better and worse than under the usual practice, in plain words."""
        return "\n".join(paragraphs(self, self._evidence))

    def rivals(self) -> pd.DataFrame:
        """A row per `rule`, ours first: the usual practices, and slots whose lengths are tuned on the same rows.

        The held-out cost, wait (per person), overtime, overtime_chance and idle time each have a 95% interval. `extra`
        is the rule's cost less ours, and `verdict` says whether it is "worse", "better" or in a "tie". `order` and
        `tuning` say how it was set up.
        """
        return self._held().choice.rivals.copy()

    def backtest(
        self,
        later: History | None = None,
        *,
        horizon: Horizon = None,
        last: int | None = None,
        time_limit: float | None = None,
        progress: bool | None = None,
    ) -> Backtest:
        """Plan past shifts as this day was planned, each from earlier rows only, and play them as they happened.

        The shifts are the later half of the history (at most 200), or its `last` so many, or those of `later`: records
        that follow the history. Each has this plan's minutes, unless `horizon` is a number, or a function of the
        shift's number of people. Where that gives None, the shift is left out.
        """
        evidence = self._held()
        return backtest_day(
            evidence.choice.study.request,
            evidence.pace,
            evidence.history,
            later,
            horizon=horizon,
            last=last,
            time_limit=time_limit,
            progress=progress,
        )

    def how_many_fit(self, *, wait: float, risk: float) -> Capacity:
        """The most people whose mean `wait` (minutes) and chance of overtime (`risk`) stay within these caps.

        They are like this day's people: the list is cut from its end, or repeated. Windows are left aside.
        """
        evidence = self._held()
        caps = as_number("wait", wait, nonnegative=True), as_probability("risk", risk)
        return capacity(evidence.choice.study.request, evidence.pace, *caps)

    def handout(self, opens: str | datetime.time = OPENS) -> Handout:
        """The words, tables and pictures of the workbook and the report."""
        from dsopt.planning.day.handout import handout_of

        return handout_of(self, self.opens if opens is OPENS else opens, self._evidence)

    def to_xlsx(
        self,
        path: str | os.PathLike[str],
        *,
        opens: str | datetime.time = OPENS,
        date: str | datetime.date | None = None,
        backtest: Checked | None = None,
    ) -> Path:
        """Write a workbook that opens on a manager's page, with the timetable, the comparison and the settings.

        `date` is the day that the plan is for, to print under the title. `backtest` is a result of `backtest()`.
        """
        return write_workbook(completed(self.handout(opens), date, backtest), path)

    def to_html(
        self,
        path: str | os.PathLike[str],
        *,
        opens: str | datetime.time = OPENS,
        date: str | datetime.date | None = None,
        backtest: Checked | None = None,
    ) -> Path:
        """Write the same as one self-contained web page, with the trade-off curve too."""
        return write_report(completed(self.handout(opens), date, backtest), path)

    def __repr__(self) -> str:
        cost = self.estimate(self.model, "cost")
        return f"DayPlan({len(self.arrivals)} jobs in {self.horizon:g} minutes, {self.model}, held-out cost {cost})"

    def _repr_html_(self) -> str:
        words = "".join(f"<p>{escape(text)}</p>" for text in self.summary().splitlines())
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{words}<ul>{notes}</ul>'
            f"{self.report().to_html(index=False, border=0)}<p>{escape(self.basis)}</p></div>"
        )
