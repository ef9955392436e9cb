"""What the bounds return, and what their methods hand to them."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from dsopt.arguments import Floats, read_only
from dsopt.bounds.polytopes import Arc
from dsopt.estimate import Estimate
from dsopt.result import Result
from dsopt.solvers.limits import Limits
from dsopt.solvers.verdict import ResultFields, judge
from dsopt.uncertainty import Scenarios

if TYPE_CHECKING:
    import pandas as pd

_REFUTED = "The method's upper limit was below a value that a distribution attains, so it is dropped."


@dataclass(frozen=True, kw_only=True)
class Finding:
    """In the user's units, the worst case lies in [lower, upper]. `expected` is E x where `lower` is attained.

    `lower` is None if no point was found. `caveat` says why the two may differ, where the limits are not the reason.
    """

    method: str
    solver: str
    upper: float
    lower: float | None
    expected: Floats
    witness: Scenarios | None = None
    estimate: Estimate | None = None
    caveat: str = ""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Bound(Result):
    """No distribution that fits gives more than `objective`, and one gives at least `bound`.

    `expected` is the mean of the best point under that distribution, and `witness` the distribution itself
    from all methods but `compact`. For `Scenarios`, `estimate` holds the value with its 95% interval.
    """

    expected: Floats
    witness: Scenarios | None
    estimate: Estimate | None

    def to_frame(self) -> "pd.DataFrame":
        """One row per cost."""
        import pandas as pd

        return pd.DataFrame({"expected": self.expected}).rename_axis("cost")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ProjectBound(Bound):
    """The worst expected length of a project."""

    arcs: tuple[Arc, ...]

    @property
    def criticality(self) -> Floats:
        """For each activity, the chance that it is on the longest path in the worst case."""
        return self.expected

    def to_frame(self) -> "pd.DataFrame":
        """One row per activity."""
        import pandas as pd

        frame = pd.DataFrame(list(self.arcs), columns=["tail", "head"])
        return frame.assign(criticality=self.criticality).rename_axis("activity")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AssignmentBound(Bound):
    """The largest expected profit of the best assignment."""

    @property
    def chances(self) -> Floats:
        """For each row and column, the chance that they are matched in the extreme case."""
        return self.expected.reshape(round(len(self.expected) ** 0.5), -1)

    def to_frame(self) -> "pd.DataFrame":
        """`chances` as a table."""
        import pandas as pd

        return pd.DataFrame(self.chances).rename_axis(index="row", columns="column")


class BoundFields(ResultFields):
    """The arguments of `Bound`."""

    expected: Floats
    witness: Scenarios | None
    estimate: Estimate | None


def fields_of(found: Finding, rounding: float, limits: Limits) -> BoundFields:
    """Say what is proven. Near 0, figures that differ by less than `rounding` are equal."""
    upper = found.upper
    lower = found.lower
    if lower is not None and abs(upper - lower) <= rounding and abs(upper) <= 1e4 * rounding:
        lower = upper
    rough = f"{found.solver} could not reach the accuracy asked for; raise gap."
    verdict = judge(
        upper, lower, limits, limits.why_stopped if limits.stopped else "" if found.caveat else rough
    )
    verdict = replace(verdict, message=f"{verdict.message} {found.caveat}".strip())
    if verdict.refuted:
        # Here the bound is what a distribution attains, so it is the objective that is wrong.
        verdict = replace(verdict, status="unknown", objective=None, bound=lower, message=_REFUTED)
    return {
        **verdict.fields(limits),
        "method": found.method,
        "solver": found.solver,
        "expected": read_only(found.expected),
        "witness": found.witness,
        "estimate": found.estimate,
    }
