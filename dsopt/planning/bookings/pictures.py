"""Pictures of a booking plan."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dsopt.errors import InputError
from dsopt.planning.bookings.results import BookingResults
from dsopt.style import BLUE, GREEN, GREY, ORANGE, RED, axes_or_new, short

_COLOURS = {"first_available": GREY, "reserved_share": ORANGE, "prices": BLUE}


def _key_above(ax: Axes) -> None:
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, borderaxespad=0.2)


def plot_booked_days(plan: BookingResults, *, ax: Axes | None = None) -> Axes:
    """The share of each working day that was taken already, and the share that the plan adds."""
    ax = axes_or_new(ax, (8.5, 3.6))
    days = plan.calendar().groupby("date")[["minutes", "added", "capacity"]].sum()
    capacity = days["capacity"].where(days["capacity"] > 0, np.inf)
    after = 100 * days["minutes"] / capacity
    before = 100 * (days["minutes"] - days["added"]) / capacity
    edges = np.arange(len(days) + 1) - 0.5
    ax.stairs(after, edges, baseline=before, fill=True, color=BLUE, label="booked by this plan")
    ax.stairs(before, edges, fill=True, color="#bbbbbb", label="booked already")
    ticks = np.arange(0, len(days), 5 * max(round(len(days) / 35), 1) if len(days) > 7 else 1)
    ax.set_xticks(ticks, [f"{date.day} {date:%b}" for date in days.index[ticks]])
    ax.set(xlabel="Working day", ylabel="Capacity taken (%)", ylim=(0, 100), xlim=(edges[0], edges[-1]))
    _key_above(ax)
    return ax


def plot_booking_waits(plan: BookingResults, *, ax: Axes | None = None) -> Axes:
    """Each request's start against its due date, by priority."""
    rows = plan.bookings
    if rows.empty:
        raise InputError("The plan booked no new request, so there is nothing to draw.")
    names = [name for name in plan.late_cost if (rows["priority"] == name).any()]
    ax = axes_or_new(ax, (8.5, 1.6 + 0.6 * len(names)))
    place = rows["priority"].map({name: place for place, name in enumerate(names)}).to_numpy(float)
    place = place + np.random.default_rng(0).uniform(-0.28, 0.28, len(rows))
    days = (rows["start"] - rows["due"]).dt.days.to_numpy()
    for shown, colour, marker, label in ((days <= 0, BLUE, "o", "on time"), (days > 0, RED, "D", "late")):
        ax.scatter(
            days[shown], place[shown], s=16, color=colour, marker=marker, alpha=0.6, linewidths=0, label=label
        )
    ax.axvline(0.5, color=GREY, linewidth=1)
    timely = (rows["days_late"] == 0).groupby(rows["priority"]).mean()
    ax.set_yticks(range(len(names)), [f"{short(name)}\n{timely[name]:.0%} on time" for name in names])
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Days from the due date to the first visit", ylim=(len(names) - 0.5, -0.5))
    _key_above(ax)
    return ax


def plot_booking_policies(plan: BookingResults, *, ax: Axes | None = None) -> Axes:
    """Each policy's mean days late by priority on the held-out requests, with 95% intervals."""
    if plan.held_out.empty:
        raise InputError("The plan has no held-out test to draw, as its past was too short.")
    ax = axes_or_new(ax, (8.5, 3.6))
    policies = plan.held_out.groupby("policy", sort=False)
    width = 0.8 / len(policies)
    for index, (name, rows) in enumerate(policies):
        late = rows["days_late"]
        places = np.arange(len(rows)) - 0.4 + (index + 0.5) * width
        spread = [late - rows["days_late_low"], rows["days_late_high"] - late]
        label = name.replace("_", " ") + (" (used)" if name == plan.policy else "")
        bars = ax.bar(
            places, late, width, color=_COLOURS.get(name, GREEN), label=label, yerr=spread, error_kw={"lw": 1}
        )
        ax.bar_label(bars, fmt="%.1f", fontsize="small", padding=2)
    ax.set_xticks(range(len(rows)), [short(name) for name in rows["priority"]])
    ax.set(xlabel="Priority", ylabel="Mean days late", ylim=(0, 1.08 * max(ax.get_ylim()[1], 1)))
    _key_above(ax)
    return ax
