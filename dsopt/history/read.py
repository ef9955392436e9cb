"""`read_durations`: from a user's file to a checked history."""

import warnings
from collections.abc import Sequence

from dsopt.errors import DataWarning, InputError
from dsopt.history.durations.assemble import assemble
from dsopt.history.durations.part import read_part
from dsopt.history.durations.settings import DURATIONS, MINUTES_UNLESS_STATED, chosen_of
from dsopt.history.history import History
from dsopt.tables import FileOptions, TableLike, read_table
from dsopt.tables.options import Sheets, Where
from dsopt.tables.pieces import read_each
from dsopt.tables.reader import require_known
from dsopt.tables.reading import placed


def read_durations(
    path: TableLike | Sequence[TableLike],
    *,
    duration: str | int | None = None,
    start: str | Sequence[str] | None = None,
    end: str | Sequence[str] | None = None,
    unit: str | None = MINUTES_UNLESS_STATED,
    group: str | Sequence[str] | None = None,
    shift: str | Sequence[str] | None = None,
    sheet: Sheets | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    clock: str | None = None,
    where: Where | None = None,
    features: Sequence[str] | None = (),
    person: str | None = None,
    case: str | None = None,
    event: str | None = None,
    time: str | None = None,
    missing: object = None,
    hidden: bool | None = None,
    timezone: str | None = None,
) -> History:
    """Read past durations from a CSV, TSV, XLSX, XLS, ODS or Parquet file, an open file, a DataFrame, or a list.

    Name the column of durations, or those of the starts and ends; with neither, the usual headings are looked
    for. `start` and `end` may each be two headings: the date's, then the time's. `unit` ("ms", "s", "min", "h"
    or "d") is that of plain numbers. `group` names the column with the kind of job, and `shift` the one that
    tells which rows were one day's work; either may be a list of columns.

    `where` maps columns to a value or a list of values, and keeps the rows that match on all. `features` are
    columns known before a job starts, and `person` tells whose job it was. `case` numbers the jobs, so that a
    job with several rows counts once. In a log with a row per event, `event` and `time` name its columns, and
    `start` and `end` then name events.

    The rest settle what a file leaves open, and an error or a warning says when one is needed: `sheet` (a
    name, a position from 0, a list, or "*" for all), `encoding`, `delimiter`, `decimal` ("." or ","),
    `dayfirst`, `clock` ("h:mm" or "m:ss", for times such as 1:30), `missing` (codes for no value, such as
    999), `hidden` (whether to read a sheet's hidden rows) and `timezone` (for times that name none).
    """
    stated = None if unit is MINUTES_UNLESS_STATED else unit
    options = FileOptions(
        where, sheet, encoding, delimiter, hidden, decimal, dayfirst, clock, stated, missing, timezone
    )
    named = {
        "duration": duration,
        "start": start,
        "end": end,
        "group": group,
        "shift": shift,
        "person": person,
    }
    named |= {"features": None if isinstance(features, tuple) and not features else features}
    named |= {"case": case, "event": event, "time": time}
    try:
        file = read_table(path, **named, **vars(options))
        require_known(file, DURATIONS)
        chosen = chosen_of(file.headings)
        parts, unmatched = read_each(file, lambda source, own: read_part(source, own, chosen))
        history = assemble(parts, file.options, unmatched)
    except InputError as error:
        raise InputError(placed(error, DURATIONS)) from None
    for doubt in history.understood.warnings if history.understood else ():
        warnings.warn(doubt, DataWarning, stacklevel=2)
    return history
