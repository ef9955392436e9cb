"""A handout as one web page, which needs no other file and holds no code."""

import base64
import os
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path

import pandas as pd

from dsopt.export.handout import Chart, Handout, Section
from dsopt.export.tables import flat, is_numeric, shown
from dsopt.files import write_whole

_MOST_ROWS = 1000
_PAGE_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
@page { margin: 14mm }
@media print { body { font-size: 10pt; line-height: 1.3; max-width: none; margin: 0; padding: 0 } }
"""
STYLE = """
.dsopt-report .title { font-size: 1.7em; line-height: 1.2; margin: .4em 0 0 }
.dsopt-report .heading { font-size: 1.2em; margin: 1.3em 0 .3em; break-after: avoid }
.dsopt-report .recommendation { background: #eef5fb; border-left: 4px solid #0072b2; padding: .8em 1em;
  white-space: pre-line }
.dsopt-report .changes { display: flex; flex-wrap: wrap; gap: .5em 2em } .dsopt-report .changes div { flex: 1 1 14em }
.dsopt-report ul { margin: .2em 0; padding-left: 1.2em }
.dsopt-report .table { overflow-x: auto } .dsopt-report table { border-collapse: collapse; font-size: .9em }
.dsopt-report th, .dsopt-report td { padding: .25em .7em; text-align: left; vertical-align: top;
  border-bottom: 1px solid #ddd; overflow-wrap: normal }
.dsopt-report th { background: #ddebf7; vertical-align: bottom } .dsopt-report tr { break-inside: avoid }
.dsopt-report .number { text-align: right; font-variant-numeric: tabular-nums }
.dsopt-report figure { margin: 1.5em 0; break-inside: avoid } .dsopt-report img { max-width: 100% }
.dsopt-report figcaption, .dsopt-report .caption { color: #555; margin: .3em 0; white-space: pre-line }
.dsopt-report td span { white-space: nowrap }
.dsopt-report dt { font-weight: 600 } .dsopt-report dd { margin: 0 0 .5em }
.dsopt-report li, .dsopt-report dd { overflow-wrap: anywhere }
.dsopt-report > details > summary { font-size: 1.2em; font-weight: 600; margin-top: 1.3em; cursor: pointer }
@media print {
  .dsopt-report .new-page, .dsopt-report > details[open] { break-before: page }
  .dsopt-report > details:not([open]) { display: none }
  .dsopt-report .table { overflow: visible } .dsopt-report th, .dsopt-report td { padding: .15em .4em }
}
"""


def write_report(handout: Handout, path: str | os.PathLike[str]) -> Path:
    return write_whole(path, report_bytes(handout))


def report_bytes(handout: Handout) -> bytes:
    page = (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(handout.title)}</title><style>{_PAGE_STYLE}{STYLE}</style></head>"
        f"<body><main>{report_body(handout)}</main></body></html>"
    )
    return page.encode("utf-8", errors="replace")


def report_body(handout: Handout, level: int = 1) -> str:
    """The report as part of a page that has `STYLE`. Its title is a heading of this `level`."""
    parts = [
        '<div class="dsopt-report tex2jax_ignore mathjax_ignore">',
        f'<h{level} class="title">{escape(handout.title)}</h{level}>{_caption(handout.dateline)}',
        f'<p class="recommendation">{escape(handout.recommendation)}</p>',
        _changes(handout, level + 1),
        _bullets("Before you use this plan", handout.cautions, level + 1),
        *(section_html(section, handout.formats, level + 1) for section in handout.timetables),
        "<details><summary>The evidence and the method</summary>",
        *_details(handout, level + 1),
        "</details></div>",
    ]
    return "\n".join(parts)


def _details(handout: Handout, level: int) -> list[str]:
    in_front = handout.timetables
    sections = [
        Section(name, handout.readable.get(name, table), handout.captions.get(name, ""))
        for name, table in handout.tables.items()
        if name not in handout.workbook_only and not any(table is x.table for x in in_front)
    ]
    charts = [chart for chart in handout.charts if not any(chart is x.chart for x in in_front)]
    return [
        *(section_html(section, handout.formats, level) for section in (*handout.details, *sections)),
        *map(figure_html, charts),
        _bullets("Notes", [note for note in handout.notes if note not in handout.cautions], level),
        _definitions("Terms", handout.terms, level),
        _settings(handout.settings, level),
    ]


def section_html(section: Section, formats: Mapping[str, str], level: int) -> str:
    opening = '<section class="new-page">' if section.new_page else "<section>"
    table = "" if section.table is None else table_html(section.table, formats)
    figure = "" if section.chart is None else figure_html(section.chart)
    return f"{opening}{_heading(section.heading, level)}{_caption(section.text)}{table}{figure}</section>"


def table_html(frame: pd.DataFrame, formats: Mapping[str, str]) -> str:
    table = flat("frame", frame)
    kinds = [' class="number"' if is_numeric(column) else "" for _, column in table.items()]
    styles = [formats.get(heading, "") for heading in table.columns]
    head = "".join(
        f"<th{kind}>{escape(str(name))}</th>" for kind, name in zip(kinds, table.columns, strict=True)
    )
    rows = (
        "".join(
            f"<td{kind}>{_text(shown(value, style))}</td>"
            for kind, style, value in zip(kinds, styles, row, strict=True)
        )
        for row in table.head(_MOST_ROWS).itertuples(index=False, name=None)
    )
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    more = f"These are the first {_MOST_ROWS:,} of {len(table):,} rows. The workbook has them all."
    return (
        # A table that scrolls sideways must take the focus, or a keyboard could not scroll it.
        f'<div class="table" tabindex="0"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'
        f"{_caption(more) if len(table) > _MOST_ROWS else ''}"
    )


def _text(text: str) -> str:
    """A short name or a date stays on one line."""
    return f"<span>{escape(text)}</span>" if len(text) < 20 and (" " in text or "-" in text) else escape(text)


def _caption(text: str) -> str:
    return f'<p class="caption">{escape(text)}</p>' if text else ""


def figure_html(chart: Chart) -> str:
    source = base64.b64encode(chart.png()).decode()
    caption = escape(chart.caption)
    return (
        f'<figure><img src="data:image/png;base64,{source}" alt="{caption}" width="{100 * chart.size[0]:.0f}">'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _heading(text: str, level: int) -> str:
    return f'<h{level} class="heading">{escape(text)}</h{level}>'


def _list(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items if item) + "</ul>"


def _bullets(title: str, items: Sequence[str], level: int) -> str:
    return _heading(title, level) + _list(items) if any(items) else ""


def _changes(handout: Handout, level: int) -> str:
    lists = "".join(
        f"<div><b>{verdict}</b>{_list(clause[0].upper() + clause[1:] for clause in clauses)}</div>"
        for verdict, clauses in handout.verdicts.items()
    )
    heading = _heading(f"Compared with {handout.rival}", level)
    return f'{heading}<div class="changes">{lists}</div>' if lists else ""


def _definitions(title: str, entries: Mapping[str, str], level: int) -> str:
    items = "".join(f"<dt>{escape(term)}</dt><dd>{escape(text)}</dd>" for term, text in entries.items())
    return f"{_heading(title, level)}<dl>{items}</dl>" if items else ""


def _settings(settings: Mapping[str, object], level: int) -> str:
    rows = [(name, shown(value)) for name, value in settings.items()]
    table = pd.DataFrame(rows, columns=["Setting", "Value"])
    return section_html(Section("Settings", table), {}, level) if settings else ""
