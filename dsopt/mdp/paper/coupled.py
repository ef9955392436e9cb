"""Where pickles from earlier releases look for the general model, which is in `mdp/coupled`."""

from dsopt.mdp.coupled.problem import BasisComponent, CoupledProblem, StateAction, TabularComponent
from dsopt.mdp.coupled.relaxation import Relaxation

__all__ = ["BasisComponent", "CoupledProblem", "Relaxation", "StateAction", "TabularComponent"]
