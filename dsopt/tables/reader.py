"""The one reader: from a user's file, or from typed cells, to the values of declared columns."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from dsopt.arguments import Flags, suggestion
from dsopt.errors import DataWarning, Finding, InputError, Remedy, as_finding
from dsopt.tables import overlooked
from dsopt.tables.cells import Cell, listed, quoted
from dsopt.tables.columns import Column, Kind, Layout, Taken
from dsopt.tables.dates import MOMENT, read_moments
from dsopt.tables.locate import Wanted, find_table
from dsopt.tables.options import (
    FILE_OPTIONS,
    NO_OPTIONS,
    FileOptions,
    Heading,
    TableFile,
    TableLike,
    refused,
)
from dsopt.tables.pieces import joined, read_each, read_table
from dsopt.tables.reading import Reading, Typed, described, placed
from dsopt.tables.table import Table
from dsopt.tables.values import filled_cells, read_values

_DATED = (Kind.DATE, Kind.MOMENT)
_WORDS = (Kind.TEXT, Kind.LABEL, Kind.LABELS)
_PLAUSIBLE_DATES = np.datetime64("1950-01-01"), np.datetime64("2200-01-01")


def read_columns(
    path: TableLike | Sequence[TableLike],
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
            if column.filled and column.name in table.beside:
                raise InputError(misplaced(table, column.name))
        reading = _read(table, layout)
    except InputError as error:
        raise InputError(placed(error, layout)) from None
    overlooked.report_unused(table, layout, known)
    if layout.one_day:
        overlooked.report_several_dates(table, layout)
    if layout.roster:
        overlooked.report_cancelled(table, layout)
    return reading


def read_cells(cells: Sequence[object], column: Column, options: FileOptions = NO_OPTIONS) -> np.ndarray:
    """The entries of an argument or of a form's field, read like a column. One that is wrong is an error."""
    name = column.name
    table = Table(
        {name: list(cells)}, {name: name}, [], np.arange(1, len(cells) + 1), options=options, in_a_file=False
    )
    # A call that passes no options has none to offer.
    offered = () if options is NO_OPTIONS else FILE_OPTIONS
    try:
        reading = _read(table, Layout(name, name, (column,)))
    except InputError as error:
        raise InputError(
            error.finding.but(argument=error.finding.argument or name, offered=offered)
        ) from None
    if reading.faults:
        wrong = cells[min(reading.faults) - 1]
        problem = f"{'' if len(cells) == 1 else ' in one place'}; it must be a {_expected(column)}."
        raise InputError(Finding("bad_argument", problem, argument=name, given=quoted(wrong)))
    for doubt in table.doubts:
        warnings.warn(
            as_finding(doubt).but(argument=name, offered=offered, lines=()), DataWarning, stacklevel=2
        )
    return reading[name]


def read_cell(cell: Cell, column: Column, options: FileOptions = NO_OPTIONS) -> Typed:
    """One typed value, in the form of the column's kind."""
    return read_cells([cell], column, options)[0]


def no_column(table: Table, layout: Layout, column: Column) -> Finding:
    return Finding(
        "no_column",
        f"No column of {layout.noun} holds {column.noun}. {table.described} Head one {column.name!r}.",
        [Remedy(column.name, purpose="to use another heading"), *table.hints],
        argument=column.name,
    )


def misplaced(table: Table, role: str) -> Finding:
    """A printed report may put a heading beside its values."""
    problem = f"The column {quoted(table.headings[role])} is mostly empty, and values with no heading stand beside it."
    remedy = Remedy(role, (table.beside[role],), purpose="to read that one, by its position")
    return Finding("misplaced_heading", problem, remedy, otherwise="Move the heading over the values.")


def require_known(file: TableFile, layout: Layout) -> None:
    """Refuse a choice that is neither a file option nor a column."""
    names = [column.name for column in layout]
    if unknown := [name for name in file.headings if name not in names]:
        problem = (
            f", but that is no file option, and no column of {layout.noun}. Those are {', '.join(names)}."
            + suggestion(unknown[0], [*names, *FILE_OPTIONS])
        )
        raise refused(unknown[0], file.headings[unknown[0]], problem)


def _find(file: TableFile, layout: Layout) -> Table:
    require_known(file, layout)
    wanted = Wanted(
        file.headings,
        layout.patterns(Taken.ALWAYS),
        layout.patterns(Taken.IF_ALONE),
        others=".*" if layout.keeps_all or layout.one_day else overlooked.STATUS,
        roster=layout.roster,
        may_be_empty=layout.may_be_empty,
        trusts_frames=layout.trusts_frames,
    )
    tables, unmatched = read_each(file, lambda source, options: find_table(source, wanted, options))
    table = joined(tables, file.options) if len(tables) == 1 else _numbered_on(tables, file.options)
    table.notes.extend(unmatched)
    for piece in tables:
        for reason, lines in piece.passed.items():
            table.notes.append(
                Finding("rows_left_out", f"Rows left out ({reason}): {len(lines):,}.", lines=lines)
            )
    return table


def _numbered_on(tables: list[Table], options: FileOptions) -> Table:
    """One table from several. A row is known by its line, so each piece's lines start at a round number."""
    roles = dict.fromkeys(role for table in tables for role in table.cells)
    step = 10 ** len(str(max(line for table in tables for line in [1, *table.lines[-1:], *table.broken])))
    pieces = []
    for number, table in enumerate(tables):
        cells = {role: table.cells.get(role, [None] * len(table.lines)) for role in roles}
        pieces.append(replace(table, cells=cells, lines=table.lines + number * step))
    starts = listed([f"{number * step + 1} in {table.place}" for number, table in enumerate(tables)], 12)
    whole = joined(pieces, options)
    whole.notes.append(Finding("lines_run_on", f"Lines count from {starts}."))
    return replace(
        whole,
        headings={role: heading for table in reversed(tables) for role, heading in table.headings.items()},
        broken={line + x * step: why for x, table in enumerate(tables) for line, why in table.broken.items()},
    )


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
    name = column.name
    kind = column.kind
    valid = _is_valid(column, values)
    filled = filled_cells(reading.table, column, ~valid)
    if kind in _WORDS:
        filled &= valid
    values[~filled] = _empty(kind, 1)[0]
    reading.values[name] = values
    reading.filled[name] = filled
    reading.reject(name, filled & ~valid, f"is no {_expected(column)}")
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
            return values.astype(bool)
        case Kind.DATE:
            return ~np.isnat(values)
        case Kind.MOMENT:
            return ~np.isnan(values["minute"])
        case Kind.WINDOW | Kind.TIME_OR_MINUTES:
            return ~np.isnan(values).all(axis=1)
        case Kind.WEEKDAYS:
            return values.sum(axis=1) > 0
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
