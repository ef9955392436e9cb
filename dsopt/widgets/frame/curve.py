"""The outcome against one control: which settings to work out first, and the plot.

The plot is SVG, so that a new point costs neither the move under way nor the page a new picture.
"""

import math
from collections.abc import Mapping
from html import escape
from textwrap import wrap

from dsopt.plots.style import PALETTE, RED
from dsopt.widgets.frame import svg
from dsopt.widgets.frame.controls import Control, Setting
from dsopt.widgets.frame.readout import Reading
from dsopt.widgets.frame.subject import Outcome, Settings

# Points on a curve, at first and once the user has moved something.
_COARSE = 9
_FINE = 25
# In pixels: the picture, the edges of the plot in it, and an average letter.
_WIDTH, _HEIGHT = 320, 286
_LEFT = 52
_RIGHT = 304
_TOP = 54
_BOTTOM = 236
_LETTER_WIDTH = 5.8


def worth_knowing(
    controls: Mapping[str, Control], along: str, now: Settings, *, fully: bool
) -> list[Settings]:
    """The neighbours on the curve and its outline, then the other controls' neighbours, then its detail."""
    control = controls[along]
    moves = [(along, stop) for stop in (*control.around(now[along]), *control.spread(_COARSE))]
    if fully:
        others = {name: other for name, other in controls.items() if name != along and not other.tucked}
        moves += [(name, stop) for name, other in others.items() for stop in other.around(now[name])]
        moves += [(along, stop) for stop in control.spread(_FINE)]
    return [now | {name: stop} for name, stop in dict.fromkeys(moves)]


def curve_html(
    control: Control, outcome: Outcome, points: Mapping[Setting, Reading], now: Setting, *, filling: bool
) -> str:
    """`points` holds the reading at each setting that is known, in the control's order."""
    stops = control.stops()
    across = svg.Scale(control.place(stops[0]), control.place(stops[-1]), _LEFT + 8, _RIGHT)
    facts = [x.facts[name] for x in points.values() for name in outcome.lines if name in x.facts]
    values = [float(fact.value) for fact in facts if math.isfinite(fact.value)] or [0.0, 1.0]
    levels = svg.round_numbers(min(values), max(values), 5, whole=all(x == round(x) for x in values))
    up = svg.Scale(levels[0], levels[-1], _BOTTOM - 12, _TOP)
    percent = bool(facts) and facts[0].style.endswith("%")
    parts = [svg.text(4, 16, outcome.title, "start", 'font-weight="bold" font-size="14"')]
    parts += _levels(levels, up, percent)
    parts += _axis(control, now, across)
    lines = list(zip(outcome.lines, PALETTE, strict=False))
    for name, colour in reversed(lines):  # The first line is drawn last, on top.
        parts += _series(control, points, now, name, colour, across, up)
    key = [(colour, "●", outcome.lines[name]) for name, colour in lines if outcome.lines[name]]
    if unanswered := [setting for setting, reading in points.items() if reading.trouble]:
        parts += [
            svg.text(across(control.place(x)), _BOTTOM - 2, "×", extra=f'fill="{RED}" font-size="15"')
            for x in unanswered
        ]
        key.append((RED, "×", "no answer"))
    if any(reading.is_unproven for reading in points.values()):
        key.append(("black", "○", "not proven best"))
    parts += _key(key)
    if filling:
        faint = 'class="dsopt-filling" fill="#777" font-size="10"'
        parts.append(svg.text(4, _BOTTOM + 44, "filling in…", "start", faint))
    return svg.picture("curve", _WIDTH, _HEIGHT, f"{outcome.title} against {control.label}", parts)


def _levels(levels: list[float], up: svg.Scale, percent: bool) -> list[str]:
    parts = []
    for level in levels:
        label = f"{100 * level:.4g}%" if percent else svg.number(level)
        parts += [
            svg.line(_LEFT, up(level), _RIGHT, up(level), "#eee"),
            svg.text(_LEFT - 5, up(level) + 4, label, "end"),
        ]
    return parts


def _axis(control: Control, now: Setting, across: svg.Scale) -> list[str]:
    parts = [svg.line(_LEFT, _BOTTOM, _RIGHT, _BOTTOM, "black")]
    ticks = _ticks(control, control.stops())
    letters = int((_RIGHT - _LEFT) / len(ticks) / _LETTER_WIDTH) if ticks else 0
    for place, label in ticks:
        x = across(place)
        parts.append(svg.line(x, _BOTTOM, x, _BOTTOM + 4, "black"))
        rows = wrap(label, max(letters, 7), break_long_words=False)
        # A label at the end of the axis moves inwards, so that all of it shows.
        middle = min(x, _WIDTH - _LETTER_WIDTH * max(map(len, rows)) / 2)
        small = 'font-size="10"' if len(rows) > 1 else ""
        parts += [
            svg.text(middle, _BOTTOM + 15 + 10 * row, words, extra=small) for row, words in enumerate(rows)
        ]
    here = across(control.place(now))
    label = svg.text((_LEFT + _RIGHT) / 2, _HEIGHT - 2, control.label)
    return [*parts, label, svg.line(here, _TOP, here, _BOTTOM, "#999")]


def _key(entries: list[tuple[str, str, str]]) -> list[str]:
    """Each entry is a colour, a sign and a label. One that would be cut off starts a second row."""
    rows: list[list[str]] = [[]]
    width = 0.0
    for colour, sign, label in entries:
        entry_width = _LETTER_WIDTH * (len(label) + 3)
        if width + entry_width > _WIDTH:
            rows.append([])
            width = 0.0
        width += entry_width
        rows[-1].append(f'<tspan fill="{colour}">{sign}</tspan> {escape(label)}')
    return [
        f'<text x="4" y="{32 + 13 * number}" font-size="11">{"&#8194;".join(row)}</text>'
        for number, row in enumerate(rows)
    ]


def _ticks(control: Control, stops: list[Setting]) -> list[tuple[float, str]]:
    if control.options:
        return [(control.place(stop), control.text(stop)) for stop in control.spread(5)]
    levels = svg.round_numbers(stops[0], stops[-1], 5, whole=isinstance(stops[0], int))
    slack = 1e-9 * (stops[-1] - stops[0])
    return [(x, svg.number(x)) for x in levels if stops[0] - slack <= x <= stops[-1] + slack]


def _series(
    control: Control,
    points: Mapping[Setting, Reading],
    now: Setting,
    name: str,
    colour: str,
    across: svg.Scale,
    up: svg.Scale,
) -> list[str]:
    path = []
    dots = []
    pen = "M"
    for setting, reading in points.items():
        fact = reading.facts.get(name)
        if fact is None or not math.isfinite(fact.value):
            pen = "M"
            continue
        x, y = across(control.place(setting)), up(fact.value)
        path.append(f"{pen}{x:.1f} {y:.1f}")
        pen = "L" if control.slides else "M"
        size = 'r="6" class="dsopt-now"' if setting == now else f'r="{2.3 if control.slides else 3.5}"'
        fill = "white" if reading.is_unproven else colour
        dots.append(
            f'<circle cx="{x:.1f}" cy="{y:.1f}" {size} stroke="{colour}" fill="{fill}">'
            f"<title>{escape(control.text(setting))}: {fact}</title></circle>"
        )
    return [f'<path d="{" ".join(path)}" fill="none" stroke="{colour}" stroke-width="1.8"/>', *dots]
