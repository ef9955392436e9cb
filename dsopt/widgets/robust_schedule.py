"""What does a cap on the worst chance of overtime cost in waiting?"""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import dsopt
from dsopt import appointments
from dsopt.plots.style import BLUE, RED, SKY
from dsopt.widgets import days
from dsopt.widgets.frame.controls import choice, counter, slider
from dsopt.widgets.frame.drawing import boxes, compare_bars, heading, key, panels, round_up, trace
from dsopt.widgets.frame.explorer import Explorer, Outcome, Subject
from dsopt.widgets.frame.readout import Fact, Reading, Unproven, no_decision
from dsopt.widgets.frame.subject import Settings

_ORDERS = {"erratic jobs first": "erratic_first", "erratic jobs last": "erratic_last", "mixed": "mixed"}


def explore_robust_schedule(
    *,
    risk: float = 0.15,
    gamma1: float = 0.02,
    gamma2: float = 1.2,
    order: str = "erratic_first",
    jobs: int = 5,
) -> Explorer:
    """The timeline, worst wait and worst risk under a cap on the chance of overtime."""
    settings = {"risk": risk, "gamma1": gamma1, "gamma2": gamma2, "order": order, "jobs": jobs}
    controls = {
        "risk": slider("Risk α", 0.07, 0.35, 0.01, accepts=(0.01, 0.6)),
        "gamma1": slider("Doubt in means γ₁", 0, 0.08, 0.01, accepts=(0, 0.5)),
        "gamma2": slider("Doubt in spread γ₂", 1, 2.5, 0.1, ".1f", accepts=(1, 3)),
        "order": choice("Order", _ORDERS),
        "jobs": counter("Jobs", 3, 8),
    }
    return Explorer(_SUBJECT, controls, settings)


class _Answer(NamedTuple):
    problem: appointments.Problem
    schedule: appointments.Schedule


def _solve(risk: float, gamma1: float, gamma2: float, order: str, jobs: int) -> _Answer:
    mixed = np.arange(jobs) % 3
    kinds = {"erratic_first": np.sort(mixed), "erratic_last": np.sort(mixed)[::-1], "mixed": mixed}
    mean, std = np.array([(25, 25), (25, 7.5), (12.5, 3.75)])[kinds[order]].T
    durations = dsopt.DelageYe(mean, np.diag(std**2), gamma1, gamma2)
    problem = appointments.Problem(durations, horizon=80 + 40 * jobs, overtime_cost=0, risk=risk)
    schedule = appointments.solve(problem, gap=1e-2, options={"rounds": 3})
    return _Answer(problem, schedule)


def _waits(answer: _Answer) -> list[float]:
    return [answer.schedule.objective or 0.0, answer.schedule.bound or 0.0]


def _risks(answer: _Answer) -> list[float]:
    return [answer.schedule.risk or 0.0, answer.schedule.least_risk or 0.0]


def _describe(answer: _Answer) -> Reading:
    if answer.schedule.arrivals is None:
        least = answer.schedule.least_risk
        if answer.schedule.status != "infeasible" or least is None:
            return no_decision(answer.schedule)
        # The solver's own advice names the horizon and the jobs, which have no control here.
        return Reading(
            trouble=f"Infeasible. Even with everybody booked at 0, the worst chance of overtime is {least:.1%}, "
            f"above the cap of {answer.problem.risk:.1%}. Raise α, or lower γ₁ or γ₂."
        )
    wait, bound = _waits(answer)
    risk, least = _risks(answer)
    facts = {
        "wait": Fact("Worst total wait (min)", wait, code="schedule.objective"),
        "risk": Fact("Worst chance of overtime", risk, ".1%", code="schedule.risk"),
        "least_risk": Fact("That chance if all are booked at 0", least, ".1%", code="schedule.least_risk"),
        "last_arrival": Fact(
            "Last arrival (min)", answer.schedule.arrivals[-1], ".0f", code="schedule.arrivals[-1]"
        ),
    }
    if answer.schedule.status == "optimal":
        return Reading(
            facts,
            "The promise costs next to nothing here: this schedule is proven to be within 1% of the least waiting.",
        )
    warning = Unproven(
        f"No small change improves this schedule, but the only proven bound is the {bound:.1f} minutes of the best "
        "one with no cap."
    )
    return Reading(
        facts, "To keep the promise, arrivals are moved earlier, and people wait longer.", [warning]
    )


def _formula(answer: _Answer, settings: Settings) -> str:
    return (
        r"Job $i$ waits $W_i$, and the last job ends at $F$. The arrival times $a$ solve"
        rf"$$\min_a \ \sup_P \ \mathbb{{E}}_P \sum_{{i=1}}^{{{settings['jobs']}}} W_i \quad \text{{subject to}} \quad "
        rf"\sup_P \ P(F \gt {answer.problem.horizon:g}) \le {settings['risk']:g}.$$"
        r"With the estimated mean $\mu$ and covariance $\Sigma$, $P$ is any distribution of the durations $D$ for which"
        rf"$$(\mathbb{{E}} D - \mu)^\top \Sigma^{{-1}} (\mathbb{{E}} D - \mu) \le {settings['gamma1']:g}, \qquad "
        rf"\mathbb{{E}} (D - \mu)(D - \mu)^\top \preceq {settings['gamma2']:g}\, \Sigma.$$"
        "A shift of the mean uses up part of the second allowance. So "
        "beyond some γ₁, the worst case gains nothing more."
    )


def _draw(figure: Figure, answer: _Answer, previous: _Answer | None) -> None:
    timeline, waits, risks = panels(figure, (0.13, 0.52), (0.595, 0.745), (0.835, 0.99))
    _draw_timeline(timeline, answer, previous)
    compare_bars(
        waits, ["this\nschedule", "with\nno cap"], _waits(answer), previous and _waits(previous), [BLUE, SKY]
    )
    waits.set_ylabel("Expected total (minutes)")
    heading(waits, "Worst wait")
    names = ["this\nschedule", "all booked\nat 0"]
    cap = answer.problem.risk or 0.0
    compare_bars(risks, names, _risks(answer), previous and _risks(previous), [BLUE, SKY], ".1%")
    risks.axhline(cap, color=RED, linestyle="--", linewidth=1, label="cap α")
    risks.set(ylabel="Chance of overtime", ylim=(0, max(risks.get_ylim()[1], round_up(1.12 * cap))))
    risks.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    risks.locator_params(axis="y", nbins=5, steps=[1, 2, 5, 10])
    heading(risks, "Worst risk")
    key(risks)


def _draw_timeline(ax: Axes, answer: _Answer, previous: _Answer | None) -> None:
    durations = answer.problem.durations
    arrivals = np.asarray(answer.schedule.arrivals)
    rows = np.arange(durations.size)
    ends = arrivals + durations.mean
    boxes(ax, arrivals, ends, rows - 0.28, rows + 0.28, facecolor=BLUE, label="from arrival, mean ± sd")
    ax.hlines(rows, ends - durations.std, ends + durations.std, color="black", linewidth=1.2)
    ax.axvline(answer.problem.horizon, color=RED, linestyle="--", label="closing time")
    if previous:
        before = np.asarray(previous.schedule.arrivals)
        trace(ax, before, np.arange(len(before)), "o:")
    ax.set_yticks(
        rows, [f"{mean:g} ± {std:g}" for mean, std in zip(durations.mean, durations.std, strict=True)]
    )
    ax.set_xlim(-4, answer.problem.horizon + 30)
    ax.set(xlabel="Time (minutes)", ylabel="Job (minutes)", ylim=(len(rows) - 0.5, -0.5))
    heading(ax, "Timeline")
    key(ax)


_WAIT = Outcome("Worst total wait (minutes)", {"wait": ""})
_SUBJECT = Subject(
    name="explore_robust_schedule",
    title="What does a promise of no overtime cost?",
    story="The jobs' means and variances are estimates, which may be off by γ₁ and γ₂. The schedule keeps waiting low, "
    "while the chance of ending after closing time stays within α under every distribution that fits.",
    solve=_solve,
    describe=_describe,
    draw=_draw,
    result="schedule",
    outcome=_WAIT,
    outcomes={"order": _WAIT},
    formula=_formula,
    plays={
        days.SAMPLED: lambda answer, number: days.sampled_day(
            answer.problem, answer.schedule.arrivals, number
        ),
        days.WORST: lambda answer, number: days.worst_day(answer.problem, answer.schedule.arrivals, number),
    },
)
