"""`python -m docs.benchmark_page` takes the results in runs/bench into docs/benchmarks.csv, and rewrites the page.

Each table is headed by its benchmark's docstring, which is a question. Rows named "SERIES, n = 100: time" are
what can be plotted.
"""

import inspect
from importlib.metadata import version

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from docs.generate import MARKER, ROOT, processor, table
from dsopt.plots.style import MARKERS, use_style
from tests.benchmarks.__main__ import benchmarks

FIGURES = ROOT / "docs" / "benchmarks.csv"
# The page's sections, each with the benchmarks that it shows.
SECTIONS = {
    "Planning from your data": "planning.hangu_people planning.day_intervals "
    "planning.day_speed rooms.theatre_day "
    "rooms.who_waits rooms.week rooms.large_week rooms.against_slack "
    "rooms.interval_covers_the_true_risk bookings.radiotherapy bookings.tuned_rivals "
    "bookings.radiotherapy_backtest bookings.ledger bookings.booking_speed history.stamps history.xlsx",
    "The solvers": "appointments.pairs appointments.wasserstein allocation.test_bed multiserver.twenty_jobs "
    "multiserver.risk_per_room multiserver.joint_thirty_jobs multiserver.joint_forty_jobs mdp.tables "
    "coupled.small_queues coupled.small_cancellations coupled.small_others coupled.large "
    "coupled.relaxation coupled.decision coupled.scale bookings.clinics "
    "bounds.feasible_sets queueing.proofs queueing.aha queueing.network_simulation queueing.network_proof "
    "queueing.shifts",
    "Working with dsopt": "widgets.redraw widgets.browser app.overhead first_use.compiling",
}
PLOTTED = ("bounds.sparse", "bounds.interval", "bounds.large_sdp", "bounds.networks", "queueing.stages")
# Rows that only the CSV file has.
_DETAIL = r", day \d|days late, greedy|4 times the rows|difference in cost|stopped at|^Both tables|× 8 days"
_SCALING = r"^(?P<series>.*), n = (?P<size>[\d,]+): (?P<measure>time|peak memory)$"


def updated_figures(known: list[str]) -> pd.DataFrame:
    """A new result replaces the recorded one, and a benchmark that no longer exists is dropped."""
    parts = dict(list(pd.read_csv(FIGURES, dtype=str, na_filter=False).groupby("benchmark")))
    for path in (ROOT / "runs" / "bench").glob("*.csv"):
        new = pd.read_csv(path, dtype=str, na_filter=False).assign(benchmark=path.stem)
        if len(new):
            parts[path.stem] = new.assign(machine=processor())
    columns = ["benchmark", "what", "value", "unit", "target", "verdict", "note", "commit", "machine"]
    return pd.concat([parts[name] for name in known if name in parts], ignore_index=True)[columns]


def answer(rows: pd.DataFrame) -> str:
    def cells(row):
        value = float(row.value)
        figure = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
        verdict = "**missed**" if row.verdict == "MISSED" else row.verdict
        return row.what, f"{figure} {row.unit}", f"{row.target} {verdict}", row.note

    columns = zip(["What", "Measured", "Target", "Note"], *map(cells, rows.itertuples()), strict=True)
    header, *body = zip(*(column for column in columns if "".join(column[1:]).strip()), strict=True)
    return table(header, body)


def plot_scaling(figures: pd.DataFrame) -> str:
    """One panel for each benchmark that has rows of growing size."""
    rows = figures.join(figures["what"].str.extract(_SCALING)).dropna(subset="series")
    rows = rows.assign(size=rows["size"].str.replace(",", "").astype(int), value=rows["value"].astype(float))
    times = rows[rows["measure"] == "time"].replace({"benchmark": {"bounds.interval": "bounds.sparse"}})
    panels = list(times.groupby("benchmark", sort=False))
    use_style()
    figure, axes = plt.subplots(-(-len(panels) // 2), 2, figsize=(10, 2.2 * len(panels) + 1), squeeze=False)
    for ax, (_, panel) in zip(axes.flat, panels, strict=False):
        for marker, (name, series) in zip(MARKERS, panel.groupby("series", sort=False), strict=False):
            ax.loglog(series["size"], series["value"], marker=marker, label=name.replace("`", ""))
        ax.set(xlabel="Size n", ylabel="Seconds")
        ax.legend(fontsize="small", loc="lower left", bbox_to_anchor=(0, 1))
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if panel["size"].max() < 1000 else (1,)))
        for axis in (ax.xaxis, ax.yaxis):
            axis.set(major_formatter=StrMethodFormatter("{x:,g}"), minor_formatter=NullFormatter())
    for ax in axes.flat[len(panels) :]:
        ax.set_visible(False)
    figure.savefig(ROOT / "figures" / "scaling.png", dpi=100)
    memory = rows.loc[rows["measure"] == "peak memory", "value"].max()
    return (
        "## How time grows with size\n\nBoth axes are logarithmic. Unless a label says otherwise, n is the number "
        f"of people, activities or cases. No point needed more than {memory:,.0f} MB.\n\n"
        "![Seconds against size, for each method](../figures/scaling.png)"
    )


def main() -> None:
    questions = {name: (inspect.getdoc(function) or "").split("\n")[0] for name, function in benchmarks([])}
    figures = updated_figures(list(questions))
    figures.to_csv(FIGURES, index=False, lineterminator="\n")
    shown = figures[figures["benchmark"].isin([*" ".join(SECTIONS.values()).split(), *PLOTTED])]
    names = ("numba", "cvxpy", "clarabel", "highspy", "pyscipopt")
    libraries = ", ".join(f"{name} {version(name)}" for name in names)
    parts = [f"Measured on {' and '.join(shown['machine'].unique())}, with {libraries}."]
    listed = shown[~shown["what"].str.contains(_DETAIL) | (shown["verdict"] == "MISSED")]
    for title, section in SECTIONS.items():
        parts.append(f"## {title}")
        for name in section.split():
            if len(rows := listed[listed["benchmark"] == name]):
                parts.append(f"**{questions[name]}** (`{name}`)\n\n{answer(rows)}")
    parts.append(plot_scaling(shown[shown["benchmark"].isin(PLOTTED)]))
    page = ROOT / "docs" / "benchmarks.md"
    by_hand = page.read_text(encoding="utf-8").split(MARKER)[0]
    page.write_text("\n\n".join([by_hand + MARKER, *parts]) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
