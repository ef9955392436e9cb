"""`read_durations`: from a user's file to a checked history."""

import os
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from dsopt.errors import DataWarning, InputError
from dsopt.history.durations.assemble import assemble
from dsopt.history.durations.part import USUAL, read_part
from dsopt.history.durations.settings import MINUTES_UNLESS_STATED, as_settings
from dsopt.history.history import History
from dsopt.tables.sources.files import Source, load
from dsopt.tables.sources.workbooks import Workbook
from dsopt.tables.table import NoMatchError, as_list, find_header


def read_durations(
    path: Any,
    *,
    duration: str | int | None = None,
    start: str | Sequence[str] | None = None,
    end: str | Sequence[str] | None = None,
    unit: str | None = MINUTES_UNLESS_STATED,
    group: str | Sequence[str] | None = None,
    shift: str | Sequence[str] | None = None,
    sheet: str | int | Sequence[str | int] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    clock: str | None = None,
    where: Mapping[str, Any] | None = None,
    features: Sequence[str] | None = (),
    person: str | None = None,
    case: str | None = None,
    event: str | None = None,
    time: str | None = None,
    missing: Any = None,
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
    settings = as_settings(locals())
    pieces = pieces_of(path, sheet)
    parts, unmatched = [], []
    for source, page in pieces:
        name = source.name + f", sheet {page}" * (page is not None)
        try:
            parts.append(read_part(source, page, settings))
        except InputError as error:
            problem = f"In {name}: {error}" if len(pieces) > 1 else str(error)
            if not isinstance(error, NoMatchError):
                raise InputError(problem) from None
            unmatched.append(problem)
    if not parts:
        raise InputError(unmatched[0])
    if twice := [name for name, count in Counter(part.name for part in parts).items() if count > 1]:
        raise InputError(f"sheet is {sheet!r}, which would read {twice[0]} twice; list each sheet once.")
    history = assemble(parts, settings, unmatched)
    for doubt in history.understood.warnings if history.understood else ():
        warnings.warn(doubt, DataWarning, stacklevel=2)
    return history


def read_headings(
    path: Any, *, sheet: Any = None, encoding: str | None = None, delimiter: str | None = None
) -> list[str]:
    """The columns that a file offers to `read_durations`."""
    source, page = pieces_of(path, sheet)[0]
    header = find_header(source, USUAL, sheet=page, encoding=encoding, delimiter=delimiter)
    return [name for name in header.names if name]


def pieces_of(path: Any, sheet: Any) -> list[tuple[Source, Any]]:
    """Each file with each of the sheets asked for."""
    paths = list(path) if isinstance(path, list | tuple) else [path]
    if not paths or (paths[0] is not path and not all(map(_is_file, paths))):
        raise InputError(
            f"path is a {type(path).__name__} of something other than files; it must be a file's path, an open "
            "file or a DataFrame, or a list of at least one."
        )
    named = [os.path.realpath(os.path.expanduser(x)) for x in paths if isinstance(x, str | os.PathLike)]
    if twice := [name for name, count in Counter(named).items() if count > 1]:
        raise InputError(f"path lists {os.path.basename(twice[0])!r} twice; list each file once.")
    sources = [load(entry) for entry in paths]
    names = Counter(source.name for source in sources)
    pieces = []
    for number, source in enumerate(sources, start=1):
        source = replace(source, name=f"{source.name} (no. {number})") if names[source.name] > 1 else source
        pages = as_list(sheet)
        if pages == ["*"] and isinstance(source.content, Workbook):
            pages = source.content.visible
        pieces += [(source, page) for page in pages or [None]]
    return pieces


def _is_file(entry: Any) -> bool:
    return isinstance(entry, str | os.PathLike | pd.DataFrame | pd.Series | Source) or hasattr(entry, "read")
