"""What every `solve` returns. Each family adds its decision's fields and `to_frame`."""

import logging
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING, Any, Literal

from dsopt.arguments import StaysReadOnly

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Check", "Result"]

Status = Literal["optimal", "feasible", "infeasible", "unknown"]
# The families' problems share no base class, and each family's result has fields of its own. Code that serves every
# family first finds out which one it has, and then reads that family's fields.
FamilyProblem = Any
FamilyResult = Any


def relative_gap(objective: float | None, bound: float | None) -> float | None:
    """The distance between a value and a bound, over the larger of the two in size."""
    if objective is None or bound is None:
        return None
    if objective == bound:
        return 0.0
    size = max(abs(objective), abs(bound))
    return float("inf") if size == float("inf") else float(abs(objective - bound) / size)


@dataclass(frozen=True)
class Check:
    """Whether a decision is valid, and its value. If it is not valid, `message` names the limit that it breaks.

    `objective` is None for a decision that cannot be scored at all.
    """

    valid: bool
    objective: float | None
    message: str = ""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(StaysReadOnly):
    """The outcome of a solve.

    `status` is "optimal" (proven, to within the gap asked for), "feasible" (valid, not proven best),
    "infeasible" (proven) or "unknown". `objective` is the decision's value, `bound` a proven limit on the
    optimum, and `gap` their relative distance. `trace` has the columns seconds, objective and bound. For any
    status but "optimal", `message` says why, and what can be changed. `timed_out` says that the time limit
    ended the solve before it had a proof.
    """

    status: Status
    objective: float | None
    bound: float | None
    gap: float | None = field(init=False)
    method: str
    solver: str
    seconds: float
    trace: "pd.DataFrame"
    message: str = ""
    timed_out: bool = False

    def __post_init__(self) -> None:
        for name in ("objective", "bound"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, float(getattr(self, name)))
        object.__setattr__(self, "gap", relative_gap(self.objective, self.bound))
        # `dsopt run` listens here, to record which solvers a notebook used.
        logging.getLogger("dsopt.solves").debug("%s on %s: %s", self.method, self.solver, self.status)

    def to_frame(self) -> "pd.DataFrame":
        """The decision as a table, empty where there is none."""
        import pandas as pd

        return pd.DataFrame()

    def _facts(self) -> dict[str, str]:
        """The lines of the display. A family extends them."""
        facts: dict[str, str] = {"status": self.status}
        for name, style in (("objective", ".6g"), ("bound", ".6g"), ("gap", ".2%")):
            if getattr(self, name) is not None:
                facts[name] = format(getattr(self, name), style)
        facts |= {"method": self.method, "solver": self.solver, "seconds": f"{self.seconds:.3g}"}
        return facts

    def __repr__(self) -> str:
        facts = self._facts() | ({"message": repr(self.message)} if self.message else {})
        return f"{type(self).__name__}({', '.join(f'{name}={text}' for name, text in facts.items())})"

    def _repr_html_(self) -> str:
        facts = " · ".join(f"{escape(name)} <b>{escape(text)}</b>" for name, text in self._facts().items())
        message = f"<p>{escape(self.message)}</p>" if self.message else ""
        frame = self.to_frame()
        table = "" if frame.empty else frame.to_html(max_rows=40, float_format="{:.4g}".format, border=0)
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{facts}</p>{message}{table}</div>'
