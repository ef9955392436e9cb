"""The theatre's rules, the alternatives and the comparisons."""

import io
import pickle
import runpy
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import dsopt
from dsopt import DataWarning, InputError, ScheduleWarning
from dsopt.multiserver.lists import choose
from dsopt.planning.rooms import planner
from tests.planning.rooms.days import FIXED, check, enumerated, lognormal_day, overruns, planned, random_day

pytestmark = pytest.mark.filterwarnings("ignore::dsopt.DsoptWarning")
DATA = Path(__file__).parents[3] / "data"


@pytest.mark.parametrize("seed", range(40))
def test_the_rules_and_both_alternatives_agree_with_enumeration(seed):
    cases, rooms = random_day(seed)
    cost, overtime, fewest = enumerated(cases, rooms)
    plan = planned(cases, rooms, joint=bool(seed % 2))
    if cost < np.inf:
        assert (plan.cost, check(plan, cases, rooms), plan.alternatives, plan.postponed) == (cost, 0, {}, [])
        assert plan.status == "optimal" or rooms["opens"].max() > 8 or cases["latest"].min() < 20
        return
    assert plan.sequences is None and list(plan.alternatives) == ["overtime", "postpone"]
    assert plan.status == "infeasible" or cases["latest"].min() < 20 or cases["earliest"].max() > 8
    late, shorter = plan.alternatives.values()
    assert (np.inf if late.sequences is None else check(late, cases, rooms)) == overtime
    out = cases["priority"][shorter.postponed].tolist()
    assert [out.count(level) for level in sorted(set(cases["priority"]))] == fewest
    assert check(shorter, cases, rooms) == 0 and shorter.meets_risk
    assert len(shorter.timetable()) == len(cases) - len(out) and "Postpone" in plan.summary()


@pytest.mark.parametrize(
    ("cases", "message"),
    [
        (
            {"group": ["m180"] * 3, "surgeon": ["Dr X"] * 3},
            r"list of 'Dr X' \(c0, c1, c2\) fits in no room.*540 min",
        ),
        (
            {"group": ["m60"] * 2, "surgeon": ["X", "x"], "rooms": ["A", "B"]},
            "list of 'X'.*none is allowed for all",
        ),
        (
            {"group": ["m60"] * 2, "surgeon": ["X"] * 2, "service": ["eye", "hip"]},
            "list of 'X'.*'eye', 'hip'",
        ),
        (
            {"group": ["m60"] * 2, "service": ["eye", "hip"], "rooms": ["", "A"]},
            r"'c1' \(line 3\) has no allowed room",
        ),
        ({"group": ["m60"] * 3, "service": ["eye", "hip", "ear"]}, "3 services need a room each"),
    ],
)
def test_what_fits_nowhere_is_named(cases, message):
    with pytest.warns(ScheduleWarning, match=message):
        plan = planned(cases, pd.DataFrame({"room": ["A", "B"], "service": ["Eye", ""]}))
    assert plan.status == "infeasible" and len(plan.alternatives["postpone"].postponed) == 1


def test_room_names():
    with pytest.raises(InputError, match=r"'c0' \(line 2\) may use the room 'Nroth'.*Did you mean 'North'"):
        planned({"group": ["m60"], "rooms": ["South, Nroth"]}, ["North", "South"])
    for typed, room in (("1, 2", 1), ("12", 11), ("room 3", 2), ("Room 4 or Room 5", 4), ("any", 11)):
        assert planned({"group": ["m60"], "rooms": [typed]}, 12, cost=range(12, 0, -1)).assignment[0] == room
    assert planned({"group": ["m60"], "rooms": ["Ear, nose; B"]}, ["Ear, nose", "B"], cost=[1, 2]).cost == 1


def test_an_urgent_case_is_postponed_last_even_if_two_others_must_go():
    cases = {"group": ["m180", "m60", "m60"], "priority": ["Urgent", "routine", ""]}
    assert planned(cases, 1, closes="11:00").alternatives["postpone"].postponed == [1, 2]
    assert planned({"group": cases["group"]}, 1, closes="11:00").alternatives["postpone"].postponed == [0]


def test_a_day_on_which_nothing_fits_still_has_something_to_hand_on(tmp_path):
    plan = planned({"group": ["m600"]}, 1)
    assert (
        plan.alternatives["overtime"].overtime.mean == 120 and plan.alternatives["postpone"].timetable().empty
    )
    assert "No case fits" in plan.summary()
    sheets = list(pd.read_excel(plan.to_xlsx(tmp_path / "plan.xlsx"), None))
    assert sheets[:2] == ["With overtime", "Postponed"] and "Timetable" not in sheets


def test_booked_minutes_stand_in_for_missing_history_only():
    rare = pd.concat([FIXED.table, pd.DataFrame({"minutes": [100] * 5, "group": "rare", "shift": None})])
    cases = {"group": ["new", "m60", "rare", ""], "minutes": ["1:30", 200, 200, "45 min"]}
    plan = planned(cases, 2, history=dsopt.history.History(rare), scenarios=50)
    assert plan.to_frame().sort_index()["mean_duration"].tolist() == pytest.approx([90, 60, 175, 45])
    assert "planned on their booked time: 'c0'" in plan.notes[0]
    with pytest.raises(InputError, match=r"no group in the history.*minutes="):
        planned({"group": ["new"]}, 1)


def test_each_case_is_predicted_from_its_own_features():
    rng = np.random.default_rng(0)
    grade = rng.integers(1, 4, 400)
    past = pd.DataFrame({"minutes": 50 * grade * rng.lognormal(0, 0.1, 400), "ASA": grade})
    history = dsopt.read_durations(past, duration="minutes", features=["ASA"])
    means = planned({"ASA": [1, 3]}, 1, history=history).to_frame().sort_index()["mean_duration"]
    assert means.tolist() == pytest.approx([50, 150], rel=0.1)


@pytest.fixture(scope="module")
def full_day():
    history, cases, hours, length, true_days = lognormal_day(1, 24, 8, load=0.76)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(planner, "bounds", lambda *_: ())  # A proof could take minutes, and is not at issue.
        plans = [planned(cases, 8, history, joint=joint, scenarios=400, **hours) for joint in (True, False)]
    return *plans, length, true_days(20_000)


def test_a_cap_per_room_is_recommended_and_kept_on_the_true_law(full_day):
    together, apart, length, days = full_day
    assert "joint=False" in together.message + "".join(together.notes)
    truth = overruns(apart, days, length)
    assert apart.meets_risk and truth.mean(axis=0).max() < 0.1 < truth.any(axis=1).mean()
    assert apart.overtime_chance.low < truth.any(axis=1).mean() < apart.overtime_chance.high
    assert overruns(together.alternatives["postpone"], days, length).any(axis=1).mean() < 0.1


def test_each_further_room_buys_less_risk_and_overtime(full_day):
    for plan in full_day[:2]:
        table = plan.rooms_against_risk
        assert table["Rooms"].tolist() == list(range(9 - len(table), 9)) and len(table) >= 4
        assert table["Expected overtime (min)"].is_monotonic_decreasing
        assert (table["Verdict"] == "chosen").sum() == (plan.sequences is not None)


def test_plans_pickle_and_stay_read_only(full_day):
    for plan in full_day[:2]:
        copy = pickle.loads(pickle.dumps(plan))
        assert copy.summary() == plan.summary()
    assert not (copy.arrivals.flags.writeable or copy.cases.earliest.flags.writeable)


def test_every_fold_is_scored_in_the_plans_own_rooms(monkeypatch):
    seen, anneal = [], choose.anneal

    def watch(day, goal, *rest):
        found = anneal(day, goal, *rest)
        seen.extend([found] * (goal.usable is not None and goal.fewest > 0))
        return found

    monkeypatch.setattr(choose, "anneal", watch)
    history, cases, hours, *_ = lognormal_day(0, 6, 3, rows=60, load=0.5)
    plan = planned(cases, 3, history, scenarios=100, **hours)
    assert len(seen) >= 5 and all(
        np.flatnonzero(list(map(len, x))).tolist() == plan.opened.tolist() for x in seen
    )


def test_a_search_that_broke_a_rule_would_be_caught(monkeypatch):
    monkeypatch.setattr(planner.Chooser, "cheapest", lambda *_: [[0, 1], []])
    with pytest.raises(RuntimeError, match="mixes services"):
        planned({"group": ["m60"] * 2, "service": ["eye", "hip"]}, 2)


def test_the_hospitals_own_plan_is_scored_beside_ours():
    own = {"Theatre": ["OR 1", "OR 1", "OR 2"], "Scheduled start": ["13:00", "12:00", "8:00"]}
    plan = planned({"group": ["m180", "m120", "m60"], "surgeon": ["X", "", "X"]} | own, 3)
    assert (plan.current.sequences, plan.current.overtime.mean, plan.current.wait.mean) == (
        [[1, 0], [2], []],
        60,
        20,
    )
    assert plan.comparison()["Rooms"].tolist() == [1, 2, 1]
    assert "overtime falls from 60 to 0 minutes a day" in plan.summary() and "'X' is split" in plan.summary()
    with pytest.warns(DataWarning, match="own plan is not scored, since it uses 'OR 1'"):
        assert planned({"group": ["m60"] * 3} | own, 3, cost=[1, 2, 3]).current is None


def test_the_bar_names_its_steps(capsys):
    planned({"group": ["m60"]}, 1, progress=True)
    assert "6/6" in capsys.readouterr().err
    planned({"group": ["m60"]}, 1)
    assert "planning" not in capsys.readouterr().err


def test_too_many_scenarios_are_refused():
    with pytest.raises(InputError, match="the limit is"):
        planned({"group": ["m60"]}, 1, scenarios=10**9)


def test_the_samples_are_what_their_script_makes_and_go_through_to_a_workbook(tmp_path):
    runpy.run_path(str(DATA / "make_theatre.py"))["write_samples"](tmp_path)
    assert [path.read_text() == (DATA / path.name).read_text() for path in tmp_path.iterdir()] == [True] * 7
    history = dsopt.read_durations(DATA / "theatre.csv", group="operation", shift="date")
    rules = {"surgeon": "surgeon", "service": "service", "rooms": "allowed rooms", "priority": "priority"}
    with warnings.catch_warnings(action="error"):
        cases = dsopt.read_cases(DATA / "surgeon_cases.csv", minutes="booked minutes", **rules)
    plan = dsopt.plan_rooms(history, cases, DATA / "service_rooms.csv", turnover=10, time_limit=600)
    assert plan.status == "optimal" and plan.overtime_chance.mean < 0.1 < plan.current.overtime_chance.mean
    book = openpyxl.load_workbook(plan.to_xlsx(tmp_path / "plan.xlsx"))
    assert isinstance(book["Rooms"]["E2"].value, float) and book["Settings"]["B2"].value == "theatre.csv"
    assert "<script" not in plan.to_html(tmp_path / "report.html").read_text("utf-8")


def read(text, **arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return dsopt.read_cases(io.StringIO(text), **arguments), " ".join(str(x.message) for x in caught)


@pytest.mark.parametrize(
    ("heading", "rule"),
    [
        ("Lead surgeon", "surgeon"),
        ("Specialty", "service"),
        ("Allowed rooms", "rooms"),
        ("Urgency", "priority"),
        ("Booked time (min)", "minutes"),
    ],
)
def test_a_rule_that_was_not_named_is_warned_of(heading, rule):
    text = f"name,group,{heading}\nA,hip,2\n"
    assert f"Pass {rule}={heading!r} to dsopt.read_cases" in read(text)[1]
    assert read(text, **{rule: heading})[1] == ""


def test_several_dates_and_cancelled_rows_are_warned_of_with_a_remedy_that_works():
    text = "Name,Group,Date,Status,DOB\nA,hip,2024-03-04,Booked,1950-01-01\n"
    text += "B,hip,2024-03-04,Cancelled,1960-01-01\nC,hip,2024-03-05,Booked,\n"
    said = read(text)[1]
    assert "spans 2 dates" in said and "where={'Date': '2024-03-04'}" in said and "DOB" not in said
    assert "'B' (line 3)" in said and "where={'Status': ['Booked']}" in said
    cases, said = read(text, where={"Date": "2024-03-04", "Status": ["Booked"]})
    assert (cases.names, said) == (("A",), "")
    assert "spans 2 dates" in read("name,earliest\nA,2024-03-04 08:00\nB,2024-03-05 08:00\n")[1]
    assert "'A' (line 2)" in read("name,Cancelled\nA,yes\nB,no\n")[1]


@pytest.mark.parametrize(
    "typed", [("P1", "P2", "P3"), ("1 - urgent", "2", "10"), ("A", "b", "C"), ("high", "soon", "low")]
)
def test_priorities_in_several_forms(typed):
    text = "name,p\n" + "".join(f"case {x},{cell}\n" for x, cell in enumerate(typed))
    assert np.all(np.diff(read(text, priority="p")[0].priorities) > 0)


@pytest.mark.parametrize(("rule", "cell"), [("priority", "red"), ("minutes", "long"), ("minutes", "0")])
def test_a_bad_cell_is_named(rule, cell):
    with pytest.raises(InputError, match=rf"line 3 .*'{cell}'"):
        read(f"name,x\nA,1\nB,{cell}\n", **{rule: "x"})


def test_a_room_with_time_to_spare_keeps_its_waits_short_while_another_runs_over():
    history = lognormal_day(0, 1, 1)[0]
    means = history.table.groupby("group")["minutes"].mean()
    groups = [means.idxmax()] * 5 + [means.idxmin()] * 3
    cases = {"group": groups, "service": ["long"] * 5 + ["short"] * 3}
    late = planned(cases, 2, history, time_limit=2).alternatives["overtime"]
    assert late.to_frame()["mean_wait"][[5, 6, 7]].max() < 0.2 * means.min()

    rng = np.random.default_rng(0)
    days = rng.choice(history.table.loc[history.table["group"] == groups[0], "minutes"], (20_000, 5))
    clock = np.zeros(len(days))
    for arrival, minutes in zip(np.sort(late.arrivals[:5]), days.T, strict=True):
        clock = np.maximum(clock, arrival) + minutes
    assert np.maximum(clock - 480, 0).mean() <= 1.015 * np.maximum(days.sum(axis=1) - 480, 0).mean()
