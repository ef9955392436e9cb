"""`plan_day` with tomorrow's own people, a choice of order, absences, breaks and the questions that follow."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

from dsopt import DataWarning, InputError, plan_day, plan_rooms, read_attendance, read_durations
from dsopt.history import History
from tests.appointments.clinic.oracles import OPTIMA, markov_cost
from tests.history.test_prediction import read, visits
from tests.planning.day.test_recommend import history_of, lognormal, play

pytestmark = pytest.mark.filterwarnings("error::dsopt.DsoptWarning")
DATA = Path(__file__).parents[3] / "data"
CLINIC = read_durations(
    DATA / "clinic.csv",
    group="visit",
    shift="date",
    person="patient",
    features=["age", "interpreter", "entrance"],
)
TOMORROW = pd.read_csv(DATA / "clinic_tomorrow.csv")
QUICK = {"overtime_cost": 10, "scenarios": 300}


@pytest.fixture(scope="module")
def plan():
    people = TOMORROW.assign(Name=["=1+1", "<b>x</b>", *"cdefghijkl"])
    return plan_day(
        CLINIC, people, 225, order="best", current="booked", show=0.9, breaks="9:30-9:45", step=5, **QUICK
    )


def test_own_durations_and_the_best_order_pay_on_later_days():
    frame = visits(3000 + 12 * 8, seed=2)
    history, costs = read(frame[:3000]), []
    rng = np.random.default_rng(0)
    for start in range(3000, len(frame), 24):
        people = frame[start : start + 12].drop(columns="Took")
        # The generator's own law, with each person's pace left to chance.
        level = 2.3 + 0.5 * (people["Kind"] == "new") + 0.008 * (people["Age"] - 55)
        level += 0.4 * (people["Interpreter"] == "yes")
        days = rng.lognormal(level, np.hypot(np.where(people["Frail"] == "yes", 0.4, 0.15), 0.2), (4000, 12))
        horizon, people = 1.15 * days.sum(axis=1).mean(), people.assign(Id=None)
        plans = [
            plan_day(history, x, horizon, order=y, **QUICK)
            for x, y in ((people["Kind"], "given"), (people, "given"), (people, "best"))
        ]
        played = [play(x.arrivals, days[:, x.order], horizon) for x in plans]
        costs.append([np.mean(wait + 10 * overtime) for wait, _, overtime in played])
        assert plans[2].comparison["cost"][0] == pytest.approx(costs[-1][2], rel=0.35)
    groups, own, ordered = np.mean(costs, axis=0)
    assert ordered < 0.95 * own
    assert own < 0.9 * groups


def test_features_that_are_noise_change_nothing():
    frame = visits(1500)
    history, people = read(frame, ["Colour", "Shoe"], None), frame[:6]
    listed, grouped = (plan_day(history, jobs, 120, **QUICK) for jobs in (people, people["Kind"]))
    assert (listed.arrivals == grouped.arrivals).all()
    assert "No feature improved" in listed.summary()


@pytest.mark.parametrize(("weight", "optimum"), [(weight, cost) for weight, _, cost in OPTIMA])
def test_the_optima_with_absences_are_met_and_double_booking_is_no_cause_for_a_warning(weight, optimum):
    history = history_of(stats.expon(scale=20).ppf((np.arange(20_000) + 0.5) / 20_000))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The last person")
        plan = plan_day(history, 10, 240, wait_cost=weight / 9, idle_cost=0.2, show=0.9, step=5)
    assert markov_cost(plan.arrivals, weight / 9) <= 1.01 * optimum
    assert plan.comparison["cost"][0] == pytest.approx(optimum, rel=0.06)
    assert not plan.waits[~plan.came].any()


def test_three_may_be_booked_together_where_most_stay_away():
    plan = plan_day(history_of(lognormal(600)), 12, 90, show=0.3, idle_cost=3, step=10, **QUICK)
    assert plan.arrivals[2] == 0


def test_windows_breaks_and_the_grid_are_kept_and_the_order_is_explained(plan):
    times = plan.arrivals[np.argsort(plan.order)]
    assert (times[7], plan.model in ("least_variance", "searched")) == (140, True)
    assert times[1] <= 60
    assert (times % 5 == 0).all()
    assert not ((times >= 90) & (times < 105)).any()
    assert plan.groups == tuple(TOMORROW["visit"][plan.order])
    assert plan.timetable()["Name"][np.argsort(plan.order)].tolist()[2:] == list("cdefghijkl")
    assert plan.schedules["current"].tolist() == list(range(0, 240, 20))
    summary = plan.summary()
    assert f"wait longer for it: {plan.names[plan.extra_waits.argmax()]} (+" in summary
    assert all(words in summary for words in ("your decision", "Compared with the current timetable", "age"))


def test_the_summary_says_what_gets_better_and_what_gets_worse():
    plan = plan_day(CLINIC, 12, 220, **QUICK | {"overtime_cost": 30})
    equal = plan.comparison.set_index("model").loc["equal_slots"]
    assert (
        f"run over falls from {equal['overtime_chance']:.0%} to {plan.overtime_chance.mean:.0%}"
        in plan.summary()
    )
    assert (
        f"In exchange, the mean wait rises from {equal['wait'] / 12:.1f} to {plan.mean_wait:.1f} min"
        in plan.summary()
    )
    extra = f"{equal['extra']:.1f} ({equal['extra_low']:.1f} to {equal['extra_high']:.1f})"
    assert f"equal slots would cost {extra} more a day" in plan.summary()


def test_a_current_timetable_stays_only_if_it_keeps_the_rules():
    history, times = history_of([10.0] * 200), ["13:00", "13:10", "1:20 PM"]
    plan = plan_day(history, 3, 30, current=times, opens="13:00")
    assert (plan.model, plan.timetable()["Time"][1], plan.timetable("08:00")["Time"][1]) == (
        "current",
        "13:10",
        "08:10",
    )
    assert plan_day(history, 3, 30, current=[0, 10, 20], step=3).model != "current"


def test_turnover_lengthens_every_visit():
    minutes = lognormal(400)
    turned, longer = (
        plan_day(history_of(minutes), 5, 100, turnover=4, **QUICK),
        plan_day(history_of(minutes + 4), 5, 100, **QUICK),
    )
    assert turned.arrivals == pytest.approx(longer.arrivals, abs=0.2)
    assert turned.comparison["cost"].tolist() == pytest.approx(longer.comparison["cost"].tolist(), rel=0.01)


def test_a_cap_holds_with_absences_and_late_people_are_booked_earlier():
    history = history_of(lognormal(3000))
    capped = plan_day(history, 6, 95, show=0.8, risk=0.15, scenarios=300)
    assert 0.05 < capped.overtime_chance.mean <= 0.15
    prompt, late = (plan_day(history, 4, 80, lateness=x, **QUICK) for x in (None, stats.uniform(5, 6)))
    assert prompt.arrivals[-1] - late.arrivals[-1] > 3
    assert "earliest booked of those who are there" in late.basis


def test_the_curve_trades_waiting_for_overtime_and_passes_through_the_plan():
    plan = plan_day(CLINIC, 8, 145, **QUICK)
    curve = plan.trade_off().set_index("overtime_cost")
    assert curve["wait"].is_monotonic_increasing
    assert curve["overtime"].is_monotonic_decreasing
    assert curve.loc[10, ["wait", "overtime_chance"]].tolist() == pytest.approx(
        [plan.mean_wait, plan.overtime_chance.mean]
    )


def test_how_many_fit():
    steady = plan_day(history_of([10.0] * 400), 2, 75, scenarios=20)
    assert steady.how_many_fit(wait=0.1, risk=0).people == 7
    plan = plan_day(history_of(lognormal(3000)), 3, 100, scenarios=200)
    strict, loose = (plan.how_many_fit(wait=wait, risk=0.2) for wait in (1, 30))
    # No timetable helps once the work alone passes closing time too often.
    most = max(n for n in range(1, 10) if np.mean(lognormal((20_000, n), 1).sum(axis=1) > 100) <= 0.2)
    assert strict.people < loose.people == most
    assert strict.table.set_index("people")["fits"][[strict.people, strict.people + 1]].tolist() == [
        True,
        False,
    ]
    assert strict.summary().startswith(f"{strict.people} people fit")
    assert "even if people are booked so early" in loose.summary().split(f"With {most + 1},")[1]


@pytest.mark.parametrize("rows", [1, 3, 12])
def test_one_rare_group_does_not_blur_the_day(rows):
    rare = pd.DataFrame({"minutes": np.linspace(18, 26, rows), "group": "rare", "shift": None})
    history, usual = History(pd.concat([CLINIC.table, rare])), ["new", "return", "return"] * 3
    without = plan_day(history, [*usual, "new"], 200, **QUICK).overtime_chance
    with pytest.warns(DataWarning, match="borrows"):
        chance = plan_day(history, [*usual, "rare"], 200, **QUICK).overtime_chance
    assert chance.high - chance.low < 1.5 * (without.high - without.low)


def test_the_workbook_and_the_report_keep_names_as_text(plan, tmp_path):
    book = openpyxl.load_workbook(plan.to_xlsx(tmp_path / "plan.xlsx"))
    names = {cell.value: cell.data_type for cell in book["Timetable"]["C"]}
    assert (names["=1+1"], names["<b>x</b>"], book.active.title) == ("s", "s", "Summary")
    assert dict(book["Settings"].values)["History"] == "clinic.csv"
    page = plan.to_html(tmp_path / "report.html").read_text("utf-8")
    assert ("<b>x" in page, "&lt;b&gt;x" in page, page.count("<img")) == (False, True, 3)


def test_a_plan_pickles_and_stays_read_only(plan):
    copy = pickle.loads(pickle.dumps(plan))
    assert copy.timetable().equals(plan.timetable())
    assert not any(x.flags.writeable for x in (copy.arrivals, copy.order, copy.schedules["bailey"]))


def test_chances_come_from_a_column_a_group_or_a_record_of_attendance():
    people = TOMORROW[:3].assign(Chance=["90%", 0.5, "1"])
    record = read_attendance(DATA / "clinic_attendance.csv", group="visit")
    by_group = {"new": 0.8, "Return": 0.9, "procedure": 1}
    for show, chances in (("Chance", [0.9, 0.5, 1]), (by_group, [0.8, 0.9, 1]), (record, [0.82, 0.92, 0.97])):
        assert plan_day(CLINIC, people, 90, show=show, step=5, **QUICK).show == pytest.approx(
            chances, abs=0.045
        )


def test_attendance_is_read_from_the_usual_headings():
    status = ["Seen", "No-show", "seen", "Cancelled", "Seen", "DNA"]
    frame = pd.DataFrame(
        {"Booked": "23:55", "Arrived": ["23:50", "", "00:05", "", "9:00", ""], "Status": status}
    )
    with pytest.warns(DataWarning, match="Left out 1 of 3 arrivals"):
        record = read_attendance(frame)
    assert (record.chances([None]).tolist(), record.lateness().tolist()) == ([0.6], [-5, 10])
    with pytest.raises(InputError, match=r"holds 'Yes', 'No'. Pass absent="):
        read_attendance(pd.DataFrame({"No-show": ["Yes", "No"]}), status="No-show")
    with pytest.raises(InputError, match="no arrival times"):
        read_attendance(frame[["Status"]]).lateness()


@pytest.mark.parametrize("habit", [False, True])
def test_a_persons_own_record_counts_only_where_records_repeat(habit):
    rng = np.random.default_rng(0)
    who = np.arange(2000) % 200
    came = rng.random(2000) < np.where(habit & (who < 40), 0.3, 0.9)
    record = read_attendance(pd.DataFrame({"S": came, "Id": who}), status="S", absent=False, person="Id")
    chances = record.chances([None] * 201, [*map(str, range(200)), "new"])
    assert chances[-1] == pytest.approx(came.mean())
    assert chances[:40].mean() < 0.45 if habit else np.ptp(chances) == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"jobs": TOMORROW.drop(columns="age")}, "list of people.*'age'.*no such column"),
        ({"jobs": TOMORROW.drop(columns="visit")}, "'visit'.*no such column"),
        ({"jobs": TOMORROW.assign(visit="nwe")}, "line 2 of the list.*Did you mean 'new'"),
        ({"jobs": "tomorow.csv"}, "does not exist"),
        ({"show": 1.1}, r"show is 1.1; it must be in \[0, 1\]"),
        ({"show": "age"}, "'P900'.*chance of coming, '38'"),
        ({"show": {"new": 0.9}}, "no chance for the group 'return'"),
        ({"breaks": [(60, 80), ("9:10", "9:30")]}, "breaks overlap"),
        ({"breaks": ["noonish"]}, "each must be a pair"),
        ({"earliest": ["11:00"] + [None] * 11}, "cannot all be met.*'P900'.*order='best'"),
        ({"latest": ["10:00"] * 12, "order": "best"}, "window of 'P903' cannot be met"),
        ({"current": [0, 20]}, "current has length 2"),
        ({"current": "booked", "opens": "9:00"}, "current time of 'P900' is at minute -60"),
        ({"order": "bets"}, "Did you mean 'best'"),
        ({"turnover": -1}, "turnover is -1"),
    ],
)
def test_bad_input_is_refused_by_name(change, message):
    with pytest.raises(InputError, match=message):
        plan_day(**{"history": CLINIC, "jobs": TOMORROW, "horizon": 240} | change)


@pytest.mark.parametrize(("column", "cell"), [("Fixed", 9.3), ("Latest", "830")])
def test_a_number_that_looks_like_a_clock_time_is_not_taken_as_minutes(column, cell):
    people = pd.DataFrame({"Name": ["A", "B"], column: [None, cell]})
    with pytest.raises(InputError, match="may be a time of day"):
        plan_day(history_of(lognormal(200)), people, 240)


@pytest.mark.filterwarnings("ignore::dsopt.DsoptWarning")
def test_a_timetable_that_books_into_a_break_is_not_recommended():
    plan = plan_day(CLINIC, ["new"] * 4, 150, breaks=[(30, 60)], current=[0, 0, 35, 40], wait_cost=0, **QUICK)
    assert not ((plan.arrivals >= 30) & (plan.arrivals < 60)).any()


@pytest.mark.filterwarnings("ignore::dsopt.DsoptWarning")
def test_a_group_of_two_columns_may_have_an_empty_part_in_both_planners():
    past = pd.DataFrame({"op": ["hip", "hernia"] * 40, "side": ["left", None] * 40, "minutes": [90, 30] * 40})
    history, listed = read_durations(past, group=["op", "side"]), past[:2].drop(columns="minutes")
    listed.insert(0, "name", ["A", "B"])
    assert plan_day(history, listed, 200, **QUICK).durations == pytest.approx([90, 30])
    assert sorted(plan_rooms(history, listed, 1, scenarios=100).to_frame()["mean_duration"]) == pytest.approx(
        [30, 90]
    )
