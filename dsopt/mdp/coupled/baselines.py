"""The methods that `auto` is measured against, each with the bound that comes with it."""

from dataclasses import replace

import numpy as np

from dsopt.mdp.coupled.allp import approximate, basis_of, sign_trouble
from dsopt.mdp.coupled.evaluate import steps
from dsopt.mdp.coupled.exact import solve_exactly
from dsopt.mdp.coupled.llp import cut_prices
from dsopt.mdp.coupled.policy import myopic_policy
from dsopt.mdp.coupled.problem import (
    BasisComponent,
    CoupledProblem,
    NoActionFitsError,
    TabularComponent,
    is_tabular,
    options_in,
)
from dsopt.mdp.coupled.relaxation import Relaxation
from dsopt.mdp.coupled.whittle import whittle_policy
from dsopt.mdp.result import Found
from dsopt.solvers.choice import OWN
from dsopt.solvers.limits import Limits
from dsopt.solvers.method_table import Settings

_NO_TIME = "There was no time for more than the myopic policy."
_AUDITED_PERIODS = 50


def bound_from_start(problem: CoupledProblem, limits: Limits) -> tuple[float | None, str]:
    """The LLP's bound, or the ALLP's with signed coefficients. If there is none, the second item says why."""
    if is_tabular(problem):
        return cut_prices(problem, limits).bound, ""
    means = [
        part.weights @ basis_of(part)
        if isinstance(part, TabularComponent)
        else options_in(problem, index, part.initial).basis
        for index, part in enumerate(problem.components)
    ]
    relaxation = approximate(problem, limits, tolerance=1e-3, signed=True, means=means)
    fault = _missed_pair(relaxation)
    return None if fault else relaxation.bound, fault


def _missed_pair(relaxation: Relaxation) -> str:
    """The bound rests on `pricing` finding the true maximum. This tries it against the actions met in one run."""
    problem = relaxation.problem
    assert relaxation.constants is not None and relaxation.coefficients is not None
    try:
        run = list(steps(problem, relaxation.policy.decide, 0, 0, _AUDITED_PERIODS, None))
    except NoActionFitsError:  # That is for the scoring to report.
        return ""
    for index, part in enumerate(problem.components):
        coefficients = relaxation.coefficients[index]
        for state in dict.fromkeys(step.states[index] for step in run if isinstance(part, BasisComponent)):
            options = options_in(problem, index, state)
            terms = [
                options.reward,
                -options.usage @ relaxation.prices,
                (problem.discount * options.next_basis - options.basis) @ coefficients,
                np.full(len(options.reward), (problem.discount - 1) * relaxation.constants[index]),
            ]
            excess = np.sum(terms, axis=0)
            if excess.max() > 1e-7 * np.abs(terms).max():
                return (
                    f"There is no bound, because the pricing of components[{index}] did not return the true maximum: "
                    f"the action {options.actions[excess.argmax()]!r} in the state {state!r} is better."
                )
    return ""


def myopic(problem: CoupledProblem, settings: Settings, limits: Limits) -> Found:
    bound, fault = bound_from_start(problem, limits)
    note = f"{fault} The myopic policy ignores the future; try method='auto'.".strip()
    return Found(myopic_policy(problem), OWN, note, bound=bound)


def lagrangian(problem: CoupledProblem, settings: Settings, limits: Limits) -> Found:
    if is_tabular(problem):
        relaxation = cut_prices(problem, limits)
        return Found(relaxation.policy, "HIGHS", "method='auto' is often better.", bound=relaxation.bound)
    relaxation = approximate(problem, limits, tolerance=settings["tolerance"], signed=settings["signed"])
    trouble = "" if settings["signed"] else sign_trouble(relaxation, limits, "options={'signed': True}")
    bound, fault = bound_from_start(problem, limits)
    note = f"{fault} {trouble}".strip()
    return Found(relaxation.policy, "HIGHS", note, relaxation.history, bound=bound, warning=trouble)


def whittle(problem: CoupledProblem, settings: Settings, limits: Limits) -> Found:
    policy = whittle_policy(problem, limits)
    bound, _ = bound_from_start(problem, limits)
    return Found(policy or myopic_policy(problem), OWN, "" if policy else _NO_TIME, bound=bound)


def exact(problem: CoupledProblem, settings: Settings, limits: Limits) -> Found:
    if (solved := solve_exactly(problem, limits, settings["size_limit"])) is None:
        return replace(myopic(problem, settings, limits), note=_NO_TIME)
    return Found(solved.policy, OWN, value=solved.value, bound=solved.bound)
