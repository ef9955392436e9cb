"""What all explorers share: controls go in, a worker solves and draws, and only the newest view is shown.

A move cancels the one before it. A view is put on show under the lock that moves are made under, and only if its
move has not been cancelled, so an old view can never land on top of a new one.
"""

import base64
import gc
import math
import threading
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import NamedTuple

import ipywidgets
import pandas as pd
from IPython.display import display
from traitlets import Bunch

from dsopt.arguments import as_choice, suggestion
from dsopt.errors import InputError
from dsopt.result import FamilyProblem
from dsopt.widgets.frame.background import BACKGROUND
from dsopt.widgets.frame.canvas import Canvas
from dsopt.widgets.frame.controls import Control, Setting
from dsopt.widgets.frame.curve import curve_html, worth_knowing
from dsopt.widgets.frame.day import day_html
from dsopt.widgets.frame.page import Page
from dsopt.widgets.frame.problems import problem_named
from dsopt.widgets.frame.readout import Reading, code_html, paragraph
from dsopt.widgets.frame.script import call_of, prints_of, script_for_a_program, script_to_show, statements_of
from dsopt.widgets.frame.still import Still
from dsopt.widgets.frame.subject import Answers, Outcome, Settings, Solved, Subject, failed

__all__ = ["Explorer", "Outcome", "Subject"]

# One worker serves all explorers, so that two pictures are never drawn at once.
_WORKER = ThreadPoolExecutor(1, thread_name_prefix="dsopt-explorer")
# On Windows, Ctrl-C cannot end a wait that has no timeout.
_POLL_SECONDS = 0.1
# Of processor time, after each move. A large problem then gets a rough curve, and the machine its rest.
_AHEAD_SECONDS = 30
# The browser does not say when a handle is let go. Moves of one slider that are this close count as one drag.
_DRAG_PAUSE_SECONDS = 1.0


@contextmanager
def _without_full_collection() -> Iterator[None]:
    """Put off Python's sweep of all objects, which takes several times as long as drawing a remembered answer."""
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.collect(1)  # Only the young objects, so that no sweep is due before the picture has been sent.
        gc.enable()


class _View(NamedTuple):
    settings: Settings
    solved: Solved
    picture: bytes | None = None


class Explorer(ipywidgets.VBox):
    """A widget that solves again and redraws whenever a control moves. The `explore` functions make one.

    Its properties describe the view on show. It works ahead only while a browser shows it.
    """

    def __init__(
        self,
        subject: Subject,
        controls: Mapping[str, Control],
        settings: Mapping[str, Setting],
        *,
        forgiving: bool = False,
    ) -> None:
        """The first view is made at once, and a failure is raised. `forgiving` shows bad input instead."""
        self._subject = subject
        self._controls = controls
        self._answers = Answers(subject)
        self._canvas = Canvas()
        self._still = Still()
        self._lock = threading.RLock()
        self._idle = threading.Event()
        self._cancel = threading.Event()
        self._holds = 0  # How deep the calls of `_as_one_move` are nested.
        self._touched = self._filling = self._closed = False
        self._dragged = ""  # The slider that moved last, and when.
        self._dragged_at = -math.inf
        self._outcomes = {
            name: outcome
            for name, control in controls.items()
            if (outcome := subject.outcomes.get(name, subject.outcome if control.slides else None))
        }
        self._along = next(iter(self._outcomes), "")
        self._drawn: _View | None = None  # The last view that had a picture.
        self._previous: _View | None = None  # What that was when the move or the drag began.
        self._assign(settings)
        first = self._make_view(self._read_controls(), self._cancel)
        assert first is not None
        if (error := first.solved.error) and not (forgiving and isinstance(error, InputError)):
            raise error
        self._page = Page(subject, controls, self._play, self._still.hiding_style)
        # Given a number, the browser counts the places in which it shows the widget.
        super().__init__(self._page.parts, _view_count=0, _dom_classes=("dsopt", f"dsopt-{subject.name}"))
        self._show(first)
        self._show_curve()
        self._idle.set()
        self._listen()

    def _listen(self) -> None:
        for name, control in self._controls.items():
            control.widget.observe(partial(self._changed, name), "value")
            if control.box is not None:
                control.show_in_box()
                control.widget.observe(control.show_in_box, "value")
                control.box.observe(partial(self._typed, name), "value")
        self._page.folds.observe(self._show_formula, "selected_index")
        self.observe(self._look_ahead, "_view_count")
        BACKGROUND.give_way_to_cells()

    @staticmethod
    def problem_named(name: str) -> FamilyProblem:
        """The problem that `explore` was given in this kernel, by the name that stands in that explorer's code."""
        return problem_named(name)

    @property
    def settings(self) -> Settings:
        """The arguments that give this view."""
        return dict(self._view.settings)

    @property
    def facts(self) -> dict[str, float]:
        """The headline numbers, unrounded. Empty where the setting has no answer."""
        return {name: float(fact.value) for name, fact in self._view.solved.reading.facts.items()}

    @property
    def message(self) -> str:
        """Why the setting has no answer, or else any warnings."""
        reading = self._view.solved.reading
        return reading.trouble or " ".join(filter(None, [reading.alert, *reading.warnings]))

    @property
    def picture(self) -> bytes | None:
        """The picture as a PNG, or None where the setting has no answer."""
        return self._view.picture

    @property
    def formula(self) -> str:
        """The model with this view's values in it, as HTML with LaTeX between dollar signs. It may be empty."""
        view = self._view
        formula = self._subject.formula
        return formula(view.solved.answer, view.settings) if formula and not view.solved.error else ""

    @property
    def call(self) -> str:
        """Python that opens an explorer on this view."""
        settings = self._view.settings
        code = self._subject.code
        return code(settings)[0] if code else call_of(self._subject.name, settings)

    @property
    def script(self) -> str:
        """Python that prints this view's numbers without the widget.

        Run with `exec`, it also sets its variables, but never one whose name the program uses itself.
        """
        return script_for_a_program(self._statements())

    def _statements(self) -> str:
        subject = self._subject
        settings, solved, _ = self._view
        if subject.code:
            working = subject.code(settings)[1]
        else:
            working = statements_of(subject.steps or [subject.solve], settings)
        if solved.error:  # The script raises it again.
            return working
        if solved.reading.trouble:
            return f"{working}\nprint({subject.result}.message)\n"
        return f"{working}\n{prints_of(fact for fact in solved.reading.facts.values() if fact.code)}"

    def update(self, **settings: Setting) -> None:
        """Move controls as a user would, and return once the new view is on show."""
        if self._closed:
            raise InputError("This explorer has been closed. Open a new one.")
        with self._as_one_move():
            self._assign(settings)
            self._begin_drag("")
        self.wait()

    def wait(self, timeout: float | None = None) -> bool:
        """Wait until the view has caught up with the controls. False if `timeout` seconds pass first."""
        end = time.monotonic() + (math.inf if timeout is None else timeout)
        while not self._idle.wait(min(_POLL_SECONDS, max(end - time.monotonic(), 0))):
            if time.monotonic() >= end:
                return False
        return True

    def curve(self, control: str | None = None, *, points: int | None = None) -> pd.DataFrame:
        """The facts along one control (by default the one last moved), with the others as they are on show.

        There is a row for each stop of the control, or for `points` of them. A row with no answer is NaN.
        """
        names = [name for name, each in self._controls.items() if each.stops()]
        name = as_choice("control", control or self._along, names)
        now = self.settings
        rows = {}
        for stop in self._controls[name].spread(points):
            solved = self._answers.work_out(now | {name: stop}, threading.Event())
            assert solved is not None
            rows[stop] = {key: float(fact.value) for key, fact in solved.reading.facts.items()}
        self._show_curve()
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name=name))

    def close(self) -> None:
        """Remove the widget, stop its work and free its answers."""
        if hasattr(self, "_page"):
            self._closed = True
            self._cancel.set()
            BACKGROUND.withdraw(self)
            self._answers.forget()
            self._still.remove()
            self._idle.set()
        super().close()

    def _assign(self, settings: Mapping[str, Setting]) -> None:
        if unknown := sorted(settings.keys() - self._controls.keys()):
            name = unknown[0]
            known = ", ".join(self._controls)
            raise InputError(
                f"{name} is no control here; they are {known}.{suggestion(name, self._controls)}"
            )
        values = {name: self._controls[name].encode(name, setting) for name, setting in settings.items()}
        for name, control in self._controls.items():
            if name in values:
                control.put(values[name])

    def _read_controls(self) -> Settings:
        return {name: control.setting for name, control in self._controls.items()}

    def _changed(self, name: str, change: Bunch) -> None:
        if not self._holds and self._controls[name].is_rounding(change.old, change.new):
            return
        with self._as_one_move():
            self._subject.adjust(self._controls, name)
            if name in self._outcomes:
                self._along = name
            is_same_drag = name == self._dragged and time.monotonic() - self._dragged_at < _DRAG_PAUSE_SECONDS
            if self._holds == 1 and not is_same_drag:
                self._begin_drag(name if self._controls[name].slides else "")
            self._dragged_at = time.monotonic()

    def _begin_drag(self, slider: str) -> None:
        self._previous = self._drawn
        self._dragged = slider

    def _typed(self, name: str, change: Bunch) -> None:
        control = self._controls[name]
        if change.new == control.setting:
            return
        try:
            value = control.encode(control.label, change.new)
        except InputError as error:
            control.show_in_box()
            self._page.refuse(str(error), self._view.solved.reading)
            return
        with self._as_one_move():
            control.make_a_stop_of(value)
            control.put(value)
            self._begin_drag("")

    @contextmanager
    def _as_one_move(self) -> Iterator[None]:
        with self._lock:
            self._holds += 1
            try:
                yield
            finally:
                self._holds -= 1
            if not self._holds and not self._closed:
                self._cancel.set()
                self._cancel = threading.Event()
                self._touched = True
                BACKGROUND.hold(self._cancel)
                self._idle.clear()
                self._page.set_busy(True)
                _WORKER.submit(self._catch_up, self._cancel, self._read_controls())

    def _catch_up(self, cancel: threading.Event, settings: Settings) -> None:
        try:
            with _without_full_collection() if self._answers.known(settings) else nullcontext():
                self._move_to(settings, cancel)
        finally:
            BACKGROUND.release(cancel)

    def _move_to(self, settings: Settings, cancel: threading.Event) -> None:
        # A slider that is dragged away and back must not wipe out the previous answer.
        unmoved = settings == self._view.settings and self._view.picture
        view = None if unmoved else self._make_view(settings, cancel)
        with self._lock:
            if cancel.is_set():
                return
            try:
                if view is not None:
                    self._show(view)
                self._look_ahead()
            finally:
                self._page.set_busy(False)
                self._idle.set()

    def _make_view(self, settings: Settings, cancel: threading.Event) -> _View | None:
        """The view of `settings`, or None once it is cancelled."""
        solved = self._answers.work_out(settings, cancel)
        if solved is None or cancel.is_set():
            return None
        if solved.reading.trouble:
            return _View(settings, solved)
        try:
            self._canvas.wipe()
            self._subject.draw(
                self._canvas, solved.answer, self._previous.solved.answer if self._previous else None
            )
            return None if cancel.is_set() else _View(settings, solved, self._canvas.png())
        except Exception as error:
            return _View(settings, failed(error))

    def _show(self, view: _View) -> None:
        self._view = view
        self._days_played = dict.fromkeys(self._subject.plays, 0)
        earlier = self._drawn if view.picture is None else self._previous
        self._page.show(view.solved.reading, earlier.solved.reading if earlier else None, view.picture)
        note = self._subject.code_note(view.settings)
        self._page.code.value = code_html(self.call, script_to_show(self._statements()), note)
        self._show_formula()
        if view.picture is not None:
            self._drawn = view

    def _show_formula(self, _change: Bunch | None = None) -> None:
        # The browser typesets it on every change, even while it is folded away.
        if self._page.is_open(self._page.formula):
            self._page.formula.value = self.formula

    def _play(self, label: str) -> None:
        view = self._view
        number = self._days_played[label]
        self._days_played[label] += 1
        try:
            if view.picture is None:
                raise InputError("This setting has no schedule to play.")
            html = day_html(self._subject.plays[label](view.solved.answer, number))
        except Exception as error:
            html = paragraph("warning", failed(error).reading.trouble)
        with self._lock:
            if view is self._view:
                # The same day again must be new text, or the browser would not start it afresh.
                self._page.day.value = f"{html}<!-- {number} -->"

    def _look_ahead(self, _change: Bunch | None = None) -> None:
        with self._lock:
            BACKGROUND.withdraw(self)
            wanted = []
            if self._view_count and self._along and not self._closed:
                plotted = {name: self._controls[name] for name in self._outcomes}
                wanted = worth_knowing(plotted, self._along, self.settings, fully=self._touched)
                wanted = [settings for settings in wanted if not self._answers.known(settings)]
            self._filling = bool(wanted)
            self._show_curve()
            spent = 0.0

            def step(cancel: threading.Event) -> bool:
                nonlocal spent
                start = time.process_time()
                if self._answers.work_out(wanted[0], cancel) is None:
                    return True
                spent += time.process_time() - start
                del wanted[0]
                more = bool(wanted) and spent < _AHEAD_SECONDS
                with self._lock:
                    if self._idle.is_set() and not self._closed:
                        self._filling = more
                        self._show_curve()
                return more

            if wanted:
                BACKGROUND.offer(self, step, first=self._touched)

    def _show_curve(self) -> None:
        name = self._along
        view = self._view
        if not name:
            return
        control = self._controls[name]
        now = view.settings[name]
        points: dict[Setting, Reading] = {}
        for stop in sorted({*control.stops(), now}, key=control.place):
            if solved := view.solved if stop == now else self._answers.known(view.settings | {name: stop}):
                points[stop] = solved.reading
        self._page.curve.value = curve_html(control, self._outcomes[name], points, now, filling=self._filling)

    def _in_brief(self) -> str:
        facts = self._view.solved.reading.facts.values()
        return "; ".join(f"{fact.label}: {fact}" for fact in facts) or self.message

    def __repr__(self) -> str:
        return f"Explorer({self._subject.title}. {self._in_brief()})"

    def _ipython_display_(self) -> None:
        self._still.show(self._subject.title, self._in_brief(), self.picture)
        display(super()._repr_mimebundle_(), raw=True)

    def _repr_mimebundle_(self, **arguments: object) -> dict[str, object]:
        """For viewers that ask for a single output."""
        bundle = super()._repr_mimebundle_(**arguments)
        return bundle | ({"image/png": base64.b64encode(self.picture).decode()} if self.picture else {})
