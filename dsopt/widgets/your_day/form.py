"""The explorer's controls, from the planner's description. A number that is worth sliding gets a slider."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from dsopt.arguments import as_count, as_vector, require_type
from dsopt.errors import InputError, as_finding
from dsopt.history.durations.settings import DURATIONS
from dsopt.planning.day.description import PLANNER
from dsopt.planning.file_options import OPTION_SETTINGS
from dsopt.planning.planner import Kind, Setting
from dsopt.planning.typed import entries, joined, parsed
from dsopt.tables import peek, read_table
from dsopt.widgets.frame.controls import Control, choice, column, offer_headings, slider, text_box
from dsopt.widgets.frame.files import file_box

_COLUMNS = ("duration", "start", "end", "group", "shift", "person", "where_column")
_FORM = ("sheet", "encoding", "delimiter")
# What was said of one file would misread the next in silence.
_OF_ONE_FILE = (*OPTION_SETTINGS, "sheet", "features", "where_value")
_RISKS = {"no cap": None} | {f"{percent}%": percent / 100 for percent in range(50, 0, -1)}
_MENUS = PLANNER.tables[0].menus
_UNIT = OPTION_SETTINGS["unit"]

_SETTINGS = {**PLANNER.settings, **OPTION_SETTINGS} | {
    setting.name: setting
    for setting in (
        # As in the notebook, "min" leaves the unit to the file.
        replace(_UNIT, choices={words: unit or "min" for words, unit in _UNIT.choices.items()}, rare=False),
        Setting("horizon", "Length of the day", Kind.NUMBER, unit="min"),
        Setting("sheet", "Sheet", Kind.TEXT, help="Its name", rare=True),
        Setting("features", _MENUS["features"], Kind.NAMES, help="Such as age, interpreter", rare=True),
        Setting("where_value", "is one of", Kind.NAMES, help="Such as Seen, Done", rare=True),
    )
}
_LABELS = {name: x.label for name, x in _SETTINGS.items()} | dict(_MENUS) | {"where": "Keep only rows where"}
_SLIDERS = {
    "overtime_cost": partial(slider, low=0, high=100, step=1, style=".0f"),
    "horizon": partial(slider, low=10, high=960, step=5, style=".0f"),
    "show": partial(slider, low=0.5, high=1, step=0.05, style=".0%", accepts=(0, 1)),
    "wait_cost": partial(slider, low=0, high=10, step=0.25),
    "idle_cost": partial(slider, low=0, high=10, step=0.25),
    "turnover": partial(slider, low=0, high=15, step=1, style=".0f", accepts=(0, 960)),
}
# A file must be set before its form, and its form before its columns.
_ORDER = (
    *(
        "file",
        "sheet",
        "encoding",
        "delimiter",
        "duration",
        "unit",
        "group",
        "shift",
        "jobs",
        "order",
        "opens",
    ),
    *("overtime_cost", "horizon", "risk", "show", "wait_cost", "idle_cost", "turnover", "breaks", "lateness"),
    *("start", "end", "person", "features", "where_column", "where_value", "missing", "timezone"),
    *("decimal", "dayfirst", "clock", "hidden"),
)


def new_controls() -> dict[str, Control]:
    controls: dict[str, Control] = {}
    for name in _ORDER:
        controls[name] = _control(name, controls)
    return controls


def in_controls(said: str | BaseException) -> str:
    """A note or an error with the controls' labels in place of arguments."""
    finding = as_finding(said)
    labels = {name: label for name, label in _LABELS.items() if name in (*_ORDER, "where")}
    words = finding.on_a_page(labels, _shown)
    lacks_a_control = finding.remedies and not any(x.argument in labels for x in finding.remedies)
    return f"{words} dsopt app has the controls that settle this." if lacks_a_control else words


def _shown(name: str, value: object) -> str:
    choices = _SETTINGS[name].choices if name in _SETTINGS else {}
    return f"“{next((words for words, choice in choices.items() if choice == value), value)}”"


def _control(name: str, others: Mapping[str, Control]) -> Control:
    if name == "file":
        return file_box()
    if name in _COLUMNS:
        menu = column(_LABELS[name.removesuffix("_column")], "(find it)" if name == "duration" else "(none)")
        return replace(menu, tucked=name not in ("duration", "group", "shift"))
    setting = _SETTINGS[name]
    label = setting.label if setting.kind is Kind.SHARE else setting.full_label
    if name in _SLIDERS:
        return _SLIDERS[name](label, tucked=setting.rare)
    if name == "risk":
        return choice(label, _RISKS, sliding=True)
    if setting.kind is Kind.CHOICE:
        return choice(label, setting.choices, tucked=setting.rare)
    box = text_box(label, setting.help, tucked=setting.rare or name == "breaks")
    if name == "jobs":
        return replace(box, encode=jobs_text, decode=jobs_of)
    if setting.kind in (Kind.TEXT, Kind.TIME):
        return box
    return replace(box, encode=_list_text, decode=partial(_list_of, setting, others))


def _list_text(name: str, items: object) -> str:
    listed = [] if items is None else [items] if isinstance(items, str) else items
    if name == "lateness" and not all(isinstance(x, str) for x in np.ravel(np.array(listed, dtype=object))):
        listed = [f"{x:g}" for x in as_vector(name, listed)]
    require_type(name, listed, list, tuple)
    assert isinstance(listed, list | tuple)
    return jobs_text(name, listed) if listed else ""


def _list_of(setting: Setting, others: Mapping[str, Control], text: str) -> object:
    """Entries that cannot be read go on as they are, and the planner says what is wrong with them."""
    after = {setting.after: others[setting.after].setting} if setting.after else {}
    try:
        return parsed(setting, text, after).value or None
    except InputError:
        return [entry for entry in entries(text) if entry]


def jobs_text(name: str, jobs: object) -> str:
    if isinstance(jobs, str | os.PathLike) and _names_a_file(os.fspath(jobs)):
        return str(os.fspath(jobs))
    if not isinstance(jobs, list | tuple):
        return str(as_count(name, jobs))
    for job in jobs:
        require_type(f"Each of {name}", job, str, type(None))
    return joined([job or "" for job in jobs]) or ('""' if jobs else "")


def jobs_of(text: str) -> int | str | list[str | None]:
    """A count, the path of a list of people, or the group of each job."""
    if text.strip().isdecimal() and len(text) < 20:
        return int(text)
    return text.strip() if _names_a_file(text) else [entry or None for entry in entries(text)]


def _names_a_file(text: str) -> bool:
    return text.strip().lower().endswith((".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet"))


def adjust(controls: Mapping[str, Control], changed: str) -> None:
    if changed == "file":
        for name in _OF_ONE_FILE:
            controls[name].put(controls[name].encode(name, "min" if name == "unit" else None))
    if changed in ("file", *_FORM):
        list_columns(controls, keep=False)


def list_columns(controls: Mapping[str, Control], *, keep: bool) -> None:
    """Offer the file's headings. With `keep`, a chosen one stays even if the file lacks it."""
    form = {name: controls[name].setting for name in _FORM}
    try:
        headings = peek(read_table(controls["file"].setting, **form), DURATIONS).headings
    except InputError:  # The next view reads the same file, and says what is wrong with it.
        headings = []
    for name in _COLUMNS:
        chosen = controls[name].setting
        offer_headings(controls[name], [*headings, chosen] if keep and chosen else headings)
