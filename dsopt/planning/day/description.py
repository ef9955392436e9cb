"""The planner of one server's day, described for the app, the explorer and the notebook."""

from collections.abc import Mapping
from functools import partial

from dsopt.export.handout import Chart
from dsopt.history import History
from dsopt.history.history import Jobs
from dsopt.planning.day.attendance import ATTENDANCE, Attendance, read_attendance
from dsopt.planning.day.people import TAKEN_UNASKED
from dsopt.planning.day.plan import DayPlan
from dsopt.planning.day.recommend import plan_day
from dsopt.planning.planner import (
    DATE,
    SEED,
    TIME_LIMIT,
    Curve,
    InputTable,
    Kind,
    Planner,
    Point,
    Question,
    Setting,
    as_uploaded,
    history_table,
)


def _told_by(attendance: Attendance) -> list[str]:
    """The settings that past appointments give."""
    columns = {"show": "came", "lateness": "late"}
    return [name for name, column in columns.items() if attendance.table[column].notna().any()]


def _plan(file: History, jobs: Jobs, attendance: Attendance | None, **settings: object) -> DayPlan:
    if attendance is not None:
        settings |= dict.fromkeys(_told_by(attendance), attendance)
    return plan_day(file, jobs, **settings)  # type: ignore[arg-type]


def _curve(plan: DayPlan, values: Mapping[str, object]) -> Curve:
    from dsopt.planning.day.pictures import plot_trade_off

    points = []
    for price, chance, wait in plan.trade_off()[["overtime_cost", "overtime_chance", "wait"]].to_numpy():
        if plan.risk is None and price == values["overtime_cost"]:
            chance = plan.overtime_chance.mean
            wait = plan.mean_wait
        label = f"{chance:.0%} of days run over, and people wait {wait:.1f} minutes (price {price:g})"
        # A cap would overrule the price, and the plan would then not be the point.
        points.append(Point(label, {"overtime_cost": float(price), "risk": None}))
    caption = (
        "Fewer late days cost longer waits. The number at each point is its price of overtime: at 20, a minute "
        "past closing time counts as much as 20 minutes of waiting. A horizontal line through a timetable's marker is "
        "the range in which its share of late days probably lies."
    )
    chart = Chart(caption, partial(plot_trade_off, plan), (7.5, 4.2))
    return Curve("Shorter waits, or fewer late days?", chart, points)


def _how_many_fit(plan: DayPlan, most_wait: float, most_risk: float) -> str:
    return plan.how_many_fit(wait=most_wait, risk=most_risk).summary()


_TABLES = (
    history_table(
        "Past visits",
        "A row per visit, with how long it took, or when it started and ended.",
        group="Kind of visit",
        sample="clinic.csv",
        shared_with="jobs",
    ),
    InputTable(
        name="jobs",
        label="Tomorrow's people",
        help="A row per person, under the same headings as the past visits. Each then gets a duration of their own. "
        "Columns headed Earliest, Latest or Fixed limit a person's time.",
        read=as_uploaded,
        argument="jobs",
        layout=TAKEN_UNASKED,
        rare_menus={
            "name": "Name",
            "label": "Number, if there is no name",
            "group": "Kind of visit",
            "person": "Patient",
            "earliest": "Earliest time",
            "latest": "Latest time",
            "fixed": "Fixed time",
        },
        options="jobs_options",
        sample="clinic_tomorrow.csv",
    ),
    InputTable(
        name="attendance",
        label="Past appointments",
        help="A row per past appointment, kept or not, to learn how many stay away and how late the others come.",
        read=read_attendance,
        argument="attendance",
        layout=ATTENDANCE,
        menus={
            "status": "Came or not",
            "booked": "Booked time",
            "arrived": "Arrival time",
            "group": "Kind of visit",
            "person": "Patient",
        },
        settings=[
            Setting("absent", "Statuses that mean absent", Kind.NAMES, help="Such as: FTA, No", rare=True),
            Setting("came", "Statuses that mean came", Kind.NAMES, help="Such as: Done, Yes", rare=True),
        ],
        parameters={name: name for name in ("status", "absent", "booked", "arrived")},
        options="attendance_options",
        likely={"group": "(visit|appointment)?(group|type|kind)|visit"},
        sample="clinic_attendance.csv",
        overrides=_told_by,
    ),
)

_DAY = (
    Setting(
        "jobs",
        "People to book",
        Kind.COUNT_OR_NAMES,
        12,
        help="A number, or the kinds in order: new, return.",
    ),
    DATE,
    Setting("opens", "First appointment", Kind.TIME, "08:00"),
    Setting("horizon", "Closing time", Kind.END, 240, after="opens"),
    Setting("breaks", "Breaks", Kind.SPANS, help="Such as 10:00-10:15, 12:00-13:00", after="opens"),
    Setting("step", "Book on multiples of", Kind.NUMBER, 5, unit="min", least=0.1, most=240),
    Setting(
        "order",
        "Order of people",
        Kind.CHOICE,
        "given",
        choices={"as listed": "given", "the best found": "best"},
    ),
    Setting("show", "Chance of coming", Kind.SHARE, 1.0, least=0.05),
    Setting(
        "current",
        "Today's timetable",
        Kind.TIMES_OR_HEADING,
        help="To compare with: each person's time, or the heading of that column in the list of people.",
        after="opens",
    ),
    Setting(
        "pace",
        "Pace on full days",
        Kind.CHOICE,
        "auto",
        help="Whether visits are planned shorter on a full day and longer on a quiet one.",
        choices={"if the past shows it": "auto", "always the same": False, "always adjusted": True},
        rare=True,
    ),
    Setting("turnover", "Time between visits", Kind.NUMBER, 0, unit="min", most=240, rare=True),
    Setting(
        "lateness",
        "Minutes late",
        Kind.NUMBERS,
        help="Each is as likely, and early is negative: -10, 0, 0, 15",
        least=-240,
        most=240,
        rare=True,
    ),
)

_AIMS = (
    Setting(
        "overtime_cost",
        "Price of overtime",
        Kind.NUMBER,
        20,
        help="At 20, a minute past closing counts as 20 minutes of waiting. The plan comes with a curve to pick from.",
    ),
    Setting("risk", "Cap on days that run over", Kind.SHARE, help="Leave it empty for no cap.", most=0.99),
    Setting(
        "wait_cost", "Price of waiting", Kind.NUMBER, 1, help="For a minute of one person's wait.", rare=True
    ),
    Setting(
        "idle_cost", "Price of idling", Kind.NUMBER, 0, help="For a minute with nobody to see.", rare=True
    ),
    SEED,
    TIME_LIMIT,
)

PLANNER = Planner(
    title="A clinic's day",
    purpose="Give each person an appointment time, so that waits are short and the day ends on time.",
    button="Make the timetable",
    file_name="timetable",
    tables=_TABLES,
    groups={"The day": _DAY, "What matters": _AIMS},
    plan=_plan,
    curve=_curve,
    questions=[
        Question(
            heading="How many people fit?",
            button="Count how many fit",
            settings=[
                Setting("most_wait", "Mean wait at most", Kind.NUMBER, 10, unit="min"),
                Setting("most_risk", "Days that run over at most", Kind.SHARE, 0.2),
            ],
            answer=_how_many_fit,
        )
    ],
    sample={"order": "best", "current": "booked"},
    notebook="plan_your_day",
    notebook_only=("scenarios", "backtest", "later", "most_wait", "profile"),
)
