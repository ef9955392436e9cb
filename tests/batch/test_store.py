"""Skipping, run folders and sweeps, with a stand-in for the kernel."""

import errno
import json
import os
import pickle
import re
import shutil
import sys
from pathlib import Path

import nbformat
import pytest

from dsopt import InputError
from dsopt.batch import environment, inputs, read_run, read_runs, records
from dsopt.cli import main
from tests.batch.support import write_notebook

VERSION_1 = Path(__file__).parent / "version_1"
PARAMETERS = "file = 'past.csv'\nfolder = 'weeks'\nrisk = 0.1\nlabel = ''\nfail = False"
CODE = "import helper\nopen('rooms.csv')"


@pytest.fixture(autouse=True)
def day(project, tmp_path, monkeypatch):
    for name in ("past.csv", "rooms.csv", "weeks/1.csv", "deeper.py", "unrelated.csv", "../package/core.py"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("1")
    Path("helper.py").write_text("import deeper")
    monkeypatch.setattr(environment, "PACKAGE", tmp_path / "package")
    monkeypatch.setattr(environment, "shipped_folder", lambda: tmp_path / "package")
    return write_notebook("day.ipynb", PARAMETERS, CODE)


def test_a_finished_run_is_skipped_until_forced(dsopt, executed, day):
    dsopt("run", "day")
    Path("unrelated.csv").write_text("2")
    Path("past.csv").write_text("1")
    for path in (day, "runs/day/day.ipynb"):
        looked_at = nbformat.read(path, as_version=4)
        looked_at.cells[1].execution_count = 7
        nbformat.write(looked_at, path)
    result = dsopt("run", "day")
    assert (result.status, len(executed)) == (0, 1)
    assert "skipped" in result.out
    dsopt("run", "day", "--force")
    assert len(executed) == 2


@pytest.mark.parametrize(
    "changed",
    [
        "past.csv",
        "rooms.csv",
        "weeks/2.csv",
        "helper.py",
        "deeper.py",
        "../package/core.py",
        "../package/data/sample.csv",
        "runs/day/tables/costs.csv",
        "runs/day/run.json",
    ],
)
def test_a_changed_input_module_or_output_is_run_again(dsopt, executed, changed):
    dsopt("run", "day")
    Path(changed).parent.mkdir(exist_ok=True)
    Path(changed).write_text("2")
    assert dsopt("run", "day").status == 0
    assert len(executed) == 2


def test_a_changed_notebook_parameter_or_dependency_is_run_again(dsopt, executed, monkeypatch):
    dsopt("run", "day")
    write_notebook("day.ipynb", PARAMETERS, CODE, "1")
    dsopt("run", "day")
    dsopt("run", "day", "-p", "risk", "0.2")
    monkeypatch.setattr(environment, "_version", lambda package: "99")
    dsopt("run", "day")
    assert len(executed) == 4
    assert [run.parameters["risk"] for run in read_runs("runs")] == [0.2, 0.1]


def test_a_folder_too_large_to_follow_is_never_taken_for_unchanged(dsopt, executed, monkeypatch):
    monkeypatch.setattr(inputs, "_MOST_FILES", 0)
    dsopt("run", "day")
    dsopt("run", "day")
    assert len(executed) == 2


def test_a_moved_project_keeps_its_runs(dsopt, executed, project, monkeypatch):
    dsopt("run", "day")
    monkeypatch.chdir(shutil.copytree(project, project.with_name("moved")))
    dsopt("run", "day")
    assert len(executed) == 1


def test_a_default_path_beside_the_notebook_is_found_from_elsewhere(dsopt, executed, project, monkeypatch):
    monkeypatch.chdir("weeks")
    dsopt("run", "../day.ipynb")
    assert executed[0].injected == {"file": str(project / "past.csv")}


def test_a_rerun_deletes_nothing_that_the_user_wrote(dsopt, executed):
    dsopt("run", "day")
    Path("runs/day/notes.txt").write_text("mine")
    Path("runs/day/empty").mkdir()
    for edit in ("first", "second"):
        Path("runs/day/tables/costs.csv").write_text(edit)
        dsopt("run", "day")
    assert Path("runs/day/notes.txt").read_text() == "mine"
    assert Path("runs/day/empty").is_dir()
    assert [path.read_text() for path in sorted(Path("runs/day/tables").glob("*kept*"))] == [
        "first",
        "second",
    ]
    assert read_run("runs/day").table("costs").cost[0] == 3


def test_a_rerun_removes_its_own_outdated_files_and_no_others(project):
    folder = project / "runs" / "x"
    records.write_folder(folder, "run.json", {}, {"figures/old.png": b"old"})
    record = json.loads((folder / "run.json").read_text())
    record["files"]["../../past.csv"] = records.digest(b"1")
    (folder / "run.json").write_text(json.dumps(record))
    records.write_folder(folder, "run.json", {}, {"new.csv": b"new"})
    assert sorted(path.name for path in (project / "runs").rglob("*")) == ["new.csv", "run.json", "x"]
    assert Path("past.csv").exists()


def test_a_failure_spares_the_earlier_run_and_goes_when_mended(dsopt, executed):
    dsopt("run", "day")
    write_notebook("day.ipynb", "fail = True")
    result = dsopt("run", "day")
    assert result.status == 1
    assert "still holds an earlier run" in result.err
    assert read_run("runs/day").parameters["fail"] is False
    with pytest.raises(InputError, match="not a finished run"):
        read_run("runs/day.failed")
    write_notebook("day.ipynb", "fail = False")
    assert dsopt("run", "day").status == 0
    assert not Path("runs/day.failed").exists()


def test_outputs_that_cannot_be_saved_fail_that_run_only(dsopt, executed):
    write_notebook("other.ipynb", None)
    Path("runs").mkdir()
    Path("runs/day").write_text("a file of mine")
    result = dsopt("run", "day", "other")
    assert result.status == 1
    assert "could not be saved" in result.err
    assert Path("runs/day").read_text() == "a file of mine"
    assert [run.notebook for run in read_runs("runs")] == ["other"]


@pytest.mark.parametrize("commands", [[["day", "old/day"]], [["day"], ["old/day"]]])
def test_notebooks_with_one_name_do_not_share_a_folder(dsopt, executed, commands):
    write_notebook("old/day.ipynb", "age = 1")
    for names in commands * 2:
        dsopt("run", *names)
    assert len(read_runs("runs")) == len(executed) == 2


def test_any_text_makes_a_tame_folder_of_its_own(dsopt, executed):
    labels = [
        "../../up",
        "a/b",
        "a\\b",
        "A",
        "a",
        "a b",
        "a?b",
        "..",
        "$(x); y",
        "\x1b[2J\n",
        "诊室" * 200,
        "\udcff",
    ]
    for label in labels:
        assert dsopt("run", "day", "-p", "label", label).status == 0
    runs = read_runs("runs")
    assert [run.parameters["label"] for run in runs] == labels
    assert len({run.folder.name.casefold() for run in runs}) == len(labels)
    for run in runs:
        assert re.fullmatch(r"day-label=[\w.-]{1,20}-[0-9a-f]{8}", run.folder.name)


def test_sweeps_make_a_grid_and_one_table(dsopt, executed):
    dsopt("run", "day", "-p", "risk", "0.2", "-p", "label", "=B2")
    result = dsopt("run", "day", "--sweep", "risk=0.2,0.3,0.30", "--sweep", "label==B2,b")
    assert "3 finished, 1 skipped" in result.out
    (table,) = Path("runs").glob("day-sweep-risk-label-*/tables/costs.csv")
    lines = table.read_text().splitlines()
    assert lines[:3] == ["swept risk,label,risk,cost,note", "0.2,'=B2,0.10,1,'=A1", "0.2,'=B2,,-inf,NA"]
    assert lines[3::2] == ["0.2,b,0.10,2,'=A1", "0.3,'=B2,0.10,3,'=A1", "0.3,b,0.10,4,'=A1"]


def test_a_sweep_with_a_failure_says_that_its_table_is_incomplete(dsopt, executed):
    assert dsopt("run", "day", "--sweep", "fail=true,false").status == 1
    (folder,) = Path("runs").glob("day-sweep-*")
    assert [path.name for path in (folder / "tables").iterdir()] == ["costs.incomplete.csv"]
    listing = (folder / "runs.csv").read_text().splitlines()
    assert [line.split(",")[:2] for line in listing[1:]] == [["True", "failed"], ["False", "finished"]]


def test_a_terminal_gets_a_progress_bar_and_a_log_does_not(dsopt, executed, monkeypatch):
    assert dsopt("run", "day").err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "0/2" in dsopt("run", "day", "--sweep", "risk=1,2").err


def test_a_version_1_folder_still_opens():
    (run,) = read_runs(VERSION_1)
    assert (run.notebook, run.parameters, run.seeds["seed"]) == ("day", {"seed": 3}, 3)
    assert run.solves == [{"method": "auto", "solver": "HIGHS", "status": "optimal", "count": 1}]
    assert run.table("costs").to_dict("list") == {"rule": ["=equal", "NA"], "cost": [3.1, 2.5]}
    assert run.table("costs", as_text=True).cost[0] == "3.10"
    with pytest.raises(InputError, match=r"the tables of .* are \['costs'\]"):
        run.table("cost")


def test_a_newer_format_is_refused_and_left_alone(dsopt, executed):
    Path("runs/day").mkdir(parents=True)
    Path("runs/day/run.json").write_text('{"dsopt_format": 2}')
    with pytest.raises(InputError, match=r"format version 2.*Upgrade dsopt"):
        read_run("runs/day")
    assert (dsopt("run", "day", "--force").status, executed) == (2, [])
    assert Path("runs/day/run.json").read_text() == '{"dsopt_format": 2}'


def test_output_that_nobody_reads_costs_no_run(executed, monkeypatch):
    write_notebook("day.ipynb", "a = 0")
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as unread, monkeypatch.context() as patch:
        patch.setattr("sys.stdout", unread)
        patch.setattr("sys.stderr", None)
        assert main(["run", "day", "--sweep", "a=1,2,3", "--workers", "2"]) == 0
    assert len(read_runs("runs")) == 3


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize("locked", ["costs.csv", "day.ipynb", "run.json"])
def test_a_locked_file_leaves_the_earlier_run_whole(locked, dsopt, executed, monkeypatch):
    """Windows lets nobody move or delete a file that Excel has open."""
    dsopt("run", "day")
    earlier = contents("runs")

    def guarded(change):
        def refuse(path, *more, **settings):
            if Path(path).name == locked and "day" in Path(path).parts:
                raise PermissionError(errno.EACCES, "The file is in use", str(path))
            return change(path, *more, **settings)

        return refuse

    for name in ("rename", "replace", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    rerun = dsopt("run", "day", "--force")
    assert rerun.status == 1 and locked in rerun.err and "close it" in rerun.err
    assert contents("runs") == earlier


def test_a_disk_that_fills_during_a_sweep_still_gives_the_summary(dsopt, executed, monkeypatch):
    write_bytes = Path.write_bytes

    def fill_up(path, content):
        if len(executed) == 2 and path.name == "runs.csv":
            raise OSError(errno.ENOSPC, "No space left on device")
        return write_bytes(path, content)

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    sweep = dsopt("run", "day", "--sweep", "risk=0.1,0.2")
    assert sweep.status == 1 and "No space left" in sweep.err and "2 finished." in sweep.out
    assert len(read_runs("runs")) == 2


def test_a_run_on_new_data_keeps_the_earlier_one(dsopt, executed):
    dsopt("run", "day")
    dsopt("run", "day", "--force")
    assert not Path("runs/earlier").exists()
    last_week = Path("runs/day/tables/costs.csv").read_bytes()
    Path("past.csv").write_text("2")
    assert "earlier" in dsopt("run", "day").out
    (earlier,) = Path("runs/earlier").iterdir()
    assert read_run(earlier).tables["costs"].read_bytes() == last_week
    assert Path("runs/day/tables/costs.csv").read_bytes() != last_week


def test_a_file_of_settings_is_overridden_by_single_values(dsopt, executed):
    Path("clinic.yaml").write_text("dsopt_settings: 1\nrisk: 0.2\nlabel: 17:00\nfile: rooms.csv")
    assert dsopt("run", "day", "-f", "clinic.yaml", "-p", "risk", "0.3").status == 0
    assert executed[0].injected == {"risk": 0.3, "label": "17:00", "file": "rooms.csv"}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("rsik: 0.2", "Did you mean 'risk'"),
        ("risk: high", "risk"),
        ("dsopt_settings: 2", "Upgrade"),
        ("- 1", "not a file of settings"),
        ("a: &a [1]\nb: *a", "alias"),
        ("label: " + "x" * 300_000, "larger than"),
    ],
    ids=range(6),
)
def test_a_bad_file_of_settings_is_refused(dsopt, executed, content, words):
    Path("clinic.yaml").write_text(content)
    result = dsopt("run", "day", "-f", "clinic.yaml")
    assert (result.status, executed) == (2, [])
    assert words in result.err


def test_what_goes_to_a_cluster_holds_no_path(dsopt, executed):
    """A Windows client is imitated: its paths could not be unpickled by a worker on Linux."""
    dsopt("run", "day")
    assert b"pathlib" in pickle.dumps(executed[0])
    assert b"pathlib" not in pickle.dumps(executed[0].as_order())


def test_the_next_steps_suit_every_shell(dsopt):
    lines = dsopt("init", "my clinic").out.splitlines()
    assert [line.strip() for line in lines[-2:]] == ['cd "my clinic"', "dsopt run plan_your_day"]
