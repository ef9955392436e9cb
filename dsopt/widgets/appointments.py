"""What is it worth to know how neighbouring durations move together?"""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import dsopt
from dsopt import appointments
from dsopt.arguments import Floats
from dsopt.plots.appointments import plot_slots
from dsopt.plots.style import BLUE, GREEN, ORANGE
from dsopt.widgets import days
from dsopt.widgets.frame.controls import counter, slider
from dsopt.widgets.frame.day import PlayedDay
from dsopt.widgets.frame.drawing import compare_bars, heading, key, panels, round_up, trace
from dsopt.widgets.frame.explorer import Explorer, Outcome, Subject
from dsopt.widgets.frame.readout import Fact, Reading, unproven
from dsopt.widgets.frame.subject import Settings

# The slots' lines take the palette's colours in the order of `schedules`.
_COLOURS = {"variances": ORANGE, "blocks": BLUE, "everything": GREEN}
_DARKEST_MINUTES = 15


def explore_appointments(
    *,
    correlation: float = -0.5,
    block_size: int = 2,
    horizon: float = 135,
    wait_cost: float = 1,
    idle_cost: float = 0,
    overtime_cost: float = 2,
    people: int = 8,
) -> Explorer:
    """Slots and worst-case cost, as more or less of the covariance is known. The work adds up to 120 minutes."""
    settings = {
        "correlation": correlation,
        "block_size": block_size,
        "horizon": horizon,
        "wait_cost": wait_cost,
        "idle_cost": idle_cost,
        "overtime_cost": overtime_cost,
        "people": people,
    }
    controls = {
        "correlation": slider("Correlation ρ", -1, 1, 0.1, ".1f"),
        "block_size": counter("Block size", 1, 8),
        "horizon": slider("Horizon (min)", 100, 200, 5, ".0f"),
        "wait_cost": slider("Price of waiting", 0, 5, 0.25),
        "idle_cost": slider("Price of idling", 0, 5, 0.25),
        "overtime_cost": slider("Price of overtime", 0, 20, 0.5),
        "people": counter("People", 4, 12, tucked=True),
    }
    return Explorer(_SUBJECT, controls, settings)


class _Answer(NamedTuple):
    problems: dict[str, appointments.Problem]
    schedules: dict[str, appointments.Schedule]
    worst: appointments.WorstCase
    played: appointments.Evaluation


def _solve(
    correlation: float,
    block_size: int,
    horizon: float,
    wait_cost: float,
    idle_cost: float,
    overtime_cost: float,
    people: int,
) -> _Answer:
    order = np.arange(people)
    mean = np.full(people, 120 / people)
    std = 40 / people
    cov = std**2 * correlation ** np.abs(order[:, None] - order)
    blocks = [order[first : first + block_size].tolist() for first in order[::block_size]]
    known: dict[str, dsopt.PartialCorrelation | dsopt.MeanVariance | dsopt.MeanCovariance] = {
        "blocks": dsopt.PartialCorrelation(mean, cov, blocks),
        "variances": dsopt.MeanVariance(mean, std, nonnegative=False),  # The same support as the others.
        "everything": dsopt.MeanCovariance(mean, cov),
    }
    problems = {
        name: appointments.Problem(
            durations, horizon, wait_cost=wait_cost, idle_cost=idle_cost, overtime_cost=overtime_cost
        )
        for name, durations in known.items()
    }
    schedules = {name: appointments.solve(problem) for name, problem in problems.items()}
    arrivals = np.asarray(schedules["blocks"].arrivals)
    worst = appointments.worst_case(problems["blocks"], arrivals)
    assert worst.witness is not None
    played = appointments.evaluate(problems["blocks"], arrivals, worst.witness)
    return _Answer(problems, schedules, worst, played)


def _costs(answer: _Answer) -> list[float]:
    return [answer.schedules[name].objective or 0.0 for name in _COLOURS]


def _describe(answer: _Answer) -> Reading:
    variances, blocks, everything = _costs(answer)
    saving = max(1 - blocks / variances, 0) if variances > 1e-6 else 0.0
    saving_code = (
        'max(1 - schedules["blocks"].objective / schedules["variances"].objective, 0)' if saving else "0"
    )
    facts = {
        "variances": Fact(
            "Worst cost, knowing variances", variances, code='schedules["variances"].objective'
        ),
        "blocks": Fact("Worst cost, knowing blocks", blocks, code='schedules["blocks"].objective'),
        "everything": Fact(
            "Worst cost, knowing everything", everything, code='schedules["everything"].objective'
        ),
        "saving": Fact("Saved by knowing blocks", saving, ".0%", code=saving_code),
    }
    caption = (
        "Each cost is the expected cost of a day under the worst distribution that fits what is known. All three allow "
        "any real duration, even a negative one, so they differ only in that knowledge. In the third panel, each row "
        "is one day of the worst distribution for the blue schedule, and its height is its probability. The most "
        "costly days are at the top."
    )
    durations = answer.problems["everything"].durations
    if durations.cov[0, 1] > 0.9 * durations.cov[0, 0] + 1e-9:
        caption += (
            " Why do the costs fall again as ρ nears 1? The worst days have a run of long visits that begins part-way "
            "through the day, after the server has stood idle. When all visits are long or short together, such a day "
            "cannot happen."
        )
    return Reading(facts, caption, unproven(*answer.schedules.values()))


def _formula(answer: _Answer, settings: Settings) -> str:
    problem = answer.problems["blocks"]
    size = problem.size
    durations = problem.durations
    return (
        r"Person $i$ takes the time $D_i$, has the slot $s_i$ and waits $W_i$, where $W_1 = 0$ and "
        r"$W_{i+1} = \max(0, W_i + D_i - s_i)$. The last of these is the "
        r"overtime, and $I$ is the idle time between jobs."
        rf"$$\min_{{s \ge 0,\ \sum_i s_i = {problem.horizon:g}}} \ \sup_{{P}} "
        rf"\ \mathbb{{E}}_P \Big[ {settings['wait_cost']:g}"
        rf" \sum_{{i=2}}^{{{size}}} W_i + {problem.idle_cost:g}\, I + "
        rf"{problem.overtime_cost:g}\, W_{{{size + 1}}} \Big]"
        rf" = {_costs(answer)[1]:.1f}$$"
        rf"$P$ is any distribution with $\mathbb{{E}} D_i = {durations.mean[0]:.3g}$ "
        rf"and $\operatorname{{Cov}}(D_i, D_j) = "
        rf"{durations.std[0]:.3g}^2 \cdot ({settings['correlation']:g})^{{|i - j|}}$ "
        r"for $i$ and $j$ in the same block of "
        f"{settings['block_size']}. Between blocks, $P$ may have any dependence."
    )


def _arrivals(answer: _Answer) -> Floats:
    arrivals = answer.schedules["blocks"].arrivals
    assert arrivals is not None
    return arrivals


def _sampled_day(answer: _Answer, number: int) -> PlayedDay:
    truth = answer.problems["everything"].durations
    return days.sampled_day(answer.problems["blocks"], _arrivals(answer), number, truth=truth)


def _worst_day(answer: _Answer, number: int) -> PlayedDay:
    return days.worst_day(answer.problems["blocks"], _arrivals(answer), number)


def _draw(figure: Figure, answer: _Answer, previous: _Answer | None) -> None:
    slots, bounds, worst = panels(figure, (0.068, 0.345), (0.42, 0.67), (0.76, 0.915))
    plot_slots(answer.schedules, ax=slots)
    if previous:
        before = np.asarray(previous.schedules["blocks"].slots)
        trace(slots, np.arange(len(before)) + 1, before, "o-", markersize=4, label=None)
    slots.set_ylim(0, round_up(max(30, 1.02 * slots.dataLim.ymax)))
    heading(slots, "Best slots, knowing…")
    key(slots)
    compare_bars(
        bounds, list(_COLOURS), _costs(answer), previous and _costs(previous), list(_COLOURS.values())
    )
    bounds.set(xlabel="What is known", ylabel="Expected cost per day")
    bounds.tick_params(axis="x", labelsize=9)
    heading(bounds, "Cost at worst")
    _draw_days(figure, worst, answer)


def _draw_days(figure: Figure, ax: Axes, answer: _Answer) -> None:
    witness = answer.worst.witness
    order = np.argsort(answer.played.costs, kind="stable")
    assert witness is not None
    shades = {"cmap": "RdBu_r", "vmin": -_DARKEST_MINUTES, "vmax": _DARKEST_MINUTES}
    edges = np.arange(witness.size + 1) + 0.5, np.append(0, witness.weights[order].cumsum())
    ax.pcolormesh(*edges, (witness.samples - witness.mean)[order], **shades)  # type: ignore[arg-type]
    ax.set(xlabel="Person", ylabel="Share of days", ylim=(0, 1))
    ax.set_xticks(range(1, witness.size + 1, 1 + witness.size // 9))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    heading(ax, "Worst-case days")
    # A colour bar would be made anew for every picture.
    (scale,) = panels(figure, (0.923, 0.935))
    minutes = np.linspace(-_DARKEST_MINUTES, _DARKEST_MINUTES, 31)
    scale.pcolormesh([0, 1], minutes, minutes[1:, None] - 0.5, **shades)  # type: ignore[arg-type]
    scale.set_xticks([])
    scale.yaxis.tick_right()
    scale.yaxis.set_label_position("right")
    scale.set_ylabel("Minutes over the mean", labelpad=1)


_SUBJECT = Subject(
    name="explore_appointments",
    title="What is a correlation worth?",
    story="People share 120 minutes of expected work, and each visit's standard deviation is a third of its mean. "
    "Neighbours have correlation ρ, and people k apart ρᵏ. The planner knows only the variances, or also the "
    "correlations inside blocks of neighbours, or everything.",
    solve=_solve,
    describe=_describe,
    draw=_draw,
    outcome=Outcome(
        "Cost at worst, knowing…", {name: name for name in ("blocks", "variances", "everything")}
    ),
    formula=_formula,
    plays={days.SAMPLED: _sampled_day, days.WORST: _worst_day},
)
