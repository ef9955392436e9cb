"""The doubly nonnegative relaxation of sup E[max (x − rebate)'(overrun + factor × noise)], and its solver.

The points are described by nonnegative quantities: x, a slack t[i] that falls as x[i] rises, and any other slacks.
Some products of two of them are 0 at every point. Let W be the matrix of second moments of (1, x, slacks, noise).
The exact bound needs W to be completely positive in (1, x, slacks). Here it need only be positive semidefinite,
and nonnegative in those entries. Source: Natarajan, Teo and Zheng (2011).

An interior method would need memory of order n⁴. This alternates between the entrywise constraints and the
semidefinite cone (Douglas-Rachford splitting), at one eigendecomposition a step. The multipliers of any step
give a concave quadratic that lies above the worst case's score at every point. Its maximum is the value
reported, which is therefore a guarantee however early the search stops.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from dsopt.arguments import Flags, Floats, Ints
from dsopt.bounds.moments.anderson import accelerated
from dsopt.bounds.moments.block_terms import AnyReal
from dsopt.solvers.limits import Limits

_CHECK_EVERY = 25
_ROUGHEST = 1e-3
# The speed of the steps hangs on the units of W's rows, and on the stiffness with which the two sets are drawn
# together. Both are re-fitted to W after each run of steps. These factors were tuned by experiment: any others
# give the same limit.
_UNIT_OF_ONE = 0.3
_SLACK_UNIT = 1.4
_LEAST_SLACK_SHARE = 0.4
_FIRST_STIFFNESS = 0.02
_STIFFNESS = 0.5
_FIRST_RUN = 12
_RUN_GROWTH = 1.3


class Noise(NamedTuple):
    """The costs less their means are `factor` × noise. Inside each block the noise has the second moment I."""

    factor: Floats
    same_block: Flags
    radius: float


def noise_of(blocks: list[AnyReal], size: int) -> Noise:
    owner = np.repeat(np.arange(len(blocks)), [block.factor.shape[1] for block in blocks])
    factor = np.zeros((size, len(owner)))
    for number, block in enumerate(blocks):
        factor[np.ix_(block.jobs, owner == number)] = block.factor
    return Noise(factor, owner[:, None] == owner, max((block.radius for block in blocks), default=0.0))


@dataclass(frozen=True, kw_only=True)
class Relaxation:
    """The vector (1, x, t, other slacks) is `lift` times (1, free coordinates), and Σ x·t is strictly concave in those.

    `zeros` holds the rows and columns of the products that are 0 at every point. `typical` is a guess at the size of
    each entry after the 1. With a `horizon`, slots with that sum are taken off `overrun` so as to do most good.
    """

    lift: Floats
    zeros: tuple[Ints, Ints]
    typical: Floats
    noise: Noise
    overrun: Floats
    rebate: Floats
    horizon: float | None = None

    @property
    def x(self) -> slice:
        """The rows of W that belong to x."""
        return slice(1, len(self.overrun) + 1)

    @property
    def t(self) -> slice:
        return slice(len(self.overrun) + 1, 2 * len(self.overrun) + 1)


class Guarantee(NamedTuple):
    """The worst case of `slots` is at most `upper`. It has `settled` if further steps would gain less than the gap."""

    upper: float
    slots: Floats
    settled: bool
    steps: int


class _State(NamedTuple):
    """W, the multipliers of the cone and of the entrywise constraints, and roughly how wrong W's value may be."""

    moments: Floats
    dual: Floats
    multipliers: Floats
    error: float


def relax(
    model: Relaxation,
    steps: int,
    limits: Limits,
    scale: float,
    *,
    lower: float | None = None,
    upper: float = np.inf,
) -> Guarantee:
    """Take at most `steps` steps. `scale` turns the model's values into the user's units, for the trace.

    `lower` and `upper` are bounds on the worst case that are known beforehand, in the model's units.
    """
    slots = np.zeros(len(model.overrun))
    # Early steps understate their own error, so a wide gap that `lower` could close is left for it to close.
    accuracy = max(limits.gap if lower is None else min(limits.gap, _ROUGHEST), 1e-8)
    for step, state in enumerate(_states(model), start=1):
        last = step == steps or limits.stopped
        if step % _CHECK_EVERY and not last:
            continue
        proven, its_slots = _guarantee(model, state.multipliers)
        if proven < upper:
            upper = proven
            slots = its_slots
        limits.record(upper * scale, None if lower is None else lower * scale)
        doubt = abs(upper - _value(model, state.moments)) + state.error
        settled = bool(doubt <= accuracy * abs(upper) + 1e-6) or limits.closed(upper, lower)
        if settled or last:
            break
    return Guarantee(upper, slots, settled, step)


def _states(model: Relaxation) -> Iterator[_State]:
    """The steps, without end."""
    payoff = _payoff(model)
    rows = len(model.lift)
    moments, dual = np.zeros((2, *payoff.shape))
    units = np.concatenate([[_UNIT_OF_ONE], model.typical, np.ones(len(payoff) - rows)])
    stiffness = _FIRST_STIFFNESS * np.linalg.norm(payoff * np.outer(units, units)) / np.sqrt(len(payoff))
    for run in itertools.count():
        steps = _run(model, units, stiffness or 1.0, moments, dual)
        for state in itertools.islice(steps, int(_FIRST_RUN * _RUN_GROWTH**run)):
            yield state
        moments = state.moments
        dual = state.dual
        units = np.sqrt(np.maximum(np.diag(moments), 1e-4))
        units[0] = _UNIT_OF_ONE
        units[model.t] = _SLACK_UNIT * np.maximum(units[model.t], _LEAST_SLACK_SHARE * units[model.x])
        units[rows:] = 1.0
        grid = np.outer(units, units)
        stiffness = _STIFFNESS * np.linalg.norm(dual * grid) / (np.linalg.norm(moments / grid) or 1.0)


def _run(
    model: Relaxation, units: Floats, stiffness: float, moments: Floats, dual: Floats
) -> Iterator[_State]:
    """Steps in fixed units, from this W and these multipliers of the cone."""
    rows = len(model.lift)
    grid = np.outer(units, units)
    # W lies in this subspace, so the eigendecomposition can be of its order.
    face = scipy.linalg.block_diag(
        np.linalg.qr(model.lift / units[:rows, None])[0], np.eye(len(units) - rows)
    )
    push = _payoff(model) * grid / stiffness
    widths = 2 * stiffness / grid[0, model.x] ** 2

    def split(point: Floats) -> tuple[Floats, _State]:
        values, vectors = np.linalg.eigh(face.T @ point @ face)
        half = face @ vectors[:, values > 0] * np.sqrt(values[values > 0])
        definite = half @ half.T
        wanted = 2 * definite - point + push
        allowed = _nearest_allowed(model, wanted * grid, widths) / grid
        cone = stiffness * (point - definite) / grid
        entrywise = stiffness * (wanted - allowed) / grid
        error = stiffness * float(np.linalg.norm(allowed - definite))
        return point + allowed - definite, _State(definite * grid, cone, entrywise, error)

    return accelerated(split, moments / grid + dual * grid / stiffness)


def _value(model: Relaxation, moments: Floats) -> float:
    marginal = moments[0, model.x] - model.rebate
    return float((_payoff(model) * moments).sum() - (model.horizon or 0.0) * marginal.max())


def _payoff(model: Relaxation) -> Floats:
    """The symmetric matrix whose inner product with W is E (x − rebate)'(overrun + factor × noise)."""
    rows = len(model.lift)
    net = np.vstack([-model.rebate, np.eye(len(model.overrun))])
    payoff = np.zeros((rows + model.noise.factor.shape[1],) * 2)
    payoff[: len(net), 0] = net @ model.overrun
    payoff[: len(net), rows:] = net @ model.noise.factor
    return (payoff + payoff.T) / 2


def _nearest_allowed(model: Relaxation, wanted: Floats, widths: Floats) -> Floats:
    """Project onto the entrywise constraints, paying the horizon for the largest E x − rebate.

    That cuts the highest entries down to a level at which the cuts, weighted by `widths`, sum to the horizon.
    """
    rows = len(model.lift)
    noise = model.noise
    allowed = wanted.copy()
    allowed[:rows, :rows] = np.maximum(wanted[:rows, :rows], 0.0)
    allowed[model.zeros] = allowed[model.zeros[::-1]] = 0.0
    allowed[0, 0] = 1.0
    allowed[rows:, rows:] = np.where(noise.same_block, np.eye(len(noise.same_block)), wanted[rows:, rows:])
    allowed[0, rows:] *= min(1.0, noise.radius / (float(np.linalg.norm(wanted[0, rows:])) or 1.0))
    if model.horizon is not None:
        heights = wanted[0, model.x] - model.rebate
        order = np.argsort(-heights)
        level = ((np.cumsum((heights * widths)[order]) - model.horizon) / np.cumsum(widths[order])).max()
        allowed[0, model.x] = np.minimum(heights, level) + model.rebate
    allowed[:, 0] = allowed[0]
    return allowed


def _guarantee(model: Relaxation, multipliers: Floats) -> tuple[float, Floats]:
    """A proven bound, and the slots that it holds for."""
    rows = len(model.lift)
    signs = -multipliers[:rows, :rows]
    signs[0, 0] = 0.0
    slots = np.zeros(len(model.overrun))
    if model.horizon is not None:
        slots = np.maximum(2 * multipliers[0, model.x], 0.0)
        slots[-1] += max(model.horizon - slots.sum(), 0.0)
        signs[0, model.x] = signs[model.x, 0] = 0.0

    # A quadratic form in (1, free coordinates). Pricing the noise's moments lets each point pick its own noise.
    net = model.lift[model.x] - np.outer(model.rebate, model.lift[0])
    form = model.lift.T @ signs @ model.lift
    form[0] += (model.overrun - slots) @ net
    drift = 2 * multipliers[0, rows:]
    effect = model.noise.factor.T @ net
    effect[:, 0] -= drift
    form[0, 0] += model.noise.radius * np.linalg.norm(drift)
    for block in np.unique(model.noise.same_block, axis=0) if len(drift) else []:
        values, vectors = np.linalg.eigh(multipliers[rows:, rows:][np.ix_(block, block)])
        values = np.maximum(np.abs(values), 1e-10)
        turned = vectors.T @ effect[block]
        form += turned.T / (4 * values) @ turned
        form[0, 0] += values.sum()
    return _highest(model, (form + form.T) / 2), slots


def _highest(model: Relaxation, form: Floats) -> float:
    """An upper limit on a quadratic form over all points.

    Σ x·t is never negative and strictly concave, so adding enough of it gives the form a maximum. Where it is 0 at
    every point, a negative amount may be added too.
    """
    if len(form) == 1:
        return float(form[0, 0])
    dome = model.lift[model.x].T @ model.lift[model.t]
    dome = (dome + dome.T) / 2
    values, vectors = scipy.linalg.eigh(form[1:, 1:], -dome[1:, 1:])
    first, second = model.zeros
    size = len(model.overrun)
    always_zero = np.count_nonzero((first <= size) & (second == first + size)) == size
    least = values[-1] if always_zero else max(values[-1], 0.0)
    amounts = least + (np.abs(values).max() + 1e-3) * np.logspace(-11, 2, 200)[:, None]
    slopes = form[0, 1:] @ vectors + amounts * (dome[0, 1:] @ vectors)
    peaks = form[0, 0] + amounts[:, 0] * dome[0, 0] + (slopes**2 / (amounts - values)).sum(axis=1)
    return float(peaks.min())
