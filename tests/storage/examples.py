"""Seeded values of every class that a file can hold, and a strict test of equality for them."""

import dataclasses
import math
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import dsopt
from dsopt import allocation, appointments, bounds, mdp, multiserver, queueing


def uncertainties(rng, size):
    mean, std = rng.uniform(5, 9, size), rng.uniform(0.5, 2, size)
    root = rng.normal(size=(size, rng.integers(1, size + 1)))
    cov, days, weights = root @ root.T, rng.uniform(3, 11, (6, size)), rng.uniform(0.1, 1, 6)
    return [
        dsopt.Scenarios(days, weights=weights),
        dsopt.MeanVariance(mean, std, nonnegative=bool(rng.integers(2))),
        dsopt.PartialCorrelation.pairs(mean, std, rng.uniform(-1, 1)),
        dsopt.MeanTotalVariance(mean, std, 2.0),
        dsopt.MeanSupport(mean, mean - 2, mean + 3, show=rng.uniform(0.7, 1, size)),
        dsopt.Wasserstein(days, rng.uniform(0, 1), 0, rng.choice([12, np.inf]), weights=weights),
        dsopt.MeanCovariance(mean, cov),
        dsopt.DelageYe(mean, cov, 0.1, 1.5),
        dsopt.Gaussian(mean, cov),
    ]


def _appointments(rng, known):
    days = [
        appointments.Problem(each, 24, wait_cost=rng.uniform(0, 1, 3), idle_cost=0.1) for each in known[:-1]
    ]
    capped = [appointments.Problem(known[0], horizon, risk=0.5) for horizon in (1, 30)]
    clinic = appointments.Clinic(
        known[0],
        40,
        show=[1, 0.9, 0.8],
        lateness=stats.norm(0, 2),
        breaks=[(12, 14)],
        step=1,
        names=["a", "b", "c"],
    )
    return [
        days,
        clinic,
        appointments.solve_clinic(appointments.Clinic(known[0], 24)),
        [appointments.solve(problem) for problem in (days[0], days[2], *capped)],
        appointments.worst_case(days[2], [0, 8, 16]),
        appointments.evaluate(days[0], [0, 8, 16], known[0]),
        appointments.check(days[0], [0, 8, 99]),
        appointments.choose_radius(days[5], radii=[0, 1], folds=2),
    ]


def _bounds(rng, known):
    profits = bounds.instances.random_assignment(2, seed=int(rng.integers(99)))
    return [
        bounds.worst_case(np.eye(3), known[2]),
        bounds.pert([("start", (1, "b")), ((1, "b"), 2.5), ("start", 2.5)], known[0]),
        bounds.assignment(profits, 2),
        bounds.FeasibleSet([[1, 2, 3]], high=4),
        appointments.worst_case(appointments.Problem(dsopt.MeanSupport([2, 2], 1, 4, show=0.8), 5), [0, 2]),
    ]


def _allocation(rng, known):
    problem = allocation.Problem(known[-3:], rng.uniform(25, 40, 3), risk=0.2, eligible=1 - np.eye(3))
    return [problem, allocation.solve(problem), allocation.evaluate(problem, [1, 0, 0], known[0])]


def _multiserver(rng, known):
    problem = multiserver.Problem(
        known[0],
        [rng.uniform(15, 25), np.inf],
        risk=[0.1, 0.3],
        joint=False,
        max_wait=[9, None, 20],
        assign_cost=[[0, np.inf, 1], [2, 3, 4]],
        eligible=[[1, 1, 0], [1, 1, 1]],
    )
    plain = multiserver.Problem(known[0], [24, 24])
    plan = multiserver.solve(plain)
    return [
        problem,
        plan,
        multiserver.evaluate(plain, plan),
        multiserver.solve(plain.replace(capacity=[1, 1])),
    ]


def _mdp(rng, known):
    seed = int(rng.integers(99))
    admission = mdp.instances.admission(types=2, most_arrivals=2, longest=3, seed=seed)
    booking = mdp.instances.booking(types=2, most_arrivals=2, days=2, seed=seed)
    exact = mdp.solve(booking, method="exact")
    priced = mdp.solve(admission, method="lagrangian", options={"runs": 3, "periods": 5})
    shop = mdp.instances.repair_shop(machines=2, levels=3, seed=seed)
    return [
        exact,
        priced,
        mdp.check(admission, priced, runs=3, periods=5),
        mdp.play(booking, exact.policy, periods=3),
        priced.policy.explain(admission.empty_state()),
        mdp.solve_allp(shop),
        mdp.solve(shop).policy,
        mdp.solve_llp(shop).policy,
        mdp.StateAction(1.0, [1], [1, 2], [0, 1]),
    ]


def _queueing(rng, known):
    sources = [stats.uniform(1, scale=2), rng.uniform(1, 3, 5)]
    line = queueing.Line.sample(
        stats.expon(scale=1), sources, [2], 30, replicates=2, seed=int(rng.integers(99))
    )
    problem = queueing.Problem(line, 5.5, 1, 6, buffer_upper=3, stage_targets=[4, np.inf], min_throughput=0.1)
    staffing = queueing.solve(problem)
    routing = {"desk": {"nurse": 0.5}, "nurse": {"desk": 0.2}}
    days = queueing.Network.sample(
        queueing.Rates([1, 2], 5), sources, routing, names=["desk", "nurse"], replicates=2
    )
    shifts = [("desk", 0, 6), ("desk", 4, 10), ("nurse", 0, np.inf)]
    by_shift = queueing.Problem(days, 6, 1, 6, shifts=shifts, buffer_upper={"nurse": 3})
    return [
        by_shift,
        queueing.solve(by_shift),
        queueing.simulate(days, 2, shifts=shifts),
        problem,
        staffing,
        queueing.Line([0, 1], [[1, 1]], None),
        queueing.simulate(line, [2, 2]),
        queueing.gradient(line, [2, 2]),
        queueing.cuts_at(problem, [1, 1, 0]),
        queueing.validate(problem, staffing, replicates=3),
    ]


def examples(seed):
    rng = np.random.default_rng(seed)
    known = uncertainties(rng, 3)
    trace = pd.DataFrame({"seconds": [0.5], "objective": [2.0], "bound": [np.nan]})
    bare = dsopt.Result(
        status="feasible", objective=2, bound=None, method="m", solver="s", seconds=1.0, trace=trace
    )
    makers = (_appointments, _bounds, _allocation, _multiserver, _mdp, _queueing)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dsopt.DsoptWarning)
        return {"core": [*known, bare]} | {make.__name__[1:]: make(rng, known) for make in makers}


def assert_same(first, second, where="value"):
    """Equal to the last digit, of the same types, and as writable. Returns the classes that it met."""
    if isinstance(first, np.generic):
        first = first.item()
    if isinstance(second, np.generic):
        second = second.item()
    assert type(first) is type(second), where
    parts = []
    if isinstance(first, np.ndarray):
        np.testing.assert_array_equal(first, second, err_msg=where, strict=True)
        assert first.flags.writeable == second.flags.writeable, where
    elif isinstance(first, pd.DataFrame):
        pd.testing.assert_frame_equal(first, second, check_exact=True)
    elif dataclasses.is_dataclass(first):
        names = [field.name for field in dataclasses.fields(first) if field.name != "_known"]  # a cache
        parts = [(name, getattr(first, name), getattr(second, name)) for name in names]
    elif hasattr(first, "rvs"):
        parts = [("distribution", *((each.dist.name, each.args, each.kwds) for each in (first, second)))]
    elif isinstance(first, dict):
        assert list(first) == list(second), where
        parts = [(key, first[key], second[key]) for key in first]
    elif isinstance(first, list | tuple):
        parts = [(place, *pair) for place, pair in enumerate(zip(first, second, strict=True))]
    else:
        assert first == second or (math.isnan(first) and math.isnan(second)), where
    return {type(first)}.union(*(assert_same(one, other, f"{where}.{name}") for name, one, other in parts))
