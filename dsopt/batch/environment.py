"""The code that a run depends on: dsopt's own, and the versions of everything under it."""

import platform
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib import metadata

from dsopt.batch.records import digest, digest_of_value
from dsopt.batch.shipped import PACKAGE, shipped_folder, visible_files
from dsopt.solvers.choice import default_for_cvxpy
from dsopt.version import __version__


def code_digest() -> str:
    """A digest of dsopt's source and sample data, the same from a checkout as from a wheel on any system."""
    home = shipped_folder()
    sources = [path for path in visible_files(PACKAGE) if path.suffix == ".py"]
    files = {path.relative_to(PACKAGE): path for path in sources if PACKAGE / "_shipped" not in path.parents}
    files |= {path.relative_to(home): path for path in visible_files(home / "data")}
    return digest_of_value(
        {name.as_posix(): digest(path.read_bytes().replace(b"\r\n", b"\n")) for name, path in files.items()}
    )


def describe_environment(imported: Iterable[str]) -> dict[str, dict[str, str]]:
    """The default solvers, and the versions of Python, dsopt, its dependencies and what is `imported`."""
    versions = {"python": platform.python_version(), "dsopt": __version__}
    for package in sorted({*_dependencies(), *imported} - {"dsopt"}):
        if version := _version(package):
            versions[package] = version
    solvers = {"linear": default_for_cvxpy("linear"), "conic": default_for_cvxpy("conic")}
    return {"versions": versions, "default_solvers": solvers}


@cache
def _dependencies() -> tuple[str, ...]:
    requirements: list[str] = []
    with suppress(metadata.PackageNotFoundError):
        requirements = metadata.requires("dsopt") or []
    return ("mosek", *(re.split(r"[^\w.-]", line)[0] for line in requirements if "extra ==" not in line))


@cache
def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
