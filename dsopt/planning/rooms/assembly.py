"""From lists to a `RoomPlan`: check them, book their times, score them, and set them beside their rivals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from dsopt.arguments import Floats, read_only
from dsopt.export.handout import Change
from dsopt.multiserver.lists.choose import Chooser
from dsopt.multiserver.lists.fill import refit
from dsopt.multiserver.lists.slack import booked_by_means, least_slack, on_means
from dsopt.multiserver.lists.theatre import Sequences, cost_of, left_out, opened
from dsopt.multiserver.scaled_day import Timetable
from dsopt.planning.evidence import OURS, Measure, Rule, Scores, columns, rivals_table, verdict
from dsopt.planning.rooms import scoring
from dsopt.planning.rooms.margin import Margin, booked
from dsopt.planning.rooms.plan import RoomPlan
from dsopt.planning.rooms.practice import hospitals_own
from dsopt.planning.rooms.record import TITLES, evidence_of
from dsopt.planning.rooms.request import Draws, Request
from dsopt.planning.rooms.rules import broken_rules
from dsopt.planning.rooms.scoring import ANY_OVER, CASES, COST, OVERTIME, ROOMS, ROOMS_OVER, USED, WAIT
from dsopt.tables.cells import listed

_FREE_ORDER = "any that keeps the windows"


class Entry(NamedTuple):
    """A timetable, the rule that made it, and that rule's held-out scores. `called` fits "Compared with ..."."""

    rule: Rule
    timetable: Timetable
    scores: Scores
    called: str = ""


@dataclass(frozen=True, eq=False)
class Assembly:
    """What every plan for one request shares. `blank` is the plan with no decision, and `doubts` collect warnings."""

    request: Request
    blank: RoomPlan
    chooser: Chooser
    margin: Margin
    scorer: scoring.Scorer
    basis: str
    doubts: list[str]

    @property
    def caps(self) -> Floats:
        """The risk that each case's list aims at."""
        options = self.request.options
        return self.margin.caps if options.margin else np.full(len(self.request.cases), options.risk)

    def ours(self, sequences: Sequences, *, least_overtime: bool, filled: Floats | None = None) -> Entry:
        """Our lists. On each fold they are annealed again in the same rooms, or refitted to the caps `filled` to."""
        served = [case for cases in sequences for case in cases]
        lost = len(set(served)) < len(served) or (filled is None and len(served) < len(self.request.cases))
        if (broken := self._broken(sequences)) or lost:
            raise RuntimeError(
                f"A plan loses a case or breaks a rule ({listed(broken)}). This is a bug in dsopt."
            )

        def method(draws: Draws) -> Timetable:
            if filled is None:
                lists = self.chooser.on(*draws).in_same_rooms(sequences, overtime=least_overtime)
            else:
                lists = refit(draws.check, filled, sequences)
            return booked(draws.check, lists, self.margin, least_overtime)

        timetable = booked(self.chooser.check, sequences, self.margin, least_overtime)
        return Entry(Rule(OURS, "Recommended", _FREE_ORDER), timetable, self.scorer.scores(method))

    def slack_rule(self, sequences: Sequences, aim: str, filled: Floats | None = None) -> Entry:
        """The rule's lists, levelled or else `filled` with these slacks. `aim` is what they were tuned for."""

        def method(draws: Draws) -> Timetable:
            if filled is None:
                lists = self.chooser.on(*draws).slack_rule().in_same_rooms(sequences)
            else:
                lists = refit(on_means(draws.check, filled), np.zeros(draws.check.size), sequences)
            return booked_by_means(draws.check, lists)

        check = self.chooser.check
        rooms = opened(sequences)
        slack = (
            filled[rooms] if filled is not None and len(rooms) else np.array([least_slack(check, sequences)])
        )
        minutes = " to ".join(dict.fromkeys(f"{max(x, 0):.0f}" for x in (slack.min(), slack.max())))
        called = f"average times with {minutes} minutes of slack in each room"
        tuning = f"{minutes} minutes of slack, tuned on the same drawn days as ours for {aim}"
        rule = Rule("slack", TITLES["slack"], _FREE_ORDER, tuning)
        return Entry(rule, booked_by_means(check, sequences), self.scorer.scores(method), called)

    def by_averages(self, sequences: Sequences) -> Entry:
        rule = Rule("usual", TITLES["usual"], _FREE_ORDER, "no slack")
        return self._as_given(rule, booked_by_means(self.chooser.check, sequences), "")

    @cached_property
    def hospitals_own(self) -> Entry | None:
        own = hospitals_own(self.request, self.doubts)
        rule = Rule("current", TITLES["current"], "as booked")
        return None if own is None else self._as_given(rule, own, "the hospital's own plan")

    def _as_given(self, rule: Rule, timetable: Timetable, called: str) -> Entry:
        return Entry(rule, timetable, self.scorer.scores(lambda _: timetable), called)

    def _broken(self, sequences: Sequences) -> list[str]:
        return broken_rules(self.request.cases, self.request.rooms, self.request.theatre, sequences)

    def plan(self, ours: Entry, deciding: Measure, slack: Entry | None, usual: Entry | None) -> RoomPlan:
        """Our entry beside its rivals, with a verdict on each by the `deciding` measure."""
        rivals = [entry for entry in (self.hospitals_own, slack, usual) if entry is not None]
        evidence = replace(
            evidence_of(self.blank),
            rivals=self._rivals([ours, *rivals], deciding),
            changes={rival.called: self._changes(rival, ours) for rival in rivals if rival.called},
        )
        return replace(self.beside(self._holding(ours), usual), basis=self.basis, _evidence=evidence)

    def _rivals(self, entries: list[Entry], deciding: Measure) -> pd.DataFrame:
        """A rival that does better only by breaking the cap that we keep is "over the cap"."""
        measures = dict.fromkeys([deciding, CASES, ROOMS, COST, OVERTIME, ANY_OVER, ROOMS_OVER, WAIT, USED])
        table = rivals_table(self.scorer.holdout, {x.rule: x.scores for x in entries}, list(measures))
        risks = pd.DataFrame(
            [columns({"failure_chance": self.scorer.failure_chance(x.scores)}) for x in entries]
        )
        over = risks["failure_chance"] > self.request.options.risk
        if not over[0]:
            table.loc[over & (table["verdict"] != "worse"), "verdict"] = "over the cap"
        last = table.columns.get_loc("extra")
        return pd.concat([table.iloc[:, :last], risks, table.iloc[:, last:]], axis=1)

    def beside(self, plan: RoomPlan, usual: Entry | None) -> RoomPlan:
        """The plan with its fields `current` and `usual`."""
        current = None
        if self.hospitals_own is not None:
            broken = self._broken(self.hospitals_own.timetable.sequences)
            message = f"The hospital's plan breaks the rules: {listed(broken, 4)}." if broken else ""
            current = replace(self._holding(self.hospitals_own), kind="current", message=message)
        return replace(plan, current=current, usual=usual and replace(self._holding(usual), kind="usual"))

    def _holding(self, entry: Entry) -> RoomPlan:
        theatre = self.request.theatre
        sequences, arrivals = entry.timetable
        assignment = np.full(theatre.size, -1)
        for room, cases in enumerate(sequences):
            assignment[cases] = room
        postponed = left_out(theatre, sequences)
        return replace(
            self.blank,
            status="feasible",
            assignment=read_only(assignment),
            opened=read_only(opened(sequences)),
            sequences=sequences,
            arrivals=read_only(arrivals),
            cost=cost_of(theatre, sequences),
            postponed=postponed,
            overtime_chance=self.scorer.estimate(ANY_OVER, entry.scores),
            failure_chance=self.scorer.failure_chance(entry.scores),
            overtime=self.scorer.estimate(OVERTIME, entry.scores),
            wait=self.scorer.estimate(WAIT, entry.scores),
            hours_used=self.scorer.estimate(USED, entry.scores),
        )

    def _changes(self, rival: Entry, ours: Entry) -> list[Change]:
        """Counts are those of the two timetables. The other figures are held out, and tied if the days cannot tell."""
        theatre = self.request.theatre
        lists: Sequence[Sequences] = rival.timetable.sequences, ours.timetable.sequences
        is_week = theatre.date.any()
        old, new = (sum(map(len, own)) for own in lists)
        changes = [Change("the number of cases booked", old, new, ".0f", more_is_better=True)]
        changes = changes if min(old, new) < theatre.size else []
        old, new = (len(opened(own)) for own in lists)
        changes.append(Change(f"the number of {'blocks' if is_week else 'rooms'} opened", old, new, ".0f"))
        if np.ptp(theatre.cost):
            changes.append(
                Change("their cost", cost_of(theatre, lists[0]), cost_of(theatre, lists[1]), ",.10g")
            )
        held_out = [
            (ROOMS_OVER, "the share of blocks that run over", "")
            if is_week
            else (ANY_OVER, "the share of days with overtime", ""),
            (OVERTIME, "overtime", " minutes in all" if is_week else " minutes a day"),
            (WAIT, "the wait past the booked time", " minutes a case"),
        ]
        for measure, what, unit in held_out:
            theirs, own = (entry.scores[measure.name].astype(float) for entry in (rival, ours))
            tied = verdict(self.scorer.holdout.mean(theirs - own), measure) == "tie"
            style = ".0f" if unit else ".0%"
            changes.append(Change(what, float(theirs.mean()), float(own.mean()), style, unit, tied=tied))
        return changes
