"""Accept, book or reject requests, day after day."""

from dsopt.mdp import experiments, instances
from dsopt.mdp.auto.rules import target_rule
from dsopt.mdp.auto.value_iteration import ExactPolicy
from dsopt.mdp.checking import PolicyCheck, check
from dsopt.mdp.evaluate import Evaluation, Run
from dsopt.mdp.methods import METHODS
from dsopt.mdp.paper.constraint_generation import solve_allp
from dsopt.mdp.paper.coupled import (
    BasisComponent,
    CoupledProblem,
    Relaxation,
    StateAction,
    TabularComponent,
    solve_llp,
)
from dsopt.mdp.policy import Explanation, Policy
from dsopt.mdp.problem import AdmissionProblem, BookingProblem
from dsopt.mdp.relaxation.perfect_information import perfect_information_bound
from dsopt.mdp.result import Solution
from dsopt.mdp.scoring import compare, evaluate, play
from dsopt.mdp.solve import allp_value, solve
from dsopt.mdp.tally import Tally

__all__ = [
    "METHODS",
    "AdmissionProblem",
    "BasisComponent",
    "BookingProblem",
    "CoupledProblem",
    "Evaluation",
    "ExactPolicy",
    "Explanation",
    "Policy",
    "PolicyCheck",
    "Relaxation",
    "Run",
    "Solution",
    "StateAction",
    "TabularComponent",
    "Tally",
    "allp_value",
    "check",
    "compare",
    "evaluate",
    "experiments",
    "instances",
    "perfect_information_bound",
    "play",
    "solve",
    "solve_allp",
    "solve_llp",
    "target_rule",
]
