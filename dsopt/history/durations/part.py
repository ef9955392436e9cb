"""The durations in one file or sheet."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsopt.arguments import Floats
from dsopt.errors import InputError
from dsopt.history.durations import events, suspects
from dsopt.history.durations.intervals import Intervals
from dsopt.history.durations.settings import Settings
from dsopt.tables.cells import as_text, as_value_text, distinct, name_key, quoted
from dsopt.tables.sources.files import Source
from dsopt.tables.spans import SECONDS, read_spans, stated_unit
from dsopt.tables.table import Table, equal_to, read_table

_IN_UNITS = "(in)?(s|secs?|seconds|m|mins?|minutes|h|hrs?|hours|h+mm(ss)?|m+ss)?"
_STEMS = {"start": "(start|started|begin)", "end": "(end|ended|finish|finished|stop)"}
USUAL = {
    "duration": f"(duration|dauer|dur[ée]e|duraci[oó]n|serv(ice)?time|elapsed){_IN_UNITS}|minutes|mins"
} | {role: f"{stem}(s|at|time|datetime)?" for role, stem in _STEMS.items()}
_ID = "(case|visit|encounter|job|op|operation|call|ticket|appointment|log|booking|record)(id|no|number|ref)|id|case"
_OFFERS = ("duration", "start", "end", "event", "time", "case", "decimal")
_UNSAVED = (
    " If the cells hold formulas, open the workbook in a spreadsheet and save it, to store their values."
)
_CHECKED_ROWS = 200


@dataclass(frozen=True, eq=False)
class Part:
    """`table` has the rows that were kept, and `roles` are those that gave their `minutes`.

    `dropped` has the reason for each line that had no usable duration. `starts` are dates and times, if known.
    `explained` marks the rows that a warning has spoken of already.
    """

    name: str
    table: Table
    roles: list[str]
    minutes: Floats
    form: str
    dropped: dict[int, str]
    starts: np.ndarray | None
    explained: np.ndarray


def read_part(source: Source, sheet: Any, settings: Settings) -> Part:
    table = _find_table(source, sheet, settings)
    roles = ["duration"] if "duration" in table.cells else ["start", "end"]
    if not {"duration", "start", "event", "time"} & settings.columns.keys():
        suspects.guessed_columns(table, roles)
    for role in roles if settings.missing else ():
        values, codes = distinct(table.cells[role])
        coded = np.any([equal_to(map(as_text, values), _as_number(x)) for x in settings.missing], axis=0)[
            codes
        ]
        table.cells[role] = [
            None if is_code else x for x, is_code in zip(table.cells[role], coded, strict=True)
        ]

    unit = settings.unit
    if roles == ["duration"]:
        unit = unit if settings.unit_is_given else stated_unit(table.units.get("duration", "")) or unit
        seconds, form, plain = read_spans(
            table, "duration", unit=unit, decimal=settings.decimal, clock=settings.clock
        )
        starts, dated, explained = None, np.zeros_like(plain), np.zeros_like(plain)
    else:
        intervals = Intervals(table, settings)
        seconds, form, starts = intervals.seconds, intervals.form, intervals.starts()
        dated, explained, plain = intervals.dated, intervals.explained, np.zeros(len(seconds), dtype=bool)
    # Rounding makes 0.1 h, 6 min and 360 s the same number.
    minutes = np.round(seconds, 6) / 60
    kept, dropped = _usable(table, roles, minutes)
    if (plain := plain & kept).any():
        explained = suspects.codes_for_missing(table, np.where(plain, seconds / SECONDS[unit], np.nan))
        sample = plain & ~explained
        if "start" in table.cells and "end" in table.cells:
            sample &= np.cumsum(sample) <= _CHECKED_ROWS
        suspects.wrong_unit(table, minutes[sample], unit, _on_the_clock(table, sample, settings))
    repeated = np.zeros_like(kept)
    if "case" in table.cells:
        repeated = suspects.repeats(table, ["case", *roles], kept & table.labels("case").astype(bool))
    else:
        suspects.repeated_rows(table, roles, kept, dated)
    table = table.only(~repeated, "repeats the case and times of an earlier row").only(kept[~repeated])
    kept &= ~repeated
    name = source.name + f", sheet {table.sheet}" * (table.sheet is not None)
    return Part(
        name,
        table,
        roles,
        minutes[kept],
        form,
        dropped,
        None if starts is None else starts[kept],
        explained[kept],
    )


def _find_table(source: Source, sheet: Any, settings: Settings) -> Table:
    """A table with durations, or with starts and ends."""
    columns = settings.columns

    def read(**how: Any) -> Table:
        return read_table(source, columns, offers=_OFFERS, sheet=sheet, **settings.form, **how)

    if "event" in columns or "time" in columns:
        return events.pair_events(read(usual=events.USUAL), settings.events, settings.dayfirst)
    handy = {"id": _ID}
    for role, stem in _STEMS.items():
        if role in columns:
            stem = re.escape(re.sub("(time|at)$", "", name_key(columns[role])))
        if "duration" not in columns and stem:
            handy[f"{role} date"] = f"{stem}(date|day)"
    unnamed = "duration" not in columns and "start" not in columns
    table = read(usual=USUAL if unnamed else None, handy=handy, lone="duration")
    if "duration" in table.cells or ("start" in table.cells and "end" in table.cells):
        return table
    if (
        "start date" in table.cells
        and "end date" in table.cells
        and not {"start", "end"} & table.cells.keys()
    ):
        for role in _STEMS:
            table.cells[role], table.headings[role] = (
                table.cells.pop(f"{role} date"),
                table.headings.pop(f"{role} date"),
            )
        return table
    if events.is_log(log := read(handy=events.USUAL)):
        return events.pair_events(log, settings.events, settings.dayfirst)
    raise InputError(
        "Pass duration= with the column that holds the durations, or start= and end=, or event= if the file has a "
        f"row for each start and each end. {table.described}"
    )


def _as_number(code: Any) -> Any:
    """999 comes as text from a command line, and must still match 999.0."""
    return float(code) if isinstance(code, str) and re.fullmatch(r"-?\d+(\.\d+)?", code) else code


def _on_the_clock(table: Table, rows: np.ndarray, settings: Settings) -> Floats | None:
    """The minutes between the starts and ends that stand beside some durations, if there are any."""
    if "start" not in table.cells or "end" not in table.cells:
        return None
    sample = replace(table.only(rows), doubts=[], headings=dict(table.headings))
    try:
        return Intervals(sample, replace(settings, unit="min", missing=[], timezone=None)).seconds / 60
    except InputError:
        return None


def _usable(table: Table, roles: list[str], minutes: Floats) -> tuple[np.ndarray, dict[int, str]]:
    """The rows to keep, and why each other line is dropped."""
    kept = np.isfinite(minutes) & (minutes > 0)
    reasons = table.broken | {
        int(table.lines[row]): _why_dropped(table, roles, row, minutes[row])
        for row in np.flatnonzero(~kept).tolist()
    }
    for row in suspects.totals(minutes, table.maybe_totals):
        if kept[row]:
            kept[row] = False
            reasons[int(table.lines[row])] = "a total: it is the sum of the rows above"
    reasons = dict(sorted(reasons.items()))
    examples = [f"line {line} ({reason})" for line, reason in list(reasons.items())[:4]]
    unreadable = sum(reason.startswith("unreadable") for reason in reasons.values())
    if not kept.any() or unreadable > kept.sum():
        raise InputError(
            f"{' and '.join(f'{role} column {table.headings[role]!r}' for role in roles)}: "
            f"{'most rows have no' if kept.any() else 'no row has a'} usable duration, as on "
            f"{', '.join(examples)}. A duration must be more than 0, and look like 12.5, 0:12:30 or 45 min; "
            "a start or an end like 8:30, 8:30 PM or 2024-01-31 08:30."
            + _UNSAVED
            * (table.sheet is not None and all(x.startswith("missing") for x in reasons.values()))
        )
    if reasons:
        table.doubts.append(
            f"Dropped {len(reasons):,} of {len(reasons) + kept.sum():,} rows: {', '.join(examples)}"
            f"{' and more' if len(reasons) > len(examples) else ''}. history.dropped lists them."
            + f" A cell that holds {table.delimiter!r} must be in quotes." * bool(table.broken)
            + " Afternoon times need PM or a 24-hour clock."
            * any("ends before" in x for x in reasons.values())
        )
    return kept, reasons


def _why_dropped(table: Table, roles: list[str], row: int, minutes: float) -> str:
    if minutes == 0:
        return "zero duration"
    if minutes < 0:
        return "negative duration" if len(roles) == 1 else "negative duration: it ends before it starts"
    for role in roles:
        if not as_value_text(table.cells[role][row]):
            return f"missing {role}"
    cited = [x for role in roles for x in (f"{role} date", role) if x in table.headings and x in table.cells]
    return f"unreadable {' or '.join(roles)}: {', '.join(quoted(table.cells[x][row]) for x in cited)}"
