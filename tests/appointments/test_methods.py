"""Exact methods share their answer, so each is pinned by the model that it builds, and options by their effect."""

import cvxpy as cp
import numpy as np
import pytest

from dsopt import MeanCovariance, MeanTotalVariance, Wasserstein, appointments
from dsopt.appointments import Problem
from dsopt.appointments.auto import refit
from dsopt.appointments.instances import equal_patients, lognormal_days, mixed_day
from dsopt.appointments.paper import decision_rule, interval, large_sdp, single_sdp
from dsopt.bounds.moments import doubly_nonnegative
from dsopt.solvers.conic import ConeProgram
from dsopt.solvers.highs import LinearProgram

PAIRS = equal_patients(8, correlation=-0.5)


@pytest.fixture
def calls(monkeypatch):
    """calls(owner, name) returns a list that gets the arguments of each call."""

    def watch(owner, name):
        seen, function = [], getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda *given, **more: seen.append(given) or function(*given, **more)
        )
        return seen

    return watch


def matrix_orders(model):
    inequalities = [each.shape[0] for each in model.constraints if isinstance(each, cp.constraints.PSD)]
    return inequalities + [each.shape[0] for each in model.variables() if each.attributes["PSD"]]


def test_interval_has_a_chance_per_interval_and_a_matrix_of_order_five_per_pair(calls):
    models, sparse_programs = calls(interval, "solve_model"), calls(ConeProgram, "solve")
    assert appointments.solve(PAIRS, method="interval").status == "optimal"
    ((model, _),) = models
    assert matrix_orders(model) == [5] * 4 and not sparse_programs
    (chance,) = (each.value for each in model.variables() if each.shape == (9 * 10 // 2,))
    first, last = np.triu_indices(9)
    assert [chance[(first <= job) & (job <= last)].sum() for job in range(9)] == pytest.approx([1] * 9)


def test_sparse_builds_cones_by_hand_and_large_sdp_searches_all_vertices(calls):
    programs, searches = calls(ConeProgram, "solve"), calls(large_sdp, "best_vertices")
    appointments.solve(PAIRS, method="sparse")
    assert len(programs) == 1 and not searches
    appointments.solve(PAIRS, method="large_sdp")
    assert len(programs) == 1 and len(searches) > 1


@pytest.mark.parametrize("iterations", [7, 30])
def test_dnn_takes_as_many_steps_as_asked_on_the_lifted_matrix(iterations, calls):
    steps = calls(doubly_nonnegative, "_nearest_allowed")
    result = appointments.solve(PAIRS, method="dnn", options={"iterations": iterations})
    assert len(steps) == iterations and steps[0][1].shape == (1 + 3 * 8,) * 2
    assert result.bound is None and f"after {iterations} steps" in result.message


def test_the_decision_rule_is_a_cone_program_over_affine_rules(calls):
    models = calls(decision_rule, "solve_model")
    result = appointments.solve(Problem(MeanTotalVariance([2] * 5, 0.5, 1), 11))
    ((model, _),) = models
    assert not matrix_orders(model) and {(5, 5), (5, 6)} <= {each.shape for each in model.variables()}
    assert result.bound is None and result.objective == pytest.approx(model.value * 2, rel=1e-6)


def test_sample_lp_has_a_wait_per_day_and_sample_average_only_the_arrivals(calls):
    programs, problem = calls(LinearProgram, "solve"), lognormal_days(5, 40)
    appointments.solve(problem, method="sample_lp")
    assert [program.highs.getNumCol() for program, _ in programs] == [5 + 5 * 40]
    programs.clear()
    appointments.solve(problem, method="sample_average")
    assert len(programs) > 1 and {program.highs.getNumCol() for program, _ in programs} == {5}


CAPPED = Problem(MeanCovariance([20] * 4, 25 * np.eye(4)), 120, overtime_cost=0, risk=0.1)


def test_the_single_sdp_lists_every_vertex_and_never_refits(calls):
    models, rounds = calls(single_sdp, "solve_model"), calls(refit, "_master")
    result = appointments.solve(CAPPED, method="single_sdp")
    model = models[0][0]
    # With free overtime the last job's flag changes nothing, which leaves 2³ vertices.
    assert (2**3,) in [each.shape for each in model.constraints] and matrix_orders(model) == [9, 9]
    assert not rounds and result.risk < 0.0999


def test_refit_takes_as_many_rounds_as_asked_and_gains_by_them(calls):
    rounds = calls(refit, "_master")
    one, two = (appointments.solve(mixed_day(), options={"rounds": count}) for count in (1, 2))
    assert len(rounds) == 3 and two.objective < 0.999 * one.objective


def test_late_days_proves_its_choice_only_up_to_the_option():
    problem = Problem(lognormal_days(10, 100).durations, 170, overtime_cost=0, risk=0.1)
    greedy, proven = (appointments.solve(problem, options={"exact_up_to": most}) for most in (0, 50))
    assert (greedy.status, proven.status) == ("feasible", "optimal")
    assert greedy.bound < proven.bound <= greedy.objective


@pytest.mark.parametrize(
    ("problem", "method", "solver"),
    [
        (PAIRS, "large_sdp", "dsopt"),
        (lognormal_days(4, 9), "sample_average", "HIGHS"),
        (lognormal_days(4, 9), "sample_lp", "HIGHS"),
        (Problem(Wasserstein(lognormal_days(4, 9).durations, 1, 0, 99), 60), "wasserstein", "HIGHS"),
    ],
)
def test_where_solver_and_seed_have_no_effect_the_result_names_what_ran(problem, method, solver):
    plain, asked = (
        appointments.solve(problem, method=method, **more) for more in ({}, {"solver": "CLARABEL", "seed": 5})
    )
    assert asked.solver == solver and np.array_equal(plain.arrivals, asked.arrivals)
