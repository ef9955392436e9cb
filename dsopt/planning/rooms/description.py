"""The planner of operating rooms, described for the app and the notebook."""

from collections.abc import Mapping

from dsopt.errors import InputError
from dsopt.history import History
from dsopt.planning.planner import (
    DATE,
    SEED,
    Curve,
    InputTable,
    Kind,
    Planner,
    Point,
    Setting,
    as_uploaded,
    history_table,
)
from dsopt.planning.rooms.cases import CASES, Cases, read_cases
from dsopt.planning.rooms.handout import curve_of
from dsopt.planning.rooms.hours import ROOMS
from dsopt.planning.rooms.plan import RoomPlan
from dsopt.planning.rooms.recommend import plan_rooms
from dsopt.planning.rooms.record import LEAST_OVERTIME
from dsopt.planning.wording import counted
from dsopt.tables import TableFile, read_columns


def _plan(file: History, cases: Cases, **settings: object) -> RoomPlan:
    given = {name: value for name, value in settings.items() if value is not None}
    return plan_rooms(file, cases, **given)  # type: ignore[arg-type]


def _told_by(rooms: TableFile) -> list[str]:
    """The settings that a table gives for every room."""
    try:
        table = read_columns(rooms, ROOMS)
    except InputError:  # Planning reads it again, and says what is wrong.
        return []
    return [name for name in ("opens", "closes", "cost", "reserve") if table.filled[name].all()]


def _curve(plan: RoomPlan, values: Mapping[str, object]) -> Curve | None:
    """Each point fixes the number of rooms, so the point that is marked is the plan, whatever the cap."""
    table = plan.rooms_against_overtime
    if table.empty:
        return None
    points = [Point("As many rooms as the cap needs", {"open_rooms": None})]
    ours = table[table["Timetable"] == LEAST_OVERTIME]
    for rooms, used, minutes in zip(
        ours["Rooms"], ours["Hours used"], ours["Expected overtime (min)"], strict=True
    ):
        label = f"{counted(rooms, 'room')}: {used:.0%} used, about {minutes:.0f} minutes of overtime"
        points.append(Point(label, {"open_rooms": rooms}))
    return Curve("Would you open fewer rooms, for more overtime?", curve_of(plan), points)


_TABLES = (
    history_table(
        "Past cases",
        "A row per past case, with how long it took, or when it started and ended.",
        group="Operation",
        sample="theatre.csv",
        shared_with="cases",
    ),
    InputTable(
        name="cases",
        label="The case list, or the waiting list",
        help="A row per case to plan. A rule applies only if its column is chosen: a surgeon's cases then follow one "
        "another in one room, and a room takes one service in a day.",
        read=read_cases,
        argument="cases",
        menus={
            "name": "Case",
            "group": "Operation",
            "surgeon": "Surgeon",
            "service": "Service",
            "rooms": "Rooms that it may use",
            "priority": "Priority, 1 first",
            "minutes": "Booked minutes",
            "ready": "Ready from",
            "due": "Due by",
        },
        rare_menus={
            "earliest": "Earliest start",
            "latest": "Latest start",
            "window": "Window for the start",
            "current_room": "Room in your own plan",
            "current_start": "Start in your own plan",
        },
        parameters={
            "surgeon": "surgeon",
            "service": "service",
            "rooms": "allowed_rooms",
            "priority": "priority",
            "minutes": "minutes",
            "ready": "ready",
            "due": "due",
        },
        options="case_options",
        layout=CASES,
        required=True,
        sample="surgeon_cases.csv",
    ),
    InputTable(
        name="rooms",
        label="The rooms, or a week of blocks",
        help="For rooms with hours, costs or services of their own: the columns room, opens, closes, cost and service. "
        "To plan a week, give a row for each block (one room on one day), with a column date or weekday, and perhaps "
        "surgeons.",
        read=as_uploaded,
        argument="rooms",
        layout=ROOMS,
        options="rooms_options",
        sample="service_rooms.csv",
        overrides=_told_by,
    ),
)

_DAY = (
    Setting("rooms", "Rooms", Kind.COUNT_OR_NAMES, 5, help="A number, or their names: Theatre 1, Day unit."),
    DATE,
    Setting("opens", "Rooms open at", Kind.TIME, "08:00"),
    Setting("closes", "Rooms close at", Kind.TIME, "16:00", after="opens"),
    Setting(
        "turnover",
        "Turnover",
        Kind.NUMBER,
        10,
        unit="min",
        help="Use 0 if the durations include it.",
        most=240,
    ),
    Setting(
        "reserve",
        "Kept free for emergencies",
        Kind.NUMBER,
        0,
        unit="min",
        help="At the end of each room's hours.",
        most=1440,
    ),
    Setting(
        "first_day",
        "First day of a weekly pattern",
        Kind.DATE,
        help="For blocks given by weekday. If empty, the coming Monday.",
        rare=True,
        daily=True,
    ),
    Setting("step", "Book on multiples of", Kind.COUNT, 5, unit="min", least=1, most=240, rare=True),
    Setting("cost", "Cost of opening a room", Kind.NUMBER, 1, rare=True),
)

_AIMS = (
    Setting("risk", "Cap on the chance of overtime", Kind.SHARE, 0.1, most=1, help="100 lifts the cap."),
    Setting(
        "joint",
        "That cap is on",
        Kind.CHOICE,
        False,
        choices={"each room": False, "all rooms of a day together": True},
    ),
    Setting(
        "postpone",
        "If the cases do not fit",
        Kind.CHOICE,
        False,
        choices={"show both alternatives": False, "let the least urgent wait": True},
    ),
    Setting(
        "overtime_cost",
        "Cost of a minute of overtime",
        Kind.NUMBER,
        0,
        help="In the unit of a room's cost. If a room costs 1, then 0.01 makes 100 minutes of overtime worth a room.",
        rare=True,
    ),
    Setting(
        "open_rooms",
        "Open exactly this many rooms",
        Kind.COUNT,
        help="For one day. The lists then have the least overtime, whatever the cap.",
        least=1,
        rare=True,
        daily=True,
    ),
    Setting(
        "margin",
        "Safety margin under the cap",
        Kind.CHOICE,
        True,
        choices={"keep one": True, "keep none": False},
        help="With none, a full list is as likely to miss the cap on new days as to keep it.",
        rare=True,
    ),
    Setting(
        "time_limit",
        "Time limit",
        Kind.NUMBER,
        10,
        unit="s",
        help="For the main search. The comparisons may take as long again.",
        rare=True,
    ),
    SEED,
)

PLANNER = Planner(
    title="Operating rooms",
    purpose="Give each case a room and a start time, so that few rooms are opened and they seldom run over. "
    "For a week of blocks, also choose who waits.",
    button="Make the lists",
    file_name="rooms",
    tables=_TABLES,
    groups={"The day": _DAY, "What matters": _AIMS},
    plan=_plan,
    curve=_curve,
    notebook="plan_your_rooms",
    notebook_only=("surgeon_days", "scenarios", "backtest", "profile"),
)
