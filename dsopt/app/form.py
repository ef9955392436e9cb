"""The upper part of a page: a planner's uploads and settings, and what they come to."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import ipywidgets

from dsopt.app.fields import field_for
from dsopt.app.parts import Field, Fold, row, step, text, worded
from dsopt.app.saved import Saved
from dsopt.app.upload import TableStep
from dsopt.errors import Finding, InputError
from dsopt.planning.planner import Planner


class Inputs(NamedTuple):
    """The tables as they were read, the settings that count, and what was assumed or left unused on the way.

    `proposed` names the columns that are used only because their headings looked likely.
    """

    tables: dict[str, object]
    values: dict[str, object]
    notes: list[Finding]
    proposed: list[str]


class Form(ipywidgets.VBox):
    """`changed` is told whenever anything here changes."""

    def __init__(self, planner: Planner, changed: Callable[[], None]) -> None:
        self._planner = planner
        self._changed = changed
        self._not_loaded: list[Finding] = []
        self.steps = {table.name: TableStep(table, self._table_changed) for table in planner.tables}
        self.fields = {name: field_for(setting, changed) for name, setting in planner.settings.items()}
        parts: dict[str, list[ipywidgets.Widget]] = {}
        for table in planner.tables:
            optional = "" if table.required else " (optional)"
            parts[table.label + optional] = [text(table.help), self.steps[table.name]]
        for heading, settings in planner.groups.items():
            plain = [self.fields[x.name] for x in settings if not x.rare]
            rare = [self.fields[x.name] for x in settings if x.rare]
            parts[heading] = (
                [row(*plain), Fold(f"More settings: {heading.lower()}", rare)] if rare else [row(*plain)]
            )
        super().__init__([step(f"{n}. {title}", *parts[title]) for n, title in enumerate(parts, start=1)])
        self._follow_tables()
        self.put({name: setting.default for name, setting in planner.settings.items()})

    def read(self) -> Inputs:
        """Everything as the planner's function takes it, or an error that says what to mend first."""
        for field in self._all_fields():
            field.point_at(False)
        tables = {name: table_step.require() for name, table_step in self.steps.items()}
        notes = [note for table_step in self.steps.values() for note in table_step.doubts()]
        values: dict[str, object] = {}
        overridden = self._overridden()
        for name, field in self.fields.items():
            if name not in overridden:
                values[name], said = field.read(values)
                notes += said
        proposed = [text for table_step in self.steps.values() if (text := table_step.proposals())]
        return Inputs(tables, values, [*self._not_loaded, *notes], proposed)

    def put(self, values: Mapping[str, object]) -> list[str]:
        """Fill in these settings, and return the names of those that their controls cannot hold."""
        refused = []
        for name, field in self.fields.items():
            if name in values:
                try:
                    field.put(values[name], values)
                except InputError:
                    refused.append(name)
        return refused

    def saved(self, values: Mapping[str, object]) -> Saved:
        return Saved(
            dict(values),
            {name: [file.name for file in table_step.files] for name, table_step in self.steps.items()},
            {name: dict(table_step.choices) for name, table_step in self.steps.items()},
        )

    def restore(self, saved: Saved) -> list[Finding]:
        """Take a file's settings. What it leaves out goes back to its default, as it would in the notebook."""
        defaults = {name: x.default for name, x in self._planner.settings.items() if not x.daily}
        self.put(defaults)
        given = {name: x for name, x in saved.values.items() if x is not None or defaults.get(name) is None}
        unused = saved.unused + [self.fields[name].label for name in self.put(defaults | given)]
        for name, table_step in self.steps.items():
            unused += table_step.restore(saved.choices.get(name, {}), saved.files.get(name, []))
        problem = f"This page cannot hold what the settings file gives for {', '.join(unused)}, so that is not used."
        self._not_loaded = [Finding("not_loaded", problem)] if unused else []
        return self._not_loaded

    def words(self, finding: Finding) -> str:
        """A finding with this page's labels in place of arguments."""
        fields: dict[str, Field] = {x.table.argument: x for x in self.steps.values()}
        overridden = self._overridden()
        fields |= {name: field for name, field in self.fields.items() if name not in overridden}
        labels = {name: field.label for name, field in fields.items()}
        if (found := self._step_of(finding)) is not None:
            number, table_step = found
            fields |= table_step.fields
            labels |= {name: f"{field.label} (step {number})" for name, field in table_step.fields.items()}
        return worded(finding, fields, labels)

    def _step_of(self, finding: Finding) -> tuple[int, TableStep] | None:
        """The step with the controls that a finding means, and its number."""
        steps = list(enumerate(self.steps.values(), start=1))
        called = [(n, x) for n, x in steps if finding.call == f"dsopt.{x.table.read.__name__}"]
        concerned = [(n, x) for n, x in steps if finding.table == x.table.argument]
        both = [entry for entry in called if entry in concerned]
        return next(iter(both or called or concerned), None)

    def _all_fields(self) -> Iterable[Field]:
        yield from self.fields.values()
        for table_step in self.steps.values():
            yield from table_step.fields.values()

    def _overridden(self) -> dict[str, str]:
        """The settings that do not count, each with the name of the file that takes its place."""
        found = {}
        for name, table_step in self.steps.items():
            overrides = table_step.table.overrides
            if table_step.files:
                found[name] = table_step.files[0].name
            if table_step.value is not None and overrides is not None:
                found |= dict.fromkeys(overrides(table_step.value), table_step.files[0].name)
        return found

    def _follow_tables(self) -> None:
        tables = {name: x.value for name, x in self.steps.items() if x.value is not None}
        overridden = self._overridden()
        for name, field in self.fields.items():
            field.follow(tables, overridden.get(name, ""))

    def _table_changed(self) -> None:
        for table_step in self.steps.values():
            if shared := table_step.table.shared_with:
                table_step.share_with(self.steps[shared].look.headings)
        self._follow_tables()
        self._changed()
