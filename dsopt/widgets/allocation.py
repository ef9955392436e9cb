"""How many servers does a promise of no overtime take?"""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import dsopt
from dsopt import allocation
from dsopt.arguments import Floats
from dsopt.plots.allocation import plot_loads
from dsopt.plots.style import BLUE, GREEN, RED
from dsopt.widgets.frame.controls import choice, counter, seed_box, slider
from dsopt.widgets.frame.drawing import KEY_STYLE, heading, key, panels, round_up, trace
from dsopt.widgets.frame.explorer import Explorer, Outcome, Subject
from dsopt.widgets.frame.readout import Fact, Reading, no_decision, unproven
from dsopt.widgets.frame.subject import Settings

_MIXES = {
    "equal shares": "eq",
    "mostly short, steady": "ll",
    "mostly long, steady": "hl",
    "mostly short, erratic": "lh",
    "mostly long, erratic": "hh",
}


def explore_allocation(
    *,
    risk: float = 0.05,
    gamma1: float = 0.1,
    gamma2: float = 1.5,
    mix: str = "eq",
    seed: int = 0,
    jobs: int = 24,
    capacity: float = 480,
) -> Explorer:
    """Each open server's load, safety margin and reliability, for one of the paper's mixes of jobs."""
    settings = {
        "risk": risk,
        "gamma1": gamma1,
        "gamma2": gamma2,
        "mix": mix,
        "seed": seed,
        "jobs": jobs,
        "capacity": capacity,
    }
    controls = {
        "risk": slider("Risk α", 0.005, 0.2, 0.005, ".3f"),
        "gamma1": slider("Doubt in means γ₁", 0, 0.1, 0.005, ".3f", accepts=(0, 1)),
        "gamma2": slider("Doubt in spread γ₂", 1, 4, 0.1, ".1f"),
        "capacity": slider("Capacity (min)", 240, 720, 20, ".0f"),
        "jobs": counter("Jobs", 8, 48, 4),
        "mix": choice("Job mix", _MIXES),
        "seed": seed_box(),
    }
    return Explorer(_SUBJECT, controls, settings)


class _Answer(NamedTuple):
    problem: allocation.Problem
    result: allocation.Allocation
    kappa: float
    scored: allocation.Evaluation | None


def _solve(
    risk: float, gamma1: float, gamma2: float, capacity: float, jobs: int, mix: str, seed: int
) -> _Answer:
    work = allocation.instances.job_mix(mix, size=jobs)
    durations = dsopt.DelageYe(work.mean, np.diag(work.std**2), gamma1, gamma2)
    problem = allocation.Problem(durations, capacity=[capacity] * 12, risk=risk)
    result = allocation.solve(problem, time_limit=10)
    kappa = allocation.safety_factor(durations, risk)
    days = work.sample(5000, shape="lognormal", seed=seed)
    scored = None if result.assignment is None else allocation.evaluate(problem, result.assignment, days)
    return _Answer(problem, result, kappa, scored)


def _describe(answer: _Answer) -> Reading:
    scored = answer.scored
    if scored is None:
        if answer.result.status != "infeasible":
            return no_decision(answer.result)
        durations = answer.problem.durations_on(0)
        capacity = answer.problem.capacity[0]
        longest = (durations.mean + answer.kappa * durations.std).max()
        why = (
            f"one job alone needs {longest:.0f} minutes, and a server has {capacity:g}"
            if longest > capacity
            else f"the jobs do not fit on all {answer.problem.servers} servers"
        )
        return Reading(
            trouble=f"Infeasible. With a margin of κ = {answer.kappa:.2f} standard deviations, {why}. Raise the risk α "
            "or the capacity, or lower γ₂."
        )
    assert scored.all_on_time is not None
    simulated = scored.all_on_time
    facts = {
        "servers": Fact("Servers opened", len(scored.opened), ".0f", code="len(scored.opened)"),
        "kappa": Fact("Safety factor κ", answer.kappa, ".2f", code="kappa"),
        "worst_reliability": Fact(
            "A server's reliability, at worst",
            scored.worst_reliability.min(),
            ".1%",
            code="scored.worst_reliability.min()",
        ),
        "margin": Fact(
            "Safety margins in all (min)",
            answer.kappa * scored.std_load.sum(),
            ",.0f",
            code="kappa * scored.std_load.sum()",
        ),
        "all_on_time": Fact(
            "Simulated days with all on time", simulated.mean, ".2%", code="scored.all_on_time.mean"
        ),
    }
    caption = (
        "Each server's safety margin is κ standard deviations of its load. The simulated days are lognormal; the share "
        f"with every server on time has a 95% interval of {simulated.low:.2%} to {simulated.high:.2%}."
    )
    return Reading(facts, caption, unproven(answer.result))


def _formula(answer: _Answer, settings: Settings) -> str:
    risk, gamma1, gamma2 = (f"{settings[name]:g}" for name in ("risk", "gamma1", "gamma2"))
    turn = settings["risk"] * settings["gamma2"]
    case, kappa = (
        (r"\gt", rf"\sqrt{{\gamma_2 / \alpha}} = \sqrt{{{gamma2} / {risk}}}")
        if settings["gamma1"] > turn
        else (
            r"\le",
            r"\sqrt{\gamma_1} + \sqrt{\tfrac{1 - \alpha}{\alpha} (\gamma_2 - \gamma_1)} = "
            rf"\sqrt{{{gamma1}}} + \sqrt{{\tfrac{{1 - {risk}}}{{{risk}}} ({gamma2} - {gamma1})}}",
        )
    )
    return (
        r"A server keeps its promise under every distribution that fits exactly when its jobs $j$ satisfy"
        rf"$$\sum_j \mu_j + \kappa \sqrt{{\sum_j \sigma_j^2}} \le {settings['capacity']:g}.$$"
        rf"Here $\gamma_1 = {gamma1} {case} \alpha\gamma_2 = {turn:.4g}$, "
        rf"and so $$\kappa = {kappa} = {answer.kappa:.2f}.$$"
        r"The worst distribution shifts the mean by at most $\sqrt{\alpha\gamma_2}$ standard deviations, so a larger "
        r"$\gamma_1$ than $\alpha\gamma_2$ allows it nothing that it wants. In all, $\gamma_1$ raises $\kappa$ by at "
        r"most the factor $1 / \sqrt{1 - \alpha}$, so it changes the number of servers only where they are nearly full."
    )


def _needs(answer: _Answer) -> Floats:
    """Each open server's mean load plus its margin."""
    assert answer.scored is not None
    return (answer.scored.mean_load + answer.kappa * answer.scored.std_load)[answer.scored.opened]


def _draw(figure: Figure, answer: _Answer, previous: _Answer | None) -> None:
    loads, reliability = panels(figure, (0.055, 0.63), (0.69, 0.975))
    plot_loads(answer.problem, np.asarray(answer.result.assignment), ax=loads)
    rows = len(_needs(answer))
    if previous:
        before = _needs(previous)
        trace(loads, before, np.arange(len(before)), "D", markersize=8)
        rows = max(rows, len(before))
    heading(loads, "Each server's load and margin")
    key(loads)
    _draw_reliability(reliability, answer, previous)
    for ax in (loads, reliability):
        ax.set_ylim(rows - 0.4, -0.6)


def _draw_reliability(ax: Axes, answer: _Answer, previous: _Answer | None) -> None:
    assert answer.scored is not None
    table = answer.scored.to_frame()
    rows = np.arange(len(table))
    ax.axvline(table["required"].iloc[0], color=RED, linestyle="--", label="1 − α")
    ax.plot(table["worst_reliability"], rows, "o", color=BLUE, markersize=8, label="at worst")
    ends = [table["reliability"] - table["low"], table["high"] - table["reliability"]]
    ax.errorbar(table["reliability"], rows, xerr=ends, fmt="s", color=GREEN, label="simulated")
    if previous and previous.scored:
        before = previous.scored.worst_reliability[previous.scored.opened]
        trace(ax, before, np.arange(len(before)), "o", markersize=8)
    ax.set_yticks(rows, [str(server + 1) for server in answer.scored.opened])
    ax.set(
        xlabel="Days without overtime",
        ylabel="Server",
        xlim=(1 - round_up(max(0.1, 1.1 * answer.problem.risk[0])), 1.004),
    )
    ax.locator_params(axis="x", nbins=6, steps=[1, 2, 5, 10])
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    heading(ax, "Reliability")
    ax.legend(loc="lower right", bbox_to_anchor=(1.08, 1), ncols=4, **KEY_STYLE)


_BOTH = Outcome("Servers, and the safety factor", {"servers": "servers opened", "kappa": "κ"})
_SUBJECT = Subject(
    name="explore_allocation",
    title="How many servers?",
    story="Synthetic jobs go to as few of twelve equal servers as will do. Each server's chance of overtime must stay "
    "within α, even if the estimated means and variances are off by γ₁ and γ₂.",
    solve=_solve,
    describe=_describe,
    draw=_draw,
    outcome=Outcome("Servers opened", {"servers": ""}),
    outcomes={
        "risk": _BOTH,
        "gamma1": Outcome("Safety factor κ", {"kappa": ""}),
        "gamma2": _BOTH,
        "mix": Outcome("Safety margins in all (minutes)", {"margin": ""}),
    },
    formula=_formula,
)
