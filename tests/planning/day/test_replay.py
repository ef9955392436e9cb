"""A day's rivals, its backtest, and that neither sees what it is scored on."""

import itertools

import numpy as np
import openpyxl
import pandas as pd
import pytest

from dsopt import InputError, plan_day, read_durations
from dsopt.planning.day import replay
from dsopt.planning.day.slots import tuned_slots
from tests.history import test_prediction
from tests.planning.day.test_pace import QUICK, read, shifts
from tests.planning.day.test_recommend import history_of, lognormal, play

pytestmark = pytest.mark.filterwarnings("ignore::dsopt.DsoptWarning")


def two_kinds(count=60):
    frame = shifts(count, slope=0)
    frame["kind"] = np.random.default_rng(1).choice(["new", "return"], len(frame))
    frame["minutes"] *= np.where(frame["kind"] == "new", 2, 1)
    return frame


@pytest.fixture(scope="module")
def plan():
    return plan_day(read(two_kinds(), group="kind"), ["new", "return", "return", "new"] * 2, 170, **QUICK)


def test_no_fold_is_fitted_to_a_row_that_it_is_scored_on():
    choice = plan_day(history_of(np.linspace(10, 20, 200)), 4, 70, **QUICK)._evidence.choice
    for fold, timetables in zip(choice.study.holdout.folds, choice.folds, strict=True):
        assert not np.isin(fold.fitting.clinic.durations.samples, fold.days.days.work).any()
        assert not np.array_equal(timetables["bailey"].arrivals, choice.timetables["bailey"].arrivals)


def test_the_held_out_figures_are_those_of_each_folds_own_timetable(plan):
    choice, costs = plan._evidence.choice, []
    for fold, timetables in zip(choice.study.holdout.folds, choice.folds, strict=True):
        wait, _, overtime = play(timetables[plan.model].arrivals, fold.days.days.work, 170)
        costs += list(wait + 5 * overtime)
    assert plan.comparison["cost"][0] == plan.rivals()["cost"][0] == pytest.approx(np.mean(costs))


def test_the_rivals_are_listed_with_their_order_and_their_verdict(plan):
    rivals = plan.rivals().set_index("rule")
    assert list(rivals.index) == ["recommended", "equal_slots", "bailey", "tuned_slots", "slots_by_kind"]
    assert set(rivals["order"]) == {"in the list's order"}
    assert rivals["cost"]["slots_by_kind"] < 0.9 * rivals["cost"]["tuned_slots"]
    assert rivals["extra"].tolist() == pytest.approx((rivals["cost"] - rivals["cost"].iloc[0]).tolist())
    assert rivals["verdict"].tolist()[:4] == ["ours", "worse", "worse", "worse"]
    assert rivals["wait"].iloc[0] == pytest.approx(plan.mean_wait)
    assert "is slots by kind of visit (in the list's order)" in plan.summary()


def test_the_slots_are_as_good_as_any_and_are_tuned_on_a_folds_own_rows(plan):
    study = plan._evidence.choice.study
    is_new, held_out = np.array(plan.groups) == "new", []

    def cost(arrivals, days):
        wait, _, overtime = play(arrivals, days, 170)
        return wait + 5 * overtime

    for fold in study.holdout.folds:
        arrivals = tuned_slots(fold.fitting, study.request)["slots_by_kind"].arrivals
        held_out += list(cost(arrivals, fold.days.days.work))
    assert plan.rivals()["cost"].iloc[-1] == pytest.approx(np.mean(held_out))
    days = fold.fitting.clinic.durations.samples
    lengths = (np.where(is_new, *pair) for pair in itertools.product(range(20, 36), range(9, 20)))
    best = min(cost((np.cumsum(x) - x).clip(max=170), days).mean() for x in lengths)
    assert cost(arrivals, days).mean() <= 1.01 * best


def test_with_a_free_order_the_tuned_rivals_do_not_hang_on_how_the_list_was_typed():
    history = read(two_kinds(200), group="kind")
    one, other = (
        plan_day(history, jobs, 125, order="best", overtime_cost=5).rivals().set_index("rule")["cost"]
        for jobs in (["new"] * 3 + ["return"] * 3, ["return"] * 3 + ["new"] * 3)
    )
    assert one["equal_slots"] != pytest.approx(other["equal_slots"], rel=0.2)
    tuned = ["tuned_slots", "slots_by_kind"]
    assert one[tuned].tolist() == pytest.approx(other[tuned].tolist(), rel=0.08)


def test_a_tie_is_called_a_tie():
    """With two people, a timetable is one slot's length."""
    plan = plan_day(history_of(lognormal(300)), 2, 30, overtime_cost=5, step=5)
    assert plan.rivals()["verdict"].iloc[-1] == "tie"
    assert "so it is a tie" in plan.summary()
    assert "A simpler timetable did about as well" in plan.handout().recommendation


def test_a_backtest_plays_each_whole_shift_as_it_happened(plan, tmp_path):
    check, frame = plan.backtest(last=6, horizon=lambda people: 20 * people), two_kinds()
    assert check.table["rule"].unique().tolist() == plan.rivals()["rule"].tolist()
    happened = check.periods[check.periods["rule"] == "equal_slots"].set_index(["period", "measure"])[
        "happened"
    ]
    waits = 0
    for shift in range(55, 61):
        minutes = frame["minutes"][frame["shift"] == shift].to_numpy()
        wait, idle, overtime = (
            x[0] for x in play(20.0 * np.arange(len(minutes)), minutes[None], 20 * len(minutes))
        )
        expected = [wait + 5 * overtime, wait / len(minutes), overtime, float(overtime > 0), idle]
        assert happened[str(shift)].tolist() == pytest.approx(expected)
        waits += wait
    table = check.table.set_index(["rule", "measure"])
    assert table["happened"]["equal_slots", "wait"] == pytest.approx(waits / (frame["shift"] >= 55).sum())
    assert "not when they arrived" in check.notes[0]
    assert (
        "Backtest" in openpyxl.load_workbook(plan.to_xlsx(tmp_path / "plan.xlsx", backtest=check)).sheetnames
    )


@pytest.mark.parametrize("own_people", [False, True])
def test_neither_a_later_shift_nor_its_own_durations_reach_a_shifts_plan(own_people, monkeypatch):
    monkeypatch.setattr(replay, "_CHOSEN_FOR", 2)
    frame = test_prediction.visits(400, people=40).assign(Day=lambda x: (np.sqrt(x.index * 4.0)).astype(int))
    frame = frame[frame["Day"] < 30]
    jobs = frame[:5] if own_people else 5

    def periods(rows):
        made = plan_day(test_prediction.read(rows), jobs, 240, order="best", pace=True, step=5, **QUICK)
        return made.backtest(last=3).periods.set_index(["period", "rule", "measure"]).sort_index()

    before = periods(frame)
    after = periods(frame.assign(Took=frame["Took"] * np.where(frame["Day"] >= 28, 3, 1)))
    pd.testing.assert_frame_equal(before.loc["27"], after.loc["27"])
    pd.testing.assert_series_equal(before.loc["28"]["promised"], after.loc["28"]["promised"])
    assert (after.loc["28", :, "cost"]["happened"] > before.loc["28", :, "cost"]["happened"]).all()
    assert (after.loc["29", :, "cost"]["promised"] != before.loc["29", :, "cost"]["promised"]).all()


def test_a_backtest_finds_a_promise_kept_and_one_broken_on_later_records():
    frame = shifts(130, slope=-0.5)
    history, later = read(frame[frame["shift"] <= 100]), read(frame[frame["shift"] > 100])
    rows = []
    for pace in ("auto", False):
        made = plan_day(history, 8, 110, pace=pace, step=1, **QUICK)
        check = made.backtest(later, horizon=lambda people: 85 if people < 7 else None)
        rows.append(check.table.set_index(["rule", "measure"]).loc["recommended", "wait"])
    paced, old = rows
    assert paced["days"] == frame[(frame["shift"] > 100) & (frame["people"] < 7)]["shift"].nunique()
    assert paced["low"] < paced["promised"] < paced["high"]
    assert old["promised"] < 0.5 * paced["promised"]


def test_a_backtest_copes_with_a_new_kind_a_lone_visit_breaks_and_a_cap_out_of_reach():
    frame = two_kinds(12)
    frame = pd.concat([frame, pd.DataFrame({"shift": [13], "minutes": [30.0], "kind": ["unheard of"]})])
    extras = {"breaks": [(20, 30)], "risk": 0.01, "show": 0.8, "lateness": [0, 5], "latest": [None, 50]}
    check = plan_day(read(frame, group="kind"), ["new", "return"], 60, **extras, **QUICK).backtest(last=3)
    assert check.table["days"][0] == 3
    assert "not those of the planned day" in check.notes[-2] and "Windows" in check.notes[-1]


def test_a_history_that_cannot_be_replayed_says_what_is_needed():
    with pytest.raises(InputError, match=r"one day's work.*column of dates"):
        plan_day(read_durations(pd.DataFrame({"minutes": lognormal(99)})), 3, 50, **QUICK).backtest()
    with pytest.raises(InputError, match=r"at least 7 shifts.*have 5"):
        plan_day(read(shifts(5)), 3, 50, **QUICK).backtest()


def test_the_managers_page_speaks_of_minutes_and_not_of_prices(plan):
    handout = plan.handout()
    assert (handout.rival, handout.front[0].heading) == ("equal slots", "Timetable")
    assert f"mean wait of {plan.mean_wait:.1f} minutes" in handout.recommendation
    assert "cost" not in handout.recommendation
    assert any("the mean wait falls" in clause for clause in handout.verdicts["Better"])


def test_a_backtests_promise_is_for_timetables_that_did_not_see_the_held_out_rows(plan, monkeypatch):
    score, scored, played = replay.DayStudy.score, [], []
    monkeypatch.setattr(replay.DayStudy, "score", lambda study, x: scored.extend(x) or score(study, x))
    figures_of = replay.figures_of
    monkeypatch.setattr(replay, "figures_of", lambda *x: played.append(x[1]) or figures_of(*x))
    plan.backtest(last=1)
    assert len(played) == 5
    assert not any(timetable is other for timetable in played for other in scored)
