"""The worst chance of overtime that a mean and a covariance allow, for a given schedule.

The day overruns if, for *any* k, the durations from k on exceed the slots from k on. With durations written as
mean + factor × noise, that is the noise leaving a polytope. The worst chance of that is a semidefinite program
(Vandenberghe, Boyd and Comanor, 2007), with one mass and one conditional mean per face.

Its dual is an ellipsoid inside the polytope. The chance is recomputed from that ellipsoid by Markov's inequality,
so it is never too low, however rough the solve.
"""

from dataclasses import dataclass

import numpy as np

from dsopt.appointments.delays.linear_program import time_unit
from dsopt.appointments.problem import Problem, slots_of, tidy_arrivals
from dsopt.arguments import Floats
from dsopt.bounds.moments.block_terms import AnyReal, blocks_of
from dsopt.solvers.conic import ConeProgram, symmetric, triangle
from dsopt.solvers.limits import Limits

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Chance:
    """The worst chance is between `least` and `most`.

    On an ellipsoid of noise with size s, the durations from k on exceed their mean by at most
    drift[k] + s·reach[k]. The chance of leaving it is at most 1 / s².
    """

    least: float
    most: float
    drift: Floats
    reach: Floats

    def safe(self, problem: Problem, arrivals: Floats, risk: float) -> Floats | None:
        """`arrivals` brought forward until the ellipsoid for `risk` fits, or None if it cannot."""
        work = tails(problem.size) @ problem.durations.mean
        latest = problem.horizon - work - self.drift - self.reach / np.sqrt(max(risk, 1e-100))
        if latest.min() < -1e-12 * problem.horizon:
            return None
        return tidy_arrivals(problem, np.minimum.accumulate(np.minimum(arrivals, latest)[::-1])[::-1])


def tails(size: int) -> Floats:
    """Row k picks the jobs from k on."""
    return np.triu(np.ones((size, size)))


def noise_of(problem: Problem) -> AnyReal:
    """The durations' one block, in multiples of `time_unit`. Certain durations get a factor of 0."""
    blocks = blocks_of(problem.durations, time_unit(problem))
    block = blocks[0] if blocks else AnyReal(np.arange(problem.size), np.zeros((problem.size, 1)))
    assert isinstance(block, AnyReal)
    return block


def worst_chance(problem: Problem, arrivals: Floats, limits: Limits) -> Chance:
    unit = time_unit(problem)
    noise = noise_of(problem)
    picks = tails(problem.size)
    margin = picks @ (slots_of(problem, arrivals) - problem.durations.mean) / unit
    faces = picks @ noise.factor
    spread = np.linalg.norm(faces, axis=1)
    # Each face has its own scale: the spreads that may cancel in it, and the times that its margin is made of.
    random = spread > _ROUNDING * picks @ np.linalg.norm(noise.factor, axis=1)
    rounding = (_ROUNDING * picks @ problem.durations.mean + 1e-15 * problem.horizon) / unit
    nothing = np.zeros(problem.size)
    if (margin < -rounding)[~random].any():
        return Chance(1.0, 1.0, nothing, spread * unit)
    if not random.any():
        return Chance(0.0, 0.0, nothing, nothing)
    distance = margin[random] / spread[random]
    least = _one_face(distance.min(), noise.radius)
    if least == 1:
        return Chance(1.0, 1.0, nothing, spread * unit)

    value, quadratic = _solve(faces[random] / spread[random, None], distance, noise.radius, limits)
    values, axes = np.linalg.eigh(quadratic[1:, 1:])
    values = np.maximum(values, 1e-13)
    centre = -quadratic[0, 1:] @ axes / values
    expected = values.sum() + centre**2 @ values + 2 * noise.radius * np.linalg.norm(values * centre)
    drift = faces @ axes @ centre
    reach = np.sqrt(expected * (faces @ axes) ** 2 @ (1 / values))
    size = ((margin - drift)[random] / reach[random]).min()
    most = float(max(size, 1.0) ** -2)
    return Chance(min(max(least, value), most), most, drift * unit, reach * unit)


def _one_face(distance: float, radius: float) -> float:
    """The worst chance of crossing one face: Cantelli's bound, after the mean has moved towards it."""
    shift = min(radius, 1 / distance) if distance > 0 else radius
    if distance <= shift:
        return 1.0
    return float((1 - shift**2) / (1 - shift**2 + (distance - shift) ** 2))


def _solve(faces: Floats, distance: Floats, radius: float, limits: Limits) -> tuple[float, Floats]:
    """A chance that is attained (0 if the solve was inaccurate), and the dual's quadratic in (1, noise).

    Face k gets a mass p and the noise's share z of the mean. Their second moments must fit in the whole:
    [[diag p, p, z], [p', 1, mean'], [z', mean, I]] is positive semidefinite.
    """
    count, rank = faces.shape
    program = ConeProgram()
    each = np.arange(count)
    mass = program.variables(-np.ones(count))
    share = program.variables(np.zeros(faces.size)).reshape(faces.shape)
    program.constrain("nonnegative", np.zeros(count), (each[:, None], share, faces), (each, mass, -distance))

    row, column, weight = triangle(count + 1 + rank)
    place = np.zeros((count + 1 + rank,) * 2, dtype=np.int64)
    place[row, column] = np.arange(len(row))
    filled = [(place[each, each], mass), (place[each, count], mass), (place[:count, count + 1 :], share)]
    if radius:
        mean = program.variables(np.zeros(rank))
        program.constrain("second-order", np.append(radius, np.zeros(rank)), (np.arange(rank) + 1, mean, 1.0))
        filled.append((place[count, count + 1 :], mean))
    entries = [(places, variables, weight[places]) for places, variables in filled]
    moments = program.constrain("psd", (row == column) & (row >= count), *entries)
    solution = program.solve(limits)
    quadratic = symmetric(solution.duals[moments])[count:, count:]
    value = float(solution.x[mass].sum()) - 1e-7 if solution.ending == "optimal" else 0.0
    return value, quadratic if np.isfinite(quadratic).all() else np.eye(1 + rank)
