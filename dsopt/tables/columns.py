"""A table declared as typed columns."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from enum import Enum, auto
from math import inf


class Kind(Enum):
    """What a column holds. Each value says what a cell must be, and each comment what the cells are read as."""

    TEXT = "text"  # Objects: str as typed, or None. For names, of which none stands for "empty".
    LABEL = "label"  # Objects: str in the first spelling of each label, or None.
    LABELS = "list of labels"  # Objects: str or None. `Keys.find_all` splits one.
    NUMBER = "number"  # Floats, with NaN for an empty cell, as in all kinds down to WINDOW.
    COUNT = "whole number"
    SHARE = "chance in [0, 1], such as 0.9 or 90%"
    RANK = "rank: use numbers throughout (1 comes first), or letters, or emergency, urgent, soon, routine and low"
    YES_NO = "yes or no"  # 1 or 0.
    DURATION = "length of time"  # Minutes.
    TIME = "time of day, such as '08:30' or '1:30 PM'"  # Minutes since midnight.
    WINDOW = "span of the day, such as '08:00-10:00', 'after 13:00' or 'before 10:00'"  # Rows × (from, to).
    TIME_OR_MINUTES = "time of day such as '09:30', or minutes after opening"  # Rows × (time, plain number).
    DATE = "date"  # datetime64[D], with NaT.
    MOMENT = "time, such as '08:30' or '2024-01-31 08:30'"  # Records of `dates.MOMENT`.
    WEEKDAYS = "list of weekdays, such as 'Mon-Wed, Fri'"  # Rows × 7 flags from Monday, all set if empty.


class Taken(Enum):
    """When a column that the user has not named is taken by its usual heading."""

    ALWAYS = auto()  # Two such headings are an error.
    IF_ALONE = auto()  # A guess: it is given up if it has a rival, or cells that cannot be read.
    NEVER = auto()  # The heading is pointed out instead.


@dataclass(frozen=True)
class Column:
    """`name` is the argument that names the column, and `what` words one cell, as in "the due date".

    `usual` is a pattern for its headings, in lower case and without spaces or punctuation. A table must have a
    `required` column, and no cell of a `filled` one may be empty. `blank` are further words that mean an empty cell.
    Numbers and minutes must lie from `least` to `most`. `clock` says how 1:30 is read as a duration, if that is known.
    In a column of `large` numbers, 3,000 is three thousand unless the file shows otherwise.

    If the column is not taken, and an unused heading matches `usual` or `like`, a warning says what follows
    `without` it, as in "a room may mix services". A column that `needs` another is of no use alone.
    """

    name: str
    kind: Kind
    usual: str = ""
    what: str = ""
    _: KW_ONLY
    required: bool = False
    filled: bool = False
    taken: Taken = Taken.ALWAYS
    blank: tuple[str, ...] = ()
    least: float = -inf
    most: float = inf
    clock: str | None = None
    large: bool = False
    like: str = ""
    without: str = ""
    needs: str = ""

    @property
    def noun(self) -> str:
        return self.what or f"the {self.name.replace('_', ' ')}"


@dataclass(frozen=True)
class Layout:
    """One kind of table. `argument` is the planner's argument that takes it, and `noun` is like "the case list".

    `call` is the function that takes its headings, its file options and any further `settings`. A `roster` lists
    things of which none may be lost, and is checked for cancelled rows and unused limits. A table that is for
    `one_day` is checked for several dates. With `keeps_all`, the undeclared columns are kept too. With
    `trusts_frames`, every row of a DataFrame counts, even an empty one.
    """

    argument: str
    noun: str
    columns: tuple[Column, ...]
    _: KW_ONLY
    call: str = "dsopt.read_table"
    settings: tuple[str, ...] = ()
    roster: bool = True
    may_be_empty: bool = False
    keeps_all: bool = False
    one_day: bool = False
    trusts_frames: bool = False

    def __iter__(self) -> Iterator[Column]:
        return iter(self.columns)

    def __getitem__(self, name: str) -> Column:
        return {column.name: column for column in self.columns}[name]

    def patterns(self, taken: Taken) -> dict[str, str]:
        return {column.name: column.usual for column in self if column.usual and column.taken is taken}
