"""Book today's requests, or keep room for tomorrow's?"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from dsopt import mdp
from dsopt.arguments import Floats
from dsopt.estimate import Estimate
from dsopt.mdp.problem import committed
from dsopt.plots.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, YELLOW
from dsopt.widgets.frame.controls import counter, seed_box, slider
from dsopt.widgets.frame.drawing import KEY_STYLE, boxes, compare_bars, heading, key, panels, round_up, trace
from dsopt.widgets.frame.explorer import Explorer, Outcome, Subject
from dsopt.widgets.frame.readout import Fact, Reading, table_html
from dsopt.widgets.frame.subject import Settings

_POLICIES = {"myopic": "Myopic", "lagrangian": "Lagrangian", "auto": "Tuned"}
_TYPES = {"urgent": RED, "soon": PURPLE, "long": SKY, "routine": YELLOW}


def explore_booking(
    *, discount: float = 0.85, tightness: float = 0.3, seed: int = 0, types: int = 4, days: int = 7
) -> Explorer:
    """Three booking policies' calendars, rejections and costs. A larger `tightness` means more capacity."""
    settings = {"discount": discount, "tightness": tightness, "seed": seed, "types": types, "days": days}
    controls = {
        "tightness": slider("Capacity ρ", 0.2, 0.6, 0.02),
        "discount": slider("Discount α", 0.5, 0.95, 0.05),
        "types": counter("Types of request", 2, 4),
        "days": counter("Days to book in", 3, 12),
        "seed": seed_box(),
    }
    return Explorer(_SUBJECT, controls, settings)


class _Answer(NamedTuple):
    problem: mdp.BookingProblem
    results: dict[str, mdp.Solution]
    runs: dict[str, mdp.Run]
    costs: dict[str, float]


def _solve(tightness: float, discount: float, types: int, days: int, seed: int) -> _Answer:
    # Per type: the chance that each of six people asks, minutes, days until due, cost per day late and of refusal.
    table = [(0.4, 60, 0, 40, 150), (0.4, 60, 2, 15, 80), (0.35, 120, 4, 10, 60), (0.5, 40, 6, 4, 20)]
    chance, minutes, due, late_cost, reject_cost = np.array(table[:types]).T
    problem = mdp.BookingProblem(
        arrivals=stats.binom.pmf(np.arange(7), 6, chance[:, None]),
        usage=minutes,
        capacity=[round(1000 * tightness)],
        delay_cost=late_cost[:, None] * np.maximum(np.arange(days) - due[:, None], 0),
        reject_cost=reject_cost,
        discount=discount,
    )
    # A full tuning would take most of a move.
    quickly = {"size_limit": 0, "tuning_runs": 1, "generations": 0}
    options = {"myopic": {}, "lagrangian": {}, "auto": quickly}
    scoring = {"runs": 30, "perfect_information": False}
    results = {
        method: mdp.solve(problem, method=method, seed=seed, options={**scoring, **own})
        for method, own in options.items()
    }
    runs = {
        method: mdp.play(problem, result.policy, periods=40, seed=seed) for method, result in results.items()
    }
    costs = {
        method: result.evaluation.value.mean if result.evaluation else result.objective or 0.0
        for method, result in results.items()
    }
    # The paper leaves its state weights open. The default reproduces its figures, and these often do better.
    steady = mdp.solve(problem, method="lagrangian", seed=seed, options={**scoring, "weights": "steady"})
    costs["steady"] = steady.evaluation.value.mean if steady.evaluation else np.nan
    return _Answer(problem, results, runs, costs)


def _estimates(answer: _Answer) -> list[Estimate]:
    """Each policy's cost. One that was solved exactly has no interval."""
    return [
        result.evaluation.value if result.evaluation else Estimate(*[result.objective or 0.0] * 3)
        for result in answer.results.values()
    ]


def _bound(answer: _Answer) -> float:
    return max(result.bound or 0.0 for result in answer.results.values())


def _refused(run: mdp.Run) -> Floats:
    """The requests of each type that are turned away, per day."""
    return (run.states[:, :, 0] - run.decisions.sum(axis=2)).mean(axis=0)


def _types_table(answer: _Answer) -> pd.DataFrame:
    problem = answer.problem
    late = answer.problem.delay_cost
    columns = {
        "Type": list(_TYPES)[: problem.types],
        "Requests a day": problem.mean_arrivals.round(1),
        "Minutes each": problem.usage[:, 0].astype(int),
        "Due": [
            ("today" if row[1] else f"in {row.searchsorted(0, 'right') - 1} days") if row.any() else "any day"
            for row in late
        ],
        "Cost per day late": np.diff(late).max(axis=1).astype(int),
        "Cost of a refusal": problem.reject_cost.astype(int),
    }
    for method, run in answer.runs.items():
        shares = _refused(run) / run.states[:, :, 0].mean(axis=0)
        columns[f"{_POLICIES[method]} refuses"] = [f"{share:.0%}" for share in shares]
    return pd.DataFrame(columns)


def _caption(problem: mdp.BookingProblem) -> str:
    days_that_count = np.ceil(np.log(0.1) / np.log(problem.discount))
    return (
        f"Requests ask for {problem.mean_arrivals @ problem.usage[:, 0]:.0f} minutes a day on average, and a day has "
        f"{problem.capacity[0]:.0f}. The myopic policy ignores the future. The Lagrangian one (the paper's) and the "
        "tuned one ('auto', with a short tuning) charge each booking for the room that it takes. The paper does not "
        "say which calendars its charges are fitted to: the pictures use 'midpoint' weights, which reproduce its "
        "figures, and one tile uses 'steady' ones. Costs are simulated, with 95% intervals, so one may dip below the "
        f"bound. They start from an empty calendar, and the first {days_that_count:.0f} days carry 90% of their "
        "weight. Refusals count all of one run's 40 days equally. So a policy that lets the calendar fill can cost "
        "little, and still refuse many urgent requests later."
    )


def _describe(answer: _Answer) -> Reading:
    problem = answer.problem
    costs = dict(zip(_POLICIES, _estimates(answer), strict=True))
    facts = {
        method: Fact(f"{name} policy's cost", costs[method].mean, ",.0f", code=f'costs["{method}"]')
        for method, name in _POLICIES.items()
    }
    facts["steady"] = Fact(
        "Lagrangian, steady weights", answer.costs["steady"], ",.0f", code='costs["steady"]'
    )
    facts["bound"] = Fact(
        "No policy costs less than",
        _bound(answer),
        ",.0f",
        code="max(result.bound or 0 for result in results.values())",
    )
    for method in ("lagrangian", "auto"):
        saving = 1 - costs[method].mean / costs["myopic"].mean if costs["myopic"].mean else np.nan
        if np.isfinite(saving):
            facts[f"{method}_saving"] = Fact(
                f"{_POLICIES[method]} saves", saving, ".0%", code=f'1 - costs["{method}"] / costs["myopic"]'
            )
    warnings = []
    if costs["lagrangian"].mean > costs["myopic"].mean:
        warnings.append(
            "Here the paper's policy costs more than the myopic one. Its charges are fitted to calendars that are well "
            "filled already. They are too high when room is plentiful or the future counts for little, so it turns "
            "away requests that were worth booking. The tuned policy chooses its charges by simulation."
        )
    return Reading(facts, _caption(problem), warnings, html=table_html(_types_table(answer)))


def _formula(answer: _Answer, settings: Settings) -> str:
    problem = answer.problem
    return (
        r"Each day $k$, of the $x_i$ requests of type $i$, a policy books $u_{it}$ on the day $t$ days ahead. It pays "
        r"$c_{it}$ for each delay and $r_i$ for each refusal, and minimises"
        rf"$$\mathbb{{E}} \sum_{{k \ge 0}} {problem.discount:g}^k \sum_i \Big( "
        rf"\sum_{{t=0}}^{{{problem.days - 1}}} c_{{it}} u_{{it}}"
        r" + r_i \big(x_i - \sum_t u_{it}\big) \Big) \quad \text{with at most } 1000\rho = "
        rf"{problem.capacity[0]:g} \text{{ minutes booked on any day.}}$$"
        r"The paper calls $\rho$ the tightness, although a larger $\rho$ means more room. The myopic policy minimises "
        "today's term alone. The other two add a charge for the room that each booking takes from later requests."
    )


def _booked(answer: _Answer, method: str) -> Floats:
    """Types × days: the percentage of each day's capacity that is taken."""
    problem = answer.problem
    run = answer.runs[method]
    return (
        100 * problem.usage * (committed(problem, run.states[-1]) + run.decisions[-1]) / problem.capacity[0]
    )


def _stack(ax: Axes, heights: Floats, width: float) -> None:
    places = np.arange(heights.shape[1])
    for (name, colour), height, top in zip(_TYPES.items(), heights, heights.cumsum(axis=0), strict=False):
        boxes(ax, places - width / 2, places + width / 2, top - height, top, facecolor=colour, label=name)
    ax.set_xlim(-0.6, len(places) - 0.4)


def _draw(figure: Figure, answer: _Answer, previous: _Answer | None) -> None:
    spans = (0.06, 0.185), (0.195, 0.32), (0.33, 0.455), (0.52, 0.705), (0.795, 0.995)
    *calendars, refusals, costs = panels(figure, *spans)
    for ax, (method, name) in zip(calendars, _POLICIES.items(), strict=True):
        _stack(ax, _booked(answer, method), 0.8)
        if previous:
            before = _booked(previous, method).sum(axis=0)
            trace(ax, np.arange(len(before)), before, "_", markersize=9, markeredgewidth=2.5, scalex=False)
        ax.set_xticks(range(0, answer.problem.days, 1 + answer.problem.days // 5))
        ax.set_ylim(0, 103)
        ax.tick_params(labelleft=ax is calendars[0])
        heading(ax, name)
    calendars[0].set_ylabel("Capacity booked (%)")
    calendars[1].set_xlabel("The calendar: days ahead")
    key(calendars[0], 5)
    refused = np.array([_refused(run) for run in answer.runs.values()]).T
    _stack(refusals, refused, 0.56)
    refusals.set_xticks(range(3), list(_POLICIES.values()), size=8)
    refusals.set_ylim(0, max(round_up(refused.sum(axis=0).max()), 1))
    refusals.set_ylabel("Requests per day")
    heading(refusals, "Turned away")
    _draw_costs(costs, answer, previous)


def _draw_costs(ax: Axes, answer: _Answer, previous: _Answer | None) -> None:
    estimates = _estimates(answer)
    before = previous and [cost.mean for cost in _estimates(previous)]
    highs = [cost.high for cost in estimates]
    compare_bars(
        ax, list(_POLICIES.values()), [cost.mean for cost in estimates], before, [BLUE, ORANGE, GREEN], None
    )
    ax.vlines(range(3), [cost.low for cost in estimates], highs, color=GREY)
    ax.axhline(_bound(answer), color=RED, linestyle="--", linewidth=2, label="proven bound")
    ax.tick_params(axis="x", labelsize=8)
    ax.set_ylim(0, max(ax.get_ylim()[1], round_up(max(highs))))
    ax.set_ylabel("Discounted cost")
    heading(ax, "Cost and bound")
    ax.legend(handles=ax.lines[-1:], loc="lower left", bbox_to_anchor=(0, 1), **KEY_STYLE)


_SUBJECT = Subject(
    name="explore_booking",
    title="Book now, or keep room?",
    story="Synthetic requests come each day: urgent ones due today, others "
    "due soon, long ones, and routine ones (see the "
    "table below). Each is booked or turned away, and both delay and refusal cost money. A day has 1000ρ minutes, and "
    "tomorrow counts α times as much as today.",
    solve=_solve,
    describe=_describe,
    draw=_draw,
    outcome=Outcome(
        "Discounted cost", {"myopic": "myopic", "lagrangian": "Lagrangian", "auto": "tuned", "bound": "bound"}
    ),
    # The empty line keeps each policy in its colour.
    outcomes={
        "discount": Outcome(
            "Saved on the myopic policy's cost",
            {"": "", "lagrangian_saving": "Lagrangian", "auto_saving": "tuned"},
        )
    },
    formula=_formula,
)
