"""Which rooms to open, who goes where and when, on a sample of days?"""

from functools import cache
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from dsopt import multiserver
from dsopt.arguments import Floats
from dsopt.plots.multiserver import plot_gantt
from dsopt.plots.style import BLUE, SKY
from dsopt.widgets import days
from dsopt.widgets.frame.controls import choice, counter, seed_box, slider
from dsopt.widgets.frame.day import PlayedDay
from dsopt.widgets.frame.drawing import compare_bars, heading, key, panels, trace
from dsopt.widgets.frame.explorer import Explorer, Outcome, Subject
from dsopt.widgets.frame.readout import Fact, Reading, Unproven
from dsopt.widgets.frame.subject import Settings

_LIMITS = {f"{hours:g} h": hours for hours in (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3)} | {"none": None}
_MORE_TIME = "Raise the search time under More settings."


def explore_multiserver(
    *,
    risk: float = 0.1,
    scenarios: int = 100,
    max_wait: float | None = None,
    time_limit: float = 0.5,
    seed: int = 0,
    jobs: int = 7,
    rooms: int = 4,
) -> Explorer:
    """A day of surgeries as a Gantt chart, with its cost and bound. `max_wait` is in hours."""
    settings = {
        "risk": risk,
        "scenarios": scenarios,
        "max_wait": max_wait,
        "time_limit": time_limit,
        "seed": seed,
        "jobs": jobs,
        "rooms": rooms,
    }
    controls = {
        "risk": slider("Risk α (or ε)", 0, 0.4, 0.02, accepts=(0, 0.5)),
        "scenarios": counter("Scenarios", 10, 250, 10, accepts=(10, 500)),
        "max_wait": choice("Waiting limit", _LIMITS, sliding=True),
        "jobs": counter("Surgeries", 3, 12),
        "rooms": counter("Rooms to choose from", 2, 6, tucked=True),
        "time_limit": slider("Search time (s)", 0.5, 30, 0.5, ".1f", tucked=True),
        "seed": seed_box(),
    }
    _load_waiting_kernels()
    return Explorer(_SUBJECT, controls, settings)


@cache
def _load_waiting_kernels() -> None:
    """The first view may not need them, and the first move to a waiting limit should not wait for them."""
    multiserver.solve(multiserver.instances.operating_rooms(5, 4, 10, max_wait=0.25), progress=False)


class _Answer(NamedTuple):
    problem: multiserver.Problem
    plan: multiserver.Plan
    fresh: Floats
    scored: multiserver.Evaluation | None


def _solve(
    risk: float, scenarios: int, max_wait: float | None, jobs: int, rooms: int, time_limit: float, seed: int
) -> _Answer:
    durations = multiserver.instances.surgery_durations(jobs, scenarios, draw=2 * seed)
    hours = np.array([9, 10.5, 8, 13, 7, 11.5])[:rooms]
    problem = multiserver.Problem(durations, hours, cost=10 + 4 * hours, risk=risk, max_wait=max_wait)
    plan = multiserver.solve(problem, time_limit=time_limit)
    fresh = multiserver.instances.surgery_durations(jobs, 5000, draw=2 * seed + 1)
    scored = None if plan.arrivals is None else multiserver.evaluate(problem, plan, fresh)
    return _Answer(problem, plan, fresh, scored)


def _costs(answer: _Answer) -> list[float]:
    return [answer.plan.objective or 0.0, answer.plan.bound or 0.0]


def _describe(answer: _Answer) -> Reading:
    plan = answer.plan
    scored = answer.scored
    if scored is None:
        return Reading(
            trouble="Infeasible. Even with every room open, too many of the scenarios fail. Raise the risk α or the "
            "waiting limit, take fewer surgeries, or add rooms under More settings."
            if plan.status == "infeasible"
            else f"No answer. The search found no plan in its time. {_MORE_TIME}"
        )
    cost, bound = _costs(answer)
    facts = {
        "cost": Fact("Cost of the day", cost, ".0f", code="plan.objective"),
        "bound": Fact("Proven bound", bound, ".0f", code="plan.bound"),
        "servers": Fact("Rooms opened", np.size(np.asarray(plan.opened)), ".0f", code="len(plan.opened)"),
        "fitted_risk": Fact("Risk on the scenarios", plan.risk or 0.0, ".1%", code="plan.risk"),
        "fresh_risk": Fact("Risk on fresh days", scored.risk.mean, ".1%", code="scored.risk.mean"),
    }
    caption = (
        "A day fails if any room ends late or anyone waits past the limit. The plan is chosen to suit its own "
        "scenarios, so its risk on them is too hopeful. Trust the risk on 5,000 fresh days (95% interval "
        f"{scored.risk.low:.1%} to {scored.risk.high:.1%})."
    )
    if plan.status == "optimal":
        return Reading(facts, caption)
    warning = Unproven(
        f"The search stopped with the optimum between {bound:.0f} and {cost:.0f}. {_MORE_TIME}"
    )
    return Reading(facts, caption, [warning])


def _formula(answer: _Answer, settings: Settings) -> str:
    count = settings["scenarios"]
    limit = settings["max_wait"]
    costs = " + ".join(f"{cost:g} z_{room}" for room, cost in enumerate(answer.problem.cost, start=1))
    hours = ", ".join(f"{each:g}" for each in answer.problem.capacity)
    waits = "" if limit is None else f", or somebody waits more than {limit:g} hours"
    return (
        f"Let $z_r = 1$ if room $r$ opens. The rooms have {hours} hours. The plan also chooses each surgery's room, "
        f"order and arrival time. Scenario $k$ fails, $f_k = 1$, if a room ends late in it{waits}."
        rf"$$\min \ {costs} \quad \text{{subject to}} \quad \sum_{{k=1}}^{{{count}}} "
        rf"f_k \le \lfloor {settings['risk']:g}"
        rf" \cdot {count} \rfloor = {int(settings['risk'] * count + 1e-9)}$$"
    )


def _sampled_day(answer: _Answer, number: int) -> PlayedDay:
    title = f"Fresh day {number + 1}, which the plan was not fitted to."
    return days.many_servers(
        answer.problem, answer.plan, answer.fresh[number % len(answer.fresh)], title, "hours"
    )


def _draw(figure: Figure, answer: _Answer, previous: _Answer | None) -> None:
    gantt, costs = panels(figure, (0.08, 0.71), (0.86, 0.99))
    problem = answer.problem
    jobs, rooms = (
        [f"{word} {x + 1}" for x in range(n)]
        for word, n in (("job", problem.size), ("room", problem.servers))
    )
    plot_gantt(problem, answer.plan, job_names=jobs, server_names=rooms, ax=gantt)
    if previous and previous.problem.size == problem.size:
        trace(gantt, np.asarray(previous.plan.arrivals), gantt.get_yticks(), ">", markersize=9, clip_on=False)
    gantt.set_xlim(0, 1.04 * problem.capacity.max())
    heading(gantt, "The day (faint: previous arrivals)" if previous else "The day")
    compare_bars(
        costs,
        ["this\nplan", "proven\nbound"],
        _costs(answer),
        previous and _costs(previous),
        [BLUE, SKY],
        ".0f",
    )
    costs.set_ylabel("Cost of the rooms")
    heading(costs, "Cost")
    if previous:
        key(costs)


_SUBJECT = Subject(
    name="explore_multiserver",
    title="Which rooms, in what order, at what times?",
    story="Synthetic surgeries go to rooms of different lengths of day. A room costs 10 to open and 4 for each of its "
    "hours. The plan is the cheapest that fails on at most a share α of some sampled days, the scenarios.",
    solve=_solve,
    describe=_describe,
    draw=_draw,
    result="plan",
    outcome=Outcome("Cost of the day", {"cost": ""}),
    outcomes={
        "scenarios": Outcome(
            "Share of days that fail", {"fresh_risk": "fresh days", "fitted_risk": "the scenarios"}
        ),
        "time_limit": None,
    },
    formula=_formula,
    plays={
        days.SAMPLED: _sampled_day,
        days.WORST_SCENARIO: lambda answer, number: days.worst_scenario(answer.problem, answer.plan, number),
    },
)
