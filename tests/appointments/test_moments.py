"""The Large SDP, large blocks, no-shows, the two relaxations, and witnesses."""

import itertools
import signal

import cvxpy as cp
import numpy as np
import pytest

import dsopt
from dsopt import (
    DelageYe,
    InputError,
    MeanCovariance,
    MeanSupport,
    MeanTotalVariance,
    MeanVariance,
    PartialCorrelation,
    appointments,
)
from dsopt.appointments import Problem
from dsopt.appointments.auto import sparse
from dsopt.appointments.delays import vertices
from dsopt.appointments.delays.linear_program import prices_of
from dsopt.appointments.instances import equal_patients, patients_in_blocks, random_pairs
from dsopt.appointments.paper import large_sdp
from dsopt.solvers.limits import Limits
from tests.appointments.oracles import (
    enumerated_value,
    linear_pieces,
    priced_at_random,
    random_arrivals,
    schedule_variable,
)
from tests.bounds.moments import assert_fits, moments_of, random_knowledge, skewed_days

SECOND_MOMENTS = ["real", "pairs", "triples", "scattered", "covariance", "estimated"]


def draw(seed, kind, size):
    rng = np.random.default_rng(seed)
    problem = priced_at_random(random_knowledge(rng, kind, size), rng)
    return problem, random_arrivals(problem, seed)


@pytest.mark.parametrize(("block", "value"), [(4, 15.7926), (5, 14.9035), (20, 11.849)])
def test_reference_values_for_blocks(block, value):
    result = appointments.solve(patients_in_blocks(20, block))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize(
    ("correlation", "pairs", "full"),
    [(1, 25.069, 14.954), (0, 19.765, 11.894), (-0.5, 14.737, 9.059), (-1, 4.285, 4.211)],
)
def test_reference_values_for_the_relaxation(correlation, pairs, full):
    problem = equal_patients(correlation=correlation)
    whole = Problem(MeanCovariance(2, problem.durations.cov), 45)
    for each, value in ((problem, pairs), (whole, full)):
        result = appointments.solve(each, method="dnn", gap=3e-4)
        assert result.objective == pytest.approx(value, rel=1e-3)
        assert result.status == "feasible" and "may not be tight" in result.message


def test_reference_value_for_the_decision_rule():
    result = appointments.solve(Problem(MeanTotalVariance([2] * 20, 0.5, 0.5 * 20**0.5), 45))
    assert result.objective == pytest.approx(25.4106, rel=1e-5)
    assert (result.method, result.status) == ("decision_rule", "feasible") and "guarantee" in result.message


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["triples", "scattered", "covariance"])
def test_agrees_with_enumeration(kind, seed):
    problem, arrivals = draw(seed, kind, 4)
    assert appointments.solve(problem).objective == pytest.approx(enumerated_value(problem), rel=2e-5)
    worst = appointments.worst_case(problem, arrivals).objective
    assert worst == pytest.approx(enumerated_value(problem, arrivals), rel=2e-5)


@pytest.mark.parametrize("seed", range(6))
def test_estimated_moments_agree_with_delage_and_yes_program(seed):
    problem, _ = draw(seed, "estimated", 3)
    known, (arrivals, constraints) = problem.durations, schedule_variable(problem)
    rank = known.factor.shape[1]
    curvature, slope, level = cp.Variable((rank, rank), PSD=True), cp.Variable((rank, 1)), cp.Variable((1, 1))
    for piece, intercept in linear_pieces(problem, arrivals):
        half = (slope - (piece @ known.factor)[:, None]) / 2
        constraints.append(
            cp.bmat([[curvature, half], [half.T, level - intercept - piece @ known.mean]]) >> 0
        )
    cost = cp.sum(level) + known.gamma2 * cp.trace(curvature) + known.gamma1**0.5 * cp.norm(slope)
    value = cp.Problem(cp.Minimize(cost), constraints).solve(solver="CLARABEL")
    assert appointments.solve(problem).objective == pytest.approx(value, rel=2e-5)


@pytest.mark.parametrize("seed", range(4))
def test_no_shows_agree_with_a_program_over_all_days(seed):
    problem, _ = draw(seed, "no-shows", 3)
    known, (arrivals, constraints) = problem.durations, schedule_variable(problem)
    level, per_minute, per_visit = cp.Variable(), cp.Variable(3), cp.Variable(3)
    lengths = np.array(list(itertools.product(*zip(known.low, known.high, strict=True)))).repeat(8, axis=0)
    came = np.array(list(itertools.product([0, 1], repeat=3)) * 8)
    for piece, intercept in linear_pieces(problem, arrivals):
        constraints.append(
            level + lengths @ per_minute + came @ per_visit >= (lengths * came) @ piece + intercept
        )
    cost = level + known.mean @ per_minute + known.show @ per_visit
    value = cp.Problem(cp.Minimize(cost), constraints).solve(solver="HIGHS")
    for solver in (None, "HIGHS"):
        result = appointments.solve(problem, solver=solver)
        assert result.status == "optimal" and result.objective == pytest.approx(value, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_decision_rule_agrees_with_rsome(seed):
    from rsome import E, dro, square

    rng = np.random.default_rng(seed)
    mean, std, price = rng.uniform(1, 3, 4), rng.uniform(0.3, 2, 4), rng.uniform(0.5, 2, 4)
    total, horizon = 0.6 * std.sum(), 1.2 * mean.sum()
    model = dro.Model()
    length, cap = model.rvar(4), model.rvar(5)
    known = model.ambiguity()
    known.suppset(length >= 0, square(length - mean) <= cap[:4], square((length - mean).sum()) <= cap[4])
    known.exptset(E(length) == mean, E(cap) <= np.append(std, total) ** 2)
    slots, delay = model.dvar(4), model.dvar(4)
    delay.adapt(length)
    delay.adapt(cap)
    model.minsup(E(price @ delay), known)
    model.st(delay >= 0, delay[0] >= length[0] - slots[0], delay[1:] >= delay[:-1] + length[1:] - slots[1:])
    model.st(slots >= 0, slots.sum() <= horizon)
    problem = Problem(
        MeanTotalVariance(mean, std, total),
        horizon,
        wait_cost=np.append(0, price[:3]),
        overtime_cost=price[3],
    )
    assert appointments.solve(problem).objective == pytest.approx(minimum_of(model.do_math()), rel=1e-5)


def minimum_of(form):
    """RSOME's standard form, solved here because RSOME has no interface to Clarabel."""
    x, low, high = cp.Variable(form.linear.shape[1]), np.isfinite(form.lb), np.isfinite(form.ub)
    rows = form.linear @ x - form.const
    constraints = [rows <= 0, rows[form.sense == 1] == 0, x[low] >= form.lb[low], x[high] <= form.ub[high]]
    constraints += [cp.SOC(x[cone[0]], x[cone[1:]]) for cone in form.qmat]
    return cp.Problem(cp.Minimize(np.ravel(form.obj) @ x), constraints).solve(solver="CLARABEL")


@pytest.mark.parametrize("size", [2, 5, 9, 18])
@pytest.mark.parametrize("kind", ["nonnegative", *SECOND_MOMENTS, "support", "no-shows"])
def test_a_witness_fits_and_costs_the_bound(kind, size):
    problem, arrivals = draw(size, kind, min(size, 12) if kind in SECOND_MOMENTS[3:] else size)
    for method in ["auto", "interval"] if kind == "pairs" else ["auto"]:
        worst = appointments.worst_case(problem, arrivals, method=method)
        assert worst.status == "optimal"
        assert_fits(worst.witness, problem.durations)
        cost = appointments.evaluate(problem, arrivals, worst.witness).cost.mean
        assert cost == pytest.approx(worst.objective, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_chain_and_vertex_generation_agree_on_large_blocks(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    whole = random_knowledge(rng, "covariance", 11)
    problem = priced_at_random(PartialCorrelation(whole.mean, whole.cov, [range(1, 7), range(7, 11)]), rng)
    results = [appointments.solve(problem, method=method) for method in ("sparse", "large_sdp")]
    monkeypatch.setattr(sparse, "_SMALL_BLOCK", 6)
    for result in results:
        assert result.status == "optimal"
        assert result.objective == pytest.approx(appointments.solve(problem).objective, rel=1e-4)


def test_the_search_finds_the_best_vertex(monkeypatch):
    monkeypatch.setattr(vertices, "_CHUNK", 100)
    rng = np.random.default_rng(0)
    delay, linear, root = rng.uniform(0, 2, 11), rng.normal(size=11), rng.normal(size=(11, 11))
    every = np.zeros((1, 1))
    for price in delay[::-1]:
        every = np.array([[x, *rest] for rest in every for x in (0, rest[0] + price)])
    found = vertices.best_vertices(delay, linear, root + root.T, Limits())
    best = [(x @ linear + 2 * (x @ root * x).sum(axis=1)).max() for x in (found, every[:, :-1])]
    assert best[0] == pytest.approx(best[1])
    assert vertices.best_vertices(delay, linear, root + root.T, Limits(time_limit=0)) is None


@pytest.mark.parametrize("seed", range(4))
def test_knowledge_lowers_the_bound_but_never_below_a_distribution_that_fits(seed):
    rng = np.random.default_rng(seed)
    days = skewed_days(rng, 6)
    mean, cov = moments_of(days)
    arrivals = np.cumsum(mean) - mean

    def worst(known):
        problem = Problem(known, 1.2 * mean.sum(), idle_cost=seed / 2, overtime_cost=2)
        return appointments.worst_case(problem, arrivals).objective

    real = MeanVariance(mean, days.std, nonnegative=False)
    blocks = [PartialCorrelation(mean, cov, each) for each in ([[0, 1]], [[0, 1, 2]], [[0, 1, 2, 5], [3, 4]])]
    for ladder in (
        [real, *blocks, MeanCovariance(mean, cov)],
        [real, MeanVariance(mean, days.std)],
        [DelageYe(mean, cov, 0.3, 2), DelageYe(mean, cov, 0, 1), MeanCovariance(mean, cov)],
        [MeanTotalVariance(mean, days.std, spread) for spread in (days.std.sum(), cov.sum() ** 0.5)],
        [MeanSupport(mean, 0, 99), MeanSupport(mean, days.samples.min(axis=0), days.samples.max(axis=0))],
    ):
        values = np.array([worst(known) for known in [*ladder, days]])
        assert np.all(values[1:] <= values[:-1] * (1 + 1e-5))
    assert worst(MeanTotalVariance(mean, days.std, 99)) >= worst(MeanVariance(mean, days.std)) * (1 - 1e-5)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", SECOND_MOMENTS)
def test_the_relaxation_is_a_guarantee_at_any_step(kind, seed):
    problem, arrivals = draw(seed, kind, 6)
    for iterations in (1, 30, 200):
        settings = {"method": "dnn", "options": {"iterations": iterations}}
        relaxed = appointments.solve(problem, **settings)
        assert relaxed.objective >= appointments.worst_case(problem, relaxed.arrivals).bound * (1 - 1e-9)
        scored, exact = (appointments.worst_case(problem, arrivals, **each) for each in (settings, {}))
        assert scored.objective >= exact.bound * (1 - 1e-9)


@pytest.mark.parametrize(
    ("kind", "seed"), [("scattered", 1), ("covariance", 1), ("estimated", 0), ("pairs", 0)]
)
def test_the_relaxation_agrees_with_its_plain_model(kind, seed):
    problem, _ = draw(seed, kind, 6)
    known, prices = problem.durations, prices_of(problem)
    moments, ceiling = cp.Variable((7, 7), PSD=True), cp.Variable()
    x = np.eye(6, 7, k=1)
    slack = np.eye(6, 7, k=2) - x + np.outer(prices.delay, np.eye(1, 7))
    both, net = np.vstack([x, slack]), x - np.outer(prices.rebate, np.eye(1, 7))
    constraints = [moments[0, 0] == 1, both @ moments @ both.T >= 0, cp.diag(x @ moments @ slack.T) == 0]
    constraints.append(net @ moments[0] <= ceiling)
    value = known.mean @ net @ moments[0] - problem.horizon * ceiling
    blocks = zip(known.blocks, known.factors, strict=True) if kind in SECOND_MOMENTS[:4] else None
    for block, factor in blocks or [(range(6), known.factor)]:
        cross = cp.Variable((7, factor.shape[1]))
        second = getattr(known, "gamma2", 1) * np.eye(factor.shape[1])
        constraints.append(cp.bmat([[moments, cross], [cross.T, second]]) >> 0)
        constraints.append(cp.norm(cross[0]) <= getattr(known, "gamma1", 0) ** 0.5)
        value += cp.trace(factor.T @ net[list(block)] @ cross)
    plain = cp.Problem(cp.Maximize(value), constraints).solve(solver="CLARABEL") * prices.unit
    assert appointments.solve(problem, method="dnn").objective == pytest.approx(plain, rel=1e-3)


@pytest.mark.parametrize("correlation", [-0.7, 0, 0.7])
def test_the_relaxation_is_close_on_the_slides_random_pairs(correlation):
    problem = random_pairs(6, correlation)
    relaxed, exact = (appointments.worst_case(problem, 2 * np.arange(6), method=m) for m in ("dnn", "auto"))
    assert exact.bound <= relaxed.objective <= 1.01 * exact.objective


def test_a_large_relaxation_that_is_cut_short_falls_back_on_pairs():
    result = appointments.solve(Problem(MeanCovariance(2, np.eye(30) / 4), 67.5), options={"iterations": 3})
    assert result.objective == pytest.approx(appointments.solve(patients_in_blocks(30, 2)).objective)
    assert result.bound is None and "pairs" in result.message


def test_negative_durations_in_a_witness_are_reported():
    wide, narrow = (Problem(MeanVariance([1, 1], 3, nonnegative=flag), 3) for flag in (False, True))
    worst = appointments.worst_case(wide, [0, 1])
    assert worst.negative_chance > 0 and "negative durations" in worst.message
    assert appointments.worst_case(narrow, [0, 1]).message == ""


def test_auto_relaxes_past_the_limit_and_says_so():
    result = appointments.solve(Problem(MeanCovariance(2, np.eye(30) / 4), 67.5), gap=1e-2)
    assert (result.method, result.status) == ("dnn", "feasible")
    assert "guarantee" in result.message and "may not be tight" in result.message
    assert result.objective < appointments.solve(patients_in_blocks(30, 5)).objective


@pytest.mark.parametrize(
    ("known", "method"),
    [
        (MeanCovariance(2, np.eye(27)), "large_sdp"),
        (MeanCovariance(2, np.eye(121)), "auto"),
        (PartialCorrelation(2, np.eye(70), [range(70)]), "sparse"),
        (PartialCorrelation.pairs([2] * 202, 1, 0), "interval"),
        (MeanTotalVariance([2] * 101, 1, 3), "auto"),
    ],
)
def test_models_past_their_limit_are_refused(known, method):
    with pytest.raises(InputError, match=r"size limit.*at most"):
        appointments.solve(Problem(known, 100), method=method)


@pytest.mark.parametrize("method", ["sparse", "large_sdp", "dnn"])
def test_a_solve_cut_short_still_gives_a_guarantee(method):
    problem = patients_in_blocks(12, 6)
    early = appointments.solve(problem, method=method, time_limit=0)
    assert early.status == "feasible" and "time limit" in early.message
    assert (early.bound or 0) <= appointments.solve(problem).objective
    assert appointments.worst_case(problem, early.arrivals).bound <= early.objective


def test_a_search_in_many_chunks_gives_a_guarantee_with_no_time(monkeypatch):
    monkeypatch.setattr(vertices, "_CHUNK", 16)
    problem = patients_in_blocks(9, 9)
    early = appointments.worst_case(problem, 2.25 * np.arange(9), time_limit=0)
    assert early.status == "feasible"
    assert early.objective >= appointments.worst_case(problem, early.arrivals).bound


@pytest.mark.parametrize("known", [MeanVariance([15] * 6, 6), MeanCovariance(15, 36 * np.eye(6))])
def test_a_witness_has_no_days_that_are_only_rounding(known):
    problem = Problem(known, 102)
    worst = appointments.worst_case(problem, 17 * np.arange(6))
    assert worst.witness.weights.min() > 0.01
    assert worst.witness.std == pytest.approx(known.std, rel=1e-6)


def test_a_witness_keeps_a_rare_day_that_makes_the_cost():
    problem = Problem(MeanVariance([1], 1), 500)
    worst = appointments.worst_case(problem, [0])
    assert worst.witness.weights.min() < 1e-5
    replayed = appointments.evaluate(problem, [0], worst.witness)
    assert replayed.cost.mean == pytest.approx(worst.objective, rel=1e-3)


def test_ctrl_c_keeps_the_best_schedule(monkeypatch):
    def pressed(*arguments):
        signal.raise_signal(signal.SIGINT)
        return vertices.best_vertices(*arguments)

    monkeypatch.setattr(large_sdp, "best_vertices", pressed)
    result = appointments.solve(patients_in_blocks(12, 12))
    assert result.status == "feasible" and "Interrupted" in result.message
    assert result.bound < result.objective


@pytest.mark.parametrize(
    "make",
    [
        lambda unit: MeanCovariance(np.array([1, 3, 2]) * unit, (np.eye(3) + 0.3) * unit**2),
        lambda unit: MeanSupport(np.array([1, 3, 2]) * unit, 0, 5 * unit, show=0.8),
        lambda unit: MeanTotalVariance(np.array([1, 3, 2]) * unit, unit, unit),
    ],
)
def test_units_do_not_matter(make):
    values = [appointments.solve(Problem(make(unit), 7 * unit)).objective / unit for unit in (1, 3600, 1e-3)]
    assert values == pytest.approx([values[0]] * 3, rel=1e-5)


@pytest.mark.parametrize("horizon", [0, 5, 9])
@pytest.mark.parametrize("overtime_cost", [0, 1])
def test_certain_durations(horizon, overtime_cost):
    mean = [1, 2, 3]
    cost = appointments.solve(Problem(MeanVariance(mean, 0), horizon, overtime_cost=overtime_cost)).objective
    for known, method in (
        (MeanCovariance(mean, np.zeros((3, 3))), "auto"),
        (MeanCovariance(mean, np.zeros((3, 3))), "dnn"),
        (MeanSupport(mean, mean, mean), "auto"),
        (MeanTotalVariance(mean, 0, 0), "auto"),
    ):
        result = appointments.solve(Problem(known, horizon, overtime_cost=overtime_cost), method=method)
        assert result.objective == pytest.approx(cost, abs=1e-3)


def test_a_worst_case_with_no_shows_is_saved_with_its_witness(tmp_path):
    problem = appointments.Problem(dsopt.MeanSupport([2, 2, 2], 1, 4, show=0.8), 7)
    worst = appointments.worst_case(problem, [0, 2, 4])
    loaded = dsopt.load(dsopt.save(worst, tmp_path / "worst.dsopt"))
    assert loaded.objective == worst.objective and not worst.witness.came.all()
    for name in ("samples", "weights", "came", "durations"):
        assert getattr(loaded.witness, name) == pytest.approx(getattr(worst.witness, name))
