"""How many servers at each stage of a line, or on each shift at each station of a network?"""

from dsopt.queueing import instances
from dsopt.queueing.checking import check
from dsopt.queueing.cuts import Cuts, cuts_at
from dsopt.queueing.erlang import erlang_c_staffings
from dsopt.queueing.evaluate import Simulation, simulate
from dsopt.queueing.line import Line
from dsopt.queueing.methods import METHODS
from dsopt.queueing.network import Network, Rates
from dsopt.queueing.problem import CustomProblem, Problem
from dsopt.queueing.result import Staffing
from dsopt.queueing.simulation.sensitivity import Gradient, gradient
from dsopt.queueing.solve import solve
from dsopt.queueing.validation import Validation, validate

__all__ = [
    "METHODS",
    "CustomProblem",
    "Cuts",
    "Gradient",
    "Line",
    "Network",
    "Problem",
    "Rates",
    "Simulation",
    "Staffing",
    "Validation",
    "check",
    "cuts_at",
    "erlang_c_staffings",
    "gradient",
    "instances",
    "simulate",
    "solve",
    "validate",
]
