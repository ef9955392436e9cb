"""Inside a run's own process: call the method on the clock, and check what it returns."""

import inspect
import math
import os
import pickle
import random
import signal
import threading
import time
import traceback
from _thread import interrupt_main
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TypedDict

import numpy as np

from dsopt.batch.shipped import PACKAGE
from dsopt.comparison.claim import Claim
from dsopt.comparison.families import true_range
from dsopt.comparison.record import Job, Record
from dsopt.errors import InputError
from dsopt.files import write_whole
from dsopt.result import Result
from dsopt.solvers.stopwatch import COMPILING, clock
from dsopt.solvers.threads import one_blas_thread

JOB = "job.pickle"
RECORD = "record.dsopt"
OUTPUT = "output.txt"


class _Claims(TypedDict, total=False):
    """The fields of a record that are the method's own word."""

    claimed_status: str
    claimed_objective: float | None
    bound: float | None


def perform(folder: Path, report: Callable[[str], None]) -> None:
    """Make the run that `folder` holds, and leave its record there."""
    COMPILING.untimed = True
    job: Job = pickle.loads((folder / JOB).read_bytes())
    watch = _Watch(report)
    try:
        record = _timed_run(job, watch, report)
    except BaseException as error:
        traceback.print_exc()
        record = Record(status="error", message=f"The run could not be set up. {_described(error)}")
    write_whole(folder / RECORD, record.to_bytes())


class _Watch:
    """A thread that tells the supervisor how long compiling has taken, and presses Ctrl-C at `deadline`."""

    def __init__(self, report: Callable[[str], None]) -> None:
        self.deadline = float("inf")
        self.pressed = False
        self._report = report
        self._compiled = COMPILING.seconds
        threading.Thread(target=self._keep, daemon=True).start()

    def _keep(self) -> None:
        while True:
            time.sleep(0.05)
            try:
                self._report(f"compiled {COMPILING.seconds - self._compiled}")
            except OSError:  # Nobody is left to read the answer.
                if hasattr(os, "killpg"):
                    os.killpg(0, signal.SIGKILL)
                os._exit(1)
            if not self.pressed and clock() >= self.deadline:
                self.pressed = True
                if hasattr(signal, "pthread_kill"):  # Only a real signal ends a sleep.
                    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
                else:
                    interrupt_main()


def _timed_run(job: Job, watch: _Watch, report: Callable[[str], None]) -> Record:
    family = import_module(job.family)
    method = pickle.loads(job.method)
    settings = {"time_limit": job.time_limit, "seed": job.seed, "gap": job.gap}
    if ours := isinstance(method, dict):
        settings |= method
        call = partial(family.solve, progress=False, **settings)
    else:
        call = partial(method, **_asked_for(method, settings))
    random.seed(job.seed)
    np.random.seed(job.seed % 2**32)  # noqa: NPY002 - for a user's function that draws from it
    # A method that is told the limit stops by itself.
    told = ours or "time_limit" in _asked_for(method, settings)
    patience = math.inf if told or job.time_limit is None else job.time_limit
    answer, failure, seconds = _on_the_clock(
        partial(call, pickle.loads(job.problem)), patience, watch, report
    )

    late = job.time_limit is not None and seconds >= job.time_limit
    if failure is None:
        # The method may have changed its copy of the problem.
        record = _checked(family, pickle.loads(job.problem), answer)
        cut_short = late or (isinstance(answer, Result) and answer.timed_out)
        proven = record.status in ("optimal", "infeasible")
        record = replace(record, timed_out=cut_short and not proven, gap=float(settings["gap"] or 0))
    elif late and isinstance(failure, KeyboardInterrupt):
        record = timed_out(job)
    elif ours and isinstance(failure, InputError):
        record = Record(status="refused", message=str(failure))
    else:
        traceback.print_exception(failure)
        record = Record(status="error", message=f"The method raised {_described(failure)}")
    return replace(record, seconds=seconds)


def _on_the_clock(
    call: Callable[[], object], patience: float, watch: _Watch, report: Callable[[str], None]
) -> tuple[object, BaseException | None, float]:
    """What the call returned or raised, and its seconds. It gets Ctrl-C after `patience` seconds."""
    answer = failure = None
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with one_blas_thread():
        report("started")
        start = clock()
        watch.deadline = start + patience
        try:
            try:
                answer = call()
            finally:
                signal.signal(signal.SIGINT, signal.SIG_IGN)
        except BaseException as error:
            failure = error
        # The check must not be interrupted in the method's place.
        watch.deadline = math.inf
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        seconds = clock() - start
    report(f"answered {seconds}")
    return answer, failure, seconds


def timed_out(job: Job) -> Record:
    message = f"Stopped at the time limit of {job.time_limit:g} s, with no answer."
    return Record(status="timeout", message=message, timed_out=True)


def _asked_for(function: Callable[..., object], settings: Mapping[str, object]) -> dict[str, object]:
    """The settings that a function names among its parameters, unless `functools.partial` has fixed them."""
    with suppress(TypeError, ValueError):
        named = list(inspect.signature(function).parameters)[1:]
        free = set(named) - set(getattr(function, "keywords", ()))
        return {name: value for name, value in settings.items() if name in free}
    return {}


def _checked(family: ModuleType, problem: object, answer: object) -> Record:
    decision = answer
    claims = _Claims()
    note = ""
    if isinstance(answer, Claim):
        decision = answer.decision
        claims = {"claimed_status": "optimal" if answer.optimal else "", "bound": answer.bound}
    elif isinstance(answer, Result):
        # A policy's simulated value is an estimate with noise of its own, and no claim.
        estimated = getattr(answer, "evaluation", None) is not None and answer.status != "optimal"
        claims = {
            "claimed_status": answer.status,
            "claimed_objective": None if estimated else answer.objective,
            "bound": answer.bound,
        }
        note = answer.message
        if answer.objective is None and answer.status in ("infeasible", "unknown"):
            message = note or f"The result is {answer.status!r}, and holds no decision."
            return Record(status=answer.status, message=message, answer=answer, **claims)
    if decision is None:
        return Record(status="invalid", message="The method returned None, not a decision.", **claims)
    try:
        checked = family.check(problem, decision)
    except Exception as error:  # A policy is the user's code too.
        traceback.print_exc()
        return Record(status="error", message=f"Checking the answer raised {_described(error)}", **claims)
    if not checked.valid:
        return Record(status="invalid", message=checked.message, answer=decision, **claims)
    low, high = true_range(problem, checked)
    return Record(
        status="optimal" if claims.get("claimed_status") == "optimal" else "feasible",
        message=note or checked.message,
        valid=True,
        objective=checked.objective,
        low=low,
        high=high,
        answer=decision,
        **claims,
    )


def _described(error: BaseException) -> str:
    """The error, and the last line of the user's own code on the way to it."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if "site-packages" not in f.filename and not f.filename.startswith(str(PACKAGE))]
    place = f" (in {own[-1].name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {str(error)[:1000]}".removesuffix(": ") + place
