"""The loop that all three backtests share, with a toy planner that promises the mean of the earlier rows."""

import os
import signal

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

from dsopt import InputError
from dsopt.history import History
from dsopt.planning.backtest.replay import Outcome, Replayed, Skipped, run_backtest
from dsopt.planning.backtest.tables import serial_mean
from dsopt.planning.backtest.timeline import shifts_of, weeks_of
from dsopt.planning.evidence import OURS, Measure, Rule
from dsopt.plots.planning import plot_backtest

RULES = Rule(OURS, "Recommended"), Rule("slower", "Slower", "as listed"), Rule("same", "The same")
MEASURES = (
    Measure("minutes", "Minutes", per_person=True),
    Measure("long", "Long days", kind="chance"),
    Measure("short", "Short visits", kind="share", more_is_better=True),
)


def history_of(shifts, minutes=None):
    minutes = np.arange(len(shifts)) + 1.0 if minutes is None else minutes
    return History(pd.DataFrame({"minutes": minutes, "group": None, "shift": [x and str(x) for x in shifts]}))


def toy(period):
    promised, minutes = {"minutes": period.earlier["minutes"].mean()}, period.rows["minutes"]
    happened = {"minutes": minutes.mean(), "long": minutes.sum() > 1000, "short": (minutes < 15).mean()}
    slower = happened | {"minutes": minutes.mean() + 2, "short": happened["short"] - 0.1}
    outcomes = {OURS: happened, "slower": slower, "same": happened}
    return Replayed(len(minutes), {rule: Outcome(promised, figures) for rule, figures in outcomes.items()})


def backtest(timeline, replay=toy, **settings):
    return run_backtest(timeline, replay, RULES, MEASURES, **settings)


def seen(timeline, **settings):
    periods = []
    backtest(timeline, lambda period: periods.append(period) or toy(period), **settings)
    return periods


DATES = pd.date_range("2024-01-25", periods=12)
LABELS = {
    "numbers": list(range(1, 13)),
    "codes": [f"S{number}" for number in range(1, 13)],
    "iso": list(DATES.strftime("%Y-%m-%d")),
    "day first": list(DATES.strftime("%d/%m/%Y")),
    "month first": list(DATES.strftime("%m/%d/%Y")),
    "joined": list(DATES.strftime("Room A / %d.%m.%Y")),
}


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_each_period_knows_all_earlier_rows_and_no_other(labels):
    """The rows are shuffled, and each one's minutes are its shift's rank in time."""
    ranks = np.random.default_rng(0).permutation(np.repeat(np.arange(12), 3))
    periods = seen(shifts_of(history_of([labels[rank] for rank in ranks], ranks + 1.0)))
    assert [period.label for period in periods] == [str(label) for label in labels[6:]]
    for rank, period in enumerate(periods, start=7):
        assert period.rows["minutes"].tolist() == [rank] * 3
        assert sorted(period.earlier["minutes"]) == np.repeat(np.arange(1, rank), 3).tolist()


def test_two_shifts_of_one_date_know_nothing_of_each_other():
    history = history_of([f"{date} / {room}" for date in LABELS["iso"] for room in "AB"])
    first, second = seen(shifts_of(history), last=2)
    assert len(first.earlier) == len(second.earlier) == 22
    (day,) = seen(shifts_of(history, whole_dates=True), last=1)
    assert (day.label, len(day.rows), len(day.earlier)) == ("2024-02-05", 2, 22)


def test_weeks_run_from_monday_and_later_records_start_their_own():
    dates = np.arange("2024-01-01", "2024-03-01", dtype="datetime64[D]")
    table = pd.DataFrame({"minutes": np.arange(60.0)})
    assert [x.label for x in seen(weeks_of(table, dates), last=2)] == ["2024-02-19", "2024-02-26"]
    periods = seen(weeks_of(table[:45], dates[:45], (table[45:], dates[45:])))
    assert [(x.label, len(x.rows), len(x.earlier)) for x in periods] == [
        ("2024-02-15", 4, 45),
        ("2024-02-19", 7, 49),
        ("2024-02-26", 4, 56),
    ]


def test_later_records_are_the_ones_tested_and_those_that_repeat_the_history_are_left_out():
    timeline = shifts_of(history_of(range(1, 9)), history_of(range(6, 12)))
    assert [(x.label, len(x.earlier)) for x in seen(timeline)] == [("9", 8), ("10", 9), ("11", 10)]
    assert "left out: 3." in backtest(timeline).notes[0]


def test_the_table_weighs_people_and_pairs_the_days():
    shifts = np.repeat(np.arange(1, 9), [1, 1, 1, 1, 1, 2, 3, 4])
    check = backtest(shifts_of(history_of(shifts, np.where(shifts == 8, 20.0, 10.0))))
    assert list(check.table) == ["rule", "measure", "promised", "happened", "low", "high", "days"]
    ours = check.table.iloc[0]
    assert ours[["rule", "measure", "promised", "happened", "days"]].tolist() == [OURS, "minutes", 10, 14, 4]
    never = check.table.iloc[1]
    assert never["happened"] == 0 and never["high"] == pytest.approx(1.96**2 / (4 + 1.96**2), rel=1e-3)
    verdicts = check.differences.set_index(["rule", "measure"])
    assert verdicts.loc["slower", "minutes"]["extra"] == pytest.approx(2)
    assert verdicts["verdict"].tolist() == ["worse", "tie", "worse", "tie", "tie", "tie"]
    slower, same = check.summary().splitlines()[-2:]
    assert "(as listed)" in slower and "did better" in slower and "a tie" in same
    assert len(plot_backtest(check, ax=Figure().subplots()).child_axes) == 3


@pytest.mark.parametrize(
    ("change", "finding"), [(5, "is worse than"), (-5, "is better than"), (0, "be chance")]
)
def test_the_summary_says_whether_the_promise_was_kept(change, finding):
    minutes = 10 + np.resize([-1.0, 1.0], 60) + change * (np.arange(60) >= 50)
    check = backtest(shifts_of(history_of(range(1, 61), minutes)), last=10)
    assert finding in check.summary().splitlines()[1]


@pytest.mark.parametrize("correlation", [0.0, 0.6])
def test_intervals_cover_although_a_slow_period_follows_a_slow_one(correlation):
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((80, 600))
    for row in range(1, 80):
        noise[row] += correlation * noise[row - 1]
    found = [serial_mean(values, np.ones(60)) for values in noise[20:].T]
    assert 0.93 <= np.mean([x.low <= 0 <= x.high for x in found]) <= 0.98


def test_figures_that_alternate_get_students_interval():
    values = np.array([1.0, 5, 2, 6, 1, 7])
    found = serial_mean(values, np.ones(6))
    assert (found.low, found.high) == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


@pytest.mark.parametrize(
    ("shifts", "later", "message"),
    [
        ([None] * 20, None, "which rows were one day's work.*column of dates"),
        (list("abcdefghij"), None, "in time order, and 'a', .*numbers the shifts"),
        ([f"0{day}/03/2024" for day in range(1, 10)], None, "day or the month first"),
        (range(1, 7), None, "at least 7 shifts.*have 6"),
        (range(1, 12), history_of(range(3, 9)), "None of the later records is later"),
        (range(1, 12), history_of([None] * 5), "lack what the history has: 'shift'"),
        (range(1, 12), 7, "later is a int"),
    ],
)
def test_records_that_cannot_be_tested_get_a_message(shifts, later, message):
    with pytest.raises(InputError, match=message):
        backtest(shifts_of(history_of(shifts), later))


def test_skipped_periods_are_counted_and_a_limit_keeps_what_was_played():
    timeline = shifts_of(history_of(range(1, 13)))
    check = backtest(timeline, lambda x: Skipped("it is odd") if int(x.label) % 2 else toy(x))
    assert check.notes == ("3 of the 6 shifts were left out, because it is odd.",)
    with pytest.raises(InputError, match=r"No shift could be tested\. 6 of the 6"):
        backtest(timeline, lambda _: Skipped("it is odd"))
    check = backtest(timeline, time_limit=0)
    assert check.notes == ("The time limit ran out after 1 of 6 shifts.",)
    assert "One shift cannot tell" in check.summary()


def test_ctrl_c_keeps_the_periods_that_were_finished(capsys):
    def replay(period):
        if period.label == "10":
            os.kill(os.getpid(), signal.SIGINT)
        return toy(period)

    check = backtest(shifts_of(history_of(range(1, 13))), replay, progress=True)
    assert check.notes == ("It was interrupted after 3 of 6 shifts.",)
    assert "backtest" in capsys.readouterr().err


def test_what_never_happened_is_not_called_better_than_promised():
    def never(period):
        return Replayed(1, {OURS: Outcome({"minutes": 0.6}, {"minutes": 0.0})})

    check = run_backtest(shifts_of(history_of(range(1, 13))), never, RULES[:1], MEASURES[:1])
    assert "0.6 was promised, and 0.0 happened. It was 0 on every shift" in check.summary()
