"""Pictures of one server's schedules."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from dsopt.appointments import Problem, Schedule, WorstCase, evaluate
from dsopt.arguments import as_count
from dsopt.errors import InputError
from dsopt.plots.style import BLUE, GREY, MARKERS, PALETTE, RED, SKY, axes_or_new, plain

__all__ = ["plot_slots", "plot_witness"]


def plot_slots(schedules: Mapping[str, Schedule], *, unit: str = "minutes", ax: Axes | None = None) -> Axes:
    """The length of each person's slot, with a line for each named schedule that exists."""
    ax = axes_or_new(ax)
    for number, (name, schedule) in enumerate(schedules.items()):
        if schedule.slots is not None:
            style = {"color": PALETTE[number % len(PALETTE)], "marker": MARKERS[number % len(MARKERS)]}
            people = np.arange(1, len(schedule.slots) + 1)
            ax.plot(people, schedule.slots, label=plain(name), markersize=4, **style)  # type: ignore[arg-type]
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Person, in order of service", ylabel=f"Slot ({plain(unit)})")
    if ax.lines:
        ax.legend()
    return ax


def plot_witness(
    problem: Problem, worst: WorstCase, *, days: int = 10, unit: str = "minutes", ax: Axes | None = None
) -> Axes:
    """The `days` of the worst distribution that add most to its expected cost, each played out on the clock."""
    if worst.witness is None or worst.arrivals is None:
        raise InputError(
            f"worst has no witness to plot; method {worst.method!r} gave none. Exact methods do."
        )
    witness = worst.witness
    ax = axes_or_new(ax, (8.0, 4.8))
    played = evaluate(problem, worst.arrivals, witness)
    shares = witness.weights * played.costs
    shown = np.argsort(-shares, kind="stable")[: as_count("days", days)]
    starts = worst.arrivals + played.waits[shown]
    lengths = witness.samples[shown]
    absent = ~getattr(witness, "came", np.ones(witness.samples.shape, dtype=bool))[shown]
    for row, (start, length) in enumerate(zip(starts, lengths, strict=True)):
        colours = np.where(
            length < 0, RED, np.where(played.waits[shown[row]] > 1e-9 * problem.horizon, BLUE, SKY)
        )
        heights = np.where(length < 0, 0.25, 0.6)
        ax.barh(
            row + 0.42 * (length < 0), length, heights, left=start, color=colours.tolist(), edgecolor="white"
        )
    keys = [Patch(color=SKY, label="Served on arrival"), Patch(color=BLUE, label="Had to wait")]
    marks: list[Line2D] = []
    if (lengths < 0).any():
        keys.append(Patch(color=RED, label="Negative duration"))
    if absent.any():
        marks += ax.plot(starts[absent], np.nonzero(absent)[0], "x", color="black", label="Did not come")
    booked = [
        ax.axvline(time, color=GREY, linewidth=0.6, zorder=0, label="Arrivals") for time in worst.arrivals
    ]
    marks += [
        booked[0],
        ax.axvline(problem.horizon, color="black", linestyle="--", label="Closing time (horizon)"),
    ]
    labels = [f"{witness.weights[day]:.2%} × {played.costs[day]:,.4g}" for day in shown]
    title = f"{len(shown)} of the worst case's {len(shares)} days, which make up "
    title += f"{shares[shown].sum() / (shares.sum() or 1.0):.0%} of its expected cost"
    if worst.negative_chance:
        title += f"\nNegative durations occur on {100 * worst.negative_chance:.2g}% of days"
    ax.set_yticks(range(len(shown)), labels)
    ax.set(xlabel=f"Time ({plain(unit)})", ylabel="Chance × cost of the day", title=title)
    ax.set_ylim(len(shown) - 0.3, -0.6)
    ax.grid(False)
    ax.legend(handles=[*keys, *marks], loc="upper left", bbox_to_anchor=(1, 1))
    return ax
