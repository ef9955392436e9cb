"""The figures and tables of a booking plan. Its words, pictures and workbook are made from these."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from dsopt.planning.bookings import daily
from dsopt.planning.bookings.daybook import Daybook
from dsopt.planning.bookings.ledger import MachineName


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BookingResults:
    """`BookingPlan` explains the fields."""

    bookings: pd.DataFrame
    policy: str
    outcomes: pd.DataFrame
    held_out: pd.DataFrame
    costs: pd.DataFrame
    extra_machine: pd.DataFrame
    weeks: int
    machines: tuple[MachineName, ...]
    late_cost: dict[str, float]
    notes: tuple[str, ...]
    settings: dict[str, object]
    _daybook: Daybook

    @property
    def today(self) -> pd.Timestamp:
        """Nothing is booked before this date."""
        return pd.Timestamp(self._daybook.ledger.today, unit="D")

    @cached_property
    def ledger(self) -> pd.DataFrame:
        """A row per visit from today on, old and new: `name`, `date`, `machine` and `minutes`.

        Minutes that a calendar gave without a name have the name "".
        """
        return self._daybook.ledger.to_frame()

    @cached_property
    def moved(self) -> pd.DataFrame:
        """A row per request that a closure or a new holiday displaced, in the order in which they were placed.

        `old_date` and `new_date` are those of its first visit that changes, and the machines likewise. `new_visits`
        lists the days from there on in words. It also has the old and new `end` and `days_late`.
        """
        return daily.moves_table(self._daybook.displaced.values(), self._daybook)

    @cached_property
    def sooner(self) -> pd.DataFrame:
        """Who could start sooner in the room that was freed, most pressing first, with the columns of `moved`.

        Nobody here has been moved. They may compete for the same room, so each row holds only if it alone is taken.
        """
        return daily.moves_table(self._daybook.offers(), self._daybook)

    @cached_property
    def brought_forward(self) -> pd.DataFrame:
        """Those who were given an earlier start on request, with the columns of `moved`."""
        return daily.moves_table(self._daybook.brought_forward.values(), self._daybook)

    @cached_property
    def cancelled(self) -> pd.DataFrame:
        """A row per request that was cancelled, with its `next_visit`, `visits_freed` and `minutes_freed`."""
        return daily.cancelled_table(self._daybook.cancelled)

    @cached_property
    def repeated(self) -> pd.DataFrame:
        """The requests that the ledger had already, and that were not booked again."""
        return daily.repeated_table(self._daybook.repeated)

    def calendar(self) -> pd.DataFrame:
        """A row per working day and machine, with its `capacity` and the `minutes` now taken, `added` of them new.

        It can be the next plan's `booked`, but only the workbook also keeps the names and the closures.
        """
        return daily.calendar_table(self._daybook)
