"""Pictures of a queueing line or network, and of the search for its staffing."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from dsopt.arguments import require_type
from dsopt.errors import InputError
from dsopt.plots._networks import plot_network, plot_shifts, plot_waits
from dsopt.plots.style import BLUE, GREEN, GREY, ORANGE, PALETTE, PURPLE, RED, axes_or_new, plain
from dsopt.queueing import CustomProblem, Cuts, Line, Problem, Simulation, Staffing, gradient, simulate
from dsopt.queueing.simulation.run_log import RunLog
from dsopt.solvers.limits import Limits

__all__ = [
    "plot_convergence",
    "plot_cuts",
    "plot_delays",
    "plot_line",
    "plot_network",
    "plot_shifts",
    "plot_waits",
]

_MOST_LABELLED_STAGES = 16
_MOST_DRAWN_SERVERS = 40
_MOST_DRAWN_POINTS = 2_500


def plot_line(
    line: Line,
    servers: ArrayLike,
    *,
    buffers: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each stage as a stack of servers, shaded by how they spend their time, with the bottleneck framed."""
    require_type("line", line, Line)
    run = simulate(line, servers, buffers=buffers)
    bottleneck = gradient(line, servers, buffers=buffers).bottleneck
    ax = axes_or_new(ax, (8.5, 4.0))
    stages = np.arange(line.stages)
    counts = run.servers
    width = 0.5
    tallest = int(counts.max())
    blocked = run.utilization * run.blocking / np.where(run.service > 0, run.service, np.inf)
    shares = {"serving": run.utilization, "blocked": blocked, "idle": 1 - run.utilization - blocked}
    left = stages - width / 2
    for (label, share), colour in zip(shares.items(), (BLUE, ORANGE, "#DDDDDD"), strict=True):
        ax.barh(counts / 2, width * share, height=counts, left=left, color=colour, label=label)
        left = left + width * share
    if tallest <= _MOST_DRAWN_SERVERS:
        owners = np.repeat(stages, counts - 1)
        levels = np.concatenate([np.arange(1, count) for count in counts])
        ax.hlines(levels, owners - width / 2, owners + width / 2, color="white", linewidth=2)
    if bottleneck is not None:
        ax.bar(
            bottleneck, counts[bottleneck], width, fill=False, edgecolor=RED, linewidth=3, label="bottleneck"
        )
    labelled = line.stages <= _MOST_LABELLED_STAGES
    if labelled:
        middle = counts.min() / 2
        for stage, places in enumerate(run.buffers):
            arrow = {"arrowstyle": "->", "color": GREY}
            ax.annotate("", (stage + 0.75, middle), (stage + 0.25, middle), arrowprops=arrow)
            size = f"{places:g}" if np.isfinite(places) else "∞"
            ax.text(stage + 0.5, middle + 0.02 * tallest, size, ha="center", va="bottom", color=GREY)
    _label_stages(ax, line.stages, names)
    ax.set(ylabel="Servers", ylim=(0, 1.2 * tallest), xlim=(-0.6, line.stages - 0.4))
    if labelled and line.stages > 1:
        ax.set_xlabel("Stage (on each arrow, the buffer's places)")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid(visible=False)
    ax.legend(loc="upper center", ncols=4)
    return ax


def plot_delays(
    simulation: Simulation,
    *,
    names: Sequence[str] | None = None,
    unit: str = "time units",
    ax: Axes | None = None,
) -> Axes:
    """A job's mean waiting before each stage, and its mean time blocked after it."""
    require_type("simulation", simulation, Simulation)
    ax = axes_or_new(ax)
    stages = np.arange(len(simulation.waiting))
    ax.bar(stages, simulation.waiting, color=PURPLE, label="waiting for a server")
    ax.bar(
        stages, simulation.blocking, bottom=simulation.waiting, color=ORANGE, label="blocked after service"
    )
    _label_stages(ax, len(stages), simulation.names if names is None else names)
    ax.set_ylabel(f"Delay per job ({plain(unit)})")
    ax.set_ylim(0, 1.2 * (simulation.waiting + simulation.blocking).max() or 1)
    ax.legend(loc="upper center", ncols=2)
    return ax


def plot_cuts(problem: Problem | CustomProblem, cuts: Cuts, *, ax: Axes | None = None) -> Axes:
    """Every point of a problem with two decisions, and what each of the three `cuts` removes."""
    require_type("problem", problem, Problem, CustomProblem)
    require_type("cuts", cuts, Cuts)
    log = RunLog(problem, Limits(progress=False))
    sizes = log.upper - log.lower + 1
    if len(sizes) != 2 or sizes.prod() > _MOST_DRAWN_POINTS:
        raise InputError(
            f"problem has ranges of sizes {sizes.tolist()}; "
            f"it must have two decisions and at most {_MOST_DRAWN_POINTS:,} points."
        )
    ax = axes_or_new(ax, (7.5, 4.5))
    points = log.lower + np.array(list(np.ndindex(*sizes)))
    feasible = np.array([log.feasible(point) for point in points])
    low, high = log.lower - 0.5, log.upper + 0.5
    ax.scatter(*points[feasible].T, color=GREEN, label="feasible", zorder=3)
    ax.scatter(*points[~feasible].T, color=GREY, marker="x", label="infeasible", zorder=3)
    ax.scatter(
        cuts.point[0],
        cuts.point[1],
        s=220,
        facecolor="none",
        edgecolor="black",
        label="simulated point",
        zorder=4,
    )
    across, up = cuts.dominating + 0.5
    ax.fill_between([low[0], across], low[1], up, color=ORANGE, alpha=0.35, label="dominating exact cut")
    across, up = cuts.point + 0.5
    ax.fill_between(
        [low[0], across], low[1], up, facecolor="none", edgecolor=BLUE, hatch="//", label="exact cut"
    )
    if cuts.slope.any():
        nearest = cuts.point - cuts.excess * cuts.slope / (cuts.slope @ cuts.slope)
        along = np.array([-cuts.slope[1], cuts.slope[0]]) / np.abs(cuts.slope).max()
        ax.axline(tuple(nearest), tuple(nearest + along), color=RED, linestyle="--", label="approximate cut")
    what = "Capacity"
    if isinstance(problem, Problem):
        what = "Servers at stage" if problem.shifts is None else "People on shift"
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel=f"{what} 1", ylabel=f"{what} 2")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def plot_convergence(
    results: Staffing | Mapping[str, Staffing | Sequence[Staffing]],
    *,
    bounds: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Best cost (solid) and proven bound (dashed) over time. Several runs under one name share its colour."""
    ax = axes_or_new(ax)
    named = {results.method: results} if isinstance(results, Staffing) else results
    for number, (name, runs) in enumerate(named.items()):
        for repeat, run in enumerate([runs] if isinstance(runs, Staffing) else runs):
            seconds = np.append(run.trace["seconds"], run.seconds)
            for column, style in (("objective", "-"), ("bound", "--"))[: 1 + bounds]:
                values = run.trace[column].to_numpy()
                label = plain(name) + (", bound" if column == "bound" else ", best" if bounds else "")
                ax.step(
                    seconds,
                    np.append(values, values[-1:]),
                    where="post",
                    linestyle=style,
                    color=PALETTE[number % len(PALETTE)],
                    label=None if repeat else label,
                )
    ax.set(xscale="log", xlabel="Time (s)", ylabel="Cost")
    ax.legend()
    return ax


def _label_stages(ax: Axes, stages: int, names: Sequence[str] | None) -> None:
    ax.set_xlabel("Stage")
    if names is not None and len(names) != stages:
        raise InputError(
            f"names has length {len(names)}; it must have length {stages} (one entry per stage)."
        )
    if names is not None or stages <= _MOST_LABELLED_STAGES:
        ax.set_xticks(range(stages), list(map(plain, range(1, stages + 1) if names is None else names)))
    else:
        numbers = np.array(MaxNLocator(integer=True).tick_values(1, stages), dtype=int)
        numbers = numbers[(numbers >= 1) & (numbers <= stages)]
        ax.set_xticks(numbers - 1, numbers)
