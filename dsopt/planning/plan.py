"""What every planner's plan has: notes, settings, a summary, rivals, a backtest, a workbook and a report."""

import datetime
import os
from collections.abc import Mapping
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import Protocol

import pandas as pd

from dsopt.arguments import StaysReadOnly
from dsopt.errors import InputError, as_finding
from dsopt.export.handout import Handout, Section, long_date
from dsopt.export.report import write_report
from dsopt.export.workbook import write_workbook
from dsopt.tables import Column, Kind, read_cell

STOPPED_EARLY = "The search was stopped early, so this is the best plan that was found until then."


class Checked(Protocol):
    """What a workbook or a report needs of a backtest."""

    @property
    def table(self) -> pd.DataFrame: ...

    def section(self) -> Section: ...


class Plan(StaysReadOnly):
    """The members that all plans share. A planner's plan is a frozen dataclass that derives from this.

    `notes` repeat the warnings, and say what was assumed. `settings` record the source files and the arguments.
    """

    notes: tuple[str, ...]
    settings: Mapping[str, object]

    def summary(self) -> str:
        """The recommendation and its evidence, in plain words."""
        raise NotImplementedError

    def to_frame(self) -> pd.DataFrame:
        """The decision, with a row for each person, case or request."""
        raise NotImplementedError

    def rivals(self) -> pd.DataFrame:
        """A row per rule, ours first, all scored on the same held-out days."""
        raise NotImplementedError

    def backtest(self, later: None = None) -> Checked:
        """What was promised beside what happened, when each day is planned from earlier days only."""
        raise NotImplementedError

    def handout(self) -> Handout:
        """The words, tables and pictures of the workbook and the report."""
        raise NotImplementedError

    def to_xlsx(
        self,
        path: str | os.PathLike[str],
        *,
        date: str | datetime.date | None = None,
        backtest: Checked | None = None,
    ) -> Path:
        """Write a workbook that opens on a manager's page, with the tables on the other sheets.

        `date` is the day that the plan is for, to print under the title. `backtest` is a result of `backtest()`.
        """
        return write_workbook(completed(self.handout(), date, backtest), path)

    def to_html(
        self,
        path: str | os.PathLike[str],
        *,
        date: str | datetime.date | None = None,
        backtest: Checked | None = None,
    ) -> Path:
        """Write the same as one web page, which needs no other file."""
        return write_report(completed(self.handout(), date, backtest), path)

    def _repr_html_(self) -> str:
        paragraphs = "".join(f"<p>{escape(line)}</p>" for line in self.summary().splitlines())
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        return f'<div class="tex2jax_ignore mathjax_ignore">{paragraphs}<ul>{notes}</ul></div>'


def completed(handout: Handout, date: object, backtest: Checked | None) -> Handout:
    """A plan's handout, with the date and the backtest that its user adds.

    Its reader has neither arguments nor controls to change, so the notes are worded without their remedies.
    """
    handout = replace(
        handout,
        cautions=[as_finding(note).on_a_page({}) for note in handout.cautions],
        notes=[as_finding(note).on_a_page({}) for note in handout.notes],
    )
    if date is not None:
        handout = replace(handout, date=long_date(_as_date(date)))
    if backtest is None:
        return handout
    if not hasattr(backtest, "section"):
        raise InputError(
            f"backtest is a {type(backtest).__name__}; it must be the result of plan.backtest()."
        )
    return replace(
        handout,
        tables={**handout.tables, "Backtest": backtest.table},
        workbook_only=(*handout.workbook_only, "Backtest"),
        details=(backtest.section(), *handout.details),
    )


def _as_date(date: object) -> datetime.date:
    if isinstance(date, datetime.date):
        return date
    return read_cell(date, Column("date", Kind.DATE, filled=True)).item()
