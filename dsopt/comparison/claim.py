"""What a user's own method returns if it has more to say than a decision."""

from dataclasses import KW_ONLY, dataclass

from dsopt.arguments import as_flag, as_number, set_fields


@dataclass(frozen=True, eq=False)
class Claim:
    """A `decision`, with what the method believes that it has proven. `compare_methods` audits both.

    `optimal` says that no decision is better by more than the gap. `bound` is a limit on the best objective:
    from below for a cost, and from above for a profit.
    """

    decision: object
    _: KW_ONLY
    optimal: bool = False
    bound: float | None = None

    def __post_init__(self) -> None:
        bound = None if self.bound is None else as_number("bound", self.bound)
        set_fields(self, optimal=as_flag("optimal", self.optimal), bound=bound)
