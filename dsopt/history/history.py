"""Past durations, and the uncertainties that they give for tomorrow's jobs."""

import numbers
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from html import escape
from itertools import islice
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from dsopt.arguments import Ints, as_count, as_vector, require, require_size, require_type, suggestion
from dsopt.errors import DataWarning, Finding, InputError, Remedy
from dsopt.history.pools import ANY, SMALL_GROUP, Past
from dsopt.history.prediction.people import read_people, traits_of
from dsopt.history.prediction.predicted import Predicted
from dsopt.history.understood import Understood
from dsopt.tables import Reading, TableLike, is_table
from dsopt.tables.cells import as_text, group_key, listed, quoted
from dsopt.uncertainty import MeanCovariance, MeanVariance, Scenarios

if TYPE_CHECKING:
    from scipy.stats._distn_infrastructure import rv_frozen

Jobs: TypeAlias = int | Iterable[object] | TableLike
_MOST_JOBS = 100_000
_MOST_DURATIONS = 20_000_000
_MOST_COVARIED = 2000


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """Past durations, as `read_durations` returns them.

    `table` has the columns minutes, group and shift; the last two hold text, or None. `dropped` (line,
    reason) lists the rows left out, and `flagged` (line, minutes, reason) those kept although implausibly
    long. `notes` say how the file was read.
    `dataclasses.replace(history, table=...)` is a part of a history.

    Each of `features` is a further column of `table`, with floats or text. `person` is the file's heading for
    the column person. With either, the column when has each row's date and time, if known. `headings` maps
    the reader's arguments to the file's headings, `source` names the file, and `understood` shows how it was read.

    Wherever a method takes `jobs`, that is a count, or the group of each job in order (None for any group).
    It may also be a file or DataFrame with a row per person, under the history's own headings. Each person then
    gets a distribution of their own, from the features and from their earlier visits.
    """

    table: pd.DataFrame
    _: KW_ONLY
    dropped: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["line", "reason"]))
    flagged: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["line", "minutes", "reason"]))
    notes: tuple[str, ...] = ()
    features: tuple[str, ...] = ()
    person: str | None = None
    headings: dict[str, str] = field(default_factory=dict)
    source: str = ""
    understood: Understood | None = None

    def __post_init__(self) -> None:
        require_type("table", self.table, pd.DataFrame)
        if not {"minutes", "group", "shift"} <= set(self.table.columns) or self.table.empty:
            raise InputError(
                "table must have the columns minutes, group and shift, and at least one row. "
                "dsopt.read_durations takes any other table."
            )

    def __len__(self) -> int:
        return len(self.table)

    def summary(self) -> pd.DataFrame:
        """A row per group, largest first: its rows, their minutes, and whether it borrows from the rest."""
        unnamed = "(no group)" if self.table["group"].notna().any() else "(all)"
        minutes = self.table["minutes"].groupby(self.table["group"].fillna(unnamed), sort=False)
        frame = minutes.agg(rows="size", mean="mean", std="std", median="median", longest="max")
        frame["borrows"] = (frame["rows"] < SMALL_GROUP) & (len(frame) > 1)
        return frame.sort_values("rows", ascending=False, kind="stable").reset_index()

    def scenarios(self, jobs: Jobs, *, size: int = 1000, seed: int = 0) -> Scenarios:
        """`size` days drawn from the history, with a column per job. A slow shift slows all of its jobs."""
        past, groups = self._warned(jobs)
        rng = np.random.default_rng(as_count("seed", seed, least=0))
        size = as_count("size", size)
        require_size("size × jobs", size * len(groups), _MOST_DURATIONS, "Draw fewer days.")
        return Scenarios(past.sample(groups, size, rng))

    def mean_variance(self, jobs: Jobs) -> MeanVariance:
        """Each job's mean and standard deviation."""
        past, groups = self._warned(jobs)
        return MeanVariance(*past.moments(groups))

    def mean_covariance(self, jobs: Jobs) -> MeanCovariance:
        """Each job's mean, and covariances from the correlation within shifts."""
        past, groups = self._warned(jobs)
        require_size(
            "For a covariance, the number of jobs", len(groups), _MOST_COVARIED, "Use mean_variance."
        )
        return MeanCovariance(past.moments(groups)[0], past.covariance(groups))

    def predictors(self) -> pd.DataFrame:
        """A row per feature, and one for earlier visits: whether it helps on held-out rows, and how much.

        `explained` is its share of the variance of log durations within groups, beyond the stronger features.
        `spread` says whether it also predicts how much a duration varies.
        """
        past = match_jobs(self, 1)[0]
        traits = traits_of(self, None)[0]
        return Predicted(past.minutes, past.groups, past.shifts, traits, traits).predictors()

    def distribution(self, group: object = None) -> "rv_frozen":
        """One group's durations, or all of them, as a SciPy distribution, which `Line.sample` takes."""
        from scipy.stats import rv_histogram

        past, groups = self._warned([group])
        pool = past.pool(groups[0])
        values, places = np.unique(pool.values.round(6), return_inverse=True)
        # Each value gets a narrow bin of its own, with empty bins between.
        edges = np.column_stack([values - 1e-7, values + 1e-7]).ravel()
        weights = np.column_stack([np.bincount(places, pool.weights), np.zeros(len(values))]).ravel()
        return rv_histogram((weights[:-1], edges), density=False).freeze()

    def _warned(self, jobs: Jobs) -> tuple[Past, Ints]:
        past, groups, _, borrowing = match_jobs(self, jobs)
        if borrowing:
            warnings.warn(borrowing, DataWarning, stacklevel=3)
        return past, groups

    def _headline(self) -> str:
        counts = {"durations": len(self)} | {f"{x}s": self.table[x].nunique() for x in ("group", "shift")}
        counts |= {"dropped": len(self.dropped), "flagged": len(self.flagged)}
        return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)

    def __repr__(self) -> str:
        return f"History({self._headline()})"

    def _repr_html_(self) -> str:
        table = self.summary().to_html(index=False, max_rows=30, float_format="{:.1f}".format, border=0)
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        headline = f"<p>{self._headline()}. Times are in minutes.</p>"
        if self.understood is not None:
            headline = self.understood._repr_html_() + headline
            said = self.understood.warnings
            notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes if note not in said)
        return f'<div class="tex2jax_ignore mathjax_ignore">{headline}{table}<ul>{notes}</ul></div>'


def match_jobs(
    history: History, jobs: Jobs, cited: Sequence[str] = (), *, people: Reading | pd.DataFrame | None = None
) -> tuple[Past, Ints, tuple[str | None, ...], str]:
    """The history as arrays, each job's group as a number and a name, and any doubts in words.

    `cited` is what an error calls each job's group. `people` has a row per job, with its features and person
    under the history's headings. With it, the `Past` gives each job a distribution of its own.
    """
    doubts: list[str] = []
    if is_people_list(jobs):
        people = read_people(history, jobs)
        doubts += people.doubts
        jobs, cited = groups_in(people)
    past, names = _as_arrays(history.table)
    wanted = _group_numbers(names, jobs, cited)
    if borrowing := _borrowing(past, names, wanted):
        doubts.append(borrowing)
    if people is not None and (history.features or history.person is not None):
        if isinstance(people, pd.DataFrame):
            people = read_people(history, people, grouped=False)
        past = Predicted(past.minutes, past.groups, past.shifts, *traits_of(history, people, doubts))
    job_names = tuple(None if group == ANY else names[group] for group in wanted)
    return past, np.array(wanted), job_names, doubts[0] if len(doubts) == 1 else " ".join(doubts)


def _as_arrays(table: pd.DataFrame) -> tuple[Past, list[str]]:
    """The rows, and the name of each group."""
    minutes = as_vector("minutes", table["minutes"])
    require("minutes", minutes, minutes > 0, "more than 0")
    groups, labels = pd.factorize(table["group"], use_na_sentinel=False)
    shifts = pd.factorize(table["shift"])[0]
    shifts = np.where(shifts < 0, shifts.max() + np.cumsum(shifts < 0), shifts)
    return Past(minutes, groups, shifts), [as_text(label) for label in labels]


def _group_numbers(names: list[str], jobs: Jobs, cited: Sequence[str]) -> list[int]:
    if isinstance(jobs, numbers.Real):
        count = as_count("jobs", jobs)
        require("jobs", float(count), count <= _MOST_JOBS, f"at most {_MOST_JOBS:,}")
        wanted = [ANY] * count
    elif isinstance(jobs, str | bytes | Mapping | set) or not isinstance(jobs, Iterable):
        raise InputError(
            f"jobs is {jobs!r}; it must be a count, or a list with the group of each job, or a DataFrame or an "
            "existing file with a row per person."
        )
    else:
        given = list(islice(jobs, _MOST_JOBS + 1))
        require_size("The number of jobs", len(given), _MOST_JOBS)
        wanted = [
            _group_number(names, job, cited[place] if cited else f"jobs[{place}]")
            for place, job in enumerate(given)
        ]
    if not wanted:
        problem = "; it must be a count, or a list with the group of each job."
        raise InputError(Finding("bad_argument", problem, argument="jobs", given="empty"))
    return wanted


def _borrowing(past: Past, names: list[str], wanted: list[int]) -> Finding | None:
    sizes = np.bincount(past.groups)
    small = [
        f"{quoted(names[group])} ({sizes[group]} {'row' if sizes[group] == 1 else 'rows'})"
        for group in dict.fromkeys(wanted)
        if group != ANY and sizes[group] < SMALL_GROUP and len(sizes) > 1
    ]
    problem = (
        f"A group with under {SMALL_GROUP} rows borrows strength from the rest of the history (the shape of "
        f"its durations, and some of their level): {listed(small)}."
    )
    return Finding("small_group", problem, table="history") if small else None


def is_people_list(jobs: object) -> bool:
    if isinstance(jobs, str):
        return bool(os.path.splitext(jobs)[1]) or os.path.isfile(jobs)
    return is_table(jobs)


def groups_in(people: Reading) -> tuple[list[str | None], list[str]]:
    """Each person's group, and what an error calls it."""
    return list(people["group"]), [f"The group on line {line} of the list" for line in people.lines]


def _group_number(names: list[str], job: object, cited: str) -> int:
    name = as_text(job)
    if not name:
        return ANY
    for form in (str, group_key):
        if form(name) in (spellings := [form(known) for known in names]):
            return spellings.index(form(name))
    known = [known for known in names if known]
    if not known:
        python = "Pass group= to read_durations, or give the jobs no groups: a count will do for jobs."
        remedy = Remedy("group", what="the column that has such values", python=python)
        problem = ", but the history has no groups."
        raise InputError(
            Finding("no_groups", problem, remedy, argument=cited, given=repr(job), table="history")
        )
    problem = (
        ", which is no group in the history; it must be one of "
        f"{listed([quoted(x) for x in known], 20)}, or else empty for any group.{suggestion(name, known)}"
    )
    raise InputError(Finding("unknown_group", problem, argument=cited, given=repr(job)))
