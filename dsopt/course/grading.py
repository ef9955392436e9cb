"""Mark a folder of handed-in sheets. This runs the students' code, with the rights of whoever marks.

Each sheet runs in a process of its own (`sitting.py`), which reports as it goes. A cell that hangs or kills the
process is struck out and the sheet starts again without it, so one bad answer hides no other.
"""

import json
import os
import re
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from dsopt.arguments import as_count, as_number, require
from dsopt.batch.records import Json
from dsopt.batch.shipped import visible_files
from dsopt.course.exercises import EXERCISES, FUNCTION_NAMES
from dsopt.course.sheets import read_notebook
from dsopt.errors import InputError
from dsopt.processes.child import Child, command_for, environment_with
from dsopt.processes.threads import Unwanted, on_threads

if TYPE_CHECKING:
    import pandas as pd

# No lesson has more than four exercises, so even if all but one hang, there is time for the last.
_CELL_SHARE = 1 / 5
_START_SECONDS = 300
_CHECK = re.compile(r"""^[^#\n]*\bcheck\(\s*["'](\d+\.\d+)["']""", re.MULTILINE)
_DEMONSTRATION = re.compile(r"\b(?:show_figure|show_table|explore\w*)\(")
_NOT_A_NAME = re.compile(
    r"lesson[ _-]?\d+(?:_(?:averages|ambiguity|chance_constraints|decomposition|dynamic_programming"
    r"|simulation_optimisation))?|^(?:notebooks|course|exercises)$",
    re.IGNORECASE,
)
# What a sitting does in turn, by number: run a cell's source, or check an [exercise, name of its function].
_Steps = dict[int, str | list[str]]


class _Mark(NamedTuple):
    result: str
    comment: str


def mark_sheets(
    folder: str | os.PathLike[str],
    *,
    time_limit: float = 300,
    workers: int = 1,
    report: Callable[[str], None] | None = None,
) -> "pd.DataFrame":
    """Run every notebook under `folder`, and return the columns student, sheet, exercise, result and comment.

    This runs the students' code with your rights. `result` is "right", "wrong", "blank", "error" or "timeout";
    a file that is no sheet of the course has one row, with "unreadable". `time_limit` is in seconds per sheet, and
    one cell may take a fifth of it. `report` is given a line on each sheet as it is finished.
    """
    import pandas as pd

    seconds = as_number("time_limit", time_limit)
    workers = as_count("workers", workers)
    require("time_limit", seconds, seconds > 0, "more than 0 seconds")
    home = Path(folder)
    sheets = [path.relative_to(home) for path in visible_files(home) if path.suffix.lower() == ".ipynb"]
    if not sheets:
        raise InputError(f"folder is {str(folder)!r}; it must be a folder that holds notebooks (.ipynb).")
    marked = {}

    def mark(sheet: Path, unwanted: Unwanted) -> dict[str, _Mark]:
        return _mark_sheet(home / sheet, seconds, unwanted)

    with closing(on_threads(mark, sheets, workers)) as outcomes:
        for sheet, marks in outcomes:
            if isinstance(marks, BaseException):
                raise marks
            marked[sheet] = marks
            if report:
                counts = Counter(mark.result for mark in marks.values())
                report(f"{sheet.as_posix()}: {', '.join(f'{n} {result}' for result, n in counts.items())}")
    students = _students(marked)
    rows = [
        (students[sheet], sheet.as_posix(), exercise, *mark)
        for sheet in sheets
        for exercise, mark in marked[sheet].items()
    ]
    return pd.DataFrame(rows, columns=["student", "sheet", "exercise", "result", "comment"])


def marks_table(marks: "pd.DataFrame") -> "pd.DataFrame":
    """What `mark_sheets` returned, as students against exercises, with the number right in the last column."""
    table = marks[marks["exercise"] != ""].pivot(index="student", columns="exercise", values="result")
    table = table.reindex(sorted(set(marks["student"]))).fillna("missing").rename_axis(columns=None)
    return table.assign(right=(table == "right").sum(axis=1))


def _students(marked: dict[Path, dict[str, _Mark]]) -> dict[Path, str]:
    """The first part of each path that is more than a lesson's name. Two answers to one exercise get a row each."""
    names = {}
    for sheet in marked:
        parts = (_NOT_A_NAME.sub("", part).strip(" _-.") for part in sheet.with_suffix("").parts)
        names[sheet] = next(filter(None, parts), "unnamed")
    answers = Counter((names[sheet], exercise) for sheet in marked for exercise in marked[sheet] if exercise)
    return {
        sheet: sheet.as_posix() if any(answers[name, exercise] > 1 for exercise in marked[sheet]) else name
        for sheet, name in names.items()
    }


def _mark_sheet(path: Path, seconds: float, unwanted: Unwanted) -> dict[str, _Mark]:
    try:
        cells = [str(cell.source) for cell in read_notebook(path).cells if cell.cell_type == "code"]
    except (InputError, OSError, AttributeError, TypeError):
        return {"": _Mark("unreadable", "This file cannot be read as a Jupyter notebook.")}
    checked = {exercise for cell in cells for exercise in _CHECK.findall(cell) if exercise in EXERCISES}
    found = checked or {exercise for exercise in EXERCISES if any(_defines(x, exercise) for x in cells)}
    lessons = {exercise.partition(".")[0] for exercise in found}
    exercises = [exercise for exercise in EXERCISES if exercise.partition(".")[0] in lessons]
    if not exercises:
        return {"": _Mark("unreadable", "This notebook holds no exercise of the course.")}
    # An answer counts even if its check was deleted, or never reached.
    closing = {len(cells) + place: exercise for place, exercise in enumerate(exercises)}
    steps: _Steps = dict(enumerate(cells))
    steps |= {place: [exercise, FUNCTION_NAMES[exercise]] for place, exercise in closing.items()}
    marks: dict[str, _Mark] = {}
    failures: dict[int, _Mark] = {}
    left = seconds
    while left > 0 and not unwanted():
        events, fatal, spent = _sit(steps, list(marks), min(left, seconds * _CELL_SHARE), left, unwanted)
        left -= spent
        marks |= {x["exercise"]: _Mark(x["result"], x["comment"]) for x in events if "exercise" in x}
        failures |= {x["step"]: _Mark("error", x["error"]) for x in events if "error" in x}
        if fatal is None:
            break
        place = max((x["step"] for x in events if "step" in x), default=None)
        if place is None:
            return dict.fromkeys(exercises, fatal)
        failures[place] = fatal
        checking = next((x["checking"] for x in events[-1:] if "checking" in x), None)
        if checking:
            marks[checking] = fatal
        # The pictures call the answers too, so they would hang as well.
        steps = {
            at: step
            for at, step in steps.items()
            if (at != place or checking) and not (at < len(cells) and _only_shows(cells[at]))
        }
    return {
        exercise: marks.get(exercise) or _unmarked(exercise, cells, failures, left) for exercise in exercises
    }


def _defines(cell: str, exercise: str) -> bool:
    return bool(re.search(rf"^\s*def\s+{FUNCTION_NAMES[exercise]}\b", cell, re.MULTILINE))


def _only_shows(cell: str) -> bool:
    defines = re.search(r"^(?:def|import|from) ", cell, re.MULTILINE)
    return bool(_DEMONSTRATION.search(cell)) and not defines and not _CHECK.search(cell)


def _unmarked(exercise: str, cells: list[str], failures: dict[int, _Mark], left: float) -> _Mark:
    """Why no function reached the check."""
    for place, cell in enumerate(cells):
        if place in failures and _defines(cell, exercise):
            return failures[place]
    if left <= 0:
        return _Mark("timeout", "The sheet's time ran out before this exercise was reached.")
    return _Mark("blank", f"The sheet defines no function called {FUNCTION_NAMES[exercise]}.")


class _CellClock:
    """The time limits of one sitting. Whenever its log grows, another step has begun."""

    def __init__(self, log: Path, per_cell: float, in_all: float) -> None:
        self._log = log
        self._per_cell = per_cell
        self._in_all = in_all
        self._size = 0
        self._began: float | None = None
        self._deadline = time.monotonic() + _START_SECONDS
        self.late = False

    def is_up(self) -> bool:
        now = time.monotonic()
        size = self._log.stat().st_size
        if size != self._size:
            self._size = size
            self._began = self._began or now
            self._deadline = min(now + self._per_cell, self._began + self._in_all)
        self.late = now > self._deadline
        return self.late

    @property
    def spent(self) -> float:
        return time.monotonic() - self._began if self._began else 0.0


def _sit(
    steps: _Steps, settled: list[str], per_cell: float, in_all: float, unwanted: Unwanted
) -> tuple[list[Json], _Mark | None, float]:
    """Run the steps once: what was reported, what ended the run early if anything did, and the seconds used."""
    with tempfile.TemporaryDirectory(prefix="dsopt-mark-", ignore_cleanup_errors=True) as name:
        paper = Path(name, "steps.json")
        log = Path(name, "events.jsonl")
        desk = Path(name, "desk")
        paper.write_text(json.dumps({"steps": list(steps.items()), "settled": settled}), encoding="utf-8")
        log.touch()
        desk.mkdir()
        clock = _CellClock(log, per_cell, in_all)
        environment = environment_with({"MPLBACKEND": "Agg", "IPYTHONDIR": name})
        with Child.start(command_for("dsopt.course.sitting:sit", paper, log), environment, cwd=desk) as child:
            child.run_until(lambda: clock.is_up() or unwanted())
        events = [json.loads(line) for line in log.read_text(encoding="utf-8").split("\n")[:-1]]
    fatal = None
    if not events or "finished" not in events[-1]:
        crashed = _Mark("error", "Python itself stopped: it crashed, ran out of memory or was told to exit.")
        late = _Mark("timeout", f"Still running at the time limit ({per_cell:.3g} s for a cell).")
        fatal = late if clock.late else crashed
    return events, fatal, clock.spent
