"""Decisions against HiGHS, both of the paper's tables in full, and large problems."""

import time
from pathlib import Path

import numpy as np
import pandas as pd

from dsopt import mdp
from dsopt.mdp import experiments, instances
from dsopt.mdp.methods import TABLE, find_policy
from dsopt.mdp.policy import myopic_policy
from dsopt.mdp.relaxation.affine import steady_means
from dsopt.mdp.scoring import NODE_LIMIT
from dsopt.solvers.limits import Limits
from tests.benchmarks.harness import Row, isolated, timed
from tests.mdp.oracles import decision_by_highs

# The paper notebooks read these with `-p saved_results PATH`, and so need not run the test beds again.
SAVED = Path("runs/mdp")
BEDS = {"admission": instances.ADMISSION_SETS, "booking": instances.BOOKING_SETS}


def _policies(family, each):
    for number, arguments in enumerate(BEDS[family]):
        for seed in range(each):
            problem = getattr(instances, family)(**arguments, seed=100 * number + seed)
            for method in ("myopic", "auto"):
                yield problem, mdp.solve(problem, method=method, options={"runs": 2}).policy


def bench_decision(each=2):
    """How fast is one decision beside a call to HiGHS, and how much does the cap on nodes lose?"""
    for family in BEDS:
        highs, public, compiled, scores = [], [], [], []
        for problem, tuned in _policies(family, each):
            # HiGHS must get the same problem: no booking limits, and the scores at each state's load.
            policy = mdp.Policy(problem, tuned.scores, tuned.prices, rise=tuned.rise)
            compiled.append(timed(lambda p=problem, q=policy: mdp.evaluate(p, q, runs=20))[1] / (20 * 49))
            states = mdp.play(problem, policy, periods=25).states[1:]
            public.append(timed(lambda q=policy, xs=states: [q.decide(x) for x in xs])[1] / len(states))
            for state in states[1::6]:
                reasons = policy.explain(state)
                worth, start = reasons.gains - reasons.charges, time.perf_counter()
                best = decision_by_highs(problem, worth, state, mip_rel_gap=1e-4, time_limit=0.5)[0]
                highs.append(time.perf_counter() - start)
                exact = policy.decide(state)
                capped = policy.decide(state, node_limit=NODE_LIMIT)
                scores.append([best, *(np.vdot(worth, decision) for decision in (exact, capped))])
        call, (best, exact, capped) = np.mean(highs), np.sum(scores, axis=0)
        cap = f"at most {NODE_LIMIT} nodes"
        yield Row(f"{family}: one HiGHS call", 1e3 * call, "ms", note="mean; gap 0.01%, stopped at 0.5 s")
        yield Row(f"{family}: one simulated decision", 1e6 * np.mean(compiled), "µs", note=cap)
        yield Row(
            f"{family}: HiGHS / simulated decision", call / np.mean(compiled), "×", at_least=100, note=cap
        )
        yield Row(
            f"{family}: HiGHS / policy.decide",
            call / np.mean(public),
            "×",
            at_least=100,
            note="with the state's checks",
        )
        yield Row(f"{family}: score lost to HiGHS by the node cap", 100 * (1 - capped / best), "%", note=cap)
        yield Row(f"{family}: score lost to HiGHS by policy.decide", 100 * (1 - exact / best), "%")


def bench_node_cap(each=2):
    """What the cap does to the figure that the tables report."""
    totals = [
        [
            mdp.evaluate(problem, policy, runs=20, node_limit=nodes).value.mean
            for nodes in (NODE_LIMIT, 20_000)
        ]
        for problem, policy in _policies("booking", each)
    ]
    for method, (capped, longer) in zip(
        ("myopic", "auto"), np.reshape(totals, (-1, 2, 2)).sum(axis=0), strict=True
    ):
        what = f"booking, {method}: extra cost at {NODE_LIMIT} nodes over 20,000"
        yield Row(what, 100 * (capped / longer - 1), "%")


def _gain(what, test, settings, **target):
    note = f"95% interval {test['percent_low']:.2f} to {test['percent_high']:.2f}; {settings}"
    return Row(what, test["percent"], "%", note=note, **target)


def bench_tables(count=50, runs=200):
    """How much do the policies gain over the myopic one, on the paper's test beds?"""
    SAVED.mkdir(parents=True, exist_ok=True)
    methods = ("myopic", "lagrangian", "lagrangian_steady", "auto")
    seconds = 0
    for family, paper, target in (("admission", 1.46, 6), ("booking", 17.39, 53)):
        experiments.run_test_bed(family, sets=[{}], instances=1, runs=2)  # Pays for compilation.
        results = experiments.run_test_bed(family, methods=methods, instances=count, runs=runs)
        results.to_csv(SAVED / f"{family}.csv", index=False)
        seconds += results.groupby("method")[["fit_seconds", "simulation_seconds"]].sum().sum(axis=1)
        tests = experiments.paired_tests(results)
        midpoint = tests.loc["lagrangian"]
        # The paper's instances are another sample, as noisy as ours.
        reach = np.sqrt(2) * (midpoint["percent_high"] - midpoint["percent_low"]) / 2
        yield _gain(
            f"{family}: gain of lagrangian over myopic, midpoint weights",
            midpoint,
            f"the weights that reproduce the paper's {paper}%",
            at_least=round(paper - reach, 2),
            at_most=round(paper + reach, 2),
        )
        yield _gain(
            f"{family}: gain of lagrangian over myopic, steady weights",
            tests.loc["lagrangian_steady"],
            "no named weights did clearly better, on other instances (mdp.weights)",
        )
        yield _gain(f"{family}: gain of auto over myopic", tests.loc["auto"], "no options", at_least=target)
        yield _gain(
            f"{family}: gain of auto over lagrangian with steady weights",
            experiments.paired_tests(results, baseline="lagrangian_steady").loc["auto"],
            "as a share of that rival's value",
        )
        yield Row(f"{family}: decisions stopped at {NODE_LIMIT} nodes", 100 * results["unproven"].mean(), "%")
    size = f"processor time; {count} instances a set, {runs} runs of 50 periods, at most {NODE_LIMIT} nodes a decision"
    published = (seconds["myopic"] + seconds["lagrangian"]) / 60
    yield Row("Both tables, myopic and lagrangian", published, "min", at_most=10, note=size)
    yield Row("Both tables, auto with its tuning", seconds["auto"] / 60, "min", note=size)


def bench_weights(each=4, runs=30):
    """Which state weights suit the paper's method best, on instances that its tables do not use?"""
    for family, sets in BEDS.items():
        totals = {}
        for number, arguments in enumerate(sets):
            for seed in range(each):
                problem = getattr(instances, family)(**arguments, seed=100 * number + seed)
                readings = {name: name for name in ("empty", "midpoint", "uniform", "steady")}
                readings |= {
                    f"steady, but {full:.0%} full": steady_means(problem, full) for full in (0.25, 0.75)
                }
                policies = {"myopic": myopic_policy(problem)}
                for name, weights in readings.items():
                    settings = TABLE.settings("lagrangian", {"weights": weights})
                    policies[name] = find_policy(
                        problem, "lagrangian", settings, Limits(progress=False)
                    ).policy
                totals[number, seed] = mdp.compare(problem, policies, runs=runs)["value"]
        results = pd.concat(totals, names=["set", "instance", "method"]).reset_index().assign(family=family)
        for name, test in experiments.paired_tests(results).iterrows():
            yield _gain(f"{family}: gain over myopic, weights {name}", test, f"{len(totals)} instances")


def _solve(family, method, arguments):
    options = {"size_limit": 0} if method == "auto" else {}
    result = mdp.solve(getattr(instances, family)(**arguments), method=method, options=options, time_limit=90)
    cut_short = ", cut short by a time limit of 90 s" if result.timed_out else ""
    return f"gap {result.gap:.0%}{cut_short}"


def bench_scale():
    """Capacity grows with the square of the number of types, so 150 types need a low tightness to be busy."""
    cases = {
        "admission, 150 types": ("admission", {"types": 150, "resources": 2, "tightness": 0.015}),
        "booking, 150 types": ("booking", {"types": 150, "resources": 2, "tightness": 0.025}),
        "booking, 15 types and 100 days": ("booking", {"types": 15, "resources": 2, "days": 100}),
    }
    for name, (family, arguments) in cases.items():
        for method in ("lagrangian", "auto"):
            note, seconds, megabytes = isolated(
                _solve, family, method, arguments, warm_up=(family, method, {})
            )
            yield Row(f"{name}, {method}: solve, bound and 200 runs", seconds, "s", note=note)
            yield Row(f"{name}, {method}: peak memory", megabytes, "MB")
