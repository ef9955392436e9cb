"""Tables 1 to 8 of Deng and Shen, from our runs and in their shape, and whether each one's finding holds.

The paper's data is not public and its solver is CPLEX, so times cannot be compared, only their order. The
figures quoted in `_FINDINGS` are the paper's, for 10 appointments and 5 rooms.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dsopt.arguments import as_count
from dsopt.errors import InputError
from dsopt.estimate import estimate_mean
from dsopt.multiserver.instances import operating_rooms
from dsopt.multiserver.problem import Problem
from dsopt.multiserver.result import Effort
from dsopt.multiserver.solve import solve
from dsopt.solvers.limits import Limits

_MASTERS = {"MP*iter": "mp_iter", "B&C": "lifted", "Pbnd": "pbnd", "Dbnd": "dbnd"}
_DIRECT = {f"{name}+SP": {"method": method} for name, method in _MASTERS.items()}
_SERVERWISE = {
    f"{name}+B&C'": {"method": method, "options": {"separation": "serverwise"}}
    for name, method in _MASTERS.items()
}
_OTHERS = {"Direct": "direct", "MP+SP": "mp", "MP*+SP": "mp_star", "MP*scen+SP": "mp_scen"}
_BOUNDING = {
    f"{name} (overtime)": arguments for name, arguments in (_DIRECT | _SERVERWISE).items() if "bnd" in name
}
_Schemes = dict[str, dict[str, Any]]
# Each variant's changes to the problem, and its schemes.
_VARIANTS: dict[str, tuple[dict[str, Any], _Schemes]] = {
    "base": (
        {},
        {name: {"method": method} for name, method in (_OTHERS | {"Pbnd⊥+SP": "pbnd_projection"}).items()}
        | _DIRECT
        | _SERVERWISE
        | {"auto": {}},
    ),
    "overtime": ({"overtime_cost": 1}, _BOUNDING | {"auto (overtime)": {}}),
    "individual": ({"joint": False}, {"MP*+SP (MCC)": {"method": "mp_star"}, "auto (MCC)": {}}),
}
_COUNTS = {
    "#node": "nodes",
    "#cut": "cuts",
    "#sub": "subproblems",
    "#bnd": "rounds",
    "#proj": "projection_cuts",
}
_TIMES = {
    "total": "seconds",
    "mp (sec)": "master_seconds",
    "str (sec)": "strengthening_seconds",
    "sp (sec)": "separation_seconds",
    "proj (sec)": "projection_seconds",
}
_STRENGTHENED = ("mp (sec)", "str (sec)", "str%")
_BOUNDED = ("total", "#bnd", "#sub", "sub (sec)")
_LAYOUTS: dict[int, dict[str, tuple[str, ...]]] = {
    1: {"Direct": ("total", "#node")} | dict.fromkeys(("MP+SP", "MP*+SP"), ("total", "#node", "#cut")),
    2: {"MP*+SP": ("mp (sec)",), "MP*iter+SP": _STRENGTHENED, "MP*scen+SP": _STRENGTHENED},
    3: dict.fromkeys(("B&C+SP", "Pbnd+SP", "Dbnd+SP"), ("total", "#sub", "sub (sec)")),
    4: {"Pbnd⊥+SP": (*_BOUNDED, "#proj", "proj (sec)"), "Pbnd+SP": _BOUNDED},
    5: dict.fromkeys(_DIRECT, ("sp (sec)", "sp%")),
    6: dict.fromkeys(_SERVERWISE, ("sp (sec)", "sp%")),
    7: dict.fromkeys(_BOUNDING, ("mp (sec)", "sp (sec)")),
    8: dict.fromkeys(("MP*+SP (MCC)", "MP*+SP"), ("total", "#node")),
}
_TIE = 0.05
_FEWEST_DAYS = 5
_MOST_TRIALS = 1_000
_SIZE = ["jobs", "servers", "scenarios"]


class _Finding(NamedTuple):
    """The paper finds that `measure` is lower for the scheme `less` than for `more`, with so many `scenarios`."""

    published: str
    measure: str
    less: str
    more: str
    scenarios: int


_FINDINGS = {
    1: _Finding("MP*+SP 1.3 s, Direct 269.8 s", "seconds", "MP*+SP", "Direct", 20),
    2: _Finding("big M at 1.0% by scenario, 15.4% iterated", "big_m_share", "MP*scen+SP", "MP*iter+SP", 20),
    3: _Finding("Pbnd 10.0 s, B&C 173.2 s", "seconds", "Pbnd+SP", "B&C+SP", 200),
    4: _Finding(
        "105 subproblems with projection cuts, 146 without", "subproblems", "Pbnd⊥+SP", "Pbnd+SP", 20
    ),
    5: _Finding(
        "separation 0.2 s under Pbnd, 3.4 s under MP*iter", "separation_seconds", "Pbnd+SP", "MP*iter+SP", 200
    ),
    6: _Finding(
        "separation under MP*iter 3.4 s direct, 13.3 s server-wise",
        "separation_seconds",
        "MP*iter+SP",
        "MP*iter+B&C'",
        200,
    ),
    7: _Finding(
        "separation under Pbnd 104.8 s server-wise, 248.6 s direct",
        "separation_seconds",
        "Pbnd+B&C' (overtime)",
        "Pbnd+SP (overtime)",
        200,
    ),
    8: _Finding("311 nodes with individual constraints, 421 joint", "nodes", "MP*+SP (MCC)", "MP*+SP", 20),
}
_DUAL_FINDING = _Finding("Dbnd 1.6 s, Pbnd 3.2 s", "seconds", "Dbnd+SP", "Pbnd+SP", 20)


def experiments(
    sizes: Iterable[tuple[int, int, int]], *, trials: int, seed: int = 0
) -> dict[str, tuple[dict[str, Problem], _Schemes]]:
    """For each variant of the model, the problems and the methods to hand to `dsopt.compare_methods`.

    The problems are `trials` days of each (jobs, servers, scenarios). The methods are the tables' schemes and `auto`.
    """
    days = list(product(sizes, range(as_count("trials", trials, most=_MOST_TRIALS))))
    return {
        variant: (
            {
                f"{' × '.join(map(str, size))}, day {trial + 1}": operating_rooms(
                    *size, seed=seed + trial, **changes
                )
                for size, trial in days
            },
            schemes,
        )
        for variant, (changes, schemes) in _VARIANTS.items()
    }


def runs_of(studies: Mapping[str, Any]) -> pd.DataFrame:
    """The table of runs, from the study that `dsopt.compare_methods` made of each of the `experiments`."""
    rows = [
        _row(variant, run.problem, run.method, run, plan.effort if plan else Effort(), study.time_limit)
        for variant, study in studies.items()
        for run in study.table.itertuples()
        for plan in [study.results[run.problem, run.method, run.seed]]
    ]
    return pd.DataFrame(rows).astype({"objective": float, "bound": float})


def run_schemes(
    sizes: Iterable[tuple[int, int, int]], *, trials: int, time_limit: float, seed: int = 0
) -> pd.DataFrame:
    """The table of runs, from solving all the `experiments` in this process. Ctrl-C ends them all."""
    rows = []
    for variant, (problems, schemes) in experiments(sizes, trials=trials, seed=seed).items():
        for day, scheme in product(problems, schemes):
            with Limits(progress=False) as watch:
                plan = solve(problems[day], time_limit=time_limit, progress=False, **schemes[scheme])
            if watch.interrupted:
                raise KeyboardInterrupt
            rows.append(_row(variant, day, scheme, plan, plan.effort, time_limit))
    return pd.DataFrame(rows).astype({"objective": float, "bound": float})


def _row(variant: str, day: str, scheme: str, run: Any, effort: Effort, limit: float) -> dict[str, object]:
    *size, number = map(int, re.findall(r"\d+", day))
    labels = dict(zip(_SIZE, size, strict=True)) | {"variant": variant, "trial": number - 1, "scheme": scheme}
    outcome = {name: getattr(run, name) for name in ("status", "objective", "bound", "seconds")}
    ending = {"settled": run.status in ("optimal", "infeasible"), "time_limit": limit}
    return labels | outcome | asdict(effort) | ending


def paper_table(runs: pd.DataFrame, number: int) -> pd.DataFrame:
    """Means over the trials. Where one ran out of time, times say so, and counts up to then carry a star."""
    if number not in _LAYOUTS:
        raise InputError(f"number is {number!r}; it must be a table's number, from 1 to 8.")
    cells = {
        (scheme, column): {
            size: _cell(group, column) for size, group in runs[runs["scheme"] == scheme].groupby(_SIZE)
        }
        for scheme, columns in _LAYOUTS[number].items()
        for column in columns
    }
    return pd.DataFrame(cells).rename_axis(_SIZE)


def _cell(runs: pd.DataFrame, column: str) -> str:
    late = int((~runs["settled"]).sum())
    if column in _COUNTS:
        return f"{runs[_COUNTS[column]].mean():.0f}{'*' if late else ''}"
    if column == "str%" and (runs["big_m_share"] < 1).all():
        return f"{runs['big_m_share'].mean():.1%}"
    if late:
        return f"time-out {late}/{len(runs)}"
    if column in _TIMES:
        return f"{runs[_TIMES[column]].mean():.3g}"
    if column == "sub (sec)":
        return f"{runs['subproblem_seconds'].sum() / max(runs['subproblems'].sum(), 1):.2g}"
    share = runs["big_m_share"] if column == "str%" else runs["separation_seconds"] / runs["seconds"]
    return f"{share.mean():.1%}"


def agreement(runs: pd.DataFrame) -> pd.DataFrame:
    """Per scheme: its runs, how many it settled, its mean seconds, and how many contradict `auto`."""
    keys = [*_SIZE, "variant", "trial"]
    figures = runs.assign(
        cost=runs["objective"].fillna(np.inf),
        floor=runs["bound"].mask(runs["status"] == "infeasible", np.inf),
    )
    both = figures.merge(figures[figures["scheme"].str.startswith("auto")], on=keys, suffixes=("", "_auto"))
    both["contradicts"] = (both["floor"] > both["cost_auto"] * (1 + 1e-6)) | (
        both["floor_auto"] > both["cost"] * (1 + 1e-6)
    )
    return both.groupby("scheme", sort=False).agg(
        runs=("settled", "size"),
        settled=("settled", "sum"),
        mean_seconds=("seconds", "mean"),
        contradictions=("contradicts", "sum"),
    )


def replication(runs: pd.DataFrame, *, paired: bool = False) -> pd.DataFrame:
    """A row per table: whether the scheme that wins in the paper wins here, on the days that can tell.

    By default two means are compared, however few the days. With `paired`, a verdict needs five days and a 95%
    interval for the ratio of the two schemes' figures that leaves out 1, and each scheme must have
    finished on most days. It then uses only the days whose number of scenarios is nearest to that of the paper's
    claim, since the winner changes with that number.
    """
    findings = {f"Table {number}": finding for number, finding in _FINDINGS.items()}
    return _verdicts(runs, findings, paired)


def dual_against_primal(runs: pd.DataFrame) -> pd.DataFrame:
    """Table 3's second finding, that Dbnd is the fastest with few scenarios, as a paired row of `replication`."""
    return _verdicts(runs, {"Table 3, few scenarios": _DUAL_FINDING}, paired=True)


def _verdicts(runs: pd.DataFrame, findings: Mapping[str, _Finding], paired: bool) -> pd.DataFrame:
    rows = []
    for item, finding in findings.items():
        distance = np.abs(np.log(runs["scenarios"] / finding.scenarios))
        used = runs[distance == distance.min()] if paired else runs
        first = used[used["scheme"] == finding.less].set_index([*_SIZE, "trial"])
        second = used[used["scheme"] == finding.more].set_index([*_SIZE, "trial"])
        judged = (_by_ratio if paired else _by_means)(finding, first, second)
        rows.append((item, f"{finding.published} ({finding.scenarios} scenarios)", *judged))
    return pd.DataFrame(rows, columns=["item", "published", "ours", "verdict", "why"])


def _by_ratio(finding: _Finding, first: pd.DataFrame, second: pd.DataFrame) -> tuple[str, str, str]:
    _, measure, less, more, _ = finding
    if measure == "big_m_share":  # It is known once the strengthening has ended, however the solve does.
        finished = [own[measure] < 1 for own in (first, second)]
        telling = finished[0] & finished[1]
    else:
        finished = [own["settled"] for own in (first, second)]
        telling = finished[0] | finished[1]
    if not telling.any():
        return "no figures", "cannot be compared", "The runs timed out on every day."
    # A figure can be 0. One day at several sizes is one day, as its surgeries are the same.
    least = 1 if measure in _COUNTS.values() else 1e-3
    ratios = np.log(first[measure].clip(lower=least) / second[measure].clip(lower=least))
    days = ratios[telling].groupby("trial").mean()
    mean, low, high = np.exp(np.minimum(list(asdict(estimate_mean(days)).values()), 700))
    ours = f"{measure.replace('_', ' ')}: {less} over {more} is {mean:.2g}"
    if len(days) < _FEWEST_DAYS:
        return (
            ours,
            "cannot be compared",
            f"Only {len(days)} of the {_FEWEST_DAYS} days that a verdict needs.",
        )
    ours += f" (95% interval {low:.2g} to {high:.2g}; {len(days)} days)"
    for name, ended in zip((less, more), finished, strict=True):
        if ended.mean() <= 1 / 2:
            return ours, "cannot be compared", f"{name} timed out on {(~ended).sum()} of {len(ended)} days."
    if low <= 1 <= high:
        return ours, "cannot be compared", "The interval includes 1: neither scheme is clearly ahead."
    winner = int(low > 1)
    name = (less, more)[winner]
    if not finished[winner][telling].all():
        return ours, "cannot be compared", f"{name} is ahead, but its time-outs hide what it would have used."
    return ours, ("matches", "differs")[winner], f"{name} has the smaller figure."


def _by_means(finding: _Finding, first: pd.DataFrame, second: pd.DataFrame) -> tuple[str, str, str]:
    _, measure, less, more, _ = finding
    why = "The order of the two means: within 5% they tie, and a time-out in the smaller leaves it open."
    if measure == "big_m_share":
        telling = (first[measure] < 1) & (second[measure] < 1)
    else:  # A run that was cut short tells only if it had already used more than the one that finished.
        telling = (first["settled"] | (first[measure] > second[measure])) & (
            second["settled"] | (second[measure] > first[measure])
        )
    if not telling.any():
        return "time-outs on every day", "cannot be compared", why
    means = [own.loc[telling, measure].mean() for own in (first, second)]
    marks = [
        "" if own.loc[telling, "settled"].all() or measure == "big_m_share" else "≥ "
        for own in (first, second)
    ]
    verdict = "cannot be compared"
    # If the smaller mean is only a lower limit, the true order is unknown.
    if abs(means[0] - means[1]) > _TIE * max(means) and not marks[int(means[1] < means[0])]:
        verdict = "matches" if means[0] < means[1] else "differs"
    ours = (
        f"{measure.replace('_', ' ')}: {less} {marks[0]}{means[0]:.3g}, {more} {marks[1]}{means[1]:.3g} "
        f"({telling.sum()} of {len(telling)} days)"
    )
    return ours, verdict, why
