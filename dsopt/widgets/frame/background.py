"""Work that nobody is waiting for. It gives way to every move and every cell, and its thread ends with it."""

import sys
import threading
from collections.abc import Callable

# One step of the work. It winds up once the event is set, and returns whether there is more to do.
Step = Callable[[threading.Event], bool]


class Background:
    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._steps: dict[int, Step] = {}
        self._holds: set[object] = set()
        self._cancel = threading.Event()
        self._serving = 0
        self._thread: threading.Thread | None = None
        self._follows_cells = False

    @property
    def running(self) -> bool:
        return self._thread is not None

    def offer(self, owner: object, step: Step, *, first: bool = True) -> None:
        """Take `step` again and again, in place of the owner's earlier work, before or after all other work."""
        with self._lock:
            self.withdraw(owner)
            self._steps = {id(owner): step} | self._steps if first else self._steps | {id(owner): step}
            self._start()

    def withdraw(self, owner: object) -> None:
        with self._lock:
            if self._steps.pop(id(owner), None) and self._serving == id(owner):
                self._cancel.set()

    def hold(self, reason: object) -> None:
        """Cancel the step under way, and take no other until `release(reason)`."""
        with self._lock:
            self._holds.add(reason)
            self._cancel.set()

    def release(self, reason: object) -> None:
        with self._lock:
            self._holds.discard(reason)
            self._start()

    def give_way_to_cells(self) -> None:
        """In IPython, stay out of the way of the user's own code, which may be timing something."""
        ipython = sys.modules.get("IPython")
        if not self._follows_cells and (shell := ipython and ipython.get_ipython()):
            self._follows_cells = True
            shell.events.register("pre_run_cell", lambda _: self.hold("cell"))
            shell.events.register("post_run_cell", lambda _: self.release("cell"))

    def _has_work(self) -> bool:
        return bool(self._steps) and not self._holds and threading.main_thread().is_alive()

    def _start(self) -> None:
        if self._thread is None and self._has_work():
            self._thread = threading.Thread(target=self._run, name="dsopt-ahead")
            self._thread.start()

    def _run(self) -> None:
        while True:
            with self._lock:
                if not self._has_work():
                    self._thread = None
                    return
                owner, step = next(iter(self._steps.items()))
                self._cancel = threading.Event()
                self._serving = owner
            try:
                more = step(self._cancel)
            except BaseException:  # Even a solver's panic must not end the other explorers' work.
                more = False
            with self._lock:
                if not more and self._steps.get(owner) is step:
                    del self._steps[owner]


BACKGROUND = Background()
