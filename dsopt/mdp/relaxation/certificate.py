"""A bound on a linear program that rests on our own arithmetic, and not on a solver's tolerances."""

from typing import TYPE_CHECKING

import numpy as np

from dsopt.arguments import Floats

if TYPE_CHECKING:
    from scipy.sparse import sparray

# A generous allowance for the rounding in a sum, as a share of the sizes of its terms.
SLACK = 1e-14


def certified_maximum(
    reward: Floats, rows: "sparray", low: Floats, high: Floats, most: Floats, duals: Floats
) -> float:
    """A limit on reward'x over low ≤ rows x ≤ high and 0 ≤ x ≤ most. It holds whatever the `duals` are.

    For any y, reward'x = y'(rows x) + (reward - rows'y)'x, and each term is limited by its own range.
    """
    duals = np.where(np.isfinite(np.where(duals > 0, high, low)), duals, 0.0)
    rents = duals * np.where(duals > 0, high, np.where(duals < 0, low, 0.0))
    surplus = reward - rows.T @ duals + SLACK * (np.abs(reward) + abs(rows).T @ np.abs(duals))
    return float(rents.sum() + SLACK * np.abs(rents).sum() + np.maximum(surplus, 0) @ most)
