"""Pictures of worst-case bounds: critical activities, likely matches, and one bound against another."""

from collections.abc import Hashable
from graphlib import TopologicalSorter
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import MaxNLocator

from dsopt.bounds import AssignmentBound, ProjectBound
from dsopt.plots.style import GREY, MARKERS, PALETTE, axes_or_new, plain

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["plot_chances", "plot_criticality", "plot_ranges"]

_MOST_LABELS = 40


def _places(arcs: tuple[tuple[Hashable, Hashable], ...]) -> dict[Hashable, tuple[float, float]]:
    """Each event at the largest number of activities before it, with events of one depth spread out."""
    sorter: TopologicalSorter[Hashable] = TopologicalSorter()
    for tail, head in arcs:
        sorter.add(head, tail)
    sorter.prepare()
    places: dict[Hashable, tuple[float, float]] = {}
    depth = 0
    while events := sorter.get_ready():
        # The zigzag fans out the arcs that skip a depth.
        heights = np.arange(len(events)) - (len(events) - 1) / 2 + 0.3 * (depth % 3 - 1)
        places |= {
            event: (float(depth), float(height)) for event, height in zip(events, heights, strict=True)
        }
        sorter.done(*events)
        depth += 1
    return places


def plot_criticality(project: ProjectBound, *, ax: Axes | None = None) -> Axes:
    """The network. The darker and thicker an activity, the likelier it is to lie on the longest path."""
    ax = axes_or_new(ax, (8.0, 4.0))
    places = _places(project.arcs)
    small = len(places) <= _MOST_LABELS
    shades = ScalarMappable(Normalize(0, 1), colormaps["viridis_r"])
    drawn: dict[tuple[Hashable, Hashable], int] = {}
    for arc, chance in sorted(zip(project.arcs, project.criticality, strict=True), key=lambda pair: pair[1]):
        drawn[arc] = drawn.get(arc, -1) + 1
        bend = (0.25 if places[arc[1]][0] - places[arc[0]][0] > 1 else 0.0) + 0.15 * drawn[arc]
        arrow = FancyArrowPatch(
            places[arc[0]],
            places[arc[1]],
            arrowstyle="-|>" if small else "-",
            connectionstyle=f"arc3,rad={bend}",
            mutation_scale=10,
            shrinkA=10 * small,
            shrinkB=10 * small,
            color=shades.cmap(chance),
            linewidth=0.8 + 4 * chance,
        )
        ax.add_patch(arrow)
    depths, heights = np.transpose(list(places.values()))
    ax.scatter(depths, heights, s=300 if small else 4, c="white", edgecolors=GREY, zorder=3)
    for event, place in places.items() if small else ():
        ax.text(*place, plain(event), ha="center", va="center", fontsize=8)
    ax.figure.colorbar(shades, ax=ax, label="Criticality (chance)")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Most activities that lead up to the event", ylabel="Events", yticks=[])
    ax.margins(0.08)
    ax.grid(False)
    return ax


def plot_chances(assignment: AssignmentBound, *, ax: Axes | None = None) -> Axes:
    """The chance that each row is matched with each column, both counted from 1."""
    ax = axes_or_new(ax, (5.5, 4.5))
    edge = len(assignment.chances) + 0.5
    image = ax.imshow(assignment.chances, cmap="Blues", vmin=0, extent=(0.5, edge, edge, 0.5))
    ax.figure.colorbar(image, ax=ax, label="Chance of the match")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Column", ylabel="Row")
    ax.grid(False)
    return ax


def plot_ranges(
    table: "pd.DataFrame", x: str, y: str, by: str, *, log: bool = False, ax: Axes | None = None
) -> Axes:
    """Column `y` against column `x`, with a line for each value of `by`: the mean, and bars from least to most."""
    ax = axes_or_new(ax, (8.5, 4.0))
    for number, (name, rows) in enumerate(table.groupby(by, sort=False)):
        summary = rows.groupby(x)[y].agg(["mean", "min", "max"])
        reach = np.abs([summary["mean"] - summary["min"], summary["max"] - summary["mean"]])
        ax.errorbar(
            summary.index,
            summary["mean"],
            yerr=reach if reach.any() else None,
            label=plain(name),
            color=PALETTE[number % len(PALETTE)],
            marker=MARKERS[number % len(MARKERS)],
            markersize=5,
            markerfacecolor="none",
            capsize=3,
        )
    if table[x].dtype.kind == "i":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel=plain(x), ylabel=plain(y), yscale="log" if log else "linear")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax
