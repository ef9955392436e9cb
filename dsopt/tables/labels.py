"""Labels, which are compared whole, and the keys by which one table refers to another."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from dsopt.arguments import Ints, suggestion
from dsopt.errors import Finding, InputError
from dsopt.tables.cells import as_text, as_value_text, distinct, label_key, listed, on_lines, quoted
from dsopt.tables.table import Table

_UNDECIDED = ("", "tbc", "tbd")
# These may be somebody's name or initials.
_ALSO_NAMES = ("NA", "Na", "Nan", "Nat", "NAT", "Null")
_SLIGHT_MARK = re.compile(r"(?<=[^\W\d])([.,'’]|-(?=[^\W\d]))")
_SEPARATORS = (r"[;|\n]", r",| or | and ", "/", r"(?<=\d) +(?=\d)")


def read_labels(table: Table, role: str, *, may_be_empty: bool) -> np.ndarray:
    """Each label in its first spelling. If cells may be empty, one such as n/a or TBC gives None."""
    values, codes = distinct(table.cells[role])
    texts = [as_text(value) for value in values]
    among_initials = any(re.fullmatch("[A-Z]{2,3}", x) and as_value_text(x) not in _UNDECIDED for x in texts)
    spellings: dict[str, str] = {}
    labels: list[str | None] = []
    for place, text in enumerate(texts):
        is_empty = not text or (may_be_empty and as_value_text(text) in _UNDECIDED)
        if may_be_empty and text in _ALSO_NAMES:
            is_empty = text.isupper() and not among_initials
            table.doubts.append(_name_or_nothing(table, role, codes == place, is_empty))
        labels.append(None if is_empty else spellings.setdefault(label_key(text), text))
    _report_near_twins(table, role, list(spellings.values()))
    return np.array(labels, dtype=object)[codes]


def _name_or_nothing(table: Table, role: str, rows: np.ndarray, is_empty: bool) -> Finding:
    lines = table.lines[rows].tolist()
    cell = f"{quoted(table.cells[role][rows.argmax()])} under {quoted(table.headings[role])}"
    reading = (
        "an empty cell. If it is a name, write it in full" if is_empty else "a name. If it is none, clear it"
    )
    return Finding("name_or_nothing", f"On {on_lines(lines)}, {cell} was read as {reading}.", lines=lines)


def _report_near_twins(table: Table, role: str, labels: list[str]) -> None:
    first: dict[str, str] = {}
    twins = [
        f"{quoted(other)} and {quoted(label)}"
        for label in labels
        if (other := first.setdefault(label_key(_SLIGHT_MARK.sub("", label)), label)) != label
    ]
    if twins:
        problem = (
            f"Under {quoted(table.headings[role])}, {listed(twins, 4)} differ only in punctuation, and are kept "
            "apart. If they are the same, spell them alike."
        )
        table.doubts.append(Finding("near_twins", problem, argument=role))


class Keys:
    """The names that another table refers to. Case and spacing do not count, and a bare 3 will do for Room 3."""

    def __init__(self, names: Iterable[object]) -> None:
        self.names = [as_text(name) for name in names]
        keys = [label_key(name) for name in self.names]
        numbers = [re.sub(r"^\D*0*(?=\d)", "", key) for key in keys]
        self._exact = {name: place for place, name in enumerate(self.names)}
        self._loose = _unique(numbers) | _unique(keys)

    def find(self, label: object) -> int | None:
        text = as_text(label)
        return self._exact.get(text, self._loose.get(label_key(text)))

    def places(self, labels: Sequence[object] | np.ndarray) -> Ints:
        """Each label's place among the names, or -1."""
        values, codes = distinct(labels)
        places = [self.find(value) for value in values]
        return np.array([-1 if place is None else place for place in places], dtype=np.int64)[codes]

    def find_all(self, text: str) -> tuple[list[int], list[str]]:
        """The places of the names in a list such as "1, 2 or CT/MR", and the parts that are no name."""
        parts = [text]
        # A name may hold a separator, so the text is split no further than it must be.
        for separator in _SEPARATORS:
            splits = ([part] if self._is_one(part) else re.split(separator, part) for part in parts)
            parts = [part.strip() for split in splits for part in split if part.strip()]
        places = [self.find(part) for part in parts]
        unknown = [part for part, place in zip(parts, places, strict=True) if place is None]
        return [place for place in places if place is not None], unknown

    def _is_one(self, text: str) -> bool:
        """Without its space, "1 2" would read as room 12."""
        return text in self._exact or (self.find(text) is not None and not re.search(r"\d +\d", text))

    def described(self, stranger: object = "") -> str:
        """Words such as "none of 'A', 'B'. Did you mean 'A'?", for a label that matches no name."""
        return f"none of {listed([quoted(x) for x in self.names], 20)}.{suggestion(stranger, self.names)}"


def _unique(keys: list[str]) -> dict[str, int]:
    repeated = pd.Series(keys, dtype=object).duplicated(keep=False)
    return {key: place for place, key in enumerate(keys) if not repeated[place]}


def has_labels(value: object) -> bool:
    """Whether `value` is a Series whose index is more than the numbers of its rows."""
    return isinstance(value, pd.Series) and (
        value.index.dtype.kind not in "iu" or value.index.name is not None
    )


def in_order_of(names: Sequence[object], argument: str, value: object) -> object:
    """A labelled Series as a list with an entry for each of `names`. Anything else is returned as it is."""
    if not isinstance(value, pd.Series) or not has_labels(value):
        return value
    keys = Keys(value.index)
    if value.index.has_duplicates and keys.names == [as_text(name) for name in names]:
        return value.tolist()
    places = keys.places(names)
    if value.index.has_duplicates:
        trouble = f"has the label {quoted(value.index[value.index.duplicated()][0])} twice"
    elif (places < 0).any():
        trouble = f"has no entry for {quoted(names[int(places.argmin())])}"
    else:
        return value.iloc[places].tolist()
    labels = listed([quoted(label) for label in keys.names])
    problem = f" that {trouble}. Its labels are {labels}. To go by position, pass a list."
    raise InputError(Finding("unmatched_key", problem, argument=argument, given="a Series"))
