"""Pictures of a queueing network and of its day. `dsopt.plots.queueing` hands them out."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import FancyArrowPatch, Patch
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from dsopt.arguments import Flags, Floats, as_number, require_size, require_type
from dsopt.errors import InputError
from dsopt.plots.style import BLUE, GREY, ORANGE, PURPLE, RED, SKY, axes_or_new, plain, short
from dsopt.queueing import Network, Simulation, gradient, simulate
from dsopt.queueing.evaluate import PerStation
from dsopt.queueing.layout import Names, Station, as_station
from dsopt.queueing.line import BuffersLike
from dsopt.queueing.network import layout_of
from dsopt.queueing.shifts import ShiftsLike, roster_of

_MOST_STATIONS = 60
# Up to this many cells, each wait is printed too.
_MOST_PRINTED = 300
# Half a station's width and height, in columns and rows; and the bends that an arrow may have.
_HALF_BOX = (0.33, 0.36)
_BENDS = (0.0, 0.3, -0.3, 0.45, -0.45, 0.6, -0.6, 0.15, -0.15)
_BUSY = LinearSegmentedColormap.from_list("busy", ["white", SKY])
_WAITS = LinearSegmentedColormap.from_list("waits", ["white", PURPLE])


def plot_network(
    network: Network,
    servers: PerStation,
    *,
    buffers: BuffersLike | PerStation = None,
    shifts: ShiftsLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Stations with their servers and loads, routes with their chances, and a frame around the bottleneck."""
    require_type("network", network, Network)
    require_size("The number of stations in a picture", network.stations, _MOST_STATIONS)
    run = simulate(network, servers, buffers=buffers, shifts=shifts)
    bottleneck = gradient(network, run.servers, buffers=run.buffers, shifts=run.shifts).bottleneck
    if bottleneck is not None and run.shifts is not None:
        bottleneck = run.shifts[bottleneck][0]
    layout = layout_of(network)
    places = _places(layout.links)
    ax = axes_or_new(ax, (9.0, 4.2))
    height = np.abs(places[:, 1]).max() + 0.75
    ax.set(xlim=(-0.4, places[:, 0].max() + 0.55), ylim=(-height, height))
    ax.set_axis_off()
    size = float(np.clip(54 / (np.ptp(places[:, 0]) + 1), 5, 9))
    boxes = []
    for station, text in enumerate(_station_texts(network, run)):
        frame = {"edgecolor": RED, "linewidth": 3} if station == bottleneck else {"edgecolor": GREY}
        box = {"boxstyle": "round,pad=0.45", "facecolor": _BUSY(float(run.utilization[station])), **frame}
        x, y = places[station]
        boxes.append(ax.text(x, y, text, ha="center", va="center", size=size, bbox=box))
    door = {"boxstyle": "round", "facecolor": "white", "edgecolor": "none"}
    x, y = places[-1]
    boxes.append(ax.text(x, y, "arrivals", ha="center", va="center", size=size, bbox=door))
    for source, target in np.argwhere(layout.links):
        if source != target:
            bend = _bend(ax, places, source, target)
            ends = {"patchA": boxes[source].get_bbox_patch(), "patchB": boxes[target].get_bbox_patch()}
            style = {
                "arrowstyle": "-|>",
                "mutation_scale": 12,
                "color": GREY,
                "connectionstyle": f"arc3,rad={bend}",
            }
            arrow = FancyArrowPatch(places[source], places[target], zorder=4, **ends, **style)  # type: ignore[arg-type]
            ax.add_artist(arrow)
            _label_route(ax, arrow, places[[source, target]], layout.chances[source, target], size)
    if bottleneck is not None:
        key = Patch(facecolor="none", edgecolor=RED, linewidth=3, label="bottleneck")
        ax.legend(handles=[key], loc="upper left")
    return ax


def _places(links: Flags) -> Floats:
    """Where to draw each station, and last the outside. A station stands right of its feeders, but for loops."""
    stations = links.shape[1]
    finished: list[int] = []
    seen = {stations}

    def visit(source: int) -> None:
        for target in np.flatnonzero(links[source]).tolist():
            if target not in seen:
                seen.add(target)
                visit(target)
        finished.append(source)

    visit(stations)
    columns = np.append(np.ones(stations), 0)
    for rank, source in reversed(list(enumerate(finished))):
        for target in finished[:rank]:
            if links[source, target]:
                columns[target] = max(columns[target], columns[source] + 1)
    rows = np.zeros(stations + 1)
    for column in np.unique(columns):
        count = np.count_nonzero(columns == column)
        rows[columns == column] = (count - 1) / 2 - np.arange(count)
    return np.column_stack([columns, rows])


def _bend(ax: Axes, places: Floats, source: int, target: int) -> float:
    """The least bend with which a route passes the other stations. One that goes back is never straight."""
    start, end = ax.transData.transform(places[[source, target]])
    others = np.delete(places, [source, target], axis=0)
    along = np.linspace(0, 1, 40)[:, None]
    sideways = np.array([end[1] - start[1], start[0] - end[0]])

    def collisions(bend: float) -> int:
        pixels = start + along * (end - start) + 2 * along * (1 - along) * bend * sideways
        curve = ax.transData.inverted().transform(pixels)
        inside = (np.abs(curve[:, None] - others) < _HALF_BOX).all(axis=2)
        return int(inside.sum() + (np.abs(curve[:, 1]) > ax.get_ylim()[1]).sum())

    forward = places[target, 0] > places[source, 0]
    return min(_BENDS if forward else _BENDS[1:], key=collisions)


def _station_texts(network: Network, run: Simulation) -> list[str]:
    on_duty = roster_of(network.stations, run.shifts).on_duty(run.servers)
    leaving = layout_of(network).leaving
    texts = []
    for station, label in enumerate(_labels(network.names, network.stations)):
        fewest = on_duty[:, station].min()
        most = on_duty[:, station].max()
        people = (
            f"{most} {'server' if most == 1 else 'servers'}" if fewest == most else f"{fewest}–{most} on duty"
        )
        again = network.routing[station, station]
        lines = [
            (True, f"{label}\n{people}\n{run.utilization[station]:.0%} busy"),
            (np.isfinite(run.buffers[station]), f"buffer of {run.buffers[station]:g}"),
            (station in network.assembly, "joins parts"),
            (station in network.disassembly, "splits the job"),
            (again > 0, f"{again:.0%} repeat"),
            (0 < leaving[station] < 1, f"{leaving[station]:.0%} leave"),
        ]
        texts.append("\n".join(line for shown, line in lines if shown))
    return texts


def _label_route(ax: Axes, arrow: FancyArrowPatch, ends: Floats, chance: float, size: float) -> None:
    if chance == 1:
        return

    def middle(_: object) -> tuple[float, float]:
        """In pixels, since the bend of an arrow depends on the shape of the axes."""
        start, end = ax.transData.transform(ends)
        _, control, _ = arrow.get_connectionstyle().connect(start, end).vertices  # type: ignore[attr-defined]
        return tuple((start + 2 * control + end) / 4)

    ax.annotate(
        f"{chance:.0%}",
        (0, 0),
        xycoords=lambda renderer: Affine2D().translate(*middle(renderer)),
        ha="center",
        va="center",
        size=size - 1,
        zorder=5,
        bbox={"facecolor": "white", "edgecolor": "none", "pad": 1},
        annotation_clip=False,
    )


def plot_shifts(
    simulation: Simulation, station: Station, *, hour: float | None = None, ax: Axes | None = None
) -> Axes:
    """The people on duty at a station, against the work that arrives there in each period.

    Work is counted in people: visits per unit of time, times the mean service. `hour` is the length of an hour in
    the network's unit of time, if the axis is to show hours.
    """
    edges, _, visits = _periods(simulation)
    assert simulation.visits is not None
    stations = len(simulation.visits)
    index = as_station("station", station, stations, simulation.names)
    service = simulation.service[index] / (simulation.visits[index] or 1.0)
    roster = roster_of(stations, simulation.shifts)
    changes = np.append(roster.starts, max(edges[-1], roster.starts[-1]))
    ax = axes_or_new(ax)
    scale = _label_time(ax, hour)
    work = visits[:-1, index] * service / np.diff(edges)
    ax.stairs(work, edges / scale, fill=True, color=ORANGE, alpha=0.45, linewidth=0, label="work arriving")
    people = roster.on_duty(simulation.servers)[:, index]
    ax.stairs(people, changes / scale, baseline=None, color=BLUE, linewidth=2, label="on duty")
    ax.set(title=_labels(simulation.names, stations)[index], ylabel="People", xlim=(0, changes[-1] / scale))
    ax.set_ylim(0, 1.3 * max(people.max(), work.max(), 1))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(loc="upper center", ncols=2)
    return ax


def plot_waits(
    simulation: Simulation,
    *,
    hour: float | None = None,
    unit: str = "time units",
    longest: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The mean wait at each station in each period. `longest` is drawn darkest; `hour` is as in `plot_shifts`."""
    edges, waits, _ = _periods(simulation)
    waits = waits[:-1]
    stations = waits.shape[1]
    ax = axes_or_new(ax, (9.0, min(1.2 + 0.4 * stations, 12)))
    edges = edges / _label_time(ax, hour)
    darkest = np.nan_to_num(waits).max() if longest is None else as_number("longest", longest, positive=True)
    cells = ax.pcolormesh(
        edges, np.arange(stations + 1) - 0.5, waits.T, cmap=_WAITS, vmin=0, vmax=darkest or 1
    )
    if waits.size <= _MOST_PRINTED:
        for period, station in np.argwhere(~np.isnan(waits)):
            figure = f"{waits[period, station]:.{0 if darkest >= 10 else 1}f}"
            ax.text(edges[period : period + 2].mean(), station, figure, ha="center", va="center", size=8)
    ax.set_yticks(range(stations), _labels(simulation.names, stations))
    ax.set_ylim(stations - 0.5, -0.5)
    ax.grid(visible=False)
    ax.figure.colorbar(cells, ax=ax, label=f"Mean wait ({plain(unit)})", pad=0.01)
    return ax


def _periods(simulation: Simulation) -> tuple[Floats, Floats, Floats]:
    """The edges of the day's periods, and the waits and visits in them."""
    require_type("simulation", simulation, Simulation)
    if simulation.period is None or simulation.period_waits is None or simulation.period_visits is None:
        raise InputError("simulation is of a Line; it must be of a Network, which has periods of the day.")
    edges = simulation.period * np.arange(len(simulation.period_waits), dtype=np.float64)
    return edges, simulation.period_waits, simulation.period_visits


def _label_time(ax: Axes, hour: float | None) -> float:
    """Returns the length of one unit of the axis."""
    ax.set_xlabel(f"{'Time' if hour is None else 'Hours'} since the day began")
    if hour is None:
        return 1.0
    ax.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 4, 10]))
    return as_number("hour", hour, positive=True)


def _labels(names: Names, stations: int) -> list[str]:
    return [short(name) for name in names or (f"Station {number + 1}" for number in range(stations))]
