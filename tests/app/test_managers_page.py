"""What a manager is handed: the sheet that prints, and the page before its evidence is unfolded."""

import io
import re
from functools import cache

import openpyxl
import pytest

from tests.app.support import PLANNERS, PYTHON, beside_the_plan, download, page_of, plan_of, sample

pytestmark = pytest.mark.filterwarnings("ignore::dsopt.DsoptWarning")

DATE = "2025-03-04"
PLANS = {
    "timetable": lambda: page_of("timetable", date=DATE),
    "rooms": lambda: page_of("rooms", date=DATE),
    "too full": lambda: page_of("rooms", date=DATE, rooms="Theatre 1, Theatre 2", closes="13:00"),
    "bookings": lambda: page_of(
        "bookings",
        {
            "past": sample("bookings_past.csv"),
            "requests": sample("bookings_requests.csv", 13),
            "booked": sample("bookings_calendar.csv"),
        },
        machines="North, South, West",
        today=DATE,
    ),
}


@cache
def planned(name):
    page = PLANS[name]()
    plan_of(page)
    return page


def workbook(name):
    return openpyxl.load_workbook(io.BytesIO(download(planned(name), ".xlsx").content))


def printed(name):
    """The rows of the sheet that opens, each as its filled cells."""
    return [[str(x) for x in row if x is not None] for row in workbook(name).active.values]


def on_paper(name):
    return "\n".join(" | ".join(row) for row in printed(name))


@pytest.mark.parametrize(
    ("name", "heading"), [("timetable", "Timetable"), ("rooms", "Timetable"), ("bookings", "New bookings")]
)
def test_the_date_and_the_recommendation_come_first_and_then_the_changes_and_the_timetable(name, heading):
    recommendation = planned(name).made.plan.handout().recommendation.split("\n\n")[0]
    for text in (on_paper(name), beside_the_plan(planned(name))):
        places = [text.index(x) for x in ("For Tuesday 4 March 2025", recommendation, "Compared with ")]
        assert places == sorted(places)
        assert heading in text[places[-1] :]
        assert re.search(r"(Better|Worse|No clear change)\b.*\d (minutes|days)", text)
    assert [heading] in printed(name)


@pytest.mark.parametrize("name", PLANS)
def test_nothing_on_the_page_needs_the_method_to_be_understood(name):
    for text in (on_paper(name), beside_the_plan(planned(name))):
        assert not PYTHON.search(text)
        assert not re.search(r"Robust|Bailey|borrows|False|True|Cost per|Extra cost|at a cost of", text)


@pytest.mark.parametrize("name", PLANS)
def test_only_the_managers_page_prints_and_on_three_pages_at_most(name):
    book = workbook(name)
    assert [sheet.title for sheet in book if not sheet.print_area.endswith("$ZZ$2")] == ["Summary"]
    assert len(book.active.row_breaks.brk) <= 2
    assert book.active.max_row < 3 * 50


def test_each_alternative_of_a_day_that_does_not_fit_has_its_heading_its_timetable_and_its_own_page():
    rows = printed("too full")
    alternatives = planned("too full").made.plan.alternatives
    headings = {
        "overtime": "Alternative 1: with overtime",
        "postpone": "Alternative 2: with postponement",
    }
    for kind, heading in headings.items():
        cases = alternatives[kind].timetable()["Case"].tolist()
        top = rows.index([heading]) + 2
        assert [row[2] for row in rows[top : top + len(cases)]] == cases
    assert alternatives["postpone"].postponed
    assert rows.index([headings["postpone"]]) in [x.id for x in workbook("too full").active.row_breaks.brk]


def test_the_theatre_page_has_the_use_of_its_hours_and_no_empty_column():
    used = planned("rooms").made.plan.hours_used.mean
    assert f"The cases use {used:.0%} of the open hours." in on_paper("rooms")
    rows = printed("rooms")
    headings, *cases = rows[rows.index(["Timetable"]) + 1 :][:6]
    assert "Window" not in headings
    assert {len(case) for case in cases} == {len(headings)}


def test_thirteen_bookings_take_one_page_and_their_report_leaves_out_the_calendar():
    page = planned("bookings")
    assert workbook("bookings").active.page_setup.fitToHeight == 1
    assert len(page.made.plan.calendar()) > 100 > download(page, ".html").content.count(b"<tr")


def test_demand_above_capacity_is_said_on_paper():
    assert re.search(r"Before you use this plan\n• Demand is above capacity", on_paper("bookings"))


def test_the_curve_follows_the_recommendation_and_explains_its_price():
    page = planned("timetable")
    plan_step, afterwards = page.children[-2:]
    assert page.outcome in plan_step.children
    assert page.curve in afterwards.children
    chart = PLANNERS["timetable"].curve(page.made.plan, {"overtime_cost": 20}).chart
    assert (
        "price of overtime: at 20, a minute past closing time counts as much as 20 minutes" in chart.caption
    )
