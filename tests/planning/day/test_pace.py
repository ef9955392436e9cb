"""Durations that depend on how full the day is, or that drift."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from dsopt import DataWarning, InputError, plan_day, read_durations
from dsopt.history.history import match_jobs
from dsopt.history.prediction.pace import Pace
from dsopt.planning.day.pacing import occasions_in
from dsopt.planning.splits import hold_out
from tests.planning.day.test_recommend import play

pytestmark = pytest.mark.filterwarnings("error::dsopt.DataWarning", "ignore::dsopt.ScheduleWarning")
QUICK = {"overtime_cost": 5, "scenarios": 200}


def shifts(count=80, slope=-0.5, seed=0, sizes=None):
    """Shifts of 4 to 12 people. With 8, a visit has a median of 12 minutes."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(4, 13, count) if sizes is None else np.asarray(sizes)
    shift = np.repeat(np.arange(len(sizes)), sizes)
    minutes = 12 * (sizes[shift] / 8) ** slope * rng.lognormal(0, 0.3, len(shift))
    return pd.DataFrame({"shift": shift + 1, "minutes": minutes, "people": sizes[shift]})


def read(frame, **columns):
    return read_durations(frame, duration="minutes", shift="shift", **columns)


def past_of(history, jobs=1):
    return replace(match_jobs(history, jobs)[0], occasions=occasions_in(history))


@pytest.mark.parametrize(
    ("people", "words"), [(4, "longer than on a usual day"), (12, "counts on staff hurrying")]
)
def test_the_promise_holds_on_a_quiet_day_and_a_full_one_where_the_old_model_breaks_it(people, words):
    history, horizon = read(shifts(300)), 13 * (8 * people) ** 0.5
    days = shifts(seed=1, sizes=[people] * 4000)["minutes"].to_numpy().reshape(-1, people)
    paced, old = (plan_day(history, people, horizon, pace=pace, **QUICK) for pace in ("auto", False))
    happened = [play(plan.arrivals, days, horizon)[0].mean() / people for plan in (paced, old)]
    assert paced.mean_wait == pytest.approx(happened[0], rel=0.15)
    assert old.mean_wait != pytest.approx(happened[1], rel=0.4)
    assert paced.durations == pytest.approx(days.mean(), rel=0.04)
    assert words in paced.summary() and words in paced.handout().recommendation
    assert "usual day" not in old.summary()


def test_with_no_such_effect_nothing_changes():
    history = read(shifts(slope=0))
    auto, never, always = (plan_day(history, 12, 170, pace=x, **QUICK) for x in ("auto", False, True))
    pd.testing.assert_frame_equal(auto.comparison, never.comparison)
    assert always.durations[0] != never.durations[0]


def test_pace_is_seldom_found_in_noise_even_where_whole_shifts_are_slow():
    found = []
    for seed in range(100):
        frame = shifts(30, slope=0, seed=seed)
        frame["minutes"] *= np.random.default_rng(seed + 1000).lognormal(0, 0.15, 31)[frame["shift"]]
        table = frame.assign(group=None, shift=frame["shift"].astype(str))
        found.append(Pace.of(past_of(replace(read(shifts(3)), table=table)), 8, False).is_clear)
    assert sum(found) <= 1


def test_one_shift_that_was_cut_short_is_no_pace():
    frame = shifts(sizes=[10] * 40 + [3])
    assert Pace.of(past_of(read(frame)), 8, False) is None
    with pytest.warns(DataWarning, match="No pace could be found"):
        plan_day(read(frame), 4, 60, pace=True, **QUICK)


def test_neither_a_growing_clinic_nor_a_change_in_who_comes_passes_for_pace():
    rng = np.random.default_rng(0)
    growing = shifts(slope=0, sizes=np.linspace(4, 12, 150).astype(int) + rng.integers(3, size=150))
    growing["minutes"] *= np.exp(-growing["shift"] / 300)
    assert not Pace.of(past_of(read(growing)), 8, False).is_clear

    mixed = shifts(200, slope=0)
    mixed["brief"] = np.where(rng.random(len(mixed)) < (mixed["people"] - 3) / 10, "yes", "no")
    mixed["minutes"] *= np.where(mixed["brief"] == "yes", 0.5, 1)
    grouped, featured = (
        past_of(read(mixed, group="brief")),
        past_of(read(mixed, features=["brief"]), mixed[:2]),
    )
    assert Pace.of(grouped, 8, by_group=False).is_clear
    assert not Pace.of(grouped, 8, by_group=True).is_clear
    assert not Pace.of(featured, 8, by_group=False).is_clear


def test_a_folds_pace_comes_from_its_own_rows_and_its_doubt_widens_the_intervals():
    past, jobs = past_of(read(shifts())), np.full(4, -1)

    def split(rows):
        return hold_out(rows, jobs, np.random.default_rng(0), Pace.of(rows, 4, False))

    holdout = split(past)
    fitting = holdout.folds[0].fitting
    held = ~np.isin(past.occasions.shifts, fitting.occasions.shifts)
    spoilt = replace(past, minutes=np.where(held, past.minutes * past.occasions.people, past.minutes))
    assert np.array_equal(split(spoilt).folds[0].fitting.minutes, fitting.minutes)

    # The sum of the four logs moves by four times any error in the pace.
    logs = np.log(np.concatenate([fold.days for fold in holdout.folds])).sum(axis=-1)
    assert holdout.sway.variance(logs) ** 0.5 == pytest.approx(4 * Pace.of(past, 4, False).doubt, rel=0.05)
    assert holdout.mean(logs).high > replace(holdout, sway=None).mean(logs).high + 0.02


def test_absences_count_and_a_day_beyond_the_history_gets_the_nearest_pace():
    history = read(shifts())
    full = plan_day(history, 12, 150, **QUICK)
    with pytest.warns(DataWarning, match="has 20 people, and past shifts had 4 to 12"):
        assert plan_day(history, 20, 250, **QUICK).durations[0] == full.durations[0]
    half = plan_day(history, 12, 150, show=0.5, **QUICK)
    assert half.durations[0] == pytest.approx(2**0.5 * full.durations[0], rel=0.06)


def test_how_many_fit_gives_each_number_its_own_pace():
    history = read(shifts(200))
    paced, old = (
        plan_day(history, 4, 135, pace=x, **QUICK).how_many_fit(wait=15, risk=0.3) for x in (True, False)
    )
    assert paced.people > old.people


def test_shifts_with_no_order_in_time_still_show_their_pace():
    frame = shifts()
    frame["shift"] = [chr(97 + x // 26) + chr(97 + x % 26) for x in frame["shift"]]
    assert Pace.of(past_of(read(frame)), 8, False).slope == pytest.approx(-0.5, abs=0.1)


def test_drift_is_warned_of_in_whatever_order_the_file_is():
    frame = shifts(slope=0)
    frame["minutes"] *= np.where(frame["shift"] > 60, 1.25, 1)
    with pytest.warns(DataWarning, match=r"latest 20 shifts they were 2\d% longer") as caught:
        plan = plan_day(read(frame[::-1]), 8, 120, **QUICK)
    assert caught[0].message.finding.code == "drift"
    assert plan.handout().cautions[0].code == "drift"


def test_a_bad_pace_is_refused():
    with pytest.raises(InputError, match="pace is 'fast'; it must be 'auto', True or False"):
        plan_day(read(shifts()), 8, 120, pace="fast")
