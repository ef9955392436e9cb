"""Pictures of a history, and of each planner's plan.

A planner draws its own pictures, since its workbook and report hold them. This module is their public home.
"""

from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from dsopt.history import History
from dsopt.planning.backtest.result import Backtest
from dsopt.planning.bookings.pictures import plot_booked_days, plot_booking_policies, plot_booking_waits
from dsopt.planning.day.pictures import (
    plot_comparison,
    plot_overtime,
    plot_timeline,
    plot_trade_off,
    plot_waits,
)
from dsopt.planning.rooms.pictures import plot_room_risk, plot_rooms, plot_rooms_against_overtime
from dsopt.plots.style import PALETTE, axes_or_new, short

__all__ = [
    "plot_backtest",
    "plot_booked_days",
    "plot_booking_policies",
    "plot_booking_waits",
    "plot_comparison",
    "plot_durations",
    "plot_overtime",
    "plot_room_risk",
    "plot_rooms",
    "plot_rooms_against_overtime",
    "plot_timeline",
    "plot_trade_off",
    "plot_waits",
]


def plot_backtest(check: Backtest, *, ax: Axes | None = None) -> Axes:
    """What each rule promised beside what happened, with its 95% interval. Each of the main measures has a panel."""
    chart = check.chart()
    ax = axes_or_new(ax, chart.size)
    chart.draw(ax=ax)
    return ax


def plot_durations(history: History, *, ax: Axes | None = None) -> Axes:
    """A histogram of past durations, stacked by group. Beyond the largest few, groups share a colour."""
    ax = axes_or_new(ax, (7.5, 3.4))
    minutes = history.table["minutes"]
    groups = history.table["group"]
    largest = groups.value_counts().index[: len(PALETTE) - 2]
    rest = minutes[~groups.isin(largest)]
    shown = minutes.drop(minutes.nlargest(len(history.flagged)).index).max()
    edges = MaxNLocator(min(40, 6 + len(minutes) // 4), steps=[1, 2, 5, 10]).tick_values(0, shown)
    values = [minutes[groups == name] for name in largest]
    if len(rest):
        values.append(rest)
    ax.hist(values, list(edges), stacked=True, color=PALETTE[: len(values)], edgecolor="white", linewidth=0.5)
    if len(largest):
        handles = [Patch(color=colour) for colour in PALETTE[: len(values)]]
        ax.legend(handles, [*map(short, largest), "others"][: len(values)], loc="upper right")
    beyond = int((minutes > edges[-1]).sum())
    ax.set_title(f"{len(minutes):,} past durations" + (f" ({beyond} beyond the axis)" if beyond else ""))
    ax.set(xlabel="Duration (minutes)", ylabel="Number of jobs")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return ax
