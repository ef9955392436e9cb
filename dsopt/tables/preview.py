"""A look at a file before its columns are chosen."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from dsopt.tables.cells import name_key
from dsopt.tables.columns import Layout, Taken
from dsopt.tables.locate import Wanted, find_header, find_table
from dsopt.tables.options import TableLike
from dsopt.tables.pieces import pieces_of, read_table
from dsopt.tables.sources.workbooks import Workbook

_FIRST_ROWS = 5
_MOST_VALUES = 200


class Preview(NamedTuple):
    """A table's first `rows` as text, under its `headings`. In a workbook, they are those of `sheet`."""

    headings: list[str]
    rows: pd.DataFrame
    sheet: str | None


def peek(path: TableLike, layout: Layout | None = None) -> Preview:
    """`layout` helps to find the headings among title rows. For file options, pass what `read_table` returns."""
    source, options = pieces_of(read_table(path))[0]
    wanted = Wanted(usual={} if layout is None else layout.patterns(Taken.ALWAYS))
    header = find_header(source, wanted, options, [])
    rows = [row + [""] * len(header.names) for row in header.below[:_FIRST_ROWS]]
    frame = pd.DataFrame(
        {name: [row[place] for row in rows] for place, name in enumerate(header.names) if name}
    )
    return Preview(list(frame), frame, header.grid.sheet)


def sheets_of(path: TableLike) -> list[str]:
    """A workbook's visible sheets, which can be listed even if `peek` cannot choose among them."""
    content = read_table(path).sources[0].content
    return content.visible if isinstance(content, Workbook) else []


def column_values(path: TableLike, heading: str) -> list[str]:
    """The commonest values of one column, as text."""
    wanted = Wanted({"column": heading})
    tables = [
        find_table(source, wanted, replace(options, where=None))
        for source, options in pieces_of(read_table(path))
    ]
    labels = pd.concat([pd.Series(table.labels("column"), dtype=object) for table in tables])
    return list(labels.value_counts().index[:_MOST_VALUES])


def propose(layout: Layout, headings: Sequence[str]) -> dict[str, str]:
    """A heading for each column that has exactly one likely heading. Columns that are taken unasked choose first."""
    proposed: dict[str, str] = {}
    for column in sorted(layout, key=lambda column: column.taken is Taken.NEVER):
        free = [x for x in headings if x not in proposed.values()]
        matches = [x for x in free if column.usual and re.fullmatch(column.usual, name_key(x))]
        matches = [x for x in matches if name_key(x) == name_key(column.name)] or matches
        if len(matches) == 1:
            proposed[column.name] = matches[0]
    return proposed
