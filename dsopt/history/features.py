"""Columns that describe a job before it starts, as numbers or as text."""

import pandas as pd

from dsopt.tables.numbers import holds_numbers, read_numbers
from dsopt.tables.table import Table

_TAKEN = ("minutes", "group", "shift", "person", "when")
_MARK = " (feature)"


def feature_column(heading: str) -> str:
    """A feature's name in `History.table`: its heading, marked if the table has that name already."""
    return heading + _MARK if heading in _TAKEN else heading


def feature_heading(column: str) -> str:
    """The heading in the file of one of `History.features`."""
    return column.removesuffix(_MARK) if column.removesuffix(_MARK) in _TAKEN else column


def read_feature(table: Table, role: str) -> pd.Series:
    """Floats (NaN if empty) if every filled cell is a number, else text or None. A code like 0110 is text."""
    if holds_numbers(table, role):
        return pd.Series(read_numbers(table, role))
    return pd.Series(table.labels(role), dtype=object)
