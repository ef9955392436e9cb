"""What `solve` returns."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from dsopt.estimate import Estimate
from dsopt.mdp.auto.value_iteration import ExactPolicy
from dsopt.mdp.coupled.evaluate import likeliest_start
from dsopt.mdp.coupled.exact import ExactCoupledPolicy
from dsopt.mdp.coupled.policy import CoupledPolicy
from dsopt.mdp.coupled.problem import CoupledProblem
from dsopt.mdp.decisions import payoffs
from dsopt.mdp.evaluate import Discounted, Evaluation
from dsopt.mdp.policy import Policy
from dsopt.result import Result, relative_gap

if TYPE_CHECKING:
    import pandas as pd

AnyPolicy = Policy | ExactPolicy | CoupledPolicy | ExactCoupledPolicy


@dataclass(frozen=True)
class Found:
    """A method's policy. Value iteration also proves a `value` that the policy reaches, and a `bound`."""

    policy: AnyPolicy
    solver: str
    note: str = ""
    history: "pd.DataFrame | None" = None
    value: float | None = None
    bound: float | None = None
    warning: str = ""


def chance_excess(problem: Discounted, evaluation: Evaluation, bound: float) -> float:
    """How far a simulated mean may pass a true bound, by chance and for want of the later periods."""
    tail = problem.discount**evaluation.periods
    if tail > 0.01 or len(evaluation.totals) < 30:
        return math.inf
    return 1.5 * (evaluation.value.high - evaluation.value.low) + 10 * tail * abs(bound)


def simulation_caveats(problem: Discounted, evaluation: Evaluation, objective: float) -> str:
    """What `message` says of an objective that comes from a simulation."""
    text = (
        "A better policy may exist. The objective is an estimate from "
        f"{len(evaluation.totals)} runs of {evaluation.periods} periods."
    )
    if objective != evaluation.value.mean:
        text += f" Their mean, {evaluation.value.mean:.6g}, is past the bound, so the objective is the bound."
    if (tail := problem.discount**evaluation.periods) > 0.01:
        text += f" They leave out {tail:.0%} of the discounted weight; raise periods or time_limit."
    if evaluation.unproven:
        text += (
            f" In them {evaluation.unproven:.1%} of decisions stopped at node_limit={evaluation.node_limit}."
        )
    return text


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution(Result):
    """A `policy`, with its discounted profit (admission) or cost (booking) from the empty state.

    For a `CoupledProblem` it is the discounted reward, from a start drawn from the weights.

    `objective` is proven for an exact policy. Otherwise it is the mean of the simulation in `evaluation`, or
    `bound` if that mean is past it, which `message` then says. `bound` is proven. `perfect_information` is a
    statistical estimate of a tighter one, made if asked for or if `bound` is near 0. `history` has, for method
    "lagrangian", the `lower` and `upper` limits on the ALLP's value at each iteration of constraint generation.
    """

    policy: AnyPolicy
    evaluation: Evaluation | None
    perfect_information: Estimate | None
    history: "pd.DataFrame | None"

    @property
    def estimated_gap(self) -> float | None:
        """The gap to `perfect_information`, where there is one. Unlike `gap` it is an estimate, and no proof."""
        if self.perfect_information is None or self.objective is None:
            return None
        assert not isinstance(self.policy.problem, CoupledProblem)
        limit = self.perfect_information.mean
        passed = payoffs.sense(self.policy.problem) * (self.objective - limit) > 0
        return 0.0 if passed else relative_gap(self.objective, limit)

    def to_frame(self) -> "pd.DataFrame":
        """For each type and day, what the policy gains by placing a job there. It rejects at 0 or less.

        The exact policy's figures depend on the state; those shown are for an empty calendar, as they are
        for a policy whose prices rise with the load. For a `CoupledProblem` it is `policy.explain` in the likeliest
        starting state.
        """
        import pandas as pd

        if isinstance(self.policy, CoupledPolicy | ExactCoupledPolicy):
            if self.objective is None:
                return pd.DataFrame()
            return self.policy.explain(likeliest_start(self.policy.problem))
        problem = self.policy.problem
        if isinstance(self.policy, Policy):
            scores = self.policy.scores
        else:
            scores = payoffs.gains(problem) - self.policy.explain(problem.empty_state()).charges
        days = [f"score on day {day}" for day in range(scores.shape[1])]
        return pd.DataFrame(scores, columns=days).rename_axis("type")

    def _facts(self) -> dict[str, str]:
        facts = super()._facts()
        if self.evaluation is not None:
            facts["simulated"] = str(self.evaluation.value)
        if self.perfect_information is not None:
            facts["perfect-information bound (a statistical estimate)"] = str(self.perfect_information)
        if self.estimated_gap is not None:
            facts["gap to it (an estimate)"] = f"{self.estimated_gap:.0%}"
        return facts
