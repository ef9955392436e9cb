"""What `plan_bookings` returns."""

import datetime
import os
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from dsopt.errors import DataWarning
from dsopt.export.handout import Handout
from dsopt.mdp.office.model import Diary
from dsopt.planning.backtest.result import Backtest
from dsopt.planning.bookings import daily, words
from dsopt.planning.bookings.backtest import Records, backtest
from dsopt.planning.bookings.daybook import Daybook
from dsopt.planning.bookings.desk import Desk
from dsopt.planning.bookings.handout import handout_of
from dsopt.planning.bookings.ledger_folder import OLDER_LEDGER, Stamp, passed_over, stamp_of
from dsopt.planning.bookings.office import DateLike, one_date, require_not_behind
from dsopt.planning.bookings.requests import RequestLog
from dsopt.planning.bookings.results import BookingResults
from dsopt.planning.bookings.tuning import Tuned
from dsopt.planning.plan import Checked, Plan
from dsopt.tables import TableLike


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BookingPlan(BookingResults, Plan):
    """A day's bookings and changes, with the evidence for the policy that made them. Days are calendar days.

    `bookings` has a row per request that was booked, in the order given, with its `start`, `end`, `machine`,
    `days_late`, `days_waited` and `reason`. `policy` names the policy used, and `outcomes` says how each policy
    would have served these same requests.

    The other tables come from simulations of the next `weeks` weeks, with past requests that no policy was tuned
    on. `held_out` has each policy's lateness by priority, `costs` its cost per request, and `extra_machine` what
    one more machine would change. Columns ending `_low` and `_high` are 95% intervals. These three are empty if
    the past was too short.
    """

    _tuned: Tuned
    _diary: Diary
    _records: Records
    # The stamp of the ledger that the plan started from, if it had one.
    _given: Stamp | None

    def desk(self, *, today: DateLike | None = None) -> Desk:
        """A desk that books, cancels and closes with this plan's policy, without tuning again. The plan is unchanged.

        A later `today` starts a new day there, on which nothing is booked before it.
        """
        daybook = self._daybook.copy()
        diary = self._diary.copy()
        if today is not None and (day := one_date("today", today)) != daybook.ledger.today:
            require_not_behind(day, daybook.ledger.today)
            daybook = daybook.on(day)
            daybook.ledger.revision += 1
            diary = Diary(daybook.room().as_office())
        priorities = tuple(self.late_cost)
        return Desk(
            diary, self._tuned.policy, self.machines, priorities, _daybook=daybook, _write=self._write_with
        )

    def summary(self) -> str:
        """What was booked and changed, and how the policy compares with booking the first available day."""
        return "\n".join([*words.the_day(self), *words.the_evidence(self)])

    def to_frame(self) -> pd.DataFrame:
        """A copy of `bookings`."""
        return self.bookings.copy()

    def rivals(self) -> pd.DataFrame:
        """A row per policy, ours first, all scored on the same simulations with held-out requests.

        `cost` is the weighted delay per request, and `extra` a rival's cost less ours. The `verdict` says whether
        the rival is "worse", "better" or in a "tie", and `tuning` how its settings were chosen.
        """
        return self._tuned.rivals()

    def backtest(
        self,
        later: TableLike | RequestLog | None = None,
        *,
        last: int | None = None,
        time_limit: float | None = None,
        progress: bool | None = None,
    ) -> Backtest:
        """Book each later week of the past as it came, with policies tuned on earlier weeks only.

        It sets what simulations promised beside what happened, for our policy and its rivals. The later half of the
        weeks is tested, or the `last` so many, or those of the requests in `later`.
        """
        return backtest(self._records, later, last=last, time_limit=time_limit, progress=progress)

    def handout(self) -> Handout:
        return handout_of(self, self._daybook, self._tuned)

    def to_xlsx(
        self,
        path: str | os.PathLike[str],
        *,
        date: str | datetime.date | None = None,
        backtest: Checked | None = None,
    ) -> Path:
        """Write a workbook with the day's page, the evidence and the ledger. It is the next plan's `booked`.

        It is written whole or not at all. A warning says if its folder has a ledger that this plan has passed over.
        """
        is_said = any(caution.code == OLDER_LEDGER for caution in self._daybook.cautions)
        if self._given is not None and not is_said:
            for finding in passed_over(Path(path), self._given, stamp_of(self._daybook.ledger)):
                warnings.warn(finding, DataWarning, stacklevel=2)
        return super().to_xlsx(path, date=date, backtest=backtest)

    def _write_with(self, daybook: Daybook, path: str | os.PathLike[str]) -> Path:
        """Write this plan's workbook with a desk's daybook."""
        is_same = daybook.ledger.revision == self._daybook.ledger.revision
        plan = replace(
            self,
            bookings=daily.bookings_table(daybook),
            outcomes=self.outcomes if is_same else self.outcomes[:0],
            notes=(*self.notes, *(x for x in daybook.cautions if x not in self.notes)),
            _daybook=daybook,
        )
        return plan.to_xlsx(path)

    def __repr__(self) -> str:
        return self.summary()
