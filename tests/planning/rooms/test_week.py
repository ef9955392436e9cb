"""A week of blocks, and who waits."""

import datetime
import io
import signal
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import dsopt
from dsopt import DataWarning, InputError, ScheduleWarning
from dsopt.multiserver.lists import fill
from dsopt.planning.plan import STOPPED_EARLY
from dsopt.plots.planning import plot_room_risk, plot_rooms
from tests.planning.rooms import weeks
from tests.planning.rooms.weeks import check, day, exact_history, planned

pytestmark = pytest.mark.filterwarnings("ignore::dsopt.DsoptWarning")
DATA = Path(__file__).parents[3] / "data"
EXACT = exact_history([40, 65, 90, 130, 185, 240, 600])


def exactly(cases, blocks, **arguments):
    return planned(EXACT, cases, blocks, scenarios=5, **arguments)


def blocks_on(*days, **columns):
    return {"date": [day(x) for x in days], "room": "A"} | columns


def test_five_services_keep_all_that_fit_and_their_caps():
    history, cases, blocks = weeks.five_services(0)
    plan = planned(history, cases, blocks, turnover=15)
    check(plan, cases, blocks)
    assert (len(plan.postponed), plan.could_fit, plan.lost_to_margin, plan.status) == (19, 0, 4, "optimal")
    assert "margin under the cap costs 4 cases" in plan.summary()
    truth = weeks.true_risks(plan, cases, blocks, weeks.SERVICES, 15)
    assert len(truth) == 27 and plan.failure_chance.low < truth.max() < min(plan.failure_chance.high, 0.1)
    assert plan.one_more_block.set_index("Service")["Cases gained"].to_dict() == {
        "A": 3,
        "B": 2,
        "C": 2,
        "E": 2,
    }
    assert len(planned(history, cases, blocks, turnover=15, margin=False).postponed) == 15
    rivals = plan.rivals().set_index("rule")
    assert rivals.loc["slack", "failure_chance"] < 0.1 and rivals.loc["usual", "verdict"] == "over the cap"


@pytest.mark.parametrize("seed", range(30))
def test_small_days_and_weeks_keep_what_enumeration_keeps(seed):
    cases, blocks = weeks.small_week(seed)
    plan = exactly(cases, blocks, joint=bool(seed % 2), seed=seed)
    check(plan, cases, blocks)
    cases, blocks = cases.to_dict("records"), blocks.to_dict("records")
    assert weeks.is_feasible(plan.sequences, cases, blocks) and plan.could_fit == 0
    assert weeks.kept(cases, plan.postponed) == weeks.most_kept(cases, blocks)


@pytest.mark.parametrize("seed", range(6))
def test_priorities_are_never_inverted(seed):
    lengths = [130, 40, 65, 185, 185, 185, 40, 90, 40]
    cases = {"group": [f"m{x}" for x in lengths], "priority": [2, 3, 2, 2, 3, 2, 1, 2, 2]}
    rooms = {"room": list("ABC"), "opens": ["8:00", "8:00", "9:00"], "closes": ["15:00", "12:00", "12:00"]}
    assert exactly(cases, rooms, turnover=10, seed=seed).postponed == [1, 4]


def test_a_room_less_postpones_no_more_than_shutting_its_list_and_no_block_stays_shut():
    history, cases, blocks, laws = weeks.busy_week(0, 24, 6, services=2, groups=3)
    cases = cases.drop(columns="priority")
    plan = planned(history, cases, blocks)
    check(plan, cases, blocks)
    assert plan.postponed and weeks.true_risks(plan, cases, blocks, laws, 0).max() < 0.1
    shortest = min(range(6), key=lambda block: len(plan.sequences[block]))
    fewer = planned(history, cases, blocks.drop(shortest))
    assert len(plan.postponed) <= len(fewer.postponed) <= len(plan.postponed) + len(plan.sequences[shortest])
    assert len(fewer.opened) == 5


def test_a_joint_cap_holds_on_each_date():
    history, cases, blocks, laws = weeks.busy_week(1, 30, 6, services=3, groups=2)
    plan = planned(history, cases, blocks, joint=True)
    check(plan, cases, blocks)
    safe = 1 - weeks.true_risks(plan, cases, blocks, laws, 0).reshape(2, 3)
    assert (1 - safe.prod(axis=1)).max() < 0.1 and "riskiest date" in plan.summary()


def test_whoever_is_due_sooner_goes_first_and_the_overdue_are_named():
    plan = exactly(
        {"group": ["m240"] * 4, "due": [day(x) for x in (9, 1, 0, 0)]}, blocks_on(0, 1, closes="12:00")
    )
    assert plan.assignment[0] == -1 and 0 in plan.assignment[2:] and 0 not in plan.overdue
    assert (
        all(f"c{case}" in plan.summary().partition("will miss")[2] for case in plan.overdue) and plan.overdue
    )
    plan = exactly(
        {"group": ["m240"] * 3, "due": [day(x) for x in (30, 9, 20)]}, blocks_on(3, 1, closes="12:00")
    )
    assert plan.assignment.tolist() == [-1, 1, 0] and plan.timetable()["Case"].tolist() == ["c1", "c2"]


def test_a_week_that_does_not_fit_has_both_alternatives_unless_cases_may_wait():
    with pytest.warns(ScheduleWarning, match="No plan keeps all 3 cases.*postpone=True"):
        plan = exactly({"group": ["m240"] * 3}, blocks_on(0, 1, closes="13:00"), postpone=False)
    assert (plan.status, plan.alternatives["postpone"].postponed) == ("infeasible", [2])
    assert plan.alternatives["overtime"].overtime.mean == 180
    headings = [section.heading for section in plan.handout().front]
    assert headings[0] == "Alternative 1: with overtime" and "postpone=" not in plan.handout().recommendation
    fits = exactly({"group": ["m240"] * 2}, blocks_on(0, 1, cost=[2, 1]), postpone=False)
    assert (fits.status, fits.kind, fits.assignment.tolist()) == ("optimal", "recommended", [1, 1])


def test_a_weekly_pattern_surgeons_days_and_time_kept_free():
    cases = {"group": ["m240"] * 3, "surgeon": ["X", "X", "Y"]}
    pattern = {"room": ["A"], "weekday": ["Mon, Wed-Thu"]}
    days = {"X": ["Mon", "2025-03-06"], "Y": "Wed"}
    plan = exactly(cases, pattern, first_day="2025-03-05", surgeon_days=days, reserve=1)
    assert plan.dates.astype(str).tolist() == ["2025-03-05", "2025-03-06", "2025-03-10"]
    assert (sorted(plan.assignment[:2]), plan.assignment[2]) == ([1, 2], 0)
    assumed = exactly(cases, pattern)
    assert assumed.dates[0].item().weekday() == 0 and assumed.dates[0].item() > datetime.date.today()
    assert "first_day=" in assumed.notes[0]


def test_what_can_never_be_planned_is_named_with_its_line():
    cases = {
        "group": ["m65", "m65", "m65", "m600"],
        "service": ["eye", "ear", "eye", "eye"],
        "ready": [None, None, day(7), None],
        "due": [day(-3), None, None, None],
    }
    with warnings.catch_warnings(record=True, action="always", category=DataWarning) as caught:
        plan = exactly(cases, blocks_on(0, 1, service="eye"))
    said = {x.message.finding.code + str(x.message.finding.lines): str(x.message) for x in caught}
    assert "The service 'ear' has no block, so these cases must wait: 'c1' (line 3)" in said["no_block(3,)"]
    assert "'c2' (line 4)" in said["no_block(4,)"] and "'c0' (line 2)" in said["due_before_every_block(2,)"]
    assert (plan.assignment.tolist(), plan.overdue) == ([0, -1, -1, -1], [0])
    assert plan.waiting_list()["Reason"].str[:9].tolist() == ["The servi", "The ready", "Over the "]


@pytest.mark.parametrize(
    ("blocks", "arguments", "message"),
    [
        (
            blocks_on(1, 0, 1, opens=["8:00", "8:00", "12:00"]),
            {},
            r"'A' overlap on Tuesday.*line 2 .* line 4",
        ),
        (blocks_on(0, 1, opens=["22:00", "5:00"], closes=["6:00", "12:00"]), {}, "overlap.*line 2 .* line 3"),
        ({"room": ["A", "B"], "date": ["2025-03-03", "soon"]}, {}, "line 3"),
        (blocks_on(0, 1), {"reserve": 480}, "reserve is 480 minutes"),
        (blocks_on(0, 1), {"turnover": 1e300}, "turnover is 1e.300"),
        (blocks_on(0, 1), {"overtime_cost": -1}, "overtime_cost is -1"),
        (blocks_on(0, 1), {"open_rooms": 1}, "open_rooms is 1, but it is for a single day"),
        (blocks_on(0, 1), {"surgeon_days": {"X": "Munday"}}, r"surgeon_days\['X'\].*'Munday'"),
        ({"room": ["A"], "weekday": ["Mon"]}, {"first_day": "March"}, "first_day is 'March'"),
    ],
)
def test_bad_input_is_named(blocks, arguments, message):
    with pytest.raises(InputError, match=message):
        exactly({"group": ["m65"], "surgeon": ["X"]}, blocks, **arguments)


def test_ctrl_c_returns_the_best_week_so_far(monkeypatch):
    keep_most, presses = fill._PartSearch.keep_most, [signal.SIGINT]

    def interrupted(search):
        if presses:
            signal.raise_signal(presses.pop())
        return keep_most(search)

    monkeypatch.setattr(fill._PartSearch, "keep_most", interrupted)
    history, cases, blocks, _ = weeks.busy_week(0, 30, 4, services=2)
    plan = planned(history, cases, blocks)
    check(plan, cases, blocks)
    assert STOPPED_EARLY in plan.notes and plan.status == "feasible" and plan.could_fit > 0


def test_the_sample_week_has_a_page_for_each_date(tmp_path):
    history = dsopt.read_durations(DATA / "theatre.csv", group="operation", shift="date")
    cases = dsopt.read_cases(DATA / "waiting_list.csv", **{x: x for x in weeks.RULES if x != "rooms"})
    plan = dsopt.plan_rooms(history, cases, DATA / "blocks.csv", joint=False, postpone=True, turnover=10)
    handout = plan.handout()
    pages = [section for section in handout.front if section.new_page]
    assert [len(section.table) for section in pages[:-1]] == plan.timetable().groupby("Date").size().tolist()
    assert len(pages) == 6 and len(pages[-1].table) == len(plan.postponed) > 0
    assert handout.date == "Monday 8 April 2024 to Friday 12 April 2024"
    book = pd.read_excel(plan.to_xlsx(tmp_path / "week.xlsx"), None)
    assert sorted([*book["Timetable"]["Case"], *book["Postponed"]["Name"]]) == list(cases.names)
    for plot in (plot_rooms, plot_room_risk):
        plot(plan, ax=Figure().subplots()).figure.savefig(io.BytesIO())
    assert np.all(plan.to_frame()["date"] == plan.dates[plan.assignment[plan.to_frame().index]])
