"""Pictures of a comparison of methods."""

from collections.abc import Hashable, Mapping
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter, PercentFormatter
from numpy.typing import ArrayLike

from dsopt.comparison.study import Study
from dsopt.plots.style import PALETTE, axes_or_new, short

__all__ = ["plot_gap_against_time", "plot_performance_profile"]

# Curves often run on top of each other, at 0% or 100%. Dashes let the lower ones show.
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def plot_performance_profile(study: Study, *, within: float | None = None, ax: Axes | None = None) -> Axes:
    """The share of runs that each method solves within a factor of the fastest. Higher is better.

    A curve starts at the share on which the method is the fastest, and ends at the share that it solves at all.
    `within` is the distance from the best objective that counts as solved, as in `Study.profile`.
    """
    ax = axes_or_new(ax)
    ratios = study.profile(within=within)
    values = ratios.to_numpy()
    end = 2 * values[np.isfinite(values)].max(initial=1.0)
    curves = {}
    for method, column in ratios.items():
        factors = np.unique([1.0, *column[np.isfinite(column)], end])
        curves[method] = factors, np.searchsorted(np.sort(column), factors, side="right") / len(column)
    _draw_steps(ax, curves)
    ax.set(xlim=(1, end), xlabel="Time, as a multiple of the fastest method's", ylabel="Share of runs solved")
    ax.set_ylim(-0.03, 1.03)
    return ax


def plot_gap_against_time(study: Study, *, proven: bool = False, ax: Axes | None = None) -> Axes:
    """Each method's mean gap as time passes. Lower and further left is better. A run with no answer yet is 100%.

    The gap is to the best objective that any run found or, with `proven`, to the method's own bound.
    """
    ax = axes_or_new(ax)
    gaps = study.gap_against_time(proven=proven)
    times = gaps.index.to_numpy()
    first, end = (times[1] / 2, 2 * times[-1]) if len(times) > 1 else (0.1, 10.0)
    times = np.array([first, *times[1:], end])
    _draw_steps(ax, {method: (times, [*column, column.iloc[-1]]) for method, column in gaps.items()})
    target = "the method's own bound" if proven else "the best found"
    ax.set(xlim=(first, end), xlabel="Seconds", ylabel=f"Mean gap to {target}")
    # The differences that matter are a few per cent, and would vanish beside 100%.
    ax.set_yscale("symlog", linthresh=0.01, linscale=0.5)
    ax.set_yticks([0, 0.01, 0.03, 0.1, 0.3, 1], ["0%", "1%", "3%", "10%", "30%", "100%"])
    ax.set_ylim(-0.001, 1.2)
    return ax


def _draw_steps(ax: Axes, curves: Mapping[Hashable, tuple[ArrayLike, ArrayLike]]) -> None:
    looks = zip(curves.values(), cycle(PALETTE), cycle(_DASHES))
    lines = [
        ax.step(*curve, where="post", color=colour, ls=dashes, lw=2)[0] for curve, colour, dashes in looks
    ]
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    low, high = ax.dataLim.intervalx
    ax.xaxis.set_minor_formatter(ax.xaxis.get_major_formatter() if high < 10 * low else NullFormatter())
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(lines, map(short, curves), loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
