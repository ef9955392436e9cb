"""One day, unfolding on the clock. The browser runs the animation, so the kernel stays free."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsopt.arguments import Floats
from dsopt.plots.style import BLUE, GREY, ORANGE, PURPLE, RED
from dsopt.widgets.frame import svg

_WIDTH, _LEFT, _RIGHT, _TOP = 1100, 130, 1085, 50
_TALLEST_ROW, _ALL_ROWS, _TEXT_HEIGHT = 20, 300, 13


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
    count, closing = len(day.names), day.closing[np.isfinite(day.closing)]
    height = min(_TALLEST_ROW, _ALL_ROWS / count)
    bottom, last = (
        _TOP + height * count + 4,
        1.03 * max(day.ends.max(), day.starts.max(), closing.max(initial=0)),
    )
    across = svg.Scale(min(0, day.ends.min()), last or 1, _LEFT, _RIGHT)
    bars, plan = [], []
    for row, name in enumerate(day.names):
        y, (start, end, stop) = (
            _TOP + height * (row + 0.5),
            (day.starts[row], day.ends[row], day.closing[row]),
        )
        arrival = across(day.arrivals[row])
        bars.append(svg.line(arrival, y, across(start), y, ORANGE, 0.35 * height))
        bars.append(
            svg.line(across(start), y, across(end), y, BLUE if end >= start else PURPLE, 0.7 * height)
        )
        if end > max(start, stop):
            bars.append(svg.line(across(max(start, stop)), y, across(end), y, RED, 0.7 * height))
        plan.append(f'<circle cx="{arrival:.1f}" cy="{y:.1f}" r="{min(3, height / 2):.1f}"/>')
        if np.isfinite(stop):
            plan.append(svg.line(across(stop), y - height / 2, across(stop), y + height / 2, RED, 1.5))
        if row % int(np.ceil(_TEXT_HEIGHT / height)) == 0:
            plan.append(svg.text(_LEFT - 10, y + 4, name, "end"))
    plan.append(svg.line(_LEFT, bottom, _RIGHT, bottom, "black"))
    for time in svg.round_numbers(across.low, across.high, 12):
        if across.low <= time <= across.high:
            x = across(time)
            plan += [svg.line(x, bottom, x, bottom + 4, "black"), svg.text(x, bottom + 17, svg.number(time))]
    # A white sheet slides off the bars. Its edge is the clock's hand.
    sheet = (
        f'<g class="dsopt-hand" style="--way: {_RIGHT - _LEFT}px"><rect x="{_LEFT}" y="{_TOP}" width="{_WIDTH}" '
        f'height="{bottom - _TOP:.1f}" fill="white"/>{svg.line(_LEFT, _TOP - 4, _LEFT, bottom, GREY, 2)}</g>'
    )
    key = [
        ("black", "● booked"),
        (ORANGE, "▬ waiting"),
        (BLUE, "■ being served"),
        (RED, "■ past closing time"),
    ]
    key += [(PURPLE, "■ negative duration")] * bool((day.ends < day.starts).any())
    words = [
        svg.text(4, 16, day.title, "start", 'font-weight="bold" font-size="14"'),
        f'<text x="{_LEFT}" y="38">'
        + "&#8195;".join(f'<tspan fill="{c}">{x[0]}</tspan>{x[1:]}' for c, x in key)
        + "</text>",
        svg.text(_LEFT - 14, bottom + 17, f"Time ({day.unit})" if day.unit else "Time", "end"),
        svg.text(4, bottom + 40, day.summary, "start", 'class="dsopt-verdict" font-size="14"'),
    ]
    return svg.picture(
        "day", _WIDTH, round(bottom + 50), f"{day.title} {day.summary}", [*bars, sheet, *plan, *words]
    )
