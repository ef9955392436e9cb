import errno
import gc
import signal

import cvxpy as cp
import numba
import numpy as np
import pyscipopt
import pytest
from cvxpy.reductions.solvers.conic_solvers import clarabel_conif
from numba.core import caching

from dsopt.solvers import compiled
from dsopt.solvers.compiled import LEAN, kernel, kernel_with
from dsopt.solvers.conic import ConeProgram, symmetric, triangle
from dsopt.solvers.convex import solve_model
from dsopt.solvers.highs import LinearProgram
from dsopt.solvers.limits import Limits
from dsopt.solvers.scip import BranchAndCut, Cut
from dsopt.solvers.stopwatch import COMPILING

MATRIX = np.array([[2.0, 1.0, 0.5], [1.0, 3.0, -1.0], [0.5, -1.0, 1.0]])


class PressedLater(Limits):
    """Ctrl-C arrives while the solver is running."""

    looks = 0

    @property
    def stopped(self):
        self.looks += 1
        if self.looks == 3:
            signal.raise_signal(signal.SIGINT)
        return super().stopped


@pytest.mark.parametrize("through_cvxpy", [False, True])
def test_cone_program_finds_the_top_eigenpair(through_cvxpy):
    program = ConeProgram()
    top = program.variables([1.0])
    row, column, weight = triangle(3)
    rows = program.constrain("psd", -weight * MATRIX[row, column], (np.arange(6), top, row == column))
    program.constrain("second-order", [0.0, 1.0], (0, top, 1.0))
    solution = program.solve_in_cvxpy(Limits(), "CLARABEL") if through_cvxpy else program.solve(Limits())
    values, vectors = np.linalg.eigh(MATRIX)
    assert solution.x[0] == pytest.approx(values[-1], rel=1e-6)
    assert symmetric(solution.duals[rows]) == pytest.approx(
        np.outer(vectors[:, -1], vectors[:, -1]), abs=1e-3
    )


def top_eigenvalue_model():
    top = cp.Variable()
    return cp.Problem(cp.Minimize(top), [top * np.eye(3) - MATRIX >> 0])


def test_sdps_go_to_an_interior_point_solver():
    outcome = solve_model(top_eigenvalue_model(), Limits())
    assert outcome.ending == "optimal" and outcome.solver in ("CLARABEL", "MOSEK")
    assert outcome.value == pytest.approx(np.linalg.eigvalsh(MATRIX)[-1], rel=1e-7)


def test_ctrl_c_reaches_clarabel():
    with PressedLater(solver="CLARABEL") as limits:
        assert solve_model(top_eigenvalue_model(), limits).ending == "stopped"


def test_linear_program_grows_and_gives_duals():
    program = LinearProgram()
    program.add_columns([1.0, 2.0])
    program.add_rows([[1.0, 1.0]], low=3)
    assert program.solve(Limits()).objective == pytest.approx(3)
    program.add_rows([[1.0, 0.0]], high=1)
    solution = program.solve(Limits())
    assert solution.x == pytest.approx([1, 2]) and solution.duals == pytest.approx([2, -1])
    program.add_rows([[0.0, 1.0]], high=1)
    assert program.solve(Limits()).ending == "infeasible"


def market_split():
    """Rows and targets of a small integer program that takes any solver hours."""
    rows = np.random.default_rng(0).integers(0, 100, (6, 50)).astype(float)
    return rows, rows.sum(axis=1) // 2


def test_ctrl_c_reaches_highs():
    rows, targets = market_split()
    program = LinearProgram()
    program.add_columns(np.ones(50), 0, 1, integer=True)
    program.add_rows(rows, targets, targets)
    with PressedLater() as limits:
        assert program.solve(limits).ending == "stopped"


@pytest.mark.parametrize("make_limits", [lambda: Limits(time_limit=0.2), PressedLater])
def test_scip_reports_a_stop_as_a_stop(make_limits):
    with make_limits() as limits:
        search = BranchAndCut(limits)
        chosen = [search.model.addVar(vtype="B", obj=1) for _ in range(50)]
        for row, target in zip(*market_split(), strict=True):
            search.model.addCons(
                pyscipopt.quicksum(a * x for a, x in zip(row, chosen, strict=True)) == target
            )
        assert search.solve().ending == "stopped"


def symmetric_choice(separate, **settings):
    """Five equal variables, two to be chosen: presolve and symmetry would each keep a single solution."""
    search = BranchAndCut(Limits())
    chosen = [search.model.addVar(vtype="B", obj=1) for _ in range(5)]
    search.model.addCons(pyscipopt.quicksum(chosen) >= 2)
    search.add_lazy(chosen, separate, **settings)
    return search, chosen


@pytest.mark.parametrize("wanted", [(0, 1), (1, 3), (3, 4), (0, 2, 4)])
def test_lazy_constraints_survive_presolve_and_symmetry(wanted):
    def only_wanted(point):
        on = point > 0.5
        if tuple(np.flatnonzero(on)) != wanted:
            yield Cut(range(5), np.where(on, 1, -1), on.sum() - 1)

    search, chosen = symmetric_choice(only_wanted, fractional=lambda point: [Cut([wanted[0]], [-1], -1)])
    assert search.solve().ending == "optimal"
    assert tuple(np.flatnonzero(search.values(chosen) > 0.5)) == wanted


def test_an_exception_in_a_callback_is_raised():
    search, _ = symmetric_choice(lambda point: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        search.solve()


def test_kernels_run_where_no_cache_can_be_written(monkeypatch):
    def refuse(self):
        raise PermissionError("read-only file system")

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert kernel(lambda x: x + 1)(1) == 2


def test_time_spent_compiling_is_counted():
    before = COMPILING.seconds
    assert numba.njit(lambda x: 2 * x)(2) == 4
    after = COMPILING.seconds
    assert after > before and COMPILING.seconds == after, "the stopwatch must run, and then stop"


def test_kernels_run_on_a_full_disk(monkeypatch):
    def fill_up(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "save", fill_up)
    assert kernel(lambda x: x + 2)(1) == 3


@pytest.mark.parametrize("progress", [True, False])
def test_compiling_is_announced_and_loading_is_not(progress, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    for announced in (progress, False):
        with Limits(progress=progress):
            kernel(lambda x: x + 3)(1)
        assert ("compiling, first use only" in capsys.readouterr().err) == announced
        assert gc.isenabled()


@pytest.mark.parametrize("stall", [{"max_iter": 3}, {"min_terminate_step_length": 0.999}])
def test_a_stalled_clarabel_is_inaccurate_and_keeps_its_point(stall):
    model = top_eigenvalue_model()
    outcome = solve_model(model, Limits(), solver="CLARABEL", **stall)
    assert outcome.ending == "inaccurate" and model.variables()[0].value is not None


def test_cvxpy_may_move_its_private_function(monkeypatch):
    """cvxpy's own call goes on to use it, under another name."""
    solve = clarabel_conif.CLARABEL.solve_via_data
    moved = type(solve)(solve.__code__, dict(solve.__globals__), argdefs=solve.__defaults__)
    monkeypatch.setattr(clarabel_conif.CLARABEL, "solve_via_data", moved)
    monkeypatch.delattr(clarabel_conif, "dims_to_solver_cones")
    outcome = solve_model(top_eigenvalue_model(), Limits(time_limit=100), solver="CLARABEL")
    assert outcome.value == pytest.approx(np.linalg.eigvalsh(MATRIX)[-1], rel=1e-7)


def test_numba_may_rename_what_is_private(monkeypatch):
    start = caching.Cache.__init__

    def renamed(store, function):
        start(store, function)
        store.index_file = vars(store).pop("_cache_file")

    monkeypatch.setattr(caching.Cache, "__init__", renamed)
    monkeypatch.setattr(compiled, "_UNDOCUMENTED", ("a_dropped_setting",))

    @kernel_with(**LEAN, a_dropped_setting=True)
    def double(number):
        return 2 * number

    assert double(21) == 42 and double.stats.cache_path is None
