"""Controls that hold a setting, and refuse a value that they cannot show where ipywidgets would clamp it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import ipywidgets

from dsopt.arguments import as_count, as_number, require, require_type, suggestion
from dsopt.errors import InputError

_LARGEST_SEED = 2**32 - 1
_MOST_STOPS = 250
_SLIDERS = (ipywidgets.FloatSlider, ipywidgets.IntSlider)
# An explorer's argument, and the value of the widget that shows it. Their types depend on the kind of control.
Setting = Any
Shown = Any


@dataclass(frozen=True)
class Control:
    """`encode(name, setting)` checks a setting and gives the widget's value for it; `decode` goes back.

    A `tucked` control is seldom needed, and is folded away. `options` are a choice's settings, by their texts.
    `ends` are a slider's, before any setting has stretched it. Its `box` takes a typed number, which the slider's own
    readout would round to a stop.
    """

    widget: ipywidgets.ValueWidget
    encode: Callable[[str, Setting], Shown]
    decode: Callable[[Shown], Setting] = lambda value: value
    tucked: bool = False
    options: Mapping[str, Setting] | None = None
    ends: tuple[float, float] | None = None
    box: ipywidgets.ValueWidget | None = None

    def row(self) -> ipywidgets.Widget:
        """The control as it stands on the page."""
        if self.box is None:
            return self.widget
        row = ipywidgets.HBox([self.widget, self.box])
        row.add_class("dsopt-typed")
        return row

    def show_in_box(self, _change: object = None) -> None:
        if self.box is not None:
            self.box.value = self.setting

    def make_a_stop_of(self, value: float) -> None:
        """Divide the slider's step if that makes `value` a stop, so that its ends and round values stay stops too."""
        widget = self.widget
        for parts in (1, 2, 4, 5, 10):
            step = widget.step / parts
            steps = (value - widget.min) / step
            is_allowed = step.is_integer() or isinstance(widget, ipywidgets.FloatSlider)
            if (
                is_allowed
                and abs(steps - round(steps)) < 1e-6
                and widget.max - widget.min <= _MOST_STOPS * step
            ):
                widget.step = step
                return

    @property
    def setting(self) -> Setting:
        return self.decode(self.widget.value)

    def put(self, value: Shown) -> None:
        """Set the widget. A `column` lists a heading that it lacks, and leaves the reader to judge it."""
        if isinstance(self.widget, _Headings) and value not in dict(self.widget.options).values():
            self.widget.options = [*self.widget.options, (value, value)]
        with self.widget.hold_sync():
            if self.ends is not None:
                self._fit_around(value, *self.ends)
            self.widget.value = value

    def _fit_around(self, value: float, low: float, high: float) -> None:
        """Make `value` a stop of the slider, or else the browser would move it to the nearest one."""
        widget = self.widget
        below = (value - low) / widget.step
        if below < 0 or abs(below - round(below)) > 1e-6:
            low = value - max(math.floor(below), 0) * widget.step
        # The old value must stay inside until the new one is set, or ipywidgets would report a move to the end.
        widget.min = min(low, widget.value)
        widget.max = max(high, value, widget.max)
        widget.value = value
        widget.min = low

    def is_rounding(self, old: Shown, new: Shown) -> bool:
        """The browser works out a slider's value from its position, and reports it back with an error of rounding."""
        return self.ends is not None and abs(new - old) < 1e-6 * self.widget.step

    @property
    def label(self) -> str:
        return str(self.widget.description)

    @property
    def slides(self) -> bool:
        return isinstance(self.widget, (*_SLIDERS, ipywidgets.SelectionSlider))

    def stops(self) -> list[Setting]:
        """The settings that a slider or a short list can be moved to, in order. Other controls have none."""
        if not isinstance(self.widget, _SLIDERS):
            return list(self.options.values()) if self.options and (self.slides or not self.tucked) else []
        low = self.widget.min
        high = self.widget.max
        step = self.widget.step
        steps = math.ceil((high - low) / step - 1e-9)
        places = [*range(0, steps, math.ceil(steps / _MOST_STOPS) or 1), steps]
        return [self.decode(min(low + place * step, high)) for place in places]

    def spread(self, points: int | None) -> list[Setting]:
        """So many of the stops, from end to end, or all of them."""
        stops = self.stops()
        count = len(stops) if points is None else min(as_count("points", points, least=2), len(stops))
        return [stops[round(place * (len(stops) - 1) / max(count - 1, 1))] for place in range(count)]

    def place(self, setting: Setting) -> float:
        """Where a setting lies along the control."""
        return list(self.options.values()).index(setting) if self.options else float(setting)

    def text(self, setting: Setting) -> str:
        return list(self.options)[int(self.place(setting))] if self.options else f"{setting:g}"

    def around(self, setting: Setting) -> list[Setting]:
        """The next stop on either side."""
        stops = self.stops()
        above = [stop for stop in stops if self.place(stop) > self.place(setting)]
        return above[:1] + [stop for stop in stops if self.place(stop) < self.place(setting)][-1:]


class _Headings(ipywidgets.Dropdown):
    """A list whose options come from the user's file."""


def _labelled(label: str) -> dict[str, object]:
    return {"description": label, "style": {"description_width": "10.5em"}, "layout": {"width": "auto"}}


def _beside_a_box(label: str) -> dict[str, object]:
    return _labelled(label) | {"readout": False, "layout": {"width": "auto", "flex": "1 1 0"}}


def _box(label: str, kind: type[ipywidgets.ValueWidget]) -> ipywidgets.ValueWidget:
    """Its label is for screen readers alone."""
    return kind(description=f"{label}, as a number", layout={"width": "4em", "flex": "none"})


def slider(
    label: str,
    low: float,
    high: float,
    step: float,
    style: str = ".2f",
    *,
    accepts: tuple[float, float] | None = None,
    tucked: bool = False,
) -> Control:
    """`accepts` is a wider range that code may set. The slider then grows to hold the setting."""
    least, most = accepts or (low, high)

    def encode(name: str, setting: object) -> float:
        number = as_number(name, setting)
        require(name, number, least <= number <= most, f"from {least:g} to {most:g}, the range of its slider")
        return number

    widget = ipywidgets.FloatSlider(
        min=low, max=high, step=step, readout_format=style, **_beside_a_box(label)
    )
    # The browser adds up steps in floating point.
    digits = 10 - min(math.floor(math.log10(step)) + 3, 0)
    box = _box(label, ipywidgets.FloatText)
    return Control(widget, encode, lambda value: round(value, digits), tucked, ends=(low, high), box=box)


def counter(
    label: str,
    low: int,
    high: int,
    step: int = 1,
    *,
    accepts: tuple[int, int] | None = None,
    tucked: bool = False,
) -> Control:
    least, most = accepts or (low, high)

    def encode(name: str, setting: object) -> int:
        count = as_count(name, setting, least=least)
        require(name, float(count), count <= most, f"from {least} to {most}, the range of its slider")
        return count

    return Control(
        ipywidgets.IntSlider(min=low, max=high, step=step, **_beside_a_box(label)),
        encode,
        tucked=tucked,
        ends=(low, high),
        box=_box(label, ipywidgets.IntText),
    )


def seed_box() -> Control:
    def encode(name: str, setting: object) -> int:
        seed = as_count(name, setting, least=0)
        require(name, float(seed), seed <= _LARGEST_SEED, f"at most {_LARGEST_SEED}")
        return seed

    return Control(ipywidgets.BoundedIntText(max=_LARGEST_SEED, **_labelled("Seed")), encode, tucked=True)


def choice(
    label: str, options: Mapping[str, Setting], *, sliding: bool = False, tucked: bool = False
) -> Control:
    """One of the settings in `options`, by its text. ipywidgets would take a value of None for no choice."""

    def encode(name: str, setting: object) -> str:
        for text, option in options.items():
            if isinstance(setting, str | int | float | None) and setting == option:
                return text
        words = [option for option in options.values() if isinstance(option, str)]
        known = ", ".join(map(repr, options.values()))
        raise InputError(f"{name} is {setting!r}; it must be one of {known}.{suggestion(setting, words)}")

    kind = ipywidgets.SelectionSlider if sliding else ipywidgets.Dropdown
    return Control(
        kind(options=list(options), **_labelled(label)), encode, options.__getitem__, tucked, options
    )


def _encode_text(name: str, setting: str | None) -> str:
    require_type(name, setting, str, type(None))
    return setting or ""


def text_box(label: str, hint: str, *, tucked: bool = False) -> Control:
    """Text that counts once the user presses Enter or leaves the box. An empty box is None."""
    widget = ipywidgets.Text(placeholder=hint, continuous_update=False, **_labelled(label))
    return Control(widget, _encode_text, lambda value: value or None, tucked)


def column(label: str, unset: str) -> Control:
    """A heading of the user's file, or None. `offer_headings` fills the list."""
    return Control(_Headings(options=[(unset, "")], **_labelled(label)), _encode_text, lambda x: x or None)


def offer_headings(control: Control, headings: list[str]) -> None:
    """List `headings` in a `column`, which keeps its choice if that is among them."""
    chosen = control.widget.value
    control.widget.options = [control.widget.options[0], *((name, name) for name in dict.fromkeys(headings))]
    control.widget.value = chosen if chosen in headings else ""
