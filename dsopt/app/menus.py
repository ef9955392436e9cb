"""Menus whose entries come from the user's file: its headings, its sheets, and the values in a column."""

from collections.abc import Callable, Iterable, Mapping

import ipywidgets

from dsopt.app.parts import Field, Labelled, row
from dsopt.tables.cells import name_key

_ROWS_SHOWN = 4


def _words(choice: object) -> str:
    return " + ".join(map(str, choice)) if isinstance(choice, list | tuple) else str(choice)


class Menu(Labelled):
    """One heading, or none. A list of headings that count as one, such as a date and a time, is one entry."""

    def __init__(self, label: str, changed: Callable[[], None]) -> None:
        super().__init__(label, ipywidgets.Dropdown())
        self.control.observe(lambda _: changed(), "value")
        self._entries: dict[str, object] = {}

    @property
    def chosen(self) -> object:
        return self._entries.get(self.control.value)

    def offer(self, entries: Iterable[object], chosen: object, unset: str = "(none)") -> None:
        """`unset` stands for no choice."""
        self._entries = {_words(entry): entry for entry in (*entries, chosen) if entry is not None}
        options = ((unset, ""), *((words, words) for words in self._entries))
        with self.control.hold_sync():
            if self.control.options != options:
                self.control.options = options
            self.control.value = "" if chosen is None else _words(chosen)

    def shown(self, value: object) -> str:
        return f"“{_words(value)}”"


class Several(Labelled):
    """Any number of entries."""

    def __init__(self, label: str, changed: Callable[[], None]) -> None:
        control = ipywidgets.SelectMultiple(rows=_ROWS_SHOWN)
        super().__init__(label, control)
        control.observe(lambda _: changed(), "value")

    @property
    def chosen(self) -> list[str] | None:
        return list(self.control.value) or None

    def offer(self, entries: Iterable[object], chosen: object, unset: str = "") -> None:
        picked = [] if chosen is None else chosen if isinstance(chosen, list | tuple) else [chosen]
        options = tuple(dict.fromkeys(map(str, (*entries, *picked))))
        with self.control.hold_sync():
            if self.control.options != options:
                self.control.options = options
            self.control.value = tuple(map(str, picked))
        # The list shows only a few of its rows at a time.
        self.set_hint(f"Chosen: {', '.join(self.control.value) or 'none'}. Hold Ctrl to add or remove one.")


class RowFilter(Field):
    """A column, and the values in it that a row must have to be read."""

    label = "Keep only rows where"

    def __init__(self, changed: Callable[[], None]) -> None:
        self.column = Menu(self.label, changed)
        self.among = Several("is one of", changed)
        super().__init__([row(self.column, self.among)])
        self._listed: object = None

    @property
    def chosen(self) -> dict[str, list[str]] | None:
        """Values that were picked for another column do not count."""
        column = self.column.chosen
        return {str(column): self.among.chosen} if self.among.chosen and column == self._listed else None

    def offer(self, headings: list[str], chosen: object, values_of: Callable[[str], list[str]]) -> None:
        column, among = (
            next(iter(chosen.items())) if isinstance(chosen, Mapping) else (self.column.chosen, None)
        )
        if among is None and name_key(column) not in map(name_key, headings):
            column = None
        self.column.offer(headings, column, "(all rows)")
        self.among.offer([] if column is None else values_of(str(column)), among)
        self._listed = column
