"""Runs on a Dask cluster that shares no disk with us: input files go out in the tasks, outputs come back.

The files are tasks themselves, not scattered data, so the scheduler can send them again when a worker dies.
"""

import tempfile
from collections.abc import Callable, Generator
from dataclasses import replace
from pathlib import Path, PurePath
from typing import TYPE_CHECKING

from dsopt.batch.execute import execute
from dsopt.batch.inputs import texts_in
from dsopt.batch.parameters import Values
from dsopt.batch.shipped import INIT_RECORD
from dsopt.batch.task import Order, Outcome, Task
from dsopt.batch.workers import PYTHON, cluster_at, gather, task_is_unwanted, why_worker_is_unfit
from dsopt.errors import InputError

if TYPE_CHECKING:
    from distributed import Client, Future


def run_on_cluster(
    tasks: list[Task], address: str, say: Callable[[str], None]
) -> Generator[tuple[Task, Outcome], None, None]:
    """Yield outcomes as they come. Leaving early cancels the rest, which kills their kernels."""
    for task in tasks:
        if task.inputs.unlisted:
            raise InputError(f"The folder {task.inputs.unlisted[0]} has too many files to send to a cluster.")
    with cluster_at(address, "--scheduler", say) as client:
        for task, outcome in gather(client, _submit(client, tasks)):
            if isinstance(outcome, Exception):
                outcome = Outcome(error=f"the cluster could not run it. {type(outcome).__name__}: {outcome}")
            yield task, outcome


def _submit(client: "Client", tasks: list[Task]) -> dict["Future[Outcome]", Task]:
    sent: dict[Path, Future[bytes]] = {}
    futures = {}
    for task in tasks:
        layout, cwd, injected = _lay_out(task)
        for path in set(layout.values()) - set(sent):
            sent[path] = client.submit(bytes, path.read_bytes(), pure=False)
        contents = {name: sent[path] for name, path in layout.items()}
        order = replace(task.as_order(), injected=injected)
        futures[client.submit(_execute_on_worker, order, PYTHON, contents, cwd, pure=False)] = task
    return futures


def _lay_out(task: Task) -> tuple[dict[str, Path], str, Values]:
    """Where each input goes under the worker's temporary folder, its working directory, and its parameters.

    A relative path works there as it is: the working directory lies as deep as any path climbs. An absolute
    one is replaced in the parameters that hold it.
    """
    data = task.inputs.data
    relative = [name for name in data if not _is_absolute(name)]
    depth = max((PurePath(name).parts.count("..") for name in relative), default=0)
    cwd = "work" + "/_" * depth
    layout = {f"{cwd}/{PurePath(name).as_posix()}": data[name] for name in relative}
    layout |= {f"data/{name}": path for name, path in task.inputs.samples.items()}
    layout |= {f"modules/{name}": path for name, path in task.inputs.modules.items()}

    # A worker on Linux would take the backslash of a Windows path for part of a name.
    moved = {
        text: PurePath(text).as_posix()
        for text in texts_in(task.parameters)
        if "\\" in text and any(PurePath(name).is_relative_to(text) for name in relative)
    }
    for number, text in enumerate(sorted(set(filter(_is_absolute, texts_in(task.parameters))))):
        place = f"absolute/{number}/{PurePath(text).name}"
        for name in data:
            if PurePath(name).is_relative_to(text) and PurePath(text).name:
                layout[PurePath(place, PurePath(name).relative_to(text)).as_posix()] = data[name]
                moved[text] = "../" * (depth + 1) + place
    changed = {
        name: _with_moved(value, moved)
        for name, value in task.parameters.items()
        if not moved.keys().isdisjoint(texts_in(value))
    }
    return layout, cwd, task.injected | changed


def _is_absolute(text: str) -> bool:
    return bool(PurePath(text).root) or text.startswith("~/")


def _with_moved(value: object, moved: dict[str, str]) -> object:
    if isinstance(value, dict):
        return {key: _with_moved(entry, moved) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_with_moved(entry, moved) for entry in value]
    return moved.get(value, value) if isinstance(value, str) else value


def _execute_on_worker(order: Order, python: str, contents: dict[str, bytes], cwd: str) -> Outcome:
    if reason := why_worker_is_unfit(order.code, python):
        return Outcome(error=reason)
    with tempfile.TemporaryDirectory(prefix="dsopt-", ignore_cleanup_errors=True) as name:
        root = Path(name)
        (root / cwd).mkdir(parents=True)
        (root / INIT_RECORD).touch()
        for relative, content in contents.items():
            (root / relative).parent.mkdir(parents=True, exist_ok=True)
            (root / relative).write_bytes(content)
        return execute(order, root / cwd, root / "modules", task_is_unwanted())
