"""Turn what users pass into read-only arrays and plain numbers, or say exactly what is wrong."""

import difflib
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsopt.errors import Finding, InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
# Arguments by name, gathered to be passed on with `**`. Only the function that gets them knows their types.
Keywords = dict[str, Any]
# An object's fields, and those of its arrays that are read-only.
Pickled = tuple[dict[str, object], list[np.ndarray]]

# Eigenvalues of a correlation matrix this close to 0 are rounding, on either side.
_NEGATIVE_ROUNDING = 1e-8
_RANK_ROUNDING = 1e-11


def read_only(array: np.ndarray) -> np.ndarray:
    """A C-ordered copy that cannot be changed in place."""
    copy = np.array(array, order="C")
    copy.setflags(write=False)
    return copy


class StaysReadOnly:
    """A base for values with read-only arrays, which a pickle or a copy would otherwise make writable."""

    def __getstate__(self) -> Pickled:
        fields = dict(vars(self))
        parts = (part for value in fields.values() for part in _parts(value))
        return fields, [part for part in parts if isinstance(part, np.ndarray) and not part.flags.writeable]

    def __setstate__(self, state: Pickled | dict[str, object]) -> None:
        # A pickle from before this class holds the fields alone.
        fields, locked = state if isinstance(state, tuple) else (state, [])
        vars(self).update(fields)
        for array in locked:
            array.setflags(write=False)


def _parts(value: object) -> Iterable[object]:
    return value.values() if isinstance(value, dict) else value if isinstance(value, tuple) else [value]


def set_fields(instance: object, **fields: object) -> None:
    """Store validated values on a frozen dataclass."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)


def require(name: str, values: ArrayLike, valid: ArrayLike, rule: str) -> None:
    """Refuse the first entry that is not `valid`. `rule` finishes the sentence 'it must be ...'."""
    if np.all(valid):
        return
    valid = np.asarray(valid)
    index = np.unravel_index(np.argmin(valid), valid.shape)
    entry = f"{name}[{', '.join(map(str, index))}]" if index else name
    value = np.broadcast_to(values, valid.shape)[index]
    raise _refusal(entry, "NaN" if np.isnan(value) else format(value, "g"), f"; it must be {rule}.")


def _refusal(name: str, given: str, problem: str) -> InputError:
    """The error "<name> is <given>", as a finding, so that a form can put its label in place of the name."""
    return InputError(Finding("bad_argument", problem, argument=name, given=given))


def as_array(name: str, value: object, *, nonnegative: bool = False, infinite: bool = False) -> Floats:
    """Numbers of any shape, never NaN. `infinite` lets ±inf through."""
    if value is None or isinstance(value, str | bytes):
        raise InputError(f"{name} is {value!r}; it must be numeric.")
    try:
        if np.asarray(value).dtype.kind in "cmM":
            raise TypeError("complex numbers, dates and time spans have no plain value")
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers, in rows of equal length ({error}).") from None
    if infinite:
        require(name, array, ~np.isnan(array), "a number")
    else:
        require(name, array, np.isfinite(array), "a finite number")
    if nonnegative:
        require(name, array, array >= 0, "0 or more, not negative")
    array.setflags(write=False)
    return array


def as_vector(
    name: str,
    value: object,
    size: int | None = None,
    *,
    per: str = "job",
    nonnegative: bool = False,
    infinite: bool = False,
) -> Floats:
    """One number per job (or whatever `per` names). A scalar is repeated `size` times."""
    array = as_array(name, value, nonnegative=nonnegative, infinite=infinite)
    if array.ndim == 0:
        return read_only(np.full(1 if size is None else size, array))
    if array.ndim != 1:
        raise InputError(f"{name} has shape {array.shape}; it must be a flat list with one entry per {per}.")
    if size is not None and len(array) != size:
        raise InputError(
            f"{name} has length {len(array)}; "
            f"it must have length {size} (one entry per {per}), or be one number."
        )
    if size is None and len(array) == 0:
        raise InputError(f"{name} is empty; it must have one entry per {per}.")
    return array


def as_matrix(
    name: str,
    value: object,
    shape: tuple[int, int] | None = None,
    *,
    layout: str,
    nonnegative: bool = False,
    infinite: bool = False,
) -> Floats:
    """A table whose `layout` reads like 'servers × jobs'. A scalar fills `shape`."""
    array = as_array(name, value, nonnegative=nonnegative, infinite=infinite)
    if array.ndim == 0 and shape is not None:
        return read_only(np.full(shape, array))
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}; it must have shape {shape} ({layout}).")
    if array.ndim != 2 or array.size == 0:
        raise InputError(f"{name} has shape {array.shape}; it must be a table ({layout}) that is not empty.")
    return array


def as_number(name: str, value: object, *, nonnegative: bool = False, positive: bool = False) -> float:
    array = as_array(name, value, nonnegative=nonnegative)
    if array.ndim:
        raise InputError(f"{name} has shape {array.shape}; it must be one number.")
    if positive:
        require(name, array, array > 0, "more than 0")
    return float(array)


def as_probability(name: str, value: object, *, zero: bool = True, one: bool = True) -> float:
    """A number between 0 and 1. `zero` and `one` say whether the ends are allowed."""
    number = as_number(name, value)
    inside = 0 < number < 1 or (zero and number == 0) or (one and number == 1)
    require(name, number, inside, f"in {'[' if zero else '('}0, 1{']' if one else ')'}")
    return number


def as_count(name: str, value: Any, *, least: int = 1, most: int | None = None) -> int:
    whole = isinstance(value, numbers.Real) and not isinstance(value, bool) and value % 1 == 0
    if not whole or value < least:
        raise _refusal(name, repr(value), f"; it must be a whole number, {least} or more.")
    if most is not None:
        require_size(name, int(value), most)
    return int(value)


def require_size(what: str, size: int, most: int, remedy: str = "") -> None:
    """Refuse a size past its limit, before anything large is built. `what` reads like 'scenarios × jobs'."""
    if size > most:
        raise _refusal(what, f"{size:,}", f"; the limit is {most:,}. {remedy}".rstrip())


def as_whole(name: str, array: Floats) -> Ints:
    """Checked numbers that must also be integers."""
    require(name, array, array == np.round(array), "a whole number")
    return read_only(array.astype(np.int64))


def as_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r}; it must be True or False.")
    return bool(value)


def suggestion(word: object, known: Iterable[str], *, likeness: float = 0.6) -> str:
    """' Did you mean ...?' for the nearest known name, or nothing if none has this `likeness`, from 0 to 1."""
    lowered = {name.lower(): name for name in known}
    near = difflib.get_close_matches(str(word).lower(), lowered, n=1, cutoff=likeness)
    return f" Did you mean {lowered[near[0]]!r}?" if near else ""


def as_choice(name: str, value: object, choices: Iterable[str]) -> str:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise InputError(f"{name} is {value!r}; it must be one of {listed}.{suggestion(value, choices)}")
    return value


def require_type(name: str, value: object, *kinds: type) -> None:
    if not isinstance(value, kinds):
        listed = " or ".join(kind.__name__ for kind in kinds)
        raise InputError(f"{name} is a {type(value).__name__}; it must be a {listed}.")


def covariance_factor(name: str, cov: Floats) -> Floats:
    """F with F F' = cov and as many columns as cov has rank. Refuses what is no covariance."""
    variance = np.diag(cov)
    require(f"{name}'s diagonal", variance, variance >= 0, "a variance, so not negative")
    # Tolerances apply to correlations, so that they do not depend on units.
    std = np.sqrt(variance)
    unit = np.where(std > 0, std, std.max() or 1.0)
    correlation = cov / np.outer(unit, unit)
    require(name, cov, np.abs(correlation - correlation.T) <= 1e-8, "equal to its mirror entry (symmetric)")
    values, vectors = np.linalg.eigh((correlation + correlation.T) / 2)
    if values[0] < -_NEGATIVE_ROUNDING * len(cov):
        raise InputError(
            f"{name} is indefinite: its smallest eigenvalue is {np.linalg.eigvalsh(cov)[0]:.6g}. "
            "A covariance must be positive semidefinite."
        )
    kept = values > _RANK_ROUNDING * len(cov)
    return read_only(std[:, None] * vectors[:, kept] * np.sqrt(values[kept]))
