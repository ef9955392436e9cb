"""What benchmarks share. Each `bench_<name>` function in this folder's modules yields `Row`s."""

import json
import multiprocessing
import os
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]


@dataclass(frozen=True)
class Row:
    """One measured figure, with its target if it has one."""

    what: str
    value: float
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None
    note: str = ""

    @property
    def target(self):
        limits = (("≥", self.at_least), ("≤", self.at_most))
        return " and ".join(f"{sign} {limit:g}" for sign, limit in limits if limit is not None)

    @property
    def verdict(self):
        if not self.target:
            return ""
        high_enough = self.at_least is None or self.value >= self.at_least
        low_enough = self.at_most is None or self.value <= self.at_most
        return "met" if high_enough and low_enough else "MISSED"


def timed(function, repeat=1):
    """The function's result and its least wall time in seconds."""
    best = float("inf")
    for _ in range(repeat):
        start = time.perf_counter()
        result = function()
        best = min(best, time.perf_counter() - start)
    return result, best


def _peak_megabytes():
    if sys.platform == "linux":  # ru_maxrss would start from the parent's peak.
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _run(function, arguments, warm_up):
    if warm_up is not None:
        function(*warm_up)
    return *timed(lambda: function(*arguments)), _peak_megabytes()


def isolated(function, *arguments, warm_up=None):
    """Result, seconds and peak megabytes of a top-level function in a new process.

    `warm_up` holds the arguments of an untimed first call, which pays for imports and compilation.
    """
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_run, function, arguments, warm_up).result()


def run_script(script, **variables):
    """What a script prints last, read as JSON. It runs in a new process, with these environment variables."""
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | variables
    command = [sys.executable, "-c", script]
    printed = subprocess.run(
        command, cwd=ROOT, env=environment, check=True, stdout=subprocess.PIPE, text=True
    )
    return json.loads(printed.stdout.splitlines()[-1])
