"""A look at a file before its columns are chosen."""

from typing import Any

import pandas as pd

from dsopt.history.durations.part import USUAL
from dsopt.history.read import pieces_of
from dsopt.tables.table import find_header, read_table

_FIRST_ROWS, _MOST_VALUES = 5, 200


def first_rows(path: Any, *, sheet: Any = None, **form: Any) -> pd.DataFrame:
    """The table's headings and its first few rows, as text."""
    source, page = pieces_of(path, sheet)[0]
    header = find_header(source, USUAL, sheet=page, **form)
    rows = [row + [""] * len(header.names) for row in header.below[:_FIRST_ROWS]]
    return pd.DataFrame(
        {name: [row[place] for row in rows] for place, name in enumerate(header.names) if name}
    )


def column_values(path: Any, heading: str, *, sheet: Any = None, **form: Any) -> list[str]:
    """The commonest values of one column, as text."""
    tables = [
        read_table(source, {"column": heading}, sheet=page, **form) for source, page in pieces_of(path, sheet)
    ]
    labels = pd.concat([pd.Series(table.labels("column"), dtype=object) for table in tables])
    return list(labels.value_counts().index[:_MOST_VALUES])
