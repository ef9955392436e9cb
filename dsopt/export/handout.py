"""What a planner hands on to a manager. One description serves the workbook and the report."""

import datetime
import io
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import pandas as pd

BETTER = "Better"
WORSE = "Worse"
SAME = "No clear change"
VERDICTS = (BETTER, WORSE, SAME)


@dataclass(frozen=True)
class Chart:
    """`draw(ax=...)` draws on Matplotlib axes of `size` inches. `caption` says how to read the picture."""

    caption: str
    draw: Callable[..., object]
    size: tuple[float, float] = (8.5, 4.0)

    def png(self) -> bytes:
        return self._drawn

    @cached_property
    def _drawn(self) -> bytes:
        from matplotlib import style
        from matplotlib.figure import Figure

        from dsopt.style import font_families

        picture = io.BytesIO()
        look = {"font.family": font_families(), "axes.spines.top": False, "axes.spines.right": False}
        # From the defaults, so that a notebook's own style does not change the report.
        with style.context(["default", look]):
            figure = Figure(figsize=self.size, layout="constrained")
            self.draw(ax=figure.subplots())
            figure.savefig(picture, format="png", dpi=150)
        return picture.getvalue()


class Change(NamedTuple):
    """A figure under the usual practice (`old`) and under the plan (`new`).

    `style` is a Python format such as ".1f", and `unit` follows the figures, as in " minutes a person".
    `tied` says that the evidence cannot tell the two apart.
    """

    what: str
    old: float
    new: float
    style: str
    unit: str = ""
    more_is_better: bool = False
    tied: bool = False

    @property
    def verdict(self) -> str:
        """One of `VERDICTS`. A change that is too small to show counts as none."""
        if self.tied or format(self.old, self.style) == format(self.new, self.style):
            return SAME
        return BETTER if (self.new > self.old) == self.more_is_better else WORSE

    def __str__(self) -> str:
        old = format(self.old, self.style)
        new = format(self.new, self.style)
        if old == new:
            return f"{self.what} stays at {new}{self.unit}"
        if self.tied:
            return f"{self.what} is {new} against {old}{self.unit}, which may be chance"
        return f"{self.what} {'falls' if self.new < self.old else 'rises'} from {old} to {new}{self.unit}"


@dataclass(frozen=True)
class Section:
    """A heading, and below it any of a text, a table and a picture. `new_page` starts a sheet of paper."""

    heading: str
    table: pd.DataFrame | None = None
    text: str = ""
    chart: Chart | None = None
    new_page: bool = False


@dataclass(frozen=True, kw_only=True)
class Handout:
    """A plan in words, tables and pictures: a manager's page, and the detail behind it.

    The manager's page is the sheet Summary and the top of the report, and it alone prints. In this order it has:

    - `title`, and `date`: the day or days that the plan is for, in words, if they are known;
    - `recommendation`: a few plain sentences, with an empty line between paragraphs;
    - `changes`: what gets better and worse than under `rival`, such as "equal slots";
    - `cautions`: what must be known before the plan is used;
    - `front`: each timetable under its own heading.

    Behind it, each of `tables` becomes a sheet with its headings in the first row, and `captions` explain them by
    name. The report shows the table of the same name in `readable` instead, if there is one. It leaves out those
    named in `workbook_only`, which suits a long calendar or what `front` already shows. `details` and `charts`
    are in the report only. `notes` follow the recommendation on the sheet Notes. `settings` record the source
    files and the arguments, and `terms` explain each model or term in a line.

    `formats` gives a column a Python format such as ".1f", "+.1f" or ".0%": its numbers are shown that way and
    stay numbers. `keywords` go among the workbook's document properties.
    """

    title: str
    recommendation: str
    tables: Mapping[str, pd.DataFrame]
    date: str = ""
    rival: str = ""
    changes: Sequence[Change] = ()
    cautions: Sequence[str] = ()
    front: Sequence[Section] = ()
    readable: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    workbook_only: Collection[str] = ()
    details: Sequence[Section] = ()
    charts: Sequence[Chart] = ()
    formats: Mapping[str, str] = field(default_factory=dict)
    captions: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    settings: Mapping[str, object] = field(default_factory=dict)
    terms: Mapping[str, str] = field(default_factory=dict)
    keywords: str = ""

    @property
    def dateline(self) -> str:
        made = f"Planned on {long_date(datetime.date.today())}."
        return f"For {self.date}. {made}" if self.date else made

    @property
    def timetables(self) -> Sequence[Section]:
        """`front`, or else the first table with the first chart."""
        chart = self.charts[0] if self.charts else None
        return self.front or [Section(name, table, chart=chart) for name, table in self.tables.items()][:1]

    @property
    def verdicts(self) -> dict[str, list[str]]:
        """The changes as clauses, under the verdicts that have any."""
        found = {verdict: [str(x) for x in self.changes if x.verdict == verdict] for verdict in VERDICTS}
        return {verdict: clauses for verdict, clauses in found.items() if clauses}


def long_date(day: datetime.date) -> str:
    """Such as "Monday 3 March 2025", which nobody can read with the day and the month swapped."""
    return f"{day:%A} {day.day} {day:%B %Y}"
