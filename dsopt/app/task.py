"""A button whose work runs beside the page, so that it can be stopped and the page stays alive."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import ipywidgets

from dsopt.app.parts import message, row, set_class, set_visible, trouble_of
from dsopt.errors import Finding
from dsopt.solvers.limits import CANCEL

# One thread, since neither Matplotlib nor the solvers may run twice at once.
_WORKER = ThreadPoolExecutor(1, thread_name_prefix="dsopt-app")


class _Dropped(Exception):
    """The inputs have changed, so nobody wants this run's answer."""


class Run:
    """One press of the button."""

    def __init__(self) -> None:
        self.stopped = threading.Event()
        self._dropped = threading.Event()
        self._lock = threading.Lock()

    def drop(self) -> None:
        with self._lock:
            self._dropped.set()
            self.stopped.set()

    def search_is_over(self) -> None:
        """From here on Stop no longer cuts work short, so that a plan that was stopped is still written up."""
        if self._dropped.is_set():
            raise _Dropped
        CANCEL.set(self._dropped)

    def publish(self, show: Callable[[], None]) -> None:
        """Change the page, unless its inputs have changed since this run began."""
        with self._lock:
            if self._dropped.is_set():
                raise _Dropped
            show()


class Task(ipywidgets.VBox):
    """`prepare()` reads the page and returns the work, which returns what to say once it is done.

    `failed(finding)` is told of an error in either, and gives its wording.
    """

    def __init__(
        self, label: str, prepare: Callable[[], Callable[[Run], str]], failed: Callable[[Finding], str]
    ) -> None:
        self.button = ipywidgets.Button(description=label, button_style="primary")
        self.stop = ipywidgets.Button(description="Stop, and show the best so far")
        self.status = ipywidgets.HTML()
        self.status.add_class("dsopt-live")
        super().__init__([row(self.button, self.stop), self.status])
        self._prepare = prepare
        self._failed = failed
        self._run = Run()
        self._future: Future[None] | None = None
        # The button is never disabled, as it would lose the keyboard's focus.
        self.button.on_click(lambda _: self.start())
        self.stop.on_click(lambda _: self._run.stopped.set())
        self._set_status("")

    def start(self) -> None:
        self._run.drop()
        self._run = Run()
        try:
            work = self._prepare()
        except Exception as error:
            self._fail(error)
            return
        self._set_status(message("text", "Working… The first time can take a minute."), busy=True)
        self._future = _WORKER.submit(self._work, work, self._run)

    def withdraw(self, words: str = "") -> None:
        """Drop any run under way, and say `words` in place of what the last one said."""
        self._run.drop()
        if self.status.value:
            self._set_status(message("hint", words) if words else "")

    def wait(self) -> None:
        if self._future is not None:
            self._future.result()

    def _work(self, work: Callable[[Run], str], run: Run) -> None:
        CANCEL.set(run.stopped)
        with suppress(_Dropped):
            try:
                run.publish(lambda: None)  # It may have been dropped while it waited for its turn.
                said = work(run)
            except _Dropped:
                raise
            except KeyboardInterrupt:  # Work that has no answer half-way ends so when it is stopped.
                said = message("text", "Stopped before there was anything to show.")
            except Exception as error:
                run.publish(partial(self._fail, error))
                return
            run.publish(lambda: self._set_status(said))

    def _fail(self, error: Exception) -> None:
        self._set_status(message("error", self._failed(trouble_of(error))))

    def _set_status(self, html: str, *, busy: bool = False) -> None:
        self.status.value = html
        set_visible(self.stop, busy)
        set_class(self, "dsopt-busy", busy)
