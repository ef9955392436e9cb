"""What a comparison has to know about each family. Each has `solve`, `check` and `METHODS`."""

import math
from importlib import import_module
from types import ModuleType

from dsopt.errors import InputError
from dsopt.result import Check, FamilyProblem
from dsopt.uncertainty import Scenarios

_PROBLEMS = {
    "appointments": ("Problem",),
    "allocation": ("Problem",),
    "multiserver": ("Problem",),
    "mdp": ("AdmissionProblem", "BookingProblem", "CoupledProblem"),
    "queueing": ("Problem", "CustomProblem"),
}


def family_of(name: str, problem: object) -> ModuleType:
    homes = {kind.__module__.removeprefix("dsopt.").partition(".")[0] for kind in type(problem).__mro__}
    for family in homes & _PROBLEMS.keys():
        module = import_module(f"dsopt.{family}")
        if isinstance(problem, tuple(getattr(module, kind) for kind in _PROBLEMS[family])):
            return module
    raise InputError(
        f"{name} is a {type(problem).__name__}; it must be a problem of one of the families {', '.join(_PROBLEMS)}."
    )


def sign_of(problem: object) -> float:
    """1 where the objective is a cost, and -1 where it is a profit."""
    family = family_of("problem", problem)
    profits = (family.AdmissionProblem, family.CoupledProblem) if family.__name__ == "dsopt.mdp" else ()
    return -1.0 if isinstance(problem, profits) else 1.0


def methods_of(family: ModuleType) -> tuple[str, ...]:
    return (*family.METHODS, *getattr(family, "COUPLED_METHODS", ()))


def true_range(problem: FamilyProblem, checked: Check) -> tuple[float, float]:
    """The values that a decision may really have. No claim is called false on less evidence than this."""
    value = checked.objective
    if value is None:
        return -math.inf, math.inf
    if (estimate := getattr(checked, "estimate", None)) is not None:
        # Six standard errors of the simulation, and the periods that it leaves out.
        noise = 1.5 * (estimate.high - estimate.low) + 3e-3 * abs(value)
        return value - noise, value + noise
    appointments = family_of("problem", problem).__name__ == "dsopt.appointments"
    if appointments and not isinstance(problem.durations, Scenarios):
        # A worst case is solved for. With a message, only an upper limit on it is known.
        return -math.inf if checked.message else value - 1e-4 * abs(value), value
    return value, value
