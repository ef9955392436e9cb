"""What a method is given, and the measures of its size."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsopt.arguments import Floats
from dsopt.bounds.feasible_set import FeasibleSet, highest_values, rivals
from dsopt.bounds.moments.block_terms import AnyReal, Block, Moments, blocks_of
from dsopt.bounds.moments.point_generation import moment_count
from dsopt.bounds.polytopes import Listed, Polytope

Region = Polytope | Listed | FeasibleSet


@dataclass(frozen=True)
class Task:
    """The points, and what is known about the costs. `mean` and `blocks` are in multiples of `unit`."""

    region: Region
    known: Moments
    unit: float

    @property
    def mean(self) -> Floats:
        return self.known.mean / self.unit

    @cached_property
    def blocks(self) -> list[Block]:
        return blocks_of(self.known, self.unit)

    @cached_property
    def feasible(self) -> FeasibleSet:
        """The points as a matrix and its limits. Listed points have no such form."""
        assert not isinstance(self.region, Listed)
        return self.region if isinstance(self.region, FeasibleSet) else self.region.as_set()

    @property
    def moments(self) -> int:
        """How many moments of the point the blocks depend on, whatever the points are."""
        return moment_count(self.blocks)

    @property
    def rank(self) -> int:
        """The number of independent sources of noise."""
        return sum(block.factor.shape[1] if isinstance(block, AnyReal) else 1 for block in self.blocks)

    @cached_property
    def products(self) -> list[int]:
        """For each block, how many products of its variables are neither linear nor always 0."""
        squared = ~self.feasible.integer | (highest_values(self.feasible) > 1)
        pairs = (np.triu(~rivals(self.feasible, block.jobs), k=1).sum() for block in self.blocks)
        return [
            int(count + squared[block.jobs].sum()) for block, count in zip(self.blocks, pairs, strict=True)
        ]

    @property
    def distinct_moments(self) -> int:
        """`moments`, less those that are 0, or equal to another, at every point of `feasible`."""
        pairs = zip(self.blocks, self.products, strict=True)
        return sum(min(len(block.jobs) + products, moment_count([block])) for block, products in pairs)
