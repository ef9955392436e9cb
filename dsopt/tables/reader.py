"""The one reader: from a user's file, or from typed cells, to the values of declared columns."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dsopt.arguments import Flags, suggestion
from dsopt.errors import Finding, InputError, Remedy
from dsopt.tables import overlooked
from dsopt.tables.cells import quoted
from dsopt.tables.columns import Column, Kind, Layout, Taken
from dsopt.tables.dates import MOMENT, read_moments
from dsopt.tables.options import (
    FILE_OPTIONS,
    NO_OPTIONS,
    FileOptions,
    Heading,
    TableFile,
    TableLike,
    refused,
)
from dsopt.tables.reading import Reading, described, placed
from dsopt.tables.sources.files import load
from dsopt.tables.table import Table
from dsopt.tables.table import read_table as find_table
from dsopt.tables.values import filled_cells, read_values

_DATED = (Kind.DATE, Kind.MOMENT)
_WORDS = (Kind.TEXT, Kind.LABEL, Kind.LABELS)
_PLAUSIBLE_DATES = np.datetime64("1950-01-01"), np.datetime64("2200-01-01")


def read_table(path: TableLike, **choices: Any) -> TableFile:
    """A file together with how to read it, for a table that a planner reads itself: people, rooms or a calendar.

    `choices` are the file options of `read_durations`, and headings for the table's columns, as in
    `read_table("diary.xlsx", sheet="May", machine="Linac")`. Pass the result wherever the path would go.
    """
    options = FileOptions(**{name: value for name, value in choices.items() if name in FILE_OPTIONS})
    headings = {name: x for name, x in choices.items() if name not in FILE_OPTIONS and x is not None}
    if isinstance(path, TableFile):
        return replace(path, options=options.over(path.options), headings={**path.headings, **headings})
    source = load(path)
    return TableFile(source.name, (source,), options, headings)


def read_columns(
    path: TableLike,
    layout: Layout,
    named: Mapping[str, Heading] | None = None,
    options: FileOptions = NO_OPTIONS,
    *,
    known: Collection[str] = (),
) -> Reading:
    """Read the columns of `layout`, under the headings that the user `named` or else their usual ones.

    A row that cannot be read is kept, and listed in `faults`. Nothing is warned of until `Reading.warn`.
    `known` are headings that are not worth reporting as unused.
    """
    try:
        file = read_table(path, **vars(options), **(named or {}))
        table = _find(file, layout)
        _give_up_guesses(table, layout, file.headings)
        for column in layout:
            if column.required and column.name not in table.cells:
                raise InputError(no_column(table, layout, column))
        reading = _read(table, layout)
    except InputError as error:
        raise type(error)(placed(error, layout)) from None
    overlooked.report_unused(table, layout, known)
    if layout.roster:
        overlooked.report_cancelled(table, layout)
    if layout.one_day:
        overlooked.report_several_dates(table, layout)
    return reading


def read_cells(cells: Sequence[object], column: Column, options: FileOptions = NO_OPTIONS) -> np.ndarray:
    """The entries of an argument or of a form's field, read like a column. One that is wrong is an error."""
    name = column.name
    table = Table({name: list(cells)}, {name: name}, [], np.arange(1, len(cells) + 1), None, options=options)
    reading = _read(replace(table, in_a_file=False), Layout(name, name, (column,)))
    if reading.faults:
        wrong = cells[min(reading.faults) - 1]
        problem = f"{'' if len(cells) == 1 else ' in one place'}; it must be a {_expected(column)}."
        raise InputError(Finding("bad_argument", problem, argument=name, given=quoted(wrong)))
    return reading[name]


def read_cell(cell: object, column: Column, options: FileOptions = NO_OPTIONS) -> Any:
    """One typed value, in the form of the column's kind."""
    return read_cells([cell], column, options)[0]


def no_column(table: Table, layout: Layout, column: Column) -> Finding:
    return Finding(
        "no_column",
        f"No column of {layout.noun} holds {column.noun}. {table.described} Head one {column.name!r}.",
        Remedy(column.name, purpose="to use another heading"),
        argument=column.name,
    )


def _find(file: TableFile, layout: Layout) -> Table:
    names = [column.name for column in layout]
    if unknown := [name for name in file.headings if name not in names]:
        problem = (
            f", but that is no file option, and no column of {layout.noun}. Those are {', '.join(names)}."
            + suggestion(unknown[0], [*names, *FILE_OPTIONS])
        )
        raise refused(unknown[0], file.headings[unknown[0]], problem)
    options = file.options
    table = find_table(
        file.sources[0],
        file.headings,
        usual=layout.patterns(Taken.ALWAYS),
        handy=layout.patterns(Taken.IF_ALONE),
        roster=layout.roster,
        where=options.where,
        offers=[*FILE_OPTIONS, *names],
        call=layout.call,
        others=".*" if layout.keeps_all or layout.one_day else overlooked.STATUS,
        may_be_empty=layout.may_be_empty,
        trusts_frames=layout.trusts_frames,
        sheet=options.sheet,
        encoding=options.encoding,
        delimiter=options.delimiter,
        hidden=options.hidden,
    )
    return replace(table, options=options, source=file.name)


def _give_up_guesses(table: Table, layout: Layout, named: Collection[str]) -> None:
    """Leave out the columns that were not named, and are unreadable or lack their partner."""
    found = [column for column in layout if column.name in table.cells]
    useless = set()
    for column in found:
        if column.needs and column.needs not in table.cells:
            if column.name in named:
                raise InputError(no_column(table, layout, layout[column.needs]))
            useless.add(column.name)
        elif column.taken is Taken.IF_ALONE and column.name not in named and column.needs not in named:
            trial = _read(replace(table, doubts=[], notes=[], broken={}), replace(layout, columns=(column,)))
            if trial.faults:
                problem = f"The column {quoted(table.headings[column.name])} is not used. {described(trial.faults, 1)}"
                table.doubts.append(Finding("unreadable_column", problem, lines=sorted(trial.faults)))
                useless |= {column.name, column.needs}
    for name in useless & table.cells.keys():
        del table.cells[name], table.headings[name]


def _read(table: Table, layout: Layout) -> Reading:
    present = [column for column in layout if column.name in table.cells]
    for column in present:
        table.clear_missing(column.name)
    reading = Reading(layout, table)
    for line, reason in table.broken.items():
        reading.faults[line] = f"the row {reason}; a cell that holds {table.delimiter!r} must be in quotes"
    dated = [column.name for column in present if column.kind in _DATED]
    moments = read_moments(table, dated) if dated else {}
    for column in layout:
        if column not in present:
            reading.filled[column.name] = np.zeros(len(reading), dtype=bool)
            reading.values[column.name] = _empty(column.kind, len(reading))
        elif column.kind in _DATED:
            own = moments[column.name]
            _keep(reading, column, own["date"].copy() if column.kind is Kind.DATE else own)
        else:
            _keep(reading, column, read_values(table, column))
    return reading


def _empty(kind: Kind, rows: int) -> np.ndarray:
    if kind in _WORDS:
        return np.full(rows, None, dtype=object)
    if kind in _DATED:
        moments = np.full(rows, np.array(("NaT", np.nan, np.nan), MOMENT))
        return moments if kind is Kind.MOMENT else moments["date"].copy()
    if kind is Kind.WEEKDAYS:
        return np.ones((rows, 7), dtype=bool)
    return np.full((rows, 2) if kind in (Kind.WINDOW, Kind.TIME_OR_MINUTES) else rows, np.nan)


def _keep(reading: Reading, column: Column, values: np.ndarray) -> None:
    """Store a column's values, and note the fault of each cell that is not as declared."""
    name, kind = column.name, column.kind
    filled = filled_cells(reading.table, column)
    if kind in _WORDS:
        filled &= values.astype(bool)
    values[~filled] = _empty(kind, 1)[0]
    reading.values[name] = values
    reading.filled[name] = filled
    reading.reject(name, filled & ~_is_valid(column, values), f"is no {_expected(column)}")
    if kind is Kind.DATE:
        implausible = (values < _PLAUSIBLE_DATES[0]) | (values >= _PLAUSIBLE_DATES[1])
        reading.reject(name, implausible, "is in no year from 1950 to 2199")
    if column.filled:
        reading.reject(name, ~filled, "is empty" if kind in _WORDS else f"is no {_expected(column)}")
    else:
        overlooked.report_errors(reading.table, column, ~filled)


def _is_valid(column: Column, values: np.ndarray) -> Flags:
    match column.kind:
        case Kind.TEXT | Kind.LABEL | Kind.LABELS:
            return np.ones(len(values), dtype=bool)
        case Kind.DATE:
            return ~np.isnat(values)
        case Kind.MOMENT:
            return ~np.isnan(values["minute"])
        case Kind.WINDOW | Kind.TIME_OR_MINUTES:
            return ~np.isnan(values).all(axis=1)
        case Kind.WEEKDAYS:
            return values.any(axis=1)
    valid = np.isfinite(values) & (values >= column.least) & (values <= column.most)
    return valid & (np.floor(values) == values) if column.kind is Kind.COUNT else valid


def _expected(column: Column) -> str:
    """Such as "whole number from 1 to 1,000"."""
    unit = " minutes" if column.kind is Kind.DURATION else ""
    if np.isfinite(column.most):
        bounds = f"from {column.least:,g} to" if np.isfinite(column.least) else "up to"
        return f"{column.kind.value} {bounds} {column.most:,g}{unit}"
    if np.isfinite(column.least):
        return f"{column.kind.value} of {column.least:,g}{unit} or more"
    return column.kind.value
