"""Every slider teaches: what its curve plots changes visibly over most of its range. So do the notebook's prompts."""

from functools import cache

import numpy as np
import pytest

from dsopt import widgets

NAMES = ("appointments", "robust_schedule", "allocation", "multiserver", "booking", "queueing")
# These set the luck or the effort, and not the problem.
NOT_TAUGHT = {"seed", "time_limit"}


@cache
def opened(name):
    # Far more time than these small searches need, so that no result depends on the machine.
    return getattr(widgets, f"explore_{name}")(**({"time_limit": 30} if name == "multiserver" else {}))


def facts_at(name, **settings):
    explorer = opened(name)
    before = explorer.settings
    explorer.update(**settings)
    facts = explorer.facts
    explorer.update(**before)
    return facts


@pytest.mark.parametrize("name", NAMES)
def test_at_least_two_of_the_three_thirds_of_each_slider_change_the_answer(name):
    explorer = opened(name)
    for control in explorer._controls.keys() - NOT_TAUGHT:
        lines = [line for line in explorer._outcomes[control].lines if line]
        values = explorer.curve(control, points=4)[lines].to_numpy()
        assert np.isnan(values).all(axis=1).sum() <= 1, f"{control} mostly has no answer"
        changed = ~np.isclose(values[1:], values[:-1], rtol=0.002, equal_nan=True).all(axis=1)
        assert changed.sum() >= 2, f"{control}: {values.tolist()}"


def test_prompts_on_appointments_and_the_cap():
    costs = opened("appointments").curve("correlation", points=4)
    assert np.ptp(costs["variances"]) < 1e-3 < 10 < np.ptp(costs["blocks"])
    assert opened("robust_schedule").curve("risk", points=4)["wait"].isna().tolist() == [
        True,
        False,
        False,
        False,
    ]
    assert facts_at("robust_schedule", risk=0.08)["wait"] > 2 * opened("robust_schedule").facts["wait"]


def test_prompts_on_allocation():
    assert facts_at("allocation", risk=0.01)["servers"] > opened("allocation").facts["servers"]
    kappa = [facts_at("allocation", gamma1=gamma1)["kappa"] for gamma1 in (0, 0.07, 0.075, 0.1)]
    assert kappa[0] < kappa[1] < kappa[2] == pytest.approx(kappa[3])


def test_prompts_on_rooms():
    usual, few = opened("multiserver").facts, facts_at("multiserver", scenarios=10)
    assert facts_at("multiserver", risk=0.3)["cost"] < usual["cost"]
    assert few["cost"] < usual["cost"]
    assert few["fresh_risk"] > max(0.2, usual["fresh_risk"])


def test_prompts_on_booking():
    assert opened("booking").curve("tightness", points=4)["auto"].is_monotonic_decreasing
    saved = opened("booking").curve("discount", points=4)["lagrangian_saving"]
    assert saved.iloc[0] < 0 < saved.iloc[-1]


def test_the_notebooks_settings_show_the_doubt_in_the_means():
    servers = widgets.explore_allocation(capacity=300).curve("gamma1", points=2)["servers"]
    assert servers.tolist() == [4, 5]
    assert widgets.explore_allocation(capacity=300, risk=0.02).facts["servers"] > 5
    ends = widgets.explore_robust_schedule(gamma1=0.2, gamma2=2).curve("gamma1", points=2)
    assert ends["last_arrival"].diff().iloc[-1] < -15
