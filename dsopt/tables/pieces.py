"""A table that comes in pieces: several files, or several sheets."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from dsopt.errors import InputError, as_finding
from dsopt.tables.cells import as_list, listed
from dsopt.tables.options import FILE_OPTIONS, FileOptions, TableFile, TableLike, is_table, refused
from dsopt.tables.sources.files import Source, load
from dsopt.tables.sources.workbooks import Workbook
from dsopt.tables.table import Table
from dsopt.tables.where import NoMatchError

Read = TypeVar("Read")


class Piece(NamedTuple):
    """One file, with options that name at most one sheet."""

    source: Source
    options: FileOptions


def read_table(path: TableLike | Sequence[TableLike], **choices: Any) -> TableFile:
    """A file together with how to read it, for a table that a planner reads itself: people, rooms or a calendar.

    `choices` are the file options of `read_durations`, and headings for the table's columns, as in
    `read_table("diary.xlsx", sheet="May", machine="Linac")`. Pass the result wherever the path would go.
    """
    options = FileOptions(**{name: value for name, value in choices.items() if name in FILE_OPTIONS})
    headings = {name: x for name, x in choices.items() if name not in FILE_OPTIONS and x is not None}
    if isinstance(path, TableFile):
        return replace(path, options=options.over(path.options), headings={**path.headings, **headings})
    sources = _loaded(path) if isinstance(path, list | tuple) else [load(path)]
    return TableFile(listed([source.name for source in sources]), tuple(sources), options, headings)


def _loaded(paths: Sequence[object]) -> list[Source]:
    if not paths or not all(
        isinstance(x, pd.Series) or (is_table(x) and not isinstance(x, TableFile)) for x in paths
    ):
        raise InputError(
            "path is a list of something other than files; it must be a file's path, an open file or a DataFrame, "
            "or a list of at least one."
        )
    named = [os.path.realpath(os.path.expanduser(x)) for x in paths if isinstance(x, str | os.PathLike)]
    if twice := [name for name, count in Counter(named).items() if count > 1]:
        raise InputError(f"path lists {os.path.basename(twice[0])!r} twice; list each file once.")
    sources = [load(entry) for entry in paths]
    names = Counter(source.name for source in sources)
    return [
        replace(source, name=f"{source.name} (no. {number})") if names[source.name] > 1 else source
        for number, source in enumerate(sources, start=1)
    ]


def pieces_of(file: TableFile) -> list[Piece]:
    pieces = []
    for source in file.sources:
        sheets = as_list(file.options.sheet)
        if sheets == ["*"] and isinstance(source.content, Workbook):
            sheets = source.content.visible
        pieces += [Piece(source, replace(file.options, sheet=sheet)) for sheet in sheets or [None]]
    return pieces


def read_each(file: TableFile, read: Callable[[Source, FileOptions], Read]) -> tuple[list[Read], list[str]]:
    """What `read` makes of each piece, and a note on each piece in which `where` matches no row."""
    pieces = pieces_of(file)
    results = []
    unmatched = []
    for source, options in pieces:
        try:
            results.append(read(source, options))
        except InputError as error:
            name = source.name if options.sheet is None else f"{source.name}, sheet {options.sheet}"
            finding = error.finding.but(source=name) if len(pieces) > 1 else error.finding
            if not isinstance(error, NoMatchError):
                raise InputError(finding) from None
            unmatched.append(finding)
    if not results:
        raise InputError(unmatched[0])
    return results, list(unmatched)


def joined(tables: Sequence[Table], options: FileOptions) -> Table:
    """The pieces one below the other, each with its own lines, in the columns that all have."""
    if twice := [name for name, count in Counter(table.place for table in tables).items() if count > 1]:
        raise refused("sheet", options.sheet, f", which would read {twice[0]} twice; list each sheet once.")
    first = tables[0]
    if len(tables) == 1:
        return first
    shared = [role for role in first.cells if all(role in table.cells for table in tables)]
    others = dict.fromkeys(name for table in tables for name in table.others)
    notes = _gathered(tables, [table.notes for table in tables])
    return Table(
        {role: list(chain.from_iterable(table.cells[role] for table in tables)) for role in shared},
        first.headings,
        list(dict.fromkeys(heading for table in tables for heading in table.all_headings)),
        np.concatenate([table.lines for table in tables]),
        first.delimiter,
        options,
        listed([table.place for table in tables]),
        others={x: [cell for t in tables for cell in t.others.get(x, [None] * len(t.lines))] for x in others},
        notes=[note for note in notes if as_finding(note).code != "sheet_read"],
        doubts=_gathered(tables, [table.doubts for table in tables]),
        described=first.described,
    )


def _gathered(tables: Sequence[Table], said: list[list[str]]) -> list[str]:
    """Each finding once, with the pieces that it concerns unless those are all."""
    places = defaultdict(list)
    for table, findings in zip(tables, said, strict=True):
        for finding in findings:
            places[finding].append(table.place)
    return [
        finding if len(some) == len(tables) else as_finding(finding).but(source=listed(some))
        for finding, some in places.items()
    ]
