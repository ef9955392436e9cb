"""The compiled search for one-scenario programs, against HiGHS on the same cuts."""

import numpy as np
import pytest

from dsopt.multiserver import Problem, solve
from dsopt.multiserver.paper import small_programs
from dsopt.multiserver.paper.scenario import Subproblems
from dsopt.multiserver.record import Record
from dsopt.multiserver.scaled_day import day_of
from dsopt.solvers.limits import Limits


def random_day(random):
    return Problem(
        random.lognormal(0.5, 0.4, (4, 5)),
        random.uniform(2, 8, 3),
        cost=random.uniform(1, 5, 3),
        assign_cost=random.uniform(0, 2, (3, 5)),
        eligible=np.vstack([np.ones(5), random.random((2, 5)) < 0.8]),
        overtime_cost=1,
        risk=0.25,
    )


@pytest.mark.parametrize("seed", range(8))
def test_it_agrees_with_highs_as_cuts_are_added(seed, monkeypatch):
    random = np.random.default_rng(seed)
    day = day_of(random_day(random))
    ours = Subproblems(Record(day, Limits()))
    monkeypatch.setattr(small_programs, "is_small", lambda servers, jobs: False)
    highs = Subproblems(Record(day, Limits()))
    for step in range(6):
        cost = ours.cost + np.concatenate([np.zeros(3), random.normal(size=15), [0]])
        scenarios = random.choice(4, step % 3, replace=False)
        value, assignment = ours.minimise(cost, scenarios)
        assert value == pytest.approx(highs.minimise(cost, scenarios)[0], abs=1e-6)
        row = random.normal(size=18)
        for programs in (ours, highs):
            if assignment is not None and step % 2:
                programs.exclude(assignment)
            elif assignment is not None:
                programs.charge(assignment, 0.7)
            programs.restrict(row, 2.0)


@pytest.mark.parametrize("method", ["pbnd", "dbnd"])
def test_highs_takes_over_when_the_search_gives_up(method, monkeypatch):
    problem = Problem([[3, 1, 3], [3, 3, 1], [1, 3, 3]], [4, 4, 4], cost=[1, 1, 2], risk=0)
    monkeypatch.setattr(small_programs, "MOST_NODES", 3)
    plan = solve(problem, method=method)
    assert plan.status == "optimal" and plan.objective == pytest.approx(4)
