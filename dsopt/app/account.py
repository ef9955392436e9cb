"""What a reader made of an upload, for the user to confirm."""

import warnings
from collections.abc import Callable, Mapping, Sized
from dataclasses import replace
from typing import NamedTuple

from dsopt.app.look import Look
from dsopt.app.parts import message, trouble_of
from dsopt.errors import DsoptWarning, Finding, as_finding
from dsopt.export.report import table_html
from dsopt.history import History
from dsopt.planning.wording import counted


class Read(NamedTuple):
    """The table, or else the `trouble`. `doubts` are the reader's warnings."""

    value: object = None
    doubts: tuple[Finding, ...] = ()
    trouble: Finding | None = None

    @property
    def headings(self) -> Mapping[str, str]:
        """The column that each of the reader's arguments took."""
        return getattr(self.value, "headings", {})

    @property
    def findings(self) -> tuple[Finding, ...]:
        return (*self.doubts, self.trouble) if self.trouble else self.doubts


def attempt(read: Callable[[], object]) -> Read:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DsoptWarning)
        try:
            value = read()
        except Exception as error:
            return Read(trouble=trouble_of(error))
    # A plan that is being made meanwhile may warn too.
    warned = {str(warning.message) for warning in caught}
    return Read(value, tuple(as_finding(note) for note in getattr(value, "notes", ()) if note in warned))


def account_html(read: Read, look: Look, labels: Mapping[str, str]) -> str:
    """The first rows, and how they were taken. `labels` are those of the menus, by argument.

    The warnings are left to the page, which has its own words.
    """
    value = read.value
    if isinstance(value, History) and value.understood is not None:
        understood = value.understood
        columns = {f"“{labels.get(name, name)}”": heading for name, heading in understood.columns.items()}
        first_rows = understood.first_rows.rename(columns=labels)
        html = replace(understood, columns=columns, first_rows=first_rows, warnings=())._repr_html_()
    elif look.headings:
        notes = [as_finding(x).on_a_page({}) for x in getattr(value, "notes", ()) if x not in read.doubts]
        count = [f"Read {counted(len(value), 'row')}."] if isinstance(value, Sized) else []
        html = message("text", " ".join([*count, *notes, "The file begins:"])) + table_html(look.rows, {})
    else:
        return ""
    return f'<div class="dsopt-read dsopt-report">{html}</div>'
