"""Columns that describe a job before it starts, as numbers or as text."""

import re

import numpy as np
import pandas as pd

from dsopt.tables.cells import as_value_text, distinct
from dsopt.tables.numbers import read_number, settle_decimal
from dsopt.tables.table import Table

_TAKEN = ("minutes", "group", "shift", "person", "when")
_MARK = " (feature)"


def feature_column(heading: str) -> str:
    """A feature's name in `History.table`: its heading, marked if the table has that name already."""
    return heading + _MARK * (heading in _TAKEN)


def feature_heading(column: str) -> str:
    """The heading in the file of one of `History.features`."""
    return column.removesuffix(_MARK) if column.removesuffix(_MARK) in _TAKEN else column


def read_feature(table: Table, role: str, decimal: str | None = None) -> pd.Series:
    """Floats (NaN if empty) if every filled cell is a number, else text or None. A code like 0110 is text."""
    values, codes = distinct(table.cells[role])
    texts = [as_value_text(value) for value in values]
    point, comma = (np.array([read_number(text, mark) for text in texts]) for mark in ".,")
    filled = np.array([bool(text) for text in texts])
    is_number = ~(np.isnan(point) & np.isnan(comma))
    if filled.any() and is_number[filled].all() and not any(re.match(r"0\d", text) for text in texts):
        typed = np.array([not isinstance(value, str) for value in values])
        comma = np.where(typed, point, comma)
        return pd.Series(settle_decimal(point[codes], comma[codes], table, role, decimal))
    return pd.Series(table.labels(role), dtype=object)
