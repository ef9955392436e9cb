"""Experiments that solve many problems: what the risk costs, and how many scenarios to use."""

from collections.abc import Callable, Iterable
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dsopt.arguments import as_count, as_vector, require_type
from dsopt.estimate import estimate_mean
from dsopt.multiserver.evaluate import evaluate
from dsopt.multiserver.problem import Problem, as_scenarios
from dsopt.multiserver.result import Plan
from dsopt.multiserver.solve import solve
from dsopt.solvers.limits import Limits

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["cost_against_risk", "enough_scenarios", "risk_against_sample_size"]

_MOST_TRIALS = 100_000
_MOST_DURATIONS = 50_000_000


def _solve_or_stop(problem: Problem, time_limit: float | None, spread: bool) -> Plan:
    """Ctrl-C only cuts a solve short. In a study it must end the loop too, or that plan would count as a full one."""
    with Limits(progress=False) as watch:
        plan = solve(problem, time_limit=time_limit, options={"spread": spread})
    if watch.interrupted:
        raise KeyboardInterrupt
    return plan


def cost_against_risk(
    problem: Problem, risks: ArrayLike, *, time_limit: float | None = None
) -> "pd.DataFrame":
    """A row per risk, with the status, cost, bound and number of servers of its plan."""
    import pandas as pd

    require_type("problem", problem, Problem)
    levels = np.unique(as_vector("risks", risks, per="plan"))
    rows = []
    for risk in levels:
        plan = _solve_or_stop(problem.replace(risk=risk), time_limit, spread=False)
        rows.append(
            (plan.status, plan.objective, plan.bound, None if plan.opened is None else len(plan.opened))
        )
    table = pd.DataFrame(rows, pd.Index(levels, name="risk"), ["status", "cost", "bound", "servers"])
    return table.astype({"cost": float, "bound": float, "servers": "Int64"})


def risk_against_sample_size(
    problem: Problem,
    draw: Callable[[int, int], ArrayLike],
    sizes: Iterable[int],
    *,
    trials: int = 20,
    fresh: int = 20_000,
    time_limit: float | None = None,
    spread: bool = True,
) -> "pd.DataFrame":
    """Fit a plan to `trials` samples of each size, and score each on `fresh` scenarios of its own.

    `draw(size, number)` returns that many scenarios, independent for each number. A row holds the count of
    `plans` found, their mean cost, `fitted_risk` and `fresh_risk`, and the 95% interval of the last. With
    joint=False a plan's risk is that of its worst server.
    """
    import pandas as pd

    require_type("problem", problem, Problem)
    most = _MOST_DURATIONS // problem.size
    trials = as_count("trials", trials, most=_MOST_TRIALS)
    fresh = as_count("fresh", fresh, most=most)
    rows = {}
    for place, size in enumerate(sorted({as_count("An entry of sizes", size, most=most) for size in sizes})):
        scores = []
        for number in range(2 * place * trials, 2 * (place + 1) * trials, 2):
            fitted = problem.replace(durations=draw(size, number))
            plan = _solve_or_stop(fitted, time_limit, spread)
            if plan.objective is not None:
                played = evaluate(fitted, plan, as_scenarios("draw's result", draw(fresh, number + 1)))
                risks = [played.risk] if problem.joint else played.server_risks
                scores.append((plan.objective, plan.risk, max(risk.mean for risk in risks)))
        rows[size] = [0, *[np.nan] * 5]
        if scores:
            cost, fitted_risk, fresh_risk = np.array(scores).T
            mean, low, high = np.clip(list(asdict(estimate_mean(fresh_risk)).values()), 0, 1)
            rows[size] = [len(scores), cost.mean(), fitted_risk.mean(), mean, low, high]
    columns = ["plans", "cost", "fitted_risk", "fresh_risk", "low", "high"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("scenarios")


def enough_scenarios(table: "pd.DataFrame", risk: float, *, margin: float = 0.02) -> int | None:
    """The least size in `risk_against_sample_size` from which on the interval ends within `margin` of `risk`."""
    within = np.logical_and.accumulate((table["high"] <= risk + margin).to_numpy()[::-1])
    return int(table.index[-within.sum()]) if within.any() else None
