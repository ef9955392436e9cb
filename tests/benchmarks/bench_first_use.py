"""The CPU time of each family's first solve in a new process, with nothing in Numba's cache."""

import tempfile

from tests.benchmarks.harness import Row, run_script

PROBLEMS = {
    "appointments": "instances.equal_patients(10)",
    "allocation": "instances.independent(24)",
    "mdp": "instances.booking()",
    "multiserver": "instances.operating_rooms()",
    "queueing": "instances.paper('norm', 4, jobs=2000)",
}
SCRIPT = """
import time
from dsopt.{family} import instances, solve

problem, start = {problem}, time.process_time()
solve(problem)
print(time.process_time() - start)
"""


def first_and_later(family):
    """The first solve with an empty cache, and the first solve of a second process, which finds it filled."""
    script = SCRIPT.format(family=family, problem=PROBLEMS[family])
    with tempfile.TemporaryDirectory() as cache:
        return [run_script(script, NUMBA_CACHE_DIR=cache) for _ in range(2)]


def bench_compiling():
    """How long does the very first solve take, if nothing was compiled ahead?"""
    for family in PROBLEMS:
        first, later = first_and_later(family)
        yield Row(
            f"`{family}`: CPU time with an empty cache", first, "s", note=f"{later:.1f} s once compiled"
        )
