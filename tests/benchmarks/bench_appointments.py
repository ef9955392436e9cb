import multiprocessing
from functools import partial

import numpy as np

from dsopt import Wasserstein, appointments, fit_delage_ye
from dsopt.appointments.instances import equal_patients, lognormal_days
from tests.appointments.oracles import rsome_wasserstein
from tests.benchmarks.harness import Row, isolated, timed

# RSOME is stopped after this many seconds, and the speed-up is then a lower bound.
RSOME_SECONDS = 40


def by_method(method):
    return lambda problem: appointments.solve(problem, method=method).objective


def in_cvxpy(solver):
    return lambda problem: appointments.formulate(problem).to_cvxpy().solve(solver=solver)


def compare(what, small, problem, rivals):
    """Time `auto` against each rival, which comes with its target. Model building counts; imports do not."""
    appointments.solve(small)
    fast, fast_seconds = timed(lambda: appointments.solve(problem), repeat=3)
    yield Row(f"{what}: `auto`", fast_seconds, "s", note=fast.status)
    for name, (rival, target) in rivals.items():
        rival(small)
        cost, seconds = timed(partial(rival, problem))
        yield Row(
            f"{what}: speed-up over {name}", seconds / fast_seconds, "×", target, note=f"{seconds:.2g} s"
        )
        yield Row(
            f"{what}: difference in cost from it", 100 * abs(fast.objective / cost - 1), "%", at_most=0.1
        )


def bench_pairs():
    """How much faster is the default than the slides' model, with correlations known in pairs?

    The second rival is the default's own chain, written plainly. It shows how much is due to the model itself.
    """
    small, large = (equal_patients(size, correlation=-0.5) for size in (4, 100))
    rivals = {
        "the slides' form (`interval`, Clarabel at tolerances of 1e-10)": (by_method("interval"), 10),
        "our form in cvxpy (`formulate`, Clarabel's defaults)": (in_cvxpy("CLARABEL"), None),
    }
    yield from compare("Pairs, 100 people", small, large, rivals)


def bench_sample_average():
    """How much faster is the default than the textbook linear program, on past days?

    On other days Clarabel was the fastest open solver for that program, ahead of HiGHS's interior and simplex methods.
    """
    rivals = {
        "the linear program on Clarabel": (in_cvxpy("CLARABEL"), 50),
        "the linear program on HiGHS's simplex (`sample_lp`)": (by_method("sample_lp"), 50),
    }
    yield from compare("15 people × 2,000 scenarios", lognormal_days(3, 9), lognormal_days(15, 2000), rivals)


def solve_status(problem):
    return appointments.solve(problem).status


def bench_large():
    """How long does a very large day take, and how much memory?"""
    cases = {
        "Pairs, 200 people": (equal_patients(200, correlation=-0.5), equal_patients(4)),
        "Mean and variance, 200 people": (equal_patients(200), equal_patients(4)),
        "15 people × 20,000 scenarios": (lognormal_days(15, 20_000), lognormal_days(3, 9)),
    }
    for what, (problem, small) in cases.items():
        status, seconds, megabytes = isolated(solve_status, problem, warm_up=(small,))
        yield Row(f"{what}: time", seconds, "s", note=status)
        yield Row(f"{what}: peak memory", megabytes, "MB", at_most=2000)


def ball(size, days):
    """Synthetic days, with a radius of a quarter of a minute per person."""
    plain = lognormal_days(size, days)
    return appointments.Problem(Wasserstein(plain.durations, size / 4, 0, 120), plain.horizon)


def bench_wasserstein():
    """How long does a Wasserstein ball take, and how does that compare with RSOME?"""
    appointments.solve(ball(3, 4))
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(rsome_wasserstein, (ball(3, 4),))
        for days in (8, 200):
            problem, what = ball(15, days), f"Wasserstein, 15 people × {days} days"
            ours, our_seconds = timed(lambda problem=problem: appointments.solve(problem), repeat=3)
            running = pool.apply_async(rsome_wasserstein, (problem,))
            their_seconds = timed(lambda running=running: running.wait(RSOME_SECONDS))[1]
            note = "" if running.ready() else "at least: RSOME was stopped before it had an answer"
            yield Row(f"{what}: `auto`", our_seconds, "s", note=ours.status)
            yield Row(f"{what}: RSOME, on its default solver", their_seconds, "s", note=note)
            target = 20 if days == 200 else None
            yield Row(f"{what}: speed-up", their_seconds / our_seconds, "×", at_least=target, note=note)
            if running.ready():
                difference = 100 * abs(ours.objective / running.get() - 1)
                yield Row(f"{what}: difference in cost", difference, "%", at_most=0.02)
    status, seconds, megabytes = isolated(solve_status, ball(40, 1000), warm_up=(ball(3, 4),))
    yield Row("Wasserstein, 40 people × 1,000 days: time", seconds, "s", at_most=60, note=status)
    yield Row("Wasserstein, 40 people × 1,000 days: peak memory", megabytes, "MB", at_most=2000)


def bench_appointment_time_limits():
    """Is a short time limit kept on a large day, and is the schedule still as good as equal slots?"""
    appointments.solve(equal_patients(4, correlation=0.3), method="interval")
    for size, method, limit in [(400, "sparse", 0.05), (150, "interval", 1.0)]:
        problem, what = (
            equal_patients(size, correlation=0.3),
            f"`{method}`, {size} people, {limit:g} s allowed",
        )
        early = appointments.solve(problem, method=method, time_limit=limit)
        cost = appointments.worst_case(problem, early.arrivals).objective
        rule = appointments.solve(problem, method="equal_slots").objective
        note = "the message says so" if early.seconds > limit + 1 else ""
        yield Row(f"{what}: time taken", early.seconds, "s", note=note)
        yield Row(f"{what}: cost over that of equal slots", cost / rule, "×", at_most=1.0001)
        yield Row(f"{what}: guarantee over the cost of equal slots", early.objective / rule, "×")


def bench_delage_ye_coverage():
    """How often does a set fitted at 90% confidence hold the truth, for one job with a long tail?"""
    for days in (30, 250):
        histories = np.random.default_rng(1).lognormal(-np.log(2) / 2, np.log(2) ** 0.5, (400, days, 1))
        held = 0
        for seed, history in enumerate(histories):
            fitted = fit_delage_ye(history, resamples=99, seed=seed)
            error, variance = (fitted.mean[0] - 1) ** 2, fitted.cov[0, 0]
            held += error <= fitted.gamma1 * variance and 1 + error <= fitted.gamma2 * variance
        what = f"Lognormal with a coefficient of variation of 1, {days} days: coverage"
        yield Row(what, held / 4, "%", note="400 histories, so ±3.5 points")
