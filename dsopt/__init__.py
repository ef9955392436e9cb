"""Scheduling and staffing when service times are uncertain.

Importing the package loads no solver, no Matplotlib and no Numba: each name below arrives on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dsopt.errors import DataWarning, DsoptWarning, InputError, ScheduleWarning
from dsopt.estimate import Estimate
from dsopt.fitting import fit_delage_ye, fit_mean_covariance
from dsopt.result import Check, Result
from dsopt.uncertainty import (
    DelageYe,
    Gaussian,
    MeanCovariance,
    MeanSupport,
    MeanTotalVariance,
    MeanVariance,
    PartialCorrelation,
    Scenarios,
    Wasserstein,
)
from dsopt.version import __version__ as __version__

if TYPE_CHECKING:
    from dsopt.comparison import compare_methods
    from dsopt.history import read_durations
    from dsopt.planning import plan_bookings, plan_day, plan_rooms, read_attendance, read_cases, read_requests
    from dsopt.storage import load, save
    from dsopt.tables import read_table

__all__ = [
    "Check",
    "DataWarning",
    "DelageYe",
    "DsoptWarning",
    "Estimate",
    "Gaussian",
    "InputError",
    "MeanCovariance",
    "MeanSupport",
    "MeanTotalVariance",
    "MeanVariance",
    "PartialCorrelation",
    "Result",
    "Scenarios",
    "ScheduleWarning",
    "Wasserstein",
    "compare_methods",
    "fit_delage_ye",
    "fit_mean_covariance",
    "load",
    "plan_bookings",
    "plan_day",
    "plan_rooms",
    "read_attendance",
    "read_cases",
    "read_durations",
    "read_requests",
    "read_table",
    "save",
]

_HOMES = {
    "compare_methods": "comparison",
    "load": "storage",
    "save": "storage",
    "plan_bookings": "planning",
    "read_requests": "planning",
    "plan_day": "planning",
    "plan_rooms": "planning",
    "read_attendance": "planning",
    "read_cases": "planning",
    "read_durations": "history",
    "read_table": "tables",
}
_PACKAGES = (
    "allocation",
    "appointments",
    "bounds",
    "comparison",
    "export",
    "history",
    "mdp",
    "multiserver",
    "planning",
    "plots",
    "queueing",
    "widgets",
)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"dsopt.{_HOMES[name]}"), name)
    if name in _PACKAGES:
        return import_module(f"dsopt.{name}")
    raise AttributeError(f"module 'dsopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_PACKAGES])
