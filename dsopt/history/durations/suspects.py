"""Values that can be read, but are probably not what they seem. Each warning names a cause and a remedy."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from dsopt.arguments import Floats
from dsopt.errors import Finding, Remedy
from dsopt.tables.cells import distinct, has_clock, is_value, listed, name_key, on_lines, quoted, rows_that
from dsopt.tables.spans import SECONDS, UNIT_NAMES, stated_unit
from dsopt.tables.table import Table

_DAY_MINUTES = 24 * 60
# A duration is implausible past both this many times its group's median and this many robust deviations.
_LONG_RATIO = 8
_LONG_DEVIATIONS = 4
_CODE = re.compile(r"9{2,}[78]?(\.9+)?|8{3,}")
_LIKE_A_DURATION = re.compile("durat|minutes|mins|elapsed|seconds|secs|hours|length|time$")


def guessed_columns(table: Table, roles: list[str]) -> None:
    """Warn if columns that were found by their headings have rivals."""
    others = {name: [x for x in cells if x] for name, cells in table.samples.items()}
    others = {name: cells for name, cells in others.items() if cells and name not in table.headings.values()}
    timed = [name for name, cells in others.items() if np.mean([has_clock(x) for x in cells]) > 0.5]
    taken = " and ".join(repr(table.headings[role]) for role in roles)
    if roles == ["duration"]:
        rivals = [name for name, cells in others.items() if _LIKE_A_DURATION.search(name_key(name))]
        rivals = [name for name in rivals if name not in timed and all(map(is_value, others[name][:3]))]
        what = "could be the durations too"
    else:
        rivals = timed if len(timed) > 1 else []
        what = "hold times too"
    if rivals:
        problem = (
            f"{taken} {'were' if len(roles) > 1 else 'was'} guessed from the headings, but "
            f"{listed([quoted(name) for name in rivals])} {what}."
        )
        remedy = Remedy(roles[0], also="".join(roles[1:]), purpose="to choose")
        table.doubts.append(Finding("rival_columns", problem, remedy))
    else:
        table.notes.append(f"Durations come from {taken}.")


def wrong_unit(table: Table, minutes: Floats, unit: str, on_clock: Floats | None) -> None:
    """Warn once if plain numbers seem to have another unit. `on_clock` is what their starts and ends give."""
    heading = table.headings["duration"]
    row = table.units.get("duration", "")
    stated = stated_unit(row) or ({stated_unit(heading)} - {"d"} or {None}).pop()
    numbers = minutes * 60 / SECONDS[unit]
    typical = float(np.median(minutes))
    read = f"its numbers were read as {UNIT_NAMES[unit]}"
    ratios = np.array([]) if on_clock is None else (on_clock * 60 / numbers)[on_clock > 0]
    ratio = np.median(ratios) if len(ratios) else np.nan
    implied = next((name for name, seconds in SECONDS.items() if 0.7 < ratio / seconds < 1.4), unit)
    in_seconds = numbers * SECONDS["d"]
    fractions = numbers.max() < 2 and np.mean(np.abs(in_seconds - in_seconds.round()) < 0.05) > 0.9
    if stated and stated != unit:
        label = f"{heading} {row}".strip()
        problem = f"The column is headed {label!r}, but {read}."
        remedy = Remedy("unit", (stated,), purpose="if the heading is right")
    elif implied != unit:
        problem = f"The starts and ends show that {heading!r} is in {UNIT_NAMES[implied]}, but {read}."
        remedy = Remedy("unit", (implied,))
    elif unit == "min" and fractions and np.mean(numbers.round(3) != numbers.round(9)) > 0.3:
        problem = f"The numbers in {heading!r} look like a spreadsheet's fractions of a day, but were read as minutes."
        remedy = Remedy(
            "unit",
            ("d",),
            purpose=f"if the typical duration is {typical * _DAY_MINUTES:.4g} minutes, not {typical:.3g}",
        )
    elif 0.1 <= typical < 1 and not (stated or table.options.unit):
        problem = f"The typical duration is {typical:.3g} minutes, so the numbers may be hours."
        remedy = Remedy("unit", ("h", "min"), purpose="to settle it")
    elif not 0.1 <= typical <= _DAY_MINUTES / 3:
        problem = f"The typical duration is {typical:.4g} minutes."
        remedy = Remedy("unit", what="the unit of the file's numbers", purpose="if that is wrong")
        if unit == "min" and typical > 1:
            problem += f" Seconds taken as minutes would explain that: it would be {typical / 60:.3g}."
            remedy = Remedy("unit", ("s",), purpose="if they are seconds")
    else:
        return
    table.doubts.append(Finding("unit", problem, remedy))


def codes_for_missing(table: Table, numbers: Floats) -> np.ndarray:
    """The rows with a number such as 999 that stands far above the rest, after a warning."""
    top = numbers == np.nanmax(numbers)
    highest = float(np.nanmax(numbers))
    code = f"{highest:.10g}"
    rest = numbers[~top & (numbers > 0)]
    gap = 1.5 if top.sum() > 1 else 3
    if not _CODE.fullmatch(code) or len(rest) < 3 or highest < gap * rest.max():
        return np.zeros(len(numbers), dtype=bool)
    times = {1: "once", 2: "twice"}.get(int(top.sum()), f"{top.sum():,} times")
    lines = table.lines[top].tolist()
    problem = (
        f"{code} comes {times}, on {on_lines(lines)}, and looks like a code for a missing value: the next largest is "
        f"{rest.max():.6g}. It was kept."
    )
    remedy = Remedy(
        "missing", (int(highest) if highest.is_integer() else highest,), purpose="to leave it out"
    )
    table.doubts.append(Finding("missing_code", problem, remedy, lines=lines))
    return top


def repeats(table: Table, roles: list[str], usable: np.ndarray) -> np.ndarray:
    """The usable rows that repeat the cells of an earlier one under all of `roles`."""
    frame = pd.DataFrame({role: distinct(table.cells[role])[1][usable] for role in roles})
    repeated = np.zeros(len(usable), dtype=bool)
    repeated[usable] = frame.duplicated().to_numpy()
    return repeated


def repeated_rows(table: Table, roles: list[str], usable: np.ndarray, dated: np.ndarray) -> None:
    """Warn if a job seems to have several rows, as when an export has one for each of its codes."""
    if "id" in table.cells and usable.any():
        ids = pd.Series(table.labels("id"))
        named = usable & ids.notna().to_numpy()
        count = ids[named].nunique()
        repeated = repeats(table, ["id", *roles], named) if 3 <= count < named.sum() else named & False
        # In a column that numbers the jobs, nearly every number has one duration.
        if repeated.any() and named.sum() - repeated.sum() <= 1.1 * count:
            heading = table.headings["id"]
            lines = table.lines[repeated].tolist()
            problem = (
                f"{rows_that(len(lines), 'repeat')} the {heading!r} and the {' and '.join(roles)} of another, on "
                f"{on_lines(lines)}. All rows were kept."
            )
            remedy = Remedy("case", (heading,), purpose="to count each job once")
            table.doubts.append(Finding("repeated_rows", problem, remedy, lines=lines))
            return
    if table.prints is None:
        return
    if lines := table.lines[usable & dated & pd.Series(table.prints).duplicated().to_numpy()].tolist():
        problem = (
            f"{rows_that(len(lines), 'repeat')} another in every column, dates and times included, on "
            f"{on_lines(lines)}. All were kept. If they are copies, delete them."
        )
        remedy = Remedy(
            "case", (table.headings["start"],), purpose="to count jobs with the same start and end once"
        )
        table.doubts.append(Finding("repeated_rows", problem, remedy, lines=lines))


def totals(minutes: Floats, doubtful: dict[int, bool]) -> list[int]:
    """Rows that their figures show to be totals, which may have no label, or one that is also a group."""
    figures = np.where(np.isfinite(minutes), minutes, 0.0)

    def sums_up(first: int, row: int, least: int) -> bool:
        above = figures[first:row]
        sums = (above.sum(), above[above > 0].sum())
        return int(np.count_nonzero(above)) >= least and any(abs(x - figures[row]) <= 5e-4 * x for x in sums)

    def confirmed(rows: list[int]) -> list[int]:
        """The rows that are the sum of their section, if at least half are."""
        sums = [row for before, row in pairwise([-1, *rows]) if sums_up(before + 1, row, 2)]
        return sums if 2 * len(sums) >= len(rows) else []

    plain = [row for row, like_a_job in doubtful.items() if not like_a_job]
    if sums := confirmed(list(doubtful)):
        return sorted({*plain, *sums})
    if confirmed(plain):
        return plain
    # 10, 20, 30 is no total.
    return [len(minutes) - 1] if sums_up(0, len(minutes) - 1, 4) else []


def implausibly_long(minutes: Floats, groups: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Which durations are far longer than their group's, and a reason for each."""
    typical = float(np.median(minutes))
    by_group = pd.Series(minutes).groupby(pd.factorize(groups)[0])
    median = np.where(by_group.transform("size") >= 3, by_group.transform("median"), typical)
    excess = np.log(minutes / median)
    deviation = 1.4826 * np.median(np.abs(excess))
    long = excess > max(np.log(_LONG_RATIO), _LONG_DEVIATIONS * deviation)
    long |= (minutes > _DAY_MINUTES) & (typical <= _DAY_MINUTES / 3)
    return long, [f"implausibly long: {ratio:.3g} times the median" for ratio in np.exp(excess[long])]
