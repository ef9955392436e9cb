"""The steps of `plan_rooms` for one day, from the first search to the plan with its alternatives and rivals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats
from dsopt.errors import Finding, InputError, Remedy
from dsopt.multiserver.lists.choose import Chooser, Passes
from dsopt.multiserver.lists.fill import fill
from dsopt.multiserver.lists.play import keeps_caps, total_cost
from dsopt.multiserver.lists.proof import bounds
from dsopt.multiserver.lists.theatre import Sequences, cost_of, in_use, left_out, opened
from dsopt.planning.rooms.assembly import Assembly, Entry
from dsopt.planning.rooms.curves import rooms_against_overtime, rooms_against_risk
from dsopt.planning.rooms.obstacles import against_the_rules, fitting_nowhere, why_no_plan
from dsopt.planning.rooms.plan import RoomPlan
from dsopt.planning.rooms.practice import by_averages, with_slack
from dsopt.planning.rooms.record import evidence_of
from dsopt.planning.rooms.scoring import COST, OVERTIME, TOTAL
from dsopt.planning.rooms.waiting import NO_MARGIN, WaitingList

STEPS = 6


class _Choice(NamedTuple):
    """The `safest` lists, the `best` within the cap, and whether those or the lack of any are `proven`."""

    safest: Sequences | None
    best: Sequences | None
    proven: bool
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class DayOfRooms:
    """`begin` is told of each of the `STEPS`."""

    assembly: Assembly
    begin: Callable[[str], None]

    @property
    def _chooser(self) -> Chooser:
        return self.assembly.chooser

    @cached_property
    def _waiting(self) -> WaitingList:
        return WaitingList(self.assembly)

    def plan(self) -> RoomPlan:
        assembly = self.assembly
        options = assembly.request.options
        self.begin("choosing the rooms")
        if options.postpone and options.open_rooms is None and not self._waiting.all_fit:
            return self._waiting.plan(self._waiting.by_averages())
        choice, obstacle = self._choose()
        if choice.best is None and self._waiting.all_fit:
            # Column generation has found lists that the annealer missed.
            found = self._waiting.filled.sequences
            choice = _Choice(found, found, proven=False)
        start = choice.best or choice.safest
        self.begin("scoring the usual practice")
        usual = None if start is None else assembly.by_averages(by_averages(self._chooser, start))
        self.begin("scoring on held-out history")
        plan = self._main_plan(choice, usual)
        self.begin("trying more rooms and fewer")
        if start is not None:
            plan = self._with_curves(plan, start)
        self.begin("looking for alternatives")
        if choice.best is not None and (
            options.open_rooms or self._chooser.within(options.risk)(choice.best)
        ):
            return plan
        postponing = replace(self._waiting.plan(usual), kind="postpone")
        if choice.best is None:
            cases = assembly.request.cases
            message = obstacle or why_no_plan(
                self._chooser, cases, options.risk, choice.proven, choice.safest, postponing.postponed
            )
            plan = replace(plan, message=message)
        overtime = self._with_overtime(plan, choice.safest, usual)
        return replace(plan, alternatives={"overtime": overtime, "postpone": postponing})

    def _choose(self) -> tuple[_Choice, str]:
        """The choice, and what stands in the way of any plan whatever the search."""
        chooser = self._chooser
        request = self.assembly.request
        if forbidden := against_the_rules(chooser.fitting, request):
            return _Choice(None, None, proven=True), forbidden
        safest = chooser.search()
        if request.options.open_rooms is not None:
            lists = self._in_so_many(safest, request.options.open_rooms)
            return _Choice(lists, lists, proven=False), ""
        if obstacle := fitting_nowhere(chooser.fitting, request):
            return _Choice(safest, None, proven=True), obstacle
        # The cap with its margin is tried first, then without, and then only on the days fitted to.
        risk = np.full(len(request.cases), request.options.risk)
        for caps, theatre in (
            (self.assembly.caps, chooser.check),
            (risk, chooser.check),
            (risk, chooser.fitting),
        ):
            if safest is not None and keeps_caps(theatre, safest, caps):
                return self._cheapest(safest, caps, chooser.on(theatre).within(caps)), ""
        return self._too_full(safest), ""

    def _in_so_many(self, safest: Sequences | None, count: int) -> Sequences:
        theatre = self._chooser.fitting
        most = min(theatre.rooms, len(theatre.runs))
        found = self._chooser.search(safest, count=count, overtime=True) if count <= most else None
        if found is None:
            why = (
                f"; it must be at most {most}, since there are no more rooms, or no more lists to give them."
                if count > most
                else ", but no way was found to keep the surgeons, services and allowed rooms in so many."
            )
            raise InputError(Finding("rooms_out_of_reach", why, argument="open_rooms", given=str(count)))
        return self._chooser.with_least_overtime(found)

    def _too_full(self, safest: Sequences | None) -> _Choice:
        self.begin("trying to prove that the day is too full")
        chooser = self._chooser
        options = self.assembly.request.options
        for bound in bounds(chooser.fitting, options.risk, np.inf, chooser.limits.phase(options.time_limit)):
            if bound.cost == np.inf:
                return _Choice(safest, None, proven=True)
            if found := self._following(bound.lead, chooser.on(chooser.fitting).within(options.risk)):
                return _Choice(found, found, proven=False)
        return _Choice(safest, None, proven=False)

    def _cheapest(self, safest: Sequences, caps: Floats, passes: Passes) -> _Choice:
        """The cheapest lists that pass `caps`, as `safest` do."""
        chooser = self._chooser
        options = self.assembly.request.options
        best = chooser.cheapest(safest, passes)
        self.begin("trying to prove that nothing is cheaper")
        prove = self._least_total if options.overtime_cost else self._least_rooms
        best, proven = prove(best, caps, passes)
        notes = []
        near = [
            cost_of(chooser.check, lists) for lists in chooser.tried if chooser.within(options.risk)(lists)
        ]
        if (caps > self.assembly.caps).any():
            notes.append(NO_MARGIN)
        elif min(near, default=np.inf) < cost_of(chooser.check, best) and not options.overtime_cost:
            problem = (
                f"Rooms that cost {min(near):,.10g} would meet the cap on the days drawn, but with too little margin "
                "for new days."
            )
            notes.append(
                Finding("margin_cost", problem, Remedy("margin", (False,), purpose="to see that plan"))
            )
        return _Choice(safest, best, proven, tuple(notes))

    def _least_rooms(self, best: Sequences, caps: Floats, passes: Passes) -> tuple[Sequences, bool]:
        """The lists, or cheaper ones that the proof meets, and whether no rooms can be cheaper."""
        theatre = self._chooser.fitting
        limits = self._chooser.limits.phase(self.assembly.request.options.time_limit)
        for bound in bounds(theatre, float(caps.max()), cost_of(theatre, best), limits):
            best = self._following(bound.lead, passes) or best
            if bound.cost >= cost_of(theatre, best) * (1 - 1e-9):
                return best, True
        return best, False

    def _least_total(self, start: Sequences, caps: Floats, passes: Passes) -> tuple[Sequences, bool]:
        """The same where overtime has a price. The proof is then by column generation."""
        chooser = self._chooser
        options = self.assembly.request.options
        best = chooser.least_total(start, passes, options.overtime_cost)
        limits = chooser.limits.phase(options.time_limit)
        filled = fill(chooser.check, caps, limits, overtime_cost=options.overtime_cost, start=best)
        if left_out(chooser.check, filled.sequences) or not passes(filled.sequences):
            return best, False
        if filled.cheapest:
            return filled.sequences, True
        return min(
            best, filled.sequences, key=lambda x: total_cost(chooser.check, x, options.overtime_cost)
        ), False

    def _following(self, lead: Sequences | None, passes: Passes) -> Sequences | None:
        """Lists that pass, on the rooms of a relaxation's plan."""
        if lead is None:
            return None
        polished = self._chooser.search(lead, usable=in_use(lead))
        return next((lists for lists in (polished, lead) if lists is not None and passes(lists)), None)

    def _main_plan(self, choice: _Choice, usual: Entry | None) -> RoomPlan:
        assembly = self.assembly
        options = assembly.request.options
        if choice.best is None:
            return assembly.beside(
                replace(assembly.blank, status="infeasible" if choice.proven else "unknown"), usual
            )
        if options.open_rooms is not None:
            return self._for_least_overtime(choice.best, usual)
        price = options.overtime_cost
        ours = assembly.ours(choice.best, least_overtime=price > 0)
        lists, within_cap = with_slack(self._chooser, choice.best, assembly.caps, price)
        aim = (
            "the least cost within the cap" if within_cap else "the least risk, since no slack keeps the cap"
        )
        plan = assembly.plan(ours, TOTAL if price else COST, assembly.slack_rule(lists, aim), usual)
        if choice.proven:
            return replace(plan, status="optimal", notes=choice.notes)
        return replace(plan, message="Cheaper rooms were not ruled out.", notes=choice.notes)

    def _for_least_overtime(self, lists: Sequences, usual: Entry | None) -> RoomPlan:
        """A plan whose rooms are settled. Its rival gets as many."""
        ours = self.assembly.ours(lists, least_overtime=True)
        levelled = self._chooser.slack_rule().search(lists, count=len(opened(lists))) or lists
        rival = self.assembly.slack_rule(levelled, "the most slack in as many rooms")
        return self.assembly.plan(ours, OVERTIME, rival, usual)

    def _with_curves(self, plan: RoomPlan, middle: Sequences) -> RoomPlan:
        fresh = evidence_of(plan).fresh
        return replace(
            plan,
            rooms_against_risk=rooms_against_risk(self._chooser, middle, fresh, plan),
            rooms_against_overtime=rooms_against_overtime(self._chooser, middle, fresh, plan),
        )

    def _with_overtime(self, plan: RoomPlan, safest: Sequences | None, usual: Entry | None) -> RoomPlan:
        if safest is None:
            return replace(plan, kind="overtime", current=None)
        return replace(
            self._for_least_overtime(self._chooser.search(safest, overtime=True) or safest, usual),
            kind="overtime",
            rooms_against_risk=plan.rooms_against_risk,
            rooms_against_overtime=plan.rooms_against_overtime,
        )
