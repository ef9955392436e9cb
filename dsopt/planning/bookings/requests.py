"""Read a log of requests: when each was made, is ready and is due, its priority, and its visits."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from dsopt.arguments import Floats, Ints, StaysReadOnly, read_only
from dsopt.errors import DataWarning, InputError
from dsopt.mdp.office.model import MOST_DAYS
from dsopt.tables.cells import as_text, as_value_text, distinct, listed, quoted
from dsopt.tables.spans import read_spans
from dsopt.tables.stamps import read_dates
from dsopt.tables.table import Table, read_table

MOST_VISITS = 1000
_USUAL = {
    "made": "(date)?(made|requested|referred|received|ordered)(on|date)?|(request|referral|order)date",
    "ready": "(date)?ready(on|date|from)?|earliest(start|date)?|notbefore",
    "due": "(date)?due(by|on|date)?|deadline|target(date)?|latest(start|date)?",
    "priority": "priority|urgency|(priority)?(class|category|level)",
    "visits": "(numberof|no|n)?(visits|sessions|fractions|appointments)",
    "minutes": "(visit|session)?(minutes|mins?|duration|length)(min|mins|minutes)?(pervisit|each)?",
}
_HANDY = {"name": "name|id|(request|patient|case)(name|id|no|number|ref)?"}
_NEEDED = {"made": "the date of the request", "due": "the due date", "minutes": "the length of a visit"}


@dataclass(frozen=True, eq=False, repr=False)
class RequestLog(StaysReadOnly):
    """Requests, as `read_requests` returns them.

    `table` has a row per request, with its `line` in the file, `name`, `made`, `ready`, `due`, `priority`,
    `visits` and `minutes`. `faults` says, by line, what is wrong with each row that could not be used. `notes`
    say how the file was read.
    """

    table: pd.DataFrame
    faults: dict[int, str]
    source: str
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.table)

    def summary(self) -> str:
        """One sentence on what was read."""
        if not len(self):
            return "No request could be read."
        made, counts = self.table["made"], self.table["priority"].value_counts().sort_index()
        kinds = listed([f"{count:,} {name}" for name, count in counts.items()])
        return f"{len(self):,} requests, made from {made.min():%Y-%m-%d} to {made.max():%Y-%m-%d}: {kinds}."

    def __repr__(self) -> str:
        return " ".join([self.summary(), *self.notes, described(self.faults)]).strip()

    def _repr_html_(self) -> str:
        rows = self.table.head(5).to_html(index=False, border=0, float_format="{:g}".format)
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(repr(self))}</p>{rows}</div>'


def described(faults: Mapping[int, str], most: int = 5) -> str:
    """The first few faults, each with its line."""
    lines = sorted(faults)
    more = (
        f" There are {len(lines) - most:,} more faults, on line {listed(lines[most:])}."
        if len(lines) > most
        else ""
    )
    return " ".join(f"On line {line}, {faults[line]}." for line in lines[:most]) + more


def read_requests(
    path: Any,
    *,
    made: str | None = None,
    ready: str | None = None,
    due: str | None = None,
    priority: str | None = None,
    visits: str | None = None,
    minutes: str | None = None,
    name: str | None = None,
    where: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    hidden: bool | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    clock: str | None = None,
) -> RequestLog:
    """Read requests from a file or a DataFrame, for `plan_bookings`.

    `made` to `name` are headings, needed only where the file's own are not recognised. With no ready date a request
    is ready when it is made, and with no column of visits it has one. The rest are as for `read_durations`.
    """
    named = {"made": made, "ready": ready, "due": due, "priority": priority, "visits": visits}
    table = read_table(
        path,
        named | {"minutes": minutes, "name": name},
        usual=_USUAL,
        handy=_HANDY,
        roster=True,
        where=where,
        offers=("decimal", "dayfirst", "clock"),
        call="dsopt.read_requests",
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
        hidden=hidden,
    )
    for role, meaning in _NEEDED.items():
        if role not in table.cells:
            raise InputError(
                f"No column holds {meaning}. The columns are {listed([quoted(x) for x in table.all_headings], 30)}. "
                f"Head one {role!r}, or name it with dsopt.read_requests(..., {role}=)."
            )
    dates = _dates(table, dayfirst)
    frame = pd.DataFrame(
        {
            "line": table.lines,
            "name": [
                label or f"line {line}" for label, line in zip(table.labels("name"), table.lines, strict=True)
            ],
            **{role: dates[role].astype("datetime64[s]") for role in ("made", "ready", "due")},
            "priority": table.labels("priority") if "priority" in table.cells else "all",
            "visits": _counts(table) if "visits" in table.cells else 1.0,
            "minutes": read_spans(table, "minutes", unit="min", decimal=decimal, clock=clock).seconds / 60,
        }
    )
    faults = {line: f"the row {reason}" for line, reason in table.broken.items()} | _faults(table, frame)
    unread = [heading for heading in table.all_headings if heading not in table.headings.values()]
    assumed = {"ready": "ready when made", "priority": "of one priority", "visits": "for one visit"}
    if unread and (missing := [words for role, words in assumed.items() if role not in table.cells]):
        table.doubts.append(
            f"Every request is taken to be {' and '.join(missing)}. If one of the columns "
            f"{listed([quoted(x) for x in unread])} says otherwise, name it in dsopt.read_requests."
        )
    for doubt in table.doubts:
        warnings.warn(doubt, DataWarning, stacklevel=2)
    usable = frame[~frame["line"].isin(faults)].astype({"visits": np.int64}).reset_index(drop=True)
    return RequestLog(usable, faults, source_name(path), (*table.notes, *table.doubts))


def source_name(source: Any) -> str:
    return "a DataFrame" if isinstance(source, pd.DataFrame) else str(getattr(source, "name", source))


def as_days(dates: Any) -> Ints:
    """Whole days since 1970-01-01."""
    return read_only(np.asarray(dates).astype("datetime64[D]").astype(np.int64))


def _dates(table: Table, dayfirst: bool | None) -> dict[str, Any]:
    """The columns are read as one, so that any of them can settle whether days or months come first."""
    roles = [role for role in ("made", "ready", "due") if role in table.cells]
    cells = [cell for role in roles for cell in table.cells[role]]
    joined = replace(table, cells={"dates": cells}, lines=np.tile(table.lines, len(roles)))
    dates = dict(
        zip(roles, np.split(read_dates(joined, "dates", dayfirst=dayfirst), len(roles)), strict=True)
    )
    unsaid = np.array([not as_text(cell) for cell in table.cells["ready"]]) if "ready" in roles else True
    # A request that came in overdue is still ready.
    return dates | {
        "ready": np.where(unsaid, np.minimum(dates["made"], dates["due"]), dates.get("ready", dates["made"]))
    }


def _counts(table: Table) -> Floats:
    values, codes = distinct(table.cells["visits"])
    texts = pd.Series([as_value_text(value).removesuffix(",0") for value in values])
    return pd.to_numeric(texts, errors="coerce").to_numpy(dtype=float)[codes]


def _faults(table: Table, frame: pd.DataFrame) -> dict[int, str]:
    """The first fault of each row that has one."""
    made, ready, due = (frame[role] for role in ("made", "ready", "due"))
    visits, far = frame["visits"], pd.Timedelta(days=MOST_DAYS)
    checks = [
        *((role, frame[role].isna(), "is no date") for role in ("made", "due", "ready")),
        ("due", due < ready, "is before the ready date"),
        ("due", (due - made).abs() > far, "is over ten years from the request"),
        ("ready", (ready - made).abs() > far, "is over ten years from the request"),
        ("priority", frame["priority"].isna(), "is empty"),
        (
            "visits",
            ~visits.between(1, MOST_VISITS) | (visits % 1 != 0),
            f"is no whole number from 1 to {MOST_VISITS:,}",
        ),
        ("minutes", ~((frame["minutes"] > 0) & np.isfinite(frame["minutes"])), "is no length of more than 0"),
    ]
    nouns = {"made": "the date made", "due": "the due date", "ready": "the ready date"}
    nouns |= {
        "priority": "the priority",
        "visits": "the number of visits",
        "minutes": "the length of a visit",
    }
    faults: dict[int, str] = {}
    for role, wrong, words in checks:
        for row in np.flatnonzero(wrong) if role in table.cells else ():
            faults.setdefault(
                int(table.lines[row]), f"{nouns[role]}, {quoted(table.cells[role][row])}, {words}"
            )
    return faults
