"""The price of overtime, the rivals, and that nothing is scored on what it was fitted to."""

import signal
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

from dsopt import InputError
from dsopt.history import History
from dsopt.multiserver.lists import choose
from dsopt.planning.plan import STOPPED_EARLY
from dsopt.planning.rooms import assembly, backtest, scoring
from dsopt.planning.rooms.description import PLANNER
from tests.planning.rooms.days import lognormal_day, overruns, planned

pytestmark = pytest.mark.filterwarnings("ignore::dsopt.DsoptWarning")
QUICK = {"scenarios": 200, "joint": False}


def dated_history(days=16, per_day=8, seed=0, first="2024-01-01"):
    """No two rows have the same minutes, so a drawn duration tells which row it came from."""
    rng = np.random.default_rng(seed)
    dates = np.repeat(pd.bdate_range(first, periods=days).strftime("%Y-%m-%d"), per_day)
    return History(
        pd.DataFrame({"minutes": 100 * rng.lognormal(0, 0.3, len(dates)), "group": "a", "shift": dates})
    )


@pytest.mark.parametrize("seed", range(8))
def test_rooms_and_overtime_cost_what_enumeration_finds(seed):
    rng = np.random.default_rng(seed)
    minutes, hours, cost = rng.choice([60, 120, 180], 6), rng.integers(3, 7, 3), rng.integers(2, 9, 3)
    price = rng.choice([0.01, 0.03, 0.1])

    def total(places):
        loads = np.bincount(places, minutes, 3)
        return cost[loads > 0].sum() + price * np.maximum(loads - 60 * hours, 0).sum()

    cases = {"group": [f"m{x}" for x in minutes]}
    plan = planned(cases, 3, closes=8 + hours, cost=cost, overtime_cost=price, risk=1)
    assert total(plan.assignment) == pytest.approx(min(map(total, product(range(3), repeat=6))))
    assert plan.status == "optimal" and plan.rivals()["total"][0] == pytest.approx(total(plan.assignment))


def test_a_price_keeps_the_cap_and_a_higher_one_opens_more_rooms():
    history, cases, hours, length, true_days = lognormal_day(2, 9, 4, load=0.55)
    plans = [planned(cases, 4, history, overtime_cost=x, **QUICK, **hours) for x in (1e-6, 100)]
    assert len(plans[0].opened) < len(plans[1].opened) and plans[0].overtime.mean > plans[1].overtime.mean
    assert overruns(plans[0], true_days(20_000), length).mean(axis=0).max() < 0.1


@pytest.fixture(scope="module")
def ordinary_day():
    history, cases, hours, length, true_days = lognormal_day(3, 12, 5, load=0.6)
    return lambda **more: planned(cases, 5, history, **QUICK, **hours, **more), length, true_days(20_000)


def test_the_point_picked_on_the_curve_is_the_plan(ordinary_day):
    plan_with, length, days = ordinary_day
    first = plan_with()
    point = PLANNER.curve(first, {}).points[2]
    plan = plan_with(**point.settings)
    curve = first.rooms_against_overtime.set_index(["Timetable", "Rooms"])
    marked = curve.loc["Lists with least overtime", len(plan.opened)]
    assert len(plan.opened) == point.settings["open_rooms"] < len(first.opened) and not plan.meets_risk
    loads = np.transpose([days[:, cases].sum(axis=1) for cases in plan.sequences if cases])
    overtime = np.maximum(loads - length, 0).sum(axis=1).mean()
    assert marked["Expected overtime (min)"] == pytest.approx(overtime, rel=0.1)
    assert marked["Hours used"] == pytest.approx(np.minimum(loads, length).mean() / length, abs=0.02)
    assert plan.overtime.low < overtime < plan.overtime.high
    with pytest.raises(InputError, match="open_rooms is 6; it must be at most 5"):
        plan_with(open_rooms=6)


def test_the_slack_rule_is_tuned_to_keep_the_cap_that_averages_break():
    history, cases, hours, *_ = lognormal_day(3, 12, 5, load=0.53)
    plan = planned(cases, 5, history, **QUICK, **hours)
    rivals = plan.rivals().set_index("rule")
    assert rivals.index.tolist() == ["recommended", "slack", "usual"]
    assert rivals["verdict"].tolist() == ["ours", "tie", "over the cap"]
    assert rivals.loc["slack", "failure_chance"] < 0.1 < rivals.loc["usual", "failure_chance"]
    assert rivals.loc["recommended", "overtime"] == plan.overtime.mean
    assert rivals.loc["slack", "tuning"].split(",")[0] in plan.summary()


@pytest.mark.parametrize("week", [False, True])
def test_no_fold_is_fitted_to_a_row_that_scores_it(week, monkeypatch):
    fitted, scored = [], []
    scores, play = scoring.Scorer.scores, scoring.Scorer._play

    def spy(module, name, seen):
        original = getattr(module, name)
        monkeypatch.setattr(module, name, lambda first, *a, **k: seen(first) or original(first, *a, **k))

    def watched_scores(scorer, method):
        def watched(draws):
            fitted.append(set())
            return method(draws)

        return scores(scorer, watched)

    def saw(theatre):
        if len(fitted) > len(scored):
            fitted[-1].update(theatre.days.ravel())

    for module, name in ((choose, "anneal"), (assembly, "refit"), (assembly, "booked"), (choose, "levelled")):
        spy(module, name, saw)
    monkeypatch.setattr(scoring.Scorer, "scores", watched_scores)
    monkeypatch.setattr(scoring.Scorer, "_play", lambda *a: scored.append(set(a[2].ravel())) or play(*a))
    rooms = pd.DataFrame({"room": "A", "date": ["2025-03-03", "2025-03-04"]}) if week else 2
    planned({"group": ["a"] * 4}, rooms, dated_history(60), **QUICK)
    assert sum(len(rows) > 300 for rows in fitted) >= 5
    assert not any(rows & held_out for rows, held_out in zip(fitted, scored, strict=True))


@pytest.fixture(scope="module")
def dated_plan():
    return planned({"group": ["a"] * 8}, 4, dated_history(), **QUICK)


def test_a_backtest_fits_to_earlier_days_only_and_plays_the_real_one(dated_plan, monkeypatch):
    history, made = dated_history(), []
    timetables = backtest._timetables

    def watched(chooser, *rest):
        made.append((chooser, timetables(chooser, *rest)))
        return made[-1][1]

    monkeypatch.setattr(backtest, "_timetables", watched)
    check = dated_plan.backtest(last=3)
    minutes = history.table["minutes"].to_numpy().reshape(16, 8)
    waits = []
    for number, (chooser, rules) in enumerate(made, start=13):
        assert {*chooser.fitting.days.ravel(), *chooser.check.days.ravel()} == set(minutes[:number].ravel())
        sequences, arrivals = rules["recommended"]
        for cases in sequences:
            clock = 0
            for case in cases:
                waits.append(max(clock - arrivals[case], 0))
                clock = max(clock, arrivals[case]) + minutes[number, case]
    table = check.table.set_index(["rule", "measure"])
    assert len(waits) == 24 and table.loc[("recommended", "wait"), "happened"] == pytest.approx(
        np.mean(waits)
    )
    assert set(check.table["rule"]) == {"recommended", "slack", "usual"} and set(check.table["days"]) == {3}


def test_slower_later_records_break_the_promise(dated_plan):
    later = dated_history(3, seed=1, first="2024-03-01").table
    slower = History(later.assign(minutes=2 * later["minutes"], group=["a", "new"] * 12))
    overtime = dated_plan.backtest(slower).table.set_index(["rule", "measure"]).loc["recommended", "overtime"]
    assert overtime["days"] == 3 and overtime["happened"] > 5 * overtime["promised"]


def test_a_backtest_predicts_from_the_features_of_the_cases_that_came():
    table = dated_history(30).table
    grade = np.resize([1.0, 3.0], len(table))
    history = replace(dated_history(), table=table.assign(minutes=40 * grade, ASA=grade), features=("ASA",))
    check = planned({"group": ["a"] * 2, "ASA": [1, 3]}, 3, history, **QUICK).backtest(last=1)
    assert check.table.set_index(["rule", "measure"]).loc[("recommended", "wait"), "happened"] < 5


def test_a_history_with_no_dates_cannot_be_backtested():
    with pytest.raises(InputError, match="which rows were one day's work"):
        planned({"group": ["m60"]}, 1).backtest()


def test_ctrl_c_returns_the_best_day_so_far_with_its_score(monkeypatch):
    anneal, presses = choose.anneal, [signal.SIGINT]

    def interrupted(*arguments):
        if presses:
            signal.raise_signal(presses.pop())
        return anneal(*arguments)

    monkeypatch.setattr(choose, "anneal", interrupted)
    plan = planned({"group": ["a"] * 4}, 4, dated_history(), **QUICK)
    assert STOPPED_EARLY in plan.notes and plan.meets_risk and plan.postponed == []
