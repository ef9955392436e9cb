"""Runs of notebooks on this machine."""

from collections.abc import Generator
from contextlib import closing
from pathlib import Path

from dsopt.batch.execute import execute
from dsopt.batch.task import Outcome, Task
from dsopt.processes.threads import Unwanted, on_threads


def run_locally(tasks: list[Task], workers: int) -> Generator[tuple[Task, Outcome], None, None]:
    """Yield outcomes as they come. Leaving early kills the kernels that are still running."""
    with closing(on_threads(_execute_here, tasks, workers)) as outcomes:
        for task, outcome in outcomes:
            if isinstance(outcome, BaseException):
                outcome = Outcome(error=f"{type(outcome).__name__}: {outcome}")
            yield task, outcome


def _execute_here(task: Task, unwanted: Unwanted) -> Outcome:
    return execute(task, Path.cwd(), task.source.parent, unwanted)
