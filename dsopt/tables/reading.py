"""A table after its declared columns have been read: the values, the faults, and what was understood."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from dsopt.arguments import Flags, Ints, read_only
from dsopt.errors import DataWarning, Finding, InputError, as_finding
from dsopt.tables.cells import as_text, listed, quoted
from dsopt.tables.columns import Layout
from dsopt.tables.options import FILE_OPTIONS
from dsopt.tables.table import Table

_FIRST_ROWS = 5

# A cell or a column once it is read. Its type follows from the `Kind` that its `Column` declares.
Typed = Any


@dataclass(frozen=True, eq=False, repr=False)
class Reading:
    """`reading[name]` is a column's values, in the form of its `Kind`. A column that the table lacks is all empty.

    `name in reading` says whether the table has it, and `filled[name]` which of its cells hold something. `faults`
    has the first thing that is wrong with each line. `table` holds the cells as typed.
    """

    layout: Layout
    table: Table
    values: dict[str, np.ndarray] = field(default_factory=dict)
    filled: dict[str, Flags] = field(default_factory=dict)
    faults: dict[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.table.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.table.cells

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[name]

    @property
    def lines(self) -> Ints:
        return self.table.lines

    @property
    def headings(self) -> dict[str, str]:
        """The heading that each column was taken from."""
        return {x.name: self.table.headings[x.name] for x in self.layout if x.name in self}

    @property
    def unused(self) -> list[str]:
        return [heading for heading in self.table.all_headings if heading not in self.table.headings.values()]

    @property
    def source(self) -> str:
        return self.table.source

    @property
    def doubts(self) -> list[Finding]:
        """What the user should be warned of. `doubt` adds to them."""
        return [placed(doubt, self.layout) for doubt in self.table.doubts]

    @property
    def notes(self) -> tuple[Finding, ...]:
        """How the table was read, and then the doubts."""
        return (*(placed(note, self.layout) for note in self.table.notes), *self.doubts)

    def get(self, name: str, otherwise: object) -> Typed:
        return self.values[name] if name in self else otherwise

    def optional(self, name: str) -> np.ndarray | None:
        """A column's values, read-only, or None if the table lacks it."""
        return read_only(self[name]) if name in self else None

    def labels(self, name: str) -> tuple[str, ...] | None:
        """A column of text as a tuple, or None if the table lacks it."""
        return tuple(self[name]) if name in self else None

    def doubt(self, finding: Finding) -> None:
        self.table.doubts.append(finding)

    def warn(self, stacklevel: int = 2) -> None:
        """Give each doubt as a `DataWarning`. `stacklevel` is as if the caller warned."""
        for doubt in self.doubts:
            warnings.warn(doubt, DataWarning, stacklevel=stacklevel + 1)

    def reject(self, name: str, wrong: Flags, words: str) -> None:
        """Note a fault in each `wrong` row. `words` carry on from the cell, as in "is before the ready date"."""
        if name not in self:
            return
        noun = self.layout[name].noun
        cells = self.table.cells[name]
        for row in np.flatnonzero(wrong).tolist():
            cell = f"{noun}, {quoted(cells[row])}," if as_text(cells[row]) else noun
            self.faults.setdefault(int(self.lines[row]), f"{cell} {words}")

    def require_no_faults(self) -> None:
        """Refuse a table of which no row may be lost, if one has a fault."""
        if not self.faults:
            return
        role = "name" if "name" in self else "person"
        names = dict(zip(self.lines.tolist(), self.table.labels(role), strict=True))
        noun = self.layout.noun
        problem = f"{noun[:1].upper()}{noun[1:]} cannot be read. {described(self.faults, names=names)}"
        raise InputError(placed(Finding("bad_rows", problem, lines=sorted(self.faults)), self.layout))

    def __repr__(self) -> str:
        return " ".join([self._headline(), *self.notes, described(self.faults)]).strip()

    def _headline(self) -> str:
        return f"Read {len(self):,} rows of {self.source}. {columns_used(self.headings)}"

    def _repr_html_(self) -> str:
        typed = {
            x: list(map(as_text, self.table.cells[name][:_FIRST_ROWS])) for name, x in self.headings.items()
        }
        return account(self._headline(), pd.DataFrame(typed), [*self.notes, described(self.faults)])


def placed(said: str | BaseException, layout: Layout) -> Finding:
    """A finding about a table of this layout, with only those remedies that its call takes."""
    finding = as_finding(said)
    if finding.table:
        return finding
    offered = [*FILE_OPTIONS, *layout.settings, *(column.name for column in layout)]
    return finding.but(table=layout.argument, call=layout.call, offered=offered)


def described(faults: Mapping[int, str], most: int = 5, names: Mapping[int, str | None] | None = None) -> str:
    """The first few faults, each with its line, and the name on that line if there is one."""
    lines = sorted(faults)
    sentences = []
    for line in lines[:most]:
        name = f" ({quoted(names[line])})" if names and names.get(line) else ""
        sentences.append(f"On line {line}{name}, {faults[line]}{'' if faults[line][-1] in '.?' else '.'}")
    if len(lines) > most:
        sentences.append(f"There are {len(lines) - most:,} more faults, on line {listed(lines[most:])}.")
    return " ".join(sentences)


def columns_used(headings: Mapping[str, str]) -> str:
    used = ", ".join(f"{quoted(heading)} as {role.replace('_', ' ')}" for role, heading in headings.items())
    return f"Columns used: {used}."


def account(headline: str, rows: pd.DataFrame, notes: list[str] | tuple[str, ...]) -> str:
    """What was understood of a table, as HTML."""
    table = rows.to_html(index=False, border=0, float_format="{:g}".format, na_rep="")
    items = "".join(f"<li>{escape(note)}</li>" for note in notes if note)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(headline)}</p>{table}<ul>{items}</ul></div>'
    )
