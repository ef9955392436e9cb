"""What `plan_rooms` was asked, checked and in the form that the searches take."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats, as_count, as_flag, as_number, as_probability, require
from dsopt.errors import Finding, InputError
from dsopt.history.history import History
from dsopt.multiserver.lists.theatre import Theatre
from dsopt.planning.rooms.blocks import hours_of
from dsopt.planning.rooms.cases import Cases
from dsopt.planning.rooms.durations import Durations
from dsopt.planning.rooms.hours import Rooms
from dsopt.tables.cells import quoted

_DAY = 24 * 60
_MOST_PRICE = 1e12
_CHECK_DAYS = 4000
_MOST_CHECK_DAYS = 20_000
# Beyond this many cases the annealer is too slow, so even a single day is filled as a week is.
MOST_CASES_ANNEALED = 200


class Options(NamedTuple):
    """The arguments of `plan_rooms` that are plain values."""

    risk: float
    joint: bool
    margin: bool
    overtime_cost: float
    postpone: bool
    open_rooms: int | None
    turnover: float
    reserve: float
    step: float
    scenarios: int
    time_limit: float
    seed: int

    def checked(self) -> "Options":
        return Options(
            risk=as_probability("risk", self.risk),
            joint=as_flag("joint", self.joint),
            margin=as_flag("margin", self.margin),
            overtime_cost=_at_most("overtime_cost", self.overtime_cost, _MOST_PRICE, "a minute"),
            postpone=as_flag("postpone", self.postpone),
            open_rooms=None if self.open_rooms is None else as_count("open_rooms", self.open_rooms),
            turnover=_at_most("turnover", self.turnover, _DAY, "minutes"),
            reserve=_at_most("reserve", self.reserve, _DAY, "minutes"),
            step=as_count("step", self.step),
            scenarios=as_count("scenarios", self.scenarios),
            time_limit=as_number("time_limit", self.time_limit, positive=True),
            seed=as_count("seed", self.seed, least=0),
        )

    @property
    def check_days(self) -> int:
        """The number of days drawn to judge lists on."""
        return min(max(self.scenarios, _CHECK_DAYS), _MOST_CHECK_DAYS)

    def recorded(self) -> dict[str, object]:
        """For the sheet Settings."""
        units = {"turnover": " (min)", "reserve": " (min)", "step": " (min)", "time_limit": " (s)"}
        return {
            name + units.get(name, ""): value for name, value in self._asdict().items() if value is not None
        }


def _at_most(name: str, value: float, most: float, unit: str) -> float:
    number = as_number(name, value, nonnegative=True)
    require(name, number, number <= most, f"at most {most:,.0f} {unit}")
    return number


def reserve_of(rooms: Rooms, usual: float) -> Floats:
    """The minutes that each room keeps free for emergencies: its own, or else the `usual` ones."""
    reserve = np.where(np.isnan(rooms.reserve), usual, rooms.reserve)
    if len(full := np.flatnonzero(reserve >= rooms.closes - rooms.opens)):
        room = full[0]
        problem = (
            f" minutes, which leaves no time in {quoted(rooms.names[room])} ({hours_of(rooms, room)}). Keep fewer "
            "minutes free, or leave that room out."
        )
        raise InputError(Finding("all_reserved", problem, argument="reserve", given=f"{reserve[room]:g}"))
    return reserve


class Draws(NamedTuple):
    """Days to fit lists to, and separate days to choose among the fits."""

    fitting: Theatre
    check: Theatre


@dataclass(frozen=True, eq=False)
class Request:
    """`theatre` has the rooms and the rules, and no drawn days."""

    history: History
    cases: Cases
    rooms: Rooms
    theatre: Theatre
    durations: Durations
    options: Options

    @property
    def is_one_day(self) -> bool:
        """Whether the annealer chooses the rooms. Otherwise they are filled from the list by column generation."""
        return not self.theatre.date.any() and len(self.cases) <= MOST_CASES_ANNEALED

    def draws(self, durations: Durations, rng: np.random.Generator) -> Draws:
        check = drawn(self.theatre, durations, self.options.check_days, rng)
        if not self.is_one_day:
            return Draws(check, check)
        return Draws(drawn(self.theatre, durations, self.options.scenarios, rng), check)


def drawn(theatre: Theatre, durations: Durations, count: int, rng: np.random.Generator) -> Theatre:
    """The theatre with `count` days drawn."""
    days = durations.draw(count, rng)
    return replace(theatre, days=days, law=durations.laws, independent=durations.independent)
