"""Sets given as a matrix, against the same points found by brute force and listed."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import dsopt
from dsopt import InputError, MeanCovariance, MeanVariance, PartialCorrelation, Scenarios, bounds
from dsopt.bounds import FeasibleSet, polytopes
from dsopt.bounds.instances import random_assignment, random_knapsack, random_project
from tests.bounds.moments import assert_fits, random_cov, random_knowledge
from tests.bounds.test_bounds import mean_of_max, partitioned

KINDS = ["nonnegative", "real", "pairs", "scattered", "covariance", "support", "no-shows"]
SHAPES = ["binary", "whole", "mixed", "real"]
WEIGHTS = np.arange(3.0, 11.0)
KNAPSACK = FeasibleSet(WEIGHTS, high=20)


def random_set(rng, shape, size=4):
    """Two rows around a point that is in the set. One of them is often an equation."""
    integer = {"mixed": np.arange(size) % 2 == 0, "real": np.zeros(size, bool)}.get(
        shape, np.ones(size, bool)
    )
    upper = np.ones(size) if shape == "binary" else rng.integers(1, 4, size)
    rows = rng.integers(-2, 4, (2, size))
    centre = rows @ rng.integers(0, upper + 1)
    low, high = centre - rng.choice([0, 2, np.inf], 2), centre + np.array([rng.choice([0, 1]), 2])
    return FeasibleSet(rows, low=low, high=high, upper=upper, integer=integer)


def extreme_points(feasible):
    """For each choice of the whole variables, every point at which enough limits meet."""
    reals, found = np.flatnonzero(~feasible.integer), []
    planes = np.vstack([feasible.A, feasible.A, np.eye(feasible.size)[reals], np.eye(feasible.size)[reals]])
    levels = np.concatenate([feasible.low, feasible.high, np.zeros(len(reals)), feasible.upper[reals]])
    ranges = [
        range(int(top) + 1) if whole else [0]
        for top, whole in zip(feasible.upper, feasible.integer, strict=True)
    ]
    for wholes in itertools.product(*ranges):
        for tight in map(list, itertools.combinations(np.flatnonzero(np.isfinite(levels)), len(reals))):
            point, square = np.array(wholes, dtype=float), planes[tight][:, reals]
            if abs(np.linalg.det(square)) > 1e-9:
                point[reals] = np.linalg.solve(square, levels[tight] - planes[tight] @ point)
                found.append(point)
    points = np.unique(np.round(found, 12), axis=0)
    activity = points @ feasible.A.T
    inside = ((activity >= feasible.low - 1e-9) & (activity <= feasible.high + 1e-9)).all(axis=1)
    return points[inside & ((points >= 0) & (points <= feasible.upper)).all(axis=1)]


def check_against_the_list(shape, kind, seed):
    rng = np.random.default_rng([seed, SHAPES.index(shape), KINDS.index(kind)])
    feasible, known = random_set(rng, shape), random_knowledge(rng, kind, 4)
    points = extreme_points(feasible)
    listed, searched = bounds.worst_case(points, known), bounds.worst_case(feasible, known)
    # A set of one or two points leaves the relaxation no interior, so that it settles slowly. Any step must hold.
    relaxed = bounds.worst_case(feasible, known, method="dnn", gap=1e-3, time_limit=0.5)
    assert (searched.status, searched.method) == ("optimal", "large_sdp")
    assert searched.objective == pytest.approx(listed.objective, rel=2e-4, abs=1e-6)
    assert "relaxation" in relaxed.message
    for result in (searched, relaxed):
        assert result.objective >= listed.bound - 1e-6 and result.bound <= listed.objective + 1e-6
        assert_fits(result.witness, known)
        assert mean_of_max(points, result.witness) >= result.bound - 1e-4 * (1 + abs(result.bound))
        activity = feasible.A @ result.expected
        assert np.all((feasible.low - 1e-6 <= activity) & (activity <= feasible.high + 1e-6))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", SHAPES)
def test_a_random_set_equals_its_listed_points_and_dnn_is_never_below(shape, kind):
    check_against_the_list(shape, kind, seed=0)


@pytest.mark.parametrize("shape", SHAPES)
def test_scenarios_are_each_solved(shape):
    rng = np.random.default_rng(3)
    feasible, days = random_set(rng, shape), Scenarios(rng.normal(size=(30, 4)), weights=rng.random(30))
    result = bounds.worst_case(feasible, days)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(mean_of_max(extreme_points(feasible), days))
    assert result.estimate.low < result.objective < result.estimate.high


@pytest.mark.parametrize(
    ("known", "value"),
    [
        (MeanVariance(WEIGHTS + 1, WEIGHTS / 2, nonnegative=False), 35.8197),
        (PartialCorrelation.pairs(WEIGHTS + 1, WEIGHTS / 2, -0.5), 35.6974),
        (MeanCovariance(WEIGHTS + 1, np.outer(WEIGHTS, WEIGHTS) / 4 * (0.3 + 0.7 * np.eye(8))), 32.9072),
    ],
)
def test_a_knapsack_has_the_values_of_an_sdp_over_its_75_points(known, value):
    assert len(extreme_points(KNAPSACK)) == 75
    result = bounds.worst_case(KNAPSACK, known)
    assert result.status == "optimal" and result.objective == pytest.approx(value, abs=3e-4)
    assert value < bounds.worst_case(KNAPSACK, known, method="dnn", gap=1e-3).objective < 1.05 * value


def test_an_assignment_as_a_sparse_matrix_equals_assignment_and_lists_nothing(monkeypatch):
    monkeypatch.delattr(polytopes.Matchings, "points")
    lines = sp.vstack([sp.kron(sp.eye(5), np.ones((1, 5))), sp.kron(np.ones((1, 5)), sp.eye(5))])
    known = random_assignment(5, correlation=0.3)
    result, compact = bounds.worst_case(FeasibleSet(lines, low=1, high=1), known), bounds.assignment(known, 5)
    assert result.status == "optimal" and result.objective == pytest.approx(compact.objective, rel=1e-4)
    assert result.expected == pytest.approx(compact.expected, abs=5e-3)


def slides_relaxation(rows, limits, known):
    """The slides' program for {rows·x = limits, x 0-1} in cvxpy, with slacks 1 − x and the relaxed cone."""
    size = known.size
    rows = np.block([[rows, np.zeros_like(rows)], [np.eye(size), np.eye(size)]])
    limits = np.append(limits, np.ones(size))
    whole = cp.Variable((1 + 3 * size,) * 2, PSD=True)
    costs, point = slice(1, size + 1), slice(size + 1, None)
    first, second = whole[0, point], whole[point, point]
    constraints = [
        whole[0, : size + 1] == np.append(1, known.mean),
        whole[costs, costs] == known.cov + np.outer(known.mean, known.mean),
        rows @ first == limits,
        cp.diag(rows @ second @ rows.T) == limits**2,
        cp.diag(second) == first,
        second >= 0,
    ]
    value = cp.trace(whole[costs, size + 1 : 2 * size + 1])
    return cp.Problem(cp.Maximize(value), constraints).solve(solver="CLARABEL")


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_dnn_is_the_slides_relaxation():
    rng = np.random.default_rng(0)
    known, rows = MeanCovariance(rng.uniform(0, 1, 6), random_cov(rng, 6)), np.array([[1.0, 1, 2, 2, 3, 3]])
    feasible = FeasibleSet(rows, low=6, high=6)
    relaxed = bounds.worst_case(feasible, known, method="dnn").objective
    assert relaxed == pytest.approx(slides_relaxation(rows, [6], known), rel=2e-3)
    assert relaxed > 1.01 * partitioned(extreme_points(feasible), known)


def test_dnn_bounds_projects_and_assignments_closely():
    arcs, durations = random_project(10, correlation=0.3)
    profits = MeanCovariance(random_assignment(4).mean, 4 * random_cov(np.random.default_rng(0), 16))
    for solve in (
        lambda **how: bounds.pert(arcs, durations, **how),
        lambda **how: bounds.assignment(profits, 4, **how),
    ):
        exact, relaxed = solve(), solve(method="dnn")
        assert relaxed.method == "dnn" and "relaxation" in relaxed.message
        assert 0.98 * exact.bound < relaxed.bound <= exact.objective
        assert exact.bound <= relaxed.objective < 1.02 * exact.objective


def test_auto_falls_back_on_dnn_where_the_exact_method_is_too_large():
    known = MeanCovariance(random_assignment(8).mean, 4 * np.eye(64))
    with pytest.raises(InputError, match=r"size limit.*Use 'auto' or 'dnn'"):
        bounds.assignment(known, 8, method="large_sdp")
    result = bounds.assignment(known, 8, gap=0.02)
    assert result.method == "dnn" and result.gap < 0.02
    assert result.objective < bounds.assignment(MeanVariance(known.mean, 2, nonnegative=False), 8).bound


@pytest.mark.parametrize("time_limit", [0, 0.05])
@pytest.mark.parametrize("method", ["large_sdp", "dnn"])
def test_stopped_early_both_bounds_hold(method, time_limit):
    known = PartialCorrelation.pairs(WEIGHTS + 1, WEIGHTS / 2, -0.5)
    early = bounds.worst_case(KNAPSACK, known, method=method, time_limit=time_limit)
    assert early.bound <= 35.6975 and 35.6973 <= early.objective < np.inf
    assert_fits(early.witness, known)
    assert time_limit or (early.status == "feasible" and "time limit" in early.message)


def test_scenarios_stopped_early_are_bounded_from_both_sides():
    days = Scenarios(np.random.default_rng(0).normal(WEIGHTS + 1, WEIGHTS / 2, (20, 8)))
    early = bounds.worst_case(KNAPSACK, days, time_limit=0)
    assert early.status == "feasible" and early.estimate is None and "time limit" in early.message
    assert early.bound <= mean_of_max(extreme_points(KNAPSACK), days) < early.objective


@pytest.mark.parametrize(("row_unit", "cost_unit"), [(1e-6, 1e5), (1e7, 1e-4)])
def test_units_of_rows_and_costs_do_not_matter(row_unit, cost_unit):
    known = MeanVariance(cost_unit * (WEIGHTS + 1), cost_unit * WEIGHTS / 2, nonnegative=False)
    result = bounds.worst_case(FeasibleSet(row_unit * WEIGHTS, high=row_unit * 20), known)
    assert result.objective / cost_unit == pytest.approx(35.8197, abs=3e-4)


def test_rows_may_stand_in_for_upper_limits():
    simplex = FeasibleSet([1, 1], low=1, high=1, upper=np.inf, integer=False)
    result = bounds.worst_case(simplex, MeanCovariance([1, 3], [[4, -1], [-1, 2]]))
    assert result.objective == pytest.approx(2 + np.sqrt(2**2 + 8) / 2, rel=1e-4)


def test_a_set_and_its_bound_are_saved(tmp_path):
    feasible = FeasibleSet(
        sp.csr_array([[1, 2, 0]]), high=3, upper=[2, np.inf, 1], integer=[True, False, True]
    )
    result = bounds.worst_case(feasible, dsopt.MeanSupport([1, 2, 3], 0, 4, show=0.8))
    dsopt.save([feasible, result], tmp_path / "set.dsopt")
    again, loaded = dsopt.load(tmp_path / "set.dsopt")
    assert all(np.array_equal(value, getattr(again, name)) for name, value in vars(feasible).items())
    assert loaded.objective == result.objective and np.array_equal(loaded.witness.came, result.witness.came)


def bound_over(*given, size=2, **more):
    return bounds.worst_case(FeasibleSet(*given, **more), MeanVariance(np.ones(size), 1))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: bound_over([1, 1], low=3), "set is empty"),
        (lambda: bound_over([2, 2], low=1, high=1), "set is empty.*fractions"),
        (lambda: bound_over([1, 1], low=2, high=1), "set is empty"),
        (lambda: bound_over([1, 1], upper=[1, -1]), r"upper\[1\].*empty"),
        (lambda: bound_over([1, -1], high=0, upper=np.inf), "set is unbounded"),
        (lambda: bound_over([1, 0], high=1, upper=np.inf, integer=False), r"unbounded: upper\[1\]"),
        (lambda: bound_over([1, 1, 1], high=2), "has 2 entries; it must have 3"),
        (lambda: bound_over([[1, 1]], high=[1, 2]), "one entry per row of A"),
        (lambda: bound_over([1, 1], upper=[1, 1, 1]), "one entry per column of A"),
        (lambda: bound_over([1, 1], integer=[0, 2]), "True or False"),
        (lambda: bound_over([1, np.nan]), "NaN"),
        (lambda: bound_over(np.ones((2, 2, 2))), "a row per limit"),
        (lambda: bound_over(sp.coo_array((10**6, 10**6))), "variables.*the limit is"),
        (lambda: bound_over(sp.coo_array((10**7, 100))), "rows × columns.*the limit is"),
        (lambda: bounds.worst_case(*random_knapsack(2000)), "size limit"),
        (lambda: bounds.worst_case(*random_knapsack(4), method="compact"), "pert.*Use 'auto'"),
        (lambda: bounds.worst_case(np.eye(2), MeanVariance([1, 1], 1), method="dnn"), "as a FeasibleSet"),
    ],
)
def test_a_bad_set_names_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
