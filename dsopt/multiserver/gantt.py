"""A plan as a Gantt chart. `dsopt.plots.multiserver` is its public home, and the planner of rooms draws with it too."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MultipleLocator
from numpy.typing import ArrayLike

from dsopt.arguments import Floats, as_choice
from dsopt.errors import InputError
from dsopt.estimate import quantiles
from dsopt.multiserver.evaluate import PlanLike, check_plan, evaluate
from dsopt.multiserver.problem import Problem
from dsopt.style import BLUE, GREY, ORANGE, RED, SKY, axes_or_new, plain
from dsopt.uncertainty import Scenarios

_MINUTES = {"h": 60.0, "min": 1.0, "s": 1 / 60}
_UNIT_NAMES = {"h": "hours", "min": "minutes", "s": "seconds"}
_TICK_MINUTES = (1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720, 1440)
_LONGEST_LABEL = 28
# Heights are in rows, of one job each. A server's band is this much higher than its jobs, half above and half below.
_PADDING = 0.6
# A closing line stops this far short of its band's edges, so that two servers' lines do not run together.
_CLOSING_INSET = 0.15


def plot_gantt(
    problem: Problem,
    plan: PlanLike,
    samples: ArrayLike | Scenarios | None = None,
    *,
    job_names: Sequence[object] | None = None,
    server_names: Sequence[object] | None = None,
    start: str | datetime.time | None = None,
    unit: str = "h",
    ax: Axes | None = None,
) -> Axes:
    """A row per job, grouped by server: its window, its arrival, its median service and its band of finishes.

    The bands come from `samples`, or from the problem's scenarios. `unit` ("h", "min" or "s") is that of the
    problem's times. With `start`, such as "07:30", the axis shows the clock.
    """
    sequences, arrivals = check_plan(problem, plan)
    played = evaluate(problem, plan, samples)
    jobs_named = _names("job_names", job_names, problem.size, "job")
    servers_named = _names("server_names", server_names, problem.servers, "server")
    as_choice("unit", unit, _MINUTES)
    opening = None if start is None else _minutes_past_midnight(start)
    early, finish, late = quantiles(played.finishes, (0.1, 0.5, 0.9), played.weights)
    begin = arrivals + quantiles(played.waits, 0.5, played.weights)
    used = [server for server, jobs in enumerate(sequences) if jobs]
    closings = problem.capacity[used]
    right = 1.04 * max(late.max(), closings[np.isfinite(closings)].max(initial=0)) or 1.0
    ax = axes_or_new(ax, (9.0, 1.7 + 0.26 * (problem.size + _PADDING * len(used))))

    rows, height = _draw_servers(ax, problem, sequences, servers_named)
    latest = right if problem.latest is None else np.minimum(problem.latest, right)
    ax.hlines(rows, problem.earliest, latest, color=GREY, linewidth=1, linestyle=":", zorder=1)
    ax.hlines(rows, begin, finish, color=SKY, linewidth=11, zorder=2)
    ax.hlines(rows, early, late, color=ORANGE, linewidth=4, zorder=3)
    ax.plot(arrivals, rows, ">", color=BLUE, markersize=6, zorder=4, clip_on=False)

    ax.set_yticks(rows, jobs_named)
    ax.tick_params(axis="y", length=0, pad=6)
    ax.grid(False, axis="y")
    ax.set(xlim=(0, right), ylim=(height, 0), ylabel="Job, in service order")
    if opening is None:
        ax.set_xlabel(f"Time since opening ({_UNIT_NAMES[unit]})")
    else:
        _show_clock(ax, opening, _MINUTES[unit], right)
    _show_key(ax)
    return ax


def _draw_servers(
    ax: Axes, problem: Problem, sequences: list[list[int]], names: list[str]
) -> tuple[Floats, float]:
    """A band for each server in use, with its name and closing time. Returns each job's row, and the whole height."""
    rows = np.empty(problem.size)
    used = [(server, jobs) for server, jobs in enumerate(sequences) if jobs]
    top = 0.0
    for band, (server, jobs) in enumerate(used):
        bottom = top + len(jobs) + _PADDING
        rows[jobs] = top + (_PADDING + 1) / 2 + np.arange(len(jobs))
        if band % 2 == 0:
            ax.axhspan(top, bottom, color="black", alpha=0.045, linewidth=0)
        closing = problem.capacity[server]
        if np.isfinite(closing):
            ends = top + _CLOSING_INSET, bottom - _CLOSING_INSET
            ax.vlines(closing, *ends, color=RED, linewidth=2.2, zorder=5)
        ax.text(1.01, (top + bottom) / 2, names[server], transform=ax.get_yaxis_transform(), va="center")
        top = bottom
    return rows, top


def _show_key(ax: Axes) -> None:
    key = [
        Line2D([], [], color=GREY, linestyle=":", label="arrival window"),
        Line2D([], [], color=BLUE, marker=">", linestyle="", label="arrival"),
        Patch(color=SKY, label="median start to finish"),
        Line2D([], [], color=ORANGE, linewidth=4, label="finish, 10% to 90%"),
        Line2D(
            [], [], color=RED, marker="|", markersize=11, markeredgewidth=2.2, linestyle="", label="closing"
        ),
    ]
    ax.legend(
        handles=key, ncols=5, loc="lower center", bbox_to_anchor=(0.5, 1), fontsize="small", frameon=False
    )


def _names(name: str, given: Sequence[object] | None, size: int, per: str) -> list[str]:
    if given is None:
        return [f"{per} {index + 1}" for index in range(size)]
    if isinstance(given, str) or len(given) != size:
        raise InputError(f"{name} must be a list of {size} names, one per {per}.")
    texts = [" ".join(str(entry).split()) for entry in given]
    return [
        plain(text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…") for text in texts
    ]


def _minutes_past_midnight(start: str | datetime.time) -> int:
    if isinstance(start, datetime.time | datetime.datetime):
        return 60 * start.hour + start.minute
    clock = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", start.strip()) if isinstance(start, str) else None
    if clock is None:
        raise InputError(f"start is {start!r}; it must be a time of day such as '07:30', or None.")
    return 60 * int(clock[1]) + int(clock[2])


def _show_clock(ax: Axes, opening: int, minutes_per_unit: float, span: float) -> None:
    def clock(time: float, _: object) -> str:
        hour, minute = divmod(round(opening + time * minutes_per_unit), 60)
        return f"{hour % 24:02d}:{minute:02d}"

    least = span * minutes_per_unit / 10
    step = next((step for step in _TICK_MINUTES if step >= least), 1440 * np.ceil(least / 1440))
    ax.xaxis.set_major_locator(MultipleLocator(step / minutes_per_unit, -opening % step / minutes_per_unit))
    ax.xaxis.set_major_formatter(FuncFormatter(clock))
    ax.set_xlabel("Time of day")
