"""Weakly coupled MDPs: accept, book or reject requests day after day, or solve a model of your own."""

from dsopt.mdp import experiments, instances
from dsopt.mdp.auto.rules import target_rule
from dsopt.mdp.auto.value_iteration import ExactPolicy
from dsopt.mdp.checking import PolicyCheck, check
from dsopt.mdp.coupled.allp import solve_allp
from dsopt.mdp.coupled.exact import ExactCoupledPolicy
from dsopt.mdp.coupled.llp import solve_llp
from dsopt.mdp.coupled.methods import COUPLED_METHODS
from dsopt.mdp.coupled.policy import CoupledPolicy
from dsopt.mdp.coupled.problem import BasisComponent, CoupledProblem, StateAction, TabularComponent
from dsopt.mdp.coupled.relaxation import Relaxation
from dsopt.mdp.evaluate import Evaluation, Run
from dsopt.mdp.methods import METHODS
from dsopt.mdp.policy import Explanation, Policy
from dsopt.mdp.problem import AdmissionProblem, BookingProblem
from dsopt.mdp.relaxation.perfect_information import perfect_information_bound
from dsopt.mdp.result import Solution
from dsopt.mdp.scoring import compare, evaluate, play
from dsopt.mdp.solve import allp_value, solve
from dsopt.mdp.tally import Tally

__all__ = [
    "COUPLED_METHODS",
    "METHODS",
    "AdmissionProblem",
    "BasisComponent",
    "BookingProblem",
    "CoupledPolicy",
    "CoupledProblem",
    "Evaluation",
    "ExactCoupledPolicy",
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
