"""A planner's page, built from its description."""

import datetime
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import ipywidgets

from dsopt.app.fields import field_for
from dsopt.app.form import Form, Inputs
from dsopt.app.outcome import CurvePicker, Outcome, beside_the_plan
from dsopt.app.parts import message, row, set_visible, step, text, trouble_of, upload_button, worded
from dsopt.app.saved import read_settings, settings_file
from dsopt.app.task import Run, Task
from dsopt.batch import sample_path
from dsopt.errors import Finding, InputError
from dsopt.export.handout import Handout
from dsopt.export.report import report_bytes, section_html
from dsopt.export.workbook import workbook_bytes
from dsopt.planning.plan import Plan, completed
from dsopt.planning.planner import DATE, Planner, Point, Question
from dsopt.widgets.frame.files import Upload, bytes_link, on_upload


class _Made(NamedTuple):
    """The plan on show, the date that it is for, and the settings file that makes it again."""

    plan: Plan
    date: object
    settings: bytes


class PlannerPage(ipywidgets.VBox):
    """Uploads and settings go in, and a plan comes out. Any change takes the plan away."""

    def __init__(self, planner: Planner) -> None:
        self.planner = planner
        self.made: _Made | None = None
        self.outcome = Outcome()
        self.curve = CurvePicker(self._pick)
        self.planning = Task(planner.button, self._prepare_plan, self._plan_failed)
        self.backtest = Task("Test on past days", self._prepare_backtest, lambda x: self.form.words(x))
        self.questions = [_Asker(question, lambda: self._on_show().plan) for question in planner.questions]
        self._later: list[Upload] = []
        self._later_shown = ipywidgets.HTML()
        self._picking = False
        self._testing = self._backtest_step()
        self._afterwards = ipywidgets.VBox([self.curve, *self.questions, self._testing])
        self.form = Form(planner, self._withdraw)
        self.loaded = ipywidgets.HTML(message("hint", "Settings are saved with the downloads of a plan."))
        self.loaded.add_class("dsopt-live")
        last = step(f"{len(self.form.children) + 1}. The plan", self.planning, self.outcome)
        super().__init__(
            [text(planner.purpose), self._starters(), self.loaded, self.form, last, self._afterwards]
        )
        self._clear()

    def load_sample(self) -> None:
        for table in self.planner.tables:
            table_step = self.form.steps[table.name]
            table_step.load([])
            table_step.restore({}, [])
            if table.sample:
                table_step.load([Upload(table.sample, sample_path(table.sample).read_bytes())])
        self.form.put(
            {name: x.default for name, x in self.planner.settings.items()} | dict(self.planner.sample)
        )
        self.loaded.value = message("hint", f"The samples are invented. Press “{self.planner.button}” below.")

    def load_settings(self, file: Upload) -> None:
        try:
            doubts = self.form.restore(read_settings(self.planner, file.name, file.content))
        except Exception as error:
            self.loaded.value = message("error", trouble_of(error))
            return
        done = message("text", f"Loaded {file.name}. Upload the files, and press “{self.planner.button}”.")
        self.loaded.value = done + "".join(message("warning", doubt) for doubt in doubts)

    def load_later(self, files: list[Upload]) -> None:
        self._later = files
        self._later_shown.value = message("hint", ", ".join(file.name for file in files))
        self.backtest.withdraw()

    def _starters(self) -> ipywidgets.Widget:
        settings = upload_button("Load saved settings", style="")
        on_upload(settings, lambda files: self.load_settings(files[0]))
        sample = ipywidgets.Button(description="Try the synthetic samples")
        sample.on_click(lambda _: self.load_sample())
        set_visible(sample, any(table.sample for table in self.planner.tables))
        return row(settings, sample)

    def _backtest_step(self) -> ipywidgets.Widget:
        later = upload_button("Upload later records", style="")
        on_upload(later, self.load_later)
        explained = text(
            "Later days of your records are planned from the earlier ones only, and played as they happened. "
            "If you upload records that follow those of step 1, those days are played instead."
        )
        return step("Would it have worked?", explained, row(later, self._later_shown), self.backtest)

    def _on_show(self) -> _Made:
        if self.made is None:
            raise InputError("Wait until the plan is ready.")
        return self.made

    def _forget_plan(self) -> None:
        self.made = None
        for task in (self.backtest, *(asker.task for asker in self.questions)):
            task.withdraw()

    def _withdraw(self) -> None:
        """So that no outdated plan is read or downloaded."""
        if self._picking:
            return
        self.planning.withdraw(f"Something has changed. Press “{self.planner.button}” again.")
        self._clear()

    def _clear(self) -> None:
        self._forget_plan()
        self.outcome.show("", "")
        self.curve.offer(None, {})
        set_visible(self._afterwards, False)

    def _plan_failed(self, finding: Finding) -> str:
        self._clear()
        return self.form.words(finding)

    def _pick(self, point: Point) -> None:
        self._picking = True
        try:
            self.form.put(point.settings)
        finally:
            self._picking = False
        self.planning.start()

    def _prepare_plan(self) -> Callable[[Run], str]:
        inputs = self.form.read()
        self._forget_plan()
        self.outcome.fade()
        return partial(self._plan, inputs, settings_file(self.planner, self.form.saved(inputs.values)))

    def _plan(self, inputs: Inputs, settings: bytes, run: Run) -> str:
        plan = self.planner.run(inputs.tables, inputs.values)
        run.search_is_over()
        made = _Made(plan, inputs.values.get(DATE.name), settings)
        handout = completed(plan.handout(), made.date, None)
        downloads = self._downloads(made, handout)
        urgent, report = beside_the_plan(handout, plan.notes, inputs)

        def show() -> None:
            self.made = made
            words = dict.fromkeys(self.form.words(note) for note in urgent)
            self.outcome.show(downloads, "".join(message("warning", x) for x in words) + report)
            set_visible(self._testing, type(plan).backtest is not Plan.backtest)
            set_visible(self._afterwards, True)

        run.publish(show)
        curve = (
            self.planner.curve(plan, inputs.values)
            if self.planner.curve and not run.stopped.is_set()
            else None
        )
        if curve is not None:
            curve.chart.png()  # Drawn here, so that the page is not held up for it.
        run.publish(lambda: self.curve.offer(curve, inputs.values))
        return message("text", "The plan is ready, below.")

    def _downloads(self, made: _Made, handout: Handout) -> str:
        # With its date in its name, a plan does not take the place of last week's.
        name = f"{self.planner.file_name}-{made.date or datetime.date.today()}"
        return (
            bytes_link("Download the workbook", f"{name}.xlsx", workbook_bytes(handout))
            + bytes_link("Download the report", f"{name}.html", report_bytes(handout))
            + bytes_link("Save these settings", f"{self.planner.file_name}.yaml", made.settings)
        )

    def _prepare_backtest(self) -> Callable[[Run], str]:
        history = self.form.steps[self.planner.tables[0].name]
        later = history.read_like(self._later) if self._later else None
        made = self._on_show()

        def work(run: Run) -> str:
            check = made.plan.backtest(later)  # type: ignore[arg-type]  # Each plan takes its own kind.
            run.search_is_over()
            handout = completed(made.plan.handout(), made.date, check)
            downloads = self._downloads(made, handout)
            section = section_html(check.section(), handout.formats, level=3)
            run.publish(lambda: setattr(self.outcome.downloads, "value", downloads))
            added = message("hint", "The workbook and the report above now hold this too.")
            return f'<div class="dsopt-report tex2jax_ignore mathjax_ignore">{section}</div>{added}'

        return work


class _Asker(ipywidgets.VBox):
    """A question to the plan on show, with settings of its own."""

    def __init__(self, question: Question, plan: Callable[[], Plan]) -> None:
        self._question = question
        self._plan = plan
        self.task = Task(question.button, self._prepare, self._words)
        self.fields = {x.name: field_for(x, self.task.withdraw) for x in question.settings}
        for field in self.fields.values():
            field.put(field.setting.default, {})
        super().__init__([step(question.heading, row(*self.fields.values()), self.task)])

    def _words(self, finding: Finding) -> str:
        return worded(finding, self.fields, {name: field.label for name, field in self.fields.items()})

    def _prepare(self) -> Callable[[Run], str]:
        for field in self.fields.values():
            field.point_at(False)
        values = {name: field.read({}).value for name, field in self.fields.items()}
        plan = self._plan()
        return lambda run: message("text", self._question.answer(plan, **values))
