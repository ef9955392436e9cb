"""How long this process has spent on compiling kernels. Time limits read it without loading Numba."""

import threading
import time


class Stopwatch:
    """Runs while at least one `start` has not met its `stop`."""

    # A run of `compare_methods` sets this in its own process: `clock` then stands still while compiling.
    untimed = False

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depth = 0
        self._since = 0.0
        self._total = 0.0

    def start(self) -> None:
        with self._lock:
            if not self._depth:
                self._since = time.perf_counter()
            self._depth += 1

    def stop(self) -> None:
        with self._lock:
            if self._depth == 1:
                self._total += time.perf_counter() - self._since
            self._depth = max(self._depth - 1, 0)

    @property
    def seconds(self) -> float:
        with self._lock:
            return self._total + (time.perf_counter() - self._since if self._depth else 0.0)


COMPILING = Stopwatch()


def clock() -> float:
    """The time in seconds, as a solve counts it."""
    return time.perf_counter() - (COMPILING.seconds if COMPILING.untimed else 0.0)
