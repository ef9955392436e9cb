"""The timetable on an average day, beside how long each person waits."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dsopt.planning import DayPlan
from dsopt.planning.wording import clock_time, opening_minute
from dsopt.plots.style import BLUE, GREY, ORANGE, RED, SKY, short
from dsopt.widgets.frame.drawing import boxes, heading, key, panels, round_up, trace
from dsopt.widgets.your_day.steps import Answer

_MOST_LABELS = 14


def draw(figure: Figure, answer: Answer, previous: Answer | None) -> None:
    plan = answer.plan
    names = [short(name or "") for name in plan.names or plan.groups]
    timeline, waits = panels(figure, (0.065 + 0.009 * max(map(len, names)), 0.62), (0.69, 0.99))
    labelled = np.arange(len(names))[:: -(-len(names) // _MOST_LABELS)]
    _draw_timeline(timeline, plan)
    timeline.set_yticks(labelled, [f"{names[row]}  {answer.timetable['Time'][row]}" for row in labelled])
    top = _draw_waits(waits, plan)
    if previous:
        before = previous.plan.to_frame()[: len(names)]
        trace(timeline, before["arrival"], np.arange(len(before)), "o:", markersize=5)
        trace(waits, np.arange(len(before)) + 1, before["mean_wait"], label=None)
        top = max(top, before["mean_wait"].max())
    waits.set_xticks(labelled + 1)
    waits.set(xlim=(0.4, len(names) + 0.6), ylim=(0, round_up(1.05 * top)))
    key(timeline, 5)
    key(waits, 2)


def _draw_timeline(ax: Axes, plan: DayPlan) -> None:
    rows = np.arange(len(plan.arrivals))
    starts = plan.arrivals + plan.to_frame()["mean_wait"].to_numpy()
    ends = starts + plan.durations
    ax.plot(plan.arrivals, rows, "o", color="black", markersize=4, label="booked", zorder=3)
    boxes(ax, plan.arrivals, starts, rows - 0.3, rows + 0.3, facecolor=ORANGE, label="mean wait")
    boxes(ax, starts, ends, rows - 0.3, rows + 0.3, facecolor=BLUE, label="mean duration")
    ax.axvline(plan.horizon, color=RED, linestyle="--", label="closing")
    for pause in plan.breaks:
        boxes(ax, pause[0], pause[1], -1, len(rows), facecolor=GREY, alpha=0.15)
    end = 1.03 * max(plan.horizon, ends.max())
    spacing = next((gap for gap in (1, 2, 5, 10, 15, 30, 60, 120, 240) if end / gap <= 8), 60 * (end // 360))
    ticks = np.arange(-opening_minute(plan.opens) % spacing, end, spacing)
    ax.set_xticks(ticks, [clock_time(plan.opens, tick) for tick in ticks])
    ax.set(xlim=(-0.02 * end, end), ylim=(len(rows) - 0.4, -0.6), xlabel="Time of day")
    heading(ax, "The timetable, on an average day")


def _draw_waits(ax: Axes, plan: DayPlan) -> float:
    """Returns the longest wait that was drawn."""
    frame = plan.to_frame()
    places = np.arange(len(frame)) + 1
    boxes(ax, places - 0.35, places + 0.35, 0, frame["wait_90"], facecolor=SKY, label="9 in 10 wait at most")
    ax.plot(places, frame["mean_wait"], "o", color=ORANGE, markeredgecolor="black", label="mean")
    ax.set(xlabel="Appointment", ylabel="Minutes")
    heading(ax, "How long people wait")
    return float(max(frame["wait_90"].max(), frame["mean_wait"].max()))
