"""What the explorers' pictures are made of."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from dsopt.arguments import Keywords
from dsopt.plots.style import plain
from dsopt.widgets.frame.canvas import Canvas

_FAINT: Keywords = {"color": "black", "alpha": 0.28, "gid": "previous", "label": "previous"}
KEY_STYLE: Keywords = {
    "frameon": False,
    "fontsize": 9,
    "borderaxespad": 0.1,
    "borderpad": 0.1,
    "columnspacing": 0.9,
    "handlelength": 1.2,
    "handletextpad": 0.4,
}
_BOTTOM = 0.165
_ROUND = np.array([1, 1.5, 2, 3, 4, 5, 6, 8, 10])


def panels(figure: Figure, *spans: tuple[float, float], top: float = 0.82) -> list[Axes]:
    """Axes side by side. Each span is a left and a right edge, as shares of the width."""
    make = figure.panel if isinstance(figure, Canvas) else figure.add_axes
    return [make((left, _BOTTOM, right - left, top - _BOTTOM)) for left, right in spans]


def round_up(value: float) -> float:
    """A round limit for an axis, which then stays put through small moves and need not be drawn again."""
    if not 0 < value < np.inf:
        return 1.0
    limits = _ROUND * 10 ** np.floor(np.log10(value))
    return float(limits[min(np.searchsorted(limits, value), len(limits) - 1)])


def heading(ax: Axes, text: str) -> None:
    """A title at the top of the picture, which leaves room for a `key` below it."""
    ax.figure.text(ax.get_position().x0, 0.98, plain(text), va="top", size=11.5, weight="bold")


def boxes(
    ax: Axes, left: ArrayLike, right: ArrayLike, low: ArrayLike, high: ArrayLike, **style: object
) -> None:
    """Rectangles as one artist, which is many times quicker than `bar`. They do not move the axes' limits."""
    x0, x1, y0, y1 = np.broadcast_arrays(*map(np.atleast_1d, (left, right, low, high)))
    corners = np.stack([np.c_[x0, y0], np.c_[x1, y0], np.c_[x1, y1], np.c_[x0, y1]], axis=1)
    look: Keywords = {"linewidth": 0, **style}
    ax.add_collection(PolyCollection(list(corners), **look), autolim=False)


def key(ax: Axes, columns: int = 4) -> None:
    """The legend, above the axes, where it hides nothing."""
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, **KEY_STYLE)


def trace(ax: Axes, across: ArrayLike, up: ArrayLike, shape: str = "-", **style: object) -> None:
    """The previous answer, faintly."""
    look: Keywords = {**_FAINT, "linewidth": 2.5, "zorder": 6, **style}
    ax.plot(across, up, shape, **look)


def compare_bars(
    ax: Axes,
    names: Sequence[str],
    values: Sequence[float],
    before: Sequence[float] | None,
    colours: Sequence[str],
    style: str | None = ".1f",
) -> None:
    """A bar for each name, with its value in `style`, and a faint one beside it for the previous answer."""
    places = np.arange(len(names))
    boxes(ax, places - 0.28, places + 0.28, 0, values, facecolor=list(colours))
    least, most = min(0, *values, *(before or [])), max(0, *values, *(before or []))
    bottom = -round_up(-1.05 * least) if least else 0
    top = round_up(1.12 * most) if most or not least else 0
    if style:
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
        for place, value in enumerate(values):
            ax.text(
                place,
                max(value, 0) + 0.025 * (top - bottom),
                format(value, style),
                ha="center",
                va="bottom",
                bbox=backing,
            )
    if before is not None:
        boxes(ax, places - 0.44, places - 0.3, 0, before, **_FAINT)
    ax.set_xticks(places, names)
    ax.set_xlim(-0.55, len(names) - 0.55)
    ax.set_ylim(bottom, top)
