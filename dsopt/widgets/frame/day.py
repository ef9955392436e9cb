"""One day, unfolding on the clock. The browser runs the animation, so the kernel stays free."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsopt.arguments import Floats
from dsopt.plots.style import BLUE, GREY, ORANGE, PURPLE, RED
from dsopt.widgets.frame import svg

_WIDTH = 1100
_LEFT = 130
_RIGHT = 1085
_TOP = 50
_TALLEST_ROW = 20
_ALL_ROWS = 300
_TEXT_HEIGHT = 13


@dataclass(frozen=True)
class PlayedDay:
    """Each array has an entry per job, in the order of the rows. `closing` is when the job's server should stop."""

    title: str
    names: Sequence[str]
    arrivals: Floats
    starts: Floats
    ends: Floats
    closing: Floats
    summary: str
    unit: str = "minutes"


def day_html(day: PlayedDay) -> str:
    count = len(day.names)
    height = min(_TALLEST_ROW, _ALL_ROWS / count)
    bottom = _TOP + height * count + 4
    closing = day.closing[np.isfinite(day.closing)]
    last = 1.03 * max(day.ends.max(), day.starts.max(), closing.max(initial=0))
    across = svg.Scale(min(0, day.ends.min()), last or 1, _LEFT, _RIGHT)
    bars = [part for row in range(count) for part in _what_happened(day, row, across, height)]
    plan = [part for row in range(count) for part in _what_was_planned(day, row, across, height)]
    # A white sheet slides off the bars. Its edge is the clock's hand.
    sheet = (
        f'<g class="dsopt-hand" style="--way: {_RIGHT - _LEFT}px"><rect x="{_LEFT}" y="{_TOP}" width="{_WIDTH}" '
        f'height="{bottom - _TOP:.1f}" fill="white"/>{svg.line(_LEFT, _TOP - 4, _LEFT, bottom, GREY, 2)}</g>'
    )
    parts = [*bars, sheet, *plan, *_time_axis(across, bottom), *_words(day, bottom)]
    return svg.picture("day", _WIDTH, round(bottom + 50), f"{day.title} {day.summary}", parts)


def _what_happened(day: PlayedDay, row: int, across: svg.Scale, height: float) -> list[str]:
    y = _TOP + height * (row + 0.5)
    start, end = day.starts[row], day.ends[row]
    bars = [
        svg.line(across(day.arrivals[row]), y, across(start), y, ORANGE, 0.35 * height),
        svg.line(across(start), y, across(end), y, BLUE if end >= start else PURPLE, 0.7 * height),
    ]
    late_from = max(start, day.closing[row])
    if end > late_from:
        bars.append(svg.line(across(late_from), y, across(end), y, RED, 0.7 * height))
    return bars


def _what_was_planned(day: PlayedDay, row: int, across: svg.Scale, height: float) -> list[str]:
    y = _TOP + height * (row + 0.5)
    parts = [f'<circle cx="{across(day.arrivals[row]):.1f}" cy="{y:.1f}" r="{min(3, height / 2):.1f}"/>']
    if np.isfinite(day.closing[row]):
        x = across(day.closing[row])
        parts.append(svg.line(x, y - height / 2, x, y + height / 2, RED, 1.5))
    if row % int(np.ceil(_TEXT_HEIGHT / height)) == 0:
        parts.append(svg.text(_LEFT - 10, y + 4, day.names[row], "end"))
    return parts


def _time_axis(across: svg.Scale, bottom: float) -> list[str]:
    parts = [svg.line(_LEFT, bottom, _RIGHT, bottom, "black")]
    for time in svg.round_numbers(across.low, across.high, 12):
        if across.low <= time <= across.high:
            x = across(time)
            parts += [svg.line(x, bottom, x, bottom + 4, "black"), svg.text(x, bottom + 17, svg.number(time))]
    return parts


def _words(day: PlayedDay, bottom: float) -> list[str]:
    key = [
        ("black", "●", "booked"),
        (ORANGE, "▬", "waiting"),
        (BLUE, "■", "being served"),
        (RED, "■", "past closing time"),
    ]
    if (day.ends < day.starts).any():
        key.append((PURPLE, "■", "negative duration"))
    entries = "&#8195;".join(f'<tspan fill="{colour}">{sign}</tspan> {label}' for colour, sign, label in key)
    return [
        svg.text(4, 16, day.title, "start", 'font-weight="bold" font-size="14"'),
        f'<text x="{_LEFT}" y="38">{entries}</text>',
        svg.text(_LEFT - 14, bottom + 17, f"Time ({day.unit})" if day.unit else "Time", "end"),
        svg.text(4, bottom + 40, day.summary, "start", 'class="dsopt-verdict" font-size="14"'),
    ]
