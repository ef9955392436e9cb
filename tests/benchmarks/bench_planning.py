"""`plan_day` on a real clinic's whole shifts, the honesty of its intervals, and its speed."""

import warnings

import numpy as np
import pandas as pd

import dsopt
from tests.benchmarks.harness import Row, isolated, timed
from tests.conftest import HANGU
from tests.history.test_prediction import read, visits
from tests.planning.day.test_recommend import history_of, lognormal, play

FEATURES = ["Visit.No", "Gender", "M.Cancer", "S.Cancer", "AM_PM", "Address"]
NO_DATA = Row("The Hangu clinic", np.nan, note="skipped: its data is not beside this checkout")
PRICE = 5


def _minutes_for(people):
    return 120 + 7.5 * people if 12 <= people <= 23 else None


def _hangu_backtest(own_people, pace="auto"):
    """The backtest of the shifts after the 190th, and its seconds."""
    data = pd.read_csv(HANGU)
    columns = {"duration": "ServTime", "unit": "s", "shift": "Session", "person": "ID", "features": FEATURES}
    earlier, later = data[data["Session"] <= 190], data[data["Session"] > 190]
    jobs, order = (earlier[["ID", *FEATURES]].tail(18), "best") if own_people else (18, "given")
    with warnings.catch_warnings(action="ignore", category=dsopt.DsoptWarning):
        history, later = (dsopt.read_durations(rows, **columns) for rows in (earlier, later))
        plan = dsopt.plan_day(history, jobs, _minutes_for(18), overtime_cost=PRICE, order=order, pace=pace)
    plan.rivals()  # Compiles what the backtest needs.
    return timed(lambda: plan.backtest(later, horizon=_minutes_for, progress=False))


def _backtest_rows(check, seconds, most):
    """`most` is the target for our cost."""
    table = check.table.set_index(["rule", "measure"])
    differences = check.differences.set_index(["rule", "measure"])
    cost, shifts = table.loc["recommended", "cost"], table["days"].iloc[0]
    note = (
        f"minutes waited plus {PRICE} times the overtime, on {shifts} whole shifts of n = 12 to 23 people in "
        f"120 + 7.5 n minutes, each planned from earlier ones: {cost['low']:.1f} to {cost['high']:.1f}"
    )
    yield Row("`plan_day`: cost a shift", cost["happened"], at_most=most, note=note)
    for rule in check.rules[1:]:
        extra = differences.loc[rule.name, "cost"]
        note = (
            f"{rule.order}. {rule.tuning} Against ours: {extra['extra']:+.1f} ({extra['low']:+.1f} to "
            f"{extra['high']:+.1f}), verdict: {extra['verdict']}"
        )
        yield Row(f"{rule.label}: cost a shift", table["happened"][rule.name, "cost"], note=note)
    for measure in check.measures[1:3]:
        note = f"equal slots: {table['happened']['equal_slots', measure.name]:.1f}"
        yield Row(measure.label, table["happened"]["recommended", measure.name], measure.unit, note=note)
    waits = check.periods.query("rule == 'recommended' and measure == 'wait'")
    for least, size in waits.groupby(waits["people"] // 4 * 4):
        promised, happened = np.average(size[["promised", "happened"]], axis=0, weights=size["people"])
        what = f"{least} to {least + 3} people: the wait that happened, over the promise"
        note = f"{happened:.1f} against {promised:.1f} minutes"
        yield Row(what, happened / promised, "×", at_least=0.7, at_most=1.3, note=note)
    yield Row("The backtest's time for 150 shifts", seconds * 150 / shifts, "s", at_most=60)


def bench_hangu_clinic():
    """With everybody alike, what does a plan cost on a real clinic's whole shifts, and does it keep its promise?"""
    if not HANGU.exists():
        yield NO_DATA
        return
    check, seconds = _hangu_backtest(own_people=False)
    equal = check.table.set_index(["rule", "measure"])["happened"]["equal_slots", "cost"]
    yield from _backtest_rows(check, seconds, most=round(equal, 1))
    steady = _hangu_backtest(own_people=False, pace=False)[0].table.iloc[0]
    yield Row(
        "With `pace=False`: cost a shift", steady["happened"], note=f"{steady['promised']:.1f} was promised"
    )


def bench_hangu_people():
    """What is gained by planning each shift of a real clinic for its own patients, and by choosing their order?"""
    if not HANGU.exists():
        yield NO_DATA
        return
    yield from _backtest_rows(*_hangu_backtest(own_people=True), most=148)


def _known_law(seed, rows=480, people=12):
    """A history with features and no pace, tomorrow's people, and days of their durations from the same law."""
    rng = np.random.default_rng([seed, 1])
    frame = visits(rows + people, seed)
    frame["Day"] = np.repeat(np.arange(len(frame)), rng.integers(8, 21, len(frame)))[: len(frame)]
    level = 2.3 + 0.5 * (frame["Kind"] == "new") + 0.008 * (frame["Age"] - 55)
    level += 0.4 * (frame["Interpreter"] == "yes")
    spread = np.where(frame["Frail"] == "yes", 0.45, 0.25)
    frame["Took"] = rng.lognormal(level, spread)
    days = rng.lognormal(level[rows:], spread[rows:], (20_000, people))
    return read(frame[:rows], person=None), frame[rows:].drop(columns="Took"), days


def bench_day_intervals(histories=200):
    """On synthetic histories from a known law, do the 95% intervals cover the truth, and does pace do harm?"""
    truths, estimates, costs = [], [], []
    for seed in range(histories):
        with warnings.catch_warnings(action="ignore", category=dsopt.DsoptWarning):
            history, people, days = _known_law(seed)
            horizon = 1.1 * days.sum(axis=1).mean()
            plans = [
                dsopt.plan_day(history, people, horizon, overtime_cost=PRICE, scenarios=300, pace=pace)
                for pace in (["auto", False] if seed % 4 == 0 else ["auto"])
            ]
        played = [play(plan.arrivals, days, horizon) for plan in plans]
        costs.append([np.mean(wait + PRICE * overtime) for wait, _, overtime in played])
        wait, _, overtime = played[0]
        truths.append([costs[-1][0], wait.mean(), overtime.mean(), np.mean(overtime > 0)])
        found = [
            plans[0].estimate(plans[0].model, x) for x in ("cost", "wait", "overtime", "overtime_chance")
        ]
        estimates.append([(x.low, x.mean, x.high) for x in found])
    low, mean, high = np.moveaxis(estimates, 2, 0)
    covered = 100 * np.mean((low <= truths) & (truths <= high), axis=0)
    widths, biases = np.median((high - low) / truths, axis=0), np.mean(mean / truths, axis=0) - 1
    for place, what in enumerate(("cost", "wait", "overtime", "chance of overtime")):
        note = (
            f"{histories} histories of 480 rows with five features; the median interval is {widths[place]:.0%} of the "
            f"truth wide, and the estimate's bias is {biases[place]:+.1%}"
        )
        yield Row(f"Intervals that cover the true {what}", covered[place], "%", at_least=92, note=note)
    paced, steady = np.mean(costs[::4], axis=0)
    what = "True cost with `pace='auto'` over that with `pace=False`, where there is no pace"
    yield Row(
        what, paced / steady, "×", at_least=0.99, at_most=1.01, note=f"{len(costs[::4])} of those histories"
    )


def _plan_people(rows, people):
    frame = visits(rows + people, people=rows // 5)
    with warnings.catch_warnings(action="ignore", category=dsopt.DsoptWarning):
        history, tomorrow = read(frame[:rows]), frame[rows:]
        return dsopt.plan_day(history, tomorrow, 17 * people, overtime_cost=10, order="best").model


def _plan_late(people):
    history = history_of(lognormal(6000))
    with warnings.catch_warnings(action="ignore", category=dsopt.DsoptWarning):
        return dsopt.plan_day(history, people, 15 * people, overtime_cost=10, lateness=[-10, -5, 0, 0, 5, 15])


def bench_day_speed():
    """How long does it take to plan a day for its own people in the best order, and a large day with lateness?"""
    for rows, people, most in ((6000, 15, 3), (100_000, 40, 20)):
        _, seconds, megabytes = isolated(_plan_people, rows, people, warm_up=(600, 4))
        what = f"{people} people from {rows:,} rows, with five features and earlier visits"
        yield Row(f"{what}: time", seconds, "s", at_most=most, note="with making and reading the table")
        yield Row(f"{what}: memory", megabytes, "MB", at_most=2000)
    small, large = timed(lambda: _plan_late(12), repeat=3)[1], timed(lambda: _plan_late(120), repeat=2)[1]
    note = f"{large:.1f} s against {small:.2f} s"
    yield Row(
        "With lateness: the time for 120 people over that for 12", large / small, "×", at_most=30, note=note
    )
