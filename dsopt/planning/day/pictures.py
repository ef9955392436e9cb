"""Pictures of a planned day, for `dsopt.plots.planning`, the workbook and the report."""

import datetime

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from dsopt.estimate import quantiles
from dsopt.planning.day.candidates import LABELS
from dsopt.planning.day.figures import DayFigures
from dsopt.planning.day.request import OPENS
from dsopt.planning.wording import clock_time, counted, opening_minute
from dsopt.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, axes_or_new, short

_MOST_LABELS = 40


def plot_timeline(plan: DayFigures, *, opens: str | datetime.time = OPENS, ax: Axes | None = None) -> Axes:
    """Each appointment on the clock: its booked time, then its mean wait and its mean duration."""
    size = len(plan.arrivals)
    opens = plan.opens if opens is OPENS else opens
    ax = axes_or_new(ax, (8.5, min(2.0 + 0.24 * size, 11)))
    rows = np.arange(size)
    waits = plan.to_frame()["mean_wait"].to_numpy()
    ax.plot(plan.arrivals, rows, "o", color="black", markersize=4, label="Booked time", zorder=3)
    ax.barh(rows, waits, 0.6, plan.arrivals, color=ORANGE, label="Mean wait")
    ax.barh(rows, plan.durations, 0.6, plan.arrivals + waits, color=BLUE, label="Mean duration")
    ax.axvline(
        plan.horizon, color=RED, linestyle="--", label=f"Closing time, {clock_time(opens, plan.horizon)}"
    )
    for number, (start, stop) in enumerate(plan.breaks):
        ax.axvspan(start, stop, color=GREY, alpha=0.15, linewidth=0, label=None if number else "Break")

    end = max(plan.horizon, float((plan.arrivals + waits + plan.durations).max()))
    spacing = next((gap for gap in (1, 2, 5, 10, 15, 30, 60, 120, 240) if end / gap <= 10), 60 * (end // 480))
    ticks = np.arange(-opening_minute(opens) % spacing, 1.02 * end, spacing)
    ax.set_xticks(ticks, [clock_time(opens, tick) for tick in ticks])
    labelled = rows[:: -(-size // _MOST_LABELS)]
    names = [f"{short(group)}  " if group else "" for group in plan.names or plan.groups]
    ax.set_yticks(labelled, [f"{names[row]}{clock_time(opens, plan.arrivals[row])}" for row in labelled])
    ax.set(
        xlim=(-0.02 * end, 1.02 * end), ylim=(size - 0.3, -0.7), xlabel="Time of day", ylabel="Appointment"
    )
    ax.set_title(
        f"{counted(size, 'appointment')}, {clock_time(opens, 0)} to {clock_time(opens, plan.horizon)}"
    )
    ax.legend(loc="lower left" if plan.arrivals[-1] > 0.4 * end else "upper right")
    return ax


def plot_waits(plan: DayFigures, *, ax: Axes | None = None) -> Axes:
    """How long each person waits on held-out days: the mean, and what 3 in 4 and 9 in 10 stay within."""
    ax = axes_or_new(ax, (7.5, 3.6))
    people = np.arange(len(plan.arrivals)) + 1
    waits = [x[came] if came.any() else x for x, came in zip(plan.waits.T, plan.came.T, strict=True)]
    most, nearly_all = np.transpose([quantiles(x, [0.75, 0.9]) for x in waits])
    means = np.array([x.mean() for x in waits])
    ax.bar(people, nearly_all, 0.7, color=SKY, alpha=0.6, label="9 in 10 wait at most")
    ax.bar(people, most, 0.7, color=BLUE, label="3 in 4 wait at most")
    ax.plot(people, means, "o", color=ORANGE, markeredgecolor="black", label="Mean wait")
    top = max(float(nearly_all.max()), float(means.max()), 1.0)
    ax.set(xlabel="Appointment", ylabel="Wait (minutes)", xlim=(0.4, len(people) + 0.6), ylim=(0, 1.2 * top))
    ax.xaxis.set_major_locator(MaxNLocator(20, integer=True, min_n_ticks=1))
    ax.set_title("How long people wait")
    ax.legend(loc="upper left", ncols=3)
    return ax


def plot_overtime(plan: DayFigures, *, ax: Axes | None = None) -> Axes:
    """The share of held-out days that end more than so many minutes after closing time."""
    ax = axes_or_new(ax, (7.5, 3.6))
    minutes = np.linspace(0, max(float(quantiles(plan.overtimes, 0.995)), 10.0), 200)
    shares = (plan.overtimes[:, None] > minutes + 1e-9 * plan.horizon).mean(axis=0)
    ax.plot(minutes, shares, color=BLUE)
    ax.fill_between(minutes, shares, color=BLUE, alpha=0.15)
    if plan.risk is not None:
        ax.axhline(
            plan.risk, color=RED, linestyle="--", label=f"Cap on the chance of overtime, {plan.risk:.1%}"
        )
        ax.legend(loc="upper right")
    top = min(1.25 * max(shares[0], plan.risk or 0, 0.04), 1.02)
    ax.set(
        xlabel="Minutes after closing time", ylabel="Days still at work", xlim=(0, minutes[-1]), ylim=(0, top)
    )
    ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set_title(f"{shares[0]:.0%} of days run over")
    return ax


def plot_comparison(plan: DayFigures, *, ax: Axes | None = None) -> Axes:
    """Each model's held-out cost, and how much more that is than the recommended one's, with intervals."""
    table = plan.comparison
    ax = axes_or_new(ax, (8.0, 1.5 + 0.5 * len(table)))
    rows = np.arange(len(table))
    errors = [table["cost"] - table["cost_low"], table["cost_high"] - table["cost"]]
    colours = [BLUE if chosen else "#BBBBBB" for chosen in table["recommended"]]
    ax.barh(rows, table["cost"], 0.6, xerr=errors, color=colours, ecolor=GREY, capsize=3)
    for row, score in zip(rows, table.itertuples(), strict=True):
        text = f"{score.extra:+.1f} ({score.extra_low:+.1f} to {score.extra_high:+.1f})"
        text = "recommended" if score.recommended else text
        if plan.risk is not None and score.overtime_chance > plan.risk:
            text += f"\nbreaks the cap: {score.overtime_chance:.1%}"
        elif plan.risk is not None and score.extra < 0 and score.overtime_chance_high > plan.risk:
            text += f"\ntoo near the cap: {score.overtime_chance:.1%}"
        ax.annotate(text, (score.cost_high, row), (6, 0), textcoords="offset points", va="center", fontsize=9)
    ax.set_yticks(rows, [LABELS[model].replace(", ", ",\n") for model in table["model"]])
    ax.set(xlim=(0, 1.45 * table["cost_high"].max() or 1), ylim=(len(table) - 0.4, -0.6))
    ax.set_xlabel("Cost per day: minutes of waiting, idling and overtime, each at its price")
    ax.set_title("Cost on held-out history and extra cost, with 95% intervals")
    ax.grid(False, axis="y")
    return ax


def plot_trade_off(plan: DayFigures, *, ax: Axes | None = None) -> Axes:
    """Waiting against days that run over, for each price of overtime, with the plan and the usual practice."""
    ax = axes_or_new(ax, (8.0, 4.4))
    curve = plan.trade_off()
    label = "Best timetable at each price of overtime"
    ax.plot(curve["overtime_chance"], curve["wait"], "o-", color=BLUE, markersize=4, label=label)
    marks = {"equal_slots": ("s", ORANGE), "current": ("D", PURPLE), plan.model: ("*", GREEN)}
    top = curve["wait"].max()
    right = max(curve["overtime_chance"].max(), 0.1)
    for model, (marker, colour) in marks.items():
        if model in plan.schedules:
            wait = plan.estimate(model, "wait").mean / plan.people_expected
            chance = plan.estimate(model, "overtime_chance")
            name, size = ("Recommended", 16) if model == plan.model else (LABELS[model], 8)
            ax.plot([chance.low, chance.high], [wait, wait], color=colour, linewidth=1)
            ax.plot(
                chance.mean, wait, marker, color=colour, markersize=size, markeredgecolor="black", label=name
            )
            top = max(top, wait)
            right = max(right, chance.high)
    top = 1.2 * top or 1.0
    last = np.full(2, np.inf)
    for price, chance, wait in curve[["overtime_cost", "overtime_chance", "wait"]].to_numpy():
        # Points that crowd together share the first one's label.
        if np.abs((here := np.array([chance / right, wait / top])) - last).max() > 0.05:
            ax.annotate(
                f"{price:.3g}", (chance, wait), (-6, -13), textcoords="offset points", ha="right", color=BLUE
            )
            last = here
    ax.set(
        xlim=(-0.05 * right, 1.03 * right),
        ylim=(0, top),
        xlabel="Days that run over",
        ylabel="Mean wait per person (minutes)",
    )
    ax.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set_title("Waiting against running over (numbers are prices of overtime)")
    ax.legend(loc="best", frameon=False)
    return ax
