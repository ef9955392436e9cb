"""The most that E[y'noise] can be, for a given finite distribution of y, and its derivatives in the weights.

The noise has a mean of length at most `radius` and a second moment of at most I. For any centre m and Q ≻ 0,

    E[y'noise] ≤ radius·|m| + E (y − m)'Q(y − m) + trace(Q⁻¹) / 4.

With M = E (y − m)(y − m)' the best Q is M^(−1/2) / 2, which leaves radius·|m| + trace √M. At the best m the
noise M^(−1/2)(y − m) attains that. So this is the semidefinite program's value, with its matrix solved for:
a concave function of the weights. At radius 0 the best m is the mean of y.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from dsopt.arguments import Floats, Ints

# Added to every spread, as a share of the largest y, so that directions in which y is constant stay smooth.
_FLOOR = 1e-8
_CENTRE_STEPS = 50


@cache
def _triangle(size: int) -> tuple[Ints, Ints, Floats]:
    """The rows and columns of a triangle of a symmetric matrix, and a weight of one half on its diagonal."""
    row, column = np.tril_indices(size)
    return row, column, np.where(row == column, 0.5, 1.0)


@dataclass(frozen=True)
class Whitening:
    """M = axes · diag(roots²) · axes', about `centre`."""

    centre: Floats
    axes: Floats
    roots: Floats
    mean: Floats
    radius: float

    @property
    def value(self) -> float:
        return float(self.radius * np.linalg.norm(self.centre) + self.roots.sum())

    def noise(self, y: Floats) -> Floats:
        """The worst noise for each row of y, kept inside the limit on its mean whatever the rounding."""
        whiten = (self.axes / self.roots) @ self.axes.T
        drift = (self.mean - self.centre) @ whiten
        drift *= min(1.0, self.radius / (float(np.linalg.norm(drift)) or 1.0))
        return (y - self.mean) @ whiten + drift

    def derivatives(self, y: Floats) -> tuple[Floats, Floats]:
        """The value's gradient in the weights, up to a constant, and C such that its Hessian is −CC'."""
        turned = (y - self.centre) @ self.axes
        row, column, scale = self._pairs()
        bend = turned[:, row] * turned[:, column] * scale
        gradient = turned**2 @ (0.5 / self.roots)
        if self.radius and not self.centre.any():  # The centre is held at the kink of |m|.
            return gradient, bend
        _, pull, stiffness = self.centre_derivatives()
        values, vectors = np.linalg.eigh(stiffness)
        moved = (
            (bend @ pull - turned / self.roots) @ vectors / np.sqrt(np.maximum(values, 1e-15 * values[-1]))
        )
        return gradient, np.hstack([bend, moved])

    def _pairs(self) -> tuple[Ints, Ints, Floats]:
        """The entries of M's upper triangle, and the root of −trace √M's second derivative in each."""
        row, column, weight = _triangle(len(self.roots))
        first, second = self.roots[row], self.roots[column]
        return row, column, np.sqrt(weight / (first * second * (first + second)))

    def centre_derivatives(self) -> tuple[Floats, Floats, Floats]:
        """On the axes: the value's slope in the centre, the centre's effect on M, and the value's Hessian."""
        offset = (self.mean - self.centre) @ self.axes
        unit = np.eye(len(self.roots))
        row, column, scale = self._pairs()
        pull = (unit[row] * offset[column, None] + unit[column] * offset[row, None]) * scale[:, None]
        slope = -offset / self.roots
        stiffness = unit / self.roots - pull.T @ pull
        if self.radius and self.centre.any():
            length = np.linalg.norm(self.centre)
            heading = self.centre @ self.axes / length
            slope = slope + self.radius * heading
            stiffness += self.radius / length * (unit - np.outer(heading, heading))
        return slope, pull, stiffness


def whiten(y: Floats, weights: Floats, radius: float) -> Whitening:
    """The best centre and M for rows `y` with these weights, which sum to 1."""
    mean = weights @ y / weights.sum()
    floor = _FLOOR * (np.abs(y).max() or 1.0) * np.eye(len(mean))
    spread = np.linalg.qr(np.vstack([np.sqrt(weights)[:, None] * (y - mean), floor]), mode="r")

    def about(centre: Floats) -> Whitening:
        _, roots, axes = np.linalg.svd(np.vstack([spread, mean - centre]), full_matrices=False)
        return Whitening(centre, axes.T, roots, mean, radius)

    if radius == 0:
        return about(mean)
    best = about(np.zeros(len(mean)))
    slope = -mean @ best.axes / best.roots
    if np.linalg.norm(slope) <= radius:
        return best
    # One step downhill leaves the kink at 0 for good, and Newton's method does the rest.
    step = -slope * np.linalg.norm(mean) / np.linalg.norm(slope)
    if radius < 1:
        # This is the best centre if the mean lies along an axis of the spread, and is otherwise a good start.
        along = spread @ mean
        guess = mean - radius / np.sqrt(1 - radius**2) * (along @ spread) / np.linalg.norm(along)
        if (near := about(guess)).value < best.value:
            best = near
            slope, _, stiffness = best.centre_derivatives()
            step = -np.linalg.lstsq(stiffness, slope)[0]
    for _ in range(_CENTRE_STEPS):
        trials = (about(best.centre + best.axes @ step / 2**halving) for halving in range(40))
        better = next((trial for trial in trials if trial.value < best.value * (1 + 1e-14)), None)
        if better is None:
            break
        best = better
        slope, _, stiffness = best.centre_derivatives()
        if np.linalg.norm(slope) <= 1e-10:
            break
        step = -np.linalg.lstsq(stiffness, slope)[0]
    return best
