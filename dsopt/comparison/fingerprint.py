"""A digest of what a problem or a method does, which stays the same from one kernel to the next.

A pickle cannot serve: that of a notebook's function holds a file name that changes with each kernel. So the
fingerprint follows a function's instructions, and the values, functions, modules and files that they name.

A kept run is reused only if the fingerprint is unchanged. So whatever cannot be seen into gets a random
fingerprint: to run again costs time, but to reuse a stale result would mislead.
"""

import copyreg
import dataclasses
import dis
import hashlib
import importlib.util
import os
import sys
import sysconfig
import types
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from dsopt.batch.records import digest
from dsopt.batch.shipped import visible_files

# Code that uses these can reach values that its instructions do not name.
_UNFOLLOWABLE = frozenset({"eval", "exec", "globals", "__import__", "import_module"})
_CODE_FILES = (".py", ".so", ".pyd")
_BOOKKEEPING = frozenset({"__firstlineno__", "__slotnames__", "__doc__", "_abc_impl"})
_DEFINED_IN_PYTHON = 1 << 9  # CPython's flag for a heap type
_LONGEST_PATH = 260


@cache
def is_installed(module: str | None) -> bool:
    """Whether a module is part of Python, of dsopt or of an installed library, and so is not the user's own."""
    if module is None or module == "__main__" or module not in sys.modules:
        return False
    if module.partition(".")[0] == "dsopt":
        return True
    return all(map(_is_in_a_library, _places_of(sys.modules[module])))


CachedFunction = type(is_installed)


def _places_of(module: types.ModuleType) -> list[Path]:
    """A package's folders, or a module's file."""
    places = vars(module).get("__path__") or [vars(module).get("__file__")]
    return [Path(place) for place in places if place]


def _is_in_a_library(path: Path) -> bool:
    in_packages = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return in_packages or path.is_relative_to(sysconfig.get_path("stdlib"))


class Fingerprint:
    """`text` is the digest. `own_modules` names those of the user's modules that the value depends on."""

    def __init__(self, value: object) -> None:
        self.own_modules: set[str] = set()
        self._digest = hashlib.sha256()
        self._open: list[int] = []
        self._seen: dict[object, int] = {}
        self._visit(value)
        self.text = self._digest.hexdigest()

    def _visit(self, value: object) -> None:
        if value is None or type(value) in (bool, int, float, complex, types.EllipsisType):
            self._add(repr(value).encode())
        elif type(value) is str:
            self._add(f"{value!r}{_digest_of_file_named(value)}".encode(errors="backslashreplace"))
        elif isinstance(value, bytes | bytearray):
            self._add(value)
        elif id(value) in self._open:
            self._add(f"itself {self._open.index(id(value))}".encode())
        else:
            self._open.append(id(value))
            parts = self._parts(value)
            self._add(f"{type(value).__name__} {len(parts)}".encode())
            for part in parts:
                self._visit(part)
            self._open.pop()

    def _add(self, content: bytes | bytearray) -> None:
        self._digest.update(len(content).to_bytes(8))
        self._digest.update(content)

    def _parts(self, value: object) -> list[object]:
        """What the value's behaviour depends on."""
        if type(value) is list or type(value) is tuple:
            return list(value)
        if type(value) is dict or type(value) is types.MappingProxyType:
            return list(value.items())
        if type(value) is set or type(value) is frozenset:
            return sorted(value, key=repr)
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, value.tobytes()]
        if isinstance(value, os.PathLike):
            return [os.fspath(value)]
        if isinstance(value, types.CodeType):
            names = (value.co_names, value.co_varnames, value.co_argcount, value.co_kwonlyargcount)
            return [value.co_code, value.co_consts, value.co_exceptiontable, *names]
        if isinstance(value, types.ModuleType | types.FunctionType | type):
            return self._definition(value)
        if dataclasses.is_dataclass(value) and type(value).__module__.startswith("dsopt."):
            return [type(value), *(getattr(value, field.name) for field in dataclasses.fields(value))]
        return _inside_a_known_wrapper(value) or _pickled_state(value)

    def _is_own(self, module: str | None) -> bool:
        if is_installed(module):
            return False
        if module is not None and module != "__main__" and module in sys.modules:
            self.own_modules.add(module)
        return True

    def _definition(self, value: types.ModuleType | types.FunctionType | type) -> list[object]:
        """A library's definition counts by its name and version. The user's own is followed."""
        if isinstance(value, types.ModuleType):
            if not self._is_own(value.__name__):
                return [value.__name__, _version_of(value.__name__)]
        elif not self._is_own(value.__module__) and _is_a_librarys_own(value):
            return [value.__module__, value.__qualname__, _version_of(value.__module__)]
        if value in self._seen:
            return [self._seen[value]]
        self._seen[value] = len(self._seen)
        if isinstance(value, types.ModuleType):
            members = {name: member for name, member in vars(value).items() if not name.startswith("__")}
            return [value.__name__, members, self._sources(value.__name__)]
        if isinstance(value, type):
            members = {name: member for name, member in vars(value).items() if name not in _BOOKKEEPING}
            return [value.__bases__, members]
        return self._function(value)

    def _function(self, function: types.FunctionType) -> list[object]:
        code = function.__code__
        closure = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # An empty cell.
                closure.append(cell.cell_contents)
        names = list(_operands(code, "LOAD_GLOBAL", "LOAD_NAME"))
        used = {name: function.__globals__[name] for name in names if name in function.__globals__}
        defaults = [function.__defaults__, function.__kwdefaults__]
        parts: list[object] = [code, defaults, vars(function), closure, used]
        if is_installed(function.__globals__.get("__name__")):
            return parts
        if not _UNFOLLOWABLE.isdisjoint([*names, *_operands(code, "LOAD_ATTR", "LOAD_METHOD")]):
            return _unknown()
        imported = [function.__globals__.get("__name__", ""), *_operands(code, "IMPORT_NAME")]
        # A function of a single-file module travels by value. One of a package is imported from the disk.
        in_a_package = bool(function.__globals__.get("__package__"))
        return [*parts, *map(self._sources, imported if in_a_package else imported[1:])]

    def _sources(self, module: str) -> list[object]:
        """The files of one of the user's modules or packages as they are on the disk, and those that they import."""
        top = module.partition(".")[0]
        if top in self._seen or top in ("", "__main__", "dsopt"):
            return []
        self._seen[top] = len(self._seen)
        sources: list[object] = []
        for file in _own_files(top):
            content = file.read_bytes()
            sources.append(content)
            if file.suffix == ".py":
                with suppress(SyntaxError, ValueError):
                    imports = _operands(compile(content, file.name, "exec"), "IMPORT_NAME")
                    sources += filter(None, map(self._sources, imports))
        return sources


def _unknown() -> list[object]:
    return [uuid.uuid4().bytes]


def _digest_of_file_named(text: str) -> str:
    looks_like_a_path = len(text) <= _LONGEST_PATH and any(sign in text for sign in "./\\")
    if looks_like_a_path and os.path.isfile(text) and os.access(text, os.R_OK):
        return digest(Path(text))
    return ""


def _version_of(module: str) -> str:
    return str(vars(sys.modules.get(module.partition(".")[0], os)).get("__version__", ""))


def _is_a_librarys_own(value: types.FunctionType | type) -> bool:
    """`functools.wraps` gives the user's wrapper a library's name, so the name must lead back to the value."""
    if isinstance(value, type) and not value.__flags__ & _DEFINED_IN_PYTHON:
        return True
    if isinstance(value, types.FunctionType) and not is_installed(value.__globals__.get("__name__")):
        return False
    found: object = sys.modules[value.__module__]
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is value


def _own_files(top: str) -> list[Path]:
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    places = spec.submodule_search_locations or ([str(spec.origin)] if spec.has_location else [])
    own = [Path(place) for place in places if place and not _is_in_a_library(Path(place))]
    files = [file for place in own for file in (visible_files(place) if place.is_dir() else [place])]
    return [file for file in files if file.suffix in _CODE_FILES and file.is_file()]


def _inside_a_known_wrapper(value: object) -> list[object]:
    """The parts of wrappers that pickle cannot take apart, or whose pickle changes with use. Otherwise []."""
    if isinstance(value, property):
        return [value.fget, value.fset]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, types.BuiltinFunctionType):
        return [value.__qualname__, value.__self__]
    if isinstance(value, cached_property):
        return [value.func]
    if isinstance(value, types.GetSetDescriptorType | types.MemberDescriptorType):
        return [value.__name__]
    if isinstance(value, CachedFunction):
        return [value.__wrapped__]
    if type(value).__module__.startswith("numba.") and hasattr(value, "py_func"):
        return [value.py_func, repr(getattr(value, "targetoptions", None))]
    return []


def _pickled_state(value: object) -> list[object]:
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:
        return _unknown()
    if isinstance(reduced, str):  # Pickle would send only its name, which is enough only for a library's.
        module = getattr(value, "__module__", None) or type(value).__module__
        return [module, reduced] if is_installed(module) else _unknown()
    return [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]


def _operands(code: types.CodeType, *operations: str) -> Iterator[str]:
    """The names that these instructions use, in the code and in the functions that it defines."""
    # Disassembling is slow, and most of a package's functions import nothing. Every second byte is an operation.
    if any(dis.opname[byte] in operations for byte in set(code.co_code[::2])):
        yield from (step.argval for step in dis.get_instructions(code) if step.opname in operations)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _operands(constant, *operations)
