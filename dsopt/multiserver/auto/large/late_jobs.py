"""Prove that a day too large for the exact search has no plan, from the jobs whose windows open late.

Leaving out jobs and waiting limits makes no server fail more often. So if the jobs that cannot start before some
time have no plan even on their own, the day has none. They are often few enough for the exact search.
"""

import numpy as np

from dsopt.multiserver.auto.exact import ExactSearch
from dsopt.multiserver.auto.local import LocalSearch
from dsopt.multiserver.auto.patterns import within_reach
from dsopt.multiserver.auto.server_sets import release_times
from dsopt.multiserver.record import Record
from dsopt.multiserver.scaled_day import ScaledDay
from dsopt.solvers.limits import Limits


def refute_late_jobs(record: Record, limits: Limits) -> None:
    """Record that there is no plan, if the jobs from some release time on have none."""
    day = record.day
    for release in release_times(day)[:0:-1]:
        late = _from_time(day, release)
        if limits.stopped or not within_reach(late):
            return
        part = Record(late, limits.phase())
        LocalSearch(part, part.limits).attempt()
        if part.settled:
            continue
        for _ in ExactSearch(part, part.limits).steps():
            if part.settled or limits.stopped:
                break
        if part.bound == np.inf:
            record.prove(np.inf)
            record.message = (
                f"The {len(late.jobs)} jobs whose windows open at {release * day.time_unit:g} or later cannot be "
                "served within the risk, even with every server to themselves. Open some of their windows "
                "earlier, add hours or raise risk."
            )
            return


def _from_time(day: ScaledDay, release: float) -> ScaledDay:
    """The rest of the day, with only the jobs that cannot start sooner, and with no prices or waiting limits."""
    late = day.earliest >= release
    count = int(late.sum())
    servers = len(day.capacity)
    return day._replace(
        durations=day.durations[late],
        capacity=(day.capacity - release).clip(0),
        deadline=(day.deadline - release).clip(0),
        eligible=np.ascontiguousarray(day.eligible[:, late]),
        cost=np.zeros(servers),
        assign_cost=np.zeros((servers, count)),
        earliest=day.earliest[late] - release,
        latest=day.latest[late] - release,
        max_wait=np.full(count, np.inf),
        overtime_cost=np.zeros(servers),
        wait_cost=np.zeros(count),
        mean=day.mean[late],
        variance=day.variance[late],
        kinds=day.kinds[late],
        jobs=day.jobs[late],
        limits_waiting=False,
        prices_waiting=False,
    )
