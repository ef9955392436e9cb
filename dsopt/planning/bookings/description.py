"""The planner of bookings over weeks, described for the app and the notebook."""

from collections.abc import Mapping

from dsopt.planning.bookings.plan import BookingPlan
from dsopt.planning.bookings.recommend import plan_bookings
from dsopt.planning.bookings.requests import RequestLog, read_requests
from dsopt.planning.planner import SEED, InputTable, Kind, Planner, Setting, as_uploaded

_WEEK = {"Mon": 600, "Tue": 600, "Wed": 600, "Thu": 600, "Fri": 600, "Sat": 0, "Sun": 0}
_COLUMNS = {
    "made": "Date of the request",
    "ready": "Earliest start",
    "due": "Due date",
    "priority": "Priority",
    "visits": "Number of visits",
    "minutes": "Minutes of each visit",
}


def _priorities(tables: Mapping[str, object]) -> list[str]:
    logs = [table for table in tables.values() if isinstance(table, RequestLog)]
    spellings = {name.casefold(): name for log in logs for name in log.table["priority"].unique()}
    return sorted(spellings.values())


def _plan(**values: object) -> BookingPlan:
    given = {name: value for name, value in values.items() if value is not None}
    return plan_bookings(**given)  # type: ignore[arg-type]


_TABLES = (
    InputTable(
        name="past",
        label="Past requests",
        help="A row per request, over some months. The way of booking is tuned on these.",
        read=read_requests,
        argument="past",
        menus=_COLUMNS,
        options="past_options",
        required=True,
        sample="bookings_past.csv",
    ),
    InputTable(
        name="requests",
        label="New requests",
        help="The requests to book now, with the same columns.",
        read=read_requests,
        argument="requests",
        menus={"name": "Name or number"} | _COLUMNS,
        options="requests_options",
        required=True,
        sample="bookings_requests.csv",
    ),
    InputTable(
        name="booked",
        label="What is booked already",
        help="The last workbook that this page gave you, or a calendar with the columns date, machine and minutes.",
        read=as_uploaded,
        argument="booked",
        options="booked_options",
        sample="bookings_calendar.csv",
    ),
)

_OFFICE = (
    Setting(
        "machines", "Machines", Kind.COUNT_OR_NAMES, 3, help="A number, or their names: North, South, West."
    ),
    Setting("holidays", "Holidays", Kind.DATES, help="Dates on which nothing runs: 2025-04-18, 2025-04-21"),
    Setting(
        "capacity",
        "Time that a machine has",
        Kind.NUMBER_EACH,
        _WEEK,
        unit="min",
        most=1440,
        keys=lambda _: [*_WEEK],
    ),
)

_AIMS = (
    Setting(
        "late_cost",
        "Weight of a day late",
        Kind.NUMBER_EACH,
        1,
        help="There is one for each priority in the requests. At 10, a day late counts ten times as much as at 1.",
        keys=_priorities,
    ),
    SEED,
)

PLANNER = Planner(
    title="Bookings over weeks",
    purpose="Give each new request a start date and a machine, keeping room for urgent requests still to come.",
    button="Make the bookings",
    file_name="bookings",
    tables=_TABLES,
    groups={"Machines and hours": _OFFICE, "What matters": _AIMS},
    plan=_plan,
    sample={"late_cost": {"urgent": 10, "soon": 2, "routine": 1}},
    notebook="plan_your_bookings",
    notebook_only=("file_options", "dayfirst", "backtest", "profile"),
)
