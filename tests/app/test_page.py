"""What a user can get wrong on a page, and what the page then does. No browser is needed."""

import io
import threading
from dataclasses import replace

import pandas as pd
import pytest

from dsopt.app.page import PlannerPage
from dsopt.appointments.clinic.timing import Timing
from dsopt.export.tables import book_bytes, new_book
from dsopt.mdp.office import fitting
from dsopt.multiserver.lists import choose as lists
from dsopt.planning.plan import STOPPED_EARLY
from dsopt.solvers.limits import CANCEL
from dsopt.widgets.frame.files import Upload
from tests.app.support import (
    PLANNERS,
    PYTHON,
    beside_the_plan,
    choose,
    download,
    page_of,
    plan_of,
    press,
    sample,
    sheets_of,
    small_files,
    type_in,
    words,
)

pytestmark = pytest.mark.filterwarnings("ignore::dsopt.DsoptWarning")

VISITS = Upload("visits.csv", b"Art;Took;State\n<b>x</b>;120;seen\nb;180;seen\nb;600;left\n")


def edited(file, old, new):
    assert old.encode() in file.content
    return Upload(file.name, file.content.replace(old.encode(), new.encode()))


def workbook(name, **sheets):
    frames = {title: pd.read_csv(io.BytesIO(file.content)) for title, file in sheets.items()}
    return Upload(name, book_bytes(new_book(frames, {})))


def is_pointed_at(field):
    return "dsopt-pointed" in field._dom_classes and (field.fold is None or field.fold.is_open)


# Plans that were wrong with no warning.


@pytest.mark.parametrize(("typed", "minutes"), [("10.00-10.15", [120, 135]), ("11-12", [180, 240])])
def test_breaks_are_times_of_day(typed, minutes):
    plan = plan_of(page_of("timetable", breaks=typed, horizon="13:00"))
    assert [list(pause) for pause in plan.breaks] == [minutes]


def test_a_closing_time_of_five_and_a_chance_as_a_fraction_are_read_as_meant_and_said_aloud():
    page = page_of("timetable", horizon="5:00", show="0.85")
    plan = plan_of(page)
    assert (plan.horizon, set(plan.show)) == (540, {0.85})
    assert "“Closing time” is “5:00”, which was read as 17:00." in beside_the_plan(page)
    assert "which was read as 85%." in beside_the_plan(page)


def test_likely_columns_are_proposed_and_one_that_is_left_unused_is_named_beside_the_plan():
    page = page_of("timetable")
    past = page.form.steps["file"]
    assert past.choices == {
        "group": "visit",
        "shift": "date",
        "person": "patient",
        "features": ["age", "interpreter", "entrance"],
    }
    assert len(set(plan_of(page).durations.round())) > 1
    assert "'visit' taken as “Kind of visit”" in beside_the_plan(page)
    assert "“Day or session” from 'date'" in words(past.account.value)
    choose(page, "file", shift="")
    plan_of(page)
    assert "The column 'date' of clinic.csv is not used. Under “Day or session" in beside_the_plan(page)
    assert is_pointed_at(past.fields["shift"])


def test_a_doubt_about_the_unit_comes_before_the_warnings_that_it_causes():
    seconds = Upload("visits.csv", b"Duration\n" + b"610\n725\n930\n" * 20)
    page = page_of("timetable", {"file": seconds}, jobs="4")
    plan_of(page)
    said = beside_the_plan(page)
    assert said.index("choose “seconds”") < said.index("The day is overbooked")


def test_a_corrected_case_list_keeps_its_surgeons_and_its_unit():
    cases = edited(small_files("rooms")["cases"], "surgeon,", "who,")
    page = page_of("rooms", small_files("rooms") | {"cases": cases})
    choose(page, "cases", surgeon="who")
    choose(page, "file", unit="minutes")
    page.form.steps["cases"].load([edited(cases, "Case 01", "Case 77")])
    page.form.steps["file"].load([sample("theatre.csv", 600)])
    assert page.form.steps["file"].choices["unit"] == "minutes"
    lists = plan_of(page).to_frame()
    surgeons = page.form.steps["cases"].value.to_frame().set_index("name")["surgeon"]
    assert "Case 77" in set(lists["name"])
    assert (lists.groupby(lists["name"].map(surgeons))["room"].nunique() == 1).all()


def test_a_choice_that_a_new_file_cannot_keep_is_named_beside_the_plan():
    page = page_of("rooms")
    choose(page, "cases", surgeon="", service="surgeon")
    page.form.steps["cases"].load([edited(small_files("rooms")["cases"], "surgeon,", "who,")])
    plan_of(page)
    assert "has no column 'surgeon', so what was chosen under “Service” no longer" in beside_the_plan(page)


def test_the_unit_of_one_layout_is_not_carried_over_to_another():
    page = page_of("timetable", {"file": VISITS})
    past = page.form.steps["file"]
    choose(page, "file", duration="Took", unit="seconds")
    past.load([Upload("scan.pdf", b"%PDF-1.7")])
    assert "PDF" in words(past.said.value)
    past.load([VISITS])
    assert past.value.table["minutes"].tolist() == [2, 3, 10]
    past.load([Upload("next.csv", b"Minutes\n12\n18\n")])
    assert past.value.table["minutes"].tolist() == [12, 18]
    assert "“Plain numbers are” no longer counts" in words(past.said.value)


@pytest.mark.parametrize(
    ("planner", "name", "file"),
    [("rooms", "rooms", "rooms.csv"), ("timetable", "jobs", "clinic_tomorrow.csv")],
)
def test_only_what_counts_can_be_edited(planner, name, file):
    form = page_of(planner, {}).form
    form.steps[name].load([sample(file)])
    assert form.fields[name].control.disabled
    assert file in form.fields[name].hint.value
    assert form.fields["opens"].control.disabled is (planner == "rooms")
    form.steps[name].load([])
    assert not form.fields[name].control.disabled


def test_the_marked_point_of_the_curve_is_the_plan_even_beyond_a_cap():
    page = page_of("timetable", horizon="09:20", risk="20")
    plan_of(page)
    assert page.curve.points.index is None
    page.curve.points.index = 0
    page.planning.wait()
    plan = page.made.plan
    assert plan.overtime_chance.mean > 0.2
    assert page.form.fields["risk"].control.value == ""
    assert page.curve.points.value.startswith(f"{plan.overtime_chance.mean:.0%} of days run over")


def test_any_change_takes_the_plan_and_its_downloads_away():
    page = page_of("timetable")
    plan_of(page)
    assert "people fit" in press(page.questions[0].task)
    type_in(page, horizon="09:35")
    assert page.outcome.downloads.value == page.outcome.report.value == ""
    assert page.questions[0].task.status.value == ""
    assert "Something has changed" in page.planning.status.value


@pytest.mark.parametrize("changes", [False, True])
def test_stop_shows_the_best_plan_so_far_unless_a_setting_has_changed(changes):
    planner, started = PLANNERS["timetable"], threading.Event()

    def slow(**values):
        plan = planner.plan(**values)
        started.set()
        assert CANCEL.get().wait(120)
        return plan

    page = PlannerPage(replace(planner, plan=slow))
    page.form.steps["file"].load([sample("clinic.csv")])
    type_in(page, jobs="3")
    page.planning.button.click()
    assert started.wait(120)
    if changes:
        type_in(page, jobs="4")
    else:
        page.planning.stop.click()
    page.planning.wait()
    assert bool(page.outcome.downloads.value) is not changes


@pytest.mark.parametrize(
    ("planner", "module", "search"),
    [("timetable", Timing, "best"), ("rooms", lists, "anneal"), ("bookings", fitting, "evolve")],
)
def test_stop_ends_a_real_search_and_the_plan_says_so(planner, module, search, monkeypatch):
    page = page_of(planner)
    searching = getattr(module, search)

    def stopped(*arguments, **settings):
        page.planning.stop.click()
        return searching(*arguments, **settings)

    monkeypatch.setattr(module, search, stopped)
    assert len(plan_of(page).to_frame()) >= 4
    assert STOPPED_EARLY in beside_the_plan(page)
    assert STOPPED_EARLY in sheets_of(download(page, ".xlsx"))["Summary"].to_csv()


# Dead ends.


def test_a_list_of_people_under_other_headings_is_settled_by_its_menus():
    people = edited(edited(small_files("timetable")["jobs"], "visit,", "why,"), "latest", "leave before")
    page = page_of("timetable", small_files("timetable") | {"jobs": edited(people, "09:00", "08:10")})
    said = press(page.planning)
    assert "the history has the column 'visit', but the file has no such column" in said
    assert "“Kind of visit (step 2)”" in said
    assert is_pointed_at(page.form.steps["jobs"].fields["group"])
    choose(page, "jobs", group="why")
    assert plan_of(page).arrivals[1] > 10
    assert "Under “Latest time (step 2)”, choose “leave before”" in beside_the_plan(page)
    choose(page, "jobs", latest="leave before")
    assert plan_of(page).arrivals[1] <= 10


def test_yesterdays_workbook_is_todays_calendar():
    page = page_of("bookings")
    first = plan_of(page)
    page.form.steps["booked"].load([download(page, ".xlsx")])
    page.form.steps["requests"].load([edited(small_files("bookings")["requests"], "R00", "T00")])
    assert len(plan_of(page).ledger) == 2 * len(first.ledger)


def test_a_list_with_two_sheets_asks_for_one_under_a_control():
    book = workbook("week.xlsx", Mon=sample("clinic_tomorrow.csv", 2), Tue=sample("clinic_tomorrow.csv", 3))
    page = page_of("timetable", small_files("timetable") | {"jobs": book})
    said = press(page.planning)
    assert "“Sheet (step 2)”" in said
    assert not PYTHON.search(said)
    assert is_pointed_at(page.form.steps["jobs"].fields["sheet"])
    choose(page, "jobs", sheet="Tue")
    assert len(plan_of(page).arrivals) == 3
    assert page.form.steps["file"].choices["features"]


def test_a_calendar_with_dates_in_either_order_asks_under_a_control():
    calendar = Upload("diary.csv", b"date,machine,minutes\n04/03/2025,North,60\n05/03/2025,South,60\n")
    page = page_of("bookings", small_files("bookings") | {"booked": calendar})
    said = press(page.planning)
    assert "“The date 01/02 is (step 3)”, choose “1 February” or “January 2”" in said
    assert not PYTHON.search(said)
    choose(page, "booked", dayfirst="1 February")
    assert plan_of(page).ledger["date"].min() == pd.Timestamp("2025-03-04")


def test_a_calendar_with_more_minutes_than_a_machine_has_points_to_the_machines_time():
    calendar = Upload("diary.csv", b"date,machine,minutes\n2025-03-14,North,700\n")
    page = page_of("bookings", small_files("bookings") | {"booked": calendar})
    assert "Use “Time that a machine has (min)” if the machines have more time" in press(page.planning)
    page.form.fields["capacity"].boxes["Fri"].control.value = "720"
    assert len(plan_of(page).to_frame()) == 4


def test_the_rooms_samples_uploaded_by_hand_give_a_plan():
    files = {
        "file": sample("theatre.csv"),
        "cases": sample("surgeon_cases.csv"),
        "rooms": sample("service_rooms.csv"),
    }
    page = page_of("rooms", files)
    assert len(plan_of(page).to_frame()) == len(page.form.steps["cases"].value)


def test_machines_are_named_with_commas_and_a_count_that_the_calendar_contradicts_is_explained():
    files = small_files("bookings") | {"booked": sample("bookings_calendar.csv", 30)}
    page = page_of("bookings", files, machines="4")
    assert "“Machines” is 4, but the calendar names 3: 'North', 'South', 'West'." in press(page.planning)
    type_in(page, machines="North, South, West")
    assert len(plan_of(page).to_frame()) == 4


@pytest.mark.parametrize(
    ("planner", "table", "chosen", "typed"),
    [
        ("timetable", "file", {"group": ""}, {}),
        ("timetable", "file", {"duration": "visit"}, {}),
        ("timetable", "file", {"unit": "hours"}, {}),
        ("timetable", "file", {"encoding": "klingon"}, {}),
        ("timetable", "file", {}, {"horizon": "08:30"}),
        ("timetable", "file", {}, {"horizon": "08:50", "risk": "1"}),
        ("timetable", "file", {}, {"breaks": "8:10-8:30, 8:20-8:40"}),
        ("timetable", "file", {}, {"breaks": "14:00-15:00"}),
        ("timetable", "file", {}, {"current": "nosuch"}),
        ("timetable", "file", {}, {"current": "08:00, 08:20"}),
        ("timetable", "file", {}, {"overtime_cost": "0", "wait_cost": "0"}),
        ("rooms", "file", {"group": ""}, {}),
        ("rooms", "cases", {"minutes": ""}, {}),
        ("rooms", "cases", {"priority": "surgeon"}, {}),
        ("rooms", "cases", {}, {"rooms": "A, B"}),
        ("rooms", "cases", {}, {"rooms": "0"}),
        ("rooms", "cases", {}, {"closes": "10:00"}),
        ("bookings", "requests", {"due": "name"}, {}),
        ("bookings", "requests", {}, {"machines": "0"}),
        ("bookings", "requests", {}, {"machines": "A, A"}),
    ],
)
def test_no_message_names_an_argument_or_a_function(planner, table, chosen, typed):
    page = page_of(planner, **typed)
    choose(page, table, **chosen)
    said = [press(page.planning), beside_the_plan(page)]
    said += [words(step.said.value + step.account.value) for step in page.form.steps.values()]
    assert "dsopt failed" not in " ".join(said)
    assert [text for text in said if PYTHON.search(text)] == []


def test_a_file_with_unfamiliar_headings_is_shown_until_its_columns_are_chosen():
    page = page_of("timetable", {})
    past = page.form.steps["file"]
    assert press(page.planning) == "First upload a file under “Past visits”."
    past.load([VISITS])
    assert "“Duration”" in words(past.said.value)
    assert "<th>Took</th>" in past.account.value
    choose(page, "file", duration="Took", unit="seconds", group="Art")
    assert "&lt;b&gt;x" in past.account.value
    assert "<b>x" not in past.account.value


def test_rows_of_several_files_are_filtered_by_the_values_that_they_hold():
    past = page_of("timetable", {}).form.steps["file"]
    past.load([VISITS, Upload("more.csv", b"Took,State\n60,gone\n")])
    past.fields["duration"].control.value = "Took"
    past.fields["where"].column.control.value = "State"
    assert past.fields["where"].among.control.options == ("seen", "left", "gone")
    past.fields["where"].among.control.value = ["seen", "gone"]
    assert past.value.table["minutes"].tolist() == [120, 180, 60]


# Settings files.


def test_a_settings_file_from_another_tab_or_version_changes_nothing():
    page = page_of("timetable")
    for content, said in (
        (b"machines: 3\nopens: '09:00'\n", "another tab"),
        (b"dsopt_settings: 2\nopens: '09:00'\n", "version 2"),
        (sample("clinic.csv").content, "settings"),
    ):
        page.load_settings(Upload("mine.yaml", content))
        assert 'role="alert"' in page.loaded.value
        assert said in page.loaded.value
        assert page.form.fields["opens"].control.value == "08:00"


def test_what_a_settings_file_gives_and_the_page_does_not_use_stands_beside_the_plan():
    page = page_of("timetable")
    settings = b"file: clinic.csv\ngroup: visit\nshow: {new: 0.8}\nattendance: kept.csv\nhorizon: 90\n"
    page.load_settings(Upload("mine.yaml", settings))
    assert plan_of(page).horizon == 90
    for said in ("Chance of coming", "kept.csv", "The column 'date' of clinic.csv is not used"):
        assert said in beside_the_plan(page)


def test_a_backtest_joins_the_downloads():
    page = page_of("timetable", {"file": sample("clinic.csv", 300)}, jobs="12", horizon="12:00")
    plan_of(page)
    assert "now hold this too" in press(page.backtest)
    assert {"promised", "happened"} <= set(sheets_of(download(page, ".xlsx"))["Backtest"])


@pytest.mark.parametrize("planner", PLANNERS)
def test_the_sample_button_gives_a_plan(planner):
    page = PlannerPage(PLANNERS[planner])
    page.load_sample()
    assert len(plan_of(page).to_frame()) >= 12
    assert not PYTHON.search(beside_the_plan(page))
