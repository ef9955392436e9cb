import io
import itertools
import runpy
import signal
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure

import dsopt
from dsopt import DataWarning, InputError, ScheduleWarning, plan_rooms
from dsopt.multiserver.lists import choose
from dsopt.plots.planning import plot_room_risk, plot_rooms
from tests.planning.rooms.days import FIXED, PATIENT

DATA = Path(__file__).parents[3] / "data"


def listing(*cases):
    return pd.DataFrame(
        [(*case, None, None)[:4] for case in cases], columns=["name", "group", "earliest", "latest"]
    )


def fixed(cases, rooms, **arguments):
    return plan_rooms(FIXED, listing(*cases), rooms, scenarios=5, **PATIENT, **arguments)


@pytest.fixture(scope="module")
def theatre():
    return dsopt.read_durations(DATA / "theatre.csv", group="operation", shift="date")


def test_the_sample_plan_keeps_its_promise_on_the_true_distribution(theatre):
    plan = plan_rooms(theatre, DATA / "cases.csv", DATA / "rooms.csv", turnover=10, **PATIENT)
    assert (plan.status, plan.meets_risk, len(plan.opened)) == ("optimal", True, 3)
    assert np.all(plan.arrivals % 5 == 0) and plan.to_frame()["mean_wait"].mean() < 20
    kinds, rng = runpy.run_path(str(DATA / "make_theatre.py"))["OPERATIONS"], np.random.default_rng(1)
    slow, over = rng.normal(0, 0.06, 20_000), False
    for cases, closes in zip(plan.sequences, (540, 540, 540, 360), strict=True):
        clock = 0
        for case in cases:
            _, median, spread = kinds[plan.cases.groups[case]]
            clock = np.maximum(clock, plan.arrivals[case]) + median * np.exp(rng.normal(slow, spread)) + 10
        over |= clock > closes
    assert plan.overtime_chance.low < over.mean() < min(plan.overtime_chance.high, 0.1)


def cheapest_by_enumeration(minutes, earliest, latest, opens, closes, cost):
    def fits(room, cases):
        for order in itertools.permutations(cases):
            clock, in_time = opens[room], True
            for case in order:
                in_time &= max(clock, earliest[case]) <= latest[case]
                clock = max(clock, earliest[case]) + minutes[case]
            if in_time and clock <= closes[room]:
                return True
        return False

    shares = map(np.array, itertools.product(range(len(cost)), repeat=len(minutes)))
    valid = (x for x in shares if all(fits(room, np.flatnonzero(x == room)) for room in set(x)))
    return min((sum(cost[room] for room in set(x)) for x in valid), default=None)


@pytest.mark.filterwarnings("ignore::dsopt.ScheduleWarning")
@pytest.mark.parametrize("seed", range(24))
def test_random_days_against_enumeration(seed):
    rng = np.random.default_rng(seed)
    hours, first = rng.integers(1, 4, 4), 8 + rng.integers(0, 4, 4) * rng.integers(0, 2, 4)
    last = first + rng.choice([0, 1, 3, 10], 4)
    opens = np.array([8, 8 + 2 * (seed % 2), 8 + 3 * (seed % 3 == 0)])
    closes, cost = np.maximum(opens + rng.integers(3, 8, 3), [13, 0, 0]), rng.integers(1, 6, 3)
    cases = [(f"c{x}", f"m{60 * hours[x]}", first[x], last[x]) for x in range(4)]
    plan = fixed(cases, 3, opens=opens, closes=closes, cost=cost)
    best = cheapest_by_enumeration(hours, first, last, opens, closes, cost)
    assert (plan.cost is None) == (best is None)
    if best is not None:
        assert plan.cost == best
        starts = 8 + plan.arrivals / 60
        assert np.all((np.maximum(first, opens[plan.assignment]) <= starts) & (starts <= last))
        assert np.all(starts + hours <= closes[plan.assignment])
        assert all(np.all(np.diff(starts[cases]) >= hours[cases[:-1]]) for cases in plan.sequences)
        assert plan.failure_chance.mean == 0 < plan.failure_chance.high


def test_a_wide_window_can_follow_a_narrow_one_that_opens_later():
    plan = fixed([("wide", "m180", None, "13:00"), ("narrow", "m60", "9:00", "9:00")], 2)
    assert (plan.status, plan.timetable()["Start"].tolist()) == ("optimal", ["09:00", "10:00"])


def test_an_afternoon_room_turnover_and_a_night():
    rooms = io.StringIO("Theatre;Opens;Closes;Cost\nEarly;8:00;16:00;3.000,50\nLate;1 PM;17:10;900\n")
    plan = fixed([("a", "m120"), ("b", "m60", "13:00")], rooms, turnover=12)
    assert (plan.cost, set(plan.timetable()["Room"]), plan.timetable()["Start"][0]) == (
        900,
        {"Late"},
        "13:00",
    )
    assert plan.report()["Half of days end by"].tolist() == ["", "16:24"]
    night = fixed([("a", "m120", "1:00", "2:00"), ("b", "m180")], ["N"], opens="22:00", closes="4:00")
    assert night.timetable()["Start"].tolist() == ["22:00", "01:00"]


@pytest.mark.parametrize(
    ("cases", "message"),
    [
        ([("Ann", "m60"), ("Bo", "m600")], r"^'Bo' \(line 3\) fits in no room.*600 minutes.*past 16:00"),
        ([("Ann", "m120", "15:00")], r"^'Ann' \(line 2\) fits in no room.*from 15:00"),
        ([("Ann", "m60", 9, 9), ("Bo", "m60", 9, 9), ("Cy", "m60", 13)], r"window of 'Bo' \(line 3\)\. "),
        (
            [("Ann", "m180"), ("Bo", "m180"), ("Cy", "m60"), ("Di", "m120")],
            r"540 .*480.*without 'Bo' \(line 3\);",
        ),
    ],
)
def test_a_day_with_no_plan_is_explained_by_name(cases, message):
    with pytest.warns(ScheduleWarning, match=message):
        plan = fixed(cases, 1)
    assert (plan.status, plan.arrivals, plan.sequences, plan.meets_risk) == ("infeasible", None, None, False)
    assert plan.summary().startswith(plan.message) and "line" in plan._repr_html_()
    with pytest.raises(InputError, match="There is no timetable"):
        plan.timetable()


@pytest.mark.parametrize(
    ("case", "arguments", "message"),
    [
        (("Ann", "m6O"), {}, r"group of 'Ann' \(line 2\) is 'm6O', which is no group"),
        (("Ann", "m60", "17:00"), {}, r"'Ann' \(line 2\) cannot start before 17:00.*08:00 to 16:00"),
        (("Ann", "m60", None, "2:00"), {}, r"'Ann' \(line 2\) must start by 02:00.*PM"),
        (("Ann", "m60", "11:00", "10:00"), {}, r"'Ann' \(line 2\) has the window 11:00 to 10:00"),
        (("Ann", "m60"), {"closes": "4:00"}, "'Room 1' opens at 08:00 and closes at 04:00"),
        (("Ann", "m60"), {"closes": 480}, "closes is '480'"),
        (("Ann", "m60"), {"opens": ["8:00"] * 3}, "opens has 3 entries"),
        (("Ann", "m60"), {"cost": -1}, "cost is -1"),
        (("Ann", "m60"), {"risk": 10}, "risk is 10"),
        (("Ann", "m60"), {"rooms": ["A", "A"]}, "'A' is listed twice"),
        (("Ann", "m60"), {"rooms": {"A": 1}}, "rooms must be a count"),
        (("Ann", "m60"), {"rooms": pd.DataFrame({"room": ["A"], "cost": ["dear"]})}, r"line 2 .*'dear'"),
    ],
)
def test_bad_input_is_explained_by_name(case, arguments, message):
    with pytest.raises(InputError, match=message):
        fixed([case], **{"rooms": 2} | arguments)


def test_missing_groups():
    with pytest.raises(InputError, match="no column of the case list"):
        plan_rooms(FIXED, pd.DataFrame({"name": ["a"]}), 1)
    with pytest.warns(DataWarning, match=r"'a' \(line 2\) has no group"):
        assert fixed([("a", None)], 1, closes="20:00").timetable()["Group"][0] == "any"


def test_a_cap_that_only_the_sample_meets_is_reported_as_missed(theatre):
    cases = listing(*[(f"c{x}", "hernia") for x in range(4)])
    with pytest.warns(ScheduleWarning, match="misses it on held-out history"):
        plan = plan_rooms(theatre, cases, 1, closes="15:00", risk=0, scenarios=3, **PATIENT)
    assert not plan.meets_risk and "misses the cap" in plan.summary()


def test_a_room_is_opened_for_the_margin_and_the_plan_says_so(theatre):
    cases = listing(*[(f"c{x}", "hernia") for x in range(4)])
    hours = np.quantile(theatre.scenarios(["hernia"] * 4, size=20_000).samples.sum(axis=1), 0.915)
    closes = f"{8 + round(hours) // 60}:{round(hours) % 60:02d}"
    plan = plan_rooms(theatre, cases, 2, closes=closes, scenarios=5000, **PATIENT)
    assert plan.cost == 2 and "cost 1 would meet the cap" in plan.notes[0]


def test_a_second_ctrl_c_gives_no_unscored_plan(monkeypatch):
    monkeypatch.setattr(choose, "anneal", lambda *_: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        fixed([("a", "m60")], 1)


def test_the_workbook_has_the_documented_sheets_and_columns(tmp_path):
    book = pd.read_excel(fixed([("a", "m60")], 1).to_xlsx(tmp_path / "rooms.xlsx"), None)
    assert list(book) == [
        "Timetable",
        "Rooms",
        "Rooms against risk",
        "Comparison",
        "Rooms against overtime",
        "Rivals",
        "Notes",
        "Summary",
        "Settings",
        "Terms",
    ]
    del book["Summary"], book["Rivals"]
    manual = (DATA.parent / "docs" / "rooms.md").read_text("utf-8")
    assert all(", ".join(sheet.columns) in manual for sheet in book.values())


def test_users_text_stays_text(tmp_path):
    name, room = "=1+1 <b>$\\x$", "@A <i>$\\y$"
    with warnings.catch_warnings():
        warnings.simplefilter("error", dsopt.DsoptWarning)
        plan = fixed([(name, "m60")], [room])
    assert not any(tag in x._repr_html_() for tag in ("<b>", "<i>") for x in (plan, plan.cases))
    book = openpyxl.load_workbook(plan.to_xlsx(tmp_path / "rooms.xlsx"))
    assert [cell.value for cell in book["Timetable"][2]][:4] == [room, 1, "08:00", name]
    assert all(cell.data_type != "f" for sheet in book for row in sheet for cell in row)
    for plot in (plot_rooms, plot_room_risk):
        ax = plot(plan, ax=Figure().subplots())
        ax.figure.savefig(io.BytesIO())  # Read as mathematics, these names would fail here.
        assert any(r"\$" in label.get_text() for label in ax.get_yticklabels())
