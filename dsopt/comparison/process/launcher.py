"""A process that has loaded the libraries once, and forks a fresh copy of itself for each run.

It never solves anything itself, so it has no threads to lose in a fork, and no run can affect a later one. Where
forking is not safe (Windows, macOS) it makes one run itself, and ends. It takes requests on standard input and
reports short lines on standard output. When its supervisor is gone, it kills the run and ends.
"""

import faulthandler
import gc
import json
import os
import pkgutil
import select
import shutil
import signal
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from dsopt.batch.records import Json
from dsopt.comparison.process.perform import OUTPUT, perform
from dsopt.solvers.compiled import kernel
from dsopt.solvers.limits import Limits

# Methods import these when they first need them, which must not count as their time.
_LIBRARIES = ("cvxpy.cvxcore.python.cppbackend", "scipy.optimize", "scipy.sparse", "scipy.special")
_ADAPTERS = ("conic", "convex", "highs", "scip")


def serve() -> None:
    """The process's entry point. Its one argument says whether to fork."""
    fork = json.loads(sys.argv.pop())
    requests = os.fdopen(os.dup(0), "rb")
    reports = os.dup(1)
    supervisor = os.getppid()
    # A method's own input and output must not touch the two pipes.
    with open(os.devnull, "r+b") as nowhere:
        os.dup2(nowhere.fileno(), 0)
        os.dup2(nowhere.fileno(), 1)

    def report(line: str) -> None:
        os.write(reports, f"{line}\n".encode())

    for line in requests:
        request = json.loads(line)
        sys.path[:] = request["path"]
        _load(request["family"])
        if not fork:
            _run(request, report)
        if (pid := os.fork()) == 0:
            _run(request, report)
        abandoned = False
        # The run is not reaped until its group is killed, so that its number cannot pass to another process.
        while not abandoned and not os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            abandoned = bool(select.select([requests], [], [], 0.005)[0]) or os.getppid() != supervisor
        _kill_run(pid)
        code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        if abandoned:
            shutil.rmtree(request["folder"], ignore_errors=True)
            return
        report(f"ended {code}")


def _kill_run(pid: int) -> None:
    with suppress(OSError):
        os.kill(pid, signal.SIGKILL)
    with suppress(OSError):
        os.killpg(pid, signal.SIGKILL)


@kernel
def _nothing() -> int:
    return 0


@cache
def _load(family: str) -> None:
    package = import_module(family)
    modules = [found.name for found in pkgutil.walk_packages(package.__path__, f"{family}.")]
    for name in (*_LIBRARIES, *(f"dsopt.solvers.{adapter}" for adapter in _ADAPTERS), *modules):
        with suppress(Exception):  # The run that needs it will say so.
            import_module(name)
    # Numba, pandas and the limit on threads set themselves up on their first call.
    with Limits(progress=False) as limits:
        limits.record(_nothing(), None)
        limits.trace()
    gc.freeze()  # Otherwise each run's first collection would copy all of this memory.


def _run(request: Json, report: Callable[[str], None]) -> NoReturn:
    code = 1
    try:
        if hasattr(os, "setpgid") and os.getpgid(0) != os.getpid():
            os.setpgid(0, 0)
        report(f"pid {os.getpid()}")
        folder = Path(request["folder"])
        with (folder / OUTPUT).open("wb") as output:
            os.dup2(output.fileno(), 1)
            os.dup2(output.fileno(), 2)
        faulthandler.enable()
        os.chdir(request["cwd"])
        os.environ.clear()
        os.environ.update(request["environment"])
        perform(folder, report)
        code = 0
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(code)
