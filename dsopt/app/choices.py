"""The controls that say how one table is read: its menus of columns, and the file options."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

from dsopt.app.fields import BoxField
from dsopt.app.look import Look
from dsopt.app.menus import Menu, RowFilter, Several
from dsopt.app.parts import Field, Fold, row, set_visible
from dsopt.errors import Finding, InputError
from dsopt.planning.file_options import OPTION_SETTINGS
from dsopt.planning.planner import InputTable
from dsopt.tables import FILE_OPTIONS

_EVENTS = ("start", "end")
# A duration, or else a start and an end.
_RIVALS = {"duration": ("start", "end"), "start": ("duration",), "end": ("duration",)}


class Choices:
    """`chosen` are the reader's arguments, and the controls show them. `changed(name)` is told of the user's moves."""

    def __init__(self, table: InputTable, changed: Callable[[str], None]) -> None:
        self.chosen: dict[str, object] = {}
        self._changed = changed
        self._is_filling = False
        self._defaults = dict.fromkeys(table.all_menus) | _keywords(table.read)
        self.menus = {
            name: (Several if name == "features" else Menu)(label, self._told_of(name))
            for name, label in table.all_menus.items()
        }
        self.sheet = (Several if table.several else Menu)("Sheet", self._told_of("sheet"))
        self.filter = RowFilter(self._told_of("where"))
        options = [x for name, x in OPTION_SETTINGS.items() if name in self._defaults]
        self.boxes = {
            x.name: BoxField(x, self._told_of(x.name), eager=False) for x in (*table.settings, *options)
        }
        others: dict[str, Field] = {"sheet": self.sheet, "where": self.filter}
        self.fields = (
            self.menus | self.boxes | {x: field for x, field in others.items() if x in self._defaults}
        )
        plain = ["sheet", *table.menus, *(x.name for x in table.settings if not x.rare)]
        rare = [field for name, field in self.fields.items() if name not in plain]
        self.widgets = [row(*(self.fields[name] for name in plain if name in self.fields))]
        self.widgets += [Fold(f"More settings: {table.label.lower()}", rare)] if rare else []

    def take(self, name: str) -> None:
        """Make what a control now holds the choice. Text that cannot be read raises an error."""
        field = self.fields[name]
        chosen = field.read({}).value if isinstance(field, BoxField) else field.chosen
        self.chosen.pop(name, None)
        if chosen is not None:
            self.chosen[name] = chosen
            for rival in _RIVALS.get(name, ()):
                self.chosen.pop(rival, None)

    def restore(self, choices: Mapping[str, object]) -> list[str]:
        """Replace all choices. Returns the labels of those that no control can hold."""
        self.chosen = {}
        refused = []
        for name, chosen in choices.items():
            if name not in self.fields:
                refused.append(name)
            elif chosen != self._defaults.get(name):
                if self._can_hold(name, chosen):
                    self.chosen[name] = chosen
                else:
                    refused.append(self.fields[name].label)
        return refused

    def show(self, look: Look, found: Mapping[str, str], findings: Sequence[Finding]) -> None:
        """Fill the controls. `found` are the columns that the reader took, and `findings` may suggest entries."""
        with self._filling():
            for name, menu in self.menus.items():
                events = self.chosen.get("event") if name in _EVENTS else None
                entries = look.values(str(events)) if events else look.headings
                suggested = [x for f in findings for r in f.remedies if r.argument == name for x in r.values]
                unset = (
                    f"{found[name]} (recognised)" if name in found and name not in self.chosen else "(none)"
                )
                menu.offer([*entries, *suggested], self.chosen.get(name), unset)
            self.sheet.offer(look.sheets, self.chosen.get("sheet"), "(the one with the table)")
            set_visible(self.sheet, len(look.sheets) > 1 or "sheet" in self.chosen)
            self.filter.offer(look.headings, self.chosen.get("where"), look.values)
            for name, box in self.boxes.items():
                box.put(self.chosen.get(name, box.setting.default), {})

    def _can_hold(self, name: str, chosen: object) -> bool:
        if name == "where":
            return isinstance(chosen, Mapping) and len(chosen) == 1
        if name not in self.boxes:
            return isinstance(chosen, str | int | list)
        with self._filling(), suppress(InputError):
            self.boxes[name].put(chosen, {})
            return True
        return False

    def _told_of(self, name: str) -> Callable[[], None]:
        return lambda: None if self._is_filling else self._changed(name)

    @contextmanager
    def _filling(self) -> Iterator[None]:
        self._is_filling = True
        try:
            yield
        finally:
            self._is_filling = False


def _keywords(read: Callable[..., object]) -> dict[str, object]:
    """The arguments of a reader, with their defaults. With **options, it takes every file option."""
    parameters = inspect.signature(read).parameters.values()
    own = {x.name: x.default for x in parameters if x.default is not x.empty}
    takes_all = any(x.kind is x.VAR_KEYWORD for x in parameters)
    return dict.fromkeys(FILE_OPTIONS if takes_all else ()) | own
