"""One run: what goes to the process that makes it, and what comes back."""

import math
from dataclasses import dataclass, fields, replace

from dsopt.errors import InputError
from dsopt.storage.archive import from_bytes, to_bytes

_RECORD_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Job:
    """`problem` and `method` are pickled. A method is a function, or the keywords of the family's `solve`."""

    family: str
    problem: bytes
    method: bytes
    seed: int
    time_limit: float | None
    gap: float
    code: str  # the digest of dsopt's code


@dataclass(frozen=True, kw_only=True)
class Record:
    """`objective` comes from the check, and the decision's true value lies between `low` and `high`.

    `claimed_status`, `claimed_objective` and `bound` are the method's own word, which the study audits.
    """

    status: str
    message: str = ""
    valid: bool = False
    objective: float | None = None
    low: float = -math.inf
    high: float = math.inf
    claimed_status: str = ""
    claimed_objective: float | None = None
    bound: float | None = None
    gap: float = 0.0
    seconds: float = math.nan
    timed_out: bool = False
    answer: object = None
    output: str = ""

    def to_bytes(self) -> bytes:
        """A file that `dsopt.load` opens. An answer that it cannot hold, such as a user's policy, is left out."""
        try:
            return to_bytes({"record_version": _RECORD_VERSION} | vars(self))
        except InputError:
            if self.answer is None:
                raise
            return replace(self, answer=None).to_bytes()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Record":
        stored = from_bytes(content, "The record of a run")
        names = {"record_version", *(field.name for field in fields(cls))}
        if (
            not isinstance(stored, dict)
            or stored.keys() != names
            or stored.pop("record_version") != _RECORD_VERSION
        ):
            raise InputError("The file is not the record of a run.")
        return cls(**stored)
