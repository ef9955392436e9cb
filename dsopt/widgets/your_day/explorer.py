"""The explorer itself: its arguments, and what it says of an answer."""

import inspect
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from dsopt.batch import sample_path
from dsopt.errors import Finding, InputError, Remedy, as_finding
from dsopt.export import write_csv
from dsopt.export.workbook import workbook_bytes
from dsopt.history import History
from dsopt.planning.plan import completed
from dsopt.widgets.frame.explorer import Explorer, Outcome, Subject
from dsopt.widgets.frame.files import Upload, bytes_link, download_link, version_of
from dsopt.widgets.frame.readout import Fact, Reading, block, table_html
from dsopt.widgets.frame.subject import Settings
from dsopt.widgets.your_day.form import adjust, in_controls, list_columns, new_controls
from dsopt.widgets.your_day.picture import draw
from dsopt.widgets.your_day.steps import Answer, make_plan, read_history

_MOST_ROWS = 200
_TOO_LONG = Finding(
    "unit",
    "One job outlasts the whole day.",
    Remedy("unit", ("s",), purpose="if the file's numbers are seconds"),
)


def explore_your_day(
    file: str | os.PathLike[str] | None = None,
    *,
    duration: str | None = None,
    start: str | None = None,
    end: str | None = None,
    unit: str = "min",
    group: str | None = None,
    shift: str | None = None,
    jobs: int | Sequence[str | None] = 6,
    horizon: float = 110,
    opens: str = "08:00",
    wait_cost: float = 1,
    idle_cost: float = 0,
    overtime_cost: float = 20,
    risk: float | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    clock: str | None = None,
    order: str = "given",
    show: float = 1.0,
    lateness: Sequence[float] | None = None,
    breaks: Sequence[str] | None = None,
    turnover: float = 0,
    person: str | None = None,
    features: Sequence[str] | None = None,
    where_column: str | None = None,
    where_value: Sequence[str] | None = None,
    missing: Sequence[str] | None = None,
    hidden: bool | None = None,
    timezone: str | None = None,
) -> Explorer:
    """A timetable to download, from `file` or an upload. With no file it starts on a synthetic sample.

    The arguments are those of `read_durations` and `plan_day`. `jobs` may be the path of a list of people, and
    `breaks` are text such as "12:00-12:30". Only rows with one of `where_value` in `where_column` are read.
    """
    if file is None:
        file = sample_path("clinic.csv")
        duration = duration or "minutes"
        group = group or "visit"
        shift = shift or "date"
    columns = {
        "file": file,
        "duration": duration,
        "start": start,
        "end": end,
        "group": group,
        "shift": shift,
        "person": person,
        "features": features,
        "where_column": where_column,
        "where_value": where_value,
    }
    options = {
        "unit": unit,
        "sheet": sheet,
        "encoding": encoding,
        "delimiter": delimiter,
        "decimal": decimal,
        "dayfirst": dayfirst,
        "clock": clock,
        "missing": missing,
        "hidden": hidden,
        "timezone": timezone,
    }
    day = {
        "jobs": jobs,
        "horizon": horizon,
        "opens": opens,
        "wait_cost": wait_cost,
        "idle_cost": idle_cost,
        "overtime_cost": overtime_cost,
        "risk": risk,
        "order": order,
        "show": show,
        "lateness": lateness,
        "breaks": breaks,
        "turnover": turnover,
    }
    controls = new_controls()
    explorer = Explorer(_SUBJECT, controls, {**columns, **options, **day}, forgiving=not _is_sample(file))
    list_columns(controls, keep=True)
    return explorer


def _is_sample(file: object) -> bool:
    return isinstance(file, str | os.PathLike) and os.fspath(file) == os.fspath(sample_path("clinic.csv"))


@lru_cache(maxsize=1)
def _read_once(version: object, **arguments: Any) -> History:
    return read_history(**arguments)


def _version(settings: Settings) -> object:
    return version_of(settings["file"]), isinstance(settings["jobs"], str) and version_of(settings["jobs"])


def _solve(**settings: Any) -> Answer:
    reading = {name: settings.pop(name) for name in inspect.signature(read_history).parameters}
    reading = {name: tuple(x) if isinstance(x, list) else x for name, x in reading.items()}
    notes: tuple[str, ...] = ()
    try:
        history = _read_once(version_of(reading["file"]), **reading)
        notes = history.notes  # How the file was read may be the cause of what fails next.
        answer = make_plan(history, **settings)
    except InputError as error:
        raise InputError(" ".join(map(in_controls, [error.finding, *notes]))) from None
    return answer._replace(file_is_own=not _is_sample(reading["file"]))


def _doubts_the_unit(note: str) -> bool:
    return any(remedy.argument == "unit" for remedy in as_finding(note).remedies)


def _alert(answer: Answer) -> tuple[str, list[str]]:
    """What must be seen first, and the other notes. A wrong unit is the likeliest cause of an absurd plan."""
    history = answer.history
    notes = list(answer.plan.notes)
    doubts = history.understood.warnings if history.understood else ()
    if answer.plan.durations.mean() > answer.plan.horizon and not any(map(_doubts_the_unit, doubts)):
        notes.insert(0, _TOO_LONG)
    urgent = [*filter(_doubts_the_unit, notes)] or [*doubts] or [x for x in notes if x not in history.notes]
    read = ""
    if answer.file_is_own:
        columns = " to ".join(
            repr(history.headings[x]) for x in ("duration", "start", "end") if x in history.headings
        )
        mean = history.table["minutes"].mean()
        read = f"Read {len(history):,} durations from {columns}, with a mean of {mean:,.1f} minutes."
    alert = " ".join(filter(None, [read, *map(in_controls, urgent[:1])]))
    return alert, [in_controls(note) for note in notes if note not in urgent[:1]]


def _describe(answer: Answer) -> Reading:
    plan = answer.plan
    chance = plan.overtime_chance.mean
    facts = {
        "durations": Fact("Past durations read", len(answer.history), ",.0f", code="len(history)"),
        "wait": Fact("Mean wait (min)", plan.mean_wait, code="plan.mean_wait"),
        "overtime": Fact("Mean overtime (min)", plan.overtimes.mean(), code="plan.overtimes.mean()"),
        "overtime_chance": Fact("Chance of overtime", chance, ".1%", code="plan.overtime_chance.mean"),
    }
    alert, notes = _alert(answer)
    html = _folds(answer.history) + _downloads(answer) + table_html(answer.timetable)
    return Reading(facts, plan.summary(), notes, html=html, alert=alert)


def _folds(history: History) -> str:
    folds = {}
    if history.understood:
        # The warnings stand above the picture, in the controls' words.
        folds["How the file was read"] = block(
            "table", replace(history.understood, warnings=())._repr_html_()
        )
    for name, rows in (("Rows left out", history.dropped), ("Rows kept, though very long", history.flagged)):
        if len(rows):
            shown = rows.head(_MOST_ROWS)
            folds[f"{name}: {len(shown):,} of {len(rows):,} shown"] = table_html(shown)
    return "".join(f"<details><summary>{title}</summary>{html}</details>" for title, html in folds.items())


def _downloads(answer: Answer) -> str:
    handout = completed(answer.plan.handout(), None, None)
    # Drawing the workbook's chart would take longer than planning the day.
    front = [replace(section, chart=None) for section in handout.timetables]
    links = bytes_link("Download for Excel", "timetable.xlsx", workbook_bytes(replace(handout, front=front)))
    links += download_link("Download as CSV", "timetable.csv", partial(write_csv, answer.timetable))
    return block("downloads", links)


def _code_note(settings: Settings) -> str:
    if not isinstance(file := settings["file"], Upload):
        return ""
    return (
        f"An upload is kept in memory only. Before you run this, put {file.name} in the folder {os.getcwd()}."
    )


_SUBJECT = Subject(
    name="explore_your_day",
    title="Your day",
    story="Upload a file with a row per past job, pick its columns, and describe the day. The sample clinic.csv is "
    "synthetic. Breaks, lateness and any control that a message names but you cannot see are under More settings.",
    solve=_solve,
    describe=_describe,
    draw=draw,
    steps=(read_history, make_plan),
    code_note=_code_note,
    adjust=adjust,
    outcome=Outcome("Mean minutes", {"wait": "wait", "overtime": "overtime"}),
    version=_version,
)
