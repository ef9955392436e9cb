"""Find the table in a user's file, among title rows, blank rows and totals, and take columns from it."""

import numbers
import re
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dsopt.arguments import Ints, as_flag, suggestion
from dsopt.errors import InputError
from dsopt.tables.cells import as_list, as_text, distinct, group_key, listed, name_key, on_lines, quoted
from dsopt.tables.options import NO_OPTIONS, FileOptions
from dsopt.tables.sources.body import Body
from dsopt.tables.sources.files import open_grids
from dsopt.tables.sources.form import Form
from dsopt.tables.sources.headings import Header, best_header

# One job that is merged over several rows must not count once for each.
_NEVER_FILLED = ("duration", "start", "end", "name")


@dataclass(frozen=True, eq=False)
class Table:
    """The columns asked for, under the names of the arguments that asked.

    `lines` has each row's line in the file, and `broken` the reason for each line that could not be split
    into its columns. `passed` has the lines that are left out on purpose, by reason. `maybe_totals` are rows
    that only their figures can show to be totals. `notes` say how the file was read, and `doubts` what the
    user should be warned of. `units` come from a row of units. `samples` has the first cells of every column,
    and `prints` a hash of each whole row. `number_format(role, line)` is a cell's format in a workbook, or ''.
    """

    cells: dict[str, list[Any]]
    headings: dict[str, str]
    all_headings: list[str]
    lines: Ints
    delimiter: str | None
    broken: dict[int, str] = field(default_factory=dict)
    maybe_totals: dict[int, bool] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    sheet: str | None = None
    passed: dict[str, list[int]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    samples: dict[str, list[str]] = field(default_factory=dict)
    prints: Ints | None = None
    form: Form = field(default_factory=Form)
    described: str = ""
    number_format: Callable[[str, int], str] = lambda role, line: ""
    options: FileOptions = NO_OPTIONS
    others: dict[str, list[Any]] = field(default_factory=dict)
    source: str = ""
    in_a_file: bool = True

    def labels(self, role: str) -> np.ndarray:
        """A column as text, with None for an empty cell, or throughout if there is no such column."""
        if role not in self.cells:
            return np.full(len(self.lines), None, dtype=object)
        values, codes = distinct(self.cells[role])
        return np.array([as_text(value) or None for value in values], dtype=object)[codes]

    def cite(self, role: str, row: int) -> str:
        """One cell, for a message."""
        cell = quoted(self.cells[role][row])
        return f"{cell} (line {self.lines[row]})" if self.in_a_file else cell

    def cite_row(self, row: int) -> str:
        """One row, by its name if it has one."""
        has_name = "name" in self.cells and as_text(self.cells["name"][row])
        return self.cite("name", row) if has_name else f"line {self.lines[row]}"

    def clear_missing(self, role: str) -> None:
        """Empty the cells that hold one of the user's codes for no value."""
        if not self.options.missing_codes:
            return
        values, codes = distinct(self.cells[role])
        labels = [as_text(value) for value in values]
        coded = np.any([equal_to(labels, _as_number(code)) for code in self.options.missing_codes], axis=0)
        for row in np.flatnonzero(coded[codes]).tolist():
            self.cells[role][row] = None

    def only(self, kept: np.ndarray, reason: str = "") -> "Table":
        """The rows where `kept` is true. With a `reason`, the others are listed in `passed`."""
        if kept.all():
            return self
        rows = np.flatnonzero(kept).tolist()
        return replace(
            self,
            cells={role: [cells[row] for row in rows] for role, cells in self.cells.items()},
            others={name: [cells[row] for row in rows] for name, cells in self.others.items()},
            lines=self.lines[kept],
            prints=None if self.prints is None else self.prints[kept],
            maybe_totals={bisect_left(rows, row): x for row, x in self.maybe_totals.items() if kept[row]},
            passed=self.passed | ({reason: self.lines[~kept].tolist()} if reason else {}),
        )


def read_table(
    source: Any,
    named: Mapping[str, Any],
    *,
    usual: Mapping[str, str] | None = None,
    handy: Mapping[str, str] | None = None,
    lone: str | None = None,
    roster: bool = False,
    where: Mapping[str, Any] | None = None,
    offers: Collection[str] = (),
    call: str = "",
    others: str = "",
    may_be_empty: bool = False,
    trusts_frames: bool = False,
    **settings: Any,
) -> Table:
    """Read some columns of a text file, a workbook, a Parquet file, an open file or a DataFrame.

    `named` maps a role (the argument's name) to the heading that the user gave, or to None. For a role with
    no heading, `usual` may hold a pattern: a column is taken if its heading, in lower case and without spaces
    or punctuation, matches. `handy` has patterns for columns that are taken only if exactly one matches.
    A table of one column fills the role `lone`, and needs no heading. `where` keeps the rows that match.

    A `roster` lists named things, none of which may be lost: a row with words beside its name is no total, and
    a row passed over is warned of. A column headed by a role's own name then beats its rivals.

    `settings` are `sheet`, `encoding`, `delimiter` and `hidden`. A message offers an argument as a remedy only
    if it is among them, in `named` or in `offers`. `call` names the function that takes those, for a file
    that may have come through another.
    """
    form = Form(**settings, offered=frozenset([*settings, *named, *offers]), call=call)
    if form.hidden is not None:
        as_flag("hidden", form.hidden)
    wanted = _as_conditions(where)
    named = {role: name for role, name in named.items() if name is not None}
    named |= {role: heading for role, (heading, _) in wanted.items()}
    for role, name in named.items():
        if isinstance(name, bool) or not isinstance(name, str | int) or not as_text(name):
            raise InputError(f"{role} is {name!r}; it must be the heading of one column.")
    patterns = {role: re.compile(text) for role, text in (usual or {}).items() if role not in named}
    doubts: list[str] = []
    names = [as_text(name) for name in named.values()]
    grids = open_grids(source, form, names, doubts)
    header = best_header(grids, {name_key(name) for name in names}, list(patterns.values()), form)
    header = _past_row_names(header, doubts)
    places = {role: header.place(role, name) for role, name in named.items()}
    for role, pattern in patterns.items():
        matches = header.matching(pattern)
        if roster:
            matches = [place for place in matches if name_key(header.names[place]) == role] or matches
        if len(matches) > 1:
            rivals = listed([quoted(header.names[place]) for place in matches])
            remedy = form.remedy(f"{role}=", "rename all but one", " to choose")
            raise InputError(f"The columns {rivals} could each be the {role}; {remedy}.")
        places |= {role: matches[0]} if matches else {}
    filled = [place for place, name in enumerate(header.names) if name]
    if lone and not places and len(filled) == 1:
        places = {lone: filled[0]}
    for role, text in (handy or {}).items():
        if role not in places and len(matches := header.matching(re.compile(text))) == 1:
            places[role] = matches[0]
    keys = [name_key(name) for name in header.names]
    watched = {
        name: place
        for place, name in enumerate(header.names)
        if others and name and re.fullmatch(others, keys[place]) and keys.count(keys[place]) == 1
    }
    table = _table(header, places, form, roster, doubts, watched, trusts_frames and header.grid.headed)
    if places and not len(table.lines) and not may_be_empty:
        raise InputError(f"The table is empty: it has headings on line {header.line}, but no rows below.")
    for role, (_, values) in wanted.items():
        table = _matching(table, role, values)
    return table


def find_header(source: Any, usual: Mapping[str, str], **settings: Any) -> Header:
    """The headings that `read_table` would choose among, and the first rows below them."""
    form = Form(**settings, offered=frozenset(settings))
    patterns = [re.compile(text) for text in usual.values()]
    return _past_row_names(best_header(open_grids(source, form, [], []), set(), patterns, form), [])


def _past_row_names(header: Header, doubts: list[str]) -> Header:
    """R numbers each row in a first cell that has no heading. Between commas, that could be a decimal comma."""
    rows = header.below
    numbered = all(len(row) == len(header.names) + 1 and row[0] == str(n + 1) for n, row in enumerate(rows))
    if header.grid.delimiter in (None, ",") or not (numbered and any(row[-1] for row in rows)):
        return header
    doubts.append(
        "Every row has one cell more than the headings. The first was taken for the row's number, as R writes "
        "it. If it is the last column that lacks a heading, give it one."
    )
    return replace(header, names=["", *header.names], typed=[["", *row] for row in header.typed])


def _table(
    header: Header,
    places: dict[str, int],
    form: Form,
    roster: bool,
    doubts: list[str],
    watched: dict[str, int],
    every_row: bool,
) -> Table:
    grid, body = header.grid, Body(header, places, roster, watched, every_row)
    if len(body.broken) > 0.05 * len(body.lines):
        line, reason = next(iter(body.broken.items()))
        remedy = form.remedy("delimiter=", "save the file as XLSX")
        raise InputError(
            f"Line {line} {reason}, and {len(body.broken):,} lines in all have too many. "
            + "If each row starts with a row name, give that column a heading. " * (not body.lines)
            + f"A cell that holds {grid.delimiter!r} must be in quotes. If that is not the delimiter, {remedy}."
        )
    looks = grid.looks()
    _fill_merged(body, places, looks.merged)
    lines = np.array(body.lines, dtype=np.int64)
    table = Table(
        cells=body.columns,
        others=body.others,
        headings={role: header.names[place] or str(place) for role, place in places.items()},
        all_headings=[name for name in header.names if name],
        lines=lines,
        delimiter=grid.delimiter,
        broken=body.broken | body.shifted,
        maybe_totals={bisect_left(body.lines, line): x for line, x in body.doubtful.items()},
        notes=[f"Sheet {grid.sheet!r} was read."] if grid.sheet is not None else [],
        doubts=doubts,
        sheet=grid.sheet,
        units={role: header.units[place] for role, place in places.items() if any(header.units[place:][:1])},
        samples={
            name: [row[place] if place < len(row) else "" for row in header.below[:20]]
            for place, name in enumerate(header.names)
            if name
        },
        prints=np.array(body.prints, dtype=np.int64),
        form=form,
        described=header.described(),
        number_format=lambda role, line: grid.number_format(line, places[role]),
    )
    others, totals = (lines[rows] for rows in body.not_data())
    if body.reordered:
        table.notes.append(f"The headings come again in another order on {on_lines(body.reordered)}.")
    if body.other_tables:
        doubts.append(
            f"Another table, with other headings, starts on {on_lines([x.start for x in body.other_tables])}. Its "
            "rows were left out. If they belong to the first table, delete the gap and the words above them."
        )
    if len(totals):
        (doubts if roster else table.notes).append(
            f"Totals and remarks were passed over: line {listed(totals.tolist())}."
        )
    table = table.only(~np.isin(table.lines, others), "part of another table")
    table = table.only(~np.isin(table.lines, totals), "a total or a remark")
    return _as_shown(table, looks.hidden)


def _fill_merged(body: Body, places: dict[str, int], merged: list[tuple[int, int, int]]) -> None:
    """A cell that is merged down a column stands for each of its rows."""
    for role, place in places.items():
        cells = body.columns[role]
        for first, last, column in () if role in _NEVER_FILLED else merged:
            top, end = bisect_left(body.lines, first), bisect_right(body.lines, last)
            if column == place and top < end and body.lines[top] == first:
                cells[top:end] = [cells[top]] * (end - top)


def _as_shown(table: Table, hidden_lines: list[int]) -> Table:
    hidden = np.isin(table.lines, hidden_lines)
    if hidden.any() and table.form.hidden is None:
        remedy = table.form.remedy("hidden=False", "delete them", " (or hidden=True to keep them)")
        table.doubts.append(
            f"Rows that are hidden in the sheet, by a filter or by hand, were read too ({hidden.sum():,} in all): "
            f"{on_lines(table.lines[hidden].tolist())}. To leave them out, {remedy}."
        )
    return (
        table
        if table.form.hidden is None or table.form.hidden
        else table.only(~hidden, "hidden in the sheet")
    )


def _as_conditions(where: Any) -> dict[str, tuple[Any, list[Any]]]:
    if where is not None and not isinstance(where, Mapping):
        raise InputError(
            f"where is {where!r}; it must map headings to a value or a list of values, like {{'Status': 'Seen'}}."
        )
    conditions = {f"where[{name!r}]": (name, as_list(values)) for name, values in (where or {}).items()}
    for role, (_, values) in conditions.items():
        if not values or any(isinstance(value, Mapping) or callable(value) for value in values):
            raise InputError(f"{role} is {values!r}; it must be a value, or a list of at least one.")
    return conditions


def equal_to(labels: Iterable[str | None], value: Any) -> np.ndarray:
    """Which labels are `value`, whatever their case and spacing. The number 110 matches 0110; text does not."""
    key, is_number = (
        group_key(as_text(value)),
        isinstance(value, numbers.Real) and not isinstance(value, bool),
    )

    def matches(label: str) -> bool:
        figure = is_number and re.fullmatch(r"-?\d+([.,]\d*)?", label)
        return float(label.replace(",", ".")) == value if figure else group_key(label) == key

    return np.array([matches(label or "") for label in labels], dtype=bool)


def _as_number(code: object) -> object:
    """999 comes as text from a command line, and must still match 999.0."""
    return float(code) if isinstance(code, str) and re.fullmatch(r"-?\d+(\.\d+)?", code) else code


def _matching(table: Table, role: str, values: list[Any]) -> Table:
    cells, codes = distinct(table.cells[role])
    labels = [as_text(cell) for cell in cells]
    hits = [equal_to(labels, value) for value in values]
    if absent := [value for value, hit in zip(values, hits, strict=True) if not hit.any()]:
        known = list(dict.fromkeys(labels))
        problem = (
            f"{role} asks for {listed([repr(value) for value in absent])}, which no row has"
            f"{' among those left' * any('where' in reason for reason in table.passed)}. The column holds "
            f"{listed([quoted(label) for label in known], 12)}.{suggestion(as_text(absent[0]), known[:1000])}"
        )
        if len(absent) == len(values):
            raise NoMatchError(problem)
        table.doubts.append(problem)
    return table.only(np.any(hits, axis=0)[codes], f"{quoted(table.headings[role])} is not as where= asks")


class NoMatchError(InputError):
    """No row is as `where` asks. Among several files, that is no fault."""
