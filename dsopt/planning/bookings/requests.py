"""Read a log of requests: when each was made, is ready and is due, its priority, and its visits."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from dsopt.arguments import Flags, StaysReadOnly, as_number
from dsopt.errors import Finding, InputError, Remedy, as_finding
from dsopt.mdp.office.model import MOST_DAYS
from dsopt.tables import Column, FileOptions, Kind, Layout, Reading, TableLike, Taken, read_columns
from dsopt.tables.cells import as_value_text, listed, name_key, on_lines
from dsopt.tables.options import Sheets, Where
from dsopt.tables.reader import no_column
from dsopt.tables.reading import account, described, placed
from dsopt.tables.values import YES

MOST_VISITS = 1000
REQUESTS = Layout(
    "requests",
    "the requests",
    (
        Column(
            "made",
            Kind.DATE,
            "(date)?(made|requested|referred|received|ordered)(on|date)?|(request|referral|order)date",
            "the date made",
            required=True,
            filled=True,
        ),
        Column(
            "due",
            Kind.DATE,
            "(date)?due(by|on|date)?|deadline|target(date)?|latest(start|date)?",
            "the due date",
            required=True,
            filled=True,
        ),
        Column(
            "ready",
            Kind.DATE,
            "(date)?ready(on|date|from)?|earliest(start|date)?|notbefore",
            "the ready date",
        ),
        Column("priority", Kind.LABEL, "priority|urgency|(priority)?(class|category|level)", filled=True),
        Column(
            "visits",
            Kind.COUNT,
            "(numberof|no|n)?(visits|sessions|fractions|appointments)",
            "the number of visits",
            filled=True,
            least=1,
            most=MOST_VISITS,
        ),
        Column(
            "minutes",
            Kind.DURATION,
            "(visit|session)?(minutes|mins?|duration|length)(min|mins|minutes|h|hrs|hours)?(pervisit|each)?",
            "the length of a visit",
            filled=True,
        ),
        Column(
            "name", Kind.TEXT, "name|id|(request|patient|case)(name|id|no|number|ref)?", taken=Taken.IF_ALONE
        ),
        Column(
            "machines",
            Kind.LABELS,
            "(allowed|eligible|permitted)(machine|linac|scanner|room)s?|(machine|linac|scanner|room)s?allowed|machines",
            "the machines that a request may use",
            # A column headed Machine may as well say where a request was treated.
            like="(machine|linac|scanner|room)s?",
            without="a request may be put on any machine",
        ),
        Column(
            "status", Kind.TEXT, "(request|referral|booking)?status|(is)?cancell?ed", taken=Taken.IF_ALONE
        ),
    ),
    call="dsopt.read_requests",
    settings=("visit_minutes",),
    may_be_empty=True,
)
_CANCELLED = re.compile(r"cancel|(cancell?ed|cxl|withdrawn|annul|storn|abgesagt).*")
_ASSUMED = {"ready": "ready when made", "priority": "of one priority", "visits": "for one visit"}


@dataclass(frozen=True, eq=False, repr=False)
class RequestLog(StaysReadOnly):
    """Requests, as `read_requests` returns them.

    `table` has a row per request, with its `line` in the file, `name`, `made`, `ready`, `due`, `priority`,
    `visits` and `minutes`. `faults` says, by line, what is wrong with each row that could not be used. `notes`
    say how the file was read, and `headings` maps arguments to the columns used. If the file says which machines a
    request may use, `table` has `machines` too, as typed. Rows whose status says that they are cancelled are in
    `cancelled` instead, and need only a name.
    """

    table: pd.DataFrame
    faults: dict[int, str]
    source: str
    notes: tuple[str, ...]
    headings: dict[str, str] = field(default_factory=dict)
    cancelled: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __len__(self) -> int:
        return len(self.table)

    def summary(self) -> str:
        """One sentence on what was read."""
        if not len(self):
            return "No request could be read." if self.faults else "There are no requests to book."
        made = self.table["made"]
        counts = self.table["priority"].value_counts().sort_index()
        kinds = listed([f"{count:,} {name}" for name, count in counts.items()])
        return f"{len(self):,} requests, made from {made.min():%Y-%m-%d} to {made.max():%Y-%m-%d}: {kinds}."

    def __repr__(self) -> str:
        return " ".join([self.summary(), *self.notes, described(self.faults)]).strip()

    def _repr_html_(self) -> str:
        return account(self.summary(), self.table.head(5), [*self.notes, described(self.faults)])


def read_requests(
    path: TableLike,
    *,
    made: str | None = None,
    ready: str | None = None,
    due: str | None = None,
    priority: str | None = None,
    visits: str | None = None,
    minutes: str | None = None,
    name: str | None = None,
    machines: str | None = None,
    status: str | None = None,
    visit_minutes: float | None = None,
    where: Where | None = None,
    sheet: Sheets | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    hidden: bool | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    clock: str | None = None,
    unit: str | None = None,
    missing: object = None,
    timezone: str | None = None,
) -> RequestLog:
    """Read requests from a file or a DataFrame, for `plan_bookings`.

    `made` to `status` are headings, needed only where the file's own are not recognised. With no ready date a request
    is ready when it is made, and with no column of visits it has one. Under `machines` stand those that a request may
    use, or nothing for any. A `status` such as "cancelled" cancels a request. `visit_minutes` is the length of every
    visit, for a file that has no column of lengths. The rest are the file options of `read_durations`.
    """
    named = {"made": made, "ready": ready, "due": due, "priority": priority, "visits": visits}
    named |= {"minutes": minutes, "name": name, "machines": machines, "status": status}
    options = FileOptions(
        where, sheet, encoding, delimiter, hidden, decimal, dayfirst, clock, unit, missing, timezone
    )
    reading = read_columns(path, REQUESTS, named, options)
    frame = _frame(reading, _lengths(reading, visit_minutes))
    _check(reading, frame)
    gone = _cancelled(reading)
    reading.warn()
    usable = (
        frame[~frame["line"].isin(reading.faults) & ~gone].astype({"visits": np.int64}).reset_index(drop=True)
    )
    cancelled = frame[gone].reset_index(drop=True)
    return RequestLog(usable, reading.faults, source_name(path), reading.notes, reading.headings, cancelled)


def no_requests() -> RequestLog:
    return replace(read_requests(pd.DataFrame(columns=["made", "due", "minutes"])), source="none")


def source_name(source: object) -> str:
    return "a DataFrame" if isinstance(source, pd.DataFrame) else str(getattr(source, "name", source))


def name_of_line(line: int) -> str:
    """What a request with no name is called."""
    return f"line {line}"


def _cancelled(reading: Reading) -> Flags:
    """Which rows are cancelled. What else is wrong with them no longer counts."""
    if "status" not in reading:
        return np.zeros(len(reading), bool)
    ticks = YES if "cancel" in name_key(reading.headings["status"]) else ()
    texts = [as_value_text(status) for status in reading["status"]]
    gone = np.array([text in ticks or bool(_CANCELLED.fullmatch(text)) for text in texts], bool)
    if lines := reading.lines[gone].tolist():
        for line in lines:
            reading.faults.pop(line, None)
        # The reader's own warning, that such rows count like the rest, does not hold here.
        doubts = reading.table.doubts
        doubts[:] = [
            x for x in map(as_finding, doubts) if x.code != "cancelled_rows" or not set(x.lines) <= set(lines)
        ]
        problem = (
            f"The requests on {on_lines(lines)} are marked as cancelled. They are not booked, and any that is in the "
            "ledger loses its remaining visits."
        )
        reading.doubt(Finding("cancelled_rows", problem, lines=lines))
    return gone


def _lengths(reading: Reading, visit_minutes: float | None) -> np.ndarray | float:
    if visit_minutes is None and "minutes" in reading:
        return reading["minutes"]
    if visit_minutes is None:
        lack = no_column(reading.table, REQUESTS, REQUESTS["minutes"])
        same = Remedy("visit_minutes", purpose="if all visits take as long")
        raise InputError(placed(lack.but(remedies=(*lack.remedies, same)), REQUESTS))
    if "minutes" in reading:
        problem = f", but the column {reading.headings['minutes']!r} gives the lengths. Keep one of the two."
        finding = Finding("two_lengths", problem, argument="visit_minutes", given=repr(visit_minutes))
        raise InputError(placed(finding, REQUESTS))
    return as_number("visit_minutes", visit_minutes, positive=True)


def _frame(reading: Reading, minutes: np.ndarray | float) -> pd.DataFrame:
    made, due = reading["made"], reading["due"]
    # A request that came in overdue is still ready.
    ready = np.where(reading.filled["ready"], reading["ready"], np.minimum(made, due))
    names = zip(reading["name"].tolist(), reading.lines.tolist(), strict=True)
    columns = {
        "line": reading.lines,
        "name": [name or name_of_line(line) for name, line in names],
        "made": made.astype("datetime64[s]"),
        "ready": ready.astype("datetime64[s]"),
        "due": due.astype("datetime64[s]"),
        "priority": reading.get("priority", "all"),
        "visits": reading.get("visits", 1.0),
        "minutes": minutes,
    }
    return pd.DataFrame(columns | ({"machines": reading["machines"]} if "machines" in reading else {}))


def _check(reading: Reading, frame: pd.DataFrame) -> None:
    far = np.timedelta64(MOST_DAYS, "D")
    reading.reject("due", (frame["due"] < frame["ready"]).to_numpy(), "is before the ready date")
    for role in ("due", "ready"):
        reading.reject(
            role, np.abs(reading[role] - reading["made"]) > far, "is over ten years from the request"
        )
    reading.reject("minutes", reading["minutes"] <= 0, "is no length of more than 0")
    overdue = (reading["due"] < reading["made"]) & ~np.isin(reading.lines, list(reading.faults))
    if lines := reading.lines[overdue].tolist():
        problem = (
            f"On {on_lines(lines)}, a request is due before it was made. It counts as overdue on arrival."
        )
        reading.doubt(Finding("due_before_made", problem, lines=lines))
    absent = [role for role in _ASSUMED if role not in reading]
    if absent and reading.unused:
        problem = (
            f"Every request is taken to be {' and '.join(_ASSUMED[role] for role in absent)}. If one of the columns "
            f"{listed([repr(heading) for heading in reading.unused])} says otherwise, name it."
        )
        reading.doubt(
            Finding(
                "assumed_columns",
                problem,
                [Remedy(role, purpose=f"for {REQUESTS[role].noun}") for role in absent],
            )
        )
