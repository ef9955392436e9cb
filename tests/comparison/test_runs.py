"""Real processes. Each time limit is either ample, or set for a method that never ends."""

import os
import signal
import subprocess
import sys
import threading
import time
from functools import partial, update_wrapper
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import dsopt
from dsopt import InputError, allocation, appointments, compare_methods, mdp, multiserver, queueing
from dsopt.comparison import Claim
from dsopt.comparison.process import perform, supervisor
from dsopt.solvers import stopwatch
from tests.batch.support import has_ended, wait_until

# A second arrival at 2, 3 or 4 costs 2, 1.5 or 1.
DAY = appointments.Problem(dsopt.Scenarios([[2, 2], [4, 4]]), 6)
DAYS = {"day": DAY}


def rows(study):
    return study.table.set_index("method")


def hang_once(problem, signals):
    """Its first run starts a child, leaves the ids of both, and never ends."""
    if not (signals / "pids").exists():
        child = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(600)"])
        (signals / "draft").write_text(f"{os.getpid()} {child.pid}")
        (signals / "draft").rename(signals / "pids")
        time.sleep(600)
    return [0, 4]


def hanging(signals):
    wait_until((signals / "pids").exists, "the run to start")
    return [psutil.Process(int(pid)) for pid in (signals / "pids").read_text().split()]


def wait_for_the_end_of(processes):
    wait_until(lambda: all(map(has_ended, processes)), "the processes to end")


def test_each_failure_is_a_row_and_costs_no_other():
    def spoil(problem):
        appointments.check = None
        return [0, 3]

    def shout(problem):
        print("ended 0")
        return 1 / 0

    def stretch(problem):
        object.__setattr__(problem, "horizon", 99.0)
        return [0, 50]

    methods = {
        "raises": (shout, "error", "ZeroDivisionError: division by zero (in shout, line"),
        "exits": (lambda problem: os._exit(3), "error", "exit code 3"),
        "quits": (lambda problem: sys.exit(), "error", "SystemExit"),
        "reads": (lambda problem: input(), "error", "EOFError"),
        "spoils": (spoil, "error", "Checking the answer"),
        "stretches": (stretch, "invalid", "at most the horizon, 6"),
        "forgets": (lambda problem: None, "invalid", "returned None"),
        "unfit": ("dnn", "refused", "needs MeanCovariance"),
        "misspelt": ({"options": {"round": 1}}, "refused", "unknown key 'round'"),
        "mine": (lambda problem: [0, 3], "feasible", ""),
        "ours": ("auto", "optimal", ""),
    }
    study = compare_methods(DAYS, {name: method for name, (method, *_) in methods.items()})
    assert list(study.table)[:9] == [
        "problem",
        "method",
        "seed",
        "valid",
        "status",
        "objective",
        "bound",
        "seconds",
        "message",
    ]
    for name, (_, status, words) in methods.items():
        assert rows(study).status[name] == status and words in rows(study).message[name], name
    assert study.table.valid.tolist() == [False] * 9 + [True] * 2
    assert study.table.objective[-2:].tolist() == pytest.approx([1.5, 1])
    assert study.results["day", "mine", 0] == [0, 3]
    assert study.results["day", "ours", 0].arrivals == pytest.approx([0, 4])
    assert "ended 0" in study.outputs["day", "raises", 0] and "Traceback" in study.outputs["day", "raises", 0]


def test_the_time_limit_is_enforced(tmp_path):
    def deaf(problem):
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        hang_once(problem, tmp_path)

    # Only a real signal ends a sleep. Without one, as on Windows, the interrupt is seen between two sleeps.
    nap = 600 if hasattr(perform.signal, "pthread_kill") else 0.05

    def anytime(problem):
        try:
            while True:
                time.sleep(nap)
        except KeyboardInterrupt:
            return [0, 2]

    study = compare_methods(
        DAYS, {"sleeps": lambda _: time.sleep(600), "deaf": deaf, "any": anytime}, time_limit=2
    )
    assert study.table.status.tolist() == ["timeout", "timeout", "feasible"]
    assert study.table.timed_out.all() and (study.table.seconds >= 2).all()
    pids = map(int, (tmp_path / "pids").read_text().split())
    wait_until(
        lambda: not any(psutil.pid_exists(pid) and not has_ended(psutil.Process(pid)) for pid in pids),
        "its end",
    )


def test_compiling_is_not_timed():
    def compiles(problem):
        stopwatch.COMPILING.start()
        time.sleep(3.5)  # Past the limit and the grace that follows it.
        stopwatch.COMPILING.stop()
        return [0, 4]

    run = compare_methods(DAYS, {"compiles": compiles}, time_limit=1).table.iloc[0]
    assert run.valid and not run.timed_out


def test_false_claims_are_flagged():
    def elsewhere(problem):
        return appointments.solve(appointments.Problem(problem.durations, 1, risk=0))

    methods = {
        "honest": lambda problem: Claim([0, 4], optimal=True, bound=1),
        "optimal": lambda problem: Claim([0, 3], optimal=True),
        "bound": lambda problem: Claim([0, 3], bound=1.2),
        "other prices": lambda problem: appointments.solve(
            appointments.Problem(problem.durations, 6, overtime_cost=0)
        ),
        "infeasible": elsewhere,
    }
    table = rows(compare_methods(DAYS, methods))
    assert table.flagged.tolist() == [False, True, True, True, True]
    assert table.status.tolist()[:3] == ["optimal", "feasible", "feasible"]
    assert "False claim of optimal: 'honest'" in table.message["optimal"]
    assert "False bound of 1.2" in table.message["bound"] and np.isnan(table.bound["bound"])
    assert "False objective" in table.message["other prices"]
    assert table.status["infeasible"] == "unknown"


def test_every_family_and_no_false_alarm():
    problems = {
        "appointments": appointments.instances.equal_patients(4),
        "allocation": allocation.instances.independent(6, 3),
        "multiserver": multiserver.instances.appendix_c(),
        "admission": mdp.instances.admission(types=2, longest=3),
        "queueing": queueing.CustomProblem(lambda point: 6 / point[0], 2, [1], [5]),
    }
    study = compare_methods(problems, {"auto": "auto", "myopic": "myopic"})
    ours = study.table[study.table.method == "auto"]
    assert (ours.status == "optimal").all() and not study.table.flagged.any()
    for run in ours.itertuples():
        assert run.objective == pytest.approx(study.results[run.problem, "auto", 0].objective, rel=2e-4)
    assert study.table.status[study.table.method == "myopic"].tolist().count("refused") == 4


def test_a_function_gets_the_settings_that_it_names():
    def told(problem, seed, time_limit=None):
        return [0, seed + time_limit / 1000]

    methods = {"told": told, "fixed": partial(told, seed=3), "draws": lambda _: [0, np.random.rand()]}  # noqa: NPY002
    results = compare_methods(DAYS, methods, seeds=[1, 2], time_limit=500).results
    assert [answer[1] for answer in results.values()][:4] == [1.5, 2.5, 3.5, 3.5]
    assert results["day", "draws", 2][1] == np.random.RandomState(2).rand()


def test_only_what_changed_or_failed_is_run_again(tmp_path):
    def method(arrival):
        def logged(problem):
            with (tmp_path / "calls").open("a") as calls:
                calls.write(f"{arrival}")
            return [0, 4 * arrival / arrival]

        return logged

    def calls(*arrivals, problem=DAY, **settings):
        (tmp_path / "calls").write_text("")
        methods = {place: method(arrival) for place, arrival in enumerate(arrivals)}
        study = compare_methods({"day": problem}, methods, out=tmp_path / "out", **settings)
        return (tmp_path / "calls").read_text(), study.table

    first, again = calls(1, 2), calls(1, 2)
    assert (first[0], again[0]) == ("12", "")
    pd.testing.assert_frame_equal(first[1], again[1])
    assert [calls(1, 3, 0)[0], calls(1, 3, 0)[0]] == ["30", "0"]
    assert calls(1, time_limit=500)[0] == calls(1, problem=appointments.Problem(DAY.durations, 7))[0] == "1"
    for path in (tmp_path / "out").iterdir():
        path.write_bytes(path.read_bytes()[:100])
    assert calls(1, 2)[0] == "12"


def test_a_wrapped_method_with_another_setting_is_run_again(tmp_path):
    def second_arrival(problem, factor):
        return [0, 4 * factor]

    def objective(factor):
        method = update_wrapper(partial(second_arrival, factor=factor), second_arrival)
        return compare_methods(DAYS, {"mine": method}, out=tmp_path).table.objective.item()

    assert [objective(1), objective(0.5)] == [1, 2]


SCRIPT = """
import pathlib, sys
sys.modules["distributed"] = sys.modules["dask"] = None
import dsopt
from tests.comparison.test_runs import DAYS, hang_once
signals = pathlib.Path(sys.argv[1])
def first(problem):
    with open(signals / "calls", "a") as calls:
        calls.write("x")
    return [0, 3]
methods = {"first": first, "second": lambda problem: hang_once(problem, signals)}
print(dsopt.compare_methods(DAYS, methods, out=signals / "out").table.objective.tolist())
"""


def test_a_killed_parent_leaves_no_process_and_its_study_resumes(tmp_path):
    """The script has no `__main__` guard and no Dask."""
    (tmp_path / "study.py").write_text(SCRIPT)
    command = [sys.executable, tmp_path / "study.py", tmp_path]
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    with subprocess.Popen(command, env=environment) as parent:
        try:
            processes = hanging(tmp_path)
            processes.append(processes[0].parent())
            wait_until(lambda: list((tmp_path / "out").glob("run-*")), "the first run to be kept")
        finally:
            parent.kill()
    wait_for_the_end_of(processes)
    assert subprocess.check_output(command, env=environment, text=True) == "[1.5, 1.0]\n"
    assert (tmp_path / "calls").read_text() == "x"


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the launcher is the run itself")
@pytest.mark.parametrize("victim", ["run", "launcher", "study"])
def test_a_killed_process_or_ctrl_c_costs_only_unfinished_runs(victim, tmp_path):
    processes = []

    def strike():
        processes.extend(hanging(tmp_path))
        if victim == "study":
            wait_until(lambda: list((tmp_path / "out").glob("run-*")), "the first run to be kept")
            time.sleep(0.2)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        else:
            (processes[0] if victim == "run" else processes[0].parent()).kill()

    methods = {"before": "auto", "struck": partial(hang_once, signals=tmp_path), "after": "auto"}
    threading.Thread(target=strike, daemon=True).start()
    if victim == "study":
        with pytest.warns(dsopt.DsoptWarning, match="2 of 3 runs to go"):
            study = compare_methods(DAYS, methods, out=tmp_path / "out")
        assert study.table.status.tolist() == ["optimal", "interrupted", "interrupted"]
    else:
        study = compare_methods(DAYS, methods, out=tmp_path / "out")
        assert study.table.status.tolist() == ["optimal", "error", "optimal"]
        assert "SIGKILL" in study.table.message[1]
    wait_for_the_end_of(processes)
    assert compare_methods(DAYS, methods, out=tmp_path / "out").table.valid.all()


def test_without_fork_as_on_windows_and_macos(monkeypatch):
    monkeypatch.setattr(supervisor, "_FORKS", False)
    ended_before_the_kill = []

    def watched(send, pid, number):
        if number != 0:  # Signal 0 only asks whether the process exists.
            ended_before_the_kill.append(not psutil.pid_exists(pid))
        send(pid, number)

    for name in {"kill", "killpg"} & set(dir(os)):
        monkeypatch.setattr(os, name, partial(watched, getattr(os, name)))
    assert compare_methods(DAYS, {"mine": lambda _: [0, 3]}).table.objective.tolist() == [1.5]
    assert not any(ended_before_the_kill)


def test_a_cluster_gives_the_same_table_though_a_worker_is_killed(tmp_path):
    distributed = pytest.importorskip("distributed")
    processes = []

    def kill_the_worker():
        processes.extend(hanging(tmp_path))
        processes.append(processes[0].parent())
        next(each for each in processes[0].parents() if each.ppid() == os.getpid()).kill()

    methods = {
        "struck": partial(hang_once, signals=tmp_path),
        "ours": "sample_lp",
        "draws": lambda problem, seed: Claim([0, np.random.default_rng(seed).uniform(2, 3)], optimal=True),
        "raises": lambda problem: 1 / 0,
        "exits": lambda problem: os._exit(3),
    }
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path / "dask"),
        silence_logs=50,
    ) as cluster:
        threading.Thread(target=kill_the_worker, daemon=True).start()
        remote = compare_methods(DAYS, methods, seeds=[0, 1], scheduler=cluster.scheduler_address)
    assert len(processes) == 3
    wait_for_the_end_of(processes)
    local = compare_methods(DAYS, methods, seeds=[0, 1], workers=2)
    pd.testing.assert_frame_equal(remote.table.drop(columns="seconds"), local.table.drop(columns="seconds"))
    assert remote.table.valid.sum() == 6 and remote.table.flagged.sum() == 2


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"problems": DAY}, "problems is a Problem; it must be a dict"),
        ({"problems": {"day": DAY.durations}}, r"problems\['day'\] is a Scenarios"),
        ({"methods": {}}, "methods is empty"),
        ({"methods": {"m": "atuo"}}, "Did you mean 'auto'"),
        ({"methods": {"m": {"option": {}}}}, "Did you mean 'options'"),
        ({"methods": {"m": [0, 3]}}, "is a list"),
        ({"methods": {"m": partial(print, threading.Lock())}}, r"methods\['m'\] cannot be sent"),
        ({"seeds": 3}, "as range"),
        ({"seeds": [1, 1]}, "none twice"),
        ({"seeds": range(10**10)}, "seeds lists more than 100,000"),
        ({"time_limit": 0}, "more than 0"),
        ({"workers": 2, "scheduler": "unused"}, "one of them"),
        ({"out": __file__}, "folder that you can write to"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(changes, words):
    with pytest.raises(InputError, match=words):
        compare_methods(**{"problems": DAYS, "methods": {"auto": "auto"}} | changes)
