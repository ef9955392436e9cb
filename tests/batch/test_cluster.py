"""A real Dask cluster on the loopback interface."""

import shutil
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from dsopt.batch import cluster, plan, read_runs, workers
from dsopt.batch.shipped import INIT_RECORD
from tests.batch.support import hang_once, hanging_kernel, has_ended, wait_until, write_notebook

distributed = pytest.importorskip("distributed")

READ_INPUTS = """
import helper
from pathlib import Path
from dsopt.batch import output_path, sample_path

paths = [climbing, absolute, Path(folder, "1.csv"), "rooms.csv", sample_path("mine.csv")]
output_path("seen.txt").write_text(" ".join([Path(path).read_text() for path in paths] + [helper.NAME]))
"""


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path_factory.mktemp("dask")),
        silence_logs=50,
    ) as local:
        processes = [psutil.Process(), *psutil.Process().children()]
        sockets = [each for process in processes for each in process.net_connections()]
        assert {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
        yield local.scheduler_address


def test_files_travel_and_a_killed_worker_loses_nothing(dsopt, address, project, tmp_path):
    Path("weeks").mkdir()
    Path("data").mkdir()
    files = ["../up.csv", "far.csv", "weeks/1.csv", "rooms.csv", "data/mine.csv"]
    for name in files:
        Path(name).write_text(name)
    Path("helper.py").write_text("NAME = 'helper'")
    Path(INIT_RECORD).touch()
    parameters = "hang = False\nclimbing = '../up.csv'\nabsolute = ''\nfolder = ''"
    write_notebook("day.ipynb", parameters, hang_once(tmp_path), READ_INPUTS)

    def kill_the_worker():
        kernel = hanging_kernel(tmp_path)
        # With the originals gone, the second attempt can only use what was sent.
        for name in [*files, "helper.py", "day.ipynb"]:
            Path(name).unlink()
        shutil.rmtree("weeks")
        kernel.parent().kill()
        return kernel

    values = ["-p", "absolute", project / "far.csv", "-p", "folder", project / "weeks"]
    with ThreadPoolExecutor(1) as pool:
        killing = pool.submit(kill_the_worker)
        result = dsopt("run", "day", *values, "--sweep", "hang=true,false", "--scheduler", address)
    assert result.status == 0, result.err
    seen = [(run.folder / "seen.txt").read_text() for run in read_runs("runs")]
    assert seen == [" ".join([*files, "helper"])] * 2
    wait_until(lambda: has_ended(killing.result()), "the dead worker's kernel to end")


def test_a_failing_cell_is_named_from_the_cluster(dsopt, address):
    write_notebook("day.ipynb", None, "1 / 0")
    result = dsopt("run", "day", "--scheduler", address)
    assert (result.status, read_runs("runs")) == (1, [])
    assert "cell 1 (`1 / 0`) raised ZeroDivisionError" in result.err


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_an_interrupt_ends_the_kernel_on_the_worker(address, tmp_path):
    write_notebook("day.ipynb", "hang = True", hang_once(tmp_path))
    arguments = [sys.executable, "-m", "dsopt", "run", "day", "--scheduler", address]
    with subprocess.Popen(arguments) as command:
        try:
            kernel = hanging_kernel(tmp_path)
            command.send_signal(signal.SIGTERM)
            assert command.wait(timeout=240) == 130
        finally:
            command.kill()
    wait_until(lambda: has_ended(kernel), "the kernel to end")


def test_a_worker_with_other_code_does_not_run_it(dsopt, address, monkeypatch):
    monkeypatch.setattr(plan, "code_digest", lambda: "another release")
    write_notebook("day.ipynb", None)
    result = dsopt("run", "day", "--scheduler", address)
    assert result.status == 1
    assert "has other dsopt code" in result.err


def test_a_missing_scheduler_or_a_missing_dask_is_explained(dsopt, monkeypatch):
    write_notebook("day.ipynb", None)
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        arguments = ["run", "day", "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}"]
        assert "must be a running Dask scheduler" in dsopt(*arguments).err
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "`dask` extra" in dsopt(*arguments).err


def test_a_worker_with_another_python_says_so(dsopt, address, monkeypatch):
    monkeypatch.setattr(cluster, "PYTHON", "2.7")
    write_notebook("day.ipynb", "risk = 0.1")
    result = dsopt("run", "day", "--scheduler", address)
    assert result.status == 1 and "this machine has 2.7" in result.err
