"""A child process that runs this copy of dsopt, speaks UTF-8, and ends together with all that it has started."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Self

import psutil

from dsopt.solvers.notice import UNWATCHED_VARIABLE

HASH_SEED = 0
POLL_SECONDS = 0.05
# The child must find this very dsopt, but nothing else that happens to lie beside it.
_START = (
    "import pkgutil, sys; sys.path.insert(0, sys.argv.pop(1)); import dsopt; del sys.path[0]; "
    "pkgutil.resolve_name(sys.argv.pop(1))()"
)
_HOME = Path(__file__).resolve().parents[2]
_Stream = IO[bytes] | int


def command_for(entry: str, *arguments: str | Path) -> list[str]:
    """The command that calls `entry`, written as "module:function". It finds `arguments` in `sys.argv[1:]`."""
    return [sys.executable, "-u", "-P", "-c", _START, str(_HOME), entry, *map(str, arguments)]


def environment_with(own: Mapping[str, str]) -> dict[str, str]:
    """This process's environment, with what every child needs and then `own`."""
    # One thread each keeps parallel runs from crowding one another, and sums in one order on any machine.
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    # Under a Windows code page, printing μ would otherwise be an error.
    fixed = {"PYTHONIOENCODING": "utf-8", "PYTHONHASHSEED": str(HASH_SEED), UNWATCHED_VARIABLE: "1"}
    return threads | dict(os.environ) | fixed | dict(own)


class Child:
    """A process that leads a group of its own. Leaving a `with` block ends it."""

    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        self.process = process

    @classmethod
    def start(
        cls,
        command: list[str],
        environment: Mapping[str, str],
        *,
        cwd: Path | None = None,
        stdin: _Stream = subprocess.DEVNULL,
        stdout: _Stream = subprocess.DEVNULL,
        stderr: _Stream = subprocess.DEVNULL,
    ) -> Self:
        # In its own group it does not get the user's Ctrl-C. That is for the parent, which then ends it.
        process = subprocess.Popen(
            command,
            cwd=cwd,
            env=environment,
            stdin=stdin,
            stdout=stdout,
            stderr=stderr,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        return cls(process)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.end()

    @property
    def alive(self) -> bool:
        """This does not collect the exit code, so the process's number cannot pass to another before `end`."""
        if self.process.returncode is not None:
            return False
        try:
            return psutil.Process(self.process.pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    def run_until(self, is_over: Callable[[], bool]) -> None:
        """Wait until the process ends by itself, or end it once `is_over` says that its time is up."""
        while self.alive:
            if is_over():
                self.end()
            else:
                time.sleep(POLL_SECONDS)

    def end(self) -> int:
        """Kill the process and all that it has started, and return its exit code."""
        if self.process.returncode is None:
            _kill_descendants(self.process.pid)
            self.process.kill()
        return self.process.wait()


def _kill_descendants(pid: int) -> None:
    if hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
        return
    with suppress(psutil.Error):
        for descendant in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.Error):
                descendant.kill()
