"""The list of people, and the times and chances that come from it or from `plan_day`'s arguments."""

import datetime
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dsopt.arguments import Floats
from dsopt.errors import Finding, InputError
from dsopt.history.history import History, Jobs, is_people_list
from dsopt.history.prediction.people import people_layout, read_people
from dsopt.planning.day.attendance import Attendance
from dsopt.tables import Column, Keys, Kind, Reading, Taken, in_order_of, read_cell
from dsopt.tables.cells import listed, quoted
from dsopt.tables.clock import ends_of, since_opening
from dsopt.tables.labels import has_labels
from dsopt.tables.options import refused

# Minutes after opening, or a time of day.
Time: TypeAlias = float | str | datetime.time
# A time per person, or the heading of the list's column that has them.
Times: TypeAlias = Sequence[Time | None] | Floats | pd.Series | str | None
Breaks: TypeAlias = Sequence[Sequence[Time] | str] | str | None
Show: TypeAlias = ArrayLike | Mapping[str, float] | pd.Series | Attendance

_NO_LIMIT = "it limits no booking"
_COLUMNS = (
    Column(
        "earliest",
        Kind.TIME_OR_MINUTES,
        "earliest(start|time)?|notbefore",
        "the earliest time",
        like=".*(window|after|earliest).*",
        without=_NO_LIMIT,
    ),
    Column(
        "latest",
        Kind.TIME_OR_MINUTES,
        "latest(start|time)?|notafter",
        "the latest time",
        like=".*(before|deadline|latest).*",
        without=_NO_LIMIT,
    ),
    Column("fixed", Kind.TIME_OR_MINUTES, "fixed(start|time|at)?", "the fixed time"),
    Column(
        "current",
        Kind.TIME_OR_MINUTES,
        "(current|booked|appointment)?time",
        "the current time",
        taken=Taken.NEVER,
    ),
    Column("show", Kind.SHARE, "show|chance", "the chance of coming", taken=Taken.NEVER, filled=True),
)
PEOPLE = people_layout(_COLUMNS)
# The columns that count without an argument of `plan_day`, for a form to offer.
TAKEN_UNASKED = people_layout([column for column in _COLUMNS if column.taken is not Taken.NEVER])


def read_list(history: History, jobs: Jobs, given: Mapping[str, object]) -> Reading | None:
    """The list of people, if `jobs` is one. Text in `given` names its columns."""
    named = {x.name: heading for x in _COLUMNS if isinstance(heading := given.get(x.name), str)}
    if is_people_list(jobs):
        return read_people(history, jobs, columns=_COLUMNS, named=named)
    if named:
        name, heading = next(iter(named.items()))
        instead = "a number from 0 to 1" if name == "show" else "a list with a time per person"
        raise refused(
            name,
            heading,
            f". Text names a column of the list of people, but there is no such list; give {instead}.",
        )
    return None


def names_of(people: Reading) -> tuple[str, ...]:
    rows = zip(people["name"], people["person"], people["label"], strict=True)
    return tuple(next(filter(None, labels), f"Row {row}") for row, labels in enumerate(rows, start=1))


@dataclass(frozen=True)
class DayClock:
    """Puts times on the day's clock, in minutes after opening. `called` is what a message calls each person."""

    opening: float
    horizon: float
    people: Reading | None
    called: list[str]
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def column(self, name: str, given: object) -> Floats:
        """A time per person, from an argument or else from the list of people. NaN is none."""
        if given is not None and not isinstance(given, str):
            given = by_person(name, given, self.people)
            cells = list(given) if isinstance(given, Iterable) else [given]
            if len(cells) != len(self.called):
                raise InputError(
                    f"{name} has length {len(cells)}; it must have {len(self.called)}, one time per person."
                )
            return self._typed(cells, [f"The {name} time of {who}" for who in self.called])
        if self.people is None or name not in self.people:
            return np.full(len(self.called), np.nan)
        self._check_numbers(self.people, name)
        return self._after_opening(self.people[name], [f"The {name} time of {who}" for who in self.called])

    def breaks(self, breaks: Breaks) -> list[list[float]]:
        """From pairs, or text such as '12:00-12:30'."""
        entries = [] if breaks is None else list(breaks) if isinstance(breaks, Iterable) else [breaks]
        lone = len(entries) == 2 and all(isinstance(x, numbers.Real | datetime.time) for x in entries)
        pairs = []
        for entry in [breaks] if (isinstance(breaks, str) and breaks) or lone else entries:
            pair = ends_of(entry) if isinstance(entry, str) else entry
            if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
                problem = " in one place; each must be a pair (start, end), or text such as '12:00-12:30'."
                raise refused("breaks", entry, problem)
            pairs.append(self._typed(list(pair), ["One end of a break"] * 2).tolist())
        return pairs

    def _typed(self, cells: list[object], what: list[str]) -> Floats:
        pairs = [
            read_cell(cell, Column(x, Kind.TIME_OR_MINUTES)) for cell, x in zip(cells, what, strict=True)
        ]
        return self._after_opening(np.array(pairs), what)

    def _after_opening(self, pairs: Floats, what: list[str]) -> Floats:
        times, plain = pairs.T
        minutes, meant_pm = since_opening(times, self.opening, self.horizon)
        for row in np.flatnonzero(meant_pm).tolist():
            hour, minute = divmod(round(times[row]), 60)
            problem = (
                f"{what[row]}, {hour}:{minute:02d}, lies hours before opening, and was "
                f"read as {hour + 12}:{minute:02d}."
            )
            self.doubts.append(
                Finding("read_as_pm", problem, otherwise="Afternoon times need PM or a 24-hour clock.")
            )
        return np.where(np.isnan(plain), minutes, plain)

    def _check_numbers(self, people: Reading, name: str) -> None:
        """In a list, 9.30 and 830 are far more likely to be clock times than minutes."""
        heading = quoted(people.headings[name])
        plain = people[name][:, 1]
        doubtful = plain > self.horizon
        if name != "current":
            doubtful |= (plain < 24) & (plain % 1 > 0)
        if doubtful.any():
            problem = (
                f"Under {heading}, {people.table.cite(name, int(doubtful.argmax()))} may be a time of day or minutes "
                f"after opening. Write a time as '09:30', or whole minutes up to the horizon of {self.horizon:g}."
            )
            raise InputError(
                Finding("time_or_minutes", problem, argument=name, table="jobs", lines=people.lines[doubtful])
            )
        if not np.isnan(plain).all():
            self.notes.append(f"Plain numbers under {heading} are minutes after opening.")


def by_person(argument: str, given: object, people: Reading | None) -> object:
    """A Series that is labelled with people's names, in the list's order. Anything else as it is."""
    if not isinstance(given, pd.Series) or not has_labels(given):
        return given
    if people is None:
        problem = (
            " with labels, but jobs is no list of people to match them to. To go by position, pass a list."
        )
        raise InputError(Finding("unmatched_key", problem, argument=argument, given="a Series"))
    keys = Keys(given.index)
    namings = list(names_of(people)), list(people["person"]), list(people["label"])
    labels = max(namings, key=lambda x: (keys.places(x) >= 0).sum())
    return in_order_of(labels, argument, given)


def chances_of(
    show: Show, groups: tuple[str | None, ...], people: Reading | None, doubts: list[str]
) -> ArrayLike:
    """`show` as one chance of coming, or one per person."""
    if isinstance(show, Attendance):
        persons = people.table.cells["person"] if people is not None and "person" in people else None
        doubts += show.unmatched(groups, persons)
        return show.chances(groups, persons)
    if isinstance(show, pd.Series) and has_labels(show):
        if not show.index.is_unique:
            return cast(ArrayLike, in_order_of(groups, "show", show))
        if people is not None and (Keys(show.index).places(groups) < 0).all():
            return cast(ArrayLike, by_person("show", show, people))
        show = show.to_dict()
    if isinstance(show, Mapping):
        places = Keys(show).places(groups)
        chances = list(show.values())
        if (places < 0).any():
            known = listed([quoted(key) for key in show])
            raise InputError(f"show has no chance for the group {groups[places.argmin()]!r}. It has {known}.")
        return [
            read_cell(chances[place], Column(f"show[{group!r}]", Kind.SHARE, filled=True))
            for place, group in zip(places, groups, strict=True)
        ]
    return people["show"] if isinstance(show, str) and people is not None else show
