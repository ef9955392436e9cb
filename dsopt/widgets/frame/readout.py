"""The words and numbers beside a picture, and their HTML. All text is escaped here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import NamedTuple

import pandas as pd

from dsopt.result import Result

STYLE = """<style>
.dsopt { max-width: 1180px; }
.dsopt .widget-readout { min-width: 3.8em; max-width: 3.8em; }
.dsopt .dsopt-typed > * { margin: 0; }
.dsopt .dsopt-typed .widget-text label { position: absolute; clip-path: inset(50%); }
.dsopt .dsopt-typed .widget-text input { text-align: center; padding: 0; appearance: textfield; }
.dsopt .dsopt-typed input::-webkit-inner-spin-button { display: none; }
.dsopt .widget-slider .noUi-handle { border: 2px solid #0072B2; }
.dsopt .dsopt-title { font-size: 1.25em; font-weight: 600; line-height: 1; margin-right: 0.4em; }
.dsopt .dsopt-text { line-height: 1.4; overflow-wrap: anywhere; margin: 0; }
.dsopt .dsopt-controls { --jp-widgets-inline-height: 26px; }
.dsopt .dsopt-controls > *, .dsopt > .widget-html, .dsopt .dsopt-pictures > * { margin: 0; }
.dsopt .dsopt-controls .widget-slider .slider-container { min-width: 60px; flex-basis: 60px; }
.dsopt .dsopt-facts { display: flex; flex-wrap: wrap; gap: 6px; min-height: 46px; margin: 3px 0; }
.dsopt .dsopt-fact { flex: 1 1 0; min-width: 8em; padding: 2px 8px; line-height: 1.25; border-radius: 4px;
  background: rgba(128, 128, 128, 0.1); }
.dsopt .dsopt-fact b { font-size: 1.5em; font-weight: 600; }
.dsopt .dsopt-was { margin-left: 0.6em; opacity: 0.6; white-space: nowrap; }
.dsopt .dsopt-trouble, .dsopt .dsopt-warning { padding: 4px 10px; margin: 3px 0; border-left: 4px solid #E69F00;
  background: rgba(230, 159, 0, 0.12); }
.dsopt .dsopt-trouble { box-sizing: border-box; min-height: 46px; border-color: #D55E00;
  background: rgba(213, 94, 0, 0.12); }
.dsopt .dsopt-pictures { position: relative; }
.dsopt .dsopt-sign { position: absolute; left: 0; bottom: 0; color: black; background: white; }
.dsopt .dsopt-curve, .dsopt .dsopt-day { display: block; width: 100%; background: white; }
.dsopt .dsopt-hand { animation: dsopt-pass 7s linear both; }
.dsopt .dsopt-verdict { animation: dsopt-appear 0.3s 7s both; }
@keyframes dsopt-pass { to { transform: translateX(var(--way)); } }
@keyframes dsopt-appear { from { opacity: 0; } }
@media (prefers-reduced-motion) { .dsopt .dsopt-hand, .dsopt .dsopt-verdict { animation-delay: -8s; } }
.dsopt .jupyter-widget-Collapse-header { padding: 2px 10px; }
.dsopt .widget-htmlmath-content { line-height: 1.4; overflow-x: auto; }
.dsopt .dsopt-faded { opacity: 0.2; filter: grayscale(1); }
.dsopt .dsopt-busy::before { content: ""; display: inline-block; width: 0.8em; height: 0.8em; margin-right: 0.5em;
  vertical-align: -0.2em; border: 3px solid #0072B2; border-right-color: transparent; border-radius: 50%;
  animation: dsopt-turn 0.8s linear infinite; }
@keyframes dsopt-turn { to { transform: rotate(360deg); } }
.dsopt pre { line-height: 1.35; margin: 4px 0 12px; overflow-x: auto; }
.dsopt .dsopt-table { max-height: 26em; overflow: auto; line-height: 1.6; }
.dsopt summary { display: list-item; cursor: pointer; }
.dsopt table { border-collapse: collapse; overflow-wrap: normal; }
.dsopt th, .dsopt td { padding: 0 12px; text-align: right; border-bottom: 1px solid rgba(128, 128, 128, 0.25); }
.dsopt a[download] { display: inline-block; padding: 2px 12px; margin: 4px 8px 4px 0; border-radius: 4px;
  color: white; background: #0072B2; }
</style>"""
BUSY = '<span class="dsopt-busy" role="status">Working…</span>'


class Fact(NamedTuple):
    """A headline number, its format, and the `code` that gives it from the variables of the view's script."""

    label: str
    value: float
    style: str = ".1f"
    counted_from: int = 0  # Added for display: code counts from 0, and people from 1.
    code: str = ""

    def __str__(self) -> str:
        return format(self.value + self.counted_from, self.style)


class Unproven(str):
    """A warning that the answer is not proven best. The curve then draws its dot hollow."""

    def __new__(cls, why: str) -> "Unproven":
        return super().__new__(cls, f"Not proven best. {why}")


@dataclass(frozen=True)
class Reading:
    """What to say of an answer. With `trouble` there is no decision to draw. `html` must be escaped already.

    `warnings` stand under the picture. The one that must not be missed is the `alert`, which stands above it.
    """

    facts: Mapping[str, Fact] = field(default_factory=dict)
    caption: str = ""
    warnings: Sequence[str] = ()
    trouble: str = ""
    html: str = ""
    alert: str = ""

    @property
    def is_unproven(self) -> bool:
        return any(isinstance(warning, Unproven) for warning in (self.alert, *self.warnings))


def no_decision(result: Result) -> Reading:
    lead = "Infeasible." if result.status == "infeasible" else "No answer."
    return Reading(trouble=f"{lead} {result.message}")


def unproven(*results: Result) -> list[str]:
    """A warning for each result that is not proven best."""
    return [Unproven(result.message) for result in results if result.status != "optimal"]


def block(kind: str, html: str) -> str:
    """HTML that MathJax leaves alone: it would read what lies between two $ as mathematics."""
    return f'<div class="dsopt-{kind} dsopt-text tex2jax_ignore mathjax_ignore">{html}</div>'


def paragraph(kind: str, text: str) -> str:
    return block(kind, escape(text))


def table_html(frame: pd.DataFrame) -> str:
    return block("table", frame.to_html(index=False, border=0, escape=True))


def headline_html(reading: Reading, previous: Reading | None) -> str:
    """The facts, each with its previous value if that differs, or else why there are none."""
    if reading.trouble:
        return paragraph("trouble", reading.trouble)
    tiles = []
    for name, fact in reading.facts.items():
        before = str(previous.facts.get(name, fact) if previous else fact)
        was = "" if before == str(fact) else f"was {before}"
        tiles.append(
            f'<div class="dsopt-fact" data-name="{name}">{escape(fact.label)}<br><b>{fact}</b>'
            f'<span class="dsopt-was">{was}</span></div>'
        )
    return block("facts", "".join(tiles)) + (paragraph("warning", reading.alert) if reading.alert else "")


def footer_html(reading: Reading) -> str:
    warnings = "".join(paragraph("warning", warning) for warning in reading.warnings)
    return warnings + paragraph("caption", reading.caption) + reading.html


def code_html(call: str, script: str, note: str) -> str:
    return block(
        "code",
        f'{paragraph("note", note)}This view:<pre class="dsopt-call">{escape(call)}</pre>'
        f'Its numbers, without the widget:<pre class="dsopt-script">{escape(script)}</pre>',
    )
