"""The columns of a history, and the arguments of `read_durations` that name them."""

from collections.abc import Mapping
from typing import NamedTuple

from dsopt.errors import Finding, InputError
from dsopt.tables import Column, Kind, Layout, Taken
from dsopt.tables.cells import as_list
from dsopt.tables.options import Heading, refused

_IN_UNITS = "(in)?(s|secs?|seconds|m|mins?|minutes|h|hrs?|hours|h+mm(ss)?|m+ss)?"
STEMS = {"start": "(start|started|begin)", "end": "(end|ended|finish|finished|stop)"}
DURATIONS = Layout(
    "history",
    "the history",
    (
        Column(
            "duration",
            Kind.DURATION,
            f"(duration|dauer|dur[ée]e|duraci[oó]n|serv(ice)?time|elapsed){_IN_UNITS}|minutes|mins",
        ),
        *(Column(role, Kind.MOMENT, f"{stem}(s|at|time|datetime)?") for role, stem in STEMS.items()),
        *(
            Column(role, Kind.TEXT, taken=Taken.NEVER)
            for role in ("group", "shift", "features", "person", "case", "event")
        ),
        Column("time", Kind.MOMENT, taken=Taken.NEVER),
    ),
    call="",
    roster=False,
)


class _Unstated(str):
    """A default that can be told from the same text given on purpose."""


MINUTES_UNLESS_STATED = _Unstated("min")


class Chosen(NamedTuple):
    """`columns` maps roles to headings: "group[1]" is a group's second column, and "start date" a start's date.

    `events` are the names of the first and last event in a log, where given.
    """

    columns: dict[str, Heading]
    events: tuple[Heading, Heading]


def chosen_of(given: Mapping[str, Heading]) -> Chosen:
    """`given` has those of the arguments that are not None."""
    is_log = "event" in given or "time" in given
    if "duration" in given and is_log:
        raise _conflict("Both duration and event or time are given; a log of events has no durations.")
    if "duration" in given and ("start" in given or "end" in given):
        raise _conflict(
            "Both duration and start or end are given; give a duration, or else a start and an end."
        )
    if ("start" in given) != ("end" in given):
        raise _conflict(f"{'start' if 'end' in given else 'end'} is missing; start and end go together.")
    columns = {role: given[role] for role in ("duration", "person", "case", "event", "time") if role in given}
    for role in STEMS if "start" in given and not is_log else ():
        if len(parts := as_list(given[role])) not in (1, 2):
            raise refused(role, given[role], "; it must be a heading, or two: the date's, then the time's.")
        columns |= dict(zip((role, f"{role} date"), parts[::-1], strict=False))
    for role in ("group", "shift", "features"):
        parts = as_list(given.get(role, ()))
        if len(parts) == 1 and role != "features":
            columns[role] = parts[0]
        else:
            columns |= {f"{role}[{place}]": part for place, part in enumerate(parts)}
    columns = {role: heading for role, heading in columns.items() if heading is not None}
    return Chosen(columns, (given.get("start"), given.get("end")) if is_log else (None, None))


def _conflict(problem: str) -> InputError:
    return InputError(Finding("conflicting_columns", problem))
