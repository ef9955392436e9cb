"""Run several children at a time. Each has a thread here, which only waits for it."""

import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from typing import TypeVar

_Work = TypeVar("_Work")
_Outcome = TypeVar("_Outcome")
# Says whether a piece of work has been called off, so that its child should be ended.
Unwanted = Callable[[], bool]


def on_threads(
    perform: Callable[[_Work, Unwanted], _Outcome], works: Iterable[_Work], workers: int
) -> Generator[tuple[_Work, _Outcome | BaseException], None, None]:
    """Yield each outcome as it comes, or the exception in its place. Leaving early calls off the rest."""
    stop = threading.Event()
    pool = ThreadPoolExecutor(workers)
    try:
        futures = {pool.submit(perform, work, stop.is_set): work for work in works}
        while futures:
            # On Windows, Ctrl-C cannot end a wait that has no timeout.
            for future in wait(futures, timeout=0.2, return_when=FIRST_COMPLETED).done:
                yield futures.pop(future), future.exception() or future.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
