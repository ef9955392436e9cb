import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from dsopt import InputError
from dsopt.solvers import choice
from dsopt.solvers.limits import Limits, read_options
from dsopt.solvers.stopwatch import COMPILING


def test_first_ctrl_c_stops_every_nested_solve_and_the_second_raises():
    before = signal.getsignal(signal.SIGINT)
    with Limits() as outer, Limits() as inner:
        assert not inner.stopped
        signal.raise_signal(signal.SIGINT)
        assert inner.stopped and outer.stopped and outer.phase(10).stopped
        assert "Interrupted" in outer.why_stopped
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    assert signal.getsignal(signal.SIGINT) is before


def test_linear_algebra_has_one_thread_until_the_last_solve_ends():
    def counts():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    with Limits():  # Loads every BLAS that a solve uses.
        pass
    with threadpool_limits(2):
        before = counts()
        with Limits():
            with Limits():
                assert counts() == {1}
            assert counts() == {1}
        assert counts() == before


def test_a_solve_in_another_thread_has_one_thread_too():
    def counts_in_a_solve():
        with Limits():
            return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    with ThreadPoolExecutor(1) as pool:
        assert counts_in_a_solve() == pool.submit(counts_in_a_solve).result() == counts_in_a_solve() == {1}


def test_a_phase_ends_without_ending_the_solve():
    limits = Limits(time_limit=1000)
    assert limits.phase(0).stopped
    assert not limits.stopped
    assert limits.phase(1e9).remaining <= 1000


def test_trace_keeps_changes_only():
    limits = Limits()
    for objective, bound in [(5, -float("inf")), (5, None), (4, 1), (4, 1)]:
        limits.record(objective, bound)
    assert limits.trace()["objective"].tolist() == [5, 4]


@pytest.mark.parametrize("progress", [True, False])
def test_progress_bar_shows_when_asked(progress, capsys):
    with Limits(progress=progress, time_limit=50, label="packing") as limits:
        limits.record(3, 2)
    assert ("packing" in capsys.readouterr().err) == progress


@pytest.mark.parametrize(
    "setting",
    [{"time_limit": -1}, {"gap": float("nan")}, {"seed": 0.5}, {"solver": "SCS"}, {"progress": "no"}],
)
def test_bad_settings_are_named(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        Limits(**setting)


def test_unknown_option_gets_the_nearest_name():
    with pytest.raises(InputError, match="Did you mean 'threshold'"):
        read_options("deo", {"treshold": 1}, {"threshold": 2})


def test_unlicensed_mosek_is_passed_over_and_explained():
    pytest.importorskip("mosek")
    if choice.mosek_licensed():
        pytest.skip("MOSEK is licensed here")
    assert choice.choose_solver(None, "conic") == "CLARABEL"
    with pytest.raises(InputError, match=r"mosek\.lic"):
        Limits(solver="MOSEK")


def test_licensed_mosek_takes_only_cones_that_are_written_in_cvxpy(monkeypatch):
    monkeypatch.setattr(choice, "_mosek_obstacle", lambda: None)
    assert [choice.default_for_cvxpy(kind) for kind in ("conic", "linear")] == ["MOSEK", "HIGHS"]
    assert choice.choose_solver(None, "conic") == "CLARABEL"


def test_a_solver_that_cannot_take_the_model_names_those_that_can():
    with pytest.raises(InputError, match="CLARABEL"):
        choice.choose_solver("HIGHS", "conic")


def test_importing_dsopt_loads_nothing_heavy():
    heavy = {"cvxpy", "clarabel", "highspy", "pyscipopt", "mosek", "numba", "matplotlib", "ortools"}
    code = (
        f"import sys, dsopt; sys.exit(str({heavy} & set(sys.modules)) if {heavy} & set(sys.modules) else 0)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr == ""


def test_compiling_leaves_the_search_half_of_its_time(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("time.perf_counter", lambda: now[0])
    short, long = Limits(time_limit=10), Limits(time_limit=100)
    step = long.phase(2)
    COMPILING.start()
    now[0] += 30
    COMPILING.stop()
    assert (short.remaining, long.remaining, step.remaining) == pytest.approx((5, 70, 1))


def test_loading_the_compiler_counts_as_compiling():
    code = "import dsopt.solvers.compiled as compiled; assert compiled.COMPILING.seconds > 0"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_time_out_is_a_fact_and_needs_a_time_limit():
    for time_limit in (None, 1000):
        limits = Limits(time_limit=time_limit)
        assert limits.phase(0).stopped and not limits.timed_out
        assert limits.main_phase(0).stopped and limits.timed_out == (time_limit is not None)
