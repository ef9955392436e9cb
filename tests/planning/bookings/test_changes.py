import itertools

import numpy as np
import pandas as pd
import pytest

import dsopt
from dsopt import DataWarning, InputError
from dsopt.widgets.frame.files import Upload
from tests.app.support import beside_the_plan, page_of, plan_of
from tests.planning.bookings.support import (
    DAY,
    MONDAY,
    NEW,
    PAST,
    closure,
    day_at,
    plan_for,
    request,
    said,
    visits,
)

pytestmark = pytest.mark.filterwarnings("ignore:The past spans")


def after(tmp_path, *rows, **office):
    """A function that runs a later day on the workbook of a Monday with these requests."""
    path = day_at(*rows, today=0, **office).to_xlsx(tmp_path / "monday.xlsx")
    return lambda *new, **changes: day_at(*new, booked=path, **office | changes)


def test_cancelling_frees_the_room_and_leaves_the_choice_of_who_gets_it(tmp_path):
    rows = (
        request("Ann", visits=3),
        request("Bob", visits=2),
        request("Cy", priority="urgent"),
        request("Di", ready=9),
    )
    later = after(tmp_path, *rows, machines=["A"])
    for plan in (
        later(today=1, cancel="ann"),
        later(rows[1], {"name": "Ann", "Status": "Cancelled"}, today=1),
    ):
        assert not visits(plan, "Ann") and plan.cancelled["visits_freed"].item() == 2
        assert visits(plan, "Bob") == [(3, "A"), (4, "A")] and plan.moved.empty
        assert plan.sooner[["name", "new_date"]].to_numpy().tolist() == [
            ["Cy", MONDAY + DAY],
            ["Bob", MONDAY + DAY],
        ]
    plan = later(today=1, cancel="Ann", bring_forward=["Cy", "Bob", "Di"])
    assert (visits(plan, "Cy"), visits(plan, "Bob")) == ([(1, "A")], [(2, "A"), (3, "A")])
    assert "'Di'" in said(plan)["no_earlier_start"]


def test_room_that_was_there_all_along_is_not_offered():
    plan = plan_for(
        pd.DataFrame([request("Ann", due=20), request("Bob", minutes=5)]),
        policy="reserved_share",
        reserve=0.1,
    )
    desk = plan.desk()
    desk.cancel("Bob")
    assert plan.bookings["start"][0] > MONDAY and desk.sooner.empty


def test_a_request_can_be_cancelled_on_the_day_that_it_comes(tmp_path):
    plan = day_at(
        request("Ann"), request("Bob"), {"name": "Cy", "status": "cancelled"}, cancel="Ann", today=0
    )
    assert plan.bookings["name"].tolist() == ["Bob"] and "'Cy'" in said(plan)["unknown_name"]
    again = day_at(request("Ann"), booked=plan.to_xlsx(tmp_path / "a.xlsx"), cancel="Ann")
    assert again.bookings.empty and "'Ann' (cancelled)" in said(again)["nothing_to_cancel"]


@pytest.mark.parametrize("seed", range(6))
def test_a_closure_moves_the_fewest_that_enumeration_finds(seed):
    random = np.random.default_rng(seed)
    rows = [
        request(
            f"R{x}",
            ready=int(random.integers(3)),
            visits=int(random.integers(1, 4)),
            minutes=random.integers(5, 60),
        )
        for x in range(9)
    ]
    plan, left = day_at(*rows, machines=["A"], capacity=600), random.integers(20, 120)
    shut = plan.ledger[plan.ledger["date"].between(MONDAY + DAY, MONDAY + 3 * DAY)]
    needs = shut.pivot_table("minutes", "date", "name", fill_value=0).to_numpy()
    choices = np.array(list(itertools.product([0, 1], repeat=needs.shape[1])))
    fewest = (1 - choices)[(choices @ needs.T <= left).all(axis=1)].sum(axis=1).min()
    desk = plan.desk()
    moved = desk.close(closure("A", 1, 3, left))
    assert len(moved) == fewest > 0
    stayed = [x[~x["name"].isin(moved["name"])].reset_index(drop=True) for x in (plan.ledger, desk.ledger)]
    pd.testing.assert_frame_equal(*stayed)


def test_courses_under_way_and_then_urgent_people_keep_their_place_or_get_the_first_room(tmp_path):
    rows = (
        request("routine", ready=2),
        request("urgent", ready=2, priority="urgent"),
        request("begun", visits=3),
    )
    later = after(tmp_path, *rows, machines=["A"], capacity=180)
    assert later(today=1, closed=closure("A", 2, left=120)).moved["name"].tolist() == ["routine"]
    assert later(today=1, closed=closure("A", 2, left=60)).moved["name"].tolist() == ["urgent", "routine"]
    plan = later(today=1, closed=pd.concat([closure("A", 2), closure("A", 3, 4, left=60)]))
    assert plan.moved["name"].tolist() == ["begun", "urgent", "routine"]
    assert (plan.moved["old_date"] - MONDAY).dt.days.tolist() == [2, 2, 2]
    assert (plan.moved["new_date"] - MONDAY).dt.days.tolist() == [3, 4, 7]
    assert visits(plan, "begun") == [(1, "A"), (3, "A")]


def test_a_course_under_way_is_not_broken_off_for_weeks_to_keep_it_together(tmp_path):
    rows = (
        request("begun", visits=5),
        request("next", visits=20, machines="A"),
        request("other", visits=4, machines="B"),
    )
    later = after(tmp_path, *rows, request("more", ready=8, visits=20, machines="B"))
    plan = later(today=1, closed=closure("A", 1))
    assert visits(plan, "begun") == [(2, "A"), (3, "A"), (4, "A"), (7, "B")]
    assert plan.moved["new_visits"].item() == "2024-01-03 to 2024-01-05 on A; 2024-01-08 on B"


def test_a_long_break_in_a_course_is_warned_of(tmp_path):
    later = after(tmp_path, request("begun", visits=3), request("next", visits=40), machines=["A"])
    plan = later(today=1, closed=closure("A", 1))
    assert visits(plan, "begun") == [(2, "A"), (59, "A")] and "'begun' (56 days)" in said(plan)["long_break"]


def test_a_new_holiday_moves_those_who_were_booked_on_it(tmp_path):
    plan = after(tmp_path, request("Ann", visits=3))(holidays=["2024-01-02"])
    assert visits(plan, "Ann") == [(0, "A"), (2, "A"), (3, "A")] and plan.moved["name"].tolist() == ["Ann"]


def test_a_course_from_a_bare_calendar_keeps_its_spacing():
    weekly = pd.DataFrame(
        {"patient": "Ann", "date": [MONDAY, MONDAY + 7 * DAY], "machine": "A", "minutes": 30}
    )
    plan = day_at(machines=["A"], booked=weekly, today=0, closed=closure("A", 0))
    assert visits(plan, "Ann") == [(1, "A"), (8, "A")]
    with pytest.raises(InputError, match=r"without a name, .*: 30 on 'A' on 2024-01-01"):
        day_at(machines=["A"], booked=weekly.drop(columns="patient"), today=0, closed=closure("A", 0))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cancel": ["Bob", "Anne"]}, "no request 'Anne' to cancel. Did you mean 'Ann'"),
        ({"closed": closure("Z", 3)}, "line 2, the machine, 'Z', is none of 'A', 'B'"),
        ({"closed": closure("A", 3, 1)}, "the last date, .* is before the first"),
        ({"closed": closure("A", 3, 40)}, "nowhere to go: 'Ann' cannot go on soon enough on 'A'\\."),
        ({"closed": closure("B", 3, 400)}, "nowhere to go: 'Bob' cannot start within a year"),
    ],
)
def test_what_cannot_be_done_is_named_and_changes_nothing(tmp_path, changes, message):
    later = after(tmp_path, request("Ann", visits=5, machines="A"), request("Bob", ready=3, machines="B"))
    before = (tmp_path / "monday.xlsx").read_bytes()
    with pytest.raises(InputError, match=message):
        later(today=1, **changes)
    plan = later(today=1)
    desk = plan.desk()
    with pytest.raises(InputError, match=message):
        desk.cancel(changes["cancel"]) if "cancel" in changes else desk.close(changes["closed"])
    pd.testing.assert_frame_equal(desk.ledger, plan.ledger)
    assert (
        desk.book(made=MONDAY + 7 * DAY, due="2024-02-01", minutes=5, priority="urgent").start
        == MONDAY + 7 * DAY
    )
    assert (tmp_path / "monday.xlsx").read_bytes() == before


def test_a_request_keeps_to_its_machines():
    rows = pd.DataFrame(
        [request("Ann", Linacs="b"), request("Bob", Linacs="B or C"), request("Cy", Linacs=None)]
    )
    requests = dsopt.read_requests(rows, machines="Linacs")
    plan = plan_for(requests, machines=["A", "B", "C"], capacity=60, policy="first_available")
    assert plan.bookings["machine"].tolist() == ["B", "C", "A"] and "untuned_limits" in said(plan)
    with pytest.raises(InputError, match="line 3, the machine 'C' is none of 'A', 'B'"):
        plan_for(requests, machines=["A", "B"])
    with pytest.raises(InputError, match=r"line 2, .* any machine that it may use, 30"):
        plan_for(requests, machines=["A", "B", "C"], capacity=[60, 30, 60])


@pytest.mark.parametrize("policy", ["first_available", "reserved_share", "prices"])
def test_every_policy_spares_a_machine_that_others_cannot_do_without(policy):
    past = PAST.assign(machines=np.where(np.arange(len(PAST)) % 3, "", "A"))
    plan = plan_for(NEW[:4], past, ["A", "B"], 400, policy=policy)
    assert set(plan.bookings["machine"]) == {"B"}


def test_one_more_machine_is_of_no_use_to_those_who_may_not_use_it():
    plan = plan_for(past=PAST.assign(machines="A"), machines=["A", "B"], policy="first_available")
    more = plan.extra_machine.iloc[-1]
    assert more["days_late"] > 1 and more["days_saved"] == 0


def test_a_desk_does_a_whole_day_and_hands_it_on(tmp_path):
    plan = day_at(request("Ann", visits=5), request("Bob", visits=5), today=0)
    desk = plan.desk(today="2024-01-03")
    late = {"made": "2023-12-20", "due": "2024-01-02", "minutes": 60, "priority": "urgent"}
    assert desk.cancel("Bob")["visits_freed"].item() == 3
    booking = desk.book(**late, name="Cy", machines="A")
    assert (booking.start, booking.machine, booking.days_late) == (MONDAY + 7 * DAY, "A", 6)
    with pytest.warns(DataWarning, match="not booked again: 'Cy'"):
        assert desk.book(**late, name="Cy", machines="A").start == booking.start
    assert desk.close({"date": "2024-01-04", "machine": "A"})["new_machine"].tolist() == ["B"]
    assert desk.sooner["name"].tolist() == ["Cy"]
    assert desk.bring_forward("Cy")["new_date"].item() == MONDAY + 4 * DAY
    assert desk.book(**late).start == MONDAY + 2 * DAY
    assert desk.book(**late).start == MONDAY + 7 * DAY
    path = desk.to_xlsx(tmp_path / "desk.xlsx")
    pd.testing.assert_frame_equal(day_at(booked=path).ledger, desk.ledger)
    booked = pd.read_excel(path, "Bookings", engine="openpyxl")
    assert booked["Request"].tolist() == ["Cy", "at the desk", "at the desk (2)"]
    assert booked["Start"][0] == MONDAY + 4 * DAY and len(plan.ledger) == 10


def test_the_apps_page_takes_yesterdays_workbook_and_the_days_changes(tmp_path):
    path = day_at(request("Ann", visits=5), request("Bob", visits=5), today=0).to_xlsx(
        tmp_path / "monday.xlsx"
    )
    files = {
        "past": Upload("past.csv", PAST[:10].to_csv(index=False).encode()),
        "booked": Upload(path.name, path.read_bytes()),
    }
    typed = {"today": "2024-01-02", "cancel": "Bob", "closed_machines": "A", "closed_days": "2024-01-03"}
    page = page_of("bookings", files, machines="2", **typed)
    assert visits(plan_of(page), "Ann") == [(1, "A"), (2, "B"), (3, "B"), (4, "B")]
    assert "2024-01-03 to 2024-01-05 on B" in beside_the_plan(page)
