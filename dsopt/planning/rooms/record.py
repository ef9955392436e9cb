"""A plan of rooms as plain data, with its tables. The words, the pictures and the handout are made from this."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from dsopt.arguments import Floats, Ints
from dsopt.errors import InputError
from dsopt.estimate import Estimate, quantiles
from dsopt.export.handout import Change
from dsopt.multiserver.lists.play import Played, play
from dsopt.multiserver.lists.theatre import GRACE, Theatre
from dsopt.multiserver.scaled_day import Timetable
from dsopt.planning.rooms.blocks import hours_of, labels_of
from dsopt.planning.rooms.cases import Cases, dates_as_text
from dsopt.planning.rooms.hours import Rooms

LEAST_OVERTIME = "Lists with least overtime"
TITLES = {
    "recommended": "This plan",
    "overtime": "Every case, with overtime",
    "postpone": "Some cases postponed",
    "current": "The hospital's own plan",
    "usual": "Lists filled by average times",
    "slack": "Average times with tuned slack",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RoomRecord:
    """The fields of a `RoomPlan`, which explains them."""

    status: str
    message: str = ""
    cases: Cases
    risk: float
    assignment: Ints | None = None
    opened: Ints | None = None
    sequences: list[list[int]] | None = None
    arrivals: Floats | None = None
    cost: float | None = None
    overtime_chance: Estimate | None = None
    failure_chance: Estimate | None = None
    basis: str = ""
    notes: tuple[str, ...] = ()
    joint: bool = True
    overtime: Estimate | None = None
    wait: Estimate | None = None
    hours_used: Estimate | None = None
    overtime_cost: float = 0.0
    rooms_against_risk: pd.DataFrame = field(default_factory=pd.DataFrame)
    rooms_against_overtime: pd.DataFrame = field(default_factory=pd.DataFrame)
    alternatives: dict[str, Self] = field(default_factory=dict)
    postponed: list[int] = field(default_factory=list)
    could_fit: int = 0
    lost_to_margin: int = 0
    one_more_block: pd.DataFrame = field(default_factory=pd.DataFrame)
    current: Self | None = None
    usual: Self | None = None
    kind: str = "recommended"
    settings: dict[str, object] = field(default_factory=dict)
    _evidence: "Evidence" = field(repr=False)

    @property
    def rooms(self) -> tuple[str, ...]:
        """The rooms' names, open or not. In a week there is one for each block."""
        return self._evidence.rooms.names

    @property
    def dates(self) -> np.ndarray | None:
        """Each block's date, as datetime64, or None if the rooms have no dates."""
        return self._evidence.rooms.dates

    @property
    def is_week(self) -> bool:
        """Whether the rooms are blocks on more than one date."""
        return bool(self._evidence.fresh.date.any())

    @property
    def meets_risk(self) -> bool:
        """Whether there is a plan, and its held-out chance of failure is within `risk`."""
        return self.failure_chance is not None and self.failure_chance.mean <= self.risk

    @property
    def overdue(self) -> list[int]:
        """The cases that are booked after their due date, or that wait and are due by the plan's last date."""
        if self.assignment is None:
            return []
        theatre = self._evidence.fresh
        dates = np.append(theatre.date, theatre.date.max() + 1)
        return np.flatnonzero(dates[self.assignment] > theatre.due).tolist()

    def to_frame(self) -> pd.DataFrame:
        """A row per case, by room and in order. Times are minutes from the first opening. A week has a column date."""
        sequences, arrivals = timetable_of(self)
        played = played_of(self)
        in_turn = _rooms_in_turn(self)
        order = [case for room in in_turn for case in sequences[room]]
        rooms = [room for room in in_turn for _ in sequences[room]]
        listing = self.cases.to_frame().iloc[order]
        frame = pd.DataFrame(
            {
                "name": listing["name"],
                "group": listing["group"],
                "room": [self.rooms[room] for room in rooms],
                "position": [place for room in in_turn for place in range(len(sequences[room]))],
                "arrival": arrivals[order],
                "mean_duration": (played.finishes - played.starts).mean(axis=0)[order],
                "mean_wait": (played.starts - arrivals).mean(axis=0)[order],
                "start_90": quantiles(np.nan_to_num(played.starts), 0.9)[order],
            }
        ).rename_axis("case")
        return frame if self.dates is None else frame.assign(date=self.dates[rooms])

    def timetable(self) -> pd.DataFrame:
        """The lists in clock times and whole minutes. Each room's cases count from 1. A week has a column Date."""
        frame = self.to_frame()
        clock = self._evidence.rooms.clock
        listing = self.cases.to_frame().iloc[frame.index]
        table = pd.DataFrame(
            {
                "Room": frame["room"],
                "Order": frame["position"] + 1,
                "Start": frame["arrival"].map(clock),
                "Case": frame["name"],
                "Group": frame["group"].replace("", "any"),
                "Window": list(map(_window_text, listing["earliest"], listing["latest"])),
                "Mean time in room (min)": frame["mean_duration"].round().astype(int),
                "Mean wait (min)": frame["mean_wait"].round().astype(int),
                "9 in 10 start by": np.ceil(frame["start_90"] - 1e-6).map(clock),
                **{
                    rule.capitalize(): listing[rule]
                    for rule in ("surgeon", "service", "due")
                    if rule in listing
                },
            }
        )
        if self.dates is not None:
            table.insert(0, "Date", frame["date"].dt.strftime("%Y-%m-%d"))
        return table.reset_index(drop=True)

    def waiting_list(self) -> pd.DataFrame:
        """A row per postponed case, with the reason that it waits."""
        table = self.cases.to_frame().iloc[self.postponed].rename(columns=str.capitalize).rename_axis("case")
        return table.assign(Reason=list(self._evidence.reasons) or "")

    def report(self) -> pd.DataFrame:
        """A row per room, open or not: its hours, its load, and when it ends on days drawn from the history."""
        table = room_figures(self)
        for name, style in (("Hours used", ".0%"), ("Runs over (not held out)", ".1%")):
            table[name] = [
                x if isinstance(x, str) else "" if np.isnan(x) else format(x, style) for x in table[name]
            ]
        return table

    def comparison(self) -> pd.DataFrame:
        """This plan, its alternatives, the hospital's own and the usual practice, all on held-out history."""
        rows = []
        for plan in (self, *self.alternatives.values(), self.current, self.usual):
            if plan and plan.opened is not None and plan.overtime_chance and plan.overtime and plan.wait:
                sizes = len(plan.cases) - len(plan.postponed), len(plan.opened), plan.cost
                figures = *vars(plan.overtime_chance).values(), *vars(plan.overtime).values(), plan.wait.mean
                rows.append([TITLES[plan.kind], *sizes, *figures])
        names = ["Any room runs over", "Chance (low)", "Chance (high)"]
        names += ["Expected overtime (min)", "Overtime (low)", "Overtime (high)", "Mean wait (min)"]
        return pd.DataFrame(rows, columns=["Timetable", "Cases", "Rooms", "Cost", *names])


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    """What a plan keeps for its tables, words and pictures.

    `fresh` has days newly drawn from the whole history. `changes` holds, by the name of a rival, what the plan makes
    better and worse. `reasons` says why each postponed case waits. `cautions` are the notes that were warned of.
    """

    rooms: Rooms
    fresh: Theatre
    rivals: pd.DataFrame = field(default_factory=pd.DataFrame)
    changes: dict[str, list[Change]] = field(default_factory=dict)
    reasons: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()


def evidence_of(plan: RoomRecord) -> Evidence:
    """For this planner's modules. The field is private only so that it is no part of the public interface."""
    return vars(plan)["_evidence"]


def with_alternatives(plan: RoomRecord) -> list[RoomRecord]:
    return [plan, *plan.alternatives.values()]


def timetable_of(plan: RoomRecord) -> Timetable:
    if plan.sequences is None or plan.arrivals is None:
        instead = " The plan's alternatives have timetables." if plan.alternatives else ""
        raise InputError(f"There is no timetable. {plan.message}{instead}")
    return Timetable(plan.sequences, plan.arrivals)


def played_of(plan: RoomRecord) -> Played:
    """How the plan goes on days drawn from the whole history."""
    return play(evidence_of(plan).fresh, *timetable_of(plan))


def names_of_rooms(plan: RoomRecord) -> list[str]:
    return labels_of(evidence_of(plan).rooms)


def _rooms_in_turn(plan: RoomRecord) -> list[int]:
    """By date, and otherwise as they were listed."""
    return np.argsort(evidence_of(plan).fresh.date, kind="stable").tolist()


def room_figures(plan: RoomRecord) -> pd.DataFrame:
    """`report`, with its shares as numbers."""
    evidence = evidence_of(plan)
    rooms = evidence.rooms
    played = played_of(plan)
    rows = []
    for room, cases in enumerate(timetable_of(plan).sequences):
        figures: list[object] = ["closed", "", "", np.nan]
        if cases:
            load = evidence.fresh.mean[cases].sum() / evidence.fresh.hours[room]
            ends = quantiles(played.finishes[:, cases[-1]], [0.5, 0.9])
            figures = [float(load), *map(rooms.clock, ends), (played.overtimes[:, room] > GRACE).mean()]
        cost = rooms.cost[room] if cases else 0.0
        rows.append([rooms.names[room], hours_of(rooms, room), len(cases), cost, *figures])
    names = ["Hours used", "Half of days end by", "9 in 10 end by", "Runs over (not held out)"]
    table = pd.DataFrame(rows, columns=["Room", "Hours", "Cases", "Cost", *names])
    if rooms.dates is not None:
        table.insert(0, "Date", dates_as_text(rooms.dates))
    return table.assign(Cost=table["Cost"].convert_dtypes())


def _window_text(earliest: str, latest: str) -> str:
    if earliest and latest:
        return f"{earliest} to {latest}"
    return f"from {earliest}" if earliest else f"by {latest}" if latest else ""
