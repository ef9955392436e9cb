"""A problem or a method, ready to be sent to another process, with its fingerprint."""

import dataclasses
import io
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import cloudpickle

from dsopt.comparison.fingerprint import CachedFunction, Fingerprint, is_installed
from dsopt.errors import InputError


@dataclasses.dataclass(frozen=True)
class Packed:
    content: bytes
    fingerprint: str


def pack(name: str, value: object) -> Packed:
    try:
        fingerprint = Fingerprint(value)
        return Packed(_pickled(value, fingerprint.own_modules), fingerprint.text)
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to another process ({type(error).__name__}: {error}). If it refers to an open "
            "file, a lock, a widget or a solver's model, create that inside the function."
        ) from error


def _pickled(value: object, own_modules: set[str]) -> bytes:
    """The user's own modules travel with the function, since a cluster's workers do not have them."""
    names = own_modules - cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names if not hasattr(sys.modules[name], "__path__")]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        with suppress(Exception):  # Failing that, the other process may be able to import them.
            return _dumps(value)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return _dumps(value)


def _dumps(value: object) -> bytes:
    content = io.BytesIO()
    _Pickler(content).dump(value)
    return content.getvalue()


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: object) -> object:
        # Left alone, a function under `functools.cache` goes by name, and a notebook's has none elsewhere.
        if isinstance(value, CachedFunction) and not is_installed(value.__module__):
            return _cached, (value.__wrapped__, *value.cache_parameters().values())
        return super().reducer_override(value)


def _cached(function: Callable[..., object], maxsize: int | None, typed: bool) -> Callable[..., object]:
    return lru_cache(maxsize, typed)(function)
