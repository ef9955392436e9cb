"""`auto` against the 0-1 SOCP in SCIP, in whichever of its usual forms is fastest on other cases."""

import itertools
import math
import statistics
from functools import partial

import cvxpy as cp
import numpy as np

from dsopt import DelageYe, Gaussian, MeanCovariance, allocation
from dsopt.allocation import instances
from tests.benchmarks.harness import Row, isolated, timed


def cone_model(problem, seconds, *, tight=False, ordered=False):
    """The cost (inf without a packing), SCIP's bound, and whether it finished.

    `tight` gives a closed server no capacity, and uses a triangular factor. `ordered` opens equal servers in turn,
    and puts the k-th largest job on one of the first k.
    """
    durations = problem.durations
    factor = np.linalg.qr(durations.factor.T, mode="r") if tight else durations.factor.T
    opens = cp.Variable(problem.servers, boolean=True)
    takes = cp.Variable((problem.servers, problem.size), boolean=True)
    constraints = [cp.sum(takes, axis=0) == 1]
    for server in range(problem.servers):
        kappa, jobs = allocation.safety_factor(durations, problem.risk[server]), takes[server]
        load = durations.mean @ jobs + kappa * cp.norm(factor @ jobs)
        room = problem.capacity[server] * (opens[server] if tight else 1)
        constraints += [jobs <= opens[server], load <= room]
    if ordered:
        largest = np.argsort(-durations.std)
        constraints += [cp.diff(opens) <= 0]
        constraints += [takes[server, largest[:server]] == 0 for server in range(1, problem.servers)]
    model = cp.Problem(cp.Minimize(problem.cost @ opens), constraints)
    data, chain, _ = model.get_problem_data("SCIP")
    scip = chain.solve_via_data(model, data, solver_opts={"scip_params": {"limits/time": seconds}})["model"]
    cost = scip.getPrimalbound() if scip.getNSols() else math.inf
    return cost, max(scip.getDualbound(), 0.0), scip.getStatus() in ("optimal", "infeasible")


def own_socp(problem, seconds):
    result = allocation.solve(problem, method="socp", time_limit=seconds)
    return result.objective or math.inf, result.bound or 0.0, result.status in ("optimal", "infeasible")


FORMS = {
    "plain": cone_model,
    "tight": partial(cone_model, tight=True),
    "tight and ordered": partial(cone_model, tight=True, ordered=True),
    "dsopt's `socp`": own_socp,
}
# The fastest in `bench_rival_forms`.
RIVAL = "tight"


def slides_cases(first_seed=0):
    """Five mixes × two risks × three models, on the sample moments of 20 gamma days."""
    for seed, mix in enumerate(instances.MIXES, start=first_seed):
        days = instances.job_mix(mix, seed=seed).sample(20, seed=seed)
        moments = days.mean(axis=0), np.cov(days.T)
        models = Gaussian(*moments), MeanCovariance(*moments), DelageYe(*moments, 1, 2)
        for durations, risk in itertools.product(models, (0.05, 0.1)):
            yield allocation.Problem(durations, [instances.CAPACITY] * instances.SERVERS, risk=risk)


def _warm_up():
    for problem in itertools.islice(slides_cases(), 3):
        allocation.solve(problem, time_limit=60)
    for form in FORMS.values():
        form(instances.independent(4, 2), 5)


def bench_rival_forms(seconds=3):
    """Which form of the 0-1 SOCP is the strongest rival? These cases are not among those that it is scored on."""
    _warm_up()
    cases = list(slides_cases(first_seed=100))[::3]
    for name, form in FORMS.items():
        answers, times = zip(*(timed(partial(form, case, seconds)) for case in cases), strict=True)
        stopped = sum(not finished for _, _, finished in answers)
        note = f"{len(cases)} cases; stopped at {seconds} s in {stopped}"
        yield Row(f"32 × 6, {name}: geometric mean", statistics.geometric_mean(times), "s", note=note)


def bench_test_bed(rival_seconds=4):
    """How long do the slides' 32 jobs take, beside the strongest form of the 0-1 SOCP in SCIP?"""
    _warm_up()
    ours, theirs, proven, finished, conflicts = [], [], [], [], 0
    for problem in slides_cases():
        result, seconds = timed(partial(allocation.solve, problem, time_limit=60))
        (cost, bound, done), baseline = timed(partial(FORMS[RIVAL], problem, rival_seconds))
        ours.append(seconds)
        theirs.append(baseline)
        proven.append(result.status == "optimal" and seconds <= 60)
        finished.append(done)
        conflicts += result.bound > cost + 1e-6 or bound > result.objective + 1e-6
    yield Row("32 × 6: share proven within 60 s", np.mean(proven), at_least=0.9, note=f"{len(ours)} cases")
    yield Row(
        "32 × 6: auto, geometric mean",
        statistics.geometric_mean(ours),
        "s",
        note=f"slowest {max(ours):.2g} s",
    )
    yield Row(
        "32 × 6: speed-up over the 0-1 SOCP, at least",
        statistics.geometric_mean(theirs) / statistics.geometric_mean(ours),
        "×",
        at_least=10,
        note=f"geometric mean; form: {RIVAL}, the fastest of {len(FORMS)} on other cases; SCIP's default settings; "
        f"stopped at {rival_seconds} s in {finished.count(False)} cases",
    )
    yield Row("32 × 6: cases where `auto` is the slower", np.sum(np.greater(ours, theirs)))
    yield Row("32 × 6: cases where one's bound passes the other's cost", conflicts, at_most=0)


def bench_hundred_jobs(rival_seconds=60):
    """How good is the answer for 100 jobs after ten seconds?"""
    _warm_up()
    # Tight enough that first fit and a short search do not reach the bound.
    problem = instances.independent(100, 30, mix="hh", capacity=330, seed=1)
    result = allocation.solve(problem, time_limit=10)
    cost, bound, _ = FORMS[RIVAL](problem, rival_seconds)
    theirs = f"{cost:g} servers" if math.isfinite(cost) else "no packing"
    note = f"after {rival_seconds} s the 0-1 SOCP ({RIVAL}) has {theirs} and the bound {bound:.3g}"
    yield Row("100 × 30: servers after 10 s", result.objective, at_most=min(cost, problem.servers), note=note)
    yield Row("100 × 30: bound after 10 s", result.bound, at_most=min(cost, result.objective))


def _pack(size, seconds):
    days = instances.job_mix(size=size).sample(20)
    problem = allocation.Problem(MeanCovariance(days.mean(axis=0), np.cov(days.T)), [480] * (size // 5))
    result = allocation.solve(problem, time_limit=seconds)
    late = allocation.evaluate(problem, result.assignment).worst_risk > problem.risk
    return result.objective, result.bound, int(late.sum())


def bench_thousand_jobs():
    """Can it allocate 1,000 jobs?"""
    (cost, bound, late), _, megabytes = isolated(_pack, 1000, 10, warm_up=(20, 10))
    note = f"dense covariance; {cost:g} servers and the bound {bound:g} after 10 s"
    yield Row("1,000 jobs: peak memory", megabytes, "MB", at_most=2000, note=note)
    yield Row("1,000 jobs: servers over their risk", late, at_most=0)
    result, seconds = timed(lambda: allocation.solve(instances.independent(1000, 200), time_limit=10))
    note = f"{result.objective:g} servers and the bound {result.bound:g} after {seconds:.2g} s"
    yield Row("1,000 independent jobs: gap", 100 * result.gap, "%", note=note)
