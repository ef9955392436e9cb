"""The durations in one file or sheet."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Flags, Floats
from dsopt.errors import Finding, InputError, Remedy, as_finding
from dsopt.history.durations import events, suspects
from dsopt.history.durations.settings import DURATIONS, STEMS, Chosen
from dsopt.tables import FileOptions, Taken
from dsopt.tables.cells import as_value_text, name_key, quoted
from dsopt.tables.intervals import Intervals
from dsopt.tables.locate import Wanted, find_table
from dsopt.tables.overlooked import STATUS, report_cancelled
from dsopt.tables.reader import misplaced
from dsopt.tables.sources.files import Source
from dsopt.tables.spans import SECONDS, read_spans, stated_unit
from dsopt.tables.table import Table

_ID = "(case|visit|encounter|job|op|operation|call|ticket|appointment|log|booking|record)(id|no|number|ref)|id|case"
_CHECKED_ROWS = 200
_EXAMPLES = 4


class Reason(NamedTuple):
    """Why a row is dropped: the `kind` that it is counted under, and perhaps the cell at fault."""

    kind: str
    cells: str = ""

    def __str__(self) -> str:
        return f"{self.kind}: {self.cells}" if self.cells else self.kind


class _Timed(NamedTuple):
    """Each row's `seconds`. `plain` rows gave a number of `unit`. The rest is as in `Intervals`."""

    seconds: Floats
    form: str
    unit: str
    plain: Flags
    starts: np.ndarray | None
    dated: Flags
    explained: Flags


@dataclass(frozen=True, eq=False)
class Part:
    """`table` has the rows that were kept, and `roles` are those that gave their `minutes`.

    `dropped` has the reason for each line that had no usable duration. `starts` are dates and times, if known.
    `explained` marks the rows that a warning has spoken of already.
    """

    table: Table
    roles: list[str]
    minutes: Floats
    form: str
    dropped: dict[int, Reason]
    starts: np.ndarray | None
    explained: np.ndarray


def read_part(source: Source, options: FileOptions, chosen: Chosen) -> Part:
    table = _find_table(source, options, chosen)
    roles = ["duration"] if "duration" in table.cells else ["start", "end"]
    if not {"duration", "start", "event", "time"} & chosen.columns.keys():
        suspects.guessed_columns(table, roles)
    for role in roles:
        if role in table.beside:
            raise InputError(misplaced(table, role))
        table.clear_missing(role)
    timed = _timed(table, chosen)
    # Rounding makes 0.1 h, 6 min and 360 s the same number.
    minutes = np.round(timed.seconds, 6) / 60
    kept, dropped = _usable(table, roles, minutes)
    explained = _check_numbers(table, timed, minutes, kept) if (timed.plain & kept).any() else timed.explained
    repeated = np.zeros_like(kept)
    if "case" in table.cells:
        repeated = suspects.repeats(table, ["case", *roles], kept & table.labels("case").astype(bool))
    else:
        suspects.repeated_rows(table, roles, kept, timed.dated)
    table = table.only(~repeated, "repeats the case and times of an earlier row").only(kept[~repeated])
    kept &= ~repeated
    report_cancelled(table, DURATIONS)
    starts = None if timed.starts is None else timed.starts[kept]
    return Part(table, roles, minutes[kept], timed.form, dropped, starts, explained[kept])


def _find_table(source: Source, options: FileOptions, chosen: Chosen) -> Table:
    """A table with durations, or with starts and ends."""
    columns = chosen.columns
    if "event" in columns or "time" in columns:
        return events.pair_events(find_table(source, Wanted(columns, events.USUAL), options), chosen.events)
    handy = {"id": _ID}
    for role, stem in STEMS.items():
        if role in columns:
            stem = re.escape(re.sub("(time|at)$", "", name_key(columns[role])))
        if "duration" not in columns and stem:
            handy[f"{role} date"] = f"{stem}(date|day)"
    usual = {} if "duration" in columns or "start" in columns else DURATIONS.patterns(Taken.ALWAYS)
    table = find_table(source, Wanted(columns, usual, handy, lone="duration", others=STATUS), options)
    found = table.cells.keys()
    if "duration" in found or {"start", "end"} <= found:
        return table
    if {"start date", "end date"} <= found and not {"start", "end"} & found:
        for role in STEMS:
            table.cells[role] = table.cells.pop(f"{role} date")
            table.headings[role] = table.headings.pop(f"{role} date")
        return table
    if events.is_log(log := find_table(source, Wanted(columns, handy=events.USUAL), options)):
        return events.pair_events(log, chosen.events)
    remedies = [
        Remedy("duration", what="the column that holds them"),
        Remedy("start", also="end", purpose="for the times that they lie between"),
        Remedy("event", purpose="if the file has a row for each start and each end"),
    ]
    problem = f"The file has no usual heading for durations. {table.described}"
    raise InputError(Finding("no_column", problem, [*remedies, *table.hints], argument="duration"))


def _timed(table: Table, chosen: Chosen) -> _Timed:
    none = np.zeros(len(table.lines), dtype=bool)
    unit = table.options.unit or stated_unit(table.units.get("duration", "")) or "min"
    if "duration" in table.cells:
        spans = read_spans(table, "duration", unit=unit, clock=table.options.clock)
        return _Timed(spans.seconds, spans.form, unit, spans.plain, None, none, none)
    gaps = Intervals(table, chosen.columns)
    return _Timed(gaps.seconds, gaps.form, unit, none, gaps.starts(), gaps.dated, gaps.explained)


def _check_numbers(table: Table, timed: _Timed, minutes: Floats, kept: Flags) -> Flags:
    """Warn of codes for no value, whose rows are returned, and of a wrong unit."""
    plain = timed.plain & kept
    coded = suspects.codes_for_missing(table, np.where(plain, timed.seconds / SECONDS[timed.unit], np.nan))
    sample = plain & ~coded
    on_clock = None
    if "start" in table.cells and "end" in table.cells:
        sample &= np.cumsum(sample) <= _CHECKED_ROWS
        options = replace(table.options, unit=table.options.unit and "min", missing=None, timezone=None)
        first_rows = replace(table.only(sample), doubts=[], headings=dict(table.headings), options=options)
        with suppress(InputError):
            on_clock = Intervals(first_rows).seconds / 60
    suspects.wrong_unit(table, minutes[sample], timed.unit, on_clock)
    return coded


def _usable(table: Table, roles: list[str], minutes: Floats) -> tuple[Flags, dict[int, Reason]]:
    """The rows to keep, and why each other line is dropped."""
    kept = np.isfinite(minutes) & (minutes > 0)
    reasons = {line: Reason(reason) for line, reason in table.broken.items()}
    for row in np.flatnonzero(~kept).tolist():
        reasons[int(table.lines[row])] = _why_dropped(table, roles, row, minutes[row])
    for row in suspects.totals(minutes, table.maybe_totals):
        if kept[row]:
            kept[row] = False
            reasons[int(table.lines[row])] = Reason("a total: it is the sum of the rows above")
    reasons = dict(sorted(reasons.items()))
    examples = ", ".join(f"line {line} ({reason})" for line, reason in islice(reasons.items(), _EXAMPLES))
    if not kept.any() or sum(bool(reason.cells) for reason in reasons.values()) > kept.sum():
        problem = (
            f"{' and '.join(f'{role} column {table.headings[role]!r}' for role in roles)}: "
            f"{'most rows have no' if kept.any() else 'no row has a'} usable duration, as on {examples}. A duration "
            "must be more than 0, and look like 12.5, 0:12:30 or 45 min; a start or an end like 8:30, 8:30 PM or "
            "2024-01-31 08:30."
        )
        lost = [doubt for doubt in table.doubts if as_finding(doubt).code == "error_cells"]
        raise InputError(Finding("no_durations", " ".join([problem, *lost]), table.hints, argument=roles[0]))
    if reasons:
        more = " and more" if len(reasons) > _EXAMPLES else ""
        problem = f"Dropped {len(reasons):,} of {len(reasons) + kept.sum():,} rows: {examples}{more}."
        if table.broken:
            problem += f" A cell that holds {table.delimiter!r} must be in quotes."
        if len(roles) > 1 and (minutes < 0).any():
            problem += " Afternoon times need PM or a 24-hour clock."
        table.doubts.append(Finding("dropped_rows", problem, lines=reasons))
    return kept, reasons


def _why_dropped(table: Table, roles: list[str], row: int, minutes: float) -> Reason:
    if minutes == 0:
        return Reason("zero duration")
    if minutes < 0:
        return Reason(
            "negative duration" if len(roles) == 1 else "negative duration: it ends before it starts"
        )
    for role in roles:
        if not as_value_text(table.cells[role][row]):
            return Reason(f"missing {role}")
    cited = [x for role in roles for x in (f"{role} date", role) if x in table.headings and x in table.cells]
    return Reason(f"unreadable {' or '.join(roles)}", ", ".join(quoted(table.cells[x][row]) for x in cited))
