"""A control for each kind of setting. What is typed is read by `planning.typed`."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import ipywidgets

from dsopt.app.parts import Field, Labelled, message, row
from dsopt.errors import InputError
from dsopt.planning.planner import Kind, Setting
from dsopt.planning.typed import Parsed, as_typed, parsed
from dsopt.tables.cells import label_key

_MOST_KEYS = 100


class BoxField(Labelled):
    """A text box or a menu. `values` are always the other settings, of which a time may follow one."""

    def __init__(self, setting: Setting, changed: Callable[[], None], *, eager: bool = True) -> None:
        """Without `eager`, `changed` is told of a text only once the user leaves its box."""
        self.setting = setting
        if setting.kind is Kind.CHOICE:
            control = ipywidgets.Dropdown(options=list(setting.choices))
        else:
            control = ipywidgets.Text(continuous_update=eager)
        super().__init__(setting.full_label, control, setting.help)
        control.observe(lambda _: changed(), "value")

    def read(self, values: Mapping[str, object]) -> Parsed:
        return parsed(self.setting, self.control.value, values)

    def put(self, value: object, values: Mapping[str, object]) -> None:
        self.control.value = as_typed(self.setting, value, values)

    def follow(self, tables: Mapping[str, object], overridden_by: str) -> None:
        """Only what counts can be edited. `overridden_by` names the file that takes this setting's place."""
        self.control.disabled = bool(overridden_by)
        self.set_hint(
            f"Not used, as {overridden_by} takes its place." if overridden_by else self.setting.help
        )

    def shown(self, value: object) -> str:
        try:
            return f"“{as_typed(self.setting, value, {})}”"
        except InputError:
            return super().shown(value)


class EachField(Field):
    """A number for each key, such as each weekday, or each priority that the uploads hold."""

    def __init__(self, setting: Setting, changed: Callable[[], None]) -> None:
        self.setting = setting
        self.label = setting.full_label
        self.boxes: dict[str, BoxField] = {}
        self._changed = changed
        # What was typed outlasts its box, so that it survives a corrected upload.
        self._typed: dict[str, str] = {}
        self._usual = setting.default
        self._row = row()
        heading = message("text", f"{self.label}. {setting.help}")
        super().__init__([ipywidgets.HTML(heading), self._row], layout={"width": "100%"})

    def read(self, values: Mapping[str, object]) -> Parsed:
        numbers = {}
        for key, box in self.boxes.items():
            try:
                numbers[key] = box.read(values).value
            except InputError as error:
                raise InputError(error.finding.but(given=f"{error.finding.given} for {key}")) from None
        return Parsed(numbers or None)

    def put(self, value: object, values: Mapping[str, object]) -> None:
        numbers = value if isinstance(value, Mapping) else {"": value}
        for number in numbers.values():
            as_typed(self._one(""), number, {})
        self._usual = value
        self._typed.clear()
        for key, box in self.boxes.items():
            box.put(self._start(key), {})

    def follow(self, tables: Mapping[str, object], overridden_by: str) -> None:
        assert self.setting.keys is not None
        keys = list(self.setting.keys(tables))[:_MOST_KEYS]
        if keys != list(self.boxes):
            self._typed |= {label_key(key): box.control.value for key, box in self.boxes.items()}
            self.boxes = {key: self._box(key) for key in keys}
            self._row.children = list(self.boxes.values())
        for box in self.boxes.values():
            box.follow(tables, overridden_by)

    def _one(self, key: str) -> Setting:
        return replace(self.setting, label=key, unit="", help="", kind=Kind.NUMBER, required=True)

    def _box(self, key: str) -> BoxField:
        box = BoxField(self._one(key), self._changed)
        box.add_class("dsopt-narrow")
        box.control.value = self._typed.get(label_key(key)) or as_typed(box.setting, self._start(key), {})
        return box

    def _start(self, key: str) -> object:
        """One number stands for every key that does not start at 0, as a capacity does for Monday to Friday."""
        default = self.setting.default
        own = default.get(key, 0) if isinstance(default, Mapping) else default
        if not isinstance(self._usual, Mapping):
            return self._usual if own else own
        given = {label_key(str(name)): number for name, number in self._usual.items()}
        return given.get(
            label_key(key)
        )  # A key that is new since the settings were saved is left to be typed.


def field_for(setting: Setting, changed: Callable[[], None]) -> BoxField | EachField:
    return EachField(setting, changed) if setting.kind is Kind.NUMBER_EACH else BoxField(setting, changed)
