import datetime
import io
import pickle
from collections import Counter
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import dsopt
from dsopt import DataWarning, InputError
from dsopt.mdp.office.futures import Past
from dsopt.mdp.office.model import Requests, reserving, weekday
from dsopt.planning.bookings.requests import read_requests
from tests.planning.bookings.support import DAY, MONDAY, NEW, PAST, log, plan_for

DATA = Path(__file__).parents[3] / "data"
RADIOTHERAPY = Path(__file__).parents[4] / "shared" / "data" / "radiotherapy"


def course(start, visits, is_open):
    days = []
    while len(days) < visits:
        days += [start] * is_open(start)
        start += DAY
    return days


@pytest.mark.parametrize("seed", range(4))
def test_no_policy_overbooks_and_first_available_is_first(seed):
    random = np.random.default_rng(seed)
    names = ["A", "B", "C"][: 1 + seed % 3]
    hours = random.choice([0, 100, 150, 240], (len(names), 7)) * (np.arange(7) < 5 + seed % 2)
    hours[0, :6] = np.maximum(hours[0, :6], 180)
    holidays = list(MONDAY + DAY * random.integers(1, 40, 4))

    def is_open(day):
        return bool(hours[:, day.weekday()].any()) and day not in holidays

    cells = [(day, place) for day in course(MONDAY, 15, is_open) for place in range(len(names))]
    standing = {(day, names[place]): random.random() * hours[place, day.weekday()] for day, place in cells}
    booked = pd.DataFrame(
        [(*cell, x) for cell, x in standing.items()], columns=["date", "machine", "minutes"]
    )
    requests = log(MONDAY, 25, seed + 10).sample(frac=1, random_state=seed)
    for policy in ("prices", "reserved_share", "first_available"):
        plan = plan_for(
            requests, PAST, names, hours, booked=booked, holidays=holidays, policy=policy, seed=seed
        )
        assert plan.bookings["made"].tolist() == requests["made"].tolist()
        used = Counter(standing)

        def fits(row, start, name, used=used):
            days, week = course(start, row.visits, is_open), hours[names.index(name)]
            return is_open(start) and all(
                used[day, name] + row.minutes <= week[day.weekday()] + 1e-9 for day in days
            )

        for row in plan.bookings.sort_values("made", kind="stable").itertuples():
            assert row.start >= max(row.made, row.ready) and fits(row, row.start, row.machine) and row.reason
            if policy == "first_available":
                earlier = (
                    pd.date_range(row.ready, row.start, inclusive="left") if row.ready < row.start else []
                )
                assert not any(fits(row, day, name) for day in earlier for name in names)
            days = course(row.start, row.visits, is_open)
            assert (row.end, row.days_late) == (days[-1], max((row.start - row.due).days, 0))
            used.update({(day, row.machine): row.minutes for day in days})
        ahead = plan.calendar()
        assert ahead["minutes"].tolist() == pytest.approx(
            [used[x] for x in zip(ahead["date"], ahead["machine"], strict=True)]
        )


def test_a_booking_does_not_depend_on_the_rows_that_follow():
    flood = log(MONDAY + 20 * DAY, 200, 5, rate=5)
    whole, part = plan_for(pd.concat([NEW, flood]), policy="prices"), plan_for(NEW[:15], policy="prices")
    pd.testing.assert_frame_equal(whole.bookings[:15], part.bookings)
    pd.testing.assert_frame_equal(whole.costs, part.costs)
    desk = pickle.loads(pickle.dumps(part)).desk()
    for row, planned in zip(NEW[15:].to_dict("records"), whole.bookings[15:].itertuples(), strict=False):
        booking = desk.book(**row | {"due": f"{row['due']:%d %b %Y}", "ready": f"{row['ready']:%Y-%m-%d}"})
        assert (booking.start, booking.machine, booking.reason) == (
            planned.start,
            planned.machine,
            planned.reason,
        )
    for change, message in (
        ({"due": "2023-12-01"}, "before the ready"),
        ({"made": "soon"}, "made is 'soon'"),
    ):
        with pytest.raises(InputError, match=message):
            desk.book(**NEW.iloc[0].to_dict() | change)


def test_the_held_out_past_picks_the_policy_and_tunes_nothing(monkeypatch):
    plan = plan_for()
    assert plan.policy == plan.costs.set_index("policy")["cost"].idxmin() != "first_available"
    changed = PAST.assign(minutes=PAST["minutes"].where(PAST["made"] < MONDAY - 28 * DAY, 15))
    other = plan_for(past=changed)
    assert np.array_equal(other._tuned.policies["prices"].wall, plan._tuned.policies["prices"].wall)
    assert other.costs["cost"].max() < plan.costs["cost"].min()
    assert plan.extra_machine["days_saved"].iloc[-1] > 0
    ruinous = reserving(np.array([False, False]), np.zeros(2), 0.8)
    monkeypatch.setattr("dsopt.planning.bookings.tuning.best_prices", lambda *_: ruinous)
    assert plan_for().policy != "prices"


def test_simulated_futures_keep_the_weekly_cycle():
    mondays = PAST[PAST["made"].dt.day_of_week == 0]
    days = mondays["made"].to_numpy().astype("datetime64[D]").astype(int)
    requests = Requests(
        days, days + 1, days + 9, 0 * days, 0 * days + 1, days * 1.0, 0 * days, np.ones((1, 1), bool)
    )
    future = Past(requests, np.arange(days[0], days[-1] + 7)).future(19725, 70, np.random.default_rng(0))
    assert len(future) and set(weekday(future.made)) == {0} and set(future.due - future.made) == {9}


def test_a_large_office_is_tuned_on_a_sample_of_its_machines():
    plan = plan_for(past=log(MONDAY - 28 * DAY, 28, 0, rate=20), machines=20)
    assert len(plan.costs) == 3 and plan.bookings["days_late"].max() == 0


def as_file(rows, heading="made,ready,due,priority,visits,minutes"):
    return io.BytesIO("\n".join([heading, *rows]).encode())


GOOD = "2024-01-01,2024-01-02,2024-01-09,routine,3,30"


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2024-01-01,2024-01-09,2024-01-02,routine,3,30", "due date, '2024-01-02', is before the ready date"),
        ("2024-01-01,2024-01-02,2024-01-09,routine,3,241", "241 minutes is longer than the capacity"),
        ("2024-01-01,2024-01-02,2024-01-09,P9,3,30", "priority 'P9' is unknown"),
        ("2024-01-01,2024-01-02,2024-01-09,,3,30", "priority is empty"),
        ("2024-01-01,2024-01-02,soon,routine,3,30", "'soon', is no date"),
        ("2024-01-01,2024-01-02,2104-01-09,routine,3,30", "over ten years"),
        ("2024-01-01,2024-01-02,2024-01-09,routine,2.5,30", "no whole number"),
        ("2024-01-01,2024-01-02,2024-01-09,routine,1000000000,30", "no whole number from 1 to 1,000"),
        ("2024-01-01,2024-01-02,2024-01-09,routine,3,0", "no length"),
    ],
)
def test_a_faulty_request_is_named_by_its_line(row, message):
    with pytest.raises(InputError, match=f"On line 3, .*{message}"):
        plan_for(as_file([GOOD, row, GOOD]))


def test_a_faulty_past_request_is_left_out_with_a_warning():
    past = PAST.assign(minutes=PAST["minutes"].where(PAST.index != 7, 999))
    with pytest.warns(DataWarning, match="left out: 1. On line 9, a visit of 999"):
        plan_for(past=past, policy="first_available")
    with pytest.raises(InputError, match="Too many rows of past"):
        plan_for(late_cost={"routine": 1})


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            ["2024-01-02,0,200", "2024-01-02,1,200", "2024-01-02,0,41"],
            "line 4, machine '0' has 241 minutes .* only 240",
        ),
        (["2024-01-06,1,10"], "line 2, .* 2024-01-06, but is closed"),
        (["2024-01-02,0,10", "2024-01-02,7,10"], "line 3, the machine, '7', is none of"),
        (["2024-01-02,0,-5"], "line 2, the minutes"),
    ],
)
def test_a_faulty_calendar_is_named_by_its_line(rows, message):
    with pytest.raises(InputError, match=message):
        plan_for(booked=as_file(rows, "date,machine,minutes"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"machines": 10**9}, "the limit is 500"),
        ({"machines": ["A", "a"]}, "must all differ"),
        ({"capacity": [1, 2, 3]}, "one for each of the 2 machines"),
        ({"capacity": {"Mon": 1, "Funday": 2}}, "weekdays, or all the machines"),
        ({"capacity": 0}, "0 on every day"),
        ({"holidays": ["Easter"]}, "holidays has 'Easter'"),
        ({"late_cost": {"urgent": -1}}, "not negative"),
        ({"policy": "price"}, "Did you mean 'prices'"),
        ({"requests": NEW.drop(columns="due")}, "In requests: No column of the requests holds the due date"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        plan_for(**settings)


def test_other_forms_of_file_and_office():
    file = as_file(["R1;02/01/2024;13/01/2024;0:45"], "Patient;Referral date;Deadline;Length")
    requests = read_requests(file, clock="h:mm")
    booked = pd.DataFrame({"date": ["2024-01-03", "2023-06-01"], "machine": [2, 1], "minutes": [20, 9999]})
    with pytest.warns(DataWarning, match="under two weeks"):
        plan = dsopt.plan_bookings(
            requests, requests, 2, {1: {"Fri": 60}, 2: {"wednesday": 60}}, booked=booked
        )
    row = plan.bookings.iloc[0]
    assert (row["name"], row["start"], row["machine"]) == ("R1", pd.Timestamp("2024-01-05"), 1)
    assert "too short" in plan.summary() and plan.held_out.empty


def test_the_workbook_and_the_report(tmp_path):
    plan = plan_for(NEW.assign(name="<b>=1+1"))
    book = openpyxl.load_workbook(plan.to_xlsx(tmp_path / "plan.xlsx"))
    rows = list(book["Bookings"].values)
    assert [row[3] for row in rows[1:]] == plan.bookings["start"].tolist() and isinstance(
        rows[1][3], datetime.date
    )
    page = plan.to_html(tmp_path / "plan.html").read_text()
    assert page.count("<img") == 3 and "<b>=1" not in page and "<b>=1" not in plan._repr_html_()
    later = log(MONDAY + 20 * DAY, 3, 2)
    again = plan_for(later, booked=tmp_path / "plan.xlsx", policy="first_available").calendar()
    before = plan.calendar().query("date >= @later.made.min()")
    assert (again["minutes"] - again["added"]).sum() == pytest.approx(before["minutes"].sum())


@pytest.mark.skipif(
    not RADIOTHERAPY.exists(), reason="the radiotherapy requests are not beside this checkout"
)
def test_the_reserved_share_gives_the_published_greedy_means():
    past, requests, booked = (
        RADIOTHERAPY / "real" / f"{name}.csv" for name in ("past", "requests", "booked")
    )
    weights = {"P1": 10, "P2": 10, "P3": 1, "P4": 1}
    plan = plan_for(
        requests, past, 7, 600, booked=booked, late_cost=weights, policy="reserved_share", reserve=0.1
    )
    late = plan.bookings["days_late"]
    assert [late.mean(), late[plan.bookings["priority"] == "P2"].mean()] == pytest.approx(
        [17.80, 3.91], abs=0.005
    )


def test_new_requests_that_are_also_in_the_past_are_warned_of():
    with pytest.warns(DataWarning, match="also in past"):
        plan_for(past=pd.concat([PAST, NEW]), policy="first_available")


def test_the_summary_says_who_gains_and_who_pays_against_first_available():
    plan = plan_for(machines=1, capacity=300, policy="reserved_share", reserve=0.3)
    late = plan.held_out.set_index(["priority", "policy"])["days_late"].map("{:.1f}".format)
    gains, losses = (
        plan.summary().split("Compared with booking the first available day")[1].split("In exchange")
    )
    for priority, verb, part in (("urgent", "falls", gains), ("routine", "rises", losses)):
        old, new = late[priority]["first_available"], late[priority]["reserved_share"]
        assert f"the mean delay for '{priority}' {verb} from {old} to {new} days" in part
    assert "Compared with" not in plan_for(policy="first_available").summary()
