"""A figure that is drawn on again and again, without pyplot or rcParams, which belong to the notebook's thread.

Most of Matplotlib's time goes on making axes and on laying out text. So the axes and their ticks are kept from
one picture to the next, and each axis, legend and heading is kept as pixels for as long as it reads the same.
"""

import io
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.typing import NDArray
from PIL import Image

from dsopt.arguments import Keywords
from dsopt.plots.style import font_families
from dsopt.widgets.frame.memory import Memory

WIDTH, HEIGHT = 9.6, 3.25
_DOTS_PER_INCH = 120
_MOST_STAMPS = 60


class _Stamp(NamedTuple):
    """An artist as pixels, and where their lower left corner goes."""

    x: int
    y: int
    image: NDArray[np.uint8]


# What `Axes.legend` takes by position: nothing, the labels, or the handles and the labels.
_Positional = tuple[Any, ...]


class _Panel(Axes):
    """Axes on which `legend` only notes the request, since most legends are already there as pixels."""

    wanted_legend: tuple[_Positional, Keywords] | None = None

    def legend(self, *arguments: object, **style: object) -> Any:
        self.wanted_legend = arguments, style

    def wipe(self) -> None:
        """As `clear`, but the ticks stay."""
        drawn = (self.lines, self.patches, self.collections, self.texts, self.images, self.artists)
        for artist in [*(artist for kind in drawn for artist in kind), *self.child_axes]:
            artist.remove()
        self.containers.clear()
        self.wanted_legend = None
        self.relim()
        self.set_prop_cycle(None)
        self.set_xscale("linear")
        self.set_yscale("linear")
        self.set_xlim(0, 1, auto=True)
        self.set_ylim(0, 1, auto=True)
        for text in (self.title, self.xaxis.label, self.yaxis.label):
            text.set_text("")


class Canvas(Figure):
    def __init__(self) -> None:
        super().__init__((WIDTH, HEIGHT), dpi=_DOTS_PER_INCH, facecolor="white")
        # A layout engine would double the time, and shift the axes from one move to the next.
        self.set_layout_engine("none")
        self._page = FigureCanvasAgg(self).get_renderer()
        self._scratch = RendererAgg(self._page.width, self._page.height, _DOTS_PER_INCH)
        self._panels: list[_Panel] = []
        self._in_use = 0
        self._stamps: Memory[_Stamp] = Memory(_MOST_STAMPS)

    def panel(self, box: tuple[float, float, float, float]) -> Axes:
        """The next axes of this picture, empty."""
        if self._in_use == len(self._panels):
            ax = _Panel(self, box)
            self.add_axes(ax)
            ax.spines[["top", "right"]].set_visible(False)
            ax.grid(False)
            ax.set_axisbelow(True)
            for axis in (ax.xaxis, ax.yaxis):
                axis.draw = partial(self._draw_axis, axis)  # type: ignore[method-assign]
            self._panels.append(ax)
        ax = self._panels[self._in_use]
        self._in_use += 1
        ax.set_position(box)
        return ax

    def wipe(self) -> None:
        for ax in self._panels[: self._in_use]:
            ax.wipe()
        for artist in [*self.texts, *self.legends, *(ax for ax in self.axes if ax not in self._panels)]:
            artist.remove()
        self._in_use = 0

    def png(self) -> bytes:
        self._page.clear()
        self.patch.draw(self._page)
        used = self._panels[: self._in_use]
        for ax in [*used, *(ax for ax in self.axes if ax not in self._panels)]:
            for text in ax.texts:
                _find_letters(text)
            ax.draw(self._page)
        for ax in used:
            if ax.wanted_legend:
                self._draw_legend(ax, *ax.wanted_legend)
        for text in self.texts:
            self._stamp((text.get_text(), text.get_position()), partial(self._pixels, text))
        for legend in self.legends:
            legend.draw(self._page)
        content = io.BytesIO()
        Image.fromarray(np.asarray(self._page.buffer_rgba())).convert("RGB").save(
            content, "png", compress_level=1
        )
        return content.getvalue()

    def _draw_axis(self, axis: Axis, _renderer: object) -> None:
        ticks = tuple((label.get_position(), label.get_text()) for label in axis.get_ticklabels(which="both"))
        place = axis.axis_name, axis.axes.get_position().bounds, axis.get_scale(), *axis.get_view_interval()  # type: ignore[attr-defined]
        reads = (
            axis.get_label_text(),
            ticks,
            axis.get_major_formatter().get_offset(),
            repr(axis.get_tick_params()),
        )
        if axis.get_visible():
            self._stamp((place, reads), partial(self._pixels, axis))

    def _draw_legend(self, ax: _Panel, arguments: _Positional, style: Keywords) -> None:
        def pixels() -> _Stamp:
            legend = Axes.legend(ax, *arguments, **style)
            try:
                return self._pixels(legend)
            finally:
                legend.remove()

        handles = (
            arguments[0] if len(arguments) > 1 else style.get("handles") or ax.get_legend_handles_labels()[0]
        )
        if handles:
            entries = tuple((handle.get_label(), _colour_of(handle)) for handle in handles)
            manner = repr([arguments[-1:], {name: x for name, x in style.items() if name != "handles"}])
            self._stamp((ax.get_position().bounds, entries, manner), pixels)

    def _stamp(self, key: Hashable, pixels: Callable[[], _Stamp]) -> None:
        stamp = self._stamps.recall(key) or self._stamps.keep(key, pixels())
        if stamp.image.size:
            self._page.draw_image(self._page.new_gc(), *stamp)

    def _pixels(self, artist: Artist) -> _Stamp:
        """The artist alone, cropped, with its lower left corner."""
        for text in artist.findobj(Text):
            _find_letters(text)
        self._scratch.clear()
        type(artist).draw(artist, self._scratch)
        image = np.asarray(self._scratch.buffer_rgba())[::-1]
        rows, columns = (np.flatnonzero(image[..., 3].any(axis=axis)) for axis in (1, 0))
        if not len(rows):
            return _Stamp(0, 0, image[:0])
        return _Stamp(
            int(columns[0]),
            int(rows[0]),
            image[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].copy(),
        )


def _find_letters(text: Text) -> None:
    """Matplotlib's own font ends about where the scripts of East Asia begin."""
    if max(text.get_text(), default="") >= "\u2e80":
        text.set_fontfamily(font_families())


def _colour_of(handle: Artist | Container) -> str:
    first = next(iter(handle), None) if isinstance(handle, Container) else handle
    getter = getattr(first, "get_facecolor", None) or getattr(first, "get_color", None)
    return str(list(getter())[:7]) if getter and np.iterable(getter()) else ""
