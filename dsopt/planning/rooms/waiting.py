"""The steps of `plan_rooms` where cases may have to wait: a week of blocks, or a day that is too full."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from dsopt.arguments import Floats
from dsopt.errors import Finding, Remedy
from dsopt.multiserver.lists.fill import Filled, fill, one_more_room, with_every_case
from dsopt.multiserver.lists.slack import fill_with_slack, on_means
from dsopt.multiserver.lists.theatre import Theatre, left_out
from dsopt.planning.rooms.assembly import Assembly, Entry
from dsopt.planning.rooms.blocks import hours_of
from dsopt.planning.rooms.obstacles import reasons_for_waiting
from dsopt.planning.rooms.plan import RoomPlan
from dsopt.planning.rooms.record import evidence_of
from dsopt.planning.rooms.scoring import CASES, COST, OVERTIME, TOTAL
from dsopt.planning.wording import counted
from dsopt.solvers.limits import Limits

STEPS = 4
NO_MARGIN = "No choice of rooms was found that leaves the usual margin under the cap."
# The shares of the time limit that the further searches get, after the main one has had all of it.
_WITHOUT_MARGIN = 0.4
_SLACK_RULE = 0.6
_BY_AVERAGES = 0.1
_EVERY_CASE = 0.3


@dataclass(frozen=True, eq=False)
class WaitingList:
    """Each search is run when it is first needed, and only once."""

    assembly: Assembly

    @property
    def _theatre(self) -> Theatre:
        return self.assembly.chooser.check

    def _limits(self, share: float = 1.0) -> Limits:
        return self.assembly.chooser.limits.phase(share * self.assembly.request.options.time_limit)

    @cached_property
    def filled(self) -> Filled:
        price = self.assembly.request.options.overtime_cost
        return fill(self._theatre, self.assembly.caps, self._limits(), overtime_cost=price)

    @property
    def all_fit(self) -> bool:
        return not left_out(self._theatre, self.filled.sequences)

    @property
    def _bare_caps(self) -> Floats:
        return np.full(self._theatre.size, self.assembly.request.options.risk)

    @cached_property
    def _without_margin(self) -> Filled:
        if self.all_fit or (self.assembly.caps == self._bare_caps).all():
            return self.filled
        limits = self._limits(_WITHOUT_MARGIN)
        return fill(self._theatre, self._bare_caps, limits, start=self.filled.sequences, count_only=True)

    def by_averages(self) -> Entry:
        on_average = on_means(self._theatre)
        filled = fill(on_average, np.zeros(on_average.size), self._limits(_BY_AVERAGES))
        return self.assembly.by_averages(filled.sequences)

    def week(self, begin: Callable[[str], None]) -> RoomPlan:
        """The whole of `plan_rooms` for a week. `begin` is told of each of the `STEPS`."""
        options = self.assembly.request.options
        begin("filling the blocks")
        settled = self.all_fit or options.postpone
        begin("filling them with no margin")
        bare = self._without_margin
        begin("scoring the usual practice")
        usual = self.by_averages()
        begin("scoring on held-out history")
        if settled:
            return self.plan(usual)
        if not (waiting := left_out(self._theatre, bare.sequences)):
            limits = self._limits()
            bare = fill(
                self._theatre,
                self._bare_caps,
                limits,
                overtime_cost=options.overtime_cost,
                start=bare.sequences,
            )
            return replace(self._planned(bare, self._bare_caps, usual), notes=(NO_MARGIN,))
        proven = len(waiting) > bare.could_fit
        verdict = "No plan keeps" if proven else "No plan was found, though none was ruled out, that keeps"
        message = Finding(
            "too_full",
            f"{verdict} all {counted(self._theatre.size, 'case')} within the cap of {100 * options.risk:g}%.",
            Remedy("postpone", (True,), purpose="to plan those that fit"),
        )
        plan = replace(self.assembly.blank, status="infeasible" if proven else "unknown", message=message)
        alternatives = {"overtime": self._with_overtime(plan, usual), "postpone": self.plan(usual)}
        return replace(self.assembly.beside(plan, usual), alternatives=alternatives)

    def plan(self, usual: Entry | None) -> RoomPlan:
        """The plan that keeps the most urgent cases, and then the most cases, with the margin."""
        plan = self._planned(self.filled, self.assembly.caps, usual)
        if not plan.postponed:
            return plan
        reasons = reasons_for_waiting(
            self.assembly.request, self._theatre, self.assembly.caps, plan.postponed
        )
        waiting_anyway = left_out(self._theatre, self._without_margin.sequences)
        return replace(
            plan,
            kind="postpone",
            could_fit=self.filled.could_fit,
            lost_to_margin=max(len(plan.postponed) - len(waiting_anyway), 0),
            one_more_block=self._one_more_block(plan),
            _evidence=replace(evidence_of(plan), reasons=reasons),
        )

    def _planned(self, filled: Filled, caps: Floats, usual: Entry | None) -> RoomPlan:
        assembly = self.assembly
        price = assembly.request.options.overtime_cost
        some_wait = bool(left_out(self._theatre, filled.sequences))
        ours = assembly.ours(filled.sequences, least_overtime=price > 0, filled=caps)
        lists, slack = fill_with_slack(self._theatre, caps, self._limits(_SLACK_RULE), price)
        rival = assembly.slack_rule(lists, "the most cases within the cap", slack)
        # A rival that leaves cases out opens fewer rooms, which is no merit.
        deciding = CASES if some_wait or left_out(self._theatre, lists) else TOTAL if price else COST
        plan = assembly.plan(ours, deciding, rival, usual)
        proven = filled.could_fit == 0 if some_wait else filled.cheapest
        if proven:
            return replace(plan, status="optimal")
        return replace(
            plan, message=f"{'Keeping more cases was' if some_wait else 'Cheaper rooms were'} not ruled out."
        )

    def _with_overtime(self, no_plan: RoomPlan, usual: Entry) -> RoomPlan:
        lists = with_every_case(self._theatre, self.filled.sequences, self._limits(_EVERY_CASE))
        if lists is None:
            return replace(no_plan, kind="overtime")
        ours = self.assembly.ours(lists, least_overtime=True, filled=np.ones(self._theatre.size))
        return replace(self.assembly.plan(ours, OVERTIME, None, usual), kind="overtime")

    def _one_more_block(self, plan: RoomPlan) -> pd.DataFrame:
        """For each service with cases waiting: a further block like its usual one, and whom that would take."""
        request = self.assembly.request
        theatre = self._theatre
        overdue = set(plan.overdue)
        rows = []
        for service in np.unique(theatre.service[plan.postponed]).tolist():
            waiting = [case for case in plan.postponed if theatre.service[case] == service]
            like, taken = one_more_room(theatre, self.assembly.caps, self.filled.sequences, service)
            rows.append(
                {
                    "Service": (request.cases.services and request.cases.services[waiting[0]]) or "any",
                    "Waiting": len(waiting),
                    "Hours": hours_of(request.rooms, like),
                    "Cases gained": len(taken),
                    "Of them overdue": len(overdue.intersection(taken)),
                }
            )
        return pd.DataFrame(rows)
