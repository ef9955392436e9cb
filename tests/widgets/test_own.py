"""`explore` on a problem of each family, against solving the changed problem directly."""

import numpy as np
import pytest
from scipy import stats

import dsopt
from dsopt import InputError, allocation, appointments, mdp, multiserver, queueing, widgets
from tests.widgets.support import html_of, tiles_of

DAYS = np.random.default_rng(0).gamma(9, 1.5, (20, 4))
LINE = queueing.Line.sample(stats.expon(), [stats.expon(scale=2)] * 2, 3, 200)
NETWORK = queueing.Network.sample(stats.expon(), [stats.expon(scale=2)] * 2, [[0, 1], [0.2, 0]], 200)
ASKS = [[0.5, 0.5], [0.4, 0.3, 0.3]]
# How to make the problem from one setting, then that setting's name, its first value and its second.
CASES = {
    "moments": (lambda x: appointments.Problem(dsopt.MeanVariance([10, 12, 9], 3), x), "horizon", 36, 30),
    "pairs": (
        lambda x: appointments.Problem(dsopt.PartialCorrelation.pairs([10, 12, 9], 3, x), 36),
        *("correlation", -0.5, 0.7),
    ),
    "spread of pairs": (
        lambda x: appointments.Problem(dsopt.PartialCorrelation.pairs([10, 12, 9], x, -0.5), 36),
        *("std", 3, 4),
    ),
    "wasserstein": (lambda x: appointments.Problem(dsopt.Wasserstein(DAYS, x, 0, 40), 60), "radius", 1, 2.5),
    "doubt": (
        lambda x: allocation.Problem(dsopt.DelageYe([30] * 6, 64 * np.eye(6), 0.1, x), [160] * 6),
        *("gamma2", 1.2, 4),
    ),
    "capacity": (
        lambda x: allocation.Problem(dsopt.Gaussian([30] * 6, np.eye(6)), [x] * 4),
        "capacity",
        100,
        70,
    ),
    "rooms": (lambda x: multiserver.Problem(DAYS, [x] * 4), "capacity", 70, 40),
    "line": (lambda x: queueing.Problem(LINE, x, 1, 8), "target", 5, 9),
    "network": (lambda x: queueing.Problem(NETWORK, x, 1, 8), "target", 6, 9),
    "custom": (lambda x: queueing.CustomProblem(lambda n: (6 / n).sum(), x, [1, 1], 9), "target", 3, 4),
    "booking": (
        lambda x: mdp.BookingProblem(ASKS, 1, [2], [[0, 5], [0, 1]], [9, 3], discount=x),
        *("discount", 0.85, 0.6),
    ),
    "coupled": (lambda x: mdp.CoupledProblem(mdp.instances.repair_shop().components, x), "capacity", 1, 2),
    "admission": (lambda x: mdp.AdmissionProblem(ASKS, ASKS, 1, [1], [1, 2], x), "reject_cost", 0, 9),
}
FAMILIES = {family.__name__: family for family in (allocation, appointments, mdp, multiserver, queueing)}


def solved(problem):
    return FAMILIES[".".join(type(problem).__module__.split(".")[:2])].solve(problem).objective


@pytest.mark.parametrize("case", CASES)
def test_a_move_gives_the_changed_problems_answer_and_so_does_the_code_shown(case, capsys):
    make, name, first, second = CASES[case]
    problem = make(first)
    explorer = widgets.explore(problem, time_limit=600)
    before = explorer.facts["objective"]
    explorer.update(**{name: second})
    assert explorer.picture, explorer.message
    assert before == pytest.approx(solved(problem), rel=1e-3)
    assert before != explorer.facts["objective"] == pytest.approx(solved(make(second)), rel=1e-3)
    names = {"problem": "another problem"}
    exec(explorer.script, names)
    assert capsys.readouterr().out.splitlines() == tiles_of(explorer)
    assert names["problem"] == "another problem"
    assert names["result"].objective == pytest.approx(explorer.facts["objective"], rel=1e-3)
    exec(explorer.call.replace("dsopt.widgets", "again = dsopt.widgets"), names)
    assert names["again"].facts == pytest.approx(explorer.facts, rel=1e-3)
    for label in explorer._subject.plays:
        explorer._play(label)
        assert "dsopt-hand" in explorer._page.day.value


def test_settings_that_are_one_number_get_a_slider_and_unset_ones_on_request():
    problem = appointments.Problem(dsopt.Scenarios(DAYS), 60, wait_cost=[1, 2, 3, 4])
    assert list(widgets.explore(problem).settings) == ["horizon", "idle_cost", "overtime_cost", "time_limit"]
    explorer = widgets.explore(problem, risk=0.3, ranges={"horizon": (50, 70)}, time_limit=600)
    assert explorer.facts["risk"] <= 0.3 + 1e-9
    assert list(explorer.curve("horizon", points=2).index) == [50, 70]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"problem": "day.csv"}, "problem is a str"),
        ({"horizn": 3}, "Did you mean 'horizon'"),
        ({"horizon": "long"}, "horizon is 'long'"),
        ({"ranges": {"horizon": (9, 3)}}, "more than the low end"),
    ],
)
def test_a_bad_call_is_refused(arguments, said):
    with pytest.raises(InputError, match=said):
        widgets.explore(**{"problem": CASES["moments"][0](36)} | arguments)


def test_an_invalid_or_infeasible_problem_is_explained_in_the_widget():
    explorer = widgets.explore(CASES["capacity"][0](20), time_limit=600)
    assert explorer.message.startswith("Infeasible.")
    explorer.update(capacity=100, risk=0.7)
    assert "at most 0.5" in explorer.message
    assert "at most 0.5" in html_of(explorer)
    explorer.update(risk=0.1)
    assert explorer.facts["objective"] == 2


def test_a_problem_too_large_for_its_time_shows_its_best_answer_and_says_so():
    problem = queueing.instances.paper("exp", 40, jobs=2000)
    explorer = widgets.explore(problem, time_limit=0.2)
    assert explorer.picture
    assert explorer.facts["objective"] > explorer.facts.get("bound", 0)
    assert "best answer found within the time limit of 0.2 s" in explorer.message


def test_an_unproven_policy_is_called_so_once():
    explorer = widgets.explore(mdp.instances.booking(), time_limit=600)
    assert explorer.message.lower().count("not proven best") == 1


def test_code_from_another_kernel_finds_no_problem():
    script = widgets.explore(CASES["moments"][0](36)).script
    with pytest.raises(InputError, match="No explorer in this kernel"):
        exec(script.replace("appointments-", "appointments-0"), {"problem": CASES["moments"][0](30)})
