"""What `plan_bookings` returns."""

import os
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dsopt.arguments import StaysReadOnly
from dsopt.mdp.office.model import CoursePolicy, Diary
from dsopt.planning.bookings import words
from dsopt.planning.bookings.desk import Desk


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BookingPlan(StaysReadOnly):
    """Bookings, with the evidence for the policy that made them. Days are calendar days.

    `bookings` has a row per request, in the order given, with its `start`, `end`, `machine`, `days_late`,
    `days_waited` and `reason`. `policy` names the policy used, and `outcomes` says how each policy would have
    served these same requests.

    The other tables come from simulations of the next `weeks` weeks, with past requests that no policy was tuned
    on. `held_out` has each policy's lateness by priority, `costs` its cost per request, and `extra_machine` what
    one more machine would change. Columns ending `_low` and `_high` are 95% intervals. These three are empty if
    the past was too short.
    """

    bookings: pd.DataFrame
    policy: str
    outcomes: pd.DataFrame
    held_out: pd.DataFrame
    costs: pd.DataFrame
    extra_machine: pd.DataFrame
    weeks: int
    machines: tuple[Any, ...]
    late_cost: dict[str, float]
    notes: tuple[str, ...]
    settings: dict[str, Any]
    _rules: dict[str, CoursePolicy]
    _diary: Diary

    def calendar(self) -> pd.DataFrame:
        """A row per working day and machine, with its `capacity` and the `minutes` now taken, `added` of them new.

        Pass it as `booked` to plan the next requests.
        """
        diary, before = self._diary.calendar, self._diary.office.taken
        days = np.flatnonzero(diary.used.any(axis=1)).max() + 1
        added = diary.used[:days].copy()
        added[: len(before)] -= before
        return pd.DataFrame(
            {
                "date": np.repeat(diary.dates[:days], len(self.machines))
                .astype("datetime64[D]")
                .astype("datetime64[s]"),
                "machine": list(self.machines) * days,
                "minutes": diary.used[:days].ravel(),
                "added": added.ravel(),
                "capacity": diary.capacity[:days].ravel(),
            }
        )

    def desk(self) -> Desk:
        """A desk that books further requests with this plan's policy, without tuning again. The plan is unchanged."""
        return Desk(self._diary.copy(), self._rules[self.policy], self.machines, tuple(self.late_cost))

    def summary(self) -> str:
        """The outcome, and how the policy compares with booking the first available day, in plain words."""
        return "\n".join(words.paragraphs(self))

    def to_xlsx(self, path: str | os.PathLike[str]) -> Path:
        """A workbook with the bookings, the evidence, the new calendar and a page to print."""
        from dsopt.export.workbook import write_workbook
        from dsopt.planning.bookings.handout import handout_of

        return write_workbook(handout_of(self), path)

    def to_html(self, path: str | os.PathLike[str]) -> Path:
        """The same as one web page, which needs no other file."""
        from dsopt.export.report import write_report
        from dsopt.planning.bookings.handout import handout_of

        return write_report(handout_of(self, calendar=False), path)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(line)}</p>" for line in self.summary().splitlines())
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        return f'<div class="tex2jax_ignore mathjax_ignore">{lines}<ul>{notes}</ul></div>'
