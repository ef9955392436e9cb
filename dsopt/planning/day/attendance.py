"""Who came to past appointments, and how late: the source of `show` and `lateness` for `plan_day`.

A group's chance of coming is its own rate, pulled towards the overall rate as if by 20 further appointments. A person's
own record then moves it as far as people's records are seen to repeat (the beta-binomial model, by moments).
"""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dsopt.arguments import Floats
from dsopt.errors import DataWarning, InputError
from dsopt.history.prediction.people import shared_codes
from dsopt.tables.cells import as_text, as_value_text, distinct, listed, name_key, quoted
from dsopt.tables.stamps import minute_of_day
from dsopt.tables.table import Table, read_table

_USUAL = {
    "status": "(appointment|visit)?(status|outcome)|attendance",
    "booked": "(booked|scheduled)(time|at|for)?|appointmenttime",
    "arrived": "(arrived|arrival|check(ed)?in)(time|at)?",
}
_ABSENT = re.compile("noshow(ed)?|dna|didnot(attend|come|show)|failedtoattend|notattended|missed|absent")
_CAME = re.compile(
    "seen|attended|arrived|came|show(ed)?|present|kept|completed?|done|finished|checked(in|out)"
)
# Such a slot can be given to somebody else, or is still to come, so it says nothing about absence.
_WITHDRAWN = re.compile(".*(cancel|resched|rebook).*|(booked|scheduled|pending|confirmed)$")
_PRIOR_APPOINTMENTS = 20
_MOST_MINUTES_OFF = 180


@dataclass(frozen=True, eq=False, repr=False)
class Attendance:
    """Past appointments, as `read_attendance` returns them. Pass it to `plan_day` as `show`, `lateness` or both.

    `table` has the columns came (1 or 0) and late (minutes; early is negative), with NaN where a row does not
    say, and group and person.
    """

    table: pd.DataFrame
    notes: tuple[str, ...] = ()

    def chances(self, groups: Sequence[str | None], persons: Sequence[str | None] | None = None) -> Floats:
        """Each person's chance of coming. A group or a person that is new here gets the wider rate."""
        table = self.table.dropna(subset="came")
        if table.empty:
            raise InputError(
                "show comes from a file with no status column. Pass status= to dsopt.read_attendance."
            )
        came = table["came"].to_numpy()
        past, wanted = shared_codes(table["group"], list(groups))
        rates = came.mean() + _pulls(past, came - came.mean(), _PRIOR_APPOINTMENTS)
        surprises, chances = came - rates[past], rates[wanted]
        past, wanted = shared_codes(table["person"], list(persons or [None] * len(groups)))
        own, named = surprises[past >= 0], past[past >= 0]
        pairs = np.sum(np.bincount(named) ** 2) - len(named)
        alike = np.sum(np.bincount(named, own) ** 2) - own @ own
        # How strongly two appointments of one person go together, if that is over two standard errors.
        if alike > 2 * surprises.var() * np.sqrt(2 * pairs) > 0:
            correlation = min(alike / pairs / surprises.var(), 0.9)
            chances = chances + _pulls(past, surprises, 1 / correlation - 1)[wanted]
        return chances.clip(0, 1)

    def lateness(self) -> Floats:
        """The minutes by which each recorded arrival was late."""
        late = self.table["late"].dropna().to_numpy()
        if not len(late):
            raise InputError(
                "lateness comes from a file with no arrival times. Pass booked= and arrived= to dsopt.read_attendance."
            )
        return late

    def __repr__(self) -> str:
        came, late = self.table["came"].dropna(), self.table["late"].dropna()
        facts = [f"{came.mean():.0%} of {len(came):,} people came"] * bool(len(came))
        if len(late):
            facts.append(f"{(late > 5).mean():.0%} of {len(late):,} arrivals were over 5 minutes late")
        return f"Attendance({'; '.join(facts)})"


def read_attendance(
    path: Any,
    *,
    status: str | None = None,
    absent: Any = None,
    booked: str | None = None,
    arrived: str | None = None,
    group: str | None = None,
    person: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
) -> Attendance:
    """Read a file or DataFrame with a row per past appointment, kept or not.

    `status` names the column that says whether the person came, and `absent` its value or values for those who
    did not; the usual English words need no naming. Cancelled appointments are left out. `booked` and `arrived`
    name columns of clock times. Any of those three that is not named is looked for under its usual headings.
    With `group` and `person`, the chance of coming differs by kind of visit and by a person's own record.
    """
    named = {"status": status, "booked": booked, "arrived": arrived, "group": group, "person": person}
    table = read_table(path, named, usual=_USUAL, sheet=sheet, encoding=encoding, delimiter=delimiter)
    timed = {"booked", "arrived"} <= set(table.cells)
    if not timed and ("status" not in table.cells or booked or arrived):
        raise InputError(
            "Pass status= with the column that says who came, or both booked= and arrived=. The file's columns "
            f"are {listed([quoted(name) for name in table.all_headings], 30)}."
        )
    unknown = np.full(len(table.lines), np.nan)
    came = _came(table, absent) if "status" in table.cells else unknown
    late = np.where(came == 0, np.nan, _lateness(table)) if timed else unknown
    frame = pd.DataFrame({"came": came, "late": late} | {x: table.labels(x) for x in ("group", "person")})
    for doubt in table.doubts:
        warnings.warn(doubt, DataWarning, stacklevel=2)
    return Attendance(frame, (*table.notes, *table.doubts))


def _pulls(codes: np.ndarray, surprises: Floats, prior: float) -> Floats:
    """Each code's shrunken mean surprise, and a last 0 that the code -1 picks."""
    codes, surprises = codes[codes >= 0], surprises[codes >= 0]
    return np.append(np.bincount(codes, surprises) / (np.bincount(codes) + prior), 0.0)


def _came(table: Table, absent: Any) -> Floats:
    values, codes = distinct(table.cells["status"])
    keys, heading = [name_key(value) for value in values], quoted(table.headings["status"])
    shown = listed([quoted(value) for value in values if as_text(value)], 12)
    if absent is None:
        missed = {key for key in keys if _ABSENT.fullmatch(key)}
        if any(
            key and key not in missed and not (_CAME.fullmatch(key) or _WITHDRAWN.match(key)) for key in keys
        ):
            raise InputError(
                f"The column {heading} holds {shown}. Pass absent= with those that mean 'did not come'."
            )
    else:
        missed = {name_key(x) for x in (absent if isinstance(absent, list | tuple | set) else [absent])}
        if not missed & set(keys):
            raise InputError(f"absent is {absent!r}, but the column {heading} holds only {shown}.")
    came = np.array(
        [0.0 if key in missed else np.nan if not key or _WITHDRAWN.match(key) else 1.0 for key in keys]
    )
    if count := int(np.isnan(came[codes]).sum()):
        table.notes.append(
            f"{count:,} appointments that were cancelled, are still to come or have no status count as neither "
            "kept nor missed."
        )
    return came[codes]


def _lateness(table: Table) -> Floats:
    minutes, filled = [], np.full(len(table.lines), True)
    for role in ("booked", "arrived"):
        values, codes = distinct(table.cells[role])
        minutes.append(np.array([minute_of_day(value) for value in values])[codes])
        filled &= np.array([bool(as_value_text(value)) for value in values])[codes]
    late = (minutes[1] - minutes[0] + 720) % 1440 - 720
    odd = filled & ~(np.abs(late) <= _MOST_MINUTES_OFF)
    if odd.any():
        table.doubts.append(
            f"Left out {odd.sum():,} of {filled.sum():,} arrivals, whose times are unreadable or over "
            f"{_MOST_MINUTES_OFF} minutes from the booked time: line {listed(table.lines[odd].tolist())}."
        )
    return np.where(odd, np.nan, late)
