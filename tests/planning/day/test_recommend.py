import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dsopt import DataWarning, InputError, ScheduleWarning, appointments, plan_day, read_durations
from dsopt.history import History
from dsopt.planning.plan import STOPPED_EARLY

CLINIC = read_durations(Path(__file__).parents[3] / "data" / "clinic.csv", group="visit", shift="date")


def lognormal(shape, seed=0):
    return np.random.default_rng(seed).lognormal(2.5, 0.4, shape)


def history_of(minutes):
    return read_durations(pd.DataFrame({"minutes": minutes}))


def play(arrivals, days, horizon):
    """Each day's total wait, idle time and overtime."""
    free = wait = idle = 0
    for arrival, durations in zip(arrivals, days.T, strict=True):
        wait, idle = wait + np.maximum(free - arrival, 0), idle + np.maximum(arrival - free, 0)
        free = np.maximum(free, arrival) + durations
    return wait, idle, np.maximum(free - horizon, 0)


@pytest.fixture(scope="module")
def plan():
    return plan_day(CLINIC, 12, 210, overtime_cost=20, step=1)


def test_hangu_is_planned_within_4_percent_of_hindsight(hangu):
    """A test of the solver on shifts that are cut short, whose pace is not that of 15 people."""
    data = pd.read_csv(hangu)
    history = read_durations(data[data["Session"] <= 190], duration="ServTime", unit="s", shift="Session")
    later = data[data["Session"] > 190].groupby("Session")["ServTime"]
    days = np.array([shift.to_numpy()[:15] / 60 for _, shift in later if len(shift) >= 15])
    with pytest.warns(ScheduleWarning, match="booked at closing time"):
        plan = plan_day(history, 15, 225, pace=False)

    def cost(arrivals):
        wait, _, overtime = play(arrivals, days, 225)
        return np.mean(wait + overtime)

    assert len(days) == 155
    assert cost(plan.arrivals) <= 55.5
    assert cost(plan.schedules["equal_slots"]) == pytest.approx(66.4, abs=0.05)
    assert cost(plan.schedules["bailey"]) == pytest.approx(216.4, abs=0.05)


def test_the_sample_beats_both_rules_beyond_chance(plan):
    table = plan.comparison.set_index("model")
    assert plan.model == table.index[0] == "sample_average"
    assert set(table.index) == set(plan.schedules) == {"sample_average", "robust", "equal_slots", "bailey"}
    assert (table["extra_low"].iloc[1:] > 0).all()
    # Pairing is what makes the difference clear.
    equal = table.loc["equal_slots"]
    assert equal["extra_high"] - equal["extra_low"] < (equal["cost_high"] - equal["cost_low"]) / 3
    assert plan.notes == CLINIC.notes
    assert "cannot tell" not in plan.summary()


def test_with_100000_rows_the_comparison_matches_a_plain_simulation():
    prices = {"wait_cost": 2, "idle_cost": 0.5, "overtime_cost": 15}
    plan = plan_day(history_of(lognormal(100_000)), 8, 125, **prices)
    for row in plan.comparison.itertuples():
        wait, idle, overtime = play(plan.schedules[row.model], lognormal((200_000, 8), seed=1), 125)
        assert (row.wait, row.idle, row.overtime_chance) == pytest.approx(
            (wait.mean(), idle.mean(), np.mean(overtime > 0)), rel=0.08
        )
        assert row.cost == pytest.approx(np.mean(2 * wait + 0.5 * idle + 15 * overtime), rel=0.06)
        assert row.cost_high - row.cost_low < 0.15 * row.cost


@pytest.mark.filterwarnings("ignore::dsopt.ScheduleWarning")
def test_with_20_rows_the_plan_is_sound_and_the_doubt_is_plain():
    fresh, losses = lognormal((20_000, 10), seed=99), []

    def cost(arrivals):
        wait, _, overtime = play(arrivals, fresh, 160)
        return np.mean(wait + 10 * overtime)

    best = cost(plan_day(history_of(fresh.ravel()[:20_000]), 10, 160, overtime_cost=10).arrivals)
    for seed in range(5):
        with pytest.warns(DataWarning, match="little history"):
            plan = plan_day(history_of(lognormal(20, seed)), 10, 160, overtime_cost=10, scenarios=300)
        chosen = plan.comparison.iloc[0]
        assert chosen["cost_high"] > 2 * chosen["cost_low"]
        losses.append(cost(plan.arrivals) / best)
    assert np.mean(losses) < 1.15


def test_groups_get_slots_of_their_own_length():
    plan = plan_day(CLINIC, ["new", "return"] * 4, 150, overtime_cost=20)
    slots = plan.to_frame().groupby("group")["slot"]
    assert slots.min()["new"] > slots.median()["return"]
    assert plan.timetable()["Group"].tolist() == ["new", "return"] * 4


@pytest.mark.filterwarnings("ignore:There is little history")
def test_a_rare_group_borrows_and_the_plan_says_so():
    rare = pd.DataFrame({"minutes": [60.0], "group": ["<b>rare</b>"], "shift": [None]})
    with pytest.warns(DataWarning, match="borrows strength"):
        plan = plan_day(
            History(pd.concat([CLINIC.table, rare])), ["<b>rare</b>", "new"], 100, overtime_cost=9
        )
    assert plan.arrivals[1] > 45
    assert "from the whole history" in plan.basis
    assert "&lt;b&gt;rare" in plan._repr_html_()
    assert "<b>" not in plan._repr_html_()


def test_the_unit_of_time_does_not_matter_and_a_seed_repeats():
    minutes = lognormal(300)
    first, again, stretched = (
        plan_day(history_of(minutes * scale), 5, 80 * scale, overtime_cost=10) for scale in (1, 1, 10)
    )
    pd.testing.assert_frame_equal(first.comparison, again.comparison)
    assert stretched.arrivals == pytest.approx(10 * first.arrivals, abs=2)


@pytest.mark.filterwarnings("ignore::dsopt.DsoptWarning")
@pytest.mark.parametrize(
    ("minutes", "jobs"),
    [([10] * 50, 6), ([5, 9, 12, 20], 6), (lognormal(50), 1), ([*lognormal(99), 99999], 6)],
)
def test_odd_histories_and_days_still_get_a_plan(minutes, jobs):
    plan = plan_day(history_of(minutes), jobs, 60, scenarios=200)
    assert plan.arrivals[0] == 0
    assert (np.diff(plan.arrivals, append=60) >= 0).all()
    assert np.isfinite(plan.comparison.select_dtypes("number")).all(axis=None)


@pytest.mark.parametrize(
    ("jobs", "prices", "message"),
    [
        (6, {"overtime_cost": 0.3}, "last person is booked at closing time.*raise overtime_cost"),
        (6, {"wait_cost": 0.0001, "idle_cost": 10}, "people are booked at the same time.*raise wait_cost"),
        (8, {"overtime_cost": 50}, "overbooked"),
    ],
)
def test_a_strange_day_gets_a_warning(jobs, prices, message):
    with pytest.warns(ScheduleWarning) as caught:
        plan = plan_day(CLINIC, jobs, 100, scenarios=200, **prices)
    assert plan.notes == (*(str(warning.message) for warning in caught), *CLINIC.notes)
    assert pd.Series(plan.notes).str.contains(message).any()


def test_a_cap_on_risk_holds_on_new_days_where_the_plain_sample_average_misses_it():
    fresh, chances = lognormal((50_000, 8), seed=99), []
    for seed in range(6):
        plan = plan_day(history_of(lognormal(1500, seed)), 8, 140, risk=0.1, scenarios=300, step=1)
        assert plan.meets_risk
        schedules = (plan.arrivals, plan.schedules["sample_average"], plan.schedules["bailey"])
        chances.append([np.mean(play(arrivals, fresh, 140)[2] > 0) for arrivals in schedules])
    recommended, plain, safest = np.array(chances).T
    assert recommended.max() <= 0.1 < plain.max()
    assert (recommended > safest + 0.01).all()


def test_a_loose_cap_changes_nothing(plan):
    capped = plan_day(CLINIC, 12, 210, overtime_cost=20, risk=0.9)
    assert capped.model == "sample_average"
    assert capped.arrivals == pytest.approx(plan.arrivals, abs=1)


def test_a_cap_out_of_reach_gives_the_safest_plan_and_says_so():
    with pytest.warns(
        ScheduleWarning, match=r"No schedule tried .* 1\.0%.*from the start it would be 2.*risk=0\.01"
    ):
        plan = plan_day(CLINIC, 12, 210, overtime_cost=20, risk=0.01, scenarios=300)
    assert not plan.meets_risk
    assert plan.overtime_chance.mean == plan.comparison["overtime_chance"].min()


def test_ctrl_c_returns_the_best_plan_so_far(monkeypatch):
    solve = appointments.solve

    def pressed(*arguments, **settings):
        monkeypatch.setattr(appointments, "solve", solve)
        signal.raise_signal(signal.SIGINT)
        return solve(*arguments, **settings)

    monkeypatch.setattr(appointments, "solve", pressed)
    plan = plan_day(CLINIC, 12, 210, overtime_cost=20)
    assert (plan.model, plan.notes[0]) == ("sample_average", STOPPED_EARLY)
    assert "5 of the 5 fits" in plan.notes[1]


@pytest.mark.filterwarnings("ignore::dsopt.ScheduleWarning")
@pytest.mark.parametrize("extras", [{}, {"risk": 0.3}, {"step": 5, "show": 0.9, "breaks": [(60, 75)]}])
def test_with_no_time_at_all_there_is_still_a_valid_plan(extras, capsys):
    plan = plan_day(CLINIC, ["new", "return"] * 5, 210, order="best", time_limit=0, progress=True, **extras)
    assert STOPPED_EARLY in plan.notes
    assert sorted(plan.order) == list(range(10))
    assert (np.diff(plan.arrivals, prepend=0, append=210) >= 0).all()
    assert "planning" in capsys.readouterr().err


def test_the_timetable_is_the_plan_on_the_clock(plan):
    table = plan.timetable("11:30 PM")
    times = pd.Timestamp("23:30") + pd.to_timedelta(plan.arrivals, unit="min")
    assert table["Time"].tolist() == times.strftime("%H:%M").tolist()
    assert (table["Appointment"].iloc[0], table["Slot (min)"].sum()) == (1, 210)
    assert (plan.arrivals % 1 == 0).all()
    with pytest.raises(InputError, match="opens is 'soon'"):
        plan.timetable("soon")
    assert plan.timetable("2330").equals(table)


def test_the_workbook_has_the_documented_sheets_and_columns_and_the_historys_notes(tmp_path):
    history = History(CLINIC.table, notes=("Sheet 'May' was read.",))
    plan = plan_day(history, ["new", "return"], 90, scenarios=50)
    book = pd.read_excel(plan.to_xlsx(tmp_path / "plan.xlsx", opens="9:00"), None)
    assert list(book) == ["Timetable", "Comparison", "Notes", "Summary", "Settings", "Terms"]
    assert book["Timetable"]["Time"][0] == "09:00"
    assert history.notes[0] in book["Notes"]["Notes"].tolist()
    manual = (Path(__file__).parents[3] / "docs" / "planning.md").read_text("utf-8")
    assert all(
        ", ".join(book[name].columns[: 7 - (name == "Comparison")]) in manual for name in list(book)[:3]
    )
    assert book["Comparison"]["Cost per day, low"].tolist() == pytest.approx(plan.comparison["cost_low"])
    assert book["Comparison"]["Wait per person (min)"][0] == pytest.approx(plan.waits.mean())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"history": pd.DataFrame()}, "read_durations"),
        ({"history": History(CLINIC.table[:3])}, "rows in history is 3"),
        ({"jobs": 0}, "jobs is 0"),
        ({"jobs": 10**12}, "at most"),
        ({"jobs": ["nwe"]}, "Did you mean 'new'"),
        ({"horizon": np.nan}, "horizon is NaN"),
        ({"horizon": 0}, "horizon is 0"),
        ({"wait_cost": [1, 2]}, "wait_cost has length 2"),
        ({"overtime_cost": -1}, "overtime_cost is -1"),
        ({"risk": 5}, "risk is 5"),
        ({"step": 0}, "step is 0"),
        ({"scenarios": 10**9}, "scenarios × jobs is 5,000,000,000; the limit"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        plan_day(**{"history": CLINIC, "jobs": 5, "horizon": 90} | change)
