"""The planner of bookings over weeks, described for the app and the notebook."""

from collections.abc import Mapping, Sequence

from dsopt.errors import Finding, InputError
from dsopt.planning.bookings.ledger_sheets import CALENDAR_LAYOUT, CLOSURES_LAYOUT
from dsopt.planning.bookings.office import MOST_MACHINES, Names, listed_names
from dsopt.planning.bookings.plan import BookingPlan
from dsopt.planning.bookings.recommend import plan_bookings
from dsopt.planning.bookings.requests import REQUESTS, RequestLog, read_requests
from dsopt.planning.planner import SEED, TIME_LIMIT, InputTable, Kind, Planner, Setting, as_uploaded

_WEEK = {"Mon": 600, "Tue": 600, "Wed": 600, "Thu": 600, "Fri": 600, "Sat": 0, "Sun": 0}
_COLUMNS = {
    "made": "Date of the request",
    "ready": "Earliest start",
    "due": "Due date",
    "priority": "Priority",
    "visits": "Number of visits",
    "minutes": "Minutes of each visit",
    "machines": "Machines that it may use",
}
_SAME_LENGTH = Setting(
    "visit_minutes",
    "Length of every visit",
    Kind.NUMBER,
    unit="min",
    help="If no column gives it.",
    rare=True,
)


def _priorities(tables: Mapping[str, object]) -> list[str]:
    logs = [table for table in tables.values() if isinstance(table, RequestLog)]
    spellings = {name.casefold(): name for log in logs for name in log.table["priority"].unique()}
    return sorted(spellings.values())


def typed_closures(
    machines: Names | None, days: Names | None, minutes_left: float | None
) -> list[dict[str, object]]:
    """The rows of a table of closures, in which each of these machines is closed on each of these days."""
    names = listed_names(machines)
    dates = listed_names(days)
    if bool(names) != bool(dates):
        raise InputError(Finding("half_a_closure", "A closure needs both its machines and its days."))
    return [{"date": date, "machine": name, "minutes": minutes_left or 0} for name in names for date in dates]


def _plan(
    *,
    requests: RequestLog | None,
    closed_machines: Sequence[str] | None,
    closed_days: Sequence[str] | None,
    minutes_left: float | None,
    **values: object,
) -> BookingPlan:
    given = {name: value for name, value in values.items() if value is not None}
    if "closed" not in given:
        given["closed"] = typed_closures(closed_machines, closed_days, minutes_left)
    if (
        isinstance(count := given.get("machines"), int)
        and "booked" not in given
        and 0 < count <= MOST_MACHINES
    ):
        # With no calendar to name them, machines are numbered as people count.
        given["machines"] = range(1, count + 1)
    return plan_bookings(requests=requests, **given)  # type: ignore[arg-type]


_TABLES = (
    InputTable(
        name="past",
        label="Past requests",
        help="A row per request, over some months. The way of booking is tuned on these.",
        read=read_requests,
        argument="past",
        layout=REQUESTS,
        menus=_COLUMNS,
        settings=(_SAME_LENGTH,),
        options="past_options",
        required=True,
        sample="bookings_past.csv",
    ),
    InputTable(
        name="requests",
        label="New requests",
        help="The requests to book now, with the same columns. Leave this out on a day without any.",
        read=read_requests,
        argument="requests",
        menus={"name": "Name or number"} | _COLUMNS | {"status": "Status, if some are cancelled"},
        layout=REQUESTS,
        settings=(_SAME_LENGTH,),
        options="requests_options",
        sample="bookings_requests.csv",
    ),
    InputTable(
        name="booked",
        label="What is booked already",
        help="The last workbook that this page gave you, or a calendar with the columns date, machine and minutes.",
        read=as_uploaded,
        argument="booked",
        layout=CALENDAR_LAYOUT,
        options="booked_options",
        sample="bookings_calendar.csv",
    ),
    InputTable(
        name="closed",
        label="Closures",
        help="For many at once: a row per date and machine, and perhaps the minutes left. One can be typed below.",
        read=as_uploaded,
        argument="closed",
        layout=CLOSURES_LAYOUT,
        options="closed_options",
        overrides=lambda *_: ("closed_machines", "closed_days", "minutes_left"),
    ),
)

_TODAY = (
    Setting(
        "today",
        "Today",
        Kind.DATE,
        help="Nothing is booked before it. If empty, it is the earliest request's date, or the workbook's if later.",
        daily=True,
    ),
    Setting("cancel", "Requests to cancel", Kind.NAMES, help="Their names: R014, R027", daily=True),
    Setting(
        "bring_forward",
        "Requests to bring forward",
        Kind.NAMES,
        help="Names from the list of those who could start sooner.",
        daily=True,
    ),
    Setting(
        "closed_machines", "Machines to close", Kind.NAMES, help="Those booked on them are moved.", daily=True
    ),
    Setting("closed_days", "Days on which they close", Kind.DATES, help="2025-04-14, 2025-04-15", daily=True),
    Setting(
        "minutes_left",
        "Time that they have left on those days",
        Kind.NUMBER,
        unit="min",
        most=1440,
        help="Leave it empty if they close altogether.",
        daily=True,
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
    TIME_LIMIT,
)

PLANNER = Planner(
    title="Bookings over weeks",
    purpose="Give each new request a start date and a machine, keeping room for urgent requests still to come.",
    button="Make the bookings",
    file_name="bookings",
    tables=_TABLES,
    groups={"Today's changes": _TODAY, "Machines and hours": _OFFICE, "What matters": _AIMS},
    plan=_plan,
    sample={"late_cost": {"urgent": 10, "soon": 2, "routine": 1}},
    notebook="plan_your_bookings",
    notebook_only=("file_options", "dayfirst", "backtest", "profile"),
)
