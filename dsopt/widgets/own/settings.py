"""A problem's scalar settings: finding them, giving each a slider, and making the problem again with new values.

Problems and their durations keep each argument under its own name, so the constructor's signature lists them all.
"""

import inspect
import math
from collections.abc import Mapping

import numpy as np

from dsopt.arguments import Keywords
from dsopt.result import FamilyProblem
from dsopt.uncertainty import PartialCorrelation
from dsopt.widgets.frame.controls import Control, counter, slider

# In the order of their sliders. The first that a problem has gives the first curve.
_SCALARS = """
    radius horizon correlation target risk capacity discount gamma1 gamma2 show max_wait min_throughput
    cost wait_cost idle_cost overtime_cost assign_cost reward reject_cost delay_cost buffer_cost
    usage mean std total_std earliest latest low high lower upper buffer_lower buffer_upper
""".split()  # noqa: SIM905
_COUNTS = {"lower", "upper", "buffer_lower", "buffer_upper"}
_AROUND = {"horizon", "target", "capacity", "min_throughput", "usage", "mean", "latest", "high"}
_TIMES = {"radius", "max_wait", "std", "total_std", "earliest", "low"} | _AROUND
_STOPS = 24


def _paired_correlation(value: object) -> float | None:
    """The one correlation with which `PartialCorrelation.pairs` makes this value, if there is one."""
    if not isinstance(value, PartialCorrelation) or value.size < 2 or not value.std.all():
        return None
    pairs = tuple(tuple(range(value.size)[first : first + 2]) for first in range(0, value.size, 2))
    first = np.arange(0, value.size - 1, 2)
    within = value.cov[first, first + 1] / (value.std[first] * value.std[first + 1])
    return round(float(within[0]), 10) if value.blocks == pairs and np.ptp(within) < 1e-9 else None


def _maker(value: object) -> str:
    """The name of what makes such a value from its `_arguments`."""
    return type(value).__name__ if _paired_correlation(value) is None else "PartialCorrelation.pairs"


def _arguments(value: object) -> Keywords:
    if isinstance(value, PartialCorrelation) and (correlation := _paired_correlation(value)) is not None:
        return {"mean": value.mean, "std": value.std, "correlation": correlation}
    return {
        name: getattr(value, name)
        for name in inspect.signature(type(value)).parameters
        if hasattr(value, name)
    }


def _has_settings(value: object) -> bool:
    return type(value).__module__ == "dsopt.uncertainty"


def scalars_of(problem: object) -> dict[str, float | None]:
    """The arguments that are one finite number, or the same number throughout. None stands for one that is unset."""
    arguments = _arguments(problem)
    if _has_settings(arguments.get("durations")):
        arguments |= _arguments(arguments["durations"])
    found: dict[str, float | None] = {}
    for name in (name for name in _SCALARS if name in arguments):
        if arguments[name] is None:
            found[name] = None
        elif len(values := np.unique(arguments[name])) == 1 and np.isfinite(values[0]):
            found[name] = int(values[0]) if name in _COUNTS else float(values[0])
    return found


def _range(problem: object, name: str, value: float) -> tuple[float, float]:
    if name == "risk":
        return min(value, 0.01), max(0.3, min(2 * value, 0.95), value)
    if name in ("discount", "show"):
        return min(value, 0.5), max(value, 0.98 if name == "discount" else 1)
    if name == "correlation":
        return -1, 1
    if name == "gamma1":
        return 0, max(2 * value, 0.1)
    if name == "gamma2":
        return min(value, 1), 2 * value
    if value:
        ends = (0.5 * value, 1.5 * value) if name in _AROUND else (0, 3 * value)
        return min(ends), max(ends)
    typical = float(np.mean(getattr(getattr(problem, "durations", None), "mean", 1))) if name in _TIMES else 5
    return 0, typical or 1


def control_for(problem: object, name: str, value: float, ends: tuple[float, float] | None) -> Control:
    """A slider around `value`. It takes any number from code, and leaves the problem to judge it."""
    if name in _COUNTS:
        low, high = ends or (max(value - 5, 0 if "buffer" in name else 1), value + 5)
        return counter(name, math.floor(low), math.ceil(high), accepts=(0, 10**9))
    low, high = ends or _range(problem, name, value)
    power = math.floor(math.log10((high - low) / _STOPS))
    step = next(x * 10.0**power for x in (1, 2, 5, 10) if x * 10.0**power >= (high - low) / _STOPS / 1.5)
    if ends is None and name not in ("discount", "show"):
        # Round stops, but a risk of 0 and a γ₂ below 1 are refused by some families.
        low = math.ceil(low / step - 1e-9) * step
        high = math.floor(high / step + 1e-9) * step
    style = f".{max(-math.floor(math.log10(step)), 0) + (abs(value / step - round(value / step)) > 1e-6)}f"
    return slider(name, low, high, step, style, accepts=(-math.inf, math.inf))


def _changes(value: object, settings: Mapping[str, float]) -> Keywords:
    """The settings that differ from the value's own, each in the shape that it has there."""
    return {
        name: np.full(np.shape(old), settings[name]) if np.ndim(old) else settings[name]
        for name, old in _arguments(value).items()
        if name in settings and np.any(old != settings[name])
    }


def with_settings(problem: FamilyProblem, settings: Mapping[str, float]) -> FamilyProblem:
    changes = _changes(problem, settings)
    durations = getattr(problem, "durations", None)
    if _has_settings(durations) and (changed := with_settings(durations, settings)) is not durations:
        changes["durations"] = changed
    make = type(problem) if _paired_correlation(problem) is None else PartialCorrelation.pairs
    return make(**_arguments(problem) | changes) if changes else problem


def code_with_settings(
    value: object, settings: Mapping[str, float], family: str, called: str = "problem"
) -> str:
    """Python for `with_settings`, where the value is in the variable `called`."""
    changes = {
        name: f"np.full({new.shape}, {settings[name]!r})" if np.ndim(new) else repr(new)
        for name, new in _changes(value, settings).items()
    }
    if _has_settings(durations := getattr(value, "durations", None)):
        code = code_with_settings(durations, settings, "dsopt", f"{called}.durations")
        changes |= {"durations": code.replace("\n", "\n    ")} if "\n" in code else {}
    if changes and (correlation := _paired_correlation(value)) is not None:
        changes.setdefault("correlation", repr(correlation))  # The value does not keep it under that name.
    lines = "".join(f"    {name}={changes.get(name, f'{called}.{name}')},\n" for name in _arguments(value))
    return f"{family}.{_maker(value)}(\n{lines})" if changes else called
