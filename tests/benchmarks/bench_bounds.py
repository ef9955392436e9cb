"""Time and memory of each moment bound against its size."""

import numpy as np
import scipy.sparse as sp

from dsopt import MeanCovariance, MeanSupport, MeanTotalVariance, MeanVariance, appointments, bounds
from dsopt.appointments import Problem
from dsopt.appointments.instances import equal_patients, patients_in_blocks
from dsopt.bounds.instances import random_assignment, random_knapsack, random_project
from tests.benchmarks.harness import Row, isolated

DAYS = {
    "mean and variance": equal_patients,
    "no-shows": lambda n: Problem(MeanSupport([2] * n, 1, 4, show=0.8), 2.25 * n),
    "pairs": lambda n: equal_patients(n, correlation=-0.5),
    "blocks of 5": lambda n: patients_in_blocks(n, 5),
    "blocks of 10": lambda n: patients_in_blocks(n, 10),
    "full covariance": lambda n: Problem(MeanCovariance(2, np.eye(n) / 4), 2.25 * n),
    "total variance": lambda n: Problem(MeanTotalVariance([2] * n, 0.5, 0.5 * n**0.5), 2.25 * n),
}


def outcome(result):
    return f"{result.status}, {result.objective:.6g}"


def schedule(method, knowledge, size):
    return outcome(appointments.solve(DAYS[knowledge](size), method=method))


def project(size):
    return outcome(bounds.pert(*random_project(size)))


def matching(knowledge, size):
    known = random_assignment(size)
    return outcome(
        bounds.assignment(known if knowledge == "rows" else MeanVariance(known.mean, known.std), size)
    )


def listed(size):
    points = np.random.default_rng(0).integers(0, 2, (size, 16))
    return outcome(bounds.worst_case(points, MeanCovariance(0, np.eye(16))))


def against_size(what, function, arguments, sizes, seconds_at=None):
    for size in sizes:
        note, seconds, megabytes = isolated(function, *arguments, size, warm_up=(*arguments, 8))
        yield Row(
            f"{what}, n = {size:,}: time", seconds, "s", at_most=(seconds_at or {}).get(size), note=note
        )
        yield Row(f"{what}, n = {size:,}: peak memory", megabytes, "MB")


def days(method, knowledge, sizes, seconds_at=None):
    return against_size(f"`{method}`, {knowledge}", schedule, (method, knowledge), sizes, seconds_at)


def bench_sparse():
    """How does the default's time grow with the number of people, for each kind of knowledge?"""
    for knowledge in ("mean and variance", "no-shows", "pairs", "blocks of 5"):
        yield from days("sparse", knowledge, (20, 50, 100))
    yield from days("sparse", "blocks of 10", (20, 40))


def bench_interval():
    """How does the time of the slides' model for pairs grow with the number of people?"""
    yield from days("interval", "pairs", (20, 40, 60))


def bench_large_sdp():
    """How many people can the exact method for a full covariance take?"""
    yield from days("large_sdp", "full covariance", (10, 15, 20, 26), {20: 60})


def bench_relaxations():
    """How long do the methods that give only a guarantee take?"""
    yield from days("dnn", "pairs", (10, 20, 40))
    yield from days("dnn", "full covariance", (20, 50, 100))
    yield from days("decision_rule", "total variance", (10, 20, 40))


def bench_networks():
    """How large a project, assignment or list of points can be bounded?"""
    yield from against_size("`pert`, blocks by event", project, (), (100, 500, 2000))
    for knowledge in ("mean and variance", "rows"):
        yield from against_size(f"`assignment`, n × n, {knowledge}", matching, (knowledge,), (10, 30, 50))
    yield from against_size("`worst_case`, n points of 16 costs", listed, (), (1000, 50_000))


def matrix_assignment(knowledge, side):
    each, total = sp.eye(side), np.ones((1, side))
    lines = bounds.FeasibleSet(sp.vstack([sp.kron(each, total), sp.kron(total, each)]), low=1, high=1)
    known = random_assignment(side, correlation=0.3)
    if knowledge == "mean and variance":
        known = MeanVariance(known.mean, known.std)
    return bounds.worst_case(lines, known, gap=0.01, time_limit=60)


def knapsack(correlation, items):
    return bounds.worst_case(*random_knapsack(items, correlation=correlation), gap=0.01, time_limit=60)


def full_assignment(correlation, side):
    marginal = random_assignment(side)
    cov = np.outer(marginal.std, marginal.std) * (correlation + (1 - correlation) * np.eye(side**2))
    return bounds.assignment(MeanCovariance(marginal.mean, cov), side, time_limit=120)


def bench_feasible_sets():
    """How soon is a set that is given as a matrix bounded, and how closely?"""
    cases = [
        (
            "12 × 12 assignment as a matrix, mean and variance",
            matrix_assignment,
            "mean and variance",
            12,
            60,
            1,
        ),
        ("12 × 12 assignment as a matrix, correlated rows", matrix_assignment, "rows", 12, 60, 1),
        ("Knapsack of 40 items in pairs, ρ = −0.5", knapsack, -0.5, 40, 60, 1),
        ("Knapsack of 40 items in pairs, ρ = 0.5", knapsack, 0.5, 40, 60, 1),
        ("10 × 10 assignment, full covariance", full_assignment, 0.3, 10, 120, None),
    ]
    for what, function, knowledge, size, most_seconds, most_gap in cases:
        result, seconds, megabytes = isolated(function, knowledge, size, warm_up=(knowledge, 3))
        note = f"`{result.method}`, {result.status}: between {result.bound:.6g} and {result.objective:.6g}"
        yield Row(f"{what}: gap", 100 * result.gap, "%", at_most=most_gap, note=note)
        yield Row(f"{what}: time", seconds, "s", at_most=most_seconds)
        yield Row(f"{what}: peak memory", megabytes, "MB", at_most=2000)
