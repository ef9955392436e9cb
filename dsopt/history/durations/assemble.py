"""One history from the parts that were read: its groups, shifts and features, and what was understood."""

from collections import defaultdict
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np
import pandas as pd

from dsopt.history.durations.part import Part
from dsopt.history.durations.settings import Settings
from dsopt.history.durations.suspects import implausibly_long
from dsopt.history.features import feature_column, read_feature
from dsopt.history.history import History
from dsopt.history.understood import Understood
from dsopt.tables.cells import JOINER, as_text, group_key, joint_label, listed, quoted
from dsopt.tables.options import FileOptions
from dsopt.tables.stamps import date_of, minute_of_day, read_moments
from dsopt.tables.table import Table

_FIRST_ROWS = 5
_MOST_JOBS_IN_A_SHIFT = 200
_SHORTEST_SHIFT_MINUTES = 120


def assemble(parts: list[Part], settings: Settings, passed_over: list[str]) -> History:
    """Lines are cited with their source if there are several parts. `passed_over` are notes on parts left out."""
    table = _joined(parts)
    table.notes.extend(passed_over)
    sources = (
        np.repeat([part.name for part in parts], [len(part.minutes) for part in parts]) if parts[1:] else None
    )

    def cited(rows: np.ndarray) -> str:
        lines = table.lines[rows].tolist()
        return listed(
            lines if sources is None else [f"{x} of {y}" for x, y in zip(lines, sources[rows], strict=True)]
        )

    rows = pd.DataFrame({"minutes": np.concatenate([part.minutes for part in parts])})
    for role in ("group", "shift"):
        rows[role] = _labels(table, role)
        if _roles(table, role) and (blank := rows[role].isna().to_numpy()).any():
            table.doubts.append(f"Rows with no {role} were kept, apart from any {role}: line {cited(blank)}.")
    rows["group"] = _one_spelling(rows["group"], table.doubts)
    if sources is not None and not _roles(table, "shift") and all(map(_may_be_one_shift, parts)):
        rows["shift"] = pd.Series(sources, dtype=object)
        table.notes.append(
            "Each file or sheet counts as one shift. Pass shift= if a column tells the shifts."
        )
    features = _add_known_beforehand(rows, table, parts, settings)

    long, reasons = implausibly_long(rows["minutes"].to_numpy(), rows["group"])
    flagged = pd.DataFrame(
        {"line": table.lines[long], "minutes": rows["minutes"].to_numpy()[long], "reason": reasons}
    )
    if sources is not None:
        flagged["source"] = sources[long]
    if (long := long & ~np.concatenate([part.explained for part in parts])).any():
        table.doubts.append(
            f"Kept {long.sum():,} implausibly long duration{'s' * int(long.sum() > 1)}, up to "
            f"{rows['minutes'][long].max():.6g} minutes: line {cited(long)}. history.flagged lists "
            "them. If they are slips, mend the file, since they will stretch every plan."
        )
    dropped = pd.DataFrame(
        [(line, reason, part.name) for part in parts for line, reason in part.dropped.items()],
        columns=["line", "reason", "source"],
    ).astype({"line": "int64"})
    headings = _headings(table, parts[0])
    source = "; ".join(part.name for part in parts[:8]) + f" and {len(parts) - 8} more" * (len(parts) > 8)
    shown = headings | ({"features": ", ".join(features)} if features else {})
    form = " ".join(dict.fromkeys(part.form for part in parts))
    return History(
        rows,
        dropped=dropped if sources is not None else dropped[["line", "reason"]],
        flagged=flagged,
        notes=(*table.notes, *table.doubts),
        features=features,
        person=table.headings.get("person"),
        headings=headings,
        source=source,
        understood=Understood(
            source,
            len(rows),
            shown,
            form,
            _first_rows(parts[0], rows, headings),
            _left_out(parts),
            tuple(table.doubts),
        ),
    )


def _joined(parts: list[Part]) -> Table:
    if len(parts) == 1:
        return parts[0].table
    tables = [part.table for part in parts]
    shared = [role for role in tables[0].cells if all(role in table.cells for table in tables)]

    def gathered(kind: str) -> list[str]:
        names = defaultdict(list)
        for part in parts:
            for text in getattr(part.table, kind):
                names[text].append(part.name)
        return [
            text if len(where) == len(parts) else f"In {listed(where)}: {text}"
            for text, where in names.items()
        ]

    return Table(
        {role: list(chain.from_iterable(table.cells[role] for table in tables)) for role in shared},
        tables[0].headings,
        tables[0].all_headings,
        np.concatenate([table.lines for table in tables]),
        tables[0].delimiter,
        notes=[note for note in gathered("notes") if not note.endswith("' was read.")],
        doubts=gathered("doubts"),
        form=tables[0].form,
    )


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
    doubts.append(f"Groups that differ only in case, spacing or a full stop were read as one: {examples}.")
    return pd.Series([changes.get(name, name) for name in groups], dtype=object)


def _add_known_beforehand(
    rows: pd.DataFrame, table: Table, parts: list[Part], settings: Settings
) -> tuple[str, ...]:
    """Add the columns person and when, and the features, whose names are returned."""
    roles = {feature_column(table.headings[role]): role for role in _roles(table, "features")}
    if "person" in table.cells:
        rows["person"] = pd.Series(table.labels("person"), dtype=object)
    if roles or "person" in table.cells:
        starts = [part.starts for part in parts if part.starts is not None]
        options = [np.concatenate(starts)] if len(starts) == len(parts) else []
        options += [
            read_moments(table, x, dayfirst=settings.dayfirst, strict=False) for x in _roles(table, "shift")
        ]
        if dated := [moments for moments in options if not np.isnat(moments).all()]:
            rows["when"] = dated[0]
    timed = {table.headings[role] for role in parts[0].roles if role != "start"}
    for name, role in roles.items():
        rows[name] = read_feature(replace(table, options=FileOptions(decimal=settings.decimal)), role)
        if table.headings[role] in timed:
            table.doubts.append(
                f"The feature {table.headings[role]!r} also gives the durations, so it is not known before a job "
                "starts, and predictions will look better than they are. Take it out of features=."
            )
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
        for line, reason in chain(passed, part.dropped.items()):
            kind = reason.partition(":")[0] if reason.startswith("unreadable") else reason
            lines[kind].append(f"{line} of {part.name}" if len(parts) > 1 else line)
    counts = [(len(some), reason, listed(some, 2 if parts[1:] else 6)) for reason, some in lines.items()]
    return pd.DataFrame(sorted(counts, key=lambda count: -count[0]), columns=["rows", "reason", "lines"])
