"""Carry out planned runs: skip what stands, execute the rest, keep each outcome as it comes, and report."""

import os
import re
import sys
import textwrap
from collections import Counter
from collections.abc import Generator
from contextlib import closing, suppress

from tqdm import tqdm

from dsopt.batch.plan import Batch
from dsopt.batch.records import RUN_RECORD
from dsopt.batch.store import failure_folder, is_up_to_date, keep, set_aside
from dsopt.batch.task import Outcome, Task

INTERRUPTED = 130


def run_batches(batches: list[Batch], *, workers: int, scheduler: str | None, force: bool) -> int:
    """Returns the command's exit status."""
    tasks = [task for batch in batches for task in batch.tasks]
    for batch in batches:
        if batch.ignored:
            say(f"{batch.tasks[0].source.stem} has no {', '.join(batch.ignored)}, and runs without.")
    skipped = {task for task in tasks if not force and is_up_to_date(task)}
    for task in tasks:
        if task in skipped:
            say(f"skipped   {task.folder} (unchanged)")
    statuses = {task: "finished" if task in skipped else "interrupted" for task in tasks}

    if waiting := [task for task in tasks if task not in skipped]:
        on_screen = sys.stderr is not None and sys.stderr.isatty()
        with (
            suppress(KeyboardInterrupt),
            tqdm(total=len(waiting), unit="run", leave=False, disable=not on_screen) as bar,
            closing(_outcomes(waiting, workers, scheduler)) as outcomes,
        ):
            for task, outcome in outcomes:
                statuses[task] = _keep_and_report(task, outcome)
                bar.update()

    combined = [_combine_and_report(batch, statuses) for batch in batches]
    counts = Counter("skipped" if task in skipped else status for task, status in statuses.items())
    say(", ".join(f"{count} {status}" for status, count in sorted(counts.items())) + ".")
    if counts["interrupted"]:
        say("Finished runs are kept. The same command does the rest.", problem=True)
        return INTERRUPTED
    return 1 if counts["failed"] or not all(combined) else 0


def say(text: str, *, problem: bool = False) -> None:
    """Print above the progress bar. Control characters in a user's text would be commands to the terminal."""
    stream = sys.stderr if problem else sys.stdout
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    printable = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)
    try:
        tqdm.write(printable.encode(encoding, "backslashreplace").decode(encoding), file=stream)
        stream.flush()
    except OSError:  # The reader has gone, as `head` does, or the log's disk is full. The runs go on.
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def _outcomes(
    tasks: list[Task], workers: int, scheduler: str | None
) -> Generator[tuple[Task, Outcome], None, None]:
    # Papermill is slow to import, and a command that is refused or has nothing to do never needs it.
    from dsopt.batch.cluster import run_on_cluster
    from dsopt.batch.local import run_locally

    return run_locally(tasks, workers) if scheduler is None else run_on_cluster(tasks, scheduler, say)


def _combine_and_report(batch: Batch, statuses: dict[Task, str]) -> bool:
    if batch.sweep_folder is None:
        return True
    from dsopt.batch.sweep import combine

    try:
        paths = combine(batch.sweep_folder, {task: statuses[task] for task in batch.tasks})
    except OSError as error:
        say(f"FAILED    {batch.sweep_folder.name}: its tables could not be saved: {error}", problem=True)
        return False
    for path in paths:
        say(f"combined  {path}")
    return True


def _keep_and_report(task: Task, outcome: Outcome) -> str:
    for text in outcome.texts:
        say(textwrap.indent(text, "  "))
    try:
        if outcome.error is None and (earlier := set_aside(task)):
            say(f"kept      {earlier} (the run on the earlier data)")
        keep(task, outcome)
    except OSError as error:
        outcome = Outcome(error=outcome.error or f"its outputs could not be saved: {error}")
    if outcome.error is None:
        say(f"finished  {task.folder} ({outcome.facts['seconds']:.1f} s)")
        for warning in outcome.facts["warnings"]:
            say(f"  warning: {warning}", problem=True)
        return "finished"
    say(f"FAILED    {task.folder.name}: {outcome.error}", problem=True)
    if outcome.files:
        say(f"  The notebook as far as it ran: {failure_folder(task) / task.notebook_file}", problem=True)
    if (task.folder / RUN_RECORD).exists():
        say(f"  {task.folder} still holds an earlier run.", problem=True)
    return "failed"
