import signal

import numpy as np
import pandas as pd
import pytest

from dsopt import InputError, plan_bookings
from dsopt.batch import sample_path
from dsopt.mdp.office import fitting
from dsopt.planning.bookings import backtest
from dsopt.planning.plan import STOPPED_EARLY
from tests.planning.bookings.support import DAY, MONDAY, NEW, PAST, day_at, log, plan_for, request


def mondays(weeks, first):
    """Three requests of a whole day each, every Monday and due that day: they start 0, 1 and 2 days late."""
    return pd.DataFrame([request(None, first + 7 * week) for week in range(weeks) for _ in range(3)])


def test_every_table_gives_the_figures_that_can_be_worked_out_by_hand():
    plan = plan_for(mondays(1, 0), mondays(12, -84), 1, 60, policy="first_available")
    outcomes, held_out = (x.query("priority == 'all'").iloc[0] for x in (plan.outcomes, plan.held_out))
    for row in (outcomes, held_out, plan.extra_machine.iloc[-1], plan.rivals().iloc[0]):
        assert (row["on_time"], row["days_late"]) == pytest.approx((1 / 3, 1))
    assert plan.extra_machine.iloc[-1]["on_time_with_it"] == pytest.approx(2 / 3)
    assert (outcomes["longest_delay"], held_out["days_waited"]) == pytest.approx((2, 1))
    assert plan.rivals()["cost"][0] == pytest.approx(1.01 * (1 + 2**1.1) / 3)
    assert "33% start by their due date" in plan.summary()
    table = plan.backtest(last=3).table.set_index(["rule", "measure"]).loc["recommended"]
    for measure, figure in (("on_time", 1 / 3), ("days_late", 1)):
        assert table.loc[measure, ["promised", "happened"]].tolist() == pytest.approx([figure, figure])


def test_the_intervals_hold_the_truth_and_are_not_needlessly_wide():
    """Mondays and Wednesdays have one or three requests, due at once, and a day takes two. So 1 in 4 is a day late."""
    dates = pd.date_range(end=MONDAY - DAY, periods=7 * 60)
    dates = dates[dates.day_of_week.isin([0, 2])]
    found = {"held_out": [], "rivals": []}
    for seed in range(20):
        made = dates.repeat(np.random.default_rng(seed).choice([1, 3], len(dates)))
        past = pd.DataFrame({"made": made, "due": made, "minutes": 30})
        plan = plan_for(None, past, 1, 60, late_cost=1, today=MONDAY, reserve=0.1, policy="first_available")
        found["held_out"].append(plan.held_out.iloc[0])
        found["rivals"].append(plan.rivals().iloc[0])
    for table in map(pd.DataFrame, found.values()):
        for measure, truth in (("days_late", 0.25), ("on_time", 0.75)):
            low, high = table[f"{measure}_low"], table[f"{measure}_high"]
            assert ((low <= truth) & (truth <= high)).sum() >= 18
            assert (high - low).mean() < 2 * 4 * table[measure].std()


def test_rivals_start_with_ours_and_agree_with_the_costs():
    plan = plan_for(capacity=200)
    rivals, costs = plan.rivals(), plan.costs.set_index("policy")
    assert rivals["rule"][0] == "recommended" and {plan.policy, *rivals["rule"][1:]} == set(costs.index)
    usual = rivals.set_index("rule").loc["first_available"]
    assert usual["extra"] == pytest.approx(costs["extra_cost"]["first_available"])
    assert usual["verdict"] == "worse" and usual["urgent_days_late"] > rivals["urgent_days_late"][0]
    assert plan_for(capacity=5000).rivals()["verdict"].tolist() == ["ours", "tie", "tie"]
    with pytest.raises(InputError, match="under two weeks"):
        day_at(request("Ann")).rivals()


def test_no_later_row_reaches_a_backtests_tuning_or_its_promise(monkeypatch):
    seen = []

    def spy(function):
        def tune(office, past, *rest):
            seen.append(past.requests.made.max() < office.first)
            return function(office, past, *rest)

        return tune

    for name in ("tune", "tuned_reserve"):
        monkeypatch.setattr(backtest, name, spy(getattr(backtest, name)))
    heavier = PAST.assign(minutes=PAST["minutes"].where(PAST["made"] < MONDAY - 7 * DAY, 200))
    one, other = (plan_for(past=past).backtest(last=5).periods for past in (PAST, heavier))
    assert seen == [True] * 8
    pd.testing.assert_series_equal(one["promised"], other["promised"])
    differs = (one["happened"] != other["happened"]).groupby(one["number"]).any()
    assert differs.tolist() == [False] * 4 + [True]


def test_later_requests_are_played_on_the_calendar_as_it_stands():
    full = pd.DataFrame({"date": pd.bdate_range(MONDAY, periods=15), "machine": 0, "minutes": 240})
    plan = plan_for(booked=full, policy="first_available")
    check = plan.backtest(later=NEW)
    ours = check.table.set_index(["rule", "measure"]).loc["recommended", "days_late"]
    assert ours["happened"] == pytest.approx(plan.bookings["days_late"].mean()) and ours["days"] == 3
    assert ours["happened"] > 0 and any("cancellations" in note for note in check.notes)
    with pytest.raises(InputError, match="needs at least 7 weeks"):
        plan_for(past=log(MONDAY - 21 * DAY, 21, 0)).backtest()


def test_the_time_limit_and_ctrl_c_end_the_tuning_and_everybody_is_booked(monkeypatch):
    assert STOPPED_EARLY not in plan_for(time_limit=600).notes
    monkeypatch.setattr(fitting, "_GENERATIONS", 10**6)
    plan = plan_for(time_limit=0)
    assert STOPPED_EARLY in plan.notes and len(plan.bookings) == len(NEW)

    def interrupted(*arguments, evolve=fitting.evolve, **settings):
        signal.raise_signal(signal.SIGINT)
        return evolve(*arguments, **settings)

    monkeypatch.setattr(fitting, "evolve", interrupted)
    pressed = plan_for()
    assert STOPPED_EARLY in pressed.notes and len(pressed.bookings) == len(NEW)


def test_with_one_week_held_out_the_intervals_still_have_a_width():
    two_weeks = pd.read_csv(sample_path("bookings_past.csv")).head(60)
    plan = plan_bookings(two_weeks, None, 2, 600, today="2025-03-03")
    assert (plan.costs["cost_high"] > 1.05 * plan.costs["cost_low"]).all()


@pytest.mark.parametrize("policy", ["prices", "reserved_share"])
def test_a_policy_that_is_tuned_on_a_sample_of_the_machines_serves_them_all(policy):
    """Twenty whole-day requests, all due on one Monday, fit on twenty machines with nobody late."""
    past = pd.DataFrame([request(None, 7 * week - 70) for week in range(10) for _ in range(20)])
    new = pd.DataFrame([request(f"R{number}", 0) for number in range(20)])
    plan = plan_bookings(past, new, 20, 60, policy=policy)
    assert plan.bookings["machine"].nunique() == 20
    assert plan.bookings["days_late"].max() == 0
