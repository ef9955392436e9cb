"""A solved LLP or ALLP, and the paper's Lagrangian policy that it gives."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from dsopt.arguments import Floats, StaysReadOnly
from dsopt.mdp.coupled.policy import CoupledPolicy, Decision, greedy_policy
from dsopt.mdp.coupled.problem import CoupledProblem

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False)
class Relaxation(StaysReadOnly):
    """A solved LLP or ALLP. `bound` is a proven upper limit on the best reward, averaged over the weights.

    `prices` is λ. `values[i]` is v_i over the states of a tabular component, else None. For the ALLP,
    v_i = constants[i] + coefficients[i] @ basis, and `history` has for each iteration the `lower` and `upper`
    limits of Proposition 3.1 on the ALLP's value. `converged` is False if the solve was cut short. `message` says
    so if the paper's restriction to coefficients of 0 or more spoils the approximation.
    """

    problem: CoupledProblem = field(repr=False)
    bound: float
    prices: Floats
    converged: bool
    values: tuple[Floats | None, ...] = field(repr=False)
    constants: Floats | None = field(default=None, repr=False)
    coefficients: tuple[Floats, ...] | None = field(default=None, repr=False)
    history: "pd.DataFrame | None" = field(default=None, repr=False)
    message: str = ""

    @cached_property
    def policy(self) -> CoupledPolicy:
        """The Lagrangian policy: the actions with the most reward and discounted v of the next state that fit."""
        return greedy_policy(self.problem, value_terms(self))

    def decide(self, state: object) -> Decision:
        """The Lagrangian policy's action for each component, given the state of each."""
        return self.policy.decide(state, node_limit=None)


def value_terms(relaxation: Relaxation) -> list[Floats]:
    """For a tabular component its value in each state, and for any other the coefficients of its basis."""
    coefficients = relaxation.coefficients or ()
    return [coefficients[index] if own is None else own for index, own in enumerate(relaxation.values)]
