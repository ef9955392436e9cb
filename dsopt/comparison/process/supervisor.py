"""Have one run made in a process of its own, and end that process if it outstays its time."""

import atexit
import json
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from dsopt.comparison.process.perform import JOB, OUTPUT, RECORD, timed_out
from dsopt.comparison.record import Job, Record
from dsopt.processes.child import POLL_SECONDS, Child, command_for, environment_with
from dsopt.processes.threads import Unwanted

_FORKS = sys.platform == "linux"
# Past its limit, a method has this many seconds and this share of the limit to hand in what it has.
_GRACE_SECONDS = 2.0
_GRACE_SHARE = 0.25
_MOST_UNTIMED_SECONDS = 600.0
_LEAST_CHECK_SECONDS = 60.0
_IDLE_SECONDS = 60.0
_KEPT_OUTPUT = 4000


def supervise(job: Job, unwanted: Unwanted) -> bytes:
    """The run's record, as the content of a file. Whatever goes wrong in the run is in the record."""
    with tempfile.TemporaryDirectory(prefix="dsopt-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        (folder / JOB).write_bytes(pickle.dumps(job))
        launcher = _take_launcher(job.code)
        try:
            failure = _follow(launcher, job, folder, unwanted)
        finally:
            _give_back(launcher)
        record = Record.from_bytes((folder / RECORD).read_bytes()) if (folder / RECORD).exists() else failure
        return replace(record, output=_tail(folder / OUTPUT)).to_bytes()


def _follow(launcher: "_Launcher", job: Job, folder: Path, unwanted: Unwanted) -> Record:
    """Wait for the run to end. Returns what to say if it leaves no record."""
    limit = math.inf if job.time_limit is None else job.time_limit
    allowed = {
        "loading": _MOST_UNTIMED_SECONDS + limit,
        "started": limit * (1 + _GRACE_SHARE) + _GRACE_SECONDS,
        "answered": _LEAST_CHECK_SECONDS + 2 * limit,
    }
    launcher.ask(job, folder)
    stage = "loading"
    since = time.monotonic()
    compiled = compiled_before = 0.0  # Seconds of compiling: in all, and before this stage.
    seconds = math.nan
    while True:
        word, _, figure = launcher.next_report().partition(" ")
        if word == "compiled":
            compiled = float(figure)
        elif word in allowed:
            stage = word
            since = time.monotonic()
            compiled_before = compiled
            seconds = float(figure or math.nan)
        spent = time.monotonic() - since - min(compiled - compiled_before, _MOST_UNTIMED_SECONDS)
        seconds = spent if stage == "started" else seconds
        if word == "ended":
            message = f"The run's process {_ending(int(figure))}{launcher.last_words()}"
            return Record(status="error", message=message, seconds=seconds)
        if unwanted():
            return Record(status="interrupted")
        if spent > allowed[stage] and not launcher.has_news():
            launcher.stop_run()
            if stage == "started":
                return replace(timed_out(job), seconds=seconds)
            step = "Checking the answer" if stage == "answered" else "Loading the method"
            return Record(status="error", message=f"{step} took over {allowed[stage]:g} s.", seconds=seconds)


def _ending(code: int) -> str:
    if code >= 0:
        return f"ended with exit code {code} before it gave an answer."
    name = next((each.name for each in signal.Signals if each == -code), f"signal {-code}")
    return f"was killed by {name}" + (", which may mean that memory ran out." if name == "SIGKILL" else ".")


def _tail(path: Path) -> str:
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(path.stat().st_size - _KEPT_OUTPUT, 0))
        return file.read().decode(errors="replace")
    return ""


def _environment() -> dict[str, str]:
    return environment_with({"MPLBACKEND": "Agg"})


def _search_path() -> list[str]:
    return [os.path.abspath(entry) for entry in sys.path]


class _Launcher:
    """The supervisor's end of launcher.py. It is `busy` from a request until the report that the run has ended."""

    def __init__(self, code: str) -> None:
        self.key = (os.getpid(), code, _FORKS)
        self.busy = False
        self.timer: threading.Timer | None = None
        self._run: int | None = None
        self._reports: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115 - it lasts as long as the process
        self._child = Child.start(
            command_for("dsopt.comparison.process.launcher:serve", json.dumps(_FORKS)),
            # It must find the libraries where this process does.
            _environment() | {"PYTHONPATH": os.pathsep.join(_search_path())},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
        )
        self._process = self._child.process
        self._reader = threading.Thread(target=self._listen, daemon=True)
        self._reader.start()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as lines:
            for line in lines:
                self._reports.put(line.decode().strip())

    @property
    def alive(self) -> bool:
        return self._child.alive

    def ask(self, job: Job, folder: Path) -> None:
        assert self._process.stdin is not None
        self.busy = True
        here = {"cwd": os.getcwd(), "path": _search_path(), "environment": _environment()}
        with suppress(OSError):  # If it has died, the next report says so.
            line = json.dumps({"family": job.family, "folder": str(folder)} | here)
            self._process.stdin.write(f"{line}\n".encode())
            self._process.stdin.flush()

    def has_news(self) -> bool:
        return not self._reports.empty()

    def next_report(self) -> str:
        """The next line, or "" if there is none soon."""
        try:
            line = self._reports.get(timeout=POLL_SECONDS)
        except queue.Empty:
            line = ""
        if line.startswith("pid") and _FORKS:
            self._run = int(line.split()[1])
        elif line.startswith("ended"):
            self._run = None
            self.busy = False
        elif not self.alive and not self.has_news():
            return f"ended {self._child.end()}"
        return line

    def last_words(self) -> str:
        if self.alive:
            return ""
        self._errors.seek(0)
        return "".join(f" {line}" for line in self._errors.read().decode(errors="replace").splitlines()[-1:])

    def stop_run(self) -> None:
        """Kill the run with all that it has started. A launcher that forks can then be used again."""
        if not _FORKS:  # The launcher is the run.
            self._child.end()
        if self._run is None:
            return
        # The launcher does not collect a run before it reports its end, so the number is still the run's.
        with suppress(OSError):
            os.killpg(self._run, signal.SIGKILL)
        patience = time.monotonic() + 5
        while not self.next_report().startswith("ended") and time.monotonic() < patience:
            pass

    def close(self) -> None:
        assert self._process.stdin is not None
        self.stop_run()
        with suppress(OSError):
            self._process.stdin.close()
        self._child.end()
        self._errors.close()


# Starting a launcher takes seconds, so an idle one waits a while for the next run, even of another study.
_IDLE: list[_Launcher] = []
_LOCK = threading.Lock()


def _take_launcher(code: str) -> _Launcher:
    with _LOCK:
        for launcher in _IDLE:
            if launcher.key == (os.getpid(), code, _FORKS) and launcher.alive and launcher.timer is not None:
                _IDLE.remove(launcher)
                launcher.timer.cancel()
                return launcher
    return _Launcher(code)


def _give_back(launcher: _Launcher) -> None:
    if launcher.busy or not launcher.alive:
        launcher.close()
        return
    launcher.timer = threading.Timer(_IDLE_SECONDS, _retire, [launcher])
    launcher.timer.daemon = True
    with _LOCK:
        _IDLE.append(launcher)
        launcher.timer.start()


def _retire(launcher: _Launcher) -> None:
    with _LOCK:
        if launcher not in _IDLE or launcher.key[0] != os.getpid():
            return
        _IDLE.remove(launcher)
    launcher.close()


@atexit.register
def _retire_all() -> None:
    for launcher in list(_IDLE):
        _retire(launcher)
