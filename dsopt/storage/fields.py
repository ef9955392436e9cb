"""Take one of dsopt's values apart into its fields, and put it together again through its own constructor."""

import dataclasses
import inspect
from functools import cache
from typing import Any

import numpy as np

from dsopt.arguments import Keywords, set_fields

# Whatever `save` takes: a problem, a result, a table, or plain values that hold those. Its class is found at run time.
Stored = Any


class UnknownFieldError(Exception):
    """A later dsopt wrote a field that this one does not have."""


def fields_of(name: str, value: Stored) -> Keywords:
    if name == "mdp/ExactPolicy":
        from dsopt.mdp.auto.value_iteration import stored_tables

        return stored_tables(value)
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


def rebuild(name: str, kind: type, fields: Keywords) -> Stored:
    if name == "mdp/ExactPolicy":
        from dsopt.mdp.auto.value_iteration import from_stored_tables

        return from_stored_tables(**fields)
    if unknown := fields.keys() - {field.name for field in dataclasses.fields(kind)}:
        raise UnknownFieldError(f"{name} has a field {min(unknown)!r}")
    # The constructor checks what it is given, and works out the other fields anew.
    value = kind(**{key: entry for key, entry in fields.items() if key in _parameters(kind)})
    # Scaling probabilities to sum to 1 a second time can move their last digit.
    exact = {
        key: entry for key, entry in fields.items() if _same_but_for_rounding(entry, getattr(value, key))
    }
    # No constructor takes a field that is marked as kept, such as the sources that a line was drawn from.
    marked = {field.name for field in dataclasses.fields(kind) if field.metadata.get("kept")}
    set_fields(value, **exact | {key: fields[key] for key in marked & fields.keys()})
    return value


@cache
def _parameters(kind: type) -> set[str]:
    return set(inspect.signature(kind).parameters)


def _same_but_for_rounding(stored: object, made: object) -> bool:
    if not (isinstance(stored, np.ndarray) and isinstance(made, np.ndarray)) or stored is made:
        return False
    alike = stored.shape == made.shape and stored.dtype == made.dtype == np.float64
    if not alike or stored.flags.writeable != made.flags.writeable or np.array_equal(stored, made):
        return False
    size = np.abs(made[np.isfinite(made)]).max(initial=0.0)
    return np.allclose(stored, made, rtol=0, atol=1e-12 * size)
