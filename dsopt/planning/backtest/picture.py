"""The picture of a backtest."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from dsopt.planning.evidence import Measure, Rule
from dsopt.style import BLUE, ORANGE, axes_or_new, plain

_MOST_PANELS = 4
# The panels' share of the height, and the space between two of them as a share of the width.
_HEIGHT = 0.88
_GAP = 0.04
_PROMISED = {
    "marker": "D",
    "color": ORANGE,
    "markerfacecolor": "white",
    "markeredgewidth": 1.6,
    "linestyle": "",
}
# The promise is drawn this far above its row, so that a promise that was kept can still be seen.
_LIFT = 0.22


def backtest_size(rules: Sequence[Rule]) -> tuple[float, float]:
    """Inches."""
    return 9.0, 2.0 + 0.55 * len(rules)


def draw_backtest(
    table: pd.DataFrame,
    rules: Sequence[Rule],
    measures: Sequence[Measure],
    title: str,
    *,
    ax: Axes | None = None,
) -> Axes:
    """`table` is that of a `Backtest`. Each of the first few measures has a panel."""
    ax = axes_or_new(ax, backtest_size(rules))
    ax.set_axis_off()
    measures = measures[:_MOST_PANELS]
    width = (1 + _GAP) / len(measures)
    for place, measure in enumerate(measures):
        panel = ax.inset_axes((place * width, 0, width - _GAP, _HEIGHT))
        _draw_measure(panel, table, rules, measure)
        labels = [textwrap.fill(plain(rule.label), 22) if place == 0 else "" for rule in rules]
        panel.set_yticks(range(len(rules)), labels)
    handles = [Line2D([], [], **_PROMISED), Line2D([], [], marker="o", color=BLUE)]  # type: ignore[arg-type]
    labels = ["Promised", "Happened, with its 95% interval"]
    ax.legend(
        handles, labels, loc="lower center", bbox_to_anchor=(0.5, _HEIGHT - 0.02), ncols=2, frameon=False
    )
    ax.set_title(title, pad=12)
    return ax


def _draw_measure(ax: Axes, table: pd.DataFrame, rules: Sequence[Rule], measure: Measure) -> None:
    table = table[table["measure"] == measure.name].set_index("rule")
    table = table.reindex([rule.name for rule in rules]).replace([np.inf, -np.inf], np.nan)
    rows = np.arange(len(table))
    ax.hlines(rows, table["low"], table["high"], color=BLUE)
    ax.plot(table["happened"], rows, "o", color=BLUE, clip_on=False)
    ax.plot(table["promised"], rows - _LIFT, clip_on=False, **_PROMISED)  # type: ignore[arg-type]
    right = 1.08 * float(table[["promised", "happened", "high"]].max().max()) or 1.0
    ax.set(xlim=(0, right), ylim=(len(rows) - 0.5, -0.6), xlabel=textwrap.fill(plain(measure.heading), 22))
    ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    if measure.kind != "amount":
        ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0 if right > 0.04 else 1))
    ax.tick_params(axis="y", length=0)
    ax.grid(True, axis="x", alpha=0.25)
    ax.grid(False, axis="y")
