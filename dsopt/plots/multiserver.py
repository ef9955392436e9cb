"""Pictures of multi-server plans: the day as a Gantt chart, and what the risk costs."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator, PercentFormatter

from dsopt.multiserver.gantt import plot_gantt
from dsopt.style import BLUE, GREY, ORANGE, RED, axes_or_new

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["plot_cost_against_risk", "plot_gantt", "plot_risk_against_sample_size"]


def plot_cost_against_risk(table: "pd.DataFrame", *, ax: Axes | None = None) -> Axes:
    """The table of `multiserver.studies.cost_against_risk`. Risks with no plan are marked on the axis."""
    ax = axes_or_new(ax)
    planned = table.dropna(subset="cost")
    ax.plot(planned.index, planned["cost"], "o-", color=BLUE, drawstyle="steps-post", label="cheapest plan")
    if (planned["status"] != "optimal").any():
        ax.plot(planned.index, planned["bound"], "_", color=GREY, markersize=10, label="proven bound")
    for status, marker, label in (("infeasible", "x", "no plan exists"), ("unknown", "$?$", "no plan found")):
        risks = table.index[table["status"] == status]
        if len(risks):
            floor = np.full(len(risks), 0.04)
            where = ax.get_xaxis_transform()
            ax.plot(risks, floor, marker=marker, linestyle="", color=RED, transform=where, label=label)
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set(xlabel="Risk allowed, ε (share of days)", ylabel="Cost of the day")
    ax.margins(y=0.15)
    ax.legend()
    return ax


def plot_risk_against_sample_size(table: "pd.DataFrame", risk: float, *, ax: Axes | None = None) -> Axes:
    """The table of `multiserver.studies.risk_against_sample_size`, beside the `risk` that was asked for."""
    ax = axes_or_new(ax)
    sizes = table.index.to_numpy()
    ax.fill_between(sizes, table["low"], table["high"], color=BLUE, alpha=0.18, linewidth=0)
    ax.plot(sizes, table["fresh_risk"], "o-", color=BLUE, label="on fresh scenarios (mean, 95% interval)")
    ax.plot(sizes, table["fitted_risk"], "s-", color=ORANGE, label="on the scenarios fitted to")
    ax.axhline(risk, color=GREY, linestyle="--", label="risk allowed")
    ax.set_xscale("log")
    ax.set_xticks(sizes, [f"{size:,}" for size in sizes])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set(xlabel="Scenarios fitted to", ylabel="Risk (share of days that fail)", ylim=(0, None))
    ax.legend()
    return ax
