"""The loop of a backtest. A planner supplies one function, which plans a period and plays it."""

import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
import pandas as pd

from dsopt.arguments import as_count, as_flag
from dsopt.errors import DsoptWarning, InputError
from dsopt.planning.backtest.result import Backtest
from dsopt.planning.backtest.tables import differences_table, promises_table
from dsopt.planning.backtest.timeline import Period, Timeline
from dsopt.planning.evidence import Measure, Rule
from dsopt.solvers.limits import Limits
from dsopt.solvers.notice import is_watched, progress_bar

# Unless the user says how many, the later half of the periods is tested, up to this number.
_MOST_TESTED = 200
# The fewest periods to fit to, and the fewest that give an interval worth reading.
_LEAST_FITTED = 4
_LEAST_TESTED = 3


class Outcome(NamedTuple):
    """One rule in one period: each measure by name. A measure that is left out, or NaN, has no figure there."""

    promised: Mapping[str, float]
    happened: Mapping[str, float]


class Replayed(NamedTuple):
    """How many `people` the period had, and the outcome of each rule by name."""

    people: int
    outcomes: Mapping[str, Outcome]


class Skipped(NamedTuple):
    """A period that could not be planned. `reason` finishes the sentence "3 shifts were left out, because ..."."""

    reason: str


def run_backtest(
    timeline: Timeline,
    replay: Callable[[Period], Replayed | Skipped],
    rules: Sequence[Rule],
    measures: Sequence[Measure],
    *,
    notes: Sequence[str] = (),
    last: int | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
    least_fitted: int = _LEAST_FITTED,
) -> Backtest:
    """Call `replay` on each tested period, in time order. The first rule is ours, and the first measure decides.

    `notes` say what the records cannot show. `last`, `time_limit` and `progress` are the user's, from `plan.backtest`.
    """
    tested = _tested(timeline, last, least_fitted)
    shown = is_watched() if progress is None else as_flag("progress", progress)
    with Limits(time_limit=time_limit, progress=False) as limits:
        played, skipped = _replay_all(timeline, tested, replay, limits, shown)
    unit = timeline.unit
    remarks = [
        f"{count:,} of the {len(tested):,} {unit}s {'was' if count == 1 else 'were'} left out, because {reason}."
        for reason, count in skipped.items()
    ]
    if not played:
        raise InputError(" ".join([f"No {unit} could be tested.", *remarks]))
    if (reached := len(played) + skipped.total()) < len(tested):
        cause = "It was interrupted" if limits.interrupted else "The time limit ran out"
        remarks.append(f"{cause} after {reached:,} of {len(tested):,} {unit}s.")
    periods = _periods_table(played, rules, measures)
    return Backtest(
        table=promises_table(periods, measures),
        differences=differences_table(periods, measures),
        periods=periods,
        unit=unit,
        rules=tuple(rule for rule in rules if rule.name in set(periods["rule"])),
        measures=tuple(measure for measure in measures if measure.name in set(periods["measure"])),
        notes=(*remarks, *timeline.notes, *notes),
    )


def _replay_all(
    timeline: Timeline,
    tested: pd.DataFrame,
    replay: Callable[[Period], Replayed | Skipped],
    limits: Limits,
    shown: bool,
) -> tuple[list[tuple[str, Replayed]], Counter[str]]:
    """The periods that were played in time, with their labels, and how many were skipped for each reason."""
    played: list[tuple[str, Replayed]] = []
    skipped = Counter[str]()
    with (
        progress_bar(total=len(tested), desc="backtest", unit=timeline.unit)
        if shown
        else nullcontext() as bar,
        # The plan has already said what is odd about these records, and would say it again for each period.
        warnings.catch_warnings(action="ignore", category=DsoptWarning),
    ):
        for period in timeline.periods(tested):
            found = replay(period)
            # Ctrl-C also cuts short the plan under way, which must not count.
            if limits.interrupted:
                break
            if isinstance(found, Skipped):
                skipped[found.reason] += 1
            else:
                played.append((period.label, found))
            if bar is not None:
                bar.update()
            if played and limits.stopped:
                break
    if limits.interrupted and not played:
        raise KeyboardInterrupt
    return played, skipped


def _tested(timeline: Timeline, last: int | None, least_fitted: int) -> pd.DataFrame:
    """The rows of `timeline.order()` that are to be tested."""
    order = timeline.order()
    unit = timeline.unit
    earlier = np.searchsorted(order["time"], order["time"])
    possible = order[earlier >= least_fitted]
    if timeline.is_later is not None:
        possible = possible[possible["later"]]
    if len(possible) < (_LEAST_TESTED if timeline.is_later is None else 1):
        raise InputError(
            f"A backtest needs at least {least_fitted + _LEAST_TESTED} {unit}s, one after another: {least_fitted} to "
            f"plan from and {_LEAST_TESTED} to test on. These records have {order['time'].nunique()}. Give a longer "
            "history."
        )
    if last is not None:
        return possible.tail(as_count("last", last))
    if timeline.is_later is not None:
        return possible
    return possible.tail(min((len(order) + 1) // 2, _MOST_TESTED))


def _periods_table(
    played: list[tuple[str, Replayed]], rules: Sequence[Rule], measures: Sequence[Measure]
) -> pd.DataFrame:
    rows = [
        {
            "number": number,
            "period": label,
            "people": found.people,
            "rule": rule.name,
            "measure": measure.name,
            "promised": float(outcome.promised.get(measure.name, np.nan)),
            "happened": float(outcome.happened.get(measure.name, np.nan)),
        }
        for rule in rules
        for measure in measures
        for number, (label, found) in enumerate(played)
        if (outcome := found.outcomes.get(rule.name)) is not None
    ]
    return pd.DataFrame(rows).dropna(subset="happened").reset_index(drop=True)
