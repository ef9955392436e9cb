"""Read a list of tomorrow's people, and put it in the same codes as the history."""

import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import numpy as np
import pandas as pd

from dsopt.arguments import Ints
from dsopt.errors import Finding, InputError, Remedy
from dsopt.history.features import feature_heading
from dsopt.history.prediction.predicted import NOBODY, TOMORROW, Traits
from dsopt.tables import Column, Kind, Layout, Reading, TableLike, Taken, read_columns, read_table
from dsopt.tables.cells import (
    JOINER,
    as_text,
    as_value_text,
    group_key,
    joint_label,
    listed,
    name_key,
    quoted,
)
from dsopt.tables.numbers import read_number, read_numbers
from dsopt.tables.options import Heading

NAMES = (
    Column("name", Kind.TEXT, "(patient|person|full)?name", taken=Taken.IF_ALONE),
    Column("label", Kind.TEXT, "(patient|person)(id|no|number)?|id", taken=Taken.IF_ALONE),
)
_NOUN = "the list of people"
# The columns that a list may have under another heading than the history.
_ROLES = ("group", "person")


class Records(Protocol):
    """What a `History` knows of its people."""

    @property
    def table(self) -> pd.DataFrame: ...
    @property
    def features(self) -> tuple[str, ...]: ...
    @property
    def person(self) -> str | None: ...
    @property
    def headings(self) -> dict[str, str]: ...


def people_layout(columns: Sequence[Column]) -> Layout:
    return Layout("jobs", _NOUN, (*NAMES, *columns), trusts_frames=True)


def read_people(
    history: Records,
    source: TableLike,
    *,
    grouped: bool = True,
    columns: Sequence[Column] = (),
    named: Mapping[str, str] | None = None,
) -> Reading:
    """A table with a row per person. It must have the history's group, person and feature columns.

    `columns` are further ones to read, and `named` their headings where the user gave them.
    """
    needed = {_role(place): feature_heading(name) for place, name in enumerate(history.features)}
    if history.person is not None:
        needed["person"] = history.person
    if grouped and history.table["group"].notna().any():
        needed["group"] = history.headings.get("group", "group")
    # A group may have been joined from several columns, which the list can have apart or as one.
    parts = needed.pop("group").split(JOINER) if JOINER in needed.get("group", "") else []
    usual = dict.fromkeys(["group", "person", *needed], "")
    usual |= {f"group {place}": re.escape(name_key(part)) for place, part in enumerate(parts)}
    usual["group"] = re.escape(name_key(JOINER.join(parts)))
    layout = people_layout([*(Column(role, Kind.TEXT, pattern) for role, pattern in usual.items()), *columns])
    chosen: dict[str, Heading] = dict(named or {})
    try:
        file = read_table(source)
        chosen = dict(file.headings) | chosen
        people = read_columns(file, layout, needed | chosen, known=history.headings.values())
    except InputError as error:
        finding = error.finding.but(source=_NOUN)
        if finding.code == "no_such_column" and finding.argument in needed.keys() - chosen:
            finding = _lacking(finding)
        raise InputError(finding) from None
    people.require_no_faults()
    if parts and "group" not in people:
        _join_groups(people, parts)
    if not len(people):
        raise InputError(
            "The list of people has no column that is of use. Head one Name, or give a count as jobs."
        )
    return people


def _lacking(finding: Finding) -> Finding:
    """The heading is the history's, so the user has chosen nothing here that could be wrong."""
    role = finding.argument
    elsewhere = [Remedy(role, purpose="if the list heads it differently")] if role in _ROLES else []
    return finding.but(
        argument="",
        given="",
        problem=f"the history has the column {finding.given}{finding.problem}",
        remedies=(*elsewhere, *finding.remedies),
        otherwise="A cell may be empty, but the column must be there.",
    )


def _join_groups(people: Reading, parts: list[str]) -> None:
    roles = [f"group {place}" for place in range(len(parts))]
    if missing := [part for role, part in zip(roles, parts, strict=True) if role not in people]:
        raise InputError(
            f"The list of people has no column {missing[0]!r}, which is part of the history's group."
        )
    people["group"][:] = [joint_label(row) for row in zip(*(people[role] for role in roles), strict=True)]


def traits_of(
    history: Records, people: Reading | None, doubts: list[str] | None = None
) -> tuple[Traits, Traits]:
    """The traits of the history's rows, and those of the people. A value that is new adds to `doubts`."""
    table = history.table
    size = 0 if people is None else len(people.lines)
    values = np.empty((len(table), len(history.features)))
    wanted = np.empty((size, len(history.features)))
    numeric = tuple(table[name].dtype.kind in "fiu" for name in history.features)
    unseen = []
    for place, name in enumerate(history.features):
        cells = [] if people is None else people.table.cells[_role(place)]
        if numeric[place]:
            values[:, place] = table[name].to_numpy(float, na_value=np.nan)
            wanted[:, place] = np.nan if people is None else read_numbers(people.table, _role(place))
        else:
            codes = shared_codes(table[name], cells, as_text)
            values[:, place], wanted[:, place] = (np.where(x < 0, np.nan, x) for x in codes)
        strangers = [cell for cell, x in zip(cells, wanted[:, place], strict=True) if np.isnan(x)]
        unseen += [
            f"{quoted(x)} under {quoted(feature_heading(name))}" for x in strangers if as_value_text(x)
        ]
    if unseen and doubts is not None:
        doubts.append(
            f"Values that the history never has are treated as missing: {listed(list(dict.fromkeys(unseen)))}."
        )
    persons = np.full(len(table), NOBODY)
    theirs = np.full(size, NOBODY)
    if history.person is not None:
        persons, theirs = shared_codes(
            table["person"], [] if people is None else people.table.cells["person"]
        )
        if people is not None and doubts is not None:
            _report_strangers(people, theirs, doubts)
    names = tuple(map(feature_heading, history.features))
    values[np.isinf(values)] = np.nan
    times = _times(table)
    # A row with no date is never taken for an earlier visit, and has none.
    return (
        Traits(names, numeric, values, np.where(times < 0, NOBODY, persons), times.clip(0)),
        Traits(names, numeric, wanted, theirs, np.full(size, TOMORROW)),
    )


def _role(place: int) -> str:
    return f"features[{place}]"


def _report_strangers(people: Reading, codes: Ints, doubts: list[str]) -> None:
    """New people are usual. A list with nobody else suggests that the two tables write their keys differently."""
    cells = people.table.cells["person"]
    strangers = [
        quoted(cell) for cell, code in zip(cells, codes, strict=True) if code < 0 and _identity(cell)
    ]
    if strangers and (codes < 0).all():
        problem = (
            f"Nobody under {quoted(people.headings['person'])} was found in the history ({listed(strangers, 3)}), so "
            "no earlier visit counts. If they have been before, write them as the history does."
        )
        doubts.append(Finding("unmatched_key", problem, table="jobs", argument="person"))
    elif strangers:
        problem = f"Not in the history, and so counted as new: {len(strangers)} of the {len(cells)} people."
        people.table.notes.append(Finding("new_people", problem))


def _identity(cell: object) -> str:
    """People marked "unknown" or "n/a" are not one person."""
    return as_text(cell) if as_value_text(cell) else ""


def shared_codes(
    column: pd.Series, cells: list[object], text_of: Callable[[object], str] = _identity
) -> tuple[Ints, Ints]:
    """Numbers for a column of the history and for further cells, with -1 for what is empty or new."""

    def key_of(cell: object) -> str:
        # An export writes the code 12 as 12.0 once its column has a gap.
        return group_key(text_of(cell).removesuffix(".0"))

    places, labels = pd.factorize(column)
    known: dict[str, int] = {}
    codes = np.array([*(known.setdefault(key, len(known)) if key else -1 for key in map(key_of, labels)), -1])
    theirs = np.array([known.get(key_of(cell), -1) for cell in cells], dtype=np.int64)
    # A sheet that shows 00012 stores the number 12.
    stored = [row for row, cell in enumerate(cells) if theirs[row] < 0 and isinstance(cell, numbers.Real)]
    if stored:
        unpadded = pd.Series(known.values(), [key.lstrip("0") for key in known], dtype=np.int64)
        unpadded = unpadded[~unpadded.index.duplicated(keep=False) & (unpadded.index != "")]
        theirs[stored] = [unpadded.get(key_of(cells[row]), -1) for row in stored]
    return codes[places], theirs


def _times(table: pd.DataFrame) -> Ints:
    """Each row's rank in time, or -1: by date, or else by the shift's number, or else as the file lists them."""
    shifts, labels = pd.factorize(table["shift"])
    if "when" in table and (known := table["when"].notna().to_numpy()).mean() > 0.5:
        days = table["when"].to_numpy().astype("datetime64[D]")
        return np.where(known, np.unique(days, return_inverse=True)[1], -1)
    if (shifts < 0).any() or len(labels) < 2:
        return np.arange(len(table))
    figures = np.array([read_number(as_text(label), ".") for label in labels])
    if not np.isnan(figures).any():
        return figures.argsort().argsort()[shifts]
    # A label that comes round again, such as a weekday, is a new shift each time.
    return np.cumsum(np.diff(shifts, prepend=shifts[0]) != 0)
