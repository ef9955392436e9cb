"""Pictures of planned rooms, for `dsopt.plots.planning`, the workbook and the report."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from dsopt.errors import InputError
from dsopt.estimate import Estimate
from dsopt.multiserver import Problem
from dsopt.multiserver.gantt import plot_gantt
from dsopt.planning.wording import bracketed
from dsopt.style import BLUE, RED, SKY, axes_or_new, short

if TYPE_CHECKING:
    from dsopt.planning.rooms.plan import RoomPlan


def lists_size(plan: "RoomPlan") -> tuple[float, float]:
    """The inches that `plot_rooms` needs."""
    return 9.0, 1.7 + 0.22 * sum(len(cases) + 0.6 for cases in plan._decision()[0] if cases)


def plot_rooms(plan: "RoomPlan", *, ax: Axes | None = None) -> Axes:
    """Each room's list on the clock: a case's window, its booked start, and when it usually ends."""
    (sequences, arrivals), day = plan._decision(), plan._day
    kept = [case for cases in sequences for case in cases]
    if not kept:
        raise InputError("There is nothing to draw: every case is postponed.")
    # The hospital's own plan may book a case before its room opens.
    booked = np.maximum(
        arrivals[kept], [day.rooms.opens[room] for room, cases in enumerate(sequences) for _ in cases]
    )
    # A window that limits nothing would only clutter the chart.
    free = ((day.earliest == 0) & np.isinf(day.latest))[kept]
    earliest = np.where(free, booked, np.minimum(day.earliest[kept], booked))
    latest = np.where(free, booked, np.maximum(day.latest[kept], booked))
    ax = plot_gantt(
        Problem(day.days[:, kept], day.rooms.closes, earliest=earliest, latest=latest),
        ([[kept.index(case) for case in cases] for cases in sequences], booked),
        job_names=[f"{day.rooms.clock(arrivals[case])}  {plan.cases.names[case]}" for case in kept],
        server_names=plan.rooms,
        start=day.rooms.clock(0),
        unit="min",
        ax=ax,
    )
    if legend := ax.get_legend():
        for label in legend.get_texts():
            label.set_text(label.get_text().removeprefix("arrival ").replace("arrival", "booked start"))
    ax.set_ylabel("Case, with its booked start")
    ax.set_title(f"Chance that any room runs over: {bracketed(_held_out(plan)[0], '.1%')}", pad=26)
    return ax


def plot_room_risk(plan: "RoomPlan", *, ax: Axes | None = None) -> Axes:
    """The day's held-out chance of overtime beside the cap, and each room's own chance on the whole history."""
    sequences, played = plan._decision()[0], plan._played()
    overtime, failure = _held_out(plan)
    held = {"Any room runs over": overtime}
    if not plan.joint:
        held["The riskiest room fails"] = failure
    elif failure != overtime:
        held["That, or a window is missed"] = failure
    used = [room for room, cases in enumerate(sequences) if cases]
    ax = axes_or_new(ax, (8.0, 1.9 + 0.35 * (len(held) + len(used))))
    means, lows, highs = np.array([[x.mean, x.low, x.high] for x in held.values()]).T
    rows, shares = np.arange(len(held) + len(used)), played.over.mean(axis=0)[used]
    errors = [means - lows, highs - means]
    ax.barh(rows[: len(held)], means, 0.6, xerr=errors, color=BLUE, capsize=3, label="Held out, 95% interval")
    ax.barh(rows[len(held) :], shares, 0.6, color=SKY, label="One room, not held out")
    ax.axvline(
        plan.risk,
        color=RED,
        linestyle="--",
        label=f"Cap{'' if plan.joint else ' per room'}, {100 * plan.risk:g}%",
    )
    ax.set_yticks(rows, [*held, *(short(plan.rooms[room]) for room in used)])
    right = 1.1 * max(highs.max(), shares.max(initial=0), plan.risk)
    ax.set(xlim=(0, right), ylim=(len(rows) - 0.4, -0.6), xlabel="Share of days")
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(False, axis="y")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize="small")
    ax.set_title("How often the day runs over", pad=26)
    return ax


def _held_out(plan: "RoomPlan") -> list[Estimate]:
    return [chance for chance in (plan.overtime_chance, plan.failure_chance) if chance is not None]
