"""Find the table in a user's file, among title rows, blank rows and totals, and take columns from it."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from dsopt.errors import Finding, InputError, Remedy
from dsopt.tables.cells import as_text, listed, name_key, on_lines, quoted
from dsopt.tables.options import FileOptions, Heading, refused
from dsopt.tables.sources.body import Body
from dsopt.tables.sources.files import Source, open_grids
from dsopt.tables.sources.grid import Looks
from dsopt.tables.sources.headings import Header, best_header
from dsopt.tables.table import Table
from dsopt.tables.where import conditions_of, matching

# One job that is merged over several rows must not count once for each.
_NEVER_FILLED = ("duration", "start", "end", "name")
_SAMPLE_ROWS = 20


@dataclass(frozen=True)
class Wanted:
    """The columns to take, by role. `named` has the headings that the user gave.

    For another role, `usual` may hold a pattern for its heading, in lower case and without spaces or punctuation.
    `handy` has patterns for columns that are taken only if exactly one matches. A table of one column fills the role
    `lone`, and needs no heading. Columns whose headings match `others` are kept under those.

    A `roster` lists named things, none of which may be lost: a row with words beside its name is no total, and
    a row passed over is warned of. A column headed by a role's own name then beats its rivals.
    """

    named: Mapping[str, Heading] = field(default_factory=dict)
    usual: Mapping[str, str] = field(default_factory=dict)
    handy: Mapping[str, str] = field(default_factory=dict)
    lone: str = ""
    others: str = ""
    roster: bool = False
    may_be_empty: bool = False
    trusts_frames: bool = False


def find_table(source: Source, wanted: Wanted, options: FileOptions) -> Table:
    """The wanted columns of one file or sheet, in the rows that `options.where` keeps."""
    conditions = conditions_of(options.where)
    named = {role: name for role, name in wanted.named.items() if name is not None}
    named |= {role: condition.heading for role, condition in conditions.items()}
    usual = {role: pattern for role, pattern in wanted.usual.items() if role not in named}
    wanted = replace(wanted, named=named, usual=usual)
    doubts: list[str] = []
    header = find_header(source, wanted, options, doubts)
    places = _places(header, wanted)
    table = replace(_table(header, places, wanted, doubts), options=options, source=source.name)
    looks = header.grid.looks()
    _fill_merged(table, places, looks)
    table = _as_shown(table, looks)
    if places and not len(table.lines) and not wanted.may_be_empty and not looks.lost:
        problem = f"The table is empty: it has headings on line {header.line}, but no rows below."
        raise InputError(Finding("empty_table", problem))
    rows = table.lines
    for role, condition in conditions.items():
        table = matching(table, role, condition.values)
    _report_looks(table, places, looks, [x for x, _ in looks.lost if x > header.line and not _has(rows, x)])
    return table


def find_header(source: Source, wanted: Wanted, options: FileOptions, doubts: list[str]) -> Header:
    """The likeliest headings, and the first rows below them."""
    for role, name in wanted.named.items():
        if isinstance(name, bool) or not isinstance(name, str | int) or not as_text(name):
            raise refused(role, name, "; it must be the heading of one column.")
    names = [as_text(name) for name in wanted.named.values()]
    patterns = [re.compile(pattern) for pattern in wanted.usual.values()]
    header = best_header(open_grids(source, options, names, doubts), set(map(name_key, names)), patterns)
    return _past_row_names(header, doubts)


def _past_row_names(header: Header, doubts: list[str]) -> Header:
    """R numbers each row in a first cell that has no heading. Between commas, that could be a decimal comma."""
    rows = header.below
    numbered = all(len(row) == len(header.names) + 1 and row[0] == str(n + 1) for n, row in enumerate(rows))
    if header.grid.delimiter in (None, ",") or not (numbered and any(row[-1] for row in rows)):
        return header
    problem = (
        "Every row has one cell more than the headings. The first was taken for the row's number, as R writes "
        "it. If it is the last column that lacks a heading, give it one."
    )
    doubts.append(Finding("row_names", problem))
    return replace(header, names=["", *header.names], typed=[["", *row] for row in header.typed])


def _places(header: Header, wanted: Wanted) -> dict[str, int]:
    places = {role: header.place(role, name) for role, name in wanted.named.items()}
    named = set(places.values())
    for role, pattern in wanted.usual.items():
        matches = header.matching(re.compile(pattern))
        if wanted.roster:
            matches = [place for place in matches if place not in named]
            matches = [place for place in matches if name_key(header.names[place]) == role] or matches
        if len(matches) > 1:
            rivals = listed([quoted(header.names[place]) for place in matches])
            problem = f"The columns {rivals} could each be the {role}."
            remedy = Remedy(role, purpose="to choose")
            raise InputError(Finding("rival_columns", problem, remedy, otherwise="Rename all but one."))
        if matches:
            places[role] = matches[0]
    filled = [place for place, name in enumerate(header.names) if name]
    if wanted.lone and not places and len(filled) == 1:
        places = {wanted.lone: filled[0]}
    for role, pattern in wanted.handy.items():
        if role not in places and len(matches := header.matching(re.compile(pattern))) == 1:
            places[role] = matches[0]
    return places


def _table(header: Header, places: dict[str, int], wanted: Wanted, doubts: list[str]) -> Table:
    grid = header.grid
    keys = [name_key(name) for name in header.names]
    watched = {
        name: place
        for place, name in enumerate(header.names)
        if name and re.fullmatch(wanted.others, keys[place]) and keys.count(keys[place]) == 1
    }
    body = Body(header, places, watched, roster=wanted.roster, every_row=wanted.trusts_frames and grid.headed)
    _require_whole_rows(body)
    table = Table(
        cells=body.columns,
        headings={role: header.names[place] or str(place) for role, place in places.items()},
        all_headings=[name for name in header.names if name],
        lines=np.array(body.lines, dtype=np.int64),
        delimiter=grid.delimiter,
        sheet=grid.sheet,
        others=body.others,
        samples={
            name: header.column(place)[:_SAMPLE_ROWS] for place, name in enumerate(header.names) if name
        },
        units={role: header.units[place] for role, place in places.items() if any(header.units[place:][:1])},
        prints=np.array(body.prints, dtype=np.int64) if body.prints else None,
        number_format=lambda role, line: grid.number_format(line, places[role]),
        broken=body.broken | body.shifted,
        maybe_totals={bisect_left(body.lines, line): x for line, x in body.doubtful.items()},
        beside={
            role: x for role, place in places.items() if (x := header.fuller_neighbour(place)) is not None
        },
        notes=[] if grid.sheet is None else [Finding("sheet_read", f"Sheet {grid.sheet!r} was read.")],
        doubts=doubts,
        described=header.described(),
        hints=header.hints(),
    )
    return _only_data(table, body, wanted.roster)


def _require_whole_rows(body: Body) -> None:
    if len(body.broken) <= 0.05 * len(body.lines):
        return
    line, reason = next(iter(body.broken.items()))
    problem = f"Line {line} {reason}, and {len(body.broken):,} lines in all have too many. "
    if not body.lines:
        problem += "If each row starts with a row name, give that column a heading. "
    problem += f"A cell that holds {body.header.grid.delimiter!r} must be in quotes."
    remedy = Remedy("delimiter", purpose="if that is not the delimiter")
    raise InputError(Finding("broken_rows", problem, remedy, lines=body.broken))


def _only_data(table: Table, body: Body, roster: bool) -> Table:
    others, totals = (table.lines[rows] for rows in body.not_data())
    if body.reordered:
        problem = f"The headings come again in another order on {on_lines(body.reordered)}."
        table.notes.append(Finding("headings_again", problem, lines=body.reordered))
    if starts := [lines.start for lines in body.other_tables]:
        problem = (
            f"Another table, with other headings, starts on {on_lines(starts)}. Its rows were left out. If they "
            "belong to the first table, delete the gap and the words above them."
        )
        table.doubts.append(Finding("other_table", problem, lines=starts))
    if len(totals):
        problem = f"Totals and remarks were passed over: line {listed(totals.tolist())}."
        (table.doubts if roster else table.notes).append(Finding("totals", problem, lines=totals))
    table = table.only(~np.isin(table.lines, others), "part of another table")
    return table.only(~np.isin(table.lines, totals), "a total or a remark")


def _fill_merged(table: Table, places: dict[str, int], looks: Looks) -> None:
    """A cell that is merged down a column stands for each of its rows."""
    lines = table.lines.tolist() if looks.merged else []
    for role, place in places.items():
        cells = table.cells[role]
        for first, last, column in () if role in _NEVER_FILLED else looks.merged:
            top = bisect_left(lines, first)
            end = bisect_right(lines, last)
            if column == place and top < end and lines[top] == first:
                cells[top:end] = [cells[top]] * (end - top)


def _as_shown(table: Table, looks: Looks) -> Table:
    hidden = np.isin(table.lines, looks.hidden)
    if hidden.any() and table.options.hidden is None:
        lines = table.lines[hidden].tolist()
        problem = (
            f"Rows that are hidden in the sheet, by a filter or by hand, were read too ({len(lines):,} in all): "
            f"{on_lines(lines)}."
        )
        remedies = [
            Remedy("hidden", (False,), purpose="to leave them out"),
            Remedy("hidden", (True,), purpose="to keep them"),
        ]
        table.doubts.append(Finding("hidden_rows", problem, remedies, lines=lines))
    return table.only(~hidden, "hidden in the sheet") if table.options.hidden is False else table


def _has(lines: np.ndarray, line: int) -> bool:
    place = np.searchsorted(lines, line)
    return bool(place < len(lines) and lines[place] == line)


def _report_looks(table: Table, places: dict[str, int], looks: Looks, vanished: list[int]) -> None:
    """Warn of what the values do not show. `vanished` lines have lost cells, and are no row of the table."""
    used = set(places.values())
    if lines := sorted({line for line, column in looks.struck if column in used and _has(table.lines, line)}):
        problem = f"Text is struck out on {on_lines(lines)}, but was read. If it no longer holds, delete it."
        table.doubts.append(Finding("struck_rows", problem, lines=lines))
    if lines := [line for line in looks.swallowing if _has(table.lines, line)]:
        problem = (
            f"A quote that opens on {on_lines(lines)} runs over further lines that look like rows, and they were "
            "read as part of one cell. If they are rows, delete the quote."
        )
        table.doubts.append(Finding("swallowed_rows", problem, lines=lines))
    gone = set(vanished)
    for place, heading in {place: table.headings[role] for role, place in places.items()}.items():
        lines = [x for x, column in looks.lost if column == place and (x in gone or _has(table.lines, x))]
        if lines:
            problem = (
                f"Under {quoted(heading)}, cells on {on_lines(lines)} hold formulas with no saved value, or errors. "
                "They were read as empty. Open the workbook in a spreadsheet, mend any error, and save it."
            )
            finding = Finding("error_cells", problem, lines=lines)
            if not len(table.lines):
                raise InputError(finding)
            table.doubts.append(finding)
