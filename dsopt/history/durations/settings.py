"""The arguments of `read_durations`, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dsopt.arguments import as_choice, as_flag, suggestion
from dsopt.errors import InputError
from dsopt.tables.spans import as_unit
from dsopt.tables.stamps import zone_names
from dsopt.tables.table import as_list


class _Unstated(str):
    """A default that can be told from the same text given on purpose."""


MINUTES_UNLESS_STATED = _Unstated("min")


@dataclass(frozen=True)
class Settings:
    """`columns` maps roles to headings: "group[1]" is a group's second column, and "start date" a start's date.

    `events` are the names of the first and last event in a log, where given. `form` goes to `read_table`.
    """

    columns: dict[str, Any]
    events: tuple[Any, Any]
    unit: str
    unit_is_given: bool
    decimal: str | None
    dayfirst: bool | None
    clock: str | None
    missing: list[Any]
    timezone: str | None
    form: dict[str, Any]


def as_settings(given: Mapping[str, Any]) -> Settings:
    unit, decimal, clock, dayfirst = (given[name] for name in ("unit", "decimal", "clock", "dayfirst"))
    is_log = given["event"] is not None or given["time"] is not None
    zone = given["timezone"]
    if zone is not None and str(zone).lower() not in zone_names():
        known = [name for _, name in zone_names().values()]
        raise InputError(
            f"timezone is {zone!r}; it must name a zone, such as 'Europe/Berlin' or 'UTC'.{suggestion(zone, known)}"
        )
    return Settings(
        columns=_columns(given, is_log),
        events=(given["start"], given["end"]) if is_log else (None, None),
        unit="min" if unit is None else as_unit(unit),
        unit_is_given=unit is not None and not isinstance(unit, _Unstated),
        decimal=None if decimal is None else as_choice("decimal", decimal, (".", ",")),
        dayfirst=None if dayfirst is None else as_flag("dayfirst", dayfirst),
        clock=None if clock is None else as_choice("clock", clock, ("h:mm", "m:ss")),
        missing=[] if given["missing"] is None else as_list(given["missing"]),
        timezone=zone,
        form={name: given[name] for name in ("encoding", "delimiter", "hidden", "where")},
    )


def _columns(given: Mapping[str, Any], is_log: bool) -> dict[str, Any]:
    duration, start, end = given["duration"], given["start"], given["end"]
    if duration is not None and is_log:
        raise InputError("Both duration and event or time are given; a log of events has no durations.")
    if duration is not None and (start is not None or end is not None):
        raise InputError("Both duration and start or end are given; pass duration, or else start and end.")
    if (start is None) != (end is None):
        raise InputError(f"{'end' if end is None else 'start'} is missing; start and end go together.")
    columns = {role: given[role] for role in ("duration", "person", "case", "event", "time")}
    for role in () if is_log or start is None else ("start", "end"):
        if len(parts := as_list(given[role])) not in (1, 2):
            raise InputError(
                f"{role} is {given[role]!r}; it must be a heading, or two: the date's, then the time's."
            )
        columns |= dict(zip((role, f"{role} date"), parts[::-1], strict=False))
    for role in ("group", "shift", "features"):
        parts = [] if given[role] is None else as_list(given[role])
        if len(parts) == 1 and role != "features":
            columns[role] = parts[0]
        else:
            columns |= {f"{role}[{place}]": part for place, part in enumerate(parts)}
    return {role: heading for role, heading in columns.items() if heading is not None}
