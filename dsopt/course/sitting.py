"""The process in which one handed-in sheet runs. It logs each step before taking it, so a hang can be placed."""

import io
import json
import os
import sys
from contextlib import redirect_stdout
from pathlib import Path

from IPython.core.interactiveshell import InteractiveShell

import dsopt.course
from dsopt.course.exercises import EXERCISES, check
from dsopt.course.marking import Answer, CheckFailed

_LONGEST_COMMENT = 1000


def sit() -> None:
    """Take the steps in the file that the first argument names, and log them in the second."""
    paper, log = sys.argv[1:]
    given = json.loads(Path(paper).read_bytes())
    settled = set(given["settled"])
    checked = set()

    def note(**event: object) -> None:
        with open(log, "a", encoding="utf-8") as file:
            file.write(json.dumps(event) + "\n")

    def recorded_check(exercise: str, answer: object) -> None:
        if exercise in EXERCISES and exercise not in settled and callable(answer):
            note(checking=exercise)
            result, comment = _outcome(exercise, answer)
            note(exercise=exercise, result=result, comment=comment[:_LONGEST_COMMENT])
            checked.add(exercise)

    dsopt.course.check = recorded_check
    shell = InteractiveShell.instance()
    for place, step in given["steps"]:
        note(step=place)
        if isinstance(step, str):
            ran = shell.run_cell(step, silent=True)
            if error := ran.error_before_exec or ran.error_in_exec:
                note(step=place, error=_named(error)[:_LONGEST_COMMENT])
        elif step[0] not in checked:
            recorded_check(step[0], shell.user_ns.get(step[1]))
    note(finished=True)
    os._exit(0)  # A thread that the sheet has left running must not hold the marking up.


def _outcome(exercise: str, answer: Answer) -> tuple[str, str]:
    try:
        with redirect_stdout(io.StringIO()) as printed:
            check(exercise, answer)
    except CheckFailed as failure:
        return "blank" if isinstance(failure.__context__, NotImplementedError) else "wrong", str(failure)
    except BaseException as error:
        return "error", _named(error)
    return "right", printed.getvalue().splitlines()[-1]


def _named(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"
