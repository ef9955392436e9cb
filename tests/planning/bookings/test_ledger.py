import datetime
import errno
import os
import shutil
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import dsopt
from dsopt import DataWarning, InputError
from tests.planning.bookings.support import DAY, MONDAY, closure, day_at, plan_for, request, said, visits

RELEASED = Path(__file__).parents[2] / "released" / "d9ad881" / "bookings.xlsx"
FIRST = (
    request("Ann", visits=5, machines="A"),
    request("Bob", visits=3, machines=""),
    request("Cy", visits=2),
)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    return day_at(*FIRST, today=0).to_xlsx(tmp_path_factory.mktemp("ledger") / "monday.xlsx")


@pytest.fixture
def monday(written, tmp_path):
    """Ann has A on days 0 to 4. Bob has B on days 0 to 2, and Cy on days 3 and 4."""
    return Path(shutil.copy(written, tmp_path))


def edited(path, sheet, change):
    book = openpyxl.load_workbook(path)
    change(book[sheet] if sheet else book)
    book.save(path)
    return path


def test_nothing_is_booked_before_today():
    plan = day_at(request("late", -10), today=2)
    assert visits(plan, "late") == [(2, "A")] and plan.bookings["days_late"].item() == 12
    assert "'late'" in said(plan)["made_before_today"]


def test_a_workbook_keeps_its_own_day(tmp_path):
    full = pd.DataFrame({"date": pd.bdate_range(MONDAY, periods=10), "machine": "A", "minutes": 60})
    first = day_at(request("Ann", 7), machines=["A"], booked=full)
    for booked in (first.to_xlsx(tmp_path / "a.xlsx"), first.calendar()):
        plan = day_at(request("late", 3), machines=["A"], booked=booked)
        assert plan.today == MONDAY + 7 * DAY and visits(plan, "late") == [(15, "A")]
    with pytest.raises(InputError, match="today is 2024-01-05, but the ledger is of 2024-01-08"):
        day_at(machines=["A"], booked=tmp_path / "a.xlsx", today=4)


def test_a_workbook_from_before_ledgers_has_no_empty_past_and_knows_its_own_requests():
    office = {"machines": 3, "capacity": 600, "booked": RELEASED}
    late = request("late", made=(pd.Timestamp("2025-02-20") - MONDAY).days, minutes=10)
    plan = day_at(late, late | {"name": "R001"}, cancel="R002", **office)
    assert plan.bookings[["name", "start"]].to_numpy().tolist() == [["late", pd.Timestamp("2025-03-03")]]
    assert plan.repeated["name"].tolist() == ["R001"]
    assert plan.ledger["minutes"].sum() == 73_075 + 10 - 30 * 25


def test_the_same_file_again_books_nobody_even_once_they_have_finished(monday):
    for today in (None, 30):
        plan = day_at(*FIRST, booked=monday, today=today)
        assert plan.bookings.empty and plan.repeated["name"].tolist() == ["Ann", "Bob", "Cy"]
        assert len(plan.ledger) == (0 if today else 10)
    again = day_at(*FIRST, booked=plan.to_xlsx(monday))
    assert again.bookings.empty and "'Ann' (finished)" in said(again)["already_booked"]
    assert visits(day_at(request("Ann", 31), booked=monday), "Ann") == [(31, "A")]


def test_a_known_name_with_other_details_is_booked_only_once_cancelled(monday):
    longer = request("cy ", visits=4)
    plan = day_at(longer, booked=monday)
    assert len(visits(plan, "Cy")) == 2 and "'Cy' (number of visits)" in said(plan)["details_differ"]
    assert len(visits(day_at(longer, booked=monday, cancel=["Cy"]), "cy")) == 4
    assert not visits(day_at(FIRST[2], booked=monday, cancel=["Cy"]), "Cy")


def test_requests_with_no_name_or_the_same_name_are_kept_apart(tmp_path):
    nameless = request(None)
    path = day_at(nameless, nameless, today=0).to_xlsx(tmp_path / "a.xlsx")
    assert day_at(nameless, nameless, booked=path).bookings.empty
    assert day_at(request(None, minutes=5), booked=path).bookings["name"].tolist() == ["line 2 (2)"]
    twins = (request("Al"), request("Al"), request("Al", minutes=5))
    assert day_at(*twins).bookings["name"].tolist() == ["Al", "Al (2)", "Al (3)"]
    plan = day_at(*twins, today=0)
    assert plan.bookings["minutes"].tolist() == [60, 5] and "listed_twice" in said(plan)
    assert day_at(*twins, booked=plan.to_xlsx(path)).bookings.empty


@pytest.mark.parametrize("rows", [3, 150])
def test_names_machines_and_minutes_come_back_as_they_went(rows, tmp_path):
    names = ["007", "Total", "n/a", "<a & b>", "2024-01-01", "Zoë", "12", *(["=1+1"] if rows == 3 else [])]
    office = {"machines": ["CT, new", "1"], "capacity": 600}
    fillers = [request(f"F{x}", minutes=1) for x in range(rows)]
    odd = [request(x, 1, visits=2, minutes=100 / 3, machines="CT, new") for x in names]
    first = day_at(*fillers, *odd, **office)
    second = day_at(*odd, booked=first.to_xlsx(tmp_path / "a.xlsx"), today=0, **office)
    pd.testing.assert_frame_equal(second.ledger, first.ledger)
    assert set(said(second)) == {"already_booked", "short_past"}
    sheet = pd.read_excel(
        tmp_path / "a.xlsx", "Ledger", engine="openpyxl", dtype={"Name": str}, na_filter=False
    )
    assert sheet[["Name", "Date"]].to_numpy().tolist() == first.ledger[["name", "date"]].to_numpy().tolist()


def test_a_count_of_machines_takes_the_workbooks_names(monday):
    assert day_at(machines=2, booked=monday).machines == ("A", "B")
    with pytest.raises(
        InputError, match=r"machines is 3, but the calendar names 2: 'A', 'B'. Give the names"
    ):
        day_at(machines=3, booked=monday)


def test_closures_and_holidays_are_remembered(monday):
    day_at(booked=monday, closed=closure("A", 7, 8), holidays=MONDAY + 9 * DAY).to_xlsx(monday)
    tied = request("Di", 7, machines="A")
    assert visits(day_at(tied, booked=monday), "Di") == [(10, "A")]
    assert visits(day_at(tied, booked=monday, closed=closure("A", 8, left=60)), "Di") == [(8, "A")]


def set_cell(cell, value):
    return lambda sheet: sheet.__setitem__(cell, value)


def on_day(days):
    return (MONDAY + days * DAY).to_pydatetime()


@pytest.mark.parametrize(
    ("sheet", "change", "message"),
    [
        ("Ledger", set_cell("A2", on_day(-3)), r"line 2 \('Ann'\), .* before the ledger's own day"),
        ("Ledger", set_cell("A2", on_day(5)), r"line 2 \('Ann'\), .* is closed that day"),
        ("Ledger", set_cell("A2", on_day(1)), "second on that day"),
        (
            "Ledger",
            set_cell("A2", "soon"),
            r"sheet Ledger cannot be read. On line 2 \('Ann'\), the date, 'soon', is no date",
        ),
        ("Ledger", set_cell("C2", "B"), "a machine that the request may not use"),
        ("Ledger", set_cell("C2", "Z"), "the machine, 'Z', is none of 'A', 'B'"),
        ("Ledger", set_cell("C3", "A"), r"overbooked. On line 3 \('Bob'\)"),
        ("Ledger", set_cell("B1", "Who"), "No column of the sheet Ledger holds the name"),
        ("Courses", set_cell("B2", "maybe"), "the state, 'maybe', is none of"),
        ("Closures", lambda sheet: sheet.append([on_day(0), "A", 0]), "give the day as a closure"),
        ("Office", set_cell("A2", 2), "format version 2, and this dsopt reads up to 1"),
        ("Office", set_cell("B2", None), "nothing under Today"),
        (None, lambda book: book.remove(book["Courses"]), "no sheet Courses"),
        (None, lambda book: book.remove(book["Ledger"]), "no sheet Ledger"),
    ],
)
def test_an_edit_that_cannot_be_carried_out_is_refused(monday, sheet, change, message):
    with pytest.raises(InputError, match=message):
        day_at(booked=edited(monday, sheet, change))


def test_other_edits_are_kept_and_reported(monday):
    def change(book):
        sheet = book["Ledger"]
        for line in (11, 9, 2):
            sheet.delete_rows(line)
        sheet.append([datetime.date(2024, 1, 8), "Di", "b", "0:30"])
        sheet.row_dimensions[2].hidden = True
        book["Calendar"]["C2"] = 0

    plan = day_at(booked=edited(monday, None, change))
    assert (len(visits(plan, "Ann")), len(visits(plan, "Bob")), visits(plan, "Di")) == (4, 3, [(7, "B")])
    for words in (
        "'Ann' now has 4 visits to come in place of 5",
        "'Cy' has no visits left",
        "'Di' was added",
    ):
        assert words in said(plan)["ledger_edited"]
    assert "calendar_edited" in said(plan)
    assert set(said(day_at(booked=plan.to_xlsx(monday)))) == {"short_past"}


def test_a_ledger_older_than_one_in_its_folder_is_warned_of(monday, tmp_path):
    (tmp_path / "other.xlsx").write_text("not a workbook")
    day_at(request("X", 9), machines=["Y"]).to_xlsx(tmp_path / "another office.xlsx")
    plan = day_at(request("Di"), booked=monday)
    assert "older_ledger" not in said(plan)
    later = plan.to_xlsx(tmp_path / "later.xlsx")
    assert "older_ledger" not in said(day_at(booked=later))
    with pytest.warns(DataWarning, match=r"is older than .*later.xlsx"):
        plan_for(None, machines=2, capacity=60, booked=monday, policy="first_available")
    with monday.open("rb") as upload, pytest.warns(DataWarning, match=r"is older than .*later.xlsx"):
        day_at(request("Ed", 1), booked=upload).to_xlsx(tmp_path / "fork.xlsx")


@pytest.mark.parametrize(
    ("step", "failure", "message"),
    [
        ("fsync", OSError(errno.ENOSPC, "No space"), "disk is full"),
        ("replace", PermissionError(errno.EACCES, "In use"), "may have it open"),
        ("fsync", KeyboardInterrupt(), None),
    ],
)
def test_a_failed_write_leaves_yesterdays_ledger_whole(monday, monkeypatch, step, failure, message):
    def fail(*_):
        raise failure

    before, plan = monday.read_bytes(), day_at(request("Di", 1), booked=monday)
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(type(failure), match=message):
        plan.to_xlsx(monday)
    assert monday.read_bytes() == before and list(monday.parent.iterdir()) == [monday]


def test_a_mistyped_year_does_not_empty_the_ledger_in_silence(monday):
    assert "10 visits" in said(day_at(request("Di", 366), booked=monday))["long_jump"]


def test_a_diary_of_appointments_serves_as_the_calendar():
    diary = pd.DataFrame({"Linac": "A", "Start": ["2024-01-01 08:00"], "End": ["2024-01-01 08:45"]})
    plan = day_at(request("Ann", minutes=20), request("Bob", minutes=15), machines=["A"], booked=diary)
    assert (visits(plan, "Ann"), visits(plan, "Bob")) == ([(1, "A")], [(0, "A")])
    with pytest.raises(InputError, match="No column of the calendar holds the minutes"):
        day_at(request("Ann"), booked=diary.drop(columns="End"))


def test_a_list_with_headings_only_is_a_day_without_requests(monday, tmp_path):
    (tmp_path / "none.csv").write_text("name,made,due,minutes\n")
    assert len(dsopt.read_requests(tmp_path / "none.csv")) == 0
    with pytest.raises(InputError, match=r"nothing says which day it is. Pass today="):
        day_at()
    empty = day_at(today=3)
    assert empty.ledger.empty and day_at(booked=empty.to_xlsx(tmp_path / "b.xlsx")).today == MONDAY + 3 * DAY
