"""Papermill's parameter file: a YAML mapping from a notebook's parameters to their values.

`dsopt run -f` reads it, and the app saves and loads its settings as one.
"""

import re
from collections.abc import Mapping

import yaml

from dsopt.batch.parameters import Values
from dsopt.errors import InputError

VERSION_KEY = "dsopt_settings"
VERSION = 1
MOST_BYTES = 200_000
# YAML would read 17:00 as the number 1020, the code 0110 as 72, and 2025-03-03 as a date.
_STAYS_TEXT = re.compile(r"[-+]?\d[\d_]*(:\d+)+(\.\d*)?|0\d+|\d{4}-\d\d?-\d\d?([Tt ].*)?")


class _Loader(yaml.SafeLoader):
    def resolve(self, kind: type, value: str, implicit: tuple[bool, bool]) -> str:
        if kind is yaml.ScalarNode and _STAYS_TEXT.fullmatch(value):
            return self.DEFAULT_SCALAR_TAG
        return super().resolve(kind, value, implicit)

    def fetch_alias(self) -> None:
        # A few lines of aliases can stand for gigabytes.
        raise yaml.YAMLError(f"line {self.line + 1} has an alias (*name); write its value out")


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


def parameter_file(values: Mapping[str, object]) -> bytes:
    """The content of a file that holds these values and the format's version."""
    everything = {VERSION_KEY: VERSION, **values}
    return yaml.dump(everything, Dumper=_Dumper, sort_keys=False, allow_unicode=True, encoding="utf-8")


def read_parameter_file(content: bytes, name: str) -> Values:
    """The values in a file, without its version. `name` is the file's, for messages."""
    if len(content) > MOST_BYTES:
        raise InputError(f"{name} is larger than {MOST_BYTES // 1000} kB, which no file of settings is.")
    try:
        values = yaml.load(content, _Loader)
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{name} cannot be read as a YAML file of settings: {cause}.") from None
    if not isinstance(values, dict) or not all(isinstance(key, str) for key in values):
        raise InputError(f"{name} is not a file of settings: each of its lines must be like `jobs: 12`.")
    version = values.pop(VERSION_KEY, VERSION)
    if version != VERSION:
        raise InputError(
            f"{name} has format version {version}, and this dsopt reads version {VERSION}. Upgrade to open it."
        )
    return values
