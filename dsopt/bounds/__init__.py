"""The worst-case value of a program with random costs: any mixed-integer set, listed points, PERT and assignment."""

from dsopt.bounds import instances
from dsopt.bounds.feasible_set import FeasibleSet
from dsopt.bounds.methods import METHODS
from dsopt.bounds.result import AssignmentBound, Bound, ProjectBound
from dsopt.bounds.solve import assignment, pert, worst_case

__all__ = [
    "METHODS",
    "AssignmentBound",
    "Bound",
    "FeasibleSet",
    "ProjectBound",
    "assignment",
    "instances",
    "pert",
    "worst_case",
]
