"""Play past weeks of requests as they came, each under policies that were tuned on earlier weeks only.

A booking policy earns its keep weeks later, in the room that it left. So each rule keeps a calendar of its own from
the first tested week on, and lives with what it booked.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dsopt.arguments import Floats
from dsopt.mdp.office.futures import Past
from dsopt.mdp.office.model import Booked, CoursePolicy, Diary, Office, Requests, reserving, weekday
from dsopt.planning.backtest.replay import Outcome, Replayed, Skipped, run_backtest
from dsopt.planning.backtest.result import Backtest
from dsopt.planning.backtest.timeline import Period, weeks_of
from dsopt.planning.bookings.evidence import MEASURES, figures, sums
from dsopt.planning.bookings.intake import Terms, as_past, coded, usable_past
from dsopt.planning.bookings.ledger import as_days
from dsopt.planning.bookings.requests import RequestLog, read_requests
from dsopt.planning.bookings.tuning import (
    FIRST_AVAILABLE,
    POLICIES,
    RESERVED_SHARE,
    Wishes,
    tune,
    tuned_reserve,
)
from dsopt.planning.evidence import OURS, Rule
from dsopt.solvers.limits import Limits
from dsopt.tables import TableLike

# Tuning takes seconds, so it is done once in so many weeks.
_WEEKS_A_TUNING = 4
# A week's promise is the mean of so many simulated weeks.
_SIMULATED_WEEKS = 40
_LEAST_DAYS = 14

_RULES = (
    Rule(OURS, "Recommended"),
    *(Rule(name, POLICIES[name].capitalize()) for name in (FIRST_AVAILABLE, RESERVED_SHARE)),
)
_TUNED = f"Each rule kept a calendar of its own, and was tuned again on it every {_WEEKS_A_TUNING} weeks."
_UNSEEN = (
    "A list of requests shows no cancellations, closures or extra hours, and nobody who went elsewhere because of "
    "the wait. The machines had today's hours throughout."
)
_REBUILT = (
    "The calendar of that time is not in the records. It was rebuilt by giving each earlier request the first day "
    "with room, so the delays may differ from the real ones. The comparison of the rules matters more."
)
_STANDING = "The later requests were booked into the calendar as it stood before this plan's own bookings."


@dataclass(frozen=True, eq=False)
class Records:
    """What a backtest needs of a plan: the usable `past` rows, and the office before today's bookings."""

    past: pd.DataFrame
    terms: Terms
    wishes: Wishes


def backtest(
    records: Records,
    later: TableLike | RequestLog | None,
    *,
    last: int | None,
    time_limit: float | None,
    progress: bool | None,
) -> Backtest:
    past = records.past
    notes: list[str] = []
    more = None
    is_standing = False
    if later is not None:
        log = later if isinstance(later, RequestLog) else read_requests(later)
        rows, doubts = usable_past(log, records.terms, "later")
        notes += doubts
        more = rows, rows["made"].to_numpy()
        is_standing = bool(as_days(rows["made"]).min() >= records.terms.office.first) and last is None
    timeline = weeks_of(past, past["made"].to_numpy(), more)
    notes += [_STANDING if is_standing else _REBUILT, _TUNED, _UNSEEN]
    with Limits(time_limit=time_limit, progress=False) as limits:
        weeks = _Weeks(records, limits, is_standing=is_standing)
        return run_backtest(
            timeline,
            weeks.play,
            _RULES,
            MEASURES,
            notes=notes,
            last=last,
            time_limit=time_limit,
            progress=progress,
        )


class _Weeks:
    """Plays one week after another. It keeps each rule's policy and calendar in between."""

    def __init__(self, records: Records, limits: Limits, *, is_standing: bool) -> None:
        self._terms = records.terms
        self._wishes = records.wishes
        self._limits = limits
        self._is_standing = is_standing
        self._random = np.random.default_rng(records.wishes.seed)
        self._diaries: dict[str, Diary] = {}
        self._policies: dict[str, CoursePolicy] = {}
        self._played = 0

    def play(self, period: Period) -> Replayed | Skipped:
        past, _ = as_past(period.earlier.sort_values("made", kind="stable"), self._terms)
        requests, _ = coded(period.rows, self._terms, strict=False)
        first = int(as_days(period.label))
        if not past.has_every_weekday or len(past.days) < _LEAST_DAYS:
            return Skipped("the requests before them span under two weeks")
        if self._played % _WEEKS_A_TUNING == 0:
            self._tune(past, first)
        self._played += 1
        outcomes = {}
        days = 7 - int(weekday(np.array(first)))
        futures = [past.future(first, days, self._random) for _ in range(_SIMULATED_WEEKS)]
        for name, policy in self._policies.items():
            diary = self._diaries[name]
            promised = self._figures([(x, diary.copy().book(x, policy)) for x in futures], policy)
            outcomes[name] = Outcome(
                promised, self._figures([(requests, diary.book(requests, policy))], policy)
            )
        return Replayed(len(requests), outcomes)

    def _tune(self, past: Past, first: int) -> None:
        diaries = self._diaries or dict.fromkeys((rule.name for rule in _RULES), self._opening_diary(past))
        offices = {name: _from(diary, first) for name, diary in diaries.items()}
        ours = tune(offices[OURS], past, self._wishes, lambda: self._limits.interrupted)
        if self._wishes.reserve is None:
            share = tuned_reserve(offices[RESERVED_SHARE], past, ours.policy.urgent, self._wishes.seed)
        else:
            share = ours.policies[RESERVED_SHARE]
        self._policies = {
            OURS: ours.policy,
            FIRST_AVAILABLE: ours.policies[FIRST_AVAILABLE],
            RESERVED_SHARE: share,
        }
        self._diaries = {name: Diary(office) for name, office in offices.items()}

    def _opening_diary(self, past: Past) -> Diary:
        office = self._terms.office
        if self._is_standing:
            return Diary(office)
        earlier = past.part(past.days).requests
        diary = Diary(replace(office, first=int(past.days[0]), taken=office.taken[:0]))
        diary.book(earlier, reserving(np.zeros(len(office.weights), bool), past.claims(office)))
        return diary

    def _figures(self, weeks: list[tuple[Requests, Booked]], policy: CoursePolicy) -> dict[str, float]:
        """Each measure, over all the requests of these weeks."""
        tally: Floats = np.sum([sums(*week, len(self._terms.priorities)) for week in weeks], axis=0)
        people = sum(len(requests) for requests, _ in weeks)
        cost = sum(booked.cost for _, booked in weeks) / people if people else np.nan
        return {name: float(value) for name, value in figures(cost, tally, policy.urgent).items()}


def _from(diary: Diary, first: int) -> Office:
    """A diary's office as it stands on the date `first`."""
    calendar = diary.calendar
    ahead = calendar.used[calendar.dates >= first]
    days = np.flatnonzero(ahead.any(axis=1)).max(initial=-1) + 1
    return replace(diary.office, first=first, taken=ahead[:days].copy())
