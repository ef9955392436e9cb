"""The settings of one solve, with its clock, Ctrl-C, progress bar and trace.

with Limits(time_limit=time_limit, gap=gap, ...) as limits:
    while not limits.stopped:
        ...
        limits.record(objective, bound)
    return Result(status=..., seconds=limits.seconds, trace=limits.trace(), ...)
"""

import copy
import math
import signal
import threading
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from functools import cache
from types import FrameType
from typing import TYPE_CHECKING, Self

import numpy as np

from dsopt.arguments import as_count, as_flag, as_number, suggestion
from dsopt.errors import InputError
from dsopt.result import relative_gap
from dsopt.solvers.choice import check_solver
from dsopt.solvers.notice import PROGRESS, is_watched, progress_bar
from dsopt.solvers.stopwatch import COMPILING, clock
from dsopt.solvers.threads import one_blas_thread

if TYPE_CHECKING:
    import pandas as pd
    from tqdm import tqdm

_Handler = Callable[[int, FrameType | None], object] | int
_QUIET_SECONDS = 2.0
# A widget sets this around a solve that it may stop wanting.
CANCEL: ContextVar[threading.Event | None] = ContextVar("cancel", default=None)


@cache
def _trace_columns() -> "pd.Index":
    """Made once, since pandas takes longer over three names than over the rest of a trace."""
    import pandas as pd

    return pd.Index(["seconds", "objective", "bound"])


class _CtrlC:
    """A SIGINT handler. The first press asks the solve to wind up; the second stops Python as usual."""

    pressed = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if self.pressed:
            raise KeyboardInterrupt
        self.pressed = True


class _Deadline:
    """Compiling, on first use, may take up half of the time at most. Otherwise it could leave none for the search."""

    def __init__(self, seconds: float) -> None:
        self._end = clock() + seconds
        self._spare = COMPILING.seconds + seconds / 2

    @property
    def remaining(self) -> float:
        extra = 0.0 if COMPILING.untimed else max(COMPILING.seconds - self._spare, 0.0)
        return max(self._end + extra - clock(), 0.0)


class Limits:
    """The checked arguments of `solve`. Inside `with`, Ctrl-C makes `stopped` true and raises nothing."""

    def __init__(
        self,
        *,
        time_limit: float | None = None,
        gap: float = 1e-4,
        solver: str | None = None,
        seed: int = 0,
        progress: bool | None = None,
        label: str = "solving",
    ) -> None:
        unlimited = time_limit is None or (isinstance(time_limit, float) and time_limit == math.inf)
        self.time_limit = None if unlimited else as_number("time_limit", time_limit, nonnegative=True)
        self.gap = as_number("gap", gap, nonnegative=True)
        self.solver = check_solver(solver)
        self.seed = as_count("seed", seed, least=0)
        self._progress = None if progress is None else as_flag("progress", progress)
        self._label = label
        self._start = clock()
        self._compiled_before = COMPILING.seconds
        self._deadlines = [_Deadline(math.inf if self.time_limit is None else self.time_limit)]
        self._ctrl_c = _CtrlC()
        self._cancel = CANCEL.get()
        self._previous_handler: _Handler | None = None
        self._rows: list[tuple[float, float | None, float | None]] = []
        self._bar: tqdm | None = None
        self._root = self
        self._main: Limits | None = None

    def __enter__(self) -> Self:
        self._threads = one_blas_thread()
        self._threads.__enter__()
        self._outer_progress = PROGRESS.get()
        PROGRESS.set(self._outer_progress or self._progress)
        if threading.current_thread() is threading.main_thread():
            handler = signal.getsignal(signal.SIGINT)
            if isinstance(handler, _CtrlC):  # A solve inside a solve: one press stops both.
                self._ctrl_c = handler
            elif handler is not None:
                self._previous_handler = signal.signal(signal.SIGINT, self._ctrl_c)
        return self

    def __exit__(self, *_: object) -> None:
        self._threads.__exit__(None, None, None)
        PROGRESS.set(self._outer_progress)
        if self._previous_handler is not None:
            signal.signal(signal.SIGINT, self._previous_handler)
            self._previous_handler = None
        if self._bar is not None:
            self._bar.close()

    @property
    def seconds(self) -> float:
        """Time since the solve began."""
        return clock() - self._start

    @property
    def remaining(self) -> float:
        """Seconds left: inf with no limit, 0 after Ctrl-C."""
        return 0.0 if self.interrupted else min(deadline.remaining for deadline in self._deadlines)

    @property
    def interrupted(self) -> bool:
        return self._ctrl_c.pressed or (self._cancel is not None and self._cancel.is_set())

    @property
    def stopped(self) -> bool:
        """Whether to wind up now. Asking also moves the progress bar, so ask several times a second."""
        self._root._draw()
        return self.remaining == 0

    @property
    def timed_out(self) -> bool:
        """Whether the user's time limit has run out, for the whole solve or for its main phase."""
        if self.time_limit is None or self.interrupted:
            return False
        return self.remaining == 0 or (self._main is not None and self._main.remaining == 0)

    @property
    def why_stopped(self) -> str:
        """A sentence for `message`, when a solve ended before its proof."""
        if self.interrupted:
            return "Interrupted before the proof was complete."
        return "The time limit ran out before the proof was complete; raise time_limit or gap."

    @property
    def overrun_note(self) -> str:
        """A sentence for a solve that passed its time limit by more than a second and by more than 10%, or ""."""
        late = self.seconds - (math.inf if self.time_limit is None else self.time_limit)
        if late <= max(1.0, (self.time_limit or 0) / 10):
            return ""
        compiling = not COMPILING.untimed and COMPILING.seconds - self._compiled_before > late / 2
        cause = (
            "the code was compiled or loaded for its first use"
            if compiling
            else "building a model of this size, and each step of its solver, cannot be cut short"
        )
        return f"The time limit was passed by {late:.1f} s, because {cause}."

    def phase(self, seconds: float = math.inf, *, gap: float | None = None) -> "Limits":
        """Limits for one step: at most `seconds` more, the same Ctrl-C and bar, and a trace of its own."""
        step = copy.copy(self)
        step._deadlines = [*self._deadlines, _Deadline(seconds)] if seconds < math.inf else self._deadlines
        step.gap = self.gap if gap is None else gap
        step._rows = []
        return step

    def main_phase(self, seconds: float) -> "Limits":
        """A phase for the search itself, where time is kept back for finishing. Its end is a time-out too."""
        self._main = self.phase(seconds)
        return self._main

    def closed(self, objective: float | None, bound: float | None) -> bool:
        """Whether `bound` proves `objective` to within the gap, or to within rounding."""
        gap = relative_gap(objective, bound)
        return gap is not None and gap <= max(self.gap, 1e-9)

    def record(self, objective: float | None, bound: float | None) -> None:
        """Add a row to the trace if either figure has moved. An infinite figure counts as none."""
        objective, bound = (
            None if x is None or not math.isfinite(x) else float(x) for x in (objective, bound)
        )
        if not self._rows or self._rows[-1][1:] != (objective, bound):
            self._rows.append((self.seconds, objective, bound))
        self._root._draw()

    def trace(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(np.array(self._rows, dtype=float).reshape(-1, 3), columns=_trace_columns().copy())

    def _draw(self) -> None:
        if self._bar is None:
            if not self._wants_bar():
                return
            shape = "{desc}: {n:.0f} s{postfix}"
            if self.time_limit:
                shape = "{desc}: {bar} {n:.0f}/{total:.0f} s{postfix}"
            total = self.time_limit or None
            self._bar = progress_bar(desc=self._label, total=total, bar_format=shape, miniters=0)
        if self._rows:
            figures = zip(("best", "bound"), self._rows[-1][1:], strict=True)
            self._bar.set_postfix_str(", ".join(f"{k} {x:.6g}" for k, x in figures if x is not None), False)
        self._bar.update(min(self.seconds, self.time_limit or math.inf) - self._bar.n)

    def _wants_bar(self) -> bool:
        """By default a bar appears once a solve is slow, and only where someone can be watching."""
        if self._progress is not None:
            return self._progress
        return self.seconds >= _QUIET_SECONDS and is_watched()


def read_options(
    method: str, options: Mapping[str, object] | None, defaults: Mapping[str, object]
) -> dict[str, object]:
    """A method's `defaults` overridden by the user's `options`. An unknown key is refused."""
    if options is None:
        return dict(defaults)
    if not isinstance(options, Mapping):
        raise InputError(f"options is a {type(options).__name__}; it must be a dict of settings.")
    for key in options:
        if key not in defaults:
            known = f"takes {', '.join(map(repr, defaults))}" if defaults else "takes no options"
            raise InputError(
                f"options has the unknown key {key!r}; method {method!r} {known}.{suggestion(key, defaults)}"
            )
    return {**defaults, **options}
