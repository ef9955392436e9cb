"""Clock times, intervals and comparisons as every planner writes them."""

import datetime
from collections.abc import Iterable

import numpy as np

from dsopt.estimate import Estimate
from dsopt.export.handout import BETTER, WORSE, Change
from dsopt.tables.options import refused
from dsopt.tables.stamps import minute_of_day


def bracketed(estimate: Estimate, style: str = ".1f") -> str:
    return f"{estimate.mean:{style}} ({estimate.low:{style}} to {estimate.high:{style}})"


def counted(number: int, noun: str) -> str:
    """Such as "1 room" and "3 rooms"."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def better_and_worse(changes: Iterable[Change]) -> tuple[list[str], list[str]]:
    """A clause for each change that is large enough to show."""
    changes = list(changes)
    return [str(x) for x in changes if x.verdict == BETTER], [str(x) for x in changes if x.verdict == WORSE]


def compared_with(practice: str, changes: Iterable[Change]) -> str:
    better, worse = better_and_worse(changes)
    gains = _joined(better) or ("nothing gets better" if worse else "little changes")
    losses = f" In exchange, {_joined(worse)}." if worse else ""
    return f"Compared with {practice}, {gains}.{losses}"


def _joined(clauses: list[str]) -> str:
    return ", and ".join(filter(None, [", ".join(clauses[:-1]), *clauses[-1:]]))


def opening_minute(opens: str | datetime.time) -> float:
    """Minutes since midnight."""
    minute = minute_of_day(opens)
    if np.isnan(minute):
        raise refused("opens", opens, "; it must be a time of day, such as '08:30' or '1:30 PM'.")
    return minute


def clock_time(opens: str | datetime.time, minutes: float) -> str:
    """The time of day, `minutes` after opening."""
    hour, minute = divmod(round(opening_minute(opens) + minutes), 60)
    return f"{hour % 24:02d}:{minute:02d}"
