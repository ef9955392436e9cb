"""Who came to past appointments, and how late: the source of `show` and `lateness` for `plan_day`.

A group's chance of coming is its own rate, pulled towards the overall rate as if by 20 further appointments. A person's
own record then moves it as far as people's records are seen to repeat (the beta-binomial model, by moments).
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dsopt.arguments import Flags, Floats
from dsopt.errors import Finding, InputError, Remedy
from dsopt.history.prediction.people import shared_codes
from dsopt.tables import (
    Column,
    FileOptions,
    Kind,
    Layout,
    Reading,
    TableFile,
    TableLike,
    read_columns,
    read_table,
)
from dsopt.tables.cells import as_list, as_text, distinct, label_key, listed, name_key, quoted
from dsopt.tables.dates import minutes_between
from dsopt.tables.options import Sheets, Where, refused
from dsopt.tables.reading import account, columns_used, placed

ATTENDANCE = Layout(
    "show",
    "the attendance",
    (
        Column("status", Kind.TEXT, "(appointment|visit)?(status|outcome)|attendance"),
        Column("booked", Kind.MOMENT, "(booked|scheduled)(time|at|for)?|appointmenttime", "the booked time"),
        Column("arrived", Kind.MOMENT, "(arrived|arrival|check(ed)?in)(time|at)?", "the arrival"),
        Column("group", Kind.TEXT),
        Column("person", Kind.TEXT),
    ),
    call="dsopt.read_attendance",
    settings=("absent", "came"),
    roster=False,
)
_ABSENT = re.compile("noshow(ed)?|dna|didnot(attend|come|show)|failedtoattend|notattended|missed|absent")
_CAME = re.compile(
    "seen|attended|arrived|came|show(ed)?|present|kept|completed?|done|finished|checked(in|out)"
)
# Such a slot can be given to somebody else, or is still to come, so it says nothing about absence.
_WITHDRAWN = re.compile(
    ".*(cancel|resched|rebook|postponed|abgesagt|storn|annul).*|(booked|scheduled|pending|confirmed)$"
)
_PRIOR_APPOINTMENTS = 20
_MOST_MINUTES_OFF = 180


@dataclass(frozen=True, eq=False, repr=False)
class Attendance:
    """Past appointments, as `read_attendance` returns them. Pass it to `plan_day` as `show`, `lateness` or both.

    `table` has the columns came (1 or 0) and late (minutes; early is negative), with NaN where a row does not
    say, and group and person. `notes` say how the file was read, and `headings` maps arguments to the columns used.
    """

    table: pd.DataFrame
    notes: tuple[str, ...] = ()
    headings: dict[str, str] = field(default_factory=dict)

    def chances(self, groups: Sequence[str | None], persons: Sequence[object] | None = None) -> Floats:
        """Each person's chance of coming. A group or a person that is new here gets the wider rate."""
        table = self.table.dropna(subset="came")
        if table.empty:
            raise _lacks("show", "no status column", Remedy("status"))
        came = table["came"].to_numpy()
        past, wanted = shared_codes(table["group"], list(groups))
        rates = came.mean() + _pulls(past, came - came.mean(), _PRIOR_APPOINTMENTS)
        surprises = came - rates[past]
        chances = rates[wanted]
        past, wanted = shared_codes(table["person"], list(persons or [None] * len(groups)))
        own = surprises[past >= 0]
        named = past[past >= 0]
        pairs = np.sum(np.bincount(named) ** 2) - len(named)
        alike = np.sum(np.bincount(named, own) ** 2) - own @ own
        # How strongly two appointments of one person go together, if that is over two standard errors.
        if alike > 2 * surprises.var() * np.sqrt(2 * pairs) > 0:
            correlation = min(alike / pairs / surprises.var(), 0.9)
            chances = chances + _pulls(past, surprises, 1 / correlation - 1)[wanted]
        return chances.clip(0, 1)

    def unmatched(self, groups: Sequence[str | None], persons: Sequence[object] | None) -> list[Finding]:
        """Doubts on the groups that have no record here, and on the people if none of them has one."""
        doubts = []
        for role, labels in (("group", groups), ("person", persons or [])):
            codes = shared_codes(self.table[role], list(labels))[1]
            new = [
                quoted(label)
                for label, code in zip(labels, codes, strict=True)
                if code < 0 and as_text(label)
            ]
            if new and self.table[role].notna().any() and (role == "group" or (codes < 0).all()):
                problem = (
                    f"The attendance has no record of the {role} {listed(list(dict.fromkeys(new)), 4)}, so the wider "
                    "chance of coming stands in."
                )
                doubts.append(Finding("unmatched_key", problem, table="show", argument=role))
        return doubts

    def lateness(self) -> Floats:
        """The minutes by which each recorded arrival was late."""
        late = self.table["late"].dropna().to_numpy()
        if not len(late):
            raise _lacks("lateness", "no arrival times", Remedy("booked", also="arrived"))
        return late

    def __repr__(self) -> str:
        came = self.table["came"].dropna()
        late = self.table["late"].dropna()
        facts = [f"{came.mean():.0%} of {len(came):,} people came"] if len(came) else []
        if len(late):
            facts.append(f"{(late > 5).mean():.0%} of {len(late):,} arrivals were over 5 minutes late")
        return f"Attendance({'; '.join(facts)})"

    def _repr_html_(self) -> str:
        rows = self.table.dropna(axis="columns", how="all").head(5)
        return account(f"{self!r}. {columns_used(self.headings)}", rows, self.notes)


def read_attendance(
    path: TableLike,
    *,
    status: str | None = None,
    absent: object = None,
    came: object = None,
    booked: str | None = None,
    arrived: str | None = None,
    group: str | None = None,
    person: str | None = None,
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
) -> Attendance:
    """Read a file or DataFrame with a row per past appointment, kept or not.

    `status` names the column that says whether the person came. `absent` is its value or values for those who did
    not, and `came` for those who did; the usual English words need no naming. Cancelled appointments are left out,
    and so is any other status if both are given. `booked` and `arrived` name columns of times. Any of those three
    columns that is not named is looked for under its usual headings. With `group` and `person`, the chance of coming
    differs by kind of visit and by a person's own record. The rest are the file options of `read_durations`.
    """
    named = {"status": status, "booked": booked, "arrived": arrived, "group": group, "person": person}
    options = FileOptions(
        where, sheet, encoding, delimiter, hidden, decimal, dayfirst, clock, unit, missing, timezone
    )
    reading = _read(read_table(path, **named, **vars(options)))
    timed = "booked" in reading and "arrived" in reading
    if not timed and ("status" not in reading or booked or arrived):
        problem = f"No column says who came, or when. {reading.table.described}"
        remedies = [
            Remedy("status", what="the column that says who came"),
            Remedy("booked", also="arrived", purpose="for lateness"),
        ]
        raise InputError(placed(Finding("no_column", problem, remedies), ATTENDANCE))
    if lines := list(reading.table.broken):
        problem = f"Left out line {listed(lines)}, with too many cells. A cell that holds the delimiter needs quotes."
        reading.doubt(Finding("broken_rows", problem, lines=lines))
    unknown = np.full(len(reading), np.nan)
    kept = _came(reading, absent, came) if "status" in reading else unknown
    late = np.where(kept == 0, np.nan, _lateness(reading)) if timed else unknown
    frame = pd.DataFrame({"came": kept, "late": late, "group": reading["group"], "person": reading["person"]})
    reading.warn()
    return Attendance(frame, reading.notes, reading.headings)


def _lacks(argument: str, what: str, remedy: Remedy) -> InputError:
    finding = Finding("no_column", f"{argument} comes from a file with {what}.", remedy, argument=argument)
    return InputError(placed(finding, ATTENDANCE))


def _read(file: TableFile) -> Reading:
    """People come on the day that they are booked, so the order of day and month need not be settled."""
    try:
        return read_columns(file, ATTENDANCE)
    except InputError as error:
        if error.finding.code != "date_order" or file.options.dayfirst is not None:
            raise
    return read_columns(file, ATTENDANCE, options=FileOptions(dayfirst=True))


def _pulls(codes: np.ndarray, surprises: Floats, prior: float) -> Floats:
    """Each code's shrunken mean surprise, and a last 0 that the code -1 picks."""
    codes, surprises = codes[codes >= 0], surprises[codes >= 0]
    return np.append(np.bincount(codes, surprises) / (np.bincount(codes) + prior), 0.0)


def _came(reading: Reading, absent: object, came: object) -> Floats:
    """1 or 0 for each row, or NaN if its status says neither."""
    statuses, codes = distinct(reading["status"])
    words = [name_key(status) for status in statuses]
    missed = _meaning(reading, statuses, "absent", absent, _ABSENT)
    kept = _meaning(reading, statuses, "came", came, _CAME)
    if absent is not None and came is not None and (missed & kept).any():
        raise refused("came", came, f", but absent has {quoted(statuses[(missed & kept).argmax()])} too.")
    missed &= ~kept if came is not None else True
    kept &= ~missed
    blank = np.array([not word for word in words]) & ~missed & ~kept
    unclear = ~(missed | kept | blank | np.array([bool(_WITHDRAWN.match(word)) for word in words]))
    heading = quoted(reading.headings["status"])
    if unclear.any() and absent is None and (came is None or unclear.sum() > 1 or missed.any()):
        problem = f"The column {heading} holds {_shown(statuses, ~blank)}."
        remedy = Remedy("absent", what="those that mean 'did not come'")
        raise InputError(placed(Finding("unclear_status", problem, remedy), ATTENDANCE))
    if absent is None:
        missed |= unclear
    elif came is None:
        kept |= unclear
        if unclear.any() and kept.sum() > 1:
            problem = (
                f"Under {heading}, {_shown(statuses, kept)} were all taken to mean that the person came."
            )
            reading.doubt(Finding("unclear_status", problem, Remedy("came", what="those that do mean it")))
    if blank.any() and (missed | blank).all() and came is None:
        kept |= blank
        problem = f"The column {heading} marks only absences, so an empty cell was taken to mean that the person came."
        reading.doubt(Finding("tick_column", problem, Remedy("came", ("",), purpose="to confirm that")))
    elif blank.any() and (kept | blank).all() and absent is None:
        problem = (
            f"The column {heading} marks no absence, and its empty cells count as neither kept nor missed."
        )
        reading.doubt(
            Finding("tick_column", problem, Remedy("absent", ("",), purpose="if they are absences"))
        )
    elif not kept.any():
        reading.doubt(Finding("nobody_came", f"By the column {heading}, nobody came.", Remedy("came")))
    outcomes = np.where(missed, 0.0, np.where(kept, 1.0, np.nan))[codes]
    if count := int(np.isnan(outcomes).sum()):
        reading.table.notes.append(
            f"{count:,} appointments that were cancelled, are still to come or have no known status count as neither "
            "kept nor missed."
        )
    return outcomes


def _meaning(
    reading: Reading, statuses: list[str | None], argument: str, given: object, usual: re.Pattern[str]
) -> Flags:
    """Which statuses are among those `given`, or else are the usual words."""
    if given is None:
        return np.array([bool(usual.fullmatch(name_key(status))) for status in statuses])
    keys = set(map(label_key, as_list(given)))
    found = np.array([label_key(status) in keys for status in statuses])
    if not found.any():  # Then "no show" will do for "no-show".
        found = np.isin([name_key(status) for status in statuses], [name_key(x) for x in as_list(given)])
    if not found.any():
        held = _shown(statuses, np.array(statuses, dtype=bool))
        raise refused(
            argument, given, f", but the column {quoted(reading.headings['status'])} holds only {held}."
        )
    return found


def _shown(statuses: list[str | None], chosen: Flags) -> str:
    return listed(
        [quoted(status) for status, is_chosen in zip(statuses, chosen, strict=True) if is_chosen], 12
    )


def _lateness(reading: Reading) -> Floats:
    booked = reading["booked"].copy()
    arrived = reading["arrived"].copy()
    for moments in (booked, arrived):
        moments["minute"] = moments["minute"].round()
    late = minutes_between(booked, arrived)
    if np.sum(np.abs(late) > 12 * 60) > np.sum(np.abs(late) <= 12 * 60):
        problem = (
            f"Most times under {quoted(reading.headings['booked'])} lie days from the arrival, so they are not those "
            "of the appointments, and give no lateness."
        )
        finding = Finding(
            "booked_is_not_the_slot", problem, Remedy("booked", what="the column of the appointments' times")
        )
        if "status" not in reading:
            raise InputError(placed(finding, ATTENDANCE))
        reading.doubt(finding)
        return np.full(len(late), np.nan)
    filled = reading.filled["booked"] & reading.filled["arrived"]
    odd = filled & ~(np.abs(late) <= _MOST_MINUTES_OFF)
    if odd.any():
        problem = (
            f"Left out {odd.sum():,} of {filled.sum():,} arrivals, whose times are unreadable or over "
            f"{_MOST_MINUTES_OFF} minutes from the booked time: line {listed(reading.lines[odd].tolist())}."
        )
        reading.doubt(Finding("odd_arrivals", problem, lines=reading.lines[odd]))
    return np.where(odd, np.nan, late)
