"""Pictures of allocations: how full each server is, how often it ends on time, and how many are needed."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from numpy.typing import ArrayLike

from dsopt.allocation import Evaluation, Problem, evaluate, safety_factor
from dsopt.arguments import require_type
from dsopt.errors import InputError
from dsopt.plots.style import BLUE, GREY, MARKERS, ORANGE, PALETTE, axes_or_new, plain

__all__ = ["plot_loads", "plot_reliability", "plot_server_map"]

# With more open servers than this, rows are too thin for text.
_LABELLED = 12


def plot_loads(
    problem: Problem, assignment: ArrayLike, *, unit: str = "minutes", ax: Axes | None = None
) -> Axes:
    """A bar per open server: its jobs' means, then the safety margin that its risk demands."""
    scored = evaluate(problem, assignment)
    opened = scored.opened
    homes = np.asarray(assignment)
    ax = axes_or_new(ax, (7.5, min(1.8 + 0.45 * len(opened), 9.0)))
    rows = np.arange(len(opened))
    capacity = problem.capacity[opened]
    margin = scored.std_load[opened] * [
        safety_factor(problem.durations_on(x), problem.risk[x]) for x in opened
    ]
    ax.barh(rows, scored.mean_load[opened], 0.6, color=BLUE, label="jobs (mean durations)")
    ax.barh(rows, margin, 0.6, left=scored.mean_load[opened], color=ORANGE, label="safety margin κσ")
    limited = rows[np.isfinite(capacity)]
    ax.vlines(capacity[limited], limited - 0.42, limited + 0.42, color="black", linewidth=2, label="capacity")
    right = max(capacity[limited].max(initial=0.0), (scored.mean_load[opened] + margin).max()) or 1.0
    for row, server in enumerate(opened):
        ends = problem.durations_on(server).mean[homes == server].cumsum()
        ax.vlines(ends, row - 0.3, row + 0.3, color="white", linewidth=0.8)
        if len(opened) <= _LABELLED:
            ax.text(
                1.02 * right, row, f"worst risk {scored.worst_risk[server]:.1%}", va="center", size="small"
            )
    step = -(-len(opened) // (2 * _LABELLED))
    ax.set_yticks(rows[::step], [str(server + 1) for server in opened[::step]])
    ax.set(xlabel=f"Load ({plain(unit)})", ylabel="Server", ylim=(len(opened) - 0.4, -0.6))
    ax.set_xlim(right=right * (1.25 if len(opened) <= _LABELLED else 1.02))
    ax.grid(False, axis="y")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=3)
    return ax


def plot_reliability(evaluations: Mapping[str, Evaluation], *, ax: Axes | None = None) -> Axes:
    """For each named plan, every open server's share of days without overtime, with its 95% interval."""
    require_type("evaluations", evaluations, Mapping)
    ax = axes_or_new(ax)
    for place, (name, scored) in enumerate(evaluations.items()):
        require_type(f"evaluations[{name!r}]", scored, Evaluation)
        if scored.reliability is None:
            raise InputError(f"evaluations[{name!r}] has no sample days; pass samples to evaluate.")
        table = scored.to_frame()
        width = 0.6 / len(table)
        across = place - 0.3 + width * (np.arange(len(table)) + 0.5)
        ends = [table["reliability"] - table["low"], table["high"] - table["reliability"]]
        style = {"fmt": MARKERS[place % len(MARKERS)], "color": PALETTE[place % len(PALETTE)], "capsize": 3}
        ax.errorbar(across, table["reliability"], ends, **style)  # type: ignore[arg-type]
        label = None if place else "required"
        ax.hlines(
            table["required"], across - width / 2, across + width / 2, GREY, "dashed", label=label or ""
        )
    ax.set_xticks(range(len(evaluations)), [plain(name) for name in evaluations])
    ax.set(xlabel="Plan (one point per open server)", ylabel="Days without overtime")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(False, axis="x")
    ax.legend(loc="lower right", bbox_to_anchor=(1.0, 1.0))
    return ax


def plot_server_map(counts: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Servers needed over two settings, named by the table's index and columns. NaN means that no plan fits."""
    import seaborn as sns  # Slow to load, and the explorers do not need it.

    require_type("counts", counts, pd.DataFrame)
    ax = axes_or_new(ax)
    values = counts.to_numpy(dtype=float, na_value=np.nan)
    sns.heatmap(
        np.nan_to_num(values, nan=-1),  # Below `vmin`, and so white.
        vmin=min(values[~np.isnan(values)], default=0),
        vmax=max(values[~np.isnan(values)], default=0) + 0.01,
        annot=[["no plan" if np.isnan(value) else f"{value:g}" for value in row] for row in values],
        fmt="",
        cmap=sns.color_palette("cividis_r", as_cmap=True).with_extremes(under="white"),
        cbar=False,
        linewidths=1,
        xticklabels=[plain(label) for label in counts.columns],
        yticklabels=[plain(label) for label in counts.index],
        ax=ax,
    )
    ax.invert_yaxis()
    ax.tick_params(axis="y", rotation=0)
    ax.set(
        xlabel=plain(counts.columns.name or ""), ylabel=plain(counts.index.name or ""), title="Servers needed"
    )
    ax.grid(False)
    return ax
