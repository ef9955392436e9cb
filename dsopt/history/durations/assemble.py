"""One history from the parts that were read: its groups, shifts and features, and what was understood."""

from collections import defaultdict
from itertools import chain, pairwise

import numpy as np
import pandas as pd

from dsopt.errors import Finding, Remedy
from dsopt.history.durations.part import Part
from dsopt.history.durations.settings import DURATIONS
from dsopt.history.durations.suspects import implausibly_long
from dsopt.history.features import feature_column, read_feature
from dsopt.history.history import History
from dsopt.history.understood import Understood
from dsopt.tables.cells import JOINER, as_text, group_key, joint_label, listed, quoted
from dsopt.tables.dates import datetimes_if_known
from dsopt.tables.options import FileOptions
from dsopt.tables.pieces import joined
from dsopt.tables.reading import placed
from dsopt.tables.stamps import date_of, minute_of_day
from dsopt.tables.table import Table

_FIRST_ROWS = 5
_MOST_SOURCES = 8
_MOST_JOBS_IN_A_SHIFT = 200
_SHORTEST_SHIFT_MINUTES = 120


def assemble(parts: list[Part], options: FileOptions, passed_over: list[str]) -> History:
    """`passed_over` are notes on parts left out."""
    table = joined([part.table for part in parts], options)
    table.notes.extend(passed_over)
    rows = _rows(table, parts)
    features = _add_known_beforehand(rows, table, parts)
    flagged = _flagged(rows, table, parts)
    dropped = pd.DataFrame(
        [(line, str(reason), part.table.place) for part in parts for line, reason in part.dropped.items()],
        columns=["line", "reason", "source"],
    ).astype({"line": "int64"})
    headings = _headings(table, parts[0])
    source = "; ".join(part.table.place for part in parts[:_MOST_SOURCES])
    if len(parts) > _MOST_SOURCES:
        source += f" and {len(parts) - _MOST_SOURCES} more"
    doubts = tuple(dict.fromkeys(placed(doubt, DURATIONS) for doubt in table.doubts))
    understood = Understood(
        source,
        len(rows),
        headings | ({"features": ", ".join(features)} if features else {}),
        " ".join(dict.fromkeys(part.form for part in parts)),
        _first_rows(parts[0], rows, headings),
        _left_out(parts),
        doubts,
    )
    return History(
        rows,
        dropped=dropped if len(parts) > 1 else dropped[["line", "reason"]],
        flagged=flagged,
        notes=(*(placed(note, DURATIONS) for note in table.notes), *doubts),
        features=features,
        person=table.headings.get("person"),
        headings=headings,
        source=source,
        understood=understood,
    )


def _sources(parts: list[Part]) -> np.ndarray:
    return np.repeat([part.table.place for part in parts], [len(part.minutes) for part in parts])


def _cited(table: Table, parts: list[Part], rows: np.ndarray) -> str:
    """Some lines, each with its source if there are several."""
    lines = table.lines[rows].tolist()
    if len(parts) == 1:
        return listed(lines)
    return listed([f"{line} of {source}" for line, source in zip(lines, _sources(parts)[rows], strict=True)])


def _rows(table: Table, parts: list[Part]) -> pd.DataFrame:
    rows = pd.DataFrame({"minutes": np.concatenate([part.minutes for part in parts])})
    for role in ("group", "shift"):
        rows[role] = _labels(table, role)
        if _roles(table, role) and (blank := rows[role].isna().to_numpy()).any():
            problem = (
                f"Rows with no {role} were kept, apart from any {role}: line {_cited(table, parts, blank)}."
            )
            table.doubts.append(Finding("no_label", problem, argument=role, lines=table.lines[blank]))
    rows["group"] = _one_spelling(rows["group"], table.doubts)
    if len(parts) > 1 and not _roles(table, "shift") and all(map(_may_be_one_shift, parts)):
        rows["shift"] = pd.Series(_sources(parts), dtype=object)
        remedy = Remedy("shift", purpose="if a column tells the shifts")
        table.notes.append(Finding("shift_per_piece", "Each file or sheet counts as one shift.", remedy))
    return rows


def _flagged(rows: pd.DataFrame, table: Table, parts: list[Part]) -> pd.DataFrame:
    minutes = rows["minutes"].to_numpy()
    long, reasons = implausibly_long(minutes, rows["group"])
    flagged = pd.DataFrame({"line": table.lines[long], "minutes": minutes[long], "reason": reasons})
    if len(parts) > 1:
        flagged["source"] = _sources(parts)[long]
    if (long := long & ~np.concatenate([part.explained for part in parts])).any():
        problem = (
            f"Kept {long.sum():,} implausibly long {'durations' if long.sum() > 1 else 'duration'}, up to "
            f"{minutes[long].max():.6g} minutes: line {_cited(table, parts, long)}. If they are slips, mend the "
            "file, since they will stretch every plan."
        )
        table.doubts.append(Finding("implausibly_long", problem, lines=table.lines[long]))
    return flagged


def _may_be_one_shift(part: Part) -> bool:
    starts = np.array([], "datetime64[s]") if part.starts is None else part.starts[~np.isnat(part.starts)]
    within_a_day = not len(starts) or starts.max() - starts.min() < np.timedelta64(1, "D")
    return bool(within_a_day) and len(part.minutes) <= _MOST_JOBS_IN_A_SHIFT


def _roles(table: Table, name: str) -> list[str]:
    return [role for role in table.cells if role.partition("[")[0] == name]


def _labels(table: Table, name: str) -> pd.Series:
    """The group or the shift of each row, from one column or several."""
    roles = _roles(table, name) or [name]
    columns = [table.labels(role) for role in roles]
    if name == "shift":
        columns = [_whole_shifts(column, table, role) for column, role in zip(columns, roles, strict=True)]
    if len(columns) == 1:
        return pd.Series(columns[0], dtype=object)
    return pd.Series(list(map(joint_label, zip(*columns, strict=True))), dtype=object)


def _whole_shifts(shifts: np.ndarray, table: Table, role: str) -> np.ndarray:
    """A column with each job's own or booked time would split every day into slivers, so take the date."""
    codes, names = pd.factorize(shifts)
    if not any(map(date_of, names[:20])):
        return shifts
    times = sorted((date_of(name) or name, minute_of_day(name)) for name in names[:2000])
    gaps = [later - earlier for (day, earlier), (same, later) in pairwise(times) if day == same]
    if len(names) <= (codes >= 0).sum() / 2 and not (gaps and np.median(gaps) <= _SHORTEST_SHIFT_MINUTES):
        return shifts
    table.notes.append(f"Shifts are the dates in {table.headings[role]!r}, without the times.")
    return np.array([*(date_of(name) or name for name in names), None], dtype=object)[codes]


def _one_spelling(groups: pd.Series, doubts: list[str]) -> pd.Series:
    """Groups that differ only in case or spacing take their commonest spelling."""
    usual: dict[str, str] = {}
    names = groups.value_counts(sort=False).sort_values(ascending=False, kind="stable").index
    changes = {
        name: usual[group_key(name)] for name in names if usual.setdefault(group_key(name), name) != name
    }
    if not changes:
        return groups
    examples = listed([f"{quoted(name)} as {quoted(other)}" for name, other in changes.items()], 4)
    problem = f"Groups that differ only in case, spacing or a full stop were read as one: {examples}."
    doubts.append(Finding("spellings", problem, argument="group"))
    return pd.Series([changes.get(name, name) for name in groups], dtype=object)


def _add_known_beforehand(rows: pd.DataFrame, table: Table, parts: list[Part]) -> tuple[str, ...]:
    """Add the columns person and when, and the features, whose names are returned."""
    roles = {feature_column(table.headings[role]): role for role in _roles(table, "features")}
    if "person" in table.cells:
        rows["person"] = pd.Series(table.labels("person"), dtype=object)
    if roles or "person" in table.cells:
        starts = [part.starts for part in parts if part.starts is not None]
        options = [np.concatenate(starts)] if len(starts) == len(parts) else []
        options += [datetimes_if_known(table, x) for x in _roles(table, "shift")]
        if dated := [moments for moments in options if not np.isnat(moments).all()]:
            rows["when"] = dated[0]
    timed = {table.headings[role] for role in parts[0].roles if role != "start"}
    for name, role in roles.items():
        rows[name] = read_feature(table, role)
        if table.headings[role] in timed:
            problem = (
                f"The feature {table.headings[role]!r} also gives the durations, so it is not known before a job "
                "starts, and predictions will look better than they are. Take it out of the features."
            )
            table.doubts.append(Finding("feature_not_known", problem, argument="features"))
    return tuple(roles)


def _headings(table: Table, part: Part) -> dict[str, str]:
    timed = [x for role in part.roles for x in (f"{role} date", role) if x in table.headings]
    headings = {role: table.headings[role] for role in timed}
    for name in ("group", "shift", "person", "case"):
        if roles := _roles(table, name):
            headings[name] = JOINER.join(table.headings[role] for role in roles)
    return headings


def _first_rows(part: Part, rows: pd.DataFrame, headings: dict[str, str]) -> pd.DataFrame:
    count = min(_FIRST_ROWS, len(part.minutes))
    typed = {
        f"{part.table.headings[role]} (as typed)": [as_text(cell) for cell in part.table.cells[role][:count]]
        for role in headings
        if role.startswith(("duration", "start", "end"))
    }
    read = {"minutes (as read)": part.minutes[:count].round(2)}
    read |= {
        name: rows[name][:count].fillna("").to_numpy()
        for name in ("group", "shift")
        if rows[name][:count].notna().any()
    }
    return pd.DataFrame({"line": part.table.lines[:count], **typed, **read})


def _left_out(parts: list[Part]) -> pd.DataFrame:
    """A row for each reason, with the commonest first."""
    lines: dict[str, list[object]] = defaultdict(list)
    for part in parts:
        passed = ((line, reason) for reason, some in part.table.passed.items() for line in some)
        for line, kind in chain(passed, ((line, reason.kind) for line, reason in part.dropped.items())):
            lines[kind].append(f"{line} of {part.table.place}" if len(parts) > 1 else line)
    counts = [(len(some), reason, listed(some, 2 if parts[1:] else 6)) for reason, some in lines.items()]
    return pd.DataFrame(sorted(counts, key=lambda count: -count[0]), columns=["rows", "reason", "lines"])
