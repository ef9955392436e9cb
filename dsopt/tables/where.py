"""`where=`: keep the rows that match, comparing dates as dates and numbers as numbers."""

import numbers
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Flags, suggestion
from dsopt.errors import Finding, InputError
from dsopt.tables.cells import Cell, as_list, as_text, as_value_text, distinct, listed, quoted
from dsopt.tables.dates import read_moments
from dsopt.tables.numbers import read_number
from dsopt.tables.options import refused
from dsopt.tables.stamps import SECONDS, date_of, read_stamps
from dsopt.tables.table import Table, equal_to


class NoMatchError(InputError):
    """No row is as `where` asks. Among several files, that is no fault."""


class Condition(NamedTuple):
    heading: str
    values: list[Cell]


def conditions_of(where: object) -> dict[str, Condition]:
    """By the role under which each column is read."""
    if where is not None and not isinstance(where, Mapping):
        raise refused(
            "where", where, "; it must map headings to a value or a list of values, like {'Status': 'Seen'}."
        )
    conditions = {
        f"where[{name!r}]": Condition(name, as_list(values)) for name, values in (where or {}).items()
    }
    for role, (_, values) in conditions.items():
        if not values or any(isinstance(value, Mapping) or callable(value) for value in values):
            raise refused(role, values, "; it must be a value, or a list of at least one.")
    return conditions


def matching(table: Table, role: str, values: list[Cell]) -> Table:
    cells, codes = distinct(table.cells[role])
    firsts = np.unique(codes, return_index=True)[1]
    column = replace(table, cells={role: cells}, lines=table.lines[firsts], doubts=[])
    hits = [_hits(column, role, value) for value in values]
    if absent := [value for value, hit in zip(values, hits, strict=True) if not hit.any()]:
        known = list(dict.fromkeys(map(as_text, cells)))
        among = (
            " among those left"
            if any(f"where[{x!r}]" != role for x in list(table.options.where or ())[:1])
            else ""
        )
        problem = (
            f"The filter on {quoted(table.headings[role])} asks for {listed([repr(value) for value in absent])}, which "
            f"no row has{among}. The column holds {listed([quoted(label) for label in known], 12)}."
            + suggestion(as_text(absent[0]), known[:1000])
        )
        finding = Finding("no_match", problem, argument="where")
        if len(absent) == len(values):
            raise NoMatchError(finding)
        table.doubts.append(finding)
    return table.only(
        np.any(hits, axis=0)[codes], f"{quoted(table.headings[role])} is not as the filter asks"
    )


def _hits(column: Table, role: str, value: object) -> Flags:
    cells = column.cells[role]
    hits = equal_to(cells, value) | _same_number(cells, value)
    text = as_text(value).replace("T00:00:00", "")
    if not (read_stamps([text])[0, :SECONDS] > 0).any() or isinstance(value, numbers.Real):
        return hits
    hits |= np.array([date_of(cell) == text.lower() for cell in cells], dtype=bool)
    # A code such as 10.11.12 or 20240101 is no date where the column has it as written.
    if hits.any() and not re.search(r"\d{4}[-/. ]|[-/. ]\d{4}", text):
        return hits
    try:
        return hits | _same_date(column, role, text)
    except InputError:
        if hits.any():
            return hits
        raise


def _same_number(cells: list[Cell], value: object) -> Flags:
    """1200 matches "1,200", and "1.50" matches a stored 1.5. Text matches text only as written."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        texts = [as_value_text(cell) if isinstance(cell, str) else "" for cell in cells]
        grouped = [re.search(r"[,' ]\d{3}\b", text) and read_number(text, ".") == value for text in texts]
        return np.array(grouped, dtype=bool)
    is_figure = isinstance(value, str) and not re.match(r"0\d", value)
    number = read_number(as_value_text(value), ".") if is_figure else np.nan
    return np.array(
        [isinstance(x, int | float) and not isinstance(x, bool) and x == number for x in cells], dtype=bool
    )


def _same_date(column: Table, role: str, text: str) -> Flags:
    """A date matches every time on that date. The column and the value settle the order of day and month together."""
    cells = [*column.cells[role], text]
    both = replace(column, cells={role: cells}, lines=np.append(column.lines, 0))
    moments = read_moments(both, [role])[role]
    hits = moments["date"][:-1] == moments["date"][-1]
    return hits & (moments["minute"][:-1] == moments["minute"][-1]) if date_of(text) else hits
