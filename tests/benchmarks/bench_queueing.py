"""The queueing family on the paper's test bed, with 100,000 jobs, and on networks."""

import itertools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import ciw
import numpy as np
from scipy import stats

from dsopt.estimate import estimate_mean
from dsopt.queueing import Network, Problem, erlang_c_staffings, instances, simulate, solve, validate
from tests.benchmarks.harness import Row, isolated, timed
from tests.queueing.peers import ciw_network, ciw_system_times

JOBS = 100_000
# Eight stations with two branches and two loops of rework. One job arrives a minute.
MEANS = np.array([3, 7, 9, 4, 6, 8, 5, 2])
ROUTES = {
    0: {1: 0.6, 2: 0.4},
    1: {3: 1},
    2: {3: 1},
    3: {1: 0.15, 4: 0.45, 5: 0.4},
    4: {6: 1},
    5: {6: 1},
    6: {3: 0.1, 7: 0.9},
}


def _compile():
    solve(instances.paper("exp", 8, jobs=500))
    solve(instances.paper("exp", 3, jobs=500), method="deo")


def _solve(setting, stages, **settings):
    return solve(instances.paper(setting, stages, jobs=JOBS), progress=False, **settings)


def _summary(result):
    return f"{result.status}: cost {result.objective:g}, bound {result.bound:g}, {result.simulations:,} runs"


def _seconds_to_prove(result):
    return result.seconds if result.status == "optimal" else float("inf")


def bench_simulation():
    """How fast is one simulation?"""
    servers, line = [8, 8, 8], instances.paper("exp", 3, jobs=JOBS).line
    _, ours = timed(lambda: simulate(line, servers), repeat=20)
    _, theirs = timed(lambda: ciw_system_times(servers, 5, JOBS, seed=0))
    for name, seconds in (("simulate", ours), ("Ciw", theirs)):
        yield Row(f"{name}, per job and stage", 1e9 * seconds / line.services.size, "ns")
    yield Row("simulate against Ciw", theirs / ours, "×", at_least=1000)


def bench_proofs():
    """How long does the proof for 12 stages take?"""
    _compile()
    for setting in instances.SETTINGS:
        result = _solve(setting, 12, time_limit=90)
        what = f"auto proves {setting}, 12 stages"
        yield Row(what, _seconds_to_prove(result), "s", at_most=90, note=_summary(result))


def bench_stages():
    """How does the time to a proof grow with the number of stages?"""
    _compile()
    for setting, stages in itertools.product(instances.SETTINGS, (4, 6, 8, 10)):
        result = _solve(setting, stages, time_limit=60)
        what = f"a proof for n stages of the {setting.title()} line, n = {stages}: time"
        yield Row(what, _seconds_to_prove(result), "s", note=_summary(result))


def bench_reach(limit=240):
    """What is the longest line that can be proven in four minutes?"""
    _compile()
    for setting in instances.SETTINGS:
        for stages in (15, 14, 13):
            result = _solve(setting, stages, time_limit=limit)
            yield Row(f"auto on {setting}, {stages} stages", result.seconds, "s", note=_summary(result))
            if result.status == "optimal":
                break


def bench_long_lines(limit=40):
    """How good is the answer for 20 or 50 stages?"""
    _compile()
    for setting in instances.SETTINGS:
        for stages in (20, 50):
            result = _solve(setting, stages, time_limit=limit)
            what = f"auto on {setting}, {stages} stages"
            # The two corners are a staffing and a bound for free, so they do not count.
            useful = 6 * stages < result.bound <= result.objective < 15 * stages
            seconds = result.seconds if useful else float("inf")
            yield Row(f"{what}: a staffing and a bound", seconds, "s", at_most=60, note=_summary(result))
            yield Row(f"{what}: gap", 100 * result.gap, "%")


def _largest_for_deo(setting, limit):
    """The most stages that `deo` proves within `limit`, its result there, and what is known of one more."""
    _compile()
    proven = {}
    for stages in range(3, 16):
        result = _solve(setting, stages, method="deo", time_limit=limit)
        if result.status != "optimal":
            beyond = f"{stages} stages ran out of time"
            break
        proven[stages] = result
        # Time has grown by more than this factor with every stage, so the next size is not worth the wait.
        times = [run.seconds for run in proven.values()][-4:]
        growth = min((late / early for early, late in itertools.pairwise(times)), default=0)
        beyond = f"{stages + 1} stages not run: projected at {growth * result.seconds:.0f} s or more"
        if growth * result.seconds > limit:
            break
    return max(proven), proven[max(proven)], beyond


def bench_deo(limit=600):
    """How much faster is the default than the paper's algorithm?"""
    # `deo` uses one core, so the two settings climb side by side. Allow up to half an hour.
    _compile()
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        reached = list(pool.map(_largest_for_deo, instances.SETTINGS, [limit] * 2))
    for setting, (stages, slow, beyond) in zip(instances.SETTINGS, reached, strict=True):
        fast = _solve(setting, stages, options={"workers": 1})
        assert fast.objective == slow.objective
        yield Row(f"most stages of {setting} that deo proves in {limit} s", stages, note=beyond)
        note = f"{slow.seconds:.3g} s against {fast.seconds:.3g} s; one thread each, deo with the paper's α on HiGHS"
        what = f"auto against deo on {setting}, {stages} stages"
        yield Row(what, slow.seconds / _seconds_to_prove(fast), "×", at_least=20, note=note)


def _seconds_per_run(jobs):
    """Sampling, simulating and solving, with the time of one simulation and that of a solve per point run."""
    problem = instances.paper("exp", 8, jobs=jobs)
    result = solve(problem, progress=False)
    return timed(lambda: simulate(problem.line, 8), repeat=5)[1], result.seconds / result.simulations


def bench_scaling():
    """How do time and memory grow with the number of jobs?"""
    _compile()
    runs = [isolated(_seconds_per_run, jobs, warm_up=(500,)) for jobs in (500, JOBS, 10 * JOBS)]
    (_, _, baseline), (small, _, small_peak), (large, _, large_peak) = runs
    for index, what in enumerate(("simulate", "auto, per point run")):
        yield Row(f"{what}: time for 10 times the jobs", large[index] / small[index], "×", at_most=15)
    growth, note = (large_peak - baseline) / (small_peak - baseline), f"peak {large_peak:.0f} MB at 8 stages"
    yield Row("memory for 10 times the jobs, above that for 500", growth, "×", at_most=15, note=note)


def bench_aha(paths=5):
    """Does AHA, with its defaults, end within the paper's 116 to 122 servers at 15 stages?"""
    _compile()
    for path in range(paths):
        result = solve(instances.paper("norm", 15, seed=path, shared=True), method="aha", progress=False)
        note = (
            f"found after {result.improvements[-1, 0]:,.0f} of {result.simulations:,} runs; one shared stream"
        )
        yield Row(f"aha on norm, 15 stages, path {path + 1}", result.objective, "servers", 116, 122, note)


def _rework(jobs):
    return Network.sample(stats.expon(), [stats.expon(scale=mean) for mean in MEANS], ROUTES, jobs)


def _least_stable(network):
    return (network.visits[0] / network.jobs * MEANS).astype(int) + 1


def bench_network_simulation(jobs=20_000):
    """How fast is the simulation of eight stations with rework, and does it grow with the jobs alone?"""
    small, large = _rework(jobs), _rework(10 * jobs)
    servers = _least_stable(large) + 1
    simulate(small, servers)
    ours, longer = (timed(lambda each=each: simulate(each, servers), repeat=7)[1] for each in (small, large))
    services = [ciw.dists.Exponential(1 / mean) for mean in MEANS]
    _, theirs = timed(
        lambda: ciw_network(ciw.dists.Exponential(1), services, small.routing.tolist(), servers, jobs)
    )
    yield Row("simulate a network, per visit", 1e9 * ours / small.visits.sum(), "ns")
    note = "Ciw draws its random numbers as it goes; ours are drawn once for all runs"
    yield Row("simulate a network, against Ciw", theirs / ours, "×", at_least=200, note=note)
    drawing = timed(lambda: _rework(jobs), repeat=3)[1]
    yield Row("draw and simulate a network, against Ciw", theirs / (ours + drawing), "×")
    yield Row("simulate a network: time for 10 times the jobs", longer / ours, "×", at_most=15)


def bench_network_proof():
    """How long does the proof take for eight stations with rework and 50,000 jobs?"""
    _compile()
    network = _rework(50_000)
    lower = _least_stable(network)
    target = 1.15 * simulate(network, 1000).system_time
    result = solve(Problem(network, target, lower, lower + 9, cost=[1, 3, 4, 1, 2, 3, 2, 1]), time_limit=60)
    note = f"{_summary(result)}; the target is 15% above the time with no waiting"
    yield Row("auto proves 8 stations with rework", _seconds_to_prove(result), "s", at_most=60, note=note)


def _safe_roster(days, limit):
    problem = instances.emergency_department(days=days)
    tuning = problem.line.resample(replicates=6 * days)
    return validate(problem, solve(problem, time_limit=limit, progress=False), fresh=tuning).safe_servers


def bench_shifts(days=50):
    """How does a roster for five stations with six shifts each compare with Erlang C, tuned to the same service?"""
    ours, seconds, peak = isolated(_safe_roster, days, 25, warm_up=(2, 1))
    note = f"solved on {days} days for at most 25 s, then made safe on {6 * days} others"
    yield Row("a roster for 30 shifts", seconds, "s", at_most=30, note=note)
    yield Row("a roster for 30 shifts: memory", peak, "MB", at_most=1000)
    problem = instances.emergency_department(days=days)
    tuning = problem.line.resample(replicates=6 * days)
    fresh = tuning.resample(replicates=2000)
    run = simulate(fresh, ours, shifts=problem.shifts)
    note = f"{run.interval} on 2,000 days that neither side saw"
    yield Row("its mean system time on fresh days", run.system_time, "min", at_most=problem.target, note=note)
    service = simulate(tuning, ours, shifts=problem.shifts).system_time
    for name, target, most in (
        ("the same service", service, 1),
        ("the target, with no margin", problem.target, None),
    ):
        rival = erlang_c_staffings(replace(problem, line=tuning, target=target)).iloc[0]
        theirs = simulate(fresh, rival["servers"], shifts=problem.shifts)
        slower = estimate_mean(theirs.system_times - run.system_times, fresh.job_counts.astype(float))
        note = (
            f"{problem.cost @ ours:g} against {rival['cost']:g}, the best of 12 ways on the {6 * days} days "
            f"({rival['load']} load, {rival['standard']} ≤ {rival['level']:.3g}). "
            f"Its minutes less ours, on fresh days: {slower}"
        )
        what = f"its cost against Erlang C tuned to {name}"
        yield Row(what, problem.cost @ ours / rival["cost"], "×", at_most=most, note=note)
