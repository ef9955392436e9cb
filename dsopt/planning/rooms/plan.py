"""What `plan_rooms` returns."""

from dataclasses import dataclass, field
from html import escape

import pandas as pd

from dsopt.export.handout import Handout
from dsopt.export.report import table_html
from dsopt.history.history import History
from dsopt.planning.backtest.result import Backtest
from dsopt.planning.plan import Plan
from dsopt.planning.rooms import words
from dsopt.planning.rooms.handout import FORMATS, handout_of
from dsopt.planning.rooms.record import RoomRecord, evidence_of, timetable_of, with_alternatives
from dsopt.planning.rooms.request import Request


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RoomPlan(RoomRecord, Plan):
    """Each room's list, and the evidence for it. With no plan, `message` says why and the decision is None.

    `status` is "optimal" (proven best on the days drawn, with the same margin), "feasible", "infeasible"
    (proven, on those days) or "unknown". `assignment` has each case's room, `sequences` each room's cases in
    order, and `arrivals` each case's booked start in minutes from the first opening. In a week a "room" is a block,
    which is a row of the table of rooms. `overtime_chance` is the held-out chance that any room runs over.
    `failure_chance`, which `risk` caps, also counts the days when a case starts after its window. It is that of the
    riskiest date or, with `joint=False`, of the riskiest room. `basis` says how they were found.

    `overtime` is the minutes in all rooms together, `wait` the minutes per case, and `hours_used` the share of the
    open rooms' hours, all held out. For a day, `rooms_against_risk` and `rooms_against_overtime` show what one more
    room buys.

    If the cases do not fit, `alternatives` has a plan under "overtime" and one under "postpone". `postponed` lists
    the cases left out, whose room is -1 and whose start is NaN. At most `could_fit` more could be kept without giving
    up one of the same or a higher priority. `lost_to_margin` more fit with no margin under the cap, and
    `one_more_block` has what a further block would buy each service.

    `current` is the hospital's own plan, and `usual` the lists filled by average times. `kind` is "recommended", or
    tells which of those four a plan is.
    """

    _request: Request = field(repr=False)

    def summary(self) -> str:
        """The recommendation and its evidence, or why there is none and what can be done instead."""
        return words.summary(self)

    def rivals(self) -> pd.DataFrame:
        """A row per rule, ours first, all scored on the same held-out days.

        The verdict is on what the plan aims at, which is the first measure. Where the cases do not fit, the rows are
        those of the first alternative that has a timetable.
        """
        plans = [plan for plan in with_alternatives(self) if plan.sequences is not None]
        if not plans:
            timetable_of(self)
        return evidence_of(plans[0]).rivals.copy()

    def backtest(
        self,
        later: History | None = None,
        *,
        last: int | None = None,
        time_limit: float | None = None,
        progress: bool | None = None,
    ) -> Backtest:
        """Plan past days' cases from earlier days only, in this plan's rooms, and play them as they happened.

        The later half of the history's days is tested, or the `last` so many, or the days of the `later` records.
        """
        from dsopt.planning.rooms.backtest import backtest_rooms  # It needs Numba.

        return backtest_rooms(self._request, later, last=last, time_limit=time_limit, progress=progress)

    def handout(self) -> Handout:
        """The words, tables and pictures of the workbook and the report."""
        return handout_of(self)

    def __repr__(self) -> str:
        return f"RoomPlan({self.status}: {self.summary()})"

    def _repr_html_(self) -> str:
        tables = "" if self.sequences is None else self.report().to_html(index=False, border=0)
        if len(self.rooms_against_risk):
            tables += f"<p>What one more room buys:</p>{table_html(self.rooms_against_risk, FORMATS)}"
        details = f'<div class="tex2jax_ignore mathjax_ignore">{tables}<p>{escape(self.basis)}</p></div>'
        return super()._repr_html_() + details
