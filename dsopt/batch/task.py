"""One run of one notebook: what goes to whoever executes it, and what comes back."""

from dataclasses import dataclass, field, fields
from pathlib import Path

from dsopt.batch.inputs import Inputs
from dsopt.batch.parameters import Values
from dsopt.batch.records import Json


@dataclass(frozen=True, kw_only=True, eq=False)
class Order:
    """What is needed to execute a run. It holds no `Path`, since a Windows one cannot be unpickled on Linux."""

    notebook: str  # the file's content when the command was given
    notebook_file: str
    parameters: Values  # every parameter, defaults included
    injected: Values  # those that override the notebook's
    packages: tuple[str, ...]  # what the notebook imports, whose versions are recorded
    destination: str  # the run's folder, on the machine that gave the command
    code: str  # the digest of dsopt's code


@dataclass(frozen=True, kw_only=True, eq=False)
class Task(Order):
    """An order, with what the machine that gave the command knows about it."""

    source: Path
    swept: Values
    inputs: Inputs
    input_digests: dict[str, str]
    fingerprint: str  # a finished run with the same one need not be repeated

    @property
    def folder(self) -> Path:
        return Path(self.destination)

    def as_order(self) -> Order:
        return Order(**{entry.name: getattr(self, entry.name) for entry in fields(Order)})


@dataclass(frozen=True, kw_only=True)
class Outcome:
    error: str | None = None
    texts: tuple[str, ...] = ()  # what the notebook asked the command to print
    files: dict[str, bytes] = field(default_factory=dict)
    facts: Json = field(default_factory=dict)  # for the record, from the machine that ran it
