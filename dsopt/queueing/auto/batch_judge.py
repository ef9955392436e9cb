"""Judge batches of points as fast as possible, on several threads."""

from concurrent.futures import Executor

import numpy as np

from dsopt.arguments import Floats, Ints
from dsopt.queueing.auto.batch_simulator import PAIRS, Lanes
from dsopt.queueing.line import Line
from dsopt.queueing.problem import Problem
from dsopt.queueing.simulation.run_log import RunLog, Stopped

# A batch is this many passes whatever the number of threads, so that the search does not depend on it.
_PASSES = 4
# The integer grid is used only if its error stays well below this share of the room under each limit.
_COARSEST = 0.01
# An infinite result counts as this, so that differences of scores stay defined.
_LARGEST_EXCESS = 1e6
# A pass does work for every server of its widest stage. Beyond this many, single runs are faster.
_MOST_LANE_SERVERS = 500


def room_under_limits(log: RunLog) -> Floats:
    """How far the upper corner stays under each limit. It is a unit for the excess, so it is finite and not 0."""
    best = log.values(log.upper)
    room = -log.excess(best)
    own_size = np.where(np.isfinite(best), np.abs(best), 0)
    least = np.where(np.isinf(log.allowed), own_size, 1e-6 * np.abs(log.allowed))
    return np.where(np.isfinite(room) & (room > least), room, np.where(least > 0, least, 1.0))


class Screen:
    """Scores points by their excess, which is −1 at the upper corner and 0 on the tightest limit.

    A positive excess proves a point infeasible. Any other only suggests that it is feasible. No point that
    is scored may exceed `upper`.
    """

    def __init__(self, log: RunLog, threads: Executor, upper: Ints) -> None:
        self._log = log
        self._threads = threads
        problem = log.problem
        self._room = room_under_limits(log)
        self._lanes: Lanes | None = None
        self.batch = 1
        if isinstance(problem, Problem):
            self.batch = _PASSES
        if isinstance(problem, Problem) and isinstance(problem.line, Line):
            servers = upper[: problem.line.stages]
            if len(servers) <= PAIRS and servers.max() <= _MOST_LANE_SERVERS:
                lanes = Lanes(problem.line, servers, float(log.values(log.upper)[0]))
                if lanes.grain * problem.line.stages <= _COARSEST * self._room[0]:
                    self._lanes = lanes
                    self.batch = _PASSES * lanes.count

    def excess(self, points: Ints) -> Floats:
        log = self._log
        log.check_clock()
        if not isinstance(log.problem, Problem):
            found = [log.values(point) for point in points]
        else:
            size = 1 if self._lanes is None else self._lanes.count
            passes = [points[first : first + size] for first in range(0, len(points), size)]
            found = []
            for part in self._threads.map(self._pass, passes):
                found.extend(part)
                log.runs += len(part)
                log.check_clock()
        over = log.excess(np.reshape(found, (-1, len(self._room)))) / self._room
        return np.clip(over.max(axis=1), -1, _LARGEST_EXCESS)

    def _pass(self, points: Ints) -> Floats:
        log = self._log
        problem = log.problem
        if log.limits.remaining == 0:
            raise Stopped
        if self._lanes is None:
            return log.simulate(points[0])[None]
        assert isinstance(problem, Problem)
        servers, buffers = np.split(points, [problem.line.stages], axis=1)
        if problem.buffer_upper is None:
            buffers = np.tile(problem.line.buffers, (len(points), 1))
        return self._lanes.lower_bounds(servers, buffers.astype(np.float64))[:, log.capped]
