"""What a user wrote and no declared column takes: limits, cancellations and errors. None of it passes in silence."""

import re
from collections.abc import Collection

import numpy as np

from dsopt.errors import Finding, Remedy
from dsopt.tables.cells import Cell, as_text, as_value_text, distinct, listed, name_key, on_lines, quoted
from dsopt.tables.columns import Column, Kind, Layout
from dsopt.tables.stamps import date_of
from dsopt.tables.table import Table
from dsopt.tables.values import YES

STATUS = ".*(status|state|outcome|cancel|comment|note|remark).*"
_CANCELLED = re.compile(r"(cancel|cxl|postponed|withdrawn|annul|storn|abgesagt).*")
_LIMIT = re.compile(
    "(max|only|allowed|eligible|must|(un)?availab|clos(ed|ure)|due|ready).*"
    "|.*(capacity|limit|deadline|earliest|latest|window|before|after).*"
)
_DATE = re.compile(
    "(booked|planned|scheduled|sched|case|list|surgery|operation|procedure|or|theat(re|er)|visit|clinic|appointment)?"
    "(date|day)|dateof(surgery|operation|visit)"
)
_MOST_KEPT_VALUES = 5


def report_unused(table: Table, layout: Layout, known: Collection[str]) -> None:
    """Name every column that is not used, with a warning if it looks like a limit. `known` ones are no news."""
    used = {name_key(heading) for heading in (*table.headings.values(), *known)}
    unused = [heading for heading in table.all_headings if name_key(heading) not in used]
    absent = [column for column in layout if column.name not in table.cells and column.without]
    limits = []
    rest = []
    for heading in unused:
        if column := _likeliest(heading, absent):
            table.doubts.append(_unused_column(layout, column, heading))
        elif layout.roster and _LIMIT.fullmatch(name_key(heading)):
            limits.append(quoted(heading))
        else:
            rest.append(quoted(heading))
    if limits:
        problem = f"In {layout.noun}, what stands under {listed(limits)} looks like a limit, but is not used."
        table.doubts.append(Finding("unused_limit", problem))
    if rest:
        table.notes.append(
            Finding("unused_columns", f"Other columns of {layout.noun} are not used: {listed(rest)}.")
        )


def _likeliest(heading: str, columns: list[Column]) -> Column | None:
    patterns = [*((x, x.usual) for x in columns), *((x, x.like) for x in columns)]
    return next((x for x, pattern in patterns if pattern and re.fullmatch(pattern, name_key(heading))), None)


def _unused_column(layout: Layout, column: Column, heading: str) -> Finding:
    return Finding(
        "unused_column",
        f"In {layout.noun}, the column {quoted(heading)} is not used, so {column.without}.",
        Remedy(column.name, (heading,), purpose=f"if it holds {column.noun}"),
        otherwise=f"If it holds {column.noun}, head it {column.name.replace('_', ' ').capitalize()}.",
    )


def report_cancelled(table: Table, layout: Layout) -> None:
    """Warn of rows that a status or a remark calls cancelled."""
    for heading, cells in table.others.items():
        key = name_key(heading)
        if not re.fullmatch(STATUS, key):
            continue
        values, codes = distinct(cells)
        ticks = YES if key.removeprefix("is").startswith("cancel") else ()
        is_gone = [bool(_CANCELLED.fullmatch(text)) or text in ticks for text in map(as_value_text, values)]
        if not any(is_gone):
            continue
        rows = np.flatnonzero(np.array(is_gone)[codes])
        kept = list(dict.fromkeys(as_text(x) for x, gone in zip(values, is_gone, strict=True) if not gone))
        wanted = dict(table.options.where or {}) | {heading: kept}
        remedy = Remedy("where", (wanted,), purpose="to leave them out")
        problem = (
            f"Rows of {layout.noun} that are marked {quoted(cells[rows[0]])} under {quoted(heading)} count like "
            f"the rest: {listed([table.cite_row(row) for row in rows[:9]])}{', …' if len(rows) > 9 else ''}."
        )
        table.doubts.append(
            Finding(
                "cancelled_rows",
                problem,
                [remedy] if 0 < len(kept) <= _MOST_KEPT_VALUES else [],
                otherwise="If they are cancelled, delete their rows.",
                lines=table.lines[rows],
            )
        )


def report_several_dates(table: Table, layout: Layout) -> None:
    """Warn if the rows, which are all planned as one day, have several dates."""
    taken = {table.headings[x.name]: x.kind for x in layout if x.name in table.cells}
    for heading, cells in table.others.items():
        holds_dates = heading not in taken and bool(_DATE.fullmatch(name_key(heading)))
        if not holds_dates and taken.get(heading) is not Kind.TIME:
            continue
        texts = [as_text(cell) for cell in distinct(cells)[0] if as_value_text(cell)]
        dates = list(dict.fromkeys(filter(None, (date_of(x) or (x if holds_dates else "") for x in texts))))
        if len(dates) > 1:
            problem = (
                f"{layout.noun.capitalize()} spans {len(dates)} dates under {quoted(heading)} ({listed(dates, 4)}), "
                "and all its rows are planned as one day."
            )
            wanted = dict(table.options.where or {}) | {heading: dates[0]}
            remedy = Remedy("where", (wanted,), purpose="to plan one date")
            table.doubts.append(Finding("several_dates", problem, remedy, otherwise="Delete the other rows."))


def _is_error(cell: Cell) -> bool:
    return type(cell) is str and cell.startswith("#")


def report_errors(table: Table, column: Column, empty: np.ndarray) -> None:
    """Warn of cells such as #REF! in a column that may be empty, where they would pass for no value."""
    cells = table.cells[column.name]
    rows = [row for row in np.flatnonzero(empty).tolist() if _is_error(cells[row])]
    if rows:
        lines = table.lines[rows].tolist()
        problem = (
            f"Under {quoted(table.headings[column.name])}, an error such as {quoted(cells[rows[0]])} stands on "
            f"{on_lines(lines)}, and was read as an empty cell. Mend or clear it."
        )
        table.doubts.append(Finding("error_cells", problem, argument=column.name, lines=lines))
