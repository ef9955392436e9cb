"""Compile the kernels ahead, by solving a tiny problem of each kind, so that a class never waits for them."""

import warnings
from collections.abc import Callable


def _appointments() -> None:
    from dsopt import MeanCovariance, Scenarios, Wasserstein, appointments

    days = [[9, 11, 10], [12, 9, 8]]
    for known in (Wasserstein(days, 1, 0, 20), MeanCovariance([10, 10], [[4, 1], [1, 4]])):
        appointments.solve(appointments.Problem(known, 30), progress=False)
    appointments.solve_clinic(appointments.Clinic(Scenarios(days), 30, show=0.9))


def _allocation() -> None:
    from dsopt import allocation

    for jobs in (8, 24):
        allocation.solve(allocation.instances.independent(jobs), time_limit=1, progress=False)


def _multiserver() -> None:
    from dsopt import multiserver

    for changes in ({}, {"joint": False}, {"max_wait": 1}, {"overtime_cost": 1}, {"wait_cost": 1}):
        problem = multiserver.instances.operating_rooms(6, 3, 20, **changes)
        multiserver.solve(problem, time_limit=1, progress=False)
    multiserver.solve(multiserver.instances.appendix_c(), method="pbnd", progress=False)
    large = multiserver.instances.operating_rooms(24, 12, 50, joint=False)
    multiserver.solve(large, time_limit=10, progress=False)


def _mdp() -> None:
    from dsopt import mdp

    for problem in (mdp.instances.booking(types=2, days=3), mdp.instances.admission(types=2)):
        for method in ("auto", "lagrangian"):
            result = mdp.solve(problem, method=method, progress=False, options={"runs": 2})
        mdp.play(problem, result.policy, periods=2)
    mdp.solve(mdp.instances.restless_bandit(arms=2), progress=False, options={"size_limit": 0, "runs": 2})


def _queueing() -> None:
    from dsopt import queueing

    problem = queueing.instances.paper("norm", 3, jobs=500)
    for method in ("auto", "deo"):
        queueing.solve(problem, method=method, progress=False)
    queueing.simulate(queueing.Network.sample(1, [1], [[0.5]], 10), 2)


def _planners() -> None:
    import dsopt
    from dsopt.batch.shipped import shipped_folder

    data = shipped_folder() / "data"
    history = dsopt.read_durations(data / "theatre.csv", start="start", end="end", group="operation")
    dsopt.plan_rooms(history, data / "cases.csv", data / "rooms.csv", scenarios=100, time_limit=1)
    past = data / "bookings_past.csv"
    requests = data / "bookings_requests.csv"
    dsopt.plan_bookings(past, requests, 3, 600, policy="first_available")


STEPS: dict[str, Callable[[], None]] = {
    "appointments": _appointments,
    "allocation": _allocation,
    "multiserver": _multiserver,
    "mdp": _mdp,
    "queueing": _queueing,
    "planners": _planners,
}


def compile_ahead(say: Callable[[str], None]) -> None:
    say("Compiling, first use only. This can take a minute; Ctrl-C leaves the rest until it is needed.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They would be about these toy problems.
        for name, step in STEPS.items():
            step()
            say(f"ready     {name}")
