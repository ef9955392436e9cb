"""`dsopt mark`, on small sheets of the test's own."""

from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from dsopt.cli import main
from dsopt.course import grading, mark_sheets
from dsopt.course.exercises import FUNCTION_NAMES
from tests.course.lessons import CHECK, notebooks

OPENING = "import numpy as np\nfrom dsopt.course import check"
DAYS = (
    "def days_needed(risk, confidence):\n    return int(np.ceil(np.log(1 - confidence) / np.log(1 - risk)))"
)


def hand_in(path, *cells):
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(new_notebook(cells=list(map(new_code_cell, [OPENING, *cells]))), path)


def test_the_marker_knows_the_sheets_names():
    cells = [cell for sheet in notebooks("exercises").values() for cell in sheet.cells]
    assert dict(call.groups() for cell in cells if (call := CHECK.fullmatch(cell.source))) == FUNCTION_NAMES


def test_each_exercise_is_marked_whatever_became_of_the_others(tmp_path, capsys):
    hand_in(
        tmp_path / "first" / "lesson_3_chance_constraints.ipynb",
        "def normal_minutes(mean, cov, risk):\n    return (",
        'check("3.1", normal_minutes)',
        'check("3.2", lambda risk: risk**-0.5)\ncheck("3.3", lambda *_: 1 / 0)',
        f"%time x = 1\n{DAYS}",  # Its check has been deleted.
    )
    hand_in(
        tmp_path / "=second_lesson_3.ipynb",
        "def normal_minutes(mean, cov, risk):\n    raise NotImplementedError",
        'check("3.1", normal_minutes)',
        'print("Exercise 3.2 is right.")',
    )
    (tmp_path / "third.ipynb").write_text("not JSON")
    assert main(["mark", str(tmp_path), "--workers", "2"]) == 0
    assert "runs the students' code" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "marks.csv", index_col="student")
    assert list(table.columns) == ["3.1", "3.2", "3.3", "3.4", "right"]
    assert table.T.to_dict("list") == {
        "'=second": ["blank"] * 4 + [0],
        "first": ["error", "wrong", "error", "right", 1],
        "third": ["missing"] * 4 + [0],
    }
    said = " ".join(pd.read_csv(tmp_path / "feedback.csv")["comment"])
    assert all(word in said for word in ("SyntaxError", "Chebyshev", "ZeroDivisionError", "cannot be read"))


def test_a_hang_or_a_crash_costs_only_its_own_exercise(tmp_path, monkeypatch):
    monkeypatch.setattr(grading, "_CELL_SHARE", 15 / 1000)
    hand_in(
        tmp_path / "one.ipynb",
        "import os, time\ndef normal_minutes(*_):\n    time.sleep(3600)",
        'check("3.1", normal_minutes)\ncheck("3.2", lambda risk: os._exit(1))',
        'show_figure("hangs too", normal_minutes())',
        DAYS,
        'check("3.4", days_needed)',
    )
    assert list(mark_sheets(tmp_path, time_limit=1000)["result"]) == ["timeout", "error", "blank", "right"]


def test_students_are_named_by_their_folder_or_file_and_never_merged():
    sheets = {
        "a/notebooks/course/exercises/lesson_1_averages.ipynb": ("1.1", "a"),
        "a/week two.ipynb": ("2.1", "a"),
        "lesson_1/b.ipynb": ("1.1", "b"),
        "Lesson 2 - b.ipynb": ("2.1", "b"),
        "c/draft.ipynb": ("1.1", "c/draft.ipynb"),
        "c/final.ipynb": ("1.1", "c/final.ipynb"),
    }
    named = grading._students({Path(sheet): {exercise: None} for sheet, (exercise, _) in sheets.items()})
    assert list(named.values()) == [name for _, name in sheets.values()]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["absent"], "must be a folder"),
        (["."], "holds notebooks"),
        ([".", "--time-limit", "0"], "more than 0"),
    ],
)
def test_a_bad_command_is_refused(arguments, said, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["mark", *arguments]) == 2
    assert said in capsys.readouterr().err


def test_a_right_answer_may_print_what_the_code_page_lacks(tmp_path, monkeypatch):
    """Windows is imitated: there a child's output would be in code page 1252, which has no μ."""
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    hand_in(tmp_path / "one.ipynb", f"print('μ = 3')\n{DAYS}", 'check("3.4", days_needed)')
    assert list(mark_sheets(tmp_path)["result"]) == ["blank", "blank", "blank", "right"]
