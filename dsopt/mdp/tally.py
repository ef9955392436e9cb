"""What a policy did for each type of request, and how much of each resource it used."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dsopt.arguments import Floats, Ints, StaysReadOnly, read_only
from dsopt.errors import InputError
from dsopt.estimate import Estimate, estimate_mean
from dsopt.mdp.problem import BookingProblem, Problem

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Tally(StaysReadOnly):
    """Counts with a row per run, or per tenth of a single run. Nothing in them is discounted.

    `requests`, `booked`, `within_target` and `days_waited` have a column per type. `load` has one per resource,
    with the mean share of its capacity in use.
    """

    requests: Floats
    booked: Floats
    within_target: Floats
    days_waited: Floats
    load: Floats


def tally_row(problem: Problem, requests: Ints, booked: Ints, load: Floats) -> Floats:
    """One row of each of a tally's tables, end to end. `booked` is types × days."""
    days = np.arange(booked.shape[1])
    timely = booked * (days <= problem.targets[:, None]) if isinstance(problem, BookingProblem) else booked
    return np.concatenate([requests, booked.sum(axis=1), timely.sum(axis=1), booked @ days, load])


def tally_of(problem: Problem, rows: list[Floats]) -> Tally:
    return Tally(*map(read_only, np.split(np.array(rows), problem.types * np.arange(1, 5), axis=1)))


def estimate_ratio(tops: Floats, bottoms: Floats, most: float = np.inf) -> Estimate:
    """Σ tops / Σ bottoms over independent rows, with the delta method's interval, kept within [0, most]."""
    if not bottoms.any():
        return Estimate(np.nan, np.nan, np.nan)
    ratio = float(tops.sum() / bottoms.sum())
    spread = estimate_mean(ratio + (tops - ratio * bottoms) / bottoms.mean())
    return Estimate(ratio, min(max(spread.low, 0.0), ratio), max(min(spread.high, most), ratio))


def _columns(name: str, estimate: Estimate) -> dict[str, float]:
    return {name: estimate.mean, f"{name}_low": estimate.low, f"{name}_high": estimate.high}


class Reports:
    """The reports of an `Evaluation` or a `Run`."""

    tally: Tally | None

    def by_type(self) -> "pd.DataFrame":
        """One row per type. Each figure has its 95% interval in the columns ending `_low` and `_high`.

        `wait` is the mean number of days from a request to its booked day. `within_target` is the share of all
        requests booked by the type's target (see `BookingProblem.targets`), and `rejected` the share turned away.
        """
        import pandas as pd

        tally = self._counted()
        if not tally.requests.shape[1]:
            raise InputError("A CoupledProblem has no types of request to report on; use by_resource().")
        rows = [
            _columns("wait", estimate_ratio(waited, booked))
            | _columns("within_target", estimate_ratio(timely, requests, 1.0))
            | _columns("rejected", estimate_ratio(requests - booked, requests, 1.0))
            for requests, booked, timely, waited in zip(
                tally.requests.T, tally.booked.T, tally.within_target.T, tally.days_waited.T, strict=True
            )
        ]
        return pd.DataFrame(rows).rename_axis("type")

    def by_resource(self) -> "pd.DataFrame":
        """One row per resource, with its `utilisation`: the mean share of capacity in use, and its interval."""
        import pandas as pd

        loads = self._counted().load.T
        rows = [_columns("utilisation", estimate_ratio(load, np.ones(len(load)), 1.0)) for load in loads]
        return pd.DataFrame(rows).rename_axis("resource")

    def _counted(self) -> Tally:
        if self.tally is None:
            raise InputError("This has no tally to report on; it must come from mdp.evaluate or mdp.play.")
        return self.tally
