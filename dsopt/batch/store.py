"""Keep outcomes under --out, and tell whether a kept run still stands."""

import re
import shutil
from pathlib import Path

from dsopt.batch.plan import source_from
from dsopt.batch.records import FAILURE_RECORD, RUN_RECORD, digest, read_record, remove_folder, write_folder
from dsopt.batch.task import Outcome, Task


def is_up_to_date(task: Task) -> bool:
    """Whether the task's folder holds a finished run of the very same work, with its outputs intact."""
    record = read_record(task.folder / RUN_RECORD)
    if record is None or record.get("fingerprint") != task.fingerprint:
        return False
    # Jupyter rewrites a notebook that is merely looked at, so that one only has to be there.
    return all(
        (task.folder / name).is_file()
        and (name == task.notebook_file or digest(task.folder / name) == written)
        for name, written in record["files"].items()
    )


def failure_folder(task: Task) -> Path:
    return task.folder.with_name(f"{task.folder.name}.failed")


def set_aside(task: Task) -> Path | None:
    """Copy the run in the task's folder to earlier/, if it was made from other data. Returns the copy's folder."""
    record = read_record(task.folder / RUN_RECORD)
    if record is None or _of_data(record.get("inputs", {})) == _of_data(task.input_digests):
        return None
    finished = re.sub(r"\W", "", str(record.get("finished", "")).partition("+")[0])
    copy = task.folder.parent / "earlier" / f"{task.folder.name}-{finished}"
    shutil.copytree(task.folder, copy, ignore_dangling_symlinks=True, dirs_exist_ok=True)
    return copy


def _of_data(digests: dict[str, str]) -> dict[str, str]:
    return {name: content for name, content in digests.items() if not name.startswith("module:")}


def keep(task: Task, outcome: Outcome) -> None:
    """A failure goes beside the run's folder, so it neither looks finished nor displaces an earlier run."""
    facts = {
        "notebook": task.source.stem,
        "source": source_from(task.folder, task.source),
        "parameters": task.parameters,
    }
    if outcome.error:
        write_folder(failure_folder(task), FAILURE_RECORD, facts | {"error": outcome.error}, outcome.files)
        return
    depends_on = {"inputs": task.input_digests, "code": task.code, "fingerprint": task.fingerprint}
    write_folder(task.folder, RUN_RECORD, facts | outcome.facts | depends_on, outcome.files)
    remove_folder(failure_folder(task), FAILURE_RECORD)
