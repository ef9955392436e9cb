"""The decorator for Numba kernels.

A kernel cannot see Ctrl-C or the clock. A long search therefore keeps its state in arrays, takes a budget of
steps, and returns to Python several times a second.

Numba keeps a kernel's machine code until that kernel's own file changes. The code includes every kernel that it
calls and every constant that it reads, so here the cache is keyed on those too.

That key, and the settings that shorten compiling, use parts of Numba that it does not promise to keep. If one has
changed, the kernels do without it: they are compiled in each process, or more slowly, and give the same results.
"""

import gc
import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import TypeVar

from dsopt.solvers.notice import NOTICE
from dsopt.solvers.stopwatch import COMPILING

# Loading the compiler counts as compiling: it alone could use up a short time limit.
COMPILING.start()
try:
    import numba
    from numba.core import event  # Documented, as Numba's Event API.
finally:
    COMPILING.stop()

_Function = TypeVar("_Function", bound=Callable[..., object])
_PACKAGE = Path(__file__).parents[1]
# Numba's settings for a kernel that makes no array. It needs no reference counts, which are slow to compile.
LEAN = {"_nrt": False, "no_rewrites": True, "error_model": "numpy"}
_UNDOCUMENTED = ("_nrt", "no_rewrites", "no_cfunc_wrapper", "no_cpython_wrapper")


class _TimeCompiler(event.Listener):
    def on_start(self, _: object) -> None:
        COMPILING.start()

    def on_end(self, _: object) -> None:
        COMPILING.stop()


class _AroundOurKernels(event.Listener):
    """Say that a kernel is compiling, and meanwhile pause garbage collection, which would add a tenth."""

    collecting = False

    def on_start(self, happening: event.Event) -> None:
        if _is_ours(happening):
            if not NOTICE.active:
                self.collecting = gc.isenabled()
                gc.disable()
            NOTICE.start()

    def on_end(self, happening: event.Event) -> None:
        if _is_ours(happening):
            NOTICE.stop()
            if self.collecting and not NOTICE.active:
                gc.enable()


def _is_ours(happening: event.Event) -> bool:
    return getattr(happening.data.get("dispatcher"), "is_dsopt_kernel", False)


with suppress(ValueError):  # An event that Numba no longer knows.
    event.register("numba:compiler_lock", _TimeCompiler())
    event.register("numba:compile", _AroundOurKernels())


@cache
def _kernel_sources(family: str) -> list[bytes]:
    texts = (path.read_bytes() for path in sorted((_PACKAGE / family).rglob("*.py")))
    return [text for text in texts if re.search(rb"^\s*@kernel|\bkernel(_with)?\(", text, re.MULTILINE)]


@cache
def _fingerprint(family: str) -> str:
    """A hash of all kernel sources in a family, and in every family from which those import."""
    families = [family]
    digest = hashlib.sha256()
    for name in families:
        for text in _kernel_sources(name):
            digest.update(text)
            imported = {found.decode() for found in re.findall(rb"^from dsopt\.(\w+)", text, re.MULTILINE)}
            families += sorted(imported - set(families))
    return digest.hexdigest()


def _cache_key(function: FunctionType) -> tuple[str, str]:
    values = (function.__globals__.get(name) for name in function.__code__.co_names)
    package, _, rest = function.__module__.partition(".")
    sources = _fingerprint(rest.partition(".")[0]) if package == "dsopt" else ""
    return sources, repr([value for value in values if isinstance(value, int | float)])


def _keep_on_disk(compiled: "numba.core.dispatcher.Dispatcher") -> None:
    """Keep the machine code on disk, under our key. Numba has no public way to add to the key."""
    compiled.enable_caching()
    store = compiled._cache
    index = store._cache_file
    index._source_stamp = (index._source_stamp, _cache_key(compiled.py_func))
    save = store.save_overload

    def save_if_possible(*arguments: object) -> None:
        with suppress(OSError):  # On a full disk the kernel still runs, and is compiled again next time.
            save(*arguments)

    store.save_overload = save_if_possible


@cache
def _is_understood(setting: str) -> bool:
    if setting not in _UNDOCUMENTED:
        return True
    try:
        return hasattr(numba.core.cpu.CPUTargetOptions, setting)
    except AttributeError:
        return False


def kernel_with(**settings: object) -> Callable[[_Function], _Function]:
    """`kernel` with further `numba.njit` settings, such as inline="always"."""
    # Nothing calls a kernel through a C pointer, so that wrapper would only cost compile time.
    wanted = {"nogil": True, "no_cfunc_wrapper": True} | settings
    jit = numba.njit(**{name: value for name, value in wanted.items() if _is_understood(name)})

    def compile_lazily(function: _Function) -> _Function:
        if numba.config.DISABLE_JIT:
            return function
        try:
            compiled = jit(function)
            _keep_on_disk(compiled)
        except Exception:
            # The install is read-only, or Numba's cache has changed. One without our key could be stale.
            compiled = jit(function)
        compiled.is_dsopt_kernel = True
        return compiled

    return compile_lazily


def kernel(function: _Function) -> _Function:
    """Compile on first call, release the GIL, and keep the machine code on disk where that is possible."""
    return kernel_with()(function)
