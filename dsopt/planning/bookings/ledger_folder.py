"""Notice that a folder holds a newer ledger than the one in use.

A workbook carries a stamp among its document properties, which can be read without opening any sheet.
"""

import hashlib
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from dsopt.errors import Finding
from dsopt.planning.bookings.ledger import Ledger, shown_date
from dsopt.tables.cells import label_key

OLDER_LEDGER = "older_ledger"
_STAMP = re.compile(rb"dsopt-ledger-([0-9a-f]+)-(-?\d+)-(\d+)-([0-9a-f]+)")
_PROPERTIES = "docProps/core.xml"
_MOST_BYTES = 100_000
# `dsopt run` gives each run a folder of its own with this file, so newer ledgers lie in the folders beside it.
_RUN_RECORD = "run.json"


class Stamp(NamedTuple):
    """`office` is a digest of the machines' names, and `content` one of the visits."""

    office: str
    today: int
    revision: int
    content: str

    def __str__(self) -> str:
        return f"dsopt-ledger-{self.office}-{self.today}-{self.revision}-{self.content}"


def stamp_of(ledger: Ledger) -> Stamp:
    names, visits = ledger.visits()
    office = "\n".join(sorted(map(label_key, ledger.machines)))
    content = "\n".join(names).encode(errors="replace") + visits.dates.tobytes() + visits.machine.tobytes()
    return Stamp(_digest(office.encode(errors="replace")), ledger.today, ledger.revision, _digest(content))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def newer_than_given(path: Path, given: Stamp) -> list[Finding]:
    """A warning if a ledger beside the one at `path` is of a later day, or a later revision of its day."""
    newer = {
        other: stamp
        for other, stamp in _stamps_beside(path, given.office)
        if (stamp.today, stamp.revision) > (given.today, given.revision) and other != path.absolute()
    }
    return _warning(newer, given)


def passed_over(path: Path, given: Stamp, written: Stamp) -> list[Finding]:
    """A warning if the folder in which `written` is to go has a ledger that came after `given` by another way."""
    newer = {
        other: stamp
        for other, stamp in _stamps_beside(path, written.office)
        if stamp.today >= given.today and stamp.revision >= written.revision and stamp != written
    }
    return _warning(newer, given)


def _warning(newer: dict[Path, Stamp], given: Stamp) -> list[Finding]:
    if not newer:
        return []
    path = max(newer, key=lambda other: (newer[other].today, newer[other].revision))
    problem = (
        f"The ledger that was given (for {shown_date(given.today)}, revision {given.revision}) is older than "
        f"{path} (for {shown_date(newer[path].today)}, revision {newer[path].revision}). What was booked, cancelled "
        "or moved there is missing from this plan. Start again from the newer workbook, unless it is to be discarded."
    )
    return [Finding(OLDER_LEDGER, problem, table="booked")]


def _stamps_beside(path: Path, office: str) -> Iterator[tuple[Path, Stamp]]:
    folder = path.absolute().parent
    folders = [folder]
    if (folder / _RUN_RECORD).exists():
        folders = [record.parent for record in folder.parent.glob(f"*/{_RUN_RECORD}")]
    for other in sorted(x for each in folders for x in each.glob("*.[xX][lL][sS][xX]") if x.is_file()):
        if (stamp := _read_stamp(other)) is not None and stamp.office == office:
            yield other, stamp


def _read_stamp(path: Path) -> Stamp | None:
    try:
        with zipfile.ZipFile(path) as archive, archive.open(_PROPERTIES) as properties:
            found = _STAMP.search(properties.read(_MOST_BYTES))
    except (OSError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
        # Whatever else lies in the folder is no concern of ours.
        return None
    return Stamp(found[1].decode(), int(found[2]), int(found[3]), found[4].decode()) if found else None
