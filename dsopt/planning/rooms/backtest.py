"""A backtest of the rooms: each past date's cases, planned from earlier dates and played as they happened."""

from dataclasses import replace

import numpy as np

from dsopt.arguments import Floats
from dsopt.history.history import History
from dsopt.multiserver.lists.choose import Chooser
from dsopt.multiserver.lists.slack import booked_by_means
from dsopt.multiserver.lists.theatre import NO_SERVICE, NO_SURGEON, Theatre
from dsopt.multiserver.scaled_day import Timetable
from dsopt.planning.backtest.replay import Outcome, Replayed, Skipped, run_backtest
from dsopt.planning.backtest.result import Backtest
from dsopt.planning.backtest.timeline import Period, shifts_of
from dsopt.planning.evidence import OURS, Rule
from dsopt.planning.rooms.durations import durations_in
from dsopt.planning.rooms.margin import Margin, booked, margin_of
from dsopt.planning.rooms.practice import by_averages, with_slack
from dsopt.planning.rooms.record import TITLES
from dsopt.planning.rooms.request import MOST_CASES_ANNEALED, Options, Request, drawn
from dsopt.planning.rooms.scoring import (
    ANY_OVER,
    COST,
    OVERTIME,
    ROOMS,
    ROOMS_OVER,
    TOTAL,
    USED,
    WAIT,
    means_of,
)
from dsopt.solvers.limits import Limits

_RULES = (
    Rule(OURS, "Recommended"),
    Rule(
        "slack",
        TITLES["slack"],
        tuning="tuned for each day on the same earlier rows as ours, for the same aim",
    ),
    Rule("usual", "Average times, ignoring the cap", tuning="no slack"),
)
_NOTES = (
    "Past records hold no surgeons, services, windows or allowed rooms, so each day was planned without them, for all "
    "of the cases that were really done.",
    "The records do not show whether a patient was ready at the booked time, or whether a team would have been faster "
    "or slower under another plan. Cases that were cancelled are not in them.",
    "The promises are from days drawn from the earlier records. No day's choice of rooms was proven best.",
)


def backtest_rooms(
    request: Request,
    later: History | None,
    *,
    last: int | None,
    time_limit: float | None,
    progress: bool | None,
) -> Backtest:
    options = request.options
    timeline = shifts_of(request.history, later, whole_dates=True)
    busiest = np.bincount(request.theatre.date, request.theatre.hours).argmax()
    rooms = np.flatnonzero(request.theatre.date == busiest)
    week = (
        ["Each day had the blocks of the plan's date with most hours."] if request.theatre.date.any() else []
    )

    def replay(period: Period) -> Replayed | Skipped:
        if len(period.rows) > MOST_CASES_ANNEALED:
            return Skipped(f"it had over {MOST_CASES_ANNEALED} cases")
        theatre = _without_rules(request.theatre, rooms, len(period.rows))
        return _replayed(request.history, period, theatre, options)

    spent = COST if np.ptp(request.theatre.cost[rooms]) else ROOMS
    aim = TOTAL if options.overtime_cost else OVERTIME if options.open_rooms else spent
    measures = dict.fromkeys([aim, OVERTIME, ANY_OVER if options.joint else ROOMS_OVER, WAIT, ROOMS, USED])
    return run_backtest(
        timeline,
        replay,
        _RULES,
        list(measures),
        notes=[*week, *_NOTES],
        last=last,
        time_limit=time_limit,
        progress=progress,
    )


def _without_rules(theatre: Theatre, rooms: np.ndarray, size: int) -> Theatre:
    """These rooms on one date, for `size` cases that may go anywhere at any time."""
    return replace(
        theatre.part(rooms, np.zeros(size, dtype=np.int64)),
        date=np.zeros(len(rooms), dtype=np.int64),
        allowed=np.ones((len(rooms), size), dtype=bool),
        surgeon=np.full(size, NO_SURGEON),
        service=np.full(size, NO_SERVICE),
        earliest=np.zeros(size),
        latest=np.full(size, np.inf),
    )


def _replayed(history: History, period: Period, theatre: Theatre, options: Options) -> Replayed:
    # The day's own durations are blanked out before anything is fitted.
    durations = durations_in(history, period.earlier, period.rows.assign(minutes=1.0), options.turnover)
    rng = np.random.default_rng(options.seed)
    fitting, check, fresh = (drawn(theatre, durations, options.scenarios, rng) for _ in range(3))
    margin = margin_of(check, durations, options.risk)
    caps = margin.caps if options.margin else np.full(theatre.size, options.risk)
    with Limits(progress=False) as limits:
        chooser = Chooser(fitting, check, float(caps.min()), options.time_limit, limits, rng)
        timetables = _timetables(chooser, margin, caps, options)
    real = replace(theatre, days=durations.in_room(period.rows["minutes"].to_numpy(float)[None]))
    outcomes = {}
    for rule, timetable in timetables.items():
        promised = means_of(fresh, timetable, options.overtime_cost)
        del promised[ROOMS.name], promised[COST.name]  # Those are decided, not promised.
        outcomes[rule] = Outcome(promised, means_of(real, timetable, options.overtime_cost))
    return Replayed(theatre.size, outcomes)


def _timetables(chooser: Chooser, margin: Margin, caps: Floats, options: Options) -> dict[str, Timetable]:
    """Each rule's timetable. A day that does not fit is planned for the least overtime, since it was all done."""
    check = chooser.check
    price = options.overtime_cost
    count = options.open_rooms and min(options.open_rooms, check.size, check.rooms)
    lists = chooser.search(count=count, overtime=count is not None)
    assert lists is not None, "With no rules, any lists will do."
    passes = next(
        (test for test in (chooser.within(caps), chooser.within(options.risk)) if test(lists)), None
    )
    if count:
        slack = chooser.slack_rule().search(lists, count=count) or lists
    else:
        slack = with_slack(chooser, lists, caps, price)[0]
        lists = chooser.cheapest(lists, passes) if passes else chooser.search(lists, overtime=True) or lists
        lists = chooser.least_total(lists, passes, price) if passes and price else lists
    return {
        OURS: booked(check, lists, margin, least_overtime=bool(count or price or not passes)),
        "slack": booked_by_means(check, slack),
        "usual": booked_by_means(check, by_averages(chooser, lists)),
    }
