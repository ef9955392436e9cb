"""Each person's own duration."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from dsopt import DataWarning, InputError, read_durations
from dsopt.history.history import match_jobs
from dsopt.planning.splits import hold_out

pytestmark = pytest.mark.filterwarnings("error::dsopt.DataWarning")
FEATURES = ["Age", "Interpreter", "Frail", "Colour", "Shoe"]


def visits(rows=4000, seed=0, people=400):
    """Age and an interpreter lengthen a visit, frailty widens it, and colour and shoe size do nothing."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "Day": np.arange(rows) // 16,
            "Kind": rng.choice(["new", "return"], rows),
            "Id": rng.integers(people, size=rows),
            "Age": rng.integers(20, 90, rows),
            "Interpreter": rng.choice(["yes", "no"], rows, p=[0.2, 0.8]),
            "Frail": rng.choice(["yes", "no"], rows),
            "Colour": rng.choice(list("abcdefgh"), rows),
            "Shoe": rng.normal(40, 3, rows),
        }
    )
    pace = np.append(0.4, rng.normal(0, 0.2, people - 1))[frame["Id"]]
    level = (
        2.3
        + 0.5 * (frame["Kind"] == "new")
        + 0.008 * (frame["Age"] - 55)
        + 0.4 * (frame["Interpreter"] == "yes")
    )
    return frame.assign(
        Took=np.exp(level + pace + rng.normal(0, np.where(frame["Frail"] == "yes", 0.4, 0.15)))
    )


def read(frame, features=FEATURES, person="Id"):
    return read_durations(frame, duration="Took", group="Kind", shift="Day", features=features, person=person)


def people(*changes):
    usual = {
        "Kind": "return",
        "Id": None,
        "Age": 55,
        "Interpreter": "no",
        "Frail": "no",
        "Colour": "a",
        "Shoe": 40,
    }
    return pd.DataFrame([usual | change for change in changes])


@pytest.fixture(scope="module")
def history():
    return read(visits())


def test_the_true_effects_are_found_and_the_idle_features_left_out(history):
    table = history.predictors().set_index("feature")
    assert set(table.index[table["used"]]) == {"Age", "Interpreter", "Frail", "Earlier visits"}
    assert list(table.index[table["spread"]]) == ["Frail"]
    tomorrow = people({}, {"Interpreter": "YES"}, {"Age": 80}, {"Kind": "new"}, {"Frail": "yes"}, {"Id": 0})
    days = np.log(history.scenarios(tomorrow, size=2000).samples)
    assert days.mean(axis=0)[:5] - 2.3 == pytest.approx([0, 0.4, 0.2, 0.5, 0], abs=0.05)
    assert days.std(axis=0)[4] > 1.6 * days.std(axis=0)[0]
    assert days.std(axis=0)[0] > 1.1 * days.std(axis=0)[5]  # A stranger is less predictable than a regular.
    assert 0.15 < days[:, 5].mean() - days[:, 0].mean() < 0.55
    assert history.mean_variance(tomorrow).mean == pytest.approx(np.exp(days).mean(axis=0), rel=0.01)


def test_predicted_ranges_hold_on_later_rows():
    frame = visits(4400, seed=1)
    later = frame[4000:]
    days = read(frame[:4000]).scenarios(later.drop(columns="Took"), size=400).samples
    ranks = (days < later["Took"].to_numpy()).mean(axis=0)
    assert np.mean((ranks > 0.1) & (ranks < 0.9)) == pytest.approx(0.8, abs=0.06)


def test_missing_and_unseen_values_fall_back_to_the_group(history):
    nothing = dict.fromkeys(FEATURES)
    tomorrow = people(
        nothing, nothing | {"Interpreter": "maybe", "Id": "stranger", "Age": "old"}, {"Age": 10**6}
    )
    with pytest.warns(DataWarning, match="'old' under 'Age', 'maybe' under 'Interpreter'"):
        found = history.mean_variance(tomorrow)
    group = history.mean_variance(["return"])
    assert (found.mean[:2].tolist(), found.std[:2].tolist()) == ([group.mean[0]] * 2, [group.std[0]] * 2)
    assert found.mean[2] < 1.5 * group.mean[0]


@pytest.mark.parametrize("rows", [30, 200, 2000])
def test_noise_is_seldom_used(rows):
    used = [
        read(visits(rows, seed), ["Colour", "Shoe"], None).predictors()["used"].any() for seed in range(10)
    ]
    assert sum(used) <= 1


def test_a_person_is_predicted_from_earlier_visits_only(history):
    past = match_jobs(history, people({}))[0]
    rows = np.flatnonzero(history.table["person"] == "0")
    earlier = past._model._earlier(past.traits.take(rows))[0][:, 0]
    assert earlier[0] == 0
    assert earlier[-1] > 0.1
    # The order of the file does not matter, since the shifts are numbered.
    backwards = match_jobs(replace(history, table=history.table[::-1]), people({}))[0]
    again = backwards._model._earlier(backwards.traits.take(len(history) - 1 - rows))[0][:, 0]
    assert again == pytest.approx(earlier, abs=0.02)


def test_no_held_out_row_reaches_a_fit(history):
    past, jobs, *_ = match_jobs(history, people({"Id": 0}, {"Id": 1, "Kind": "new"}))
    fold = hold_out(past, jobs, np.random.default_rng(0)).folds[0]
    held = ~np.isin(past.minutes, fold.fitting.minutes)
    spoilt = replace(past, minutes=np.where(held, 7 * past.minutes, past.minutes))
    other = hold_out(spoilt, jobs, np.random.default_rng(0)).folds[0]
    assert np.array_equal(other.fitting.moments(jobs), fold.fitting.moments(jobs))
    assert other.days.mean() > 3 * fold.days.mean()


def test_a_difference_that_held_out_rows_do_not_show_earns_nothing(history):
    past, jobs, *_ = match_jobs(history, people({"Age": 20}, {"Age": 89, "Interpreter": "yes"}))
    rows = np.tile(np.arange(1000)[:, None], 2)
    fitting, testing = past.take(np.arange(3000)), past.take(np.arange(3000, 4000))
    shuffled = replace(testing, traits=testing.traits.take(np.random.default_rng(0).permutation(1000)))
    real, empty = (
        np.diff(np.log(fitting.held_out(x, rows, jobs)).mean(axis=0))[0] for x in (testing, shuffled)
    )
    assert real == pytest.approx(0.95, abs=0.12)
    assert empty < 0.15


def test_a_file_of_people_is_read_and_a_missing_column_is_named(history, tmp_path):
    tomorrow = people({}, {"Id": 0, "Age": None})
    tomorrow.to_csv(tmp_path / "list.csv", index=False)
    assert (history.mean_variance(tmp_path / "list.csv").mean == history.mean_variance(tomorrow).mean).all()
    with pytest.raises(InputError, match=r"list of people.*'Frail'.*no such column"):
        history.scenarios(tomorrow.drop(columns="Frail"))


def test_sizes_are_limited_and_a_history_pickles(history):
    with pytest.raises(InputError, match="size × jobs is 5,000,000,000; the limit"):
        history.scenarios(5, size=10**9)
    with pytest.raises(InputError, match="100,000; the limit is 2,000"):
        history.mean_covariance(100_000)
    assert pickle.loads(pickle.dumps(history)).predictors().equals(history.predictors())


def test_a_group_made_of_two_columns_is_found_in_the_list():
    history = read_durations(visits(400), duration="Took", group=["Kind", "Frail"])
    assert history.mean_variance(people({})).mean == history.mean_variance(["return / no"]).mean
    with pytest.raises(InputError, match="no column 'Frail'"):
        history.mean_variance(people({}).drop(columns="Frail"))
