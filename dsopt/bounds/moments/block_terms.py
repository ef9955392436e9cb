"""What a block's spread adds to the worst case: the most that E[x'(costs − mean)] can be.

x is the block's part of the optimal point: one of finitely many patterns, drawn with the chances in `flow`.
Each kind of block can

- `add` its cone to a program. That returns a function from the solver's duals, however rough, to a *ceiling*:
  a function of x whose mean under any flow is at least the term;
- give the `draws` of costs − mean that attain the term for a given flow.

The first proves an upper bound, and the second a lower one.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dsopt.arguments import Flags, Floats, Ints
from dsopt.bounds.moments.covariance_term import Whitening, whiten
from dsopt.solvers.conic import ConeProgram, symmetric, triangle
from dsopt.solvers.limits import Limits
from dsopt.uncertainty import DelageYe, MeanCovariance, MeanSupport, MeanVariance, PartialCorrelation

Moments = MeanVariance | PartialCorrelation | MeanCovariance | DelageYe | MeanSupport
_TINY = 1e-14


@dataclass(frozen=True)
class Draws:
    """A joint distribution, sorted by pattern: with chance `weight`, `pattern` and the costs mean + `shift`.

    Where people may not come, `came` says who did and `high` whose duration is at the top of its range.
    """

    pattern: Ints
    weight: Floats
    shift: Floats
    came: Flags | None = None
    high: Flags | None = None

    def gain(self, x: Floats) -> float:
        return float(self.weight @ (x[self.pattern] * self.shift).sum(axis=1))


@dataclass(frozen=True)
class Quadratic:
    """The ceiling |x·matrix − offset|² + constant."""

    matrix: Floats
    offset: Floats
    constant: float

    def __call__(self, x: Floats) -> Floats:
        return ((x @ self.matrix - self.offset) ** 2).sum(axis=1) + self.constant


@dataclass(frozen=True)
class Floored:
    """The ceiling of a nonnegative cost. The noise's mean and variance have prices, and each x picks its noise."""

    std: float
    floor: float
    mean_price: float
    variance_price: float

    def __call__(self, x: Floats) -> Floats:
        slope = self.std * x[:, 0] - self.mean_price
        noise = np.maximum(slope / (2 * self.variance_price), self.floor)
        return slope * noise - self.variance_price * (noise**2 - 1)

    @property
    def kinks(self) -> Floats:
        """Below this x the cost is 0 and the ceiling linear. Above it the ceiling is quadratic."""
        return np.array([(2 * self.variance_price * self.floor + self.mean_price) / self.std])


@dataclass(frozen=True)
class Lines:
    """The ceiling of a bounded cost: the highest of a few lines, one for each outcome."""

    slopes: Floats
    heights: Floats

    def __call__(self, x: Floats) -> Floats:
        return (x * self.slopes + self.heights).max(axis=1)

    @property
    def kinks(self) -> Floats:
        """The values of x at which the highest line changes."""
        steeper, flatter = np.nonzero(self.slopes[:, None] > self.slopes)
        x = (self.heights[flatter] - self.heights[steeper]) / (self.slopes[steeper] - self.slopes[flatter])
        crossing = x * self.slopes[steeper] + self.heights[steeper]
        return x[np.isclose(crossing, self(x[:, None]))]


Ceiling = Quadratic | Floored | Lines


@dataclass(frozen=True)
class AnyReal:
    """Costs are mean + factor × noise. The noise has second moment I and a mean no longer than `radius`.

    The factor's columns are independent. With y = factor'x, at radius 0 the term is the largest trace of Y for
    which [[1, 0, E y'], [0, I, Y'], [E y, Y, E yy']] is positive semidefinite. At rank 1 that is a
    second-order cone.
    """

    jobs: Ints
    factor: Floats
    radius: float = 0.0

    def add(self, program: ConeProgram, x: Floats, flow: Ints) -> Callable[[Floats], Ceiling]:
        assert self.radius == 0, "an uncertain mean goes to Newton's method"
        # The spreads go into the objective, so that the cone's entries are of one size.
        directions, spreads, _ = np.linalg.svd(self.factor, full_matrices=False)
        y = x @ directions
        rank = len(spreads)
        cross = program.variables(-np.diag(spreads).ravel())
        if rank == 1:
            moments = (np.arange(3)[:, None], flow, np.hstack([y**2, y**2, 2 * y]).T)
            rows = program.constrain("second-order", [1, -1, 0, 0], moments, (3, cross, 2))
        else:
            row, column, weight = triangle(1 + 2 * rank)
            point = np.hstack([np.ones((len(y), 1)), np.zeros_like(y), y])
            moment = np.flatnonzero((column > rank) & ((row == 0) | (row > rank)))
            crossed = np.flatnonzero((column > rank) & (row > 0) & (row <= rank))
            products = (point[:, row[moment]] * point[:, column[moment]] * weight[moment]).T
            entries = (moment[:, None], flow, products), (crossed, cross, weight[crossed])
            rows = program.constrain("psd", (row == column) & (row <= rank), *entries)

        def ceiling(duals: Floats) -> Ceiling:
            dual = duals[rows]
            if rank == 1:
                curvature = np.array([[dual[0] + dual[1]]])
                slope = dual[2:3]
            else:
                matrix = symmetric(dual)
                curvature = matrix[-rank:, -rank:]
                slope = matrix[0, -rank:]
            values, vectors = np.linalg.eigh(curvature)
            roots = np.sqrt(np.maximum(values, _TINY))
            constant = (spreads**2 @ vectors**2) @ (0.25 / roots**2)
            return Quadratic(directions @ vectors * roots, -slope @ vectors / roots, constant)

        return ceiling

    def fit(self, x: Floats, flow: Floats) -> Whitening:
        return whiten(x @ self.factor, flow, self.radius)

    def ceiling_of(self, fit: Whitening) -> Quadratic:
        """The ceiling that is tight for the flow that was fitted."""
        scaled = fit.axes / np.sqrt(2 * fit.roots)
        return Quadratic(self.factor @ scaled, fit.centre @ scaled, fit.value - fit.roots.sum() / 2)

    def draws(self, x: Floats, flow: Floats) -> Draws:
        return Draws(np.arange(len(x)), flow, self.fit(x, flow).noise(x @ self.factor) @ self.factor.T)


@dataclass(frozen=True)
class Nonnegative:
    """One cost that is mean + std × noise and never below 0 (Mak, Rong and Zhang, 2015).

    The mass p of each value of x gets a share a of the noise's mean and b of its variance, with a² ≤ b·p.
    """

    jobs: Ints
    mean: float
    std: float

    def add(self, program: ConeProgram, x: Floats, flow: Ints) -> Callable[[Floats], Ceiling]:
        price, level = np.unique(x[:, 0], return_inverse=True)
        levels = np.arange(len(price))
        floor = -self.mean / self.std
        first = program.variables(-self.std * price)
        second = program.variables(np.zeros(len(price)))
        mean_row = program.constrain("zero", [0.0], (0, first, -1.0))
        variance_row = program.constrain("nonnegative", [1.0], (0, second, -1.0))
        program.constrain("nonnegative", 0.0 * levels, (levels, first, 1.0), (level, flow, -floor))
        program.constrain(
            "second-order",
            np.zeros(3 * len(levels)),
            (3 * levels[:, None] + [0, 1], second[:, None], 1.0),
            (3 * level[:, None] + [0, 1], flow[:, None], [1.0, -1.0]),
            (3 * levels + 2, first, 2.0),
            each=3,
        )

        return lambda duals: Floored(self.std, floor, duals[mean_row][0], max(duals[variance_row][0], _TINY))

    def draws(self, x: Floats, flow: Floats) -> Draws:
        """The cost is 0 up to some price and linear in the price above it. Bisection finds that price."""
        price = x[:, 0]
        floor = -self.mean / self.std
        centred = price - flow @ price
        size = np.sqrt(flow @ centred**2)
        noise = centred / size if size > 1e-9 else np.zeros(len(flow))
        if noise.min() < floor:
            noise = np.zeros(len(flow))
            low = price.min()
            high = price.max()
            for _ in range(45):
                level = (low + high) / 2
                above = np.maximum(price - level, 0.0)
                trial = floor * (1 - above / max(flow @ above, 1e-100))
                if flow @ above > 1e-100 and flow @ trial**2 <= 1:
                    noise = trial
                    low = level
                else:
                    high = level
        return Draws(np.arange(len(x)), flow, self.std * noise[:, None])


_CAME, _HIGH = np.array([[False, False, True, True], [False, True, False, True]])


@dataclass(frozen=True)
class Bounded:
    """One cost in [low, high] that counts only if its person comes (Jiang, Shen and Zhang, 2017).

    The worst cost is at an end of its range. So the mass of each value of x is split four ways, came or not by
    low or high, and the chances of coming and of being high are fixed: a linear program.
    """

    jobs: Ints
    mean: float
    low: float
    high: float
    show: float

    @property
    def _shifts(self) -> Floats:
        return _CAME * np.where(_HIGH, self.high, self.low) - self.mean

    @property
    def _chance_high(self) -> float:
        return (self.mean - self.low) / ((self.high - self.low) or 1.0)

    @property
    def _surplus(self) -> Floats:
        """Two rows over the four outcomes, each of which must have mean 0."""
        return np.array([_CAME - self.show, _HIGH - self._chance_high])

    def widest_moments(self) -> tuple[float, float]:
        """Upper limits on the mean and the standard deviation of the cost that is counted."""
        came_and_high = np.array(
            [max(self.show + self._chance_high - 1, 0), min(self.show, self._chance_high)]
        )
        least_mean, most_mean = self.low * self.show + (self.high - self.low) * came_and_high
        values = [self.low, self.high] if self.show == 1 else [self.low, self.high, 0.0]
        # A mean m in [a, b] allows a variance of (b − m)(m − a), which is largest in the middle.
        middle = np.clip((min(values) + max(values)) / 2, least_mean, most_mean)
        return float(most_mean), float(max((max(values) - middle) * (middle - min(values)), 0.0) ** 0.5)

    def add(self, program: ConeProgram, x: Floats, flow: Ints) -> Callable[[Floats], Ceiling]:
        price, level = np.unique(x[:, 0], return_inverse=True)
        split = program.variables(-np.outer(price, self._shifts).ravel()).reshape(-1, 4)
        levels = np.arange(len(price))[:, None]
        program.constrain("nonnegative", np.zeros(split.size), (np.arange(split.size), split.ravel(), 1.0))
        program.constrain("zero", np.zeros(len(price)), (levels, split, 1.0), (level, flow, -1.0))
        rows = program.constrain("zero", [0.0, 0.0], *((k, split, self._surplus[k]) for k in range(2)))
        return lambda duals: Lines(self._shifts, duals[rows] @ self._surplus)

    def draws(self, x: Floats, flow: Floats) -> Draws:
        from dsopt.solvers.highs import LinearProgram

        price, level = np.unique(x[:, 0], return_inverse=True)
        mass = np.bincount(level, flow)
        program = LinearProgram(primal_feasibility_tolerance=1e-10, small_matrix_value=1e-12, presolve="off")
        program.add_columns(-np.outer(price, self._shifts).ravel())
        program.add_rows(np.kron(np.eye(len(price)), np.ones(4)), mass, mass)
        program.add_rows(np.tile(self._surplus, len(price)), 0.0, 0.0)
        found = program.solve(Limits(progress=False)).x
        assert found is not None, "independent outcomes are always feasible"
        split = np.maximum(found.reshape(-1, 4), 0.0)
        split[split.sum(axis=1) == 0, 0] = 1.0
        joint = (split / split.sum(axis=1, keepdims=True))[level] * flow[:, None]
        pattern, outcome = np.nonzero(joint)
        shift = self._shifts[outcome, None]
        return Draws(pattern, joint[pattern, outcome], shift, _CAME[outcome], _HIGH[outcome])


Block = AnyReal | Nonnegative | Bounded


def groups_of(uncertainty: Moments) -> list[tuple[int, ...]]:
    """The sets of costs about which something is known jointly."""
    if isinstance(uncertainty, PartialCorrelation):
        return list(uncertainty.blocks)
    if isinstance(uncertainty, MeanCovariance | DelageYe):
        return [tuple(range(uncertainty.size))]
    return [(job,) for job in range(uncertainty.size)]


def blocks_of(known: Moments, unit: float) -> list[Block]:
    """A block for each group whose costs are not certain, measured in multiples of `unit`."""
    mean = known.mean / unit
    groups = [np.array(group) for group in groups_of(known)]
    if isinstance(known, MeanSupport):
        rows = zip(groups, mean, known.low / unit, known.high / unit, known.show, strict=True)
        return [Bounded(*row) for row in rows]
    if isinstance(known, MeanVariance) and known.nonnegative:
        spreads = zip(groups, mean, known.std / unit, strict=True)
        return [Nonnegative(jobs, centre, std) for jobs, centre, std in spreads if std]
    radius = 0.0
    if isinstance(known, DelageYe):
        factors = [known.factor * known.gamma2**0.5]
        radius = min(known.gamma1 / known.gamma2, 1.0) ** 0.5
    elif isinstance(known, MeanCovariance):
        factors = [known.factor]
    elif isinstance(known, PartialCorrelation):
        factors = list(known.factors)
    else:
        factors = list(known.std[:, None, None])
    pairs = zip(groups, factors, strict=True)
    return [AnyReal(jobs, factor / unit, radius) for jobs, factor in pairs if factor.any()]


def as_any_real(blocks: list[Block], mean: Floats) -> tuple[list[AnyReal], Floats]:
    """Blocks and means that forget all limits on the costs' values. Over points x ≥ 0, they do no less harm."""
    relaxed = []
    mean = mean.copy()
    for block in blocks:
        if isinstance(block, AnyReal):
            relaxed.append(block)
            continue
        if isinstance(block, Bounded):
            mean[block.jobs], std = block.widest_moments()
        else:
            std = block.std
        if std:
            relaxed.append(AnyReal(block.jobs, np.array([[std]])))
    return relaxed, mean
