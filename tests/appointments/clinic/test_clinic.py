import itertools
import pickle

import numpy as np
import pytest
from scipy import stats

from dsopt import InputError, MeanVariance, Scenarios, appointments
from dsopt.appointments.clinic.evaluate import evaluate_clinic, play
from dsopt.appointments.clinic.problem import Clinic
from dsopt.appointments.clinic.solve import solve_clinic
from dsopt.appointments.clinic.timing import Timing
from dsopt.solvers.limits import Limits
from tests.appointments.clinic.oracles import OPTIMA, markov_cost, tick_by_tick


def lognormal(people, days=200, seed=0):
    rng = np.random.default_rng(seed)
    means, spreads = rng.uniform(2, 2.8, people), rng.uniform(0.1, 0.6, people)
    return Scenarios(rng.lognormal(means, spreads, (days, people)))


@pytest.mark.parametrize(("weight", "arrivals", "optimum"), OPTIMA)
def test_the_optima_with_absences_are_met_within_1_percent(weight, arrivals, optimum):
    assert markov_cost(arrivals, weight / 9) == pytest.approx(optimum, abs=1e-4)
    days = Scenarios(np.random.default_rng(0).exponential(20, (4000, 10)))
    found = solve_clinic(Clinic(days, 240, wait_cost=weight / 9, idle_cost=0.2, show=0.9, step=5))
    assert optimum - 1e-4 <= markov_cost(found.arrivals, weight / 9) <= 1.01 * optimum
    assert (found.status, found.bound) == ("feasible", None)


def test_a_simulation_agrees_with_the_markov_chain():
    days = np.random.default_rng(1).exponential(20, (300_000, 10))
    clinic = Clinic(Scenarios(days[:1]), 240, wait_cost=0.3, idle_cost=0.2, show=0.6)
    exact = markov_cost(OPTIMA[1][1], 0.3, show=0.6)
    assert evaluate_clinic(clinic, OPTIMA[1][1], days).cost.mean == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("seed", range(12))
def test_the_kernels_and_the_evaluator_follow_the_stated_rules(seed):
    rng = np.random.default_rng(seed)
    size, breaks = int(rng.integers(1, 8)), [(20, 26), (26, 30), (45, 50)][seed % 4 :]
    clinic = Clinic(
        Scenarios(rng.integers(0, 15, (50, size))),
        60,
        wait_cost=rng.uniform(0, 2, size),
        idle_cost=0.5,
        overtime_cost=3,
        show=rng.choice([0, 0.5, 0.8, 1], size),
        lateness=[-9, -2, 0, 0, 4, 25] if seed % 3 else None,
        breaks=breaks,
        turnover=seed % 2,
    )
    timing, order, times = Timing(clinic, Limits()), rng.permutation(size), np.sort(rng.integers(0, 61, size))
    days = timing.days
    played = play(clinic, order, times.astype(float), days)
    for day in range(150):
        arrived = [
            t + days.late[day, x] if days.came[day, x] else None for t, x in zip(times, order, strict=True)
        ]
        waits, idle, overtime = tick_by_tick(times, arrived, days.work[day, order], breaks, 60)
        assert (played.waits[day].tolist(), played.idle[day], played.overtimes[day]) == (
            waits,
            idle,
            overtime,
        )
    assert timing.score(order, times.astype(float))[1] == pytest.approx(days.weights @ played.costs)


@pytest.mark.parametrize(
    "extras",
    [
        {},
        {"show": 0.7},
        {"lateness": stats.norm(0, 6)},
        {"breaks": [(30, 40)]},
        {"earliest": [0, 0, 40, 0], "latest": [70, 10, 70, 70]},
        {"risk": 0.1, "show": 0.9, "overtime_cost": 0},
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_the_grid_search_comes_near_enumeration(extras, seed):
    clinic = Clinic(lognormal(4, seed=seed), 70, **{"overtime_cost": 3, "idle_cost": 0.3, "step": 5} | extras)
    timing, order = Timing(clinic, Limits()), np.arange(4)
    schedules = (np.array([0.0, *x]) for x in itertools.combinations_with_replacement(range(0, 71, 5), 3))
    excess, least = min(timing.score(order, x) for x in schedules if timing.grid.allows(order, x))
    found = solve_clinic(clinic)
    assert (found.arrivals is None) == (excess > 0)
    if not excess:
        assert least - 1e-9 <= found.objective <= least * (1.03 if extras else 1 + 1e-9)
        assert found.bound is None or found.bound <= least


def test_an_optimised_grid_beats_rounding():
    days = lognormal(12, 500)
    free = solve_clinic(Clinic(days, 170, overtime_cost=5))
    assert free.status == "optimal"
    clinic = Clinic(days, 170, overtime_cost=5, step=10)
    rounded = evaluate_clinic(clinic, 10 * np.round(free.arrivals / 10), days).cost.mean
    assert free.objective < solve_clinic(clinic).objective < rounded


@pytest.mark.parametrize("kind", ["scenarios", "nonnegative", "real"])
@pytest.mark.parametrize("seed", range(2))
def test_the_exact_order_equals_enumeration(kind, seed):
    days, waits = lognormal(4, 25, seed), np.random.default_rng(seed).uniform(0.5, 2, 4)
    prices = {"idle_cost": 0.5 * seed, "overtime_cost": 4}

    def durations(order):
        if kind == "scenarios":
            return Scenarios(days.samples[:, order])
        return MeanVariance(days.mean[order], 2 * days.std[order], nonnegative=kind == "nonnegative")

    def cost(order):
        problem = appointments.Problem(durations(order), 50, wait_cost=waits[order], **prices)
        return appointments.solve(problem).objective

    least = min(cost(list(order)) for order in itertools.permutations(range(4)))
    clinic = Clinic(durations([0, 1, 2, 3]), 50, wait_cost=waits, **prices)
    rule, search, exact = (solve_clinic(clinic, order=x) for x in ("variance", "search", "exact"))
    assert exact.status == "optimal"
    assert exact.objective == pytest.approx(least, rel=3e-4) == cost(exact.order)
    assert exact.objective <= search.objective * 1.0001 <= rule.objective * 1.0002
    assert (rule.status, rule.bound, search.status) == ("feasible", None, "feasible")


def test_people_who_are_alike_are_tried_in_one_order_only():
    found = solve_clinic(Clinic(MeanVariance([10] * 8, [6, 2, 2, 2, 2, 2, 2, 2]), 90), order="exact")
    assert (found.status, found.order[-1]) == ("optimal", 0)
    assert len(found.trace) <= 9


def test_an_exact_search_that_is_cut_short_claims_nothing():
    found = solve_clinic(Clinic(lognormal(8), 100), order="exact", time_limit=0)
    assert found.status != "optimal"
    assert "time limit" in found.message


@pytest.mark.parametrize("order", ["variance", "search"])
def test_windows_fixed_times_and_breaks_are_kept_in_any_order(order):
    earliest, latest = np.zeros(9), np.full(9, np.inf)
    earliest[[0, 3]], latest[[0, 8]] = (101, 60), (101, 20)
    clinic = Clinic(lognormal(9), 150, earliest=earliest, latest=latest, breaks=[(70, 85)], step=5, show=0.9)
    found = solve_clinic(clinic, order=order)
    times = found.arrivals[np.argsort(found.order)]
    assert (times[0], found.arrivals[0]) == (101, 0)
    assert times[3] >= 60
    assert times[8] <= 20
    assert (times[1:] % 5 == 0).all()
    assert not ((times >= 70) & (times < 85)).any()
    with pytest.raises(InputError, match=r"person 1 cannot be booked before minute 101.* person 9"):
        solve_clinic(clinic)


def test_double_booking_comes_out_of_the_model():
    def gaps(show):
        clinic = Clinic(Scenarios(np.full((1, 8), 10.0)), 80, idle_cost=2, show=show, step=10)
        return np.diff(solve_clinic(clinic).arrivals)

    assert gaps(1).min() == 10
    assert gaps(0.5).min() == 0


def test_a_cap_out_of_reach_is_proven_only_on_a_plain_day():
    assert solve_clinic(Clinic(lognormal(5), 30, risk=0.01)).status == "infeasible"
    assert solve_clinic(Clinic(lognormal(5), 30, risk=0.01, step=5)).status == "infeasible"
    assert solve_clinic(Clinic(lognormal(5), 30, risk=0.01, show=0.9)).status == "unknown"


def test_an_infinite_price_of_overtime_means_never():
    found = solve_clinic(Clinic(lognormal(3), 120, overtime_cost=np.inf, show=0.9))
    assert found.risk == 0 < found.arrivals[1]


def test_values_pickle_and_stay_read_only():
    clinic = Clinic(lognormal(3), 50, show=0.8, lateness=stats.norm(0, 3))
    copy, found = pickle.loads(pickle.dumps((clinic, solve_clinic(clinic))))
    assert not (copy.show.flags.writeable or found.order.flags.writeable)
    assert solve_clinic(copy).to_frame().equals(found.to_frame())


@pytest.mark.parametrize(
    ("extras", "message"),
    [
        ({"show": 1.2}, r"show is 1.2; it must be in \[0, 1\]"),
        ({"show": [1, -0.1, 1]}, r"show\[1\] is -0.1"),
        ({"breaks": [(10, 20), (15, 25)]}, "breaks overlap"),
        ({"breaks": [(20, 10)]}, "must end after it starts"),
        ({"breaks": [(0, 50)]}, "fill the whole day"),
        ({"earliest": [0, 60, 0]}, "person 2 cannot be met: it opens at minute 60"),
        ({"earliest": 9, "latest": [20, 20, 5], "names": ["A", "B", "Cy"]}, "Cy cannot be met"),
        ({"earliest": [0, 12, 0], "latest": [50, 14, 50], "breaks": [(10, 20)]}, "inside the break"),
        ({"lateness": [1, np.nan]}, r"lateness\[1\] is NaN"),
        ({"durations": MeanVariance([1, 2], [1, 1]), "show": 0.5}, "show needs Scenarios"),
    ],
)
def test_bad_input_names_its_cause(extras, message):
    with pytest.raises(InputError, match=message):
        Clinic(**{"durations": lognormal(3), "horizon": 50} | extras)


def test_a_bad_order_or_too_large_a_day_is_refused():
    with pytest.raises(InputError, match="each of the people 0 to 2 once"):
        solve_clinic(Clinic(lognormal(3), 50), order=[0, 0, 1])
    with pytest.raises(InputError, match="the limit is 8"):
        solve_clinic(Clinic(lognormal(9), 50), order="exact")


def late_day(people, **extras):
    days = Scenarios(np.random.default_rng(0).lognormal(2.5, 0.4, (1000, people)))
    return Clinic(days, 15 * people, overtime_cost=10, lateness=stats.norm(-2, 6), **extras)


def test_the_slopes_with_lateness_are_those_of_the_simulated_cost():
    from dsopt.appointments.clinic.kernels import score

    clinic, order = late_day(6, idle_cost=0.5, show=0.9), np.arange(6)
    timing, times = Timing(clinic, Limits()), 14.0 * order
    slopes = score(times, order, timing._arrays, timing._terms(10, None, overtaking=True))[2]
    costs = [play(clinic, order, times + 1e-7 * (order == x), timing.days).costs.mean() for x in range(-1, 6)]
    assert slopes == pytest.approx((np.array(costs[1:]) - costs[0]) / 1e-7, abs=1e-3)


@pytest.mark.parametrize("extras", [{}, {"step": 5, "breaks": [(150, 165)], "show": 0.9}, {"risk": 0.4}])
def test_sliding_a_large_late_day_does_about_as_well_as_sweeping_it(extras, monkeypatch):
    clinic = late_day(24, **extras)
    slid = solve_clinic(clinic)
    monkeypatch.setattr("dsopt.appointments.clinic.timing._ALL_RUNS", 24)
    assert slid.objective < 1.015 * solve_clinic(clinic).objective
