"""A planner described as plain data: its tables, its settings and its function.

The app's page and the explorer's form are built from the description, and a test holds the notebook's parameters
and the manual's table to it. Every `name` here is a parameter of the notebook.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from dsopt.export.handout import Chart
from dsopt.history import read_durations
from dsopt.planning.plan import Plan
from dsopt.tables import Layout, TableFile, TableLike, Taken, read_table


class Kind(Enum):
    """What is typed or chosen for a setting, and the plain value that the function and the notebook get for it."""

    NUMBER = auto()  # A float.
    COUNT = auto()  # An int.
    SHARE = auto()  # Typed as a percentage, and passed as a fraction of 1.
    CHOICE = auto()  # One of the values of `choices`.
    TIME = auto()  # A time of day, passed as "08:30". With `after`, 5:00 may be read as 17:00.
    END = auto()  # Typed as a time of day, and passed as the minutes since the setting `after`.
    SPANS = auto()  # Spans of the day, passed as ["10:00-10:15"].
    DATE = auto()  # Passed as "2025-03-04".
    DATES = auto()  # A list of those.
    TEXT = auto()
    NAMES = auto()  # A list of text.
    NUMBERS = auto()  # A list of floats.
    COUNT_OR_NAMES = auto()  # An int, or a list of text.
    TIMES_OR_HEADING = auto()  # A list of times of day, or the heading of a column that holds them.
    NUMBER_EACH = auto()  # A dict with a float for each of `keys`.


@dataclass(frozen=True)
class Setting:
    """One control, and one parameter of the notebook.

    An empty box gives None if `default` is None and the setting is not `required`. `unit` follows the label,
    and `help` is a sentence below the control. Numbers must lie from `least` to `most`.

    `choices` maps what the user reads to what is passed. `after` names the setting with the time that this one
    follows. `keys` gives the keys of a dict, from the tables that have been read so far (by name); `default` is
    then the number that each starts with, or a dict of them.

    A `rare` setting is folded away. A `daily` one changes with each run or names people, so it is never saved.
    """

    name: str
    label: str
    kind: Kind
    default: object = None
    unit: str = ""
    help: str = ""
    least: float = 0
    most: float = 1e9
    choices: Mapping[str, object] = field(default_factory=dict)
    after: str = ""
    keys: Callable[[Mapping[str, object]], Sequence[str]] | None = None
    rare: bool = False
    daily: bool = False
    required: bool = False

    @property
    def full_label(self) -> str:
        unit = "%" if self.kind is Kind.SHARE else self.unit
        return f"{self.label} ({unit})" if unit else self.label


# Settings that every planner has. The frame takes DATE itself, and prints it on the manager's page.
DATE = Setting("date", "Date of the plan", Kind.DATE, help="It is printed under the title.", daily=True)
SEED = Setting("seed", "Random seed", Kind.COUNT, 0, help="The same seed gives the same plan.", rare=True)
TIME_LIMIT = Setting(
    "time_limit", "Time limit", Kind.NUMBER, unit="s", help="Then the best plan so far is shown.", rare=True
)


@dataclass(frozen=True, kw_only=True)
class InputTable:
    """One upload, and the notebook's parameter that holds its path.

    `read(file, **choices)` reads it. `menus` maps those of its arguments that take a heading to their labels, and
    `rare_menus` likewise those that are folded away. Each file option that `read` takes gets a control unasked,
    and `settings` are any further arguments. `argument` is what the planner's messages call this table.
    With a `layout`, each of its columns that has no menu yet gets a folded one.

    In the notebook, the arguments in `parameters` have a parameter of their own, under the name given there. All
    others go in the dict that is named by `options`.

    `likely` has a pattern for the headings that a menu should start on, where `read` would not look for them itself.
    `shared_with` names the table of the people or cases to plan: columns that both have are known beforehand.

    A table takes the place of the setting of the same name, if there is one. `overrides` gives the names of other
    settings that do not count once the table has been read. `sample` is a shipped file. With `several`, `read`
    may get a list of files.
    """

    name: str
    label: str
    help: str
    read: Callable[..., object]
    argument: str
    layout: Layout | None = None
    menus: Mapping[str, str] = field(default_factory=dict)
    rare_menus: Mapping[str, str] = field(default_factory=dict)
    settings: Sequence[Setting] = ()
    parameters: Mapping[str, str] = field(default_factory=dict)
    options: str = ""
    likely: Mapping[str, str] = field(default_factory=dict)
    shared_with: str = ""
    required: bool = False
    several: bool = False
    sample: str = ""
    overrides: Callable[..., Collection[str]] | None = None

    @property
    def all_menus(self) -> dict[str, str]:
        labelled = {**self.menus, **self.rare_menus}
        others = [column for column in self.layout or () if column.name not in labelled]
        return labelled | {column.name: f"Column with {column.noun}" for column in others}

    @property
    def patterns(self) -> dict[str, str]:
        """`likely`, and the usual headings of the columns that `read` takes only when they are named."""
        return (self.layout.patterns(Taken.NEVER) if self.layout else {}) | dict(self.likely)


class Point(NamedTuple):
    """A point of a trade-off, and the settings that make it the plan."""

    label: str
    settings: Mapping[str, object]


class Curve(NamedTuple):
    """A trade-off to pick a point from. `heading` asks the question, and `chart` shows the points."""

    heading: str
    chart: Chart
    points: Sequence[Point]


@dataclass(frozen=True, kw_only=True)
class Question:
    """Something to ask of a finished plan. `answer(plan, **settings)` gives a few sentences."""

    heading: str
    button: str
    settings: Sequence[Setting]
    answer: Callable[..., str]


@dataclass(frozen=True, kw_only=True)
class Planner:
    """`plan(**values)` makes the plan. It gets each table as it was read, or None, and each setting, by name.

    `title` is the planner's tab in the app, `purpose` a sentence on what it does, and `button` the words that start
    it. `file_name` is the stem of its downloads. The first of `tables` is the history, which a backtest plays again.
    `groups` gives the settings under their headings. `curve(plan, values)` may offer a trade-off.

    `sample` has the settings that go with the tables' samples. `notebook` is the stem of the planner's notebook,
    and `notebook_only` names those of its parameters that have no control.
    """

    title: str
    purpose: str
    button: str
    file_name: str
    tables: Sequence[InputTable]
    groups: Mapping[str, Sequence[Setting]]
    plan: Callable[..., Plan]
    curve: Callable[..., Curve | None] | None = None
    questions: Sequence[Question] = ()
    sample: Mapping[str, object] = field(default_factory=dict)
    notebook: str = ""
    notebook_only: Collection[str] = ("profile", "backtest")

    @property
    def settings(self) -> dict[str, Setting]:
        return {setting.name: setting for group in self.groups.values() for setting in group}

    def run(self, tables: Mapping[str, object], values: Mapping[str, object]) -> Plan:
        """`plan`, with None for each setting that a table has overridden, and without the frame's own DATE."""
        given = {name: table for name, table in tables.items() if table is not None}
        arguments = dict.fromkeys([*tables, *self.settings]) | dict(values) | given
        arguments.pop(DATE.name, None)
        return self.plan(**arguments)


_HISTORY_COLUMNS = (
    "duration",
    "start",
    "end",
    "group",
    "shift",
    "features",
    "person",
    "case",
    "event",
    "time",
)
_HISTORY_OPTIONS = ("unit", "where", "sheet", "missing", "hidden", "timezone")
_HISTORY_FORM = ("encoding", "delimiter", "decimal", "dayfirst", "clock")


def history_table(label: str, help: str, *, group: str, sample: str, shared_with: str = "") -> InputTable:
    """The upload of past durations. `group` is what this planner's users call a kind of job."""
    return InputTable(
        name="file",
        label=label,
        help=help,
        read=read_durations,
        argument="history",
        menus={
            "duration": "Duration",
            "start": "Start time",
            "end": "End time",
            "group": group,
            "shift": "Day or session",
            "person": "Patient",
            "features": "Known beforehand",
        },
        rare_menus={"case": "Job's number, in a log", "event": "Event, in a log", "time": "Event's time"},
        parameters={name: name for name in (*_HISTORY_COLUMNS, *_HISTORY_OPTIONS, *_HISTORY_FORM)},
        likely={
            "group": "((visit|appointment|case|job|service)?(group|type|kind|category)|visit|reason)"
            "|(operation|procedure|surgery)(type|name|code)?",
            "shift": "(visit|clinic|case|surgery|appointment)?(date|day)|session(id|no)?|shift",
            "person": "(patient|person|client)(id|no|number)?|mrn",
        },
        shared_with=shared_with,
        required=True,
        several=True,
        sample=sample,
    )


def as_uploaded(file: TableLike, **choices: object) -> TableFile:
    """The reader of a table that the planner's function reads itself."""
    return read_table(file, **choices)
