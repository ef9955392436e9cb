"""Whether anybody can see a progress bar, and the line that explains the wait while a kernel compiles."""

import os
import sys
import threading
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

# `dsopt run` sets this variable in its kernels, where a bar would only litter the saved notebook.
UNWATCHED_VARIABLE = "DSOPT_UNWATCHED"
# The argument `progress` of the solve that is under way.
PROGRESS: ContextVar[bool | None] = ContextVar("progress", default=None)
COMPILING_TEXT = "compiling, first use only"


def is_watched() -> bool:
    # A notebook would put another thread's bar under whichever cell ran last.
    if threading.current_thread() is not threading.main_thread() or UNWATCHED_VARIABLE in os.environ:
        return False
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def progress_bar(**settings: object) -> "tqdm":
    """A bar with tqdm's `settings` that leaves nothing behind, in a terminal or in a saved notebook."""
    from tqdm.auto import tqdm

    if "ipykernel" in sys.modules:
        from dsopt.solvers.notebook_bar import NotebookBar, tqdm_notebook

        if issubclass(tqdm, tqdm_notebook):
            return NotebookBar(leave=False, display=False, **settings)
    return tqdm(leave=False, **settings)


class CompileNotice:
    """Shown from the first `start` to its `stop`. Numba's lock lets one thread compile at a time."""

    def __init__(self) -> None:
        self._depth = 0
        self._line: tqdm | None = None

    @property
    def active(self) -> bool:
        """Whether a kernel is being compiled now, in any thread. Loading one from the cache does not count."""
        return self._depth > 0

    def start(self) -> None:
        self._depth += 1
        wanted = PROGRESS.get()
        if self._depth == 1 and (is_watched() if wanted is None else wanted):
            self._line = progress_bar(desc=f"dsopt: {COMPILING_TEXT}", bar_format="{desc}")

    def stop(self) -> None:
        self._depth -= 1
        if not self._depth and self._line is not None:
            self._line.close()
            self._line = None


NOTICE = CompileNotice()
