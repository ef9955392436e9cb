"""Turn a log with a row per event into a table with a row per job."""

import re
from dataclasses import replace

import numpy as np

from dsopt.errors import Finding, InputError, Remedy
from dsopt.tables.cells import as_text, distinct, listed, name_key, quoted
from dsopt.tables.dates import datetimes_if_known
from dsopt.tables.options import Heading
from dsopt.tables.table import Table, equal_to

USUAL = {
    "event": "(event|transition|lifecycle|lifecycletransition|action|status|state)(type|name)?",
    "time": "(event)?(date)?time(stamp)?|timetimestamp",
    "case": "(case|visit|encounter|job|call|ticket|patient)(id|no|number|ref|conceptname)?|id",
}
_NAMES = {
    "start": "start(ed|s)?|begin|began|begun|in",
    "end": "end(ed|s)?|complete[d]?|finish(ed)?|stop(ped)?|done|out",
}


def pair_events(table: Table, events: tuple[Heading, Heading]) -> Table:
    """Each start with the next end of its case. A job has its start's line, and either row's other cells."""
    for role, what in (
        ("event", "names each event"),
        ("time", "has its time"),
        ("case", "tells whose it is"),
    ):
        if role not in table.cells:
            problem = f"No column of the log {what}. {table.described}"
            raise InputError(
                Finding("no_column", problem, Remedy(role, what="the one that does"), argument=role)
            )
    starts, ends = (_rows_of(table, role, name) for role, name in zip(_NAMES, events, strict=True))
    names = [as_text(table.cells["event"][int(np.argmax(rows))]) for rows in (starts, ends)]
    is_start = starts[starts | ends].tolist()
    table = table.only(starts | ends, "another kind of event")
    keys = [table.labels("case").tolist()]
    # One case may have several activities under way, which its group tells apart.
    keys += [x.tolist() for role in table.cells if role.startswith("group") and all(x := table.labels(role))]
    cases = list(zip(*keys, strict=True))
    jobs = _paired(cases, is_start, datetimes_if_known(replace(table, doubts=[], notes=[]), "time"))
    rows = [[row for row in job if row is not None] for job in jobs]
    cells = {
        role: [column[job[0]] if as_text(column[job[0]]) else column[job[-1]] for job in rows]
        for role, column in table.cells.items()
        if role not in ("event", "time")
    }
    for side, role in enumerate(_NAMES):
        cells[role] = [None if (row := job[side]) is None else table.cells["time"][row] for job in jobs]
    headings = {role: f"{table.headings['time']} of {name}" for role, name in zip(_NAMES, names, strict=True)}
    lines = table.lines[[job[0] for job in rows]]
    return replace(
        table, cells=cells, headings=table.headings | headings, lines=lines, maybe_totals={}, prints=None
    )


def _paired(
    cases: list[tuple[str | None, ...]], is_start: list[bool], moments: np.ndarray
) -> list[list[int | None]]:
    """The rows of each job's start and end, in the file's order. Either may be None."""
    order = range(len(cases)) if np.isnat(moments).any() else np.argsort(moments, kind="stable").tolist()
    jobs: list[list[int | None]] = []
    running: dict[tuple[str | None, ...], list[int | None]] = {}
    for row in order:
        if is_start[row]:
            running[cases[row]] = [row, None]
            jobs.append(running[cases[row]])
        elif cases[row] in running and cases[row][0] is not None:
            running.pop(cases[row])[1] = row
        else:
            jobs.append([None, row])
    return sorted(jobs, key=lambda job: job[0] if job[0] is not None else job[1] or 0)


def is_log(table: Table) -> bool:
    """Whether a table has times, and events that are called something like start and complete."""
    keys = set(map(name_key, distinct(table.cells.get("event", []))[0]))
    return "time" in table.cells and all(any(re.fullmatch(x, key) for key in keys) for x in _NAMES.values())


def _rows_of(table: Table, role: str, name: Heading) -> np.ndarray:
    values, codes = distinct(table.cells["event"])
    labels = [as_text(value) for value in values]
    if name is None:
        found = np.array([bool(re.fullmatch(_NAMES[role], name_key(label))) for label in labels])
    else:
        found = equal_to(labels, name)
    if len({name_key(label) for label in np.array(labels)[found]}) != 1:
        given = "" if name is None else repr(name)
        problem = (
            ", which is no event in the log. " if given else f"No one event is plainly the {role} of a job. "
        )
        problem += f"The column {table.headings['event']!r} holds {listed([quoted(x) for x in labels], 20)}."
        remedy = Remedy("start", also="end", what="the names of the events that start and end a job")
        raise InputError(Finding("no_event", problem, remedy, argument=role, given=given))
    return found[codes]
