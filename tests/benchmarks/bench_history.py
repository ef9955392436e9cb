"""Reading a large file, and planning from a history."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd

import dsopt
from tests.benchmarks.harness import Row, run_script, timed
from tests.tables.test_damage import bombs, outcome

CLINIC = Path(__file__).parents[2] / "data" / "clinic.csv"


def visits(rows):
    rng = np.random.default_rng(0)
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.sort(rng.integers(10**8, size=rows)), unit="s")
    minutes = rng.lognormal(2.5, 0.35, rows).round(2)
    end = start + pd.to_timedelta(minutes * 60, unit="s").round("s")
    kind = rng.choice(["new", "return"], rows)
    return pd.DataFrame(
        {"day": np.arange(rows) // 20, "kind": kind, "minutes": minutes, "in": start, "out": end}
    )


def save(frame, path):
    if path.suffix == ".csv":
        # Several times quicker than pandas' own formatting of dates.
        for name in {"in", "out"} & set(frame):
            iso = np.datetime_as_string(frame[name].to_numpy(), "s")
            frame[name] = [f"{x[8:10]}/{x[5:7]}/{x[:4]} {x[11:]}" for x in iso.tolist()]
        frame.to_csv(path, index=False)
        return
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [list(frame.columns), *frame.itertuples(index=False)]:
        sheet.append(row)
    book.save(path)


READ = """
import json, resource, sys, time, warnings, dsopt
warnings.simplefilter("ignore")
figures = []
for path in {paths!r}:
    start = time.process_time()
    minutes = dsopt.read_durations(path, group="kind", shift="day", **{columns!r}).table["minutes"]
    seconds = time.process_time() - start
    if sys.platform == "linux":  # ru_maxrss would start from the parent's peak.
        peak = next(int(x.split()[1]) for x in open("/proc/self/status") if x.startswith("VmHWM")) / 1024
    else:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    figures.append([len(minutes), float(minutes.sum()), seconds, peak])
print(json.dumps(figures))
"""


def _reading(label, rows, suffix, columns):
    """Figures at `rows`, against a quarter of that. The first file warms up."""
    sizes = (100, rows // 4, rows)
    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder, f"{size}{suffix}")) for size in sizes]
        for size, path in zip(sizes, paths, strict=True):
            save(visits(size)[["day", "kind", *columns.values()]], Path(path))
        # The best of three: on a virtual machine, new memory can cost seconds.
        rounds = [run_script(READ.format(paths=paths, columns=columns))[1:] for _ in range(3)]
    few, many = (min(runs, key=lambda run: run[2]) for runs in zip(*rounds, strict=True))
    assert many[0] == rows
    for size, (*_, seconds, _) in zip(sizes[1:], (few, many), strict=True):
        yield Row(f"{label}, n = {size:,}: time", seconds, "s", note="CPU time, best of three")
    yield Row(f"{label}, {rows:,} rows: peak memory", many[3], "MB", at_most=2000)
    yield Row(f"{label}: time for 4 times the rows", many[2] / few[2], "×", at_most=6)
    yield Row(f"{label}: memory for 4 times the rows", many[3] / few[3], "×", at_most=4.5)


def bench_csv():
    """How long does a CSV file with a million durations take to read?"""
    yield from _reading("CSV of durations", 1_000_000, ".csv", {"duration": "minutes"})


def bench_stamps():
    """How long do a million pairs of time stamps take to read?"""
    yield from _reading("CSV of starts and ends", 1_000_000, ".csv", {"start": "in", "end": "out"})


def bench_xlsx():
    """How long does a workbook of 200,000 rows take to read?"""
    yield from _reading("XLSX of durations", 200_000, ".xlsx", {"duration": "minutes"})


def bench_bombs():
    """How soon is a small file refused that would unpack to gigabytes?"""
    for name, data in bombs():
        error, seconds = timed(lambda data=data: outcome(data), 3)
        assert "too large" in str(error)
        yield Row(f"Refusing {name}", seconds, "s", at_most=1)


def bench_plan():
    """How long does a day take to plan, from a short history and from a long one?"""
    sample = dsopt.read_durations(CLINIC, group="visit", shift="date")
    large = dsopt.read_durations(visits(100_000), group="kind", shift="day")
    cases = [
        ("the sample", sample, {}, 1),
        ("the sample, with a cap on risk", sample, {"risk": 0.1}, 1),
        ("100,000 rows", large, {}, None),
    ]
    for label, history, cap, most in cases:
        with warnings.catch_warnings(action="ignore", category=dsopt.DsoptWarning):
            _, seconds = timed(
                lambda x=history, cap=cap: dsopt.plan_day(x, 12, 240, overtime_cost=20, **cap), 3
            )
        yield Row(f"plan_day, 12 jobs from {label}", seconds, "s", at_most=most)
