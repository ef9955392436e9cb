"""The paper's baseline: the best decision for the current period, as if there were no later one."""

from dsopt.mdp.policy import myopic_policy
from dsopt.mdp.problem import Problem
from dsopt.mdp.result import Found
from dsopt.solvers.choice import OWN
from dsopt.solvers.limits import Limits
from dsopt.solvers.method_table import Settings


def find(problem: Problem, settings: Settings, limits: Limits) -> Found:
    return Found(myopic_policy(problem), OWN, "The myopic policy ignores the future; try method='auto'.")
