"""`plan_rooms`: choose rooms with a margin on the cap, book the cases, and score that on held-out history."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dsopt.arguments import as_flag, require_size
from dsopt.errors import DataWarning, Finding, InputError, Remedy, ScheduleWarning
from dsopt.history.history import History
from dsopt.planning.plan import STOPPED_EARLY
from dsopt.planning.rooms.blocks import DateLike, SurgeonDays, dated
from dsopt.planning.rooms.cases import Cases, read_cases
from dsopt.planning.rooms.durations import durations_of
from dsopt.planning.rooms.hours import ClockTimes, Costs, RoomsLike, as_rooms
from dsopt.planning.rooms.margin import margin_of
from dsopt.planning.rooms.plan import RoomPlan
from dsopt.planning.rooms.record import Evidence, evidence_of
from dsopt.planning.rooms.request import Options, Request, drawn, reserve_of
from dsopt.planning.rooms.rules import theatre_of
from dsopt.planning.rooms.scoring import Scorer
from dsopt.planning.splits import describe, hold_out, require_history, scarcity
from dsopt.solvers.limits import Limits
from dsopt.solvers.notice import PROGRESS, is_watched, progress_bar
from dsopt.tables import TableLike

if TYPE_CHECKING:
    from dsopt.planning.rooms.assembly import Assembly

_FRESH_DAYS = 4000
_MOST_DURATIONS = 10_000_000
# One search for a day's lists gets this share of the time limit.
_SEARCH_SHARE = 0.1
# A history that is worth this many copies of a list says enough about a cap on each room.
_ENOUGH_LISTS = 10


def plan_rooms(
    history: History,
    cases: Cases | TableLike,
    rooms: RoomsLike,
    *,
    opens: ClockTimes = "08:00",
    closes: ClockTimes = "16:00",
    cost: Costs = 1,
    risk: float = 0.1,
    joint: bool = True,
    margin: bool = True,
    overtime_cost: float = 0,
    open_rooms: int | None = None,
    postpone: bool = False,
    first_day: DateLike | None = None,
    surgeon_days: SurgeonDays | None = None,
    reserve: float = 0,
    turnover: float = 0,
    step: float = 5,
    scenarios: int = 1000,
    time_limit: float = 10,
    seed: int = 0,
    progress: bool | None = None,
) -> RoomPlan:
    """Choose the cheapest `rooms` for `cases`, with each room's order and start times, for a day or a week.

    `cases` is a file, a DataFrame or the result of `read_cases`, which is where surgeons, services, dates and other
    rules are named. `rooms` is a count, a list of names, or a table with the columns room, opens, closes, cost,
    service, surgeons and reserve; `opens`, `closes`, `cost` (one value, or one per room) and `reserve` (minutes kept
    free for emergencies) supply what it leaves out. With a column date, each row is a block: that room on that date.
    A column weekday is a weekly pattern, laid on the seven days from `first_day`. `surgeon_days` maps a surgeon to
    the weekdays or dates on which they operate.

    `risk` caps the chance that any room of a date runs over or starts a case after its window. With `joint=False` it
    caps each room's own chance. The plan aims a `margin` under the cap, to keep it on new days. Cases that do not fit
    give a result with `alternatives`; `postpone=True` returns the one that leaves the least urgent cases waiting.

    `overtime_cost` prices a minute of overtime, in the unit of `cost`. Rooms and expected overtime together then cost
    least within the cap, which `risk=1` lifts. `open_rooms` opens just so many on a day, for the least overtime.

    Each case holds its room for `turnover` more minutes, and is booked on a multiple of `step`. `scenarios` days
    are drawn to plan on. A proof or a week's main search takes at most `time_limit` seconds, and each further search
    a part of that. Ctrl-C returns the best plan so far. `progress` shows or hides the bar.
    """
    # The searches need Numba, which `import dsopt` does not load.
    from dsopt.planning.rooms import obstacles, planner, waiting

    require_history(history)
    options = Options(
        risk=risk,
        joint=joint,
        margin=margin,
        overtime_cost=overtime_cost,
        postpone=postpone,
        open_rooms=open_rooms,
        turnover=turnover,
        reserve=reserve,
        step=step,
        scenarios=scenarios,
        time_limit=time_limit,
        seed=seed,
    ).checked()
    doubts: list[str] = []
    remarks: list[str] = []
    cases = cases if isinstance(cases, Cases) else _read(cases)
    blocks = dated(as_rooms(rooms, opens, closes, cost, doubts), first_day, remarks)
    theatre = theatre_of(cases, blocks, reserve_of(blocks, options.reserve), surgeon_days, doubts)
    theatre = replace(theatre, joint=options.joint, step=options.step)
    durations = durations_of(history, cases, options.turnover, doubts, remarks)
    request = Request(history, cases, blocks, theatre, durations, options)
    _require_within_reach(request)
    doubts += obstacles.doubts_on_dates(request)

    steps = planner.STEPS if request.is_one_day else waiting.STEPS
    with Limits(seed=options.seed, progress=False) as limits, _progress(progress, steps) as begin:
        PROGRESS.set(progress)  # Our bar replaces that of `limits`, but compiling is still announced.
        assembly = _assembly(request, limits, doubts)
        if request.is_one_day:
            plan = planner.DayOfRooms(assembly, begin).plan()
        else:
            plan = waiting.WaitingList(assembly).week(begin)
    if limits.interrupted:
        doubts.insert(0, STOPPED_EARLY)
    return _with_notes(plan, options, doubts, [*remarks, *cases.notes, *history.notes])


def _read(cases: TableLike) -> Cases:
    if isinstance(cases, list | tuple | dict | int) or cases is None:
        raise InputError(
            f"cases is a {type(cases).__name__}; it must be a file or a DataFrame with the columns name and "
            "group, and perhaps earliest and latest."
        )
    return read_cases(cases)


def _require_within_reach(request: Request) -> None:
    size = request.options.scenarios * max(request.theatre.size, request.theatre.rooms)
    require_size("scenarios × cases (or rooms, if more)", size, _MOST_DURATIONS, "Use fewer scenarios.")
    if request.options.open_rooms is not None and not request.is_one_day:
        problem = ", but it is for a single day. For a week, leave the blocks that are to stay shut out of the table."
        raise InputError(
            Finding("not_a_day", problem, argument="open_rooms", given=str(request.options.open_rooms))
        )


def _assembly(request: Request, limits: Limits, doubts: list[str]) -> "Assembly":
    """Draw the days and split the history. One set of days is fitted to, a second chooses, and a third is shown."""
    from dsopt.multiserver.lists.choose import Chooser
    from dsopt.planning.rooms.assembly import Assembly

    options = request.options
    durations = request.durations
    draw_rng, split_rng, search_rng = np.random.default_rng(options.seed).spawn(3)
    fitting, check = request.draws(durations, draw_rng)
    margin = margin_of(check, durations, options.risk)
    aim = float(margin.caps.min()) if options.margin else options.risk
    chooser = Chooser(fitting, check, aim, _SEARCH_SHARE * options.time_limit, limits, search_rng)
    holdout = hold_out(durations.past, durations.groups, split_rng).prepared(
        lambda past: request.draws(replace(durations, past=past), split_rng), durations.in_room
    )
    if options.joint or request.is_one_day or margin.worth.min() < _ENOUGH_LISTS:
        doubts.append(scarcity(holdout))
    basis = (
        f"{describe(request.history, holdout, 'A plan for these rooms')} The plan shown was fitted to the whole "
        "history. Its figures by room and by case come from that same history, so they are a little hopeful. "
        f"Times in a room include {options.turnover:g} minutes of turnover after each case."
    )
    settings = {
        "History": request.history.source or "a table",
        "Case list": request.cases.source or "a table",
    }
    settings |= {f"Column for {rule}": heading for rule, heading in request.cases.headings.items()}
    blank = RoomPlan(
        status="unknown",
        cases=request.cases,
        risk=options.risk,
        joint=options.joint,
        overtime_cost=options.overtime_cost,
        settings=settings | options.recorded(),
        _evidence=Evidence(
            rooms=request.rooms, fresh=drawn(request.theatre, durations, _FRESH_DAYS, draw_rng)
        ),
        _request=request,
    )
    scorer = Scorer(request.theatre, holdout, options.overtime_cost, int(margin.worth.min()))
    return Assembly(request, blank, chooser, margin, scorer, basis, doubts)


def _with_notes(plan: RoomPlan, options: Options, doubts: list[str], remarks: list[str]) -> RoomPlan:
    """Give the warnings, and repeat them in the notes of the plan and of its alternatives."""
    doubts = [doubt for doubt in doubts if doubt]
    for doubt in doubts:
        warnings.warn(doubt, ScheduleWarning if doubt is STOPPED_EARLY else DataWarning, stacklevel=3)
    # Whoever fixes the number of rooms has set the cap aside.
    alarms = [] if plan.failure_chance is None or plan.meets_risk or options.open_rooms else [_alarm(plan)]
    if alarms or plan.sequences is None:
        warnings.warn(alarms[0] if alarms else plan.message, ScheduleWarning, stacklevel=3)

    def noted(one: RoomPlan, cautions: Iterable[str]) -> RoomPlan:
        evidence = replace(evidence_of(one), cautions=(*cautions, *doubts))
        notes = dict.fromkeys((*cautions, *one.notes, *remarks, *doubts))
        return replace(one, notes=tuple(notes), _evidence=evidence)

    alternatives = {name: noted(other, []) for name, other in plan.alternatives.items()}
    return replace(noted(plan, alarms), alternatives=alternatives)


@contextmanager
def _progress(shown: bool | None, steps: int) -> Iterator[Callable[[str], None]]:
    """Gives a function to call with the name of each step as it begins."""
    watched = is_watched() if shown is None else as_flag("progress", shown)
    shape = "planning: {bar} {n}/{total}, {desc} ({elapsed})"
    with progress_bar(
        total=steps,
        bar_format=shape,
        delay=0 if shown else 1,
        mininterval=0,
        disable=not watched,
    ) as bar:

        def begin(step: str) -> None:
            bar.set_description_str(step, refresh=False)
            bar.update()

        yield begin


def _alarm(plan: RoomPlan) -> Finding:
    assert plan.failure_chance is not None
    problem = (
        f"The plan meets the cap of {100 * plan.risk:g}% on the days that it was fitted to, but misses it on held-out "
        f"history, with a chance of {plan.failure_chance.mean:.1%}. Add a room or hours, move a case to "
        "another day, or ask for a lower cap."
    )
    apart = Remedy("joint", (False,), purpose="to cap each room's own chance, which is easier to keep")
    return Finding("cap_missed", problem, [apart] if plan.joint and len(plan.rooms) > 1 else [])
