"""For each family: what its objective is called, what else to report, and how to draw and play its decision."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from dsopt import allocation, appointments, mdp, multiserver, queueing
from dsopt.errors import InputError
from dsopt.plots.allocation import plot_loads
from dsopt.plots.appointments import plot_slots
from dsopt.plots.mdp import plot_calendar, plot_usage
from dsopt.plots.multiserver import plot_gantt
from dsopt.plots.queueing import plot_line, plot_network
from dsopt.plots.style import BLUE
from dsopt.result import FamilyProblem, FamilyResult
from dsopt.widgets import days
from dsopt.widgets.frame.day import PlayedDay
from dsopt.widgets.frame.drawing import boxes, heading, key, round_up, trace
from dsopt.widgets.frame.readout import Fact

_UNIT = "the problem's unit"
_MOST_LABELS = 12
_PERIODS = 15


class Answer(NamedTuple):
    problem: FamilyProblem
    result: FamilyResult
    time_limit: float


@dataclass(frozen=True)
class Family:
    module: ModuleType
    objective: str
    facts: Callable[[FamilyResult], dict[str, Fact]]
    draw: Callable[[Axes, Answer, Answer | None], None]
    plays: Mapping[str, Callable[[Answer, int], PlayedDay]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.module.__name__.rpartition(".")[2]


def family_of(problem: object) -> Family:
    for kinds, family in _FAMILIES.items():
        if isinstance(problem, kinds):
            return family
    raise InputError(
        f"problem is a {type(problem).__name__}; it must be a Problem of appointments, allocation, multiserver or "
        "queueing, a queueing.CustomProblem, or an AdmissionProblem, BookingProblem or CoupledProblem of mdp."
    )


def _risk(result: FamilyResult) -> dict[str, Fact]:
    return (
        {} if result.risk is None else {"risk": Fact("Risk reached", result.risk, ".1%", code="result.risk")}
    )


def _opened(result: FamilyResult) -> dict[str, Fact]:
    return {"servers": Fact("Servers opened", len(result.opened), ".0f", code="len(result.opened)")}


def _staffing(result: FamilyResult) -> dict[str, Fact]:
    return {
        "servers": Fact("Servers in all", result.servers.sum(), ".0f", code="result.servers.sum()"),
        "time": Fact("Reached, against the target", result.system_time, ".4g", code="result.system_time"),
    }


def _draw_slots(ax: Axes, answer: Answer, previous: Answer | None) -> None:
    plot_slots({"this schedule": answer.result}, unit=_UNIT, ax=ax)
    if previous:
        trace(ax, np.arange(answer.problem.size) + 1, previous.result.slots, "o-", markersize=4)
    ax.set_ylim(0, round_up(1.02 * ax.dataLim.ymax))
    heading(ax, "Slots")
    key(ax)


def _draw_loads(ax: Axes, answer: Answer, previous: Answer | None) -> None:
    plot_loads(answer.problem, answer.result.assignment, unit=_UNIT, ax=ax)
    heading(ax, "Each server's load and margin")
    key(ax)


def _draw_gantt(ax: Axes, answer: Answer, previous: Answer | None) -> None:
    plot_gantt(answer.problem, answer.result, ax=ax)
    if answer.problem.size > _MOST_LABELS:
        ax.set_yticks([])
        ax.set_ylabel("")
        shrink = _MOST_LABELS / answer.problem.size
        for bars in ax.collections:
            bars.set_linewidth(
                [width * shrink if width > 3 else width for width in np.ravel(bars.get_linewidth())]
            )
        for marks in ax.lines:
            marks.set_markersize(marks.get_markersize() * shrink)
    names = list(ax.texts)
    for place, name in enumerate(names):
        name.set_visible(place % -(-len(names) // _MOST_LABELS) == 0)
    ax.set_xlabel(f"Time since opening ({_UNIT})")
    heading(ax, "The day")


def _draw_calendar(ax: Axes, answer: Answer, previous: Answer | None) -> None:
    problem = answer.problem
    run = mdp.play(problem, answer.result.policy, periods=_PERIODS)
    plot_calendar(problem, run, legend=False, ax=ax)
    booking = isinstance(problem, mdp.BookingProblem)
    heading(
        ax, f"The calendar after {_PERIODS} simulated days" if booking else f"{_PERIODS} simulated periods"
    )
    if problem.types <= 8:
        key(ax, 8)


def _draw_usage(ax: Axes, answer: Answer, previous: Answer | None) -> None:
    run = mdp.play(answer.problem, answer.result.policy, periods=_PERIODS)
    plot_usage(answer.problem, run, legend=False, ax=ax)
    heading(ax, f"{_PERIODS} simulated periods")
    key(ax, 6)


def _draw_staffing(ax: Axes, answer: Answer, previous: Answer | None) -> None:
    servers = answer.result.servers
    places = np.arange(len(answer.result.servers))
    if isinstance(answer.problem, queueing.Problem) and isinstance(answer.problem.line, queueing.Network):
        plot_network(
            answer.problem.line, servers, buffers=answer.result.buffers, shifts=answer.problem.shifts, ax=ax
        )
        heading(ax, "Staffing")
        return
    if isinstance(answer.problem, queueing.Problem) and isinstance(answer.problem.line, queueing.Line):
        plot_line(answer.problem.line, servers, buffers=answer.result.buffers, ax=ax)
    else:
        boxes(ax, places - 0.25, places + 0.25, 0, servers, facecolor=BLUE, label="chosen")
        shown = places[:: -(-len(places) // _MOST_LABELS)]
        ax.set_xticks(shown, [str(place + 1) for place in shown])
        ax.set(xlabel="Resource", ylabel="Capacity", xlim=(-0.6, len(places) - 0.4))
    before = previous.result.servers if previous else servers
    if previous:
        trace(ax, places - 0.31, before, ">", markersize=10)
    ax.set_ylim(0, round_up(1.05 * max(servers.max(), before.max())))
    heading(ax, "Staffing")
    key(ax, 5)


def _sampled_scenario(answer: Answer, number: int) -> PlayedDay:
    known = answer.problem.durations
    scenario = np.random.default_rng(number).choice(len(known.samples), p=known.weights)
    return days.many_servers(
        answer.problem, answer.result, known.samples[scenario], f"Scenario {scenario + 1}.", ""
    )


_FAMILIES: dict[type | tuple[type, ...], Family] = {
    appointments.Problem: Family(
        appointments,
        "Expected cost per day",
        _risk,
        _draw_slots,
        {
            days.SAMPLED: lambda x, number: days.sampled_day(x.problem, x.result.arrivals, number, unit=""),
            days.WORST: lambda x, number: days.worst_day(x.problem, x.result.arrivals, number, unit=""),
        },
    ),
    allocation.Problem: Family(allocation, "Cost of the servers", _opened, _draw_loads),
    multiserver.Problem: Family(
        multiserver,
        "Cost of the day",
        lambda result: _opened(result) | _risk(result),
        _draw_gantt,
        {
            days.SAMPLED: _sampled_scenario,
            days.WORST_SCENARIO: lambda x, number: days.worst_scenario(x.problem, x.result, number, unit=""),
        },
    ),
    mdp.BookingProblem: Family(mdp, "Discounted cost", lambda result: {}, _draw_calendar),
    mdp.AdmissionProblem: Family(mdp, "Discounted profit", lambda result: {}, _draw_calendar),
    mdp.CoupledProblem: Family(mdp, "Discounted reward", lambda result: {}, _draw_usage),
    (queueing.Problem, queueing.CustomProblem): Family(
        queueing, "Cost of the staffing", _staffing, _draw_staffing
    ),
}
