"""Pictures of admission and booking policies, and of those for any weakly coupled MDP."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from dsopt.arguments import Keywords, as_count, require_type
from dsopt.errors import InputError
from dsopt.mdp import BookingProblem, CoupledProblem, Explanation, Run
from dsopt.mdp.coupled.evaluate import usage_by_component
from dsopt.mdp.problem import Problem, capacity_shares, check_problem, committed
from dsopt.plots.style import BLUE, GREY, MARKERS, ORANGE, PALETTE, axes_or_new, plain

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "plot_calendar",
    "plot_comparison",
    "plot_convergence",
    "plot_gains",
    "plot_prices",
    "plot_rejections",
    "plot_usage",
    "plot_waits",
]

_MOST_GROUPS = 5
_HATCHES = ("", "//", "..", "xx")


def _look(index: int) -> Keywords:
    return {"color": PALETTE[index % len(PALETTE)], "marker": MARKERS[index % len(MARKERS)]}


def plot_convergence(history: "pd.DataFrame", *, ax: Axes | None = None) -> Axes:
    """The limits of Proposition 3.1 at each iteration, from a result's `history`."""
    if history is None:
        raise InputError("history is None; it comes from method='lagrangian' or from solve_allp.")
    ax = axes_or_new(ax)
    limits = history[["lower", "upper"]].replace([np.inf, -np.inf], np.nan)
    for name, colour, style in (("upper", ORANGE, "--"), ("lower", BLUE, "-")):
        ax.plot(
            limits.index + 1,
            limits[name],
            style,
            color=colour,
            marker=".",
            markersize=4,
            label=f"{name} limit",
        )
    final = float(limits.tail(1).abs().max(axis=None)) if len(limits) else 0.0
    if final > 0 and limits.abs().max(axis=None) > 8 * final:
        ax.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(final)), linscale=2)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Iteration (one new constraint each)", ylabel="Value of the ALLP (money)")
    ax.legend()
    return ax


def plot_calendar(
    problem: Problem,
    run: Run,
    *,
    period: int = -1,
    resource: int = 0,
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """How full a resource is, by type, in a run from `play`.

    For booking it shows the days ahead, just after the decision in `period`. For admission it shows the run.
    """
    check_problem(problem)
    require_type("run", run, Run)
    if as_count("resource", resource, least=0) >= problem.resources:
        raise InputError(f"resource is {resource}; it must be below {problem.resources}.")
    if as_count("period", period, least=-len(run.states)) >= len(run.states):
        raise InputError(f"period is {period}; it must be below the run's length, {len(run.states)}.")
    ax = axes_or_new(ax)
    if isinstance(problem, BookingProblem):
        jobs = committed(problem, run.states[period]) + run.decisions[period]
        label = "Day in the booking horizon"
    else:
        jobs = (run.states[:, :, 1:].sum(axis=2) + run.decisions).T
        label = "Period"
    loads = 100 * jobs * capacity_shares(problem)[:, [resource]]
    for kind, (load, top) in enumerate(zip(loads, loads.cumsum(axis=0), strict=True)):
        shade: Keywords = {
            "color": PALETTE[kind % len(PALETTE)],
            "hatch": _HATCHES[kind // len(PALETTE) % len(_HATCHES)],
        }
        ax.bar(np.arange(len(load)), load, bottom=top - load, label=f"type {kind + 1}", **shade)
    ax.axhline(100, color=GREY, linestyle="--", linewidth=1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel=label, ylabel=f"Resource {resource + 1} in use (%)", ylim=(0, 105))
    if legend and problem.types <= 2 * len(PALETTE):
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), reverse=True, fontsize="small")
    return ax


def plot_usage(
    problem: CoupledProblem, run: Run, *, resource: int = 0, legend: bool = True, ax: Axes | None = None
) -> Axes:
    """Who uses a resource in each period of a run from `play`. Many components are shown in a few groups."""
    require_type("problem", problem, CoupledProblem)
    require_type("run", run, Run)
    if as_count("resource", resource, least=0) >= len(problem.capacity):
        raise InputError(f"resource is {resource}; it must be below {len(problem.capacity)}.")
    ax = axes_or_new(ax)
    periods = np.arange(1, len(run.states) + 1)
    steps = zip(run.states.tolist(), run.decisions.tolist(), strict=True)
    usage = np.array([usage_by_component(problem, states, actions)[:, resource] for states, actions in steps])
    count = len(problem.components)
    above, below = np.zeros((2, len(periods)))
    for colour, group in zip(
        PALETTE, np.array_split(np.arange(count), min(count, _MOST_GROUPS)), strict=False
    ):
        used = usage[:, group].sum(axis=1)
        label = f"component {group[0] + 1}" if len(group) == 1 else f"{group[0] + 1} to {group[-1] + 1}"
        ax.bar(periods, used, bottom=np.where(used < 0, below, above), color=colour, label=label)
        above += np.maximum(used, 0)
        below += np.minimum(used, 0)
    ax.axhline(problem.capacity[resource], color=GREY, linestyle="--", linewidth=1, label="capacity")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_ylim(bottom=1.05 * below.min(), top=1.05 * max(above.max(), problem.capacity[resource]) or 1)
    ax.set(xlabel="Period", ylabel=f"Units of resource {resource + 1} in use")
    if legend:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), reverse=True, fontsize="small")
    return ax


def plot_rejections(runs: Mapping[str, Run], *, ax: Axes | None = None) -> Axes:
    """The share of each type's requests that each named policy rejected in its run."""
    ax = axes_or_new(ax)
    width = 0.8 / max(len(runs), 1)
    for index, (name, run) in enumerate(runs.items()):
        requests = run.states[:, :, 0].sum(axis=0)
        placed = run.decisions.sum(axis=0).reshape(len(requests), -1).sum(axis=1)
        places = np.arange(1, len(requests) + 1) - 0.4 + (index + 0.5) * width
        share = 100 * (requests - placed) / np.maximum(requests, 1)
        ax.bar(places, share, width, color=_look(index)["color"], label=plain(name))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Type", ylabel="Requests rejected (%)", ylim=(0, 105))
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def plot_waits(
    comparison: "pd.DataFrame", targets: ArrayLike | None = None, *, ax: Axes | None = None
) -> Axes:
    """Each type's mean wait with its 95% interval, from `compare(..., by="type")`, against `problem.targets`."""
    if "wait" not in comparison or comparison.index.nlevels != 2:
        raise InputError("comparison must be a table from mdp.compare(..., by='type').")
    ax = axes_or_new(ax)
    policies = comparison.groupby(level=0, sort=False)
    width = 0.8 / policies.ngroups
    for index, (name, rows) in enumerate(policies):
        wait = rows["wait"]
        types = np.arange(1, len(rows) + 1)
        spread = [wait - rows["wait_low"], rows["wait_high"] - wait]
        places = types - 0.4 + (index + 0.5) * width
        ax.bar(places, wait, width, yerr=spread, color=_look(index)["color"], label=plain(name))
    if targets is not None:
        ax.hlines(targets, types - 0.45, types + 0.45, color="black", linestyle="--", label="target")
    ax.set(xlabel="Type", ylabel="Mean wait (days)", xticks=types)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def plot_prices(explanation: Explanation, *, ax: Axes | None = None) -> Axes:
    """What a policy takes a unit of each resource on each day to be worth to later requests."""
    require_type("explanation", explanation, Explanation)
    ax = axes_or_new(ax)
    for resource, prices in enumerate(explanation.prices.T):
        ax.plot(prices, label=f"resource {resource + 1}", **_look(resource))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Days ahead", ylabel="Price (money per unit, discounted)")
    ax.legend()
    return ax


def plot_comparison(comparison: "pd.DataFrame", *, ax: Axes | None = None) -> Axes:
    """Each policy's gain over the first, with its paired 95% interval, from `compare`."""
    ax = axes_or_new(ax, (7.5, 1.2 + 0.5 * len(comparison)))
    for index, (_, row) in enumerate(comparison.iterrows()):
        spread = [[row["gain"] - row["gain_low"]], [row["gain_high"] - row["gain"]]]
        ax.errorbar(row["gain"], index, xerr=spread, capsize=4, **_look(index))
    ax.axvline(0, color=GREY, linewidth=1)
    ax.set_yticks(range(len(comparison)), [plain(name) for name in comparison.index])
    ax.set(
        xlabel=f"Gain over {plain(comparison.index[0])} (money, discounted)",
        ylim=(len(comparison) - 0.5, -0.5),
    )
    return ax


def plot_gains(
    results: "pd.DataFrame", against: str, *, baseline: str = "myopic", ax: Axes | None = None
) -> Axes:
    """Each method's gain with its 95% band, as one argument of the sets given to `run_test_bed` moves."""
    import pandas as pd

    from dsopt.mdp.experiments import paired_tests

    if against not in results:
        raise InputError(f"against is {against!r}; it must be an argument of the sets, such as 'tightness'.")
    ax = axes_or_new(ax)
    tests = pd.concat(
        {level: paired_tests(rows, baseline=baseline) for level, rows in results.groupby(against)}
    )
    for index, (method, rows) in enumerate(tests.groupby(level="method", sort=False), start=1):
        levels = rows.index.get_level_values(0)
        look = _look(index)
        ax.plot(levels, rows["percent"], label=plain(method), **look)
        ax.fill_between(
            levels, rows["percent_low"], rows["percent_high"], color=look["color"], alpha=0.15, lw=0
        )
    ax.axhline(0, color=GREY, linewidth=1)
    names = {"discount": "Discount α (per period)", "tightness": "Tightness ρ (more is more capacity)"}
    ax.set(xlabel=names.get(against, plain(against)), ylabel=f"Gain over {plain(baseline)} (%)")
    ax.legend()
    return ax
