"""Numbers as people write them, with a decimal point or comma and with thousands set apart."""

import re

import numpy as np

from dsopt.arguments import Floats
from dsopt.errors import Finding, InputError, Remedy
from dsopt.tables.cells import as_value_text, distinct
from dsopt.tables.options import refused
from dsopt.tables.table import Table

NUMBER = r"(?:\d[\d.,' ]{0,30}\d|\d)[.,]?(?:e[-+]?\d{1,3})?|[.,]\d+"


def _written_with(decimal: str, grouping: str) -> re.Pattern[str]:
    # Groups of two come before the last three digits in India.
    whole = rf"(\d*|[1-9]\d{{0,2}}([{grouping}' ]\d{{2,3}})*[{grouping}' ]\d{{3}})"
    return re.compile(rf"[-+]?(?=[.,]?\d){whole}([{decimal}]\d*)?(e[-+]?\d+)?")


_FORMS = {".": _written_with(".", ","), ",": _written_with(",", ".")}
_PLAIN = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}


def read_number(text: str, decimal: str) -> float:
    """NaN if `text` is no number under this decimal mark."""
    return float(text.translate(_PLAIN[decimal])) if _FORMS[decimal].fullmatch(text) else np.nan


def read_numbers(table: Table, role: str, *, large: bool = False) -> Floats:
    """A column of numbers, perhaps with a currency's sign. Any other cell gives NaN. `large` is as in `Column`."""
    values, codes = distinct(table.cells[role])
    texts = [as_value_text(value).strip("$€£¥ ") for value in values]
    point, comma = (np.array([read_number(text, mark) for text in texts], dtype=float) for mark in ".,")
    stored = np.array([not isinstance(value, str) for value in values], dtype=bool)
    comma = np.where(stored, point, comma)
    given = point > 0
    two_ways = given.any() and ((comma > point)[given].all() or (comma < point)[given].all())
    if large and two_ways and table.options.decimal is None:
        return np.fmax(point, comma)[codes]
    return settle_decimal(point[codes], comma[codes], table, role)


def holds_numbers(table: Table, role: str) -> bool:
    """Whether every filled cell is a number. A code such as 0110 is none."""
    texts = [text for text in map(as_value_text, distinct(table.cells[role])[0]) if text]
    return bool(texts) and all(
        any(form.fullmatch(text) for form in _FORMS.values()) and not re.match(r"0\d", text) for text in texts
    )


def settle_decimal(point: Floats, comma: Floats, table: Table, role: str) -> Floats:
    """One value per row, from a column as read with a decimal point and as read with a decimal comma.

    Only a cell such as 1,234 or 1.234 has two readings. Its neighbours settle it, or the user must.
    """
    decimal = table.options.decimal
    if decimal is not None:
        chosen, other = (point, comma) if decimal == "." else (comma, point)
        against = np.flatnonzero(np.isnan(chosen) & ~np.isnan(other))
        if len(against):
            raise refused("decimal", decimal, f", but {table.cite(role, against[0])} has the other mark.")
        return chosen
    either = np.where(np.isnan(point), comma, point)
    disputed = (point < comma) | (point > comma)
    if not disputed.any():
        return either
    only_point = (np.isnan(point) < np.isnan(comma)).any()
    only_comma = (np.isnan(point) > np.isnan(comma)).any()
    if only_point != only_comma:
        return point if only_point else comma

    row = int(np.argmax(disputed))
    has_dot = bool((np.abs(point) < np.abs(comma))[disputed].all())
    others = np.abs(either[~disputed & (np.abs(either) > 0)])
    # The readings lie 1,000 times apart, so at most one is within 10 times of the other cells.
    near = [
        mark
        for mark, values in ((".", point), (",", comma))
        if len(others) and 0.1 < np.median(np.abs(values[disputed])) / np.median(others) < 10
    ]
    usual = "," if table.delimiter == ";" else "."
    if not only_point and usual == "." and has_dot and near != [","]:
        return point
    remedy = Remedy("decimal", (".", ","), purpose="to settle it")
    by_hand = "Write the numbers with no separator."
    lines = table.lines[row : row + 1]
    if only_point or not near:
        problem = (
            f"{table.cite(role, row)} has either a decimal mark or a thousands separator, and the column "
            "does not settle which."
        )
        raise InputError(Finding("decimal_mark", problem, remedy, otherwise=by_hand, lines=lines))
    if not near[0] == usual == {",": ".", ";": ","}.get(table.delimiter or ""):
        problem = (
            f"{table.cite(role, row)} was read with {near[0]!r} as its decimal mark, which gives it the size "
            "of the other values."
        )
        table.doubts.append(Finding("decimal_mark", problem, remedy, otherwise=by_hand, lines=lines))
    return point if near == ["."] else comma
