"""The planner of operating rooms, described for the app and the notebook."""

from dsopt.history import History
from dsopt.planning.planner import DATE, SEED, InputTable, Kind, Planner, Setting, as_uploaded, history_table
from dsopt.planning.rooms.cases import Cases, read_cases
from dsopt.planning.rooms.plan import RoomPlan
from dsopt.planning.rooms.recommend import plan_rooms


def _plan(file: History, cases: Cases, **settings: object) -> RoomPlan:
    given = {name: value for name, value in settings.items() if value is not None}
    return plan_rooms(file, cases, **given)  # type: ignore[arg-type]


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
        label="The case list",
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
        },
        options="case_options",
        likely={
            "surgeon": "(lead|primary|operating)?(surgeon|consultant|operator)(name|id)?",
            "service": "service|special(i)?ty|department",
            "rooms": "(allowed|eligible|possible|suitable)(room|theatre|theater)s?",
            "priority": "priority|urgency",
            "minutes": "(booked|planned|scheduled|estimated|expected)(min(ute)?s?|duration)|minutes|duration",
        },
        required=True,
        sample="surgeon_cases.csv",
    ),
    InputTable(
        name="rooms",
        label="The rooms",
        help="For rooms with hours, costs or services of their own: the columns room, opens, closes, cost and service.",
        read=as_uploaded,
        argument="rooms",
        options="rooms_options",
        sample="service_rooms.csv",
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
    Setting("step", "Book on multiples of", Kind.COUNT, 5, unit="min", least=1, most=240, rare=True),
    Setting("cost", "Cost of opening a room", Kind.NUMBER, 1, rare=True),
)

_AIMS = (
    Setting("risk", "Cap on the chance of overtime", Kind.SHARE, 0.1, most=0.99),
    Setting(
        "joint", "That cap is on", Kind.CHOICE, True, choices={"each room": False, "all rooms together": True}
    ),
    Setting(
        "time_limit",
        "Time limit",
        Kind.NUMBER,
        10,
        unit="s",
        help="For the proof that no rooms are cheaper.",
        rare=True,
    ),
    SEED,
)

PLANNER = Planner(
    title="Operating rooms",
    purpose="Give each case a room and a start time, so that few rooms are opened and they seldom run over.",
    button="Make the lists",
    file_name="rooms",
    tables=_TABLES,
    groups={"The day": _DAY, "What matters": _AIMS},
    plan=_plan,
    notebook="plan_your_rooms",
    notebook_only=("scenarios", "backtest", "profile"),
)
