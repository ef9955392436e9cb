"""A user's objective, and limits on the waits, against plain simulation of every schedule on a grid."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import dsopt
from dsopt import InputError, allocation, appointments, multiserver
from dsopt.appointments.instances import lognormal_days

DAYS = np.random.default_rng(0).integers(1, 6, (10, 3)).astype(float)
ONE_SERVER = appointments.Problem(dsopt.Scenarios(DAYS), 9)
TWO_SERVERS = multiserver.Problem(DAYS[:5], [5, 4], cost=[1, 2], risk=1)
FAMILIES = [(appointments, ONE_SERVER), (multiserver, TWO_SERVERS)]


def play(days, arrivals, horizon):
    waits, free = np.zeros(days.shape), np.zeros(len(days))
    for person, arrival in enumerate(arrivals):
        waits[:, person] = np.maximum(free - arrival, 0)
        free = arrival + waits[:, person] + days[:, person]
    return waits, np.maximum(free - horizon, 0)


def played(family, problem, result):
    if family is appointments:
        return play(problem.durations.samples, result.arrivals, problem.horizon)
    waits, overtime = np.zeros(problem.durations.samples.shape), []
    for jobs, capacity in zip(result.sequences, problem.capacity, strict=True):
        waits[:, jobs], late = play(problem.durations.samples[:, jobs], result.arrivals[jobs], capacity)
        overtime.append(late)
    return waits, np.transpose(overtime)


def cvar(losses, share):
    level = cp.Variable()
    return level + cp.sum(cp.pos(losses - level)) / (share * losses.size)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e6])
def test_the_least_cvar_of_eight_people_in_any_unit(unit):
    problem = lognormal_days(8, 200)
    model = appointments.formulate(problem)
    losses = cp.sum(model.variables["waits"], axis=1) + model.variables["overtime"]
    result = model.solve(objective=cp.Minimize(unit * cvar(losses, 0.1)))
    assert result.status == "optimal" and result.objective / unit == pytest.approx(78.5239, abs=1e-4)
    waits, overtime = played(appointments, problem, result)
    assert np.sort(waits.sum(axis=1) + overtime)[-20:].mean() == pytest.approx(result.objective / unit)
    # Outside the worst tenth of the days nothing holds the solver's waits down.
    assert model.variables["waits"].value == pytest.approx(waits)
    assert model.variables["overtime"].value == pytest.approx(overtime)


@pytest.mark.parametrize(
    ("ours", "theirs", "sign"),
    [
        (lambda w, o: cp.Minimize(cp.max(w) + cp.sum(o)), lambda w, o: w.max() + o.sum(), 1),
        (lambda w, o: cp.Minimize(cp.sum_squares(w) + cp.sum(o)), lambda w, o: (w**2).sum() + o.sum(), 1),
        (lambda w, o: cp.Minimize(cp.sum(w) + cp.sum(o) - 99), lambda w, o: w.sum() + o.sum() - 99, 1),
        (
            lambda w, o: cp.Maximize(50 - cp.sum(w) - 3 * cp.max(o)),
            lambda w, o: 50 - w.sum() - 3 * o.max(),
            -1,
        ),
    ],
)
def test_whole_arrivals_with_a_limit_on_each_mean_wait_equal_enumeration(ours, theirs, sign):
    model = appointments.formulate(ONE_SERVER)
    arrivals, waits, overtime = model.variables.values()
    rules = [arrivals == cp.Variable(3, integer=True), cp.mean(waits, axis=0) <= 0.5]
    result = model.solve(rules, objective=ours(waits, overtime))
    days = [play(DAYS, (0, *rest), 9) for rest in itertools.combinations_with_replacement(range(10), 2)]
    best = sign * min(sign * theirs(w, o) for w, o in days if w.mean(axis=0).max() <= 0.5)
    assert result.status == "optimal" and result.objective == pytest.approx(best, rel=1e-4)
    assert sign * result.bound <= sign * best + 1e-6


@pytest.mark.parametrize("solver", ["HIGHS", "SCIP"])
def test_a_scaled_product_inside_max_is_not_taken_for_zero(solver):
    model = appointments.formulate(ONE_SERVER)
    seconds = 60 * (ONE_SERVER.durations.weights @ model.variables["waits"])
    worst = cp.Minimize(cp.max(seconds) + 60 * cp.mean(model.variables["overtime"]))
    expected = model.to_cvxpy(objective=worst).solve(solver="CLARABEL")
    assert model.solve(objective=worst, solver=solver).objective == pytest.approx(expected, rel=1e-5)
    assert seconds.value.max() > 1


def test_two_servers_equal_enumeration():
    model = multiserver.formulate(TWO_SERVERS)
    waits, overtime = model.variables["waits"], model.variables["overtime"]
    assert (waits.shape, overtime.shape) == ((5, 3), (5, 2))
    plan = model.solve([waits <= 1], objective=cp.Minimize(model.objective.expr + cp.sum(overtime)))

    def least(jobs, server):
        """Whole durations and limits have a best timetable in whole numbers."""
        times = itertools.combinations_with_replacement(range(11), len(jobs))
        days = (play(DAYS[:5, list(jobs)], each, TWO_SERVERS.capacity[server]) for each in times)
        return min(o.sum() for w, o in days if w.max() <= 1) + 1 + server if jobs else 0

    orders = itertools.permutations(range(3))
    best = min(least(order[:cut], 0) + least(order[cut:], 1) for order in orders for cut in range(4))
    assert plan.status == "optimal" and plan.objective == pytest.approx(best)
    true_waits, true_overtime = played(multiserver, TWO_SERVERS, plan)
    assert waits.value == pytest.approx(true_waits) and overtime.value == pytest.approx(true_overtime)
    assert plan.wait == pytest.approx(true_waits.sum(axis=1).mean())


@pytest.mark.parametrize(("family", "problem"), FAMILIES)
def test_a_users_own_variables_follow_the_true_waits(family, problem):
    model = family.formulate(problem)
    total = cp.Variable()
    result = model.solve([total == cp.sum(model.variables["waits"])], objective=cp.Minimize(0))
    assert result.status == "optimal", result.message
    assert total.value == pytest.approx(played(family, problem, result)[0].sum(), abs=1e-6)


@pytest.mark.parametrize(("family", "problem"), FAMILIES)
def test_evening_out_the_waits_rewards_long_ones_and_proves_nothing(family, problem):
    model = family.formulate(problem)
    result = model.solve(objective=cp.Minimize(cp.sum(cp.abs(model.variables["waits"][:, 1] - 3.5))))
    assert (result.status, result.bound) == ("feasible", None) and "rewards a wait" in result.message
    assert result.objective == pytest.approx(np.abs(played(family, problem, result)[0][:, 1] - 3.5).sum())


@pytest.mark.parametrize(("family", "problem"), FAMILIES)
@pytest.mark.parametrize("name", ["waits", "overtime"])
def test_a_constraint_that_only_an_invented_wait_meets_gives_no_decision(family, problem, name):
    model = family.formulate(problem)
    result = model.solve([model.variables["arrivals"] == 0, cp.sum(model.variables[name][0]) >= 17])
    assert (result.status, result.arrivals, result.bound) == ("unknown", None, None)
    assert "rewards a wait" in result.message and "constraints[1]" in result.message


@pytest.mark.parametrize(
    "problem", [ONE_SERVER, appointments.Problem(ONE_SERVER.durations, 9, risk=0.9)], ids=["free", "capped"]
)
@pytest.mark.parametrize("solver", [None, "SCIP"])
def test_an_unbounded_objective_is_not_called_infeasible(problem, solver):
    model = appointments.formulate(problem)
    result = model.solve(
        objective=cp.Minimize(cp.Variable() - cp.sum(model.variables["waits"])), solver=solver
    )
    assert result.status in ("unknown", "feasible") and result.bound is None
    assert "unbounded" in result.message and "rewards a wait" in result.message


def test_impossible_limits_are_still_proven_so():
    model = appointments.formulate(ONE_SERVER)
    arrivals, waits, overtime = model.variables.values()
    result = model.solve([waits <= 0, overtime <= 0], objective=cp.Maximize(arrivals[1]))
    assert result.status == "infeasible"


def test_overtime_that_needs_a_later_arrival_than_the_model_has_is_not_ruled_out():
    model = multiserver.formulate(TWO_SERVERS)
    result = model.solve([model.variables["overtime"][0, 0] >= 1000])
    assert result.status == "unknown" and "`latest`" in result.message


def test_a_day_with_no_closing_time_has_no_overtime():
    problem = appointments.Problem(dsopt.Scenarios(DAYS), np.inf, idle_cost=1)
    model = appointments.formulate(problem)
    result = model.solve(
        objective=cp.Minimize(2 * model.objective.expr + cp.sum(model.variables["overtime"]))
    )
    assert result.objective == pytest.approx(2 * appointments.solve(problem).objective)
    assert not model.variables["overtime"].value.any()


def test_moments_have_a_cost_to_trade_off_but_no_waits():
    problem = appointments.Problem(dsopt.MeanVariance([2, 2, 2], 0.5), 7)
    model = appointments.formulate(problem)
    cost, last = model.objective.expr, model.variables["arrivals"][-1]
    with pytest.raises(KeyError, match="Only a model with Scenarios"):
        model.variables["waits"]
    early = model.solve(objective=cp.Minimize(cost + last))
    true_cost = appointments.check(problem, early).objective
    assert early.status == "optimal" and early.objective == pytest.approx(true_cost + last.value, rel=1e-5)
    invented = model.solve(objective=cp.Minimize(cp.abs(cost - 100)))
    assert invented.bound is None and "rewards" in invented.message
    assert invented.objective == pytest.approx(
        100 - appointments.check(problem, invented).objective, rel=1e-5
    )


def test_an_allocation_with_the_fewest_jobs_on_its_busiest_server():
    jobs = dsopt.MeanCovariance([60, 50, 40, 30], 100 * np.eye(4))
    model = allocation.formulate(allocation.Problem(jobs, capacity=[300, 300], cost=[5, 7]))
    busiest = cp.Minimize(cp.max(cp.sum(model.variables["assign"], axis=1)))
    result = model.solve(objective=busiest)
    assert (result.status, result.objective) == ("optimal", 2)
    assert model.to_cvxpy(objective=busiest).objective is busiest


def test_a_bad_objective_names_its_cause():
    model, other = appointments.formulate(ONE_SERVER), appointments.formulate(ONE_SERVER)
    waits = model.variables["waits"]
    for objective, cause in [
        (cp.sum(waits), "must be cvxpy.Minimize"),
        (cp.Maximize(cp.max(waits)), "objective is not convex"),
        (cp.Minimize(cp.sum(other.variables["waits"])), "'waits' of another model"),
    ]:
        with pytest.raises(InputError, match=cause):
            model.solve(objective=objective)
