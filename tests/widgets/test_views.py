"""Each explorer's numbers, its trace of the previous answer, and the code that it shows."""

import math
import re
from dataclasses import replace
from importlib import import_module

import matplotlib.pyplot as plt
import pytest

from dsopt import widgets
from tests.widgets.support import html_of, tiles_of

# Far more time than these small searches need, so that no result depends on the machine.
STARTS = {"multiserver": {"time_limit": 30}}
MOVES = {
    "appointments": {"correlation": 0.4, "block_size": 3, "horizon": 150, "wait_cost": 2, "idle_cost": 0.5},
    "robust_schedule": {"risk": 0.25, "gamma1": 0, "gamma2": 1, "order": "mixed"},
    "allocation": {"risk": 0.03, "gamma1": 0.02, "gamma2": 2, "mix": "hl", "seed": 3},
    "multiserver": {"risk": 0.0, "scenarios": 30, "max_wait": 1, "seed": 1},
    "booking": {"discount": 0.7, "tightness": 0.24, "seed": 2},
    "queueing": {"target": 12.5, "threshold": 0.6, "stages": 2, "seed": 1},
    "your_day": {"jobs": ["new", None, "new"], "horizon": 90, "risk": 0.2, "opens": "9:30"},
}


def test_every_explorer_is_covered():
    assert {f"explore_{name}" for name in MOVES} == set(widgets.__all__) - {"Explorer", "explore"}


@pytest.mark.filterwarnings("ignore::dsopt.DsoptWarning")
@pytest.mark.parametrize("name", MOVES)
def test_a_move_leaves_a_trace_and_the_code_shown_reproduces_it(name, monkeypatch, capsys):
    module = import_module(getattr(widgets, f"explore_{name}").__module__)
    subject, traces, figures = module._SUBJECT, [], plt.get_fignums()

    def draw(figure, answer, previous):
        subject.draw(figure, answer, previous)
        traces.append(figure.findobj(lambda artist: artist.get_gid() == "previous"))

    monkeypatch.setattr(module, "_SUBJECT", replace(module._SUBJECT, draw=draw))
    explorer = getattr(widgets, f"explore_{name}")(**STARTS.get(name, {}))
    first = explorer.facts
    explorer.update(**MOVES[name])
    assert first and explorer.facts and explorer.facts != first, explorer.message
    assert explorer.settings == explorer.settings | MOVES[name]
    assert [bool(trace) for trace in traces] == [False, True]
    assert plt.get_fignums() == figures

    assert name == "your_day" or explorer.formula.count("$$") in (2, 4)

    names = {}
    exec(explorer.call.replace("dsopt.widgets", "again = dsopt.widgets"), names)
    assert names["again"].settings == explorer.settings
    assert names["again"].facts == pytest.approx(explorer.facts)

    names = {}
    exec(explorer.script, names)
    assert capsys.readouterr().out.splitlines() == tiles_of(explorer)
    kind = type(explorer._view.solved.answer)
    computed = [field for field in kind._fields if field not in kind._field_defaults]
    answer = kind(*(names[field] for field in computed))
    facts = {key: fact.value for key, fact in module._describe(answer).facts.items()}
    assert facts == pytest.approx(explorer.facts)


def test_knowing_more_never_raises_the_bound_and_the_ends_meet():
    explorer = widgets.explore_appointments(correlation=-0.7, block_size=1)
    blocks = [explorer.facts["blocks"]]
    for size in (2, 4, 8):
        explorer.update(block_size=size)
        blocks.append(explorer.facts["blocks"])
    assert blocks == sorted(blocks, reverse=True)
    ends = [explorer.facts["variances"], explorer.facts["everything"]]
    assert [blocks[0], blocks[-1]] == pytest.approx(ends, rel=1e-3)


def test_the_safety_factor_is_cantellis_when_the_moments_are_exact():
    facts = widgets.explore_allocation(risk=0.1, gamma1=0, gamma2=1).facts
    assert facts["kappa"] == pytest.approx(math.sqrt(0.9 / 0.1))
    assert facts["worst_reliability"] >= 0.9


def test_the_threshold_changes_the_work_and_not_the_cost():
    explorer = widgets.explore_queueing(threshold=0)
    plain = explorer.facts
    explorer.update(threshold=0.9)
    assert explorer.facts["servers"] == plain["servers"]
    assert explorer.facts["simulations"] != plain["simulations"]


@pytest.mark.parametrize(
    ("name", "settings", "advice"),
    [
        ("robust_schedule", {"risk": 0.02}, "Raise α"),
        ("allocation", {"risk": 0.005, "gamma2": 4}, "Raise the risk α or the capacity"),
        ("multiserver", {"rooms": 2, "time_limit": 30}, "add rooms"),
        ("queueing", {"target": 9.5}, "Raise the target"),
    ],
)
def test_an_infeasible_setting_says_what_to_change(name, settings, advice, capsys):
    explorer = getattr(widgets, f"explore_{name}")(**settings)
    assert explorer.message.startswith("Infeasible.")
    assert advice in explorer.message
    assert explorer.facts == {}
    exec(explorer.script, {})
    assert len(capsys.readouterr().out.split()) > 3


def test_a_line_that_was_not_proven_infeasible_is_not_called_so():
    module = import_module("dsopt.widgets.queueing")
    answer = module._solve(target=9.5, threshold=0.3, stages=2, jobs=500, seed=0)
    unsettled = replace(answer.result, status="unknown", servers=None, message="Out of time.")
    assert module._describe(answer._replace(result=unsettled)).trouble == "No answer. Out of time."


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("robust_schedule", {"risk": 0.01, "gamma1": 0.5, "gamma2": 3}),
        ("robust_schedule", {"risk": 0.6}),
        ("allocation", {"gamma1": 1, "gamma2": 1}),
        ("multiserver", {"risk": 0.5, "scenarios": 500}),
        ("queueing", {"target": 16}),
    ],
)
def test_a_setting_of_the_first_release_is_taken_although_its_slider_is_shorter_now(name, settings):
    explorer = getattr(widgets, f"explore_{name}")(**settings)
    assert explorer.settings == explorer.settings | settings


def test_the_formula_holds_the_sliders_values_and_follows_the_case():
    explorer = widgets.explore_allocation(risk=0.1, gamma1=0.04, gamma2=1.04)
    assert r"\sqrt{0.04} + \sqrt{\tfrac{1 - 0.1}{0.1} (1.04 - 0.04)} = 3.20" in explorer.formula
    explorer.update(gamma1=0.5, gamma2=1.6)
    assert r"\sqrt{1.6 / 0.1} = 4.00" in explorer.formula


def test_booking_describes_its_types_and_explains_a_loss_to_the_myopic_policy():
    explorer = widgets.explore_booking()
    assert explorer.facts["lagrangian"] < explorer.facts["myopic"]
    assert explorer.message == ""
    assert all(word in html_of(explorer) for word in ("urgent", "Cost of a refusal", "Myopic refuses"))
    explorer.update(discount=0.5)
    assert explorer.facts["lagrangian"] > explorer.facts["myopic"]
    assert "costs more than the myopic one" in explorer.message
    assert explorer.facts["steady"] != explorer.facts["lagrangian"]
    assert "first 4 days carry 90%" in html_of(explorer)


def test_a_program_gets_the_scripts_newest_variables_and_keeps_its_own():
    explorer = widgets.explore_allocation()
    names = {"problem": "mine", "risk": 0.3}
    for gamma2 in (1.5, 3):
        explorer.update(gamma2=gamma2)
        exec(explorer.script, names)
        assert names["kappa"] == explorer.facts["kappa"]
    assert (names["problem"], names["risk"]) == ("mine", 0.3)


def test_a_robust_schedule_that_is_not_proven_has_its_warning_and_a_hollow_dot():
    explorer = widgets.explore_robust_schedule(risk=0.1)
    assert explorer.message.startswith("Not proven best.")
    assert 'class="dsopt-warning' in html_of(explorer) and 'fill="white"' in explorer._page.curve.value


def test_every_order_is_named_on_its_curve():
    explorer = widgets.explore_robust_schedule()
    explorer.update(order="erratic_last")
    words = re.findall(r">([^<]+)</text>", explorer._page.curve.value)
    assert "erratic jobs first erratic jobs last mixed" in " ".join(words)


def test_the_fall_in_cost_towards_a_correlation_of_one_is_explained():
    explorer = widgets.explore_appointments(correlation=0.9)
    before = explorer.facts["everything"]
    assert "Why do the costs fall" not in html_of(explorer)
    explorer.update(correlation=1)
    assert explorer.facts["everything"] < before and "Why do the costs fall" in html_of(explorer)
