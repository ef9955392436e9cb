import numpy as np
import pytest
from scipy import stats

from dsopt.history.pools import ANY, Past
from dsopt.history.prediction.predicted import NOBODY, Predicted, Traits
from dsopt.planning.evidence import Holdout, Measure, Rule, rivals_table
from dsopt.planning.splits import hold_out


def numbered(rows, per_shift, groups=1):
    """A history whose durations are 1, 2, 3, ..., so that each names its row."""
    number = np.arange(rows)
    return Past(number + 1.0, number % groups, number // per_shift)


@pytest.mark.parametrize(("rows", "per_shift"), [(20, 1), (20, 4), (90, 15), (500, 1), (600, 15), (900, 7)])
@pytest.mark.parametrize("jobs", [[ANY] * 6, [1, 0, 0, 1, 0, 0]])
def test_no_shift_is_both_fitted_to_and_scored_on(rows, per_shift, jobs):
    past, jobs = numbered(rows, per_shift, groups=2), np.array(jobs)
    holdout = hold_out(past, jobs, np.random.default_rng(0))
    assert holdout.halved == (rows < 100 and (per_shift == 15 or rows == 20))
    scored = set()
    for fold in holdout.folds:
        fitted, tested = fold.fitting.minutes.astype(int) - 1, fold.days.astype(int) - 1
        assert not set(past.shifts[fitted]) & set(past.shifts[tested.ravel()])
        assert (past.groups[tested] == jobs)[..., jobs != ANY].all()
        if rows > 20:
            assert (np.diff(np.sort(tested), axis=-1) > 0).all()
        scored |= set(tested.ravel())
    assert len(scored) == rows


def test_a_held_out_day_stays_within_one_shift():
    past = numbered(600, 15)
    for fold in hold_out(past, np.full(12, ANY), np.random.default_rng(0)).folds:
        assert (np.ptp(past.shifts[fold.days.astype(int) - 1], axis=-1) == 0).all()


def test_a_group_with_one_row_is_scored_at_its_own_level():
    past = Past(np.append(np.tile([9.0, 10, 11], 20), 100), np.arange(61) // 60, np.arange(61))
    holdout = hold_out(past, np.array([0, 1]), np.random.default_rng(0))
    assert holdout.shared_levels
    for fold in holdout.folds:
        assert fold.days[..., 1].mean() == pytest.approx(100, rel=0.1)
        assert fold.fitting.pool(1).mean == pytest.approx(100, rel=0.1)


@pytest.mark.parametrize(("rows", "per_shift"), [(20, 1), (72, 6), (400, 8)])
def test_intervals_cover_the_truth_and_are_not_idly_wide(rows, per_shift):
    """The figure is a day's total work, whose true mean is known."""
    rng = np.random.default_rng(0)
    shifts, estimates = np.arange(rows) // per_shift, []
    for _ in range(60):
        minutes = rng.gamma(6, 2, rows) * rng.gamma(30, 1 / 30, rows)[shifts]
        holdout = hold_out(Past(minutes, 0 * shifts, shifts), np.full(8, ANY), rng)
        found = holdout.amount(np.concatenate([fold.days.sum(axis=-1) for fold in holdout.folds]))
        estimates.append((found.low, found.mean, found.high))
    low, mean, high = np.array(estimates).T
    assert np.mean((low <= 96) & (high >= 96)) >= 0.87
    assert np.mean(high - low) < 7 * mean.std()


def test_an_event_never_seen_keeps_an_interval():
    holdout = hold_out(numbered(200, 1), np.full(10, ANY), np.random.default_rng(0))
    assert holdout.chance(np.zeros((20, 5))).high == pytest.approx(1.96**2 / (20 + 1.96**2), rel=1e-3)


def in_parts(count, halved=False):
    return Holdout([], halved, True, count, count, False)


def test_the_interval_is_students_and_wider_by_nadeau_and_bengios_factor_for_halves():
    values = np.random.default_rng(0).normal(size=(8, 5))
    apart, overlapping = (in_parts(8, halved).mean(values) for halved in (False, True))
    students = stats.ttest_1samp(values.mean(axis=1), 0).confidence_interval()
    assert (apart.low, apart.high) == pytest.approx(students)
    assert overlapping.high - overlapping.low == pytest.approx((1 + 8) ** 0.5 * (apart.high - apart.low))


def test_rivals_are_paired_with_us_and_a_lead_within_chance_is_a_tie():
    ours = np.linspace(10, 200, 10)[:, None]
    noise = np.resize([5.0, -5.0], (10, 1))
    costs = {"ours": ours, "dearer": ours + 1, "cheaper": ours - 1, "unclear": ours + 1 + noise}
    scores = {Rule(name, name): {"cost": cost} for name, cost in costs.items()}
    table = rivals_table(in_parts(10), scores, [Measure("cost", "Cost")])
    assert table["verdict"].tolist() == ["ours", "worse", "better", "tie"]


def test_intervals_cover_for_people_who_are_unlike_most_of_the_history():
    """Tomorrow everybody has a trait that 1 in 10 had. The figure is the mean log duration, whose truth is 2.5."""
    rng, found = np.random.default_rng(0), []
    shifts, jobs = np.arange(300) // 6, np.zeros(6, dtype=int)

    def traits(values):
        return Traits(
            ("trait",), (False,), values[:, None], np.full(len(values), NOBODY), 0 * values.astype(int)
        )

    for _ in range(40):
        has_it = (rng.random(300) < 0.1).astype(float)
        minutes = rng.lognormal(2 + 0.5 * has_it, 0.25)
        holdout = hold_out(
            Predicted(minutes, 0 * shifts, shifts, traits(has_it), traits(np.ones(6))), jobs, rng
        )
        found.append(
            holdout.mean(np.log(np.concatenate([fold.days for fold in holdout.folds])).mean(axis=-1))
        )
    assert np.mean([x.low <= 2.5 <= x.high for x in found]) >= 0.85
    assert np.mean([x.high - x.low for x in found]) < 7 * np.std([x.mean for x in found])
