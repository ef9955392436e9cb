"""Pictures of planned rooms, for `dsopt.plots.planning`, the workbook and the report."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from dsopt.errors import InputError
from dsopt.estimate import Estimate, quantiles
from dsopt.multiserver import Problem
from dsopt.multiserver.gantt import plot_gantt
from dsopt.planning.rooms.blocks import short_date
from dsopt.planning.rooms.record import (
    LEAST_OVERTIME,
    TITLES,
    RoomRecord,
    evidence_of,
    names_of_rooms,
    played_of,
    timetable_of,
)
from dsopt.planning.wording import bracketed, counted
from dsopt.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, YELLOW, axes_or_new, short

_SERVICE_COLOURS = (SKY, GREEN, ORANGE, PURPLE, YELLOW, BLUE)
# The share of a date's column that the rooms' hours take up. The rest is for overtime.
_DATE_WIDTH = 0.86
_MOST_RISK_BARS = 25


def lists_size(plan: RoomRecord) -> tuple[float, float]:
    """The inches that `plot_rooms` needs."""
    if plan.is_week:
        return 9.0, 1.9 + 0.42 * len(set(plan.rooms))
    return 9.0, 1.7 + 0.22 * sum(len(cases) + 0.6 for cases in timetable_of(plan).sequences if cases)


def plot_rooms(plan: RoomRecord, *, ax: Axes | None = None) -> Axes:
    """Each room's list on the clock: a case's window, its booked start, and when it usually ends.

    A week is drawn as a calendar, with a row for each room and a column for each date.
    """
    sequences, arrivals = timetable_of(plan)
    kept = [case for cases in sequences for case in cases]
    if not kept:
        raise InputError("There is nothing to draw: every case is postponed.")
    if plan.is_week:
        return _plot_week(plan, axes_or_new(ax, lists_size(plan)))
    day = evidence_of(plan).fresh
    clock = evidence_of(plan).rooms.clock
    # The hospital's own plan may book a case before its room opens.
    booked = np.maximum(
        arrivals[kept], [day.opens[room] for room, cases in enumerate(sequences) for _ in cases]
    )
    # A window that limits nothing would only clutter the chart.
    free = ((day.earliest == 0) & np.isinf(day.latest))[kept]
    earliest = np.where(free, booked, np.minimum(day.earliest[kept], booked))
    latest = np.where(free, booked, np.maximum(day.latest[kept], booked))
    ax = plot_gantt(
        Problem(day.days[:, kept], day.closes, earliest=earliest, latest=latest),
        ([[kept.index(case) for case in cases] for cases in sequences], booked),
        job_names=[f"{clock(arrivals[case])}  {plan.cases.names[case]}" for case in kept],
        server_names=plan.rooms,
        start=clock(0),
        unit="min",
        ax=ax,
    )
    if legend := ax.get_legend():
        for label in legend.get_texts():
            label.set_text(label.get_text().removeprefix("arrival ").replace("arrival", "booked start"))
    ax.set_ylabel("Case, with its booked start")
    ax.set_title(f"Chance that any room runs over: {bracketed(_held_out(plan)[0], '.1%')}", pad=26)
    return ax


def _plot_week(plan: RoomRecord, ax: Axes) -> Axes:
    rooms = evidence_of(plan).rooms
    assert rooms.dates is not None
    sequences = timetable_of(plan).sequences
    played = played_of(plan)
    names = list(dict.fromkeys(rooms.names))
    dates, columns = np.unique(rooms.dates, return_inverse=True)
    services = [name or "any service" for name in plan.cases.services or ["case"] * len(plan.cases)]
    colours = dict(zip(dict.fromkeys(services), [*_SERVICE_COLOURS, *["0.6"] * len(services)], strict=False))
    scale = _DATE_WIDTH / rooms.closes.max()
    overdue = set(plan.overdue)
    for room, cases in enumerate(sequences):
        row = names.index(rooms.names[room])
        left = columns[room] + 0.03
        opens, closes = left + scale * rooms.opens[room], left + scale * rooms.closes[room]
        ax.barh(row, closes - opens, 0.76, opens, color="0.92")
        if not cases:
            ax.text((opens + closes) / 2, row, "shut", ha="center", va="center", color=GREY, fontsize="small")
            continue
        starts, ends = (
            left + scale * times[:, cases].mean(axis=0) for times in (played.starts, played.finishes)
        )
        bars = ax.barh(
            row, ends - starts, 0.56, starts, color=[colours[services[x]] for x in cases], edgecolor="white"
        )
        for bar, case in zip(bars, cases, strict=True):
            bar.set_hatch("////" if case in overdue else "")
        latest = left + scale * quantiles(played.finishes[:, cases[-1]], 0.9)
        ax.plot([ends[-1], latest], [row, row], color="black", linewidth=1, marker="|", markevery=[1])
    key: list[Patch | Line2D] = [Patch(color=colours[name], label=short(name)) for name in list(colours)[:8]]
    key.append(Patch(color="0.92", label="the block's hours"))
    key.append(Line2D([], [], color="black", linewidth=1, label="9 days in 10 end by"))
    if overdue.difference(plan.postponed):
        key.append(Patch(facecolor=GREY, edgecolor="white", hatch="////", label="past its due date"))
    ax.legend(
        handles=key, ncols=6, loc="upper center", bbox_to_anchor=(0.5, 0), fontsize="small", frameon=False
    )
    ax.set_xticks(np.arange(len(dates)) + 0.46, [short_date(date) for date in dates])
    ax.set_yticks(range(len(names)), [short(name) for name in names])
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.set(xlim=(0, len(dates)), ylim=(len(names) - 0.5, -0.5))
    ax.grid(False)
    ax.spines[:].set_visible(False)
    booked = counted(len(plan.cases) - len(plan.postponed), "case")
    ax.set_title(
        f"{booked} booked, {len(plan.postponed)} waiting. Each date runs from {rooms.clock(0)}", pad=24
    )
    return ax


def plot_rooms_against_overtime(plan: RoomRecord, *, ax: Axes | None = None) -> Axes:
    """Expected overtime for each number of rooms, with the share of their hours that is used, beside the rivals."""
    table = plan.rooms_against_overtime
    if table.empty:
        raise InputError("This plan has no curve: only a day on which every case is booked has one.")
    ax = axes_or_new(ax, (8.0, 4.0))
    curves = {
        LEAST_OVERTIME: {"color": BLUE, "marker": "o"},
        TITLES["slack"]: {"color": ORANGE, "marker": "x", "linestyle": "--"},
        TITLES["current"]: {"color": RED, "marker": "D", "linestyle": ""},
    }
    ringed = {"color": "black", "marker": "o", "markersize": 13, "fillstyle": "none", "linestyle": ""}
    for title, rows in table.groupby("Timetable", sort=False):
        ax.plot(
            rows["Rooms"],
            rows["Expected overtime (min)"],
            label=title,
            clip_on=False,
            **curves.get(title, ringed),
        )
    used = table.groupby("Rooms")["Hours used"].first()
    ax.set_xticks(used.index, [f"{count}\n{share:.0%} used" for count, share in used.items()])
    ax.set(xlim=(used.index[0] - 0.4, used.index[-1] + 0.4), ylim=(0, max(ax.get_ylim()[1], 1)))
    ax.set(
        xlabel="Rooms opened, and the share of their hours used", ylabel="Expected overtime (minutes a day)"
    )
    ax.set_title("Fewer rooms mean more overtime")
    ax.legend(loc="upper right")
    return ax


def plot_room_risk(plan: RoomRecord, *, ax: Axes | None = None) -> Axes:
    """The day's held-out chance of overtime beside the cap, and each room's own chance on the whole history."""
    sequences = timetable_of(plan).sequences
    own = played_of(plan).over.mean(axis=0)
    overtime, failure = _held_out(plan)
    held = {} if plan.is_week else {"Any room runs over": overtime}
    if not plan.joint:
        held["The riskiest room fails"] = failure
    elif plan.is_week:
        held["The riskiest date fails"] = failure
    elif failure != overtime:
        held["That, or a window is missed"] = failure
    used = [room for room, cases in enumerate(sequences) if cases]
    if plan.is_week:
        used = sorted(used, key=lambda room: -own[room])[:_MOST_RISK_BARS]
    names = names_of_rooms(plan) if plan.is_week else plan.rooms
    ax = axes_or_new(ax, (8.0, 1.9 + 0.35 * (len(held) + len(used))))
    means, lows, highs = np.array([[x.mean, x.low, x.high] for x in held.values()]).T
    rows = np.arange(len(held) + len(used))
    shares = own[used]
    errors = [means - lows, highs - means]
    ax.barh(rows[: len(held)], means, 0.6, xerr=errors, color=BLUE, capsize=3, label="Held out, 95% interval")
    ax.barh(rows[len(held) :], shares, 0.6, color=SKY, label="One room, not held out")
    ax.axvline(
        plan.risk,
        color=RED,
        linestyle="--",
        label=f"Cap{'' if plan.joint else ' per room'}, {100 * plan.risk:g}%",
    )
    ax.set_yticks(rows, [*held, *(short(names[room]) for room in used)])
    right = 1.1 * max(highs.max(), shares.max(initial=0), plan.risk)
    ax.set(xlim=(0, right), ylim=(len(rows) - 0.4, -0.6), xlabel="Share of days")
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(False, axis="y")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize="small")
    ax.set_title(f"How often {'the riskiest blocks run' if plan.is_week else 'the day runs'} over", pad=26)
    return ax


def risk_size(plan: RoomRecord) -> tuple[float, float]:
    """The inches that `plot_room_risk` needs."""
    bars = sum(map(bool, timetable_of(plan).sequences))
    return 8.5, 2.6 + 0.3 * (min(bars, _MOST_RISK_BARS) if plan.is_week else bars)


def _held_out(plan: RoomRecord) -> list[Estimate]:
    return [chance for chance in (plan.overtime_chance, plan.failure_chance) if chance is not None]
