"""The least worst-case cost with a cap on the worst chance of overtime, from a mean and a covariance.

Overtime is the largest of n linear pieces (overtime_chance.py). For any positive scalings of the pieces, a worst-case
CVaR of at most 0 is a convex condition that implies the cap (Zymler, Kuhn and Rustem, 2013). Each round solves
that problem, finds the schedule's exact chance, and re-fits the scalings so that the condition is tight there.
Every round is safe. The end is not proven best, so the only bound is the best cost with no cap.

The convex problem is the Large SDP's master with a second mixture, over the pieces, whose total weight is the
cap's multiplier. Both go to Newton's method.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from dsopt.appointments.delays.linear_program import prices_of, time_unit
from dsopt.appointments.delays.overtime_chance import Chance, noise_of, tails, worst_chance
from dsopt.appointments.delays.vertices import first_vertices
from dsopt.appointments.methods import choose_model, run_model
from dsopt.appointments.paper import large_sdp
from dsopt.appointments.problem import Problem, arrivals_of
from dsopt.appointments.result import Answer
from dsopt.arguments import Floats
from dsopt.bounds.moments.newton import Derivatives, Matrix, maximise
from dsopt.bounds.moments.point_generation import linear_part
from dsopt.solvers.limits import Limits

# Stop when a round saves less than this share of the cost, or less than the gap.
_SETTLED = 5e-4
# A schedule that is brought forward aims this far inside the cap, so that a fresh check agrees that it is met.
_INSIDE = 1 - 1e-5


def best_schedule(problem: Problem, limits: Limits, safest: Chance, *, rounds: int) -> Answer:
    """`safest` belongs to booking everyone at 0, and is within the cap."""
    risk = 1.0 if problem.risk is None else problem.risk
    model = choose_model(problem, "auto")
    free = run_model(model, "best_schedule", None, problem, limits.phase(limits.remaining / 3))
    if free.arrivals is not None and (chance := worst_chance(problem, free.arrivals, limits)).most <= risk:
        return replace(free, risk=chance.most)

    found = None
    # With certain durations, bringing the best schedule forward is all that can be done.
    if risk > 0 and safest.reach.any():
        search = limits.phase(0.7 * limits.remaining, gap=max(min(limits.gap, 1e-2) / 100, 1e-6))
        found = _refit(
            problem, safest, risk, rounds, search, max(_SETTLED, limits.gap), generating=model == "large_sdp"
        )
    arrivals, reached = found or _brought_forward(problem, free.arrivals, safest, risk, limits)
    scored = run_model(model, "worst_case", None, problem, arrivals, limits.phase())
    message = (
        "The cap is met. It is not known to be convex, so this may be only a local optimum, and the bound "
        "ignores it."
    )
    return Answer(
        solver=scored.solver,
        arrivals=arrivals,
        objective=scored.objective,
        bound=free.bound,
        message=f"{message} {scored.message}".strip(),
        risk=reached,
    )


def _refit(
    problem: Problem,
    chance: Chance,
    risk: float,
    rounds: int,
    limits: Limits,
    settled: float,
    *,
    generating: bool,
) -> tuple[Floats, float] | None:
    """The last round's schedule and its chance of overtime, or None if no round was finished."""
    prices = prices_of(problem)
    found = None
    cost = np.inf
    points = first_vertices(prices.delay) - prices.rebate
    for _ in range(rounds):
        proposal, value = _master(problem, points, chance, risk, limits)
        chance = worst_chance(problem, proposal, limits)
        safe = proposal if chance.most <= risk else chance.safe(problem, proposal, risk * _INSIDE)
        if limits.stopped or safe is None:
            break
        found = safe, min(chance.most, risk)
        if abs(cost - value) <= settled * value:
            break
        cost = value
        if generating:
            points = large_sdp.mixture(problem, safe, points, limits.phase(gap=0.1)).points
    return found


def _brought_forward(
    problem: Problem, arrivals: Floats | None, safest: Chance, risk: float, limits: Limits
) -> tuple[Floats, float]:
    """A schedule that needs no round: `arrivals` made safe by the ellipsoid of `safest`, and its chance."""
    safe = None if arrivals is None else safest.safe(problem, arrivals, risk * _INSIDE)
    if safe is None:
        return np.zeros(problem.size), safest.most
    return safe, min(worst_chance(problem, safe, limits).most, risk)


def _master(
    problem: Problem, points: Floats, fitted: Chance, risk: float, limits: Limits
) -> tuple[Floats, float]:
    """The best arrivals against `points` under the CVaR condition that is tight for `fitted`, and their cost."""
    unit = time_unit(problem)
    noise = noise_of(problem)
    count = len(points)
    scalings = fitted.reach.max() / np.maximum(fitted.reach, 1e-4 * fitted.reach.max())
    # The last piece is 0: the days on time.
    pieces = np.vstack([tails(problem.size) * scalings[:, None], np.zeros(problem.size)])
    shares = np.append(np.full(problem.size, risk / problem.size), 1 - risk)
    gain, rows, start = linear_part(points, problem.durations.mean / unit, problem.horizon / unit)
    beside = np.vstack([np.zeros(len(pieces)), pieces.T])
    late = np.append(np.full(problem.size, 1 - risk), -risk)
    rows = np.block([[rows, beside], [np.zeros(len(gain)), late]])
    # The pieces' weights use up some of the slack in each row, which the last variable, z, makes good.
    start[count:] += (shares @ pieces).max() - np.append(shares @ pieces, 0.0)
    gain = np.append(gain, pieces @ problem.durations.mean / unit)
    start = np.append(start, shares)

    def function(point: Floats) -> tuple[float, Derivatives]:
        multiplier = point[-len(pieces) :].sum()
        mix = point[-len(pieces) :] / multiplier
        cost = noise.fit(points, point[:count])
        cap = noise.fit(pieces, mix)

        def derivatives() -> tuple[Floats, Matrix]:
            cost_slope, cost_bend = cost.derivatives(points @ noise.factor)
            cap_slope, cap_bend = cap.derivatives(pieces @ noise.factor)
            cap_bend = (cap_bend - mix @ cap_bend) / np.sqrt(multiplier)
            flat = np.zeros(problem.size + 1)
            slope = np.concatenate([cost_slope, flat, cap_slope - mix @ cap_slope + cap.value])
            return gain + slope, scipy.linalg.block_diag(
                cost_bend @ cost_bend.T, np.diag(flat), cap_bend @ cap_bend.T
            )

        return gain @ point + cost.value + multiplier * cap.value, derivatives

    point, duals = maximise(function, rows, start, limits)
    return arrivals_of(problem, duals[1:-1]), function(point)[0]
