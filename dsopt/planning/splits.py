"""Split a history so that a plan is scored on days made only of rows that it was not fitted to.

With enough history, shifts are shuffled into 10 to 40 blocks that can each supply a whole day. Each fifth of
the blocks is scored by a plan fitted to the rest. The blocks share no row, so an interval is Student's over
the blocks' means, however many days are dealt from each.

With less, the history is halved at random several times, and each half scores a plan fitted to the other.
The halves overlap, so the variance of their J means is multiplied by 1/J + 1 rather than 1/J (Nadeau and
Bengio's correction for equal training and test sets).

A few jobs from rare groups would force that second, vaguer way on the whole day. So their rows are never held out.
Such a job is dealt a held-out row of any group, and takes the same rank in its own group's distribution, blurred by
the doubt about that group's mean.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsopt.arguments import Floats, Ints, require
from dsopt.errors import Finding, InputError
from dsopt.history.history import History
from dsopt.history.pools import ANY, SMALL_GROUP, Past
from dsopt.history.prediction.pace import Pace
from dsopt.planning.evidence import Days, Fold, Holdout, Rows, Sway

_LEAST_ROWS = 4
_LEAST_SHIFTS = 4
_FOLDS = 5
_LEAST_BLOCKS = 10
_MOST_BLOCKS = 40
_HALVINGS = 4
_TEST_DAYS = 4000
# Rare groups are set aside only if they make up at most this share of the jobs, or one job.
_RARE_SHARE = 1 / 3


def require_history(history: History) -> None:
    if not isinstance(history, History):
        raise InputError(f"history is a {type(history).__name__}; it must come from dsopt.read_durations.")
    enough = f"at least {_LEAST_ROWS}, so that some can be held out"
    require("The number of rows in history", len(history), len(history) >= _LEAST_ROWS, enough)


def with_margin(risk: float, least: float, worth: float, scenarios: int) -> float:
    """A cap fitted to a sample is missed on new days, so aim up to two standard errors lower.

    The history is `worth` so many days. The aim stays clear of the `least` risk within reach, since close to
    that everybody is booked at the start.
    """
    error = math.sqrt(risk * (1 - risk) * (1 / worth + 1 / scenarios))
    least = min(least, risk)
    return max(risk - 2 * error, least + (risk - least) / 3)


def describe(history: History, holdout: Holdout[Rows, Days], subject: str) -> str:
    """How `subject` was scored, for the user."""
    shifts = history.table["shift"].nunique()
    held = f"whole shifts ({shifts:,} in all)" if holdout.by_shift else "rows at random"
    text = (
        f"{subject} was fitted {len(holdout.folds)} times, to {'half' if holdout.halved else 'four fifths'} "
        f"of the {len(history):,} durations, and scored on days made from the rest, holding out {held}."
    )
    if 0 < shifts < _LEAST_SHIFTS:
        text += f" Holding out whole shifts needs at least {_LEAST_SHIFTS} of them."
    if holdout.shared_levels:
        text += " A group too rare to hold out took its mean from the whole history."
    return text


def scarcity(holdout: Holdout[Rows, Days]) -> str:
    if not holdout.halved:
        return ""
    problem = (
        "There is little history for a day like this one: too few rows, shifts, or rows of some group, for "
        "ten separate days. The held-out figures are rough, and even their intervals may be too narrow."
    )
    return Finding("little_history", problem, table="history")


def hold_out(
    past: Past, jobs: Ints, rng: np.random.Generator, pace: Pace | None = None, *, one_fold: bool = False
) -> Holdout[Past, Floats]:
    """Each fold has its fitting rows, and durations as parts × days × jobs.

    With `pace`, each fold finds a pace of its own from its fitting rows, and both sides are rescaled by that.
    `one_fold` keeps only the first. Its means are noisier but no more biased, and it is too little for an interval.
    """
    shifts = np.unique(past.shifts, return_inverse=True)[1]
    by_shift = _LEAST_SHIFTS <= shifts.max() + 1 < len(shifts)
    shifts = shifts if by_shift else np.arange(len(shifts))
    shifts = rng.permutation(shifts.max() + 1)[shifts]
    shuffled = replace(past, shifts=shifts).take(np.argsort(shifts, kind="stable"))
    split = _Split(shuffled, jobs, by_shift, pace, one_fold, rng)
    holdout = _in_blocks(split, _rare_groups(shuffled, jobs)) or _in_blocks(split, []) or _in_halves(split)
    if one_fold:
        return holdout
    doubt = past.doubt(jobs)
    if pace is not None:
        doubt = np.vstack([doubt, np.full(len(jobs), pace.doubt)])
    if not doubt.any():
        return holdout
    days = np.concatenate([fold.days for fold in holdout.folds]).reshape(-1, len(jobs))
    return replace(holdout, sway=Sway.of(days, doubt))


class _Split(NamedTuple):
    """What is to be split. The rows of `past` are in the order of its shuffled shifts."""

    past: Past
    jobs: Ints
    by_shift: bool
    pace: Pace | None
    one_fold: bool
    rng: np.random.Generator

    def paced(self, fitting: Past, testing: Past) -> tuple[Past, Past]:
        if self.pace is None:
            return fitting, testing
        pace = self.pace.refitted(fitting)
        return pace.applied(fitting), pace.applied(testing)


def _in_halves(split: _Split) -> Holdout[Past, Floats]:
    past = split.past
    jobs = split.jobs
    rng = split.rng
    needs = _needs(jobs)
    folds = []
    shared_levels = False
    for _ in range(1 if split.one_fold else _HALVINGS):
        side = _halve(past, split.by_shift, rng)
        halves = [_with_every_group(past.take(rows), past, needs, rng) for rows in (side, ~side)]
        shared_levels |= sum(len(half.minutes) for half in halves) > len(side)
        for pair in [halves] if split.one_fold else [halves, halves[::-1]]:
            fitting, testing = split.paced(*pair)
            rows = _deal(testing, jobs, _TEST_DAYS // (2 * _HALVINGS), rng)
            folds.append(Fold(fitting, fitting.held_out(testing, rows[None], jobs)))
    parts = min(len(folds), int(past.shifts.max()) + 1)
    return Holdout(folds, True, split.by_shift, parts, _whole_days(past, needs), shared_levels)


def _needs(jobs: Ints) -> dict[int, int]:
    return {group: len(jobs) if group == ANY else int(np.sum(jobs == group)) for group in np.unique(jobs)}


def _whole_days(past: Past, needs: dict[int, int]) -> int:
    return max(min(int(past.members(group).sum()) // need for group, need in needs.items()), 1)


def _rare_groups(past: Past, jobs: Ints) -> list[int]:
    """The groups with too few rows for the blocks, provided that most of the day is made of others."""
    rare = [
        group
        for group, need in _needs(jobs).items()
        if group != ANY and past.members(group).sum() < max(SMALL_GROUP, 1.5 * _LEAST_BLOCKS * need)
    ]
    count = np.isin(jobs, rare).sum()
    return rare if count < len(jobs) and count <= max(_RARE_SHARE * len(jobs), 1) else []


def _in_blocks(split: _Split, rare: list[int]) -> Holdout[Past, Floats] | None:
    """None if there are too few blocks."""
    past = split.past
    jobs = split.jobs
    rng = split.rng
    common = ~np.isin(past.groups, rare)
    is_rare = np.isin(jobs, rare)
    dealt_as = np.where(is_rare, ANY, jobs)
    rest = past.take(common)
    needs = _needs(dealt_as)
    blocks = np.full(len(common), -1)
    blocks[common] = _blocks(rest, needs)
    count = int(blocks.max()) + 1
    if count < _LEAST_BLOCKS:
        return None
    # Block b is scored in fold b mod 5.
    places = {b: np.flatnonzero(blocks == b) for b in range(0, count, _FOLDS if split.one_fold else 1)}
    rows = {b: own[_deal(past.take(own), dealt_as, _TEST_DAYS // count, rng)] for b, own in places.items()}
    folds = []
    for fold in range(1 if split.one_fold else _FOLDS):
        tested = common & (blocks % _FOLDS == fold)
        fitting, testing = split.paced(past.take(~tested), past.take(tested))
        dealt = (np.cumsum(tested) - 1)[np.array([rows[b] for b in range(fold, count, _FOLDS)])]
        days = fitting.held_out(testing, dealt, jobs)
        if rare:
            days[..., is_rare] = _rare_days(fitting, jobs, is_rare, testing, dealt, rng)
        folds.append(Fold(fitting, days))
    return Holdout(folds, False, split.by_shift, count, _whole_days(rest, needs), shared_levels=bool(rare))


def _rare_days(
    fitting: Past, jobs: Ints, is_rare: np.ndarray, testing: Past, dealt: Ints, rng: np.random.Generator
) -> Floats:
    rows = dealt[..., is_rare]
    groups = jobs[is_rare]
    ranks = np.lexsort((rng.random(len(testing.minutes)), testing.relative)).argsort()
    levels = (ranks[rows] + rng.random(rows.shape)) / len(ranks)
    days = np.empty(rows.shape)
    errors = {group: rng.standard_normal((*rows.shape[:-1], 1)) for group in np.unique(groups)}
    for places, pool in fitting.for_jobs(np.flatnonzero(is_rare)).pools(groups):
        group = groups[places[0]]
        doubt = np.log1p((pool.std / pool.mean) ** 2) / fitting.members(group).sum()
        blur = np.exp(np.sqrt(doubt) * errors[group] - doubt / 2)
        days[..., places] = pool.quantiles(levels[..., places]) * blur
    return days


def _blocks(past: Past, needs: dict[int, int]) -> Ints:
    """Each row's block: a run of whole shifts with enough rows of every group for one day."""
    size = len(past.minutes)
    places = {group: np.flatnonzero(past.members(group)) for group in needs}
    blocks = np.zeros(size, dtype=np.int64)
    start = number = 0
    while True:
        last = start + (size - 1) // _MOST_BLOCKS
        for group, need in needs.items():
            enough = np.searchsorted(places[group], start) + need - 1
            last = max(last, int(places[group][enough]) if enough < len(places[group]) else size)
        if last >= size:  # What is left stays with the block before.
            return blocks
        blocks[start:] = number
        start = int(np.searchsorted(past.shifts, past.shifts[last], side="right"))
        number = number + 1


def _halve(past: Past, by_shift: bool, rng: np.random.Generator) -> np.ndarray:
    """Half of the shifts or, with none, half of each group."""
    if by_shift:
        return rng.permutation(past.shifts.max() + 1)[past.shifts] % 2 == 0
    return np.lexsort((rng.random(len(past.groups)), past.groups)).argsort() % 2 == 0


def _with_every_group(half: Past, whole: Past, needs: dict[int, int], rng: np.random.Generator) -> Past:
    """Stand-ins for a group that this half lacks: its own rows' spread, about that group's overall mean."""
    ratios = half.ratios
    for group, need in needs.items():
        if not half.members(group).any():
            half = half.plus(whole.pool(group).mean * rng.choice(ratios, max(need, 8)), group)
    return half


def _deal(part: Past, jobs: Ints, size: int, rng: np.random.Generator) -> Ints:
    """Days of rows, dealt like cards: from the start of a shift, each job takes the next unused row of its group.

    So a day stays within one shift where it can, and repeats no row unless the part has too few.
    """
    _, shifts, lengths = np.unique(part.shifts, return_inverse=True, return_counts=True)
    rows = len(shifts)
    shuffles = min(size, max(size * len(jobs) // rows, 1) * 4)
    orders = np.argsort(
        rng.random((shuffles, len(lengths)))[:, shifts] + 1e-12 * rng.random((shuffles, rows))
    )
    # A shift is as likely to open a day as it has whole days in it, and each is worth at least one.
    worth = np.maximum(lengths // len(jobs), 1)
    opening = np.resize(rng.permutation(np.repeat(np.arange(len(lengths)), worth)), size)
    shuffle = np.arange(size) % shuffles
    first = np.full((shuffles, len(lengths)), rows)
    np.minimum.at(first, (np.arange(shuffles)[:, None], shifts[orders]), np.arange(rows))
    starts = first[shuffle, opening] + len(jobs) * rng.integers(worth[opening])

    days = np.empty((size, len(jobs)), dtype=np.int64)
    for group in np.unique(jobs):
        members = part.members(group)[orders]
        decks = orders[members].reshape(shuffles, -1)
        before = (np.cumsum(members, axis=1) - members)[shuffle, starts]
        skipped = np.sum(jobs != ANY) if group == ANY else 0
        cards = before[:, None] + skipped + np.arange(np.sum(jobs == group))
        dealt = decks[shuffle[:, None], cards % decks.shape[1]]
        days[:, jobs == group] = rng.permuted(dealt, axis=1)
    return days
