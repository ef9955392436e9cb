"""The event simulation of a network against a formula, Ciw, a line and a plain simulation."""

import numpy as np
import pytest
from scipy import stats

from dsopt import InputError
from dsopt.queueing import Line, Network, Rates, gradient, simulate
from dsopt.queueing.evaluate import measures
from tests.queueing.peers import SHAPES, PlainNetwork, ciw_on_our_path, jackson, random_network, random_shifts

MEANS = [2, 6, 9, 3]
ROUTING = [[0, 0.7, 0.3, 0], [0, 0, 0, 1], [0, 0, 0, 1], [0.2, 0, 0, 0]]
SERVICES = [stats.expon(scale=mean) for mean in MEANS]


def test_the_mean_system_time_is_jacksons():
    network = Network.sample(stats.expon(), SERVICES, ROUTING, 40_000, replicates=10)
    run = simulate(network, [4, 7, 5, 5])
    assert jackson(1, MEANS, ROUTING, [4, 7, 5, 5]) == pytest.approx(18.659, abs=1e-3)
    assert run.interval.low < 18.659 < run.interval.high < run.interval.low + 0.4
    assert run.visits == pytest.approx([1.25, 0.875, 0.375, 1.25], rel=0.01)
    assert run.utilization == pytest.approx(run.visits * MEANS / [4, 7, 5, 5], rel=0.01)
    assert (run.waiting + run.service + run.blocking).sum() == pytest.approx(run.system_time)


@pytest.mark.parametrize("buffers", [None, [None, 1, 0, 2]])
def test_ciw_gives_the_same_time_on_the_same_path(buffers):
    network = Network.sample(stats.expon(), SERVICES, ROUTING, 500, buffers=buffers)
    run = simulate(network, [4, 7, 5, 4])
    assert run.blocking.any() == (buffers is not None)
    assert run.system_time == pytest.approx(ciw_on_our_path(network, [4, 7, 5, 4]), rel=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_a_serial_network_is_a_line(seed):
    random = np.random.default_rng(seed)
    buffers, servers = random.choice([0, 1, 3, np.inf], 3), random.integers(2, 10, 4)
    line = Line.sample(stats.expon(), SERVICES, buffers, 200, replicates=2, seed=seed)
    network = Network.sample(
        stats.expon(), SERVICES, np.eye(4, k=1), 200, buffers=[None, *buffers], replicates=2, seed=seed
    )
    ours, theirs = simulate(network, servers), simulate(line, servers)
    assert ours.system_times.tolist() == theirs.system_times.tolist()
    for name in ("system_time", "throughput", "utilization", "waiting", "service", "blocking"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=1e-12), name
    ours, theirs = gradient(network, servers), gradient(line, servers)
    assert ours.servers == pytest.approx(theirs.servers)
    assert ours.buffers[1:] == pytest.approx(theirs.buffers)


@pytest.mark.parametrize("shape", SHAPES)
def test_shifts_blocking_and_assembly_agree_with_a_plain_simulation(shape):
    finished = 0
    for seed in range(24):
        # Where streams compete, the order of simultaneous events is a convention. Elsewhere it must not matter.
        ties = seed % 3 == 0
        network = random_network(shape, seed, ties=ties, provable=ties, by_day=seed % 3 == 1)
        shifts, people = random_shifts(network.stations, seed)
        plain = PlainNetwork(
            network, [(*shift, count) for shift, count in zip(shifts, people, strict=True)]
        ).run()
        if plain.system_time == np.inf:
            with pytest.raises(InputError, match="deadlock"):
                simulate(network, people, shifts=shifts)
            continue
        finished += 1
        run = simulate(network, people, shifts=shifts, period=5)
        assert run.system_time == pytest.approx(plain.system_time), seed
        waited = np.zeros(run.period_waits.shape)
        for station, joined, wait in plain.waits:
            waited[min(int(joined // 5), len(waited) - 1), station] += wait
        ours = np.nan_to_num(run.period_waits) * run.period_visits
        assert ours.sum(axis=0) == pytest.approx(waited.sum(axis=0)), seed
        # At a full buffer, a blocked part overtakes those outside. Our report counts waits as if none did.
        in_turn = np.isinf(network.buffers) | (network.entry == 0) | ~network.routing.any(axis=0)
        assert ours[:, in_turn] == pytest.approx(waited[:, in_turn]), seed
    assert finished >= 10


@pytest.mark.parametrize("shape", SHAPES)
def test_more_capacity_never_hurts_where_we_claim_so(shape):
    gains = 0
    for seed in range(20):
        network = random_network(shape, seed, provable=True, ties=seed % 3 == 0)
        shifts, people = random_shifts(network.stations, seed)
        before = measures(network, people, network.buffers, shifts)
        for unit in np.eye(len(people) + network.stations, dtype=int):
            after = measures(
                network, people + unit[: len(people)], network.buffers + unit[len(people) :], shifts
            )
            assert np.all(after <= before * (1 + 1e-12)), seed
            gains += after[0, 0] < before[0, 0]
    assert gains > 50


def test_more_capacity_can_hurt_where_streams_merge_at_a_limited_buffer():
    def hurts(seed):
        network = random_network("two entries", seed)
        times = [measures(network, 1 + unit, network.buffers)[0, 0] for unit in np.eye(4, 3, -1, dtype=int)]
        return max(times[1:]) > times[0] + 1e-6

    assert any(map(hurts, range(200)))


@pytest.mark.parametrize("shape", SHAPES)
def test_the_flow_on_a_stations_constraints_is_their_dual(shape):
    """Holding every server a moment longer tightens those constraints, and the dual is the slope of the measure."""
    flows = []
    for seed in range(6):
        network = random_network(shape, seed, provable=seed > 1)
        all_day = [(station, 0, np.inf, 2) for station in range(network.stations)]
        if (time := PlainNetwork(network, all_day).run().system_time) < np.inf:
            flows.append(gradient(network, 2).server_flow)
            later = [PlainNetwork(network, all_day, {shift[0]: 1e-7}).run().system_time for shift in all_day]
            slopes = (np.array(later) - time) / 1e-7
            # A job that goes back to its own station comes just as its server is free. That tie has many duals.
            clear = np.diag(network.routing) == 0
            assert flows[-1][clear] == pytest.approx(slopes[clear], abs=1e-4), seed
    assert np.all(np.max(flows, axis=0) > 0)


def test_the_gradient_points_to_the_shift_that_is_short():
    days = Network.sample(Rates([1, 4, 1], 60), [stats.expon(scale=1)] * 2, [[0, 1], [0, 0]], replicates=20)
    shifts = [(station, start, start + 60) for station in (0, 1) for start in (0, 60, 120)]
    found = gradient(days, [3, 7, 3, 3, 4, 3], shifts=shifts)
    assert found.bottleneck == 4
    assert np.all(found.servers <= 0)


def test_a_service_outlasts_its_shift_and_the_last_shift_stays():
    # Jobs arrive at 1, 2 and 3 and take 10. They start at 1, at 20 after the gap, and at 30 in overtime.
    network = Network.sample(1, [10], [[0]], 3)
    run = simulate(network, [1, 1], shifts=[(0, 0, 5), (0, 20, 25)])
    assert run.system_time == (11 + 30 + 40 - 6) / 3
    assert run.utilization == pytest.approx([30 / 25])


def test_arrivals_follow_the_rates_and_an_empty_day_does_no_harm():
    days = Network.sample(Rates([0.01, 0, 0.05], 30), {"desk": 2}, [[0]], replicates=1000)
    run = simulate(days, {"desk": 50})
    assert days.job_counts.min() == 0
    assert run.period_visits[:, 0] == pytest.approx([0.3, 0, 1.5, 0], abs=0.1)
    assert run.system_time == pytest.approx(2) == run.interval.mean
    assert run.waits()["desk"].isna().to_dict() == {0: False, 30: True, 60: False, 90: True}


@pytest.mark.parametrize(
    ("routing", "more", "words"),
    [
        ([[0.5, 0.7], [0, 0]], {}, r"routing\[0\] sums to 1.2"),
        ([[0, 1], [1, 0]], {"names": ["a", "b"]}, "never leave once it is at station 'a' or station 'b'"),
        ([[0, 1], [1 - 1e-7, 0]], {}, "never leave, or only after"),
        ([[0, -1], [0, 0]], {}, "negative"),
        ([[0, 1]], {}, "shape"),
        ({"a": {"c": 1}}, {"names": ["a", "b"]}, "the stations are 'a', 'b'"),
        ([[0, 1], [0, 0]], {"entry": [0.5, 0.2]}, "entry sums to 0.7"),
        ([[0, 0.5], [0, 0]], {"entry": [1, 1], "assembly": 1}, "assembly at station 1"),
        ([[0, 0.5], [0, 0]], {"disassembly": 0}, "is a disassembly"),
        ([[0, 1], [0, 0]], {"jobs": None}, "give the number of jobs"),
        ([[0, 1], [0, 0]], {"jobs": 10**9}, "fewer jobs"),
    ],
)
def test_a_bad_network_is_named(routing, more, words):
    with pytest.raises(InputError, match=words):
        Network.sample(1, [1, 1], routing, **{"jobs": 10} | more)


@pytest.mark.parametrize(
    ("shifts", "people", "words"),
    [
        ([("a", 0, 9)], 1, "no shift for station 'b'"),
        ([("a", 0, 9), ("b", 22, 6)], 1, "must end after it starts"),
        ([("a", 0, 9), ("b", 0)], 1, r"must be \(station, start, end\)"),
        ([("a", 0, 9), ("b", 0, 4), ("b", 4, 9)], [1, 1, 0], "nobody is on the last shift of station 'b'"),
    ],
)
def test_bad_shifts_are_named(shifts, people, words):
    with pytest.raises(InputError, match=words):
        simulate(Network.sample(1, {"a": 1, "b": 1}, {"a": {"b": 1}}, 10), people, shifts=shifts)


@pytest.mark.parametrize("function", [simulate, gradient])
def test_a_deadlock_names_its_stations(function):
    network = Network.sample(1, {"in": 1, "a": 3, "b": 3}, [[0, 1, 0], [0, 0, 1], [0, 0.5, 0]], 50, buffers=0)
    with pytest.raises(
        InputError, match=r"deadlock.*: station 'a' is blocked by station 'b'; station 'b' is"
    ):
        function(network, 1)
