"""One linear-algebra thread while any solve runs.

The methods factor small matrices many times. Further threads gain nothing there, and beside other work they spin
against each other and make a solve many times slower.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController


class _Limiter(Protocol):
    def restore_original_limits(self) -> None: ...


_LOCK = threading.Lock()
# One entry for each solve under way, in any thread. All are the first one's limiter, which the last one lifts.
_LIMITERS: list[_Limiter] = []


@cache
def _libraries() -> "ThreadpoolController":
    import scipy.linalg  # noqa: F401 - SciPy has a BLAS of its own, which must be loaded to be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _give_up_control() -> None:
    """From version 3.8, threadpoolctl obeys only the first thread that set a limit. An explorer solves in another."""
    for library in _libraries().lib_controllers:
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with _LOCK:
        _LIMITERS.append(_LIMITERS[0] if _LIMITERS else _libraries().limit(limits=1))
        _give_up_control()
    try:
        yield
    finally:
        with _LOCK:
            limiter = _LIMITERS.pop()
            if not _LIMITERS:
                limiter.restore_original_limits()
                _give_up_control()
