"""Where each case's durations come from: its group, its own traits, or its booked time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from dsopt.arguments import Floats, Ints
from dsopt.errors import Finding, InputError, Remedy, as_finding
from dsopt.history.history import History, match_jobs
from dsopt.history.pools import ANY, SMALL_GROUP, Past
from dsopt.history.prediction.people import traits_of
from dsopt.history.prediction.predicted import Predicted
from dsopt.planning.rooms.cases import Cases
from dsopt.tables.cells import JOINER, as_text, group_key, joint_label, listed


@dataclass(frozen=True, eq=False)
class Durations:
    """A case holds its room for a draw from its group of `past`, times its `scale`, plus `turnover`."""

    past: Past
    groups: Ints
    scale: Floats
    turnover: float

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self.in_room(self.past.sample(self.groups, size, rng))

    @cached_property
    def laws(self) -> Ints:
        """The same number for cases that have the same distribution."""
        pools = np.empty(len(self.groups))
        for number, (places, _) in enumerate(self.past.pools(self.groups)):
            pools[places] = number
        return np.unique(np.column_stack([pools, self.scale]), axis=0, return_inverse=True)[1].ravel()

    @cached_property
    def independent(self) -> bool:
        """False if the history shows that a slow shift slows all of its cases."""
        return self.past.correlation(self.groups) == 0

    def in_room(self, draws: Floats) -> Floats:
        return draws * self.scale + self.turnover


def durations_of(
    history: History, cases: Cases, turnover: float, doubts: list[str], remarks: list[str]
) -> Durations:
    """A case with a booked time and little history varies like the common group whose mean is nearest."""
    groups = list(_groups(cases, history, doubts))
    levels = _stand_ins(history, cases, groups)
    cited = [f"The group of {cases.cite(case)}" for case in range(len(cases))]
    try:
        past, numbers, _, borrowing = match_jobs(history, groups, cited, people=pd.DataFrame(cases.cells))
    except InputError as error:
        raise InputError(_with_advice(as_finding(error), history, cases, groups)) from None
    doubts.insert(0, borrowing)
    booked = np.flatnonzero(levels > 0)
    scale = np.ones(len(cases))
    if len(booked):
        scale[booked] = levels[booked] / past.moments(numbers)[0][booked]
        remarks.append(
            f"With little or no history, these cases are planned on their booked time: "
            f"{listed([cases.cite(case) for case in booked.tolist()])}. Each varies as a common "
            "procedure of similar length does. The risk takes no account of a booked time being wrong."
        )
    return Durations(past, numbers, scale, turnover)


def durations_in(history: History, earlier: pd.DataFrame, rows: pd.DataFrame, turnover: float) -> Durations:
    """For `rows` in the form of the history's table, from the `earlier` rows only. A new group counts as any."""
    both = replace(history, table=pd.concat([earlier, rows], ignore_index=True))
    past = match_jobs(both, 1)[0]
    is_earlier = np.arange(len(both)) < len(earlier)
    if history.features or history.person is not None:
        traits = traits_of(both, None)[0]
        past = Predicted(past.minutes, past.groups, past.shifts, traits, traits.take(~is_earlier))
    groups = past.groups[~is_earlier]
    groups = np.where(np.isin(groups, past.groups[is_earlier]), groups, ANY)
    return Durations(past.take(is_earlier), groups, np.ones(len(rows)), turnover)


def _stand_ins(history: History, cases: Cases, groups: list[str | None]) -> Floats:
    """The mean of each case that is planned on its booked time, or NaN. Its entry of `groups` becomes the stand-in."""
    levels = np.full(len(cases), np.nan)
    if cases.minutes is None:
        return levels
    known = history.table.groupby(history.table["group"].map(as_text))["minutes"].agg(["size", "mean"])
    common = known[known["size"] >= min(SMALL_GROUP, known["size"].max())]
    keys = known.index.map(group_key)
    for case in np.flatnonzero(cases.minutes > 0).tolist():
        own = known[(keys == group_key(groups[case] or "")) & (known.index != "")]
        share = own["size"].sum() / SMALL_GROUP
        if share < 1:
            levels[case] = share * (own["mean"].mean() if share else 0.0) + (1 - share) * cases.minutes[case]
            groups[case] = common.index[np.abs(np.log(common["mean"] / levels[case])).argmin()]
    return levels


def _with_advice(finding: Finding, history: History, cases: Cases, groups: list[str | None]) -> Finding:
    """If the trouble is a new procedure, its booked minutes would do."""
    known = {group_key(as_text(group)) for group in history.table["group"].dropna().unique()}
    new = [case for case, group in enumerate(groups) if group and group_key(group) not in known]
    if not (known and new):
        return finding
    purpose = "to plan a new procedure on its booked time"
    return finding.but(
        remedies=[Remedy("minutes", what="the column of booked minutes", purpose=purpose)],
        offered=None if cases.minutes is None else (),
        otherwise=f"Fill in its booked minutes {purpose}.",
        call="dsopt.read_cases",
        table="cases",
        lines=cases.lines[new],
    )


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
            problem = "The history has groups, but no column of the case list holds them."
            remedy = Remedy("group", what="the column of operations")
            raise InputError(
                Finding(
                    "no_groups",
                    problem,
                    remedy,
                    otherwise="Head it Group.",
                    table="cases",
                    call="dsopt.read_cases",
                )
            )
        return (None,) * len(cases)
    doubts += [
        f"{cases.cite(case)} has no group, so it may take as long as any case in the history."
        for case, group in enumerate(cases.groups)
        if group is None and has_groups and unbooked[case]
    ]
    return cases.groups
