"""Read a list of tomorrow's people, and put it in the same codes as the history."""

import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dsopt.arguments import Floats, Ints
from dsopt.errors import InputError
from dsopt.history.features import feature_heading, read_feature
from dsopt.history.prediction.predicted import NOBODY, TOMORROW, Traits
from dsopt.tables.cells import (
    JOINER,
    as_text,
    as_value_text,
    group_key,
    joint_label,
    listed,
    name_key,
    quoted,
)
from dsopt.tables.numbers import read_number
from dsopt.tables.table import Table, read_table

if TYPE_CHECKING:
    from dsopt.history.history import History

_ROW = "(row)"
_LABELS = {"name": "(patient|person|full)?name", "label": "(patient|person)(id|no|number)?|id"}


def read_people(
    history: "History",
    source: Any,
    *,
    grouped: bool = True,
    named: Mapping[str, str] | None = None,
    usual: Mapping[str, str] | None = None,
) -> Table:
    """A file or DataFrame with a row per person. It must have the history's group, person and feature columns.

    `named` and `usual` ask for further columns, as in `read_table`.
    """
    needed = {_role(place): feature_heading(name) for place, name in enumerate(history.features)}
    if history.person is not None:
        needed["person"] = history.person
    if grouped and history.table["group"].notna().any():
        needed["group"] = history.headings.get("group", "group")
    # A group may have been joined from several columns, which the list can have apart or as one.
    parts = needed.pop("group").split(JOINER) if JOINER in needed.get("group", "") else []
    forms = {f"group {x}": re.escape(name_key(part)) for x, part in enumerate(parts)}
    forms |= {"group": re.escape(name_key(JOINER.join(parts)))} if parts else {}
    if isinstance(source, pd.DataFrame):
        # A row of which nothing is known is still a person, not a blank line.
        source = source.copy()
        source.insert(0, _ROW, [f"r{row}" for row in range(len(source))], allow_duplicates=True)
        needed[_ROW] = _ROW
    try:
        table = read_table(
            source, needed | dict(named or {}), usual=forms | dict(usual or {}), handy=_LABELS, roster=True
        )
    except InputError as error:
        text = str(error).replace(f"{_ROW!r}, ", "")
        advice = " A cell may be empty, but the column must be there." * ("no such column" in text)
        raise InputError(f"The list of people: {text}{advice}") from None
    for line, reason in table.broken.items():
        raise InputError(
            f"The list of people: line {line} {reason}. Put a cell that holds the delimiter in quotes."
        )
    if parts and "group" not in table.cells:
        if missing := [part for x, part in enumerate(parts) if f"group {x}" not in table.cells]:
            raise InputError(
                f"The list of people has no column {missing[0]!r}, which is part of the history's group."
            )
        rows = zip(*(table.labels(f"group {x}") for x in range(len(parts))), strict=True)
        table.cells["group"] = [joint_label(row) or "" for row in rows]
    if not len(table.lines):
        raise InputError(
            "The list of people has no column that is of use. Head one Name, or give a count as jobs."
        )
    return table


def traits_of(
    history: "History", people: Table | None, doubts: list[str] | None = None
) -> tuple[Traits, Traits]:
    """The traits of the history's rows, and those of the people. A value that is new adds to `doubts`."""
    table, size = history.table, 0 if people is None else len(people.lines)
    values, wanted = np.empty((len(table), len(history.features))), np.empty((size, len(history.features)))
    numeric = tuple(table[name].dtype.kind in "fiu" for name in history.features)
    unseen = []
    for place, name in enumerate(history.features):
        cells = [] if people is None else people.cells[_role(place)]
        if numeric[place]:
            values[:, place] = table[name].to_numpy(float, na_value=np.nan)
            wanted[:, place] = np.nan if people is None else _numbers(people, _role(place))
        else:
            codes = shared_codes(table[name], cells, as_text)
            values[:, place], wanted[:, place] = (np.where(x < 0, np.nan, x) for x in codes)
        strangers = [cell for cell, x in zip(cells, wanted[:, place], strict=True) if np.isnan(x)]
        unseen += [
            f"{quoted(x)} under {quoted(feature_heading(name))}" for x in strangers if as_value_text(x)
        ]
    if unseen and doubts is not None:
        doubts.append(
            f"Values that the history never has are treated as missing: {listed(list(dict.fromkeys(unseen)))}."
        )
    persons, theirs = np.full(len(table), NOBODY), np.full(size, NOBODY)
    if history.person is not None:
        persons, theirs = shared_codes(table["person"], [] if people is None else people.cells["person"])
    names = tuple(map(feature_heading, history.features))
    values[np.isinf(values)], times = np.nan, _times(table)
    # A row with no date is never taken for an earlier visit, and has none.
    return (
        Traits(names, numeric, values, np.where(times < 0, NOBODY, persons), times.clip(0)),
        Traits(names, numeric, wanted, theirs, np.full(size, TOMORROW)),
    )


def _role(place: int) -> str:
    return f"features[{place}]"


def _numbers(people: Table, role: str) -> Floats:
    column = read_feature(people, role)
    if column.dtype.kind == "f":
        return column.to_numpy()
    return np.array([read_number(as_value_text(cell), ".") for cell in people.cells[role]])


def _identity(cell: Any) -> str:
    """People marked "unknown" or "n/a" are not one person."""
    return as_text(cell) if as_value_text(cell) else ""


def shared_codes(
    column: pd.Series, cells: list[Any], text_of: Callable[[Any], str] = _identity
) -> tuple[Ints, Ints]:
    """Numbers for a column of the history and for further cells, with -1 for what is empty or new."""

    def key_of(cell: Any) -> str:
        # An export writes the code 12 as 12.0 once its column has a gap.
        return group_key(text_of(cell).removesuffix(".0"))

    places, labels = pd.factorize(column)
    known: dict[str, int] = {}
    numbers = np.array(
        [*(known.setdefault(key, len(known)) if key else -1 for key in map(key_of, labels)), -1]
    )
    return numbers[places], np.array([known.get(key_of(cell), -1) for cell in cells], dtype=np.int64)


def _times(table: pd.DataFrame) -> Ints:
    """Each row's rank in time, or -1: by date, or else by the shift's number, or else as the file lists them."""
    shifts, labels = pd.factorize(table["shift"])
    if "when" in table and (known := table["when"].notna().to_numpy()).mean() > 0.5:
        days = table["when"].to_numpy().astype("datetime64[D]")
        return np.where(known, np.unique(days, return_inverse=True)[1], -1)
    if (shifts < 0).any() or len(labels) < 2:
        return np.arange(len(table))
    numbers = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").to_numpy(float)
    if not np.isnan(numbers).any():
        return numbers.argsort().argsort()[shifts]
    # A label that comes round again, such as a weekday, is a new shift each time.
    return np.cumsum(np.diff(shifts, prepend=shifts[0]) != 0)
