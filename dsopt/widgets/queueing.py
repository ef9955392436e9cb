"""How many servers does each stage of a line need, and how soon is that proven?"""

from functools import cache
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from dsopt import queueing
from dsopt.plots.queueing import plot_convergence, plot_line
from dsopt.widgets.frame.controls import counter, seed_box, slider
from dsopt.widgets.frame.drawing import heading, key, panels, round_up, trace
from dsopt.widgets.frame.explorer import Explorer, Outcome, Subject
from dsopt.widgets.frame.readout import Fact, Reading, no_decision, unproven
from dsopt.widgets.frame.subject import Settings


def explore_queueing(
    *, target: float = 11.5, threshold: float = 0.3, stages: int = 3, seed: int = 0, jobs: int = 4000
) -> Explorer:
    """A line's staffing and bottleneck, and the paper's bounds closing. `target` is in minutes per stage."""
    settings = {"target": target, "threshold": threshold, "stages": stages, "seed": seed, "jobs": jobs}
    controls = {
        "target": slider("Target (min/stage)", 10, 13, 0.25, accepts=(9.5, 16)),
        "threshold": slider("Threshold α", 0, 1, 0.05),
        "stages": counter("Stages", 2, 5),
        "jobs": counter("Jobs simulated", 500, 10_000, 500, tucked=True),
        "seed": seed_box(),
    }
    _load_kernels()
    return Explorer(_SUBJECT, controls, settings)


@cache
def _load_kernels() -> None:
    """Or else loading them would be most of the first view's time axis."""
    _solve(target=11.5, threshold=0.3, stages=2, jobs=500, seed=0)


class _Answer(NamedTuple):
    problem: queueing.Problem
    result: queueing.Staffing
    bottleneck: int | None


def _solve(target: float, threshold: float, stages: int, jobs: int, seed: int) -> _Answer:
    means = np.array([8, 12, 10, 10, 10][:stages])
    services = [stats.expon(scale=mean) for mean in means]
    line = queueing.Line.sample(stats.expon(scale=2), services, 5, jobs, seed=seed)
    problem = queueing.Problem(line, target * stages, lower=means // 2 + 1, upper=means // 2 + 5)
    result = queueing.solve(problem, method="deo", time_limit=10, options={"threshold": threshold})
    bottleneck = None if result.servers is None else queueing.gradient(line, result.servers).bottleneck
    return _Answer(problem, result, bottleneck)


def _describe(answer: _Answer) -> Reading:
    problem = answer.problem
    result = answer.result
    if result.servers is None:
        if result.status != "infeasible":
            return no_decision(result)
        return Reading(
            trouble=f"Infeasible. With all {problem.upper.sum()} servers, a job still spends "
            f"{result.best_time / problem.line.stages:.2f} minutes per stage on average. Raise the target."
        )
    facts = {
        "servers": Fact("Servers in all", result.servers.sum(), ".0f", code="result.servers.sum()"),
        "bound": Fact("Proven bound", result.bound or 0.0, ".0f", code="result.bound"),
        "time": Fact(
            "Mean minutes per stage",
            (result.system_time or 0.0) / problem.line.stages,
            ".2f",
            code="result.system_time / stages",
        ),
        "bottleneck": Fact(
            "Bottleneck stage", answer.bottleneck or 0, ".0f", counted_from=1, code="bottleneck"
        ),
        "simulations": Fact("Simulations run", result.simulations, ".0f", code="result.simulations"),
    }
    caption = (
        "The target decides the staffing. The threshold changes only how many simulations the proof needs. After a "
        "staffing fails, the method picks the stages at which one more "
        "server would save at least α times as much as at "
        "the best stage. It then tries to rule out, in one step, every staffing with no more servers at those stages."
    )
    return Reading(facts, caption, unproven(result))


def _formula(answer: _Answer, settings: Settings) -> str:
    problem = answer.problem
    stages = settings["stages"]
    low, high = (", ".join(map(str, counts)) for counts in (problem.lower, problem.upper))
    return (
        r"With $x_j$ servers at stage $j$, job $k$ of the simulation spends the time $T_k(x)$ in the line."
        rf"$$\min \sum_{{j=1}}^{{{stages}}} x_j \quad \text{{subject to}} "
        rf"\quad \frac{{1}}{{{settings['jobs']}}} \sum_k T_k(x)"
        rf" \le {stages} \cdot {settings['target']:g} = {problem.target:g}, \qquad ({low}) \le x \le ({high})$$"
        r"If one more server at stage $j$ is estimated to save the time $g_j$, the stage counts as a bottleneck when "
        rf"$g_j \ge {settings['threshold']:g} \max_i g_i$."
    )


def _draw(figure: Figure, answer: _Answer, previous: _Answer | None) -> None:
    line, bounds = panels(figure, (0.06, 0.56), (0.64, 0.985))
    assert isinstance(answer.problem.line, queueing.Line)
    plot_line(answer.problem.line, np.asarray(answer.result.servers), ax=line)
    if previous:
        before = np.asarray(previous.result.servers)[: answer.problem.line.stages]
        trace(line, np.arange(len(before)) - 0.31, before, ">", markersize=10)
    line.set_ylim(0, answer.problem.upper.max() + 0.5)
    heading(line, "Staffing")
    key(line, 5)
    _draw_bounds(bounds, answer, previous)


def _draw_bounds(ax: Axes, answer: _Answer, previous: _Answer | None) -> None:
    plot_convergence(answer.result, ax=ax)
    for line, label in zip(ax.lines, ("best so far", "proven bound"), strict=True):
        line.set(label=label, linewidth=2.5)
    if previous:
        steps = previous.result.trace
        trace(ax, steps["seconds"], steps["objective"], drawstyle="steps-post")
        trace(ax, steps["seconds"], steps["bound"], "--", drawstyle="steps-post", label=None)
    ax.set(xscale="linear", ylabel="Servers in all")
    ax.set_xlim(0, round_up(1.02 * max(x.result.seconds for x in (answer, previous or answer))))
    ax.locator_params(axis="y", integer=True)
    ax.locator_params(axis="x", nbins=6)
    heading(ax, "Bounds closing")
    key(ax)


_SUBJECT = Subject(
    name="explore_queueing",
    title="How many servers at each stage?",
    story="A synthetic job comes every 2 minutes on average, and passes through stages that take 8, 12, and then 10 "
    "minutes each. The paper's method finds the fewest servers that keep its mean time in the line within the target.",
    solve=_solve,
    describe=_describe,
    draw=_draw,
    outcome=Outcome("Servers in all", {"servers": ""}),
    outcomes={
        "threshold": Outcome(
            "The answer, and the work of proving it", {"servers": "servers", "simulations": "simulations"}
        ),
        "jobs": Outcome("Mean minutes per stage", {"time": ""}),
    },
    formula=_formula,
)
