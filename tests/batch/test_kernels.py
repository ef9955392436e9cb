"""Real kernels, on this machine."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

from dsopt.batch import read_run, read_runs
from tests.batch.support import hang_once, hanging_kernel, has_ended, wait_until, write_notebook

SHOW_AND_SOLVE = """
import sys, warnings
import matplotlib.pyplot as plt, numpy as np, pandas as pd
import dsopt, helper, nearby
from dsopt.batch import output_path, show_figure, show_table

draws = np.random.default_rng(seed).random(2)
show_table("draws", pd.DataFrame({"draw": draws, "order": " ".join(set("abcdefgh"))}))
show_figure("line", plt.subplots(figsize=(2, 1))[1])
output_path("seen.txt").write_text(repr([sys.executable, open(file).read(), flag, risks, helper.ROOMS]))
print(output_path("seen.txt"))
warnings.warn("2 rows were dropped", dsopt.DataWarning)
dsopt.Result(status="optimal", objective=1, bound=1, method="auto", solver="HIGHS", seconds=0, trace=None);
"""


def test_a_run_is_kept_recorded_and_repeatable(dsopt, project):
    parameters = (
        "seed: int = 0\nfile: str | None = None\nflag: bool = True\nrisks: list[float] = []\ncopy = 0"
    )
    write_notebook("elsewhere/day.ipynb", parameters, SHOW_AND_SOLVE)
    Path("elsewhere/helper.py").write_text("ROOMS = 4")
    Path("nearby.py").touch()
    project.with_name("past.csv").write_text("history")
    values = "-p seed 5 -p file ../past.csv -p flag false -p risks [0.1,inf] --sweep copy=1,2 --workers 2"
    result = dsopt("run", "elsewhere/day", *values.split())
    assert result.status == 0, result.err
    assert result.err == "  warning: 2 rows were dropped\n" * 2

    run, again = read_runs("runs")
    seen = [sys.executable, "history", False, [0.1, float("inf")], 4]
    assert (run.folder / "seen.txt").read_text() == repr(seen)
    assert run.tables["draws"].read_bytes() == again.tables["draws"].read_bytes()
    assert list(run.figures) == ["line"]
    assert (run.seeds["seed"], run.parameters["risks"]) == (5, [0.1, "inf"])
    assert run.solves == [{"method": "auto", "solver": "HIGHS", "status": "optimal", "count": 1}]
    assert {"python", "dsopt", "numpy", "highspy"} <= set(run.versions)

    outputs = nbformat.read(run.folder / "day.ipynb", as_version=4).cells[-1].outputs
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 1
    assert f"{run.folder / 'seen.txt'}\n" in [output.get("text") for output in outputs]


def test_a_slow_solve_leaves_no_bar_in_the_notebook_unless_it_asks_for_one(dsopt):
    slow = "with limits.Limits(progress={}) as running:\n    running.record(2, 1)"
    setup = "from dsopt.solvers import limits\nlimits._QUIET_SECONDS = 0"
    write_notebook("day.ipynb", None, setup, slow.format(None), slow.format(True))
    result = dsopt("run", "day")
    assert (result.status, result.err) == (0, "")
    _, default, asked = nbformat.read("runs/day/day.ipynb", as_version=4).cells
    assert default.outputs == []
    # The bar was shown, and has taken its widget with it: a saved one would reopen as an error.
    assert [output.data for output in asked.outputs] == [{"text/plain": ""}]


def test_a_failed_and_a_killed_run_name_their_cell_and_lose_no_other(dsopt):
    write_notebook(
        "day.ipynb",
        "fate = ''",
        "from dsopt.batch import output_path, show_text\noutput_path('early.csv').touch()\nshow_text(f'<{fate}>')",
        "if fate == 'fail': raise ValueError('no rooms')",
        "import os\nif fate == 'die': os._exit(9)",
    )
    result = dsopt("run", "day", "--sweep", "fate=fail,die,live", "--workers", "2")
    assert result.status == 1
    assert (
        "cell 3 (`if fate == 'fail': raise ValueError('no rooms')`) raised ValueError: no rooms" in result.err
    )
    assert "  <fail>\n" in result.out and "  <live>\n" in result.out
    assert "the kernel died in cell 4 (`import os`)" in result.err
    (run,) = read_runs("runs")
    assert list(Path("runs").rglob("early.csv")) == [run.folder / "early.csv"]
    assert len(list(Path("runs").glob("*.failed/day.ipynb"))) == 2


def test_an_executed_notebook_runs_again_with_the_values_it_had(dsopt):
    code = "from dsopt.batch import output_path\noutput_path('sum').write_text(str(a + b))"
    write_notebook("day.ipynb", "a = 0\nb = 0", code)
    dsopt("run", "day", "-p", "a", "1")
    (first,) = read_runs("runs")
    dsopt("run", first.folder / "day.ipynb", "-p", "b", "10", "--out", "again")
    (second,) = read_runs("again")
    assert (second.parameters, (second.folder / "sum").read_text()) == ({"a": 1, "b": 10}, "11")


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_stopping_the_command_keeps_finished_runs_and_ends_the_kernel(tmp_path, name, status):
    write_notebook("first.ipynb", None)
    write_notebook("second.ipynb", "hang = True", hang_once(tmp_path))
    write_notebook("third.ipynb", None)
    # A shell's background job ignores Ctrl-C, and the tests may be one.
    script = (
        "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "runpy.run_module('dsopt', run_name='__main__')"
    )
    with subprocess.Popen([sys.executable, "-c", script, "run", "."], stderr=subprocess.PIPE) as command:
        try:
            kernel = hanging_kernel(tmp_path)
            wait_until(Path("runs/first/run.json").exists, "the first run to be kept")
            command.send_signal(getattr(signal, name))
            assert b"Traceback" not in command.communicate(timeout=240)[1]
        finally:
            command.kill()
    assert command.returncode == status
    wait_until(lambda: has_ended(kernel), "the kernel to end")
    assert os.listdir("runs") == ["first"]
    assert read_run("runs/first").notebook == "first"
