"""A user's file of past durations goes in, and a timetable comes out."""

import csv
import inspect
import io
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import dsopt
from dsopt.arguments import as_count, as_vector, require_type
from dsopt.batch import sample_path
from dsopt.errors import InputError
from dsopt.export import write_csv
from dsopt.export.workbook import workbook_bytes
from dsopt.history import History
from dsopt.history.read import read_headings
from dsopt.planning import DayPlan
from dsopt.planning.wording import clock_time, opening_minute
from dsopt.plots.style import BLUE, GREY, ORANGE, RED, SKY, short
from dsopt.widgets.frame.controls import Control, choice, column, offer_headings, slider, text_box
from dsopt.widgets.frame.drawing import boxes, heading, key, panels, round_up, trace
from dsopt.widgets.frame.explorer import Explorer, Outcome, Subject
from dsopt.widgets.frame.files import bytes_link, download_link, file_box, version_of
from dsopt.widgets.frame.readout import Fact, Reading, block, table_html

_COLUMNS = ("duration", "start", "end", "group", "shift", "person", "where_column")
_FORM = ("sheet", "encoding", "delimiter")
# What was said of one file would misread the next in silence.
_OF_ONE_FILE = (
    *_FORM,
    "decimal",
    "dayfirst",
    "clock",
    "unit",
    "features",
    "where_value",
    "missing",
    "hidden",
    "timezone",
)
_UNITS = {"minutes, unless stated": "min", "minutes": "minutes", "seconds": "s", "hours": "h"}
_UNITS |= {"milliseconds": "ms", "days": "d"}
_RISKS = {"no cap": None} | {f"{percent}%": percent / 100 for percent in range(50, 0, -1)}
_UNSAID: dict[str, Any] = {"as the file shows": None}
_CHOICES: dict[str, dict[str, Any]] = {
    "unit": _UNITS,
    "risk": _RISKS,
    "order": {"as listed": "given", "the best found": "best"},
    "delimiter": _UNSAID | {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|"},
    "decimal": _UNSAID | {"point": ".", "comma": ","},
    "dayfirst": _UNSAID | {"day first": True, "month first": False},
    "clock": _UNSAID | {"h:mm": "h:mm", "m:ss": "m:ss"},
    "hidden": _UNSAID | {"left out": False, "read": True},
}
_LABELS = {
    "duration": "Duration column",
    "unit": "Its numbers are",
    "group": "Kind-of-job column",
    "shift": "Day column",
    "jobs": "Jobs",
    "horizon": "Horizon (min)",
    "opens": "Opens at",
    "risk": "Risk α of overtime",
    "overtime_cost": "Price of overtime",
    "show": "Chance of coming",
    "order": "Order of people",
    "wait_cost": "Price of waiting",
    "idle_cost": "Price of idling",
    "breaks": "Breaks",
    "turnover": "Turnover (min)",
    "lateness": "Minutes late",
    "start": "Start column",
    "end": "End column",
    "person": "Person column",
    "features": "Feature columns",
    "where": "Keep rows where",
    "sheet": "Sheet",
    "encoding": "Text encoding",
    "delimiter": "Cells are split by",
    "decimal": "Decimal mark",
    "dayfirst": "Dates have the",
    "clock": "1:30 is read as",
    "missing": "No value is",
    "hidden": "Hidden rows are",
    "timezone": "Time zone",
}
# Where a message means an argument: name=value, a name that opens it or has an underscore, or one to be changed.
_ARGUMENT = re.compile(
    r"""(?<!\w)(?P<quote>['"]).*?(?P=quote)"""
    r"""|(?P<verb>\b[Pp]ass )?\b(?P<key>[a-z_]+)=(?P<value>'[^']*'|"[^"]*"|True|False|\d*\.?\d+)?"""
    r"|(?P<name>^[a-z]+(?=\[| is | has | overlap)|\b[a-z]+_cost\b"
    r"|(?:(?<=raise )|(?<=loosen )|(?<=set )|(?<= or )|(?<=from ))(?:horizon|risk|opens)\b)"
)
_MOST_LABELS, _MOST_ROWS = 14, 200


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
    settings = dict(locals())
    if file is None:
        sample = {"file": sample_path("clinic.csv"), "duration": "minutes", "group": "visit", "shift": "date"}
        settings |= {name: settings[name] or value for name, value in sample.items()}
    controls = _controls()
    explorer = Explorer(_SUBJECT, controls, settings, forgiving=file is not None)
    _list_columns(controls, keep=True)
    return explorer


def _controls() -> dict[str, Control]:
    """In this order, since a file must be set before its form, and its form before its columns."""

    def menu(name: str, tucked: bool = True) -> Control:
        return choice(_LABELS[name], _CHOICES[name], tucked=tucked)

    def several(label: str, hint: str) -> Control:
        return replace(text_box(label, hint, tucked=True), encode=_list_text, decode=list_of)

    def tucked_column(name: str) -> Control:
        return replace(column(_LABELS[name], "(none)"), tucked=True)

    return {
        "file": file_box(),
        "sheet": text_box(_LABELS["sheet"], "its name", tucked=True),
        "encoding": text_box(_LABELS["encoding"], "such as cp1250", tucked=True),
        "delimiter": menu("delimiter"),
        "duration": column(_LABELS["duration"], "(find it)"),
        "unit": menu("unit", tucked=False),
        "group": column(_LABELS["group"], "(none)"),
        "shift": column(_LABELS["shift"], "(none)"),
        "jobs": replace(text_box("Jobs", "12, or: new, review, new"), encode=_jobs_text, decode=jobs_of),
        "order": menu("order", tucked=False),
        "opens": text_box(_LABELS["opens"], "08:00"),
        "overtime_cost": slider(_LABELS["overtime_cost"], 0, 100, 1, ".0f"),
        "horizon": slider(_LABELS["horizon"], 10, 960, 5, ".0f"),
        "risk": choice(_LABELS["risk"], _RISKS, sliding=True),
        "show": slider(_LABELS["show"], 0.5, 1, 0.05, ".0%", accepts=(0, 1)),
        "wait_cost": slider(_LABELS["wait_cost"], 0, 10, 0.25, tucked=True),
        "idle_cost": slider(_LABELS["idle_cost"], 0, 10, 0.25, tucked=True),
        "turnover": slider(_LABELS["turnover"], 0, 15, 1, ".0f", accepts=(0, 960), tucked=True),
        "breaks": several(_LABELS["breaks"], "10:00-10:15, 12:00-13:00"),
        "lateness": several(_LABELS["lateness"], "equally likely: -10, 0, 0, 15"),
        **{name: tucked_column(name) for name in ("start", "end", "person")},
        "features": several(_LABELS["features"], "age, interpreter"),
        "where_column": tucked_column("where"),
        "where_value": several("is one of", "Seen, Done"),
        "missing": several(_LABELS["missing"], "999, 00:00"),
        "timezone": text_box(_LABELS["timezone"], "such as Europe/Berlin", tucked=True),
        **{name: menu(name) for name in ("decimal", "dayfirst", "clock", "hidden")},
    }


def reworded(
    text: str, labels: Mapping[str, str], choices: Mapping[str, Mapping[str, Any]] | None = None
) -> str:
    """A message with controls' labels for arguments' names, and their choices' texts for values."""

    def change(found: re.Match[str]) -> str:
        name, value = found["key"] or found["name"], found["value"]
        if name not in labels:
            return found[0]
        options = (choices or {}).get(name, {})
        shown = next(
            (words for words, x in options.items() if repr(x) == (value or "").replace('"', "'")), value
        )
        verb = {"Pass ": "Set ", "pass ": "set ", None: ""}[found["verb"]]
        return f"{verb}“{labels[name]}”" + (f" {'to' if verb else 'at'} {shown}" if value else "")

    return _ARGUMENT.sub(change, text).replace("” with the column", "” to the column")


def _in_controls(text: str) -> str:
    text = reworded(text, _LABELS, _CHOICES).replace(" to read_durations", "")
    text = re.sub(r"” with the unit of the file's numbers:[^.]*", "” to the unit of the file's numbers", text)
    return re.sub(r"history\.(dropped|flagged) lists", "The table below lists", text)


def _list_text(name: str, items: Any) -> str:
    if name == "lateness" and items is not None and not all(isinstance(x, str) for x in np.ravel(items)):
        items = [f"{x:g}" for x in as_vector(name, items)]
    items = [items] if isinstance(items, str) else items or []
    require_type(name, items, list, tuple)
    return _jobs_text(name, items) if items else ""


def list_of(text: str) -> list[str] | None:
    """The entries of a text box, split at commas."""
    return [entry for entry in _entries(text) if entry] or None


def _jobs_text(name: str, jobs: Any) -> str:
    if isinstance(jobs, str | os.PathLike) and _names_a_file(os.fspath(jobs)):
        return os.fspath(jobs)
    if not isinstance(jobs, list | tuple):
        return str(as_count(name, jobs))
    for job in jobs:
        require_type(f"Each of {name}", job, str, type(None))
    line = io.StringIO()
    # Quoted, a lone group called 7 is not a count.
    csv.writer(line, quoting=csv.QUOTE_ALL if len(jobs) == 1 else csv.QUOTE_MINIMAL).writerow(jobs)
    return line.getvalue().removesuffix("\r\n")


def jobs_of(text: str) -> int | str | list[str | None]:
    """A count, the path of a list of people, or the group of each job."""
    if text.strip().isdecimal() and len(text) < 20:
        return int(text)
    return text.strip() if _names_a_file(text) else [entry or None for entry in _entries(text)]


def _names_a_file(text: str) -> bool:
    return text.strip().lower().endswith((".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet"))


def _entries(text: str) -> list[str]:
    line = " ".join(text.splitlines())[: csv.field_size_limit()]
    return [entry.strip() for entry in next(csv.reader([line], skipinitialspace=True))]


def _adjust(controls: Mapping[str, Control], changed: str) -> None:
    if changed == "file":
        for name in _OF_ONE_FILE:
            controls[name].put(controls[name].encode(name, "min" if name == "unit" else None))
    if changed in ("file", *_FORM):
        _list_columns(controls, keep=False)


def _list_columns(controls: Mapping[str, Control], *, keep: bool) -> None:
    form = {name: controls[name].setting for name in _FORM}
    try:
        headings = read_headings(controls["file"].setting, **form)
    except Exception:  # The next view reads the same file, and says what is wrong with it.
        headings = []
    for name in _COLUMNS:
        chosen = controls[name].setting
        offer_headings(controls[name], [*headings, chosen] if keep and chosen else headings)


class _Answer(NamedTuple):
    history: History
    plan: DayPlan
    timetable: pd.DataFrame
    file_is_own: bool = True


def _read(
    file: Any,
    duration: str | None,
    start: str | None,
    end: str | None,
    unit: str,
    group: str | None,
    shift: str | None,
    sheet: str | None,
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    dayfirst: bool | None,
    clock: str | None,
    person: str | None,
    features: Sequence[str] | None,
    where_column: str | None,
    where_value: Sequence[str] | None,
    missing: Sequence[str] | None,
    hidden: bool | None,
    timezone: str | None,
) -> History:
    history = dsopt.read_durations(
        file,
        duration=duration,
        start=start,
        end=end,
        unit=None if unit == "min" else unit,
        group=group,
        shift=shift,
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        dayfirst=dayfirst,
        clock=clock,
        person=person,
        features=features,
        where={where_column: where_value} if where_column and where_value else None,
        missing=missing,
        hidden=hidden,
        timezone=timezone,
    )
    return history  # noqa: RET504 (the script that users see needs the name)


def _plan(
    history: History,
    jobs: int | str | list[str | None],
    horizon: float,
    opens: str,
    wait_cost: float,
    idle_cost: float,
    overtime_cost: float,
    risk: float | None,
    order: str,
    show: float,
    lateness: list[str] | None,
    breaks: list[str] | None,
    turnover: float,
) -> _Answer:
    plan = dsopt.plan_day(
        history,
        jobs,
        horizon,
        wait_cost=wait_cost,
        idle_cost=idle_cost,
        overtime_cost=overtime_cost,
        risk=risk,
        step=1,
        order=order,
        show=show,
        lateness=lateness,
        breaks=breaks,
        turnover=turnover,
        opens=opens,
    )
    timetable = plan.timetable()
    return _Answer(history, plan, timetable)


@lru_cache(maxsize=1)
def _read_once(version: object, **arguments: Any) -> History:
    return _read(**arguments)


def _version(settings: Mapping[str, Any]) -> object:
    return version_of(settings["file"]), isinstance(settings["jobs"], str) and version_of(settings["jobs"])


def _solve(**settings: Any) -> _Answer:
    reading = {name: settings.pop(name) for name in inspect.signature(_read).parameters}
    reading = {name: tuple(x) if isinstance(x, list) else x for name, x in reading.items()}
    notes: tuple[str, ...] = ()
    try:
        history = _read_once(version_of(reading["file"]), **reading)
        notes = history.notes  # How the file was read may be the cause of what fails next.
        answer = _plan(history, **settings)
    except InputError as error:
        text = " ".join(map(_in_controls, [str(error), *notes]))
        elsewhere = " Settings written with = are offered by dsopt app and the notebook plan_your_day."
        raise InputError(text + elsewhere * bool(re.search(r"\b(case|event|time)=", text))) from None
    return answer._replace(file_is_own=reading["file"] != os.fspath(sample_path("clinic.csv")))


def _alert(answer: _Answer) -> tuple[str, list[str]]:
    """What must be seen first, and the other notes. A wrong unit is the likeliest cause of an absurd plan."""
    history, plan = answer.history, answer.plan
    notes, doubts = list(plan.notes), history.understood.warnings if history.understood else ()
    if plan.durations.mean() > plan.horizon and not any("unit=" in note for note in doubts):
        notes.insert(0, "One job outlasts the whole day. If the file's numbers are seconds, pass unit='s'.")
    urgent = [x for x in notes if "unit=" in x] or [*doubts] or [x for x in notes if x not in history.notes]
    read = ""
    if answer.file_is_own:
        columns = " to ".join(
            repr(history.headings[x]) for x in ("duration", "start", "end") if x in history.headings
        )
        mean = history.table["minutes"].mean()
        read = f"Read {len(history):,} durations from {columns}, with a mean of {mean:,.1f} minutes."
    alert = " ".join(filter(None, [read, *map(_in_controls, urgent[:1])]))
    return alert, [_in_controls(note) for note in notes if note not in urgent[:1]]


def _describe(answer: _Answer) -> Reading:
    history, plan, timetable = answer.history, answer.plan, answer.timetable
    facts = {
        "durations": Fact("Past durations read", len(history), ",.0f"),
        "wait": Fact("Mean wait (min)", plan.mean_wait),
        "overtime": Fact("Mean overtime (min)", plan.overtimes.mean()),
        "overtime_chance": Fact("Chance of overtime", plan.overtime_chance.mean, ".1%"),
    }
    # Drawing the workbook's chart would take longer than planning the day.
    workbook = workbook_bytes(replace(plan.handout(), charts=(), front=()))
    links = bytes_link("Download for Excel", "timetable.xlsx", workbook)
    links += download_link("Download as CSV", "timetable.csv", partial(write_csv, timetable))
    folds = (
        {"How the file was read": block("table", history.understood._repr_html_())}
        if history.understood
        else {}
    )
    for name, rows in (("Rows left out", history.dropped), ("Rows kept, though very long", history.flagged)):
        if len(rows):
            folds[f"{name}: {min(len(rows), _MOST_ROWS):,} of {len(rows):,} shown"] = table_html(
                rows.head(_MOST_ROWS)
            )
    html = "".join(f"<details><summary>{title}</summary>{shown}</details>" for title, shown in folds.items())
    alert, notes = _alert(answer)
    return Reading(
        facts,
        plan.summary(),
        notes,
        html=html + block("downloads", links) + table_html(timetable),
        alert=alert,
    )


def _draw(figure: Figure, answer: _Answer, previous: _Answer | None) -> None:
    plan, frame = answer.plan, answer.plan.to_frame()
    names = [short(name or "") for name in plan.names or plan.groups]
    timeline, waits = panels(figure, (0.065 + 0.009 * max(map(len, names)), 0.62), (0.69, 0.99))
    rows, means = np.arange(len(frame)), frame["mean_wait"].to_numpy()
    starts, ends = plan.arrivals + means, plan.arrivals + means + plan.durations
    timeline.plot(plan.arrivals, rows, "o", color="black", markersize=4, label="booked", zorder=3)
    boxes(timeline, plan.arrivals, starts, rows - 0.3, rows + 0.3, facecolor=ORANGE, label="mean wait")
    boxes(timeline, starts, ends, rows - 0.3, rows + 0.3, facecolor=BLUE, label="mean duration")
    timeline.axvline(plan.horizon, color=RED, linestyle="--", label="closing")
    for pause in plan.breaks:
        boxes(timeline, pause[0], pause[1], -1, len(rows), facecolor=GREY, alpha=0.15)
    end = 1.03 * max(plan.horizon, ends.max())
    spacing = next((gap for gap in (1, 2, 5, 10, 15, 30, 60, 120, 240) if end / gap <= 8), 60 * (end // 360))
    ticks, labelled = (
        np.arange(-opening_minute(plan.opens) % spacing, end, spacing),
        rows[:: -(-len(rows) // _MOST_LABELS)],
    )
    timeline.set_xticks(ticks, [clock_time(plan.opens, tick) for tick in ticks])
    timeline.set_yticks(labelled, [f"{names[row]}  {answer.timetable['Time'][row]}" for row in labelled])
    timeline.set(xlim=(-0.02 * end, end), ylim=(len(rows) - 0.4, -0.6), xlabel="Time of day")
    heading(timeline, "The timetable, on an average day")

    boxes(waits, rows + 0.65, rows + 1.35, 0, frame["wait_90"], facecolor=SKY, label="9 in 10 wait at most")
    waits.plot(rows + 1, means, "o", color=ORANGE, markeredgecolor="black", label="mean")
    top = max(frame["wait_90"].max(), means.max())
    if previous:
        before = previous.plan.to_frame()[: len(rows)]
        trace(timeline, before["arrival"], np.arange(len(before)), "o:", markersize=5)
        trace(waits, np.arange(len(before)) + 1, before["mean_wait"], label=None)
        top = max(top, before["mean_wait"].max())
    waits.set_xticks(labelled + 1)
    waits.set(
        xlim=(0.4, len(rows) + 0.6), ylim=(0, round_up(1.05 * top)), xlabel="Appointment", ylabel="Minutes"
    )
    heading(waits, "How long people wait")
    key(timeline, 5)
    key(waits, 2)


_SUBJECT = Subject(
    name="explore_your_day",
    title="Your day",
    story="Upload a file with a row per past job, pick its columns, and describe the day. The sample clinic.csv is "
    "synthetic. Breaks, lateness and any control that a message names but you cannot see are under More settings.",
    solve=_solve,
    describe=_describe,
    draw=_draw,
    steps=(_read, _plan),
    adjust=_adjust,
    outcome=Outcome("Mean minutes", {"wait": "wait", "overtime": "overtime"}),
    version=_version,
)
