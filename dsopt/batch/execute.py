"""Execute one task with Papermill, in a temporary folder, so that a run that dies leaves nothing in --out."""

import json
import logging
import platform
import re
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import nbformat
import papermill
from nbclient.exceptions import DeadKernelError
from papermill.translators import translate_parameters

from dsopt.batch.environment import describe_environment
from dsopt.batch.kernel import kernel_manager, last_words, recorded_solves
from dsopt.batch.outputs import TEXT_KEY
from dsopt.batch.parameters import holds_parameters
from dsopt.batch.records import Json
from dsopt.batch.task import Order, Outcome
from dsopt.processes.child import HASH_SEED
from dsopt.processes.threads import Unwanted

_WARNING = re.compile(r"\b(?:Data|Schedule|Dsopt)Warning: (.*)")

# Papermill's failures are reported with their cell, so it need not print them as well.
logging.getLogger("papermill").addHandler(logging.NullHandler())


def execute(task: Order, cwd: Path, modules: Path, unwanted: Unwanted) -> Outcome:
    """Run the notebook in `cwd`, able to import from `modules`. A failure is an outcome, not an exception."""
    with tempfile.TemporaryDirectory(prefix="dsopt-", ignore_cleanup_errors=True) as name:
        scratch = Path(name)
        outputs = scratch / "outputs"
        outputs.mkdir()
        start = time.perf_counter()
        text, error = _run_papermill(task, scratch, kernel_manager(scratch, outputs, cwd, modules, unwanted))
        seconds = time.perf_counter() - start

        # A path that the notebook printed should be where the file ends up.
        text = text.replace(_in_json(str(outputs)), _in_json(task.destination))
        files = {task.notebook_file: text.encode()}
        shown = [output for cell in json.loads(text)["cells"] for output in cell.get("outputs", [])]
        texts = tuple(x["metadata"][TEXT_KEY] for x in shown if TEXT_KEY in x.get("metadata", {}))
        if error:
            return Outcome(error=error, texts=texts, files=files)
        kept = [path for path in sorted(outputs.rglob("*")) if path.is_file()]
        files = {path.relative_to(outputs).as_posix(): path.read_bytes() for path in kept} | files
        seeds = {name: value for name, value in task.parameters.items() if "seed" in name.lower()}
        facts = {
            "finished": datetime.now(UTC).isoformat(timespec="milliseconds"),
            "seconds": round(seconds, 3),
            "seeds": seeds | {"PYTHONHASHSEED": HASH_SEED},
            "solves": recorded_solves(scratch),
            "warnings": _warnings(shown),
            "platform": platform.platform(),
            **describe_environment(task.packages),
        }
        return Outcome(texts=texts, files=files, facts=facts)


def _run_papermill(task: Order, scratch: Path, manager: type) -> tuple[str, str | None]:
    """The text of the notebook as far as it ran, and what stopped it, if anything did."""
    prepared = scratch / "prepared.ipynb"
    executed = scratch / "executed.ipynb"
    notebook, cell_names = _prepare(task)
    nbformat.write(notebook, prepared)
    begun: list[str] = []
    error = None
    try:
        papermill.execute_notebook(
            prepared,
            executed,
            kernel_name="python3",
            language="python",
            progress_bar=False,
            start_timeout=300,
            iopub_timeout=60,
            kernel_manager_class=manager,
            on_cell_execute=lambda cell, cell_index: begun.append(cell_names[cell_index]),
        )
    except papermill.PapermillExecutionError as failure:
        error = f"{cell_names[failure.cell_index]} raised {failure.ename}: {failure.evalue}"
    except (DeadKernelError, RuntimeError, TimeoutError) as failure:
        where = (
            f"in {begun[-1]}; it was killed, or ran out of memory" if begun else f"at its start: {failure}"
        )
        error = f"the kernel died {where}\n{last_words(scratch)}".strip()
    return (executed if executed.exists() else prepared).read_text("utf-8"), error


def _prepare(task: Order) -> tuple[nbformat.NotebookNode, list[str]]:
    """The notebook with the task's values after its own, and each cell's name as its author would count."""
    notebook = nbformat.v4.upgrade(nbformat.reads(task.notebook, as_version=4))
    # Papermill drops its old error markers, which would shift the cells' numbers.
    notebook.cells = [
        cell for cell in notebook.cells if "papermill-error-cell-tag" not in cell.metadata.get("tags", [])
    ]
    names = []
    for number, cell in enumerate(notebook.cells, start=1):
        opening = cell.source.strip().partition("\n")[0]
        names.append(f"cell {number} (`{opening[:60]}{'…' if len(opening) > 60 else ''}`)")
        if cell.cell_type == "code":
            cell.outputs = []
            cell.execution_count = None
    if task.injected:
        after = max(index for index, cell in enumerate(notebook.cells) if holds_parameters(cell)) + 1
        source = translate_parameters("python3", "python", task.injected)
        notebook.cells.insert(
            after, nbformat.v4.new_code_cell(source, metadata={"tags": ["injected-parameters"]})
        )
        names.insert(after, "the cell of injected parameters")
    return notebook, names


def _in_json(path: str) -> str:
    return json.dumps(path.encode(errors="replace").decode(), ensure_ascii=False)[1:-1]


def _warnings(outputs: list[Json]) -> list[str]:
    printed = "".join("".join(output["text"]) for output in outputs if output.get("name") == "stderr")
    return list(dict.fromkeys(_WARNING.findall(printed)))
