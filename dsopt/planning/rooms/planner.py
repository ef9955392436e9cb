"""The steps of `plan_rooms`, from the first search to the plan with its alternatives and comparisons."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsopt.arguments import Floats, read_only
from dsopt.planning.rooms.choose import Chooser, Passes
from dsopt.planning.rooms.lists import cost_of, least_risk, left_out, opened
from dsopt.planning.rooms.obstacles import against_the_rules, fitting_nowhere, why_no_plan
from dsopt.planning.rooms.plan import RoomPlan
from dsopt.planning.rooms.practice import by_averages, hospitals_own
from dsopt.planning.rooms.proof import bounds
from dsopt.planning.rooms.rules import Sequences, broken_rules
from dsopt.planning.rooms.scoring import Scorer
from dsopt.tables.cells import listed


@dataclass(frozen=True, eq=False)
class Planner:
    """`blank` is the plan with no decision. `doubts` collect warnings on the data, and `remarks` other notes."""

    blank: RoomPlan
    scorer: Scorer
    basis: str
    doubts: list[str]
    remarks: list[str]

    @property
    def _chooser(self) -> Chooser:
        return self.scorer.chooser

    def plan(self, begin: Callable[[str], None]) -> RoomPlan:
        """`begin` is told of each of the six steps."""
        chooser, cases, risk = self._chooser, self.blank.cases, self.blank.risk
        begin("choosing the rooms")
        forbidden = against_the_rules(chooser.day, cases)
        obstacle = forbidden or fitting_nowhere(chooser.day, cases, risk)
        safest = None if forbidden else chooser.search()
        best, proven, notes = None, True, list[str]()
        if not obstacle:
            safest, best, proven = self._choose(safest, notes, begin)
        begin("scoring on held-out history")
        plan = replace(self.blank, status="infeasible" if proven else "unknown", message=obstacle)
        if best is not None:
            message = "" if proven else "Cheaper rooms were not ruled out."
            plan = self._scored(
                best, status="optimal" if proven else "feasible", message=message, notes=tuple(notes)
            )
        begin("trying more rooms and fewer")
        table = chooser.rooms_against_risk(best or safest, self.blank._day, risk, best is not None)
        begin("scoring the usual practice")
        shared: dict[str, Any] = {"rooms_against_risk": table, "current": self._current()}
        if (start := best or safest) is not None:
            shared["usual"] = self._as_given("usual", *by_averages(chooser, start))
        begin("looking for alternatives")
        if best is not None and chooser.within(risk)(best):
            return replace(plan, **shared)
        postponing = self._postponing()
        if best is None and not obstacle:
            plan = replace(
                plan, message=why_no_plan(chooser, cases, risk, proven, safest, postponing.postponed)
            )
        overtime = replace(plan, kind="overtime")
        if safest is not None:
            overtime = self._scored(
                chooser.search(safest, overtime=True) or safest, kind="overtime", **shared
            )
        return replace(plan, alternatives={"overtime": overtime, "postpone": postponing}, **shared)

    def _choose(
        self, safest: Sequences | None, notes: list[str], begin: Callable[[str], None]
    ) -> tuple[Sequences | None, Sequences | None, bool]:
        """The safest lists, the cheapest within the cap, and whether that or the lack of any is proven."""
        chooser, day, risk = self._chooser, self._chooser.day, self.blank.risk
        limits = chooser.limits.phase(chooser.time_limit)
        fits_drawn = chooser.on(day).within(risk)
        if safest is None or not (chooser.within(risk)(safest) or fits_drawn(safest)):
            begin("trying to prove that the day is too full")
            for bound in bounds(day, risk, np.inf, limits):
                if bound.cost == np.inf:
                    return safest, None, True
                if found := self._following(bound.lead, fits_drawn):
                    return found, found, False
            return safest, None, False
        cap, passes = next(
            (cap, passes)
            for cap, passes in (
                (chooser.aim, chooser.within(chooser.aim)),
                (risk, chooser.within(risk)),
                (risk, fits_drawn),
            )
            if passes(safest)
        )
        best, proven = chooser.cheapest(safest, passes), False
        begin("trying to prove that no rooms are cheaper")
        for bound in bounds(day, cap, cost_of(day, best), chooser.limits.phase(chooser.time_limit)):
            best = self._following(bound.lead, passes) or best
            if proven := bound.cost >= cost_of(day, best) * (1 - 1e-9):
                break
        near = [cost_of(day, lists) for lists in chooser.tried if least_risk(chooser.check, lists) <= risk]
        if cap > chooser.aim:
            notes.append("No choice of rooms was found that leaves the usual margin under the cap.")
        elif min(near, default=np.inf) < cost_of(day, best):
            notes.append(
                f"Rooms that cost {min(near):,.10g} would meet the cap on the days drawn, but with too little margin "
                "for new days. Raise risk a little to see that plan."
            )
        return safest, best, proven

    def _following(self, lead: Sequences | None, passes: Passes) -> Sequences | None:
        """Lists that pass, on the rooms of a relaxation's plan."""
        if lead is None:
            return None
        polished = self._chooser.search(lead, usable=np.array([bool(cases) for cases in lead]))
        return next((lists for lists in (polished, lead) if lists is not None and passes(lists)), None)

    def _postponing(self) -> RoomPlan:
        chooser = self._chooser.on(self._chooser.day, self._chooser.check)
        passes = chooser.within(chooser.aim)
        return self._scored(chooser.cheapest(chooser.fewest_postponed(passes), passes), kind="postpone")

    def _current(self) -> RoomPlan | None:
        own = hospitals_own(self._chooser.day, self.blank.cases, self.doubts)
        return None if own is None else self._as_given("current", *own)

    def _as_given(self, kind: str, sequences: Sequences, arrivals: Floats) -> RoomPlan:
        broken = self._broken(sequences)
        message = f"The hospital's plan breaks the rules: {listed(broken, 4)}."
        figures = self.scorer.as_given(sequences, arrivals)
        return self._holding(sequences, arrivals, kind=kind, message=message * bool(broken), **figures)

    def _scored(self, sequences: Sequences, **fields: Any) -> RoomPlan:
        overtime = fields.get("kind") == "overtime"
        served = [case for cases in sequences for case in cases]
        whole = fields.get("kind") == "postpone" or len(served) == len(self.blank.cases)
        if (broken := self._broken(sequences)) or not whole or len(set(served)) < len(served):
            raise RuntimeError(
                f"A plan loses a case or breaks a rule ({listed(broken)}). This is a bug in dsopt."
            )
        arrivals = self.scorer.booked(self._chooser.check, sequences, overtime)
        return self._holding(
            sequences, arrivals, basis=self.basis, **fields, **self.scorer.refitted(sequences, overtime)
        )

    def _broken(self, sequences: Sequences) -> list[str]:
        return broken_rules(self.blank.cases, self._chooser.day.rooms, self._chooser.day.rules, sequences)

    def _holding(self, sequences: Sequences, arrivals: Floats, **fields: Any) -> RoomPlan:
        day, assignment = self._chooser.day, np.full(len(arrivals), -1)
        for room, cases in enumerate(sequences):
            assignment[cases] = room
        return replace(
            self.blank,
            status=fields.pop("status", "feasible"),
            **fields,
            assignment=read_only(assignment),
            opened=read_only(opened(sequences)),
            sequences=sequences,
            arrivals=read_only(arrivals),
            cost=cost_of(day, sequences),
            postponed=left_out(day, sequences),
        )
