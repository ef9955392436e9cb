"""One table of a planner: upload a file, choose its columns, and confirm what was read."""

from collections.abc import Callable, Mapping, Sequence

import ipywidgets

from dsopt.app.account import Read, account_html, attempt
from dsopt.app.choices import Choices
from dsopt.app.columns import absent, headings_in, known_beforehand, likely_columns
from dsopt.app.look import FORM, Look
from dsopt.app.parts import Field, message, row, set_class, set_visible, upload_button, worded
from dsopt.app.server import MOST_UPLOAD_BYTES
from dsopt.errors import Finding, InputError, Remedy
from dsopt.planning.planner import InputTable
from dsopt.tables.cells import listed, quoted
from dsopt.widgets.frame.files import Upload, on_upload


class TableStep(Field):
    """`value` is the table as it was read, or None. `changed` is told after each reading."""

    def __init__(self, table: InputTable, changed: Callable[[], None]) -> None:
        self.table = table
        self.label = table.label
        self.files: list[Upload] = []
        self.value: object = None
        self.look = Look([], {})
        self.controls = Choices(table, self._chosen)
        self.fields = self.controls.fields
        self._changed = changed
        # The menus that the user or a settings file has settled. The others follow our proposals.
        self._settled: set[str] = set()
        # The columns that the last good reading used, by argument.
        self._used: dict[str, object] = {}
        self._lost: list[Finding] = []
        self._listed: Sequence[str] = ()
        self._expected: Sequence[str] = ()

        upload = upload_button(f"Upload {table.label[0].lower()}{table.label[1:]}", several=table.several)
        on_upload(upload, self.load)
        self._remove = ipywidgets.Button(description=f"Remove {table.label[0].lower()}{table.label[1:]}")
        self._remove.on_click(lambda _: self.load([]))
        self._panel = ipywidgets.VBox(self.controls.widgets)
        self.said = ipywidgets.HTML()
        self.said.add_class("dsopt-live")
        self.account = ipywidgets.HTML()
        super().__init__([row(upload, self._remove), self._panel, self.said, self.account])
        self._show(Read())

    @property
    def choices(self) -> dict[str, object]:
        return self.controls.chosen

    def load(self, files: list[Upload]) -> None:
        """Read other files, or none. The choices stay as far as the headings match."""
        self.files = files
        self._lost = []
        self._look_again()
        self._read()

    def restore(self, choices: Mapping[str, object], names: Sequence[str]) -> list[str]:
        """Take saved choices, for files with these `names`. Returns the labels of those that cannot be held."""
        refused = self.controls.restore(choices)
        # A menu that a settings file leaves empty stays empty, as it would in the notebook.
        self._settled = set(self.controls.menus) if names else set(self.choices)
        self._used = {}
        self._expected = names
        self.load(self.files)
        return refused

    def share_with(self, headings: Sequence[str]) -> None:
        """Learn the headings of the list of jobs to come."""
        if headings != self._listed:
            self._listed = headings
            if self._propose():
                self._read()

    def require(self) -> object:
        """`value`, or an error that says what to do first."""
        if self.files and self.value is None:
            raise InputError(f"First mend what is shown in red under “{self.label}”.")
        if self.table.required and not self.files:
            raise InputError(f"First upload a file under “{self.label}”.")
        return self.value

    def read_like(self, files: list[Upload]) -> object:
        """Other files, read with the same choices."""
        return self.table.read(files if len(files) > 1 else files[0], **self.choices)

    def doubts(self) -> list[Finding]:
        """What stands beside the plan: choices that were lost, and likely columns or files that are not used."""
        if not self.files:
            names = ", ".join(self._expected)
            left_out = (
                f"The saved settings name {names} under “{self.label}”, but this plan has no such file."
            )
            return [Finding("file_left_out", left_out)] if names else []
        unused = [
            Finding(
                "unused_column",
                f"The column {quoted(matches[0])} of {self.files[0].name} is not used.",
                Remedy(menu, (matches[0],), purpose="if it should count"),
                table=self.table.argument,
            )
            for menu, matches in self._likely(self._used).items()
            if menu not in self._used
        ]
        return [*self._lost, *unused]

    def proposals(self) -> str:
        """The columns that are used because they looked likely, in words."""
        proposed = [
            f"{listed([quoted(x) for x in headings_in(self.choices[name])])} taken as “{menu.label}”"
            for name, menu in self.controls.menus.items()
            if name in self.choices and name not in self._settled
        ]
        return f"In {self.files[0].name}: {'; '.join(proposed)}." if proposed and self.files else ""

    def _chosen(self, name: str) -> None:
        self._settled.add(name)
        self._lost = []
        try:
            self.controls.take(name)
        except InputError as error:
            self.value = None
            self._show(Read(trouble=error.finding))
            self._changed()
            return
        if name in FORM:
            self._look_again()
        self._read()

    def _look_again(self) -> None:
        self.look = Look(self.files, self.choices, self.table.layout)
        form = [name for name in FORM if name in self.choices]
        if form and not self.look.headings and (plain := Look(self.files, {}, self.table.layout)).headings:
            self._forget(form, "cannot be read in that way")
            self.look = plain
        if self.look.headings:
            self._forget_what_does_not_fit()
            self._propose()

    def _forget_what_does_not_fit(self) -> None:
        columns = {name: x for name, x in self.choices.items() if name in (*self.controls.menus, "where")}
        events = ("start", "end") if "event" in columns else ()
        gone = {
            name: missing
            for name, chosen in (self._used | columns).items()
            if name not in events and (missing := absent(headings_in(chosen), self.look.headings))
        }
        if gone:
            # What was said of one layout, such as its unit, would misread another in silence.
            options = [name for name in self.controls.boxes if name not in FORM]
            headings = listed([quoted(x) for missing in gone.values() for x in missing])
            self._forget([*gone, *options], f"has no column {headings}")
            self._used = {}

    def _forget(self, names: Sequence[str], reason: str) -> None:
        lost = [name for name in names if name in self.choices]
        labels = ", ".join(
            f"“{self.fields[name].label}”"
            for name in lost
            if name in self._settled or name not in self.controls.menus
        )
        if labels:
            problem = f"{self.files[0].name} {reason}, so what was chosen under {labels} no longer counts."
            self._lost.append(Finding("choice_lost", problem, table=self.table.argument))
        for name in lost:
            del self.choices[name]
            self._settled.discard(name)

    def _likely(self, columns: Mapping[str, object]) -> dict[str, list[str]]:
        """The headings that look meant for each menu, among those that `columns` leave free."""
        taken = [heading for chosen in columns.values() for heading in headings_in(chosen)]
        likely = likely_columns(self.table, self.look.headings, taken)
        taken += [heading for matches in likely.values() for heading in matches]
        if shared := known_beforehand(self.look.headings, self._listed, taken, self.look.varies):
            likely["features"] = shared
        return likely

    def _propose(self) -> bool:
        """Fill the menus that nobody has settled. Returns whether any has changed."""
        before = dict(self.choices)
        open_menus = [name for name in (*self.table.patterns, "features") if name not in self._settled]
        for name in open_menus:
            self.choices.pop(name, None)
        kept = {name: x for name, x in (self._used | self.choices).items() if name not in open_menus}
        for name, matches in self._likely({x: kept[x] for x in kept if x in self.controls.menus}).items():
            if name in open_menus:
                self.choices[name] = matches if name == "features" else matches[0]
        return self.choices != before

    def _read(self) -> None:
        read = Read()
        if self.files:
            self.said.value = message("text", "Reading…")
            set_class(self, "dsopt-busy", True)
            read = attempt(lambda: self.read_like(self.files))
            set_class(self, "dsopt-busy", False)
        self.value = read.value
        if self.value is not None:
            columns = {**read.headings, **self.choices}
            self._used = {name: chosen for name, chosen in columns.items() if name in self.controls.menus}
        self.controls.show(self.look, read.headings, read.findings)
        self._show(read)
        self._changed()

    def _show(self, read: Read) -> None:
        set_visible(self._panel, bool(self.files))
        set_visible(self._remove, bool(self.files))
        for field in self.fields.values():
            field.point_at(False)
        labels = {name: field.label for name, field in self.fields.items()}
        said = [message("error", worded(read.trouble, self.fields, labels))] if read.trouble else []
        said += [message("warning", worded(x, self.fields, labels)) for x in (*self._lost, *read.doubts)]
        self.said.value = message("hint", self._file_line()) + "".join(said)
        self.account.value = account_html(read, self.look, labels)

    def _file_line(self) -> str:
        if self.files:
            return f"Uploaded: {', '.join(file.name for file in self.files)}."
        if self._expected:
            return f"The saved settings were used with {', '.join(self._expected)}."
        several = " You may choose several files." if self.table.several else ""
        return f"CSV, Excel, ODS or Parquet, up to {MOST_UPLOAD_BYTES // 2**20} MB.{several}"
