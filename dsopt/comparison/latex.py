"""A table as LaTeX, in which a user's text stays text. It needs the package booktabs."""

import math
import numbers
import re

import numpy as np
import pandas as pd

from dsopt.export.tables import flat, is_numeric

_ESCAPES = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row, these would be read as arguments of the line break before it.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "`": r"\textasciigrave{}",
}


# Headings of a study's own tables. Any other column is the user's, and keeps its name.
_HEADINGS = {
    "problem": "Problem",
    "method": "Method",
    "seed": "Seed",
    "valid": "Valid",
    "status": "Status",
    "objective": "Objective",
    "bound": "Bound",
    "seconds": "Time (s)",
    "message": "Message",
    "runs": "Runs",
    "proven": "Proven",
    "best": "Best found",
    "timed_out": "Timed out",
    "failed": "Failed",
    "flagged": "False claims",
    "gap_to_best": "Gap (%)",
    "mean_gap_to_best": "Mean gap (%)",
    "mean_seconds": "Mean time (s)",
    "median_seconds": "Median time (s)",
    "total_seconds": "Total time (s)",
    "pairs": "Pairs",
    "left_out": "Left out",
    "mean": "Mean",
    "verdict": "Verdict",
}
_IN_PERCENT = ("gap_to_best", "mean_gap_to_best")
# Counts of trouble, whose column is left out where there was none.
_TROUBLE = ("timed_out", "failed", "flagged", "left_out")
_PRINTED_SUMMARY = [
    "runs",
    "proven",
    "best",
    "timed_out",
    "failed",
    "flagged",
    "mean_gap_to_best",
    "median_seconds",
]


def latex_of_summary(summary: pd.DataFrame) -> str:
    return latex_of(summary[_PRINTED_SUMMARY])


def latex_of(frame: pd.DataFrame) -> str:
    """Each column's numbers get the same decimals, and `low` and `high` become one interval."""
    table = flat("table", frame)
    columns: list[tuple[str, str, list[str]]] = []  # Each one's alignment, heading and cells.
    has_interval = {"mean", "low", "high"} <= set(table.columns) and table.columns.is_unique
    for name, column in table.items():
        if (name in _TROUBLE and is_numeric(column) and not column.any()) or (
            has_interval and name == "high"
        ):
            continue
        if has_interval and name == "low":
            columns.append(("c", _cell("95% interval"), _intervals(table)))
            continue
        shown = 100 * column if name in _IN_PERCENT and is_numeric(column) else column
        decimals = _decimals(shown)
        side = "r" if is_numeric(column) else "l"
        columns.append((side, _cell(_HEADINGS.get(name, name)), [_cell(value, decimals) for value in shown]))
    sides, headings, cells = zip(*columns, strict=True)
    head, *rows = (" & ".join(row) + r" \\" for row in [headings, *zip(*cells, strict=True)])
    lines = [rf"\begin{{tabular}}{{{''.join(sides)}}}", r"\toprule", head, r"\midrule", *rows, r"\bottomrule"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def _intervals(table: pd.DataFrame) -> list[str]:
    decimals = _decimals(table["mean"])
    return [
        "--" if pd.isna(low) or pd.isna(high) else f"$[{_number(low, decimals)}, {_number(high, decimals)}]$"
        for low, high in zip(table["low"], table["high"], strict=True)
    ]


def _decimals(column: pd.Series) -> int | None:
    """Enough for three digits of the largest number and two of the smallest. None if that would be too many."""
    if not pd.api.types.is_float_dtype(column):
        return None
    sizes = column.abs().dropna()
    sizes = sizes[(sizes > 0) & (sizes < math.inf)]
    if sizes.empty:
        return 0
    decimals = max(2 - math.floor(math.log10(sizes.max())), 1 - math.floor(math.log10(sizes.min())), 0)
    return decimals if decimals <= 4 and sizes.max() < 1e9 else None


def _cell(value: object, decimals: int | None = None) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "--"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, numbers.Real):
        return f"${_number(float(value), decimals)}$"
    text = re.sub(r"[\x00-\x1f\x7f\ud800-\udfff]", " ", str(value))
    return re.sub("-(?=-)", "-{}", "".join(_ESCAPES.get(letter, letter) for letter in text))


def _number(value: float, decimals: int | None) -> str:
    if math.isinf(value):
        return r"\infty" if value > 0 else r"-\infty"
    if decimals is not None:
        return f"{value:z.{decimals}f}"
    if abs(value) < 1e15 and (float(value).is_integer() or 1e3 <= abs(value) < 1e9):
        return f"{value:.0f}"
    digits, _, power = f"{value:.3g}".partition("e")
    return rf"{digits} \times 10^{{{int(power)}}}" if power else digits
