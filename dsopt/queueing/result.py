"""What `solve` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.result import Result

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Staffing(Result):
    """`servers` and `buffers`, their cost as `objective`, and their `system_time` on the problem's own paths.

    `best_time` is the least system time that the upper bounds allow, given even if the target is out of reach.
    `simulations` counts the points run, and `improvements` has a row for each new best: the points run until then,
    and its cost. For a CustomProblem, `servers` holds all capacities, `performance` the
    simulator's results there, and the two times its first result. For a Problem, `performance` lists system time,
    then the times that `stage_targets` caps, then throughput if it has a floor.
    """

    servers: Ints | None
    buffers: Floats | None
    system_time: float | None
    performance: Floats | None
    best_time: float
    simulations: int
    improvements: Floats | None = None

    @property
    def seconds_to_best(self) -> float | None:
        """When a staffing of the final cost was first found."""
        if self.objective is None:
            return None
        return float(self.trace["seconds"][self.trace["objective"] == self.objective].min())

    def to_frame(self) -> "pd.DataFrame":
        """One row per stage."""
        import pandas as pd

        frame = pd.DataFrame({"servers": [] if self.servers is None else self.servers})
        if self.buffers is not None:
            frame["buffer_after"] = np.append(self.buffers, np.nan)
        return frame.rename_axis("stage")

    def _facts(self) -> dict[str, str]:
        if self.system_time is None:
            return super()._facts() | {"best_time": f"{self.best_time:.6g}"}
        return super()._facts() | {"system_time": f"{self.system_time:.6g}"}
