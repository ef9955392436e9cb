"""What `solve` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.queueing.layout import Names
from dsopt.queueing.shifts import Shifts
from dsopt.result import Result

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Staffing(Result):
    """`servers` and `buffers`, their cost as `objective`, and their `system_time` on the problem's own paths.

    `best_time` is the least system time that the upper bounds allow, given even if the target is out of reach.
    `simulations` counts the points run. `improvements` has a row for each new best: the points run until then, and
    its cost. `performance` lists system time, then the times that `stage_targets` caps, then throughput if it has a
    floor. `names` and `shifts` are a network's; with shifts, `servers` is the people on each.

    For a CustomProblem, `servers` holds all capacities, `performance` the simulator's results there, and the two
    times its first result. `message` then says what a proof assumes.
    """

    servers: Ints | None
    buffers: Floats | None
    system_time: float | None
    performance: Floats | None
    best_time: float
    simulations: int
    improvements: Floats | None = None
    names: Names = None
    shifts: Shifts | None = None

    @property
    def seconds_to_best(self) -> float | None:
        """When a staffing of the final cost was first found."""
        if self.objective is None:
            return None
        return float(self.trace["seconds"][self.trace["objective"] == self.objective].min())

    def to_frame(self) -> "pd.DataFrame":
        """One row per stage, station or shift."""
        import pandas as pd

        if self.servers is None:
            return pd.DataFrame({"servers": []}).rename_axis("stage")
        if self.shifts is not None:
            frame = pd.DataFrame(self.shifts, columns=["station", "start", "end"])
            if self.names is not None:
                frame["station"] = [self.names[station] for station in frame["station"]]
            return frame.assign(servers=self.servers).rename_axis("shift")
        frame = pd.DataFrame({"servers": self.servers}, index=self.names)
        if self.buffers is None:
            return frame.rename_axis("stage")
        if len(self.buffers) == len(self.servers):  # A network has a buffer in front of every station.
            return frame.assign(buffer=self.buffers).rename_axis("station")
        return frame.assign(buffer_after=np.append(self.buffers, np.nan)).rename_axis("stage")

    def _facts(self) -> dict[str, str]:
        if self.system_time is None:
            return super()._facts() | {"best_time": f"{self.best_time:.6g}"}
        return super()._facts() | {"system_time": f"{self.system_time:.6g}"}
