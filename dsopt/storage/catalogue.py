"""The only classes that a file can hold, under names that never change.

A name on the left is part of the file format. Its place on the right may move. A dataclass needs nothing but a
line here, provided that its constructor takes its fields by name. A field that is added later needs a default.
"""

from functools import cache
from importlib import import_module

STORED = {
    "Check": "dsopt:Check",
    "Estimate": "dsopt:Estimate",
    "Result": "dsopt:Result",
    "DelageYe": "dsopt:DelageYe",
    "Gaussian": "dsopt:Gaussian",
    "MeanCovariance": "dsopt:MeanCovariance",
    "MeanSupport": "dsopt:MeanSupport",
    "MeanTotalVariance": "dsopt:MeanTotalVariance",
    "MeanVariance": "dsopt:MeanVariance",
    "PartialCorrelation": "dsopt:PartialCorrelation",
    "Scenarios": "dsopt:Scenarios",
    "Wasserstein": "dsopt:Wasserstein",
    "allocation/Allocation": "dsopt.allocation:Allocation",
    "allocation/Evaluation": "dsopt.allocation:Evaluation",
    "allocation/Problem": "dsopt.allocation:Problem",
    "appointments/Clinic": "dsopt.appointments:Clinic",
    "appointments/ClinicSchedule": "dsopt.appointments:ClinicSchedule",
    "appointments/Evaluation": "dsopt.appointments:Evaluation",
    "appointments/Problem": "dsopt.appointments:Problem",
    "appointments/RadiusChoice": "dsopt.appointments:RadiusChoice",
    "appointments/Schedule": "dsopt.appointments:Schedule",
    "appointments/WorstCase": "dsopt.appointments:WorstCase",
    "bounds/AssignmentBound": "dsopt.bounds:AssignmentBound",
    "bounds/Attendance": "dsopt.bounds.moments.witness:Attendance",
    "bounds/FeasibleSet": "dsopt.bounds:FeasibleSet",
    "bounds/Bound": "dsopt.bounds:Bound",
    "bounds/ProjectBound": "dsopt.bounds:ProjectBound",
    "mdp/AdmissionProblem": "dsopt.mdp:AdmissionProblem",
    "mdp/BookingProblem": "dsopt.mdp:BookingProblem",
    "mdp/CoupledPolicy": "dsopt.mdp:CoupledPolicy",
    "mdp/CoupledProblem": "dsopt.mdp:CoupledProblem",
    "mdp/Evaluation": "dsopt.mdp:Evaluation",
    "mdp/ExactCoupledPolicy": "dsopt.mdp:ExactCoupledPolicy",
    "mdp/ExactPolicy": "dsopt.mdp:ExactPolicy",
    "mdp/Explanation": "dsopt.mdp:Explanation",
    "mdp/Policy": "dsopt.mdp:Policy",
    "mdp/PolicyCheck": "dsopt.mdp:PolicyCheck",
    "mdp/Relaxation": "dsopt.mdp:Relaxation",
    "mdp/Run": "dsopt.mdp:Run",
    "mdp/Solution": "dsopt.mdp:Solution",
    "mdp/StateAction": "dsopt.mdp:StateAction",
    "mdp/TabularComponent": "dsopt.mdp:TabularComponent",
    "mdp/Tally": "dsopt.mdp:Tally",
    "multiserver/Effort": "dsopt.multiserver:Effort",
    "multiserver/Evaluation": "dsopt.multiserver:Evaluation",
    "multiserver/Plan": "dsopt.multiserver:Plan",
    "multiserver/Problem": "dsopt.multiserver:Problem",
    "queueing/Cuts": "dsopt.queueing:Cuts",
    "queueing/Gradient": "dsopt.queueing:Gradient",
    "queueing/Line": "dsopt.queueing:Line",
    "queueing/Network": "dsopt.queueing:Network",
    "queueing/Problem": "dsopt.queueing:Problem",
    "queueing/Rates": "dsopt.queueing:Rates",
    "queueing/Simulation": "dsopt.queueing:Simulation",
    "queueing/Staffing": "dsopt.queueing:Staffing",
    "queueing/Validation": "dsopt.queueing:Validation",
}

# Public classes that no file can hold, each with the reason and what to do instead.
REFUSED = {
    "dsopt.mdp:BasisComponent": "its `pricing` is a function. Share the code that builds it",
    "dsopt.queueing:CustomProblem": "its `simulator` is a function. Share the code that builds it",
}


@cache
def class_at(place: str) -> type:
    module, _, name = place.partition(":")
    return getattr(import_module(module), name)


@cache
def stored_name(kind: type) -> str | None:
    """A class's name in files. A user's subclass has none, since loading would turn it into its parent."""
    return next((name for name, place in STORED.items() if _is_at(kind, place)), None)


def why_refused(kind: type) -> str:
    for place, reason in REFUSED.items():
        if _is_at(kind, place):
            return reason
    if kind.__module__.startswith("dsopt.planning"):
        return "a planner's plan is kept as a workbook. Use its `to_xlsx`"
    return (
        "a file holds no code. It can hold dsopt's uncertainties, problems and results, numbers, text, "
        "numeric arrays and DataFrames, and lists, tuples and dicts of those"
    )


def _is_at(kind: type, place: str) -> bool:
    # Comparing the names first spares the import of every other family.
    module, _, name = place.partition(":")
    return kind.__name__ == name and kind.__module__.startswith(module) and class_at(place) is kind
