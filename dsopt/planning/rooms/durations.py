"""Where each case's durations come from: its group, its own traits, or its booked time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dsopt.arguments import Floats, Ints
from dsopt.errors import InputError
from dsopt.history.history import History, match_jobs
from dsopt.history.pools import SMALL_GROUP, Past
from dsopt.planning.rooms.cases import Cases
from dsopt.tables.cells import JOINER, as_text, group_key, joint_label, listed


@dataclass(frozen=True, eq=False)
class Durations:
    """A case holds its room for a draw from its group of `past`, times its `scale`, plus `turnover`."""

    past: Past
    groups: Ints
    scale: Floats
    turnover: float

    def draw(self, size: int, rng: np.random.Generator, past: Past | None = None) -> Floats:
        return self.in_room((past or self.past).sample(self.groups, size, rng))

    def in_room(self, draws: Floats) -> Floats:
        return draws * self.scale + self.turnover


def durations_of(
    history: History, cases: Cases, turnover: float, doubts: list[str], remarks: list[str]
) -> Durations:
    """A case with a booked time and little history varies like the common group whose mean is nearest."""
    groups, levels = list(_groups(cases, history, doubts)), np.full(len(cases), np.nan)
    known = history.table.groupby(history.table["group"].map(as_text))["minutes"].agg(["size", "mean"])
    common = known[known["size"] >= min(SMALL_GROUP, known["size"].max())]
    keys = known.index.map(group_key)
    for case in () if cases.minutes is None else np.flatnonzero(cases.minutes > 0).tolist():
        assert cases.minutes is not None
        own = known[(keys == group_key(groups[case] or "")) & (known.index != "")]
        share = own["size"].sum() / SMALL_GROUP
        if share < 1:
            levels[case] = share * (own["mean"].mean() if share else 0.0) + (1 - share) * cases.minutes[case]
            groups[case] = common.index[np.abs(np.log(common["mean"] / levels[case])).argmin()]
    cited = [f"The group of {cases.cite(case)}" for case in range(len(cases))]
    try:
        past, numbers, _, borrowing = match_jobs(history, groups, cited, people=pd.DataFrame(cases.cells))
    except InputError as error:
        how = (
            "name their column as minutes= in dsopt.read_cases"
            if cases.minutes is None
            else "fill its cell in"
        )
        advice = f" To plan a new procedure on its booked minutes, {how}." * ("is no group in" in str(error))
        raise InputError(f"{error}{advice}") from None
    doubts.insert(0, borrowing)
    booked, scale = np.flatnonzero(levels > 0), np.ones(len(cases))
    if len(booked):
        scale[booked] = levels[booked] / past.moments(numbers)[0][booked]
        remarks.append(
            f"With little or no history, these cases are planned on their booked time: "
            f"{listed([cases.cite(case) for case in booked.tolist()])}. Each varies as a common "
            "procedure of similar length does. The risk takes no account of a booked time being wrong."
        )
    return Durations(past, numbers, scale, turnover)


def _groups(cases: Cases, history: History, doubts: list[str]) -> tuple[str | None, ...]:
    has_groups = history.table["group"].notna().any()
    unbooked = np.ones(len(cases), dtype=bool) if cases.minutes is None else np.isnan(cases.minutes)
    parts = history.headings.get("group", "").split(JOINER)
    if len(parts) > 1 and cases.cells.keys() >= set(parts) and cases.headings.get("group") in (None, *parts):
        return tuple(
            joint_label(map(as_text, row)) for row in zip(*map(cases.cells.__getitem__, parts), strict=True)
        )
    if cases.groups is None:
        if has_groups and unbooked.any():
            raise InputError(
                "The history has groups, but no column of the case list holds them. Head it Group, or pass "
                "group= to dsopt.read_cases."
            )
        return (None,) * len(cases)
    doubts += [
        f"{cases.cite(case)} has no group, so it may take as long as any case in the history."
        for case, group in enumerate(cases.groups)
        if group is None and has_groups and unbooked[case]
    ]
    return cases.groups
