import itertools

import cvxpy as cp
import numpy as np
import pytest

from dsopt import (
    Gaussian,
    InputError,
    MeanCovariance,
    MeanSupport,
    MeanVariance,
    PartialCorrelation,
    Scenarios,
    bounds,
)
from dsopt.bounds import polytopes
from dsopt.bounds.instances import independent_blocks, random_assignment, random_project
from dsopt.bounds.moments.covariance_term import whiten
from dsopt.bounds.paper import compact
from tests.bounds.moments import assert_fits, moments_of, random_cov, random_knowledge, skewed_days

BRIDGE = [("s", "a"), ("s", "b"), ("a", "b"), ("a", "t"), ("b", "t")]
BRIDGE_PATHS = np.array([[1, 0, 0, 1, 0], [0, 1, 0, 0, 1], [1, 0, 1, 0, 1]])


def partitioned(points, known):
    """The textbook primal: each point owns a share of the moments of (1, costs)."""
    size, mean = known.size, known.mean
    shares = [cp.Variable((size + 1, size + 1), PSD=True) for _ in points]
    total = sum(shares)
    constraints = [total[0] == np.append(1, mean)]
    cov = np.diag(known.std**2) if isinstance(known, MeanVariance) else known.cov
    blocks = [[job] for job in range(size)] if isinstance(known, MeanVariance) else [range(size)]
    for block in getattr(known, "blocks", blocks):
        pairs = itertools.combinations_with_replacement(block, 2)
        constraints += [total[i + 1, j + 1] == cov[i, j] + mean[i] * mean[j] for i, j in pairs]
    if getattr(known, "nonnegative", False):
        constraints += [share[0] >= 0 for share in shares]
    value = sum(share[0, 1:] @ point for share, point in zip(shares, points, strict=True))
    return cp.Problem(cp.Maximize(value), constraints).solve(solver="CLARABEL")


def mean_of_max(points, days):
    return days.weights @ (days.samples @ np.transpose(points)).max(axis=1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["nonnegative", "real", "triples", "scattered", "covariance", "no-shows"])
def test_a_witness_fits_and_attains_the_bound(kind, seed):
    rng = np.random.default_rng(seed)
    known, points = random_knowledge(rng, kind, 4), rng.normal(size=([1, 7, 2000][seed], 4))
    result = bounds.worst_case(points, known)
    assert result.status == "optimal"
    assert_fits(result.witness, known)
    assert mean_of_max(points, result.witness) == pytest.approx(result.objective, rel=1e-4)
    if seed == 1 and kind != "no-shows":
        assert result.objective == pytest.approx(partitioned(points, known), rel=1e-3)


def test_two_costs_give_clarks_closed_form():
    result = bounds.worst_case(np.eye(2), MeanCovariance([1, 3], [[4, -1], [-1, 2]]))
    assert result.objective == pytest.approx(2 + np.sqrt(2**2 + 8) / 2, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_knowledge_lowers_the_bound_but_never_below_a_distribution_that_fits(seed):
    rng = np.random.default_rng(seed)
    days, points = skewed_days(rng, 4), rng.normal(size=(12, 4))
    mean, cov = moments_of(days)
    ladder = [
        MeanVariance(mean, days.std, nonnegative=False),
        PartialCorrelation(mean, cov, [[0, 2]]),
        PartialCorrelation(mean, cov, [[0, 2, 3]]),
        MeanCovariance(mean, cov),
        days,
    ]
    values = [bounds.worst_case(points, known).objective for known in ladder]
    assert np.diff(values).max() < 1e-4
    assert values[-1] == pytest.approx(mean_of_max(points, days))


@pytest.mark.parametrize("cone_rank", [0, 6], ids=["newton", "cones"])
@pytest.mark.parametrize("blocks", [[], [[1, 2], [3, 4]], [[0, 1], [2, 3]]])
def test_pert_agrees_with_enumeration(blocks, cone_rank, monkeypatch):
    monkeypatch.setattr(compact, "_CONE_RANK", cone_rank)
    known = PartialCorrelation([3, 5, 2, 4, 3], random_cov(np.random.default_rng(0), 5), blocks)
    result = bounds.pert(BRIDGE, known)
    assert (result.status, result.method) == ("optimal", "compact")
    assert result.objective == pytest.approx(partitioned(BRIDGE_PATHS, known), rel=1e-5)
    witness = bounds.worst_case(BRIDGE_PATHS, known).witness
    longest = BRIDGE_PATHS[(witness.samples @ BRIDGE_PATHS.T).argmax(axis=1)]
    assert result.criticality == pytest.approx(witness.weights @ longest, abs=2e-3)


@pytest.mark.parametrize("cone_rank", [0, 6], ids=["newton", "cones"])
@pytest.mark.parametrize("blocks", [[], [[0, 1, 2], [3, 4, 5], [6, 7, 8]], [[0, 3, 6], [1, 2]]])
def test_assignment_agrees_with_enumeration(blocks, cone_rank, monkeypatch):
    monkeypatch.setattr(compact, "_CONE_RANK", cone_rank)
    rng = np.random.default_rng(1)
    known = PartialCorrelation(rng.uniform(-1, 3, 9), random_cov(rng, 9), blocks)
    matchings = [np.eye(3)[list(order)].ravel() for order in itertools.permutations(range(3))]
    result = bounds.assignment(known, 3)
    assert (result.status, result.method) == ("optimal", "compact")
    assert result.objective == pytest.approx(partitioned(matchings, known), rel=1e-5)
    assert result.chances.sum(axis=0) == pytest.approx(1) and result.chances.sum(axis=1) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(3))
def test_compact_and_listed_forms_agree_on_projects_with_several_ends(seed):
    arcs, known = random_project(13 + seed, correlation=[-0.5, 0.2, 1][seed], seed=seed)
    for each in (known, MeanVariance(known.mean, 3 * known.std), MeanSupport(known.mean, 2, 20, show=0.9)):
        listed = bounds.pert(arcs, each, method="large_sdp")
        assert bounds.pert(arcs, each).objective == pytest.approx(listed.objective, rel=1e-5)


def test_blocks_along_a_path_are_enumerated():
    known = MeanCovariance([3, 5, 2, 4, 3], random_cov(np.random.default_rng(0), 5))
    result = bounds.pert(BRIDGE, known)
    assert result.method == "large_sdp"
    assert result.objective == pytest.approx(partitioned(BRIDGE_PATHS, known), rel=1e-5)


def test_large_structured_problems_are_proven_without_enumeration(monkeypatch):
    for polytope in (polytopes.Paths, polytopes.Matchings):
        monkeypatch.delattr(polytope, "points")
    (arcs, durations), profits = random_project(500, correlation=0.3), random_assignment(30, correlation=0.3)
    for solve, known in (
        (lambda known: bounds.pert(arcs, known), durations),
        (lambda known: bounds.assignment(known, 30), profits),
    ):
        worst, independent = solve(known), solve(independent_blocks(known, 50))
        assert worst.status == "optimal"
        assert solve(Scenarios([known.mean])).objective < independent.estimate.low
        assert independent.estimate.high < worst.objective


def test_certain_durations_give_the_critical_path():
    result = bounds.pert(BRIDGE, MeanVariance([3, 4, 2, 4, 3], 0))
    assert result.status == "optimal" and result.objective == pytest.approx(8)
    assert result.criticality == pytest.approx([1, 0, 1, 0, 1], abs=1e-6)
    assert list(result.to_frame()) == ["tail", "head", "criticality"]


@pytest.mark.parametrize("unit", [1e-4, 1e5])
def test_units_do_not_matter(unit):
    known = random_assignment(3)
    scaled = PartialCorrelation(known.mean * unit, known.cov * unit**2, known.blocks)
    for method in bounds.METHODS:
        value = bounds.assignment(scaled, 3, method=method).objective
        reference = bounds.assignment(known, 3, method="dnn" if method == "dnn" else "auto")
        assert value / unit == pytest.approx(reference.objective, rel=1e-5)


@pytest.mark.parametrize(("size", "method"), [(4, "compact"), (8, "compact"), (4, "large_sdp")])
def test_a_solve_cut_short_still_brackets_the_truth(size, method):
    known = random_assignment(size)
    early = bounds.assignment(known, size, method=method, time_limit=0)
    assert early.status == "feasible" and "time limit" in early.message
    assert early.bound <= bounds.assignment(known, size).objective <= early.objective


@pytest.mark.parametrize("radius", [0, 0.2, 1])
def test_whitening_derivatives_match_differences(radius):
    rng = np.random.default_rng(0)
    y, weights, move = rng.normal(1, size=(8, 3)), rng.dirichlet(np.full(8, 9)), rng.normal(size=8)
    move = 1e-4 * (move - move.mean())
    below, here, above = (whiten(y, weights + sign * move, radius) for sign in (-1, 0, 1))
    gradient, bend = here.derivatives(y)
    assert gradient @ move == pytest.approx((above.value - below.value) / 2, rel=1e-4)
    assert ((move @ bend) ** 2).sum() == pytest.approx(2 * here.value - above.value - below.value, rel=1e-3)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (
            lambda: bounds.pert([(0, 1), (1, 2), (2, 1)], MeanVariance([1] * 3, 1)),
            "cycle .*1 → 2|cycle .*2 → 1",
        ),
        (lambda: bounds.pert([(0, 0)], MeanVariance(1, 1)), "cycle 0 → 0"),
        (lambda: bounds.pert([(0, 1, 2)], MeanVariance(1, 1)), r"arcs\[0\]"),
        (lambda: bounds.pert([], MeanVariance(1, 1)), "arcs is empty"),
        (lambda: bounds.pert(BRIDGE, MeanVariance([1, 2], 1)), "must have 5, one per arc"),
        (lambda: bounds.pert(BRIDGE, MeanCovariance(1, np.eye(5)), method="compact"), "one path"),
        (lambda: bounds.pert(BRIDGE, PartialCorrelation(1, np.eye(5), [[0, 1], [1, 2]])), "overlap"),
        (lambda: bounds.pert(BRIDGE, MeanSupport([1, 1, 1, 1, 9], 0, 2)), r"mean\[4\] is 9"),
        (lambda: bounds.pert(random_project(500)[0], MeanCovariance(1, np.eye(500))), "size limit"),
        (lambda: bounds.assignment(MeanCovariance(1, np.eye(144)), 12, method="large_sdp"), "size limit"),
        (lambda: bounds.assignment(MeanCovariance(1, np.eye(625)), 25), "size limit"),
        (lambda: bounds.assignment(MeanVariance([1] * 8, 1), 3), "must have 9"),
        (lambda: bounds.worst_case(np.eye(300), MeanCovariance(1, np.eye(300))), "size limit"),
        (lambda: bounds.worst_case([[1, np.nan]], MeanVariance([1, 1], 1)), r"points\[0, 1\] is NaN"),
        (lambda: bounds.worst_case([[1]], Gaussian([1], [[1]])), "uncertainty is a Gaussian"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
