import pytest
from matplotlib.figure import Figure

from dsopt import InputError
from dsopt.plots.queueing import (
    plot_convergence,
    plot_cuts,
    plot_delays,
    plot_line,
    plot_network,
    plot_shifts,
    plot_waits,
)
from dsopt.queueing import Network, cuts_at, instances, simulate, solve

PROBLEM = instances.paper("exp", 2, jobs=2000)


@pytest.fixture
def ax():
    return Figure().subplots()


def test_the_frame_is_on_the_bottleneck(ax):
    plot_line(PROBLEM.line, [12, 6], names=["$a$", "b"], ax=ax).figure.canvas.draw()
    (frame,) = next(bars for bars in ax.containers if bars.get_label() == "bottleneck")
    assert (frame.get_center()[0], frame.get_height()) == (1, 6)


def test_delays_add_up(ax):
    run = simulate(PROBLEM.line, 6)
    total = sum(bar.get_height() for bar in plot_delays(run, ax=ax).patches)
    assert total == pytest.approx(run.system_time - run.service.sum())


def test_cuts_show_every_point(ax):
    cuts = cuts_at(PROBLEM, [6, 8])
    feasible, infeasible = plot_cuts(PROBLEM, cuts, ax=ax).collections[:2]
    assert len(feasible.get_offsets()) + len(infeasible.get_offsets()) == 100
    with pytest.raises(InputError, match="two decisions"):
        plot_cuts(instances.paper("exp", 3, jobs=10), cuts, ax=ax)


def test_both_bounds_end_at_the_optimum(ax):
    result = solve(PROBLEM)
    assert [line.get_ydata()[-1] for line in plot_convergence(result, ax=ax).lines] == [result.objective] * 2


def test_a_network_shows_its_routes_and_frames_the_bottleneck(ax):
    network = Network.sample(
        1, {"in": 0.2, "$slow$": 2.5}, {"in": {"$slow$": 1}, "$slow$": {"in": 0.25}}, 200
    )
    plot_network(network, [2, 3], ax=ax).figure.canvas.draw()
    (framed,) = (text for text in ax.texts if text.get_bbox_patch().get_linewidth() == 3)
    assert "slow" in framed.get_text() and "75% leave" in framed.get_text()
    assert "25%" in [text.get_text() for text in ax.texts]


def test_shifts_and_waits_are_drawn_by_the_hour():
    problem = instances.emergency_department(days=2)
    run = simulate(problem.line, [1, 2, 3, 1, 1, 1] * 5, shifts=problem.shifts)
    first, second = Figure().subplots(2)
    work, people = (patch.get_data() for patch in plot_shifts(run, "triage", hour=60, ax=first).patches)
    assert people.values.tolist() == [1, 2, 3, 4, 3, 3, 4, 3]
    assert people.edges.tolist() == [0, 2, 4, 8, 10, 12, 16, 20, 24]
    assert 60 * work.values.sum() == pytest.approx(run.service[0] * run.job_counts.mean())
    assert plot_waits(run, ax=second).collections[0].get_array()[1, 5] == run.waits().loc[300, "doctor"]
    with pytest.raises(InputError, match="must be of a Network"):
        plot_waits(simulate(PROBLEM.line, 6))
